"""Rankings of nodes and edges for targeted attacks, recalculated after each removal.

`recalculated_order` gives the order of an adaptive attack, which always takes the node or edge of
highest degree, betweenness or PageRank in what is left. `edge_scores` ranks the edges of the intact
graph; for its nodes, see `topology.centrality`. Lengths and weights play no part.

A node's position is its index in the topology, and an edge's is its row in `topology.edges()`. An
*arc* is one direction of an edge. A function marked as a kernel is compiled by numba.
"""

from collections.abc import Callable

import numpy as np

from topocascade._support.jit import inline_kernel, lean_kernel, signed, unsigned
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array
from topocascade.graphs.components import component_labels
from topocascade.graphs.paths import Arcs, chosen_arcs, load_from, route_pairs, solve_blocks
from topocascade.graphs.topology import CENTRALITIES, Topology

EDGE_CENTRALITIES = ("degree", "betweenness")

# Scores within this relative distance of the highest count as equal, so that rounding does not
# decide between nodes that are alike.
_TIE = 1e-9
# PageRank's customary damping factor.
_DAMPING = 0.85
# PageRank is iterated until no node has this much left to pass on. It must stay far below a tie.
_SETTLED = 1e-13
# About how many sweeps that takes. It serves only to estimate the cost.
_PAGERANK_SWEEPS = 100
# Ctrl-C takes effect only when a kernel returns, so one call makes this many steps, a round number.
_STEPS_AT_ONCE = 1_000_000


def edge_scores(topology: Topology, by: str) -> Array:
    """Return each edge's betweenness, or with `by="degree"` the product of its ends' degrees."""
    _check_ranking(by, "edges")
    if by == "degree":
        return np.asarray(topology.degree[topology.edges()].prod(axis=1), dtype=float)
    graph = _Remains(topology)
    return graph.edge_betweenness(graph.live)


def recalculated_order(
    topology: Topology,
    by: str,
    of: str = "nodes",
    count: int | None = None,
    known: Array | None = None,
) -> Array:
    """Return the positions of the first `count` nodes or edges to go, by default of all.

    `by` names the centrality, and `of` is "nodes" or "edges". Each one to go has the highest score
    in what the removals before it have left, and ties go to the lowest position. `known` is an
    earlier answer for a smaller count, from which the order may be continued.
    """
    _check_ranking(by, of)
    total = topology.n_nodes if of == "nodes" else topology.n_edges
    order = np.arange(total if count is None else min(count, total))
    if topology.is_complete and of == "nodes":
        return order  # All nodes tie at every turn.
    if by == "degree":
        fill = _order_nodes_by_degree if of == "nodes" else _order_edges_by_degree
        fill(topology, order)
        return order
    done = 0 if known is None else len(known)
    if known is not None:
        order[:done] = known
    _order_by_component(_Remains(topology), by, of, order, done)
    return order


def recalculation_cost(
    topology: Topology, by: str, of: str = "nodes", count: int | None = None
) -> float:
    """Return about how many visits to an edge `recalculated_order` makes on a connected graph.

    A graph that falls apart early, as a grid does, costs far less.
    """
    _check_ranking(by, of)
    total = topology.n_nodes if of == "nodes" else topology.n_edges
    if topology.is_complete and of == "nodes":
        return float(total)
    one_pass = topology.n_nodes + 2.0 * topology.n_edges
    if by == "degree":
        # For edges this is an upper bound: a score falls with each other edge at its ends.
        visits = one_pass if of == "nodes" else np.square(topology.degree, dtype=float).sum()
        return float(visits * np.log2(total + 2))
    passes = topology.n_nodes if by == "betweenness" else _PAGERANK_SWEEPS
    return one_pass * passes * (total if count is None else min(count, total))


def _check_ranking(by: object, of: str) -> None:
    """Raise an error unless `by` is a centrality that exists for these nodes or edges."""
    known = CENTRALITIES if of == "nodes" else EDGE_CENTRALITIES
    if not isinstance(by, str) or by not in known:
        given = f"by={by!r}" if isinstance(by, str) else "This ranking"
        raise ValueError(
            f"{given} cannot be computed from the graph for its {of}. Give one of "
            f"{', '.join(map(repr, known))}."
        )


