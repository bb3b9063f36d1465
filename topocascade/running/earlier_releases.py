"""Recognising and repairing the checkpoints that earlier releases wrote.

A checkpoint of any release can be resumed by every later one. All that this takes is here, so that
the questions and the runner need to know today's results only.

| Format | Release | What differs from today |
|---|---|---|
| 1 | the first | Another digest. A screen has three columns. Some systems were simulated wrongly |
| 2 | 0.1.0 | Another digest of users' code. Some critical sizes and screens are wrong |

The module has three parts: whether a file of an earlier release belongs to an experiment, the
repair of its results, and the digest of format 1. The tasks are defined in `experiments`, which
lies above this package, so they are known here by the tags under which they are stored.
"""

import contextlib
import hashlib
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from topocascade._support.checks import counted, listing, warn
from topocascade._support.stored import TAGS, chosen_options, stored_options, tagged_base
from topocascade._support.types import Array
from topocascade._support.warning_classes import CheckpointWarning
from topocascade.graphs.convert import is_instance
from topocascade.graphs.plain_reading import NETTED_GRIDS, PLAIN_READINGS
from topocascade.graphs.topology import Topology
from topocascade.model.draw import draw_of
from topocascade.model.laws.scipy_laws import FromScipy, has_no_mean
from topocascade.model.system import sparse_names
from topocascade.running.checkpoints.checkpoint import START_AGAIN, Checkpoint, Rework, agree
from topocascade.running.checkpoints.fingerprint import Fingerprint
from topocascade.running.job import AnyJob, Job, Record, TaskKey
from topocascade.running.trial import Trial

# Whether a file belongs to an experiment


def has_earlier_digest(store: Checkpoint, job: AnyJob, today: Fingerprint) -> bool | None:
    """Return whether the file's digest is the one that its release would have given this job.

    The answer is None if that digest can no longer be computed, so that only a replay can tell.
    Results that were computed from a misread grid are dropped from `store`, with a warning.

    Raises:
        ValueError: If the file is of format 1, and its results may be wrong beyond repair.
    """
    version, stored_digest = store.header["version"], store.header["experiment"]
    if version == 1 and isinstance(job, Job):
        return _has_digest_of_version_1(store, job)
    if version == 2:
        if _MisreadGrids(job.description).digest == stored_digest:
            _drop_earlier_results(
                store, "did not count the load behind a static generator as demand"
            )
            return True
        if not today.as_in_version_2:
            return None
    return False


def _has_digest_of_version_1(store: Checkpoint, job: Job) -> bool | None:
    then = Version1(job)
    matches = then.digest == store.header["experiment"]
    if not then.existed or (then.is_exact and not matches):
        return False
    if fault := then.fault():
        raise ValueError(
            f"The checkpoint {store.path} is from an earlier release, and its results may be "
            f"wrong: {fault}. {START_AGAIN}"
        )
    for doubt in then.doubts():
        warn(
            f"The checkpoint {store.path} has format version 1. {doubt} Delete it if in doubt.",
            CheckpointWarning,
        )
    return True if matches else None


class _MisreadGrids(Fingerprint):
    """The digest of format 2, whose release set a bus's static generators against its load."""

    def options_of(self, value: Any) -> dict[str, Any]:
        if _tag_of(value) == "grid" and value in NETTED_GRIDS:
            value = NETTED_GRIDS[value]()
        return super().options_of(value)


def _drop_earlier_results(store: Checkpoint, fault: str) -> None:
    """Forget all that is stored in format 2, so that it is computed again.

    The header stays as it is, so that an interrupted run does not come to trust those results.
    """
    kept = {key: line for key, line in store.lines.items() if line.version > 2}
    if dropped := len(store.lines) - len(kept):
        warn(
            f"The checkpoint {store.path} is from an earlier release, which {fault}. Its results "
            f"for {counted(dropped, 'task')} are computed again.",
            CheckpointWarning,
        )
    store.lines = kept


def could_have_stored(task: Any, stored: list[float], trial: Any) -> bool:
    """Return whether a release of format 1 or 2 could have stored these values for the task."""
    if _tag_of(task) in _CRITICAL_SIZE_TASKS:
        return _bisection_could_find(*_critical_task_and_trial(task, trial), stored)
    today = task.run(trial)
    if _tag_of(task) == "screen_task":
        # Another task's values have another shape, and fail here.
        with contextlib.suppress(ValueError, IndexError):
            repaired, _ = _repair_screen(task, stored, trial)
            return agree(np.sort(today), np.sort(repaired))  # the cases may have changed places
    return agree(today, stored)


