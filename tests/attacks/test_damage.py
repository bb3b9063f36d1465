"""Damage, and the tables that `NodeAttack` and `EdgeAttack` read. All data are made up."""

import dataclasses
import io
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import topocascade as tc
from topocascade.rules import base as cuts
from topocascade.running.fingerprint import Fingerprint
from topocascade.scenario.file import read_scenario


def table(text, **options):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")), **options)


def taken(system, attack, rng=1):
    result = tc.simulate(system, attack, rng=rng)
    nodes = result.nodes[result.nodes.failed_at == 0][["network", "node"]]
    edges = result.edges[["network", "node", "other_end"]]
    return {tuple(row) for rows in (nodes, edges) for row in rows.to_numpy().tolist()}


def fed(graph):
    return tc.Network(graph, connected=[0])


TOWN = tc.System({"gas": fed(nx.cycle_graph(6)), "heat": fed(nx.path_graph(6))}, links=[])
STORM = table("network,node,other_end gas,2, heat,5, gas,5,4 heat,2,3")
PARTS = {("gas", 2), ("heat", 5), ("gas", 4, 5), ("heat", 2, 3)}
ONE_BY_ONE = [
    tc.NodeAttack([2], on="gas"),
    tc.NodeAttack([5], on="heat"),
    tc.EdgeAttack([(4, 5)], on="gas"),
    tc.EdgeAttack([(2, 3)], on="heat"),
]
EVENTS = table("Event,network,node,other_end,P a,heat,1,,0.1 b,heat,5,,0.3 b,gas,1,2,0.3")
MAINS = table("main,no,from,to m1,11,0,1 m2,12,1,2 m3,13,2,3 m4,14,3,2")


def test_damage_takes_exactly_its_parts():
    assert taken(TOWN, tc.Damage(STORM)) == taken(TOWN, tc.Damage(list(PARTS))) == PARTS
    assert taken(TOWN, tc.Damage(STORM, on="gas")) == {("gas", 2), ("gas", 4, 5)}
    assert taken(TOWN, tc.Damage(table("node 3"), on="heat")) == {("heat", 3)}
    assert taken(TOWN, tc.Damage(STORM[:0])) == taken(TOWN, tc.Damage([])) == set()


@pytest.mark.parametrize("step", [0, 3])
def test_damage_equals_one_attack_for_each_part(step):
    damage = pickle.loads(pickle.dumps(dataclasses.replace(tc.Damage(STORM), step=step)))
    ours = tc.simulate(TOWN, damage)
    plain = tc.simulate(TOWN, [dataclasses.replace(own, step=step) for own in ONE_BY_ONE])
    pd.testing.assert_frame_equal(ours.nodes, plain.nodes)
    pd.testing.assert_frame_equal(ours.edges, plain.edges)


def test_a_schedule_is_damage_as_it_is(tmp_path):
    repair = tc.restore(TOWN, tc.Damage(STORM), rng=1)
    assert repair.loss == tc.restore(TOWN, ONE_BY_ONE, rng=1).loss
    repair.schedule.to_csv(tmp_path / "schedule.csv", index=False)
    for schedule in (repair.schedule, tc.read_table(tmp_path / "schedule.csv")):
        assert taken(TOWN, tc.Damage(schedule)) == PARTS


@pytest.mark.parametrize("by", ["node", "edge"])
@pytest.mark.parametrize("k", [1, 2])
def test_each_row_of_a_screen_is_damage_with_the_same_outcome(by, k):
    screen = tc.contingencies(TOWN, k=k, by=by)
    for row in range(0, len(screen), 5):
        result = tc.simulate(TOWN, tc.Damage(screen.iloc[[row]]))
        assert result.surviving_fraction == pytest.approx(screen.surviving_fraction[row])


def test_cases_are_drawn_with_their_probabilities():
    def shares(damage):
        left = tc.risk(TOWN, damage, trials=2000, rng=1).trials.surviving_fraction
        return (12 * left).round().value_counts(normalize=True).to_dict()

    weighted = tc.Damage(EVENTS, case="event", probability="p")
    assert shares(weighted) == pytest.approx({7: 0.1, 11: 0.3, 12: 0.6}, abs=0.035)
    assert shares(tc.Damage(EVENTS, case="event")) == pytest.approx({7: 0.5, 11: 0.5}, abs=0.035)
    only_gas = tc.Damage(EVENTS, case="event", on="gas")
    drawn = {frozenset(taken(TOWN, only_gas, rng)) for rng in range(12)}
    assert drawn == {frozenset(), frozenset({("gas", 1, 2)})}


