"""A sampled system with more capacity, links or edges, and with all else as it was.

These are copies with a few fields replaced, so that what no argument of `Network` or `System` can
state is kept too: the laws that `SWO` assumes, and links that a rule has drawn.
"""

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from topocascade._support.memo import Memo
from topocascade._support.types import Array, read_only, set_fields
from topocascade.graphs.topology import EdgeRecords, Topology
from topocascade.model.draw import Draw, draw_of
from topocascade.model.links import DrawnLinks
from topocascade.model.network import Network
from topocascade.model.system import System


def with_more_capacity(system: System, added: Array) -> System:
    """`added` is by node number. The new system shares the wiring and the intact flows."""
    draw, networks = draw_of(system), dict(system.networks)
    for drawn, own in zip(draw.networks, np.split(added, draw.start[1:-1]), strict=True):
        if own.any():
            networks[drawn.name] = _with_capacity(networks[drawn.name], drawn.capacity + own)
    return _copy(system, _networks=networks)


def with_pairs(system: System, pairs: Array, attributes: Mapping[str, Array]) -> System:
    """`pairs` are rows of two node numbers, and `attributes` have an entry for each."""
    draw, networks = draw_of(system), dict(system.networks)
    ends = draw.network_of(pairs)
    positions = pairs - draw.start[ends]
    for j, (name, network) in enumerate(system.networks.items()):
        if network.flow is not None:  # or else a tolerance would follow the new loads
            networks[name] = _with_capacity(network, draw.networks[j].capacity)
        own = (ends == j).all(axis=1)
        if own.any():
            given = {key: column[own] for key, column in attributes.items()}
            graph = _with_edges(network.topology, positions[own], given, weighed_by(system, name))
            networks[name] = networks[name]._with(topology=graph)
    between = ends[:, 0] != ends[:, 1]
    links = _with_links(draw, ends[between], positions[between]) if between.any() else system.links
    return _copy(system, _networks=networks, links=links, _graph_memo=Memo())


def weighed_by(system: System, name: str) -> str | None:
    """The edge attribute that cascades read in this network, if any."""
    flow = system.networks[name].flow
    if flow is not None:
        weight = getattr(flow, "weight", None)
        return weight if isinstance(weight, str) else None
    return "weight" if system.sharing == "weight" else None


def _copy(system: System, **changes: Any) -> System:
    changed = copy.copy(system)
    set_fields(changed, _memo=Memo(), **changes)
    return changed


def _with_capacity(network: Network, capacity: Array) -> Network:
    return network._with(
        capacity=read_only(capacity), free_space=None, tolerance=None, overload_margin=None
    )


def _with_links(draw: Draw, ends: Array, positions: Array) -> DrawnLinks:
    """The draw's links, default ones too, and the new ones, which start in the earlier network."""
    linked = dict(draw.links)
    for i, j in np.unique(ends, axis=0).tolist():
        new = positions[(ends == (i, j)).all(axis=1)]
        here, there = linked.get((i, j), (new[:0, 0], new[:0, 1]))
        linked[i, j] = np.append(here, new[:, 0]), np.append(there, new[:, 1])
    return DrawnLinks({network.name: network.topology.labels for network in draw.networks}, linked)


def _with_edges(
    topology: Topology, edges: Array, given: Mapping[str, Array], weight: str | None
) -> Topology:
    records = topology.records
    if records is None:
        sources, targets = topology.edges().T
        records = EdgeRecords(sources, targets, {})
    attributes = {}
    for name, column in records.attributes.items():
        new = given.get(name, [_filler(column, is_read=name == weight)] * len(edges))
        attributes[name] = [*column.tolist(), *new]
    grown = Topology.from_edges(
        topology.labels,
        np.append(records.sources, edges[:, 0]),
        np.append(records.targets, edges[:, 1]),
        directed=topology.directed,
        edge_attributes=attributes,
    )
    return dataclasses.replace(
        topology, indptr=grown.indptr, indices=grown.indices, records=grown.records
    )


def _filler(column: Array, is_read: bool) -> Any:
    """A new edge's value: typical where cascades need one, and else missing."""
    if is_read:
        return float(np.median(column.astype(float)))
    return np.nan if column.dtype.kind in "iuf" else None
