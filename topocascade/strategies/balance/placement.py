"""Solves one step's placement problem: level, then reroute, then give up what cannot be saved."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from topocascade._support.types import Array
from topocascade.strategies.balance.allocation import Allocation
from topocascade.strategies.balance.detours import reroute
from topocascade.strategies.balance.levelling import level
from topocascade.strategies.balance.residual import residual_of
from topocascade.strategies.balance.sacrifice import choose_sacrifices

Outlets: TypeAlias = Callable[[Array, Array], Array]
"""From some receivers, and the room of all: the load that each could hand on if it failed.

It is -inf for one that must not be given up.
"""

# Levelling is cheap, and goes on for as long as a pass leaves at most this part of the overload.
_WORTH_A_PASS = 0.97
_PASSES_AT_THE_END = 2
# A node that is given up takes at least this part of its capacity beyond what it must. Otherwise
# those around it stay brim-full, and the least load from the fallback breaks them all.
_LEAST_EXTRA = 0.05


class Placement:
    """Works on a plan, whose room must count the amounts that it already has.

    Attributes:
        given_up: By receiver: whether it may be overloaded.
    """

    def __init__(self, plan: Allocation, capacity: Array, outlets: Outlets) -> None:
        self.plan = plan
        self.capacity = capacity
        self.outlets = outlets
        self.free = plan.room + self.taken() if plan.amount.any() else plan.room.copy()
        self.given_up = self.free < -plan.tolerance  # the fallback's load alone breaks these

    def taken(self) -> Array:
        """The load that each receiver is given."""
        return np.bincount(self.plan.receiver, self.plan.amount, len(self.plan.room))

    def overloaded(self) -> Array:
        return np.flatnonzero(self.plan.room < -self.plan.tolerance)

    def improve(self, first_new: int) -> None:
        """Change the amounts, so that no receiver is overloaded if any placement allows that.

        The senders before `first_new` have amounts already.
        """
        plan = self.plan
        overload = np.inf
        while True:
            level(plan, first_new)
            before, overload = overload, -plan.room[self.overloaded()].sum()
            if overload == 0 or overload > _WORTH_A_PASS * before:
                break
        self._count_room()
        if not len(self.overloaded()):
            return
        self.relieve()

        # The flow leaves many receivers brim-full. Even them out, and let each node that is given
        # up take load that it can hand on, so that those around it keep room for later steps.
        lost = np.flatnonzero(self.given_up)
        held = self.capacity[lost] - plan.room[lost]
        extra = np.maximum(self.outlets(lost, plan.room) - held, _LEAST_EXTRA * self.capacity[lost])
        plan.room[lost] = np.minimum(extra, plan.load.sum())
        for _ in range(_PASSES_AT_THE_END):
            level(plan)
        self.relieve()  # in case rounding has tipped any over

    def relieve(self) -> None:
        """Move all excess to receivers with room or given up. Give up more where that fails."""
        plan = self.plan
        self._count_room()
        sources = self.overloaded()
        sources = sources[~self.given_up[sources]]
        if not len(sources):
            return
        sources = sources[np.argsort(self.capacity[sources], kind="stable")]
        graph = residual_of(plan, self.capacity)
        plan.room[self.given_up] = np.inf
        while len(bottleneck := reroute(graph, plan.room, plan.tolerance, sources)):
            ranked = self._rank(bottleneck[bottleneck < len(plan.room)])
            chosen = choose_sacrifices(plan, graph, bottleneck, ranked)
            if not len(chosen):
                break
            self.given_up[chosen] = True
            plan.room[chosen] = np.inf
        plan.amount[:] = graph.spare[graph.taking_back]
        self._count_room()

    def _rank(self, candidates: Array) -> Array:
        """Those that may be given up. The first would leave most room around it."""
        capacity = self.capacity[candidates]
        merit = self.outlets(candidates, np.where(self.given_up, 0, self.plan.room)) - capacity
        order = np.lexsort((capacity, -merit))
        ranked: Array = candidates[order[merit[order] > -np.inf]]
        return ranked

    def _count_room(self) -> None:
        """Work out the room from the amounts, free of the rounding errors of many changes."""
        self.plan.room[:] = self.free - self.taken()
