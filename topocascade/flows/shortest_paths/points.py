"""The points between which paths run: the nodes, or the junctions where the nodes are lines."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from topocascade._support.types import Array
from topocascade.graphs.line_graph import is_line_graph, line_ends
from topocascade.graphs.topology import Topology, find_nodes
from topocascade.model.flow import FlowGraph


@dataclass(frozen=True, eq=False)
class Points:
    """All points in one numbering. The tuples have an entry for each network.

    Attributes:
        labelled: A topology whose nodes are the network's points.
        numbers: Their numbers. A junction at which two networks are linked has one in both.
        passable: For each number, whether a path may go through that point.
        line_ends: Each line's two junctions, as positions in `labelled`. Empty for other networks.
    """

    names: tuple[str, ...]
    labelled: tuple[Topology, ...]
    numbers: tuple[Array, ...]
    passable: Array
    line_ends: tuple[Array, ...] = ()

    @property
    def are_junctions(self) -> bool:
        return bool(self.line_ends)


def find_points(graph: FlowGraph) -> Points:
    of_lines = [is_line_graph(topology) for topology in graph.topologies]
    if all(of_lines):
        return _junctions(graph)
    if any(of_lines):
        raise ValueError(
            f"ShortestPaths cannot join network {graph.names[of_lines.index(True)]!r}, whose nodes "
            f"are lines, to {graph.names[of_lines.index(False)]!r}, whose nodes are not. Use "
            "line_graph on both or on neither."
        )
    numbers = np.split(np.arange(graph.start[-1]), graph.start[1:-1])
    return Points(graph.names, graph.topologies, tuple(numbers), np.ones(graph.start[-1], bool))


def _junctions(graph: FlowGraph) -> Points:
    labelled = []
    by_network = []
    for topology in graph.topologies:
        position: dict[Hashable, int] = {}
        ends = [position.setdefault(end, len(position)) for end in line_ends(topology).flat]
        labelled.append(Topology(tuple(position)))
        by_network.append(np.reshape(ends, (-1, 2)))

    start = np.cumsum([0, *(junctions.n_nodes for junctions in labelled)])
    all_ends = np.concatenate(
        [ends + first for ends, first in zip(by_network, start, strict=False)]
    )
    numbers = np.split(_merged_at_links(graph, all_ends, start[-1]), start[1:-1])
    passable = np.ones(max(own.max() for own in numbers) + 1, dtype=bool)
    for topology, junctions, own in zip(graph.topologies, labelled, numbers, strict=True):
        zones = find_nodes(junctions, topology.extras.get("zones", ()))
        passable[own[zones[zones >= 0]]] = False
    return Points(graph.names, tuple(labelled), tuple(numbers), passable, tuple(by_network))


def _merged_at_links(graph: FlowGraph, ends: Array, n_junctions: int) -> Array:
    """A number for each junction. Linked lines meet at the ends that have the same label."""
    from scipy import sparse

    labels = np.concatenate([line_ends(topology) for topology in graph.topologies])
    one, other = np.asarray(graph.links, dtype=np.int64).reshape(-1, 2).T
    meet = labels[one][:, :, np.newaxis] == labels[other][:, np.newaxis, :]
    apart = ~meet.any(axis=(1, 2))
    if apart.any():
        first = apart.argmax()
        raise ValueError(
            f"ShortestPaths: the lines {tuple(labels[one[first]].tolist())} and "
            f"{tuple(labels[other[first]].tolist())} are linked, but share no junction at which "
            "traffic could change. Link only lines that meet."
        )
    link, end_of_one, end_of_other = meet.nonzero()
    pairs = (ends[one[link], end_of_one], ends[other[link], end_of_other])
    same = sparse.coo_array((np.ones(len(link), bool), pairs), shape=(n_junctions, n_junctions))
    return np.asarray(sparse.csgraph.connected_components(same, directed=False)[1], np.int64)
