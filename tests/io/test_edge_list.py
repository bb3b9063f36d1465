import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc

PATH = {
    "bare": "1 2\n2 3\n",
    "mixed white space": " 1\t2\n2   3 \n",
    "header": "Source , TARGET\n1,2\n2,3\n",
    "ends in another order": "km,to,from\n5,2,1\n6,3,2\n",
    "ends with a noun": "line,station_a,station_b\nx,1,2\nx,2,3\n",
    "unfamiliar header": "here,there\n1,2\n2,3\n",
    "pandas index": ",source,target\n0,1,2\n1,2,3\n",
    "title with spaces": "Roads of the region\n\nfrom to\n1 2\n2 3\n",
    "SNAP": "# Undirected graph\n# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\n1\t2\n2\t3\n",
    "KONECT": "% sym unweighted\n% 2 3 3\n1 2 1 1700000000\n2 3 1 1700000001\n",
    "size line": "2 3 3\n1 2\n2 3\n",
    "size line and weights": "% sym weighted\n3 3 2\n1 2 5\n2 3 6\n",
    "comma and space": "1, 2\n2, 3\n",
    "comma and tab": "1,\t2,\t5\n2,\t3,\t6\n",
    "space and comma": "1 ,2\n2 ,3\n",
    "pandas' floats": "source,target\n1,2.0\n2,3.0\n",
    "floats with decimal commas": "source;target\n1;2,0\n2;3,0\n",
    "NumPy's floats": "1.000e+00 2.000e+00\n2.000e+00 3.000e+00\n",
    "margin": ",,1,2\n,,2,3\n",
    "one margin": ",1,2\n,2,3\n",
    "some weights": "1 2\n2 3 0.5\n",
}


@pytest.mark.parametrize("style", PATH)
def test_styles(write, listed, style):
    graph = tc.read_graph(write(PATH[style]))
    assert (listed(graph), graph.labels, graph.directed) == ([(1, 2), (2, 3)], (1, 2, 3), False)


@pytest.mark.parametrize(
    "text",
    [
        "a b\nb c\n",
        "u v\nv w\n",
        "node1,node2\nnode2,node3\n",
        "hub 1\n1 2\n",
        "source target 5\ntarget c 1\n",
        "a,b\nb,c,1\n",
    ],
)
def test_a_first_edge_is_not_a_header(write, text):
    assert tc.read_graph(write(text)).n_edges == 2


def test_nodes_may_be_called_source_and_target(write, listed):
    graph = tc.read_graph(write("source,target\nsource,a\na,target\n"))
    assert listed(graph) == [("source", "a"), ("a", "target")]


def test_ambiguous_header(write):
    path = write("here,there\nQuay,Mill\n")
    with pytest.raises(ValueError, match=r"line 1.*header=True or header=False"):
        tc.read_graph(path)
    assert [tc.read_graph(path, header=header).n_edges for header in (True, False)] == [1, 2]


@pytest.mark.parametrize("odd", ["007", "+7", "-0", "1.50", "1e3", "NA", "True"])
def test_an_odd_id_far_down_changes_no_other(write, odd):
    graph = tc.read_graph(write("0 7\n" * 300 + f"7 {odd}\n"))
    assert graph.labels == (0, 7, odd)


@pytest.mark.parametrize("big", [2**63, 10**19 + 1, 10**25])
def test_long_ids(write, big):
    assert tc.read_graph(write(f"1 {big}\n2 {big + 1}\n")).labels == (1, 2, big, big + 1)


def test_named_ends(write, listed):
    path = write("km,here,there\n5,a,b\n6,b,c\n")
    with pytest.warns(UserWarning, match="took 'km' and 'here'"):
        tc.read_graph(path)
    for source, target in (("HERE", "there"), (1, 2)):
        graph = tc.read_graph(path, source=source, target=target, header=True)
        assert listed(graph, "km") == [("a", "b", 5), ("b", "c", 6)]


@pytest.mark.parametrize(
    "text",
    ["% asym unweighted\n1 2\n", "# Directed graph: x\n1 2\n", "Source,Target,Type\n1,2,Directed"],
)
def test_the_file_or_the_user_gives_the_direction(write, text):
    assert tc.read_graph(write(text)).directed
    assert not tc.read_graph(write(text), directed=False).directed


def test_undirected_edges_of_a_mixed_graph_run_both_ways(write, listed):
    graph = tc.read_graph(write("Source,Target,Type,Weight\n1,2,Directed,5\n2,3,Undirected,6\n"))
    assert listed(graph, "weight") == [(1, 2, 5), (2, 3, 6), (3, 2, 6)]


def test_networkx_edge_list(tmp_path, listed):
    graph = nx.Graph([("a", "b", {"weight": np.float64(2.5), "line": "x, y"}), ("b", "c")])
    nx.write_edgelist(graph, tmp_path / "edges")
    assert listed(tc.read_graph(tmp_path / "edges"), "line") == [
        ("a", "b", "x, y"),
        ("b", "c", None),
    ]
    assert tc.read_graph(tmp_path / "edges").records.attributes["weight"][0] == 2.5


