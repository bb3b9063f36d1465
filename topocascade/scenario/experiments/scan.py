"""A scan of any keys of the system, the attacks and the strategies."""

import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import pandas as pd
from pydantic import model_validator

import topocascade as tc
from topocascade._support.checks import choice, one_or_many
from topocascade._support.statistics import confidence_margin, is_bounded, rests_on_few_trials
from topocascade.experiments.critical import never_collapses
from topocascade.experiments.scanning import grid
from topocascade.experiments.scanning.plan import ScanPlan
from topocascade.measures.columns import is_nan_in, measure_column
from topocascade.running.runner import Runner
from topocascade.scenario import figures
from topocascade.scenario.experiments.critical import Bisection
from topocascade.scenario.experiments.experiment import Experiment, Outcome, ScenarioRun, Setup
from topocascade.scenario.parameters import (
    ParameterValues,
    Shares,
    check_marks,
    filled_in,
    marks_in,
)
from topocascade.scenario.text import as_text
from topocascade.scenario.validation import TomlTable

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
        axes = grid.parse_parameters(self.parameters)
        return ScanPlan(axes, **{key: self._option(key) for key in keys})

    def setups(
        self, tables: dict[str, Any], setup_of: Callable[[dict[str, Any]], Setup]
    ) -> list[Setup]:
        axes = grid.parse_parameters(self.parameters)
        marked = {name: values for name, values in self.parameters.items() if name != grid.SIZE}
        if grid.SIZE in axes:
            tables = _with_open_sizes(tables)
            if grid.SIZE in marks_in([tables, marked]):
                raise ValueError(
                    '"$size" is the attack\'s size, and can stand only there, under [[attacks]]. '
                    "For any other size, rename the parameter."
                )
        check_marks(tables, marked)
        setups = []
        for point in self._plan().systems_needed():
            with grid.naming(grid.point_name(point)):
                values = {name: axes[name][label] for name, label in point.items()}
                setups.append(replace(setup_of(filled_in(tables, values)), point=point))
        return setups

    def outputs(self, setup: Setup) -> list[str]:
        return ["scan.csv", "scan.png", "critical.png", "sizes.png"]

    def run(self, run: ScenarioRun) -> Outcome:
        plan = self._plan()
        for setup in run.setups:
            with grid.naming(grid.point_name(setup.point)):
                plan.add(setup.point, setup.system, setup.attacks, setup.strategies)
        runner = Runner.of(progress=None, **run.sweep_options())
        table = plan.run(self._option("trials"), runner)

        points = list(table.columns[: table.columns.get_loc("trial")])
        summary = _means(table, points)
        files = {
            "scan.csv": table,
            "scan.png": figures.single(tc.plot.scan, table, **self.plot.given()),
        }
        notes = list(table.attrs["notes"])
        if table["trial"].nunique() > 1:
            notes += _notes_on_margins(table, points)
        measures = table.iloc[:, table.columns.get_loc("trial") + 1 :]
        is_small = len(summary) <= _MOST_POINTS_DRAWN_SINGLY
        if "failed" in measures and is_small:
            files["sizes.png"] = figures.single(tc.plot.sizes, table)
        if "critical_size" in measures and is_small:
            files["critical.png"] = figures.single(tc.plot.critical, table)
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
        if attack.get("size") == f"${grid.SIZE}":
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
