import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import topocascade as tc
from tests.mixed_systems import NODES, SEEDS, mixed_setting
from tests.properties.cases import NAMES, build, cases, ruled_cases
from topocascade.search.budget import Search

pytestmark = pytest.mark.slow

FEWER = settings(max_examples=settings().max_examples // 4)
SMALL = cases(networks=(1, 3), most_nodes=4) | ruled_cases(networks=(1, 3), most_nodes=4)
RANKINGS = ["degree", "load", "capacity", "free_space", "betweenness", "pagerank"]


def left_by_every_set(case, k, measure):
    system = build(case)[0]
    for nodes in itertools.combinations(case.load, k):
        attack = [tc.NodeAttack([v], on=NAMES[i]) for i, v in nodes]
        yield getattr(tc.simulate(system, attack), measure)


@FEWER
@given(SMALL, st.sampled_from(["surviving_fraction", "served"]), st.data())
def test_it_equals_exhaustive_search(case, measure, data):
    system, k = build(case)[0], data.draw(st.integers(1, min(3, len(case.load))))
    worst = tc.worst_attack(system, k=k, measure=measure, workers=1, rng=1)
    assert (len(worst.nodes), worst.proved) == (k, True)
    assert worst.left == getattr(tc.simulate(system, worst), measure)
    assert worst.left == pytest.approx(min(left_by_every_set(case, k, measure)), abs=1e-9)


@FEWER
@given(SMALL)
def test_the_fewest_are_proved_the_fewest(case):
    system = build(case)[0]
    worst = tc.worst_attack(system, threshold=0.49, workers=1, rng=1)
    assert worst.proved
    assert tc.simulate(system, worst).surviving_fraction <= 0.49
    for fewer in range(len(worst.nodes)):
        assert min(left_by_every_set(case, fewer, "surviving_fraction")) > 0.49


@pytest.fixture(scope="module")
def coupled():
    values = {"load": tc.uniform(50, 100), "free_space": tc.uniform(20, 180)}
    networks = {
        name: tc.Network(tc.erdos_renyi(120, mean_degree=degree), **values)
        for name, degree in (("A", 6), ("B", 10))
    }
    return tc.System(networks)


def fewest_by_ranking(system):
    return next(
        count
        for count in range(121)
        for by in RANKINGS
        if tc.simulate(system, tc.TargetedAttack(count / 120, on="A", by=by), rng=1).collapsed
    )


@pytest.mark.parametrize(("effort", "share"), [(600, 1), (4000, 0.7)])
def test_a_searched_collapse_is_minimal_and_beats_the_rankings(coupled, effort, share):
    worst = tc.worst_attack(coupled, on="A", effort=effort, rng=1)
    assert (worst.on, worst.proved) == (("A",), False)
    assert len(worst.nodes) <= share * fewest_by_ranking(worst.system)
    assert tc.simulate(coupled, worst, rng=1).collapsed
    for spared in worst.nodes:
        rest = tc.NodeAttack(set(worst.nodes) - {spared}, on="A")
        assert not tc.simulate(worst.system, rest).collapsed


def test_k_nodes_do_more_harm_than_any_ranking(coupled):
    worst = tc.worst_attack(coupled, tc.SWO(), k=6, effort=1500, rng=1)
    assert "the worst found, not proved" in repr(worst)
    for by, (on, size) in itertools.product(RANKINGS, [("A", 0.05), ("B", 0.05), (None, 0.025)]):
        ranked = tc.simulate(coupled, tc.TargetedAttack(size, on=on, by=by), tc.SWO(), rng=1)
        assert worst.left < ranked.surviving_fraction


def test_a_quarter_of_the_effort_mostly_finds_the_proved_answer():
    network = tc.Network(tc.erdos_renyi(30, mean_degree=4), load=1, free_space=tc.uniform(0.5, 4))
    system, found = tc.System({"A": network}), 0
    for seed in range(5):
        proved, searched, ranked = (
            tc.worst_attack(system, k=3, effort=effort, rng=seed, workers=1)
            for effort in (5000, 1000, 16)
        )
        assert (proved.proved, searched.proved) == (True, False)
        assert proved.left <= searched.left < ranked.left
        found += searched.left == proved.left
    assert found >= 4


@pytest.mark.parametrize("k", [None, 1])
def test_one_seed_gives_one_answer_on_any_workers(coupled, k):
    with ThreadPoolExecutor(3) as executor:
        ways = [{"workers": 1}, {"workers": 2}, {"executor": executor}]
        answers = [tc.worst_attack(coupled, k=k, effort=1000, rng=2, **way) for way in ways]
    assert len({(answer.nodes, answer.networks) for answer in answers}) == 1


def test_ctrl_c_keeps_the_best_so_far(coupled, monkeypatch):
    spend = Search.spend

    def interrupt(search, cascades):
        spend(search, cascades)
        if search.spent > 1500:
            raise KeyboardInterrupt

    monkeypatch.setattr(Search, "spend", interrupt)
    with pytest.warns(UserWarning, match="interrupted"):
        worst = tc.worst_attack(coupled, on="A", effort=5000, rng=1)
    assert tc.simulate(worst.system, worst).collapsed
    assert len(worst.nodes) < fewest_by_ranking(worst.system)


def test_nodes_of_several_networks_and_whole_stations():
    rail = tc.Network(nx.path_graph("xyz"), load=[5, 0, 0], capacity=[5, 1, 1])
    bus = tc.Network(nx.path_graph("xyz"), load=[0, 0, 5], capacity=[1, 1, 5])
    system = tc.System({"rail": rail, "bus": bus}, links=[])
    worst = pickle.loads(pickle.dumps(tc.worst_attack(system)))
    assert repr(worst) == (
        "<WorstAttack: 2 nodes of rail and bus (x in rail, z in bus), collapse, proved the fewest>"
    )
    assert (tc.simulate(system, worst).nodes.failed_at == 0).sum() == 2
    station = tc.worst_attack(system, k=1, by="label")
    assert (tc.simulate(system, station).nodes.failed_at == 0).sum() == 2
    assert station.left == pytest.approx(1 / 3)


def test_a_text_attribute_with_a_rankings_name_is_no_obstacle():
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, "PhD", "degree")
    assert tc.worst_attack(tc.System({"A": tc.Network(graph, load=1, capacity=1)})).proved


