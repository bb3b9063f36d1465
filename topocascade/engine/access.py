"""The rule for closed networks: what a row of the coupling becomes for one failed node."""

import numpy as np

from topocascade._support.jit import inner_kernel, loops_are_short, signed
from topocascade._support.types import Array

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
