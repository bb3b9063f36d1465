"""`read_table`, and the `Table` that every reader of CSV, TSV, plain text and xlsx works with.

`table_text.py` finds where the data is in the file (a `Layout`). This module splits the data into
columns, and reads each column either as labels of nodes or as values (see `cells.py`).

Columns are dictionary-encoded, as pandas' categoricals are: a `Column` keeps each distinct cell
once, and an integer code for each row. Python is slow for each cell, and an edge list repeats the
same ids many times, so only the distinct cells are ever interpreted.

A `Source` (see `source.py`) is the file with the user's `options`. Its `error` and `warn` put the
file's name before a message. Its `option` spells an option for a message, as the user would type
it.
"""

from __future__ import annotations

import contextlib
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from topocascade._support.checks import suggest
from topocascade._support.types import Array
from topocascade.graphs.columns import (
    Candidate,
    find_dependency_sides,
    find_ends,
    is_total,
    normalised_name,
)
from topocascade.io import cells, foreign
from topocascade.io.cells import (
    ID_NAMES,
    all_integers,
    clean_all,
    find,
    looks_numeric,
    objects,
    without_protection,
)
from topocascade.io.options import FilePath, Options, checked
from topocascade.io.source import FREE_ITEMS, Source
from topocascade.io.table_text import SPACES, Layout, TableText, find_layout, load_text, prepare
from topocascade.model.links import COLUMNS as LINK_COLUMNS


def load_table(source: Source, *, expected: Sequence[object] = ()) -> Table:
    """Return a file's table of anything but edges. `expected` are columns that the user named."""
    if problem := foreign.explain_text(source.head):
        raise source.error(problem)
    return split_table(load_text(source, source.argument), edges=False, expected=expected)


def parse_table(
    source: Source, text: str, *, edges: bool, expected: Sequence[object] = ()
) -> Table:
    """Return the table in a text that a reader has cut out of its file."""
    return split_table(prepare(source, text), edges=edges, expected=expected)


def split_table(text: TableText, *, edges: bool, expected: Sequence[object] = ()) -> Table:
    """Find a table's layout, and split it into columns. The arguments are as in `find_layout`."""
    source = text.source
    names = [name for name in expected if isinstance(name, str)]
    if not edges:
        names += ID_NAMES
    layout = find_layout(text, edges=edges, expected=names)
    columns, lines = split_rows(source, layout)
    if layout.header is None and not edges and source.options.get("header") is None:
        advice = f"Pass {source.layout_option('header', True)} if it is a header, or "
        if len(layout.comment_above) == len(columns):
            advice = "If the comment above it is the header, remove its first mark. If not, pass "
        source.warn(
            "the first row holds numbers, so it was read as data and the columns are named '0', "
            f"'1' and so on. {advice}{source.layout_option('header', False)}.",
            layout.first_line,
        )
    return Table(source, layout, layout.header or [*map(str, range(len(columns)))], columns, lines)


