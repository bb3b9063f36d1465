"""`ShortestPaths`, the flow of Motter and Lai (2002): demand takes the shortest paths that are
left.

A node's load is its betweenness, weighted by the demand. This module turns the networks and their
links into one directed graph of *points* and *arcs*, and after each step routes again only the
demand in the parts that have changed. The points are the networks' nodes, or, where the nodes are
lines such as roads, the junctions between them.

The searches themselves are in `graphs/paths.py`, and `trips.py` reads the demand. A *place* is an
origin or destination of trips, and may have a point in each of several networks.

A point is *passable* if a path may go through it. All are, except the zones of a road network, such
as the centroids of a TNTP file, where paths only start or end. `arcs.passable` is that mask, so its
length is the number of points. A point is *open* if trips can start or end there now: a node is
while it lives, and a junction always is.

`Trips` holds two lists by place, in compressed sparse row form. Place i has the points
`points[first_point[i] : first_point[i + 1]]`, and `first_trip` likewise gives the span of its trips
in `destination` and `demand`. In `Points`, `labelled[j]` is a topology that holds the labels of
network j's points, and `numbers[j]` has their numbers in the one graph.

`@stored` gives the name under which the class is saved. `@told_of_cuts` declares that `solve` heeds
the edges that attacks have cut, which it is given in a `CutFlowGraph`.
"""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.checks import counted, error_subject, number, suggest, warn
from topocascade._support.jit import kernel
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade._support.warning_classes import ModelWarning
from topocascade.graphs.components import join, root_of
from topocascade.graphs.paths import (
    TIE,
    Arcs,
    SolvedBlocks,
    Trips,
    chosen_arcs,
    load_from,
    route_pairs,
    route_trips,
    solve_blocks,
)
from topocascade.graphs.topology import Topology
from topocascade.model.flow import CutFlowGraph, FlowGraph, FlowSolution, told_of_cuts
from topocascade.rules.trips import Points, find_points, locate_trips, parse_demand, same_demand


@dataclass(frozen=True, eq=False)
class _Memory:
    """What one step leaves for the next. `solved` is a `SolvedBlocks` or a `SolvedComponents`."""

    routes: Routes
    alive: Array
    live_arcs: Array
    solved: Any


