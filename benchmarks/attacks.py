"""How few nodes bring collapse: by the best ranking, and by `worst_attack`.

Usage: python benchmarks/attacks.py [complete] [SBD] [SWO]

`complete` is the table of one complete network, and the others are the rows of coupled graphs.
"""

import bisect
import itertools
import sys
import time

import numpy as np

import topocascade as tc

NODES = 500
RANKINGS = ("degree", "load", "capacity", "free_space", "betweenness", "pagerank")
PAIRS = {
    "Erdős–Rényi 6, 10": (tc.erdos_renyi, 6, 10),
    "Barabási–Albert 4, 6": (tc.barabasi_albert, 4, 6),
    "Small worlds 6, 10": (tc.watts_strogatz, 6, 10),
}


def pair(model, *degrees: int) -> tc.System:
    values = {"load": tc.uniform(50, 100), "free_space": tc.uniform(20, 180)}
    networks = [tc.Network(model(NODES, mean_degree=degree), **values) for degree in degrees]
    return tc.System(dict(zip("AB", networks, strict=True))).sample(rng=1)


def fewest_by_ranking(system: tc.System, strategy: tc.Strategy) -> int:
    """Every size of every ranking is tried, since collapse is not monotone in the size."""
    for count, by in itertools.product(range(NODES + 1), RANKINGS):
        attack = tc.TargetedAttack(count / NODES, on="A", by=by)
        if tc.simulate(system, attack, strategy, rng=1).collapsed:
            return count
    raise ValueError("No ranking brings collapse.")


def fewest_by_score(network: tc.Network, score: np.ndarray) -> int:
    """On a complete network collapse is monotone in the size, so bisection finds the fewest."""
    order = np.argsort(-score).tolist()
    return bisect.bisect_left(
        range(len(order)),
        True,
        key=lambda count: tc.simulate(network, tc.NodeAttack(order[:count])).collapsed,
    )


def complete_networks() -> None:
    print("| Nodes | Best ranking by L · S^β | `worst_attack` | Proved | CPU |")
    print("|---|---|---|---|---|")
    for n in (1000, 5000):
        rng = np.random.default_rng(1)
        load, space = rng.uniform(10, 30, n), rng.uniform(10, 60, n)
        network = tc.Network(tc.complete(n), load=load, free_space=space)
        powers = np.arange(0, 2.01, 0.05)
        ranked = min(fewest_by_score(network, load * space**power) for power in powers)
        start = time.process_time()
        worst = tc.worst_attack(network, rng=1)
        seconds = time.process_time() - start
        assert tc.simulate(network, worst).collapsed
        print(f"| {n} | {ranked} | {len(worst.nodes)} | {worst.proved} | {seconds:.1f} s |")


def coupled_graphs(strategies: list[tc.Strategy]) -> None:
    print("| Graphs, mean degrees | Strategy | Best ranking | `worst_attack` | Fewer | Time |")
    print("|---|---|---|---|---|---|")
    for (name, graphs), strategy in itertools.product(PAIRS.items(), strategies):
        system = pair(*graphs)
        ranked = fewest_by_ranking(system, strategy)
        start = time.perf_counter()
        found = len(tc.worst_attack(system, strategy, on="A", rng=1).nodes)
        seconds = time.perf_counter() - start
        gain = 1 - found / ranked
        print(f"| {name} | `{strategy}` | {ranked} | {found} | {gain:.0%} | {seconds:.0f} s |")


def main() -> None:
    names = sys.argv[1:] or ["complete", "SBD", "SWO"]
    if "complete" in names:
        complete_networks()
        print()
    if strategies := [getattr(tc, name)() for name in names if name != "complete"]:
        coupled_graphs(strategies)


if __name__ == "__main__":
    main()
