"""Compare the critical sizes of the random-graph theory and the mean field with simulation.

It prints the accuracy table of docs/theory.md. Every load is 75 unless a row says otherwise, the
strategy is SBD, and network A is attacked at random. The time is the theory's CPU time, which
includes drawing any graph that is not Erdős–Rényi.
"""

import argparse
import time
import warnings

import topocascade as tc

WIDE, NARROW = tc.uniform(20, 180), tc.uniform(5, 55)
ATTACK = tc.RandomAttack(on="A")


def system_of(*graphs, load=75, **limit):
    limit = limit or {"free_space": WIDE}
    networks = [tc.Network(graph, load=load, **limit) for graph in graphs]
    return tc.System(dict(zip("AB", networks, strict=False)))


def settings(n):
    """Return the systems by name, with n nodes in each network."""

    def erdos_renyi(*degrees, **values):
        return system_of(*(tc.erdos_renyi(n, mean_degree=d) for d in degrees), **values)

    heavy_tail = tc.rewired(tc.barabasi_albert(n, mean_degree=8))
    hubs = [tc.barabasi_albert(n, mean_degree=d) for d in (20, 40)]
    return {
        "Erdős–Rényi 6": erdos_renyi(6),
        "Erdős–Rényi 20": erdos_renyi(20),
        "Erdős–Rényi 10, L ~ U(25, 125)": erdos_renyi(10, load=tc.uniform(25, 125)),
        "The same, tolerance 1": erdos_renyi(10, load=tc.uniform(25, 125), tolerance=1),
        "Random regular 4": system_of(tc.random_regular(n, mean_degree=4)),
        "Rewired Barabási–Albert 8": system_of(heavy_tail),
        "Complete, and Erdős–Rényi 10": system_of(
            tc.complete(n), tc.erdos_renyi(n, mean_degree=10)
        ),
        "Erdős–Rényi 20, 40": erdos_renyi(20, 40),
        "Erdős–Rényi 80, 8": erdos_renyi(80, 8),
        "Erdős–Rényi 6, 10": erdos_renyi(6, 10),
        "Erdős–Rényi 3, 4": erdos_renyi(3, 4),
        "Erdős–Rényi 20, 40, S ~ U(5, 55)": erdos_renyi(20, 40, free_space=NARROW),
        "Erdős–Rényi 6, 10, S ~ U(5, 55)": erdos_renyi(6, 10, free_space=NARROW),
        "Barabási–Albert 20, 40": system_of(*hubs),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=200_000, help="in each network")
    parser.add_argument("--trials", type=int, default=3, help="0 leaves out the simulation")
    parser.add_argument("--rows", type=int, nargs="*", help="only these rows, counted from 0")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "The mean field treats every network as complete")

    def critical(system, **how):
        return tc.critical_attack(system, ATTACK, tol=0.001, rng=1, progress=False, **how).size

    print("| Networks and mean degrees | Simulation | Random graph | Mean field | Seconds |")
    print("|---|---|---|---|---|")
    for row, (name, system) in enumerate(settings(options.nodes).items()):
        if options.rows and row not in options.rows:
            continue
        start = time.process_time()
        theory = critical(system, method="random_graph")
        seconds = time.process_time() - start
        simulated = f"{critical(system, trials=options.trials):.4f}" if options.trials else ""
        mean_field = critical(system, method="mean_field")
        cells = name, simulated, f"{theory:.4f}", f"{mean_field:.4f}", f"{seconds:.1f}"
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
