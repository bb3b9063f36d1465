"""The sizes of components while nodes are put back into a graph, one at a time.

The searches for attacks on connectivity often remove too many nodes, and then put back those that
turn out not to be needed. `Components` tells them how large a component each node would make in one
graph. `MutualComponents` does the same for several graphs on the same nodes, called layers, where a
*mutual component* is a maximal set of nodes that is connected, within the set, in every layer.

Both classes offer `start_without`, `sizes_with`, `put_back`, `sizes_along`, `core` and `largest`.
`start_without` must be called before `sizes_with`, `put_back` or `largest` is used.

Nodes are numbered from 0. Effort is counted in *visits* to a node or an edge, and each method
charges its visits to `work`, a budget that is true while anything is left of it. Only
`MutualComponents` stops when it runs out, since a call of `Components` takes about one pass.

A *kernel* is a function compiled by numba. Those here may create no arrays, so scratch space is
passed in. Python calls a `lean_kernel`, and only kernels call an `inner_kernel` or `inline_kernel`.
"""

from typing import Any, NamedTuple

import numpy as np

from topocascade._support.jit import inline_kernel, inner_kernel, lean_kernel
from topocascade._support.types import Array
from topocascade.graphs.components import Multiplex, join, mutual_component, mutual_sizes, root_of
from topocascade.search.budget import Work

# --------------------------------------------------------------------------------------------------
# The graph on which the searches work
# --------------------------------------------------------------------------------------------------


VISITS_AT_ONCE = 10_000_000
"""About how many visits a long-running kernel makes before it returns to Python, since Ctrl-C and
the progress bar wait for that. The value is not tuned."""


class Graph(NamedTuple):
    """An undirected graph, in which v has the neighbours `indices[indptr[v] : indptr[v + 1]]`."""

    indptr: Array
    indices: Array

    @classmethod
    def of(cls, n_nodes: int, ends: Array) -> "Graph":
        """Return the graph whose edges are the rows of `ends`, an array of shape (n_edges, 2)."""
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
        """The cost of one pass over all nodes and their neighbours."""
        return self.n_nodes + len(self.indices)

    def matrix(self) -> Any:
        """Return the adjacency matrix, as a SciPy sparse array."""
        from scipy import sparse

        entries, n = np.ones(len(self.indices), dtype=np.float32), self.n_nodes
        return sparse.csr_array((entries, self.indices, self.indptr), (n, n))

    def among(self, nodes: Array) -> "Graph":
        """Return the subgraph that these nodes induce, with the nodes renumbered from 0."""
        return Graph._of_matrix(self.matrix()[nodes][:, nodes])


# --------------------------------------------------------------------------------------------------
# Components of one graph
# --------------------------------------------------------------------------------------------------


