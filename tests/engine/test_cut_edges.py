"""Attacks on edges, under load sharing, shortest paths and connectivity."""

import dataclasses
import os
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import topocascade as tc
from tests.properties import reference
from tests.properties.cases import (
    NAMES,
    Crowding,
    build,
    cases,
    distinct_edges,
    matrices,
    outcomes,
    ruled_cases,
    strategies,
    with_cuts,
)
from tests.properties.reference import Reference
from tests.properties.test_against_reference import assert_agrees
from topocascade._support.seeds import Seed
from topocascade.attacks.resolving import parse_attack
from topocascade.attacks.targets import Targets
from topocascade.running.trial import Trial

KARATE = nx.Graph(nx.karate_club_graph().edges)


def cut_at(result):
    return {
        (
            (NAMES.index(row.network), row.node),
            (NAMES.index(row.network), row.other_end),
        ): row.failed_at
        for row in result.edges.itertuples()
    }


@given(with_cuts(cases() | ruled_cases()), st.data())
def test_cut_edges_agree_with_the_reference(case, data):
    matrix = data.draw(matrices(len(case.sizes)))
    result = tc.simulate(*build(case), tc.FCC(matrix))
    expected = Reference(case).run(reference.fixed(matrix))
    assert_agrees(result, expected)
    assert cut_at(result) == expected.cut_at
    assert result.served == pytest.approx(expected.served(), abs=1e-9)
    for row in result.causes.itertuples():
        node = NAMES.index(row.network), row.node
        if row.cause == "node":
            sender = NAMES.index(row.cause_network), row.cause_node
            assert row.amount == pytest.approx(expected.senders[node][sender])
        elif row.cause != "fallback":
            assert row.cause == expected.reasons.get(node, "attack")


@given(cases(complete=False), st.data())
def test_sized_waves_take_their_share_from_the_edges_that_are_left(case, data):
    system, attack = build(case)
    for step in sorted(data.draw(st.lists(st.integers(0, 2), min_size=1, max_size=3))):
        i = data.draw(st.integers(0, len(case.sizes) - 1))
        order = data.draw(st.permutations(distinct_edges(case, i)))
        size = data.draw(st.sampled_from([0, 0.2, 0.5, 0.9]))
        case.cuts.append((step, order, round(size * len(order))))
        scores = {(u, v): -place for place, ((_, u), (_, v)) in enumerate(order)}
        attack.append(tc.TargetedAttack(size, on=NAMES[i], by=scores, of="edges", step=step))
    result, expected = tc.simulate(system, attack), Reference(case).run(reference.by_size)
    assert_agrees(result, expected)
    assert cut_at(result) == expected.cut_at


@given(with_cuts(cases(distinct=True)), st.data())
def test_every_strategy_takes_an_edge_cut_at_the_start_for_one_that_never_was(case, data):
    case.cuts = [(0, edges, count) for _, edges, count in case.cuts]
    gone = {edge for _, edges, _ in case.cuts for edge in edges}
    gone |= {(v, u) for u, v in gone if not case.directed[u[0]]}
    edges = [
        own and [(u, v, w) for u, v, w in own if ((i, u), (i, v)) not in gone]
        for i, own in enumerate(case.edges)
    ]
    strategy = data.draw(strategies(len(case.sizes)))[0]
    without = dataclasses.replace(case, edges=edges, cuts=[])
    cut, never = (outcomes(tc.simulate(*build(one), strategy)) for one in (case, without))
    assert cut[0] == never[0]
    assert cut[1] == pytest.approx(never[1])


