"""A shortcut for N-k screens of a power grid: many outages at once, from one factorisation.

Most outages overload nothing, so their cascade ends after one step. That step is computed for a
whole batch of outages with line outage distribution factors. A branch that is no bridge stays in
the equations. Power is injected at one of its ends and withdrawn at the other, in just the amount
that the branch then carries, so that the rest of the grid sees it as gone. A bridge, whose loss
splits an island, stays too, and carries nothing once both sides are balanced. Either way the flows
change by the solution for one vector of injections.

The outages that may overload a branch get a compiled cascade. Any case in which rounding could make
the answer differ from `simulate`'s is left to the ordinary engine. The test for that
rests on rounding: `later_load` rounds a flow's size down to a multiple of RESOLUTION MW, and
`served_share` rounds too. A value is sure if both ends of its range of error round to one number.

The loss of one bus is treated in the same way, with a transfer across each of its branches. Other
cases with buses or generators go straight to the compiled cascade, which updates the same factors.

`GridShortcut`, at the end, is the entry point. `dc_grid.py` has the equations and their terms. A
*case* is one set of outages, and a *loading* is a branch's flow divided by its capacity. A *unit*
is one source of supply or demand at a bus. Its *room* is the MW by which its supply can rise, which
is 0 unless `reserve` is set. An island is *dark* if it has no supply. `balancing_shares` gives the
three factors on an island's supply, room and demand that balance it.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from topocascade._support.jit import inline_kernel, kernel
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array
from topocascade.graphs.components import depth_first_search, with_edges_as_nodes
from topocascade.model.flow import DrawnFlow
from topocascade.model.overload import breaking_point
from topocascade.rules.base import COUNTED_MEASURES, FEWEST_IN_A_BATCH, Outcomes
from topocascade.rules.dc_buses import attachments, first_bus, n_equipment
from topocascade.rules.dc_grid import (
    NO_UNITS,
    RESOLUTION,
    Dispatch,
    Grid,
    GridState,
    balancing_shares,
    dark_islands_at_rest,
    later_load,
    next_state,
    room_of,
    served_share,
    solve_together,
)

# --------------------------------------------------------------------------------------------------
# Bridges, and how their two sides are balanced without them
# --------------------------------------------------------------------------------------------------


SUPPLY, ROOM, DEMAND, SHIFTERS = range(4)  # the columns of `Buses.amounts`

_DARK = 1e-3  # MW in use, below which an island may count as having no supply


class Buses(NamedTuple):
    """The intact grid's buses, from which the outages of one step are balanced.

    A case's outages all happen at once, so its cascade too balances them from the intact amounts.

    Attributes:
        indptr: With `indices`, the graph whose nodes are the buses and then the branches.
        indices: See `indptr`.
        amounts: A row for each bus: its MW of SUPPLY, ROOM and DEMAND, and its phase SHIFTERS.
    """

    indptr: Array
    indices: Array
    amounts: Array


def buses_of(grid: Grid, dispatch: Dispatch, reserve: bool) -> Buses:
    """Return what each bus can supply and demands in the intact grid, and the grid as a graph."""
    by_unit = dispatch.supply, room_of(dispatch, reserve), dispatch.demand
    amounts = [np.bincount(dispatch.bus, power) for power in by_unit]
    amounts.append(np.bincount(grid.from_bus, grid.shift != 0, grid.n_buses))
    graph = with_edges_as_nodes(grid.n_buses, grid.from_bus, grid.to_bus)
    return Buses(*graph, np.column_stack(amounts))


class Bridges(NamedTuple):
    """What the loss of each branch does to the islands. All arrays but `place` are by branch.

    A bridge's *far side* is the part of its island beyond it in a depth-first search, and its *near
    side* is the rest.

    Attributes:
        place: Each bus's place in the search's order, in which islands and far sides are ranges.
            The branches are nodes of the search too, and take up places between the buses.
        is_bridge: Whether the branch's loss splits an island.
        ranges: Shape 2 × branches × 2: the places at which its island begins and ends, and then
            those of its far side.
        shares: Shape 2 × branches × 3: the `balancing_shares` of its near side, and then of its
            far side.
        shed: The MW of demand that its loss sheds. It is NaN if a side with a phase shifter may go
            dark, which stops the flow that the shifter drives.
    """

    place: Array
    is_bridge: Array
    ranges: Array
    shares: Array
    shed: Array


def bridges_of(state: GridState, buses: Buses) -> Bridges:
    """Find the bridges by depth-first search, and balance both sides of each.

    The search runs on a graph in which branch b is the node `n_buses + b`, between its two buses.
    Sums over its subtrees give the amounts in each bridge's island and on its far side, and the
    near side has the difference. The demand shed is what the island serves now, less what its two
    sides then serve.
    """
    n_buses, n_branches = len(state.island), len(state.alive)
    alive = np.append(np.ones(n_buses, dtype=bool), state.alive)
    forest = depth_first_search(
        buses.indptr, buses.indices, alive, np.arange(n_buses), are_sources=False
    )
    # A bus "hangs" if the loss of its parent, a branch, cuts it off. That branch is a bridge.
    far = np.flatnonzero(forest.hangs[:n_buses])  # the bus beyond each bridge
    root, bridge = forest.root[far], forest.parent[far] - n_buses
    ranges = np.zeros((2, n_branches, 2), dtype=int)
    for side, top in enumerate([root, far]):
        ranges[side, bridge] = np.column_stack([forest.entry[top], forest.end[top]])

    served_now = np.bincount(state.dispatch.bus, state.dispatch.demand)
    weights = np.column_stack([buses.amounts, served_now])
    in_island, beyond = np.split(forest.subtree_sums(weights, np.append(root, far)), 2)
    shares, shed = np.zeros((2, n_branches, 3)), np.zeros(n_branches)
    shed[bridge] = in_island[:, -1]
    for side, amounts in enumerate([(in_island - beyond).clip(min=0), beyond]):
        shares[side, bridge] = _balance_each(amounts)
        served = amounts[:, DEMAND] * shares[side, bridge, DEMAND]
        shed[bridge] -= np.where((amounts[:, SHIFTERS] > 0) & (served < _DARK), np.nan, served)
    return Bridges(forest.entry[:n_buses], ranges[0, :, 1] > 0, ranges, shares, shed)


@kernel
def _balance_each(sides: Array) -> Array:
    """Return the `balancing_shares` for each row of supply, room and demand."""
    shares = np.empty((len(sides), 3))
    for i in range(len(sides)):
        shares[i, SUPPLY], shares[i, ROOM], shares[i, DEMAND] = balancing_shares(
            sides[i, SUPPLY], sides[i, ROOM], sides[i, DEMAND]
        )
    return shares


@kernel
def write_changes(
    state: GridState, bridges: Bridges, buses: Buses, outages: Array, x: Array
) -> Array:
    """Write into `x` how the loss of each bridge among `outages` changes the buses' injections.

    `x` has the shape buses × cases, with its rows in the factors' order. Columns of other outages
    are set to 0. Returns a mask of the rows that may not be all 0.
    """
    x.fill(0)
    splits = False
    for branch in outages:
        splits |= bridges.is_bridge[branch]
    # The whole island is balanced as the near side is, and then the far side is written over it.
    ranges, shares = np.zeros((2, x.shape[1]), np.int64), np.zeros((3, x.shape[1]))
    for side in range(2 if splits else 0):
        is_reached = np.zeros(len(state.alive) + len(x), np.bool_)  # by place
        for case, branch in enumerate(outages):
            ranges[0, case], ranges[1, case] = bridges.ranges[side, branch]
            shares[0, case], shares[1, case], shares[2, case] = bridges.shares[side, branch]
            is_reached[ranges[0, case] : ranges[1, case]] = True
        for bus, place in enumerate(bridges.place):
            if is_reached[place]:
                row = x[state.factors.position[bus]]
                _rebalance(row, place, buses.amounts[bus], state.injection[bus], ranges, shares)
    return np.full(len(x), splits)


@inline_kernel
def _rebalance(
    row: Array, place: int, amounts: Array, injection: float, ranges: Array, shares: Array
) -> None:
    """Write one bus's change in injection into `row`, for each case whose range holds its place."""
    supply, room, demand = amounts[SUPPLY], amounts[ROOM], amounts[DEMAND]
    for case in range(len(row)):
        given = supply * shares[SUPPLY, case] + room * shares[ROOM, case]
        change = given - demand * shares[DEMAND, case] - injection
        is_inside = (ranges[0, case] <= place) & (place < ranges[1, case])
        row[case] = change if is_inside else row[case]


