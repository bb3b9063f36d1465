"""A table as text: its comments taken out, its separator found, and its first rows split."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from topocascade.graphs.headers import key
from topocascade.io.source import Source
from topocascade.io.tables.cells import clean_all, looks_numeric
from topocascade.io.tables.formulas import without_protection
from topocascade.io.tables.workbook import sheet_as_csv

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
            is_header = header is not None and key(cells) == key(header)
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
