"""The best fixed coupling, by search rather than over a grid."""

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

_THEORY_TOL = 2e-5
_RESTARTS = 3
_STRIDES = (0.2, 0.1, 0.05, 0.025)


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
        method: `"mean_field"`, or `"simulation"` to refine its answer on the real topologies.
            `trials`, `workers` and `executor` are for that refinement.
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
    threats = [parse_attack(one, system, swept=True) for one in (attack, *other_attacks)]
    search = CriticalTask.of((), tol, threshold, collapse)
    trials = whole_number("trials", trials, 1)
    runner = Runner.of(rng, False, workers, executor)
    if choice("method", method, METHODS) == "mean_field":
        if trials != 1 or workers is not None or executor is not None:
            raise ValueError("trials, workers and executor apply to method='simulation' only.")
        check_assumptions(system, [part for threat in threats for part in threat], [])
    seed, k = runner.seed, len(system.names)

    with progress_bar(progress, bar_format="{n} couplings tried [{elapsed}]") as bar:

        def critical(matrices: Sequence[Array]) -> Array:
            """By threat, trial and matrix: the critical size, and that which survived again."""
            tasks = [replace(search, strategies=(FCC(matrix),)) for matrix in matrices]
            jobs = [Job(system, seed, tasks, threat, method) for threat in threats]
            bar.update(len(matrices))
            return np.array([runner.table(job, trials).reshape(trials, -1, 2) for job in jobs])

        def scores(matrices: Sequence[Array]) -> Array:
            """Each matrix's mean critical size under its worst threat."""
            worst: Array = np.minimum(critical(matrices)[..., 0], 1 + tol).mean(axis=1).min(axis=0)
            return worst

        matrix = np.full((k, k), 1 / k)
        if all(network.load is not None for network in system.networks.values()):
            theory = [Trial(system, seed, 0, _at_random(one), "mean_field") for one in threats]
            guide = search if method == "mean_field" else _for_theory(search)
            matrix = _by_theory(theory, guide, bar.update)
        if method == "simulation":
            matrix, size = _by_simulation(matrix, scores)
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


def _for_theory(search: CriticalTask) -> CriticalTask:
    """Total collapse stands in for a measure that the theory of complete networks lacks."""
    if as_measure(search.collapse)._traits.in_mean_field:
        return search
    return CriticalTask((), search.tol)


def _at_random(attacks: Sequence[Attack]) -> list[Attack]:
    """The nearest thing to these attacks that the mean field can model."""
    sized = [attack for attack in attacks if is_sized(attack)]
    return [RandomAttack(attack.size, on=attack.on, step=attack.step) for attack in sized]


def _as_rows(point: Array, k: int) -> Array:
    """Any point as a matrix: one row for all networks, or a row for each."""
    squares = np.broadcast_to(point.reshape(-1, k) ** 2 + 1e-300, (k, k))
    rows: Array = squares / squares.sum(axis=1, keepdims=True)
    return rows


class _GoodEnough(Exception):
    """The search has reached the capacity bound."""


def _by_theory(threats: Sequence[Trial], search: CriticalTask, tick: Callable[[], object]) -> Array:
    from scipy.optimize import minimize

    sizes = threats[0].source.sizes
    k, tol = len(sizes), search.tol
    bound = min(
        bound_for(t.source, t.waves()) for t in threats if isinstance(t.source, Populations)
    )
    best, highest = np.ones(k), -math.inf

    def loss(point: Array) -> float:
        nonlocal best, highest
        task = replace(search, strategies=(FCC(_as_rows(point, k)),), tol=min(tol, _THEORY_TOL))
        size = min(task.run(threat)[0] for threat in threats)
        tick()
        if size > highest:
            best, highest = point.copy(), size
        if size >= bound - tol / 4:
            raise _GoodEnough
        return -size

    def climb(start: Array, stride: float) -> None:
        simplex = np.vstack([start, start + stride * np.eye(len(start))])
        limits = {"xatol": 1e-3, "fatol": _THEORY_TOL, "maxfev": 60 * len(start)}
        options = {"initial_simplex": simplex, "adaptive": len(start) > 4, **limits}
        minimize(loss, start, method="Nelder-Mead", options=options)

    # Equal rows come close to the bound against one attack, and have only k − 1 dimensions.
    with contextlib.suppress(_GoodEnough):
        climb(np.sqrt(sizes / sizes.sum()), 0.2)
        climb(np.sqrt(_as_rows(best, k)[0]), -0.1)
        equal_rows = _as_rows(best, k)
        for start in (equal_rows, (equal_rows + np.eye(k)) / 2, equal_rows * (1.01 - np.eye(k))):
            climb(np.sqrt(start).ravel(), 0.2)
        for restart in range(_RESTARTS):
            climb(np.sqrt(_as_rows(best, k)).ravel(), 0.1 * (-0.5) ** restart)
    return _as_rows(best, k)


def _neighbours(matrix: Array, stride: float) -> Iterator[Array]:
    """Move share between two columns: in one row, in all, or in two against each other."""
    k = len(matrix)
    for a, b in itertools.permutations(range(k), 2):
        alone = np.eye(k)
        # The best couplings lie along a ridge, on which the rows make up for one another.
        against = [alone[a] - ratio * alone[b] for ratio in (0.5, 1)] if a < b else []
        for rates in (*alone, np.ones(k), *against, *(-rate for rate in against)):
            amounts = np.clip(stride * rates, -matrix[:, b], matrix[:, a])
            if amounts.any():
                yield matrix + np.outer(amounts, alone[b] - alone[a])


def _by_simulation(start: Array, scores: Callable[[Sequence[Array]], Array]) -> tuple[Array, float]:
    """A pattern search. Every candidate sees the same draws, so small differences are real."""
    k = len(start)
    tried: set[bytes] = set()
    best, highest = start, -math.inf

    def improve(candidates: Sequence[Array]) -> bool:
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
