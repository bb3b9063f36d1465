"""The bridges of a grid, and how the two sides of each would be balanced without it."""

from typing import NamedTuple

import numpy as np

from topocascade._support.jit import inline_kernel, kernel
from topocascade._support.types import Array
from topocascade.flows.dc.grid import Grid
from topocascade.flows.dc.islands import Dispatch, balancing_shares, room_of
from topocascade.flows.dc.state import GridState
from topocascade.graphs.depth_first import search, with_edges_as_nodes

SUPPLY, ROOM, DEMAND, SHIFTERS = range(4)

_DARK = 1e-3  # MW in use, below which an island may count as having no supply


class Buses(NamedTuple):
    """The intact grid's buses, from which the outages of one step are balanced.

    Attributes:
        indptr: With `indices`, the graph whose nodes are the buses and then the branches.
        indices: See `indptr`.
        amounts: A row for each bus: its MW of SUPPLY, ROOM and DEMAND, and its phase SHIFTERS.
    """

    indptr: Array
    indices: Array
    amounts: Array


def buses_of(grid: Grid, dispatch: Dispatch, reserve: bool) -> Buses:
    by_unit = dispatch.supply, room_of(dispatch, reserve), dispatch.demand
    amounts = [np.bincount(dispatch.bus, power) for power in by_unit]
    amounts.append(np.bincount(grid.from_bus, grid.shift != 0, grid.n_buses))
    graph = with_edges_as_nodes(grid.n_buses, grid.from_bus, grid.to_bus)
    return Buses(*graph, np.column_stack(amounts))


class Bridges(NamedTuple):
    """By branch, but for `place`.

    Attributes:
        place: Each bus's place in a depth-first order, in which islands and far sides are ranges.
        is_bridge: Whether its loss splits an island.
        ranges: Two tables: where its island begins and ends, and where its far side does.
        shares: Two tables: the `balancing_shares` of the near side, and of the far side.
        shed: The MW that its loss sheds, or NaN if a phase shifter may come to rest.
    """

    place: Array
    is_bridge: Array
    ranges: Array
    shares: Array
    shed: Array


def bridges_of(state: GridState, buses: Buses) -> Bridges:
    n_buses, n_branches = len(state.island), len(state.alive)
    alive = np.append(np.ones(n_buses, dtype=bool), state.alive)
    forest = search(buses.indptr, buses.indices, alive, np.arange(n_buses), False)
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
    """Give `x` a column for each outage: the change in the injections, in the factors' order.

    Returns which rows may hold any.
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
    """One bus's change, in each case whose range holds it."""
    supply, room, demand = amounts[SUPPLY], amounts[ROOM], amounts[DEMAND]
    for case in range(len(row)):
        given = supply * shares[SUPPLY, case] + room * shares[ROOM, case]
        change = given - demand * shares[DEMAND, case] - injection
        is_inside = (ranges[0, case] <= place) & (place < ranges[1, case])
        row[case] = change if is_inside else row[case]
