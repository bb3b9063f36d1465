"""The engine for systems of complete networks with equal sharing, the paper's main setting.

Every live node of a complete network has taken the same extra load Q, so a step need not hand load
to single nodes. It raises Q by the load received, divided by the number of live nodes, and fails
the nodes whose room lies from the old Q up to the new one. A node's room is its initial free space,
with an allowance for rounding.

So nodes fail in order of room. They are put into buckets by room, once for each draw of the system,
and a step reads only the buckets that Q passes. The results are those of the general engine in
`local.py`. `loop.py` gives the order of events, and Q is the field EXTRA of the ledger.

A *draw* is a system with nothing left to chance, the *ledger* holds each step's totals by network,
and a *wave* is the part of an attack that strikes one network at one step.

Functions marked as kernels are compiled by numba; `_support/jit.py` explains the kinds. `unsigned`
spares an index the check for a negative value.
"""

from __future__ import annotations

from typing import NamedTuple, Self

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

# An attack works through this many nodes at a time, a round number that stays in the cache.
_NODES_IN_A_CHUNK = 4096


class CompleteCascade(SimulatedCascade):
    """A cascade on complete networks. Its arrays of nodes are in the order of the buckets.

    A node is alive if no attack has taken it and its room is at least Q, so a failure by overload
    changes no array.
    """

    def __init__(self, draw: Draw) -> None:
        self.nodes = draw.memo.get("buckets", lambda: into_buckets(draw))
        # Which networks can send load to which: those with the same label in `groups`. Draws with
        # the same graphs and links share `graph_memo`, whereas `memo` caches for this draw alone.
        self.access = draw.graph_memo.get("access", lambda: access_within(draw.groups))
        k, n = len(draw.names), len(self.nodes.room)
        self.spared = np.ones(n, dtype=bool)  # whether no attack has taken the node
        self.chosen = np.empty(n, dtype=bool)  # scratch space: the nodes that are about to fail
        self.shares = np.empty(k)  # scratch space for `pool_step`
        self.struck: list[tuple[int, int, Array, int]] = []  # step, network, ranks, cutoff
        # Total capacity lets a `Stop` call a collapse early, once the load exceeds it. Running to
        # the end is cheap here, so the ledger is given inf, which means that it is not tracked.
        ledger = Ledger(draw.sizes.astype(float), self.nodes.total_load, np.full(k, np.inf))
        super().__init__(draw, ledger)

    def fork(self) -> Self:
        twin = super().fork()
        twin.spared, twin.struck = self.spared.copy(), self.struck.copy()
        twin.chosen, twin.shares = np.empty_like(self.chosen), np.empty_like(self.shares)
        return twin

    def _span(self, network: int) -> slice:
        return slice(self.nodes.first[network, 0], self.nodes.first[network, -1])

    def alive(self, network: int) -> Array:
        """Return a mask of a network's live nodes, in the network's own order."""
        span = self._span(network)
        extra = self.ledger.rows[self.step, EXTRA, network]
        alive = np.empty(span.stop - span.start, dtype=bool)
        alive[self.nodes.node[span]] = self.spared[span] & (self.nodes.room[span] >= extra)
        return alive

    def strike(self, wave: Wave) -> None:
        """Fail a wave's nodes, which are the live ones whose rank is below a cutoff.

        A ranked wave takes a share of the nodes in a given order, and a node's rank is its place in
        that order. `picker.count` says how many it takes. It is given the method `standing`, since
        one order may run through several networks. Dead nodes do not count, so `rank_after` gives
        the rank below which that many are still alive. Protected nodes do count, but survive, and
        no others are taken in their place. `rank` is in the order of the buckets.
        """
        j, ranking = wave.network, wave.ranking
        row = self.ledger.rows[self.step]
        node = self.nodes.node[self._span(j)]
        alive = self.standing(j)  # the mask `self.alive(j)`, or None if all are alive
        if ranking is None:  # named nodes rank 0, and the rest 1
            rank = np.isin(node, wave.nodes, invert=True).astype(np.int32)
            cutoff = 1
        else:
            # The order of the buckets depends on the capacities, so this is kept for each draw.
            # The draw's memo serves only as a key that identifies the draw.
            rank = ranking.memo.get(self.draw.memo, lambda: ranking.rank.take(node))
            cutoff = ranking.rank_after(self.picker.count(wave, self.standing), alive)
        if alive is not None:
            # Dead nodes get the cutoff as their rank, so that they do not fail twice.
            rank = np.where(alive[node], rank, np.int32(cutoff))
        if (protected := self.draw.protection.masks.get((j, "nodes"))) is not None:
            rank = np.where(protected[node], np.int32(cutoff), rank)
        _strike(self.nodes, self.spared, self.chosen, rank, cutoff, row, j)
        self.struck.append((self.step, j, rank, cutoff))

    def advance(self, decision: Decision, last: int, stop: Stop) -> int:
        """Run steps under the decision's coupling matrix, and return the step reached.

        Row i of the matrix holds the shares of network i's released load that go to each network.
        The run ends at the step `last`, or once the cascade settles or collapses. `stop` says when
        a collapse may be called early.
        """
        record = self.ledger.rows, self.ledger.matrices
        arrays = self.nodes, self.spared, self.chosen, self.access, self.shares
        return _advance(*record, decision.matrix, self.step, last, stop, *arrays)

    def actual(self, network: int, reach: float) -> Profile:
        """Return the distribution of free space and load among a network's live nodes.

        It is exact up to the free space `reach`. Nodes with more are lumped, to save sorting them.
        """
        alive, drawn = self.alive(network), self.draw.networks[network]
        load = drawn.load[alive] + self.ledger.rows[self.step, EXTRA, network]
        return Profile.from_nodes(drawn.capacity[alive] - load, load, reach)

    def outcome(self, network: int) -> tuple[Array, Array]:
        """Return each node's last load, and the step at which it failed, or -1 if it is alive."""
        span = self._span(network)
        extra = self.ledger.rows[: self.step + 1, EXTRA, network]
        # An overloaded node failed in the first step at which Q exceeded its room.
        when = np.searchsorted(extra, self.nodes.room[span], side="right")
        when[when > self.step] = -1
        for step, attacked, rank, cutoff in self.struck:
            if attacked == network:
                when[rank < cutoff] = step
        failed_at = np.empty_like(when)
        failed_at[self.nodes.node[span]] = when
        # A survivor's -1 picks the last step's extra load.
        return self.draw.networks[network].load + extra[failed_at], failed_at