@stored("shortest_paths")
@dataclass(frozen=True, eq=False, repr=False)
class ShortestPaths:
    """Rerouting: a node's load is the demand on the shortest paths that pass through it.

    A path's ends are not counted, and tied paths share its demand equally. Demand with no path is
    not served. With no arguments the load is the betweenness, as in Motter and Lai (2002).

    Networks that are given equal `ShortestPaths` objects are routed as one graph, in which each
    link is an edge.

    Where the nodes are lines, as from `line_graph` or `read_tntp`, paths run from junction to
    junction, and load every line on the way. Junctions never fail, and parallel lines are separate
    routes. A path may start or end at a zone, but not pass through it. Two such networks meet where
    two lines are linked and also have an end with the same label. They cannot be routed together
    with networks whose nodes are not lines.

    Lengths tie up to a relative 10⁻¹², and of parallel edges the shortest counts, once. A length
    of 0 counts as 4·10⁻¹² of all lengths together, an infinite one closes the edge, and a negative
    or missing one is an error. Without `demand`, a label that occurs in several networks is a
    separate origin and destination in each. Trips from a place to itself are left out, also of
    `served`.

    Args:
        weight: The edge attribute that holds lengths or travel times. By default each edge is one
            hop. Among equally long paths, those with the fewest edges of length 0 are taken.
        demand: The trips. By default there is one between each pair of nodes, or one each way if a
            network is directed. Give a table with the columns `origin`, `destination` and `demand`,
            a dict by `(origin, destination)`, or a matrix with a row for each origin. A
            label stands for its nodes in all the networks, and a trip runs between the closest pair
            of an origin's and a destination's nodes. To name single nodes, give the table the
            columns `origin_network` and `destination_network`.
        link_length: The length of a link between networks, in the unit of `weight`. It is not used
            where the nodes are lines.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If a demand or `link_length` is negative or missing.

    >>> import topocascade as tc
    >>> tc.ShortestPaths(weight="minutes", demand={("Quay", "Market"): 120}, link_length=5)
    ShortestPaths(weight='minutes', demand=<1 trip>, link_length=5)
    """

    weight: str | None = None
    demand: Any = None
    _: KW_ONLY
    link_length: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.weight, str | None):
            raise TypeError(
                f"weight is a {type(self.weight).__name__}. Give the name of an edge attribute."
            )
        object.__setattr__(self, "link_length", number("link_length", self.link_length))
        if self.demand is not None:
            object.__setattr__(self, "demand", parse_demand(self.demand))

    @told_of_cuts
    def solve(self, graph: FlowGraph, alive: Array, previous: FlowSolution | None) -> FlowSolution:
        """Return the loads when only some nodes are left.

        Args:
            graph: The intact networks, with a list of the cut edges if there are any.
            alive: For each node, whether it is alive.
            previous: An earlier solution on `graph`, or None. What has not changed is taken over.

        Returns:
            The loads, and the share of demand that has a path.

        Raises:
            ValueError: If an edge has no length, a trip names a node that is not there, the
                lengths differ too widely for rounding, or too many paths tie to be counted.
        """
        alive = np.array(alive, dtype=bool)
        memory = None if previous is None else previous.memory
        if memory is None:
            routes = build_routes(graph, self.weight, self.link_length, self.demand)
        else:
            routes = memory.routes
        live = routes.live_arcs(alive, graph.cut if isinstance(graph, CutFlowGraph) else None)
        before = None
        if memory is not None and not (
            (alive > memory.alive).any() or (live > memory.live_arcs).any()
        ):
            before = memory.solved  # nothing has come back since

        solved: Any
        if routes.is_symmetric:
            load, served, solved = _solve_all_pairs(routes, live, before)
        else:
            load, served, solved = solve_components(routes, live, routes.open_points(alive), before)
            if served < 1 and previous is None and alive.all() and routes.trips is not None:
                warn_of_trips_without_path(graph, routes, solved.served)
        if np.isnan(load.sum()):  # counts of paths overflowed, and a share became inf / inf
            raise ValueError(
                "ShortestPaths: more than 1e308 paths tie, which is too many to count. Give the "
                "edges lengths that differ, as weight=."
            )
        return FlowSolution(load, served, _Memory(routes, alive, live, solved))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ShortestPaths) or type(other) is not type(self):
            return NotImplemented
        same_lengths = self.weight == other.weight and self.link_length == other.link_length
        return same_lengths and same_demand(self.demand, other.demand)

    def __hash__(self) -> int:
        return hash((self.weight, self.link_length))

    def __repr__(self) -> str:
        given = []
        if self.weight is not None:
            given.append(f"weight={self.weight!r}")
        if self.demand is not None:
            given.append(f"demand=<{counted(len(self.demand), 'trip')}>")
        if self.link_length != 1:
            given.append(f"link_length={self.link_length:g}")
        return f"{type(self).__name__}({', '.join(given)})"


def _solve_all_pairs(
    routes: Routes, live: Array, before: SolvedBlocks | None
) -> tuple[Array, float, SolvedBlocks]:
    """Return each node's load, the share of pairs that are joined, and what the next step needs.

    This is for one trip between each pair of points, on the undirected arcs that are `live`. The
    graph is then solved block by block (its biconnected components), and an articulation point also
    carries the pairs that it separates, whose number is in `separated`.
    """
    solved, separated, n_joined = solve_blocks(routes.arcs, live, before, routes.on_lines)
    load = routes.node_loads(solved.load)
    if not routes.on_lines:
        load += separated
    n_points = len(routes.arcs.passable)
    n_pairs = n_points * (n_points - 1) // 2
    return load, n_joined / n_pairs if n_pairs else 1.0, solved


