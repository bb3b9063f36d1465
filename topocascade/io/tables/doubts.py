"""Signs that a table, read as an edge list, is something else or is not what its author meant."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from topocascade._support.checks import counted
from topocascade._support.types import Array
from topocascade.graphs.matrices import MANY_NODES
from topocascade.io.tables import cells
from topocascade.io.tables.table import Table
from topocascade.io.tables.text import Row

_ZEROS = re.compile(r"(0([.,]0*)?(e\+00)?)?")
# What is left in the ids when the rows are split at the wrong place.
_DEBRIS = re.compile(r".*[,;:|]|[,;|].*|\{'.*|[(\[][^)\]]*|[^(\[]*[)\]]")
_SEVERAL_IDS = re.compile(r"[0-9.]+([ ,;]+[0-9.]+)+")
_SAMPLE = 1_000
_WIDEST_EDGE_LIST = 4  # without a header: two ends, a weight and a time


def refuse_matrix(table: Table) -> None:
    """A matrix that is cut short, or whose names do not agree, must not pass for edges."""
    if len(table.used) < 3 or len(table.lines) < 3:
        return
    is_block = all(_is_mostly_zero(table, position) for position in table.used[:3])
    has_names_first = len(table.columns[table.used[0]].distinct) == len(table.lines)
    if has_names_first and len(table.used) > _WIDEST_EDGE_LIST:
        is_block = all(_is_mostly_zero(table, position) for position in table.used[1:])
    if is_block or _names_rows_on_top(table):
        file = table.source
        raise file.error(
            f"it looks like a matrix, with {len(table.lines):,} rows of {len(table.used):,} cells, "
            f"but not like an adjacency matrix. Pass {file.option('format', 'matrix')} to read it "
            f"as one, or to see why it is not. If it lists edges, name their ends with "
            f"{file.option('source')} and {file.option('target')}."
        )


def doubt_shape(table: Table, ends: list[int]) -> None:
    """Warn if a table with no header has the shape of a matrix or of lists of neighbours."""
    file = table.source
    extra = [position for position in table.used if position > ends[1]]
    settle = f"It was read as an edge list; {file.option('format', 'edgelist')} confirms that."
    starts_with_number = cells.looks_numeric(table.columns[ends[0]].cell(0))
    if starts_with_number and len(table.lines) == len(table.used) >= MANY_NODES:
        file.warn(
            f"it has as many rows as columns. If it is an adjacency matrix, pass "
            f"{file.option('format', 'matrix')}. {settle}"
        )
    elif extra and _may_list_neighbours(table, ends, extra):
        file.warn(
            "its rows differ in length, or go on with more nodes. If each lists a node and its "
            f"neighbours, pass {file.option('format', 'adjlist')}. {settle}"
        )


def doubt_first_row(table: Table, ends: list[int]) -> None:
    """Warn if the first row may be no edge, but the numbers of nodes and of edges below it."""
    if not all(table.columns[position].is_integer for position in ends):
        return
    first, *rest = table.layout.sample
    n_nodes, n_edges = (int(table.columns[position].cell(0)) for position in ends)
    if not rest or n_edges != len(table.lines) - 1:
        return
    is_shorter = all(len(row.cells) > len(first.cells) for row in rest)
    highest = max(table.labels(position)[1:].max() for position in ends)
    if highest in (n_nodes - 1, n_nodes) and (is_shorter or n_edges > n_nodes):
        file = table.source
        file.warn(
            f"this row may say that {n_nodes} nodes and {n_edges} edges follow. If so, pass "
            f"{file.option('skip_lines', first.line)}. It was read as an edge; "
            f"{file.option('format', 'edgelist')} confirms that.",
            first.line,
        )


def doubt_split(table: Table, ends: list[int], ids_of_ends: list[Array]) -> None:
    """Most ids of a column end in a separator, have half a pair of brackets, or are several ids."""
    file = table.source
    advice = (
        f"Name the separator with {file.option('separator')}, or correct the rows. If the ids are "
        f"meant so, pass {file.option('format', 'edgelist')}."
    )
    is_integer = [table.columns[position].is_integer for position in ends]
    for position, distinct in zip(ends, ids_of_ends, strict=True):
        ids = list(map(str, distinct[:_SAMPLE]))
        odd = [text for text in ids if _DEBRIS.fullmatch(text)]
        if any(is_integer):
            odd += [text for text in ids if _SEVERAL_IDS.fullmatch(text)]
        if 2 * len(odd) > len(ids) or "{}" in ids:
            example = "{}" if "{}" in ids else odd[0]
            row = int(table.columns[position].holds(example).argmax())
            problem = f"{example!r} does not look like one whole id."
            raise table.error(f"{problem} {advice}", position, row)


def doubt_spellings(table: Table, ends: list[int], labels: Sequence[Hashable]) -> None:
    """Warn of nodes that differ only in letter case, spaces or a separator at the end."""
    # Short ids such as a and A, or Co and CO, differ on purpose.
    twins = [pair for pair in cells.near_twins(labels) if max(map(len, map(str, pair))) > 2]
    if not twins:
        return
    first, second = twins[0]
    rows = np.logical_or.reduce([ids == second for ids in table.ids(ends)])
    others = f", as are {counted(len(twins) - 1, 'more such pair')}" if len(twins) > 1 else ""
    table.source.warn(
        f"{first!r} and {second!r} are two nodes{others}. If they are one, spell them alike. If "
        f"not, {table.source.option('format', 'edgelist')} confirms it.",
        table.lines[rows.argmax()],
    )


def _is_mostly_zero(table: Table, position: int) -> bool:
    """Whether a column has too few values to name nodes, and is often 0 or empty."""
    codes, distinct = table.columns[position]
    if len(distinct) > len(codes) / 2 + 1:
        return False
    is_zero = [_ZEROS.fullmatch(str(cell)) is not None for cell in distinct[:_SAMPLE]]
    return bool(np.isin(codes[:_SAMPLE], np.flatnonzero(is_zero)).mean() >= 0.4)


def _names_rows_on_top(table: Table) -> bool:
    """Whether the first row has, above numbers, the names that the rows below it have."""
    header, sample = table.layout.header, table.layout.sample
    top, below = (header, sample) if header else (sample[0].cells, sample[1:])
    names = {cell for row in below for cell in row.cells if not cells.looks_numeric(cell)} - {""}
    above_numbers = {name for at, name in enumerate(top) if _has_no_words(below, at)}
    return len(names & above_numbers) >= max(2, min(len(top), len(below)) / 2)


def _has_no_words(rows: list[Row], position: int) -> bool:
    filled = filter(None, (row.cells[position] for row in rows if position < len(row.cells)))
    return all(cells.looks_numeric(cell) or cells.is_placeholder(cell) for cell in filled)


def _may_list_neighbours(table: Table, ends: list[int], extra: list[int]) -> bool:
    lengths = {len(row.cells) for row in table.layout.sample}
    if len(lengths) > 2:
        return True
    if len(table.columns[ends[0]].distinct) < len(table.lines) or len(table.lines) < 3:
        return False
    # Each row is about another node. Weights are told from neighbours by being few or no nodes.
    if len(lengths) == 1 and (len(extra) == 1 or len(table.lines) < 10):
        return False
    nodes = set(np.concatenate([table.distinct_labels(position) for position in ends]).tolist())
    found = set(np.concatenate([table.distinct_labels(position) for position in extra]).tolist())
    found.discard(None)
    return found <= nodes and len(found) >= 0.75 * len(nodes)
