"""Finding the table in a text file or a sheet: its separator, titles, header and first row.

People save tables with all kinds of things around the data:

    Passenger flows, 2031      a title
    # exported on Monday       a comment
    from;to;weight             the header
    Bank;Monument;1,5          the data

`prepare` blanks the comments and finds the separator, which gives a `TableText`. `find_layout` then
tells the titles, the header and the data apart, which gives a `Layout`. Both judge by a sample of
the first rows. `tables.py` splits the whole of the data into columns afterwards.

Each step is a heuristic, whose docstring names the sign that it looks for. The user's options
(`separator`, `comment`, `skip_lines`, `header`) overrule them. The "ends" of an edge list are the
two columns that hold each edge's nodes.

A `Source` (see `source.py`) is the file with the user's `options`. Its `error` and `warn` put the
file's name before a message. Its `note` records a remark that only `topocascade inspect` shows. Its
`option` spells an option for a message, as the user would type it.
"""

from __future__ import annotations

import csv
import io
import itertools
import re
import statistics
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

from topocascade._support.checks import listing, suggest
from topocascade.graphs.columns import find_ends, normalised_name
from topocascade.graphs.frames import shares_names
from topocascade.io.cells import (
    DISPLAY_NAMES,
    ID_NAMES,
    INDEX,
    MISSING,
    clean,
    clean_all,
    distinct_names,
    evident_decimal,
    find,
    is_placeholder,
    looks_numeric,
    without_protection,
)
from topocascade.io.source import FREE_ITEMS, Source

# --------------------------------------------------------------------------------------------------
# Comments, quotes and the separator
# --------------------------------------------------------------------------------------------------


SPACES = " "
"""As a separator, any run of spaces and tabs."""

# The heuristics look at this many rows. It is a round number.
SAMPLE_ROWS = 200
_SEPARATORS = ";,|"
# A cell in double quotes, in which two quotes stand for one.
_QUOTED = r'(?<![^\s,;|])"(?:[^"]|"")*+"'
_SINGLE_QUOTED = re.compile(rf"{_QUOTED}|(?<![^\n\t,;]) *+'((?:[^'\n]|'')*+)' *+(?![^\n\t,;])")
# networkx writes a tuple such as (0, 1), and the dict of an edge's attributes, without quotes.
_TUPLE = r'\([^()",\n]*+,[^()"\n]*+\)'
_WORD = r'(?:"[^"\n]*"|\S+)'
_ENDS_AND_DICT = re.compile(rf"(?m)^({_WORD} {_WORD} |[^,{{\n]+,[^,{{\n]+,)(\{{.*\}})$")


