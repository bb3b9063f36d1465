"""Time the rules beside plain NumPy, NDlib and CyNetDiff, on one Erdős–Rényi graph.

Every side starts from the same failed nodes, on a graph that it has already built, and runs to the
end. Times are the processor's, on one thread: the best of five runs, or one run for NDlib. A peer
that is not installed is skipped.

Run: python benchmarks/own_rules.py [NODES]
"""

import array
import sys
import time
from importlib.util import find_spec

import numpy as np

import topocascade as tc
from topocascade.graphs.topology import adjacency_matrix

MEAN_DEGREE, SHARE, PROBABILITY = 10, 0.23, 0.2
SEEDS_FOR_THRESHOLD, SEEDS_FOR_CONTAGION = 0.08, 0.001


def best_time(work, runs=5):
    """Return the least time of some runs in milliseconds, and the number of nodes that failed."""
    times = []
    for _ in range(runs):
        start = time.process_time()
        failed = work()
        times.append(time.process_time() - start)
    return 1e3 * min(times), failed


def ours(graph, rule, seeds):
    system = tc.System({"A": tc.Network(graph, rules=[rule])})
    attack = tc.NodeAttack(seeds)

    def run():
        return round((1 - tc.simulate(system, attack, rng=1).surviving_fraction) * graph.n_nodes)

    run()  # compiles
    return best_time(run)


class PlainThreshold(tc.Rule):
    """The threshold rule as a user might write it, with a SciPy matrix of their own."""

    def __init__(self, graph):
        self.matrix = adjacency_matrix(graph).astype(float)
        self.needed = np.maximum(SHARE * graph.degree, 1)

    def marks(self, alive):
        return self.matrix @ ~alive >= self.needed

    def failing(self, network, rng):
        return self.marks(network.alive)


def numpy_loop(graph, seeds):
    rule = PlainThreshold(graph)

    def run():
        alive = np.ones(graph.n_nodes, dtype=bool)
        alive[seeds] = False
        while (failing := rule.marks(alive) & alive).any():
            alive &= ~failing
        return np.count_nonzero(~alive)

    return best_time(run)


def cynetdiff(graph, kind, seeds):
    from cynetdiff.models import IndependentCascadeModel, LinearThresholdModel

    starts, edges = array.array("I", graph.indptr[:-1]), array.array("I", graph.indices)
    if kind == "Contagion":
        model = IndependentCascadeModel(starts, edges, activation_prob=PROBABILITY, rng=1)
    else:
        model = LinearThresholdModel(starts, edges, rng=1)
    model.set_seeds(seeds)

    def run():
        model.reset_model()
        model.advance_until_completion()
        return model.get_num_activated_nodes()

    return best_time(run)


def ndlib(graph, kind, seeds):
    from ndlib.models import ModelConfig, epidemics

    network, settings = graph.to_networkx(), ModelConfig.Configuration()
    settings.add_model_initial_configuration("Infected", seeds)
    if kind == "Contagion":
        model = epidemics.IndependentCascadesModel(network, seed=1)
        for edge in network.edges:
            settings.add_edge_configuration("threshold", edge, PROBABILITY)
    else:
        model = epidemics.ThresholdModel(network, seed=1)
        for node in network:
            settings.add_node_configuration("threshold", node, SHARE)
    model.set_initial_status(settings)

    def run():
        before, spared = None, model.iteration(node_status=False)["node_count"][0]
        while spared != before:
            before, spared = spared, model.iteration(node_status=False)["node_count"][0]
        return graph.n_nodes - spared

    return best_time(run, runs=1)


def show(name, peer, our_run, peer_run):
    (our_time, our_failed), (peer_time, peer_failed) = our_run, peer_run
    print(
        f"{name:<26}{peer:<12}{our_time:>9.1f}{peer_time:>10.1f}{peer_time / our_time:>8.2f}"
        f"{our_failed:>10,}{peer_failed:>10,}"
    )


def main():
    n = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    graph = tc.erdos_renyi(n, mean_degree=MEAN_DEGREE).sample(rng=1)
    order = np.random.default_rng(1).permutation(n).tolist()
    many, few = order[: int(SEEDS_FOR_THRESHOLD * n)], order[: int(SEEDS_FOR_CONTAGION * n)]
    print(
        f"{'':<26}{'peer':<12}{'ours, ms':>9}{'peer, ms':>10}{'ratio':>8}{'failed':>10}{'peer':>10}"
    )

    users_rule = ours(graph, PlainThreshold(graph), many)
    show("A user's threshold rule", "its NumPy", users_rule, numpy_loop(graph, many))
    threshold = ours(graph, tc.Threshold(share=SHARE), many)
    contagion = ours(graph, tc.Contagion(PROBABILITY), few)
    if find_spec("cynetdiff"):
        # CyNetDiff draws each node's threshold from U(0, 1), so ours does too in this row. Its
        # draw is part of the time on both sides.
        uniform = ours(graph, tc.Threshold(share=tc.uniform(0, 1)), many)
        show("Threshold, U(0, 1)", "CyNetDiff", uniform, cynetdiff(graph, "Threshold", many))
        show("Contagion", "CyNetDiff", contagion, cynetdiff(graph, "Contagion", few))
    if find_spec("ndlib"):
        show("Threshold", "NDlib", threshold, ndlib(graph, "Threshold", many))
        show("Contagion", "NDlib", contagion, ndlib(graph, "Contagion", few))


if __name__ == "__main__":
    main()
