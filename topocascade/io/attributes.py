"""The values that a graph file gives its nodes or edges, as columns."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from topocascade._support.types import Array
from topocascade.graphs.headers import key
from topocascade.graphs.topology import as_column
from topocascade.io.source import Source
from topocascade.io.tables import cells, columns

# As programs print numbers: 12, 1.5, 1e-05, 1.2E7 and inf, but not 12E3, 1,200 or +44.
_PRINTED = re.compile(r"-?(\d+(\.\d+([eE][+-]?\d+)?|[eE][+-]\d+)?|\.\d+|[iI]nf(inity)?)")
_SPARE_ZERO = re.compile(r"-?\d+\.\d+0")
_CODE_DECIMALS = 2  # with more, as in 51.490, it is a measurement


class Quoted(str):
    """Text that the file marks as text, by quotes or by a declared type."""


def attribute_columns(
    source: Source, rows: Sequence[Mapping[str, Any]], *, has_types: bool = False
) -> dict[str, Array]:
    names = dict.fromkeys(name for row in rows for name in row)
    source.require_plausible(len(names) * len(rows), "attribute values")
    return {
        str(name): attribute(name, [row.get(name) for row in rows], has_types=has_types)
        for name in names
    }


def attribute(name: str, given: Sequence[Any], *, has_types: bool = False) -> Array:
    """Numbers wherever the text spells them: files often mark a number as text.

    `has_types` says that the format declares types, so that its word counts for more.
    """
    values = [cells.clean(str(value)) if isinstance(value, str) else value for value in given]
    if key(name) in columns.DISPLAY_NAMES:
        return as_column(None if value in (None, "") else cells.as_label(value) for value in values)
    quoted = {text for text, own in zip(values, given, strict=True) if isinstance(own, Quoted)}
    if _are_codes(quoted, has_types):
        return cells.objects([_as_written(*pair) for pair in zip(values, given, strict=True)])
    if has_types and any(isinstance(value, bool) for value in values):
        return as_column(values)

    numbers = [_numeric(value, has_types) for value in values]
    if all(number is None for number in numbers):
        only_nan = {value.lower() for value in values if value is not None} == {"nan"}
        return np.full(len(values), np.nan) if only_nan and not quoted else cells.objects(values)
    pairs = list(zip(values, numbers, strict=True))
    if all(
        isinstance(n, int | float) or (n is None and (v or "") in cells.MISSING) for v, n in pairs
    ):
        return cells.number_array(numbers)
    return cells.objects([value if number is None else number for value, number in pairs])


def _are_codes(quoted: set[str], has_types: bool) -> bool:
    """Whether some of these texts would not be the same as numbers, as 12E3 and 1.10 would not."""
    numbers = {text: number for text in quoted if (number := cells.as_number(text)) is not None}
    if not all(map(_PRINTED.fullmatch, numbers)):
        return True
    decimals = {len(text.partition(".")[2]) for text in numbers}
    if not any(map(_SPARE_ZERO.fullmatch, numbers)) or max(decimals) > _CODE_DECIMALS:
        return False
    if len(set(numbers.values())) < len(numbers):  # 1.1 and 1.10
        return True
    is_fixed_format = len(numbers) > 1 and len(decimals) == 1  # 1.50 and 2.25
    return has_types and not is_fixed_format


def _as_written(value: Any, given: Any) -> Any:
    """A value in a column of codes, where only what the file left unquoted is a number."""
    number = None if isinstance(given, Quoted) else _numeric(value, has_types=False)
    return value if number is None else number


def _numeric(value: Any, has_types: bool) -> Any:
    """The number that a text spells, or None. A list, such as a position, gets its numbers too."""
    if not isinstance(value, list):
        return cells.as_number(value) if isinstance(value, str) else value
    items = [str(item) if isinstance(item, str) else item for item in value]
    if has_types and any(isinstance(item, Quoted) for item in value):
        return items
    numbers = [cells.as_number(item) if isinstance(item, str) else item for item in items]
    return items if None in numbers else numbers
