"""A table is an edge list only if nothing in it says otherwise."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc

ORDINARY = {
    "path": nx.path_graph,
    "ring": nx.cycle_graph,
    "complete": lambda n: nx.complete_graph(min(n, 6)),
    "random": lambda n: nx.gnm_random_graph(n, 2 * n, seed=1),
    "child and parent": lambda n: nx.DiGraph((i, (i - 1) // 2) for i in range(1, n)),
    "bipartite": lambda n: nx.DiGraph((i % 7 * 3 + i % 5, 100 + i % 11) for i in range(n)),
}


@pytest.mark.parametrize("n", [4, 12, 60])
@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_edge_lists_raise_no_doubt(write, listed, kind, n):
    rng = np.random.default_rng(1)
    edges = list(ORDINARY[kind](n).edges)
    for extra in ("", " 1", " {whole}", " {fraction}", " {whole} {fraction}"):
        rows = (
            f"{u} {v}" + extra.format(whole=rng.integers(1, 10), fraction=rng.random())
            for u, v in edges
        )
        assert listed(tc.read_graph(write("\n".join(rows)))) == edges


def roads(n_nodes, first_node):
    edges = nx.connected_watts_strogatz_graph(n_nodes, 4, 0.3, seed=1).edges
    return [(u + first_node, v + first_node) for u, v in edges]


@pytest.mark.parametrize("edges", [roads(6, 100), roads(6, 0), roads(100, 0), roads(100, 5)])
def test_an_edges_id_is_not_an_end(write, listed, edges):
    rows = "".join(f"{i} {u} {v} 2.5\n" for i, (u, v) in enumerate(edges))
    with pytest.raises(ValueError, match="source=1 and target=2 if so"):
        tc.read_graph(write(rows))
    assert listed(tc.read_graph(write(rows), source=1, target=2)) == edges
    with pytest.warns(UserWarning, match="took 'van' and 'naar'"):
        assert listed(tc.read_graph(write("nr van naar km\n" + rows))) == edges


@pytest.mark.parametrize("before", [["lijn"], ["lijn", "soort"]])
def test_ends_with_unknown_names_are_found_by_their_cells(write, listed, before):
    edges = [("Dam", "Spui"), ("Spui", "Munt"), ("Munt", "Waag"), ("Spui", "Kade")]
    rows = [[*before, "van", "naar"]]
    rows += [[*(f"{name} {i // 3}" for name in before), *edge] for i, edge in enumerate(edges)]
    with pytest.warns(UserWarning, match="took 'van' and 'naar'"):
        assert listed(tc.read_graph(write("\n".join(map(",".join, rows))), header=True)) == edges


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a -> b\nb -> c\n", "source=0 and target=2"),
        ("a pp b\nb pd c\nc pp d\nd pp a\n", "source=0 and target=2"),
        ("1: 2\n1: 3\n2: 3\n", "line 1, column '0': '1:' does not look like one whole id"),
        ("(1, 2)\n(1, 3)\n", r"'\(1' does not look like one whole id"),
        ('1,"2 3"\n2,"3 4 5"\n', "'2 3' does not look like one whole id"),
        ("0 1 0 0 1\n1 0 1 0 0\n0 0 0 1 0\n", "looks like a matrix, with 3 rows of 5"),
        (",a,b,c,d\na,0,1,0,2\nb,1,0,3,0\nc,0,3,0,1\n", "looks like a matrix"),
        ("Stop,a,b,c\na,0,1.5,7\nb,1.5,0,2\nsea,7,2,0\n", "looks like a matrix"),
        ("a,b,c,Stop\n0,1.5,7,a\n1.5,0,2,b\n7,2,0,c\n", "looks like a matrix"),
        ("?,1,0,0,1\n1,0,1,0,0\n0,1,0,1,0\n0,0,1,0,1\n1,0,0,1,0\n", "looks like a matrix"),
        ("7 1 8 1\n8 1 9 1\n7 2 9 2\n9 2 5 2\n8 1 5 2\n", "node, layer, node, layer"),
        ("1 7 1 8\n1 8 1 9\n2 7 2 9\n2 9 2 5\n1 8 2 5\n", "layer, node, layer, node"),
    ],
)
def test_other_tables_are_refused(write, text, message):
    with pytest.raises(ValueError, match=message):
        tc.read_graph(write(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to\nQuay,Mill\nFen,QUAY\n", "line 3: 'Quay' and 'QUAY' are two nodes"),
        ("from,to\nMill Lane,Quay\nMill  Lane,Fen\n", "are two nodes"),
        ("from,to\nQuay,Mill\nFen,Ｑｕａｙ.\n", "are two nodes"),
        ("from,to\n1,2.5\n1.0,2\n", "1 and '1.0' are two nodes"),
        ("2 3\n1 3 4 5\n1 2 5\n2 5\n2 3 4\n", "rows differ in length.*format='adjlist'"),
        ("\n".join(f"{i} {i + 1} {i + 9} 7 8" for i in range(5)), "as many rows as columns"),
    ],
)
def test_a_doubt_is_named_and_format_settles_it(write, text, message):
    with pytest.warns(UserWarning, match=message):
        doubted = tc.read_graph(write(text))
    assert tc.read_graph(write(text), format="edgelist").labels == doubted.labels


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("7 1 8 1\n8 1 9 1\n7 2 9 2\n9 2 5 2\n", {"source": 0, "target": 2, "layer": 1}),
        ("from,layer1,to,layer2\n7,1,8,1\n8,1,9,1\n7,2,9,2\n9,2,5,2\n", {"layer": "layer1"}),
    ],
)
def test_an_edge_between_layers_is_not_folded_into_one(write, text, ends):
    assert [layer.n_edges for layer in tc.read_layers(write(text), **ends).values()] == [2, 2]
    between = "8,1,5,2" if "," in text else "8 1 5 2"
    with pytest.raises(ValueError, match=rf"line {len(text.splitlines()) + 1}: .*join two layers"):
        tc.read_layers(write(text + between), **ends)


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_tuples_as_networkx_writes_them(tmp_path, delimiter):
    grid = nx.grid_2d_graph(2, 2)
    nx.write_edgelist(grid, tmp_path / "edges", delimiter=delimiter)
    graph = tc.read_graph(tmp_path / "edges")
    assert (set(graph.labels), graph.n_edges) == (set(map(str, grid)), 4)


def test_whole_numbers_written_as_floats_join_across_files(write, tmp_path):
    nodes = pd.DataFrame({"id": [1.0, 2.0, 100000.0], "riders": [4, 5, 6]})
    nodes.to_csv(tmp_path / "nodes.csv", index=False)
    nx.write_graphml(nx.path_graph(nodes["id"]), tmp_path / "graph")
    for path in (write("from,to\n1,2.0\n2,1e+05\n"), tmp_path / "graph"):
        graph = tc.read_graph(path, nodes=tmp_path / "nodes.csv")
        assert graph.labels == (1, 2, 100000)
        assert graph.node_attributes["riders"].tolist() == [4, 5, 6]


def test_edges_that_pandas_numbers_on_top_and_at_the_side(tmp_path, listed):
    edges = [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4)]
    pd.DataFrame([(*edge, 5) for edge in edges]).to_csv(tmp_path / "edges.csv")
    with pytest.warns(UserWarning, match="took '0' and '1'"):
        assert listed(tc.read_graph(tmp_path / "edges.csv")) == edges


def test_ids_may_be_in_braces(write):
    assert tc.read_graph(write("from,to\n{6F96-19FF},{8B86-D011}\n")).n_nodes == 2


def test_ids_with_a_decimal_part_stay_text(write):
    assert tc.read_graph(write("from,to\n1.0,2.0\n1.1,1.0\n")).labels == ("1.0", "2.0", "1.1")


def test_a_row_that_starts_with_function_is_not_matpower(write):
    path = write("function a,b,x=1\nb,c,x=2\n")
    assert tc.read_graph(path).labels == ("function a", "b", "c")


def test_format_must_be_known(write):
    with pytest.raises(ValueError, match="Did you mean 'adjlist'"):
        tc.read_graph(write("1 2\n"), format="adjlst")


@pytest.mark.parametrize("first_id", [1, 1001])
@pytest.mark.parametrize("tree", [nx.balanced_tree(3, 4), nx.barabasi_albert_graph(300, 1, seed=1)])
def test_an_id_before_the_ends_of_a_tree_with_many_leaves(write, listed, tree, first_id):
    edges = [(u + 1, v + 1) for u, v in tree.edges]
    path = write("".join(f"{i} {u} {v} 70\n" for i, (u, v) in enumerate(edges, first_id)))
    with pytest.raises(ValueError, match="source=1 and target=2 if so"):
        tc.read_graph(path)
    assert listed(tc.read_graph(path, source=1, target=2)) == edges


SMALL_TREE = [(0, 1), (0, 2), (1, 3), (1, 4), (2, 5), (0, 6)]
BIPARTITE = [(u, 100 + (u + step) % 8) for u in range(8) for step in (0, 3)]
NAMED = [(f"a{u}", f"b{v}") for u, v in BIPARTITE]


@pytest.mark.parametrize("first_id", [0, 50])
@pytest.mark.parametrize("edges", [SMALL_TREE, BIPARTITE, NAMED], ids=["tree", "sides", "names"])
def test_an_id_before_ends_that_share_few_labels_is_never_silent(write, listed, edges, first_id):
    rows = [(i, u, v) for i, (u, v) in enumerate(edges, first_id)]
    path = write("".join(f"{i} {u} {v}\n" for i, u, v in rows))
    with pytest.raises((ValueError, UserWarning), match="source=0 and target=1"):
        tc.read_graph(path)
    assert listed(tc.read_graph(path, source=1, target=2)) == edges
    with pytest.warns(UserWarning, match="first two columns"):
        tc.Network(pd.DataFrame(rows), load=1, tolerance=1)


def test_a_layer_before_edges_that_start_at_hubs(write, listed):
    edges = [(1 + leaf % 3, leaf) for leaf in range(4, 40)]
    path = write("".join(f"{1 + v // 20} {u} {v} 1\n" for u, v in edges))
    with pytest.warns(UserWarning, match="layer, node, node"):
        assert listed(tc.read_graph(path)) == edges


@pytest.mark.parametrize("values", [("", "2", "3"), ("{}", "{'km': 2}", "{'km': 3}")])
def test_values_beside_a_hub_are_no_end(write, values):
    text = "".join(f"hub,{leaf},{value}\n" for leaf, value in zip("abc", values, strict=True))
    assert tc.read_graph(write(text), header=False).labels == ("hub", "a", "b", "c")


def test_edges_that_recur_in_time_have_no_layer(write, listed):
    edges = [(1, 2), (2, 3), (1, 3), (3, 4)] * 10
    path = write("".join(f"{u} {v} {time}\n" for time, (u, v) in enumerate(edges, 5)))
    assert listed(tc.read_graph(path)) == edges


@pytest.mark.parametrize("counts", ["7 6\n", "7 6\n\n", "6 7\n", "9,6\n"])
def test_counts_above_a_tree(write, listed, counts):
    mark = "," if "," in counts else " "
    path = write(counts + "".join(f"{u}{mark}{v}\n" for u, v in SMALL_TREE))
    with pytest.warns(UserWarning, match="[79] nodes and 6 edges follow.*skip_lines=1"):
        tc.read_graph(path)
    assert listed(tc.read_graph(path, skip_lines=1)) == SMALL_TREE


def test_three_counts_above_weighted_edges(write):
    with pytest.warns(UserWarning, match="7 nodes and 6 edges follow"):
        tc.read_graph(write("7 7 6\n" + "".join(f"{u} {v} 2.5\n" for u, v in SMALL_TREE)))


def test_a_blank_row_hides_no_sign(write):
    rows = [f"{i} {u} {v}\n" for i, (u, v) in enumerate(roads(20, 0))]
    with pytest.raises(ValueError, match="source=1 and target=2 if so"):
        tc.read_graph(write("".join([*rows[:5], "\n", *rows[5:]])))


@pytest.mark.parametrize(
    "start", ["p edge 3 2", "p\tedge \t 3\t2", "c\n\n  c made up\np  col 3 2", "% x\np tw 3 2"]
)
def test_dimacs_is_named(write, start):
    with pytest.raises(ValueError, match="DIMACS"):
        tc.read_graph(write(f"{start}\ne 1 2\ne 2 3\n"))


@pytest.mark.parametrize("weight", ["", " 2.5"])
def test_a_first_row_that_counts_the_nodes_and_edges(write, listed, weight):
    edges = list(nx.petersen_graph().edges)
    path = write("10 15\n" + "".join(f"{u} {v}{weight}\n" for u, v in edges))
    with pytest.warns(UserWarning, match="10 nodes and 15 edges follow.*skip_lines=1"):
        tc.read_graph(path)
    assert listed(tc.read_graph(path, skip_lines=1)) == edges
    assert listed(tc.read_graph(path, format="edgelist"))[0] == (10, 15)
