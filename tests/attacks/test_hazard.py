import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import topocascade as tc

CHANCES = [0.0, 1.0, 0.0, 1.0]
PATH = nx.path_graph("abcde")
nx.set_node_attributes(PATH, dict(zip("abcde", [*CHANCES, 0], strict=True)), "fragility")
nx.set_edge_attributes(PATH, dict(zip(PATH.edges, CHANCES, strict=True)), "fragility")
TWO = tc.System({"power": tc.lattice(2000), "water": tc.lattice(2000)})


def hit(system, attack, rng=1):
    result = tc.simulate(system, attack, rng=rng)
    nodes = result.causes[["network", "node"]].itertuples(index=False, name=None)
    return {*nodes, *result.edges.iloc[:, :3].itertuples(index=False, name=None)}


@pytest.mark.parametrize(
    "probability",
    [
        "fragility",
        [*CHANCES, 0],
        dict(PATH.nodes(data="fragility")),
        pd.Series([0, *CHANCES[::-1]], index=[*"edcba"]),
        {"A": "fragility"},
        {"A": pd.Series([*CHANCES, 0], index=[*"abcde"])},
        lambda graph, scale=1: scale * graph.node_attributes["fragility"],
        lambda network, generator: (
            network.topology.node_attributes["fragility"] > generator.random()
        ),
    ],
)
def test_every_form_for_nodes(probability):
    assert hit(PATH, tc.Hazard(probability)) == {("A", "b"), ("A", "d")}


@pytest.mark.parametrize(
    "probability",
    [
        "fragility",
        CHANCES,
        {(v, u): chance for u, v, chance in PATH.edges(data="fragility")},
        {"A": CHANCES},
        lambda network, rng: network.topology.edges()[:, 0] % 2,
    ],
)
def test_every_form_for_edges(probability):
    assert hit(PATH, tc.Hazard(probability, of="edges")) == {("A", "b", "c"), ("A", "d", "e")}


@pytest.mark.parametrize("of", ["nodes", "edges"])
@pytest.mark.parametrize("probability", [0.3, tc.uniform(0.1, 0.5), stats.beta(3, 7)])
def test_each_fails_independently_with_its_probability(probability, of):
    taken = hit(TWO, tc.Hazard(probability, of=of))
    power, water = ({part[1] for part in taken if part[0] == name} for name in TWO.names)
    assert len(taken) / 4000 == pytest.approx(0.3, abs=0.025)
    assert len(power & water) / 2000 == pytest.approx(0.09, abs=0.025)


@pytest.mark.parametrize("of", ["nodes", "edges"])
def test_raising_a_probability_only_adds_failures(of):
    def shaking(network, rng):
        return 0.2 + 0.1 * rng.random()

    chances = 0.1, tc.uniform(0.1, 0.2), shaking, {"water": 0.3, "power": 0.5}
    taken = [hit(TWO, tc.Hazard(chance, of=of)) for chance in chances]
    assert taken[0] < taken[1] < taken[2] < taken[3]


def test_the_hazards_of_one_step_share_their_epicentre():
    epicentres = []

    def shaking(network, rng):
        epicentres.append(rng.random())
        return 0

    quakes = [tc.Hazard(shaking), tc.Hazard(shaking, of="edges"), tc.Hazard(shaking, step=3)]
    hit(TWO, quakes)
    hit(TWO, quakes[0], rng=2)
    assert len(set(epicentres[:4])) == 1
    assert len(set(epicentres)) == 3


def test_a_dict_by_network_spares_the_others():
    assert {part[0] for part in hit(TWO, tc.Hazard({"water": 0.5}))} == {"water"}


def test_a_scan_goes_over_the_intensity():
    def build(chance):
        graph = nx.path_graph(200)
        nx.set_node_attributes(graph, chance, "fragility")
        return graph

    table = tc.scan(build, {"chance": [0, 0.5, 1]}, tc.Hazard("fragility"), rng=1, workers=1)
    half = tc.simulate(build(0.5), tc.Hazard(0.5), rng=1).surviving_fraction
    assert table["surviving_fraction"].tolist() == [1, half, 0]


