"""Small searches whose answers are kept in recorded_searches.json, first from commit c4b97ec.

They show that moving or tidying code leaves every search as it was. They do not show that an
answer is good. When a search is changed on purpose, record its cases again by their names:

    python -m tests.search.recorded_searches dismantle_graph dismantle_layers
"""

import functools
import json
import sys
from pathlib import Path

import networkx as nx

import topocascade as tc

FILE = Path(__file__).with_suffix(".json")
SEEDS = (1, 2, 3)
VALUES = {"load": tc.uniform(50, 100), "free_space": tc.uniform(20, 180)}
ON_A = tc.RandomAttack(on="A")
HALF = tc.RandomAttack(0.5, on="A")  # enough for cascades, which a plan can then prevent
TWO = tc.RandomAttack(count=2)


def graph():
    return nx.gnm_random_graph(60, 110, seed=1)


def layers():
    return tc.System({"A": tc.Network(graph()), "B": tc.Network(nx.gnm_random_graph(60, 150, 2))})


def coupled(**options):
    network = tc.Network(tc.erdos_renyi(40, mean_degree=6), **VALUES)
    return tc.System({"A": network, "B": network}, **options)


def fluid():
    networks = {"A": tc.Network(tc.complete(200), **VALUES)}
    networks["B"] = tc.Network(tc.complete(300), load=75, free_space=tc.uniform(40, 280))
    return tc.System(networks)


def roads():
    streets = nx.connected_watts_strogatz_graph(24, 4, 0.3, seed=1)
    return tc.System({"A": tc.Network(streets, flow=tc.ShortestPaths(), tolerance=1)})


def utilities():
    power = tc.Network(nx.random_labeled_tree(20, seed=1), connected=True)
    water = tc.Network(nx.gnm_random_graph(20, 30, seed=2), connected=True)
    pumps = [(("A", node), ("B", node)) for node in range(0, 20, 4)]
    return tc.System({"A": power, "B": water}, dependencies=pumps)


def rows(table, columns):
    return table[[name for name in columns if name in table]].to_numpy(dtype=object).tolist()


def worst_attack(system, *arguments, **options):
    found = tc.worst_attack(system(), *arguments, **options)
    names = ("networks", "nodes", "edges", "left", "proved")
    return {name: getattr(found, name) for name in names}


def dismantle(system, **options):
    found = tc.dismantle(system(), **options)
    return {name: getattr(found, name) for name in ("networks", "nodes", "area", "ranking_area")}


def planned(search, system, *arguments, **options):
    plan = search(system(), *arguments, **options)
    return {
        "added": plan.added.to_dict("list"),
        "before": plan.before,
        "after": plan.after,
        "baselines": dict(plan.baselines),
    }


def restore(system, attack, **options):
    found = tc.restore(system(), attack, **options)
    return {
        "schedule": rows(found.schedule, ["network", "node", "other_end", "start", "end"]),
        "loss": found.loss,
        "baselines": dict(found.baselines),
    }


def best_fixed_coupling(rng, workers, method):
    where = {"workers": workers} if method == "simulation" else {}
    options = {"method": method, "tol": 0.02, "threshold": 0.1, "rng": rng, **where}
    return {"matrix": tc.best_fixed_coupling(fluid(), tc.RandomAttack(), **options).matrix}


def largest_safe_attack(rng, workers):
    found = tc.largest_safe_attack(fluid(), ON_A, rng=rng)
    return {"size": found.size, "matrix": found.coupling.matrix}


def critical_attack(**options):
    return {"values": tc.critical_attack(coupled(), ON_A, tc.SWO(), trials=3, **options).values}


case = functools.partial
CONNECTED = {"measure": "largest_component", "effort": 300}
MUTUAL = {"measure": "mutual_component", "on": "A", "effort": 300}
CASES = {
    "worst_proved": case(worst_attack, coupled, k=1),
    "worst_k": case(worst_attack, coupled, tc.SWO(), k=3, effort=300),
    "worst_fewest": case(worst_attack, coupled, on="A", effort=400),
    "worst_labels": case(worst_attack, coupled, k=2, by="label", effort=200),
    "worst_graph_k": case(worst_attack, graph, k=8, **CONNECTED),
    "worst_graph_fewest": case(worst_attack, graph, threshold=0.1, **CONNECTED),
    "worst_graph_edges": case(worst_attack, graph, by="edge", threshold=0.5, **CONNECTED),
    "worst_layers": case(worst_attack, layers, threshold=0.1, **MUTUAL),
    "worst_flow": case(worst_attack, roads, k=3, measure="served", effort=150),
    "worst_flow_edges": case(worst_attack, roads, k=3, by="edge", measure="served", effort=150),
    "dismantle_graph": case(dismantle, graph, **CONNECTED),
    "dismantle_layers": case(dismantle, layers, **MUTUAL),
    "dismantle_cascade": case(dismantle, coupled, on="A", measure="surviving_fraction", effort=600),
    "reinforce": case(planned, tc.reinforce, coupled, HALF, budget=500, on="A", effort=400),
    "reinforce_sizes": case(
        planned, tc.reinforce, coupled, ON_A, budget=500, on="A", sizes=[0.4, 0.6], effort=400
    ),
    "reinforce_flow": case(
        planned, tc.reinforce, roads, TWO, budget=200, measure="served", effort=400
    ),
    "add_edges": case(planned, tc.add_links, coupled, HALF, count=6, on="A", effort=400),
    "add_links": case(
        planned, tc.add_links, case(coupled, links=tc.matched(share=0.6)), HALF, count=3, effort=400
    ),
    "add_edges_flow": case(
        planned, tc.add_links, roads, TWO, count=1, measure="served", effort=400
    ),
    "restore_few": case(restore, utilities, tc.RandomAttack(count=4), measure="surviving_fraction"),
    "restore_crews": case(
        restore,
        utilities,
        tc.RandomAttack(count=14),
        crews=2,
        duration=tc.uniform(1, 3),
        measure="surviving_fraction",
        effort=400,
    ),
    "restore_edges": case(restore, roads, tc.RandomAttack(count=10, of="edges"), effort=150),
    "best_fixed_coupling": case(best_fixed_coupling, method="mean_field"),
    "best_fixed_coupling_simulated": case(best_fixed_coupling, method="simulation"),
    "largest_safe_attack": largest_safe_attack,
    "critical_attack": critical_attack,
}


def answers(name):
    """One answer for each seed, in the plain types that JSON has."""
    found = [CASES[name](rng=seed, workers=1) for seed in SEEDS]
    return json.loads(json.dumps(found, default=lambda array: array.tolist()))


def recorded():
    return json.loads(FILE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    kept = recorded() | {name: answers(name) for name in sys.argv[1:]}
    lines = [f"{json.dumps(name)}: {json.dumps(found)}" for name, found in kept.items()]
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
