"""DataFrames as topologies: edge lists and adjacency matrices."""

from typing import Any

import numpy as np

from topocascade._support.checks import warn
from topocascade._support.types import Array
from topocascade._support.warning_classes import ReadingWarning
from topocascade.graphs import matrices, overlap
from topocascade.graphs.geometry import one_way
from topocascade.graphs.headers import EDGE_NAME_COLUMNS, find_ends, key, split_edge_name
from topocascade.graphs.topology import Topology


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
        if key(column) not in EDGE_NAME_COLUMNS or names.empty:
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
    for _, cells in table.iloc[:, : overlap.MOST_COLUMNS].items():
        codes, distinct = cells.astype(str if cells.dtype == object else cells.dtype).factorize(
            use_na_sentinel=False
        )
        columns.append(overlap.Candidate(codes, distinct.to_numpy(), distinct.to_numpy))
    return len(table) > 0 and bool(
        overlap.likelier_ends(columns, has_header=False)
        or overlap.starts_with_layer(*columns[:3])
        or overlap.may_be_an_end(*columns[:3])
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
    names = matrices.find_names(top, side, n)
    if numbers is None:
        if names is not None and names.are_sure and was_square:
            raise ValueError(
                "The DataFrame is square, like an adjacency matrix, but not all of its cells are "
                "numbers. Make them so, or name two columns 'source' and 'target'."
            )
        return None

    numbers = numbers if names is None else numbers[:, names.columns]
    values: Array = np.nan_to_num(numbers, nan=0, posinf=0, neginf=0)
    is_evident = matrices.looks_like_adjacency(values)
    if names is not None and (names.are_sure or is_evident):
        if doubt := matrices.doubt_of_shift(names, values):
            warn(f"The DataFrame is taken for an adjacency matrix, but {doubt}", ReadingWarning)
        return matrices.from_square(values, np.isnan(numbers), names.nodes, _warn)
    if was_square and n > 3 and (is_evident or top == side):
        cause = "" if names else f": {matrices.why_names_differ(top, side).rstrip('.')}"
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
        pairs, directed = one_way.direct(others, pairs, labels, True, _warn)
    elif marked := one_way.marking_column(others):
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
        "weight" if key(name) == "weight" else str(name): values.to_numpy()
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
