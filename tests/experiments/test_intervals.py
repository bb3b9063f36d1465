"""Confidence intervals of means, on systems whose exact mean is known."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import topocascade as tc
from topocascade._support.statistics import confidence_interval, rests_on_few_trials

pytestmark = pytest.mark.slow

# A node works while it and all before it on the way to the source are whole.
PIPE = tc.Network(tc.lattice(4), connected=[0])


def exact_mean(probability):
    return np.mean([(1 - probability) ** nodes for nodes in (1, 2, 3, 4)])


@pytest.mark.parametrize("trials", [20, 50, 200, 1000])
@pytest.mark.parametrize(("usual", "rare"), [(1, 0), (0, 1), (0.6, 0), (0.9, 0.7)])
def test_exact_coverage_with_two_outcomes(trials, usual, rare):
    counts = np.arange(trials + 1)
    samples = (np.where(np.arange(trials) < count, rare, usual) for count in counts)
    low, high = np.transpose([confidence_interval(values, (0, 1)) for values in samples])
    chances = np.geomspace(1e-5, 0.5, 500)[:, np.newaxis]
    means = usual + chances * (rare - usual)
    covered = stats.binom.pmf(counts, trials, chances) * ((low <= means) & (means <= high))
    assert covered.sum(axis=1).min() >= 0.95


def test_many_trials_leave_the_interval_nearly_students():
    values = np.random.default_rng(1).random(10_000)
    low, high = confidence_interval(values, (0, 1))
    plain = stats.ttest_1samp(values, 0).confidence_interval()
    assert 1 < (high - low) / (plain.high - plain.low) < 1.02
    assert confidence_interval(values, (0, np.inf)) == pytest.approx(plain)


@pytest.mark.parametrize("probability", [0.0005, 0.01, 0.1])
def test_a_risk_covers_the_exact_mean(probability):
    risks = [
        tc.risk(PIPE, tc.Hazard(probability), trials=40, rng=seed, workers=1) for seed in range(25)
    ]
    covered = [r.summary["low"] <= exact_mean(probability) <= r.summary["high"] for r in risks]
    assert sum(covered) >= 23
    assert not any(risk.notes for risk in risks)


def edges_of_band(ax):
    """By place on the x axis, the lower and the upper edge."""
    x, y = ax.collections[0].get_paths()[0].vertices.T
    return np.transpose([(y[x == at].min(), y[x == at].max()) for at in np.unique(x)])


@pytest.mark.parametrize("kind", ["scan", "curve"])
def test_bands_cover_the_exact_mean(kind):
    trials, repeats, attack = 20, 25, [tc.Hazard(0.004), tc.RandomAttack()]
    options = {"trials": trials * repeats, "rng": 1, "workers": 1}
    if kind == "scan":
        table, plot = (
            tc.scan(
                lambda: PIPE, {"size": [0, 1]}, attack, measure="surviving_fraction", **options
            ),
            tc.plot.scan,
        )
    else:
        table, plot = tc.survival_curve(PIPE, attack, sizes=[0, 1], **options), tc.plot.survival
    exact, covered = np.array([exact_mean(0.004), 0]), []
    for _, rows in table.groupby(table["trial"] // trials):
        low, high = edges_of_band(plot(rows, ax=Figure().add_subplot()))
        covered.append(((low <= exact) & (exact <= high)).all())
    assert sum(covered) >= 23


@pytest.mark.parametrize(
    ("probability", "note"), [(1e-9, "All trials are alike"), (0.01, "Few trials"), (0.2, None)]
)
def test_a_measure_without_bounds_gets_a_note_when_few_trials_did_harm(probability, note):
    risk = tc.risk(PIPE, tc.Hazard(probability), measure="failed", trials=200, rng=1, workers=1)
    if note is None:
        assert risk.notes == ()
    else:
        assert risk.notes[0].startswith(note)
        assert risk.notes[0] in repr(risk)


def test_a_rare_disaster_stands_out_from_everyday_noise():
    values = np.random.default_rng(1).normal(size=500)
    assert not rests_on_few_trials(values)
    values[:3] = 100
    assert rests_on_few_trials(values)


def test_critical_sizes_cover_the_exact_mean():
    # The system falls with its hub, which is as likely to be attacked early as late.
    hub = tc.Network(tc.complete(20), load=[1000] + [0] * 19, free_space=1)
    attack = tc.RandomAttack()
    intervals = [
        tc.critical_attack(hub, attack, trials=10, tol=0.01, rng=seed, workers=1).interval
        for seed in range(40)
    ]
    # With a true coverage of 95%, fewer than 35 of 40 would cover about once in 70 times.
    assert sum(low <= 0.5 <= high for low, high in intervals) >= 35