def test_the_order_of_rows_changes_no_draw_and_no_checkpoint(tmp_path):
    first, second = (
        tc.Damage(rows, case="event", probability="p") for rows in (EVENTS, EVENTS[::-1])
    )
    assert all(taken(TOWN, first, rng) == taken(TOWN, second, rng) for rng in range(10))
    options = {"trials": 20, "rng": 1, "checkpoint": tmp_path / "risk.jsonl"}
    assert tc.risk(TOWN, first, **options).trials.equals(tc.risk(TOWN, second, **options).trials)
    others = [EVENTS.assign(P=0.2), EVENTS.assign(node=[2, 5, 1]), EVENTS.assign(Event=[*"abc"])]
    damages = [first, *(tc.Damage(rows, case="event", probability="p") for rows in others)]
    assert len({Fingerprint(damage).digest for damage in damages}) == 4


def test_damage_goes_into_scans_plans_and_figures():
    def by_step(step):
        return tc.Damage(STORM, step=step)

    left = tc.simulate(TOWN, ONE_BY_ONE).surviving_fraction
    assert tc.scan(TOWN, {"step": [0, 2]}, by_step).surviving_fraction.tolist() == [left, left]

    line = tc.Network(nx.path_graph(5), load=1, free_space=0.2)
    plans = [
        tc.reinforce(line, attack, budget=1, effort=100, rng=1)
        for attack in (tc.Damage([("A", 0)]), tc.NodeAttack([0]))
    ]
    assert plans[0].after == plans[1].after > plans[0].before

    ax = Figure().subplots()
    tc.plot.network_map(tc.simulate(TOWN, tc.Damage(STORM)), ax=ax)
    assert ax.collections


def test_a_scenario_names_a_file_of_damage(tmp_path):
    EVENTS.to_csv(tmp_path / "events.csv", index=False)
    (tmp_path / "run.toml").write_text(
        """version = 1
        [networks.gas]
        graph = { type = "lattice", shape = [6] }
        [networks.heat]
        graph = { type = "lattice", shape = [6] }
        [[attacks]]
        type = "damage"
        parts = "events.csv"
        case = "event"
        probability = "p"
        [[attacks]]
        type = "damage"
        parts = [["gas", 0], ["heat", 3, 4]]
        [experiment]
        type = "risk"
        """,
        encoding="utf-8",
    )
    scenario = read_scenario(tmp_path / "run.toml")
    direct = [
        tc.Damage(EVENTS, case="event", probability="p"),
        tc.Damage([("gas", 0), ("heat", 3, 4)]),
    ]
    assert Fingerprint(scenario.setups[0].attacks).digest == Fingerprint(direct).digest
    assert "events.csv" in scenario.inputs.files


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (EVENTS, {"case": "evnt"}, "no column 'evnt'. Did you mean 'Event'"),
        (EVENTS, {"probability": "p"}, "give case= too"),
        (EVENTS.assign(Event=["a", None, "b"]), {"case": "event"}, "Row 1 of parts has no 'event'"),
        (EVENTS.assign(P=[0.1, 0.3, 0.2]), None, "Row 1 .* 0.3, and row 2 gives it 0.2"),
        (EVENTS.assign(P=[0.6, 0.6, 0.6]), None, "add up to 1.2"),
        (EVENTS.assign(P=[np.nan, 0.6, 0.6]), None, "Row 0 of parts: the probability is nan"),
        (EVENTS.assign(node=[9, 5, 1], P=[0, 1, 1]), None, "Row 0 .* 'heat' has no node 9"),
        (STORM.drop(columns="network"), {}, "Add a column 'network'"),
    ],
)
def test_a_wrong_table_is_refused_by_its_row(rows, options, message):
    options = {"case": "event", "probability": "p"} if options is None else options
    with pytest.raises(ValueError, match=message) as error:
        tc.simulate(TOWN, tc.Damage(rows, **options))
    assert "\n" not in str(error.value)


def test_a_table_in_place_of_an_attack_points_to_damage():
    with pytest.raises(TypeError, match=r"^attack is a table. Give Damage"):
        tc.simulate(TOWN, STORM)


def test_damage_to_edges_alone_warns_where_it_can_do_nothing():
    def loaded(graph):
        return tc.Network(graph, load=1, free_space=9)

    with pytest.warns(tc.ModelWarning, match="fails no node of 'A'"):
        tc.simulate(loaded(nx.path_graph(4)), tc.Damage([("A", 0, 1)]))
    lines = loaded(tc.line_graph(nx.path_graph(4)))
    assert taken(lines, tc.Damage([("A", 1, 0)])) == {("A", (0, 1))}


@pytest.mark.parametrize(
    "nodes",
    [
        table("2 4", header=None),
        table("Node,cost 2,7 4,8"),
        table("node,hit 1,0 2,1 3,0 4,1").set_index("node").hit,
        table("node,hit 1,0 2,1 3,0 4,1").set_index("node").hit == 1,
        {1: False, 2: True, 4: True},
        {2: 0.5, 4: 3},
        pd.Series([2, 4]),
    ],
)
def test_nodes_may_be_a_table_or_flags(nodes):
    assert taken(nx.path_graph(6), tc.NodeAttack(nodes)) == {("A", 2), ("A", 4)}


