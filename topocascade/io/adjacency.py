"""Adjacency lists and adjacency matrices, and how to tell them from edge lists.

All three are plain tables, which nothing but their shape tells apart. Here is one graph in each:

    adjacency list      adjacency matrix      edge list
    a b c                ,a,b,c               a,b
    b a                 a,0,1,1               a,c
    c a                 b,1,0,0
                        c,1,0,0

The two parsers come first. `find_shape`, in the last section, chooses among the three, and
docs/file-layouts.md lists its signs for users. Where a second reading is possible, a function
named `doubt_` warns of it, unless the user has given `format=`.

The rows come from `table_text.py`. The tests of a matrix's names and numbers are in
`graphs/frames.py`, because DataFrames need them too.

A `TableText` gives the rows as lists of cells, and its `sample` is the first of them. The later
checks of an edge list take a `Table`, which is split into columns; its `used` lists the positions
of all but those with neither a name nor content. An edge's "ends" are its two nodes.

A `Source` (see `source.py`) is the file with the user's `options`. Its `error` and `warn` put the
file's name before a message. Its `option` spells an option for a message, as the user would type
it.
"""

import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from topocascade._support.types import Array
from topocascade.graphs.columns import find_ends, is_total, may_be_an_end, normalised_name
from topocascade.graphs.frames import (
    MANY_NODES,
    Names,
    doubt_of_shift,
    find_names,
    from_square,
    is_plain,
    looks_like_adjacency,
    shares_names,
    why_names_differ,
)
from topocascade.io import cells
from topocascade.io.cells import ID_NAMES
from topocascade.io.format import Format, Parsed, from_matrix, in_node_order
from topocascade.io.options import TABLE_OPTIONS
from topocascade.io.source import Source
from topocascade.io.table_text import (
    NODE_AND_COLON,
    SAMPLE_ROWS,
    SPACES,
    Row,
    TableText,
    graph_text,
    has_colons,
    is_marked_as_lists,
    report_titles,
    trimmed,
    without_margin,
)
from topocascade.io.tables import Table, how_to_replace, which_decimal

# --------------------------------------------------------------------------------------------------
# Adjacency lists
# --------------------------------------------------------------------------------------------------


def parse_adjacency_list(file: Source) -> Parsed:
    """Return the graph of a table in which each row is a node followed by its neighbours."""
    table = graph_text(file)
    rows = list(neighbour_lists(table))
    if not rows:
        raise file.error("it has a header and no rows.")
    table.report_comments(rows[0])
    if count := count_titles(table):
        report_titles(table, count, rows[0], harmless=count == 1)
    for row in rows:
        if not row.cells[0]:
            raise file.error("this row needs a node before its neighbours. Fill it in.", row.line)
        if row.cells[-1].endswith("}"):
            raise file.error(
                "it is networkx's multi-line adjacency list. Load it with "
                "networkx.read_multiline_adjlist, and give Network the result.",
                row.line,
            )

    # All cells are laid in one array, and `starts` points to each row's first, which is its node.
    # They are numbered twice: by their text, and then by label, which merges 2 with 2.0.
    lengths = np.array([len(row.cells) for row in rows])
    starts = np.cumsum(lengths) - lengths
    codes, texts = pd.factorize(cells.objects([cell for row in rows for cell in row.cells]))
    merged, labels = pd.factorize(cells.objects(cells.as_ids(texts.tolist())))
    nodes = merged[codes]
    # Each cell after a row's first is the target of one edge. `factorize` numbers the labels as
    # they first appear, so `arange` gives that order.
    sources = np.repeat(nodes[starts], lengths - 1)
    return in_node_order(labels, sources, np.delete(nodes, starts), np.arange(len(labels)))


def neighbour_lists(table: TableText) -> Iterator[Row]:
    """Yield each row as a node and its neighbours, with no colon, gap or closing comment."""
    with_colons = has_colons(table.sample)
    for line, row in itertools.islice(table.rows(), count_titles(table), None):
        if with_colons and (match := NODE_AND_COLON.fullmatch(row[0])):
            row = [match[1], match[2] or "", *row[1:]]
        if "#" in row[1:]:
            row = row[: row.index("#", 1)]
        yield Row(line, [row[0], *filter(None, row[1:])])


