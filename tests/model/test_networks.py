import copy

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import topocascade as tc


def nodes_of(topology, **values):
    system = tc.System({"A": tc.Network(topology, **values)})
    return tc.simulate(system, [], rng=1).nodes


def topology_of(graph):
    return tc.Network(graph, load=1, free_space=1).topology


EDGES = [("a", "b"), ("b", "a"), ("b", "b"), ("b", "c")]


@pytest.mark.parametrize(
    "graph",
    [
        nx.MultiGraph(EDGES),
        igraph.Graph.TupleList(EDGES),
        igraph.Graph.from_networkx(nx.MultiGraph(EDGES)),
        pd.DataFrame(EDGES),
        pd.DataFrame({"km": 1, "Target": [v for _, v in EDGES], "Source": [u for u, _ in EDGES]}),
        pd.DataFrame([(9, *edge) for edge in EDGES], columns=["edge_id", "from_node", "to_node"]),
    ],
)
def test_own_graphs_keep_their_labels_and_count_each_edge_once(graph):
    topology = topology_of(graph)
    assert (topology.labels, topology.n_edges, topology.directed) == (("a", "b", "c"), 2, False)
    assert list(topology.to_networkx().edges) == [("a", "b"), ("b", "c")]
    assert topology_of(topology.to_igraph()).labels == topology.labels


def test_own_graphs_are_copied_and_never_modified():
    graph, load = nx.MultiDiGraph([(0, 1), (0, 1), (1, 1)]), np.array([1.0, 2.0, 3.0])
    graph.add_node(frozenset({"alone"}))
    before = copy.deepcopy(graph)
    system = tc.System({"A": tc.Network(graph, load=load, free_space=9)})
    assert nx.utils.graphs_equal(graph, before)
    graph.clear()
    load[:] = 0
    nodes = tc.simulate(system, tc.NodeAttack(0)).nodes
    assert dict(zip(nodes.node, nodes.load, strict=True)) == {0: 1, 1: 3, frozenset({"alone"}): 3}
    with pytest.raises(AttributeError):
        system.fallback = "drop"
    with pytest.raises(TypeError):
        system.networks["B"] = None


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.coo_matrix, sparse.lil_array])
def test_a_matrix_is_directed_unless_symmetric(kind):
    one_way = np.array([[1, 2, 0], [0, 0, 3], [0, 0, 0]])
    graph = topology_of(kind(one_way)).to_networkx()
    assert (graph.is_directed(), list(graph.edges(data="weight"))) == (True, [(0, 1, 2), (1, 2, 3)])
    assert not topology_of(kind(one_way + one_way.T)).directed


def test_edge_list_with_unknown_names_dates_and_a_capital_weight():
    days = pd.to_datetime(["2020-01-01", "2020-01-02"]).as_unit("ns")
    with pytest.warns(UserWarning, match="first two columns, 'then' and 'now'"):
        topology = topology_of(pd.DataFrame({"then": days[:1], "now": days[1:], "Weight": 3}))
    assert list(topology.to_networkx().edges(data="weight")) == [(*days, 3)]


def test_links_between_complete_networks_get_a_warning():
    network = tc.Network(tc.complete(2), load=1, tolerance=1)
    with pytest.warns(UserWarning, match="no effect"):
        tc.System({"A": network, "B": network}, links=[("A", 0, "B", 1)])


def test_a_stored_zero_is_no_edge():
    matrix = sparse.csr_array(([0, 0], ([0, 1], [1, 0])), shape=(2, 2))
    assert (topology_of(matrix).n_edges, matrix.nnz) == (0, 2)


def test_long_whole_numbers_in_attributes_keep_their_digits():
    graph = nx.path_graph(2)
    nx.set_node_attributes(graph, {0: 2**60 + 1, 1: np.nan}, "code")
    assert topology_of(graph).to_networkx().nodes[0]["code"] == 2**60 + 1


def test_a_function_may_take_rng_by_name_only():
    assert len(nodes_of(tc.erdos_renyi(9, mean_degree=2).sample, load=1, tolerance=1)) == 9


def test_a_function_is_called_for_each_draw():
    system = tc.System(
        {"A": tc.Network(lambda rng: nx.gnp_random_graph(30, 0.2, seed=rng), load=1, tolerance=1)}
    )
    graphs = [system.sample(rng=seed).networks["A"].topology for seed in (1, 1, 2)]
    assert graphs[0].edges().tolist() == graphs[1].edges().tolist() != graphs[2].edges().tolist()


