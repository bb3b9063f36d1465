"""How one failed node chooses its split under LocalSWO.

A receiver with load L and room r that gets y costs

    (L + y) · 1{y > r}  +  PRICE · L · (z + z²),   z = y / (r + CUSHION · mean load).

The first term is the load that fails. The second stands for later steps: it steers load to
receivers with room to spare. Load for a receiver that is already doomed costs its own amount.
Both constants were chosen on the paper's two sparse pairs, and the result is flat around them.
"""

from typing import NamedTuple

import numpy as np

from topocascade._support.jit import (
    inline_kernel,
    inner_kernel,
    lean_kernel,
    loops_are_short,
    signed,
    simd_kernel,
    unsigned,
)
from topocascade._support.types import Array
from topocascade.strategies.projection import open_bounds, project

PRICE = 0.7
CUSHION = 0.15
LAST_RESORT = 100.0
"""The price of each unit of load that is sent to the fallback under `sharing="free_space"`.

That rule keeps receivers alive until they are so full that their price passes 1, the price of load
that fails. Having no receiver would then be the cheapest choice, and the fallback would flood the
few nodes that are left in a network.
"""
UNITS = 16
"""A node hands out its load, beyond what the bounds fix, in this many equal units."""

_PULL = 1e-9  # toward SBD's shares, only to settle ties
_CONSTANT, _FACTOR = range(2)  # the rows of `Chooser.jumps`


class Chooser(NamedTuple):
    """A node's share for network j is low[kind, j] + units · unit[kind]."""

    # By kind of node and network, as `open_bounds` gives them.
    low: Array
    high: Array
    rest: Array
    scale: Array
    unit: Array
    # By network: SBD's share.
    target: Array
    # By receiver.
    load: Array
    room: Array
    # By network and number of units.
    costs: Array
    choices: Array
    # By number of units: what the receivers that fail from there on add to the cost.
    jumps: Array
    ones: Array


def new_chooser(k: int, kinds: int, most_receivers: int) -> Chooser:
    return Chooser(
        low=np.empty((kinds, k)),
        high=np.empty((kinds, k)),
        rest=np.empty((kinds, k)),
        scale=np.empty(kinds),
        unit=np.empty(kinds),
        target=np.empty(k),
        load=np.empty(most_receivers),
        room=np.empty(most_receivers),
        costs=np.empty((k, UNITS + 1)),
        choices=np.empty((k, UNITS + 1), dtype=np.int64),
        jumps=np.zeros((2, UNITS + 2)),
        ones=np.ones(k),
    )


@inner_kernel
def _total(values: Array) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@lean_kernel
def set_bounds(
    chooser: Chooser, source: Array, access: Array, alive: Array, lower: Array, upper: Array
) -> None:
    """Work out this step's bounds for each kind of node."""
    loops_are_short()
    everyone = _total(alive)
    for j in range(len(alive)):
        chooser.target[j] = alive[j] / everyone
    for kind in range(len(source)):
        i = source[kind]
        low, high, rest = chooser.low[kind], chooser.high[kind], chooser.rest[kind]
        chooser.scale[kind] = open_bounds(lower[i], upper[i], access[kind], alive, low, high, rest)
        most = _total(high)
        for j in range(len(low)):  # a network must take what the others cannot
            low[j] = max(low[j], min(1 - (most - high[j]), high[j]))
        chooser.unit[kind] = max(1 - _total(low), 0.0) / UNITS


@simd_kernel
def _smooth_terms(
    load: Array, room: Array, parts: Array, count: int, amount: float, cushion: float
) -> tuple[float, float, int]:
    """The factors of x and x² in the cost of x · amount, and how many receivers it could break."""
    linear = square = 0.0
    at_risk = 0
    for i in range(unsigned(count)):
        full = amount * parts[i]
        doomed = room[i] < 0
        z = full / (abs(room[i]) + cushion)
        price = PRICE * load[i] * z
        linear += full if doomed else price
        square += 0.0 if doomed else price * z
        at_risk += (room[i] < full) & ~doomed
    return linear, square, at_risk


