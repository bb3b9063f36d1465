"""The engine agrees with the plain reference on every node."""

import dataclasses
from functools import partial

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import topocascade as tc
from tests.properties import reference
from tests.properties.cases import NAMES, build, cases, matrices, outcomes, strategies
from tests.properties.reference import Case, Reference


def assert_agrees(result, expected):
    failed_at, load = outcomes(result)
    assert failed_at == {node: expected.failed_at.get(node) for node in expected.load}
    assert load == pytest.approx(expected.load, rel=1e-9, abs=1e-12)
    assert result.lost_load == pytest.approx(expected.lost, rel=1e-9, abs=1e-12)
    assert result.n_steps == expected.step
    assert result.collapsed == (len(expected.failed_at) == len(expected.load))


ENGINES = {"graph": cases(), "complete": cases(complete=True, sharing=["equal"])}


@pytest.mark.parametrize("engine", ENGINES)
@given(st.data())
def test_fixed_coupling(engine, data):
    case = data.draw(ENGINES[engine])
    matrix = data.draw(matrices(len(case.sizes)))
    result = tc.simulate(*build(case), tc.FCC(matrix))
    assert_agrees(result, Reference(case).run(reference.fixed(matrix)))


@pytest.mark.parametrize("engine", ENGINES)
@given(st.data())
def test_size_based_coupling(engine, data):
    case = data.draw(ENGINES[engine])
    assert_agrees(tc.simulate(*build(case)), Reference(case).run(reference.by_size))


@given(cases(networks=(2, 4)), st.data())
def test_every_strategy_does_what_its_matrices_say(case, data):
    strategy = data.draw(strategies(len(case.sizes)).filter(lambda s: isinstance(s[0], tc.SWO)))[0]
    result = tc.simulate(*build(case), strategy)
    assert_agrees(result, Reference(case).run(reference.recorded(result.coupling)))


@given(cases(networks=(2, 3), distinct=True), st.integers(1, 2))
def test_local_swo(case, passes):
    result = tc.simulate(*build(case), tc.LocalSWO(passes=passes))
    assert_agrees(result, Reference(case).run(partial(reference.local_swo, passes=passes)))


@pytest.mark.parametrize("engine", ENGINES)
@given(st.data())
def test_sized_waves_take_their_share_from_the_living(engine, data):
    case = data.draw(ENGINES[engine])
    waves, attack = [], []
    for step in sorted(data.draw(st.lists(st.integers(0, 3), min_size=1, max_size=3))):
        i = data.draw(st.integers(0, len(case.sizes) - 1))
        order = data.draw(st.permutations(range(case.sizes[i])))
        size = data.draw(st.sampled_from([0, 0.2, 0.5, 0.9]))
        waves.append((step, [(i, v) for v in order], round(size * case.sizes[i])))
        attack.append(tc.TargetedAttack(size, on=NAMES[i], by=-np.argsort(order), step=step))
    expected = Reference(dataclasses.replace(case, waves=waves)).run(reference.by_size)
    assert_agrees(tc.simulate(build(case)[0], attack), expected)


@given(cases(), st.data())
def test_causes(case, data):
    matrix = data.draw(matrices(len(case.sizes)))
    expected = Reference(case).run(reference.fixed(matrix))
    causes = tc.simulate(*build(case), tc.FCC(matrix)).causes
    assert len(causes) == len(expected.failed_at)
    for row in causes.itertuples():
        node = NAMES.index(row.network), row.node
        assert row.failed_at == expected.failed_at[node]
        if node not in expected.senders:
            assert row.cause == "attack"
            continue
        senders = expected.senders[node]
        by_node = row.cause == "node"
        sender = (NAMES.index(row.cause_network), row.cause_node) if by_node else row.cause
        assert senders[sender] == pytest.approx(max(senders.values())) == row.amount


def larger_case(seed, fallback, sharing):
    """Several blocks of nodes, so that steps check receivers one by one as well as all at once."""
    rng, n = np.random.default_rng(seed), 260
    graphs = [nx.gnm_random_graph(n, m, seed=seed) for m in (300, 420)]
    edges = [[(u, v, rng.integers(1, 4)) for u, v in graph.edges] for graph in graphs]
    sizes = [n, n] if sharing == "weight" else [n, n, 70]
    nodes = [(i, v) for i, size in enumerate(sizes) for v in range(size)]
    load = {node: rng.uniform(1, 3) for node in nodes}
    most_free = 2 if sharing == "free_space" else 4  # under that rule it takes more to break any
    capacity = {node: load[node] + rng.uniform(0, most_free) for node in nodes}
    waves = [
        (step, [(0, int(v)) for v in rng.choice(n, m)], m)
        for step, m in ((0, 3), (5, 70), (9, 200))
    ]
    edges = [*edges, None][: len(sizes)]
    return Case(sizes, edges, [False] * 3, load, capacity, None, fallback, sharing, waves)


