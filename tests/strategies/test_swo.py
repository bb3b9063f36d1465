import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import optimize, stats

import topocascade as tc
from tests.properties import reference
from tests.properties.cases import NAMES, bounds, build, cases
from tests.properties.reference import Reference


def grid_of_matrices(lower, upper, most=4000):
    """Matrices within the bounds: a grid for two networks, and corners and mixtures for more."""
    k = len(lower)
    if k == 2:
        stays = [
            np.linspace(
                max(lower[i, i], 1 - upper[i, 1 - i]), min(upper[i, i], 1 - lower[i, 1 - i]), 61
            )
            for i in range(2)
        ]
        return np.array([[[a, 1 - a], [1 - b, b]] for a, b in itertools.product(*stays)])
    rng, corners = np.random.default_rng(0), []
    for order in itertools.permutations(range(k)):
        corner = lower.copy()
        for j in order:
            corner[:, j] += np.minimum(upper[:, j] - lower[:, j], 1 - corner.sum(axis=1))
        corners.append(corner)
    mixtures = np.tensordot(rng.dirichlet(np.full(len(corners), 0.5 / k), most), corners, 1)
    return np.concatenate([corners, mixtures])


FREE_SPACE = st.one_of(
    st.builds(
        lambda low, width: stats.uniform(low, width), st.integers(0, 40), st.integers(5, 200)
    ),
    st.builds(lambda low, mean: stats.expon(low, mean), st.integers(0, 40), st.integers(5, 200)),
)


@given(st.integers(2, 5), st.data())
def test_objective_is_no_worse_than_a_fine_grid_for_distributions(k, data):
    free = [data.draw(FREE_SPACE) for _ in range(k)]
    load = [data.draw(st.integers(5, 90)) for _ in range(k)]
    networks = {
        NAMES[j]: tc.Network(
            tc.complete(data.draw(st.integers(100, 900))),
            load=load[j],
            free_space=tc.exponential(free[j].args[1], free[j].args[0])
            if free[j].dist.name == "expon"
            else tc.uniform(*free[j].support()),
        )
        for j in range(k)
    }
    attack = [tc.RandomAttack(data.draw(st.integers(1, 8)) / 10, on=name) for name in networks]
    options, lower, upper = data.draw(bounds(k))
    result = tc.simulate(tc.System(networks), attack, tc.SWO(**options), rng=0)
    grid = grid_of_matrices(lower, upper)
    checked = []
    for step in range(min(result.n_steps, 2)):
        state = result.state_at(step + 1)
        left = np.array([free[j].sf(state.extra_load[j]) for j in range(k)])
        if not state.alive.all() or left.min() < 1e-6:
            continue  # the formula below would divide by zero
        checked.append(step)
        extra = state.extra_load + state.released @ [result.coupling[step], *grid] / state.alive
        cost = sum(
            state.alive[j] * (load[j] + extra[:, j]) * (1 - free[j].sf(extra[:, j]) / left[j])
            for j in range(k)
        )
        # An exponential is tabulated, which is good to about one part in a thousand.
        exact = all(f.dist.name == "uniform" for f in free)
        assert cost[0] <= cost[1:].min() * (1 + (1e-6 if exact else 1e-3)) + 1e-6
    assert 0 in checked  # every attack here leaves each network some nodes, and releases load


@pytest.mark.slow
@given(cases(networks=(2, 4), most_nodes=12, complete=True, sharing=["equal"]), st.data())
def test_objective_is_no_worse_than_a_fine_grid_for_single_nodes(case, data):
    options, lower, upper = data.draw(bounds(len(case.sizes)))
    case = dataclasses.replace(case, links=None)  # the cost below is that of joined networks
    result = tc.simulate(*build(case), tc.SWO(estimator="empirical", **options))
    assume(result.n_steps and result.state_at(1).alive.all())
    state, nodes = result.state_at(1), result.nodes
    nodes = nodes[nodes.failed_at.fillna(1) > 0]
    extra = state.released @ [result.coupling[0], *grid_of_matrices(lower, upper)] / state.alive
    load = nodes.initial_load.to_numpy() + extra[:, [NAMES.index(n) for n in nodes.network]]
    cost = (load * (load > nodes.capacity.to_numpy() * (1 + 1e-12) + 1e-13)).sum(axis=1)
    assert cost[0] <= cost[1:].min() * (1 + 1e-6) + 1e-9


