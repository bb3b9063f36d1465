"""What the cells and the column names of a table stand for."""

import itertools
import math
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from topocascade._support.types import Array
from topocascade.graphs.columns import normalised_name

# --------------------------------------------------------------------------------------------------
# What a piece of text stands for: a label, a number or nothing.
# --------------------------------------------------------------------------------------------------


MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NAN", "NULL", "null", "None"})
"""Among numbers these mean that there is none. As ids they are ids."""

MOST_DIGITS = 300
"""A longer number would be too large for a float, so it stays text."""

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,999}")
_STARTS_NUMBER = frozenset("-0123456789")
# Many cells are checked in one pass, each closed by a NUL, which no text holds.
_INTEGERS = re.compile(r"(?:(?:0|-?[1-9][0-9]{0,17})\0)++")
_PLAIN_NUMBERS = re.compile(
    r"(?:(?!-0\0)-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]*+)?(?:[eE][+-]?[0-9]++)?\0)++"
)
_DECIMAL = re.compile(r"-?[0-9]+(?:[.,][0-9]|e\+)")
# As pandas, NumPy and R write a whole number: 2.0, 2.000000e+00 and 1e+05. 2.000 may be 2000.
_WHOLE_DECIMAL = re.compile(
    r"(-?(?:0|[1-9][0-9]{0,17}))[.,](?!000$)0+|-?[0-9](?:\.[0-9]+)?e\+(?:0[0-9]|1[0-4])"
)
_PLACEHOLDER = re.compile(r"\W+|#[A-Z/0]+[!?]")
_GROUP_MARK = {".": ",", ",": "."}
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,{MOST_DIGITS - 1}}}+|0"
        rf"|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}}){{1,9}})"
        rf"(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?|[+-]?inf(?:inity)?",
        re.ASCII | re.IGNORECASE,
    )
    for decimal, group in _GROUP_MARK.items()
}
_LOOKALIKES = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "\ufeff": ""})
_TYPESET = str.maketrans("０１２３４５６７８９．，－−’", "0123456789.,--'")


class NotANumber(str):
    """Text in a column of numbers. Should a number be needed, the error shows where this stood."""

    origin = ""

    def __repr__(self) -> str:
        return f"{super().__repr__()} ({self.origin})"


def clean(text: str) -> str:
    """Remove the differences that a person cannot see."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_LOOKALIKES))
    return text.strip()


def clean_all(texts: list[str]) -> list[str]:
    return list(map(str.strip if "".join(texts).isascii() else clean, texts))


def as_label(given: Any) -> Hashable:
    """The label for an id. It depends on the id alone, so that files agree.

    >>> [as_label(text) for text in ("7", " 7 ", "007", "1.50", "NA")]
    [7, 7, '007', '1.50', 'NA']
    """
    if isinstance(given, list | tuple):
        return tuple(map(as_label, given))
    if isinstance(given, float) and given.is_integer():
        return int(given)
    text = clean(str(given))
    return int(text) if _INTEGER.fullmatch(text) else text


def labels_of(cells: Iterable[str]) -> list[Hashable]:
    """`as_label` for many clean cells, with None for an empty one."""
    return [
        int(text) if text[:1] in _STARTS_NUMBER and _INTEGER.fullmatch(text) else text or None
        for text in cells
    ]


def as_ids(given: Iterable[Any]) -> list[Hashable]:
    """The labels for all the ids of one file."""
    return with_whole_numbers([as_label(item) for item in given])


def with_whole_numbers(labels: list[Hashable]) -> list[Hashable]:
    """Read 2.0 as 2, unless other ids have a decimal part, as the sections 2.0 and 2.1 do.

    pandas writes a column of whole numbers so, once it has held a missing value.

    >>> with_whole_numbers([1, "2.0", "007"]), with_whole_numbers(["2.0", "2.1"])
    ([1, 2, '007'], ['2.0', '2.1'])
    """
    whole: dict[Hashable, int] = {}
    for label in labels:
        if isinstance(label, str) and label[:1] in _STARTS_NUMBER and _DECIMAL.match(label):
            match = _WHOLE_DECIMAL.fullmatch(label)
            if match is None or not (match[1] or float(label).is_integer()):
                return labels
            whole[label] = int(match[1] or float(label))
    return [whole.get(label, label) for label in labels] if whole else labels


def any_decimal(texts: list[str]) -> bool:
    """Whether `with_whole_numbers` has anything to look at among these."""
    return re.search(f"\0{_DECIMAL.pattern}", "\0".join(["", *texts])) is not None


def near_twins(labels: Sequence[Hashable]) -> list[tuple[Hashable, Hashable]]:
    """Pairs that differ only in letter case, width or spaces, or in a mark or `.0` at the end."""
    if str not in set(map(type, labels)):
        return []
    text = unicodedata.normalize("NFKC", "\0".join([*map(str, labels), ""]))
    text = " ".join(text.casefold().split())
    for ending in (",\0", ";\0", ".\0", ".0\0"):
        text = text.replace(ending, "\0")
    plain = text.split("\0")[:-1]
    if len(set(plain)) == len(plain):
        return []
    first: dict[str, Hashable] = {}
    pairs = [(first.setdefault(p, label), label) for p, label in zip(plain, labels, strict=True)]
    return [(one, other) for one, other in pairs if one != other]


def all_integers(texts: list[str]) -> bool:
    """Whether each text is a whole number that fits 64 bits, and is written as Python would."""
    return _INTEGERS.fullmatch("\0".join([*texts, ""])) is not None


def all_plain_numbers(texts: list[str]) -> bool:
    """Whether `float` reads each text as `as_number` does."""
    return _PLAIN_NUMBERS.fullmatch("\0".join([*texts, ""])) is not None


def as_number(text: str, decimal: str = ".") -> float | None:
    """The number that the text spells, if any. A code such as 007 is not a number."""
    text = text if text.isascii() else text.translate(_TYPESET)
    if not _NUMBER[decimal].fullmatch(text):
        return None
    plain = text.replace(_GROUP_MARK[decimal], "").replace(" ", "").replace("'", "")
    return int(plain) if plain.lstrip("+-").isdigit() else float(plain.replace(",", "."))


def looks_numeric(text: str) -> bool:
    return text.isdigit() or any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def is_placeholder(text: str) -> bool:
    """Whether this stands in for a number without saying which, as --- and #DIV/0! do."""
    return bool(_PLACEHOLDER.fullmatch(text))


