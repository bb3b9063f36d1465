"""Networks without load, graphs that stand for systems, demands, and tolerance with free space."""

import warnings

import networkx as nx
import numpy as np
import pytest

import topocascade as tc
from topocascade.model.draw import draw_of
from topocascade.model.system import as_system
from topocascade.rules.catalogue import nothing_spreads

PATH = nx.path_graph(5)


@pytest.mark.parametrize(
    "system",
    [PATH, tc.lattice(5), tc.Network(PATH), tc.System({"A": PATH}), nx.to_numpy_array(PATH)],
)
def test_a_graph_stands_for_a_bare_system(system):
    result = tc.simulate(system, tc.NodeAttack([1]))
    assert (result.surviving_fraction, result.served, result.lost_load) == (0.8, 0.8, 0)
    assert result.largest_components == {"A": 3}
    assert result.causes["cause"].tolist() == ["attack"]
    assert nothing_spreads(as_system(system))
    assert draw_of(result.system).nothing_spreads


def test_a_bare_network_fails_by_dependency_and_takes_no_load():
    loaded = tc.Network(tc.complete(5), load=1, capacity=9)
    system = tc.System({"A": loaded, "B": tc.complete(5)}, dependencies=[(("B", 3), ("A", 0))])
    result = tc.simulate(system, tc.NodeAttack([0], on="A"))
    assert result.causes[["network", "node"]].to_numpy().tolist() == [["A", 0], ["B", 3]]
    assert result.nodes["load"].tolist() == [1, *[1.25] * 4, *[0] * 5]
    assert not nothing_spreads(system)
    assert not draw_of(system).nothing_spreads


def test_a_path_is_no_system():
    with pytest.raises(TypeError, match=r"For a file, give read_graph"):
        tc.simulate("grid.gml", tc.RandomAttack(0.1))


def test_tolerance_and_free_space_add_up():
    network = tc.Network(PATH, load=[0, 1, 2, 3, 4], tolerance=0.5, free_space=2)
    assert tc.simulate(network, []).nodes["capacity"].tolist() == [2, 3.5, 5, 6.5, 8]


@pytest.mark.parametrize(
    "given",
    [
        {"load": tc.uniform(0, 20), "tolerance": 0.5, "free_space": 1},
        {"load": 10, "tolerance": 0.1, "free_space": tc.uniform(0, 30)},
        {"load": tc.uniform(0, 20), "tolerance": tc.uniform(0, 1), "free_space": tc.uniform(0, 9)},
    ],
)
def test_the_mean_field_knows_tolerance_with_free_space(given):
    system = tc.System({"A": tc.Network(tc.complete(200_000), **given)})
    theory = tc.mean_field(system, tc.RandomAttack(0.15)).surviving_fraction
    assert 0.5 < theory < 0.845
    assert tc.simulate(system, tc.RandomAttack(0.15), rng=1).surviving_fraction == pytest.approx(
        theory, abs=0.01
    )


@pytest.mark.parametrize(
    ("graph", "options"),
    [
        (PATH, {}),
        (PATH, {"load": 1, "capacity": 9}),
        (tc.complete(5), {"load": 1, "capacity": 9}),
    ],
)
def test_served_is_the_demand_on_live_nodes(graph, options):
    network = tc.Network(graph, demand=[1, 0, 2, 3, 4], **options)
    assert tc.simulate(network, tc.NodeAttack([3])).served == pytest.approx(0.7)
    assert tc.simulate(network, tc.RandomAttack(1)).served == 0


def test_served_is_the_mean_over_demands_and_flows():
    roads = tc.Network(PATH, flow=tc.ShortestPaths(), capacity=99)
    water = tc.Network(PATH, connected=[0], demand=[0, 1, 1, 1, 7])
    system = tc.System({"roads": roads, "water": water, "bare": PATH}, links=[])
    assert tc.simulate(system, tc.NodeAttack([3])).served == pytest.approx((3 / 10 + 2 / 10) / 2)


def test_a_demand_is_drawn_without_changing_the_rest():
    def drawn(**demand):
        graph, law = tc.erdos_renyi(30, mean_degree=4), tc.uniform(1, 2)
        network = tc.Network(graph, load=law, free_space=law, **demand)
        return tc.System({"A": network}).sample(rng=1).networks["A"]

    plain, by_law, by_degree = drawn(), drawn(demand=tc.uniform(1, 2)), drawn(demand="degree")
    assert np.array_equal(plain.free_space, by_law.free_space)
    assert len({*by_law.demand, *by_law.load, *by_law.free_space}) == 90
    assert np.array_equal(by_degree.demand, plain.topology.degree)


def test_a_scan_tells_demands_apart():
    def build(first):
        return tc.Network(PATH, demand=[first, 1, 1, 1, 1])

    table = tc.scan(build, {"first": [1, 4]}, tc.NodeAttack([0]), measure="served", workers=1)
    assert table["served"].tolist() == [0.8, 0.5]


@pytest.mark.parametrize(
    ("demand", "message"),
    [([1, -2, 1, 1, 1], "demand of node 1 is -2"), (np.inf, "finite"), (0, "0 on every node")],
)
def test_bad_demands_are_refused(demand, message):
    with pytest.raises(ValueError, match=message):
        tc.Network(PATH, demand=demand)


def test_networks_that_dependencies_join_need_no_common_labels():
    networks = {
        "A": tc.Network(PATH, load=1, capacity=2),
        "B": tc.Network(nx.path_graph("xyz"), load=1, capacity=2),
    }
    with pytest.warns(UserWarning, match="no links"):
        tc.System(networks)
    with warnings.catch_warnings(action="error"):
        tc.System(networks, dependencies=[(("B", "x"), ("A", 0))])


def test_a_system_counts_its_links_and_dependencies():
    system = tc.System({"A": PATH, "B": tc.lattice(3)}, dependencies=[(("B", 0), ("A", 0))])
    assert "links=<3 links by label>" in repr(system)
    assert "dependencies=<1 pair>" in repr(system)


def test_users_networks_may_have_a_demand_of_their_own():
    class Utility(tc.Network):
        def __init__(self, demand):
            super().__init__(tc.complete(5), load=demand, tolerance=9)
            self.demand = demand

    assert tc.simulate(Utility(2), tc.RandomAttack(0.2)).served == 1
    assert tc.mean_field(Utility(2), tc.RandomAttack(0.2)).served == 1
