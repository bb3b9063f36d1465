"""The fallback rule: what becomes of a share of load that has no live receiver.

A failed node divides its load into shares, one for each network, and `local.py` gives each share to
the node's live neighbours or linked nodes in that network. If there is none, the option
`System(fallback=...)` decides:

    "network"   The share is spread equally over all live nodes of the network that it was meant
                for. This is the paper's rule, and the default.
    "nearest"   It is split equally among the live nodes of that network that lie the fewest edges
                away, through failed nodes. If no live node can be reached, it is lost.
    "drop"      It is lost.

Lost load is counted against the sender's network, so that the total load is always accounted for.
Load that is spread is added to the network's offset, a single number (see `NodeArrays`).

`fall_back` is the rule. The rest of the file is the search that "nearest" needs. Nodes are given by
their slots, which are their indices in the flat arrays of `arrays.py`.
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
    does not compile the search.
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

# The columns of `NearestTable.by_node`: its distance from live nodes, and its answer's place.
_DEPTH, _BEGIN, _END = range(3)
# The columns of `NearestTable.by_network`. The nodes at the known depth are those in `tabulated`
# from _FRONT to _BACK, and `answers` is in use up to _FILLED.
_MOMENT, _CREDIT, _KNOWN_DEPTH, _FRONT, _BACK, _FILLED = range(6)

_FAR = np.iinfo(np.int64).max  # as a depth: not known. As a search: no live node can be reached


@inline_kernel
def _depth(nodes: NodeArrays, node: int) -> int:
    """Until the table is begun, it holds the depths of an earlier step, of which 0 would count."""
    return 0 if is_alive(nodes.alive, node) else max(nodes.table.by_node[node, _DEPTH], 1)


@inner_kernel
def _unite(nodes: NodeArrays, shell: Array, depth: int, found: Array) -> int:
    """Write to `found` the answers of a shell's nodes at this depth, each live node once."""
    seen, by_node, answers = nodes.seen, nodes.table.by_node, nodes.table.answers
    search = nodes.cursor[SEARCHES]
    count = unsigned(0)
    for node in shell:
        if _depth(nodes, node) != depth:
            continue
        if depth == 0:
            found[count] = node
            count += unsigned(1)
            continue
        begin, end = by_node[node, _BEGIN], by_node[node, _END]
        for at in range(unsigned(begin), unsigned(end)):
            live = answers[at]
            found[count] = live  # no branch: it is kept by moving on
            count += unsigned(seen[live] != search)
            seen[live] = search
        count_work(nodes, end - begin)
    return signed(count)


@inner_kernel
def _search(wiring: Wiring, nodes: NodeArrays, starts: Array, known: int, found: Array) -> int:
    """Search outward from failed nodes, up to the first shell with a depth of `known` or less."""
    nodes.cursor[SEARCHES] += 1
    search, seen, queue = nodes.cursor[SEARCHES], nodes.seen, nodes.queue
    head = tail = signed(0)
    least = signed(_FAR)
    for node in starts:
        seen[node] = max(seen[node], search)
        least = min(least, _depth(nodes, node))
        queue[tail] = node
        tail += 1
    while head < tail:
        shell = queue[head:tail]
        if least <= known:
            return _unite(nodes, shell, least, found)
        head = tail
        edges = unsigned(0)
        for node in shell:
            first, last = wiring.indptr[node], wiring.indptr[node + unsigned(1)]
            edges += last - first
            for entry in range(first, last):
                other = wiring.indices[entry]
                if seen[other] < search:
                    seen[other] = search
                    least = min(least, _depth(nodes, other))
                    queue[unsigned(tail)] = other
                    tail += 1
        count_work(nodes, signed(edges))
    for node in queue[:tail]:  # failed nodes stay failed, so no later search need come this way
        seen[node] = _FAR
    return 0


@inner_kernel
def _begin_table(wiring: Wiring, nodes: NodeArrays, network: int) -> None:
    """Enter the live nodes, at depth 0."""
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
    """Tabulate the nodes of the next depth. If their answers do not fit, the table ends."""
    table, progress = nodes.table, nodes.table.by_network[network]
    first, last = wiring.start[network], wiring.start[network + 1]
    full = last * ANSWERS_FOR_A_NODE - (last - first)  # one answer may hold nearly all nodes
    known, back = progress[_KNOWN_DEPTH], progress[_BACK]
    shell = table.tabulated[progress[_FRONT] : back]
    progress[_FRONT] = back
    for deepest in shell:
        row = wiring.first_incoming_row + deepest
        for entry in range(wiring.indptr[row], wiring.indptr[row + 1]):
            node = wiring.indices[entry]
            if table.by_node[node, _DEPTH] != _FAR:
                continue
            begin = progress[_FILLED]
            if begin > full:
                return
            table.tabulated[back] = node
            start = table.tabulated[back : back + 1]
            progress[_FILLED] += _search(wiring, nodes, start, known, table.answers[begin:])
            table.by_node[node, _DEPTH] = known + 1
            table.by_node[node, _BEGIN] = begin
            table.by_node[node, _END] = progress[_FILLED]
            back += 1
    progress[_KNOWN_DEPTH], progress[_BACK] = known + 1, back


@inner_kernel
def _nearest_live(wiring: Wiring, nodes: NodeArrays, network: int, row: int, ids: Array) -> int:
    """Write to `ids` the live nodes nearest to a row that has none. Returns their number."""
    progress = nodes.table.by_network[network]
    moment = nodes.cursor[RELEASED] + nodes.cursor[FAILED_SO_FAR]  # both only ever rise
    if progress[_MOMENT] != moment:
        first, last = wiring.start[network], wiring.start[network + 1]
        progress[_MOMENT], progress[_KNOWN_DEPTH] = moment, 0
        progress[_FRONT] = -1
        # Beginning the table takes a pass over the network, which the searches must earn first.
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
