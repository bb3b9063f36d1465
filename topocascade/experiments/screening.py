"""Running every case of k failed targets, and ordering the cases by their harm."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.attacks.targets import Targets
from topocascade.attacks.waves import Wave
from topocascade.engine.policy import AnyStrategy, Policy
from topocascade.engine.sharing.graph_cascade import GraphCascade
from topocascade.engine.simulator import Simulator
from topocascade.measures.catalogue import BUILT_IN
from topocascade.model.draw import Draw, draw_of
from topocascade.running.trial import Trial

# The columns of a case's row. Its targets follow from FIRST_TARGET on.
SURVIVORS, LOST_LOAD, STEPS, SERVED, PEAK_LOADING, MEASURE, HARMLESS, FIRST_TARGET = range(8)

DIGITS = 9
"""Cases that agree to this many decimals are a tie."""

_ROWS_BEFORE_A_CUT = 4096
_COLUMNS_IN_VERSION_1 = 3


def n_parts(k: int) -> int:
    """How many tasks a screen is cut into. Checkpoints depend on it."""
    return 32 if k == 1 else 256


@stored("screen_task")
@dataclass(frozen=True)
class ScreenTask:
    """The cases whose first target lies in one of the equal parts into which all are cut."""

    strategy: AnyStrategy
    part: int
    k: int = 1
    by: str = "node"
    on: tuple[str, ...] | None = None
    measure: str = "surviving_fraction"
    top: int | None = None
    harmless_last: bool = True  # though a large station is many nodes, even if nothing spreads

    def _firsts(self, n_targets: int) -> range:
        parts = n_parts(self.k)
        return range(n_targets * self.part // parts, n_targets * (self.part + 1) // parts)

    def n_cases(self, n_targets: int) -> int:
        return sum(math.comb(n_targets - 1 - i, self.k - 1) for i in self._firsts(n_targets))

    def cases(self, n_targets: int) -> Iterator[tuple[int, ...]]:
        for first in self._firsts(n_targets):
            later = range(first + 1, n_targets) if self.k > 1 else ()
            for others in itertools.combinations(later, self.k - 1):
                yield first, *others

    def run(self, trial: Trial) -> list[float]:
        """The rows of its cases, or of the `top` worst, one after another."""
        draw = draw_of(trial.system)
        targets = Targets(draw, self.by, self.on)
        simulator = Simulator(draw, Policy(self.strategy, draw.names))
        cases, kept = self.cases(len(targets)), np.zeros((0, FIRST_TARGET + self.k))
        while batch := list(itertools.islice(cases, _ROWS_BEFORE_A_CUT)):
            outcomes = [_outcome(simulator, targets.waves(case), self.measure) for case in batch]
            kept = np.concatenate([kept, self._as_rows(outcomes, batch, simulator, targets)])
            if self.top is not None:
                kept = worst_first(kept)[: self.top]
        values: list[float] = kept.ravel().tolist()
        return values

    def _as_rows(
        self,
        outcomes: list[list[float]],
        cases: Sequence[tuple[int, ...]],
        simulator: Simulator,
        targets: Targets,
    ) -> Array:
        rows = np.column_stack([outcomes, np.zeros(len(cases)), cases])
        if self.harmless_last:
            rows[:, HARMLESS] = _harmless(rows, simulator.run([]), targets, self.measure)
        return rows

    def rows(self, values: Sequence[float], draw: Draw) -> Array:
        """What `run` returned, or a checkpoint kept, with a row for each case."""
        width = FIRST_TARGET + self.k
        if self.k == 1 and self.top is None and self.by == "node" and self.on is None:
            cases = list(self.cases(draw.start[-1]))
            if cases and len(values) == _COLUMNS_IN_VERSION_1 * len(cases):
                return self._completed(np.reshape(values, (len(cases), -1)), cases, draw)
        return np.reshape(values, (-1, width))

    def _completed(self, old: Array, cases: Sequence[tuple[int, ...]], draw: Draw) -> Array:
        """A version-1 checkpoint holds the first three columns. The rest cost one step a case."""
        simulator = Simulator(draw, Policy(self.strategy, draw.names))
        targets = Targets(draw, "node", None)
        total_load = sum(float(network.load.sum()) for network in draw.networks)
        outcomes = []
        for (survivors, lost, steps), case in zip(old.tolist(), cases, strict=True):
            cascade, policy = simulator.start()
            cascade.run(targets.waves(case), policy, until=1)
            served = max(1 - lost / (total_load or 1), 0.0) if survivors else 0.0
            share = survivors / len(targets)
            outcomes.append([survivors, lost, steps, served, cascade.peak_loading(), share])
        return self._as_rows(outcomes, cases, simulator, targets)


def _outcome(simulator: Simulator, waves: Sequence[Wave], measure: str) -> list[float]:
    cascade, policy = simulator.start()
    cascade.run(waves, policy, until=1)
    peak_loading = cascade.peak_loading()
    cascade.run(waves, policy)
    survivors, share = cascade.survivors.sum(), BUILT_IN[measure].function(cascade)
    return [survivors, cascade.lost_load, cascade.step, cascade.served, peak_loading, share]


def none_spreads(rows: Array, unattacked: GraphCascade, targets: Targets) -> Array:
    """Whether each case fails no node but its own, beside what no attack leaves."""
    standing = unattacked.all_alive()
    return np.asarray(rows[:, SURVIVORS] >= standing.sum() - _struck(rows, standing, targets))


def _struck(rows: Array, standing: Array, targets: Targets) -> Array:
    """How many standing nodes each case attacks."""
    cases = rows[:, FIRST_TARGET:].astype(int)
    return np.asarray(np.bincount(targets.owner, standing[targets.numbers])[cases].sum(axis=1))


def _harmless(rows: Array, unattacked: GraphCascade, targets: Targets, measure: str) -> Array:
    """Whether each case costs its own nodes and no more, beside what no attack leaves."""
    draw = targets.draw
    harmless = none_spreads(rows, unattacked, targets)
    if draw.flows or any(draw.shares_load):  # else what is served is just the nodes
        harmless &= rows[:, SERVED] >= unattacked.served - 10.0**-DIGITS
    if measure == "largest_component":
        standing = unattacked.all_alive()
        expected = BUILT_IN[measure].function(unattacked) - _struck(rows, standing, targets) / len(
            standing
        )
        harmless &= rows[:, MEASURE] >= expected - 10.0**-DIGITS
    return harmless


def harm(rows: Array) -> Array:
    """For each case, what orders it: the first column that differs decides, and less is worse."""
    left = rows[:, [MEASURE, SURVIVORS, SERVED]]
    left[rows[:, HARMLESS] == 1] = np.inf
    return np.column_stack([left, -rows[:, PEAK_LOADING]]).round(DIGITS)


def worst_first(rows: Array) -> Array:
    """Ties stay in the order of their targets."""
    keys = np.column_stack([harm(rows), rows[:, FIRST_TARGET:]])
    ordered: Array = rows[np.lexsort(keys.T[::-1])]
    return ordered
