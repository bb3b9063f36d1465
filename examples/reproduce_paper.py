"""Draw each result of Lin, Yağan and Joe-Wong (arXiv:2203.01295) from our own runs.

Writes figures and CSV tables, and prints the paper's values beside ours.
"""

import argparse
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import topocascade as tc

PAPER = Path(__file__).resolve().parents[1] / "data" / "paper_figures.csv"
ON_A, ON_B = tc.RandomAttack(on="A"), tc.RandomAttack(on="B")
WIDE, WIDER = tc.uniform(20, 180), tc.uniform(40, 280)
SWO = tc.SWO()
COLORS = ["#882255", "#56b4e9", "#999933", "#332288", "#cc79a7", "#000000"]
MODELS = {"Erdős–Rényi": tc.erdos_renyi, "Barabási–Albert": tc.barabasi_albert}


def system_of(topologies, free_spaces=(WIDE, WIDE), load=75):
    pairs = zip("ABCDE", topologies, free_spaces, strict=False)
    return tc.System({name: tc.Network(t, load=load, free_space=free) for name, t, free in pairs})


def symmetric(shares):
    return {f"α = β = {share:g}": tc.FCC(alpha=share, beta=share) for share in shares}


def between(low, high, step=0.01):
    return np.arange(round(low / step), round(high / step) + 1) * step


@dataclass
class Study:
    """The sizes of a run, and what it has found."""

    complete_nodes: int
    sparse_nodes: int
    trials: int
    grid: int
    step: float
    out: Path
    found: list = field(default_factory=list)

    def complete(self, *free_spaces, load=75):
        return system_of([tc.complete(self.complete_nodes)] * 5, free_spaces, load)

    def panels(self, count, width=5.4):
        return Figure(figsize=(width * count, 4.2), layout="constrained").subplots(1, count)

    def save(self, name, ax):
        ax.figure.savefig(self.out / f"{name}.png", dpi=100)
        print(f"Saved {self.out / name}.png", flush=True)

    def curves(self, name, runs, attack, sizes, method="simulation"):
        """One table for several (system, strategies by label) pairs."""
        options = {"trials": self.trials if method == "simulation" else 1, "method": method}
        table = pd.concat(
            tc.survival_curve(system, attack, strategies, sizes=sizes, rng=1, **options)
            for system, strategies in runs
        )
        table.to_csv(self.out / f"{name}.csv", index=False)
        return table

    def against_theory(self, name, runs, low, high, ax):
        """Draw simulations with A attacked as points, and the random-graph theory as lines."""
        sizes = between(low, high, self.step)
        theory = self.curves(f"{name}_theory", runs, ON_A, sizes, "random_graph")
        return draw(self.curves(name, runs, ON_A, sizes), theory=theory, ax=ax)

    def heat_map(self, name, system, attack):
        table = tc.coupling_map(system, attack, grid=self.grid, trials=self.trials, rng=1)
        table.to_csv(self.out / f"{name}.csv", index=False)
        return table

    def note_critical(self, quantity, system, attack, strategy):
        # Another seed than the maps', so that a best cell does not gain from having been picked.
        critical = tc.critical_attack(system, attack, strategy, trials=self.trials, rng=2)
        self.found.append((quantity, critical.size, *critical.interval))

    def note(self, quantity, value):
        self.found.append((quantity, value, np.nan, np.nan))


def draw(curve, **options):
    """Many of these curves are settings and not strategies, so they get their colours in turn."""
    others = [
        name for name in curve.strategy.unique() if name not in ("SWO", "SBD") and name[:3] != "FCC"
    ]
    return tc.plot.survival(curve, colors=dict(zip(others, COLORS, strict=False)), **options)


def best_cell(table):
    return table.loc[table.critical_size.idxmax()]


def identical_networks(study):
    uniform = study.complete(WIDE, WIDE)
    exponential = study.complete(*[tc.exponential(120, shift=20)] * 2, load=60)
    runs = [
        (system, {f"SWO, {name}": SWO, f"SBD, {name}": tc.SBD()})
        for name, system in (("uniform", uniform), ("exponential", exponential))
    ]
    study.save("identical", draw(study.curves("identical", runs, ON_A, between(0.3, 0.7))))
    axes = study.panels(3)
    for ax, strategy in zip(axes, (tc.SBD(), SWO, tc.SWO(estimator="empirical")), strict=True):
        result = tc.simulate(uniform, tc.RandomAttack(0.51, on="A"), strategy, rng=1)
        tc.plot.coupling(result, ax=ax).set_title(repr(strategy))
    study.save("coupling_by_step", axes[0])

    systems = {
        "Uniform": uniform,
        "Uniform, non-identical": study.complete(WIDE, WIDER),
        "Exponential": exponential,
    }
    runs = [(system, {name: SWO}) for name, system in systems.items()]
    simulated = study.curves("theory_simulated", runs, ON_A, between(0, 0.9, 0.05))
    theory = study.curves("theory_mean_field", runs, ON_A, between(0, 0.9, 0.002), "mean_field")
    study.save("theory", draw(simulated, theory=theory))


