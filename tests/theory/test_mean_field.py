import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import topocascade as tc
from tests.properties.cases import NAMES, strategies

WIDE, WIDER = tc.uniform(20, 180), tc.uniform(40, 280)


def system_of(load, *free_spaces, n=1_000_000):
    networks = (tc.Network(tc.complete(n), load=load, free_space=free) for free in free_spaces)
    return tc.System(dict(zip(NAMES, networks, strict=False)))


def critical(system, attack, strategy, tol=2e-4):
    return tc.critical_attack(system, attack, strategy, method="mean_field", tol=tol).size


STRATEGIES = [
    tc.SWO(),
    tc.SBD(),
    tc.SWO(stay=(0.5, 1)),
    tc.FCC(alpha=0.5, beta=0.5),
    tc.FCC(np.eye(2)),
]
# The bound, then the critical size under each of the strategies above.
REFERENCE = [
    (system_of(75, WIDE, WIDE), "A", [0.5236, 0.5236, 0.5236, 0.5225, 0.4901, 0.2618]),
    (system_of(75, WIDE, WIDE), None, [0.2618] * 6),
    (
        system_of(60, *[tc.exponential(120, 20)] * 2),
        "A",
        [0.6044, 0.6044, 0.6044, 0.6025, 0.5642, 0.3022],
    ),
    (
        system_of(tc.uniform(10, 30), *[tc.uniform(10, 65)] * 2),
        "A",
        [0.782, 0.782, 0.782, 0.6704, 0.6695, 0.391],
    ),
    (system_of(75, WIDE, WIDER), "B", [0.6313, 0.6313, 0.6066, 0.6313, 0.6229, 0.4287]),
    (system_of(75, WIDE, WIDER), "A", [0.8157, 0.8157, 0.7913, 0.5616, 0.5616, 0.2618]),
]


@pytest.mark.parametrize(("system", "on", "expected"), REFERENCE)
def test_reference_critical_sizes(system, on, expected):
    attack = tc.RandomAttack(on=on)
    found = [tc.capacity_bound(system, attack), *(critical(system, attack, s) for s in STRATEGIES)]
    assert found == pytest.approx(expected, abs=0.001)


@pytest.mark.parametrize(("system", "on", "expected"), REFERENCE)
def test_a_million_nodes_come_near_the_reference(system, on, expected):
    sampled, attack = system.sample(rng=1), tc.RandomAttack(on=on)
    found = [tc.critical_attack(sampled, attack, s, rng=1).size for s in STRATEGIES]
    assert found == pytest.approx(expected[1:], abs=0.005)


@pytest.mark.parametrize(("size", "expected"), [(0.3, 0.85), (0.45, 0.7522), (0.5, 0.6727)])
def test_reference_surviving_fractions(size, expected):
    result = tc.mean_field(system_of(75, WIDE, WIDE), tc.RandomAttack(size, on="A"))
    assert result.surviving_fraction == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("share", "expected"), [(0.65, 0.569), (0, 0.771)])
def test_the_papers_best_symmetric_coupling_is_not_the_best(share, expected):
    size = critical(REFERENCE[3][0], tc.RandomAttack(on="A"), tc.FCC(alpha=share, beta=share))
    assert size == pytest.approx(expected, abs=0.001)


def test_constant_values_have_a_closed_form_and_a_tie_survives():
    system = system_of(0.3, 0.1)
    assert critical(system, tc.RandomAttack(), tc.SBD()) == pytest.approx(0.25, abs=1e-3)
    assert tc.mean_field(system, tc.RandomAttack(0.25)).surviving_fraction == 0.75
    assert tc.mean_field(system, tc.RandomAttack(0.25 + 1e-9)).collapsed


@pytest.mark.parametrize("tolerance", [0.5, 2])
@pytest.mark.parametrize(
    "load",
    [stats.uniform(10, 40), stats.expon(5, 20), stats.pareto(3, scale=10), stats.weibull_min(2)],
)
def test_free_space_in_proportion_to_load_has_a_closed_form(load, tolerance):
    def carried(x):
        return tolerance * x * load.sf(x) + x * load.sf(x) + integrate.quad(load.sf, x, np.inf)[0]

    most = max(map(carried, load.ppf(np.linspace(0, 0.6, 61))))
    system = tc.System({"A": tc.Network(tc.complete(9), load=load, tolerance=tolerance)})
    expected = 1 - load.mean() / most
    assert critical(system, tc.RandomAttack(), tc.SBD()) == pytest.approx(expected, abs=1e-3)
    assert tc.capacity_bound(system, tc.RandomAttack()) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("strategy", [tc.SBD(), tc.FCC(alpha=0.5, beta=0.5)])
