"""The receivers of one step, as `Balance` knows them: their room, and the room around them."""

import numpy as np

from topocascade._support.jit import lean_kernel, prefetch, unsigned
from topocascade._support.types import Array
from topocascade.engine.decision import Routed
from topocascade.engine.sharing.graph_cascade import GraphCascade
from topocascade.engine.sharing.node_arrays import NodeArrays
from topocascade.engine.sharing.pairs import Pairs, pairs_of
from topocascade.engine.sharing.receivers import allot
from topocascade.engine.sharing.wiring import Wiring
from topocascade.model.overload import TIE
from topocascade.strategies.balance.pools import LARGEST_LISTED, Pool

_LOOK_AHEAD = 64


class Receivers:
    """Numbers the senders' receivers from 0, so that a step costs no more than its pairs.

    Attributes:
        pairs: The senders' receivers, by those numbers.
        slots: By number, each receiver's slot.
        later: The numbers of those that are senders too, in a later step.
    """

    def __init__(self, cascade: GraphCascade, wanted: Array, senders: Array, delay: Array) -> None:
        """`wanted[kind, j]` says whether a kind of node may send anything to network j."""
        self.cascade = cascade
        self._wanted = wanted
        self._members: dict[int, Array] = {}
        self.pools: list[Pool] = []
        for j in np.flatnonzero(cascade.wiring.complete & wanted.any(axis=0)).tolist():
            live = cascade.live_slots(j)
            if len(live) > LARGEST_LISTED:
                pool = Pool(live, cascade.nodes.capacity[live])
                self.pools.append(pool)
                live = np.array([pool.weakest, pool.stand_in])
            self._members[j] = live

        self.pairs = self._pairs_of(senders)
        for steps in range(1, delay.max(initial=0) + 1):
            # Those that send after this many steps have failed by then, and can take no more.
            first_pair = self.pairs.first[np.searchsorted(delay, steps) * len(cascade.names)]
            is_gone = np.zeros(len(self.pairs.receiver), dtype=bool)
            gone = senders[delay == steps]
            is_gone[first_pair:] = np.isin(self.pairs.receiver[first_pair:], gone)
            self.pairs = self.pairs.without(is_gone)
        self.slots, self._number = _numbered(cascade, self.pairs, "plan")
        self.later = self._number[senders[delay > 0]]

    def _pairs_of(self, senders: Array) -> Pairs:
        cascade = self.cascade
        return pairs_of(cascade.wiring, cascade.nodes, senders, self._wanted, self._members)

    def own_room(self, slots: Array) -> tuple[Array, Array]:
        """What each node can take, and the rounding error beyond that which it still survives.

        Half the allowance for ties counts as room, so that a load that fits exactly is placed.
        """
        nodes = self.cascade.nodes
        capacity = nodes.capacity[slots]
        to_limit = nodes.limit[slots] - self.cascade.load_at(slots)
        allowance = TIE * np.where(capacity < np.inf, capacity, 0)
        room = np.maximum(to_limit - allowance / 2, 0)
        return room, np.minimum(allowance / 4, to_limit / 2)

    def room_at(self, slots: Array) -> tuple[Array, Array, Array]:
        """As `own_room`, where a pool's stand-in counts for all its members; and their number."""
        room, tolerance = self.own_room(slots)
        width = np.ones(len(slots))
        for pool in self.pools:
            stands_in = slots == pool.stand_in
            member_room, member_tolerance = self.own_room(pool.members)
            room[stands_in] = member_room.sum()
            tolerance[stands_in] = member_tolerance.sum()
            width[stands_in] = len(pool.members)
        return room, tolerance, width

    def from_fallback(self, senders: Array, amounts: Array, alive: Array) -> Array:
        """What the fallback gives each receiver, of these amounts by sender and network."""
        cascade = self.cascade
        load = np.zeros(len(self.slots))
        if cascade.draw.fallback == "network":
            load += (amounts.sum(axis=0) / np.maximum(alive, 1))[cascade.network_at(self.slots)]
        elif cascade.draw.fallback == "nearest" and amounts.any():
            wiring, nodes = cascade.wiring, cascade.nodes
            _add_nearest(wiring, nodes, senders, amounts, self._number, self.slots, load)
        return load

    def outlets(self, numbers: Array, planned_room: Array) -> Array:
        """The room that each of these receivers would find around it, if it failed.

        It is -inf for those that are no use to give up.
        """
        own = self.slots[numbers]
        pairs = self._pairs_of(own)
        owner = np.repeat(np.arange(len(own)), pairs.counts(len(self.cascade.names)).sum(axis=1))
        is_other = pairs.receiver != own[owner]
        around, _ = _numbered(self.cascade, pairs, "outlets")
        room, tolerance, _ = self.room_at(around)
        number = self._number[around].clip(max=len(self.slots) - 1)
        is_planned = self.slots[number] == around
        room[is_planned] = planned_room[number[is_planned]]
        room[room <= tolerance] = 0
        found = np.where(is_other, room[pairs.receiver], 0)
        outlets = np.bincount(owner, found, len(own)).astype(float)
        if self.cascade.draw.fallback == "drop":  # with no receiver, its load is gone for good
            outlets[np.bincount(owner[is_other], minlength=len(own)) == 0] = np.inf
        for pool in self.pools:
            # Without a way out the whole network must fall, and it need not do so node by node.
            outlets[(own == pool.stand_in) | ((own == pool.weakest) & (outlets == 0))] = -np.inf
        return outlets

    def through_pools(self, routed: Routed) -> Routed:
        """Pass the load for each pool's stand-in on to the pool's members."""
        for pool in self.pools:
            pooled = routed.receiver == pool.stand_in
            if pooled.any():
                amounts = routed.amount[pooled]
                room, _ = self.own_room(pool.members)
                room = finite(room, np.ones(len(room)), amounts.sum())
                handed = pool.hand_out(routed.sender[pooled], amounts, room)
                columns = zip(routed, handed, strict=True)
                routed = Routed(*(np.concatenate([old[~pooled], new]) for old, new in columns))
        return routed


