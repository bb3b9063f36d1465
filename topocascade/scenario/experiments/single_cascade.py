"""One cascade under each strategy."""

from typing import Any, Self

import pandas as pd
from pydantic import model_validator

import topocascade as tc
from topocascade._support.checks import choice
from topocascade.running.trial import METHODS
from topocascade.scenario import figures
from topocascade.scenario.experiments.experiment import (
    Experiment,
    Outcome,
    ScenarioRun,
    Setup,
    stacked,
)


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
            "steps.png": figures.steps(results),
        }
        if self.method == "simulation":
            files |= self._of_nodes(results, setup)
        return Outcome(summary, files)

    def _of_nodes(self, results: dict[str, tc.SimulationResult], setup: Setup) -> dict[str, Any]:
        files = {
            "nodes.csv": stacked({name: result.nodes for name, result in results.items()}),
            "layers.png": figures.each(tc.plot.layers, results, "layers.png"),
        }
        if any(len(result.edges) for result in results.values()):
            files["edges.csv"] = stacked({name: result.edges for name, result in results.items()})
        if self.causes:
            files["causes.csv"] = stacked({name: result.causes for name, result in results.items()})
        if figures.wants_map(self.map, next(iter(results.values())).system):
            files["map.png"] = figures.each(tc.plot.network_map, results, "map.png")
        for file, result in zip(self._pages(setup), results.values(), strict=False):
            files[file] = figures.page(result, file)
        return files


def _shares(result: tc.Result) -> pd.DataFrame:
    names = result.system.names
    cells = pd.MultiIndex.from_product(
        [range(1, result.n_steps + 1), names, names],
        names=["step", "source_network", "target_network"],
    )
    return cells.to_frame(index=False).assign(share=result.coupling.ravel())
