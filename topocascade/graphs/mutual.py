"""Mutual components: the largest sets of labels that are connected, within the set, in every graph.

An edge between two components of any one graph lies in no such set. Dropping those edges splits
components further; when none is left to drop, all graphs have the same components, which are the
mutual ones. Edge directions play no part.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from topocascade._support.jit import inline_kernel, lean_kernel
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array
from topocascade.graphs.components import component_labels, join, root_of
from topocascade.graphs.topology import Topology, find_nodes

# The columns of a table of edges.
_TAIL, _HEAD, _LAYER, _GONE_FROM = range(4)
_EDGES_AT_ONCE = 1_000_000  # Ctrl-C waits for a kernel to return


@dataclass(frozen=True, eq=False)
class Multiplex:
    """Several graphs on the labels that they share, which are counted in the first one's order.

    Attributes:
        positions: For each graph, the positions of the shared labels.
        n_labels: The number of labels that any of the graphs has.
        edges: A row for each edge between shared labels: its two ends, and its graph.
        edge_positions: For each graph, the positions that its rows in `edges` have in that graph.
    """

    positions: Array
    n_labels: int
    edges: Array
    edge_positions: tuple[Array, ...]

    @classmethod
    def of(cls, topologies: Sequence[Topology]) -> "Multiplex":
        found = np.array([find_nodes(topology, topologies[0].labels) for topology in topologies])
        n_labels = len(set().union(*(topology.labels for topology in topologies)))
        return cls.paired(topologies, found[:, (found >= 0).all(axis=0)], n_labels)

    @classmethod
    def paired(cls, topologies: Sequence[Topology], positions: Array, n_labels: int) -> "Multiplex":
        """With any nodes as the shared labels."""
        edges, edge_positions = [], []
        for layer, (topology, own) in enumerate(zip(topologies, positions, strict=True)):
            shared = np.full(topology.n_nodes, -1)
            shared[own] = np.arange(len(own))
            ends = shared[topology.edges()]
            kept = np.flatnonzero((ends >= 0).all(axis=1))
            edges.append(np.column_stack([ends[kept], np.full(len(kept), layer)]))
            edge_positions.append(kept)
        return cls(positions, n_labels, np.vstack(edges).astype(np.int32), tuple(edge_positions))

    def least_by_label(self, by_node: Sequence[Array]) -> Array:
        """For each shared label, the least of its nodes' values: of masks, whether all hold."""
        values = [own[positions] for own, positions in zip(by_node, self.positions, strict=True)]
        return np.asarray(np.minimum.reduce(values))

    def by_edge(self, by_graph: Sequence[Array]) -> Array:
        """Values for each graph's edges, as one for each row of `edges`."""
        pairs = zip(by_graph, self.edge_positions, strict=True)
        return np.concatenate([own[positions] for own, positions in pairs])


def mutual_component(layers: Multiplex, alive: Array, uncut: Array | None = None) -> Array:
    """Which shared labels are in the largest mutual component. Of equal ones, it has the first.

    `alive` is by shared label, and `uncut` by row of `layers.edges`.
    """
    if not alive.any():
        return alive.copy()
    live = alive.take(layers.edges[:, _TAIL]) & alive.take(layers.edges[:, _HEAD])
    edges = layers.edges.compress(live if uncut is None else live & uncut, axis=0)
    n_inside = _bring_mutual_forward(edges, len(layers.positions), np.empty(len(alive), np.int32))
    tail, head = edges[:n_inside, :_LAYER].T.astype(np.uint32, order="C")
    component = component_labels(len(alive), tail, head, np.ones(n_inside, dtype=bool))
    size = np.bincount(component)[component] * alive
    return np.asarray(component == component[size.argmax()])


def mutual_sizes(layers: Multiplex, gone_from: Array, cut_from: Array, n_stages: int) -> Array:
    """As `largest_sizes`, for the mutual component: by shared label, and by row of `layers.edges`.

    Mutual components only split. So the stage at which each edge stops lying inside one is found by
    bisection, for all edges together: those inside one at the middle stage are all that matters
    later, and the others all that matters earlier, once those components are drawn into one node.
    """
    with_an_end = np.minimum(*gone_from[layers.edges[:, :_LAYER].T])
    edges = np.column_stack([layers.edges, np.minimum(with_an_end, cut_from)]).astype(np.int32)
    merged, parent = np.full((2, layers.positions.shape[1]), -1, dtype=np.int32)
    sizes = np.zeros(n_stages + 1, dtype=np.int64)
    to_do = np.zeros((n_stages.bit_length() + 2, 4), dtype=np.int64)
    to_do[0], n_to_do = (0, len(edges), 0, n_stages), 1
    while n_to_do:
        check_cancelled()
        n_to_do = _bisect(edges, len(layers.positions), to_do, n_to_do, merged, parent, sizes)
    return np.maximum.accumulate(sizes[:0:-1])[::-1]


@lean_kernel
def _bisect(
    edges: Array,
    n_layers: int,
    to_do: Array,
    n_to_do: int,
    merged: Array,
    parent: Array,
    sizes: Array,
) -> int:
    """Work on the stack `to_do` for a while, latest stages first. Returns its new height.

    A row of it says that `edges[begin:end]` leave their components at a stage from `low` to `high`.
    `sizes[stage]` gets the largest component that splits at that stage.
    """
    work = 0
    while n_to_do and work < _EDGES_AT_ONCE:
        n_to_do -= 1
        begin, end, low, high = to_do[n_to_do]
        work += end - begin
        own = edges[begin:end]
        if low == high or begin == end:
            for row in range(len(own)):
                sizes[low] = max(sizes[low], join(merged, own[row, _TAIL], own[row, _HEAD]))
            continue
        middle = (low + high) // 2
        n_there = 0
        for row in range(len(own)):
            own[row, _TAIL] = root_of(merged, own[row, _TAIL])
            own[row, _HEAD] = root_of(merged, own[row, _HEAD])
            if own[row, _GONE_FROM] > middle:
                _swap(own, row, n_there)
                n_there += 1
        inside = begin + _bring_mutual_forward(own[:n_there], n_layers, parent)
        for column, value in enumerate((inside, end, low, middle)):
            to_do[n_to_do, column] = value
        for column, value in enumerate((begin, inside, middle + 1, high)):
            to_do[n_to_do + 1, column] = value
        n_to_do += 2
    return n_to_do


@lean_kernel
def _bring_mutual_forward(edges: Array, n_layers: int, parent: Array) -> int:
    """Move the edges that lie inside mutual components to the front. Returns their number."""
    count = len(edges)
    layer = n_agreeing = 0
    while n_agreeing < n_layers:
        for row in range(count):
            parent[edges[row, _TAIL]] = parent[edges[row, _HEAD]] = -1
        for row in range(count):
            if edges[row, _LAYER] == layer:
                join(parent, edges[row, _TAIL], edges[row, _HEAD])
        kept = 0
        for row in range(count):
            if root_of(parent, edges[row, _TAIL]) == root_of(parent, edges[row, _HEAD]):
                _swap(edges, row, kept)
                kept += 1
        n_agreeing = n_agreeing + 1 if kept == count else 1
        count = kept
        layer = (layer + 1) % n_layers
    return count


@inline_kernel
def _swap(table: Array, one: int, other: int) -> None:
    for column in range(table.shape[1]):
        table[one, column], table[other, column] = table[other, column], table[one, column]
