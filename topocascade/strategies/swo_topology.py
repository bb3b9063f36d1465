"""The search behind `SWO(estimator="topology")`, which reads each node's next load from the graph.

Step-wise optimisation (SWO) chooses the coupling matrix under which least load fails in the next
step. `matrix[i, j]` is the share of network i's released load that goes to network j, so rows sum
to 1. A network is *open* to a failed node that can send load straight into it, and otherwise
*closed*. The node's row is renormalised over the open networks that have a live node. If it is zero
on all of them, `open_shares` divides the load by their numbers of live nodes.

The load that fails is computed exactly, from an `Exposure` (`engine/state.py`). That lists the
nodes *at risk*, the live ones that could fail in this step, and puts the failed nodes in *groups*
that have the same network and the same open networks. Its arrays are:

    source[group]           the group's network
    access[group, j]        a code that says whether network j is open to the group
    first[j]                where network j's nodes begin among the nodes at risk
    load[node], room[node]  a node's load, and the extra load above which it fails
    incoming[group, node]   what the node gets if the group sends all to the node's network

The cost jumps wherever a node fails, so gradients are of no use, and the search is a multi-start
coordinate descent. A move shifts a share from column b to column a, both receiving networks, in one
or several rows. Its *length* is signed, and negative for a shift from a to b. The whole line of
such moves is scanned, and the best point on it is taken. This is a heuristic, which may miss the
minimum. It starts from the matrix of size-based coupling (SBD), whose rows are the networks' shares
of the live nodes, and settles ties toward that matrix.

Throughout, `alive` and `released` are each network's live nodes and released load, and `lower` and
`upper` are the k × k bounds on the matrix. The three `kernel` decorators compile a function with
numba; `_support/jit.py` says which to use when.
"""

import numpy as np

from topocascade._support.jit import add_work, inner_kernel, kernel, signed, simd_kernel
from topocascade._support.types import Array
from topocascade.engine.ledger import open_shares
from topocascade.engine.state import Exposure
from topocascade.strategies.bounds import nearest_in_bounds

# The first four are round numbers that limit the time which a step takes.
_POINTS = 200  # the intervals into which a scan divides a line
_MOST_ROUNDS = 4  # of a descent; each round scans every line once
_MOST_STARTS = 24
_RESTART_BUDGET = 2000  # the most that restarts × nodes at risk × (k − 1)² may come to
_PULL = 1e-9  # toward SBD's matrix, only to settle ties
_BETTER = 1e-14  # a cost that is lower by less is no gain
_WORTH_A_ROUND = 1e-4  # a round that saves a smaller part of the cost is the last


