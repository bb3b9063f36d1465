"""The objective's value for several systems, by stratified sampling with common random numbers.

The intensities are laid out from 0 to 1, and that range is cut into strata. Each stratum gets two
attacks, whose difference shows the noise. A pilot run puts narrow strata where the outcome turns,
and is then set aside, so that the means are unbiased.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from topocascade._support.seeds import Seed
from topocascade._support.statistics import margin_of_mean
from topocascade._support.types import Array
from topocascade.model.system import System
from topocascade.search.planning.evaluation import Batch, Evaluator

_PILOT_SHARE = 0.25
_SMOOTHING = 5  # pilot attacks
_EVEN_SHARE = 0.25  # of the strata are spread evenly, whatever the pilot shows


class Sample(NamedTuple):
    values: Array  # by system, stratum and attack
    weights: Array  # by stratum
    span: float  # of the values that the measure can take, or else of those seen

    @property
    def means(self) -> Array:
        first = self.values[:, 0, 0]  # taken out, so that equal values have just that mean
        means: Array = first + ((self.values.mean(axis=2) - first[:, None]) * self.weights).sum(1)
        return means

    def margin(self, values: Array, error: float = 0.05) -> float:
        """Half the width of the interval for one system's values, or for two's differences."""
        if values.shape[1] == 1:  # the attack is certain
            return 0.0
        variance = np.sum((self.weights * (values[:, 0] - values[:, 1]) / 2) ** 2)
        # A rare collapse, or survival, would move one attack of a stratum by the whole span.
        pull = np.median(self.weights) * self.span / 2
        return float(margin_of_mean(variance, len(self.weights), pull, error))


def sample(
    evaluator: Evaluator,
    systems: Sequence[System],
    seed: Seed,
    cascades: int,
    is_test: bool = False,
) -> Sample:
    """From so many cascades in all, but from two attacks at least."""
    intensities = evaluator.objective.intensities

    def values_at(places: Array, seed: Seed) -> Array:
        chosen = intensities[(places * len(intensities)).astype(int)]
        batches = [Batch(system, seed, chosen) for system in systems]
        return np.array([outcomes.values for outcomes in evaluator.run(batches, is_test=is_test)])

    if evaluator.objective.is_certain:
        return Sample(values_at(np.zeros(1), seed)[:, :, None], np.ones(1), 0)
    each = cascades // len(systems)
    n_pilot = int(_PILOT_SHARE * each)
    density = np.ones(1)
    if len(intensities) > 1 and n_pilot > _SMOOTHING:
        density = _density(values_at((np.arange(n_pilot) + 0.5) / n_pilot, seed.child(0)))
        each -= n_pilot
    bounds = _strata(density, max(each // 2, 1), len(intensities))
    weights = np.diff(bounds)
    places = bounds[:-1, None] + weights[:, None] * seed.generator().random((len(weights), 2))
    values = values_at(places.ravel(), seed.child(1)).reshape(len(systems), -1, 2)
    span = np.ptp(evaluator.objective.measure.bounds)
    return Sample(values, weights, float(span if span < np.inf else np.ptp(values)))


def _density(curves: Array) -> Array:
    """High where any of the curves moves."""
    change = np.abs(np.gradient(curves, axis=1)).max(axis=0)
    change = np.convolve(change, np.ones(_SMOOTHING), mode="same")
    if not change.any():
        return np.ones(1)
    density: Array = _EVEN_SHARE + (1 - _EVEN_SHARE) * change / change.mean()
    return density


def _strata(density: Array, count: int, n_intensities: int) -> Array:
    """The bounds of at most `count` strata. If there are plenty, none spans two intensities."""
    fixed = np.linspace(0, 1, n_intensities + 1 if count >= 2 * n_intensities else 2)
    mass = np.append(0, np.cumsum(density))
    quantiles = np.linspace(0, mass[-1], count + 3 - len(fixed))[1:-1]
    return np.union1d(fixed, np.interp(quantiles, mass, np.linspace(0, 1, len(mass))))
