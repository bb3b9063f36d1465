"""The local engine: a failed node's load goes to its neighbours and to the nodes linked to it.

In each step, the nodes that failed in the step before release their whole load. The coupling matrix
divides a node's load into shares, one for each network. A share is then divided among its
receivers, which are the live nodes among these:

    in the node's own network   its neighbours
    in another network          the nodes linked to it there, and their neighbours
    in a complete network       all nodes

They get equal parts, or weighted ones under `System(sharing=...)`. A share without a receiver is
left to `fallback.py`: it is SPREAD over the whole network, given to the nearest live nodes, or
DROPPED. Once all load has arrived, every node above its capacity fails.

The file follows that order: the step, the receivers, the delivery of load, and the failures. Its
functions are kernels, compiled by numba, and `GraphCascade` calls them. They share these arguments:

    wiring   who can receive from whom (`arrays.Wiring`)
    nodes    the nodes' changing state (`arrays.NodeArrays`). A node is given by its slot, which
             is its index in those arrays
    totals   this step's row of the ledger, indexed by field and network (see `ledger.py`)
    place    an index into `nodes.order`, the list of the nodes in the order in which they failed
    end      the nodes from place `nodes.cursor[RELEASED]` up to `end` release load in this step
    splits   a row of shares for each of those nodes, if the strategy chooses node by node.
             It is empty if the matrix decides

A live node's load is its `nodes.load` plus its network's `nodes.offset`, the load that all have
taken evenly. A failed node's `nodes.load` is −∞, so that it is never found overloaded again. A
node's `nodes.limit` is its capacity plus an allowance for rounding. Its *room* is `nodes.limit` −
`nodes.load`, and it fails once the offset exceeds that.

Slots come in *blocks* of 64, and each network is padded to whole blocks with slots that count as
failed. `nodes.alive` has one word for each block, with a bit for each node. A *floor* is a lower
bound on the room in a block or a network, so a scan can skip those whose floor the offset has not
passed.

`signed` and `unsigned` are integer casts, and `prefetch` is a hint to the processor. An unsigned
index spares numba its test for negative indices. `nodes.ids` has spare entries at its end, so a
prefetch may read past the listed receivers. `count_work` lets Ctrl-C be noticed within a long step.

A step records its failures at the end of `nodes.order`, with their loads in `nodes.held`, and
`nodes.cursor[FAILED_SO_FAR]` is the length of both. `advance_equally` and `advance_generally` run
the steps, `strike` carries out an attack, and `restore` undoes a cascade.
"""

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

# A kernel that delivers one step's load to one network, as `stepping` describes.
Delivery: TypeAlias = Callable[..., tuple[int, float]]

# What `allot` returns for a complete network, whose shares are added up and then divided at once.
POOLED = -1
# What a delivery returns in place of the number of nodes that got load, if it has not listed them.
TOO_MANY = -1


# --------------------------------------------------------------------------------------------------
# One step
# --------------------------------------------------------------------------------------------------


def stepping(deliver: Delivery) -> Callable[..., int]:
    """Return a kernel that runs steps, built around a kernel that delivers load to one network.

    A step serves one network at a time: all load for it arrives, and then its overloaded nodes
    fail. That is still synchronous, since a share looks at no network but the one it goes to.

    `deliver(wiring, nodes, end, network, totals, plan)` adds load to single receivers, and lists
    them in `nodes.ids`. It returns their number, or TOO_MANY, and the load that all the network's
    live nodes are to share evenly. The `plan` is `splits`, except in `routing.py`.
    A node is listed once for each share that it gets a part of.

    `ledger.advancing` adds the loop over steps, and defines the arguments of the returned kernel.
    `rows` is the ledger and `matrices` holds the coupling matrices, both indexed by step.
    """

    @inline_kernel
    def take_step(
        rows: Array, matrices: Array, step: int, wiring: Wiring, nodes: NodeArrays, plan: Any
    ) -> None:
        totals, alive = rows[step], rows[step - 1, ALIVE]
        end = nodes.cursor[FAILED_SO_FAR]
        set_shares(wiring, nodes, matrices[step], alive, step)
        some_network_is_dead = False
        for network in range(len(alive)):
            if alive[network] > 0:
                listed, evenly = deliver(wiring, nodes, end, network, totals, plan)
                fail_overloaded(wiring, nodes, network, totals, listed, evenly)
            else:
                some_network_is_dead = True
        if some_network_is_dead:
            _lose_stranded(wiring, nodes, end, totals)
        nodes.cursor[RELEASED] = end

    return advancing(take_step)


