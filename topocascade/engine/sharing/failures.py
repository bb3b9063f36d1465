"""Failing nodes: those that are struck, and those that a step's load has overloaded."""

import numpy as np

from topocascade._support.jit import (
    inline_kernel,
    inner_kernel,
    lean_kernel,
    lowest_bit,
    prefetch,
    simd_kernel,
    unsigned,
)
from topocascade._support.types import Array
from topocascade.engine.ledger import ALIVE, book_failures
from topocascade.engine.sharing.node_arrays import (
    DIRTY,
    FAILED_SO_FAR,
    RELEASED,
    NodeArrays,
    count_work,
    is_alive,
)
from topocascade.engine.sharing.wiring import BLOCK, Wiring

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
