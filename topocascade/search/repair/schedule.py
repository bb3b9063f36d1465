"""What an order of repair leads to. Parts are numbered from 0, and a set of them is a bit mask."""

import heapq
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple


def members(parts: int) -> list[int]:
    """The parts in a set."""
    return [part for part, bit in enumerate(reversed(f"{parts:b}")) if bit == "1"]


class Repair(NamedTuple):
    end: float
    part: int
    start: float
    crew: int  # within its team


@dataclass(frozen=True)
class Crews:
    """Who repairs what, and how long it takes. A team serves one network, or all of them."""

    durations: Sequence[float]  # by part
    teams: Sequence[int]  # by part
    sizes: Sequence[int]  # by team

    @property
    def all_parts(self) -> int:
        return (1 << len(self.durations)) - 1

    def schedule(self, order: Sequence[int]) -> list[Repair]:
        """Each free crew starts the next of its team's parts. The repairs stay in their order."""
        free_at = [[(0.0, crew) for crew in range(size)] for size in self.sizes]
        repairs = []
        for part in order:
            team = free_at[self.teams[part]]
            start, crew = team[0]
            end = start + self.durations[part]
            heapq.heapreplace(team, (end, crew))
            repairs.append(Repair(end, part, start, crew))
        return repairs

    def stages(self, order: Sequence[int]) -> list[tuple[float, int]]:
        """From time 0 to the last repair's end: each time of a change, and what is then broken."""
        broken = self.all_parts
        stages = {0.0: broken}
        for repair in sorted(self.schedule(order)):
            broken ^= 1 << repair.part
            stages[repair.end] = broken
        return list(stages.items())

    def loss(self, order: Sequence[int], shortfall: Callable[[int], float]) -> float:
        """The integral over time of the shortfall."""
        stages = self.stages(order)
        return sum(
            (until - since) * shortfall(broken)
            for (since, broken), (until, _) in itertools.pairwise(stages)
        )
