"""Critical sizes under SWO when free space is given node by node, paired within trials.

Each trial draws a system from known distributions. "Law" is SWO when it is told those
distributions. The other strategies get the same graphs and the same attack, but only the drawn
values. Files of graphs add settings: each graph is paired with a copy of itself.

`initial` tests `estimator="smoothed"`. `empirical` tries the same smoothing on the live nodes' real
values in each step. The rule for smoothing was chosen on seeds 0 to 19, and without any file.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import stats
from strategies import ON_A, WIDE, graphs, print_head, print_row, system_of, with_interval

import topocascade as tc
from topocascade.strategies.smoothing import smoothed

STRATEGIES = {
    "SBD": tc.SBD(),
    "Default": tc.SWO(),
    "Smoothed": tc.SWO(estimator="smoothed"),
    "Empirical": tc.SWO(estimator="empirical"),
    "Smoothed empirical": tc.SWO(estimator=lambda state, network: smoothed(state.actual(network))),
}
# Each table's columns: the gain of one strategy over another.
GAINS = {
    "initial": [("Default", "SBD"), ("Smoothed", "SBD"), ("Smoothed", "Law")],
    "empirical": [("Smoothed empirical", "Empirical"), ("Smoothed empirical", "Smoothed")],
}


def two_modes(low, high):
    """Return an equal mixture of two normal distributions, each with a deviation of 10."""
    edges = np.linspace(low - 30, high + 30, 201)
    mass = np.diff(stats.norm.cdf(edges, low, 10) + stats.norm.cdf(edges, high, 10))
    return stats.rv_histogram((mass, edges), density=False)()


def atoms(*values):
    return stats.rv_discrete(values=(values, np.full(len(values), 1 / len(values))))()


def in_proportion(topologies, tolerances):
    parts = zip("AB", topologies, tolerances, strict=True)
    load = tc.uniform(25, 125)
    return tc.System({name: tc.Network(t, load=load, tolerance=x) for name, t, x in parts})


def settings(n, files):
    """Yield each setting's name and system. A is the network that is attacked."""
    dense, sparse = graphs(tc.erdos_renyi, n, 20, 40), graphs(tc.erdos_renyi, n, 6, 10)
    hubs, complete = graphs(tc.barabasi_albert, n, 8, 8), [tc.complete(n)] * 2
    unequal, exponential = [tc.uniform(40, 280), WIDE], [tc.exponential(120, shift=20)] * 2
    yield "Uniform", system_of(dense, [WIDE] * 2)
    yield "Unequal", system_of(dense, unequal)
    yield "Unequal, complete", system_of(complete, unequal)
    yield "Exponential, Barabási–Albert 8, 8", system_of(hubs, exponential)
    yield "Uniform, Erdős–Rényi 6, 10", system_of(sparse, [WIDE] * 2)
    yield "Log-normal", system_of(dense, [stats.lognorm(0.6, scale=90)] * 2)
    skewed = [stats.lognorm(0.6, scale=scale) for scale in (110, 90)]
    yield "Log-normal, unequal", system_of(dense, skewed)
    longer = [tc.exponential(160, shift=20), exponential[1]]
    yield "Exponential, unequal, Erdős–Rényi 6, 10", system_of(sparse, longer)
    yield "Two modes", system_of(dense, [two_modes(50, 150)] * 2)
    yield "Two modes, unequal", system_of(dense, [two_modes(80, 220), two_modes(50, 150)])
    yield "Two modes, complete", system_of(complete, [two_modes(80, 220), two_modes(50, 150)])
    yield "Three atoms", system_of(dense, [atoms(40, 100, 160)] * 2)
    yield "Three atoms, unequal", system_of(dense, [atoms(60, 150, 240), atoms(40, 100, 160)])
    yield "Loads that differ", system_of(dense, [WIDE] * 2, tc.exponential(50, shift=25))
    yield "In proportion to load", in_proportion(dense, (1.3, 1.3))
    yield "In proportion, unequal", in_proportion(dense, (2.0, 1.3))
    for path in files:
        pair = [tc.read_graph(path)] * 2
        yield f"{path.name}, uniform", system_of(pair, [WIDE] * 2)
        yield f"{path.name}, unequal", system_of(pair, unequal)


def as_values(sampled):
    """Return a sampled system without its knowledge of the distributions."""
    networks = {
        name: tc.Network(n.topology, load=n.load, free_space=n.free_space, tolerance=n.tolerance)
        for name, n in sampled.networks.items()
    }
    return tc.System(networks)


def critical_sizes(system, strategies, trials, seed):
    """Return the critical size in each trial for "Law", and for each of the named strategies."""
    sizes = {name: np.zeros(trials) for name in ("Law", *strategies)}
    for trial in range(trials):
        sampled = system.sample(rng=seed + trial)
        values = as_values(sampled)
        runs = {"Law": (sampled, tc.SWO())} | {name: (values, s) for name, s in strategies.items()}
        for name, (given, strategy) in runs.items():
            found = tc.critical_attack(given, ON_A, strategy, tol=0.001, rng=seed + trial)
            sizes[name][trial] = found.size
    return sizes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=GAINS)
    parser.add_argument("files", type=Path, nargs="*", help="graphs that read_graph can read")
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--nodes", type=int, default=1000, help="in each network")
    parser.add_argument("--seed", type=int, default=1000, help="of the first trial")
    options = parser.parse_args()
    gains = GAINS[options.table]
    needed = {"SBD"}.union(*gains)
    strategies = {name: strategy for name, strategy in STRATEGIES.items() if name in needed}
    print_head("Setting", "SBD", *(f"{one} − {other}" for one, other in gains))
    for name, system in settings(options.nodes, options.files):
        sizes = critical_sizes(system, strategies, options.trials, options.seed)
        cells = [with_interval(sizes[one] - sizes[other], "+") for one, other in gains]
        print_row(name, f"{sizes['SBD'].mean():.3f}", *cells)


if __name__ == "__main__":
    main()
