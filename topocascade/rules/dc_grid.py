"""The DC power flow of a grid, and how it changes as branches fail.

A branch carries `susceptance · (θ_from − θ_to − shift)` MW, where θ are the buses' voltage angles,
and at every bus the flows out add up to the power that is injected there. Together these are the
linear equations B·θ = injection, where B is the grid's Laplacian, weighted by susceptance.

`intact_state` solves a `Grid`, and `state_after` takes one step of a cascade. It finds the
*islands*, which are the connected parts of the grid, matches supply to demand in each, and updates
a sparse factorisation of B rather than computing it again. `dc_flow.py` calls both. Functions
marked as kernels are compiled by numba, which is why they are written as loops.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph, linalg

from topocascade._support.jit import inline_kernel, kernel, lean_kernel, unsigned
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.graphs.components import join_under_lowest

# --------------------------------------------------------------------------------------------------
# The grid, and its power flow when nothing has failed
# --------------------------------------------------------------------------------------------------


class Branches(NamedTuple):
    """The arrays of a `Grid` that compiled code needs, each with an entry for every branch."""

    from_bus: Array
    to_bus: Array
    susceptance: Array


@stored("grid")
@dataclass(frozen=True, eq=False)
class Grid:
    """The branches and generators in service. Buses are numbered from 0, and power is in MW.

    Attributes:
        branches: Each branch's label, which is that of its node in a topology.
        from_bus: The bus that a branch's positive flow leaves.
        to_bus: The bus that it reaches.
        susceptance: A branch's MW for each radian. It is infinite if there is no reactance.
        shift: A branch's phase shift, in radians.
        demand: What each bus draws, with its shunts.
        reference: Whether a bus has a fixed angle and takes the imbalance. Each island has one.
        angle: In radians. Only those of the reference buses are read.
        generator_bus: Each generator's bus. The two ends of a DC line count as generators.
        generation: Its output, before the reference buses have taken the imbalance.
        most_generation: What it can rise to.
    """

    branches: tuple[Hashable, ...]
    from_bus: Array
    to_bus: Array
    susceptance: Array
    shift: Array
    demand: Array
    reference: Array
    angle: Array
    generator_bus: Array
    generation: Array
    most_generation: Array

    @property
    def n_buses(self) -> int:
        return len(self.demand)

    def is_same_as(self, other: Grid) -> bool:
        """Return whether both hold the same case, as when one file is read twice."""
        arrays = [field.name for field in fields(self) if field.name != "branches"]
        return self is other or (
            self.branches == other.branches
            and all(
                np.array_equal(getattr(self, n), getattr(other, n), equal_nan=True) for n in arrays
            )
        )

    def injection(self) -> Array:
        """Return each bus's generation minus its demand."""
        at_buses = pd.Series(self.generation).groupby(self.generator_bus).sum()
        return np.asarray(at_buses.reindex(range(self.n_buses), fill_value=0) - self.demand)

    def incidence(self) -> sparse.csr_array:
        """Return the incidence matrix, branches × buses: 1 at a from-bus and −1 at a to-bus."""
        n_branches = len(self.branches)
        rows = np.tile(np.arange(n_branches), 2)
        columns = np.concatenate([self.from_bus, self.to_bus])
        signs = np.repeat([1.0, -1.0], n_branches)
        return sparse.csr_array((signs, (rows, columns)), (n_branches, self.n_buses))

    def has_branch(self) -> Array:
        """Return for each bus whether any branch reaches it."""
        return np.isin(np.arange(self.n_buses), [self.from_bus, self.to_bus])

    def intact_islands(self) -> Array:
        """Return for each bus the number of its island."""
        touches = abs(self.incidence())
        return np.asarray(csgraph.connected_components(touches.T @ touches, directed=False)[1])

    def imbalance(self, flow: Array) -> Array:
        """Return what each reference bus must add to its set output to feed these flows."""
        return np.where(self.reference, self.incidence().T @ flow - self.injection(), 0.0)


