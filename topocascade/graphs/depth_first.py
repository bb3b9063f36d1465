"""A depth-first search, which tells for every node at once what its loss would cut off.

See Tarjan, "Depth-first search and linear graph algorithms" (SIAM Journal on Computing, 1972).
"""

from typing import NamedTuple

import numpy as np

from topocascade._support.jit import kernel
from topocascade._support.types import Array

NOT_REACHED = -1


class Forest(NamedTuple):
    """The trees of a search. All arrays are by node.

    Attributes:
        entry: Its place in the order of discovery, or NOT_REACHED.
        end: Its subtree has the places from `entry` up to here.
        parent: The node from which it was found. A root is its own.
        root: That of its tree.
        lowest: The lowest node in its subtree.
        hangs: Whether its subtree is cut off when its parent is lost.
    """

    entry: Array
    end: Array
    parent: Array
    root: Array
    lowest: Array
    hangs: Array

    def subtree_sums(self, weights: Array, nodes: Array | slice = slice(None)) -> Array:
        """For these nodes, or all. `weights` has a row for each of the first nodes, and the rest
        weigh nothing. Nodes that were not reached get zeros.
        """
        before = _sums_before_each_place(self.entry, weights)
        return np.asarray(before[self.end[nodes]] - before[self.entry[nodes]])


@kernel
def _sums_before_each_place(entry: Array, weights: Array) -> Array:
    sums = np.zeros((len(entry) + 1, weights.shape[1]))
    for node in range(len(weights)):
        for column in range(weights.shape[1] if entry[node] != NOT_REACHED else 0):
            sums[entry[node] + 1, column] = weights[node, column]
    for place in range(len(entry)):
        for column in range(weights.shape[1]):
            sums[place + 1, column] += sums[place, column]
    return sums


def with_edges_as_nodes(n_nodes: int, tail: Array, head: Array) -> tuple[Array, Array]:
    """`indptr` and `indices` of a graph in which edge i is the node `n_nodes + i`.

    Its cut nodes among the edges are the bridges. Parallel edges stay apart.
    """
    edges = n_nodes + np.arange(len(tail))
    starts = np.concatenate([tail, head, edges, edges])
    ends = np.concatenate([edges, edges, tail, head])
    degree = np.bincount(starts, minlength=n_nodes + len(tail))
    return np.append(0, degree.cumsum()), ends[starts.argsort(kind="stable")].astype(np.uint32)


@kernel
def search(indptr: Array, indices: Array, alive: Array, roots: Array, are_sources: bool) -> Forest:
    """Search an undirected graph's live nodes from each of `roots` in turn.

    If they `are_sources`, a subtree that holds one of them is never cut off.
    """
    n = len(alive)
    entry, end = np.full(n, NOT_REACHED), np.full(n, NOT_REACHED)
    parent, root, lowest = np.arange(n), np.arange(n), np.arange(n)
    hangs = np.zeros(n, np.bool_)
    earliest = np.full(n, n)  # the first place to which an edge leads from the subtree
    if are_sources:
        for source in roots:
            earliest[source] = -1
    next_edge, found = indptr.copy(), 0
    for start in roots:
        if not alive[start] or entry[start] != NOT_REACHED:
            continue
        node, entry[start], found = start, found, found + 1
        while True:
            if next_edge[node] < indptr[node + 1]:
                other = np.int64(indices[next_edge[node]])
                next_edge[node] += 1
                if entry[other] != NOT_REACHED:
                    earliest[node] = min(earliest[node], entry[other])
                elif alive[other]:
                    parent[other], root[other] = node, start
                    node, entry[other], found = other, found, found + 1
                continue
            end[node] = found
            if node == start:
                break
            above = parent[node]
            hangs[node] = earliest[node] >= entry[above]
            earliest[above] = min(earliest[above], earliest[node])
            lowest[above] = min(lowest[above], lowest[node])
            node = above
    return Forest(entry, end, parent, root, lowest, hangs)