@pytest.mark.parametrize(
    ("load", "expected"),
    [
        (2, [2, 2, 2]),
        (np.float32(2), [2, 2, 2]),
        ([1, 2, 3], [1, 2, 3]),
        ({"c": 3, "a": 1, "b": 2, "elsewhere": 9}, [1, 2, 3]),
        (pd.Series([3, 2, 1], index=["c", "b", "a"]), [1, 2, 3]),
        ("riders", [5, 6, 7]),
        ("Riders", [5, 6, 7]),
        ("degree", [1, 2, 1]),
        ("betweenness", [0, 1, 0]),
    ],
)
def test_ways_to_give_a_value(load, expected):
    graph = nx.path_graph("abc")
    nx.set_node_attributes(graph, {"a": 5, "b": 6, "c": 7}, "riders")
    assert nodes_of(graph, load=load, free_space=1).initial_load.tolist() == expected
    assert nodes_of(graph, load=0, capacity=load).capacity.tolist() == expected


@pytest.mark.parametrize(
    ("limit", "capacity"),
    [
        ({"free_space": 3}, [3, 7]),
        ({"capacity": 5}, [5, 5]),
        ({"tolerance": 0.5}, [0, 6]),
        ({"tolerance": np.inf}, [np.inf, np.inf]),
        ({"capacity": 3, "overload_margin": 0.25}, [3, 5]),
    ],
)
def test_ways_to_give_a_capacity(limit, capacity):
    assert nodes_of(tc.complete(2), load=[0, 4], **limit).capacity.tolist() == capacity


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (tc.uniform(20, 180), stats.uniform(20, 160)),
        (tc.exponential(120, shift=20), stats.expon(20, 120)),
        (stats.weibull_min(2), stats.weibull_min(2)),
        (stats.Uniform(a=2, b=5), stats.uniform(2, 3)),
    ],
)
def test_distributions(given, expected):
    nodes = nodes_of(tc.complete(5000), load=given, free_space=given)
    assert stats.kstest(nodes.initial_load, expected.cdf).pvalue > 1e-3
    assert abs(np.corrcoef(nodes.initial_load, nodes.capacity - nodes.initial_load)[0, 1]) < 0.05


@pytest.mark.parametrize(
    "links",
    [
        [(("A", "x"), ("B", 0)), (("B", 3), ("A", "x"))],
        pd.DataFrame([("A", "x", "B", 0), ("B", 3, "A", "x")]),
        pd.DataFrame(
            {"target": [0, 3], "target_network": "B", "source": "x", "source_network": "A", "m": 1}
        ),
    ],
)
def test_explicit_links(links):
    networks = {
        "A": tc.Network(nx.path_graph("xy"), load=12, free_space=99),
        "B": tc.Network(nx.Graph([(0, 1), (1, 3), (2, 2)]), load=0, free_space=99),
    }
    result = tc.simulate(
        tc.System(networks, links=links), tc.NodeAttack("x"), tc.FCC(alpha=0, beta=0)
    )
    assert result.nodes.load.tolist() == [12, 12, 4, 4, 4, 0]


def test_networks_without_a_common_label_get_a_warning():
    graphs = {"A": nx.path_graph([1, 2]), "B": nx.path_graph(["2", "3"])}
    networks = {name: tc.Network(graph, load=1, tolerance=1) for name, graph in graphs.items()}
    with pytest.warns(UserWarning, match="2 in 'A' against '2' in 'B'") as caught:
        tc.System(networks)
    assert caught[0].filename == __file__
    assert tc.System(networks, links=[]).links == ()


@pytest.mark.parametrize("huge", [10**400, -(10**5000)], ids=["positive", "unprintable"])
@pytest.mark.parametrize(
    "form",
    [
        lambda huge: huge,
        lambda huge: [1, huge, 1],
        lambda huge: {0: 1, 1: huge, 2: 1},
        lambda huge: {"A": huge},
        lambda huge: {("A", 1): huge},
        lambda huge: lambda graph: huge,
    ],
    ids=["number", "list", "by label", "by network", "by part", "function"],
)
def test_a_number_beyond_the_floats_gets_a_clear_error(huge, form):
    given, ring = form(huge), nx.cycle_graph(3)
    grid = tc.Network(ring, load=1, capacity=9)
    uses = [
        lambda: tc.simulate(grid, tc.Hazard(given)),
        lambda: tc.restore(grid, tc.NodeAttack([1]), duration=given),
    ]
    if not isinstance(given, dict) or 1 in given:
        uses.append(lambda: tc.Network(ring, load=given, tolerance=1))
    if not isinstance(given, dict):
        uses.append(lambda: tc.simulate(ring, tc.Hazard(given, of="edges")))
    for use in uses:
        with pytest.raises(ValueError, match="too large to compute with"):
            use()
