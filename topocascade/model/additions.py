"""Copies of a sampled system with more capacity, links, edges or protection, and no other change.

The searches for where to invest try many such changes. A *sampled* system has fixed
graphs and an array for each value. Its *draw* holds those in the form that simulations read. A
node's *number* counts from 0 through all the networks, and its *position* within its own.

The copies are made by replacing fields, and not through the constructors. That keeps what no
argument of `Network` or `System` can state: the links that were drawn, and the distributions that
the values came from (`Network._sampled_from`), from which the strategy `SWO` predicts failures.

An *edge* lies within a network, and a *link* joins two networks. `Network._with` returns a copy
with some fields replaced. A system has two caches: `_memo` holds its draw, and `_graph_memo` what
depends on the graphs and links alone. A graph's `records` are its edges as they were given, with
their attributes, or None if it keeps only its adjacency. A node's *supporters* are the nodes that
it depends on.
"""

import copy
import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from topocascade._support.memo import Memo
from topocascade._support.types import Array, read_only, set_fields
from topocascade.graphs.topology import EdgeRecords, Topology
from topocascade.model.draw import Draw, draw_of
from topocascade.model.edge_capacity import with_new_edges
from topocascade.model.links import DrawnLinks
from topocascade.model.network import Network
from topocascade.model.parts import Part, part_key
from topocascade.model.protection import parse_protected
from topocascade.model.system import System


def with_more_capacity(system: System, added: Array) -> System:
    """Return the system with `added[v]` more capacity on the node with the number v.

    The graphs are unchanged, so the copy shares what is cached for them, such as the intact flows.
    """
    draw, networks = draw_of(system), dict(system.networks)
    # `draw.start` has the number of each network's first node, so this splits by network.
    for drawn, added_here in zip(draw.networks, np.split(added, draw.start[1:-1]), strict=True):
        if added_here.any():
            networks[drawn.name] = _with_capacity(networks[drawn.name], drawn.capacity + added_here)
    return _copy(system, _networks=networks)


def with_pairs(system: System, pairs: Array, attributes: Mapping[str, Array]) -> System:
    """Return the system with these pairs of nodes joined: by an edge in one network, else a link.

    `pairs` is an m × 2 array of node numbers, in which a link has its lower number first. In a
    directed graph, an edge leads from the first node to the second. `attributes` has m values for
    some of the edge attributes. A graph takes only those that its edges have already.
    """
    draw, networks = draw_of(system), dict(system.networks)
    end_networks = draw.network_of(pairs)
    positions = pairs - draw.start[end_networks]
    for j, (name, network) in enumerate(system.networks.items()):
        if network.flow is not None:
            # New edges change a flow's loads, and a tolerance would change the capacities too.
            networks[name] = _with_capacity(network, draw.networks[j].capacity)
        inside = (end_networks == j).all(axis=1)
        if inside.any():
            given = {key: column[inside] for key, column in attributes.items()}
            graph = _with_edges(
                network.topology, positions[inside], given, attributes_read(system, name)
            )
            networks[name] = networks[name]._with(topology=graph)
            if network._edge_capacity is not None:
                capacity = with_new_edges(network._edge_capacity, network.topology, graph, given)
                networks[name] = networks[name]._with(_edge_capacity=capacity)
    between = end_networks[:, 0] != end_networks[:, 1]
    links = (
        _with_links(draw, end_networks[between], positions[between])
        if between.any()
        else system.links
    )
    return _copy(system, _networks=networks, links=links, _graph_memo=Memo())


def with_protection(system: System, parts: Sequence[tuple[Hashable, ...]]) -> System:
    """Return the system with these parts protected too. They are given as a user lists them."""
    networks = {name: network.topology for name, network in system.networks.items()}
    earlier = [
        part_key(Part(network, of, position), networks)
        for (network, of), mask in draw_of(system).protection.masks.items()
        for position in np.flatnonzero(mask).tolist()
    ]
    return _copy(system, protected=parse_protected([*earlier, *parts]))