def test_what_cannot_be_done_is_said():
    hardy = tc.Network(tc.lattice(30), load=1, capacity=99)
    system = tc.System({"A": hardy, "B": hardy})
    with pytest.raises(ValueError, match=r"still 0\.5\. Give a larger threshold="):
        tc.worst_attack(system, on="A", effort=100)
    with pytest.raises(ValueError, match="not both"):
        tc.worst_attack(system, k=2, threshold=0.5)
    with pytest.raises(ValueError, match=r"k is 61.* to 60"):
        tc.worst_attack(system, k=61)


def test_a_collapse_is_found_though_the_largest_attack_brings_none():
    graph = nx.barabasi_albert_graph(60, 2, seed=0)
    layer = tc.Network(graph, flow=tc.ShortestPaths(), tolerance=0.2)
    system = tc.System({"A": layer, "B": layer})

    def left(count):
        attack = tc.TargetedAttack(count / 60, by="betweenness", on="A")
        return tc.simulate(system, attack, rng=1).surviving_fraction

    threshold = left(3)
    assert left(60) > threshold < left(30)
    worst = tc.worst_attack(system, on="A", threshold=threshold, effort=200, rng=1)
    assert len(worst.nodes) <= 3
    ranking = tc.TargetedAttack(by="betweenness", on="A")
    assert tc.critical_attack(system, ranking, threshold=threshold, rng=1).size <= 3 / 60


def plain(system, strategy, measure, attack):
    return tc.simulate(system, attack, strategy).measure(measure)


def every_target(system, by):
    """Each as a list of attacks."""
    graphs = {name: network.topology for name, network in system.networks.items()}
    if by == "edge":
        return [
            [tc.EdgeAttack([edge], on=name)]
            for name, graph in graphs.items()
            for edge in graph.to_networkx().edges
        ]
    return [[tc.NodeAttack([v], on=name)] for name, graph in graphs.items() for v in graph.labels]


def late_failures(result):
    return float((result.nodes.failed_at > 1).sum())


