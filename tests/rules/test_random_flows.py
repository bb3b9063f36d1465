"""A flow that draws random numbers: a result describes the one cascade that was run."""

import pickle

import networkx as nx
import numpy as np
import pytest

import topocascade as tc

GRAPH = nx.gnm_random_graph(120, 300, seed=2)


class Contagion:
    """Each node's load is random, and rises with the number of its failed neighbours."""

    def __init__(self, seed):
        self.rng, self.calls = np.random.default_rng(seed), 0
        self.adjacency = nx.to_scipy_sparse_array(GRAPH)

    def solve(self, graph, alive, previous):
        self.calls += 1
        return tc.FlowSolution(self.rng.random(len(alive)) * (self.adjacency @ (1.0 - alive)))


def run(seed, with_shared_load):
    flow = Contagion(seed)
    networks = {"A": tc.Network(GRAPH, flow=flow, capacity=0.9)}
    attacks = [tc.RandomAttack(count=4, on="A"), tc.RandomAttack(count=2, on="A", step=3)]
    needs = None
    if with_shared_load:
        networks["B"] = tc.Network(GRAPH, load=1, capacity=1.6)
        needs = [(("B", node), ("A", node)) for node in range(0, 120, 3)]
        attacks.append(tc.RandomAttack(count=5, on="B", of="edges", step=2))
    return flow, tc.simulate(tc.System(networks, dependencies=needs), attacks, rng=seed)


def failures(table):
    return sorted(
        table.dropna(subset="failed_at")[["network", "node", "failed_at"]].values.tolist()
    )


@pytest.mark.parametrize("with_shared_load", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_causes_and_states_are_those_of_the_cascade_that_was_run(seed, with_shared_load):
    flow, result = run(seed, with_shared_load)
    calls, copy = flow.calls, pickle.loads(pickle.dumps(result))
    alive = result.steps.pivot(index="step", columns="network", values="alive")
    for step in range(1, result.n_steps + 1):
        assert result.state_at(step).alive.tolist() == alive.loc[step - 1].tolist()
    assert failures(result.causes) == failures(result.nodes) == failures(copy.causes)
    expected = {"attack", "flow", "dependency", "node"} if with_shared_load else {"attack", "flow"}
    assert expected <= set(result.causes.cause)
    assert flow.calls == calls
