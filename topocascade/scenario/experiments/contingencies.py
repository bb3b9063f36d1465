"""The N−1 and N−2 screens, and their ranking in words."""

from typing import Any

import pandas as pd

import topocascade as tc
from topocascade._support.checks import muted
from topocascade._support.warning_classes import UnsolvedFlowWarning
from topocascade.experiments.contingencies import FLOWS_NOT_SOLVED, has_grid_without_flow
from topocascade.model.draw import draw_of
from topocascade.scenario import figures
from topocascade.scenario.experiments.experiment import (
    Experiment,
    Outcome,
    ScenarioRun,
    Setup,
    stacked,
)
from topocascade.scenario.text import as_text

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
            "contingencies.png": figures.single(tc.plot.ranking, ranking),
        }
        if figures.wants_map(self.map, drawn):
            files["map.png"] = figures.maps(
                {name: (drawn, {"color": own}) for name, own in tables.items()}
            )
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
