import gc
import subprocess
import sys
import time
import weakref
from concurrent.futures import Executor, Future

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc
from topocascade.engine import arrays as wiring
from topocascade.graphs.builders import ErdosRenyi
from topocascade.running.job import Workbench

ON_A = tc.RandomAttack(on="A")
HIT = tc.RandomAttack(0.1, on="A")


def pair(tolerance=1, degree=6, linking="random", model=tc.erdos_renyi):
    network = tc.Network(model(150, mean_degree=degree), load=tc.uniform(1, 2), tolerance=tolerance)
    return tc.System({"A": network, "B": network}, links=tc.matched(by=linking))


def spy(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(1) or original(*given))
    return calls


def test_the_table_is_tidy_and_in_the_order_of_the_parameters():
    models = {"ER": tc.erdos_renyi, "BA": tc.barabasi_albert}
    parameters = {"size": np.array([0.2, 0.1]), "model": models, "degree": range(4, 8, 2)}
    table = tc.scan(pair, parameters, ON_A, [tc.SWO(), tc.SBD()], trials=2, rng=1)
    levels = [[0.2, 0.1], ["ER", "BA"], [4, 6], ["SWO", "SBD"], [0, 1]]
    assert list(table) == ["size", "model", "degree", "strategy", "trial", "surviving_fraction"]
    assert pd.MultiIndex.from_frame(table.iloc[:, :5]).equals(pd.MultiIndex.from_product(levels))
    listed = tc.scan(pair, {"model": list(models.values())}, HIT)
    assert listed.model.tolist() == ["erdos_renyi", "barabasi_albert"]


@pytest.mark.parametrize("attack", [tc.RandomAttack, tc.TargetedAttack, tc.LocalizedAttack])
def test_a_point_is_the_plain_call_with_the_same_seed(attack):
    parameters = {"tolerance": [0.4, 1], "linking": ["random", "degree"], "size": [0.03, 0.3]}
    measures = ["surviving_fraction", "failed", "largest_component", "served", "critical_size"]
    table = tc.scan(
        pair, parameters, attack(on="A"), tc.SWO(), measure=[*measures, lambda r: r.n_steps],
        threshold=0.3, tol=0.02, rng=1,
    )  # fmt: skip
    assert table.surviving_fraction.nunique() > 2
    for row in table.itertuples():
        system = pair(row.tolerance, linking=row.linking)
        result = tc.simulate(system, attack(row.size, on="A"), tc.SWO(), rng=1)
        assert row.surviving_fraction == result.surviving_fraction
        assert row.failed == (result.nodes.failed_at > 0).sum()
        assert row.largest_component == sum(result.largest_components.values()) / 300
        assert (row.served, row.measure) == (result.served, result.n_steps)
        plain = tc.critical_attack(system, attack(on="A"), tc.SWO(), threshold=0.3, tol=0.02, rng=1)
        assert row.critical_size == plain.size


@pytest.mark.parametrize("method", ["simulation", "mean_field"])
def test_later_trials_and_robustness_are_those_of_a_curve(method):
    def build(tolerance):
        network = tc.Network(tc.complete(200), load=tc.uniform(1, 9), tolerance=tolerance)
        return tc.System({"A": network, "B": network})

    sizes, options = [0, 0.2, 0.3, 1], {"trials": 3, "rng": 1, "method": method}
    measure = {"left": "surviving_fraction", "area": "robustness", "own": lambda r: r.collapsed}
    parameters = {"tolerance": [0.3, 0.8], "size": sizes}
    table = tc.scan(build, parameters, ON_A, measure=measure, sizes=sizes, **options)
    for tolerance, rows in table.groupby("tolerance"):
        curve = tc.survival_curve(build(tolerance), ON_A, sizes=sizes, **options)
        assert rows.left.tolist() == curve.surviving_fraction.tolist()
        assert rows.area.mean() == pytest.approx(tc.robustness(curve).item())
        assert (rows.own == (rows.left == 0)).all()


def test_a_later_wave_counts_as_attacked():
    waves = [tc.RandomAttack(0.1), tc.RandomAttack(0.2, step=3), tc.NodeAttack([0], step=4)]
    table = tc.scan(pair, {"tolerance": [99]}, waves, measure=["failed", "surviving_fraction"])
    assert table.failed.item() == 0
    assert table.surviving_fraction.item() <= 0.7


def test_an_attack_by_capacity_follows_each_points_capacities():
    def build(strong):
        capacity = np.where(np.arange(9) == strong, 50, 9)
        return tc.System({"A": tc.Network(tc.lattice(9), load=1, capacity=capacity)})

    attack = tc.TargetedAttack(0.1, by="capacity")
    table = tc.scan(build, {"strong": [2, 5]}, attack, measure=lambda r: r.nodes.failed_at.idxmin())
    assert table.measure.tolist() == [2, 5]


