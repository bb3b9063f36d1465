"""A graph as a file gave it, whatever the format."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from topocascade._support.checks import listing
from topocascade._support.types import Array
from topocascade.graphs.topology import Topology
from topocascade.io.attributes import attribute_columns
from topocascade.io.source import Source
from topocascade.io.tables import cells

Attributes: TypeAlias = dict[str, Any]
NodeRecord: TypeAlias = tuple[Any, Attributes]
# The two ids, whether the edge is directed, and its attributes.
EdgeRecord: TypeAlias = tuple[Any, Any, bool, Attributes]


@dataclass
class Parsed:
    """Nodes and edges, with the edges' ends as positions in `labels`.

    Attributes:
        two_way: For each edge, whether it runs both ways even in a directed graph.
        layer: The edge attribute that the file marks as the layer.
        extras: What holds for the whole graph, and for each of its layers.
    """

    labels: Sequence[Hashable]
    sources: Array
    targets: Array
    directed: bool = False
    two_way: Array | None = None
    node_attributes: dict[str, Array] = field(default_factory=dict)
    edge_attributes: dict[str, Array] = field(default_factory=dict)
    layer: str | None = None
    extras: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, topology: Topology) -> Parsed:
        """The graph of a topology. Its coordinates must be among its node attributes."""
        records = topology.records
        assert records is not None
        return cls(
            topology.labels,
            records.sources,
            records.targets,
            topology.directed,
            node_attributes=dict(topology.node_attributes),
            edge_attributes=dict(records.attributes),
            extras=topology.extras,
        )

    def direct(self, is_arc: Array) -> None:
        """Take the direction from the edges, of which only some may have one."""
        self.directed = bool(is_arc.any())
        self.two_way = ~is_arc if self.directed else None


def from_records(
    source: Source,
    nodes: Sequence[NodeRecord],
    edges: Sequence[EdgeRecord],
    *,
    has_types: bool = False,
) -> Parsed:
    """The graph of a format that lists its nodes and then its edges."""
    for number, (given, _) in enumerate(nodes, start=1):
        if given is None:
            raise source.error(f"node number {number} has no id. Give it one.")
    for number, edge in enumerate(edges, start=1):
        if None in edge[:2]:
            raise source.error(f"edge number {number} lacks a source or a target. Add it.")
    n = len(nodes)
    ids = [cells.as_label(given) for given, _ in nodes]
    ids += [cells.as_label(end) for edge in edges for end in edge[:2]]
    whole = cells.with_whole_numbers(ids)
    if len(set(whole[:n])) == n:  # unless it declares both 2 and 2.0
        ids = whole

    position: dict[Hashable, int] = {}
    for index, label in enumerate(ids[:n]):
        if position.setdefault(label, index) != index:
            raise source.error(f"two nodes have the id {nodes[index][0]!r}. Give each its own.")
    ends = np.array([position.setdefault(end, len(position)) for end in ids[n:]], dtype=np.int64)
    labels = list(position)
    if undeclared := labels[n:]:
        source.warn(f"added nodes that only the edges name: {listing(undeclared)}.")
    node_rows = [attributes for _, attributes in nodes] + [{}] * len(undeclared)
    edge_rows = [attributes for *_, attributes in edges]
    parsed = Parsed(labels, ends[0::2], ends[1::2])
    parsed.node_attributes = attribute_columns(source, node_rows, has_types=has_types)
    parsed.edge_attributes = attribute_columns(source, edge_rows, has_types=has_types)
    parsed.direct(np.array([is_arc for _, _, is_arc, _ in edges], dtype=bool))
    return parsed


def from_matrix(graph: Topology) -> Parsed:
    """The graph of an adjacency matrix. A symmetric one has each edge in both directions."""
    parsed = Parsed.of(graph)
    if not graph.directed:
        parsed.two_way = np.ones(len(parsed.sources), dtype=bool)
    return parsed


def from_columns(first: tuple[Array, Array], second: tuple[Array, Array]) -> Parsed:
    """The graph of two columns of ends, each as its rows' codes and the label of each code."""
    (first_codes, first_labels), (second_codes, second_labels) = first, second
    nodes, labels = pd.factorize(np.concatenate([first_labels, second_labels]))
    sources = nodes[: len(first_labels)][first_codes]
    targets = nodes[len(first_labels) :][second_codes]
    # Cells are counted along each row, and then down.
    first_cell = np.full(len(labels), 2 * len(sources))
    np.minimum.at(first_cell, sources, np.arange(0, 2 * len(sources), 2))
    np.minimum.at(first_cell, targets, np.arange(1, 2 * len(sources), 2))
    return in_node_order(labels, sources, targets, first_cell)


def in_node_order(labels: Array, sources: Array, targets: Array, first_seen: Array) -> Parsed:
    """Whole-number ids go in rising order, and others in the order in which they appear."""
    are_numbers = labels.dtype.kind == "i" or all(type(label) is int for label in labels)
    order = np.argsort(labels if are_numbers else first_seen)
    rank = np.argsort(order).astype(np.int32)
    return Parsed(labels[order].tolist(), rank[sources], rank[targets])
