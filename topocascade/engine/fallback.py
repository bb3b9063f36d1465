"""The fallback: what becomes of a share of load that has no live receiver.

A failed node divides its load into shares, one for each network, and `local.py` gives each share to
the node's live neighbours or linked nodes in that network. If there is none, the option
`System(fallback=...)` decides:

    "network"   The share is spread equally over all live nodes of the network that it was meant
                for. This is the paper's rule, and the default.
    "nearest"   It is split equally among the live nodes of that network that lie the fewest edges
                away, through failed nodes. If no live node can be reached, it is lost.
    "drop"      It is lost.

Lost load is counted against the sender's network, so that the total load is always accounted for.
Load that is spread goes into the network's offset, one number added to each live node's load.

`fall_back` decides this. The rest of the file is the search that "nearest" needs. Nodes are given
by their slots, which are their indices in the flat arrays of `arrays.py`.

`wiring` lists receivers in compressed sparse rows, and row u holds the neighbours of node u. A
share for the sender's own network uses the sender's row. A share for another network uses the
linked node's row, or NO_ROW if there is no link. In both cases the row's number is also the slot at
which the search starts. A *reach row* serves a node with several links into one network: it holds
the linked nodes and their neighbours, and the row `n_reach_rows` further on holds the linked nodes
alone. Row `first_incoming_row + u` holds the nodes with an edge to u.

`nodes.cursor` holds counters: the nodes that have FAILED_SO_FAR, those of them that have RELEASED
their load, the SEARCHES made, and the WORK, which is the number of nodes and edges read. `signed`
and `unsigned` are casts to 64-bit integers, which serve numba's typing and speed.
"""

import numpy as np

from topocascade._support.jit import inline_kernel, inner_kernel, signed, unsigned
from topocascade._support.types import Array
from topocascade.engine.arrays import (
    ANSWERS_FOR_A_NODE,
    FAILED_SO_FAR,
    NO_ROW,
    RELEASED,
    SEARCHES,
    WORK,
    NodeArrays,
    Wiring,
    count_work,
    is_alive,
)
from topocascade.engine.ledger import LOST
from topocascade.model.system import FALLBACKS

# The values of `Wiring.fallback`. Any other is "drop".
_NETWORK = FALLBACKS.index("network")
_NEAREST = FALLBACKS.index("nearest")

# The fates of a share that goes to no single receiver. They stand in place of a count of receivers.
SPREAD, DROPPED = -2, -3


@inline_kernel
def fall_back(
    wiring: Wiring, nodes: NodeArrays, node: int, network: int, ids: Array, may_search: bool | None
) -> int:
    """Decide the fate of a failed node's share for a network in which it has no live receiver.

    Returns SPREAD, DROPPED, or the number of nearest live nodes, which it has written to `ids`.
    A caller that knows `needs_search` to be false may pass None for `may_search`, and numba then
    does not compile the search. Any other value, even False, allows the search.
    """
    if spreads_over_network(wiring):
        return SPREAD
    if may_search is not None:
        row = wiring.receiver_row[network, node]
        if wiring.fallback == _NEAREST and row != NO_ROW:
            count = _nearest_live(wiring, nodes, network, signed(row), ids)
            if count > 0:
                return count
    return DROPPED


@inline_kernel
def spreads_over_network(wiring: Wiring) -> bool:
    """Return whether a share without a receiver is spread over its whole network."""
    return wiring.fallback == _NETWORK


def needs_search(wiring: Wiring) -> bool:
    """Return whether a share without a receiver goes to the nearest live nodes."""
    return wiring.fallback == _NEAREST


@inline_kernel
def book_lost(wiring: Wiring, totals: Array, node: int, amount: float) -> None:
    """Count load as lost by a failed node's network. `totals` is this step's row of the ledger."""
    totals[LOST, wiring.kind_network[wiring.kind[node]]] += amount


# --------------------------------------------------------------------------------------------------
# The search for the nearest live nodes
# --------------------------------------------------------------------------------------------------

