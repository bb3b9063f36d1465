import dataclasses
import math

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import topocascade as tc
from tests.properties.cases import build, cases, strategies

ON_A = tc.RandomAttack(on="A")


def even(free_space, n=1000):
    return tc.Network(tc.lattice(n), load=3, free_space=free_space)


@pytest.mark.parametrize(
    ("attack", "expected"),
    [
        (tc.RandomAttack(), 0.25),
        (ON_A, 0.5),
        ([ON_A, tc.RandomAttack(0.2, on="B", step=3)], 0.3),
        ([ON_A, tc.RandomAttack(0.1, on="A", step=3)], 0.4),
        ([ON_A, tc.NodeAttack(range(100), on="B")], 0.4),
        ([ON_A, tc.RandomAttack(0.9, on="B")], 0),
    ],
)
def test_even_networks(attack, expected):
    system = tc.System({"A": even(1), "B": even(1)})
    assert tc.total_capacity_limit(system, attack) == pytest.approx(expected, abs=6e-4)


def test_it_counts_the_nodes_that_the_attack_really_takes():
    network = tc.Network(tc.lattice(10), load=1, capacity=[9, 3, 3, 1, 1, 1, 1, 1, 1, 1])
    attack = tc.TargetedAttack(by="capacity")
    assert tc.total_capacity_limit(tc.System({"A": network}), attack) == pytest.approx(0.25)


def test_it_is_infinite_where_the_others_hold_all_the_load_or_are_apart():
    assert tc.total_capacity_limit(tc.System({"A": even(1), "B": even(3)}), ON_A) == math.inf
    apart = tc.System({"A": even(1), "B": even(3)}, links=[])
    assert tc.total_capacity_limit(apart, tc.RandomAttack()) == pytest.approx(0.5, abs=6e-4)


def test_its_trials_are_those_of_critical_attack():
    network = tc.Network(tc.complete(50), load=tc.uniform(1, 9), free_space=tc.uniform(0, 5))
    system, options = tc.System({"A": network, "B": network}), {"trials": 4, "rng": 3}
    critical = tc.critical_attack(system, ON_A, tc.Balance(), tol=1e-6, **options)
    assert len(set(critical.values)) > 1
    limit = tc.total_capacity_limit(system, ON_A, **options)
    assert limit == pytest.approx(critical.size, abs=1e-6)


@given(cases(distinct=True), st.data())
def test_no_strategy_survives_beyond_it(case, data):
    system, _ = build(dataclasses.replace(case, fallback="network", loss=0))
    size = min(tc.total_capacity_limit(system, tc.RandomAttack(), rng=1) + 1e-8, 1)
    strategy = data.draw(strategies(len(case.sizes)))[0]
    assert tc.simulate(system, tc.RandomAttack(size), strategy, rng=1).collapsed


def test_networks_with_a_flow_play_no_part():
    roads = tc.Network(nx.cycle_graph(9), flow=tc.ShortestPaths(), tolerance=50)
    limit = tc.total_capacity_limit(tc.System({"A": even(1), "roads": roads}), ON_A)
    assert limit == pytest.approx(0.25, abs=6e-4)
    with pytest.raises(ValueError, match="No network here hands its load on"):
        tc.total_capacity_limit(tc.System({"A": roads}), ON_A)
