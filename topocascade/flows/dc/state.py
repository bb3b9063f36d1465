"""One grid at one step of a cascade, and how the next step follows from it.

The flows of the step before are a good start: with the failed branches set to 0, they leave a
mismatch at a few buses. The angles that carry it away are solved for, and their flows are added.
Phase shifts are in the first flows already, and need no further thought.

A failed branch that splits an island stays in the equations, as a *tie*. Both sides are balanced,
so it carries nothing, and the equations keep one solution however the grid falls apart.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from topocascade._support.jit import inline_kernel, kernel
from topocascade._support.types import Array
from topocascade.flows.dc.factors import NO_FACTORS, Factors, factorise, solve, without
from topocascade.flows.dc.grid import Branches, Grid, intact_flow, solve_afresh
from topocascade.flows.dc.islands import Dispatch, balanced, find_islands, injection_of

RESOLUTION = 1e-7
"""In MW. Power below this is taken for the solver's error."""

_MOST_MISMATCH = RESOLUTION / 10
_MOST_CORRECTIONS = 3
_ERROR_IN_BALANCE = 1e-13  # as a share of all the injections


class GridState(NamedTuple):
    """A solved grid. It never changes, so any number of threads can go on from it.

    Attributes:
        branches: Those of the intact grid.
        alive: For each branch, whether it is in service.
        ties: The failed branches that are still in the equations.
        island: For each bus, the lowest bus of its island.
        dispatch: Supply and demand.
        injection: Their difference at each bus.
        flow: MW into each branch at its from-bus.
        factors: The equations.
    """

    branches: Branches
    alive: Array
    ties: Array
    island: Array
    dispatch: Dispatch
    injection: Array
    flow: Array
    factors: Factors


def intact_state(grid: Grid) -> GridState:
    """The grid with every branch in service."""
    branches = Branches(grid.from_bus.copy(), grid.to_bus.copy(), grid.susceptance.copy())
    flow = intact_flow(grid)
    alive = np.ones(len(flow), dtype=bool)
    ties = np.empty(0, dtype=np.int64)
    island, _ = find_islands(grid.n_buses, branches.from_bus, branches.to_bus, alive, ties)
    # Balancing and correcting only remove rounding here, which would later pass for a change.
    dispatch = balanced(Dispatch.intact(grid, flow), island, False)
    injection = injection_of(dispatch, grid.n_buses)
    factors = factorise(grid, _lowest_buses(island))
    state = GridState(branches, alive, ties, island, dispatch, injection, flow, factors)
    return state if _correct(state) else _solved_afresh(grid, state)


def state_after(grid: Grid, state: GridState, alive: Array, reserve: bool) -> GridState:
    """The next step, in which only some of the branches that are alive now are left."""
    (failed,) = (alive != state.alive).nonzero()
    if len(failed) == 0:
        return state
    if alive[failed].any():
        raise ValueError("a branch that has failed cannot return. Start from the intact grid.")
    state, is_solved = next_state(state, alive, reserve)
    return state if is_solved else _solved_afresh(grid, state)


@kernel
def next_state(state: GridState, alive: Array, reserve: bool) -> tuple[GridState, bool]:
    """The next step from the factors, and whether they were good enough to solve it."""
    branches, n_buses = state.branches, len(state.island)
    suspects, count = np.empty(len(alive), np.int64), 0
    for branch in state.ties:
        suspects[count], count = branch, count + 1
    flow = state.flow.copy()
    for branch in range(len(alive)):
        if state.alive[branch] and not alive[branch]:
            suspects[count], count = branch, count + 1
            flow[branch] = 0
    suspects = suspects[:count]
    island, joins = find_islands(n_buses, branches.from_bus, branches.to_bus, alive, suspects)
    ties = _where(suspects, joins, True)
    factors = without(state.factors, branches, _where(suspects, joins, False))

    dispatch, injection = state.dispatch, state.injection
    if len(ties) > len(state.ties):
        dispatch = balanced(dispatch, island, reserve)
        injection = injection_of(dispatch, n_buses)
        flow = dark_islands_at_rest(flow, branches, island, dispatch)
    state = GridState(branches, alive, ties, island, dispatch, injection, flow, factors)
    return state, _correct(state)