def _order_nodes_by_degree(topology: Topology, order: Array) -> None:
    """Fill `order` with the nodes of highest remaining degree, using a heap with lazy updates.

    Degrees only fall. So the heap may hold old scores, which are too high. A node at the top is
    taken only once its score has been brought up to date and it is still at the top.
    """
    assert topology.indptr is not None
    assert topology.indices is not None
    first, neighbours = topology.indptr, topology.indices
    if topology.directed:
        arcs = _both_ways(topology.n_nodes, topology.edges())[0]
        first, neighbours = arcs.first, arcs.head
    degree = topology.degree.astype(np.int64)
    heap = _as_heap(degree, np.arange(topology.n_nodes))
    taken = 0
    while taken < len(order):
        check_cancelled()
        taken = _take_nodes(heap, first, neighbours, degree, order, taken)


def _order_edges_by_degree(topology: Topology, order: Array) -> None:
    """Fill `order` with the edges whose ends have the highest product of remaining degrees.

    In one heap of all edges, each removal at a hub would outdate all of the hub's other edges,
    which takes quadratic time on a star. So each edge belongs to its end of higher degree, called
    its hub. Each hub has a heap of its edges by the degree of their far ends, an order that the
    hub's own degree does not change. The main heap holds only the best edge of each hub. Both
    kinds of heap are updated lazily.
    """
    degree, ends = topology.degree.astype(np.int64), topology.edges().astype(np.int64)
    first_is_hub = degree[ends[:, 0]] >= degree[ends[:, 1]]
    hub = np.where(first_is_hub, ends[:, 0], ends[:, 1])
    far_end = np.where(first_is_hub, ends[:, 1], ends[:, 0])
    by_hub = np.lexsort((-degree[far_end], hub))
    hub_heaps = np.column_stack([degree[far_end[by_hub]], by_hub])
    first = np.searchsorted(hub[by_hub], np.arange(topology.n_nodes + 1))
    # The top edge of each hub's heap, for the hubs that have any.
    best = by_hub[first[:-1][np.diff(first) > 0]]
    heap = _as_heap(degree[hub[best]] * degree[far_end[best]], best)
    taken = 0
    while taken < len(order):
        check_cancelled()
        taken = _take_edges(heap, hub_heaps, first, hub, far_end, degree, order, taken)


def _as_heap(scores: Array, positions: Array) -> Array:
    """Return rows of (score, position), highest score first. Sorted rows are a binary heap."""
    return np.column_stack([scores, positions])[np.lexsort((positions, -scores))]


@lean_kernel
def _take_nodes(
    heap: Array, first: Array, neighbours: Array, degree: Array, order: Array, taken: int
) -> int:
    """Go on filling `order` from `order[taken]` for a while, and return the number taken by then.

    The top of the heap goes if its score is up to date. Otherwise it gets its true score, and
    sinks. The neighbours of v are `neighbours[first[v] : first[v + 1]]`.
    """
    for _ in range(_STEPS_AT_ONCE):
        node = heap[0, 1]
        score = degree[node]
        if score == heap[0, 0]:
            order[taken] = node
            taken += 1
            if taken == len(order):
                break
            for entry in range(first[node], first[node + 1]):
                degree[neighbours[entry]] -= 1
            # A node that is taken sinks below all others, and stays in the heap.
            score = -1
        _lower_top(heap, score)
    return taken


@lean_kernel
def _take_edges(
    heap: Array,
    hub_heaps: Array,
    first: Array,
    hub: Array,
    far_end: Array,
    degree: Array,
    order: Array,
    taken: int,
) -> int:
    """Go on filling `order` from `order[taken]` for a while, and return the number taken by then.

    `_order_edges_by_degree` describes the heaps. The rows of `heap` are (product of degrees, edge).
    Those of hub v, `hub_heaps[first[v] : first[v + 1]]`, are (degree of the far end, edge). Each
    step either corrects the top of one heap, or takes the edge if both tops are up to date.
    """
    for _ in range(_STEPS_AT_ONCE):
        node = hub[heap[0, 1]]
        hub_heap = hub_heaps[first[node] : first[node + 1]]
        far_degree, edge = hub_heap[0, 0], hub_heap[0, 1]
        score = degree[node] * far_degree
        if far_degree < 0:  # all edges of this hub are gone
            _lower_top(heap, -1)
        elif far_degree != degree[far_end[edge]]:
            _lower_top(hub_heap, degree[far_end[edge]])
        elif score != heap[0, 0] or edge != heap[0, 1]:
            heap[0, 1] = edge
            _lower_top(heap, score)
        else:
            order[taken] = edge
            taken += 1
            if taken == len(order):
                break
            degree[node] -= 1
            degree[far_end[edge]] -= 1
            _lower_top(hub_heap, -1)
    return taken


