"""The engine for systems of complete networks with equal sharing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from topocascade._support.jit import (
    inline_kernel,
    inner_kernel,
    lean_kernel,
    prefetch,
    simd_kernel,
    unsigned,
)
from topocascade._support.types import Array
from topocascade.attacks.waves import Wave
from topocascade.engine.ledger import (
    EXTRA,
    Ledger,
    Stop,
    access_within,
    advancing,
    book_failures,
    pool_step,
)
from topocascade.engine.loop import SimulatedCascade
from topocascade.engine.state import Decision
from topocascade.model.draw import Draw
from topocascade.model.overload import breaking_point
from topocascade.model.profile import Profile

# --------------------------------------------------------------------------------------------------
# The engine for systems of complete networks with equal sharing.
#
# All live nodes of a network have taken the same extra load, so they fail in order of free space.
# The nodes are put in buckets once for each draw, and a step reads only the buckets that it passes.
# --------------------------------------------------------------------------------------------------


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


# --------------------------------------------------------------------------------------------------
# Nodes grouped by the extra load that they can take.
#
# One counting pass does it, at a tenth of the cost of a sort. Within a bucket there is no order.
# --------------------------------------------------------------------------------------------------


_NODES_IN_A_BUCKET = 256
_MOST_BUCKETS = 512  # more would leave the cache while they are filled
_SAMPLED_NODES = 512

VARIOUS = -1.0


class Buckets(NamedTuple):
    """All networks' nodes, each network's in ascending buckets of room."""

    node: Array  # its position in its network
    room: Array
    load: Array  # not filled where all of a network's nodes have one load
    # By network, and then by bucket.
    first: Array
    least: Array
    # By network.
    origin: Array
    scale: Array
    common_load: Array  # or VARIOUS
    total_load: Array


@inline_kernel
def bucket_of(buckets: Buckets, network: int, room: float) -> int:
    place = (room - buckets.origin[network]) * buckets.scale[network]
    return int(min(max(place, 0.0), buckets.least.shape[1] - 1))


def into_buckets(draw: Draw) -> Buckets:
    sizes = draw.sizes.tolist()
    k, n = len(sizes), sum(sizes)
    count = min(max(sizes) // _NODES_IN_A_BUCKET + 1, _MOST_BUCKETS)
    buckets = Buckets(
        node=np.empty(n, dtype=np.int32),
        room=np.empty(n),
        load=np.empty(n),
        first=np.zeros((k, count + 1), dtype=np.int64),
        least=np.full((k, count), np.inf),
        origin=np.zeros(k),
        scale=np.ones(k),
        common_load=np.full(k, VARIOUS),
        total_load=np.zeros(k),
    )
    for j, network in enumerate(draw.networks):
        room = breaking_point(network.capacity)
        room -= network.load
        # The range comes from a sample's bulk, so that outliers do not squeeze the rest together.
        sample = np.sort(room[:: len(room) // _SAMPLED_NODES + 1])
        sample = sample[sample < np.inf]
        if len(sample):
            low, high = sample[len(sample) // 100], sample[-1 - len(sample) // 100]
            buckets.origin[j] = low
            buckets.scale[j] = count / max(high - low, 1e-300)
        buckets.first[j, 0] = sum(sizes[:j])
        _fill(buckets, j, room, np.empty(count, dtype=np.uint64))
        if network.load.strides == (0,):  # one number, broadcast
            buckets.common_load[j] = network.load[0]
            buckets.total_load[j] = network.load[0] * sizes[j]
        else:
            own = slice(*buckets.first[j, [0, -1]])
            buckets.load[own] = network.load[buckets.node[own]]
            buckets.total_load[j] = network.load.sum()
    return buckets


@lean_kernel
def _fill(buckets: Buckets, network: int, rooms: Array, free: Array) -> None:
    """Count each bucket's nodes, then put each node in its bucket's next `free` place."""
    first, least = buckets.first[network], buckets.least[network]
    for room in rooms:
        bucket = unsigned(bucket_of(buckets, network, room))
        first[bucket + unsigned(1)] += 1
        least[bucket] = min(least[bucket], room)
    for bucket in range(len(free)):
        free[bucket] = first[bucket]
        first[bucket + 1] += first[bucket]
    for node, room in enumerate(rooms):
        bucket = unsigned(bucket_of(buckets, network, room))
        at = free[bucket]
        prefetch(buckets.room, at + unsigned(8))
        prefetch(buckets.node, at + unsigned(16))
        buckets.node[at] = node
        buckets.room[at] = room
        free[bucket] = at + unsigned(1)
