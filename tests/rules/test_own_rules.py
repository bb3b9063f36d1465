"""A user's `Rule`: what it sees, how it is checked, and how it behaves in the questions."""

import itertools
import traceback

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc
from topocascade._support.seeds import Seed
from topocascade.engine.policy import Policy
from topocascade.model.draw import draw_of
from topocascade.model.system import CommonParts
from topocascade.rules import network_rules
from topocascade.running.trial import Trial

KARATE = nx.karate_club_graph()
FIRST = tc.NodeAttack([0])


class Fatigue(tc.Rule):
    def failing(self, network, rng):
        strained = network.load > 0.9 * network.capacity
        network.memory["steps"] = np.where(strained, network.memory.get("steps", 0) + 1, 0)
        return network.memory["steps"] >= 3

    def is_pending(self, network):
        return (network.alive & (network.load > 0.9 * network.capacity)).any()


class Accidents(tc.Rule):
    def __init__(self, chance):
        self.chance = chance

    def failing(self, network, rng):
        exposed = network.adjacency @ network.just_failed > 0
        return exposed & (rng.random(len(exposed)) < self.chance)


class Calls(tc.Rule):
    """It calls functions, so that a test can state its rule in a line."""

    def __init__(self, failing, is_pending=lambda network: False):
        self._failing, self._is_pending = failing, is_pending

    def failing(self, network, rng):
        return self._failing(network)

    def is_pending(self, network):
        return self._is_pending(network)


def watching(read):
    """A rule that fails nobody, and the list of what `read` gave in each step."""
    seen = []

    def note(network):
        seen.append(read(network))
        return np.zeros_like(network.alive)

    return Calls(note), seen


def path(*rules, n=4, **options):
    return tc.Network(nx.path_graph(n), rules=rules, **options)


def test_fatigue_fails_a_node_in_its_third_strained_step():
    # Node 1 holds 20 of 21 after step 1, so steps 2, 3 and 4 see it strained.
    result = tc.simulate(path(Fatigue(), load=10, capacity=[21, 21, 99, 99]), FIRST)
    assert result.causes[["node", "failed_at", "cause"]].to_numpy().tolist() == [
        [0, 0, "attack"],
        [1, 4, "Fatigue"],
    ]
    assert result.nodes.load.tolist() == [10, 20, 30, 10]
    assert result.n_steps == 6  # step 5 moves the load, and step 6 lets the rule see it


def test_a_rule_is_asked_once_in_each_step_even_without_an_attack():
    rule, seen = watching(lambda network: network.step)
    result = tc.simulate(path(rule, connected=True), [])
    assert result.causes.empty
    assert seen == [1]


def test_what_a_rule_sees():
    def read(network):
        arrays = network.alive, network.just_failed, network.load, network.service
        return network.name, network.step, *(array.tolist() for array in arrays)

    rule, seen = watching(read)
    tc.simulate(path(rule, n=3, load=10, capacity=[15, 15, 50]), FIRST)
    assert seen == [
        ("A", 1, [0, 1, 1], [1, 0, 0], [10, 10, 10], [0, 1, 1]),
        ("A", 2, [0, 0, 1], [0, 1, 0], [10, 20, 10], [0, 0, 1]),
        ("A", 3, [0, 0, 1], [0, 0, 0], [10, 20, 30], [0, 0, 1]),
    ]


def test_a_failed_node_shows_its_whole_last_load_under_loss():
    rule, seen = watching(lambda network: network.load.tolist())
    tc.simulate(tc.System({"A": path(rule, n=2, load=10, capacity=50)}, loss=0.5), FIRST)
    assert seen == [[10, 10], [10, 15]]


def test_a_rule_sees_the_last_loads_of_a_flow():
    rule, seen = watching(lambda network: network.load.tolist())
    ring = tc.Network(nx.cycle_graph(5), flow=tc.ShortestPaths(), free_space=9, rules=rule)
    tc.simulate(ring, FIRST)
    assert seen == [[1, 1, 1, 1, 1], [1, 0, 2, 2, 0]]


@pytest.mark.parametrize("graph", [KARATE, nx.gn_graph(34, seed=1), tc.complete(34)])
def test_adjacency_sums_over_the_nodes_that_lead_to_each(graph):
    plain = graph if isinstance(graph, nx.Graph) else nx.complete_graph(34)
    matrix = nx.to_numpy_array(plain, weight=None).T
    rng = np.random.default_rng(1)
    vectors = [rng.random(34) < 0.5, rng.integers(100, size=34, dtype=np.int8), rng.random(34)]
    rule, seen = watching(lambda network: [network.adjacency @ vector for vector in vectors])
    tc.simulate(tc.Network(graph, rules=[rule]), [])
    np.testing.assert_allclose(seen[0], [matrix @ vector for vector in vectors])


