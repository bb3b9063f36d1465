"""A measure that the package does not know gets no shortcut, even under a built-in one's name."""

import itertools

import networkx as nx
import numpy as np
import pytest

import topocascade as tc

N = 9
GRAPH = nx.gnm_random_graph(N, 12, seed=4)
NETWORKS = {
    "bare": tc.Network(GRAPH),
    "connected": tc.Network(GRAPH, connected=True),
    "shared load": tc.Network(GRAPH, load=1, capacity=1.4),
}
every_network = pytest.mark.parametrize("kind", NETWORKS)


def balance(result):
    """It is negative and above 1 at times, is not 0 in a collapse, and can rise as nodes fail."""
    failed = result.nodes.failed_at.notna().to_numpy()
    return 7 - failed @ np.array([5, -2, 1, 3, 0.5, 4, -1, 2, 6]) - result.n_steps / 8


MEASURE = tc.Measure(balance, name="largest_component")


def plain(kind, nodes):
    return balance(tc.simulate(NETWORKS[kind], tc.NodeAttack(list(nodes))))


@every_network
def test_screens_and_the_worst_attack_agree_with_single_cascades(kind):
    expected = {pair: plain(kind, pair) for pair in itertools.combinations(range(N), 2)}
    table = tc.contingencies(NETWORKS[kind], k=2, measure=MEASURE)
    pairs = zip(table.node, table.node_2, strict=True)
    assert table[MEASURE.name].tolist() == [expected[pair] for pair in pairs]
    assert table[MEASURE.name].is_monotonic_increasing
    worst = tc.worst_attack(NETWORKS[kind], k=2, measure=MEASURE, rng=1)
    assert worst.left == expected[tuple(worst.nodes)] == min(expected.values())


@every_network
def test_curves_and_critical_sizes_agree_with_single_cascades(kind):
    in_order = tc.TargetedAttack(by=-np.arange(N))
    expected = np.array([plain(kind, range(count)) for count in range(N + 1)])
    curve = tc.survival_curve(NETWORKS[kind], in_order, sizes=np.arange(N + 1) / N, measure=MEASURE)
    assert curve[MEASURE.name].tolist() == expected.tolist()
    found = tc.critical_attack(NETWORKS[kind], in_order, collapse=MEASURE, threshold=-3)
    assert np.ceil(found.size * N) == np.flatnonzero(expected <= -3)[0]


@every_network
def test_orders_of_removal_and_repair_agree_with_single_cascades(kind):
    order = tc.dismantle(NETWORKS[kind], measure=MEASURE, effort=200, rng=1).order
    removed = [order.node[:count] for count in range(1, N + 1)]
    assert order[MEASURE.name].tolist() == [plain(kind, nodes) for nodes in removed]
    repair = tc.restore(NETWORKS[kind], tc.NodeAttack([0, 3, 5]), measure=MEASURE, rng=1)
    broken = [repair.schedule.node[repaired:] for repaired in range(4)]
    assert repair.curve[MEASURE.name].tolist() == [plain(kind, nodes) for nodes in broken]


def test_risk_and_plans_agree_with_single_cascades():
    network, attack = NETWORKS["shared load"], tc.NodeAttack([0, 3, 8])
    expected = plain("shared load", attack.nodes)
    assert tc.risk(network, attack, measure=MEASURE, trials=3).summary["mean"] == expected < 0
    plan = tc.reinforce(network, attack, budget=3, measure=MEASURE, effort=100, rng=1)
    assert (plan.before, plan.after) == (expected, balance(tc.simulate(plan.system, attack)))
