from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import topocascade as tc
from topocascade._support.seeds import TESTING
from topocascade._support.statistics import confidence_margin
from topocascade.model.draw import draw_of
from topocascade.search import capacity as reinforce
from topocascade.search.capacity import capacities
from topocascade.search.planning import Evaluator

pytestmark = pytest.mark.slow

GRID = Path(__file__).parents[2] / "data" / "city" / "grid.m"
QUICK = {"effort": 200, "rng": 1, "workers": 1}


def hubs(n=60, **options):
    graph = tc.barabasi_albert(n, mean_degree=4)
    network = tc.Network(graph, load=tc.uniform(5, 15), tolerance=0.2)
    return tc.System({"A": network, "B": network}, **options).sample(rng=1)


def rise(system, plan):
    return capacities(draw_of(plan.system)) - capacities(draw_of(system))


class ToTheRoomiest:
    def route(self, state, moves):
        return moves.room + 1e-9


SMALL_ATTACK = tc.RandomAttack(0.15, on="A")
CASES = {
    "SWO": (hubs(), SMALL_ATTACK, tc.SWO()),
    "Balance": (hubs(), tc.RandomAttack(0.6, on="A"), tc.Balance()),
    "a user's routes": (hubs(), tc.RandomAttack(0.3, on="A"), ToTheRoomiest()),
    "waves": (hubs(), [tc.NodeAttack([30]), tc.RandomAttack(0.1, step=3)], tc.SBD()),
    "dropped load": (hubs(fallback="drop", sharing="capacity"), SMALL_ATTACK, tc.SBD()),
    "dependencies": (hubs(dependencies="links"), tc.LocalizedAttack(0.05, on="A"), tc.SBD()),
}


@pytest.mark.parametrize(("system", "attack", "strategy"), CASES.values(), ids=CASES)
def test_a_plan_spends_the_budget_and_helps(system, attack, strategy):
    plan = tc.reinforce(system, attack, strategy, budget=500, **QUICK | {"effort": 600})
    added = rise(system, plan)
    assert added.min() >= 0
    assert added.sum() == pytest.approx(500, rel=1e-12)
    assert list(plan.added) == ["network", "node", "name", "added"]
    numbers = plan.added["node"] + 60 * (plan.added["network"] == "B")
    np.testing.assert_allclose(added[numbers], plan.added["added"], atol=1e-12)
    assert plan.added["added"].is_monotonic_decreasing
    assert set(plan.baselines) == {"equal", "load", "degree", "neighbours"}
    assert plan.after >= max(plan.baselines.values())
    # The plan's own scores could both be those of another system, so plain cascades judge it.
    before, after = (
        np.array([tc.simulate(s, attack, strategy, rng=i).surviving_fraction for i in range(60)])
        for s in (system, plan.system)
    )
    assert (after - before).mean() > confidence_margin(after - before)
    assert plan.gain_interval[0] <= (after - before).mean() <= plan.gain_interval[1]
    assert plan.after > plan.before


def test_unlimited_nodes_and_other_networks_get_nothing():
    ring = tc.lattice(8, periodic=True)
    limits = [np.inf, 11] * 4
    system = tc.System({name: tc.Network(ring, load=10, capacity=limits) for name in "AB"})
    plan = tc.reinforce(system, tc.RandomAttack(0.25), budget=20, on="B", **QUICK)
    assert set(plan.added["network"]) == {"B"}
    assert set(plan.added["node"]) <= {1, 3, 5, 7}
    assert plan.added["added"].sum() == pytest.approx(20)


def test_a_budget_for_one_of_two_threats_goes_to_the_one_that_spreads():
    # Both ends are attacked. Node 1 stands before a long path, and node 7 is a dead end.
    graph = tc.Topology.from_edges(range(9), [0, 1, 2, 3, 4, 5, 8], [1, 2, 3, 4, 5, 6, 7])
    load = [10, 1, 1, 1, 1, 1, 1, 1, 9]
    system = tc.System({"A": tc.Network(graph, load=load, free_space=0)}, fallback="drop")
    plan = tc.reinforce(system, tc.NodeAttack([0, 8]), budget=11, **QUICK)
    assert plan.added["node"][0] == 1
    assert plan.after == pytest.approx(6 / 9)
    assert plan.after == tc.simulate(plan.system, tc.NodeAttack([0, 8])).surviving_fraction


def test_it_beats_the_rules_on_fresh_attacks_and_reports_a_true_score():
    network = tc.Network(tc.barabasi_albert(400, mean_degree=4), load=1, free_space=0)
    sizes = np.linspace(0, 0.3, 16)
    plan = tc.reinforce(
        tc.System({"A": network}), tc.RandomAttack(), budget=300, sizes=sizes, effort=4000, rng=1
    )
    fresh = tc.survival_curve(plan.system, tc.RandomAttack(), sizes=sizes, trials=40, rng=2)
    assert fresh["surviving_fraction"].mean() == pytest.approx(plan.after, abs=0.04)
    assert fresh["surviving_fraction"].mean() > 1.1 * max(plan.baselines.values())


