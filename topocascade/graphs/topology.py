"""`Topology`, the class that holds one network's graph, and the functions that look into it.

Builders, readers and converters all produce a topology, and the rest of the package reads graphs
only in this form. A node has a *label*, which is what the user calls it, and a *position*, which is
its index in `labels` and in every array with a value for each node.

The edges are held twice. Cascades read a simple graph, without self-loops or parallel edges, in
compressed sparse row (CSR) form: the neighbours of the node at position v are `indices[indptr[v] :
indptr[v + 1]]`. The *records* keep the edges as the user gave them, with their attributes. A
complete graph stores neither, and some builders store no records.

The decorator `@stored(tag)` gives a class the name by which checkpoints know it.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from topocascade._support.checks import counted, require_memory, suggest
from topocascade._support.stored import stored
from topocascade._support.threads import import_igraph, in_calling_thread
from topocascade._support.types import Array, read_only

if TYPE_CHECKING:
    import igraph
    import networkx
    from scipy import sparse


@stored("edge_records")
@dataclass(frozen=True, eq=False)
class EdgeRecords:
    """The edges as the user gave them, with self-loops, parallel edges and attributes.

    Attributes:
        sources: For each record, the position of its first end.
        targets: For each record, the position of its second end.
        attributes: By name, an array with one value for each record.
    """

    sources: Array
    targets: Array
    attributes: Mapping[str, Array]


@stored("topology")
@dataclass(frozen=True, eq=False, repr=False)
class Topology:
    """An immutable graph, as the readers return it and as a sampled network holds it.

    Make one with `from_edges`, a reader or a builder.

    Attributes:
        labels: The nodes' labels, in node order.
        indptr: With `indices`, the neighbours as sorted CSR rows, without self-loops or repeats.
        indices: See `indptr`. A complete graph has neither.
        directed: Whether load follows edges one way only.
        node_attributes: Arrays in node order, by name.
        coordinates: An n × 2 array of x and y, or None.
        records: The edges as they were given, with their attributes, or None.
        extras: What a reader knows of the whole graph, such as a grid's buses, for flows and maps.
    """

    labels: Sequence[Hashable]
    indptr: Array | None = None
    indices: Array | None = None
    directed: bool = False
    node_attributes: Mapping[str, Array] = field(default_factory=dict)
    coordinates: Array | None = None
    records: EdgeRecords | None = None
    extras: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def from_edges(
        cls,
        labels: Sequence[Hashable],
        sources: Array,
        targets: Array,
        *,
        directed: bool = False,
        node_attributes: Mapping[str, Iterable[Any]] | None = None,
        edge_attributes: Mapping[str, Iterable[Any]] | None = None,
        coordinates: Array | None = None,
    ) -> Topology:
        """Build a topology from the positions, in `labels`, of each edge's two ends.

        Args:
            labels: The nodes' labels: any hashable values, each once.
            sources: For each edge, the position of its first end.
            targets: For each edge, the position of its second end.
            directed: Whether load follows an edge from source to target only.
            node_attributes: By name, one value for each node.
            edge_attributes: By name, one value for each edge.
            coordinates: An n × 2 array of x and y. NaN marks a node without a place.

        Returns:
            The topology, which holds copies of all that it was given.

        Raises:
            ValueError: If a label repeats, a position is out of range, or a length is wrong.
            TypeError: If the ends are not numbers, or an attribute is not a list of values.
            MemoryError: If the graph cannot fit.

        >>> Topology.from_edges(["Mill", "Market", "Quay"], [0, 1], [1, 2])
        <Topology: 3 nodes, 2 edges>
        """
        n_nodes, n_edges = len(labels), len(sources)
        require_memory("The graph", n_nodes, n_edges)
        labels = distinct_labels(labels)
        records = EdgeRecords(
            edge_ends("sources", sources, n_nodes, n_edges),
            edge_ends("targets", targets, n_nodes, n_edges),
            attribute_columns("edge", edge_attributes, n_edges),
        )
        matrix = _merge_records(n_nodes, records, np.ones(n_edges, dtype=bool), directed)
        return cls(
            labels,
            read_only(matrix.indptr.astype(np.int64)),
            read_only(matrix.indices.astype(np.uint32)),
            directed,
            attribute_columns("node", node_attributes, n_nodes),
            node_coordinates(coordinates, n_nodes),
            records,
        )

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return len(self.labels)

    @property
    def n_edges(self) -> int:
        """The number of edges, without self-loops, and with parallel edges counted once."""
        if self.indices is None:
            return self.n_nodes * (self.n_nodes - 1) // 2
        return len(self.indices) // (1 if self.directed else 2)

    @property
    def is_complete(self) -> bool:
        """Whether this is `complete(n)`, which stores no edges."""
        return self.indices is None

    @cached_property
    def degree(self) -> Array:
        """Each node's number of edges; in and out together, if directed."""
        if self.indptr is None or self.indices is None:
            return read_only(np.full(self.n_nodes, self.n_nodes - 1))
        degree = np.diff(self.indptr)
        if self.directed:
            degree += np.bincount(self.indices, minlength=self.n_nodes)
        return read_only(degree)

    @cached_property
    def _betweenness(self) -> Array:
        if self.is_complete:
            return np.zeros(self.n_nodes)
        # A worker hands this long call to the thread that waits for it, where Ctrl-C can stop it.
        return np.array(in_calling_thread(self._bare_igraph().betweenness))

    @cached_property
    def _pagerank(self) -> Array:
        if self.is_complete:
            return np.full(self.n_nodes, 1 / self.n_nodes)
        # The solver's last digits vary between runs, and must not decide between equal nodes.
        # Scaling to a mean of 1 keeps the same precision at any size.
        scaled = np.array(self._bare_igraph().pagerank()) * self.n_nodes
        return np.asarray(np.round(scaled, 7) / self.n_nodes)

    @cached_property
    def _position(self) -> dict[Hashable, int]:
        return {label: position for position, label in enumerate(self.labels)}

    def edges(self) -> Array:
        """Return the distinct edges, in ascending order of their ends.

        Returns:
            An array of shape (n_edges, 2), with the positions of each edge's ends. In an
            undirected graph the lower position comes first.

        Raises:
            MemoryError: If the graph is complete, and too large to list them.
        """
        ends = np.column_stack(adjacency_matrix(self).nonzero())
        return ends if self.directed else ends[ends[:, 0] < ends[:, 1]]

    def _bare_igraph(self) -> igraph.Graph:
        """Return the distinct edges as an igraph graph, without labels or attributes."""
        return import_igraph().Graph(n=self.n_nodes, edges=self.edges(), directed=self.directed)

    def to_igraph(self) -> igraph.Graph:
        """Return the graph for igraph, with the labels in the vertex attribute `name`.

        Returns:
            A new graph with the same attributes. One called `name` becomes `display_name`.

        Raises:
            MemoryError: If the graph is complete, and too large to list its edges.
        """
        graph = self._bare_igraph()
        display_name = "display_name"
        while display_name in self.node_attributes:
            display_name += "_"
        for name, column in self.node_attributes.items():
            graph.vs[display_name if name == "name" else name] = column.tolist()
        graph.vs["name"] = list(self.labels)
        for name, values in edge_columns(self, self.edges()).items():
            graph.es[name] = values
        return graph

    def to_networkx(self) -> networkx.Graph:
        """Return the graph for networkx.

        Returns:
            A new graph with the same labels and attributes.

        Raises:
            MemoryError: If the graph is complete, and too large to list its edges.
        """
        import networkx

        graph = networkx.DiGraph() if self.directed else networkx.Graph()
        node_columns = {name: column.tolist() for name, column in self.node_attributes.items()}
        graph.add_nodes_from(
            (label, _attributes_at(node_columns, i)) for i, label in enumerate(self.labels)
        )
        edges = self.edges()
        columns = edge_columns(self, edges)
        graph.add_edges_from(
            (self.labels[u], self.labels[v], _attributes_at(columns, i))
            for i, (u, v) in enumerate(edges.tolist())
        )
        return graph

    def __repr__(self) -> str:
        if self.is_complete:
            return f"complete({self.n_nodes})"
        edges = counted(self.n_edges, "directed edge" if self.directed else "edge")
        return f"<Topology: {counted(self.n_nodes, 'node')}, {edges}>"


