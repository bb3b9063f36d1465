"""The order in which an attack takes nodes or edges, so that one draw of it serves every size."""

import threading
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from topocascade._support.memo import Memo
from topocascade._support.types import Array
from topocascade.graphs.rankings import recalculated_order
from topocascade.graphs.topology import Topology

_GROWTH = 1.1  # of a recalculated order that is asked for a little more


def inverse(permutation: Array) -> Array:
    """Ranks from an order, or an order from ranks."""
    inverted = np.empty(len(permutation), dtype=np.int32)
    inverted[permutation] = np.arange(len(permutation), dtype=np.int32)
    return inverted


def highest_first(scores: Array, rng: np.random.Generator) -> Array:
    """Ties go in random order, so that node order favours no one."""
    shuffled = rng.permutation(len(scores))
    order: Array = shuffled[np.argsort(-scores[shuffled], kind="stable")]
    return order


class Ranking:
    """One attack's order within one network. `standing` is a mask, or None if all stand."""

    joint: "JointOrder | None" = None

    def __init__(self, rank: Array) -> None:
        self._rank = rank.astype(np.int32, copy=False)
        self.total = len(rank)  # a size is a share of so many
        self.memo = Memo()

    @property
    def rank(self) -> Array:
        """Each one's place in the order, from 0."""
        return self._rank

    @cached_property
    def order(self) -> Array:
        return inverse(self.rank)

    def count(self, size: float) -> int:
        """How many a wave of this size takes from the intact network."""
        return round(size * self.total)

    def rank_after(self, count: int, standing: Array | None) -> int:
        """The first `count` that stand are those that rank below this."""
        if standing is None or count == 0:
            return count
        ranks = np.flatnonzero(standing[self.order])
        return int(ranks[count - 1]) + 1 if count <= len(ranks) else len(self.rank)

    def first(self, count: int, standing: Array | None) -> Array:
        """The first `count` that stand, ascending. Some that have fallen may be among them."""
        return np.flatnonzero(self.rank < self.rank_after(count, standing))


class JointOrder:
    """One order through several networks: a network and a position for each place in it."""

    def __init__(self, networks: Array, positions: Array, sizes: Mapping[int, int]) -> None:
        self.networks, self.positions, self.sizes = networks, positions, sizes

    def counts(self, size: float, standing: Mapping[int, Array | None]) -> dict[int, int]:
        """How many each network loses, when the first that stand in any of them are taken."""
        stands = np.ones(len(self.networks), dtype=bool)
        for network, own in standing.items():
            if own is not None:
                places = self.networks == network
                stands[places] = own[self.positions[places]]
        taken = self.networks[stands][: round(size * len(stands))]
        return {network: int(np.count_nonzero(taken == network)) for network in standing}


class PartOfOrder(Ranking):
    """One network's part of a joint order. What that leaves out ranks last, and is never taken."""

    def __init__(self, joint: JointOrder, network: int) -> None:
        self._places = np.flatnonzero(joint.networks == network)
        listed = joint.positions[self._places]
        left_out = np.setdiff1d(np.arange(joint.sizes[network]), listed, assume_unique=True)
        super().__init__(inverse(np.concatenate([listed, left_out])))
        self.joint, self.total = joint, len(joint.networks)

    def count(self, size: float) -> int:
        return int(np.searchsorted(self._places, super().count(size)))


class RecalculatedRanking(Ranking):
    """Each removal costs a new ranking, so the order is worked out only as far as it is needed."""

    def __init__(self, topology: Topology, by: str, of: str) -> None:
        self._topology, self._by, self._of = topology, by, of
        self.total = topology.n_nodes if of == "nodes" else topology.n_edges
        self.memo = Memo()
        self._known = np.zeros(0, dtype=np.int64)
        self._lock = threading.Lock()

    def beginning(self, count: int) -> Array:
        """The first `count` of the order."""
        with self._lock:
            if min(count, self.total) > len(self._known):
                # Degree starts anew each time. The others go on, after scoring all that is left.
                ahead = len(self._known) * (2 if self._by == "degree" else _GROWTH)
                self._known = recalculated_order(
                    self._topology, self._by, self._of, max(count, int(ahead)), self._known
                )
        return self._known[:count]

    @property
    def rank(self) -> Array:
        return self.memo.get("rank", lambda: inverse(self.beginning(self.total)))

    def first(self, count: int, standing: Array | None) -> Array:
        if standing is None:
            return np.sort(self.beginning(count))
        enough = self.beginning(count + int(np.count_nonzero(~standing)))
        return np.sort(enough[standing[enough]][:count])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._topology, self._by, self._of), {"_known": self._known}
