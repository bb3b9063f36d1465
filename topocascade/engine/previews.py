"""Looks at where load would go or has gone, which change no node."""

from typing import NamedTuple

import numpy as np

from topocascade._support.jit import inner_kernel, kernel, lean_kernel
from topocascade._support.types import Array
from topocascade.engine.arrays import BLOCK, FAILED_SO_FAR, RELEASED, NodeArrays, Wiring
from topocascade.engine.fallback import SPREAD
from topocascade.engine.local import (
    POOLED,
    allot,
    allot_to_all,
    amount_for,
    fetch_ahead,
    share_out,
)
from topocascade.engine.state import Exposure

# The rows of `_at_risk`. From _INCOMING on there is one for each group.
_ROOM, _LOAD, _INCOMING = range(3)


def exposure(wiring: Wiring, nodes: NodeArrays, alive: Array) -> Exposure:
    failed = nodes.order[nodes.cursor[RELEASED] : nodes.cursor[FAILED_SO_FAR]]
    present = np.zeros(len(wiring.kind_network), dtype=bool)
    present[wiring.kind[failed]] = True
    group = np.cumsum(present) - 1  # by kind
    groups = int(present.sum())
    at_risk = [_at_risk(wiring, nodes, group, groups, j, count) for j, count in enumerate(alive)]
    table = np.concatenate(at_risk, axis=1)
    first = np.cumsum([0, *(part.shape[1] for part in at_risk)])
    source, access = wiring.kind_network[present], wiring.kind_access[present]
    return Exposure(source, access, first, table[_ROOM], table[_LOAD], table[_INCOMING:])


@kernel
def _at_risk(
    wiring: Wiring, nodes: NodeArrays, group_of: Array, groups: int, network: int, alive: float
) -> Array:
    """Columns of room, load and each group's incoming load, for the nodes that could fail."""
    first, last = wiring.start[network], wiring.start[network + 1]
    end = nodes.cursor[FAILED_SO_FAR]
    if alive == 0:
        return np.zeros((_INCOMING + groups, 0))
    incoming = np.zeros((last - first, groups))
    pooled, spread = np.zeros(groups), np.zeros(groups)
    for at in range(nodes.cursor[RELEASED], end):
        fetch_ahead(wiring, nodes.order, at, end, network)
        node, held = nodes.order[at], nodes.held[at]
        group = group_of[wiring.kind[node]]
        count = allot(wiring, nodes, node, network, nodes.ids, nodes.parts)
        for i in range(count):
            incoming[nodes.ids[i] - first, group] += held * nodes.parts[i]
        if count == POOLED:
            pooled[group] += held
        elif count == SPREAD:
            spread[group] += held / alive
    if wiring.complete[network]:
        for i in range(allot_to_all(wiring, nodes, network, nodes.ids, nodes.parts)):
            for group in range(groups):
                incoming[nodes.ids[i] - first, group] = pooled[group] * nodes.parts[i]
    offset = nodes.offset[network]
    count = 0
    for node in range(first, last):
        most = offset
        for group in range(groups):
            most += incoming[node - first, group] + spread[group]
        nodes.ids[count] = node  # no branch: it is kept by moving on
        count += nodes.limit[node] - nodes.load[node] < most
    table = np.empty((_INCOMING + groups, count))
    for i in range(count):
        node = nodes.ids[i]
        table[_ROOM, i] = nodes.limit[node] - nodes.load[node] - offset
        table[_LOAD, i] = nodes.load[node] + offset
        for group in range(groups):
            table[_INCOMING + group, i] = incoming[node - first, group] + spread[group]
    return table


class LargestSenders(NamedTuple):
    """By slot: who sent the node most in the last step in which it received any."""

    sender: Array
    amount: Array
    step: Array


@lean_kernel
def note_largest_senders(
    wiring: Wiring,
    nodes: NodeArrays,
    matrix: Array,
    splits: Array,
    alive: Array,
    step: int,
    largest: LargestSenders,
    spread: Array,
) -> None:
    """Note who sends each receiver most in this step, and what the fallback gives each node."""
    ids, parts = nodes.ids, nodes.parts
    share_out(wiring, nodes, matrix, alive, step)
    for network in range(len(alive)):
        most_pooled = 0.0
        most_pooled_by = nodes.order[0]
        for at in range(nodes.cursor[RELEASED], nodes.cursor[FAILED_SO_FAR]):
            node = nodes.order[at]
            amount = amount_for(wiring, nodes, splits, at, network)
            if amount <= 0:
                continue
            count = allot(wiring, nodes, node, network, ids, parts)
            _note(nodes, count, node, amount, step, largest)
            if count == POOLED and amount > most_pooled:
                most_pooled, most_pooled_by = amount, node
            if count == SPREAD:
                spread[network] += amount / alive[network]
        if most_pooled > 0:  # in a complete network, the largest share is every receiver's largest
            count = allot_to_all(wiring, nodes, network, ids, parts)
            _note(nodes, count, most_pooled_by, most_pooled, step, largest)


@inner_kernel
def _note(
    nodes: NodeArrays, count: int, sender: int, amount: float, step: int, largest: LargestSenders
) -> None:
    for i in range(count):
        note_sender(largest, nodes.ids[i], sender, amount * nodes.parts[i], step)


@inner_kernel
def note_sender(
    largest: LargestSenders, receiver: int, sender: int, amount: float, step: int
) -> None:
    if largest.step[receiver] != step or amount > largest.amount[receiver]:
        largest.sender[receiver] = sender
        largest.amount[receiver] = amount
        largest.step[receiver] = step


@lean_kernel
def peak_loading(wiring: Wiring, nodes: NodeArrays, initial: Array) -> float:
    """The highest ratio of load to capacity among the nodes that hold more than at the start."""
    peak = 0.0
    for at in range(nodes.cursor[FAILED_SO_FAR]):
        node = nodes.order[at]
        if nodes.held[at] > initial[node]:
            peak = max(peak, nodes.held[at] / nodes.capacity[node])
    for network in range(len(wiring.complete)):
        offset = nodes.offset[network]
        for block in range(wiring.start[network] // BLOCK, wiring.start[network + 1] // BLOCK):
            if offset > 0 or nodes.is_dirty[block]:
                for node in range(block * BLOCK, (block + 1) * BLOCK):
                    load = nodes.load[node] + offset
                    if load > initial[node] and load > peak * nodes.capacity[node]:
                        peak = load / nodes.capacity[node]
    return peak