# --------------------------------------------------------------------------------------------------
# The first step after each of many single outages
# --------------------------------------------------------------------------------------------------


# The three limits below are round numbers. Larger values only leave more cases to a cascade, but
# smaller ones could let a wrong answer pass for sure.
# In MW: by how much the flows found here may differ from those that a cascade finds.
_ERROR = RESOLUTION / 500
# A further error for each MW sent. The MW sent grow without bound as a branch nears being a bridge.
_ERROR_PER_MW = 1e-14
_LEAST_DETOUR = 1e-6  # the share of what is sent that must find a way around the branch

_CASES_AT_ONCE = 64  # the columns of one solve
_CASES_IN_STEP = 16  # the compiled loops over cases are quickest for a multiple of this


class BranchLimits(NamedTuple):
    """The limits on the branches' flows, in MW.

    Attributes:
        capacity: Each branch's capacity.
        breaking_point: The flow above which it fails: its capacity, with room for rounding.
        unchanged_below: The flow up to which it does not count as above its intact flow.
        watched: The indices of the branches whose capacity is finite.
        intact_load: Each branch's load before any outage, or NaN if it is not in the system.
    """

    capacity: Array
    breaking_point: Array
    unchanged_below: Array
    watched: Array
    intact_load: Array


@kernel
def peak_loadings(
    state: GridState, bridges: Bridges, buses: Buses, limits: BranchLimits, outages: Array
) -> Array:
    """Return for each single outage the highest loading among the branches whose flow rises.

    It is NaN if a branch may be overloaded, or if the solver's error could change the value.
    Batches with a bridge take longer, so bridges are best put together in `outages`.

    If a branch with flow f carries the share p of a transfer between its own ends, the rest takes a
    detour, and a transfer of f / (1 − p) has the same effect on all other branches as its outage.
    Here `sent` is that transfer and `detour` is 1 − p. A case is trusted only if its error for the
    MW sent is below RESOLUTION / 10. The others, and the columns that pad a batch, start with an
    infinite lower bound `at_least`, which marks them as not sure.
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
        _bound_peaks(state, limits, batch, np.full(width, -1), x, sent, at_least, at_most)
        for case in range(len(batch)):
            is_sure = at_least[case] == at_most[case] < np.inf
            peak[begin + case] = at_most[case] if is_sure else np.nan
    return peak


@inline_kernel
def _ends(state: GridState, branch: int) -> tuple[int, int]:
    """Return the rows of a branch's two buses in the factors' order."""
    position = state.factors.position
    return position[state.branches.from_bus[branch]], position[state.branches.to_bus[branch]]


@kernel
def _bound_peaks(
    state: GridState,
    limits: BranchLimits,
    batch: Array,
    lost_bus: Array,
    x: Array,
    sent: Array,
    at_least: Array,
    at_most: Array,
) -> None:
    """Raise the lower and upper bounds on each case's peak loading, in place.

    A case takes out its branch in `batch`, and all those at its `lost_bus`. Either may be -1.
    `x` holds each case's change in the angles for 1 MW sent, and `sent` the MW. For a bridge, `x`
    is the whole change and `sent` is 1. An infinite `at_least` marks a case that is not sure, and a
    possible overload sets it so.

    Two tests skip branches that cannot set a peak, with margins of RESOLUTION / 5 and RESOLUTION.
    Each must exceed a trusted case's error, at most `_ERROR` + RESOLUTION / 10, plus the hundredth
    of RESOLUTION by which `later_load` may round up. A wider margin only skips fewer branches.
    """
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
            from_bus, to_bus, _ = state.branches
            if lost_bus[case] == from_bus[branch] or lost_bus[case] == to_bus[branch]:
                continue
            error = _ERROR + _ERROR_PER_MW * abs(sent[case])
            least, most = later_load(max(abs(flow) - error, 0.0)), later_load(abs(flow) + error)
            if most > limits.breaking_point[branch]:
                at_least[case] = np.inf
            if least > unchanged:
                at_least[case] = max(at_least[case], least / capacity)
            if most > unchanged:
                at_most[case] = max(at_most[case], most / capacity)


# --------------------------------------------------------------------------------------------------
# The first step after the loss of each of many buses
# --------------------------------------------------------------------------------------------------


def first_steps_without_buses(
    state: GridState, buses: Buses, limits: BranchLimits, lost: Array
) -> tuple[Array, Array]:
    """Return the peak loading, and the MW of demand that is left, after the loss of each bus.

    `state` is the intact grid, whose reactances must all be positive. The peak is NaN as in
    `peak_loadings`, and also if the rest of the bus's island splits or goes dark.

    The island is balanced without the bus. One of the bus's branches then stays as a bridge that
    carries nothing. Each other gets a transfer between its ends equal to what it then carries.
    With P the share of each transfer that each of them carries, and f their flows without any, the
    transfers t solve (I − P)·t = f. That matrix is singular if the island splits.
    """
    from_bus, to_bus, susceptance = state.branches
    position, n_cases = state.factors.position, len(lost)
    change, demand = _balanced_without(state, buses, lost)

    # Each transfer has a case, a branch, and a slot among the transfers of its case.
    # The slice skips the bus's first branch, which is the one that stays as a bridge.
    attached = [buses.indices[buses.indptr[bus] + 1 : buses.indptr[bus + 1]] for bus in lost]
    branch = np.concatenate(attached).astype(int) - len(position)
    case = np.repeat(np.arange(n_cases), [len(branches) for branches in attached])
    slot = np.arange(len(case)) - np.searchsorted(case, case)
    one, other = position[from_bus[branch]], position[to_bus[branch]]

    # The first columns are the cases' changes in injection, and the others transfers of 1 MW.
    column = n_cases + np.arange(len(case))
    x = np.zeros((len(position), n_cases + len(case)))
    x[:, :n_cases] = change
    x[one, column] += 1
    x[other, column] -= 1
    solve_together(state.factors, x, np.ones(len(x), dtype=bool))

    # A case with fewer transfers than the others is padded with the equation t = 0.
    width = slot.max(initial=0) + 1
    flow, detours = np.zeros((n_cases, width)), np.tile(np.eye(width), (n_cases, 1, 1))
    flow[case, slot] = state.flow[branch] + susceptance[branch] * (x[one, case] - x[other, case])
    # `detours` becomes I − P for each case, from all pairs of transfers within one case.
    i, j = np.nonzero(case[:, None] == case)
    carried = susceptance[branch[i]] * (x[one[i], column[j]] - x[other[i], column[j]])
    detours[case[i], slot[i], slot[j]] -= carried
    # The eigenvalues lie between 0 and 1, so none is smaller than the determinant.
    stays_whole = np.linalg.det(detours) > _LEAST_DETOUR
    detours[~stays_whole] = np.eye(width)
    transfers = np.linalg.solve(detours, flow[:, :, None])[:, :, 0]

    np.add.at(change, (one, case), transfers[case, slot])
    np.subtract.at(change, (other, case), transfers[case, slot])
    # `_bound_peaks` multiplies by `sent` again, and takes it as the scale of the rounding error.
    sent = 1 + np.abs(transfers).sum(axis=1)
    change /= sent
    solve_together(state.factors, change, np.ones(len(x), dtype=bool))
    is_trusted = stays_whole & (_ERROR_PER_MW * sent < RESOLUTION / 10) & ~np.isnan(demand)
    at_least, at_most = np.where(is_trusted, 0, np.inf), np.zeros(n_cases)
    _bound_peaks(state, limits, np.full(n_cases, -1), lost, change, sent, at_least, at_most)
    return np.where((at_least == at_most) & (at_most < np.inf), at_most, np.nan), demand


def _balanced_without(state: GridState, buses: Buses, lost: Array) -> tuple[Array, Array]:
    """Return how the injections change as each lost bus's island is balanced, and the demand left.

    The changes have the shape buses × cases, with the rows in the factors' order. The demand is
    that of the whole grid in MW, or NaN if the island may go dark.
    """
    amounts = buses.amounts[:, :SHIFTERS]
    by_island = [np.bincount(state.island, column)[state.island[lost]] for column in amounts.T]
    in_island = np.column_stack(by_island)
    rest = (in_island - amounts[lost]).clip(min=0)
    shares = _balance_each(rest)
    met = rest[:, DEMAND] * shares[:, DEMAND]
    demand = state.dispatch.demand.sum() - in_island[:, DEMAND] + met

    change = np.zeros((len(amounts), len(lost)))
    ranges = np.stack([state.island[lost], state.island[lost] + 1]).astype(np.int64)
    _rebalance_islands(change, state, buses, ranges, np.ascontiguousarray(shares.T))
    change[state.factors.position[lost], np.arange(len(lost))] = -state.injection[lost]
    return change, np.where(met < _DARK, np.nan, demand)


@kernel
def _rebalance_islands(
    x: Array, state: GridState, buses: Buses, ranges: Array, shares: Array
) -> None:
    """Write into `x` each bus's change in injection, for the cases whose range holds its island."""
    for bus, island in enumerate(state.island):
        row = x[state.factors.position[bus]]
        _rebalance(row, island, buses.amounts[bus], state.injection[bus], ranges, shares)


