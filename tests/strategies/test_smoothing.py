import gc
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import topocascade as tc
from topocascade.model.profile import initial_mean_load, tail_at
from topocascade.strategies.smoothing import smoothed

SMOOTHED = tc.SWO(estimator="smoothed")
ON_A = tc.RandomAttack(on="A")
N = 1000

SAMPLES = {
    "uniform": lambda rng: rng.uniform(20, 180, N),
    "exponential": lambda rng: 20 + rng.exponential(120, N),
    "two modes": lambda rng: rng.normal(rng.choice([60, 160], N), 10),
    "heavy tail": lambda rng: rng.pareto(0.5, N),
    "rounded": lambda rng: rng.integers(0, 50, N).astype(float),
    "an atom within": lambda rng: np.where(rng.random(N) < 0.3, 50, rng.uniform(0, 100, N)),
    "some unlimited": lambda rng: np.where(rng.random(N) < 0.02, np.inf, rng.uniform(0, 100, N)),
    "three nodes": lambda rng: np.array([1.0, 2.0, 7.0]),
}


def estimate_of(free_space, load=75):
    return smoothed(tc.Profile.of(free_space=free_space, load=load))


def pair_with_values(rng, sample="uniform"):
    graph = tc.erdos_renyi(N, mean_degree=10)
    return tc.System({n: tc.Network(graph, load=75, free_space=SAMPLES[sample](rng)) for n in "AB"})


@pytest.mark.parametrize("name", SAMPLES)
def test_the_estimate_is_a_distribution_near_the_values_with_all_their_load(name):
    rng = np.random.default_rng(1)
    free = SAMPLES[name](rng)
    load = rng.uniform(10, 30, len(free))
    estimate = estimate_of(free, load)
    assert (np.diff(estimate.table[0]) >= 0).all()
    assert (np.diff(estimate.table[1:]) <= 0).all()
    assert initial_mean_load(estimate) == pytest.approx(load.mean())
    points = np.unique(free[np.isfinite(free)]) + 1e-6
    real = (free < points[:, None]).mean(axis=1)
    # The test is made on a grid, so between its points the gap can be a little wider.
    assert np.abs(estimate.share_below(points) - real).max() < 2.2 / np.sqrt(len(free))


def test_evenly_spread_values_give_a_uniform_distribution_despite_outliers():
    free = SAMPLES["uniform"](np.random.default_rng(2))
    points = np.linspace(0, 200, 41)
    expected = stats.uniform(free.min(), np.ptp(free)).cdf(points)
    assert_allclose(estimate_of(free).share_below(points), expected, atol=1e-6)
    estimate = estimate_of(np.append(free, [1e9, np.inf]))
    assert_allclose(estimate.share_below(points), expected * N / (N + 2), atol=1e-6)
    assert estimate.share_below(1e10) == pytest.approx((N + 1) / (N + 2))


def test_two_modes_stay_apart():
    estimate = estimate_of(SAMPLES["two modes"](np.random.default_rng(3)))
    assert np.diff(estimate.share_below([100, 120])) < 0.02  # a uniform one has 0.12


def test_an_atom_stays_though_rounding_has_split_it():
    rng = np.random.default_rng(4)
    free, load = SAMPLES["an atom within"](rng), rng.lognormal(5, 3, N)
    free[free == 50] = 50.1
    rounded = (load + free) - load
    assert len(np.unique(rounded[free == 50.1])) > 5
    below = estimate_of(rounded, load).share_below([25, 50.099, 50.101])
    assert below[2] - below[1] == pytest.approx((free == 50.1).mean(), abs=1e-4)
    assert below[0] == pytest.approx(25 / 50.1 * below[1], rel=0.02)


@pytest.mark.parametrize("free", [[5.0], [np.inf] * 3, [0.0] * 9, [40.0, 100.0, np.inf] * 50])
def test_values_with_nothing_to_smooth_stay_as_they_are(free):
    profile = tc.Profile.of(free_space=free, load=3)
    assert_array_equal(smoothed(profile).table, profile.table)


