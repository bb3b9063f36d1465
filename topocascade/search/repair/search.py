"""The search for an order of repair: baselines, orders built from the end, then local moves."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from topocascade._support.checks import counted
from topocascade._support.seeds import PROPOSING, TRAINING, VALIDATION, Seed
from topocascade.engine.policy import AnyStrategy
from topocascade.measures.measure import Measure
from topocascade.model.draw import Draw
from topocascade.running.search import Search
from topocascade.running.trial import Trial
from topocascade.search.repair import orders
from topocascade.search.repair.damage import DamagedPart, Outages
from topocascade.search.repair.schedule import Crews

_MOST_FOR_EVERY_ORDER = 8  # parts
_STARTS_AT_ONCE = 4
_MOST_STARTS = 64

_WORK = 200_000_000  # nodes times cascades
_COST_OF_A_FLOW = 100
_DEFAULT_EFFORTS = 3_000, 20_000


def default_effort(draw: Draw) -> int:
    cost = int(draw.start[-1]) * (_COST_OF_A_FLOW if draw.flows else 1)
    return int(np.clip(_WORK // cost, *_DEFAULT_EFFORTS))


class ScoredOrder(NamedTuple):
    order: list[int]
    loss: float
    curve: list[tuple[float, float]]


@dataclass(frozen=True, eq=False)
class RepairProblem:
    strategy: AnyStrategy
    measure: Measure
    parts: Sequence[DamagedPart]
    crews: Crews

    def outages(self, trial: Trial) -> Outages:
        return Outages(trial, self.strategy, self.measure, self.parts)

    def scored(self, order: Sequence[int], outages: Outages) -> ScoredOrder:
        curve = [(time, outages.value(broken)) for time, broken in self.crews.stages(order)]
        return ScoredOrder(list(order), float(self.crews.loss(order, outages.shortfall)), curve)


Method = Callable[[Outages, Crews], Sequence[int]]


@dataclass(frozen=True, eq=False)
class _OrderTask:
    problem: RepairProblem
    method: Method

    def run(self, trial: Trial) -> tuple[ScoredOrder, int]:
        """The order that the method gives, and the cascades that it took."""
        outages = self.problem.outages(trial)
        order = self.method(outages, self.problem.crews)
        return self.problem.scored(order, outages), outages.cascades


class OrderSearch:
    """`best` and `baselines` hold what has been found at any time."""

    def __init__(self, search: Search, problem: RepairProblem) -> None:
        self.search, self.problem = search, problem
        self.best: ScoredOrder | None = None
        self.baselines: dict[str, ScoredOrder] = {}
        self.notes: list[str] = []
        self._n = len(problem.parts)
        self._curve_cost = self._n + 1
        self._is_given = False

    def run(self, given: Sequence[int] | None) -> None:
        if given is not None:
            self._try([_fixed(given)])
            self._is_given = True
        self._baselines()
        if self._n == 0:
            self.notes.append("The attack damages nothing.")
        elif given is None and self._n <= _MOST_FOR_EVERY_ORDER and 2**self._n <= self.search.left:
            self._try([_best_of_all])
            self.notes.append("Every order was tried, and none loses less.")
        elif given is None and self._affords(3 * self._curve_cost, "a search"):
            self._build_from_the_end()
            self._improve()

    def why_baselines_are_missing(self) -> dict[str, str]:
        """Return, for each baseline, the reason to give if it was not computed."""
        if self.search.interrupted:
            reason = "the search was interrupted."
        else:
            # Three curves come first at most, and the greedy order may get only half of the rest.
            enough = 3 * self._curve_cost + 2 * (self._curve_cost + self._n * (self._n + 1) // 2)
            reason = (
                f"the effort was too low for {counted(self._n, 'damaged part')}. With "
                f"effort={enough}, all baselines are computed in full."
            )
        return dict.fromkeys(("degree", "random", "greedy"), reason)

    def _try(self, methods: Sequence[Method]) -> list[ScoredOrder]:
        tasks = [_OrderTask(self.problem, method) for method in methods]
        outcomes = self.search.map(tasks, lambda _, outcome: self.search.spend(outcome[1]))
        for scored, _ in outcomes:
            self._consider(scored)
        return [scored for scored, _ in outcomes]

    def _consider(self, scored: ScoredOrder) -> None:
        if self.best is None or (scored.loss < self.best.loss and not self._is_given):
            self.best = scored

    def _affords(self, cascades: int, what: str) -> bool:
        if cascades > self.search.left and self.best is not None:
            self.search.skipped.append(what)
            return False
        return True

    def _baselines(self) -> None:
        draw = self.search.trial.draw
        degree = [
            draw.topologies[p.network].degree[p.ends(draw)].mean() for p in self.problem.parts
        ]
        plain = {
            "degree": np.argsort(np.negative(degree), kind="stable"),
            "random": self.search.seed(VALIDATION).generator().permutation(self._n),
        }
        for name, order in plain.items():
            if self._affords(self._curve_cost, f"the baseline {name!r}"):
                (self.baselines[name],) = self._try([_fixed(order.tolist())])
        # Half of the effort is for the search, unless an order is given.
        allowed = (self.search.left if self._is_given else self.search.left / 2) - self._curve_cost
        is_exact = self._n * (self._n + 1) / 2 <= allowed
        looks = self._n if is_exact else int(allowed // self._curve_cost) - 1
        if looks < 1 and self._n:
            self.search.skipped.append("the baseline 'greedy'")
            return
        (self.baselines["greedy"],) = self._try([partial(orders.greedy, looks=looks)])
        if not is_exact:
            self.search.skipped.append(
                f"an exact greedy baseline: for each choice it looked anew at {looks:,} parts"
            )

    def _build_from_the_end(self) -> None:
        """Again and again with other ties, for half of the effort that is left."""
        keep, started = self.search.left / 2, 0
        while started < _MOST_STARTS and self.search.left > keep:
            count = min(int(self.search.left // (3 * self._curve_cost)), _STARTS_AT_ONCE)
            if count == 0:
                break
            limit = int(self.search.left // count) - self._curve_cost
            seeds = [self.search.seed(PROPOSING, started + i) for i in range(count)]
            self._try([partial(_from_the_end, limit=limit, seed=seed) for seed in seeds])
            started += count

    def _improve(self) -> None:
        """One chain of moves, in the calling thread."""
        assert self.best is not None
        if self._n < 2 or self.search.left < 2 * self._curve_cost:
            return
        outages, crews = self.problem.outages(self.search.trial), self.problem.crews
        rng, spent = self.search.seed(TRAINING).generator(), 0
        for order in orders.improvements(
            outages, crews, self.best.order, int(self.search.left), rng
        ):
            self._consider(self.problem.scored(order, outages))
            self.search.spend(outages.cascades - spent)
            spent = outages.cascades


def _fixed(order: Sequence[int]) -> Method:
    return lambda outages, crews: order


def _from_the_end(outages: Outages, crews: Crews, limit: int, seed: Seed) -> list[int]:
    return orders.from_the_end(outages, crews, limit, seed.generator())


def _best_of_all(outages: Outages, crews: Crews) -> Sequence[int]:
    every_order = itertools.permutations(range(len(crews.durations)))
    return min(every_order, key=lambda order: crews.loss(order, outages.shortfall))
