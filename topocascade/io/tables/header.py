"""Which of a table's first rows are titles, which is the header, and where the data starts."""

import re
import statistics
from collections.abc import Sequence

from topocascade.graphs.headers import find_ends, key
from topocascade.graphs.matrices import shares_names
from topocascade.io.source import Source
from topocascade.io.tables import columns
from topocascade.io.tables.cells import MISSING, is_placeholder, looks_numeric
from topocascade.io.tables.text import Row

_MAX_TITLES = 30


def first_row(rows: list[Row], expected: Sequence[str], *, ragged: bool) -> int:
    """The header, or the first row of data. With `ragged`, a title may be wider than these."""
    data = rows[len(rows) // 2 :]
    usual = statistics.median_high(row.filled for row in data)
    widths = {len(row.cells) for row in data}

    def fits(row: Row) -> bool:
        if row.numbers == row.filled > 1:
            return True
        if ragged:
            return len(row.cells) in widths
        unnamed_index = 1 if row.cells[0] == "" else 0
        return row.filled + unnamed_index >= usual

    candidates = list(enumerate(rows[:_MAX_TITLES]))
    first = next((index for index, row in candidates if fits(row)), 0)
    narrowest = min(row.filled for row in data)
    for index, row in candidates:
        rest = rows[index + 1 :]
        if row.filled < narrowest or not is_named(row, rest, expected):
            continue
        if index <= first:
            return index
        # A title can be as wide as the table, but what it says does not come up again.
        is_sure = find_ends(row.cells) or (rest and rest[0].numbers > row.numbers == 0)
        if is_sure and not _recurs(rows[first].cells, rows[first], rest):
            return index
    # With no header, a short row may be an edge that lacks its weight.
    while first > 0 and _recurs(rows[first - 1].cells[:2], rows[first - 1], rows[first:]):
        first -= 1
    return first


def is_named(row: Row, rest: list[Row], expected: Sequence[str]) -> bool:
    """Whether the row has names that only a header would."""
    names = [cell for cell in row.cells if not looks_numeric(cell)]
    if ends := find_ends(names):
        pair = [names[position] for position in ends]
        # Nodes may be called u and v, or node1 and node2.
        is_usual = key(pair[0]) in ("source", "from") and not row.numbers
        return is_usual or not _recurs(pair, row, rest)
    found = columns.find(names, expected)
    return found is not None and not _recurs([names[found]], row, rest)


def is_header(source: Source, first: Row, rest: list[Row], below: str, edges: bool) -> bool:
    """Whether a first row with no sure name in it is a header. `below` is all the later text."""
    if first.cells[0] == "" and first.filled == len(first.cells) - 1:
        return True  # pandas' index has no name
    if not edges:
        corner, *top = first.cells
        tops_matrix = not looks_numeric(corner) and shares_names(top, [r.cells[0] for r in rest])
        return not first.numbers or tops_matrix or is_named(first, rest, columns.DISPLAY_NAMES)
    if first.numbers or not rest or _recurs(first.cells, first, rest):
        return False
    names = [cell for cell in first.cells if cell not in MISSING and not is_placeholder(cell)]
    for name, *cells in zip(first.cells, *(row.cells for row in rest), strict=False):
        if name in names and all(map(looks_numeric, cells)):
            return True
    inside = r'[^\s,;|"]'
    if any(re.search(rf"(?<!{inside}){re.escape(name)}(?!{inside})", below) for name in names[:3]):
        return False
    choices = f"{source.option('header', True)} or {source.option('header', False)}"
    raise source.error(f"{first.cells} could be a header or an edge. Pass {choices}.", first.line)


def _recurs(cells: list[str], row: Row, rest: list[Row]) -> bool:
    """Whether any of these cells of the row is in another. A copy of the row does not count."""
    wanted = set(cells) - {""}
    return any(other.cells != row.cells and not wanted.isdisjoint(other.cells) for other in rest)
