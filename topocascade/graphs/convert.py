"""Conversion of users' own graph objects to a `Topology`, the class that the package works on.

`as_topology` picks a converter by the object's class. Those for networkx and igraph are here, those
for DataFrames and matrices in `frames`, and that for GeoDataFrames in `geodata`. The user's object
is copied, and never modified.
"""

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from topocascade.graphs.columns import find_coordinates
from topocascade.graphs.frames import from_dense, from_frame, from_sparse
from topocascade.graphs.geodata import from_geodataframe
from topocascade.graphs.topology import Topology


def is_instance(value: object, module: str, name: str) -> bool:
    """Return whether `value` is a `module.name`, without importing the module.

    If a library has not been loaded, nobody can hold one of its objects.
    """
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def as_topology(graph: Any) -> Topology:
    """Convert a networkx or igraph graph, an adjacency matrix or a pandas edge list."""
    if isinstance(graph, Topology):
        return graph
    for module, name, convert in _KINDS:
        if is_instance(graph, module, name):
            return convert(graph)
    raise TypeError(
        f"A {type(graph).__name__} is not a topology. Give a builder such as erdos_renyi(...), a "
        "networkx or igraph graph, an adjacency matrix, a pandas edge list, the result of "
        "read_graph(path), or a function of rng that returns one of these."
    )


def is_graph(value: object) -> bool:
    """Return whether `as_topology` knows this kind of object, even if it can also be called."""
    return isinstance(value, Topology) or any(is_instance(value, *kind[:2]) for kind in _KINDS)


def _columns(rows: Sequence[Mapping[Any, Any]]) -> dict[str, list[Any]]:
    """Turn one dict of attributes for each node or edge into one list for each attribute.

    For example, `[{"a": 1}, {}]` becomes `{"a": [1, None]}`.
    """
    names = dict.fromkeys(name for row in rows for name in row)
    return {str(name): [row.get(name) for row in rows] for name in names}


def _from_networkx(graph: Any) -> Topology:
    position = {label: index for index, label in enumerate(graph)}
    edges = list(iter(graph.edges(data=True)))  # `list` alone would first count them in Python
    attributes = _columns([data for _, data in graph.nodes(data=True)])
    return Topology.from_edges(
        list(position),
        np.array([position[edge[0]] for edge in edges]),
        np.array([position[edge[1]] for edge in edges]),
        directed=graph.is_directed(),
        node_attributes=attributes,
        edge_attributes=_columns([edge[2] for edge in edges]),
        coordinates=find_coordinates(attributes),
    )


def _from_igraph(graph: Any) -> Topology:
    attributes = {name: graph.vs[name] for name in graph.vs.attributes()}
    # igraph keeps the labels of a graph that came from networkx in `_nx_name`.
    labels = attributes.pop("_nx_name", None) or attributes.pop("name", range(graph.vcount()))
    ends = np.array(graph.get_edgelist(), dtype=np.int64).reshape(-1, 2)
    return Topology.from_edges(
        labels,
        ends[:, 0],
        ends[:, 1],
        directed=graph.is_directed(),
        node_attributes=attributes,
        edge_attributes={name: graph.es[name] for name in graph.es.attributes()},
        coordinates=find_coordinates(attributes),
    )


def _refuse_net(net: Any) -> Topology:
    raise TypeError(
        "A pandapower net is a whole grid, not one topology. Turn it into a system with "
        "read_matpower(net, flow=DCFlow())."
    )


# A library's module, its class, and the converter. A subclass stands above its parent.
_KINDS: tuple[tuple[str, str, Callable[[Any], Topology]], ...] = (
    ("networkx", "Graph", _from_networkx),
    ("igraph", "Graph", _from_igraph),
    ("pandapower", "pandapowerNet", _refuse_net),
    ("geopandas", "GeoDataFrame", from_geodataframe),
    ("pandas", "DataFrame", from_frame),
    ("scipy.sparse", "sparray", from_sparse),
    ("scipy.sparse", "spmatrix", from_sparse),
    ("numpy", "ndarray", from_dense),
)
