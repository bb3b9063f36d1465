"""The random-graph theory: against simulation, in its limits, and what it refuses."""

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import fsolve

import topocascade as tc
from topocascade.theory import extra_load

WIDE = tc.uniform(20, 180)
ON_A = tc.RandomAttack(on="A")
N = 100_000


def erdos_renyi(mean_degree, n=N):
    return tc.erdos_renyi(n, mean_degree=mean_degree)


def system_of(*graphs, values=None, **options):
    values = values or {"load": 75, "free_space": WIDE}
    networks = [tc.Network(graph, **values) for graph in graphs]
    return tc.System(dict(zip("ABC", networks, strict=False)), **options)


def on_a(size):
    return tc.RandomAttack(size, on="A")


def predict(system, attack, *strategy):
    return tc.mean_field(system, attack, *strategy, method="random_graph", rng=1)


def critical(system, method="random_graph", tol=0.002):
    return tc.critical_attack(system, ON_A, method=method, tol=tol, rng=1).size


def by_step(result, column, steps):
    """Return a column for the first steps, as a share of a network's N nodes."""
    return result.steps.pivot(index="step", columns="network", values=column)[:steps].to_numpy() / N


RANDOM_LOAD = {"load": tc.uniform(25, 125), "free_space": WIDE}
TOLERANCE = {"load": tc.uniform(25, 125), "tolerance": 1}
LONG_TAIL = {"load": 60, "free_space": tc.exponential(120, shift=20)}
HUBS = tc.rewired(tc.barabasi_albert(N, mean_degree=8))
PAIR = system_of(erdos_renyi(20), erdos_renyi(40))
WAVES = [on_a(0.08), tc.RandomAttack(0.06, on="A", step=3)]