def evident_decimal(texts: Iterable[str]) -> str | None:
    """The decimal mark, if the texts show it: 1,5 does and 1,234 does not."""
    votes = 0
    for text in texts:
        votes += bool(_NUMBER["."].fullmatch(text)) - bool(_NUMBER[","].fullmatch(text))
        if abs(votes) > 100:
            break
    return None if votes == 0 else "." if votes > 0 else ","


def has_doubtful_mark(text: str, separator: str) -> bool:
    """Whether this number's mark could be of either kind, in a table that shows no decimal mark.

    Commas between cells suggest a decimal point. Semicolons suggest that it may not be one.
    """
    marks = {",": "", ";": ",."}.get(separator, ",")
    return any(mark in text for mark in marks) and looks_numeric(text)


def objects(values: Sequence[Any]) -> Array:
    """An array that keeps each value as it is, even a tuple."""
    return np.fromiter(values, dtype=object, count=len(values))


def number_array(numbers: Sequence[float | None]) -> Array:
    """Numbers as an array, with NaN for None. Whole numbers too long for it keep their digits."""
    if any(type(number) is int and abs(number) > 2**53 for number in numbers):
        return objects(numbers)
    return np.array([math.nan if number is None else number for number in numbers])


# --------------------------------------------------------------------------------------------------
# The names by which columns are recognised, and how one is found.
# --------------------------------------------------------------------------------------------------


ID_NAMES = ("id", "nodeid", "node", "vertexid", "vertex", "stationid", "stopid", "layerid")
DISPLAY_NAMES = ("label", "name", "nodelabel", "layerlabel", "station")
LAYER_NAMES = ("layer", "layerid")
INDEX = "index"
"""The name for a first column that has none, which is how pandas and R save row names."""


def find(names: Sequence[str], wanted: Iterable[object]) -> int | None:
    """The position of the first wanted name that is there, in any letter case or spacing."""
    keys = [normalised_name(name) for name in names]
    for name in wanted:
        if name in names:
            return names.index(str(name))
        if normalised_name(name) and normalised_name(name) in keys:
            return keys.index(normalised_name(name))
    return None


def distinct_names(header: Sequence[str], above: Sequence[str]) -> list[str]:
    """Tell repeated names apart by the row above them, or failing that by a count."""
    names: dict[str, None] = {}
    groups = itertools.chain(above, itertools.repeat(""))
    for position, (name, group) in enumerate(zip(header, groups, strict=False)):
        if header.count(name) > 1:
            name = f"{group} {name}"
        name = " ".join(name.split())
        if not name:
            name = INDEX if position == 0 else str(position)
        distinct, count = name, 1
        while distinct in names:
            count += 1
            distinct = f"{name} {count}"
        names[distinct] = None
    return list(names)


# --------------------------------------------------------------------------------------------------
# The apostrophe that keeps a spreadsheet from running a label as a formula.
#
# The command line puts it in front of such text, and the readers take it off again, so that a table
# of results can serve as an input.
# --------------------------------------------------------------------------------------------------


# Text that has apostrophes before its sign gets one more, so that the readers can tell `'-x`, a
# label, from the protected `-x`.
_FORMULA = r"'*+\s*+[=+\-@＝＋－＠]"
_QUOTED_CELL = re.compile(r'(?<![^\n,;\t])"((?:[^"]|"")*+)"')
_CELL_WITH_APOSTROPHE = re.compile(rf"(?<![^\n,;\t]) *+'[^\n,;\t]*+|{_QUOTED_CELL.pattern}")
_HEADER_OF_RESULTS = re.compile(r'(?i)(?<![^\n,;\t]) *+"?strategy"? *+[,;\t\n]')
_TOP = 2_000  # the characters in which to look for the header, which may follow titles


def protected(cell: Any) -> Any:
    """The cell as it is to be written. The writer must put text in quotes."""
    return f"'{cell}" if isinstance(cell, str) and re.match(_FORMULA, cell) else cell


def without_protection(text: str) -> str:
    """Undo `protected` in the text of a table.

    Other files may have labels that start with an apostrophe, and those stay as they are. So the
    cell must be in quotes, unless the table has the column `strategy`, as the results have: a
    spreadsheet drops the quotes when it saves them again. And a file that has an unprotected
    formula in quotes was not written by this rule at all.
    """
    if "'" not in text:
        return text
    is_result = _HEADER_OF_RESULTS.search(text[:_TOP]) is not None
    if not is_result and "\"'" not in text:
        return text
    quoted = [cell for cell in _QUOTED_CELL.findall(text) if re.match(_FORMULA, cell)]
    if not all(cell.startswith("'") for cell in quoted):
        return text

    def restored(match: re.Match[str]) -> str:
        is_protected = re.match("'" + _FORMULA, match[0].lstrip(" ").removeprefix('"'))
        return match[0].replace("'", "", 1) if is_protected else match[0]

    return (_CELL_WITH_APOSTROPHE if is_result else _QUOTED_CELL).sub(restored, text)
