"""DataFrames and matrices as topologies."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.checks import counted, require_memory, warn
from topocascade._support.types import Array
from topocascade._support.warning_classes import ReadingWarning
from topocascade.graphs.columns import (
    EDGE_NAME_COLUMNS,
    MOST_COLUMNS,
    Candidate,
    find_ends,
    is_total,
    likelier_ends,
    may_be_an_end,
    normalised_name,
    split_edge_name,
    starts_with_layer,
)
from topocascade.graphs.topology import Topology

# --------------------------------------------------------------------------------------------------
# Adjacency matrices, in memory and in files alike: how one is recognised, and its graph.
# --------------------------------------------------------------------------------------------------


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
    values: Array, blank: Array, labels: Sequence[Hashable] | None, report: Callable[[str], None]
) -> Topology:
    """The graph of a square as people write it, with 0 where its cells are `blank`."""
    if labels is not None and _ends_in_totals(values, labels[-1]):
        report(f"skipped the row and the column {labels[-1]!r}, which hold the sums of the others.")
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
    return text if is_number(text) else normalised_name(text)


def counts_from(start: int, names: Sequence[Any]) -> bool:
    """Whether the names are those that pandas or R give by default."""
    texts = [str(name).removeprefix("V") for name in names]
    return texts == [*map(str, range(start, start + len(names)))]


# --------------------------------------------------------------------------------------------------
# DataFrames as topologies: edge lists and adjacency matrices.
# --------------------------------------------------------------------------------------------------


def from_frame(table: Any) -> Topology:
    columns = list(table.columns)
    levels = [name for name in table.index.names if name is not None and name not in columns]
    if levels == ["u", "v", "key"]:  # OSMnx's table of streets, without their geometry
        return _from_edge_list(table.reset_index(), ("u", "v"), infer_direction=True)
    named = find_ends([str(column) for column in columns])
    # A matrix may have nodes that are called u and v.
    if named and not (len(table) == len(columns) and set(table.index) == set(columns)):
        return _from_edge_list(table, (columns[named[0]], columns[named[1]]))
    if not named and find_ends([str(name) for name in (*levels, *columns)]):
        return from_frame(table.reset_index(levels))  # as groupby leaves an edge list
    if find_ends([str(table.index.name), str(table.columns.name)]):
        nodes = table.index.union(table.columns)  # a pivot table leaves out empty rows and columns
        table = table.reindex(index=nodes, columns=nodes)
    if (topology := _from_matrix(table)) is not None:
        return topology
    _warn_of_ends_in_names(table)
    if len(columns) < 2:
        raise ValueError(
            f"The edge list has the columns {columns}. Give it two, 'source' and 'target'."
        )
    if len(columns) > 2 and (columns != list(range(len(columns))) or _may_have_other_ends(table)):
        warn(
            f"The edge list's ends are taken to be its first two columns, {columns[0]!r} and "
            f"{columns[1]!r}. Name the right two 'source' and 'target' to settle it.",
            ReadingWarning,
        )
    return _from_edge_list(table, (columns[0], columns[1]))


def _warn_of_ends_in_names(table: Any) -> None:
    """Cytoscape's table of edges has no columns of ends, only names such as `A (feeds) B`."""
    for column, names in table.items():
        if normalised_name(column) not in EDGE_NAME_COLUMNS or names.empty:
            continue
        if all(split_edge_name(str(name)) for name in names):
            _warn(
                f"its column {column!r} seems to hold both ends of each edge, as in "
                f"{names.iloc[0]!r}, but is not split. read_graph splits such names in a file. "
                "Otherwise, name the end columns 'source' and 'target'."
            )
            return


def _may_have_other_ends(table: Any) -> bool:
    columns = []
    for _, cells in table.iloc[:, :MOST_COLUMNS].items():
        codes, distinct = cells.astype(str if cells.dtype == object else cells.dtype).factorize(
            use_na_sentinel=False
        )
        columns.append(Candidate(codes, distinct.to_numpy(), distinct.to_numpy))
    return len(table) > 0 and bool(
        likelier_ends(columns, has_header=False)
        or starts_with_layer(*columns[:3])
        or may_be_an_end(*columns[:3])
    )


