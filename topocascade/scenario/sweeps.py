"""The experiments that run cascades: once, by attack size, or over any parameters."""

import inspect
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field, model_validator

import topocascade as tc
from topocascade._support.checks import choice, error_subject, one_or_many, suggest
from topocascade._support.statistics import confidence_margin, is_bounded, rests_on_few_trials
from topocascade.experiments.critical import never_collapses
from topocascade.experiments.scan import SIZE, ScanPlan, naming, parse_parameters, point_name
from topocascade.measures.catalogue import BUILT_IN, is_nan_in, measure_column
from topocascade.running.runner import Runner
from topocascade.running.trial import METHODS
from topocascade.scenario.experiment import (
    Experiment,
    Outcome,
    ScenarioRun,
    Setup,
    as_text,
    each,
    page,
    single,
    stacked,
    steps,
    wants_map,
)
from topocascade.scenario.validation import TomlTable

# --------------------------------------------------------------------------------------------------
# The values that an experiment runs through, and the places marked `"$name"` that take them.
# --------------------------------------------------------------------------------------------------


_MARK = re.compile(r"\$(\w+)")


class Range(TomlTable):
    start: float
    stop: float
    count: int = Field(ge=2, le=100_000)

    def values(self) -> list[float]:
        spread: list[float] = np.linspace(self.start, self.stop, self.count).round(12).tolist()
        return spread


def _expand_range(given: Any) -> Any:
    return Range.model_validate(given).values() if isinstance(given, dict) else given


def _values(given: Any) -> Any:
    if isinstance(given, dict) and given.keys() & {"start", "stop"}:
        values = Range.model_validate(given).values()
        return [int(value) for value in values] if all(map(float.is_integer, values)) else values
    if isinstance(given, list) and any(isinstance(value, dict) for value in given):
        raise ValueError("a value that is a table needs a name, as in { ER = { … }, BA = { … } }.")
    if not isinstance(given, list | dict):
        raise ValueError(
            f"it is {given!r}. Give a list, {{ start, stop, count }}, or a table of values by name."
        )
    return given


Shares: TypeAlias = Annotated[Any, AfterValidator(_expand_range)]
ParameterValues: TypeAlias = Annotated[Any, AfterValidator(_values)]


def _marked(value: Any) -> str | None:
    """The name of the parameter that this value stands for."""
    mark = _MARK.fullmatch(value) if isinstance(value, str) else None
    return mark[1] if mark else None


