"""The first step after each of many single outages, from one solve with the same factors.

A branch that is no bridge stays in the equations, and power is sent from its one end to the other
until all that it carries is that power. The rest of the grid then sees it as gone: these are the
line outage distribution factors. A bridge stays too, and carries nothing once both sides are
balanced. Either way the flows change by the solution for one vector of injections.
"""

from typing import NamedTuple

import numpy as np

from topocascade._support.jit import inline_kernel, inner_kernel, kernel
from topocascade._support.types import Array
from topocascade.flows.dc.bridges import Bridges, Buses, write_changes
from topocascade.flows.dc.factors import solve_together
from topocascade.flows.dc.state import RESOLUTION, GridState, later_load

# In MW: by how much these flows may differ from those that a cascade finds. A case in which that
# could show is left to its cascade.
_ERROR = RESOLUTION / 500
# The same for each MW that is sent. That grows without bound as a branch comes to be a bridge.
_ERROR_PER_MW = 1e-14
_LEAST_DETOUR = 1e-6  # the share of what is sent that must find a way around the branch

_CASES_AT_ONCE = 64
_CASES_IN_STEP = 16  # the compiled loops over cases are quickest for a multiple of this


class BranchLimits(NamedTuple):
    """By branch, but for `watched`, which lists those that have a capacity."""

    capacity: Array
    breaking_point: Array
    unchanged_below: Array
    watched: Array


@kernel
def peak_loadings(
    state: GridState, bridges: Bridges, buses: Buses, limits: BranchLimits, outages: Array
) -> Array:
    """For each outage. Bridges take longer, and so are best put together.

    It is NaN if a branch may be overloaded, or if the solver's error could change it.
    """
    n_buses = len(state.island)
    peak, space = np.empty(len(outages)), np.empty(n_buses * _CASES_AT_ONCE)
    for begin in range(0, len(outages), _CASES_AT_ONCE):
        batch = outages[begin : begin + _CASES_AT_ONCE]
        width = len(batch) + -len(batch) % _CASES_IN_STEP
        x = space[: n_buses * width].reshape(n_buses, width)
        has_power = write_changes(state, bridges, buses, batch, x)
        for case, branch in enumerate(batch):
            if not bridges.is_bridge[branch]:
                one, other = _ends(state, branch)
                x[one, case] += 1
                x[other, case] -= 1
                has_power[one] = has_power[other] = True
        solve_together(state.factors, x, has_power)

        sent = np.ones(width)
        for case, branch in enumerate(batch):
            if not bridges.is_bridge[branch]:
                one, other = _ends(state, branch)
                detour = 1 - state.branches.susceptance[branch] * (x[one, case] - x[other, case])
                sent[case] = state.flow[branch] / detour if abs(detour) > _LEAST_DETOUR else np.nan
        at_least, at_most = np.full(width, np.inf), np.zeros(width)
        for case in range(len(batch)):
            if _ERROR_PER_MW * abs(sent[case]) < RESOLUTION / 10:  # not so if it is NaN
                at_least[case] = 0
        _bound_peaks(state, limits, batch, x, sent, at_least, at_most)
        for case in range(len(batch)):
            is_sure = at_least[case] == at_most[case] < np.inf
            peak[begin + case] = at_most[case] if is_sure else np.nan
    return peak


@inline_kernel
def _ends(state: GridState, branch: int) -> tuple[int, int]:
    """The rows of a branch's buses."""
    position = state.factors.position
    return position[state.branches.from_bus[branch]], position[state.branches.to_bus[branch]]


@inner_kernel
def _bound_peaks(
    state: GridState,
    limits: BranchLimits,
    batch: Array,
    x: Array,
    sent: Array,
    at_least: Array,
    at_most: Array,
) -> None:
    """Raise the bounds on each case's peak loading. An overload makes `at_least` infinite."""
    for branch in limits.watched:
        if not state.alive[branch]:
            continue
        one, other = _ends(state, branch)
        before, susceptance = state.flow[branch], state.branches.susceptance[branch]
        capacity, unchanged = limits.capacity[branch], limits.unchanged_below[branch]
        ignored_below = min(unchanged, limits.breaking_point[branch])
        # Most branches set no case's peak, which a loop without jumps finds quickly.
        contenders = 0
        for case in range(len(sent)):
            flow = before + susceptance * sent[case] * (x[one, case] - x[other, case])
            most = abs(flow) + RESOLUTION / 5
            contenders += (most > ignored_below) & (most > at_least[case] * capacity)
        for case in range(len(batch) if contenders else 0):
            flow = before + susceptance * sent[case] * (x[one, case] - x[other, case])
            if branch == batch[case] or abs(flow) + RESOLUTION < at_least[case] * capacity:
                continue
            error = _ERROR + _ERROR_PER_MW * abs(sent[case])
            least, most = later_load(max(abs(flow) - error, 0.0)), later_load(abs(flow) + error)
            if most > limits.breaking_point[branch]:
                at_least[case] = np.inf
            if least > unchanged:
                at_least[case] = max(at_least[case], least / capacity)
            if most > unchanged:
                at_most[case] = max(at_most[case], most / capacity)
