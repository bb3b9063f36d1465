"""The base class of what a scenario's `[experiment]` table can ask for.

A scenario is a TOML file that describes a study. `file.py` turns its system, attacks and strategies
into a `Setup`, and its `[experiment]` table into an `Experiment`. That is then used in this order:

1. `setups` builds what it runs on. A *scan*, which varies parameters of the scenario over a grid,
   needs many setups. Every other experiment has one.
2. `files` names the output files, each beside a function that will make its content.
3. `compute` calls the library, and returns its *findings*, in any form that suits the experiment.
4. `report` turns the findings into what is printed and into summary.csv, and `file_contents` turns
   them into the other files.

The subclasses are in `sweeps.py` and `searches.py`. Most stand for one function of the library, and
take their keys from its signature with `takes_keys_of`.
"""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, TypeAlias, TypeVar

import pandas as pd
from matplotlib.figure import Figure
from pydantic import create_model

import topocascade as tc
from topocascade._support.checks import warn
from topocascade._support.warning_classes import ResultWarning
from topocascade.scenario.validation import Inputs, TomlTable, build_value

FileContent: TypeAlias = pd.DataFrame | Figure | str
"""A table for a CSV file, a figure for a PNG file, or the text of a web page."""

Files: TypeAlias = dict[str, Callable[[Any], FileContent | None]]
"""For each file's name, a function of the findings that returns its content, or None for none."""

# The command line and the scenario's seed set these arguments, so no experiment has them as keys.
_SET_BY_THE_RUN = ("rng", "progress", "workers", "executor", "checkpoint")


@dataclass(frozen=True)
class Setup:
    """A system with its attacks and strategies, as objects of the library.

    Attributes:
        system: The networks and their links.
        attacks: A list of attacks that strike together, or a dict of such lists by the names that
            the scenario gives them. Only an experiment that `compares_attacks` can get a dict.
        strategies: The strategies to compare, by the names that the scenario gives them.
        point: In a scan, the value of each parameter for which this setup was built.
    """

    system: tc.System
    attacks: Any
    strategies: dict[str, Any]
    point: dict[str, Hashable] = field(default_factory=dict)


@dataclass(frozen=True)
class ScenarioRun:
    """What an experiment is run on, and how.

    Attributes:
        setups: One setup, or for a scan one for each system that it needs.
        inputs: The files that the scenario names.
        seed: The `rng` of every call of the library.
        workers: The number of threads, or None for all cores.
        executor: A Dask client in place of threads, or None.
        checkpoint: Returns a checkpoint file, given the number (from 0) of a *sweep*. Here that
            means any call of a library function that can save its progress and resume.
    """

    setups: list[Setup]
    inputs: Inputs
    seed: int
    workers: int | None
    executor: Any
    checkpoint: Callable[[int], Path]

    @property
    def setup(self) -> Setup:
        """The only setup of an experiment that is not a scan."""
        (only,) = self.setups
        return only

    @property
    def search_options(self) -> dict[str, Any]:
        """The seed and the workers, as arguments of a search or other call with no checkpoint."""
        return {"rng": self.seed, "workers": self.workers, "executor": self.executor}

    def sweep_options(self, sweep: int = 0) -> dict[str, Any]:
        """Return `search_options` with the checkpoint file of the sweep that has this number."""
        return self.search_options | {"checkpoint": self.checkpoint(sweep)}

    def by_strategy(self) -> Iterator[tuple[str, Any, dict[str, Any]]]:
        """Yield each strategy's name, the strategy, and options with a checkpoint of its own."""
        for sweep, (name, strategy) in enumerate(self.setup.strategies.items()):
            yield name, strategy, self.sweep_options(sweep)


@dataclass(frozen=True)
class RunReport:
    """An experiment's findings in short.

    Attributes:
        summary: The table for summary.csv, which is printed too.
        text: What to print in place of that table.
        notes: Sentences to print under it.
    """

    summary: pd.DataFrame
    text: str | None = None
    notes: list[str] = field(default_factory=list)


