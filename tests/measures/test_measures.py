"""The mutual component, efficiency and detour, against networkx and igraph."""

import itertools
import math
import warnings

import networkx as nx
import numpy as np
import pytest

import topocascade as tc


def random_graph(seed, n=24, m=40, directed=False):
    graph, rng = nx.gnm_random_graph(n, m, seed, directed), np.random.default_rng(seed)
    for edge in graph.edges:
        graph.edges[edge]["km"] = float(rng.integers(1, 20)) / 10
    return graph


def damage(graphs, seed):
    """An attack on some nodes and edges of each graph, and the graphs that it leaves."""
    rng, attack, left = np.random.default_rng(seed), [], {}
    for name, graph in graphs.items():
        nodes = rng.choice(list(graph), 2, replace=False).tolist()
        edges = [edge for edge in graph.edges if rng.random() < 0.1] or [next(iter(graph.edges))]
        attack += [tc.EdgeAttack(edges, on=name), tc.NodeAttack(nodes, on=name)]
        left[name] = nx.restricted_view(graph, nodes, edges)
    return attack, left


def joined(graphs, link_length=1):
    whole = nx.DiGraph()
    for name, graph in graphs.items():
        whole.update(nx.relabel_nodes(graph.to_directed(), {v: (name, v) for v in graph}))
    for one, other in itertools.permutations(graphs, 2):
        for label in set(graphs[one]) & set(graphs[other]):
            whole.add_edge((one, label), (other, label), km=link_length)
    return whole


def pair_distances(graph, weight):
    rows = nx.shortest_path_length(graph, weight=weight)
    return {(u, v): distance for u, row in rows for v, distance in row.items() if u != v}


def routed(graph, *arguments, **options):
    return tc.Network(graph, flow=tc.ShortestPaths(*arguments, **options), free_space=1e9)


def intact(system, measure):
    return tc.simulate(system, tc.RandomAttack(0)).measure(measure)


def plain_mutual_size(graphs, labels):
    for graph in graphs:
        pieces = list(nx.connected_components(nx.Graph(graph.subgraph(labels))))
        if len(pieces) > 1:
            return max(plain_mutual_size(graphs, piece) for piece in pieces)
    return len(labels)


@pytest.mark.parametrize("seed", range(24))
def test_mutual_component_is_that_of_networkx(seed):
    graphs = {
        name: random_graph(3 * seed + i, n=24 + i, m=36 + seed, directed=seed % 4 == i)
        for i, name in enumerate("ABC"[: 1 + seed % 3])
    }
    attack, left = damage(graphs, seed)
    size = plain_mutual_size(left.values(), set.intersection(*map(set, left.values())))
    result = tc.simulate(tc.System(graphs), attack)
    assert result.measure("mutual_component") == size / max(map(len, graphs.values()))


def test_connected_networks_can_end_in_a_smaller_piece_than_the_mutual_component():
    graphs = {
        "A": nx.Graph([(0, 1), (1, 2), (2, 3), (4, 5), (5, 6)]),
        "B": nx.Graph([(0, 4), (1, 4), (2, 4), (3, 4), (4, 5), (5, 6)]),
    }
    connected = {name: tc.Network(graph, connected=True) for name, graph in graphs.items()}
    assert intact(tc.System(graphs), "mutual_component") == 3 / 7
    assert intact(tc.System(connected, dependencies="links"), "surviving_fraction") == 1 / 7


def test_nodes_that_depend_on_each_other_one_to_one_count_as_one_label():
    graph = tc.erdos_renyi(3000, mean_degree=4)
    options = {"links": tc.matched(by="random"), "dependencies": "links"}
    results = [
        tc.simulate(
            tc.System(dict.fromkeys("AB", tc.Network(graph, connected=connected)), **options),
            tc.RandomAttack(0.2, on="A"),
            rng=1,
        )
        for connected in (False, True)
    ]
    assert results[0].measure("mutual_component") == results[1].surviving_fraction > 0.6


def test_efficiency_of_the_karate_club():
    club = nx.karate_club_graph()
    assert intact(club, "efficiency") == pytest.approx(0.49201, abs=5e-6)
    without = tc.simulate(club, tc.NodeAttack([0, 33]))
    assert without.measure("efficiency") == pytest.approx(0.28004, abs=5e-6)


@pytest.mark.parametrize("weight", [None, "km"])
@pytest.mark.parametrize("seed", range(6))
def test_efficiency_and_detour_of_linked_networks_are_those_of_networkx(seed, weight):
    graphs = {"A": random_graph(seed, 50, 60, directed=seed % 2), "B": random_graph(seed + 9)}
    networks = {name: routed(g, weight, link_length=0.3) for name, g in graphs.items()}
    attack, left = damage(graphs, seed)
    result = tc.simulate(tc.System(networks if weight else graphs), attack)
    before, now = (pair_distances(joined(state, 0.3), weight) for state in (graphs, left))
    assert result.measure("efficiency") == pytest.approx(sum(1 / d for d in now.values()) / 74 / 73)
    assert result.measure("detour") == pytest.approx(sum(now.values()) / sum(map(before.get, now)))


def test_efficiency_at_a_realistic_size_is_that_of_igraph():
    graph = tc.erdos_renyi(2000, mean_degree=3).sample(rng=1)
    left = graph.to_igraph()
    left.delete_vertices(range(200))
    expected = sum(left.harmonic_centrality(normalized=False)) / 2000 / 1999
    result = tc.simulate(graph, tc.NodeAttack(range(200)))
    assert result.measure("efficiency") == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("weight", [None, "km"])
