"""Distances from many places, a few dozen at a time, so that no n × n array is needed."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from topocascade._support.jit import kernel, lowest_bit, unsigned
from topocascade._support.threads import in_order
from topocascade._support.types import Array
from topocascade.graphs.paths.arcs import BATCH, Arcs, Trips
from topocascade.graphs.paths.search import distances_by_length

Outcome = TypeVar("Outcome")

_WORD = 64  # searches by hops that run together, one in each bit


def in_batches(arcs: Arcs, origins: Array, work: Callable[[Array], Outcome]) -> list[Outcome]:
    """What `work` makes of each batch of origins. On a large graph, threads share the batches."""
    batches = [origins[first : first + _WORD] for first in range(0, len(origins), _WORD)]
    if len(origins) * len(arcs.head) <= BATCH:
        return [work(batch) for batch in batches]
    return list(in_order(work, batches))


def distances(arcs: Arcs, origins: Array, trips: Trips | None = None) -> Array:
    """A row for each point, and a column for each origin in a batch; infinite where no path is.

    The origins are points, or else places of `trips`, from any of whose points a path may start.
    """
    if trips is None:
        first_start, starts = np.arange(len(origins) + 1), origins.astype(np.uint32)
    else:
        places = [trips.points[trips.first_point[i] : trips.first_point[i + 1]] for i in origins]
        first_start, starts = np.cumsum([0, *map(len, places)]), np.concatenate(places)
    found = np.full((len(arcs.passable), len(origins)), np.inf)
    search = distances_by_length if len(arcs.length) else _distances_by_hops
    search(arcs, first_start, starts, found)
    return found


@kernel
def _distances_by_hops(arcs: Arcs, first_start: Array, starts: Array, found: Array) -> None:
    """Breadth-first searches that follow an arc once for all that are at it.

    `seen`, `here` and `arriving` have a word for each point, with a bit for each search.
    """
    n_points = len(arcs.passable)
    seen = np.zeros(n_points, dtype=np.uint64)
    arriving = np.zeros(n_points, dtype=np.uint64)
    here = np.empty(n_points, dtype=np.uint64)
    front = np.empty(n_points + 1, dtype=np.uint32)
    next_front = np.empty(n_points + 1, dtype=np.uint32)
    n_next = 0
    for column in range(found.shape[1]):
        for point in starts[first_start[column] : first_start[column + 1]]:
            next_front[n_next] = point
            n_next += arriving[point] == 0
            arriving[point] |= unsigned(1) << unsigned(column)

    hops = 0
    while n_next:
        front, next_front = next_front, front
        n_front, n_next = n_next, 0
        for point in front[:n_front]:
            searches = here[point] = arriving[point]
            seen[point] |= searches
            arriving[point] = 0
            while searches:
                found[point, unsigned(lowest_bit(searches))] = hops
                searches &= searches - unsigned(1)
        for point in front[:n_front]:
            if hops > 0 and not arcs.passable[point]:
                continue
            for arc in range(arcs.first[point], arcs.first[point + unsigned(1)]):
                head = arcs.head[unsigned(arc)]
                new = here[point] & ~seen[head]
                # No branch: write every head, and keep it by moving on.
                next_front[unsigned(n_next)] = head
                n_next += (new != 0) & (arriving[head] == 0)
                arriving[head] |= new
        hops += 1
