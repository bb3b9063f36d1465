"""What holds for the plans of `reinforce` and `add_links` alike."""

import dataclasses

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc
from tests.mixed_systems import NODES, SEEDS, mixed_setting
from topocascade.engine.simulator import Simulator
from topocascade.model.draw import draw_of
from topocascade.running import trial
from topocascade.search.capacity import capacities, loads

pytestmark = pytest.mark.slow

QUICK = {"effort": 200, "rng": 1, "workers": 1}
BOTH = pytest.mark.parametrize(
    ("search", "amount"), [(tc.reinforce, {"budget": 150}), (tc.add_links, {"count": 6})]
)
ODD_MIXTURES = pytest.mark.filterwarnings("ignore::UserWarning")


def hubs(n=60, **options):
    graph = tc.barabasi_albert(n, mean_degree=4)
    network = tc.Network(graph, load=tc.uniform(5, 15), tolerance=0.7, **options)
    return tc.System({"A": network}).sample(rng=1)


def simulated(system, attack, strategy=None, measure="surviving_fraction", trials=1):
    strategy = strategy or tc.SBD()
    results = (tc.simulate(system, attack, strategy, rng=i) for i in range(trials))
    return np.array([result.measure(measure) for result in results])


def agrees(score, values):
    """Within three standard errors, for a score from the 12 attacks that a quick plan has."""
    error = values.std(ddof=1) * np.sqrt(1 / 12 + 1 / len(values))
    return abs(score - values.mean()) <= 3 * error + 0.005  # for outcomes too rare to be among them