def test_links_count_the_marked_nodes_of_the_other_network():
    def dead_partners(other):
        return watching(lambda network: network.links(other) @ ~network.other(other).alive)

    (in_a, seen_in_a), (in_b, seen_in_b) = dead_partners("B"), dead_partners("A")
    links = [(("A", 1), ("B", 0)), (("A", 1), ("B", 2)), (("A", 3), ("B", 1))]
    system = tc.System({"A": path(in_a), "B": path(in_b, n=3)}, links=links)
    tc.simulate(system, [tc.NodeAttack([0, 2], on="B"), tc.NodeAttack([3], on="A")])
    assert seen_in_a[0].tolist() == [0, 2, 0, 0]
    assert seen_in_b[0].tolist() == [0, 1, 0]


@pytest.mark.parametrize("name", ["alive", "just_failed", "load", "capacity", "service"])
def test_no_write_reaches_the_cascade_or_the_draw(name):
    def scribble(network):
        array = getattr(network, name)
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
        array.setflags(write=True)
        array[:] = 0

    options = {"load": np.full(4, 10.0), "capacity": np.array([15.0, 15, 50, 50])}
    system = tc.System({"A": path(watching(scribble)[0], **options)})
    expected = tc.simulate(path(**options), FIRST).nodes
    for _ in range(2):
        pd.testing.assert_frame_equal(tc.simulate(system, FIRST).nodes, expected)


def test_a_view_that_is_kept_refuses_to_show_a_later_step():
    rule, seen = watching(lambda network: network)
    tc.simulate(path(rule), FIRST)
    with pytest.raises(ValueError, match="was for step 1, and the cascade has moved on"):
        _ = seen[0].load


@pytest.mark.parametrize(
    ("returned", "error", "words"),
    [
        (None, TypeError, "None"),
        (True, ValueError, "True"),
        (np.ones(3, dtype=bool), ValueError, r"an array of bool with shape \(3,\)"),
        (np.ones((4, 1), dtype=bool), ValueError, r"an array of bool with shape \(4, 1\)"),
        (np.arange(4), TypeError, "an array of int"),
        ([[True], [True, False]], TypeError, "an array of object"),
    ],
)
def test_a_wrong_mask_is_refused_by_the_rules_name(returned, error, words):
    with pytest.raises(error, match=f"Calls.failing, in network 'A' at step 1, returned {words}"):
        tc.simulate(path(Calls(lambda network: returned)), FIRST)


def test_a_wrong_answer_on_pending_is_refused():
    rule = Calls(lambda network: ~network.alive, is_pending=lambda network: network.alive)
    with pytest.raises(TypeError, match=r"Calls\.is_pending.*returned an array"):
        tc.simulate(path(rule), FIRST)


def test_endless_pending_is_refused_but_each_failure_starts_the_count_again(monkeypatch):
    monkeypatch.setattr(network_rules, "MOST_PENDING_STEPS", 20)
    slow = Calls(lambda network: np.arange(4) < network.step // 15, lambda network: True)
    assert tc.simulate(path(slow), []).n_steps == 60
    endless = Calls(lambda network: ~network.alive, lambda network: True)
    with pytest.raises(ValueError, match=r"Calls\.is_pending.*True for 20 steps"):
        tc.simulate(path(endless), FIRST)


def test_an_exception_in_a_rule_keeps_its_traceback():
    def divide(network):
        return 1 / 0

    with pytest.raises(ZeroDivisionError) as caught:
        tc.survival_curve(path(Calls(divide)), tc.RandomAttack(), sizes=[0.3, 0.5], workers=2)
    assert traceback.extract_tb(caught.tb)[-1].name == "divide"


@pytest.mark.parametrize(
    ("rules", "words"), [([Fatigue], "Call it"), ([len], "subclass of Rule"), ("core", "'core'")]
)
def test_what_is_no_rule_is_refused(rules, words):
    with pytest.raises(TypeError, match=words):
        tc.Network(KARATE, rules=rules)


@pytest.mark.parametrize("options", [{}, {"connected": True}, {"load": 1, "capacity": 3}])
def test_theory_refuses_a_rule_with_the_reason(options):
    network = tc.Network(tc.erdos_renyi(50, mean_degree=4), rules=[Fatigue()], **options)
    with pytest.raises(ValueError, match="the rule Fatigue, which looks at single nodes"):
        tc.survival_curve(network, tc.RandomAttack(), method="mean_field")


def test_each_rule_network_and_seed_has_its_own_stream():
    class Draws(tc.Rule):
        def failing(self, network, rng):
            drawn.append(rng.random())
            return ~network.alive

    drawn, network = [], path(Draws(), Draws())
    for seed in (1, 2, 1):
        tc.simulate(tc.System({"A": network, "B": network}), [], rng=seed)
    assert len(set(drawn)) == 8
    assert drawn[:4] == drawn[8:]


def test_a_fork_has_copies_of_the_memory_and_the_stream():
    network = tc.Network(KARATE, load=1, capacity=1.6, rules=[Fatigue(), Accidents(0.1)])
    trial = Trial(tc.System({"A": network}), Seed(3), attacks=[])
    waves = trial.waves([tc.NodeAttack([0, 33], on="A")])
    run = trial.start(waves, tc.SBD())
    run.go_on(until=1)
    fork = run.cascade.fork()
    fork.run(waves, Policy(tc.SBD(), ("A",)))
    run.go_on()
    untouched = trial.run(waves, tc.SBD()).cascade
    assert untouched.step > 3
    for cascade in (fork, run.cascade):
        assert cascade.failure_steps().tolist() == untouched.failure_steps().tolist()


def random_curve(chance=0.2, **options):
    network = tc.Network(KARATE, load=1, capacity=4, rules=[Accidents(chance)])
    attack = tc.TargetedAttack(by="degree")
    return tc.survival_curve(network, attack, sizes=[0.03, 0.1], trials=6, rng=1, **options)


def test_a_random_rule_gives_one_result_on_any_number_of_threads():
    curve = random_curve(workers=1)
    assert curve.surviving_fraction.nunique() > 4
    pd.testing.assert_frame_equal(random_curve(workers=3), curve)


@pytest.mark.slow
def test_a_random_rule_gives_the_same_on_dask():
    from distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=1, threads_per_worker=2, dashboard_address=None)
    with cluster, Client(cluster) as client:
        pd.testing.assert_frame_equal(random_curve(executor=client), random_curve(workers=1))


