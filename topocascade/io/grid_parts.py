"""The system that `read_matpower(..., buses=True)` returns: branches, buses and generators.

The three networks share one `Grid`, and `DCFlow` solves them together. Each topology of buses or
generators says in its `extras` which of the grid's they are, as `rules/dc_buses.py` describes.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from topocascade._support.types import Array, read_only
from topocascade.graphs.topology import Topology
from topocascade.io.lines import Lines
from topocascade.io.matpower_case import Case
from topocascade.model.network import Network
from topocascade.model.system import System
from topocascade.rules.dc_grid import Grid

# What the error for an unknown label adds.
_HINTS = {
    "buses": "Give a bus's number in the case. Buses that no branch in service reaches are left "
    "out, and buses that closed switches fuse go by their lowest number.",
    "generators": "Give a generator's row in the case, from 1, or for a pandapower net its table "
    "and index, as in 'gen 0'. Those out of service are left out.",
}


def with_buses(branches: System, case: Case, lines: Lines) -> System:
    """Return the system of a grid's branches, given as one area, with its buses and generators.

    A grid that has no generator in service, such as one fed by negative demand, has no network of
    generators.
    """
    (network,) = branches.networks.values()
    grid: Grid = lines.extras["grid"]
    places = lines.graph.coordinates
    networks = {"branches": network}
    graphs = {"buses": _buses(case, grid, places), "generators": _generators(case, grid, places)}
    for name, graph in graphs.items():
        if graph is not None:
            networks[name] = Network(graph, flow=network.flow, capacity=np.inf)
    return System(networks, links=[], fallback=branches.fallback, sharing=branches.sharing)


def _buses(case: Case, grid: Grid, places: Array | None) -> Topology:
    """Return the graph of the buses that have a branch, whose edges are the branches."""
    positions = np.flatnonzero(grid.has_branch())
    labels = [case.bus_labels[bus] for bus in positions]
    graph = Topology.from_edges(
        labels,
        np.searchsorted(positions, grid.from_bus),
        np.searchsorted(positions, grid.to_bus),
        node_attributes={
            "name": [_bus_name(case, bus) for bus in positions.tolist()],
            "demand": grid.demand[positions],
            "area": case.bus["BUS_AREA"].to_numpy(int)[positions],
        },
        coordinates=None if places is None else places[positions],
    )
    return _as_equipment(graph, grid, "buses", positions)


def _generators(case: Case, grid: Grid, places: Array | None) -> Topology | None:
    """Return a graph without edges of the generators in service, or None if there are none."""
    all_labels = case.gen.index.tolist() if case.generator_labels is None else case.generator_labels
    # The grid lists the generators in service first, and then the ends of its DC lines.
    in_service = [all_labels[row] for row in np.flatnonzero(case.gen["GEN_STATUS"] > 0)]
    is_connected = grid.has_branch()[grid.generator_bus]
    positions = np.flatnonzero(
        [label is not None and is_connected[i] for i, label in enumerate(in_service)]
    )
    if not len(positions):
        return None
    labels = [in_service[i] for i in positions]
    buses = grid.generator_bus[positions]
    bus_labels = [case.bus_labels[bus] for bus in buses]
    no_edges = np.zeros(0, dtype=int)
    graph = Topology.from_edges(
        labels,
        no_edges,
        no_edges,
        node_attributes={
            "name": [
                f"{_name('generator', label)} (bus {bus})"
                for label, bus in zip(labels, bus_labels, strict=True)
            ],
            "bus": bus_labels,
            "pmax": grid.most_generation[positions],
        },
        coordinates=None if places is None else places[buses],
    )
    return _as_equipment(graph, grid, "generators", positions)


def _bus_name(case: Case, position: int) -> str:
    """Return a name such as "Mill Lane (bus 16)", or "bus 16" if the case gives it none.

    The number stays, since names may repeat, and since branches and generators go by it.
    """
    numbered = _name("bus", case.bus_labels[position])
    given = case.bus_names[position] if case.bus_names else None
    return f"{given} ({numbered})" if given else numbered


def _name(kind: str, label: Hashable) -> str:
    """Return a name such as "bus 16". A label in words, such as "gen 0", is a name already."""
    return label if isinstance(label, str) else f"{kind} {label}"


def _as_equipment(graph: Topology, grid: Grid, kind: str, positions: Array) -> Topology:
    extras = {"grid": grid, "equipment": kind, "positions": read_only(positions)}
    return replace(graph, extras={**extras, "label_hint": _HINTS[kind]})
