"""`DCFlow`, the flow that takes a cascade's loads from a DC power flow.

The nodes of a system are here the branches (lines and transformers) of one or more power grids, and
several networks may be areas of one grid. Buses and generators can be nodes too, and together the
three kinds are a grid's *equipment*, which `dc_buses.py` numbers. This module finds each grid among
the nodes, and keeps its state from step to step. The equations are solved in `dc_grid.py`, and
`dc_screen.py` speeds up N-k screens.

A *system* consists of networks, and a network of nodes. A *flow*, such as `DCFlow`, is a model that
gives the loads on some of those networks, and it numbers only their nodes. `state.flow`, in
contrast, holds the branches' signed MW. `@stored` gives the name under which the class is saved.

Loads are rounded to a fine step: up by `intact_load`, since capacities are derived from those, and
down by `later_load` during a cascade. The solver's error thus cannot overload an unchanged branch.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from topocascade._support.jit import kernel
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.model.flow import DrawnFlow, FlowGraph, FlowSolution
from topocascade.rules.base import Shortcut
from topocascade.rules.dc_buses import (
    attachments,
    bus_service,
    equipment_of,
    first_bus,
    n_equipment,
    power_of_units,
)
from topocascade.rules.dc_grid import (
    Grid,
    GridState,
    intact_load,
    intact_state,
    later_load,
    served_share,
    state_after,
)
from topocascade.rules.dc_screen import GridShortcut


@stored("dc_flow")
@dataclass(frozen=True)
class DCFlow:
    """Loads from a DC power flow, solved again after every step's failures.

    The nodes are the branches of a grid from `read_matpower`, and a load is a branch's MW flow.
    When the grid splits, each island is balanced, starting from the step before. With a surplus,
    all its supply is scaled down by one factor. With a shortfall, its generators rise in proportion
    to their room below `PMAX`, and what is still short is shed from all its demand by one factor.
    A result's `served` is the share of demand that is left in the whole grid, with demand as
    defined below.

    In a grid that was read with `buses=True`, buses and generators are nodes too. A failed
    generator supplies nothing and has no reserve. A failed bus loses its demand, and its generators
    and branches fail with it, in the same step. A bus's service is the share of its demand that is
    left. Without demand it is 1 if the bus's island has a running generator or other supply, and
    else 0. A generator's load is the MW that it supplies, and a bus's the MW that it gets.

    The intact grid is MATPOWER's DC solution:

    - A bus's demand is `PD` plus its shunt `GS`. Negative demand counts as supply, and negative
      generation as demand.
    - A DC line is a fixed demand of `PF` at one end, and a supply of `PF − LOSS0 − LOSS1 · PF` at
      the other. In a cascade, each end is balanced with its own island, like any demand or supply.
    - The first generator at a reference bus takes the imbalance. If an island has no reference bus
      with a generator in service, its first PV bus with one does, with a warning.
    - Reading a case warns of a large imbalance at a reference bus that has an output `PG`: one
      above half of the island's demand, or one above a tenth that drives that output below 0 or
      above `PMAX`. Cases made for optimal power flow often warn. Solve those in another tool, and
      save the generators' output.

    A branch belongs to the area of its from-bus. Networks that are different areas of equal grids
    are solved as one grid, even if they were read separately. An area that occurs twice belongs to
    a second, independent copy of the grid.

    Areas of the grid that are not in the system carry power as well, but cannot fail. The model
    knows no voltages, losses, relays or dynamics.

    Args:
        reserve: Whether generators rise to meet a shortfall. If not, all of it is shed, which is
            the usual rule in the literature on DC cascades.

    Raises:
        TypeError: If `reserve` is not True or False.
    """

    _: KW_ONLY
    reserve: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.reserve, bool | np.bool_):
            raise TypeError(f"reserve is {self.reserve!r}. Give True or False.")

    def solve(self, graph: FlowGraph, alive: Array, previous: FlowSolution | None) -> FlowSolution:
        """Return the branches' MW flows when only some are left.

        Args:
            graph: The intact networks, which may be areas of one grid or of several.
            alive: For each node, whether it is alive.
            previous: The solution of the step before, or None to start from the intact grids.

        Returns:
            The loads, the share of all the grids' demand that is served, and the buses' service.

        Raises:
            ValueError: If a network is no grid, or its power flow has no solution.
        """
        if previous is None:
            previous = _intact_solution(graph)
            if alive.all():
                return previous
        before: _Memory = previous.memory
        load = np.empty(len(alive))
        states, in_service = [], []
        for place, state, earlier in zip(
            before.places, before.states, before.in_service, strict=True
        ):
            # The masks `now` and `earlier` cover the branches, then the generators and the buses.
            # The last two are the grid's *units*.
            now, n_branches = place.in_service(alive), len(state.alive)
            lost_units = np.flatnonzero(earlier[n_branches:] & ~now[n_branches:])
            state = state_after(place.grid, state, now[:n_branches], bool(self.reserve), lost_units)
            _set_loads(load, *place.branches, state.flow)
            states.append(state)
            in_service.append(now)
        return _solution(load, before._replace(states=states, in_service=in_service))


def demand_in_mw(drawn: DrawnFlow) -> float | None:
    """Return the intact demand of the grids under this flow, or None if it is no DC flow."""
    memory = drawn.intact.memory
    return memory.full_demand if isinstance(memory, _Memory) else None


@dataclass(frozen=True, eq=False)
class _Place:
    """Where a grid is in a system: node `nodes[i]` is the grid's equipment `equipment[i]`."""

    grid: Grid
    nodes: Array
    equipment: Array

    def _among(self, first: int, end: int) -> tuple[Array, Array]:
        """Return the nodes whose equipment lies in a range, and their positions in that range."""
        inside = (first <= self.equipment) & (self.equipment < end)
        return self.nodes[inside], self.equipment[inside] - np.uint32(first)

    @cached_property
    def branches(self) -> tuple[Array, Array]:
        """The nodes that are branches, and which of the grid's branches they are."""
        return self._among(0, len(self.grid.branches))

    @cached_property
    def units(self) -> tuple[Array, Array]:
        """The nodes that are generators or buses, and which of the grid's units they are."""
        return self._among(len(self.grid.branches), n_equipment(self.grid))

    @cached_property
    def buses(self) -> tuple[Array, Array]:
        """The nodes that are buses, and which of the grid's buses they are."""
        return self._among(first_bus(self.grid), n_equipment(self.grid))

    @cached_property
    def has_units(self) -> bool:
        return len(self.units[0]) > 0

    @cached_property
    def attachments(self) -> Array:
        return attachments(self.grid)

    def in_service(self, alive: Array) -> Array:
        """Return a mask of the equipment in service.

        What is not in the system is in service, unless it is attached to a failed bus.
        """
        in_service = _in_service(n_equipment(self.grid), self.equipment, self.nodes, alive)
        if self.has_units:
            attached, bus = self.attachments.T
            in_service[attached[~in_service[bus]]] = False
        return in_service

    def attached_nodes(self) -> Array:
        """Return the `attachments` of which both sides are in the system, as pairs of nodes."""
        node_of = np.full(n_equipment(self.grid), -1)
        node_of[self.equipment] = self.nodes
        pairs: Array = node_of[self.attachments]
        return pairs[(pairs >= 0).all(axis=1)]


