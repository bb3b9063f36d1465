"""The runner, through which every experiment runs its cascades.

An experiment describes its work as a job: a list of tasks, each to be done once in every trial,
that is, on every random sample of the system. A key (trial, position of the task) names one such
piece of work. The `Runner` takes the keys that a checkpoint does not yet hold, has `executors` run
them, shows a progress bar, and stores each result as it arrives.

In a key, a trial is an index. `job.new_trial(index)` makes the trial itself: the sampled system,
on which tasks run. A `Workbench` bundles that function, the tasks and a callback for progress.
"""

import contextlib
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from topocascade._support.checks import counted, warn, whole_number
from topocascade._support.progress import progress_bar
from topocascade._support.seeds import DrawnSeed, Seed
from topocascade._support.threads import Pace
from topocascade._support.types import Array, RngLike, set_fields
from topocascade._support.warning_classes import CheckpointWarning
from topocascade.graphs.convert import is_instance
from topocascade.running.checkpoints import Checkpoint, CheckpointReplaced
from topocascade.running.earlier_releases import take_stored_results
from topocascade.running.executors import execute
from topocascade.running.job import AnyJob, Record, Task, TaskKey, Workbench
from topocascade.running.resuming import open_locked, resume

PathLike: TypeAlias = str | os.PathLike[str]

MOST_TASKS = 1_000_000
"""The most tasks in one call, over all trials. All are listed in memory before any is run."""

# Both of these are round numbers, and not tuned.
_REWORKED_AT_ONCE = 1000  # how many stored tasks have their values in memory together
_LEAST_SHARE_SHOWN = 0.01  # the fraction of a task by which it must advance to move the bar


@dataclass(frozen=True)
class Runner:
    """Runs jobs with the options that all experiments share. Only the seed affects the results.

    Attributes:
        seed: The root of all random streams, from which the caller builds its job. It is the one
            field that can change: a run replaces it with its checkpoint's.
        seeded: Whether the user gave the seed. If not, that of an existing checkpoint is used.
        progress: Whether to show a bar. None shows it on long work, unless output is piped.
        workers: The number of threads, or None for all usable cores if that is quicker.
        executor: A Dask client or a `concurrent.futures.Executor` to use in place of threads.
        checkpoint: The file that keeps finished tasks, if any.
        pace: A running measurement of whether threads speed the work up. It is kept here, since
            a search, as for the worst attack, runs many lists of tasks too short to tell.
    """

    seed: Seed
    seeded: bool
    progress: bool | None
    workers: int | None
    executor: Any
    checkpoint: PathLike | None
    pace: Pace = field(default_factory=Pace, compare=False)

    @classmethod
    def of(
        cls,
        rng: RngLike,
        progress: bool | None,
        workers: int | None,
        executor: Any,
        checkpoint: PathLike | None = None,
    ) -> "Runner":
        """Check the arguments that a user gave to an experiment, and return a runner for them."""
        if workers is not None:
            workers = whole_number("workers", workers, 1)
        if executor is not None:
            _check_executor(executor, workers)
        return cls(Seed.from_rng(rng), rng is not None, progress, workers, executor, checkpoint)

    @property
    def drawn_rng(self) -> str | None:
        """The seed as a text that `rng=` accepts, or None if the user gave one.

        Read it after the run, which may take its seed from a checkpoint.
        """
        return None if self.seeded else self.seed.as_rng()

    def note_seed(self, table: Any) -> None:
        """After a run, note its seed in a DataFrame's `attrs`, if the user gave none."""
        if not self.seeded:
            table.attrs["seed"] = DrawnSeed(rng=self.seed.as_rng())

    def table(self, job: AnyJob, trials: int) -> Array:
        """Run a job, and return an array with a row for each trial: its tasks' values, in order."""
        finished: dict[TaskKey, Any] = {}
        self.run(job, trials, finished.__setitem__)
        return np.concatenate([finished[key] for key in sorted(finished)]).reshape(int(trials), -1)

    def run(self, job: AnyJob, trials: int, record: Record) -> Seed:
        """Run all tasks in all trials, and return the seed that was used, which may be the
        checkpoint's.

        Each task's key and values are passed to `record` once, in this thread and in any order.
        """
        return self.run_keys(job, _all_keys(len(job.tasks), trials), record)

    def run_keys(self, job: AnyJob, keys: Sequence[TaskKey], record: Record) -> Seed:
        """Do as `run` does, for just these keys."""
        if self.checkpoint is None:
            self._run_with_bar(job.new_trial, job.tasks, keys, record)
            return job.seed

        with contextlib.ExitStack() as lock:
            store = lock.enter_context(open_locked(self.checkpoint, job, self.seeded))
            # Refuse another experiment's file. To be sure, `resume` may run some stored tasks again
            # through `rework`, and compare. The job that comes back has the file's seed.
            job = resume(store, job, self.seeded, self.rework)
            set_fields(self, seed=job.seed)  # so that the results note the seed that was used
            # `store.lines` tells for each stored key where its line is in the file.
            stored = [key for key in keys if key in store.lines]
            remaining = [key for key in keys if key not in store.lines]
            # Pass the stored values to `record`, repaired if an earlier release got them wrong.
            take_stored_results(store, job, stored, record, self.rework)
            is_storing = True

            def finish(key: TaskKey, values: Any) -> None:
                nonlocal is_storing
                record(key, values)
                if not is_storing:
                    return
                try:
                    store.add(key, values)
                except CheckpointReplaced as error:
                    # The lock does not stop a user from deleting or replacing the file. `record`
                    # has had every result so far, so the run can still finish.
                    is_storing = False
                    lock.close()
                    warn(f"{error} The run goes on, and stores nothing more.", CheckpointWarning)

            self._run_with_bar(job.new_trial, job.tasks, remaining, finish, done=len(stored))
        return job.seed

    def execute(self, bench: Workbench, keys: Sequence[TaskKey], record: Record) -> None:
        """Run these tasks on the runner's workers, with neither a bar nor a checkpoint."""
        if keys:
            execute(bench, keys, self.workers, self.executor, record, self.pace)

    def rework(
        self,
        store: Checkpoint,
        job: AnyJob,
        keys: Sequence[TaskKey],
        function: Callable[[Any, list[float], Any], Any],
        record: Record,
    ) -> None:
        """Record `function(task, stored values, trial)` for each of these stored tasks.

        This is how stored results are checked or repaired on the runner's workers. Whatever
        `function` returns, such as a verdict or corrected values, goes to `record` unchanged. This
        method writes nothing to the file.
        """
        for first in range(0, len(keys), _REWORKED_AT_ONCE):
            batch = keys[first : first + _REWORKED_AT_ONCE]
            by_task: list[dict[int, list[float]]] = [{} for _ in job.tasks]
            for (trial, position), values in store.read(batch):
                by_task[position][trial] = values
            tasks = [
                _Rework(function, task, stored)
                for task, stored in zip(job.tasks, by_task, strict=True)
            ]
            self._run_with_bar(job.new_trial, tasks, batch, record)

    def _run_with_bar(
        self,
        new_trial: Callable[[int], Any],
        tasks: Sequence[Task],
        keys: Sequence[TaskKey],
        record: Record,
        done: int = 0,
    ) -> None:
        """Run these tasks under a progress bar, on which `done` other tasks count as finished."""
        with _ProgressBar(self.progress, done + len(keys), done) as progress:

            def finish(key: TaskKey, values: Any) -> None:
                record(key, values)
                progress.finish(key)

            self.execute(Workbench(new_trial, tasks, progress.report), keys, finish)


