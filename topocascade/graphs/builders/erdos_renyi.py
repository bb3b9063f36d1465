"""Erdős–Rényi graphs."""

from dataclasses import dataclass

import numpy as np

from topocascade._support.checks import number, whole_number
from topocascade._support.stored import stored
from topocascade.graphs.builders.builder import (
    Builder,
    from_csr,
)
from topocascade.graphs.topology import Topology


@stored("erdos_renyi")
@dataclass(frozen=True, repr=False)
class ErdosRenyi(Builder):
    mean_degree: float

    def expected_edges(self) -> float:
        return self.n_nodes * self.mean_degree / 2

    def draw(self, rng: np.random.Generator) -> Topology:
        from topocascade.graphs.sampling_kernels import sample_erdos_renyi

        chance = self.mean_degree / max(self.n_nodes - 1, 1)
        return from_csr(*sample_erdos_renyi(self.n_nodes, chance, rng))


def erdos_renyi(n: int, *, mean_degree: float) -> Builder:
    """Each pair of nodes is joined with probability `mean_degree / (n − 1)`.

    Args:
        n: The number of nodes, which are labelled 0 … n − 1.
        mean_degree: The expected number of a node's neighbours.

    Returns:
        A model that is drawn anew for each trial. Its `sample(rng=)` draws one graph.

    Raises:
        ValueError: If an argument is out of range.
        TypeError: If it is not a number.
        MemoryError: If the graph cannot fit.

    >>> erdos_renyi(1000, mean_degree=8).sample(rng=1).n_nodes
    1000
    """
    n = whole_number("erdos_renyi: n", n, 1)
    return ErdosRenyi(n, number("erdos_renyi: mean_degree", mean_degree, 0, n - 1))
