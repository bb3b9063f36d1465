"""Opening a checkpoint, and checking that it belongs to the experiment that is to be resumed.

A checkpoint stores the values of finished tasks, each under the key (trial, position of the task).
Using those of another experiment would silently give wrong results, so there are three checks.

1. The digest in the file's header must equal the `Fingerprint` of the job, that is, of the system,
the attacks and the options.
2. A user's own function may depend on things that no digest sees, such as a file. So for each such
function or class, a few stored tasks are run again (replayed), and must give the stored values.
3. If a variable that the user's code reads has changed, all stored tasks are replayed.
"""

import contextlib
import os
import random
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from topocascade._support.checks import counted, listing, warn
from topocascade._support.locks import locked
from topocascade._support.warning_classes import CheckpointWarning
from topocascade.running.checkpoints import START_AGAIN, VERSION, Checkpoint, Rework, agree
from topocascade.running.earlier_releases import has_earlier_digest, replay_for, to_be_run_again
from topocascade.running.fingerprint import IDENTITY, Fingerprint
from topocascade.running.job import AnyJob, Task, TaskKey

# How many tasks are replayed for each function or class of the user's. Without a digest, the system
# and the tasks' options are in doubt too, so more are replayed, along with a sample of different
# tasks. These are round numbers, small enough to keep resuming quick.
_REPLAYS = 3
_REPLAYS_WITHOUT_DIGEST = 8
_DIFFERENT_TASKS = 32


@contextlib.contextmanager
def open_locked(path: str | os.PathLike[str], job: AnyJob, seeded: bool) -> Iterator[Checkpoint]:
    """Lock a checkpoint and open it. If another run of this experiment holds it, wait for that run.

    `seeded` says whether the user gave the seed. If not, a run with any seed counts as the same.

    Raises:
        ValueError: If a run of another experiment holds it, since waiting would end in a refusal.
    """
    file = Path(path).expanduser().absolute()  # the user's code may change the directory

    def before_waiting() -> None:
        store = Checkpoint(file)
        # An empty file says nothing yet, and one of an earlier release may have another digest.
        if store.header.get("version") == VERSION:
            is_same = store.header["experiment"] == Fingerprint(job.description).digest
            if not is_same or (seeded and store.seed != job.seed):
                raise ValueError(
                    f"The checkpoint {file} is in use by a run of another experiment, or with "
                    "another rng. Give each run a path of its own."
                )
        warn(
            f"The checkpoint {file} is in use by another run. This one waits until that ends.",
            CheckpointWarning,
        )

    file.parent.mkdir(parents=True, exist_ok=True)
    with locked(file, before_waiting):
        yield Checkpoint(file)


def resume(store: Checkpoint, job: AnyJob, seeded: bool, rework: Rework) -> AnyJob:
    """Check a checkpoint against a job, and return the job with the checkpoint's seed.

    A new file gets its header, and the job is then returned as it is.

    Args:
        store: The open checkpoint.
        job: The experiment that is to be run.
        seeded: Whether the user gave the seed, which must then equal the stored one.
        rework: The runner's method that applies a function to stored tasks, used for replays.

    Raises:
        ValueError: If the file belongs to another experiment. It is then left as it is.
    """
    fingerprint = Fingerprint(job.description)
    # By name, the state of each variable that the user's code reads (check 3).
    variables = fingerprint.variables()
    experiment = {"experiment": fingerprint.digest, "variables": variables}
    if not store.header:
        store.create(job.seed, experiment)
        return job
    if seeded and store.seed != job.seed:
        raise _mismatch_error(store, "its rng differs")
    job = job.with_seed(store.seed)

    if not _digest_confirms(store, job, fingerprint):
        keys = _sample_across_tasks(store)
        keys |= _sample_for_users_code(
            store, job, fingerprint, store.lines.keys(), _REPLAYS_WITHOUT_DIGEST
        )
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

    # A replay of results that may be wrong would say nothing about the user's code.
    trusted = store.lines.keys() - to_be_run_again(store, job)
    keys = _sample_for_users_code(store, job, fingerprint, trusted, _REPLAYS)
    _replay(store, job, keys, rework)

    before = store.header.get("variables", variables)
    changed = [name for name, now in variables.items() if before.get(name) != now]
    if changed:
        # A variable that the replay itself has changed is a log or a counter, and is ignored.
        after = fingerprint.variables()
        changed = [name for name in changed if after.get(name) == variables[name]]
    if changed:
        if others := trusted - keys:
            warn(
                f"{listing(changed)} changed since the checkpoint {store.path} was written, so all "
                f"its tasks are run again, to see that they hold. To avoid that, give your "
                f"function or object an attribute {IDENTITY}.",
                CheckpointWarning,
            )
            _replay(store, job, others, rework)
        # The results held, so note the variables' new digests, and spare the next run this replay.
        store.amendment |= experiment
        with contextlib.suppress(OSError):  # a read-only file is checked each time
            store.amend()
    return job


