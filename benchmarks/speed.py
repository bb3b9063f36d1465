"""Speed and memory, as ratios measured side by side. Run it on an otherwise idle machine.

Name jobs to run only those, as in `python benchmarks/speed.py cascades sampling`.
"""

import contextlib
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import baseline
import igraph
import networkx as nx
import numpy as np
from scipy import sparse

import topocascade as tc

Rows = Iterator[tuple[str, str]]  # the job, and what was measured

FREE_SPACE, TIGHT = tc.uniform(20, 180), tc.uniform(5, 55)
FIXED = tc.FCC(alpha=0.4, beta=0.9)
ON_A = tc.RandomAttack(on="A")
SIZES = (0.3, 0.45, 0.5, 0.52, 0.6)


def system_of(*topologies: Any, free_space: Any = FREE_SPACE) -> tc.System:
    networks = (tc.Network(t, load=75, free_space=free_space) for t in topologies)
    return tc.System(dict(zip("AB", networks, strict=True)))


def pair(n: int = 100_000) -> tc.System:
    return system_of(tc.erdos_renyi(n, mean_degree=20), tc.erdos_renyi(n, mean_degree=40))


def seconds(*jobs: Callable[[], object], repeats: int = 5) -> list[float]:
    """Each job's best time. The jobs take turns, so that they meet the same machine."""
    times = np.empty((repeats, len(jobs)))
    for repeat, column in np.ndindex(times.shape):
        start = time.perf_counter()
        jobs[column]()
        times[repeat, column] = time.perf_counter() - start
    return times.min(axis=0).tolist()


def ratio(first: float, second: float) -> str:
    shown = (f"{t:.3g} s" if t >= 1 else f"{t * 1e3:.3g} ms" for t in (first, second))
    return "**{:.3g}×** ({} / {})".format(first / second, *shown)


def as_csr(edges: np.ndarray, n: int) -> sparse.csr_array:
    ends = np.concatenate([edges, edges[:, ::-1]]).T.astype(np.int32)
    return sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(n, n))


def baseline_inputs(sampled: tc.System) -> tuple[list[sparse.csr_array], np.ndarray, np.ndarray]:
    networks = sampled.networks.values()
    graphs = [as_csr(n.topology.edges(), n.topology.n_nodes) for n in networks]
    return graphs, np.array([n.load for n in networks]), np.array([n.free_space for n in networks])


def attack_at(sampled: tc.System, size: float, strategy: Any = FIXED) -> tc.SimulationResult:
    return tc.simulate(sampled, tc.RandomAttack(size, on="A"), strategy, rng=1)


def five_cascades(sampled: tc.System, strategy: Any) -> Callable[[], object]:
    return lambda: [attack_at(sampled, size, strategy) for size in SIZES]


def attacked_nodes(result: tc.SimulationResult) -> np.ndarray:
    return result.nodes.query("failed_at == 0").node.to_numpy()


def require(condition: bool, what: str) -> None:
    if not condition:
        sys.exit(f"The two sides differ in {what}, so their times cannot be compared.")


def cascades() -> Rows:
    sampled = pair().sample(rng=1)
    inputs, results = baseline_inputs(sampled), [attack_at(sampled, size) for size in SIZES]
    attacks = [attacked_nodes(result) for result in results]

    def plain() -> list[float]:
        return [baseline.on_graphs(*inputs, nodes, FIXED.matrix) for nodes in attacks]

    def under(strategy: Any) -> Callable[[], object]:
        return five_cascades(sampled, strategy)

    require(plain() == [result.surviving_fraction for result in results], "their survivors")
    others = tc.SWO(), tc.LocalSWO(), tc.LocalSWO(passes=2), tc.SWO(estimator="topology")
    slow, fixed, *rest = seconds(plain, under(FIXED), *map(under, others), repeats=7)
    yield "Five cascades on the pair under FCC: baseline / ours", ratio(slow, fixed)
    for strategy, spent in zip(others, rest, strict=True):
        yield f"The same: `{strategy}` / FCC", ratio(spent, fixed)

    # A failed node reads its row in each network that is still alive in the next step.
    visited, graphs = 0, inputs[0]
    for result in results:
        failed = result.nodes.dropna()
        for name, graph in zip("AB", graphs, strict=True):
            steps = result.steps
            last = steps.step[(steps.network == name) & (steps.alive > 0)].max()
            visited += np.diff(graph.indptr)[failed.node[failed.failed_at <= last]].sum()
    vector = np.ones(graphs[1].shape[0])
    (product,) = seconds(lambda: graphs[1] @ vector, repeats=30)
    each = f"{fixed / visited * 1e9:.2f} ns / {product / graphs[1].nnz * 1e9:.2f} ns"
    yield "Time for each edge visited: ours / a SciPy matrix-vector product", each


