"""The warning about trips that have no path even in the intact networks."""

import itertools
from collections.abc import Hashable, Iterator

import numpy as np

from topocascade._support.checks import warn
from topocascade._support.types import Array
from topocascade._support.warning_classes import ModelWarning
from topocascade.flows.shortest_paths.points import Points, find_points
from topocascade.flows.shortest_paths.routes import Routes
from topocascade.graphs.paths.arcs import Arcs
from topocascade.model.flow import FlowGraph

_TRIPS_SHOWN = 3


def warn_of_trips_without_path(graph: FlowGraph, routes: Routes, served: Array) -> None:
    """`served` is the demand that has a path, by origin."""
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
    """A point of each such trip's origin, and one of its destination."""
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
    from scipy import sparse

    n = len(arcs.passable)
    usable = arcs.passable[arcs.tail] | np.isin(arcs.tail, starts)
    ends = arcs.tail[usable].astype(np.int32), arcs.head[usable].astype(np.int32)
    matrix = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(n, n))
    return np.asarray(sparse.csgraph.dijkstra(matrix, indices=starts, min_only=True) < np.inf)


def _label(points: Points, number: int) -> Hashable:
    network = next(i for i, numbers in enumerate(points.numbers) if number in numbers)
    return points.labelled[network].labels[int(np.argmax(points.numbers[network] == number))]
