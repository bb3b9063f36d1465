"""Calls whose results commit c4b97ec got wrong, and some like them that it got right.

That commit wrote mended_v3/NAME.jsonl with them, so they must not change. All data is made up.
"""

import itertools

import networkx as nx
import pandas as pd

import topocascade as tc
from tests.running.sweeps_v2 import call


def pipes(twin=True):
    graph = nx.MultiGraph()
    for place, (u, v) in enumerate([(0, 1), (1, 2), (2, 3), (3, 4)] + [(1, 2)] * twin):
        graph.add_edge(u, v, chance=0.5, traffic=[4, 3, 2, 1, 3][place])
    return tc.Network(graph, connected=[0])


def roads(unit):
    graph = nx.wheel_graph(6)
    nx.set_edge_attributes(graph, {(u, v): unit * (9 - v) for u, v in graph.edges}, "length")
    return tc.Network(graph, flow=tc.ShortestPaths(weight="length"), capacity=float("inf"))


def star():
    return tc.Network(nx.star_graph(4), connected=False, load=0, capacity=1)


def nan_without_the_hub(result):
    return 1.0 if pd.isna(result.nodes["failed_at"].iloc[0]) else float("nan")


def shifted_layers(names, missing=0):
    """Each node and the one with the next label in the next network depend on each other."""
    graph = nx.gnm_random_graph(12, 16, seed=3)
    pairs = [
        ((first, node), (second, (node + 1) % 12))
        for first, second in itertools.pairwise(names)
        for node in range(missing, 12)
    ]
    networks = {name: tc.Network(graph, connected=True) for name in names}
    return tc.System(networks, links=[], dependencies=pairs + [(b, a) for a, b in pairs])


def mutual(system):
    attack = tc.RandomAttack(on="A")
    return call(tc.survival_curve, system, attack, sizes=[0, 0.25, 0.4], measure="mutual_component")


def two_lines():
    line = tc.Network(nx.path_graph(6), connected=[0])
    return tc.System({"A": line, "B": line}, links=[])


def one_way():
    return tc.Network(nx.path_graph(6).to_directed(), connected=[0])


def risk(system, attack, **options):
    return call(tc.risk, system, attack, trials=60, **options)


def by_traffic(system):
    attack = tc.TargetedAttack(of="edges", by="traffic")
    return call(tc.survival_curve, system, attack, sizes=[0.25])


BY_CHANCE = tc.Hazard("chance", of="edges")


def to_from():
    return tc.EdgeAttack(pd.DataFrame({"to": [3], "from": [2]}))


def in_network_a():
    return tc.EdgeAttack(pd.DataFrame({"Network": ["A"], "source": [2], "target": [3]}))


def own_measure(result):
    return result.surviving_fraction


WRONG = {
    "twin_hazard": lambda: risk(pipes(), BY_CHANCE),
    "twin_hazard_by_own_measure": lambda: risk(pipes(), BY_CHANCE, measure=own_measure),
    "twin_hazard_in_scan": lambda: call(
        tc.scan, pipes, {"twin": [False, True]}, BY_CHANCE, trials=12
    ),
    "twin_scores": lambda: by_traffic(pipes()),
    "efficiency": lambda: call(tc.contingencies, roads(1e12), by="edge", measure="efficiency"),
    "efficiency_top": lambda: call(
        tc.contingencies, roads(1e12), by="edge", k=2, top=2, measure="efficiency"
    ),
    "nan": lambda: call(tc.contingencies, star(), measure=nan_without_the_hub),
    "three_layers": lambda: mutual(shifted_layers("ABC")),
    "to_from": lambda: risk(one_way(), to_from()),
    "network_column": lambda: risk(two_lines(), in_network_a()),
    "flags": lambda: risk(two_lines(), tc.NodeAttack({1: False, 4: True})),
}
# These cannot be told from wrong ones without running them.
RIGHT_BUT_IN_DOUBT = {
    "to_from_undirected": lambda: risk(two_lines(), to_from()),
    "column_of_the_only_network": lambda: risk(pipes(), in_network_a()),
    "series_to_from": lambda: risk(
        pipes(twin=False),
        tc.Hazard(
            pd.Series(
                0.25,
                pd.MultiIndex.from_tuples([(1, 0), (2, 1), (3, 2), (4, 3)], names=["to", "from"]),
            ),
            of="edges",
        ),
    ),
}
RIGHT = {
    "single_hazard": lambda: risk(pipes(twin=False), BY_CHANCE),
    "one_probability_for_twins": lambda: risk(pipes(), tc.Hazard({"A": 0.5}, of="edges")),
    "two_layers": lambda: mutual(shifted_layers("AB")),
}
NOW_REFUSED = {
    "partial_layers": lambda: mutual(shifted_layers("AB", missing=1)),
    "node_or_network": lambda: risk(nx.path_graph("ABC"), tc.Hazard({"A": 0.5})),
}


def mixed(size=0.25):
    """Its file also holds the lines of a run with size=0.75, whose own file had been deleted."""
    network = tc.Network(tc.erdos_renyi(40, mean_degree=3), connected=True)
    return call(tc.survival_curve, network, tc.RandomAttack(), sizes=[size], trials=6)
