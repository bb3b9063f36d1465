"""An edge list or a matrix means the same in a file as in a DataFrame."""

import pandas as pd
import pytest

import topocascade as tc
from topocascade.graphs.convert import as_topology


@pytest.fixture(params=["file", "frame"])
def read(request, write):
    if request.param == "file":
        return lambda text: tc.read_graph(write(text))
    return lambda text: as_topology(pd.read_csv(write(text)))


@pytest.mark.parametrize("ends", ["from_node,to_node", "node1,node2"])
def test_start_and_end_beside_nodes_are_times(read, listed, ends):
    assert listed(read(f"start,end,{ends}\n2001,2005,1,2\n2002,2009,2,3")) == [(1, 2), (2, 3)]


def test_start_and_end_beside_their_names_are_nodes(read, listed):
    assert listed(read("start,end,start_name,end_name\n1,2,Ash,Fen")) == [(1, 2)]


@pytest.mark.parametrize("name", ["All", "Summe", "Total"])
def test_the_sums_of_a_matrix_are_no_node(read, name):
    with pytest.warns(UserWarning, match="skipped"):
        graph = read(f",a,b,c,{name}\na,0,2,3,5\nb,1,0,2,3\nc,3,1,0,4\n{name},4,3,5,12")
    assert (graph.labels, graph.n_edges) == (("a", "b", "c"), 6)


def test_a_triangle_has_no_sums(read):
    assert read(",a,b,c\na,0,1,1\nb,1,0,1\nc,1,1,0").n_edges == 3


@pytest.mark.parametrize(
    ("column", "yes", "no"), [("oneway", True, False), ("OneWay", -1, 0), ("directed", 1, 0)]
)
def test_one_way_edges_are_not_made_two_way_in_silence(read, write, column, yes, no):
    text = f"from,to,{column}\n1,2,{yes}\n2,3,{no}"
    with pytest.warns(UserWarning, match=f"'{column}' marks edges as one-way"):
        assert not read(text).directed
    assert not read(f"from,to,{column}\n1,2,{no}").directed
    assert not tc.read_graph(write(text), directed=False).directed


def test_gephi_table_in_a_frame():
    with pytest.warns(UserWarning, match="'Type' marks edges as one-way"):
        as_topology(pd.DataFrame({"Source": [1], "Target": [2], "Type": "Directed"}))


def test_the_table_of_osmnx_without_geometry(listed):
    rows = [(1, 2, 0, True), (2, 3, 0, False), (3, 2, 0, False)]
    streets = pd.DataFrame(rows, columns=["u", "v", "key", "oneway"]).set_index(["u", "v", "key"])
    graph = as_topology(streets)
    assert (graph.directed, listed(graph)) == (True, [(1, 2), (2, 3), (3, 2)])
