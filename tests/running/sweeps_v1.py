"""The calls with which commit 0c4172f wrote checkpoints_v1/NAME.jsonl, on Python 3.11.

The digests cover the bytecode of the classes and functions here, so these must not change.
"""

import dataclasses
import functools
from pathlib import Path

import igraph
import networkx as nx
import numpy as np
import pandas as pd
from scipy import stats

import topocascade as tc

INPUTS = Path(__file__).with_name("checkpoints_v1") / "inputs"
ON_A = tc.RandomAttack(on="A")
PLAN = {"stay": 0}
LOG = []
STAY = 0.3


class Keep:
    def __init__(self, share):
        self.share = share

    def coupling(self, state):
        return [[self.share, 1 - self.share], [1 - STAY, STAY]]


@dataclasses.dataclass
class Cautious:
    inner: object = dataclasses.field(default_factory=tc.SWO)

    def coupling(self, state):
        return self.inner.coupling(state)


class Damped(tc.SWO):
    def coupling(self, state):
        return (super().coupling(state) + 0.5) / 2


class Halves(tc.FCC):
    def __init__(self):
        super().__init__(alpha=0.5, beta=0.5)
        self.note = "halves"


class Renamed(tc.SBD):
    pass


class Storm(tc.RandomAttack):
    pass


class OwnSystem(tc.System):
    pass


class OwnNetwork(tc.Network):
    def total(self):
        return 1


class Informed:
    def __init__(self):
        self.safe = tc.SafeAttack(0.25, tc.FCC(alpha=0.5, beta=0.5))
        self.opening = tc.OpeningCase(2, ("A",))
        self.critical = tc.CriticalAttack(0.5, (0.25, 0.75), np.array([0.5]))

    def coupling(self, state):
        return self.safe.coupling.matrix


def own_networks():
    return {
        "A": OwnNetwork(tc.complete(20), load=1, free_space=tc.uniform(0, 3)),
        "B": OwnNetwork(tc.lattice(20), load=tc.uniform(0, 1), capacity=2),
        "C": OwnNetwork(tc.lattice(20), load=1, capacity=2),
    }


class Ignored(tc.LocalSWO):
    def coupling(self, state):
        return np.eye(2)


class Planned:
    def coupling(self, state):
        PLAN["last"] = 1
        return [[PLAN["stay"], 1 - PLAN["stay"]], [0, 1]]


class Remembering:
    stay = 0

    def coupling(self, state):
        self.stay = float(self.stay)
        return [[self.stay, 1 - self.stay], [0, 1]]


def logged_ring(rng):
    LOG.append(1)
    return nx.cycle_graph(20)


def small_world(rng, n):
    return nx.watts_strogatz_graph(n, 4, 0.2, seed=int(rng.integers(1000)))


def estimate(state, network):
    return tc.Profile.of(free_space=tc.uniform(0, 3), load=1)


def pair(first=None, second=None, values=None, **options):
    values = values or {"load": 1, "free_space": tc.uniform(0, 3)}
    first = tc.erdos_renyi(20, mean_degree=4) if first is None else first
    second = first if second is None else second
    return tc.System(
        {"A": tc.Network(first, **values), "B": tc.Network(second, **values)}, **options
    )


def curve(system, strategy=None, attack=ON_A, **options):
    strategies = {"tried": strategy or tc.SBD()}
    return functools.partial(
        tc.survival_curve, system, attack, strategies, sizes=[0.1, 0.4], rng=1, **options
    )


def critical(system, strategy, **options):
    return functools.partial(tc.critical_attack, system, ON_A, strategy, rng=1, **options)


def from_file(graph, **values):
    return curve(tc.System({"A": tc.Network(graph, tolerance=1, **values)}))


def layers():
    read = tc.read_layers(INPUTS / "tracks.csv", nodes=INPUTS / "stations.csv")
    networks = {name: tc.Network(g, load="riders", capacity="capacity") for name, g in read.items()}
    return curve(tc.System(networks), attack=tc.TargetedAttack(by="riders"))


def builders():
    models = [
        tc.barabasi_albert(20, mean_degree=4),
        tc.watts_strogatz(20, mean_degree=4, rewiring=0.25),
        tc.random_regular(20, mean_degree=3),
        tc.random_key_graph(20, keys=2, pool=15),
        tc.lattice(4, 5),
        tc.complete(20),
    ]
    networks = [tc.Network(model, load="degree", tolerance=1) for model in models]
    attack = [tc.LocalizedAttack(on="A", center=3), tc.TargetedAttack(0.1, step=1)]
    return curve(tc.System(dict(zip("ABCDEF", networks, strict=True))), attack=attack)