CENTRALITIES = ("degree", "betweenness", "pagerank")


def centrality(topology: Topology, name: str) -> Array:
    """Return each node's centrality. `name` is one of `CENTRALITIES`.

    The topology keeps the values, so each centrality is computed only once.
    """
    # Betweenness and PageRank are the cached properties `_betweenness` and `_pagerank`.
    values: Array = topology.degree if name == "degree" else getattr(topology, f"_{name}")
    return values


def find_nodes(topology: Topology, labels: Iterable[Hashable]) -> Array:
    """Return the position of each label, or -1 for a label that the graph does not have."""
    # Labels that are a range always run from 0 (see `distinct_labels`).
    if isinstance(topology.labels, range):  # each label is its own position, so no dict is needed
        labels = list(labels)
        if all(type(label) is int for label in labels):
            return np.array([x if x in topology.labels else -1 for x in labels], dtype=np.int64)
    position = topology._position
    return np.array([position.get(label, -1) for label in labels], dtype=np.int64)


def locate_nodes(topology: Topology, labels: Sequence[Hashable], network: str) -> Array:
    """Return the position of each label, or raise an error that names `network` and the label."""
    positions = find_nodes(topology, labels)
    if (positions < 0).any():
        label = labels[int(positions.argmin())]
        # A reader may have left advice on what its labels are.
        hint = topology.extras.get("label_hint") or (
            f"Its nodes are the whole numbers 0 to {topology.n_nodes - 1}."
            if isinstance(topology.labels, range)
            else suggest(label, topology.labels)
        )
        raise ValueError(f"Network {network!r} has no node {label!r}. {hint}")
    return positions


