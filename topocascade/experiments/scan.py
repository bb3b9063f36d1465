"""A parameter sweep: build a system at each point of a grid, attack it, and measure the outcome.

`scan` calls the user's function once for each point, and gives the systems to a `ScanPlan`. The
plan turns them into tasks, has the runner do every task once in each trial, and collects the values
in a table. A trial is one random sample of all the points, from one seed (common random numbers),
so that points which describe the same graph also get the same graph.

A parameter with its values is called an axis, and what the table shows for a value is its label. A
setting is a system together with its attacks. A point is one choice of a value on every axis.
"""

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
    strategies: Strategies | Callable[..., Strategies] = DEFAULT_STRATEGY,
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
        attack: An attack, or a list of attacks that hit the same system. A dict of these by name
            compares them. Leave the size out if `size` is a parameter, and for the measures that
            try all sizes. If the attack depends on a parameter, give a function that returns it.
            That function and `build` then each get the parameters that they name, and `build` may
            be a system.
        strategies: How shed load is divided between the networks: a dict of strategies by name, a
            list of them, or one. The default is size-based dynamic coupling (SBD). Or a function
            that returns these, and gets the parameters that it names, as one for the attack does.
            A strategy that it returns without a name is called by its class, such as `FCC`.
        measure: A built-in name, a function of a result or a `Measure`; or a list of them, or a
            dict by column name. Two more names try all sizes: `"critical_size"`, as in
            `critical_attack`, and `"robustness"`, the area under the surviving fraction's curve.
        trials: The number of draws. More trials extend the earlier ones.
        sizes: For `"robustness"`, the attack sizes of the curve. By default 0, 0.05, … 1.
        tol: For `"critical_size"`, the precision of the search.
        threshold: For `"critical_size"`, the value of `collapse` at which the system has collapsed.
        collapse: For `"critical_size"`, the measure that tells a collapse.
        method: `"simulation"`, or a theory: `"mean_field"` or `"random_graph"`.
        rng: A seed or a NumPy generator. One seed gives one table, wherever it runs.
        progress: Whether to show a bar. By default, on long work unless output is piped.
        workers: The number of threads. By default, all cores that the process may use.
        executor: In place of threads: a Dask `Client` or any `concurrent.futures.Executor`.
        checkpoint: A file that keeps finished work, from which the same call resumes.

    Returns:
        A table with a column for each parameter, `attack` if several are compared, `strategy`,
            `trial`, and one for each measure. Its `attrs["notes"]` says if an attack larger than a
            critical one was survived.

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
    strategies_vary = _is_function_of_parameters(strategies)
    if not (callable(build) or callable(attack) or strategies_vary):
        raise TypeError(
            f"build is a {type(build).__name__}. Give a function that takes the parameters and "
            "returns a System. For one system at many sizes, survival_curve takes it as it is."
        )
    axes = parse_parameters(parameters)
    runner = Runner.of(rng, progress, workers, executor, checkpoint)
    plan = ScanPlan(
        axes, measure, sizes=sizes, tol=tol, threshold=threshold, collapse=collapse, method=method
    )
    for_build, for_attack, for_strategies = _split_parameters(
        [name for name in axes if name != SIZE],
        build,
        attack,
        strategies if strategies_vary else None,
    )
    points = list(plan.systems_needed())
    with progress_bar(progress, iterable=points, unit="system", delay=1) as bar:
        for labels in bar:
            with naming(point_name(labels)):
                point = {name: axes[name][label] for name, label in labels.items()}
                system = _check_built_system(_evaluate_at(point, build, for_build))
                chosen = strategies
                if strategies_vary:
                    chosen = _named_by_class(_evaluate_at(point, strategies, for_strategies))
                plan.add(labels, system, _evaluate_at(point, attack, for_attack), chosen)
    return plan.run(trials, runner)


def _is_function_of_parameters(strategies: Any) -> bool:
    """Return whether `strategies` is a function that returns them, and not itself a strategy."""
    is_strategy = hasattr(strategies, "coupling") or hasattr(strategies, "route")
    return callable(strategies) and not (is_strategy or isinstance(strategies, type))


