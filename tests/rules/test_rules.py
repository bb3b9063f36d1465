"""Flows, dependencies and connectivity, alone and beside shared load."""

import dataclasses

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import topocascade as tc
from tests.properties import reference
from tests.properties.cases import NAMES, build, matrices, ruled_cases, strategies
from tests.properties.reference import Reference
from tests.properties.test_against_reference import assert_agrees


@given(ruled_cases(), st.data())
def test_mixed_systems_agree_with_the_reference(case, data):
    matrix = data.draw(matrices(len(case.sizes)))
    result = tc.simulate(*build(case), tc.FCC(matrix))
    expected = Reference(case).run(reference.fixed(matrix))
    assert_agrees(result, expected)
    assert result.served == pytest.approx(expected.served(), abs=1e-9)
    for row in result.causes.itertuples():
        node = NAMES.index(row.network), row.node
        if node in expected.senders:
            assert row.cause in ("node", "fallback")
        else:
            assert row.cause == expected.reasons.get(node, "attack")
        if row.cause in ("dependency", "flow") and pd.notna(row.cause_node):
            culprit = NAMES.index(row.cause_network), row.cause_node
            assert expected.failed_at[culprit] == row.failed_at - 1
            assert row.cause == "flow" or (node, culprit) in case.dependencies


@given(ruled_cases(), st.data())
def test_every_strategy_conserves_the_shared_load(case, data):
    result = tc.simulate(*build(case), data.draw(strategies(len(case.sizes)))[0])
    sharing = [name for name, network in result.system.networks.items() if network.load is not None]
    nodes, steps = result.nodes, result.steps
    shared = nodes[nodes.network.isin(sharing)]
    held = shared.load[shared.failed_at.isna()].sum()
    assert held + result.lost_load == pytest.approx(shared.initial_load.sum())
    assert not steps.received[~steps.network.isin(sharing)].any()
    standing = nodes.load.where(nodes.failed_at.isna(), 0).groupby(nodes.network).sum()
    last = steps[steps.step == result.n_steps].set_index("network").load
    assert last.to_dict() == pytest.approx(standing.to_dict(), abs=1e-9)


@given(ruled_cases(), st.sampled_from(["surviving_fraction", "served", "largest_component"]))
def test_sweeps_measure_what_single_runs_do(case, collapse):
    system = build(case)[0]

    def shares(size):
        result = tc.simulate(system, tc.RandomAttack(size, on="A"), rng=1)
        return {
            "surviving_fraction": result.surviving_fraction,
            "served": result.served,
            "largest_component": sum(result.largest_components.values()) / len(result.nodes),
        }

    attack, options = tc.RandomAttack(on="A"), {"rng": 1, "workers": 1}
    curve = tc.survival_curve(system, attack, sizes=[0.4], measure=collapse, **options)
    assert curve[collapse].item() == pytest.approx(shares(0.4)[collapse], abs=1e-9)
    found = tc.critical_attack(
        system, attack, tol=0.25, threshold=0.49, collapse=collapse, **options
    )
    if found.size > 0:
        assert shares(min(found.size - 0.125, 1))[collapse] > 0.49
    if found.size < np.inf:
        assert shares(found.size and found.size + 0.125)[collapse] <= 0.49


def failed_at(result):
    return result.nodes.failed_at.fillna(-1).tolist()


def test_a_node_fails_after_its_last_supporter_and_hands_on_its_load():
    plants = tc.Network(tc.complete(2), load=0, capacity=1)
    line = tc.Network(nx.path_graph("abc"), load=4, capacity=10)
    needs = pd.DataFrame(
        [("line", "b", "plants", 0), ("line", "b", "plants", 1)],
        columns=["source_network", "source", "target_network", "target"],
    )
    system = tc.System({"plants": plants, "line": line}, links=[], dependencies=needs)
    result = tc.simulate(system, [tc.NodeAttack(1, on="plants"), tc.NodeAttack(0, step=3)])
    assert failed_at(result) == [3, 0, -1, 4, -1]
    assert result.nodes.load.tolist()[2:] == [6, 4, 6]
    assert result.causes.iloc[-1].tolist()[:6] == ["line", "b", 4, "dependency", "plants", 0]


def test_nodes_that_start_cut_off_fail_without_an_attack():
    graph = nx.Graph([(0, 1), (2, 3)])
    result = tc.simulate(tc.System({"A": tc.Network(graph, connected=True)}), [])
    assert failed_at(result) == [-1, -1, 1, 1]
    assert result.causes.cause.tolist() == ["cut_off"] * 2


