"""The engine for systems of complete networks with equal sharing.

All live nodes of a network have taken the same extra load, so they fail in order of free space.
The nodes are put in buckets once for each draw, and a step reads only the buckets that it passes.
"""

import numpy as np

from topocascade._support.jit import inner_kernel, lean_kernel, simd_kernel, unsigned
from topocascade._support.types import Array
from topocascade.attacks.wave import Wave
from topocascade.engine.access import access_within
from topocascade.engine.cascade import SimulatedCascade
from topocascade.engine.decision import Decision
from topocascade.engine.ledger import (
    EXTRA,
    Ledger,
    Stop,
    advancing,
    book_failures,
    pool_step,
)
from topocascade.engine.sharing.buckets import VARIOUS, Buckets, bucket_of, into_buckets
from topocascade.model.draw import Draw
from topocascade.model.laws.profile import Profile

_STRETCH = 4096


@simd_kernel
def _tally(chosen: Array, load: Array, common_load: float) -> tuple[float, float]:
    """The number of chosen nodes, and their initial load."""
    count = np.uint32(0)
    for i in range(unsigned(len(chosen))):
        count = np.uint32(count + chosen[i])  # narrow, for twice the SIMD lanes
    if common_load != VARIOUS:
        return float(count), count * common_load
    total = 0.0
    for i in range(unsigned(len(chosen))):
        own = load[i]
        total += own if chosen[i] else 0.0
    return float(count), total


@inner_kernel
def _fail(nodes: Buckets, chosen: Array, first: int, row: Array, network: int) -> None:
    load = nodes.load[first : first + len(chosen)]
    count, initial = _tally(chosen, load, nodes.common_load[network])
    book_failures(row, network, count, initial + count * row[EXTRA, network], 0.0)


@lean_kernel
def _strike(
    nodes: Buckets, spared: Array, chosen: Array, rank: Array, cutoff: int, row: Array, network: int
) -> None:
    """Fail the nodes that rank below the cutoff, a stretch at a time so that it stays in cache."""
    for begin in range(0, len(rank), _STRETCH):
        ranks = rank[begin : begin + _STRETCH]
        first = nodes.first[network, 0] + begin
        standing = spared[first:]
        for i in range(unsigned(len(ranks))):
            hit = ranks[i] < np.int32(cutoff)
            chosen[i] = hit
            standing[i] ^= hit
        _fail(nodes, chosen[: len(ranks)], first, row, network)


@inner_kernel
def _overload(
    nodes: Buckets, spared: Array, chosen: Array, before: float, row: Array, network: int
) -> None:
    """Fail the nodes whose room lies from `before` up to the extra load in `row`."""
    after = row[EXTRA, network]
    first = nodes.first[network]
    low, high = bucket_of(nodes, network, before), bucket_of(nodes, network, after)
    if high > low + 1:
        _fail(nodes, spared[first[low + 1] : first[high]], first[low + 1], row, network)
    for bucket in range(low, high + 1, max(high - low, 1)):  # the two that are cut through
        if nodes.least[network, bucket] < after:
            begin, end = first[bucket], first[bucket + 1]
            room, standing = nodes.room[begin:end], spared[begin:end]
            for i in range(unsigned(end - begin)):
                chosen[i] = standing[i] & (room[i] >= before) & (room[i] < after)
            _fail(nodes, chosen[: end - begin], begin, row, network)


@inner_kernel
def _take_step(
    rows: Array,
    matrices: Array,
    step: int,
    nodes: Buckets,
    spared: Array,
    chosen: Array,
    access: Array,
    shares: Array,
) -> None:
    pool_step(rows, matrices, step, access, shares)
    for j in range(len(shares)):
        if rows[step, EXTRA, j] > rows[step - 1, EXTRA, j]:
            _overload(nodes, spared, chosen, rows[step - 1, EXTRA, j], rows[step], j)


_advance = advancing(_take_step)


class CompleteCascade(SimulatedCascade):
    """Its arrays of nodes are in the order of the buckets."""

    def __init__(self, draw: Draw) -> None:
        self.nodes = draw.memo.get("buckets", lambda: into_buckets(draw))
        self.access = draw.graph_memo.get("access", lambda: access_within(draw.groups))
        k, n = len(draw.names), len(self.nodes.room)
        self.spared = np.ones(n, dtype=bool)  # by the attacks
        self.chosen = np.empty(n, dtype=bool)
        self.shares = np.empty(k)
        self.struck: list[tuple[int, int, Array, int]] = []  # step, network, ranks, cutoff
        # A collapse costs this engine so little that capacity is not worth tracking.
        ledger = Ledger(draw.sizes.astype(float), self.nodes.total_load, np.full(k, np.inf))
        super().__init__(draw, ledger)

    def _span(self, network: int) -> slice:
        return slice(self.nodes.first[network, 0], self.nodes.first[network, -1])

    def alive(self, network: int) -> Array:
        span = self._span(network)
        extra = self.ledger.rows[self.step, EXTRA, network]
        alive = np.empty(span.stop - span.start, dtype=bool)
        alive[self.nodes.node[span]] = self.spared[span] & (self.nodes.room[span] >= extra)
        return alive

    def strike(self, wave: Wave) -> None:
        j, ranking = wave.network, wave.ranking
        row = self.ledger.rows[self.step]
        node = self.nodes.node[self._span(j)]
        alive = self.standing(j)
        if ranking is None:  # named nodes rank 0, and the rest 1
            rank = np.isin(node, wave.nodes, invert=True).astype(np.int32)
            cutoff = 1
        else:
            # By the order of the buckets, which other capacities change.
            rank = ranking.memo.get(self.draw.memo, lambda: ranking.rank.take(node))
            cutoff = ranking.rank_after(self.picker.count(wave, self.standing), alive)
        if alive is not None:
            rank = np.where(alive[node], rank, np.int32(cutoff))
        _strike(self.nodes, self.spared, self.chosen, rank, cutoff, row, j)
        self.struck.append((self.step, j, rank, cutoff))

    def advance(self, decision: Decision, last: int, stop: Stop) -> int:
        record = self.ledger.rows, self.ledger.matrices
        arrays = self.nodes, self.spared, self.chosen, self.access, self.shares
        return _advance(*record, decision.matrix, self.step, last, stop, *arrays)

    def actual(self, network: int, reach: float) -> Profile:
        alive, drawn = self.alive(network), self.draw.networks[network]
        load = drawn.load[alive] + self.ledger.rows[self.step, EXTRA, network]
        return Profile.from_nodes(drawn.capacity[alive] - load, load, reach)

    def outcome(self, network: int) -> tuple[Array, Array]:
        span = self._span(network)
        extra = self.ledger.rows[: self.step + 1, EXTRA, network]
        when = np.searchsorted(extra, self.nodes.room[span], side="right")
        when[when > self.step] = -1
        for step, attacked, rank, cutoff in self.struck:
            if attacked == network:
                when[rank < cutoff] = step
        failed_at = np.empty_like(when)
        failed_at[self.nodes.node[span]] = when
        return self.draw.networks[network].load + extra[failed_at], failed_at
