"""The shortcut for a grid: first steps in batches, and compiled cascades where those overload."""

from functools import cached_property

import numpy as np

from topocascade._support.jit import kernel
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array
from topocascade.engine.rules.outcomes import COUNTED_MEASURES, FEWEST_IN_A_BATCH, Outcomes
from topocascade.flows.dc.bridges import Bridges, bridges_of, buses_of
from topocascade.flows.dc.first_step import BranchLimits, peak_loadings
from topocascade.flows.dc.grid import Grid
from topocascade.flows.dc.state import (
    RESOLUTION,
    GridState,
    dark_islands_at_rest,
    later_load,
    next_state,
    served_share,
)
from topocascade.model.flow import DrawnFlow
from topocascade.model.overload import breaking_point

# Entries of L are at most 1 in size, unless negative reactances nearly cancel. Then errors grow.
_MOST_GROWTH = 1000
_ERROR_IN_SUMS = 1e-14  # as a share of the demand
_BUS_CASES_AT_ONCE = 20_000_000  # Ctrl-C waits for a kernel to return


class GridShortcut:
    """Node i of the system is the grid's branch `branches[i]`."""

    measures = COUNTED_MEASURES

    def __init__(
        self,
        grid: Grid,
        intact: GridState,
        reserve: bool,
        branches: Array,
        drawn: DrawnFlow,
        capacity: Array,
    ) -> None:
        self.intact, self.reserve, self.branches = intact, reserve, branches.astype(int)
        self.full_demand = float(intact.dispatch.demand.sum())
        self.buses = buses_of(grid, intact.dispatch, reserve)

        # Branches that are not in the system have no limit.
        own_capacity, unchanged_below = np.full((2, len(intact.flow)), np.inf)
        own_capacity[branches], unchanged_below[branches] = capacity, drawn.unchanged_below
        watched = np.flatnonzero(own_capacity < np.inf)
        self.limits = BranchLimits(
            own_capacity, breaking_point(own_capacity), unchanged_below, watched
        )

    def outcomes(self, common: Array, last: Array) -> Outcomes:
        found = Outcomes.unknown(len(last))
        common, last = self.branches[common], self.branches[last]
        alive = self.intact.alive.copy()
        alive[common] = False
        found.survivors[:] = len(self.branches) - len(common) - 1
        if len(last) >= FEWEST_IN_A_BATCH:
            start = self._start(alive) if len(common) else self._intact_start
            if start is not None:
                self._take_first_steps(*start, last, found)
        self._run_cascades(alive, last, found)
        found.known[found.survivors == 0] = False  # a collapse ends a step sooner
        return found

    @cached_property
    def _intact_start(self) -> tuple[GridState, Bridges] | None:
        return self._start(self.intact.alive)

    def _start(self, alive: Array) -> tuple[GridState, Bridges] | None:
        """The grid to which each case adds its last outage, if first steps can go on from it."""
        state, is_solved = next_state(self.intact, alive, self.reserve)
        if not is_solved or np.abs(state.factors.lower).max(initial=0) > _MOST_GROWTH:
            return None
        at_rest = dark_islands_at_rest(state.flow, state.branches, state.island, state.dispatch)
        if np.abs(at_rest - state.flow).max() > RESOLUTION / 1000:
            return None  # a split anywhere would stop the flows in an island that starts dark
        return state, bridges_of(state, self.buses)

    def _take_first_steps(
        self, state: GridState, bridges: Bridges, last: Array, found: Outcomes
    ) -> None:
        """Settle the cases that overload nothing."""
        bridges_last = np.argsort(bridges.is_bridge[last], kind="stable")
        at_once = max(_BUS_CASES_AT_ONCE // len(state.island), 1)
        for begin in range(0, len(last), at_once):
            check_cancelled()
            cases = bridges_last[begin : begin + at_once]
            found.peak_loading[cases] = peak_loadings(
                state, bridges, self.buses, self.limits, last[cases]
            )
        demand = state.dispatch.demand.sum() - bridges.shed[last]
        error = _ERROR_IN_SUMS * self.full_demand
        found.served[:] = served_share(np.maximum(demand - error, 0), self.full_demand)
        is_sure = found.served == served_share(demand + error, self.full_demand)
        found.known[:] = is_sure & ~np.isnan(found.peak_loading + demand)
        found.steps[:] = 1

    def _run_cascades(self, alive: Array, last: Array, found: Outcomes) -> None:
        """Settle the other cases."""
        cases = np.flatnonzero(~found.known)
        failed, demand = np.zeros(len(cases), dtype=int), np.zeros(len(cases))
        for i, case in enumerate(cases):
            check_cancelled()
            left = alive.copy()
            left[last[case]] = False
            ending = _cascade(self.intact, left, self.limits, self.reserve)
            found.steps[case], failed[i], found.peak_loading[case], by_unit = ending
            demand[i] = by_unit.sum()
        found.survivors[cases] -= failed
        found.served[cases] = served_share(demand, self.full_demand)
        found.known[cases], found.spreads[cases] = found.steps[cases] > 0, failed > 0


@kernel
def _cascade(
    state: GridState, alive: Array, limits: BranchLimits, reserve: bool
) -> tuple[int, int, float, Array]:
    """The steps, the overloaded branches, the first step's peak loading, and the demand left.

    The steps are 0 if the factors are not good enough.
    """
    steps, failed, peak = 0, 0, 0.0
    while True:
        state, is_solved = next_state(state, alive, reserve)
        if not is_solved:
            return 0, 0, 0.0, state.dispatch.demand
        steps += 1
        alive, failed_before = alive.copy(), failed
        for branch in limits.watched:
            if alive[branch]:
                load = later_load(state.flow[branch])
                if steps == 1 and load > limits.unchanged_below[branch]:
                    peak = max(peak, load / limits.capacity[branch])
                if load > limits.breaking_point[branch]:
                    alive[branch] = False
                    failed += 1
        if failed == failed_before:
            return steps, failed, peak, state.dispatch.demand
