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

from topocascade._support.jit import kernel
from topocascade._support.types import Array
from topocascade.flows.dc.factors import Factors, factorise
from topocascade.flows.dc.grid import Grid, intact_flow, solve_afresh
from topocascade.flows.dc.islands import Dispatch, find_islands

RESOLUTION = 1e-7
"""In MW. Power below this is taken for the solver's error."""

_MOST_MISMATCH = RESOLUTION / 10
_MOST_CORRECTIONS = 3


class GridState(NamedTuple):
    """A solved grid. It never changes, so any number of threads can go on from it.

    Attributes:
        grid: The intact grid.
        alive: For each branch, whether it is in service.
        ties: The failed branches that are still in the equations.
        island: For each bus, the lowest bus of its island.
        dispatch: Supply and demand.
        injection: Their difference at each bus.
        flow: MW into each branch at its from-bus.
        factors: The equations, or None if they have to be solved afresh.
    """

    grid: Grid
    alive: Array
    ties: Array
    island: Array
    dispatch: Dispatch
    injection: Array
    flow: Array
    factors: Factors | None

    @classmethod
    def intact(cls, grid: Grid) -> GridState:
        """The grid with every branch in service."""
        flow = intact_flow(grid)
        alive = np.ones(len(flow), dtype=bool)
        ties = np.empty(0, dtype=np.int64)
        island, _ = find_islands(grid.n_buses, grid.from_bus, grid.to_bus, alive, ties)
        # Balancing and correcting only remove rounding here, which would later pass for a change.
        dispatch = Dispatch.intact(grid, flow).balanced(island, reserve=False)
        factors = factorise(grid, _lowest_buses(island))
        state = cls(grid, alive, ties, island, dispatch, dispatch.injection(), flow, factors)
        return state._corrected()

    def after(self, alive: Array, *, reserve: bool) -> GridState:
        """The next step, in which only some of the branches that are alive now are left."""
        grid = self.grid
        (failed,) = (alive != self.alive).nonzero()
        if len(failed) == 0:
            return self
        if alive[failed].any():
            raise ValueError("a branch that has failed cannot return. Start from the intact grid.")

        suspects = np.concatenate([self.ties, failed])
        island, joins = find_islands(grid.n_buses, grid.from_bus, grid.to_bus, alive, suspects)
        ties = suspects[joins]
        factors = None if self.factors is None else self.factors.without(grid, suspects[~joins])
        flow = self.flow.copy()
        flow[failed] = 0
        state = GridState(grid, alive, ties, island, self.dispatch, self.injection, flow, factors)
        if len(ties) > len(self.ties):
            state = state._balanced(reserve)
        return state._corrected()

    def _balanced(self, reserve: bool) -> GridState:
        dispatch = self.dispatch.balanced(self.island, reserve=reserve)
        flow = _dark_islands_at_rest(
            self.flow, self.grid.from_bus, self.island, dispatch.bus, dispatch.supply
        )
        return self._replace(dispatch=dispatch, injection=dispatch.injection(), flow=flow)

    def _corrected(self) -> GridState:
        """The state with flows that balance every bus."""
        grid = self.grid
        start_mismatch = _mismatch(self.injection, grid.from_bus, grid.to_bus, self.flow)
        if self.factors is not None:
            flow = self.flow.copy()
            mismatch = start_mismatch
            for _ in range(_MOST_CORRECTIONS):
                angles = self.factors.angles(mismatch)
                _add_flows(flow, angles, grid.from_bus, grid.to_bus, grid.susceptance, self.alive)
                mismatch = _mismatch(self.injection, grid.from_bus, grid.to_bus, flow)
                if np.abs(mismatch).max() < _MOST_MISMATCH:
                    return self._replace(flow=flow)
        # Negative reactances have spoilt the factors. A solver that pivots is slower, but safe.
        change = solve_afresh(
            grid.incidence(),
            np.where(self.alive, grid.susceptance, 0.0),
            start_mismatch,
            fixed=_lowest_buses(self.island),
        )
        return self._replace(flow=self.flow + change, factors=None)


def _lowest_buses(island: Array) -> Array:
    """Marks one bus in each island."""
    return np.asarray(island == np.arange(len(island)))


@kernel
def _dark_islands_at_rest(
    flow: Array, from_bus: Array, island: Array, unit_bus: Array, supply: Array
) -> Array:
    """In an island with no supply, not even a phase shifter drives a flow."""
    has_supply = np.zeros(len(island), np.bool_)
    for unit in range(len(supply)):
        if supply[unit] > RESOLUTION:
            has_supply[island[unit_bus[unit]]] = True
    new_flow = flow.copy()
    for branch in range(len(flow)):
        if not has_supply[island[from_bus[branch]]]:
            new_flow[branch] = 0
    return new_flow


@kernel
def _mismatch(injection: Array, from_bus: Array, to_bus: Array, flow: Array) -> Array:
    """The power at each bus that the flows do not carry away."""
    mismatch = injection.copy()
    for branch in range(len(flow)):
        mismatch[from_bus[branch]] -= flow[branch]
        mismatch[to_bus[branch]] += flow[branch]
    return mismatch


@kernel
def _add_flows(
    flow: Array, angles: Array, from_bus: Array, to_bus: Array, susceptance: Array, alive: Array
) -> None:
    for branch in range(len(flow)):
        if alive[branch]:
            difference = angles[from_bus[branch]] - angles[to_bus[branch]]
            flow[branch] += susceptance[branch] * difference
