"""What a reader says of its format. `formats.py` lists them all."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

from topocascade.io.parsed import Parsed
from topocascade.io.report import Report
from topocascade.io.source import Source


@dataclass(frozen=True)
class Format:
    """A file format. It has either `parse`, or else `reader` and `report`.

    Attributes:
        name: Its value for `format=`.
        title: Its name in messages.
        recognises: Whether a file's content is of this format. It is asked of any file or folder,
            so it looks at `head`, `starts_with` or `members` first. Tables go by their shape.
        parse: Gives the graph in a file.
        extensions: A file that no format recognises is damaged, and gets this format's error if it
            has one of these.
        options: The options that apply. Any other is an error.
        reader: The public function for a format that holds more than a graph. `read_graph` points
            to it.
        report: What `inspect` shows for such a format.
    """

    name: str
    title: str
    recognises: Callable[[Source], bool] = lambda _: False
    parse: Callable[[Source], Parsed] | None = None
    extensions: Collection[str] = ()
    options: Collection[str] = ("encoding",)
    reader: str | None = None
    report: Callable[[Source], Report] | None = None


def text_matches(pattern: str) -> Callable[[Source], bool]:
    """Recognise a format by a regular expression that is found near the start of its text."""
    return lambda source: re.search(pattern, source.head) is not None