@pytest.mark.slow
@given(cases(networks=(2, 2), distinct=True), st.data())
def test_topology_estimator_is_about_as_good_as_a_grid(case, data):
    options, lower, upper = data.draw(bounds(2))
    result = tc.simulate(*build(case), tc.SWO(estimator="topology", **options))
    assume(result.n_steps)
    grid = grid_of_matrices(lower, upper).reshape(61, 61, 2, 2)[::10, ::10].reshape(-1, 2, 2)

    def check_and_play(cascade, failed):
        def failing(matrix):
            incoming, _ = cascade.deliveries(reference.fixed(matrix)(cascade, failed))
            loads = {v: cascade.load[v] + sum(got.values()) for v, got in incoming.items()}
            return sum(load for v, load in loads.items() if cascade.overloaded(v, load))

        chosen = result.coupling[cascade.step - 1]
        assert failing(chosen) <= min(map(failing, grid)) * 1.02 + 1e-9
        return reference.fixed(chosen)(cascade, failed)

    Reference(case).run(check_and_play)


def first_matrix(free_spaces, attack, **options):
    networks = {
        name: tc.Network(tc.complete(1000), load=10, free_space=free)
        for name, free in zip(NAMES, free_spaces, strict=False)
    }
    return tc.mean_field(tc.System(networks), attack, tc.SWO(**options)).coupling[0]


def test_where_nothing_fails_either_way_it_is_sbd():
    matrix = first_matrix([50, 50, 50], tc.RandomAttack(0.5, on="A"))
    np.testing.assert_allclose(matrix, [[0.2, 0.4, 0.4]] * 3)


def test_ties_go_to_the_shares_nearest_sbd():
    # B takes 1000 of the 5000 for free. SBD would give it more.
    np.testing.assert_allclose(
        first_matrix([50, 1], tc.RandomAttack(0.5, on="A")), [[0.8, 0.2]] * 2
    )
    # The 0.2 that B cannot take goes to A and C equally.
    matrix = first_matrix([50, 1, 50], tc.RandomAttack(0.5, on="A"))
    np.testing.assert_allclose(matrix, [[0.3, 0.2, 0.5]] * 3, atol=1e-9)


def test_of_equally_good_valleys_the_nearest_to_sbd_wins():
    networks = {
        "A": tc.Network(tc.complete(5), load=[2, 2, 2, 2, 27], free_space=[0, 0, 1, 3, 0]),
        "B": tc.Network(tc.complete(4), load=3, free_space=[2, 0, 1, 2]),
        "C": tc.Network(tc.complete(4), load=1, free_space=[0, 3, 2, 0]),
    }
    result = tc.simulate(
        tc.System(networks), tc.NodeAttack(4, on="A"), tc.SWO(estimator="empirical")
    )
    np.testing.assert_allclose(27 * result.coupling[0, 0], [11, 8, 8])  # (11.5, 4, 11.5) ties


def test_a_load_without_a_mean_is_taken_as_drawn():
    networks = {
        "A": tc.Network(tc.complete(1000), load=stats.pareto(0.9), free_space=tc.uniform(0, 1)),
        "B": tc.Network(tc.complete(1000), load=1, free_space=1e9),
    }
    result = tc.simulate(tc.System(networks), tc.RandomAttack(0.2, on="A"), tc.SWO(), rng=1)
    assert result.surviving_fraction == 0.9


@pytest.mark.parametrize("k", [2, 3, 4])
def test_bounded_rows_are_the_nearest_to_the_shares(k):
    sizes = np.array([0.1, 0.3, 0.2, 0.25][:k])
    attack = [tc.RandomAttack(size, on=name) for name, size in zip(NAMES, sizes, strict=False)]
    matrix = first_matrix([90] * k, attack, stay=(0.6, 1))
    shares = (1 - sizes) / (1 - sizes).sum()
    if k == 2:  # A can get at most its own load and 0.4 of B's
        shares = np.array([0.55, 0.45])
    if k == 3:  # B keeps at least 0.3 of the whole, and the others give up equal amounts for it
        shares += (0.3 - shares[1]) * np.array([-0.5, 1, -0.5])
    np.testing.assert_allclose(sizes @ matrix / sizes.sum(), shares, atol=1e-9)
    nearest = optimize.minimize(
        lambda m: ((m.reshape(k, k) - shares) ** 2).sum(),
        np.eye(k).ravel(),
        bounds=[(0.6 * diagonal, 1) for diagonal in np.eye(k).ravel()],
        constraints=[
            {"type": "eq", "fun": lambda m: m.reshape(k, k).sum(axis=1) - 1},
            {"type": "eq", "fun": lambda m: (sizes @ m.reshape(k, k) / sizes.sum() - shares)[1:]},
        ],
        tol=1e-14,
    )
    np.testing.assert_allclose(matrix.ravel(), nearest.x, atol=1e-5)


def test_it_sacrifices_a_network_where_that_costs_least():
    # Not all of 5000 fits. A local search from SBD's shares would break both networks.
    matrix = first_matrix([2, 3], tc.RandomAttack(0.5, on="A"))
    np.testing.assert_allclose(matrix[0], [0.4, 0.6])