# A breadth-first search finds them. In a large failed region each node's search would cross most of
# it, so the answers are also tabulated from the region's edge inward, one depth at a time:
#
#     live   depth 1   depth 2   not yet tabulated
#       a ────── {a}
#                   ╲
#                    {a, b} ────── v       v's search ends one edge away, with {a, b}
#                   ╱
#       b ────── {b}
#
# A node's depth is its distance from the live nodes, and its answer is the set of those at that
# distance. A search ends at the first nodes that are in the table, and unites their answers. That
# gives the same nodes, in the same order, as if it had gone on. The table holds for one step. It is
# given about as much work as the searches have done, so a few short ones never pay for it.

# The columns of `NearestTable.by_node`: a node's depth, and the span of its answer in `answers`.
_DEPTH, _BEGIN, _END = range(3)
# The columns of `NearestTable.by_network`. _MOMENT identifies the step for which the table holds.
# _CREDIT is the work that the searches have done, less that spent on the table. All nodes up to
# _KNOWN_DEPTH have answers, and those at that depth are `tabulated[_FRONT:_BACK]`; _FRONT is -1
# until the table is begun. `answers` is in use up to _FILLED. Each network has its own stretch of
# `answers`, with ANSWERS_FOR_A_NODE entries for each of its slots, which its nodes use as one pool.
_MOMENT, _CREDIT, _KNOWN_DEPTH, _FRONT, _BACK, _FILLED = range(6)

# As a depth, this means "not known". In `nodes.seen` it marks a node from which no live node can be
# reached, so that every later search takes it as visited.
_FAR = np.iinfo(np.int64).max


@inner_kernel
def _nearest_live(wiring: Wiring, nodes: NodeArrays, network: int, row: int, ids: Array) -> int:
    """Write to `ids` the live nodes nearest to a failed node, and return their number.

    `row` is the node's row of receivers in this network (see `Wiring`), all of whom have failed.
    Unless it is a reach row, it is also the slot of a failed node: the sender or its linked node.
    """
    progress = nodes.table.by_network[network]
    # Neither counter falls during a cascade, so the same sum means that no more nodes have failed.
    moment = nodes.cursor[RELEASED] + nodes.cursor[FAILED_SO_FAR]
    if progress[_MOMENT] != moment:
        first, last = wiring.start[network], wiring.start[network + 1]
        progress[_MOMENT], progress[_KNOWN_DEPTH] = moment, 0
        progress[_FRONT] = -1
        # Beginning the table takes a pass over the network, which the searches must earn first.
        # The credit therefore starts at minus the number of its slots and edges.
        progress[_CREDIT] = first - last - signed(wiring.indptr[last] - wiring.indptr[first])
    if progress[_CREDIT] > 0 and progress[_FRONT] < 0:
        _begin_table(wiring, nodes, network)
    while progress[_CREDIT] > 0 and progress[_FRONT] < progress[_BACK]:
        before = nodes.cursor[WORK]
        _deepen(wiring, nodes, network)
        progress[_CREDIT] -= nodes.cursor[WORK] - before

    ids[0] = row
    starts = ids[:1]
    if row >= len(nodes.load):  # a reach row, whose search starts at its linked nodes
        linked = row + wiring.n_reach_rows
        starts = wiring.indices[wiring.indptr[linked] : wiring.indptr[linked + 1]]
    before = nodes.cursor[WORK]
    count = _search(wiring, nodes, starts, progress[_KNOWN_DEPTH], ids)
    progress[_CREDIT] += nodes.cursor[WORK] - before
    return count


@inner_kernel
def _search(
    wiring: Wiring, nodes: NodeArrays, starts: Array, known_depth: int, nearest: Array
) -> int:
    """Search breadth-first from failed nodes, and write the nearest live nodes to `nearest`.

    A shell is the set of nodes at one distance from `starts`. The search ends at the first shell
    that holds a node of depth `known_depth` or less. Returns the number of live nodes, or 0 if none
    can be reached. Each search has a serial number, which it writes to `nodes.seen`.
    """
    nodes.cursor[SEARCHES] += 1
    search, seen, queue = nodes.cursor[SEARCHES], nodes.seen, nodes.queue
    head = tail = signed(0)
    least_depth = signed(_FAR)
    for node in starts:
        seen[node] = max(seen[node], search)
        least_depth = min(least_depth, _depth(nodes, node))
        queue[tail] = node
        tail += 1
    while head < tail:
        shell = queue[head:tail]
        if least_depth <= known_depth:
            return _unite(nodes, shell, least_depth, nearest)
        head = tail
        edges = unsigned(0)
        for node in shell:
            first, last = wiring.indptr[node], wiring.indptr[node + unsigned(1)]
            edges += last - first
            for entry in range(first, last):
                other = wiring.indices[entry]
                if seen[other] < search:
                    seen[other] = search
                    least_depth = min(least_depth, _depth(nodes, other))
                    queue[unsigned(tail)] = other
                    tail += 1
        count_work(nodes, signed(edges))
    for node in queue[:tail]:  # failed nodes stay failed, so no later search need come this way
        seen[node] = _FAR
    return 0