def best_for_exposure(
    exposure: Exposure, alive: Array, released: Array, lower: Array, upper: Array
) -> Array:
    """Return the best matrix found. The fewer nodes are at risk, the more starts are tried.

    The caller sees to it that at least two networks have live nodes, and that load was released.
    """
    k = len(alive)
    at_risk = len(exposure.room)
    target = alive / alive.sum()
    # This is the nearest matrix within the bounds whose rows sum to 1. One row stands for all.
    best = nearest_in_bounds(target, lower, upper)
    if at_risk == 0:
        return best
    least = _descend(exposure, best, alive, released, lower, upper)
    # A descent's work grows with the nodes at risk, and with the number of pairs of columns.
    restarts = min(_RESTART_BUDGET // (at_risk * (k - 1) ** 2), _MOST_STARTS)
    # Multiples of irrational numbers, modulo 1, fill a cube evenly and need no random generator.
    # Doubling them spreads the entries, so that more rows are projected onto the bounds.
    strides = np.sqrt(np.arange(k * k) + np.pi).reshape(k, k)
    for restart in range(1, restarts + 1):
        if least <= k * k * _PULL:  # no more than `_pull` alone can add, so next to nothing fails
            break
        matrix = nearest_in_bounds(2 * (restart * strides % 1), lower, upper)
        matrix[released == 0] = best[released == 0]
        cost = _descend(exposure, matrix, alive, released, lower, upper)
        if cost < least - 1e-12:  # a gain within rounding error keeps the earlier matrix
            best, least = matrix, cost
    return best


@kernel
def _descend(
    exposure: Exposure, matrix: Array, alive: Array, released: Array, lower: Array, upper: Array
) -> float:
    """Improve `matrix` in place, and return its cost.

    The cost is the load that fails, as a share of that released, plus the tiny `_pull`.
    """
    k = len(alive)
    total = released.sum()
    directions = _directions(released)
    shares = np.empty((len(exposure.source), k))
    trial = np.empty((k, k))
    # Each node's extra load, at the two ends of a line. Outside a scan, `start` is scratch space.
    start, end = np.empty(len(exposure.room)), np.empty(len(exposure.room))
    least: float = _failing_load(exposure, matrix, alive, shares, start) / total + _pull(
        matrix, alive
    )
    work = signed(0)  # an int64 count, by which `add_work` checks for Ctrl-C now and then
    for _ in range(_MOST_ROUNDS):
        before = least
        for direction, b, a in np.ndindex(len(directions), k, k):
            if a >= b or alive[a] == 0 or alive[b] == 0:
                continue
            rates = directions[direction]
            shortest, longest = _move_limits(matrix, a, b, rates, lower, upper)
            if not longest - shortest > 1e-12:
                continue
            work = add_work(work, exposure.incoming.size + _POINTS * k * k)
            for length, extra in ((shortest, start), (longest, end)):
                _move(matrix, a, b, rates, length, trial)
                _failing_load(exposure, trial, alive, shares, extra)
            failing = _scan(exposure, start, end)
            best = _best_length(
                failing, total, matrix, a, b, rates, shortest, longest, alive, trial
            )
            # Renormalising over closed networks can bend the line, so the scan only proposes.
            _move(matrix, a, b, rates, best, trial)
            cost = _failing_load(exposure, trial, alive, shares, start) / total + _pull(
                trial, alive
            )
            if cost < least - _BETTER:
                least = cost
                _move(matrix, a, b, rates, best, matrix)
        if least > before * (1 - _WORTH_A_ROUND):
            break
    return least


@simd_kernel
def _next_extra(exposure: Exposure, shares: Array, network: int, extra: Array) -> float:
    """Fill in the extra load of one network's nodes at risk, and return the load that fails there.

    `shares[group, network]` is the share of its load that a group of failed nodes sends.
    """
    begin, end = exposure.first[network], exposure.first[network + 1]
    room, load = exposure.room[begin:end], exposure.load[begin:end]
    received = extra[begin:end]
    for group in range(len(shares)):
        incoming = exposure.incoming[group][begin:end]
        share = shares[group, network]
        for node in range(len(received)):
            so_far = received[node] if group > 0 else 0.0
            received[node] = so_far + share * incoming[node]
    failing = 0.0
    for node in range(len(received)):
        failing += load[node] + received[node] if received[node] > room[node] else 0.0
    return failing


@inner_kernel
def _failing_load(
    exposure: Exposure, matrix: Array, alive: Array, shares: Array, extra: Array
) -> float:
    """Return the load that fails under a matrix. It also fills in `shares` and `extra`."""
    for group in range(len(shares)):
        open_shares(matrix[exposure.source[group]], exposure.access[group], alive, shares[group])
    failing = 0.0
    for network in range(len(alive)):
        failing += _next_extra(exposure, shares, network, extra)
    return failing


@kernel
def _scan(exposure: Exposure, start: Array, end: Array) -> Array:
    """Return the load that fails at evenly spaced points of a line.

    Along it, each node's extra load goes linearly from `start` to `end`. So a node fails on one
    side of one point, and adds a linear term to the cost there. Recording where each term begins
    and ends, and then taking running sums, costs one pass over the nodes for the whole line.
    """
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
    """Return a tiny cost for the squared distance from SBD's matrix, which settles ties."""
    distance = n_alive = 0.0
    for count in alive:
        n_alive += count
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            distance += (matrix[i, j] - alive[j] / n_alive) ** 2
    return _PULL * distance


@kernel
def _directions(released: Array) -> Array:
    """Return the directions of the search, each as the rate at which every row moves.

    They are all rows together, each row alone, and each two successive rows against each other, so
    that the networks' totals stay the same. A row whose network releases nothing never moves.
    """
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
def _move_limits(
    matrix: Array, a: int, b: int, rates: Array, lower: Array, upper: Array
) -> tuple[float, float]:
    """Return the limits that the bounds put on a move's signed length. The first is at most 0."""
    shortest, longest = -np.inf, np.inf
    for i in range(len(matrix)):
        if rates[i] != 0:
            up = min(upper[i, a] - matrix[i, a], matrix[i, b] - lower[i, b]) / rates[i]
            down = max(lower[i, a] - matrix[i, a], matrix[i, b] - upper[i, b]) / rates[i]
            shortest = max(shortest, min(up, down))
            longest = min(longest, max(up, down))
    return shortest, longest


@inner_kernel
def _best_length(
    failing: Array,
    total: float,
    matrix: Array,
    a: int,
    b: int,
    rates: Array,
    shortest: float,
    longest: float,
    alive: Array,
    trial: Array,
) -> float:
    """Return the length of the move to the best point of a scan. `trial` is scratch space."""
    best, lowest = 0.0, np.inf
    for point in range(_POINTS + 1):
        if failing[point] / total < lowest:
            length = shortest + (longest - shortest) * point / _POINTS
            _move(matrix, a, b, rates, length, trial)
            cost = failing[point] / total + _pull(trial, alive)
            if cost < lowest - _BETTER:
                best, lowest = length, cost
    return best
