"""A sweep over any parameters of a system."""

from __future__ import annotations

import contextlib
import functools
import inspect
import itertools
import math
import numbers
import os
import types
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sized
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from topocascade._support.checks import choice, listing, number, say_subject, short_name, warn
from topocascade._support.progress import progress_bar
from topocascade._support.seeds import Seed
from topocascade._support.stored import TAGS, stored
from topocascade._support.types import RngLike
from topocascade._support.warning_classes import ModelWarning
from topocascade.attacks.base import Attack, AttackLike, is_open
from topocascade.attacks.resolving import flatten, parse_attack
from topocascade.attacks.waves import at_size
from topocascade.engine.policy import AnyStrategy
from topocascade.experiments.critical import CriticalTask, survival_notes
from topocascade.experiments.curves import (
    Attacks,
    Measures,
    Strategies,
    checked_sizes,
    named_attacks,
    named_strategies,
)
from topocascade.measures.base import Measure, MeasureLike, for_task
from topocascade.measures.catalogue import as_measure, carry, named_measures
from topocascade.measures.counts import FAILED, SURVIVING_FRACTION, warn_if_blind_to_cuts
from topocascade.model.reuse import Reuse
from topocascade.model.system import (
    CommonParts,
    System,
    SystemLike,
    as_system,
    sample_anew,
)
from topocascade.rules.catalogue import nothing_spreads
from topocascade.running.fingerprint import Fingerprint
from topocascade.running.job import Task, TaskKey, check_setting
from topocascade.running.runner import PathLike, Runner, check_count
from topocascade.running.trial import METHODS, Trial
from topocascade.strategies.fixed import DEFAULT_STRATEGY

if TYPE_CHECKING:
    import pandas as pd


