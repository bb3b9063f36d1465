"""The minimisation that SWO solves in each step."""

from functools import cache

import numpy as np

from topocascade._support.jit import (
    add_work,
    inline_kernel,
    inner_kernel,
    kernel,
    lean_kernel,
    loops_are_short,
    signed,
    unsigned,
)
from topocascade._support.types import Array
from topocascade.engine.ledger import OPEN
from topocascade.model.profile import (
    FREE_SPACE,
    TAIL_LOAD,
    TAIL_SHARE,
    first_column,
    mean_load,
    tail_at,
)
from topocascade.strategies.bounds import open_bounds, project, row_bounds

# --------------------------------------------------------------------------------------------------
# SWO's objective for one network: the load expected to fail, by the share of load it gets.
#
# With n live nodes that have taken Q each, a share r of the released load F brings them to
# Q′ = Q + r F / n, and the cost is n E[(L + Q′) · 1{S < Q′} | S ≥ Q] / F.
#
# A profile is piecewise linear, so the cost is piecewise quadratic. It may jump, and never falls.
# A curve has a row for each piece: for START < r ≤ the next START, the cost is
# CONSTANT + LINEAR · d + SQUARE · d², with d = r − START. The first piece starts below zero and
# costs nothing, since a network that gets no load loses no node.
# --------------------------------------------------------------------------------------------------


START, CONSTANT, LINEAR, SQUARE = range(4)

ROUNDING = 1e-14
"""Shares this close are the same share."""


@inline_kernel
def _set_piece(
    curve: Array, piece: int, start: float, constant: float, linear: float, square: float
) -> None:
    row = unsigned(piece)
    curve[row, START] = start
    curve[row, CONSTANT] = constant
    curve[row, LINEAR] = linear
    curve[row, SQUARE] = square


@kernel
def cost_curve(table: Array, shift: float, alive: float, released: float) -> tuple[Array, float]:
    """The curve of a network with this profile, and its noise: costs that differ by less tie."""
    free, shares, loads = table[FREE_SPACE], table[TAIL_SHARE], table[TAIL_LOAD]
    reach = released / alive
    # In units of the released load. Rounding errors grow with it.
    carried = (mean_load(table) + shift) / reach
    noise = 1e-12 + 1e-14 * (1 + carried)
    share, load = tail_at(table, shift)
    first = first_column(table, shift)
    curve = np.empty((first_column(table, shift + reach) - first + 4, 4))
    _set_piece(curve, signed(0), -1.0, 0.0, 0.0, 0.0)
    if share <= 0:  # by this estimate all are gone, so those that remain have no room
        _set_piece(curve, signed(1), 0.0, carried, 1.0, 0.0)
        return curve[:2], noise

    pieces = signed(1)
    for column in range(first, len(free) + 1):  # the stretch that ends at this column
        here, before = unsigned(column), unsigned(column - 1)
        start = shift if column == first else max(free[before], shift)
        if start >= shift + reach and pieces > 1:
            break
        if column < len(free) and free[here] <= start:
            continue
        gone = gone_load = 0.0
        if column > first:
            gone = share - shares[before]
            gone_load = load - loads[before]
        density = load_density = square = 0.0
        # Between the atoms of values given node by node there is no density to work out.
        if 0 < column < len(free) and (shares[before], loads[before]) != (
            shares[here],
            loads[here],
        ):
            width = free[here] - free[before]
            density = (shares[before] - shares[here]) / width
            load_density = (loads[before] - loads[here]) / width
            square = density * reach / share
        constant = (gone_load + start * gone) / (share * reach)
        linear = (load_density + gone + start * density) / share
        _set_piece(curve, pieces, (start - shift) / reach, constant, linear, square)
        pieces += 1
        if pieces == len(curve):
            break
    return curve[:pieces], noise


@inner_kernel
def piece_at(curve: Array, share: float) -> int:
    """The last piece that starts below `share`."""
    low, high = 0, len(curve) - 1
    while low < high:
        middle = (low + high + 1) // 2
        if curve[middle, START] < share:
            low = middle
        else:
            high = middle - 1
    return low


@inner_kernel
def cost_at(curve: Array, share: float) -> float:
    piece = piece_at(curve, share - ROUNDING)
    past = share - curve[piece, START]
    cost: float = curve[piece, CONSTANT] + past * (
        curve[piece, LINEAR] + past * curve[piece, SQUARE]
    )
    return cost


# --------------------------------------------------------------------------------------------------
# The best way to divide a share of the load between two networks, given their cost curves.
#
# The first network gets a part, and the second the rest. The starts of both curves' pieces cut the
# line of parts into stretches, on each of which the cost is one parabola. So the least cost lies at
# the end of a stretch, or at a vertex.
#
# Where values are given node by node there is a stretch for each node. Most are passed over unseen:
# neither curve ever falls, so from part p to part q nothing costs less than the first does at p
# plus the second at q.
# --------------------------------------------------------------------------------------------------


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


# --------------------------------------------------------------------------------------------------
# Limits on what sets of networks can get together, which bounds on single entries imply.
#
# `most[s]` is the largest share for the set whose bit mask is s. It is empty if no set is limited.
# --------------------------------------------------------------------------------------------------


NO_NETWORK = -1


@inline_kernel
def _holds(members: int, network: int) -> bool:
    return network != NO_NETWORK and (members >> network) & 1 == 1


@inner_kernel
def _spare(shares: Array, most: Array, members: int) -> float:
    spare: float = most[members]
    for j in range(len(shares)):
        spare -= shares[j] if _holds(members, j) else 0.0
    return spare


