"""Which live nodes of a graph hang together."""

import numpy as np

from topocascade._support.jit import inline_kernel, kernel, lean_kernel, prefetch, signed, unsigned
from topocascade._support.types import Array
from topocascade.graphs.topology import Topology, adjacency_matrix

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
