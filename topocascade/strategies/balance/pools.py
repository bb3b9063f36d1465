"""Large complete networks, whose nodes are too many to pair with every sender.

Any sender can reach any of them, so only their total room matters. A plan sees two receivers: the
node of least capacity, which may be given up, and one that stands for all the others.
"""

import numpy as np

from topocascade._support.jit import lean_kernel
from topocascade._support.types import Array
from topocascade.engine.decision import Routed
from topocascade.strategies.balance.levelling import pour

LARGEST_LISTED = 32
"""A complete network with up to this many live nodes is listed node by node."""


class Pool:
    """A complete network's live nodes, but for the weakest. The first stands in for them all."""

    def __init__(self, live: Array, capacity: Array) -> None:
        weakest = np.argmin(capacity)
        self.weakest = live[weakest]
        self.members = np.delete(live, weakest)
        self.stand_in = self.members[0]

    def hand_out(self, senders: Array, amounts: Array, room: Array) -> Routed:
        """Level what these senders gave the pool over its members, who have this room."""
        quotas = np.zeros(len(room))
        _pour_over(room, np.ones(len(room)), amounts.sum(), quotas)
        taking = quotas > 0
        most = len(senders) + np.count_nonzero(taking)
        routed = Routed(np.empty(most, np.uint32), np.empty(most, np.uint32), np.empty(most))
        count = _match(senders, amounts, self.members[taking], quotas[taking], routed)
        return Routed(*(column[:count] for column in routed))


@lean_kernel
def _pour_over(room: Array, width: Array, load: float, amount: Array) -> None:
    """The way in to `pour` from Python."""
    pour(room, width, load, amount)


@lean_kernel
def _match(senders: Array, amounts: Array, receivers: Array, quotas: Array, routed: Routed) -> int:
    """Fill each receiver's quota from one sender after another. Returns the number of pairs."""
    count = at = 0
    left = amounts[0]
    for i, receiver in enumerate(receivers):
        wanted = quotas[i]
        while wanted > 0:
            is_last = at == len(senders) - 1  # it makes up for rounding
            part = wanted if is_last else min(wanted, left)
            routed.sender[count] = senders[at]
            routed.receiver[count] = receiver
            routed.amount[count] = part
            count += 1
            wanted -= part
            left -= part
            if left <= 0 and not is_last:
                at += 1
                left = amounts[at]
    return count
