"""By default, threads are used only for work that seldom returns to Python."""

import threading
import time
from types import SimpleNamespace

import pytest

from topocascade._support import threads
from topocascade.running import executors
from topocascade.running.job import Workbench

LONG, SHORT = 0.004, 0.00005


@pytest.fixture
def run(monkeypatch):
    """Runs tasks that each take 20 made-up milliseconds, in stretches of the given length.

    Returns for each task whether it ran in the calling thread.
    """
    clock = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(threads, "time", SimpleNamespace(process_time=lambda: clock.seconds))
    monkeypatch.setattr(executors, "usable_cores", lambda: 2)

    def task(stretch, meeting):
        def work(trial):
            for _ in range(round(0.02 / stretch)):
                threads.check_cancelled()
                clock.seconds += stretch
            time.sleep(0.001)
            if meeting is not None:
                meeting.wait(timeout=30)
            return threading.get_ident()

        return SimpleNamespace(run=work)

    def run(stretches, workers=None, meeting=None):
        bench = Workbench(lambda index: None, [task(stretch, meeting) for stretch in stretches])
        keys, done = [(0, position) for position in range(len(stretches))], []
        executors.execute(bench, keys, workers, None, lambda *one: done.append(one), threads.Pace())
        assert sorted(key for key, _ in done) == keys
        return [thread == threading.get_ident() for _, thread in sorted(done)]

    return run


def test_short_cascades_run_in_the_calling_thread(run):
    assert all(run([SHORT] * 10)[1:])


def test_a_second_long_task_starts_before_the_first_has_ended(run):
    assert run([LONG] * 2, meeting=threading.Barrier(2)) == [False, False]


def test_the_choice_follows_the_work(run):
    in_caller = run([SHORT] * 10 + [LONG] * 10 + [SHORT] * 40)
    assert (in_caller[9], in_caller[15], in_caller[-1]) == (True, False, True)


def test_a_number_of_workers_is_kept_to(run):
    assert not any(run([SHORT] * 10, workers=2))