@pytest.mark.slow
@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize(
    ("fallback", "sharing"),
    [("network", "equal"), ("nearest", "equal"), ("network", "free_space"), ("drop", "degree")],
)
def test_larger_systems(fallback, sharing, local):
    case = larger_case(1, fallback, sharing)
    expected = Reference(case).run(reference.local_swo if local else reference.by_size)
    assert len(expected.senders) > 3
    assert_agrees(tc.simulate(*build(case), tc.LocalSWO() if local else tc.SBD()), expected)


@pytest.mark.parametrize("seed", range(3))
def test_slow_cascade_driven_by_the_fallback(seed):
    # Few edges: most load is spread over a whole network, and fails nodes that nothing touched.
    rng, n = np.random.default_rng(seed), 300
    edges = [(*map(int, rng.choice(n, 2)), 1) for _ in range(70)]
    load = {(0, v): 1.0 for v in range(n)}
    capacity = {node: 1 + rng.uniform(0, 1.3) for node in load}
    waves = [(step, [(0, step), (0, step + 99)], 2) for step in range(0, 12, 3)]
    case = Case([n], [edges], [False], load, capacity, waves=waves)
    expected = Reference(case).run(reference.by_size)
    assert sum(set(senders) == {"fallback"} for senders in expected.senders.values()) > 5
    assert_agrees(tc.simulate(*build(case)), expected)


@pytest.mark.parametrize("attacked", [[0], range(0, 100, 4)], ids=["few", "many"])
def test_a_node_without_capacity_stands_while_it_is_given_nothing(attacked):
    edges = [(v, (v + hop) % 100, 1) for v in range(100) for hop in (1, 2)]
    load = {(0, v): 0.0 if v % 2 else 1.0 for v in range(100)}
    capacity = {node: 10 * own for node, own in load.items()}
    waves = [(0, [(0, v) for v in attacked], len(attacked))]
    case = Case([100], [edges], [False], load, capacity, sharing="capacity", waves=waves)
    expected = Reference(case).run(reference.by_size)
    assert len(expected.failed_at) == len(attacked)
    assert_agrees(tc.simulate(*build(case)), expected)


@pytest.mark.parametrize("edges", [None, [(0, v, 1) for v in range(5)]], ids=["complete", "star"])
def test_a_load_at_the_very_edge_of_the_tolerance_is_carried(edges):
    capacity = dict(zip([(0, v) for v in range(5)], [9, 1, 1 - 1e-9, 0.1, 9], strict=True))
    load = dict.fromkeys(capacity, 0.0) | {(0, 0): 4 * (1 + 1e-12)}
    case = Case([5], [edges], [False], load, capacity, waves=[(0, [(0, 0)], 1)])
    expected = Reference(case).run(reference.by_size)
    assert (expected.failed_at[0, 2], expected.failed_at[0, 1]) == (1, 2)
    assert_agrees(tc.simulate(*build(case)), expected)


def test_the_fallback_breaks_a_node_that_a_neighbour_has_nearly_filled():
    # Node 0's load is spread, node 1's goes to node 2, and then node 3's is spread.
    load = {(0, v): 1.0 for v in range(100)} | {(0, 1): 9.0, (0, 3): 200.0}
    capacity = {node: own + 10 for node, own in load.items()}
    waves = [(0, [(0, 0)], 1), (2, [(0, 1)], 1), (4, [(0, 3)], 1)]
    case = Case([100], [[(1, 2, 1)]], [False], load, capacity, waves=waves)
    expected = Reference(case).run(reference.by_size)
    assert expected.failed_at == {(0, 0): 0, (0, 1): 2, (0, 3): 4, (0, 2): 5}
    assert_agrees(tc.simulate(*build(case)), expected)


@given(cases(networks=(2, 3)), st.data())
def test_causes_tell_attacks_from_overloads_under_every_strategy(case, data):
    result = tc.simulate(*build(case), data.draw(strategies(len(case.sizes)))[0])
    failed_at, load = outcomes(result)
    causes = {(NAMES.index(r.network), r.node): r for r in result.causes.itertuples()}
    assert {node: row.failed_at for node, row in causes.items()} == {
        node: step for node, step in failed_at.items() if step is not None
    }
    for node, row in causes.items():
        assert (row.cause != "attack") == (load[node] > case.capacity[node] * (1 + 1e-12))