class _Memory(NamedTuple):
    """What one step leaves for the next. The lists have an entry for each grid.

    Attributes:
        places: Where it is in the system.
        intact: Its state before any outage.
        states: Its state now.
        in_service: The mask of its equipment that is in service.
        full_demand: The MW that all the intact grids serve.
    """

    places: list[_Place]
    intact: list[GridState]
    states: list[GridState]
    in_service: list[Array]
    full_demand: float

    def attached_nodes(self) -> Array:
        """Return rows of two of the flow's nodes: a branch or a generator, and a bus of it."""
        return np.concatenate([place.attached_nodes() for place in self.places])

    def shortcut(self, drawn: DrawnFlow, capacity: Array) -> Shortcut | None:
        """Return the shortcut for N-k screens, which `FlowRule` asks of the intact solution.

        `drawn` holds the flow with that solution. There is no shortcut for several grids, nor for
        a subclass of `DCFlow`, which may compute its loads in another way.
        """
        if type(drawn.flow) is not DCFlow or len(self.places) > 1:
            return None
        (place,), (state,) = self.places, self.states
        if np.isfinite(capacity[place.units[0]]).any():  # it watches only the branches' limits
            return None
        return GridShortcut(
            place.grid, state, bool(drawn.flow.reserve), place.equipment, drawn, capacity
        )