def count_titles(table: TableText) -> int:
    """Return the number of rows of titles and headers above an adjacency list.

    The signs are rows that start with a word above rows that all start with a number, or a first
    cell such as `id` or `node`. If such a word comes up again below, it is a node, and no row is
    skipped.
    """
    given = table.source.options.get("header")
    if given is not None:
        return int(given)
    first_cells = [row.cells[0] for row in table.sample]
    is_numbered = [cell.rstrip(":").isdigit() for cell in first_cells]
    count = int(normalised_name(first_cells[0]) in ID_NAMES)
    if True in is_numbered[:-1] and all(is_numbered[is_numbered.index(True) :]):
        count = is_numbered.index(True)
    names = set(first_cells[:count])
    return count if all(names.isdisjoint(row.cells) for row in table.sample[count:]) else 0


ADJACENCY_LIST = Format(
    name="adjlist",
    title="adjacency list",
    parse=parse_adjacency_list,
    options=[name for name in TABLE_OPTIONS if name not in ("decimal", "replace")],
)


# --------------------------------------------------------------------------------------------------
# Finding the square of a matrix among titles, names and totals
# --------------------------------------------------------------------------------------------------


# A matrix must start within this many rows. It is a round number.
MAX_TITLES = 10


@dataclass(frozen=True)
class Block:
    """One way to divide a table into titles, names and an n × n square of weights.

    Attributes:
        titles: The number of rows above it.
        top: The columns' names, if it has a row of them.
        side: The rows' names, if it has a column of them.
        rows: The n rows of the square, without the names. A row stops at its last filled cell.
    """

    titles: int
    top: Row | None
    side: list[str] | None
    rows: list[Row]

    @cached_property
    def coded(self) -> tuple[Array, Array]:
        """An n × n array with a code for each cell, and the text of each code."""
        n = len(self.rows)
        square = np.full((n, n), "", dtype=object)
        for position, row in enumerate(self.rows):
            square[position, : len(row.cells)] = row.cells
        codes, texts = pd.factorize(square.ravel())
        return codes.reshape(n, n), texts

    @cached_property
    def names(self) -> Names | None:
        """The nodes' names and the order of the columns, or None if top and side do not fit."""
        top = None if self.top is None else self.top.cells[-len(self.rows) :]
        return find_names(top, self.side, len(self.rows))


def find_blocks(table: TableText, rows: list[Row]) -> Iterator[Block]:
    """Yield each division of the rows that leaves a square, those with more names first.

    The nodes' names may be on top and at the side, on top only, at the side only, or absent. Only
    the numbers of rows and cells are compared here. The callers judge the content.
    """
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
        # Look further down only if this row can be nothing but a title. `filled` and `numbers`
        # count a row's cells that are not empty, and that hold numbers.
        may_be_names = abs(len(first.cells) - n) <= 1 and first.filled > 1
        is_data = first.numbers >= max(1, first.filled - 1)
        if may_be_names or is_data or table.source.options.get("skip_lines") is not None:
            return


def _is_corner(first: Row, rest: list[Row]) -> bool:
    """Return whether the first cell is the corner between names on top and names at the side.

    It is if it is not a number, or if all the weights would be 0 or 1. That the top equals the side
    is no sign, since the first row and column of any symmetric matrix do.
    """
    if not cells.looks_numeric(first.cells[0]):
        return True
    return len(rest) > 2 and all(set(row.cells[1:]) <= {"0", "1"} for row in rest)


def _width(rows: list[Row]) -> int:
    return max(len(row.cells) for row in rows)


def _split_names(rows: list[Row]) -> tuple[list[str], list[Row]]:
    return [row.cells[0] for row in rows], [Row(row.line, row.cells[1:]) for row in rows]


def row_of_totals(rows: list[Row]) -> Row | None:
    """Return the last row if it starts with a word such as "Total", or else None."""
    return rows[-1] if len(rows) > 1 and is_total(rows[-1].cells[0]) else None


def column_of_totals(rows: list[Row]) -> int | None:
    """Return the position of a last column headed by a word such as "Total", or else None."""
    named = (row for row in rows[:MAX_TITLES] if is_total(row.cells[-1]))
    return next((len(row.cells) - 1 for row in named if row.filled > 1), None)