def fixed_against_stepwise(study):
    system = study.complete(*[tc.uniform(10, 65)] * 2, load=tc.uniform(10, 30))
    strategies = {"SWO": SWO, "SWO, α, β ≥ 0.5": tc.SWO(stay=(0.5, 1))}
    runs = [(system, strategies | symmetric([0, 0.25, 0.5, 0.65, 1]))]
    curve = study.curves("fixed", runs, ON_A, between(0.3, 0.85))
    ax = Figure(figsize=(8.5, 4.2), layout="constrained").subplots()
    study.save("fixed", draw(curve, bound=tc.capacity_bound(system, ON_A), ax=ax))
    diagonal = study.heat_map("fixed_map", system, ON_A).query("alpha == beta")
    study.note("Identical networks: best symmetric share", best_cell(diagonal).alpha)


def non_identical_networks(study):
    system, (left, right) = study.complete(WIDE, WIDER), study.panels(2)
    runs = [(system, {"SWO": SWO, "SBD": tc.SBD()})]
    curve = study.curves("non_identical", runs, ON_B, between(0.4, 0.7, 0.005))
    draw(curve, bound=tc.capacity_bound(system, ON_B), ax=left)
    table = study.heat_map("non_identical_map", system, ON_B)
    tc.plot.coupling_map(table, vmin=0.58, ax=right)
    study.save("non_identical", left)
    best = best_cell(table)
    study.note_critical("Non-identical networks: SWO", system, ON_B, SWO)
    fixed = tc.FCC(alpha=best.alpha, beta=best.beta)
    study.note_critical("Non-identical networks: best FCC", system, ON_B, fixed)


def one_sparse_network(study):
    n, (left, right) = study.sparse_nodes, study.panels(2)

    def beside(topology):
        return system_of([tc.complete(n), topology])

    both_complete = beside(tc.complete(n)), {"Complete": SWO}
    runs = [
        (beside(tc.erdos_renyi(n, mean_degree=d)), {f"Mean degree {d}": SWO})
        for d in (10, 20, 30, 40)
    ]
    study.against_theory("degrees", [*runs, both_complete], 0.3, 0.56, left)
    left.set_title("A complete, B Erdős–Rényi, under SWO")
    halves = tc.FCC(alpha=0.5, beta=0.5)
    runs = [
        (beside(model(n, mean_degree=20)), {f"{name}, SWO": SWO, f"{name}, α = β = 0.5": halves})
        for name, model in MODELS.items()
    ]
    study.against_theory("models", [*runs, both_complete], 0.3, 0.56, right)
    right.set_title("A complete, B of mean degree 20")
    study.save("one_sparse", left)


def two_sparse_networks(study, name, papers_cell, sizes):
    model = MODELS[name]
    system = system_of([model(study.sparse_nodes, mean_degree=degree) for degree in (20, 40)])
    stem, (left, middle, right) = model.__name__, study.panels(3)
    table = study.heat_map(f"{stem}_map", system, ON_A)
    tc.plot.coupling_map(table, vmin=0.3, ax=left)
    best = best_cell(table)
    fixed, papers = tc.FCC(alpha=best.alpha, beta=best.beta), tc.FCC(**papers_cell)
    runs = [(system, {"SWO": SWO, repr(fixed): fixed})]
    draw(study.curves(f"{stem}_best", runs, ON_A, sizes), ax=middle)
    runs = [(system, {"SWO": SWO} | symmetric([0.2, 0.4, 0.5, 0.6, 0.8]))]
    draw(study.curves(f"{stem}_symmetric", runs, ON_A, sizes), ax=right)
    left.figure.suptitle(name)
    study.save(stem, left)

    study.note_critical(f"{name}: SWO", system, ON_A, SWO)
    study.note_critical(f"{name}: best FCC", system, ON_A, fixed)
    study.note(f"{name}: best alpha", best.alpha)
    study.note(f"{name}: best beta", best.beta)
    study.note_critical(f"{name}: the paper's best cell", system, ON_A, papers)
    study.note_critical(f"{name}: that cell with B attacked", system, ON_B, papers)
    study.note(f"{name}: best symmetric share", best_cell(table.query("alpha == beta")).alpha)
    return system


