"""Moves load off overloaded receivers, through chains of senders, to receivers that have room.

Dinic's algorithm finds a maximum flow in the residual graph. So what is still overloaded afterwards
could not be helped by any placement. SciPy's maximum flow takes whole numbers only, and igraph's
cannot go on from an earlier one.
"""

import numpy as np

from topocascade._support.jit import (
    add_work,
    inline_kernel,
    inner_kernel,
    lean_kernel,
    prefetch,
    signed,
    unsigned,
)
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array
from topocascade.strategies.balance.allocation import CRUMB
from topocascade.strategies.balance.residual import Residual, set_spare

# In place of a vertex's distance to room: no excess can reach it; or it can reach no room.
_UNREACHED, _NO_WAY = -1, -2
_DETOUR_LOOK_AHEAD = 8


@inline_kernel
def _has_room(vertex: int, room: Array, tolerance: Array) -> bool:
    return signed(vertex) < len(room) and room[vertex] > tolerance[vertex]


@inline_kernel
def _visit(
    first: Array,
    ends: Array,
    distance: Array,
    queue: Array,
    done: int,
    count: int,
    old: int,
    new: int,
) -> int:
    """Queue the neighbours of `queue[done]` whose distance is `old`, and make it `new`.

    Returns the queue's length. There is no branch, since the processor could not predict it.
    """
    prefetch(ends, first[queue[unsigned(min(done + _DETOUR_LOOK_AHEAD, count - 1))]])
    vertex = queue[unsigned(done)]
    for arc in range(first[vertex], first[vertex + unsigned(1)]):
        other = ends[arc]
        is_new = distance[other] == old
        distance[other] += is_new * (new - old)
        queue[unsigned(count)] = other
        count += is_new
    return count


@inner_kernel
def _reach(
    graph: Residual, room: Array, tolerance: Array, sources: Array, distance: Array, reached: Array
) -> int:
    """List where the excess can go, as far as the first receivers with room. Returns how many."""
    done = count = signed(0)
    for source in sources:
        if room[source] < -tolerance[source] and distance[source] == _UNREACHED:
            distance[source] = _NO_WAY
            reached[count] = source
            count += 1
    old, new = signed(_UNREACHED), signed(_NO_WAY)
    while done < count:
        if not _has_room(reached[done], room, tolerance):
            count = _visit(graph.first, graph.onward, distance, reached, done, count, old, new)
        done += 1
    return count


@inner_kernel
def _measure(
    graph: Residual, room: Array, tolerance: Array, reached: Array, distance: Array, queue: Array
) -> bool:
    """Find each reached vertex's distance to room. Returns whether there is any room."""
    done = count = signed(0)
    for vertex in reached:
        if _has_room(vertex, room, tolerance):
            distance[vertex] = 0
            queue[count] = vertex
            count += 1
    while done < count:
        old, new = signed(_NO_WAY), distance[queue[done]] + 1
        count = _visit(graph.first, graph.backward, distance, queue, done, count, old, new)
        done += 1
    return count > 0


@inner_kernel
def _push(graph: Residual, room: Array, source: int, end: int, path: Array) -> None:
    """Move as much as can go along a path of arcs."""
    amount = min(-room[source], room[end])
    for arc in path:
        amount = min(amount, graph.spare[arc])
    for arc in path:
        left, reverse = graph.spare[arc] - amount, graph.reverse[arc]
        set_spare(graph, signed(arc), left if left > CRUMB * amount else 0.0)
        set_spare(graph, signed(reverse), graph.spare[reverse] + amount)
    room[source] += amount
    room[end] -= amount


@inner_kernel
def _drain(
    graph: Residual,
    room: Array,
    tolerance: Array,
    source: int,
    distance: Array,
    next_arc: Array,
    path: Array,
    work: int,
) -> int:
    """Relieve one receiver along shortest paths to room, until none is left. Counts its `work`."""
    vertex, length = unsigned(source), signed(0)
    while room[source] < -tolerance[source]:
        work = add_work(work, signed(1))
        if distance[vertex] == 0 and _has_room(vertex, room, tolerance):
            _push(graph, room, source, vertex, path[:length])
            vertex, length = unsigned(source), 0
            continue
        arc, last = unsigned(next_arc[vertex]), unsigned(graph.first[vertex + unsigned(1)])
        if distance[vertex] <= 0:
            arc = last
        while arc < last and distance[graph.onward[arc]] != distance[vertex] - 1:
            arc += unsigned(1)
        next_arc[vertex] = arc
        if arc < last:
            path[length] = arc
            length += 1
            vertex = unsigned(graph.onward[arc])
        elif length == 0:
            break
        else:  # a dead end: step back, and never come here again
            distance[vertex] = _UNREACHED
            length -= 1
            vertex = unsigned(graph.onward[path[length - 1]] if length else source)
    return work


def reroute(graph: Residual, room: Array, tolerance: Array, sources: Array) -> Array:
    """Move all the load that can be moved off these receivers, in their order.

    Returns the bottleneck: the vertices to which the load that is still too much could go. No
    receiver among them has room.
    """
    check_cancelled()
    vertices = len(graph.first) - 1
    distance = np.full(vertices, _UNREACHED, dtype=np.int32)
    reached, next_arc, scratch = np.empty((3, vertices + 1), dtype=np.uint32)
    count = _drain_all(graph, room, tolerance, sources, distance, reached, next_arc, scratch)
    bottleneck: Array = reached[:count]
    return bottleneck


@lean_kernel
def _drain_all(
    graph: Residual,
    room: Array,
    tolerance: Array,
    sources: Array,
    distance: Array,
    reached: Array,
    next_arc: Array,
    scratch: Array,
) -> int:
    work = signed(0)
    while True:
        count = _reach(graph, room, tolerance, sources, distance, reached)
        work = add_work(work, count)
        if not _measure(graph, room, tolerance, reached[:count], distance, scratch):
            break
        for vertex in reached[:count]:
            next_arc[vertex] = graph.first[vertex]
        for source in sources:
            work = _drain(graph, room, tolerance, source, distance, next_arc, scratch, work)
        for vertex in reached[:count]:
            if distance[vertex] != _NO_WAY:  # those will never have one, and need no more visits
                distance[vertex] = _UNREACHED
    for vertex in range(len(distance)):
        distance[vertex] = _UNREACHED
    return _reach(graph, room, tolerance, sources, distance, reached)