def bounds(order):
    upper = pd.DataFrame([[0.9, 0.4], [1, 1]], index=list(order), columns=list(order))
    return curve(pair(), tc.SWO(bounds=(0, upper)))


OURS = {
    "builders": builders,
    "sampled": lambda: curve(pair().sample(rng=2), tc.SWO()),
    "sampled_by_node": lambda: curve(pair(values={"load": "degree", "tolerance": 1}).sample(rng=2)),
    "scipy": lambda: curve(
        pair(values={"load": stats.gamma(2), "free_space": stats.Uniform(a=1, b=9)}), tc.SWO()
    ),
    "mean_field": lambda: critical(
        pair(tc.complete(50), values={"load": 1, "free_space": tc.uniform(0.2, 3)}),
        tc.SWO(),
        method="mean_field",
        tol=0.01,
    ),
    "float_threshold": lambda: critical(
        pair(), tc.LocalSWO(passes=2, stay=(0.2, 1)), threshold=0.0
    ),
    "options": lambda: curve(
        pair(
            igraph.Graph.Ring(6),
            values={"load": dict(enumerate(range(6))), "capacity": 4, "overload_margin": 0.5},
            fallback="drop",
            sharing="degree",
        ),
        tc.SWO(estimator="empirical", bounds=(0.1, [[0.9, 0.8], [0.7, 0.9]])),
    ),
    "bounds_in_order": lambda: bounds("AB"),
    "apart_and_dropping": lambda: curve(pair(links=[], fallback="drop")),
    "layers": layers,
    "edge_list": lambda: from_file(tc.read_graph(INPUTS / "edges.txt"), load="betweenness"),
    "graphml": lambda: from_file(tc.read_graph(INPUTS / "ring.graphml"), load="riders"),
    "line_graph": lambda: from_file(
        tc.line_graph(tc.read_graph(INPUTS / "ring.graphml")), load="weight"
    ),
    "matpower": lambda: curve(tc.read_matpower(INPUTS / "grid.m"), attack=tc.RandomAttack()),
    "tntp": lambda: curve(
        tc.read_tntp(INPUTS / "roads_net.tntp", INPUTS / "roads_flow.tntp", tolerance=0.5),
        attack=tc.RandomAttack(),
    ),
}
USERS = {
    "own_class": lambda: curve(pair(), Keep(0.25)),
    "own_dataclass": lambda: curve(pair(), Cautious()),
    "own_functions": lambda: curve(
        pair(functools.partial(small_world, n=20)), tc.SWO(estimator=estimate)
    ),
    "subclass_of_system": lambda: curve(OwnSystem(pair().networks)),
    "subclass_of_network": lambda: curve(tc.System(own_networks())),
    "holds_our_results": lambda: curve(pair(), Informed()),
    "subclass_of_swo": lambda: curve(pair(), Damped(stay=(0.1, 1), bounds=(0.05, 1))),
    "subclass_of_fcc": lambda: curve(pair(), Halves()),
    "subclass_of_sbd": lambda: curve(pair(), Renamed()),
    "subclass_of_attack": lambda: curve(pair(), attack=Storm(on="A")),
}
# Those of which the digest left something out.
IN_DOUBT = {
    "plan": lambda: curve(pair(), Planned()),
    "class_attribute": lambda: curve(pair(), Remembering()),
    "log": lambda: curve(pair(logged_ring)),
    "no_mean": lambda: curve(pair(values={"load": stats.invweibull(0.8), "tolerance": 1})),
    "local_by_free_space": lambda: curve(pair(sharing="free_space"), tc.LocalSWO()),
}
# Those whose stored results are wrong.
CORRECTED = {
    "apart": lambda: curve(pair(links=[])),
    "apart_complete": lambda: curve(pair(tc.complete(20), links=[], fallback="drop")),
    "apart_in_theory": lambda: curve(pair(tc.complete(20), links=[]), method="mean_field"),
    "no_shared_label": lambda: curve(pair(second=nx.path_graph("xyz"))),
    "bounds_out_of_order": lambda: bounds("BA"),
    "local_coupling": lambda: curve(pair(), Ignored()),
}


def pipes():
    import geopandas
    import shapely

    ends = [(1, 2), (2, 3), (3, 4), (4, 1), (1, 3)]
    lines = [shapely.LineString([(u, u % 2), (v, v % 2)]) for u, v in ends]
    table = pd.DataFrame(ends, columns=["source", "target"]).assign(flow=[3, 1, 4, 1, 5])
    return geopandas.GeoDataFrame(table, geometry=lines)


OURS |= {
    "geodataframe": lambda: from_file(pipes(), load="degree"),
    "geodataframe_lines": lambda: from_file(tc.line_graph(pipes()), load="flow"),
}
