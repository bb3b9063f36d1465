"""Score `reinforce` and `add_links` on fresh attacks, beside the rules of thumb.

Run: python benchmarks/planning.py [single] [coupled] [links] [outages] [--scale 1]

The rules and the scoring here use the public interface alone, and none of the search's code. The
US grid, Oregon and ACTIVSg2000 are read from the folder in TOPOCASCADE_REAL_DATA, and skipped
without it.
"""

import argparse
import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import topocascade as tc

PLAN_SEED, FRESH_SEED = 1, 2
# The sizes over which TANGCO is scored (İrsoy, Akoglu and Yağan, arXiv 2608.13212, Appendix A.5).
# They include 0, where everything survives, which matters on a graph that collapses early.
SIZES = np.linspace(0, 0.5, 101)
ATTACK = tc.RandomAttack(on="A")
REAL_GRAPHS = {"US grid": "us_power_grid/power.gml", "Oregon AS": "snap/as-oregon1.txt"}
RULES = ("equal", "load", "degree", "neighbours")


def weights(rule: str, network: tc.Network) -> np.ndarray:
    load, graph = network.load, network.topology
    if rule == "load":
        return load
    if rule == "degree":
        return graph.degree
    if rule == "equal":
        return np.ones(len(load))
    if graph.is_complete:
        return load.sum() - load
    u, v = graph.edges().T
    handed_on = load / np.maximum(graph.degree, 1)
    return np.bincount(u, handed_on[v], len(load)) + np.bincount(v, handed_on[u], len(load))


def by_rule(rule: str, system: tc.System, budget: float) -> tc.System:
    shares = {name: weights(rule, network) for name, network in system.networks.items()}
    unit = budget / sum(share.sum() for share in shares.values())
    return tc.System(
        {
            name: tc.Network(network.topology, load=network.load, free_space=unit * shares[name])
            for name, network in system.networks.items()
        }
    )


def mean_survival(system: tc.System) -> float:
    """Ten attacks at every size. Where their outcomes differ, 150 new ones take their place."""
    curve = tc.survival_curve(system, ATTACK, sizes=SIZES, trials=10, rng=FRESH_SEED)
    by_size = curve.groupby("size")["surviving_fraction"]
    means = by_size.mean().to_numpy(copy=True)
    varies = np.convolve(by_size.std() > 0.05, np.ones(3), mode="same") > 0  # or is next to one
    for place in np.flatnonzero(varies):
        rng = np.random.default_rng([FRESH_SEED, place])
        more = tc.survival_curve(system, ATTACK, sizes=[SIZES[place]], trials=150, rng=rng)
        means[place] = more["surviving_fraction"].mean()
    return float(means.mean())


def critical_size(system: tc.System) -> float:
    return tc.critical_attack(system, ATTACK, trials=50, tol=0.0005, rng=FRESH_SEED).size


def row(name: str, cells: list[str]) -> None:
    print(f"{name:<40}" + "".join(f"{cell:>12}" for cell in cells), flush=True)


def timed(plan: Callable[[], tc.Plan]) -> tuple[tc.System, list[str]]:
    wall, cpu = time.perf_counter(), time.process_time()
    system = plan().system
    return system, [f"{time.perf_counter() - wall:.1f}", f"{time.process_time() - cpu:.1f}"]


def compare_capacity(
    name: str, bare: tc.System, budget: float, score: Callable[[tc.System], float]
) -> None:
    ours, seconds = timed(
        lambda: tc.reinforce(bare, ATTACK, budget=budget, sizes=SIZES, rng=PLAN_SEED)
    )
    systems = [*(by_rule(rule, bare, budget) for rule in RULES), ours]
    row(name, [f"{score(system):.4f}" for system in systems] + seconds)


def single_graphs(n: int) -> Iterator[tuple[str, object]]:
    yield "Erdős–Rényi 12", tc.erdos_renyi(n, mean_degree=12)
    yield "Barabási–Albert 12", tc.barabasi_albert(n, mean_degree=12)
    for name, file in REAL_GRAPHS.items():
        if folder := os.environ.get("TOPOCASCADE_REAL_DATA"):
            yield name, tc.read_graph(Path(folder, file))
        else:
            print(f"{name}: skipped, since TOPOCASCADE_REAL_DATA is not set")


def single(scale: float) -> None:
    row("Mean survival, one network", [*RULES, "reinforce", "seconds", "of CPU"])
    for name, graph in single_graphs(round(5000 * scale)):
        network = tc.Network(graph, load=tc.uniform(0.5, 1.5), free_space=0)
        bare = tc.System({"A": network}).sample(rng=PLAN_SEED)
        compare_capacity(name, bare, 0.75 * bare.networks["A"].load.sum(), mean_survival)


