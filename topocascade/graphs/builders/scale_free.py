"""Scale-free graphs with any exponent."""

from dataclasses import dataclass

import numpy as np

from topocascade._support.checks import number, whole_number
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.graphs.builders.builder import (
    Builder,
    from_pair_keys,
    pair_keys,
)
from topocascade.graphs.topology import Topology

_FEWEST_DRAWS = 1024


@stored("scale_free")
@dataclass(frozen=True, repr=False)
class ScaleFree(Builder):
    exponent: float
    mean_degree: float

    def expected_edges(self) -> float:
        return self.n_nodes * self.mean_degree / 2

    def draw(self, rng: np.random.Generator) -> Topology:
        n = self.n_nodes
        weights = rng.permutation(np.arange(1, n + 1) ** (-1 / (self.exponent - 1)))
        chances = weights / weights.sum()
        edges = np.zeros(0, dtype=np.int64)
        while missing := round(self.expected_edges()) - len(edges):
            drawn = _draw_pairs(chances, max(missing, _FEWEST_DRAWS), rng)
            place = np.searchsorted(edges, drawn)
            is_new = place == np.searchsorted(edges, drawn, side="right")
            new = drawn[is_new]
            if len(new) > missing:
                new = np.sort(rng.choice(new, missing, replace=False))
            edges = np.insert(edges, np.searchsorted(edges, new), new)
        return from_pair_keys(n, edges)


def _draw_pairs(chances: Array, count: int, rng: np.random.Generator) -> Array:
    """The distinct edges among `count` pairs of nodes, as ascending keys."""
    n = len(chances)
    # Counting how often each node comes up is far quicker than looking up each draw.
    ends = np.repeat(np.arange(n, dtype=np.int32), rng.multinomial(2 * count, chances))
    rng.shuffle(ends)
    first, second = ends.reshape(2, count)
    keys = np.sort(pair_keys(n, first, second)[first != second])
    distinct: Array = keys[np.diff(keys, prepend=-1) > 0]
    return distinct


def scale_free(n: int, *, exponent: float, mean_degree: float) -> Builder:
    """A graph whose share of nodes with degree d falls as d to the power of `−exponent`.

    This is the static model of Goh, Kahng and Kim (2001). The node of rank i has the weight
    i ** (−1 / (exponent − 1)), and pairs are drawn in proportion to their weights until there are
    `n · mean_degree / 2` distinct edges. The power law holds above the mean degree, and some nodes
    may have no edge. The ranks are dealt at random, so a label says nothing about a degree.

    Args:
        n: The number of nodes, which are labelled 0 … n − 1.
        exponent: Above 2. The lower it is, the larger are the hubs.
        mean_degree: The mean number of a node's neighbours, at most half of the other nodes.

    Returns:
        A model that is drawn anew for each trial. Its `sample(rng=)` draws one graph.

    Raises:
        ValueError: If an argument is out of range.
        TypeError: If it is not a number.
        MemoryError: If the graph cannot fit.

    >>> scale_free(1000, exponent=2.5, mean_degree=5).sample(rng=1)
    <Topology: 1,000 nodes, 2,500 edges>
    """
    n = whole_number("scale_free: n", n, 1)
    if number("scale_free: exponent", exponent, 2) == 2:
        raise ValueError("scale_free: exponent is 2, which gives no finite mean. Give more than 2.")
    degree = number("scale_free: mean_degree", mean_degree, 0, (n - 1) / 2)
    return ScaleFree(n, float(exponent), degree)
