"""The second component, connected pairs and steps, and the measures of a single network."""

import pickle

import networkx as nx
import numpy as np
import pytest

import topocascade as tc
from topocascade.measures.catalogue import as_measure

GRAPHS = {"A": nx.gnm_random_graph(40, 45, seed=1), "B_2": nx.gnm_random_graph(25, 30, 2, True)}
BARE = tc.System(GRAPHS)
OF_GRAPHS = ["largest_component", "second_component", "connected_pairs", "efficiency", "detour"]
LOADED = tc.Network(tc.complete(1000), load=75, free_space=tc.uniform(20, 180))


def town():
    water = tc.Network(tc.lattice(4), connected=[0], demand=[0, 1, 1, 2])
    gas = tc.Network(tc.lattice(2), demand=[1, 3])
    needs = [(("water", 2), ("power", 7))]
    networks = {"power": tc.lattice(10), "water": water, "gas": gas}
    return tc.System(networks, links=[], dependencies=needs)


@pytest.mark.parametrize("seed", range(4))
def test_components_agree_with_networkx(seed):
    attack = [tc.RandomAttack(0.2), tc.RandomAttack(0.1, of="edges")]
    result = tc.simulate(BARE, attack, rng=seed)
    sizes = []
    for i, graph in enumerate(GRAPHS.values()):
        left = nx.Graph(result._cascade.graph(i).edges().tolist())
        left.add_nodes_from(graph)
        left = left.subgraph(np.flatnonzero(result._cascade.alive(i)).tolist())
        sizes.append(sorted(map(len, nx.connected_components(left))))
    assert result.measure("second_component") == (sizes[0][-2] + sizes[1][-2]) / 65
    pairs = sum(s * (s - 1) for s in sizes[0] + sizes[1])
    assert result.measure("connected_pairs") == pairs / (40 * 39 + 25 * 24)


def test_complete_networks_and_single_nodes():
    result = tc.simulate(tc.complete(10), tc.RandomAttack(0.5), rng=1)
    assert (result.measure("second_component"), result.measure("connected_pairs")) == (0, 20 / 90)
    assert tc.simulate(nx.empty_graph(1), tc.RandomAttack(0)).measure("connected_pairs") == 0


@pytest.mark.parametrize("measure", ["surviving_fraction", "served", "failed", *OF_GRAPHS])
def test_one_network_is_measured_as_if_it_stood_alone(measure):
    together = tc.simulate(BARE, [tc.NodeAttack([1, 2, 3], on=name) for name in GRAPHS])
    for name, graph in GRAPHS.items():
        alone = tc.simulate(graph, tc.NodeAttack([1, 2, 3]))
        assert together.measure(f"{measure}_{name}") == alone.measure(measure)


def test_served_and_failed_of_one_network():
    result = tc.simulate(town(), [tc.NodeAttack([7], on="power"), tc.NodeAttack([0], on="gas")])
    names = ["power", "water", "gas"]
    assert [result.measure(f"served_{name}") for name in names] == [0.9, 0.25, 0.75]
    assert [result.measure(f"failed_{name}") for name in names] == [0, 2, 0]


def test_served_of_a_flow_and_of_load_that_stays_in_its_network():
    roads = tc.Network(tc.lattice(4), flow=tc.ShortestPaths(), tolerance=9)
    pipes = tc.Network(tc.lattice(4), load=1, capacity=9)
    system = tc.System({"roads": roads, "pipes": pipes}, links=[], fallback="drop")
    result = tc.simulate(system, tc.NodeAttack([0, 1]))
    assert result.measure("served_roads") == pytest.approx(1 / 6)
    assert result.measure("served_pipes") == 0.75