class Row(NamedTuple):
    """The cells of one row up to its last filled one, and the line, from 1, on which it starts."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        """The number of cells that are not empty."""
        return sum(map(bool, self.cells))

    @property
    def numbers(self) -> int:
        """The number of cells that hold a number."""
        return sum(map(looks_numeric, self.cells))


@dataclass(frozen=True)
class TableText:
    """The text of a table with its separator known, before any row is taken for a header.

    Attributes:
        source: The file. For a workbook, its options hold the sheet's decimal mark.
        text: With comments and skipped lines blanked, so that the others keep their numbers.
        comments: The text of each comment, by its line number.
        sample: The first rows that hold anything.
    """

    source: Source
    text: str
    separator: str
    comments: dict[int, str]
    sample: list[Row]

    def rows(self) -> Iterator[Row]:
        """Yield every row that holds anything. Long tables need the faster `tables.split_rows`."""
        return rows_of(self.source, self.text, self.separator)

    def report_comments(self, first: Row, header: list[str] | None = None) -> None:
        """Note the skipped comments, and warn of one that may be a row of data.

        The sign is a comment with no space after its mark and as many cells as the row `first`. In
        `#metoo,#vote`, for example, the mark is part of a node's name.
        """
        for line, comment in self.comments.items():
            cells = split_line(comment, self.separator)
            is_header = header is not None and normalised_name(cells) == normalised_name(header)
            if re.match(r".\w", comment) and len(cells) == len(first.cells) and not is_header:
                advice = _how_to_keep_comments(self.source)
                self.source.warn(f"skipped {comment!r} as a comment. {advice}", line)
                break
        if self.comments:
            self.source.note(f"skipped {len(self.comments):,} comment line(s).")


def load_text(source: Source, usual_sheet: str | None) -> TableText:
    """Return the table of a text file or a workbook, where `usual_sheet` is the default sheet."""
    if not source.is_workbook:
        source.refuse_options(["sheet"], "a text file")
        return prepare(source, source.text)
    source.refuse_options(["separator"], "a workbook")
    text, decimal = sheet_as_csv(source, usual_sheet)
    options = source.options | {"separator": ",", "decimal": decimal}
    return prepare(replace(source, options=options), text)


def prepare(source: Source, text: str) -> TableText:
    """Blank the lines that are no part of the table, make its quotes standard, and sample it."""
    separator = source.options.get("separator")
    if skip := source.options.get("skip_lines"):
        text = "\n" * skip + from_line(text, skip + 1)
    if hint := re.match(r'"?sep=(.)"?\n', text):  # a line that Excel reads
        text = text[hint.end() - 1 :]
        separator = separator or hint[1]
    if text.startswith("```"):  # copied from Markdown with its fences
        text = re.sub(r"(?m)^```.*", "", text)
    text, comments = _without_comments(source, text)
    text = _with_python_values_quoted(_with_double_quotes(without_protection(text)))
    separator = separator or _find_separator(text)
    sample = first_rows(source, text, separator)
    if not sample:
        advice = f" {_how_to_keep_comments(source)}" if comments else ""
        raise source.error(f"it holds no rows.{advice}")
    return TableText(source, text, separator, comments, sample)


def first_rows(source: Source, text: str, separator: str) -> list[Row]:
    return list(itertools.islice(rows_of(source, text, separator), SAMPLE_ROWS))


def rows_of(source: Source, text: str, separator: str) -> Iterator[Row]:
    """Yield the rows that hold anything, with their cells cleaned."""
    lines = (match[0] for match in _lines(text))
    if separator == SPACES:
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if kept := trimmed(clean_all(cells)):
                yield Row(line, kept)
            line = reader.line_num + 1
    except csv.Error:
        raise source.error("a cell here never ends. Look for an unclosed quote.", line) from None


def quote(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"'


def trimmed(cells: list[str]) -> list[str]:
    """Return the cells without the empty ones at the end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def from_line(text: str, line: int) -> str:
    """Return the text from this line on. Lines count from 1."""
    match = next(itertools.islice(_lines(text), line - 1, None), None)
    return text[match.start() :] if match else ""


def split_line(line: str, separator: str) -> list[str]:
    """Return the cells of a line that has no quotes."""
    return clean_all(line.split() if separator == SPACES else line.split(separator))


def _lines(text: str) -> Iterator[re.Match[str]]:
    return re.finditer(r".*\n|.+", text)


def _without_comments(source: Source, text: str) -> tuple[str, dict[int, str]]:
    """Return the text with its comment lines blanked, and those comments by line number."""
    given = source.options.get("comment")
    marks = "".join(mark for mark in ("#%" if given is None else given) if mark in text)
    if not marks:
        return text, {}
    comments: dict[int, str] = {}
    line = position = 0
    padded = "\n" + text

    def blank(match: re.Match[str]) -> str:
        nonlocal line, position
        if match[1] is None:  # a quoted cell, in which a line may start with anything
            return match[0]
        line += padded.count("\n", position, match.end())
        position = match.end()
        comments[line] = match[1]
        return "\n"

    pattern = rf"\n *([{re.escape(marks)}].*)" + (f"|{_QUOTED}" if '"' in text else "")
    return re.sub(pattern, blank, padded)[1:], comments


def _how_to_keep_comments(source: Source) -> str:
    return f"If lines that start with # or % are rows, pass {source.layout_option('comment', '')}."