def scan(
    build: Callable[..., SystemLike] | SystemLike,
    parameters: Mapping[str, Iterable[Any]],
    attack: Attacks | Callable[..., Attacks],
    strategies: Strategies = DEFAULT_STRATEGY,
    *,
    measure: Measures = "surviving_fraction",
    trials: int = 1,
    sizes: Iterable[float] | None = None,
    tol: float = 0.002,
    threshold: float = 0,
    collapse: MeasureLike = "surviving_fraction",
    method: str = "simulation",
    rng: RngLike = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> pd.DataFrame:
    """Build a system for each point of a grid of parameters, attack it, and measure the outcome.

    All points of a trial draw from one seed. Where two describe the same graph, values or links,
    they get the same ones, so a curve over tolerance is on one graph and comparisons are paired.
    Trial 0 of a point is what `simulate` or `critical_attack` gives for its system with this `rng`.

    Args:
        build: Called as `build(**point)`, once for each point and before any cascade. It returns
            a `System`, whose random parts are drawn anew for each trial.
        parameters: By name, a list of values, or a dict whose keys name its values in the table.
            `size` goes to the attack, and not to `build`.
        attack: An attack, a list of them, or a dict of such by name to compare. Leave its size out
            if `size` is a parameter, and for the measures that try all sizes. Or a function that
            returns such, as for a hazard's intensity: it and `build` then each get the parameters
            that they name, and `build` may be a system.
        strategies: A dict of strategies by name, a list of them, or one.
        measure: A built-in name, a function of a result or a `Measure`; or a list of them, or a
            dict by column name. Two more names try all sizes: `"critical_size"`, as in
            `critical_attack`, and `"robustness"`, the area under the surviving fraction's curve.
        trials: The number of draws. More trials extend the earlier ones.
        sizes: For `"robustness"`, the attack sizes of the curve. By default 0, 0.05, … 1.
        tol: For `"critical_size"`, the precision of the search.
        threshold: For `"critical_size"`, the value of `collapse` at which the system has collapsed.
        collapse: For `"critical_size"`, the measure that tells a collapse.
        method: `"simulation"` or `"mean_field"`.
        rng: A seed or a NumPy generator. One seed gives one table, wherever it runs.
        progress: Whether to show a bar. By default, on long work unless output is piped.
        workers: The number of threads. By default, all cores that the process may use.
        executor: In place of threads: a Dask `Client` or any `concurrent.futures.Executor`.
        checkpoint: A file that keeps finished work, from which the same call resumes.

    Returns:
        A table with a column for each parameter, `attack` if several are compared, `strategy`,
            `trial`, and one for each measure.

    Raises:
        TypeError: If `build` is no function or returns no system, or a parameter is no list.
        ValueError: If the attack's size and the measures do not go together, or the checkpoint
            belongs to another experiment.
        Exception: Whatever a point raises, with the point named. If rows were finished by then,
            the error's attribute `finished` is the table of those.

    >>> import topocascade as tc
    >>> def grid(tolerance):
    ...     return tc.System({"A": tc.Network(tc.complete(100), load=1, tolerance=tolerance)})
    >>> tc.scan(grid, {"tolerance": [0.2, 0.3]}, tc.RandomAttack(0.2))
       tolerance strategy  trial  surviving_fraction
    0        0.2      SBD      0                 0.0
    1        0.3      SBD      0                 0.8
    """
    if not (callable(build) or callable(attack)):
        raise TypeError(
            f"build is a {type(build).__name__}. Give a function that takes the parameters and "
            "returns a System. For one system at many sizes, survival_curve takes it as it is."
        )
    axes = parse_parameters(parameters)
    runner = Runner.of(rng, progress, workers, executor, checkpoint)
    plan = ScanPlan(
        axes, measure, sizes=sizes, tol=tol, threshold=threshold, collapse=collapse, method=method
    )
    for_build, for_attack = _who_takes([name for name in axes if name != SIZE], build, attack)
    points = list(plan.systems_needed())
    with progress_bar(progress, iterable=points, unit="system", delay=1) as bar:
        for labels in bar:
            with naming(point_name(labels)):
                point = {name: axes[name][label] for name, label in labels.items()}
                system = _as_built(_at(point, build, for_build))
                plan.add(labels, system, _at(point, attack, for_attack), strategies)
    return plan.run(trials, runner)


def _who_takes(names: list[str], build: Any, attack: Any) -> tuple[list[str], list[str]]:
    """The parameters for `build`, and those for the attack."""
    if not callable(attack):
        return names, []
    if isinstance(attack, type):
        raise TypeError(f"attack is a class. Call it, as in {attack.__name__}(0.3).")
    for_build, for_attack = _named_by(build, names), _named_by(attack, names)
    if unused := [name for name in names if name not in for_build + for_attack]:
        raise TypeError(
            f"Neither build nor attack takes the parameter {unused[0]!r}. Add it to one of them."
        )
    return for_build, for_attack


def _named_by(function: Any, names: list[str]) -> list[str]:
    taken = inspect.signature(function).parameters if callable(function) else {}
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken.values())
    return [name for name in names if takes_all or name in taken]


def _at(point: dict[str, Any], given: Any, names: list[str]) -> Any:
    return given(**{name: point[name] for name in names}) if callable(given) else given


def _as_built(built: Any) -> System:
    try:
        return as_system(built)
    except TypeError:
        raise TypeError(
            f"build returned a {type(built).__name__}. Return a System, as in "
            "System({'A': network})."
        ) from None


# --------------------------------------------------------------------------------------------------
# A scan's parameters, and the points that they span.
# --------------------------------------------------------------------------------------------------


SIZE = "size"
"""The parameter that goes to the attack."""

Axis = dict[Hashable, Any]
"""A parameter's values, by what the table shows for each."""


def parse_parameters(parameters: Any) -> dict[str, Axis]:
    if not isinstance(parameters, Mapping):
        raise TypeError(
            f"parameters is {parameters!r}. Give a dict of lists, as in {{'tolerance': [0.5, 1]}}."
        )
    for name in parameters:
        if not isinstance(name, str):
            raise TypeError(f"A parameter is named {name!r}. Name it as build's argument is named.")
    return {name: _axis(name, values) for name, values in parameters.items()}


