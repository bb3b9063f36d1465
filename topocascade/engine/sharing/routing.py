"""Delivering load that a strategy has routed to single receivers."""

import numpy as np

from topocascade._support.jit import inline_kernel, inner_kernel, lean_kernel
from topocascade._support.types import Array
from topocascade.engine.decision import Routed
from topocascade.engine.ledger import receive
from topocascade.engine.sharing.delivery import (
    Delivery,
    deliver_by_rule,
    deliver_equally,
    most_listed,
    stepping,
)
from topocascade.engine.sharing.failures import TOO_MANY
from topocascade.engine.sharing.node_arrays import NodeArrays
from topocascade.engine.sharing.previews import LargestSenders, note_sender
from topocascade.engine.sharing.wiring import Wiring


@inner_kernel
def _add_routed(
    wiring: Wiring, nodes: NodeArrays, network: int, row: Array, routed: Routed, listed: int
) -> int:
    """Deliver what is routed to a network. Returns the new number of listed receivers."""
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
    receive(row, network, sent)
    return listed


def _with_routes(deliver: Delivery) -> Delivery:
    """A network's delivery: first the shares that were left to the fallback, then the rest."""

    @inline_kernel
    def deliver_routed(
        wiring: Wiring,
        nodes: NodeArrays,
        end: int,
        network: int,
        row: Array,
        plan: tuple[Array, Routed],
    ) -> tuple[int, float]:
        splits, routed = plan
        listed, evenly = deliver(wiring, nodes, end, network, row, splits)
        return _add_routed(wiring, nodes, network, row, routed, listed), evenly

    return deliver_routed


advance_equally = stepping(_with_routes(deliver_equally))
advance_by_rule = stepping(_with_routes(deliver_by_rule))


@lean_kernel
def note_routed(routed: Routed, step: int, largest: LargestSenders) -> None:
    """Note who routes most to each receiver in this step."""
    for pair, receiver in enumerate(routed.receiver):
        note_sender(largest, receiver, routed.sender[pair], routed.amount[pair], step)


def mean_rows(network: Array, load: Array, rows: Array, alive: Array) -> Array:
    """The matrix that sums up each failed node's row: by network, their mean weighted by load.

    A network that has sent nothing gets the shares of the live nodes.
    """
    k = len(alive)
    sent = np.column_stack([np.bincount(network, load * rows[:, j], k) for j in range(k)])
    total = sent.sum(axis=1, keepdims=True)
    by_size = np.tile(alive / alive.sum(), (k, 1))
    matrix: Array = np.divide(sent, total, out=by_size, where=total > 0)
    return matrix
