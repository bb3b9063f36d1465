"""What the readers of all file formats have in common.

Each format's module defines a `Format`, which says how to recognise and to parse such a file, and
`formats.py` lists them all. A parser returns a `Parsed`: the nodes and edges as the file gave them,
from which `graph_files.py` builds a `Topology`. A `Report` is what the command `topocascade
inspect` prints about a file.

A node's id is the text that names it in the file, its label is the Python value that we make of
that text, and its position is its index in the list of labels.
"""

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
# Formats
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class Format:
    """A file format, with the functions that recognise and read it.

    A format that holds just a graph has `parse`. One that holds more, such as a power grid, has
    `reader` and `report` instead.

    Attributes:
        name: Its value for `format=`.
        title: Its name in messages.
        recognises: Whether a file's content is of this format. It is asked of any file or folder,
            so it looks at the `Source`'s `head`, `starts_with` or `members` first. Plain tables
            have no such test, since `adjacency.find_shape` tells them apart.
        parse: Gives the graph in a file.
        extensions: File name endings such as ".graphml". A file whose content no format recognises
            is given to this format if it has one of them, so that the error says what is damaged.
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
    """Return a test of whether a regular expression is found near the start of a file's text."""
    return lambda source: re.search(pattern, source.head) is not None


# --------------------------------------------------------------------------------------------------
# Reports
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class Report:
    """What a file holds. `str` gives it as lines to print.

    Attributes:
        facts: Counts and lists of names, by what they are. For a grid or a road network, the nodes
            are its buses or junctions.
        layers: A few counts for each layer of a multilayer network, or each area of a grid.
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
        lines = [f"{name}: {_format_fact(value)}" for name, value in facts.items()]
        lines += [f"layers: {len(self.layers)}"] if self.layers else []
        for name, counts in self.layers.items():
            lines.append(f"  {name}: " + ", ".join(f"{n:,} {what}" for what, n in counts.items()))
        lines += [f"note: {note}" for note in self.notes]
        lines += [f"warning: {warning}" for warning in self.warnings]
        return "\n".join(lines)


def _format_fact(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(value) or "none"
    return f"{round(value, 2):,}" if isinstance(value, int | float) else str(value)


def graph_facts(graph: Topology) -> dict[str, object]:
    """Return the counts and names that a report shows for a graph that was read from a file.

    `graph.records` holds the edges as the file listed them, self-loops and repeats included.
    """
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
# Parsed graphs
# --------------------------------------------------------------------------------------------------


Attributes: TypeAlias = dict[str, Any]
NodeRecord: TypeAlias = tuple[Any, Attributes]
# The two ids, whether the edge is directed, and its attributes.
EdgeRecord: TypeAlias = tuple[Any, Any, bool, Attributes]


@dataclass
class Parsed:
    """The nodes and edges of a file, before they become a `Topology`.

    `labels` has an entry for each of the n nodes. `sources` and `targets` have one for each of the
    m edges, and hold positions in `labels`. The attributes are arrays of length n or m.

    Attributes:
        two_way: For each edge, whether it runs both ways even in a directed graph. With None,
            each edge becomes one arc if the graph is directed, by the file or by `directed=True`.
        layer: The name of the edge attribute that holds each edge's layer, such as bus or metro.
        extras: Further facts for `Topology.extras`, such as the coordinate reference system.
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
    def from_topology(cls, topology: Topology) -> Parsed:
        """Return a topology's nodes and edges.

        Its `coordinates` are not copied. `build_topology` finds them again only if they are also
        node attributes, with names such as `x` and `y`.
        """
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

    def set_directions(self, is_arc: Array) -> None:
        """Make the graph directed if any edge is an arc (one-way), and mark the rest two-way."""
        self.directed = bool(is_arc.any())
        self.two_way = ~is_arc if self.directed else None