@dataclass(frozen=True)
class Table:
    """A table's cells as they were written. A column is read as labels or values on request.

    A position is a column's index in `names` and `columns`. Without a header, the names are "0",
    "1" and so on. `lines` holds each row's line in the file, for messages.
    """

    source: Source
    layout: Layout
    names: list[str]
    columns: list[Column]
    lines: Array
    _labels: dict[int, Array] = field(default_factory=dict, init=False)

    @cached_property
    def used(self) -> list[int]:
        """The positions of the columns, other than those with neither a name nor any content."""
        everything = range(len(self.columns))
        unnamed = self.layout.unnamed if self.layout.header else everything
        blank = [position for position in unnamed if self.columns[position].is_empty.all()]
        return [position for position in everything if position not in blank]

    def position(self, column: str | int, argument: str) -> int:
        """Return the position of the column that the user chose as `argument`, by name or index."""
        position = column if isinstance(column, int) else find(self.names, [column])
        if position is None or not 0 <= position < len(self.names):
            chosen = self.source.option(argument, column)
            hint = suggest(column, self.names)
            raise self.source.error(f"{chosen} is not one of its columns. {hint}")
        return position

    def error(self, message: str, position: int, row: int) -> ValueError:
        return self.source.error(message, self.lines[row], self.names[position])

    def require_filled(self, position: int) -> None:
        empty = self.columns[position].is_empty
        if empty.any():
            message = "this cell needs an id. Fill it in or delete the row."
            raise self.error(message, position, int(empty.argmax()))

    def distinct_labels(self, position: int) -> Array:
        """Return the label of each distinct cell of a column, which its `codes` point to."""
        column = self.columns[position]
        if column.is_integer:
            return column.distinct
        if position not in self._labels:
            self._labels[position] = cells.objects(cells.labels_of(column.distinct.tolist()))
        return self._labels[position]

    def labels(self, position: int) -> Array:
        """Return the label in each row of a column, with None for an empty cell."""
        return np.asarray(self.distinct_labels(position)[self.columns[position].codes])

    def distinct_ids(self, positions: Sequence[int]) -> list[Array]:
        """Return `distinct_labels` of columns that name the same nodes, where 2.0 may mean 2."""
        labels_by_column = [self.distinct_labels(position) for position in positions]
        texts = (
            self.columns[index].distinct
            for index in positions
            if not self.columns[index].is_integer
        )
        if not any(cells.any_decimal(column.tolist()) for column in texts):
            return labels_by_column
        ids = cells.with_whole_numbers(np.concatenate(labels_by_column).tolist())
        return np.split(
            cells.objects(ids), np.cumsum([len(labels) for labels in labels_by_column])[:-1]
        )

    def ids(self, positions: Sequence[int]) -> list[Array]:
        """Return the node that each row names, for each of these columns."""
        pairs = zip(self.distinct_ids(positions), positions, strict=True)
        return [ids[self.columns[position].codes] for ids, position in pairs]

    def candidates(self, positions: Sequence[int]) -> list[Candidate]:
        """Return these columns in the form in which `graphs/columns.py` compares their ids."""

        def ids(position: int) -> Array:
            return self.distinct_ids([position])[0]

        return [Candidate(*self.columns[index], partial(ids, index)) for index in positions]

    def as_options(self, ends: Sequence[int]) -> str:
        """Return the options with which the user would choose these two columns as the ends."""
        option = self.source.option
        return f"{option('source', ends[0])} and {option('target', ends[1])}"

    def values(self, position: int, *, traceable: bool = False) -> Array:
        """Return a column as numbers if it has at least as many numbers as words, else labels.

        Missing values become NaN. Words among the numbers stay text, in an array of objects. With
        `traceable` they remember their place in the file, for the error when the column is used as
        numbers. If the only such cells are placeholders like `---`, which could mean 0 or unknown,
        that is an error at once.
        """
        codes, distinct = self.columns[position]
        replaced = self.source.options.get("replace") or {}
        if self.columns[position].is_integer and not any(map(cells.looks_numeric, replaced)):
            return np.asarray(distinct[codes])
        texts = list(map(str, distinct.tolist()))
        decimal = self._decimal(position, texts)
        if decimal == "." and not replaced and cells.all_plain_numbers(texts):
            return np.asarray(np.array(texts, dtype=float)[codes])

        # From here on, lists have an entry for each distinct cell, and a "code" indexes them.
        # `non_numbers` are neither numbers, missing nor replaced, and `words` are those of them
        # that are no placeholders.
        parsed: list[Any] = [cells.as_number(text, decimal) for text in texts]
        counts = np.bincount(codes, minlength=len(texts))
        n_numbers = counts[[number is not None for number in parsed]].sum()
        parsed = [replaced.get(text, number) for text, number in zip(texts, parsed, strict=True)]
        non_numbers = [
            code
            for code, number in enumerate(parsed)
            if number is None and texts[code] not in replaced and texts[code] not in cells.MISSING
        ]
        may_be_names = cells.MISSING.issuperset(texts) and "" not in texts  # such as NA alone
        if not non_numbers and not may_be_names:
            return np.asarray(cells.number_array(parsed)[codes])
        words = [code for code in non_numbers if not cells.is_placeholder(texts[code])]
        if n_numbers == 0 or n_numbers < counts[words].sum():
            return self.labels(position)

        first_rows = np.unique(codes, return_index=True)[1]
        if not words:
            text = texts[non_numbers[0]]
            raise self.error(
                f"{text!r} is not a number, and {counts[non_numbers].sum():,} cell(s) of this "
                f"column are like it. {how_to_replace(self.source, text)}",
                position,
                first_rows[non_numbers[0]],
            )
        for code in non_numbers:
            parsed[code] = texts[code]
            if traceable:
                place = self.source.where(self.lines[first_rows[code]], self.names[position])
                parsed[code] = cells.NotANumber(texts[code])
                parsed[code].origin = f"{place}; see replace={{{texts[code]!r}: 0}}"
        return np.asarray(cells.objects(parsed)[codes])

    def numbers(self, position: int) -> Array:
        """Return a column as floats. A cell that is not a number is an error."""
        codes, texts = self.columns[position]
        values: Array = pd.to_numeric(texts, errors="coerce").astype(float)[codes]
        if np.isnan(values).any():
            row = int(np.isnan(values).argmax())
            raise self.error(f"{texts[codes[row]]!r} is not a number. Correct it.", position, row)
        return values

    def _decimal(self, position: int, texts: list[str]) -> str:
        """Return the decimal mark that the user gave, or that the column or the table shows."""
        sample = (cell for row in self.layout.sample for cell in row.cells)
        decimal = (
            self.source.options.get("decimal")
            or cells.evident_decimal(texts)
            or cells.evident_decimal(sample)
        )
        if decimal:
            return decimal
        for code, text in enumerate(texts):
            if cells.has_doubtful_mark(text, self.layout.separator):
                row = int((self.columns[position].codes == code).argmax())
                raise self.error(which_decimal(self.source, text), position, row)
        return "."


