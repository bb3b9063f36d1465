"""The rule of limited supply: what the live sources can give is shared fairly among the users.

Under `Network(supply=..., demand=...)` supply flows through live nodes and uncut edges, each edge
carrying at most its `edge_capacity`. A node's *service* is the share of its demand that it gets.
The allocation is *max-min fair*: the lowest service is as high as it can be, then the next lowest,
and so on. That allocation is unique, and its total is the maximum flow. A live node without demand
has service 1 if a live source reaches it, and else 0.

The rule fails no node. It lowers service, which can fail the nodes that depend on a user, and which
enters the measure `served`, the share of all demand that is met.

A *source* is a node with supply, and a *user* one with demand. A *draw* is one random sample of the
system. The methods that override those of `CascadeRule` and `RuleState` are described in `base.py`:
a single cascade calls the state's `lower_service`, and a compiled batch calls `_lower_service`.

The work is done by kernels, which numba compiles. `fill_service` takes only arrays and creates
none, so that another kernel can call it in a loop. Within them a node is given by its position in
its network, and an edge by its row in `topology.edges()`. Python can call a `@kernel`, whereas only
kernels can call an `@inner_kernel` or an `@inline_kernel`. `signed(0)` is a plain integer, since
numba would compile a callee once more for a literal 0. `add_work` counts the work done, so that a
long loop can be interrupted.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from topocascade._support.jit import add_work, inline_kernel, inner_kernel, kernel, signed
from topocascade._support.types import Array
from topocascade.graphs.edges import edge_ends
from topocascade.graphs.topology import Topology
from topocascade.model.network import supply_of
from topocascade.model.system import System
from topocascade.rules.base import (
    CascadeRule,
    CompiledStep,
    Cuts,
    DrawView,
    RuleState,
    StepView,
    Theory,
)

# Supply that falls short of demand by less than this share does so by rounding alone.
_ROUNDING = 1e-12

_NONE = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class SupplyRule(CascadeRule):
    """One network with limited supply."""

    networks: tuple[int]

    cause = "supply"  # no failure is ever put down to it
    keeps_load = True  # it changes no node's load or capacity
    is_cheap = True  # a step costs one pass over the graph, or several with edge capacities

    @classmethod
    def declared_in(cls, system: System) -> list[Self]:
        networks = enumerate(system.networks.values())
        return [cls((i,)) for i, network in networks if supply_of(network) is not None]

    def start(self, draw: DrawView) -> RuleState:
        return _SupplyState(self, draw)

    def limits_service(self, draw: DrawView) -> bool:
        return True

    @property
    def any_link_matters(self) -> bool:
        """False, since supply flows along a network's edges, never along links between networks."""
        return False

    def outside_of(self, theory: Theory, system: System) -> str:
        """Return why no theory applies: supply needs individual nodes, which theories average."""
        name = system.names[self.networks[0]]
        return f"Network {name!r} has supply=, and the mean field has no single nodes."

    def has_compiled_step(self, draw: DrawView) -> bool:
        """Return False for a complete graph, which may have too many edges to list."""
        return not draw.topologies[self.networks[0]].is_complete

    @staticmethod
    def compiled_step(draw: DrawView, rules: Sequence["SupplyRule"]) -> CompiledStep:
        networks = [rule.networks[0] for rule in rules]
        graphs = tuple(supply_graph(draw, network) for network in networks)
        n_nodes = max(len(graph.demand) for graph in graphs)
        scratch = new_scratch(n_nodes, max(len(graph.edge) for graph in graphs))
        return CompiledStep(
            (np.array(networks), graphs, scratch, np.empty(n_nodes)), _lower_service
        )


class _SupplyState(RuleState):
    def __init__(self, rule: SupplyRule, draw: DrawView) -> None:
        super().__init__(rule, draw)
        (self.network,) = rule.networks
        self.draw = draw
        self.span = slice(draw.start[self.network], draw.start[self.network + 1])
        # The service last found, and for how many live nodes. Failed nodes stay failed, so their
        # count shows whether any has changed.
        self.service, self.n_alive = np.zeros(0), -1

    def follow(self, cuts: Cuts) -> None:
        """Take the new record of cut edges, and reset the count so that service is found anew."""
        self.cuts, self.n_alive = cuts, -1

    def failing(self, alive: Array, step: int) -> Array:
        """Return no node, since a lack of service does not by itself fail one."""
        return _NONE

    def lower_service(self, alive: Array, service: Array) -> None:
        alive, service = alive[self.span], service[self.span]
        n_alive = int(np.count_nonzero(alive))
        if n_alive != self.n_alive:
            self.service, self.n_alive = self._allocate(alive), n_alive
        np.minimum(service, self.service, out=service)

    def _allocate(self, alive: Array) -> Array:
        """Return the service of each of the network's nodes."""
        draw, network = self.draw, self.network
        cut_edges = self.cuts.edges.get(network)
        is_unobstructed = cut_edges is None and network not in draw.edge_capacities
        if draw.topologies[network].is_complete and is_unobstructed:
            # A complete graph is one component, and may have too many edges to list.
            return _pooled_service(draw.supplies[network], draw.demands[network], alive)
        cut_edges = _NONE if cut_edges is None else cut_edges.astype(np.int64, copy=False)
        return _service_without(supply_graph(draw, network), alive, cut_edges)


