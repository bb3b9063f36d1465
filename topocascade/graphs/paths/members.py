"""The blocks of an undirected graph, by one depth-first search (Hopcroft and Tarjan 1973)."""

from typing import NamedTuple

import numpy as np

from topocascade._support.jit import kernel
from topocascade._support.types import Array
from topocascade.graphs.paths.arcs import Arcs

_NONE = -1


class _Forest(NamedTuple):
    """A depth-first search. `order` lists the points as they were found; the rest is by point.

    Attributes:
        rank: Its position in `order`.
        size: The number of points in its subtree.
        low: The lowest rank that an arc from its subtree leads to.
    """

    order: Array
    rank: Array
    parent: Array
    size: Array
    low: Array


class Members(NamedTuple):
    """The blocks, pulled apart: a cut point is a separate *member* in each of its blocks.

    Attributes:
        tail: For each arc, the member at which it starts.
        head: The member at which it ends.
        block_size: The number of arcs in its block, or 0 if it has failed.
        weight: For each member, the number of points that it stands for.
        separated: For each point, the number of pairs that are joined only through it.
        n_joined: The number of pairs that have a path.
    """

    tail: Array
    head: Array
    block_size: Array
    weight: Array
    separated: Array
    n_joined: int


@kernel
def _depth_first(arcs: Arcs, live: Array) -> _Forest:
    n = len(arcs.passable)
    order = np.empty(n, dtype=np.int64)
    rank = np.full(n, _NONE)
    parent = np.full(n, _NONE)
    size = np.full(n, 1)
    low = np.empty(n, dtype=np.int64)
    next_arc = arcs.first.copy()
    n_found = 0
    for root in range(n):
        point = root if rank[root] == _NONE else _NONE
        while point != _NONE:
            if rank[point] == _NONE:
                order[n_found] = point
                rank[point] = n_found
                low[point] = n_found
                n_found += 1
            arc = next_arc[point]
            if arc == arcs.first[point + 1]:  # no arc is left, so go back up
                above = parent[point]
                if above != _NONE:
                    size[above] += size[point]
                    low[above] = min(low[above], low[point])
                point = above
                continue
            next_arc[point] += 1
            neighbour = arcs.head[arc]
            if not live[arc]:
                continue
            if rank[neighbour] == _NONE:
                parent[neighbour] = point
                point = neighbour
            else:
                low[point] = min(low[point], rank[neighbour])
    return _Forest(order, rank, parent, size, low)


@kernel
def pull_apart(arcs: Arcs, live: Array) -> Members:
    """The blocks that the `live` arcs form.

    A point is member number `rank` of the block that holds the edge to its parent. The point at the
    top of block b is member number n + b.
    """
    forest = _depth_first(arcs, live)
    n = len(forest.order)
    block = np.full(n, _NONE)
    weight = np.full(2 * n, 1)
    separated = np.zeros(n)
    component_size = np.empty(n, dtype=np.int64)
    n_blocks = 0
    n_joined = 0
    for point in forest.order:
        parent = forest.parent[point]
        size = forest.size[point]
        if parent == _NONE:
            component_size[point] = size
            n_joined += size * (size - 1) // 2
            continue
        component_size[point] = component_size[parent]
        if forest.low[point] < forest.rank[parent]:
            block[point] = block[parent]
            continue
        # Nothing leads from this subtree past the parent, which is so the top of a new block.
        block[point] = n_blocks
        weight[n + n_blocks] = component_size[point] - size
        n_blocks += 1
        weight[forest.rank[parent]] += size
        not_yet_paired = component_size[point] - weight[forest.rank[parent]]
        separated[parent] += size * not_yet_paired

    arc_block = np.empty(len(live), dtype=np.int64)
    arcs_in_block = np.zeros(n_blocks, dtype=np.int64)
    tail = np.zeros(len(live), dtype=np.uint32)
    head = np.zeros(len(live), dtype=np.uint32)
    for arc in range(len(live)):
        if live[arc]:
            start = arcs.tail[arc]
            end = arcs.head[arc]
            own = block[start if forest.rank[start] > forest.rank[end] else end]
            tail[arc] = forest.rank[start] if block[start] == own else n + own
            head[arc] = forest.rank[end] if block[end] == own else n + own
            arc_block[arc] = own
            arcs_in_block[own] += 1
    block_size = np.zeros(len(live), dtype=np.int64)
    for arc in range(len(live)):
        if live[arc]:
            block_size[arc] = arcs_in_block[arc_block[arc]]
    return Members(tail, head, block_size, weight[: n + n_blocks], separated, n_joined)
