"""`Cascade`, and the powers that `State` gives a strategy."""

import pickle
import random
import tracemalloc
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import topocascade as tc

ATTACK = tc.RandomAttack(0.45, on="A")
KEEP = [[1, 0], [0, 1]]


class Fatigue(tc.Rule):
    """A rule with a memory that it changes in place, and with random numbers."""

    def failing(self, network, rng):
        wear = network.memory.setdefault("wear", np.zeros(len(network.alive)))
        wear += (network.load > 0.85 * network.capacity) * rng.random(len(wear))
        return wear > 2


class Noisy:
    def coupling(self, state):
        return state.rng.dirichlet([5, 5], size=2)


class NoisyRoute:
    def route(self, state, moves):
        return state.rng.random(len(moves))


class Asking:
    """A strategy that keeps the answers to a question about each state."""

    def __init__(self, question):
        self.question, self.answers = question, []

    def coupling(self, state):
        self.answers.append(self.question(state))
        return [[0.5, 0.5], [0.5, 0.5]]


class LookAhead:
    def coupling(self, state):
        def outcome(matrix):
            future = state.fork(tc.SWO())
            future.step(matrix)
            return future.run().surviving_fraction

        return max(([[a, 1 - a], [a, 1 - a]] for a in (0.3, 0.5, 0.7)), key=outcome)


def pair(graph, rules=(), **options):
    network = tc.Network(graph, load=75, free_space=tc.uniform(20, 180), rules=rules)
    return tc.System({"A": network, "B": network}, **options)


SPARSE = tc.erdos_renyi(150, mean_degree=8)
SYSTEMS = {
    "complete": pair(tc.complete(150)),
    "sparse": pair(SPARSE),
    "nearest": pair(SPARSE, fallback="nearest", sharing="free_space", loss=0.1),
    "rules": pair(SPARSE, [Fatigue(), tc.Contagion(0.02)]),
}
every_system = pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)


def assert_same(first, second):
    for table in ("nodes", "steps", "causes", "edges"):
        pd.testing.assert_frame_equal(getattr(first, table), getattr(second, table))
    np.testing.assert_array_equal(first.coupling, second.coupling)


@every_system
@pytest.mark.filterwarnings("ignore:.*gives load to single receivers")
@pytest.mark.parametrize("strategy", [tc.SBD(), tc.SWO(), tc.LocalSWO(), Noisy(), NoisyRoute()])
def test_steps_and_forks_left_alone_equal_simulate(system, strategy):
    attack = [ATTACK, tc.RandomAttack(0.05, on="B", step=3)]
    cascade, forks = tc.Cascade(system, attack, strategy, rng=1), []
    while not cascade.done:
        forks.append(cascade.fork())
        spoiled = cascade.fork()
        spoiled.fail([("B", node) for node in range(40)])
        spoiled.step(KEEP)
        cascade.step()
    expected = tc.simulate(system, attack, strategy, rng=1)
    assert len(forks) == expected.n_steps >= 3
    for same in (cascade, forks[0], forks[2], forks[-1]):
        assert_same(same.run(), expected)


@every_system
def test_steering_equals_a_strategy_and_a_later_wave(system):
    parts = [("B", node) for node in range(10)]
    cascade = tc.Cascade(system, ATTACK, rng=1)
    cascade.step(KEEP)
    cascade.fail(parts)
    keep_once = SimpleNamespace(
        coupling=lambda state: KEEP if state.step == 1 else tc.SBD().coupling(state)
    )
    expected = tc.simulate(system, [ATTACK, tc.Damage(parts, step=1)], keep_once, rng=1)
    assert_same(cascade.run(), expected)


