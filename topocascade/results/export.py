"""A simulated system as one graph, with each node's outcome."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from topocascade._support.types import Array
from topocascade.engine.cascade import SimulatedCascade
from topocascade.engine.cuts import Cuts
from topocascade.graphs.topology import Topology, edge_columns
from topocascade.model.draw import Draw

if TYPE_CHECKING:
    import pandas as pd

_PREFIX = "input_"  # for a user's attribute that has the name of one of ours


class _Edges(NamedTuple):
    ends: Array
    attributes: dict[str, list[Any]]
    both_ways: bool


def combined_topology(cascade: SimulatedCascade, outcomes: pd.DataFrame) -> Topology:
    draw = cascade.draw
    ours = {name: outcomes[name].to_numpy(dtype=object, na_value=None) for name in outcomes}
    ours["survived"] = outcomes["failed_at"].isna().to_numpy()
    parts = _edges_and_links(draw, cascade.cuts)
    directed = any(graph.directed for graph in draw.topologies)
    if directed:
        parts += [part._replace(ends=part.ends[:, ::-1]) for part in parts if part.both_ways]
    ends = np.concatenate([part.ends for part in parts])
    edge_attributes = {
        name: [v for part in parts for v in part.attributes.get(name, [None] * len(part.ends))]
        for name in dict.fromkeys(name for part in parts for name in part.attributes)
    }
    return Topology.from_edges(
        list(zip(ours["network"], ours["node"], strict=True)),
        ends[:, 0],
        ends[:, 1],
        directed=directed,
        node_attributes=_own_node_attributes(draw, ours) | ours,
        edge_attributes=edge_attributes,
    )


def _own_node_attributes(draw: Draw, ours: Collection[str]) -> dict[str, Array]:
    """Each network's attributes and coordinates, with None for the nodes of the others."""
    all_names = {name for graph in draw.topologies for name in graph.node_attributes}
    joined: dict[str, Array] = {}
    for first, graph in zip(draw.start[:-1], draw.topologies, strict=True):
        axes = {}
        if graph.coordinates is not None:
            axes = {"x": graph.coordinates[:, 0], "y": graph.coordinates[:, 1]}
        own = graph.node_attributes
        other_axes = [name for name in axes if name in own and not _same(own[name], axes[name])]
        for name, column in (_out_of_the_way(own, [*ours, *other_axes], all_names) | axes).items():
            if name not in joined:
                joined[name] = np.full(draw.start[-1], None)
            joined[name][first : first + graph.n_nodes] = column
    return joined


def _same(attribute: Array, axis: Array) -> bool:
    try:
        return np.array_equal(attribute.astype(float), axis, equal_nan=True)
    except (TypeError, ValueError):
        return False


def _edges_and_links(draw: Draw, cuts: Cuts) -> list[_Edges]:
    records = [graph.records for graph in draw.topologies if graph.records is not None]
    all_names = {name for own in records for name in own.attributes}
    parts = []
    for index, graph in enumerate(draw.topologies):
        edges = graph.edges()
        ours: dict[str, list[Any]] = {"kind": ["edge"] * len(edges)}
        if cuts.strikes:
            failed_at = np.full(len(edges), None)
            for step, network, cut in cuts.strikes:
                if network == index:
                    failed_at[cut] = step
            ours["failed_at"] = failed_at.tolist()
        attributes = _out_of_the_way(edge_columns(graph, edges), ours, all_names) | ours
        parts.append(_Edges(edges + draw.start[index], attributes, both_ways=not graph.directed))
    for (i, j), (here, there) in draw.links.items():
        links = np.column_stack([here + draw.start[i], there + draw.start[j]])
        parts.append(_Edges(links, {"kind": ["link"] * len(links)}, both_ways=True))
    return parts


def _out_of_the_way(
    attributes: Mapping[str, Any], ours: Collection[str], all_names: Collection[str]
) -> dict[str, Any]:
    """The attributes, with a new name for each that has one of ours."""
    renamed = {}
    for name, column in attributes.items():
        free_name = name
        if name in ours:
            while free_name in all_names:
                free_name = _PREFIX + free_name
        renamed[free_name] = column
    return renamed