def test_a_complete_network_gets_the_critical_size_of_equal_free_space():
    network = tc.Network(tc.complete(500), load=tc.uniform(50, 100), free_space=0)
    system, sizes = tc.System({"A": network}), np.linspace(0.2, 0.35, 31)
    plan = tc.reinforce(system, tc.RandomAttack(), budget=30 * 500, sizes=sizes, **QUICK)
    load = plan.system.networks["A"].load.mean()
    critical = tc.critical_attack(plan.system, tc.RandomAttack(), trials=30, rng=2)
    assert critical.size == pytest.approx(30 / (30 + load), rel=0.01)


def test_a_grid_serves_more():
    grid = tc.read_matpower(GRID, flow=tc.DCFlow())
    plan = tc.reinforce(grid, tc.RandomAttack(4 / 48), budget=60, measure="served", **QUICK)
    assert plan.after > plan.before
    assert rise(grid, plan).sum() == pytest.approx(60)
    assert plan.added["name"][0].startswith("line ")
    assert "Mean served" in repr(plan)


def test_the_search_never_sees_the_attacks_that_score_it(monkeypatch):
    streams, run = [], Evaluator.run

    def spy(evaluator, batches, *reading, **options):
        streams.extend(batch.seed.path[1] for batch in batches)
        return run(evaluator, batches, *reading, **options)

    monkeypatch.setattr(Evaluator, "run", spy)
    tc.reinforce(hubs(), SMALL_ATTACK, budget=500, **QUICK)
    first_test = streams.index(TESTING)
    assert first_test > 0
    assert set(streams[first_test:]) == {TESTING}


def test_a_rule_takes_the_place_of_a_worse_plan(monkeypatch):
    search = reinforce._search

    def all_on_one(evaluator, budget, listing, findings):
        search(evaluator, budget, listing, findings)
        findings.best = budget.proposal(budget.total * (np.arange(len(budget.nodes)) == 59))

    monkeypatch.setattr(reinforce, "_search", all_on_one)
    plan = tc.reinforce(hubs(), SMALL_ATTACK, budget=1000, **QUICK)
    assert plan.after == max(plan.baselines.values()) > plan.before
    assert len(plan.added) > 1
    assert "no better than the rule of thumb" in repr(plan)


def test_a_random_system_is_drawn_once_and_the_plan_says_so():
    network = tc.Network(tc.erdos_renyi(40, mean_degree=5), load=tc.uniform(1, 2), tolerance=0.1)
    system = tc.System({"A": network, "B": network}, links=tc.matched(by="random"))
    plan = tc.reinforce(system, SMALL_ATTACK, budget=40, **QUICK)
    drawn = system.sample(rng=1)
    assert "drawn once" in repr(plan)
    assert list(plan.system.links) == list(drawn.links)
    np.testing.assert_array_equal(plan.system.networks["B"].load, drawn.networks["B"].load)
    assert "drawn once" not in repr(tc.reinforce(drawn, SMALL_ATTACK, budget=40, **QUICK))


def test_a_plan_that_gains_nothing_says_so():
    system = tc.System({"A": tc.Network(tc.lattice(4, 4), load=1, capacity=100)})
    plan = tc.reinforce(system, tc.RandomAttack(0.25), budget=5, **QUICK)
    assert plan.before == plan.after == 0.75
    assert plan.added["added"].sum() == pytest.approx(5)
    assert "gains nothing" in repr(plan)


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        yield executor


@pytest.mark.parametrize(
    ("search", "amount"), [(tc.reinforce, {"budget": 200}), (tc.add_links, {"count": 2})]
)
def test_one_seed_gives_one_plan_wherever_it_runs(search, amount, pool):
    def plan(**where):
        attack = tc.RandomAttack(0.05, on="A")
        return search(hubs(30), attack, effort=600, rng=3, **amount, **where)

    alone = plan(workers=1)
    for other in (plan(workers=3), plan(executor=pool)):
        pd.testing.assert_frame_equal(other.added, alone.added, check_exact=True)
        assert (other.before, other.after) == (alone.before, alone.after)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 0}, "nothing to place"),
        ({"budget": -1}, "budget is -1"),
        ({"budget": np.inf}, "budget is inf"),
        ({"sizes": [0.1]}, "leaves none open"),
        ({"attack": tc.RandomAttack(), "sizes": []}, "sizes is empty"),
        ({"attack": tc.RandomAttack(), "sizes": [10]}, "An entry of sizes is 10"),
        ({"attack": []}, "attack is empty"),
        ({"on": "a"}, "Did you mean 'A'"),
        ({"on": "B"}, "Every node of 'B' has unlimited capacity"),
        ({"measure": "serve"}, "Did you mean 'served'"),
        ({"effort": 0}, "effort is 0"),
    ],
)
def test_bad_input(options, message):
    path = tc.lattice(4)
    networks = {"A": tc.Network(path, load=1, capacity=2), "B": tc.Network(path, connected=True)}
    with pytest.raises(ValueError, match=message):
        tc.reinforce(tc.System(networks), **({"attack": SMALL_ATTACK, "budget": 1} | options))


def test_water_filling_raises_the_tightest_nodes_to_one_level():
    network = tc.Network(tc.lattice(4), load=1, free_space=[0, 1, 2, 10])
    budget = reinforce.CapacityBudget(tc.System({"A": network}).sample(rng=1), 6, None)
    assert budget.water_fill(np.zeros(4), np.ones(4)) == pytest.approx([3, 2, 1, 0])
