"""A table's rows, split into columns by pandas.

Python is slow for each cell, so it sees only the different cells of a column. pandas hands the
cells over as bytes of a fixed width, and they are told apart as arrays of 64-bit words.
"""

import contextlib
import io
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from topocascade._support.types import Array
from topocascade.graphs.headers import is_total
from topocascade.io.source import FREE_ITEMS, Source
from topocascade.io.tables.cells import all_integers, clean_all, looks_numeric, objects
from topocascade.io.tables.layout import Layout
from topocascade.io.tables.text import SPACES

_WORD_BYTES = 8
_WIDEST_BYTES = 64  # a column with longer cells is read as Python's strings
# Work in pieces stays in the processor's cache, and uses the same memory again.
_PIECE_CHARACTERS = 2**20
_BATCH_ROWS = 2**15
_FIRST_TABLE = 2**16  # pandas would make room for every cell, though most cells repeat
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, which spreads bits well


class Column(NamedTuple):
    """Row `i` holds `distinct[codes[i]]`, so that each different cell is interpreted once.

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
        """For each row, whether its cell is this text, which is not an integer."""
        if self.is_integer or not (found := self.distinct == text).any():
            return np.zeros(len(self.codes), dtype=bool)
        return np.asarray(found[self.codes])

    def cell(self, row: int) -> str:
        return str(self.distinct[self.codes[row]])

    def take(self, rows: Array) -> "Column":
        codes, used = pd.factorize(self.codes[rows])
        kept = self.distinct[used]
        # Without its blank rows, a column may hold nothing but integers.
        return Column(codes, kept) if self.is_integer else _cleaned(codes, kept.tolist())


def split_rows(source: Source, layout: Layout) -> tuple[list[Column], Array]:
    """The columns, and the line on which each row starts. Rows of no data are left out."""
    named = len(layout.header or ())
    width = max(named, *(len(row.cells) for row in layout.sample))
    n_lines = layout.body.count("\n") + 1
    if width * n_lines > max(FREE_ITEMS, 10 * len(layout.body)):
        raise source.error(f"nearly all of its {n_lines:,} × {width:,} cells are empty.")
    as_written = [_factorized(cells) for cells in _read_cells(source, layout, width)]
    found = [_cleaned(codes, texts) for codes, texts in as_written]

    lines = np.arange(len(found[0].codes)) + layout.first_line
    if len(lines) < n_lines:  # quoted cells hold line breaks
        breaks = sum(np.array([t.count("\n") for t in texts])[codes] for codes, texts in as_written)
        lines += np.cumsum(breaks) - breaks
    if named:
        for column in found[named:]:
            if not column.is_empty.all():
                raise _too_wide(source, layout, int(lines[column.is_empty.argmin()]))
        found = found[:named]

    keep = _rows_of_data(source, layout, found, lines)
    return (found, lines) if keep.all() else ([c.take(keep) for c in found], lines[keep])


def _rows_of_data(source: Source, layout: Layout, found: list[Column], lines: Array) -> Array:
    keep: Array = ~np.logical_and.reduce([column.is_empty for column in found])
    if layout.header:
        same = [column.holds(name) for column, name in zip(found, layout.header, strict=True)]
        if (repeats := np.logical_and.reduce(same)).any():  # as in files joined end to end
            source.warn("skipped a repeat of the header.", lines[repeats.argmax()])
            keep &= ~repeats
    if not keep.any():
        raise source.error("it has a header and no rows.")
    last = np.flatnonzero(keep)[-1]
    name, *others = [cell for column in found if (cell := column.cell(last))]
    if is_total(name) and all(map(looks_numeric, others)):
        source.warn("skipped a row of totals.", lines[last])
        keep[last] = False
    return keep


def _cleaned(codes: Array, texts: list[str]) -> Column:
    texts = clean_all(texts)
    if all_integers(texts):
        return Column(codes, np.array(texts, dtype=np.int64))
    return Column(codes, objects(texts))


def _factorized(cells: Array) -> tuple[Array, list[str]]:
    """Each cell's code, and the text of each code, in the order in which they appear."""
    if cells.dtype != object:
        batches = [slice(row, row + _BATCH_ROWS) for row in range(0, len(cells), _BATCH_ROWS)]
        hashes = np.concatenate([_hashes(cells[batch]) for batch in batches])
        codes, _ = pd.factorize(hashes, size_hint=_FIRST_TABLE)
        # Codes are given out in order, so each first appears where their maximum rises.
        highest = np.maximum.accumulate(codes)
        distinct = cells[np.append(True, highest[1:] > highest[:-1])]
        if all(distinct.take(codes[b]).tobytes() == cells[b].tobytes() for b in batches):
            return codes, b"\0".join(distinct.tolist()).decode().split("\0")
        cells = objects([cell.decode() for cell in cells.tolist()])  # two cells share a hash
    codes, distinct = pd.factorize(cells)
    return codes, distinct.tolist()


