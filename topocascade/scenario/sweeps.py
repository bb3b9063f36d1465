"""The scenario experiments that run cascades: once, by attack size, or over any parameters.

Each subclass of `Experiment` is one `type` of `[experiment]`. Its `compute` calls the library,
`report` sums up what that returns, and `files` names the files that are written. `takes_keys_of`
gives a class a function's options as keys, so it declares only the others. `experiment.py` explains
these parts.

A scan varies any value of the scenario. The user writes a *mark* such as `"$degree"` in its place,
and lists the values under `[experiment.parameters]`. A *point* is one value for each parameter. For
each point the marks are replaced, and the system is built as in any other scenario.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import AfterValidator, Field, model_validator

import topocascade as tc
from topocascade._support.checks import choice, error_subject, one_or_many, suggest
from topocascade._support.statistics import confidence_margin, is_bounded, rests_on_few_trials
from topocascade.experiments.critical import never_collapses
from topocascade.experiments.scan import SIZE, ScanPlan, naming, parse_parameters, point_name
from topocascade.measures.catalogue import BUILT_IN, built_in_behind, is_nan_in, measure_column
from topocascade.running.runner import Runner
from topocascade.running.trial import METHODS
from topocascade.scenario.experiment import (
    Experiment,
    Files,
    RunReport,
    ScenarioRun,
    Setup,
    takes_keys_of,
)
from topocascade.scenario.output import (
    as_text,
    plot_each,
    plot_figure,
    plot_maps,
    plot_steps,
    stack_attribute,
    stack_nodes,
    stack_tables,
)
from topocascade.scenario.validation import TomlTable

# --------------------------------------------------------------------------------------------------
# Ranges of values, and the marks of a scan's parameters
# --------------------------------------------------------------------------------------------------


_MARK = re.compile(r"\$(\w+)")


class Range(TomlTable):
    """Evenly spaced values from `start` to `stop`, both included."""

    start: float
    stop: float
    count: int = Field(ge=2, le=100_000)

    def values(self) -> list[float]:
        # Rounding gives 0.3 in the tables, where linspace has 0.30000000000000004.
        spread: list[float] = np.linspace(self.start, self.stop, self.count).round(12).tolist()
        return spread


def _expand_range(given: Any) -> Any:
    return Range.model_validate(given).values() if isinstance(given, dict) else given


def _parameter_values(given: Any) -> Any:
    """Check a parameter's values: a list, a range, or a table of values by name.

    A range of whole numbers gives integers, since it may stand for a count.
    """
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


# Fractions, such as attack sizes, as a list or as a `Range` table.
Shares: TypeAlias = Annotated[Any, AfterValidator(_expand_range)]
ParameterValues: TypeAlias = Annotated[Any, AfterValidator(_parameter_values)]


def _parameter_in_mark(value: Any) -> str | None:
    """Return the parameter's name if the value is a mark, and else None."""
    mark = _MARK.fullmatch(value) if isinstance(value, str) else None
    return mark[1] if mark else None


