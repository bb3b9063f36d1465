"""What the bounds allow each failed node to route, and what it must leave to the fallback."""

from typing import NamedTuple

import numpy as np

from topocascade._support.types import Array
from topocascade.strategies.projection import project_rows


class Shares(NamedTuple):
    """Parts of each sender's load, by sender and network."""

    low: Array  # of what is routed
    high: Array
    unrouted: Array


def divide_shares(low: Array, high: Array, has_receivers: Array, alive: Array) -> Shares:
    """A network in which a sender has no receiver gets as little as the bounds allow.

    Among several such networks, the shares are as near as can be to those by size.
    """
    routed_low, routed_high = low * has_receivers, high * has_receivers
    other_low, other_high = low - routed_low, high - routed_high
    left_over = np.maximum(other_low.sum(axis=1), 1 - routed_high.sum(axis=1))
    unrouted = np.zeros_like(low)
    forced = np.flatnonzero((left_over > 1e-12) & other_high.any(axis=1))
    if len(forced):
        sizes = alive * (other_high[forced] > 0)
        rows = sizes * (left_over[forced] / sizes.sum(axis=1))[:, None]
        ones = np.ones(len(alive))
        project_rows(rows, ones, other_low[forced], other_high[forced], left_over[forced])
        unrouted[forced] = rows
    return Shares(routed_low, routed_high, unrouted)