def marks_in(value: Any) -> Iterator[str]:
    """The names of the parameters that a value uses, at any depth."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from marks_in(item)
    elif (name := _marked(value)) is not None:
        yield name


def filled_in(value: Any, point: Mapping[str, Any], within: tuple[str, ...] = ()) -> Any:
    """The value with a point's parameters in place of their marks. `"$$name"` is `"$name"`.

    >>> filled_in({"graph": "$model"}, {"model": {"n": "$n", "note": "$$n"}, "n": 9})
    {'graph': {'n': 9, 'note': '$n'}}
    """
    if isinstance(value, dict):
        return {key: filled_in(item, point, within) for key, item in value.items()}
    if isinstance(value, list):
        return [filled_in(item, point, within) for item in value]
    if isinstance(value, str) and value.startswith("$$"):
        return value[1:]
    name = _marked(value)
    if name is None:
        return value
    if name in within:
        raise ValueError(f'the parameter {name!r} has "${name}" in its own value. Remove it.')
    return filled_in(point[name], point, (*within, name))


def check_marks(tables: dict[str, Any], parameters: Mapping[str, Any]) -> None:
    """Each mark has its parameter, and each parameter changes something."""
    used = list(dict.fromkeys(marks_in(tables)))
    for name in used:  # which grows by the marks in the parameters' own values
        if name not in parameters:
            hint = suggest(name, parameters) if parameters else ""
            raise ValueError(
                f'"${name}" names no parameter. Add it to [experiment.parameters], or write '
                f'"$${name}" for that text itself. {hint}'.strip()
            )
        used += [inner for inner in marks_in(parameters[name]) if inner not in used]
    for name in parameters:
        if name not in used:
            raise ValueError(
                f'experiment.parameters.{name}: nothing uses it. Write "${name}" in place of '
                "the values that it stands for."
            )


# --------------------------------------------------------------------------------------------------
# One cascade under each strategy.
# --------------------------------------------------------------------------------------------------


class SingleCascade(Experiment):
    runs_many = False

    method: str = "simulation"
    causes: bool = False
    map: bool | None = None
    page: bool = False

    @model_validator(mode="after")
    def _has_nodes_to_show(self) -> Self:
        if choice("method", self.method, METHODS) == "mean_field":
            for key in ("causes", "map", "page"):
                if getattr(self, key):
                    raise ValueError(f"{key} needs single nodes, and the mean field has none.")
        return self

    def outputs(self, setup: Setup) -> list[str]:
        tables = ["steps.csv", "coupling.csv", "nodes.csv", "edges.csv"]
        if self.causes:
            tables.append("causes.csv")
        return [*tables, "steps.png", "layers.png", "map.png", *self._pages(setup)]

    def _pages(self, setup: Setup) -> list[str]:
        """By number, since a strategy's name need not be one that a file can have."""
        count = len(setup.strategies) if self.page else 0
        return [f"cascade-{number}.html" for number in range(1, count + 1)]

    def run(self, run: ScenarioRun) -> Outcome:
        setup = run.setup
        solve = tc.simulate if self.method == "simulation" else tc.mean_field
        results: dict[str, Any] = {
            name: solve(setup.system, setup.attacks, strategy, rng=run.seed)
            for name, strategy in setup.strategies.items()
        }
        summary = pd.DataFrame(
            [
                (name, result.surviving_fraction, result.lost_load, result.n_steps, result.served)
                for name, result in results.items()
            ],
            columns=["strategy", "surviving_fraction", "lost_load", "steps", "served"],
        )
        files = {
            "steps.csv": stacked({name: result.steps for name, result in results.items()}),
            "coupling.csv": stacked({name: _shares(result) for name, result in results.items()}),
            "steps.png": steps(results),
        }
        if self.method == "simulation":
            files |= self._of_nodes(results, setup)
        return Outcome(summary, files)

    def _of_nodes(self, results: dict[str, tc.SimulationResult], setup: Setup) -> dict[str, Any]:
        files = {
            "nodes.csv": stacked({name: result.nodes for name, result in results.items()}),
            "layers.png": each(tc.plot.layers, results, "layers.png"),
        }
        if any(len(result.edges) for result in results.values()):
            files["edges.csv"] = stacked({name: result.edges for name, result in results.items()})
        if self.causes:
            files["causes.csv"] = stacked({name: result.causes for name, result in results.items()})
        if wants_map(self.map, next(iter(results.values())).system):
            files["map.png"] = each(tc.plot.network_map, results, "map.png")
        for file, result in zip(self._pages(setup), results.values(), strict=False):
            files[file] = page(result, file)
        return files


def _shares(result: tc.Result) -> pd.DataFrame:
    names = result.system.names
    cells = pd.MultiIndex.from_product(
        [range(1, result.n_steps + 1), names, names],
        names=["step", "source_network", "target_network"],
    )
    return cells.to_frame(index=False).assign(share=result.coupling.ravel())


# --------------------------------------------------------------------------------------------------
# What the experiments that vary the attack's size have in common.
# --------------------------------------------------------------------------------------------------


class SizeSweep(Experiment):
    varies_size = True

    method: Any = None
    trials: Any = None