def marks_in(value: Any) -> Iterator[str]:
    """Yield the name in each mark within a TOML value, at any depth."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from marks_in(item)
    elif (name := _parameter_in_mark(value)) is not None:
        yield name


def replace_marks(value: Any, point: Mapping[str, Any], within: tuple[str, ...] = ()) -> Any:
    """Return a TOML value with each mark replaced by that parameter's value at a point.

    A parameter's value may hold further marks. `within` lists the parameters that are being
    replaced, so that a circle is noticed. `"$$name"` is the way to write the text `"$name"` itself.

    >>> replace_marks({"graph": "$model"}, {"model": {"n": "$n", "note": "$$n"}, "n": 9})
    {'graph': {'n': 9, 'note': '$n'}}
    """
    if isinstance(value, dict):
        return {key: replace_marks(item, point, within) for key, item in value.items()}
    if isinstance(value, list):
        return [replace_marks(item, point, within) for item in value]
    if isinstance(value, str) and value.startswith("$$"):
        return value[1:]
    name = _parameter_in_mark(value)
    if name is None:
        return value
    if name in within:
        raise ValueError(f'the parameter {name!r} has "${name}" in its own value. Remove it.')
    return replace_marks(point[name], point, (*within, name))


def check_marks(tables: dict[str, Any], parameters: Mapping[str, Any]) -> None:
    """Check that each mark names a parameter, and that each parameter is used."""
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
    """One cascade under each strategy, by `simulate` or by `mean_field`.

    The keys `causes`, `map` and `page` ask for causes.csv, map.png and an animated web page.
    """

    runs_many = False

    method: str = "simulation"
    causes: bool = False
    map: bool | None = None
    page: bool = False

    @model_validator(mode="after")
    def _has_nodes_to_show(self) -> Self:
        if choice("method", self.method, METHODS) != "simulation":
            for key in ("causes", "map", "page"):
                if getattr(self, key):
                    raise ValueError(f"{key} needs single nodes, and the mean field has none.")
        return self

    def compute(self, run: ScenarioRun) -> dict[str, tc.Result]:
        setup = run.setup
        by_theory = partial(tc.mean_field, method=self.method)
        solve = tc.simulate if self.method == "simulation" else by_theory
        return {
            name: solve(setup.system, setup.attacks, strategy, rng=run.seed)
            for name, strategy in setup.strategies.items()
        }

    def report(self, results: dict[str, tc.Result]) -> RunReport:
        summary = pd.DataFrame(
            [
                (name, result.surviving_fraction, result.lost_load, result.n_steps, result.served)
                for name, result in results.items()
            ],
            columns=["strategy", "surviving_fraction", "lost_load", "steps", "served"],
        )
        return RunReport(summary)

    def files(self, setup: Setup) -> Files:
        def if_simulated(make_content: Callable[[Any], Any]) -> Callable[[Any], Any]:
            """Leave a file about single nodes unwritten in the mean field, which has none."""
            return make_content if self.method == "simulation" else lambda _: None

        files: Files = {
            "steps.csv": stack_attribute("steps"),
            "coupling.csv": lambda results: stack_tables(
                {name: _coupling_table(result) for name, result in results.items()}
            ),
            "nodes.csv": if_simulated(stack_nodes),
            "edges.csv": if_simulated(_cut_edges),
        }
        if self.causes:
            files["causes.csv"] = stack_attribute("causes")
        files["steps.png"] = plot_steps
        files["layers.png"] = if_simulated(partial(plot_each, tc.plot.layers))
        files["map.png"] = if_simulated(partial(plot_maps, asked=self.map))
        if self.page:
            # Pages are numbered, since a strategy's name need not be one that a file can have.
            for number, strategy in enumerate(setup.strategies, start=1):
                files[f"cascade-{number}.html"] = partial(_web_page, strategy)
        return files


def _cut_edges(results: dict[str, tc.SimulationResult]) -> pd.DataFrame | None:
    """Return the edges that were cut under each strategy, or None if there are none."""
    edges = {name: result.edges for name, result in results.items()}
    return stack_tables(edges) if any(len(table) for table in edges.values()) else None


def _web_page(strategy: str, results: dict[str, tc.SimulationResult]) -> str:
    return tc.plot.animate(results[strategy]).html


def _coupling_table(result: tc.Result) -> pd.DataFrame:
    """Return the coupling matrices as a table, with a row for each step and pair of networks."""
    names = result.system.names
    cells = pd.MultiIndex.from_product(
        [range(1, result.n_steps + 1), names, names],
        names=["step", "source_network", "target_network"],
    )
    return cells.to_frame(index=False).assign(share=result.coupling.ravel())


# --------------------------------------------------------------------------------------------------
# What the experiments that vary the attack's size have in common.
# --------------------------------------------------------------------------------------------------


class SweepWithLimit(Experiment):
    """An experiment over attack sizes, whose key `limit` asks for the limit of total capacity.

    That is the attack size at which the capacity that is left equals the load.
    """

    varies_size = True

    limit: bool = False

    def total_capacity_limit(self, run: ScenarioRun) -> float | None:
        """Return the limit for the same random systems as the sweep uses, if it is asked for."""
        if not self.limit:
            return None
        system, attacks = run.setup.system, run.setup.attacks
        if isinstance(attacks, dict):
            raise ValueError("limit: each compared attack has its own. Remove it, or their names.")
        trials = self.option("trials")
        with error_subject("limit"):
            return tc.total_capacity_limit(system, attacks, trials=trials, rng=run.seed)


def limit_notes(limit: float | None) -> list[str]:
    """Return a sentence that explains an infinite limit, or none."""
    if limit != math.inf:
        return []
    return ["Total capacity sets no limit: the nodes that are spared have room for all the load."]


# --------------------------------------------------------------------------------------------------
# Survival by attack size.
# --------------------------------------------------------------------------------------------------


class _Curves(NamedTuple):
    """The table of `survival_curve`, and the limit of total capacity if it was asked for."""

    table: pd.DataFrame
    limit: float | None


@takes_keys_of(tc.survival_curve)
class SurvivalCurve(SweepWithLimit):
    """A measure against the attack size, for each attack and strategy."""

    compares_attacks = True

    sizes: Shares = None

    def compute(self, run: ScenarioRun) -> _Curves:
        setup = run.setup
        limit = self.total_capacity_limit(run)
        options = self.arguments(run.inputs) | run.sweep_options()
        table = tc.survival_curve(setup.system, setup.attacks, setup.strategies, **options)
        return _Curves(table, limit)

    def report(self, findings: _Curves) -> RunReport:
        curve, limit = findings
        measures = [measure for measure in BUILT_IN if measure in curve]
        measures += [column for column in curve.attrs["measures"] if column not in measures]
        notes = limit_notes(limit)
        curves = curve.groupby([key for key in ("attack", "strategy") if key in curve], sort=False)
        summary = curves[measures].mean().add_prefix("mean_")
        if curve["size"].nunique() > 1:
            summary.insert(1, "robustness", tc.robustness(curve).to_numpy())
            if (main_measure := curve.attrs["measure"]) != "surviving_fraction":
                notes.append(f"robustness is the area under the curve of {main_measure}.")
        if limit is not None:
            summary["limit"] = limit
        return RunReport(summary.reset_index(), notes=notes)

    def files(self, setup: Setup) -> Files:
        def plot(column: str, findings: _Curves) -> Figure:
            return plot_figure(
                tc.plot.survival, findings.table, measure=column, limit=findings.limit
            )

        pictures = {file: partial(plot, column) for column, file in self._pictures().items()}
        return {"survival.csv": lambda findings: findings.table, **pictures}

    def _pictures(self) -> dict[str, str]:
        """Return the name of the picture of each column that holds a built-in measure."""
        asked = self.option("measure")
        if isinstance(asked, dict):  # A table of measures names the columns itself.
            columns = list(asked.items())
        else:
            columns = [(measure, measure) for measure in one_or_many(asked)]
        pictures = {
            column: re.sub(r"\W", "_", measure) + ".png"  # A network's name may be any text.
            for built_in in BUILT_IN.values()
            for column, measure in columns
            if built_in_behind(measure) is built_in and measure != "surviving_fraction"
        }
        return pictures | {"surviving_fraction": "survival.png"}


# --------------------------------------------------------------------------------------------------
# Critical attack sizes: of each strategy, and of every fixed coupling on a grid.
# --------------------------------------------------------------------------------------------------


# The rows in the summary of a coupling map.
_BEST_CELLS = 5


class _CriticalSizes(NamedTuple):
    """What `critical_attack` returns for each strategy, and the limit if it was asked for."""

    by_strategy: dict[str, Any]
    limit: float | None


@takes_keys_of(tc.critical_attack)
class CriticalSizes(SweepWithLimit):
    """The attack size at which the system collapses under each strategy."""

    def compute(self, run: ScenarioRun) -> _CriticalSizes:
        system, attacks = run.setup.system, run.setup.attacks
        limit = self.total_capacity_limit(run)
        arguments = self.arguments(run.inputs)
        by_strategy = {
            name: tc.critical_attack(system, attacks, strategy, **arguments, **options)
            for name, strategy, options in run.by_strategy()
        }
        return _CriticalSizes(by_strategy, limit)

    def report(self, findings: _CriticalSizes) -> RunReport:
        by_strategy, limit = findings
        summary = pd.DataFrame(
            [(name, critical.size, *critical.interval) for name, critical in by_strategy.items()],
            columns=["strategy", "critical_size", "low", "high"],
        )
        if limit is not None:
            summary["limit"] = limit
        notes = [
            f"{name}: {never_collapses(critical.values)}."
            for name, critical in by_strategy.items()
            if critical.size == math.inf
        ]
        notes += [
            f"{name}: the larger size {critical.survives_again:.4g} was survived."
            for name, critical in by_strategy.items()
            if critical.survives_again is not None
        ]
        notes += limit_notes(limit)
        return RunReport(summary, notes=notes)

    def files(self, setup: Setup) -> Files:
        return {
            "critical.csv": _size_of_each_trial,
            "critical.png": lambda findings: plot_figure(
                tc.plot.critical, findings.by_strategy, limit=findings.limit
            ),
        }


def _size_of_each_trial(findings: _CriticalSizes) -> pd.DataFrame:
    rows = [
        (name, trial, size)
        for name, critical in findings.by_strategy.items()
        for trial, size in enumerate(critical.values)
    ]
    return pd.DataFrame(rows, columns=["strategy", "trial", "critical_size"])


@takes_keys_of(tc.coupling_map)
class CouplingMap(Experiment):
    """The critical attack size of two networks for each fixed coupling (α, β) on a grid."""

    takes = ("attacks",)
    varies_size = True

    grid: Shares = None

    def compute(self, run: ScenarioRun) -> pd.DataFrame:
        options = self.arguments(run.inputs) | run.sweep_options()
        return tc.coupling_map(run.setup.system, run.setup.attacks, **options)

    def report(self, table: pd.DataFrame) -> RunReport:
        best = table.nlargest(_BEST_CELLS, "critical_size")
        sizes = table["critical_size"].to_numpy()
        notes = list(table.attrs["notes"])
        if sizes.max() == math.inf:
            notes.append(f"inf means {never_collapses(sizes, noun='cell')}.")
        elif (tied := (sizes == sizes.max()).sum()) > _BEST_CELLS:
            notes.append(f"{tied:,} of {len(sizes):,} cells tie for the best, and are in no order.")
        return RunReport(best, notes=notes)

    def files(self, setup: Setup) -> Files:
        return {
            "coupling_map.csv": lambda table: table,
            "coupling_map.png": lambda table: plot_figure(tc.plot.coupling_map, table),
        }


# --------------------------------------------------------------------------------------------------
# A scan of any keys of the system, the attacks and the strategies.
# --------------------------------------------------------------------------------------------------


# A scan with more points gets no figure with a line or row for each, since it would be unreadable.
_MOST_POINTS_DRAWN_SINGLY = 30


class ScanPlot(TomlTable):
    """The key `plot` of a scan, with the arguments of `plot.scan`."""

    x: str | None = None
    y: str | None = None
    lines: Any = None


@takes_keys_of(tc.scan)
class ParameterScan(Experiment):
    """Measures at every combination of the values in `[experiment.parameters]`."""

    varies_size = None  # It depends on the parameters and measures, so the scan checks it.
    compares_attacks = True

    parameters: dict[str, ParameterValues]
    sizes: Shares = None
    # The default sets no key, so `plot.scan` chooses the axes.
    plot: ScanPlot = ScanPlot.model_construct()

    @model_validator(mode="after")
    def _check_before_the_work(self) -> Self:
        """Refuse wrong options now, and not after hours of cascades when the figure is drawn."""
        options = self.given(without=["parameters", "plot"])
        if name := next(marks_in(options), None):
            raise ValueError(
                f'"${name}" cannot stand here. A scan varies the system, the attacks and the '
                "strategies, and measures them all in one way."
            )
        plotted = [self.plot.x, self.plot.y, *one_or_many(self.plot.lines)]
        plotted = [name for name in plotted if name is not None]
        for name in plotted:
            choice("plot", name, [*self.parameters, "attack", "strategy"])
        # With x unset, y and lines must not name more than there are parameters.
        has_no_x = self.plot.x is None and len(plotted) > len(self.parameters)
        has_y_and_lines = self.plot.y is not None and self.plot.lines is not None
        if has_no_x or has_y_and_lines or len(set(plotted)) < len(plotted):
            raise ValueError("plot takes x, and either y or lines, each with another parameter.")
        try:
            self._plan()
        except TypeError as error:  # Only a ValueError gets the key's place added.
            raise ValueError(str(error)) from None
        return self

    def _plan(self) -> ScanPlan:
        """Return the plan that `tc.scan` runs on, as yet without systems.

        It is used in place of `tc.scan` since here each point has attacks and strategies of its
        own.
        """
        keys = ("measure", "sizes", "tol", "threshold", "collapse", "method")
        axes = parse_parameters(self.parameters)
        return ScanPlan(axes, **{key: self.option(key) for key in keys})

    def setups(
        self, tables: dict[str, Any], build_setup: Callable[[dict[str, Any]], Setup]
    ) -> list[Setup]:
        """Return a setup for each point. Points that differ only in the attack's size share one."""
        axes = parse_parameters(self.parameters)
        # `axes[name][label]` is a value of a parameter, by its label in the table of results. The
        # parameter SIZE ("size") goes straight to the attacks, and all others replace marks.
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
                setups.append(replace(build_setup(replace_marks(tables, values)), point=point))
        return setups

    def compute(self, run: ScenarioRun) -> pd.DataFrame:
        plan = self._plan()
        for setup in run.setups:
            with naming(point_name(setup.point)):
                plan.add(setup.point, setup.system, setup.attacks, setup.strategies)
        runner = Runner.of(progress=None, **run.sweep_options())
        return plan.run(self.option("trials"), runner)

    def report(self, table: pd.DataFrame) -> RunReport:
        parameters = _parameter_columns(table)
        summary = _summary_of_scan(table, parameters)
        notes = list(table.attrs["notes"])
        if table["trial"].nunique() > 1:
            notes += _notes_on_margins(table, parameters)
        measures = table.drop(columns=[*parameters, "trial"])
        for name, values in measures.items():
            if undefined := values.isna().sum():
                where = f"in {undefined:,} of the rows"
                notes.append(f"{is_nan_in(str(name), where)}. The means leave those out.")
            if values.max() == math.inf:
                notes.append(f"inf means {never_collapses(values.to_numpy())}.")
        # A parameter is shown as it was written, and not rounded like a result.
        text = as_text(summary.astype(dict.fromkeys(self.parameters, str)))
        return RunReport(summary, text, notes)

    def files(self, setup: Setup) -> Files:
        return {
            "scan.csv": lambda table: table,
            "scan.png": lambda table: plot_figure(tc.plot.scan, table, **self.plot.given()),
            "critical.png": partial(_plot_each_point, tc.plot.critical, "critical_size"),
            "sizes.png": partial(_plot_each_point, tc.plot.sizes, "failed"),
        }


