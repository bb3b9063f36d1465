"""The models of examples/own_model.py give their published or derived values."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, stats

import topocascade as tc

example = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[2] / "examples/own_model.py"))
)

# At a threshold of 0.18, one failed neighbour is enough for a node of degree 5 or less.
VULNERABLE_EXCESS_DEGREES = np.arange(5)


def test_watts_window_follows_from_the_vulnerable_degrees():
    def branching(z):
        return stats.poisson.pmf(VULNERABLE_EXCESS_DEGREES, z) @ VULNERABLE_EXCESS_DEGREES - 1

    ends = optimize.brentq(branching, 0.5, 3), optimize.brentq(branching, 3, 9)
    assert ends == pytest.approx((1.02, 5.76), abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("mean_degree", [0.8, 1.5, 3, 5, 7])
def test_global_cascades_are_as_frequent_as_watts_derives(mean_degree):
    """A cascade is global if the first node touches the giant cluster of vulnerable nodes."""
    chances = stats.poisson.pmf(VULNERABLE_EXCESS_DEGREES, mean_degree)
    leads_there = 1.0  # the chance that an edge does, as the largest fixed point
    for _ in range(1000):
        leads_there = chances @ (1 - (1 - leads_there) ** VULNERABLE_EXCESS_DEGREES)
    expected = 1 - np.exp(-mean_degree * leads_there)
    found = example.chance_of_a_global_cascade(mean_degree, nodes=10_000, trials=150)
    assert found == pytest.approx(expected, abs=0.11 if 1.02 < mean_degree < 5.76 else 0.01)


@pytest.mark.parametrize(("beta", "critical"), [(0, 0.4921), (0.25, 0.4379)])
def test_layers_that_share_capacity(beta, critical):
    # With the share n alive, each layer's extra load is L (1 / n - 1), and n = (1 - p) P P.
    n = np.linspace(0.3, 1, 100_000)
    x, y, holds = 30 * (1 / n - 1), 20 * (1 / n - 1), stats.uniform(25, 100).sf
    derived = 1 - (n / (holds(x + beta * y) * holds(y + beta * x))).min()
    assert derived == pytest.approx(critical, abs=1e-4)
    assert example.critical_size_of_layers(beta) == pytest.approx(critical, abs=0.006)


@pytest.mark.parametrize(("loss", "critical"), [(0, 0.2618), (0.2, 0.3507), (0.5, 0.5616)])
def test_partial_loss(loss, critical):
    assert example.critical_size_under_loss(loss) == pytest.approx(critical, abs=0.001)
    simulated = example.critical_size_under_loss(loss, "simulation")
    assert simulated == pytest.approx(critical, abs=0.006)


@pytest.mark.slow
def test_looking_ahead_is_never_worse_than_swo_and_at_times_better():
    """SWO's own matrix is among those tried, so this is the guarantee of a rollout policy."""
    gain = example.survivors_by_trial(example.LookAhead()) - example.survivors_by_trial(tc.SWO())
    assert gain.min() >= 0
    assert gain.mean() > 0.005


def test_a_cut_saves_the_far_half_until_the_failure_has_crossed_it():
    # Node 3, the first beyond the cut, fails in step 3.
    assert example.survivors_by_time_of_cut() == {1: 0.5, 2: 0.5, 3: 0.5, 4: 0, 5: 0}
