import os
import pickle
import random
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import topocascade as tc

HALVES = tc.FCC(alpha=0.5, beta=0.5)


def worked_example(**options):
    networks = {
        "A": tc.Network(nx.path_graph(4), load=12, capacity=[13, 20, 14, 40]),
        "B": tc.Network(nx.Graph([(0, 1), (2, 3)]), load=12, capacity=30),
    }
    return tc.simulate(tc.System(networks, **options), tc.NodeAttack([1], on="A"), HALVES)


def test_worked_example():
    result = worked_example()
    assert result.nodes.load.tolist() == [15, 12, 15, 27, 18.75, 18.75, 15.75, 15.75]
    assert result.nodes.failed_at.fillna(-1).tolist() == [1, 0, 1, -1, -1, -1, -1, -1]
    assert (result.surviving_fraction, result.lost_load, result.collapsed) == (5 / 8, 0, False)
    assert result.surviving_fractions == {"A": 0.25, "B": 1}
    assert result.coupling.tolist() == [[[0.5, 0.5], [0.5, 0.5]]] * 2
    assert result.largest_components == {"A": 1, "B": 2}
    assert repr(result) == "<SimulationResult: 62.5% survive after 2 steps (A 1/4, B 4/4)>"
    assert result.steps[result.steps.network == "A"].drop(columns="network").to_dict("list") == {
        "step": [0, 1, 2],
        "alive": [3, 1, 1],
        "failed": [1, 2, 0],
        "released": [0, 12, 30],
        "received": [0, 6, 15],
        "load": [36, 12, 27],
        "waiting": [12, 30, 0],
        "lost": [0, 0, 0],
    }


@pytest.mark.parametrize(("fallback", "load", "lost"), [("drop", 19.5, 7.5), ("nearest", 27, 0)])
def test_worked_example_under_other_fallbacks(fallback, load, lost):
    result = worked_example(fallback=fallback)
    assert (result.nodes.load[3], result.lost_load) == (load, lost)


@pytest.mark.parametrize("topology", [tc.complete(2), tc.lattice(2)])
@pytest.mark.parametrize(("capacity", "collapsed"), [(0.3, False), (0.3 - 1e-11, True)])
def test_a_tie_up_to_rounding_survives(topology, capacity, collapsed):
    system = tc.System({"A": tc.Network(topology, load=[0.1, 0.2], capacity=capacity)})
    assert tc.simulate(system, tc.NodeAttack(0)).collapsed == collapsed


@pytest.mark.parametrize("topology", [tc.complete(640), tc.lattice(640), nx.star_graph(639)])
def test_nothing_on_nothing_is_a_tie(topology):
    # A relative tolerance on a capacity of 0 is 0, so only here does ≥ differ from >.
    load = np.zeros(640)
    load[0] = 1
    network = tc.Network(topology, load=load, capacity=load * 9)
    result = tc.simulate(tc.System({"A": network}, sharing="capacity"), tc.NodeAttack(5))
    assert result.steps.failed.tolist() == [1, 0]
    idle = tc.Network(topology, load=0, capacity=0)
    assert tc.simulate(tc.System({"A": idle}), tc.NodeAttack(5)).steps.failed.tolist() == [1, 0]


def test_no_step_limit_cuts_a_long_cascade_short():
    system = tc.System({"A": tc.Network(tc.lattice(30_000), load=1, free_space=0.5)})
    result = tc.simulate(system, tc.NodeAttack(0))
    assert (result.collapsed, result.n_steps, result.lost_load) == (True, 29_999, 30_000)


@pytest.mark.parametrize(
    "free", [tc.uniform(20, 180), np.arange(10_000) % 7 * 30.0, 1e9, stats.pareto(1, scale=20)]
)
@pytest.mark.parametrize("load", [75, tc.uniform(30, 90)])
def test_engine_for_complete_networks_equals_the_graph_engine(load, free):
    from topocascade.engine.graph_cascade import GraphCascade
    from topocascade.engine.policy import Policy
    from topocascade.model.draw import draw_of

    network = tc.Network(tc.complete(10_000), load=load, free_space=free)
    named = tc.NodeAttack(range(0, 10_000, 50), step=2)
    attack = [tc.RandomAttack(0.3, on="A"), named, tc.RandomAttack(0.1, step=3)]
    result = tc.simulate(tc.System({"A": network, "B": network}), attack, HALVES, rng=1)
    plain = GraphCascade(draw_of(result.system))
    plain.run(result._waves, Policy(HALVES, plain.names))
    for index, (loads, failed_at) in enumerate(result._outcomes):
        np.testing.assert_allclose(loads, plain.outcome(index)[0], rtol=1e-10)
        np.testing.assert_array_equal(failed_at, plain.outcome(index)[1])


class Spy:
    def __init__(self):
        self.states = []

    def coupling(self, state):
        self.states.append(state)
        return tc.SBD().coupling(state).tolist()


def test_own_strategy_sees_a_read_only_state(pair):
    spy, attack = Spy(), tc.RandomAttack(0.45, on="A")
    result, built_in = (tc.simulate(pair(), attack, s, rng=1) for s in (spy, tc.SBD()))
    pd.testing.assert_frame_equal(result.nodes, built_in.nodes)
    np.testing.assert_allclose(result.coupling, built_in.coupling)
    assert [state.step for state in spy.states] == list(range(1, result.n_steps + 1))
    first = spy.states[0]
    assert (first.alive.tolist(), first.released.tolist()) == ([1100, 2000], [67_500, 0])
    with pytest.raises(ValueError, match="read-only"):
        first.released[0] = 1
    with pytest.raises(AttributeError):
        first.step = 2
    with pytest.raises(RuntimeError, match=r"state_at\(1\)"):
        first.actual(0)
    assert len(result.causes) == result.nodes.failed_at.count()
    assert len(spy.states) == result.n_steps  # tracing did not ask it again


