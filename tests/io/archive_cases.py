"""Made-up examples of everything that `save` keeps."""

import datetime
import decimal
import fractions
import uuid

import numpy as np
import pandas as pd
from scipy import stats

import topocascade as tc

CASE = """function mpc = four
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 1 1 1 1; 2 1 40 0 0 0 1 1 0 1 1 1 1;
           3 2 30 0 0 0 1 1 0 1 1 1 1; 4 1 50 0 0 0 1 1 0 1 1 1 1];
mpc.gen = [1 80 0 0 0 1 100 1 150 0; 3 40 0 0 0 1 100 1 60 0];
mpc.branch = [1 2 0 0.1 0 70 0 0 0 0 1; 2 3 0 0.1 0 70 0 0 0 0 1; 3 4 0 0.1 0 70 0 0 0 0 1;
              4 1 0 0.1 0 70 0 0 0 0 1; 1 3 0 0.2 0 70 0 0 0 0 1];
"""


def town():
    labels = ["Mill", 7, ("quay", 1), 2.5, "7", frozenset({1, 2})]
    return tc.Topology.from_edges(
        labels,
        [0, 1, 2, 3, 4, 5, 0, 0],
        [1, 2, 3, 4, 5, 0, 1, 3],
        node_attributes={"homes": [0, 2, 3, 4, 5, 6], "note": ["a", None, [1], 1, "é", {"k": 1}]},
        edge_attributes={"weight": [1, 2, 3, 4, 5, 6, 7, 8.5]},
        coordinates=np.arange(12).reshape(6, 2) ** 2,
    )


def systems(folder):
    (folder / "four.m").write_text(CASE, encoding="utf-8")
    law = {"load": tc.uniform(10, 30), "free_space": tc.exponential(25, shift=3)}
    sparse = tc.Network(tc.erdos_renyi(40, mean_degree=5), **law)
    gamma = tc.Network(tc.complete(40), load=20, free_space=stats.gamma(4, scale=9))
    ring = tc.Network(tc.lattice(40, periodic=True), load="degree", tolerance=0.7)
    water = tc.Network(town(), supply={"Mill": 15} | dict.fromkeys(town().labels[1:], 0),
                       demand="homes", edge_capacity=tc.uniform(4, 9))  # fmt: skip
    rules = [tc.Threshold(share=tc.uniform(0.3, 0.9)), tc.KCore(1), tc.Contagion(0.2)]
    return {
        "paper": tc.System({"A": tc.Network(tc.complete(40), **law), "B": gamma}),
        "sparse": tc.System({"A": sparse, "B": sparse}, links=tc.matched("random"), loss=0.1),
        "protected": tc.System(
            {"A": ring, "B": ring},
            fallback="drop",
            protected=[("A", 3), ("B", 4, 5), *(("A", node) for node in range(20, 30))],
        ),
        "rules": tc.System({"A": tc.Network(tc.watts_strogatz(40, mean_degree=4), rules=rules)}),
        "service": tc.System(
            {"A": water, "B": tc.Network(town(), connected=[("quay", 1)])},
            links=[],
            dependencies=[(("B", 7), ("A", 2.5)), (("B", 7), ("A", "7"))],
            needs="all",
            min_service=0.5,
        ),
        "grid": tc.read_matpower(folder / "four.m", flow=tc.DCFlow(), buses=True),
    }


def descriptions():
    parts = pd.DataFrame(
        {"network": "A", "node": [1, 2, 3], "storm": ["x", "x", "y"], "chance": [0.2, 0.2, 0.5]}
    )
    matrix = pd.DataFrame([[0.5, 0.5], [0.1, 0.9]], index=["A", "B"], columns=["A", "B"])
    trips = pd.DataFrame({"origin": [0, 1], "destination": [2, 3], "demand": [1.0, 2.0]})
    return [
        town(),
        tc.complete(10**6),
        tc.lattice(2, 3),
        tc.line_graph(town()),
        tc.line_graph(tc.barabasi_albert(20, mean_degree=4)),
        tc.rewired(tc.scale_free(20, exponent=2.5, mean_degree=3)),
        tc.random_regular(20, mean_degree=4),
        tc.random_geometric(20, mean_degree=4),
        tc.random_key_graph(20, keys=2, pool=9),
        tc.nearby(within=3, k=2),
        tc.ShortestPaths("weight", trips),
        tc.Network(tc.complete(3), load=[1, 2, 3], capacity=2, overload_margin=0.2),
        tc.Network(tc.complete(3), load=stats.Uniform(a=1, b=2), tolerance=1, free_space=2),
        tc.RandomAttack(count=3, of="edges", on="A", step=2),
        tc.TargetedAttack(0.1, by={"a": 1, 2: 3}),
        tc.LocalizedAttack(0.2, center=(0, 1)),
        tc.NodeAttack([(0, 1)]),
        tc.NodeAttack([0, 1]),
        tc.NodeAttack(parts[["network", "node"]]),
        tc.EdgeAttack([(0, 1), (1, 2)]),
        tc.EdgeAttack([((0, 0), (0, 1))]),
        tc.Damage(parts, case="storm", probability="chance"),
        tc.Damage([("A", 1), ("A", 1, 2)], step=1),
        tc.Hazard({"A": 0.1, "B": "risk"}),
        tc.FCC(matrix),
        tc.SBD(),
        tc.SWO(stay=(0.2, 0.9), estimator="smoothed"),
        tc.LocalSWO(passes=2),
        tc.Balance(bounds=(0, matrix)),
    ]