def _axis(name: str, values: Any) -> Axis:
    if isinstance(values, str | bytes | set | frozenset) or not isinstance(values, Iterable):
        raise TypeError(
            f"The parameter {name!r} is {values!r}. Give a list of its values, or a dict of them "
            "by name."
        )
    if isinstance(values, Sized):
        check_count(len(values), f"The values of the parameter {name!r}")
    if isinstance(values, Mapping):
        named = [(_shown(label), value) for label, value in values.items()]
    else:
        plain = [value.item() if isinstance(value, np.generic) else value for value in values]
        named = [(_shown(value), value) for value in plain]
    axis: Axis = {}
    for label, value in named:
        if label in axis:
            raise ValueError(
                f"Two values of the parameter {name!r} are both {label!r} in the table. Remove "
                "one, or give a dict of them by name."
            )
        axis[label] = value
    if not axis:
        raise ValueError(f"The parameter {name!r} has no values. Give at least one.")
    return axis


def _shown(value: Any) -> Any:
    """A number or a text, since pandas loses None in a grouping, and a file loses an object."""
    if isinstance(value, str | numbers.Real):
        return value
    if isinstance(value, os.PathLike):
        return str(os.fspath(value))
    return getattr(value, "__name__", None) or short_name(value)


def combinations(axes: Mapping[str, Axis]) -> Iterator[dict[str, Hashable]]:
    """Each point's labels. The last parameter changes fastest."""
    for labels in itertools.product(*axes.values()):
        yield dict(zip(axes, labels, strict=True))


def point_name(labels: Mapping[str, Hashable]) -> str:
    return ", ".join(f"{name}={label!r}" for name, label in labels.items()) or "its one point"


@contextlib.contextmanager
def naming(point: str) -> Iterator[None]:
    """Say in an error, of whatever type, at which point it came."""
    try:
        yield
    except Exception as error:
        say_subject(error, f"In the scan at {point}")
        raise


# --------------------------------------------------------------------------------------------------
# Finding what the points of a scan have in common, so that it is held and drawn once.
# --------------------------------------------------------------------------------------------------


class Interner:
    """Gives one object for all that surely describe the same. In doubt, two stay two."""

    def __init__(self) -> None:
        self._by_id: dict[int, Any] = {}
        self._by_key: dict[Hashable, Any] = {}
        self._unread_by_look: dict[tuple[type, str], list[Any]] = {}

    def first(self, part: Any) -> Any:
        """The first part that was like this one."""
        if id(part) in self._by_id:
            return part
        if type(part) in TAGS:
            found = self._find_ours(part)
        else:
            found = self._by_key.setdefault(_key(part), part)
        self._by_id[id(found)] = found
        return found

    def _find_ours(self, part: Any) -> Any:
        """A large graph is read only when another object looks the same."""
        look = type(part), repr(part)
        if look not in self._unread_by_look:
            self._unread_by_look[look] = [part]
            return part
        unread = self._unread_by_look[look]
        while unread:
            earlier = unread.pop()
            self._by_key.setdefault(_content(earlier), earlier)
        return self._by_key.setdefault(_content(part), part)


def _content(part: Any) -> Hashable:
    found = Fingerprint(part)
    return found.digest if found.covers_all else id(part)


def _key(part: Any, within: tuple[int, ...] = ()) -> Any:
    """Each call of `build` makes new functions, which are the same if they enclose the same."""
    if isinstance(part, str | int | float | None):
        return type(part), part
    if id(part) in within:
        return id(part)
    within = (*within, id(part))
    if type(part) is tuple:
        return tuple, *(_key(item, within) for item in part)
    if type(part) is functools.partial:
        return functools.partial, _key((part.func, part.args, (*part.keywords.items(),)), within)
    if isinstance(part, types.FunctionType) and not vars(part):
        try:
            enclosed = tuple(cell.cell_contents for cell in part.__closure__ or ())
        except ValueError:  # a variable that only another branch of `build` sets
            return id(part)
        defaults = part.__defaults__, tuple((part.__kwdefaults__ or {}).items())
        return part.__code__, id(part.__globals__), _key((enclosed, defaults), within)
    return id(part)


