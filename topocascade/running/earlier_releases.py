"""Recognising and repairing the checkpoints that earlier releases wrote.

A checkpoint (the `store` below) holds a digest that identifies its experiment (the `job`), and the
values of each finished task under the key (trial, position of the task). A screen is the table of
`contingencies`, in which each case is a set of nodes or edges that fail together.

A checkpoint of any release can be resumed by every later one. All that this takes is here, so that
the experiments and the runner need to know today's results only.

| Format | What differs from today |
|---|---|
| 1 | Another digest. A screen has three columns. Some systems were simulated wrongly |
| 2 | Another digest of users' code. Some critical sizes and screens are wrong |
| 3 | Some screens, hazards, attacks from tables and mutual components are wrong |

Each release also had the faults of the later ones in this table.

The module has four parts: whether a file of an earlier release belongs to an experiment, which of
its results are in doubt, their repair, and the digest of format 1. The tasks are defined in
`experiments`, which lies above this package, so they are known here by the tags under which they
are stored.
"""

import contextlib
import hashlib
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from topocascade._support.checks import counted, listing, one_or_many, warn
from topocascade._support.stored import TAGS, chosen_options, stored_options, tagged_base
from topocascade._support.types import Array
from topocascade._support.warning_classes import CheckpointWarning
from topocascade.graphs.convert import is_instance
from topocascade.graphs.edges import has_parallel_edges
from topocascade.graphs.plain_reading import GIVEN_TABLES, NETTED_GRIDS, PLAIN_READINGS
from topocascade.graphs.topology import Topology, find_nodes
from topocascade.model.distributions import FromScipy, has_no_mean
from topocascade.model.draw import Draw, draw_of
from topocascade.model.system import System, sparse_names
from topocascade.running.checkpoints import START_AGAIN, Checkpoint, Rework, agree
from topocascade.running.fingerprint import Fingerprint
from topocascade.running.job import AnyJob, Job, Record, Task, TaskKey
from topocascade.running.trial import Trial

# --------------------------------------------------------------------------------------------------
# Whether a file belongs to an experiment
# --------------------------------------------------------------------------------------------------

_ALL_IN_DOUBT = "earlier_results_in_doubt"
"""An entry of the header, which says that no result in a format up to 3 can be taken on trust."""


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
    if version == 2 and _MisreadGrids(job.description).digest == stored_digest:
        _drop_earlier_results(store, "did not count the load behind a static generator as demand")
        return True
    if version in (2, 3) and _has_digest_of_misread_attack(store, job):
        # From now on the file belongs to the attack as it is read today.
        store.amendment = {"experiment": today.digest, _ALL_IN_DOUBT: True}
        store.header |= store.amendment
        return True
    if version == 2 and not today.as_in_version_2:
        return None
    return False


def _has_digest_of_version_1(store: Checkpoint, job: Job) -> bool | None:
    """Do the work of `has_earlier_digest` for format 1, and warn of that release's faults."""
    version_1 = Version1(job)
    matches = version_1.digest == store.header["experiment"]
    if not version_1.existed or (version_1.is_exact and not matches):
        return False
    if fault := version_1.fault():
        raise ValueError(
            f"The checkpoint {store.path} is from an earlier release, and its results may be "
            f"wrong: {fault}. {START_AGAIN}"
        )
    for doubt in version_1.doubts():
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


def _has_digest_of_misread_attack(store: Checkpoint, job: AnyJob) -> bool:
    """Return whether the stored digest is that of this job's attacks as they used to be read."""
    if any(line.version > 3 for line in store.lines.values()):
        return False  # today's release has resumed it, for the attack that the digest really names
    return bool(_MisreadAttacks(job.description).digest == store.header["experiment"])


class _MisreadAttacks(Fingerprint):
    """The digest of formats 2 and 3, whose releases read the tables of attacks by other rules."""

    def options_of(self, value: Any) -> dict[str, Any]:
        options, tag = super().options_of(value), _tag_of(value)
        if tag == "hazard":
            options["probability"] = _series_as_dicts(value.probability)
        elif tag in ("node_attack", "edge_attack") and value in GIVEN_TABLES:
            given, on = GIVEN_TABLES[value]
            if tag == "node_attack":
                # A table gave the names of its columns, a Series its values, and a dict its keys.
                options["nodes"] = one_or_many(given)
            elif is_instance(given, "pandas", "DataFrame"):
                options["edges"], on = _edges_as_read_then(given, on)
            else:
                options["edges"] = one_or_many(given)
            options.pop("on", None)
            if on is not None:
                options["on"] = on
        return dict(sorted(options.items()))


