"""Ctrl-C in a terminal reaches the whole process group, and so a search's local workers too."""

import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

import pytest

import topocascade as tc
from topocascade.running.executors import _cancel_in_process_pool

pytestmark = pytest.mark.slow

SEARCH = """
import multiprocessing, pathlib, signal, sys, time
from concurrent.futures import ProcessPoolExecutor
import topocascade as tc

def slow(result):
    # Each cascade leaves a mark, by which the test sees how far the search has come.
    with open(sys.argv[2], "ab") as marks:
        marks.write(b".")
    time.sleep(0.005)
    return result.surviving_fraction

def executor():
    if sys.argv[1] == "pool":
        return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))
    from distributed import Client
    return Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    network = tc.Network(tc.barabasi_albert(60, mean_degree=4), load="degree", tolerance=0.5)
    with executor() as workers:
        plan = tc.reinforce(
            network, tc.RandomAttack(0.1), budget=30, measure=slow, effort=4000, rng=1,
            executor=workers,
        )
    print(plan.added["added"].sum())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="It has no process groups to signal.")
@pytest.mark.parametrize("workers", ["pool", "dask"])
def test_a_search_returns_its_best_plan_though_its_workers_die(workers, tmp_path):
    script, marks = tmp_path / "search.py", tmp_path / "marks"
    script.write_text(SEARCH, encoding="utf-8")
    marks.touch()
    with subprocess.Popen(
        [sys.executable, script, workers, marks],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        start_new_session=True,  # a process group of its own
    ) as process:
        try:
            while process.poll() is None and marks.stat().st_size < 400:
                time.sleep(0.01)
            os.killpg(process.pid, signal.SIGINT)
            output, errors = process.communicate(timeout=120)
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 0, errors
    assert "The search was interrupted" in errors
    assert float(output) == pytest.approx(30)


def test_dasks_futures_are_cancelled_in_one_call(monkeypatch):
    distributed = pytest.importorskip("distributed")

    def failing(result):
        raise KeyError("mine")

    calls, cancel = [], distributed.Client.cancel

    def noting(self, futures, *arguments, **options):
        calls.append(len(futures))
        return cancel(self, futures, *arguments, **options)

    monkeypatch.setattr(distributed.Client, "cancel", noting)
    network = tc.Network(tc.complete(9), load=1, capacity=2)
    client = distributed.Client(
        processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    )
    with client, pytest.raises(KeyError, match="mine"):
        tc.survival_curve(
            network, tc.RandomAttack(), sizes=[0.1], trials=20, measure=failing, executor=client
        )
    assert calls == [19]


def test_a_pool_whose_worker_dies_after_the_cancelling_still_winds_up():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(exec, "import os, time; time.sleep(1); os._exit(1)")
        *ours, someone_elses = [pool.submit(abs, -1) for _ in range(9)]
        while not ours[0].running():  # the pool's own queue is full, and the rest must wait
            time.sleep(0.01)
        _cancel_in_process_pool(ours)
        assert ours[-1].cancelled()
        assert isinstance(someone_elses.exception(timeout=15), BrokenProcessPool)
