import networkx as nx
import numpy as np
import pytest

import topocascade as tc
from topocascade.graphs.convert import as_topology
from topocascade.graphs.edges import edge_weights
from topocascade.graphs.geometry import is_geographic


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"node_attributes": {"riders": [1, 2]}}, "'riders' has 2 values for 3 nodes"),
        ({"edge_attributes": {"weight": [1, 2, 3]}}, "'weight' has 3 values for 2 edges"),
        ({"node_attributes": {"name": "abc"}}, "has a str for values"),
        ({"node_attributes": {"riders": {"a": 1, "b": 2, "c": 3}}}, "has a dict for values"),
        ({"edge_attributes": {"weight": 1}}, "has a int for values"),
        ({"coordinates": np.zeros((2, 3))}, r"shape \(2, 3\)"),
        ({"coordinates": [[0, 0], [1], [2, 2]]}, "not an array of numbers"),
        ({"targets": [1]}, r"targets has shape \(1,\), for 2 edges"),
        ({"targets": [1, 3]}, r"targets\[1\] is 3"),
        ({"sources": [-1, 1]}, r"sources\[0\] is -1"),
        ({"sources": [0.5, 1]}, r"sources\[0\] is 0.5"),
        ({"sources": [np.nan, 1]}, r"sources\[0\] is nan"),
        ({"sources": np.array([0, 2**32])}, r"sources\[1\] is 4294967296"),
        ({"sources": [7, 1], "targets": [7, 2]}, r"sources\[0\] is 7"),
        ({"sources": ["a", "b"]}, "such as 'a'. Give positions"),
    ],
)
def test_from_edges_refuses_parts_that_do_not_fit(change, message):
    parts = {"labels": "abc", "sources": [0, 1], "targets": [1, 2]}
    with pytest.raises((TypeError, ValueError), match=message):
        tc.Topology.from_edges(**parts | change)


def test_from_edges_takes_no_edges_and_whole_floats():
    assert tc.Topology.from_edges("abc", [], []).n_edges == 0
    assert tc.Topology.from_edges("abc", [0.0], [2.0]).edges().tolist() == [[0, 2]]


def test_igraph_gets_both_kinds_of_name():
    attributes = {"name": ["Mill"], "display_name": ["The Mill"]}
    node = tc.Topology.from_edges("a", [], [], node_attributes=attributes).to_igraph().vs[0]
    assert node.attributes() == {"name": "a", "display_name": "The Mill", "display_name_": "Mill"}


@pytest.mark.parametrize(
    ("names", "points", "expected"),
    [
        (("lon", "lat"), [(0.1, 0.2), (0.3, 0.4)], True),
        (("x", "y"), [(-0.12, 51.5), (0.02, 51.4)], True),
        (("x", "y"), [(-122.4, 37.8), (-71.1, 42.4)], True),
        (("x", "y"), [(0.1, 0.2), (0.9, 0.7)], False),
        (("x", "y"), [(1.5, 2.5), (80.5, 70.5)], False),
        (("x", "y"), [(20, 30), (21, 31)], False),
        (("lon", "lat"), [(530_000.5, 180_000.5), (531_000.5, 181_000.5)], False),
    ],
)
def test_degrees_are_told_from_a_plane(names, points, expected):
    graph = nx.Graph()
    graph.add_nodes_from((i, dict(zip(names, p, strict=True))) for i, p in enumerate(points))
    assert is_geographic(as_topology(graph)) is expected


def test_weights_may_be_numpy_numbers_among_other_objects():
    weights = {"weight": np.array([np.int64(2), 1.5, np.float32(3)], dtype=object)}
    path = tc.Topology.from_edges(range(4), np.arange(3), np.arange(1, 4), edge_attributes=weights)
    assert edge_weights("A", path).tolist() == [2, 1.5, 3]
