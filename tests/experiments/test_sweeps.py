import io
import sys
import weakref

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import topocascade as tc
from tests.properties.cases import build, cases, strategies

ON_A = tc.RandomAttack(on="A")


@given(cases(), st.data())
def test_a_sweeps_shortcuts_change_no_result(case, data):
    (system, _), strategy = build(case), data.draw(strategies(len(case.sizes)))[0]
    kind = data.draw(st.sampled_from([tc.RandomAttack, tc.TargetedAttack, tc.LocalizedAttack]))
    later = tc.RandomAttack(0.2, step=2)
    curve = tc.survival_curve(system, [kind(on="A"), later], strategy, sizes=[0.2, 0.6, 1], rng=3)
    for row in curve.itertuples():
        result = tc.simulate(system, [kind(row.size, on="A"), later], strategy, rng=3)
        assert row.surviving_fraction == result.surviving_fraction
        assert row.surviving_fraction_A == result.surviving_fractions["A"]


def test_curve_is_tidy_paired_and_extended_by_more_trials(pair):
    def curve(trials):
        twins = {"one": tc.SBD(), "two": tc.SBD()}
        sizes = np.linspace(0.4, 0.5, 11)
        return tc.survival_curve(pair(500), ON_A, twins, sizes=sizes, trials=trials, rng=1)

    short, long = curve(2), curve(3)
    assert list(long.columns[:4]) == ["strategy", "size", "trial", "surviving_fraction"]
    pd.testing.assert_frame_equal(short, long[long.trial < 2].reset_index(drop=True))
    wide = long.pivot(index=["size", "trial"], columns="strategy", values="surviving_fraction")
    assert wide.one.equals(wide.two)
    assert wide.one[0.4].nunique() > 1


def test_strategies_in_a_list_are_named_after_themselves(pair):
    curve = tc.survival_curve(pair(100), ON_A, [tc.SBD(), tc.SWO(stay=(0.5, 1))], sizes=[0])
    assert curve.strategy.tolist() == ["SBD", "SWO(stay=(0.5, 1))"]


def test_critical_size_is_an_edge_and_has_an_interval(pair):
    found = tc.critical_attack(pair(), ON_A, trials=5, rng=1)
    below, above = (
        tc.simulate(pair(), tc.RandomAttack(found.values[0] + d, on="A"), rng=1)
        for d in (-(2**-10), 2**-10)
    )
    assert (below.collapsed, above.collapsed) == (False, True)
    low, high = stats.t.interval(0.95, 4, found.values.mean(), stats.sem(found.values))
    assert found.interval == pytest.approx((low - 2**-10, high + 2**-10))
    assert found.size == found.values.mean()


@pytest.mark.parametrize("method", ["simulation", "mean_field"])
def test_critical_size_at_the_ends_and_with_a_threshold(method):
    network = tc.Network(tc.complete(1000), load=1, free_space=5)
    system = tc.System({"A": network, "B": network})

    def size(attack, **options):
        return tc.critical_attack(system, attack, method=method, **options).size

    assert size(ON_A) == np.inf
    assert size(ON_A, threshold=0.7) == pytest.approx(0.6, abs=0.002)
    assert size([ON_A, tc.RandomAttack(0.9)]) == 0