@inline_kernel
def set_shares(wiring: Wiring, nodes: NodeArrays, matrix: Array, alive: Array, step: int) -> None:
    """Work out the share for each network, for every kind of node that releases load in this step.

    Nodes of one kind are in the same network and are linked into the same networks, so they send
    the same shares: their row of `matrix`, renormalised over the networks that are open to them.
    `alive` is each network's number of live nodes.
    """
    for place in range(nodes.cursor[RELEASED], nodes.cursor[FAILED_SO_FAR]):
        kind = wiring.kind[nodes.order[unsigned(place)]]
        if nodes.shares_step[kind] != step:
            nodes.shares_step[kind] = step
            row = matrix[wiring.kind_network[kind]]
            has_way_out = open_shares(row, wiring.kind_access[kind], alive, nodes.shares[kind])
            nodes.stranded[kind] = not has_way_out


@inline_kernel
def amount_for(wiring: Wiring, nodes: NodeArrays, splits: Array, place: int, network: int) -> float:
    """Return the load that the failed node at this place sends to a network."""
    if len(splits):
        share = splits[unsigned(place - nodes.cursor[RELEASED]), unsigned(network)]
    else:
        share = nodes.shares[wiring.kind[nodes.order[unsigned(place)]], unsigned(network)]
    amount: float = nodes.held[unsigned(place)] * share
    return amount


@inner_kernel
def _lose_stranded(wiring: Wiring, nodes: NodeArrays, end: int, totals: Array) -> None:
    """Count as lost the load of the nodes that have no way to any network with a live node."""
    for place in range(nodes.cursor[RELEASED], end):
        node = nodes.order[unsigned(place)]
        if nodes.stranded[wiring.kind[node]]:
            book_lost(wiring, totals, node, nodes.held[unsigned(place)])


def uses_general_kernel(wiring: Wiring) -> bool:
    """Return whether sharing is weighted, or the fallback is "nearest"."""
    return wiring.sharing != EQUAL or needs_search(wiring)


# --------------------------------------------------------------------------------------------------
# The receivers of a share, and the part that each gets
# --------------------------------------------------------------------------------------------------


@inline_kernel
def allot(
    wiring: Wiring,
    nodes: NodeArrays,
    node: int,
    network: int,
    ids: Array,
    parts: Array,
    general: bool | None = True,
) -> int:
    """Find the receivers of a failed node's share for a network, and return their number.

    It writes their slots to `ids`, and their fractions of the share to `parts`. In place of a
    number it may return POOLED for a complete network, or the fallback's SPREAD or DROPPED.

    Where `uses_general_kernel` is false, a caller may pass `general=None`. numba leaves out a
    branch that an argument of None rules out, and so compiles far less.
    """
    if wiring.complete[network]:
        return POOLED
    row = wiring.receiver_row[network, node]
    count = live_receivers(wiring, nodes, row, ids, signed(0), signed(0))
    if general is not None:
        if count and wiring.sharing == BY_WEIGHT:
            _weigh_edges(wiring, nodes, network, row, parts, count)
            return count
        if count and wiring.sharing != EQUAL:
            _weigh_nodes(wiring, nodes, network, ids, parts, count)
            return count
    if count == 0:
        count = fall_back(wiring, nodes, node, network, ids, general)
    for i in range(count):
        parts[i] = 1 / count
    return count


