"""Critical attack sizes: of each strategy, and of every fixed coupling on a grid."""

import math
from typing import Any

import pandas as pd

import topocascade as tc
from topocascade.experiments.critical import never_collapses
from topocascade.scenario import figures
from topocascade.scenario.experiments.experiment import Outcome, ScenarioRun, Setup
from topocascade.scenario.experiments.sweep import SizeSweep, SweepWithLimit, limit_notes
from topocascade.scenario.parameters import Shares
from topocascade.scenario.validation import TomlTable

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
        figure = figures.single(tc.plot.critical, found, limit=limit)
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
        figure = figures.single(tc.plot.coupling_map, table)
        return Outcome(best, {"coupling_map.csv": table, "coupling_map.png": figure}, notes=notes)
