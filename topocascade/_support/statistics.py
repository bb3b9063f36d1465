"""The uncertainty of a mean or a probability over trials."""

import math

import numpy as np
from numpy.typing import ArrayLike

from topocascade._support.types import Array


def confidence_margin(values: ArrayLike) -> float:
    """Half the width of the mean's 95% confidence interval (Student's t). NaN for one value."""
    values = np.asarray(values, dtype=float)
    if len(values) < 2 or not np.isfinite(values).all():
        return math.nan
    from scipy.special import stdtrit

    standard_error = values.std(ddof=1) / math.sqrt(len(values))
    return float(stdtrit(len(values) - 1, 0.975) * standard_error)


def proportion_interval(counts: Array, trials: int) -> tuple[Array, Array]:
    """The exact 95% confidence interval of each probability (Clopper and Pearson 1934)."""
    from scipy.special import betaincinv

    distinct, place = np.unique(counts, return_inverse=True)
    low = np.where(distinct > 0, betaincinv(distinct, trials - distinct + 1, 0.025), 0.0)
    high = np.where(distinct < trials, betaincinv(distinct + 1, trials - distinct, 0.975), 1.0)
    return low[place], high[place]