ONE_NETWORK = {
    "Erdős–Rényi": (system_of(erdos_renyi(6)), on_a(0.15)),
    "regular": (system_of(tc.random_regular(N, mean_degree=4)), on_a(0.11)),
    "hubs": (system_of(HUBS), on_a(0.08)),
    "drop": (system_of(tc.random_regular(N, mean_degree=3), fallback="drop"), on_a(0.2)),
    "fallback": (system_of(erdos_renyi(1.5)), on_a(0.08)),
    "loss": (system_of(erdos_renyi(6), loss=0.2), on_a(0.22)),
    "waves": (system_of(erdos_renyi(6)), WAVES),
    "random load": (system_of(erdos_renyi(6), values=RANDOM_LOAD), on_a(0.13)),
    "tolerance": (system_of(erdos_renyi(10), values=TOLERANCE), on_a(0.12)),
    "long tail": (system_of(erdos_renyi(6), values=LONG_TAIL), on_a(0.19)),
}
HALF_LINKED = tc.matched(by="random", share=0.5)
SEVERAL = {
    "SBD": (PAIR, on_a(0.45), tc.SBD()),
    "SWO": (PAIR, on_a(0.45), tc.SWO()),
    "SWO, empirical": (PAIR, on_a(0.45), tc.SWO(estimator="empirical")),
    "FCC": (PAIR, on_a(0.45), tc.FCC(alpha=0.4, beta=0.9)),
    "mixed": (system_of(tc.complete(N), erdos_renyi(20), erdos_renyi(30)), on_a(0.6), tc.SBD()),
    "half linked": (
        system_of(erdos_renyi(20), erdos_renyi(20), links=HALF_LINKED),
        on_a(0.28),
        tc.SBD(),
    ),
    "unequal sizes": (system_of(erdos_renyi(20), erdos_renyi(20, N // 2)), on_a(0.25), tc.SBD()),
    "apart": (system_of(erdos_renyi(20), tc.complete(N), links=[]), on_a(0.4), tc.SBD()),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", [*ONE_NETWORK, *SEVERAL])
def test_it_follows_a_large_simulation_step_by_step(case):
    arguments = (ONE_NETWORK | SEVERAL)[case]
    theory, simulated = predict(*arguments), tc.simulate(*arguments, rng=1)
    assert simulated.n_steps > 5
    # The standard error of a share is about 0.001 in the first steps, and grows with the cascade.
    assert by_step(theory, "alive", 6) == pytest.approx(by_step(simulated, "alive", 6), abs=0.006)
    for measure in "surviving_fraction", "served", "largest_component":
        assert theory.measure(measure) == pytest.approx(simulated.measure(measure), abs=0.01)


def assert_conserved(result, rel=1e-6):
    totals = result.steps.groupby("step")[["load", "waiting", "lost"]].sum()
    accounted = (totals.load + totals.waiting + totals.lost.cumsum()).to_numpy()
    assert accounted == pytest.approx(accounted[0], rel=rel)
    moved = result.steps.groupby("step")[["released", "received", "lost"]].sum()[:-1]
    assert (moved.received + moved.lost).to_numpy() == pytest.approx(moved.released.to_numpy())


@pytest.mark.parametrize(
    "case", ["Erdős–Rényi", "drop", "fallback", "loss", "waves", "random load", "long tail"]
)
def test_load_is_conserved_at_each_step(case):
    """The load on the live nodes is read from their distribution, and not kept as a balance."""
    system, attack = ONE_NETWORK[case]
    # Only a long tail of free space makes the grid grow, which moves the nodes on it a little.
    rel = 1e-4 if case == "long tail" else 1e-6
    assert_conserved(predict(system, attack), rel)
    assert_conserved(predict(system, on_a(0.6)), rel)


@pytest.mark.parametrize("case", ["SWO", "FCC", "mixed", "half linked", "apart"])
def test_load_is_conserved_among_several_networks(case):
    system, attack, strategy = SEVERAL[case]
    assert_conserved(predict(system, attack, strategy))
    assert_conserved(predict(system, on_a(1), strategy))


def test_load_is_conserved_with_hubs_and_a_node_that_keeps_nothing():
    graphs = [tc.barabasi_albert(2000, mean_degree=degree) for degree in (4, 60)]
    result = predict(system_of(*graphs), on_a(0.1), tc.FCC(alpha=0, beta=0.5))
    assert result.n_steps > 5
    assert_conserved(result)


def test_the_first_step_on_a_regular_graph_is_a_binomial_sum():
    """A live node of degree 2 gets the whole or half of each attacked neighbour's load."""
    p = 0.1
    ring = tc.Network(tc.lattice(1000, periodic=True), load=10, free_space=7)
    # It survives no amount, or a single half: from a neighbour whose other neighbour lives.
    survives = (1 - p) ** 2 + 2 * (1 - p) * p * (1 - p)
    alive = predict(ring, tc.RandomAttack(p)).steps.alive[1]
    assert alive == pytest.approx(1000 * (1 - p) * survives, rel=1e-8)


@pytest.mark.parametrize("case", ["Erdős–Rényi", "long tail", "SBD"])
def test_a_finer_grid_gives_the_same_answer(case, monkeypatch):
    arguments = (ONE_NETWORK | SEVERAL)[case]
    coarse = predict(*arguments).surviving_fraction
    monkeypatch.setattr(extra_load, "GRID_POINTS", 4 * extra_load.GRID_POINTS)
    monkeypatch.setattr(extra_load, "_FAILED_LOADS", 4 * extra_load._FAILED_LOADS)
    fine = predict(*arguments).surviving_fraction
    assert fine != coarse
    assert fine == pytest.approx(coarse, abs=5e-4)


def test_it_tends_to_the_mean_field_as_the_degree_grows(monkeypatch):
    # At degree 960 an amount is a quarter of the usual spacing, which would blur the sums.
    monkeypatch.setattr(extra_load, "GRID_POINTS", 4096)
    limit = tc.mean_field(system_of(tc.complete(N)), on_a(0.22)).surviving_fraction
    gaps = [
        abs(predict(system_of(erdos_renyi(degree)), on_a(0.22)).surviving_fraction - limit)
        for degree in (15, 60, 240, 960)
    ]
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[-1] < 0.002 < 0.01 < gaps[0]


def test_complete_networks_get_the_mean_field():
    system = system_of(tc.complete(N), tc.complete(N))
    assert predict(system, on_a(0.5)).steps.equals(tc.mean_field(system, on_a(0.5)).steps)


@pytest.mark.slow
def test_critical_sizes_agree_with_simulations_of_200_000_nodes():
    assert critical(system_of(erdos_renyi(6))) == pytest.approx(0.168, abs=0.005)
    huge = system_of(erdos_renyi(20, 10**7), erdos_renyi(40, 10**7))  # nothing is drawn
    assert critical(huge) == pytest.approx(0.510, abs=0.005)


def test_nodes_of_unlimited_capacity_survive():
    unlimited = {"load": 75, "free_space": np.inf}
    result = predict(system_of(erdos_renyi(3), values=unlimited), on_a(0.9))
    assert result.surviving_fraction == pytest.approx(0.1, abs=1e-6)
    assert_conserved(result)


def test_no_attack_and_no_free_space():
    brittle = system_of(erdos_renyi(6), values={"load": 75, "free_space": 0})
    assert predict(brittle, on_a(0)).surviving_fraction == 1
    assert predict(brittle, on_a(0.01)).collapsed


def test_values_given_node_by_node_stand_for_their_distribution():
    graph, rng = nx.gnm_random_graph(3000, 15_000, seed=1), np.random.default_rng(1)
    evenly = rng.permutation(np.linspace(25, 125, 3000))
    by_node = predict(system_of(graph, values={"load": evenly, "capacity": 2 * evenly}), on_a(0.15))
    by_law = predict(system_of(graph, values=TOLERANCE), on_a(0.15))
    assert 0.5 < by_node.surviving_fraction < 0.84
    assert by_node.surviving_fraction == pytest.approx(by_law.surviving_fraction, abs=5e-4)


def test_the_distribution_of_free_space_is_that_of_a_simulation():
    system, attack = ONE_NETWORK["Erdős–Rényi"]
    state = predict(system, attack).state_at(6)
    simulated = tc.simulate(system, attack, rng=1).state_at(6).actual("A")
    free = np.linspace(0, 190, 39)
    real = simulated.share_below(free)
    assert state.actual("A").share_below(free) == pytest.approx(real, abs=0.006)
    assert np.abs(state.assumed("A").share_below(free) - real).max() > 0.03
    lines = tc.plot.free_space(predict(system, attack), step=6, network="A").lines
    assert lines[0].get_ydata() == pytest.approx(
        simulated.share_below(lines[0].get_xdata()), abs=0.006
    )


def test_sweeps_take_the_method():
    system, sizes = system_of(erdos_renyi(6)), [0.1, 0.2]
    expected = [predict(system, on_a(size)).surviving_fraction for size in sizes]
    curve = tc.survival_curve(system, ON_A, sizes=sizes, method="random_graph")
    assert curve.surviving_fraction.tolist() == pytest.approx(expected)
    assert expected[0] > 0.8 > 0 == expected[1]


@pytest.mark.parametrize(("q", "size"), [(0.8, 0.4), (0.3, 0.6), (0, 0.5)])
def test_partial_dependence_solves_the_equations_of_parshani_and_others(q, size):
    def in_giant(left):
        return fsolve(lambda g: g - 1 + np.exp(-4 * left * g), 1)[0]

    p, x, y = 1 - size, 1, 1
    for _ in range(200):
        x, y = p * (1 - q * (1 - in_giant(y))), 1 - q * (1 - p * in_giant(x))
    links = tc.matched(by="random", share=q)
    values = {"connected": True}
    system = system_of(*[erdos_renyi(4)] * 2, values=values, links=links, dependencies="links")
    expected = {"A": x * in_giant(x), "B": y * in_giant(y)}
    assert predict(system, on_a(size)).surviving_fractions == pytest.approx(expected, abs=1e-6)
    simulated = tc.simulate(system, on_a(size), rng=1).surviving_fractions
    assert simulated == pytest.approx(expected, abs=0.015)


SMALL = erdos_renyi(4, 500)
BY_DEGREE = {"load": "degree", "tolerance": 1}
ONE_TO_TWO = [(("A", 0), ("B", 0)), (("A", 0), ("B", 1))]


@pytest.mark.parametrize(
    ("system", "attack", "strategy", "reason"),
    [
        (system_of(SMALL, fallback="nearest"), on_a(0.1), tc.SBD(), "searches the graph"),
        (system_of(SMALL, sharing="degree"), on_a(0.1), tc.SBD(), "equal sharing only"),
        (system_of(SMALL), tc.TargetedAttack(0.1, by="degree"), tc.SBD(), "RandomAttack only"),
        (system_of(SMALL, SMALL), on_a(0.1), tc.LocalSWO(), "looks at single nodes"),
        (system_of(SMALL, values=BY_DEGREE), on_a(0.1), tc.SBD(), "load goes with its degrees"),
        (system_of(nx.DiGraph([(0, 1)])), on_a(0.1), tc.SBD(), "directed"),
        (system_of(SMALL, SMALL, links=ONE_TO_TWO), on_a(0.1), tc.SBD(), "one-to-one links"),
    ],
)
def test_what_it_does_not_cover_is_refused(system, attack, strategy, reason):
    with pytest.raises(ValueError, match=f"{reason}.* Simulate it"):
        predict(system, attack, strategy)


def test_the_mutual_component_and_an_unknown_method_are_refused():
    with pytest.raises(ValueError, match="which nodes survive in all networks"):
        predict(PAIR, on_a(0.1)).measure("mutual_component")
    with pytest.raises(ValueError, match="Did you mean 'random_graph'"):
        tc.mean_field(PAIR, on_a(0.1), method="randomgraph")


def test_the_mean_field_points_to_this_theory():
    with pytest.warns(tc.TopocascadeWarning, match="method='random_graph'"):
        tc.mean_field(PAIR, on_a(0.1))


@pytest.mark.slow
def test_scans_maps_and_checkpoints_take_the_method(tmp_path):
    def system(degree):
        return system_of(erdos_renyi(degree))

    options = {"method": "random_graph", "checkpoint": tmp_path / "scan"}
    table = tc.scan(system, {"degree": [6, 20]}, on_a(0.2), **options)
    expected = [predict(system(degree), on_a(0.2)).surviving_fraction for degree in (6, 20)]
    assert table.surviving_fraction.tolist() == pytest.approx(expected)
    assert tc.scan(system, {"degree": [6, 20]}, on_a(0.2), **options).equals(table)

    pair = system_of(erdos_renyi(6), tc.complete(N))
    cells = tc.coupling_map(pair, ON_A, grid=2, tol=0.02, method="random_graph")
    # If A keeps all its load it falls as it would alone, and what is left then brings down B.
    alone = cells.query("alpha == 1 and beta == 1").critical_size.item()
    assert alone == pytest.approx(0.168, abs=0.02)
