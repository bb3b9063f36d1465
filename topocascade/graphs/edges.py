"""Looking up a graph's edges by their ends, removing some, and reading their weights.

An edge's *position* is its row in `topology.edges()`, which lists each pair of neighbours once and
has no self-loops. The *records* of a topology are its edges as the user gave them, so several
records may belong to one edge. A node's *label* is what the user calls it, and its position is its
index. An edge runs from its *tail* to its *head*. An *entry* is an element of `topology.indices`,
the nodes' neighbour lists laid end to end, which `topology.indptr` divides into rows. An undirected
edge has two entries.

`topology.edges()` is sorted by tail and then by head. An undirected edge has its lower end as the
tail, and in a directed graph a → b and b → a are two edges. A complete graph has no entries
(`indptr` is None). A generated graph has no records, and each edge then counts as one.
"""

import dataclasses
import weakref
from collections.abc import Hashable, Sequence
from functools import cached_property
from numbers import Real

import numpy as np

from topocascade._support.checks import listing, suggest
from topocascade._support.types import Array, read_only
from topocascade.graphs.builders import Builder
from topocascade.graphs.topology import EdgeRecords, Topology, adjacency_matrix, find_nodes

Pair = tuple[Hashable, Hashable]


class _Index:
    """Finds edges by their ends, by binary search among the keys tail · n + head.

    It holds no reference to the topology, so that `_INDICES` can drop it when the topology goes.
    """

    def __init__(self, topology: Topology) -> None:
        self.ends = read_only(topology.edges().astype(np.int64))
        self._n, self._directed = topology.n_nodes, topology.directed
        self._rows, self._records = (topology.indptr, topology.indices), topology.records
        # The keys ascend. A last one beyond all others keeps every search within the array.
        self._keys = np.append(self.ends[:, 0] * self._n + self.ends[:, 1], self._n**2)

    def find(self, tails: Array, heads: Array) -> Array:
        """Return the position of the edge between each pair of node positions, or -1."""
        if not self._directed:
            tails, heads = np.minimum(tails, heads), np.maximum(tails, heads)
        keys = tails.astype(np.int64) * self._n + heads
        positions = np.searchsorted(self._keys, keys)
        return np.where(
            (self._keys[positions] == keys) & (tails >= 0) & (heads >= 0), positions, -1
        )

    @cached_property
    def of_entries(self) -> Array:
        """The position of the edge that each entry of `topology.indices` belongs to."""
        indptr, indices = self._rows
        assert indptr is not None
        assert indices is not None
        return self.find(np.repeat(np.arange(self._n), np.diff(indptr)), indices)

    @cached_property
    def of_records(self) -> Array:
        """The position of the edge that each record belongs to, or -1 for a self-loop."""
        assert self._records is not None
        return self.find(self._records.sources, self._records.targets)


_INDICES: weakref.WeakKeyDictionary[Topology, _Index] = weakref.WeakKeyDictionary()


def _index(topology: Topology) -> _Index:
    """Return the topology's index, which is built on first use."""
    if topology not in _INDICES:
        _INDICES[topology] = _Index(topology)
    return _INDICES[topology]


def edge_ends(topology: Topology) -> Array:
    """Return `topology.edges()` as a read-only array that is computed only once."""
    return _index(topology).ends


def edge_labels(topology: Topology, position: int) -> Pair:
    """Return the labels of the two ends of the edge at this position."""
    tail, head = edge_ends(topology)[position].tolist()
    return topology.labels[tail], topology.labels[head]


def find_edges(topology: Topology, pairs: Sequence[Pair]) -> Array:
    """Return the position of the edge between each pair of labels, or -1 if there is none."""
    tails, heads = (find_nodes(topology, [pair[side] for pair in pairs]) for side in (0, 1))
    return _index(topology).find(tails, heads)


def edges_of_records(topology: Topology) -> Array:
    """Return the position of the edge that each record belongs to, or -1 for a self-loop."""
    if topology.records is None:
        return np.arange(topology.n_edges)
    return _index(topology).of_records


def edges_of_entries(topology: Topology) -> Array:
    """Return the position of the edge that each entry of `topology.indices` belongs to."""
    return _index(topology).of_entries


def has_parallel_edges(topology: Topology) -> bool:
    """Return whether any two records, other than self-loops, join the same pair of nodes."""
    records = topology.records
    if records is None:
        return False
    return int(np.count_nonzero(records.sources != records.targets)) > topology.n_edges


