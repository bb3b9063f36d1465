"""The components of one graph, as nodes are taken out and put back."""

import numpy as np

from topocascade._support.jit import inner_kernel, lean_kernel
from topocascade._support.types import Array
from topocascade.graphs.components import join, root_of
from topocascade.search.worst.structure.graph import Graph, Work


class Components:
    """`start_without` sets which nodes are present, and `put_back` adds to them."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.n_nodes, self.layers = graph, graph.n_nodes, [graph]
        self._degree = np.diff(graph.indptr)

    def start_without(self, nodes: Array, work: Work) -> None:
        present = np.ones(self.n_nodes, dtype=bool)
        present[nodes] = False
        self._present = np.zeros(self.n_nodes, dtype=bool)
        self._parent = np.full(self.n_nodes, -1, dtype=np.int32)
        self._seen = np.zeros(self.n_nodes, dtype=bool)
        self.largest = 0
        self.put_back(np.flatnonzero(present), self.n_nodes, work)

    def sizes_with(self, nodes: Array, work: Work) -> Array:
        """For each of these nodes, the size of its component if it alone were put back."""
        sizes = np.empty(len(nodes), dtype=np.int64)
        _sizes_with(self.graph, self._present, self._parent, self._seen, nodes, sizes)
        work.spend(len(nodes) + self._degree[nodes].sum())
        return sizes

    def put_back(self, nodes: Array, limit: int, work: Work, rising: bool = False) -> Array:
        """Put back in turn each node whose component stays within the limit, which if `rising`
        grows with the largest. Returns the size of each one's component then, or 0 if it stays out.
        """
        sizes = np.zeros(len(nodes), dtype=np.int64)
        state = self._present, self._parent, self._seen
        self.largest = _put_back(self.graph, *state, nodes, limit, rising, self.largest, sizes)
        work.spend(2 * (len(nodes) + self._degree[nodes].sum()))
        return sizes

    def sizes(self) -> Array:
        return -self._parent[self._present & (self._parent < 0)]

    def sizes_at_removal(self, order: Array, work: Work) -> Array:
        """The size of the component that each node of an order is taken from."""
        self.start_without(order, work)
        return self.put_back(order[::-1].copy(), self.n_nodes, work)[::-1]

    def sizes_along(self, order: Array, work: Work) -> Array:
        """The largest size after each number of removals, from none to all."""
        sizes = self.sizes_at_removal(order, work)
        return np.append(np.maximum.accumulate(sizes[::-1])[::-1], 0)

    def core(self, standing: Array, work: Work) -> Array:
        """The nodes that hold the rest together: the 2-core, since trees are soon broken."""
        core, queue = standing.copy(), np.empty(self.n_nodes, dtype=np.int32)
        _peel_trees(self.graph, core, np.zeros_like(queue), queue)
        work.spend(self.graph.visits)
        return core


@inner_kernel
def _size_with(graph: Graph, present: Array, parent: Array, seen: Array, node: int) -> int:
    row = graph.indices[graph.indptr[node] : graph.indptr[node + 1]]
    size = 1
    for neighbour in row:
        root = root_of(parent, neighbour)
        if present[neighbour] and not seen[root]:
            seen[root] = True
            size -= parent[root]
    for neighbour in row:
        seen[root_of(parent, neighbour)] = False
    return size


@lean_kernel
def _sizes_with(
    graph: Graph, present: Array, parent: Array, seen: Array, nodes: Array, sizes: Array
) -> None:
    for place, node in enumerate(nodes):
        sizes[place] = _size_with(graph, present, parent, seen, node)


@lean_kernel
def _put_back(
    graph: Graph,
    present: Array,
    parent: Array,
    seen: Array,
    nodes: Array,
    limit: int,
    rising: bool,
    largest: int,
    sizes: Array,
) -> int:
    for place, node in enumerate(nodes):
        size = _size_with(graph, present, parent, seen, node)
        if size > limit:
            continue
        present[node], sizes[place] = True, size
        for neighbour in graph.indices[graph.indptr[node] : graph.indptr[node + 1]]:
            if present[neighbour]:
                join(parent, node, neighbour)
        limit += rising * max(size - largest, 0)
        largest = max(largest, size)
    return largest


@lean_kernel
def _peel_trees(graph: Graph, core: Array, degree: Array, queue: Array) -> None:
    tail = 0
    for node in range(len(core)):
        if core[node]:
            for neighbour in graph.indices[graph.indptr[node] : graph.indptr[node + 1]]:
                degree[node] += core[neighbour]
            queue[tail] = node
            tail += degree[node] < 2
    while tail:
        tail -= 1
        node = queue[tail]
        core[node] = False
        for neighbour in graph.indices[graph.indptr[node] : graph.indptr[node + 1]]:
            degree[neighbour] -= 1
            if core[neighbour] and degree[neighbour] == 1:
                queue[tail] = neighbour
                tail += 1
