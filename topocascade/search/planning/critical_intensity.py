"""The intensity of attack at which a system begins to collapse. Small changes count most there."""

import math
from dataclasses import dataclass

import numpy as np

from topocascade._support.bisection import narrow
from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade.model.system import System
from topocascade.search.planning.evaluation import Batch, BatchResult, Evaluator
from topocascade.search.planning.objective import Objective

_COLLAPSES_WANTED = 0.4  # as a share of the attacks
_OCTAVES = 12  # below the objective's highest intensity, in which it is sought
_HALVINGS = 9
_ATTACKS_IN_A_HALVING = 5
_GAIN = 0.2  # of its logarithm, for each unit of error in the share of collapses
_MILDER = 4  # every so many attacks take a lower one of the objective's intensities


@dataclass
class CriticalIntensity:
    """It is followed while a search moves it, and never passes the objective's highest."""

    objective: Objective
    value: float

    @classmethod
    def find(cls, evaluator: Evaluator, system: System, seed: Seed) -> "CriticalIntensity":
        """By bisection on a logarithmic scale."""
        highest = float(evaluator.objective.intensities[-1])
        if evaluator.objective.is_certain:
            return cls(evaluator.objective, highest)
        count = int(np.clip(evaluator.share(0.1 / _HALVINGS), 1, _ATTACKS_IN_A_HALVING))

        def holds(octave: float) -> bool:
            (outcomes,) = evaluator.run([Batch(system, seed, np.full(count, highest * 2**octave))])
            return bool(outcomes.collapsed.mean() <= _COLLAPSES_WANTED)

        _, octave = narrow(holds, _OCTAVES / 2**_HALVINGS, -_OCTAVES, 0)
        return cls(evaluator.objective, highest * 2**octave)

    def around(self, count: int, seed: Seed) -> Array:
        """Intensities to learn from: mostly this one, and some at which smaller losses count."""
        intensities = np.full(1 if self.objective.is_certain else max(count, 1), self.value)
        milder = self.objective.intensities[self.objective.intensities <= self.value]
        if milder.any():
            others = intensities[_MILDER - 1 :: _MILDER]
            others[:] = seed.generator().choice(milder, len(others))
        return intensities

    def follow(self, intensities: Array, outcomes: BatchResult, pace: float = 1) -> None:
        """Move toward the wanted share of collapses, and less as a search slows its `pace`."""
        if not self.objective.is_certain:
            error = _COLLAPSES_WANTED - outcomes.collapsed[intensities == self.value].mean()
            moved = self.value * math.exp(_GAIN * pace**2 * error)
            self.value = min(moved, float(self.objective.intensities[-1]))