def _digest_confirms(store: Checkpoint, job: AnyJob, fingerprint: Fingerprint) -> bool:
    """Return True if the stored digest is this job's, and False if only a replay can tell.

    Raises:
        ValueError: If the digest is that of another experiment.
    """
    if store.header["experiment"] == fingerprint.digest:
        return True
    # Earlier releases computed digests differently. None means that theirs cannot be rebuilt.
    matches = has_earlier_digest(store, job, fingerprint)
    if matches is None:
        return False
    if matches:
        return True
    reason = "its system, attack or an option differs"
    if store.header["version"] < VERSION:
        reason += ", or the earlier release that wrote it misread one of your files or tables"
    if not fingerprint.covers_all:
        reason += (
            ". The source and attributes of your own code count too. If you are sure that the "
            f'stored results hold, set its last "experiment" to "{fingerprint.digest}"'
        )
    raise _mismatch_error(store, reason)


def _mismatch_error(store: Checkpoint, reason: str) -> ValueError:
    return ValueError(
        f"The checkpoint {store.path} belongs to another experiment: {reason}. {START_AGAIN}"
    )


def _sample_for_users_code(
    store: Checkpoint, job: AnyJob, fingerprint: Fingerprint, among: Iterable[TaskKey], n: int
) -> set[TaskKey]:
    """Choose up to `n` of the stored tasks `among` for each function or class of the user's.

    Code that belongs to no particular task, such as the system's, counts as used by all of them.
    Tasks with different results are preferred, since they are likelier to reveal a change.
    """
    code_of_task = [fingerprint.code_in(task) for task in job.tasks]
    code_of_all_tasks = fingerprint.code.difference(*code_of_task)
    keys_by_definition: dict[int, list[TaskKey]] = {}
    for key in sorted(among):
        _, position = key
        if position >= len(job.tasks):
            raise _mismatch_error(store, "it has more tasks")
        for definition in code_of_all_tasks | code_of_task[position]:
            keys_by_definition.setdefault(definition, []).append(key)
    chosen: set[TaskKey] = set()
    for keys in keys_by_definition.values():
        # Collapses all have the same values, and so count once.
        by_total = {store.lines[key].total: key for key in keys}
        differing = [by_total[total] for total in sorted(by_total)]
        candidates = _evenly_spaced(differing, n) + _evenly_spaced(keys, n)
        chosen.update(list(dict.fromkeys(candidates))[:n])  # the first n, without repeats
    return chosen


def _evenly_spaced(keys: list[TaskKey], n: int) -> list[TaskKey]:
    """Return the middle key of each of `n` equal parts of the list. A short list gives repeats."""
    return [keys[len(keys) * (2 * part + 1) // (2 * n)] for part in range(n)]


def _sample_across_tasks(store: Checkpoint) -> set[TaskKey]:
    """Choose different tasks to replay: the last one, and a seeded random sample of all.

    Each is taken in the trial with the largest sum of values. That trial is the furthest from a
    collapse, whose zeros would agree with any experiment.
    """
    # A later key replaces an earlier one, so each task keeps the trial that is sorted last.
    by_task = {key[1]: key for key in sorted(store.lines, key=lambda k: abs(store.lines[k].total))}
    keys = [by_task[position] for position in sorted(by_task)]
    # Evenly spaced ones could all miss one value of a scan's parameter.
    return {*keys[-1:], *random.Random(0).sample(keys, min(len(keys), _DIFFERENT_TASKS))}


def _replay(store: Checkpoint, job: AnyJob, keys: set[TaskKey], rework: Rework) -> None:
    """Run these stored tasks again, and raise a `ValueError` if one disagrees with the file."""

    def check(key: TaskKey, agrees: bool) -> None:
        if not agrees:
            raise _mismatch_error(
                store,
                f"task {key[1]} of trial {key[0]} was run again, and gave other values than those "
                "stored. Something has changed, unless your code draws random numbers of its own: "
                f"then give it an attribute {IDENTITY}",
            )

    # Values from an earlier release may need a comparison of their own, from `replay_for`.
    by_check: dict[Callable[..., bool], list[TaskKey]] = {}
    for key in sorted(keys):
        agrees_with_stored = (
            replay_for(job.tasks[key[1]], store.lines[key].version) or _gives_stored_values
        )
        by_check.setdefault(agrees_with_stored, []).append(key)
    for agrees_with_stored, keys_to_check in by_check.items():
        rework(store, job, keys_to_check, agrees_with_stored, check)


def _gives_stored_values(task: Task, stored: list[float], trial: Any) -> bool:
    return agree(task.run(trial), stored)