def _series_as_dicts(probability: Any) -> Any:
    """Return a hazard's probabilities as they were kept: a Series as a plain dict."""
    if is_instance(probability, "pandas", "Series"):
        return probability.to_dict()
    if isinstance(probability, Mapping):
        return {key: _series_as_dicts(value) for key, value in probability.items()}
    return probability


def _edges_as_read_then(table: Any, on: tuple[str, ...] | None) -> tuple[Any, Any]:
    """Return the pairs and the networks that `EdgeAttack` took from a table with an edge to a row.

    Only a column called exactly `network` named the network. The ends were known by two pairs of
    names, and otherwise the columns were taken in their order.
    """
    if "network" in table and len(table):
        if on:
            table = table[table["network"].isin(on)]
        on = tuple(table["network"].unique()) or on
    columns = {str(name).casefold(): name for name in table.columns}
    for first, second in ("node", "other_end"), ("source", "target"):
        if first in columns and second in columns:
            table = table[[columns[first], columns[second]]]
            break
    return tuple(table.itertuples(index=False, name=None)), on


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


def replay_for(task: Task, version: int) -> Callable[[Any, list[float], Any], bool] | None:
    """Return a check of whether an earlier release could have stored given values for this task.

    It is None if that release would have stored just what the task gives today.
    """
    repair = _repair_for(task, version)
    if repair is _repair_critical_sizes:
        return _bisection_could_find
    if repair is _repair_screen:
        return _screen_agrees_once_repaired
    if _tag_of(task) == "risk_task":
        return _risk_agrees_as_far_as_stored
    return None


def _risk_agrees_as_far_as_stored(task: Any, stored: list[float], block: Any) -> bool:
    """Compare a block of `risk`, whose values up to format 3 end before those on service."""
    return agree(task.run(block)[: len(stored)], stored)


def _tag_of(value: object) -> str | None:
    return TAGS[type(value)].name if type(value) in TAGS else None


# --------------------------------------------------------------------------------------------------
# Which results are in doubt
# --------------------------------------------------------------------------------------------------


def to_be_run_again(store: Checkpoint, job: AnyJob) -> set[TaskKey]:
    """Return the stored tasks that a fault up to format 3 may have spoilt beyond a cheap repair."""
    earlier = {key for key, line in store.lines.items() if line.version <= 3}
    # Those releases took no lock. A task with two results shows that two experiments were mixed.
    if store.header.get(_ALL_IN_DOUBT) or 3 in store.conflicting_versions:
        return earlier

    # A scan has many tasks for each system, and each system is drawn once at most.
    systems_at_fault: dict[int, bool] = {}

    def is_at_fault(task: Task) -> bool:
        system, attacks = _system_and_attacks(task, job)
        if any(_may_have_misread_values(attack, system) for attack in attacks):
            return True
        if "mutual_component" not in _names_of_measures(task) or system.dependencies is None:
            return False
        if id(system) not in systems_at_fault:
            draw = draw_of(system, job.seed.for_system())
            systems_at_fault[id(system)] = _matched_labels_against_dependencies(draw)
        return systems_at_fault[id(system)]

    positions = {position for _, position in earlier if position < len(job.tasks)}
    at_fault = {position for position in positions if is_at_fault(job.tasks[position])}
    return {key for key in earlier if key[1] in at_fault}


def _system_and_attacks(task: Any, job: Any) -> tuple[System, Sequence[Any]]:
    if hasattr(task, "setting"):  # a task of a scan
        return task.setting.system, task.setting.attacks
    return job.system, getattr(task, "attacks", None) or job.attacks


def _names_of_measures(task: Any) -> list[str]:
    """Return the built-in measures of a task. Tasks hold those by name."""
    task = getattr(task, "search", task)  # a scan wraps the search for a critical size
    measures = [getattr(task, "measure", None), getattr(task, "collapse", None)]
    measures += getattr(task, "measures", ())
    return [measure for measure in measures if isinstance(measure, str)]


def _matched_labels_against_dependencies(draw: Draw) -> bool:
    """Return whether the mutual component matched nodes by label although dependencies differ.

    It followed the dependencies only where they paired all nodes of two networks one to one.
    """
    n = int(draw.sizes[0])
    if draw.sizes.tolist() == [n, n] and len(draw.dependencies) == 2 * n:
        # Each node's supporter, or -1. The second network's nodes are numbered from n on.
        partner = np.full(2 * n, -1)
        partner[draw.dependencies[:, 0]] = draw.dependencies[:, 1]
        if partner[:n].min() >= n and np.array_equal(partner[partner[:n]], np.arange(n)):
            return False
    _, dependent_labels = draw.identify(draw.dependencies[:, 0])
    _, supporter_labels = draw.identify(draw.dependencies[:, 1])
    return bool(dependent_labels.tolist() != supporter_labels.tolist())