def intact_flow(grid: Grid) -> Array:
    """Return the MW into each branch at its from-bus, as MATPOWER's DC power flow gives it."""
    shorted = np.isinf(grid.susceptance)
    if shorted.any():
        raise ValueError(
            f"branch {grid.branches[shorted.argmax()]!r} has no reactance, so a DC power flow is "
            "not defined. Give it a small BR_X."
        )
    return solve_afresh(
        grid.incidence(),
        grid.susceptance,
        grid.injection(),
        fixed=grid.reference,
        angle=grid.angle,
        shift=grid.shift,
    )


def solve_afresh(
    incidence: sparse.csr_array,
    susceptance: Array,
    injection: Array,
    *,
    fixed: Array,
    angle: Array | float = 0.0,
    shift: Array | float = 0.0,
) -> Array:
    """Return the branch flows that balance every bus but the `fixed` ones, which keep their
    `angle`.

    It uses a new sparse LU factorisation with pivoting. Checkpoints hold a digest of loads from
    here, so keep the order of the arithmetic.
    """
    flow_by_angle = sparse.diags_array(susceptance) @ incidence
    flow_by_shift = -susceptance * shift
    injection_by_angle = (incidence.T @ flow_by_angle).tocsr()
    angles = np.where(fixed, angle, 0.0)
    remainder = injection - incidence.T @ flow_by_shift - injection_by_angle @ angles
    free = ~fixed
    if free.any():
        try:
            factors = linalg.splu(injection_by_angle[free][:, free].tocsc())
        except RuntimeError:
            raise ValueError(
                "the DC power flow has no solution, since positive and negative reactances cancel. "
                "Check BR_X."
            ) from None
        angles[free] = factors.solve(remainder[free])
    return np.asarray(flow_by_angle @ angles + flow_by_shift)


# --------------------------------------------------------------------------------------------------
# Islands, and matching supply to demand in each
# --------------------------------------------------------------------------------------------------


# In MW. A finite stand-in for no limit lets such generators share a rise equally.
_UNLIMITED = 1e15


class Dispatch(NamedTuple):
    """What each unit gives and takes, in MW. The units are the generators, and then the buses.

    Attributes:
        bus: Each unit's bus.
        supply: Its generation, or its negative demand.
        demand: Its demand, or its negative generation.
        most_supply: What its supply can rise to.
    """

    bus: Array
    supply: Array
    demand: Array
    most_supply: Array

    @classmethod
    def intact(cls, grid: Grid, flow: Array) -> Dispatch:
        """Return the dispatch that feeds the intact grid's flows.

        The first unit at a reference bus takes its imbalance. Buses with no branch are off.
        """
        bus = np.concatenate([grid.generator_bus, np.arange(grid.n_buses)])
        power = np.concatenate([grid.generation, -grid.demand])
        _, first_unit = np.unique(bus, return_index=True)
        power[first_unit] += grid.imbalance(flow)
        power[~grid.has_branch()[bus]] = 0
        most = np.concatenate([grid.most_generation, np.zeros(grid.n_buses)])
        return cls(bus, np.maximum(power, 0), np.maximum(-power, 0), np.minimum(most, _UNLIMITED))


@kernel
def injection_of(dispatch: Dispatch, n_buses: int) -> Array:
    """Return each bus's supply minus its demand."""
    injection = np.zeros(n_buses)
    for unit, bus in enumerate(dispatch.bus):
        injection[bus] += dispatch.supply[unit] - dispatch.demand[unit]
    return injection


@kernel
def room_of(dispatch: Dispatch, reserve: bool) -> Array:
    """Return each unit's room: the MW by which its supply can rise. It is 0 without `reserve`."""
    room = np.zeros(len(dispatch.bus))
    if reserve:
        for unit in range(len(room)):
            room[unit] = max(dispatch.most_supply[unit] - dispatch.supply[unit], 0.0)
    return room


