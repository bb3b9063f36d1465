"""The minimisation that step-wise optimisation (SWO, in `swo.py`) solves in each step.

Failed nodes have released the load F, and a coupling matrix M is to divide it among k networks. The
load that then fails depends on M only through the shares r₁ … r_k of F that the networks receive,
and it is a sum of one term for each network. M[i, j] is the part of network i's released load Fᵢ
that goes to network j, so each row sums to 1, and rⱼ = Σᵢ Fᵢ M[i, j] / F. The problem is

    minimise  Σⱼ costⱼ(rⱼ)   subject to  Σⱼ rⱼ = 1, and the user's bounds on the entries of M.

A network has n live nodes, with initial load L and free space S, that have each taken the extra
load Q. A share r raises that to Q′ = Q + r F / n, and its *cost curve* is

    cost(r) = n E[(L + Q′) · 1{S < Q′} | S ≥ Q] / F.

The curves never fall, but they have flat stretches, jumps and concave kinks, so a local solver is
not enough. Two networks are solved exactly, by a sweep along the line r₁ + r₂ = 1. Three or more
are solved by branch and bound, and the answer is refined by such sweeps between pairs.

Ties are common. Of equally good shares, those nearest to the *target* are taken, which is the
networks' shares of the live nodes (as in the size-based baseline, SBD). Of the matrices that yield
those shares, the one whose rows are nearest to them is taken.

The entry points are `cost_curve`, `best_for_two` and `best_for_many`. The `kernel` decorators
compile a function with numba. In such functions `signed` and `unsigned` are integer casts,
`loops_are_short` is a hint to the compiler, and `add_work` checks for Ctrl-C now and then. A
`lean_kernel` may create no arrays. Nor may an `inner_kernel` or an `inline_kernel`, which only
other kernels can call.
"""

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
# One network's cost curve
# --------------------------------------------------------------------------------------------------

# The distribution of S is piecewise linear, so a curve is piecewise quadratic. It is an array with
# a row for each piece: for START < r ≤ the next piece's START, the cost is CONSTANT + LINEAR · d +
# SQUARE · d², with d = r − START. The first piece starts below zero and costs nothing, since a
# network that gets no load loses no node.

START, CONSTANT, LINEAR, SQUARE = range(4)

ROUNDING = 1e-14
"""Shares this close are the same share."""


@kernel
def cost_curve(table: Array, shift: float, alive: float, released: float) -> tuple[Array, float]:
    """Return a network's cost curve, and its noise: costs that differ by less are a tie.

    Args:
        table: The table of a `Profile`. Each column holds a value x, P[S ≥ x] and
            E[L · 1{S ≥ x}], and the table is linear between its columns. Where free space is
            given node by node, the distribution is a staircase with an atom at each value.
        shift: Q, the extra load that each live node has taken.
        alive: n, the number of live nodes.
        released: F, the load that all networks release in this step.
    """
    free, shares, loads = table[FREE_SPACE], table[TAIL_SHARE], table[TAIL_LOAD]
    reach = released / alive  # each node's further load, if this network gets everything
    # The load that the network carries, in units of F. Rounding errors grow with it.
    carried = (mean_load(table) + shift) / reach
    noise = 1e-12 + 1e-14 * (1 + carried)
    # These are P[S ≥ Q] and E[L · 1{S ≥ Q}]. A `_share` here is a probability, not a part of F.
    live_share, live_load = tail_at(table, shift)
    first = first_column(table, shift)
    # There is room for the piece below zero, one for each interval in reach, and two to spare.
    curve = np.empty((first_column(table, shift + reach) - first + 4, 4))
    _set_piece(curve, signed(0), -1.0, 0.0, 0.0, 0.0)
    # The table is only an estimate, and may leave no survivors although n nodes are alive. They
    # are then taken to have no free space, so any share above zero fails them all.
    if live_share <= 0:
        _set_piece(curve, signed(1), 0.0, carried, 1.0, 0.0)
        return curve[:2], noise

    pieces = signed(1)
    for column in range(first, len(free) + 1):  # a piece for the interval that ends at this column
        here, before = unsigned(column), unsigned(column - 1)
        start = shift if column == first else max(free[before], shift)
        if start >= shift + reach and pieces > 1:
            break
        if column < len(free) and free[here] <= start:
            continue
        failed_share = failed_load = 0.0
        if column > first:
            failed_share = live_share - shares[before]
            failed_load = live_load - loads[before]
        density = load_density = square = 0.0
        # Between the atoms of values given node by node there is no density to work out.
        if 0 < column < len(free) and (shares[before], loads[before]) != (
            shares[here],
            loads[here],
        ):
            width = free[here] - free[before]
            density = (shares[before] - shares[here]) / width
            load_density = (loads[before] - loads[here]) / width
            square = density * reach / live_share
        # Let u = reach · d, so that Q′ = start + u. The nodes that fail have the probability
        # failed_share + density · u, and the initial load failed_load + load_density · u. The cost
        # is (that load + Q′ · that probability) / (live_share · reach), expanded in powers of d.
        constant = (failed_load + start * failed_share) / (live_share * reach)
        linear = (load_density + failed_share + start * density) / live_share
        _set_piece(curve, pieces, (start - shift) / reach, constant, linear, square)
        pieces += 1
        if pieces == len(curve):
            break
    return curve[:pieces], noise