def _may_have_misread_values(attack: Any, system: System) -> bool:
    """Return whether an attack's probabilities or scores may have been given to the wrong parts."""
    base = tagged_base(attack)
    kind = None if base is None else TAGS[base].name
    if kind == "hazard":
        if _has_key_for_network_and_node(attack.probability, system):
            return True
        return attack.of == "edges" and _may_differ_within_a_pair(attack.probability, system)
    if kind == "targeted_attack" and attack.of == "edges":
        is_centrality = isinstance(attack.by, str) and attack.by in _SCORES_OF_A_PAIR
        return not is_centrality and _may_differ_within_a_pair(attack.by, system)
    return False


# The scores that always belonged to a pair of nodes, and not to one of its parallel edges.
_SCORES_OF_A_PAIR = ("degree", "betweenness", "weight")


def _has_key_for_network_and_node(probability: Any, system: System) -> bool:
    """Return whether a key could name both a network and a node. It was taken for the network."""
    if not isinstance(probability, Mapping):
        return False
    names = [name for name in system.names if name in probability]
    if not names:
        return False
    for network in system.networks.values():
        graph = network.topology
        if callable(graph):  # the user's function may give any labels
            return True
        if isinstance(graph, Topology) and (find_nodes(graph, names) >= 0).any():
            return True
    return False


def _may_differ_within_a_pair(given: Any, system: System) -> bool:
    """Return whether one pair of nodes may be given several values, as by parallel edges.

    Only one of those values used to count, whereas today they are combined.
    """
    if isinstance(given, Mapping):
        pairs = [key for key in given if isinstance(key, tuple) and len(key) == 2]
        if any(first != second and (second, first) in given for first, second in pairs):
            return True
        by_network = [given[name] for name in system.names if name in given]
        return any(_may_differ_within_a_pair(values, system) for values in by_network)
    if not (isinstance(given, str) or callable(given)):  # a function may return an attribute's name
        return False
    graphs = [network.topology for network in system.networks.values()]
    return any(
        callable(graph) or (isinstance(graph, Topology) and has_parallel_edges(graph))
        for graph in graphs
    )


# --------------------------------------------------------------------------------------------------
# The repair of stored results
# --------------------------------------------------------------------------------------------------

Repaired = tuple[list[float], bool]
"""A task's values as they are today, and whether the stored ones were wrong."""

Repair = Callable[[Any, list[float], Any], Repaired]
"""A function of a task, its stored values and its trial."""


def take_stored_results(
    store: Checkpoint, job: AnyJob, keys: Sequence[TaskKey], record: Record, rework: Rework
) -> None:
    """Pass the stored values of these tasks to `record`, after repairing those that need it.

    What has been checked is stored anew in today's format, so that it is checked only once.
    """
    run_again = to_be_run_again(store, job)
    sound: list[TaskKey] = []
    by_repair: dict[Repair, list[TaskKey]] = {}
    for key in keys:
        task, version = job.tasks[key[1]], store.lines[key].version
        repair = _run_again if key in run_again else _repair_for(task, version)
        if repair is None:
            sound.append(key)
        else:
            by_repair.setdefault(repair, []).append(key)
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

    for repair, keys_to_repair in by_repair.items():
        rework(store, job, keys_to_repair, repair, finish)
    if wrong:
        warn(
            f"The checkpoint {store.path} is from an earlier release, which gave wrong results in "
            f"{len(wrong):,} of its {counted(len(keys), 'task')}. Those were computed again, and "
            "the others are kept.",
            CheckpointWarning,
        )


def _repair_for(task: Any, version: int) -> Repair | None:
    """Return the repair that every task of this kind needs if it is stored in this format."""
    tag = _tag_of(task)
    if tag in ("critical_task", "scan_critical_task") and version <= 2:
        return _repair_critical_sizes
    if tag == "screen_task" and (version <= 2 or (version == 3 and _was_ranked_wrongly(task))):
        return _repair_screen
    return None


def _run_again(task: Task, stored: list[float], trial: Any) -> Repaired:
    today = list(task.run(trial))
    # A critical size of format 2 lacks the values that follow it today.
    return today, not agree(today[: len(stored)], stored)


