"""Whether plain rows are lists of neighbours, a matrix or edges. docs/files.md lists the signs.

The first shape that its signs show is taken, and an edge list needs none. Where a second reading
is possible, there is a warning.
"""

import itertools
import re
from pathlib import Path

import numpy as np

from topocascade.graphs import matrices, overlap
from topocascade.graphs.headers import find_ends
from topocascade.io.source import Source
from topocascade.io.tables import adjacency_list, cells, matrix
from topocascade.io.tables.layout import graph_text, has_colons, is_marked_as_lists
from topocascade.io.tables.table import Table
from topocascade.io.tables.text import SAMPLE_ROWS, TableText

_TRIAL_ROWS = 5_000
_ZEROS = re.compile(r"(0([.,]0*)?(e\+00)?)?")
_WIDEST_EDGE_LIST = 4  # without a header: two ends, a weight and a time


def find_shape(file: Source) -> str:
    """The name of the table's format."""
    if file.options.get("source") is not None or file.options.get("layer") is not None:
        return "edgelist"
    table = graph_text(file)
    if is_marked_as_lists(file):
        return "adjlist"
    _doubt_degrees(table)
    top = table.sample[: adjacency_list.count_titles(table) + 1]
    names_ends = any(find_ends(row.cells[:20]) for row in top)
    if not names_ends and _lists_neighbours(table):
        return "adjlist"
    # A matrix may have nodes that are called u and v, or Stop A and Stop B.
    return "matrix" if matrix.holds_matrix(table, needs_names=names_ends) else "edgelist"


def _lists_neighbours(table: TableText) -> bool:
    """Each row is about another node, and the neighbours have rows or the lengths vary."""
    neighbours: dict[str, set[str]] = {}
    for _, (node, *others) in adjacency_list.lists_of(table):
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
        may_be_triangle = degrees == [2, 2, 2]  # with weights
        has_loops = any(node in others for node, others in neighbours.items())
        is_mutual = _agree(neighbours) and not has_loops and not may_be_triangle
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
    """This spares a long edge list, whose first ends all differ, from being read twice."""
    degrees = set(map(len, neighbours.values()))
    any_has_row = any(others & neighbours.keys() for others in neighbours.values())
    return len(degrees) == 1 and (degrees == {1} or not any_has_row or not _agree(neighbours))


def _agree(neighbours: dict[str, set[str]]) -> bool:
    """Whether each neighbour that has a row lists the node in return."""
    return all(
        node in neighbours[other]
        for node, others in neighbours.items()
        for other in others & neighbours.keys()
    )


def _are_alike(node: str, others: list[str]) -> bool:
    """Numbers beside names, and fractions beside whole numbers, are weights."""
    if node.isdigit():
        return all(map(str.isdigit, others))
    return cells.looks_numeric(node) or not any(map(cells.looks_numeric, others))


def _doubt_degrees(table: TableText) -> None:
    rows = [row.cells for row in itertools.islice(adjacency_list.lists_of(table), SAMPLE_ROWS)]
    counts_others = all(row[1:2] == [str(len(row) - 2)] for row in rows)
    if counts_others and len(rows) > 3 and max(map(len, rows)) > 3:
        table.source.warn(
            "the second cell of each row was read as a node, but may count the neighbours "
            f"that follow. If so, remove it. If not, {table.source.option('format')} confirms "
            "this reading."
        )


def refuse_matrix(table: Table) -> None:
    """A matrix that is cut short, or whose names do not agree, must not pass for edges."""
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
    """Whether a column has too few values to name nodes, and is often 0 or empty."""
    codes, distinct = table.columns[position]
    if len(distinct) > len(codes) / 2 + 1:
        return False
    zeros = [
        code for code, cell in enumerate(distinct[:_TRIAL_ROWS]) if _ZEROS.fullmatch(str(cell))
    ]
    return bool(np.isin(codes[:_TRIAL_ROWS], zeros).mean() >= 0.4)


def _names_rows_on_top(table: Table) -> bool:
    """Whether the first row has, above numbers, the names that stand before or after the others."""
    header, rows = table.layout.header, [row.cells for row in table.layout.sample]
    top, rows = (header, rows) if header else (rows[0], rows[1:])
    may_be_edge = cells.looks_numeric(top[-1]) and len(top) <= _WIDEST_EDGE_LIST
    below = (cell for row in rows for cell in row[1:2] if cell and not cells.is_placeholder(cell))
    if may_be_edge or cells.looks_numeric(top[0]) or not all(map(cells.looks_numeric, below)):
        return False
    return any(matrices.shares_names(top, [row[end] for row in rows]) for end in (0, -1))


def doubt_edges(table: Table, ends: list[int]) -> None:
    """Warn if edges with no header could have another shape, or other ends."""
    file = table.source
    extra = [position for position in table.used if position > ends[1]]
    settle = f"It was read as an edge list; {file.option('format', 'edgelist')} confirms that."
    starts_with_number = cells.looks_numeric(table.columns[ends[0]].cell(0))
    if starts_with_number and len(table.lines) == len(table.used) >= matrices.MANY_NODES:
        file.warn(
            f"it has as many rows as columns. If it is an adjacency matrix, pass "
            f"{file.option('format', 'matrix')}. {settle}"
        )
    elif extra and ends == table.used[:2] and ".sif" in Path(str(file.path).lower()).suffixes:
        file.warn(
            "its first two columns were read as the ends, but Cytoscape's SIF has the kind of edge "
            f"between them. Pass {table.as_options([ends[0], extra[0]])} if each row is one edge."
        )
    elif extra and _may_list_neighbours(table, ends, extra):
        file.warn(
            "its rows differ in length, or go on with more nodes. If each lists a node and its "
            f"neighbours, pass {file.option('format', 'adjlist')}. {settle}"
        )
    elif (
        extra and ends == table.used[:2] and overlap.may_be_an_end(*table.compared(table.used[:3]))
    ):
        first, second, third = (table.columns[at].cell(0) for at in table.used[:3])
        file.warn(
            f"this row was read as an edge from {first} to {second}, but {third} could be an end. "
            f"Pass {table.as_options(ends)} to confirm, or the positions of the right ends.",
            table.lines[0],
        )


def _may_list_neighbours(table: Table, ends: list[int], extra: list[int]) -> bool:
    lengths = {len(row.cells) for row in table.layout.sample}
    if len(lengths) > 2 or (len(table.lines) == 1 and len(table.used) > _WIDEST_EDGE_LIST):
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
