import networkx as nx
import numpy as np
import pytest

import topocascade as tc


def attacked(topology, attack, rng=1, **values):
    network = tc.Network(topology, **({"load": 1, "capacity": np.inf} | values))
    nodes = tc.simulate(tc.System({"A": network}), attack, rng=rng).nodes
    return set(nodes.node[nodes.failed_at == 0])


@pytest.mark.parametrize("kind", [tc.RandomAttack, tc.TargetedAttack, tc.LocalizedAttack])
@pytest.mark.parametrize("topology", [tc.complete(50), tc.erdos_renyi(50, mean_degree=1)])
def test_a_larger_attack_contains_a_smaller_one(kind, topology):
    small, large = (attacked(topology, kind(size)) for size in (0.119, 0.5))
    assert (len(small), len(large)) == (6, 25)
    assert small < large
    assert large != attacked(topology, kind(0.5), rng=2)


@pytest.mark.parametrize(
    ("by", "first"),
    [
        ("degree", 3),
        ("pagerank", 3),
        ("betweenness", 7),
        ("load", 9),
        ("capacity", 4),
        ("free_space", 2),
        ({node: -abs(node - 6) for node in range(10)}, 6),
        (np.eye(10)[8], 8),
    ],
)
def test_targeted_attack(by, first):
    capacity = [20, 20, 2.5, 20, 50, 20, 20, 20, 20, 20]
    graph = nx.krackhardt_kite_graph()
    assert attacked(graph, tc.TargetedAttack(0.1, by=by), load=range(10), capacity=capacity) == {
        first
    }


def test_a_random_attack_favours_no_node():
    system = tc.System({"A": tc.Network(tc.complete(3), load=0, capacity=1)})
    waves = [tc.RandomAttack(0.67)]
    spared = [tc.simulate(system, waves, rng=seed)._outcomes[0][1].argmin() for seed in range(900)]
    assert abs(np.bincount(spared) - 300).max() < 45


def test_localized_attack_takes_a_ball():
    ball = attacked(tc.lattice(10, 10), tc.LocalizedAttack(0.13, center=55))
    assert ball == {
        10 * r + c for r in range(10) for c in range(10) if abs(r - 5) + abs(c - 5) <= 2
    }


def test_localized_attack_finishes_a_component_first():
    islands = nx.DiGraph([(1, 0), (2, 1), (3, 4), (5, 6), (6, 7)])
    assert attacked(islands, tc.LocalizedAttack(3 / 8, center=0)) == {0, 1, 2}


def test_a_late_wave_strikes_after_the_cascade_has_settled():
    network = tc.Network(tc.complete(100), load=1, free_space=9)
    attack = [tc.RandomAttack(0.1), tc.RandomAttack(0.3, on="B", step=200)]
    steps = tc.simulate(tc.System({"A": network, "B": network}), attack, rng=1).steps
    struck = steps[steps.failed > 0][["step", "network", "failed"]]
    assert struck.to_numpy().tolist() == [[0, "A", 10], [0, "B", 10], [200, "B", 30]]
    assert steps.step.max() == 201
