"""Exporting a simulated system as one graph, with each node's outcome.

`to_networkx` and `to_igraph` join all the networks and their links into one `Topology`, and convert
that. A topology has no parallel edges, so dependencies, which often run beside a link, are added
after the conversion. All this works from the cascade's *draw*, the system as this trial drew it, in
which the nodes of network i are numbered from `draw.start[i]`. The user's own attributes are kept,
and are renamed where they clash with those that the export adds.

`write_graphml` writes GraphML that any reader of the format takes, whatever the attributes' names
and values are.
"""

from __future__ import annotations

import math
import numbers
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from topocascade._support.checks import counted, warn
from topocascade._support.types import Array
from topocascade._support.warning_classes import ResultWarning
from topocascade.engine.loop import SimulatedCascade
from topocascade.graphs.topology import Topology, edge_columns
from topocascade.model.draw import Draw
from topocascade.rules.base import Cuts

if TYPE_CHECKING:
    import igraph
    import networkx
    import pandas as pd


# This goes before the name of a user's attribute that clashes with one that the export adds.
_PREFIX = "input_"


class _Edges(NamedTuple):
    """The edges of one network, or the links between two. `ends` is m × 2, in node numbers."""

    ends: Array
    attributes: dict[str, list[Any]]
    both_ways: bool


def to_networkx(
    cascade: SimulatedCascade, outcomes: pd.DataFrame, dependencies: bool | None
) -> networkx.Graph:
    """Return the graph that `SimulationResult.to_networkx` describes."""
    import networkx

    _check_dependencies(cascade.draw, dependencies)
    topology = _combined_topology(cascade, outcomes, always_directed=bool(dependencies))
    graph = topology.to_networkx()
    if not dependencies:
        return graph
    multigraph = networkx.MultiDiGraph()
    multigraph.add_nodes_from(graph.nodes(data=True))
    multigraph.add_edges_from((u, v, data["kind"], data) for u, v, data in graph.edges(data=True))
    for node, supporter in _distinct_dependencies(cascade.draw):
        ends = topology.labels[node], topology.labels[supporter]
        multigraph.add_edge(*ends, key="dependency", kind="dependency")
    return multigraph


def to_igraph(
    cascade: SimulatedCascade, outcomes: pd.DataFrame, dependencies: bool | None
) -> igraph.Graph:
    """Return the graph that `SimulationResult.to_igraph` describes."""
    _check_dependencies(cascade.draw, dependencies)
    graph = _combined_topology(cascade, outcomes, always_directed=bool(dependencies)).to_igraph()
    if dependencies:
        pairs = _distinct_dependencies(cascade.draw)
        graph.add_edges(pairs, attributes={"kind": ["dependency"] * len(pairs)})
    return graph


def _check_dependencies(draw: Draw, wanted: bool | None) -> None:
    """Check the option `dependencies`, and warn if some are dropped without the user's say."""
    if wanted is not None and not isinstance(wanted, bool | np.bool_):
        raise TypeError(f"dependencies is a {type(wanted).__name__}. Give True or False.")
    if wanted is None and len(draw.dependencies):
        warn(
            f"The export leaves out the system's dependencies, which join "
            f"{counted(len(_distinct_dependencies(draw)), 'pair')} of nodes. Give "
            "dependencies=True for a directed multigraph that has them, or dependencies=False to "
            "leave them out without this warning.",
            ResultWarning,
        )


def _distinct_dependencies(draw: Draw) -> list[list[int]]:
    """Return the numbers of a node and of one of its supporters, once for each such pair."""
    pairs: list[list[int]] = np.unique(draw.dependencies, axis=0).tolist()
    return pairs