@pytest.mark.parametrize(
    ("hazard", "message"),
    [
        (lambda: tc.Hazard(1.5), "probability is 1.5. Give a finite number from 0 to 1"),
        (lambda: tc.Hazard({"A": -1}), "probability of 'A' is -1"),
        (lambda: tc.Hazard([0, 0, np.nan, 0, 0]), "Network 'A': probability of node 'c' is nan"),
        (lambda: tc.Hazard([0, 20, 0, 0], of="edges"), r"edge \('b', 'c'\) is 20"),
        (lambda: tc.Hazard(tc.uniform(1, 2)), "probability of node 'a' is 1"),
        (lambda: tc.Hazard("fragile", of="edges"), "edge attribute. Did you mean 'fragility'"),
        (lambda: tc.Hazard({("a", "b"): 1}, of="edges"), "no value for 3 of 4 edges"),
        (lambda: tc.Hazard({"a": 1}), "no value for 4 of 5 nodes"),
        (lambda: tc.Hazard({"AA": 0.1}), "no network 'AA'. Did you mean 'A'"),
        (lambda: tc.Hazard(0.1, of="edge"), "Did you mean 'edges'"),
    ],
)
def test_bad_probabilities_are_named(hazard, message):
    with pytest.raises(ValueError, match=message):
        tc.simulate(PATH, hazard())


LETTERS = nx.path_graph("SABC")
PAIR = tc.System({"power": nx.path_graph(6), "water": nx.path_graph(6)}, links=[])
EXPOSED = pd.DataFrame(
    [("power", 1, None, 0.5), ("power", 3, 2, 0.5), ("water", 4, None, 1), ("water", 5, None, 0)],
    columns=["Network", "NODE", "Other end", "chance"],
)


def test_a_key_that_could_be_a_node_or_a_network_is_refused():
    with pytest.raises(ValueError, match="could be the network 'A' or the node 'A'"):
        hit(LETTERS, tc.Hazard({"A": 1}))
    assert hit(LETTERS, tc.Hazard({("A", "A"): 1})) == {("A", "A")}
    assert hit(LETTERS, tc.Hazard({"S": 0, "A": 1, "B": 0, "C": 0})) == {("A", "A")}


@pytest.mark.parametrize("general", [1, tc.uniform(0.9999, 1), lambda network, rng: 1])
def test_a_parts_own_probability_comes_before_its_networks(general):
    taken = hit(PAIR, tc.Hazard({("water", 2): 0, "water": general}))
    assert taken == {("water", node) for node in (0, 1, 3, 4, 5)}


def test_a_table_holds_nodes_and_edges_and_spares_the_rest():
    taken = [hit(PAIR, tc.Hazard(EXPOSED), rng) for rng in range(30)]
    sure, node, edge = ("water", 4), ("power", 1), ("power", 2, 3)
    outcomes = [{sure}, {sure, node}, {sure, edge}, {sure, node, edge}]
    assert set(map(frozenset, taken)) == set(map(frozenset, outcomes))
    assert [hit(PAIR, tc.Hazard(EXPOSED[::-1]), rng) for rng in range(30)] == taken
    assert hit(PAIR, tc.Hazard(EXPOSED, on="water")) == {sure}
    assert repr(tc.Hazard(EXPOSED)) == "Hazard(<table of 4 rows>)"


def test_a_table_draws_what_a_number_does():
    table = pd.DataFrame({"network": "water", "node": range(1999, -1, -1), "probability": 0.3})
    expected = hit(TWO, tc.Hazard({"water": 0.3}))
    assert hit(TWO, tc.Hazard(table)) == expected
    assert hit(TWO, tc.Hazard({"water": table.set_index("node").probability})) == expected


@pytest.mark.parametrize(
    ("probability", "message"),
    [
        (EXPOSED.assign(chance=[0, 0, 50, 0]), "'water': probability of node 4 is 50 in row 2"),
        (EXPOSED.assign(chance=[0, None, 0, 0]), r"edge \(2, 3\) is nan in row 1"),
        (EXPOSED.assign(NODE=[1, 3, 4, 9]), "Row 3 of probability.* no node 9"),
        (EXPOSED.assign(NODE=[1, 3, 4, 4]), "several values.* in rows 2 and 3"),
        ({"power": 0.1, ("water", 9): 1}, r"no node and no network \('water', 9\)"),
        ({"power": dict.fromkeys(range(6), 0), "waters": 1}, "Did you mean 'water'"),
        (pd.DataFrame({"network": ["power", "wter"], "p": 0.1}), "Did you mean 'water'"),
        ({"power": {1: 1}}, "no value for 5 of 6 nodes"),
    ],
)
def test_a_bad_row_or_key_is_named(probability, message):
    with pytest.raises(ValueError, match=message):
        tc.simulate(PAIR, tc.Hazard(probability))


def test_a_checkpoint_knows_a_table_by_its_content(tmp_path):
    how = {"trials": 4, "rng": 1, "checkpoint": tmp_path / "risk.jsonl"}
    first = tc.risk(PAIR, tc.Hazard(EXPOSED), **how)
    assert tc.risk(PAIR, tc.Hazard(EXPOSED.copy()), **how).trials.equals(first.trials)
    with pytest.raises(ValueError, match=r"another|different"):
        tc.risk(PAIR, tc.Hazard(EXPOSED.assign(chance=0.1)), **how)
