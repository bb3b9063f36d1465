"""Random key graphs."""

from dataclasses import dataclass

import numpy as np

from topocascade._support.checks import whole_number
from topocascade._support.stored import stored
from topocascade.graphs.builders.builder import (
    Builder,
)
from topocascade.graphs.topology import Topology


@stored("random_key_graph")
@dataclass(frozen=True, repr=False)
class RandomKeyGraph(Builder):
    keys: int
    pool: int

    def expected_edges(self) -> float:
        chance_of_edge = min(1, self.keys**2 / self.pool)
        keys_held = self.n_nodes * self.keys  # each takes about as much memory as an edge
        return self.n_nodes**2 / 2 * chance_of_edge + keys_held

    def draw(self, rng: np.random.Generator) -> Topology:
        from scipy import sparse

        n, keys = self.n_nodes, self.keys
        # Floyd's sampling without replacement, for all nodes at once.
        rings = np.empty((n, keys), dtype=np.int64)
        for slot, top in enumerate(range(self.pool - keys, self.pool)):
            pick = rng.integers(top + 1, size=n)
            already_held = (rings[:, :slot] == pick[:, None]).any(axis=1)
            rings[:, slot] = np.where(already_held, top, pick)
        used = np.unique(rings.ravel(), return_inverse=True)[1]
        holds = sparse.csr_array((np.ones(n * keys, dtype=bool), used, np.arange(n + 1) * keys))
        shared = sparse.triu(holds @ holds.T, k=1)
        return Topology.from_edges(range(n), shared.row, shared.col)


def random_key_graph(n: int, *, keys: int, pool: int) -> Builder:
    """Each node holds some random keys. Nodes that share one are neighbours.

    Args:
        n: The number of nodes, which are labelled 0 … n − 1.
        keys: The number of distinct keys that each node holds.
        pool: The number of keys that there are.

    Returns:
        A model that is drawn anew for each trial. Its `sample(rng=)` draws one graph.

    Raises:
        ValueError: If an argument is out of range.
        TypeError: If it is not a number.
        MemoryError: If the graph cannot fit.
    """
    n = whole_number("random_key_graph: n", n, 1)
    pool = whole_number("random_key_graph: pool", pool, 1, 2**53)
    return RandomKeyGraph(n, whole_number("random_key_graph: keys", keys, 1, pool), pool)