def test_a_checkpoint_resumes_its_own_rule_and_refuses_another(tmp_path):
    checkpoint = tmp_path / "curve.jsonl"
    for _ in range(2):
        pd.testing.assert_frame_equal(random_curve(checkpoint=checkpoint), random_curve())
    with pytest.raises(ValueError, match=r"(?i)checkpoint|experiment"):
        random_curve(chance=0.3, checkpoint=checkpoint)


@pytest.mark.parametrize("rule", [Fatigue(), Accidents(0.15)], ids=["fatigue", "random"])
def test_screens_and_the_worst_attack_agree_with_simulate(rule):
    graph = nx.connected_watts_strogatz_graph(12, 4, 0.5, seed=2)
    grid = tc.Network(graph, load="degree", tolerance=0.8, rules=[rule, tc.KCore(2)])
    left = {
        pair: tc.simulate(grid, tc.NodeAttack(list(pair)), rng=4).surviving_fraction
        for pair in itertools.combinations(graph, 2)
    }
    table = tc.contingencies(grid, k=2, measure="surviving_fraction", rng=4)
    pairs = zip(table.node, table.node_2, strict=True)
    assert table.surviving_fraction.tolist() == [left[pair] for pair in pairs]
    assert tc.worst_attack(grid, k=2, rng=4).left == min(left.values())
    assert len(set(left.values())) > 1


def test_early_stops_do_not_change_a_curve():
    network = tc.Network(tc.complete(300), load=1, free_space=tc.uniform(0, 3), rules=[Fatigue()])
    assert draw_of(tc.System({"A": network}), Seed(0)).keeps_all_load
    sizes = [0.02, 0.1, 0.2, 0.5]
    curve = tc.survival_curve(network, tc.RandomAttack(), sizes=sizes, rng=1)
    left = [tc.simulate(network, tc.RandomAttack(p), rng=1).surviving_fraction for p in sizes]
    assert curve.surviving_fraction.tolist() == left
    assert left[0] > left[-1] == 0


def test_a_plan_keeps_the_rules_and_averages_over_a_random_one():
    network = tc.Network(KARATE, load=1, capacity=1.5, rules=[Accidents(0.1)])
    plan = tc.reinforce(network, FIRST, budget=20, effort=400, rng=1)
    assert plan.system.networks["A"].rules == network.rules
    for system, promised in ((network, plan.before), (plan.system, plan.after)):
        risk = tc.risk(system, FIRST, measure="surviving_fraction", trials=200, rng=2)
        assert promised == pytest.approx(risk.summary["mean"], abs=0.1)


def test_systems_share_their_wiring_unless_an_option_differs():
    graph, common = tc.lattice(3, 3), CommonParts(lambda part: part)

    def key(*, tolerance=1, rules=(), **options):
        network = tc.Network(graph, load=1, tolerance=tolerance, rules=rules)
        return common.graphs(tc.System({"A": network}, **options))

    assert key() == key(tolerance=2, rules=[tc.KCore(1)])
    assert key(loss=0.5) == key(loss=1 / 2) != key() != key(fallback="drop")
