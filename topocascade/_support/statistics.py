"""Confidence intervals for a mean or a probability that is estimated from independent trials.

Student's t interval can be far too narrow where a collapse is rare, because a sample often holds no
such trial. For a quantity with known bounds, the intervals here are widened to allow for that. For
any other, `rests_on_few_trials` tells when to doubt the interval.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from topocascade._support.types import Array

_NO_BOUNDS = -math.inf, math.inf


def margin_of_mean(
    variance: ArrayLike, degrees_of_freedom: ArrayLike, pull: ArrayLike = 0, error: float = 0.05
) -> Array:
    """Return Student's margin for a mean, with room for rare outcomes: t · √(variance + 2 pull²).

    Where an outcome is rare, few trials show it and by chance none may, so that the variance is
    estimated as too small or as 0. Therefore two more trials with that outcome are counted in the
    variance (compare Agresti and Coull 1998).

    Args:
        variance: The estimated variance of the mean, not that of a single trial.
        degrees_of_freedom: Those of the t distribution, usually the number of trials less one.
        pull: How far one trial with the rare outcome would move the mean.
        error: The probability that the interval misses, on both sides together.
    """
    from scipy.special import stdtrit

    quantile = stdtrit(degrees_of_freedom, 1 - error / 2)
    return np.asarray(quantile * np.sqrt(np.add(variance, 2 * np.square(pull))))


def is_bounded(bounds: tuple[float, float]) -> bool:
    return math.isfinite(bounds[0]) and math.isfinite(bounds[1])


def mean_interval(
    mean: ArrayLike, variance: ArrayLike, trials: ArrayLike, bounds: tuple[float, float]
) -> tuple[Array, Array]:
    """Return the 95% confidence interval of each mean, from its trials' variance and number.

    Between two finite bounds it also holds for rare outcomes: each end allows for trials at the
    bound on its side. Otherwise it is Student's, which knows only of outcomes that were seen.
    With a single trial it is NaN.

    `variance` is that of single trials, and `bounds` are the least and the greatest value that a
    trial can give. The result is an array of lower ends and one of upper ends.
    """
    mean, trials = np.asarray(mean, dtype=float), np.asarray(trials)

    def margin_towards(bound: float) -> Array:
        pull = np.abs(bound - mean) / trials if is_bounded(bounds) else 0
        # The count of a rare outcome is skewed, so the mean is also moved by one such trial.
        return np.asarray(pull + margin_of_mean(variance / trials, trials - 1, pull))

    least, most = bounds
    with np.errstate(invalid="ignore", divide="ignore"):  # for an infinite mean, or no trials
        low, high = mean - margin_towards(least), mean + margin_towards(most)
    return np.clip(low, least, most), np.clip(high, least, most)


def confidence_interval(values: Array, bounds: tuple[float, float]) -> tuple[float, float]:
    """Return `mean_interval` for one sample. It is NaN unless two or more values are all finite."""
    if len(values) < 2 or not np.isfinite(values).all():
        return math.nan, math.nan
    low, high = mean_interval(values.mean(), values.var(ddof=1), len(values), bounds)
    return float(low), float(high)


def confidence_margin(values: ArrayLike, bounds: tuple[float, float] = _NO_BOUNDS) -> float:
    """Return the distance from the mean to the further end of its 95% confidence interval."""
    values = np.asarray(values, dtype=float)
    low, high = confidence_interval(values, bounds)
    return math.nan if math.isnan(low) else float(max(values.mean() - low, high - values.mean()))


def rests_on_few_trials(values: Array) -> bool:
    """Return whether Student's interval is in doubt: all values are equal, or too few stand out.

    By Cochran's rule, the sample should be larger than 25 times its squared skewness. For one rare
    outcome, that asks for about 25 trials that show it.
    """
    if len(values) < 2 or not np.isfinite(values).all():
        return False  # There is no interval to doubt.
    if values.min() == values.max():
        return True
    skewness = np.mean(((values - values.mean()) / values.std()) ** 3)
    return bool(len(values) <= 25 * skewness**2)


def proportion_interval(counts: Array, trials: int) -> tuple[Array, Array]:
    """Return the exact 95% interval of each count / trials (Clopper and Pearson 1934)."""
    from scipy.special import betaincinv

    distinct, place = np.unique(counts, return_inverse=True)
    # The ends are quantiles of beta distributions, computed once for each distinct count.
    low = np.where(distinct > 0, betaincinv(distinct, trials - distinct + 1, 0.025), 0.0)
    high = np.where(distinct < trials, betaincinv(distinct + 1, trials - distinct, 0.975), 1.0)
    return low[place], high[place]