@inline_kernel
def _set_piece(
    curve: Array, piece: int, start: float, constant: float, linear: float, square: float
) -> None:
    row = unsigned(piece)
    curve[row, START] = start
    curve[row, CONSTANT] = constant
    curve[row, LINEAR] = linear
    curve[row, SQUARE] = square


@inner_kernel
def piece_at(curve: Array, share: float) -> int:
    """Return the index of the last piece that starts below `share`, by bisection."""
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
    """Return a curve's cost at a share.

    At a jump it is the lower cost, since a node that is loaded exactly to its capacity survives.
    """
    piece = piece_at(curve, share - ROUNDING)
    past_start = share - curve[piece, START]
    cost: float = curve[piece, CONSTANT] + past_start * (
        curve[piece, LINEAR] + past_start * curve[piece, SQUARE]
    )
    return cost


# --------------------------------------------------------------------------------------------------
# From the cost curves to the matrix
# --------------------------------------------------------------------------------------------------

MOST_NETWORKS_WITH_BOUNDS = 12
"""Bounds off the diagonal limit every set of networks, and there are 2ᵏ sets.

`SWO` enforces this limit when it checks its bounds.
"""

_SCRATCH_ROWS = 7  # the working arrays of `_fill_for_two`, which cannot create any itself


def best_for_two(
    first: Array,
    second: Array,
    tie: float,
    alive: Array,
    released: Array,
    lower: Array,
    upper: Array,
) -> Array:
    """Return SWO's matrix when exactly two of the k networks are alive.

    Args:
        first: The cost curve of the first live network.
        second: That of the second.
        tie: The sum of their noises. Costs that differ by less are equal.
        alive: The number of live nodes in each of the k networks.
        released: The load that each releases.
        lower: The k × k lower bounds on the matrix.
        upper: The upper bounds.
    """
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
    """Fill in `matrix` for `best_for_two`.

    The live networks are a and b. What a does not get goes to b, so only the column for a is
    sought. `access` marks every network as `OPEN`, or able to be sent load directly, so only the
    dead ones are left out.
    """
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
        # This fills in `matrix[i]` for the dead networks, and returns the part of the row that is
        # left for a and b. It also fills in `low` and `high`, which bound their shares of that.
        scale[i] = open_bounds(lower[i], upper[i], access, alive, low, high, matrix[i])
        weight[i] = released[i] / total
        least[i] = max(low[a], 1 - high[b])
        most[i] = max(min(high[a], 1 - low[b]), least[i])
        least_share += weight[i] * least[i]
        most_share += weight[i] * most[i]
    by_size = alive[a] / (alive[a] + alive[b])
    share = best_on_line(first, second, tie, 1.0, least_share, most_share, by_size)

    rows_can_be_equal = True
    for i in range(k):
        column[i] = share
        rows_can_be_equal &= weight[i] == 0 or least[i] <= share <= most[i]
    if not rows_can_be_equal:
        # Move `column`, in place, to the nearest within its bounds with weight · column = share.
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
    """Return SWO's matrix when three or more networks are alive.

    There is a curve and a noise for each live network. The other arguments are as for
    `best_for_two`.
    """
    k = len(alive)
    access = np.full((k, k), OPEN, dtype=np.int8)
    # `matrix` starts with the entries for the dead networks. `scale` is the part of each row that
    # is left for the live ones, and `low` and `high` bound their shares of that part.
    low, high, matrix, scale = row_bounds(np.arange(k), access, alive, lower, upper)
    live = np.flatnonzero(alive)
    low, high = low.take(live, axis=1), high.take(live, axis=1)
    weight = released / released.sum()

    def most_for(sets: Array) -> Array:
        """Return the largest share for each set of networks, given as a row of ones and zeros."""
        # A row gives a set at most its upper bounds, and at most what the others' lower ones leave.
        most: Array = np.minimum(sets @ high.T, 1 - (1 - sets) @ low.T) @ weight
        return most

    alone = np.eye(len(live))
    least = np.maximum(1 - most_for(1 - alone), 0)
    most = most_for(alone)
    # Of three networks, each set is one of them or all but one, which `least` and `most` cover.
    sets = np.zeros((0, len(live)))
    if len(live) > 3 and bounds_off_diagonal(lower, upper):
        masks = np.arange(2 ** len(live))
        # Row s holds the bits of the number s, so every set of live networks has a row.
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
    """Return whether any entry off the diagonal is limited to less than the range 0 to 1."""
    return bool(((upper - lower < 1) & ~np.eye(len(lower), dtype=bool)).any())


