"""Jobs and tasks: an experiment, cut into pieces that can run anywhere and in any order.

A trial is one random sample of the system and the attack. A task is a piece of work that is done
once in each trial, such as the search for one strategy's critical attack size. A job is the list of
an experiment's tasks together with its seed. It holds descriptions only, never a sampled graph, so
it is cheap to send to another process. There a `Workbench` samples the trials that it needs.
"""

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
"""One task in one trial: the trial's index, and the task's position in the job's list."""

Record = Callable[[TaskKey, Any], None]
"""A function that is given each task's values when the task has finished."""


class Task(Protocol):
    """A piece of work that is done once in each trial.

    How an experiment is cut into tasks must not depend on the number of workers, since checkpoints
    store results by task.
    """

    def run(self, trial: Any, /) -> Any:
        """Do the work on a trial from the job's `new_trial`, and return the result.

        The result must be a flat sequence of numbers if it is to be stored in a checkpoint.
        """


class AnyJob(Protocol):
    """What the runner and a checkpoint need of a job."""

    @property
    def seed(self) -> Seed: ...

    @property
    def tasks(self) -> Sequence[Task]: ...

    @property
    def description(self) -> tuple[Any, ...]:
        """Everything that the results depend on, except the seed. A checkpoint keeps its digest."""

    def with_seed(self, seed: Seed) -> "AnyJob": ...

    def new_trial(self, index: int) -> Any:
        """Return the object that all tasks of this trial share. It has the attribute `index`."""


@dataclass(frozen=True)
class Job:
    """The usual job, whose tasks all study one system.

    `attacks` are those that all its tasks have in common. `method` is `"simulation"`,
    `"mean_field"` or `"random_graph"`.
    """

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
    # Building a `Policy` checks a strategy against the networks, and raises if it does not fit.
    policies = [Policy(strategy, system.names) for strategy in strategies]
    for policy in policies:
        policy.warn_of_copied_generator()
    if choice("method", method, METHODS) != "simulation":
        check_assumptions(system, attacks, policies, method)


class Workbench:
    """Runs the tasks of one job within one process, and samples each trial when it is first needed.

    Threads that work on the same trial share it. Each thread keeps only its latest trial alive, so
    memory grows with the number of threads and not with the number of trials.

    `listener` is called with a task's key and the fraction of it that is done. It is left behind
    when the workbench is pickled for another process.
    """

    def __init__(
        self,
        new_trial: Callable[[int], Any],
        tasks: Sequence[Task],
        listener: Callable[[TaskKey, float], object] = lambda key, share: None,
    ) -> None:
        self._new_trial, self._tasks, self._listener = new_trial, tasks, listener
        self._lock = threading.Lock()
        # Each trial lies in a `Memo`, so that one thread samples it while the others wait. The
        # references by index are weak: a trial is freed when no thread has it as its latest.
        self._trials_in_use: weakref.WeakValueDictionary[int, Memo] = weakref.WeakValueDictionary()
        self._trial_of_thread: dict[int, Any] = {}

    def run(self, key: TaskKey) -> Any:
        """Run one task in one trial, and return its result."""
        index, position = key
        with self._lock:
            memo = self._trials_in_use.setdefault(index, Memo())
            self._trial_of_thread[threading.get_ident()] = memo
        trial = memo.get("trial", lambda: self._new_trial(index))
        with reporting_to(lambda share: self._listener(key, share)):
            return self._tasks[position].run(trial)

    def __reduce__(self) -> tuple[Any, ...]:
        return Workbench, (self._new_trial, self._tasks)