def _pooled_service(supply: Array, demand: Array, alive: Array) -> Array:
    """Return each node's service where all live nodes are joined by unlimited edges."""
    available, wanted = supply[alive].sum(), demand[alive].sum()
    share = 1.0 if available >= wanted * (1 - _ROUNDING) else available / wanted
    return np.where(alive & (available > 0), np.where(demand > 0, share, 1.0), 0.0)


# --------------------------------------------------------------------------------------------------
# The arrays that the kernels work on
# --------------------------------------------------------------------------------------------------


class SupplyGraph(NamedTuple):
    """A network with limited supply. Each edge is two *arcs*, one in each direction.

    Attributes:
        indptr: The arcs that leave node v are those from `indptr[v]` up to `indptr[v + 1]`.
        head: For each arc, the node that it leads to.
        edge: For each arc, its edge.
        twin: For each arc, the arc of the same edge in the other direction.
        capacity: The most that each arc can carry. It is 0 against a directed edge.
        supply: What each node can give, which is finite.
        demand: What each node wants.
        is_pooled: Whether the edges have neither capacities nor directions.
    """

    indptr: Array
    head: Array
    edge: Array
    twin: Array
    capacity: Array
    supply: Array
    demand: Array
    is_pooled: bool


def supply_graph(draw: DrawView, network: int) -> SupplyGraph:
    """Return the arrays of a network with limited supply.

    They are built once for each draw, and kept in its `memo`. The arcs depend on the graph alone,
    so they go in `graph_memo`, which several draws may share.
    """

    def build() -> SupplyGraph:
        topology, demand = draw.topologies[network], np.array(draw.demands[network], dtype=float)
        indptr, head, edge, twin, is_forward = draw.graph_memo.get(
            ("arcs", network), lambda: _arcs(topology)
        )
        edge_capacity = draw.edge_capacities.get(network)
        capacity = np.full(len(edge), np.inf) if edge_capacity is None else edge_capacity[edge]
        if topology.directed:
            capacity[~is_forward] = 0
        # The kernels need finite supplies. No source can give more than the total demand, so this
        # cap changes no service. That total is positive, since `Network` refuses a demand of all 0.
        supply = np.minimum(draw.supplies[network], demand.sum())
        is_pooled = edge_capacity is None and not topology.directed
        return SupplyGraph(indptr, head, edge, twin, capacity, supply, demand, is_pooled)

    return draw.memo.get(("supply", network), build)


def _arcs(topology: Topology) -> tuple[Array, Array, Array, Array, Array]:
    """Return `indptr`, `head`, `edge` and `twin`, and which arcs follow their edge's direction."""
    # Before they are sorted by tail, arc 2e runs along edge e, and arc 2e + 1 against it.
    tails = edge_ends(topology).ravel()
    unsorted = np.argsort(tails, kind="stable")  # for each sorted arc, its index before sorting
    place = np.argsort(unsorted)  # the inverse of that
    opposite = unsorted ^ 1  # flipping the last bit swaps 2e and 2e + 1
    indptr = np.searchsorted(tails[unsorted], np.arange(topology.n_nodes + 1))
    return indptr, tails[opposite], unsorted // 2, place[opposite], unsorted % 2 == 0


class Scratch(NamedTuple):
    """Working space for `fill_service`, which needs nothing in it and leaves nothing of use.

    Attributes:
        residual: For each arc, how much more it can carry.
        excess: For each node, what it holds beyond what it is meant to consume. A negative excess
            is a deficit.
        distance: For each node, the fewest usable arcs from a node with an excess, or -1.
        queue: The nodes in the order of a breadth-first search.
        next_arc: For each node, the first of its arcs that a depth-first search has not ruled out.
        path: The arcs on that search's way from its start.
        members: The nodes, arranged so that those of each region are together.
        region_end: For the place in `members` at which a region begins, the place where it ends.
    """

    residual: Array
    excess: Array
    distance: Array
    queue: Array
    next_arc: Array
    path: Array
    members: Array
    region_end: Array


@kernel
def new_scratch(n_nodes: int, n_arcs: int) -> Scratch:
    """Return working space that serves any network of at most this size."""
    rows = np.empty((6, n_nodes), dtype=np.int64)
    residual, excess = np.empty(n_arcs), np.empty(n_nodes)
    return Scratch(residual, excess, rows[0], rows[1], rows[2], rows[3], rows[4], rows[5])


