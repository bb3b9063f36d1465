"""The uncertainty of a mean over trials."""

import math

import numpy as np
from numpy.typing import ArrayLike


def confidence_margin(values: ArrayLike) -> float:
    """Half the width of the mean's 95% confidence interval (Student's t). NaN for one value."""
    values = np.asarray(values, dtype=float)
    if len(values) < 2 or not np.isfinite(values).all():
        return math.nan
    from scipy.special import stdtrit

    standard_error = values.std(ddof=1) / math.sqrt(len(values))
    return float(stdtrit(len(values) - 1, 0.975) * standard_error)
