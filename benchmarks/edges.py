"""Time a cascade for each cut edge, and the drawing of a hazard.

Cutting an edge in a drawn system is set beside building the system again without that edge, with
the same capacities. All times are the processor's, on one thread.

Run: python benchmarks/edges.py [NODES]
"""

import sys
import time

import numpy as np

import topocascade as tc
from topocascade._support.seeds import Seed
from topocascade.attacks.resolving import plan_waves
from topocascade.attacks.targets import Targets
from topocascade.graphs.edges import without_edges
from topocascade.running.trial import Trial

EDGES = 100
DRAWS = 2000


def each(work, cases):
    """Milliseconds for a case, and the answers."""
    work(cases[0])  # compiles
    start = time.process_time()
    answers = [work(case) for case in cases]
    return 1e3 * (time.process_time() - start) / len(cases), answers


def cuts(name, graph, **options):
    trial, strategy = Trial(tc.System({"A": tc.Network(graph, **options)}), Seed(0)), tc.SBD()
    targets = Targets(trial.draw, "edge", None)
    chosen = np.random.default_rng(1).permutation(len(targets))[:EDGES]

    def cut(edge):
        return trial.trace(targets.waves([edge]), strategy).cascade.survivors.sum()

    def rebuilt(edge):
        network = tc.Network(without_edges(graph, [edge]), **options)
        return tc.simulate(network, []).surviving_fraction * graph.n_nodes

    (ours, answers), (anew, expected) = each(cut, chosen), each(rebuilt, chosen)
    if not np.allclose(answers, expected):
        raise SystemExit(f"{name}: cutting and building again disagree.")
    print(f"{name:<28}{ours:>10.3f}{anew:>12.3f}{anew / ours:>8.1f}")


def hazards(graph):
    draw = Trial(tc.System({"A": graph}), Seed(0)).draw
    quake = [tc.Hazard(dict.fromkeys(graph.labels, 0.1)), tc.Hazard(0.02, of="edges")]
    drawing, _ = each(lambda i: plan_waves(quake, draw, Seed(0).for_attack(i)), range(DRAWS))
    print(f"{'drawing two hazards':<28}{drawing:>10.3f}")


def main():
    n = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
    graph = tc.watts_strogatz(n, mean_degree=4).sample(rng=1)
    small = tc.watts_strogatz(n // 10, mean_degree=4).sample(rng=1)
    print(f"{f'{n:,} nodes':<28}{'cut, ms':>10}{'rebuilt, ms':>12}{'ratio':>8}")
    cuts("load sharing", graph, load=1, capacity=2)
    cuts("connected=True", graph, connected=True)
    cuts("ShortestPaths, a tenth", small, flow=tc.ShortestPaths(), capacity=np.inf)
    hazards(graph)


if __name__ == "__main__":
    main()
