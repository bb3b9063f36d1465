"""Critical attack sizes: of one strategy, and of every fixed coupling on a grid."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from topocascade._support.checks import counted, number, whole_number
from topocascade._support.statistics import confidence_margin
from topocascade._support.stored import stored
from topocascade._support.types import Array, RngLike, read_only
from topocascade.attacks.attack import AttackLike, targets
from topocascade.attacks.resolving import parse_attack
from topocascade.engine.policy import AnyStrategy
from topocascade.experiments.critical_size import (
    FINEST_TOL,
    CriticalSize,
    bracket_width,
    look_below,
    searches,
)
from topocascade.measures.catalogue import as_measure
from topocascade.measures.collapse import Collapse
from topocascade.measures.counts import warn_if_blind_to_cuts
from topocascade.measures.measure import MeasureLike, for_task
from topocascade.model.system import SystemLike, as_system
from topocascade.running.job import Job, check_setting
from topocascade.running.runner import PathLike, Runner
from topocascade.running.trial import Trial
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
