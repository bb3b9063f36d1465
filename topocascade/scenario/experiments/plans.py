"""Where to add capacity or links, with a plan for each strategy."""

from abc import abstractmethod
from typing import Any

import pandas as pd

import topocascade as tc
from topocascade.scenario import figures
from topocascade.scenario.experiments.experiment import (
    Experiment,
    Outcome,
    ScenarioRun,
    Setup,
    stacked,
)
from topocascade.scenario.inputs import built
from topocascade.scenario.pairs import CandidateLinks
from topocascade.scenario.parameters import Shares
from topocascade.scenario.text import as_text
from topocascade.search.planning.plan import scores_in_words

_ADDITIONS_SHOWN = 10


class Planning(Experiment):
    varies_size = None

    on: Any = None
    sizes: Shares = None
    measure: Any = None
    effort: Any = None
    map: bool | None = None

    @abstractmethod
    def plan(self, run: ScenarioRun, strategy: Any) -> tc.Plan: ...

    def charts(self, added: pd.DataFrame) -> dict[str, Any]:
        """Its own figures, by their files' names."""
        return {}

    def outputs(self, setup: Setup) -> list[str]:
        return ["added.csv", "map.png"]

    def run(self, run: ScenarioRun) -> Outcome:
        plans = {name: self.plan(run, strategy) for name, strategy in run.setup.strategies.items()}
        summary = pd.DataFrame(
            {"strategy": name, "measure": plan.measure, "before": plan.before, "after": plan.after}
            | {f"by_{rule}".replace(" ", "_"): score for rule, score in plan.baselines.items()}
            | {
                "gain": plan.gain,
                "gain_low": plan.gain_interval[0],
                "gain_high": plan.gain_interval[1],
            }
            for name, plan in plans.items()
        )
        added = stacked({name: plan.added for name, plan in plans.items()})
        files = {"added.csv": added}
        files |= self.charts(added if len(plans) > 1 else added.drop(columns="strategy"))
        if figures.wants_map(self.map, next(iter(plans.values())).system):
            files["map.png"] = figures.each(tc.plot.network_map, plans, "map.png")
        texts = [
            _plan_in_words(plan, f" under {name}" if len(plans) > 1 else "")
            for name, plan in plans.items()
        ]
        return Outcome(summary, files, "\n\n".join(texts))


class Reinforcement(Planning):
    budget: Any

    def plan(self, run: ScenarioRun, strategy: Any) -> tc.Plan:
        options = self.given(but=["map"]) | run.search_options
        return tc.reinforce(run.setup.system, run.setup.attacks, strategy, **options)

    def charts(self, added: pd.DataFrame) -> dict[str, Any]:
        return {"added.png": figures.single(tc.plot.ranking, added)}

    def outputs(self, setup: Setup) -> list[str]:
        return [*super().outputs(setup), "added.png"]


class NewLinks(Planning):
    count: Any
    candidates: CandidateLinks = None

    def plan(self, run: ScenarioRun, strategy: Any) -> tc.Plan:
        options = self.given(but=["map"]) | run.search_options
        options["candidates"] = built(self.candidates, run.inputs)
        return tc.add_links(run.setup.system, run.setup.attacks, strategy, **options)


def _plan_in_words(plan: tc.Plan, under: str) -> str:
    columns = ["name", "added"]
    if len(plan.system.names) > 1:
        columns[1:1] = ["network", "source_network", "target_network"]
    rows = as_text(plan.added.filter(columns), _ADDITIONS_SHOWN)
    return "\n".join([f"What to add{under}:", rows, *scores_in_words(plan), *plan.notes])