def test_flows_and_dependencies_can_be_scanned():
    def build(tolerance, weighted):
        graph = nx.karate_club_graph()
        flow = tc.ShortestPaths(weight="weight" if weighted else None)
        roads = tc.Network(graph, flow=flow, tolerance=tolerance)
        networks = {"A": roads, "B": tc.Network(graph, connected=True)}
        return tc.System(networks, links=tc.matched("random"), dependencies="links")

    attack, parameters = tc.NodeAttack([2], on="A"), {"tolerance": [0.1, 9], "weighted": [0, 1]}
    table = tc.scan(build, parameters, attack, measure="served", rng=1)
    plain = [tc.simulate(build(*point), attack, rng=1).served for point in table.iloc[:, :2].values]
    assert table.served.tolist() == plain
    assert len(set(plain)) > 2


@pytest.mark.parametrize("kind", ["builder", "function", "own graph"])
def test_a_curve_over_tolerance_is_on_one_graph_with_one_wiring(kind, monkeypatch):
    loads = []

    def load(graph):
        loads.append(1)
        return graph.degree + 1

    def build(tolerance, degree):
        graphs = {
            "builder": tc.erdos_renyi(80, mean_degree=degree),
            "function": lambda rng: tc.erdos_renyi(80, mean_degree=degree),
            "own graph": nx.random_regular_graph(degree, 80, seed=1),
        }
        network = tc.Network(graphs[kind], load=lambda g: load(g), tolerance=tolerance)
        return tc.System({"A": network, "B": network}, links=tc.matched("random", share=0.5))

    graphs = spy(monkeypatch, ErdosRenyi, "draw")
    wirings = spy(monkeypatch, wiring, "build_wiring")
    tc.scan(build, {"tolerance": [1, 2, 3, 4], "degree": [4, 6, 8]}, HIT, trials=2, workers=1)
    assert len(wirings) == 3 * 2
    assert (len(graphs), len(loads)) == (0 if kind == "own graph" else 3 * 2 * 2, 12)


def test_graphs_that_look_alike_are_not_taken_for_each_other():
    def build(seed):
        own = tc.Network(nx.gnm_random_graph(30, 60, seed=seed), load=1, tolerance=1)
        made = tc.Network(lambda rng: nx.gnm_random_graph(30, 60, seed=seed), load=1, tolerance=1)
        return tc.System({"A": own, "B": made})

    def edges(result, name):
        return result.system.networks[name].topology.edges().prod(axis=1).sum()

    measure = {name: lambda result, name=name: edges(result, name) for name in "AB"}
    table = tc.scan(build, {"seed": [1, 2, 3]}, HIT, measure=measure)
    assert table.A.nunique() == 3
    assert table.A.equals(table.B)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_points():
    seen = []

    def graphs_held(result):
        seen.append(weakref.ref(result.system.networks["A"].topology))
        gc.collect()
        return sum(graph() is not None for graph in seen)

    table = tc.scan(pair, {"degree": range(2, 8)}, HIT, measure=graphs_held, workers=1)
    assert table.graphs_held.max() <= 2


class Here(Executor):
    """Takes the way of a process pool, on which the job is pickled."""

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


def test_one_seed_gives_one_table_wherever_it_runs():
    from distributed import Client

    def run(**where):
        parameters = {"tolerance": [0.4, 1], "degree": [4, 6, 8]}
        measure = ["failed", lambda result: result.lost_load]
        return tc.scan(pair, parameters, HIT, measure=measure, trials=2, rng=1, **where)

    expected = run(workers=1)
    assert run(workers=3).equals(expected)
    assert run(executor=Here()).equals(expected)
    with Client(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None) as dask:
        assert run(executor=dask).equals(expected)


def test_a_checkpoint_keeps_any_number_and_refuses_another_scan(tmp_path, tasks_run):
    odd = {"nan": lambda r: np.nan, "low": lambda r: -np.inf, "high": lambda r: np.inf}
    options = {"measure": odd, "checkpoint": tmp_path / "c"}
    expected = tc.scan(pair, {"tolerance": [1, 2]}, HIT, **options)
    tasks_run.clear()
    assert tc.scan(lambda tolerance: pair(tolerance), {"tolerance": [1, 2]}, HIT, **options).equals(
        expected
    )
    assert tasks_run == []
    for build, values in ((pair, [1, 3]), (lambda tolerance: pair(tolerance, degree=4), [1, 2])):
        with pytest.raises(ValueError, match="another experiment"):
            tc.scan(build, {"tolerance": values}, HIT, **options)