# --------------------------------------------------------------------------------------------------
# Networks and their links as one graph of points and arcs
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True, eq=False)
class Routes:
    """The intact graph of points and arcs on which demand is routed.

    The searches give loads by arc. Where the nodes are the points, they leave out each path's first
    arc, so a node's load is the sum over the arcs that leave it, and neither end of a path counts.
    With `on_lines`, every arc of a path counts.

    Attributes:
        arcs: The arcs that can be used.
        carrier: For each arc, the node that carries its load: its line, or else its tail.
        lengths: Each arc's length as it was given. Those in `arcs` are fitted to the search.
        n_nodes: The number of the flow's nodes.
        on_lines: Whether the nodes are lines between the points, and not the points themselves.
        directed: Whether any network is.
        trips: The demand, or None for one between each pair of points.
    """

    arcs: Arcs
    carrier: Array
    lengths: Array
    n_nodes: int
    on_lines: bool
    directed: bool
    trips: Trips | None

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether all pairs have the same demand, and every path can be walked backwards."""
        return self.trips is None and not self.directed and bool(self.arcs.passable.all())

    @cached_property
    def demand_by_origin(self) -> Array:
        """The total demand from each place.

        It is added up trip by trip, as `route_trips` adds up what is served. The two sums then
        round alike, and the served share is exactly 1 if every trip has a path.
        """
        assert self.trips is not None
        n_trips = np.diff(self.trips.first_trip)
        origin = np.repeat(np.arange(len(n_trips)), n_trips)
        return np.bincount(origin, self.trips.demand, minlength=len(n_trips))

    def live_arcs(self, alive: Array, cut: Array | None = None) -> Array:
        """Return a mask of the arcs in use. `cut` has a tail and a head for each that is cut.

        Attacks refuse to cut edges where the nodes are lines, so these are nodes and points alike.
        """
        live: Array = alive[self.carrier]
        if cut is not None and len(cut):
            live &= ~np.isin(self._keys, cut[:, 0] * self.n_nodes + cut[:, 1], kind="sort")
        return live if self.on_lines else live & alive[self.arcs.head]

    @cached_property
    def _keys(self) -> Array:
        """One integer for each arc, which stands for its tail and its head."""
        keys: Array = self.arcs.tail.astype(np.int64) * self.n_nodes + self.arcs.head
        return keys

    def open_points(self, alive: Array) -> Array:
        """Return a mask of the points at which trips can start and end. A junction never fails."""
        return np.ones(len(self.arcs.passable), dtype=bool) if self.on_lines else alive

    def node_loads(self, arc_loads: Array) -> Array:
        """Return each node's load, which is the sum over the arcs that it carries."""
        loads = np.bincount(self.carrier, arc_loads, minlength=self.n_nodes)
        return loads.astype(float, copy=False)  # with no arcs, they are integers


class _Edges(NamedTuple):
    """Rows of two points, each with its length. `lines` are node numbers, in networks of lines."""

    ends: Array
    length: Array
    directed: bool
    lines: Array | None = None


def build_routes(graph: FlowGraph, weight: str | None, link_length: float, demand: Any) -> Routes:
    """Return the graph of points and arcs for a flow's networks, with the trips located on it."""
    points = find_points(graph)
    parts = []
    for index, name in enumerate(graph.names):
        with error_subject(f"ShortestPaths on network {name!r}"):
            read = _lines if points.are_junctions else _edges
            parts.append(read(graph, index, points, weight))
    if not points.are_junctions:
        links = np.asarray(graph.links, dtype=np.int64).reshape(-1, 2)
        parts.append(_Edges(links, np.full(len(links), link_length), directed=False))

    columns = zip(*map(_as_arcs, parts), strict=True)
    tail, head, length, carrier = (np.concatenate(column) for column in columns)
    usable = (tail != head) & (length < np.inf)
    if not points.are_junctions:
        usable &= _shortest_of_parallel(tail, head, length)
    searched = _searchable(length, usable)
    arcs, original = chosen_arcs(
        usable, tail.astype(np.uint32), head.astype(np.uint32), searched, points.passable
    )
    return Routes(
        arcs,
        carrier[original],
        length[original],
        int(graph.start[-1]),
        on_lines=points.are_junctions,
        directed=any(part.directed for part in parts),
        trips=None if demand is None else locate_trips(demand, points),
    )


