"""The reader of parts: tables, lists, and values for each part. All data are made up."""

import dataclasses
import io
import itertools

import networkx as nx
import pandas as pd
import pytest

import topocascade as tc
from topocascade.graphs.convert import as_topology
from topocascade.model.part_values import read_values
from topocascade.model.parts import Part, SystemFinder, locate_parts, part_key, read_parts


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")))


PATH = as_topology(nx.path_graph(5))
TWO = {"gas": PATH, "heat": PATH}
MAINS = table("main,ID,from,to m1,2,0,1 m2,0,1,2 m3,1,2,3 m4,7,3,2")
PIPES = {"A": as_topology(MAINS)}
LETTERS = {"A": as_topology(nx.path_graph("SABC"))}


def located(given, networks, **options):
    parts = locate_parts(read_parts("parts", given, **options), networks, **options)
    return [part_key(part, networks) for part in parts]


def valued(given, networks, **options):
    found = read_values("days", given, networks, **options)
    return {part_key(part, networks): own for part, own in found.own.items()}, found.by_network


@pytest.mark.parametrize(
    "given",
    [
        table("network,node,other_end gas,1, heat,3,2"),
        table("Other_End,NODE,Layer ,1,Gas 2,3,HEAT"),
        table("network,node,to,from gas,1,, heat,,3,2"),
        table("network,node,other_end,start,end gas,1,,0,1 heat,2,3,1,2"),
        table("network,node,other_end,network_2,node_2,other_end_2 gas,1,,heat,2,3"),
        table("network,node,other_end gas,1, heat,3,2").set_index(["network", "node"]),
        [("gas", 1), ("heat", 3, 2)],
        [["gas", "1", None], ["heat", 2.0, "3"]],
    ],
)
def test_every_form_names_the_same_parts(given):
    assert located(given, TWO) == [("gas", 1), ("heat", 2, 3)]


def test_ends_go_by_their_names():
    both_ways = {"A": as_topology(nx.DiGraph(nx.path_graph(3)))}
    assert located(table("To,From 2,1"), both_ways) == [("A", 1, 2)]


@pytest.mark.parametrize("given", [table("main m2"), table("edge_id 0"), ["m2"], [("A", "m2")]])
def test_an_edge_goes_by_its_id(given):
    assert located(given, PIPES) == [("A", 1, 2)]


def test_lines_go_by_label_ends_or_id():
    lines = {"A": tc.line_graph(MAINS)}
    for given in ([("A", (1, 0))], [("A", 1, 0)], [("A", "(0, 1)")], table("main m1"), ["m1"]):
        assert located(given, lines) == [("A", (0, 1))]


@pytest.mark.parametrize(
    ("given", "networks", "message"),
    [
        (table("node 1"), TWO, "Add a column 'network'"),
        (table("network,node gas,1 heat,9"), TWO, "Row 1 of parts: Network 'heat' has no node 9"),
        (table("network,node gas,1 ,2"), TWO, "Row 1 of parts has no 'network'"),
        (table("network,from,to gas,1,"), TWO, "Row 0 of parts has no 'to'"),
        (table("network,node gaz,1"), TWO, "Row 0 .* Did you mean 'gas'"),
        (table("Node,node 1,2"), PIPES, "column 'Node' or by 'node'"),
        (table("x,y,z 1,2,3"), PIPES, "none says that it names the parts"),
        (table("network,other_end A,1"), PIPES, "none says that it names the parts"),
        (
            table("Bus 0"),
            {"A": dataclasses.replace(tc.line_graph(MAINS), labels=range(4))},
            "lines",
        ),
        ([(0, 1)], PIPES, "does not start with a network's name"),
        (table("id 2"), PIPES, r"the node 2 of 'A' or the edge \(0, 1\)"),
        (table("main m3"), PIPES, "one of 2 parallel edges"),
        ([("A", 7)], PIPES, "has no node 7"),
        (table("node,Damaged 0,0 1,1"), PIPES, "all its 2 rows, or the 1 that"),
        ([("A", 2, 3)], {"A": tc.line_graph(MAINS)}, r"node \(2, 3\) of 'A' or the node \(3, 2\)"),
    ],
)
def test_errors_name_the_row_and_both_readings(given, networks, message):
    with pytest.raises(ValueError, match=message):
        located(given, networks)


