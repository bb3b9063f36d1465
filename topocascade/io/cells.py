"""What the text in one cell of a table stands for: a node's label, a number or nothing.

All readers share these conversions, so that an id means the same node in every file. An id is the
text that names a node in a file, and its label is the Python value that we make of it: an int for
`7`, and the text itself for `007` or `Bank`. Numbers may have a decimal point or a decimal comma,
and marks between the thousands.

The later sections find columns by name, and keep spreadsheets from running labels as formulas.
"""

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
# Labels and numbers
# --------------------------------------------------------------------------------------------------


MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NAN", "NULL", "null", "None"})
"""Among numbers these mean that there is none. As ids they are ids."""

MOST_DIGITS = 300
"""A longer number would be too large for a float, so it stays text."""

# An integer as Python writes it, with no plus sign and no leading zero.
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,999}")
_STARTS_NUMBER = frozenset("-0123456789")
# Many cells are checked in one pass, each closed by a NUL, which no text holds.
_INTEGERS = re.compile(r"(?:(?:0|-?[1-9][0-9]{0,17})\0)++")
_PLAIN_NUMBERS = re.compile(
    r"(?:(?!-0\0)-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]*+)?(?:[eE][+-]?[0-9]++)?\0)++"
)
# The start of a number that has a decimal part or an exponent.
_DECIMAL = re.compile(r"-?[0-9]+(?:[.,][0-9]|e\+)")
# As pandas, NumPy and R write a whole number: 2.0, 2.000000e+00 and 1e+05. 2.000 may be 2000.
_WHOLE_DECIMAL = re.compile(
    r"(-?(?:0|[1-9][0-9]{0,17}))[.,](?!000$)0+|-?[0-9](?:\.[0-9]+)?e\+(?:0[0-9]|1[0-4])"
)
# Nothing but punctuation, or a spreadsheet's error value such as #DIV/0!.
_PLACEHOLDER = re.compile(r"\W+|#[A-Z/0]+[!?]")
# For each decimal mark, the mark between thousands, and then the pattern of a number. Spaces and
# apostrophes may separate thousands too, as in 1 234,5 and 1'234.5.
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
# Special spaces become plain ones, and characters of no width are dropped.
_LOOKALIKES = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "\ufeff": ""})
# Full-width digits, and typeset marks and minus signs, with their ASCII forms.
_TYPESET = str.maketrans("０１２３４５６７８９．，－−’", "0123456789.,--'")


class NotANumber(str):
    """Text in a column of numbers. Should a number be needed, the error shows where this stood."""

    origin = ""

    def __repr__(self) -> str:
        return f"{super().__repr__()} ({self.origin})"


def clean(text: str) -> str:
    """Remove what a person cannot see: outer and special spaces, and Unicode's variant forms."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_LOOKALIKES))
    return text.strip()


def clean_all(texts: list[str]) -> list[str]:
    """Return `clean` of each text, by a faster way if all are ASCII."""
    return list(map(str.strip if "".join(texts).isascii() else clean, texts))


def as_label(given: Any) -> Hashable:
    """Return the label for an id. It depends on the id alone, so that files agree.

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
    """Return `as_label` of many cells that are already clean, with None for an empty one."""
    return [
        int(text) if text[:1] in _STARTS_NUMBER and _INTEGER.fullmatch(text) else text or None
        for text in cells
    ]


def as_ids(given: Iterable[Any]) -> list[Hashable]:
    """Return the labels for all the ids of one file, among which 2.0 may stand for 2."""
    return with_whole_numbers([as_label(item) for item in given])


def with_whole_numbers(labels: list[Hashable]) -> list[Hashable]:
    """Read 2.0 as 2, unless other ids have a decimal part, as the sections 2.0 and 2.1 do.

    pandas writes a column of whole numbers so, once it has held a missing value.

    >>> with_whole_numbers([1, "2.0", "007"]), with_whole_numbers(["2.0", "2.1"])
    ([1, 2, '007'], ['2.0', '2.1'])
    """
    integer_of: dict[Hashable, int] = {}
    for label in labels:
        if isinstance(label, str) and label[:1] in _STARTS_NUMBER and _DECIMAL.match(label):
            match = _WHOLE_DECIMAL.fullmatch(label)
            if match is None or not (match[1] or float(label).is_integer()):
                return labels
            # Group 1 holds the 2 of "2.0". It is None for a form such as "1e+05".
            integer_of[label] = int(match[1] or float(label))
    return [integer_of.get(label, label) for label in labels] if integer_of else labels


def any_decimal(texts: list[str]) -> bool:
    """Return whether any text starts like a decimal, so that `with_whole_numbers` is needed."""
    return re.search(f"\0{_DECIMAL.pattern}", "\0".join(["", *texts])) is not None


def near_twins(labels: Sequence[Hashable]) -> list[tuple[Hashable, Hashable]]:
    """Return the pairs of labels that may be two spellings of one name.

    They differ only in letter case, character width or spaces, or in a comma, semicolon, point or
    `.0` at the end. For speed, all labels are normalised together as one NUL-separated text.
    """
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
    """Return whether each text is an integer that fits 64 bits, written as Python would."""
    return _INTEGERS.fullmatch("\0".join([*texts, ""])) is not None