def adjacency_matrix(topology: Topology, weights: Array | None = None) -> sparse.csr_array:
    """Return the n × n adjacency matrix, with a row for the edges that leave each node.

    Its entries are True, unless `weights` gives a number for each record. The weights of parallel
    edges are added up, and self-loops are left out.
    """
    from scipy import sparse

    n = topology.n_nodes
    if weights is not None and topology.records is not None:
        return _merge_records(n, topology.records, weights, topology.directed)
    if topology.indices is None:
        # The full n × n matrix is built on the way, so ask for several times the edges' room.
        require_memory(f"The edge list of complete({n})", n, 4 * topology.n_edges)
        return sparse.csr_array(~np.eye(n, dtype=bool))
    entries = np.ones(len(topology.indices), dtype=bool)
    return sparse.csr_array((entries, topology.indices.astype(np.int32), topology.indptr), (n, n))


def edge_columns(topology: Topology, edges: Array) -> dict[str, list[Any]]:
    """Return the attributes of `edges`, which are rows of `topology.edges()`, as lists by name.

    Of parallel records the first one gives the values, except that their weights are added up.
    """
    records = topology.records
    if records is None or not records.attributes or not len(edges):
        return {}
    ends = np.column_stack([records.sources, records.targets]).astype(np.int64)
    if not topology.directed:
        ends = np.sort(ends)
    # The edge (u, v) has the key u · n + v.
    to_key = np.array([topology.n_nodes, 1])
    keys, first_record, key_of_record = np.unique(
        ends @ to_key, return_index=True, return_inverse=True
    )
    key_of_edge = np.searchsorted(keys, edges @ to_key)
    merged = {
        name: column[first_record[key_of_edge]] for name, column in records.attributes.items()
    }
    if "weight" in merged and merged["weight"].dtype.kind in "iuf":
        merged["weight"] = np.bincount(key_of_record, records.attributes["weight"])[key_of_edge]
    return {name: column.tolist() for name, column in merged.items()}


def all_labels(topologies: Sequence[Topology]) -> Array:
    """Return the labels of several topologies in one array, each with the type that it had."""
    if all(isinstance(topology.labels, range) for topology in topologies):
        return np.concatenate([np.arange(topology.n_nodes) for topology in topologies])
    labels = [label for topology in topologies for label in topology.labels]
    fit_int64 = all(type(label) is int and abs(label) < 2**63 for label in labels)
    return np.fromiter(labels, dtype=np.int64 if fit_int64 else object, count=len(labels))


def _merge_records(n: int, records: EdgeRecords, values: Array, directed: bool) -> sparse.csr_array:
    """Return the n × n matrix that sums `values`, one for each record, without self-loops."""
    from scipy import sparse

    is_no_loop = records.sources != records.targets
    rows, columns, values = (
        records.sources[is_no_loop],
        records.targets[is_no_loop],
        values[is_no_loop],
    )
    if not directed:
        rows, columns = np.concatenate([rows, columns]), np.concatenate([columns, rows])
        values = np.concatenate([values, values])
    return sparse.coo_array((values, (rows, columns)), shape=(n, n)).tocsr()


