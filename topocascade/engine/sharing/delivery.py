"""The steps of a cascade on graphs: handing the failed nodes' load to their receivers.

A step serves one network at a time: all load for it arrives, then its overloaded nodes fail.
That is still synchronous, since a share looks at no network but the one it goes to. The nodes
that release load are those in `nodes.order` from `cursor[RELEASED]` up to `end`.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from topocascade._support.jit import inline_kernel, inner_kernel, prefetch, signed, unsigned
from topocascade._support.types import Array
from topocascade.engine.access import open_shares
from topocascade.engine.ledger import ALIVE, LOST, advancing, receive
from topocascade.engine.sharing.failures import TOO_MANY, fail_overloaded
from topocascade.engine.sharing.node_arrays import FAILED_SO_FAR, RELEASED, NodeArrays
from topocascade.engine.sharing.receivers import (
    POOLED,
    SPREAD,
    allot,
    allot_to_all,
    live_receivers,
)
from topocascade.engine.sharing.wiring import BY_FREE_SPACE, EQUAL, NETWORK, Wiring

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
def lose(wiring: Wiring, row: Array, node: int, amount: float) -> None:
    row[LOST, wiring.kind_network[wiring.kind[node]]] += amount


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
            if complete or wiring.fallback == NETWORK:
                evenly += amount
            else:
                lose(wiring, row, nodes.order[unsigned(at)], amount)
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
            lose(wiring, row, node, amount)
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
            lose(wiring, row, node, nodes.held[unsigned(at)])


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
