"""`dismantle`, which finds the order of removal with the least area under a measure's curve.

The *curve* of an order gives the measure after an attack on its first node, its first two nodes,
and so on. Its *area* is the mean of these values. The code takes the attacker's side, so the best
order is the one that is worst for the system. An order is an array of *targets*, the nodes that may
be removed, counted from 0. A *size* is a number of removals, and *harm* is the measure with the
sign chosen so that more is worse.

`_BestOrder` tries one source of orders after another: rankings such as degree, the graph algorithms
of `graph_dismantling.py`, simulated annealing for an earlier collapse, and a local search. `Areas`
measures them. All of it is charged to the search's *effort*, which counts cascades.
"""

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
from topocascade.search.graph_dismantling import followed_by, is_seen_whole, proposed_orders
from topocascade.strategies.fixed import DEFAULT_STRATEGY

# The constants in this module, and the shares of the effort, are round numbers.
_EFFORTS_OF_A_SET = 2  # the default is twice that of `worst_attack`, as an order is harder to find
_MOST_PASSES = 200_000  # the graph algorithms get at most this many visits to each node and edge
_CURVES = 20  # curves are measured at so few sizes that the effort pays for this many of them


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
        strategy: What chooses the coupling. By default `SBD`, which shares a failed node's load
            among the networks in proportion to their surviving nodes.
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
    system, parsed_measure = as_system(system), as_measure(measure)
    check_columns(["network", "node", parsed_measure.name])
    policy, on = Policy(strategy, system.names), parse_on(on, system.names)
    runner = Runner.of(rng, progress, workers, executor)
    search = Search(
        system,
        runner,
        effort,
        lambda draw: _EFFORTS_OF_A_SET * default_effort(draw, policy, parsed_measure),
    )
    targets = Targets(search.trial.draw, "node", on)
    n_sizes = max(search.effort // _CURVES, 1)
    best = _BestOrder(Areas(search, targets, strategy, parsed_measure, n_sizes))
    with search, search.interruptible(lambda: best.curve is not None):
        best.find()
    if search.interrupted:
        search.skipped.append("all that came after Ctrl-C")
    return best.report()


class _BestOrder:
    """Runs the stages of the search, and keeps the curve of the best order so far."""

    def __init__(self, areas: Areas) -> None:
        self.areas, self.search, self.targets = areas, areas.search, areas.targets
        self.curve: Curve | None = None  # that of the best order so far
        self.ranked: Curve | None = None  # that of the best ranking
        self.ranking = ""  # the name of that ranking
        # If the search measures only some sizes, it keeps effort back to measure its answer and
        # the best ranking at every size in the end, where that takes half of the effort at most.
        n = len(self.targets)
        self._reserve = 2 * n if not areas.at_every_size and 4 * n <= self.search.effort else 0

    @property
    def _left(self) -> float:
        """The effort that is left for searching."""
        return self.search.left - self._reserve

    def find(self) -> None:
        """Run the stages. Annealing and the local search are left out if `is_seen_whole` holds.

        It says that no failure spreads and one graph or multiplex is the whole problem, on which
        the graph algorithms have then worked already.
        """
        self._try_rankings()
        self._try_cuts()
        if not is_seen_whole(self.targets, self.areas.measure, as_order=True):
            self._try_a_smaller_collapse()
            if self._left > self.areas.cost:
                self._try(self.areas.local_search(self._best, self._left - self.areas.cost))
        if self._reserve:
            self._measure_at_every_size()

    @property
    def _best(self) -> Curve:
        assert self.curve is not None
        return self.curve

    def _try(self, order: Array) -> Curve:
        """Measure an order, keep it if it is the best so far, and return its curve."""
        curve = self.areas.curve(self.targets.protected_last(order))
        if self.areas.is_worse(curve, self.curve):
            self.curve = curve
        return curve

    def _try_rankings(self) -> None:
        """Measure the order of each ranking that the effort allows, and keep the best."""
        # A target's turn is the attack size, from 0 to 1, at which the ranking takes it.
        for ranking, turns in ranked_turns(self.search, self.targets, ALL_RANKINGS):
            if self.ranked is not None and self._left < self.areas.cost:
                self.search.skipped.append(f"the rankings from {ranking} on")
                return
            curve = self.areas.curve(order_of(self.targets, turns))
            if self.areas.is_worse(curve, self.ranked):
                self.ranked, self.ranking, self.curve = curve, str(ranking), curve

    def _try_cuts(self) -> None:
        """Try the graph algorithms' orders, and then the best order with each network first."""
        share = 0.95 if is_seen_whole(self.targets, self.areas.measure, as_order=True) else 0.3
        if self._left > 2 * self.areas.cost:
            # `share` applies to all that the search has left, so scale it to spare the reserve and
            # the cost of one curve.
            share *= (self._left - self.areas.cost) / self.search.left
            work = work_on_graphs(self.search, share, _MOST_PASSES)
            for orders in proposed_orders(self.targets, self.areas.measure, work):
                self._try_the_last(orders)
        networks, best = self.targets.networks, self._best
        # `order_of` takes each target's place in the order, scaled to lie below 1.
        for first in networks if len(networks) > 1 else ():  # one network before the others
            if self._left >= self.areas.cost:
                self._try(order_of(self.targets, inverse(best.order) / len(best.order), first))

    def _try_the_last(self, orders: Iterator[Array]) -> None:
        """Run through a series of ever better orders, and measure only the last that it reaches."""
        last = None
        try:
            for last in orders:  # noqa: B007
                pass
        finally:  # after Ctrl-C too
            if last is not None:
                self._try(followed_by(last, self._best.order))

    def _try_a_smaller_collapse(self) -> None:
        """Search for fewer nodes that bring the curve close to its worst, and put them first.

        Where one cascade brings the curve down at once, the area depends mostly on how soon it
        comes.

        The nearly worst value serves as the threshold of collapse. Annealing starts from the prefix
        that reaches it, and keeps the smallest set that still does in `objective.worst`.
        `followed_by(head, order)` then appends all other targets in their old order.
        """
        count, value = self.areas.nearly_worst(self._best)
        order, cascades = self._best.order, int(self._left / 2 - self.areas.cost)
        # A curve that needs three quarters of the nodes has no sudden collapse to bring forward.
        if cascades > 0 and count < 0.75 * len(order):
            collapse = Collapse(value, self.areas.measure)
            objective = AttackObjective(self.search, self.targets, self.areas.strategy, collapse)
            for seen in self._best.values.tolist():
                objective.learn_scale(seen)
            anneal(objective, order[:count], min(cascades, count * len(order) * _CURVES))
            if objective.worst is not None:
                self._try(followed_by(order[np.isin(order, objective.worst)], order))

    def _measure_at_every_size(self) -> None:
        """Measure the best order and the best ranking in full, and keep the better of the two."""
        assert self.ranked is not None
        n, coarse = len(self.targets), self.areas
        areas = Areas(self.search, self.targets, coarse.strategy, coarse.measure, n)
        ranked, searched = areas.curve(self.ranked.order), areas.curve(self._best.order)
        self.areas, self.ranked = areas, ranked
        self.curve = searched if areas.is_worse(searched, ranked) else ranked

    def report(self) -> Dismantling:
        """Return the best order as an attack, with its table of values."""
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
# Measuring and improving an order
# --------------------------------------------------------------------------------------------------


_TASKS = 16  # the cascades of one curve are divided into this many tasks for the workers
# The local search drops a move that is behind after this many sizes. It also ends after this many
# failures for each possible move.
_PATIENCE = 4
_NEARLY = 0.01  # a value is nearly the worst within this share of the curve's range


class Curve(NamedTuple):
    """An order of all targets, with its measured curve and the area under it."""

    order: Array
    values: Array  # the measure after each number of removals in `Areas.counts`
    area: float


class Areas:
    """Measures the curves of orders, and the areas under them.

    `counts` holds the numbers of removals at which a curve is measured, and `cost` is the effort of
    one curve. If nothing spreads, some measures give a whole curve in one pass. Otherwise each
    count takes a cascade, and there are at most `most_sizes` counts. They lie closest together at
    the start, and each stands for all sizes since the one before.
    """

    def __init__(
        self,
        search: Search,
        targets: Targets,
        strategy: AnyStrategy,
        measure: Measure,
        most_sizes: int,
    ) -> None:
        self.search, self.targets, self.strategy, self.measure = search, targets, strategy, measure
        n = len(targets)
        self.counts, self.cost = np.arange(1, n + 1), float(n)
        self._in_one_pass = None
        # `_traits.curve` is the measure's function for a whole curve, if it has one.
        if measure._traits.curve and targets.draw.nothing_spreads:
            self._in_one_pass, self.cost = measure._traits.curve, math.log2(n + 1)
        elif most_sizes < n:
            self.counts = np.unique(
                np.ceil(n * np.linspace(0, 1, most_sizes + 1)[1:] ** 2).astype(int)
            )
            self.cost = len(self.counts)
        # In the area, each count weighs as many sizes as it stands for.
        self._weights = np.diff(self.counts, prepend=0)

    @property
    def at_every_size(self) -> bool:
        return len(self.counts) == len(self.targets)

    def curve(self, order: Array) -> Curve:
        """Return the curve of an order, and charge its cost. The area leaves out NaN values."""
        if self._in_one_pass is not None:
            sizes = self.counts / len(order)
            values = self._in_one_pass(self.targets.draw, self._as_waves(order), sizes)
            self.search.spend(self.cost)
        else:
            numbers, parts = self.targets.numbers[order], np.array_split(self.counts, _TASKS)
            tasks = [_PrefixTask(numbers, part, self.strategy, self.measure) for part in parts]
            values = np.concatenate(self.search.map(tasks, lambda _, v: self.search.spend(len(v))))
        known = ~np.isnan(values)
        area = np.average(values[known], weights=self._weights[known]) if known.any() else np.nan
        return Curve(order, values, float(area))

    def _as_waves(self, order: Array) -> list[Wave]:
        """Return an order as an attack of open size, with one wave for each network."""
        draw, numbers = self.targets.draw, self.targets.numbers[order]
        networks = draw.network_of(numbers)
        sizes = {i: int(draw.sizes[i]) for i in self.targets.networks}
        joint = JointOrder(networks, numbers - draw.start[networks], sizes)
        return [Wave(0, i, ranking=PartOfOrder(joint, i), swept=True) for i in sizes]

    def is_worse(self, curve: Curve, other: Curve | None) -> bool:
        """Return whether a curve is worse for the system than the other, or there is no other."""
        if other is None:
            return True
        return bool(self.measure.harm(curve.area) > self.measure.harm(other.area))

    def nearly_worst(self, curve: Curve) -> tuple[int, float]:
        """Return how many removals bring a curve close to its worst value, and that close value."""
        harms = self.measure.harm(curve.values)
        finite = harms[np.isfinite(harms)] if np.isfinite(harms).any() else np.zeros(1)
        close = finite.max() - _NEARLY * np.ptp(finite)
        # `harm` only sets the sign, so applying it again turns a harm back into a value.
        return int(self.counts[np.argmax(harms >= close)]), float(self.measure.harm(close))

    def local_search(self, curve: Curve, cascades: float) -> Array:
        """Return an order that is improved by moving single nodes forward, within so many cascades.

        A move changes the curve only between the node's new and old places, so only those sizes are
        measured again. It is kept if it does no less harm. Sizes beyond the nearly worst value
        (`reach`) are assumed not to change, so the caller must measure the result.
        """
        search, rng = self.search, self.search.seed(VALIDATION).generator()
        order, values, n = curve.order, curve.values.copy(), len(curve.order)
        end, failures = search.spent + cascades, 0
        reach = min(self.nearly_worst(curve)[0], n - 1)
        while search.spent + 1 <= end and failures < _PATIENCE * reach * n:
            destination = int(rng.integers(reach))
            origin = destination + int((n - destination) ** rng.random())  # a log-uniform distance
            changed = np.insert(np.delete(order, origin), destination, order[origin])
            # `counts[first:last]` are the sizes whose set of removed nodes the move changes.
            first, last = np.searchsorted(self.counts, [destination + 1, min(origin, reach) + 1])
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
class _PrefixTask:
    """The task of measuring an order after each of some numbers of removals."""

    numbers: Array  # the nodes in order, by their index through all networks
    counts: Sequence[int] | Array
    strategy: AnyStrategy
    measure: Measure

    def run(self, trial: Trial) -> list[float]:
        prefixes = (self.numbers[:count] for count in self.counts)
        return [_value(trial, prefix, self.strategy, self.measure) for prefix in prefixes]


def _value(trial: Trial, numbers: Array, strategy: AnyStrategy, measure: Measure) -> float:
    """Return the measure after the cascade from an attack on these nodes."""
    check_cancelled()
    run = trial.trace(waves_on(trial.draw, numbers), strategy, trial.stop_for([measure]))
    return run.measure(measure)
