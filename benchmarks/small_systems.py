"""Many cascades on small systems: `risk` beside batched SciPy, and beside an earlier release.

Shelby County's tables are in the repository htalebiyan/Dec2py. Without them, only the karate club
is timed. Times are the processor's, on one thread, and the best of a few runs. Only the comparison
of workers goes by the clock.

Run: python benchmarks/small_systems.py [--shelby FOLDER] [--earlier CHECKOUT]
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

import topocascade as tc

NODE_CHANCE, EDGE_CHANCE = 0.05, 0.03
QUAKE = [tc.Hazard(NODE_CHANCE), tc.Hazard(EDGE_CHANCE, of="edges")]
EFFORT = 5000


def best_time(work, runs=3, clock=time.process_time):
    times = []
    for _ in range(runs):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


class County:
    """Utilities that must reach a source, in which any one live supporter is enough.

    `system` is the model for topocascade, and `served_by_scipy` computes the same without it.
    """

    def __init__(self, folder):
        networks, numbers, edges, is_source, weight = {}, {}, [], [], []
        for nodes in sorted(folder.glob("*Nodes.csv")):
            name = nodes.name.removesuffix("Nodes.csv")
            arcs = folder / f"{name}Arcs.csv"
            graph = tc.read_graph(arcs, nodes=nodes, source="Start Node", target="End Node")
            balance, first = graph.node_attributes["Demand"], len(numbers)
            sources, demand = np.array(graph.labels)[balance > 0], np.maximum(-balance, 0)
            networks[name] = tc.Network(graph, connected=sources, demand=demand)
            numbers |= {(name, label): first + i for i, label in enumerate(graph.labels)}
            edges.append(first + graph.edges())
            is_source.append(balance > 0)
            weight.append(demand / demand.sum())
        table = tc.read_table(folder / "Interdep.csv")
        pairs = [((row[3], row[1]), (row[2], row[0])) for row in table.to_numpy().tolist()]
        with warnings.catch_warnings(action="ignore"):  # that any one supporter is enough
            self.system = tc.System(networks, links=[], dependencies=pairs)
        self.edges, self.is_source = np.concatenate(edges), np.concatenate(is_source)
        self.weight = np.concatenate(weight) / len(networks)
        places = np.array([[numbers[node] for node in pair] for pair in pairs]).T
        self.supporters = sparse.csr_array((np.ones(len(pairs)), places), (len(numbers),) * 2)

    def served_by_scipy(self, trials, rng):
        """Return each trial's served share. All trials are the blocks of one large graph."""
        n, (tail, head) = len(self.weight), self.edges.T
        alive = rng.random((trials, n)) >= NODE_CHANCE
        is_uncut = rng.random((trials, len(tail))) >= EDGE_CHANCE
        is_independent = np.diff(self.supporters.indptr) == 0
        n_alive = None
        while n_alive != (n_alive := np.count_nonzero(alive)):
            trial, edge = np.nonzero(is_uncut & alive[:, tail] & alive[:, head])
            ends = n * trial + tail[edge], n * trial + head[edge]
            graph = sparse.coo_array((np.ones(len(edge), dtype=bool), ends), (n * trials,) * 2)
            n_components, component = csgraph.connected_components(graph, directed=False)
            has_source = np.zeros(n_components, dtype=bool)
            has_source[component[(alive & self.is_source).ravel()]] = True
            alive &= has_source[component].reshape(trials, n)
            alive &= is_independent | (self.supporters @ alive.T > 0).T
        return alive @ self.weight

    def risk(self, trials, workers=1):
        return tc.risk(self.system, QUAKE, trials=trials, measure="served", rng=1, workers=workers)


def read_damage(path):
    """Return a table of damaged parts as attacks that earlier releases have too."""
    attacks = []
    for name, rows in tc.read_table(path).groupby("network"):
        nodes, edges = rows[rows.other_end.isna()], rows[rows.other_end.notna()]
        if len(nodes):
            attacks.append(tc.NodeAttack(nodes.node, on=name))
        if len(edges):
            attacks.append(tc.EdgeAttack(edges, on=name))
    return attacks


def times_to_compare(shelby, trials):
    """Return the seconds for each job that an earlier release can run too."""
    club = tc.System({"A": tc.Network(nx.karate_club_graph(), load="degree", tolerance=0.5)})
    risk = partial(tc.risk, club, tc.RandomAttack(0.1), trials=trials, rng=1, workers=1)
    times = {"risk on the karate club, each trial": best_time(risk) / trials}
    if shelby:
        damage = read_damage(min(shelby.glob("damage_*.csv")))
        options = {"effort": EFFORT, "rng": 1, "workers": 1}
        restore = partial(tc.restore, County(shelby).system, damage, **options)
        times[f"restore on Shelby County, effort {EFFORT:,}"] = best_time(restore, runs=2)
    return times


def beside_earlier_release(shelby, checkout):
    earlier = {}
    if checkout:
        command = [sys.executable, __file__, "--times-only", *(["--shelby", shelby] * bool(shelby))]
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        earlier = json.loads(subprocess.check_output(command, env=environment))
    for job, seconds in times_to_compare(shelby, 20_000).items():
        ratio = f"; {earlier[job] / seconds:.1f} times as fast as before" if earlier else ""
        print(f"{job}: {1e3 * seconds:.3g} ms{ratio}", flush=True)


def beside_scipy(county, trials=10_000):
    rng = np.random.default_rng(1)
    ours, theirs = county.risk(trials).trials.served, county.served_by_scipy(trials, rng)
    assert abs(ours.mean() - theirs.mean()) < 5 * np.sqrt(2 * theirs.var() / trials)
    our_time = best_time(partial(county.risk, trials))
    # SciPy counts with the better of one batch, and of batches that fit the processor's cache.
    in_one = best_time(partial(county.served_by_scipy, trials, rng))
    in_parts = best_time(lambda: [county.served_by_scipy(trials // 20, rng) for _ in range(20)])
    print(
        f"risk on Shelby County: {1e6 * our_time / trials:.1f} µs a trial; batched SciPy takes "
        f"{in_one / our_time:.1f} times as long, or {in_parts / our_time:.1f} in 20 parts"
    )


def two_workers(county, trials=200_000):
    one, two = (best_time(partial(county.risk, trials, n), 2, time.perf_counter) for n in (1, 2))
    print(f"{trials:,} trials: {one:.2f} s, and {one / two:.2f} times as fast on two workers")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shelby", type=Path, help="the folder of its tables")
    parser.add_argument("--earlier", type=Path, help="a checkout of the release to compare with")
    parser.add_argument("--times-only", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.times_only:
        print(json.dumps(times_to_compare(args.shelby, 2000)))
        sys.exit()
    beside_earlier_release(args.shelby, args.earlier)
    if args.shelby:
        beside_scipy(County(args.shelby))
        two_workers(County(args.shelby))