def _with_double_quotes(text: str) -> str:
    """Turn single quotes around cells into double ones, if the file uses them as quotes.

    GridKit does, but elsewhere an apostrophe is just part of a name. The sign is that the rows
    differ less in their number of separators once the quoted ones are not counted.
    """

    def doubled(part: str) -> str:
        return _SINGLE_QUOTED.sub(
            lambda m: m[0] if m[1] is None else quote(m[1].replace("''", "'")), part
        )

    def count_widths(part: str) -> int:
        bare = re.sub(_QUOTED, "x", part).splitlines()
        return len({sum(map(line.count, "\t,;")) for line in bare})

    sample = "".join(match[0] for match in itertools.islice(_lines(text), SAMPLE_ROWS))
    return (
        doubled(text)
        if "'" in sample and count_widths(doubled(sample)) < count_widths(sample)
        else text
    )


def _with_python_values_quoted(text: str) -> str:
    """Quote the tuples and dicts that networkx writes, so that their commas split no cell.

    Tuples are quoted only if the text starts with two of them, as in `(0, 0) (0, 1)`. A dict is
    quoted where it ends a row after two nodes, as in `a b {'weight': 2}`.
    """
    if re.match(rf"\s*{_TUPLE}[ \t,;|]+{_TUPLE}", text):
        cell = rf"{_QUOTED}|\{{.*\}}|(?<![^\s,;|])({_TUPLE})(?![^\s,;|])"
        text = re.sub(cell, lambda match: quote(match[1]) if match[1] else match[0], text)
    if "{" in text:
        text = _ENDS_AND_DICT.sub(lambda match: match[1] + quote(match[2]), text)
    return text


def _find_separator(text: str) -> str:
    """Return the separator of the cells, judged by the first rows. The first sign found decides.

    - Every row starts like `1, 2`, with spaces around a mark, or is like `1: 2, 3`. The mark
      separates, and the spaces are padding.
    - White space splits every row into equally many numbers. Then the comma in `1 2 0,5` is a
      decimal mark.
    - Otherwise the tab or mark wins that splits the most rows into equally many cells. White space
      wins only if it does so for over twice as many rows, since names often contain spaces.
    """
    filled = (match[0].strip(" \n") for match in _lines(text) if not match[0].isspace())
    lines = [re.sub(_QUOTED, "x", line) for line in itertools.islice(filled, SAMPLE_ROWS)]
    data = lines[1:] or lines  # the first may be a header

    def agreement(separator: str) -> int:
        """Return the most lines that it splits into equally many cells, two or more."""
        widths = Counter(len(split_line(line, separator)) for line in lines)
        return max((count for width, count in widths.items() if width > 1), default=0)

    # In "1, 2" the white space is only padding, though "1," would pass for a number.
    for mark in _SEPARATORS:
        padded = (
            rf"[^\s{_SEPARATORS}]+([{mark}]\s+| +[{mark}]\s*)[^\s{_SEPARATORS}]+(\s*[{mark}]|$)"
        )
        if data and all(re.match(padded, line) for line in data):
            return mark
        # Lists of neighbours such as "1: 2, 3", of which most may be too short to hold the mark.
        item = rf"[^\s:{_SEPARATORS}]+"
        listed = rf"{item}:( +{item}( *[{mark}] *{item})*[{mark}]?)?"
        if all(re.fullmatch(listed, line) for line in data) and mark in "".join(lines):
            return mark
    words = itertools.chain.from_iterable(line.split() for line in data)
    if agreement(SPACES) == len(lines) and all(map(_is_bare_number, words)):
        return SPACES
    best = max("\t" + _SEPARATORS, key=agreement)
    if 2 * agreement(best) >= agreement(SPACES):
        return best if agreement(best) else ","
    return SPACES


def _is_bare_number(word: str) -> bool:
    return looks_numeric(word) and not word.endswith(",")


