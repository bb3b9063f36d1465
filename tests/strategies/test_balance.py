import dataclasses
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import optimize

import topocascade as tc
from tests.properties.cases import bounds, build, cases, outcomes
from tests.properties.reference import Case, Reference, by_size

ON_A = tc.RandomAttack(on="A")


def tight_pair(topologies, **options):
    networks = [tc.Network(t, load=75, free_space=tc.uniform(5, 55)) for t in topologies]
    return tc.System(dict(zip("AB", networks, strict=True)), **options)


def after_the_attack(case):
    """The reference before its first step, and the nodes that release load in it."""
    cascade = Reference(case)
    cascade.failed_at = {v: 0 for step, nodes, _ in case.waves if step == 0 for v in nodes}
    return cascade, list(cascade.failed_at)


def can_be_placed(cascade, failed, lower=None, upper=None):
    """Whether a linear program finds amounts that overload no node."""
    stranded = [node for node in failed if not cascade.choices(node)]
    incoming, _ = cascade.deliveries(by_size(cascade, stranded))
    room = {
        v: min(cascade.case.capacity[v], 1e6) - load - sum(incoming[v].values())
        for v, load in cascade.load.items()
        if v not in cascade.failed_at
    }
    pairs = [(node, v) for node in failed for v in cascade.choices(node)]
    if not pairs:
        return min(room.values()) > -1e-9
    rows, limits = [[v == receiver for _, v in pairs] for receiver in room], list(room.values())
    senders = [node for node in failed if node not in stranded]
    for node in senders if lower is not None else []:
        for j in cascade.networks:
            share = np.array([sender == node and v[0] == j for sender, v in pairs], dtype=float)
            rows += [share, -share]
            limits += [cascade.sent(node) * x for x in (upper[node[0], j], -lower[node[0], j])]
    whole = [[sender == node for sender, _ in pairs] for node in senders]
    loads = [cascade.sent(node) for node in senders]
    return optimize.linprog(np.zeros(len(pairs)), rows, limits, whole, loads).success


def only_first_wave(case):
    return dataclasses.replace(case, waves=case.waves[:1])


@given(cases(sharing=["equal"]).map(only_first_wave))
def test_no_node_fails_where_some_placement_spares_them_all(case):
    cascade, failed = after_the_attack(case)
    assume(len(failed) < len(case.load))
    failed_at, _ = outcomes(tc.simulate(*build(case), tc.Balance()))
    assert (1 not in failed_at.values()) == can_be_placed(cascade, failed)


@pytest.mark.parametrize("seed", range(12))
def test_the_same_holds_at_the_very_edge_and_within_bounds(seed):
    rng, n = np.random.default_rng(seed), 24
    nodes = [(i, v) for i in range(2) for v in range(n)]
    graphs = [nx.circulant_graph(n, [1]), nx.gnm_random_graph(n, 20, seed=seed)]
    edges = [[(u, v, 1) for u, v in graph.edges] for graph in graphs]
    load, free = dict.fromkeys(nodes, 10.0), dict(zip(nodes, rng.uniform(1, 3, 2 * n), strict=True))
    failed = [(0, v) for v in range(n) if v % 3]
    stay = [(0, 1), (0.2, 0.4)][seed % 2]
    lower, upper = np.array([[stay[0], 0]] * 2), np.array([[stay[1], 1]] * 2)

    def with_room(factor):
        capacity = {v: 10 + factor * free[v] for v in nodes}
        return Case([n, n], edges, [False] * 2, load, capacity, waves=[(0, failed, len(failed))])

    low, high = 0, 50
    for _ in range(20):
        middle = (low + high) / 2
        fits = can_be_placed(*after_the_attack(with_room(middle)), lower, upper)
        low, high = (low, middle) if fits else (middle, high)
    for factor, steps in ((high * (1 + 1e-6), {0, None}), (low * (1 - 1e-6), {0, 1, None})):
        failed_at, _ = outcomes(tc.simulate(*build(with_room(factor)), tc.Balance(stay=stay)))
        assert {step for step in failed_at.values() if step in (0, 1, None)} | {None} == steps


