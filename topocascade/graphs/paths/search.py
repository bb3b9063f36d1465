"""The shortest paths from one origin, and the load that they put on each arc.

This is the algorithm of Brandes (2001). A search lists the arcs that lie on shortest paths, its
*steps*, nearest first. A pass forward counts the paths to each point. A pass backward divides the
demand that ends at or beyond a point among the steps that lead there:

    load(u → v) = through(v) · paths(u) / paths(v)
    through(u)  = demand(u) + Σ load(u → v)
"""

from typing import NamedTuple

import numpy as np

from topocascade._support.jit import inline_kernel, inner_kernel, kernel, unsigned
from topocascade._support.types import Array
from topocascade.graphs.paths.arcs import Arcs, Trips

TIE = 1e-12
"""Paths whose lengths are this close, relatively, are equally short."""


class PathSearch(NamedTuple):
    """Room for one search after another.

    Attributes:
        distance: For each point. Infinite between searches.
        paths: For each point, the number of shortest paths to it. Zero between searches.
        through: For each point that was reached, the demand that ends at it or beyond.
        reached: The points, nearest first.
        steps: The arcs on shortest paths, those from the nearest points first.
        heap_distance: With `heap_point`, the binary heap of Dijkstra's algorithm.
    """

    distance: Array
    paths: Array
    through: Array
    reached: Array
    steps: Array
    heap_distance: Array
    heap_point: Array


@kernel
def route_pairs(
    arcs: Arcs, origins: Array, sent: Array, received: Array, n_served: Array, on_lines: bool
) -> Array:
    """Each arc's load, where the demand from s to t is `sent[s] * received[t]`.

    For each origin, `n_served` gets the number of other points that it reaches.
    """
    load = np.zeros(len(arcs.head))
    search = _room_for(arcs)
    for origin in origins:
        search.reached[0] = origin
        n_reached, n_steps = _search(arcs, search, 1)
        for point in search.reached[:n_reached]:
            search.through[point] = sent[origin] * received[point]
        n_served[origin] = n_reached - 1
        _spread(arcs, search, n_steps, on_lines, load)
        _clear(search, n_reached)
    return load


@kernel
def route_trips(
    arcs: Arcs, origins: Array, trips: Trips, is_open: Array, served: Array, on_lines: bool
) -> Array:
    """Each arc's load from the trips that start at the places `origins`.

    For each origin, `served` gets the demand that has a path. `is_open` is by point.
    """
    load = np.zeros(len(arcs.head))
    search = _room_for(arcs)
    for origin in origins:
        n_starts = 0
        for point in _points_of(trips, origin):
            if is_open[point]:
                search.reached[n_starts] = point
                n_starts += 1
        n_reached, n_steps = _search(arcs, search, n_starts)
        for point in search.reached[:n_reached]:
            search.through[point] = 0
        served[origin] = 0
        for trip in range(trips.first_trip[origin], trips.first_trip[origin + 1]):
            if _arrive(search, _points_of(trips, trips.destination[trip]), trips.demand[trip]):
                served[origin] += trips.demand[trip]
        _spread(arcs, search, n_steps, on_lines, load)
        _clear(search, n_reached)
    return load


@kernel
def distances_by_length(arcs: Arcs, first_start: Array, starts: Array, found: Array) -> None:
    """Fill in `found`, for `distances`."""
    search = _room_for(arcs)
    for column in range(found.shape[1]):
        n_starts = 0
        for point in starts[first_start[column] : first_start[column + 1]]:
            search.reached[n_starts] = point
            search.distance[point] = 0
            n_starts += 1
        n_reached = _settle(arcs, search, n_starts)
        for point in search.reached[:n_reached]:
            found[point, column] = search.distance[point]
        _clear(search, n_reached)


@kernel
def _room_for(arcs: Arcs) -> PathSearch:
    n_points = len(arcs.passable)
    heap_size = n_points + len(arcs.length)
    return PathSearch(
        np.full(n_points, np.inf),
        np.zeros(n_points),
        np.empty(n_points),
        # One to spare in these two lists: see _by_hops.
        np.empty(n_points + 1, dtype=np.uint32),
        np.empty(len(arcs.head) + 1, dtype=np.uint32),
        np.empty(heap_size),
        np.empty(heap_size, dtype=np.uint32),
    )


@kernel
def _points_of(trips: Trips, place: int) -> Array:
    return trips.points[trips.first_point[place] : trips.first_point[place + 1]]


@inner_kernel
def _search(arcs: Arcs, search: PathSearch, n_starts: int) -> tuple[int, int]:
    """Search from the first points in `reached`. Returns the lengths of `reached` and `steps`."""
    for point in search.reached[:n_starts]:
        search.distance[point] = 0
        search.paths[point] = 1
    if len(arcs.length):
        n_reached, n_steps = _by_length(arcs, search, n_starts)
    else:
        n_reached, n_steps = _by_hops(arcs, search, n_starts)
    for arc in search.steps[:n_steps]:
        search.paths[arcs.head[arc]] += search.paths[arcs.tail[arc]]
    return n_reached, n_steps