@pytest.mark.parametrize("strategy", [tc.LocalSWO(), tc.Balance(), NoisyRoute()])
def test_a_result_repeats_steps_that_were_decided_in_different_ways(strategy):
    attack = [tc.RandomAttack(0.3, on="A"), *(tc.RandomAttack(0.05, step=t) for t in (1, 2, 3))]
    cascade, loads = tc.Cascade(pair(SPARSE), attack, strategy, rng=1), []
    while not cascade.done:
        loads.append(cascade.state.network("B").load)
        cascade.step(KEEP if cascade.state.step in (1, 3) else None)
    result = pickle.loads(pickle.dumps(cascade.run()))
    assert result.n_steps > 3
    for step, load in enumerate(loads, start=1):
        np.testing.assert_array_equal(result.state_at(step).network("B").load, load)
    failed = result.nodes.dropna().sort_values("failed_at", kind="stable")
    columns = ["network", "node", "failed_at"]
    assert result.causes[columns].to_numpy().tolist() == failed[columns].to_numpy().tolist()


def test_failing_more_starts_it_again_and_leaves_an_earlier_result_alone():
    ring = tc.Network(tc.lattice(6, periodic=True), load=10, capacity=15)
    cascade = tc.Cascade(ring, tc.NodeAttack([0]))
    before = cascade.run()
    cascade.step()
    cascade.fail([("A", 0)])
    assert repr(cascade) == "<Cascade: done after 1 step, 5 of 6 nodes alive>"
    cascade.fail([("A", 3), ("A", 1, 2)])
    assert not cascade.done
    after = cascade.run()
    assert before.nodes.failed_at.count() == 1
    assert after.causes[["node", "failed_at"]].to_numpy().tolist() == [[0, 0], [3, 1]]
    assert after.edges.failed_at.tolist() == [1]


def test_bad_input_changes_nothing():
    cascade = tc.Cascade(SYSTEMS["sparse"], ATTACK, rng=1)
    with pytest.raises(ValueError, match=r"coupling has \[0\.5, 0\.2\] in row 0"):
        cascade.step([[0.5, 0.2], [0, 1]])
    with pytest.raises(ValueError, match="999"):
        cascade.fail([("B", 1), ("B", 999)])
    assert_same(cascade.run(), tc.simulate(SYSTEMS["sparse"], ATTACK, rng=1))


def test_a_fork_copies_no_graph():
    n = 20_000
    cascade = tc.Cascade(pair(tc.erdos_renyi(n, mean_degree=40)), ATTACK, rng=1)
    tracemalloc.start()
    cascade.fork()
    reserved = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert reserved < 45 * 2 * n  # the graph alone takes 160 bytes for a node


# What a strategy can ask of a state


@every_system
def test_network_shows_the_nodes_before_the_step(system):
    strategy = Asking(lambda state: (state.network("A").alive, state.network(0).just_failed))
    failed_at = tc.simulate(system, ATTACK, strategy, rng=1).nodes.failed_at[:150].fillna(10**6)
    for step, (alive, just_failed) in enumerate(strategy.answers):
        assert alive.tolist() == (failed_at > step).tolist()
        assert just_failed.tolist() == (failed_at == step).tolist()


@every_system
def test_a_look_ahead_changes_nothing_and_knows_no_later_wave(system):
    attack = [tc.RandomAttack(0.05, on="A"), tc.RandomAttack(0.9, step=30)]
    strategy = Asking(lambda state: state.fork(tc.FCC([[0.5, 0.5], [0.5, 0.5]])).run())
    result = tc.simulate(system, attack, strategy, rng=1)
    assert_same(result, tc.simulate(system, attack, Asking(id), rng=1))
    assert result.collapsed
    # By step 29 the cascade is only waiting for its second wave.
    waiting = strategy.answers[28]
    assert waiting.surviving_fraction > 0.5
    assert waiting.state_at(28).step == 28
    assert len(waiting.causes) == waiting.nodes.failed_at.count()


