"""The scenario experiments that screen or search: contingencies, attacks, plans, risk and repair.

Each class is one `type` of `[experiment]`, and calls one function of the library for each of the
scenario's strategies. `compute` makes those calls, `report` sums up what they return, and `files`
names the files that are written. `takes_keys_of` gives a class the function's options as keys, so
it declares only the others. `experiment.py` explains these parts.

`takes` lists which of the scenario's attacks and strategies an experiment uses. The key `map` asks
for map.png, or forbids it; unset, a map is drawn if the networks suit one. `self.arguments` gives
the options that the scenario sets, and `run.search_options` the seed and the workers. A *screen* is
the ranked table of `contingencies`. An argument `under` is text such as " under SWO", or empty.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

import topocascade as tc
from topocascade._support.checks import counted, muted
from topocascade._support.warning_classes import UnsolvedFlowWarning
from topocascade.experiments.contingencies import FLOWS_NOT_SOLVED, has_grid_without_flow
from topocascade.measures.catalogue import measure_format
from topocascade.model.draw import draw_of
from topocascade.scenario.catalogue import AmountsByNetwork, Parts, build_amounts
from topocascade.scenario.experiment import (
    Experiment,
    Files,
    RunReport,
    ScenarioRun,
    Setup,
    takes_keys_of,
)
from topocascade.scenario.output import (
    as_text,
    describe_each,
    plot_each,
    plot_figure,
    plot_maps,
    plot_rows,
    plot_steps,
    stack_attribute,
    stack_nodes,
    stack_tables,
    wants_map,
)
from topocascade.scenario.sweeps import Shares
from topocascade.scenario.system import CandidateLinks
from topocascade.search.planning import scores_in_words

# --------------------------------------------------------------------------------------------------
# Contingencies
# --------------------------------------------------------------------------------------------------


# How many rows are printed. Here and below, the files have them all.
_CASES_SHOWN = 5


class _Screens(NamedTuple):
    """The table of `contingencies` for each strategy, and the system that was screened."""

    tables: dict[str, pd.DataFrame]
    system: tc.System


@takes_keys_of(tc.contingencies)
class Contingencies(Experiment):
    """The failure of each node or edge, or of each pair, ranked by the harm that it does."""

    takes = ("strategies",)

    map: bool | None = None

    def compute(self, run: ScenarioRun) -> _Screens:
        arguments = self.arguments(run.inputs)
        with muted(UnsolvedFlowWarning):  # That is said once, under the ranking.
            tables = {
                name: tc.contingencies(run.setup.system, strategy, **arguments, **options)
                for name, strategy, options in run.by_strategy()
            }
        return _Screens(tables, run.setup.system.sample(rng=run.seed))

    def report(self, screens: _Screens) -> RunReport:
        tables, system = screens
        texts = [
            _screen_in_words(table, _under(name, tables), with_networks=len(system.names) > 1)
            for name, table in tables.items()
        ]
        summary = stack_tables(tables).groupby("strategy", sort=False).head(_CASES_SHOWN)
        return RunReport(summary, "\n\n".join(texts), grid_notes(system))

    def files(self, setup: Setup) -> Files:
        return {
            "contingencies.csv": lambda screens: stack_tables(screens.tables),
            "contingencies.png": lambda screens: _plot_rankings(screens.tables),
            "map.png": self._plot_maps,
        }

    def _plot_maps(self, screens: _Screens) -> Figure | None:
        tables, system = screens
        if not wants_map(self.map, system):
            return None
        subjects = {name: (system, {"color": table}) for name, table in tables.items()}
        return plot_rows(tc.plot.network_map, subjects)


def _under(strategy: str, findings: Mapping[str, Any]) -> str:
    """Return the words that name a strategy in a heading, or none if it is the only one."""
    return f" under {strategy}" if len(findings) > 1 else ""


def _plot_rankings(tables: Mapping[str, pd.DataFrame]) -> Figure:
    """Return each strategy's ranking as bars. A single strategy's name is left out."""
    table = stack_tables(tables)
    return plot_figure(
        tc.plot.ranking, table if len(tables) > 1 else table.drop(columns="strategy")
    )


def grid_notes(drawn: tc.System) -> list[str]:
    """Return a caution to print if the system has a grid whose power flow is not solved."""
    if not has_grid_without_flow(draw_of(drawn)):
        return []
    return [f'{FLOWS_NOT_SOLVED} In a scenario, that is flow = {{ type = "DCFlow" }}.']


def _screen_in_words(table: pd.DataFrame, under: str, with_networks: bool) -> str:
    """Return the first cases of a screen as text, with `=` before a rank that is shared.

    A harmless case, in which no further node fails, is never listed among the worst. If all are
    harmless, those that come nearest to an overload are shown.
    """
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
    last_rank = shown["rank"].iloc[-1]
    if n_tied_not_shown := (cases["rank"] == last_rank).sum() - (shown["rank"] == last_rank).sum():
        lines.append(f"… and {n_tied_not_shown:,} more of rank {last_rank}.")
    return "\n".join([*lines, *notes])


# --------------------------------------------------------------------------------------------------
# Worst attacks and dismantling
# --------------------------------------------------------------------------------------------------


_TARGETS_SHOWN = 10


class _WorstAttacks(NamedTuple):
    """The worst attack on each strategy, and the cascade that it sets off."""

    attacks: dict[str, tc.WorstAttack]
    cascades: dict[str, tc.SimulationResult]


@takes_keys_of(tc.worst_attack)
class WorstAttackSearch(Experiment):
    """The search for the most harmful attack of a given size, or the smallest that collapses."""

    takes = ("strategies",)

    map: bool | None = None

    def compute(self, run: ScenarioRun) -> _WorstAttacks:
        strategies = run.setup.strategies
        options = self.arguments(run.inputs) | run.search_options
        attacks = {
            name: tc.worst_attack(run.setup.system, strategy, **options)
            for name, strategy in strategies.items()
        }
        cascades = {
            name: tc.simulate(worst.system, worst, strategies[name], rng=run.seed)
            for name, worst in attacks.items()
        }
        return _WorstAttacks(attacks, cascades)

    def report(self, findings: _WorstAttacks) -> RunReport:
        attacks = findings.attacks
        first = next(iter(attacks.values()))
        summary = pd.DataFrame(
            [(name, len(worst.names), worst.left, worst.proved) for name, worst in attacks.items()],
            columns=["strategy", "attacked", first.measure, "proved"],
        )
        texts = [_attack_in_words(worst, _under(name, attacks)) for name, worst in attacks.items()]
        return RunReport(summary, "\n\n".join(texts), grid_notes(first.system))

    def files(self, setup: Setup) -> Files:
        return {
            "attack.csv": lambda findings: stack_tables(
                {name: _attacked_parts(worst) for name, worst in findings.attacks.items()}
            ),
            "steps.png": lambda findings: plot_steps(findings.cascades),
            "map.png": lambda findings: plot_maps(findings.cascades, self.map),
        }


@takes_keys_of(tc.dismantle)
class DismantlingSearch(Experiment):
    """The search for the order of removal under which a measure falls fastest."""

    takes = ("strategies",)

    def compute(self, run: ScenarioRun) -> dict[str, Any]:
        options = self.arguments(run.inputs) | run.search_options
        return {
            name: tc.dismantle(run.setup.system, strategy, **options)
            for name, strategy in run.setup.strategies.items()
        }

    def report(self, attacks: dict[str, Any]) -> RunReport:
        summary = pd.DataFrame(
            [
                (name, attack.measure, attack.area, attack.ranking, attack.ranking_area)
                for name, attack in attacks.items()
            ],
            columns=["strategy", "measure", "area", "best_ranking", "ranking_area"],
        )
        return RunReport(summary, describe_each(attacks))

    def files(self, setup: Setup) -> Files:
        return {"order.csv": stack_attribute("order")}


def _attacked_parts(worst: tc.WorstAttack) -> pd.DataFrame:
    """Return a table of the nodes or edges that an attack takes."""
    if worst.edges is None:
        table = pd.DataFrame({"node": pd.Series(worst.nodes, dtype=object)})
    else:
        table = pd.DataFrame(worst.edges, columns=["node", "other_end"], dtype=object)
    table["name"] = worst.names
    if worst.networks is not None:
        table.insert(0, "network", worst.networks)
    return table


def _attack_in_words(worst: tc.WorstAttack, under: str) -> str:
    """Return a sentence on what an attack achieves, followed by its first targets."""
    aim = "The smallest attack that brings collapse" if worst.k is None else "The worst attack"
    proof = "proved" if worst.proved else "the best found, not proved"
    # An attack that names no networks is given by labels alone.
    kind = "label" if worst.networks is None else "node" if worst.edges is None else "edge"
    count = counted(len(worst.names), kind)
    left = format(worst.left, measure_format(worst.left))
    lines = [f"{aim}{under} ({proof}): {count}, leaving {worst.measure} {left}."]
    if worst.names:
        with_networks = worst.networks is not None and len(worst.system.names) > 1
        columns = ["name", "network"] if with_networks else ["name"]
        lines.append(as_text(_attacked_parts(worst)[columns], _TARGETS_SHOWN))
    if worst.skipped:
        lines.append(f"Skipped: {'; '.join(worst.skipped)}.")
    return "\n".join(lines)


# --------------------------------------------------------------------------------------------------
# Plans for protection, capacity or links
# --------------------------------------------------------------------------------------------------


_ADDITIONS_SHOWN = 10


class Planning(Experiment):
    """What the experiments share whose findings are a `Plan` for each strategy."""

    varies_size = None  # The library's function checks whether the attacks need a size.

    sizes: Shares = None
    map: bool | None = None

    def make_plans(self, planner: Callable[..., tc.Plan], run: ScenarioRun) -> dict[str, tc.Plan]:
        options = self.arguments(run.inputs) | run.search_options
        return {
            name: planner(run.setup.system, run.setup.attacks, strategy, **options)
            for name, strategy in run.setup.strategies.items()
        }

    def report(self, plans: dict[str, tc.Plan]) -> RunReport:
        summary = pd.DataFrame(
            {"strategy": name, "measure": plan.measure, "before": plan.before, "after": plan.after}
            | {
                f"by_{baseline}".replace(" ", "_"): score
                for baseline, score in plan.baselines.items()
            }
            | {
                "gain": plan.gain,
                "gain_low": plan.gain_interval[0],
                "gain_high": plan.gain_interval[1],
            }
            for name, plan in plans.items()
        )
        texts = [_plan_in_words(plan, _under(name, plans)) for name, plan in plans.items()]
        return RunReport(summary, "\n\n".join(texts))

    def files(self, setup: Setup) -> Files:
        return {
            "added.csv": stack_attribute("added"),
            "map.png": lambda plans: plot_maps(plans, self.map),
        }


@takes_keys_of(tc.reinforce)
class Reinforcement(Planning):
    """The search for the nodes on which a budget of capacity is best spent."""

    def compute(self, run: ScenarioRun) -> dict[str, tc.Plan]:
        return self.make_plans(tc.reinforce, run)

    def files(self, setup: Setup) -> Files:
        return {**super().files(setup), "added.png": _plot_additions}


@takes_keys_of(tc.protect)
class ProtectionSearch(Planning):
    """The search for the nodes and edges that are best protected."""

    candidates: Parts = None

    def compute(self, run: ScenarioRun) -> dict[str, tc.Plan]:
        return self.make_plans(tc.protect, run)

    def files(self, setup: Setup) -> Files:
        return {**super().files(setup), "added.png": _plot_additions}


@takes_keys_of(tc.add_links)
class NewLinks(Planning):
    """The search for the links or edges that are best added."""

    candidates: CandidateLinks = None

    def compute(self, run: ScenarioRun) -> dict[str, tc.Plan]:
        return self.make_plans(tc.add_links, run)


def _plot_additions(plans: dict[str, tc.Plan]) -> Figure:
    return _plot_rankings({name: plan.added for name, plan in plans.items()})


def _plan_in_words(plan: tc.Plan, under: str) -> str:
    """Return a plan's first additions, its scores and its notes as text."""
    columns = ["name", "added", "cost", "gain"]
    if len(plan.system.names) > 1:
        columns[1:1] = ["network", "source_network", "target_network"]
    rows = as_text(plan.added.filter(columns), _ADDITIONS_SHOWN)
    verb = "protect" if "cost" in plan.added else "add"
    return "\n".join([f"What to {verb}{under}:", rows, *scores_in_words(plan), *plan.notes])