# --------------------------------------------------------------------------------------------------
# The shortcut
# --------------------------------------------------------------------------------------------------


# The entries of the triangular factor, `factors.lower`, are at most 1 in size unless negative
# reactances nearly cancel. Then errors grow, and above this limit the factors are not trusted.
_MOST_GROWTH = 1000
_ERROR_IN_SUMS = 1e-14  # as a share of the demand
_BUS_CASES_AT_ONCE = 20_000_000  # buses × cases in one call, since Ctrl-C waits for it to return
_CASCADES_AT_ONCE = 32  # in one call, for the same reason; a round number


class JointOutages(NamedTuple):
    """What goes out of service with each piece of equipment: itself, and all attached to it.

    Attributes:
        start: That of equipment i is listed from `start[i]` up to `start[i + 1]`.
        equipment: Those lists, one after another.
        is_node: For each piece of equipment, whether it is a node of the system.
    """

    start: Array
    equipment: Array
    is_node: Array


def joint_outages_of(grid: Grid, in_system: Array) -> JointOutages:
    """Return the `JointOutages` of a grid, of which the equipment `in_system` are nodes."""
    everything = np.arange(n_equipment(grid))
    lost, cause = np.concatenate([np.column_stack([everything, everything]), attachments(grid)]).T
    start = np.append(0, np.bincount(cause).cumsum())
    by_cause = np.argsort(cause, kind="stable")
    return JointOutages(start, lost[by_cause], np.isin(everything, in_system))


