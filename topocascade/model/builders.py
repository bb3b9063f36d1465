"""Graph models. A random one is a description, drawn anew for each trial."""

from __future__ import annotations

import math
import random
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from topocascade._checks import number, require_memory, whole_number
from topocascade._types import Array, RngLike, read_only
from topocascade.model.topology import Topology

if TYPE_CHECKING:
    import igraph
    import networkx

_IGRAPH_LOCK = threading.Lock()


@dataclass(frozen=True, repr=False)
class Builder:
    """A random graph model on the nodes 0 … n − 1."""

    model: str
    n_nodes: int
    options: tuple[tuple[str, float], ...]

    def sample(self, *, rng: RngLike = None) -> Topology:
        """Draw one graph."""
        draw = _SAMPLERS[self.model]
        return draw(self.n_nodes, np.random.default_rng(rng), **dict(self.options))

    def to_networkx(self, *, rng: RngLike = None) -> networkx.Graph:
        """Draw one graph, for networkx."""
        return self.sample(rng=rng).to_networkx()

    def to_igraph(self, *, rng: RngLike = None) -> igraph.Graph:
        """Draw one graph, for igraph."""
        return self.sample(rng=rng).to_igraph()

    def __repr__(self) -> str:
        options = "".join(f", {name}={value:g}" for name, value in self.options)
        return f"{self.model}({self.n_nodes}{options})"


def _builder(model: str, n: int, n_edges: float, /, **options: float) -> Builder:
    builder = Builder(model, n, tuple(options.items()))
    require_memory(repr(builder), n, n_edges)
    return builder


def _even_degree(model: str, n: int, mean_degree: float) -> int:
    degree = number(f"{model}: mean_degree", mean_degree, 2, n - 1)
    if degree % 2:
        raise ValueError(
            f"{model} cannot give mean_degree={mean_degree}: each node brings a whole number of "
            f"edges, so the mean is even. Use {2 * int(degree // 2)}, or erdos_renyi."
        )
    return int(degree)


def complete(n: int) -> Topology:
    """Every node is a neighbour of every other. No edges are stored.

    >>> complete(1_000_000).n_edges
    499999500000
    """
    n = whole_number("complete: n", n, 1)
    require_memory(f"complete({n})", n, 0)
    return Topology(range(n))


def erdos_renyi(n: int, *, mean_degree: float) -> Builder:
    """Each pair of nodes is joined with probability `mean_degree / (n − 1)`.

    >>> erdos_renyi(1000, mean_degree=8).sample(rng=1).n_nodes
    1000
    """
    n = whole_number("erdos_renyi: n", n, 1)
    mean_degree = number("erdos_renyi: mean_degree", mean_degree, 0, n - 1)
    return _builder("erdos_renyi", n, n * mean_degree / 2, mean_degree=mean_degree)


def barabasi_albert(n: int, *, mean_degree: int) -> Builder:
    """Each new node joins `mean_degree / 2` earlier ones, picked in proportion to their degree."""
    n = whole_number("barabasi_albert: n", n, 3)
    degree = _even_degree("barabasi_albert", n, mean_degree)
    return _builder("barabasi_albert", n, n * degree / 2, mean_degree=degree)


def watts_strogatz(n: int, *, mean_degree: int, rewiring: float = 0.1) -> Builder:
    """A small world: a ring of near neighbours, each edge moved with probability `rewiring`."""
    n = whole_number("watts_strogatz: n", n, 3)
    degree = _even_degree("watts_strogatz", n, mean_degree)
    rewiring = number("watts_strogatz: rewiring", rewiring, 0, 1)
    return _builder("watts_strogatz", n, n * degree / 2, mean_degree=degree, rewiring=rewiring)


def random_regular(n: int, *, mean_degree: int) -> Builder:
    """A random graph in which every node has exactly `mean_degree` neighbours."""
    n = whole_number("random_regular: n", n, 1)
    degree = whole_number("random_regular: mean_degree", mean_degree, 0, n - 1)
    if n * degree % 2:
        raise ValueError(
            f"random_regular cannot give {n} nodes mean_degree={degree}: an edge has two ends, so "
            "their product must be even. Change one of them by 1."
        )
    return _builder("random_regular", n, n * degree / 2, mean_degree=degree)


