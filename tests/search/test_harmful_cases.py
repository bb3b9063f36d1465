"""`reinforce` against failures that can be listed or are rare, judged by plain cascades."""

import itertools
import os
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc
from topocascade.search.harmful_cases import Cure, choose_cures

pytestmark = pytest.mark.slow

ONE = tc.RandomAttack(count=1)


def weak_spots(sturdy=60):
    """Three made-up chains with a heavy first node, beside a ring in which nothing spreads.

    The second node of each lacks 4, 5 or 8, and takes 3, 4 or 6 nodes down if it fails. The others
    can take over what a neighbour carries at first, and no more.
    """
    graph, load, capacity = nx.cycle_graph(sturdy), [1] * sturdy, [9] * sturdy
    for lacking, length in (4, 3), (5, 4), (8, 6):
        nx.add_path(graph, range(len(load), len(load) + length + 1))
        load += [20, *[1] * length]
        capacity += [30, 21 - lacking, *[2] * (length - 1)]
    return tc.System({"A": tc.Network(graph, load=load, capacity=capacity)}, fallback="drop")


def failures(system, count=1):
    """The mean of `failed` over every set of so many nodes, each by a cascade of its own."""
    sets = itertools.combinations(system.networks["A"].topology.labels, count)
    return np.mean([tc.simulate(system, tc.NodeAttack(s)).measure("failed") for s in sets])


@pytest.mark.parametrize(
    ("budget", "nodes", "left"),
    [
        (4.5, {61}, 10),
        (8.5, {70}, 7),
        (9.5, {61, 65}, 6),
        (13.5, {65, 70}, 3),
        (18, {61, 65, 70}, 0),
    ],
)
def test_listed_cases_get_the_best_cures_and_exact_scores(budget, nodes, left):
    system = weak_spots()
    plan = tc.reinforce(system, ONE, budget=budget, measure="failed", effort=1000, rng=1, workers=1)
    assert set(plan.added["node"]) == nodes
    assert plan.added["added"].sum() == pytest.approx(budget)
    assert plan.before == pytest.approx(failures(system)) == pytest.approx(13 / 76)
    assert plan.after == pytest.approx(failures(plan.system)) == pytest.approx(left / 76)
    assert plan.after_interval == (plan.after, plan.after)


def test_pairs_are_listed_too_on_any_number_of_workers():
    system, pairs = weak_spots(sturdy=4), tc.RandomAttack(count=2)
    options = {"budget": 30, "measure": "failed", "effort": 1800, "rng": 1}
    plan = tc.reinforce(system, pairs, workers=1, **options)
    assert plan.after == pytest.approx(failures(plan.system, 2))
    assert plan.after < min(plan.baselines.values())
    pd.testing.assert_frame_equal(
        tc.reinforce(system, pairs, workers=2, **options).added, plan.added
    )


def test_it_holds_the_second_line_where_the_first_costs_too_much():
    # Node 1 lacks 19. Node 2 then lacks only 3, and stands before six more nodes.
    graph = nx.disjoint_union(nx.path_graph(9), nx.cycle_graph(40))
    capacity = [30, 2, 19, *[2] * 6, *[9] * 40]
    network = tc.Network(graph, load=[20, *[1] * 48], capacity=capacity)
    system = tc.System({"A": network}, fallback="drop")
    plan = tc.reinforce(system, ONE, budget=4, measure="failed", effort=600, rng=1, workers=1)
    assert plan.added["node"].tolist() == [2]
    assert tc.simulate(plan.system, tc.NodeAttack([0])).measure("failed") == 1


def test_a_rare_hazard_is_met_by_a_screen_of_single_failures():
    system = weak_spots(sturdy=200)
    plan = tc.reinforce(system, tc.Hazard(0.001), budget=18, measure="failed", effort=900, rng=1)
    assert failures(plan.system) == 0


def test_one_cure_counts_for_every_case_that_it_serves():
    shared = [[Cure(np.array([0]), np.array([amount]), 2.0)] for amount in (5.0, 4.0, 3.0)]
    alone = [[Cure(np.array([node]), np.array([2.5]), 2.5)] for node in (1, 2)]
    assert choose_cures([*alone, *shared], 5, 3).tolist() == [5, 0, 0]
    assert choose_cures([[], []], 5, 3).tolist() == [0, 0, 0]


@pytest.mark.slow
@pytest.mark.skipif(not os.environ.get("TOPOCASCADE_REAL_DATA"), reason="it needs public data")
def test_no_single_outage_spreads_in_a_reinforced_grid():
    path = Path(os.environ["TOPOCASCADE_REAL_DATA"], "matpower", "case_ACTIVSg2000.m")
    grid = tc.read_matpower(path, flow=tc.DCFlow(), areas=False)
    plan = tc.reinforce(grid, ONE, budget=100, measure="failed", rng=1)
    spreading = tc.contingencies(grid).query("failed > 1").node
    assert len(spreading) == 11
    for line in spreading:
        assert tc.simulate(plan.system, tc.NodeAttack([line])).measure("failed") == 0
    assert plan.after == 0
    assert tc.contingencies(plan.system).failed.max() == 1
