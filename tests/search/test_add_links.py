import itertools
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc
from topocascade.model.draw import draw_of
from topocascade.search.capacity import capacities, loads

pytestmark = pytest.mark.slow

GRID = Path(__file__).parents[2] / "data" / "city" / "grid.m"
QUICK = {"effort": 200, "rng": 1, "workers": 1}
FIRST = tc.NodeAttack([0], on="A")


def pair(**options):
    network = tc.Network(tc.lattice(4, 4), load="degree", tolerance=0.3)
    return tc.System({"A": network, "B": network}, **options)


def path(**options):
    return tc.System({"A": tc.Network(tc.lattice(6), load=10, capacity=15, **options)})


def rows(plan):
    return [tuple(row)[:4] for row in plan.added.itertuples(index=False)]


@pytest.mark.parametrize("links", [None, [], tc.matched(by="random", share=0.5)], ids=repr)
def test_the_links_that_are_there_stay(links):
    system = pair(links=links)
    plan = tc.add_links(system, tc.RandomAttack(0.1, on="A"), count=3, **QUICK)
    labels = system.networks["A"].topology.labels
    default = [(("A", label), ("B", label)) for label in labels]
    old = set(default if links is None else system.sample(rng=1).links)
    new = {((a, u), (b, v)) for a, u, b, v in rows(plan)}
    assert len(new - old) == 3
    assert sorted(plan.system.links) == sorted(old | new)
    assert plan.after >= max(plan.baselines.values())


def test_edges_change_no_load_capacity_or_link():
    system = pair()
    plan = tc.add_links(system, tc.RandomAttack(0.125), tc.SWO(), count=4, on="B", **QUICK)
    old, new = draw_of(system), draw_of(plan.system)
    assert [topology.n_edges for topology in new.topologies] == [24, 28]
    assert plan.system.links is None
    np.testing.assert_array_equal(loads(new), loads(old))
    np.testing.assert_array_equal(capacities(new), capacities(old))
    np.testing.assert_array_equal(new.topologies[1].coordinates, old.topologies[1].coordinates)
    graph = new.topologies[1].to_networkx()
    assert all(graph.has_edge(u, v) for _, u, _, v in rows(plan))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("directed", [False, True])
def test_one_edge_is_the_best_of_all(seed, directed):
    graph = nx.gnm_random_graph(9, 12, seed=seed, directed=directed)
    free_space = np.random.default_rng(seed).uniform(0, 1, 9)

    def system(*edges):
        grown = graph.copy()
        grown.add_edges_from(edges)
        return tc.System({"A": tc.Network(grown, load=1, free_space=free_space)}, fallback="drop")

    left = [tc.simulate(system(edge), FIRST).surviving_fraction for edge in nx.non_edges(graph)]
    plan = tc.add_links(system(), FIRST, count=1, rng=1, workers=1)
    assert plan.after == max(left) == tc.simulate(plan.system, FIRST).surviving_fraction


def test_it_beats_random_and_degree_among_too_many_pairs_to_list():
    values = {"load": tc.uniform(50, 100), "free_space": tc.uniform(20, 180)}
    system = tc.System({"A": tc.Network(tc.erdos_renyi(400, mean_degree=6), **values)})
    sizes = np.linspace(0.1, 0.3, 11)
    plan = tc.add_links(system, tc.RandomAttack(), count=60, sizes=sizes, effort=4000, rng=1)
    assert len(set(rows(plan))) == 60
    assert plan.after > 1.05 * max(plan.baselines.values())


@pytest.mark.parametrize(
    "candidates",
    [
        [(3, 5), (4, 0), (0, 1), (2, 2)],
        np.array([(3, 5), (0, 4)]),
        [(("A", 3), ("A", 5)), (("A", 0), ("A", 4))],
        [("A", 3, "A", 5), ("A", 0, "A", 4)],
        pd.DataFrame({"source": [3, 0], "target": [5, 4]}),
        pd.DataFrame({"from": [3, 0], "to": [5, 4]}),
    ],
)
def test_the_forms_of_candidates(candidates):
    plan = tc.add_links(path(), FIRST, count=1, candidates=candidates, **QUICK)
    assert rows(plan) == [("A", 0, "A", 4)]
    assert (plan.before, plan.after) == (0, pytest.approx(5 / 6))


def test_a_rule_gives_links_between_networks_and_edges_within_one():
    attack, near = tc.RandomAttack(0.125), tc.nearby(within=1.5)
    for on in (None, "A"):
        plan = tc.add_links(pair(), attack, count=3, candidates=near, on=on, **QUICK)
        topology = plan.system.networks["A"].topology
        place = dict(zip(topology.labels, topology.coordinates, strict=True))
        for first, u, second, v in rows(plan):
            assert (first == second) == (on == "A")
            assert 0 < np.linalg.norm(place[u] - place[v]) <= 1.5


