"""Waves: attacks as the engines carry them out."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from topocascade._support.types import Array
from topocascade.attacks.ranking import Ranking
from topocascade.model.draw import Draw

OF = ("nodes", "edges")

Standing = Callable[[int], Array | None]
"""For a network: which of its nodes, or edges, still stand. None if all do."""


_NONE = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Wave:
    """One attack on one network: the nodes or edges at these positions, or else a share of all.

    Of a `swept` wave, a sweep supplies the size. The mean field, which has no single nodes, reads
    nothing but the size.
    """

    step: int
    network: int
    nodes: Array = dataclasses.field(default_factory=_NONE.view)
    ranking: Ranking | None = None
    size: float = 0.0
    swept: bool = False
    of: str = "nodes"
    edges: Array = dataclasses.field(default_factory=_NONE.view)

    @classmethod
    def taking(cls, step: int, network: int, of: str, positions: Array) -> "Wave":
        if of == "nodes":
            return cls(step, network, positions)
        return cls(step, network, of=of, edges=positions)

    @property
    def positions(self) -> Array:
        return self.nodes if self.of == "nodes" else self.edges


class Picker:
    """Picks what each wave of one cascade takes, among what stands when it strikes."""

    def __init__(self) -> None:
        self._joint_counts: dict[int, int] = {}

    def count(self, wave: Wave, standing: Standing) -> int:
        """The waves of a joint order strike one after another, and the first counts for all."""
        assert wave.ranking is not None
        joint = wave.ranking.joint
        if joint is None:
            return wave.ranking.count(wave.size)
        if wave.network not in self._joint_counts:
            self._joint_counts = joint.counts(wave.size, {j: standing(j) for j in joint.sizes})
        return self._joint_counts.pop(wave.network)

    def pick(self, wave: Wave, standing: Standing) -> Array:
        """Positions, ascending. Some that have fallen already may be among them."""
        if wave.ranking is None:
            return wave.positions
        return wave.ranking.first(self.count(wave, standing), standing(wave.network))


class Taken(NamedTuple):
    """A mask for each network. A network that no wave of edges strikes has an empty one."""

    nodes: list[Array]
    edges: list[Array]


def taken_by(waves: Sequence[Wave], draw: Draw) -> Taken:
    """What these waves take from the intact system, if no cascade runs between them."""
    cut = {wave.network for wave in waves if wave.of == "edges"}
    taken = Taken(
        [np.zeros(graph.n_nodes, dtype=bool) for graph in draw.topologies],
        [
            np.zeros(graph.n_edges * (i in cut), dtype=bool)
            for i, graph in enumerate(draw.topologies)
        ],
    )
    picker = Picker()
    for wave in waves:
        masks = taken.nodes if wave.of == "nodes" else taken.edges
        masks[wave.network][picker.pick(wave, _standing_among(masks))] = True
    return taken


def _standing_among(taken: list[Array]) -> Standing:
    return lambda network: ~taken[network] if taken[network].any() else None


def waves_on(draw: Draw, numbers: Array, of: str = "nodes", step: int = 0) -> list[Wave]:
    """The waves that take the nodes, or the edges, with these distinct numbers."""
    numbers, start = np.sort(numbers), draw.start if of == "nodes" else draw.edge_start
    spans = itertools.pairwise(numbers.searchsorted(start).tolist())
    return [
        Wave.taking(step, network, of, numbers[begin:end] - start[network])
        for network, (begin, end) in enumerate(spans)
        if end > begin
    ]


def at_size(waves: Sequence[Wave], size: float) -> list[Wave]:
    """Give a sweep's size to the waves that await it."""
    return [
        Wave(w.step, w.network, ranking=w.ranking, size=size, of=w.of) if w.swept else w
        for w in waves
    ]


def weakened(waves: Sequence[Wave], factor: float, rng: np.random.Generator) -> list[Wave]:
    """Waves that take about `factor` times as much."""

    def weaker(wave: Wave) -> Wave:
        if wave.ranking is not None:
            return dataclasses.replace(wave, size=wave.size * factor)
        kept = wave.positions[rng.random(len(wave.positions)) < factor]
        return Wave.taking(wave.step, wave.network, wave.of, kept)

    return [weaker(wave) for wave in waves]


def in_order(waves: Iterable[Wave]) -> list[Wave]:
    return sorted(waves, key=lambda wave: wave.step)
