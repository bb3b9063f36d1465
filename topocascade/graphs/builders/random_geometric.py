"""Random geometric graphs."""

import math
from dataclasses import dataclass, replace

import numpy as np

from topocascade._support.checks import number, whole_number
from topocascade._support.stored import stored
from topocascade._support.types import read_only
from topocascade.graphs.builders.builder import (
    Builder,
    from_pair_keys,
    pair_keys,
)
from topocascade.graphs.topology import Topology


@stored("random_geometric")
@dataclass(frozen=True, repr=False)
class RandomGeometric(Builder):
    mean_degree: float

    def expected_edges(self) -> float:
        return self.n_nodes * self.mean_degree / 2

    def draw(self, rng: np.random.Generator) -> Topology:
        from scipy.spatial import KDTree

        n = self.n_nodes
        points = rng.random((n, 2))
        radius = _radius_for(self.mean_degree / max(n - 1, 1))
        pairs = KDTree(points, balanced_tree=False).query_pairs(radius, output_type="ndarray")
        graph = from_pair_keys(n, np.sort(pair_keys(n, pairs[:, 0], pairs[:, 1])))
        return replace(graph, coordinates=read_only(points), extras={"geographic": False})


def _chance_within(r: float) -> float:
    """The chance that two random points of the unit square are at most r apart."""
    if r <= 1:
        return math.pi * r**2 - 8 / 3 * r**3 + r**4 / 2
    corners = 4 / 3 * (2 * r**2 + 1) * math.sqrt(r**2 - 1) - 4 * r**2 * math.acos(1 / r)
    return 1 / 3 + (math.pi - 2) * r**2 - r**4 / 2 + corners


def _radius_for(chance: float) -> float:
    from scipy.optimize import brentq

    diagonal = math.sqrt(2)
    if chance >= _chance_within(diagonal):
        return diagonal
    return float(brentq(lambda r: _chance_within(r) - chance, 0, diagonal))


def random_geometric(n: int, *, mean_degree: float) -> Builder:
    """Random points in the unit square, joined where they lie within a radius of each other.

    The radius allows for the square's edges, near which nodes have fewer neighbours. The points
    are the graph's `coordinates`, for maps and for `nearby`.

    Args:
        n: The number of nodes, which are labelled 0 … n − 1.
        mean_degree: The expected mean number of a node's neighbours.

    Returns:
        A model that is drawn anew for each trial. Its `sample(rng=)` draws one graph.

    Raises:
        ValueError: If an argument is out of range.
        TypeError: If it is not a number.
        MemoryError: If the graph cannot fit.

    >>> random_geometric(1000, mean_degree=8).sample(rng=1).coordinates.shape
    (1000, 2)
    """
    n = whole_number("random_geometric: n", n, 1)
    return RandomGeometric(n, number("random_geometric: mean_degree", mean_degree, 0, n - 1))
