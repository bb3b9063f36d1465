"""Local redistribution: a failed node's load goes to its neighbours and linked nodes."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from topocascade._support.jit import (
    inline_kernel,
    inner_kernel,
    lean_kernel,
    lowest_bit,
    prefetch,
    signed,
    simd_kernel,
    unsigned,
)
from topocascade._support.types import Array
from topocascade.engine.arrays import (
    BLOCK,
    BY_CAPACITY,
    BY_DEGREE,
    BY_FREE_SPACE,
    BY_WEIGHT,
    DIRTY,
    EQUAL,
    FAILED_SO_FAR,
    NO_ROW,
    RELEASED,
    NodeArrays,
    Wiring,
    count_work,
    is_alive,
)
from topocascade.engine.fallback import SPREAD, book_lost, fall_back, needs_search
from topocascade.engine.ledger import ALIVE, advancing, book_failures, open_shares, receive
from topocascade.model.overload import TIE

# --------------------------------------------------------------------------------------------------
# Who receives a failed node's share, and how much each gets: sharing and fallback.
# --------------------------------------------------------------------------------------------------


# What `allot` returns for a complete network, whose shares are added up and then divided at once.
POOLED = -1


@inline_kernel
def live_receivers(
    wiring: Wiring, nodes: NodeArrays, row: int, ids: Array, at: int, sender: int
) -> int:
    """Write a row's live nodes to `ids` from position `at`, and `sender` beside each.

    Returns the position after them.
    """
    if row == NO_ROW:
        return at
    alive, senders = nodes.alive, nodes.senders
    end = unsigned(at)
    node = unsigned(row)
    # No branch on `alive`: write every node, and keep it by moving on.
    for entry in range(wiring.indptr[node], wiring.indptr[node + unsigned(1)]):
        neighbour = wiring.indices[entry]
        ids[end], senders[end] = neighbour, sender
        end += is_alive(alive, neighbour)
    if row < len(nodes.load):  # a node's own row, and not a reach row
        ids[end], senders[end] = node, sender
        end += is_alive(alive, node)
    count_work(nodes, signed(wiring.indptr[node + unsigned(1)] - wiring.indptr[node]))
    return signed(end)


@inner_kernel
def _normalise(parts: Array, count: int) -> None:
    """Weights to fractions. Infinite weights take all; all zero means equal parts."""
    largest = total = 0.0
    for i in range(count):
        largest = max(largest, parts[i])
    for i in range(count):
        if largest in (0.0, np.inf):
            parts[i] = parts[i] == largest
        total += parts[i]
    for i in range(count):
        parts[i] /= total


@inner_kernel
def _weigh_nodes(
    wiring: Wiring, nodes: NodeArrays, network: int, ids: Array, parts: Array, count: int
) -> None:
    for i in range(count):
        node = ids[i]
        capacity = nodes.capacity[node]
        if wiring.sharing == EQUAL:
            parts[i] = 1.0
        elif wiring.sharing == BY_DEGREE:
            parts[i] = wiring.weights[node]
        elif wiring.sharing == BY_CAPACITY:
            parts[i] = capacity
        else:  # a node that is full up to rounding has no free space
            free = capacity - nodes.load_before[node] - nodes.offset[network]
            parts[i] = free if free >= TIE * capacity else 0.0
    _normalise(parts, count)


@inner_kernel
def _weigh_edges(
    wiring: Wiring, nodes: NodeArrays, network: int, row: int, parts: Array, count: int
) -> None:
    found = 0
    for entry in range(wiring.indptr[row], wiring.indptr[row + 1]):
        parts[found] = wiring.weights[entry]
        found += int(is_alive(nodes.alive, wiring.indices[entry]) > 0)
    parts[found] = wiring.link_weight[network]
    _normalise(parts, count)


@inline_kernel
def allot(
    wiring: Wiring,
    nodes: NodeArrays,
    node: int,
    network: int,
    ids: Array,
    parts: Array,
    by_rule: bool | None = True,
) -> int:
    """The receivers of a node's share for a network, in `ids`, with fractions in `parts`.

    Returns their number, or POOLED for a complete network, SPREAD for the fallback over the
    whole network, and DROPPED for a share that is lost. `by_rule` is `needs_rules(wiring)`.
    """
    if wiring.complete[network]:
        return POOLED
    row = wiring.receiver_row[network, node]
    count = live_receivers(wiring, nodes, row, ids, signed(0), signed(0))
    if by_rule is not None:
        if count and wiring.sharing == BY_WEIGHT:
            _weigh_edges(wiring, nodes, network, row, parts, count)
            return count
        if count and wiring.sharing != EQUAL:
            _weigh_nodes(wiring, nodes, network, ids, parts, count)
            return count
    if count == 0:
        count = fall_back(wiring, nodes, node, network, ids, by_rule)
    for i in range(count):
        parts[i] = 1 / count
    return count


@inner_kernel
def allot_to_all(
    wiring: Wiring,
    nodes: NodeArrays,
    network: int,
    ids: Array,
    parts: Array,
    by_rule: bool | None = True,
) -> int:
    """As `allot`, for the pooled shares of a complete network."""
    count = signed(0)
    for node in range(wiring.start[network], wiring.start[network + 1]):
        ids[count] = node
        count += signed(is_alive(nodes.alive, node))
    if by_rule is None:
        for i in range(count):
            parts[i] = 1 / count
    else:
        _weigh_nodes(wiring, nodes, network, ids, parts, count)
    return count


def needs_rules(wiring: Wiring) -> bool | None:
    """None where shares are equal and no fallback searches, and else True.

    numba leaves out a branch that an argument of None rules out, and so compiles far less.
    """
    return None if wiring.sharing == EQUAL and not needs_search(wiring) else True


# --------------------------------------------------------------------------------------------------
# Failing nodes: those that are struck, and those that a step's load has overloaded.
# --------------------------------------------------------------------------------------------------


TOO_MANY = -1
"""In place of a number of listed receivers: any node of the network may have received."""

_LOOK_AHEAD = 16


@inline_kernel
def _mark_dirty(nodes: NodeArrays, block: int) -> None:
    if not nodes.is_dirty[block]:
        nodes.is_dirty[block] = True
        nodes.dirty[nodes.cursor[DIRTY]] = block
        nodes.cursor[DIRTY] += 1


@inline_kernel
def _fail(nodes: NodeArrays, node: int, offset: float, at: int) -> None:
    """Fail a live node, as the one at this place in `nodes.order`."""
    nodes.order[unsigned(at)] = node
    nodes.held[unsigned(at)] = nodes.load[node] + offset
    nodes.load[node] = -np.inf
    bit = unsigned(1) << (unsigned(node) % unsigned(BLOCK))
    nodes.alive[unsigned(node) // unsigned(BLOCK)] ^= bit


@inner_kernel
def _book(nodes: NodeArrays, row: Array, network: int, end: int) -> None:
    """Enter the nodes that have just been added to `nodes.order`, up to `end`."""
    begin = nodes.cursor[FAILED_SO_FAR]
    load = capacity = 0.0
    for at in range(unsigned(begin), unsigned(end)):
        load += nodes.held[at]
        capacity += nodes.capacity[nodes.order[at]]
    book_failures(row, network, float(end - begin), load, capacity)
    nodes.cursor[FAILED_SO_FAR] = end


@lean_kernel
def strike(nodes: NodeArrays, row: Array, network: int, targets: Array) -> None:
    at = nodes.cursor[FAILED_SO_FAR]
    for node in targets:
        if is_alive(nodes.alive, node):
            _mark_dirty(nodes, unsigned(node) // unsigned(BLOCK))
            _fail(nodes, unsigned(node), nodes.offset[network], at)
            at += 1
    _book(nodes, row, network, at)


@simd_kernel
def _overloaded(load: Array, limit: Array, block: int, offset: float) -> int:
    """A bit for each node of the block that fails."""
    first = unsigned(block * BLOCK)
    bits = unsigned(0)
    for i in range(unsigned(BLOCK)):
        bits |= unsigned(limit[first + i] - load[first + i] < offset) << i
    return bits  # type: ignore[no-any-return]


@simd_kernel
def _least_room(load: Array, limit: Array, block: int) -> float:
    first = unsigned(block * BLOCK)
    least = np.inf
    for i in range(unsigned(BLOCK)):
        room = limit[first + i] - load[first + i]
        least = room if room < least else least
    return least


@inner_kernel
def _scan_blocks(wiring: Wiring, nodes: NodeArrays, network: int, at: int, every: bool) -> int:
    """Fail the overloaded nodes of every block, or of those whose floor the offset has passed."""
    offset = nodes.offset[network]
    least = np.inf
    for block in range(wiring.start[network] // BLOCK, wiring.start[network + 1] // BLOCK):
        if every or nodes.floor[block] < offset:
            _mark_dirty(nodes, unsigned(block))
            bits = _overloaded(nodes.load, nodes.limit, block, offset)
            while bits:
                _fail(nodes, unsigned(block * BLOCK + lowest_bit(bits)), offset, at)
                at += 1
                bits &= bits - unsigned(1)
            # After a step this large the next is likely to scan everything too.
            nodes.floor[block] = -np.inf if every else _least_room(nodes.load, nodes.limit, block)
        least = min(least, nodes.floor[block])
    nodes.network_floor[network] = least
    return at


@inner_kernel
def _check_receivers(nodes: NodeArrays, network: int, listed: int, at: int) -> int:
    offset = nodes.offset[network]
    least = nodes.network_floor[network]
    for i in range(unsigned(listed)):
        prefetch(nodes.limit, nodes.ids[i + unsigned(_LOOK_AHEAD)])
        prefetch(nodes.load, nodes.ids[i + unsigned(_LOOK_AHEAD)])
        node = unsigned(nodes.ids[i])
        block = node // unsigned(BLOCK)
        _mark_dirty(nodes, block)
        room = nodes.limit[node] - nodes.load[node]
        if room < offset:
            _fail(nodes, node, offset, at)
            at += 1
        else:
            nodes.floor[block] = min(nodes.floor[block], room)
            least = min(least, room)
    nodes.network_floor[network] = least
    return at


@inline_kernel
def fail_overloaded(
    wiring: Wiring, nodes: NodeArrays, network: int, row: Array, listed: int, evenly: float
) -> None:
    """End a network's step. Single receivers have their load, and `evenly` is for all to share.

    The first `listed` entries of `nodes.ids` name those receivers, unless they are TOO_MANY.
    """
    nodes.offset[network] += evenly / row[ALIVE, network]
    at = nodes.cursor[FAILED_SO_FAR]
    every = listed == TOO_MANY
    if not every:
        at = _check_receivers(nodes, network, listed, at)
    if every or (evenly > 0 and nodes.network_floor[network] < nodes.offset[network]):
        slots = wiring.start[network + 1] - wiring.start[network]
        count_work(nodes, slots if every else slots // BLOCK)
        at = _scan_blocks(wiring, nodes, network, at, every)
    _book(nodes, row, network, at)


@lean_kernel
def restore(nodes: NodeArrays, load: Array, alive: Array, floor: Array, least: Array) -> None:
    """Put the changed blocks back as they were before any attack."""
    for block in nodes.dirty[: nodes.cursor[DIRTY]]:
        nodes.is_dirty[block] = False
        nodes.floor[block] = floor[block]
        nodes.alive[block] = alive[block]
        for node in range(unsigned(block * BLOCK), unsigned((block + 1) * BLOCK)):
            nodes.load[node] = load[node]
            if len(nodes.load_before):
                nodes.load_before[node] = load[node]
            if len(nodes.seen):
                nodes.seen[node] = 0
    for network in range(len(least)):
        nodes.offset[network] = 0.0
        nodes.network_floor[network] = least[network]
    for kind in range(len(nodes.shares_step)):
        nodes.shares_step[kind] = 0
    nodes.cursor[RELEASED] = nodes.cursor[FAILED_SO_FAR] = nodes.cursor[DIRTY] = 0


# --------------------------------------------------------------------------------------------------
# The steps of a cascade on graphs: handing the failed nodes' load to their receivers.
#
# A step serves one network at a time: all load for it arrives, then its overloaded nodes fail.
# That is still synchronous, since a share looks at no network but the one it goes to. The nodes
# that release load are those in `nodes.order` from `cursor[RELEASED]` up to `end`.
# --------------------------------------------------------------------------------------------------


Delivery: TypeAlias = Callable[..., tuple[int, float]]

# Once load has reached this share of a network, scanning all of it beats checking each receiver.
_SCAN_ALL_FROM = 0.08
_SENDERS_IN_A_BATCH = 64
# How far ahead memory is asked for.
_SENDERS_AHEAD = 8
_RECEIVERS_AHEAD = 48
_CACHE_LINES_AHEAD = 4
_ENTRIES_IN_A_CACHE_LINE = 16


@inline_kernel
def share_out(wiring: Wiring, nodes: NodeArrays, matrix: Array, alive: Array, step: int) -> None:
    """Fill `nodes.shares` for each kind of node that releases load in this step."""
    for at in range(nodes.cursor[RELEASED], nodes.cursor[FAILED_SO_FAR]):
        kind = wiring.kind[nodes.order[unsigned(at)]]
        if nodes.shares_step[kind] != step:
            nodes.shares_step[kind] = step
            row = matrix[wiring.kind_network[kind]]
            has_way_out = open_shares(row, wiring.kind_access[kind], alive, nodes.shares[kind])
            nodes.stranded[kind] = not has_way_out


@inline_kernel
def amount_for(wiring: Wiring, nodes: NodeArrays, splits: Array, at: int, network: int) -> float:
    """What the failed node at this place in `nodes.order` sends to a network."""
    if len(splits):
        share = splits[unsigned(at - nodes.cursor[RELEASED]), unsigned(network)]
    else:
        share = nodes.shares[wiring.kind[nodes.order[unsigned(at)]], unsigned(network)]
    amount: float = nodes.held[unsigned(at)] * share
    return amount


@inline_kernel
def fetch_ahead(wiring: Wiring, order: Array, at: int, end: int, network: int) -> None:
    """Late in a cascade the rows to read lie far apart, and waiting for them is the main cost.

    A row is three look-ups away, so each is asked for one stage before the next.
    """
    if at + 3 * _SENDERS_AHEAD < end:
        row_of = wiring.receiver_row[network]
        prefetch(row_of, unsigned(order[unsigned(at + 3 * _SENDERS_AHEAD)]))
        prefetch(wiring.indptr, max(row_of[order[unsigned(at + 2 * _SENDERS_AHEAD)]], 0))
        entry = wiring.indptr[unsigned(max(row_of[order[unsigned(at + _SENDERS_AHEAD)]], 0))]
        for line in range(_CACHE_LINES_AHEAD):
            prefetch(wiring.indices, entry + unsigned(_ENTRIES_IN_A_CACHE_LINE * line))


@inline_kernel
def most_listed(wiring: Wiring, network: int) -> int:
    """The most receivers that are worth checking one by one."""
    return int(_SCAN_ALL_FROM * (wiring.start[network + 1] - wiring.start[network]))


@inner_kernel
def _send_equally(
    wiring: Wiring, nodes: NodeArrays, splits: Array, end: int, network: int
) -> tuple[int, float, bool]:
    """The hot loop: equal parts for the receivers of each failed node that has any.

    Receivers are collected for a batch of senders first. Adding to their loads is then one long
    loop, which can ask for memory well ahead. Returns how many receivers are listed in `nodes.ids`
    (one more than `most_listed`, if not all are), the load sent, and whether any share found no
    receiver. `nodes.has_sent` says which did.
    """
    load, ids, part_from = nodes.load, nodes.ids, nodes.parts
    row_of = wiring.receiver_row[network]
    most = most_listed(wiring, network)
    listed = 0  # the receivers of earlier batches; those of this one follow, up to `collected`
    collected = signed(0)
    sender = signed(0)  # within the batch
    sent = 0.0
    left_over = False
    for at in range(nodes.cursor[RELEASED], end):
        amount = amount_for(wiring, nodes, splits, at, network)
        if amount > 0:
            fetch_ahead(wiring, nodes.order, at, end, network)
            row = row_of[nodes.order[unsigned(at)]]
            count = live_receivers(wiring, nodes, row, ids, collected, sender) - collected
            collected += count
            part_from[unsigned(sender)] = amount / count
            sender += 1
            sent += amount if count > 0 else 0.0
            nodes.has_sent[unsigned(at)] = count > 0
            left_over |= count == 0
        if sender == _SENDERS_IN_A_BATCH or collected - listed > most or at == end - 1:
            for i in range(unsigned(listed), unsigned(collected)):
                prefetch(load, ids[i + unsigned(_RECEIVERS_AHEAD)])
                load[ids[i]] += part_from[nodes.senders[i]]
            listed = collected = min(collected, most + 1)
            sender = signed(0)
    return listed, sent, left_over


@inline_kernel
def deliver_equally(
    wiring: Wiring, nodes: NodeArrays, end: int, network: int, row: Array, splits: Array
) -> tuple[int, float]:
    """A network's delivery under equal sharing, where the fallback needs no search."""
    complete = wiring.complete[network]
    listed, sent, left_over = 0, 0.0, True
    if not complete:
        listed, sent, left_over = _send_equally(wiring, nodes, splits, end, network)
    evenly = 0.0
    if left_over:
        for at in range(nodes.cursor[RELEASED], end):
            amount = amount_for(wiring, nodes, splits, at, network)
            if amount <= 0 or (not complete and nodes.has_sent[unsigned(at)]):
                continue
            node = nodes.order[unsigned(at)]
            if complete or fall_back(wiring, nodes, node, network, nodes.ids, None) == SPREAD:
                evenly += amount
            else:
                book_lost(wiring, row, node, amount)
    receive(row, network, sent + evenly)
    return (TOO_MANY if listed > most_listed(wiring, network) else listed), evenly


