"""Limited supply and the dependencies that read it, against a linear program and maximum flows."""

import os
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

import topocascade as tc
from topocascade.model.additions import with_pairs
from topocascade.model.draw import draw_of

NOTHING = tc.RandomAttack(0)


def service_of(result):
    return result._cascade.service()


def alive_in(result):
    return result.nodes.failed_at.isna()


def fairest_by_linear_programs(graph, supply, demand):
    """Return each node's service by progressive filling: raise the lowest, and fix who is stuck."""
    nodes = list(graph)
    arcs = list(graph.to_directed().edges(data="capacity", default=np.inf))
    n, m = len(nodes), len(arcs)
    # The variables are each arc's flow, each node's output, each node's service, and a level.
    balance = np.zeros((n, m + 2 * n + 1))
    for k, (u, v, _) in enumerate(arcs):
        balance[nodes.index(u), k] -= 1
        balance[nodes.index(v), k] += 1
    balance[:, m : m + n], balance[:, m + n : -1] = np.eye(n), -np.diag(demand[nodes])
    unit, fixed = np.eye(m + 2 * n + 1), {}

    def highest(variable, free, level):
        bounds = [(0, c) for *_, c in arcs] + [(0, supply[v]) for v in nodes]
        bounds += [(max(fixed.get(i, 0) - 1e-10, 0), 1) for i in range(n)] + [(level, 1)]
        above_level = [unit[-1] - unit[m + n + i] for i in free]
        return -linprog(-unit[variable], above_level, [0] * len(free), balance, [0] * n, bounds).fun

    while free := [i for i in range(n) if demand[nodes[i]] > 0 and i not in fixed]:
        level = highest(-1, free, 0)
        floor = max(level - 1e-10, 0)
        fixed |= {i: level for i in free if highest(m + n + i, free, floor) < level + 1e-7}
    usable = nx.DiGraph([(u, v) for u, v, capacity in arcs if capacity > 0])
    usable.add_nodes_from(nodes)
    reached = {v for s in nodes if supply[s] > 0 for v in {s, *nx.descendants(usable, s)}}
    service = np.zeros(len(supply))
    service[nodes] = [fixed.get(i, float(v in reached)) for i, v in enumerate(nodes)]
    return service


def maximum_flow(graph, supply, demand):
    flows = nx.DiGraph(graph)
    flows.add_edges_from(("from", v, {"capacity": supply[v]}) for v in graph)
    flows.add_edges_from((v, "to", {"capacity": demand[v]}) for v in graph)
    return nx.maximum_flow_value(flows, "from", "to")


