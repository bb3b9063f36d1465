"""What a plan is for: a measure under one strategy, averaged over attacks and their sizes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from topocascade._support.checks import number, one_or_many
from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade.attacks.attack import Attack, AttackLike, is_certain, is_open
from topocascade.attacks.resolving import flatten, parse_attack, plan_waves
from topocascade.attacks.wave import at_size, weakened
from topocascade.engine.policy import AnyStrategy, Policy
from topocascade.engine.sharing.graph_cascade import GraphCascade
from topocascade.measures.catalogue import as_measure
from topocascade.measures.measure import Measure, MeasureLike
from topocascade.model.system import System
from topocascade.running.trial import Run, Trial

_DEFAULT_SIZES = np.linspace(0, 1, 101)


@dataclass(frozen=True, eq=False)
class Objective:
    """An attack's *intensity* is its size, if that is open. Otherwise it is a factor on the attack
    as it was given, and the objective has the one intensity 1.
    """

    attacks: Sequence[Attack]
    strategy: AnyStrategy
    measure: Measure
    intensities: Array  # ascending
    swept: bool

    @classmethod
    def of(
        cls,
        system: System,
        attack: AttackLike,
        strategy: AnyStrategy,
        sizes: Any,
        measure: MeasureLike,
    ) -> "Objective":
        swept = sizes is not None or any(map(is_open, flatten(attack)))
        listed = [] if sizes is None else _parse_sizes(sizes)
        attacks = parse_attack(attack, system, swept=swept, sizes=listed)
        if not attacks:
            raise ValueError("attack is empty. Give one such as RandomAttack(0.3).")
        Policy(strategy, system.names)
        intensities = np.sort(listed or _DEFAULT_SIZES) if swept else np.ones(1)
        return cls(attacks, strategy, as_measure(measure), intensities, swept)

    @property
    def is_certain(self) -> bool:
        """Whether the attack names what it takes, so that one cascade tells all."""
        return all(map(is_certain, self.attacks))

    def run(self, trial: Trial, seed: Seed, intensity: float) -> Run[GraphCascade]:
        """One attack, drawn from `seed`. Its cascade holds until the trial runs the next."""
        waves = plan_waves(self.attacks, trial.draw, seed)
        if self.swept:
            waves = at_size(waves, intensity)
        elif intensity < 1:
            waves = weakened(waves, intensity, seed.generator())
        return trial.trace(waves, self.strategy, trial.stop_for([self.measure]))

    def value(self, run: Run[GraphCascade]) -> float:
        value = run.measure(self.measure)
        if not math.isfinite(value):
            raise ValueError(
                f"The measure {self.measure.name} is {value} after one of the attacks, so it has "
                "no mean to improve. Give a function that is finite in a collapse too."
            )
        return value


def _parse_sizes(sizes: Any) -> list[float]:
    checked = [number("An entry of sizes", size, 0, 1) for size in one_or_many(sizes)]
    if not checked:
        raise ValueError("sizes is empty. Give shares of the nodes, such as [0.1, 0.2].")
    return checked
