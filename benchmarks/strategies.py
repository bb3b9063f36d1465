"""Critical sizes of all strategies, paired within trials.

`paper` holds those that choose between networks against the best of the 441 fixed couplings on the
paper's two pairs, and `unseen` does so on twelve more settings. `tight` and `unseen-tight` hold
Balance against the best of them under any sharing rule, and against the limit. Balance was tuned on
three of the twelve: the sparse Erdős–Rényi pair, the small worlds and the lattices.
"""

import argparse

from scipy import stats

import topocascade as tc

WIDE, TIGHT = tc.uniform(20, 180), tc.uniform(5, 55)
SHARING_RULES = ("equal", "free_space", "capacity", "degree")
ON_A = tc.RandomAttack(on="A")
STRATEGIES = {
    "SBD": tc.SBD(),
    "SWO": tc.SWO(),
    "SWO empirical": tc.SWO(estimator="empirical"),
    "SWO topology": tc.SWO(estimator="topology"),
    "LocalSWO": tc.LocalSWO(),
    "LocalSWO, 2 passes": tc.LocalSWO(passes=2),
}


def system_of(topologies, free_spaces, load=75):
    parts = zip("ABC", topologies, free_spaces, strict=False)
    return tc.System({name: tc.Network(t, load=load, free_space=free) for name, t, free in parts})


def graphs(model, n, *degrees):
    return [model(n, mean_degree=degree) for degree in degrees]


def unseen_settings(tight, n):
    """Twelve systems with their attacks.

    As they are, a network alone can hold all the load, so Balance survives any attack on another.
    `tight` cuts the free space to three tenths of its mean wherever that is so.
    """
    usual = [TIGHT if tight else WIDE] * 3
    roomier = tc.uniform(12, 84) if tight else tc.uniform(40, 280)
    exponential = tc.exponential(36, shift=6) if tight else tc.exponential(120, shift=20)
    narrow = tc.uniform(3, 19.5) if tight else tc.uniform(10, 65)
    random_pair = graphs(tc.erdos_renyi, n, 20, 40)
    mixed = [tc.erdos_renyi(n, mean_degree=15), *graphs(tc.barabasi_albert, n, 30), tc.complete(n)]
    side = round(n**0.5)
    systems = {
        "Erdős–Rényi, degrees 6 and 10": system_of(graphs(tc.erdos_renyi, n, 6, 10), usual),
        "Erdős–Rényi, degrees 80 and 8": system_of(graphs(tc.erdos_renyi, n, 80, 8), usual),
        "Barabási–Albert, degrees 8 and 12": system_of(graphs(tc.barabasi_albert, n, 8, 12), usual),
        "Small worlds, degrees 10 and 20": system_of(graphs(tc.watts_strogatz, n, 10, 20), usual),
        "Square lattices": system_of([tc.lattice(side, side)] * 2, usual),
        "Exponential free space": system_of(random_pair, [exponential] * 2, 60),
        "Unequal free space": system_of(random_pair, [roomier, *usual]),
        "Random loads": system_of(random_pair, [narrow] * 2, tc.uniform(10, 30)),
        "Three networks": system_of(mixed, usual),
        "Complete networks": system_of([tc.complete(n)] * 2, [roomier, *usual]),
    }
    for name, system in systems.items():
        yield name, system, ON_A
    yield "Both attacked", system_of(random_pair, [WIDE] * 2), tc.RandomAttack()
    with_hubs = system_of(graphs(tc.barabasi_albert, n, 20, 40), usual)
    yield "Hubs attacked", with_hubs, tc.TargetedAttack(on="A")


def tight_settings(n):
    for name, model, degrees in (
        ("Erdős–Rényi", tc.erdos_renyi, (20, 40)),
        ("Barabási–Albert", tc.barabasi_albert, (20, 40)),
        ("Erdős–Rényi", tc.erdos_renyi, (6, 10)),
        ("Small worlds", tc.watts_strogatz, (10, 20)),
        ("Barabási–Albert", tc.barabasi_albert, (4, 6)),
    ):
        system = system_of(graphs(model, n, *degrees), [TIGHT] * 2)
        yield "{}, degrees {} and {}".format(name, *degrees), system, ON_A


def critical_sizes(system, attack, strategy, trials):
    return tc.critical_attack(system, attack, strategy, trials=trials, tol=0.001, rng=1).values


def with_interval(values, sign=""):
    margin = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return f"{values.mean():{sign}.3f} ± {margin:.3f}".replace("-", "−")


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def print_head(*cells):
    print_row(*cells)
    print("|---" * len(cells) + "|")


def against_fixed(name, system, attack, fixed, trials):
    """The fixed coupling's critical size, and each strategy's gain over it in the same trials."""
    yardstick = critical_sizes(system, attack, fixed, trials)
    gains = [critical_sizes(system, attack, s, trials) - yardstick for s in STRATEGIES.values()]
    print_row(name, with_interval(yardstick), *(with_interval(gain, "+") for gain in gains))


def paper(trials, n):
    print_head("Setting", "Best fixed", *STRATEGIES)
    for name, model in (("Erdős–Rényi", tc.erdos_renyi), ("Barabási–Albert", tc.barabasi_albert)):
        system = system_of(graphs(model, n, 20, 40), [WIDE] * 2)
        for on in "AB":
            # The best cell is picked on the very trials that it is judged on, which favours it.
            attack = tc.RandomAttack(on=on)
            table = tc.coupling_map(system, attack, trials=trials, tol=0.001, rng=1)
            best = table.loc[table.critical_size.idxmax()]
            label = f"{name}, {on} attacked; ({best.alpha:g}, {best.beta:g})"
            against_fixed(label, system, attack, tc.FCC(alpha=best.alpha, beta=best.beta), trials)


def unseen(trials, n):
    print_head("Setting", "Best fixed", *STRATEGIES)
    for name, system, attack in unseen_settings(False, n):
        fixed = tc.best_fixed_coupling(system, attack, method="simulation", trials=6, rng=2)
        against_fixed(name, system, attack, fixed, trials)


def balance_against_the_rest(settings, trials):
    """The best rival is picked on the very trials that it is judged on, which favours it."""
    print_head("Setting", "SWO", "Best rival", "which is", "Balance", "Its lead", "Limit")
    for name, system, attack in settings:
        rivals = {
            (label, rule): critical_sizes(
                tc.System(system.networks, sharing=rule), attack, strategy, trials
            )
            for rule in SHARING_RULES
            for label, strategy in STRATEGIES.items()
        }
        best = max(rivals, key=lambda rival: rivals[rival].mean())
        balance = critical_sizes(system, attack, tc.Balance(), trials)
        print_row(
            name,
            f"{rivals['SWO', 'equal'].mean():.3f}",
            f"{rivals[best].mean():.3f}",
            "{}; `{}`".format(*best),
            with_interval(balance),
            with_interval(balance - rivals[best], "+"),
            f"{tc.total_capacity_limit(system, attack, trials=trials, rng=1):.3f}",
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["paper", "unseen", "tight", "unseen-tight"])
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--nodes", type=int, help="in each network")
    options = parser.parse_args()
    n = options.nodes or (100_000 if options.table == "paper" else 10_000)
    if options.table == "paper":
        paper(options.trials, n)
    elif options.table == "unseen":
        unseen(options.trials, n)
    elif options.table == "tight":
        balance_against_the_rest(tight_settings(n), options.trials)
    else:
        balance_against_the_rest(unseen_settings(True, n), options.trials)


if __name__ == "__main__":
    main()
