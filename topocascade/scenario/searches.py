"""The experiments that screen or search: contingencies, worst attacks, plans, risk and repair."""

from abc import abstractmethod
from typing import Any

import pandas as pd

import topocascade as tc
from topocascade._support.checks import counted, muted
from topocascade._support.warning_classes import UnsolvedFlowWarning
from topocascade.experiments.contingencies import FLOWS_NOT_SOLVED, has_grid_without_flow
from topocascade.measures.catalogue import measure_format
from topocascade.model.draw import draw_of
from topocascade.scenario.catalogue import AmountsByNetwork, Parts, built_amounts
from topocascade.scenario.experiment import (
    Experiment,
    Outcome,
    ScenarioRun,
    Setup,
    as_text,
    each,
    maps,
    single,
    stacked,
    steps,
    titled,
    wants_map,
)
from topocascade.scenario.sweeps import Shares
from topocascade.scenario.system import CandidateLinks
from topocascade.scenario.validation import built
from topocascade.search.planning import scores_in_words

# --------------------------------------------------------------------------------------------------
# The N−1 and N−2 screens, and their ranking in words.
# --------------------------------------------------------------------------------------------------


_CASES_SHOWN = 5


class Contingencies(Experiment):
    takes = ("strategies",)

    k: Any = None
    by: Any = None
    on: Any = None
    measure: Any = None
    top: Any = None
    map: bool | None = None

    def outputs(self, setup: Setup) -> list[str]:
        return ["contingencies.csv", "contingencies.png", "map.png"]

    def run(self, run: ScenarioRun) -> Outcome:
        keys = self.given(but=["map"])
        with muted(UnsolvedFlowWarning):  # That is said once, under the ranking.
            tables = {
                name: tc.contingencies(run.setup.system, strategy, **keys, **options)
                for name, strategy, options in run.by_strategy()
            }
        drawn = run.setup.system.sample(rng=run.seed)
        table = stacked(tables)
        ranking = table if len(tables) > 1 else table.drop(columns="strategy")
        files = {
            "contingencies.csv": table,
            "contingencies.png": single(tc.plot.ranking, ranking),
        }
        if wants_map(self.map, drawn):
            files["map.png"] = maps({name: (drawn, {"color": own}) for name, own in tables.items()})
        texts = [
            _screen_in_words(own, f" under {name}" if len(tables) > 1 else "", len(drawn.names) > 1)
            for name, own in tables.items()
        ]
        summary = table.groupby("strategy", sort=False).head(_CASES_SHOWN)
        return Outcome(summary, files, "\n\n".join(texts), grid_notes(drawn))


def grid_notes(drawn: tc.System) -> list[str]:
    """What a reader must know of a grid's worst cases, if its power flow was not solved."""
    if not has_grid_without_flow(draw_of(drawn)):
        return []
    return [f'{FLOWS_NOT_SOLVED} In a scenario, that is flow = {{ type = "DCFlow" }}.']


def _screen_in_words(table: pd.DataFrame, under: str, with_networks: bool) -> str:
    """The first cases. A harmless one is never listed among the worst."""
    notes = [note for note in table.attrs["notes"] if note != FLOWS_NOT_SOLVED]
    harmful = table[~table["harmless"]]
    networks = ["network", "network_2"] if with_networks else []
    if harmful.empty:
        heading = f"Harmless{under}, but nearest to an overload:"
        cases = table[table["peak_loading"] > 0]
        columns = ["name", *networks, "peak_loading"]
    else:
        heading = f"The worst cases{under}:"
        cases = harmful
        columns = ["name", *networks, "failed", "served", table.attrs["measure"], "peak_loading"]
        columns = [column for column in dict.fromkeys(columns) if column != "surviving_fraction"]
    if cases.empty:
        return f"Nothing spreads{under}, and no case raises any load."

    shown = cases.head(_CASES_SHOWN)
    rows = shown[[column for column in columns if column in shown]]
    tie_marks = table["rank"].duplicated(keep=False).map({True: "=", False: " "})
    rows.insert(0, "rank", tie_marks[shown.index] + shown["rank"].astype(str))
    lines = [heading, as_text(rows)]
    last = shown["rank"].iloc[-1]
    if cut := (cases["rank"] == last).sum() - (shown["rank"] == last).sum():
        lines.append(f"… and {cut:,} more of rank {last}.")
    return "\n".join([*lines, *notes])


# --------------------------------------------------------------------------------------------------
# The worst attack on each strategy, and the order of removal that dismantles the system.
# --------------------------------------------------------------------------------------------------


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
            "steps.png": steps(results),
        }
        if wants_map(self.map, first.system):
            files["map.png"] = each(tc.plot.network_map, results, "map.png")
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


# --------------------------------------------------------------------------------------------------
# Where to add capacity or links, with a plan for each strategy.
# --------------------------------------------------------------------------------------------------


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
        if wants_map(self.map, next(iter(plans.values())).system):
            files["map.png"] = each(tc.plot.network_map, plans, "map.png")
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
        return {"added.png": single(tc.plot.ranking, added)}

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


# --------------------------------------------------------------------------------------------------
# From a hazard to recovery: its risk, and the repair of its damage.
# --------------------------------------------------------------------------------------------------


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
            "sizes.png": each(tc.plot.sizes, risks, "sizes.png"),
        }
        if wants_map(self.map, next(iter(risks.values())).system):
            files["map.png"] = each(tc.plot.network_map, risks, "map.png")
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
            "restoration.png": each(tc.plot.restoration, repairs, "restoration.png"),
        }
        if wants_map(self.map, next(iter(repairs.values())).system):
            files["map.png"] = each(tc.plot.network_map, repairs, "map.png")
        return Outcome(summary, files, titled(repairs))