def _combined_topology(
    cascade: SimulatedCascade, outcomes: pd.DataFrame, *, always_directed: bool
) -> Topology:
    """Return all networks and links as one graph, whose nodes are labelled `(network, node)`.

    `outcomes` is `SimulationResult.nodes`. It must have a row for each node in the order of the
    draw, since rows are matched by position, and the columns `network`, `node` and `failed_at`,
    which is missing for a survivor. Nodes get its columns, `survived`, and the user's attributes.
    Edges get the user's attributes, `kind` ("edge" or "link"), and `failed_at` if any was cut. None
    stands for a value that a node or an edge lacks.

    The graph is directed if any network is, or with `always_directed`. Undirected edges and links
    then appear in both directions.
    """
    draw = cascade.draw
    outcomes = outcomes.rename(columns={"service": name_of_service(draw.topologies)})
    outcome_columns = {
        name: outcomes[name].to_numpy(dtype=object, na_value=None) for name in outcomes
    }
    outcome_columns["survived"] = outcomes["failed_at"].isna().to_numpy()
    groups = _edges_and_links(draw, cascade.cuts)
    directed = always_directed or any(graph.directed for graph in draw.topologies)
    if directed:
        groups += [group._replace(ends=group.ends[:, ::-1]) for group in groups if group.both_ways]
    ends = np.concatenate([group.ends for group in groups])
    edge_attributes = {
        name: [
            value
            for group in groups
            for value in group.attributes.get(name, [None] * len(group.ends))
        ]
        for name in dict.fromkeys(name for group in groups for name in group.attributes)
    }
    return Topology.from_edges(
        list(zip(outcome_columns["network"], outcome_columns["node"], strict=True)),
        ends[:, 0],
        ends[:, 1],
        directed=directed,
        node_attributes=_user_node_attributes(draw, outcome_columns) | outcome_columns,
        edge_attributes=edge_attributes,
    )


def name_of_service(topologies: Sequence[Topology]) -> str:
    """Return what exports and maps call a node's service.

    Users' data often has an attribute `service`, as for the lines that call at a station. It keeps
    its name, and ours is then `service_share`.
    """
    is_taken = any("service" in topology.node_attributes for topology in topologies)
    return "service_share" if is_taken else "service"


def _user_node_attributes(draw: Draw, reserved: Collection[str]) -> dict[str, Array]:
    """Return each network's attributes and coordinates, with None for the others' nodes.

    `reserved` are the names of the attributes that the export adds.

    Coordinates become `x` and `y`. An attribute of that name is renamed if it differs from its own
    network's coordinate. In a network without coordinates it keeps its name, and so shares the
    column with the other networks' coordinates.
    """
    all_names = {name for graph in draw.topologies for name in graph.node_attributes}
    joined: dict[str, Array] = {}
    for first, graph in zip(draw.start[:-1], draw.topologies, strict=True):
        axes = {}
        if graph.coordinates is not None:
            axes = {"x": graph.coordinates[:, 0], "y": graph.coordinates[:, 1]}
        attributes = graph.node_attributes
        clashing_axes = [
            name
            for name in axes
            if name in attributes and not _equals_axis(attributes[name], axes[name])
        ]
        for name, column in (
            rename_clashes(attributes, [*reserved, *clashing_axes], all_names) | axes
        ).items():
            if name not in joined:
                joined[name] = np.full(draw.start[-1], None)
            joined[name][first : first + graph.n_nodes] = column
    return joined


def _equals_axis(attribute: Array, axis: Array) -> bool:
    """Return whether an attribute `x` or `y` holds just that coordinate of the nodes."""
    try:
        return np.array_equal(attribute.astype(float), axis, equal_nan=True)
    except (TypeError, ValueError):
        return False


def _edges_and_links(draw: Draw, cuts: Cuts) -> list[_Edges]:
    """Return each network's edges, with the steps of any cuts, and then the links.

    An edge fails only if an attack *cuts* it, which happens at most once. Its `failed_at` is that
    step, and None if it was never cut.
    """
    # `records` are a graph's edges as the user gave them. `edge_columns` returns their attributes,
    # under the same names, in the order of `graph.edges()`.
    records = [graph.records for graph in draw.topologies if graph.records is not None]
    all_names = {name for record in records for name in record.attributes}
    groups = []
    for index, graph in enumerate(draw.topologies):
        edges = graph.edges()
        added: dict[str, list[Any]] = {"kind": ["edge"] * len(edges)}
        if cuts.strikes:
            failed_at = np.full(len(edges), None)
            for step, network, cut in cuts.strikes:  # `cut` holds row indices of `edges`
                if network == index:
                    failed_at[cut] = step
            added["failed_at"] = failed_at.tolist()
        attributes = rename_clashes(edge_columns(graph, edges), added, all_names) | added
        groups.append(_Edges(edges + draw.start[index], attributes, both_ways=not graph.directed))
    for (i, j), (here, there) in draw.links.items():
        links = np.column_stack([here + draw.start[i], there + draw.start[j]])
        groups.append(_Edges(links, {"kind": ["link"] * len(links)}, both_ways=True))
    return groups


