"""Risk and repair: on Shelby County's utilities, and on a large made-up pair.

Shelby County's tables are in the repository htalebiyan/Dec2py. A damage table has the columns
network, node and other_end.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import topocascade as tc


def read_county(folder, unlimited=False):
    """With `unlimited`, any source can serve all that it reaches, and one supporter is enough."""
    networks = {}
    for nodes in sorted(folder.glob("*Nodes.csv")):
        name = nodes.name.removesuffix("Nodes.csv")
        arcs = folder / f"{name}Arcs.csv"
        graph = tc.read_graph(arcs, nodes=nodes, source="Start Node", target="End Node")
        signed = graph.node_attributes["Demand"]
        supply, demand = np.maximum(signed, 0), np.maximum(-signed, 0)
        sources = [label for label, amount in zip(graph.labels, supply, strict=True) if amount]
        served_by = {"connected": sources} if unlimited else {"supply": supply}
        networks[name] = tc.Network(graph, demand=demand, **served_by)
    pairs = tc.read_table(folder / "Interdep.csv")
    needs = "any" if unlimited else "each_network"
    return tc.System(networks, links=[], dependencies=pairs, needs=needs)


def read_damage(path):
    return tc.Damage(tc.read_table(path))


def large_pair(n=5000):
    """Sparse networks on a plane, with a source for every 100 nodes. Each pump needs power."""
    graph = tc.random_geometric(n, mean_degree=5)
    network = tc.Network(graph, connected=range(0, n, 100), demand=tc.uniform(0, 10))
    needs = [(("water", pump), ("power", pump + 1)) for pump in range(0, n, 100)]
    return tc.System({"power": network, "water": network}, links=[], dependencies=needs)


def report(name, system, damage, **options):
    start = time.perf_counter()
    repair = tc.restore(system, damage, **options)
    others = ", ".join(f"{order} {loss:.4g}" for order, loss in repair.baselines.items())
    seconds = time.perf_counter() - start
    print(f"{name}: loss {repair.loss:.4g} in {seconds:.0f} s; {others}", *repair.notes, flush=True)


def shelby(args):
    county = read_county(args.shelby, args.unlimited)
    for path in sorted(args.shelby.glob("damage_*.csv")):
        for seed in range(1, 1 + args.seeds):
            report(
                f"{path.name}, rng={seed}", county, read_damage(path), effort=args.effort, rng=seed
            )
    start = time.perf_counter()
    tc.risk(county, [tc.Hazard(0.1), tc.Hazard(0.05, of="edges")], trials=10_000, rng=1)
    print(f"Risk over 10,000 trials: {time.perf_counter() - start:.1f} s")


def large(args):
    damage = [tc.RandomAttack(count=400), tc.RandomAttack(count=100, of="edges")]
    report("500 parts among 10,000 nodes", large_pair(), damage, effort=args.effort, rng=1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shelby", type=Path, help="its folder; without it, the large pair is run")
    parser.add_argument("--unlimited", action="store_true", help="connected= in place of supply=")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--effort", type=int, help="260000 allows the exact greedy baseline")
    args = parser.parse_args()
    shelby(args) if args.shelby else large(args)
