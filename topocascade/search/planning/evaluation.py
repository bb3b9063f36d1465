"""Running the cascades of a search on changed systems, within its effort."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.checks import installed_memory
from topocascade._support.seeds import Seed
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array
from topocascade.engine.sharing.graph_cascade import GraphCascade
from topocascade.measures.counts import SURVIVING_FRACTION
from topocascade.model.draw import Draw
from topocascade.model.system import System, is_random
from topocascade.running.runner import Runner
from topocascade.running.search import Search
from topocascade.running.trial import Trial
from topocascade.search.planning.objective import Objective

_CASCADES_IN_A_TASK = 50
_DEFAULT_EFFORTS = 2_000, 30_000
_MOST_WORK = 250_000_000  # by default: nodes times cascades
_COST_OF_A_FLOW = 100
_SYSTEMS_TESTED = 6  # the given one, the plan, and four rules of thumb
_TEST_CASCADES = 1_500  # as far as these shares of the effort allow
_TEST_SHARES = 0.15, 0.4

Cascades = Iterator[tuple[GraphCascade, float]]
"""Each with the loss that the measure suffered in it. One holds until the next is asked for."""

Reading = Callable[[Draw, Cascades], Any]


class OutOfEffort(ValueError):
    """What the search asks for would leave too little for the test of its plan."""


class Batch(NamedTuple):
    """Attacks on one system. Batches with one seed meet the same attacks."""

    system: System
    seed: Seed
    intensities: Array


class BatchResult(NamedTuple):
    values: Array  # of the measure, by attack
    collapsed: Array  # by attack: whether less than half is left of what it could have spared
    readings: list[Any]  # one for each task


@dataclass(frozen=True, eq=False)
class _Task:
    objective: Objective
    intact: float
    batch: Batch
    attacks: range
    reading: Reading

    def run(self, given: Trial) -> BatchResult:
        objective, measure = self.objective, self.objective.measure
        trial = Trial(self.batch.system, given.seed)
        values, collapsed = [], []

        def cascades() -> Cascades:
            for attack in self.attacks:
                check_cancelled()
                intensity = float(self.batch.intensities[attack])
                run = objective.run(trial, self.batch.seed.child(attack), intensity)
                value = objective.value(run)
                if measure.worse == "lower" and self.intact > 0:
                    left = value / self.intact
                else:  # the measure does not say how much there is to lose
                    left = run.measure(SURVIVING_FRACTION)
                values.append(value)
                collapsed.append(left < 0.5 * (1 - intensity if objective.swept else 1))
                yield run.cascade, max(float(measure.harm(value - self.intact)), 0)

        found = self.reading(trial.draw, cascades())
        return BatchResult(np.array(values), np.array(collapsed), [found])


def _read_nothing(draw: Draw, cascades: Cascades) -> None:
    for _ in cascades:
        pass


class Evaluator(Search):
    """A search with an objective. It keeps a `reserve` of its effort for the test of the plan."""

    def __init__(
        self,
        system: System,
        objective: Objective,
        runner: Runner,
        effort: int | None,
        effort_per_node: int,
    ) -> None:
        super().__init__(system, runner, effort, lambda d: _default_effort(d, effort_per_node))
        self.objective = objective
        self.system, self.draw = self.trial.system, self.trial.draw
        self.was_random = is_random(system)
        self.may_stop = True  # not so while the search has no plan at all
        self.reserve = _SYSTEMS_TESTED
        if not objective.is_certain:
            wanted = np.clip(_TEST_CASCADES, *np.multiply(_TEST_SHARES, self.effort))
            self.reserve = max(int(wanted), 2 * _SYSTEMS_TESTED)
        if self.reserve * np.dtype(float).itemsize > installed_memory():
            raise ValueError(
                f"effort is {self.effort:.3g}. A plan spends all of it, and the outcomes of so "
                "many cascades do not fit into this machine's memory. Give a smaller effort, such "
                "as 100_000."
            )

    def share(self, of_what_is_left: float) -> int:
        """A number of cascades for the search."""
        return int(of_what_is_left * max(self.left - self.reserve, 0))

    @cached_property
    def _intact(self) -> float:
        self.spend(1 + len(self.draw.flows))
        return self.objective.value(self.trial.trace([], self.objective.strategy))

    def run(
        self, batches: Sequence[Batch], reading: Reading = _read_nothing, is_test: bool = False
    ) -> list[BatchResult]:
        """The outcomes of each batch. No worker has a say in how they are cut into tasks."""
        intact, tasks = self._intact, []
        for batch in batches:
            attacks = range(len(batch.intensities))
            cuts = [attacks[at : at + _CASCADES_IN_A_TASK] for at in attacks[::_CASCADES_IN_A_TASK]]
            tasks.append([_Task(self.objective, intact, batch, cut, reading) for cut in cuts])
        cascades = sum(len(batch.intensities) for batch in batches)
        if self.may_stop and not is_test and cascades > self.share(1):
            raise OutOfEffort
        all_tasks = list(itertools.chain(*tasks))
        results = iter(self.map(all_tasks, lambda _, done: self.spend(len(done.values))))
        return [_joined([next(results) for _ in own]) for own in tasks]


def _joined(parts: list[BatchResult]) -> BatchResult:
    values, collapsed, readings = zip(*parts, strict=True)
    return BatchResult(
        np.concatenate(values), np.concatenate(collapsed), [*itertools.chain(*readings)]
    )


def _default_effort(draw: Draw, per_node: int) -> int:
    """It grows with the nodes, until the work is too much."""
    nodes = int(draw.start[-1])
    cost = nodes * _COST_OF_A_FLOW if draw.flows else nodes
    return int(np.clip(min(per_node * nodes, _MOST_WORK // cost), *_DEFAULT_EFFORTS))