class SweepWithLimit(SizeSweep):
    limit: bool = False

    def total_capacity_limit(self, run: ScenarioRun) -> float | None:
        """On the draws of the sweep, if it is asked for."""
        if not self.limit:
            return None
        system, attacks = run.setup.system, run.setup.attacks
        if isinstance(attacks, dict):
            raise ValueError("limit: each compared attack has its own. Remove it, or their names.")
        trials = 1 if self.trials is None else self.trials
        with error_subject("limit"):
            return tc.total_capacity_limit(system, attacks, trials=trials, rng=run.seed)


def limit_notes(limit: float | None) -> list[str]:
    if limit != math.inf:
        return []
    return ["Total capacity sets no limit: the nodes that are spared have room for all the load."]


# --------------------------------------------------------------------------------------------------
# Survival by attack size.
# --------------------------------------------------------------------------------------------------


class SurvivalCurve(SweepWithLimit):
    compares_attacks = True

    sizes: Shares = None
    measure: Any = None

    @property
    def _pictures(self) -> dict[str, str]:
        """The file of each measure's column. A table of measures names the columns itself."""
        if isinstance(self.measure, dict):
            asked = list(self.measure.items())
        else:
            asked = [(measure, measure) for measure in one_or_many(self.measure)]
        pictures = {
            column: f"{measure}.png"
            for measure in BUILT_IN
            for column, own in asked
            if own == measure != "surviving_fraction"
        }
        return pictures | {"surviving_fraction": "survival.png"}

    def outputs(self, setup: Setup) -> list[str]:
        return ["survival.csv", *self._pictures.values()]

    def run(self, run: ScenarioRun) -> Outcome:
        setup = run.setup
        limit = self.total_capacity_limit(run)
        options = self.given(but=["limit"]) | run.sweep_options()
        curve = tc.survival_curve(setup.system, setup.attacks, setup.strategies, **options)

        measures = [measure for measure in BUILT_IN if measure in curve]
        measures += [column for column in curve.attrs["measures"] if column not in measures]
        notes = limit_notes(limit)
        curves = curve.groupby([key for key in ("attack", "strategy") if key in curve], sort=False)
        summary = curves[measures].mean().add_prefix("mean_")
        if curve["size"].nunique() > 1:
            summary.insert(1, "robustness", tc.robustness(curve).to_numpy())
            if (own := curve.attrs["measure"]) != "surviving_fraction":
                notes.append(f"robustness is the area under the curve of {own}.")
        if limit is not None:
            summary["limit"] = limit
        files = {"survival.csv": curve}
        for measure, file in self._pictures.items():
            files[file] = single(tc.plot.survival, curve, measure=measure, limit=limit)
        return Outcome(summary.reset_index(), files, notes=notes)


# --------------------------------------------------------------------------------------------------
# Critical attack sizes: of each strategy, and of every fixed coupling on a grid.
# --------------------------------------------------------------------------------------------------


_BEST_CELLS = 5


class Bisection(TomlTable):
    tol: Any = None
    threshold: Any = None
    collapse: Any = None


class CriticalSizes(SweepWithLimit, Bisection):
    def outputs(self, setup: Setup) -> list[str]:
        return ["critical.csv", "critical.png"]

    def run(self, run: ScenarioRun) -> Outcome:
        system, attacks = run.setup.system, run.setup.attacks
        limit = self.total_capacity_limit(run)
        keys = self.given(but=["limit"])
        found = {
            name: tc.critical_attack(system, attacks, strategy, **keys, **options)
            for name, strategy, options in run.by_strategy()
        }
        summary = pd.DataFrame(
            [(name, critical.size, *critical.interval) for name, critical in found.items()],
            columns=["strategy", "critical_size", "low", "high"],
        )
        if limit is not None:
            summary["limit"] = limit
        trials = pd.DataFrame(
            [
                (name, trial, size)
                for name, critical in found.items()
                for trial, size in enumerate(critical.values)
            ],
            columns=["strategy", "trial", "critical_size"],
        )
        notes = [
            f"{name}: {never_collapses(critical.values)}."
            for name, critical in found.items()
            if critical.size == math.inf
        ]
        notes += [
            f"{name}: the larger size {critical.survives_again:.4g} was survived."
            for name, critical in found.items()
            if critical.survives_again is not None
        ]
        notes += limit_notes(limit)
        figure = single(tc.plot.critical, found, limit=limit)
        return Outcome(summary, {"critical.csv": trials, "critical.png": figure}, notes=notes)


