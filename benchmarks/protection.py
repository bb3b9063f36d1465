"""Score `protect` on Shelby County's utilities, beside the rules of thumb, on fresh draws.

Run: python benchmarks/protection.py --shelby FOLDER [--seeds 1]

The county's tables are in the repository htalebiyan/Dec2py. Each network must stay connected to its
sources, each node fails with probability 0.05, and each edge with 0.03.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import topocascade as tc

HAZARD = [tc.Hazard(0.05), tc.Hazard(0.03, of="edges")]
FRESH_SEED, FRESH_TRIALS = 100, 50_000


def read_county(folder: Path) -> tc.System:
    networks = {}
    for nodes in sorted(folder.glob("*Nodes.csv")):
        name = nodes.name.removesuffix("Nodes.csv")
        arcs = folder / f"{name}Arcs.csv"
        graph = tc.read_graph(arcs, nodes=nodes, source="Start Node", target="End Node")
        signed = graph.node_attributes["Demand"]
        sources = [graph.labels[position] for position in np.flatnonzero(signed > 0)]
        networks[name] = tc.Network(graph, connected=sources, demand=np.maximum(-signed, 0))
    pairs = tc.read_table(folder / "Interdep.csv")
    return tc.System(networks, links=[], dependencies=pairs, needs="any")


def mean_served(system: tc.System) -> float:
    risk = tc.risk(system, HAZARD, measure="served", trials=FRESH_TRIALS, rng=FRESH_SEED)
    return float(risk.trials["served"].mean())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--shelby", type=Path, required=True, help="the folder of its tables")
    parser.add_argument("--seeds", type=int, default=1)
    args = parser.parse_args()
    county = read_county(args.shelby)
    print(f"Nothing protected: {mean_served(county):.4f}")
    for seed in range(1, 1 + args.seeds):
        start = time.process_time()
        plan = tc.protect(county, HAZARD, count=10, measure="served", rng=seed, workers=1)
        seconds = time.process_time() - start
        print(f"rng={seed}: {mean_served(plan.system):.4f}, in {seconds:.1f} s of CPU time")
        rules = ", ".join(f"{name} {score:.4f}" for name, score in plan.baselines.items())
        print(f"  In its own test: before {plan.before:.4f}, after {plan.after:.4f}, {rules}")
