"""Recalculated rankings and edge scores, against loops over networkx and igraph."""

import networkx as nx
import numpy as np
import pytest

import topocascade as tc
from topocascade.graphs import rankings
from topocascade.graphs.rankings import edge_scores, recalculated_order, recalculation_cost


def topology_of(graph):
    ends = np.array(graph.edges, dtype=int).reshape(-1, 2)
    return tc.Topology.from_edges(range(len(graph)), *ends.T, directed=graph.is_directed())


GRAPHS = {
    "karate": nx.karate_club_graph(),
    "pieces": nx.gnm_random_graph(40, 42, seed=1),
    "grid": nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 5)),
    "directed": nx.gnm_random_graph(25, 70, seed=2, directed=True),
    "hubs": nx.barabasi_albert_graph(30, 2, seed=4),
    "no edges": nx.empty_graph(3),
}
SCORES = {
    ("nodes", "degree"): lambda graph: dict(graph.degree),
    ("nodes", "betweenness"): lambda graph: nx.betweenness_centrality(graph, normalized=False),
    ("nodes", "pagerank"): lambda graph: nx.pagerank(graph, weight=None, tol=1e-15, max_iter=999),
    ("edges", "degree"): lambda g: {(u, v): g.degree[u] * g.degree[v] for u, v in g.edges},
    ("edges", "betweenness"): lambda graph: nx.edge_betweenness_centrality(graph, normalized=False),
}


def plain_order(topology, by, of):
    graph = topology.to_networkx()
    parts = list(graph) if of == "nodes" else list(map(tuple, topology.edges().tolist()))
    order = []
    for _ in parts:
        scores = SCORES[of, by](graph)
        highest = max(scores.values())
        order.append(min(parts.index(p) for p in scores if scores[p] >= highest * (1 - 1e-9)))
        (graph.remove_nodes_from if of == "nodes" else graph.remove_edges_from)([parts[order[-1]]])
    return order


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize(("of", "by"), SCORES)
def test_recalculated_order_is_that_of_a_loop_over_networkx(name, of, by):
    topology = topology_of(GRAPHS[name])
    expected = plain_order(topology, by, of)
    assert recalculated_order(topology, by, of).tolist() == expected
    for count in (0, 2, len(expected) - 1, 999):
        assert recalculated_order(topology, by, of, max(count, 0)).tolist() == expected[:count]


@pytest.mark.parametrize(("of", "by"), SCORES)
def test_a_complete_graph_needs_no_stored_edges(of, by):
    order = recalculated_order(tc.complete(5), by, of)
    assert order.tolist() == plain_order(topology_of(nx.complete_graph(5)), by, of)


def test_recalculated_degree_goes_on_where_its_kernel_paused():
    topology = tc.System({"A": tc.Network(tc.lattice((800, 800)), load=1, capacity=1)})
    topology = topology.sample(rng=0).networks["A"].topology
    order = recalculated_order(topology, "degree")
    assert topology.n_nodes + topology.n_edges > rankings._STEPS_AT_ONCE
    turn = np.argsort(order)
    assert np.array_equal(order[turn], np.arange(topology.n_nodes))
    degree_when_taken = np.bincount(turn[topology.edges()].min(axis=1), minlength=len(order))
    assert degree_when_taken[0] == 4
    assert (np.diff(degree_when_taken) <= 0).all()


@pytest.mark.parametrize("directed", [False, True])
def test_edge_scores_are_those_of_igraph(directed):
    topology = topology_of(nx.gnm_random_graph(900, 1500, seed=3, directed=directed))
    graph = topology.to_igraph()
    assert edge_scores(topology, "betweenness") == pytest.approx(graph.edge_betweenness())
    products = [graph.degree(u) * graph.degree(v) for u, v in graph.get_edgelist()]
    assert edge_scores(topology, "degree").tolist() == products


def test_the_cost_grows_with_the_count_and_the_ranking():
    topology = topology_of(nx.path_graph(1000))
    costs = [recalculation_cost(topology, by) for by in ("degree", "pagerank", "betweenness")]
    assert costs == sorted(costs)
    assert recalculation_cost(topology, "betweenness", count=10) == costs[-1] / 100


@pytest.mark.parametrize(("by", "of"), [("pagerank", "edges"), ("load", "nodes"), ([1], "nodes")])
def test_what_cannot_be_recalculated_is_refused(by, of):
    with pytest.raises(ValueError, match=f"for its {of}. Give one of 'degree', 'betweenness'"):
        recalculated_order(topology_of(GRAPHS["karate"]), by, of)


def test_more_tied_paths_than_can_be_counted_are_refused():
    diamond = (0, 1), (0, 2), (1, 3), (2, 3)  # each doubles them
    row = nx.DiGraph((i + u, i + v) for i in range(0, 3 * 1024, 3) for u, v in diamond)
    with pytest.raises(ValueError, match="too many to count"):
        recalculated_order(topology_of(row), "betweenness", count=1)


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize(("of", "by"), SCORES)
def test_an_order_goes_on_from_its_beginning(name, of, by):
    topology = topology_of(GRAPHS[name])
    whole = recalculated_order(topology, by, of)
    for done in range(0, len(whole), 4):
        assert np.array_equal(recalculated_order(topology, by, of, known=whole[:done]), whole)


@pytest.mark.parametrize("measure", ["largest_component", "efficiency"])
def test_a_sweep_recalculates_no_further_than_its_largest_size(monkeypatch, measure):
    scorings, score = [], rankings._Remains.node_betweenness
    monkeypatch.setattr(
        rankings._Remains, "node_betweenness", lambda *given: scorings.append(1) or score(*given)
    )
    graph = nx.random_regular_graph(4, 100, seed=1)
    attack = tc.TargetedAttack(by="betweenness", recalculate=True)
    tc.survival_curve(graph, attack, sizes=[0, 0.02, 0.05], measure=measure)
    assert 5 <= len(scorings) <= 7


@pytest.mark.parametrize("hubs", [1, 3])
def test_edges_at_a_hub_are_recalculated_in_a_few_steps_each(monkeypatch, hubs):
    topology = topology_of(nx.complete_bipartite_graph(hubs, 20_000))
    calls, take_edges = [], rankings._take_edges
    monkeypatch.setattr(
        rankings, "_take_edges", lambda *given: calls.append(1) or take_edges(*given)
    )
    order = recalculated_order(topology, "degree", "edges")
    assert np.array_equal(np.sort(order), np.arange(topology.n_edges))
    assert len(calls) == 1  # of a million steps, where a quadratic method needs hundreds
