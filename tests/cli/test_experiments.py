"""What the experiments print and write."""

import json
from pathlib import Path

import pandas as pd
import pytest

import topocascade as tc

pytestmark = pytest.mark.slow

GRID = '[matpower]\npath = "data/city/grid.m"\n'
DC = 'flow = { type = "DCFlow" }\n'
RING = """[networks.ring]
graph = { type = "lattice", shape = [12], periodic = true }
load = 10
"""
ATTACK = '[[attacks]]\ntype = "random"\n'
TWO = '[strategies]\none = { type = "SBD" }\ntwo = { type = "Balance" }\n'


def experiment(kind, keys=""):
    return f'[experiment]\ntype = "{kind}"\n{keys}\n'


def ring(capacity, **rules):
    network = tc.Network(tc.lattice(12, periodic=True), load=10, capacity=capacity)
    return tc.System({"ring": network}, **rules)


def written():
    return json.loads(Path("results/run.json").read_text(encoding="utf-8"))["outputs"]


def test_a_grids_worst_pairs_are_named_by_their_buses(run):
    printed = run(GRID + DC + experiment("contingencies", 'k = 2\nmeasure = "served"\ntop = 20'))
    grid = tc.read_matpower("data/city/grid.m", flow=tc.DCFlow())
    expected = tc.contingencies(grid, k=2, measure="served", top=20)
    assert pd.read_csv("results/contingencies.csv")["name"].tolist() == expected["name"].tolist()
    assert expected["name"][0] in printed
    assert "not solved again" not in printed
    assert "map.png" in written()


def test_flows_that_were_not_solved_again_are_mentioned_once(run, cli):
    strategies = '[strategies]\none = { type = "SBD" }\ntwo = { type = "SBD" }\n'
    printed = run(GRID + strategies + experiment("contingencies", "map = false"))
    assert (printed + cli.err).count("not solved again") == 1
    assert DC.strip() in printed
    assert "map.png" not in written()


def test_harmless_cases_are_never_called_the_worst(run):
    printed = run(RING + "capacity = 100\n" + experiment("contingencies"))
    assert "Nothing spreads in any of 12 cases" in printed
    assert "worst" not in printed

    loads = "load = [1, 1, 1, 4]\ncapacity = [9, 9, 3, 9]\n"
    path = f'[networks.path]\ngraph = {{ type = "lattice", shape = [4] }}\n{loads}'
    ranking = run(path + experiment("contingencies")).split("The worst cases:\n")[1].splitlines()
    assert ranking[1].split()[:3] == ["1", "3", "2"]
    assert ranking[2] == "Nothing spreads in 3 of 4 cases."


def test_ties_are_shown_as_such(run):
    printed = run(RING + "capacity = 11\n" + experiment("contingencies"))
    assert printed.count("\n=1 ") == 5
    assert "7 more of rank 1" in printed
    assert "12 of 12 cases tie for the worst" in printed


def test_the_worst_attack_is_that_of_the_library(run):
    printed = run(RING + "capacity = 16\n" + TWO + experiment("worst_attack"))
    expected = tc.worst_attack(ring(16), tc.Balance(), rng=5)
    nodes = pd.read_csv("results/attack.csv").query("strategy == 'two'")["node"]
    assert tuple(nodes) == expected.nodes
    assert "collapse under one (proved): 2 nodes" in printed


def test_a_plan_of_capacity_is_that_of_the_library(run):
    keys = "budget = 40\nsizes = { start = 0.1, stop = 0.2, count = 2 }\neffort = 100"
    printed = run(f"{RING}capacity = 12\n{ATTACK}{experiment('reinforce', keys)}")
    plan = tc.reinforce(ring(12), tc.RandomAttack(), budget=40, sizes=[0.1, 0.2], effort=100, rng=5)
    added = pd.read_csv("results/added.csv")
    assert added["node"].tolist() == plan.added["node"].tolist()
    assert added["added"].tolist() == pytest.approx(plan.added["added"].tolist())
    assert pd.read_csv("results/summary.csv")["after"][0] == pytest.approx(plan.after)
    assert f"{plan.before:.4f} before, {plan.after:.4f} after" in printed