# --------------------------------------------------------------------------------------------------
# The exact minimum for two curves
# --------------------------------------------------------------------------------------------------

# The first network gets a part of some total share, and the second the rest. The starts of both
# curves' pieces cut the line of parts into stretches, on each of which the cost is one parabola. So
# the least cost lies at the end of a stretch, or at a parabola's vertex.
#
# Where values are given node by node there is a stretch for each node. Most are skipped: neither
# curve ever falls, so from part p to part q nothing costs less than the first does at p plus the
# second at q.

# Round numbers, which affect speed alone. A first look samples the line about this many times.
_PROBES = 64
_SHORTEST_LEAP = 4  # in pieces


@inner_kernel
def best_on_line(
    first: Array, second: Array, tie: float, total: float, low: float, high: float, target: float
) -> float:
    """Return the first network's part of `total`, from `low` to `high`, that costs least.

    Of parts whose costs are within `tie` of the least, it is the nearest to `target`.
    """
    least = _sample_least_cost(first, second, total, low, high)
    best, nearest = low, np.inf
    # The first sweep finds the least cost. The second picks among the parts that tie with it.
    for least_is_known in (False, True):
        start = low
        # The current pieces. As the part grows, a moves up its curve and b moves down its own.
        a, b = piece_at(first, low), piece_at(second, total - low)
        while True:
            beyond = _skip_ahead(first, second, total, start, high, least + 2 * tie)
            if beyond > start:
                start = beyond
                a = piece_at(first, start)
                b = min(b, piece_at(second, total - start + ROUNDING))
            a_end = first[a + 1, START] if a + 1 < len(first) else np.inf
            b_end = total - second[b, START]
            end = max(min(a_end, b_end, high), start)
            slope = first[a, LINEAR] + 2 * first[a, SQUARE] * (start - first[a, START])
            slope -= second[b, LINEAR] + 2 * second[b, SQUARE] * (b_end - start)
            curvature = 2 * (first[a, SQUARE] + second[b, SQUARE])
            vertex = start - slope / curvature if curvature > 0 else start
            for part, is_candidate in (
                (end, True),
                (target, start < target < end),
                (vertex, start < vertex < end),
                (low, start == low),  # any other start was the end of the stretch before
            ):
                if not is_candidate:
                    continue
                cost = _cost_of_both(first, second, total, part)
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


@inner_kernel
def _cost_of_both(first: Array, second: Array, total: float, part: float) -> float:
    """Return the cost if the first network gets `part`, and the second the rest of `total`."""
    return cost_at(first, part) + cost_at(second, total - part)


