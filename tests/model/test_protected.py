"""`System(protected=)` holds for every attack and question."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc

KARATE = nx.karate_club_graph()
HUBS = [("A", 0), ("A", 33), ("A", 2, 32), ("A", 0, 31)]


def attacked(result):
    return set(result.nodes.node[result.nodes.failed_at >= 0])


@pytest.mark.parametrize("graph", [tc.complete(34), KARATE], ids=["complete", "sparse"])
@pytest.mark.parametrize(
    "attack",
    [
        tc.RandomAttack(0.7),
        tc.RandomAttack(count=30, step=2),
        tc.TargetedAttack(0.7, by="load"),
        tc.NodeAttack([0, 5, 33]),
        tc.Hazard(0.8),
        tc.Damage([("A", 0), ("A", 4)]),
    ],
    ids=repr,
)
def test_an_attack_picks_as_before_and_spares_the_protected(graph, attack):
    network = tc.Network(graph, load=np.arange(1.0, 35), capacity=1e6)
    spared = {0, 20, 21, 33}
    system = tc.System({"A": network}, protected=[("A", node) for node in spared])
    plain = attacked(tc.simulate(network, attack, rng=3))
    assert plain & spared
    assert attacked(tc.simulate(system, attack, rng=3)) == plain - spared


def test_a_protected_node_still_fails_in_the_cascade():
    pipe = tc.Network(tc.lattice(4), connected=[0])
    system = tc.System({"A": pipe}, protected=[("A", 2), ("A", 0, 1)])
    assert tc.simulate(system, tc.Damage([("A", 2), ("A", 1, 0)])).surviving_fraction == 1
    assert tc.simulate(system, tc.NodeAttack([1])).surviving_fraction == 0.25


@pytest.mark.parametrize(
    "attack",
    [
        tc.RandomAttack(),
        tc.RandomAttack(of="edges"),
        tc.TargetedAttack(by="degree", recalculate=True),
        [tc.TargetedAttack(0.1, by="degree"), tc.TargetedAttack(by="degree"), tc.Hazard(0.2)],
    ],
    ids=repr,
)
def test_a_curve_in_one_pass_equals_one_of_cascades(attack):
    system, sizes = tc.System({"A": KARATE}, protected=HUBS), np.linspace(0, 1, 8)

    def curve(measure):
        return tc.survival_curve(system, attack, sizes=sizes, trials=1, measure=measure, rng=1)

    def by_cascade(result):
        return result.measure("largest_component")

    one_pass = curve("largest_component").largest_component
    assert one_pass.tolist() == pytest.approx(curve(by_cascade).by_cascade.tolist())
    assert one_pass.iloc[-1] > 0


@pytest.mark.parametrize(("by", "k"), [("node", 1), ("edge", 1), ("node", 2)])
def test_a_screen_equals_simulate(by, k):
    network = tc.Network(nx.path_graph(6), connected=[0])
    system = tc.System({"A": network}, protected=[("A", 1), ("A", 2, 3)])
    screen = tc.contingencies(system, by=by, k=k)
    for row in range(len(screen)):
        result = tc.simulate(system, tc.Damage(screen.iloc[[row]]))
        assert screen.surviving_fraction.iloc[row] == result.surviving_fraction
    assert screen.surviving_fraction.max() > 5 / 6 or k == 2


@pytest.mark.parametrize("effort", [300, None])
def test_the_worst_attack_goes_round_the_protected(effort):
    system = tc.System({"A": KARATE}, protected=HUBS)
    worst = tc.worst_attack(system, k=2, measure="largest_component", effort=effort, rng=1)
    others = set(KARATE) - {0, 33}
    least = min(
        max(map(len, nx.connected_components(KARATE.subgraph(set(KARATE) - set(pair)))))
        for pair in itertools.combinations(others, 2)
    )
    assert set(worst.nodes) <= others
    assert worst.left == pytest.approx(least / 34)


def test_the_fewest_that_bring_down_a_complete_network_are_unprotected():
    network = tc.Network(tc.complete(8), load=[9, 8, 3, 3, 3, 3, 3, 3], free_space=2)
    assert len(tc.worst_attack(network, rng=1).nodes) == 2
    system = tc.System({"A": network}, protected=[("A", 0), ("A", 1)])
    worst = tc.worst_attack(system, rng=1)
    assert (len(worst.nodes), worst.proved) == (4, True)
    assert tc.simulate(system, worst).surviving_fraction == 0


def test_dismantling_leaves_the_protected_for_last():
    found = tc.dismantle(tc.System({"A": KARATE}, protected=HUBS), effort=300, rng=1)
    assert set(found.order.node[-2:]) == {0, 33}
    assert found.order.largest_component.iloc[-1] == pytest.approx(1 / 34)


def test_nothing_protected_is_repaired():
    system = tc.System({"A": tc.Network(tc.lattice(4), connected=[0])}, protected=[("A", 1)])
    assert tc.restore(system, tc.NodeAttack([3, 1])).schedule.node.tolist() == [3]


def test_risk_never_sees_a_protected_part_fail():
    network = tc.Network(tc.lattice(3), connected=[0], demand=1)
    protected = pd.DataFrame({"Node": [0, 1, 0], "other_end": [None, None, 1]})
    system = tc.System({"A": network}, protected=protected)
    hazards = [tc.Hazard(0.5), tc.Hazard(0.5, of="edges")]
    served = tc.risk(system, hazards, trials=600, measure="served", rng=1).trials.served
    assert sorted(set(served)) == pytest.approx([2 / 3, 1])


def test_the_theory_refuses_protection():
    network = tc.Network(tc.complete(100), load=1, free_space=1)
    system = tc.System({"A": network}, protected=[3])
    with pytest.raises(ValueError, match="protected="):
        tc.mean_field(system, tc.RandomAttack(0.1))
    with pytest.raises(ValueError, match="protected="):
        tc.capacity_bound(system, tc.RandomAttack())


def test_unknown_parts_are_refused_at_once():
    with pytest.raises(ValueError, match=r"protected.*99"):
        tc.System({"A": KARATE}, protected=[("A", 99)])
    with pytest.raises(ValueError, match="Add a column 'network'"):
        tc.System({"A": KARATE, "B": KARATE}, protected=pd.DataFrame({"node": [1]}))


@pytest.mark.parametrize("measure", ["largest_component", "largest_component_A", "connected_pairs"])
def test_a_protected_node_in_a_case_excuses_no_harm(measure):
    system = tc.System({"A": nx.path_graph(5)}, protected=[("A", 4)])
    screen = tc.contingencies(system, k=2, measure=measure)
    # The end is spared, so only the loss of the other end leaves the path in one piece.
    assert screen[(screen.node_2 == 4) & screen.harmless].node.tolist() == [0]


@pytest.mark.parametrize("fewest", [0, 10**9], ids=["in_batches", "singly"])
def test_a_case_that_fails_its_own_protected_node_is_not_harmless(monkeypatch, fewest):
    monkeypatch.setattr("topocascade.running.trial.FEWEST_FOR_BATCHES", fewest)
    # The last node of the path is cut off, and the pair that started cut off survives instead.
    network = tc.Network(nx.Graph([(0, 1), (1, 2), (3, 4)]), connected=True)
    system = tc.System({"A": network}, protected=[("A", 2)])
    screen = tc.contingencies(system, k=3, measure="steps")
    case = screen[(screen.node == 0) & (screen.node_2 == 1) & (screen.node_3 == 2)]
    assert case.failed.item() == 3
    assert not case.harmless.item()