def plain_values():
    day = datetime.datetime(2031, 5, 24, 7, 30)
    return [
        *(None, True, 2**70, -0.0, 0.1, float("inf"), 1j, "\ud800é", b"\0", range(1, 9, 2)),
        *((1, [2.0, {3}]), {(1, 2): "a", 1: "b", "1": "c"}, {"type": "entry"}),
        *(np.float32(0.1), np.int8(3), np.True_, np.str_("a"), np.datetime64("2031-05-24")),
        *(day, day.date(), day.time(), datetime.timedelta(1, 2, 3), pd.Timestamp(day)),
        *(pd.Timedelta(5), pd.Interval(0, 1), decimal.Decimal("1.10"), fractions.Fraction(1, 3)),
        uuid.UUID(int=5),
    ]


def table():
    frame = pd.DataFrame(
        {
            "whole": pd.array([1, None, 2**60], dtype="Int64"),
            "text": ["a", None, "c"],
            "objects": pd.Series(["a", "b", "c"], dtype=object),
            "mixed": [1, "1", (1, 2)],
            ("a", 1): [0.1, np.nan, np.inf],
            "kind": pd.Categorical(["b", None, "a"], ["b", "a"], ordered=True),
            "bin": pd.cut([1, 2, 3], 2),
            "when": pd.date_range("2031-01-01", periods=3, tz="UTC"),
            5: np.array([1, 2, 3], dtype=np.uint8),
        }
    ).set_axis(pd.MultiIndex.from_tuples([("A", 1), ("A", 2), ("B", 1)], names=["network", None]))
    frame.attrs = {"notes": ["made up"], "bounds": (0, np.inf)}
    return frame


def results(systems):
    """Return a result of each kind of cascade, by name."""
    waves = [tc.RandomAttack(0.25), tc.RandomAttack(0.1, step=2)]
    found = {name: tc.simulate(system, waves, rng=1) for name, system in systems.items()}
    cuts = [tc.RandomAttack(0.2, of="edges"), tc.TargetedAttack(0.1, step=1)]
    steered = tc.Cascade(systems["sparse"], tc.RandomAttack(0.1, on="A"), tc.SWO(), rng=2)
    steered.step([[0.3, 0.7], [0.6, 0.4]])
    steered.fail([("B", 3), ("A", 5)])
    sparse = systems["sparse"].networks["A"]
    return found | {
        "cuts": tc.simulate(systems["protected"], cuts, rng=3),
        "local": tc.simulate(systems["sparse"], waves, tc.LocalSWO(), rng=3),
        "steered": steered.run(),
        "mean_field": tc.mean_field(systems["paper"], waves, tc.SWO()),
        "random_graph": tc.mean_field(sparse, tc.RandomAttack(0.1), method="random_graph", rng=1),
    }


def answers(systems):
    """Return the answer to each of the other questions, by name."""
    paper, ring, attack = systems["paper"], systems["protected"], tc.RandomAttack()
    small = tc.Network(tc.lattice(3, 3), load=1, tolerance=0.4)
    options = {"rng": 1, "workers": 1}
    curve = tc.survival_curve(ring, attack, sizes=[0, 0.2], measure="served", **options)
    return {
        "curve": curve,
        "robustness": tc.robustness(curve),
        "critical": tc.critical_attack(paper, attack, tol=0.05, **options),
        "screen": tc.contingencies(small, **options),
        "risk": tc.risk(systems["service"], tc.Hazard(0.2), trials=40, **options),
        "worst": tc.worst_attack(small, k=1, **options),
        "dismantling": tc.dismantle(tc.lattice(3, 3), **options),
        "plan": tc.reinforce(small, tc.NodeAttack([4]), budget=1, effort=20, **options),
        "protection": tc.protect(small, tc.RandomAttack(0.2), count=1, effort=20, **options),
        "repair": tc.restore(systems["service"], tc.Damage([("A", 7), ("A", "7")]), **options),
        "safe": tc.largest_safe_attack(paper, tc.RandomAttack(on="A")),
        "opening": tc.opening_case(paper, tc.RandomAttack(0.3, on="A")),
    }
