"""A simulated system as one graph, with each node's outcome."""

from __future__ import annotations

import math
import numbers
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from topocascade._support.types import Array
from topocascade.engine.loop import SimulatedCascade
from topocascade.graphs.topology import Topology, edge_columns
from topocascade.model.draw import Draw
from topocascade.rules.base import Cuts

if TYPE_CHECKING:
    import networkx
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


# --------------------------------------------------------------------------------------------------
# Writing GraphML that any reader of the format takes, whatever the names and values are.
# --------------------------------------------------------------------------------------------------


_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_graphml(graph: networkx.Graph, path: str | os.PathLike[str]) -> None:
    """Write an exported graph. Its nodes are numbered, and get the `label` that Gephi shows."""
    from networkx.utils import open_file

    @open_file(0, mode="wb")  # type: ignore[untyped-decorator]
    def write(file: BinaryIO) -> None:
        file.writelines(f"{line}\n".encode() for line in _lines(graph))

    write(path)  # compressed, if the name ends in .gz or .bz2


def _lines(graph: networkx.Graph) -> Iterator[str]:
    nodes = [{"label": str(data["node"])} | data for _, data in graph.nodes(data=True)]
    node_keys = _Keys("node", nodes)
    edge_keys = _Keys("edge", [data for _, _, data in graph.edges(data=True)])
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    yield from node_keys.declarations()
    yield from edge_keys.declarations()
    yield f'  <graph edgedefault="{"directed" if graph.is_directed() else "undirected"}">'
    for index, data in enumerate(nodes):
        yield f'    <node id="{index}">{node_keys.data(data)}</node>'
    number = {node: index for index, node in enumerate(graph)}
    for u, v, data in graph.edges(data=True):
        yield f'    <edge source="{number[u]}" target="{number[v]}">{edge_keys.data(data)}</edge>'
    yield "  </graph>"
    yield "</graphml>"


class _Keys:
    """The attributes of the nodes, or of the edges. GraphML gives each one type."""

    def __init__(self, domain: str, rows: Sequence[Mapping[Any, Any]]) -> None:
        self._domain = domain
        names = dict.fromkeys(name for row in rows for name in row)
        self._ids = {name: f"{domain}{index}" for index, name in enumerate(names)}
        self._types = {name: _type_of([row[name] for row in rows if name in row]) for name in names}

    def declarations(self) -> Iterator[str]:
        taken = set(self._ids)
        for name, key in self._ids.items():
            shown = _legal(name)
            while shown != name and shown in taken:
                shown += "_"
            taken.add(shown)
            kind = f'attr.name={quoteattr(shown)} attr.type="{self._types[name]}"'
            yield f'  <key id="{key}" for="{self._domain}" {kind}/>'

    def data(self, row: Mapping[Any, Any]) -> str:
        return "".join(
            f'<data key="{self._ids[name]}">{_spelt(value, self._types[name])}</data>'
            for name, value in row.items()
        )


def _type_of(values: list[Any]) -> str:
    if all(isinstance(value, bool | np.bool_) for value in values):
        return "boolean"
    if not all(isinstance(value, numbers.Real) for value in values):
        return "string"
    largest_whole = max((abs(int(v)) for v in values if isinstance(v, numbers.Integral)), default=0)
    if all(isinstance(value, numbers.Integral) for value in values):
        return "long" if largest_whole < 2**63 else "string"
    return "double" if largest_whole <= 2**53 else "string"  # as text, no digit is lost


def _spelt(value: Any, kind: str) -> str:
    """GraphML's types are Java's, and so are their spellings."""
    if kind == "boolean":
        return "true" if value else "false"
    if kind == "long":
        return str(int(value))
    if kind == "string":
        return escape(_legal(value), {"\r": "&#13;"})
    if math.isnan(value):
        return "NaN"
    if math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return repr(float(value))


def _legal(value: Any) -> str:
    return _NOT_IN_XML.sub("\ufffd", str(value))
