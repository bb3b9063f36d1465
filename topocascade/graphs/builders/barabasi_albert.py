"""Graphs grown by preferential attachment."""

from dataclasses import dataclass

import numpy as np

from topocascade._support.checks import whole_number
from topocascade._support.stored import stored
from topocascade.graphs.builders.builder import (
    Builder,
    even_degree,
    from_csr,
)
from topocascade.graphs.topology import Topology


@stored("barabasi_albert")
@dataclass(frozen=True, repr=False)
class BarabasiAlbert(Builder):
    mean_degree: int

    def expected_edges(self) -> float:
        return self.n_nodes * self.mean_degree / 2

    def draw(self, rng: np.random.Generator) -> Topology:
        from topocascade.graphs.sampling_kernels import sample_barabasi_albert

        return from_csr(*sample_barabasi_albert(self.n_nodes, self.mean_degree // 2, rng))


def barabasi_albert(n: int, *, mean_degree: int) -> Builder:
    """Each new node joins `mean_degree / 2` earlier ones, picked in proportion to their degree.

    The nodes are numbered by age, so the hubs have the lowest labels. A system links equal labels
    by default, and between two of these graphs that joins hub to hub: the degrees of linked nodes
    have a correlation of about 0.8. This can change the critical size a good deal. For links that
    ignore degree, give the system `links=matched(by="random")`.

    Args:
        n: The number of nodes, which are labelled 0 … n − 1.
        mean_degree: The mean number of a node's neighbours, an even number.

    Returns:
        A model that is drawn anew for each trial. Its `sample(rng=)` draws one graph.

    Raises:
        ValueError: If an argument is out of range, or the mean degree is odd.
        TypeError: If it is not a number.
        MemoryError: If the graph cannot fit.
    """
    n = whole_number("barabasi_albert: n", n, 3)
    return BarabasiAlbert(n, even_degree("barabasi_albert", n, mean_degree))
