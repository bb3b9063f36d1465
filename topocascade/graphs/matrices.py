"""Adjacency matrices, in memory and in files alike: how one is recognised, and its graph."""

import re
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.checks import require_memory
from topocascade._support.types import Array
from topocascade.graphs.headers import is_total, key
from topocascade.graphs.topology import Topology

MANY_NODES = 5
"""A smaller square may well be a few edges with their weights, so it needs clearer signs."""


class Names(NamedTuple):
    """What the names around a square say.

    Attributes:
        nodes: In the order of the rows, or None if there are no names.
        columns: For each row, the column of the same node.
        are_sure: Whether the names alone show that this is an adjacency matrix.
        are_shifted: Whether a row and a column in another place have the same number.
    """

    nodes: list[Any] | None
    columns: list[int]
    are_sure: bool = False
    are_shifted: bool = False


def from_sparse(matrix: Any, labels: Sequence[Hashable] | None = None) -> Topology:
    """An entry is the weight of the edge from its row to its column. If symmetric, undirected."""
    from scipy import sparse

    _require_square(matrix.shape)
    require_memory("The adjacency matrix", matrix.shape[0], matrix.nnz)
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    directed = (matrix != matrix.T).nnz > 0
    entries = (matrix if directed else sparse.triu(matrix)).tocoo()
    return Topology.from_edges(
        range(matrix.shape[0]) if labels is None else labels,
        entries.row,
        entries.col,
        directed=directed,
        edge_attributes={"weight": entries.data},
    )


def from_dense(matrix: Any, labels: Sequence[Hashable] | None = None) -> Topology:
    """As `from_sparse`. NaN, infinity and masked entries are no edge, like 0."""
    from scipy import sparse

    _require_square(matrix.shape)
    values = np.asarray(np.ma.filled(matrix, 0))
    if values.dtype.kind not in "biufO":
        raise ValueError(f"The adjacency matrix holds {values.dtype}. Give it real numbers.")
    if values.dtype.kind in "fO":
        try:
            values = np.nan_to_num(values.astype(float), nan=0, posinf=0, neginf=0)
        except (TypeError, ValueError) as error:
            raise ValueError(f"The adjacency matrix must hold numbers only: {error}.") from None
    return from_sparse(sparse.csr_array(values), labels)


