"""Links by distance."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from topocascade._support.checks import number, require_memory, warn, whole_number
from topocascade._support.seeds import Seed
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade._support.warning_classes import ModelWarning
from topocascade.graphs.geography import at_true_places, chord, on_sphere
from topocascade.graphs.topology import Topology
from topocascade.model.link_rules import places
from topocascade.model.link_rules.rule import LinkedNodes, LinkRule, network_pairs

_ROUNDING = 1e-9  # a distance of exactly the radius is within it


@stored("nearby")
@dataclass(frozen=True, repr=False)
class Nearby(LinkRule):
    within: float | None = None
    k: int | None = None
    geographic: bool | None = None

    @property
    def is_random(self) -> bool:
        return False

    def check(self, topologies: Mapping[str, Topology]) -> None:
        places.check_places(self._located(topologies), self.geographic, self.within)

    def positions(self, topologies: Mapping[str, Topology], seed: Seed) -> LinkedNodes:
        from scipy.spatial import KDTree

        topologies = self._located(topologies)
        in_degrees = places.are_degrees(topologies, self.geographic)
        radius = math.inf if self.within is None else self.within * (1 + _ROUNDING)
        if in_degrees and self.within is not None:
            radius = chord(radius)
        placed, trees = [], []
        for name, topology in topologies.items():
            nodes, points = places.placed_nodes(name, topology)
            placed.append(nodes)
            trees.append(KDTree(on_sphere(points) if in_degrees else points, balanced_tree=False))
        links = {}
        for i, j in network_pairs(len(trees)):
            here, there = self._close_pairs(trees[i], trees[j], radius)
            links[i, j] = placed[i][here], placed[j][there]
        if links and not any(len(here) for here, _ in links.values()):
            unit = "metres" if in_degrees else "the coordinates' own unit"
            warn(
                f"{self!r} finds no link. The distance is in {unit}; give a larger one.",
                ModelWarning,
            )
        return links

    def _located(self, topologies: Mapping[str, Topology]) -> Mapping[str, Topology]:
        if self.geographic is False:
            return topologies
        return {name: at_true_places(topology) for name, topology in topologies.items()}

    def _close_pairs(self, first: Any, second: Any, radius: float) -> tuple[Array, Array]:
        """The linked points of two trees. Each pair is handled as one number, u · second.n + v."""
        if self.k is None:
            require_memory(repr(self), first.n + second.n, first.count_neighbors(second, radius))
            found = first.sparse_distance_matrix(second, radius, output_type="ndarray")
            keys = found["i"] * second.n + found["j"]
        else:
            count = first.n * min(self.k, second.n) + second.n * min(self.k, first.n)
            require_memory(repr(self), first.n + second.n, count)
            here, nearest_there = _nearest(first, second, self.k, radius)
            there, nearest_here = _nearest(second, first, self.k, radius)
            keys = np.append(here * second.n + nearest_there, nearest_here * second.n + there)
        keys = np.sort(keys)
        return np.divmod(keys[np.diff(keys, prepend=-1) > 0], second.n)

    def __repr__(self) -> str:
        options = {"within": self.within, "k": self.k, "geographic": self.geographic}
        given = [f"{name}={value}" for name, value in options.items() if value is not None]
        return f"nearby({', '.join(given)})"


def _nearest(asking: Any, asked: Any, k: int, radius: float) -> tuple[Array, Array]:
    """Each point of one tree, with each of its k nearest in the other."""
    order = asking.indices  # neighbours in space, one after another, find the cache warm
    ranks = range(1, min(k, asked.n) + 1)
    distance, found = asked.query(asking.data[order], ranks)
    row, rank = np.nonzero(distance <= radius)
    return order[row], found[row, rank]


def nearby(
    *, within: float | None = None, k: int | None = None, geographic: bool | None = None
) -> LinkRule:
    """Links between the nodes of every two networks that lie close together.

    The networks need coordinates, as the readers, `lattice` and `random_geometric` give them, or
    the node attributes `lon` and `lat`, `x` and `y`, or `pos`, in that order. For longitude and
    latitude, distances are great circles in metres. Otherwise they are in the coordinates' unit.

    Args:
        within: Link all pairs that are at most this far apart.
        k: Link each node to its k nearest in each other network. That goes both ways, so a node
            can have more than k links. With `within`, only those of the k that are near enough.
        geographic: Whether x and y are longitude and latitude. By default the reader or the
            attributes' names say so, and a guess from the values comes with a warning.

    Returns:
        A rule for a system's `links=`. A sampled system's `links` are the pairs that it found.
            The system refuses a network without coordinates, degrees beside other units, and
            coordinate reference systems that differ.

    Raises:
        TypeError: If neither `within` nor `k` is given.
        ValueError: If `within` is negative, or `k` is less than 1.

    >>> import topocascade as tc
    >>> network = tc.Network(tc.lattice(3), load=1, tolerance=1)
    >>> tc.System({"A": network, "B": network}, links=tc.nearby(within=1)).sample().links[:2]
    ((('A', 0), ('B', 0)), (('A', 0), ('B', 1)))
    """
    if within is None and k is None:
        raise TypeError("nearby needs within=, k= or both, as in nearby(within=300).")
    if geographic not in (None, True, False):
        raise TypeError(f"nearby: geographic is {geographic!r}. Give True or False.")
    return Nearby(
        None if within is None else number("nearby: within", within),
        None if k is None else whole_number("nearby: k", k, 1),
        geographic,
    )