@pytest.mark.parametrize(
    ("network", "measure", "message"),
    [
        (LOADED, "served_A", "shares its load with other networks"),
        (LOADED, "served_a", "network 'a', and there is none.*'A'"),
        (LOADED, "steps_A", "take their steps together"),
        (LOADED, "mutual_component_A", "all networks at once"),
        (tc.Network(tc.lattice(4), flow=tc.ShortestPaths(), tolerance=9), "served_A", "its flow"),
        (tc.Network(tc.lattice(4), flow=tc.ShortestPaths(), tolerance=9), "detour_A", "its flow"),
    ],
)
def test_what_has_no_meaning_is_refused(network, measure, message):
    system = tc.System({"A": network, "B": network})
    with pytest.raises(ValueError, match=message):
        tc.survival_curve(system, tc.RandomAttack(), measure=measure, workers=1)


def test_a_curve_uses_the_column_that_it_has_and_stops_no_cascade_early():
    system, attack = tc.System({"A": LOADED, "B": LOADED}), tc.RandomAttack(on="A")
    options = {"sizes": [0.2, 0.7], "rng": 1}
    curve = tc.survival_curve(system, attack, measure=["surviving_fraction_B", "steps"], **options)
    assert [*curve][-3:] == ["surviving_fraction_A", "surviving_fraction_B", "steps"]
    assert tc.robustness(curve).item() == pytest.approx(0.25 * curve.surviving_fraction_B.sum())
    results = [tc.simulate(system, tc.RandomAttack(size, on="A"), rng=1) for size in (0.2, 0.7)]
    assert curve.steps.tolist() == [result.n_steps for result in results]


def test_a_threshold_on_one_network_is_not_one_on_the_system():
    system = tc.System({"A": LOADED, "B": LOADED}, links=[])
    options = {"threshold": 0.6, "rng": 1}
    found = tc.scan(
        lambda: system,
        {},
        tc.RandomAttack(on="A"),
        measure="critical_size",
        collapse="surviving_fraction_B",
        **options,
    )
    assert found.critical_size.item() == np.inf


def test_theory():
    pair = tc.System({"A": tc.erdos_renyi(10**6, mean_degree=4), "B": tc.complete(10**6)})
    result = tc.mean_field(pair, tc.RandomAttack(0.5, on="A"))
    assert result.measure("largest_component_A") == pytest.approx(0.3984, abs=1e-4)
    assert result.measure("connected_pairs_A") == pytest.approx(0.3984**2, abs=1e-4)
    assert result.measure("second_component") == 0


def test_screens():
    screen = tc.contingencies(town(), on="power", measure="served_water")
    assert (screen.node[0], screen.served_water[0], screen.harmless.sum()) == (7, 0.25, 9)
    screen = tc.contingencies(town(), on="power", measure="steps")
    assert (screen.node[0], [*screen].count("steps"), screen.harmless.sum()) == (7, 1, 9)


@pytest.mark.parametrize("measure", ["connected_pairs", "connected_pairs_A", "largest_component_A"])
def test_a_case_is_harmless_unless_it_splits_the_graph(measure):
    graph = nx.karate_club_graph()
    screen = tc.contingencies(graph, measure=measure)
    assert set(screen.node[~screen.harmless]) == set(nx.articulation_points(graph))


def test_risk_searches_and_repair():
    system, damage = town(), tc.NodeAttack([3, 7], on="power")
    assert tc.risk(system, damage, measure="served_water", trials=3).summary["mean"] == 0.25
    assert tc.worst_attack(system, k=1, on="power", measure="served_water").left == 0.25
    assert tc.restore(system, damage, measure="served_water").schedule.node.tolist() == [7, 3]
    assert tc.worst_attack(nx.path_graph(5), k=1, measure="connected_pairs").left == 0.2
    dismantling = tc.dismantle(nx.path_graph(3), measure="connected_pairs_A", rng=1)
    assert dismantling.area == 0


def test_it_can_be_sent_to_a_worker():
    measure = pickle.loads(pickle.dumps(as_measure("served_water")))
    assert tc.simulate(town(), tc.NodeAttack([7], on="power")).measure(measure) == 0.25


def test_a_figure_names_the_network():
    curve = tc.survival_curve(town(), tc.RandomAttack(on="power"), measure="served_water", rng=1)
    assert tc.plot.survival(curve).get_ylabel() == "Share served in water"
