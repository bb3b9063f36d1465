"""Small worlds."""

import math
from dataclasses import dataclass

import numpy as np

from topocascade._support.checks import number, whole_number
from topocascade._support.stored import stored
from topocascade.graphs.builders.builder import (
    Builder,
    even_degree,
)
from topocascade.graphs.builders.with_igraph import draw_with_igraph
from topocascade.graphs.topology import Topology


@stored("watts_strogatz")
@dataclass(frozen=True, repr=False)
class WattsStrogatz(Builder):
    mean_degree: int
    rewiring: float

    def expected_edges(self) -> float:
        return self.n_nodes * self.mean_degree / 2

    def draw(self, rng: np.random.Generator) -> Topology:
        # igraph moves each end on its own; this chance moves an edge with probability `rewiring`.
        each_end = 1 - math.sqrt(1 - self.rewiring)
        dimensions = 1
        reach = self.mean_degree // 2
        return draw_with_igraph("Watts_Strogatz", rng, dimensions, self.n_nodes, reach, each_end)


def watts_strogatz(n: int, *, mean_degree: int, rewiring: float = 0.1) -> Builder:
    """A small world: a ring of near neighbours, with some of its edges moved at random.

    igraph draws it, and is left with its default generator. If you gave it one of your own with
    `igraph.set_random_number_generator`, set that again afterwards.

    Args:
        n: The number of nodes, which are labelled 0 … n − 1 around the ring.
        mean_degree: The mean number of a node's neighbours, an even number.
        rewiring: The probability that an edge is moved.

    Returns:
        A model that is drawn anew for each trial. Its `sample(rng=)` draws one graph.

    Raises:
        ValueError: If an argument is out of range, or the mean degree is odd.
        TypeError: If it is not a number.
        MemoryError: If the graph cannot fit.
    """
    n = whole_number("watts_strogatz: n", n, 3)
    degree = even_degree("watts_strogatz", n, mean_degree)
    return WattsStrogatz(n, degree, number("watts_strogatz: rewiring", rewiring, 0, 1))
