"""Probabilities and scores of edges: parallel edges, the order of rows, and arrays."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import topocascade as tc
from topocascade.model import values as edge_values

pytestmark = pytest.mark.filterwarnings("ignore:.*fails no node:UserWarning")

MAINS = pd.DataFrame(
    [
        ("m1", 11, "well", "mill", 0.5, 4),
        ("m2", 12, "mill", "well", 0.4, 5),
        ("m3", 13, "mill", "barn", 0.3, 7),
        ("m4", 14, "barn", "barn", 1.0, 99),
    ],
    columns=["pipe", "Number", "from", "to", "p", "trips"],
)
PIPES = MAINS.head(3)
# topology.edges() has well - pond before pond - yard.
UNSORTED = pd.DataFrame({"from": ["well", "pond", "well"], "to": ["mill", "yard", "pond"]})


def graph_of(table, tmp_path, **options):
    table.to_csv(tmp_path / "edges.csv", index=False)
    with warnings.catch_warnings(action="ignore"):  # of the self-loop
        return tc.read_graph(tmp_path / "edges.csv", **options)


def cut(graph, attack, rng=1):
    edges = tc.simulate(tc.Network(graph, connected=["well"]), attack, rng=rng).edges
    return {frozenset(pair) for pair in zip(edges.node, edges.other_end, strict=True)}


def cuts(graph, probability, **options):
    hazard = tc.Hazard(probability, **({"of": "edges"} | options))
    return [cut(graph, hazard, rng) for rng in range(25)]


@pytest.mark.parametrize("rows", [(0, 1, 2), (2, 1, 0), (1, 2, 0)])
def test_probabilities_by_row_multiply_in_every_form_and_order(rows, tmp_path):
    table = PIPES.iloc[list(rows)]
    graph = graph_of(MAINS.iloc[[*rows, 3]], tmp_path)
    expected = cuts(graph, {("well", "mill"): 0.2, ("mill", "barn"): 0.3})
    assert expected != cuts(graph, {("well", "mill"): 0.4, ("mill", "barn"): 0.3})
    for probability in (
        "p",
        table.set_index("pipe").p,
        table.set_index("Number").p,
        table.set_index(["from", "to"]).p,
        table[["from", "to", "p"]],
        table.rename(columns={"p": "Probability"}),
        lambda network, rng: table.set_index(["from", "to"]).p,
    ):
        assert cuts(graph, probability) == expected
    assert cuts(graph, table[["pipe", "p"]], of="nodes") == expected


def test_a_single_probability_stays_one_for_the_pair(tmp_path):
    twins, plain = graph_of(PIPES, tmp_path), graph_of(PIPES.iloc[[0, 2]], tmp_path)
    assert cuts(twins, 0.5) == cuts(plain, 0.5)
    assert cuts(twins, tc.uniform(0.3, 0.7)) == cuts(plain, tc.uniform(0.3, 0.7))


def test_a_bad_probability_does_not_hide_in_a_product(tmp_path):
    graph = graph_of(PIPES.assign(p=[0.25, 2, 0]), tmp_path)
    with pytest.raises(ValueError, match=r"edge \('well', 'mill'\) is 2"):
        cuts(graph, "p")


@pytest.mark.parametrize("rows", [(0, 1, 2), (2, 1, 0), (1, 2, 0)])
def test_scores_of_parallel_edges_add_up(rows, tmp_path):
    graph = graph_of(MAINS.iloc[[3, *rows]], tmp_path)
    for by in ("trips", PIPES.iloc[list(rows)].set_index(["from", "to"]).trips):
        attack = tc.TargetedAttack(count=1, by=by, of="edges")
        assert cut(graph, attack) == {frozenset(["well", "mill"])}


def test_rounding_does_not_depend_on_the_order_of_rows():
    sums = {
        edge_values.ValueRows(np.zeros(3, int), np.array(values)).merged(np.add, 1)[0]
        for values in itertools.permutations([0.1, 0.2, 0.3])
    }
    assert len(sums) == 1


def test_one_edge_with_two_scores_is_refused(tmp_path):
    by = {("well", "mill"): 1, ("mill", "barn"): 2, ("barn", "mill"): 3}
    with pytest.raises(ValueError, match=r"2 for \('mill', 'barn'\) and 3 for \('barn', 'mill'\)"):
        cut(graph_of(PIPES, tmp_path), tc.TargetedAttack(count=1, by=by, of="edges"))


def test_a_series_goes_by_the_names_of_its_levels(tmp_path):
    table = PIPES.head(2).assign(p=[1, 0])
    graph = graph_of(table, tmp_path, directed=True)
    hazard = tc.Hazard(table.set_index(["to", "from"]).p, of="edges")
    assert tc.simulate(graph, hazard).edges.node.tolist() == ["well"]


@pytest.mark.parametrize(
    "use",
    [
        lambda graph, given: cut(graph, tc.Hazard(given, of="edges")),
        lambda graph, given: cut(graph, tc.Hazard({"A": given}, of="edges")),
        lambda graph, given: cut(graph, tc.TargetedAttack(count=1, by=given, of="edges")),
        lambda graph, given: tc.restore(
            tc.Network(graph, connected=["well"]), tc.EdgeAttack([("well", "mill")]), duration=given
        ),
    ],
)
def test_an_array_gets_a_warning_where_the_rows_have_another_order(use, tmp_path):
    graph = graph_of(UNSORTED, tmp_path)
    with pytest.warns(UserWarning, match=r"\('well', 'pond'\), and not to \('pond', 'yard'\)"):
        use(graph, [0, 1, 0])
    with warnings.catch_warnings(action="error"):
        use(graph, [0, 1, 1])  # the same in both orders
        use(graph, lambda graph: [0, 1, 0])
        use(graph_of(UNSORTED.iloc[[0, 2, 1]], tmp_path), [0, 1, 0])
