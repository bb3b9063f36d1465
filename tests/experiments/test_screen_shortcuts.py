"""Each shortcut of a screen, against a cascade for every case."""

import dataclasses

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc
from tests.mixed_systems import SEEDS, pick
from tests.rules.grids import branch, bus, case, gen, matpower_file, random_case, read_quietly
from topocascade.experiments import contingencies as screen
from topocascade.model.draw import draw_of
from topocascade.rules import dc_screen as outages
from topocascade.rules.shortcuts import shortcut_for


def plain_table(system, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(screen, "shortcut_for", lambda *_: None)
        return tc.contingencies(system, workers=1, **options)


def check_against_cascades(system, exact=True, **options):
    assert shortcut_for(draw_of(system), options.get("by") == "edge", "served") is not None
    table, plain = tc.contingencies(system, workers=1, **options), plain_table(system, **options)
    pd.testing.assert_frame_equal(table, plain, check_exact=exact, rtol=1e-12, atol=1e-12)
    assert table.attrs == plain.attrs
    return table


@pytest.fixture
def small_batches(monkeypatch):
    """A small grid's N−1 screen has a case or two in each task, too few for a batch."""
    monkeypatch.setattr(outages, "FEWEST_IN_A_BATCH", 1)


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("seed", SEEDS)
def test_random_grids(seed):
    rng = np.random.default_rng(seed)
    limits = pick(rng, {"tolerance": 0}, {"tolerance": 1}, {"free_space": 30}, {"free_space": 999})
    flow = tc.DCFlow(reserve=pick(rng, True, False))
    system = read_quietly(random_case(seed), flow=flow, **limits)
    if len(system.names) > 1 and seed % 4 == 0:  # an area that cannot fail
        system = tc.System(dict(list(system.networks.items())[1:]), links=[])
    n = sum(network.topology.n_nodes for network in system.networks.values())
    measure = pick(rng, "surviving_fraction", "served", "failed")
    for k in range(1, min(n, 3 if n < 12 else 2) + 1):
        check_against_cascades(system, k=k, measure=measure)


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("far_demand", [0, 5])
def test_a_phase_shifter_comes_to_rest_in_a_dark_island(far_demand):
    buses = [bus(1, kind=3), bus(2, 10), bus(3, far_demand), bus(4), bus(5, kind=3), bus(6)]
    lines = [branch(1, 2), branch(1, 2), branch(2, 3), branch(3, 4), branch(3, 4, shift=5)]
    starts_dark = [branch(5, 6), branch(5, 6, shift=5)]
    for branches in (lines, lines + starts_dark):
        grid = case(buses, [gen(1, 10, 99)], branches)
        for k in (1, 2):
            check_against_cascades(read_quietly(grid, flow=tc.DCFlow(), free_space=50), k=k)


def test_a_real_grid_needs_few_cascades(monkeypatch):
    system = read_quietly(matpower_file("case300"), flow=tc.DCFlow(), free_space=300)
    cascades, run = [], outages._cascades
    monkeypatch.setattr(
        outages, "_cascades", lambda *given: cascades.extend(given[2]) or run(*given)
    )
    table = check_against_cascades(system)
    assert 0 < (table.failed > 1).sum() <= len(cascades) < len(table) / 4
    pd.testing.assert_frame_equal(tc.contingencies(system, workers=2), table, check_exact=True)


def test_a_flow_that_builds_on_ours_gets_no_shortcut():
    class Doubled(tc.DCFlow):
        def solve(self, graph, alive, previous):
            solution = super().solve(graph, alive, previous)
            return dataclasses.replace(solution, load=2 * solution.load)

    system = read_quietly(random_case(1), flow=Doubled(), tolerance=1)
    assert shortcut_for(draw_of(system), False, "served") is None


def sparse_network(rng):
    """With equal components, pendant trees and lone nodes."""
    n, seed = int(rng.integers(4, 9)), int(rng.integers(2**30))
    connected = pick(rng, False, True, True, [0], [1, 3])
    directed = isinstance(connected, bool) and pick(rng, False, True)
    graph = nx.gnm_random_graph(n, int(rng.integers(2, n + 3)), seed, directed)
    return tc.Network(graph, connected=connected, demand=pick(rng, None, None, rng.random(n)))


@pytest.mark.parametrize("seed", SEEDS)
def test_cut_nodes_and_bridges(seed):
    rng = np.random.default_rng(seed)
    system = tc.System({name: sparse_network(rng) for name in pick(rng, "A", "A", "AB")}, links=[])
    measure = pick(rng, "largest_component", "largest_component", "served", "failed")
    for by in ("node", "edge"):
        for k in (1, 2):
            check_against_cascades(system, exact=False, k=k, by=by, measure=measure)


def test_the_shortcut_lets_a_search_prove_more_than_its_effort_in_cascades():
    grid = read_quietly(matpower_file("case39"), flow=tc.DCFlow())
    pairs = plain_table(grid, k=2, measure="served")
    worst = tc.worst_attack(grid, k=2, measure="served", effort=len(pairs) // 4, rng=1)
    assert worst.proved
    assert worst.left == pairs.served[0]