# --------------------------------------------------------------------------------------------------
# Risk and repair
# --------------------------------------------------------------------------------------------------


@takes_keys_of(tc.risk)
class RiskStudy(Experiment):
    """Many trials of a random attack or hazard, for the distribution of the harm."""

    map: bool | None = None

    def compute(self, run: ScenarioRun) -> dict[str, tc.Risk]:
        setup, arguments = run.setup, self.arguments(run.inputs)
        return {
            name: tc.risk(setup.system, setup.attacks, strategy, **arguments, **options)
            for name, strategy, options in run.by_strategy()
        }

    def report(self, risks: dict[str, tc.Risk]) -> RunReport:
        summary = pd.DataFrame(
            {"strategy": name, "measure": risk.measure, **risk.summary}
            for name, risk in risks.items()
        )
        return RunReport(summary, describe_each(risks))

    def files(self, setup: Setup) -> Files:
        return {
            "trials.csv": stack_attribute("trials"),
            "nodes.csv": stack_nodes,
            "edges.csv": stack_attribute("edges"),
            "sizes.png": lambda risks: plot_each(tc.plot.sizes, risks),
            "map.png": lambda risks: plot_maps(risks, self.map),
        }


@takes_keys_of(tc.restore)
class Recovery(Experiment):
    """The schedule in which crews repair the damage of an attack."""

    duration: AmountsByNetwork = None
    order: Parts = None
    map: bool | None = None

    def compute(self, run: ScenarioRun) -> dict[str, tc.Restoration]:
        setup, options = run.setup, self.arguments(run.inputs) | run.search_options
        if self.duration is not None:  # It may name a file for each network.
            options["duration"] = build_amounts(self.duration, run.inputs)
        return {
            name: tc.restore(setup.system, setup.attacks, strategy, **options)
            for name, strategy in setup.strategies.items()
        }

    def report(self, repairs: dict[str, tc.Restoration]) -> RunReport:
        summary = pd.DataFrame(
            {"strategy": name, "measure": repair.measure, "loss": repair.loss}
            | {f"loss_by_{order}": loss for order, loss in repair.baselines.items()}
            for name, repair in repairs.items()
        )
        return RunReport(summary, describe_each(repairs))

    def files(self, setup: Setup) -> Files:
        return {
            "schedule.csv": stack_attribute("schedule"),
            "curve.csv": stack_attribute("curve"),
            "restoration.png": lambda repairs: plot_each(tc.plot.restoration, repairs),
            "map.png": lambda repairs: plot_maps(repairs, self.map),
        }
