"""Random graphs in which all degrees are equal."""

from dataclasses import dataclass

import numpy as np

from topocascade._support.checks import whole_number
from topocascade._support.stored import stored
from topocascade.graphs.builders.builder import (
    Builder,
)
from topocascade.graphs.builders.with_igraph import draw_with_igraph
from topocascade.graphs.topology import Topology


@stored("random_regular")
@dataclass(frozen=True, repr=False)
class RandomRegular(Builder):
    mean_degree: int

    def expected_edges(self) -> float:
        return self.n_nodes * self.mean_degree / 2

    def draw(self, rng: np.random.Generator) -> Topology:
        return draw_with_igraph("K_Regular", rng, self.n_nodes, self.mean_degree)


def random_regular(n: int, *, mean_degree: int) -> Builder:
    """A random graph in which every node has the same number of neighbours.

    igraph draws it, and is left with its default generator. If you gave it one of your own with
    `igraph.set_random_number_generator`, set that again afterwards.

    Args:
        n: The number of nodes, which are labelled 0 … n − 1.
        mean_degree: The number of each node's neighbours.

    Returns:
        A model that is drawn anew for each trial. Its `sample(rng=)` draws one graph.

    Raises:
        ValueError: If an argument is out of range, or both are odd.
        TypeError: If it is not a number.
        MemoryError: If the graph cannot fit.
    """
    n = whole_number("random_regular: n", n, 1)
    degree = whole_number("random_regular: mean_degree", mean_degree, 0, n - 1)
    if n * degree % 2:
        raise ValueError(
            f"random_regular cannot give {n} nodes mean_degree={degree}: an edge has two ends, so "
            "their product must be even. Change one of them by 1."
        )
    return RandomRegular(n, degree)