@inline_kernel
def _by_hops(arcs: Arcs, search: PathSearch, n_starts: int) -> tuple[int, int]:
    """Breadth-first search."""
    n_reached = n_starts
    n_steps = 0
    turn = 0
    while turn < n_reached:
        point = search.reached[unsigned(turn)]
        turn += 1
        if not arcs.passable[point] and turn > n_starts:
            continue
        further = search.distance[point] + 1
        for arc in range(arcs.first[point], arcs.first[point + unsigned(1)]):
            head = arcs.head[unsigned(arc)]
            known = search.distance[head]
            # Each entry is written, and kept only if its list then grows. The processor could not
            # predict an `if` here.
            search.reached[unsigned(n_reached)] = head
            n_reached += known > further
            search.steps[unsigned(n_steps)] = arc
            n_steps += known >= further
            search.distance[head] = min(known, further)
    return n_reached, n_steps


@inline_kernel
def _settle(arcs: Arcs, search: PathSearch, n_starts: int) -> int:
    """Dijkstra's algorithm. Returns the length of `reached`."""
    n_waiting = n_starts
    for position in range(n_starts):
        search.heap_distance[position] = 0
        search.heap_point[position] = search.reached[position]
    n_reached = 0
    while n_waiting:
        distance = search.heap_distance[0]
        point = search.heap_point[0]
        n_waiting -= 1
        _remove_nearest(search, n_waiting)
        if distance > search.distance[point]:
            continue  # a shorter way was found after this entry was made
        search.reached[unsigned(n_reached)] = point
        n_reached += 1
        if not arcs.passable[point] and distance > 0:
            continue
        for arc in range(arcs.first[point], arcs.first[point + unsigned(1)]):
            head = arcs.head[unsigned(arc)]
            further = distance + arcs.length[unsigned(arc)]
            if further < search.distance[head]:
                search.distance[head] = further
                _insert(search, n_waiting, further, head)
                n_waiting += 1
    return n_reached


@inline_kernel
def _by_length(arcs: Arcs, search: PathSearch, n_starts: int) -> tuple[int, int]:
    """No length is so small that a step could tie with no step at all."""
    n_reached = _settle(arcs, search, n_starts)
    n_steps = 0
    for point in search.reached[:n_reached]:
        distance = search.distance[point]
        if not arcs.passable[point] and distance > 0:
            continue
        for arc in range(arcs.first[point], arcs.first[point + unsigned(1)]):
            shortest = search.distance[arcs.head[unsigned(arc)]]
            search.steps[unsigned(n_steps)] = arc
            n_steps += _ties(distance + arcs.length[unsigned(arc)], shortest)
    return n_reached, n_steps


@inline_kernel
def _ties(distance: float, shortest: float) -> bool:
    return distance <= shortest * (1 + TIE)


@inline_kernel
def _insert(search: PathSearch, gap: int, distance: float, point: int) -> None:
    """Put an entry in the heap, at the position `gap` or above it."""
    while gap > 0:
        parent = (gap - 1) >> 1
        if search.heap_distance[unsigned(parent)] <= distance:
            break
        _move(search, parent, gap)
        gap = parent
    search.heap_distance[unsigned(gap)] = distance
    search.heap_point[unsigned(gap)] = point


@inline_kernel
def _remove_nearest(search: PathSearch, last: int) -> None:
    """Let the gap at the heap's top sink to the bottom, and fill it with the entry at `last`."""
    distances = search.heap_distance
    gap = 0
    child = 1
    while child < last:
        child += distances[unsigned(child + 1)] < distances[unsigned(child)]
        if child == last:
            break
        _move(search, child, gap)
        gap = child
        child = 2 * gap + 1
    _insert(search, gap, distances[unsigned(last)], search.heap_point[unsigned(last)])


@inline_kernel
def _move(search: PathSearch, source: int, target: int) -> None:
    search.heap_distance[unsigned(target)] = search.heap_distance[unsigned(source)]
    search.heap_point[unsigned(target)] = search.heap_point[unsigned(source)]


@inline_kernel
def _arrive(search: PathSearch, destination: Array, demand: float) -> bool:
    """End a trip at the nearest of its destination's points. False if none was reached."""
    shortest = np.inf
    for point in destination:
        shortest = min(shortest, search.distance[point])
    if shortest == np.inf:
        return False
    paths = 0.0
    for point in destination:
        if _ties(search.distance[point], shortest):
            paths += search.paths[point]
    for point in destination:
        if _ties(search.distance[point], shortest):
            search.through[point] += _part_of(demand, search.paths[point], paths)
    return True


@inline_kernel
def _part_of(demand: float, paths: float, all_paths: float) -> float:
    """NaN if demand is to be shared among more paths than a float can count."""
    if all_paths == np.inf:
        return 0.0 if demand == 0 else np.nan
    return demand * (paths / all_paths)


@inner_kernel
def _spread(arcs: Arcs, search: PathSearch, n_steps: int, on_lines: bool, load: Array) -> None:
    for position in range(n_steps - 1, -1, -1):
        arc = search.steps[unsigned(position)]
        tail = arcs.tail[arc]
        head = arcs.head[arc]
        if not on_lines and search.distance[tail] == 0:
            break  # a node carries what leaves it, but not what starts there
        share = _part_of(search.through[head], search.paths[tail], search.paths[head])
        search.through[tail] += share
        load[arc] += share


@inline_kernel
def _clear(search: PathSearch, n_reached: int) -> None:
    for point in search.reached[:n_reached]:
        search.distance[point] = np.inf
        search.paths[point] = 0