class CouplingMap(SizeSweep, Bisection):
    takes = ("attacks",)

    grid: Shares = None

    def outputs(self, setup: Setup) -> list[str]:
        return ["coupling_map.csv", "coupling_map.png"]

    def run(self, run: ScenarioRun) -> Outcome:
        setup = run.setup
        table = tc.coupling_map(setup.system, setup.attacks, **self.given(), **run.sweep_options())
        best = table.nlargest(_BEST_CELLS, "critical_size")
        sizes = table["critical_size"].to_numpy()
        notes = list(table.attrs["notes"])
        if sizes.max() == math.inf:
            notes.append(f"inf means {never_collapses(sizes, noun='cell')}.")
        elif (tied := (sizes == sizes.max()).sum()) > _BEST_CELLS:
            notes.append(f"{tied:,} of {len(sizes):,} cells tie for the best, and are in no order.")
        figure = single(tc.plot.coupling_map, table)
        return Outcome(best, {"coupling_map.csv": table, "coupling_map.png": figure}, notes=notes)


# --------------------------------------------------------------------------------------------------
# A scan of any keys of the system, the attacks and the strategies.
# --------------------------------------------------------------------------------------------------


_MOST_POINTS_DRAWN_SINGLY = 30


class ScanPlot(TomlTable):
    x: str | None = None
    y: str | None = None
    lines: Any = None


class ParameterScan(Experiment, Bisection):
    varies_size = None
    compares_attacks = True

    parameters: dict[str, ParameterValues]
    measure: Any = None
    trials: Any = None
    sizes: Shares = None
    method: Any = None
    plot: ScanPlot = ScanPlot.model_construct()

    @model_validator(mode="after")
    def _check_before_the_work(self) -> Self:
        own_keys = self.given(but=["parameters", "plot"])
        if name := next(marks_in(own_keys), None):
            raise ValueError(
                f'"${name}" cannot stand here. A scan varies the system, the attacks and the '
                "strategies, and measures them all in one way."
            )
        drawn = [self.plot.x, self.plot.y, *one_or_many(self.plot.lines)]
        drawn = [name for name in drawn if name is not None]
        for name in drawn:
            choice("plot", name, [*self.parameters, "attack", "strategy"])
        has_no_x = self.plot.x is None and len(drawn) > len(self.parameters)
        has_y_and_lines = self.plot.y is not None and self.plot.lines is not None
        if has_no_x or has_y_and_lines or len(set(drawn)) < len(drawn):
            raise ValueError("plot takes x, and either y or lines, each with another parameter.")
        try:
            self._plan()
        except TypeError as error:  # pydantic places a ValueError only
            raise ValueError(str(error)) from None
        return self

    def _option(self, key: str) -> Any:
        return self.given().get(key, inspect.signature(tc.scan).parameters[key].default)

    def _plan(self) -> ScanPlan:
        """What `scan` makes too. Here each point can have attacks and strategies of its own."""
        keys = ("measure", "sizes", "tol", "threshold", "collapse", "method")
        axes = parse_parameters(self.parameters)
        return ScanPlan(axes, **{key: self._option(key) for key in keys})

    def setups(
        self, tables: dict[str, Any], setup_of: Callable[[dict[str, Any]], Setup]
    ) -> list[Setup]:
        axes = parse_parameters(self.parameters)
        marked = {name: values for name, values in self.parameters.items() if name != SIZE}
        if SIZE in axes:
            tables = _with_open_sizes(tables)
            if SIZE in marks_in([tables, marked]):
                raise ValueError(
                    '"$size" is the attack\'s size, and can stand only there, under [[attacks]]. '
                    "For any other size, rename the parameter."
                )
        check_marks(tables, marked)
        setups = []
        for point in self._plan().systems_needed():
            with naming(point_name(point)):
                values = {name: axes[name][label] for name, label in point.items()}
                setups.append(replace(setup_of(filled_in(tables, values)), point=point))
        return setups

    def outputs(self, setup: Setup) -> list[str]:
        return ["scan.csv", "scan.png", "critical.png", "sizes.png"]

    def run(self, run: ScenarioRun) -> Outcome:
        plan = self._plan()
        for setup in run.setups:
            with naming(point_name(setup.point)):
                plan.add(setup.point, setup.system, setup.attacks, setup.strategies)
        runner = Runner.of(progress=None, **run.sweep_options())
        table = plan.run(self._option("trials"), runner)

        points = list(table.columns[: table.columns.get_loc("trial")])
        summary = _means(table, points)
        files = {
            "scan.csv": table,
            "scan.png": single(tc.plot.scan, table, **self.plot.given()),
        }
        notes = list(table.attrs["notes"])
        if table["trial"].nunique() > 1:
            notes += _notes_on_margins(table, points)
        measures = table.iloc[:, table.columns.get_loc("trial") + 1 :]
        is_small = len(summary) <= _MOST_POINTS_DRAWN_SINGLY
        if "failed" in measures and is_small:
            files["sizes.png"] = single(tc.plot.sizes, table)
        if "critical_size" in measures and is_small:
            files["critical.png"] = single(tc.plot.critical, table)
        for name, values in measures.items():
            if undefined := values.isna().sum():
                where = f"in {undefined:,} of the rows"
                notes.append(f"{is_nan_in(str(name), where)}. The means leave those out.")
            if values.max() == math.inf:
                notes.append(f"inf means {never_collapses(values.to_numpy())}.")
        # A parameter is shown as it was written, and not rounded like a result.
        text = as_text(summary.astype(dict.fromkeys(self.parameters, str)))
        return Outcome(summary, files, text, notes)