# --------------------------------------------------------------------------------------------------
# The tasks of a scan, and the trial that they share.
# --------------------------------------------------------------------------------------------------


# Threads that share a trial work on neighbouring points, and may straddle two graphs.
_DRAWS_KEPT = 2


@stored("scan_setting")
@dataclass(frozen=True, eq=False)
class Setting:
    """A system under attack. Points that differ only in size or strategy have the same one."""

    system: System
    attacks: tuple[Attack, ...]


class ScanTrial:
    """One trial of a scan, in which all settings draw from the same seed."""

    def __init__(self, method: str, seed: Seed, index: int) -> None:
        self._method, self._seed, self.index = method, seed, index
        self._reuse = Reuse(_DRAWS_KEPT)

    def of(self, setting: Setting) -> Trial:
        return self._reuse.get("trial", [setting], lambda: self._draw(setting))

    def _draw(self, setting: Setting) -> Trial:
        system = setting.system
        if self._method == "simulation":
            system = sample_anew(system, self._seed.for_system(self.index), self._reuse)
        return Trial(system, self._seed, self.index, setting.attacks, self._method, self._reuse)


@stored("scan_cascade_task", derived=("point",))
@dataclass(frozen=True)
class CascadeTask:
    """One cascade. `size` goes to the attacks that have none."""

    point: str
    setting: Setting
    strategy: AnyStrategy
    size: float
    measures: tuple[MeasureLike, ...]

    def run(self, scan_trial: ScanTrial) -> list[float]:
        with naming(self.point):
            trial = scan_trial.of(self.setting)
            measures = [as_measure(measure) for measure in self.measures]
            return trial.values(at_size(trial.waves(), self.size), self.strategy, measures)


@stored("scan_critical_task", derived=("point",))
@dataclass(frozen=True)
class CriticalSizeTask:
    point: str
    setting: Setting
    search: CriticalTask

    def run(self, scan_trial: ScanTrial) -> list[float]:
        with naming(self.point):
            return self.search.run(scan_trial.of(self.setting))


@stored("scan_robustness_task", derived=("point",))
@dataclass(frozen=True)
class RobustnessTask:
    """The area under the survival curve. `sizes` ascend."""

    point: str
    setting: Setting
    strategy: AnyStrategy
    sizes: tuple[float, ...]

    def run(self, scan_trial: ScanTrial) -> list[float]:
        with naming(self.point):
            trial = scan_trial.of(self.setting)
            attacks = (at_size(trial.waves(), size) for size in self.sizes)
            curve = [trial.values(one, self.strategy, [SURVIVING_FRACTION])[0] for one in attacks]
            return [float(np.trapezoid(curve, self.sizes))]


# --------------------------------------------------------------------------------------------------
# From the points of a scan to its tasks, and from their values to its table.
# --------------------------------------------------------------------------------------------------


_OVER_SIZES = ("critical_size", "robustness")


@dataclass(frozen=True)
class ScanJob:
    method: str
    seed: Seed
    tasks: tuple[Task, ...]

    @property
    def description(self) -> tuple[Any, ...]:
        return "scan", self.method, self.tasks

    def with_seed(self, seed: Seed) -> ScanJob:
        return replace(self, seed=seed)

    def new_trial(self, index: int) -> ScanTrial:
        return ScanTrial(self.method, self.seed, index)


@dataclass(frozen=True)
class ScanRow:
    """A row of the table in each trial. `cells` has, for each measure, a task and a place in it."""

    names: dict[str, Hashable]  # of its strategy, and of its attack if several are compared
    cells: dict[str, tuple[Task, int]]


