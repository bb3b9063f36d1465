"""`best_fixed_coupling`, which searches for the coupling matrix that survives the largest attack.

With k networks, a coupling is a k × k matrix whose row i says which share of network i's failed
load goes to each network. Its score is the critical size, the smallest attack that brings collapse.
A *threat* is one attack, or one combined attack, and with several threats the worst counts.

A grid over all matrices grows too fast with k. So the Nelder–Mead method first maximises the
critical size of the mean-field theory, which is quick and free of noise. If asked, a pattern search
then refines that answer by simulation. Both stop when they converge, so this search takes no
`effort`.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from topocascade._support.checks import choice, warn, whole_number
from topocascade._support.progress import progress_bar
from topocascade._support.types import Array, RngLike
from topocascade._support.warning_classes import ResultWarning
from topocascade.attacks.base import Attack, AttackLike, is_sized
from topocascade.attacks.ranked import RandomAttack
from topocascade.attacks.resolving import parse_attack
from topocascade.experiments.critical import CriticalTask
from topocascade.measures.base import MeasureLike
from topocascade.measures.catalogue import as_measure
from topocascade.model.system import SystemLike, as_system
from topocascade.running.job import Job
from topocascade.running.runner import Runner
from topocascade.running.trial import METHODS, Trial
from topocascade.strategies.fixed import FCC
from topocascade.theory.limits import bound_for
from topocascade.theory.populations import Populations, check_assumptions

# These constants, and the step lengths in the searches below, are round numbers.
# The mean field finds critical sizes this precisely, so that Nelder–Mead sees small differences.
_THEORY_TOL = 2e-5
_RESTARTS = 3  # how often Nelder–Mead starts again from its best point, with a smaller simplex
_STRIDES = (0.2, 0.1, 0.05, 0.025)  # the shares that the pattern search moves, from coarse to fine


def best_fixed_coupling(
    system: SystemLike,
    attack: AttackLike,
    *other_attacks: AttackLike,
    method: str = "mean_field",
    trials: int = 1,
    tol: float = 0.002,
    threshold: float = 0,
    collapse: MeasureLike = "surviving_fraction",
    rng: RngLike = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> FCC:
    """The fixed matrix with the largest critical size against one attack, or the worst of several.

    The search is local, and starts from several matrices. By mean field it ends early when it is
    within `tol / 4` of `capacity_bound`, which nothing can beat.

    Args:
        system: The networks.
        attack: An attack without a size. A list is one combined attack, as everywhere.
        *other_attacks: Further attacks, of which any one may come instead.
        method: `"mean_field"`; `"random_graph"` to refine its answer by the theory that knows the
            degrees; or `"simulation"` to refine it on the real topologies.
            `trials`, `workers` and `executor` are for a refinement.
        trials: The number of draws. More trials extend the earlier ones.
        tol: The most that a trial's interval may be wide.
        threshold: Collapse means that `collapse` ends at this value or worse. Give one where
            some nodes survive any attack, as under `fallback="drop"` or with flows.
        collapse: A measure: a built-in name, a function of a result, or a `Measure`.
        rng: A seed or a NumPy generator. One seed gives one answer, wherever it runs.
        progress: Whether to show a bar. By default, on long work unless output is piped.
        workers: The number of threads. By default, all cores that the process may use.
        executor: In place of threads: a Dask `Client` or any `concurrent.futures.Executor`.

    Returns:
        The fixed coupling, as a strategy.

    Raises:
        ValueError: If an attack leaves no size open, or the mean field cannot model the system.

    >>> import topocascade as tc
    >>> network = tc.Network(tc.complete(1000), load=75, free_space=tc.uniform(20, 180))
    >>> system, attack = tc.System({"A": network, "B": network}), tc.RandomAttack(on="A")
    >>> best = tc.best_fixed_coupling(system, attack)
    >>> round(tc.critical_attack(system, attack, best, method="mean_field").size, 2)
    0.52
    """
    system = as_system(system)
    threats = [
        parse_attack(threat_attacks, system, swept=True)
        for threat_attacks in (attack, *other_attacks)
    ]
    # A `CriticalTask` finds the critical size of each of its strategies in one trial. It has none
    # yet: each matrix is filled in later, as the fixed strategy `FCC(matrix)`.
    critical_task = CriticalTask.of((), tol, threshold, collapse)
    trials = whole_number("trials", trials, 1)
    runner = Runner.of(rng, False, workers, executor)
    runs_many = trials != 1 or workers is not None or executor is not None
    if choice("method", method, METHODS) == "mean_field" and runs_many:
        raise ValueError(
            "trials, workers and executor apply to method='simulation' and 'random_graph' only."
        )
    if method != "simulation":
        check_assumptions(system, [part for threat in threats for part in threat], [], method)
    seed, k = runner.seed, len(system.names)

    with progress_bar(progress, bar_format="{n} couplings tried [{elapsed}]") as bar:

        def critical(matrices: Sequence[Array]) -> Array:
            """Return an array of shape (threats, trials, matrices, 2).

            The last axis holds the critical size, and a larger size that was survived, if any.
            """
            tasks = [replace(critical_task, strategies=(FCC(matrix),)) for matrix in matrices]
            jobs = [Job(system, seed, tasks, threat, method) for threat in threats]
            bar.update(len(matrices))
            return np.array([runner.table(job, trials).reshape(trials, -1, 2) for job in jobs])

        def scores(matrices: Sequence[Array]) -> Array:
            """Return each matrix's mean critical size under its worst threat."""
            # A trial that never collapses counts as just above size 1, to keep the mean finite.
            worst: Array = np.minimum(critical(matrices)[..., 0], 1 + tol).mean(axis=1).min(axis=0)
            return worst

        # The mean field needs loads in every network. Without them, start from equal shares.
        matrix = np.full((k, k), 1 / k)
        if all(network.load is not None for network in system.networks.values()):
            theory = [
                Trial(system, seed, 0, _as_random_attacks(threat_attacks), "mean_field")
                for threat_attacks in threats
            ]
            theory_task = critical_task if method == "mean_field" else _for_theory(critical_task)
            matrix = _search_by_theory(theory, theory_task, bar.update)
        if method != "mean_field":
            matrix, size = _pattern_search(matrix, scores)
            if size > 1:
                warn(
                    "Some nodes survive size 1 under this coupling, so the search could not tell "
                    "it from better ones. Give threshold=, the share that counts as collapse.",
                    ResultWarning,
                )
        if np.isfinite(critical([matrix])[..., 1]).any():
            warn(
                "Under this coupling a larger attack than the critical one was survived. The "
                "search went by the smallest size that brings collapse.",
                ResultWarning,
            )
    return FCC(matrix)