def own_values() -> Rows:
    drawn = pair().sample(rng=1).networks
    system = tc.System(
        {
            name: tc.Network(network.topology, load=75, free_space=np.array(network.free_space))
            for name, network in drawn.items()
        }
    )
    times = seconds(five_cascades(system, tc.SWO()), five_cascades(system, FIXED), repeats=7)
    yield "Five cascades with free space as an array: `SWO()` / FCC", ratio(*times)

    # Each strategy has its longest cascades at its own critical size.
    jobs, steps = [], []
    for strategy in (tc.SWO(), FIXED):
        size = tc.critical_attack(system, ON_A, strategy, tol=1e-4, rng=1).size
        jobs.append(partial(attack_at, system, size, strategy))
        steps.append(jobs[-1]().n_steps)
    job = "The same at the critical sizes, where they take {} and {} steps".format(*steps)
    yield job, ratio(*seconds(*jobs, repeats=15))


def balance() -> Rows:
    small, large = (pair(n).sample(rng=1) for n in (100_000, 1_000_000))
    jobs = [five_cascades(small, FIXED), *(five_cascades(s, tc.Balance()) for s in (small, large))]
    fixed, on_small, on_large = seconds(*jobs, repeats=3)
    yield "Five cascades on the pair: `Balance()` / FCC", ratio(on_small, fixed)
    yield "The same: a million nodes each / 100,000", ratio(on_large, on_small)

    def with_failures(n: int) -> Callable[[], object]:
        graphs = (tc.barabasi_albert(n, mean_degree=degree) for degree in (4, 6))
        sampled = system_of(*graphs, free_space=TIGHT).sample(rng=1)
        return lambda: attack_at(sampled, 0.45, tc.Balance())

    times = seconds(with_failures(1_000_000), with_failures(100_000), repeats=2)
    job = "`Balance()` where it must give nodes up: a million nodes each / 100,000"
    yield job, ratio(*times)


def balance_past_collapse() -> Rows:
    graphs = (tc.erdos_renyi(20_000, mean_degree=degree) for degree in (6, 10))
    sampled = system_of(*graphs, free_space=TIGHT).sample(rng=1)
    past, below = (partial(attack_at, sampled, size, tc.Balance()) for size in (0.569, 0.555))
    if not past().collapsed or below().collapsed:
        sys.exit("The critical size no longer lies between the two sizes.")
    yield "`Balance()` just past its critical size / just below", ratio(*seconds(past, below))


def nearest() -> Rows:
    def half_of_a_lattice(side: int) -> Callable[[], object]:
        network = tc.Network(tc.lattice(side, side), load=75, free_space=TIGHT)
        sampled = tc.System({"A": network, "B": network}, fallback="nearest").sample(rng=1)
        return lambda: tc.simulate(sampled, tc.LocalizedAttack(0.5, on="A"), rng=1)

    times = seconds(half_of_a_lattice(500), half_of_a_lattice(250))
    yield '`fallback="nearest"` on lattices: 250,000 nodes each / 62,500', ratio(*times)


def heat_map() -> Rows:
    sampled, tables, sizes = pair().sample(rng=1), [], []
    inputs = baseline_inputs(sampled)
    tc.coupling_map(pair(100), ON_A, grid=2)
    (ours,) = seconds(
        lambda: tables.append(tc.coupling_map(pair(), ON_A, rng=1, workers=2)), repeats=1
    )
    attacks: dict[float, np.ndarray] = {}
    spent = 0.0
    for alpha, beta, _ in tables[0].itertuples(index=False):
        matrix = tc.FCC(alpha=alpha, beta=beta).matrix

        def surviving(size: float, matrix: np.ndarray = matrix) -> float:
            nonlocal spent
            if size not in attacks:
                attacks[size] = attacked_nodes(attack_at(sampled, size))
            start = time.perf_counter()
            fraction = baseline.on_graphs(*inputs, attacks[size], matrix)
            spent += time.perf_counter() - start
            return fraction

        sizes.append(baseline.bisection(surviving, 0.002))
    require(sizes == tables[0].critical_size.tolist(), "their 441 critical sizes")
    yield "21 × 21 map of the pair: baseline / ours on two cores", ratio(spent, ours)