@simd_kernel
def _tally(chosen: Array, load: Array, common_load: float) -> tuple[float, float]:
    """Return the number of chosen nodes, and the sum of their initial loads."""
    count = np.uint32(0)
    for i in range(unsigned(len(chosen))):
        count = np.uint32(count + chosen[i])  # narrow, for twice the SIMD lanes
    if common_load != _LOADS_DIFFER:
        return float(count), count * common_load
    total = 0.0
    for i in range(unsigned(len(chosen))):
        node_load = load[i]
        total += node_load if chosen[i] else 0.0
    return float(count), total


@inner_kernel
def _fail(nodes: Buckets, chosen: Array, first: int, row: Array, network: int) -> None:
    """Record the failure of the `chosen` nodes, a mask that starts at the index `first`."""
    load = nodes.load[first : first + len(chosen)]
    count, initial = _tally(chosen, load, nodes.common_load[network])
    # The last argument is the failed nodes' capacity, which this engine does not track.
    book_failures(row, network, count, initial + count * row[EXTRA, network], 0.0)


@lean_kernel
def _strike(
    nodes: Buckets, spared: Array, chosen: Array, rank: Array, cutoff: int, row: Array, network: int
) -> None:
    """Fail a network's nodes that rank below the cutoff. `row` is this step's row of the ledger.

    All those nodes must be alive, since their flags in `spared` are flipped and not merely cleared.
    """
    for begin in range(0, len(rank), _NODES_IN_A_CHUNK):
        ranks = rank[begin : begin + _NODES_IN_A_CHUNK]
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
    """Fail the nodes whose room lies from the old extra load, `before`, up to that in `row`."""
    after = row[EXTRA, network]
    first = nodes.first[network]
    low, high = bucket_of(nodes, network, before), bucket_of(nodes, network, after)
    if high > low + 1:  # the buckets in between fail whole
        _fail(nodes, spared[first[low + 1] : first[high]], first[low + 1], row, network)
    for bucket in range(low, high + 1, max(high - low, 1)):  # `low` and `high`, each once
        if nodes.least[network, bucket] < after:
            begin, end = first[bucket], first[bucket + 1]
            # Here `standing` means only that no attack took the node, which may have overloaded.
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
    """Deliver one step's load, and fail the nodes that it overloads."""
    pool_step(rows, matrices, step, access, shares)  # raises each network's Q by what it receives
    for j in range(len(shares)):
        if rows[step, EXTRA, j] > rows[step - 1, EXTRA, j]:
            _overload(nodes, spared, chosen, rows[step - 1, EXTRA, j], rows[step], j)


