"""Whether a checkpoint belongs to an experiment: by its digest, and by a replay of its tasks."""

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

_FEW = 3  # for each piece of a user's code
# Without a digest, the system and each task's sizes and options are in doubt too.
_MORE, _DIFFERENT_TASKS = 8, 32


@contextlib.contextmanager
def held(path: str | os.PathLike[str], job: AnyJob, seeded: bool) -> Iterator[Checkpoint]:
    """Lock a checkpoint and open it. If another run of this experiment holds it, wait for that run.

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

    if not _digest_decides(store, job, found):
        keys = _across_tasks(store) | _for_each_piece(store, job, found, store.lines.keys(), _MORE)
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
    keys = _for_each_piece(store, job, found, trusted, _FEW)
    _replay(store, job, keys, rework)
    before = store.header.get("variables", variables)
    changed = [name for name, now in variables.items() if before.get(name) != now]
    if changed:  # What the replay itself has changed is a log or a counter.
        after = found.variables()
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
        store.amendment |= experiment
        with contextlib.suppress(OSError):  # a read-only file is checked each time
            store.amend()
    return job


def _digest_decides(store: Checkpoint, job: AnyJob, found: Fingerprint) -> bool:
    """Whether the stored digest is this job's. False if that cannot be known."""
    if store.header["experiment"] == found.digest:
        return True
    matches = has_earlier_digest(store, job, found)
    if matches is None:
        return False
    if matches:
        return True
    reason = "its system, attack or an option differs"
    if store.header["version"] < VERSION:
        reason += ", or the earlier release that wrote it misread one of your files or tables"
    if not found.covers_all:
        reason += (
            ". The source and attributes of your own code count too. If you are sure that the "
            f'stored results hold, set its last "experiment" to "{found.digest}"'
        )
    raise _of_another(store, reason)


def _of_another(store: Checkpoint, reason: str) -> ValueError:
    return ValueError(
        f"The checkpoint {store.path} belongs to another experiment: {reason}. {START_AGAIN}"
    )


def _for_each_piece(
    store: Checkpoint, job: AnyJob, found: Fingerprint, among: Iterable[TaskKey], n: int
) -> set[TaskKey]:
    """Some stored tasks for each piece of the user's code. One that no task holds is in all."""
    in_task = [found.code_in(task) for task in job.tasks]
    in_all = found.code.difference(*in_task)
    by_piece: dict[int, list[TaskKey]] = {}
    for key in sorted(among):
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

    by_check: dict[Callable[..., bool], list[TaskKey]] = {}
    for key in sorted(keys):
        how = replay_for(job.tasks[key[1]], store.lines[key].version) or _gives
        by_check.setdefault(how, []).append(key)
    for how, some in by_check.items():
        rework(store, job, some, how, check)


def _gives(task: Task, stored: list[float], trial: Any) -> bool:
    return agree(task.run(trial), stored)
