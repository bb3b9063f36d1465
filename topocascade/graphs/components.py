"""Which live nodes of a graph hang together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from topocascade._support.jit import inline_kernel, kernel, lean_kernel, prefetch, signed, unsigned
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array
from topocascade.graphs.topology import Topology, adjacency_matrix, find_nodes

_LOOK_AHEAD = 8


def largest_component(topology: Topology, alive: Array) -> Array:
    """Which nodes are in the largest live component, whatever the edges' directions.

    Of equal ones, it is that with the first node.
    """
    if topology.indptr is None or topology.indices is None:
        return alive.copy()
    if not topology.directed:
        return _largest(topology.indptr, topology.indices, alive.copy())
    matrix = adjacency_matrix(topology)
    both_ways = (matrix + matrix.T).tocsr()
    return _largest(
        both_ways.indptr.astype(np.int64), both_ways.indices.astype(np.uint32), alive.copy()
    )


def reached_from(topology: Topology, alive: Array, sources: Array) -> Array:
    """Which nodes a live source reaches, along the edges and through live nodes."""
    sources = np.unique(sources[alive[sources]])
    if topology.indptr is None or topology.indices is None:
        return alive & (len(sources) > 0)
    unseen = alive.copy()
    unseen[sources] = False
    queue = np.empty(len(alive) + 1, dtype=np.uint32)
    queue[: len(sources)] = sources
    _search(topology.indptr, topology.indices, unseen, queue, 0, len(sources))
    reached: Array = alive & ~unseen
    return reached


@lean_kernel
def _search(
    indptr: Array, indices: Array, unseen: Array, queue: Array, head: int, tail: int
) -> int:
    """Add all that the nodes in `queue[head:tail]` reach to the queue. Returns its new end."""
    while head < tail:
        if head + 2 * _LOOK_AHEAD < tail:  # the rows lie far apart in memory
            prefetch(indptr, unsigned(queue[head + 2 * _LOOK_AHEAD]))
            prefetch(indices, indptr[queue[head + _LOOK_AHEAD]])
        node = queue[head]
        head += 1
        for entry in range(indptr[node], indptr[node + 1]):
            neighbour = indices[unsigned(entry)]
            # No branch: write every neighbour, and keep it by moving on.
            queue[unsigned(tail)] = neighbour
            tail += unseen[neighbour]
            unseen[neighbour] = False
    return tail


@kernel
def _largest(indptr: Array, indices: Array, unseen: Array) -> Array:
    n = len(unseen)
    queue = np.empty(n + 1, dtype=np.uint32)  # the components, one after another
    left = np.count_nonzero(unseen)
    end = best_begin = best_end = 0
    for node in range(n):
        if left <= best_end - best_begin:
            break
        if unseen[node]:
            begin = end
            unseen[node] = False
            queue[begin] = node
            end = _search(indptr, indices, unseen, queue, begin, begin + 1)
            left -= end - begin
            if end - begin > best_end - best_begin:
                best_begin, best_end = begin, end
    inside = np.zeros(n, dtype=np.bool_)
    for place in range(best_begin, best_end):
        inside[queue[place]] = True
    return inside


@kernel
def component_labels(n_nodes: int, tail: Array, head: Array, live: Array) -> Array:
    """For each node, one node that names its component under the edges that are `live`."""
    parent = np.full(n_nodes, -1, dtype=np.int32)
    for edge in range(len(live)):
        if live[edge]:
            join(parent, tail[edge], head[edge])
    labels = np.empty(n_nodes, dtype=np.int32)
    for node in range(n_nodes):
        labels[node] = root_of(parent, node)
    return labels


def largest_sizes(topology: Topology, gone_from: Array, cut_from: Array, n_stages: int) -> Array:
    """The size of the largest component at each stage of a removal, or 0 once no edge is left.

    A node is there at the stages before its `gone_from`, and an edge before its `cut_from`. They
    are put back in one pass, from the last stage to the first (Newman and Ziff 2000).
    """
    assert topology.indptr is not None
    assert topology.indices is not None
    edges = np.empty((topology.n_edges + 1, 3), dtype=np.int32)
    _list_edges(topology.indptr, topology.indices, topology.directed, edges)
    return _put_back(_by_stage(edges[:-1], gone_from, cut_from, n_stages), len(gone_from), n_stages)


@lean_kernel
def _list_edges(indptr: Array, indices: Array, directed: bool, edges: Array) -> None:
    """The rows of `Topology.edges`, into the first two columns. One more row is needed."""
    row = 0
    for node in range(len(indptr) - 1):
        for entry in range(indptr[node], indptr[node + 1]):
            edges[unsigned(row), 0], edges[unsigned(row), 1] = node, indices[unsigned(entry)]
            row += directed | (node < indices[unsigned(entry)])


@kernel
def _by_stage(edges: Array, gone_from: Array, cut_from: Array, n_stages: int) -> Array:
    """The edges with the stage from which each is gone as their third column, latest first."""
    place = np.zeros(n_stages + 1, dtype=np.int64)  # a counting sort
    for row in range(len(edges)):
        with_an_end = min(gone_from[unsigned(edges[row, 0])], gone_from[unsigned(edges[row, 1])])
        edges[row, 2] = min(with_an_end, cut_from[row])
    for row in range(len(edges)):
        place[unsigned(edges[row, 2])] += 1
    for stage in range(n_stages - 1, -1, -1):
        place[stage] += place[stage + 1]
    in_turn = np.empty_like(edges)
    for row in range(len(edges)):
        stage = unsigned(edges[row, 2])
        place[stage] -= 1
        for column in range(3):
            in_turn[unsigned(place[stage]), column] = edges[row, column]
    return in_turn


@kernel
def _put_back(edges: Array, n_nodes: int, n_stages: int) -> Array:
    parent = np.full(n_nodes, -1, dtype=np.int32)
    sizes = np.empty(n_stages, dtype=np.int64)
    row = largest = 0
    for stage in range(n_stages - 1, -1, -1):
        while row < len(edges) and edges[row, 2] > stage:
            soon = min(row + 2 * _LOOK_AHEAD, len(edges) - 1)
            prefetch(parent, unsigned(edges[soon, 0]))
            prefetch(parent, unsigned(edges[soon, 1]))
            largest = max(largest, join(parent, edges[row, 0], edges[row, 1]))
            row += 1
        sizes[stage] = largest
    return sizes


@inline_kernel
def root_of(parent: Array, node: int) -> int:
    """In a union-find forest, whose roots hold minus their tree's size."""
    top = signed(node)
    while parent[unsigned(top)] >= 0:
        above = parent[unsigned(top)]
        if parent[unsigned(above)] >= 0:
            parent[unsigned(top)] = parent[unsigned(above)]  # shortens the way for the next time
        top = signed(parent[unsigned(top)])
    return top