def without_edges(topology: Topology, positions: Array) -> Topology:
    """Return the graph with all its nodes, but without these edges and all their records.

    Self-loops stay among the records, and the `extras` (such as geometry) are dropped. The
    graph must not be complete, and `positions` must not hold the -1 of an edge that was not found.
    """
    assert topology.indptr is not None
    assert topology.indices is not None
    index = _index(topology)
    # A self-loop's record has the position -1, and so reads the spare last value, which stays True.
    kept = np.ones(len(index.ends) + 1, dtype=bool)
    kept[positions] = False
    removed_entries = np.flatnonzero(~kept[index.of_entries])
    records = topology.records
    if records is not None:
        is_record_kept = kept[index.of_records]
        attributes = {name: column[is_record_kept] for name, column in records.attributes.items()}
        records = EdgeRecords(
            records.sources[is_record_kept], records.targets[is_record_kept], attributes
        )
    return dataclasses.replace(
        topology,
        # Each row starts earlier by the number of entries removed before it.
        indptr=read_only(topology.indptr - np.searchsorted(removed_entries, topology.indptr)),
        indices=read_only(np.delete(topology.indices, removed_entries)),
        records=records,
        # Some extras have a value for each record, and would no longer fit. They serve only to draw
        # the graph, or to turn its edges into nodes with `line_graph`.
        extras={},
    )


def suggest_edge(topology: Topology, pair: Pair) -> str:
    """Return a hint for an error message, which points from a missing edge to the nearest ones."""
    from scipy.sparse import csgraph

    nodes, ends = find_nodes(topology, pair), edge_ends(topology)
    if (nodes < 0).any():
        # An unknown node is at -1, so the minimum is that one, and the maximum the other end.
        unknown = pair[int(nodes.argmin())]
        at_other_end = np.flatnonzero((ends == nodes.max()).any(axis=1))
        nearby = [edge_labels(topology, position) for position in at_other_end.tolist()]
        hint = suggest(pair, nearby) if nearby else suggest(unknown, topology.labels)
        return f"There is no node {unknown!r}. {hint}"
    # The caller did not find the pair, so its reverse can exist only in a directed graph.
    if find_edges(topology, [pair[::-1]])[0] >= 0:
        return f"Its edges are directed. Did you mean {pair[::-1]!r}?"
    touching = np.flatnonzero(np.isin(ends, nodes).any(axis=1))
    if not len(touching):
        return "Neither end has any edge."
    graph = adjacency_matrix(topology)
    hops = csgraph.dijkstra(graph, directed=False, indices=nodes, unweighted=True)
    # `hops` has a row for each of the two named nodes. For each edge, add up the hops from each of
    # them to the edge's nearer end.
    hops_away = hops[:, ends[touching]].min(axis=2).sum(axis=0)
    nearest = [edge_labels(topology, p) for p in touching[np.argsort(hops_away, kind="stable")[:5]]]
    others = f" Others at these nodes: {listing(nearest[1:], 3)}." if nearest[1:] else ""
    return f"Did you mean {nearest[0]!r}?{others}"


def edge_weights(name: str, topology: Topology | Builder) -> Array:
    """Return the `weight` of each record, checked for `sharing="weight"` in the network `name`.

    With that option a failed node's load is split in proportion to its edges' weights. A `Builder`,
    which is a recipe for a graph, has none.
    """
    records = topology.records if isinstance(topology, Topology) else None
    if records is not None and not len(records.sources):
        return np.zeros(0)  # a graph without edges needs no weights
    if isinstance(topology, Builder) or records is None or "weight" not in records.attributes:
        raise ValueError(
            f"sharing='weight' needs edge weights, and network {name!r} has none. Give its edges "
            "an attribute named 'weight', or choose another sharing rule."
        )
    column = records.attributes["weight"]
    if column.dtype.kind in "biuf":
        weights = column.astype(float)
    else:
        weights = np.array([w if isinstance(w, Real) else np.nan for w in column], float)
    if not (weights >= 0).all():
        bad = int(np.argmin(weights >= 0))
        ends = topology.labels[records.sources[bad]], topology.labels[records.targets[bad]]
        raise ValueError(
            f"Network {name!r}: the weight of edge {ends!r} is {column.tolist()[bad]!r}. With "
            "sharing='weight', give every edge a number of at least 0."
        )
    return weights