class GridShortcut:
    """Answers batches of a screen's cases for one grid, as `Shortcut` in `base.py` describes.

    Node i of the system is the grid's equipment `equipment[i]`, which `dc_buses.py` numbers, and
    has the capacity `capacity[i]`.
    `intact` is the grid's state before any outage, and `drawn` holds the nodes' intact loads.
    """

    measures = COUNTED_MEASURES

    def __init__(
        self,
        grid: Grid,
        intact: GridState,
        reserve: bool,
        equipment: Array,
        drawn: DrawnFlow,
        capacity: Array,
    ) -> None:
        self.intact, self.reserve, self.equipment = intact, reserve, equipment.astype(int)
        self.full_demand = float(intact.dispatch.demand.sum())
        self.buses = buses_of(grid, intact.dispatch, reserve)

        self.outages = joint_outages_of(grid, self.equipment)
        self.first_bus = first_bus(grid)
        # What `first_steps_without_buses` assumes. A branch from a bus to itself has no detour.
        self.screens_buses = (grid.susceptance > 0).all() and (grid.from_bus != grid.to_bus).all()
        # For each piece of equipment, how many of the system's nodes go out with it.
        self.nodes_lost = np.add.reduceat(
            self.outages.is_node[self.outages.equipment].astype(int), self.outages.start[:-1]
        )
        # Whether the flow reports each bus's service, as it does if buses or generators are nodes.
        self.gives_service = drawn.intact.service is not None

        # Branches that are not in the system have no limit.
        branch_capacity, unchanged_below = np.full((2, len(intact.flow)), np.inf)
        is_branch = equipment < len(intact.flow)
        branch_capacity[equipment[is_branch]] = capacity[is_branch]
        unchanged_below[equipment[is_branch]] = drawn.unchanged_below[is_branch]
        intact_load = np.full(len(intact.flow), np.nan)
        intact_load[equipment[is_branch]] = drawn.intact.load[is_branch]
        watched = np.flatnonzero(branch_capacity < np.inf)
        self.limits = BranchLimits(
            branch_capacity, breaking_point(branch_capacity), unchanged_below, watched, intact_load
        )

    def outcomes(self, common: Array, last: Array) -> Outcomes:
        """Return the outcomes of the cases that each take out all of `common` and one of `last`.

        Both are given as node numbers. Distribution factors first settle the cases that overload
        nothing, and the rest get a compiled cascade. A case that is still not `known` is left to
        the ordinary engine.
        """
        outcomes = Outcomes.unknown(len(last))
        common, last = self.equipment[common], self.equipment[last]
        n_branches = len(self.intact.alive)
        outcomes.survivors[:] = len(self.equipment) - len(common) - 1
        of_branches = np.flatnonzero(last < n_branches)
        if len(of_branches) >= FEWEST_IN_A_BATCH and (common < n_branches).all():
            alive = self.intact.alive.copy()
            alive[common] = False
            start = self._start(alive) if len(common) else self._intact_start
            if start is not None:
                self._take_first_steps(*start, of_branches, last[of_branches], outcomes)
        of_buses = np.flatnonzero(last >= self.first_bus)
        is_batch = len(of_buses) >= FEWEST_IN_A_BATCH and not len(common)
        if is_batch and self.screens_buses and self._intact_start is not None:
            self._lose_buses(of_buses, last[of_buses], outcomes)
        self._run_cascades(common, last, outcomes)
        # With buses, the engine takes a further step after one that changed a live node's load.
        # A case in which that is in doubt has been left unknown.
        outcomes.steps[:] += self.gives_service
        # With no survivors the engine omits the last step, which only shows that no more fail.
        outcomes.known[outcomes.survivors == 0] = False
        return outcomes

    @cached_property
    def _intact_start(self) -> tuple[GridState, Bridges] | None:
        return self._start(self.intact.alive)

    def _start(self, alive: Array) -> tuple[GridState, Bridges] | None:
        """Return the grid without a batch's common outages, and its bridges.

        Returns None if distribution factors would not be accurate from that state.
        """
        state, is_solved = next_state(self.intact, alive, NO_UNITS, self.reserve)
        if not is_solved or np.abs(state.factors.lower).max(initial=0) > _MOST_GROWTH:
            return None
        at_rest = dark_islands_at_rest(state.flow, state.branches, state.island, state.dispatch)
        if np.abs(at_rest - state.flow).max() > RESOLUTION / 1000:
            # A phase shifter drives a flow in a dark island. After any split, `next_state` sets the
            # flows of all dark islands to 0, which distribution factors would miss.
            return None
        return state, bridges_of(state, self.buses)

    def _take_first_steps(
        self, state: GridState, bridges: Bridges, cases: Array, last: Array, outcomes: Outcomes
    ) -> None:
        """Fill in the outcomes of the `cases` that overload nothing. `last` has their branches."""
        bridges_last = np.argsort(bridges.is_bridge[last], kind="stable")
        at_once = max(_BUS_CASES_AT_ONCE // len(state.island), 1)
        peak = np.empty(len(last))
        for begin in range(0, len(last), at_once):
            check_cancelled()
            batch = bridges_last[begin : begin + at_once]
            peak[batch] = peak_loadings(state, bridges, self.buses, self.limits, last[batch])
        self._settle(cases, peak, state.dispatch.demand.sum() - bridges.shed[last], outcomes)

    def _lose_buses(self, cases: Array, last: Array, outcomes: Outcomes) -> None:
        """Fill in the outcomes of the `cases` that overload nothing. `last` has their buses."""
        for begin in range(0, len(last), _CASES_AT_ONCE):
            check_cancelled()
            batch = slice(begin, begin + _CASES_AT_ONCE)
            lost = last[batch] - self.first_bus
            peak, demand = first_steps_without_buses(self.intact, self.buses, self.limits, lost)
            self._settle(cases[batch], peak, demand, outcomes)
        outcomes.survivors[cases] = len(self.equipment) - self.nodes_lost[last]
        outcomes.spreads[cases] = self.nodes_lost[last] > 1

    def _settle(self, cases: Array, peak: Array, demand: Array, outcomes: Outcomes) -> None:
        """Record cases that end in one step, which are known if their peak and demand are sure."""
        error = _ERROR_IN_SUMS * self.full_demand
        served = served_share(np.maximum(demand - error, 0), self.full_demand)
        is_sure = served == served_share(demand + error, self.full_demand)
        if self.gives_service:
            is_sure &= peak > 0  # which proves that a load has changed
        outcomes.peak_loading[cases], outcomes.served[cases] = peak, served
        outcomes.known[cases] = is_sure & ~np.isnan(peak + demand)
        outcomes.steps[cases] = 1

    def _run_cascades(self, common: Array, last: Array, outcomes: Outcomes) -> None:
        """Fill in the outcomes that are still unknown, by a compiled cascade for each."""
        unknown = np.flatnonzero(~outcomes.known)
        for begin in range(0, len(unknown), _CASCADES_AT_ONCE):
            check_cancelled()
            cases = unknown[begin : begin + _CASCADES_AT_ONCE]
            attacked = np.column_stack([np.tile(common, (len(cases), 1)), last[cases]])
            steps, failed, peak, by_unit, has_changed = _cascades(
                self.intact, self.outages, attacked, self.limits, self.reserve
            )
            outcomes.steps[cases], outcomes.peak_loading[cases] = steps, peak
            outcomes.survivors[cases] = len(self.equipment) - failed
            outcomes.served[cases] = served_share(by_unit.sum(axis=1), self.full_demand)
            # 0 steps stand for an inaccurate solve.
            outcomes.known[cases], outcomes.spreads[cases] = steps > 0, failed > attacked.shape[1]
            if self.gives_service:
                outcomes.known[cases] &= has_changed


@kernel
def _cascades(
    intact: GridState, outages: JointOutages, attacked: Array, limits: BranchLimits, reserve: bool
) -> tuple[Array, Array, Array, Array, Array]:
    """Run a cascade for each row of `attacked` equipment.

    Returns for each the number of steps, the number of nodes that fail in all, the first step's
    peak loading, a row with each unit's demand that is left, and whether the last step changed a
    live branch's load.
    """
    n_cases, n_branches, n_units = len(attacked), len(intact.alive), len(intact.dispatch.bus)
    steps, failed = np.zeros(n_cases, np.int64), np.zeros(n_cases, np.int64)
    peak, by_unit = np.zeros(n_cases), np.empty((n_cases, n_units))
    has_changed, lost_units = np.zeros(n_cases, np.bool_), np.empty(n_units, np.int64)
    for case in range(n_cases):
        in_service, n_lost = np.ones(n_branches + n_units, np.bool_), 0
        for target in attacked[case]:
            for lost in outages.equipment[outages.start[target] : outages.start[target + 1]]:
                if in_service[lost]:
                    in_service[lost] = False
                    failed[case] += outages.is_node[lost]
                    if lost >= n_branches:
                        lost_units[n_lost], n_lost = lost - n_branches, n_lost + 1
        steps[case], overloaded, peak[case], demand, has_changed[case] = _cascade(
            intact, in_service[:n_branches], lost_units[:n_lost], limits, reserve
        )
        failed[case] += overloaded
        for unit in range(n_units):
            by_unit[case, unit] = demand[unit]
    return steps, failed, peak, by_unit, has_changed


@kernel
def _cascade(
    state: GridState, alive: Array, lost_units: Array, limits: BranchLimits, reserve: bool
) -> tuple[int, int, float, Array, bool]:
    """Run one cascade to its end, without the `lost_units` and with only the branches in `alive`.

    Returns the number of steps, the number of overloaded branches, the first step's peak loading,
    each unit's demand that is left, and whether the last step changed a live branch's load. The
    steps are 0 if the factors were not accurate enough.
    """
    steps, failed, peak = 0, 0, 0.0
    while True:
        flow_before = state.flow
        state, is_solved = next_state(state, alive, lost_units, reserve)
        if not is_solved:
            return 0, 0, 0.0, state.dispatch.demand, False
        steps += 1
        alive, lost_units, failed_before = alive.copy(), lost_units[:0], failed
        for branch in limits.watched:
            if alive[branch]:
                load = later_load(state.flow[branch])
                if steps == 1 and load > limits.unchanged_below[branch]:
                    peak = max(peak, load / limits.capacity[branch])
                if load > limits.breaking_point[branch]:
                    alive[branch] = False
                    failed += 1
        if failed == failed_before:
            break
    for branch, intact_load in enumerate(limits.intact_load):
        if alive[branch] and not np.isnan(intact_load):
            before = intact_load if steps == 1 else later_load(flow_before[branch])
            if later_load(state.flow[branch]) != before:
                return steps, failed, peak, state.dispatch.demand, True
    return steps, failed, peak, state.dispatch.demand, False
