"""The built-in measures of distance: global efficiency, and the detour of trips.

Efficiency is E = Σ 1 / d(i, j) / (n (n − 1)), summed over ordered pairs of different points (Latora
and Marchiori 2001). Here d is the length of the shortest path after the cascade, which is infinite
for a pair that is cut apart, and n is the number of points in the intact system.

Detour is the total length of the trips that are still served, divided by the length of those same
trips in the intact system. Each trip is weighted by its demand.

Paths run between points, along arcs. A point is a node. But in a *line graph*, whose nodes stand
for roads, the points are the junctions, provided that it has a `ShortestPaths` flow.
An arc is one direction of an edge, or of a link between networks. The searches for
shortest paths are in `graphs.paths`, which takes the origins in batches, and returns distances as
an array of points × origins. A draw is one sample of the system, and its `graph_memo` keeps what is
derived from its graphs. A function that is given the index of a `network` measures that network
alone, on paths that stay inside it.

`passable` marks the points through which a path may lead. After a collapse, in which no node is
left, efficiency is 0 and detour is NaN.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from topocascade._support.jit import lean_kernel
from topocascade._support.types import Array
from topocascade.engine.loop import BaseCascade, SimulatedCascade
from topocascade.graphs.line_graph import is_line_graph
from topocascade.graphs.paths import Arcs, Trips, chosen_arcs, distances, in_batches
from topocascade.measures.base import BuiltIn, networks_read
from topocascade.model.dependencies import link_rows
from topocascade.model.draw import Draw
from topocascade.model.flow import FlowGraph
from topocascade.rules.shortest_paths import Routes, ShortestPaths, build_routes

# --------------------------------------------------------------------------------------------------
# The networks as graphs for shortest paths
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True, eq=False)
class Paths:
    """Some of a draw's networks as one graph, in which a link is an edge.

    `networks` are their indices in the system. `routes` has the arcs of the intact graph, their
    lengths, and the trips, which are None if every pair of points has one.
    """

    networks: tuple[int, ...]
    routes: Routes

    def arcs_left(self, cascade: SimulatedCascade) -> Arcs:
        """Return the arcs that can still be used at the end of a cascade."""
        alive = np.concatenate([cascade.alive(network) for network in self.networks])
        live = self.routes.live_arcs(alive, cascade.cuts.arcs(self.networks))
        _, tail, head, length, passable = self.routes.arcs
        return chosen_arcs(live, tail, head, length, passable)[0]


def _require_simulation(cascade: BaseCascade, measure: str) -> SimulatedCascade:
    if not isinstance(cascade, SimulatedCascade):
        raise ValueError(
            f"{measure} needs distances between single nodes, and the mean field has none. "
            "Simulate it instead, with simulate or method='simulation'."
        )
    return cascade


def between_all_pairs(draw: Draw, measure: str, network: int | None = None) -> list[Paths]:
    """Return the graphs on which distances between all pairs are measured.

    Lengths are those of a network's `ShortestPaths` flow if it has one, and otherwise hops.
    `measure` is the name to use in an error message.
    """
    networks = networks_read(draw.names, network)
    make = partial(_by_kind_of_length, draw, measure, networks)
    return draw.graph_memo.get(("all pairs", *networks), make)


def _by_kind_of_length(draw: Draw, measure: str, networks: list[int]) -> list[Paths]:
    """Join those of the networks that measure length in the same way into one graph each."""
    # A network's kind: the edge attribute that holds lengths (None for hops), the length of its
    # links, and whether paths join junctions.
    kinds: list[tuple[str | None, float, bool]] = [(None, 1.0, False)] * len(draw.names)
    for drawn in draw.flows:
        if isinstance(flow := drawn.flow, ShortestPaths):
            for i in drawn.networks:
                kinds[i] = flow.weight, flow.link_length, is_line_graph(draw.topologies[i])
    for (i, j), (linked, _) in draw.links.items():
        if i in networks and j in networks and kinds[i] != kinds[j] and len(linked):
            raise ValueError(
                f"{measure} follows links, and the linked networks {draw.names[i]!r} and "
                f"{draw.names[j]!r} measure length in different ways. Give both the same weight= "
                "and link_length= in a ShortestPaths."
            )
    graphs = []
    for kind in dict.fromkeys(kinds[i] for i in networks):
        weight, link_length, on_lines = kind
        members = tuple(i for i in networks if kinds[i] == kind)
        topologies = [draw.topologies[i] for i in members]
        if not on_lines:
            # A line graph's junctions are in its `extras`. Without them, its nodes are the points.
            topologies = [replace(topology, extras={}) for topology in topologies]
        # The members' nodes are numbered one network after another, each from its `start` on.
        start = np.cumsum([0, *draw.sizes[list(members)]])
        links = link_rows(draw.links, dict(zip(members, start.tolist(), strict=False)))
        graph = FlowGraph(tuple(draw.names[i] for i in members), tuple(topologies), start, links)
        graphs.append(Paths(members, build_routes(graph, weight, link_length, None)))
    return graphs


def points_with_arcs(arcs: Arcs) -> Array:
    """Return the points that have an outgoing arc, so that a path can start there."""
    # The arcs that leave point i are those from `first[i]` up to `first[i + 1]`.
    return np.flatnonzero(np.diff(arcs.first))


# --------------------------------------------------------------------------------------------------
# Efficiency
# --------------------------------------------------------------------------------------------------


def efficiency(cascade: BaseCascade, network: int | None = None) -> float:
    """Return the mean of 1 / distance over the ordered pairs of the intact system."""
    cascade = _require_simulation(cascade, "efficiency")
    parts = between_all_pairs(cascade.draw, "efficiency", network)
    # `passable` has one entry for each point.
    n_points = sum(len(paths.routes.arcs.passable) for paths in parts)
    if cascade.collapsed or n_points == 1:
        return 0.0
    return sum(_total_inverse_distance(paths, cascade) for paths in parts) / (
        n_points * (n_points - 1)
    )


def _total_inverse_distance(paths: Paths, cascade: SimulatedCascade) -> float:
    """Return the sum of 1 / distance over the ordered pairs of one graph."""
    shortest = float(paths.routes.lengths.min(initial=np.inf))
    if shortest == 0:
        raise ValueError(
            "efficiency is the mean of 1 / distance, and an edge or a link has the length 0. Give "
            "it a length above 0, or measure 'detour'."
        )
    arcs = paths.arcs_left(cascade)
    sums = in_batches(
        arcs, points_with_arcs(arcs), lambda origins: _sum_of_inverses(distances(arcs, origins))
    )
    # Where all arcs are equally long, `arcs.length` is empty and the search counts hops. Each hop
    # then has the length `shortest`.
    counts_hops = not len(paths.routes.arcs.length)
    return math.fsum(sums) / (shortest if counts_hops else 1)


@lean_kernel
def _sum_of_inverses(found: Array) -> float:
    total = 0.0
    for distance in found.flat:
        total += 1 / distance if distance > 0 else 0.0
    return total


# Lengths below 1 can lift it above 1.
EFFICIENCY = BuiltIn(efficiency, "efficiency", bounds=(0, math.inf), zero_in_collapse=True)


# --------------------------------------------------------------------------------------------------
# Detour
# --------------------------------------------------------------------------------------------------


def detour(cascade: BaseCascade, network: int | None = None) -> float:
    """Return how many times longer the remaining trips have become, or NaN if none is left.

    With several flows, whose lengths have no common unit, it is the mean of their ratios. If
    there is any flow, only the networks with a `ShortestPaths` flow count.
    """
    cascade = _require_simulation(cascade, "detour")
    draw = cascade.draw
    parts = draw.graph_memo.get(("trips", network), partial(_paths_of_trips, draw, network))
    totals = [] if cascade.collapsed else [_total_lengths(paths, cascade) for paths in parts]
    # Failures cannot shorten a trip, so a ratio below 1 could only come from rounding.
    ratios = [max(now / before, 1.0) for now, before in totals if before > 0]
    return sum(ratios) / len(ratios) if ratios else math.nan


def _paths_of_trips(draw: Draw, network: int | None) -> list[Paths]:
    """Return the graph and trips of each flow. With no flow, each pair of nodes has one trip."""
    flows = [drawn for drawn in draw.flows if network is None or network in drawn.networks]
    if not flows:
        return between_all_pairs(draw, "detour", network)
    if network is not None and len(flows[0].networks) > 1:
        raise ValueError(
            f"Network {draw.names[network]!r} shares its flow with others, and a trip belongs to "
            "no one of them. Measure 'detour'."
        )
    graphs = [
        Paths(drawn.networks, build_routes(drawn.graph, flow.weight, flow.link_length, flow.demand))
        for drawn in flows
        if isinstance(flow := drawn.flow, ShortestPaths)
    ]
    if not graphs:
        raise ValueError(
            "detour is the length of trips on shortest paths, and the flow "
            f"{type(flows[0].flow).__name__} has none. Measure 'served', or give a network "
            "flow=ShortestPaths()."
        )
    return graphs


def _total_lengths(paths: Paths, cascade: SimulatedCascade) -> tuple[float, float]:
    """Return the total length of the trips that are served: now, and in the intact system."""
    intact, trips, left = paths.routes.arcs, paths.routes.trips, paths.arcs_left(cascade)
    if trips is None:

        def totals(origins: Array) -> tuple[float, float]:
            return _where_served(distances(left, origins), distances(intact, origins))

        sums = np.reshape(in_batches(left, points_with_arcs(left), totals), (-1, 2)).sum(axis=0)
        return float(sums[0]), float(sums[1])
    before = cascade.draw.graph_memo.get(paths, partial(_trip_lengths, intact, trips))
    now = _trip_lengths(left, trips)
    served = now < np.inf
    demand = trips.demand[served]
    return float((demand * now[served]).sum()), float((demand * before[served]).sum())


@lean_kernel
def _where_served(now: Array, before: Array) -> tuple[float, float]:
    """Return the sums of two arrays of distances, over the pairs that are still connected."""
    total_now = total_before = 0.0
    for point in range(now.shape[0]):
        for column in range(now.shape[1]):
            if now[point, column] < np.inf:
                total_now += now[point, column]
                total_before += before[point, column]
    return total_now, total_before


def _trip_lengths(arcs: Arcs, trips: Trips) -> Array:
    """Return the length of each trip's shortest path, which is infinite if there is none."""
    lengths = np.full(len(trips.demand), np.inf)

    def fill(origins: Array) -> None:
        _read_off(distances(arcs, origins, trips), origins, trips, lengths)

    # Trips are sorted by origin, so these are the points at which at least one begins.
    in_batches(arcs, np.flatnonzero(np.diff(trips.first_trip)), fill)
    return lengths


@lean_kernel
def _read_off(found: Array, origins: Array, trips: Trips, lengths: Array) -> None:
    """Write the lengths of the trips from these origins into `lengths`.

    `found` holds the distances, as points × origins. A destination may consist of several points,
    and a trip ends at the nearest of them.

    The trips from point i begin at `first_trip[i]`, and the points of destination d at
    `first_point[d]`.
    """
    for column in range(len(origins)):
        for trip in range(trips.first_trip[origins[column]], trips.first_trip[origins[column] + 1]):
            place = trips.destination[trip]
            for point in trips.points[trips.first_point[place] : trips.first_point[place + 1]]:
                lengths[trip] = min(lengths[trip], found[point, column])


DETOUR = BuiltIn(
    detour, "detour", worse="higher", bounds=(1, math.inf), nan_means="no trip is left"
)