def _tag_of(value: object) -> str | None:
    return TAGS[type(value)].name if type(value) in TAGS else None


# The repair of stored results

Repaired = tuple[list[float], bool]
"""A task's values as they are today, and whether the stored ones were wrong."""

_CRITICAL_SIZE_TASKS = ("critical_task", "scan_critical_task")


def take_stored_results(
    store: Checkpoint, job: AnyJob, keys: Sequence[TaskKey], record: Record, rework: Rework
) -> None:
    """Pass the stored values of these tasks to `record`, after repairing those that need it.

    What has been checked is stored anew in today's format, so that it is checked only once.
    """
    sound: list[TaskKey] = []
    in_doubt: list[TaskKey] = []
    for key in keys:
        is_repairable = _tag_of(job.tasks[key[1]]) in (*_CRITICAL_SIZE_TASKS, "screen_task")
        if store.lines[key].version <= 2 and is_repairable:
            in_doubt.append(key)
        else:
            sound.append(key)
    for key, values in store.read(sound):
        record(key, values)

    wrong: list[TaskKey] = []

    def finish(key: TaskKey, repaired: Repaired) -> None:
        values, was_wrong = repaired
        record(key, values)
        with contextlib.suppress(OSError):  # a read-only file is repaired each time
            store.add(key, values)
        if was_wrong:
            wrong.append(key)

    rework(store, job, in_doubt, _repair, finish)
    if wrong:
        warn(
            f"The checkpoint {store.path} is from an earlier release, which gave wrong results in "
            f"{len(wrong):,} of its {counted(len(keys), 'task')}. Those were computed again, and "
            "the others are kept.",
            CheckpointWarning,
        )


def _repair(task: Any, stored: list[float], trial: Any) -> Repaired:
    if _tag_of(task) == "screen_task":
        return _repair_screen(task, stored, trial)
    return _repair_critical_sizes(*_critical_task_and_trial(task, trial), stored)


def _critical_task_and_trial(task: Any, trial: Any) -> tuple[Any, Trial]:
    """A scan wraps the search for a critical size, and draws a trial for each of its settings."""
    if _tag_of(task) == "scan_critical_task":
        return task.search, trial.of(task.setting)
    return task, trial


def _repair_critical_sizes(task: Any, trial: Trial, stored: list[float]) -> Repaired:
    """Formats 1 and 2 hold what bisection found, which is right if no smaller size collapses."""
    searches = task.new_searches(trial)
    for search, size in zip(searches, stored, strict=True):
        search.size = size
    if task.finish(searches, trial)[: len(stored)] == stored:
        survives_again = [math.nan] * len(stored)  # which those releases did not record
        return stored + survives_again, False
    return task.run(trial), True


def _bisection_could_find(task: Any, trial: Trial, stored: list[float]) -> bool:
    """Return whether survival ends at each stored size, which is all that bisection finds."""
    # Those releases halved [0, 1] until it was no wider than `tol`, and stored the middle.
    width = 2.0 ** -max(math.ceil(-math.log2(task.tol)), 0)

    def survival_ends_at(search: Any, size: float) -> bool:
        if size == 0:
            return not search.survives(0.0)
        if size == math.inf:
            return bool(search.survives(1.0))
        low, high = size - width / 2, size + width / 2
        return low % width == 0 and (low == 0 or search.survives(low)) and not search.survives(high)

    searches = task.new_searches(trial)
    return len(stored) == len(searches) and all(map(survival_ends_at, searches, stored))


# The columns in which a screen is stored, with a row for each case. The case's targets follow from
# _FIRST_TARGET on. Format 1 has the first three columns alone.
_SURVIVORS, _LOST_LOAD, _STEPS, _SERVED, _PEAK_LOADING, _MEASURE, _HARMLESS, _FIRST_TARGET = range(
    8
)
_COLUMNS_IN_VERSION_1 = 3
_TIE = 1e-9  # those releases took measures that were this close to be equal