@inner_kernel
def _end_ahead(first: Array, second: Array, total: float, part: float, pieces: int) -> float:
    """Return the part at which either curve has first moved on from `part` by so many pieces."""
    a = piece_at(first, part) + pieces
    b = max(piece_at(second, total - part) - pieces, 0)
    end: float = min(first[a, START] if a < len(first) else np.inf, total - second[b, START])
    return end


@inner_kernel
def _sample_least_cost(first: Array, second: Array, total: float, low: float, high: float) -> float:
    """Return the least cost at a sample of parts, as an upper bound on the minimum."""
    pieces = max(len(first), len(second)) // _PROBES + _SHORTEST_LEAP
    least = _cost_of_both(first, second, total, low)
    part = low
    for _ in range(2 * _PROBES):
        part = max(min(_end_ahead(first, second, total, part, pieces), high), low)
        least = min(least, _cost_of_both(first, second, total, part))
        if part >= high:
            break
    return least


@inner_kernel
def _skip_ahead(
    first: Array, second: Array, total: float, part: float, high: float, cutoff: float
) -> float:
    """Return a part up to which everything after `part` costs more than `cutoff`.

    It is a galloping search: the leap doubles after each success, and halves after each failure.
    """
    pieces = signed(_SHORTEST_LEAP)
    while pieces >= _SHORTEST_LEAP:
        ahead = min(_end_ahead(first, second, total, part, pieces), high)
        if ahead > part and cost_at(first, part) + cost_at(second, total - ahead) > cutoff:
            part = ahead
            pieces *= 2
        else:
            pieces //= 2
    return part


# --------------------------------------------------------------------------------------------------
# The best shares for three or more networks
# --------------------------------------------------------------------------------------------------

# The refinement ends after this many rounds at the latest. A round number.
_MOST_ROUNDS = 200
_AT_REST = 1e-11  # a round that moves no share by this much is the last


@kernel
def best_of_many(
    curves: Array,
    first: Array,
    noise: Array,
    low: Array,
    high: Array,
    set_limits: Array,
    target: Array,
) -> Array:
    """Return the shares between `low` and `high` that minimise the sum of three or more curves.

    `best_valley` finds the right valley. Exact line searches between pairs of networks (coordinate
    descent) then find its floor, and settle ties toward `target`.

    Network j's curve is `curves[first[j]:first[j + 1]]`. `set_limits` is indexed by sets of
    networks, and the other arrays by network.
    """
    k = len(low)
    shares = best_valley(curves, first, noise.sum(), low, high, set_limits, target)
    work = signed(0)
    for _ in range(_MOST_ROUNDS):
        moved = 0.0
        for a in range(k):
            for b in range(a):
                work = add_work(work, len(curves) + len(set_limits))
                total = shares[a] + shares[b]
                lowest = max(
                    low[a], total - high[b], shares[a] - headroom(shares, set_limits, b, a)
                )
                highest = min(
                    high[a], total - low[b], shares[a] + headroom(shares, set_limits, a, b)
                )
                part = best_on_line(
                    curves[first[a] : first[a + 1]],
                    curves[first[b] : first[b + 1]],
                    noise[a] + noise[b],
                    total,
                    min(lowest, shares[a]),
                    max(highest, shares[a]),
                    (total + target[a] - target[b]) / 2,  # the split nearest to both targets
                )
                moved = max(moved, abs(part - shares[a]))
                shares[a], shares[b] = part, total - part
        if moved < _AT_REST:
            break
    # Line searches cannot cross from one valley to an equally good one that holds the target.
    extra_cost = 0.0
    for j in range(k):
        if not low[j] <= target[j] <= high[j]:
            return shares
        curve = curves[first[j] : first[j + 1]]
        extra_cost += cost_at(curve, target[j]) - cost_at(curve, shares[j]) - noise[j]
    return target if extra_cost <= 0 and fits(target, set_limits) else shares


# --------------------------------------------------------------------------------------------------
# Branch and bound, for three or more curves
# --------------------------------------------------------------------------------------------------

# This finds the valley in which the sum of the curves is least, by branch and bound on their convex
# hulls (Falk and Soland, 1969). Each curve is outlined by points (x, y), and a box gives every
# network a range of its points, from `box[j, FIRST]` to `box[j, LAST]`. The hulls within a box are
# quick to minimise, and bound the cost there from below. A box is cut in two where a hull lies
# furthest below its curve.

