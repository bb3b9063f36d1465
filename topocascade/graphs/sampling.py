"""Random graphs and orders, drawn straight into arrays.

Exporting igraph's edges would cost far more than drawing them.
"""

import math

import numpy as np

from topocascade._support.jit import kernel, lean_kernel, prefetch, unsigned
from topocascade._support.types import Array

_DRAWS_AT_ONCE = 1 << 16
_LOOK_AHEAD = 24


def permutation(n: int, rng: np.random.Generator) -> Array:
    """A random order of 0 … n − 1, several times faster than NumPy's for large n."""
    order = np.empty(n, dtype=np.int32)
    _shuffle(rng.random(n), order)
    return order


@kernel
def _shuffle(chances: Array, order: Array) -> None:
    for last in range(len(order)):
        other = unsigned(chances[last] * (last + 1))
        order[last] = order[other]
        order[other] = last


def sample_erdos_renyi(n: int, p: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """G(n, p) by geometric jumps through the pairs (Batagelj and Brandes, 2005)."""
    counts = np.zeros(n, dtype=np.int64)
    chunks = [np.zeros(0, dtype=np.uint32)]
    cursor = np.array([1, -1])
    jump = -1 / math.log1p(-p) if 0 < p < 1 else 0.0
    while p > 0 and cursor[0] < n:
        gaps = rng.standard_exponential(min(_DRAWS_AT_ONCE, n * n))
        chunks.append(_jump_through_pairs(gaps, jump, cursor, counts))
    return symmetric_csr(counts, np.concatenate(chunks))


@kernel
def _jump_through_pairs(gaps: Array, jump: float, cursor: Array, counts: Array) -> Array:
    n = len(counts)
    earlier = np.empty(len(gaps), dtype=np.uint32)
    node, other, found = cursor[0], cursor[1], 0
    for gap in gaps:
        other += 1 + int(min(gap * jump, 4e18))
        while other >= node and node < n:
            other -= node
            node += 1
        if node == n:
            break
        earlier[found] = other
        counts[node] += 1
        found += 1
    cursor[0], cursor[1] = node, other
    return earlier[:found]


def sample_barabasi_albert(n: int, m: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Each new node picks m others in proportion to degree.

    The start is a clique of 2m + 1 nodes, which makes the mean degree exactly 2m at any size.
    """
    counts = np.where(np.arange(n) <= 2 * m, np.arange(n), m)
    return symmetric_csr(counts, _attach(counts, m, rng))


@kernel
def _attach(counts: Array, m: int, rng: np.random.Generator) -> Array:
    # Each node stands in `ends` once for each of its edges, so a uniform pick goes by degree.
    ends = np.empty(2 * counts.sum(), dtype=np.uint32)
    picked_by = np.zeros(len(counts), dtype=np.int64)
    size = 0
    for node in range(len(counts)):
        before = size
        for slot in range(counts[node]):
            other = slot
            while node > 2 * m:
                other = ends[int(rng.random() * before)]
                if picked_by[other] != node:
                    break
            picked_by[other] = node
            # Insertion keeps the node's row sorted.
            place = size
            while place > before and ends[place - 2] > other:
                ends[place] = ends[place - 2]
                place -= 2
            ends[place], ends[size + 1] = other, node
            size += 2
    return ends[::2].copy()


def symmetric_csr(counts: Array, earlier: Array) -> tuple[Array, Array]:
    """Both directions of a graph given as each node's sorted neighbours of lower index."""
    later = np.zeros(len(counts), dtype=np.uint32)
    _count(earlier, later)
    indptr = np.concatenate([[0], np.cumsum(counts + later)])
    indices = np.empty(2 * len(earlier), dtype=np.uint32)  # NumPy asks for huge pages
    _mirror(counts, earlier, indptr, indices, (indptr[:-1] + counts).astype(np.uint64))
    return indptr, indices


@lean_kernel
def _count(nodes: Array, counts: Array) -> None:
    for node in nodes:
        counts[node] += 1


@lean_kernel
def _mirror(counts: Array, earlier: Array, indptr: Array, indices: Array, free: Array) -> None:
    """Each row is a node's earlier neighbours, and from its `free` place on, its later ones."""
    edge = 0
    for node in range(len(counts)):
        for slot in range(indptr[node], indptr[node] + counts[node]):
            if edge + 2 * _LOOK_AHEAD < len(earlier):
                prefetch(free, unsigned(earlier[edge + 2 * _LOOK_AHEAD]))
                prefetch(indices, free[earlier[edge + _LOOK_AHEAD]])
            other = earlier[edge]
            indices[slot] = other
            indices[free[other]] = node
            free[other] += unsigned(1)
            edge += 1