def mixed(seed):
    """A setting with limits to raise, and a named attack. Its flows have room for a new edge."""
    for variant in range(seed, 10**6, 1000):
        system, strategy, measure, _ = mixed_setting(variant)
        system = system.sample(rng=seed)
        if np.isfinite(capacities(draw_of(system))).any():
            nodes = np.random.default_rng(seed).choice(NODES, NODES // 6, replace=False)
            return system, tc.NodeAttack(nodes.tolist(), on="A"), strategy, measure


def pairs_of(draw):
    """All edges and links, by the networks and labels of their ends."""
    edges = {
        frozenset((name, topology.labels[end]) for end in edge)
        for name, topology in zip(draw.names, draw.topologies, strict=True)
        for edge in topology.edges().tolist()
    }
    return edges | {
        frozenset([(draw.names[i], u), (draw.names[j], v)])
        for (i, j), (here, there) in draw.links.items()
        for u, v in zip(here.tolist(), there.tolist(), strict=True)
    }


@ODD_MIXTURES
@pytest.mark.parametrize("seed", SEEDS)
def test_a_negligible_budget_changes_nothing(seed):
    system, attack, strategy, measure = mixed(seed)
    options = QUICK | {"effort": 30, "measure": measure}
    plan = tc.reinforce(system, attack, strategy, budget=1e-12, **options)
    old, new = (tc.simulate(s, attack, strategy) for s in (system, plan.system))
    pd.testing.assert_series_equal(new.nodes["failed_at"], old.nodes["failed_at"])
    assert plan.before == plan.after == pytest.approx(old.measure(measure))


@ODD_MIXTURES
@pytest.mark.parametrize("seed", SEEDS)
def test_a_plan_is_the_system_plus_its_table_and_scores_as_simulate_does(seed):
    system, attack, strategy, measure = mixed(seed)
    old, options = draw_of(system), QUICK | {"effort": 60, "measure": measure}
    added, new_pairs = np.zeros(old.start[-1]), set()
    if seed % 2:
        plan = tc.reinforce(system, attack, strategy, budget=NODES, **options)
        first = plan.added["network"].map(system.names.index) * NODES
        added[first + plan.added["node"]] = plan.added["added"]
    else:
        sharing = [name for name, network in system.networks.items() if network.load is not None]
        on = sharing[: 1 + seed // 2 % 2] or "A"
        plan = tc.add_links(system, attack, strategy, count=2, on=on, **options)
        new_pairs = {frozenset([row[:2], row[2:4]]) for row in plan.added.itertuples(index=False)}
        assert len(new_pairs - pairs_of(old)) == 2
    new = draw_of(plan.system)
    np.testing.assert_allclose(capacities(new), capacities(old) + added)
    assert pairs_of(new) == pairs_of(old) | new_pairs
    assert new.laws == old.laws
    shared = np.repeat(old.shares_load, old.sizes)
    np.testing.assert_array_equal(loads(new)[shared], loads(old)[shared])
    for score, scored in ((plan.before, system), (plan.after, plan.system)):
        assert score == pytest.approx(simulated(scored, attack, strategy, measure)[0])
    assert plan.after_interval == (plan.after, plan.after)
    assert all(plan.after >= score for score in plan.baselines.values())


@ODD_MIXTURES
@pytest.mark.parametrize("seed", SEEDS[::3])
def test_the_scores_under_random_attacks_agree_with_simulate(seed):
    system, _, strategy, measure = mixed(seed)
    attack = tc.RandomAttack(0.15, on="A")
    plan = tc.reinforce(system, attack, strategy, budget=NODES, measure=measure, **QUICK)
    for score, scored in ((plan.before, system), (plan.after, plan.system)):
        assert agrees(score, simulated(scored, attack, strategy, measure, trials=20))


def test_swo_assumes_the_same_of_a_plan():
    graph = tc.erdos_renyi(300, mean_degree=8)
    networks = {
        name: tc.Network(graph, load=75, free_space=tc.uniform(*ends))
        for name, ends in (("A", (20, 180)), ("B", (40, 280)))
    }
    system, attack = tc.System(networks).sample(rng=1), tc.RandomAttack(0.7, on="A")
    plan = tc.reinforce(system, attack, tc.SWO(), budget=1e-6, **QUICK)
    assert plan.after == plan.before
    np.testing.assert_array_equal(
        *(simulated(s, attack, tc.SWO(), trials=20) for s in (system, plan.system))
    )


def test_networks_that_a_rule_left_without_links_stay_joined():
    networks = {
        "A": tc.Network(nx.path_graph(4), load=10, free_space=1),
        "B": tc.Network(tc.complete(40), load=1, free_space=5),
    }
    system, attack = tc.System(networks, links=tc.matched(share=0)), tc.NodeAttack([0])
    plan = tc.reinforce(system, attack, budget=1, **QUICK)
    assert plan.after == simulated(plan.system, attack)[0] == pytest.approx(42 / 44)


def test_a_first_link_opens_a_complete_network_and_the_plan_says_so():
    networks = {"A": hubs().networks["A"], "B": tc.Network(tc.complete(9), load=1, tolerance=1)}
    plan = tc.add_links(tc.System(networks, links=[]), tc.NodeAttack([0]), count=1, **QUICK)
    assert "a complete network is open" in repr(plan)


@BOTH
def test_demand_and_both_kinds_of_free_space_are_carried_over(search, amount):
    system, attack = hubs(free_space=1, demand="degree"), tc.NodeAttack([0, 1])
    plan = search(system, attack, measure="served", **amount, **QUICK)
    old, new = draw_of(system), draw_of(plan.system)
    np.testing.assert_array_equal(new.demands[0], old.demands[0])
    assert (capacities(new) - capacities(old)).sum() == pytest.approx(amount.get("budget", 0))
    assert plan.after == pytest.approx(simulated(plan.system, attack, measure="served")[0])


def test_a_bare_graph_gets_edges_and_no_capacity():
    attack, options = tc.NodeAttack([3]), QUICK | {"measure": "largest_component"}
    plan = tc.add_links(nx.path_graph(7), attack, count=1, **options)
    assert (plan.before, plan.after) == pytest.approx((3 / 7, 6 / 7))
    with pytest.raises(ValueError, match="unlimited capacity"):
        tc.reinforce(nx.path_graph(7), attack, budget=1, **options)


def load_lost(result):
    return result.nodes.loc[result.nodes["failed_at"].notna(), "initial_load"].sum()


@BOTH
@pytest.mark.parametrize("measure", ["failed", tc.Measure(load_lost, worse="higher")], ids=str)
def test_a_measure_for_which_higher_is_worse_is_lowered(search, amount, measure):
    system, attack = hubs(), tc.RandomAttack(count=3)
    plan = search(system, attack, measure=measure, **amount, **QUICK | {"effort": 500})
    before, after = (
        simulated(s, attack, measure=measure, trials=60) for s in (system, plan.system)
    )
    assert after.mean() < before.mean()
    assert agrees(plan.after, after)
    assert plan.after <= min(plan.baselines.values())
    assert plan.gain == plan.before - plan.after > 0
    assert f"{min(plan.baselines.values()):.4f} by the best rule" in repr(plan)


def test_a_measure_without_a_mean_is_refused():
    with pytest.raises(ValueError, match="is nan after one of the attacks"):
        tc.reinforce(hubs(), tc.RandomAttack(0.1), budget=1, measure=lambda _: np.nan, **QUICK)


@BOTH
@pytest.mark.parametrize(
    "attack",
    [
        tc.Hazard(0.05),
        [tc.Hazard(0.04), tc.Hazard(0.1, of="edges")],
        [tc.RandomAttack(0.1, of="edges"), tc.RandomAttack(count=2, step=1)],
        [tc.EdgeAttack([(0, 2)]), tc.TargetedAttack(count=1)],
    ],
    ids=repr,
)
def test_every_kind_of_attack(search, amount, attack):
    plan = search(hubs(), attack, **amount, **QUICK)
    assert agrees(plan.before, simulated(hubs(), attack, trials=30))
    assert agrees(plan.after, simulated(plan.system, attack, trials=30))


def test_a_hazard_needs_a_probability_for_each_new_edge():
    graph = nx.path_graph(6)
    nx.set_edge_attributes(graph, 0.3, "fragility")
    pipes, hazard = tc.Network(graph, connected=[0]), tc.Hazard("fragility", of="edges")
    with pytest.raises(ValueError, match="no values for the new edges"):
        tc.add_links(pipes, hazard, count=1, **QUICK)
    table = pd.DataFrame({"from": [0, 0], "to": [4, 5], "fragility": [1.0, 0.0]})
    plan = tc.add_links(pipes, hazard, count=1, candidates=table, **QUICK | {"effort": 500})
    assert plan.added["target"].tolist() == [5]


def test_the_intervals_cover_the_exact_values():
    # One node is attacked, so the exact mean is that over all nodes.
    system, covered = hubs(20), []

    def exact(scored):
        return np.mean([simulated(scored, tc.NodeAttack([node])) for node in range(20)])

    before = exact(system)
    for seed in range(12):
        plan = tc.reinforce(system, tc.RandomAttack(count=1), budget=8, **QUICK | {"rng": seed})
        after = exact(plan.system)
        intervals = plan.before_interval, plan.after_interval, plan.gain_interval
        truths = before, after, after - before
        covered.append([low <= x <= high for x, (low, high) in zip(truths, intervals, strict=True)])
        assert plan.baseline_intervals.keys() == plan.baselines.keys()
        low, high = plan.gain_interval
        assert ("within the noise" in repr(plan)) == (low <= 0 <= high)
    assert np.mean(covered, axis=0).min() >= 0.9


def test_a_plan_that_does_harm_says_so():
    networks = {
        "A": tc.Network(tc.lattice(3), load=10, free_space=0),
        "B": tc.Network(tc.lattice(3), load=1, free_space=0),
    }
    plan = tc.add_links(tc.System(networks, links=[]), tc.NodeAttack([0], on="A"), count=1, **QUICK)
    assert plan.gain == -0.5
    assert "does harm" in repr(plan)


@pytest.fixture
def work(monkeypatch):
    """A list with an entry for each cascade and each intact flow."""
    done, start, solve = [], Simulator.start, tc.ShortestPaths.solve
    run_batch = trial.run_batch

    def counted_start(self, seed):
        done.append("cascade")
        return start(self, seed)

    def counted_batch(*arguments):
        endings = run_batch(*arguments)
        done.extend(["cascade"] * len(endings.indices))
        return endings

    def counted_solve(self, graph, alive, previous):
        done.extend(["flow"] * (previous is None))
        return solve(self, graph, alive, previous)

    monkeypatch.setattr(Simulator, "start", counted_start)
    monkeypatch.setattr(trial, "run_batch", counted_batch)
    monkeypatch.setattr(tc.ShortestPaths, "solve", counted_solve)
    return done


@BOTH
@pytest.mark.parametrize("effort", [40, 100, 400])
@pytest.mark.parametrize("attack", [tc.RandomAttack(), tc.NodeAttack([0])], ids=repr)
@pytest.mark.parametrize("values", [{"load": 1}, {"flow": tc.ShortestPaths()}], ids=list)
def test_effort_bounds_all_work(search, amount, effort, attack, values, work):
    network = tc.Network(
        tc.barabasi_albert(40, mean_degree=4), tolerance=0.5, free_space=5, **values
    )
    plan = search(network, attack, **amount, **QUICK | {"effort": effort})
    assert 12 < len(work) <= effort
    assert len(plan.added) == amount.get("count", len(plan.added))


@BOTH
def test_a_plan_says_what_its_effort_did_not_allow(search, amount, work):
    plan = search(hubs(), tc.RandomAttack(0.1), **amount, **QUICK | {"effort": 1})
    assert "Skipped for lack of effort: the search from" in repr(plan)
    assert f"took an effort of {len(work)}." in repr(plan)
    assert len(work) == 13


@dataclasses.dataclass
class Interrupting:
    """A measure that presses Ctrl-C once."""

    calls_left: int

    def __call__(self, result):
        self.calls_left -= 1
        if self.calls_left == 0:
            raise KeyboardInterrupt
        return result.surviving_fraction


@BOTH
@pytest.mark.parametrize("calls", [1, 300, 550])
def test_ctrl_c_returns_the_best_so_far(search, amount, calls):
    attack, options = tc.RandomAttack(0.05), QUICK | {"effort": 600}
    with pytest.warns(UserWarning, match="interrupted"):
        plan = search(hubs(), attack, measure=Interrupting(calls), **amount, **options)
    old, new = draw_of(hubs()), draw_of(plan.system)
    assert (capacities(new) - capacities(old)).sum() == pytest.approx(amount.get("budget", 0))
    assert len(pairs_of(new) - pairs_of(old)) == amount.get("count", 0)
    assert "was interrupted" in repr(plan)
    assert np.isnan(plan.after) == ("no time to score" in repr(plan))


class CoinToss:
    def coupling(self, state):
        return [[1, 0], [1, 0]] if state.rng.random() < 0.5 else [[0, 1], [0, 1]]


@pytest.mark.parametrize(
    ("plan", "options"),
    [(tc.reinforce, {"budget": 0.01}), (tc.protect, {"count": 1, "candidates": [("B", 0)]})],
)
@pytest.mark.parametrize("attack", [tc.NodeAttack([0], on="A"), tc.RandomAttack(count=1, on="A")])
def test_a_plan_averages_over_a_random_strategy(plan, options, attack):
    weak, strong = (tc.Network(tc.complete(4), load=1, capacity=limit) for limit in (1.1, 1.6))
    system = tc.System({"A": weak, "B": strong})
    # The first toss decides: the strong network absorbs the load, and the weak one brings all down.
    low, high = plan(system, attack, CoinToss(), effort=1500, rng=1, **options).before_interval
    assert 0.1 < low < 7 / 8 / 2 < high < 0.8
