"""The residual graph of a plan: the ways in which load could still be moved.

A receiver hands load back to a share that gave it, and the share gives it to another receiver:

    receiver  ⇄  share  ⇄  sender  ⇄  share for another network  ⇄  receiver
"""

from typing import NamedTuple

import numpy as np

from topocascade._support.jit import inline_kernel, inner_kernel, lean_kernel, signed
from topocascade._support.types import Array
from topocascade.strategies.balance.allocation import CRUMB, Allocation


class Residual(NamedTuple):
    """Receivers are the first vertices; shares and senders follow."""

    first: Array  # by vertex: its arcs are those from first[v] up to first[v + 1]
    # By arc.
    head: Array
    reverse: Array
    spare: Array  # how much more can go this way
    # The head if load can go there, or come from there. Otherwise the tail, which a search has
    # seen already. So a search reads one array, in order, and that is most of its speed.
    onward: Array
    backward: Array
    # By pair: the arc that takes its amount back.
    taking_back: Array


def residual_of(plan: Allocation, capacity: Array) -> Residual:
    """The graph for a plan. Receivers are tried by `capacity`, so that labels play no part."""
    senders, k = plan.low.shape
    degrees = (
        np.bincount(plan.receiver, minlength=len(plan.room)),
        np.diff(plan.first) + 1,
        np.full(senders, k),
    )
    first = np.cumsum(np.concatenate([[0], *degrees])).astype(np.uint32)
    head, reverse, onward, backward = np.empty((4, first[-1]), dtype=np.uint32)
    taking_back = np.empty(len(plan.receiver), dtype=np.uint32)
    graph = Residual(first, head, reverse, np.empty(first[-1]), onward, backward, taking_back)
    _fill(graph, plan, np.argsort(capacity, kind="stable"), first.copy())
    return graph


@inline_kernel
def set_spare(graph: Residual, arc: int, spare: float) -> None:
    reverse = graph.reverse[arc]
    head, tail = graph.head[arc], graph.head[reverse]
    graph.spare[arc] = spare
    graph.onward[arc] = head if spare > 0 else tail
    graph.backward[reverse] = tail if spare > 0 else head


@inner_kernel
def _join(
    graph: Residual, tail: int, arc: int, head: int, free: Array, spare: float, back: float
) -> None:
    """Make `arc` lead to `head`, and the head's next `free` arc its reverse."""
    reverse = signed(free[head])
    free[head] += 1
    graph.head[arc], graph.head[reverse] = head, tail
    graph.reverse[arc], graph.reverse[reverse] = reverse, arc
    set_spare(graph, arc, spare)
    set_spare(graph, reverse, back)


@lean_kernel
def _fill(graph: Residual, plan: Allocation, receivers_in_turn: Array, free: Array) -> None:
    """A share's arcs lead to its receivers in their turn, and then to its sender."""
    receivers, shares, k = len(plan.room), plan.low.size, plan.low.shape[1]
    for share in range(shares):
        for pair in range(plan.first[share], plan.first[share + 1]):
            arc = free[plan.receiver[pair]]
            free[plan.receiver[pair]] += 1
            graph.taking_back[pair] = arc
            graph.head[arc], graph.spare[arc] = receivers + share, plan.amount[pair]
    for receiver in receivers_in_turn:
        for arc in range(signed(graph.first[receiver]), signed(graph.first[receiver + 1])):
            _join(graph, receiver, arc, signed(graph.head[arc]), free, graph.spare[arc], np.inf)
    for share in range(shares):
        sender, network = share // k, share % k
        sent = 0.0
        for pair in range(plan.first[share], plan.first[share + 1]):
            sent += plan.amount[pair]
        crumb = 10 * CRUMB * plan.load[sender]
        less, more = sent - plan.low[sender, network], plan.high[sender, network] - sent
        less, more = less if less > crumb else 0.0, more if more > crumb else 0.0
        vertex = receivers + share
        _join(graph, vertex, signed(free[vertex]), receivers + shares + sender, free, less, more)
