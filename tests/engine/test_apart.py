"""Networks that nothing joins pass no load to each other, whatever dies."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc

ON_A = tc.RandomAttack(on="A")


def frail_and_sturdy(topology, other=None, **options):
    frail = tc.Network(topology, load=10, free_space=1)
    sturdy = tc.Network(other or topology, load=1, free_space=1)
    return tc.System({"A": frail, "B": sturdy}, **options)


@pytest.mark.parametrize("strategy", [tc.SBD(), tc.FCC(alpha=0, beta=0), tc.SWO(), tc.LocalSWO()])
@pytest.mark.parametrize("topology", [tc.lattice(10), tc.complete(10)], ids=["sparse", "complete"])
def test_a_dead_networks_load_is_lost(topology, strategy):
    system = frail_and_sturdy(topology, links=[])
    result = tc.simulate(system, tc.RandomAttack(0.5, on="A"), strategy, rng=1)
    assert result.surviving_fractions == {"A": 0, "B": 1}
    assert (result.lost_load, result.served) == pytest.approx((100, 10 / 110))
    # The load exceeds all capacity that is left, which must not pass for a collapse.
    curve = tc.survival_curve(system, ON_A, strategy, sizes=[0.5, 1], rng=1)
    assert curve.surviving_fraction.tolist() == [0.5, 0.5]


def test_without_a_shared_label_they_are_apart_too():
    with pytest.warns(UserWarning, match="shares no node label"):
        system = frail_and_sturdy(nx.path_graph(3), nx.path_graph("xyz"))
    attack = tc.RandomAttack(0.5, on="A")
    assert tc.simulate(system, attack, rng=1).surviving_fractions == {"A": 0, "B": 1}
    with pytest.warns(UserWarning, match="complete"):
        assert tc.mean_field(system, attack).surviving_fractions == {"A": 0, "B": 1}


def test_the_last_load_moves_along_a_chain_and_no_further():
    network = tc.Network(nx.empty_graph(2), load=6, capacity=99)
    links = [(("A", 1), ("B", 0)), (("B", 1), ("C", 0))]
    system = tc.System(dict.fromkeys("ABCD", network), links=links)
    result = tc.simulate(system, tc.RandomAttack(1, on=["A", "B"]))
    assert result.nodes.load.tolist()[4:] == [21, 15, 6, 6]


def test_the_theory_keeps_them_apart():
    system = frail_and_sturdy(tc.complete(1000), links=[])
    result = tc.mean_field(system, tc.RandomAttack(0.5, on="A"))
    assert (result.surviving_fractions, result.lost_load) == ({"A": 0, "B": 1}, 10_000)
    assert tc.critical_attack(system, ON_A, method="mean_field").size == np.inf
    assert tc.capacity_bound(system, ON_A) == np.inf
    assert tc.capacity_bound(system, tc.RandomAttack()) == pytest.approx(1 / 2)
    safe = tc.largest_safe_attack(system, tc.RandomAttack())
    assert (safe.size, safe.coupling.matrix.tolist()) == (pytest.approx(1 / 11), [[1, 0], [0, 1]])


@pytest.mark.parametrize("estimator", ["assumed", "empirical", "topology"])
def test_swo_does_not_plan_with_a_network_that_is_apart(pair, estimator):
    two = pair(300).sample(rng=1)
    roomy = tc.Network(nx.path_graph("xyz"), load=0, capacity=np.inf)
    links = [(("A", v), ("B", v)) for v in range(300)]
    three = tc.System({**two.networks, "C": roomy}, links=links)
    attack, strategy = tc.RandomAttack(0.45, on="A"), tc.SWO(estimator=estimator)
    alone, beside = (tc.simulate(system, attack, strategy, rng=1) for system in (two, three))
    assert alone.n_steps > 2
    sent = beside.coupling[0, 0, :2]
    assert sent / sent.sum() == pytest.approx(alone.coupling[0, 0], abs=0.02)
    # The search on the graphs may later give it a share, which the fallback then takes over.
    steps = 1 if estimator == "topology" else beside.n_steps
    assert beside.coupling[:steps, :2, 2].max() < 1e-12


@pytest.mark.parametrize("kind", [tc.SWO, tc.LocalSWO])
def test_labelled_bounds_are_never_applied_by_position(pair, kind):
    def run(order):
        upper = pd.DataFrame([[1, 0], [1, 1]], index=list("AB"), columns=list("AB"))
        strategy = kind(bounds=(0, upper.loc[order, order]))
        return tc.simulate(pair(100), tc.RandomAttack(0.1, on="A"), strategy, rng=1)

    assert run(["A", "B"]).coupling[0, 0].tolist() == [1, 0]
    with pytest.raises(ValueError, match=r"labelled \('B', 'A'\). Give it in the system's order"):
        run(["B", "A"])


def test_an_endless_critical_size_points_to_the_threshold():
    hardy = tc.Network(tc.lattice(9), load=1, capacity=9)
    found = tc.critical_attack(tc.System({"A": hardy, "B": hardy}, fallback="drop"), ON_A, trials=2)
    assert "no collapse was found, even at size 1, in 2 of 2 trials. Give threshold=" in repr(found)