def motter_lai(graph, cuts, tolerance):
    """Each failed node's step. `cuts` has the edges by step."""
    graph, failed_at, step = graph.copy(), {}, 0
    intact = nx.betweenness_centrality(graph, normalized=False, weight="length")
    while step <= max(cuts) or step in failed_at.values():
        graph.remove_edges_from(cuts.get(step, []))
        step += 1
        load = nx.betweenness_centrality(graph, normalized=False, weight="length")
        over = [v for v in graph if load[v] > intact[v] * (1 + tolerance) * (1 + 1e-9)]
        graph.remove_nodes_from(over)
        failed_at |= dict.fromkeys(over, step)
    return failed_at, graph


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_shortest_paths_go_round_cut_edges(seed, directed):
    graph, rng = (
        nx.gnm_random_graph(25, 70, seed=seed, directed=directed),
        np.random.default_rng(seed),
    )
    nx.set_edge_attributes(
        graph, {e: int(rng.integers(1, 2 + seed % 3)) for e in graph.edges}, "length"
    )
    edges = rng.permutation(list(graph.edges)).tolist()
    cuts = {0: edges[:4], 3: edges[4:8]}
    network = tc.Network(graph, flow=tc.ShortestPaths("length"), tolerance=0.6)
    result = tc.simulate(network, [tc.EdgeAttack(own, step=step) for step, own in cuts.items()])
    failed_at, left = motter_lai(graph, cuts, 0.6)
    assert failed_at
    assert dict(zip(result.causes.node, result.causes.failed_at, strict=True)) == failed_at
    joined = sum(len(nx.descendants(left, v)) for v in left)
    assert result.served == pytest.approx(joined / (25 * 24))
    assert result.largest_components["A"] == max(
        map(len, nx.connected_components(left.to_undirected()))
    )


@pytest.mark.skipif("TOPOCASCADE_REAL_DATA" not in os.environ, reason="needs public files")
def test_case118_without_one_edge():
    path = next(Path(os.environ["TOPOCASCADE_REAL_DATA"]).rglob("case118.m"))
    lines = tc.read_matpower(path, flow=tc.DCFlow(), tolerance=1, areas=False).networks["1"]
    buses = nx.Graph(lines.topology.extras["ends"].tolist())
    network = tc.Network(buses, flow=tc.ShortestPaths(), tolerance=0.2)
    result = tc.simulate(network, tc.EdgeAttack([(49, 69)]))
    assert (len(result.causes), result.largest_components["A"]) == (42, 35)


@pytest.mark.parametrize(
    "network",
    [
        tc.Network(KARATE, flow=tc.ShortestPaths(), tolerance=0.3),
        tc.Network(KARATE, load="degree", tolerance=0.02, connected=[5]),
    ],
)
def test_one_cascade_serves_every_edge_in_turn(network):
    system = tc.System({"B": nx.path_graph(3), "A": network})
    trial = Trial(system, Seed(0))
    targets, strategy = Targets(trial.draw, "edge", ("A",)), tc.SBD()
    assert len(targets) == 78
    failures = 0
    for target in range(len(targets)):
        traced = trial.trace(targets.waves([target]), strategy).cascade
        plain = tc.simulate(system, targets.attacks([target]))
        assert traced.failure_steps().tolist() == plain.nodes.failed_at.fillna(-1).tolist()
        assert traced.served == plain.served
        assert plain.edges.iloc[:, :3].equals(pd.DataFrame(targets.columns([target])))
        failures += len(plain.causes)
    assert failures
    assert targets.names([0]) == ["0–1"]


def test_a_fork_keeps_its_cuts_to_itself():
    system = tc.System({"A": tc.Network(nx.path_graph(4), load=1, capacity=9)}, fallback="drop")
    attack = [tc.EdgeAttack([(0, 1)]), tc.EdgeAttack([(1, 2)], step=2), tc.NodeAttack([1], step=2)]
    trial = Trial(system, Seed(0), attacks=parse_attack(attack, system, swept=False))
    run = trial.start(trial.waves(), tc.SBD())
    run.go_on(until=1)
    later = run.cascade.fork()
    later.run(run.waves, run.policy)
    assert (later.graph(0).n_edges, later.lost_load) == (1, 1)
    run.cascade.run([run.waves[0], run.waves[2]], run.policy)
    assert (run.cascade.graph(0).n_edges, run.cascade.lost_load) == (2, 0)