def test_a_point_that_raises_names_itself_and_finished_work_is_kept(tmp_path, monkeypatch):
    broken = [True]

    def steps(result):
        if broken and result.system.networks["A"].tolerance[0] == 3:
            raise KeyError("riders")
        return result.n_steps

    steps.checkpoint_identity = 1
    parameters = {"tolerance": [1, 2, 3]}
    options = {"measure": steps, "rng": 1, "workers": 1, "checkpoint": tmp_path / "c"}
    with pytest.raises(KeyError, match="In the scan at tolerance=3, strategy='SBD'") as raised:
        tc.scan(pair, parameters, HIT, **options)
    broken.clear()
    tasks_run = spy(monkeypatch, Workbench, "run")
    assert tc.scan(pair, parameters, HIT, **options)[:2].equals(raised.value.finished)
    assert len(tasks_run) == 1


SLOW_SCAN = """
import sys, time, topocascade as tc
from tests.experiments.test_scan import HIT, pair

def steps(result):
    time.sleep(0.05)
    return result.n_steps

steps.checkpoint_identity = 1
tc.scan(pair, {"tolerance": [0.3, 0.6]}, HIT, measure=steps, trials=30, rng=1,
        checkpoint=sys.argv[1])
"""


def test_a_killed_scan_resumes_to_the_same_table(tmp_path, request):
    path = tmp_path / "c"
    command = [sys.executable, "-c", SLOW_SCAN, path]
    with subprocess.Popen(command, cwd=request.config.rootpath) as process:
        while process.poll() is None and not (
            path.exists() and path.read_text(encoding="utf-8").count("\n") > 3
        ):
            time.sleep(0.01)
        process.kill()
    assert 3 < path.read_text(encoding="utf-8").count("\n") < 61

    def steps(result):
        return result.n_steps

    steps.checkpoint_identity = 1
    call = {"parameters": {"tolerance": [0.3, 0.6]}, "attack": HIT, "measure": steps, "trials": 30}
    assert tc.scan(pair, **call, checkpoint=path).equals(tc.scan(pair, **call, rng=1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"build": pair()}, "build is a System"),
        ({"build": lambda tolerance: None}, "at tolerance=1: build returned a NoneType"),
        ({"parameters": {"tolerance": [1, -1]}}, "at tolerance=-1: Network.*at least 0"),
        ({"parameters": {"tolerence": [1]}}, "unexpected keyword argument 'tolerence'"),
        ({"parameters": {"linking": "random"}}, "Give a list of its values"),
        ({"parameters": {"tolerance": []}}, "has no values"),
        ({"parameters": {"tolerance": [1, 1.0]}}, "both 1.0 in the table"),
        ({"parameters": {"trial": [1]}}, "two columns named 'trial'"),
        ({"parameters": {"size": [2]}}, "parameter size is 2"),
        ({"parameters": {"size": [0.1]}}, "leaves none open"),
        ({"attack": ON_A}, "Add 'size' to the parameters"),
        ({"measure": "critical_size"}, "leaves none open"),
        ({"measure": "critical_size", "parameters": {"size": [0.1]}}, "has no effect"),
        ({"measure": "survival_fraction"}, "Did you mean 'surviving_fraction'"),
        ({"measure": lambda result: result.nodes}, "returned a DataFrame"),
        ({"sizes": [0.1, 0.2]}, "'robustness' only"),
        ({"threshold": 0.1}, "'critical_size' only"),
    ],
)
def test_bad_scans_are_refused(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tc.scan(**{"build": pair, "parameters": {"tolerance": [1]}, "attack": HIT} | change)


def test_a_function_may_enclose_a_variable_that_its_point_never_sets():
    def build(by_degree):
        if by_degree:
            power = 2

        def load(graph):
            return graph.degree**power if by_degree else 1

        return tc.System(
            {"A": tc.Network(tc.erdos_renyi(50, mean_degree=5), load=load, tolerance=1)}
        )

    attack = tc.RandomAttack(0.2)
    table = tc.scan(build, {"by_degree": [True, False]}, attack, rng=1)
    alone = [tc.simulate(build(by), attack, rng=1).surviving_fraction for by in (True, False)]
    assert table["surviving_fraction"].tolist() == alone


@pytest.mark.parametrize("order", [[False, True], [True, False]])
def test_attacks_that_are_named_at_some_points_only_are_refused(order):
    system = tc.System({"A": tc.Network(tc.complete(10), load=1, tolerance=0.5)})

    def attack(named):
        return {"random": tc.RandomAttack(0.2)} if named else tc.RandomAttack(0.2)

    with pytest.raises(ValueError, match="dict at every point, or at none"):
        tc.scan(system, {"named": order}, attack)