# A kernel that calls `_take_step` in a loop. It passes on the arguments that follow `stop`.
_advance = advancing(_take_step)


# --------------------------------------------------------------------------------------------------
# Buckets of nodes with similar room
# --------------------------------------------------------------------------------------------------

# These three are round numbers, and affect speed alone.
_NODES_IN_A_BUCKET = 256  # the mean size aimed for
_MOST_BUCKETS = 512  # more would leave the cache while they are filled
_SAMPLED_NODES = 512  # from which the range of the buckets is estimated

_LOADS_DIFFER = -1.0  # stands in `Buckets.common_load`, since no real load is negative


class Buckets(NamedTuple):
    """All networks' nodes, with each network's in ascending buckets of room.

    One counting pass builds them, at a tenth of the cost of a sort. Within a bucket there is no
    order.
    """

    # By node, in the order of the buckets.
    node: Array  # the node's position in its network's own order
    room: Array
    load: Array  # not filled where all of a network's nodes have one load
    # By network, and then by bucket.
    first: Array  # the index of the bucket's first node; a last column holds the network's end
    least: Array  # the least room in the bucket
    # By network. A node's bucket is (room − origin) · scale, rounded down.
    origin: Array
    scale: Array
    common_load: Array  # the load that all its nodes have, or _LOADS_DIFFER
    total_load: Array


@inline_kernel
def bucket_of(buckets: Buckets, network: int, room: float) -> int:
    """Return the bucket for this much room. The first and last also take what lies beyond."""
    place = (room - buckets.origin[network]) * buckets.scale[network]
    return int(min(max(place, 0.0), buckets.least.shape[1] - 1))


def into_buckets(draw: Draw) -> Buckets:
    """Return a draw's nodes in buckets of equal width."""
    sizes = draw.sizes.tolist()
    k, n = len(sizes), sum(sizes)
    n_buckets = min(max(sizes) // _NODES_IN_A_BUCKET + 1, _MOST_BUCKETS)
    buckets = Buckets(
        node=np.empty(n, dtype=np.int32),
        room=np.empty(n),
        load=np.empty(n),
        first=np.zeros((k, n_buckets + 1), dtype=np.int64),
        least=np.full((k, n_buckets), np.inf),
        origin=np.zeros(k),
        scale=np.ones(k),
        common_load=np.full(k, _LOADS_DIFFER),
        total_load=np.zeros(k),
    )
    for j, network in enumerate(draw.networks):
        room = breaking_point(network.capacity)  # capacity with the allowance for rounding
        room -= network.load
        # The range comes from a sample's bulk, so that outliers do not squeeze the rest together.
        sample = np.sort(room[:: len(room) // _SAMPLED_NODES + 1])
        sample = sample[sample < np.inf]
        if len(sample):
            low, high = sample[len(sample) // 100], sample[-1 - len(sample) // 100]
            buckets.origin[j] = low
            buckets.scale[j] = n_buckets / max(high - low, 1e-300)
        buckets.first[j, 0] = sum(sizes[:j])
        _fill(buckets, j, room, np.empty(n_buckets, dtype=np.uint64))
        if network.load.strides == (0,):  # one number, broadcast
            buckets.common_load[j] = network.load[0]
            buckets.total_load[j] = network.load[0] * sizes[j]
        else:
            span = slice(*buckets.first[j, [0, -1]])
            buckets.load[span] = network.load[buckets.node[span]]
            buckets.total_load[j] = network.load.sum()
    return buckets


@lean_kernel
def _fill(buckets: Buckets, network: int, rooms: Array, next_free: Array) -> None:
    """Put a network's nodes into buckets, by a counting sort. `next_free` is scratch space."""
    first, least = buckets.first[network], buckets.least[network]
    for room in rooms:
        bucket = unsigned(bucket_of(buckets, network, room))
        first[bucket + unsigned(1)] += 1
        least[bucket] = min(least[bucket], room)
    for bucket in range(len(next_free)):
        next_free[bucket] = first[bucket]
        first[bucket + 1] += first[bucket]
    for node, room in enumerate(rooms):
        bucket = unsigned(bucket_of(buckets, network, room))
        index = next_free[bucket]
        # Ask the processor early for the bucket's next cache line, 64 bytes on in each array.
        prefetch(buckets.room, index + unsigned(8))
        prefetch(buckets.node, index + unsigned(16))
        buckets.node[index] = node
        buckets.room[index] = room
        next_free[bucket] = index + unsigned(1)
