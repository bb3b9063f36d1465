import warnings
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.spatial import distance

import topocascade as tc

HUBS = tc.barabasi_albert(3000, mean_degree=6)


def system_of(links, *graphs, **options):
    networks = [tc.Network(graph, load=tc.uniform(1, 2), tolerance=0.6) for graph in graphs]
    return tc.System(dict(zip("ABC", networks, strict=False)), links=links, **options)


def pairs(system, rng=1):
    return {(u, v) for (_, u), (_, v) in system.sample(rng=rng).links}


def linked_degrees(rule):
    sampled = system_of(rule, HUBS, HUBS).sample(rng=1)
    degree = {name: network.topology.degree for name, network in sampled.networks.items()}
    return np.array([[degree[name][node] for name, node in link] for link in sampled.links]).T


def test_each_way_of_matching_gives_its_correlation():
    assert np.corrcoef(linked_degrees(tc.matched()))[0, 1] == pytest.approx(0.75, abs=0.1)
    assert abs(np.corrcoef(linked_degrees(tc.matched("random")))[0, 1]) < 0.06
    here, there = linked_degrees(tc.matched("degree"))
    assert (np.diff(there[np.lexsort((there, here))]) >= 0).all()
    here, there = linked_degrees(tc.matched("opposite_degree"))
    assert (np.diff(there[np.lexsort((-there, here))]) <= 0).all()


@pytest.mark.parametrize("by", ["label", "random", "degree", "opposite_degree"])
def test_links_are_one_to_one_nested_by_share_and_new_for_each_seed(by):
    graphs = tc.lattice(40, periodic=True), tc.lattice(60, periodic=True)
    none, few, all_ = (pairs(system_of(tc.matched(by, share=s), *graphs)) for s in (0, 0.25, 1))
    assert (len(none), len(few), len(all_)) == (0, 10, 40)
    assert few < all_
    assert len({u for u, _ in all_}) == len({v for _, v in all_}) == 40
    assert few != pairs(system_of(tc.matched(by, share=0.25), *graphs), rng=2)
    assert (sum(u == v for u, v in all_) > 5) == (by == "label")


@pytest.mark.parametrize("rule", [tc.matched("random", share=0.5), tc.nearby(k=1)], ids=repr)
def test_a_rule_gives_what_its_drawn_links_give_as_a_list(rule):
    graph = tc.random_geometric(200, mean_degree=8)
    system, attack = system_of(rule, graph, graph, graph), tc.RandomAttack(0.1, on="A")
    sampled = system.sample(rng=1)
    listed = tc.System(sampled.networks, links=list(sampled.links))
    results = [tc.simulate(each, attack, rng=1) for each in (system, sampled, listed)]
    assert results[0].system.links == sampled.links != system.sample(rng=2).links
    assert results[0].nodes.equals(results[1].nodes)
    assert results[0].nodes.equals(results[2].nodes)


def test_matching_by_label_is_the_default_and_leaves_other_draws_alone():
    attack = tc.RandomAttack(0.1, on="A")
    default, matched = (
        tc.simulate(system_of(links, HUBS, HUBS), attack, rng=1) for links in (None, tc.matched())
    )
    assert default.nodes.equals(matched.nodes)


def test_fixed_networks_get_new_random_links_in_each_trial():
    grid = tc.Network(tc.lattice(8, 8), load=1, tolerance=0.6)
    system = tc.System({"A": grid, "B": grid}, links=tc.matched("random"), dependencies="links")
    attack = tc.NodeAttack([0, 9], on="A")
    failed = [tuple(tc.simulate(system, attack, rng=s).nodes.failed_at) for s in (1, 1, 2)]
    assert str(failed[0]) == str(failed[1]) != str(failed[2])


@pytest.mark.filterwarnings("ignore:The mean field treats")
def test_the_mean_field_sees_whether_a_rule_joins_the_networks():
    attack, grid = tc.RandomAttack(0.9, on="A"), tc.lattice(5, 5)
    for share, surviving in ((0, 0.5), (0.2, 0)):
        system = system_of(tc.matched("random", share=share), grid, grid)
        assert tc.mean_field(system, attack).surviving_fraction == surviving


def placed(points, names=("x", "y")):
    graph = nx.path_graph(len(points))
    for node, point in enumerate(points):
        graph.nodes[node].update(zip(names, point, strict=True))
    return graph


def great_circles(first, second):
    (lon1, lat1), (lon2, lat2) = np.radians(first).T[:, :, None], np.radians(second).T[:, None]
    h = (
        np.sin((lat2 - lat1) / 2) ** 2
        + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    )
    return 2 * 6_371_008.8 * np.arcsin(np.sqrt(h))


@pytest.mark.parametrize("degrees", [False, True])
@pytest.mark.parametrize(("near", "k"), [(True, None), (False, 2), (True, 2), (False, 99)])
def test_nearby_agrees_with_all_distances(degrees, near, k):
    first, second = np.split(np.random.default_rng(1).random((70, 2)), [30])
    apart, names = distance.cdist(first, second), ("x", "y")
    if degrees:  # across the date line
        first, second = (
            (p + np.array([179.5 + 180, 60 + 180])) % 360 - 180 for p in (first, second)
        )
        apart, names = great_circles(first, second), ("lon", "lat")
    within = np.quantile(apart, 0.04) if near else None
    wanted = apart <= (within or np.inf)
    if k is not None:
        wanted &= (apart.argsort(1).argsort(1) < k) | (apart.argsort(0).argsort(0) < k)
    rule = tc.nearby(within=within, k=k)
    links = system_of(rule, placed(first, names), placed(second, names)).sample().links
    assert [[u, v] for (_, u), (_, v) in links] == np.argwhere(wanted).tolist()