class Components:
    """The components of the nodes that are present in one graph, kept in a union-find forest.

    Union-find can join components but not split them. So `start_without` sets which nodes are
    present, and `put_back` then adds to them.

    Attributes:
        layers: The one graph in a list, so that callers can treat `MutualComponents` alike.
        largest: The size of the largest component of the nodes that are present.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph, self.n_nodes, self.layers = graph, graph.n_nodes, [graph]
        self._degree = np.diff(graph.indptr)

    def start_without(self, nodes: Array, work: Work) -> None:
        """Start anew, with all nodes present except these."""
        present = np.ones(self.n_nodes, dtype=bool)
        present[nodes] = False
        self._present = np.zeros(self.n_nodes, dtype=bool)
        # Each node starts as a root of its own, and a root holds minus its component's size.
        self._parent = np.full(self.n_nodes, -1, dtype=np.int32)
        self._seen = np.zeros(self.n_nodes, dtype=bool)
        self.largest = 0
        self.put_back(np.flatnonzero(present), self.n_nodes, work)

    def sizes_with(self, nodes: Array, work: Work) -> Array:
        """Return for each absent node the size of its component if it alone were put back."""
        sizes = np.empty(len(nodes), dtype=np.int64)
        _sizes_with(self.graph, self._present, self._parent, self._seen, nodes, sizes)
        work.spend(len(nodes) + self._degree[nodes].sum())
        return sizes

    def put_back(self, nodes: Array, limit: int, work: Work, rising: bool = False) -> Array:
        """Put back in turn each of these nodes whose component would have at most `limit` nodes.

        If `rising` is True, the limit grows by as much as the largest component does. Many nodes
        can then join that component in one call, without being scored again after each.

        Return the size of each node's component as it came back, or 0 if the node stays out.
        """
        sizes = np.zeros(len(nodes), dtype=np.int64)
        state = self._present, self._parent, self._seen
        self.largest = _put_back(self.graph, *state, nodes, limit, rising, self.largest, sizes)
        work.spend(2 * (len(nodes) + self._degree[nodes].sum()))
        return sizes

    def sizes(self) -> Array:
        """Return the size of each component of the nodes that are present."""
        return -self._parent[self._present & (self._parent < 0)]

    def sizes_at_removal(self, order: Array, work: Work) -> Array:
        """Return the size of the component from which each node of an order is taken."""
        self.start_without(order, work)
        return self.put_back(order[::-1].copy(), self.n_nodes, work)[::-1]

    def sizes_along(self, order: Array, work: Work) -> Array:
        """Return the largest size after 0, 1, … n removals, for an order of all n nodes."""
        sizes = self.sizes_at_removal(order, work)
        # The largest component after i removals is the largest from which a later node is taken.
        return np.append(np.maximum.accumulate(sizes[::-1])[::-1], 0)

    def core(self, standing: Array, work: Work) -> Array:
        """Return a mask of the 2-core of the nodes that the mask `standing` marks.

        The 2-core holds all cycles, so it is where dismantling removes nodes first. What lies
        outside it is trees, which few removals break.
        """
        core, queue = standing.copy(), np.empty(self.n_nodes, dtype=np.int32)
        _peel_trees(self.graph, core, np.zeros_like(queue), queue)
        work.spend(self.graph.visits)
        return core


@inner_kernel
def _size_with(graph: Graph, present: Array, parent: Array, seen: Array, node: int) -> int:
    """Return 1 plus the sizes of the distinct components among a node's present neighbours.

    `parent` is the union-find forest, whose roots hold minus their size. `seen` marks the roots
    that have been counted, and is all False before and after.
    """
    neighbours = graph.indices[graph.indptr[node] : graph.indptr[node + 1]]
    size = 1
    for neighbour in neighbours:
        root = root_of(parent, neighbour)
        if present[neighbour] and not seen[root]:
            seen[root] = True
            size -= parent[root]
    for neighbour in neighbours:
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
    """Do the work of `Components.put_back`: fill in `sizes`, and return the new largest size."""
    for place, node in enumerate(nodes):
        size = _size_with(graph, present, parent, seen, node)
        if size > limit:
            continue
        present[node], sizes[place] = True, size
        for neighbour in graph.indices[graph.indptr[node] : graph.indptr[node + 1]]:
            if present[neighbour]:
                join(parent, node, neighbour)
        if rising:
            limit += max(size - largest, 0)
        largest = max(largest, size)
    return largest


@lean_kernel
def _peel_trees(graph: Graph, core: Array, degree: Array, stack: Array) -> None:
    """Reduce the mask `core` to its 2-core, by removing nodes of degree below 2 until none is left.

    `degree` must be all zeros, and `stack` is scratch space.
    """
    height = 0
    for node in range(len(core)):
        if core[node]:
            for neighbour in graph.indices[graph.indptr[node] : graph.indptr[node + 1]]:
                degree[node] += core[neighbour]
            stack[height] = node  # it stays there only if the stack grows on the next line
            height += degree[node] < 2
    while height:
        height -= 1
        node = stack[height]
        core[node] = False
        for neighbour in graph.indices[graph.indptr[node] : graph.indptr[node + 1]]:
            degree[neighbour] -= 1
            if core[neighbour] and degree[neighbour] == 1:
                stack[height] = neighbour
                height += 1


# --------------------------------------------------------------------------------------------------
# Mutual components of several graphs
# --------------------------------------------------------------------------------------------------


# The status of a node. It is absent, in the giant, or present but outside the giant. While one
# node's component is being found, a node may also be a candidate for it, or a candidate that the
# search in the current layer has reached.
_OUT, _GIANT, _DORMANT, _CANDIDATE, _REACHED = range(5)
# Finding a mutual component is charged as this many passes over the layers. It is a rough figure.
_PASSES = 4


class _State(NamedTuple):
    """The arrays on which the kernels of `MutualComponents` work.

    Attributes:
        stacked: All layers as one graph, in which a node's row for a layer is layer · n + node.
        status: Each node's status, from `_OUT` to `_REACHED`.
        touches_giant: Whether a node has a neighbour in the giant, as an array (n_layers, n).
        candidates: Starts with the node that is being put back, and the nodes that may join it.
        queue: Scratch space for a breadth-first search.
        giant_size: The size of the giant, in an array of one entry so that kernels can change it.
        visits: The visits that have not been charged yet, likewise.
    """

    stacked: Graph
    status: Array
    touches_giant: Array
    candidates: Array
    queue: Array
    giant_size: Array
    visits: Array


class MutualComponents:
    """The mutual components of several layers, as nodes are put back.

    Only the largest mutual component, the *giant*, is kept track of. The other nodes that are
    present are *dormant*: they may join the giant, or outgrow it, when a node comes back.

    `multiplex` holds the layers, restricted to the nodes that all of them have.
    """

    def __init__(self, multiplex: Multiplex) -> None:
        self._multiplex = multiplex
        n_layers, n = multiplex.positions.shape  # a row per layer, a column per node
        self.n_nodes = n
        # A row of `multiplex.edges` holds an edge's two ends and its layer.
        graphs = [
            Graph.of(n, multiplex.edges[multiplex.edges[:, 2] == i, :2]) for i in range(n_layers)
        ]
        # The sparsest layer comes first, since it rules out the most candidates.
        self.layers = sorted(graphs, key=lambda graph: graph.visits)
        self._matrices = [graph.matrix() for graph in self.layers]
        degrees = np.concatenate([[0], *(np.diff(graph.indptr) for graph in self.layers)])
        indices = np.concatenate([graph.indices for graph in self.layers])
        self._stacked = Graph(degrees.cumsum(), indices)

    @property
    def largest(self) -> int:
        return int(self._state.giant_size[0])

    def start_without(self, nodes: Array, work: Work) -> None:
        """Start anew, with all nodes present except these."""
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
        """Return for each absent node the size of its mutual component if it alone were put back.

        If the work runs out, the remaining nodes get the largest possible size.
        """
        sizes = np.full(len(nodes), self.n_nodes)
        done = 0
        while done < len(nodes) and work:
            done += _mutual_sizes_with(self._state, nodes[done:], sizes[done:])
            self._charge_visits(work)
        return sizes

    def put_back(self, nodes: Array, limit: int, work: Work, rising: bool = False) -> Array:
        """Put back nodes as `Components.put_back` does. If the work runs out, the rest stay out."""
        sizes = np.zeros(len(nodes), dtype=np.int64)
        done, largest_at_first = 0, self.largest
        while done < len(nodes) and work:
            limit_now = limit + rising * (self.largest - largest_at_first)
            done += _put_back_mutually(self._state, nodes[done:], limit_now, rising, sizes[done:])
            self._charge_visits(work)
        return sizes

    def _charge_visits(self, work: Work) -> None:
        work.spend(self._state.visits[0])
        self._state.visits[0] = 0

    def sizes_along(self, order: Array, work: Work) -> Array:
        """Return the giant's size after 0, 1, … n removals, for an order of all n nodes."""
        # `mutual_sizes` covers stages 0 to n − 1, where stage s follows s removals. It takes the
        # first stage without each node and each edge, so stage n means never.
        # The argsort of a permutation is its inverse: each node's place in the order.
        gone_from = np.argsort(order) + 1
        never_cut = np.full(len(self._multiplex.edges), self.n_nodes)
        # It bisects the stages, which takes log2(n) rounds.
        work.spend(_PASSES * self._stacked.visits * np.log2(self.n_nodes))
        sizes = mutual_sizes(self._multiplex, gone_from, never_cut, n_stages=self.n_nodes)
        # It counts only components with edges, whereas here a lone node has size 1.
        return np.append(np.maximum(sizes, 1), 0)

    def core(self, standing: Array, work: Work) -> Array:
        """Return a mask of the largest mutual component of the nodes that `standing` marks."""
        work.spend(_PASSES * self._stacked.visits)
        return mutual_component(self._multiplex, standing)


