import pytest

import topocascade as tc

MULTIPLEX = "1 0 1 2\n1 1 2 1\n2 2 3 5\n"


def test_multiplex_with_its_node_and_layer_files(write, listed):
    nodes = "nodeID nodeLabel nodeLat nodeLong\n0 a 50 0\n1 b 51 1\n2 c 52 2\n3 d 53 3\n"
    layers = tc.read_layers(
        write(MULTIPLEX),
        nodes=write(nodes, "nodes.txt"),
        layer_names=write("layerID layerLabel\n1 Metro (all lines)\n2 Bus\n", "layers.txt"),
        label="nodeLabel",
    )
    assert list(layers) == ["Metro (all lines)", "Bus"]
    assert listed(layers["Metro (all lines)"], "weight") == [("a", "b", 2), ("b", "c", 1)]
    assert layers["Bus"].coordinates.tolist() == [[2, 52], [3, 53]]


def test_names_are_text(write):
    assert list(tc.read_layers(write(MULTIPLEX))) == ["1", "2"]
    assert list(tc.read_layers(write(MULTIPLEX), layer_names={1: "a", "2": "b"})) == ["a", "b"]
    with pytest.raises(ValueError, match=r"no name for the layer.*'2'"):
        tc.read_layers(write(MULTIPLEX), layer_names={1: "a"})
    with pytest.raises(ValueError, match="same name"):
        tc.read_layers(write(MULTIPLEX), layer_names={1: "a", 2: "a"})


def test_any_column_can_be_the_layer(write):
    path = write("Source,Target,Line\n7,b,1.10\n7,8,1.1\n8,9,R\n")
    layers = tc.read_layers(path, layer="line")
    assert {name: graph.labels for name, graph in layers.items()} == {
        "1.10": (7, "b"),
        "1.1": (7, 8),
        "R": (8, 9),
    }
    with pytest.raises(ValueError, match=r"layer=.*'Line'"):
        tc.read_layers(path)


def test_an_edge_attribute_can_be_the_layer(write):
    path = write("""graph [ node [ id 1 ] node [ id 2 ] node [ id 3 ]
        edge [ source 1 target 2 line "red" ] edge [ source 2 target 1 line "blue" ] ]""")
    with pytest.warns(UserWarning, match="left out 1 node"):
        assert list(tc.read_layers(path, layer="line")) == ["red", "blue"]


def test_node_rows_by_layer(write):
    edges = write("layer,from,to\nmetro,a,b\nbus,a,b\n")
    nodes = write("id,layer,riders\na,metro,1\nb,metro,2\na,bus,3\nb,bus,4\n", "nodes.csv")
    layers = tc.read_layers(edges, nodes=nodes)
    assert [g.node_attributes["riders"].tolist() for g in layers.values()] == [[1, 2], [3, 4]]


def test_nodes_in_no_layer(write):
    with pytest.warns(UserWarning, match="in no layer: 9"):
        layers = tc.read_layers(write(MULTIPLEX), nodes=write("id\n0\n1\n2\n3\n9\n", "nodes.csv"))
    assert layers["2"].labels == (2, 3)


def test_read_graph_does_not_take_layers_for_nodes(write):
    path = write("".join(f"{1 + i % 2} {i} {i + 1} 1\n" for i in range(10)))
    with pytest.warns(UserWarning, match="read_layers"):
        assert tc.read_graph(path).n_nodes == 11
    assert tc.read_graph(path, source=1, target=2).n_edges == 10


def test_edge_with_no_layer(write):
    with pytest.raises(ValueError, match="line 3, column 'layer'"):
        tc.read_layers(write("from,to,layer\na,b,x\nb,c,\n"))


def test_layers_that_differ_in_case_only(write):
    with pytest.warns(UserWarning, match="'Bus' and 'bus' are two layers"):
        assert len(tc.read_layers(write("from,to,layer\na,b,Bus\nb,c,bus\n"))) == 2