def without_totals(rows: list[Row]) -> list[Row]:
    """Drop the row and the column of sums in which an origin-destination table often ends."""
    kept = rows[:-1] if row_of_totals(rows) else rows
    if end := column_of_totals(rows):
        return [Row(row.line, trimmed(row.cells[:end]) or [""]) for row in kept]
    return kept


# --------------------------------------------------------------------------------------------------
# Adjacency matrices
# --------------------------------------------------------------------------------------------------


_NO_EDGE = re.compile(r"[-–—/\\._∞]+")
_TRUTHS = {"true": 1.0, "false": 0.0}


def parse_matrix(file: Source) -> Parsed:
    """Return the graph of an adjacency matrix, which is directed unless it is symmetric.

    A cell is the weight of the edge from its row's node to its column's. Without names, the nodes
    are numbered from 0.

    The steps are to drop any totals, to find the square (a `Block`), to read its weights and to put
    its columns in the order of its rows.
    """
    table = graph_text(file)
    # `holds_matrix` has left its work in the memo, unless the user named the format.
    all_rows, block = table.source.memo.get("matrix") or (without_margin(list(table.rows())), None)
    rows = without_totals(all_rows)
    block = block or _evident_block(table, rows) or _block_of_declared_matrix(table, rows)
    assert block.names is not None
    first = block.top or block.rows[0]
    table.report_comments(first)
    if block.titles:
        report_titles(table, block.titles, first, harmless=True)
    # `order` rearranges the columns so that they list the nodes in the same order as the rows.
    names, order = block.names.nodes, block.names.columns
    if (total := row_of_totals(all_rows)) or column_of_totals(all_rows):
        file.warn("skipped its totals.", total.line if total else first.line)

    values, blank = _read_weights(table, block, strict=True)
    values, blank = values[:, order], blank[:, order]
    if file.options.get("format") is None:
        _doubt_reading(file, block, values)
    labels = range(len(values)) if names is None else cells.as_ids(names)
    if len(set(labels)) < len(labels):
        raise file.error("two of its nodes have the same name. Give each its own.", first.line)
    graph = from_square(values, blank, labels, file.warn)
    is_triangular = not (np.triu(values, 1).any() and np.tril(values, -1).any())
    if graph.directed and is_triangular and file.options.get("directed") is None:
        file.warn(
            "one half of it is all 0, so its edges run one way. Pass "
            f"{file.option('directed', True)} to confirm, or {file.option('directed', False)}."
        )
    return from_matrix(graph)


def _doubt_reading(file: Source, block: Block, values: Array) -> None:
    """Warn of three ways in which a matrix may have been misread.

    Its rows and columns may stand for different nodes, as in a pivot table. A small square of
    numbers may be an edge list. And a first row and column that count 1, 2, 3 may be names.
    """
    assert block.names is not None
    if doubt := doubt_of_shift(block.names, values):
        file.warn(f"{doubt} If not, {file.option('format', 'matrix')} confirms this reading.")
    is_clear = block.names.are_sure or is_plain(values)
    if len(values) < MANY_NODES and not is_clear:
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
    """Return whether the table is evidently an adjacency matrix.

    With `needs_names`, only the nodes' names count as evidence. A table with many more rows than
    columns is ruled out without being read to its end.
    """
    # A square has as many rows as columns, plus any titles and a row of names.
    most_rows = max(len(row.cells) for row in table.sample) + MAX_TITLES + 1
    rows = list(itertools.islice(table.rows(), most_rows + 1))
    # A few rows of layer, node, node and weight may well be square.
    if len(rows) > most_rows or (table.source.layered and len(rows) < MANY_NODES):
        return False
    rows = without_margin(rows)
    block = _evident_block(table, without_totals(rows))
    table.source.memo["matrix"] = rows, block
    return (
        block is not None and block.names is not None and (block.names.are_sure or not needs_names)
    )