def _with_open_sizes(tables: dict[str, Any]) -> dict[str, Any]:
    """The parameter `size` goes to each attack without one, and `size = "$size"` says the same."""
    attacks = tables.get("attacks")
    if not isinstance(attacks, list) or not all(isinstance(attack, dict) for attack in attacks):
        return tables
    opened = [dict(attack) for attack in attacks]
    for attack in opened:
        if attack.get("size") == f"${SIZE}":
            del attack["size"]
    return tables | {"attacks": opened}


def _means(table: pd.DataFrame, points: list[str]) -> pd.DataFrame:
    trials = table.drop(columns="trial").groupby(points, sort=False, dropna=False)
    columns = {}
    for measure in table.columns.drop([*points, "trial"]):
        columns[f"mean_{measure}"] = trials[measure].mean()
        if table["trial"].nunique() > 1:
            bounds = measure_column(table, measure).bounds
            columns[f"margin_{measure}"] = trials[measure].agg(confidence_margin, bounds)
    return pd.DataFrame(columns).reset_index()


def _notes_on_margins(table: pd.DataFrame, points: list[str]) -> list[str]:
    notes = ["The mean's 95% confidence interval lies within a margin on either side of it."]
    trials = table.groupby(points, sort=False, dropna=False)
    for measure in table.columns.drop([*points, "trial"]):
        if is_bounded(measure_column(table, measure).bounds):
            notes.append(f"That of {measure} allows for outcomes too rare to be among the trials.")
        elif doubtful := sum(rests_on_few_trials(own.to_numpy()) for _, own in trials[measure]):
            notes.append(
                f"In {doubtful:,} of the rows, few trials or none stand out in {measure}. If harm "
                "is rare there, the margin is too small, and more trials are needed."
            )
    return notes