@inline_kernel
def join(parent: Array, one: int, other: int) -> int:
    """Join two nodes' trees. Returns the size of the tree that then holds both."""
    larger, smaller = root_of(parent, one), root_of(parent, other)
    if larger != smaller:
        if parent[larger] > parent[smaller]:
            larger, smaller = smaller, larger
        parent[larger] += parent[smaller]
        parent[smaller] = larger
    return -signed(parent[larger])


@inline_kernel
def join_under_lowest(parent: Array, one: int, other: int) -> bool:
    """Join two nodes' trees under the lower root, and return whether they were apart.

    Each root is then the lowest node of its tree. It holds -1 rather than a size, so do not use
    `join` on the same forest.
    """
    one, other = root_of(parent, one), root_of(parent, other)
    parent[unsigned(max(one, other))] = min(one, other) if one != other else -1
    return one != other


# --------------------------------------------------------------------------------------------------
# A depth-first search, which tells for every node at once what its loss would cut off.
#
# See Tarjan, "Depth-first search and linear graph algorithms" (SIAM Journal on Computing, 1972).
# --------------------------------------------------------------------------------------------------


NOT_REACHED = -1


class Forest(NamedTuple):
    """The trees of a search. All arrays are by node.

    Attributes:
        entry: Its place in the order of discovery, or NOT_REACHED.
        end: Its subtree has the places from `entry` up to here.
        parent: The node from which it was found. A root is its own.
        root: That of its tree.
        lowest: The lowest node in its subtree.
        hangs: Whether its subtree is cut off when its parent is lost.
    """

    entry: Array
    end: Array
    parent: Array
    root: Array
    lowest: Array
    hangs: Array

    def subtree_sums(self, weights: Array, nodes: Array | slice = slice(None)) -> Array:
        """For these nodes, or all. `weights` has a row for each of the first nodes, and the rest
        weigh nothing. Nodes that were not reached get zeros.
        """
        before = _sums_before_each_place(self.entry, weights)
        return np.asarray(before[self.end[nodes]] - before[self.entry[nodes]])


