"""The calls with which commit ff7c1eb wrote checkpoints_v2/NAME.jsonl. They must not change."""

import functools
import math

import networkx as nx
import pandas as pd

import topocascade as tc
from tests.running import sweeps_v1
from tests.running.sweeps_v1 import INPUTS, ON_A, Keep, curve, pair

PRICE = 3
HIT = tc.RandomAttack(0.2, on="A")


class Stating(Keep):
    def checkpoint_identity(self):
        return "first version", self.share, {"notes": [1.0, None]}


class Outskirts(tc.Attack):
    checkpoint_identity = "1"

    def scores(self, network, rng):
        return -network.topology.degree


class Heaviest(tc.Attack):
    def scores(self, network, rng):
        return network.load


def cost(result):
    return PRICE * (1 - result.surviving_fraction)


def steps(result):
    return result.n_steps


steps.checkpoint_identity = 1


def tolerant(tolerance, **options):
    return pair(values={"load": tc.uniform(1, 2), "tolerance": tolerance}, **options)


def call(question, *arguments, **options):
    return functools.partial(question, *arguments, rng=1, **options)


def scan(build=tolerant, attack=HIT, strategies=None, **options):
    return call(
        tc.scan, build, {"tolerance": [0.5, 1, 2]}, attack, strategies or tc.SBD(), **options
    )


def rerouting(**flow):
    graph = nx.wheel_graph(12)
    nx.set_edge_attributes(graph, {(u, v): 1 + (u + v) % 3 for u, v in graph.edges}, "minutes")
    return tc.System({"A": tc.Network(graph, flow=tc.ShortestPaths(**flow), tolerance=2)})


def trips():
    return pd.DataFrame({"origin": [1, 2, 3], "destination": [6, 8, 9], "trips": [5.0, 2, 1]})


def dependent():
    network = tc.Network(tc.erdos_renyi(40, mean_degree=5), connected=True)
    return tc.System({"A": network, "B": network}, dependencies="links")


def grid():
    return tc.read_matpower(INPUTS / "grid.m", flow=tc.DCFlow())


def relieved(tolerance=2):
    """It survives the loss of all of A, whose load is then spread evenly, and not that of half."""
    network = tc.Network(tc.erdos_renyi(100, mean_degree=6), load=1, tolerance=tolerance)
    return tc.System({"A": network, "B": network})


def hubs():
    network = tc.Network(
        tc.barabasi_albert(80, mean_degree=4), flow=tc.ShortestPaths(), tolerance=0.1
    )
    return tc.System({"A": network})


def fluid():
    return pair(tc.complete(200))


ON_ANY = tc.RandomAttack()
APART = {"alpha": 1, "beta": 1}

# Those that hold nothing of the user's without a stated identity.
OURS = sweeps_v1.OURS | {
    name: make
    for name, make in (sweeps_v1.IN_DOUBT | sweeps_v1.CORRECTED).items()
    if name in ("no_mean", "local_by_free_space") or name.startswith("apart")
}
OURS |= {
    "scan": lambda: scan(measure=["surviving_fraction", "failed", "served"]),
    "scan_of_sizes": lambda: call(
        tc.scan, tolerant, {"tolerance": [1, 2], "size": [0.1, 0.3]}, ON_A, [tc.SBD(), tc.SWO()]
    ),
    "stated_measure": lambda: scan(measure=steps),
    "stated_strategy": lambda: scan(strategies=Stating(0.25)),
    "stated_attack": lambda: curve(pair(), attack=Outskirts(on="A")),
    "measures": lambda: curve(pair(), measure=["served", "largest_component"]),
    "balance": lambda: curve(pair(), tc.Balance(stay=(0.1, 1))),
    "rerouting": lambda: curve(rerouting(weight="minutes"), measure="served"),
    "trips": lambda: curve(rerouting(demand=trips()), measure="served"),
    "dc_flow": lambda: curve(grid(), attack=ON_ANY, measure="served"),
    "dependencies": lambda: curve(dependent()),
    "dependent_pairs": lambda: curve(
        pair(dependencies=[(("B", 0), ("A", 1)), (("B", 2), ("A", 3))])
    ),
    "matched": lambda: curve(pair(links=tc.matched("degree", share=0.5))),
    "nearby": lambda: curve(pair(tc.random_geometric(20, mean_degree=5), links=tc.nearby(k=1))),
    "new_builders": lambda: curve(
        pair(tc.scale_free(30, exponent=2.5, mean_degree=3), tc.rewired(tc.lattice(5, 6)))
    ),
    "critical": lambda: call(tc.critical_attack, fluid(), ON_A, tc.SWO(), trials=3),
    "critical_by_measure": lambda: call(
        tc.critical_attack, dependent(), ON_A, threshold=0.1, collapse="largest_component"
    ),
}
USERS = sweeps_v1.USERS | {
    "plan": sweeps_v1.IN_DOUBT["plan"],
    "local_coupling": sweeps_v1.CORRECTED["local_coupling"],
    "own_measures": lambda: scan(measure={"cost": cost, "root": lambda r: math.sqrt(r.n_steps)}),
    "own_attack": lambda: curve(tolerant(2), attack=Heaviest(on="A")),
    "own_score": lambda: curve(pair(), attack=tc.TargetedAttack(on="A", by=lambda g: g.degree % 3)),
    "own_critical": lambda: call(tc.critical_attack, fluid(), ON_A, Keep(0.25), trials=3),
    "own_long_curve": lambda: call(
        tc.survival_curve, pair(), ON_A, Keep(0.25), sizes=[i / 40 for i in range(40)], trials=6
    ),
}
SCREENS = {
    "pairs": lambda: call(tc.contingencies, grid(), k=2),
    "worst_pairs": lambda: call(tc.contingencies, tolerant(2), k=2, on="A", top=3),
    "own_screen": lambda: call(tc.contingencies, tolerant(2), Keep(0.25)),
}
# In some of their tasks, the stored critical size lies above one that brings collapse.
WRONG = {
    "relieved": lambda: call(tc.critical_attack, relieved(), ON_A, tc.FCC(**APART), trials=4),
    "relieved_by_own": lambda: call(tc.critical_attack, relieved(), ON_A, Apart(1), trials=4),
    "relieved_map": lambda: call(tc.coupling_map, relieved(), ON_A, grid=3),
    "relieved_scan": lambda: scan(
        relieved, ON_A, tc.FCC(**APART), measure=["critical_size", "robustness"]
    ),
    "hubs": lambda: call(
        tc.critical_attack, hubs(), tc.TargetedAttack(by="load"), threshold=0.5, trials=4
    ),
}


class Apart(Keep):
    def coupling(self, state):
        return [[self.share, 1 - self.share], [0, 1]]
