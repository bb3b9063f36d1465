"""The worst attack on each strategy, and the order of removal that dismantles the system."""

from typing import Any

import pandas as pd

import topocascade as tc
from topocascade._support.checks import counted
from topocascade.measures.columns import measure_format
from topocascade.scenario import figures
from topocascade.scenario.experiments.contingencies import grid_notes
from topocascade.scenario.experiments.experiment import (
    Experiment,
    Outcome,
    ScenarioRun,
    Setup,
    stacked,
    titled,
)
from topocascade.scenario.text import as_text

_TARGETS_SHOWN = 10


class WorstAttackSearch(Experiment):
    takes = ("strategies",)

    k: Any = None
    on: Any = None
    by: Any = None
    measure: Any = None
    threshold: Any = None
    effort: Any = None
    map: bool | None = None

    def outputs(self, setup: Setup) -> list[str]:
        return ["attack.csv", "steps.png", "map.png"]

    def run(self, run: ScenarioRun) -> Outcome:
        strategies = run.setup.strategies
        options = self.given(but=["map"]) | run.search_options
        found = {
            name: tc.worst_attack(run.setup.system, strategy, **options)
            for name, strategy in strategies.items()
        }
        results = {
            name: tc.simulate(worst.system, worst, strategies[name], rng=run.seed)
            for name, worst in found.items()
        }
        first = next(iter(found.values()))
        summary = pd.DataFrame(
            [(name, len(worst.names), worst.left, worst.proved) for name, worst in found.items()],
            columns=["strategy", "attacked", first.measure, "proved"],
        )
        files = {
            "attack.csv": stacked({name: _nodes(worst) for name, worst in found.items()}),
            "steps.png": figures.steps(results),
        }
        if figures.wants_map(self.map, first.system):
            files["map.png"] = figures.each(tc.plot.network_map, results, "map.png")
        texts = [
            _attack_in_words(worst, f" under {name}" if len(found) > 1 else "")
            for name, worst in found.items()
        ]
        return Outcome(summary, files, "\n\n".join(texts), grid_notes(first.system))


class DismantlingSearch(Experiment):
    takes = ("strategies",)

    on: Any = None
    measure: Any = None
    effort: Any = None

    def outputs(self, setup: Setup) -> list[str]:
        return ["order.csv"]

    def run(self, run: ScenarioRun) -> Outcome:
        found = {
            name: tc.dismantle(run.setup.system, strategy, **self.given(), **run.search_options)
            for name, strategy in run.setup.strategies.items()
        }
        summary = pd.DataFrame(
            [(name, a.measure, a.area, a.ranking, a.ranking_area) for name, a in found.items()],
            columns=["strategy", "measure", "area", "best_ranking", "ranking_area"],
        )
        orders = stacked({name: attack.order for name, attack in found.items()})
        return Outcome(summary, {"order.csv": orders}, titled(found))


def _nodes(worst: tc.WorstAttack) -> pd.DataFrame:
    if worst.edges is None:
        table = pd.DataFrame({"node": pd.Series(worst.nodes, dtype=object)})
    else:
        table = pd.DataFrame(worst.edges, columns=["node", "other_end"], dtype=object)
    table["name"] = worst.names
    if worst.networks is not None:
        table.insert(0, "network", worst.networks)
    return table


def _attack_in_words(worst: tc.WorstAttack, under: str) -> str:
    aim = "The smallest attack that brings collapse" if worst.k is None else "The worst attack"
    proof = "proved" if worst.proved else "the best found, not proved"
    kind = "label" if worst.networks is None else "node" if worst.edges is None else "edge"
    count = counted(len(worst.names), kind)
    left = format(worst.left, measure_format(worst.left))
    lines = [f"{aim}{under} ({proof}): {count}, leaving {worst.measure} {left}."]
    if worst.names:
        with_networks = worst.networks is not None and len(worst.system.names) > 1
        columns = ["name", "network"] if with_networks else ["name"]
        lines.append(as_text(_nodes(worst)[columns], _TARGETS_SHOWN))
    if worst.skipped:
        lines.append(f"Skipped: {'; '.join(worst.skipped)}.")
    return "\n".join(lines)
