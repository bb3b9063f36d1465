"""The flat arrays in which the local engine keeps a draw's graphs and nodes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from topocascade._support.jit import add_work, inline_kernel, unsigned
from topocascade._support.types import Array
from topocascade.engine.ledger import APART, JOINED, OPEN
from topocascade.graphs.edges import edge_weights
from topocascade.graphs.topology import Topology, adjacency_matrix
from topocascade.model.draw import Draw
from topocascade.model.overload import breaking_point
from topocascade.model.system import FALLBACKS, SHARING_RULES

if TYPE_CHECKING:
    from scipy import sparse


# --------------------------------------------------------------------------------------------------
# A draw's graphs and links as flat arrays.
#
# Nodes lie in *slots*: network after network, each padded to whole blocks. One CSR matrix lists
# who receives from whom, in these kinds of row:
#
#     row                           holds                            its receivers are
#     ┌───────────────────────────┐
#     │ u, for each slot          │ the neighbours of u              those, and u itself
#     ├───────────────────────────┤
#     │ n_slots + r               │ several linked nodes, with       those
#     │   (r < n_reach_rows)      │ their neighbours, each once
#     ├───────────────────────────┤
#     │ n_slots + n_reach_rows + r│ the linked nodes of reach row r  none: "nearest" starts here
#     ├───────────────────────────┤
#     │ first_incoming_row + u    │ the nodes with an edge to u      none: "nearest" works backwards
#     └───────────────────────────┘
#
# `receiver_row[j, v]` is the row for node v's share for network j, or NO_ROW without a link there.
# In v's own network it is row v, and v itself is dead by then. With one link, to u, it is row u.
# With several it is a reach row. Where all edges go both ways, the incoming rows are the first
# ones.
# --------------------------------------------------------------------------------------------------


BLOCK = 64
"""Nodes are scanned in blocks of this many."""

NO_ROW = -1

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


# --------------------------------------------------------------------------------------------------
# The arrays in which the graph engine keeps its nodes.
# --------------------------------------------------------------------------------------------------


_SLACK = 256  # entries past the last receiver, which are read when looking ahead

# Positions in `NodeArrays.cursor`.
RELEASED, FAILED_SO_FAR, SEARCHES, DIRTY, WORK = range(5)

ANSWERS_FOR_A_NODE = 128
"""Room in a `NearestTable`: enough for half of a 1,000 × 1,000 lattice to fail in one piece.

Only the part that is written takes up memory.
"""


class Intact(NamedTuple):
    """A draw's nodes before any attack, by slot. Padding counts as failed."""

    load: Array
    alive: Array
    capacity: Array
    limit: Array
    totals: Array  # by network: nodes, load, capacity