def how_to_replace(source: Source, text: str) -> str:
    """Return the advice for a text that stands where a number should."""
    return (
        f"Say what it stands for with {source.option('replace', {text: 0})}, or leave it missing "
        f"with {source.option('replace', {text: None})}."
    )


def which_decimal(source: Source, text: str) -> str:
    """Return the message for a number whose decimal mark is in doubt."""
    return (
        f"{text!r} could have a decimal mark or a thousands mark. Pass "
        f"{source.option('decimal', '.')} or {source.option('decimal', ',')}."
    )


# --------------------------------------------------------------------------------------------------
# Splitting the rows into columns
# --------------------------------------------------------------------------------------------------


# pandas hands the cells over as bytes of a fixed width, which are hashed as 64-bit words. No Python
# string is then made for a cell that repeats.
_WORD_BYTES = 8
_WIDEST_BYTES = 64  # a column with longer cells is read as Python's strings
# The text is parsed, and the rows are hashed, in pieces of these sizes. Pieces stay in the
# processor's cache, and use the same memory again. The sizes are round numbers.
_PIECE_CHARACTERS = 2**20
_BATCH_ROWS = 2**15
# By default pandas would make room for every cell, though most cells repeat.
_INITIAL_HASH_TABLE = 2**16
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, which spreads bits well


class Column(NamedTuple):
    """A dictionary-encoded column, in which row `i` holds `distinct[codes[i]]`.

    `distinct` holds text, or integers if that is all that the column has.
    """

    codes: Array
    distinct: Array

    @property
    def is_integer(self) -> bool:
        return self.distinct.dtype.kind == "i"

    @property
    def is_empty(self) -> Array:
        """For each row, whether its cell is empty."""
        return self.holds("")

    def holds(self, text: str) -> Array:
        """Return for each row whether its cell is this text, which must not be an integer."""
        if self.is_integer or not (matches := self.distinct == text).any():
            return np.zeros(len(self.codes), dtype=bool)
        return np.asarray(matches[self.codes])

    def cell(self, row: int) -> str:
        return str(self.distinct[self.codes[row]])

    def take(self, rows: Array) -> Column:
        codes, used = pd.factorize(self.codes[rows])
        kept = self.distinct[used]
        # Without its blank rows, a column may hold nothing but integers.
        return Column(codes, kept) if self.is_integer else _clean_column(codes, kept.tolist())


