"""`worst_attack` by the connected pairs, checked with networkx."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest

import topocascade as tc
from topocascade.search.budget import Search, Work
from topocascade.search.critical_nodes import sets_with_fewer_pairs
from topocascade.search.dynamic_components import Graph

pytestmark = pytest.mark.slow

PAIRS = {"measure": "connected_pairs", "rng": 1}


def pairs(graph, nodes=(), edges=()):
    rest = nx.restricted_view(graph, list(nodes), list(edges))
    return sum(math.comb(len(component), 2) for component in nx.connected_components(rest))


@pytest.mark.parametrize("seed", range(12))
def test_annealing_equals_trying_every_set(seed):
    graph, k = nx.gnm_random_graph(13, 12 + 2 * seed, seed), 1 + seed % 4
    graph.add_edge(5, 5)
    work = Work(1e6, lambda visits: None, np.random.default_rng(seed))
    found = list(sets_with_fewer_pairs(Graph.of(13, np.array(graph.edges)), np.arange(k), work))
    left = [pairs(graph, nodes) for nodes in found]
    assert all(len(set(nodes)) == k for nodes in found)
    assert left == sorted(set(left), reverse=True)
    assert left[-1] == min(pairs(graph, nodes) for nodes in itertools.combinations(graph, k))


def test_a_ring_is_cut_into_equal_arcs():
    ring = nx.cycle_graph(120)
    worst = tc.worst_attack(ring, k=12, effort=500, **PAIRS)
    assert pairs(ring, worst.nodes) == 12 * math.comb(9, 2) == round(worst.left * pairs(ring))
    fewest = tc.worst_attack(ring, threshold=worst.left, effort=500, **PAIRS)
    assert (len(fewest.nodes), fewest.left) == (12, worst.left)
    cut = tc.worst_attack(ring, k=6, by="edge", effort=500, **PAIRS)
    # Edges are left to the general search, which need not find the very best.
    assert pairs(ring, edges=cut.edges) <= 1.01 * 6 * math.comb(20, 2)


def test_it_leaves_fewer_pairs_than_the_search_by_the_largest_component():
    graph = nx.gnm_random_graph(300, 450, seed=1)
    worst = tc.worst_attack(graph, k=50, effort=1000, **PAIRS)
    by_largest = tc.worst_attack(graph, k=50, effort=1000, measure="largest_component", rng=1)
    assert len(set(worst.nodes)) == 50
    assert pairs(graph, worst.nodes) < pairs(graph, by_largest.nodes)
    assert tc.worst_attack(graph, k=50, effort=1000, workers=1, **PAIRS).nodes == worst.nodes


def test_no_pair_is_left_by_a_vertex_cover():
    worst = tc.worst_attack(nx.grid_2d_graph(6, 8), effort=300, **PAIRS)
    assert (len(worst.nodes), worst.left) == (24, 0)


def test_the_nodes_are_divided_among_networks():
    rings = tc.System({"A": tc.Network(nx.cycle_graph(40)), "B": tc.Network(nx.cycle_graph(80))})
    worst = tc.worst_attack(rings, k=12, effort=500, **PAIRS)
    assert (worst.networks.count("A"), worst.networks.count("B")) == (4, 8)
    assert worst.left == pytest.approx(12 * 36 / (math.comb(40, 2) + math.comb(80, 2)))


@pytest.mark.parametrize("by", ["node", "label", "edge"])
@pytest.mark.parametrize("options", [{"k": 9}, {"threshold": 0.1}])
def test_where_failures_spread_the_cascade_judges(by, options):
    networks = {
        name: tc.Network(nx.gnm_random_graph(40, 90, seed), connected=True)
        for seed, name in enumerate("AB")
    }
    system = tc.System(networks, dependencies="links")
    worst = tc.worst_attack(system, by=by, effort=300, **options, **PAIRS)
    assert worst.left == tc.simulate(system, worst).measure("connected_pairs")
    assert len(worst.edges or worst.nodes) == 9 if "k" in options else worst.left <= 0.1


def test_an_order_is_searched_by_the_pairs_too():
    found = tc.dismantle(nx.gnm_random_graph(80, 130, seed=1), effort=600, **PAIRS)
    assert found.area < found.ranking_area


def test_ctrl_c_keeps_the_best_set_so_far(monkeypatch):
    spend = Search.spend

    def interrupt(search, cascades):
        spend(search, cascades)
        if search.spent > 4000:
            raise KeyboardInterrupt

    monkeypatch.setattr(Search, "spend", interrupt)
    graph = nx.gnm_random_graph(200, 300, seed=1)
    with pytest.warns(tc.ResultWarning, match="interrupted"):
        worst = tc.worst_attack(graph, k=30, **PAIRS)
    by_largest = tc.worst_attack(graph, k=30, effort=1000, measure="largest_component", rng=1)
    assert pairs(graph, worst.nodes) == round(worst.left * math.comb(200, 2))
    assert pairs(graph, worst.nodes) < pairs(graph, by_largest.nodes)