@pytest.mark.parametrize(
    ("estimator", "free", "expected"),
    [
        ("uniform", tc.uniform(20, 180), stats.uniform(20, 160)),
        ("exponential", tc.exponential(120, shift=20), stats.expon(20, 120)),
        ("uniform", tc.exponential(120, shift=20), stats.uniform(20, 240)),
        ("empirical", stats.gamma(3, scale=20), stats.gamma(3, scale=20)),
        ("assumed", stats.gamma(3, scale=20), stats.gamma(3, scale=20)),
    ],
)
def test_estimators_recover_the_distribution(estimator, free, expected):
    system = tc.System({"A": tc.Network(tc.complete(50_000), load=9, free_space=free)})
    strategy, points = tc.SWO(estimator=estimator), np.linspace(0, 300, 31)
    for run in (tc.simulate, tc.mean_field):
        state = run(system, tc.RandomAttack(0.1), strategy, rng=1).state_at(1)
        estimate = strategy.estimate(state, 0).share_below(points)
        np.testing.assert_allclose(estimate, expected.cdf(points), atol=0.01)


def test_assumed_distribution_is_shifted_by_the_extra_load(pair):
    state = tc.simulate(pair(), tc.RandomAttack(0.48, on="A"), tc.SWO(), rng=1).state_at(3)
    width = 180 - state.extra_load[0]
    assert 100 < width < 160
    assert state.assumed(0).share_below(width / 4) == pytest.approx(0.25)


def test_own_estimator_steers_the_load():
    def a_is_full(state, network):
        return tc.Profile.of(free_space=tc.uniform(0, 1) if network == 0 else 1e6, load=10)

    np.testing.assert_allclose(
        first_matrix([50, 50], tc.RandomAttack(0.1), estimator=a_is_full), [[0, 1]] * 2
    )
    with pytest.raises(TypeError, match=r"returned a float for network 'A'.*Profile\.of"):
        first_matrix([50, 50], tc.RandomAttack(0.1), estimator=lambda state, network: 1.0)


@pytest.mark.parametrize("model", [tc.erdos_renyi, tc.barabasi_albert])
def test_strategies_that_see_the_graph_beat_fixed_coupling(pair, model):
    def critical(strategy):
        return tc.critical_attack(
            pair(5000, model), tc.RandomAttack(on="A"), strategy, trials=3, rng=1
        ).size

    fixed = critical(tc.FCC(alpha=0.45, beta=0.9))
    assert critical(tc.SWO(estimator="topology")) > fixed - 0.002
    assert critical(tc.LocalSWO()) > 1.1 * fixed


def test_local_swo_prices_a_large_complete_network():
    networks = {
        "A": tc.Network(tc.complete(5000), load=75, free_space=tc.uniform(20, 180)),
        "B": tc.Network(tc.complete(5000), load=75, free_space=tc.uniform(40, 280)),
    }
    local, by_size = (
        tc.critical_attack(tc.System(networks), tc.RandomAttack(on="B"), strategy, rng=1).size
        for strategy in (tc.LocalSWO(), tc.SBD())
    )
    assert local > by_size + 0.01


def test_local_swo_does_not_flood_the_fallback_under_free_space_sharing(pair):
    system = pair(5000, tc.barabasi_albert, sharing="free_space").sample(rng=1)
    local, by_size = (
        tc.critical_attack(system, tc.RandomAttack(on="A"), strategy, tol=0.005, rng=1).size
        for strategy in (tc.LocalSWO(), tc.SBD())
    )
    assert local > by_size + 0.01


@pytest.mark.parametrize("size", [0.2, 0.45, 0.7])
def test_no_failure_that_could_be_passed_over_is_missed_among_many_nodes(size):
    rng, n = np.random.default_rng(1), 3000
    load, free = rng.uniform(50, 100, (2, n)), rng.uniform(0, 200, (2, n))
    networks = {
        name: tc.Network(tc.complete(n), load=load[j], free_space=free[j])
        for j, name in enumerate("AB")
    }
    attacked = range(round(size * n))
    strategy = tc.SWO(estimator="empirical")
    result = tc.simulate(tc.System(networks), tc.NodeAttack(attacked, on="A"), strategy)
    spared = [slice(len(attacked), None), slice(None)]
    released, alive = load[0, attacked].sum(), [n - len(attacked), n]

    def failing(to_first):
        extra = to_first / alive[0], (released - to_first) / alive[1]
        fails = [free[j, spared[j]] < extra[j] - 1e-9 for j in range(2)]
        return sum((load[j, spared[j]][fails[j]] + extra[j]).sum() for j in range(2))

    edges = np.concatenate([free[0, spared[0]] * alive[0], released - free[1] * alive[1]])
    least = min(map(failing, edges.clip(0, released)))
    assert failing(released * result.coupling[0, 0, 0]) <= least * (1 + 1e-9)
