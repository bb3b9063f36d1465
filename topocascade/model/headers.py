"""Recognising columns by name, in DataFrames and in files alike."""

import itertools
import re
from collections.abc import Sequence

_END_WORDS = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("u", "v"),
    ("origin", "destination"),
    ("origin", "dest"),
    ("source", "destination"),
    ("start", "end"),
    ("tail", "head"),
    ("init", "term"),
)
# What may stand beside such a word, as in from_station or node1.
_NOUN = "(?:node|vertex|station|stop|bus|airport|city|id|name|label)"


def key(name: object) -> str:
    """A column's name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def find_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """The columns whose names say that they hold an edge's two ends."""
    position = {key(name): index for index, name in reversed(list(enumerate(names)))}
    spellings = itertools.chain(
        ((f"(){first}()", second) for first, second in _END_WORDS),
        ((f"({_NOUN}*){first}({_NOUN}*)", second) for first, second in _END_WORDS),
        ((f"({_NOUN}+){first}({_NOUN}*)", second) for first, second in ("12", "ab", "ij", "01")),
    )
    for pattern, second in spellings:
        for name in sorted(position, key=position.__getitem__):
            match = re.fullmatch(pattern, name)
            if match and (partner := match[1] + second + match[2]) in position:
                return position[name], position[partner]
    return None
