"""Which nodes the mutual component takes for one: partners, equal labels, or neither."""

import networkx as nx
import numpy as np
import pytest

import topocascade as tc

N = 60
GRAPHS = [nx.gnm_random_graph(N, 200, seed=seed) for seed in range(3)]
ATTACK = tc.NodeAttack(range(12), on="A")


def mutual(graphs, dependencies=None):
    networks = {name: tc.Network(graph) for name, graph in zip("ABC", graphs, strict=False)}
    system = tc.System(networks, dependencies=dependencies)
    return tc.simulate(system, ATTACK).measure("mutual_component")


def shuffled(graph, seed):
    """The graph under new labels, in their order, and the new label of each old one."""
    label = dict(enumerate(np.random.default_rng(seed).permutation(N).tolist()))
    renamed = nx.empty_graph(N)
    renamed.add_edges_from((label[a], label[b]) for a, b in graph.edges)
    return renamed, label


def both_ways(pairs):
    return [*pairs, *((b, a) for a, b in pairs)]


@pytest.mark.parametrize("n_networks", [2, 3])
def test_partners_count_as_one_label_however_many_networks_there_are(n_networks):
    graphs, pairs = [GRAPHS[0]], []
    for seed in range(1, n_networks):
        graph, label = shuffled(GRAPHS[seed], seed)
        graphs.append(graph)
        pairs += [(("A", node), ("ABC"[seed], label[node])) for node in range(N)]
    assert mutual(graphs, both_ways(pairs)) == mutual(GRAPHS[:n_networks]) > 0.7


@pytest.mark.parametrize("missing", [slice(1, None), slice(-1)])
def test_one_missing_dependency_does_not_switch_to_labels(missing):
    graph, label = shuffled(GRAPHS[1], 1)
    pairs = both_ways([(("A", node), ("B", label[node])) for node in range(N)])
    with pytest.raises(ValueError, match=r"depend on each other.*connected=True"):
        mutual([GRAPHS[0], graph], pairs[missing])


def test_partial_random_matching_is_refused_in_sweeps_too():
    links = tc.matched(by="random", share=0.9)
    networks = {"A": tc.Network(GRAPHS[0]), "B": tc.Network(GRAPHS[1])}
    system = tc.System(networks, links=links, dependencies="links")
    with pytest.raises(ValueError, match="do not pair all nodes"):
        tc.survival_curve(system, tc.RandomAttack(), measure="mutual_component", rng=1)


def test_dependencies_between_equal_labels_leave_the_matching_by_label():
    pairs = both_ways([(("A", node), ("B", node)) for node in range(0, N, 2)])
    assert mutual(GRAPHS[:2], pairs) == mutual(GRAPHS[:2])


def test_a_one_way_dependency_between_other_labels_is_mentioned():
    with pytest.warns(UserWarning, match="by label, although node 20 of 'B' depends on node 30"):
        assert mutual(GRAPHS[:2], [(("B", 20), ("A", 30))]) == mutual(GRAPHS[:2])
