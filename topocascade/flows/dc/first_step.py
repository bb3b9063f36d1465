"""The first step after each of many single outages, from one solve with the same factors.

A branch that is no bridge stays in the equations, and power is sent from its one end to the other
until all that it carries is that power. The rest of the grid then sees it as gone: these are the
line outage distribution factors. A bridge stays too, and carries nothing once both sides are
balanced. Either way the flows change by the solution for one vector of injections.
"""

from typing import NamedTuple

import numpy as np

from topocascade._support.jit import inner_kernel, kernel
from topocascade._support.types import Array
from topocascade.flows.dc.factors import solve_together
from topocascade.flows.dc.islands import balancing_shares
from topocascade.flows.dc.state import RESOLUTION, GridState, later_load

# In MW: by how much these flows may differ from those that a cascade finds. A case in which that
# could show is left to its cascade.
_ERROR = RESOLUTION / 500
# The same for each MW that is sent. That grows without bound as a branch comes to be a bridge.
_ERROR_PER_MW = 1e-14
_DARK = 1e-3  # MW of demand, below which an island may have no supply

_CASES_AT_ONCE = 32


class Limits(NamedTuple):
    """By branch, but for `watched`, which lists those with a capacity, the fullest first."""

    capacity: Array
    breaking_point: Array
    unchanged_below: Array
    watched: Array


class Buses(NamedTuple):
    """What balancing starts from: the intact grid's MW at each bus, and its phase shifters."""

    supply: Array
    room: Array
    demand: Array
    has_shifter: Array


class Sides(NamedTuple):
    """What each bridge parts, as ranges of the buses' places in a depth-first order.

    Attributes:
        place: By bus.
        ranges: By branch: where its island begins, where the far side begins and ends, and where
            its island ends. They are all 0 if it is no bridge.
        demand: By bus: what is served before the bridge fails.
    """

    place: Array
    ranges: Array
    demand: Array


@kernel
def first_steps(
    state: GridState, sides: Sides, buses: Buses, limits: Limits, outages: Array
) -> tuple[Array, Array]:
    """For each outage, the peak loading and the MW shed. Bridges are best put together.

    The peak is NaN if a branch may be overloaded, or if the solver's error could change it.
    """
    from_bus, to_bus, susceptance = state.branches
    position = state.factors.position
    peak, shed = np.empty(len(outages)), np.zeros(len(outages))
    x = np.empty((len(position), _CASES_AT_ONCE))
    for begin in range(0, len(outages), _CASES_AT_ONCE):
        batch = outages[begin : begin + _CASES_AT_ONCE]
        x.fill(0)
        has_power = np.zeros(len(position), np.bool_)
        for case, branch in enumerate(batch):
            if sides.ranges[branch, 3]:
                shed[begin + case] = _rebalance(state, sides, buses, branch, x, case)
                has_power.fill(True)
            else:
                one, other = position[from_bus[branch]], position[to_bus[branch]]
                x[one, case] += 1
                x[other, case] -= 1
                has_power[one] = has_power[other] = True
        solve_together(state.factors, x, has_power)

        sent = np.ones(_CASES_AT_ONCE)
        for case, branch in enumerate(batch):
            if not sides.ranges[branch, 3]:
                one, other = position[from_bus[branch]], position[to_bus[branch]]
                own_share = susceptance[branch] * (x[one, case] - x[other, case])
                sent[case] = state.flow[branch] / (1 - own_share)
                if not abs(1 - own_share) > 1e-6:  # the rest of the grid may have no solution
                    shed[begin + case] = np.nan
        _find_peaks(state, limits, batch, x, sent, peak[begin:])
    return peak, shed


@inner_kernel
def _rebalance(
    state: GridState, sides: Sides, buses: Buses, bridge: int, x: Array, case: int
) -> float:
    """Write how the injections change when a bridge fails. Returns the MW shed, or NaN."""
    island_begin, far_begin, far_end, island_end = sides.ranges[bridge]
    near = _shares(sides, buses, island_begin, far_begin, far_end, island_end)
    far = _shares(sides, buses, far_begin, far_end, far_end, far_end)
    shed = 0.0
    for bus, place in enumerate(sides.place):
        if island_begin <= place < island_end:
            of_supply, of_room, of_demand = far if far_begin <= place < far_end else near
            supply = buses.supply[bus] * of_supply + buses.room[bus] * of_room
            demand = buses.demand[bus] * of_demand
            x[state.factors.position[bus], case] = supply - demand - state.injection[bus]
            shed += sides.demand[bus] - demand
    return shed


@inner_kernel
def _shares(
    sides: Sides, buses: Buses, begin: int, gap_begin: int, gap_end: int, end: int
) -> tuple[float, float, float]:
    """How the buses in a range with a gap are balanced. NaN if a phase shifter may go dark."""
    supply = room = demand = 0.0
    has_shifter = False
    for bus, place in enumerate(sides.place):
        if begin <= place < gap_begin or gap_end <= place < end:
            supply += buses.supply[bus]
            room += buses.room[bus]
            demand += buses.demand[bus]
            has_shifter |= buses.has_shifter[bus]
    if has_shifter and min(demand, supply + room) < _DARK:
        return np.nan, np.nan, np.nan
    return balancing_shares(supply, room, demand)


@kernel
def _find_peaks(
    state: GridState, limits: Limits, batch: Array, x: Array, sent: Array, peak: Array
) -> None:
    """Bound each case's peak loading from both sides, and keep it if the bounds meet."""
    from_bus, to_bus, susceptance = state.branches
    position = state.factors.position
    flow, at_least, at_most = np.zeros(len(sent)), np.zeros(len(sent)), np.zeros(len(sent))
    error = np.empty(len(sent))
    for case in range(len(sent)):
        error[case] = _ERROR + _ERROR_PER_MW * abs(sent[case])
    for branch in limits.watched:
        if not state.alive[branch]:
            continue
        one, other = x[position[from_bus[branch]]], x[position[to_bus[branch]]]
        before, per_radian = state.flow[branch], susceptance[branch]
        capacity, unchanged = limits.capacity[branch], limits.unchanged_below[branch]
        ignored_below = min(unchanged, limits.breaking_point[branch])
        # Most branches set no case's peak, which a loop without branches finds quickly.
        contenders = 0
        for case in range(len(sent)):
            flow[case] = abs(before + per_radian * sent[case] * (one[case] - other[case]))
            most = flow[case] + error[case] + RESOLUTION / 10
            contenders += (most > ignored_below) & (most > at_least[case] * capacity)
        for case in range(len(batch) if contenders else 0):
            if branch == batch[case]:
                continue
            least = later_load(max(flow[case] - error[case], 0.0))
            most = later_load(flow[case] + error[case])
            if most > limits.breaking_point[branch]:
                at_least[case] = np.inf
            if least > unchanged:
                at_least[case] = max(at_least[case], least / capacity)
            if most > unchanged:
                at_most[case] = max(at_most[case], most / capacity)
    for case in range(len(batch)):
        peak[case] = at_most[case] if at_least[case] == at_most[case] < np.inf else np.nan
