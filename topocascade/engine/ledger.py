"""The record of a cascade, the rule for its end, and the rule for closed networks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.jit import (
    brief_kernel,
    inline_kernel,
    inner_kernel,
    lean_kernel,
    loops_are_short,
    signed,
)
from topocascade._support.types import Array

# --------------------------------------------------------------------------------------------------
# The rule for closed networks: what a row of the coupling becomes for one failed node.
# --------------------------------------------------------------------------------------------------


# A failed node's access to a network. JOINED is its last resort, when no OPEN one is alive.
APART, OPEN, JOINED = range(3)


def access_within(groups: Array) -> Array:
    """Each network's access to each, where all that are joined are open, as complete ones are."""
    return np.where(groups[:, None] == groups, OPEN, APART).astype(np.int8)


@inner_kernel
def _rescale(weights: Array, access: Array, wanted: int, alive: Array, shares: Array) -> bool:
    """Make shares of the weights of the live networks with this access, if they have any."""
    loops_are_short()
    total = 0.0
    for j in range(len(shares)):
        shares[j] = weights[j] if alive[j] > 0 and access[j] == wanted else 0.0
        total += shares[j]
    if total > 0:
        for j in range(len(shares)):
            shares[j] /= total
    return total > 0


@inner_kernel
def open_shares(row: Array, access: Array, alive: Array, shares: Array) -> bool:
    """Fill in the shares that a failed node really sends. False if its load has nowhere to go.

    The row is renormalised over the open networks. If it is zero on all of them, their live-node
    counts take its place. If none is open, those of the joined networks do.
    """
    return (
        _rescale(row, access, signed(OPEN), alive, shares)
        or _rescale(alive, access, signed(OPEN), alive, shares)
        or _rescale(alive, access, signed(JOINED), alive, shares)
    )


# --------------------------------------------------------------------------------------------------
# The record of a cascade, step by step and network by network, and the rule for its end.
#
# It counts every network's nodes, and the load that is shared. A flow keeps its own loads.
# --------------------------------------------------------------------------------------------------


# The fields of a step's row. Those up to EXTRA carry over from step to step.
N_FIELDS = 8
ALIVE, LOAD, CAPACITY, EXTRA, FAILED, WAITING, RECEIVED, LOST = range(N_FIELDS)

# In the mean field ever fewer nodes fail, and never none. At this share of the living it has
# converged. With whole nodes the same test means that none failed.
_NEGLIGIBLE = 1e-12
_ROUNDING = 1e-9  # of the running totals, relative to their start
_FIRST_ROWS = 64

RUNNING, SETTLED, COLLAPSED = range(3)


class Stop(NamedTuple):
    """When a sweep, which wants no more than the verdict, may call a collapse early."""

    survivors: float = 0.0  # at this many live nodes or fewer
    # Or once the load exceeds all live capacity. That holds only where no load can be lost.
    hopeless: bool = False


NEVER = Stop()


class Ledger:
    """`rows[t, field, network]` is the state after step t; `matrices[t]` is what step t used."""

    def __init__(self, alive: Array, load: Array, capacity: Array) -> None:
        k = len(alive)
        self.sizes = alive
        self.rows = np.zeros((_FIRST_ROWS, N_FIELDS, k))
        self.matrices = np.zeros((_FIRST_ROWS, k, k))
        self.rows[0, ALIVE] = alive
        self.rows[0, LOAD] = load
        self.rows[0, CAPACITY] = capacity

    def make_room(self, step: int) -> int:
        """Make sure that `step` has a row. Returns the last step that has one."""
        if step >= len(self.rows):
            self.rows, self.matrices = _doubled(self.rows), _doubled(self.matrices)
        return len(self.rows) - 1


def _doubled(rows: Array) -> Array:
    """Fresh zeros cost nothing until they are written, unlike copied ones."""
    longer = np.zeros((2 * len(rows), *rows.shape[1:]))
    longer[: len(rows)] = rows
    return longer


def advancing(take_step: Callable[..., None]) -> Callable[..., int]:
    """A kernel that runs steps under one matrix, up to the step `last` or a verdict.

    Each is `take_step(rows, matrices, step, *arrays)`. The kernel returns the step reached.
    """

    @lean_kernel
    def advance(
        rows: Array, matrices: Array, matrix: Array, step: int, last: int, stop: Stop, *arrays: Any
    ) -> int:
        while True:
            step += 1
            _open_step(rows, matrices, step, matrix)
            take_step(rows, matrices, step, *arrays)
            if step == last or verdict(rows, step, stop.survivors, stop.hopeless) != RUNNING:
                return step

    return advance


@inner_kernel
def _open_step(rows: Array, matrices: Array, step: int, matrix: Array) -> None:
    """Start a step's row, and record its matrix. A row of zeros stands for shares by size."""
    loops_are_short()
    k, everyone = len(matrix), 0.0
    for j in range(k):
        for field in range(N_FIELDS):
            rows[step, field, j] = rows[step - 1, field, j] if field <= EXTRA else 0.0
        everyone += rows[step, ALIVE, j]
    for i in range(k):
        total = 0.0
        for j in range(k):
            total += matrix[i, j]
        for j in range(k):
            matrices[step, i, j] = matrix[i, j] if total > 0 else rows[step, ALIVE, j] / everyone


@inner_kernel
def receive(row: Array, network: int, amount: float) -> None:
    """Book the load that reaches a network, before any of its nodes fail of it."""
    if amount > 0:
        row[RECEIVED, network] += amount
        row[LOAD, network] += amount
        row[EXTRA, network] += amount / row[ALIVE, network]


@lean_kernel
def book_failures(row: Array, network: int, count: float, load: float, capacity: float) -> None:
    row[ALIVE, network] -= count
    row[FAILED, network] += count
    row[WAITING, network] += load
    row[LOAD, network] = row[LOAD, network] - load if row[ALIVE, network] > 0 else 0.0
    if row[CAPACITY, network] < np.inf:
        row[CAPACITY, network] -= capacity


@inline_kernel
def pool_step(rows: Array, matrices: Array, step: int, access: Array, shares: Array) -> None:
    """Deliver a step's load between complete networks, where only the totals matter."""
    alive = rows[step - 1, ALIVE]
    for i in range(len(alive)):
        released = rows[step - 1, WAITING, i]
        if not open_shares(matrices[step, i], access[i], alive, shares):
            rows[step, LOST, i] += released
        for j in range(len(alive)):
            receive(rows[step], j, released * shares[j])


@brief_kernel
def verdict(rows: Array, step: int, survivors: float, hopeless: bool) -> int:
    loops_are_short()
    alive = failed = load = waiting = capacity = margin = 0.0
    for j in range(rows.shape[2]):
        alive += rows[step, ALIVE, j]
        failed += rows[step, FAILED, j]
        load += rows[step, LOAD, j]
        waiting += rows[step, WAITING, j]
        capacity += rows[step, CAPACITY, j]
        margin += _ROUNDING * (rows[0, CAPACITY, j] + rows[0, LOAD, j] + rows[0, WAITING, j])
    if alive <= survivors or (hopeless and load + waiting > capacity + margin):
        return COLLAPSED
    # The last few nodes of a dying network can hold most of the load, so both must be small.
    quiet = failed <= _NEGLIGIBLE * alive and waiting <= _NEGLIGIBLE * abs(load)
    return SETTLED if quiet else RUNNING
