"""Conversion of adjacency matrices and pandas DataFrames to a `Topology`.

`convert.as_topology` calls `from_sparse`, `from_dense` and `from_frame`. A DataFrame may be an edge
list or an adjacency matrix, and `from_frame` works out which. Where the reading is in doubt, it
warns or refuses. The readers of files share the tests for a matrix, and `geodata` shares the tests
for one-way streets.

An edge's *ends* are the two nodes that it joins. In a table that may be a matrix, `top` is the list
of column names and `side` that of row names. A function that takes `report` calls it with each
doubt, so that its caller can say which file or table the doubt is about.
"""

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
# Adjacency matrices
# --------------------------------------------------------------------------------------------------


MANY_NODES = 5
"""A square table with fewer rows than this may well be a few edges with their weights, so it needs
clearer signs to count as a matrix."""


class Names(NamedTuple):
    """What the row and column names of a square table say about its nodes.

    Attributes:
        nodes: The nodes' labels in the order of the rows, or None if there are no names.
        columns: For each row, the column of the same node.
        are_sure: Whether the names alone show that this is an adjacency matrix.
        are_shifted: Whether rows and columns were matched by position although their numbers
            overlap, as with rows 0, 1, 2 and columns 1, 2, 3.
    """

    nodes: list[Any] | None
    columns: list[int]
    are_sure: bool = False
    are_shifted: bool = False


def from_sparse(matrix: Any, labels: Sequence[Hashable] | None = None) -> Topology:
    """Return the graph of a SciPy sparse matrix, which is undirected if the matrix is symmetric.

    Each entry is the weight of the edge from its row to its column.
    """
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
    """Return the graph of a NumPy matrix. NaN, infinity and masked entries mean no edge, like 0."""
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
    """Return whether a square of numbers is more like a matrix than like an edge list."""
    if len(values) < 3:
        return False
    # Most graphs have no self-loops, and so a diagonal of zeros.
    if is_plain(values) or not values.diagonal().any():
        return True
    is_sparse = 2 * np.count_nonzero(values) <= values.size
    return len(values) >= MANY_NODES and bool(is_sparse or np.array_equal(values, values.T))


def is_plain(values: Array) -> bool:
    """Return whether a square holds only 0 and 1, or is symmetric with a constant diagonal.

    These are the plainest forms of an adjacency matrix, which an edge list hardly ever has.
    """
    if np.isin(values, (0, 1)).all():
        return True
    return np.array_equal(values, values.T) and np.ptp(values.diagonal()) == 0


def from_square(
    values: Array, blank: Array, labels: Sequence[Hashable] | None, report: Callable[[str], None]
) -> Topology:
    """Return the graph of an adjacency matrix as people write it in a table.

    It may end in a row and a column of totals, or have only one triangle filled in. `blank` marks
    the empty cells, at which `values` is 0.
    """
    if labels is not None and _ends_in_totals(values, labels[-1]):
        report(f"skipped the row and the column {labels[-1]!r}, which hold the sums of the others.")
        values, blank, labels = values[:-1, :-1], blank[:-1, :-1], labels[:-1]
    above = np.triu(np.ones(values.shape, dtype=bool), 1)
    if blank[above].all() or blank[above.T].all():  # one triangle of an undirected graph
        values = np.where(blank, values.T, values)
    return from_dense(values, labels)


def _ends_in_totals(values: Array, name: object) -> bool:
    """Return whether the last row and column, called `name`, hold the sums of the others."""
    inner = values[:-1, :-1]
    if len(inner) < 2 or not inner.any() or is_number(name):
        return False
    # In a graph, the corner would be a self-loop as heavy as all the other nodes' edges.
    if not (is_total(name) or np.isclose(values[-1, -1], inner.sum())):
        return False
    return np.allclose([values[-1, :-1], values[:-1, -1]], [inner.sum(axis=0), inner.sum(axis=1)])


