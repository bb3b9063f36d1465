"""Adjacency matrices as tables, with the nodes' names on top, at the side, both or neither."""

import itertools
import math
import re
from collections.abc import Callable

import numpy as np

from topocascade._support.types import Array
from topocascade.graphs import matrices
from topocascade.io.format import Format
from topocascade.io.options import TABLE_OPTIONS
from topocascade.io.parsed import Parsed, from_matrix
from topocascade.io.source import Source
from topocascade.io.tables import cells
from topocascade.io.tables.blocks import (
    MAX_TITLES,
    Block,
    column_of_totals,
    find_blocks,
    row_of_totals,
    without_totals,
)
from topocascade.io.tables.layout import graph_text, report_titles, without_margin
from topocascade.io.tables.table import how_to_replace, which_decimal
from topocascade.io.tables.text import SPACES, Row, TableText

_NO_EDGE = re.compile(r"[-–—/\\._∞]+")
_TRUTHS = {"true": 1.0, "false": 0.0}


def parse_matrix(file: Source) -> Parsed:
    table = graph_text(file)
    all_rows, block = table.source.memo.get("matrix") or (without_margin(list(table.rows())), None)
    rows = without_totals(all_rows)
    block = block or _evident_block(table, rows) or _any_block(table, rows)
    assert block.names is not None
    first = block.top or block.rows[0]
    table.report_comments(first)
    if block.titles:
        report_titles(table, block.titles, first, harmless=True)
    names, order = block.names.nodes, block.names.columns
    if (total := row_of_totals(all_rows)) or column_of_totals(all_rows):
        file.warn("skipped its totals.", total.line if total else first.line)

    values, blank = _values(table, block, strict=True)
    values, blank = values[:, order], blank[:, order]
    if file.options.get("format") is None:
        _doubt_reading(file, block, values)
    labels = range(len(values)) if names is None else cells.as_ids(names)
    if len(set(labels)) < len(labels):
        raise file.error("two of its nodes have the same name. Give each its own.", first.line)
    graph = matrices.from_square(values, blank, labels, file.warn)
    is_half = not (np.triu(values, 1).any() and np.tril(values, -1).any())
    if graph.directed and is_half and file.options.get("directed") is None:
        file.warn(
            "one half of it is all 0, so its edges run one way. Pass "
            f"{file.option('directed', True)} to confirm, or {file.option('directed', False)}."
        )
    return from_matrix(graph)


def _doubt_reading(file: Source, block: Block, values: Array) -> None:
    assert block.names is not None
    if doubt := matrices.doubt_of_shift(block.names, values):
        file.warn(f"{doubt} If not, {file.option('format', 'matrix')} confirms this reading.")
    is_clear = block.names.are_sure or matrices.is_plain(values)
    if len(values) < matrices.MANY_NODES and not is_clear:
        file.warn(
            "it is square with an empty diagonal, so it was read as an adjacency matrix. Pass "
            f"{file.option('format', 'matrix')} to confirm, or {file.option('format', 'edgelist')}."
        )
    counting = np.arange(1, len(values))
    counts = np.array_equal(values[0, 1:], counting) and np.array_equal(values[1:, 0], counting)
    if counts and block.names.nodes is None and file.options.get("header") is None:
        file.warn(
            "its first row and column count from 1, and were read as weights. Pass "
            f"{file.option('header', True)} if they are names, or {file.option('header', False)}."
        )


def holds_matrix(table: TableText, *, needs_names: bool) -> bool:
    """Whether its names show a matrix, or its numbers do where that is enough."""
    most = max(len(row.cells) for row in table.sample) + MAX_TITLES + 1
    rows = list(itertools.islice(table.rows(), most + 1))
    # A few rows of layer, node, node and weight may well be square.
    if len(rows) > most or (table.source.layered and len(rows) < matrices.MANY_NODES):
        return False
    rows = without_margin(rows)
    block = _evident_block(table, without_totals(rows))
    table.source.memo["matrix"] = rows, block
    return (
        block is not None and block.names is not None and (block.names.are_sure or not needs_names)
    )


