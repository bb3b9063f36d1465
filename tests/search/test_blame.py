import numpy as np
import pytest

import topocascade as tc
from topocascade._support.seeds import Seed
from topocascade.model.draw import draw_of
from topocascade.search.planning.aim import Aim
from topocascade.search.planning.blame import blame
from topocascade.search.planning.capacity.budget import Budget, free_spaces


def blamed(system, attack):
    """By node number: the harm and the worth."""
    aim, draw = Aim.of(system.names, attack, tc.SBD(), None, "surviving_fraction"), draw_of(system)
    found = blame(
        aim.run(aim.simulator(draw), Seed(0), 1), free_spaces(draw), first_step=0, width=0.1
    )
    return tuple(dict(zip(found.node.tolist(), v, strict=True)) for v in (found.harm, found.worth))


def test_harm_counts_the_failures_downstream():
    path = tc.Network(tc.lattice(5), load=1, free_space=[0, 0.5, 0.5, 0.5, 9])
    harm, worth = blamed(tc.System({"A": path}), tc.NodeAttack([0]))
    assert harm == {0: 4, 1: 3, 2: 2, 3: 1}
    assert worth[0] == 0 < worth[3] < worth[2] < worth[1]


def test_a_narrow_failure_is_worth_more_than_a_far_one():
    path = tc.Network(tc.lattice(5), load=2, free_space=[99, 0.99, 0, 0.5, 99])
    harm, worth = blamed(tc.System({"A": path}), tc.NodeAttack([2]))
    assert harm[1] == harm[3]
    assert worth[1] > 50 * worth[3]


@pytest.mark.parametrize(("fallback", "spreads"), [("network", True), ("drop", False)])
def test_harm_passes_through_the_fallback(fallback, spreads):
    # Node 1 is a dead end. Spread over the others, its load of 2 narrowly fails node 2.
    graph = tc.Topology.from_edges(range(4), [0, 2], [1, 3])
    network = tc.Network(graph, load=1, free_space=[0, 0.5, 0.99, 9])
    harm, _ = blamed(tc.System({"A": network}, fallback=fallback), tc.NodeAttack([0]))
    assert (harm[1] > 1) == spreads


def test_harm_passes_through_dependencies():
    grid = tc.Network(tc.lattice(3), load=1, free_space=[0, 0.5, 9])
    pumps = tc.Network(tc.lattice(4), connected=[0])
    system = tc.System({"grid": grid, "pumps": pumps}, dependencies=[(("pumps", 2), ("grid", 1))])
    harm, _ = blamed(system, tc.NodeAttack([0], on="grid"))
    assert harm == {0: 4, 1: 3, 5: 2, 6: 1}


def test_the_rules_of_thumb():
    path = tc.Network(tc.lattice(3), load=[1, 2, 5], free_space=[0, 0, 6])
    rules = Budget(draw_of(tc.System({"A": path})), 8, None).rules_of_thumb()
    expected = {
        "equal": [[8 / 3] * 3, [4, 4, 0]],
        "load": [[1, 2, 5], [1.75, 3.5, 2.75]],
        "degree": [[2, 4, 2], [8 / 3, 16 / 3, 0]],
        "neighbours": [[1, 6, 1], [8 / 7, 48 / 7, 0]],
    }
    for name, plans in expected.items():
        np.testing.assert_allclose(rules[name], plans, err_msg=name)