def split_rows(source: Source, layout: Layout) -> tuple[list[Column], Array]:
    """Return the columns, and the line on which each row starts. Only rows of data are kept."""
    n_named = len(layout.header or ())
    width = max(n_named, *(len(row.cells) for row in layout.sample))
    n_lines = layout.body.count("\n") + 1
    if width * n_lines > max(FREE_ITEMS, 10 * len(layout.body)):
        raise source.error(f"nearly all of its {n_lines:,} × {width:,} cells are empty.")
    as_written = [_factorize(cells) for cells in _read_cells(source, layout, width)]
    columns = [_clean_column(codes, texts) for codes, texts in as_written]

    lines = np.arange(len(columns[0].codes)) + layout.first_line
    if len(lines) < n_lines:  # quoted cells hold line breaks
        breaks = sum(np.array([t.count("\n") for t in texts])[codes] for codes, texts in as_written)
        lines += np.cumsum(breaks) - breaks
    if n_named:
        for column in columns[n_named:]:
            if not column.is_empty.all():
                raise _too_wide(source, layout, int(lines[column.is_empty.argmin()]))
        columns = columns[:n_named]

    keep = _rows_of_data(source, layout, columns, lines)
    return (columns, lines) if keep.all() else ([c.take(keep) for c in columns], lines[keep])


def _rows_of_data(source: Source, layout: Layout, columns: list[Column], lines: Array) -> Array:
    """Return a mask of the rows that are not blank, a repeat of the header, or final totals.

    The sign of totals is a last row that starts with a word such as "Total", followed by numbers.
    """
    keep: Array = ~np.logical_and.reduce([column.is_empty for column in columns])
    if layout.header:
        same = [column.holds(name) for column, name in zip(columns, layout.header, strict=True)]
        if (repeats := np.logical_and.reduce(same)).any():  # as in files joined end to end
            source.warn("skipped a repeat of the header.", lines[repeats.argmax()])
            keep &= ~repeats
    if not keep.any():
        raise source.error("it has a header and no rows.")
    last = np.flatnonzero(keep)[-1]
    name, *others = [cell for column in columns if (cell := column.cell(last))]
    if is_total(name) and all(map(looks_numeric, others)):
        source.warn("skipped a row of totals.", lines[last])
        keep[last] = False
    return keep


def _clean_column(codes: Array, texts: list[str]) -> Column:
    """Return the column with its texts cleaned, and as integers if all of them are."""
    texts = clean_all(texts)
    if all_integers(texts):
        return Column(codes, np.array(texts, dtype=np.int64))
    return Column(codes, objects(texts))


def _factorize(cells: Array) -> tuple[Array, list[str]]:
    """Return each cell's code, and the text of each code in the order of first appearance.

    Cells of a fixed width are grouped by their hashes. The grouping is then checked byte for byte,
    and is done again on strings if two different cells had the same hash.
    """
    if cells.dtype != object:
        batches = [slice(row, row + _BATCH_ROWS) for row in range(0, len(cells), _BATCH_ROWS)]
        hashes = np.concatenate([_hashes(cells[batch]) for batch in batches])
        codes, _ = pd.factorize(hashes, size_hint=_INITIAL_HASH_TABLE)
        # Codes are given out in order, so each first appears where their maximum rises.
        highest = np.maximum.accumulate(codes)
        distinct = cells[np.append(True, highest[1:] > highest[:-1])]
        if all(distinct.take(codes[b]).tobytes() == cells[b].tobytes() for b in batches):
            return codes, b"\0".join(distinct.tolist()).decode().split("\0")
        cells = objects([cell.decode() for cell in cells.tolist()])  # two cells share a hash
    codes, distinct = pd.factorize(cells)
    return codes, distinct.tolist()


