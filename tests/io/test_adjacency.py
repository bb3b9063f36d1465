"""Adjacency matrices and adjacency lists, in files and in memory."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat

import topocascade as tc
from topocascade.graphs.convert import as_topology

NAMES = ["Quay", "Mill Lane", "Fen", "Dale", "Alder", "Weir"]
RING = nx.to_numpy_array(nx.cycle_graph(6))
MATRICES = {
    "ring": RING,
    "one way": np.roll(np.eye(6), 1, axis=1) * np.arange(1.5, 7),
    "distances": np.abs(np.subtract.outer([0, 1, 3, 7, 12, 20], [0, 1, 3, 7, 12, 20])),
    "small": RING[:3, :3],
}


def weights(graph):
    return nx.to_numpy_array(graph.to_networkx(), nodelist=list(graph.labels))


@pytest.mark.parametrize("way", [",", ";", "xlsx"])
@pytest.mark.parametrize("kind", MATRICES)
def test_names_on_top_at_the_side_both_or_neither(tmp_path, kind, way):
    matrix = MATRICES[kind]
    names = NAMES[: len(matrix)]
    frame = pd.DataFrame(matrix, names, names)
    for top, side in itertools.product([True, False], repeat=2):
        path = tmp_path / f"matrix.{'xlsx' if way == 'xlsx' else 'csv'}"
        if way == "xlsx":
            frame.to_excel(path, header=top, index=side, startrow=1, startcol=1)
        else:
            frame.to_csv(path, sep=way, decimal=",."[way == ","], header=top, index=side)
        graph = tc.read_graph(path)
        assert list(graph.labels) == (names if top or side else list(range(len(matrix))))
        assert graph.directed == (kind == "one way")
        np.testing.assert_array_equal(weights(graph), matrix)


@pytest.mark.parametrize(
    "text",
    [
        "Stop,a,b,c\na,/,4,/\nb,4,/,5\nc,/,5,/\n",
        "Made-up lengths\n\n,a,b,c\na,x,4,\nb,4,x,5\nc,,5,x\n",
        ",a,b,c\na,0,4,inf\nb,4,0,5\nc,NA,5,0\n",
        ",c,a,b\na,0,0,4\nb,5,4,0\nc,0,0,5\n",
        ",a,b,c\na,0\nb,4,0\nc,0,5,0\n",
        ",0,1,2\na,0,4,0\nb,4,0,5\nc,0,5,0\n",
        ",a,b,c\n0,0,4,0\n1,4,0,5\n2,0,5,0\n",
        '"a" "b" "c"\n"a" 0 4 0\n"b" 4 0 5\n"c" 0 5 0\n',
    ],
    ids=["slash", "title", "inf", "order", "half", "top counts", "side counts", "R"],
)
def test_matrices_as_people_write_them(write, listed, text):
    graph = tc.read_graph(write(text))
    assert (listed(graph, "weight"), graph.directed) == ([("a", "b", 4), ("b", "c", 5)], False)
    assert tc.read_graph(write(text), directed=True).n_edges == 4


def test_what_numpy_and_pandas_write_by_default(tmp_path):
    np.savetxt(tmp_path / "numpy", RING)
    pd.DataFrame(RING.astype(int)).to_csv(tmp_path / "header", index=False)
    pd.DataFrame(RING > 0).to_csv(tmp_path / "both")
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(weights(tc.read_graph(path)), RING)


@pytest.mark.parametrize(
    ("text", "message", "option"),
    [
        (",a,b,c\na,0,1,1\nb,0,0,1\nc,0,0,0\n", "one half of it is all 0", {"directed": True}),
        ("0 1 2\n3 0 4\n5 6 0\n", "read as an adjacency matrix", {"format": "matrix"}),
        ("0 1 2\n1 0 5\n2 5 0\n", "count from 1", {"header": False}),
    ],
)
def test_a_doubt_about_a_matrix_and_what_settles_it(write, text, message, option):
    with pytest.warns(UserWarning, match=message):
        doubted = tc.read_graph(write(text))
    np.testing.assert_array_equal(weights(tc.read_graph(write(text), **option)), weights(doubted))


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,Total\na,0,2,2\nb,3,0,3\nTotal,3,2,5\n",
        ",a,b,Sum\na,0,2,2\nb,3,0,3\n",
        ",a,b\na,0,2\nb,3,0\nTotal,3,2\n",
    ],
)
def test_totals_are_no_node(write, text):
    with pytest.warns(UserWarning, match="totals"):
        graph = tc.read_graph(write(text))
    assert graph.labels == ("a", "b")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",a,b\na,0,1\nb,#REF!,0\n", "line 3, column 'a': '#REF!' is not a number"),
        (";a;b\na;0;1.234\nb;1;0\n", "line 2, column 'b'.*decimal="),
        (",a,b\na,0,1\nz,1,0\n", "'z' has a row and no column"),
        ("0 1 0 0 1\n1 0 1 0 0\n", "2 rows, and the longest has 5 cells"),
    ],
)
def test_broken_matrices(write, text, message):
    with pytest.raises(ValueError, match=message):
        tc.read_graph(write(text), format="matrix")


def test_a_matrix_may_be_wider_than_a_table(write, monkeypatch):
    monkeypatch.setattr("topocascade.io.table_text.MAX_COLUMNS", 10)
    ring = nx.to_numpy_array(nx.cycle_graph(250), dtype=int)
    text = "\n".join(" ".join(map(str, row)) for row in ring)
    np.testing.assert_array_equal(weights(tc.read_graph(write(text))), ring)


def test_format_overrules_the_guess(write):
    path = write("0 1 1\n1 0 1\n1 1 0\n")
    assert tc.read_graph(path).n_nodes == 3
    assert tc.read_graph(path, format="edgelist").n_nodes == 2
    assert tc.read_graph(path, source=0, target=1).n_nodes == 2
    assert weights(tc.read_graph(write("1 2\n2 5\n"), format="matrix")).tolist() == [[0, 2], [2, 0]]


@pytest.mark.parametrize("kind", MATRICES)
def test_arrays_and_frames(kind):
    matrix = MATRICES[kind]
    names = NAMES[: len(matrix)]
    frame = pd.DataFrame(matrix, names, names)
    for given in (matrix, np.where(matrix, matrix, np.nan), pd.DataFrame(matrix)):
        np.testing.assert_array_equal(weights(as_topology(given)), matrix)
    for given in (frame, frame[names[::-1]], frame.reset_index(), frame.reset_index(drop=True)):
        graph = as_topology(given)
        assert list(graph.labels) == names
        np.testing.assert_array_equal(weights(graph), matrix)


def test_square_frames_that_list_edges():
    rows = [(1, 2, 5, 1), (2, 3, 6, 1), (3, 1, 7, 1), (3, 4, 8, 1)]
    assert as_topology(pd.DataFrame(rows).iloc[:3, :3]).labels == (1, 2, 3)
    with pytest.raises(ValueError, match=r"may be an adjacency matrix.*'source' and 'target'"):
        as_topology(pd.DataFrame(rows))
    with pytest.raises(ValueError, match=r"shape \(4, 2\).*DataFrame"):
        as_topology(np.array(rows)[:, :2])


@pytest.mark.parametrize(
    "variables",
    [{"A": RING, "xy": np.ones((6, 2)), "n": 6}, {"Problem": {"A": sparse.csc_array(RING)}}],
)
def test_matlab(tmp_path, variables):
    savemat(tmp_path / "ring.mat", variables, do_compression=True)
    graph = tc.read_graph(tmp_path / "ring.mat")
    assert graph.labels == (1, 2, 3, 4, 5, 6)
    np.testing.assert_array_equal(weights(graph), RING)


def test_matlab_with_several_matrices_or_none(tmp_path, write):
    savemat(path := tmp_path / "file.mat", {"A": RING, "W": 2 * RING})
    with pytest.raises(ValueError, match=r"'A', 'W'.*variable='A'"):
        tc.read_graph(path)
    assert weights(tc.read_graph(path, variable="W")).max() == 2
    with pytest.raises(ValueError, match=r"MATLAB file.*Save it again"):
        tc.read_graph(write(path.read_bytes()[:200]))
    savemat(path, {"xy": np.ones((6, 2))})
    with pytest.raises(ValueError, match=r"no square matrix.*xy is 6 × 2"):
        tc.read_graph(path)


HOUSE = nx.Graph(nx.house_graph().edges)


@pytest.mark.parametrize(
    "text",
    [
        "0 1 2\n1 0 3\n2 0 3 4\n3 1 2 4\n4 2 3\n",
        "0 1 2\n1 3\n2 3 4\n3 4\n4\n",
        "0: 1 2\n1: 3\n2: 3 4\n3: 4\n",
        "0: 1, 2\n1: 3\n2: 3, 4\n3: 4\n4:\n",
        "node,neighbours\n0,1,2\n1,3,\n2,3,4\n3,4,\n4,,\n",
        "A made-up house\n0 1 2 # the floor\n1 3\n2 3 4\n3 4\n4\n",
    ],
)
def test_adjacency_lists(write, text):
    assert nx.utils.graphs_equal(tc.read_graph(write(text)).to_networkx(), HOUSE)


@pytest.mark.parametrize("graph", [nx.cycle_graph(5001), nx.cycle_graph(list("abcde"))])
def test_lists_of_equal_length_show_by_naming_each_other(write, graph):
    text = "\n".join(" ".join(map(str, [node, *graph[node]])) for node in graph)
    assert nx.utils.graphs_equal(tc.read_graph(write(text)).to_networkx(), graph)


def test_lists_that_networkx_writes(tmp_path):
    graph = nx.DiGraph([("a", "b"), ("a", "c"), ("c", "a")])
    graph.add_node("alone")
    nx.write_adjlist(graph, tmp_path / "graph")
    assert nx.utils.graphs_equal(
        tc.read_graph(tmp_path / "graph", directed=True).to_networkx(), graph
    )
    nx.write_multiline_adjlist(graph, tmp_path / "graph")
    with pytest.raises(ValueError, match="multi-line adjacency list"):
        tc.read_graph(tmp_path / "graph")


@pytest.mark.parametrize("format", [None, "adjlist"])
@pytest.mark.parametrize("counts", ["5", "5 6", "5\n"])
def test_lists_under_their_counts(write, counts, format):
    path = write(f"{counts}\n0: 1 2\n1: 3\n2: 3 4\n3: 4\n4:\n")
    assert nx.utils.graphs_equal(tc.read_graph(path, format=format).to_networkx(), HOUSE)


def test_a_lone_count_could_be_a_node(write):
    path = write("5\n0 1 2\n1 3\n2 3 4\n3 4\n4\n")
    with pytest.warns(UserWarning, match="line 2: the table starts here"):
        assert nx.utils.graphs_equal(tc.read_graph(path).to_networkx(), HOUSE)
    assert tc.read_graph(path, skip_lines=0).n_nodes == 6


def test_lists_that_count_their_neighbours(write):
    text = "".join(" ".join(map(str, [u, len(HOUSE[u]), *HOUSE[u]])) + "\n" for u in HOUSE)
    with pytest.raises(UserWarning, match="may count the neighbours"):
        tc.read_graph(write(text))


@pytest.mark.parametrize("names", [["Stop A", "Stop B", "Stop C"], ["zone 1", "zone 2", "zone 3"]])
def test_a_matrix_whose_nodes_are_named_like_ends(write, names):
    graph = tc.read_graph(write(pd.DataFrame(MATRICES["small"], names, names).to_csv()))
    assert (list(graph.labels), graph.n_edges) == (names, 2)


def test_a_numbered_matrix_that_is_not_square(write):
    with pytest.raises(ValueError, match="looks like a matrix"):
        tc.read_graph(write("zone,1,2,3,4,5\n1,0,5,6,7,2\n2,5,0,2,3,9\n3,4,2,0,1,8\n"))


def test_lists_that_are_not_sure(write):
    text = "1 2 3 4\n2 5 6\n3 7\n4 8 9 10 11\n"
    with pytest.warns(UserWarning, match="format='adjlist' to confirm"):
        assert tc.read_graph(write(text)).n_edges == 10
    assert tc.read_graph(write(text), format="adjlist").n_edges == 10
    assert tc.read_graph(write(text, "tree.adjlist")).n_edges == 10


@pytest.mark.parametrize(
    "text", ["0 1 2\n1 0 3\n2 0 3 4\n3 1 2 4\n4 2 3\n", pd.DataFrame(RING, NAMES, NAMES).to_csv()]
)
def test_their_first_column_is_no_layer(write, text):
    with pytest.raises(ValueError, match="read_graph reads one layer"):
        tc.read_layers(write(text))


PATH = pd.DataFrame({"source": range(1, 9), "target": range(2, 10), "km": 5, "lanes": 2})


@pytest.mark.parametrize(
    "table",
    [
        PATH.pivot(index="source", columns="target", values="km"),
        pd.crosstab(PATH["source"], PATH["target"]),
        PATH.groupby(["source", "target"]).sum(),
        PATH.set_index("source"),
    ],
    ids=["pivot", "crosstab", "groupby", "index"],
)
def test_ends_on_the_axes_of_a_dataframe(listed, table):
    assert listed(as_topology(table)) == [(i, i + 1) for i in range(1, 9)]


def test_rows_and_columns_that_are_numbered_differently(write):
    pivot = PATH.pivot(index="source", columns="target", values="km")
    with pytest.warns(UserWarning, match="numbered differently.*format='matrix'"):
        tc.read_graph(write(pivot.to_csv()))
    with pytest.warns(UserWarning, match="numbered differently"):
        as_topology(pivot.rename_axis(index=None, columns=None))
    named_on_top = pd.DataFrame(RING, columns=range(1, len(RING) + 1))
    for graph in (as_topology(named_on_top), tc.read_graph(write(named_on_top.to_csv()))):
        assert list(graph.labels) == list(named_on_top.columns)


@pytest.mark.parametrize(
    ("table", "doubt"),
    [
        ([[101, 1, 2], [102, 2, 3], [103, 3, 4], [104, 4, 1]], "first two columns"),
        ({"source": [1, 2], "target": ["2", "3"]}, "the number 2 and the text '2'"),
    ],
)
def test_doubts_of_a_dataframe(table, doubt):
    with pytest.warns(UserWarning, match=doubt):
        as_topology(pd.DataFrame(table))


@pytest.mark.parametrize("mark", [", ", ",", "; "])
@pytest.mark.parametrize("name", [int, "n{}".format])
@pytest.mark.parametrize("shape", [nx.star_graph(3), nx.balanced_tree(4, 2)])
def test_lists_in_which_most_nodes_have_one_neighbour(write, shape, name, mark):
    graph = nx.relabel_nodes(shape, name)
    text = "".join(f"{node}: {mark.join(map(str, graph[node]))}\n" for node in graph)
    assert nx.utils.graphs_equal(tc.read_graph(write(text)).to_networkx(), graph)
