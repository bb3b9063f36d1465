"""Scenarios of bare networks, compared attacks, cut edges, hazards and repair."""

import json
from pathlib import Path

import pandas as pd
import pytest

import topocascade as tc

pytestmark = pytest.mark.slow

LATTICE = '[networks.A]\ngraph = { type = "lattice", shape = [6, 6] }\n'
BARE = tc.System({"A": tc.Network(tc.lattice(6, 6))})
PIPES = """[networks.pipes]
graph = { type = "lattice", shape = [9] }
connected = [0]
demand = [0, 1, 2, 3, 4, 5, 6, 7, 8]
"""
MAIN = tc.System({"pipes": tc.Network(tc.lattice(9), connected=[0], demand=range(9))})
FLOOD = """[[attacks]]
type = "hazard"
probability = { pipes = { type = "uniform", low = 0, high = 0.4 } }
[[attacks]]
type = "hazard"
probability = 0.3
of = "edges"
"""
HAZARDS = [tc.Hazard({"pipes": tc.uniform(0, 0.4)}), tc.Hazard(0.3, of="edges")]
COMPARED = """[[attacks]]
name = "bonds"
type = "random"
of = "edges"
[[attacks]]
name = "hubs"
type = "targeted"
recalculate = true
"""
ATTACKS = {"bonds": tc.RandomAttack(of="edges"), "hubs": tc.TargetedAttack(recalculate=True)}


def experiment(kind, keys=""):
    return f'[experiment]\ntype = "{kind}"\n{keys}\n'


def written():
    return json.loads(Path("results/run.json").read_text(encoding="utf-8"))["outputs"]


def column(file, name):
    return pd.read_csv(f"results/{file}.csv")[name].tolist()


def test_attacks_with_names_are_compared(run):
    run(LATTICE + COMPARED + experiment("survival_curve", 'sizes = "all"\nmeasure = "efficiency"'))
    curve = tc.survival_curve(BARE, ATTACKS, sizes="all", measure="efficiency", rng=5)
    assert column("summary", "attack") == ["bonds", "hubs"]
    assert column("summary", "robustness") == pytest.approx(tc.robustness(curve).tolist())
    assert "efficiency.png" in written()

    keys = 'measure = "largest_component"\nparameters = { size = [0.2, 0.5] }'
    run(LATTICE + COMPARED + experiment("scan", keys))
    table = tc.scan(lambda: BARE, {"size": [0.2, 0.5]}, ATTACKS, measure="largest_component", rng=5)
    assert column("summary", "mean_largest_component") == pytest.approx([*table.largest_component])


def test_names_that_compare_nothing_are_refused(run):
    assert "compares none" in run(LATTICE + COMPARED + experiment("critical_attack"), code=1)
    partly = LATTICE + COMPARED.replace('name = "hubs"\n', "") + experiment("survival_curve")
    assert "attacks[2]: it has no name" in run(partly, code=1)


def test_cut_edges_are_written(run):
    attacks = '[[attacks]]\ntype = "edges"\nedges = [[7, 6]]\n'
    run(PIPES + attacks + experiment("cascade", "causes = true\npage = true"))
    assert (column("edges", "node"), column("edges", "other_end")) == ([6], [7])
    assert column("summary", "served") == pytest.approx([21 / 36])


def test_a_screen_by_edge_shows_its_measure(run):
    printed = run(LATTICE + experiment("contingencies", 'by = "edge"\nmeasure = "efficiency"'))
    table = tc.contingencies(BARE, by="edge", measure="efficiency")
    assert column("contingencies", "name") == table["name"].tolist()
    assert f"{table.efficiency[0]:.4f}" in printed


def test_the_worst_edges_and_a_dismantling_order(run):
    keys = 'by = "edge"\nk = 1\nmeasure = "served"'
    assert "1 edge, leaving served 0.0000" in run(PIPES + experiment("worst_attack", keys))
    assert (column("attack", "node"), column("attack", "other_end")) == ([0], [1])

    printed = run(LATTICE + experiment("dismantle", "effort = 300"))
    found = tc.dismantle(BARE, effort=300, rng=5)
    assert repr(found) in printed
    assert column("order", "node") == found.order.node.tolist()


def test_the_risk_of_a_hazard(run):
    printed = run(PIPES + FLOOD + experiment("risk", 'trials = 60\nmeasure = "served"'))
    risk = tc.risk(MAIN, HAZARDS, trials=60, measure="served", rng=5)
    assert repr(risk) in printed
    assert column("nodes", "failed") == pytest.approx(risk.nodes.failed.tolist())
    assert column("summary", "worst_5%") == pytest.approx([risk.summary["worst_5%"]])
    assert {"trials.csv", "sizes.png", "map.png"} <= set(written())


def test_a_scan_over_a_hazards_probability(run):
    hazard = '[[attacks]]\ntype = "hazard"\nprobability = "$p"\n'
    run(PIPES + hazard + experiment("scan", 'measure = "served"\nparameters = { p = [0.1, 0.3] }'))
    served = [tc.simulate(MAIN, tc.Hazard(p), rng=5).served for p in (0.1, 0.3)]
    assert column("scan", "served") == pytest.approx(served)


def test_a_schedule_is_searched_and_can_be_scored_again(run):
    keys = "crews = { pipes = 2 }\nduration = { pipes = 3 }\n"
    printed = run(PIPES + FLOOD + experiment("restore", keys))
    repair = tc.restore(MAIN, HAZARDS, crews=2, duration=3, rng=5)
    assert repair.schedule.other_end.isna().nunique() == 2
    assert repr(repair) in printed
    assert {"curve.csv", "restoration.png", "map.png"} <= set(written())

    Path("results/schedule.csv").rename("mine.csv")
    run(PIPES + FLOOD + experiment("restore", keys + 'order = "mine.csv"'))
    assert column("summary", "loss") == pytest.approx([repair.loss])


@pytest.mark.parametrize("form", ['"NAME"', '{ path = "NAME" }', '{ pipes = "NAME" }'])
def test_probabilities_durations_and_an_order_from_files(run, form):
    rows = "Node,Other end,Probability,Duration\n8,,1,3\n2,1,1,4\n"
    Path("parts.csv").write_text(rows, encoding="utf-8")
    file = form.replace("NAME", "parts.csv")
    attacks = f'[[attacks]]\ntype = "hazard"\nprobability = {file}\n'
    run(PIPES + attacks + experiment("restore", f'duration = {file}\norder = "parts.csv"'))
    assert column("schedule", "end") == [3, 7]


def test_an_order_as_a_list(run):
    attacks = '[[attacks]]\ntype = "nodes"\nnodes = [1, 8]\n'
    run(PIPES + attacks + experiment("restore", 'order = [["pipes", 8], ["pipes", "1"]]'))
    assert column("summary", "loss") == [2]
    assert column("summary", "loss_by_greedy") == pytest.approx([1 + 8 / 36])


def test_a_curve_says_whose_area_it_gives_and_keeps_a_named_measure(run):
    curve = '[experiment]\ntype = "survival_curve"\nmeasure = { giant = "largest_component" }\n'
    printed = run(f'{LATTICE}[[attacks]]\ntype = "random"\n{curve}')
    assert "robustness is the area under the curve of giant." in printed
    expected = tc.survival_curve(BARE, tc.RandomAttack(), measure="largest_component", rng=5)
    summary = pd.read_csv("results/summary.csv")
    assert summary.mean_giant[0] == pytest.approx(expected.largest_component.mean())
    assert Path("results/largest_component.png").exists()
