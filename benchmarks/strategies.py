"""Critical sizes of all strategies, paired within trials.

`paper` holds them against the best of the 441 fixed couplings on the paper's two pairs.
`unseen` runs settings on which nothing was tuned.
"""

import argparse

from scipy import stats

import topocascade as tc

WIDE = tc.uniform(20, 180)
ON_A = tc.RandomAttack(on="A")
STRATEGIES = {
    "SBD": tc.SBD(),
    "SWO": tc.SWO(),
    "SWO empirical": tc.SWO(estimator="empirical"),
    "SWO topology": tc.SWO(estimator="topology"),
    "LocalSWO": tc.LocalSWO(),
    "LocalSWO, 2 passes": tc.LocalSWO(passes=2),
}


def system_of(topologies, free_spaces=(WIDE,) * 3, load=75):
    parts = zip("ABC", topologies, free_spaces, strict=False)
    return tc.System({name: tc.Network(t, load=load, free_space=free) for name, t, free in parts})


def graphs(model, n, *degrees):
    return [model(n, mean_degree=degree) for degree in degrees]


def print_row(name, system, attack, fixed, trials):
    """The fixed coupling's critical size, and each strategy's gain over it in the same trials."""

    def sizes(strategy):
        return tc.critical_attack(system, attack, strategy, trials=trials, tol=0.001, rng=1).values

    def with_interval(values, sign=""):
        margin = stats.t.ppf(0.975, trials - 1) * stats.sem(values)
        return f"{values.mean():{sign}.3f} ± {margin:.3f}".replace("-", "−")

    yardstick = sizes(fixed)
    gains = [with_interval(sizes(strategy) - yardstick, "+") for strategy in STRATEGIES.values()]
    print("|", " | ".join([name, with_interval(yardstick), *gains]), "|", flush=True)


def paper(trials):
    for name, model in (("Erdős–Rényi", tc.erdos_renyi), ("Barabási–Albert", tc.barabasi_albert)):
        system = system_of(graphs(model, 100_000, 20, 40))
        for on in "AB":
            # The best cell is picked on the very trials that it is judged on, which favours it.
            attack = tc.RandomAttack(on=on)
            table = tc.coupling_map(system, attack, trials=trials, tol=0.001, rng=1)
            best = table.loc[table.critical_size.idxmax()]
            label = f"{name}, {on} attacked; ({best.alpha:g}, {best.beta:g})"
            print_row(label, system, attack, tc.FCC(alpha=best.alpha, beta=best.beta), trials)


def unseen(trials, n=10_000):
    random_pair = graphs(tc.erdos_renyi, n, 20, 40)
    mixed = [tc.erdos_renyi(n, mean_degree=15), *graphs(tc.barabasi_albert, n, 30), tc.complete(n)]
    settings = {
        "Erdős–Rényi, degrees 6 and 10": system_of(graphs(tc.erdos_renyi, n, 6, 10)),
        "Erdős–Rényi, degrees 80 and 8": system_of(graphs(tc.erdos_renyi, n, 80, 8)),
        "Barabási–Albert, degrees 8 and 12": system_of(graphs(tc.barabasi_albert, n, 8, 12)),
        "Small worlds, degrees 10 and 20": system_of(graphs(tc.watts_strogatz, n, 10, 20)),
        "Square lattices": system_of([tc.lattice(100, 100)] * 2),
        "Exponential free space": system_of(random_pair, [tc.exponential(120, shift=20)] * 2, 60),
        "Unequal free space": system_of(random_pair, [tc.uniform(40, 280), WIDE]),
        "Random loads": system_of(random_pair, [tc.uniform(10, 65)] * 2, tc.uniform(10, 30)),
        "Three networks": system_of(mixed),
        "Complete networks": system_of([tc.complete(n)] * 2, [tc.uniform(40, 280), WIDE]),
    }
    runs = [(name, system, ON_A) for name, system in settings.items()]
    runs.append(("Both attacked", system_of(random_pair), tc.RandomAttack()))
    runs.append(
        (
            "Hubs attacked",
            system_of(graphs(tc.barabasi_albert, n, 20, 40)),
            tc.TargetedAttack(on="A"),
        )
    )
    for name, system, attack in runs:
        fixed = tc.best_fixed_coupling(system, attack, method="simulation", trials=6, rng=2)
        print_row(name, system, attack, fixed, trials)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["paper", "unseen"])
    parser.add_argument("--trials", type=int, default=10)
    options = parser.parse_args()
    print("| Setting | Best fixed |", " | ".join(STRATEGIES), "|")
    print("|---" * (len(STRATEGIES) + 2) + "|")
    (paper if options.table == "paper" else unseen)(options.trials)


if __name__ == "__main__":
    main()