def test_a_subclass_of_a_built_in_strategy_is_asked(pair):
    class Isolated(tc.SBD):
        def coupling(self, state):
            return np.eye(2)

    result = tc.simulate(pair(), tc.RandomAttack(0.1, on="A"), Isolated(), rng=1)
    assert result.steps.query("network == 'B'").received.sum() == 0


def test_sampling_first_changes_nothing_and_results_pickle(pair):
    attack = tc.RandomAttack(0.45, on="A")
    direct = tc.simulate(pair(), attack, tc.SWO(), rng=4)
    sampled = tc.simulate(pair().sample(rng=4), attack, tc.SWO(), rng=4)
    pd.testing.assert_frame_equal(direct.nodes, pickle.loads(pickle.dumps(sampled)).nodes)
    assert not direct.nodes.equals(tc.simulate(pair(), attack, tc.SWO(), rng=5).nodes)


SEEDED_RUN = """
import hashlib, networkx as nx, topocascade as tc
named = nx.relabel_nodes(nx.cycle_graph(60), "stop {}".format)
topologies = [named, nx.Graph(reversed(list(named.edges))), tc.complete(9),
              tc.watts_strogatz(60, mean_degree=4), tc.erdos_renyi(60, mean_degree=4)]
system = tc.System({f"n{i}": tc.Network(t, load=tc.uniform(1, 2), tolerance=1.5)
                    for i, t in enumerate(topologies)})
nodes = tc.simulate(system, tc.TargetedAttack(0.2), rng=7).nodes
print(hashlib.sha256(nodes.to_csv().encode()).hexdigest())
"""


@pytest.mark.slow
def test_one_seed_gives_one_result_across_processes():
    def run(hash_seed):
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.check_output([sys.executable, "-c", SEEDED_RUN], env=environment)

    assert run("1") == run("2")


@pytest.mark.parametrize("rng", [3, None])
def test_global_generators_are_left_alone(rng):
    topologies = [
        tc.erdos_renyi(50, mean_degree=4),
        tc.barabasi_albert(50, mean_degree=4),
        tc.watts_strogatz(50, mean_degree=4),
        tc.random_regular(50, mean_degree=4),
        tc.random_key_graph(50, keys=2, pool=40),
    ]
    values = {"load": stats.gamma(2), "free_space": stats.Uniform(a=1, b=9)}
    system = tc.System({repr(t): tc.Network(t, **values) for t in topologies})
    before = random.getstate(), pickle.dumps(np.random.get_state())  # noqa: NPY002
    attack = [tc.LocalizedAttack(), tc.TargetedAttack(0.1, by="pagerank")]
    tc.survival_curve(system, attack, sizes=[0.1], trials=2, rng=rng)
    assert (random.getstate(), pickle.dumps(np.random.get_state())) == before  # noqa: NPY002


def test_jupyter_table_shows_names_as_text():
    system = tc.System({"<b>&": tc.Network(tc.complete(4), load=1, free_space=9)})
    page = tc.simulate(system, tc.NodeAttack(0))._repr_html_()
    assert "&lt;b&gt;&amp;" in page
    assert "<td>75.0%</td>" in page


def test_exports_carry_outcomes_and_links(tmp_path):
    result = worked_example()
    graph = result.to_networkx()
    assert graph.nodes["A", 2] == {
        "network": "A", "node": 2, "initial_load": 12, "capacity": 14, "load": 15,
        "failed_at": 1, "service": 0, "survived": False,
    }  # fmt: skip
    assert sorted(kind for _, _, kind in graph.edges(data="kind")) == ["edge"] * 5 + ["link"] * 4
    assert result.to_igraph().vs["load"] == result.nodes.load.tolist()
    result.write_graphml(tmp_path / "out.graphml")
    read = nx.read_graphml(tmp_path / "out.graphml")
    assert [load for _, load in read.nodes(data="load")] == result.nodes.load.tolist()
    assert read.number_of_edges() == 9


def test_export_of_mixed_directions_and_odd_labels(tmp_path):
    one_way = nx.DiGraph([((0, "a"), "<x>\x01")])
    one_way.nodes["<x>\x01"]["tags"] = ["p", "q"]
    networks = {
        "A": tc.Network(one_way, load=1, capacity=np.inf),
        "B": tc.Network(tc.lattice(2), load=1, capacity=5),
    }
    system = tc.System(networks, links=[(("A", (0, "a")), ("B", 1))])
    result = tc.simulate(system, tc.NodeAttack([(0, "a")]))
    assert result.nodes.node.tolist() == [(0, "a"), "<x>\x01", 0, 1]
    assert result.to_networkx().number_of_edges() == 1 + 2 + 2
    result.write_graphml(tmp_path / "out.graphml")
    labels = nx.get_node_attributes(nx.read_graphml(tmp_path / "out.graphml"), "label")
    assert list(labels.values()) == ["(0, 'a')", "<x>\ufffd", "0", "1"]
    assert "INF" in (tmp_path / "out.graphml").read_text(encoding="utf-8").upper()