LONDON = np.array([[-0.12, 51.50], [-0.10, 51.51], [-0.08, 51.52]])
LONLAT = ("lon", "lat")
KM = np.array([[0.5, 0.5], [2.5, 1.5], [9.5, 7.5]])


@pytest.mark.parametrize(
    ("graphs", "message"),
    [
        ((tc.lattice(3), nx.path_graph(3)), "network 'B' has none"),
        ((tc.lattice(3), HUBS), "network 'B' has none"),
        ((placed(LONDON, LONLAT), placed(KM * 1e5)), "one unit.*'B' are not: x from 50000"),
        ((placed(LONDON, LONLAT), tc.lattice(3)), "one unit"),
    ],
)
def test_coordinates_that_are_missing_or_in_other_units_are_refused(graphs, message):
    with pytest.raises(ValueError, match=message):
        system_of(tc.nearby(k=1), *graphs).sample()


@pytest.mark.parametrize(
    ("rule", "graphs", "message"),
    [
        (tc.nearby(k=1), (placed(KM), placed(KM * 1000)), "different units"),
        (tc.nearby(k=1), (placed(LONDON, LONLAT), placed(LONDON[:, ::-1], LONLAT)), "swapped"),
        (tc.nearby(k=1), (placed(KM), placed([[1, 1], [np.nan, 1]])), "1 of the 2 nodes"),
        (tc.nearby(within=9), (placed(LONDON), placed(LONDON)), "as longitude and latitude"),
        (tc.nearby(within=300), (placed(KM), placed(KM)), "as a plane"),
        (tc.nearby(within=0.1), (placed(KM), placed(KM + 0.5)), "finds no link"),
        (tc.matched(), (nx.path_graph("ab"), nx.path_graph("AB")), "shares no node label"),
    ],
)
def test_doubts_are_said(rule, graphs, message):
    with pytest.warns(UserWarning, match=message):
        system_of(rule, *graphs).sample()


def test_longitude_and_latitude_go_before_a_layout():
    graph = placed(np.hstack([KM, LONDON]), ("x", "y", "Longitude", "Latitude"))
    system = system_of(tc.nearby(within=2000), graph, placed(LONDON, LONLAT))
    assert pairs(system) == {(u, v) for u in range(3) for v in range(3) if abs(u - v) < 2}
    on_the_layout = system_of(tc.nearby(within=3, geographic=False), graph, graph)
    assert len(pairs(on_the_layout)) == 5


def test_the_option_settles_what_x_and_y_are():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for geographic, count in ((True, 3), (False, 9)):
            rule = tc.nearby(within=300, geographic=geographic)
            assert len(pairs(system_of(rule, placed(LONDON), placed(LONDON)))) == count


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tc.matched("degrees"), "Did you mean 'degree'"),
        (lambda: tc.matched(share=2), "from 0 to 1"),
        (tc.nearby, "within=, k= or both"),
        (lambda: tc.nearby(k=0), "at least 1"),
        (
            lambda: system_of(pd.DataFrame([["A", 0, "B", 1], ["A", None, "B", 2]]), HUBS, HUBS),
            "Row 1 of the table of links has no 1",
        ),
        (lambda: system_of(tc.matched, HUBS, HUBS), "a rule such as matched"),
    ],
)
def test_bad_rules_are_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


BUILDERS = [
    tc.erdos_renyi(60, mean_degree=3),
    tc.barabasi_albert(50, mean_degree=4),
    tc.watts_strogatz(40, mean_degree=4),
    tc.random_regular(30, mean_degree=3),
    tc.random_key_graph(45, keys=2, pool=50),
    tc.scale_free(70, exponent=2.5, mean_degree=3),
    tc.random_geometric(55, mean_degree=4),
    tc.rewired(tc.lattice(6, 6)),
    tc.lattice(5, 7),
    tc.complete(20),
]
RULES = [
    *(tc.matched(by) for by in ("label", "random", "degree", "opposite_degree")),
    tc.matched("random", share=0.1),
    tc.matched(share=0),
    tc.nearby(within=0.2),
    tc.nearby(k=2),
    tc.nearby(within=0.3, k=1),
]


def in_the_unit_square(builder):
    def draw(rng):
        graph = builder if isinstance(builder, tc.Topology) else builder.sample(rng=rng)
        return replace(graph, coordinates=rng.random((graph.n_nodes, 2)))

    return draw


@pytest.mark.parametrize("rule", RULES, ids=repr)
@pytest.mark.parametrize("builder", BUILDERS, ids=repr)
def test_load_is_conserved_under_every_rule_and_builder(builder, rule):
    rng = np.random.default_rng([BUILDERS.index(builder), RULES.index(rule)])
    for fallback in ("network", "drop", "nearest"):
        others = [BUILDERS[i] for i in rng.integers(len(BUILDERS) - 1, size=rng.integers(1, 3))]
        system = system_of(rule, *map(in_the_unit_square, [builder, *others]), fallback=fallback)
        attack = [tc.RandomAttack(rng.uniform(0.05, 0.5), on="A"), tc.TargetedAttack(0.1, step=2)]
        result = tc.simulate(system, attack, [tc.SBD(), tc.SWO()][rng.integers(2)], rng=rng)
        steps = result.steps.groupby("step")[["load", "waiting", "lost"]].sum()
        held = steps.load + steps.waiting + steps.lost.cumsum()
        assert len(held) > 1
        assert held.to_numpy() == pytest.approx(result.nodes.initial_load.sum(), rel=1e-11)


def test_a_rule_as_dependencies_is_pointed_to_links():
    networks = {"A": tc.lattice(4), "B": tc.lattice(4)}
    with pytest.raises(TypeError, match=r'Give links=matched\(.*\) with dependencies="links"'):
        tc.System(networks, dependencies=tc.matched("random"))