@inline_kernel
def _depth(nodes: NodeArrays, node: int) -> int:
    """Return a node's distance from the live nodes, as far as the table knows it.

    Until the table is begun it holds the depths of an earlier step, in which a node that has since
    failed may have had depth 0. Hence a failed node's depth is taken to be at least 1.
    """
    return 0 if is_alive(nodes.alive, node) else max(nodes.table.by_node[node, _DEPTH], 1)


@inner_kernel
def _unite(nodes: NodeArrays, shell: Array, depth: int, nearest: Array) -> int:
    """Write to `nearest` the union of the answers of a shell's nodes that have this depth.

    Returns the size of the union.
    """
    seen, by_node, answers = nodes.seen, nodes.table.by_node, nodes.table.answers
    search = nodes.cursor[SEARCHES]
    count = unsigned(0)
    for node in shell:
        if _depth(nodes, node) != depth:
            continue
        if depth == 0:
            nearest[count] = node
            count += unsigned(1)
            continue
        begin, end = by_node[node, _BEGIN], by_node[node, _END]
        for entry in range(unsigned(begin), unsigned(end)):
            live = answers[entry]
            nearest[count] = live  # always written, and kept only if the count then rises
            count += unsigned(seen[live] != search)
            seen[live] = search
        count_work(nodes, end - begin)
    return signed(count)


@inner_kernel
def _begin_table(wiring: Wiring, nodes: NodeArrays, network: int) -> None:
    """Start a network's table by entering its live nodes, at depth 0."""
    table, progress = nodes.table, nodes.table.by_network[network]
    first, last = wiring.start[network], wiring.start[network + 1]
    progress[_FRONT] = progress[_BACK] = first
    progress[_FILLED] = first * ANSWERS_FOR_A_NODE
    for node in range(first, last):
        table.by_node[node, _DEPTH] = _FAR
        if is_alive(nodes.alive, node):
            table.by_node[node, _DEPTH] = 0
            table.tabulated[progress[_BACK]] = node
            progress[_BACK] += 1


@inner_kernel
def _deepen(wiring: Wiring, nodes: NodeArrays, network: int) -> None:
    """Tabulate the nodes of the next depth. If their answers do not fit, the table ends.

    The early return leaves _FRONT equal to _BACK, which stops further calls in this step. It also
    leaves _KNOWN_DEPTH as it was, so that no search uses the unfinished depth.
    """
    table, progress = nodes.table, nodes.table.by_network[network]
    first, last = wiring.start[network], wiring.start[network + 1]
    # One answer may hold nearly all of the network's nodes, so that much space must be left.
    last_safe_begin = last * ANSWERS_FOR_A_NODE - (last - first)
    known_depth, back = progress[_KNOWN_DEPTH], progress[_BACK]
    shell = table.tabulated[progress[_FRONT] : back]
    progress[_FRONT] = back
    for deepest in shell:
        row = wiring.first_incoming_row + deepest
        for entry in range(wiring.indptr[row], wiring.indptr[row + 1]):
            node = wiring.indices[entry]
            if table.by_node[node, _DEPTH] != _FAR:
                continue
            begin = progress[_FILLED]
            if begin > last_safe_begin:
                return
            table.tabulated[back] = node
            start = table.tabulated[back : back + 1]
            progress[_FILLED] += _search(wiring, nodes, start, known_depth, table.answers[begin:])
            table.by_node[node, _DEPTH] = known_depth + 1
            table.by_node[node, _BEGIN] = begin
            table.by_node[node, _END] = progress[_FILLED]
            back += 1
    progress[_KNOWN_DEPTH], progress[_BACK] = known_depth + 1, back
