"""A draw's graphs and links as flat arrays.

Nodes lie in *slots*: network after network, each padded to whole blocks. One CSR matrix lists
who receives from whom, in these kinds of row:

    row                           holds                            its receivers are
    ┌───────────────────────────┐
    │ u, for each slot          │ the neighbours of u              those, and u itself
    ├───────────────────────────┤
    │ n_slots + r               │ several linked nodes, with       those
    │   (r < n_reach_rows)      │ their neighbours, each once
    ├───────────────────────────┤
    │ n_slots + n_reach_rows + r│ the linked nodes of reach row r  none: "nearest" starts here
    ├───────────────────────────┤
    │ first_incoming_row + u    │ the nodes with an edge to u      none: "nearest" works back by it
    └───────────────────────────┘

`receiver_row[j, v]` is the row for node v's share for network j, or NO_ROW without a link there.
In v's own network it is row v, and v itself is dead by then. With one link, to u, it is row u.
With several it is a reach row. Where all edges go both ways, the incoming rows are the first ones.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from topocascade._support.types import Array
from topocascade.engine.access import APART, JOINED, OPEN
from topocascade.graphs.edges import edge_weights
from topocascade.graphs.topology import Topology, adjacency_matrix
from topocascade.model.draw import Draw
from topocascade.model.system import FALLBACKS, SHARING_RULES

if TYPE_CHECKING:
    from scipy import sparse

BLOCK = 64
"""Nodes are scanned in blocks of this many."""

NO_ROW = -1

NETWORK = FALLBACKS.index("network")
NEAREST = FALLBACKS.index("nearest")
EQUAL = SHARING_RULES.index("equal")
BY_FREE_SPACE = SHARING_RULES.index("free_space")
BY_CAPACITY = SHARING_RULES.index("capacity")
BY_DEGREE = SHARING_RULES.index("degree")
BY_WEIGHT = SHARING_RULES.index("weight")


class Wiring(NamedTuple):
    """Who can receive from whom."""

    start: Array  # by network: its first slot; and then the number of slots
    complete: Array
    indptr: Array
    indices: Array
    receiver_row: Array
    n_reach_rows: int
    first_incoming_row: int
    # Nodes of one kind are in the same network and are linked into the same networks.
    kind: Array
    kind_network: Array
    kind_access: Array
    fallback: int
    sharing: int
    weights: Array  # by CSR entry for BY_WEIGHT, by slot for BY_DEGREE
    link_weight: Array  # by network: what a linked node itself weighs under BY_WEIGHT


def wiring_of(draw: Draw) -> Wiring:
    return draw.graph_memo.get("wiring", lambda: build_wiring(draw, draw.topologies))


def build_wiring(draw: Draw, graphs: Sequence[Topology]) -> Wiring:
    """`graphs` are the draw's own, or those that cut edges leave. Slots and kinds are the same."""
    k = len(draw.names)
    start = np.cumsum([0, *(-(-size // BLOCK) * BLOCK for size in draw.sizes)])
    n_slots = int(start[-1])
    complete = np.array([graph.is_complete for graph in graphs])
    # The networks whose edges carry shared load.
    wired = [j for j in range(k) if draw.shares_load[j] and not complete[j]]
    edges: dict[int, Any] = {j: graphs[j] for j in wired}  # all have `indptr` and `indices`
    link_weight = np.ones(k)
    if draw.sharing == "weight":
        for j in wired:
            edges[j] = adjacency_matrix(graphs[j], edge_weights(draw.names[j], graphs[j]))
            link_weight[j] = _typical_weight(edges[j])

    receiver_row = np.full((k, n_slots), NO_ROW, dtype=np.int32)
    row_lengths = np.zeros(n_slots, dtype=np.int64)
    for j in range(k):
        own = slice(start[j], start[j] + draw.sizes[j])
        receiver_row[j, own] = np.arange(own.start, own.stop)
        if j in wired:
            row_lengths[own] = np.diff(edges[j].indptr)

    reach_rows, anchor_rows, n_reach_rows = [], [], 0
    for i, j, sources, targets in _links_both_ways(draw):
        if not draw.shares_load[i] or j not in wired:
            continue
        receiver_row[j, start[i] + sources] = start[j] + targets
        several = np.bincount(sources)[sources] > 1
        if several.any():
            nodes, rows = np.unique(sources[several], return_inverse=True)
            adjacency = edges[j] if draw.sharing == "weight" else adjacency_matrix(graphs[j])
            reach, anchors = _reach(adjacency, rows, targets[several], link_weight[j])
            receiver_row[j, start[i] + nodes] = n_slots + n_reach_rows + np.arange(len(nodes))
            reach_rows.append((j, reach))
            anchor_rows.append((j, anchors))
            n_reach_rows += len(nodes)

    further = reach_rows + anchor_rows
    lengths = [
        np.zeros(1, dtype=np.int64),
        row_lengths,
        *(np.diff(rows.indptr) for _, rows in further),
    ]
    parts = [*edges.items(), *further]
    first_incoming_row = 0
    if draw.fallback == "nearest" and any(graphs[j].directed for j in wired):
        first_incoming_row = n_slots + 2 * n_reach_rows
        lengths.append(np.zeros(n_slots, dtype=np.int64))
        for j in wired:
            incoming = adjacency_matrix(graphs[j]).T.tocsr()
            lengths[-1][start[j] : start[j] + draw.sizes[j]] = np.diff(incoming.indptr)
            parts.append((j, incoming))
    kind, kind_network, kind_access = _kinds(draw, receiver_row, start, complete)
    return Wiring(
        start=start,
        complete=complete,
        indptr=np.cumsum(np.concatenate(lengths)).astype(np.uint64),
        indices=_as_slots(parts, start),
        receiver_row=receiver_row,
        n_reach_rows=n_reach_rows,
        first_incoming_row=first_incoming_row,
        kind=kind,
        kind_network=kind_network,
        kind_access=kind_access,
        fallback=FALLBACKS.index(draw.fallback),
        sharing=SHARING_RULES.index(draw.sharing),
        weights=_weights(draw.sharing, graphs, parts, start),
        link_weight=link_weight,
    )


def _links_both_ways(draw: Draw) -> Iterator[tuple[int, int, Array, Array]]:
    for (first, second), (here, there) in draw.links.items():
        yield first, second, here, there
        yield second, first, there, here


def _as_slots(parts: list[tuple[int, Any]], start: Array) -> Array:
    """The entries of CSR matrices one after another, each a position in the network beside it."""
    indices = np.empty(sum(len(rows.indices) for _, rows in parts), dtype=np.uint32)
    filled = 0
    for network, rows in parts:
        part = indices[filled : filled + len(rows.indices)]
        np.add(rows.indices, np.uint32(start[network]), out=part, casting="unsafe")
        filled += len(part)
    return indices


def _weights(
    sharing: str, graphs: Sequence[Topology], parts: list[tuple[int, Any]], start: Array
) -> Array:
    if sharing == "weight":
        return np.concatenate([[], *(rows.data for _, rows in parts)], dtype=float)
    if sharing != "degree":
        return np.zeros(0)
    degrees = np.zeros(start[-1])
    for first, graph in zip(start, graphs, strict=False):
        degrees[first : first + graph.n_nodes] = graph.degree
    return degrees


def _typical_weight(matrix: sparse.csr_array) -> float:
    finite = matrix.data[np.isfinite(matrix.data)]
    return float(finite.mean()) if len(finite) else 1.0


def _reach(
    adjacency: sparse.csr_array, rows: Array, linked: Array, link_weight: float
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Rows of linked nodes with their neighbours, each once at its largest weight, and without."""
    from scipy import sparse

    shape = int(rows.max()) + 1, adjacency.shape[0]
    around = adjacency[linked]
    row = np.concatenate([rows, np.repeat(rows, np.diff(around.indptr))])
    node = np.concatenate([linked, around.indices])
    weight = np.concatenate([np.full(len(rows), link_weight), around.data])
    heaviest = np.argsort(-weight, kind="stable")
    keep = heaviest[np.unique((row * shape[1] + node)[heaviest], return_index=True)[1]]
    return (
        sparse.csr_array((weight[keep], (row[keep], node[keep])), shape=shape),
        sparse.csr_array((np.ones(len(rows)), (rows, linked)), shape=shape),
    )


def _kinds(
    draw: Draw, receiver_row: Array, start: Array, complete: Array
) -> tuple[Array, Array, Array]:
    """Each slot's kind, each kind's network, and each kind's access to each network."""
    k = len(complete)
    kind = np.repeat(np.arange(k, dtype=np.uint32), np.diff(start))
    network = np.arange(k)
    reaches = np.zeros((k, 0), dtype=bool)
    for j in range(k):  # split each kind by whether its nodes have receivers in network j
        finer = 2 * kind + ((receiver_row[j] != NO_ROW) | complete[j])
        present = np.zeros(2 * len(network), dtype=bool)
        present[finer] = True
        kind = (np.cumsum(present) - 1).astype(np.uint32)[finer]
        parent, side = np.divmod(np.flatnonzero(present), 2)
        network = network[parent]
        reaches = np.column_stack([reaches[parent], side == 1])
    joined = draw.groups[network, None] == draw.groups
    access = np.where(joined, np.where(reaches, OPEN, JOINED), APART)
    return kind, network, np.ascontiguousarray(access, dtype=np.int8)
