"""How few nodes break a network, and how small an area an order of removal leaves.

Usage: python benchmarks/dismantling.py [ROW ...]

The rows are listed below, and all run by default. All but the last two read public files from the
folder that TOPOCASCADE_REAL_DATA names. Every answer is checked with networkx or SciPy.

Data: the US grid is from Watts and Strogatz (1998). The roads and the proteins were collected by
Ren, Gleinig, Helbing and Antulov-Fantulin (2019). The multiplexes, and MultiDismantler's scores on
them, are from the repository of "Deep-learning-aided dismantling of interdependent networks". The
instances of the critical node problem are its standard benchmark, as collected in the repository
xuebo100/PyCNP, and the best known values are those listed in the source of the solver IRMS.
"""

import math
import os
import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

import topocascade as tc

QUIET = {"rng": int(os.environ.get("SEED", 1)), "progress": False}
GRID = "us_power_grid/power.gml"


def path(name: str) -> Path:
    return Path(os.environ["TOPOCASCADE_REAL_DATA"]) / name


def timed(search: Callable[..., Any], *given: Any, **options: Any) -> tuple[Any, str]:
    wall, cpu = time.perf_counter(), time.process_time()
    found = search(*given, **options, **QUIET)
    return found, f"{time.process_time() - cpu:.0f} s | {time.perf_counter() - wall:.0f} s"


def largest(graph: nx.Graph) -> int:
    return max(map(len, nx.connected_components(graph)), default=0)


def largest_mutual(layers: list[nx.Graph], clusters: list[set]) -> int:
    """Splits `clusters`, in place, until each is connected in every layer."""
    to_do, clusters[:] = list(clusters), []
    while to_do:
        nodes = to_do.pop()
        splits = (list(nx.connected_components(layer.subgraph(nodes))) for layer in layers)
        pieces = next((pieces for pieces in splits if len(pieces) != 1), None)
        if pieces is None:
            clusters.append(nodes)
        else:
            to_do += [piece for piece in pieces if len(piece) > 1]
    return max(map(len, clusters), default=1)


def fewest(name: str) -> str:
    topology = tc.read_graph(path(name))
    worst, seconds = timed(tc.worst_attack, topology, measure="largest_component", threshold=0.01)
    graph = topology.to_networkx()
    graph.remove_nodes_from(worst.nodes)
    assert largest(graph) <= 0.01 * topology.n_nodes
    return f"{len(worst.nodes)} nodes | | {seconds}"


def grid_area() -> str:
    topology = tc.read_graph(path(GRID))
    found, seconds = timed(tc.dismantle, topology)
    pieces, graph = nx.utils.UnionFind(), topology.to_networkx()
    most = total = 0
    for node in reversed(found.nodes[1:]):
        pieces.union(node, *(other for other in graph[node] if other in pieces.parents))
        most = max(most, pieces.weights[pieces[node]])
        total += most
    assert np.isclose(found.area, total / topology.n_nodes**2)
    return f"area {found.area:.4f} | recalculated betweenness 0.0099 | {seconds}"


def mutual_score(name: str, kept: tuple[int, int], published: float) -> str:
    """The published score sums the sizes until they are 1, over n times the intact size."""
    rows = np.loadtxt(path(f"dismantling/{name}.edges"), dtype=int, usecols=(0, 1, 2))
    labels = range(1, rows[:, 1:].max() + 1)
    layers = [nx.empty_graph(labels) for _ in kept]
    for graph, layer in zip(layers, kept, strict=True):
        graph.add_edges_from(rows[rows[:, 0] == layer, 1:].tolist())
    system = tc.System({"A": tc.Network(layers[0]), "B": tc.Network(layers[1])})
    found, seconds = timed(tc.dismantle, system, on="A", measure="mutual_component")

    sizes = np.rint(found.order.mutual_component.to_numpy() * len(labels))
    sizes = sizes[: np.argmax(sizes <= 1) + 1]
    clusters = [set(labels)]
    intact = largest_mutual(layers, clusters)
    for count in range(1, len(sizes) + 1, 5):
        clusters = [cluster - set(found.nodes[:count]) for cluster in clusters]
        assert largest_mutual(layers, clusters) == sizes[count - 1]
    return (
        f"score {sizes.sum() / len(labels) / intact:.4f} | MultiDismantler {published} | {seconds}"
    )