@given(cases(networks=(2, 3), complete=True, sharing=["equal"]), st.data())
def test_the_load_that_really_moves_is_within_the_bounds(case, data):
    options, lower, upper = data.draw(bounds(len(case.sizes)))
    assume(case.links != [] and case.sizes[0] > 1 and case.load[0, 0] > 0 and case.loss < 1)
    case = dataclasses.replace(case, waves=[(0, [(0, 0)], 1)])
    steps = tc.simulate(*build(case), tc.Balance(**options)).steps
    row = steps.received[steps.step == 1].to_numpy() / (case.load[0, 0] * (1 - case.loss))
    assert (row >= lower[0] - 1e-9).all()
    assert (row <= upper[0] + 1e-9).all()


def test_a_load_that_fits_exactly_is_carried_along_a_chain():
    # Every sender must pass its whole load to the left, which levelling alone never quite does.
    n = 201
    free = np.where(np.arange(n) == n - 1, 0, 0.3)
    system = tc.System({"A": tc.Network(tc.lattice(n), load=0.3, free_space=free)})
    result = tc.simulate(system, tc.NodeAttack(range(1, n, 2)), tc.Balance())
    assert result.surviving_fraction == 101 / n


def test_it_gives_up_the_one_node_that_has_room_around_it():
    # 0 cannot place its load on 1, 2 and 3. Only 3 has neighbours that could take over.
    graph = nx.Graph([(0, 1), (0, 2), (0, 3), (3, 4), (3, 5)])
    network = tc.Network(graph, load=10, free_space=[0, 2, 2, 2, 15, 15])
    result = tc.simulate(tc.System({"A": network}), tc.NodeAttack(0), tc.Balance())
    causes = result.causes
    assert causes.node.tolist() == [0, 3]
    assert (causes.cause[1], causes.cause_node[1]) == ("node", 0)
    assert causes.amount[1] == pytest.approx(result.nodes.load[3] - 10)


def test_it_keeps_room_for_the_load_of_a_node_that_it_gives_up():
    # 0 must break 1, whose only way out is 2. So 3 must leave 2 alone, and fill 4.
    network = tc.Network(nx.path_graph(5), load=10, free_space=[0, 1, 21, 0, 11])
    result = tc.simulate(tc.System({"A": network}), tc.NodeAttack([0, 3]), tc.Balance())
    assert result.causes.node.tolist() == [0, 3, 1]


def test_a_node_that_is_given_up_for_a_later_step_does_not_fail_sooner():
    # The load of 0 must pass 1 and 2 to reach 3. If 5 broke 2 at once, 1 would have no way out.
    graph = nx.DiGraph([(0, 1), (1, 2), (2, 3), (5, 2), (5, 4)])
    free = {0: 0, 1: 1, 2: 1, 3: 60, 4: 10, 5: 0}
    system = tc.System({"A": tc.Network(graph, load=10, free_space=free)})
    causes = tc.simulate(system, tc.NodeAttack([0, 5]), tc.Balance()).causes
    assert dict(zip(causes.node, causes.failed_at, strict=True)) == {0: 0, 5: 0, 1: 1, 2: 2}


def test_it_plans_for_what_the_fallback_brings():
    # 0's load is spread, 3 for each. 2 would split its own equally, were 3 not then too full.
    graph = nx.Graph([(1, 2), (2, 3)])
    graph.add_node(0)
    network = tc.Network(graph, load={0: 6, 1: 0, 2: 4, 3: 0}, capacity={0: 6, 1: 7, 2: 4, 3: 3})
    result = tc.simulate(tc.System({"A": network}), tc.NodeAttack([0, 2]), tc.Balance())
    assert result.surviving_fraction == 0.5


@pytest.mark.parametrize(
    ("model", "degrees", "part"),
    [
        (tc.erdos_renyi, (20, 40), 0.99),
        (tc.barabasi_albert, (20, 40), 0.99),
        (tc.erdos_renyi, (6, 10), 0.99),
        (tc.watts_strogatz, (10, 20), 0.99),
        (tc.barabasi_albert, (4, 6), 0.8),
    ],
)
def test_it_comes_close_to_the_limit(model, degrees, part):
    system = tight_pair([model(10_000, mean_degree=degree) for degree in degrees]).sample(rng=1)
    limit = tc.total_capacity_limit(system, ON_A, rng=1)
    curve = tc.survival_curve(system, ON_A, tc.Balance(), sizes=[part * limit, limit + 1e-4], rng=1)
    assert (curve.surviving_fraction > 0.6).tolist() == [True, False]