def find_names(top: Sequence[Any] | None, side: Sequence[Any] | None, n: int) -> Names | None:
    """Match the n column names of a square with its row names, or return None if they differ.

    Either list may be missing, or be a mere count, and the other then names the nodes. The result
    is also None if a name is blank or repeated.
    """
    in_order = list(range(n))
    for names in (top, side):
        if names is not None and (len(set(names)) < n or "" in names):
            return None
    if top is None or side is None:
        names = side if top is None else top
        return Names(None if names is None else list(names), in_order)
    # Any table may have numbered rows and columns, so in a small one equal numbers prove nothing.
    are_sure = n >= MANY_NODES or (n > 1 and not all(is_number(name) for name in side))
    for spelling in (str, _loose_spelling):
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
    """Return whether at least half the names of a table's shorter side occur on the other too."""
    are_distinct = all(len(set(names)) == len(names) for names in (top, side))
    common = set(map(_loose_spelling, top)) & set(map(_loose_spelling, side))
    return are_distinct and len(common) >= max(2, min(len(top), len(side)) / 2)


def spelled_as(top: Sequence[Any], side: Sequence[Any]) -> list[Any]:
    """Return the column names as the rows spell them: a header turns the number 7 into text."""
    exact = {str(name): name for name in side}
    on_top = set(map(str, top))
    loose = {_loose_spelling(name): name for name in side if str(name) not in on_top}
    return [exact.get(str(name), loose.get(_loose_spelling(name), name)) for name in top]


def doubt_of_shift(names: Names, values: Array) -> str | None:
    """Return a warning's text if rows and columns may have been matched wrongly, or else None.

    A pivot table lacks the row of a node that is only a target, and may still be square.
    """
    if not names.are_shifted:
        return None
    if np.array_equal(values, values.T) and np.triu(values, 1).any():  # an undirected graph
        return None
    return (
        "its rows and its columns are numbered differently, and are matched by position. If the "
        "numbers are the nodes, as in a pivot table, give the list of edges instead."
    )


def why_names_differ(top: Sequence[Any], side: Sequence[Any]) -> str:
    """Return the part of an error message that says why rows and columns do not match."""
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
    """Return whether a name is written like a number, such as 7, "-1.5" or "1e3"."""
    return re.fullmatch(r"[-+.0-9e]*[0-9]", str(name)) is not None


def _loose_spelling(name: object) -> str:
    """Return a spelling that is the same before and after R has altered a column's name.

    R turns `Mill Lane` into `Mill.Lane`, and `7` into `X7`.
    """
    text = re.sub(r"^X(?=[0-9])|(?<=[0-9])\.0$", "", str(name).strip())
    return text if is_number(text) else normalised_name(text)


def counts_from(start: int, names: Sequence[Any]) -> bool:
    """Return whether the names count up from `start`, as the default names of pandas and R do."""
    texts = [str(name).removeprefix("V") for name in names]
    return texts == [*map(str, range(start, start + len(names)))]


# --------------------------------------------------------------------------------------------------
# DataFrames
# --------------------------------------------------------------------------------------------------


def from_frame(table: Any) -> Topology:
    """Return the graph of a DataFrame, which may be an edge list or an adjacency matrix.

    It is an edge list if two columns or index levels are named like ends. Otherwise it is a matrix
    if it looks like one, and failing that its first two columns are taken for the ends.
    """
    columns = list(table.columns)
    levels = [name for name in table.index.names if name is not None and name not in columns]
    if levels == ["u", "v", "key"]:  # OSMnx's table of streets, without their geometry
        return _from_edge_list(table.reset_index(), ("u", "v"), infer_direction=True)
    named_ends = find_ends([str(column) for column in columns])
    # A matrix may have nodes that are called u and v.
    if named_ends and not (len(table) == len(columns) and set(table.index) == set(columns)):
        return _from_edge_list(table, (columns[named_ends[0]], columns[named_ends[1]]))
    if not named_ends and find_ends([str(name) for name in (*levels, *columns)]):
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
    """Warn of Cytoscape's table of edges, whose ends are only in names such as `A (feeds) B`."""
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
    """Return whether the cells suggest that the first two columns are not the ends."""
    columns = []
    for _, cells in table.iloc[:, :MOST_COLUMNS].items():
        codes, distinct = cells.astype(str if cells.dtype == object else cells.dtype).factorize(
            use_na_sentinel=False
        )
        columns.append(Candidate(codes, distinct.to_numpy(), distinct.to_numpy))
    # Each test looks at the cells for a sign of ends in later columns, as after an id or a layer.
    return len(table) > 0 and bool(
        likelier_ends(columns, has_header=False)
        or starts_with_layer(*columns[:3])
        or may_be_an_end(*columns[:3])
    )