def rename_clashes(
    attributes: Mapping[str, Any], reserved: Collection[str], all_names: Collection[str]
) -> dict[str, Any]:
    """Return the attributes, with a prefix on each name that is `reserved` for the export.

    `all_names` are the user's attribute names in all networks, these included. The prefix is
    repeated until the name is none of them: `load` becomes `input_load`, or `input_input_load` if
    any network has that already. So the name is the same in every network.
    """
    renamed = {}
    for name, column in attributes.items():
        free_name = name
        if name in reserved:
            while free_name in all_names:
                free_name = _PREFIX + free_name
        renamed[free_name] = column
    return renamed


# --------------------------------------------------------------------------------------------------
# Writing GraphML
# --------------------------------------------------------------------------------------------------


# The characters that XML 1.0 does not allow, even when escaped.
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_graphml(graph: networkx.Graph, path: str | os.PathLike[str]) -> None:
    """Write the graph of `SimulationResult.to_networkx` as GraphML.

    Every node must have the attribute `node`. Missing values must be left out, since None would be
    written as text. Nodes are numbered, and get their `node` as the `label` that Gephi shows,
    unless the user has given them a `label`.
    """
    from networkx.utils import open_file

    @open_file(0, mode="wb")  # type: ignore[untyped-decorator]
    def write(file: BinaryIO) -> None:
        file.writelines(f"{line}\n".encode() for line in _graphml_lines(graph))

    write(path)  # compressed, if the name ends in .gz or .bz2


def _graphml_lines(graph: networkx.Graph) -> Iterator[str]:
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
    """The `<key>` elements that declare the attributes of the nodes, or of the edges.

    GraphML gives each attribute a single type, which must suit its values in all `rows`.
    """

    def __init__(self, domain: str, rows: Sequence[Mapping[Any, Any]]) -> None:
        self._domain = domain
        names = dict.fromkeys(name for row in rows for name in row)
        self._ids = {name: f"{domain}{index}" for index, name in enumerate(names)}
        self._types = {
            name: narrowest_type([row[name] for row in rows if name in row]) for name in names
        }

    def declarations(self) -> Iterator[str]:
        """Yield a `<key>` element for each attribute, with names that stay distinct in XML."""
        taken = set(self._ids.keys())  # the attributes' names
        for name, key in self._ids.items():
            shown = _xml_safe(name)
            # A name that had to be changed must not become that of another attribute.
            while shown != name and shown in taken:
                shown += "_"
            taken.add(shown)
            name_and_type = f'attr.name={quoteattr(shown)} attr.type="{self._types[name]}"'
            yield f'  <key id="{key}" for="{self._domain}" {name_and_type}/>'

    def data(self, row: Mapping[Any, Any]) -> str:
        """Return the `<data>` elements of one node or edge."""
        return "".join(
            f'<data key="{self._ids[name]}">{_value_as_text(value, self._types[name])}</data>'
            for name, value in row.items()
        )


def narrowest_type(values: list[Any]) -> str:
    """Return the narrowest GraphML type that holds all these values exactly."""
    if all(isinstance(value, bool | np.bool_) for value in values):
        return "boolean"
    if not all(isinstance(value, numbers.Real) for value in values):
        return "string"
    largest_whole = max((abs(int(v)) for v in values if isinstance(v, numbers.Integral)), default=0)
    if all(isinstance(value, numbers.Integral) for value in values):
        return "long" if largest_whole < 2**63 else "string"
    return "double" if largest_whole <= 2**53 else "string"  # as text, no digit is lost


def _value_as_text(value: Any, kind: str) -> str:
    """Return a value as GraphML spells it, which is as Java does."""
    if kind == "boolean":
        return "true" if value else "false"
    if kind == "long":
        return str(int(value))
    if kind == "string":
        return escape(_xml_safe(value), {"\r": "&#13;"})
    if math.isnan(value):
        return "NaN"
    if math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return repr(float(value))


def _xml_safe(value: Any) -> str:
    """Return a value as text, with U+FFFD for each character that XML does not allow."""
    return _NOT_IN_XML.sub("\ufffd", str(value))