FIRST, LAST = range(2)
_NO_POINT = -1

# A curve's outline has this many even intervals, besides its kinks. A round number.
_EVEN_POINTS = 128
# The weight of a small cost for the squared distance from the target, so that of equally deep
# valleys the nearest wins. The pull can raise the answer's cost by about this much, in units of F.
_PULL = 1e-7
# After this many boxes the best answer so far is taken. A round number, which limits the time.
_MOST_BRANCHES = 2000


@kernel
def best_valley(
    curves: Array,
    first: Array,
    tie: float,
    low: Array,
    high: Array,
    set_limits: Array,
    target: Array,
) -> Array:
    """Return shares in the deepest valley, by best-first branch and bound.

    The arguments are those of `best_of_many`. A box is dropped unless it could save more than
    `tie`.
    """
    k = len(low)
    x, y, box = _outline(curves, first, low, high, target)
    following = np.empty(len(x), np.int64)
    vertex = np.empty(k, np.int64)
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
        work = add_work(work, len(x) + len(set_limits))
        bound = _minimise_hulls(x, y, box, set_limits, following, vertex, shares)
        if bound >= least - tie:
            continue

        # Take the true cost of these shares, and find the hull that is furthest below it.
        cost = widest_gap = 0.0
        to_cut, cut = NO_NETWORK, _NO_POINT
        for j in range(k):
            exact = _pulled_cost(curves[first[j] : first[j + 1]], shares[j], target[j])
            cost += exact
            left, right = vertex[j], following[vertex[j]]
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


@inner_kernel
def _pulled_cost(curve: Array, share: float, target: float) -> float:
    """Return a curve's cost, plus the small pull toward the target that settles ties."""
    return cost_at(curve, share) + _PULL * (share - target) ** 2


@inner_kernel
def _kink(curve: Array, number: int) -> float:
    """Return the share at a curve's kink with this number, or inf after the last.

    A curve may jump where a piece starts, so each piece has two kinks: at its start, and just
    after.
    """
    piece, just_after = divmod(number, 2)
    if piece >= len(curve):
        return np.inf
    start: float = curve[piece, START]
    return start + 4 * ROUNDING if just_after else start


@kernel
def _outline(
    curves: Array, first: Array, low: Array, high: Array, target: Array
) -> tuple[Array, Array, Array]:
    """Return the points x and y that outline all curves, and the box that holds all those points.

    A curve's points are its kinks and an even grid, from its `low` to its `high`.
    """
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
    """Find the lower convex hull of the points from `first` to `last`, by the monotone chain.

    Afterwards `following[p]` is the hull's next vertex after the vertex p.
    """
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
def _minimise_hulls(
    x: Array,
    y: Array,
    box: Array,
    set_limits: Array,
    following: Array,
    vertex: Array,
    shares: Array,
) -> float:
    """Return the least sum of the convex hulls within a box, or inf if no shares fit there.

    Convex terms can be minimised greedily: each network starts at its lowest share, and the rest
    goes, segment by segment, to the hull whose slope is least. It fills in `shares`, and leaves in
    `vertex` the hull's vertex at or below each share.
    """
    k = len(box)
    unassigned = 1.0
    cost = 0.0
    for j in range(k):
        _trace_hull(x, y, box[j, FIRST], box[j, LAST], following)
        vertex[j] = box[j, FIRST]
        shares[j] = x[vertex[j]]
        unassigned -= shares[j]
        cost += y[vertex[j]]
    if not fits(shares, set_limits):
        return np.inf
    while unassigned > 0:
        chosen, flattest, room = NO_NETWORK, np.inf, 0.0
        for j in range(k):
            ahead = following[vertex[j]]
            if ahead != _NO_POINT:
                slope = (y[ahead] - y[vertex[j]]) / (x[ahead] - x[vertex[j]])
                spare = headroom(shares, set_limits, j, NO_NETWORK)
                if slope < flattest and spare > 1e-15:
                    chosen, flattest, room = j, slope, min(spare, unassigned)
        if chosen == NO_NETWORK:
            break
        ahead = following[vertex[chosen]]
        amount = min(x[ahead] - shares[chosen], room)
        if amount < x[ahead] - shares[chosen]:
            shares[chosen] += amount
        else:
            vertex[chosen] = ahead
            shares[chosen] = x[ahead]
        unassigned -= amount
        cost += flattest * amount
    return cost if abs(unassigned) <= k * ROUNDING else np.inf


