"""What a scan measures, and the tasks that measure it."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from topocascade._support.checks import choice
from topocascade._support.seeds import Seed
from topocascade._support.stored import stored
from topocascade.attacks.kinds import Attack
from topocascade.engine.policy import AnyStrategy
from topocascade.experiments.critical import CriticalTask
from topocascade.experiments.scanning.grid import naming
from topocascade.measures.built_in import SHARES, failed_beyond_attack, surviving_fraction
from topocascade.model.reuse import Reuse
from topocascade.model.system import System, sample_anew
from topocascade.running.trial import Trial

Measure: TypeAlias = str | Callable[[Any], Any]

OF_A_CASCADE = SHARES | {"failed": failed_beyond_attack}
OVER_SIZES = ("critical_size", "robustness")

# Threads that share a trial work on neighbouring points, and may straddle two graphs.
_DRAWS_KEPT = 2


def parse_measures(given: Any) -> dict[str, Measure]:
    """The measures by the names of their columns."""
    if isinstance(given, Mapping):
        named = list(given.items())
    else:
        listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        named = [(_column_name(measure), measure) for measure in listed]
    measures: dict[str, Measure] = {}
    for name, measure in named:
        if not callable(measure):
            choice("measure", measure, [*OF_A_CASCADE, *OVER_SIZES])
        if name == "<lambda>":
            name = f"measure_{len(measures) + 1}" if "measure" in measures else "measure"
        if name in measures:
            raise ValueError(f"Two measures are named {name!r}. Give a dict of them by name.")
        measures[name] = measure
    if not measures:
        raise ValueError("measure is empty. Give at least one, such as 'surviving_fraction'.")
    return measures


def _column_name(measure: Any) -> Any:
    return getattr(measure, "__name__", "<lambda>") if callable(measure) else measure


@stored("scan_setting")
@dataclass(frozen=True, eq=False)
class Setting:
    """A system under attack. Points that differ only in size or strategy have the same one."""

    system: System
    attacks: tuple[Attack, ...]


class ScanTrial:
    """One trial of a scan, in which all settings draw from the same seed."""

    def __init__(self, method: str, seed: Seed, index: int) -> None:
        self._method, self._seed, self._index = method, seed, index
        self._reuse = Reuse(_DRAWS_KEPT)

    def of(self, setting: Setting) -> Trial:
        return self._reuse.get("trial", [setting], lambda: self._draw(setting))

    def _draw(self, setting: Setting) -> Trial:
        system = setting.system
        if self._method == "simulation":
            system = sample_anew(system, self._seed.for_system(self._index), self._reuse)
        return Trial(system, setting.attacks, self._method, self._seed, self._index, self._reuse)


@stored("scan_cascade_task", derived=("point",))
@dataclass(frozen=True)
class CascadeTask:
    """One cascade. `size` goes to the attacks that have none."""

    point: str
    setting: Setting
    strategy: AnyStrategy
    size: float
    measures: tuple[Measure, ...]

    def run(self, scan_trial: ScanTrial) -> list[float]:
        with naming(self.point):
            trial = scan_trial.of(self.setting)
            if all(isinstance(measure, str) and measure in SHARES for measure in self.measures):
                cascade = trial.run(self.strategy, self.size)  # which may stop early
                return [SHARES[str(measure)](cascade) for measure in self.measures]
            cascade, result = trial.run_to_the_end(self.strategy, self.size)
            return [
                OF_A_CASCADE[measure](cascade)
                if isinstance(measure, str)
                else _ask(measure, result)
                for measure in self.measures
            ]


def _ask(measure: Callable[[Any], Any], result: Any) -> float:
    value = measure(result)
    if not isinstance(value, numbers.Real | np.bool_):
        name = getattr(measure, "__name__", repr(measure))
        raise TypeError(f"the measure {name} returned a {type(value).__name__}. Return one number.")
    return float(value)


@stored("scan_critical_task", derived=("point",))
@dataclass(frozen=True)
class CriticalSizeTask:
    point: str
    setting: Setting
    search: CriticalTask

    def run(self, scan_trial: ScanTrial) -> list[float]:
        with naming(self.point):
            return self.search.run(scan_trial.of(self.setting))


@stored("scan_robustness_task", derived=("point",))
@dataclass(frozen=True)
class RobustnessTask:
    """The area under the survival curve. `sizes` ascend."""

    point: str
    setting: Setting
    strategy: AnyStrategy
    sizes: tuple[float, ...]

    def run(self, scan_trial: ScanTrial) -> list[float]:
        with naming(self.point):
            trial = scan_trial.of(self.setting)
            curve = [surviving_fraction(trial.run(self.strategy, size)) for size in self.sizes]
            return [float(np.trapezoid(curve, self.sizes))]
