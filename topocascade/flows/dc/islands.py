"""The islands of a grid, and the rule that matches supply to demand in each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from topocascade._support.jit import inline_kernel, kernel
from topocascade._support.types import Array
from topocascade.flows.dc.grid import Grid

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
        """The first unit at a reference bus takes its imbalance. Buses with no branch are off."""
        bus = np.concatenate([grid.generator_bus, np.arange(grid.n_buses)])
        power = np.concatenate([grid.generation, -grid.demand])
        _, first_unit = np.unique(bus, return_index=True)
        power[first_unit] += grid.imbalance(flow)
        power[~grid.has_branch()[bus]] = 0
        most = np.concatenate([grid.most_generation, np.zeros(grid.n_buses)])
        return cls(bus, np.maximum(power, 0), np.maximum(-power, 0), np.minimum(most, _UNLIMITED))


@kernel
def injection_of(dispatch: Dispatch, n_buses: int) -> Array:
    """Each bus's supply minus its demand."""
    injection = np.zeros(n_buses)
    for unit, bus in enumerate(dispatch.bus):
        injection[bus] += dispatch.supply[unit] - dispatch.demand[unit]
    return injection


@kernel
def room_of(dispatch: Dispatch, reserve: bool) -> Array:
    """By how much each unit's supply can rise."""
    room = np.zeros(len(dispatch.bus))
    if reserve:
        for unit in range(len(room)):
            room[unit] = max(dispatch.most_supply[unit] - dispatch.supply[unit], 0.0)
    return room


@inline_kernel
def balancing_shares(supply: float, room: float, demand: float) -> tuple[float, float, float]:
    """The shares of an island's supply, room and demand that are in use once it is balanced.

    A surplus is scaled down. A shortfall is met from the room, and what is still short is shed.
    """
    shortfall = demand - supply
    if shortfall < 0:
        return demand / supply, 0.0, 1.0
    if shortfall > room:
        return 1.0, 1.0, (supply + room) / demand
    return 1.0, shortfall / room if shortfall > 0 else 0.0, 1.0


@kernel
def balanced(dispatch: Dispatch, island: Array, reserve: bool) -> Dispatch:
    """Supply and demand made equal in each island. `island` is by bus."""
    bus, supply, demand, most_supply = dispatch
    room = room_of(dispatch, reserve)
    totals = np.zeros((len(island), 3))
    for unit in range(len(bus)):
        own = island[bus[unit]]
        totals[own, 0] += supply[unit]
        totals[own, 1] += room[unit]
        totals[own, 2] += demand[unit]
    supply, demand = supply.copy(), demand.copy()
    for unit in range(len(bus)):
        own = island[bus[unit]]
        of_supply, of_room, of_demand = balancing_shares(
            totals[own, 0], totals[own, 1], totals[own, 2]
        )
        supply[unit] = supply[unit] * of_supply + room[unit] * of_room
        demand[unit] *= of_demand
    return Dispatch(bus, supply, demand, most_supply)


@kernel
def find_islands(
    n_buses: int, from_bus: Array, to_bus: Array, alive: Array, failed: Array
) -> tuple[Array, Array]:
    """The islands, and the fewest failed branches that would join them up again.

    Returns:
        For each bus, the lowest bus of its island. And for each of `failed`, whether it joins two
        islands that the failed branches before it leave apart.
    """
    leader = np.arange(n_buses).astype(np.uint32)
    for branch in range(len(alive)):
        if alive[branch]:
            _join(leader, from_bus[branch], to_bus[branch])
    # A bus's leader is a lower bus, so one pass upwards takes each to the lowest.
    for bus in range(n_buses):
        leader[bus] = leader[leader[bus]]
    island = leader.copy()

    joins = np.empty(len(failed), np.bool_)
    for i, branch in enumerate(failed):
        joins[i] = _join(leader, from_bus[branch], to_bus[branch])
    return island, joins


@inline_kernel
def _join(leader: Array, one: int, other: int) -> bool:
    """Put two buses in one group, and say whether they were apart."""
    one = _lowest(leader, one)
    other = _lowest(leader, other)
    leader[max(one, other)] = min(one, other)
    return one != other


@inline_kernel
def _lowest(leader: Array, bus: int) -> int:
    while leader[bus] != bus:
        leader[bus] = leader[leader[bus]]
        bus = leader[bus]
    return bus
