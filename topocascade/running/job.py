"""An experiment as a set of tasks. A job holds descriptions and a seed, never a sampled graph."""

import threading
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from topocascade._support.checks import choice
from topocascade._support.memo import Memo
from topocascade._support.progress import reporting_to
from topocascade._support.seeds import Seed
from topocascade.attacks.base import Attack
from topocascade.engine.policy import AnyStrategy, Policy
from topocascade.model.system import System
from topocascade.running.trial import METHODS, Trial
from topocascade.theory.populations import check_assumptions

TaskKey = tuple[int, int]
"""A trial, and a position in the job's tasks."""

Record = Callable[[TaskKey, Any], None]
"""A function that is given each task's values when the task has finished."""


class Task(Protocol):
    """A piece of work that is done once in each trial. How an experiment is cut into tasks must
    not depend on the workers, since checkpoints store results by task.
    """

    def run(self, trial: Any, /) -> Any:
        """`trial` is what its job's `new_trial` returns. A checkpoint needs a row of numbers."""


class AnyJob(Protocol):
    """What the runner and a checkpoint need of a job."""

    @property
    def seed(self) -> Seed: ...

    @property
    def tasks(self) -> Sequence[Task]: ...

    @property
    def description(self) -> tuple[Any, ...]:
        """All that the results depend on, but for the seed."""

    def with_seed(self, seed: Seed) -> "AnyJob": ...

    def new_trial(self, index: int) -> Any:
        """What the tasks of one trial share. It has the attribute `index`."""


@dataclass(frozen=True)
class Job:
    """Tasks on one system. `attacks` are those that all its tasks have in common."""

    system: System
    seed: Seed
    tasks: Sequence[Task]
    attacks: Sequence[Attack] = ()
    method: str = "simulation"

    @property
    def description(self) -> tuple[Any, ...]:
        return self.system, list(self.attacks), self.method, self.tasks

    def with_seed(self, seed: Seed) -> "Job":
        return replace(self, seed=seed)

    def new_trial(self, index: int) -> Trial:
        return Trial(self.system, self.seed, index, self.attacks, self.method)


def check_setting(
    system: System, attacks: Sequence[Attack], strategies: Sequence[AnyStrategy], method: str
) -> None:
    """Refuse strategies or a method that do not fit the system, before any work is done."""
    policies = [Policy(strategy, system.names) for strategy in strategies]
    if choice("method", method, METHODS) == "mean_field":
        check_assumptions(system, attacks, policies)


class Workbench:
    """Runs tasks in one process. Each thread holds on to the last trial it worked on, and to no
    other, so memory grows with threads and not with trials.

    `listener` hears how far a long task has come. It stays in the process that gave it.
    """

    def __init__(
        self,
        new_trial: Callable[[int], Any],
        tasks: Sequence[Task],
        listener: Callable[[TaskKey, float], object] = lambda key, share: None,
    ) -> None:
        self._new_trial, self._tasks, self._listener = new_trial, tasks, listener
        self._lock = threading.Lock()
        self._in_use: weakref.WeakValueDictionary[int, Memo] = weakref.WeakValueDictionary()
        self._held: dict[int, Any] = {}

    def run(self, key: TaskKey) -> Any:
        index, position = key
        with self._lock:
            memo = self._in_use.setdefault(index, Memo())
            self._held[threading.get_ident()] = memo
        trial = memo.get("trial", lambda: self._new_trial(index))
        with reporting_to(lambda share: self._listener(key, share)):
            return self._tasks[position].run(trial)

    def __reduce__(self) -> tuple[Any, ...]:
        return Workbench, (self._new_trial, self._tasks)
