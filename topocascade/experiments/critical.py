"""The critical attack size: the smallest fraction of nodes whose removal collapses the system.

`critical_attack` finds it for one coupling strategy, and `coupling_map` for each fixed coupling of
two networks on a grid. Both search anew in each trial, which is one random sample of the system and
of the order in which it is attacked, and then take the mean over the trials.

An attack's size is the fraction that it takes of the nodes, or edges, of each network that it hits.
An attack that is given without one, as `RandomAttack()`, is called swept: the search sets its size.
A coupling says how the load of failed nodes is divided between the networks, and a strategy chooses
it at each step. The default, size-based dynamic coupling (SBD), goes by their live nodes.

The search is a bisection, followed by a check of the smaller sizes. Bisection alone finds a size at
which survival ends, but survival can return at larger sizes, as when an attack takes a whole
network and its load is then spread evenly. So that size need not be the smallest.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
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


_FINEST_GRID = 1001  # points on each axis of a coupling map, which makes a million cells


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
    """Return the smallest attack size at which the system collapses.

    A trial's value is the middle of an interval from a size that the system survives to one that
    it does not. Survival can return at larger sizes, so the smaller ones are tried too: attacks on
    1 to 7 nodes, then on 8, 16, 32, … up to size 1/34, and then every multiple of 1/34. So a range
    of collapsing sizes below the answer can be missed only if it is narrower than 0.03. The answer
    `inf` means that no size that was tried brought a collapse.

    Args:
        system: The networks. Its random parts are drawn anew for each trial.
        attack: An attack without a size, or a list with at least one such. All of those get the
            size that is tried, and the others keep their own.
        strategy: What chooses the coupling. By default, shares by size (`SBD`).
        trials: The number of draws. More trials extend the earlier ones.
        tol: The most that a trial's interval may be wide.
        threshold: Collapse means that `collapse` ends at this value or worse, which is lower unless
            the measure has `worse="higher"`. Give one where some nodes survive any attack, as in a
            `System` with `fallback="drop"`, which loses load that no neighbour can take.
        collapse: A measure: a built-in name, a function of a result, or a `Measure`. NaN means that
            nothing is left to measure, and counts as a collapse.
        method: `"simulation"`, or a theory: `"mean_field"` or `"random_graph"`.
        rng: A seed or a NumPy generator. One seed gives one answer, wherever it runs.
        progress: Whether to show a bar. By default, on long work unless output is piped.
        workers: The number of threads. By default, all cores that the process may use.
        executor: In place of threads: a Dask `Client` or any `concurrent.futures.Executor`.
        checkpoint: A file that keeps finished work, from which the same call resumes.

    Returns:
        The mean size with its interval, and each trial's size.

    Raises:
        ValueError: If every attack already has a size, the mean field cannot model the system, the
            threshold is 0 for a measure in which higher is worse, or the checkpoint belongs to
            another experiment.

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
    # Warn if only edges are attacked and no measure could notice their loss.
    warn_if_blind_to_cuts(system, attacks, [as_measure(collapse)])
    sizes, survives_again = runner.table(
        Job(system, runner.seed, [task], attacks, method), trials
    ).T
    return replace(_summarise(sizes, survives_again, tol), rng=runner.drawn_rng)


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
    """Return the critical size of each fixed coupling `FCC(alpha=, beta=)` of two networks.

    `FCC` stands for fixed coupling coefficients. The first network keeps the share `alpha` of its
    failed nodes' load, and sends the rest to the second, which keeps the share `beta` of its own.
    Each cell is exactly what `critical_attack` gives with the same options.

    Args:
        system: Two networks. Their random parts are drawn anew for each trial.
        attack: An attack without a size, or a list with at least one such. All of those get the
            size that is tried, and the others keep their own.
        grid: The number of evenly spaced values from 0 to 1, or the values themselves.
        trials: The number of draws. More trials extend the earlier ones.
        tol: The most that a trial's interval may be wide.
        threshold: Collapse means that `collapse` ends at this value or worse, which is lower unless
            the measure has `worse="higher"`. Give one where some nodes survive any attack, as in a
            `System` with `fallback="drop"`, which loses load that no neighbour can take.
        collapse: A measure: a built-in name, a function of a result, or a `Measure`. NaN means that
            nothing is left to measure, and counts as a collapse.
        method: `"simulation"`, or a theory: `"mean_field"` or `"random_graph"`.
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
    attacks = parse_attack(attack, system, swept=True)
    # Each task takes one line of the grid, along which the attacked network's own share is
    # constant, so that its cascades have their first step in common (see `SharedStarts`). That
    # share is alpha, unless the first network is not attacked. If both are attacked, the cells of a
    # line have different first steps, and `SharedStarts` computes each.
    by_beta = not any(0 in targets(part, system.names) for part in attacks)
    tasks = [
        CriticalTask.of([FCC(alpha=a, beta=b) for a, b in line], tol, threshold, collapse)
        for line in (cells.swapaxes(0, 1) if by_beta else cells)
    ]
    # Refuse a method that cannot model the system. The strategies are ours, and need no check.
    check_setting(system, attacks, [], method)
    warn_if_blind_to_cuts(system, attacks, [as_measure(collapse)])
    runner = Runner.of(rng, progress, workers, executor, checkpoint)
    values = runner.table(Job(system, runner.seed, tasks, attacks, method), trials)
    # `values` has a row for each trial, in which each line's task gives its cells' critical sizes,
    # and then the sizes that survived again. So the axes are (trial, line, which of the two, cell).
    # Both become arrays of shape (lines, cells in a line, trials).
    by_trial = values.reshape(len(values), len(shares), 2, len(shares))
    critical_sizes, survives_again = by_trial.transpose(2, 1, 3, 0)
    # Each cell is averaged by itself, as in `critical_attack`, so that the rounding is the same.
    sizes = np.array([[cell.mean() for cell in line] for line in critical_sizes])
    table = pd.DataFrame(cells.reshape(-1, 2), columns=["alpha", "beta"])
    table["critical_size"] = (sizes.T if by_beta else sizes).ravel()
    table.attrs["notes"] = survival_notes(np.fmax.reduce(survives_again, axis=2).ravel(), "cell")
    runner.note_seed(table)
    return table


# `@stored` names a class in the digest by which a checkpoint recognises its experiment.
# A field that is listed as `derived` is left out of that digest. A result is marked too, since a
# user's code may hold one. The derived fields are only remarks, and do not identify it.
@stored("critical_attack", derived=("survives_again", "rng"))
@dataclass(frozen=True, eq=False, repr=False)
class CriticalAttack:
    """The smallest attack size at which a system collapses.

    Attributes:
        size: The mean over the trials. It is `inf` if in any of them no collapse was found.
        interval: The 95% confidence interval of that mean (Student's t), widened by the
            precision of the search. With one trial it shows that precision alone. It is too
            narrow if a few trials in many collapse far earlier than the rest, and too few of
            those were drawn.
        values: Each trial's critical size.
        survives_again: The largest size that was seen to survive above its trial's critical
            size, or None. The search does not look for one.
        rng: If you gave no `rng`, the one that repeats this search, and otherwise None.
    """

    size: float
    interval: tuple[float, float]
    values: Array
    survives_again: float | None = None
    rng: str | None = None

    def __repr__(self) -> str:
        if self.size == math.inf:
            return f"<CriticalAttack: {never_collapses(self.values)}>"
        low, high = self.interval
        ends = f"{low:.4f} to {high:.4f}"
        if len(self.values) > 1:
            precision = f"95% interval {ends}, {counted(len(self.values), 'trial')}"
        else:  # One trial, or a theory, says nothing of how the size varies between draws.
            precision = f"in the bracket {ends} of a single bisection"
        text = f"size {self.size:.4f}, {precision}"
        if self.survives_again is not None:
            text += f"; survives again at size {self.survives_again:.4g}"
        return f"<CriticalAttack: {text}>"


@stored("critical_task")
@dataclass(frozen=True)
class CriticalTask:
    """The work of one trial: to find the critical size of each of some strategies.

    The other fields are the arguments of `critical_attack` with the same names.
    """

    strategies: tuple[AnyStrategy, ...]
    tol: float
    threshold: float = 0
    collapse: MeasureLike = "surviving_fraction"

    @classmethod
    def of(
        cls, strategies: Iterable[AnyStrategy], tol: float, threshold: float, collapse: MeasureLike
    ) -> CriticalTask:
        """Check a user's options, and return the task for them."""
        number("tol", tol, FINEST_TOL, 1)
        measure = Collapse.of(threshold, collapse).measure
        # `for_task` gives a measure in its plainest form, which is how a checkpoint knows it.
        return cls(tuple(strategies), tol, threshold, for_task(measure))

    def run(self, trial: Trial) -> list[float]:
        """Return each strategy's critical size, followed by each one's `survives_again`."""
        searches = self.new_searches(trial)
        for search in searches:
            search.bisect()
        return self.finish(searches, trial)

    def new_searches(self, trial: Trial) -> list[CriticalSize]:
        """Return a search for each strategy, which has not yet tried any size.

        This and `finish` stand apart from `run`, so that the sizes in an old checkpoint can be put
        in the place of the bisection, and checked (see `running.earlier_releases`).
        """
        return _start_searches(
            trial, self.strategies, self.tol, Collapse.of(self.threshold, self.collapse)
        )

    def finish(self, searches: list[CriticalSize], trial: Trial) -> list[float]:
        """Try the sizes below those found so far, and return the values that `run` describes."""
        _try_smaller_sizes(searches, trial.waves())
        return [search.size for search in searches] + [search.survives_again for search in searches]


def never_collapses(values: Array, noun: str = "trial") -> str:
    """Return the sentence that is shown in place of an infinite critical size."""
    trials = f"{np.isinf(values).sum():,} of {counted(len(values), noun)}"
    return (
        f"no collapse was found, even at size 1, in {trials}. Give threshold=, the value "
        "that counts as a collapse, or make it milder"
    )


def survival_notes(survives_again: Array, noun: str) -> list[str]:
    """Return a table's note that survival returns at larger sizes, if it was ever seen to."""
    seen = int(np.isfinite(survives_again).sum())
    if not seen:
        return []
    return [
        f"In {seen:,} of {counted(len(survives_again), noun)}, a larger attack than the critical "
        "one was survived. survival_curve shows where."
    ]


def _summarise(values: Array, survives_again: Array, tol: float) -> CriticalAttack:
    """Return the mean of the trials' critical sizes, with its confidence interval."""
    mean = float(values.mean())
    again = max(survives_again[np.isfinite(survives_again)].tolist(), default=None)
    if mean == math.inf:
        return CriticalAttack(mean, (float(values.min()), mean), read_only(values), again)
    margin = bracket_width(tol) / 2
    if len(values) > 1:
        margin += confidence_margin(values)
    interval = max(mean - margin, 0), min(mean + margin, 1)
    return CriticalAttack(mean, interval, read_only(values), again)


# --------------------------------------------------------------------------------------------------
# The search within one trial
# --------------------------------------------------------------------------------------------------


FINEST_TOL = 1e-9
"""The smallest `tol` that is accepted.

At a distance d from the critical size, a cascade in the mean field lasts about 1/√d steps, and its
history keeps them all. A finer search would thus cost ever more time and memory.
"""

# The multiples of 1/34 are tried, so that any stretch of sizes as wide as 0.03 holds one of them.
_GRID_STEPS = 34
# Every number of victims below this is tried, since one or two hubs can bring a flow down.
_FIRST_FEW = 8


class CriticalSize:
    """The search for one strategy's critical size in one trial.

    Call `bisect`, and then `look_below` with ascending sizes.

    Args:
        survives: Runs a cascade with an attack of the given size, and says whether the system
            survives. It is called at most once for each size.
        tol: The precision that is wanted.

    Attributes:
        size: The smallest size known to bring collapse, up to that precision. It is infinite while
            none is known.
    """

    def __init__(self, survives: Callable[[float], bool], tol: float) -> None:
        self._survives, self._width = survives, bracket_width(tol)
        self._tried: dict[float, bool] = {}
        self.size = math.inf

    def survives(self, size: float) -> bool:
        if size not in self._tried:
            self._tried[size] = self._survives(size)
        return self._tried[size]

    def bisect(self) -> None:
        """Find a size at which survival ends, unless the system survives an attack of size 1.

        `narrow` bisects down to a bracket (low, high), and its midpoint is taken.
        """
        if not self.survives(1.0):
            self.size = sum(narrow(self.survives, self._width)) / 2

    def look_below(self, size: float) -> None:
        """Try a size below the one found, and if it brings collapse, bisect again beneath it.

        All smaller sizes that have been tried must have survived.
        """
        if size >= self.size or self.survives(size):
            return
        if size == 0:
            self.size = 0.0
        elif size < self.size - self._width / 2:  # else it lies in the bracket already found
            smaller = max(tried for tried in self._tried if tried < size)
            self.size = sum(narrow(self.survives, self._width, smaller, size)) / 2

    @property
    def survives_again(self) -> float:
        """The largest size above the critical one that was seen to survive, or NaN."""
        above = self.size + self._width / 2
        larger = [size for size, survived in self._tried.items() if survived and size > above]
        return max(larger, default=math.nan)


def bracket_width(tol: float) -> float:
    """Return the last interval's width in a bisection of [0, 1]: the largest 2⁻ᵏ within `tol`."""
    return 2.0 ** -max(math.ceil(-math.log2(tol)), 0)


def sizes_to_try(counts: Iterable[int] = ()) -> list[float]:
    """Return the sizes that are checked below a bisection's answer, in ascending order.

    They are an even grid, and for each attacked network the sizes that remove 1, 2, … 7 parts, and
    then 8, 16, 32, … up to the grid's first step. `counts` says how many parts, that is nodes or
    edges, each of those networks has.
    """
    sizes = {step / _GRID_STEPS for step in range(_GRID_STEPS)}
    for count in counts:
        few = [*range(1, _FIRST_FEW), *(_FIRST_FEW << power for power in range(count.bit_length()))]
        sizes.update(n / count for n in few if n < _FIRST_FEW or n / count < 1 / _GRID_STEPS)
    return sorted(size for size in sizes if size < 1)


def _start_searches(
    trial: Trial, strategies: Sequence[AnyStrategy], tol: float, collapse: Collapse
) -> list[CriticalSize]:
    """Return a search for each strategy, which runs its cascades on this trial."""
    # `waves` are the attacks as drawn for this trial, and `stop` ends a cascade once it is
    # certain whether it collapses. Simulated cascades, whose source is a `Draw` and no theory, may
    # share their first step.
    waves, stop = trial.waves(), trial.stop_at(collapse)
    can_share = len(strategies) > 1 and isinstance(trial.source, Draw)
    shared = SharedStarts(trial, stop) if can_share else None

    def survives(strategy: AnyStrategy, size: float) -> bool:
        sized = at_size(waves, size)
        run = shared.run(sized, size, strategy) if shared else trial.run(sized, strategy, stop)
        collapses = run.is_collapse(collapse)
        if collapses and size == 0:
            # A system that collapses unattacked has the critical size 0. But if higher is worse
            # and the threshold is still the default of 0, the user forgot it, and this raises.
            collapse.check_threshold_was_given()
        return not collapses

    return [CriticalSize(partial(survives, strategy), tol) for strategy in strategies]


def _try_smaller_sizes(searches: Sequence[CriticalSize], waves: Sequence[Wave]) -> None:
    """Check the smaller sizes in all searches of one trial.

    They advance together, size by size, so that their cascades can share a first step.
    """
    # How many nodes or edges each attack whose size is varied ("swept") can choose from.
    counts = {wave.ranking.total for wave in waves if wave.swept and wave.ranking is not None}
    for size in sizes_to_try(counts - {0}):
        for search in searches:
            search.look_below(size)
