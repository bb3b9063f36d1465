"""The standard figure of robustness: the largest component as nodes are removed, by each attack.

Run: python examples/robustness.py [GRAPH] [--edges]

GRAPH is any file that `read_graph` reads. Without one, the graph is made up.
"""

import argparse

import numpy as np

import topocascade as tc

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("graph", nargs="?", help="a graph file")
parser.add_argument("--edges", action="store_true", help="remove edges in place of nodes")
arguments = parser.parse_args()

if arguments.graph:
    graph = tc.read_graph(arguments.graph)
else:
    graph = tc.scale_free(500, exponent=2.8, mean_degree=4).sample(rng=1)
of = "edges" if arguments.edges else "nodes"

attacks = {"random": tc.RandomAttack(of=of)}
for by in ("degree", "betweenness"):
    attacks[by] = tc.TargetedAttack(by=by, of=of)
    attacks[f"{by}, recalculated"] = tc.TargetedAttack(by=by, of=of, recalculate=True)

curve = tc.survival_curve(graph, attacks, sizes="all", measure="largest_component", rng=1)
print(tc.robustness(curve).round(4).to_string())

theory = None
if not graph.directed:  # what a random graph with the same degrees would keep
    theory = tc.survival_curve(
        graph,
        {"random": attacks["random"]},
        sizes=np.linspace(0, 1, 101),
        measure="largest_component",
        method="mean_field",
    )
ax = tc.plot.survival(curve, theory=theory)
ax.figure.savefig("robustness.png")
print("Saved robustness.png")