def _intact_solution(graph: FlowGraph) -> FlowSolution:
    """Return the power flow of every grid with all its branches in service."""
    places = _places(graph)
    states = [intact_state(place.grid) for place in places]
    load = np.empty(graph.start[-1])
    for place, state in zip(places, states, strict=True):
        nodes, branches = place.branches
        load[nodes] = intact_load(state.flow[branches])
    in_service = [np.ones(n_equipment(place.grid), dtype=bool) for place in places]
    return _solution(load, _Memory(places, states, states, in_service, _demand(states)))


def _solution(load: Array, memory: _Memory) -> FlowSolution:
    """Return the solution, given the branches' loads. Those of other nodes are filled in here."""
    served = float(served_share(_demand(memory.states), memory.full_demand))
    if not any(place.has_units for place in memory.places):
        return FlowSolution(load, served, memory)
    service = np.ones(len(load))
    for place, intact, state, in_service in zip(
        memory.places, memory.intact, memory.states, memory.in_service, strict=True
    ):
        nodes, units = place.units
        load[nodes] = power_of_units(place.grid, state.dispatch)[units]
        nodes, buses = place.buses
        running = in_service[len(state.alive) :]
        service[nodes] = bus_service(intact.dispatch, state, running)[buses]
    return FlowSolution(load, served, memory, service)


def _places(graph: FlowGraph) -> list[_Place]:
    """Return where each grid lies among the flow's nodes.

    Areas of one grid go together. An area that comes twice belongs to a second copy of the grid.
    """
    places: list[_Place] = []
    for i, (name, topology) in enumerate(zip(graph.names, graph.topologies, strict=True)):
        grid, equipment = equipment_of(name, topology)
        nodes = np.arange(graph.start[i], graph.start[i + 1], dtype=np.uint32)
        fitting = [
            j
            for j, place in enumerate(places)
            if place.grid.is_same_as(grid) and not np.isin(equipment, place.equipment).any()
        ]
        if not fitting:
            places.append(_Place(grid, nodes, equipment))
            continue
        # Of several equal grids, prefer the one that was read together with this area.
        j = max(fitting, key=lambda j: places[j].grid is grid)
        known = places[j]
        places[j] = _Place(
            known.grid, np.append(known.nodes, nodes), np.append(known.equipment, equipment)
        )
    return places


@kernel
def _in_service(n_equipment: int, equipment: Array, nodes: Array, alive: Array) -> Array:
    """Return a mask of a grid's equipment that is alive, or is not in the system."""
    in_service = np.ones(n_equipment, np.bool_)
    for i in range(len(nodes)):
        in_service[equipment[i]] = alive[nodes[i]]
    return in_service


def _demand(states: list[GridState]) -> float:
    """Return the MW of demand that these grids still serve."""
    return sum(float(state.dispatch.demand.sum()) for state in states)


@kernel
def _set_loads(load: Array, nodes: Array, branches: Array, flow: Array) -> None:
    """Write each branch's absolute MW, rounded down, into `load` at the branch's node."""
    for i in range(len(nodes)):
        load[nodes[i]] = later_load(flow[branches[i]])