@pytest.mark.parametrize("candidates", ['[[0, "2"], [0, 3]]', '"edges.csv"'])
def test_the_edge_that_saves_a_path_is_added(run, candidates):
    Path("edges.csv").write_text("source,target\n0,2\n0,3\n", encoding="utf-8")
    path = 'graph = { type = "lattice", shape = [5] }\nload = 10\ncapacity = [10, 15, 10, 15, 10]\n'
    attack = '[[attacks]]\ntype = "nodes"\nnodes = [0]\n'
    keys = f"count = 1\ncandidates = {candidates}\nmap = false"
    printed = run(f"[networks.path]\n{path}{attack}{experiment('add_links', keys)}")
    assert pd.read_csv("results/added.csv")[["source", "target"]].to_numpy().tolist() == [[0, 3]]
    assert "0.0000 before, 0.8000 after" in printed


def test_an_infinite_critical_size_comes_with_a_word_on_threshold(run):
    two = f'fallback = "drop"\n{RING}capacity = 99\n{RING.replace("ring", "B")}capacity = 999\n'
    system = two + ATTACK + 'on = "ring"\n'
    assert "threshold" in run(system + experiment("critical_attack"))
    assert "threshold" in run(system + experiment("coupling_map", "grid = 2"))
    scan = experiment("scan", 'measure = "critical_size"\nparameters = {}')
    assert "threshold" in run(system + scan)
    assert "sets no limit" in run(system + experiment("critical_attack", "limit = true"))
    keys = 'threshold = 0.7\ncollapse = "largest_component"'
    assert "threshold" not in run(system + experiment("critical_attack", keys))


def test_a_curve_with_further_measures_and_the_limit(run):
    keys = 'sizes = [0.1, 0.3]\nmeasure = "served"\nlimit = true'
    run(f'fallback = "drop"\n{RING}capacity = 20\n{ATTACK}{experiment("survival_curve", keys)}')
    system, attack = ring(20, fallback="drop"), tc.RandomAttack()
    expected = tc.survival_curve(system, attack, sizes=[0.1, 0.3], measure="served", rng=5)
    pd.testing.assert_frame_equal(pd.read_csv("results/survival.csv"), expected)
    summary = pd.read_csv("results/summary.csv").iloc[0]
    assert summary["limit"] == pytest.approx(tc.total_capacity_limit(system, attack, rng=5))
    assert summary["mean_served"] == pytest.approx(expected["served"].mean())
    assert {"survival.png", "served.png"} <= set(written())


def test_a_cascade_with_its_causes_a_map_and_a_page_for_each_strategy(run):
    keys = "causes = true\npage = true\nmap = true"
    run(f"{RING}capacity = 11\n{ATTACK}size = 0.1\n{TWO}{experiment('cascade', keys)}")
    causes = pd.read_csv("results/causes.csv").query("strategy == 'one'")
    expected = tc.simulate(ring(11), tc.RandomAttack(0.1), rng=5).causes
    assert causes["cause"].tolist() == expected["cause"].tolist()
    assert {"map.png", "cascade-1.html", "cascade-2.html"} <= set(written())


def test_a_record_knows_when_a_feeds_folder_has_changed(run, cli):
    feed = '[gtfs]\npath = "data/samples/feed"\nload = "departures"\ntolerance = 0.5\n'
    run(feed + experiment("contingencies", 'by = "label"\nmap = false'))
    cli("run results/run.json --out again")
    Path("data/samples/feed/calendar_dates.txt").write_text(
        "service_id,date,exception_type\n", encoding="utf-8"
    )
    assert "feed has changed" in cli("run results/run.json --out later", code=1)


def test_a_name_cannot_steer_the_terminal(run):
    printed = run(
        RING.replace("ring", '"\\u001b]0;x\\u0007"')
        + "capacity = 99\n"
        + experiment("contingencies", "map = false")
    )
    assert "\\x1b]0;x\\x07" in printed