def complete_curve() -> Rows:
    n, sizes = 1_000_000, np.linspace(0.01, 0.99, 50)
    system = system_of(tc.complete(n), tc.complete(n))

    def plain() -> list[float]:
        rng = np.random.default_rng(1)
        load, free, order = np.full((2, n), 75.0), rng.uniform(20, 180, (2, n)), rng.permutation(n)
        return [
            baseline.on_complete(load, free, order[: round(s * n)], FIXED.matrix) for s in sizes
        ]

    def ours() -> object:
        return tc.survival_curve(system, ON_A, FIXED, sizes=sizes, rng=1, workers=1)

    require(np.allclose(plain(), ours().surviving_fraction, atol=0.01), "their curves")
    job = "50 sizes on two complete networks of a million nodes: baseline / ours"
    yield job, ratio(*seconds(plain, ours))


def theory() -> Rows:
    system = system_of(tc.complete(1_000_000), tc.complete(1_000_000))
    critical, cascade, whole_map = seconds(
        lambda: tc.critical_attack(system, ON_A, tc.SWO(), method="mean_field"),
        lambda: attack_at(system, 0.5, tc.SWO()),
        lambda: tc.coupling_map(system, ON_A, method="mean_field"),
    )
    job = "Mean-field critical size under SWO / one simulated million-node cascade"
    yield job, ratio(critical, cascade)
    yield "21 × 21 map by mean field", f"**{whole_map:.2f} s**"


def graph_tiger() -> Rows:
    from graph_tiger.cascading import Cascading

    network = tc.Network(tc.erdos_renyi(100_000, mean_degree=20), load=75, free_space=FREE_SPACE)
    sampled = tc.System({"A": network}, fallback="drop").sample(rng=1)
    result = attack_at(sampled, 0.3, tc.SBD())
    graph, nodes = sampled.networks["A"].topology.to_networkx(), result.nodes
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # it writes there
        tiger = Cascading(
            graph,
            model="local_load_sharing",
            allocation="degree",
            beta=0,
            initial_load=dict(nodes.initial_load),
            capacities=dict(nodes.capacity),
            initial_failures=attacked_nodes(result).tolist(),
        )

    def step_loop() -> None:
        while tiger.run_local_load_sharing_step():
            pass

    (theirs,) = seconds(step_loop, repeats=1)
    require(set(tiger.failed) == set(nodes.dropna().node), "their failed nodes")
    (ours,) = seconds(lambda: attack_at(sampled, 0.3, tc.SBD()))
    yield "One network, 30% attack: graph-tiger / ours", ratio(theirs, ours)


def sampling() -> Rows:
    def with_igraph() -> None:
        for degree in (20, 40):
            graph = igraph.Graph.Erdos_Renyi(100_000, degree / 99_999)
            as_csr(np.array(graph.get_edgelist()), 100_000)

    times = seconds(with_igraph, lambda: pair().sample(rng=1), repeats=3)
    yield "Sampling the pair: igraph and conversion to CSR / ours", ratio(*times)


def workers() -> Rows:
    def on(count: int) -> Callable[[], object]:
        strategies = [FIXED, tc.SWO()]
        return lambda: tc.survival_curve(
            pair(), ON_A, strategies, sizes=SIZES, trials=8, rng=1, workers=count
        )

    yield "Curves of the pair: one worker / two", ratio(*seconds(on(1), on(2), repeats=3))


def in_new_process(code: str) -> str:
    return subprocess.check_output([sys.executable, "-c", code], encoding="utf-8").strip()


