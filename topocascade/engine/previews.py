"""Questions about where load would go, or has gone, which change no node of the local engine.

- `exposure` lists the nodes that the next step could overload, for `SWO(estimator="topology")`.
- `note_largest_senders` finds who sends each node most load, from which a result names the cause of
  each failure.
- `peak_loading` says how close to its capacity any node has come.

Receivers are found by `local.allot`, as in a real step. `arrays.py` describes the arguments
`wiring` and `nodes`, in which a node is given by its index, or slot. `alive` is each network's
number of live nodes.

`allot` writes a share's receivers to `nodes.ids` and their fractions to `nodes.parts`, and returns
their number. It returns a negative code instead if it lists none: POOLED for a complete network, or
SPREAD if the share has no receiver and goes evenly to all live nodes. Nodes of one *kind* are in
the same network and are linked into the same networks.

The nodes that release load in the next step are in `nodes.order`, from `cursor[RELEASED]` up to
`cursor[FAILED_SO_FAR]`, and their loads are in `nodes.held`. A live node's load is its `nodes.load`
plus its network's `nodes.offset`, and it fails above `nodes.limit`. A failed node's `nodes.load` is
-inf, so it is never at risk.
"""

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
    set_shares,
)
from topocascade.engine.state import Exposure

# The rows of the table that `_at_risk` returns. From _INCOMING on there is one for each group.
_ROOM, _LOAD, _INCOMING = range(3)


def exposure(wiring: Wiring, nodes: NodeArrays, alive: Array) -> Exposure:
    """Return the live nodes that could fail in the next step, and the load that could reach each.

    The failed nodes are grouped by their kind, since nodes of one kind send the same shares.
    """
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
    """Return a table with a column for each node of a network that could fail in the next step.

    A node could fail if it would when every group sent all its load to this network. Its column
    holds the extra load that it can take, its load, and what it would then get from each group.
    """
    first, last = wiring.start[network], wiring.start[network + 1]
    end = nodes.cursor[FAILED_SO_FAR]
    if alive == 0:
        return np.zeros((_INCOMING + groups, 0))
    incoming = np.zeros((last - first, groups))
    pooled, spread = np.zeros(groups), np.zeros(groups)
    for place in range(nodes.cursor[RELEASED], end):
        fetch_ahead(wiring, nodes.order, place, end, network)
        node, held = nodes.order[place], nodes.held[place]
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
        most_extra = offset
        for group in range(groups):
            most_extra += incoming[node - first, group] + spread[group]
        nodes.ids[count] = node  # always written, and kept only if the count then rises
        count += nodes.limit[node] - nodes.load[node] < most_extra
    table = np.empty((_INCOMING + groups, count))
    for i in range(count):
        node = nodes.ids[i]
        table[_ROOM, i] = nodes.limit[node] - nodes.load[node] - offset
        table[_LOAD, i] = nodes.load[node] + offset
        for group in range(groups):
            table[_INCOMING + group, i] = incoming[node - first, group] + spread[group]
    return table


class LargestSenders(NamedTuple):
    """By slot: who sent the node most, and how much, in the last step in which it got any load."""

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
    """Record in `largest` who will send each receiver most in this step.

    It also adds to `spread`, by network, the load that the fallback will give each live node.
    """
    ids, parts = nodes.ids, nodes.parts
    set_shares(wiring, nodes, matrix, alive, step)
    for network in range(len(alive)):
        most_pooled = 0.0
        most_pooled_by = nodes.order[0]
        for place in range(nodes.cursor[RELEASED], nodes.cursor[FAILED_SO_FAR]):
            node = nodes.order[place]
            amount = amount_for(wiring, nodes, splits, place, network)
            if amount <= 0:
                continue
            count = allot(wiring, nodes, node, network, ids, parts)
            _note_for_receivers(nodes, count, node, amount, step, largest)
            if count == POOLED and amount > most_pooled:
                most_pooled, most_pooled_by = amount, node
            if count == SPREAD:
                spread[network] += amount / alive[network]
        if most_pooled > 0:  # in a complete network, the largest share is every receiver's largest
            count = allot_to_all(wiring, nodes, network, ids, parts)
            _note_for_receivers(nodes, count, most_pooled_by, most_pooled, step, largest)


@inner_kernel
def _note_for_receivers(
    nodes: NodeArrays, count: int, sender: int, amount: float, step: int, largest: LargestSenders
) -> None:
    """Call `note_sender` for the `count` receivers that `allot` has just listed."""
    for i in range(count):
        note_sender(largest, nodes.ids[i], sender, amount * nodes.parts[i], step)


@inner_kernel
def note_sender(
    largest: LargestSenders, receiver: int, sender: int, amount: float, step: int
) -> None:
    """Record a sender, if it has sent this receiver more than any other has in this step."""
    if largest.step[receiver] != step or amount > largest.amount[receiver]:
        largest.sender[receiver] = sender
        largest.amount[receiver] = amount
        largest.step[receiver] = step


@lean_kernel
def peak_loading(wiring: Wiring, nodes: NodeArrays, initial: Array) -> float:
    """Return the highest ratio of load to capacity among the nodes whose load has risen, or 0."""
    peak = 0.0
    for place in range(nodes.cursor[FAILED_SO_FAR]):
        node = nodes.order[place]
        if nodes.held[place] > initial[node]:
            peak = max(peak, nodes.held[place] / nodes.capacity[node])
    for network in range(len(wiring.complete)):
        offset = nodes.offset[network]
        for block in range(wiring.start[network] // BLOCK, wiring.start[network + 1] // BLOCK):
            if offset > 0 or nodes.is_dirty[block]:
                for node in range(block * BLOCK, (block + 1) * BLOCK):
                    load = nodes.load[node] + offset
                    if load > initial[node] and load > peak * nodes.capacity[node]:
                        peak = load / nodes.capacity[node]
    return peak