@inline_kernel
def live_receivers(
    wiring: Wiring, nodes: NodeArrays, row: int, ids: Array, length: int, sender: int
) -> int:
    """Append the live nodes of a row of `wiring` to `ids`, and return the new length of that list.

    `length` is its length so far. `sender` is written beside each entry, to `nodes.senders`.

    The rows are those of a sparse (CSR) matrix. For a slot u, row u holds the neighbours of u. It
    serves u's share for its own network, and the share of a node whose only link there is to u. A
    node with several links into a network has a row beyond the slots, which holds the linked nodes
    as well as their neighbours. A node with none has NO_ROW.
    """
    if row == NO_ROW:
        return length
    alive, senders = nodes.alive, nodes.senders
    end = unsigned(length)
    node = unsigned(row)
    # The processor could not predict a branch on `alive`. So every node is written, and a dead one
    # is overwritten by the next, since `end` does not move past it.
    for entry in range(wiring.indptr[node], wiring.indptr[node + unsigned(1)]):
        neighbour = wiring.indices[entry]
        ids[end], senders[end] = neighbour, sender
        end += is_alive(alive, neighbour)
    if row < len(nodes.load):  # the row of a single node, which is a receiver too if it is alive
        ids[end], senders[end] = node, sender
        end += is_alive(alive, node)
    count_work(nodes, signed(wiring.indptr[node + unsigned(1)] - wiring.indptr[node]))
    return signed(end)


@inner_kernel
def allot_to_all(
    wiring: Wiring,
    nodes: NodeArrays,
    network: int,
    ids: Array,
    parts: Array,
    general: bool | None = True,
) -> int:
    """As `allot`, for the sum of the shares that go to a complete network."""
    count = signed(0)
    for node in range(wiring.start[network], wiring.start[network + 1]):
        ids[count] = node
        count += signed(is_alive(nodes.alive, node))
    if general is None:
        for i in range(count):
            parts[i] = 1 / count
    else:
        _weigh_nodes(wiring, nodes, network, ids, parts, count)
    return count


@inner_kernel
def _normalise(parts: Array, count: int) -> None:
    """Turn the first `count` weights into fractions that sum to 1.

    Infinite weights divide everything among themselves. If all weights are zero, the parts are
    equal.
    """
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
    """Fill `parts` in proportion to each receiver's degree, capacity or free space."""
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
    """Fill `parts` with fractions in proportion to the weight of the edge to each live receiver.

    The linked node itself comes last. No edge leads to it, so it has the network's `link_weight`.
    If `live_receivers` did not append such a node, that last entry lies beyond `count`, unused.
    """
    n_live = 0
    for entry in range(wiring.indptr[row], wiring.indptr[row + 1]):
        parts[n_live] = wiring.weights[entry]
        n_live += int(is_alive(nodes.alive, wiring.indices[entry]) > 0)
    parts[n_live] = wiring.link_weight[network]
    _normalise(parts, count)


# --------------------------------------------------------------------------------------------------
# Delivering a step's load to one network
# --------------------------------------------------------------------------------------------------

# These constants are round numbers that serve speed, and are no part of the model.
# Once load has reached this share of a network, scanning all of it beats checking each receiver.
_SCAN_ALL_FROM = 0.08
# A sender's index within its batch must fit in the one byte of `nodes.senders`.
_SENDERS_IN_A_BATCH = 64
# How far ahead memory is prefetched.
_SENDERS_AHEAD = 8
_RECEIVERS_AHEAD = 48
_CACHE_LINES_AHEAD = 4
_ENTRIES_IN_A_CACHE_LINE = 16


@inline_kernel
def deliver_equally(
    wiring: Wiring, nodes: NodeArrays, end: int, network: int, totals: Array, splits: Array
) -> tuple[int, float]:
    """Deliver a step's load to one network, under equal sharing and any fallback but "nearest".

    This is the model of Lin, Yağan and Joe-Wong (arXiv:2203.01295). `stepping` says what it
    returns.
    """
    complete = wiring.complete[network]
    listed, sent, left_over = 0, 0.0, True
    if not complete:
        listed, sent, left_over = _send_equally(wiring, nodes, splits, end, network)
    evenly = 0.0
    if left_over:
        for place in range(nodes.cursor[RELEASED], end):
            amount = amount_for(wiring, nodes, splits, place, network)
            if amount <= 0 or (not complete and nodes.has_sent[unsigned(place)]):
                continue
            node = nodes.order[unsigned(place)]
            if complete or fall_back(wiring, nodes, node, network, nodes.ids, None) == SPREAD:
                evenly += amount
            else:
                book_lost(wiring, totals, node, amount)
    receive(totals, network, sent + evenly)
    return (TOO_MANY if listed > most_listed(wiring, network) else listed), evenly