def test_causes_and_exports_show_the_cut_edge():
    pipes = nx.path_graph("abcd")
    nx.set_edge_attributes(pipes, 1999, "failed_at")
    result = tc.simulate(tc.Network(pipes, connected=["a"]), tc.EdgeAttack(("c", "b"), step=1))
    assert "1 edge cut" in repr(result)
    assert result.edges.to_numpy().tolist() == [["A", "b", "c", 1]]
    causes = result.causes[["node", "failed_at", "cause", "cause_node", "cause_other_end"]]
    assert causes.to_numpy().tolist() == [[v, 2, "cut_off", "b", "c"] for v in "cd"]
    edges = [data for _, _, data in result.to_networkx().edges(data=True)]
    assert [edge.get("failed_at") for edge in edges] == [None, 1, None]
    assert {edge["input_failed_at"] for edge in edges} == {1999}
    again = tc.simulate(tc.Network(pipes, connected=["a"]), tc.EdgeAttack(result.edges))
    assert again.surviving_fraction == 0.5


def test_edges_rank_by_betweenness_degree_and_attribute():
    graph = nx.les_miserables_graph()
    scores = {
        "betweenness": nx.edge_betweenness_centrality(graph),
        "degree": {(u, v): graph.degree[u] * graph.degree[v] for u, v in graph.edges},
        "weight": nx.get_edge_attributes(graph, "weight"),
    }
    for by, score in scores.items():
        edges = tc.simulate(graph, tc.TargetedAttack(count=3, by=by, of="edges"), rng=1).edges
        taken = {frozenset(pair) for pair in zip(edges.node, edges.other_end, strict=True)}
        assert taken == set(map(frozenset, sorted(score, key=score.get)[-3:]))


def test_cutting_that_can_do_nothing_is_explained():
    with pytest.warns(UserWarning, match="fails no node of 'A'.*line_graph"):
        tc.simulate(tc.Network(KARATE, load=1, tolerance=0), tc.RandomAttack(0.5, of="edges"))


class OwnPaths(tc.ShortestPaths):
    def solve(self, graph, alive, previous):
        return tc.FlowSolution(np.zeros(len(alive)))


@pytest.mark.parametrize("attack", [tc.EdgeAttack([(0, 1)]), tc.RandomAttack(0.5, of="edges")])
@pytest.mark.parametrize(
    ("network", "message"),
    [
        (tc.line_graph(KARATE), "already lines"),
        (tc.complete(4), r"complete\(4\), which has no single edges"),
        (tc.Network(KARATE, flow=Crowding((1,) * 34), capacity=9), "Crowding.*line_graph"),
        (tc.Network(KARATE, flow=OwnPaths(), capacity=9), "OwnPaths.*not notice"),
    ],
)
def test_networks_without_edges_to_cut_are_refused(network, message, attack):
    with pytest.raises(ValueError, match=message):
        tc.simulate(network, attack)


@pytest.mark.parametrize(
    ("graph", "edges", "message"),
    [
        (nx.path_graph(9), [(3, 6)], r"no edge \(3, 6\). Did you mean \(3, 4\)"),
        (nx.DiGraph([(0, 1)]), [(1, 0)], r"directed. Did you mean \(0, 1\)"),
        (nx.path_graph(["Bank", "Oval"]), ("Bank", "Ovel"), r"no node 'Ovel'.*\('Bank', 'Oval'\)"),
        (nx.grid_2d_graph(2, 2), ((0, 0), (0, 1)), "is one edge. Write"),
        (nx.empty_graph(3), [(0, 1)], "Neither end has any"),
    ],
)
def test_an_unknown_edge_points_to_the_nearest(graph, edges, message):
    with pytest.raises(ValueError, match=message):
        tc.simulate(graph, tc.EdgeAttack(edges))
