"""The shortcut for a grid: first steps in batches, and compiled cascades where those overload."""

from functools import cached_property

import numpy as np

from topocascade._support.jit import kernel
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array
from topocascade.engine.rules.outcomes import COUNTED_MEASURES, FEWEST_IN_A_BATCH, Outcomes
from topocascade.flows.dc.first_step import Buses, Limits, Sides, first_steps
from topocascade.flows.dc.grid import Grid
from topocascade.flows.dc.islands import room_of
from topocascade.flows.dc.state import (
    RESOLUTION,
    GridState,
    dark_islands_at_rest,
    later_load,
    next_state,
    served_share,
)
from topocascade.graphs.depth_first import search, with_edges_as_nodes
from topocascade.model.flow import DrawnFlow
from topocascade.model.overload import breaking_point

# Entries of L are at most 1 in size, unless negative reactances nearly cancel. Then errors grow.
_MOST_GROWTH = 100
_ERROR_IN_SUMS = 1e-14  # as a share of the demand
_BUS_CASES_AT_ONCE = 20_000_000  # Ctrl-C waits for a kernel to return


class Outages:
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
        self.graph = with_edges_as_nodes(grid.n_buses, grid.from_bus, grid.to_bus)

        # Branches that are not in the system have no limit.
        own_capacity, unchanged_below = np.full((2, len(intact.flow)), np.inf)
        own_capacity[branches], unchanged_below[branches] = capacity, drawn.unchanged_below
        with np.errstate(divide="ignore", invalid="ignore"):
            fullest_first = np.argsort(-unchanged_below / own_capacity)
        watched = fullest_first[own_capacity[fullest_first] < np.inf]
        self.limits = Limits(own_capacity, breaking_point(own_capacity), unchanged_below, watched)

        dispatch = intact.dispatch
        by_unit = dispatch.supply, room_of(dispatch, reserve), dispatch.demand
        supply, room, demand = (np.bincount(dispatch.bus, power) for power in by_unit)
        has_shifter = np.isin(np.arange(grid.n_buses), grid.from_bus[grid.shift != 0])
        self.buses = Buses(supply, room, demand, has_shifter)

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
        for case in np.flatnonzero(~found.known):
            check_cancelled()
            left = alive.copy()
            left[last[case]] = False
            steps, failed, peak, demand = _cascade(self.intact, left, self.limits, self.reserve)
            found.survivors[case] -= failed
            found.steps[case], found.peak_loading[case] = steps, peak
            found.served[case] = served_share(demand.sum(), self.full_demand)
            found.known[case], found.spreads[case] = steps > 0, failed > 0
        found.known[found.survivors == 0] = False  # a collapse ends a step sooner
        return found

    @cached_property
    def _intact_start(self) -> tuple[GridState, Sides] | None:
        return self._start(self.intact.alive)

    def _start(self, alive: Array) -> tuple[GridState, Sides] | None:
        """The grid to which each case adds its last outage, if first steps can go on from it."""
        state, is_solved = next_state(self.intact, alive, self.reserve)
        if not is_solved or np.abs(state.factors.lower).max(initial=0) > _MOST_GROWTH:
            return None
        at_rest = dark_islands_at_rest(state.flow, state.branches, state.island, state.dispatch)
        if np.abs(at_rest - state.flow).max() > RESOLUTION / 1000:
            return None  # a split anywhere would stop the flows in an island that starts dark

        n_buses = len(state.island)
        in_graph = np.append(np.ones(n_buses, dtype=bool), alive)
        forest = search(*self.graph, in_graph, np.arange(n_buses), False)
        far = np.flatnonzero(forest.hangs[:n_buses])  # the bus beyond each bridge
        root = forest.root[far]
        ranges = np.zeros((len(alive), 4), dtype=int)
        ranges[forest.parent[far] - n_buses] = np.column_stack(
            [forest.entry[root], forest.entry[far], forest.end[far], forest.end[root]]
        )
        demand = np.bincount(state.dispatch.bus, state.dispatch.demand)
        return state, Sides(forest.entry[:n_buses], ranges, demand)

    def _take_first_steps(
        self, state: GridState, sides: Sides, last: Array, found: Outcomes
    ) -> None:
        """Settle the cases that overload nothing."""
        bridges_last = np.argsort(sides.ranges[last, 3] > 0, kind="stable")
        at_once = max(_BUS_CASES_AT_ONCE // len(state.island), 1)
        for begin in range(0, len(last), at_once):
            check_cancelled()
            cases = bridges_last[begin : begin + at_once]
            peak, shed = first_steps(state, sides, self.buses, self.limits, last[cases])
            demand, error = state.dispatch.demand.sum() - shed, _ERROR_IN_SUMS * self.full_demand
            served = served_share(np.maximum(demand - error, 0), self.full_demand)
            is_sure = served == served_share(demand + error, self.full_demand)
            found.known[cases] = is_sure & ~np.isnan(peak + shed)
            found.steps[cases], found.peak_loading[cases], found.served[cases] = 1, peak, served


@kernel
def _cascade(
    state: GridState, alive: Array, limits: Limits, reserve: bool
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