def coupled(scale: float) -> None:
    row("Critical size", [*RULES, "reinforce", "seconds", "of CPU"])
    n = round(3000 * scale)
    for name, model, degrees in (
        ("Erdős–Rényi 20/40", tc.erdos_renyi, (20, 40)),
        ("Barabási–Albert 20/40", tc.barabasi_albert, (20, 40)),
        ("Barabási–Albert 4/6", tc.barabasi_albert, (4, 6)),
    ):
        networks = [tc.Network(model(n, mean_degree=d), load=75, free_space=0) for d in degrees]
        bare = tc.System(dict(zip("AB", networks, strict=True))).sample(rng=PLAN_SEED)
        compare_capacity(name, bare, 30 * 2 * n, critical_size)
    network = tc.Network(tc.complete(n), load=tc.uniform(50, 100), free_space=0)
    bare = tc.System({"A": network}).sample(rng=PLAN_SEED)
    compare_capacity("One complete network", bare, 30 * n, critical_size)


def link_cases(n: int) -> Iterator[tuple[str, tc.System]]:
    values = {"load": tc.uniform(50, 100), "free_space": tc.uniform(20, 180)}
    graph = tc.random_geometric(n, mean_degree=8)
    yield "Edges: geometric 8", tc.System({"A": tc.Network(graph, **values)})
    graph = tc.scale_free(n, exponent=2.7, mean_degree=6)
    yield "Edges: scale-free 6", tc.System({"A": tc.Network(graph, load="degree", tolerance=1.5)})
    graph = tc.lattice(round(n**0.5), round(n**0.5))
    yield "Edges: square lattice", tc.System({"A": tc.Network(graph, **values)})
    pair = {
        name: tc.Network(tc.erdos_renyi(n, mean_degree=degree), **values)
        for name, degree in (("A", 5), ("B", 10))
    }
    yield "Links: Erdős–Rényi 5/10", tc.System(pair, links=tc.matched(by="random", share=0.3))


def with_pairs(system: tc.System, ends: list[np.ndarray], count: int) -> tc.System:
    """Join the nodes of two lists rank to rank, as far as that gives new pairs."""
    network = system.networks["A"]
    pairs = zip(*(nodes.tolist() for nodes in ends), strict=True)
    if len(system.names) > 1:
        old = set(system.links or ())
        new = [link for u, v in pairs if (link := (("A", u), ("B", v))) not in old]
        return tc.System(system.networks, links=[*(system.links or ()), *new[:count]])
    graph = network.topology.to_networkx()
    graph.add_edges_from([pair for pair in pairs if not graph.has_edge(*pair)][:count])
    limit = {"free_space": network.free_space, "tolerance": network.tolerance}
    return tc.System({"A": tc.Network(graph, load=network.load, **limit)})


def plain_choices(system: tc.System, count: int) -> Iterator[tc.System]:
    """At random, hub to hub, lowest degree to lowest, and hub to lowest."""
    rng = np.random.default_rng(PLAN_SEED)
    degrees = [network.topology.degree for network in system.networks.values()]
    shuffled = [rng.permutation(len(degree)) for degree in degrees]
    rising = [np.argsort(degree + rng.random(len(degree))) for degree in degrees]
    if len(degrees) == 1:  # alternate nodes stand on the two sides
        even = len(degrees[0]) // 2 * 2
        shuffled, rising = ([order[0][:even:2], order[0][1:even:2]] for order in (shuffled, rising))
    falling = [order[::-1] for order in rising]
    for ends in (shuffled, falling, rising, [falling[0], rising[1]]):
        yield with_pairs(system, ends, count)


def compare_links(name: str, system: tc.System, count: int) -> None:
    ours, seconds = timed(
        lambda: tc.add_links(system, ATTACK, count=count, sizes=SIZES, rng=PLAN_SEED)
    )
    systems = [system, *plain_choices(system, count), ours]
    row(name, [f"{mean_survival(system):.4f}" for system in systems] + seconds)


def links(scale: float) -> None:
    n = round(1000 * scale)
    choices = ["none", "random", "high", "low", "high to low"]
    row(f"Mean survival, {n // 10} more", [*choices, "add_links", "seconds", "of CPU"])
    for name, system in link_cases(n):
        compare_links(name, system.sample(rng=PLAN_SEED), n // 10)


def outages(scale: float) -> None:
    """Count the single outages that still spread in ACTIVSg2000, whose size is fixed."""
    if not (folder := os.environ.get("TOPOCASCADE_REAL_DATA")):
        print("ACTIVSg2000: skipped, since TOPOCASCADE_REAL_DATA is not set")
        return
    path = Path(folder, "matpower/case_ACTIVSg2000.m")
    grid = tc.read_matpower(path, flow=tc.DCFlow(), areas=False)
    row("Single outages that spread", ["before", "reinforce", "seconds", "of CPU"])
    one_line, hazard = tc.RandomAttack(count=1), tc.Hazard(0.0003)
    for attack, budget in (one_line, 100), (one_line, 15), (hazard, 100):
        options = {"budget": budget, "measure": "failed", "rng": PLAN_SEED}
        ours, seconds = timed(partial(tc.reinforce, grid, attack, **options))
        spreading = [(tc.contingencies(system).failed > 1).sum() for system in (grid, ours)]
        row(f"{attack}, {budget} MW", [*map(str, spreading), *seconds])


PARTS = {"single": single, "coupled": coupled, "links": links, "outages": outages}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--scale", type=float, default=1, help="a factor on the number of nodes")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    for part in args.parts or PARTS:
        PARTS[part](args.scale)
        print()