def _named_by_class(strategies: Any) -> Any:
    """Name the strategies of one point by their classes, unless they have names or share a class.

    A name that shows the options would differ from point to point, and leave no curve to follow.
    """
    if isinstance(strategies, Mapping):
        return strategies
    listed = strategies if isinstance(strategies, list | tuple) else [strategies]
    named = {type(strategy).__name__: strategy for strategy in listed}
    return named if len(named) == len(listed) else strategies


def _split_parameters(
    names: list[str], build: Any, attack: Any, strategies: Any
) -> tuple[list[str], list[str], list[str]]:
    """Return the names of the parameters that go to `build`, to `attack` and to `strategies`."""
    if not (callable(attack) or callable(strategies)):
        return names, [], []
    if isinstance(attack, type):
        raise TypeError(f"attack is a class. Call it, as in {attack.__name__}(0.3).")
    for_build, for_attack = _accepted_by(build, names), _accepted_by(attack, names)
    for_strategies = _accepted_by(strategies, names)
    if unused := [name for name in names if name not in for_build + for_attack + for_strategies]:
        takers = "build nor attack nor strategies" if callable(strategies) else "build nor attack"
        raise TypeError(
            f"Neither {takers} takes the parameter {unused[0]!r}. Add it to one of them."
        )
    return for_build, for_attack, for_strategies


def _accepted_by(function: Any, names: list[str]) -> list[str]:
    """Return those of the names that a function takes as arguments. Anything else takes none."""
    taken = inspect.signature(function).parameters if callable(function) else {}
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken.values())
    return [name for name in names if takes_all or name in taken]


def _evaluate_at(point: dict[str, Any], given: Any, names: list[str]) -> Any:
    """Call a function with the named parameters of a point. Return anything else as it is."""
    return given(**{name: point[name] for name in names}) if callable(given) else given


def _check_built_system(built: Any) -> System:
    try:
        return as_system(built)
    except TypeError:
        raise TypeError(
            f"build returned a {type(built).__name__}. Return a System, as in "
            "System({'A': network})."
        ) from None


# --------------------------------------------------------------------------------------------------
# The parameters, and the points that they span
# --------------------------------------------------------------------------------------------------


SIZE = "size"
"""The parameter that goes to the attack."""

Axis = dict[Hashable, Any]
"""A parameter's values, by what the table shows for each."""


def parse_parameters(parameters: Any) -> dict[str, Axis]:
    """Check a user's dict of parameters, and return the axis of each."""
    if not isinstance(parameters, Mapping):
        raise TypeError(
            f"parameters is {parameters!r}. Give a dict of lists, as in {{'tolerance': [0.5, 1]}}."
        )
    for name in parameters:
        if not isinstance(name, str):
            raise TypeError(f"A parameter is named {name!r}. Name it as build's argument is named.")
    return {name: _parse_axis(name, values) for name, values in parameters.items()}


def _parse_axis(name: str, values: Any) -> Axis:
    if isinstance(values, str | bytes | set | frozenset) or not isinstance(values, Iterable):
        raise TypeError(
            f"The parameter {name!r} is {values!r}. Give a list of its values, or a dict of them "
            "by name."
        )
    if isinstance(values, Sized):
        # Refuse more values than one call may run, before they are listed.
        check_count(len(values), f"The values of the parameter {name!r}")
    if isinstance(values, Mapping):
        named = [(_label_for(label), value) for label, value in values.items()]
    else:
        plain = [value.item() if isinstance(value, np.generic) else value for value in values]
        named = [(_label_for(value), value) for value in plain]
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


def _label_for(value: Any) -> Any:
    """Return the label of a parameter's value in the table.

    It is a number or a text, since pandas loses None in a grouping, and a file loses an object.
    """
    if isinstance(value, str | numbers.Real):
        return value
    if isinstance(value, os.PathLike):
        return str(os.fspath(value))
    return getattr(value, "__name__", None) or short_name(value)


