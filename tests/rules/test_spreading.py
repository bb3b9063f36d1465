"""The built-in rules `Threshold`, `KCore` and `Contagion`."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest

import topocascade as tc
from topocascade.scenario.file import read_scenario

FIRST = tc.NodeAttack([0])


def survivors(result):
    return set(result.nodes.node[result.nodes.failed_at.isna()])


@pytest.mark.parametrize("k", [0, 2, 3, 4])
def test_the_survivors_are_the_k_core_of_what_the_attack_left(k):
    graph = nx.gnm_random_graph(3000, 10_000, seed=k)
    cut = list(graph.edges)[::20]
    attack = [tc.NodeAttack(range(200)), tc.EdgeAttack(cut, step=2)]
    result = tc.simulate(tc.Network(graph, rules=[tc.KCore(k)]), attack)
    graph.remove_edges_from(cut)
    graph.remove_nodes_from(range(200))
    assert survivors(result) == set(nx.k_core(graph, k))


@pytest.mark.parametrize(("failed", "hub_lives"), [(6, True), (7, False)])
def test_a_share_is_reached_up_to_rounding(failed, hub_lives):
    assert 0.28 * 25 > 7
    star = tc.Network(nx.star_graph(25), rules=[tc.Threshold(share=0.28)])
    result = tc.simulate(star, tc.NodeAttack(range(1, failed + 1)))
    assert (0 in survivors(result)) == hub_lives


@pytest.mark.parametrize(
    "count",
    [
        [1, 1, 2, math.inf],
        {3: 9, 2: 2, 1: 1, 0: 1},
        "patience",
        lambda graph: np.maximum(np.arange(graph.n_nodes), 1),
    ],
)
def test_a_threshold_has_any_form_that_a_load_has(count):
    graph = nx.path_graph(4)
    nx.set_node_attributes(graph, {0: 1, 1: 1, 2: 2, 3: 1}, "patience")
    result = tc.simulate(tc.Network(graph, rules=[tc.Threshold(count=count)]), FIRST)
    assert survivors(result) == {2, 3}
    assert result.served == 0.5
    assert "served" not in repr(result)


def test_random_thresholds_are_drawn_with_the_system():
    rule = tc.Threshold(share=tc.uniform(0, 1))
    system = tc.System({"A": tc.Network(tc.lattice(12, 12), rules=[rule])})
    attack = tc.NodeAttack(range(0, 144, 9))
    left = [survivors(tc.simulate(system, attack, rng=seed)) for seed in (1, 2)]
    assert left[0] != left[1]
    assert survivors(tc.simulate(system.sample(rng=1), attack, rng=2)) == left[0]


def test_a_scan_gives_each_point_its_own_rule():
    def system(share):
        return tc.Network(tc.erdos_renyi(300, mean_degree=5), rules=[tc.Threshold(share=share)])

    attack, shares = tc.RandomAttack(0.05), [0.1, 0.4, 0.9]
    table = tc.scan(system, {"share": shares}, attack, measure="surviving_fraction", rng=1)
    expected = [tc.simulate(system(share), attack, rng=1).surviving_fraction for share in shares]
    assert table.surviving_fraction.tolist() == expected
    assert len(set(expected)) == 3


@pytest.mark.slow
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("probability", [0.4, "chance"])
def test_contagion_is_bond_percolation(kind, probability):
    chances = {(0, 1): 0.9, (0, 2): 0.3, (1, 3): 0.5, (2, 3): 1.0, (4, 3): 0.6, (1, 2): 0.0}
    graph = kind()
    graph.add_nodes_from(range(5))
    graph.add_weighted_edges_from([(*edge, p) for edge, p in chances.items()], "chance")
    if probability != "chance":
        chances = dict.fromkeys(chances, probability)
    exact = np.zeros(5)
    for is_open in itertools.product([False, True], repeat=len(chances)):
        kept = kind(list(itertools.compress(chances, is_open)))
        kept.add_node(0)
        weights = [p if o else 1 - p for p, o in zip(chances.values(), is_open, strict=True)]
        exact[[0, *nx.descendants(kept, 0)]] += math.prod(weights)
    network = tc.Network(graph, rules=[tc.Contagion(probability)])
    nodes = tc.risk(network, FIRST, trials=1200, rng=1).nodes.set_index("node").sort_index()
    np.testing.assert_allclose(nodes.failed, exact, atol=0.05)


def test_contagion_does_not_cross_a_cut_edge():
    graph = nx.path_graph(5)
    nx.set_edge_attributes(graph, 1.0, "chance")
    network = tc.Network(graph, rules=[tc.Contagion("chance")])
    assert survivors(tc.simulate(network, [FIRST, tc.EdgeAttack([(2, 3)], step=1)])) == {3, 4}


def test_new_edges_get_the_median_probability():
    graph = nx.cycle_graph(6)
    nx.set_edge_attributes(graph, 0.1, "chance")
    network = tc.Network(graph, rules=[tc.Contagion("chance"), tc.KCore(2)])
    plan = tc.add_links(network, FIRST, count=1, effort=200, rng=1)
    grown = plan.system.networks["A"].topology.to_networkx()
    assert list(nx.get_edge_attributes(grown, "chance").values()) == [0.1] * 7


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (lambda: tc.Threshold(), "exactly one of share= and count="),
        (lambda: tc.Threshold(share=0.1, count=1), "exactly one of share= and count="),
        (lambda: tc.Threshold(share=18), "share is 18"),
        (lambda: tc.Threshold(count=[1, 2]), "count has 2 values for 3 nodes"),
        (lambda: tc.Threshold(count=[1, -2, 1]), "count of node 1 is -2"),
        (lambda: tc.Threshold(share="nerve"), "'nerve' is not a node attribute"),
        (lambda: tc.KCore(1.5), "k is 1.5"),
        (lambda: tc.Contagion(2), "probability is 2"),
        (lambda: tc.Contagion("risk"), "'risk' is not an edge attribute"),
        (lambda: tc.Contagion("weight"), r"of edge \(1, 2\) is 3"),
    ],
)
def test_bad_values_are_refused(rule, words):
    graph = nx.Graph([(0, 1, {"weight": 1}), (1, 2, {"weight": 3})])
    with pytest.raises((ValueError, TypeError), match=words):
        tc.Network(graph, rules=[rule()])


def test_a_scenario_names_the_rules(tmp_path):
    scenario = tmp_path / "spreading.toml"
    scenario.write_text(
        """version = 1
[networks.A]
graph = { type = "lattice", shape = [6, 6] }
rules = [
    { type = "Threshold", share = { type = "uniform", low = 0.2, high = 1 } },
    { type = "KCore", k = 2 },
    { type = "Contagion", probability = 0.1 },
]
[[attacks]]
type = "random"
size = 0.1
[experiment]
type = "cascade"
""",
        encoding="utf-8",
    )
    (setup,) = read_scenario(scenario).setups
    rules = [tc.Threshold(share=tc.uniform(0.2, 1)), tc.KCore(2), tc.Contagion(0.1)]
    assert repr(setup.system.networks["A"]) == repr(tc.Network(tc.lattice(6, 6), rules=rules))