def test_sources_reach_along_the_edges():
    river = tc.Network(nx.path_graph(4, nx.DiGraph), connected=[1])
    assert failed_at(tc.simulate(tc.System({"A": river}), [])) == [1, -1, -1, -1]
    assert failed_at(tc.simulate(tc.System({"A": river}), tc.NodeAttack(1))) == [1, 0, 1, 1]


@pytest.mark.slow
@pytest.mark.parametrize("degree", [4, 8])
def test_interdependent_networks_collapse_at_the_published_threshold(degree):
    """Buldyrev, Parshani, Paul, Stanley and Havlin, Nature 464, 1025 (2010)."""
    network = tc.Network(tc.erdos_renyi(50_000, mean_degree=degree), connected=True)
    system = tc.System({"A": network, "B": network}, dependencies="links")
    found = tc.critical_attack(system, tc.RandomAttack(on="A"), threshold=0.01, trials=2, rng=1)
    assert 1 - found.size == pytest.approx(2.4554 / degree, abs=0.01)


@dataclasses.dataclass
class Gives:
    answer: object

    def solve(self, graph, alive, previous):
        return self.answer


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ([1, 1], "returned a list. Return FlowSolution"),
        (tc.FlowSolution([1]), r"shape \(1,\) for 2 nodes"),
        (tc.FlowSolution([1, -2]), "node 'y' of network 'A' the load -2"),
        (tc.FlowSolution([np.nan, 1]), "node 'x' of network 'A' the load nan"),
        (tc.FlowSolution([1, 1], served=80), "served=80. Give a share"),
        (tc.FlowSolution([1, 7]), "Network 'A': 1 of 2 nodes start over capacity; node 'y'"),
    ],
)
def test_a_flows_bad_answer_is_named(answer, message):
    system = tc.System({"A": tc.Network(nx.path_graph("xy"), flow=Gives(answer), capacity=5)})
    with pytest.raises((TypeError, ValueError), match=message):
        tc.simulate(system, [])


PATH = tc.lattice(3)
PLAIN = tc.Network(PATH, load=1, capacity=5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tc.Network(PATH, tolerance=1), "no load. Give load= or flow="),
        (lambda: tc.Network(PATH, capacity=1, connected=True), "no load"),
        (lambda: tc.Network(PATH, load=1, flow=Gives(0), capacity=2), "not both"),
        (lambda: tc.Network(PATH, flow=tc.DCFlow, capacity=2), "flow is <class"),
        (lambda: tc.Network(PATH, flow=Gives(0)), "exactly one of"),
        (lambda: tc.Network(PATH, connected=[]), "labels of the sources"),
        (lambda: tc.System({"A": tc.Network(PATH, connected=[7])}), "no node 7"),
        (lambda: tc.System({"A": PLAIN}, dependencies="link"), "Give 'links'"),
        (lambda: tc.System({"A": PLAIN}, dependencies=[(("A", 0), ("A", 0))]), "on itself"),
        (lambda: tc.System({"A": PLAIN}, dependencies=[(("A", 0), ("A", 9))]), "no node 9"),
        (lambda: tc.System({"A": PLAIN}, dependencies=[(("A", 0), ("B", 0))]), "network 'B'"),
    ],
)
def test_bad_descriptions_are_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (tc.System({"A": tc.Network(PATH, connected=[0])}), "connected="),
        (tc.System({"A": tc.Network(PATH, flow=Gives(0), tolerance=1)}), "flow="),
        (tc.System({"A": PLAIN, "B": PLAIN}, dependencies="links"), "dependencies"),
    ],
)
def test_the_mean_field_says_why_it_cannot(system, message):
    with pytest.raises(ValueError, match=message):
        tc.mean_field(system, tc.RandomAttack(0.1))
    with pytest.raises(ValueError, match=message):
        tc.critical_attack(system, tc.RandomAttack(), method="mean_field")


@pytest.mark.parametrize(("capacity", "fails"), [(0.3, False), (0.1 + 0.2, False), (0.2999, True)])
def test_a_flow_that_ties_with_the_capacity_is_carried(capacity, fails):
    class Rises:
        def solve(self, graph, alive, previous):
            return tc.FlowSolution([0, 0.1 if alive.all() else 0.1 + 0.2])

    system = tc.System({"A": tc.Network(tc.lattice(2), flow=Rises(), capacity=capacity)})
    assert tc.simulate(system, tc.NodeAttack(0)).collapsed == fails
