"""Finds the valley in which a sum of cost curves is least, for three or more networks.

It is branch and bound on the curves' convex hulls (Falk and Soland, 1969). Each curve is outlined
by points, and a box gives every network a range of its points, from `box[j, FIRST]` to
`box[j, LAST]`. The hulls within a box are quick to minimise, and bound the cost there from below.
A box is cut in two where a hull lies furthest below its curve.
"""

import numpy as np

from topocascade._support.jit import add_work, inner_kernel, kernel, signed
from topocascade._support.types import Array
from topocascade.strategies.swo.cost_curve import ROUNDING, START, cost_at
from topocascade.strategies.swo.set_limits import NO_NETWORK, fits, headroom

FIRST, LAST = range(2)
_NO_POINT = -1

_EVEN_POINTS = 128
_PULL = 1e-7  # toward the target, so that of equally deep valleys the nearest wins
_MOST_BRANCHES = 2000


@inner_kernel
def _pulled_cost(curve: Array, share: float, target: float) -> float:
    return cost_at(curve, share) + _PULL * (share - target) ** 2


@inner_kernel
def _kink(curve: Array, number: int) -> float:
    """The curve may jump where a piece starts, so each start gives a point on either side."""
    piece, just_after = divmod(number, 2)
    if piece >= len(curve):
        return np.inf
    start: float = curve[piece, START]
    return start + 4 * ROUNDING if just_after else start


@kernel
def _outline(
    curves: Array, first: Array, low: Array, high: Array, target: Array
) -> tuple[Array, Array, Array]:
    """Each curve as points to join by lines, its kinks and a grid; and the box of all points."""
    k = len(low)
    x = np.empty(2 * len(curves) + k * (_EVEN_POINTS + 2))
    y = np.empty(len(x))
    box = np.empty((k, 2), dtype=np.int64)
    size = 0
    for j in range(k):
        curve = curves[first[j] : first[j + 1]]
        box[j, FIRST] = size
        next_kink = 2  # those of the first piece lie below zero
        for even in range(_EVEN_POINTS + 1):
            on_grid = low[j] + (high[j] - low[j]) * even / _EVEN_POINTS
            while True:
                kink = _kink(curve, next_kink)
                point = min(kink, on_grid)
                if point >= low[j] and (size == box[j, FIRST] or point > x[size - 1]):
                    x[size] = point
                    y[size] = _pulled_cost(curve, point, target[j])
                    size += 1
                if kink >= on_grid:
                    break
                next_kink += 1
        box[j, LAST] = size - 1
    return x, y, box


@inner_kernel
def _trace_hull(x: Array, y: Array, first: int, last: int, following: Array) -> None:
    """Link each vertex of the points' lower convex hull to the one that follows it."""
    # Right to left, so that `following` doubles as the hull's stack.
    following[last] = _NO_POINT
    for point in range(last - 1, first - 1, -1):
        near = point + 1
        while following[near] != _NO_POINT:
            far = following[near]
            rise, run = y[near] - y[point], x[near] - x[point]
            if rise * (x[far] - x[point]) < (y[far] - y[point]) * run:
                break
            near = far
        following[point] = near


@inner_kernel
def _relax(
    x: Array, y: Array, box: Array, most: Array, following: Array, at: Array, shares: Array
) -> float:
    """Minimise the hulls within a box, by filling the flattest first.

    Leaves in `at` the hull vertex at or below each share. Returns the cost, or inf.
    """
    k = len(box)
    left = 1.0
    cost = 0.0
    for j in range(k):
        _trace_hull(x, y, box[j, FIRST], box[j, LAST], following)
        at[j] = box[j, FIRST]
        shares[j] = x[at[j]]
        left -= shares[j]
        cost += y[at[j]]
    if not fits(shares, most):
        return np.inf
    while left > 0:
        chosen, flattest, room = NO_NETWORK, np.inf, 0.0
        for j in range(k):
            ahead = following[at[j]]
            if ahead != _NO_POINT:
                slope = (y[ahead] - y[at[j]]) / (x[ahead] - x[at[j]])
                spare = headroom(shares, most, j, NO_NETWORK)
                if slope < flattest and spare > 1e-15:
                    chosen, flattest, room = j, slope, min(spare, left)
        if chosen == NO_NETWORK:
            break
        ahead = following[at[chosen]]
        amount = min(x[ahead] - shares[chosen], room)
        if amount < x[ahead] - shares[chosen]:
            shares[chosen] += amount
        else:
            at[chosen] = ahead
            shares[chosen] = x[ahead]
        left -= amount
        cost += flattest * amount
    return cost if abs(left) <= k * ROUNDING else np.inf


@inner_kernel
def _copy_box(source: Array, target: Array) -> None:
    # By hand, since assigning one array to another takes numba seconds to compile.
    for j in range(len(source)):
        target[j, FIRST] = source[j, FIRST]
        target[j, LAST] = source[j, LAST]


@kernel
def best_valley(
    curves: Array, first: Array, tie: float, low: Array, high: Array, most: Array, target: Array
) -> Array:
    """Shares in the deepest valley. The arguments are those of `best_of_many`."""
    k = len(low)
    x, y, box = _outline(curves, first, low, high, target)
    following = np.empty(len(x), np.int64)
    at = np.empty(k, np.int64)
    shares = np.empty(k)
    best, least = low.copy(), np.inf

    # The boxes that wait for their turn, and a lower bound on the cost in each.
    boxes = np.empty((2 * _MOST_BRANCHES + 1, k, 2), np.int64)
    bounds = np.empty(len(boxes))
    _copy_box(box, boxes[0])
    bounds[0] = -np.inf
    waiting = 1
    work = signed(0)
    for _ in range(_MOST_BRANCHES):
        pick = 0
        for other in range(waiting):
            if bounds[other] < bounds[pick]:
                pick = other
        if waiting == 0 or bounds[pick] >= least - tie:
            break
        _copy_box(boxes[pick], box)
        waiting -= 1
        _copy_box(boxes[waiting], boxes[pick])
        bounds[pick] = bounds[waiting]
        work = add_work(work, len(x) + len(most))
        bound = _relax(x, y, box, most, following, at, shares)
        if bound >= least - tie:
            continue

        cost = widest_gap = 0.0
        to_cut, cut = NO_NETWORK, _NO_POINT
        for j in range(k):
            exact = _pulled_cost(curves[first[j] : first[j + 1]], shares[j], target[j])
            cost += exact
            left, right = at[j], following[at[j]]
            if right > left + 1 and shares[j] > x[left]:
                hull = y[left] + (y[right] - y[left]) * (shares[j] - x[left]) / (x[right] - x[left])
                if exact - hull > widest_gap:
                    widest_gap = exact - hull
                    to_cut, cut = j, left + 1
                    while cut + 1 < right and x[cut + 1] <= shares[j]:
                        cut += 1
        if cost < least:
            best, least = shares.copy(), cost
        if to_cut != NO_NETWORK:
            for end in (FIRST, LAST):
                _copy_box(box, boxes[waiting])
                boxes[waiting, to_cut, end] = cut
                bounds[waiting] = bound
                waiting += 1
    return best
