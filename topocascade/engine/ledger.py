"""The ledger, in which every engine and the theory record a cascade's totals for each step and
network.

The ledger counts every network's nodes, and the load that is shared (a flow keeps its own loads).
After every step, load on live nodes + load waiting to be released + load lost so far = initial
load.

Two parts of the model need only these totals, and so are here too: `verdict` says when a cascade
has ended, and `open_shares` says what becomes of a share for a network that is dead or out of
reach.

Row i of a *coupling matrix* holds the shares of network i's released load that go to each network.
SBD is the strategy that sets them in proportion to the networks' live nodes. Functions marked as
kernels are compiled by numba, and `loops_are_short` is a hint to that compiler.
"""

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
# The ledger, and the end of a cascade
# --------------------------------------------------------------------------------------------------

# The fields of a step's row, each with a value for every network. The first four carry over from
# step to step, and the others start each step at zero.
#
#     ALIVE      the number of live nodes
#     LOAD       their total load
#     CAPACITY   their total capacity, or inf in an engine that does not track it
#     EXTRA      the extra load Q that each would have taken so far, had all load spread evenly
#     FAILED     the number of nodes that failed in this step
#     WAITING    the load that those held, which they release in the next step
#     RECEIVED   the load that reached the network in this step
#     LOST       the load that the network released in this step and that reached nobody
N_FIELDS = 8
ALIVE, LOAD, CAPACITY, EXTRA, FAILED, WAITING, RECEIVED, LOST = range(N_FIELDS)

# In the mean field ever fewer nodes fail in a step, but never none. It has converged once they are
# this share of the live nodes. With whole nodes the same test means that none failed.
_NEGLIGIBLE = 1e-12
# A generous bound on the rounding error of the running totals, relative to their first values.
_ROUNDING = 1e-9
# The ledger starts with this many rows, and doubles whenever it is full.
_FIRST_ROWS = 64

# The values of `verdict`.
RUNNING, SETTLED, COLLAPSED = range(3)


class Stop(NamedTuple):
    """When a collapse may be called early, by an experiment that asks only whether one happens."""

    survivors: float = 0.0  # at this many live nodes or fewer
    # Or once the load exceeds all live capacity. That holds only where no load can be lost.
    hopeless: bool = False


NEVER = Stop()


class Ledger:
    """The totals of one cascade.

    Attributes:
        rows: `rows[t, field, network]` is a total after step t.
        matrices: `matrices[t]` is the coupling matrix that step t used.
        sizes: Each network's number of nodes.
    """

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
    """Return a copy with twice the rows. The new ones take no memory until they are written."""
    longer = np.zeros((2 * len(rows), *rows.shape[1:]))
    longer[: len(rows)] = rows
    return longer


def advancing(take_step: Callable[..., None]) -> Callable[..., int]:
    """Return a kernel that runs steps under one matrix, up to the step `last` or the cascade's end.

    An engine gives `take_step(rows, matrices, step, *arrays)`, which runs one step on its own
    `arrays`. The kernel returns the step reached.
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
    """Start a step's row, and record its matrix.

    A matrix row of zeros stands for the networks' shares of the live nodes, as under SBD.
    """
    loops_are_short()
    k, n_alive = len(matrix), 0.0
    for j in range(k):
        for field in range(N_FIELDS):
            rows[step, field, j] = rows[step - 1, field, j] if field <= EXTRA else 0.0
        n_alive += rows[step, ALIVE, j]
    for i in range(k):
        total = 0.0
        for j in range(k):
            total += matrix[i, j]
        for j in range(k):
            matrices[step, i, j] = matrix[i, j] if total > 0 else rows[step, ALIVE, j] / n_alive


@inner_kernel
def receive(row: Array, network: int, amount: float) -> None:
    """Record in a step's row the load that reaches a network, before any node fails of it."""
    if amount > 0:
        row[RECEIVED, network] += amount
        row[LOAD, network] += amount
        row[EXTRA, network] += amount / row[ALIVE, network]


@lean_kernel
def book_failures(row: Array, network: int, count: float, load: float, capacity: float) -> None:
    """Record in a step's row that `count` nodes have failed, with this total load and capacity."""
    row[ALIVE, network] -= count
    row[FAILED, network] += count
    row[WAITING, network] += load
    row[LOAD, network] = row[LOAD, network] - load if row[ALIVE, network] > 0 else 0.0
    if row[CAPACITY, network] < np.inf:
        row[CAPACITY, network] -= capacity


@inline_kernel
def pool_step(rows: Array, matrices: Array, step: int, access: Array, shares: Array) -> None:
    """Deliver a step's load among complete networks, where only the totals matter.

    Network j receives R = Σᵢ M[i, j] Fᵢ, where F is the released load. `access` is k × k for k
    networks, and `shares` is scratch space for k numbers.
    """
    alive = rows[step - 1, ALIVE]
    for i in range(len(alive)):
        released = rows[step - 1, WAITING, i]
        if not open_shares(matrices[step, i], access[i], alive, shares):
            rows[step, LOST, i] += released
        for j in range(len(alive)):
            receive(rows[step], j, released * shares[j])


@brief_kernel
def verdict(rows: Array, step: int, survivors: float, hopeless: bool) -> int:
    """Return whether a cascade is RUNNING, SETTLED or COLLAPSED after a step.

    `survivors` and `hopeless` are the fields of a `Stop`.
    """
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


# --------------------------------------------------------------------------------------------------
# Closed networks
# --------------------------------------------------------------------------------------------------

# A failed node's access to a network. It is OPEN if it is the node's own, is complete, or holds a
# node linked to it. It is JOINED if only a chain of links and complete networks leads there from
# the node's network; that is the last resort, when no open network has a live node. Load never goes
# to a network that is APART.
APART, OPEN, JOINED = range(3)


def access_within(groups: Array) -> Array:
    """Return each network's access to each, if all networks of one group are open to each other.

    That holds for complete networks. `groups` has equal labels for networks that are joined.
    """
    return np.where(groups[:, None] == groups, OPEN, APART).astype(np.int8)


@inner_kernel
def open_shares(row: Array, access: Array, alive: Array, shares: Array) -> bool:
    """Fill in the `shares` that a failed node really sends, given its `row` of the coupling matrix.

    The row is renormalised over the open networks that have a live node. If it is zero on all of
    them, their numbers of live nodes take its place. If none is open, those of the joined networks
    do. Returns False if the load has nowhere to go. All arrays have one entry for each network.
    """
    return (
        _rescale(row, access, signed(OPEN), alive, shares)
        or _rescale(alive, access, signed(OPEN), alive, shares)
        or _rescale(alive, access, signed(JOINED), alive, shares)
    )


@inner_kernel
def _rescale(weights: Array, access: Array, wanted: int, alive: Array, shares: Array) -> bool:
    """Set `shares` in proportion to the weights of the live networks with the wanted access.

    Returns False if those weights are all zero.
    """
    loops_are_short()
    total = 0.0
    for j in range(len(shares)):
        shares[j] = weights[j] if alive[j] > 0 and access[j] == wanted else 0.0
        total += shares[j]
    if total > 0:
        for j in range(len(shares)):
            shares[j] /= total
    return total > 0