def _edges(graph: FlowGraph, index: int, points: Points, weight: str | None) -> _Edges:
    """Return the edges of a network whose nodes are the points."""
    topology = graph.topologies[index]
    records = topology.records
    if weight is None or topology.n_edges == 0:
        ends = topology.edges()
        length = np.ones(len(ends))
    else:
        given = _attribute(weight, {} if records is None else records.attributes)
        assert records is not None
        ends = np.column_stack([records.sources, records.targets])
        length = _lengths(weight, given, topology, ends)
    return _Edges(points.numbers[index][ends], length, topology.directed)


def _lines(graph: FlowGraph, index: int, points: Points, weight: str | None) -> _Edges:
    """Return the edges of a network whose nodes are lines: each line joins its two junctions."""
    topology = graph.topologies[index]
    ends = points.line_ends[index]
    if weight is None:
        length = np.ones(len(ends))
    else:
        given = _attribute(weight, topology.node_attributes)
        length = _lengths(weight, given, points.labelled[index], ends)
    one_way = bool(topology.extras.get("one_way"))
    lines = np.arange(graph.start[index], graph.start[index + 1])
    return _Edges(points.numbers[index][ends], length, one_way, lines)


def _attribute(weight: str, attributes: Mapping[str, Array]) -> Array:
    if weight in attributes:
        return attributes[weight]
    hint = suggest(weight, attributes) if attributes else "They have none. Leave weight= out."
    raise ValueError(f"weight={weight!r} is not an attribute of its edges. {hint}")


def _lengths(weight: str, given: Array, topology: Topology, ends: Array) -> Array:
    """Return an attribute's values as lengths, or raise an error that names an edge without one."""
    if given.dtype.kind in "biuf":
        length = given.astype(float)
    else:
        length = np.array([float(v) if isinstance(v, numbers.Real) else np.nan for v in given])
    bad = ~(length >= 0) & (ends[:, 0] != ends[:, 1])
    if bad.any():
        first = int(bad.argmax())
        edge: list[Hashable] = [topology.labels[end] for end in ends[first]]
        raise ValueError(
            f"the edge from {edge[0]!r} to {edge[1]!r} has the {weight} "
            f"{given[first : first + 1].tolist()[0]!r}. Give every edge a number of at least 0, "
            "or infinity to close it."
        )
    return length


def _as_arcs(edges: _Edges) -> tuple[Array, Array, Array, Array]:
    """Return the arcs' tails, heads, lengths and carriers. An undirected edge gives two arcs."""
    ends, length, lines = edges.ends, edges.length, edges.lines
    if not edges.directed:
        ends = np.concatenate([ends, ends[:, ::-1]])
        length = np.tile(length, 2)
        lines = None if lines is None else np.tile(lines, 2)
    return ends[:, 0], ends[:, 1], length, ends[:, 0] if lines is None else lines


def _shortest_of_parallel(tail: Array, head: Array, length: Array) -> Array:
    """Return a mask that keeps only the shortest among arcs with the same tail and head."""
    order = np.lexsort((length, head, tail))
    repeats = (np.diff(tail[order]) == 0) & (np.diff(head[order]) == 0)
    counts = np.ones(len(tail), dtype=bool)
    counts[order[1:][repeats]] = False
    return counts