def test_ids_that_look_like_comments(write):
    path = write("from,to\na,#b\n#b,c\n")
    with pytest.warns(UserWarning, match="line 3.*comment=''"):
        assert tc.read_graph(path).n_edges == 1
    assert tc.read_graph(path, comment="").labels == ("a", "#b", "c")


def test_bipartite_sides_stay_apart(write):
    with pytest.warns(UserWarning, match="bipartite"):
        graph = tc.read_graph(write("% bip unweighted\n1 1\n1 2\n"))
    assert (graph.labels, graph.n_edges) == (("left 1", "right 1", "right 2"), 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source,target\na,b\nc,\n", "line 3, column 'target': this cell needs an id"),
        ("Quay Mill\nMill Alder Park\nQuay Fen\n", "line 2.*quotes"),
        ("1:2\n2:3\n1:2\n", "separator="),
    ],
)
def test_what_is_not_an_edge_list(write, text, message):
    with pytest.raises(ValueError, match=message):
        tc.read_graph(write(text))


class TestNodes:
    @pytest.fixture
    def edges(self, write):
        return write("source,target\n007,7\n7,NA\n", "edges.csv")

    def test_attributes_join_by_id(self, write, edges):
        nodes = write("Label,Id,riders,Lat,Lon\nQuay,NA,3,50,0\nQuay,7,2,51,1\nMill,007,1,52,2\n")
        for given in (nodes, tc.read_table(nodes), tc.read_table(nodes).set_index("Id")):
            graph = tc.read_graph(edges, nodes=given)
            assert graph.labels == ("007", 7, "NA")
            assert graph.node_attributes["riders"].tolist() == [1, 2, 3]
            assert graph.coordinates.tolist() == [[2, 52], [1, 51], [0, 50]]
        with pytest.raises(ValueError, match="2 nodes have the label 'Quay'"):
            tc.read_graph(edges, nodes=nodes, label="label")

    def test_named_id_column_and_label(self, write, edges):
        nodes = write("name,code\nMill,007\nQuay,7\nFen,NA\n")
        with pytest.raises(ValueError, match=r"none of its ids.*node_id="):
            tc.read_graph(edges, nodes=nodes)
        graph = tc.read_graph(edges, nodes=nodes, node_id="code", label="name")
        assert graph.labels == ("Mill", "Quay", "Fen")

    def test_nodes_in_only_one_file(self, edges):
        nodes = pd.DataFrame({"id": ["7", "007", "Fen"], "riders": [1, 2, 3]})
        with pytest.warns(UserWarning, match="'Fen'|no row for 1 node.*'NA'") as caught:
            graph = tc.read_graph(edges, nodes=nodes)
        assert len(caught) == 2
        np.testing.assert_array_equal(graph.node_attributes["riders"], [2, 1, np.nan, 3])

    def test_repeated_id(self, write, edges):
        with pytest.raises(ValueError, match="line 4: the id 7 is also on line 2"):
            tc.read_graph(edges, nodes=write("id,riders\n7,1\nNA,2\n7,3\n"))

    def test_text_among_numbers_is_an_error_once_used(self, write, edges):
        nodes = write("id,riders\n007,1.5\n7,about 2\nNA,3\n", "nodes.csv")
        graph = tc.read_graph(edges, nodes=nodes)
        with pytest.raises(ValueError, match=r"nodes.csv, line 3, column 'riders'.*replace="):
            tc.Network(graph, load="riders", tolerance=1)
        graph = tc.read_graph(edges, nodes=nodes, replace={"about 2": 2})
        assert graph.node_attributes["riders"].tolist() == [1.5, 2, 3]

    def test_a_layout_option_is_named_as_this_file_takes_it(self, write, edges):
        with pytest.warns(UserWarning, match=r"nodes=read_table\(path, header=True\)"):
            tc.read_graph(edges, nodes=write("007,1\n7,2\nNA,3\n"))

    def test_node_id_needs_a_table(self, edges):
        with pytest.raises(ValueError, match="node_id= names a column of nodes="):
            tc.read_graph(edges, node_id="code")


@pytest.mark.parametrize("row", ["name,interaction", "shared name,interaction", "source,target"])
def test_a_known_header_alone_is_refused(write, row):
    with pytest.raises(ValueError, match="a header and no rows"):
        tc.read_graph(write(f"{row}\n"))


@pytest.mark.parametrize("row", ["id,name", "gene,partner,score", "Paris,Lyon"])
def test_one_row_of_words_may_be_a_header(write, row):
    path = write(f"{row}\n")
    with pytest.warns(UserWarning, match="its only row.*header=False"):
        tc.read_graph(path)
    assert tc.read_graph(path, header=False).labels == tuple(row.split(",")[:2])
