"""What every experiment is given, and what it hands back."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
from matplotlib.figure import Figure

import topocascade as tc
from topocascade.scenario.inputs import Inputs
from topocascade.scenario.validation import TomlTable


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