@inner_kernel
def _copy_box(source: Array, target: Array) -> None:
    # By hand, since assigning one array to another takes numba seconds to compile.
    for j in range(len(source)):
        target[j, FIRST] = source[j, FIRST]
        target[j, LAST] = source[j, LAST]


# --------------------------------------------------------------------------------------------------
# Limits on sets of networks
# --------------------------------------------------------------------------------------------------

# Bounds on single entries of the matrix limit what a set of networks can get together. A set is a
# bit mask s, and `set_limits[s]` is its largest share. That array is empty if the limits on single
# networks say it all.

NO_NETWORK = -1


@inline_kernel
def _contains(members: int, network: int) -> bool:
    return network != NO_NETWORK and (members >> network) & 1 == 1


@inner_kernel
def _spare_share(shares: Array, set_limits: Array, members: int) -> float:
    """Return how much more a set of networks may get than it has."""
    spare: float = set_limits[members]
    for j in range(len(shares)):
        spare -= shares[j] if _contains(members, j) else 0.0
    return spare


@inner_kernel
def fits(shares: Array, set_limits: Array) -> bool:
    """Return whether no set of networks gets more than its limit."""
    spare = 0.0
    for members in range(len(set_limits)):
        spare = min(spare, _spare_share(shares, set_limits, members))
    return spare >= -ROUNDING


@inner_kernel
def headroom(shares: Array, set_limits: Array, taker: int, giver: int) -> float:
    """Return how much `taker` can gain from `giver`, or from NO_NETWORK, until a set is full."""
    room = np.inf
    for members in range(len(set_limits)):
        if _contains(members, taker) and not _contains(members, giver):
            room = min(room, _spare_share(shares, set_limits, members))
    return max(room, 0.0)


# --------------------------------------------------------------------------------------------------
# From the shares to the rows of a matrix
# --------------------------------------------------------------------------------------------------

# The shares often lie on the very edge of what the bounds allow, or a rounding error outside it. So
# the constraints are loosened by each of these amounts in turn, until they can be met.
_SLACKS = 10.0 ** np.arange(-14, 1)


def nearest_rows(shares: Array, weight: Array, low: Array, high: Array) -> Array:
    """Return the rows within bounds that are nearest to `shares`, and whose mean is `shares`.

    `weight` is each row's part in the mean, which is its network's part of the released load. `low`
    and `high` have the shape of the result. Every row sums to 1 within its bounds, whatever
    rounding does.
    """
    rows = np.tile(shares, (len(low), 1))
    active = weight > 0
    ones = np.ones(len(shares))
    if ((rows < low) | (rows > high))[active].any():
        rows[active] += _least_change(weight[active], (low - rows)[active], (high - rows)[active])
    for row, least, most in zip(rows, low, high, strict=True):
        # Move the row, in place, to the nearest that is within its bounds and sums to 1.
        project(row, ones, least, most, 1.0)
        # The slack must not leak load into a network that is meant to get none.
        project(row, ones, least, np.where(row < 1e-13, least, most), 1.0)
    return rows


def _least_change(weight: Array, low: Array, high: Array) -> Array:
    """Return the shortest change within limits that alters no row's sum and no column's mean.

    It is a least-distance problem, min ‖y‖ with G y ≥ h, which Lawson and Hanson reduce to
    non-negative least squares: find the u ≥ 0 that brings [Gᵀ; hᵀ] u nearest to (0, …, 0, 1). With
    the residual e, the answer is y = −e[:-1] / e[-1], and e = 0 means that there is none. Here G is
    `normals` and h is `limits`, in which each equality appears as two inequalities.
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
        except RuntimeError:  # the solver did not converge, which more slack cures
            continue
        if residual[-1] < 0:
            change = -residual[:-1] / residual[-1]
            if (normals @ change >= limits - 10 * slack).all():
                break
    return change.reshape(n, k)