def test_room_that_is_kept_close_to_the_limit_is_still_there_when_it_is_needed():
    system = tight_pair([tc.erdos_renyi(10_000, mean_degree=degree) for degree in (6, 10)])
    curve = tc.survival_curve(system, ON_A, tc.Balance(), sizes=[0.5665], trials=2, rng=1)
    assert 0.71 < curve.surviving_fraction[1] < 1 - 0.5665 / 2 - 1e-9  # some had to be given up


@pytest.mark.parametrize("other", [tc.complete(3000), tc.erdos_renyi(3000, mean_degree=20)])
def test_large_complete_networks_are_filled_to_the_limit(other):
    system = tight_pair([tc.complete(3000), other]).sample(rng=1)
    size = tc.total_capacity_limit(system, ON_A, rng=1) - 1e-3
    result = tc.simulate(system, tc.RandomAttack(size, on="A"), tc.Balance(), rng=1)
    survivors = result.nodes[result.nodes.failed_at.isna()]
    assert len(survivors) == 6000 - round(size * 3000)
    assert survivors.load.sum() == pytest.approx(6000 * 75, rel=1e-12)


@pytest.mark.parametrize("fallback", ["network", "drop", "nearest"])
@pytest.mark.parametrize("stay", [(0, 1), (0.5, 1), (1, 1)])
@pytest.mark.parametrize("size", [0.55, 0.7])
def test_large_complete_networks_do_not_fall_node_by_node(size, stay, fallback):
    system = tight_pair([tc.complete(2000)] * 2, fallback=fallback)
    result = tc.simulate(system, tc.RandomAttack(size, on="A"), tc.Balance(stay=stay), rng=1)
    assert result.collapsed == (size == 0.7 or stay == (1, 1))
    assert result.n_steps < 30
    nodes = result.nodes
    assert nodes.load[nodes.failed_at.isna()].sum() + result.lost_load == pytest.approx(4000 * 75)


def test_a_small_excess_on_a_dense_graph_costs_few_nodes_a_step_and_is_not_drawn_out():
    system = tight_pair([tc.erdos_renyi(500, mean_degree=30)] * 2, fallback="drop")
    result = tc.simulate(system, tc.RandomAttack(0.6, on="A"), tc.Balance(), rng=1)
    assert result.steps.query("step == 1").failed.sum() < 10
    assert result.n_steps < 220


def test_a_large_complete_network_with_unlimited_nodes_gives_them_the_load():
    capacity = np.where(np.arange(100) < 98, 11, math.inf)
    system = tc.System({"A": tc.Network(tc.complete(100), load=10, capacity=capacity)})
    load = tc.simulate(system, tc.NodeAttack(range(50)), tc.Balance()).nodes.load
    assert load.tolist() == pytest.approx([10] * 98 + [260] * 2)


@pytest.mark.parametrize("sharing", ["free_space", "capacity", "degree"])
def test_a_sharing_rule_plays_no_part_and_it_says_so(sharing):
    graphs = [tc.erdos_renyi(300, mean_degree=3)] * 2
    attack = tc.RandomAttack(0.4, on="A")
    plain = tc.simulate(tight_pair(graphs, fallback="nearest"), attack, tc.Balance(), rng=1)
    system = tight_pair(graphs, fallback="nearest", sharing=sharing)
    with pytest.warns(UserWarning, match=f"Balance .* sharing='{sharing}' plays no part"):
        result = tc.simulate(system, attack, tc.Balance(), rng=1)
    assert result.nodes.equals(plain.nodes)


def test_screening_gives_what_single_cascades_give():
    system = tight_pair([tc.barabasi_albert(30, mean_degree=2), tc.lattice(30)]).sample(rng=1)
    table = tc.contingencies(system, tc.Balance())
    assert table.surviving_fraction.nunique() > 1
    for row in table.itertuples():
        result = tc.simulate(system, tc.NodeAttack(row.node, on=row.network), tc.Balance())
        assert row.surviving_fraction == result.surviving_fraction


def test_the_mean_field_refuses_it():
    with pytest.raises(ValueError, match=r"Balance\(\) looks at single nodes"):
        tc.mean_field(tight_pair([tc.complete(9)] * 2), tc.RandomAttack(0.1), tc.Balance())
