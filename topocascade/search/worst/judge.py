"""Trying sets of targets, and keeping the worst that has been seen."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from topocascade._support.types import Array
from topocascade.attacks.targets import Targets
from topocascade.engine.ledger import CAPACITY, FAILED
from topocascade.engine.policy import Policy
from topocascade.engine.sharing.graph_cascade import GraphCascade
from topocascade.engine.simulator import Simulator
from topocascade.measures.collapse import Collapse


class Verdict(NamedTuple):
    collapsed: bool
    harm: float  # more is worse, and a node's worth is about 1
    standing: Array  # by target: whether it survived


class Judge:
    """With `k`, the worst set has k targets and leaves least. Without, it is the least that
    brings collapse.
    """

    def __init__(
        self,
        targets: Targets,
        policy: Policy,
        k: int | None,
        collapse: Collapse,
        tick: Callable[[int], object],
    ) -> None:
        draw = targets.draw
        self.targets, self.k, self.collapse, self.tick = targets, k, collapse, tick
        self.simulator = Simulator(draw, policy)
        self.n_nodes = int(draw.start[-1])
        self.stop = collapse.stop(self.n_nodes, draw.keeps_all_load)
        self.cascades = 0
        self.worst: Array | None = None
        self.least_left = math.inf
        # Shared load brings collapse when too little capacity is left, so on the way there the
        # capacity that is gone says more than the number of nodes.
        self.mean_capacity = sum(network.capacity.sum() for network in draw.networks) / self.n_nodes
        shared = draw.only_shares_load and collapse.measure.name == "surviving_fraction"
        self.by_capacity = k is None and shared and 0 < self.mean_capacity < math.inf

    def try_set(self, chosen: Array) -> Verdict:
        cascade = self.simulator.run(self.targets.waves(chosen), self.stop)
        left = self.collapse.measure.function(cascade)
        collapsed = self.collapse.at(left)
        self.count(1)
        self.consider(chosen, left, collapsed)
        standing = cascade.all_alive()[self.targets.first_nodes]
        return Verdict(collapsed, self._harm(cascade, left), standing)

    def count(self, cascades: int) -> None:
        self.cascades += cascades
        self.tick(cascades)

    def consider(self, chosen: Array, left: float, collapsed: bool) -> None:
        """Keep a set that leaves this share of the measure, if it is the worst so far."""
        if self.k is None:
            is_worse = collapsed and (self.worst is None or len(chosen) < len(self.worst))
        else:
            is_worse = left < self.least_left
        if is_worse:
            self.worst, self.least_left = np.sort(chosen), left

    @property
    def cannot_be_worse(self) -> bool:
        return self.k is not None and self.least_left <= 0

    def _harm(self, cascade: GraphCascade, left: float) -> float:
        rows = cascade.ledger.rows
        if self.by_capacity:
            harm = self.n_nodes - rows[cascade.step, CAPACITY].sum() / self.mean_capacity
        else:
            harm = self.n_nodes * (1 - left)
        if not rows[1, FAILED].any():  # nothing spread, so how near it came must lead the way
            harm += min(cascade.peak_loading(), 1.0)
        return float(harm)
