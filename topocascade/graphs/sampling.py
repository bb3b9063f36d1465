"""Compiled samplers for permutations, Erdős–Rényi graphs and Barabási–Albert graphs.

`builders` calls these rather than igraph, since exporting igraph's edges would cost far more than
drawing them. A graph is returned as `indptr` and `indices` in compressed sparse row (CSR) form:
the neighbours of node v are `indices[indptr[v] : indptr[v + 1]]`, which is called its row.
Each sampler lists only a node's *earlier* neighbours, those with a lower index, and `symmetric_csr`
then adds the other direction of each edge.

A function marked as a kernel is compiled by numba. In it, `unsigned(i)` spares the check for a
negative index, and `prefetch` asks the processor to load a value that will soon be read. A lean
kernel creates no arrays, and writes its result into one that it is given.
"""

import math

import numpy as np

from topocascade._support.jit import kernel, lean_kernel, prefetch, unsigned
from topocascade._support.types import Array

# How many random numbers are drawn in one batch. It is a round number that bounds their memory.
_DRAWS_AT_ONCE = 1 << 16
# How many edges pass between prefetching a value and reading it. It affects only speed.
_LOOK_AHEAD = 24


def permutation(n: int, rng: np.random.Generator) -> Array:
    """Return a random order of 0 … n − 1. For large n this is several times faster than NumPy."""
    order = np.empty(n, dtype=np.int32)
    _shuffle(rng.random(n), order)
    return order


@kernel
def permutations(uniforms: Array) -> Array:
    """Return for each row of uniform numbers the `permutation` of a generator that draws them."""
    orders = np.empty(uniforms.shape, dtype=np.int32)
    for row in range(len(uniforms)):
        _shuffle(uniforms[row], orders[row])
    return orders


@kernel
def _shuffle(uniforms: Array, order: Array) -> None:
    """Fill `order` by the inside-out Fisher–Yates shuffle, from numbers uniform in [0, 1)."""
    for last in range(len(order)):
        other = unsigned(uniforms[last] * (last + 1))
        order[last] = order[other]
        order[other] = last


def sample_erdos_renyi(n: int, p: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the CSR rows of a G(n, p) graph, in time proportional to its nodes and edges.

    The pairs are taken in the order (1, 0), (2, 0), (2, 1), (3, 0) and so on. The number of pairs
    skipped between two edges is geometric, and is drawn as floor(E / −ln(1 − p)) from a standard
    exponential E (Batagelj and Brandes, 2005).
    """
    n_earlier = np.zeros(n, dtype=np.int64)
    chunks = [np.zeros(0, dtype=np.uint32)]
    last_pair = np.array([1, -1])  # just before the first pair, (1, 0)
    # At p = 1 the scale is 0, so that no pair is skipped. At p = 0 it is not used.
    scale = -1 / math.log1p(-p) if 0 < p < 1 else 0.0
    while p > 0 and last_pair[0] < n:
        exponentials = rng.standard_exponential(min(_DRAWS_AT_ONCE, n * n))
        chunks.append(_jump_through_pairs(exponentials, scale, last_pair, n_earlier))
    return symmetric_csr(n_earlier, np.concatenate(chunks))


@kernel
def _jump_through_pairs(
    exponentials: Array, scale: float, last_pair: Array, n_earlier: Array
) -> Array:
    """Add one edge for each exponential, until the pairs run out, and return their lower ends.

    `last_pair` is where the walk stands, and `n_earlier` counts each node's earlier neighbours.
    Both are updated in place.
    """
    n = len(n_earlier)
    earlier = np.empty(len(exponentials), dtype=np.uint32)
    node, other, n_edges = last_pair[0], last_pair[1], 0
    for exponential in exponentials:
        other += 1 + int(min(exponential * scale, 4e18))  # the cap keeps it within an int64
        while other >= node and node < n:
            other -= node
            node += 1
        if node == n:
            break
        earlier[n_edges] = other
        n_earlier[node] += 1
        n_edges += 1
    last_pair[0], last_pair[1] = node, other
    return earlier[:n_edges]


def sample_barabasi_albert(n: int, m: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the CSR rows of a graph in which each new node picks m others by their degree.

    The start is a clique of 2m + 1 nodes, which makes the mean degree exactly 2m at any size.
    """
    n_earlier = np.where(np.arange(n) <= 2 * m, np.arange(n), m)
    return symmetric_csr(n_earlier, _attach(n_earlier, m, rng))


@kernel
def _attach(n_earlier: Array, m: int, rng: np.random.Generator) -> Array:
    """Return each node's earlier neighbours in ascending order, one node after another."""
    # `ends` lists the edges as pairs (earlier node, new node). `picked_by[v]` is the last node
    # that picked v, and a repeated pick is drawn again.
    # Each node stands in `ends` once for each of its edges, so a uniform pick goes by degree.
    ends = np.empty(2 * n_earlier.sum(), dtype=np.uint32)
    picked_by = np.zeros(len(n_earlier), dtype=np.int64)
    n_ends = 0
    for node in range(len(n_earlier)):
        n_older_ends = n_ends
        for pick in range(n_earlier[node]):
            other = pick  # a node of the first clique joins all nodes before it
            while node > 2 * m:
                other = ends[int(rng.random() * n_older_ends)]
                if picked_by[other] != node:
                    break
            picked_by[other] = node
            # Insertion keeps the node's row sorted.
            place = n_ends
            while place > n_older_ends and ends[place - 2] > other:
                ends[place] = ends[place - 2]
                place -= 2
            ends[place], ends[n_ends + 1] = other, node
            n_ends += 2
    return ends[::2].copy()


def symmetric_csr(n_earlier: Array, earlier: Array) -> tuple[Array, Array]:
    """Return the sorted CSR rows of an undirected graph, with both directions of each edge.

    `earlier` lists each node's earlier neighbours in ascending order, one node after another, and
    `n_earlier` says how many each node has.
    """
    n_later = np.zeros(len(n_earlier), dtype=np.uint32)
    _count(earlier, n_later)
    indptr = np.concatenate([[0], np.cumsum(n_earlier + n_later)])
    # This is allocated outside the kernel, since NumPy asks for large memory pages, which are
    # quicker to write to at random places.
    indices = np.empty(2 * len(earlier), dtype=np.uint32)
    first_later_entry = (indptr[:-1] + n_earlier).astype(np.uint64)
    _mirror(n_earlier, earlier, indptr, indices, first_later_entry)
    return indptr, indices


@lean_kernel
def _count(nodes: Array, counts: Array) -> None:
    for node in nodes:
        counts[node] += 1


@lean_kernel
def _mirror(
    n_earlier: Array, earlier: Array, indptr: Array, indices: Array, next_free: Array
) -> None:
    """Fill `indices`. Row v has v's earlier neighbours, and from `next_free[v]` its later ones."""
    edge = 0
    for node in range(len(n_earlier)):
        for entry in range(indptr[node], indptr[node] + n_earlier[node]):
            # An address in `indices` is read from `next_free`, which is thus fetched sooner.
            if edge + 2 * _LOOK_AHEAD < len(earlier):
                prefetch(next_free, unsigned(earlier[edge + 2 * _LOOK_AHEAD]))
                prefetch(indices, next_free[earlier[edge + _LOOK_AHEAD]])
            other = earlier[edge]
            indices[entry] = other
            indices[next_free[other]] = node
            next_free[other] += unsigned(1)
            edge += 1