@inline_kernel
def balancing_shares(supply: float, room: float, demand: float) -> tuple[float, float, float]:
    """Return the shares of an island's supply, room and demand that are in use once it is balanced.

    A surplus is scaled down. A shortfall is met from the room, and what is still short is shed.
    """
    shortfall = demand - supply
    if shortfall < 0:
        return demand / supply, 0.0, 1.0
    if shortfall > room:
        return 1.0, 1.0, (supply + room) / demand
    return 1.0, shortfall / room if shortfall > 0 else 0.0, 1.0


@kernel
def balance_islands(dispatch: Dispatch, island: Array, reserve: bool) -> Dispatch:
    """Return the dispatch with supply equal to demand in each island. `island` has each bus's."""
    bus, supply, demand, most_supply = dispatch
    room = room_of(dispatch, reserve)
    totals = np.zeros((len(island), 3))  # each island's supply, room and demand
    for unit in range(len(bus)):
        its_island = island[bus[unit]]
        totals[its_island, 0] += supply[unit]
        totals[its_island, 1] += room[unit]
        totals[its_island, 2] += demand[unit]
    supply, demand = supply.copy(), demand.copy()
    for unit in range(len(bus)):
        its_island = island[bus[unit]]
        of_supply, of_room, of_demand = balancing_shares(
            totals[its_island, 0], totals[its_island, 1], totals[its_island, 2]
        )
        supply[unit] = supply[unit] * of_supply + room[unit] * of_room
        demand[unit] *= of_demand
    return Dispatch(bus, supply, demand, most_supply)


@kernel
def find_islands(
    n_buses: int, from_bus: Array, to_bus: Array, alive: Array, failed: Array
) -> tuple[Array, Array]:
    """Return the islands, and the fewest failed branches that would join them up again.

    Returns:
        For each bus, the lowest bus of its island. And for each of `failed`, whether it joins two
        islands that the failed branches before it leave apart.
    """
    parent = np.full(n_buses, -1, dtype=np.int32)  # a union-find forest
    for branch in range(len(alive)):
        if alive[branch]:
            join_under_lowest(parent, from_bus[branch], to_bus[branch])
    # A bus's parent is a lower bus, so one pass upwards takes each to the root of its tree.
    island = np.arange(n_buses).astype(np.uint32)
    for bus in range(n_buses):
        is_root = parent[bus] < 0
        island[bus] = island[unsigned(bus if is_root else parent[bus])]

    joins = np.empty(len(failed), np.bool_)
    for i, branch in enumerate(failed):
        joins[i] = join_under_lowest(parent, from_bus[branch], to_bus[branch])
    return island, joins


# --------------------------------------------------------------------------------------------------
# The factorised equations
# --------------------------------------------------------------------------------------------------


class Factors(NamedTuple):
    """The factorisation B = L·D·Lᵀ, with the buses in an order that keeps L sparse.

    L is in compressed sparse columns, without its diagonal of ones. Nothing here pivots, so with
    negative reactances a solution needs checking.

    Attributes:
        position: Each bus's row and column.
        start: Column j of L has the entries from `start[j]` up to `start[j + 1]`.
        rows: Each entry's row. They rise within a column, and all lie below the diagonal.
        lower: Each entry's value.
        diagonal: D. It is empty if the equations have to be solved afresh.
    """

    position: Array
    start: Array
    rows: Array
    lower: Array
    diagonal: Array


NO_FACTORS = Factors(*np.empty((3, 0), dtype=np.uint32), *np.empty((2, 0)))


