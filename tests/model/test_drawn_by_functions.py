"""Links, dependencies, line graphs and strategies that a user's function or a builder supplies."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest

import topocascade as tc
from topocascade.model.links import COLUMNS
from topocascade.running.trial import Trial

RANDOM = tc.erdos_renyi(60, mean_degree=5)
LOADED = tc.Network(RANDOM, load=1, free_space=tc.uniform(0, 3))
ATTACK = tc.RandomAttack(0.3, on="A")


def to_hubs(graphs, rng):
    """Join each node of B to a node of A, which is chosen in proportion to its degree."""
    degree = graphs["A"].degree
    hubs = rng.choice(len(degree), graphs["B"].n_nodes, p=degree / degree.sum())
    return [(("B", node), ("A", hub)) for node, hub in enumerate(hubs.tolist())]


def keeping(stay):
    return tc.FCC([[stay, 1 - stay], [0, 1]])


def of_lines():
    lines = tc.Network(tc.line_graph(RANDOM), load=1, free_space=tc.uniform(0, 3))
    return tc.System({"A": lines})


SYSTEMS = {
    "links": lambda: tc.System({"A": LOADED, "B": LOADED}, links=to_hubs),
    "dependencies": lambda: tc.System({"A": RANDOM, "B": RANDOM}, dependencies=to_hubs),
    "line graph": of_lines,
}


def curve(system, **options):
    attack = tc.RandomAttack(on="A")
    return tc.survival_curve(system, attack, sizes=[0.2, 0.4], trials=4, rng=1, **options)


@pytest.mark.parametrize("argument", ["links", "dependencies"])
@pytest.mark.parametrize("graph", [RANDOM, RANDOM.sample(rng=5)], ids=["drawn", "fixed"])
def test_a_function_acts_as_the_pairs_that_it_returns(argument, graph):
    returned = []

    def recorded(graphs, rng):
        returned.append(to_hubs(graphs, rng))
        return returned[-1]

    networks = dict.fromkeys("AB", tc.Network(graph, load=1, free_space=tc.uniform(0, 3)))
    system = tc.System(networks, **{argument: recorded})
    assert f"{argument}=<function recorded>" in repr(system)
    for seed in range(3):
        result = tc.simulate(system, ATTACK, rng=seed)
        listed = tc.simulate(tc.System(networks, **{argument: returned[seed]}), ATTACK, rng=seed)
        pd.testing.assert_frame_equal(result.nodes, listed.nodes)
    assert len(returned) == 3
    assert returned[0] != returned[1]


def test_it_sees_the_drawn_graphs_and_may_return_a_table():
    def hub_to_hub(graphs, rng):
        a, b = (int(graph.degree.argmax()) for graph in graphs.values())
        return pd.DataFrame([["A", a, "B", b]], columns=COLUMNS)

    sample = tc.System({"A": RANDOM, "B": RANDOM}, links=hub_to_hub).sample(rng=2)
    hubs = tuple((name, n.topology.degree.argmax()) for name, n in sample.networks.items())
    assert list(sample.links) == [hubs]
    assert sample.sample(rng=3).links == sample.links


@pytest.mark.parametrize("argument", ["links", "dependencies"])
@pytest.mark.parametrize(
    ("pairs", "error", "message"),
    [
        (None, TypeError, "<function <lambda>>: it returned None"),
        ([(1, 2)], ValueError, "<function <lambda>>: .* malformed"),
        ([(("A", 1), ("C", 1))], ValueError, "names the network 'C'"),
        ([(("A", 1), ("B", 99))], ValueError, "99"),
    ],
)
def test_wrong_pairs_are_refused(argument, pairs, error, message):
    system = tc.System({"A": RANDOM, "B": RANDOM}, **{argument: lambda graphs, rng: pairs})
    with pytest.raises(error, match=message):
        system.sample()


def test_theory_refuses_dependencies_from_a_function():
    with pytest.raises(ValueError, match="paired one to one"):
        tc.mean_field(SYSTEMS["dependencies"](), ATTACK)


@pytest.mark.parametrize("argument", ["links", "dependencies"])
def test_the_points_of_a_scan_keep_their_own_pairs(argument):
    def build(count):
        def first_few(graphs, rng):
            return to_hubs(graphs, rng)[:count]

        options = {"dependencies": "links"} | {argument: first_few}
        return tc.System({"A": RANDOM, "B": RANDOM}, **options)

    counts = [0, 20, 60]
    found = tc.scan(build, {"count": counts}, ATTACK, rng=1).surviving_fraction.tolist()
    assert found == [tc.simulate(build(n), ATTACK, rng=1).surviving_fraction for n in counts]
    assert len(set(found)) == 3


def test_the_line_graph_of_a_builder_is_drawn_anew():
    system = tc.System({"A": tc.line_graph(RANDOM)})
    for seed in (1, 2):
        graph = tc.System({"A": RANDOM}).sample(rng=seed).networks["A"].topology
        lines = system.sample(rng=seed).networks["A"].topology
        assert lines.labels == tc.line_graph(graph).labels
        assert np.array_equal(lines.edges(), tc.line_graph(graph).edges())
    assert tc.line_graph(RANDOM).sample(rng=1).n_nodes == RANDOM.sample(rng=1).n_edges
    with pytest.raises(ValueError, match="other nodes in trial"):
        tc.risk(system, ATTACK, trials=3, rng=1)


@pytest.mark.parametrize("name", SYSTEMS)
def test_threads_and_checkpoints(name, tmp_path):
    alone = curve(SYSTEMS[name](), workers=1)
    assert alone.surviving_fraction.nunique() > 2
    assert alone.equals(curve(SYSTEMS[name](), workers=2, checkpoint=tmp_path / "curve"))
    stored = (tmp_path / "curve").read_bytes()
    assert alone.equals(curve(SYSTEMS[name](), checkpoint=tmp_path / "curve"))
    assert (tmp_path / "curve").read_bytes() == stored  # no task had to be added


@pytest.mark.parametrize("argument", ["links", "dependencies"])
def test_a_checkpoint_refuses_another_function(argument, tmp_path):
    networks, path = {"A": RANDOM, "B": RANDOM}, tmp_path / "curve"
    curve(tc.System(networks, **{argument: to_hubs}), checkpoint=path)
    with pytest.raises(ValueError, match="checkpoint"):
        curve(tc.System(networks, **{argument: lambda graphs, rng: []}), checkpoint=path)


@pytest.mark.slow
def test_processes():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for build in SYSTEMS.values():
            assert curve(build(), executor=pool).equals(curve(build()))


def test_a_function_for_the_strategies_of_a_scan(tmp_path, monkeypatch):
    system, stays = tc.System({"A": LOADED, "B": LOADED}), [0.1, 0.5, 0.9]

    def scan(**options):
        return tc.scan(system, {"stay": stays}, ATTACK, lambda stay: keeping(stay), **options)

    table = scan(rng=1, workers=2, checkpoint=tmp_path / "scan")
    results = [tc.simulate(system, ATTACK, keeping(stay), rng=1) for stay in stays]
    assert table.surviving_fraction.tolist() == [result.surviving_fraction for result in results]
    assert table.surviving_fraction.nunique() > 1
    assert set(table.strategy) == {"FCC"}
    monkeypatch.delattr(Trial, "run")
    assert table.equals(scan(rng=1, checkpoint=tmp_path / "scan"))


def test_each_function_of_a_scan_gets_the_parameters_that_it_names():
    def build(room):
        return tc.System(dict.fromkeys("AB", tc.Network(RANDOM, load=1, free_space=room)))

    def strategies(stay):
        return {"fixed": keeping(stay), "by size": tc.SBD()}

    table = tc.scan(build, {"room": [1, 2], "stay": [0, 1]}, ATTACK, strategies, rng=1)
    assert table.strategy.tolist() == ["fixed", "by size"] * 4
    with pytest.raises(TypeError, match="nor strategies takes the parameter 'other'"):
        tc.scan(build, {"room": [1], "stay": [0], "other": [1]}, ATTACK, strategies)
