"""The engine for systems of complete networks with equal sharing.

All live nodes of a network have taken the same extra load, so they fail in order of free space.
The nodes are sorted once for each draw, and a cascade only moves a pointer through them.
"""

from typing import NamedTuple

import numpy as np

from topocascade._jit import lean_kernel, simd_kernel
from topocascade._types import Array
from topocascade.engine.ledger import (
    ALIVE,
    EXTRA,
    RUNNING,
    Ledger,
    Stop,
    book_failures,
    open_step,
    pool_step,
    verdict,
)
from topocascade.engine.loop import Cascade
from topocascade.model.network import TIE, breaking_point
from topocascade.model.profile import Profile
from topocascade.model.system import System
from topocascade.model.waves import Wave


class Sorted(NamedTuple):
    """All networks' nodes, each network's in order of the extra load that they can take."""

    start: Array
    node: Array  # its position in its network
    room: Array
    load: Array
    totals: Array  # by network: nodes, load, capacity


def _sort(system: System) -> Sorted:
    start = np.cumsum([0, *(len(network.load) for network in system._drawn)])
    node, room, load = np.empty(start[-1], np.int64), np.empty(start[-1]), np.empty(start[-1])
    totals = []
    for first, last, network in zip(start, start[1:], system._drawn, strict=False):
        unsorted = breaking_point(network.capacity) - network.load
        node[first:last] = order = np.argsort(unsorted, kind="stable")
        room[first:last], load[first:last] = unsorted[order], network.load[order]
        totals.append((last - first, network.load.sum(), network.capacity.sum()))
    return Sorted(start, node, room, load, np.array(totals).T)


@simd_kernel
def _tally(chosen: Array, load: Array, room: Array) -> tuple[float, float, float]:
    """The number of chosen nodes, their initial load, and their initial room."""
    count, total_load, total_room = 0, 0.0, 0.0
    for i in range(len(chosen)):
        own_load, own_room = load[i], room[i]
        count += chosen[i]
        total_load += own_load if chosen[i] else 0.0
        total_room += own_room if chosen[i] else 0.0
    return float(count), total_load, total_room


@lean_kernel
def _fail(nodes: Sorted, chosen: Array, first: int, row: Array, network: int) -> None:
    last = first + len(chosen)
    count, load, room = _tally(chosen, nodes.load[first:last], nodes.room[first:last])
    held = load + count * row[EXTRA, network]
    book_failures(row, network, count, held, (load + room) / (1 + TIE))


@lean_kernel
def first_standing(room: Array, low: int, high: int, extra: float) -> int:
    """The first position from `low` to `high` whose room is enough for `extra`."""
    while low < high:
        middle = (low + high) // 2
        if room[middle] < extra:
            low = middle + 1
        else:
            high = middle
    return low


@lean_kernel
def _advance(
    nodes: Sorted,
    spared: Array,
    pointer: Array,
    all_open: Array,
    shares: Array,
    rows: Array,
    matrices: Array,
    matrix: Array,
    step: int,
    last: int,
    survivors: float,
    hopeless: bool,
) -> int:
    while True:
        step += 1
        open_step(rows, matrices, step, matrix, all_open)
        pool_step(rows, matrices, step, all_open, shares)
        for j in range(len(matrix)):
            first = pointer[j]
            pointer[j] = first_standing(nodes.room, first, nodes.start[j + 1], rows[step, EXTRA, j])
            _fail(nodes, spared[first : pointer[j]], first, rows[step], j)
        if step == last or verdict(rows, step, survivors, hopeless) != RUNNING:
            return step


class CompleteCascade(Cascade):
    def __init__(self, system: System) -> None:
        self.nodes = system._memo.get("sorted", lambda: _sort(system))
        k = len(system.names)
        self.spared = np.ones(len(self.nodes.room), dtype=bool)
        self.pointer = self.nodes.start[:-1].copy()
        self.scratch = np.ones(k, dtype=bool), np.empty(k)
        self.struck: list[tuple[int, int, int, Array]] = []
        super().__init__(system, Ledger(*self.nodes.totals))

    def _standing(self, network: int) -> slice:
        """The nodes that have not been overloaded."""
        return slice(self.pointer[network], self.nodes.start[network + 1])

    def strike(self, wave: Wave) -> None:
        j, standing = wave.network, self._standing(wave.network)
        first, last = self.nodes.start[j : j + 2]
        node, row = self.nodes.node[first:last], self.ledger.rows[self.step]
        if wave.nodes is not None:
            hit = np.isin(self.nodes.node[standing], wave.nodes)
        else:
            ranking, alive = wave.ranking, None
            assert ranking is not None
            if row[ALIVE, j] < len(node):
                alive = np.zeros(len(node), dtype=bool)
                alive[self.nodes.node[standing]] = self.spared[standing]
            rank = ranking.memo.get("sorted", lambda: ranking.rank[node])
            hit = rank[standing.start - first :] < wave.cutoff(len(node), alive)
        hit &= self.spared[standing]
        self.spared[standing] ^= hit
        _fail(self.nodes, hit, standing.start, row, j)
        self.struck.append((self.step, j, standing.start - first, hit))

    def advance(self, matrix: Array, last: int, stop: Stop) -> int:
        arrays = self.spared, self.pointer, *self.scratch, self.ledger.rows, self.ledger.matrices
        return _advance(self.nodes, *arrays, matrix, self.step, last, *stop)

    def actual(self, network: int, reach: float) -> Profile:
        standing, drawn = self._standing(network), self.system._drawn[network]
        live = self.nodes.node[standing][self.spared[standing]]
        load = drawn.load[live] + self.ledger.rows[self.step, EXTRA, network]
        return Profile.from_nodes(drawn.capacity[live] - load, load, reach)

    def outcome(self, network: int) -> tuple[Array, Array]:
        """Each node's last load, and the step at which it failed, or -1."""
        span = slice(*self.nodes.start[network : network + 2])
        extra = self.ledger.rows[: self.step + 1, EXTRA, network]
        when = np.searchsorted(extra, self.nodes.room[span], side="right")
        when[when > self.step] = -1
        for step, attacked, first, hit in self.struck:
            if attacked == network:
                when[first:][hit] = step
        failed_at = np.empty_like(when)
        failed_at[self.nodes.node[span]] = when
        return self.system._drawn[network].load + extra[failed_at], failed_at
