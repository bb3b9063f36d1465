"""Time removal experiments beside other libraries, and check that they agree.

Run: python benchmarks/removal.py [PART ...] [--graph FILE] [--nodes 1000000]

The parts are one_pass, bonds, fragments, small, betweenness, degree, efficiency and tiger; by
default all. FILE is a graph such as the US power grid of Watts and Strogatz (1998), on which the
loop over igraph takes minutes. Without one, the graph is made up, and about as sparse. Times are of
the processor, on one thread.
"""

import argparse
import contextlib
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from rerouting import made_up_grid, variant
from scipy.sparse import csgraph

import topocascade as tc
from topocascade._support.threads import thread_limit
from topocascade.graphs.rankings import recalculated_order
from topocascade.graphs.topology import adjacency_matrix

TIGER_NODES = 250
BY_BETWEENNESS = tc.TargetedAttack(by="betweenness", recalculate=True)


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The best time, and the outcome."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        outcome = work()
        times.append(time.process_time() - start)
    return min(times), outcome


def peak_bytes(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def report(job: str, ours: float, peer: str, theirs: float) -> None:
    print(f"{job}: {ours:.3g} s; {peer} {theirs:.3g} s, which is {theirs / ours:.3g} times as long")


def curve(graph: Any, attack: tc.Attack, measure: str = "largest_component") -> np.ndarray:
    table = tc.survival_curve(
        graph, attack, sizes="all", measure=measure, rng=1, workers=1, progress=False
    )
    return table[measure].to_numpy()


def one_pass(_: tc.Topology, n: int) -> None:
    for mean_degree in (4, 16):
        graph = tc.erdos_renyi(n, mean_degree=mean_degree).sample(rng=1)
        matrix = adjacency_matrix(graph).astype(float)
        # On a symmetric matrix, strong components are the same, and need no transpose.
        theirs, (_, labels) = min(
            (timed(partial(csgraph.connected_components, matrix, connection=connection))
             for connection in ("weak", "strong")),
            key=lambda found: found[0],
        )  # fmt: skip
        for of in ("nodes", "edges"):
            work = partial(curve, graph, tc.RandomAttack(of=of))
            ours, shares = timed(work)
            assert shares[0] == np.bincount(labels).max() / n
            print(
                f"All {len(shares):,} sizes, {of} of {graph}: {ours:.3g} s, or "
                f"{ours / theirs:.1f} times one connected_components; "
                f"{peak_bytes(work) / graph.n_edges:.0f} bytes an edge"
            )


def bonds(_: tc.Topology, n: int) -> None:
    from cpyrcolate import compute_percolation_single

    side = round(n**0.5)
    graphs = {
        "a random graph": tc.erdos_renyi(n, mean_degree=4).sample(rng=1),
        "a square lattice": tc.lattice(side, side),
    }
    for name, graph in graphs.items():
        # Each side starts from its own form of the graph, and draws its own order of the edges.
        work = partial(curve, graph, tc.RandomAttack(of="edges"))
        peer = partial(compute_percolation_single, graph.edges().astype(np.int32))
        ours = theirs = np.inf
        for _round in range(5):
            (our_time, shares), (their_time, found) = timed(work, 1), timed(peer, 1)
            ours, theirs = min(ours, our_time), min(theirs, their_time)
        expected = found["max_cluster_size"] / graph.n_nodes
        assert shares[0] == expected[-1]
        assert abs(shares.mean() - expected.mean()) < 10 / side
        report(f"All {len(shares):,} sizes of bonds, {name}", ours, "cpyrcolate", theirs)


def fragments(_: tc.Topology, n: int) -> None:
    graph, attack = tc.erdos_renyi(n, mean_degree=4).sample(rng=1), tc.RandomAttack()
    largest = timed(partial(curve, graph, attack))[0]
    halved = tc.simulate(graph, tc.RandomAttack(0.5), rng=1)
    for measure in ("second_component", "connected_pairs"):
        ours, shares = timed(partial(curve, graph, attack, measure))
        assert shares[round(n / 2)] == halved.measure(measure)
        report(f"All {len(shares):,} sizes of {measure}", ours, "largest_component", largest)


def small(_: tc.Topology, __: int) -> None:
    def robustness(graph: Any) -> float:
        attack, measure = tc.TargetedAttack(), "largest_component"
        table = tc.survival_curve(graph, attack, sizes="all", measure=measure, rng=1)
        return tc.robustness(table).item()

    graph = tc.barabasi_albert(200, mean_degree=4).sample(rng=1)
    for name, given in {"a topology": graph, "a networkx graph": graph.to_networkx()}.items():
        times = [timed(partial(robustness, given), 1)[0] * 1e3 for _ in range(300)]
        print(
            f"Robustness of {name} of 200 nodes: {min(times):.2f} ms at best, "
            f"{np.median(times):.2f} ms in the median"
        )


def by_igraph(topology: tc.Topology) -> np.ndarray:
    graph, shares = topology.to_igraph(), []
    while graph.vcount():
        shares.append(max(graph.connected_components().sizes()) / topology.n_nodes)
        scores = np.array(graph.betweenness())
        graph.delete_vertices(int(np.argmax(scores >= scores.max() * (1 - 1e-9))))
    return np.array([*shares, 0])


def betweenness(graph: tc.Topology, _: int) -> None:
    curve(made_up_grid(1000), BY_BETWEENNESS)  # compiles
    ours, shares = timed(lambda: curve(graph, BY_BETWEENNESS), 1)
    theirs, expected = timed(lambda: by_igraph(graph), 1)
    assert np.array_equal(shares, expected)
    report(f"Recalculated betweenness, R = {shares[1:].mean():.4f}", ours, "igraph", theirs)


def degree(_: tc.Topology, n: int) -> None:
    for builder in (tc.erdos_renyi, tc.barabasi_albert):
        for n_nodes in (n // 100, n // 10, n):
            graph = builder(n_nodes, mean_degree=4).sample(rng=1)
            ours = timed(partial(recalculated_order, graph, "degree"), 2)[0]
            print(
                f"Recalculated degree, {builder.__name__}({n_nodes:,}): {ours:.3g} s, "
                f"{ours / graph.n_edges * 1e9:.0f} ns an edge"
            )


def efficiency(graph: tc.Topology, _: int) -> None:
    graph, n = variant(graph), graph.n_nodes
    peer = graph.to_igraph()
    for weight in (None, "length"):
        network = tc.Network(graph, flow=tc.ShortestPaths(weight), tolerance=1)
        work = partial(tc.simulate(network, tc.RandomAttack(0)).measure, "efficiency")
        ours, value = timed(work, 2)
        # This is igraph's fastest way: it sums the distances' inverses, and lists none.
        theirs, sums = timed(partial(peer.harmonic_centrality, weights=weight, normalized=False), 1)
        assert np.isclose(value, sum(sums) / (n * (n - 1)))
        job = f"Efficiency by {weight or 'hops'}, in {peak_bytes(work) / 1e6:.1f} MB"
        report(job, ours, "igraph", theirs)


def tiger(_: tc.Topology, __: int) -> None:
    from graph_tiger.attacks import Attack

    graph = made_up_grid(TIGER_NODES).to_networkx()
    attacks = {
        "rnd_node": tc.RandomAttack(),
        "id_node": tc.TargetedAttack(by="degree"),
        "rd_node": tc.TargetedAttack(by="degree", recalculate=True),
        "rb_node": BY_BETWEENNESS,
    }
    for name, attack in attacks.items():
        # It makes a folder for plots.
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            run = partial(Attack, graph, runs=1, steps=TIGER_NODES - 1, attack=name, seed=1)
            theirs, sizes = timed(lambda run=run: run().run_single_sim(), 1)
        ours, shares = timed(partial(curve, graph, attack))
        # The two break ties and draw orders in different ways.
        job = f"{name}, R = {shares[1:].mean():.3f} and {np.mean(sizes[1:]) / TIGER_NODES:.3f}"
        report(job, ours, "graph-tiger", theirs)


PARTS = {
    part.__name__: part
    for part in (one_pass, bonds, fragments, small, betweenness, degree, efficiency, tiger)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--graph", help="a graph file, for betweenness and efficiency")
    parser.add_argument("--nodes", type=int, default=10**6, help="for the largest graphs")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}. Choose from {', '.join(PARTS)}.")
    grid = tc.read_graph(arguments.graph) if arguments.graph else made_up_grid(2000)
    with thread_limit(1):
        for name in arguments.parts or PARTS:
            PARTS[name](grid, arguments.nodes)