def _from_matrix(table: Any) -> Topology | None:
    """The graph, if the table is an adjacency matrix."""
    n = len(table)
    was_square = len(table.columns) == n
    if len(table.columns) == n + 1:  # the names may be a column, as read_csv leaves them
        table = table.iloc[:, 1:].set_axis(table.iloc[:, 0])
    if len(table.columns) != n or n < 2:
        return None
    try:
        numbers = table.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        numbers = None
    top, side = table.columns.tolist(), table.index.tolist()
    names = find_names(top, side, n)
    if numbers is None:
        if names is not None and names.are_sure and was_square:
            raise ValueError(
                "The DataFrame is square, like an adjacency matrix, but not all of its cells are "
                "numbers. Make them so, or name two columns 'source' and 'target'."
            )
        return None

    numbers = numbers if names is None else numbers[:, names.columns]
    values: Array = np.nan_to_num(numbers, nan=0, posinf=0, neginf=0)
    is_evident = looks_like_adjacency(values)
    if names is not None and (names.are_sure or is_evident):
        if doubt := doubt_of_shift(names, values):
            warn(f"The DataFrame is taken for an adjacency matrix, but {doubt}", ReadingWarning)
        return from_square(values, np.isnan(numbers), names.nodes, _warn)
    if was_square and n > 3 and (is_evident or top == side):
        cause = "" if names else f": {why_names_differ(top, side).rstrip('.')}"
        raise ValueError(
            f"The DataFrame may be an adjacency matrix{cause}. If it is one, give "
            "table.to_numpy(). If it lists edges, name two columns 'source' and 'target'."
        )
    return None


def _from_edge_list(
    table: Any, ends: tuple[Any, Any], *, infer_direction: bool = False
) -> Topology:
    import pandas as pd

    columns = [
        table[end].to_numpy(object if table[end].dtype.kind in "mM" else None) for end in ends
    ]
    if columns[0].dtype != columns[1].dtype:
        columns = [column.astype(object) for column in columns]
    codes, labels = pd.factorize(np.column_stack(columns).ravel())
    if (codes < 0).any():
        row, end = divmod(int(codes.argmin()), 2)
        raise ValueError(
            f"Row {table.index[row]} of the edge list has no {ends[end]!r}. Fill it in or drop it."
        )
    if labels.dtype == object:
        _warn_of_numbers_as_text(labels)
    if labels.dtype.kind in "iu":  # "node order" then means 0, 1, 2, … as users expect
        order = np.argsort(labels)
        codes, labels = np.argsort(order)[codes], labels[order]
    others = table.drop(columns=list(ends))
    pairs, directed = codes.reshape(-1, 2), False
    if infer_direction and len(table):
        pairs, directed = direct(others, pairs, labels, True, _warn)
    elif marked := marking_column(others):
        _warn(
            f"its column {marked!r} marks edges as one-way, but an edge list is undirected. To "
            "keep their direction, give a networkx.DiGraph, or OSMnx's table with its index u, v, "
            f"key. Otherwise drop {marked!r}."
        )
    return Topology.from_edges(
        labels.tolist(),
        pairs[:, 0],
        pairs[:, 1],
        directed=directed,
        edge_attributes=edge_attributes(others),
    )


def edge_attributes(table: Any) -> dict[str, Array]:
    return {
        "weight" if normalised_name(name) == "weight" else str(name): values.to_numpy()
        for name, values in table.items()
    }


def _warn(message: str) -> None:
    warn(f"The DataFrame: {message}", ReadingWarning)


def _warn_of_numbers_as_text(labels: Array) -> None:
    numbers = {str(label) for label in labels if isinstance(label, int | np.integer)}
    if numbers and (twins := numbers.intersection(labels)):
        twin = min(twins)
        warn(
            f"The edge list has both the number {twin} and the text {twin!r}, which are two nodes. "
            "If they are one, give its end columns one type, with astype.",
            ReadingWarning,
        )


# --------------------------------------------------------------------------------------------------
# Whether a table of streets is directed, as OSMnx's is.
#
# OSMnx lists a street that is not `oneway` once for each way. After its `to_undirected`, each
# street is listed once, `u` and `v` are in either order, and `from` and `to` hold the direction.
# --------------------------------------------------------------------------------------------------


_YES = ("true", "yes", "1", "1.0")
_BACKWARDS = ("-1", "-1.0")  # OpenStreetMap's tag for a street that is drawn against its direction
_NO = ("false", "no", "0", "0.0")
# Road data for a GIS has FT and TF, from-to and to-from, or T alone for the latter.
_ALONG_OR_AGAINST = ("ft", "tf", "forward", "backward", "reverse")
_ONE_WAY = (*_YES, *_BACKWARDS, *_ALONG_OR_AGAINST, "y", "t")
# The cells that call an edge one-way, by a pattern for the key of their column's name.
_MARKS = {
    "(is)?(oneway|unidirectional)": _ONE_WAY,
    "(is)?directed": _YES,
    "(is)?(twoway|bidirectional|bothways|undirected)": (*_NO, "n"),
    "(travel|traffic|flow)?dir(ection)?(oftravel)?": (*_ALONG_OR_AGAINST, "directed"),
    "type": ("directed",),
}
_MARKS_IN_ANY_COLUMN = ("oneway", "unidirectional")
_MOST_MARKS = 20  # a column with more different cells holds names, and no directions
# Closed lanes and one-way streets keep this share below 1. In an undirected table it is near 0.
_LISTED_BOTH_WAYS = 0.2


