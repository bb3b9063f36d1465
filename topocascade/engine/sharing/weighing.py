"""Asks a user's `route` for its weights, checks them, and makes a decision of them."""

from typing import Any

import numpy as np

from topocascade._support.jit import lean_kernel
from topocascade._support.types import Array, read_only
from topocascade.engine.access import OPEN, open_shares
from topocascade.engine.decision import Decision, Routed
from topocascade.engine.ledger import ALIVE
from topocascade.engine.moves import Moves, RoutingStrategy
from topocascade.engine.sharing.pairs import pairs_of
from topocascade.engine.sharing.routing import mean_rows
from topocascade.model.draw import Draw

_BYTES_FOR_A_PAIR = 150  # at the peak, with a few arrays of the strategy's own
_PAIRS_THAT_ALWAYS_FIT = 10**6


def decide_by_route(strategy: RoutingStrategy, cascade: Any) -> Decision:
    """The decision for the next step of a `GraphCascade`."""
    wiring, k = cascade.wiring, len(cascade.names)
    alive = cascade.ledger.rows[cascade.step, ALIVE]
    failed, held = cascade.releasing()
    kind = wiring.kind[failed]
    home = wiring.kind_network[kind]

    is_open = wiring.kind_access == OPEN
    complete = np.flatnonzero(wiring.complete & is_open.any(axis=0))
    _check_memory(strategy, is_open[kind].sum(axis=0)[complete] @ alive[complete])
    members = {j: cascade.live_slots(j) for j in complete.tolist()}
    pairs = pairs_of(wiring, cascade.nodes, failed, is_open, members)
    counts = pairs.counts(k)
    # By pair: the sender's place in `failed`, and the receiver's network.
    place, network = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), k)

    part = np.zeros(0)
    if len(place):
        load = cascade.load_at(pairs.receiver)
        moves = Moves(
            sender=read_only(cascade.numbers(failed)[place]),
            receiver=read_only(cascade.numbers(pairs.receiver)),
            network=read_only(network),
            sender_network=read_only(home[place]),
            amount=read_only(held[place]),
            load=read_only(load),
            room=read_only(np.maximum(cascade.nodes.capacity[pairs.receiver] - load, 0)),
        )
        subject = f"{type(strategy).__name__}.route at step {cascade.step + 1}"
        weights = _checked(subject, strategy.route(cascade.state(), moves), moves, cascade.draw)
        part = _in_proportion(weights, place, len(failed))

    by_size = np.empty(wiring.kind_access.shape)
    _shares_by_size(wiring.kind_access, alive, by_size)
    splits = by_size[kind] * ~counts.any(axis=1, keepdims=True)
    rows = splits + np.bincount(place * k + network, part, counts.size).reshape(counts.shape)
    amount = held[place] * part
    used = amount > 0
    routed = Routed(failed[place[used]], pairs.receiver[used], amount[used])
    return Decision(mean_rows(home, held, rows, alive), splits, routed)


@lean_kernel
def _shares_by_size(access: Array, alive: Array, shares: Array) -> None:
    """How each kind of node divides its load when it has no receiver at all."""
    for kind in range(len(access)):
        open_shares(alive, access[kind], alive, shares[kind])


def _in_proportion(weights: Array, place: Array, senders: int) -> Array:
    """Each pair's part of its sender's load."""
    largest = np.zeros(senders)
    np.maximum.at(largest, place, weights)
    # Against the largest first, so that a sum of huge weights cannot overflow.
    scaled = weights / np.where(largest > 0, largest, 1)[place]
    part: Array = scaled / np.maximum(np.bincount(place, scaled, senders), 1)[place]
    return part


def _checked(subject: str, given: Any, moves: Moves, draw: Draw) -> Array:
    def named(number: int) -> str:
        network, label = draw.identify(np.array([number]))
        return f"node {label.tolist()[0]!r} of network {network[0]!r}"

    try:
        weights = np.asarray(given)
    except ValueError:  # lists of unequal length
        weights = np.asarray(given, dtype=object)
    if weights.dtype.kind not in "biuf" or weights.shape != (len(moves),):
        found = f"{weights.dtype} of shape {weights.shape}" if weights.ndim else repr(given)
        raise ValueError(
            f"{subject} returned {found}. Return {len(moves):,} numbers, a weight for each pair "
            "in moves, as in np.ones(len(moves))."
        )
    weights = weights.astype(float)
    bad = ~((weights >= 0) & (weights < np.inf))
    if bad.any():
        pair = int(bad.argmax())
        raise ValueError(
            f"{subject} gave the weight {weights[pair]} to the move from "
            f"{named(moves.sender[pair])} to {named(moves.receiver[pair])}. Weights are finite "
            "and at least 0: clip them, as in weights.clip(0, 1e9)."
        )
    starts = np.flatnonzero(np.diff(moves.sender, prepend=-1))
    stuck = starts[(np.maximum.reduceat(weights, starts) == 0) & (moves.amount[starts] > 0)]
    if len(stuck):
        raise ValueError(
            f"{subject} gave only weights of 0 to the moves from {named(moves.sender[stuck[0]])}, "
            f"whose load of {moves.amount[stuck[0]]:g} must go somewhere. Give it a weight above "
            "0; adding 1e-12 to all weights makes such a node divide its load equally."
        )
    return weights


def _check_memory(strategy: RoutingStrategy, pairs: float) -> None:
    """In a complete network every failed node has a pair with every live one."""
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