@lean_kernel
def _mutual_sizes_with(state: _State, nodes: Array, sizes: Array) -> int:
    """Fill in `sizes` for as many nodes as `VISITS_AT_ONCE` allows, and return their number."""
    for place, node in enumerate(nodes):
        count, joins_giant = _component_of(state, node)
        sizes[place] = count + joins_giant * state.giant_size[0]
        _set_status(state, count, _DORMANT)
        state.status[node] = _OUT
        if state.visits[0] > VISITS_AT_ONCE:
            return place + 1
    return len(nodes)


@lean_kernel
def _put_back_mutually(state: _State, nodes: Array, limit: int, rising: bool, sizes: Array) -> int:
    """Try to put back as many nodes as `VISITS_AT_ONCE` allows, and return their number."""
    for place, node in enumerate(nodes):
        count, joins_giant = _component_of(state, node)
        size = count + joins_giant * state.giant_size[0]
        _set_status(state, count, _DORMANT)
        if size > limit:
            state.status[node] = _OUT
        else:
            sizes[place] = size
            if size > state.giant_size[0]:
                limit += rising * (size - state.giant_size[0])
                _grow_giant(state, count, joins_giant)
        if state.visits[0] > VISITS_AT_ONCE:
            return place + 1
    return len(nodes)


@inner_kernel
def _grow_giant(state: _State, count: int, joins_giant: bool) -> None:
    """Add the first `count` candidates to the giant, or let them replace it as the largest."""
    n_layers, n = state.touches_giant.shape
    if not joins_giant:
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
            for entry in _visit_neighbours(state, layer, node):
                state.touches_giant[layer, state.stacked.indices[entry]] = True


