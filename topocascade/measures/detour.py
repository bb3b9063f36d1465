"""The total length of the trips that are still served, over their length in the intact system."""

import math
from functools import partial

import numpy as np

from topocascade._support.jit import lean_kernel
from topocascade._support.types import Array
from topocascade.engine.cascade import Cascade, SimulatedCascade
from topocascade.flows.shortest_paths.flow import ShortestPaths
from topocascade.flows.shortest_paths.routes import build_routes
from topocascade.graphs.paths.arcs import Arcs, Trips
from topocascade.graphs.paths.distances import distances, in_batches
from topocascade.measures.distances import Paths, between_all_pairs, points_with_arcs, simulated
from topocascade.measures.measure import BuiltIn
from topocascade.model.draw import Draw


def detour(cascade: Cascade) -> float:
    """With several flows, whose lengths have no common unit, their mean. NaN if no trip is left."""
    cascade = simulated(cascade, "detour")
    parts = cascade.draw.graph_memo.get("trips", partial(_paths_of_trips, cascade.draw))
    totals = [] if cascade.collapsed else [_total_lengths(paths, cascade) for paths in parts]
    ratios = [max(now / before, 1.0) for now, before in totals if before > 0]
    return sum(ratios) / len(ratios) if ratios else math.nan


def _paths_of_trips(draw: Draw) -> list[Paths]:
    """A system with no flow has one trip between each pair of nodes."""
    if not draw.flows:
        return between_all_pairs(draw, "detour")
    found = [
        Paths(drawn.networks, build_routes(drawn.graph, flow.weight, flow.link_length, flow.demand))
        for drawn in draw.flows
        if isinstance(flow := drawn.flow, ShortestPaths)
    ]
    if not found:
        raise ValueError(
            "detour is the length of trips on shortest paths, and the flow "
            f"{type(draw.flows[0].flow).__name__} has none. Measure 'served', or give a network "
            "flow=ShortestPaths()."
        )
    return found


def _total_lengths(paths: Paths, cascade: SimulatedCascade) -> tuple[float, float]:
    """Of the trips that are served: now, and in the intact system."""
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
    total_now = total_before = 0.0
    for point in range(now.shape[0]):
        for column in range(now.shape[1]):
            if now[point, column] < np.inf:
                total_now += now[point, column]
                total_before += before[point, column]
    return total_now, total_before


def _trip_lengths(arcs: Arcs, trips: Trips) -> Array:
    lengths = np.full(len(trips.demand), np.inf)

    def fill(origins: Array) -> None:
        _read_off(distances(arcs, origins, trips), origins, trips, lengths)

    in_batches(arcs, np.flatnonzero(np.diff(trips.first_trip)), fill)
    return lengths


@lean_kernel
def _read_off(found: Array, origins: Array, trips: Trips, lengths: Array) -> None:
    """A trip ends at the nearest point of its destination."""
    for column in range(len(origins)):
        for trip in range(trips.first_trip[origins[column]], trips.first_trip[origins[column] + 1]):
            place = trips.destination[trip]
            for point in trips.points[trips.first_point[place] : trips.first_point[place + 1]]:
                lengths[trip] = min(lengths[trip], found[point, column])


DETOUR = BuiltIn(
    detour, "detour", worse="higher", bounds=(1, math.inf), nan_means="no trip is left"
)