def finite(room: Array, width: Array, load: float) -> Array:
    """Make unlimited room finite, but still the largest even after it has taken all the load."""
    unlimited = np.isinf(room)
    largest = (room / width)[~unlimited].max(initial=0)
    return np.where(unlimited, (largest + 2 * load) * width, room)


def _numbered(cascade: GraphCascade, pairs: Pairs, purpose: str) -> tuple[Array, Array]:
    """Number the pairs' receivers from 0, in place. Returns slots by number, and numbers by slot.

    A number counts only if the slots confirm it, so one array serves a purpose in every step.
    """
    n_slots = len(cascade.nodes.load)
    number = cascade.scratch.get((Receivers, purpose), lambda: np.zeros(n_slots, dtype=np.uint32))
    slots = np.empty(min(len(pairs.receiver), n_slots), dtype=np.uint32)
    return slots[: _renumber(pairs.receiver, number, slots)], number


@lean_kernel
def _renumber(receiver: Array, number: Array, slots: Array) -> int:
    """Replace each slot in `receiver` by its number. Returns how many numbers were given out."""
    count = unsigned(0)
    for pair, slot in enumerate(receiver):
        prefetch(number, receiver[min(pair + _LOOK_AHEAD, len(receiver) - 1)])
        if not (number[slot] < count and slots[number[slot]] == slot):
            number[slot] = count
            slots[count] = slot
            count += unsigned(1)
        receiver[pair] = number[slot]
    return int(count)


@lean_kernel
def _add_nearest(
    wiring: Wiring,
    nodes: NodeArrays,
    senders: Array,
    amounts: Array,
    number: Array,
    slots: Array,
    load: Array,
) -> None:
    for at, sender in enumerate(senders):
        for j, amount in enumerate(amounts[at]):
            if amount > 0:
                for i in range(allot(wiring, nodes, sender, j, nodes.ids, nodes.parts)):
                    slot = nodes.ids[i]
                    if number[slot] < len(slots) and slots[number[slot]] == slot:
                        load[number[slot]] += amount * nodes.parts[i]