def combinations(axes: Mapping[str, Axis]) -> Iterator[dict[str, Hashable]]:
    """Yield the labels of each point of the grid. The last parameter changes fastest."""
    for labels in itertools.product(*axes.values()):
        yield dict(zip(axes, labels, strict=True))


def point_name(labels: Mapping[str, Hashable]) -> str:
    return ", ".join(f"{name}={label!r}" for name, label in labels.items()) or "its one point"


@contextlib.contextmanager
def naming(point: str) -> Iterator[None]:
    """Add the name of a point to any error that is raised within the block."""
    try:
        yield
    except Exception as error:
        say_subject(error, f"In the scan at {point}")
        raise


# --------------------------------------------------------------------------------------------------
# What the points have in common
# --------------------------------------------------------------------------------------------------


class Interner:
    """Replaces equal descriptions by one shared object, as `sys.intern` does for strings.

    Each call of `build` makes new objects, even for the graph that all points have in common. Once
    they are one object, that graph is held and sampled only once. Where equality is in doubt, two
    objects stay two.
    """

    def __init__(self) -> None:
        self._by_id: dict[int, Any] = {}
        self._by_key: dict[Hashable, Any] = {}
        self._undigested_by_repr: dict[tuple[type, str], list[Any]] = {}

    def first(self, part: Any) -> Any:
        """Return the first object seen that equals this one, which may be the object itself."""
        if id(part) in self._by_id:
            return part
        if type(part) in TAGS:  # the classes of this package that are marked `@stored`
            shared = self._find_ours(part)
        else:
            shared = self._by_key.setdefault(_closure_key(part), part)
        self._by_id[id(shared)] = shared
        return shared

    def _find_ours(self, part: Any) -> Any:
        """Do the work of `first` for an object of this package, which is compared by its digest.

        The digest of a large graph is costly, so it is computed only once a second object with the
        same `repr` turns up.
        """
        appearance = type(part), repr(part)
        if appearance not in self._undigested_by_repr:
            self._undigested_by_repr[appearance] = [part]
            return part
        undigested = self._undigested_by_repr[appearance]
        while undigested:
            earlier = undigested.pop()
            self._by_key.setdefault(_content_key(earlier), earlier)
        return self._by_key.setdefault(_content_key(part), part)


def _content_key(part: Any) -> Hashable:
    """Return an object's digest if that proves equality, and otherwise its id."""
    fingerprint = Fingerprint(part)
    return fingerprint.digest if fingerprint.covers_all else id(part)


def _closure_key(part: Any, within: tuple[int, ...] = ()) -> Any:
    """Return a key that is equal for functions with the same code, closure and defaults.

    Plain values, tuples and partials are compared by content, and all else by identity. `within`
    has the ids of the enclosing objects, since a function's closure may hold the function itself.
    """
    if isinstance(part, str | int | float | None):
        return type(part), part
    if id(part) in within:
        return id(part)
    within = (*within, id(part))
    if type(part) is tuple:
        return tuple, *(_closure_key(item, within) for item in part)
    if type(part) is functools.partial:
        return functools.partial, _closure_key(
            (part.func, part.args, (*part.keywords.items(),)), within
        )
    if isinstance(part, types.FunctionType) and not vars(part):
        try:
            enclosed = tuple(cell.cell_contents for cell in part.__closure__ or ())
        except ValueError:  # a variable that only another branch of `build` sets
            return id(part)
        defaults = part.__defaults__, tuple((part.__kwdefaults__ or {}).items())
        return part.__code__, id(part.__globals__), _closure_key((enclosed, defaults), within)
    return id(part)


# --------------------------------------------------------------------------------------------------
# The tasks, and the trial that they share
# --------------------------------------------------------------------------------------------------


# How many things of each kind (samples of a setting, graphs, ...) a trial keeps in its cache.
# Threads that share a trial work on neighbouring points, and may straddle two graphs.
_DRAWS_KEPT = 2


