"""A screen's rows: what each case does, whether it is harmless, and the order of the cases."""

import itertools
from collections.abc import Callable

import numpy as np

from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array
from topocascade.attacks.targets import Targets
from topocascade.engine.policy import AnyStrategy
from topocascade.engine.rules.outcomes import Shortcut
from topocascade.engine.rules.shortcuts import shortcut_for
from topocascade.measures import counts
from topocascade.measures.measure import Measure, harm_without_noise
from topocascade.running.trial import Trial

# The columns of a case's row. Its targets follow from FIRST_TARGET on.
SURVIVORS, LOST_LOAD, STEPS, SERVED, PEAK_LOADING, MEASURE, HARMLESS, FIRST_TARGET = range(8)

DIGITS = 9
"""Shares and loadings, which have no unit, are a tie if they agree to this many decimals."""

TIE = 10.0**-DIGITS


class Screen:
    """Turns cases, which are rows of targets, into rows of results. Threads may share it."""

    def __init__(
        self, trial: Trial, strategy: AnyStrategy, targets: Targets, measure: Measure
    ) -> None:
        self.strategy, self.targets, self.measure = strategy, targets, measure
        draw = self.draw = trial.draw
        self.n_nodes = trial.n_nodes
        self.serves_nodes = not (draw.flows or draw.demands or any(draw.shares_load))

        # Nodes may start cut off. No case is blamed for what happens with no attack.
        unattacked = trial.trace([], strategy)
        self.standing = unattacked.cascade.all_alive()
        self.all_stand = bool(self.standing.all())
        self.lost_anyway = unattacked.cascade.lost_load
        self.served_anyway = unattacked.cascade.served
        self.measure_anyway = unattacked.measure(measure)
        self.size = np.bincount(targets.owner, self.standing[targets.numbers], len(targets))

        # A shortcut takes the numbers of single nodes or edges.
        self.shortcut, self.numbers = shortcut_of(targets, measure), targets.first_nodes
        if targets.by == "edge":
            spans = [np.arange(*draw.edge_start[i : i + 2]) for i in targets.networks]
            self.numbers = np.concatenate(spans)

    def rows(
        self, trial: Trial, cases: Array, tick: Callable[[int], object] = lambda cases: None
    ) -> Array:
        """`tick` is told how many more of the cases are done."""
        rows = np.column_stack([np.zeros((len(cases), FIRST_TARGET)), cases])
        for i in np.flatnonzero(~self._take_shortcut(cases, rows, tick)):
            rows[i, :FIRST_TARGET] = self._run_cascade(trial, cases[i])
            tick(1)
        rows[:, HARMLESS] *= self.looks_harmless(rows)
        return rows

    def _take_shortcut(self, cases: Array, rows: Array, tick: Callable[[int], object]) -> Array:
        """Fill in the rows that a rule or a flow can tell. Returns which they are."""
        known = np.zeros(len(cases), dtype=bool)
        outcome = self.measure._traits.outcome
        if self.shortcut is None or outcome is None or len(cases) == 0:
            return known
        numbers = self.numbers[cases]
        attacked = 0 if self.targets.by == "edge" else cases.shape[1]
        # The cases of a batch differ in their last target alone.
        changes = np.flatnonzero((cases[1:, :-1] != cases[:-1, :-1]).any(axis=1)) + 1
        for begin, end in itertools.pairwise([0, *changes, len(cases)]):
            check_cancelled()
            found = self.shortcut.outcomes(numbers[begin, :-1], numbers[begin:end, -1])
            batch, known[begin:end] = rows[begin:end], found.known
            batch[:, SURVIVORS], batch[:, STEPS] = found.survivors, found.steps
            batch[:, SERVED], batch[:, PEAK_LOADING] = found.served, found.peak_loading
            batch[:, MEASURE] = found.measure(outcome, self.n_nodes, attacked)
            batch[:, HARMLESS] = ~found.spreads
            tick(int(found.known.sum()))
        return known

    def _run_cascade(self, trial: Trial, case: Array) -> tuple[float, ...]:
        run = trial.trace(self.targets.waves(case), self.strategy, until=1)
        cascade = run.cascade
        peak_loading = cascade.peak_loading()
        run.go_on()
        # Nodes that started cut off may survive in place of others, which no count shows.
        spreads = not self.all_stand and self._fails_others(case, cascade.all_alive())
        ending = sum(cascade.survivors.tolist()), cascade.lost_load, cascade.step, cascade.served
        return *ending, peak_loading, run.measure(self.measure), not spreads

    def _fails_others(self, case: Array, alive: Array) -> bool:
        failed = self.standing & ~alive
        failed[self.targets.nodes(case)] = False
        return bool(failed.any())

    def _struck(self, rows: Array) -> Array:
        """How many standing nodes each case attacks."""
        return np.asarray(self.size[cases_of(rows)].sum(axis=1))

    def only_own_nodes_fail(self, rows: Array) -> Array:
        """By count, which settles it if all nodes stand with no attack."""
        standing = np.count_nonzero(self.standing)
        return np.asarray(rows[:, SURVIVORS] >= standing - self._struck(rows))

    def looks_harmless(self, rows: Array) -> Array:
        """Whether each case costs its own nodes and no more, as far as its numbers tell."""
        harmless = self.only_own_nodes_fail(rows)
        harmless &= rows[:, LOST_LOAD] <= self.lost_anyway * (1 + TIE)
        if not self.serves_nodes:
            harmless &= rows[:, SERVED] >= self.served_anyway - TIE
        if self.measure._traits.at_most_survivors:
            own_share = self._struck(rows) / self.n_nodes
            harmless &= rows[:, MEASURE] >= self.measure_anyway - own_share - TIE
        elif self.measure is not counts.SERVED:
            harm = self._harm(rows[:, MEASURE])
            # A case that leaves nothing to measure is not harmless, whatever the intact value.
            harmless &= (harm <= self._harm(self.measure_anyway)) & ~np.isnan(rows[:, MEASURE])
        return harmless

    def _harm(self, values: Array | float) -> Array:
        return harm_without_noise(self.measure, values, typical=self.measure_anyway)

    def order_keys(self, rows: Array) -> Array:
        """What orders each case: the first column that differs decides, and less is worse."""
        left = rows[:, [SURVIVORS, SERVED]].round(DIGITS)
        left[rows[:, HARMLESS] == 1] = np.inf
        by_measure = -self._harm(rows[:, MEASURE])
        return np.column_stack([by_measure, left, -rows[:, PEAK_LOADING].round(DIGITS)])

    def worst_first(self, rows: Array) -> Array:
        """The rows in order. Ties stay in the order of their targets."""
        keys = np.column_stack([self.order_keys(rows), rows[:, FIRST_TARGET:]])
        ordered: Array = rows[np.lexsort(keys.T[::-1])]
        return ordered


def shortcut_of(targets: Targets, measure: Measure) -> Shortcut | None:
    outcome = measure._traits.outcome
    if outcome is None or len(targets.numbers) > len(targets):
        return None
    return shortcut_for(targets.draw, targets.by == "edge", outcome)


def cases_of(rows: Array) -> Array:
    return rows[:, FIRST_TARGET:].astype(int)