def from_records(
    source: Source,
    nodes: Sequence[NodeRecord],
    edges: Sequence[EdgeRecord],
    *,
    has_types: bool = False,
) -> Parsed:
    """Return the graph of a format that lists its nodes and then its edges.

    Nodes that only an edge names are added, with a warning. `has_types` is as in `attribute`.
    """
    for number, (node_id, _) in enumerate(nodes, start=1):
        if node_id is None:
            raise source.error(f"node number {number} has no id. Give it one.")
    for number, edge in enumerate(edges, start=1):
        if None in edge[:2]:
            raise source.error(f"edge number {number} lacks a source or a target. Add it.")
    n_declared = len(nodes)
    ids = [cells.as_label(node_id) for node_id, _ in nodes]
    ids += [cells.as_label(end) for edge in edges for end in edge[:2]]
    # `as_label` leaves "2.0" as text. Read it as the node 2, unless that would merge two declared
    # nodes.
    whole_ids = cells.with_whole_numbers(ids)
    if len(set(whole_ids[:n_declared])) == n_declared:
        ids = whole_ids

    position: dict[Hashable, int] = {}
    for index, label in enumerate(ids[:n_declared]):
        if position.setdefault(label, index) != index:
            raise source.error(f"two nodes have the id {nodes[index][0]!r}. Give each its own.")
    ends = np.array(
        [position.setdefault(end, len(position)) for end in ids[n_declared:]], dtype=np.int64
    )
    labels = list(position)
    if undeclared := labels[n_declared:]:
        source.warn(f"added nodes that only the edges name: {listing(undeclared)}.")
    node_rows = [attributes for _, attributes in nodes] + [{}] * len(undeclared)
    edge_rows = [attributes for *_, attributes in edges]
    parsed = Parsed(labels, ends[0::2], ends[1::2])
    parsed.node_attributes = attribute_columns(source, node_rows, has_types=has_types)
    parsed.edge_attributes = attribute_columns(source, edge_rows, has_types=has_types)
    parsed.set_directions(np.array([is_arc for _, _, is_arc, _ in edges], dtype=bool))
    return parsed


def from_matrix(graph: Topology) -> Parsed:
    """Return the graph of an adjacency matrix. The edges of a symmetric one run both ways.

    The mask `two_way` matters if the user passes `directed=True`: the matrix states both
    directions, so each edge must then become two arcs.
    """
    parsed = Parsed.from_topology(graph)
    if not graph.directed:
        parsed.two_way = np.ones(len(parsed.sources), dtype=bool)
    return parsed


def from_columns(first: tuple[Array, Array], second: tuple[Array, Array]) -> Parsed:
    """Return the graph whose edges join the ids in two columns of a table.

    Each column is a pair `(codes, labels)`, in which row i holds `labels[codes[i]]`.
    """
    (first_codes, first_labels), (second_codes, second_labels) = first, second
    nodes, labels = pd.factorize(np.concatenate([first_labels, second_labels]))
    sources = nodes[: len(first_labels)][first_codes]
    targets = nodes[len(first_labels) :][second_codes]
    # Find the cell in which each node first appears, counting along each row and then down.
    first_cell = np.full(len(labels), 2 * len(sources))
    np.minimum.at(first_cell, sources, np.arange(0, 2 * len(sources), 2))
    np.minimum.at(first_cell, targets, np.arange(1, 2 * len(sources), 2))
    return in_node_order(labels, sources, targets, first_cell)


def in_node_order(labels: Array, sources: Array, targets: Array, first_seen: Array) -> Parsed:
    """Return the graph with its nodes sorted by id if all ids are integers, or by `first_seen`.

    `first_seen` says for each label how early in the file it appears.
    """
    are_numbers = labels.dtype.kind == "i" or all(type(label) is int for label in labels)
    order = np.argsort(labels if are_numbers else first_seen)
    rank = np.argsort(order).astype(np.int32)
    return Parsed(labels[order].tolist(), rank[sources], rank[targets])


# --------------------------------------------------------------------------------------------------
# Attributes of nodes and edges
# --------------------------------------------------------------------------------------------------


# As programs print numbers: 12, 1.5, 1e-05, 1.2E7 and inf, but not 12E3, 1,200 or +44.
_PRINTED_NUMBER = re.compile(r"-?(\d+(\.\d+([eE][+-]?\d+)?|[eE][+-]\d+)?|\.\d+|[iI]nf(inity)?)")
_TRAILING_ZERO = re.compile(r"-?\d+\.\d+0")
# If any value of a column has more decimals than this, as 51.490 has, its trailing zeros are taken
# to belong to measurements and not to identifiers. The limit is a judgement.
_IDENTIFIER_DECIMALS = 2


class Quoted(str):
    """Text that the file marks as text, by quotes or by a declared type."""


