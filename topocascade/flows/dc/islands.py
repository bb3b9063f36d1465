"""The islands of a grid, and the rule that matches supply to demand in each."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from topocascade._support.jit import inline_kernel, kernel
from topocascade._support.types import Array
from topocascade.flows.dc.grid import Grid

# In MW. A finite stand-in for no limit lets such generators share a rise equally.
_UNLIMITED = 1e15


@dataclass(frozen=True, eq=False)
class Dispatch:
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

    def balanced(self, island: Array, *, reserve: bool) -> Dispatch:
        """Supply and demand made equal in each island."""
        supply, demand = _balance(
            island[self.bus], len(island), self.supply, self.demand, self.most_supply, reserve
        )
        return replace(self, supply=supply, demand=demand)

    def injection(self) -> Array:
        """Each bus's supply minus its demand."""
        return np.bincount(self.bus, self.supply - self.demand)


@kernel
def _balance(
    island: Array, n_buses: int, supply: Array, demand: Array, most_supply: Array, reserve: bool
) -> tuple[Array, Array]:
    """Scale a surplus down. Meet a shortfall from the reserve, and shed what is still short."""
    room = np.zeros(len(supply))
    island_supply = np.zeros(n_buses)
    island_demand = np.zeros(n_buses)
    island_room = np.zeros(n_buses)
    for unit in range(len(supply)):
        if reserve:
            room[unit] = max(most_supply[unit] - supply[unit], 0.0)
        island_supply[island[unit]] += supply[unit]
        island_demand[island[unit]] += demand[unit]
        island_room[island[unit]] += room[unit]

    new_supply = supply.copy()
    new_demand = demand.copy()
    for unit in range(len(supply)):
        own = island[unit]
        shortfall = island_demand[own] - island_supply[own]
        if shortfall < 0:
            new_supply[unit] *= island_demand[own] / island_supply[own]
        elif shortfall > island_room[own]:
            new_supply[unit] += room[unit]
            new_demand[unit] *= (island_supply[own] + island_room[own]) / island_demand[own]
        elif shortfall > 0:
            new_supply[unit] += room[unit] * shortfall / island_room[own]
    return new_supply, new_demand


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
