"""The searches on the graphs, and `dismantle`, against networkx and trying every case."""

import dataclasses
import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest

import topocascade as tc
from tests.mixed_systems import NODES, SEEDS, mixed_setting
from topocascade.graphs.components import Multiplex
from topocascade.search.budget import Search, Work
from topocascade.search.dynamic_components import MutualComponents

pytestmark = pytest.mark.slow

RANKINGS = [
    tc.TargetedAttack(by=by, recalculate=again)
    for by in ("degree", "betweenness", "pagerank")
    for again in (False, True)
]


def clusters(layers, nodes):
    for layer in layers:
        pieces = list(nx.connected_components(layer.subgraph(nodes)))
        if len(pieces) != 1:
            return [cluster for piece in pieces for cluster in clusters(layers, piece)]
    return [nodes]


def largest(layers, removed, by="node"):
    nodes = set(layers[0])
    if by == "edge":
        layers = [nx.restricted_view(layers[0], [], removed), *layers[1:]]
    else:
        nodes -= set(removed)
    return max(map(len, clusters(layers, nodes)), default=0)


def multiplex(n_layers, n, m, seed):
    layers = [nx.gnm_random_graph(n, m, seed=10 * seed + i) for i in range(n_layers)]
    system = tc.System({name: tc.Network(graph) for name, graph in zip("ABC", layers)})  # noqa: B905
    return layers, system, "mutual_component" if n_layers > 1 else "largest_component"


@pytest.fixture
def no_proofs(monkeypatch):
    """Leave the answer to the search."""
    monkeypatch.setattr("topocascade.search.worst_attack._cost_of_every_set", lambda *_: np.inf)


@pytest.mark.usefixtures("no_proofs")
@pytest.mark.parametrize(("n_layers", "by"), [(1, "node"), (2, "node"), (3, "node"), (1, "edge")])
@pytest.mark.parametrize("seed", range(3))
def test_the_search_on_the_graphs_equals_trying_every_set(n_layers, by, seed):
    layers, system, measure = multiplex(n_layers, 12, 14 if by == "edge" else 24, seed)
    targets = list(layers[0].edges if by == "edge" else layers[0])

    def least(k):
        return min(largest(layers, chosen, by) for chosen in itertools.combinations(targets, k))

    options = {"on": "A", "by": by, "measure": measure, "effort": 1500, "rng": seed}
    worst = tc.worst_attack(system, k=3, **options)
    assert largest(layers, worst.edges or worst.nodes, by) == least(3) == round(12 * worst.left)
    fewest = tc.worst_attack(system, threshold=5 / 12, **options)
    assert largest(layers, fewest.edges or fewest.nodes, by) <= 5
    assert len(fewest.names) == next(k for k in itertools.count() if least(k) <= 5)


@pytest.mark.parametrize("by", ["node", "edge"])
def test_a_lattice_is_cut_along_a_line(by):
    lattice = nx.grid_2d_graph(12, 30)
    options = {"by": by, "measure": "largest_component", "effort": 3000, "rng": 1}
    assert len(tc.worst_attack(lattice, threshold=0.52, **options).names) == 12
    assert tc.worst_attack(lattice, k=12, **options).left <= 0.52


def test_nothing_is_needless_in_a_large_answer():
    graph = nx.gnm_random_graph(400, 800, seed=1)
    worst = tc.worst_attack(graph, measure="largest_component", threshold=0.05, effort=400, rng=1)
    assert largest([graph], worst.nodes) <= 20
    assert all(largest([graph], set(worst.nodes) - {spared}) > 20 for spared in worst.nodes)


def test_cuts_are_a_start_where_a_cascade_follows():
    lattice = tc.Network(nx.grid_2d_graph(8, 40), load=1, tolerance=50)
    system = tc.System({"A": lattice, "B": lattice})
    options = {"measure": "largest_component", "threshold": 0.6, "effort": 3000, "rng": 1}
    assert len(tc.worst_attack(system, by="label", **options).nodes) == 8
    assert len(tc.worst_attack(system, **options).nodes) == 16


