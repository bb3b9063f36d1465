"""Swapping the ends of edges, in place in a graph's CSR rows.

An edge has a slot in the row of each of its ends, and the two slots are twins. A swap turns
a–b and c–d into a–d and c–b by rewriting four slots, so every row keeps its length. A swap undoes
itself and is as likely in both directions, so in the long run no graph is favoured.
"""

import numpy as np
from scipy import sparse

from topocascade._support.jit import inline_kernel, kernel, prefetch
from topocascade._support.types import Array

_TRIES_FOR_EACH_EDGE = 8
_AHEAD = 4  # tries between fetching a value and reading it


def swap_edges(
    adjacency: sparse.csr_array, directed: bool, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The sorted CSR rows of a random graph with the same degrees."""
    n, n_slots = adjacency.shape[0], adjacency.nnz
    rows = adjacency
    sweeps = _TRIES_FOR_EACH_EDGE // 2  # a sweep meets each undirected edge from both ends
    if directed:
        # Row v holds the edges that leave v, and row n + v those that reach it.
        rows = sparse.block_array([[None, adjacency], [adjacency.T, None]], format="csr")
        rows.sort_indices()
        sweeps = _TRIES_FOR_EACH_EDGE
    indptr = rows.indptr.astype(np.int64)
    neighbour = rows.indices.astype(np.int32)
    twin = np.argsort(neighbour, kind="stable")
    for _ in range(sweeps):
        _sweep(indptr, neighbour, twin, rng.integers(max(n_slots, 1), size=n_slots), n)
    swapped = sparse.csr_array((adjacency.data, neighbour[:n_slots] % n, indptr[: n + 1]), (n, n))
    swapped.sort_indices()
    return swapped.indptr.astype(np.int64), swapped.indices.astype(np.uint32)


@kernel
def _sweep(indptr: Array, neighbour: Array, twin: Array, partners: Array, n: int) -> None:
    """Try to swap the edge in each slot with the edge in its partner slot."""
    for at_a in range(len(partners)):
        _fetch_ahead(indptr, neighbour, twin, partners, at_a)
        at_c = partners[at_a]
        at_b, at_d = twin[at_a], twin[at_c]
        a, b = neighbour[at_b], neighbour[at_a]
        c, d = neighbour[at_d], neighbour[at_c]
        makes_self_loop = a == d % n or c == b % n
        if makes_self_loop or _joined(indptr, neighbour, a, d) or _joined(indptr, neighbour, c, b):
            continue
        neighbour[at_a], neighbour[at_d] = d, a
        neighbour[at_c], neighbour[at_b] = b, c
        twin[at_a], twin[at_d] = at_d, at_a
        twin[at_c], twin[at_b] = at_b, at_c


@inline_kernel
def _fetch_ahead(indptr: Array, neighbour: Array, twin: Array, partners: Array, now: int) -> None:
    """A try follows a chain of four reads at random places. Each link is fetched in its turn."""
    if now + 4 * _AHEAD >= len(partners):
        return
    prefetch(twin, partners[now + 4 * _AHEAD])
    prefetch(neighbour, partners[now + 4 * _AHEAD])
    for slot in (now + 3 * _AHEAD, partners[now + 3 * _AHEAD]):
        prefetch(neighbour, twin[slot])
        prefetch(twin, twin[slot])
        prefetch(indptr, neighbour[slot])
    for slot in (now + 2 * _AHEAD, partners[now + 2 * _AHEAD]):
        prefetch(indptr, neighbour[twin[slot]])
        prefetch(neighbour, indptr[neighbour[slot]])
    prefetch(neighbour, indptr[neighbour[twin[partners[now + _AHEAD]]]])


@inline_kernel
def _joined(indptr: Array, neighbour: Array, u: int, v: int) -> bool:
    """Reads the shorter of the two rows, so that a hub costs no more than a leaf."""
    if indptr[u + 1] - indptr[u] > indptr[v + 1] - indptr[v]:
        u, v = v, u
    found = False
    for slot in range(indptr[u], indptr[u + 1]):
        found |= neighbour[slot] == v
    return found
