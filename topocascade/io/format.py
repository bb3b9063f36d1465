"""What a reader says of its format, and what it hands back."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from topocascade._support.checks import listing
from topocascade._support.types import Array
from topocascade.graphs.columns import normalised_name
from topocascade.graphs.topology import Topology, adjacency_matrix, as_column
from topocascade.io import cells
from topocascade.io.cells import DISPLAY_NAMES
from topocascade.io.source import Source

# --------------------------------------------------------------------------------------------------
# What a reader says of its format. `formats.py` lists them all.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class Format:
    """A file format. It has either `parse`, or else `reader` and `report`.

    Attributes:
        name: Its value for `format=`.
        title: Its name in messages.
        recognises: Whether a file's content is of this format. It is asked of any file or folder,
            so it looks at `head`, `starts_with` or `members` first. Tables go by their shape.
        parse: Gives the graph in a file.
        extensions: A file that no format recognises is damaged, and gets this format's error if it
            has one of these.
        options: The options that apply. Any other is an error.
        reader: The public function for a format that holds more than a graph. `read_graph` points
            to it.
        report: What `inspect` shows for such a format.
    """

    name: str
    title: str
    recognises: Callable[[Source], bool] = lambda _: False
    parse: Callable[[Source], Parsed] | None = None
    extensions: Collection[str] = ()
    options: Collection[str] = ("encoding",)
    reader: str | None = None
    report: Callable[[Source], Report] | None = None


def text_matches(pattern: str) -> Callable[[Source], bool]:
    """Recognise a format by a regular expression that is found near the start of its text."""
    return lambda source: re.search(pattern, source.head) is not None


# --------------------------------------------------------------------------------------------------
# What `inspect` shows of a file.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class Report:
    """What a file holds. `str` gives it as lines to print.

    Attributes:
        facts: Counts and lists of names, by what they are. For a grid or a road network, the nodes
            are its buses or junctions.
        layers: A few counts for each layer or area.
        notes: What was skipped, merged or inferred, as a user would expect.
        warnings: What is in doubt, or could surprise.
    """

    format: str
    facts: dict[str, object]
    layers: dict[str, dict[str, int]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        facts = {"format": self.format, **self.facts}
        lines = [f"{name}: {_shown(value)}" for name, value in facts.items()]
        lines += [f"layers: {len(self.layers)}"] if self.layers else []
        for name, counts in self.layers.items():
            lines.append(f"  {name}: " + ", ".join(f"{n:,} {what}" for what, n in counts.items()))
        lines += [f"note: {note}" for note in self.notes]
        lines += [f"warning: {warning}" for warning in self.warnings]
        return "\n".join(lines)


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(value) or "none"
    return f"{round(value, 2):,}" if isinstance(value, int | float) else str(value)


def graph_facts(graph: Topology) -> dict[str, object]:
    records = graph.records
    assert records is not None
    loops = int(np.count_nonzero(records.sources == records.targets))
    return {
        "directed": graph.directed,
        "nodes": graph.n_nodes,
        "edges": graph.n_edges,
        "edges listed": len(records.sources),
        "self-loops ignored": loops,
        "repeated edges merged": len(records.sources) - loops - graph.n_edges,
        "components": int(csgraph.connected_components(adjacency_matrix(graph), directed=False)[0]),
        "isolated nodes": int(np.count_nonzero(graph.degree == 0)),
        "node attributes": list(graph.node_attributes),
        "edge attributes": list(records.attributes),
        "coordinates": graph.coordinates is not None,
    }


# --------------------------------------------------------------------------------------------------
# A graph as a file gave it, whatever the format.
# --------------------------------------------------------------------------------------------------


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


# --------------------------------------------------------------------------------------------------
# The values that a graph file gives its nodes or edges, as columns.
# --------------------------------------------------------------------------------------------------


# As programs print numbers: 12, 1.5, 1e-05, 1.2E7 and inf, but not 12E3, 1,200 or +44.
_PRINTED = re.compile(r"-?(\d+(\.\d+([eE][+-]?\d+)?|[eE][+-]\d+)?|\.\d+|[iI]nf(inity)?)")
_SPARE_ZERO = re.compile(r"-?\d+\.\d+0")
_CODE_DECIMALS = 2  # with more, as in 51.490, it is a measurement


class Quoted(str):
    """Text that the file marks as text, by quotes or by a declared type."""


def attribute_columns(
    source: Source, rows: Sequence[Mapping[str, Any]], *, has_types: bool = False
) -> dict[str, Array]:
    names = dict.fromkeys(name for row in rows for name in row)
    source.require_plausible(len(names) * len(rows), "attribute values")
    return {
        str(name): attribute(name, [row.get(name) for row in rows], has_types=has_types)
        for name in names
    }


def attribute(name: str, given: Sequence[Any], *, has_types: bool = False) -> Array:
    """Numbers wherever the text spells them: files often mark a number as text.

    `has_types` says that the format declares types, so that its word counts for more.
    """
    values = [cells.clean(str(value)) if isinstance(value, str) else value for value in given]
    if normalised_name(name) in DISPLAY_NAMES:
        return as_column(None if value in (None, "") else cells.as_label(value) for value in values)
    quoted = {text for text, own in zip(values, given, strict=True) if isinstance(own, Quoted)}
    if _are_codes(quoted, has_types):
        return cells.objects([_as_written(*pair) for pair in zip(values, given, strict=True)])
    if has_types and any(isinstance(value, bool) for value in values):
        return as_column(values)

    numbers = [_numeric(value, has_types) for value in values]
    if all(number is None for number in numbers):
        only_nan = {value.lower() for value in values if value is not None} == {"nan"}
        return np.full(len(values), np.nan) if only_nan and not quoted else cells.objects(values)
    pairs = list(zip(values, numbers, strict=True))
    if all(
        isinstance(n, int | float) or (n is None and (v or "") in cells.MISSING) for v, n in pairs
    ):
        return cells.number_array(numbers)
    return cells.objects([value if number is None else number for value, number in pairs])


def _are_codes(quoted: set[str], has_types: bool) -> bool:
    """Whether some of these texts would not be the same as numbers, as 12E3 and 1.10 would not."""
    numbers = {text: number for text in quoted if (number := cells.as_number(text)) is not None}
    if not all(map(_PRINTED.fullmatch, numbers)):
        return True
    decimals = {len(text.partition(".")[2]) for text in numbers}
    if not any(map(_SPARE_ZERO.fullmatch, numbers)) or max(decimals) > _CODE_DECIMALS:
        return False
    if len(set(numbers.values())) < len(numbers):  # 1.1 and 1.10
        return True
    is_fixed_format = len(numbers) > 1 and len(decimals) == 1  # 1.50 and 2.25
    return has_types and not is_fixed_format


def _as_written(value: Any, given: Any) -> Any:
    """A value in a column of codes, where only what the file left unquoted is a number."""
    number = None if isinstance(given, Quoted) else _numeric(value, has_types=False)
    return value if number is None else number


def _numeric(value: Any, has_types: bool) -> Any:
    """The number that a text spells, or None. A list, such as a position, gets its numbers too."""
    if not isinstance(value, list):
        return cells.as_number(value) if isinstance(value, str) else value
    items = [str(item) if isinstance(item, str) else item for item in value]
    if has_types and any(isinstance(item, Quoted) for item in value):
        return items
    numbers = [cells.as_number(item) if isinstance(item, str) else item for item in items]
    return items if None in numbers else numbers
