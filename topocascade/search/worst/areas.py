"""Orders of removal: the measure along one, its area, and a local search for any measure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from topocascade._support.seeds import VALIDATION
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array
from topocascade.attacks.ranking import JointOrder, PartOfOrder
from topocascade.attacks.targets import Targets
from topocascade.attacks.wave import Wave, waves_on
from topocascade.engine.policy import AnyStrategy
from topocascade.measures.measure import Measure
from topocascade.running.search import Search
from topocascade.running.trial import Trial

_TASKS = 16
_PATIENCE = 4  # the sizes that a move may take to make up for a loss
_NEARLY = 0.01  # of the way between a curve's best and worst


class Curve(NamedTuple):
    order: Array
    values: Array  # after each of the counts
    area: float


class Areas:
    """Measures orders after so many numbers of removals, which lie closest at the start."""

    def __init__(
        self, search: Search, targets: Targets, strategy: AnyStrategy, measure: Measure, most: int
    ) -> None:
        self.search, self.targets, self.strategy, self.measure = search, targets, strategy, measure
        n = len(targets)
        self.counts, self.cost = np.arange(1, n + 1), float(n)
        self._in_one_pass = None
        if measure._traits.curve and targets.draw.nothing_spreads:
            self._in_one_pass, self.cost = measure._traits.curve, math.log2(n + 1)
        elif most < n:
            self.counts = np.unique(np.ceil(n * np.linspace(0, 1, most + 1)[1:] ** 2).astype(int))
            self.cost = len(self.counts)
        self._weights = np.diff(self.counts, prepend=0)

    @property
    def at_every_size(self) -> bool:
        return len(self.counts) == len(self.targets)

    def curve(self, order: Array) -> Curve:
        if self._in_one_pass is not None:
            sizes = self.counts / len(order)
            values = self._in_one_pass(self.targets.draw, self._swept(order), sizes)
            self.search.spend(self.cost)
        else:
            numbers, parts = self.targets.numbers[order], np.array_split(self.counts, _TASKS)
            tasks = [_Starts(numbers, part, self.strategy, self.measure) for part in parts]
            values = np.concatenate(self.search.map(tasks, lambda _, v: self.search.spend(len(v))))
        known = ~np.isnan(values)
        area = np.average(values[known], weights=self._weights[known]) if known.any() else np.nan
        return Curve(order, values, float(area))

    def _swept(self, order: Array) -> list[Wave]:
        draw, numbers = self.targets.draw, self.targets.numbers[order]
        networks = draw.network_of(numbers)
        sizes = {i: int(draw.sizes[i]) for i in self.targets.networks}
        joint = JointOrder(networks, numbers - draw.start[networks], sizes)
        return [Wave(0, i, ranking=PartOfOrder(joint, i), swept=True) for i in sizes]

    def is_worse(self, curve: Curve, other: Curve | None) -> bool:
        if other is None:
            return True
        return bool(self.measure.harm(curve.area) > self.measure.harm(other.area))

    def nearly_worst(self, curve: Curve) -> tuple[int, float]:
        """How many removals bring a curve close to its worst value, and the value that is close."""
        harms = self.measure.harm(curve.values)
        finite = harms[np.isfinite(harms)] if np.isfinite(harms).any() else np.zeros(1)
        close = finite.max() - _NEARLY * np.ptp(finite)
        return int(self.counts[np.argmax(harms >= close)]), float(self.measure.harm(close))

    def local_search(self, curve: Curve, cascades: float) -> Array:
        """Bring single nodes forward, if that does no less harm.

        What comes after the nearly worst value is taken to stay, so the result needs measuring.
        """
        search, rng = self.search, self.search.seed(VALIDATION).generator()
        order, values, n = curve.order, curve.values.copy(), len(curve.order)
        end, failures = search.spent + cascades, 0
        reach = min(self.nearly_worst(curve)[0], n - 1)
        while search.spent + 1 <= end and failures < _PATIENCE * reach * n:
            to = int(rng.integers(reach))
            origin = to + int((n - to) ** rng.random())  # near and far alike
            changed = np.insert(np.delete(order, origin), to, order[origin])
            first, last = np.searchsorted(self.counts, [to + 1, min(origin, reach) + 1])
            gain, measured = 0.0, []
            for place in range(first, min(last, first + int(end - search.spent))):
                measured.append(self._value(changed[: self.counts[place]]))
                if not math.isnan(change := measured[-1] - values[place]):
                    gain += float(self.measure.harm(change)) * self._weights[place]
                if gain < 0 and len(measured) >= _PATIENCE:
                    break
            failures = 0 if gain > 0 else failures + 1
            if gain >= 0 and len(measured) == last - first:
                order, values[first:last] = changed, measured
        return order

    def _value(self, chosen: Array) -> float:
        self.search.spend(1)
        numbers = self.targets.numbers[chosen]
        return _value(self.search.trial, numbers, self.strategy, self.measure)


@dataclass(frozen=True)
class _Starts:
    """The task of measuring some starts of an order."""

    numbers: Array
    counts: Sequence[int] | Array
    strategy: AnyStrategy
    measure: Measure

    def run(self, trial: Trial) -> list[float]:
        starts = (self.numbers[:count] for count in self.counts)
        return [_value(trial, start, self.strategy, self.measure) for start in starts]


def _value(trial: Trial, numbers: Array, strategy: AnyStrategy, measure: Measure) -> float:
    check_cancelled()
    run = trial.trace(waves_on(trial.draw, numbers), strategy, trial.stop_for([measure]))
    return run.measure(measure)
