"""Time Motter–Lai cascades beside a loop over igraph's betweenness, and check that they agree.

Run: python benchmarks/rerouting.py [GRAPH] [--nodes 5000]

GRAPH is a graph file, such as the US power grid of Watts and Strogatz (1998). Without one, the
graph is made up, and about as sparse. A time includes the intact loads, and is the best of three,
or of fewer where they would take over 10 s.
"""

import argparse
import time
from collections.abc import Callable

import igraph
import numpy as np
from scipy import sparse, spatial

import topocascade as tc
from topocascade._support.threads import thread_limit, threads_allowed

EDGES_PER_NODE = 4 / 3
SMALL_NODES = 120


def made_up_grid(n: int) -> tc.Topology:
    """The shortest tree through random points, and some more edges between neighbours."""
    rng = np.random.default_rng(1)
    points = rng.random((n, 2))
    triangles = spatial.Delaunay(points).simplices
    near = np.unique(np.sort(np.vstack([triangles[:, :2], triangles[:, 1:]])), axis=0)
    lengths = np.linalg.norm(points[near[:, 0]] - points[near[:, 1]], axis=1)
    tree = sparse.csgraph.minimum_spanning_tree(sparse.coo_array((lengths, near.T), shape=(n, n)))
    # Half of the edges between neighbours are in the tree already.
    more = rng.choice(near, round(2 * (EDGES_PER_NODE - 1) * n), replace=False)
    ends = np.vstack([np.column_stack(tree.nonzero()), more])
    return tc.Topology.from_edges(range(n), *ends.T)


def variant(graph: tc.Topology, *, directed: bool = False) -> tc.Topology:
    """The graph with random lengths. If directed, one edge in ten runs one way."""
    rng = np.random.default_rng(1)
    ends = graph.edges()
    if directed:
        ends = np.vstack([ends, ends[rng.random(len(ends)) > 0.1, ::-1]])
    lengths = {"length": rng.integers(1, 100, len(ends))}
    return tc.Topology.from_edges(
        range(graph.n_nodes), *ends.T, directed=directed, edge_attributes=lengths
    )


def by_igraph(intact: igraph.Graph, weight: str | None, tolerance: float, attacked: list[int]):
    """The number of survivors of each attack."""
    intact.vs["capacity"] = (1 + tolerance) * np.array(intact.betweenness(weights=weight))
    survivors = []
    for node in attacked:
        graph = intact.copy()
        failing = [node]
        while failing:
            graph.delete_vertices(failing)
            load = np.array(graph.betweenness(weights=weight))
            failing = np.flatnonzero(load > np.array(graph.vs["capacity"]) * (1 + 1e-12)).tolist()
        survivors.append(graph.vcount())
    return survivors


def by_topocascade(graph: tc.Topology, weight: str | None, tolerance: float, attacked: list[int]):
    network = tc.Network(graph, flow=tc.ShortestPaths(weight), tolerance=tolerance)
    system = tc.System({"grid": network}).sample()
    if len(attacked) == graph.n_nodes:
        table = tc.contingencies(system, workers=threads_allowed(), progress=False)
        return (graph.n_nodes - table.sort_values("node")["failed"]).tolist()
    results = (tc.simulate(system, tc.NodeAttack([node])) for node in attacked)
    return [round(result.surviving_fraction * graph.n_nodes) for result in results]


def timed(run: Callable[..., list[int]], *arguments, repeats: int = 3) -> tuple[float, list[int]]:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        survivors = run(*arguments)
        times.append(time.perf_counter() - start)
        if sum(times) > 10:
            break
    return min(times), survivors


def compare(name: str, graph: tc.Topology, weight: str | None, tolerance: float, attacked) -> None:
    setting = weight, tolerance, attacked
    theirs, expected = timed(by_igraph, graph.to_igraph(), *setting)
    row = f"{name:<44}{theirs:>9.2f}"
    for threads in (1, 2):
        with thread_limit(threads):
            ours, survivors = timed(by_topocascade, graph, *setting)
        if survivors != expected:
            raise AssertionError(f"{name}: {survivors} nodes survive, and by igraph {expected}.")
        row += f"{ours:>10.3f}{theirs / ours:>7.1f}"
    print(row, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("graph", nargs="?")
    parser.add_argument("--nodes", type=int, default=5000, help="of the made-up graph")
    args = parser.parse_args()
    given = tc.read_graph(args.graph, directed=False) if args.graph else made_up_grid(args.nodes)
    graph = variant(given)
    small = variant(made_up_grid(SMALL_NODES))
    for directed in (False, True):  # compiles the kernels
        by_topocascade(variant(small, directed=directed), None, 0.2, [0])

    intact = tc.System({"grid": tc.Network(graph, flow=tc.ShortestPaths(), tolerance=0)})
    busiest = [int(tc.simulate(intact, []).nodes["load"].idxmax())]
    at_random = np.random.default_rng(1).choice(graph.n_nodes, 3, replace=False).tolist()
    print(f"{graph}; seconds, and times igraph's speed")
    print(f"{'':<44}{'igraph':>9}{'1 thread':>10}{'':>7}{'2 threads':>10}")
    compare("The busiest node, tolerance 0.2", graph, None, 0.2, busiest)
    compare("The busiest node, tolerance 1", graph, None, 1, busiest)
    compare("Three nodes at random, one by one", graph, None, 0.2, at_random)
    compare("The busiest node, with lengths", graph, "length", 0.2, busiest)
    compare("The busiest node, directed", variant(graph, directed=True), None, 0.2, busiest)
    compare(f"Each node of a made-up graph of {SMALL_NODES}", small, None, 0.2, range(SMALL_NODES))


if __name__ == "__main__":
    main()
