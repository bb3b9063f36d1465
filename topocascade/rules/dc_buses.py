"""A power grid's buses and generators as nodes of a system, beside its branches.

A grid's *equipment* is numbered in one range: its branches, then its generators, and then its
buses. The last two are the *units* of `dc_grid.py`, in their order there. `read_matpower` with
`buses=True` makes a network of each kind. A topology says which kind it holds in
`extras["equipment"]`, and where its nodes lie among the grid's own in `extras["positions"]`.

This module matches nodes to equipment, says what goes out of service with a bus, and computes each
bus's *service*, which is the share of its demand that it gets.

A `Dispatch` has for each unit its `bus`, and its `supply` and `demand` in MW. A `GridState` has the
present dispatch, and in `island` the connected part of the grid in which each bus lies.
`RESOLUTION` is the MW below which a power counts as none.
"""

import numpy as np

from topocascade._support.types import Array
from topocascade.graphs.topology import Topology
from topocascade.rules.dc_grid import RESOLUTION, Dispatch, Grid, GridState


def equipment_of(name: str, topology: Topology) -> tuple[Grid, Array]:
    """Return a network's grid, and the number of each of its nodes among the grid's equipment."""
    grid = topology.extras.get("grid")
    if not isinstance(grid, Grid):
        raise ValueError(
            f"DCFlow needs a power grid, and network {name!r} is a plain graph, with no reactances "
            "or generators. Use a topology from read_matpower, or another flow."
        )
    if kind := topology.extras.get("equipment"):
        first = first_bus(grid) if kind == "buses" else len(grid.branches)
        return grid, (first + topology.extras["positions"]).astype(np.uint32)
    position = {label: i for i, label in enumerate(grid.branches)}
    for label in topology.labels:
        if label not in position:
            raise ValueError(
                f"node {label!r} of network {name!r} is not a branch of its grid. Keep the labels "
                "that read_matpower gave."
            )
    return grid, np.array([position[label] for label in topology.labels], dtype=np.uint32)


def first_bus(grid: Grid) -> int:
    """Return the number of the first bus among the grid's equipment."""
    return len(grid.branches) + len(grid.generator_bus)


def n_equipment(grid: Grid) -> int:
    """Return the number of the grid's branches, generators and buses together."""
    return first_bus(grid) + grid.n_buses


def attachments(grid: Grid) -> Array:
    """Return rows of two numbers: a branch or a generator, and a bus to which it is attached."""
    branches = np.arange(len(grid.branches))
    generators = np.arange(len(grid.branches), first_bus(grid))
    buses = np.concatenate([grid.from_bus, grid.to_bus, grid.generator_bus]).astype(np.int64)
    attached = np.concatenate([branches, branches, generators])
    return np.column_stack([attached, first_bus(grid) + buses])


def power_of_units(grid: Grid, dispatch: Dispatch) -> Array:
    """Return the MW that each generator supplies, and then the MW of demand met at each bus."""
    generation = dispatch.supply[: len(grid.generator_bus)]
    return np.append(generation, np.bincount(dispatch.bus, dispatch.demand))


def bus_service(intact: Dispatch, state: GridState, running: Array) -> Array:
    """Return for each bus the share of its intact demand that is left.

    `running` marks the units that have not failed. A generator that drew power and has failed is
    left out of its bus's demand, since its loss says nothing about the supply there.

    A bus without demand has 1 if its island has a running source, and else 0. A source that was
    scaled down to nothing, for want of any demand in its island, still runs.
    """
    now = state.dispatch
    wanted = np.bincount(now.bus, intact.demand * running)
    met = np.bincount(now.bus, now.demand)
    is_source = running & (np.maximum(intact.supply, now.supply) > RESOLUTION)
    island_has_source = np.zeros(len(state.island), dtype=bool)
    island_has_source[state.island[now.bus[is_source]]] = True
    service = island_has_source[state.island].astype(float)
    np.divide(met, wanted, out=service, where=wanted > RESOLUTION)
    # Rounding keeps the error of the balance from passing for shed demand.
    return service.round(12)