@pytest.mark.slow
@settings(max_examples=settings().max_examples // 3)
@given(cases(networks=(2, 2), most_nodes=12), st.sampled_from(["A", "B", None]), st.integers(0, 2))
def test_each_cell_of_a_map_is_the_critical_attack(case, on, later):
    system, attack = (
        build(case)[0],
        [tc.RandomAttack(on=on), tc.RandomAttack(0.1, on=on, step=later)],
    )
    options = {"trials": 2, "tol": 0.05, "rng": 1, "workers": 1}
    table = tc.coupling_map(system, attack, grid=[0, 0.6, 1], **options)
    assert len(table) == 9
    for alpha, beta, size in table.itertuples(index=False):
        assert (
            size
            == tc.critical_attack(system, attack, tc.FCC(alpha=alpha, beta=beta), **options).size
        )


def test_map_on_the_sparse_pair(pair):
    table = tc.coupling_map(pair(), ON_A, grid=3, rng=2)
    for alpha, beta, size in table.itertuples(index=False):
        assert size == tc.critical_attack(pair(), ON_A, tc.FCC(alpha=alpha, beta=beta), rng=2).size
    assert table.critical_size.nunique() > 4


class Tiring:
    """Stops sharing after its third call."""

    def __init__(self):
        self.calls = []

    def coupling(self, state):
        self.calls.append(state.step)
        return tc.SBD().coupling(state) if len(self.calls) < 4 else np.eye(2)


def test_a_strategys_memory_is_not_shared_between_cascades(pair):
    strategy = Tiring()
    curve = tc.survival_curve(pair(), ON_A, strategy, sizes=[0.45] * 3, rng=1)
    alone = tc.simulate(pair(), tc.RandomAttack(0.45, on="A"), Tiring(), rng=1)
    assert curve.surviving_fraction.tolist() == [alone.surviving_fraction] * 3
    assert strategy.calls == []


def test_only_one_draw_for_each_worker_is_held():
    drawn, most = weakref.WeakSet(), []

    def topology(rng):
        graph = tc.erdos_renyi(200, mean_degree=5).sample(rng=rng)
        drawn.add(graph)
        most.append(len(drawn))
        return graph

    system = tc.System({"A": tc.Network(topology, load=1, tolerance=1)})
    tc.survival_curve(system, ON_A, trials=30, workers=2, rng=1)
    assert len(most) == 30
    assert max(most) <= 2


@pytest.mark.parametrize(("progress", "shown"), [(None, False), (False, False), (True, True)])
def test_progress_is_silent_when_piped_unless_asked_for(pair, capsys, progress, shown):
    tc.critical_attack(pair(100), ON_A, progress=progress)
    assert bool(capsys.readouterr().err) == shown


def test_progress_is_on_in_a_terminal(monkeypatch):
    from topocascade._support.progress import progress_bar

    monkeypatch.setattr(
        sys, "stderr", type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()
    )
    assert not progress_bar(None, total=1).disable


def test_robustness_is_the_area_under_the_mean_curve():
    system = tc.System({"A": tc.Network(tc.complete(100), load=1, free_space=np.inf)})
    assert tc.robustness(tc.survival_curve(system, ON_A, trials=2))["SBD"] == pytest.approx(0.5)
    curve = tc.survival_curve(system, ON_A, {(1, 2): tc.SBD()}, sizes=np.arange(0.4, 1.01, 0.02))
    assert tc.robustness(curve).to_dict() == {(1, 2): pytest.approx(0.18)}


def assert_screen_equals_single_runs(system, strategy, every=1):
    table = tc.contingencies(system, strategy, rng=1)
    assert table.failed.is_monotonic_decreasing
    sampled = system.sample(rng=1)
    for row in table[::every].itertuples():
        result = tc.simulate(sampled, tc.NodeAttack([row.node], on=row.network), strategy)
        assert (row.failed, row.steps) == (result.nodes.failed_at.count(), result.n_steps)
        assert row.surviving_fraction == result.surviving_fraction
        assert row.lost_load == pytest.approx(result.lost_load)
    return table


@pytest.mark.parametrize("strategy", [tc.SBD(), tc.LocalSWO()])
@pytest.mark.parametrize(
    ("fallback", "sharing"), [("network", "equal"), ("nearest", "free_space"), ("drop", "capacity")]
)
def test_contingencies_equal_single_runs(fallback, sharing, strategy):
    networks = {
        name: tc.Network(topology, load=tc.uniform(1, 3), free_space=tc.uniform(0, 5))
        for name, topology in (
            ("A", tc.erdos_renyi(400, mean_degree=2)),
            ("B", lambda rng: nx.gnm_random_graph(200, 400, seed=rng)),
        )
    }
    system = tc.System(networks, fallback=fallback, sharing=sharing)
    table = assert_screen_equals_single_runs(system, strategy)
    assert len(table) == 600
    assert table.failed.nunique() > 2


def worst_size(system, attacks, coupling, **options):
    return min(tc.critical_attack(system, attack, coupling, **options).size for attack in attacks)


def unequal(k):
    free = [tc.uniform(20 + 10 * i, 180 + 30 * i) for i in range(k)]
    networks = (
        tc.Network(tc.complete(1000 + 200 * i), load=75, free_space=free[i]) for i in range(k)
    )
    return tc.System(dict(zip("ABCDE", networks, strict=False)))


@pytest.mark.parametrize("attacks", [[ON_A], [ON_A, tc.RandomAttack(on="B")]])
def test_best_fixed_coupling_matches_brute_force(attacks):
    system = unequal(2)
    maps = [tc.coupling_map(system, attack, method="mean_field", tol=5e-4) for attack in attacks]
    brute_force = np.min([table.critical_size for table in maps], axis=0).max()
    best = tc.best_fixed_coupling(system, *attacks)
    assert worst_size(system, attacks, best, method="mean_field", tol=5e-4) >= brute_force - 0.001


def test_best_fixed_coupling_reaches_the_bound_for_five_networks():
    system, attack = unequal(5), tc.RandomAttack(on=["D", "E"])
    size = worst_size(system, [attack], tc.best_fixed_coupling(system, attack), method="mean_field")
    assert size == pytest.approx(tc.capacity_bound(system, attack), abs=0.002)


def test_best_fixed_coupling_needs_a_threshold_where_some_always_survive(pair):
    system, options = pair(300, fallback="drop"), {"rng": 1, "threshold": 0.3}
    best = tc.best_fixed_coupling(system, ON_A, method="simulation", **options)
    halves = tc.FCC(alpha=0.5, beta=0.5)
    assert worst_size(system, [ON_A], best, **options) > worst_size(
        system, [ON_A], halves, **options
    )
    hardy = tc.Network(tc.lattice(9), load=1, capacity=np.inf)
    with pytest.warns(UserWarning, match="Give threshold="):
        tc.best_fixed_coupling(tc.System({"A": hardy, "B": hardy}), ON_A, method="simulation")


def test_simulation_refines_the_coupling_on_sparse_graphs():
    networks = {
        name: tc.Network(
            tc.erdos_renyi(2000, mean_degree=degree), load=75, free_space=tc.uniform(20, 180)
        )
        for name, degree in (("A", 40), ("B", 3))
    }
    system, options = tc.System(networks), {"trials": 2, "rng": 1}
    with pytest.warns(UserWarning, match="complete"):
        by_theory = tc.best_fixed_coupling(system, ON_A)
    refined = worst_size(
        system,
        [ON_A],
        tc.best_fixed_coupling(system, ON_A, method="simulation", **options),
        **options,
    )
    assert refined > worst_size(system, [ON_A], by_theory, **options) + 0.01
    assert refined >= tc.coupling_map(system, ON_A, grid=11, **options).critical_size.max() - 0.005