def _from_matrix(table: Any) -> Topology | None:
    """Return the graph if the table is an adjacency matrix, and None if it is not.

    Raise an error if it may be one, but cannot safely be read as one. It is read as one if its row
    and column names can be matched, and either the names or the numbers show that it is a matrix.
    """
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
    """Return the graph of an edge list, whose columns other than `ends` become edge attributes.

    It is undirected, unless `infer_direction` is set and `direct` finds it to be directed.
    """
    import pandas as pd

    # Dates and durations (the kinds M and m) stay objects, or they could turn into integers.
    columns = [
        table[end].to_numpy(object if table[end].dtype.kind in "mM" else None) for end in ends
    ]
    if columns[0].dtype != columns[1].dtype:
        columns = [column.astype(object) for column in columns]
    codes, labels = pd.factorize(np.column_stack(columns).ravel())
    # The codes run source, target, source, … and a missing end has the code -1.
    if (codes < 0).any():
        row, end = divmod(int(codes.argmin()), 2)
        raise ValueError(
            f"Row {table.index[row]} of the edge list has no {ends[end]!r}. Fill it in or drop it."
        )
    if labels.dtype == object:
        _warn_of_numbers_as_text(labels)
    if labels.dtype.kind in "iu":  # "node order" then means 0, 1, 2, … as users expect
        order = np.argsort(labels)
        # Sorting a permutation inverts it, which gives each old code its new position.
        codes, labels = np.argsort(order)[codes], labels[order]
    others = table.drop(columns=list(ends))
    pairs, directed = codes.reshape(-1, 2), False
    if infer_direction and len(table):
        pairs, directed = direct(others, pairs, labels, may_be_directed=True, report=_warn)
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
    """Return a DataFrame's columns by name, with any spelling of "weight" changed to that one."""
    return {
        "weight" if normalised_name(name) == "weight" else str(name): values.to_numpy()
        for name, values in table.items()
    }


def _warn(message: str) -> None:
    warn(f"The DataFrame: {message}", ReadingWarning)


def _warn_of_numbers_as_text(labels: Array) -> None:
    """Warn if the labels hold both a number and its text, such as 7 and "7"."""
    numbers = {str(label) for label in labels if isinstance(label, int | np.integer)}
    if numbers and (twins := numbers.intersection(labels)):
        twin = min(twins)
        warn(
            f"The edge list has both the number {twin} and the text {twin!r}, which are two nodes. "
            "If they are one, give its end columns one type, with astype.",
            ReadingWarning,
        )


# --------------------------------------------------------------------------------------------------
# One-way streets
# --------------------------------------------------------------------------------------------------


# What the cells of a column such as `oneway` may hold, in lower case.
_YES = ("true", "yes", "1", "1.0")
_BACKWARDS = ("-1", "-1.0")  # OpenStreetMap's tag for a street that is drawn against its direction
_NO = ("false", "no", "0", "0.0")
# Road data for a GIS writes FT for from-to, and TF or T alone for to-from.
_ALONG_OR_AGAINST = ("ft", "tf", "forward", "backward", "reverse")
_ONE_WAY = (*_YES, *_BACKWARDS, *_ALONG_OR_AGAINST, "y", "t")
# For each pattern of a column's normalised name, the cells that call an edge one-way.
_ONE_WAY_MARKS = {
    "(is)?(oneway|unidirectional)": _ONE_WAY,
    "(is)?directed": _YES,
    "(is)?(twoway|bidirectional|bothways|undirected)": (*_NO, "n"),
    "(travel|traffic|flow)?dir(ection)?(oftravel)?": (*_ALONG_OR_AGAINST, "directed"),
    "type": ("directed",),
}
_MARKS_IN_ANY_COLUMN = ("oneway", "unidirectional")
_MOST_MARKS = 20  # a column with more different cells holds names, and no directions
# A table is directed if at least this fraction of its two-way streets is listed both ways. Closed
# lanes and one-way streets keep the fraction below 1, while in an undirected table it is near 0.
_LISTED_BOTH_WAYS = 0.2