def test_the_verdict_is_right_a_hair_from_the_critical_size(strategy):
    system, exact = system_of(75, WIDE, WIDE), 1 - 75 * 160 / 127.5**2
    below, above = (
        tc.mean_field(system, tc.RandomAttack(exact + d), strategy) for d in (-1e-9, 1e-9)
    )
    assert above.collapsed
    assert above.n_steps > 10_000
    assert below.surviving_fraction == pytest.approx((1 - exact) * 127.5 / 160, abs=1e-4)


def test_the_last_sliver_of_a_network_still_hands_on_its_load():
    system = system_of(60, *[tc.exponential(120, 20)] * 2)
    sizes = np.linspace(0.31, 0.99, 400)
    curve = tc.survival_curve(
        system, tc.RandomAttack(on="A"), tc.FCC(np.eye(2)), sizes=sizes, method="mean_field"
    )
    assert not curve.surviving_fraction.any()


def assert_simulation_agrees(system, attack, strategy):
    runs = [tc.simulate(system, attack, strategy, rng=seed).surviving_fraction for seed in range(6)]
    theory = tc.mean_field(system, attack, strategy)
    assert theory.n_steps > 1
    assert not theory.collapsed
    assert abs(np.mean(runs) - theory.surviving_fraction) <= 5 * stats.sem(runs) + 1e-4
    assert stats.sem(runs) < 0.002
    by_step = theory.steps.groupby("step")[["load", "waiting", "lost"]].sum().sum(axis=1)
    np.testing.assert_allclose(by_step, by_step[0])


@pytest.mark.parametrize("k", [2, 3])
@pytest.mark.parametrize("kind", ["FCC", "SBD", "SWO"])
def test_simulation_agrees(kind, k):
    system = system_of(75, *[WIDE, tc.uniform(10, 260), tc.exponential(150, 15)][:k], n=100_000)
    strategy = tc.FCC(0.1 * np.eye(k) + 0.9 / k) if kind == "FCC" else getattr(tc, kind)()
    attack = [
        tc.RandomAttack(0.22, on="A"),
        tc.RandomAttack(0.1),
        tc.RandomAttack(0.02, on="B", step=3),
    ]
    assert_simulation_agrees(system, attack, strategy)


TWO_HUMPS = stats.Mixture([stats.Uniform(a=0, b=9), stats.Uniform(a=60, b=90)], weights=[0.1, 0.9])
PER_NODE = np.random.default_rng(0).gamma(4, 5, 50_000)


@pytest.mark.parametrize(
    "values",
    [
        {"load": 20, "free_space": stats.gamma(4, scale=12)},
        {"load": stats.poisson(20), "free_space": stats.binom(100, 0.09)},
        {"load": 20, "free_space": stats.rv_discrete(values=([1.5, 40.5], [0.1, 0.9]))},
        {"load": 20, "free_space": TWO_HUMPS},
        {"load": tc.uniform(1, 40), "tolerance": 2},
        {"load": 20, "tolerance": tc.uniform(0, 5)},
        {"load": tc.uniform(1, 40), "tolerance": tc.uniform(0.5, 4)},
        {"load": stats.beta(1, 2, scale=40), "capacity": 40},
        {"load": 20, "capacity": tc.uniform(20, 120)},
        {"load": tc.uniform(0, 30), "capacity": tc.uniform(20, 90), "overload_margin": 0.1},
        {"load": PER_NODE, "free_space": PER_NODE**1.3},
        {"load": PER_NODE, "tolerance": tc.exponential(4)},
        {"load": 20, "capacity": np.where(PER_NODE > 12, np.inf, 21)},
    ],
)
def test_simulation_agrees_for_any_distribution(values):
    system = tc.System({"A": tc.Network(tc.complete(50_000), **values)})
    assert_simulation_agrees(system, tc.RandomAttack(0.15), tc.SBD())