def random_case(seed, n):
    """Return a damaged network's result, what is left of its graph, its supply and its demand."""
    rng = np.random.default_rng(seed)
    is_directed, is_limited, is_whole = seed % 2 == 1, seed % 4 < 3, seed % 3 == 0
    graph = nx.gnm_random_graph(n, (2 + is_directed) * n, seed=seed, directed=is_directed)
    # Whole numbers make ties, and edges that carry nothing.
    amounts = (lambda k: rng.integers(0, 5, k) * 1.0) if is_whole else lambda k: 4 * rng.random(k)
    if is_limited:
        capacities = zip(graph.edges, amounts(len(graph.edges)), strict=True)
        nx.set_edge_attributes(graph, dict(capacities), "capacity")
    supply, demand = 3 * amounts(n) * (rng.random(n) < 0.3), amounts(n) * (rng.random(n) < 0.8)
    demand[0] += 1
    edge_capacity = "capacity" if is_limited else None
    network = tc.Network(graph, supply=supply, demand=demand, edge_capacity=edge_capacity)
    lost = rng.choice(n, n // 8, replace=False).tolist()
    cut = [list(graph.edges)[i] for i in rng.choice(len(graph.edges), n // 5, replace=False)]
    result = tc.simulate(network, [tc.NodeAttack(lost), tc.EdgeAttack(cut)])
    left = graph.copy()
    left.remove_edges_from(cut)
    left.remove_nodes_from(lost)
    return result, left, supply, demand


@pytest.mark.parametrize("seed", range(24))
def test_service_is_that_of_a_linear_program(seed):
    result, left, supply, demand = random_case(seed, 10)
    expected = fairest_by_linear_programs(left, supply, demand)
    np.testing.assert_allclose(service_of(result), expected, atol=1e-6)
    assert result.served == pytest.approx(expected @ demand / demand.sum(), abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_all_that_can_flow_is_served(seed):
    result, left, supply, demand = random_case(seed, 400)
    assert result.served * demand.sum() == pytest.approx(maximum_flow(left, supply, demand))
    assert (alive_in(result).sum(), service_of(result).max()) == (len(left), 1)


def town(**options):
    pipes = nx.Graph([("plant", "a"), ("a", "b"), ("a", "c")])
    demand = {"plant": 0, "a": 4, "b": 8, "c": 6}
    return tc.Network(pipes, **{"supply": [10, 0, 0, 0], "demand": demand} | options)


NARROW = {("plant", "a"): np.inf, ("b", "a"): 2, ("a", "c"): np.inf}


def test_a_narrow_pipe_leaves_more_for_the_others():
    assert service_of(tc.simulate(town(), NOTHING)) == pytest.approx([1, *[10 / 18] * 3])
    narrow = tc.simulate(town(edge_capacity=NARROW), NOTHING)
    assert service_of(narrow) == pytest.approx([1, 0.8, 0.25, 0.8])
    unlimited = tc.simulate(town(supply=[np.inf, 0, 0, 0], edge_capacity=NARROW), NOTHING)
    assert service_of(unlimited).tolist() == [1, 1, 0.25, 1]


def test_supply_that_equals_demand_up_to_rounding_serves_all():
    for edge_capacity in (None, 9):
        amounts = {"supply": [0.3, 0, 0, 0], "demand": [0, 0.1, 0.2, 0]}
        assert tc.simulate(town(**amounts, edge_capacity=edge_capacity), NOTHING).served == 1


@pytest.mark.parametrize("edge_capacity", ["litres", 1.5])
def test_parallel_edges_add_up(edge_capacity):
    pipes = nx.MultiGraph([(0, 1, {"litres": 1}), (1, 0, {"litres": 2}), (1, 1, {"litres": 9})])
    network = tc.Network(pipes, supply=[9, 0], demand=[0, 4], edge_capacity=edge_capacity)
    assert tc.simulate(network, NOTHING).served == 0.75


@pytest.mark.parametrize("lost", [[], [0], [0, 1], [2, 3]])
def test_a_complete_network_is_served_as_its_listed_edges_would_be(lost):
    amounts = {"supply": [3, 1, 0, 0, 0], "demand": [0, 1, 2, 3, 0]}
    attack = tc.NodeAttack(lost) if lost else NOTHING
    implicit = tc.simulate(tc.Network(tc.complete(5), **amounts), attack)
    listed = tc.simulate(tc.Network(nx.complete_graph(5), **amounts), attack)
    assert service_of(implicit).tolist() == service_of(listed).tolist()


def test_random_supplies_and_capacities_are_drawn_with_the_system():
    network = tc.Network(
        tc.erdos_renyi(60, mean_degree=4),
        supply=tc.exponential(1),
        demand=tc.uniform(0, 2),
        edge_capacity=tc.uniform(0, 0.2),
    )
    system = tc.System({"A": network})
    drawn = system.sample(rng=1).networks["A"]
    graph = nx.empty_graph(60)
    rows = zip(drawn.topology.edges().tolist(), drawn.edge_capacity, strict=True)
    graph.add_edges_from((u, v, {"capacity": capacity}) for (u, v), capacity in rows)
    expected = maximum_flow(graph, drawn.supply, drawn.demand) / drawn.demand.sum()
    assert tc.simulate(system, NOTHING, rng=1).served == pytest.approx(expected)
    assert tc.simulate(system, NOTHING, rng=2).served != pytest.approx(expected)


def test_a_new_edge_has_the_median_capacity_unless_it_has_its_own():
    pipes = nx.Graph([(0, 1, {"litres": 1}), (1, 2, {"litres": 2}), (2, 3, {"litres": 6})])
    network = tc.Network(pipes, supply=[9, 0, 0, 0], demand=[0, 0, 0, 8], edge_capacity="litres")
    system, pair = tc.System({"A": network}).sample(), np.array([[0, 3]])
    assert draw_of(with_pairs(system, pair, {})).edge_capacities[0].tolist() == [1, 2, 2, 6]
    wide = with_pairs(system, pair, {"litres": np.array([5])})
    assert tc.simulate(wide, NOTHING).served == 6 / 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"supply": [10, 0, -1, 0]}, "supply of node 'b' is -1.*negative part as demand"),
        ({"supply": [np.nan, 0, 0, 0]}, "supply of node 'plant' is nan"),
        ({"edge_capacity": -1}, "edge_capacity is -1"),
        ({"edge_capacity": NARROW | {("b", "a"): -2}}, r"edge_capacity of edge \('a', 'b'\) is -2"),
        ({"edge_capacity": NARROW | {("b", "a"): np.nan}}, r"\('a', 'b'\) is missing"),
        ({"edge_capacity": "litres"}, "edge_capacity='litres' is not an edge attribute"),
        ({"demand": None}, "supply= has no demand"),
        ({"supply": None, "edge_capacity": 1}, "Give supply= and demand="),
    ],
)
def test_bad_amounts_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        town(**options)