@inner_kernel
def _component_of(state: _State, node: int) -> tuple[int, bool]:
    """Find the mutual component that a node would be in if it came back.

    First try whether the node joins the giant, and otherwise find its own component. Return the
    number of the component's nodes outside the giant, which are left at the start of
    `state.candidates`, and whether the giant belongs to the component too. These nodes keep the
    status `_CANDIDATE`, which the caller must replace.
    """
    for joins_giant in (True, False):
        count = _keep_connected(state, _gather_candidates(state, node, joins_giant), joins_giant)
        if count:
            break
    return count, joins_giant


@inner_kernel
def _gather_candidates(state: _State, node: int, joins_giant: bool) -> int:
    """List the node and the dormant ones that might share its component, and return their number.

    A dormant node can newly join the giant only through a chain of edges from this node, each
    leading to a node that has no neighbour in the giant in that edge's layer. Joining nodes that no
    such chain reaches would be tied to the giant in every layer without this node. They would then
    be in the giant already, since it is always kept maximal.

    To form another component with this node, a dormant node must be connected to it in every layer,
    so searching the first is enough.
    """
    state.candidates[0], state.status[node] = node, _CANDIDATE
    head, count = 0, 1
    while head < count:
        for layer in range(len(state.touches_giant) if joins_giant else 1):
            for entry in _visit_neighbours(state, layer, state.candidates[head]):
                other = state.stacked.indices[entry]
                if state.status[other] == _DORMANT and not (
                    joins_giant and state.touches_giant[layer, other]
                ):
                    state.candidates[count], state.status[other] = other, _CANDIDATE
                    count += 1
        head += 1
    return count


@inner_kernel
def _keep_connected(state: _State, count: int, joins_giant: bool) -> int:
    """Drop candidates until the rest are connected in every layer, and return their number.

    They must be connected to the giant if `joins_giant`, and otherwise to the first candidate. The
    layers take turns to run a breadth-first search, and drop the candidates that it misses. A layer
    *agrees* once it has been searched, since those that it keeps are connected in it, until another
    layer drops some. The loop ends when all layers agree. Return 0 if the first candidate, the node
    that is being put back, is itself dropped.
    """
    n_layers, first = len(state.touches_giant), state.candidates[0]
    layer = n_agreeing = 0
    while n_agreeing < n_layers:
        # The search starts from the candidates next to the giant, or else from the first alone.
        head = tail = 0
        for node in state.candidates[:count]:
            if state.touches_giant[layer, node] if joins_giant else node == first:
                state.queue[tail], state.status[node] = node, _REACHED
                tail += 1
        while head < tail < count:
            for entry in _visit_neighbours(state, layer, state.queue[head]):
                other = state.stacked.indices[entry]
                if state.status[other] == _CANDIDATE:
                    state.queue[tail], state.status[other] = other, _REACHED
                    tail += 1
            head += 1
        if state.status[first] != _REACHED:
            _set_status(state, count, _DORMANT)
            return 0
        # Move the reached candidates to the front. Each is written at `kept`, which never passes
        # the place being read, and stays there only if `kept` then advances.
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
def _visit_neighbours(state: _State, layer: int, node: int) -> range:
    """Return the range of a node's neighbours in `stacked.indices`, and count them as visited."""
    row = layer * len(state.status) + node
    begin, end = state.stacked.indptr[row], state.stacked.indptr[row + 1]
    state.visits[0] += 1 + end - begin
    return range(begin, end)


@inline_kernel
def _set_status(state: _State, count: int, status: int) -> None:
    """Give the first `count` candidates this status."""
    for node in state.candidates[:count]:
        state.status[node] = status