# `@stored` names a class in the digest by which a checkpoint recognises its experiment. Fields that
# are listed as `derived` change no result, and are left out of that digest.
@stored("scan_setting")
@dataclass(frozen=True, eq=False)
class Setting:
    """A system under attack. Points that differ only in size or strategy have the same one."""

    system: System
    attacks: tuple[Attack, ...]


class ScanTrial:
    """One trial of a scan, in which all settings draw from the same seed.

    The part of it that belongs to one setting is a `Trial`, whose `waves()` are the setting's
    attacks as drawn for that sample.
    """

    def __init__(self, method: str, seed: Seed, index: int) -> None:
        self._method, self._seed, self.index = method, seed, index
        self._reuse = Reuse(_DRAWS_KEPT)

    def of(self, setting: Setting) -> Trial:
        """Return this trial's sample of one setting. Recent samples and graphs are reused."""
        return self._reuse.get(kind="trial", sources=[setting], make=lambda: self._draw(setting))

    def _draw(self, setting: Setting) -> Trial:
        system = setting.system
        if self._method == "simulation":
            system = sample_anew(system, self._seed.for_system(self.index), self._reuse)
        return Trial(system, self._seed, self.index, setting.attacks, self._method, self._reuse)


@stored("scan_cascade_task", derived=("point",))
@dataclass(frozen=True)
class CascadeTask:
    """One cascade and its measures. `size` goes to the attacks that have none.

    As in the other tasks, `point` is the point's name, which serves only in error messages.
    """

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
    """The search for the critical attack size at one point, for one strategy.

    It gives two values: the critical size, and a larger size that was survived all the same, which
    is not finite if none was seen.
    """

    point: str
    setting: Setting
    search: CriticalTask

    def run(self, scan_trial: ScanTrial) -> list[float]:
        with naming(self.point):
            return self.search.run(scan_trial.of(self.setting))


@stored("scan_robustness_task", derived=("point",))
@dataclass(frozen=True)
class RobustnessTask:
    """The area under one point's survival curve, by the trapezoidal rule. `sizes` ascend."""

    point: str
    setting: Setting
    strategy: AnyStrategy
    sizes: tuple[float, ...]

    def run(self, scan_trial: ScanTrial) -> list[float]:
        with naming(self.point):
            trial = scan_trial.of(self.setting)
            waves, measures = trial.waves(), [SURVIVING_FRACTION]
            curve = np.full(len(self.sizes), np.nan)
            for endings, values in trial.batches_at_sizes(
                waves, self.sizes, self.strategy, measures
            ):
                curve[endings.indices] = values[:, 0]
            for i in np.flatnonzero(np.isnan(curve)).tolist():
                (curve[i],) = trial.values(at_size(waves, self.sizes[i]), self.strategy, measures)
            return [float(np.trapezoid(curve, self.sizes))]


# --------------------------------------------------------------------------------------------------
# The plan: from points to tasks, and from their values to the table
# --------------------------------------------------------------------------------------------------


_MEASURES_OVER_ALL_SIZES = ("critical_size", "robustness")


@dataclass(frozen=True)
class ScanJob:
    """All tasks of a scan, in the form that the runner takes."""

    method: str
    seed: Seed
    tasks: tuple[Task, ...]

    @property
    def description(self) -> tuple[Any, ...]:
        """What a checkpoint's digest is computed from."""
        return "scan", self.method, self.tasks

    def with_seed(self, seed: Seed) -> ScanJob:
        return replace(self, seed=seed)

    def new_trial(self, index: int) -> ScanTrial:
        return ScanTrial(self.method, self.seed, index)


@dataclass(frozen=True)
class ScanRow:
    """Where the values of one row of the table come from, in any trial.

    Attributes:
        names: The row's strategy, and its attack if several are compared, by column.
        cells: For each measure, the task that computes it and its index among that task's values.
    """

    names: dict[str, Hashable]
    cells: dict[str, tuple[Task, int]]


