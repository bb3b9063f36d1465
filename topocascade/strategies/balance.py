"""Balance: a strategy that places each failed node's load on single receivers, so that few fail.

FCC, SBD and SWO choose only how much load goes to each network. Balance chooses the amount
for every *pair* of a *sender*, which is a failed node, and one of its live *receivers*. A
receiver's *room* is the extra load that it can take. Where the load cannot fit, some receivers are
*given up*: they take the excess, fail, and become senders in the next step.

This file poses that problem from the state of a cascade, and turns the answer into the engine's
`Decision`. `placement.py` solves it, by water-filling and a maximum flow. If nodes are given up,
the problem is solved again with them as later senders, so that room is kept for their load.

Nodes are given by their *slots*, their indices in the engine's arrays (`engine/arrays.py`). Nodes
of one *kind* are in the same network and are linked into the same networks. Load for a network in
which a sender has no receiver is *unrouted*, and follows `engine/fallback.py`. A large complete
network is planned for as a *pool*, in which one node, the *stand-in*, represents nearly all others.

A network is *open* to a sender that can send load straight into it. With k networks, a sender's
*row* is the k fractions of its load for them, as in a coupling matrix. The user's `lower` and
`upper` limit that row. The engine ignores its entries for closed or dead networks and scales the
others up to a sum of 1, which gives the *shares* that are really sent. `RowBounds` holds the limits
on those, `low` and `high`, and the way back: row = rest + scale · shares, where `rest` is what the
bounds force on the closed networks. The *ledger* is the cascade's history, in which
`rows[step, field]` holds one total, such as the live nodes, for each network.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from topocascade._support.jit import lean_kernel, prefetch, unsigned
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.engine.arrays import NodeArrays, Wiring
from topocascade.engine.graph_cascade import GraphCascade
from topocascade.engine.ledger import ALIVE, CAPACITY, LOAD, OPEN, WAITING
from topocascade.engine.local import allot
from topocascade.engine.policy import Traits
from topocascade.engine.routing import Pairs, mean_rows, pairs_of
from topocascade.engine.state import Decision, Routed
from topocascade.model.overload import TIE
from topocascade.strategies.bounds import (
    Bounded,
    RowBounds,
    nearest_in_bounds,
    project_rows,
    row_bounds,
)
from topocascade.strategies.placement import CRUMB, Allocation, Placement, level, pour


# `stored` lets checkpoints identify the strategy. They omit two helper fields of `Bounded`.
@stored("balance", derived=("_by_size", "_labels"))
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Balance(Bounded):
    """Each failed node divides its load among its single receivers, in all open networks.

    If a step's load can be placed so that no node fails, it is. If not, a few nodes are given up
    to take the excess: those with most room around them, into which they hand it on.

    It has more freedom than `SWO`, which chooses only between networks, and it must know the load
    and capacity of every receiver, and of their receivers. The system's `sharing` plays no part.
    A result's `coupling` holds the mean of the nodes' rows, weighted by their load.

    - A network in which a node has no receiver gets as little as the bounds allow, by the fallback.
      A node with no receiver at all uses SBD's shares, in proportion to the networks' live nodes.
      What the fallback will give a receiver is taken off its room before any load is placed.
    - A complete network of more than 32 live nodes is one receiver with their total room, which is
      then levelled over them. Its node of least capacity stands apart, and may be given up.
    - With more load than capacity nothing can be saved, so it only evens out the receivers' room.
      Under `fallback="drop"` it keeps giving up nodes for the first 200 steps of that state, since
      the excess may reach a node with no receiver, and be dropped.

    Args:
        stay: The least and the most of its load that each node keeps in its own network.
        bounds: `(lower, upper)` for every entry of a node's row, each a number or a k × k matrix.

    Raises:
        ValueError: If no row can meet `stay` and `bounds`.

    >>> import topocascade as tc
    >>> path = tc.System({"A": tc.Network(tc.lattice(3), load=10, capacity=[12, 10, 18])})
    >>> tc.simulate(path, tc.NodeAttack([1]), tc.Balance()).nodes.load.round(6).tolist()
    [12.0, 10.0, 18.0]
    """

    def __traits__(self, names: tuple[str, ...]) -> Traits:
        self._check_against(names)
        return Traits(reads_nodes=True, decide=self._decide, stateless=True)

    def _decide(self, cascade: GraphCascade) -> Decision:
        return balance_step(cascade, *self._limits(len(cascade.names)))


def balance_step(cascade: GraphCascade, lower: Array, upper: Array) -> Decision:
    """Return where each failed node's load goes, if its row must lie within these k × k bounds."""
    wiring = cascade.wiring
    alive = cascade.ledger.rows[cascade.step, ALIVE]
    failed, held = cascade.releasing()  # the slots that have just failed, and the load of each
    # The sender of largest capacity goes first, an order that does not depend on the nodes' labels.
    turns = np.lexsort((failed, -cascade.nodes.capacity[failed]))
    turns = turns[held[turns] > 0]
    senders, load = failed[turns], held[turns]
    bounds = row_bounds(wiring.kind_network, wiring.kind_access, alive, lower, upper)

    problem = Problem(cascade, bounds, senders, load, delay=np.zeros(len(senders), dtype=int))
    problem.solve()

    plan, k = problem.plan, len(alive)
    used = np.flatnonzero(plan.amount > 0)
    # For each pair in use, the index of its share: sender · k + network.
    share = np.repeat(np.arange(plan.low.size, dtype=np.uint32), np.diff(plan.first))[used]
    receivers = problem.receivers.slots[plan.receiver[used]]
    routed = Routed(senders[share // k], receivers, plan.amount[used])
    splits = np.zeros((len(failed), k))  # the unrouted shares, which the engine hands on itself
    splits[turns] = problem.unrouted

    # The matrix only reports what was done: it holds the mean of each network's senders' rows.
    sent = np.bincount(share, routed.amount, len(senders) * k).reshape(-1, k)
    kind = wiring.kind[senders]
    # `rest + scale · shares` turns the shares that were really sent into a row within the bounds.
    rows = bounds.rest[kind] + bounds.scale[kind, None] * (sent / load[:, None] + splits[turns])
    mean = mean_rows(wiring.kind_network[kind], load, rows, alive)
    matrix = nearest_in_bounds(mean, lower, upper)
    return Decision(matrix, splits, problem.receivers.through_pools(routed))


# --------------------------------------------------------------------------------------------------
# One step's problem
# --------------------------------------------------------------------------------------------------

# For how many steps ahead the load of the nodes that are given up is planned.
_STEPS_AHEAD = 2
# Each step plans anew, and not quite alike, so room is kept for this much more than is foreseen.
_MARGIN = 1.15
_ROUNDING = 1e-9  # of the ledger's running totals, relative to their start
# Under fallback="drop", excess that is passed from one failure to the next may reach a node with no
# receiver, and be gone. On a dense graph that can take a step for nearly every node, so the wait is
# cut off this many steps after the load came to exceed the capacity.
_STEPS_TO_DROP_LOAD = 200


class Problem:
    """The problem of placing the load of the nodes in the slots `senders`, within `bounds`.

    A sender's `delay` is 0 if it has failed. Others have only been given up, and send that many
    steps later. The senders are in order of delay.

    Attributes:
        plan: The amount for each pair, which `solve` changes in place. `plan.room` is what each
            receiver has left after those amounts, and is negative for one that is overloaded.
        unrouted: By sender and network, the share of its load that is left to the fallback.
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
        # A kind of node sends to a network only if it is open to it, and the bounds leave a share.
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
            room=make_finite(room, width, load.sum()),
            tolerance=tolerance,
            width=width,
        )

    def solve(self) -> None:
        """Fill in the plan's amounts.

        1. Place the load, and give up receivers where it does not fit (`Placement.improve`).
        2. Those that are given up and overloaded will fail and send load in the next step. Solve a
           larger problem with them as further senders, up to `_STEPS_AHEAD` deep. It may shift this
           problem's amounts to keep room for them. Only those amounts are taken over from it.
        3. The larger problem may have given up further receivers, and put some of this problem's
           load on them, so that they would fail a step early. `relieve` moves that excess away.
        """
        receivers = self.receivers
        no_use_giving_up = _doomed_networks(self.cascade)[self.cascade.network_at(receivers.slots)]
        if no_use_giving_up.all():  # nothing can be saved, so the end need not be drawn out
            level(self.plan)
            return
        no_use_giving_up[receivers.later] = True  # an earlier problem has given them up already

        def outlets(numbers: Array, room: Array) -> Array:
            return np.where(no_use_giving_up[numbers], -np.inf, receivers.outlets(numbers, room))

        capacity = self.cascade.nodes.capacity[receivers.slots]
        placement = Placement(self.plan, capacity, outlets)
        # The senders of the greatest delay are new. Any before them come with amounts.
        placement.improve(first_new=int(np.searchsorted(self.delay, self.delay[-1])))
        failing = placement.overloaded()
        # A receiver stays overloaded without being given up if none that could help may be.
        failing = failing[placement.given_up[failing]]
        if len(failing) and self.delay[-1] < _STEPS_AHEAD:
            # Where room is scarce, a node that fails finds some only if it has been kept for it.
            in_turn = failing[np.argsort(-capacity[failing], kind="stable")]
            ahead = self._next_problem(in_turn, placement.taken())
            ahead.solve()
            self.plan.amount[:] = ahead.plan.amount[: len(self.plan.amount)]
            placement.relieve()  # step 3; it first recounts `plan.room` from the new amounts

    def _next_problem(self, failing: Array, taken: Array) -> Problem:
        """Return the problem in which these receivers send too, one step later than all others.

        Its first senders, pairs and receivers are those of this one, and start from its amounts.
        They keep their numbers, since the new senders come last and receivers are numbered in order
        of first appearance. `failing` holds receivers' numbers, and `taken` the load that this plan
        gives each receiver.
        """
        slots = self.receivers.slots[failing]
        load = _MARGIN * (self.cascade.load_at(slots) + taken[failing]) * (1 - self.cascade.loss)
        ahead = Problem(
            self.cascade,
            self.bounds,
            np.concatenate([self.senders, slots]),
            np.concatenate([self.load, load]),
            np.concatenate([self.delay, np.full(len(slots), self.delay[-1] + 1)]),
        )
        ahead.plan.amount[: len(self.plan.amount)] = self.plan.amount
        ahead.plan.room[: len(taken)] -= taken
        # Their failure is now modelled by their sending. Room 0 makes them count as exactly full,
        # so that their overload is not moved away, and no more load is added to it.
        ahead.plan.room[ahead.receivers.later] = 0
        return ahead


def _doomed_networks(cascade: GraphCascade) -> Array:
    """Return a mask of the networks whose group holds more load than it has live capacity.

    A group is a set of networks among which load can move.
    """
    rows, groups = cascade.ledger.rows, cascade.draw.groups
    margin = _ROUNDING * (rows[0, CAPACITY] + rows[0, LOAD] + rows[0, WAITING])

    def overfull(step: int) -> Array:
        spare = rows[step, CAPACITY] - rows[step, LOAD] - rows[step, WAITING]
        short: Array = np.bincount(groups, spare + margin)[groups] < 0
        return short

    doomed = overfull(cascade.step)
    if cascade.draw.fallback == "drop" or cascade.loss:  # further failures may shed the excess
        earlier = cascade.step - _STEPS_TO_DROP_LOAD
        doomed &= overfull(earlier) if earlier >= 0 else False
    return doomed


# --------------------------------------------------------------------------------------------------
# What each sender may route, and what it must leave to the fallback
# --------------------------------------------------------------------------------------------------


class Shares(NamedTuple):
    """Fractions of each sender's load, by sender and network."""

    low: Array  # the least that it must route to single receivers
    high: Array  # the most that it may route
    unrouted: Array  # what it leaves to the fallback


def divide_shares(low: Array, high: Array, has_receivers: Array, alive: Array) -> Shares:
    """Divide each sender's bounds into those on what it routes, and a part that is unrouted.

    A network in which a sender has no receiver gets as little as the bounds allow. Among several
    such networks, the shares are as nearly as possible in proportion to the live nodes.
    """
    routed_low, routed_high = low * has_receivers, high * has_receivers
    other_low, other_high = low - routed_low, high - routed_high
    left_over = np.maximum(other_low.sum(axis=1), 1 - routed_high.sum(axis=1))
    unrouted = np.zeros_like(low)
    forced = np.flatnonzero((left_over > 1e-12) & other_high.any(axis=1))
    if len(forced):
        sizes = alive * (other_high[forced] > 0)
        rows = sizes * (left_over[forced] / sizes.sum(axis=1))[:, None]
        ones = np.ones(len(alive))
        project_rows(rows, ones, other_low[forced], other_high[forced], left_over[forced])
        unrouted[forced] = rows
    return Shares(routed_low, routed_high, unrouted)


# --------------------------------------------------------------------------------------------------
# The receivers of one step, and their room
# --------------------------------------------------------------------------------------------------

_LOOK_AHEAD = 64  # how many pairs ahead memory is prefetched


class Receivers:
    """The senders' receivers, numbered from 0, so that a step's cost grows only with its pairs.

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
        self.slots, self._number = _number_receivers(cascade, self.pairs, "plan")
        self.later = self._number[senders[delay > 0]]

    def _pairs_of(self, senders: Array) -> Pairs:
        cascade = self.cascade
        return pairs_of(cascade.wiring, cascade.nodes, senders, self._wanted, self._members)

    def node_room(self, slots: Array) -> tuple[Array, Array]:
        """Return each node's room, and the rounding error beyond it that the node still survives.

        A node fails above its `limit`, capacity · (1 + TIE). Half of that allowance for ties counts
        as room, so that a load that fits exactly is placed. The tolerance is at most half of what
        then remains below the limit, so that room and tolerance together never break the node.
        """
        nodes = self.cascade.nodes
        capacity = nodes.capacity[slots]
        to_limit = nodes.limit[slots] - self.cascade.load_at(slots)
        allowance = TIE * np.where(capacity < np.inf, capacity, 0)
        room = np.maximum(to_limit - allowance / 2, 0)
        return room, np.minimum(allowance / 4, to_limit / 2)

    def room_at(self, slots: Array) -> tuple[Array, Array, Array]:
        """Return the room, the tolerance and the width of the receivers in these slots.

        The first two are those of `node_room`, summed over a pool for its stand-in. The width is
        the number of nodes that a receiver stands for.
        """
        room, tolerance = self.node_room(slots)
        width = np.ones(len(slots))
        for pool in self.pools:
            stands_in = slots == pool.stand_in
            member_room, member_tolerance = self.node_room(pool.members)
            room[stands_in] = member_room.sum()
            tolerance[stands_in] = member_tolerance.sum()
            width[stands_in] = len(pool.members)
        return room, tolerance, width

    def from_fallback(self, senders: Array, amounts: Array, alive: Array) -> Array:
        """Return what the fallback gives each receiver, of these amounts by sender and network.

        The fallback "network" spreads an amount equally over the network's live nodes, "nearest"
        gives it to those fewest edges away, and "drop" loses it. A pool gets none, since a sender
        that may send to a complete network always has receivers there.
        """
        cascade = self.cascade
        load = np.zeros(len(self.slots))
        if cascade.draw.fallback == "network":
            load += (amounts.sum(axis=0) / np.maximum(alive, 1))[cascade.network_at(self.slots)]
        elif cascade.draw.fallback == "nearest" and amounts.any():
            wiring, nodes = cascade.wiring, cascade.nodes
            _add_nearest(wiring, nodes, senders, amounts, self._number, self.slots, load)
        return load

    def outlets(self, numbers: Array, planned_room: Array) -> Array:
        """Return the total room that each of these receivers would find around it, if it failed.

        That amount is called its *outlets*. It is -inf for one that must not be given up, and inf
        for one whose load would be dropped. `planned_room` is the room that the plan leaves to each
        of this step's receivers.
        """
        candidates = self.slots[numbers]
        pairs = self._pairs_of(candidates)
        owner = np.repeat(
            np.arange(len(candidates)), pairs.counts(len(self.cascade.names)).sum(axis=1)
        )
        is_not_itself = pairs.receiver != candidates[owner]
        around, _ = _number_receivers(self.cascade, pairs, "outlets")
        room, tolerance, _ = self.room_at(around)
        number = self._number[around].clip(max=len(self.slots) - 1)
        # `_number` is stale for nodes outside the plan, so check that it leads back to the slot.
        is_planned = self.slots[number] == around
        room[is_planned] = planned_room[number[is_planned]]
        room[room <= tolerance] = 0
        room_by_pair = np.where(is_not_itself, room[pairs.receiver], 0)
        outlets = np.bincount(owner, room_by_pair, len(candidates)).astype(float)
        if self.cascade.draw.fallback == "drop":  # with no receiver, its load is gone for good
            outlets[np.bincount(owner[is_not_itself], minlength=len(candidates)) == 0] = np.inf
        for pool in self.pools:
            # A stand-in is many nodes, so it is never given up. Nor is the weakest if there is no
            # room around it: the whole network must then fall, and need not do so node by node.
            outlets[
                (candidates == pool.stand_in) | ((candidates == pool.weakest) & (outlets == 0))
            ] = -np.inf
        return outlets

    def through_pools(self, routed: Routed) -> Routed:
        """Pass the load for each pool's stand-in on to the pool's members."""
        for pool in self.pools:
            pooled = routed.receiver == pool.stand_in
            if pooled.any():
                amounts = routed.amount[pooled]
                room, _ = self.node_room(pool.members)
                room = make_finite(room, np.ones(len(room)), amounts.sum())
                handed = pool.hand_out(routed.sender[pooled], amounts, room)
                columns = zip(routed, handed, strict=True)
                routed = Routed(*(np.concatenate([old[~pooled], new]) for old, new in columns))
        return routed


def make_finite(room: Array, width: Array, load: float) -> Array:
    """Return the room with inf replaced by a number that stays the largest after any placement."""
    unlimited = np.isinf(room)
    largest = (room / width)[~unlimited].max(initial=0)
    return np.where(unlimited, (largest + 2 * load) * width, room)


def _number_receivers(cascade: GraphCascade, pairs: Pairs, purpose: str) -> tuple[Array, Array]:
    """Replace the pairs' slots by numbers from 0. Return slots by number, and numbers by slot.

    Numbers are given out in the order in which the slots first appear among the pairs.

    The two arrays form a sparse set: `number[slot]` is valid only if `slots[number[slot]] == slot`.
    So the large array is never cleared, and is reused for the same `purpose` in every step.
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
    """Add to `load`, by receiver's number, what the fallback "nearest" makes of these amounts."""
    for index, sender in enumerate(senders):
        for j, amount in enumerate(amounts[index]):
            if amount > 0:
                for i in range(allot(wiring, nodes, sender, j, nodes.ids, nodes.parts)):
                    slot = nodes.ids[i]
                    if number[slot] < len(slots) and slots[number[slot]] == slot:
                        load[number[slot]] += amount * nodes.parts[i]


# --------------------------------------------------------------------------------------------------
# Large complete networks
# --------------------------------------------------------------------------------------------------

LARGEST_LISTED = 32
"""A complete network with up to this many live nodes is listed node by node (a round number)."""


class Pool:
    """The live nodes of a large complete network, which are too many to pair with every sender.

    Any sender can reach any of them, so only their total room matters. A plan sees two receivers:
    `weakest`, the node of least capacity, which may be given up, and `stand_in`, which stands for
    all the other `members`.
    """

    def __init__(self, live: Array, capacity: Array) -> None:
        weakest = np.argmin(capacity)
        self.weakest = live[weakest]
        self.members = np.delete(live, weakest)
        self.stand_in = self.members[0]

    def hand_out(self, senders: Array, amounts: Array, room: Array) -> Routed:
        """Divide the senders' amounts among the members, who have this room, by water-filling."""
        quotas = np.zeros(len(room))
        _pour_over(room, np.ones(len(room)), amounts.sum(), quotas)
        taking = quotas > 0
        most = len(senders) + np.count_nonzero(taking)
        routed = Routed(np.empty(most, np.uint32), np.empty(most, np.uint32), np.empty(most))
        count = _match(senders, amounts, self.members[taking], quotas[taking], routed)
        return Routed(*(column[:count] for column in routed))


@lean_kernel
def _pour_over(room: Array, width: Array, load: float, amount: Array) -> None:
    """Call `pour`, an inner kernel, which Python cannot call itself."""
    pour(room, width, load, amount)


@lean_kernel
def _match(senders: Array, amounts: Array, receivers: Array, quotas: Array, routed: Routed) -> int:
    """Fill each receiver's quota from one sender after another, and return the number of pairs.

    This is the north-west corner method for a transportation problem.
    """
    count = current = 0
    left = amounts[0]
    for i, receiver in enumerate(receivers):
        wanted = quotas[i]
        while wanted > 0:
            is_last = current == len(senders) - 1  # it makes up for rounding
            part = wanted if is_last else min(wanted, left)
            routed.sender[count] = senders[current]
            routed.receiver[count] = receiver
            routed.amount[count] = part
            count += 1
            wanted -= part
            left -= part
            if left <= 0 and not is_last:
                current += 1
                left = amounts[current]
    return count