# --------------------------------------------------------------------------------------------------
# Excel sheets, which become CSV text so that every table is read by the same code
# --------------------------------------------------------------------------------------------------


def sheet_as_csv(source: Source, usual_name: str | None) -> tuple[str, str]:
    """Return one sheet as CSV text with a line for each row, and the decimal mark in that text."""
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # the declared size is often wrong
        return _as_csv(source, _choose_sheet(source, book, usual_name))
    except (KeyError, OSError, ParseError, zipfile.error, zlib.error) as error:
        raise source.error(f"the workbook is damaged ({error}). Save it again.") from None


def _as_csv(source: Source, sheet: Any) -> tuple[str, str]:
    """Write a sheet as CSV, and refuse one whose few cells are scattered over a vast area."""
    rows = []
    allowance = FREE_ITEMS + len(source.data)
    for row in sheet.values:
        allowance -= len(row) + 1
        if allowance < 0:
            raise source.error("the sheet has far more cells than content. Save it as CSV.")
        rows.append(row)
    # Numbers that were stored as text keep the mark that they were typed with.
    typed = (clean(value) for row in rows for value in row if isinstance(value, str))
    decimal = source.options.get("decimal") or evident_decimal(typed) or "."
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([_as_text(value, decimal) for value in row] for row in rows)
    return text.getvalue(), decimal


def _choose_sheet(source: Source, book: Any, usual_name: str | None) -> Any:
    """Return the sheet that was asked for, or the one with the usual name, or the only table."""
    wanted = source.options.get("sheet")
    position = find([sheet.title for sheet in book.worksheets], [wanted or usual_name or ""])
    if position is not None:
        sheets = [book.worksheets[position]]
    elif wanted:
        raise source.error(f"it has no sheet {wanted!r}. {suggest(wanted, book.sheetnames)}")
    else:
        sheets = [sheet for sheet in book.worksheets if _has_columns(sheet)] or book.worksheets[:1]
    names = [sheet.title for sheet in sheets]
    if len(sheets) > 1:
        choose = source.layout_option("sheet", names[0])
        raise source.error(f"it has the sheets {listing(names)}. Choose one, as in {choose}.")
    source.note(f"read the sheet {names[0]!r} of {listing(book.sheetnames)}.")
    return sheets[0]


def _has_columns(sheet: Any) -> bool:
    """Return whether a sheet holds a table. A sheet of notes has only one cell in each row."""
    return any(len(row) - row.count(None) > 1 for row in itertools.islice(sheet.values, 1000))


def _as_text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value).replace(".", decimal)
    return "" if value is None else " ".join(str(value).splitlines())


# --------------------------------------------------------------------------------------------------
# Telling titles, the header and data apart
# --------------------------------------------------------------------------------------------------


# A table must start within this many rows. It is a round number.
_MAX_TITLES = 30