# --------------------------------------------------------------------------------------------------
# The allocation
# --------------------------------------------------------------------------------------------------


@kernel
def _service_without(graph: SupplyGraph, alive: Array, cut_edges: Array) -> Array:
    """Return each node's service, given a mask of the live nodes and a list of the cut edges."""
    is_cut = np.zeros(len(graph.edge) // 2, dtype=np.bool_)
    for edge in cut_edges:
        is_cut[edge] = True
    service = np.empty(len(alive))
    fill_service(graph, alive, is_cut, new_scratch(len(alive), len(graph.edge)), service)
    return service


@inner_kernel
def _lower_service(
    arrays: tuple[Array, tuple[SupplyGraph, ...], Scratch, Array], view: StepView, turn: int
) -> None:
    """Allocate the supply anew in each network that has changed, for a cascade of a batch.

    A network has changed if it has just lost a node, or if the cascade is new. `arrays` comes from
    `SupplyRule.compiled_step`. Every compiled step takes `turn`, but only those that fail nodes
    use it.
    """
    networks, graphs, scratch, allocated = arrays
    for place in range(len(networks)):
        network = networks[place]
        if view.has_changed[network]:
            span = slice(view.start[network], view.start[network + 1])
            alive, service = view.alive[span], view.service[span]
            is_cut = view.is_cut[view.edge_start[network] : view.edge_start[network + 1]]
            fill_service(graphs[place], alive, is_cut, scratch, allocated[: len(alive)])
            for node in range(len(alive)):
                service[node] = min(service[node], allocated[node])


@inner_kernel
def fill_service(
    graph: SupplyGraph, alive: Array, is_cut: Array, scratch: Scratch, service: Array
) -> None:
    """Write each node's max-min fair service into `service`.

    `alive` is a mask of the network's nodes, and `is_cut` one of its edges.
    """
    for node in range(len(service)):
        service[node] = 0.0
    if graph.is_pooled:
        _share_within_components(graph, alive, is_cut, scratch, service)
    else:
        _share_by_maximum_flows(graph, alive, is_cut, scratch, service)


@inline_kernel
def _share_met(available: float, wanted: float) -> float:
    """Return min(1, available / wanted), which is 1 if nothing is wanted."""
    return 1.0 if available >= wanted * (1 - _ROUNDING) else available / wanted


@inner_kernel
def _share_within_components(
    graph: SupplyGraph, alive: Array, is_cut: Array, scratch: Scratch, service: Array
) -> None:
    """Give the users of each component that has a source the same share of their demand.

    A breadth-first search finds the component, and marks its nodes by a `distance` of 0.
    """
    distance, queue = scratch.distance, scratch.queue
    for node in range(len(service)):
        distance[node] = -1
    for source in range(len(service)):
        if distance[source] >= 0 or not (alive[source] and graph.supply[source] > 0):
            continue
        distance[source], queue[0] = 0, source
        n_visited, n_found = 0, 1
        available = wanted = 0.0
        while n_visited < n_found:
            node = queue[n_visited]
            n_visited += 1
            available += graph.supply[node]
            wanted += graph.demand[node]
            for arc in range(graph.indptr[node], graph.indptr[node + 1]):
                neighbour = graph.head[arc]
                if distance[neighbour] < 0 and alive[neighbour] and not is_cut[graph.edge[arc]]:
                    distance[neighbour], queue[n_found] = 0, neighbour
                    n_found += 1
        share = _share_met(available, wanted)
        for node in queue[:n_found]:
            service[node] = share if graph.demand[node] > 0 else 1.0


@inner_kernel
def _share_by_maximum_flows(
    graph: SupplyGraph, alive: Array, is_cut: Array, scratch: Scratch, service: Array
) -> None:
    """Find the max-min fair service by dividing the network along minimum cuts.

    This is the decomposition algorithm for a lexicographically optimal flow. A *region* is a set of
    nodes with a fixed amount to share, and the first is all that the sources reach. We try to give
    all its users the same share, by a maximum flow. If that fails, a cut of full edges divides it
    into a side that has more than that share and a side that has less. No fairer allocation can
    send more across, so those edges keep their flow, and each side becomes a region of its own.

    The regions are consecutive slices of `members`, and those before `begin` are finished. A split
    leaves `begin` where it is, so the richer side is tried next, and the poorer one waits after it.
    """
    n_nodes, excess, members = len(service), scratch.excess, scratch.members
    for node in range(n_nodes):
        members[node] = node
        excess[node] = graph.supply[node] if alive[node] else 0.0
        for arc in range(graph.indptr[node], graph.indptr[node + 1]):
            is_open = alive[node] and alive[graph.head[arc]] and not is_cut[graph.edge[arc]]
            scratch.residual[arc] = graph.capacity[arc] if is_open else 0.0
    n_reached = _search_from_excess(graph, members[:n_nodes], scratch)
    for place in range(n_reached):
        members[place] = scratch.queue[place]

    begin, work = signed(0), signed(0)
    scratch.region_end[0] = n_reached
    while begin < n_reached:
        end = scratch.region_end[begin]
        region = members[begin:end]
        # The flow of earlier tries is kept, but their consumption is undone. So here a node's
        # excess is its supply plus its net inflow, which includes what has crossed earlier cuts.
        available = wanted = 0.0
        for node in region:
            available += excess[node]
            wanted += graph.demand[node]
        share = _share_met(available, wanted)
        for node in region:
            excess[node] -= share * graph.demand[node]
        # Dinic's algorithm. It ends when no excess can reach a deficit.
        n_richer = _search_from_excess(graph, region, scratch)
        while _has_deficit(scratch.queue[:n_richer], excess):
            _send_blocking_flow(graph, scratch.queue[:n_richer], scratch)
            n_richer = _search_from_excess(graph, region, scratch)
            work = add_work(work, len(region))

        # A deficit with no excess anywhere is due to rounding.
        if n_richer > 0 and _has_deficit(region, excess):
            for node in region:
                excess[node] += share * graph.demand[node]
            _separate_richer_side(graph, region, scratch)
            scratch.region_end[begin], scratch.region_end[begin + n_richer] = begin + n_richer, end
        else:
            for node in region:
                service[node] = share if graph.demand[node] > 0 else 1.0
            begin = end


@inner_kernel
def _has_deficit(nodes: Array, excess: Array) -> bool:
    for node in nodes:  # noqa: SIM110 - numba compiles no generators
        if excess[node] < 0:
            return True
    return False


@inner_kernel
def _search_from_excess(graph: SupplyGraph, region: Array, scratch: Scratch) -> int:
    """Return how many nodes the region's excess can reach, and put them at the front of `queue`.

    It is a breadth-first search along the arcs that can carry more, and sets each `distance`.
    It cannot leave the region, because every arc that leads out has a residual of 0. So the stale
    distances of other nodes do no harm.
    """
    distance, queue = scratch.distance, scratch.queue
    n_visited = n_found = 0
    for node in region:
        distance[node] = -1
        if scratch.excess[node] > 0:
            distance[node], queue[n_found] = 0, node
            n_found += 1
    while n_visited < n_found:
        node = queue[n_visited]
        n_visited += 1
        for arc in range(graph.indptr[node], graph.indptr[node + 1]):
            neighbour = graph.head[arc]
            if scratch.residual[arc] > 0 and distance[neighbour] < 0:
                distance[neighbour], queue[n_found] = distance[node] + 1, neighbour
                n_found += 1
    return n_found


@inner_kernel
def _send_blocking_flow(graph: SupplyGraph, reached: Array, scratch: Scratch) -> None:
    """Send excess to deficits along shortest paths, until every such path has a full arc.

    Each sending makes an excess, a deficit or a residual exactly 0, so this ends despite rounding.
    """
    excess, residual, distance = scratch.excess, scratch.residual, scratch.distance
    next_arc, path = scratch.next_arc, scratch.path
    for node in reached:
        next_arc[node] = graph.indptr[node]
    for source in reached:
        node, depth = source, 0
        while excess[source] > 0:
            arc = next_arc[node]
            if excess[node] < 0:
                amount = min(excess[source], -excess[node])
                for used in path[:depth]:
                    amount = min(amount, residual[used])
                for used in path[:depth]:
                    residual[used] -= amount
                    residual[graph.twin[used]] += amount
                excess[source] -= amount
                excess[node] += amount
                node, depth = source, 0
            elif arc == graph.indptr[node + 1]:  # a dead end, so go back by one arc
                if depth == 0:
                    break
                depth -= 1
                node = graph.head[graph.twin[path[depth]]]
                next_arc[node] += 1
            elif residual[arc] > 0 and distance[graph.head[arc]] == distance[node] + 1:
                path[depth] = arc
                node, depth = graph.head[arc], depth + 1
            else:
                next_arc[node] += 1


@inner_kernel
def _separate_richer_side(graph: SupplyGraph, region: Array, scratch: Scratch) -> None:
    """Move the nodes that the last search reached to the region's front, and close the cut.

    The arcs that leave those nodes are full already, so only their twins need closing.
    """
    n_richer = 0
    for place in range(len(region)):
        node = region[place]
        if scratch.distance[node] < 0:
            continue
        region[place], region[n_richer] = region[n_richer], node
        n_richer += 1
        for arc in range(graph.indptr[node], graph.indptr[node + 1]):
            if scratch.distance[graph.head[arc]] < 0:
                scratch.residual[graph.twin[arc]] = 0.0
