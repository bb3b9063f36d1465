"""What every experiment is given, and what it hands back."""

import math
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

import topocascade as tc
from topocascade._support.checks import warn
from topocascade._support.plain_text import escaped, show_plainly
from topocascade._support.warning_classes import ResultWarning
from topocascade.graphs.line_graph import is_line_graph
from topocascade.scenario.validation import Inputs, TomlTable


@dataclass(frozen=True)
class Setup:
    """A system with its attacks and strategies. `point` says which of a scan's it is.

    `attacks` is a list, which strikes together, or a dict of such lists to compare.
    """

    system: tc.System
    attacks: Any
    strategies: dict[str, Any]
    point: dict[str, Hashable] = field(default_factory=dict)


@dataclass(frozen=True)
class ScenarioRun:
    """One run of a scenario. `checkpoint` gives the file for each of its sweeps, by number."""

    setups: list[Setup]
    inputs: Inputs
    seed: int
    workers: int | None
    executor: Any
    checkpoint: Callable[[int], Path]

    @property
    def setup(self) -> Setup:
        """The only one, in all but a scan."""
        (only,) = self.setups
        return only

    @property
    def search_options(self) -> dict[str, Any]:
        return {"rng": self.seed, "workers": self.workers, "executor": self.executor}

    def sweep_options(self, sweep: int = 0) -> dict[str, Any]:
        return self.search_options | {"checkpoint": self.checkpoint(sweep)}

    def by_strategy(self) -> Iterator[tuple[str, Any, dict[str, Any]]]:
        """Each strategy, after its name and before the options of a sweep of its own."""
        for sweep, (name, strategy) in enumerate(self.setup.strategies.items()):
            yield name, strategy, self.sweep_options(sweep)


@dataclass(frozen=True)
class Outcome:
    """What an experiment found.

    Attributes:
        summary: A short table, for summary.csv.
        files: Tables, figures and web pages, by their files' names. None writes no file.
        text: What to print in place of the summary.
        notes: Sentences that a reader of it needs.
    """

    summary: pd.DataFrame
    files: Mapping[str, pd.DataFrame | Figure | str | None]
    text: str | None = None
    notes: list[str] = field(default_factory=list)


class Experiment(TomlTable):
    """What to compute. Its keys are arguments of the library's call, which checks their values.

    Attributes:
        takes: Which of `attacks` and `strategies` apply to it.
        varies_size: Whether an attack must leave its size open. None leaves it to the library.
        compares_attacks: Whether attacks may have names, by which they are compared.
        runs_many: Whether it has use for threads or a cluster.
    """

    takes: ClassVar[tuple[str, ...]] = ("attacks", "strategies")
    varies_size: ClassVar[bool | None] = False
    compares_attacks: ClassVar[bool] = False
    runs_many: ClassVar[bool] = True

    def setups(
        self, tables: dict[str, Any], setup_of: Callable[[dict[str, Any]], Setup]
    ) -> list[Setup]:
        """What it runs on, from the scenario's other tables."""
        return [setup_of(tables)]

    @abstractmethod
    def outputs(self, setup: Setup) -> list[str]:
        """The files that it may write, so that a clash is found before the work is done."""

    @abstractmethod
    def run(self, run: ScenarioRun) -> Outcome: ...


def stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The strategies' tables as one, with a first column `strategy`."""
    table = pd.concat(tables, names=["strategy"]).reset_index("strategy").reset_index(drop=True)
    # The tables share their measure, which pandas forgets as soon as their notes differ.
    first = next(iter(tables.values()))
    table.attrs = {key: value for key, value in first.attrs.items() if key != "notes"}
    return table


def titled(findings: Mapping[str, object]) -> str:
    """What each strategy's finding says of itself, under its name if there are several."""
    return "\n\n".join(
        f"Under {name}:\n{found!r}" if len(findings) > 1 else repr(found)
        for name, found in findings.items()
    )


# --------------------------------------------------------------------------------------------------
# Tables as a terminal shows them.
# --------------------------------------------------------------------------------------------------


_MOST_ROWS = 40


