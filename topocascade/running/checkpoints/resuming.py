"""Whether a checkpoint belongs to an experiment: by its digest, and by a replay of its tasks."""

import contextlib
import random
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from topocascade._support.checks import counted, listing, warn
from topocascade._support.warning_classes import CheckpointWarning
from topocascade.running.checkpoints.checkpoint import VERSION, Checkpoint
from topocascade.running.checkpoints.fingerprint import Fingerprint
from topocascade.running.checkpoints.objects import IDENTITY
from topocascade.running.checkpoints.version1 import Version1
from topocascade.running.executors import Record
from topocascade.running.job import AnyJob, Job, Task, TaskKey

Rework = Callable[[Checkpoint, AnyJob, Sequence[TaskKey], Callable[..., Any], Record], None]
"""As `Runner.rework`."""

_FEW = 3  # for each piece of a user's code
# Without a digest, the system and each task's sizes and options are in doubt too.
_MORE, _DIFFERENT_TASKS = 8, 32

_START_AGAIN = "Choose another path, or delete the file to start again."


def resume(store: Checkpoint, job: AnyJob, seeded: bool, rework: Rework) -> AnyJob:
    """The job, with the stored seed unless the user gave one. A new file gets its header.

    Raises:
        ValueError: If the file belongs to another experiment. It is then left as it is.
    """
    found = Fingerprint(job.description)
    variables = found.variables()
    experiment = {"experiment": found.digest, "variables": variables}
    if not store.header:
        store.create(job.seed, experiment)
        return job
    if seeded and store.seed != job.seed:
        raise _of_another(store, "its rng differs")
    job = job.with_seed(store.seed)

    if _holds_misread_grid(store, job, found):
        _drop_earlier_results(store)
    elif not _digest_decides(store, job, found):
        keys = _across_tasks(store) | _for_each_piece(store, job, found, _MORE)
        _replay(store, job, keys, rework)
        warn(
            f"The checkpoint {store.path} is from an earlier release, whose digest of this "
            f"experiment can no longer be computed. It is resumed, since a replay of {len(keys):,} "
            f"of its {counted(len(store.lines), 'task')} gave the stored values. If you have "
            "changed the experiment since, delete it.",
            CheckpointWarning,
        )
        store.amendment = experiment  # not yet written: a replay proves less than a digest
        return job

    keys = _for_each_piece(store, job, found, _FEW)
    _replay(store, job, keys, rework)
    before = store.header.get("variables", variables)
    changed = [name for name, now in variables.items() if before.get(name) != now]
    if changed:  # What the replay itself has changed is a log or a counter.
        after = found.variables()
        changed = [name for name in changed if after.get(name) == variables[name]]
    if changed:
        if others := store.lines.keys() - keys:
            warn(
                f"{listing(changed)} changed since the checkpoint {store.path} was written, so all "
                f"its tasks are run again, to see that they hold. To avoid that, give your "
                f"function or object an attribute {IDENTITY}.",
                CheckpointWarning,
            )
            _replay(store, job, others, rework)
        store.amendment = experiment
        with contextlib.suppress(OSError):  # a read-only file is checked each time
            store.amend()
    return job


def _holds_misread_grid(store: Checkpoint, job: AnyJob, found: Fingerprint) -> bool:
    if not found.was_misread or store.header["version"] != 2:
        return False
    return bool(store.header["experiment"] == Fingerprint(job.description, as_misread=True).digest)


def _drop_earlier_results(store: Checkpoint) -> None:
    """The header stays as it is, so that an interrupted run does not come to trust them."""
    kept = {key: line for key, line in store.lines.items() if not line.from_earlier_release}
    if dropped := len(store.lines) - len(kept):
        warn(
            f"The checkpoint {store.path} is from an earlier release, which did not count the load "
            f"behind a static generator as demand. Its results for {counted(dropped, 'task')} are "
            "computed again.",
            CheckpointWarning,
        )
    store.lines = kept


