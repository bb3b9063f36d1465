"""The flat arrays in which the local engine keeps a draw's graphs and nodes.

A draw is a system with nothing left to chance. The compiled kernels of `local.py` cannot read its
Python objects, so it is turned into two tuples of arrays: a `Wiring`, which says who can receive
load from whom, and `NodeArrays`, which hold what changes during a cascade.

A node's index in these arrays is its slot. The networks lie one after another, and each is padded
to a whole number of blocks of 64 slots. The padding counts as failed.

A *link* joins nodes of two networks, and an *edge* two nodes of one. A failed node's *share* for a
network is the part of its load that goes there. A node's *position* is its index in its own
network, and k is the number of networks. *Sharing* is how a share is divided among its receivers,
and the *fallback* is what becomes of a share that has no live receiver.

Networks are in one *group* if links, or a complete network, join them. A failed node's *access* to
a network is OPEN if it can send load there: the network is its own, or complete, or holds a node
linked to it. Other networks of its group are JOINED, and get its load only when no open network has
a live node. Those of other groups are APART, and never get any.
"""

from __future__ import annotations

import copy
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
from topocascade.model.system import FALLBACKS, WAYS_OF_SHARING

if TYPE_CHECKING:
    from scipy import sparse


# --------------------------------------------------------------------------------------------------
# The wiring: who can receive from whom
# --------------------------------------------------------------------------------------------------

BLOCK = 64
"""Nodes are scanned in blocks of this many, so that a block's live nodes are one 64-bit word."""

NO_ROW = -1

# The values of `Wiring.sharing`.
EQUAL = WAYS_OF_SHARING.index("equal")
BY_FREE_SPACE = WAYS_OF_SHARING.index("free_space")
BY_CAPACITY = WAYS_OF_SHARING.index("capacity")
BY_DEGREE = WAYS_OF_SHARING.index("degree")
BY_WEIGHT = WAYS_OF_SHARING.index("weight")


class Wiring(NamedTuple):
    """Who can receive load from whom.

    One matrix in compressed sparse row (CSR) form lists the receivers: row r holds the slots
    `indices[indptr[r]:indptr[r + 1]]`. It has four sorts of row:

        row                           holds                            its receivers are
        u, for each slot              the neighbours of u              those, and u itself
        n_slots + r, a "reach row"    several linked nodes with        those
                                      their neighbours, each once
        n_slots + n_reach_rows + r    the linked nodes of reach row r  none
        first_incoming_row + u        the nodes with an edge to u      none

    The last two serve the fallback "nearest", which starts its search at the linked nodes and fills
    its `NearestTable` by following edges backwards. The incoming rows are built only for that
    fallback on directed graphs. Otherwise `first_incoming_row` is 0.

    `receiver_row[j, v]` is the row for node v's share for network j, and in v's own network it
    is row v, since v itself is dead by then. With one link, to u, it is row u, and with several it
    is a reach row. It is NO_ROW if v has no link there, and also where links play no part: if j is
    complete, or either network shares no load.
    """

    start: Array  # by network: its first slot; and then the number of slots
    complete: Array  # by network: whether it is complete, in which case its rows are empty
    indptr: Array
    indices: Array
    receiver_row: Array
    n_reach_rows: int
    first_incoming_row: int
    # Nodes of one kind are in the same network and are linked into the same networks.
    kind: Array  # by slot
    kind_network: Array  # by kind: the network that its nodes are in
    kind_access: Array  # by kind and network: OPEN, JOINED or APART, as `ledger.py` defines them
    fallback: int  # an index into FALLBACKS
    sharing: int  # an index into WAYS_OF_SHARING
    weights: Array  # by CSR entry for BY_WEIGHT, by slot for BY_DEGREE
    link_weight: Array  # by network: what a linked node itself weighs under BY_WEIGHT


def wiring_of(draw: Draw) -> Wiring:
    """Return the wiring of a draw's intact graphs, which is built once and then kept."""
    return draw.graph_memo.get("wiring", lambda: build_wiring(draw, draw.topologies))


