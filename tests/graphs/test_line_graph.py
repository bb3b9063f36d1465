import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc


def edge_set(graph):
    return {frozenset(map(frozenset, edge)) for edge in graph.edges}


def test_agrees_with_networkx():
    graph = nx.gnm_random_graph(30, 70, seed=1)
    lines = tc.line_graph(graph)
    assert lines.n_nodes == 70
    assert edge_set(lines.to_networkx()) == edge_set(nx.line_graph(graph))


def test_each_listed_edge_keeps_its_own_load():
    edges = pd.DataFrame({"source": list("aabcx"), "target": list("bbacy"), "mw": [1, 2, 3, 4, 5]})
    lines = tc.line_graph(edges)
    assert lines.labels == (("a", "b"), ("a", "b", 2), ("b", "a"), ("c", "c"), ("x", "y"))
    assert lines.edges().tolist() == [[0, 1], [0, 2], [1, 2]]
    assert lines.node_attributes["source"].tolist() == list("aabcx")
    system = tc.System({"grid": tc.Network(lines, load="mw", tolerance=1)}).sample()
    assert system.networks["grid"].load.tolist() == [1, 2, 3, 4, 5]


def test_directed_edges_that_meet_are_neighbours_both_ways():
    lines = tc.line_graph(nx.DiGraph([(0, 1), (2, 1)]))
    assert (lines.directed, lines.n_edges) == (False, 1)


def test_nodes_lie_at_the_midpoints():
    graph = nx.grid_2d_graph(1, 3)
    nx.set_node_attributes(graph, {node: node for node in graph}, "pos")
    lines = tc.line_graph(graph)
    assert lines.labels[0] == ((0, 0), (0, 1))
    np.testing.assert_array_equal(lines.coordinates, [[0, 0.5], [0, 1.5]])
    assert lines.extras["segments"].tolist() == [[[0, 0], [0, 1]], [[0, 1], [0, 2]]]
    assert lines.extras["ends"].tolist() == [[(0, 0), (0, 1)], [(0, 1), (0, 2)]]


def test_attributes_named_like_the_ends_are_kept_beside_them():
    graph = nx.Graph([("a", "b", {"source": "survey", "target": 0.9, "target_node": 7})])
    attributes = tc.line_graph(graph).node_attributes
    assert {name: values[0] for name, values in attributes.items()} == {
        "source": "survey",
        "target": 0.9,
        "target_node": 7,
        "source_node": "a",
        "target_node_node": "b",
    }


def test_complete_graph():
    lines = tc.line_graph(tc.complete(4))
    assert (lines.n_nodes, lines.n_edges) == (6, 12)


def test_graphs_with_no_line_graph():
    with pytest.raises(ValueError, match="no edges"):
        tc.line_graph(nx.empty_graph(3))
    star = pd.DataFrame({"source": 0, "target": np.arange(1, 1_000_000)})
    with pytest.raises(MemoryError, match="line graph is too large"):
        tc.line_graph(star)
