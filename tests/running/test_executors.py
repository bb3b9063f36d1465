import multiprocessing
import os
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import cloudpickle
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import topocascade as tc

pytestmark = pytest.mark.slow


def curve(system, strategy=None, **options):
    class Halves:  # local, as in a notebook: plain pickle cannot send it
        def coupling(self, state):
            return [[0.5, 0.5]] * 2

    strategies = {"SWO": tc.SWO(), "own": strategy or Halves()}
    sizes, attack = [0.4, 0.46, 0.5], tc.RandomAttack(on="A")
    return tc.survival_curve(system, attack, strategies, sizes=sizes, trials=6, rng=1, **options)


def assert_identical(first, second):
    pd.testing.assert_frame_equal(first, second, check_exact=True)


@pytest.mark.parametrize("workers", [None, 2, 7])
def test_any_number_of_threads_gives_the_same_table(pair, workers):
    assert_identical(curve(pair(), workers=workers), curve(pair(), workers=1))


def processes():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, processes])
def test_any_executor_gives_the_same_table(pair, pool):
    with pool() as executor:
        assert_identical(curve(pair(), executor=executor), curve(pair(), workers=1))
        assert executor.submit(abs, -1).result() == 1  # it is the user's, and stays open


class Inline(Executor):
    """Runs each task at once, and notes how many bytes a remote worker would have been sent."""

    def __init__(self, shares_files):
        self.shares_files, self.sent = shares_files, []

    def submit(self, function, *arguments):
        self.sent.append(len(cloudpickle.dumps(arguments)))
        if not self.shares_files:
            arguments = [a / "elsewhere" if isinstance(a, Path) else a for a in arguments]
        future = Future()
        future.set_result(function(*arguments))
        return future


@pytest.mark.parametrize(("shares_files", "large_tasks"), [(True, 0), (False, 1)])
def test_a_users_graph_is_not_sent_with_every_task(pair, shares_files, large_tasks):
    system, executor = pair().sample(rng=1), Inline(shares_files)
    assert_identical(curve(system, executor=executor), curve(system, workers=1))
    assert sum(size > 1000 for size in executor.sent) == large_tasks


def test_an_error_in_one_task_stops_the_others(pair):
    started = threading.Event()

    class Endless:
        def coupling(self, state):
            started.set()
            time.sleep(0.01)
            return [[0.5, 0.5]] * 2

    class Broken:
        def coupling(self, state):
            started.wait()
            raise KeyError("mine")

    attack = [tc.RandomAttack(), tc.RandomAttack(0.01, step=1_000_000)]
    with pytest.raises(KeyError, match="mine"):
        tc.survival_curve(pair(), attack, [Endless(), Broken()], sizes=[0.01], workers=2)
    for thread in threading.enumerate():
        if thread.name.startswith("topocascade"):
            thread.join(60)
            assert not thread.is_alive()


def test_dask_gives_the_same_table_though_a_worker_is_killed(pair, tmp_path):
    class KillsItsWorkerOnce:
        def coupling(self, state):
            if state.step == 3:
                try:
                    (tmp_path / "killed").touch(exist_ok=False)
                except FileExistsError:
                    return [[0.5, 0.5]] * 2
                os._exit(1)
            return [[0.5, 0.5]] * 2

    system = pair().sample(rng=2)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        expected = curve(system, workers=1)
        assert_identical(curve(system, KillsItsWorkerOnce(), executor=client), expected)
        assert (tmp_path / "killed").exists()
        assert_identical(curve(pair(), executor=client.get_executor()), curve(pair(), workers=1))


def test_every_question_gives_the_same_answer_on_dask(pair):
    pipes = tc.Network(tc.lattice(5, 5), connected=[0], demand=tc.uniform(0, 1))
    graph, loaded = tc.erdos_renyi(40, mean_degree=4), pair(60)
    hazard = [tc.Hazard(lambda network, rng: rng.uniform(0, 0.3)), tc.Hazard(0.1, of="edges")]
    attacks = {
        "edges": tc.RandomAttack(of="edges"),
        "hubs": tc.TargetedAttack(by="betweenness", recalculate=True),
    }
    dead = tc.Measure(lambda result: 1 - result.surviving_fraction, "dead", worse="higher")
    half = tc.RandomAttack(0.4)
    questions = [
        lambda **o: tc.survival_curve(graph, attacks, sizes="all", measure="efficiency", **o),
        lambda **o: tc.contingencies(pipes, k=2, by="edge", measure=dead, top=20, **o),
        lambda **o: tc.risk(pipes, hazard, measure="served", trials=120, **o).nodes,
        lambda **o: tc.restore(pipes, hazard, crews=2, effort=300, **o).schedule,
        lambda **o: tc.dismantle(loaded, measure=dead, effort=400, **o).order,
        lambda **o: pd.DataFrame(tc.worst_attack(pipes, k=2, by="edge", **o).edges),
        lambda **o: tc.reinforce(loaded, half, budget=500, effort=300, **o).added,
        lambda **o: tc.add_links(loaded, half, count=2, on="A", effort=300, **o).added,
    ]
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        for ask in questions:
            assert_identical(ask(rng=1, executor=client), ask(rng=1, workers=1))