@pytest.mark.filterwarnings("ignore:Cutting edges alone")
@pytest.mark.parametrize("seed", SEEDS[::2])
def test_on_mixed_systems_it_equals_trying_every_set(seed):
    system, strategy, measure, _ = mixed_setting(seed, n=15)
    measure = [measure, "failed", tc.Measure(late_failures, worse="higher")][seed // 2 % 3]
    by, k = ("edge", 1) if seed % 8 == 6 else ("node", 2)
    system = system.sample(rng=seed)
    on = system.names[0]
    worst = tc.worst_attack(system, strategy, k=k, on=on, by=by, measure=measure, workers=1)
    targets = [target for target in every_target(system, by) if target[0].on == (on,)]
    values = [plain(system, strategy, measure, s) for s in itertools.combinations(targets, k)]
    assert worst.proved
    assert worst.left == pytest.approx(plain(system, strategy, measure, worst))
    assert worst.left == pytest.approx(min(values) if seed // 2 % 3 == 0 else max(values))


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_on_mixed_systems_a_searched_collapse_holds_under_simulate(seed):
    system, strategy, measure, threshold = mixed_setting(seed, n=NODES // 3)
    threshold = max(threshold, 0.1)
    worst = tc.worst_attack(
        system, strategy, measure=measure, threshold=threshold, effort=600, rng=seed, workers=1
    )
    assert worst.left == pytest.approx(plain(worst.system, strategy, measure, worst))
    assert worst.left <= threshold
    attacks = [tc.NodeAttack([v], on=n) for n, v in zip(worst.networks, worst.nodes, strict=True)]
    for spared in () if any("left out" in what for what in worst.skipped) else attacks:
        rest = [attack for attack in attacks if attack is not spared]
        assert plain(worst.system, strategy, measure, rest) > threshold


def test_a_users_measure_for_which_higher_is_worse_is_searched(coupled):
    def load_failed(result):
        return 1e6 * (1 - result.surviving_fraction)

    measure = tc.Measure(load_failed, worse="higher")
    searched, ranked = (
        tc.worst_attack(coupled, k=6, measure=measure, effort=effort, rng=1) for effort in (600, 50)
    )
    assert searched.left > ranked.left
    assert f"load_failed {searched.left:g}," in repr(searched)
    fewest = tc.worst_attack(coupled, measure=measure, threshold=5e5, effort=400, rng=1)
    assert tc.simulate(fewest.system, fewest).surviving_fraction <= 0.5


@pytest.mark.parametrize("effort", [5, 30, 200])
@pytest.mark.parametrize("k", [None, 10])
def test_the_effort_bounds_the_cascades_and_the_result_says_what_it_skipped(coupled, effort, k):
    calls = []

    def alive(result):
        calls.append(result.surviving_fraction)
        return calls[-1]

    worst = tc.worst_attack(coupled, k=k, measure=alive, effort=effort, rng=1, workers=1)
    assert 0.5 * effort <= len(calls) <= effort
    assert worst.left == tc.simulate(worst.system, worst).surviving_fraction
    assert bool(worst.skipped) == (k is None or effort < 200)
    assert all(what in repr(worst) for what in worst.skipped)


def test_the_default_effort_keeps_its_promises_however_small_it_is(coupled, monkeypatch):
    monkeypatch.setattr("topocascade.search.attack_sets._DEFAULT_EFFORTS", (10, 10))
    worst = tc.worst_attack(coupled, on="A", rng=1)
    assert worst.skipped == ()
    assert len(worst.nodes) <= fewest_by_ranking(worst.system)
    for spared in worst.nodes:
        rest = tc.NodeAttack(set(worst.nodes) - {spared}, on="A")
        assert not tc.simulate(worst.system, rest).collapsed


def test_edges_are_named_and_cut():
    worst = tc.worst_attack(nx.barbell_graph(4, 0), by="edge", k=1, measure="largest_component")
    assert (worst.edges, worst.nodes) == (((3, 4),), ())
    assert repr(worst) == (
        "<WorstAttack: 1 edge of A (3–4), largest_component 50.0%, proved the worst>"
    )
    assert len(tc.simulate(worst.system, worst).edges) == 1