@pytest.mark.parametrize("seed", range(6))
def test_mutual_components_grow_as_networkx_finds_them(seed):
    layers, system, _ = multiplex(2 + seed % 2, 30, 55, seed)
    components = MutualComponents(Multiplex.of([n.topology for n in system.networks.values()]))
    work = Work(np.inf, lambda _: None, np.random.default_rng(seed))
    order = work.rng.permutation(30)
    components.start_without(order[:25], work)
    for count in range(25, 0, -1):
        for node, size in zip(order, components.sizes_with(order[:count], work), strict=False):
            pieces = clusters(layers, {*order[count:], node})
            assert size == next(len(piece) for piece in pieces if node in piece)
        components.put_back(order[count - 1 : count], 30, work)
        assert components.largest == largest(layers, order[: count - 1])


def least_area(value, nodes):
    """Over all orders, by the best order of each set."""
    best = {frozenset(): 0}
    for count in range(1, len(nodes) + 1):
        for gone in map(frozenset, itertools.combinations(nodes, count)):
            best[gone] = value(gone) + min(best[gone - {last}] for last in gone)
    return best[frozenset(nodes)] / len(nodes)


@pytest.mark.parametrize(("n_layers", "seed"), list(itertools.product([1, 2], range(3))))
def test_the_area_is_the_least_of_all_orders(n_layers, seed):
    layers, system, measure = multiplex(n_layers, 9, 17, seed)
    found = tc.dismantle(system, on="A", measure=measure, effort=1000, rng=seed)
    sizes = [largest(layers, found.nodes[:count]) / 9 for count in range(1, 10)]
    assert found.order[measure].tolist() == pytest.approx(sizes)
    assert found.area == pytest.approx(least_area(lambda gone: largest(layers, gone) / 9, range(9)))


def test_under_a_cascade_the_area_is_the_least_of_all_orders():
    graph = nx.gnm_random_graph(8, 14, seed=2)
    system = tc.System({"A": tc.Network(graph, load=1, free_space=tc.uniform(1, 5))}).sample(rng=1)
    found = tc.dismantle(system, measure="surviving_fraction", effort=2000, rng=1, workers=1)
    least = least_area(lambda s: tc.simulate(system, tc.NodeAttack(s)).surviving_fraction, range(8))
    assert found.area == pytest.approx(least)


