"""How few nodes bring collapse: by the best ranking, and by `worst_attack`.

Usage: python benchmarks/attacks.py [SBD] [SWO]
"""

import itertools
import sys
import time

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


def main() -> None:
    print("| Graphs, mean degrees | Strategy | Best ranking | `worst_attack` | Fewer | Time |")
    print("|---|---|---|---|---|---|")
    strategies = [getattr(tc, name)() for name in sys.argv[1:] or ("SBD", "SWO")]
    for (name, graphs), strategy in itertools.product(PAIRS.items(), strategies):
        system = pair(*graphs)
        ranked = fewest_by_ranking(system, strategy)
        start = time.perf_counter()
        found = len(tc.worst_attack(system, strategy, on="A", rng=1).nodes)
        seconds = time.perf_counter() - start
        gain = 1 - found / ranked
        print(f"| {name} | `{strategy}` | {ranked} | {found} | {gain:.0%} | {seconds:.0f} s |")


if __name__ == "__main__":
    main()
