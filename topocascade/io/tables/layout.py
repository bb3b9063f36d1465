"""Where the table is in a text: its titles, its header and its rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from topocascade.graphs.headers import find_ends
from topocascade.io.tables import columns
from topocascade.io.tables.cells import looks_numeric
from topocascade.io.tables.header import first_row, is_header, is_named
from topocascade.io.tables.text import (
    SPACES,
    Row,
    TableText,
    first_rows,
    from_line,
    quote,
    split_line,
    trimmed,
)

MAX_COLUMNS = 2_000
# In a list of ids and names, a name may have spaces in it.
_ID_AND_NAME = re.compile(r'(?m)^ *([^\s"]+)[ \t]++([^"\n]+)$')


@dataclass(frozen=True)
class Layout:
    """A table's rows as text, starting at `first_line`, and what is needed to split them.

    Attributes:
        unnamed: The positions of the columns whose cell in the header is empty.
    """

    body: str
    first_line: int
    separator: str
    header: list[str] | None
    unnamed: list[int]
    sample: list[Row]
    comments: dict[int, str]


def find_layout(table: TableText, *, edges: bool, expected: Sequence[str] = ()) -> Layout:
    """Lay out a table of `edges` or of anything else. `expected` are names that it should have."""
    source, separator, rows = table.source, table.separator, table.sample
    for row in rows:
        if len(row.cells) > MAX_COLUMNS:
            raise source.error(f"it has more than {MAX_COLUMNS:,} columns, the limit.", row.line)
    if edges and _starts_with_size(table):
        source.note("skipped a line that gives the graph's size.", rows[0].line)
        rows = rows[1:]

    flush = without_margin(rows)
    start = 0
    if source.options.get("skip_lines") is None:
        start = first_row(flush, expected, ragged=separator == SPACES)
    titles, first, rest = rows[:start], rows[start], rows[start + 1 :]

    header = None
    has_header = source.options.get("header")
    if has_header is None and is_named(first, rest, expected):
        has_header = True
    elif has_header is None:
        header = _commented_header(table, first, edges)
        below = from_line(table.text, first.line + 1)
        if header is None:
            has_header = is_header(source, flush[start], flush[start + 1 :], below, edges)
    if titles:
        harmless = has_header and all(title.filled != first.filled for title in titles)
        report_titles(table, len(titles), first, harmless=bool(harmless))

    sample, unnamed = [first, *rest], []
    if has_header:
        if not rest:
            raise source.error("it has a header and no rows.", first.line)
        header = columns.distinct_names(first.cells, titles[-1].cells if titles else [])
        unnamed = [position for position, name in enumerate(first.cells) if not name]
        sample = rest
    table.report_comments(sample[0], header)
    line = sample[0].line
    body = from_line(table.text, line).rstrip()
    if separator == SPACES and not edges and len(header or ()) == 2:
        body = _ID_AND_NAME.sub(lambda match: f"{match[1]} {quote(match[2])}", body)
        sample = first_rows(source, body, separator)
    return Layout(body, line, separator, header, unnamed, sample, table.comments)


def report_titles(table: TableText, count: int, first: Row, *, harmless: bool) -> None:
    report = table.source.note if harmless else table.source.warn
    report(
        f"the table starts here, and the {count} row(s) above were skipped as titles. "
        f"Pass {table.source.layout_option('skip_lines')} to say how many lines to skip.",
        first.line,
    )


def without_margin(rows: list[Row]) -> list[Row]:
    """The rows without the empty columns at the left of a sheet. A title may stand in those."""

    def indent(row: Row) -> int:
        return next(position for position, cell in enumerate(row.cells) if cell)

    margin = min((indent(row) for row in rows if row.filled > 1), default=0)
    if margin == 0:
        return rows
    return [Row(row.line, row.cells[min(margin, indent(row)) :]) for row in rows]


def _starts_with_size(table: TableText) -> bool:
    """Network Repository may start with `edges nodes nodes` or `nodes nodes edges`."""
    rows, cells = table.sample, table.sample[0].cells
    if len(rows) < 2 or len(cells) != 3 or not all(map(str.isdecimal, cells)):
        return False
    if len(rows[1].cells) == 3 and not any(c.startswith("%") for c in table.comments.values()):
        return False
    count = str(table.text.rstrip().count("\n") + 1 - rows[0].line)
    return cells in ([count, cells[1], cells[1]], [cells[1], cells[1], count])


def _commented_header(table: TableText, first: Row, edges: bool) -> list[str] | None:
    """Names from the comment just above the rows, where SNAP and NumPy put them."""
    comment = table.comments.get(first.line - 1, "#")
    cells = trimmed(split_line(comment[1:], table.separator))
    if len(cells) != len(first.cells) or any(map(looks_numeric, cells)):
        return None
    named = find_ends(cells) or columns.find(cells, columns.ID_NAMES) is not None
    if named or (not edges and comment[1] != " " and first.numbers):
        return columns.distinct_names(cells, [])
    return None