def with_backups(system: System, numbers: Array) -> System:
    """Return the system in which the nodes with these numbers need no supporter."""
    if not len(numbers):
        return system
    draw = draw_of(system)
    kept = draw.dependencies[~np.isin(draw.dependencies[:, 0], numbers)]
    networks, labels = draw.identify(kept.ravel())
    nodes = list(zip(networks.tolist(), labels.tolist(), strict=True))
    pairs = tuple(zip(nodes[::2], nodes[1::2], strict=True))
    return _copy(system, dependencies=pairs, _graph_memo=Memo())


def attributes_read(system: System, name: str) -> list[str]:
    """Return the names of the edge attributes that cascades read in this network."""
    by_rules = [key for rule in system.networks[name]._rules for key in rule._edge_attributes]
    weight = _weighed_by(system, name)
    return list(dict.fromkeys(by_rules if weight is None else [weight, *by_rules]))


def _weighed_by(system: System, name: str) -> str | None:
    """Return the name of the edge attribute by which the network shares load or routes its flow."""
    flow = system.networks[name].flow
    if flow is not None:
        weight = getattr(flow, "weight", None)
        return weight if isinstance(weight, str) else None
    if system.sharing == "weight":  # receivers divide load by the edge attribute of that name
        return "weight"
    edge_capacity = system.networks[name]._edge_capacity
    return edge_capacity if isinstance(edge_capacity, str) else None


def _copy(system: System, **changes: Any) -> System:
    """Return a copy with these fields replaced, and without the cached draw."""
    changed = copy.copy(system)
    set_fields(changed, _memo=Memo(), **changes)
    return changed


def _with_capacity(network: Network, capacity: Array) -> Network:
    """Return the network with these capacities and without the other ways to state them.

    `overload_margin` is one of those: it raises the capacities that start below their load.
    """
    return network._with(
        capacity=read_only(capacity), free_space=None, tolerance=None, overload_margin=None
    )


def _with_links(draw: Draw, end_networks: Array, positions: Array) -> DrawnLinks:
    """Return the draw's links and the new ones.

    `draw.links` lists all links, also the default ones between nodes that have the same label.

    Each row of `end_networks` and `positions` gives the two ends of a new link, with the end in the
    earlier network first.
    """
    linked = dict(draw.links)
    for i, j in np.unique(end_networks, axis=0).tolist():
        new = positions[(end_networks == (i, j)).all(axis=1)]
        # Networks without links so far start from two empty integer arrays.
        here, there = linked.get((i, j), (new[:0, 0], new[:0, 1]))
        linked[i, j] = np.append(here, new[:, 0]), np.append(there, new[:, 1])
    return DrawnLinks({network.name: network.topology.labels for network in draw.networks}, linked)


def _with_edges(
    topology: Topology, edges: Array, given: Mapping[str, Array], read: list[str]
) -> Topology:
    """Return the graph with further edges, which are rows of two positions.

    `given` has the new edges' attributes, and `read` names those that cascades read.
    """
    records = topology.records
    if records is None:
        sources, targets = topology.edges().T
        records = EdgeRecords(sources, targets, {})
    attributes = {}
    for name, column in records.attributes.items():
        new = given.get(name, [_default_attribute(column, is_read=name in read)] * len(edges))
        attributes[name] = [*column.tolist(), *new]
    grown = Topology.from_edges(
        topology.labels,
        np.append(records.sources, edges[:, 0]),
        np.append(records.targets, edges[:, 1]),
        directed=topology.directed,
        edge_attributes=attributes,
    )
    # Only the edges change. The rest of the old graph, such as its nodes' attributes, is kept.
    return dataclasses.replace(
        topology, indptr=grown.indptr, indices=grown.indices, records=grown.records
    )


def _default_attribute(column: Array, is_read: bool) -> Any:
    """Return an attribute's value for a new edge: the median if cascades read it, else missing."""
    if is_read:
        return float(np.median(column.astype(float)))
    return np.nan if column.dtype.kind in "iuf" else None