@pytest.mark.parametrize("seed", range(4))
def test_detour_of_trips_that_use_the_nearest_layer(seed, weight):
    graphs = {"A": random_graph(seed, 80, 110), "B": random_graph(seed + 9)}
    rng = np.random.default_rng(seed)
    demand = {(u, v): rng.random() for u, v in rng.integers(80, size=(300, 2)).tolist() if u != v}
    attack, left = damage(graphs, seed)

    def lengths(state):
        found = {}
        for ((_, u), (_, v)), distance in pair_distances(joined(state), weight).items():
            if (u, v) in demand:
                found[u, v] = min(found.get((u, v), math.inf), demand[u, v] * distance)
        return found

    before, now = lengths(graphs), lengths(left)
    system = tc.System({name: routed(graph, weight, demand) for name, graph in graphs.items()})
    assert intact(system, "detour") == 1
    detour = tc.simulate(system, attack).measure("detour")
    assert detour == pytest.approx(sum(now.values()) / sum(map(before.get, now)))


def test_equal_lengths_keep_their_unit():
    pair = nx.Graph([(0, 1, {"km": 0.25})])
    assert intact(routed(pair, "km"), "efficiency") == 4


def test_networks_that_are_apart_may_differ_in_their_lengths():
    pair = nx.Graph([(0, 1, {"km": 0.25})])
    networks = {"A": routed(pair, "km"), "B": pair}
    assert intact(tc.System(networks, links=[]), "efficiency") == pytest.approx((8 + 2) / 12)
    with pytest.raises(ValueError, match="'A' and 'B' measure length in different ways"):
        intact(tc.System(networks), "efficiency")


def test_on_lines_paths_join_junctions_only_under_shortest_paths():
    ring = nx.cycle_graph(5)
    lines, attack = tc.line_graph(ring), tc.NodeAttack([(0, 1)])
    path = nx.global_efficiency(nx.path_graph(5))
    assert tc.simulate(routed(lines), attack).measure("efficiency") == pytest.approx(path)
    assert tc.simulate(routed(lines), attack).measure("detour") == pytest.approx(20 / 15)
    four_lines = nx.global_efficiency(nx.path_graph(4)) * 12 / 20
    assert tc.simulate(lines, attack).measure("efficiency") == pytest.approx(four_lines)


def test_a_collapse_leaves_nothing_to_measure():
    result = tc.simulate(nx.path_graph(3), tc.RandomAttack(1))
    assert result.measure("efficiency") == result.measure("mutual_component") == 0
    assert math.isnan(result.measure("detour"))


class NoTrips:
    def solve(self, graph, alive, previous):
        return tc.FlowSolution(np.zeros(len(alive)))


PATH = nx.path_graph(3)


@pytest.mark.parametrize(
    ("networks", "measure", "message"),
    [
        ({"A": tc.Network(PATH, flow=NoTrips(), capacity=1)}, "detour", "NoTrips has none"),
        (dict.fromkeys("AB", routed(PATH, link_length=0)), "efficiency", "has the length 0"),
        ({"A": PATH, "B": nx.path_graph("xyz")}, "mutual_component", "no label is in all"),
        ({"A": PATH, "B": tc.line_graph(PATH)}, "mutual_component", "only some .* have lines"),
        ({"A": PATH, "B": tc.complete(3)}, "mutual_component", r"'B' is complete\(3\)"),
    ],
)
def test_what_does_not_apply_is_refused(networks, measure, message):
    with pytest.raises(ValueError, match=message):
        intact(tc.System(networks), measure)


@pytest.mark.parametrize("measure", ["mutual_component", "efficiency", "detour"])
def test_the_mean_field_of_loads_has_none_of_them(measure):
    result = tc.mean_field(tc.Network(tc.complete(9), load=1, capacity=5), tc.RandomAttack(0.1))
    with pytest.raises(ValueError, match=f"{measure} needs .* Simulate it"):
        result.measure(measure)


@pytest.mark.parametrize(
    "ask",
    [
        lambda graph, **how: tc.survival_curve(graph, tc.RandomAttack(of="edges"), **how),
        lambda graph, **how: tc.risk(graph, tc.Hazard(0.5, of="edges"), trials=2, **how),
        lambda graph, **how: tc.restore(graph, tc.EdgeAttack((1, 2)), **how),
        lambda graph, **how: tc.worst_attack(graph, by="edge", k=1, **how),
        lambda graph, **how: tc.scan(
            lambda: graph, {"size": [0.5]}, tc.RandomAttack(of="edges"), **how
        ),
        lambda graph, measure="surviving_fraction": tc.critical_attack(
            graph, tc.RandomAttack(of="edges"), collapse=measure
        ),
    ],
)
def test_a_measure_that_cannot_see_cut_edges_says_so(ask):
    path = nx.path_graph(4)
    with pytest.warns(UserWarning, match="fails no node of 'A', so s.* cannot change"):
        ask(path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        ask(path, measure="largest_component")
        ask(tc.Network(path, connected=True))


def test_several_measures_where_one_is_read_are_refused_as_such():
    with pytest.raises(ValueError, match="is a list, and only one measure is read"):
        tc.risk(nx.path_graph(4), tc.Hazard(0.5), measure=["served", "efficiency"])
