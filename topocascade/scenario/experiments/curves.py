"""Survival by attack size."""

from typing import Any

import topocascade as tc
from topocascade._support.checks import one_or_many
from topocascade.measures.catalogue import BUILT_IN
from topocascade.scenario import figures
from topocascade.scenario.experiments.experiment import Outcome, ScenarioRun, Setup
from topocascade.scenario.experiments.sweep import SweepWithLimit, limit_notes
from topocascade.scenario.parameters import Shares


class SurvivalCurve(SweepWithLimit):
    compares_attacks = True

    sizes: Shares = None
    measure: Any = None

    @property
    def _pictures(self) -> dict[str, str]:
        """The file of each measure's column. A table of measures names the columns itself."""
        if isinstance(self.measure, dict):
            asked = list(self.measure.items())
        else:
            asked = [(measure, measure) for measure in one_or_many(self.measure)]
        pictures = {
            column: f"{measure}.png"
            for measure in BUILT_IN
            for column, own in asked
            if own == measure != "surviving_fraction"
        }
        return pictures | {"surviving_fraction": "survival.png"}

    def outputs(self, setup: Setup) -> list[str]:
        return ["survival.csv", *self._pictures.values()]

    def run(self, run: ScenarioRun) -> Outcome:
        setup = run.setup
        limit = self.total_capacity_limit(run)
        options = self.given(but=["limit"]) | run.sweep_options()
        curve = tc.survival_curve(setup.system, setup.attacks, setup.strategies, **options)

        measures = [measure for measure in BUILT_IN if measure in curve]
        measures += [column for column in curve.attrs["measures"] if column not in measures]
        notes = limit_notes(limit)
        curves = curve.groupby([key for key in ("attack", "strategy") if key in curve], sort=False)
        summary = curves[measures].mean().add_prefix("mean_")
        if curve["size"].nunique() > 1:
            summary.insert(1, "robustness", tc.robustness(curve).to_numpy())
            if (own := curve.attrs["measure"]) != "surviving_fraction":
                notes.append(f"robustness is the area under the curve of {own}.")
        if limit is not None:
            summary["limit"] = limit
        files = {"survival.csv": curve}
        for measure, file in self._pictures.items():
            files[file] = figures.single(tc.plot.survival, curve, measure=measure, limit=limit)
        return Outcome(summary.reset_index(), files, notes=notes)
