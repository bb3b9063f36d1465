"""A screen as tasks: every case of k failed targets, in parts that workers and checkpoints take."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from topocascade._support.memo import Memo
from topocascade._support.progress import report_progress
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.attacks.targets import Targets
from topocascade.engine.policy import AnyStrategy
from topocascade.experiments.screen import (
    FIRST_TARGET,
    MEASURE,
    Screen,
    cases_of,
    shortcut_of,
)
from topocascade.measures.catalogue import as_measure
from topocascade.measures.measure import Measure, MeasureLike, for_task
from topocascade.running.search import Search
from topocascade.running.trial import Trial

_ROWS_BEFORE_A_CUT = 4096
_COST_BY_SHORTCUT = 1 / 16  # of a cascade; it is less on a sturdy grid and more on a fragile one

_SCREENS: WeakKeyDictionary[Trial, Memo] = WeakKeyDictionary()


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

    def _firsts(self, n_targets: int) -> range:
        parts = n_parts(self.k)
        return range(n_targets * self.part // parts, n_targets * (self.part + 1) // parts)

    def n_cases(self, n_targets: int) -> int:
        return sum(math.comb(n_targets - 1 - i, self.k - 1) for i in self._firsts(n_targets))

    def batches(self, n_targets: int) -> Iterator[Array]:
        """Its cases in order, as rows of targets, a few thousand at a time."""
        waiting, count = [], 0
        for cases in self._by_last_target(n_targets):
            waiting.append(cases)
            count += len(cases)
            if count >= _ROWS_BEFORE_A_CUT:
                yield np.concatenate(waiting)
                waiting, count = [], 0
        if count:
            yield np.concatenate(waiting)

    def _by_last_target(self, n_targets: int) -> Iterator[Array]:
        """Its cases, in groups that differ in their last target alone."""
        if self.k == 1:
            yield np.array(self._firsts(n_targets), dtype=int)[:, None]
            return
        for first in self._firsts(n_targets):
            for others in itertools.combinations(range(first + 1, n_targets - 1), self.k - 2):
                common = first, *others
                last = np.arange(common[-1] + 1, n_targets)
                yield np.column_stack([np.tile(common, (len(last), 1)), last])

    def screen(self, trial: Trial) -> Screen:
        """Prepared once for all the parts."""

        def prepare() -> Screen:
            targets = Targets(trial.draw, self.by, self.on)
            return Screen(trial, self.strategy, targets, as_measure(self.measure))

        # A screen holds its strategy and its measure's function, so their ids stay their own.
        measure = self.measure if isinstance(self.measure, str) else id(self.measure)
        key = id(self.strategy), self.by, self.on, measure
        return _SCREENS.setdefault(trial, Memo()).get(key, prepare)

    def run(self, trial: Trial) -> list[float]:
        """The rows of its cases, or of the `top` worst, one after another."""
        screen = self.screen(trial)
        n_cases, done = self.n_cases(len(screen.targets)), 0

        def tick(cases: int) -> None:
            nonlocal done
            done += cases
            report_progress(done / n_cases)

        kept = [self.rows([])]
        for batch in self.batches(len(screen.targets)):
            kept.append(screen.rows(trial, batch, tick))
            if self.top is not None:
                kept = [screen.worst_first(np.concatenate(kept))[: self.top]]
        return _flat(np.concatenate(kept))

    def rows(self, values: Sequence[float]) -> Array:
        """What `run` returned, with a row for each case."""
        return np.array(values, dtype=float).reshape(-1, FIRST_TARGET + self.k)


def _flat(rows: Array) -> list[float]:
    values: list[float] = rows.ravel().tolist()
    return values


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


def cost_of_a_set(targets: Targets, measure: Measure) -> float:
    """What `try_every_set` spends on each, in cascades."""
    return 1 if shortcut_of(targets, measure) is None else _COST_BY_SHORTCUT


def try_every_set(
    search: Search,
    strategy: AnyStrategy,
    targets: Targets,
    k: int,
    measure: Measure,
    consider: Callable[[Array, float], object],
) -> None:
    """Screen all sets of k targets on a search's workers, and spend their cost.

    `consider` gets the worst set and its measure, or after Ctrl-C the worst so far.
    """
    on = tuple(targets.draw.names[network] for network in targets.networks)
    tasks = screen_tasks(strategy, k, targets.by, on, measure, top=1)
    screen = tasks[0].screen(search.trial)
    tasks = [task for task in tasks if task.n_cases(len(targets))]
    found: list[Array] = []

    def record(position: int, values: list[float]) -> None:
        found.append(tasks[position].rows(values))
        search.spend(tasks[position].n_cases(len(targets)) * cost_of_a_set(targets, measure))

    try:
        search.map(tasks, record)
    finally:
        if found:
            worst = screen.worst_first(np.concatenate(found))[:1]
            consider(cases_of(worst)[0], float(worst[0, MEASURE]))