def _hashes(cells: Array) -> Array:
    hashes = np.zeros(len(cells), dtype=np.uint64)
    for word in cells.view(np.uint64).reshape(len(cells), -1).T:
        hashes ^= word
        hashes *= _MIXER
        hashes ^= hashes >> np.uint64(32)
    return hashes


def _read_cells(source: Source, layout: Layout, width: int) -> list[Array]:
    """Each column, as bytes of a fixed width if its cells are short enough, or else as strings."""
    body, separator = layout.body, layout.separator
    if separator != SPACES and (separator + "\n" in body or body.endswith(separator)):
        # Spreadsheets pad rows with separators, and not always evenly.
        lines = body.split("\n")
        if not any(line.count('"') % 2 for line in lines):  # no cell runs over a line end
            body = "\n".join(line.rstrip(separator) for line in lines)

    kinds = {position: _kind_of_cells(layout, position) for position in range(width)}
    found = _read_rows(source, layout, body, kinds)
    if cut := [position for position, cells in enumerate(found) if _may_be_cut(cells)]:
        found = _read_rows(source, layout, body, kinds | dict.fromkeys(cut, "object"))
    return found


def _kind_of_cells(layout: Layout, position: int) -> str:
    """A NumPy type for the column, with room for longer cells than its first rows have."""
    cells = (row.cells[position] for row in layout.sample if position < len(row.cells))
    longest = max((len(cell.encode()) for cell in cells), default=0)
    n_bytes = _WORD_BYTES * (longest // _WORD_BYTES + 2)
    return f"S{n_bytes}" if n_bytes <= _WIDEST_BYTES else "object"


def _may_be_cut(cells: Array) -> bool:
    """Whether some cell fills its width to the last byte."""
    return cells.dtype != object and bool(cells.view(np.uint8).reshape(len(cells), -1)[:, -1].any())


def _read_rows(source: Source, layout: Layout, body: str, kinds: Mapping[int, str]) -> list[Array]:
    # A piece that ends inside a quoted cell fails. The whole is then read at once, as it is to
    # find the line of a real fault.
    with contextlib.suppress(pd.errors.ParserError):
        pieces = [_read_csv(piece, layout.separator, kinds) for piece in _pieces(body)]
        return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]
    try:
        return _read_csv(body, layout.separator, kinds)
    except pd.errors.ParserError as error:
        if wide := re.search(r"in line (\d+), saw (\d+)", str(error)):
            raise _too_wide(source, layout, int(wide[1]) + layout.first_line - 2) from None
        row = re.search(r"at row (\d+)", str(error))
        line = int(row[1]) + layout.first_line - 1 if row else None
        raise source.error("a quote is never closed. Close it or remove it.", line) from None


def _pieces(body: str) -> Iterator[str]:
    """Runs of whole lines."""
    start = 0
    while start < len(body):
        end = body.find("\n", start + _PIECE_CHARACTERS) + 1 or len(body)
        yield body[start:end]
        start = end


def _read_csv(text: str, separator: str, kinds: Mapping[int, str]) -> list[Array]:
    first_row = separator.join("0" * len(kinds))  # fixes the number of columns
    frame = pd.read_csv(
        io.BytesIO(f"{first_row}\n{text}".encode()),
        sep=r"\s+" if separator == SPACES else separator,
        header=None,
        dtype=kinds,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        low_memory=False,  # pandas' own pieces do not all check that a row is not too long
    )
    return [np.ascontiguousarray(frame[at].to_numpy()[1:], kind) for at, kind in kinds.items()]


def _too_wide(source: Source, layout: Layout, line: int) -> ValueError:
    mark = "a space" if layout.separator == SPACES else repr(layout.separator)
    advice = f"Put double quotes around a cell that holds {mark}"
    if source.options.get("separator") is None:
        advice += f", or name the right separator with {source.layout_option('separator')}"
    return source.error(f"this row has more cells than the table has columns. {advice}.", line)