def _searchable(length: Array, usable: Array) -> Array:
    """Return the lengths for the search, none of them zero, or an empty array if all are equal.

    A detour of no length would tie with the path itself, and one that closes a loop would do so
    without end. So each length is raised to a minimum, just more than rounding can hide in any
    path.

    That minimum is a small multiple of TIE, the relative difference up to which paths tie, times
    the sum of all lengths, which no path exceeds. If it is over a thousandth of the median length,
    raising lengths to it would distort the paths, and that is an error. The empty array tells the
    search to count hops.
    """
    used = length[usable]
    if len(used) == 0 or used.min() == used.max():
        return np.empty(0)
    least_length = 4 * TIE * used.sum()
    if used.min() >= least_length:
        return length
    if least_length > 1e-3 * np.median(used[used > 0]):
        raise ValueError(
            f"ShortestPaths: beside lengths of up to {used.max():g}, the short ones are lost in "
            "rounding. To close an edge, give it an infinite length."
        )
    return np.asarray(np.maximum(length, least_length))


# --------------------------------------------------------------------------------------------------
# Routing any demand, one component at a time
# --------------------------------------------------------------------------------------------------


class SolvedComponents(NamedTuple):
    """One step's routing, which the next step keeps for the components that lose nothing.

    Attributes:
        live: For each arc, whether it is in use.
        is_open: For each point, whether a trip can start or end there.
        load: For each arc, the demand that it adds to its carrier's load (see `Routes`).
        served: For each origin, the demand from it that has a path.
    """

    live: Array
    is_open: Array
    load: Array
    served: Array


def solve_components(
    routes: Routes, live: Array, is_open: Array, before: SolvedComponents | None
) -> tuple[Array, float, SolvedComponents]:
    """Return each node's load, the share of demand served, and what the next step needs.

    Only the arcs that are `live` are used. Components that have lost nothing since `before` keep
    their loads, and the demand in the others is routed again.

    Without `trips`, an origin is a point, and the demand from s to t is `sent[s] * received[t]`.
    With them, an origin is a place. Either way, `route` returns the arcs' loads from a batch of
    origins, and also overwrites those origins' entries in `served`. `load_from` sums it over
    batches, which it sizes by the number of arcs that each origin's search may follow.
    """
    whole, trips = routes.arcs, routes.trips
    n_points = len(is_open)
    component = _components(whole, live, trips)
    stale = _stale(whole, component, live, is_open, before)
    # The graph to route again. `original` has the position of each of its arcs in `whole`.
    arcs, original = chosen_arcs(
        live & stale[whole.tail], whole.tail, whole.head, whole.length, whole.passable
    )
    arcs_in_component = np.bincount(component[arcs.tail], minlength=n_points)

    if trips is None:
        origins = stale.nonzero()[0]
        starts = origins
        # `served` counts the points that each origin reaches, whatever `sent` is. So the total
        # counts ordered pairs, also where the graph is undirected.
        total = n_points * (n_points - 1.0)
        served = np.zeros(n_points) if before is None else before.served.copy()
        received = np.ones(n_points)
        sent = received if routes.directed else received / 2  # each pair is met from both ends

        def route(origins: Array) -> Array:
            return route_pairs(arcs, origins, sent, received, served, routes.on_lines)
    else:
        # A place's points are all in one component, so the first of them stands for it.
        one_point = trips.points[trips.first_point[:-1]]
        has_trips = trips.first_trip[:-1] < trips.first_trip[1:]
        origins = (has_trips & stale[one_point]).nonzero()[0]
        starts = one_point[origins]
        total = float(routes.demand_by_origin.sum())
        served = np.zeros(len(one_point)) if before is None else before.served.copy()

        def route(origins: Array) -> Array:
            return route_trips(arcs, origins, trips, is_open, served, routes.on_lines)

    load = np.zeros(len(live)) if before is None else before.load * live
    load[original] = load_from(origins, arcs_in_component[component[starts]], arcs, route)
    share = served.sum() / total if total else 1.0
    return routes.node_loads(load), float(share), SolvedComponents(live, is_open, load, served)


