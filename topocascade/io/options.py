"""The options of the file readers, and their validation.

Error messages advise the user which option to pass. The same message may be shown in Python
(`header=True`) or on the command line (`--header`), so readers write options through a `Spelling`.
"""

import numbers
import os
from collections.abc import Callable, Mapping
from typing import TypeAlias, TypedDict, cast

from topocascade._support.checks import choice, suggest, whole_number

FilePath: TypeAlias = str | os.PathLike[str]

Choice: TypeAlias = str | int | None
"""A column as the user names it, by name or by position from 0. None leaves it to the reader."""


class Options(TypedDict, total=False):
    """The options that say how a table file is written. `read_table` describes each."""

    encoding: str | None
    decimal: str | None
    replace: Mapping[str, float | None] | None
    separator: str | None
    header: bool | None
    skip_lines: int | None
    comment: str | None
    sheet: str | None


class AllOptions(Options, total=False):
    """Everything that a call may say about one file. Each `Format` lists what applies to it.

    A `Format` is a kind of file (see `format.py`). `source`, `target` and `layer` are columns of an
    edge list. `variable` names a matrix in a MATLAB file, and `flow` is a TNTP file of traffic
    volumes. `date`, `start` and `end` pick the day and the hours of a GTFS timetable.
    """

    format: str | None
    directed: bool | None
    source: Choice
    target: Choice
    layer: Choice
    variable: str | None
    flow: FilePath | None
    date: str | None
    start: str | None
    end: str | None


TABLE_OPTIONS = tuple(Options.__annotations__)

SHARED_OPTIONS = ("encoding", "decimal", "replace")
"""Where one call reads several files, such as an edge list and a table of nodes, these options hold
for all of them. The others hold only for the main file."""

Spelling: TypeAlias = Callable[[str, object], str]
"""A function that writes an option as the caller would type it. `...` stands for any value."""


def as_argument(name: str, value: object) -> str:
    """Return an option as it is typed in Python.

    >>> as_argument("header", True), as_argument("source", ...)
    ('header=True', 'source=')
    """
    return f"{name}=" if value is ... else f"{name}={value!r}"


def checked(options: Options) -> AllOptions:
    """Return a copy of the options, after checking that each is known and has a valid value.

    Only the `TABLE_OPTIONS` are accepted. The result has the wider type so that the caller can add
    its own named arguments to it.
    """
    for name in options:
        if name not in TABLE_OPTIONS:
            raise TypeError(f"There is no option {name!r}. {suggest(name, TABLE_OPTIONS)}")
    for name, value in options.items():
        kind = {"header": bool, "replace": Mapping, "skip_lines": int}.get(name, str)
        if value is not None and not isinstance(value, kind):
            raise TypeError(f"{name} is {value!r}. Give a {kind.__name__}.")
    if options.get("decimal") is not None:
        choice("decimal", options["decimal"], (".", ","))
    whole_number("skip_lines", options.get("skip_lines") or 0)
    separator = options.get("separator")
    if separator is not None and (len(separator.encode()) != 1 or separator in '"\r\n'):
        raise ValueError(f"separator is {separator!r}. Give one character, such as ';' or ' '.")
    for text, value in (options.get("replace") or {}).items():
        if not isinstance(text, str) or not (value is None or isinstance(value, numbers.Real)):
            raise TypeError(f"replace has {text!r}: {value!r}. Map a text to a number or None.")
    return cast(AllOptions, dict(options))
