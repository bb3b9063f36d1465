"""In a large failed region, the table of nearest live nodes gives what plain searches give."""

import dataclasses
import pickle

import numpy as np
import pytest

import topocascade as tc
from tests.properties import reference
from tests.properties.cases import build
from tests.properties.reference import Case, Reference
from tests.properties.test_against_reference import assert_agrees
from topocascade._support.seeds import Seed
from topocascade.engine import fallback as nearest
from topocascade.running.trial import Trial

SIDE = 14


def holed_lattices(seed, directed, several_links):
    """Two lattices with some edges missing. Squares of both fail, and a wider one later."""
    rng, n = np.random.default_rng(seed), SIDE * SIDE
    pairs = [(v, v + 1) for v in range(n) if (v + 1) % SIDE] + [
        (v, v + SIDE) for v in range(n - SIDE)
    ]
    if directed:
        pairs += [(v, u) for u, v in pairs]
    edges = [[(u, v, 1) for u, v in pairs if rng.random() < 0.85] for _ in range(2)]
    load = {(i, v): rng.uniform(1, 2) for i in range(2) for v in range(n)}
    capacity = {node: load[node] + rng.uniform(0, 25) for node in load}
    links = [((0, v), (1, u)) for v in range(n) for u in (v, (v + 3) % n)]

    def square(network, low, high):
        nodes = [(network, SIDE * x + y) for x in range(low, high) for y in range(low, high)]
        return nodes, len(nodes)

    waves = [(0, *square(0, 2, 12)), (0, *square(1, 3, 12)), (4, *square(0, 0, 13))]
    links = links if several_links else None
    return Case([n, n], edges, [directed] * 2, load, capacity, links, "nearest", "equal", waves)


def first_step(system, attack):
    """The table as the first step leaves it."""
    trial = Trial(system, Seed(0))
    return trial.trace(trial.waves(attack), tc.SBD(), until=1).cascade.nodes.table


@pytest.mark.parametrize("several_links", [False, True])
@pytest.mark.parametrize("directed", [False, True])
def test_a_large_region(directed, several_links):
    case = holed_lattices(1, directed, several_links)
    assert (first_step(*build(case)).by_network[:, nearest._KNOWN_DEPTH] > 2).all()
    expected = Reference(case).run(reference.by_size)
    assert len(expected.senders) > 3
    assert_agrees(tc.simulate(*build(case)), expected)


def test_local_swo_asks_about_the_networks_in_turn():
    case = holed_lattices(2, directed=False, several_links=False)
    expected = Reference(case).run(reference.local_swo)
    assert_agrees(tc.simulate(*build(case), tc.LocalSWO()), expected)


def test_answers_that_do_not_fit_into_the_table_are_searched_for():
    # Each of a failed hub's 500 failed neighbours has its 300 live ones for an answer.
    edges = [(0, v, 1) for v in range(1, 801)]
    load = {(0, v): 1.0 + v for v in range(801)}
    waves = [(0, [(0, v) for v in range(501)], 501)]
    case = Case([801], [edges], [False], load, dict.fromkeys(load, 1e4), None, "nearest")
    case = dataclasses.replace(case, waves=waves)
    table = first_step(*build(case))
    assert table.by_network[0, nearest._FILLED] > 0.99 * len(table.answers)
    assert_agrees(tc.simulate(*build(case)), Reference(case).run(reference.by_size))


def lattice_pair():
    network = tc.Network(tc.lattice(20, 20), load=1, free_space=tc.uniform(0, 12))
    return tc.System({"A": network, "B": network}, fallback="nearest").sample(rng=1)


def test_no_table_outlasts_its_cascade():
    trial = Trial(lattice_pair(), Seed(0))
    for first in (0, 100, 200):  # as many nodes each time, so that the counts cannot tell
        waves = trial.waves([tc.NodeAttack(range(first, first + 200), on="A")])
        again, fresh = trial.trace(waves, tc.SBD(), until=1), trial.start(waves, tc.SBD())
        fresh.go_on(until=1)
        assert again.cascade.outcome(0)[0].tolist() == fresh.cascade.outcome(0)[0].tolist()


def test_a_pickled_result_leaves_the_table_behind():
    system, attack = lattice_pair(), tc.LocalizedAttack(0.5, on="A")
    with_table = tc.simulate(system, attack, rng=1)
    without = tc.simulate(tc.System(system.networks), attack, rng=1)
    assert len(pickle.dumps(with_table)) < 1.5 * len(pickle.dumps(without))
    assert pickle.loads(pickle.dumps(with_table)).causes.equals(with_table.causes)
