"""Moves load off overloaded receivers, through chains of senders, to receivers that have room.

A receiver hands load back to a share that gave it, and the share gives it to another receiver:

    receiver  ⇄  share  ⇄  sender  ⇄  share for another network  ⇄  receiver

These are the vertices of a residual graph, and Dinic's algorithm finds a maximum flow in it. So
what is still overloaded afterwards could not be helped by any placement. SciPy's maximum flow
takes whole numbers only, and igraph's cannot go on from an earlier one.
"""

from typing import NamedTuple

import numpy as np

from topocascade._support.jit import inner_kernel, lean_kernel
from topocascade._support.types import Array
from topocascade.strategies.balance.allocation import CRUMB, Allocation

# In place of a vertex's distance to room: no excess can reach it; or it can reach no room.
_UNREACHED, _NO_WAY = -1, -2


class Detours(NamedTuple):
    """The residual graph. Receivers are its first vertices; shares and senders follow.

    Arcs come in twos: arc a's reverse is a ^ 1. Arc 2p takes back the amount of pair p.
    """

    first: Array  # by vertex: its arcs are arcs[first[v]:first[v + 1]]
    arcs: Array
    head: Array  # by arc
    spare: Array  # by arc: how much more can go this way


def detours_of(plan: Allocation, capacity: Array) -> Detours:
    """The graph for a plan. Receivers are tried by `capacity`, so that labels play no part."""
    from scipy import sparse

    receivers, shares = len(plan.room), plan.low.size
    vertices = receivers + shares + len(plan.load)
    share_of_pair = np.repeat(np.arange(shares), np.diff(plan.first))
    sender_of_share = np.arange(shares) // plan.low.shape[1]
    tails = np.concatenate([plan.receiver, receivers + np.arange(shares)])
    heads = np.concatenate([receivers + share_of_pair, receivers + shares + sender_of_share])

    sent = np.bincount(share_of_pair, plan.amount, shares)
    to_bounds = np.column_stack([sent - plan.low.ravel(), plan.high.ravel() - sent])
    to_bounds[to_bounds <= 10 * CRUMB * plan.load[sender_of_share, None]] = 0
    along_pairs = np.column_stack([plan.amount, np.full(len(plan.amount), np.inf)])
    spare = np.concatenate([along_pairs, to_bounds]).ravel()

    tail, head = np.column_stack([tails, heads]).ravel(), np.column_stack([heads, tails]).ravel()
    rank = np.arange(vertices)
    rank[np.argsort(capacity, kind="stable")] = np.arange(receivers)
    by_tail = sparse.csr_array((np.arange(len(tail)), (tail, rank[head])), shape=(vertices,) * 2)
    by_tail.sort_indices()
    return Detours(by_tail.indptr.astype(np.int64), by_tail.data, head, spare)


def amounts_in(detours: Detours, pairs: int) -> Array:
    """What each pair carries now."""
    return detours.spare[: 2 * pairs : 2]


@inner_kernel
def _has_room(vertex: int, room: Array, tolerance: Array) -> bool:
    return vertex < len(room) and room[vertex] > tolerance[vertex]


@inner_kernel
def _reach(
    detours: Detours, room: Array, tolerance: Array, sources: Array, distance: Array, reached: Array
) -> int:
    """List where the excess can go, as far as the first receivers with room. Returns how many."""
    count = 0
    for source in sources:
        if room[source] < -tolerance[source] and distance[source] == _UNREACHED:
            distance[source] = _NO_WAY
            reached[count] = source
            count += 1
    done = 0
    while done < count:
        vertex = reached[done]
        done += 1
        if _has_room(vertex, room, tolerance):
            continue
        for arc in detours.arcs[detours.first[vertex] : detours.first[vertex + 1]]:
            head = detours.head[arc]
            if detours.spare[arc] > 0 and distance[head] == _UNREACHED:
                distance[head] = _NO_WAY
                reached[count] = head
                count += 1
    return count


@inner_kernel
def _measure(
    detours: Detours, room: Array, tolerance: Array, reached: Array, distance: Array, queue: Array
) -> bool:
    """Find each reached vertex's distance to room. Returns whether there is any room."""
    count = 0
    for vertex in reached:
        if _has_room(vertex, room, tolerance):
            distance[vertex] = 0
            queue[count] = vertex
            count += 1
    done = 0
    while done < count:
        vertex = queue[done]
        done += 1
        for arc in detours.arcs[detours.first[vertex] : detours.first[vertex + 1]]:
            tail = detours.head[arc]
            if detours.spare[arc ^ 1] > 0 and distance[tail] == _NO_WAY:
                distance[tail] = distance[vertex] + 1
                queue[count] = tail
                count += 1
    return count > 0


@inner_kernel
def _push(detours: Detours, room: Array, source: int, end: int, path: Array) -> None:
    """Move as much as can go along a path of arcs."""
    amount = min(-room[source], room[end])
    for arc in path:
        amount = min(amount, detours.spare[arc])
    for arc in path:
        left = detours.spare[arc] - amount
        detours.spare[arc] = left if left > CRUMB * amount else 0.0
        detours.spare[arc ^ 1] += amount
    room[source] += amount
    room[end] -= amount


@inner_kernel
def _drain(
    detours: Detours,
    room: Array,
    tolerance: Array,
    source: int,
    distance: Array,
    next_arc: Array,
    path: Array,
) -> None:
    """Relieve one receiver along shortest paths to room, until none is left."""
    vertex, length = source, 0
    while room[source] < -tolerance[source]:
        if _has_room(vertex, room, tolerance):
            _push(detours, room, source, vertex, path[:length])
            vertex, length = source, 0
        elif distance[vertex] > 0 and next_arc[vertex] < detours.first[vertex + 1]:
            arc = detours.arcs[next_arc[vertex]]
            if detours.spare[arc] > 0 and distance[detours.head[arc]] == distance[vertex] - 1:
                path[length] = arc
                length += 1
                vertex = detours.head[arc]
            else:
                next_arc[vertex] += 1
        elif length == 0:
            return
        else:  # a dead end: step back, and never try that arc again
            length -= 1
            vertex = detours.head[path[length] ^ 1]
            next_arc[vertex] += 1


def reroute(detours: Detours, room: Array, tolerance: Array, sources: Array) -> Array:
    """Move all the load that can be moved off these receivers, in their order.

    Returns the bottleneck: the vertices to which the load that is still too much could go. No
    receiver among them has room.
    """
    vertices = len(detours.first) - 1
    distance = np.full(vertices, _UNREACHED)
    reached, next_arc, scratch = np.empty((3, vertices), dtype=np.int64)
    count = _drain_all(detours, room, tolerance, sources, distance, reached, next_arc, scratch)
    bottleneck: Array = reached[:count]
    return bottleneck


@lean_kernel
def _drain_all(
    detours: Detours,
    room: Array,
    tolerance: Array,
    sources: Array,
    distance: Array,
    reached: Array,
    next_arc: Array,
    scratch: Array,
) -> int:
    while True:
        count = _reach(detours, room, tolerance, sources, distance, reached)
        if not _measure(detours, room, tolerance, reached[:count], distance, scratch):
            break
        for vertex in reached[:count]:
            next_arc[vertex] = detours.first[vertex]
        for source in sources:
            _drain(detours, room, tolerance, source, distance, next_arc, scratch)
        for vertex in reached[:count]:
            if distance[vertex] != _NO_WAY:  # those will never have one, and need no more visits
                distance[vertex] = _UNREACHED
    for vertex in range(len(distance)):
        distance[vertex] = _UNREACHED
    return _reach(detours, room, tolerance, sources, distance, reached)
