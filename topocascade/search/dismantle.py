"""The order of removal that leaves the least area under a measure's curve."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.checks import warn
from topocascade._support.seeds import VALIDATION
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array, RngLike
from topocascade._support.warning_classes import ResultWarning
from topocascade.attacks.found import Dismantling
from topocascade.attacks.targets import Targets, parse_on
from topocascade.attacks.waves import JointOrder, PartOfOrder, Wave, inverse, waves_on
from topocascade.engine.policy import AnyStrategy, Policy
from topocascade.measures.base import Measure, MeasureLike
from topocascade.measures.catalogue import as_measure, carry, check_columns, is_nan_in
from topocascade.measures.collapse import Collapse
from topocascade.model.system import SystemLike, as_system
from topocascade.running.runner import Runner
from topocascade.running.trial import Trial
from topocascade.search.attack_sets import (
    ALL_RANKINGS,
    AttackObjective,
    anneal,
    default_effort,
    order_of,
    ranked_turns,
    work_on_graphs,
)
from topocascade.search.budget import Search
from topocascade.search.decomposition import followed_by, is_seen_whole, proposed_orders
from topocascade.strategies.fixed import DEFAULT_STRATEGY

_EFFORTS_OF_A_SET = 2  # an order is harder to find than the worst set
_MOST_PASSES = 200_000  # over the graphs
_CURVES = 20  # the effort must allow so many, or else they have fewer sizes


def dismantle(
    system: SystemLike,
    strategy: AnyStrategy = DEFAULT_STRATEGY,
    *,
    on: str | Sequence[str] | None = None,
    measure: MeasureLike = "largest_component",
    effort: int | None = None,
    rng: RngLike = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> Dismantling:
    """The order of removal that leaves the least area under a measure's curve.

    Each point of the curve is a cascade of its own, from an attack on all nodes up to there. Where
    higher is worse, the area is the greatest. The order is never behind the best `TargetedAttack`
    ranking that the effort allowed it to try. Ctrl-C returns the best order found so far.

    Args:
        system: The networks. Its random parts are drawn once, as `simulate` draws them with the
            same `rng`.
        strategy: What chooses the coupling. By default, shares by size (`SBD`).
        on: The networks whose nodes are removed, in one order through all of them. All by default.
        measure: What the attack makes worse: a built-in name, a function or a `Measure`.
        effort: How many cascades to run, or work worth as much. By default up to 100,000,
            with fewer for large systems and flows. If the curve takes a cascade for each node and
            the effort is less than four for each, only some rows of `order` have a value.
        rng: A seed or a NumPy generator. One seed gives one answer, wherever it runs.
        progress: Whether to show a bar. By default, on long work unless output is piped.
        workers: The number of threads for the cascades of a curve. By default, all cores.
        executor: In place of threads: a Dask `Client` or any `concurrent.futures.Executor`.

    Returns:
        An attack without a size, which also holds its order, its area and the best ranking's.

    Raises:
        ValueError: If `on` or `measure` is not known, or the measure does not fit the system.

    >>> import topocascade as tc
    >>> tc.dismantle(tc.lattice(7), rng=1).order.head(3)
      network  node  largest_component
    0       A     3           0.428571
    1       A     1           0.428571
    2       A     5           0.142857
    """
    system, chosen = as_system(system), as_measure(measure)
    check_columns(["network", "node", chosen.name])
    policy, on = Policy(strategy, system.names), parse_on(on, system.names)
    runner = Runner.of(rng, progress, workers, executor)
    search = Search(
        system, runner, effort, lambda d: _EFFORTS_OF_A_SET * default_effort(d, policy, chosen)
    )
    targets = Targets(search.trial.draw, "node", on)
    n_sizes = max(search.effort // _CURVES, 1)
    best = _BestOrder(Areas(search, targets, strategy, chosen, n_sizes))
    with search, search.interruptible(lambda: best.curve is not None):
        best.find()
    if search.interrupted:
        search.skipped.append("all that came after Ctrl-C")
    return best.report()


class _BestOrder:
    def __init__(self, areas: Areas) -> None:
        self.areas, self.search, self.targets = areas, areas.search, areas.targets
        self.curve: Curve | None = None
        self.ranked: Curve | None = None  # that of the best ranking
        self.ranking = ""
        # A search at few sizes ends by measuring its order and the ranking's at all, if it can.
        n = len(self.targets)
        self._for_the_end = 2 * n if not areas.at_every_size and 4 * n <= self.search.effort else 0

    @property
    def _left(self) -> float:
        return self.search.left - self._for_the_end

    def find(self) -> None:
        self._try_rankings()
        self._try_cuts()
        if not is_seen_whole(self.targets, self.areas.measure):
            self._try_a_smaller_collapse()
            if self._left > self.areas.cost:
                self._try(self.areas.local_search(self._best, self._left - self.areas.cost))
        if self._for_the_end:
            self._measure_at_every_size()

    @property
    def _best(self) -> Curve:
        assert self.curve is not None
        return self.curve

    def _try(self, order: Array) -> Curve:
        curve = self.areas.curve(order)
        if self.areas.is_worse(curve, self.curve):
            self.curve = curve
        return curve

    def _try_rankings(self) -> None:
        for ranking, turns in ranked_turns(self.search, self.targets, ALL_RANKINGS):
            if self.ranked is not None and self._left < self.areas.cost:
                self.search.skipped.append(f"the rankings from {ranking} on")
                return
            curve = self.areas.curve(order_of(self.targets, turns))
            if self.areas.is_worse(curve, self.ranked):
                self.ranked, self.ranking, self.curve = curve, str(ranking), curve

    def _try_cuts(self) -> None:
        """Orders from the graphs alone, for a measure of connectivity."""
        share = 0.95 if is_seen_whole(self.targets, self.areas.measure) else 0.3
        if self._left > 2 * self.areas.cost:
            share *= (self._left - self.areas.cost) / self.search.left
            work = work_on_graphs(self.search, share, _MOST_PASSES)
            for orders in proposed_orders(self.targets, self.areas.measure, work):
                self._try_the_last(orders)
        networks, best = self.targets.networks, self._best
        for first in networks if len(networks) > 1 else ():  # one network before the others
            if self._left >= self.areas.cost:
                self._try(order_of(self.targets, inverse(best.order) / len(best.order), first))

    def _try_the_last(self, orders: Iterator[Array]) -> None:
        last = None
        try:
            for last in orders:  # noqa: B007
                pass
        finally:  # after Ctrl-C too
            if last is not None:
                self._try(followed_by(last, self._best.order))

    def _try_a_smaller_collapse(self) -> None:
        """Where a cascade brings the curve down at once, what counts is how soon."""
        count, value = self.areas.nearly_worst(self._best)
        order, cascades = self._best.order, int(self._left / 2 - self.areas.cost)
        if cascades > 0 and count < 0.75 * len(order):
            collapse = Collapse(value, self.areas.measure)
            objective = AttackObjective(self.search, self.targets, self.areas.strategy, collapse)
            for seen in self._best.values.tolist():
                objective.learn_scale(seen)
            anneal(objective, order[:count], min(cascades, count * len(order) * _CURVES))
            if objective.worst is not None:
                self._try(followed_by(order[np.isin(order, objective.worst)], order))

    def _measure_at_every_size(self) -> None:
        assert self.ranked is not None
        n, few = len(self.targets), self.areas
        areas = Areas(self.search, self.targets, few.strategy, few.measure, n)
        ranked, found = areas.curve(self.ranked.order), areas.curve(self._best.order)
        self.areas, self.ranked = areas, ranked
        self.curve = found if areas.is_worse(found, ranked) else ranked

    def report(self) -> Dismantling:
        import pandas as pd

        assert self.ranked is not None
        areas, targets, best = self.areas, self.targets, self._best
        values = np.full(len(targets), np.nan)
        values[areas.counts - 1] = best.values
        if not areas.at_every_size:
            self.search.skipped.append(f"all but {len(areas.counts):,} of the sizes")
        if undefined := np.count_nonzero(np.isnan(best.values)):
            where = f"at {undefined:,} of the {len(best.values):,} sizes"
            warn(
                f"{is_nan_in(areas.measure.name, where)}. The area leaves those out, though they "
                "are the worst.",
                ResultWarning,
            )
        columns = targets.columns(best.order)
        table = pd.DataFrame(columns | {areas.measure.name: values})
        carry(table, {areas.measure.name: areas.measure})
        return Dismantling(
            on=[targets.draw.names[network] for network in targets.networks],
            networks=tuple(columns["network"].tolist()),
            nodes=tuple(columns["node"].tolist()),
            order=table,
            measure=areas.measure.name,
            area=best.area,
            ranking=self.ranking,
            ranking_area=self.ranked.area,
            skipped=tuple(self.search.skipped),
            system=self.search.trial.system,
        )


# --------------------------------------------------------------------------------------------------
# Orders of removal: the measure along one, its area, and a local search for any measure.
# --------------------------------------------------------------------------------------------------


_TASKS = 16
_PATIENCE = 4  # the sizes that a move may take to make up for a loss
_NEARLY = 0.01  # of the way between a curve's best and worst


class Curve(NamedTuple):
    order: Array
    values: Array  # after each of the counts
    area: float


class Areas:
    """Measures orders after so many numbers of removals, which lie closest at the start."""

    def __init__(
        self, search: Search, targets: Targets, strategy: AnyStrategy, measure: Measure, most: int
    ) -> None:
        self.search, self.targets, self.strategy, self.measure = search, targets, strategy, measure
        n = len(targets)
        self.counts, self.cost = np.arange(1, n + 1), float(n)
        self._in_one_pass = None
        if measure._traits.curve and targets.draw.nothing_spreads:
            self._in_one_pass, self.cost = measure._traits.curve, math.log2(n + 1)
        elif most < n:
            self.counts = np.unique(np.ceil(n * np.linspace(0, 1, most + 1)[1:] ** 2).astype(int))
            self.cost = len(self.counts)
        self._weights = np.diff(self.counts, prepend=0)

    @property
    def at_every_size(self) -> bool:
        return len(self.counts) == len(self.targets)

    def curve(self, order: Array) -> Curve:
        if self._in_one_pass is not None:
            sizes = self.counts / len(order)
            values = self._in_one_pass(self.targets.draw, self._swept(order), sizes)
            self.search.spend(self.cost)
        else:
            numbers, parts = self.targets.numbers[order], np.array_split(self.counts, _TASKS)
            tasks = [_Starts(numbers, part, self.strategy, self.measure) for part in parts]
            values = np.concatenate(self.search.map(tasks, lambda _, v: self.search.spend(len(v))))
        known = ~np.isnan(values)
        area = np.average(values[known], weights=self._weights[known]) if known.any() else np.nan
        return Curve(order, values, float(area))

    def _swept(self, order: Array) -> list[Wave]:
        draw, numbers = self.targets.draw, self.targets.numbers[order]
        networks = draw.network_of(numbers)
        sizes = {i: int(draw.sizes[i]) for i in self.targets.networks}
        joint = JointOrder(networks, numbers - draw.start[networks], sizes)
        return [Wave(0, i, ranking=PartOfOrder(joint, i), swept=True) for i in sizes]

    def is_worse(self, curve: Curve, other: Curve | None) -> bool:
        if other is None:
            return True
        return bool(self.measure.harm(curve.area) > self.measure.harm(other.area))

    def nearly_worst(self, curve: Curve) -> tuple[int, float]:
        """How many removals bring a curve close to its worst value, and the value that is close."""
        harms = self.measure.harm(curve.values)
        finite = harms[np.isfinite(harms)] if np.isfinite(harms).any() else np.zeros(1)
        close = finite.max() - _NEARLY * np.ptp(finite)
        return int(self.counts[np.argmax(harms >= close)]), float(self.measure.harm(close))

    def local_search(self, curve: Curve, cascades: float) -> Array:
        """Bring single nodes forward, if that does no less harm.

        What comes after the nearly worst value is taken to stay, so the result needs measuring.
        """
        search, rng = self.search, self.search.seed(VALIDATION).generator()
        order, values, n = curve.order, curve.values.copy(), len(curve.order)
        end, failures = search.spent + cascades, 0
        reach = min(self.nearly_worst(curve)[0], n - 1)
        while search.spent + 1 <= end and failures < _PATIENCE * reach * n:
            to = int(rng.integers(reach))
            origin = to + int((n - to) ** rng.random())  # near and far alike
            changed = np.insert(np.delete(order, origin), to, order[origin])
            first, last = np.searchsorted(self.counts, [to + 1, min(origin, reach) + 1])
            gain, measured = 0.0, []
            for place in range(first, min(last, first + int(end - search.spent))):
                measured.append(self._value(changed[: self.counts[place]]))
                if not math.isnan(change := measured[-1] - values[place]):
                    gain += float(self.measure.harm(change)) * self._weights[place]
                if gain < 0 and len(measured) >= _PATIENCE:
                    break
            failures = 0 if gain > 0 else failures + 1
            if gain >= 0 and len(measured) == last - first:
                order, values[first:last] = changed, measured
        return order

    def _value(self, chosen: Array) -> float:
        self.search.spend(1)
        numbers = self.targets.numbers[chosen]
        return _value(self.search.trial, numbers, self.strategy, self.measure)


@dataclass(frozen=True)
class _Starts:
    """The task of measuring some starts of an order."""

    numbers: Array
    counts: Sequence[int] | Array
    strategy: AnyStrategy
    measure: Measure

    def run(self, trial: Trial) -> list[float]:
        starts = (self.numbers[:count] for count in self.counts)
        return [_value(trial, start, self.strategy, self.measure) for start in starts]


def _value(trial: Trial, numbers: Array, strategy: AnyStrategy, measure: Measure) -> float:
    check_cancelled()
    run = trial.trace(waves_on(trial.draw, numbers), strategy, trial.stop_for([measure]))
    return run.measure(measure)