def find_table_start(rows: list[Row], expected: Sequence[str], *, ragged: bool) -> int:
    """Return the index of the header in `rows`, or of the first row of data if there is none.

    The rows above it are titles. The later half of the sample is taken to be data, and the table
    starts at the first row that has its shape: as many filled cells, or nothing but numbers. A row
    with a header's names overrules that, as the comments below say.

    `expected` are names that the header may have. `ragged` says that white space separates the
    cells. A title then falls into many words, so a row must match a width of the data exactly.
    """
    data = rows[len(rows) // 2 :]
    usual_filled = statistics.median_high(row.filled for row in data)
    widths = {len(row.cells) for row in data}

    def looks_like_data(row: Row) -> bool:
        if row.numbers == row.filled > 1:
            return True
        if ragged:
            return len(row.cells) in widths
        unnamed_index = 1 if row.cells[0] == "" else 0
        return row.filled + unnamed_index >= usual_filled

    candidates = list(enumerate(rows[:_MAX_TITLES]))
    first = next((index for index, row in candidates if looks_like_data(row)), 0)
    narrowest = min(row.filled for row in data)
    for index, row in candidates:
        rest = rows[index + 1 :]
        if row.filled < narrowest or not has_header_names(row, rest, expected):
            continue
        if index <= first:
            return index
        # A header below the supposed start shows that row to be a title as wide as the table,
        # provided that its cells do not come up again, as the names of nodes would.
        is_sure = find_ends(row.cells) or (rest and rest[0].numbers > row.numbers == 0)
        if is_sure and not _recurs(rows[first].cells, rows[first], rest):
            return index
    # With no header, a short row may be an edge that lacks its weight.
    while first > 0 and _recurs(rows[first - 1].cells[:2], rows[first - 1], rows[first:]):
        first -= 1
    return first


def has_header_names(row: Row, rest: list[Row], expected: Sequence[str]) -> bool:
    """Return whether the row has names that only a header would have.

    These are the names of two ends, or one of the `expected` names. They must not come up again in
    the `rest` of the rows, where they would be nodes. Only `source` and `from` are trusted anyway.
    """
    names = [cell for cell in row.cells if not looks_numeric(cell)]
    if ends := find_ends(names):
        pair = [names[position] for position in ends]
        # Nodes may be called u and v, or node1 and node2.
        is_usual = normalised_name(pair[0]) in ("source", "from") and not row.numbers
        return is_usual or not _recurs(pair, row, rest)
    found = find(names, expected)
    return found is not None and not _recurs([names[found]], row, rest)


def is_header(source: Source, first: Row, rest: list[Row], below: str, edges: bool) -> bool:
    """Return whether the row `first` is a header, although it has none of the usual names.

    In any table, an empty first cell before filled ones shows a header, as pandas writes it. A
    table that does not list `edges` has a header if the row holds no number, has a name such as
    `label`, or repeats the names at the side of a matrix.

    In an edge list, words may just as well be nodes. The row is an edge if it holds a number or if
    its words come up again, in the sample `rest` or in all the text `below`. It is a header if one
    of its words stands above a column of numbers. With neither sign the user must say,
    except that a file's only row is read as an edge, with a warning.
    """
    if first.cells[0] == "" and first.filled == len(first.cells) - 1:
        return True  # pandas' index has no name
    if not edges:
        corner, *top = first.cells
        tops_matrix = not looks_numeric(corner) and shares_names(top, [r.cells[0] for r in rest])
        return not first.numbers or tops_matrix or has_header_names(first, rest, DISPLAY_NAMES)
    if first.numbers or _recurs(first.cells, first, rest):
        return False
    if not rest:
        source.warn(
            f"its only row, {first.cells}, was read as an edge, but may be a header with no edges "
            f"below it. Pass {source.option('header', False)} to confirm that it is an edge.",
            first.line,
        )
        return False
    names = [cell for cell in first.cells if cell not in MISSING and not is_placeholder(cell)]
    for name, *cells in zip(first.cells, *(row.cells for row in rest), strict=False):
        if name in names and all(map(looks_numeric, cells)):
            return True
    word_character = r'[^\s,;|"]'
    if any(
        re.search(rf"(?<!{word_character}){re.escape(name)}(?!{word_character})", below)
        for name in names[:3]
    ):
        return False
    choices = f"{source.option('header', True)} or {source.option('header', False)}"
    raise source.error(f"{first.cells} could be a header or an edge. Pass {choices}.", first.line)


def _recurs(cells: list[str], row: Row, rest: list[Row]) -> bool:
    """Return whether any of these cells of `row` is in the `rest`, other than in a copy of it."""
    wanted = set(cells) - {""}
    return any(other.cells != row.cells and not wanted.isdisjoint(other.cells) for other in rest)


# --------------------------------------------------------------------------------------------------
# The layout of a table
# --------------------------------------------------------------------------------------------------


# A wider table is refused, unless it is an adjacency matrix or list. The limit is a round number.
MAX_COLUMNS = 2_000
NODE_AND_COLON = re.compile(r"([^\s:]+):(?: ([^:]+))?")
# The three comment lines with which `networkx.write_adjlist` starts a file.
_NETWORKX_COMMENTS = re.compile(r"#.*\n# GMT .*\n# ")
# In a list of ids and names, a name may have spaces in it.
_ID_AND_NAME = re.compile(r'(?m)^ *([^\s"]+)[ \t]++([^"\n]+)$')


@dataclass(frozen=True)
class Layout:
    """Where a table's data is, and what is needed to split it into columns.

    Attributes:
        body: The text of the data, without the titles and the header.
        first_line: The line of the file on which `body` starts, from 1.
        header: A distinct name for each column, or None if the table has no header.
        unnamed: The positions of the columns whose cell in the header is empty.
        sample: The first rows of data.
        comments: The text of each comment, by its line number.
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
    """Return the table of a graph file. It is prepared once, however many formats look at it."""
    if "table" not in source.memo:
        source.memo["table"] = _without_size_line(load_text(source, usual_sheet="edges"))
    table: TableText = source.memo["table"]
    return table


def has_colons(rows: list[Row]) -> bool:
    """Return whether all rows are lists of neighbours such as `1: 2 3` or `1: 2, 3`."""
    return all(
        NODE_AND_COLON.fullmatch(row.cells[0]) and ":" not in "".join(row.cells[1:]) for row in rows
    )


def is_marked_as_lists(file: Source) -> bool:
    """Return whether the extension or networkx's opening comments show an adjacency list."""
    suffixes = [suffix.lower() for suffix in Path(file.path).suffixes]
    return ".adjlist" in suffixes or _NETWORKX_COMMENTS.match(file.head) is not None


def _without_size_line(table: TableText) -> TableText:
    """Skip a first row that gives the graph's size, or warn of one that could be an edge too.

    The sign is a row of up to three integers that match what follows (see `_declared_size`), or
    that stands above lists such as `1: 2 3`. A single number is no edge, and is skipped with a
    warning. Three are skipped if the next row has another width or the file has `%` comments, as
    Matrix Market data does. Any other such row may be an edge by chance, so it is kept, with a
    warning.
    """
    file, (first, *rest) = table.source, table.sample
    is_short = len(first.cells) <= 3 and all(re.fullmatch("[0-9]{1,12}", c) for c in first.cells)
    if not (is_short and rest) or file.options.get("skip_lines") is not None:
        return table
    if not has_colons(rest):
        counts = None if is_marked_as_lists(file) else _declared_size(table)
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


def _declared_size(table: TableText) -> tuple[int, int] | None:
    """Return the numbers of nodes and of edges that the first row declares, or None.

    The row may be `edges`, `nodes edges` or `nodes nodes edges`. The sign is that its first or last
    number equals the number of rows below it. The nodes are 0 if they are not given.
    """
    first, *rest = table.sample
    numbers = list(map(int, first.cells))
    if max(numbers) < len(rest):
        return None
    n_blank = len(re.findall(r"\n[ \t,;]*+(?=\n)", f"\n{table.text}\n"))
    n_rows = table.text.count("\n") - n_blank
    if n_rows not in (numbers[0], numbers[-1]):
        return None
    # The other numbers count the nodes. They must agree, and a single one must cover the nodes seen
    # in the sample.
    numbers.remove(n_rows)
    n_seen = len({cell for row in rest for cell in row.cells[:2]})
    if len(set(numbers)) > 1 or (len(numbers) == 1 and (numbers[0] < n_seen or n_rows < 2)):
        return None
    return max(numbers, default=0), n_rows


def find_layout(table: TableText, *, edges: bool, expected: Sequence[str] = ()) -> Layout:
    """Return where the header and the data of a table are.

    `edges` says that the table is an edge list, whose first row may be data even if it holds only
    words. `expected` are names that the header may have, such as columns that the user named. The
    `header` option decides first, then a header's usual names, then names in a comment just above
    the data, and last the weaker signs of `is_header`.
    """
    source, separator, rows = table.source, table.separator, table.sample
    for row in rows:
        if len(row.cells) > MAX_COLUMNS:
            raise source.error(f"it has more than {MAX_COLUMNS:,} columns, the limit.", row.line)
    unindented = without_margin(rows)
    start = 0
    # A row right under a commented header is no title, even if its last cells are empty.
    is_under_header = rows[0].filled > 1 and _commented_header(table, rows[0], edges) is not None
    if source.options.get("skip_lines") is None and not is_under_header:
        start = find_table_start(unindented, expected, ragged=separator == SPACES)
    titles, first, rest = rows[:start], rows[start], rows[start + 1 :]

    # `header` gets its names from a comment, or further down from the row `first`. `has_header`
    # says only whether that row is the header.
    header = None
    has_header = source.options.get("header")
    if has_header is None and has_header_names(first, rest, expected):
        has_header = True
    elif has_header is None:
        header = _commented_header(table, first, edges)
        below = from_line(table.text, first.line + 1)
        if header is None:
            has_header = is_header(source, unindented[start], unindented[start + 1 :], below, edges)
    if titles:
        harmless = has_header and all(title.filled != first.filled for title in titles)
        report_titles(table, len(titles), first, harmless=bool(harmless))

    sample, unnamed = [first, *rest], []
    if has_header:
        if not rest:
            raise source.error("it has a header and no rows.", first.line)
        header = distinct_names(first.cells, titles[-1].cells if titles else [])
        unnamed = [position for position, name in enumerate(first.cells) if not name]
        sample = rest
    table.report_comments(sample[0], header)
    line = sample[0].line
    body = from_line(table.text, line).rstrip()
    if separator == SPACES and not edges and len(header or ()) == 2:
        # Quote all that follows the id, so that `7 Baker Street` stays two cells.
        body = _ID_AND_NAME.sub(lambda match: f"{match[1]} {quote(match[2])}", body)
        sample = first_rows(source, body, separator)
    return Layout(body, line, separator, header, unnamed, sample, table.comments)


def report_titles(table: TableText, count: int, first: Row, *, harmless: bool) -> None:
    """Say that `count` rows above `first` were skipped: in a note if `harmless`, or a warning."""
    report = table.source.note if harmless else table.source.warn
    report(
        f"the table starts here, and the {count} row(s) above were skipped as titles. "
        f"Pass {table.source.layout_option('skip_lines')} to say how many lines to skip.",
        first.line,
    )


def without_margin(rows: list[Row]) -> list[Row]:
    """Return the rows without the empty columns at their left. A title may stand in those."""

    def indent(row: Row) -> int:
        return next(position for position, cell in enumerate(row.cells) if cell)

    margin = min((indent(row) for row in rows if row.filled > 1), default=0)
    if margin == 0:
        return rows
    return [Row(row.line, row.cells[min(margin, indent(row)) :]) for row in rows]


def _commented_header(table: TableText, first: Row, edges: bool) -> list[str] | None:
    """Return the columns' names from the comment just above the row `first`, or None.

    SNAP, NumPy and Netzschleuder put the header there. The comment must have as many cells as a row
    and no number, and must name the ends or an id. In a table of anything but edges, any list of
    names above numbers will do.
    """
    comment = table.comments.get(first.line - 1, "#")
    cells = trimmed(split_line(comment[1:], table.separator))
    widths = {len(row.cells) for row in table.sample if row.line >= first.line}
    if len(cells) not in widths or len(cells) < len(first.cells) or any(map(looks_numeric, cells)):
        return None
    named = find_ends(cells) or find(cells, ID_NAMES) is not None
    # A sentence after "# " may fall into as many parts as the table has columns, by chance.
    are_single_words = len(cells) > 1 and not any(" " in cell for cell in cells)
    may_be_sentence = comment[1] == " " and (table.separator == SPACES or not are_single_words)
    is_list_of_names = not may_be_sentence or cells[0] == INDEX
    if named or (not edges and is_list_of_names and first.numbers):
        return distinct_names(cells, [])
    return None