class Experiment(TomlTable):
    """An `[experiment]` table. Its fields are the table's keys.

    Attributes:
        takes: Which of the scenario's tables `attacks` and `strategies` apply to it.
        varies_size: True if the experiment tries many attack sizes, so that among the attacks that
            strike together there must be one without a size. False if every attack needs a size.
            None skips this check, for an experiment that leaves it to the library's function.
        compares_attacks: Whether attacks may have names, by which they are compared.
        runs_many: Whether it runs many cascades, and so has use for threads or a cluster.
        library_options: The options of the library's function, as `takes_keys_of` found them.
    """

    takes: ClassVar[tuple[str, ...]] = ("attacks", "strategies")
    varies_size: ClassVar[bool | None] = False
    compares_attacks: ClassVar[bool] = False
    runs_many: ClassVar[bool] = True
    library_options: ClassVar[Mapping[str, inspect.Parameter]] = {}

    def setups(
        self, tables: dict[str, Any], build_setup: Callable[[dict[str, Any]], Setup]
    ) -> list[Setup]:
        """Return what the experiment runs on, built from the scenario's other TOML tables.

        A scan overrides this, and calls `build_setup` with its parameters' values in the tables.
        """
        return [build_setup(tables)]

    @abstractmethod
    def compute(self, run: ScenarioRun) -> Any:
        """Call the library, and return the findings."""

    @abstractmethod
    def report(self, findings: Any, /) -> RunReport:
        """Return the summary of the findings."""

    @abstractmethod
    def files(self, setup: Setup) -> Files:
        """Return every file that the experiment may write, apart from summary.csv.

        The names are known before the work is done, so that a clash in the folder is found early.
        For a scan, they are taken from its first setup.
        """

    def file_contents(self, setup: Setup, findings: Any) -> dict[str, FileContent]:
        """Return the content of each file. A picture of too large a system is left out."""
        contents = {}
        for name, make_content in self.files(setup).items():
            try:
                content = make_content(findings)
            except tc.plot.TooLargeToDraw as error:
                warn(f"{name} is left out. {error.reason}", ResultWarning)
                continue
            if content is not None:
                contents[name] = content
        return contents

    def arguments(self, inputs: Inputs) -> dict[str, Any]:
        """Return the library's options that the scenario sets, with any files in them read.

        `given` returns only the keys that are written in the file, so the others keep the defaults
        of the library's function.
        """
        return {
            key: build_value(value, inputs)
            for key, value in self.given().items()
            if key in self.library_options
        }

    def option(self, key: str) -> Any:
        """Return the scenario's value for one of the library's options, or else its default.

        Unlike `arguments`, this reads no file that the value names. Use it in place of the field of
        the same name: one that `takes_keys_of` added is None if unset, whatever the real default.
        """
        return self.given().get(key, self.library_options[key].default)


ExperimentType = TypeVar("ExperimentType", bound=Experiment)


def takes_keys_of(
    function: Callable[..., Any],
) -> Callable[[type[ExperimentType]], type[ExperimentType]]:
    """Return a class decorator that makes a key of each keyword-only argument of a function.

    The added keys accept any value, and the function checks it. So a class declares only the keys
    that the function lacks, such as whether to draw a picture, and those that TOML writes in a form
    of its own, such as a range of sizes or the path of a table.
    """
    options = {
        name: parameter
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and name not in _SET_BY_THE_RUN
    }

    def add_keys(declared: type[ExperimentType]) -> type[ExperimentType]:
        # pydantic writes a field as (type, default), with ... for one that is required. The None
        # is a placeholder that `arguments` never passes on.
        fields: dict[str, Any] = {
            name: (Any, ... if parameter.default is parameter.empty else None)
            for name, parameter in options.items()
            if name not in declared.model_fields
        }
        extended = create_model(
            declared.__name__,
            __base__=declared,
            __doc__=declared.__doc__,
            __module__=declared.__module__,
            **fields,
        )
        extended.library_options = options
        return extended

    return add_keys
