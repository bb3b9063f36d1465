"""Routing: load that a strategy sends to single nodes, where a coupling matrix names only networks.

A user's strategy does so with a method `route(state, moves)`, and `Balance` does so too. The
strategy is shown every pair of a failed node (a sender) and one of its live receivers, and gives
each pair an amount. A sender without any receiver follows the fallback, as under a matrix.

This file asks a user's `route` for its weights, lists the pairs, and delivers the amounts within a
step of the local engine (`local.py`). Nodes are given by their slots, which are their indices in
the arrays of `arrays.py`. Nodes of one kind are in the same network, and are linked into the same
networks. There are k networks.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.jit import inline_kernel, inner_kernel, lean_kernel
from topocascade._support.types import Array, read_only
from topocascade.engine.arrays import NO_ROW, NodeArrays, Wiring
from topocascade.engine.ledger import ALIVE, OPEN, open_shares, receive
from topocascade.engine.local import (
    TOO_MANY,
    Delivery,
    deliver_equally,
    deliver_generally,
    fetch_ahead,
    live_receivers,
    most_listed,
    stepping,
)
from topocascade.engine.previews import LargestSenders, note_sender
from topocascade.engine.state import Decision, Moves, Routed, RoutingStrategy
from topocascade.model.draw import Draw

# --------------------------------------------------------------------------------------------------
# Asking a user's strategy
# --------------------------------------------------------------------------------------------------

# The memory that a pair takes at the peak, with a few arrays of the strategy's own.
_BYTES_FOR_A_PAIR = 150
# Up to this round number of pairs, the machine's memory is not looked up.
_PAIRS_THAT_ALWAYS_FIT = 10**6


def decide_by_route(strategy: RoutingStrategy, cascade: Any) -> Decision:
    """Call a strategy's `route` for the next step of a `GraphCascade`, and return the decision.

    The decision has three parts. `routed` holds the amount for each pair. `splits` has a row of
    shares by network for each failed node, which is all 0 unless the node has no receiver. The
    matrix is only a summary of both, for the record.
    """
    wiring, k = cascade.wiring, len(cascade.names)
    alive = cascade.ledger.rows[cascade.step, ALIVE]
    failed, held = cascade.releasing()
    kind = wiring.kind[failed]
    sender_network = wiring.kind_network[kind]

    is_open = wiring.kind_access == OPEN
    complete = np.flatnonzero(wiring.complete & is_open.any(axis=0))
    # The pairs in complete networks: each one's senders times its live nodes.
    _check_memory(strategy, is_open[kind].sum(axis=0)[complete] @ alive[complete])
    members = {j: cascade.live_slots(j) for j in complete.tolist()}
    pairs = pairs_of(wiring, cascade.nodes, failed, is_open, members)
    counts = pairs.counts(k)
    # By pair: the sender's index in `failed`, and the receiver's network.
    sender_index, network = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), k)

    fraction = np.zeros(0)
    if len(sender_index):
        load = cascade.load_at(pairs.receiver)
        moves = Moves(
            sender=read_only(cascade.numbers(failed)[sender_index]),
            receiver=read_only(cascade.numbers(pairs.receiver)),
            network=read_only(network),
            sender_network=read_only(sender_network[sender_index]),
            amount=read_only(held[sender_index]),
            load=read_only(load),
            room=read_only(np.maximum(cascade.nodes.capacity[pairs.receiver] - load, 0)),
        )
        subject = f"{type(strategy).__name__}.route at step {cascade.step + 1}"
        weights = _check_weights(
            subject, strategy.route(cascade.state(), moves), moves, cascade.draw
        )
        fraction = _weights_to_fractions(weights, sender_index, len(failed))

    # Senders without any receiver divide their load by the networks' live nodes, as under SBD.
    by_size = np.empty(wiring.kind_access.shape)
    _shares_by_size(wiring.kind_access, alive, by_size)
    splits = by_size[kind] * ~counts.any(axis=1, keepdims=True)
    # Each sender's shares by network, whether they are routed or left to the fallback.
    rows = splits + np.bincount(sender_index * k + network, fraction, counts.size).reshape(
        counts.shape
    )
    amount = held[sender_index] * fraction
    used = amount > 0
    routed = Routed(failed[sender_index[used]], pairs.receiver[used], amount[used])
    return Decision(mean_rows(sender_network, held, rows, alive), splits, routed)


@lean_kernel
def _shares_by_size(access: Array, alive: Array, shares: Array) -> None:
    """Fill in the shares that each kind of node sends if it has no receiver at all."""
    for kind in range(len(access)):
        open_shares(alive, access[kind], alive, shares[kind])


def _weights_to_fractions(weights: Array, sender_index: Array, n_senders: int) -> Array:
    """Return each pair's fraction of its sender's load, in proportion to the weights."""
    largest = np.zeros(n_senders)
    np.maximum.at(largest, sender_index, weights)
    # Divide by each sender's largest weight first, so that a sum of huge weights cannot overflow.
    scaled = weights / np.where(largest > 0, largest, 1)[sender_index]
    part: Array = scaled / np.maximum(np.bincount(sender_index, scaled, n_senders), 1)[sender_index]
    return part


def _check_weights(subject: str, given: Any, moves: Moves, draw: Draw) -> Array:
    """Return what `route` gave as an array of weights, or raise an error that names the fault."""

    def name(number: int) -> str:
        network, label = draw.identify(np.array([number]))
        return f"node {label.tolist()[0]!r} of network {network[0]!r}"

    try:
        weights = np.asarray(given)
    except ValueError:  # lists of unequal length
        weights = np.asarray(given, dtype=object)
    if weights.dtype.kind not in "biuf" or weights.shape != (len(moves),):
        description = f"{weights.dtype} of shape {weights.shape}" if weights.ndim else repr(given)
        raise ValueError(
            f"{subject} returned {description}. Return {len(moves):,} numbers, a weight for each "
            "pair in moves, as in np.ones(len(moves))."
        )
    weights = weights.astype(float)
    bad = ~((weights >= 0) & (weights < np.inf))
    if bad.any():
        pair = int(bad.argmax())
        raise ValueError(
            f"{subject} gave the weight {weights[pair]} to the move from "
            f"{name(moves.sender[pair])} to {name(moves.receiver[pair])}. Weights are finite "
            "and at least 0: clip them, as in weights.clip(0, 1e9)."
        )
    # Each sender's pairs stand together, and begin at these indices.
    starts = np.flatnonzero(np.diff(moves.sender, prepend=-1))
    stuck = starts[(np.maximum.reduceat(weights, starts) == 0) & (moves.amount[starts] > 0)]
    if len(stuck):
        raise ValueError(
            f"{subject} gave only weights of 0 to the moves from {name(moves.sender[stuck[0]])}, "
            f"whose load of {moves.amount[stuck[0]]:g} must go somewhere. Give it a weight above "
            "0; adding 1e-12 to all weights makes such a node divide its load equally."
        )
    return weights


def _check_memory(strategy: RoutingStrategy, pairs: float) -> None:
    """Refuse a step whose pairs would not fit in memory.

    That happens in a large complete network, where every failed node has a pair with every live
    one.
    """
    if pairs <= _PAIRS_THAT_ALWAYS_FIT:
        return
    import psutil

    needed = _BYTES_FOR_A_PAIR * pairs
    if needed > psutil.virtual_memory().total:
        raise MemoryError(
            f"{type(strategy).__name__}.route would be shown {pairs:,.0f} pairs, which need about "
            f"{needed / 1e9:,.0f} GB, since every live node of a complete network is a receiver. "
            "Use fewer nodes, a sparse graph, or a strategy with coupling(state)."
        )


# --------------------------------------------------------------------------------------------------
# Listing the pairs of a sender and a receiver
# --------------------------------------------------------------------------------------------------


class Pairs(NamedTuple):
    """Each sender's live receivers, network by network, in compressed sparse row form.

    Sender s's receivers in network j are `receiver[first[s · k + j] : first[s · k + j + 1]]`.
    """

    first: Array
    receiver: Array  # slots

    def counts(self, k: int) -> Array:
        """Return the number of receivers, by sender and network."""
        return np.diff(self.first).reshape(-1, k)

    def without(self, unwanted: Array) -> "Pairs":
        """Return all pairs but those that this mask marks."""
        kept = np.flatnonzero(~unwanted)
        return Pairs(np.searchsorted(kept, self.first), self.receiver[kept])


def pairs_of(
    wiring: Wiring, nodes: NodeArrays, senders: Array, wanted: Array, members: Mapping[int, Array]
) -> Pairs:
    """Return the live receivers of the nodes in the slots `senders`.

    `wanted[kind, j]` says whether to list those in network j, which must then be open to that kind
    of node. For a complete network j, every sender is given the slots in `members[j]`.
    """
    k = len(wiring.complete)
    listed = [members.get(j, ()) for j in range(k)]
    first_member = np.cumsum([0, *map(len, listed)])
    all_members = np.concatenate(listed).astype(np.uint32)
    first = np.zeros(len(senders) * k + 1, dtype=np.int64)
    receiver = np.empty(_most_pairs(wiring, senders, wanted, first_member), dtype=np.uint32)
    _list_pairs(wiring, nodes, senders, wanted, first_member, all_members, first, receiver)
    return Pairs(first, receiver[: first[-1]])


@lean_kernel
def _most_pairs(wiring: Wiring, senders: Array, wanted: Array, first_member: Array) -> int:
    """Return the number of pairs that there would be if all nodes were alive."""
    most = 0
    for sender in senders:
        for j in range(len(wiring.complete)):
            if not wanted[wiring.kind[sender], j]:
                continue
            row = wiring.receiver_row[j, sender]
            if wiring.complete[j]:
                most += first_member[j + 1] - first_member[j]
            elif row != NO_ROW:
                most += int(np.int64(wiring.indptr[row + 1] - wiring.indptr[row])) + 1
    return most


@lean_kernel
def _list_pairs(
    wiring: Wiring,
    nodes: NodeArrays,
    senders: Array,
    wanted: Array,
    first_member: Array,
    members: Array,
    first: Array,
    receiver: Array,
) -> None:
    """Fill in `first` and `receiver`, the two arrays of `Pairs`."""
    k = len(wiring.complete)
    end = 0
    for index, sender in enumerate(senders):
        for j in range(k):
            if wanted[wiring.kind[sender], j] and wiring.complete[j]:
                for member in members[first_member[j] : first_member[j + 1]]:
                    receiver[end] = member
                    end += 1
            elif wanted[wiring.kind[sender], j]:
                fetch_ahead(wiring, senders, index, len(senders), j)
                row = wiring.receiver_row[j, sender]
                end += live_receivers(wiring, nodes, row, receiver[end:], 0, 0)
            first[index * k + j + 1] = end


# --------------------------------------------------------------------------------------------------
# Delivering the routed load
# --------------------------------------------------------------------------------------------------


@inner_kernel
def _add_routed(
    wiring: Wiring, nodes: NodeArrays, network: int, totals: Array, routed: Routed, listed: int
) -> int:
    """Add the routed amounts to one network's nodes, and list those nodes in `nodes.ids`.

    `listed` nodes are there already. Returns their new number, or TOO_MANY.
    """
    first, last = wiring.start[network], wiring.start[network + 1]
    most = most_listed(wiring, network)
    sent = 0.0
    for pair in range(len(routed.receiver)):
        receiver = routed.receiver[pair]
        if first <= receiver < last:
            nodes.load[receiver] += routed.amount[pair]
            sent += routed.amount[pair]
            if listed == TOO_MANY or listed >= most:
                listed = TOO_MANY
            else:
                nodes.ids[listed] = receiver
                listed += 1
    receive(totals, network, sent)
    return listed


def _with_routes(deliver: Delivery) -> Delivery:
    """Return a delivery that handles the shares left to the fallback, and then the routed load."""

    @inline_kernel
    def deliver_routed(
        wiring: Wiring,
        nodes: NodeArrays,
        end: int,
        network: int,
        totals: Array,
        plan: tuple[Array, Routed],
    ) -> tuple[int, float]:
        splits, routed = plan
        listed, evenly = deliver(wiring, nodes, end, network, totals, splits)
        return _add_routed(wiring, nodes, network, totals, routed, listed), evenly

    return deliver_routed


advance_equally = stepping(_with_routes(deliver_equally))
advance_generally = stepping(_with_routes(deliver_generally))


@lean_kernel
def note_routed(routed: Routed, step: int, largest: LargestSenders) -> None:
    """Note who routes most to each receiver in this step."""
    for pair, receiver in enumerate(routed.receiver):
        note_sender(largest, receiver, routed.sender[pair], routed.amount[pair], step)


def mean_rows(network: Array, load: Array, rows: Array, alive: Array) -> Array:
    """Return the coupling matrix that summarises the failed nodes' own rows of shares.

    Row i is the mean of the `rows` of network i's failed nodes, weighted by their `load`. A network
    that has sent nothing gets the networks' shares of the live nodes.
    """
    k = len(alive)
    sent = np.column_stack([np.bincount(network, load * rows[:, j], k) for j in range(k)])
    total = sent.sum(axis=1, keepdims=True)
    by_size = np.tile(alive / alive.sum(), (k, 1))
    matrix: Array = np.divide(sent, total, out=by_size, where=total > 0)
    return matrix