def marking_column(columns: Any) -> str | None:
    """Return the name of a column that calls some edges one-way, or None.

    `columns` is a dict of arrays or a DataFrame. The marks are those of OpenStreetMap, of the
    General Modeling Network Specification (GMNS), and of Gephi.
    """
    for name, values in columns.items():
        marks = next(
            (
                cells
                for pattern, cells in _ONE_WAY_MARKS.items()
                if re.fullmatch(pattern, normalised_name(name))
            ),
            (),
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
    may_be_directed: bool,
    report: Callable[[str], None],
) -> tuple[Array, bool]:
    """Return the streets' ends, in driving order if the table is directed, and whether it is.

    OSMnx, the usual source of such tables, lists a street that is not `oneway` once for each way.
    After its `to_undirected`, each street is listed once, `u` and `v` are in either order, and
    `from` and `to` hold the direction.

    `ends` has a row of two positions in `labels` for each street, and `streets` is a DataFrame of
    the other columns. `may_be_directed` is False for a plain edge list, which is always undirected.
    """
    directed = _is_directed(streets, ends, may_be_directed, report)
    others = streets.drop(columns="oneway", errors="ignore")  # that one has been dealt with
    if not directed and (marked := marking_column(others)):
        report(
            f"its column {marked!r} marks lines as one-way, but all were taken to run both ways. "
            "To keep their direction, give a networkx.DiGraph, or OSMnx's table of streets. "
            f"Otherwise drop {marked!r}."
        )
    if directed and {"from", "to"} <= set(streets):
        end_labels = np.fromiter(labels, dtype=object)[ends]
        is_turned = (streets[["to", "from"]].to_numpy(object, na_value=None) == end_labels).all(
            axis=1
        )
        ends = np.where(is_turned[:, np.newaxis], ends[:, ::-1], ends)
    return ends, directed


def _is_directed(
    streets: Any, ends: Array, may_be_directed: bool, report: Callable[[str], None]
) -> bool:
    """Return whether to read the streets as directed, and report any direction that is lost.

    A directed table lists a two-way street once for each way. So the test is whether enough of the
    streets not marked as one-way have a row back. If that fails only because of streets with no
    mark, the table is in doubt, and is directed if it has a one-way street or a directed cycle.
    """
    # OSMnx numbers parallel streets in a column called "key".
    has_keys = "key" in streets and not any(isinstance(key, str) for key in streets["key"])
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

    if is_in_doubt and may_be_directed:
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
    elif one_way.any() and not may_be_directed:
        report(
            "with its ends in columns it is undirected, so its one-way streets run both ways. To "
            "keep their direction, call set_index(['u', 'v', 'key']) first, or else drop 'oneway'."
        )
    return directed and may_be_directed


def _are_listed_both_ways(chosen: Array, ends: Array) -> bool:
    """Return whether enough of the `chosen` streets also occur with their ends swapped.

    `chosen` is a mask of the rows of `ends`. The answer is True if it marks none.
    """
    n_nodes = ends.max() + 1
    streets = ends[chosen & (ends[:, 0] != ends[:, 1])]
    # Each pair (u, v) becomes one number: v · n + u for the chosen streets, and u · n + v for all.
    has_way_back = np.isin(streets @ [1, n_nodes], ends @ [n_nodes, 1])
    return bool(has_way_back.sum() >= _LISTED_BOTH_WAYS * len(streets))


def _has_cycle(ends: Array) -> bool:
    """Return whether the rows of `ends`, read as directed edges, form any cycle but a self-loop."""
    from scipy import sparse

    n_nodes = ends.max() + 1
    graph = sparse.coo_array((np.ones(len(ends), bool), ends.T), shape=(n_nodes, n_nodes))
    # Without a cycle, each node is a strongly connected component of its own.
    return bool(sparse.csgraph.connected_components(graph, connection="strong")[0] < n_nodes)