@inner_kernel
def deliver_by_rule(
    wiring: Wiring, nodes: NodeArrays, end: int, network: int, row: Array, splits: Array
) -> tuple[int, float]:
    """A network's delivery under any sharing rule and fallback."""
    load, ids, parts = nodes.load, nodes.ids, nodes.parts
    most = most_listed(wiring, network)
    batched = wiring.sharing == EQUAL and not wiring.complete[network]
    listed, sent = 0, 0.0
    if batched:
        listed, sent, _ = _send_equally(wiring, nodes, splits, end, network)
    pooled = spread = 0.0
    for at in range(nodes.cursor[RELEASED], end):
        amount = amount_for(wiring, nodes, splits, at, network)
        if amount <= 0 or (batched and nodes.has_sent[unsigned(at)]):
            continue
        node, receivers = nodes.order[unsigned(at)], ids[listed:]
        count = allot(wiring, nodes, node, network, receivers, parts)
        if count > 0:
            for i in range(count):
                load[receivers[i]] += amount * parts[i]
            sent += amount
            if listed <= most:
                listed += count
        elif count == POOLED:
            pooled += amount
        elif count == SPREAD:
            spread += amount
        else:
            book_lost(wiring, row, node, amount)
    receive(row, network, sent + pooled + spread)
    if listed > most:
        listed = TOO_MANY
    if pooled > 0 and wiring.sharing != EQUAL:
        for i in range(allot_to_all(wiring, nodes, network, ids, parts)):
            load[ids[i]] += pooled * parts[i]
        pooled = 0.0
        listed = TOO_MANY
    if wiring.sharing == BY_FREE_SPACE:
        _note_loads(wiring, nodes, network, listed)
    return listed, pooled + spread


