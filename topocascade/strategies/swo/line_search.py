"""The best way to divide a share of the load between two networks, given their cost curves.

The first network gets a part, and the second the rest. The starts of both curves' pieces cut the
line of parts into stretches, on each of which the cost is one parabola. So the least cost lies at
the end of a stretch, or at a vertex.

Where values are given node by node there is a stretch for each node. Most are passed over unseen:
neither curve ever falls, so from part p to part q nothing costs less than the first does at p
plus the second at q.
"""

import numpy as np

from topocascade._support.jit import inner_kernel, signed
from topocascade._support.types import Array
from topocascade.strategies.swo.cost_curve import (
    LINEAR,
    ROUNDING,
    SQUARE,
    START,
    cost_at,
    piece_at,
)

_PROBES = 64
_SHORTEST_LEAP = 4  # in pieces


@inner_kernel
def _cost(first: Array, second: Array, total: float, part: float) -> float:
    return cost_at(first, part) + cost_at(second, total - part)


@inner_kernel
def _end_ahead(first: Array, second: Array, total: float, part: float, pieces: int) -> float:
    """The end of a stretch, where one of the curves has moved on from `part` by so many pieces."""
    a = piece_at(first, part) + pieces
    b = max(piece_at(second, total - part) - pieces, 0)
    end: float = min(first[a, START] if a < len(first) else np.inf, total - second[b, START])
    return end


@inner_kernel
def _probe(first: Array, second: Array, total: float, low: float, high: float) -> float:
    """A cost that is reached, and is close to the least."""
    pieces = max(len(first), len(second)) // _PROBES + _SHORTEST_LEAP
    least = _cost(first, second, total, low)
    part = low
    for _ in range(2 * _PROBES):
        part = max(min(_end_ahead(first, second, total, part, pieces), high), low)
        least = min(least, _cost(first, second, total, part))
        if part >= high:
            break
    return least


@inner_kernel
def _pass_over(
    first: Array, second: Array, total: float, part: float, high: float, too_dear: float
) -> float:
    """Move on from `part`, in leaps, for as long as all on the way costs more than `too_dear`."""
    pieces = signed(_SHORTEST_LEAP)
    while pieces >= _SHORTEST_LEAP:
        ahead = min(_end_ahead(first, second, total, part, pieces), high)
        if ahead > part and cost_at(first, part) + cost_at(second, total - ahead) > too_dear:
            part = ahead
            pieces *= 2
        else:
            pieces //= 2
    return part


@inner_kernel
def best_on_line(
    first: Array, second: Array, tie: float, total: float, low: float, high: float, target: float
) -> float:
    """The first network's part of `total`, from `low` to `high`, at the global least cost.

    Of parts whose costs are within `tie` of the least, it is the nearest to `target`.
    """
    least = _probe(first, second, total, low, high)
    best, nearest = low, np.inf
    for least_is_known in (False, True):
        start = low
        a, b = piece_at(first, low), piece_at(second, total - low)
        while True:
            beyond = _pass_over(first, second, total, start, high, least + 2 * tie)
            if beyond > start:
                start = beyond
                a = piece_at(first, start)
                b = min(b, piece_at(second, total - start + ROUNDING))
            a_end = first[a + 1, START] if a + 1 < len(first) else np.inf
            b_end = total - second[b, START]
            end = max(min(a_end, b_end, high), start)
            slope = first[a, LINEAR] + 2 * first[a, SQUARE] * (start - first[a, START])
            slope -= second[b, LINEAR] + 2 * second[b, SQUARE] * (b_end - start)
            bend = 2 * (first[a, SQUARE] + second[b, SQUARE])
            vertex = start - slope / bend if bend > 0 else start
            for part, counts in (
                (end, True),
                (target, start < target < end),
                (vertex, start < vertex < end),
                (low, start == low),  # any other start was the end of the stretch before
            ):
                if not counts:
                    continue
                cost = _cost(first, second, total, part)
                if not least_is_known:
                    least = min(least, cost)
                elif cost <= least + tie and abs(part - target) < nearest - 10 * ROUNDING:
                    best, nearest = part, abs(part - target)
            if end >= high:
                break
            start = end
            if a_end <= end:
                a += 1
            else:
                b -= 1
    return best
