import numpy as np
import pytest

from topocascade.strategies.swo_solver import nearest_rows


def problem(rng, smallest_weight):
    """Bounds around a known matrix, often so tight that its mean is barely possible."""
    k = rng.integers(3, 7)
    inside = rng.choice([0, 0, 1, 2, 5], (k, k)) + np.eye(k)[rng.integers(k, size=k)]
    inside /= inside.sum(axis=1, keepdims=True)
    low, high = ((inside + s * rng.choice([0, 0, 0.1, 0.3, 1], (k, k))).clip(0, 1) for s in (-1, 1))
    weight = smallest_weight ** rng.random(k) * np.append(1, rng.random(k - 1) < 0.8)
    weight /= weight.sum()
    return inside, weight, low, high


@pytest.mark.parametrize(("smallest_weight", "precision"), [(0.01, 1e-11), (1e-12, 1e-7)])
def test_rows_are_valid_have_the_right_mean_and_are_nearest(smallest_weight, precision):
    rng = np.random.default_rng(0)
    for _ in range(500):
        inside, weight, low, high = problem(rng, smallest_weight)
        shares = weight @ inside
        rows = nearest_rows(shares, weight, low, high)
        assert ((low <= rows) & (rows <= high)).all()
        assert abs(rows.sum(axis=1) - 1).max() < 1e-14
        assert abs(weight @ rows - shares).max() < precision
        # At the optimum, no step toward another solution brings the rows nearer.
        assert ((inside - rows) * (rows - shares)).sum() > -1e-6