def as_text(table: pd.DataFrame, most_rows: int = _MOST_ROWS) -> str:
    """Text is set to the left, and numbers to the right.

    >>> print(as_text(pd.DataFrame({"name": ["Quay", "Old Town"], "served": [0.5, 1]})))
    name      served
    Quay      0.5000
    Old Town  1.0000
    """
    columns = []
    for name, values in table.head(most_rows).items():
        cells = [str(name), *map(_cell, values)]
        width = max(map(len, cells))
        pad = str.rjust if pd.api.types.is_numeric_dtype(values) else str.ljust
        columns.append([pad(cell, width) for cell in cells])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    if len(table) > most_rows:
        lines.append(f"… and {len(table) - most_rows:,} more.")
    return "\n".join(lines)


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return " ".join(str(value).splitlines())
    if math.isnan(value):
        return ""
    return f"{value:.4g}" if 0 < abs(value) < 0.0001 else f"{value:.4f}"


# --------------------------------------------------------------------------------------------------
# A run's figures, which the public plots draw.
# --------------------------------------------------------------------------------------------------


_TITLE_HEIGHT = 0.3  # inches


def single(draw: Callable[..., Axes], subject: Any, **options: Any) -> Figure:
    """The figure that a function of `tc.plot` makes, at the size that it chooses."""
    pyplot.switch_backend("agg")  # which needs no display
    figure = draw(subject, **options).figure.figure
    pyplot.close(figure)  # it can still be saved
    return figure


def steps(results: Mapping[str, tc.Result]) -> Figure:
    figure, rows = _rows(list(results), 13, 3)
    for row, result in zip(rows, results.values(), strict=True):
        for number, draw in enumerate((tc.plot.failures, tc.plot.load, tc.plot.coupling), start=1):
            draw(result, ax=row.add_subplot(1, 3, number))
    return figure


def each(draw: Callable[..., Axes], subjects: Mapping[str, Any], file: str) -> Figure | None:
    """A picture of each strategy's subject."""
    return _pictures(draw, {name: (subject, {}) for name, subject in subjects.items()}, file)


def wants_map(asked: bool | None, drawn: tc.System) -> bool:
    """By default, if every network has coordinates, or consists of lines."""
    if asked is not None:
        return asked
    graphs = [network.topology for network in drawn.networks.values()]
    return all(graph.coordinates is not None or is_line_graph(graph) for graph in graphs)


def maps(subjects: Mapping[str, tuple[Any, dict[str, Any]]]) -> Figure | None:
    """For each strategy, what `network_map` is to draw, and its options."""
    return _pictures(tc.plot.network_map, subjects, "map.png")


def page(result: tc.SimulationResult, file: str) -> str | None:
    """None if the system is too large to draw."""
    try:
        return tc.plot.animate(result).html
    except tc.plot.TooLargeToDraw as error:
        warn(f"{file} is left out. {error.reason}", ResultWarning)
        return None


def _pictures(
    draw: Callable[..., Axes], subjects: Mapping[str, tuple[Any, dict[str, Any]]], file: str
) -> Figure | None:
    """A picture for each strategy. None if the system is too large to draw."""
    subject, options = next(iter(subjects.values()))
    try:
        first = single(draw, subject, **options)
    except tc.plot.TooLargeToDraw as error:
        warn(f"{file} is left out. {error.reason}", ResultWarning)
        return None
    if len(subjects) == 1:
        return first
    figure, rows = _rows(list(subjects), *first.get_size_inches())
    for row, (subject, options) in zip(rows, subjects.values(), strict=True):
        draw(subject, ax=row.add_subplot(), **options)
    return figure


def _rows(names: list[str], width: float, height: float) -> tuple[Figure, list[SubFigure]]:
    """A figure with a titled row of this size for each strategy."""
    figure = Figure((width, (height + _TITLE_HEIGHT) * len(names)), layout="constrained")
    rows = list(figure.subfigures(len(names), squeeze=False).flat)
    for name, row in zip(names, rows, strict=True):
        show_plainly(row.suptitle(escaped(name), fontweight="bold"))
    return figure, rows
