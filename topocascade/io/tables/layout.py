"""Where the table is in a text: its titles, its header and its rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from topocascade.graphs.headers import find_ends
from topocascade.io.source import Source
from topocascade.io.tables import columns
from topocascade.io.tables.cells import looks_numeric
from topocascade.io.tables.header import first_row, is_header, is_named
from topocascade.io.tables.text import (
    SPACES,
    Row,
    TableText,
    first_rows,
    from_line,
    load_text,
    quote,
    split_line,
    trimmed,
)

MAX_COLUMNS = 2_000
NODE_AND_COLON = re.compile(r"([^\s:]+):(?: ([^:]+))?")
_NETWORKX_COMMENTS = re.compile(r"#.*\n# GMT .*\n# ")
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

    @property
    def comment_above(self) -> list[str]:
        """The cells of the comment just above the rows, which may be their header."""
        comment = self.comments.get(self.first_line - 1, "#")
        return trimmed(split_line(comment[1:], self.separator))


def graph_text(source: Source) -> TableText:
    """The table of a graph file. It is prepared once, however many formats look at it."""
    if "table" not in source.memo:
        source.memo["table"] = _without_counts(load_text(source, usual_sheet="edges"))
    table: TableText = source.memo["table"]
    return table


def has_colons(rows: list[Row]) -> bool:
    """Whether they are lists of neighbours such as `1: 2 3` or `1: 2, 3`."""
    return all(
        NODE_AND_COLON.fullmatch(row.cells[0]) and ":" not in "".join(row.cells[1:]) for row in rows
    )


def is_marked_as_lists(file: Source) -> bool:
    suffixes = [suffix.lower() for suffix in Path(file.path).suffixes]
    return ".adjlist" in suffixes or _NETWORKX_COMMENTS.match(file.head) is not None


def _without_counts(table: TableText) -> TableText:
    """Skip a first row that counts the nodes or edges, or warn of one that could be an edge too."""
    file, (first, *rest) = table.source, table.sample
    is_short = len(first.cells) <= 3 and all(re.fullmatch("[0-9]{1,12}", c) for c in first.cells)
    if not (is_short and rest) or file.options.get("skip_lines") is not None:
        return table
    if not has_colons(rest):
        counts = None if is_marked_as_lists(file) else _counts(table)
        if counts is None:
            return table
        is_commented = any(comment.startswith("%") for comment in table.comments.values())
        is_size = len(first.cells) == 3 and (len(rest[0].cells) != 3 or is_commented)
        if len(first.cells) == 1:
            report_titles(table, 1, rest[0], harmless=False)
        elif not is_size:
            if file.options.get("format") is None:
                file.warn(
                    f"this row may say that {counts[0]} nodes and {counts[1]} edges follow. If so, "
                    f"pass {file.option('skip_lines', first.line)}. It was read as an edge; "
                    f"{file.option('format', 'edgelist')} confirms that.",
                    first.line,
                )
            return table
    file.note("skipped a line that gives the graph's size.", first.line)
    text = "\n" * first.line + from_line(table.text, first.line + 1)
    return replace(table, text=text, sample=rest)


def _counts(table: TableText) -> tuple[int, int] | None:
    """The nodes and the rows, if the first row is `rows`, `nodes rows` or `nodes nodes rows`."""
    first, *rest = table.sample
    numbers = list(map(int, first.cells))
    if max(numbers) < len(rest):
        return None
    n_blank = len(re.findall(r"\n[ \t,;]*+(?=\n)", f"\n{table.text}\n"))
    n_rows = table.text.count("\n") - n_blank
    if n_rows not in (numbers[0], numbers[-1]):
        return None
    numbers.remove(n_rows)
    n_seen = len({cell for row in rest for cell in row.cells[:2]})
    if len(set(numbers)) > 1 or (len(numbers) == 1 and (numbers[0] < n_seen or n_rows < 2)):
        return None
    return max(numbers, default=0), n_rows


def find_layout(table: TableText, *, edges: bool, expected: Sequence[str] = ()) -> Layout:
    """Lay out a table of `edges` or of anything else. `expected` are names that it should have."""
    source, separator, rows = table.source, table.separator, table.sample
    for row in rows:
        if len(row.cells) > MAX_COLUMNS:
            raise source.error(f"it has more than {MAX_COLUMNS:,} columns, the limit.", row.line)
    flush = without_margin(rows)
    start = 0
    # A row right under a commented header is no title, even if its last cells are empty.
    is_under_header = rows[0].filled > 1 and _commented_header(table, rows[0], edges) is not None
    if source.options.get("skip_lines") is None and not is_under_header:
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


def _commented_header(table: TableText, first: Row, edges: bool) -> list[str] | None:
    """Names from the comment just above the rows, where SNAP, NumPy and Netzschleuder put them."""
    comment = table.comments.get(first.line - 1, "#")
    cells = trimmed(split_line(comment[1:], table.separator))
    widths = {len(row.cells) for row in table.sample if row.line >= first.line}
    if len(cells) not in widths or len(cells) < len(first.cells) or any(map(looks_numeric, cells)):
        return None
    named = find_ends(cells) or columns.find(cells, columns.ID_NAMES) is not None
    # A sentence after "# " may fall into as many parts as the table has columns, by chance.
    are_single_words = len(cells) > 1 and not any(" " in cell for cell in cells)
    may_be_sentence = comment[1] == " " and (table.separator == SPACES or not are_single_words)
    is_list_of_names = not may_be_sentence or cells[0] == columns.INDEX
    if named or (not edges and is_list_of_names and first.numbers):
        return columns.distinct_names(cells, [])
    return None
