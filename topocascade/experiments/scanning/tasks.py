"""The tasks of a scan, and the trial that they share."""

from dataclasses import dataclass

import numpy as np

from topocascade._support.seeds import Seed
from topocascade._support.stored import stored
from topocascade.attacks.attack import Attack
from topocascade.attacks.wave import at_size
from topocascade.engine.policy import AnyStrategy
from topocascade.experiments.critical import CriticalTask
from topocascade.experiments.scanning.grid import naming
from topocascade.measures.catalogue import as_measure
from topocascade.measures.counts import SURVIVING_FRACTION
from topocascade.measures.measure import MeasureLike
from topocascade.model.reuse import Reuse
from topocascade.model.system import System, sample_anew
from topocascade.running.trial import Trial

# Threads that share a trial work on neighbouring points, and may straddle two graphs.
_DRAWS_KEPT = 2


@stored("scan_setting")
@dataclass(frozen=True, eq=False)
class Setting:
    """A system under attack. Points that differ only in size or strategy have the same one."""

    system: System
    attacks: tuple[Attack, ...]


class ScanTrial:
    """One trial of a scan, in which all settings draw from the same seed."""

    def __init__(self, method: str, seed: Seed, index: int) -> None:
        self._method, self._seed, self.index = method, seed, index
        self._reuse = Reuse(_DRAWS_KEPT)

    def of(self, setting: Setting) -> Trial:
        return self._reuse.get("trial", [setting], lambda: self._draw(setting))

    def _draw(self, setting: Setting) -> Trial:
        system = setting.system
        if self._method == "simulation":
            system = sample_anew(system, self._seed.for_system(self.index), self._reuse)
        return Trial(system, self._seed, self.index, setting.attacks, self._method, self._reuse)


@stored("scan_cascade_task", derived=("point",))
@dataclass(frozen=True)
class CascadeTask:
    """One cascade. `size` goes to the attacks that have none."""

    point: str
    setting: Setting
    strategy: AnyStrategy
    size: float
    measures: tuple[MeasureLike, ...]

    def run(self, scan_trial: ScanTrial) -> list[float]:
        with naming(self.point):
            trial = scan_trial.of(self.setting)
            measures = [as_measure(measure) for measure in self.measures]
            return trial.values(at_size(trial.waves(), self.size), self.strategy, measures)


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
            attacks = (at_size(trial.waves(), size) for size in self.sizes)
            curve = [trial.values(one, self.strategy, [SURVIVING_FRACTION])[0] for one in attacks]
            return [float(np.trapezoid(curve, self.sizes))]