def random_key_graph(n: int, *, keys: int, pool: int) -> Builder:
    """Each node holds `keys` distinct keys out of `pool`. Nodes that share one are neighbours."""
    n = whole_number("random_key_graph: n", n, 1)
    pool = whole_number("random_key_graph: pool", pool, 1, 2**53)
    keys = whole_number("random_key_graph: keys", keys, 1, pool)
    n_edges = n * n / 2 * min(1, keys * keys / pool) + n * keys
    return _builder("random_key_graph", n, n_edges, keys=keys, pool=pool)


def lattice(*shape: int, periodic: bool = False) -> Topology:
    """A grid with the given side lengths, numbered row by row. `periodic` joins opposite sides.

    >>> lattice(3, 4)
    <Topology: 12 nodes, 17 edges>
    """
    if len(shape) == 1 and isinstance(shape[0], tuple | list):
        shape = tuple(shape[0])
    if periodic not in (True, False):
        raise TypeError(f"lattice: periodic is {periodic!r}. Give True or False.")
    if not shape:
        raise TypeError("lattice needs its side lengths, as in lattice(30, 30).")
    shape = tuple(whole_number("lattice: a side", side, 1) for side in shape)
    n = math.prod(shape)
    require_memory(f"lattice{shape}", n, n * len(shape))
    grid = np.arange(n).reshape(shape)
    sources, targets = [], []
    for axis, side in enumerate(shape):
        here = np.arange(side if periodic and side > 2 else side - 1)
        sources.append(grid.take(here, axis).ravel())
        targets.append(grid.take((here + 1) % side, axis).ravel())
    rows, columns = np.divmod(np.arange(n), shape[-1])
    return Topology.from_edges(
        range(n),
        np.concatenate(sources),
        np.concatenate(targets),
        coordinates=np.column_stack([columns, rows]) if len(shape) <= 2 else None,
    )


def _from_csr(n: int, indptr: Array, indices: Array) -> Topology:
    return Topology(range(n), read_only(indptr), read_only(indices))


def _erdos_renyi(n: int, rng: np.random.Generator, mean_degree: float) -> Topology:
    from topocascade.model.sampling_kernels import sample_erdos_renyi

    return _from_csr(n, *sample_erdos_renyi(n, mean_degree / max(n - 1, 1), rng))


def _barabasi_albert(n: int, rng: np.random.Generator, mean_degree: int) -> Topology:
    from topocascade.model.sampling_kernels import sample_barabasi_albert

    return _from_csr(n, *sample_barabasi_albert(n, mean_degree // 2, rng))


def _with_igraph(model: str, rng: np.random.Generator, *arguments: Any) -> Topology:
    import igraph

    # igraph has one generator for the whole process.
    with _IGRAPH_LOCK:
        igraph.set_random_number_generator(random.Random(int(rng.integers(2**63))))
        try:
            graph = getattr(igraph.Graph, model)(*arguments)
        finally:
            igraph.set_random_number_generator(random)
    ends = np.array(graph.get_edgelist(), dtype=np.int32).reshape(-1, 2)
    return Topology.from_edges(range(graph.vcount()), ends[:, 0], ends[:, 1])


def _watts_strogatz(
    n: int, rng: np.random.Generator, mean_degree: int, rewiring: float
) -> Topology:
    # igraph moves each end on its own, so this chance moves an edge with probability `rewiring`.
    each_end = 1 - math.sqrt(1 - rewiring)
    return _with_igraph("Watts_Strogatz", rng, 1, n, mean_degree // 2, each_end)


def _random_regular(n: int, rng: np.random.Generator, mean_degree: int) -> Topology:
    return _with_igraph("K_Regular", rng, n, mean_degree)


def _random_key_graph(n: int, rng: np.random.Generator, keys: int, pool: int) -> Topology:
    from scipy import sparse

    # Floyd's sampling without replacement, for all nodes at once.
    rings = np.empty((n, keys), dtype=np.int64)
    for slot, top in enumerate(range(pool - keys, pool)):
        pick = rng.integers(top + 1, size=n)
        rings[:, slot] = np.where((rings[:, :slot] == pick[:, None]).any(axis=1), top, pick)
    used = np.unique(rings.ravel(), return_inverse=True)[1]
    holds = sparse.csr_array((np.ones(n * keys, dtype=bool), used, np.arange(n + 1) * keys))
    shared = sparse.triu(holds @ holds.T, k=1)
    return Topology.from_edges(range(n), shared.row, shared.col)


_SAMPLERS: dict[str, Callable[..., Topology]] = {
    "erdos_renyi": _erdos_renyi,
    "barabasi_albert": _barabasi_albert,
    "watts_strogatz": _watts_strogatz,
    "random_regular": _random_regular,
    "random_key_graph": _random_key_graph,
}