def _hashes(cells: Array) -> Array:
    """Return a 64-bit multiplicative hash of each fixed-width cell."""
    hashes = np.zeros(len(cells), dtype=np.uint64)
    for word in cells.view(np.uint64).reshape(len(cells), -1).T:
        hashes ^= word
        hashes *= _MIXER
        hashes ^= hashes >> np.uint64(32)
    return hashes


def _read_cells(source: Source, layout: Layout, width: int) -> list[Array]:
    """Return each column as bytes of a fixed width, or as strings if its cells are long.

    The width is guessed from the first rows. If a later cell may have been cut short, the table is
    read again with that column as strings.
    """
    body, separator = layout.body, layout.separator
    if separator != SPACES and (separator + "\n" in body or body.endswith(separator)):
        # Spreadsheets pad rows with separators, and not always evenly.
        lines = body.split("\n")
        if not any(line.count('"') % 2 for line in lines):  # no cell runs over a line end
            body = "\n".join(line.rstrip(separator) for line in lines)

    dtypes = {position: _column_dtype(layout, position) for position in range(width)}
    columns = _read_rows(source, layout, body, dtypes)
    if cut := [position for position, cells in enumerate(columns) if _may_be_truncated(cells)]:
        columns = _read_rows(source, layout, body, dtypes | dict.fromkeys(cut, "object"))
    return columns


def _column_dtype(layout: Layout, position: int) -> str:
    """Return a NumPy type for the column, with room for longer cells than its first rows have."""
    cells = (row.cells[position] for row in layout.sample if position < len(row.cells))
    longest = max((len(cell.encode()) for cell in cells), default=0)
    n_bytes = _WORD_BYTES * (longest // _WORD_BYTES + 2)
    return f"S{n_bytes}" if n_bytes <= _WIDEST_BYTES else "object"


def _may_be_truncated(cells: Array) -> bool:
    """Return whether some cell fills its fixed width to the last byte."""
    return cells.dtype != object and bool(cells.view(np.uint8).reshape(len(cells), -1)[:, -1].any())


def _read_rows(source: Source, layout: Layout, body: str, dtypes: Mapping[int, str]) -> list[Array]:
    """Return the columns that pandas parses, and turn its errors into ours, with their line."""
    # A piece that ends inside a quoted cell fails. The whole is then read at once, as it is to
    # find the line of a real fault.
    with contextlib.suppress(pd.errors.ParserError):
        pieces = [_read_csv(piece, layout.separator, dtypes) for piece in _pieces(body)]
        return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]
    try:
        return _read_csv(body, layout.separator, dtypes)
    except pd.errors.ParserError as error:
        # pandas counts lines from 1 and rows from 0, both with the row that `_read_csv` adds.
        if wide := re.search(r"in line (\d+), saw (\d+)", str(error)):
            raise _too_wide(source, layout, int(wide[1]) + layout.first_line - 2) from None
        row = re.search(r"at row (\d+)", str(error))
        line = int(row[1]) + layout.first_line - 1 if row else None
        raise source.error("a quote is never closed. Close it or remove it.", line) from None


def _pieces(body: str) -> Iterator[str]:
    """Yield the text in runs of whole lines, of about `_PIECE_CHARACTERS` each."""
    start = 0
    while start < len(body):
        end = body.find("\n", start + _PIECE_CHARACTERS) + 1 or len(body)
        yield body[start:end]
        start = end


def _read_csv(text: str, separator: str, dtypes: Mapping[int, str]) -> list[Array]:
    """Split the text with pandas into an array for each column, of the type in `dtypes`."""
    first_row = separator.join("0" * len(dtypes))  # fixes the number of columns; dropped below
    frame = pd.read_csv(
        io.BytesIO(f"{first_row}\n{text}".encode()),
        sep=r"\s+" if separator == SPACES else separator,
        header=None,
        dtype=dtypes,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        low_memory=False,  # pandas' own pieces do not all check that a row is not too long
    )
    return [
        np.ascontiguousarray(frame[column].to_numpy()[1:], dtype)
        for column, dtype in dtypes.items()
    ]


