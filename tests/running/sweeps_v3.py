"""The calls with which commit c4b97ec wrote checkpoints_v3/NAME.jsonl. They must not change."""

import networkx as nx
import numpy as np
import pandas as pd

import topocascade as tc
from tests.running import sweeps_v2
from tests.running.sweeps_v1 import ON_A, Keep, curve, pair
from tests.running.sweeps_v2 import call, dependent, fluid, grid, scan, tolerant

TOWNS = "abcdefgh"
CHANCES = [0.125, 0.5, 0, 0.25, 0.75, 0.125, 0, 0.375]
# Neither sorted nor all written in the graph's own direction, as a user's would not be.
CUTS = [("e", "d"), ("a", "b"), ("g", "h")]


def ring():
    graph = nx.cycle_graph(TOWNS)
    graph.add_edge("a", "e")
    nx.set_node_attributes(graph, dict(zip(TOWNS, CHANCES, strict=True)), "fragility")
    for place, (_, _, attributes) in enumerate(graph.edges(data=True)):
        attributes.update(exposure=place % 4 / 4, minutes=1 + place % 3)
    return graph


def towns():
    return pair(ring(), values={"load": 1, "free_space": [1, 2, 0.5, 3, 1, 2, 4, 0.75]})


def roads():
    network = tc.Network(ring(), flow=tc.ShortestPaths(weight="minutes"), tolerance=2)
    return tc.System({"A": network})


def risk(attack, system=None, **options):
    options.setdefault("measure", "largest_component")
    return call(tc.risk, system or towns(), attack, trials=3, **options)


def named(attack):
    return curve(towns(), attack=[ON_A, attack], measure="largest_component")


def cuts(columns, **more):
    return pd.DataFrame(CUTS, columns=columns).assign(**more)


def two_cuts_in_a_row():
    first = {"network": "A", "node": "e", "other_end": "d"}
    return pd.DataFrame([first | {"network_2": "A", "node_2": "a", "other_end_2": "b"}])


def by_town():
    return dict(reversed(list(zip(TOWNS, CHANCES, strict=True))))


def by_edge():
    return {edge: place % 3 / 4 for place, edge in enumerate(reversed(list(ring().edges)))}


def quake(network, rng):
    return np.full(network.topology.n_nodes, rng.random() / 2)


def stated_quake(network, rng):
    return quake(network, rng)


stated_quake.checkpoint_identity = 1

# The calls of the second release that hold nothing of the user's without a stated identity.
OURS = sweeps_v2.OURS | {
    "nodes_list": lambda: named(tc.NodeAttack(["f", "b"], on="B")),
    "nodes_one": lambda: named(tc.NodeAttack("c", step=1)),
    "nodes_array": lambda: curve(pair(), attack=[ON_A, tc.NodeAttack(np.array([7, 2]))]),
    "nodes_dict": lambda: named(tc.NodeAttack({"f": 1, "b": 2}, on="B")),
    "nodes_column": lambda: named(tc.NodeAttack(pd.Series(["f", "b"], name="node"), on="B")),
    "nodes_tuples": lambda: curve(
        pair(nx.grid_2d_graph(3, 3)), attack=[ON_A, tc.NodeAttack([(1, 1), (0, 2)])]
    ),
    "edges_list": lambda: named(tc.EdgeAttack(CUTS, on="B")),
    "edges_one": lambda: named(tc.EdgeAttack(("a", "e"), step=1)),
    "edges_dict": lambda: named(tc.EdgeAttack(dict.fromkeys(CUTS, 1), on="B")),
    "edges_table": lambda: named(tc.EdgeAttack(cuts(["Source", "Target"], note="x"), on="B")),
    "edges_plain_table": lambda: named(tc.EdgeAttack(cuts([0, 1]))),
    "edges_table_of_network": lambda: named(
        tc.EdgeAttack(cuts(["node", "other_end"], network="B"))
    ),
    "edges_row_of_screen": lambda: named(tc.EdgeAttack(two_cuts_in_a_row())),
    "edges_at_random": lambda: curve(towns(), attack=tc.RandomAttack(of="edges", on="A")),
    "edges_by_rank": lambda: curve(
        roads(), attack=tc.TargetedAttack(of="edges", by="betweenness", recalculate=True)
    ),
    "hazard_in_scan": lambda: scan(attack=tc.Hazard(0.25, on="A"), trials=2),
    "efficiency": lambda: curve(towns(), measure="efficiency"),
    "mutual_by_dependencies": lambda: curve(dependent(), measure="mutual_component"),
    "mutual_by_label": lambda: curve(towns(), measure="mutual_component"),
    "mutual_critical": lambda: call(
        tc.critical_attack, dependent(), ON_A, threshold=0.1, collapse="mutual_component"
    ),
    "map": lambda: call(tc.coupling_map, fluid(), ON_A, grid=2),
    "relieved": sweeps_v2.WRONG["relieved"],
}
USERS = {
    "own_class": lambda: curve(pair(), Keep(0.25)),
    "own_critical": sweeps_v2.USERS["own_critical"],
    "own_measures": sweeps_v2.USERS["own_measures"],
}
RISKS = {
    "hazard_number": lambda: risk(tc.Hazard(0.25, on="A")),
    "hazard_attribute": lambda: risk(tc.Hazard("fragility")),
    "hazard_array": lambda: risk(tc.Hazard(np.array(CHANCES), on="A")),
    "hazard_list": lambda: risk(tc.Hazard(CHANCES, on="B", step=1)),
    "hazard_dict": lambda: risk(tc.Hazard(by_town(), on="A")),
    "hazard_series": lambda: risk(tc.Hazard(pd.Series(by_town()), on="A")),
    "hazard_distribution": lambda: risk(tc.Hazard(tc.uniform(0, 0.5))),
    "hazard_by_network": lambda: risk(tc.Hazard({"B": 0.125, "A": "fragility"})),
    "hazard_dict_by_network": lambda: risk(tc.Hazard({"A": by_town()})),
    "hazard_stated_function": lambda: risk(tc.Hazard(stated_quake)),
    "hazard_edges_number": lambda: risk(tc.Hazard(0.25, of="edges")),
    "hazard_edges_attribute": lambda: risk(tc.Hazard("exposure", of="edges", on="A")),
    "hazard_edges_array": lambda: risk(tc.Hazard(np.arange(9) / 16, of="edges")),
    "hazard_edges_dict": lambda: risk(tc.Hazard(by_edge(), of="edges", on="B")),
    "risk_of_attacks": lambda: risk(
        [tc.RandomAttack(count=2, on="A"), tc.NodeAttack(["b"]), tc.EdgeAttack(CUTS, on="B")]
    ),
    "efficiency_by_length": lambda: risk(tc.Hazard(0.125), roads(), measure="efficiency"),
    "own_hazard": lambda: risk(tc.Hazard(quake)),
    "long_risk": lambda: call(tc.risk, towns(), tc.Hazard("fragility"), trials=300),
}
SCREENS = {
    "screen": lambda: call(tc.contingencies, towns()),
    "screen_of_pairs": lambda: call(tc.contingencies, grid(), k=2),
    "screen_of_worst_pairs": lambda: call(tc.contingencies, tolerant(2), k=2, on="A", top=3),
    "screen_of_edges": lambda: call(tc.contingencies, roads(), by="edge", measure="served"),
    "screen_of_efficiency": lambda: call(
        tc.contingencies, roads(), by="edge", measure="efficiency"
    ),
    "screen_of_mutual": lambda: call(tc.contingencies, towns(), on="A", measure="mutual_component"),
}