def attribute_columns(
    source: Source, rows: Sequence[Mapping[str, Any]], *, has_types: bool = False
) -> dict[str, Array]:
    """Turn one dict of attributes for each node or edge into one array for each attribute."""
    names = dict.fromkeys(name for row in rows for name in row)
    # Guard the memory against far more cells than a file of this size could fill.
    source.require_plausible(len(names) * len(rows), "attribute values")
    return {
        str(name): attribute(name, [row.get(name) for row in rows], has_types=has_types)
        for name in names
    }


def attribute(name: str, given: Sequence[Any], *, has_types: bool = False) -> Array:
    """Return one attribute's values as an array, with numbers wherever the text spells them.

    Files often mark a number as text, so quotes alone do not keep a value from becoming a number.
    The exceptions are names for display, and identifiers that only look like numbers. A column that
    mixes numbers and words becomes an array of objects.

    `has_types` says that the format declares each attribute's type, as GraphML does. Booleans and
    lists of text then stay as they are declared.
    """
    # `str` strips the mark `Quoted`, so only `given` still tells which values had it.
    values = [cells.clean(str(value)) if isinstance(value, str) else value for value in given]
    # A name is read as an id is: "12" becomes 12, but "007" and "1.50" stay text. `as_column`
    # chooses a dtype for the values, whereas `cells.objects` keeps each as it is.
    if normalised_name(name) in DISPLAY_NAMES:
        return as_column(None if value in (None, "") else cells.as_label(value) for value in values)
    quoted = {
        text for text, original in zip(values, given, strict=True) if isinstance(original, Quoted)
    }
    if _are_identifiers(quoted, has_types):
        return cells.objects(
            [_value_among_identifiers(*pair) for pair in zip(values, given, strict=True)]
        )
    if has_types and any(isinstance(value, bool) for value in values):
        return as_column(values)

    numbers = [_parse_numbers(value, has_types) for value in values]
    if all(number is None for number in numbers):
        # No value is a number, so the column stays text ("NA" may be a code). The exception is
        # unquoted "nan" throughout, which is how programs print a column of missing floats.
        only_nan = {value.lower() for value in values if value is not None} == {"nan"}
        return np.full(len(values), np.nan) if only_nan and not quoted else cells.objects(values)
    # Numbers with gaps (None, or text such as "" and "NA") make a numeric array with NaN.
    pairs = list(zip(values, numbers, strict=True))
    if all(
        isinstance(parsed, int | float) or (parsed is None and (cell or "") in cells.MISSING)
        for cell, parsed in pairs
    ):
        return cells.number_array(numbers)
    return cells.objects([value if number is None else number for value, number in pairs])


def _are_identifiers(quoted: set[str], has_types: bool) -> bool:
    """Return whether these quoted texts would lose something if they were read as numbers.

    One sign is a spelling that no program prints for a number, such as 12E3. The other is a
    trailing zero that matters, in a column with at most `_IDENTIFIER_DECIMALS` decimals. It matters
    if both 1.1 and 1.10 occur. It also does if the file declares 1.10 to be text, unless there are
    several numbers and all have equally many decimals.
    """
    numbers = {text: number for text in quoted if (number := cells.as_number(text)) is not None}
    if not all(map(_PRINTED_NUMBER.fullmatch, numbers)):
        return True
    decimals = {len(text.partition(".")[2]) for text in numbers}
    if not any(map(_TRAILING_ZERO.fullmatch, numbers)) or max(decimals) > _IDENTIFIER_DECIMALS:
        return False
    if len(set(numbers.values())) < len(numbers):  # 1.1 and 1.10
        return True
    is_fixed_format = len(numbers) > 1 and len(decimals) == 1  # 1.50 and 2.25
    return has_types and not is_fixed_format


def _value_among_identifiers(value: Any, given: Any) -> Any:
    """Return a value of a column of identifiers, where only unquoted text becomes a number."""
    number = None if isinstance(given, Quoted) else _parse_numbers(value, has_types=False)
    return value if number is None else number


def _parse_numbers(value: Any, has_types: bool) -> Any:
    """Return the number that a text spells, or None.

    A list becomes a list of numbers if every item is or spells one, unless `has_types` and the file
    declares its items to be text. Otherwise it keeps its items. Any other value, such as a number
    or a boolean, is returned unchanged.
    """
    if not isinstance(value, list):
        return cells.as_number(value) if isinstance(value, str) else value
    items = [str(item) if isinstance(item, str) else item for item in value]
    if has_types and any(isinstance(item, Quoted) for item in value):
        return items
    numbers = [cells.as_number(item) if isinstance(item, str) else item for item in items]
    return items if None in numbers else numbers