def critical_nodes(name: str, k: int, best_known: int) -> str:
    """The file has the number of nodes, and then lines of the form `node: neighbours`."""
    lines = path(f"critical_nodes/{name}.txt").read_text(encoding="utf-8").strip().splitlines()
    graph = nx.parse_adjlist([line.replace(":", " ") for line in lines[1:]], nodetype=int)
    worst, seconds = timed(tc.worst_attack, graph, k=k, measure="connected_pairs")
    rest = nx.restricted_view(graph, worst.nodes, [])
    pairs = sum(math.comb(len(component), 2) for component in nx.connected_components(rest))
    assert len(graph) - len(rest) == k
    assert np.isclose(worst.left, pairs / math.comb(len(graph), 2))
    return f"{pairs:,} pairs | best known {best_known:,} | {seconds}"


def two_layers() -> str:
    layer = tc.Network(tc.erdos_renyi(20_000, mean_degree=10))
    system = tc.System({"A": layer, "B": layer}).sample(rng=1)
    found, seconds = timed(tc.dismantle, system, on="A", measure="mutual_component")
    layers = [network.topology.to_networkx() for network in system.networks.values()]
    count = 6000
    size = largest_mutual(layers, [set(found.nodes[count:])])
    assert size == round(found.order.mutual_component[count - 1] * 20_000)
    return f"area {found.area:.4f} | {found.ranking} {found.ranking_area:.4f} | {seconds}"


def million() -> str:
    n = 1_000_000
    system = tc.System({"A": tc.Network(tc.erdos_renyi(n, mean_degree=4))}).sample(rng=1)
    worst, seconds = timed(tc.worst_attack, system, measure="largest_component", threshold=0.01)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    memory = peak / (2**30 if sys.platform == "darwin" else 2**20)  # bytes there, KiB on Linux
    ends = system.networks["A"].topology.edges()
    ends = ends[~np.isin(ends, worst.nodes).any(axis=1)]
    left = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(n, n))
    assert (
        np.bincount(sparse.csgraph.connected_components(left, directed=False)[1]).max() <= n / 100
    )
    ranking = tc.TargetedAttack(by="degree", recalculate=True)
    curve = tc.survival_curve(system, ranking, sizes="all", measure="largest_component", **QUIET)
    ranked = round(curve["size"][curve.largest_component <= 0.01].min() * n)
    found = f"{len(worst.nodes):,} nodes, in {memory:.1f} GB"
    return f"{found} | recalculated degree {ranked:,} | {seconds}"


ROWS = {
    "grid": partial(fewest, GRID),
    "roads": partial(fewest, "dismantling/RodeEU_gcc.txt"),
    "proteins": partial(fewest, "dismantling/PPI_gcc.txt"),
    "grid-area": grid_area,
    "elegans": partial(mutual_score, "celegans_connectome_multiplex", (2, 3), 0.1621),
    "facebook": partial(mutual_score, "fb-tw", (1, 2), 0.3187),
    "pombe": partial(mutual_score, "sacchpomb_genetic_multiplex", (4, 6), 0.0487),
    "pairs-random": partial(critical_nodes, "ErdosRenyi_n466", 80, 1524),
    "pairs-small-world": partial(critical_nodes, "WattsStrogatz_n500", 125, 2072),
    "pairs-circuit": partial(critical_nodes, "Circuit", 25, 2099),
    "pairs-grid": partial(critical_nodes, "powergrid", 494, 15862),
    "two-layers": two_layers,
    "million": million,
}


def main() -> None:
    print("| Row | Found | Beside | CPU | Wall clock |")
    print("|---|---|---|---|---|")
    for row in sys.argv[1:] or ROWS:
        print(f"| {row} | {ROWS[row]()} |", flush=True)


if __name__ == "__main__":
    main()