@inner_kernel
def deliver_generally(
    wiring: Wiring, nodes: NodeArrays, end: int, network: int, totals: Array, splits: Array
) -> tuple[int, float]:
    """Deliver a step's load to one network, under any way of sharing and any fallback."""
    load, ids, parts = nodes.load, nodes.ids, nodes.parts
    most = most_listed(wiring, network)
    # Equal sharing comes here for the fallback "nearest". The loop below then handles only the
    # shares for which `_send_equally` found no receiver.
    batched = wiring.sharing == EQUAL and not wiring.complete[network]
    listed, sent = 0, 0.0
    if batched:
        listed, sent, _ = _send_equally(wiring, nodes, splits, end, network)
    # `pooled` is load for a complete network, which follows the way of sharing. `spread` comes
    # from the fallback, and is always divided evenly.
    pooled = spread = 0.0
    for place in range(nodes.cursor[RELEASED], end):
        amount = amount_for(wiring, nodes, splits, place, network)
        if amount <= 0 or (batched and nodes.has_sent[unsigned(place)]):
            continue
        node, receivers = nodes.order[unsigned(place)], ids[listed:]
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
            book_lost(wiring, totals, node, amount)
    receive(totals, network, sent + pooled + spread)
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
def _send_equally(
    wiring: Wiring, nodes: NodeArrays, splits: Array, end: int, network: int
) -> tuple[int, float, bool]:
    """Split each failed node's share equally among its live receivers. Most time is spent here.

    Receivers are collected for a batch of senders first. Adding to their loads is then one long
    loop, which can prefetch memory well ahead.

    Returns the number of receivers listed in `nodes.ids` (one more than `most_listed`, if not all
    are listed), the load sent, and whether any share found no receiver. `nodes.has_sent` says which
    senders found one.
    """
    load, ids, part_from = nodes.load, nodes.ids, nodes.parts
    row_of = wiring.receiver_row[network]
    most = most_listed(wiring, network)
    listed = 0  # the receivers of earlier batches; those of this one follow, up to `collected`
    collected = signed(0)
    sender = signed(0)  # within the batch
    sent = 0.0
    left_over = False
    for place in range(nodes.cursor[RELEASED], end):
        amount = amount_for(wiring, nodes, splits, place, network)
        if amount > 0:
            fetch_ahead(wiring, nodes.order, place, end, network)
            row = row_of[nodes.order[unsigned(place)]]
            count = live_receivers(wiring, nodes, row, ids, collected, sender) - collected
            collected += count
            # In a kernel, division by zero gives ∞. With no receiver, that entry is never read.
            part_from[unsigned(sender)] = amount / count
            sender += 1
            sent += amount if count > 0 else 0.0
            nodes.has_sent[unsigned(place)] = count > 0
            left_over |= count == 0
        if sender == _SENDERS_IN_A_BATCH or collected - listed > most or place == end - 1:
            for i in range(unsigned(listed), unsigned(collected)):
                prefetch(load, ids[i + unsigned(_RECEIVERS_AHEAD)])
                load[ids[i]] += part_from[nodes.senders[i]]
            # Beyond `most` the whole network will be scanned, so the next batch may overwrite the
            # rest of the list. That keeps the list within `ids`.
            listed = collected = min(collected, most + 1)
            sender = signed(0)
    return listed, sent, left_over


