"""Seeded systems that mix all rules, strategies and link rules, at any size.

The answers that are built on many cascades are held against plain `simulate` calls on these.
TOPOCASCADE_NODES=3000 runs those comparisons at a realistic size.
"""

import os
import warnings
from typing import Any, NamedTuple

import numpy as np

import topocascade as tc

NODES = int(os.environ.get("TOPOCASCADE_NODES", 60))
SEEDS = range(int(os.environ.get("TOPOCASCADE_SEEDS", 24)))


class Setting(NamedTuple):
    system: tc.System
    strategy: Any
    measure: str
    threshold: float


def pick(rng, *options):
    return options[rng.integers(len(options))]


def mixed_setting(seed, n=NODES):
    rng = np.random.default_rng(seed)
    names = pick(rng, "A", "AB", "AB", "AB", "ABC")
    networks = {name: mixed_network(rng, n) for name in names}
    links = pick(rng, None, None, [], tc.matched("random"), tc.matched("degree", share=0.5))
    needs = [(("A", int(u)), (names[-1], int(v))) for u, v in rng.integers(n, size=(n // 3, 2))]
    needs = [(u, v) for u, v in needs if u != v]
    options = {
        "links": links if len(names) > 1 else None,
        "fallback": pick(rng, "network", "network", "drop", "nearest"),
        "sharing": pick(rng, "equal", "equal", "free_space", "capacity", "degree"),
        "dependencies": pick(rng, None, None, None, needs, "links" if len(names) > 1 else None),
    }
    if options["dependencies"] == "links" and links == []:
        options["links"] = None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # some mixtures are odd, and say so
        system = tc.System(networks, **options)
    measure = pick(rng, "surviving_fraction", "surviving_fraction", "served", "largest_component")
    return Setting(system, mixed_strategy(rng, len(names)), measure, pick(rng, 0, 0, 0.1, 0.3, 0.5))


def mixed_network(rng, n):
    degree = pick(rng, 4, 6, 10)
    graph = pick(
        rng,
        tc.erdos_renyi(n, mean_degree=degree),
        tc.barabasi_albert(n, mean_degree=degree),
        tc.random_geometric(n, mean_degree=degree + 4),
    )
    shared = {"load": tc.uniform(1, 3), "tolerance": pick(rng, 0.5, 1, 2, 4)}
    options = pick(
        rng,
        shared,
        shared,
        {"load": "degree", "free_space": tc.uniform(2, 8 * degree)},
        shared | {"connected": True},
        {"flow": tc.ShortestPaths(), "tolerance": pick(rng, 0.3, 1, 3)},
        {"connected": pick(rng, True, [0, 1, 2])},
    )
    return tc.Network(graph, **options)


def mixed_strategy(rng, k):
    matrix = rng.dirichlet(np.ones(k), size=k)
    return pick(
        rng, tc.SBD(), tc.FCC(np.eye(k)), tc.FCC(matrix), tc.SWO(), tc.LocalSWO(), tc.Balance()
    )
