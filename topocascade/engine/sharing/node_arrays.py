"""The arrays in which the graph engine keeps its nodes."""

from typing import Any, NamedTuple

import numpy as np

from topocascade._support.jit import add_work, inline_kernel, unsigned
from topocascade._support.types import Array
from topocascade.engine.sharing.wiring import BLOCK, BY_FREE_SPACE, NEAREST, Wiring
from topocascade.model.draw import Draw
from topocascade.model.overload import breaking_point

_SLACK = 256  # entries past the last receiver, which are read when looking ahead

# Positions in `NodeArrays.cursor`.
RELEASED, FAILED_SO_FAR, SEARCHES, DIRTY, WORK = range(5)

ANSWERS_FOR_A_NODE = 128
"""Room in a `NearestTable`: enough for half of a 1,000 × 1,000 lattice to fail in one piece.

Only the part that is written takes up memory.
"""


class Intact(NamedTuple):
    """A draw's nodes before any attack, by slot. Padding counts as failed."""

    load: Array
    alive: Array
    capacity: Array
    limit: Array
    totals: Array  # by network: nodes, load, capacity


class NearestTable(NamedTuple):
    """The live nodes that are nearest to failed ones, as `nearest.py` keeps them for one step."""

    by_network: Array
    by_node: Array
    tabulated: Array  # each network's nodes, by their distance from live ones
    answers: Array

    def cleared(self) -> "NearestTable":
        """An empty table that writes into the same room."""
        return self._replace(by_network=np.zeros_like(self.by_network))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts empty, since most of the room has never been written."""
        return _empty_table, (len(self.by_network), len(self.by_node))


def _empty_table(k: int, n: int) -> NearestTable:
    return NearestTable(
        by_network=np.zeros((k, 6), dtype=np.int64),
        by_node=np.zeros((n, 3), dtype=np.int64),
        tabulated=np.empty(n, dtype=np.uint32),
        answers=np.empty(n * ANSWERS_FOR_A_NODE, dtype=np.uint32),
    )


class NodeArrays(NamedTuple):
    """A node's load is `load[v] + offset[its network]`, so that load spread over a whole network
    touches no node. A failed node's `load` is -inf, which no test for overload passes.
    """

    load: Array
    alive: Array  # a bit for each node and a word for each block, so that it stays in cache
    capacity: Array
    limit: Array
    offset: Array
    # At most the least of limit − load, by block and by network. While the offset stays below
    # them, nothing there can fail of it.
    floor: Array
    network_floor: Array
    # Nodes in order of failure, with the load that each held. Those from cursor[RELEASED] to
    # cursor[FAILED_SO_FAR] have yet to release it.
    order: Array
    held: Array
    cursor: Array
    load_before: Array  # under BY_FREE_SPACE: the load at the start of the step
    # Scratch space for deliveries: receivers, what each gets, and from whom in a batch.
    ids: Array
    parts: Array
    senders: Array
    has_sent: Array  # by place in `order`
    # For the search of the "nearest" fallback.
    seen: Array
    queue: Array
    table: NearestTable
    # By kind: its shares, the step that they are for, and whether its load has nowhere to go.
    shares: Array
    shares_step: Array
    stranded: Array
    # The blocks that have changed, so that a small cascade is undone without a full pass.
    is_dirty: Array
    dirty: Array


_CONSTANT = {"capacity", "limit"}
_SCRATCH = {"ids", "parts", "senders", "has_sent", "queue", "table"}
# `order` and `held` only grow at the end, so a fork that runs alone can write into them too.
_SHARED = _CONSTANT | _SCRATCH | {"order", "held"}
STATE = tuple(name for name in NodeArrays._fields if name not in _SHARED)
"""The arrays that a fork of a cascade needs its own copy of."""


@inline_kernel
def is_alive(alive: Array, node: int) -> int:
    word = alive[unsigned(node) // unsigned(BLOCK)]
    return word >> (unsigned(node) % unsigned(BLOCK)) & unsigned(1)  # type: ignore[no-any-return]


@inline_kernel
def count_work(nodes: NodeArrays, amount: int) -> None:
    """Let Ctrl-C in now and then: one step can be long, where many share the same receivers."""
    nodes.cursor[WORK] = add_work(nodes.cursor[WORK], amount)


def mark_all_dirty(nodes: NodeArrays) -> None:
    """Have the next reset restore every block."""
    nodes.is_dirty[:] = True
    nodes.dirty[:] = np.arange(len(nodes.dirty))
    nodes.cursor[DIRTY] = len(nodes.dirty)


def intact_nodes(draw: Draw, wiring: Wiring) -> Intact:
    return draw.memo.get("intact", lambda: _build_intact(draw, wiring))


def _build_intact(draw: Draw, wiring: Wiring) -> Intact:
    load = np.full(wiring.start[-1], -np.inf)
    capacity = np.zeros(wiring.start[-1])
    totals = []
    for j, network in enumerate(draw.networks):
        own = slice(wiring.start[j], wiring.start[j] + draw.sizes[j])
        if draw.shares_load[j]:
            load[own], capacity[own] = network.load, network.capacity
        else:  # it has no load to hand on, and is given none
            load[own] = 0.0
        totals.append((draw.sizes[j], load[own].sum(), capacity[own].sum()))
    alive = np.packbits(load >= 0, bitorder="little").view("<u8")
    return Intact(load, alive, capacity, breaking_point(capacity), np.array(totals).T)


def intact_floors(wiring: Wiring, intact: Intact) -> tuple[Array, Array]:
    """The least room before any attack, by block and by network."""
    floor = (intact.limit - intact.load).reshape(-1, BLOCK).min(axis=1)
    return floor, np.minimum.reduceat(floor, wiring.start[:-1] // BLOCK)


def fresh_arrays(wiring: Wiring, intact: Intact) -> NodeArrays:
    n, k, kinds = len(intact.load), len(wiring.complete), len(wiring.kind_network)
    searched = n if wiring.fallback == NEAREST else 0
    return NodeArrays(
        load=intact.load.copy(),
        alive=intact.alive.copy(),
        capacity=intact.capacity,
        limit=intact.limit,
        offset=np.zeros(k),
        floor=np.full(n // BLOCK, -np.inf),
        network_floor=np.full(k, -np.inf),
        order=np.empty(n + 1, dtype=np.uint32),
        held=np.empty(n + 1),
        cursor=np.zeros(5, dtype=np.int64),
        load_before=intact.load.copy() if wiring.sharing == BY_FREE_SPACE else np.zeros(0),
        ids=np.empty(2 * n + _SLACK, dtype=np.uint32),
        parts=np.empty(n + 1),
        senders=np.empty(2 * n + _SLACK, dtype=np.uint8),
        has_sent=np.empty(n, dtype=bool),
        seen=np.zeros(searched, dtype=np.int64),
        queue=np.empty(searched, dtype=np.uint32),
        table=_empty_table(k, searched),
        shares=np.empty((kinds, k)),
        shares_step=np.zeros(kinds, dtype=np.int64),
        stranded=np.zeros(kinds, dtype=bool),
        is_dirty=np.zeros(n // BLOCK, dtype=bool),
        dirty=np.empty(n // BLOCK, dtype=np.int64),
    )