@inline_kernel
def fetch_ahead(wiring: Wiring, order: Array, place: int, end: int, network: int) -> None:
    """Prefetch the rows of receivers that the senders after this place in `order` will need.

    Late in a cascade those rows lie far apart, and waiting for memory is the main cost. A row is
    three look-ups away from its sender, so each look-up is prefetched one stage before the next.
    """
    if place + 3 * _SENDERS_AHEAD < end:
        row_of = wiring.receiver_row[network]
        prefetch(row_of, unsigned(order[unsigned(place + 3 * _SENDERS_AHEAD)]))
        prefetch(wiring.indptr, max(row_of[order[unsigned(place + 2 * _SENDERS_AHEAD)]], 0))
        entry = wiring.indptr[unsigned(max(row_of[order[unsigned(place + _SENDERS_AHEAD)]], 0))]
        for line in range(_CACHE_LINES_AHEAD):
            prefetch(wiring.indices, entry + unsigned(_ENTRIES_IN_A_CACHE_LINE * line))


@inline_kernel
def most_listed(wiring: Wiring, network: int) -> int:
    """Return the largest number of receivers that are worth checking for overload one by one."""
    return int(_SCAN_ALL_FROM * (wiring.start[network + 1] - wiring.start[network]))


@inner_kernel
def _note_loads(wiring: Wiring, nodes: NodeArrays, network: int, listed: int) -> None:
    """Record the receivers' new loads, by which `sharing="free_space"` weighs them in the next
    step.
    """
    if listed == TOO_MANY:
        for node in range(wiring.start[network], wiring.start[network + 1]):
            nodes.load_before[node] = nodes.load[node]
    else:
        for i in range(listed):
            nodes.load_before[nodes.ids[i]] = nodes.load[nodes.ids[i]]


# Two kernels, so that a system with the default options need not compile the code for the others.
advance_equally = stepping(deliver_equally)
advance_generally = stepping(deliver_generally)


# --------------------------------------------------------------------------------------------------
# Failures, by attack or by overload
# --------------------------------------------------------------------------------------------------

_LOOK_AHEAD = 16  # how many receivers ahead their load and limit are prefetched