def _stale(
    arcs: Arcs, component: Array, live: Array, is_open: Array, before: SolvedComponents | None
) -> Array:
    """Return for each point whether its component has lost an arc or a point since `before`."""
    if before is None:
        return np.ones(len(component), dtype=bool)
    lost = before.live != live
    changed = np.zeros(len(component), dtype=bool)
    changed[component[arcs.tail[lost]]] = True
    changed[component[arcs.head[lost]]] = True
    changed[component[before.is_open != is_open]] = True
    return np.asarray(changed[component])


@kernel
def _components(arcs: Arcs, live: Array, trips: Trips | None) -> Array:
    """Return for each point one point that names its weak component, by union-find.

    The points of one place count as joined, since its trips may use any of them.
    """
    parent = np.full(len(arcs.passable), -1)
    for arc in range(len(live)):
        if live[arc]:
            join(parent, arcs.tail[arc], arcs.head[arc])
    if trips is not None:
        for place in range(len(trips.first_point) - 1):
            for position in range(trips.first_point[place] + 1, trips.first_point[place + 1]):
                join(parent, trips.points[position - 1], trips.points[position])
    roots = np.empty_like(parent)
    for point in range(len(parent)):
        roots[point] = root_of(parent, point)
    return roots


# --------------------------------------------------------------------------------------------------
# Trips that have no path even in the intact networks
# --------------------------------------------------------------------------------------------------


_TRIPS_SHOWN = 3


def warn_of_trips_without_path(graph: FlowGraph, routes: Routes, served: Array) -> None:
    """Warn of demand that even the intact networks cannot serve, and name a few such trips.

    `served` is the demand that has a path, by origin.
    """
    points, demand = find_points(graph), routes.demand_by_origin
    lost = itertools.islice(_without_path(routes, served < demand), _TRIPS_SHOWN + 1)
    named = (f"{_label(points, start)!r} to {_label(points, end)!r}" for start, end in lost)
    shown = list(dict.fromkeys(named))  # trips in different networks may have the same labels
    if len(shown) > _TRIPS_SHOWN:
        shown[-1] = "and more"
    share = 100 * (demand - served).sum() / demand.sum()
    warn(
        f"ShortestPaths: {share:.3g}% of the demand has no path even with no attack, so it is "
        f"never served: the trips from {', '.join(shown)}. Check the edges' directions and "
        "lengths and the links, or drop those trips.",
        ModelWarning,
    )


def _without_path(routes: Routes, has_any: Array) -> Iterator[tuple[int, int]]:
    """Yield a point of the origin and one of the destination for each trip that has no path.

    `has_any` marks the origins that have such a trip.
    """
    trips = routes.trips
    assert trips is not None
    places = np.split(trips.points, trips.first_point[1:-1])
    for origin in np.flatnonzero(has_any):
        reached = _reached(routes.arcs, places[origin])
        for trip in range(trips.first_trip[origin], trips.first_trip[origin + 1]):
            ends = places[trips.destination[trip]]
            if trips.demand[trip] > 0 and not reached[ends].any():
                yield places[origin][0], ends[0]


def _reached(arcs: Arcs, starts: Array) -> Array:
    """Return a mask of the points that a path from one of `starts` reaches in the intact graph."""
    from scipy import sparse

    n = len(arcs.passable)
    usable = arcs.passable[arcs.tail] | np.isin(arcs.tail, starts)
    ends = arcs.tail[usable].astype(np.int32), arcs.head[usable].astype(np.int32)
    matrix = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(n, n))
    return np.asarray(sparse.csgraph.dijkstra(matrix, indices=starts, min_only=True) < np.inf)


def _label(points: Points, point: int) -> Hashable:
    """Return the label of the point with this number."""
    network = next(i for i, in_network in enumerate(points.numbers) if point in in_network)
    return points.labelled[network].labels[int(np.argmax(points.numbers[network] == point))]
