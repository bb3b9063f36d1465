"""Each mistake raises at once, and its message names the cause."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import topocascade as tc

PATH = nx.path_graph(["Bank", "Oval", "Angel"])
ONE = tc.Network(PATH, load=1, free_space=1)
TWO = tc.System({"rail": ONE, "bus": ONE})
FULL = tc.System({name: tc.Network(tc.complete(9), load=1, free_space=1) for name in "AB"})
SWAPPED = pd.DataFrame([[1, 0], [0.5, 0.5]], index=["B", "A"], columns=["B", "A"])
HIT, ANY = tc.RandomAttack(0.4), tc.RandomAttack()


def network(**values):
    return tc.Network(PATH, **({"load": 1, "capacity": 9} | values))


def returns(matrix):
    return type("Mine", (), {"coupling": lambda self, state: matrix})()


def drawn(**values):
    return tc.System({"rail": tc.Network(lambda rng: PATH, **values)}).sample(rng=1)


MISTAKES = {
    r"load of node 'Oval' is nan.*finite number": lambda: network(load=[1, np.nan, 1]),
    r"load is -1.*at least 0": lambda: network(load=-1),
    r"load of node 'Angel' is inf": lambda: network(load=[1, 1, np.inf]),
    r"capacity is nan": lambda: network(capacity=np.nan),
    r"load of node 'Oval' is '---'": lambda: network(load=[1, "---", 1]),
    r"1 of 3 .* 'Oval' has load 10 and capacity 9.*overload_margin": lambda: network(
        load=[1, 10, 1]
    ),
    r"load has 2 values for 3 nodes": lambda: network(load=[1, 2]),
    r"no value for 2 of 3 nodes: 'Oval', 'Angel'": lambda: network(load={"Bank": 1}),
    r"several values for node 'Bank'": lambda: network(load=pd.Series(1, ["Bank", "Bank"])),
    r"'degre' is not a node attribute. Did you mean 'degree'": lambda: network(load="degre"),
    r"exactly one .* not free_space and capacity": lambda: network(free_space=1),
    r"overload_margin applies": lambda: network(capacity=None, tolerance=1, overload_margin=0),
    r"negative with probability 0.16": lambda: network(load=stats.norm(1, 1)),
    r"load of node 'Angel' is -2": lambda: tc.System(
        {"A": tc.Network(lambda rng: PATH, load=[1, 1, -2], free_space=1)}
    ).sample(rng=1),
    r"load of node \d+ is -0\.": lambda: tc.System(
        {"A": tc.Network(tc.complete(200_000), load=stats.norm(3.8, 1), free_space=1)}
    ).sample(rng=1),
    r"gamma without its parameters": lambda: network(load=stats.gamma),
    r"Network 'rail': load has 1 values": lambda: drawn(load=[1], capacity=2),
    r"Network 'rail': 1 of 3 nodes start over": lambda: drawn(load="degree", capacity=1.5),
    r"(10|9\.9\d)% of nodes start over capacity": lambda: network(
        load=75, capacity=tc.uniform(50, 300)
    ),
    r"load of node 'Oval' is nan\. Give": lambda: network(
        load=np.ma.array([1, 1, 1], mask=[0, 1, 0])
    ),
    r"arrays for parameters": lambda: network(load=stats.uniform(loc=np.ones(3))),
    r"may be an adjacency matrix": lambda: tc.Network(pd.DataFrame(np.arange(16).reshape(4, 4))),
    r"True and False.*flatnonzero": lambda: tc.NodeAttack(np.arange(9) > 6),
    r"Write \[\(1, 1\)\]": lambda: tc.simulate(
        tc.System({"A": tc.Network(nx.grid_2d_graph(2, 2), load=1, capacity=2)}),
        tc.NodeAttack((1, 1)),
    ),
    r"links=read_table": lambda: tc.System(TWO.networks, links="links.csv"),
    r"periodic is 'no'": lambda: tc.lattice(3, 3, periodic="no"),
    r"labelled \('B', 'A'\)": lambda: tc.simulate(FULL, HIT, tc.FCC(SWAPPED)),
    r"Mine at step 1 is labelled": lambda: tc.simulate(FULL, HIT, returns(SWAPPED)),
    r"free_space is \[\]": lambda: tc.Profile.of(free_space=[], load=1),
    r"no finite mean": lambda: tc.mean_field(
        tc.System({"A": tc.Network(tc.complete(9), load=stats.pareto(0.9), tolerance=1)}), HIT
    ),
    r"uniform: high is 1.*at least 2": lambda: tc.uniform(2, 1),
    r"list is not a topology": lambda: tc.Network([[0, 1]], load=1, capacity=1),
    r"shape \(2, 3\)": lambda: tc.Network(sparse.eye_array(2, 3), load=1, capacity=1),
    r"has no nodes": lambda: tc.Network(nx.Graph(), load=1, capacity=1),
    r"Row 1 .* no 'to'": lambda: tc.Network(pd.DataFrame({"from": 1, "to": [2, None]}), load=1),
    r"mean_degree is 10.*0 to 9": lambda: tc.erdos_renyi(10, mean_degree=10),
    r"cannot give mean_degree=5.*Use 4": lambda: tc.barabasi_albert(10, mean_degree=5),
    r"product must be even": lambda: tc.random_regular(5, mean_degree=3),
    r"n is 2.5. Give a whole number": lambda: tc.complete(2.5),
    r"erdos_renyi.* is too large.*GB": lambda: tc.erdos_renyi(10**9, mean_degree=10**4),
    r"edge list of complete\(1000000\) is too large": lambda: tc.complete(10**6).to_networkx(),
    r"Network 'A' is a list. Give a graph": lambda: tc.System({"A": [(0, 1)]}),
    r"fallback='dorp'.*Did you mean 'drop'": lambda: tc.System({"A": ONE}, fallback="dorp"),
    r"network 'A' has none.*'weight'": lambda: tc.System({"A": ONE}, sharing="weight"),
    r"weight of edge \(0, 1\) is -2": lambda: tc.System(
        {"A": tc.Network(nx.Graph([(0, 1, {"weight": -2})]), load=1, capacity=1)}, sharing="weight"
    ),
    r"network 'bos'. Did you mean 'bus'": lambda: tc.System(
        TWO.networks, links=[("rail", 1, "bos", 1)]
    ),
    r"'bus' has no node 'Ova'. Did you mean 'Oval'": lambda: tc.System(
        TWO.networks, links=[(("rail", "Bank"), ("bus", "Ova"))]
    ),
    r"size.* is 30.*0 to 1": lambda: tc.RandomAttack(30),
    r"size.* is nan": lambda: tc.RandomAttack(np.nan),
    r"step is -1": lambda: tc.NodeAttack([1], step=-1),
    r"has no size": lambda: tc.simulate(TWO, ANY),
    r"leaves none open": lambda: tc.critical_attack(TWO, HIT),
    r"no network 'Rail'. Did you mean 'rail'": lambda: tc.simulate(
        TWO, tc.RandomAttack(0, on="Rail")
    ),
    r"a node 'Angle'. Did you mean 'Angel'": lambda: tc.simulate(TWO, tc.NodeAttack("Angle")),
    r"no node '1'.*numbers 0 to 8": lambda: tc.simulate(FULL, tc.NodeAttack("1", on="A")),
    r"by='lode'.*Did you mean 'load'": lambda: tc.simulate(TWO, tc.TargetedAttack(1, by="lode")),
    r"row 0, which sums to 1.3.*transpose": lambda: tc.FCC([[0.4, 0.9], [0.6, 0.1]]),
    r"\[1.5, -0.5\] in row 0": lambda: tc.FCC([[1.5, -0.5], [0, 1]]),
    r"either a matrix, or both": lambda: tc.FCC(np.eye(2), alpha=0.5),
    r"or both alpha= and beta=": lambda: tc.FCC(alpha=0.5),
    r"shape \(3, 3\). Give a 2 × 2": lambda: tc.simulate(TWO, [], tc.FCC(np.eye(3))),
    r"Mine at step 1 has \[0.5, 0.4\]": lambda: tc.simulate(TWO, HIT, returns([[0.5, 0.4]] * 2)),
    r"Mine at step 1 is None": lambda: tc.mean_field(FULL, HIT, returns(None)),
    r"Mine at step 1 has \[nan": lambda: tc.simulate(FULL, HIT, returns([[np.nan, 1]] * 2)),
    r"Call it, as in SWO\(\)": lambda: tc.simulate(TWO, HIT, tc.SWO),
    r"upper end of stay is 0.2": lambda: tc.SWO(stay=(0.8, 0.2)),
    r"No matrix meets.*row 0": lambda: tc.SWO(bounds=(np.full((2, 2), 0.6), 1)),
    r"No matrix meets.*LocalSWO": lambda: tc.simulate(TWO, [], tc.LocalSWO(bounds=(0, 0.4))),
    r"Did you mean 'empirical'": lambda: tc.SWO(estimator="emprical"),
    r"rng is 'one'": lambda: tc.simulate(TWO, HIT, rng="one"),
    r"RandomAttack only, .*not NodeAttack": lambda: tc.mean_field(FULL, tc.NodeAttack(1)),
    r"RandomAttack only, .*not Targeted": lambda: tc.capacity_bound(FULL, tc.TargetedAttack()),
    r"LocalSWO\(\) looks at single nodes": lambda: tc.mean_field(FULL, HIT, tc.LocalSWO()),
    r"'topology'\) looks at single": lambda: tc.critical_attack(
        FULL, ANY, tc.SWO(estimator="topology"), method="mean_field"
    ),
    r"equal sharing only": lambda: tc.mean_field(tc.System(FULL.networks, sharing="capacity"), HIT),
    r"A size in sizes is 1.5": lambda: tc.survival_curve(TWO, ANY, sizes=[1.5]),
    r"trials is 0": lambda: tc.survival_curve(TWO, ANY, trials=0),
    r"tol is 0": lambda: tc.critical_attack(TWO, ANY, tol=0),
    r"Did you mean 'mean_field'": lambda: tc.critical_attack(TWO, ANY, method="meanfield"),
    r"workers= or executor=": lambda: tc.critical_attack(TWO, ANY, workers=2, executor="dask"),
    r"needs two networks": lambda: tc.coupling_map(tc.System({"A": ONE}), ANY),
    r"apply to method='simulation' and": lambda: tc.best_fixed_coupling(FULL, ANY, trials=5),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistake(message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        MISTAKES[message]()
