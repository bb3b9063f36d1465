"""Trying sets of targets within an effort, and keeping the worst that has been seen."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from topocascade._support.types import Array
from topocascade.attacks.targets import Targets
from topocascade.engine.ledger import CAPACITY, FAILED
from topocascade.engine.policy import AnyStrategy
from topocascade.engine.sharing.graph_cascade import GraphCascade
from topocascade.measures.collapse import Collapse
from topocascade.measures.counts import SURVIVING_FRACTION
from topocascade.running.search import Search

_MOST_HARM = 1e300  # in place of infinity, so that harms have differences


class SetOutcome(NamedTuple):
    collapsed: bool
    harm: float  # more is worse
    standing: Array  # by target: whether it survived


class _OutOfEffortError(Exception):
    pass


class AttackObjective:
    """With `k`, the worst set has k targets and does most harm. Without, it is the smallest that
    brings collapse.

    `bounded` is whether the effort also bounds the stages that the search promises.
    """

    def __init__(
        self,
        search: Search,
        targets: Targets,
        strategy: AnyStrategy,
        collapse: Collapse,
        k: int | None = None,
        bounded: bool = True,
    ) -> None:
        self.search, self.targets, self.strategy = search, targets, strategy
        self.collapse, self.k, self.bounded = collapse, k, bounded
        self.worst: Array | None = None
        self._value_of_worst = math.nan
        self._keep = -math.inf  # the effort that the current stage must leave
        self._stop = search.trial.stop_at(collapse)
        draw, self._n_nodes = targets.draw, search.trial.n_nodes
        # A node's share of the measure's range or, if that has no end, of the most seen.
        low, high = collapse.measure.bounds
        self._range = high - low if high - low < math.inf else 0.0
        # Shared load brings collapse when too little capacity is left, so on the way there the
        # capacity that is gone says more than the number of nodes.
        self._capacity = sum(float(network.capacity.sum()) for network in draw.networks)
        shared = draw.only_shares_load and collapse.measure == SURVIVING_FRACTION
        self._by_capacity = k is None and shared and 0 < self._capacity < math.inf

    @property
    def harm_of_a_node(self) -> float:
        return (self._range or 1.0) / self._n_nodes

    def learn_scale(self, value: float) -> None:
        """Note a value that the measure takes. An unbounded one shows its unit in no other way."""
        if math.isfinite(value):
            self._range = max(self._range, abs(value))

    @contextlib.contextmanager
    def stage(self, what: str, keep: float = 0) -> Iterator[None]:
        """End the block when only `keep` is left of the effort, and note what was skipped."""
        self._keep = keep if self.bounded else -math.inf
        try:
            yield
        except _OutOfEffortError:
            if what not in self.search.skipped:
                self.search.skipped.append(what)
        finally:
            self._keep = -math.inf

    def try_set(self, chosen: Array) -> SetOutcome:
        if self.search.left < self._keep + 1:
            raise _OutOfEffortError
        run = self.search.trial.trace(self.targets.waves(chosen), self.strategy, self._stop)
        value = run.measure(self.collapse.measure)
        self.consider(chosen, value)
        self.search.spend(1)
        standing = self._standing(run.cascade.all_alive(), chosen)
        return SetOutcome(self.collapse.at(value), self._harm(run.cascade, value), standing)

    def consider(self, chosen: Array, value: float) -> None:
        """Keep a set that leaves the measure at this value, if it is the worst so far."""
        if self.k is None:
            is_worse = self.collapse.at(value) and not self.has_reached(len(chosen))
        else:
            new, old = self.collapse.measure.harm([value, self._value_of_worst])
            is_worse = self.worst is None or new > old
        if is_worse:
            self.worst, self._value_of_worst = np.sort(chosen), value

    def has_reached(self, size: int) -> bool:
        return self.worst is not None and len(self.worst) <= size

    @property
    def cannot_be_worse(self) -> bool:
        if self.k is None or self.worst is None:
            return False
        return self.collapse.at(self._value_of_worst)

    def _standing(self, alive: Array, chosen: Array) -> Array:
        if self.targets.by != "edge":
            return np.asarray(alive[self.targets.first_nodes])
        standing: Array = alive[self.targets.ends].all(axis=1)
        standing[chosen] = False
        return standing

    def _harm(self, cascade: GraphCascade, value: float) -> float:
        rows = cascade.ledger.rows
        self.learn_scale(value)
        if self._by_capacity:
            done = -float(rows[cascade.step, CAPACITY].sum()) / self._capacity
        else:
            done = min(max(float(self.collapse.measure.harm(value)), -_MOST_HARM), _MOST_HARM)
        if not rows[1, FAILED].any():  # nothing spread, so how near it came must lead the way
            done += min(cascade.peak_loading(), 1.0) * self.harm_of_a_node
        return done
