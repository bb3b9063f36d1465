"""Poses a step's placement problem from the state of a cascade."""

import numpy as np

from topocascade._support.types import Array
from topocascade.engine.access import OPEN
from topocascade.engine.ledger import ALIVE, CAPACITY, LOAD, WAITING
from topocascade.engine.sharing.graph_cascade import GraphCascade
from topocascade.strategies.balance.allocation import CRUMB, Allocation
from topocascade.strategies.balance.levelling import level
from topocascade.strategies.balance.placement import Placement
from topocascade.strategies.balance.receivers import Receivers, finite
from topocascade.strategies.balance.shares import divide_shares
from topocascade.strategies.projection import RowBounds

_STEPS_AHEAD = 2
# Each step plans anew, and not quite alike, so room is kept for this much more than is foreseen.
_MARGIN = 1.15
_ROUNDING = 1e-9  # of the ledger's running totals, relative to their start
# Under fallback="drop", excess that is passed from one failure to the next may reach a node with no
# receiver, and be gone. On a dense graph that takes a step for nearly every node, so it has an end.
_STEPS_TO_DROP_LOAD = 200


class Problem:
    """The load of the nodes in the slots `senders`, to be placed within `bounds`.

    A sender's `delay` is 0 if it has failed. Others have only been given up, and send that many
    steps later. The senders are in order of delay.
    """

    def __init__(
        self,
        cascade: GraphCascade,
        bounds: RowBounds,
        senders: Array,
        load: Array,
        delay: Array,
    ) -> None:
        self.cascade = cascade
        self.bounds = bounds
        self.senders = senders
        self.load = load
        self.delay = delay
        wiring = cascade.wiring
        alive = cascade.ledger.rows[cascade.step, ALIVE]
        left_by_others = 1 - (bounds.low.sum(axis=1, keepdims=True) - bounds.low)
        wanted = (wiring.kind_access == OPEN) & (bounds.high > 0) & (left_by_others > CRUMB)
        self.receivers = Receivers(cascade, wanted, senders, delay)
        pairs = self.receivers.pairs
        has_receivers = pairs.counts(len(alive)) > 0
        kind = wiring.kind[senders]
        shares = divide_shares(bounds.low[kind], bounds.high[kind], has_receivers, alive)
        self.unrouted = shares.unrouted

        room, tolerance, width = self.receivers.room_at(self.receivers.slots)
        room -= self.receivers.from_fallback(senders, load[:, None] * shares.unrouted, alive)
        self.plan = Allocation(
            load=load * (1 - shares.unrouted.sum(axis=1)) * has_receivers.any(axis=1),
            low=load[:, None] * shares.low,
            high=load[:, None] * shares.high,
            first=pairs.first,
            receiver=pairs.receiver,
            amount=np.zeros(len(pairs.receiver)),
            room=finite(room, width, load.sum()),
            tolerance=tolerance,
            width=width,
        )

    def solve(self) -> None:
        """Fill in the plan's amounts."""
        receivers = self.receivers
        in_vain = _doomed_networks(self.cascade)[self.cascade.network_at(receivers.slots)]
        if in_vain.all():  # nothing can be saved, so the end need not be drawn out
            level(self.plan)
            return
        in_vain[receivers.later] = True

        def outlets(numbers: Array, room: Array) -> Array:
            return np.where(in_vain[numbers], -np.inf, receivers.outlets(numbers, room))

        capacity = self.cascade.nodes.capacity[receivers.slots]
        placement = Placement(self.plan, capacity, outlets)
        placement.improve(first_new=int(np.searchsorted(self.delay, self.delay[-1])))
        failing = placement.overloaded()
        failing = failing[placement.given_up[failing]]
        if len(failing) and self.delay[-1] < _STEPS_AHEAD:
            # Where room is scarce, a node that fails finds some only if it has been kept for it.
            in_turn = failing[np.argsort(-capacity[failing], kind="stable")]
            ahead = self._looking_ahead(in_turn, placement.taken())
            ahead.solve()
            self.plan.amount[:] = ahead.plan.amount[: len(self.plan.amount)]
            placement.relieve()  # those that were given up there must not fail any sooner

    def _looking_ahead(self, failing: Array, taken: Array) -> "Problem":
        """The problem in which these receivers send too, one step later than all others.

        Its first senders, pairs and receivers are those of this one, and start from its amounts.
        """
        slots = self.receivers.slots[failing]
        load = _MARGIN * (self.cascade.load_at(slots) + taken[failing])
        ahead = Problem(
            self.cascade,
            self.bounds,
            np.concatenate([self.senders, slots]),
            np.concatenate([self.load, load]),
            np.concatenate([self.delay, np.full(len(slots), self.delay[-1] + 1)]),
        )
        ahead.plan.amount[: len(self.plan.amount)] = self.plan.amount
        ahead.plan.room[: len(taken)] -= taken
        ahead.plan.room[ahead.receivers.later] = 0  # they take what has been planned, and no more
        return ahead


def _doomed_networks(cascade: GraphCascade) -> Array:
    """Those that, with all that are joined to them, hold more load than they have capacity."""
    rows, groups = cascade.ledger.rows, cascade.draw.groups
    margin = _ROUNDING * (rows[0, CAPACITY] + rows[0, LOAD] + rows[0, WAITING])

    def overfull(step: int) -> Array:
        spare = rows[step, CAPACITY] - rows[step, LOAD] - rows[step, WAITING]
        short: Array = np.bincount(groups, spare + margin)[groups] < 0
        return short

    doomed = overfull(cascade.step)
    if cascade.draw.fallback == "drop":
        earlier = cascade.step - _STEPS_TO_DROP_LOAD
        doomed &= overfull(earlier) if earlier >= 0 else False
    return doomed
