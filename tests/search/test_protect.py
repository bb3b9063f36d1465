"""`protect`, against plain `simulate` calls and against trying every set."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import topocascade as tc
from topocascade.cli import main

pytestmark = pytest.mark.slow


def town(protected=None, backups=()):
    """A pump that needs power, and two rows of houses that it feeds. The town is made up."""
    power = tc.Network(nx.path_graph(["plant", "feeder", "shed"]), connected=["plant"])
    pipes = nx.Graph([("pump", 0), (0, 1), (1, 2), ("pump", 3), (3, 4), (4, 5)])
    water = tc.Network(pipes, connected=["pump"], demand={"pump": 0} | dict.fromkeys(range(6), 1))
    needs = [(("water", "pump"), ("power", "feeder")), (("water", 5), ("power", "shed"))]
    return tc.System(
        {"power": power, "water": water},
        links=[],
        dependencies=[pair for pair in needs if pair[0] not in backups],
        protected=protected,
    )


def keys(table):
    rows = table[["network", "node", "other_end"]].to_numpy().tolist()
    return {tuple(cell for cell in row if cell is not None) for row in rows}


def grid(seed):
    """A small graph with a source, and a certain attack on nine of its parts."""
    rng = np.random.default_rng(seed)
    graph = nx.connected_watts_strogatz_graph(14, 2 + 2 * (seed % 2), 0.4, seed=seed)
    network = tc.Network(graph, connected=[0], demand=rng.integers(1, 20, 14).astype(float))
    nodes = [("A", int(node)) for node in rng.choice(14, 5, replace=False)]
    edges = [("A", *edge) for edge in rng.choice(list(graph.edges), 4, replace=False).tolist()]
    return network, nodes + edges


def test_parts_that_gain_nothing_alone_are_found():
    chain = [("water", "pump"), ("power", "plant", "feeder"), ("power", "plant")]
    damage = tc.Damage([*chain, ("water", 2), ("water", 5), ("water", 4), ("power", "shed")])
    for part in chain:
        assert tc.simulate(town([part]), damage).served == 0
    plan = tc.protect(town(), damage, count=3, measure="served", rng=1)
    assert keys(plan.added) == set(chain)
    assert plan.after == tc.simulate(town(plan.added), damage).served == 0.5
    assert plan.added["gain"].tolist() == [0.5] * 3


@pytest.mark.parametrize("seed", range(6))
def test_the_plan_is_the_best_of_every_set(seed):
    network, parts = grid(seed)
    prices = dict(zip(parts, np.random.default_rng(seed).integers(1, 5, 9).tolist(), strict=True))
    served = {
        chosen: tc.simulate(network, tc.Damage([p for p in parts if p not in chosen])).served
        for size in range(7)
        for chosen in itertools.combinations(parts, size)
        if size == 3 or sum(map(prices.get, chosen)) <= 6
    }
    options = {"measure": "served", "effort": 2000, "rng": seed}
    by_count = tc.protect(network, tc.Damage(parts), count=3, **options)
    assert by_count.after == pytest.approx(max(v for c, v in served.items() if len(c) == 3))

    table = pd.DataFrame([(*part, None)[1:3] for part in parts], columns=["node", "other_end"])
    table["Price"] = list(prices.values())
    plan = tc.protect(
        network, tc.Damage(parts), budget=6, cost="price", candidates=table, **options
    )
    affordable = [v for c, v in served.items() if sum(map(prices.get, c)) <= 6]
    assert plan.after == pytest.approx(max(affordable))
    assert plan.added["cost"].sum() <= 6


def test_against_several_cases_the_plan_is_the_best_of_every_pair():
    cases = {
        "storm": (0.5, [("water", "pump", None), ("power", "feeder", None)]),
        "frost": (0.3, [("water", 0, None), ("water", 3, 4)]),
        "digger": (0.1, [("water", "pump", 3)]),
    }
    rows = [(name, p, *part) for name, (p, parts) in cases.items() for part in parts]
    table = pd.DataFrame(rows, columns=["case", "p", "network", "node", "other_end"], dtype=object)

    def expected(protected):
        system = town(list(protected))
        losses = (p * (1 - tc.simulate(system, tc.Damage(d)).served) for p, d in cases.values())
        return 1 - sum(losses)

    best = max(map(expected, itertools.combinations(keys(table), 2)))
    damage = tc.Damage(table, case="case", probability="p")
    plan = tc.protect(town(), damage, count=2, measure="served", effort=2000, rng=1)
    assert expected(keys(plan.added)) == pytest.approx(best)
    assert plan.after_interval[0] <= best <= plan.after_interval[1]


def test_a_backup_frees_a_node_from_its_supporters():
    outage = tc.NodeAttack(["plant"], on="power")
    plan = tc.protect(town(), outage, count=1, against="dependency", measure="served", rng=1)
    assert keys(plan.added) == {("water", "pump")}
    by_hand = tc.simulate(town(backups=[("water", "pump")]), outage).served
    assert plan.after == by_hand == tc.simulate(plan.system, outage).served == pytest.approx(5 / 6)


def test_a_backup_frees_only_one_end_of_a_link():
    path = tc.Network(tc.lattice(4), connected=[0])
    system = tc.System({"A": path, "B": path}, dependencies="links")
    attack = tc.NodeAttack([1], on="A")
    plan = tc.protect(system, attack, count=2, against="dependency", rng=1)
    assert keys(plan.added) == {("B", 1), ("B", 2)}
    assert tc.simulate(plan.system, attack).surviving_fraction == plan.after == 0.5
    assert tc.simulate(plan.system, tc.NodeAttack([1], on="B")).surviving_fraction == 0.25


def test_the_hub_is_immunised_against_a_random_rule():
    star = tc.Network(nx.star_graph(8), rules=[tc.Contagion(0.7)])
    plan = tc.protect(star, tc.NodeAttack([0, 1]), count=1, effort=600, rng=1)
    assert plan.added["node"].tolist() == [0]


@pytest.mark.parametrize(
    "options",
    [
        {"attack": tc.RandomAttack(), "sizes": [0.1, 0.2], "measure": "largest_component"},
        {"attack": [tc.RandomAttack(count=1), tc.RandomAttack(count=1, step=2)]},
        {"attack": tc.RandomAttack(count=2), "measure": "failed"},
    ],
)
def test_the_source_is_protected_from_any_kind_of_attack(options):
    star = tc.Network(nx.star_graph(9), connected=[0])
    plan = tc.protect(star, count=1, effort=1000, rng=1, **options)
    assert plan.added["node"].tolist() == [0]
    assert plan.gain > 0


def test_costs_come_from_attributes_and_earlier_protection_stays():
    graph = nx.path_graph(5)
    nx.set_node_attributes(graph, {0: 1, 1: 1, 2: 3, 3: 9, 4: 1}, "euros")
    nx.set_edge_attributes(graph, 2, "euros")
    system = tc.System({"A": tc.Network(graph, connected=[0])}, protected=[1])
    damage = tc.Damage([("A", 1), ("A", 2), ("A", 3), ("A", 1, 2)])
    plan = tc.protect(system, damage, budget=5, cost="euros", rng=1)
    assert keys(plan.added) == {("A", 2), ("A", 1, 2)}
    assert tc.simulate(plan.system, damage).surviving_fraction == plan.after == 0.6
    assert "2 parts to protect, at a cost of 5" in repr(plan)


def test_one_seed_gives_one_plan_within_the_effort():
    calls = []

    def served(result):
        calls.append(1)
        return result.served

    options = {"count": 2, "on": "water", "measure": served, "effort": 500, "rng": 4}
    plan = tc.protect(town(), tc.Hazard(0.2), workers=1, **options)
    assert len(calls) <= 500
    assert set(plan.added["network"]) == {"water"}
    with ThreadPoolExecutor(2) as executor:
        again = tc.protect(town(), tc.Hazard(0.2), executor=executor, **options)
    assert (again.after, keys(again.added)) == (plan.after, keys(plan.added))


def test_the_least_effort_still_gives_a_plan():
    plan = tc.protect(town(), tc.Hazard(0.9), count=2, effort=1, rng=1)
    assert len(plan.added) == 2
    assert any("Skipped" in note for note in plan.notes)


def test_a_plan_is_shorter_if_the_attack_takes_too_few():
    plan = tc.protect(town(), tc.NodeAttack([1], on="water"), count=3, rng=1)
    assert len(plan.added) == 1
    assert any("No other part" in note for note in plan.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give count="),
        ({"count": 1, "budget": 1}, "not both"),
        ({"budget": 1, "cost": 2}, "cheapest candidate costs 2"),
        ({"budget": 1, "cost": "euros"}, "euros"),
        ({"count": 2, "candidates": [("water", 1)]}, "more than the 1 candidate"),
        ({"count": 1, "candidates": [("water", 77)]}, "77"),
        ({"count": 1, "on": "power"}, "nothing to protect"),
        ({"count": 1, "on": "power", "against": "dependency"}, "no candidate has"),
        ({"count": 1, "against": "flood"}, "dependency"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        tc.protect(town(), tc.NodeAttack([1], on="water"), rng=1, **options)


def test_reinforce_points_here_if_it_has_no_capacity_to_add():
    with pytest.raises(ValueError, match="protect"):
        tc.reinforce(town(), tc.Hazard(0.1), budget=1)


def test_a_plan_is_drawn_as_a_map_and_a_ranking():
    damage = tc.Damage([("water", "pump"), ("power", "plant", "feeder"), ("water", 2)])
    plan = tc.protect(town(), damage, count=3, measure="served", rng=1)
    bars = tc.plot.ranking(plan).patches
    assert [bar.get_width() for bar in bars] == pytest.approx([1, 1, 1 / 6])
    texts = tc.plot.network_map(plan).figure.findobj(Text)
    assert "Gain from protection" in [text.get_text() for text in texts]


def test_a_scenario_protects_parts_and_searches_for_more(tmp_path, capsys):
    (tmp_path / "pipes.csv").write_text("source,target\n0,1\n1,2\n2,3\n3,4\n", encoding="utf-8")
    (tmp_path / "offers.csv").write_text(
        "node,other_end,euros\n2,,3\n1,2,2\n4,,1\n", encoding="utf-8"
    )
    (tmp_path / "flood.toml").write_text(
        """
        version = 1
        seed = 1
        protected = [["water", 1]]

        [networks.water]
        graph = { type = "file", path = "pipes.csv" }
        connected = [0]

        [[attacks]]
        type = "damage"
        parts = [["water", 1], ["water", 2], ["water", 1, 2], ["water", 4]]

        [experiment]
        type = "protect"
        budget = 5
        cost = "euros"
        candidates = "offers.csv"
        """,
        encoding="utf-8",
    )
    out = tmp_path / "out"
    assert main(["run", str(tmp_path / "flood.toml"), "--out", str(out)]) == 0
    assert "What to protect" in capsys.readouterr().out
    assert sorted(pd.read_csv(out / "added.csv")["name"]) == ["1–2", "2"]
    assert pd.read_csv(out / "summary.csv")["after"].tolist() == [0.8]
    assert (out / "added.png").exists()


@pytest.mark.parametrize(("count", "listed"), [(10, 10), (22, 20)])
def test_a_printed_plan_lists_up_to_twenty_parts(count, listed):
    ring = nx.cycle_graph([f"stop{number}" for number in range(30)])
    network = tc.Network(ring, connected=True)
    plan = tc.protect(network, tc.Hazard(0.3), count=count, effort=2000, rng=1)
    assert len(plan.added) == count
    assert sum("stop" in line for line in repr(plan).splitlines()) == listed
    assert ("2 more in .added" in repr(plan)) == (count > listed)
