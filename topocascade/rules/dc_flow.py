"""`DCFlow`, the flow that takes a cascade's loads from a DC power flow.

The nodes of a system are here the branches (lines and transformers) of one or more power grids, and
several networks may be areas of one grid. This module matches those nodes to their grids' branches,
and keeps each grid's state from step to step. The equations are solved in `dc_grid.py`, and
`dc_screen.py` speeds up N-k screens.

A *system* consists of networks, and a network of nodes. A *flow*, such as `DCFlow`, is a model that
gives the loads on some of those networks, and it numbers only their nodes. `state.flow`, in
contrast, holds the branches' signed MW. `@stored` gives the name under which the class is saved.

Loads are rounded to a fine step: up by `intact_load`, since capacities are derived from those, and
down by `later_load` during a cascade. The solver's error thus cannot overload an unchanged branch.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from topocascade._support.jit import kernel
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.graphs.topology import Topology
from topocascade.model.flow import DrawnFlow, FlowGraph, FlowSolution
from topocascade.rules.base import Shortcut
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
            The loads, and the share of all the grids' demand that is served.

        Raises:
            ValueError: If a network is no grid, or its power flow has no solution.
        """
        if previous is None:
            previous = _intact_solution(graph)
            if alive.all():
                return previous
        before: _Memory = previous.memory
        load = np.empty(len(alive))
        states = []
        for place, state in zip(before.places, before.states, strict=True):
            in_service = _in_service(len(state.alive), place.branches, place.nodes, alive)
            states.append(state_after(place.grid, state, in_service, bool(self.reserve)))
            _set_loads(load, place.nodes, place.branches, states[-1].flow)
        served = float(served_share(_demand(states), before.full_demand))
        return FlowSolution(load, served, _Memory(before.places, states, before.full_demand))


class _Place(NamedTuple):
    """Where a grid is in a system: node `nodes[i]` is the grid's branch `branches[i]`."""

    grid: Grid
    nodes: Array
    branches: Array


class _Memory(NamedTuple):
    """What one step leaves for the next: each grid's place and state, and the intact demand."""

    places: list[_Place]
    states: list[GridState]
    full_demand: float

    def shortcut(self, drawn: DrawnFlow, capacity: Array) -> Shortcut | None:
        """Return the shortcut for N-k screens, which `FlowRule` asks of the intact solution.

        `drawn` holds the flow with that solution. There is no shortcut for several grids, nor for
        a subclass of `DCFlow`, which may compute its loads in another way.
        """
        if type(drawn.flow) is not DCFlow or len(self.places) > 1:
            return None
        (place,), (state,) = self.places, self.states
        return GridShortcut(
            place.grid, state, bool(drawn.flow.reserve), place.branches, drawn, capacity
        )


def _intact_solution(graph: FlowGraph) -> FlowSolution:
    """Return the power flow of every grid with all its branches in service."""
    places = _places(graph)
    states = [intact_state(place.grid) for place in places]
    load = np.empty(graph.start[-1])
    for place, state in zip(places, states, strict=True):
        load[place.nodes] = intact_load(state.flow[place.branches])
    return FlowSolution(load, 1.0, _Memory(places, states, _demand(states)))


def _places(graph: FlowGraph) -> list[_Place]:
    """Return where each grid lies among the flow's nodes.

    Areas of one grid go together. An area that comes twice belongs to a second copy of the grid.
    """
    places: list[_Place] = []
    for i, (name, topology) in enumerate(zip(graph.names, graph.topologies, strict=True)):
        grid, branches = _branches(name, topology)
        nodes = np.arange(graph.start[i], graph.start[i + 1], dtype=np.uint32)
        fitting = [
            j
            for j, place in enumerate(places)
            if place.grid.is_same_as(grid) and not np.isin(branches, place.branches).any()
        ]
        if not fitting:
            places.append(_Place(grid, nodes, branches))
            continue
        # Of several equal grids, prefer the one that was read together with this area.
        j = max(fitting, key=lambda j: places[j].grid is grid)
        known = places[j]
        places[j] = _Place(
            known.grid, np.append(known.nodes, nodes), np.append(known.branches, branches)
        )
    return places


def _branches(name: str, topology: Topology) -> tuple[Grid, Array]:
    """Return a network's grid, and the position of each of its nodes among the grid's branches."""
    grid = topology.extras.get("grid")
    if not isinstance(grid, Grid):
        raise ValueError(
            f"DCFlow needs a power grid, and network {name!r} is a plain graph, with no reactances "
            "or generators. Use a topology from read_matpower, or another flow."
        )
    position = {label: i for i, label in enumerate(grid.branches)}
    for label in topology.labels:
        if label not in position:
            raise ValueError(
                f"node {label!r} of network {name!r} is not a branch of its grid. Keep the labels "
                "that read_matpower gave."
            )
    return grid, np.array([position[label] for label in topology.labels], dtype=np.uint32)


@kernel
def _in_service(n_branches: int, branches: Array, nodes: Array, alive: Array) -> Array:
    """Return a mask of a grid's branches in service. Those outside the system always are."""
    in_service = np.ones(n_branches, np.bool_)
    for i in range(len(nodes)):
        in_service[branches[i]] = alive[nodes[i]]
    return in_service


def _demand(states: list[GridState]) -> float:
    """Return the MW of demand that these grids still serve."""
    return sum(float(state.dispatch.demand.sum()) for state in states)


@kernel
def _set_loads(load: Array, nodes: Array, branches: Array, flow: Array) -> None:
    """Write each branch's absolute MW, rounded down, into `load` at the branch's node."""
    for i in range(len(nodes)):
        load[nodes[i]] = later_load(flow[branches[i]])
