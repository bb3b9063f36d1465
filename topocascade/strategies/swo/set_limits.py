"""Limits on what sets of networks can get together, which bounds on single entries imply.

`most[s]` is the largest share for the set whose bit mask is s. It is empty if no set is limited.
"""

import numpy as np

from topocascade._support.jit import inline_kernel, inner_kernel
from topocascade._support.types import Array
from topocascade.strategies.swo.cost_curve import ROUNDING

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
