"""The graph and the demand as the kernels read them.

Paths run between *points*, along *arcs*. An edge that runs both ways is two arcs. In most networks
a point is a node. Where the nodes are lines, such as roads, a point is a junction.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from topocascade._support.jit import kernel
from topocascade._support.threads import in_order
from topocascade._support.types import Array

# A batch of searches follows about this many arcs, which takes a few milliseconds.
BATCH = 1_000_000
# On a large graph it has at least this many searches, to be worth the arrays that it needs.
_SEARCHES_IN_A_BATCH = 8


class Arcs(NamedTuple):
    """A directed graph.

    Attributes:
        first: The arcs that leave point p are those from `first[p]` up to `first[p + 1]`.
        tail: The point at which each arc starts.
        head: The point at which it ends.
        length: Each arc's length. Empty if each is one hop.
        passable: For each point, whether a path may go through it.
    """

    first: Array
    tail: Array
    head: Array
    length: Array
    passable: Array


class Trips(NamedTuple):
    """Demand between *places*. A place is a set of points, such as a station in all its layers.

    Attributes:
        first_point: Place i is `points[first_point[i] : first_point[i + 1]]`.
        first_trip: The trips from place i are those from `first_trip[i]` up to `first_trip[i + 1]`.
        destination: The place at which each trip ends.
    """

    first_point: Array
    points: Array
    first_trip: Array
    destination: Array
    demand: Array


@kernel
def chosen_arcs(
    chosen: Array, tail: Array, head: Array, length: Array, passable: Array
) -> tuple[Arcs, Array]:
    """The graph of the arcs that are `chosen`, and the position that each of them had."""
    n_points = len(passable)
    first = np.zeros(n_points + 1, dtype=np.int64)
    for arc in range(len(chosen)):
        if chosen[arc]:
            first[tail[arc] + 1] += 1
    for point in range(n_points):
        first[point + 1] += first[point]

    n_arcs = first[n_points]
    weighted = len(length) > 0
    new_tail = np.empty(n_arcs, dtype=np.uint32)
    new_head = np.empty(n_arcs, dtype=np.uint32)
    new_length = np.empty(n_arcs if weighted else 0)
    original = np.empty(n_arcs, dtype=np.int64)
    next_position = first.copy()
    for arc in range(len(chosen)):
        if chosen[arc]:
            position = next_position[tail[arc]]
            next_position[tail[arc]] += 1
            original[position] = arc
            new_tail[position] = tail[arc]
            new_head[position] = head[arc]
            if weighted:
                new_length[position] = length[arc]
    return Arcs(first, new_tail, new_head, new_length, passable), original


def load_from(origins: Array, cost: Array, arcs: Arcs, route: Callable[[Array], Array]) -> Array:
    """The sum of `route(batch)` over batches of the origins. `cost` is each origin's, in arcs.

    The batches and the order of the sum depend on the graph alone, so any number of threads gives
    the same bits.
    """
    batch = max(BATCH, _SEARCHES_IN_A_BATCH * (len(arcs.head) + len(arcs.passable)))
    total = cost.sum()
    if total <= batch:
        return route(origins)
    cuts = np.searchsorted(np.cumsum(cost), np.arange(batch, total, batch))
    load = np.zeros(len(arcs.head))
    for part in in_order(route, np.split(origins, cuts)):
        load += part
    return load