def _repair_screen(task: Any, stored: list[float], trial: Trial) -> Repaired:
    """Format 2 calls some cases harmless that are not, and its release ranked all of those last."""
    if not stored:
        return stored, False
    screen = task.screen(trial)
    n_cases = task.n_cases(len(screen.targets))
    if task.top is None and len(stored) == _COLUMNS_IN_VERSION_1 * n_cases:
        completed = _complete_screen_of_version_1(task, np.reshape(stored, (n_cases, -1)), trial)
        return completed.ravel().tolist(), False

    old = task.rows(stored)
    if len(old) < n_cases and _may_have_dropped_worse_case(screen, old):
        new = task.rows(task.run(trial))
    else:
        new = old.copy()
        new[:, _HARMLESS] *= screen.looks_harmless(new)
        if not screen.all_stand:  # then no count of survivors shows whether other nodes failed
            in_doubt = new[:, _HARMLESS] == 1
            new[in_doubt] = screen.rows(trial, new[in_doubt, _FIRST_TARGET:].astype(int))
    return new.ravel().tolist(), _verdicts(old) != _verdicts(new)


def _verdicts(rows: Array) -> set[tuple[float, ...]]:
    """Return the cases of a screen, each with whether it is harmless."""
    return {tuple(row) for row in rows[:, _HARMLESS:].tolist()}


def _may_have_dropped_worse_case(screen: Any, kept: Array) -> bool:
    """Return whether a case that was ranked last, as harmless, may belong among the `top` worst."""
    targets_in_a_case = kept.shape[1] - _FIRST_TARGET
    most_nodes_attacked = np.sort(screen.size)[-targets_in_a_case:].sum()
    worst_if_harmless = screen.measure_anyway - most_nodes_attacked / screen.n_nodes
    if screen.measure.name == "served" and not screen.serves_nodes:
        worst_if_harmless = screen.served_anyway
    if kept[-1, _MEASURE] < worst_if_harmless - 2 * _TIE:
        return False
    may_lose_load = any(screen.draw.shares_load) and not screen.draw.keeps_all_load
    all_leave_the_same = np.ptp(screen.size) == 0 and screen.measure.name != "largest_component"
    return may_lose_load or not (screen.all_stand and all_leave_the_same)


def _complete_screen_of_version_1(task: Any, stored: Array, trial: Trial) -> Array:
    """Add the columns that format 1 lacks. That costs one step of each case's cascade."""
    screen = task.screen(trial)
    cases = np.concatenate(list(task.batches(len(screen.targets))))
    survivors = stored[:, _SURVIVORS]
    total_load = sum(float(network.load.sum()) for network in trial.draw.networks)
    served = np.maximum(1 - stored[:, _LOST_LOAD] / (total_load or 1), 0) * (survivors > 0)
    peak_loading = [
        trial.trace(screen.targets.waves(case), screen.strategy, until=1).cascade.peak_loading()
        for case in cases
    ]
    surviving_fraction, harmless = survivors / trial.n_nodes, np.zeros(len(cases))
    rows = np.column_stack([stored, served, peak_loading, surviving_fraction, harmless, cases])
    rows[:, _HARMLESS] = screen.looks_harmless(rows)
    return rows


# The digest of format 1
#
# It went by the names of our classes and the order of their fields, which stand here as they were.

# By tag: the options of each builder of graphs, and the name and the fields of each class.
_BUILDERS = {
    "erdos_renyi": "mean_degree",
    "barabasi_albert": "mean_degree",
    "watts_strogatz": "mean_degree rewiring",
    "random_regular": "mean_degree",
    "random_key_graph": "keys pool",
}
_CLASSES = {
    **{tag: f"Builder n_nodes {options}" for tag, options in _BUILDERS.items()},
    "system": "System networks links fallback sharing",
    "network": "Network topology load free_space capacity tolerance overload_margin sampled_from",
    "described": "Described load argument limit overload_margin",
    "topology": "Topology labels indptr indices directed node_attributes coordinates records",
    "edge_records": "EdgeRecords sources targets attributes",
    "uniform": "Uniform low high",
    "exponential": "Exponential scale shift",
    "profile": "Profile table shift",
    "node_attack": "NodeAttack on step nodes",
    "random_attack": "RandomAttack on step size",
    "targeted_attack": "TargetedAttack on step size by",
    "localized_attack": "LocalizedAttack on step size center",
    "fcc": "FCC matrix",
    "sbd": "SBD",
    "swo": "SWO stay bounds estimator",
    "local_swo": "LocalSWO stay bounds passes",
    "curve_task": "CurveTask strategy sizes",
    "critical_task": "CriticalTask strategies tol threshold",
    "screen_task": "ScreenTask strategy part",
}
_DEFAULTS = {
    "directed": False,
    "step": 0,
    "by": "degree",
    "stay": (0, 1),
    "estimator": "assumed",
    "passes": 1,
    "threshold": 0,
}
_IGNORED_OPTIONS = ("extras", "labels")


