"""From cost curves to SWO's matrix: the best shares R, then the rows nearest to them."""

from functools import cache

import numpy as np

from topocascade._support.jit import lean_kernel, loops_are_short
from topocascade._support.types import Array
from topocascade.engine.access import OPEN
from topocascade.strategies.projection import open_bounds, project, row_bounds
from topocascade.strategies.swo.line_search import best_on_line
from topocascade.strategies.swo.nearest_rows import nearest_rows
from topocascade.strategies.swo.split_search import best_of_many

MOST_NETWORKS_WITH_BOUNDS = 12
"""Bounds off the diagonal limit every set of networks, and there are 2ᵏ sets."""

_SCRATCH_ROWS = 7


def best_for_two(
    first: Array,
    second: Array,
    tie: float,
    alive: Array,
    released: Array,
    lower: Array,
    upper: Array,
) -> Array:
    """The matrix when two networks are alive. `first` and `second` are their curves."""
    matrix = np.empty(lower.shape)
    scratch = np.empty((_SCRATCH_ROWS, len(alive)))
    _fill_for_two(
        first, second, tie, alive, released, lower, upper, _all_open(len(alive)), scratch, matrix
    )
    return matrix


@lean_kernel
def _fill_for_two(
    first: Array,
    second: Array,
    tie: float,
    alive: Array,
    released: Array,
    lower: Array,
    upper: Array,
    access: Array,
    scratch: Array,
    matrix: Array,
) -> None:
    """The live networks are a and b. The matrix's column for a settles the rest."""
    loops_are_short()
    k = len(alive)
    a, b = 0, k - 1
    while alive[a] == 0:
        a += 1
    while alive[b] == 0:
        b -= 1
    total = 0.0
    for i in range(k):
        total += released[i]

    # The least and the most that a can get: of each row, and of all the load.
    low, high, scale = scratch[0], scratch[1], scratch[2]
    weight, least, most, column = scratch[3], scratch[4], scratch[5], scratch[6]
    least_share = most_share = 0.0
    for i in range(k):
        scale[i] = open_bounds(lower[i], upper[i], access, alive, low, high, matrix[i])
        weight[i] = released[i] / total
        least[i] = max(low[a], 1 - high[b])
        most[i] = max(min(high[a], 1 - low[b]), least[i])
        least_share += weight[i] * least[i]
        most_share += weight[i] * most[i]
    by_size = alive[a] / (alive[a] + alive[b])
    share = best_on_line(first, second, tie, 1.0, least_share, most_share, by_size)

    fits = True
    for i in range(k):
        column[i] = share
        fits &= weight[i] == 0 or least[i] <= share <= most[i]
    if not fits:
        project(column, weight, least, most, share)
    for i in range(k):
        part = min(max(column[i], least[i]), most[i])
        matrix[i, a] = scale[i] * part
        matrix[i, b] = scale[i] * (1 - part)


@cache
def _all_open(k: int) -> Array:
    return np.full(k, OPEN, dtype=np.int8)


def best_for_many(
    curves: list[Array],
    noises: list[float],
    alive: Array,
    released: Array,
    lower: Array,
    upper: Array,
) -> Array:
    """The matrix when three or more networks are alive. Each has a curve and its noise."""
    k = len(alive)
    access = np.full((k, k), OPEN, dtype=np.int8)
    low, high, matrix, scale = row_bounds(np.arange(k), access, alive, lower, upper)
    live = np.flatnonzero(alive)
    low, high = low.take(live, axis=1), high.take(live, axis=1)
    weight = released / released.sum()

    def most_for(sets: Array) -> Array:
        """The largest share that each set of networks, a row of ones and zeros, can get."""
        most: Array = np.minimum(sets @ high.T, 1 - (1 - sets) @ low.T) @ weight
        return most

    alone = np.eye(len(live))
    least = np.maximum(1 - most_for(1 - alone), 0)
    most = most_for(alone)
    # Of three networks, each set is one of them or all but one, which `least` and `most` cover.
    sets = np.zeros((0, len(live)))
    if len(live) > 3 and bounds_off_diagonal(lower, upper):
        masks = np.arange(2 ** len(live))
        sets = ((masks[:, None] >> np.arange(len(live))) & 1).astype(float)
    shares = best_of_many(
        np.concatenate(curves),
        np.cumsum([0, *map(len, curves)]),
        np.array(noises),
        np.minimum(least, most),
        most,
        most_for(sets),
        alive[live] / alive.sum(),
    )
    matrix[:, live] = scale[:, None] * nearest_rows(shares.clip(0), weight, low, high)
    return matrix


def bounds_off_diagonal(lower: Array, upper: Array) -> bool:
    return bool(((upper - lower < 1) & ~np.eye(len(lower), dtype=bool)).any())
