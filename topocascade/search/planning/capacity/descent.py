"""Improving a plan: round after round, capacity moves to where its marginal value is highest."""

import copy
from functools import partial

import numpy as np

from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade.model.draw import Draw
from topocascade.search.planning.attribution import attribute
from topocascade.search.planning.capacity.budget import free_spaces
from topocascade.search.planning.capacity.steps import Stepper
from topocascade.search.planning.critical_intensity import CriticalIntensity
from topocascade.search.planning.evaluation import Batch, Cascades, Evaluator

# Each goes from its first value to its second while a descent finishes.
_PACE = 1.0, 0.3
_WIDTH = 0.3, 0.1
_ROUNDS_IN_A_TRYOUT = 30
_ROUNDS_TO_FINISH = 120
_LEAST_ATTACKS = 4
_SPREAD_EVENLY = 0.01  # of a start, since steps are factors and an amount of 0 could not grow
_LEAST_SCALE = 1e-3  # of the mean free space


def _marginal_values(width: float, draw: Draw, cascades: Cascades) -> Array:
    """By node number. Each cascade's loss is divided among its overloads."""
    free = free_spaces(draw)
    finite = np.where(free < np.inf, free, 0)
    scale = finite + _LEAST_SCALE * finite.mean()
    values = np.zeros(len(free))
    for cascade, loss in cascades:
        found = attribute(cascade, free, first_step=1, width=width)
        total = np.sum(found.marginal_value * scale[found.node])
        if total > 0:
            values[found.node] += found.marginal_value * loss * (1 - found.attacked.mean()) / total
    return values


class Descent:
    """One plan on its way."""

    def __init__(
        self,
        evaluator: Evaluator,
        stepper: Stepper,
        start: Array,
        critical: CriticalIntensity,
        seed: Seed,
    ) -> None:
        self.evaluator, self.stepper, self.seed = evaluator, stepper, seed
        self.budget = stepper.budget
        self.added = self.budget.in_proportion(start + _SPREAD_EVENLY * start.mean())
        self.critical = copy.copy(critical)
        self._rounds = 0
        self._best, self._least_harm = self.added, np.inf

    def try_out(self, cascades: int) -> Array:
        """Long steps on few attacks, which show where a start leads."""
        return self._run(np.zeros(self._affordable(_ROUNDS_IN_A_TRYOUT, cascades)), cascades)

    def finish(self, cascades: int) -> Array:
        """Ever shorter steps, and an ever narrower idea of a narrow failure."""
        return self._run(np.linspace(0, 1, self._affordable(_ROUNDS_TO_FINISH, cascades)), cascades)

    def _affordable(self, rounds: int, cascades: int) -> int:
        least = 1 if self.evaluator.objective.is_certain else _LEAST_ATTACKS
        return max(min(rounds, cascades // least), 1)

    def _run(self, progress: Array, cascades: int) -> Array:
        """Returns the mean plan of the later rounds; or the best, where there is no noise."""
        total = np.zeros(len(self.added))
        for turn, done in enumerate(progress):
            self._round(cascades // len(progress), _between(_PACE, done), _between(_WIDTH, done))
            if turn >= len(progress) // 2:
                total += self.added
        if self.evaluator.objective.is_certain:
            return self._best
        return self.budget.in_proportion(total)

    def _round(self, count: int, pace: float, width: float) -> None:
        self._rounds += 1
        seed = self.seed.child(self._rounds)
        intensities = self.critical.around(count, seed)
        batch = Batch(self.budget.proposal(self.added).system, seed, intensities)
        (outcomes,) = self.evaluator.run([batch], partial(_marginal_values, width))
        suffered = self.evaluator.objective.measure.harm(outcomes.values.mean())
        if suffered < self._least_harm:
            self._best, self._least_harm = self.added, float(suffered)
        self.critical.follow(intensities, outcomes, pace)
        values = np.sum(outcomes.readings, axis=0)[self.budget.nodes]
        self.added = self.stepper.step(self.added, values, pace)


def _between(ends: tuple[float, float], progress: float) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** progress)
