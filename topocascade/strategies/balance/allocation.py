"""One step's placement problem, with the answer so far."""

from typing import NamedTuple

from topocascade._support.types import Array


class Allocation(NamedTuple):
    """What each sender gives to each of its receivers. Both are numbered from 0 for this step.

    A *share* is all that one sender gives to one network. With k networks, sender s's share for
    network j has the number s · k + j, and its *pairs* are those from `first[share]` up to
    `first[share + 1]`.
    """

    # By sender.
    load: Array
    # By sender and network: the least and the most that the share may be.
    low: Array
    high: Array
    first: Array
    # By pair.
    receiver: Array
    amount: Array
    # By receiver.
    room: Array  # what is left once the amounts have arrived; below zero if they are too much
    tolerance: Array  # how far below zero the room may be, for rounding
    width: Array  # the number of nodes that it stands for: 1, except for a complete network


CRUMB = 1e-13
"""An amount this small, beside the one that it was computed from, is a rounding error."""