@inline_kernel
def _lower_top(heap: Array, score: int) -> None:
    """Give the top row of a heap of (score, position) a lower score, and let it sink."""
    position = heap[0, 1]
    gap = 0
    while 2 * gap + 1 < len(heap):
        child = unsigned(2 * gap + 1)
        sibling = unsigned(min(2 * gap + 2, len(heap) - 1))
        child += unsigned(_precedes(heap, sibling, heap[child, 0], heap[child, 1]))
        if not _precedes(heap, child, score, position):
            break
        heap[gap, 0], heap[gap, 1] = heap[child, 0], heap[child, 1]
        gap = signed(child)
    heap[gap, 0], heap[gap, 1] = score, position


@inline_kernel
def _precedes(heap: Array, row: int, score: int, position: int) -> bool:
    """Return whether a row of the heap outranks (score, position). The lower position wins ties."""
    return bool((heap[row, 0] > score) | ((heap[row, 0] == score) & (heap[row, 1] < position)))


def _both_ways(n_nodes: int, ends: Array) -> tuple[Arcs, Array]:
    """Return a graph with two arcs for each row of `ends`, and the row that each arc comes from."""
    arcs, original = _as_arcs(n_nodes, np.concatenate([ends, ends[:, ::-1]]))
    # The second half of the arcs repeats the rows in reverse direction.
    return arcs, original % max(len(ends), 1)


def _as_arcs(n_nodes: int, ends: Array) -> tuple[Arcs, Array]:
    """Return a graph with one arc for each row of `ends`, and the row that each arc comes from."""
    tail, head = np.ascontiguousarray(ends.T, dtype=np.uint32)
    # All arcs are chosen, they have no lengths, and paths may pass through every node.
    return chosen_arcs(np.ones(len(ends), bool), tail, head, np.empty(0), np.ones(n_nodes, bool))


class _Remains:
    """What remains of a graph as its nodes or edges are removed.

    `arcs` holds the intact graph, and `edge_of` the position of the edge of each arc.

    `live` marks the arcs that are left. Each scoring method takes a mask of `chosen` arcs, and
    scores the graph that these form alone, so that one component can be scored without the others.
    """

    def __init__(self, topology: Topology) -> None:
        self.directed, self.ends = topology.directed, topology.edges()
        self.n_nodes = topology.n_nodes
        build = _as_arcs if self.directed else _both_ways
        self.arcs, self.edge_of = build(self.n_nodes, self.ends)
        self.live = np.ones(len(self.edge_of), dtype=bool)

    def remove(self, of: str, positions: Array) -> None:
        stands = np.ones(self.n_nodes if of == "nodes" else len(self.ends), dtype=bool)
        stands[positions] = False
        if of == "nodes":
            self.live &= stands.take(self.arcs.tail) & stands.take(self.arcs.head)
        else:
            self.live &= stands.take(self.edge_of)

    def node_betweenness(self, chosen: Array) -> Array:
        load, separated = self._arc_loads(chosen, count_first_arc=False)
        return np.asarray(np.bincount(self.arcs.tail, load, minlength=self.n_nodes) + separated)

    def edge_betweenness(self, chosen: Array) -> Array:
        load = self._arc_loads(chosen, count_first_arc=True)[0]
        return np.bincount(self.edge_of, load, minlength=len(self.ends)).astype(float)

    def pagerank(self, chosen: Array) -> Array:
        """Return PageRank up to a common factor, as the solution of y = 1 + damping · Pᵀ y.

        P is the random walk's transition matrix. In this form each component can be solved alone.
        """
        arcs = self._graph_of(chosen)[0]
        rank, to_pass_on = np.ones(self.n_nodes), np.ones(self.n_nodes)
        senders = np.flatnonzero(np.diff(arcs.first))
        # One call follows about ten million arcs, and then Ctrl-C gets its turn.
        sweeps = 1 + 10 * _STEPS_AT_ONCE // (len(arcs.head) + 1)
        while not _pass_rank_on(arcs, senders, rank, to_pass_on, sweeps):
            check_cancelled()
        return rank

    def _graph_of(self, chosen: Array) -> tuple[Arcs, Array]:
        _, tail, head, length, passable = self.arcs
        return chosen_arcs(chosen, tail, head, length, passable)

    def _arc_loads(self, chosen: Array, *, count_first_arc: bool) -> tuple[Array, Array | float]:
        """Return the shortest paths' load on each arc, and the pairs that each cut node separates.

        With `count_first_arc` a path loads all its arcs, as edge betweenness needs. Without it, the
        arcs that leave a node carry only the paths that pass through that node.

        The second number is the part of a node's betweenness that the loads leave out, since an
        undirected graph is solved one biconnected component at a time. It is 0 if directed.
        """
        separated: Array | float = 0.0
        if self.directed:
            load = self._directed_loads(chosen, count_first_arc)
        else:
            # None says that there is no earlier solution to reuse.
            solved, separated, _ = solve_blocks(self.arcs, chosen, None, count_first_arc)
            load = solved.load
        if np.isnan(load.sum()):
            raise ValueError(
                "More than 1e308 shortest paths tie, which is too many to count for betweenness. "
                "Rank by 'degree'."
            )
        return load, separated

    def _directed_loads(self, chosen: Array, count_first_arc: bool) -> Array:
        arcs, original = self._graph_of(chosen)
        # Every pair sends one unit. `unused` takes the counts of nodes reached.
        ones, unused = np.ones(self.n_nodes), np.empty(self.n_nodes)
        origins = np.flatnonzero(np.diff(arcs.first))

        def route(origins: Array) -> Array:
            return route_pairs(arcs, origins, ones, ones, unused, count_first_arc)

        load = np.zeros(len(chosen))
        load[original] = load_from(origins, np.full(len(origins), len(original)), arcs, route)
        return load


