"""A sweep as a set of tasks. A job holds descriptions and a seed, never a sampled graph."""

import threading
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from topocascade._support.memo import Memo
from topocascade._support.seeds import Seed
from topocascade.attacks.kinds import Attack
from topocascade.model.system import System
from topocascade.running.trial import Trial

TaskKey = tuple[int, int]
"""A trial, and a position in the job's tasks."""


class Task(Protocol):
    """A piece of work that is done once in each trial. How a sweep is cut into tasks must not
    depend on the workers, since checkpoints store results by task.
    """

    def run(self, trial: Any, /) -> list[float]:
        """`trial` is what its job's `new_trial` returns."""


class AnyJob(Protocol):
    """What the runner, the executors and a checkpoint need of a job."""

    @property
    def seed(self) -> Seed: ...

    @property
    def tasks(self) -> Sequence[Task]: ...

    @property
    def description(self) -> tuple[Any, ...]:
        """All that the results depend on, but for the seed."""

    def with_seed(self, seed: Seed) -> "AnyJob": ...

    def new_trial(self, index: int) -> Any: ...


@dataclass(frozen=True)
class Job:
    """Tasks on one system under one attack."""

    system: System
    attacks: Sequence[Attack]
    method: str
    seed: Seed
    tasks: Sequence[Task]

    @property
    def description(self) -> tuple[Any, ...]:
        return self.system, self.attacks, self.method, self.tasks

    def with_seed(self, seed: Seed) -> "Job":
        return replace(self, seed=seed)

    def new_trial(self, index: int) -> Trial:
        return Trial(self.system, self.attacks, self.method, self.seed, index)


class Workbench:
    """Runs a job's tasks in one process. Each thread holds on to the last trial it worked on,
    and to no other, so memory grows with threads and not with trials.
    """

    def __init__(self, job: AnyJob) -> None:
        self._job = job
        self._lock = threading.Lock()
        self._in_use: weakref.WeakValueDictionary[int, Memo] = weakref.WeakValueDictionary()
        self._held: dict[int, Any] = {}

    def run(self, key: TaskKey) -> list[float]:
        index, position = key
        with self._lock:
            memo = self._in_use.setdefault(index, Memo())
            self._held[threading.get_ident()] = memo
        trial = memo.get("trial", lambda: self._job.new_trial(index))
        return self._job.tasks[position].run(trial)