def build_wiring(draw: Draw, graphs: Sequence[Topology]) -> Wiring:
    """Return the wiring for a draw with these graphs: its own, or those that cut edges leave.

    Cutting edges changes neither the slots nor the kinds.
    """
    k = len(draw.names)
    start = np.cumsum([0, *((size + BLOCK - 1) // BLOCK * BLOCK for size in draw.sizes)])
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

    # In its own network, a node's row is that of its neighbours.
    receiver_row = np.full((k, n_slots), NO_ROW, dtype=np.int32)
    row_lengths = np.zeros(n_slots, dtype=np.int64)
    for j in range(k):
        slots = slice(start[j], start[j] + draw.sizes[j])
        receiver_row[j, slots] = np.arange(slots.start, slots.stop)
        if j in wired:
            row_lengths[slots] = np.diff(edges[j].indptr)

    # In another network it is the linked node's row, or a new reach row if it has several links.
    reach_rows, linked_rows, n_reach_rows = [], [], 0
    for i, j, sources, targets in _links_both_ways(draw):
        if not draw.shares_load[i] or j not in wired:
            continue
        receiver_row[j, start[i] + sources] = start[j] + targets
        has_several_links = np.bincount(sources)[sources] > 1
        if has_several_links.any():
            nodes, rows = np.unique(sources[has_several_links], return_inverse=True)
            adjacency = edges[j] if draw.sharing == "weight" else adjacency_matrix(graphs[j])
            reach, linked = _reach(adjacency, rows, targets[has_several_links], link_weight[j])
            receiver_row[j, start[i] + nodes] = n_slots + n_reach_rows + np.arange(len(nodes))
            reach_rows.append((j, reach))
            linked_rows.append((j, linked))
            n_reach_rows += len(nodes)

    # Stack all rows into one matrix.
    extra_rows = reach_rows + linked_rows
    lengths = [
        np.zeros(1, dtype=np.int64),
        row_lengths,
        *(np.diff(rows.indptr) for _, rows in extra_rows),
    ]
    # The matrices come in the order of the rows in `lengths`, each with its columns' network.
    parts = [*edges.items(), *extra_rows]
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
        sharing=WAYS_OF_SHARING.index(draw.sharing),
        weights=_weights(draw.sharing, graphs, parts, start),
        link_weight=link_weight,
    )


def _links_both_ways(draw: Draw) -> Iterator[tuple[int, int, Array, Array]]:
    """Yield, for each direction of the links, the two networks and the linked positions in each."""
    for (first, second), (here, there) in draw.links.items():
        yield first, second, here, there
        yield second, first, there, here


def _as_slots(parts: list[tuple[int, Any]], start: Array) -> Array:
    """Concatenate the column indices of CSR matrices, turned from positions into slots.

    Each part is a network's index, and a matrix whose columns are that network's nodes.
    """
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
    """Return `Wiring.weights`, which is empty unless sharing is by weight or by degree."""
    if sharing == "weight":
        return np.concatenate([[], *(rows.data for _, rows in parts)], dtype=float)
    if sharing != "degree":
        return np.zeros(0)
    degrees = np.zeros(start[-1])
    for first, graph in zip(start, graphs, strict=False):
        degrees[first : first + graph.n_nodes] = graph.degree
    return degrees


def _typical_weight(matrix: sparse.csr_array) -> float:
    """Return the mean of the finite edge weights, or 1 if there is none.

    A link has no weight of its own, so the linked node counts as if an average edge led to it.
    """
    finite = matrix.data[np.isfinite(matrix.data)]
    return float(finite.mean()) if len(finite) else 1.0


def _reach(
    adjacency: sparse.csr_array, rows: Array, linked: Array, link_weight: float
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the reach rows for nodes with several links, and the rows of the linked nodes alone.

    Link i belongs to row `rows[i]`, and leads to the node `linked[i]`. A reach row holds the linked
    nodes and their neighbours. One that is reached in several ways has the largest of their
    weights.
    """
    from scipy import sparse

    shape = int(rows.max()) + 1, adjacency.shape[0]
    neighbours = adjacency[linked]
    row = np.concatenate([rows, np.repeat(rows, np.diff(neighbours.indptr))])
    node = np.concatenate([linked, neighbours.indices])
    weight = np.concatenate([np.full(len(rows), link_weight), neighbours.data])
    # `np.unique` finds the first entry for each pair of a row and a node, here the heaviest.
    heaviest = np.argsort(-weight, kind="stable")
    keep = heaviest[np.unique((row * shape[1] + node)[heaviest], return_index=True)[1]]
    return (
        sparse.csr_array((weight[keep], (row[keep], node[keep])), shape=shape),
        sparse.csr_array((np.ones(len(rows)), (rows, linked)), shape=shape),
    )


def _kinds(
    draw: Draw, receiver_row: Array, start: Array, complete: Array
) -> tuple[Array, Array, Array]:
    """Return each slot's kind, each kind's network, and each kind's access to each network.

    It is partition refinement, starting from one kind for each network.
    """
    k = len(complete)
    kind = np.repeat(np.arange(k, dtype=np.uint32), np.diff(start))
    network = np.arange(k)
    reaches = np.zeros((k, 0), dtype=bool)
    for j in range(k):  # split each kind by whether its nodes have receivers in network j
        # Kind c splits into 2c and 2c + 1. Those that occur are then numbered from 0 again.
        finer = 2 * kind + ((receiver_row[j] != NO_ROW) | complete[j])
        present = np.zeros(2 * len(network), dtype=bool)
        present[finer] = True
        kind = (np.cumsum(present) - 1).astype(np.uint32)[finer]
        parent, side = np.divmod(np.flatnonzero(present), 2)
        network = network[parent]
        reaches = np.column_stack([reaches[parent], side == 1])
    same_group = draw.groups[network, None] == draw.groups
    access = np.where(same_group, np.where(reaches, OPEN, JOINED), APART)
    return kind, network, np.ascontiguousarray(access, dtype=np.int8)


# --------------------------------------------------------------------------------------------------
# The nodes' state
# --------------------------------------------------------------------------------------------------

_SLACK = 256  # entries past the last receiver, which are read to prefetch memory

# The counters in `NodeArrays.cursor`: the failed nodes that have released their load, all failed
# nodes, the searches of the fallback "nearest", the changed blocks, and the nodes and edges read.
RELEASED, FAILED_SO_FAR, SEARCHES, DIRTY, WORK = range(5)

ANSWERS_FOR_A_NODE = 128
"""The entries of `NearestTable.answers` for each node, which a network's nodes use as one pool.

That was enough for half of a 1,000 × 1,000 lattice to fail in one piece. Once the pool is full, the
table stops growing and searches go further. Only the part that is written takes up memory.
"""


class Intact(NamedTuple):
    """A draw's nodes before any attack. The first four fields are as in `NodeArrays`."""

    load: Array
    alive: Array
    capacity: Array
    limit: Array
    totals: Array  # 3 × k: each network's nodes, load and capacity


class NearestTable(NamedTuple):
    """The live nodes that are nearest to failed ones, as `fallback.py` keeps them for one step."""

    # k × 6: the step that the table is for, and how far it has got, as `fallback.py` lists.
    # Zeros match no step, so they mark the whole table as out of date.
    by_network: Array
    by_node: Array  # n × 3: its distance from live nodes, and where its list begins and ends
    tabulated: Array  # each network's nodes, by their distance from live ones
    answers: Array  # the lists of nearest live nodes, one after another

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts empty, since most of the memory has never been written."""
        return _empty_table, (len(self.by_network), len(self.by_node))


def _empty_table(k: int, n: int) -> NearestTable:
    return NearestTable(
        by_network=np.zeros((k, 6), dtype=np.int64),
        by_node=np.zeros((n, 3), dtype=np.int64),
        tabulated=np.empty(n, dtype=np.uint32),
        answers=np.empty(n * ANSWERS_FOR_A_NODE, dtype=np.uint32),
    )


class NodeArrays(NamedTuple):
    """The state of all nodes during a cascade, by slot unless a comment says otherwise.

    A node's load is `load[v] + offset[its network]`, so that spreading load over a whole network
    changes one number. A failed node's `load` is -inf, so it is never found overloaded again.
    """

    load: Array
    alive: Array  # a bit for each node and a word for each block, so that it stays in cache
    capacity: Array
    limit: Array  # the load above which a node fails: its capacity, and an allowance for rounding
    offset: Array  # by network: the load that has been spread onto each of its live nodes
    # Lower bounds on limit − load, by block and by network. While the offset stays below such a
    # floor, it overloads no node there, and those nodes need not be checked.
    floor: Array
    network_floor: Array
    # Nodes in order of failure, with the load that each held. Those from cursor[RELEASED] to
    # cursor[FAILED_SO_FAR] have yet to release it.
    order: Array
    held: Array
    cursor: Array
    load_before: Array  # under BY_FREE_SPACE: the load at the start of the step
    # Scratch space for deliveries. Failed nodes are served in batches of at most 64 senders.
    ids: Array  # the slots of the receivers; those of earlier batches stay in front, hence 2 n
    parts: Array  # what each receiver of one sender gets, or each receiver by sender in a batch
    senders: Array  # beside `ids`: the sender's index within its batch
    has_sent: Array  # by place in `order`: whether the node's share found a live receiver
    # For the breadth-first search of the fallback "nearest".
    seen: Array  # the number of the last search that reached the node
    queue: Array
    table: NearestTable
    # By kind: its shares, the step that they are for, and whether its load has nowhere to go.
    shares: Array
    shares_step: Array
    stranded: Array
    # The blocks that have changed, so that a small cascade is undone without a full pass.
    is_dirty: Array
    dirty: Array


# The fields of `NodeArrays` that a cascade changes and that outlast a step, apart from `order` and
# `held`, and those that only serve as scratch space within one.
_STATE = (
    *("load", "alive", "offset", "floor", "network_floor", "cursor", "load_before", "seen"),
    *("shares", "shares_step", "stranded", "is_dirty", "dirty"),
)
_SCRATCH = ("ids", "parts", "senders", "has_sent", "queue")


def copy_of_arrays(nodes: NodeArrays) -> NodeArrays:
    """Return arrays in the same state, which share nothing that a cascade writes to.

    They serve a *fork*, which is a copy of a running cascade that goes on by itself.

    Only what is in use is copied. The rest takes no memory until it is written.
    """
    arrays = {name: getattr(nodes, name).copy() for name in _STATE}
    arrays |= {name: np.empty_like(getattr(nodes, name)) for name in (*_SCRATCH, "order", "held")}
    in_use = slice(nodes.cursor[FAILED_SO_FAR])
    arrays["order"][in_use], arrays["held"][in_use] = nodes.order[in_use], nodes.held[in_use]
    return nodes._replace(**arrays, table=copy.copy(nodes.table))


@inline_kernel
def is_alive(alive: Array, node: int) -> int:
    """Return 1 if the node's bit in `alive` is set, and otherwise 0."""
    word = alive[unsigned(node) // unsigned(BLOCK)]
    return word >> (unsigned(node) % unsigned(BLOCK)) & unsigned(1)  # type: ignore[no-any-return]


@inline_kernel
def count_work(nodes: NodeArrays, amount: int) -> None:
    """Count the nodes or edges read, so that Ctrl-C is noticed even within a long step."""
    nodes.cursor[WORK] = add_work(nodes.cursor[WORK], amount)


def mark_all_dirty(nodes: NodeArrays) -> None:
    """Have the next reset restore every block."""
    nodes.is_dirty[:] = True
    nodes.dirty[:] = np.arange(len(nodes.dirty))
    nodes.cursor[DIRTY] = len(nodes.dirty)


def intact_nodes(draw: Draw, wiring: Wiring) -> Intact:
    """Return a draw's nodes before any attack. They are built once and then kept.

    They depend on loads, so they go in the draw's own `memo`. Its `graph_memo` is shared with other
    draws on the same graphs.
    """
    return draw.memo.get("intact", lambda: _build_intact(draw, wiring))


def _build_intact(draw: Draw, wiring: Wiring) -> Intact:
    """Return the nodes by slot. Padding has the load -inf, which marks it as failed."""
    load = np.full(wiring.start[-1], -np.inf)
    capacity = np.zeros(wiring.start[-1])
    totals = []
    for j, network in enumerate(draw.networks):
        slots = slice(wiring.start[j], wiring.start[j] + draw.sizes[j])
        if draw.shares_load[j]:
            load[slots], capacity[slots] = network.load, network.capacity
        else:  # it has no load to hand on, and is given none
            load[slots] = 0.0
        totals.append((draw.sizes[j], load[slots].sum(), capacity[slots].sum()))
    alive = np.packbits(load >= 0, bitorder="little").view("<u8")
    return Intact(load, alive, capacity, breaking_point(capacity), np.array(totals).T)


def intact_floors(wiring: Wiring, intact: Intact) -> tuple[Array, Array]:
    """Return the least of limit − load before any attack, by block and by network."""
    floor = (intact.limit - intact.load).reshape(-1, BLOCK).min(axis=1)
    return floor, np.minimum.reduceat(floor, wiring.start[:-1] // BLOCK)


def fresh_arrays(wiring: Wiring, intact: Intact) -> NodeArrays:
    """Return the arrays for a new cascade, in which all nodes are intact.

    The floors start at -inf, and the first scan of a block sets its own. `order`, `held` and
    `parts` have one spare entry, since kernels write an entry before they decide to keep it.
    """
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
