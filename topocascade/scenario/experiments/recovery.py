"""From a hazard to recovery: its risk, and the repair of its damage."""

from typing import Any

import pandas as pd

import topocascade as tc
from topocascade.scenario import figures
from topocascade.scenario.catalogue import AmountsByNetwork, Parts, built_amounts
from topocascade.scenario.experiments.experiment import (
    Experiment,
    Outcome,
    ScenarioRun,
    Setup,
    stacked,
    titled,
)
from topocascade.scenario.inputs import built


class RiskStudy(Experiment):
    trials: Any = None
    measure: Any = None
    map: bool | None = None

    def outputs(self, setup: Setup) -> list[str]:
        return ["trials.csv", "nodes.csv", "sizes.png", "map.png"]

    def run(self, run: ScenarioRun) -> Outcome:
        setup, keys = run.setup, self.given(but=["map"])
        risks = {
            name: tc.risk(setup.system, setup.attacks, strategy, **keys, **options)
            for name, strategy, options in run.by_strategy()
        }
        summary = pd.DataFrame(
            {"strategy": name, "measure": risk.measure, **risk.summary}
            for name, risk in risks.items()
        )
        files = {
            "trials.csv": stacked({name: risk.trials for name, risk in risks.items()}),
            "nodes.csv": stacked({name: risk.nodes for name, risk in risks.items()}),
            "sizes.png": figures.each(tc.plot.sizes, risks, "sizes.png"),
        }
        if figures.wants_map(self.map, next(iter(risks.values())).system):
            files["map.png"] = figures.each(tc.plot.network_map, risks, "map.png")
        return Outcome(summary, files, titled(risks))


class Recovery(Experiment):
    crews: Any = None
    duration: AmountsByNetwork = None
    order: Parts = None
    measure: Any = None
    effort: Any = None
    map: bool | None = None

    def outputs(self, setup: Setup) -> list[str]:
        return ["schedule.csv", "curve.csv", "restoration.png", "map.png"]

    def run(self, run: ScenarioRun) -> Outcome:
        setup, options = run.setup, self.given(but=["map"]) | run.search_options
        options["order"] = built(self.order, run.inputs)
        if self.duration is not None:
            options["duration"] = built_amounts(self.duration, run.inputs)
        repairs = {
            name: tc.restore(setup.system, setup.attacks, strategy, **options)
            for name, strategy in setup.strategies.items()
        }
        summary = pd.DataFrame(
            {"strategy": name, "measure": repair.measure, "loss": repair.loss}
            | {f"loss_by_{order}": loss for order, loss in repair.baselines.items()}
            for name, repair in repairs.items()
        )
        files = {
            "schedule.csv": stacked({name: repair.schedule for name, repair in repairs.items()}),
            "curve.csv": stacked({name: repair.curve for name, repair in repairs.items()}),
            "restoration.png": figures.each(tc.plot.restoration, repairs, "restoration.png"),
        }
        if figures.wants_map(self.map, next(iter(repairs.values())).system):
            files["map.png"] = figures.each(tc.plot.network_map, repairs, "map.png")
        return Outcome(summary, files, titled(repairs))
