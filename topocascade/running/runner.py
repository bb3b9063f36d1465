"""The runner: every question's tasks, on threads or a cluster, with progress and a checkpoint."""

import contextlib
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from topocascade._support.checks import counted, warn, whole_number
from topocascade._support.progress import progress_bar
from topocascade._support.seeds import Seed
from topocascade._support.types import Array, RngLike
from topocascade._support.warning_classes import CheckpointWarning
from topocascade.graphs.convert import is_instance
from topocascade.running.checkpoints import Checkpoint, CheckpointReplaced
from topocascade.running.earlier_releases import take_stored_results
from topocascade.running.executors import execute
from topocascade.running.job import AnyJob, Record, Task, TaskKey, Workbench
from topocascade.running.resuming import held, resume

PathLike: TypeAlias = str | os.PathLike[str]

MOST_TASKS = 1_000_000
"""In one call, over all trials. Each is listed before any is run."""

_REWORKED_AT_ONCE = 1000  # their stored values are in memory together
_LEAST_SHARE_SHOWN = 0.01  # of a task


@dataclass(frozen=True)
class Runner:
    """The options of every call with many cascades. Only the seed has a say in the results."""

    seed: Seed
    seeded: bool  # by the user; otherwise a checkpoint's seed is taken up
    progress: bool | None
    workers: int | None
    executor: Any
    checkpoint: PathLike | None

    @classmethod
    def of(
        cls,
        rng: RngLike,
        progress: bool | None,
        workers: int | None,
        executor: Any,
        checkpoint: PathLike | None = None,
    ) -> "Runner":
        if workers is not None:
            workers = whole_number("workers", workers, 1)
        if executor is not None:
            _check_executor(executor, workers)
        return cls(Seed.from_rng(rng), rng is not None, progress, workers, executor, checkpoint)

    def table(self, job: AnyJob, trials: int) -> Array:
        """A row for each trial, with the values of one task after another."""
        finished: dict[TaskKey, Any] = {}
        self.run(job, trials, finished.__setitem__)
        return np.concatenate([finished[key] for key in sorted(finished)]).reshape(int(trials), -1)

    def run(self, job: AnyJob, trials: int, record: Record) -> Seed:
        """Pass each task's values to `record` once, in this thread and in any order.

        Returns the seed, which may be the checkpoint's.
        """
        return self.run_keys(job, _keys(len(job.tasks), trials), record)

    def run_keys(self, job: AnyJob, keys: Sequence[TaskKey], record: Record) -> Seed:
        """As `run`, for just these tasks. Stored values are read and passed on one at a time."""
        if self.checkpoint is None:
            self._with_bar(job.new_trial, job.tasks, keys, record)
            return job.seed

        with contextlib.ExitStack() as lock:
            store = lock.enter_context(held(self.checkpoint, job, self.seeded))
            job = resume(store, job, self.seeded, self.rework)
            stored = [key for key in keys if key in store.lines]
            remaining = [key for key in keys if key not in store.lines]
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
                    # The results so far are in memory, so nothing is lost by going on.
                    is_storing = False
                    lock.close()
                    warn(f"{error} The run goes on, and stores nothing more.", CheckpointWarning)

            self._with_bar(job.new_trial, job.tasks, remaining, finish, done=len(stored))
        return job.seed

    def execute(self, bench: Workbench, keys: Sequence[TaskKey], record: Record) -> None:
        if keys:
            execute(bench, keys, self.workers, self.executor, record)

    def rework(
        self,
        store: Checkpoint,
        job: AnyJob,
        keys: Sequence[TaskKey],
        how: Callable[[Any, list[float], Any], Any],
        record: Record,
    ) -> None:
        """Record `how(task, stored values, trial)` for some stored tasks."""
        for first in range(0, len(keys), _REWORKED_AT_ONCE):
            some = keys[first : first + _REWORKED_AT_ONCE]
            by_task: list[dict[int, list[float]]] = [{} for _ in job.tasks]
            for (trial, position), values in store.read(some):
                by_task[position][trial] = values
            tasks = [_Rework(how, *one) for one in zip(job.tasks, by_task, strict=True)]
            self._with_bar(job.new_trial, tasks, some, record)

    def _with_bar(
        self,
        new_trial: Callable[[int], Any],
        tasks: Sequence[Task],
        keys: Sequence[TaskKey],
        record: Record,
        done: int = 0,
    ) -> None:
        with _Progress(self.progress, done + len(keys), done) as progress:

            def finish(key: TaskKey, values: Any) -> None:
                record(key, values)
                progress.finish(key)

            self.execute(Workbench(new_trial, tasks, progress.hear), keys, finish)


@dataclass(frozen=True)
class _Rework:
    how: Callable[[Any, list[float], Any], Any]
    task: Task
    stored: Mapping[int, list[float]]  # by trial

    def run(self, trial: Any) -> Any:
        return self.how(self.task, self.stored[trial.index], trial)


class _Progress:
    """A bar over tasks, which also moves within those that report how far they are."""

    def __init__(self, progress: bool | None, total: int, done: int) -> None:
        layout = "{percentage:3.0f}%|{bar}| [{elapsed}<{remaining}]"
        self._bar = progress_bar(progress, total=total, initial=done, bar_format=layout, miniters=0)
        self._lock = threading.Lock()
        self._begun: dict[TaskKey, float] = {}

    def hear(self, key: TaskKey, share: float) -> None:
        if share < self._begun.get(key, 0) + _LEAST_SHARE_SHOWN:
            return  # threads of short cascades would queue for the lock
        with self._lock:
            self._move(share - self._begun.get(key, 0))
            self._begun[key] = share

    def finish(self, key: TaskKey) -> None:
        with self._lock:
            self._move(1 - self._begun.pop(key, 0))

    def _move(self, tasks: float) -> None:
        self._bar.update(min(tasks, self._bar.total - self._bar.n))  # shares add up with rounding

    def __enter__(self) -> "_Progress":
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()


def check_count(count: int, what: str) -> None:
    if count > MOST_TASKS:
        raise ValueError(
            f"{what} make {count:,} tasks, and one call runs at most {MOST_TASKS:,}. Ask for "
            "fewer, or spread them over several calls."
        )


def _keys(n_tasks: int, trials: int) -> list[TaskKey]:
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