@inline_kernel
def tabulate(linear: float, square: float, low: float, unit: float, costs: Array) -> None:
    """The cost of each number of units, where a share x costs linear · x + square · x²."""
    for units in range(UNITS + 1):
        share = low + units * unit
        costs[units] = share * (linear + share * square)


@inline_kernel
def price_receivers(
    chooser: Chooser,
    parts: Array,
    count: int,
    amount: float,
    cushion: float,
    low: float,
    unit: float,
    costs: Array,
) -> None:
    """The cost of each number of units of `amount`, for the receivers in the chooser."""
    load, room, jumps = chooser.load, chooser.room, chooser.jumps
    linear, square, at_risk = _smooth_terms(load, room, parts, count, amount, cushion)
    tabulate(linear, square, low, unit, costs)
    if at_risk == 0:
        return
    # A failure adds a constant and a factor of the share, from some number of units on.
    for i in range(unsigned(count)):
        full = amount * parts[i]
        if (room[i] >= 0) & (room[i] < full):
            spare = room[i] - full * low
            units_borne = min(spare / (full * unit + 1e-300), UNITS)  # a unit may be zero
            breaks_at = unsigned(0 if spare < 0 else units_borne + 1)
            jumps[_CONSTANT, breaks_at] += load[i]
            jumps[_FACTOR, breaks_at] += full
    constant = factor = 0.0
    for units in range(UNITS + 1):
        constant += jumps[_CONSTANT, units]
        factor += jumps[_FACTOR, units]
        jumps[_CONSTANT, units] = jumps[_FACTOR, units] = 0.0  # ready for the next node
        costs[units] += constant + factor * (low + units * unit)


@inline_kernel
def _add_pull_and_bounds(chooser: Chooser, kind: int, network: int, load: float) -> None:
    """Add the pull toward SBD to a network's costs, and rule out units past its upper bound."""
    costs, target = chooser.costs[network], chooser.target[network]
    low, unit = chooser.low[kind, network], chooser.unit[kind]
    too_much = chooser.high[kind, network] + unit - 1e-12  # the last unit may fit only in part
    pull = _PULL * load
    costs[0] += pull * (low - target) ** 2
    for units in range(1, UNITS + 1):
        share = low + units * unit
        cost = costs[units] + pull * (share - target) ** 2
        costs[units] = cost if share < too_much else np.inf


@inline_kernel
def _combine(chooser: Chooser, network: int, previous: int, fewest: int) -> None:
    """Make a network's costs the least for it and all before it, for `fewest` units or more."""
    costs = chooser.costs
    for total in range(UNITS, fewest - 1, -1):  # downward, so that no cost is read once replaced
        least, best = np.inf, 0
        for units in range(total + 1):
            cost = costs[network, unsigned(units)] + costs[previous, unsigned(total - units)]
            better = cost * (1 + 1e-13) < least
            least = cost if better else least
            best = units if better else best
        costs[network, total] = least
        chooser.choices[network, total] = best


@inline_kernel
def choose(chooser: Chooser, kind: int, load: float, split: Array) -> None:
    """Share out the units at the least total cost, by dynamic programming over the networks."""
    low, high = chooser.low[kind], chooser.high[kind]
    first = last = -1  # of the networks that may get a share
    for j in range(len(split)):
        if high[j] > 0:
            _add_pull_and_bounds(chooser, kind, j, load)
            last = j
            if first < 0:
                first = j
    previous = first
    for j in range(first + 1, last + 1):
        if high[j] > 0:
            _combine(chooser, j, signed(previous), signed(UNITS if j == last else 0))
            previous = j
    left = UNITS
    fits = True
    for j in range(last, first - 1, -1):
        if high[j] > 0:
            units = left if j == first else chooser.choices[j, left]
            left -= units
            split[j] = low[j] + units * chooser.unit[kind]
            fits &= split[j] <= high[j]
    if not fits:  # an upper bound lies between two units
        project(split, chooser.ones, low, high, 1.0)
