"""Every sweep gives what plain `simulate` calls give, on systems of all kinds."""

import math
from dataclasses import replace

import numpy as np
import pytest

import topocascade as tc
from tests.mixed_systems import NODES, SEEDS, mixed_setting

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
every_seed = pytest.mark.parametrize("seed", SEEDS)
ATTACKS = [
    tc.RandomAttack(on="A"),
    tc.TargetedAttack(on="A"),
    tc.RandomAttack(),
    tc.LocalizedAttack(on="A"),
]
STEPS = tc.Measure(lambda result: result.n_steps, name="steps", worse="higher")


def plain(system, attack, size, strategy, measure, seed):
    return tc.simulate(system, replace(attack, size=size), strategy, rng=seed).measure(measure)


def assert_is_first_collapse(size, tol, setting, attack, seed):
    system, strategy, measure, threshold = setting

    def collapses(size):
        return plain(system, attack, size, strategy, measure, seed) <= threshold + 1e-15

    below = min(size - tol / 2, 1)
    first_nodes = [count / NODES for count in range(6) if count / NODES < below]
    assert not any(map(collapses, first_nodes))
    # Four sizes in a row, 0.01 apart, are a stretch of 0.03.
    outcomes = "".join("x" if collapses(size) else "." for size in np.arange(0, below, 0.01))
    assert "xxxx" not in outcomes
    if size == math.inf:
        assert not collapses(1)
    elif size > 0:
        near = np.unique(np.linspace(size - tol / 2, size + tol / 2, 9).clip(0, 1))
        assert {collapses(size) for size in near} == {False, True}
    else:
        assert collapses(0)


@every_seed
def test_the_critical_size_is_the_first_collapse(seed):
    setting, attack = mixed_setting(seed), ATTACKS[seed % 4]
    system, strategy, measure, threshold = setting
    found = tc.critical_attack(
        system, attack, strategy, threshold=threshold, collapse=measure, tol=2**-9, rng=seed
    )
    assert_is_first_collapse(found.size, 2**-9, setting, attack, seed)
    if found.survives_again is not None:
        assert found.survives_again > found.size
        assert plain(system, attack, found.survives_again, strategy, measure, seed) > threshold


@every_seed
def test_a_curve_is_its_single_cascades(seed):
    system, strategy, measure, _ = mixed_setting(seed)
    attacks = {"one": ATTACKS[seed % 4], "two": ATTACKS[(seed + 1) % 4]}
    for measures in ([measure], ["failed", STEPS]):  # the first may stop a cascade early
        options = {"sizes": [0, 0.05, 0.3, 0.7, 1], "measure": measures, "rng": seed}
        for row in tc.survival_curve(system, attacks, strategy, **options).to_dict("records"):
            attack = replace(attacks[row["attack"]], size=row["size"])
            result = tc.simulate(system, attack, strategy, rng=seed)
            for asked in ("surviving_fraction", *measures):
                assert row[getattr(asked, "name", asked)] == result.measure(asked)


@every_seed
def test_a_scan_is_its_single_calls(seed):
    _, _, measure, threshold = mixed_setting(seed)
    attack, search = ATTACKS[seed % 4], {"threshold": threshold, "collapse": measure, "rng": seed}
    table = tc.scan(
        lambda which: mixed_setting(which).system,
        {"which": [seed, seed + 100], "size": [0.1, 0.5]},
        attack,
        measure=[measure, STEPS, "critical_size"],
        tol=0.02,
        **search,
    )
    for row in table.to_dict("records"):
        system = mixed_setting(row["which"]).system
        assert row[measure] == plain(system, attack, row["size"], tc.SBD(), measure, seed)
        assert row["steps"] == plain(system, attack, row["size"], tc.SBD(), STEPS, seed)
        assert row["critical_size"] == tc.critical_attack(system, attack, tol=0.02, **search).size


PAIRS = [seed for seed in SEEDS if len(mixed_setting(seed).system.names) == 2]


@pytest.mark.parametrize("seed", PAIRS[::2])
def test_each_cell_of_a_map_is_a_first_collapse(seed):
    setting, attack = mixed_setting(seed), ATTACKS[seed % 4]
    options = {"threshold": setting.threshold, "collapse": setting.measure, "rng": seed}
    table = tc.coupling_map(setting.system, attack, grid=[0.3, 1], tol=2**-9, **options)
    for alpha, beta, size in table.itertuples(index=False):
        fixed = setting._replace(strategy=tc.FCC(alpha=alpha, beta=beta))
        assert_is_first_collapse(size, 2**-9, fixed, attack, seed)


@pytest.mark.parametrize("seed", PAIRS[:4])
def test_the_best_fixed_coupling_is_no_worse_than_even_shares(seed):
    setting, attack = mixed_setting(seed), ATTACKS[0]
    options = {"threshold": 0.5, "collapse": setting.measure, "tol": 2**-5, "rng": seed}
    best = tc.best_fixed_coupling(setting.system, attack, method="simulation", **options)
    size, of_halves = (
        tc.critical_attack(setting.system, attack, coupling, **options).size
        for coupling in (best, tc.FCC(alpha=0.5, beta=0.5))
    )
    assert size >= of_halves
    chosen = setting._replace(strategy=best, threshold=0.5)
    assert_is_first_collapse(size, 2**-5, chosen, attack, seed)


@every_seed
def test_no_strategy_that_keeps_all_load_passes_the_limit_of_total_capacity(seed):
    rng = np.random.default_rng(seed)
    graph = tc.erdos_renyi(NODES, mean_degree=6)
    _, strategy, _, _ = setting = mixed_setting(seed)
    networks = {
        name: tc.Network(graph, load=tc.uniform(1, 3), tolerance=rng.uniform(0.1, 0.4))
        for name in setting.system.names
    }
    system, attack = tc.System(networks, sharing=setting.system.sharing), ATTACKS[seed % 4]
    limit = tc.total_capacity_limit(system, attack, rng=seed)
    assert plain(system, attack, limit + 1e-6, strategy, "surviving_fraction", seed) == 0
    attacked = tc.simulate(system, replace(attack, size=limit), strategy, rng=seed).nodes
    assert attacked.capacity[attacked.failed_at.fillna(1) > 0].sum() >= attacked.initial_load.sum()