class ScanPlan:
    """Collects and checks the systems of a scan one by one, and then runs them all.

    Call `add` for each entry of `systems_needed`, and then `run`. `axes` are all the parameters.
    That named `size` needs no new system, so it is expanded here. The other arguments are those of
    `scan`.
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
        # Refuse a grid with more points than one call may run.
        check_count(math.prod(map(len, axes.values())), "The parameters' values")
        self._axes = axes
        self._measures = named_measures(measure, _MEASURES_OVER_ALL_SIZES)
        self._method = choice("method", method, METHODS)
        # A template with no strategies yet. Each task gets a copy with its own.
        self._search = CriticalTask.of((), tol, threshold, collapse)
        self._curve_sizes = tuple(sorted(set(checked_sizes(sizes))))
        # The attack sizes by label. With no size axis, one unlabelled dummy gives one row a point.
        self._sizes = {
            label: number("A value of the parameter size", size, 0, 1)
            for label, size in axes.get(SIZE, {None: 0}).items()
        }
        self._check_options(has_sizes=sizes is not None)
        self._attacks_are_named: bool | None = None  # decided by the first point
        self._interner = Interner()
        # Rebuilds each system from the interned graphs and values, so that points share them.
        self._common = CommonParts(self._interner.first)
        # By the labels of a point: its rows, one for each attack and strategy.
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
        default_search = CriticalTask(strategies=(), tol=self._search.tol)
        if "critical_size" not in measures and self._search != default_search:
            raise ValueError("threshold= and collapse= apply to the measure 'critical_size' only.")
        if SIZE in self._axes and not self._cascade_measures:
            raise ValueError(
                f"The parameter 'size' has no effect on {listing(self._measures)}, which tries all "
                "sizes. Remove it, or add a measure such as 'surviving_fraction'."
            )

    @property
    def _cascade_measures(self) -> dict[str, Measure]:
        """The measures that are read from a single cascade, and not from many attack sizes."""
        return {name: m for name, m in self._measures.items() if isinstance(m, Measure)}

    def systems_needed(self) -> Iterable[dict[str, Hashable]]:
        """Return the labels for which to call `add`: those of all parameters but `size`."""
        return combinations({n: axis for n, axis in self._axes.items() if n != SIZE})

    def add(
        self, labels: dict[str, Hashable], system: System, attack: Attacks, strategies: Any
    ) -> None:
        """Check one point's system, and plan its rows for every attack, strategy and size."""
        system = self._common.system(as_system(system))
        strategies_by_name, attacks = named_strategies(strategies), named_attacks(attack)
        # A single attack, which is compared with no other, has the name None and gets no column.
        attacks_are_named = None not in attacks
        if self._attacks_are_named not in (None, attacks_are_named):
            raise ValueError(
                "The attack function returns a dict of attacks at some points and not at others. "
                "Return a dict at every point, or at none."
            )
        self._attacks_are_named = attacks_are_named
        if attacks_are_named and "attack" in (*self._axes, *self._measures):
            raise ValueError("The table would have two columns named 'attack'. Rename one.")
        if "robustness" in self._measures.values() and nothing_spreads(system):
            warn(
                "In a scan, 'robustness' is the area under the surviving fraction, which in a bare "
                "network only repeats the attack's size. For that under the largest component, "
                "give robustness a survival_curve with measure='largest_component'.",
                ModelWarning,
            )
        for attack_name, given_attack in attacks.items():
            setting = Setting(system, self._checked_attacks(given_attack, system))
            check_setting(system, setting.attacks, list(strategies_by_name.values()), self._method)
            compared = {} if attack_name is None else {"attack": attack_name}
            for name, strategy in strategies_by_name.items():
                self._add_rows(labels, compared | {"strategy": name}, setting, strategy)

    def _add_rows(
        self,
        labels: dict[str, Hashable],
        names: dict[str, Hashable],
        setting: Setting,
        strategy: AnyStrategy,
    ) -> None:
        """Plan the tasks and rows of one setting and strategy, with a row for each size.

        `labels` are the point's, without `size`. `names` are as in `ScanRow`.
        """
        # Points on the same graphs run one after another, so that those are drawn once.
        tasks = self._tasks_by_graphs.setdefault(self._common.graphs(setting.system), [])
        # These do not depend on the parameter `size`, so the rows of all sizes share them.
        over_sizes = self._tasks_over_all_sizes(labels | names, setting, strategy)
        tasks += [task for task, _ in over_sizes.values()]
        for size_label, size in self._sizes.items():
            point = labels | ({SIZE: size_label} if SIZE in self._axes else {})
            row = ScanRow(names, dict(over_sizes))
            if measures := self._cascade_measures:
                # In their plainest form, so that a checkpoint matches however they were written.
                wanted = tuple(map(for_task, measures.values()))
                task = CascadeTask(point_name(point | names), setting, strategy, size, wanted)
                tasks.append(task)
                row.cells.update({name: (task, i) for i, name in enumerate(measures)})
            self._rows.setdefault(tuple(point[n] for n in self._axes), []).append(row)

    def _checked_attacks(self, attack: AttackLike, system: System) -> tuple[Any, ...]:
        """Return an attack as a tuple of single ones, if its size suits the measures."""
        lacks_size = any(map(is_open, flatten(attack)))
        if self._cascade_measures and lacks_size and SIZE not in self._axes:
            raise ValueError(
                f"{attack!r} has no size, which {listing(self._cascade_measures)} needs. Add "
                "'size' to the parameters, give the attack one, or choose measure='critical_size'."
            )
        a_measure_tries_all_sizes = len(self._cascade_measures) < len(self._measures)
        swept = SIZE in self._axes or a_measure_tries_all_sizes
        parts = parse_attack(attack, system, swept=swept, sizes=self._sizes.values())
        # Warn if only edges are attacked and no measure could notice their loss.
        warn_if_blind_to_cuts(system, parts, self._measures_read())
        return tuple(map(self._interner.first, parts))

    def _measures_read(self) -> list[Measure]:
        """Return the measures that cascades must give, also for those over all sizes."""
        underlying = {"critical_size": self._search.collapse, "robustness": "surviving_fraction"}
        given = self._measures.values()
        return [
            as_measure(underlying[measure]) if isinstance(measure, str) else measure
            for measure in given
        ]

    def _tasks_over_all_sizes(
        self, labels: dict[str, Hashable], setting: Setting, strategy: AnyStrategy
    ) -> dict[str, tuple[Task, int]]:
        """Return the cells of `"critical_size"` and `"robustness"`, if those are asked for."""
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
        """Run all tasks, and return the table. An error carries the rows that were finished."""
        tasks = tuple(task for group in self._tasks_by_graphs.values() for task in group)
        finished: dict[TaskKey, list[float]] = {}
        try:
            runner.run(ScanJob(self._method, runner.seed, tasks), trials, finished.__setitem__)
        except (Exception, KeyboardInterrupt) as error:
            table = self._table(tasks, finished)
            runner.note_seed(table)
            if len(table):
                error.finished = table  # type: ignore[union-attr]
                error.add_note(
                    f"This error's attribute `finished` has the {len(table):,} rows so far."
                )
            raise
        table = self._table(tasks, finished)
        runner.note_seed(table)
        return table

    def _table(self, tasks: tuple[Task, ...], finished: Mapping[TaskKey, Any]) -> pd.DataFrame:
        """Return the table of the rows that are complete, in the order of the parameters."""
        import pandas as pd

        # `finished` has each task's values under the key (trial, position of the task in `tasks`).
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
        # `add` ensures that all rows have the same name columns, so those of the last row serve.
        table = pd.DataFrame(records, columns=[*self._axes, *names, "trial", *self._measures])
        if self._method == "simulation":
            table = table.astype({name: int for name, m in self._measures.items() if m is FAILED})
        if self._cascade_measures:
            # Note in `table.attrs` each measure's bounds and which direction is worse.
            carry(table, self._cascade_measures)
        survives_again = [
            values[1]  # see `CriticalSizeTask`
            for (_, index), values in finished.items()
            if isinstance(tasks[index], CriticalSizeTask)
        ]
        table.attrs["notes"] = survival_notes(np.array(survives_again), "critical size")
        return table
