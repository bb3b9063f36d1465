"""A table as text: its separator, titles, header and rows."""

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
# A table as text: its comments taken out, its separator found, and its first rows split.
# --------------------------------------------------------------------------------------------------


SPACES = " "
"""As a separator, any run of spaces and tabs."""

SAMPLE_ROWS = 200
_MARKS = ";,|"
_QUOTED = r'(?<![^\s,;|])"(?:[^"]|"")*+"'
_SINGLE_QUOTED = re.compile(rf"{_QUOTED}|(?<![^\n\t,;]) *+'((?:[^'\n]|'')*+)' *+(?![^\n\t,;])")
# networkx writes a tuple such as (0, 1), and the dict of an edge's attributes, without quotes.
_TUPLE = r'\([^()",\n]*+,[^()"\n]*+\)'
_WORD = r'(?:"[^"\n]*"|\S+)'
_ENDS_AND_DICT = re.compile(rf"(?m)^({_WORD} {_WORD} |[^,{{\n]+,[^,{{\n]+,)(\{{.*\}})$")


class Row(NamedTuple):
    """The cells of one row, up to its last filled one."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def numbers(self) -> int:
        return sum(map(looks_numeric, self.cells))


@dataclass(frozen=True)
class TableText:
    """What all kinds of table start from.

    Attributes:
        source: The file. For a workbook, its options hold the sheet's decimal mark.
        text: With comments and skipped lines blanked, so that the others keep their numbers.
        comments: By line.
        sample: The first rows that hold anything.
    """

    source: Source
    text: str
    separator: str
    comments: dict[int, str]
    sample: list[Row]

    def rows(self) -> Iterator[Row]:
        """All rows that hold anything. This is slow; `split_rows` is for long tables."""
        return rows_of(self.source, self.text, self.separator)

    def report_comments(self, first: Row, header: list[str] | None = None) -> None:
        """Warn of a comment that is shaped like the row `first`, and may be a row itself."""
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
    if not source.is_workbook:
        source.refuse_options(["sheet"], "a text file")
        return prepare(source, source.text)
    source.refuse_options(["separator"], "a workbook")
    text, decimal = sheet_as_csv(source, usual_sheet)
    options = source.options | {"separator": ",", "decimal": decimal}
    return prepare(replace(source, options=options), text)


def prepare(source: Source, text: str) -> TableText:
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
    """Without the empty cells at the end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def from_line(text: str, line: int) -> str:
    match = next(itertools.islice(_lines(text), line - 1, None), None)
    return text[match.start() :] if match else ""


def split_line(line: str, separator: str) -> list[str]:
    """The cells of a line that has no quotes."""
    return clean_all(line.split() if separator == SPACES else line.split(separator))


def _lines(text: str) -> Iterator[re.Match[str]]:
    return re.finditer(r".*\n|.+", text)


def _without_comments(source: Source, text: str) -> tuple[str, dict[int, str]]:
    """Blank the comment lines, so that the others keep their numbers."""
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
    """Single quotes count as quotes, as GridKit means them, if they even out the rows."""

    def doubled(part: str) -> str:
        return _SINGLE_QUOTED.sub(
            lambda m: m[0] if m[1] is None else quote(m[1].replace("''", "'")), part
        )

    def lengths(part: str) -> int:
        bare = re.sub(_QUOTED, "x", part).splitlines()
        return len({sum(map(line.count, "\t,;")) for line in bare})

    head = "".join(match[0] for match in itertools.islice(_lines(text), SAMPLE_ROWS))
    return doubled(text) if "'" in head and lengths(doubled(head)) < lengths(head) else text


def _with_python_values_quoted(text: str) -> str:
    if re.match(rf"\s*{_TUPLE}[ \t,;|]+{_TUPLE}", text):
        cell = rf"{_QUOTED}|\{{.*\}}|(?<![^\s,;|])({_TUPLE})(?![^\s,;|])"
        text = re.sub(cell, lambda match: quote(match[1]) if match[1] else match[0], text)
    if "{" in text:
        text = _ENDS_AND_DICT.sub(lambda match: match[1] + quote(match[2]), text)
    return text