def test_a_key_is_a_network_or_a_node_as_the_others_are():
    assert valued({"A": 9, "B": 1}, LETTERS) == ({("A", "A"): [9], ("A", "B"): [1]}, {})
    assert valued({"A": 9, ("A", "C"): 1}, LETTERS) == ({("A", "C"): [1]}, {0: 9})
    assert valued({"A": {"A": 9, "B": 1}}, LETTERS) == valued({"A": 9, "B": 1}, LETTERS)
    assert valued({"A": 9}, LETTERS, of="edges") == ({}, {0: 9})
    assert valued({"A": 9}, LETTERS, among={Part(0, "nodes", 0)}) == ({}, {0: 9})
    by_node = table("node,days A,9").set_index("node").days
    assert valued(by_node, LETTERS) == ({("A", "A"): [9]}, {})
    with pytest.raises(ValueError, match="the network 'A' or the node 'A' of 'A'"):
        valued({"A": 9}, LETTERS)
    with pytest.raises(ValueError, match=r"the edge \('A', 'B'\) of 'A' or the node 'B'"):
        valued({("A", "B"): 9}, LETTERS)


def test_a_key_with_its_network_comes_before_a_bare_one():
    for items in itertools.permutations([(1, 5), (("heat", 1), 7)]):
        assert valued(dict(items), TWO)[0] == {("gas", 1): [5], ("heat", 1): [7]}


def test_parallel_edges_keep_a_value_each_in_any_order():
    given = MAINS.assign(p=[0.1, 0.2, 0.4, 0.3])
    right = {("A", 0, 1): [0.1], ("A", 1, 2): [0.2], ("A", 2, 3): [0.3, 0.4]}
    for rows in (given, given[::-1]):
        by_id, by_ends = rows.set_index("main").p, rows.set_index(["to", "from"]).p
        for form in (rows, by_id, by_id.to_dict(), by_ends, rows.set_index("ID").p):
            assert valued(form, PIPES, of="edges")[0] == right


def test_values_of_a_table():
    assert valued(table("Network,t gas,2"), TWO) == ({}, {0: 2})
    assert valued(table("network,node,cost,Days gas,1,5,2"), TWO)[0] == {("gas", 1): [2]}
    with pytest.raises(ValueError, match="2 and 3, in rows 0 and 1"):
        valued(table("network,node,t gas,1,2 gas,1,3"), TWO)
    with pytest.raises(ValueError, match="columns 'cost', 't'"):
        valued(table("network,node,cost,t gas,1,5,2"), TWO)


@pytest.mark.parametrize("of", [None, "nodes", "edges"])
@pytest.mark.parametrize("header", ["node", "edge"])
def test_the_lookup_in_bulk_agrees_with_that_of_single_parts(of, header):
    networks = {
        "gas": PATH,
        "one_way": as_topology(nx.path_graph(4, nx.DiGraph)),
        "pipes": PIPES["A"],
        "lines": tc.line_graph(MAINS),
        "pool": as_topology(tc.complete(4)),
    }
    labels = [0, 1, 2, "1", 9, "m1"]
    rows = itertools.product([*networks, "GAS"], labels, [None, *labels])
    given = pd.DataFrame(list(rows), columns=["network", "node", "other_end"], dtype=object)
    named = dataclasses.replace(read_parts("parts", given), column=header)
    finder = SystemFinder(networks, of, None)
    in_bulk = finder.exact_matches(named)
    assert bool(in_bulk) != (of == "nodes" and header == "edge")
    for index, matches in in_bulk.items():
        assert matches == finder.matches(named, index, in_each=False)