def _for_theory(critical_task: CriticalTask) -> CriticalTask:
    """Return the task for the mean field, which seeks total collapse if it lacks the measure."""
    if as_measure(critical_task.collapse)._traits.in_mean_field:
        return critical_task
    return CriticalTask((), critical_task.tol)


def _as_random_attacks(attacks: Sequence[Attack]) -> list[Attack]:
    """Return random attacks of the same sizes, the nearest thing that the mean field can model."""
    sized = [attack for attack in attacks if is_sized(attack)]
    return [RandomAttack(attack.size, on=attack.on, step=attack.step) for attack in sized]


def _as_matrix(point: Array, k: int) -> Array:
    """Return the coupling matrix for a point of the unconstrained search space.

    The coordinates are squared, and each row is scaled to sum to 1. A point with k coordinates
    gives all networks the same row, and one with k² gives each its own. The tiny term keeps a row
    of zeros valid.
    """
    squares = np.broadcast_to(point.reshape(-1, k) ** 2 + 1e-300, (k, k))
    rows: Array = squares / squares.sum(axis=1, keepdims=True)
    return rows


class _GoodEnough(Exception):
    """The search has come close to the capacity bound, which no coupling can beat."""


def _search_by_theory(
    threats: Sequence[Trial], critical_task: CriticalTask, tick: Callable[[], object]
) -> Array:
    """Return the matrix with the largest mean-field critical size, by Nelder–Mead with restarts.

    `tick` is called for each matrix that is tried, to advance the progress bar.

    Each threat is a mean-field `Trial` with its attack. `bound` is the lowest of their capacity
    bounds, which no matrix can exceed. `climb` takes a `stride`, the edge of its first simplex,
    whose sign only sets the direction.
    """
    from scipy.optimize import minimize

    sizes = threats[0].source.sizes
    k, tol = len(sizes), critical_task.tol
    bound = min(
        bound_for(threat.source, threat.waves())
        for threat in threats
        if isinstance(threat.source, Populations)
    )
    best, highest = np.ones(k), -math.inf

    def loss(point: Array) -> float:
        nonlocal best, highest
        task = replace(
            critical_task, strategies=(FCC(_as_matrix(point, k)),), tol=min(tol, _THEORY_TOL)
        )
        size = min(task.run(threat)[0] for threat in threats)
        tick()
        if size > highest:
            best, highest = point.copy(), size
        if size >= bound - tol / 4:
            raise _GoodEnough
        return -size

    def climb(start: Array, stride: float) -> None:
        """Run Nelder–Mead once. Its result is not needed, since `loss` keeps the best point."""
        simplex = np.vstack([start, start + stride * np.eye(len(start))])
        limits = {"xatol": 1e-3, "fatol": _THEORY_TOL, "maxfev": 60 * len(start)}
        options = {"initial_simplex": simplex, "adaptive": len(start) > 4, **limits}
        minimize(loss, start, method="Nelder-Mead", options=options)

    # Equal rows come close to the bound against one attack, and have only k − 1 dimensions.
    # `loss` raises `_GoodEnough` near the bound, which skips the remaining climbs.
    with contextlib.suppress(_GoodEnough):
        # The square roots undo the squaring in `_as_matrix`.
        climb(np.sqrt(sizes / sizes.sum()), 0.2)
        climb(np.sqrt(_as_matrix(best, k)[0]), -0.1)
        equal_rows = _as_matrix(best, k)
        # Then all k² entries vary: from those rows, with more load kept home, and with less.
        for start in (equal_rows, (equal_rows + np.eye(k)) / 2, equal_rows * (1.01 - np.eye(k))):
            climb(np.sqrt(start).ravel(), 0.2)
        for restart in range(_RESTARTS):
            climb(np.sqrt(_as_matrix(best, k)).ravel(), 0.1 * (-0.5) ** restart)
    return _as_matrix(best, k)