def _find_separator(text: str) -> str:
    filled = (match[0].strip(" \n") for match in _lines(text) if not match[0].isspace())
    lines = [re.sub(_QUOTED, "x", line) for line in itertools.islice(filled, SAMPLE_ROWS)]
    data = lines[1:] or lines  # the first may be a header

    def agreement(separator: str) -> int:
        """The number of lines that it splits into the same number of cells."""
        widths = Counter(len(split_line(line, separator)) for line in lines)
        return max((count for width, count in widths.items() if width > 1), default=0)

    # In "1, 2" the white space is only padding, though "1," would pass for a number.
    for mark in _MARKS:
        padded = rf"[^\s{_MARKS}]+([{mark}]\s+| +[{mark}]\s*)[^\s{_MARKS}]+(\s*[{mark}]|$)"
        if data and all(re.match(padded, line) for line in data):
            return mark
        # Lists of neighbours such as "1: 2, 3", of which most may be too short to hold the mark.
        item = rf"[^\s:{_MARKS}]+"
        listed = rf"{item}:( +{item}( *[{mark}] *{item})*[{mark}]?)?"
        if all(re.fullmatch(listed, line) for line in data) and mark in "".join(lines):
            return mark
    words = itertools.chain.from_iterable(line.split() for line in data)
    if agreement(SPACES) == len(lines) and all(map(_is_bare_number, words)):
        return SPACES
    best = max("\t" + _MARKS, key=agreement)
    if 2 * agreement(best) >= agreement(SPACES):
        return best if agreement(best) else ","
    return SPACES


def _is_bare_number(word: str) -> bool:
    return looks_numeric(word) and not word.endswith(",")


# --------------------------------------------------------------------------------------------------
# A sheet of an Excel workbook as CSV text, so that every table takes one path.
# --------------------------------------------------------------------------------------------------


def sheet_as_csv(source: Source, usual_name: str | None) -> tuple[str, str]:
    """One sheet with a line for each row, and the decimal mark of its numbers."""
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # the declared size is often wrong
        return _as_csv(source, _choose(source, book, usual_name))
    except (KeyError, OSError, ParseError, zipfile.error, zlib.error) as error:
        raise source.error(f"the workbook is damaged ({error}). Save it again.") from None


def _as_csv(source: Source, sheet: Any) -> tuple[str, str]:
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


def _choose(source: Source, book: Any, usual_name: str | None) -> Any:
    """The sheet that was asked for, or the one with the usual name, or the only table."""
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
    """A sheet of notes has one cell to a row."""
    return any(len(row) - row.count(None) > 1 for row in itertools.islice(sheet.values, 1000))


def _as_text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value).replace(".", decimal)
    return "" if value is None else " ".join(str(value).splitlines())


# --------------------------------------------------------------------------------------------------
# Which of a table's first rows are titles, which is the header, and where the data starts.
# --------------------------------------------------------------------------------------------------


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
        is_usual = normalised_name(pair[0]) in ("source", "from") and not row.numbers
        return is_usual or not _recurs(pair, row, rest)
    found = find(names, expected)
    return found is not None and not _recurs([names[found]], row, rest)


def is_header(source: Source, first: Row, rest: list[Row], below: str, edges: bool) -> bool:
    """Whether a first row with no sure name in it is a header. `below` is all the later text."""
    if first.cells[0] == "" and first.filled == len(first.cells) - 1:
        return True  # pandas' index has no name
    if not edges:
        corner, *top = first.cells
        tops_matrix = not looks_numeric(corner) and shares_names(top, [r.cells[0] for r in rest])
        return not first.numbers or tops_matrix or is_named(first, rest, DISPLAY_NAMES)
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


# --------------------------------------------------------------------------------------------------
# Where the table is in a text: its titles, its header and its rows.
# --------------------------------------------------------------------------------------------------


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
        header = distinct_names(first.cells, titles[-1].cells if titles else [])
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
    named = find_ends(cells) or find(cells, ID_NAMES) is not None
    # A sentence after "# " may fall into as many parts as the table has columns, by chance.
    are_single_words = len(cells) > 1 and not any(" " in cell for cell in cells)
    may_be_sentence = comment[1] == " " and (table.separator == SPACES or not are_single_words)
    is_list_of_names = not may_be_sentence or cells[0] == INDEX
    if named or (not edges and is_list_of_names and first.numbers):
        return distinct_names(cells, [])
    return None