def _critical_task_and_trial(task: Any, trial: Any) -> tuple[Any, Trial]:
    """Return the `CriticalTask` within a task, and its trial. In a scan both are wrapped."""
    if _tag_of(task) == "scan_critical_task":
        return task.search, trial.of(task.setting)
    return task, trial


def _repair_critical_sizes(task: Any, stored: list[float], trial: Any) -> Repaired:
    """Keep the stored critical sizes if no smaller attack collapses, and else search again.

    Formats 1 and 2 hold what bisection alone found, which can miss a collapse at a smaller size.
    """
    task, trial = _critical_task_and_trial(task, trial)
    searches = task.new_searches(trial)
    for search, size in zip(searches, stored, strict=True):
        search.size = size
    if task.finish(searches, trial)[: len(stored)] == stored:
        survives_again = [math.nan] * len(stored)  # which those releases did not record
        return stored + survives_again, False
    return task.run(trial), True


def _bisection_could_find(task: Any, stored: list[float], trial: Any) -> bool:
    """Return whether survival ends at each stored size, which is all that bisection finds."""
    task, trial = _critical_task_and_trial(task, trial)
    # Those releases halved [0, 1] until it was no wider than `tol`, and stored the middle.
    width = 2.0 ** -max(math.ceil(-math.log2(task.tol)), 0)

    def survival_ends_at(search: Any, size: float) -> bool:
        if size == 0:
            return not search.survives(0.0)
        if size == math.inf:
            return bool(search.survives(1.0))
        low, high = size - width / 2, size + width / 2
        # A bracket of that bisection starts at a multiple of its width.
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


def _was_ranked_wrongly(task: Any) -> bool:
    """Return whether a screen's measure has a unit, or can be NaN.

    Up to format 3, built-in measures were rounded to nine decimals whatever their unit, and a case
    with NaN was harmless and ranked last. The values of the measure themselves are right.
    """
    return not isinstance(task.measure, str) or task.measure in ("efficiency", "detour")


def _repair_screen(task: Any, stored: list[float], trial: Trial) -> Repaired:
    """Correct a screen's column `harmless`, and run it again if `top` may have dropped a bad case.

    Earlier releases called some cases harmless that are not, and ranked all of those last.
    """
    if not stored:
        return stored, False
    screen = task.screen(trial)
    n_cases = task.n_cases(len(screen.targets))
    if task.top is None and len(stored) == _COLUMNS_IN_VERSION_1 * n_cases:
        completed = _complete_screen_of_version_1(task, np.reshape(stored, (n_cases, -1)), trial)
        return completed.ravel().tolist(), False

    old = task.rows(stored)
    has_dropped_cases = len(old) < n_cases
    if has_dropped_cases and (
        _was_ranked_wrongly(task) or _may_have_dropped_worse_case(screen, old)
    ):
        new = task.rows(task.run(trial))
    else:
        new = old.copy()
        new[:, _HARMLESS] *= screen.looks_harmless(new)
        if not screen.all_stand:  # then no count of survivors shows whether other nodes failed
            in_doubt = new[:, _HARMLESS] == 1
            new[in_doubt] = screen.rows(trial, new[in_doubt, _FIRST_TARGET:].astype(int))
    return new.ravel().tolist(), _verdicts(old) != _verdicts(new)


def _screen_agrees_once_repaired(task: Any, stored: list[float], trial: Trial) -> bool:
    """Return whether a screen's stored values, once repaired, are those that it gives today."""
    today = task.run(trial)
    try:
        repaired, _ = _repair_screen(task, stored, trial)
    except (ValueError, IndexError):  # another task's values, which have another shape
        return False
    return agree(np.sort(today), np.sort(repaired))  # the cases may have changed places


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
    # `kept` is sorted worst first. If even its last row is worse than any case that was called
    # harmless can be, none of those belongs in it.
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


# --------------------------------------------------------------------------------------------------
# The digest of format 1
# --------------------------------------------------------------------------------------------------

# That digest went by the names of our classes and the order of their fields, which stand here as
# they were. By tag: the options of each builder of graphs, and the name and fields of each class.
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
        self._job = job
        self._local_swo: list[Any] = []  # the `LocalSWO` strategies that the digest comes across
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
        if without_mean := [
            law for law in laws if has_no_mean(law.source) and math.isfinite(law.source.mean())
        ]:
            doubts.append(
                f"{listing(without_mean)} has no mean, and SWO and the mean field then assumed one."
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
        """Return what format 1 hashed in place of a container or an object."""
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
