import gzip
from xml.etree import ElementTree

import igraph
import networkx as nx
import numpy as np
import pytest

import topocascade as tc


def exported(graph, capacity=9):
    system = tc.System({"A": tc.Network(graph, load=1, capacity=capacity)})
    return tc.simulate(system, tc.NodeAttack([0]))


def pair_with(node, edge=None):
    graph = nx.Graph([(0, 1, edge or {})])
    graph.nodes[0].update(node)
    return graph


def test_no_attribute_is_lost_to_one_of_ours():
    ours = ["network", "node", "initial_load", "capacity", "load", "failed_at", "survived"]
    own = {name: f"my {name}" for name in [*ours, "input_load", "kind", "source", "label"]}
    result = exported(pair_with(own, {"kind": "tunnel", "source": "survey"}))
    graph = result.to_networkx()
    node = graph.nodes["A", 0]
    assert set(own.values()) <= set(node.values())
    assert (node["load"], node["input_input_load"], node["input_load"]) == (
        1,
        "my load",
        "my input_load",
    )
    assert (node["network"], node["input_network"]) == ("A", "my network")
    edge = {"kind": "edge", "input_kind": "tunnel", "source": "survey"}
    assert graph.edges[("A", 0), ("A", 1)] == edge
    assert result.to_igraph().es[0].attributes() == edge


def test_an_attribute_x_stays_unless_the_coordinates_differ():
    for x, expected in (([1, 2], None), (["p", "q"], "p")):
        graph = tc.Topology.from_edges(
            range(2), [0], [1], node_attributes={"x": x}, coordinates=[[1, 5], [2, 5]]
        )
        node = exported(graph).to_networkx().nodes["A", 0]
        assert (node["x"], node.get("input_x")) == (1, expected)


def test_graphml_is_well_formed_whatever_the_names(tmp_path):
    own = {"a\x01": 1, "a\x02": 2, '<"&>\n': "x\r\ny\ud800]]>", "": 2**70}
    exported(pair_with(own, {"b\x00": 4})).write_graphml(tmp_path / "out.graphml")
    read = nx.read_graphml(tmp_path / "out.graphml")
    assert read.nodes["0"].items() >= {
        "a\ufffd": 1, "a\ufffd_": 2, '<"&>\n': "x\r\ny\ufffd]]>", "": str(2**70),
    }.items()  # fmt: skip
    assert read.edges["0", "1"]["b\ufffd"] == 4


def test_graphml_spells_values_as_the_format_does_and_reads_back(tmp_path):
    path = tmp_path / "out.graphml"
    result = exported(pair_with({"low": -np.inf, "unknown": np.nan}), capacity=np.inf)
    result.write_graphml(path)
    texts = {element.text for element in ElementTree.parse(path).iter()}
    assert {"Infinity", "-Infinity", "NaN", "true", "false"} <= texts
    assert not {"inf", "nan", "True", "False"} & texts
    ours = tc.read_graph(path).node_attributes
    by_igraph = igraph.Graph.Read_GraphML(str(path)).vs
    for read in (ours, by_igraph):
        assert list(read["survived"]) == [False, True]
        assert list(read["capacity"]) == [np.inf, np.inf]
    result.write_graphml(tmp_path / "out.graphml.gz")
    assert gzip.decompress((tmp_path / "out.graphml.gz").read_bytes()) == path.read_bytes()


@pytest.fixture(scope="module")
def dependent():
    """A result in which a dependency runs beside a link, and another joins nodes with no link."""
    pair = tc.Network(nx.path_graph(2), load=1, capacity=9)
    needs = [(("B", 0), ("A", 0)), (("A", 1), ("B", 0))]
    system = tc.System({"A": pair, "B": pair}, links=needs[:1], dependencies=needs)
    return tc.simulate(system, tc.NodeAttack([1], on="B"))


def test_dependencies_are_edges_of_their_own_kind(dependent, tmp_path):
    expected = [(("B", 0), ("A", 0), "dependency"), (("A", 1), ("B", 0), "dependency")]
    for u, v, kind in dependent.to_networkx(dependencies=False).edges(data="kind"):
        expected += [(u, v, kind), (v, u, kind)]
    assert len(expected) == 8

    graph = dependent.to_networkx(dependencies=True)
    assert sorted(graph.edges(data="kind")) == sorted(graph.edges(keys=True)) == sorted(expected)
    assert graph.nodes["B", 1]["failed_at"] == 0

    dependent.write_graphml(tmp_path / "out.graphml", dependencies=True)
    from_file = igraph.Graph.Read_GraphML(str(tmp_path / "out.graphml"))
    for other in (dependent.to_igraph(dependencies=True), from_file):
        labels = list(zip(other.vs["network"], other.vs["node"], strict=True))
        edges = [(labels[edge.source], labels[edge.target], edge["kind"]) for edge in other.es]
        assert other.is_directed()
        assert sorted(edges) == sorted(expected)


@pytest.mark.filterwarnings("error::topocascade.ResultWarning")
@pytest.mark.parametrize("method", ["to_networkx", "to_igraph", "write_graphml"])
def test_dropping_dependencies_warns_unless_it_was_asked_for(dependent, method, tmp_path):
    path = [tmp_path / "out.graphml"] if method == "write_graphml" else []
    with pytest.warns(tc.ResultWarning, match="2 pairs of nodes.*dependencies=True") as caught:
        getattr(dependent, method)(*path)
    assert [warning.filename for warning in caught] == [__file__]
    getattr(dependent, method)(*path, dependencies=False)
    getattr(exported(nx.path_graph(2)), method)(*path)
    getattr(exported(nx.path_graph(2)), method)(*path, dependencies=True)
    with pytest.raises(TypeError, match="True or False"):
        getattr(dependent, method)(*path, dependencies="links")