def _neighbours(matrix: Array, stride: float) -> Iterator[Array]:
    """Yield the matrices that move a share of up to `stride` from one column to another.

    The share moves in one row, in all rows, or in two rows in opposite directions.
    """
    k = len(matrix)
    for a, b in itertools.permutations(range(k), 2):
        unit = np.eye(k)
        # The best couplings lie along a ridge, on which the rows make up for one another.
        opposed = [unit[a] - ratio * unit[b] for ratio in (0.5, 1)] if a < b else []
        # `rates[i]` is the multiple of the stride that row i moves from column a to column b. The
        # clipping keeps all shares at 0 or above.
        for rates in (*unit, np.ones(k), *opposed, *(-rate for rate in opposed)):
            amounts = np.clip(stride * rates, -matrix[:, b], matrix[:, a])
            if amounts.any():
                yield matrix + np.outer(amounts, unit[b] - unit[a])


def _pattern_search(
    start: Array, scores: Callable[[Sequence[Array]], Array]
) -> tuple[Array, float]:
    """Return the best matrix that a pattern search finds from `start`, and its score.

    The search moves to the best neighbour until none is better, and then shortens its stride. Every
    candidate is tried on the same random systems and attacks, so that small differences are
    real.
    """
    k = len(start)
    tried: set[bytes] = set()
    best, highest = start, -math.inf

    def improve(candidates: Sequence[Array]) -> bool:
        """Score the candidates that are new, and return whether one is the best so far."""
        nonlocal best, highest
        new = {key: m for m in candidates if (key := m.round(9).tobytes()) not in tried}
        before = highest
        tried.update(new)
        for matrix, score in zip(new.values(), scores([*new.values()]) if new else (), strict=True):
            if score > highest:
                best, highest = matrix, score
        return highest > before

    improve([start, np.full((k, k), 1 / k), (start + np.eye(k)) / 2])
    for stride in _STRIDES:
        while improve(list(_neighbours(best, stride))):
            pass
    return best, highest