@inner_kernel
def fits(shares: Array, most: Array) -> bool:
    """Whether no set gets too much."""
    spare = 0.0
    for members in range(len(most)):
        spare = min(spare, _spare(shares, most, members))
    return spare >= -ROUNDING


@inner_kernel
def headroom(shares: Array, most: Array, gains: int, gives: int) -> float:
    """How much one network can gain from another, or from NO_NETWORK, before a set is full."""
    room = np.inf
    for members in range(len(most)):
        if _holds(members, gains) and not _holds(members, gives):
            room = min(room, _spare(shares, most, members))
    return max(room, 0.0)


# --------------------------------------------------------------------------------------------------
# Finds the valley in which a sum of cost curves is least, for three or more networks.
#
# It is branch and bound on the curves' convex hulls (Falk and Soland, 1969). Each curve is outlined
# by points, and a box gives every network a range of its points, from `box[j, FIRST]` to
# `box[j, LAST]`. The hulls within a box are quick to minimise, and bound the cost there from below.
# A box is cut in two where a hull lies furthest below its curve.
# --------------------------------------------------------------------------------------------------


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


# --------------------------------------------------------------------------------------------------
# The shares of the released load that minimise a sum of three or more cost curves.
#
# A global search finds the right valley. Line searches between pairs of networks then find its
# floor, and settle ties.
# --------------------------------------------------------------------------------------------------


_MOST_ROUNDS = 200
_AT_REST = 1e-11  # a round that moves no share by this much is the last


@kernel
def best_of_many(
    curves: Array, first: Array, noise: Array, low: Array, high: Array, most: Array, target: Array
) -> Array:
    """The best shares between `low` and `high`. Ties go toward `target`.

    Network j's curve is `curves[first[j]:first[j + 1]]`, and `most` holds the limits on sets.
    """
    k = len(low)
    shares = best_valley(curves, first, noise.sum(), low, high, most, target)
    work = signed(0)
    for _ in range(_MOST_ROUNDS):
        moved = 0.0
        for a in range(k):
            for b in range(a):
                work = add_work(work, len(curves) + len(most))
                total = shares[a] + shares[b]
                least = max(low[a], total - high[b], shares[a] - headroom(shares, most, b, a))
                limit = min(high[a], total - low[b], shares[a] + headroom(shares, most, a, b))
                part = best_on_line(
                    curves[first[a] : first[a + 1]],
                    curves[first[b] : first[b + 1]],
                    noise[a] + noise[b],
                    total,
                    min(least, shares[a]),
                    max(limit, shares[a]),
                    (total + target[a] - target[b]) / 2,
                )
                moved = max(moved, abs(part - shares[a]))
                shares[a], shares[b] = part, total - part
        if moved < _AT_REST:
            break
    # Line searches cannot cross from one valley to an equally good one that holds the target.
    loss = 0.0
    for j in range(k):
        if not low[j] <= target[j] <= high[j]:
            return shares
        curve = curves[first[j] : first[j + 1]]
        loss += cost_at(curve, target[j]) - cost_at(curve, shares[j]) - noise[j]
    return target if loss <= 0 and fits(target, most) else shares


# --------------------------------------------------------------------------------------------------
# SWO's last tie-break: the rows within bounds, nearest to the shares, whose mean is the shares.
# --------------------------------------------------------------------------------------------------


# The shares often lie on the very edge of what the bounds allow, or a rounding error outside it.
_SLACKS = 10.0 ** np.arange(-14, 1)


def nearest_rows(shares: Array, weight: Array, low: Array, high: Array) -> Array:
    """`weight` is each row's part in the mean. Every row is valid, whatever rounding does."""
    rows = np.tile(shares, (len(low), 1))
    active = weight > 0
    ones = np.ones(len(shares))
    if ((rows < low) | (rows > high))[active].any():
        rows[active] += _least_change(weight[active], (low - rows)[active], (high - rows)[active])
    for row, least, most in zip(rows, low, high, strict=True):
        project(row, ones, least, most, 1.0)
        # The slack must not leak load into a network that is meant to get none.
        project(row, ones, least, np.where(row < 1e-13, least, most), 1.0)
    return rows


def _least_change(weight: Array, low: Array, high: Array) -> Array:
    """The shortest change within limits that alters no row's sum and no column's mean.

    It is a least-distance problem, min ‖y‖ with G y ≥ h, which Lawson and Hanson reduce to
    non-negative least squares.
    """
    from scipy.optimize import nnls

    n, k = low.shape
    sums = np.vstack([np.kron(np.eye(n), np.ones(k)), np.kron(weight, np.eye(k))])
    normals = np.vstack([np.eye(n * k), -np.eye(n * k), sums, -sums])
    limits = np.concatenate([low.ravel(), -high.ravel(), np.zeros(2 * len(sums))])
    goal = np.eye(n * k + 1)[-1]
    change = np.zeros(n * k)
    for slack in _SLACKS:
        system = np.vstack([normals.T, limits - slack])
        try:
            residual = system @ nnls(system, goal)[0] - goal
        except RuntimeError:  # it went round in circles, which more slack cures
            continue
        if residual[-1] < 0:
            change = -residual[:-1] / residual[-1]
            if (normals @ change >= limits - 10 * slack).all():
                break
    return change.reshape(n, k)


# --------------------------------------------------------------------------------------------------
# From cost curves to SWO's matrix: the best shares R, then the rows nearest to them.
# --------------------------------------------------------------------------------------------------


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