def two_sparse_networks_in_theory(study):
    """The paper has simulations alone for these pairs."""
    strategies = {"SWO": SWO, "α = β = 0.5": tc.FCC(alpha=0.5, beta=0.5)}
    axes = study.panels(2)
    for ax, (name, model) in zip(axes, MODELS.items(), strict=True):
        system = system_of([model(study.sparse_nodes, mean_degree=degree) for degree in (20, 40)])
        study.against_theory(f"{model.__name__}_pair", [(system, strategies)], 0.3, 0.54, ax)
        ax.set_title(f"{name}, mean degrees 20 and 40")
    study.save("sparse_theory", axes[0])


def distorted_distribution(study, system):
    """The longest cascade that survives is the one just below the critical size."""
    size = tc.critical_attack(system, ON_A, SWO, tol=1e-4, rng=1).interval[0]
    result = tc.simulate(system, tc.RandomAttack(size, on="A"), SWO, rng=1)
    axes = study.panels(2)
    for ax, network in zip(axes, system.names, strict=True):
        tc.plot.free_space(result, step=min(80, result.n_steps), network=network, ax=ax)
    study.save("distorted", axes[0])


def beyond_the_paper(study):
    left, right = study.panels(2, width=7)  # the legends stand beside the axes
    five = study.complete(*(tc.uniform(10 + 10 * i, 100 + 50 * i) for i in range(5)))
    attack = tc.RandomAttack(on=["C", "D", "E"])
    strategies = {"SWO": SWO, "SBD": tc.SBD(), "FCC (best)": tc.best_fixed_coupling(five, attack)}
    curve = study.curves("five_networks", [(five, strategies)], attack, between(0.3, 0.6))
    draw(curve, bound=tc.capacity_bound(five, attack), ax=left)
    left.set_title("Five networks, the three strongest attacked")

    two = study.complete(WIDE, WIDER)
    waves = [tc.RandomAttack(0.3, on="A"), tc.RandomAttack(on="B", step=10)]
    tuned = tc.best_fixed_coupling(two, ON_A)
    strategies = {"SWO": SWO, "SBD": tc.SBD(), "FCC (best against the first wave)": tuned}
    curve = study.curves("second_wave", [(two, strategies)], waves, between(0, 0.5))
    draw(curve, bound=tc.capacity_bound(two, waves), ax=right)
    right.set_title("30% of A, then a second wave on B at step 10")
    study.save("beyond", left)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    scale = parser.add_mutually_exclusive_group()
    scale.add_argument("--full", action="store_true", help="use the paper's node counts")
    scale.add_argument("--nodes", type=int, default=20_000, help="in a sparse network")
    parser.add_argument("--trials", type=int, default=4)
    parser.add_argument("--grid", type=int, default=21, help="cells on a heat map's side")
    parser.add_argument("--step", type=float, default=0.01, help="between sizes in sparse theory")
    parser.add_argument("--out", type=Path, default=Path("results/paper"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    nodes = 100_000 if options.full else options.nodes
    study = Study(10 * nodes, nodes, options.trials, options.grid, options.step, options.out)

    identical_networks(study)
    fixed_against_stepwise(study)
    non_identical_networks(study)
    one_sparse_network(study)
    two_sparse_networks(study, "Erdős–Rényi", {"alpha": 0.4, "beta": 0.9}, between(0.25, 0.55))
    hubs = two_sparse_networks(
        study, "Barabási–Albert", {"alpha": 0.5, "beta": 0.9}, between(0.2, 0.46)
    )
    two_sparse_networks_in_theory(study)
    distorted_distribution(study, hubs)
    beyond_the_paper(study)

    ours = pd.DataFrame(study.found, columns=["quantity", "ours", "low", "high"])
    table = pd.read_csv(PAPER).merge(ours, validate="one_to_one")
    table.to_csv(options.out / "paper_against_ours.csv", index=False)
    print(f"\n{study.trials} trials; low and high are a 95% interval")
    print(table.round(4).to_string(index=False, na_rep=""))


if __name__ == "__main__":
    main()