def _require_square(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        is_narrow = len(shape) == 2 and shape[1] in (2, 3)
        edges = " If each row is an edge, give pandas.DataFrame(rows)." if is_narrow else ""
        raise ValueError(f"The adjacency matrix has shape {shape}. Give a square one.{edges}")


def looks_like_adjacency(values: Array) -> bool:
    """Whether a square of numbers, with 0 for no edge, is more like a matrix than like edges."""
    if len(values) < 3:
        return False
    if is_plain(values) or not values.diagonal().any():
        return True
    is_sparse = 2 * np.count_nonzero(values) <= values.size
    return len(values) >= MANY_NODES and bool(is_sparse or np.array_equal(values, values.T))


def is_plain(values: Array) -> bool:
    """Whether it holds only 0 and 1, or is symmetric with one value along its diagonal."""
    if np.isin(values, (0, 1)).all():
        return True
    return np.array_equal(values, values.T) and np.ptp(values.diagonal()) == 0


def from_square(
    values: Array, blank: Array, labels: Sequence[Hashable] | None, warn: Callable[[str], None]
) -> Topology:
    """The graph of a square as people write it, with 0 where its cells are `blank`."""
    if labels is not None and _ends_in_totals(values, labels[-1]):
        warn(f"skipped the row and the column {labels[-1]!r}, which hold the sums of the others.")
        values, blank, labels = values[:-1, :-1], blank[:-1, :-1], labels[:-1]
    above = np.triu(np.ones(values.shape, dtype=bool), 1)
    if blank[above].all() or blank[above.T].all():  # one triangle of an undirected graph
        values = np.where(blank, values.T, values)
    return from_dense(values, labels)


def _ends_in_totals(values: Array, name: object) -> bool:
    inner = values[:-1, :-1]
    if len(inner) < 2 or not inner.any() or is_number(name):
        return False
    # In a graph, the corner would be a self-loop as heavy as all the other nodes' edges.
    if not (is_total(name) or np.isclose(values[-1, -1], inner.sum())):
        return False
    return np.allclose([values[-1, :-1], values[:-1, -1]], [inner.sum(axis=0), inner.sum(axis=1)])


def find_names(top: Sequence[Any] | None, side: Sequence[Any] | None, n: int) -> Names | None:
    """Match the names of a square's columns with those of its rows. None if they do not match."""
    in_order = list(range(n))
    for names in (top, side):
        if names is not None and (len(set(names)) < n or "" in names):
            return None
    if top is None or side is None:
        names = side if top is None else top
        return Names(None if names is None else list(names), in_order)
    # Counting rows and columns is what any table does, a few edges too.
    are_sure = n >= MANY_NODES or (n > 1 and not all(is_number(name) for name in side))
    for spelling in (str, _loosely):
        column = {spelling(name): position for position, name in enumerate(top)}
        if len(column) == n and column.keys() == set(map(spelling, side)):
            return Names(list(side), [column[spelling(name)] for name in side], are_sure)
    are_shifted = not set(map(str, top)).isdisjoint(map(str, side))
    # If both count, 0, 1, 2 is more likely to be a default than 1, 2, 3.
    for start in (0, 1):
        for default, names in ((top, side), (side, top)):
            if counts_from(start, default):
                return Names(list(names), in_order, are_shifted=are_shifted)
    return None


def shares_names(top: Sequence[Any], side: Sequence[Any]) -> bool:
    """Whether a table, square or not, names the same places on top as at its side."""
    are_distinct = all(len(set(names)) == len(names) for names in (top, side))
    common = set(map(_loosely, top)) & set(map(_loosely, side))
    return are_distinct and len(common) >= max(2, min(len(top), len(side)) / 2)


def spelled_as(top: Sequence[Any], side: Sequence[Any]) -> list[Any]:
    """The names on top, each as the side has it: a header makes the number 7 into text."""
    exact = {str(name): name for name in side}
    on_top = set(map(str, top))
    loose = {_loosely(name): name for name in side if str(name) not in on_top}
    return [exact.get(str(name), loose.get(_loosely(name), name)) for name in top]


def doubt_of_shift(names: Names, values: Array) -> str | None:
    """A pivot table lacks the row of a node that is only a target, and may still be square."""
    if not names.are_shifted:
        return None
    if np.array_equal(values, values.T) and np.triu(values, 1).any():  # an undirected graph
        return None
    return (
        "its rows and its columns are numbered differently, and are matched by position. If the "
        "numbers are the nodes, as in a pivot table, give the list of edges instead."
    )


def why_names_differ(top: Sequence[Any], side: Sequence[Any]) -> str:
    for names, what in ((top, "columns"), (side, "rows")):
        if "" in names:
            return f"one of its {what} has no name. Fill it in."
        if repeated := [name for name in names if list(names).count(name) > 1]:
            return f"two of its {what} are named {repeated[0]!r}. Give each node its own name."
    spelled = set(map(str, top))
    lone = next((name for name in side if str(name) not in spelled), side[0])
    return (
        f"{lone!r} has a row and no column. An adjacency matrix has the same nodes in its rows as "
        "in its columns."
    )


def is_number(name: object) -> bool:
    return re.fullmatch(r"[-+.0-9e]*[0-9]", str(name)) is not None


def _loosely(name: object) -> str:
    """R turns a column's name `Mill Lane` into `Mill.Lane`, and `7` into `X7`."""
    text = re.sub(r"^X(?=[0-9])|(?<=[0-9])\.0$", "", str(name).strip())
    return text if is_number(text) else key(text)


def counts_from(start: int, names: Sequence[Any]) -> bool:
    """Whether the names are those that pandas or R give by default."""
    texts = [str(name).removeprefix("V") for name in names]
    return texts == [*map(str, range(start, start + len(names)))]
