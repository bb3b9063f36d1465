"""Running every case of k failed targets, and ordering the cases by their harm."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from topocascade._support.progress import report_progress
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.attacks.targets import Targets
from topocascade.engine.policy import AnyStrategy
from topocascade.measures.catalogue import as_measure
from topocascade.measures.counts import SERVED as SERVED_MEASURE
from topocascade.measures.measure import BuiltIn, Measure, MeasureLike, for_task, harm
from topocascade.running.search import Search
from topocascade.running.trial import Trial

# The columns of a case's row. Its targets follow from FIRST_TARGET on.
SURVIVORS, LOST_LOAD, STEPS, SERVED, PEAK_LOADING, MEASURE, HARMLESS, FIRST_TARGET = range(8)

DIGITS = 9
"""Cases that agree to this many decimals are a tie."""

_TIE = 10.0**-DIGITS
_ROWS_BEFORE_A_CUT = 4096
_COLUMNS_IN_VERSION_1 = 3


class Screen:
    """Turns cases, which are rows of targets, into rows of results. It serves one thread."""

    def __init__(
        self, trial: Trial, strategy: AnyStrategy, targets: Targets, measure: Measure
    ) -> None:
        self.trial, self.strategy, self.targets, self.measure = trial, strategy, targets, measure
        # Nodes may start cut off. No case is blamed for what happens with no attack.
        unattacked = trial.trace([], strategy)
        self.standing = unattacked.cascade.all_alive()
        self.all_stand = bool(self.standing.all())
        self.lost_anyway = unattacked.cascade.lost_load
        self.served_anyway = unattacked.cascade.served
        self.measure_anyway = unattacked.measure(measure)
        self.size = np.bincount(targets.owner, self.standing[targets.numbers])  # standing nodes

    def rows(self, cases: Array, tick: Callable[[int], object] = lambda done: None) -> Array:
        """`tick` is told how many of the cases are done."""
        rows = np.column_stack([np.zeros((len(cases), FIRST_TARGET)), cases])
        for i, case in enumerate(cases):
            rows[i, :FIRST_TARGET] = self._outcome(case)
            tick(i + 1)
        rows[:, HARMLESS] *= self.looks_harmless(rows)
        return rows

    def _outcome(self, case: Array) -> tuple[float, ...]:
        run = self.trial.trace(self.targets.waves(case), self.strategy, until=1)
        cascade = run.cascade
        peak_loading = cascade.peak_loading()
        run.go_on()
        # Nodes that started cut off may survive in place of others, which no count shows.
        contained = self.all_stand or not self._fails_others(case, cascade.all_alive())
        counts = cascade.survivors.sum(), cascade.lost_load, cascade.step, cascade.served
        return *counts, peak_loading, run.measure(self.measure), contained

    def _fails_others(self, case: Array, alive: Array) -> bool:
        failed = self.standing & ~alive
        failed[self.targets.nodes(case)] = False
        return bool(failed.any())

    def _struck(self, rows: Array) -> Array:
        """How many standing nodes each case attacks."""
        return np.asarray(self.size[cases_of(rows)].sum(axis=1))

    def only_own_nodes_fail(self, rows: Array) -> Array:
        """By count, which settles it if all nodes stand with no attack."""
        return np.asarray(rows[:, SURVIVORS] >= self.standing.sum() - self._struck(rows))

    def looks_harmless(self, rows: Array) -> Array:
        """Whether each case costs its own nodes and no more, as far as its numbers tell."""
        draw, struck = self.trial.draw, self._struck(rows)
        harmless = self.only_own_nodes_fail(rows)
        harmless &= rows[:, LOST_LOAD] <= self.lost_anyway * (1 + _TIE)
        if draw.flows or any(draw.shares_load):  # else what is served is just the nodes
            harmless &= rows[:, SERVED] >= self.served_anyway - _TIE
        if isinstance(self.measure, BuiltIn) and self.measure.at_most_survivors:
            harmless &= rows[:, MEASURE] >= self.measure_anyway - struck / self.trial.n_nodes - _TIE
        elif self.measure is not SERVED_MEASURE:
            anyway = _rounded_harm(self.measure, self.measure_anyway)
            harmless &= _rounded_harm(self.measure, rows[:, MEASURE]) <= anyway
        return harmless


def cases_of(rows: Array) -> Array:
    return rows[:, FIRST_TARGET:].astype(int)


def _rounded_harm(measure: Measure, values: Array | float) -> Array:
    """Ours are shares or counts. A user's may have any scale, so its leading digits count."""
    if isinstance(measure, BuiltIn):
        return harm(measure, values).round(DIGITS)
    mantissa, exponent = np.frexp(harm(measure, values))
    return np.asarray(np.ldexp(mantissa.round(12), exponent))


def order_keys(rows: Array, measure: Measure) -> Array:
    """For each case, what orders it: the first column that differs decides, and less is worse."""
    left = rows[:, [SURVIVORS, SERVED]].round(DIGITS)
    left[rows[:, HARMLESS] == 1] = np.inf
    by_measure = -_rounded_harm(measure, rows[:, MEASURE])
    return np.column_stack([by_measure, left, -rows[:, PEAK_LOADING].round(DIGITS)])