@pytest.mark.parametrize("nodes", [pd.Series([0, 0, 1, 1]), {0: 0, 2: 1, 3: 1}])
def test_zeros_and_ones_that_could_be_flags_show_both_readings(nodes):
    with pytest.raises(ValueError, match=r"could mark \[2, 3\], or mean the (labels|keys) 0, "):
        tc.NodeAttack(nodes)
    assert tc.NodeAttack(pd.Series([0, 1])).nodes == (0, 1)
    assert tc.NodeAttack(pd.Series([0, 1, 1], name="node")).nodes == (0, 1, 1)


def test_a_first_label_that_was_read_as_the_header_gets_a_warning():
    with pytest.warns(tc.ReadingWarning, match="looks like the node 2"):
        tc.simulate(nx.path_graph(6), tc.NodeAttack(table("2 4")))


def test_tables_of_nodes_and_of_edges_keep_to_their_networks():
    nodes, edges = STORM[:2], STORM[2:].rename(columns={"network": "Layer"})
    assert taken(TOWN, [tc.NodeAttack(nodes), tc.EdgeAttack(edges)]) == PARTS
    assert taken(TOWN, tc.NodeAttack(nodes, on="heat")) == {("heat", 5)}
    with pytest.raises(ValueError, match=r"Row 2 of nodes: \(5, 4\) is an edge.* use Damage"):
        tc.simulate(TOWN, tc.NodeAttack(STORM))
    with pytest.raises(ValueError, match=r"Row 0 of edges: 2 is a node.* use Damage"):
        tc.simulate(TOWN, tc.EdgeAttack(STORM))


@pytest.mark.parametrize(
    "edges", [["m1", "m2"], MAINS[:2], MAINS[:2][["main"]], MAINS[:2][["no"]], MAINS.main[:2]]
)
def test_edges_go_by_their_ids_or_rows(edges):
    assert taken(fed(MAINS), tc.EdgeAttack(edges)) == {("A", 0, 1), ("A", 1, 2)}


def test_parallel_edges_are_cut_only_when_all_their_ids_strike_together():
    assert taken(fed(MAINS), tc.Damage(["m4", "m3"])) == {("A", 2, 3)}
    with pytest.raises(ValueError, match="'m3' is one of 2 parallel edges"):
        tc.simulate(fed(MAINS), tc.Damage(table("event,main a,m3 b,m4"), case="event"))


def test_a_line_goes_by_either_end_unless_it_is_one_way():
    lines = tc.line_graph(nx.path_graph(4))
    assert taken(lines, tc.NodeAttack([(1, 0), (2, 3)])) == {("A", (0, 1)), ("A", (2, 3))}
    one_way = tc.line_graph(nx.path_graph(4, nx.DiGraph))
    with pytest.raises(ValueError, match=r"has no node \(1, 0\)"):
        tc.simulate(one_way, tc.NodeAttack([(1, 0)]))


def test_a_table_of_one_network_has_the_fingerprint_of_its_pairs():
    pairs = table(
        "network,node,other_end,network_2,node_2,other_end_2 A,0,1,A,2,3 A,1,2,A,3,4",
    )
    plain = tc.EdgeAttack([(0, 1), (1, 2), (2, 3), (3, 4)], on="A")
    assert Fingerprint(tc.EdgeAttack(pairs)).digest == Fingerprint(plain).digest


def test_many_edge_attacks_of_one_step_rebuild_the_graph_once(monkeypatch):
    rebuilt, without_edges = [], cuts.without_edges

    def counting(topology, positions):
        rebuilt.append(len(positions))
        return without_edges(topology, positions)

    monkeypatch.setattr(cuts, "without_edges", counting)
    path = nx.path_graph(51)
    result = tc.simulate(fed(path), [tc.EdgeAttack([edge]) for edge in path.edges])
    assert (rebuilt, result.surviving_fraction) == ([50], 1 / 51)


def test_a_list_that_looks_like_a_mask_gets_a_warning():
    with pytest.warns(tc.ReadingWarning, match="taken for labels.*flatnonzero"):
        tc.simulate(nx.path_graph(4), tc.NodeAttack(np.array([0, 0, 1, 1])))


def test_cases_that_differ_only_in_spelling_get_a_warning():
    with pytest.warns(tc.ReadingWarning, match="'B' and 'b' are taken for two cases"):
        tc.Damage(EVENTS.assign(Event=["a", "b", "B"]), case="event")


def test_damage_to_the_edges_of_a_bare_graph_warns_of_a_blind_measure():
    with pytest.warns(tc.ModelWarning, match="surviving_fraction cannot change"):
        tc.risk(nx.path_graph(4), tc.Damage([("A", 0, 1)]), trials=2, rng=1)
