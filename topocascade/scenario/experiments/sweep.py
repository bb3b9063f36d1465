"""What the experiments that vary the attack's size have in common."""

import math
from typing import Any

import topocascade as tc
from topocascade._support.checks import error_subject
from topocascade.scenario.experiments.experiment import Experiment, ScenarioRun


class SizeSweep(Experiment):
    varies_size = True

    method: Any = None
    trials: Any = None


class SweepWithLimit(SizeSweep):
    limit: bool = False

    def total_capacity_limit(self, run: ScenarioRun) -> float | None:
        """On the draws of the sweep, if it is asked for."""
        if not self.limit:
            return None
        system, attacks = run.setup.system, run.setup.attacks
        if isinstance(attacks, dict):
            raise ValueError("limit: each compared attack has its own. Remove it, or their names.")
        trials = 1 if self.trials is None else self.trials
        with error_subject("limit"):
            return tc.total_capacity_limit(system, attacks, trials=trials, rng=run.seed)


def limit_notes(limit: float | None) -> list[str]:
    if limit != math.inf:
        return []
    return ["Total capacity sets no limit: the nodes that are spared have room for all the load."]