@inner_kernel
def _note_loads(wiring: Wiring, nodes: NodeArrays, network: int, listed: int) -> None:
    """Keep the receivers' new loads, by which the next step weighs them."""
    if listed == TOO_MANY:
        for node in range(wiring.start[network], wiring.start[network + 1]):
            nodes.load_before[node] = nodes.load[node]
    else:
        for i in range(listed):
            nodes.load_before[nodes.ids[i]] = nodes.load[nodes.ids[i]]


@inner_kernel
def _lose_stranded(wiring: Wiring, nodes: NodeArrays, end: int, row: Array) -> None:
    """Book the load of the nodes to which no live network is open or joined."""
    for at in range(nodes.cursor[RELEASED], end):
        node = nodes.order[unsigned(at)]
        if nodes.stranded[wiring.kind[node]]:
            book_lost(wiring, row, node, nodes.held[unsigned(at)])


def stepping(deliver: Delivery) -> Callable[..., int]:
    """The kernel that advances a cascade, from one that delivers a step's load to one network.

    That is `deliver(wiring, nodes, end, network, row, plan)`. It returns what `fail_overloaded`
    needs: the number of listed receivers, and the load for all live nodes to share evenly.
    """

    @inline_kernel
    def take_step(
        rows: Array, matrices: Array, step: int, wiring: Wiring, nodes: NodeArrays, plan: Any
    ) -> None:
        row, alive = rows[step], rows[step - 1, ALIVE]
        end = nodes.cursor[FAILED_SO_FAR]
        share_out(wiring, nodes, matrices[step], alive, step)
        some_network_is_dead = False
        for network in range(len(alive)):
            if alive[network] > 0:
                listed, evenly = deliver(wiring, nodes, end, network, row, plan)
                fail_overloaded(wiring, nodes, network, row, listed, evenly)
            else:
                some_network_is_dead = True
        if some_network_is_dead:
            _lose_stranded(wiring, nodes, end, row)
        nodes.cursor[RELEASED] = end

    return advancing(take_step)


# Two kernels, so that a system with the default rules need not compile the others.
advance_equally = stepping(deliver_equally)
advance_by_rule = stepping(deliver_by_rule)
