"""Who receives a failed node's share, and how much each gets: sharing and fallback."""

import numpy as np

from topocascade._support.jit import inline_kernel, inner_kernel, signed, unsigned
from topocascade._support.types import Array
from topocascade.engine.sharing.nearest import nearest_live
from topocascade.engine.sharing.node_arrays import NodeArrays, count_work, is_alive
from topocascade.engine.sharing.wiring import (
    BY_CAPACITY,
    BY_DEGREE,
    BY_WEIGHT,
    EQUAL,
    NEAREST,
    NETWORK,
    NO_ROW,
    Wiring,
)
from topocascade.model.overload import TIE

# What `allot` returns in place of a number of receivers.
POOLED, SPREAD, DROPPED = -1, -2, -3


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
        if count == 0 and wiring.fallback == NEAREST and row != NO_ROW:
            count = nearest_live(wiring, nodes, network, signed(row), ids)
    for i in range(count):
        parts[i] = 1 / count
    if count > 0:
        return count
    return SPREAD if wiring.fallback == NETWORK else DROPPED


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
    return None if wiring.sharing == EQUAL and wiring.fallback != NEAREST else True