def _evident_block(table: TableText, rows: list[Row]) -> Block | None:
    """Return the first square that its names or its numbers show to be an adjacency matrix.

    Names show it if they are surely those of the nodes (`Names.are_sure`), and the corner is empty
    or most filled cells are numbers. Otherwise every cell must be a weight, and together they must
    pass `looks_like_adjacency`. If no square does, the result is None.
    """
    for block in find_blocks(table, rows):
        if block.names is None:
            continue
        has_blanks = any(len(row.cells) < len(block.rows) for row in block.rows)
        if has_blanks and table.separator == SPACES and not block.names.are_sure:
            continue  # white space cannot leave a cell blank
        values, blank = _read_weights(table, block, strict=False)
        n_words = np.isnan(values).sum()
        if block.names.are_sure:
            # Edges between named nodes can have the same names on top as at the side.
            has_empty_corner = block.top is not None and not block.top.cells[0]
            if has_empty_corner or 2 * n_words < np.count_nonzero(~blank):
                return block
        elif not n_words and looks_like_adjacency(values[:, block.names.columns]):
            return block
    return None


def _block_of_declared_matrix(table: TableText, rows: list[Row]) -> Block:
    """Return the best square of a table that the user calls a matrix, or say why it has none."""
    blocks = list(find_blocks(table, rows))
    named = [block for block in blocks if block.names is not None]
    for block in named:
        if not np.isnan(_read_weights(table, block, strict=False)[0]).any():
            return block
    for block in blocks:
        if block.top and block.side and block.names is None:
            top = block.top.cells[-len(block.rows) :]
            raise table.source.error(why_names_differ(top, block.side), block.top.line)
    if named:
        return named[0]  # reading its weights then gives an error that names the faulty cell
    widest = max(rows, key=lambda row: len(row.cells))
    raise table.source.error(
        f"it has {len(rows):,} rows, and the longest has {len(widest.cells):,} cells. An "
        "adjacency matrix is square, with a row and a column for each node.",
        widest.line,
    )


def _read_weights(table: TableText, block: Block, *, strict: bool) -> tuple[Array, Array]:
    """Return n × n arrays of the weights, with 0 for no edge, and of which cells are blank.

    A cell that is not a number is an error if `strict`, and NaN if not.
    """
    source, n = table.source, len(block.rows)
    # Guard the memory. Only a tenth of the cells count, since a row may omit its blank end.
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
    """Return a cell's weight: 0 for a blank, a dash or infinity, and NaN for an unknown word."""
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


# --------------------------------------------------------------------------------------------------
# Telling the three shapes apart
# --------------------------------------------------------------------------------------------------


# Tests that would be slow on a long table look at this many rows. It is a round number.
_TRIAL_ROWS = 5_000
_ZEROS = re.compile(r"(0([.,]0*)?(e\+00)?)?")
_WIDEST_EDGE_LIST = 4  # without a header: two ends, a weight and a time


def find_shape(file: Source) -> str:
    """Return "adjlist", "matrix" or "edgelist", whichever the table's shape shows first.

    An edge list needs no sign, and is the default. Options that choose columns imply one, and so
    does a header that names two ends, unless those turn out to be the nodes of a matrix.
    """
    if file.options.get("source") is not None or file.options.get("layer") is not None:
        return "edgelist"
    table = graph_text(file)
    if is_marked_as_lists(file):
        return "adjlist"
    _doubt_degrees(table)
    top = table.sample[: count_titles(table) + 1]
    names_ends = any(find_ends(row.cells[:20]) for row in top)
    if not names_ends and _lists_neighbours(table):
        return "adjlist"
    # A matrix may have nodes that are called u and v, or Stop A and Stop B.
    return "matrix" if holds_matrix(table, needs_names=names_ends) else "edgelist"