def test_an_edge_keeps_a_network_connected():
    system = tc.System({"A": tc.Network(tc.lattice(7), connected=[0])})
    plan = tc.add_links(system, tc.NodeAttack([2]), count=1, **QUICK)
    assert (plan.before, plan.after) == pytest.approx((2 / 7, 6 / 7))


def roads(capacity):
    graph = nx.path_graph(5)
    nx.set_edge_attributes(graph, 2.0, "minutes")
    flow = tc.ShortestPaths(weight="minutes")
    return tc.System({"A": tc.Network(graph, flow=flow, capacity=capacity)})


def test_a_new_road_has_its_own_length_or_the_median():
    options = {"count": 1, "measure": "served", **QUICK}
    table = pd.DataFrame({"source": [1], "target": [3], "minutes": [7.0]})
    own = tc.add_links(roads(99), tc.NodeAttack([2]), candidates=table, **options)
    guessed = tc.add_links(roads(99), tc.NodeAttack([2]), candidates=[(1, 3)], **options)
    for plan, minutes in ((own, 7), (guessed, 2)):
        assert plan.system.networks["A"].topology.to_networkx()[1][3]["minutes"] == minutes
        assert ("median 'minutes'" in repr(plan)) == (plan is guessed)
        assert plan.after > plan.before


def test_an_edge_that_overloads_the_intact_network_is_left_out():
    # The ends have no capacity, and a ring would send traffic through them.
    system, attack = roads([0, 9, 9, 9, 0]), tc.NodeAttack([2])
    plan = tc.add_links(system, attack, count=1, candidates=[(0, 4), (1, 3)], **QUICK)
    assert rows(plan) == [("A", 1, "A", 3)]
    with pytest.raises(ValueError, match="starts over capacity"):
        tc.add_links(system, attack, count=1, candidates=[(0, 4)], **QUICK)


def test_every_candidate_can_be_taken():
    candidates = list(itertools.combinations(range(6), 2))
    plan = tc.add_links(path(), FIRST, count=10, candidates=candidates, **QUICK)
    assert plan.system.networks["A"].topology.n_edges == 15


COMPLETE = tc.Network(tc.complete(5), load=1, tolerance=1)
MIXED = {"A": path().networks["A"], "B": tc.Network(tc.lattice(6), connected=True)}


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (tc.System({"A": COMPLETE}), {}, "has every edge already"),
        (tc.System({"A": COMPLETE, "B": COMPLETE}), {}, "linked or not"),
        (tc.System(MIXED), {}, "neither share load nor have one flow.*name it with on="),
        (tc.System(MIXED), {"candidates": [("A", 0, "B", 1)]}, "Leave out those candidates"),
        (tc.read_matpower(GRID, flow=tc.DCFlow()), {}, "are lines"),
        (path(), {"count": 11}, "count is 11, but .* 10 candidates"),
        (path(), {"count": 0}, "count is 0"),
        (path(), {"candidates": []}, "0 candidates"),
        (path(), {"candidates": [(0, 9)]}, "has no node 9"),
        (path(), {"candidates": tc.matched()}, "links different networks"),
    ],
)
def test_what_cannot_apply_is_refused(system, options, message):
    with pytest.raises(ValueError, match=message):
        tc.add_links(system, tc.RandomAttack(0.2), **({"count": 1} | options))


@pytest.mark.parametrize(
    "candidates",
    [
        lambda: pd.DataFrame({"to": [0], "from": [2]}),
        lambda: pd.DataFrame({"Target": [0], "Source": [2], "metres": [7]}),
        lambda: pd.DataFrame([[2, 0]]),
        lambda: {(2, 0)},
        lambda: iter([(2, 0)]),
    ],
)
def test_a_directed_candidate_keeps_its_direction(candidates):
    graph = nx.DiGraph([(0, 1), (1, 2), (2, 3), (3, 0), (0, 4), (4, 2)])
    system = tc.System({"A": tc.Network(graph, flow=tc.ShortestPaths(), free_space=5)})
    plan = tc.add_links(system, tc.NodeAttack([3]), count=1, candidates=candidates(), rng=1)
    assert plan.added[["source", "target"]].to_numpy().tolist() == [[2, 0]]


def test_the_baselines_keep_their_order():  # which is that of the columns of summary.csv
    plan = tc.add_links(pair(), tc.RandomAttack(0.2), count=1, effort=100, rng=1)
    assert list(plan.baselines) == ["random", "high degree", "low degree", "high to low degree"]


def test_a_small_effort_is_exceeded_to_make_one_plan():
    graph = tc.erdos_renyi(40, mean_degree=4)
    system = tc.Network(graph, flow=tc.ShortestPaths(), tolerance=0.1)
    plan = tc.add_links(system, tc.RandomAttack(0.1), count=3, effort=100, rng=1)
    assert len(plan.added) == 3
    assert not plan.baselines  # no rule of thumb fits
    assert tc.simulate(plan.system, tc.NodeAttack([])).surviving_fraction == 1