def _too_wide(source: Source, layout: Layout, line: int) -> ValueError:
    mark = "a space" if layout.separator == SPACES else repr(layout.separator)
    advice = f"Put double quotes around a cell that holds {mark}"
    if source.options.get("separator") is None:
        advice += f", or name the right separator with {source.layout_option('separator')}"
    return source.error(f"this row has more cells than the table has columns. {advice}.", line)


# --------------------------------------------------------------------------------------------------
# Table files as DataFrames.
# --------------------------------------------------------------------------------------------------


# The further columns of nodes in a schedule, a screen and the package's other results.
_RESULT_LABELS = ("otherend", "node2", "otherend2")
_ONLY_QUOTED_NAMES = re.compile(r'"[^"\n]+"(,"[^"\n]+")+\n')


def read_table(
    path: FilePath, *, ids: str | Sequence[str] = (), **options: Unpack[Options]
) -> pd.DataFrame:
    """Read a CSV, TSV, whitespace-separated or xlsx table as people save it.

    The separator, encoding, titles, comments, header and number format are found from the file.
    The options settle what it leaves open, and `read_graph` and `read_layers` take them too.
    A guess or a skip that could surprise gives a warning.

    Args:
        path: The file, which may be compressed.
        ids: Columns of node ids, to be read as graphs' labels are. Those with names such as `id`,
            `source` and `target` always are.
        **options: `encoding`, such as `"cp1251"`; `decimal`, `"."` or `","`; `replace`, the number
            that a text stands for, as in `{"---": 0}`, or None for missing; `separator`, with
            `" "` for any white space; `header`, True or False; `skip_lines`, the number of lines
            above the table; `comment`, the characters that start a comment line, `"#%"` by
            default; and `sheet`, the name of a workbook's sheet.

    Returns:
        A row for each row of data. It can be given as a reader's `nodes`, a system's `links` or
        `dependencies`, or the `demand` of `ShortestPaths`.

    Raises:
        ValueError: The file is not a table, is damaged, or leaves its reading open. The message
            names the line and the option that settles it.
        TypeError: An option is not known, or is of the wrong type.
        OSError: The file cannot be opened.
    """
    ids = [ids] if isinstance(ids, str) else list(ids)
    source = Source(path, checked(options))
    if not options and not source.is_workbook and _ONLY_QUOTED_NAMES.fullmatch(source.head):
        # The command line writes a result with no rows so. Any other such file may be cut short.
        return pd.DataFrame(columns=without_protection(source.head).strip('"\n').split('","'))
    return as_frame(load_table(source, expected=ids), ids)


def as_frame(table: Table, ids: Sequence[str]) -> pd.DataFrame:
    """Return the table as a DataFrame, with labels in the columns of nodes and values elsewhere.

    Columns of nodes are those in `ids`, and those with the usual names for ids, ends or
    dependencies. In a table of links between networks, the networks' names stay text, and the
    columns get the exact names that `System` expects.
    """
    names = list(table.names)
    id_positions = {table.position(name, "ids") for name in ids}
    id_names = (*ID_NAMES, *_RESULT_LABELS)
    id_positions.update(
        position for position in table.used if normalised_name(names[position]) in id_names
    )
    sides = find_dependency_sides(names) or ()
    id_positions.update(side.node for side in sides if side.network is not None)
    data: dict[int, Any] = {position: table.ids([position])[0] for position in id_positions}
    if ends := find_ends(names):
        data.update(zip(ends, table.ids(ends), strict=True))

    links = {name: find(names, [name]) for name in LINK_COLUMNS}
    for name, position in links.items():
        if position is not None and name.endswith("_network"):
            data[position] = [n if n is None else str(n) for n in table.labels(position).tolist()]
        if position is not None and None not in links.values():
            table.require_filled(position)
            names[position] = name

    frame = pd.DataFrame({names[i]: data[i] if i in data else table.values(i) for i in table.used})
    for name in frame.columns[frame.dtypes == np.dtype(object)]:
        if all(type(value) is int for value in frame[name]):  # with gaps, ids would become floats
            frame[name] = frame[name].infer_objects()
    return frame