def _lists_neighbours(table: TableText) -> bool:
    """Return whether the table is an adjacency list.

    It is not if two rows start with the same node, if a row repeats a neighbour, or if a row holds
    what looks like a weight. Beyond that, one of these signs is needed:

    - A colon follows each row's node.
    - Every neighbour has a row of its own, and the lists are symmetric, or some node has no
      neighbours, or the rows have three or more lengths. An edge list has at most two lengths, with
      and without a weight.
    - The nodes are numbers, and the rows have three or more lengths. This sign is weak, so it gives
      a warning.
    """
    neighbours: dict[str, set[str]] = {}
    for _, (node, *others) in neighbour_lists(table):
        if node in neighbours or len(set(others)) < len(others) or not _are_alike(node, others):
            return False
        neighbours[node] = set(others)
        if len(neighbours) == _TRIAL_ROWS and _are_plainly_edges(neighbours):
            return has_colons(table.sample)
    if has_colons(table.sample):
        return True
    degrees = list(map(len, neighbours.values()))
    all_have_rows = all(others <= neighbours.keys() for others in neighbours.values())
    if all_have_rows and len(degrees) >= 3 and max(degrees) > 1:
        # Three rows of three cells could also be the weighted edges of a triangle.
        may_be_triangle = degrees == [2, 2, 2]
        has_loops = any(node in others for node, others in neighbours.items())
        is_mutual = _is_symmetric(neighbours) and not has_loops and not may_be_triangle
        if is_mutual or 0 in degrees[1:] or len(set(degrees)) > 2:
            return True
    if len(set(degrees[1:])) <= 2 or not all(map(str.isdigit, neighbours)):
        return False
    file = table.source
    file.warn(
        "its rows differ in length, so each was read as a node and its neighbours. Pass "
        f"{file.option('format', 'adjlist')} to confirm, or {file.option('format', 'edgelist')}."
    )
    return True


def _are_plainly_edges(neighbours: dict[str, set[str]]) -> bool:
    """Return whether these first rows are edges: equally long, and with no sign of symmetry.

    This spares a long edge list, whose first ends all differ, from being read twice.
    """
    degrees = set(map(len, neighbours.values()))
    any_has_row = any(others & neighbours.keys() for others in neighbours.values())
    return len(degrees) == 1 and (
        degrees == {1} or not any_has_row or not _is_symmetric(neighbours)
    )


def _is_symmetric(neighbours: dict[str, set[str]]) -> bool:
    """Return whether each neighbour that has a row lists the node in return."""
    return all(
        node in neighbours[other]
        for node, others in neighbours.items()
        for other in others & neighbours.keys()
    )


def _are_alike(node: str, others: list[str]) -> bool:
    """Return whether the other cells could be nodes of the same kind as `node`.

    Numbers beside names, and fractions beside whole numbers, are weights.
    """
    if node.isdigit():
        return all(map(str.isdigit, others))
    return cells.looks_numeric(node) or not any(map(cells.looks_numeric, others))


def _doubt_degrees(table: TableText) -> None:
    """Warn if rows may be `node degree neighbours...`: each second cell counts those after it."""
    rows = [row.cells for row in itertools.islice(neighbour_lists(table), SAMPLE_ROWS)]
    counts_others = all(row[1:2] == [str(len(row) - 2)] for row in rows)
    if counts_others and len(rows) > 3 and max(map(len, rows)) > 3:
        table.source.warn(
            "the second cell of each row was read as a node, but may count the neighbours "
            f"that follow. If so, remove it. If not, {table.source.option('format')} confirms "
            "this reading."
        )


def refuse_matrix(table: Table) -> None:
    """Refuse to read as edges a matrix that is cut short, or whose names do not agree.

    One sign is that the columns which would hold the ends are full of zeros, as ids never are. The
    other is that the first row repeats the names at the side.
    """
    if len(table.used) < 3 or len(table.lines) < 3:
        return
    has_names_first = len(table.columns[table.used[0]].distinct) == len(table.lines)
    is_wide = len(table.used) > _WIDEST_EDGE_LIST
    block = table.used[1:] if has_names_first and is_wide else table.used[:3]
    if all(_is_mostly_zero(table, position) for position in block) or _names_rows_on_top(table):
        file = table.source
        raise file.error(
            f"it looks like a matrix, with {len(table.lines):,} rows of {len(table.used):,} cells, "
            f"but not like an adjacency matrix. Pass {file.option('format', 'matrix')} to read it "
            f"as one, or to see why it is not. If it lists edges, name their ends with "
            f"{file.option('source')} and {file.option('target')}."
        )


