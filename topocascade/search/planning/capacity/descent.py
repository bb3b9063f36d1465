"""Improving a plan: round after round, capacity moves to where it is worth most."""

from functools import partial
from typing import NamedTuple

import numpy as np

from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade.engine.simulator import Simulator
from topocascade.search.planning.aim import Aim
from topocascade.search.planning.blame import blame
from topocascade.search.planning.capacity.budget import free_spaces
from topocascade.search.planning.capacity.steps import Stepper
from topocascade.search.planning.edge import Edge
from topocascade.search.planning.proving import Batch, ProvingGround

# Each goes from its first value to its second while a descent finishes.
_PACE = 1.0, 0.3
_WIDTH = 0.3, 0.1
_ROUNDS_IN_A_TRYOUT = 30
_ROUNDS_TO_FINISH = 120
_LEAST_ATTACKS = 4
_SEED_MONEY = 0.01  # the share that starts out spread evenly, since nothing cannot grow
_PAST_THE_EDGE = 1.2  # times its level
_LEAST_SCALE = 1e-3  # of the mean free space


class _Lesson(NamedTuple):
    left: Array  # by attack
    worth: Array  # by node number


def _learn(width: float, edge: float, aim: Aim, simulator: Simulator, batch: Batch) -> _Lesson:
    """Each cascade's loss is divided among its overloads, by what their free space is worth."""
    free = free_spaces(simulator.draw)
    finite = np.where(free < np.inf, free, 0)
    scale = finite + _LEAST_SCALE * finite.mean()
    lesson = _Lesson(np.zeros(len(batch.keys)), np.zeros(len(free)))
    for turn, cascade in enumerate(batch.cascades(aim, simulator)):
        left = aim.left(cascade)
        lesson.left[turn] = left
        if left == 0 and batch.levels[turn] > _PAST_THE_EDGE * edge:
            continue  # no small change would have helped
        found = blame(cascade, free, first_step=1, width=width)
        total = np.sum(found.worth * scale[found.node])
        if total > 0:
            loss = (1 - left) * (1 - found.attacked.mean())
            lesson.worth[found.node] += found.worth * (loss / total)
    return lesson


class Descent:
    """One plan on its way. `best` is the plan of the round that went best, at the highest edge."""

    def __init__(self, ground: ProvingGround, stepper: Stepper, start: Array, seed: Seed) -> None:
        budget = stepper.budget
        self.ground = ground
        self.budget = budget
        self.stepper = stepper
        self.seed = seed
        self.added = budget.in_proportion(start + _SEED_MONEY * start.mean())
        self.edge = Edge(ground, budget.change(self.added), seed.child(0))
        self.best = self.added
        self._record = 0.0, 0.0  # the edge and the mean outcome of that round
        self._rounds = 0

    def try_out(self, cascades: int) -> Array:
        """Long steps on few attacks, which show where a start leads."""
        return self._run(np.zeros(self._affordable(_ROUNDS_IN_A_TRYOUT, cascades)), cascades)

    def finish(self, cascades: int) -> Array:
        """Ever shorter steps, and an ever narrower idea of a narrow failure."""
        rounds = self._affordable(_ROUNDS_TO_FINISH, cascades)
        return self._run(np.linspace(0, 1, rounds), cascades)

    def _affordable(self, rounds: int, cascades: int) -> int:
        least = 1 if self.ground.aim.is_certain else _LEAST_ATTACKS
        return max(min(rounds, cascades // least), 1)

    def _run(self, progress: Array, cascades: int) -> Array:
        """Returns the mean plan of the later rounds, which has less noise than the last one."""
        count = 1 if self.ground.aim.is_certain else max(cascades // len(progress), _LEAST_ATTACKS)
        total = np.zeros(len(self.added))
        for turn, done in enumerate(progress):
            self._round(count, _between(_PACE, done), _between(_WIDTH, done))
            if turn >= len(progress) // 2:
                total += self.added
        return self.best if self.ground.aim.is_certain else self.budget.in_proportion(total)

    def _round(self, count: int, pace: float, width: float) -> None:
        self._rounds += 1
        seed = self.seed.child(self._rounds)
        levels = self.edge.levels(count, seed.generator())
        batch = Batch(self.budget.change(self.added), seed, np.arange(count), levels)
        (lessons,) = self.ground.read(partial(_learn, width, self.edge.level), [batch])
        left = np.concatenate([lesson.left for lesson in lessons])
        standing = self.edge.level, float(left.mean())
        if standing > self._record:
            self._record = standing
            self.best = self.added
        self.edge.follow(levels, left)
        worth = np.sum([lesson.worth for lesson in lessons], axis=0)
        self.added = self.stepper.step(self.added, worth[self.budget.nodes], pace)


def _between(ends: tuple[float, float], progress: float) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** progress)
