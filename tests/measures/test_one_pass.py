"""Curves in one pass equal those of one cascade for each size, bit for bit."""

import os
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc
from topocascade.attacks.named import OrderedAttack
from topocascade.running.trial import Trial

OF_EACH_GRAPH = ["largest_component", "second_component", "connected_pairs"]
MEASURES = [*OF_EACH_GRAPH, "mutual_component", "second_component_A", "largest_component_A"]
ATTACKS = {
    "nodes": tc.RandomAttack(),
    "edges": tc.RandomAttack(of="edges"),
    "one network": tc.TargetedAttack(on="B"),
    "recalculated": [tc.RandomAttack(0.1), tc.TargetedAttack(recalculate=True)],
    "named later": [tc.RandomAttack(), tc.NodeAttack([1, 2], step=2)],
    "fixed around": [tc.RandomAttack(0.1), tc.TargetedAttack(), tc.RandomAttack(0.2, step=1)],
    "two swept": [tc.RandomAttack(), tc.LocalizedAttack(on="A")],
    "both kinds": [tc.RandomAttack(), tc.RandomAttack(0.2, of="edges"), tc.Hazard(0.1, of="edges")],
    "edges twice": [tc.TargetedAttack(of="edges"), tc.RandomAttack(0.3, of="edges", on="A")],
    "one order": [
        tc.RandomAttack(0.2),
        OrderedAttack(networks=("B", "A") * 20, nodes=tuple(i // 2 for i in range(40))),
    ],
    "joint count": [tc.RandomAttack(on="A"), tc.TargetedAttack(count=7, on=["B", "A"])],
}


def assert_as_plain(system, attack, measures=MEASURES, **options):
    fast = tc.survival_curve(system, attack, measure=measures, workers=1, **options)
    by_result = {name: lambda result, name=name: result.measure(name) for name in measures}
    plain = tc.survival_curve(system, attack, measure=by_result, workers=1, **options)
    pd.testing.assert_frame_equal(fast, plain, check_exact=True)


@pytest.mark.parametrize("name", ATTACKS)
def test_every_size(name):
    directed = nx.gnm_random_graph(33, 80, seed=1, directed=True)
    system = tc.System({"A": tc.erdos_renyi(30, mean_degree=4), "B": directed})
    assert_as_plain(system, ATTACKS[name], sizes="all", trials=2, rng=1)


def test_each_attack_has_all_its_own_sizes():
    system = tc.System({"A": nx.path_graph(30), "B": nx.cycle_graph(25)})
    attacks = {name: ATTACKS[name] for name in ("nodes", "edges", "one network", "one order")}
    options = {"sizes": "all", "measure": "largest_component", "trials": 2, "rng": 1}
    curve = tc.survival_curve(system, attacks, [tc.SBD(), tc.SWO()], **options)
    assert curve.groupby("attack", sort=False)["size"].nunique().tolist() == [31, 30, 26, 41]
    for name, rows in curve.groupby("attack"):
        alone = tc.survival_curve(system, attacks[name], [tc.SBD(), tc.SWO()], **options)
        assert rows.drop(columns="attack").reset_index(drop=True).equals(alone)


def test_a_realistic_size_with_sizes_in_any_order():
    system = tc.System(dict.fromkeys("ABC", tc.erdos_renyi(20_000, mean_degree=12)))
    sizes = [0.5, 0.1, 0.1, 1, 0.7, 0.74, 0, 0.9]
    assert_as_plain(system, tc.RandomAttack(on="A"), sizes=sizes, rng=2)


def test_complete_networks_and_those_without_edges():
    system = tc.System({"A": tc.complete(10**5), "B": nx.empty_graph(4)})
    assert_as_plain(system, tc.RandomAttack(), OF_EACH_GRAPH, rng=3)


def test_it_runs_no_cascade_and_resumes_from_a_checkpoint(monkeypatch, tmp_path):
    monkeypatch.delattr(Trial, "run")
    options = {"sizes": "all", "measure": MEASURES, "checkpoint": tmp_path / "curve", "rng": 1}
    first = tc.survival_curve(nx.path_graph(9), tc.RandomAttack(), **options)
    monkeypatch.delattr(Trial, "waves")
    assert first.equals(tc.survival_curve(nx.path_graph(9), tc.RandomAttack(), **options))


@pytest.mark.slow
def test_robustness_of_the_us_grid():
    path = Path(os.environ.get("TOPOCASCADE_REAL_DATA", "")) / "us_power_grid" / "power.gml"
    if not path.exists():
        pytest.skip("it needs TOPOCASCADE_REAL_DATA")
    grid = tc.read_graph(path)
    attacks = {
        "degree": tc.TargetedAttack(by=grid.degree - np.linspace(0, 0.5, grid.n_nodes)),
        "degree again": tc.TargetedAttack(by="degree", recalculate=True),
        "betweenness": tc.TargetedAttack(by="betweenness"),
        "betweenness again": tc.TargetedAttack(by="betweenness", recalculate=True),
    }
    curve = tc.survival_curve(grid, attacks, sizes="all", measure="largest_component", rng=1)
    assert tc.robustness(curve).round(4).tolist() == [0.0634, 0.0522, 0.0656, 0.0099]