class Version1:
    """The digest that format 1 gave a job, and the faults of its release that bear on the job.

    Attributes:
        digest: The digest as it was then, provided that `is_exact`.
        is_exact: Whether the digest can still be computed. It cannot for a user's code, which went
            by its bytecode, or for SciPy's distributions, which went by samples whose last bits
            differ between machines and releases.
        existed: Whether version 1 had all the classes and options of ours that the job holds.
    """

    def __init__(self, job: Job) -> None:
        self._job, self._local_swo = job, list[Any]()
        self.is_exact = self.existed = True
        self.digest = self._digest(job.description)

    def fault(self) -> str | None:
        """Return why the stored results may be wrong beyond repair, or None."""
        for strategy in self._local_swo:
            if hasattr(strategy, "coupling"):
                return f"the method coupling of {type(strategy).__name__} was then never called"
        system, crossed = self._job.system, "load then crossed between networks that are apart"
        if len(system.names) > 1:
            # Complete networks ignored `links=[]`, and a dead network's load reached all others.
            if system.links == () and len(sparse_names(system)) < len(system.names):
                return crossed
            spread = system.fallback == "network" or self._job.method == "mean_field"
            if spread and draw_of(system, self._job.seed.for_system()).groups.any():
                return crossed
        return None

    def doubts(self) -> list[str]:
        """Return a sentence for each way in which the stored results may differ from today's."""
        system, doubts = self._job.system, []
        if self._local_swo and system.sharing == "free_space":
            doubts.append(
                "Under sharing='free_space', LocalSWO then preferred the fallback to full "
                "receivers, so its stored results can be worse than today's."
            )
        loads = [network.load for network in system.networks.values()]
        laws = dict.fromkeys(load for load in loads if isinstance(load, FromScipy))
        if false := [x for x in laws if has_no_mean(x.source) and math.isfinite(x.source.mean())]:
            doubts.append(
                f"{listing(false)} has no mean, and SWO and the mean field then assumed one."
            )
        return doubts

    def _digest(self, value: Any) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if value is None or isinstance(value, str | numbers.Number | range):
            return repr(value)
        if not isinstance(value, bytes):
            value = "\n".join(map(self._digest, self._parts(value))).encode()
        return hashlib.sha256(value).hexdigest()

    def _parts(self, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return value
        if isinstance(value, Mapping):
            return value.items()
        if isinstance(value, np.ndarray):
            numeric = value.dtype.kind in "biuf"
            return value.shape, value.astype("<f8").tobytes() if numeric else value.tolist()
        if is_instance(value, "shapely", "Geometry"):
            return (type(value).__name__,), value.__reduce__()[1:]
        if isinstance(value, Topology) and value in PLAIN_READINGS:
            value = PLAIN_READINGS[value]()
        self.is_exact &= type(value) in TAGS and not isinstance(value, FromScipy)
        if isinstance(value, FromScipy):
            return (value.sample(4096, rng=0),)
        base = tagged_base(value)
        return () if base is None else self._parts_of_ours(value, base)

    def _parts_of_ours(self, value: Any, base: type) -> Any:
        tag = TAGS[base].name
        if tag == "attack":  # a user's own kind
            return ()
        name, *fields = _CLASSES.get(tag, "later").split()
        if tag not in _CLASSES or chosen_options(value, base).keys() - {*fields, *_IGNORED_OPTIONS}:
            self.existed = False
            return ()
        if tag == "local_swo":
            self._local_swo.append(value)
        options = {field: stored_options(value, base)[field] for field in fields}
        if tag == "system":
            return tuple(options.values())
        if tag in _BUILDERS:
            n_nodes = options.pop("n_nodes")
            return name, {"model": tag, "n_nodes": n_nodes, "options": tuple(options.items())}
        sampled_from = options.pop("sampled_from", None)
        given = {n: v for n, v in options.items() if not _is_default(v, _DEFAULTS.get(n))}
        if sampled_from is not None:
            return (name, given), sampled_from if sampled_from.is_a_law else None
        return name, given


def _is_default(value: Any, default: Any) -> bool:
    return value is None or (isinstance(value, str | int | tuple) and value == default)