def _attributes_at(columns: Mapping[str, list[Any]], index: int) -> dict[str, Any]:
    """Return the attributes of one node or edge, without those that are None."""
    return {name: values[index] for name, values in columns.items() if values[index] is not None}


# --------------------------------------------------------------------------------------------------
# Checking and copying the arguments of `Topology.from_edges`
# --------------------------------------------------------------------------------------------------


def as_column(values: Iterable[Any]) -> Array:
    """Return a read-only array of the values: of numbers if all are numbers, else of objects."""
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "biuf":
        return read_only(values.copy())
    items = list(values)
    kinds = set(map(type, items))
    if all(issubclass(kind, int | float | np.number) for kind in kinds):
        numeric = np.array(items)
        # Beside a float, a long whole number would lose digits: floats are exact up to 2⁵³.
        whole = (item for item in items if isinstance(item, int))
        if numeric.dtype.kind != "f" or all(abs(item) <= 2**53 for item in whole):
            return read_only(numeric)
    return read_only(np.fromiter(items, dtype=object, count=len(items)))


def distinct_labels(labels: Sequence[Hashable]) -> Sequence[Hashable]:
    """Check that no label repeats, and return them as plain Python values.

    The labels 0 … n − 1 become a range, which takes no memory.
    """
    if len(labels) == 0:
        raise ValueError("The graph has no nodes. Give a graph with at least one.")
    if isinstance(labels, range) and labels == range(len(labels)):
        return labels
    plain = tuple(labels)
    if any(issubclass(kind, np.generic) for kind in set(map(type, plain))):
        plain = tuple(label.item() if isinstance(label, np.generic) else label for label in plain)
    if all(type(label) is int and label == i for i, label in enumerate(plain)):
        return range(len(plain))
    if len(set(plain)) < len(plain):
        repeated = next(label for label, count in Counter(plain).items() if count > 1)
        raise ValueError(f"Two nodes have the label {repeated!r}. Give each node its own.")
    return plain


def edge_ends(argument: str, given: Any, n_nodes: int, n_edges: int) -> Array:
    """Check one end of each edge, and return these node positions as a read-only array.

    `argument` is "sources" or "targets", for the error messages.
    """
    advice = f"Give positions in labels: whole numbers from 0 to {n_nodes - 1}."
    ends = np.asarray(given)
    if ends.shape != (n_edges,):
        raise ValueError(
            f"{argument} has shape {ends.shape}, for {counted(n_edges, 'edge')}. Give sources and "
            "targets one position for each edge."
        )
    if ends.dtype == object:
        ends = as_column(ends)
    if n_edges and ends.dtype.kind not in "iuf":
        raise TypeError(f"{argument} holds values such as {ends[:1].tolist()[0]!r}. {advice}")
    valid = (ends >= 0) & (ends < n_nodes)
    if ends.dtype.kind == "f":
        valid &= ends == ends.round()
    if not valid.all():
        edge = int(valid.argmin())
        raise ValueError(f"{argument}[{edge}] is {ends[edge]}. {advice}")
    return read_only(ends.astype(np.int32))


def attribute_columns(
    owner: str, attributes: Mapping[str, Iterable[Any]] | None, count: int
) -> dict[str, Array]:
    """Check that each attribute has `count` values, and return them as read-only arrays.

    `owner` is "node" or "edge", for the error messages.
    """
    advice = f"Give a list or array with one for each {owner}, in order."
    columns = {}
    for name, values in (attributes or {}).items():
        if isinstance(values, str | Mapping | set) or not isinstance(values, Iterable):
            kind = type(values).__name__
            raise TypeError(f"The {owner} attribute {name!r} has a {kind} for values. {advice}")
        columns[name] = as_column(values)
        if len(columns[name]) != count:
            raise ValueError(
                f"The {owner} attribute {name!r} has {counted(len(columns[name]), 'value')} for "
                f"{counted(count, owner)}. {advice}"
            )
    return columns


def node_coordinates(given: Any, n_nodes: int) -> Array | None:
    """Check the coordinates, if there are any, and return them as a read-only n × 2 array."""
    if given is None:
        return None
    advice = f"Give x and y for each node, as a {n_nodes} × 2 array."
    try:
        coordinates = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"coordinates is not an array of numbers. {advice}") from None
    if coordinates.shape != (n_nodes, 2):
        raise ValueError(f"coordinates has shape {coordinates.shape}. {advice}")
    return read_only(coordinates)
