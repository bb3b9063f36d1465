"""Critical attack sizes: of one strategy, and of every fixed coupling on a grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from topocascade._support.bisection import narrow
from topocascade._support.checks import counted, number, whole_number
from topocascade._support.statistics import confidence_margin
from topocascade._support.stored import stored
from topocascade._support.types import Array, RngLike, read_only
from topocascade.attacks.base import AttackLike, targets
from topocascade.attacks.resolving import parse_attack
from topocascade.attacks.waves import Wave, at_size
from topocascade.engine.policy import AnyStrategy
from topocascade.measures.base import MeasureLike, for_task
from topocascade.measures.catalogue import as_measure
from topocascade.measures.collapse import Collapse
from topocascade.measures.counts import warn_if_blind_to_cuts
from topocascade.model.draw import Draw
from topocascade.model.system import SystemLike, as_system
from topocascade.running.job import Job, check_setting
from topocascade.running.runner import PathLike, Runner
from topocascade.running.trial import SharedStarts, Trial
from topocascade.strategies.fixed import DEFAULT_STRATEGY, FCC

if TYPE_CHECKING:
    import pandas as pd


_FINEST_GRID = 1001


@stored("critical_task")
@dataclass(frozen=True)
class CriticalTask:
    """One strategy's critical size, or those of several fixed couplings."""

    strategies: tuple[AnyStrategy, ...]
    tol: float
    threshold: float = 0
    collapse: MeasureLike = "surviving_fraction"

    @classmethod
    def of(
        cls, strategies: Iterable[AnyStrategy], tol: float, threshold: float, collapse: MeasureLike
    ) -> CriticalTask:
        number("tol", tol, FINEST_TOL, 1)
        measure = Collapse.of(threshold, collapse).measure
        return cls(tuple(strategies), tol, threshold, for_task(measure))

    def run(self, trial: Trial) -> list[float]:
        """Each strategy's critical size, and then for each the size that survived again."""
        found = self.new_searches(trial)
        for search in found:
            search.bisect()
        return self.finish(found, trial)

    def new_searches(self, trial: Trial) -> list[CriticalSize]:
        """Return a search for each strategy, which has not yet tried any size."""
        return searches(
            trial, self.strategies, self.tol, Collapse.of(self.threshold, self.collapse)
        )

    def finish(self, found: list[CriticalSize], trial: Trial) -> list[float]:
        """Try the sizes below those found so far, and return the values that `run` describes."""
        look_below(found, trial.waves())
        return [search.size for search in found] + [search.survives_again for search in found]


@stored("critical_attack", derived=("survives_again",))
@dataclass(frozen=True, eq=False, repr=False)
class CriticalAttack:
    """The smallest attack size at which a system collapses.

    Attributes:
        size: The mean over the trials. It is `inf` if in any of them no collapse was found.
        interval: The 95% confidence interval of that mean (Student's t), widened by the
            precision of the search. With one trial it shows that precision alone.
        values: Each trial's critical size.
        survives_again: The largest size that was seen to survive above its trial's critical
            size, or None. The search does not look for one.
    """

    size: float
    interval: tuple[float, float]
    values: Array
    survives_again: float | None = None

    def __repr__(self) -> str:
        trials = counted(len(self.values), "trial")
        if self.size == math.inf:
            return f"<CriticalAttack: {never_collapses(self.values)}>"
        low, high = self.interval
        found = f"size {self.size:.4f}, from {low:.4f} to {high:.4f}, {trials}"
        if self.survives_again is not None:
            found += f"; survives again at size {self.survives_again:.4g}"
        return f"<CriticalAttack: {found}>"


def never_collapses(values: Array, noun: str = "trial") -> str:
    """What to say in place of an infinite critical size."""
    trials = f"{np.isinf(values).sum():,} of {counted(len(values), noun)}"
    return (
        f"no collapse was found, even at size 1, in {trials}. Give threshold=, the value "
        "that counts as a collapse, or make it milder"
    )


def survival_notes(survives_again: Array, noun: str) -> list[str]:
    """For a table of critical sizes: that survival returns, if it was seen to."""
    seen = int(np.isfinite(survives_again).sum())
    if not seen:
        return []
    return [
        f"In {seen:,} of {counted(len(survives_again), noun)}, a larger attack than the critical "
        "one was survived. survival_curve shows where."
    ]


def summarise(values: Array, survives_again: Array, tol: float) -> CriticalAttack:
    mean = float(values.mean())
    again = max(survives_again[np.isfinite(survives_again)].tolist(), default=None)
    if mean == math.inf:
        return CriticalAttack(mean, (float(values.min()), mean), read_only(values), again)
    margin = bracket_width(tol) / 2
    if len(values) > 1:
        margin += confidence_margin(values)
    interval = max(mean - margin, 0), min(mean + margin, 1)
    return CriticalAttack(mean, interval, read_only(values), again)


