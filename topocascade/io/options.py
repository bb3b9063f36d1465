"""The readers' options: which there are, how they are checked, and how advice spells them."""

import numbers
import os
from collections.abc import Callable, Mapping
from typing import TypeAlias, TypedDict, cast

from topocascade._support.checks import choice, suggest, whole_number

FilePath: TypeAlias = str | os.PathLike[str]

Choice: TypeAlias = str | int | None
"""A column as the user names it, by name or by position from 0."""


class Options(TypedDict, total=False):
    """How a file is written, where it does not show. `read_table` describes each."""

    encoding: str | None
    decimal: str | None
    replace: Mapping[str, float | None] | None
    separator: str | None
    header: bool | None
    skip_lines: int | None
    comment: str | None
    sheet: str | None


class AllOptions(Options, total=False):
    """All that a call may say about one file. Each format lists those that apply to it."""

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
"""These hold for every file of a call. The others describe its first file only."""

Spelling: TypeAlias = Callable[[str, object], str]
"""Writes an option and its value as the caller would type them. The value `...` is left open."""


def as_argument(name: str, value: object) -> str:
    """An option as it is typed in Python.

    >>> as_argument("header", True), as_argument("source", ...)
    ('header=True', 'source=')
    """
    return f"{name}=" if value is ... else f"{name}={value!r}"


def checked(options: Options) -> AllOptions:
    """The options, each of them known and of the right kind."""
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
