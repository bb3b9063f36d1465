"""Where the square of a matrix may be in a table, among its titles, names and totals."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from topocascade._support.types import Array
from topocascade.graphs import matrices
from topocascade.graphs.headers import is_total
from topocascade.io.tables import cells
from topocascade.io.tables.text import Row, TableText, trimmed

MAX_TITLES = 10


@dataclass(frozen=True)
class Block:
    """One way to see a square in a table.

    Attributes:
        titles: The number of rows above it.
        top: The columns' names, if it has a row of them.
        side: The rows' names, if it has a column of them.
        rows: Without the names. A row stops at its last filled cell.
    """

    titles: int
    top: Row | None
    side: list[str] | None
    rows: list[Row]

    @cached_property
    def coded(self) -> tuple[Array, Array]:
        """A code for each cell of the square, and the text of each code."""
        n = len(self.rows)
        square = np.full((n, n), "", dtype=object)
        for position, row in enumerate(self.rows):
            square[position, : len(row.cells)] = row.cells
        codes, texts = pd.factorize(square.ravel())
        return codes.reshape(n, n), texts

    @cached_property
    def names(self) -> matrices.Names | None:
        top = None if self.top is None else self.top.cells[-len(self.rows) :]
        return matrices.find_names(top, self.side, len(self.rows))


def find_blocks(table: TableText, rows: list[Row]) -> Iterator[Block]:
    """Each square that fits the rows, those with more names first."""
    has_header = table.source.options.get("header")
    for titles in range(min(MAX_TITLES, len(rows))):
        table_rows = rows[titles:]
        first, *rest = table_rows
        n = len(rest)  # the number of nodes, if the first row holds their names
        if has_header is not False and n > 0:
            lacks_corner = len(first.cells) == n and _width(rest) == n + 1  # as R writes it
            has_corner = len(first.cells) == n + 1 and _width(rest) <= n + 1
            if lacks_corner or (has_corner and (has_header or _is_corner(first, rest))):
                yield Block(titles, first, *_split_names(rest))
            if len(first.cells) == n and _width(rest) <= n:
                yield Block(titles, first, None, rest)
        if has_header is not True:
            if _width(table_rows) == len(table_rows) + 1:
                yield Block(titles, None, *_split_names(table_rows))
            if _width(table_rows) == len(table_rows):
                yield Block(titles, None, None, table_rows)
        # Look further down only if this row can be nothing but a title.
        may_be_names = abs(len(first.cells) - n) <= 1 and first.filled > 1
        is_data = first.numbers >= max(1, first.filled - 1)
        if may_be_names or is_data or table.source.options.get("skip_lines") is not None:
            return


def _is_corner(first: Row, rest: list[Row]) -> bool:
    """A symmetric matrix has the same numbers on top as at the side, though they are no names."""
    if not cells.looks_numeric(first.cells[0]):
        return True
    return len(rest) > 2 and all(set(row.cells[1:]) <= {"0", "1"} for row in rest)


def _width(rows: list[Row]) -> int:
    return max(len(row.cells) for row in rows)


def _split_names(rows: list[Row]) -> tuple[list[str], list[Row]]:
    return [row.cells[0] for row in rows], [Row(row.line, row.cells[1:]) for row in rows]


def row_of_totals(rows: list[Row]) -> Row | None:
    return rows[-1] if len(rows) > 1 and is_total(rows[-1].cells[0]) else None


def column_of_totals(rows: list[Row]) -> int | None:
    named = (row for row in rows[:MAX_TITLES] if is_total(row.cells[-1]))
    return next((len(row.cells) - 1 for row in named if row.filled > 1), None)


def without_totals(rows: list[Row]) -> list[Row]:
    """A table of trips between places often ends in a row or a column of their sums."""
    kept = rows[:-1] if row_of_totals(rows) else rows
    if end := column_of_totals(rows):
        return [Row(row.line, trimmed(row.cells[:end]) or [""]) for row in kept]
    return kept
