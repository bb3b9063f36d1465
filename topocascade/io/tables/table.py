"""Tables, however they were saved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from topocascade._support.checks import suggest
from topocascade._support.types import Array
from topocascade.graphs import overlap
from topocascade.io import foreign
from topocascade.io.source import Source
from topocascade.io.tables import cells, columns
from topocascade.io.tables.layout import Layout, find_layout
from topocascade.io.tables.splitting import Column, split_rows
from topocascade.io.tables.text import TableText, load_text, prepare


def load_table(source: Source, *, expected: Sequence[object] = ()) -> Table:
    """A table of anything but edges. `expected` are columns that the user has named."""
    if problem := foreign.of_text(source.head):
        raise source.error(problem)
    return split_table(load_text(source, source.argument), edges=False, expected=expected)


def parse_table(
    source: Source, text: str, *, edges: bool, expected: Sequence[object] = ()
) -> Table:
    """The table in a text that was taken from the file."""
    return split_table(prepare(source, text), edges=edges, expected=expected)


def split_table(text: TableText, *, edges: bool, expected: Sequence[object] = ()) -> Table:
    source = text.source
    names = [name for name in expected if isinstance(name, str)]
    if not edges:
        names += columns.ID_NAMES
    layout = find_layout(text, edges=edges, expected=names)
    found, lines = split_rows(source, layout)
    if layout.header is None and not edges and source.options.get("header") is None:
        advice = f"Pass {source.layout_option('header', True)} if it is a header, or "
        if len(layout.comment_above) == len(found):
            advice = "If the comment above it is the header, remove its first mark. If not, pass "
        source.warn(
            "the first row holds numbers, so it was read as data and the columns are named '0', "
            f"'1' and so on. {advice}{source.layout_option('header', False)}.",
            layout.first_line,
        )
    return Table(source, layout, layout.header or [*map(str, range(len(found)))], found, lines)


@dataclass(frozen=True)
class Table:
    """Cells as they were written. A column is read as labels or as values when asked for."""

    source: Source
    layout: Layout
    names: list[str]
    columns: list[Column]
    lines: Array
    _labels: dict[int, Array] = field(default_factory=dict, init=False)

    @cached_property
    def used(self) -> list[int]:
        """The columns' positions, without the margins and gaps that have no name and no cell."""
        everything = range(len(self.columns))
        unnamed = self.layout.unnamed if self.layout.header else everything
        blank = [position for position in unnamed if self.columns[position].is_empty.all()]
        return [position for position in everything if position not in blank]

    def position(self, column: str | int, argument: str) -> int:
        """The column that the user chose, by name or by position from 0."""
        found = column if isinstance(column, int) else columns.find(self.names, [column])
        if found is None or not 0 <= found < len(self.names):
            chosen = self.source.option(argument, column)
            hint = suggest(column, self.names)
            raise self.source.error(f"{chosen} is not one of its columns. {hint}")
        return found

    def error(self, message: str, position: int, row: int) -> ValueError:
        return self.source.error(message, self.lines[row], self.names[position])

    def require_filled(self, position: int) -> None:
        empty = self.columns[position].is_empty
        if empty.any():
            message = "this cell needs an id. Fill it in or delete the row."
            raise self.error(message, position, int(empty.argmax()))

    def distinct_labels(self, position: int) -> Array:
        """The labels that the column's `codes` point to."""
        column = self.columns[position]
        if column.is_integer:
            return column.distinct
        if position not in self._labels:
            self._labels[position] = cells.objects(cells.labels_of(column.distinct.tolist()))
        return self._labels[position]

    def labels(self, position: int) -> Array:
        return np.asarray(self.distinct_labels(position)[self.columns[position].codes])

    def distinct_ids(self, positions: Sequence[int]) -> list[Array]:
        """`distinct_labels` for columns that name the same nodes, in which 2.0 may stand for 2."""
        found = [self.distinct_labels(position) for position in positions]
        texts = (self.columns[at].distinct for at in positions if not self.columns[at].is_integer)
        if not any(cells.any_decimal(column.tolist()) for column in texts):
            return found
        ids = cells.with_whole_numbers(np.concatenate(found).tolist())
        return np.split(cells.objects(ids), np.cumsum([len(labels) for labels in found])[:-1])

    def ids(self, positions: Sequence[int]) -> list[Array]:
        """The node that each row names, for each of these columns."""
        found = zip(self.distinct_ids(positions), positions, strict=True)
        return [ids[self.columns[position].codes] for ids, position in found]

    def compared(self, positions: Sequence[int]) -> list[overlap.Candidate]:
        """Columns as `overlap` takes them."""

        def ids(position: int) -> Array:
            return self.distinct_ids([position])[0]

        return [overlap.Candidate(*self.columns[at], partial(ids, at)) for at in positions]

    def as_options(self, ends: Sequence[int]) -> str:
        """How the user would choose these columns as the ends."""
        option = self.source.option
        return f"{option('source', ends[0])} and {option('target', ends[1])}"

    def values(self, position: int, *, traceable: bool = False) -> Array:
        """Numbers, if most of the column is numbers, and labels if not.

        With `traceable`, text among the numbers remembers where it stood.
        """
        codes, distinct = self.columns[position]
        replaced = self.source.options.get("replace") or {}
        if self.columns[position].is_integer and not any(map(cells.looks_numeric, replaced)):
            return np.asarray(distinct[codes])
        texts = list(map(str, distinct.tolist()))
        decimal = self._decimal(position, texts)
        if decimal == "." and not replaced and cells.all_plain_numbers(texts):
            return np.asarray(np.array(texts, dtype=float)[codes])

        parsed: list[Any] = [cells.as_number(text, decimal) for text in texts]
        counts = np.bincount(codes, minlength=len(texts))
        n_numbers = counts[[number is not None for number in parsed]].sum()
        parsed = [replaced.get(text, number) for text, number in zip(texts, parsed, strict=True)]
        others = [
            code
            for code, number in enumerate(parsed)
            if number is None and texts[code] not in replaced and texts[code] not in cells.MISSING
        ]
        may_be_codes = cells.MISSING.issuperset(texts) and "" not in texts  # such as NA alone
        if not others and not may_be_codes:
            return np.asarray(cells.number_array(parsed)[codes])
        words = [code for code in others if not cells.is_placeholder(texts[code])]
        if n_numbers == 0 or n_numbers < counts[words].sum():
            return self.labels(position)

        first_rows = np.unique(codes, return_index=True)[1]
        if not words:
            text = texts[others[0]]
            raise self.error(
                f"{text!r} is not a number, and {counts[others].sum():,} cell(s) of this column "
                f"are like it. {how_to_replace(self.source, text)}",
                position,
                first_rows[others[0]],
            )
        for code in others:
            parsed[code] = texts[code]
            if traceable:
                place = self.source.where(self.lines[first_rows[code]], self.names[position])
                parsed[code] = cells.NotANumber(texts[code])
                parsed[code].origin = f"{place}; see replace={{{texts[code]!r}: 0}}"
        return np.asarray(cells.objects(parsed)[codes])

    def numbers(self, position: int) -> Array:
        """A column in which every cell must be a number."""
        codes, texts = self.columns[position]
        values: Array = pd.to_numeric(texts, errors="coerce").astype(float)[codes]
        if np.isnan(values).any():
            row = int(np.isnan(values).argmax())
            raise self.error(f"{texts[codes[row]]!r} is not a number. Correct it.", position, row)
        return values

    def _decimal(self, position: int, texts: list[str]) -> str:
        """The decimal mark: as given, or as the column shows, or as the table does."""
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
    return (
        f"Say what it stands for with {source.option('replace', {text: 0})}, or leave it missing "
        f"with {source.option('replace', {text: None})}."
    )


def which_decimal(source: Source, text: str) -> str:
    return (
        f"{text!r} could have a decimal mark or a thousands mark. Pass "
        f"{source.option('decimal', '.')} or {source.option('decimal', ',')}."
    )