@kernel
def _sums_before_each_place(entry: Array, weights: Array) -> Array:
    sums = np.zeros((len(entry) + 1, weights.shape[1]))
    for node in range(len(weights)):
        for column in range(weights.shape[1] if entry[node] != NOT_REACHED else 0):
            sums[entry[node] + 1, column] = weights[node, column]
    for place in range(len(entry)):
        for column in range(weights.shape[1]):
            sums[place + 1, column] += sums[place, column]
    return sums


def with_edges_as_nodes(n_nodes: int, tail: Array, head: Array) -> tuple[Array, Array]:
    """`indptr` and `indices` of a graph in which edge i is the node `n_nodes + i`.

    Its cut nodes among the edges are the bridges. Parallel edges stay apart.
    """
    edges = n_nodes + np.arange(len(tail))
    starts = np.concatenate([tail, head, edges, edges])
    ends = np.concatenate([edges, edges, tail, head])
    degree = np.bincount(starts, minlength=n_nodes + len(tail))
    return np.append(0, degree.cumsum()), ends[starts.argsort(kind="stable")].astype(np.uint32)


@kernel
def depth_first_search(
    indptr: Array, indices: Array, alive: Array, roots: Array, are_sources: bool
) -> Forest:
    """Search an undirected graph's live nodes from each of `roots` in turn.

    If they `are_sources`, a subtree that holds one of them is never cut off.
    """
    n = len(alive)
    entry, end = np.full(n, NOT_REACHED), np.full(n, NOT_REACHED)
    parent, root, lowest = np.arange(n), np.arange(n), np.arange(n)
    hangs = np.zeros(n, np.bool_)
    earliest = np.full(n, n)  # the first place to which an edge leads from the subtree
    if are_sources:
        for source in roots:
            earliest[source] = -1
    next_edge, found = indptr.copy(), 0
    for start in roots:
        if not alive[start] or entry[start] != NOT_REACHED:
            continue
        node, entry[start], found = start, found, found + 1
        while True:
            if next_edge[node] < indptr[node + 1]:
                other = np.int64(indices[next_edge[node]])
                next_edge[node] += 1
                if entry[other] != NOT_REACHED:
                    earliest[node] = min(earliest[node], entry[other])
                elif alive[other]:
                    parent[other], root[other] = node, start
                    node, entry[other], found = other, found, found + 1
                continue
            end[node] = found
            if node == start:
                break
            above = parent[node]
            hangs[node] = earliest[node] >= entry[above]
            earliest[above] = min(earliest[above], earliest[node])
            lowest[above] = min(lowest[above], lowest[node])
            node = above
    return Forest(entry, end, parent, root, lowest, hangs)


# --------------------------------------------------------------------------------------------------
# Mutual components: the largest sets of labels that are connected, within the set, in every graph.
#
# An edge between two components of any one graph lies in no such set. Dropping those edges splits
# components further; when none is left to drop, all graphs have the same components, which are the
# mutual ones. Edge directions play no part.
# --------------------------------------------------------------------------------------------------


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