def test_forks_of_one_state_share_fresh_streams():
    contagious = tc.Network(tc.erdos_renyi(300, mean_degree=6), rules=[tc.Contagion(0.3)])
    cascade = tc.Cascade(contagious, tc.RandomAttack(0.05), rng=1)
    first, second = (cascade.state.fork(tc.SBD()) for _ in range(2))
    assert first.state.rng.random() == second.state.rng.random() != cascade.state.rng.random()
    assert_same(first.run(), second.run())
    assert not first.run().nodes.equals(cascade.run().nodes)


def test_a_fork_of_complete_networks_can_go_on_node_by_node():
    system, local = SYSTEMS["complete"], tc.LocalSWO()
    by_totals, by_nodes = (tc.Cascade(system, ATTACK, s, rng=1) for s in (tc.SBD(), local))
    for cascade in (by_totals, by_nodes):
        cascade.step([[0.6, 0.4], [0, 1]])
    assert_same(by_totals.state.fork(local).run(), by_nodes.run())


def test_a_route_can_look_ahead():
    class Route:
        def route(self, state, moves):
            self.foreseen = state.fork(NoisyRoute()).run()
            assert state.network("A").alive.sum() == state.alive[0]
            return np.ones(len(moves))

    strategy = Route()
    result = tc.simulate(pair(SPARSE), ATTACK, strategy, rng=1)
    # The last look ahead shares the steps before it with the real cascade.
    early = f"failed_at < {result.n_steps - 1}"
    pd.testing.assert_frame_equal(strategy.foreseen.causes.query(early), result.causes.query(early))


def test_a_replayed_state_has_the_same_powers():
    strategy = Asking(lambda state: (state.rng.random(), state.fork(Noisy()).run().lost_load))
    result = tc.simulate(SYSTEMS["nearest"], ATTACK, strategy, rng=1)
    assert strategy.question(result.state_at(2)) == strategy.answers[1]
    with pytest.raises(ValueError, match="Step a Cascade to that point"):
        tc.simulate(SYSTEMS["rules"], ATTACK, rng=1).state_at(1).fork(tc.SBD())


@pytest.mark.parametrize("strategy", [Noisy(), NoisyRoute(), LookAhead()])
def test_one_seed_gives_one_result_on_any_number_of_workers(strategy):
    system, options = pair(SPARSE).sample(rng=1), {"trials": 4, "rng": 2}
    attack = tc.NodeAttack(range(55), on="A")
    one, two = (tc.risk(system, attack, strategy, workers=n, **options).trials for n in (1, 2))
    pd.testing.assert_frame_equal(one, two)
    first = tc.simulate(system, attack, strategy, rng=2)
    assert one.surviving_fraction[0] == first.surviving_fraction
    # The system and the attack are fixed, so the trials differ by the strategy's noise alone.
    assert (one.surviving_fraction.nunique() == 1) == isinstance(strategy, LookAhead)


def test_the_theory_gives_random_numbers_but_no_nodes():
    system = SYSTEMS["complete"]
    first, again, other = (tc.mean_field(system, ATTACK, Noisy(), rng=seed) for seed in (1, 1, 2))
    assert first.surviving_fraction == again.surviving_fraction != other.surviving_fraction
    for strategy in (LookAhead(), Asking(lambda state: state.network("A"))):
        with pytest.raises(ValueError, match="single nodes, and the theory has none"):
            tc.mean_field(system, ATTACK, strategy)


@pytest.mark.parametrize("generator", [np.random.default_rng, np.random.RandomState, random.Random])
def test_a_sweep_warns_of_a_strategy_that_holds_a_generator(generator):
    strategy = Asking(id)
    strategy.noise = {"nested": generator(1)}
    with pytest.warns(tc.ModelWarning, match=r"Asking holds a random generator.*state\.rng"):
        tc.critical_attack(SYSTEMS["complete"], tc.RandomAttack(on="A"), strategy, tol=0.2)


def test_a_scipy_distribution_is_no_reason_to_warn():
    strategy = Asking(id)
    strategy.law = stats.norm()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tc.critical_attack(SYSTEMS["complete"], tc.RandomAttack(on="A"), strategy, tol=0.2)