def marking_column(columns: Any) -> str | None:
    """A column, in a dict or a DataFrame, that calls some edges one-way, as OSM, GMNS or Gephi."""
    for name, values in columns.items():
        marks = next(
            (own for names, own in _MARKS.items() if re.fullmatch(names, normalised_name(name))), ()
        )
        if marks:
            texts = set(map(str, values.tolist()))
        elif values.dtype.kind in "OU":
            texts = {value for value in values.tolist() if isinstance(value, str)}
        else:
            continue
        if any(text.lower() in marks for text in texts):
            return str(name)
        if len(texts) <= _MOST_MARKS and any(
            normalised_name(text) in _MARKS_IN_ANY_COLUMN for text in texts
        ):
            return str(name)
    return None


def direct(
    streets: Any,
    ends: Array,
    labels: Iterable[Hashable],
    may_be: bool,
    report: Callable[[str], None],
) -> tuple[Array, bool]:
    """The streets' ends, in driving order if they are directed, and whether they are.

    `streets` is a DataFrame of the other columns. A plain edge list never `may_be` directed.
    """
    directed = _is_directed(streets, ends, may_be, report)
    others = streets.drop(columns="oneway", errors="ignore")  # that one has been dealt with
    if not directed and (marked := marking_column(others)):
        report(
            f"its column {marked!r} marks lines as one-way, but all were taken to run both ways. "
            "To keep their direction, give a networkx.DiGraph, or OSMnx's table of streets. "
            f"Otherwise drop {marked!r}."
        )
    if directed and {"from", "to"} <= set(streets):
        named = np.fromiter(labels, dtype=object)[ends]
        is_turned = (streets[["to", "from"]].to_numpy(object, na_value=None) == named).all(axis=1)
        ends = np.where(is_turned[:, np.newaxis], ends[:, ::-1], ends)
    return ends, directed


def _is_directed(streets: Any, ends: Array, may_be: bool, report: Callable[[str], None]) -> bool:
    has_keys = "key" in streets and not any(isinstance(own, str) for own in streets["key"])
    if "oneway" not in streets and not has_keys:
        return False
    flags = streets.reindex(columns=["oneway"])["oneway"].map(lambda flag: str(flag).lower())
    one_way, two_way = flags.isin(_YES).to_numpy(), flags.isin(_NO).to_numpy()
    unstated = ~one_way & ~two_way
    n_one_way = flags.isin(_ONE_WAY).sum()

    directed = _are_listed_both_ways(~one_way, ends)
    was_made_undirected = {"from", "to"} <= set(streets) or {"u", "v"} <= set(streets)
    is_in_doubt = (
        not directed
        and has_keys
        and not was_made_undirected
        and _are_listed_both_ways(two_way, ends)
    )
    if is_in_doubt:
        # An undirected graph lists each edge from its earlier node, which makes no cycle.
        directed = bool(one_way.any()) or _has_cycle(ends)

    if is_in_doubt and may_be:
        report(
            f"'oneway' is missing in {counted(int(unstated.sum()), 'street')}, and few of them "
            f"are listed both ways. Each is taken to run {'as listed' if directed else 'both ways'}"
            ". Fill in 'oneway' with True or False to settle it."
        )
    elif n_one_way and not directed:
        report(
            f"it lists each street once, so it is undirected, and its one-way streets run both "
            f"ways: {n_one_way:,} of {len(ends):,}. To keep their direction, list each other "
            "street once for each way, as OSMnx does before to_undirected, or else drop 'oneway'."
        )
    elif one_way.any() and not may_be:
        report(
            "with its ends in columns it is undirected, so its one-way streets run both ways. To "
            "keep their direction, call set_index(['u', 'v', 'key']) first, or else drop 'oneway'."
        )
    return directed and may_be


def _are_listed_both_ways(chosen: Array, ends: Array) -> bool:
    n_nodes = ends.max() + 1
    streets = ends[chosen & (ends[:, 0] != ends[:, 1])]
    has_way_back = np.isin(streets @ [1, n_nodes], ends @ [n_nodes, 1])
    return bool(has_way_back.sum() >= _LISTED_BOTH_WAYS * len(streets))


def _has_cycle(ends: Array) -> bool:
    from scipy import sparse

    n_nodes = ends.max() + 1
    graph = sparse.coo_array((np.ones(len(ends), bool), ends.T), shape=(n_nodes, n_nodes))
    return bool(sparse.csgraph.connected_components(graph, connection="strong")[0] < n_nodes)