def _evident_block(table: TableText, rows: list[Row]) -> Block | None:
    """The square that its names or its numbers show to be an adjacency matrix."""
    for block in find_blocks(table, rows):
        if block.names is None:
            continue
        has_blanks = any(len(row.cells) < len(block.rows) for row in block.rows)
        if has_blanks and table.separator == SPACES and not block.names.are_sure:
            continue  # white space cannot leave a cell blank
        values, blank = _values(table, block, strict=False)
        n_words = np.isnan(values).sum()
        if block.names.are_sure:
            # Edges between named nodes can have the same names on top as at the side.
            has_empty_corner = block.top is not None and not block.top.cells[0]
            if has_empty_corner or 2 * n_words < np.count_nonzero(~blank):
                return block
        elif not n_words and matrices.looks_like_adjacency(values[:, block.names.columns]):
            return block
    return None


def _any_block(table: TableText, rows: list[Row]) -> Block:
    """The square of a table that the user says is a matrix."""
    blocks = list(find_blocks(table, rows))
    named = [block for block in blocks if block.names is not None]
    for block in named:
        if not np.isnan(_values(table, block, strict=False)[0]).any():
            return block
    for block in blocks:
        if block.top and block.side and block.names is None:
            top = block.top.cells[-len(block.rows) :]
            raise table.source.error(matrices.why_names_differ(top, block.side), block.top.line)
    if named:
        return named[0]  # its cells' error says more
    widest = max(rows, key=lambda row: len(row.cells))
    raise table.source.error(
        f"it has {len(rows):,} rows, and the longest has {len(widest.cells):,} cells. An "
        "adjacency matrix is square, with a row and a column for each node.",
        widest.line,
    )


def _values(table: TableText, block: Block, *, strict: bool) -> tuple[Array, Array]:
    """The weights, with 0 for no edge, and which cells are blank.

    A cell that is not a number is an error if `strict`, and NaN if not.
    """
    source, n = table.source, len(block.rows)
    source.require_plausible(n * n // 10, "cells")
    codes, texts = block.coded
    decimal = source.options.get("decimal") or cells.evident_decimal(texts)
    weights = np.array([_weight(source, text, decimal or ".") for text in texts])
    values = weights[codes]
    if block.names is not None:  # a cross on the diagonal is no edge
        diagonal = (np.arange(n), block.names.columns)
        is_cross = np.isin(texts[codes[diagonal]], ["x", "X"])
        values[diagonal] = np.where(is_cross, 0, values[diagonal])

    def refuse(wrong: Array, explain: Callable[[str], str]) -> None:
        if strict and wrong.any():
            row, column = np.unravel_index(wrong.argmax(), wrong.shape)
            name = str(column + 1) if block.top is None else block.top.cells[-n:][column]
            raise source.error(explain(texts[codes[row, column]]), block.rows[row].line, name)

    refuse(np.isnan(values), lambda t: f"{t!r} is not a number. {how_to_replace(source, t)}")
    if decimal is None:
        doubtful = np.array([cells.has_doubtful_mark(text, table.separator) for text in texts])
        refuse(doubtful[codes], lambda text: which_decimal(source, text))
    return values, (texts == "")[codes]


def _weight(source: Source, text: str, decimal: str) -> float:
    replaced = source.options.get("replace") or {}
    if text in replaced:
        weight = replaced[text]
    elif text in cells.MISSING or _NO_EDGE.fullmatch(text):
        weight = None
    else:
        weight = _TRUTHS.get(text.lower(), cells.as_number(text, decimal))
        if weight is None:
            return math.nan
    return float(weight) if weight is not None and math.isfinite(weight) else 0.0


MATRIX = Format(
    name="matrix",
    title="adjacency matrix",
    parse=parse_matrix,
    options=TABLE_OPTIONS,
)