@lean_kernel
def _pass_rank_on(arcs: Arcs, senders: Array, rank: Array, to_pass_on: Array, sweeps: int) -> bool:
    """Make up to `sweeps` Gauss–Seidel sweeps for PageRank, and return whether it has converged.

    `to_pass_on` is the rank that each node has received but not yet passed along its arcs, and
    `senders` are the nodes that have arcs.
    """
    for _ in range(sweeps):
        most = 0.0
        for node in senders:
            begin, end = arcs.first[node], arcs.first[node + 1]
            share = _DAMPING * to_pass_on[node] / (end - begin)
            most = max(most, to_pass_on[node])
            to_pass_on[node] = 0
            for arc in range(begin, end):
                head = arcs.head[unsigned(arc)]
                rank[head] += share
                to_pass_on[head] += share
        if most < _SETTLED:
            return True
    return False


def _order_by_component(graph: _Remains, by: str, of: str, order: Array, done: int) -> None:
    """Fill `order[done:]` by betweenness or PageRank.

    A removal changes the scores only in its own component, so only that is scored again. What has
    been removed has the score -1.
    """
    score: Callable[[Array], Array] = graph.pagerank
    if by == "betweenness":
        score = graph.node_betweenness if of == "nodes" else graph.edge_betweenness
    tail, head = graph.arcs.tail, graph.arcs.head
    # An item is a node or an edge. An edge lies in the component of its first end.
    node_of_item = np.arange(graph.n_nodes) if of == "nodes" else graph.ends[:, 0]
    graph.remove(of, order[:done])
    scores = score(graph.live)
    scores[order[:done]] = -1
    for turn in range(done, len(order)):
        check_cancelled()
        highest = scores.max()
        if highest == 0 or not graph.live.any():  # all tie from here on
            order[turn:] = np.flatnonzero(scores >= 0)[: len(order) - turn]
            return
        # `argmax` finds the first True, which is the lowest position among those that tie.
        order[turn] = removed = np.argmax(scores >= highest * (1 - _TIE))
        scores[removed] = -1
        component = component_labels(graph.n_nodes, tail, head, graph.live)
        changed = component == component[node_of_item[removed]]
        graph.live &= (
            (tail != removed) & (head != removed) if of == "nodes" else graph.edge_of != removed
        )
        stale = changed[node_of_item] & (scores >= 0)
        scores[stale] = score(graph.live & changed.take(tail))[stale]
