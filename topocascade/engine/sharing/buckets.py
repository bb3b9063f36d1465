"""Nodes grouped by the extra load that they can take.

One counting pass does it, at a tenth of the cost of a sort. Within a bucket there is no order.
"""

from typing import NamedTuple

import numpy as np

from topocascade._support.jit import inline_kernel, lean_kernel, prefetch, unsigned
from topocascade._support.types import Array
from topocascade.model.draw import Draw
from topocascade.model.overload import breaking_point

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
