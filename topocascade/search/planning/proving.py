"""Running the cascades of a search: on a changed draw, in parts that any worker can take."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from topocascade._support.checks import whole_number
from topocascade._support.progress import progress_bar
from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade.engine.sharing.graph_cascade import GraphCascade
from topocascade.engine.simulator import Simulator
from topocascade.model.draw import Draw, draw_of
from topocascade.model.system import System, is_random, sample_system
from topocascade.running.job import Job, TaskKey, Workbench
from topocascade.running.runner import Runner
from topocascade.running.trial import Trial
from topocascade.search.planning.aim import Aim

# Each purpose has attacks of its own, and so the search never sees those that test its result.
TRAINING, CHOOSING, TESTING, PROPOSING = range(2, 6)  # after the system's and the attack's streams

_CASCADES_IN_A_PART = 50
_NEIGHBOURING_LEVELS = 2

# The default effort grows with the nodes, until the work is too much. No clock enters, so that one
# seed gives one answer on any machine.
_DEFAULT_EFFORTS = 2_000, 30_000
_WORK = 250_000_000  # nodes times cascades
_COST_OF_A_FLOW = 100


class Change(Protocol):
    """Something that a plan may do to a system."""

    def apply(self, system: System) -> Draw: ...


@dataclass(frozen=True, eq=False)
class Batch:
    """Some attacks on one changed system. Each has a level, and a key that picks its nodes."""

    change: Change
    seed: Seed
    keys: Array
    levels: Array

    def cascades(self, aim: Aim, simulator: Simulator) -> Iterator[GraphCascade]:
        """Each holds until the next is asked for."""
        for key, level in zip(self.keys.tolist(), self.levels.tolist(), strict=True):
            yield aim.run(simulator, self.seed.child(key), level)


Reading = Callable[[Aim, Simulator, Batch], Any]
"""Runs a batch, and returns what it wants to know of the cascades."""


@dataclass(frozen=True, eq=False)
class _Part:
    aim: Aim
    reading: Reading
    batch: Batch

    def run(self, trial: Trial) -> Any:
        simulator = self.aim.simulator(self.batch.change.apply(trial.system))
        return self.reading(self.aim, simulator, self.batch)


def outcomes(aim: Aim, simulator: Simulator, batch: Batch) -> Array:
    """What each attack leaves."""
    return np.array([aim.left(cascade) for cascade in batch.cascades(aim, simulator)])


@dataclass(frozen=True, eq=False)
class ProvingGround:
    """One drawn system and one aim, on which changes are tried."""

    system: System
    was_random: bool
    aim: Aim
    effort: int
    runner: Runner
    tick: Callable[[int], None]  # is told of finished cascades

    @property
    def draw(self) -> Draw:
        return draw_of(self.system)

    def share(self, of_the_effort: float) -> int:
        """A number of cascades."""
        return math.ceil(of_the_effort * self.effort)

    def seed(self, *path: int) -> Seed:
        return self.runner.seed.child(0, *path)

    def read(self, reading: Reading, batches: Sequence[Batch]) -> list[list[Any]]:
        """For each batch, what is read from each of its parts. No worker has a say in the cut."""
        owners, parts = [], []
        for owner, batch in enumerate(batches):
            for begin in range(0, len(batch.keys), _CASCADES_IN_A_PART):
                own = slice(begin, begin + _CASCADES_IN_A_PART)
                part = dataclasses.replace(batch, keys=batch.keys[own], levels=batch.levels[own])
                owners.append(owner)
                parts.append(_Part(self.aim, reading, part))
        results = {}

        def record(key: TaskKey, result: Any) -> None:
            results[key[1]] = result
            self.tick(len(parts[key[1]].batch.keys))

        runner = self.runner
        bench = Workbench(Job(self.system, runner.seed, parts).new_trial, parts)
        keys = [(0, position) for position in range(len(parts))]
        if keys:
            runner.execute(bench, keys, record)
        by_batch: list[list[Any]] = [[] for _ in batches]
        for position, owner in enumerate(owners):
            by_batch[owner].append(results[position])
        return by_batch

    def outcomes(self, batches: Sequence[Batch]) -> list[Array]:
        return [np.concatenate([[], *parts]) for parts in self.read(outcomes, batches)]

    def scores(self, changes: Sequence[Change], seed: Seed, cascades: int) -> Array:
        """The aim's value for each change, from about so many cascades each.

        One attack at each level shows where the outcome turns, and the others are spent there.
        At each level all changes meet the same sequence of attacks.
        """
        levels = self.aim.levels
        once = np.ones(len(levels), dtype=int)
        first = self.outcomes([self._batch(change, seed, once, 0) for change in changes])
        spare = 0 if self.aim.is_certain else max(cascades - len(levels), 0)
        counts = [np.rint(spare * _unrest(curve)).astype(int) for curve in first]
        more = self.outcomes(
            [self._batch(c, seed, n, 1) for c, n in zip(changes, counts, strict=True)]
        )
        scores = []
        for curve, count, left in zip(first, counts, more, strict=True):
            level = np.repeat(np.arange(len(levels)), count)
            scores.append(np.mean((curve + np.bincount(level, left, len(levels))) / (1 + count)))
        return np.array(scores)

    def _batch(self, change: Change, seed: Seed, counts: Array, first_turn: int) -> Batch:
        level = np.repeat(np.arange(len(counts)), counts)
        turn = first_turn + np.arange(len(level)) - (np.cumsum(counts) - counts)[level]
        return Batch(change, seed, turn * len(counts) + level, self.aim.levels[level])


@contextlib.contextmanager
def proving_ground(
    system: System, aim: Aim, runner: Runner, effort: int | None, for_a_node: int
) -> Iterator[ProvingGround]:
    """One with a progress bar. Without an effort, it has so many cascades `for_a_node`."""
    sampled = sample_system(system, runner.seed.for_system())
    if effort is None:
        effort = _default_effort(draw_of(sampled), for_a_node)
    total = whole_number("effort", effort, 1)
    with progress_bar(runner.progress, total=total, unit="cascade") as bar:

        def tick(cascades: int) -> None:
            bar.update(min(cascades, total - bar.n))

        yield ProvingGround(sampled, is_random(system), aim, total, runner, tick)


def _default_effort(draw: Draw, for_a_node: int) -> int:
    nodes = int(draw.start[-1])
    cost = nodes * _COST_OF_A_FLOW if draw.flows else nodes
    return int(np.clip(min(for_a_node * nodes, _WORK // cost), *_DEFAULT_EFFORTS))


def _unrest(curve: Array) -> Array:
    """Shares by level, large where the curve moves near that level."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    window = 2 * _NEIGHBOURING_LEVELS + 1
    spread: Array = maximum_filter1d(curve, window) - minimum_filter1d(curve, window)
    if not spread.any():
        return np.full(len(curve), 1 / len(curve))
    return spread / float(spread.sum())