def test_own_strategy_works_in_both():
    class ToTheLessLoaded:
        def coupling(self, state):
            weights = state.alive / (10 + state.extra_load)
            return [weights / weights.sum()] * 2

    system = system_of(75, WIDE, WIDE, n=100_000)
    assert_simulation_agrees(system, tc.RandomAttack(0.46, on="A"), ToTheLessLoaded())


def test_a_sparse_topology_gets_a_warning(pair):
    with pytest.warns(UserWarning, match="treats every network as complete"):
        result = tc.mean_field(pair(), tc.RandomAttack(0.5, on="A"))
    assert result.surviving_fraction == pytest.approx(0.6727, abs=1e-4)


@pytest.mark.parametrize("rng", [0, 1])
def test_drawing_a_graph_leaves_the_distributions_exact(rng):
    network = tc.Network(
        tc.random_regular(50, mean_degree=10), load="degree", free_space=tc.uniform(0, 30)
    )
    with pytest.warns(UserWarning, match="complete"):
        bound = tc.capacity_bound(tc.System({"A": network}), tc.RandomAttack(), rng=rng)
    assert bound == pytest.approx(0.25)


@pytest.mark.parametrize("shape", [1.05, 1.1])
def test_a_heavy_tail_keeps_its_mean(shape):
    system = tc.System({"A": tc.Network(tc.complete(9), load=stats.pareto(shape), tolerance=1)})
    mean = shape / (shape - 1)
    assert critical(system, tc.RandomAttack(), tc.SBD()) == pytest.approx(1 / (1 + mean), abs=1e-3)


def test_a_discrete_heavy_tail_is_tabulated():
    # All take 1, which is the best that can be done.
    system = system_of(stats.zipf(2.5), stats.zipf(2.5))
    expected = 1 / (1 + stats.zipf(2.5).mean())
    assert critical(system, tc.RandomAttack(), tc.SBD()) == pytest.approx(expected, abs=1e-3)


def test_values_that_depend_on_a_random_graph_are_drawn():
    system = tc.System(
        {"A": tc.Network(tc.random_regular(50, mean_degree=6), load="degree", free_space=2)}
    )
    with pytest.warns(UserWarning, match="complete"):
        assert tc.capacity_bound(system, tc.RandomAttack(), rng=1) == pytest.approx(0.25)


FREE_SPACE = st.one_of(
    st.integers(1, 100),
    st.builds(
        lambda low, width: tc.uniform(low, low + width), st.integers(0, 50), st.integers(1, 200)
    ),
    st.builds(tc.exponential, st.integers(1, 200), st.integers(0, 50)),
)


@settings(max_examples=settings().max_examples // 2)
@given(st.integers(1, 3), st.data())
def test_no_strategy_passes_the_capacity_bound(k, data):
    networks = {
        name: tc.Network(
            tc.complete(data.draw(st.integers(1, 5)) * 100),
            load=data.draw(st.integers(1, 90)),
            free_space=data.draw(FREE_SPACE),
        )
        for name in NAMES[:k]
    }
    system = tc.System(networks)
    attack = tc.RandomAttack(
        on=data.draw(st.lists(st.sampled_from(NAMES[:k]), min_size=1, unique=True))
    )
    strategy = data.draw(strategies(k, per_node=False))[0]
    assert critical(system, attack, strategy, tol=0.01) <= tc.capacity_bound(system, attack) + 0.005


def test_bound_is_infinite_where_a_whole_network_can_go():
    assert tc.capacity_bound(system_of(1, 5, 5), tc.RandomAttack(on="A")) == np.inf
    assert tc.capacity_bound(system_of(1, np.inf), tc.RandomAttack()) == pytest.approx(1)


def test_largest_safe_attack_and_the_opening_cases():
    system = system_of(75, WIDE, WIDER)
    safe = tc.largest_safe_attack(system, tc.RandomAttack(on="A"))
    assert safe.size == pytest.approx(60 / 95)  # 75 p = 20 (1 − p) + 40

    def case(size, strategy):
        opening = tc.opening_case(system, tc.RandomAttack(size, on="A"), strategy)
        return opening.case, opening.cascading

    assert case(safe.size, safe.coupling) == (1, ())
    assert case(safe.size, tc.FCC(alpha=0.5, beta=0.5)) == (2, ("A",))
    assert case(safe.size + 1e-6, safe.coupling) == (3, ("A", "B"))
    assert case(0, safe.coupling) == (1, ())
    assert tc.opening_case(system, tc.RandomAttack(1)).case == 3
