"""Users' strategies for single nodes."""

import dataclasses
import pickle
import runpy
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import topocascade as tc
from tests.properties import reference
from tests.properties.cases import NAMES, TowardRoom, build, cases
from tests.properties.reference import Reference
from tests.properties.test_against_reference import assert_agrees, larger_case


@dataclasses.dataclass
class Weighs:
    weights: object

    def route(self, state, moves):
        return self.weights(moves)


class Whimsical:
    """Random, and with a memory: it never gives the same answer twice."""

    def __init__(self):
        self.rng, self.calls = np.random.default_rng(0), 0

    def route(self, state, moves):
        self.calls += 1
        return self.rng.random(len(moves)) ** self.calls


class LikeSBD:
    def route(self, state, moves):
        _, share, receivers = np.unique(
            moves.sender * len(state.names) + moves.network, return_inverse=True, return_counts=True
        )
        return state.alive[moves.network] / receivers[share]


def station_line():
    graph = nx.path_graph(["Quay", "Mill", "Park", "Zoo"])
    return tc.System({"tram": tc.Network(graph, load=[1, 2, 3, 4], capacity=[5, 6, 7, np.inf])})


@given(cases())
def test_it_agrees_with_the_reference_on_nodes_and_causes(case):
    result = tc.simulate(*build(case), TowardRoom())
    expected = Reference(case).run(reference.routed(TowardRoom.weigh))
    assert_agrees(result, expected)
    for row in result.causes.itertuples():
        senders = expected.senders.get((NAMES.index(row.network), row.node))
        assert (row.cause == "attack") == (senders is None)
        if senders is not None:
            by_node = row.cause == "node"
            sender = (NAMES.index(row.cause_network), row.cause_node) if by_node else row.cause
            assert senders[sender] == pytest.approx(max(senders.values())) == row.amount


@pytest.mark.parametrize("fallback", ["network", "nearest", "drop"])
def test_larger_systems(fallback):
    case = larger_case(1, fallback, "equal")
    expected = Reference(case).run(reference.routed(TowardRoom.weigh))
    assert len(expected.senders) > 3
    assert_agrees(tc.simulate(*build(case), TowardRoom()), expected)


def test_dividing_sbds_shares_equally_gives_sbd(pair):
    attack = tc.RandomAttack(0.45, on="A")
    routed, plain = (tc.simulate(pair(1000), attack, s, rng=1) for s in (LikeSBD(), tc.SBD()))
    assert plain.n_steps > 3
    assert routed.nodes.failed_at.equals(plain.nodes.failed_at)
    np.testing.assert_allclose(routed.nodes.load, plain.nodes.load, rtol=1e-12)
    np.testing.assert_allclose(routed.coupling, plain.coupling, rtol=1e-12)


def test_moves_name_nodes_by_their_rows_and_are_read_only():
    seen = []
    bus = tc.Network(nx.path_graph(["Park", "Pier"]), load=1, capacity=9)
    system = tc.System({"bus": bus, **station_line().networks})
    strategy = Weighs(lambda moves: seen.append(moves) or np.ones(len(moves)))
    nodes = tc.simulate(system, tc.NodeAttack("Park", on="tram"), strategy).nodes
    (moves,) = seen
    assert nodes.node[moves.sender].tolist() == ["Park"] * 4
    assert moves.sender_network.tolist() == [1] * 4
    columns = nodes.node[moves.receiver], moves.network, moves.amount, moves.load, moves.room
    assert set(zip(*columns, strict=True)) == {
        ("Park", 0, 3, 1, 8),
        ("Pier", 0, 3, 1, 8),
        ("Mill", 1, 3, 2, 4),
        ("Zoo", 1, 3, 4, np.inf),
    }
    assert not any(getattr(moves, f.name).flags.writeable for f in dataclasses.fields(moves))