def test_theory_refuses_a_supply():
    network = tc.Network(tc.erdos_renyi(50, mean_degree=3), supply=1, demand=1)
    with pytest.raises(ValueError, match="has supply="):
        tc.mean_field(network, tc.RandomAttack(0.1))


# --------------------------------------------------------------------------------------------------
# What a node needs
# --------------------------------------------------------------------------------------------------


def plant_with_supporters(**options):
    """Return a system in which a plant has two supporters in gas, and one in telecommunication."""
    networks = {name: nx.empty_graph(2) for name in ("plant", "gas", "phone")}
    pairs = [(("plant", 0), supporter) for supporter in (("gas", 0), ("gas", 1), ("phone", 0))]
    return tc.System(networks, links=[], dependencies=pairs, **options)


@pytest.mark.parametrize(
    ("lost", "fatal_under"),
    [
        ([("gas", 1)], {"all"}),
        ([("phone", 0)], {"all", "each_network"}),
        ([("gas", 0), ("gas", 1)], {"all", "each_network"}),
        ([("gas", 0), ("gas", 1), ("phone", 0)], {"all", "each_network", "any"}),
    ],
)
@pytest.mark.parametrize("needs", ["any", "each_network", "all"])
def test_a_node_fails_without_what_it_needs(needs, lost, fatal_under):
    result = tc.simulate(plant_with_supporters(needs=needs), tc.Damage(lost))
    assert (not alive_in(result)[0]) == (needs in fatal_under)


def test_the_blame_goes_to_the_supporter_whose_loss_mattered():
    damage = tc.Damage([("gas", 0), ("phone", 0)])
    causes = tc.simulate(plant_with_supporters(needs="each_network"), damage).causes
    (row,) = causes[causes.network == "plant"].itertuples()
    assert (row.cause, row.cause_network, row.cause_node) == ("dependency", "phone", 0)


def test_supporters_in_several_networks_warn_unless_needs_is_given():
    with pytest.warns(tc.ModelWarning, match="any one supporter is taken to be enough"):
        system = plant_with_supporters()
    assert alive_in(tc.simulate(system, tc.Damage([("phone", 0)])))[0]
    with warnings.catch_warnings(action="error"):
        plant_with_supporters(needs="any")
    with pytest.raises(ValueError, match="each_network"):
        plant_with_supporters(needs="each")
    with pytest.raises(ValueError, match="min_service is 50"):
        plant_with_supporters(needs="any", min_service=50)


def cooled_plant(min_service):
    """Return a system in which a plant needs the water of b, whose service is 0.25."""
    networks = {"water": town(edge_capacity=NARROW), "plant": nx.empty_graph(2)}
    pairs = [(("plant", 0), ("water", "b"))]
    return tc.System(networks, links=[], dependencies=pairs, min_service=min_service)