def _parameter_columns(table: pd.DataFrame) -> list[str]:
    """Return the columns that tell a scan's points apart. They stand to the left of `trial`."""
    return list(table.columns[: table.columns.get_loc("trial")])


def _plot_each_point(draw: Callable[..., Any], measure: str, table: pd.DataFrame) -> Figure | None:
    """Return a figure with a line or row for each point, if a small scan has this measure."""
    parameters = _parameter_columns(table)
    n_points = len(table[parameters].drop_duplicates())
    is_measured = measure in table and measure not in parameters
    if not is_measured or n_points > _MOST_POINTS_DRAWN_SINGLY:
        return None
    return plot_figure(draw, table)


def _with_open_sizes(tables: dict[str, Any]) -> dict[str, Any]:
    """Return the tables without any `size = "$size"` in their attacks.

    The scan itself gives its parameter `size` to each attack that has none, so that one system
    serves all sizes.
    """
    attacks = tables.get("attacks")
    if not isinstance(attacks, list) or not all(isinstance(attack, dict) for attack in attacks):
        return tables
    opened = [dict(attack) for attack in attacks]
    for attack in opened:
        if attack.get("size") == f"${SIZE}":
            del attack["size"]
    return tables | {"attacks": opened}


def _summary_of_scan(table: pd.DataFrame, parameters: list[str]) -> pd.DataFrame:
    """Return each measure's mean at each point, with its 95% margin if there are several trials."""
    trials = table.drop(columns="trial").groupby(parameters, sort=False, dropna=False)
    columns = {}
    for measure in table.columns.drop([*parameters, "trial"]):
        columns[f"mean_{measure}"] = trials[measure].mean()
        if table["trial"].nunique() > 1:
            bounds = measure_column(table, measure).bounds
            columns[f"margin_{measure}"] = trials[measure].agg(confidence_margin, bounds)
    return pd.DataFrame(columns).reset_index()


def _notes_on_margins(table: pd.DataFrame, parameters: list[str]) -> list[str]:
    """Return sentences that say what the margins mean, and where they cannot be trusted."""
    notes = ["The mean's 95% confidence interval lies within a margin on either side of it."]
    trials = table.groupby(parameters, sort=False, dropna=False)
    for measure in table.columns.drop([*parameters, "trial"]):
        if is_bounded(measure_column(table, measure).bounds):
            notes.append(f"That of {measure} allows for outcomes too rare to be among the trials.")
        elif doubtful := sum(
            rests_on_few_trials(values.to_numpy()) for _, values in trials[measure]
        ):
            notes.append(
                f"In {doubtful:,} of the rows, few trials or none stand out in {measure}. If harm "
                "is rare there, the margin is too small, and more trials are needed."
            )
    return notes