def worst_first(rows: Array, measure: Measure = SERVED_MEASURE) -> Array:
    """Ties stay in the order of their targets."""
    keys = np.column_stack([order_keys(rows, measure), rows[:, FIRST_TARGET:]])
    ordered: Array = rows[np.lexsort(keys.T[::-1])]
    return ordered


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
    measure: MeasureLike = "surviving_fraction"
    top: int | None = None
    harmless_last: bool = True

    def _firsts(self, n_targets: int) -> range:
        parts = n_parts(self.k)
        return range(n_targets * self.part // parts, n_targets * (self.part + 1) // parts)

    def n_cases(self, n_targets: int) -> int:
        return sum(math.comb(n_targets - 1 - i, self.k - 1) for i in self._firsts(n_targets))

    def batches(self, n_targets: int) -> Iterator[Array]:
        """Its cases in order, a few thousand at a time."""
        cases = (
            (first, *others)
            for first in self._firsts(n_targets)
            for others in itertools.combinations(
                range(first + 1, n_targets) if self.k > 1 else (), self.k - 1
            )
        )
        while batch := list(itertools.islice(cases, _ROWS_BEFORE_A_CUT)):
            yield np.array(batch)

    def screen(self, trial: Trial) -> Screen:
        targets = Targets(trial.draw, self.by, self.on)
        return Screen(trial, self.strategy, targets, as_measure(self.measure))

    def run(self, trial: Trial) -> list[float]:
        """The rows of its cases, or of the `top` worst, one after another."""
        screen = self.screen(trial)
        n_cases, before = self.n_cases(len(screen.targets)), 0
        kept = [self.rows([])]
        for batch in self.batches(len(screen.targets)):
            kept.append(screen.rows(batch, lambda done: report_progress((before + done) / n_cases)))  # noqa: B023
            before += len(batch)
            if self.top is not None:
                kept = [worst_first(np.concatenate(kept), screen.measure)[: self.top]]
        return _flat(np.concatenate(kept))

    def rows(self, values: Sequence[float]) -> Array:
        """What `run` returned, with a row for each case."""
        return np.array(values, dtype=float).reshape(-1, FIRST_TARGET + self.k)

    def revise(self, values: list[float], trial: Trial) -> tuple[list[float], bool]:
        """Earlier releases called some cases harmless that are not, and put all of those last."""
        if not values:
            return values, False
        screen = self.screen(trial)
        n_cases = self.n_cases(len(screen.targets))
        if self.top is None and len(values) == _COLUMNS_IN_VERSION_1 * n_cases:
            cases = np.concatenate(list(self.batches(len(screen.targets))))
            return _flat(_completed(screen, np.reshape(values, (n_cases, -1)), cases)), False
        old = self.rows(values)
        if len(old) < n_cases and _may_have_dropped_worse(screen, old):
            new = self.rows(self.run(trial))
        else:
            new = old.copy()
            new[:, HARMLESS] *= screen.looks_harmless(new)
            if not screen.all_stand:
                doubtful = new[:, HARMLESS] == 1
                new[doubtful] = screen.rows(cases_of(new[doubtful]))
        verdicts = [{tuple(row) for row in rows[:, HARMLESS:].tolist()} for rows in (old, new)]
        return _flat(new), verdicts[0] != verdicts[1]


def _flat(rows: Array) -> list[float]:
    values: list[float] = rows.ravel().tolist()
    return values


def _may_have_dropped_worse(screen: Screen, kept: Array) -> bool:
    """Whether a case that an earlier release put last, as harmless, may belong among the kept."""
    draw, last = screen.trial.draw, kept[-1]
    most_struck = np.sort(screen.size)[-cases_of(kept).shape[1] :].sum()
    least_left = screen.measure_anyway - most_struck / screen.trial.n_nodes
    if screen.measure is SERVED_MEASURE and (draw.flows or any(draw.shares_load)):
        least_left = screen.served_anyway
    if last[MEASURE] < least_left - 2 * _TIE:
        return False
    may_lose_load = any(draw.shares_load) and not draw.keeps_all_load
    all_leave_the_same = np.ptp(screen.size) == 0 and screen.measure.name != "largest_component"
    return may_lose_load or not (screen.all_stand and all_leave_the_same)


def _completed(screen: Screen, old: Array, cases: Array) -> Array:
    """A version-1 checkpoint holds the first three columns. The rest cost one step a case."""
    trial, survivors = screen.trial, old[:, SURVIVORS]
    total_load = sum(float(network.load.sum()) for network in trial.draw.networks)
    served = np.maximum(1 - old[:, LOST_LOAD] / (total_load or 1), 0) * (survivors > 0)
    peak_loading = [
        trial.trace(screen.targets.waves(case), screen.strategy, until=1).cascade.peak_loading()
        for case in cases
    ]
    share = survivors / trial.n_nodes
    rows = np.column_stack([old, served, peak_loading, share, np.zeros(len(cases)), cases])
    rows[:, HARMLESS] = screen.looks_harmless(rows)
    return rows


def screen_tasks(
    strategy: AnyStrategy,
    k: int,
    by: str,
    on: tuple[str, ...] | None,
    measure: Measure,
    top: int | None,
) -> list[ScreenTask]:
    plain = for_task(measure)
    return [ScreenTask(strategy, part, k, by, on, plain, top) for part in range(n_parts(k))]


def try_every_set(
    search: Search,
    strategy: AnyStrategy,
    targets: Targets,
    k: int,
    measure: Measure,
    consider: Callable[[Array, float], object],
) -> None:
    """Screen all sets of k targets on a search's workers, and spend one cascade on each.

    `consider` gets the worst set and its measure, or after Ctrl-C the worst so far.
    """
    on = tuple(targets.draw.names[network] for network in targets.networks)
    tasks = screen_tasks(strategy, k, targets.by, on, measure, top=1)
    tasks = [task for task in tasks if task.n_cases(len(targets))]
    found: list[Array] = []

    def record(position: int, values: list[float]) -> None:
        found.append(tasks[position].rows(values))
        search.spend(tasks[position].n_cases(len(targets)))

    try:
        search.map(tasks, record)
    finally:
        if found:
            worst = worst_first(np.concatenate(found), measure)[:1]
            consider(cases_of(worst)[0], float(worst[0, MEASURE]))