class ScanPlan:
    """Takes a scan's systems one by one, checks each, and then runs them all.

    `axes` are all its parameters, of which `size` is dealt with here. The other arguments are
    those of `scan`.
    """

    def __init__(
        self,
        axes: Mapping[str, Axis],
        measure: Any,
        *,
        sizes: Iterable[float] | None,
        tol: float,
        threshold: float,
        collapse: MeasureLike,
        method: str,
    ) -> None:
        check_count(math.prod(map(len, axes.values())), "The parameters' values")
        self._axes = axes
        self._measures = named_measures(measure, _OVER_SIZES)
        self._method = choice("method", method, METHODS)
        self._search = CriticalTask.of((), tol, threshold, collapse)
        self._curve_sizes = tuple(sorted(set(checked_sizes(sizes))))
        self._sizes = {
            label: number("A value of the parameter size", size, 0, 1)
            for label, size in axes.get(SIZE, {None: 0}).items()
        }
        self._check_options(has_sizes=sizes is not None)
        self._interner = Interner()
        self._common = CommonParts(self._interner.first)
        self._rows: dict[tuple[Hashable, ...], list[ScanRow]] = {}
        self._tasks_by_graphs: dict[Hashable, list[Task]] = {}

    def _check_options(self, has_sizes: bool) -> None:
        columns = [*self._axes, "strategy", "trial", *self._measures]
        if repeated := [name for name in columns if columns.count(name) > 1]:
            raise ValueError(
                f"The table would have two columns named {repeated[0]!r}. Rename the parameter or "
                "the measure."
            )
        measures = list(self._measures.values())
        if has_sizes and "robustness" not in measures:
            raise ValueError(
                "sizes= applies to the measure 'robustness' only. To scan the attack's size, add "
                "'size' to the parameters."
            )
        if len(self._curve_sizes) < 2:
            raise ValueError("sizes has one size. An area needs two or more.")
        if "critical_size" not in measures and self._search != CriticalTask((), self._search.tol):
            raise ValueError("threshold= and collapse= apply to the measure 'critical_size' only.")
        if SIZE in self._axes and not self._of_a_cascade:
            raise ValueError(
                f"The parameter 'size' has no effect on {listing(self._measures)}, which tries all "
                "sizes. Remove it, or add a measure such as 'surviving_fraction'."
            )

    @property
    def _of_a_cascade(self) -> dict[str, Measure]:
        return {name: m for name, m in self._measures.items() if isinstance(m, Measure)}

    def systems_needed(self) -> Iterable[dict[str, Hashable]]:
        """The labels for which `add` is to be called: those of all parameters but `size`."""
        return combinations({n: axis for n, axis in self._axes.items() if n != SIZE})

    def add(
        self, labels: dict[str, Hashable], system: System, attack: Attacks, strategies: Any
    ) -> None:
        system = self._common.system(as_system(system))
        named, attacks = named_strategies(strategies), named_attacks(attack)
        if None not in attacks and "attack" in (*self._axes, *self._measures):
            raise ValueError("The table would have two columns named 'attack'. Rename one.")
        if "robustness" in self._measures.values() and nothing_spreads(system):
            warn(
                "In a scan, 'robustness' is the area under the surviving fraction, which in a bare "
                "network only repeats the attack's size. For that under the largest component, "
                "give robustness a survival_curve with measure='largest_component'.",
                ModelWarning,
            )
        for attack_name, one in attacks.items():
            setting = Setting(system, self._attacks(one, system))
            check_setting(system, setting.attacks, list(named.values()), self._method)
            compared = {} if attack_name is None else {"attack": attack_name}
            for name, strategy in named.items():
                self._add_rows(labels, compared | {"strategy": name}, setting, strategy)

    def _add_rows(
        self,
        labels: dict[str, Hashable],
        names: dict[str, Hashable],
        setting: Setting,
        strategy: AnyStrategy,
    ) -> None:
        # Points on the same graphs run one after another, so that those are drawn once.
        tasks = self._tasks_by_graphs.setdefault(self._common.graphs(setting.system), [])
        over_sizes = self._over_sizes(labels | names, setting, strategy)
        tasks += [task for task, _ in over_sizes.values()]
        for size_label, size in self._sizes.items():
            point = labels | ({SIZE: size_label} if SIZE in self._axes else {})
            row = ScanRow(names, dict(over_sizes))
            if measures := self._of_a_cascade:
                wanted = tuple(map(for_task, measures.values()))
                task = CascadeTask(point_name(point | names), setting, strategy, size, wanted)
                tasks.append(task)
                row.cells.update({name: (task, i) for i, name in enumerate(measures)})
            self._rows.setdefault(tuple(point[n] for n in self._axes), []).append(row)

    def _attacks(self, attack: AttackLike, system: System) -> tuple[Any, ...]:
        lacks_size = any(map(is_open, flatten(attack)))
        if self._of_a_cascade and lacks_size and SIZE not in self._axes:
            raise ValueError(
                f"{attack!r} has no size, which {listing(self._of_a_cascade)} needs. Add 'size' to "
                "the parameters, give the attack one, or choose measure='critical_size'."
            )
        swept = SIZE in self._axes or len(self._of_a_cascade) < len(self._measures)
        parts = parse_attack(attack, system, swept=swept, sizes=self._sizes.values())
        warn_if_blind_to_cuts(system, parts, self._measures_read())
        return tuple(map(self._interner.first, parts))

    def _measures_read(self) -> list[Measure]:
        read = {"critical_size": self._search.collapse, "robustness": "surviving_fraction"}
        given = self._measures.values()
        return [as_measure(read[one]) if isinstance(one, str) else one for one in given]

    def _over_sizes(
        self, labels: dict[str, Hashable], setting: Setting, strategy: AnyStrategy
    ) -> dict[str, tuple[Task, int]]:
        point = point_name(labels)
        cells: dict[str, tuple[Task, int]] = {}
        for name, measure in self._measures.items():
            if measure == "critical_size":
                search = replace(self._search, strategies=(strategy,))
                cells[name] = CriticalSizeTask(point, setting, search), 0
            elif measure == "robustness":
                sizes = self._curve_sizes
                cells[name] = RobustnessTask(point, setting, strategy, sizes), 0
        return cells

    def run(self, trials: int, runner: Runner) -> pd.DataFrame:
        tasks = tuple(task for group in self._tasks_by_graphs.values() for task in group)
        finished: dict[TaskKey, list[float]] = {}
        try:
            runner.run(ScanJob(self._method, runner.seed, tasks), trials, finished.__setitem__)
        except (Exception, KeyboardInterrupt) as error:
            table = self._table(tasks, finished)
            if len(table):
                error.finished = table  # type: ignore[union-attr]
                error.add_note(
                    f"This error's attribute `finished` has the {len(table):,} rows so far."
                )
            raise
        return self._table(tasks, finished)

    def _table(self, tasks: tuple[Task, ...], finished: Mapping[TaskKey, Any]) -> pd.DataFrame:
        """The rows that are complete, in the order of the parameters."""
        import pandas as pd

        position = {id(task): index for index, task in enumerate(tasks)}
        trials = sorted({trial for trial, _ in finished})
        records, names = [], {}
        for point in combinations(self._axes):
            for row in self._rows[tuple(point.values())]:
                cells, names = [row.cells[name] for name in self._measures], row.names
                for trial in trials:
                    if all((trial, position[id(task)]) in finished for task, _ in cells):
                        values = [finished[trial, position[id(task)]][i] for task, i in cells]
                        records.append([*point.values(), *names.values(), trial, *values])
        table = pd.DataFrame(records, columns=[*self._axes, *names, "trial", *self._measures])
        if self._method == "simulation":
            table = table.astype({name: int for name, m in self._measures.items() if m is FAILED})
        if self._of_a_cascade:
            carry(table, self._of_a_cascade)
        searched = [v for key, v in finished.items() if isinstance(tasks[key[1]], CriticalSizeTask)]
        table.attrs["notes"] = survival_notes(np.array([v[1] for v in searched]), "critical size")
        return table
