import numpy as np
import pytest

import topocascade as tc
from topocascade._support.seeds import Seed
from topocascade.running.trial import Trial
from topocascade.search.attribution import attribute
from topocascade.search.capacity import CapacityBudget, free_spaces


def attributed(system, attack):
    """By node number: the impact and the marginal value."""
    trial = Trial(system, Seed(0))
    cascade = trial.trace(trial.waves([attack]), tc.SBD()).cascade
    found = attribute(cascade, free_spaces(trial.draw), first_step=0, width=0.1)
    nodes = found.node.tolist()
    return tuple(dict(zip(nodes, v, strict=True)) for v in (found.impact, found.marginal_value))


def test_impact_counts_the_failures_downstream():
    path = tc.Network(tc.lattice(5), load=1, free_space=[0, 0.5, 0.5, 0.5, 9])
    impact, value = attributed(tc.System({"A": path}), tc.NodeAttack([0]))
    assert impact == {0: 4, 1: 3, 2: 2, 3: 1}
    assert value[0] == 0 < value[3] < value[2] < value[1]


def test_a_narrow_failure_is_worth_more_than_a_far_one():
    path = tc.Network(tc.lattice(5), load=2, free_space=[99, 0.99, 0, 0.5, 99])
    impact, value = attributed(tc.System({"A": path}), tc.NodeAttack([2]))
    assert impact[1] == impact[3]
    assert value[1] > 50 * value[3]


@pytest.mark.parametrize(("fallback", "spreads"), [("network", True), ("drop", False)])
def test_impact_passes_through_the_fallback(fallback, spreads):
    # Node 1 is a dead end. Spread over the others, its load of 2 narrowly fails node 2.
    graph = tc.Topology.from_edges(range(4), [0, 2], [1, 3])
    network = tc.Network(graph, load=1, free_space=[0, 0.5, 0.99, 9])
    impact, _ = attributed(tc.System({"A": network}, fallback=fallback), tc.NodeAttack([0]))
    assert (impact[1] > 1) == spreads


def test_impact_passes_through_dependencies():
    grid = tc.Network(tc.lattice(3), load=1, free_space=[0, 0.5, 9])
    pumps = tc.Network(tc.lattice(4), connected=[0])
    system = tc.System({"grid": grid, "pumps": pumps}, dependencies=[(("pumps", 2), ("grid", 1))])
    impact, _ = attributed(system, tc.NodeAttack([0], on="grid"))
    assert impact == {0: 4, 1: 3, 5: 2, 6: 1}


def test_the_rules_of_thumb():
    path = tc.Network(tc.lattice(3), load=[1, 2, 5], free_space=[0, 0, 6])
    rules = CapacityBudget(tc.System({"A": path}).sample(), 8, None).rules_of_thumb()
    expected = {
        "equal": [[8 / 3] * 3, [4, 4, 0]],
        "load": [[1, 2, 5], [1.75, 3.5, 2.75]],
        "degree": [[2, 4, 2], [8 / 3, 16 / 3, 0]],
        "neighbours": [[1, 6, 1], [8 / 7, 48 / 7, 0]],
    }
    for name, plans in expected.items():
        np.testing.assert_allclose(rules[name], plans, err_msg=name)
