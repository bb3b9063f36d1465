"""Components and mutual components, as nodes are taken out and put back."""

from typing import Any, NamedTuple

import numpy as np

from topocascade._support.jit import inline_kernel, inner_kernel, lean_kernel
from topocascade._support.types import Array
from topocascade.graphs.components import Multiplex, join, mutual_component, mutual_sizes, root_of
from topocascade.search.budget import Work

# --------------------------------------------------------------------------------------------------
# The plain undirected graph on which these searches work.
# --------------------------------------------------------------------------------------------------


VISITS_AT_ONCE = 10_000_000
"""For one call of a kernel. Ctrl-C and the progress bar wait for it to return."""


class Graph(NamedTuple):
    """Each node's neighbours, as the rows of a sparse matrix."""

    indptr: Array
    indices: Array

    @classmethod
    def of(cls, n_nodes: int, ends: Array) -> "Graph":
        from scipy import sparse

        both_ways = np.concatenate([ends, ends[:, ::-1]]).T
        entries = np.ones(both_ways.shape[1], dtype=bool)
        return cls._of_matrix(sparse.csr_array((entries, tuple(both_ways)), (n_nodes, n_nodes)))

    @classmethod
    def _of_matrix(cls, matrix: Any) -> "Graph":
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32))

    @property
    def n_nodes(self) -> int:
        return len(self.indptr) - 1

    @property
    def visits(self) -> int:
        """The work of one pass over it."""
        return self.n_nodes + len(self.indices)

    def matrix(self) -> Any:
        from scipy import sparse

        entries, n = np.ones(len(self.indices), dtype=np.float32), self.n_nodes
        return sparse.csr_array((entries, self.indices, self.indptr), (n, n))

    def among(self, nodes: Array) -> "Graph":
        """The subgraph in which these nodes are numbered from 0."""
        return Graph._of_matrix(self.matrix()[nodes][:, nodes])


# --------------------------------------------------------------------------------------------------
# The components of one graph, as nodes are taken out and put back.
# --------------------------------------------------------------------------------------------------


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


# --------------------------------------------------------------------------------------------------
# The mutual components of several graphs, as nodes are taken out and put back.
#
# Only the largest, the giant, is kept. The other nodes that are present are dormant: they may join
# it when a node comes back.
# --------------------------------------------------------------------------------------------------


# What a node is. The last two hold only during a search.
_OUT, _GIANT, _DORMANT, _CANDIDATE, _REACHED = range(5)
_PASSES = 4  # what finding a mutual component is worth


class _State(NamedTuple):
    stacked: Graph  # a node's row in a layer is layer · n + node
    status: Array
    touches_giant: Array  # by layer and node
    candidates: Array
    queue: Array
    giant_size: Array  # one number, as is the next
    visits: Array


class MutualComponents:
    """As `Components`, whose methods say what these do."""

    def __init__(self, shared: Multiplex) -> None:
        self._shared = shared
        n_layers, n = shared.positions.shape
        self.n_nodes = n
        graphs = [Graph.of(n, shared.edges[shared.edges[:, 2] == i, :2]) for i in range(n_layers)]
        self.layers = sorted(graphs, key=lambda graph: graph.visits)  # the sparsest rules out most
        self._matrices = [graph.matrix() for graph in self.layers]
        degrees = np.concatenate([[0], *(np.diff(graph.indptr) for graph in self.layers)])
        indices = np.concatenate([graph.indices for graph in self.layers])
        self._stacked = Graph(degrees.cumsum(), indices)

    @property
    def largest(self) -> int:
        return int(self._state.giant_size[0])

    def start_without(self, nodes: Array, work: Work) -> None:
        present = np.ones(self.n_nodes, dtype=bool)
        present[nodes] = False
        giant = self.core(present, work)
        self._state = _State(
            self._stacked,
            np.select([giant, present], [_GIANT, _DORMANT], _OUT).astype(np.int8),
            np.array([matrix @ giant > 0 for matrix in self._matrices]),
            np.empty(self.n_nodes, dtype=np.int32),
            np.empty(self.n_nodes, dtype=np.int32),
            np.array([giant.sum()]),
            np.zeros(1, dtype=np.int64),
        )

    def sizes_with(self, nodes: Array, work: Work) -> Array:
        """Those for which the work does not suffice count as the largest possible."""
        sizes = np.full(len(nodes), self.n_nodes)
        done = 0
        while done < len(nodes) and work:
            done += _mutual_sizes_with(self._state, nodes[done:], sizes[done:])
            self._report(work)
        return sizes

    def put_back(self, nodes: Array, limit: int, work: Work, rising: bool = False) -> Array:
        """Those for which the work does not suffice stay out."""
        sizes = np.zeros(len(nodes), dtype=np.int64)
        done, at_first = 0, self.largest
        while done < len(nodes) and work:
            now = limit + rising * (self.largest - at_first)
            done += _put_back_mutually(self._state, nodes[done:], now, rising, sizes[done:])
            self._report(work)
        return sizes

    def _report(self, work: Work) -> None:
        work.spend(self._state.visits[0])
        self._state.visits[0] = 0

    def sizes_along(self, order: Array, work: Work) -> Array:
        never_cut = np.full(len(self._shared.edges), self.n_nodes)
        work.spend(_PASSES * self._stacked.visits * np.log2(self.n_nodes))
        sizes = mutual_sizes(self._shared, np.argsort(order) + 1, never_cut, self.n_nodes)
        return np.append(np.maximum(sizes, 1), 0)

    def core(self, standing: Array, work: Work) -> Array:
        work.spend(_PASSES * self._stacked.visits)
        return mutual_component(self._shared, standing)