MILLION = """
import topocascade as tc
system = tc.System({name: tc.Network(tc.erdos_renyi(10**6, mean_degree=degree), load=75,
                    free_space=tc.uniform(20, 180)) for name, degree in (("A", 20), ("B", 40))})
tc.simulate(system, tc.RandomAttack(0.52, on="A"), tc.FCC(alpha=0.4, beta=0.9), rng=1)
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def scaling() -> Rows:
    large, small = pair(1_000_000), pair()
    times = seconds(lambda: large.sample(rng=1), lambda: small.sample(rng=1), repeats=3)
    yield "Sampling the pair: a million nodes each / 100,000", ratio(*times)
    jobs = [
        lambda sampled=system.sample(rng=1): [attack_at(sampled, size) for size in SIZES]  # noqa: B008
        for system in (large, small)
    ]
    yield (
        "Five cascades: a million nodes each / 100,000",
        ratio(*seconds(*jobs, repeats=3)),
    )
    if sys.platform == "linux":
        peak = int(in_new_process(MILLION)) * 1024 / 1e9
        yield "Peak memory of the pair at a million nodes each", f"**{peak:.2f} GB**"


def thin() -> Rows:
    def along_a_path(n: int, failing: int) -> Callable[[], object]:
        free_space = np.where(np.arange(n) < failing, 0.5, np.inf)
        system = tc.System({"A": tc.Network(tc.lattice(n), load=1, free_space=free_space)})
        return lambda: tc.simulate(system, tc.NodeAttack(0))

    paths = (1_000_000, 1_000_000), (1_000_000, 100_000), (100_000, 100_000)
    long, part, short = seconds(*(along_a_path(*path) for path in paths))
    yield "A path, one failure a step: a million steps / 100,000", ratio(long, short)
    yield "100,000 steps: on a path of a million nodes / of 100,000", ratio(part, short)


def screening() -> Rows:
    grid = tc.Network(
        nx.connected_watts_strogatz_graph(10_000, 4, 0.1, seed=1), load=75, free_space=FREE_SPACE
    )
    (spent,) = seconds(lambda: tc.contingencies(tc.System({"A": grid}), rng=1), repeats=2)
    yield "`contingencies` on 10,000 nodes", f"**{spent:.2f} s**"


def interdependent() -> Rows:
    def pair_of(n: int) -> Callable[[], object]:
        network = tc.Network(tc.erdos_renyi(n, mean_degree=4), connected=True)
        links = tc.matched(by="random")
        system = tc.System({"A": network, "B": network}, links=links, dependencies="links")
        sampled = system.sample(rng=1)
        return lambda: attack_at(sampled, 0.39, tc.SBD())

    times = seconds(pair_of(1_000_000), pair_of(100_000), repeats=2)
    yield "Buldyrev's pair near its threshold: a million nodes each / 100,000", ratio(*times)


FIRST_CASCADE = """
import topocascade as tc
network = tc.Network(tc.erdos_renyi(1000, mean_degree=20), load=75, free_space=tc.uniform(20, 180))
tc.simulate(tc.System({"A": network, "B": network}), tc.RandomAttack(0.2), tc.SWO(), rng=1)
"""


def start_up() -> Rows:
    heavy = "{'matplotlib', 'pandas', 'igraph', 'numba'}"
    loaded = in_new_process(f"import sys, topocascade; print(*{heavy} & set(sys.modules))")
    yield "Large libraries loaded by `import topocascade`", f"**{loaded or 'none'}**"
    (spent,) = seconds(lambda: in_new_process(FIRST_CASCADE), repeats=3)
    yield "A new process up to its first small cascade, warm cache", f"**{spent:.2f} s**"


JOBS = [
    cascades, own_values, balance, balance_past_collapse, nearest, heat_map, complete_curve,
    graph_tiger, sampling, workers, scaling, thin, theory, screening, interdependent, start_up,
]  # fmt: skip


def main() -> None:
    jobs = {job.__name__: job for job in JOBS}
    if unknown := set(sys.argv[1:]) - set(jobs):
        sys.exit(f"No job named {', '.join(unknown)}. Choose from {', '.join(jobs)}.")
    print(f"{platform.platform()}, Python {platform.python_version()}\n")
    print("| Job | Measured |\n|---|---|")
    for name in sys.argv[1:] or jobs:
        for row in jobs[name]():
            print("| {} | {} |".format(*row), flush=True)


if __name__ == "__main__":
    main()