@dataclass(frozen=True)
class _Rework:
    """A task that applies a function to another task and to the values stored for it."""

    function: Callable[[Any, list[float], Any], Any]
    task: Task
    stored: Mapping[int, list[float]]  # by trial

    def run(self, trial: Any) -> Any:
        return self.function(self.task, self.stored[trial.index], trial)


class _ProgressBar:
    """A bar over tasks, which also moves within those that report how far they are."""

    def __init__(self, progress: bool | None, total: int, done: int) -> None:
        layout = "{percentage:3.0f}%|{bar}| [{elapsed}<{remaining}]"
        self._bar = progress_bar(progress, total=total, initial=done, bar_format=layout, miniters=0)
        self._lock = threading.Lock()
        self._share_done: dict[TaskKey, float] = {}

    def report(self, key: TaskKey, share: float) -> None:
        """Note that this fraction of a task is done. Any thread may call this."""
        if share < self._share_done.get(key, 0) + _LEAST_SHARE_SHOWN:
            return  # threads of short cascades would queue for the lock
        with self._lock:
            self._move(share - self._share_done.get(key, 0))
            self._share_done[key] = share

    def finish(self, key: TaskKey) -> None:
        with self._lock:
            self._move(1 - self._share_done.pop(key, 0))

    def _move(self, tasks: float) -> None:
        self._bar.update(min(tasks, self._bar.total - self._bar.n))  # shares add up with rounding

    def __enter__(self) -> "_ProgressBar":
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()


def check_count(count: int, what: str) -> None:
    """Refuse more than `MOST_TASKS` tasks. `what` names their cause, as in "500 trials"."""
    if count > MOST_TASKS:
        raise ValueError(
            f"{what} make {count:,} tasks, and one call runs at most {MOST_TASKS:,}. Ask for "
            "fewer, or spread them over several calls."
        )


def _all_keys(n_tasks: int, trials: int) -> list[TaskKey]:
    trials = whole_number("trials", trials, 1)
    check_count(trials * n_tasks, counted(trials, "trial"))
    return [(trial, position) for trial in range(trials) for position in range(n_tasks)]


def _check_executor(executor: Any, workers: int | None) -> None:
    if workers is not None:
        raise ValueError("Give workers= or executor=, not both: an executor has its own workers.")
    if not (isinstance(executor, Executor) or is_instance(executor, "distributed", "Client")):
        raise TypeError(
            f"executor is {executor!r}. Give a concurrent.futures.Executor, or a Dask Client "
            "(pip install 'dask[distributed]')."
        )