def test_causes_and_states_describe_the_cascade_that_was_run(pair):
    strategy = Whimsical()
    result = tc.simulate(pair(300), tc.RandomAttack(0.4, on="A"), strategy, rng=1)
    calls = strategy.calls
    assert calls > 2
    failed = result.nodes.dropna().sort_values("failed_at", kind="stable")
    columns = ["network", "node", "failed_at"]
    assert result.causes[columns].to_numpy().tolist() == failed[columns].to_numpy().tolist()
    assert result.state_at(3).alive.tolist() == result.steps.query("step == 2").alive.tolist()
    assert strategy.calls == calls


def test_each_cascade_of_a_sweep_starts_without_a_memory(pair):
    strategy, attack = Whimsical(), tc.RandomAttack(on="A")
    curve = tc.survival_curve(pair(300), attack, strategy, sizes=[0.2, 0.25, 0.3], rng=1)
    assert strategy.calls == 0
    alone = tc.simulate(pair(300), tc.RandomAttack(0.25, on="A"), Whimsical(), rng=1)
    assert curve.surviving_fraction[1] == alone.surviving_fraction


def test_an_object_with_a_coupling_stays_a_matrix_strategy(pair):
    class Both(tc.SBD):
        def route(self, state, moves):
            raise AssertionError

    attack = tc.RandomAttack(0.4, on="A")
    both, plain = (tc.simulate(pair(200), attack, s, rng=1) for s in (Both(), tc.SBD()))
    assert both.nodes.equals(plain.nodes)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (lambda m: np.where(m.load == 2, -1, 1), "-1.0 to the move from node 'Park' .* 'Mill'"),
        (lambda m: m.load * np.nan, "weight nan to the move from node 'Park' of network 'tram'"),
        (lambda m: m.room, "weight inf to the move from node 'Park' .* 'Zoo'"),
        (lambda m: 0 * m.load, "only weights of 0 to the moves from node 'Park' of network 'tram'"),
        (lambda m: None, "returned None. Return 2 numbers"),
        (lambda m: [1.0], r"returned float64 of shape \(1,\). Return 2 numbers"),
        (lambda m: [[1], [1, 2]], "returned .* Return 2 numbers"),
        (lambda m: ["a", "b"], "returned .* Return 2 numbers"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(ValueError, match=f"Weighs.route at step 1 .*{message}"):
        tc.simulate(station_line(), tc.NodeAttack("Park"), Weighs(weights))


@pytest.mark.parametrize("weight", [1e308, 1e-320, True])
def test_the_scale_of_the_weights_plays_no_part(weight):
    strategy = Weighs(lambda moves: [weight] * len(moves))
    result = tc.simulate(station_line(), tc.NodeAttack("Park"), strategy)
    assert result.nodes.load.tolist() == [1, 3.5, 3, 5.5]


def test_pairs_that_cannot_fit_in_memory_are_refused():
    system = tc.System({"A": tc.Network(tc.complete(10**6), load=1, free_space=5)})
    with pytest.raises(MemoryError, match="250,000,000,000 pairs"):
        tc.simulate(system, tc.RandomAttack(0.5), TowardRoom())


def test_the_example_follows_the_greedy_rule():
    def greedy(cascade, sender, receiver):
        room = {v: cascade.case.capacity[v] - cascade.load[v] for v in cascade.choices(sender)}
        left, given = cascade.load[sender], {}
        for v in sorted(room, key=lambda v: (-room[v], v)):
            given[v] = min(left, room[v])
            left -= given[v]
        return given[receiver] + left / len(room)

    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "greedy_routing.py"))
    case = larger_case(1, "drop", "weight")
    expected = Reference(case).run(reference.routed(greedy))
    assert len(expected.senders) > 3
    assert_agrees(tc.simulate(*build(case), example["Greedy"]()), expected)


def test_a_pickled_result_still_knows_its_causes(pair):
    result = tc.simulate(pair(200), tc.RandomAttack(0.4, on="A"), Whimsical(), rng=1)
    assert pickle.loads(pickle.dumps(result)).causes.equals(result.causes)