def test_it_goes_in_a_curve_and_beats_the_rankings():
    graph = nx.random_geometric_graph(100, 0.2, seed=1)
    found = pickle.loads(pickle.dumps(tc.dismantle(graph, effort=6000, rng=1)))
    attacks = {"searched": found} | {repr(ranking): ranking for ranking in RANKINGS}
    curve = tc.survival_curve(graph, attacks, sizes="all", measure="largest_component", rng=1)
    areas = curve[curve["size"] > 0].groupby("attack", observed=True).largest_component.mean()
    assert (found.skipped, found.ranking) == ((), "betweenness, recalculated")
    assert found.area == pytest.approx(areas["searched"])
    assert found.area < found.ranking_area == pytest.approx(areas.drop("searched").min())
    ten = tc.simulate(graph, dataclasses.replace(found, count=10))
    assert ten.measure("largest_component") == found.order.largest_component[9]


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_on_mixed_systems_the_order_holds_under_simulate(seed):
    system, strategy, measure, _ = mixed_setting(seed, n=NODES // 4)
    measure = "failed" if seed % 2 else measure
    n = NODES // 4 * len(system.names)
    found = tc.dismantle(system, strategy, measure=measure, effort=12 * n, rng=seed, workers=1)
    assert len(set(zip(found.networks, found.nodes, strict=True))) == n
    assert found.area == pytest.approx(found.order[measure].mean())
    assert found.area >= found.ranking_area if seed % 2 else found.area <= found.ranking_area
    for count in range(1, n + 1, 1 + n // 15):
        first = found.order.head(count).groupby("network").node
        result = tc.simulate(found.system, [tc.NodeAttack(v, on=on) for on, v in first], strategy)
        assert result.measure(measure) == pytest.approx(found.order[measure][count - 1])


@pytest.fixture(scope="module")
def loaded():
    graph = tc.erdos_renyi(60, mean_degree=6)
    return tc.Network(graph, load=tc.uniform(50, 100), free_space=tc.uniform(20, 180))


@pytest.mark.parametrize("effort", [3, 100, 1500])
def test_the_effort_bounds_the_cascades(loaded, effort):
    calls = []

    def alive(result):
        calls.append(result.surviving_fraction)
        return calls[-1]

    found = tc.dismantle(loaded, measure=alive, effort=effort, rng=1, workers=1)
    assert len(calls) <= effort
    assert found.order.alive.isna().any() == ("of the sizes" in repr(found)) == (effort < 240)
    if effort == 3:  # it pays for one ranking, and leaves nothing for the search
        assert found.area == found.ranking_area
        assert any(skipped.startswith("the rankings from") for skipped in found.skipped)
    else:
        assert found.area < found.ranking_area


@pytest.mark.parametrize("measure", ["largest_component", "served"])
def test_one_seed_gives_one_order_on_any_workers(loaded, measure):
    with ThreadPoolExecutor(3) as executor:
        ways = [{"workers": 1}, {"workers": 2}, {"executor": executor}]
        found = [tc.dismantle(loaded, measure=measure, effort=800, rng=2, **way) for way in ways]
    assert len({attack.nodes for attack in found}) == 1


def test_ctrl_c_keeps_the_best_order_so_far(monkeypatch):
    spend, pressed = Search.spend, []

    def interrupt(search, cascades):
        spend(search, cascades)
        if search.spent > 0.7 * search.effort and not pressed:
            pressed.append(True)
            raise KeyboardInterrupt

    monkeypatch.setattr(Search, "spend", interrupt)
    with pytest.warns(UserWarning, match="interrupted"):
        found = tc.dismantle(tc.erdos_renyi(500, mean_degree=4), effort=1500, rng=1)
    assert found.area < found.ranking_area
    assert "Ctrl-C" in repr(found)


@pytest.mark.parametrize(
    "graph",
    [
        nx.empty_graph(1),
        nx.empty_graph(5),
        nx.path_graph(2),
        tc.complete(5),
        nx.gn_graph(9, seed=1),
    ],
)
@pytest.mark.parametrize("effort", [1, 300])
def test_odd_graphs(graph, effort):
    found = tc.dismantle(graph, effort=effort, rng=1)
    assert found.order.largest_component.iloc[-1] == 0
    worst = tc.worst_attack(graph, measure="largest_component", effort=effort, rng=1)
    assert len(worst.nodes) == len(found.nodes)


def test_an_order_without_a_size_says_how_to_give_it_one():
    path = nx.path_graph(5)
    with pytest.raises(ValueError, match=r"dataclasses.replace\(attack, count=10\)"):
        tc.simulate(path, tc.dismantle(path, effort=10, rng=1))


def test_a_measure_that_is_worse_when_higher_needs_its_threshold():
    path = nx.path_graph(5)
    lost = tc.Measure(lambda r: 1 - r.measure("largest_component"), "lost", worse="higher")
    with pytest.raises(ValueError, match="lost is that high with nothing attacked"):
        tc.worst_attack(path, measure=lost)
    with pytest.raises(ValueError, match="lost is that high with nothing attacked"):
        tc.critical_attack(path, tc.RandomAttack(), collapse=lost)
    assert tc.worst_attack(path, measure=lost, threshold=0.6).nodes == (2,)


def test_an_attack_that_leaves_no_trip_reaches_any_detour():
    assert tc.worst_attack(nx.path_graph(5), measure="detour", threshold=2).nodes == (1, 3)
