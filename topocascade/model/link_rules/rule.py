"""What all link rules share, and the links that one has drawn."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from topocascade._support.checks import counted
from topocascade._support.seeds import Seed
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.graphs.topology import Topology

End: TypeAlias = tuple[str, Hashable]
Link: TypeAlias = tuple[End, End]
# For each pair of networks i < j that has links: the positions of their ends in i and in j.
LinkedNodes: TypeAlias = dict[tuple[int, int], tuple[Array, Array]]


@stored("drawn_links")
@dataclass(frozen=True, eq=False, repr=False)
class DrawnLinks(Sequence[Link]):
    """Pairs `((network, node), (network, node))`, which are kept as arrays until someone asks."""

    labels: dict[str, Sequence[Hashable]]
    positions: LinkedNodes

    @cached_property
    def _pairs(self) -> tuple[Link, ...]:
        names, labels = list(self.labels), list(self.labels.values())
        return tuple(
            ((names[i], labels[i][u]), (names[j], labels[j][v]))
            for (i, j), (here, there) in self.positions.items()
            for u, v in zip(here.tolist(), there.tolist(), strict=True)
        )

    def __len__(self) -> int:
        return sum(len(here) for here, _ in self.positions.values())

    def __getitem__(self, index: Any) -> Any:
        return self._pairs[index]

    def __iter__(self) -> Iterator[Link]:
        return iter(self._pairs)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DrawnLinks) and self._pairs == other._pairs

    def __repr__(self) -> str:
        return f"<{counted(len(self), 'link')}>"


class LinkRule(ABC):
    """Links every pair of a system's networks, anew for each draw."""

    @property
    @abstractmethod
    def is_random(self) -> bool:
        """Whether the same graphs can get other links from another seed."""

    @abstractmethod
    def check(self, topologies: Mapping[str, Topology]) -> None:
        """Refuse networks that the rule cannot link, and warn of what looks like a slip."""

    @abstractmethod
    def positions(self, topologies: Mapping[str, Topology], seed: Seed) -> LinkedNodes:
        """The links between graphs that have been checked, each once."""

    def draw(self, topologies: Mapping[str, Topology], seed: Seed) -> DrawnLinks:
        """The links between graphs that have been checked, by their labels."""
        found = self.positions(topologies, seed)
        labels = {name: topology.labels for name, topology in topologies.items()}
        return DrawnLinks(labels, {pair: ends for pair, ends in found.items() if len(ends[0])})


def network_pairs(k: int) -> list[tuple[int, int]]:
    return [(i, j) for j in range(k) for i in range(j)]
