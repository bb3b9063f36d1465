"""The matrix that minimises the load that fails next, from each node's exact next load.

The cost jumps at every node at risk, so the search scans whole lines through the current matrix,
moves to the best point on each, and starts again from several places if nodes are few.
"""

import numpy as np

from topocascade._support.jit import add_work, inner_kernel, kernel, signed, simd_kernel
from topocascade._support.types import Array
from topocascade.engine.ledger import open_shares
from topocascade.engine.state import Exposure
from topocascade.strategies.bounds import nearest_in_bounds

_POINTS = 200  # on each line
_MOST_ROUNDS = 4
_MOST_STARTS = 24
_NODES_FOR_ALL_STARTS = 2000
_PULL = 1e-9  # toward SBD's matrix, only to settle ties
_BETTER = 1e-14  # a cost that is lower by less is no gain
_WORTH_A_ROUND = 1e-4  # a round that saves a smaller part of the cost is the last


def best_for_exposure(
    exposure: Exposure, alive: Array, released: Array, lower: Array, upper: Array
) -> Array:
    """The best matrix found: from SBD's, and from more starts the fewer nodes are at risk."""
    k = len(alive)
    at_risk = len(exposure.room)
    target = alive / alive.sum()
    best = nearest_in_bounds(target, lower, upper)
    if at_risk == 0:
        return best
    least = _descend(exposure, best, alive, released, lower, upper)
    starts = min(_NODES_FOR_ALL_STARTS // (at_risk * (k - 1) ** 2), _MOST_STARTS)
    # Multiples of irrational numbers fill a cube evenly, and need no random generator.
    strides = np.sqrt(np.arange(k * k) + np.pi).reshape(k, k)
    for start in range(1, starts + 1):
        if least <= k * k * _PULL:  # nothing fails
            break
        matrix = nearest_in_bounds(2 * (start * strides % 1), lower, upper)
        matrix[released == 0] = best[released == 0]
        cost = _descend(exposure, matrix, alive, released, lower, upper)
        if cost < least - 1e-12:
            best, least = matrix, cost
    return best


@simd_kernel
def _next_extra(exposure: Exposure, shares: Array, network: int, extra: Array) -> float:
    """Fill in a network's extra load under each group's shares. Returns the load that fails."""
    begin, end = exposure.first[network], exposure.first[network + 1]
    room, load = exposure.room[begin:end], exposure.load[begin:end]
    own = extra[begin:end]
    for group in range(len(shares)):
        incoming = exposure.incoming[group][begin:end]
        share = shares[group, network]
        for node in range(len(own)):
            so_far = own[node] if group > 0 else 0.0
            own[node] = so_far + share * incoming[node]
    failing = 0.0
    for node in range(len(own)):
        failing += load[node] + own[node] if own[node] > room[node] else 0.0
    return failing


@inner_kernel
def _failing(exposure: Exposure, matrix: Array, alive: Array, shares: Array, extra: Array) -> float:
    """The load that fails under a matrix. Fills in the groups' `shares` and the nodes' `extra`."""
    for group in range(len(shares)):
        open_shares(matrix[exposure.source[group]], exposure.access[group], alive, shares[group])
    failing = 0.0
    for network in range(len(alive)):
        failing += _next_extra(exposure, shares, network, extra)
    return failing


@kernel
def _scan(exposure: Exposure, start: Array, end: Array) -> Array:
    """The load that fails at evenly spaced points, as extra load goes from `start` to `end`."""
    # A node fails on one side of one point, and adds a linear term there.
    jump, slope = np.zeros(_POINTS + 2), np.zeros(_POINTS + 2)
    for node in range(len(start)):
        room = exposure.room[node]
        rise = end[node] - start[node]
        held = exposure.load[node] + start[node]
        fails_at_start, fails_at_end = start[node] > room, end[node] > room
        if fails_at_start:
            jump[0] += held
            slope[0] += rise
        if fails_at_start != fails_at_end:
            point = min(int((room - start[node]) / rise * _POINTS) + 1, _POINTS)
            sign = 1.0 if fails_at_end else -1.0
            jump[point] += sign * held
            slope[point] += sign * rise
    failing = np.empty(_POINTS + 1)
    level = rate = 0.0
    for point in range(_POINTS + 1):
        level += jump[point]
        rate += slope[point]
        failing[point] = level + rate * point / _POINTS
    return failing


@inner_kernel
def _move(matrix: Array, a: int, b: int, rates: Array, length: float, moved: Array) -> None:
    """Write to `moved` the matrix in which row i has shifted length · rates[i] from b to a."""
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            sign = 1 if j == a else -1 if j == b else 0
            moved[i, j] = max(matrix[i, j] + length * rates[i] * sign, 0.0)


@inner_kernel
def _pull(matrix: Array, alive: Array) -> float:
    """A tiny cost for the distance from SBD's matrix."""
    distance = everyone = 0.0
    for count in alive:
        everyone += count
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            distance += (matrix[i, j] - alive[j] / everyone) ** 2
    return _PULL * distance


@kernel
def _directions(released: Array) -> Array:
    """How fast each row moves: each alone, all together, and two that cancel in the totals."""
    k = len(released)
    rates = np.zeros((2 * k, k))
    count = 1  # the first is for all together
    previous = -1
    for i in range(k):
        if released[i] > 0:
            rates[0, i] = rates[count, i] = 1.0
            count += 1
            if previous >= 0:
                both = released[i] + released[previous]
                rates[count, i] = released[previous] / both
                rates[count, previous] = -released[i] / both
                count += 1
            previous = i
    one_row_only = count <= 2  # then it alone is all together
    return rates[:1] if one_row_only else rates[:count]


@inner_kernel
def _extent(
    matrix: Array, a: int, b: int, rates: Array, lower: Array, upper: Array
) -> tuple[float, float]:
    """The least and the largest length of a move that stays within the bounds."""
    back, forth = -np.inf, np.inf
    for i in range(len(matrix)):
        if rates[i] != 0:
            up = min(upper[i, a] - matrix[i, a], matrix[i, b] - lower[i, b]) / rates[i]
            down = max(lower[i, a] - matrix[i, a], matrix[i, b] - upper[i, b]) / rates[i]
            back = max(back, min(up, down))
            forth = min(forth, max(up, down))
    return back, forth


@inner_kernel
def _best_length(
    failing: Array,
    total: float,
    matrix: Array,
    a: int,
    b: int,
    rates: Array,
    back: float,
    forth: float,
    alive: Array,
    trial: Array,
) -> float:
    """The length of the move to the best point of a scan."""
    best, lowest = 0.0, np.inf
    for point in range(_POINTS + 1):
        if failing[point] / total < lowest:
            length = back + (forth - back) * point / _POINTS
            _move(matrix, a, b, rates, length, trial)
            cost = failing[point] / total + _pull(trial, alive)
            if cost < lowest - _BETTER:
                best, lowest = length, cost
    return best


@kernel
def _descend(
    exposure: Exposure, matrix: Array, alive: Array, released: Array, lower: Array, upper: Array
) -> float:
    """Improve `matrix` in place. Returns its cost, as a share of the released load."""
    k = len(alive)
    total = released.sum()
    directions = _directions(released)
    shares = np.empty((len(exposure.source), k))
    trial = np.empty((k, k))
    # Each node's extra load, at the two ends of a line.
    start, end = np.empty(len(exposure.room)), np.empty(len(exposure.room))
    least: float = _failing(exposure, matrix, alive, shares, start) / total + _pull(matrix, alive)
    work = signed(0)
    for _ in range(_MOST_ROUNDS):
        before = least
        for direction, b, a in np.ndindex(len(directions), k, k):
            if a >= b or alive[a] == 0 or alive[b] == 0:
                continue
            rates = directions[direction]
            back, forth = _extent(matrix, a, b, rates, lower, upper)
            if not forth - back > 1e-12:
                continue
            work = add_work(work, exposure.incoming.size + _POINTS * k * k)
            for length, extra in ((back, start), (forth, end)):
                _move(matrix, a, b, rates, length, trial)
                _failing(exposure, trial, alive, shares, extra)
            failing = _scan(exposure, start, end)
            best = _best_length(failing, total, matrix, a, b, rates, back, forth, alive, trial)
            # Renormalising over closed networks can bend the line, so the scan only proposes.
            _move(matrix, a, b, rates, best, trial)
            cost = _failing(exposure, trial, alive, shares, start) / total + _pull(trial, alive)
            if cost < least - _BETTER:
                least = cost
                _move(matrix, a, b, rates, best, matrix)
        if least > before * (1 - _WORTH_A_ROUND):
            break
    return least