@lean_kernel
def _mutual_sizes_with(state: _State, nodes: Array, sizes: Array) -> int:
    """Returns how many it has done."""
    for place, node in enumerate(nodes):
        count, joins = _component_of(state, node)
        sizes[place] = count + joins * state.giant_size[0]
        _set_status(state, count, _DORMANT)
        state.status[node] = _OUT
        if state.visits[0] > VISITS_AT_ONCE:
            return place + 1
    return len(nodes)


@lean_kernel
def _put_back_mutually(state: _State, nodes: Array, limit: int, rising: bool, sizes: Array) -> int:
    """Returns how many it has done."""
    for place, node in enumerate(nodes):
        count, joins = _component_of(state, node)
        size = count + joins * state.giant_size[0]
        _set_status(state, count, _DORMANT)
        if size > limit:
            state.status[node] = _OUT
        else:
            sizes[place] = size
            if size > state.giant_size[0]:
                limit += rising * (size - state.giant_size[0])
                _grow_giant(state, count, joins)
        if state.visits[0] > VISITS_AT_ONCE:
            return place + 1
    return len(nodes)


@inner_kernel
def _grow_giant(state: _State, count: int, joins: bool) -> None:
    """The first `count` candidates join the giant, or else take its place."""
    n_layers, n = state.touches_giant.shape
    if not joins:
        state.giant_size[0] = 0
        for node in range(n):
            if state.status[node] == _GIANT:
                state.status[node] = _DORMANT
            for layer in range(n_layers):
                state.touches_giant[layer, node] = False
    state.giant_size[0] += count
    _set_status(state, count, _GIANT)
    for node in state.candidates[:count]:
        for layer in range(n_layers):
            for entry in _entries(state, layer, node):
                state.touches_giant[layer, state.stacked.indices[entry]] = True


@inner_kernel
def _component_of(state: _State, node: int) -> tuple[int, bool]:
    """Make candidates of a node and the dormant ones that its return brings into its component.

    Returns their number, and whether the giant is in that component too.
    """
    for joins in (True, False):
        count = _keep_connected(state, _gather(state, node, joins), joins)
        if count:
            break
    return count, joins


@inner_kernel
def _gather(state: _State, node: int, joins: bool) -> int:
    """A dormant node can join the giant only if it hangs on this node in a layer where it does not
    touch the giant. To form another component with it, it must hang on it in the first layer.
    """
    state.candidates[0], state.status[node] = node, _CANDIDATE
    head, count = 0, 1
    while head < count:
        for layer in range(len(state.touches_giant) if joins else 1):
            for entry in _entries(state, layer, state.candidates[head]):
                other = state.stacked.indices[entry]
                if state.status[other] == _DORMANT and not (
                    joins and state.touches_giant[layer, other]
                ):
                    state.candidates[count], state.status[other] = other, _CANDIDATE
                    count += 1
        head += 1
    return count


@inner_kernel
def _keep_connected(state: _State, count: int, joins: bool) -> int:
    """Keep the candidates that are connected in every layer: to the giant, or else to the first of
    them. Returns how many they are, or 0 if the first is not among them.
    """
    n_layers, first = len(state.touches_giant), state.candidates[0]
    layer = n_agreeing = 0
    while n_agreeing < n_layers:
        head = tail = 0
        for node in state.candidates[:count]:
            if state.touches_giant[layer, node] if joins else node == first:
                state.queue[tail], state.status[node] = node, _REACHED
                tail += 1
        while head < tail < count:
            for entry in _entries(state, layer, state.queue[head]):
                other = state.stacked.indices[entry]
                if state.status[other] == _CANDIDATE:
                    state.queue[tail], state.status[other] = other, _REACHED
                    tail += 1
            head += 1
        if state.status[first] != _REACHED:
            _set_status(state, count, _DORMANT)
            return 0
        kept = 0
        for node in state.candidates[:count]:
            state.candidates[kept] = node
            kept += state.status[node] == _REACHED
            state.status[node] = _CANDIDATE if state.status[node] == _REACHED else _DORMANT
        state.visits[0] += count
        n_agreeing = n_agreeing + 1 if kept == count else 1
        count, layer = kept, (layer + 1) % n_layers
    return count


@inline_kernel
def _entries(state: _State, layer: int, node: int) -> range:
    """Where a node's neighbours in one layer are listed. They count as visited."""
    row = layer * len(state.status) + node
    begin, end = state.stacked.indptr[row], state.stacked.indptr[row + 1]
    state.visits[0] += 1 + end - begin
    return range(begin, end)


@inline_kernel
def _set_status(state: _State, count: int, status: int) -> None:
    for node in state.candidates[:count]:
        state.status[node] = status
