"""Runs a job's tasks over its trials, with a progress bar and a checkpoint."""

from collections.abc import Iterable, Sequence

import numpy as np

from topocascade._support.checks import choice, whole_number
from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade.attacks.kinds import AttackLike
from topocascade.attacks.waves import parse_attack
from topocascade.engine.policy import AnyStrategy, Policy
from topocascade.model.system import System, as_system
from topocascade.running.checkpoints.checkpoint import Checkpoint
from topocascade.running.execution import Execution, progress_bar
from topocascade.running.executors import execute
from topocascade.running.job import AnyJob, Job, Task, TaskKey
from topocascade.running.trial import METHODS
from topocascade.theory.populations import check_assumptions


def sweep(
    system: System,
    attack: AttackLike,
    strategies: Iterable[AnyStrategy],
    tasks: Sequence[Task],
    trials: int,
    method: str,
    execution: Execution,
) -> Array:
    """Check a sweep over attack sizes, and run it. Returns a row of values for each trial."""
    system = as_system(system)
    attacks = parse_attack(attack, system.names, swept=True)
    policies = [Policy(strategy, system.names) for strategy in strategies]
    if choice("method", method, METHODS) == "mean_field":
        check_assumptions(system, attacks, policies)
    return run_job(Job(system, attacks, method, execution.seed, tasks), trials, execution)[0]


def run_job(job: Job, trials: int, execution: Execution) -> tuple[Array, Seed]:
    """Returns a row of values for each trial, and the seed, which may be the checkpoint's."""
    by_task, seed = run_tasks(job, trials, execution)
    values = np.array([value for values in by_task for value in values])
    return values.reshape(int(trials), -1), seed


def run_tasks(job: Job, trials: int, execution: Execution) -> tuple[list[list[float]], Seed]:
    """As `run_job`, with a list of values for each task, trial after trial."""
    trials = whole_number("trials", trials, 1)
    finished: dict[TaskKey, list[float]] = {}
    seed = run_into(finished, job, trials, execution)
    return [finished[key] for key in _keys(job, trials)], seed


def _keys(job: AnyJob, trials: int) -> list[TaskKey]:
    return [(trial, position) for trial in range(trials) for position in range(len(job.tasks))]


def run_into(
    finished: dict[TaskKey, list[float]], job: AnyJob, trials: int, execution: Execution
) -> Seed:
    """Put each task's values in `finished`, where they stay if a later one fails.

    Returns the seed, which may be the checkpoint's.
    """
    store = None
    if execution.checkpoint is not None:
        store = Checkpoint(execution.checkpoint, job, execution.seeded)
        job = job.with_seed(store.seed)
        finished |= store.finished
    keys = _keys(job, trials)
    remaining = [key for key in keys if key not in finished]

    done = len(keys) - len(remaining)
    with progress_bar(execution.progress, total=len(keys), initial=done) as bar:

        def record(key: TaskKey, values: list[float]) -> None:
            finished[key] = values
            if store is not None:
                store.add(key, values)
            bar.update()

        if remaining:
            execute(job, remaining, execution.workers, execution.executor, record)
    return job.seed