class NearestTable(NamedTuple):
    """The live nodes that are nearest to failed ones, as `nearest.py` keeps them for one step."""

    by_network: Array
    by_node: Array
    tabulated: Array  # each network's nodes, by their distance from live ones
    answers: Array

    def cleared(self) -> NearestTable:
        """An empty table that writes into the same room."""
        return self._replace(by_network=np.zeros_like(self.by_network))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts empty, since most of the room has never been written."""
        return _empty_table, (len(self.by_network), len(self.by_node))


def _empty_table(k: int, n: int) -> NearestTable:
    return NearestTable(
        by_network=np.zeros((k, 6), dtype=np.int64),
        by_node=np.zeros((n, 3), dtype=np.int64),
        tabulated=np.empty(n, dtype=np.uint32),
        answers=np.empty(n * ANSWERS_FOR_A_NODE, dtype=np.uint32),
    )


class NodeArrays(NamedTuple):
    """A node's load is `load[v] + offset[its network]`, so that load spread over a whole network
    touches no node. A failed node's `load` is -inf, which no test for overload passes.
    """

    load: Array
    alive: Array  # a bit for each node and a word for each block, so that it stays in cache
    capacity: Array
    limit: Array
    offset: Array
    # At most the least of limit − load, by block and by network. While the offset stays below
    # them, nothing there can fail of it.
    floor: Array
    network_floor: Array
    # Nodes in order of failure, with the load that each held. Those from cursor[RELEASED] to
    # cursor[FAILED_SO_FAR] have yet to release it.
    order: Array
    held: Array
    cursor: Array
    load_before: Array  # under BY_FREE_SPACE: the load at the start of the step
    # Scratch space for deliveries: receivers, what each gets, and from whom in a batch.
    ids: Array
    parts: Array
    senders: Array
    has_sent: Array  # by place in `order`
    # For the search of the "nearest" fallback.
    seen: Array
    queue: Array
    table: NearestTable
    # By kind: its shares, the step that they are for, and whether its load has nowhere to go.
    shares: Array
    shares_step: Array
    stranded: Array
    # The blocks that have changed, so that a small cascade is undone without a full pass.
    is_dirty: Array
    dirty: Array


_CONSTANT = {"capacity", "limit"}
_SCRATCH = {"ids", "parts", "senders", "has_sent", "queue", "table"}
# `order` and `held` only grow at the end, so a fork that runs alone can write into them too.
_SHARED = _CONSTANT | _SCRATCH | {"order", "held"}
STATE = tuple(name for name in NodeArrays._fields if name not in _SHARED)
"""The arrays that a fork of a cascade needs its own copy of."""


@inline_kernel
def is_alive(alive: Array, node: int) -> int:
    word = alive[unsigned(node) // unsigned(BLOCK)]
    return word >> (unsigned(node) % unsigned(BLOCK)) & unsigned(1)  # type: ignore[no-any-return]


@inline_kernel
def count_work(nodes: NodeArrays, amount: int) -> None:
    """Let Ctrl-C in now and then: one step can be long, where many share the same receivers."""
    nodes.cursor[WORK] = add_work(nodes.cursor[WORK], amount)


def mark_all_dirty(nodes: NodeArrays) -> None:
    """Have the next reset restore every block."""
    nodes.is_dirty[:] = True
    nodes.dirty[:] = np.arange(len(nodes.dirty))
    nodes.cursor[DIRTY] = len(nodes.dirty)


def intact_nodes(draw: Draw, wiring: Wiring) -> Intact:
    return draw.memo.get("intact", lambda: _build_intact(draw, wiring))


def _build_intact(draw: Draw, wiring: Wiring) -> Intact:
    load = np.full(wiring.start[-1], -np.inf)
    capacity = np.zeros(wiring.start[-1])
    totals = []
    for j, network in enumerate(draw.networks):
        own = slice(wiring.start[j], wiring.start[j] + draw.sizes[j])
        if draw.shares_load[j]:
            load[own], capacity[own] = network.load, network.capacity
        else:  # it has no load to hand on, and is given none
            load[own] = 0.0
        totals.append((draw.sizes[j], load[own].sum(), capacity[own].sum()))
    alive = np.packbits(load >= 0, bitorder="little").view("<u8")
    return Intact(load, alive, capacity, breaking_point(capacity), np.array(totals).T)


def intact_floors(wiring: Wiring, intact: Intact) -> tuple[Array, Array]:
    """The least room before any attack, by block and by network."""
    floor = (intact.limit - intact.load).reshape(-1, BLOCK).min(axis=1)
    return floor, np.minimum.reduceat(floor, wiring.start[:-1] // BLOCK)


def fresh_arrays(wiring: Wiring, intact: Intact) -> NodeArrays:
    n, k, kinds = len(intact.load), len(wiring.complete), len(wiring.kind_network)
    searched = n if FALLBACKS[wiring.fallback] == "nearest" else 0
    return NodeArrays(
        load=intact.load.copy(),
        alive=intact.alive.copy(),
        capacity=intact.capacity,
        limit=intact.limit,
        offset=np.zeros(k),
        floor=np.full(n // BLOCK, -np.inf),
        network_floor=np.full(k, -np.inf),
        order=np.empty(n + 1, dtype=np.uint32),
        held=np.empty(n + 1),
        cursor=np.zeros(5, dtype=np.int64),
        load_before=intact.load.copy() if wiring.sharing == BY_FREE_SPACE else np.zeros(0),
        ids=np.empty(2 * n + _SLACK, dtype=np.uint32),
        parts=np.empty(n + 1),
        senders=np.empty(2 * n + _SLACK, dtype=np.uint8),
        has_sent=np.empty(n, dtype=bool),
        seen=np.zeros(searched, dtype=np.int64),
        queue=np.empty(searched, dtype=np.uint32),
        table=_empty_table(k, searched),
        shares=np.empty((kinds, k)),
        shares_step=np.zeros(kinds, dtype=np.int64),
        stranded=np.zeros(kinds, dtype=bool),
        is_dirty=np.zeros(n // BLOCK, dtype=bool),
        dirty=np.empty(n // BLOCK, dtype=np.int64),
    )