def factorise(grid: Grid, grounded: Array) -> Factors:
    """Return the intact grid's factors, or NO_FACTORS if negative reactances call for pivoting.

    Angles are defined only up to a constant in each island. So one bus of each, marked in
    `grounded`, gets a branch to a point with angle 0. In a balanced island it carries nothing.
    """
    incidence = grid.incidence()
    matrix = incidence.T @ sparse.diags_array(grid.susceptance) @ incidence
    to_ground = sparse.diags_array(grounded * np.abs(grid.susceptance).mean())
    try:
        lu = linalg.splu(
            (matrix + to_ground).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return NO_FACTORS
    if (lu.perm_r != lu.perm_c).any():
        return NO_FACTORS
    lower = sparse.tril(lu.L, k=-1, format="csc")
    lower.sort_indices()
    return Factors(
        position=lu.perm_c.astype(np.uint32),
        start=lower.indptr.astype(np.uint32),
        rows=lower.indices.astype(np.uint32),
        lower=lower.data,
        diagonal=lu.U.diagonal(),
    )


@kernel
def without_branches(factors: Factors, branches: Branches, taken_out: Array) -> Factors:
    """Return new factors with some branches taken out, whose loss must cut no bus off.

    Each adds weight·w·wᵀ to B, where w is ±1 at the branch's ends and weight = −susceptance. Such a
    rank-one update changes only the columns of L on one path up the elimination tree: see Davis and
    Hager, "Modifying a sparse Cholesky factorization" (SIAM Journal on Matrix Analysis and
    Applications, 1999).
    """
    if len(taken_out) == 0 or len(factors.diagonal) == 0:
        return factors
    from_bus, to_bus, susceptance = branches
    position, start, rows = factors.position, factors.start, factors.rows
    lower, diagonal = factors.lower.copy(), factors.diagonal.copy()
    w = np.zeros(len(diagonal))
    for branch in taken_out:
        one_end = position[from_bus[branch]]
        other_end = position[to_bus[branch]]
        w[one_end] += 1
        w[other_end] -= 1
        weight = -susceptance[branch]
        column = min(one_end, other_end)
        while True:
            lead = w[column]
            w[column] = 0
            pivot = diagonal[column] + weight * lead * lead
            gain = weight * lead / pivot
            weight *= diagonal[column] / pivot
            diagonal[column] = pivot
            for entry in range(start[column], start[column + 1]):
                w[rows[entry]] -= lead * lower[entry]
                lower[entry] += gain * w[rows[entry]]
            if start[column] == start[column + 1]:
                break
            # The next column that changes is that of this one's first row.
            column = rows[start[column]]
    return Factors(position, start, rows, lower, diagonal)


@kernel
def solve(factors: Factors, injection: Array) -> Array:
    """Return the angles θ in B·θ = injection, by forward and back substitution.

    The injections must add up to 0 in each island.
    """
    position, start, rows, lower, diagonal = factors
    n = len(diagonal)
    x = np.empty(n)
    for bus in range(n):
        x[position[bus]] = injection[bus]
    for column in range(n):
        known = x[column]
        for entry in range(start[column], start[column + 1]):
            x[rows[entry]] -= lower[entry] * known
    for column in range(n - 1, -1, -1):
        total = x[column] / diagonal[column]
        for entry in range(start[column], start[column + 1]):
            total -= lower[entry] * x[rows[entry]]
        x[column] = total
    angles = np.empty(n)
    for bus in range(n):
        angles[bus] = x[position[bus]]
    return angles


@lean_kernel
def solve_together(factors: Factors, x: Array, has_power: Array) -> None:
    """Solve B·θ = injection for many cases at once, in place.

    `x` has the shape buses × cases, with its rows in the factors' order. It holds the injections,
    and afterwards the angles. The innermost loops run along a row, so that the processor does
    several cases at once. `has_power` marks the rows that are not all 0, which lets the forward
    substitution skip the rest.
    """
    _, start, rows, lower, diagonal = factors
    n, cases = x.shape
    for column in range(n):
        if has_power[column]:
            for entry in range(start[column], start[column + 1]):
                has_power[rows[entry]] = True
                _subtract(x[rows[entry]], lower[entry], x[column])
            inverse = 1 / diagonal[column]
            for case in range(cases):
                x[column, case] *= inverse
    for column in range(n - 1, -1, -1):
        for entry in range(start[column], start[column + 1]):
            _subtract(x[column], lower[entry], x[rows[entry]])


@inline_kernel
def _subtract(target: Array, factor: float, source: Array) -> None:
    for case in range(len(target)):
        target[case] -= factor * source[case]


# --------------------------------------------------------------------------------------------------
# The steps of a cascade
# --------------------------------------------------------------------------------------------------


RESOLUTION = 1e-7
"""In MW. Power below this is taken for the solver's error."""

# Iterative refinement ends when no bus is out of balance by this many MW, or after so many rounds.
# These limits are round numbers.
_MOST_MISMATCH = RESOLUTION / 10
_MOST_CORRECTIONS = 3
_ERROR_IN_BALANCE = 1e-13  # as a share of all the injections


class GridState(NamedTuple):
    """A solved grid. It never changes, so any number of threads can go on from it.

    Attributes:
        branches: Those of the intact grid.
        alive: For each branch, whether it is in service.
        ties: The failed branches that are still in the equations, as `next_state` explains.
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
    """Return the solved grid with every branch in service.

    `_correct` refines its flows in place. If the factors are too inaccurate for that, they are
    dropped, and this state and all later ones are solved afresh.
    """
    branches = Branches(grid.from_bus.copy(), grid.to_bus.copy(), grid.susceptance.copy())
    flow = intact_flow(grid)
    alive = np.ones(len(flow), dtype=bool)
    ties = np.empty(0, dtype=np.int64)
    island, _ = find_islands(grid.n_buses, branches.from_bus, branches.to_bus, alive, ties)
    # Balancing and correcting only remove rounding here, which would later pass for a change.
    dispatch = balance_islands(Dispatch.intact(grid, flow), island, False)
    injection = injection_of(dispatch, grid.n_buses)
    factors = factorise(grid, _lowest_buses(island))
    state = GridState(branches, alive, ties, island, dispatch, injection, flow, factors)
    return state if _correct(state) else _solved_afresh(grid, state)


NO_UNITS = np.zeros(0, dtype=np.int64)


def state_after(
    grid: Grid, state: GridState, alive: Array, reserve: bool, lost_units: Array = NO_UNITS
) -> GridState:
    """Return the solved grid once only the branches in `alive` are left.

    `reserve` is whether generators may rise to meet a shortfall. `lost_units` are the indices of
    the generators and buses that have failed since `state`.
    """
    (failed,) = (alive != state.alive).nonzero()
    if len(failed) == 0 and len(lost_units) == 0:
        return state
    if alive[failed].any():
        raise ValueError("a branch that has failed cannot return. Start from the intact grid.")
    state, is_solved = next_state(state, alive, lost_units, reserve)
    return state if is_solved else _solved_afresh(grid, state)


@kernel
def next_state(
    state: GridState, alive: Array, lost_units: Array, reserve: bool
) -> tuple[GridState, bool]:
    """Return the next state, and whether the factors were accurate enough to solve it.

    The flows of the step before are a good start: with the failed branches set to 0, they leave a
    mismatch at a few buses. The angles that carry it away are solved for, and their flows are
    added. Phase shifts are in the first flows already, and need no further thought.

    A failed branch that splits an island stays in the equations, as a *tie*. Both sides are
    balanced, so it carries nothing, and the equations keep one solution however the grid falls
    apart.
    """
    branches, n_buses = state.branches, len(state.island)
    # The old ties and the newly failed branches: each is a tie now, or leaves the equations.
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
    factors = without_branches(state.factors, branches, _where(suspects, joins, False))

    dispatch, injection = state.dispatch, state.injection
    if len(lost_units):
        dispatch = _without_units(dispatch, lost_units)
    if len(lost_units) or len(ties) > len(state.ties):
        dispatch = balance_islands(dispatch, island, reserve)
        injection = injection_of(dispatch, n_buses)
        flow = dark_islands_at_rest(flow, branches, island, dispatch)
    state = GridState(branches, alive, ties, island, dispatch, injection, flow, factors)
    return state, _correct(state)


@kernel
def _without_units(dispatch: Dispatch, lost: Array) -> Dispatch:
    """Return the dispatch in which these units have no supply, no demand and no reserve."""
    supply, demand = dispatch.supply.copy(), dispatch.demand.copy()
    most_supply = dispatch.most_supply.copy()
    for unit in lost:
        supply[unit] = demand[unit] = most_supply[unit] = 0.0
    return Dispatch(dispatch.bus, supply, demand, most_supply)


@kernel
def _where(values: Array, flags: Array, wanted: bool) -> Array:
    """Return `values[flags == wanted]`, an expression that numba is slow to compile."""
    chosen, count = np.empty_like(values), 0
    for i in range(len(values)):
        if flags[i] == wanted:
            chosen[count], count = values[i], count + 1
    return chosen[:count]


@kernel
def _correct(state: GridState) -> bool:
    """Balance every bus by iterative refinement of the state's flows, and return whether it worked.

    The flows are changed in place, and only on success, so the state must be a new one.
    """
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
    """Return whether all powers are smaller in size than `most`, and none is NaN."""
    below = 0
    for power in powers:
        below += abs(power) < most
    return below == len(powers)


def _solved_afresh(grid: Grid, state: GridState) -> GridState:
    """Return the state solved with pivoting, since negative reactances spoilt the factors."""
    change = solve_afresh(
        grid.incidence(),
        np.where(state.alive, grid.susceptance, 0.0),
        _mismatch(state, state.flow),
        fixed=_lowest_buses(state.island),
    )
    return state._replace(flow=state.flow + change, factors=NO_FACTORS)


def _lowest_buses(island: Array) -> Array:
    """Return a mask with one bus of each island."""
    return np.asarray(island == np.arange(len(island)))


@kernel
def dark_islands_at_rest(
    flow: Array, branches: Branches, island: Array, dispatch: Dispatch
) -> Array:
    """Return the flows with 0 in islands that have no supply, where no phase shifter drives any."""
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
    """Return the power at each bus that these flows do not carry away."""
    from_bus, to_bus, _ = state.branches
    mismatch = state.injection.copy()
    for branch in range(len(flow)):
        mismatch[from_bus[branch]] -= flow[branch]
        mismatch[to_bus[branch]] += flow[branch]
    return mismatch


# The solver's error must not decide between a load and an equal capacity, as when
# a line takes over its twin's flow and has a capacity of twice its own, or carries nothing and has
# no capacity. So intact loads, from which capacities are derived, are rounded up, and later loads
# down. The slack, a share of one rounding step, keeps a computed 89.99999999999 at 90.
_STEPS_PER_MW = round(1 / RESOLUTION)
_SLACK = 0.01


def intact_load(flow: Array) -> Array:
    """Return the sizes of the intact grid's flows, rounded up to a multiple of RESOLUTION."""
    return np.asarray(np.abs(np.ceil(np.abs(flow) * _STEPS_PER_MW - _SLACK)) / _STEPS_PER_MW)


@inline_kernel
def later_load(flow: float) -> float:
    """Return the size of a flow during a cascade, rounded down to a multiple of RESOLUTION."""
    steps: float = np.floor(abs(flow) * _STEPS_PER_MW + _SLACK)
    return steps / _STEPS_PER_MW


def served_share(demand: Array | float, full_demand: float) -> Array:
    """Return the share of demand served, rounded so that no error passes for shed demand."""
    if full_demand <= RESOLUTION:
        return np.ones_like(demand)
    return np.asarray(np.round(np.divide(demand, full_demand), 12))
