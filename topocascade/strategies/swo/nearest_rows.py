"""SWO's last tie-break: the rows within bounds, nearest to the shares, whose mean is the shares."""

import numpy as np

from topocascade._support.types import Array
from topocascade.strategies.projection import project

# The shares often lie on the very edge of what the bounds allow, or a rounding error outside it.
_SLACKS = 10.0 ** np.arange(-14, 1)


def nearest_rows(shares: Array, weight: Array, low: Array, high: Array) -> Array:
    """`weight` is each row's part in the mean. Every row is valid, whatever rounding does."""
    rows = np.tile(shares, (len(low), 1))
    active = weight > 0
    ones = np.ones(len(shares))
    if ((rows < low) | (rows > high))[active].any():
        rows[active] += _least_change(weight[active], (low - rows)[active], (high - rows)[active])
    for row, least, most in zip(rows, low, high, strict=True):
        project(row, ones, least, most, 1.0)
        # The slack must not leak load into a network that is meant to get none.
        project(row, ones, least, np.where(row < 1e-13, least, most), 1.0)
    return rows


def _least_change(weight: Array, low: Array, high: Array) -> Array:
    """The shortest change within limits that alters no row's sum and no column's mean.

    It is a least-distance problem, min ‖y‖ with G y ≥ h, which Lawson and Hanson reduce to
    non-negative least squares.
    """
    from scipy.optimize import nnls

    n, k = low.shape
    sums = np.vstack([np.kron(np.eye(n), np.ones(k)), np.kron(weight, np.eye(k))])
    normals = np.vstack([np.eye(n * k), -np.eye(n * k), sums, -sums])
    limits = np.concatenate([low.ravel(), -high.ravel(), np.zeros(2 * len(sums))])
    goal = np.eye(n * k + 1)[-1]
    change = np.zeros(n * k)
    for slack in _SLACKS:
        system = np.vstack([normals.T, limits - slack])
        try:
            residual = system @ nnls(system, goal)[0] - goal
        except RuntimeError:  # it went round in circles, which more slack cures
            continue
        if residual[-1] < 0:
            change = -residual[:-1] / residual[-1]
            if (normals @ change >= limits - 10 * slack).all():
                break
    return change.reshape(n, k)
