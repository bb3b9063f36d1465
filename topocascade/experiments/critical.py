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
from topocascade.attacks.kinds import AttackLike
from topocascade.attacks.waves import parse_attack, targets
from topocascade.engine.policy import AnyStrategy
from topocascade.measures.built_in import Collapse
from topocascade.model.system import System, as_system
from topocascade.running.execution import Execution, PathLike
from topocascade.running.runner import sweep
from topocascade.running.trial import FINEST_TOL, FirstSteps, Trial, bracket_width
from topocascade.strategies.fixed import DEFAULT_STRATEGY, FCC

if TYPE_CHECKING:
    import pandas as pd


@stored("critical_task")
@dataclass(frozen=True)
class CriticalTask:
    """One strategy's critical size, or those of several fixed couplings."""

    strategies: tuple[AnyStrategy, ...]
    tol: float
    threshold: float = 0
    collapse: str = "surviving_fraction"

    def __post_init__(self) -> None:
        number("tol", self.tol, FINEST_TOL, 1)
        Collapse(self.threshold, self.collapse)

    def run(self, trial: Trial) -> list[float]:
        shared = FirstSteps() if len(self.strategies) > 1 else None
        collapse = Collapse(self.threshold, self.collapse)
        return [trial.critical_size(s, self.tol, collapse, shared) for s in self.strategies]


@stored("critical_attack")
@dataclass(frozen=True, eq=False, repr=False)
class CriticalAttack:
    """The attack size at which a system collapses.

    Attributes:
        size: The mean over the trials. It is `inf` if in any of them no collapse was found.
        interval: The 95% confidence interval of that mean (Student's t), widened by the
            precision of the search. With one trial it shows that precision alone.
        values: Each trial's critical size.
    """

    size: float
    interval: tuple[float, float]
    values: Array

    def __repr__(self) -> str:
        trials = counted(len(self.values), "trial")
        if self.size == math.inf:
            return f"<CriticalAttack: {never_collapses(self.values)}>"
        low, high = self.interval
        return f"<CriticalAttack: size {self.size:.4f}, from {low:.4f} to {high:.4f}, {trials}>"


def never_collapses(values: Array, noun: str = "trial") -> str:
    """What to say in place of an infinite critical size."""
    trials = f"{np.isinf(values).sum():,} of {counted(len(values), noun)}"
    return (
        f"no collapse was found, even at size 1, in {trials}. Give threshold=, the surviving "
        "share that counts as a collapse, or raise it"
    )


def summarise(values: Array, tol: float) -> CriticalAttack:
    mean = float(values.mean())
    if mean == math.inf:
        return CriticalAttack(mean, (float(values.min()), mean), read_only(values))
    margin = bracket_width(tol) / 2
    if len(values) > 1:
        margin += confidence_margin(values)
    return CriticalAttack(mean, (max(mean - margin, 0), min(mean + margin, 1)), read_only(values))


def critical_attack(
    system: System,
    attack: AttackLike,
    strategy: AnyStrategy = DEFAULT_STRATEGY,
    *,
    trials: int = 1,
    tol: float = 0.002,
    threshold: float = 0,
    collapse: str = "surviving_fraction",
    method: str = "simulation",
    rng: RngLike = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> CriticalAttack:
    """The attack size at which the system collapses, by bisection in each trial.

    A trial's value is the middle of an interval from a size that the system survives to one that
    it does not. A small system can survive a larger attack than one that collapses it; the value
    is then one such edge, and not always the first.

    Args:
        system: The networks. Its random parts are drawn anew for each trial.
        attack: An attack without a size, or a list that holds one.
        strategy: What chooses the coupling. By default, shares by size (`SBD`).
        trials: The number of draws. More trials extend the earlier ones.
        tol: The most that a trial's interval may be wide.
        threshold: Collapse means that `collapse` ends at this share or below. Give one where
            some nodes survive any attack, as under `fallback="drop"` or with flows.
        collapse: `"surviving_fraction"`, `"served"`, or `"largest_component"`: the share of all
            nodes that lie in their network's largest live component.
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
    execution = Execution.of(rng, progress, workers, executor, checkpoint)
    task = CriticalTask((strategy,), tol, threshold, collapse)
    values = sweep(system, attack, [strategy], [task], trials, method, execution)
    return summarise(values[:, 0], tol)


def coupling_map(
    system: System,
    attack: AttackLike,
    *,
    grid: int | Iterable[float] = 21,
    trials: int = 1,
    tol: float = 0.002,
    threshold: float = 0,
    collapse: str = "surviving_fraction",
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
        threshold: Collapse means that `collapse` ends at this share or below. Give one where
            some nodes survive any attack, as under `fallback="drop"` or with flows.
        collapse: `"surviving_fraction"`, `"served"`, or `"largest_component"`: the share of all
            nodes that lie in their network's largest live component.
        method: `"simulation"` or `"mean_field"`.
        rng: A seed or a NumPy generator. One seed gives one answer, wherever it runs.
        progress: Whether to show a bar. By default, on long work unless output is piped.
        workers: The number of threads. By default, all cores that the process may use.
        executor: In place of threads: a Dask `Client` or any `concurrent.futures.Executor`.
        checkpoint: A file that keeps finished work, from which the same call resumes.

    Returns:
        A table with `alpha`, `beta` and `critical_size`, the mean over the trials.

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
        grid = np.arange(whole_number("grid", grid, 2)) / (grid - 1)
    shares = [number("A value in grid", share, 0, 1) for share in grid]
    if not shares:
        raise ValueError("grid is empty. Give a number of points, or shares from 0 to 1.")
    cells = np.array([[(alpha, beta) for beta in shares] for alpha in shares])
    # A task holds the cells that have the attacked network's row in common.
    attacks = parse_attack(attack, system.names, swept=True)
    by_beta = not any(0 in targets(part, system.names) for part in attacks)
    tasks = [
        CriticalTask(tuple(FCC(alpha=a, beta=b) for a, b in line), tol, threshold, collapse)
        for line in (cells.swapaxes(0, 1) if by_beta else cells)
    ]
    execution = Execution.of(rng, progress, workers, executor, checkpoint)
    values = sweep(system, attack, [], tasks, trials, method, execution)
    sizes = np.array([column.mean() for column in values.T]).reshape(len(shares), -1)
    table = pd.DataFrame(cells.reshape(-1, 2), columns=["alpha", "beta"])
    return table.assign(critical_size=(sizes.T if by_beta else sizes).ravel())