def critical_attack(
    system: SystemLike,
    attack: AttackLike,
    strategy: AnyStrategy = DEFAULT_STRATEGY,
    *,
    trials: int = 1,
    tol: float = 0.002,
    threshold: float = 0,
    collapse: MeasureLike = "surviving_fraction",
    method: str = "simulation",
    rng: RngLike = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> CriticalAttack:
    """The smallest attack size at which the system collapses.

    A trial's value is the middle of an interval from a size that the system survives to one that
    it does not. Survival can return at larger sizes, so the smaller ones are tried too: the first
    few nodes one by one, and then every 1/34. No stretch of collapse as wide as 0.03 lies below
    the answer, and `inf` means that none was found at that spacing.

    Args:
        system: The networks. Its random parts are drawn anew for each trial.
        attack: An attack without a size, or a list that holds one.
        strategy: What chooses the coupling. By default, shares by size (`SBD`).
        trials: The number of draws. More trials extend the earlier ones.
        tol: The most that a trial's interval may be wide.
        threshold: Collapse means that `collapse` ends at this value or worse. Give one where
            some nodes survive any attack, as under `fallback="drop"` or with flows.
        collapse: A measure: a built-in name, a function of a result, or a `Measure`. NaN, as of
            `"detour"` when no trip is left, counts as a collapse.
        method: `"simulation"` or `"mean_field"`.
        rng: A seed or a NumPy generator. One seed gives one answer, wherever it runs.
        progress: Whether to show a bar. By default, on long work unless output is piped.
        workers: The number of threads. By default, all cores that the process may use.
        executor: In place of threads: a Dask `Client` or any `concurrent.futures.Executor`.
        checkpoint: A file that keeps finished work, from which the same call resumes.

    Returns:
        The mean size with its interval, and each trial's size.

    Raises:
        ValueError: If the attack leaves no size open, the mean field cannot model the system, or
            the checkpoint belongs to another experiment.

    >>> import topocascade as tc
    >>> system = tc.System({"A": tc.Network(tc.complete(1000), load=3, free_space=1)})
    >>> round(tc.critical_attack(system, tc.RandomAttack()).size, 2)
    0.25
    """
    system = as_system(system)
    attacks = parse_attack(attack, system, swept=True)
    check_setting(system, attacks, [strategy], method)
    runner = Runner.of(rng, progress, workers, executor, checkpoint)
    task = CriticalTask.of([strategy], tol, threshold, collapse)
    warn_if_blind_to_cuts(system, attacks, [as_measure(collapse)])
    sizes, survives_again = runner.table(
        Job(system, runner.seed, [task], attacks, method), trials
    ).T
    return summarise(sizes, survives_again, tol)


def coupling_map(
    system: SystemLike,
    attack: AttackLike,
    *,
    grid: int | Iterable[float] = 21,
    trials: int = 1,
    tol: float = 0.002,
    threshold: float = 0,
    collapse: MeasureLike = "surviving_fraction",
    method: str = "simulation",
    rng: RngLike = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> pd.DataFrame:
    """The critical size of each fixed coupling `FCC(alpha=, beta=)` on a grid, for two networks.

    Each cell is exactly what `critical_attack` gives with the same options.

    Args:
        system: Two networks. Their random parts are drawn anew for each trial.
        attack: An attack without a size, or a list that holds one.
        grid: The number of evenly spaced values from 0 to 1, or the values themselves.
        trials: The number of draws. More trials extend the earlier ones.
        tol: The most that a trial's interval may be wide.
        threshold: Collapse means that `collapse` ends at this value or worse. Give one where
            some nodes survive any attack, as under `fallback="drop"` or with flows.
        collapse: A measure: a built-in name, a function of a result, or a `Measure`. NaN, as of
            `"detour"` when no trip is left, counts as a collapse.
        method: `"simulation"` or `"mean_field"`.
        rng: A seed or a NumPy generator. One seed gives one answer, wherever it runs.
        progress: Whether to show a bar. By default, on long work unless output is piped.
        workers: The number of threads. By default, all cores that the process may use.
        executor: In place of threads: a Dask `Client` or any `concurrent.futures.Executor`.
        checkpoint: A file that keeps finished work, from which the same call resumes.

    Returns:
        A table with `alpha`, `beta` and `critical_size`, the mean over the trials. Its
            `attrs["notes"]` say whether a larger attack was seen to be survived.

    Raises:
        ValueError: If there are not two networks, and as for `critical_attack`.
    """
    import pandas as pd

    system = as_system(system)
    if len(system.names) != 2:
        raise ValueError(
            f"coupling_map needs two networks, and the system has {len(system.names)}. "
            "best_fixed_coupling takes any number."
        )
    if not isinstance(grid, Iterable):
        grid = np.arange(whole_number("grid", grid, 2, _FINEST_GRID)) / (grid - 1)
    shares = [number("A value in grid", share, 0, 1) for share in grid]
    if not shares:
        raise ValueError("grid is empty. Give a number of points, or shares from 0 to 1.")
    cells = np.array([[(alpha, beta) for beta in shares] for alpha in shares])
    # A task holds the cells that have the attacked network's row in common.
    attacks = parse_attack(attack, system, swept=True)
    by_beta = not any(0 in targets(part, system.names) for part in attacks)
    tasks = [
        CriticalTask.of([FCC(alpha=a, beta=b) for a, b in line], tol, threshold, collapse)
        for line in (cells.swapaxes(0, 1) if by_beta else cells)
    ]
    check_setting(system, attacks, [], method)
    warn_if_blind_to_cuts(system, attacks, [as_measure(collapse)])
    runner = Runner.of(rng, progress, workers, executor, checkpoint)
    values = runner.table(Job(system, runner.seed, tasks, attacks, method), trials)
    by_cell = values.reshape(len(values), len(shares), 2, len(shares)).transpose(2, 1, 3, 0)
    sizes = np.array([[cell.mean() for cell in line] for line in by_cell[0]])
    table = pd.DataFrame(cells.reshape(-1, 2), columns=["alpha", "beta"])
    table["critical_size"] = (sizes.T if by_beta else sizes).ravel()
    table.attrs["notes"] = survival_notes(np.fmax.reduce(by_cell[1], axis=2).ravel(), "cell")
    return table


# --------------------------------------------------------------------------------------------------
# The search for the critical size: the smallest attack that brings collapse.
#
# Bisection finds a size at which survival ends, but survival can return at larger sizes, as when an
# attack takes a whole network and its load is then spread evenly. So the sizes below are tried too.
# --------------------------------------------------------------------------------------------------


FINEST_TOL = 1e-9
"""At a distance d from the critical size, the mean field takes and records 1/√d steps."""

_STRETCHES = 34  # so that any stretch of sizes as wide as 0.03 holds one that is tried
_FIRST_FEW = 8  # counts that are all tried, since one or two hubs can bring a flow down


class CriticalSize:
    """One search. `size` is the smallest that is known to bring collapse, up to its precision."""

    def __init__(self, survives: Callable[[float], bool], tol: float) -> None:
        self._survives, self._width = survives, bracket_width(tol)
        self._tried: dict[float, bool] = {}
        self.size = math.inf

    def survives(self, size: float) -> bool:
        if size not in self._tried:
            self._tried[size] = self._survives(size)
        return self._tried[size]

    def bisect(self) -> None:
        if not self.survives(1.0):
            self.size = sum(narrow(self.survives, self._width)) / 2

    def look_below(self, size: float) -> None:
        """Try a size. All smaller ones that were tried must have survived."""
        if size >= self.size or self.survives(size):
            return
        if size == 0:
            self.size = 0.0
        elif size < self.size - self._width / 2:  # else the bisection has said as much
            smaller = max(tried for tried in self._tried if tried < size)
            self.size = sum(narrow(self.survives, self._width, smaller, size)) / 2

    @property
    def survives_again(self) -> float:
        """The largest size above the critical one that was seen to survive, or NaN."""
        above = self.size + self._width / 2
        larger = [size for size, survived in self._tried.items() if survived and size > above]
        return max(larger, default=math.nan)


def bracket_width(tol: float) -> float:
    """The width of the last interval of a bisection."""
    return 2.0 ** -max(math.ceil(-math.log2(tol)), 0)


def sizes_to_try(counts: Iterable[int] = ()) -> list[float]:
    """Ascending. `counts` says how many nodes or edges each attacked network has."""
    sizes = {step / _STRETCHES for step in range(_STRETCHES)}
    for count in counts:
        few = [*range(1, _FIRST_FEW), *(_FIRST_FEW << power for power in range(count.bit_length()))]
        sizes.update(n / count for n in few if n < _FIRST_FEW or n / count < 1 / _STRETCHES)
    return sorted(size for size in sizes if size < 1)


def searches(
    trial: Trial, strategies: Sequence[AnyStrategy], tol: float, collapse: Collapse
) -> list[CriticalSize]:
    """For each strategy, a search that has not begun."""
    waves, stop = trial.waves(), trial.stop_at(collapse)
    can_share = len(strategies) > 1 and isinstance(trial.source, Draw)
    shared = SharedStarts(trial, stop) if can_share else None

    def survives(strategy: AnyStrategy, size: float) -> bool:
        sized = at_size(waves, size)
        run = shared.run(sized, size, strategy) if shared else trial.run(sized, strategy, stop)
        collapses = run.is_collapse(collapse)
        if collapses and size == 0:
            collapse.check_threshold_was_given()
        return not collapses

    return [CriticalSize(partial(survives, strategy), tol) for strategy in strategies]


def look_below(begun: Sequence[CriticalSize], waves: Sequence[Wave]) -> None:
    """Size by size, so that searches on one trial can share the first step of their cascades."""
    counts = {wave.ranking.total for wave in waves if wave.swept and wave.ranking is not None}
    for size in sizes_to_try(counts - {0}):
        for search in begun:
            search.look_below(size)