@kernel
def _where(values: Array, flags: Array, wanted: bool) -> Array:
    """`values[flags == wanted]`, which is slow to compile."""
    chosen, count = np.empty_like(values), 0
    for i in range(len(values)):
        if flags[i] == wanted:
            chosen[count], count = values[i], count + 1
    return chosen[:count]


@kernel
def _correct(state: GridState) -> bool:
    """Change a new state's flows so that they balance every bus, if its factors can."""
    if len(state.factors.diagonal) == 0:
        return False
    from_bus, to_bus, susceptance = state.branches
    flow = state.flow.copy()
    mismatch = _mismatch(state, flow)
    for _ in range(_MOST_CORRECTIONS):
        angles = solve(state.factors, mismatch)
        for branch in range(len(flow)):
            if state.alive[branch]:
                difference = angles[from_bus[branch]] - angles[to_bus[branch]]
                flow[branch] += susceptance[branch] * difference
        mismatch = _mismatch(state, flow)
        if _is_below(mismatch, _MOST_MISMATCH):
            break
    else:
        # In a very large grid, the rounding of the balance leaves more, which no solver removes.
        injected = 0.0
        for power in state.injection:
            injected += abs(power)
        if not _is_below(mismatch, _ERROR_IN_BALANCE * injected):
            return False
    for branch in range(len(flow)):
        state.flow[branch] = flow[branch]
    return True


@inline_kernel
def _is_below(powers: Array, most: float) -> bool:
    """Not so if any is NaN."""
    below = 0
    for power in powers:
        below += abs(power) < most
    return below == len(powers)


def _solved_afresh(grid: Grid, state: GridState) -> GridState:
    """Negative reactances have spoilt the factors. A solver that pivots is slower, but safe."""
    change = solve_afresh(
        grid.incidence(),
        np.where(state.alive, grid.susceptance, 0.0),
        _mismatch(state, state.flow),
        fixed=_lowest_buses(state.island),
    )
    return state._replace(flow=state.flow + change, factors=NO_FACTORS)


def _lowest_buses(island: Array) -> Array:
    """Marks one bus in each island."""
    return np.asarray(island == np.arange(len(island)))


@kernel
def dark_islands_at_rest(
    flow: Array, branches: Branches, island: Array, dispatch: Dispatch
) -> Array:
    """In an island with no supply, not even a phase shifter drives a flow."""
    has_supply = np.zeros(len(island), np.bool_)
    for unit, bus in enumerate(dispatch.bus):
        if dispatch.supply[unit] > RESOLUTION:
            has_supply[island[bus]] = True
    new_flow = flow.copy()
    for branch in range(len(flow)):
        if not has_supply[island[branches.from_bus[branch]]]:
            new_flow[branch] = 0
    return new_flow


@kernel
def _mismatch(state: GridState, flow: Array) -> Array:
    """The power at each bus that these flows do not carry away."""
    from_bus, to_bus, _ = state.branches
    mismatch = state.injection.copy()
    for branch in range(len(flow)):
        mismatch[from_bus[branch]] -= flow[branch]
        mismatch[to_bus[branch]] += flow[branch]
    return mismatch


# The solver's error must not decide a tie, as when a line takes over its twin's flow and has a
# capacity of twice its own, or carries nothing and has no capacity. So intact loads, from which
# capacities are derived, are rounded up, and later loads down. The slack keeps 90 from 89.9999999.
_STEPS_PER_MW = round(1 / RESOLUTION)
_SLACK = 0.01


def intact_load(flow: Array) -> Array:
    return np.asarray(np.abs(np.ceil(np.abs(flow) * _STEPS_PER_MW - _SLACK)) / _STEPS_PER_MW)


@inline_kernel
def later_load(flow: float) -> float:
    steps: float = np.floor(abs(flow) * _STEPS_PER_MW + _SLACK)
    return steps / _STEPS_PER_MW


def served_share(demand: Array | float, full_demand: float) -> Array:
    """Rounding in the sums must not pass for demand that was shed."""
    if full_demand <= RESOLUTION:
        return np.ones_like(demand)
    return np.asarray(np.round(np.divide(demand, full_demand), 12))