def test_load_stays_with_the_free_space_that_it_goes_with():
    free = SAMPLES["two modes"](np.random.default_rng(5))
    share, load = tail_at(estimate_of(free, np.where(free > 110, 90.0, 10.0)).table, 110.0)
    assert load / share == pytest.approx(90, rel=0.01)


def test_an_estimate_is_made_once_and_goes_with_its_profile():
    profile = tc.Profile.of(free_space=np.arange(100.0), load=1)
    assert smoothed(profile) is smoothed(profile)
    estimate = weakref.ref(smoothed(profile))
    del profile
    gc.collect()
    assert estimate() is None


@pytest.mark.parametrize("run", [tc.simulate, tc.mean_field])
@pytest.mark.parametrize("more", [{}, {"tolerance": tc.uniform(0, 0.1)}])
def test_a_known_distribution_is_not_smoothed(run, more):
    network = tc.Network(tc.complete(N), load=75, free_space=tc.exponential(99, shift=9), **more)
    system, attack = tc.System({"A": network, "B": network}), tc.RandomAttack(0.4, on="A")
    state = run(system, attack, SMOOTHED, rng=1).state_at(2)
    assert_array_equal(SMOOTHED.estimate(state, 0).table, state.assumed(0).table)


@pytest.mark.parametrize("run", [tc.simulate, tc.mean_field])
@pytest.mark.parametrize("limit", ["free_space", "capacity", "tolerance", "two limits"])
def test_values_are_smoothed_and_shifted_however_they_are_given(run, limit):
    free = SAMPLES["uniform"](np.random.default_rng(6))
    given = {
        "free_space": {"free_space": free},
        "capacity": {"capacity": free + 75},
        "tolerance": {"tolerance": free / 75},
        "two limits": {"tolerance": 0.2, "free_space": free - 15},
    }
    network = tc.Network(tc.complete(N), load=75, **given[limit])
    system, attack = tc.System({"A": network, "B": network}), tc.RandomAttack(0.48, on="A")
    state = run(system, attack, SMOOTHED, rng=1).state_at(2)
    width = free.max() - state.extra_load[0]
    assert width < np.ptp(free)
    shares = np.linspace(0, 1, 11)
    assert_allclose(SMOOTHED.estimate(state, 0).share_below(shares * width), shares, atol=1e-6)


@pytest.mark.parametrize("sample", ["uniform", "exponential"])
def test_on_sparse_graphs_it_recovers_what_the_default_loses(sample):
    def critical(seed, strategy):
        system = pair_with_values(np.random.default_rng(seed), sample)
        return tc.critical_attack(system, ON_A, strategy, rng=seed).size

    by_size, default, smooth = (
        np.mean([critical(seed, strategy) for seed in range(10)])
        for strategy in (tc.SBD(), tc.SWO(), SMOOTHED)
    )
    assert smooth > default + 0.01
    assert smooth > by_size - 0.005


def test_the_plot_of_free_space_draws_the_smooth_estimate():
    system = pair_with_values(np.random.default_rng(7))
    result = tc.simulate(system, tc.RandomAttack(0.3, on="A"), SMOOTHED, rng=1)
    axes = tc.plot.free_space(result, step=1, network="B")
    (line,) = (line for line in axes.lines if line.get_label() == "SWO's estimate")
    free = system.networks["B"].free_space
    expected = stats.uniform(free.min(), np.ptp(free)).cdf(line.get_xdata())
    assert_allclose(line.get_ydata(), expected, atol=1e-6)


def test_the_theory_for_random_graphs_smooths_too():
    system = pair_with_values(np.random.default_rng(8))
    attack = tc.RandomAttack(0.3, on="A")
    state = tc.mean_field(system, attack, SMOOTHED, method="random_graph").state_at(1)
    free, points = system.networks["B"].free_space, np.linspace(0, 200, 41)
    expected = stats.uniform(free.min(), np.ptp(free)).cdf(points)
    assert_allclose(SMOOTHED.estimate(state, 1).share_below(points), expected, atol=1e-6)