def _digest_decides(store: Checkpoint, job: AnyJob, found: Fingerprint) -> bool:
    """Whether the stored digest is this job's. False if that cannot be known."""
    version, stored = store.header["version"], store.header["experiment"]
    reason = "its system, attack or an option differs"
    if stored == found.digest:
        return True
    if version == 2 and not found.as_in_version_2:
        return False
    if version == 1 and isinstance(job, Job):
        old = Version1(job)
        if old.existed and (old.digest == stored or not old.is_exact):
            _check_faults(store, old)
            return bool(old.digest == stored)
    if version < VERSION:
        reason += ", or the earlier release that wrote it misread one of your files"
    if not found.covers_all:
        reason += (
            ". The source and attributes of your own code count too. If you are sure that the "
            f'stored results hold, set its last "experiment" to "{found.digest}"'
        )
    raise _of_another(store, reason)


def _check_faults(store: Checkpoint, old: Version1) -> None:
    if fault := old.fault():
        raise ValueError(
            f"The checkpoint {store.path} is from an earlier release, and its results may be "
            f"wrong: {fault}. {_START_AGAIN}"
        )
    for doubt in old.doubts():
        warn(
            f"The checkpoint {store.path} has format version 1. {doubt} Delete it if in doubt.",
            CheckpointWarning,
        )


def _of_another(store: Checkpoint, reason: str) -> ValueError:
    return ValueError(
        f"The checkpoint {store.path} belongs to another experiment: {reason}. {_START_AGAIN}"
    )


def _for_each_piece(store: Checkpoint, job: AnyJob, found: Fingerprint, n: int) -> set[TaskKey]:
    """Some stored tasks for each piece of the user's code. One that no task holds is in all."""
    in_task = [found.code_in(task) for task in job.tasks]
    in_all = found.code.difference(*in_task)
    by_piece: dict[int, list[TaskKey]] = {}
    for key in sorted(store.lines):
        if key[1] >= len(job.tasks):
            raise _of_another(store, "it has more tasks")
        for piece in in_all | in_task[key[1]]:
            by_piece.setdefault(piece, []).append(key)
    chosen: set[TaskKey] = set()
    for keys in by_piece.values():
        # Collapses all have the same values, and so count once.
        by_total = {store.lines[key].total: key for key in keys}
        differing = [by_total[total] for total in sorted(by_total)]
        chosen.update([*dict.fromkeys(_spread(differing, n) + _spread(keys, n))][:n])
    return chosen


def _spread(keys: list[TaskKey], n: int) -> list[TaskKey]:
    return [keys[len(keys) * (2 * part + 1) // (2 * n)] for part in range(n)]


def _across_tasks(store: Checkpoint) -> set[TaskKey]:
    """Each task in the trial that is furthest from a collapse; of many, the last and a sample."""
    by_task = {key[1]: key for key in sorted(store.lines, key=lambda k: abs(store.lines[k].total))}
    keys = [by_task[position] for position in sorted(by_task)]
    # Evenly spaced ones could all miss one value of a scan's parameter.
    return {*keys[-1:], *random.Random(0).sample(keys, min(len(keys), _DIFFERENT_TASKS))}


def _replay(store: Checkpoint, job: AnyJob, keys: set[TaskKey], rework: Rework) -> None:
    def check(key: TaskKey, agrees: bool) -> None:
        if not agrees:
            raise _of_another(
                store,
                f"task {key[1]} of trial {key[0]} was run again, and gave other values than those "
                "stored. Something has changed, unless your code draws random numbers of its own: "
                f"then give it an attribute {IDENTITY}",
            )

    for dated, how in (False, _gives), (True, _gave):
        some = [key for key in sorted(keys) if store.lines[key].from_earlier_release == dated]
        rework(store, job, some, how, check)


def _gives(task: Task, stored: list[float], trial: Any) -> bool:
    return _agree(task.run(trial), stored)


def _gave(task: Any, stored: list[float], trial: Any) -> bool:
    """Whether an earlier release would have stored these values."""
    if hasattr(task, "could_have_stored"):
        return bool(task.could_have_stored(stored, trial))
    today = task.run(trial)
    if hasattr(task, "revise"):
        with contextlib.suppress(ValueError, IndexError):  # another task's, of another shape
            revised = task.revise(stored, trial)[0]
            return _agree(np.sort(today), np.sort(revised))  # a screen's cases may change places
    return _agree(today, stored)


def _agree(first: Any, second: Any) -> bool:
    """Up to the last digits, in which machines differ."""
    return len(first) == len(second) and np.allclose(first, second, 1e-9, 0, equal_nan=True)