def _is_mostly_zero(table: Table, position: int) -> bool:
    """Return whether a column has too few values to name nodes, and is often 0 or empty.

    The limits, half as many values as rows and 40% zeros, are round numbers.
    """
    codes, distinct = table.columns[position]
    if len(distinct) > len(codes) / 2 + 1:
        return False
    zeros = [
        code for code, cell in enumerate(distinct[:_TRIAL_ROWS]) if _ZEROS.fullmatch(str(cell))
    ]
    return bool(np.isin(codes[:_TRIAL_ROWS], zeros).mean() >= 0.4)


def _names_rows_on_top(table: Table) -> bool:
    """Return whether the first row, above numbers, has the names in the first or last column."""
    header, rows = table.layout.header, [row.cells for row in table.layout.sample]
    top, rows = (header, rows) if header else (rows[0], rows[1:])
    may_be_edge = cells.looks_numeric(top[-1]) and len(top) <= _WIDEST_EDGE_LIST
    below = (cell for row in rows for cell in row[1:2] if cell and not cells.is_placeholder(cell))
    if may_be_edge or cells.looks_numeric(top[0]) or not all(map(cells.looks_numeric, below)):
        return False
    return any(shares_names(top, [row[end] for row in rows]) for end in (0, -1))


def doubt_edges(table: Table, ends: list[int]) -> None:
    """Warn if an edge list with no header could have another shape, or other ends.

    In turn, it may be a matrix, Cytoscape's SIF (`node kind node`), an adjacency list, or a table
    whose third column is an end. Only the first doubt that applies is reported.
    """
    file = table.source
    extra = [position for position in table.used if position > ends[1]]
    how_to_confirm = (
        f"It was read as an edge list; {file.option('format', 'edgelist')} confirms that."
    )
    starts_with_number = cells.looks_numeric(table.columns[ends[0]].cell(0))
    if starts_with_number and len(table.lines) == len(table.used) >= MANY_NODES:
        file.warn(
            f"it has as many rows as columns. If it is an adjacency matrix, pass "
            f"{file.option('format', 'matrix')}. {how_to_confirm}"
        )
    elif extra and ends == table.used[:2] and ".sif" in Path(str(file.path).lower()).suffixes:
        file.warn(
            "its first two columns were read as the ends, but Cytoscape's SIF has the kind of edge "
            f"between them. Pass {table.as_options([ends[0], extra[0]])} if each row is one edge."
        )
    elif extra and _may_list_neighbours(table, ends, extra):
        file.warn(
            "its rows differ in length, or go on with more nodes. If each lists a node and its "
            f"neighbours, pass {file.option('format', 'adjlist')}. {how_to_confirm}"
        )
    elif extra and ends == table.used[:2] and may_be_an_end(*table.candidates(table.used[:3])):
        first, second, third = (table.columns[index].cell(0) for index in table.used[:3])
        file.warn(
            f"this row was read as an edge from {first} to {second}, but {third} could be an end. "
            f"Pass {table.as_options(ends)} to confirm, or the positions of the right ends.",
            table.lines[0],
        )


def _may_list_neighbours(table: Table, ends: list[int], extra: list[int]) -> bool:
    """Return whether the `extra` columns, after the ends, may hold further neighbours.

    The signs are rows of three or more lengths, a single long row, or rows that each start with
    another node and whose extra cells are all nodes. Those cells must cover three quarters of the
    nodes (a round number), since small integer weights are ids of nodes too.
    """
    lengths = {len(row.cells) for row in table.layout.sample}
    if len(lengths) > 2 or (len(table.lines) == 1 and len(table.used) > _WIDEST_EDGE_LIST):
        return True
    if len(table.columns[ends[0]].distinct) < len(table.lines) or len(table.lines) < 3:
        return False
    # No two rows start with the same node. If all rows are equally long, one extra column or a
    # handful of rows is too little evidence of neighbours.
    if len(lengths) == 1 and (len(extra) == 1 or len(table.lines) < 10):
        return False
    nodes = set(np.concatenate([table.distinct_labels(position) for position in ends]).tolist())
    extra_ids = set(
        np.concatenate([table.distinct_labels(position) for position in extra]).tolist()
    )
    extra_ids.discard(None)
    return extra_ids <= nodes and len(extra_ids) >= 0.75 * len(nodes)