def all_plain_numbers(texts: list[str]) -> bool:
    """Return whether the faster `float` reads each text just as `as_number` does."""
    return _PLAIN_NUMBERS.fullmatch("\0".join([*texts, ""])) is not None


def as_number(text: str, decimal: str = ".") -> float | None:
    """Return the number that the text spells, or None. A code such as 007 is not a number."""
    text = text if text.isascii() else text.translate(_TYPESET)
    if not _NUMBER[decimal].fullmatch(text):
        return None
    plain = text.replace(_GROUP_MARK[decimal], "").replace(" ", "").replace("'", "")
    return int(plain) if plain.lstrip("+-").isdigit() else float(plain.replace(",", "."))


def looks_numeric(text: str) -> bool:
    """Return whether the text is all digits, or a number with either decimal mark."""
    return text.isdigit() or any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def is_placeholder(text: str) -> bool:
    """Return whether the text stands in for a number, as --- and #DIV/0! do."""
    return bool(_PLACEHOLDER.fullmatch(text))


def evident_decimal(texts: Iterable[str]) -> str | None:
    """Return the decimal mark that the texts show, or None: 1,5 shows it and 1,234 does not.

    Each text that is a number under only one of the marks votes for that mark. The count stops at a
    lead of 100, a round number that spares reading a long column to its end.
    """
    votes = 0
    for text in texts:
        votes += bool(_NUMBER["."].fullmatch(text)) - bool(_NUMBER[","].fullmatch(text))
        if abs(votes) > 100:
            break
    return None if votes == 0 else "." if votes > 0 else ","


def has_doubtful_mark(text: str, separator: str) -> bool:
    """Return whether a number such as 1,234 is ambiguous in a table that shows no decimal mark.

    The separator of the cells is the remaining evidence. With commas, the decimal mark is taken to
    be a point. Semicolons are usual where it is a comma, so both marks are in doubt. With any other
    separator, only a comma is.
    """
    marks = {",": "", ";": ",."}.get(separator, ",")
    return any(mark in text for mark in marks) and looks_numeric(text)


def objects(values: Sequence[Any]) -> Array:
    """Return a one-dimensional array that keeps each value as it is, even a tuple."""
    return np.fromiter(values, dtype=object, count=len(values))


def number_array(numbers: Sequence[float | None]) -> Array:
    """Return numbers as an array, with NaN for None. Integers beyond 2**53 stay exact objects."""
    if any(type(number) is int and abs(number) > 2**53 for number in numbers):
        return objects(numbers)
    return np.array([math.nan if number is None else number for number in numbers])


# --------------------------------------------------------------------------------------------------
# Names of columns
# --------------------------------------------------------------------------------------------------


# The usual names, in order of preference, of the columns that hold a node's id, its name for
# display, and its layer. They are in the form that `normalised_name` gives.
ID_NAMES = ("id", "nodeid", "node", "vertexid", "vertex", "stationid", "stopid", "layerid")
DISPLAY_NAMES = ("label", "name", "nodelabel", "layerlabel", "station")
LAYER_NAMES = ("layer", "layerid")
INDEX = "index"
"""The name for a first column that has none, which is how pandas and R save row names."""


def find(names: Sequence[str], wanted: Iterable[object]) -> int | None:
    """Return the position in `names` of the first wanted name, in any letter case or spacing."""
    keys = [normalised_name(name) for name in names]
    for name in wanted:
        if name in names:
            return names.index(str(name))
        if normalised_name(name) and normalised_name(name) in keys:
            return keys.index(normalised_name(name))
    return None


def distinct_names(header: Sequence[str], above: Sequence[str]) -> list[str]:
    """Return a name of its own for each column.

    A repeated name is prefixed with the cell `above` it, as in a header of two rows, and is
    numbered if it still repeats. A column with no name is named by its position.
    """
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
# Labels that a spreadsheet would run as formulas
# --------------------------------------------------------------------------------------------------


# Text that has apostrophes before its sign gets one more, so that the readers can tell `'-x`, a
# label, from the protected `-x`.
_FORMULA = r"'*+\s*+[=+\-@＝＋－＠]"
_QUOTED_CELL = re.compile(r'(?<![^\n,;\t])"((?:[^"]|"")*+)"')
_CELL_WITH_APOSTROPHE = re.compile(rf"(?<![^\n,;\t]) *+'[^\n,;\t]*+|{_QUOTED_CELL.pattern}")
# A cell that reads `strategy`, which shows that the table is a result of our command line.
_HEADER_OF_RESULTS = re.compile(r'(?i)(?<![^\n,;\t]) *+"?strategy"? *+[,;\t\n]')
_TOP = 2_000  # the characters in which to look for the header, which may follow titles


def protected(cell: Any) -> Any:
    """Return the cell with an apostrophe in front, if a spreadsheet would take it for a formula.

    The command line writes its tables in this way, with text in quotes. The readers take the
    apostrophe off again, so that a table of results can serve as an input.
    """
    return f"'{cell}" if isinstance(cell, str) and re.match(_FORMULA, cell) else cell


def without_protection(text: str) -> str:
    """Undo `protected` in the text of a table.

    Other files may have labels that start with an apostrophe, and those stay as they are. So the
    cell must be in quotes, unless the table has the column `strategy`, as the results have: a
    spreadsheet drops the quotes when it saves them again. And a file that has an unprotected
    formula in quotes was not written by `protected` at all.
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
