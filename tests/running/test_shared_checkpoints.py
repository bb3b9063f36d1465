"""Two runs that are given one checkpoint, and a checkpoint that is replaced under a run."""

import errno
import shutil
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import filelock
import pandas as pd
import pytest

import topocascade as tc

NETWORK = tc.Network(tc.erdos_renyi(40, mean_degree=3), connected=True)


class Hooked:
    """A measure that calls `action` in its third cascade, which is in the middle of a run."""

    checkpoint_identity = "survivors"

    def __init__(self, action=None):
        self.action, self.calls = action, 0

    def __call__(self, result):
        self.calls += 1
        if self.calls == 3 and self.action:
            self.action()
        return result.surviving_fraction


def curve(size, path=None, action=None, rng=1):
    return tc.survival_curve(
        NETWORK, tc.RandomAttack(), sizes=[size], trials=6, measure={"left": Hooked(action)},
        rng=rng, workers=1, checkpoint=path,
    )  # fmt: skip


@pytest.mark.parametrize("other", [{"size": 0.6}, {"size": 0.2, "rng": 2}])
def test_another_experiment_is_told_at_once_that_the_file_is_in_use(other, tmp_path):
    path, refusals = tmp_path / "run.jsonl", []

    def start_the_other():
        with ThreadPoolExecutor(1) as thread:
            refusals.append(thread.submit(curve, path=path, **other).exception())

    curve(0.2, path, start_the_other)
    assert "in use by a run of another experiment" in str(refusals[0])
    pd.testing.assert_frame_equal(curve(0.2, path), curve(0.2))
    assert list(tmp_path.iterdir()) == [path]  # no lock file stays


def test_the_same_experiment_waits_and_does_no_task_twice(tmp_path, tasks_run):
    path, waits, second = tmp_path / "run.jsonl", threading.Event(), []
    with ThreadPoolExecutor(1) as thread, warnings.catch_warnings():
        warnings.filterwarnings("always", ".*in use by another run")
        warnings.showwarning = lambda *_: waits.set()

        def start_the_second():
            second.append(thread.submit(curve, 0.2, path))
            assert waits.wait(60)

        first = curve(0.2, path, start_the_second)
        pd.testing.assert_frame_equal(second[0].result(60), first)
    assert len(tasks_run) == 6


def test_a_run_whose_file_is_deleted_goes_on_and_frees_the_path(tmp_path):
    path = tmp_path / "run.jsonl"
    with pytest.warns(UserWarning, match="deleted or replaced") as said:
        table = curve(0.2, path, path.unlink)
    assert len(said) == 1
    assert not path.exists()
    pd.testing.assert_frame_equal(table, curve(0.2))


@pytest.mark.parametrize("has_locks", [True, False])
def test_a_run_never_writes_into_a_file_that_took_its_own_ones_place(
    has_locks, tmp_path, monkeypatch
):
    def no_locks(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    if not has_locks:
        monkeypatch.setattr(filelock.FileLock, "acquire", no_locks)
    path, other = tmp_path / "run.jsonl", tmp_path / "other.jsonl"
    curve(0.6, other)
    with pytest.warns(UserWarning, match="deleted or replaced"):
        table = curve(0.2, path, lambda: shutil.copyfile(other, path))
    assert path.read_bytes() == other.read_bytes()
    pd.testing.assert_frame_equal(table, curve(0.2))


def test_a_run_never_reads_from_such_a_file(tmp_path):
    path, other, replacing = tmp_path / "run.jsonl", tmp_path / "other.jsonl", []

    def left(result):
        if replacing:  # in the replay, after the file was opened and before its values are read
            shutil.copyfile(replacing.pop(), path)
        return result.surviving_fraction

    def sweep(size, checkpoint):
        options = {"trials": 6, "measure": left, "rng": 1, "workers": 1}
        tc.survival_curve(
            NETWORK, tc.RandomAttack(), sizes=[size], checkpoint=checkpoint, **options
        )

    sweep(0.2, path)
    sweep(0.6, other)
    replacing.append(other)
    with pytest.raises(OSError, match="deleted or replaced"):
        sweep(0.2, path)
