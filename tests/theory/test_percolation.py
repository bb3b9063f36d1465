"""Percolation theory, against published values and simulation."""

import networkx as nx
import pytest

import topocascade as tc

N = 60_000
RANDOM = tc.erdos_renyi(N, mean_degree=4)


def pair(first=RANDOM, second=RANDOM, connected=True, **options):
    networks = {"A": first, "B": second}
    networks = {name: tc.Network(graph, connected=connected) for name, graph in networks.items()}
    return tc.System(networks, **{"dependencies": "links"} | options)


def critical(system, attack, **options):
    return tc.critical_attack(system, attack, method="mean_field", tol=1e-4, **options).size


def test_a_bare_network_keeps_nodes_that_are_not_in_the_giant_component():
    result = tc.mean_field(RANDOM, tc.RandomAttack(0.5))
    assert result.surviving_fraction == result.served == 0.5
    assert result.measure("largest_component") == pytest.approx(0.3984, abs=5e-5)
    connected = tc.mean_field(tc.Network(RANDOM, connected=True), tc.RandomAttack(0.5))
    assert connected.surviving_fraction == pytest.approx(0.3984, abs=5e-5)


@pytest.mark.parametrize("of", ["nodes", "edges"])
@pytest.mark.parametrize("k", [3, 8])
def test_thresholds(k, of):
    graph, attack = tc.erdos_renyi(10**7, mean_degree=k), tc.RandomAttack(of=of)
    found = critical(graph, attack, collapse="largest_component")
    assert found == pytest.approx(1 - 1 / k, abs=1e-4)
    assert critical(tc.Network(graph, connected=True), attack) == found
    regular = critical(tc.random_regular(100, mean_degree=k), attack, collapse="largest_component")
    assert regular == pytest.approx(1 - 1 / (k - 1), abs=1e-4)


def test_threshold_of_two_dependent_networks():
    attack = tc.RandomAttack(on="A")
    assert critical(pair(), attack) == pytest.approx(1 - 2.4554 / 4, abs=1e-4)
    bare = critical(tc.System({"A": RANDOM, "B": RANDOM}), attack, collapse="mutual_component")
    assert bare == pytest.approx(1 - 2.4554 / 4, abs=1e-4)


HUBS = tc.scale_free(N, exponent=3, mean_degree=6)
BOTH_KINDS = [tc.RandomAttack(0.1), tc.RandomAttack(0.2, of="edges", on="A")]
CASES = {
    "a graph": (HUBS.sample(rng=1), tc.RandomAttack(0.6)),
    "edges": (tc.Network(HUBS, connected=True), tc.RandomAttack(0.7, of="edges")),
    "no attack": (pair(), tc.RandomAttack(0)),
    "dependent": (pair(HUBS), BOTH_KINDS),
    "matched": (pair(HUBS, HUBS, links=tc.matched(by="random")), tc.RandomAttack(0.3, on="B")),
    "bare and dependent": (pair(connected=False), BOTH_KINDS),
    "no dependencies": (pair(dependencies=None), BOTH_KINDS),
    "three": (tc.System(dict.fromkeys("ABC", HUBS)), tc.RandomAttack(0.05)),
    "later": (pair(), [tc.RandomAttack(0.1, on="A"), tc.RandomAttack(0.1, on="B", step=2)]),
    "later edges": (pair(), [tc.RandomAttack(0.1), tc.RandomAttack(0.1, of="edges", step=3)]),
}


@pytest.mark.parametrize("name", CASES)
def test_theory_follows_simulation_step_by_step(name):
    theory, simulated = (solve(*CASES[name], rng=1) for solve in (tc.mean_field, tc.simulate))
    for measure in ("surviving_fraction", "largest_component", "mutual_component"):
        assert 0.1 < theory.measure(measure) == pytest.approx(simulated.measure(measure), abs=0.012)
    both = theory.steps.merge(simulated.steps, on=["step", "network"])
    assert (both.alive_x - both.alive_y).abs().max() < 0.012 * N


def test_it_serves_curves_and_scans_under_any_strategy():
    options = {"measure": "largest_component", "method": "mean_field"}
    curve = tc.survival_curve(pair(), tc.RandomAttack(on="A"), [tc.SBD(), tc.SWO()], **options)
    by_strategy = curve.pivot(index="size", columns="strategy", values="largest_component")
    assert by_strategy.SBD.equals(by_strategy.SWO)
    table = tc.scan(
        lambda k: tc.erdos_renyi(N, mean_degree=k), {"k": [1, 4]}, tc.RandomAttack(0.5), **options
    )
    assert table.largest_component.round(4).tolist() == [0, 0.3984]


@pytest.mark.parametrize(("graph", "giant"), [(tc.complete(50), 1), (nx.empty_graph(5), 0)])
def test_all_edges_or_none(graph, giant):
    assert tc.mean_field(graph, tc.RandomAttack(0)).measure("largest_component") == giant


RING, SOME = nx.cycle_graph(9), tc.RandomAttack(0.1)


@pytest.mark.parametrize(
    ("system", "attack", "message"),
    [
        (RING, tc.TargetedAttack(0.1), "RandomAttack only"),
        (RING, tc.RandomAttack(count=1), "RandomAttack only"),
        (nx.DiGraph(RING), SOME, "'A': it is directed"),
        (tc.Network(RING, connected=[0]), SOME, "sources in connected="),
        (tc.Network(RING, demand=1), SOME, "demand="),
        (tc.System({"A": RING, "B": tc.Network(RING, load=1, capacity=2)}), SOME, "has no load"),
        (tc.Network(RING, load=1, capacity=2), [SOME, tc.RandomAttack(0, of="edges")], "edges"),
        (pair(RING, RING), SOME, "one to one, at random"),
        (pair(links=[]), SOME, "one to one, at random"),
        (pair(links=tc.matched(by="degree")), SOME, "one to one, at random"),
        (pair(links=tc.matched(by="degree", share=0.5)), SOME, "one to one, at random"),
        (pair(RING), SOME, "of one size"),
        (tc.System(dict.fromkeys("ABC", RANDOM), dependencies="links"), SOME, "two with"),
    ],
)
def test_what_it_does_not_cover_is_refused(system, attack, message):
    with pytest.raises(ValueError, match=f"{message}.* Simulate it"):
        tc.mean_field(system, attack)


def test_a_mutual_component_of_related_graphs_is_refused():
    with pytest.raises(ValueError, match="one to one, at random"):
        tc.mean_field(tc.System({"A": RING, "B": RING}), SOME).measure("mutual_component")


def test_bounds_on_loads_need_loads():
    with pytest.raises(ValueError, match="'A' has no load"):
        tc.capacity_bound(RING, tc.RandomAttack())


def test_the_edges_of_a_line_graph_are_refused_as_in_a_simulation():
    lines = tc.line_graph(nx.karate_club_graph())
    with pytest.raises(ValueError, match="'A' are already lines"):
        tc.mean_field(lines, tc.RandomAttack(0.5, of="edges"))