@pytest.mark.parametrize(("min_service", "runs"), [(0, True), (0.25 + 1e-10, True), (0.26, False)])
def test_a_supporter_counts_while_it_has_enough_service(min_service, runs):
    assert alive_in(tc.simulate(cooled_plant(min_service), NOTHING))[4] == runs


def test_a_live_supporter_without_service_fails_its_dependent_in_the_next_step():
    result = tc.simulate(cooled_plant(0), tc.Damage([("water", "a", "b")], step=2))
    assert alive_in(result).tolist() == [True] * 4 + [False, True]
    assert result.nodes.failed_at[4] == 3
    (row,) = result.causes.itertuples()
    assert (row.cause, row.cause_network, row.cause_node) == ("dependency", "water", "b")


def test_a_screen_reports_the_service_of_single_cascades():
    system = cooled_plant(0.2)
    for by in ("node", "edge"):
        for case in tc.contingencies(system, on="water", by=by).itertuples():
            other_end = [case.other_end] if by == "edge" else []
            damage = tc.Damage([("water", case.node, *other_end)])
            assert case.served == tc.simulate(system, damage).served


# --------------------------------------------------------------------------------------------------
# Shelby County, whose data is optional
# --------------------------------------------------------------------------------------------------

SHELBY = Path(os.environ.get("TOPOCASCADE_REAL_DATA", "")) / "shelby"
UTILITIES = ("Power", "Water", "Gas", "Telecommunication")


@pytest.mark.skipif(not SHELBY.is_dir(), reason="Shelby County's data is not here")
@pytest.mark.parametrize(
    ("damage", "edge_capacity", "min_service", "shares"),
    [
        (None, None, 0, [1, 1, 0.9998, 0.9999]),
        ([("Gas", 0), ("Gas", 1)], None, 0, [0.7840, 1, 0.0314, 0.8978]),
        ("damage_55.csv", None, 0, [0.3980, 0.8619, 0.5310, 0.0727]),
        ("damage_55.csv", None, 0.5, [0.2407, 0.5452, 0.2658, 0]),
        (None, "u", 0, [0.9972, 0.9642, 0.9613, 0.9821]),
        ("damage_55.csv", "u", 0, [0.3980, 0.6641, 0.5220, 0.0727]),
    ],
)
def test_shelby_county_is_served_as_a_linear_program_found(
    damage, edge_capacity, min_service, shares
):
    networks = {}
    for name in UTILITIES:
        arcs, nodes = SHELBY / f"{name}Arcs.csv", SHELBY / f"{name}Nodes.csv"
        graph = tc.read_graph(arcs, nodes=nodes, source="Start Node", target="End Node")
        signed = graph.node_attributes["Demand"]
        amounts = {"supply": np.maximum(signed, 0), "demand": np.maximum(-signed, 0)}
        networks[name] = tc.Network(graph, **amounts, edge_capacity=edge_capacity)
    pairs = tc.read_table(SHELBY / "Interdep.csv")
    county = tc.System(
        networks, links=[], dependencies=pairs, needs="each_network", min_service=min_service
    )
    parts = tc.read_table(SHELBY / damage) if isinstance(damage, str) else damage
    result = tc.simulate(county, NOTHING if parts is None else tc.Damage(parts))
    found = [result.measure(f"served_{name}") for name in UTILITIES]
    assert found == pytest.approx(shares, abs=6e-5)
    assert result.served == pytest.approx(np.mean(shares), abs=6e-5)


@pytest.mark.parametrize(("count", "start"), [(1, "One node, "), (3, "3 nodes have supporters")])
def test_the_warning_about_needs_counts_the_nodes_that_it_concerns(count, start):
    network = tc.Network(nx.path_graph(4), connected=True)
    networks = dict.fromkeys(["plant", "power", "water", "gas"], network)
    pairs = [(("plant", 3), ("power", 0)), (("plant", 3), ("power", 1))]  # in one network only
    for node in range(count):
        pairs += [(("plant", node), (utility, 0)) for utility in ("power", "water", "gas")]
    with pytest.warns(tc.ModelWarning, match=f"^{start}"):
        tc.System(networks, links=[], dependencies=pairs)