@inline_kernel
def fail_overloaded(
    wiring: Wiring, nodes: NodeArrays, network: int, totals: Array, listed: int, evenly: float
) -> None:
    """End a network's step: spread the load `evenly` over its live nodes, and fail the overloaded.

    Single receivers have their load already, and are the first `listed` entries of `nodes.ids`. If
    `listed` is TOO_MANY, any node may have received load, and all are checked.
    """
    nodes.offset[network] += evenly / totals[ALIVE, network]
    place = nodes.cursor[FAILED_SO_FAR]
    scan_all = listed == TOO_MANY
    if not scan_all:
        place = _check_receivers(nodes, network, listed, place)
    if scan_all or (evenly > 0 and nodes.network_floor[network] < nodes.offset[network]):
        slots = wiring.start[network + 1] - wiring.start[network]
        count_work(nodes, slots if scan_all else slots // BLOCK)
        place = _scan_blocks(wiring, nodes, network, place, scan_all)
    _book(nodes, totals, network, place)


@lean_kernel
def strike(nodes: NodeArrays, totals: Array, network: int, targets: Array) -> None:
    """Fail those of the `targets` that are alive, whatever their load."""
    place = nodes.cursor[FAILED_SO_FAR]
    for node in targets:
        if is_alive(nodes.alive, node):
            _mark_dirty(nodes, unsigned(node) // unsigned(BLOCK))
            _fail(nodes, unsigned(node), nodes.offset[network], place)
            place += 1
    _book(nodes, totals, network, place)


@inline_kernel
def _mark_dirty(nodes: NodeArrays, block: int) -> None:
    """Note that a block of nodes has changed, so that `restore` will put it back."""
    if not nodes.is_dirty[block]:
        nodes.is_dirty[block] = True
        nodes.dirty[nodes.cursor[DIRTY]] = block
        nodes.cursor[DIRTY] += 1


@inline_kernel
def _fail(nodes: NodeArrays, node: int, offset: float, place: int) -> None:
    """Fail a live node, and record it with its load at this place in `nodes.order`."""
    nodes.order[unsigned(place)] = node
    nodes.held[unsigned(place)] = nodes.load[node] + offset
    nodes.load[node] = -np.inf
    bit = unsigned(1) << (unsigned(node) % unsigned(BLOCK))
    nodes.alive[unsigned(node) // unsigned(BLOCK)] ^= bit


@inner_kernel
def _book(nodes: NodeArrays, totals: Array, network: int, end: int) -> None:
    """Enter in the ledger the nodes that have just been added to `nodes.order`, up to `end`."""
    begin = nodes.cursor[FAILED_SO_FAR]
    load = capacity = 0.0
    for place in range(unsigned(begin), unsigned(end)):
        load += nodes.held[place]
        capacity += nodes.capacity[nodes.order[place]]
    book_failures(totals, network, float(end - begin), load, capacity)
    nodes.cursor[FAILED_SO_FAR] = end


@simd_kernel
def _overloaded(load: Array, limit: Array, block: int, offset: float) -> int:
    """Return a 64-bit mask of the block's nodes whose load plus offset exceeds their limit."""
    first = unsigned(block * BLOCK)
    bits = unsigned(0)
    for i in range(unsigned(BLOCK)):
        bits |= unsigned(limit[first + i] - load[first + i] < offset) << i
    return bits  # type: ignore[no-any-return]


@simd_kernel
def _least_room(load: Array, limit: Array, block: int) -> float:
    """Return the least of limit − load in a block, which is the block's floor."""
    first = unsigned(block * BLOCK)
    least = np.inf
    for i in range(unsigned(BLOCK)):
        room = limit[first + i] - load[first + i]
        least = room if room < least else least
    return least


@inner_kernel
def _scan_blocks(
    wiring: Wiring, nodes: NodeArrays, network: int, place: int, scan_all: bool
) -> int:
    """Fail the overloaded nodes of all blocks, or only of those whose floor the offset has passed.

    They are recorded from `place` on. Returns the place after the last.
    """
    offset = nodes.offset[network]
    least = np.inf
    for block in range(wiring.start[network] // BLOCK, wiring.start[network + 1] // BLOCK):
        if scan_all or nodes.floor[block] < offset:
            _mark_dirty(nodes, unsigned(block))
            bits = _overloaded(nodes.load, nodes.limit, block, offset)
            while bits:
                _fail(nodes, unsigned(block * BLOCK + lowest_bit(bits)), offset, place)
                place += 1
                bits &= bits - unsigned(1)
            # After a step this large the next is likely to scan everything too, so the floor is
            # not worked out. A floor of −∞ makes the next scan visit the block.
            nodes.floor[block] = (
                -np.inf if scan_all else _least_room(nodes.load, nodes.limit, block)
            )
        least = min(least, nodes.floor[block])
    nodes.network_floor[network] = least
    return place


@inner_kernel
def _check_receivers(nodes: NodeArrays, network: int, listed: int, place: int) -> int:
    """Fail the listed receivers that are overloaded, and lower the floors for the others.

    The failures are recorded from `place` on. Returns the place after the last.
    """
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
            _fail(nodes, node, offset, place)
            place += 1
        else:
            nodes.floor[block] = min(nodes.floor[block], room)
            least = min(least, room)
    nodes.network_floor[network] = least
    return place


@lean_kernel
def restore(
    nodes: NodeArrays, load: Array, alive: Array, floor: Array, network_floor: Array
) -> None:
    """Put the changed blocks back as they were before any attack.

    The arguments after `nodes` are the intact values of the fields with the same names.
    """
    for block in nodes.dirty[: nodes.cursor[DIRTY]]:
        nodes.is_dirty[block] = False
        nodes.floor[block] = floor[block]
        nodes.alive[block] = alive[block]
        for node in range(unsigned(block * BLOCK), unsigned((block + 1) * BLOCK)):
            nodes.load[node] = load[node]
            if len(nodes.load_before):
                nodes.load_before[node] = load[node]
            if len(nodes.seen):  # the marks left by searches for the nearest live nodes
                nodes.seen[node] = 0
    for network in range(len(network_floor)):
        nodes.offset[network] = 0.0
        nodes.network_floor[network] = network_floor[network]
    for kind in range(len(nodes.shares_step)):
        nodes.shares_step[kind] = 0
    nodes.cursor[RELEASED] = nodes.cursor[FAILED_SO_FAR] = nodes.cursor[DIRTY] = 0
