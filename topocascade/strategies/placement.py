"""The placement problem that the strategy `Balance` solves in each step of a cascade.

*Senders* are failed nodes, each with a load to hand on. Each has some *receivers*, live nodes with
a limited *room* for extra load. A *plan*, or `Allocation`, gives an amount to each pair of a sender
and a receiver. It should overload no receiver, and keep what a sender gives to each network within
bounds. `balance.py` poses the problem, and `Placement.improve` solves it in three stages:

    1. Level. Each sender in turn divides its load by water-filling. That is cheap, and often
       leaves no receiver overloaded.
    2. Reroute. A maximum flow (Dinic's algorithm) moves the remaining excess, through chains of
       senders, to receivers with room. If any placement spares all receivers, this finds one.
    3. Give up. If none does, a greedy heuristic picks a few receivers to take the excess and fail,
       and the flow goes on.

In the compiled functions, `signed` and `unsigned` are integer casts, `prefetch` only asks for
memory early, and `add_work` counts work so as to check for Ctrl-C now and then.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from topocascade._support.jit import (
    add_work,
    inline_kernel,
    inner_kernel,
    lean_kernel,
    prefetch,
    signed,
    simd_kernel,
    unsigned,
)
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array


class Allocation(NamedTuple):
    """What each sender gives to each of its receivers. Both are numbered from 0 for this step.

    A *share* is all that one sender gives to one network. With k networks, sender s's share for
    network j has the number s · k + j, and its *pairs* are those from `first[share]` up to
    `first[share + 1]`.
    """

    # By sender.
    load: Array
    # By sender and network: the least and the most that the share may be.
    low: Array
    high: Array
    # By share: the index of its first pair.
    first: Array
    # By pair.
    receiver: Array
    amount: Array
    # By receiver.
    room: Array  # what is left once the amounts have arrived; below zero if they are too much
    tolerance: Array  # how far below zero the room may be, for rounding
    width: Array  # the number of nodes that it stands for: 1, except for a complete network


CRUMB = 1e-13
"""An amount this small, beside the one that it was computed from, is a rounding error."""


# --------------------------------------------------------------------------------------------------
# The three stages
# --------------------------------------------------------------------------------------------------

Outlets: TypeAlias = Callable[[Array, Array], Array]
"""A function of some receivers and the room of all. It returns the load that each of the former
could hand on if it failed, or -inf for one that must not be given up.
"""

# Levelling is cheap, and goes on for as long as a pass leaves at most this part of the overload.
_WORTH_A_PASS = 0.97
# The passes of levelling after the maximum flow.
_PASSES_AT_THE_END = 2
# A node that is given up takes at least this part of its capacity beyond what it must. Otherwise
# those around it stay brim-full, and the least load from the fallback breaks them all.
_LEAST_EXTRA = 0.05


class Placement:
    """Improves a plan in place. The plan's room must count the amounts that it already has.

    Attributes:
        free: By receiver: its room before any of the plan's amounts.
        given_up: By receiver: whether it may be overloaded.
    """

    def __init__(self, plan: Allocation, capacity: Array, outlets: Outlets) -> None:
        self.plan = plan
        self.capacity = capacity
        self.outlets = outlets
        self.free = plan.room + self.taken() if plan.amount.any() else plan.room.copy()
        self.given_up = self.free < -plan.tolerance  # overloaded by load from outside the plan

    def taken(self) -> Array:
        """Return the load that the plan gives each receiver."""
        return np.bincount(self.plan.receiver, self.plan.amount, len(self.plan.room))

    def overloaded(self) -> Array:
        """Return the indices of the receivers that the plan overloads."""
        return np.flatnonzero(self.plan.room < -self.plan.tolerance)

    def improve(self, first_new: int) -> None:
        """Change the amounts, so that no receiver is overloaded if any placement allows that.

        The senders before `first_new` have amounts already, so the first levelling skips them.
        Rerouting and the last levelling may change the amounts of all.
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
        # This room is made up, to draw load to them. `relieve` counts the real room again.
        plan.room[lost] = np.minimum(extra, plan.load.sum())
        for _ in range(_PASSES_AT_THE_END):
            level(plan)
        self.relieve()  # in case rounding has tipped any over

    def relieve(self) -> None:
        """Move all excess to receivers with room or given up, and give up more if need be.

        The room is first recounted, so the caller may have replaced the amounts. While the flow
        runs, a receiver that is given up has infinite room, which makes it a sink for any excess.
        """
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
            # Receivers are the first vertices of the graph, so this leaves out shares and senders.
            ranked = self._rank(bottleneck[bottleneck < len(plan.room)])
            chosen = choose_sacrifices(plan, graph, bottleneck, ranked)
            if not len(chosen):
                break
            self.given_up[chosen] = True
            plan.room[chosen] = np.inf
        # What a pair could take back is the amount that it now carries.
        plan.amount[:] = graph.spare[graph.taking_back]
        self._count_room()

    def _rank(self, candidates: Array) -> Array:
        """Return the candidates that may be given up, best first.

        A candidate is better the more the room around it exceeds its own capacity, which is about
        the load that it will hand on.
        """
        capacity = self.capacity[candidates]
        merit = self.outlets(candidates, np.where(self.given_up, 0, self.plan.room)) - capacity
        order = np.lexsort((capacity, -merit))
        ranked: Array = candidates[order[merit[order] > -np.inf]]
        return ranked

    def _count_room(self) -> None:
        """Work out the room from the amounts, free of the rounding errors of many changes."""
        self.plan.room[:] = self.free - self.taken()


# --------------------------------------------------------------------------------------------------
# Levelling, by water-filling
# --------------------------------------------------------------------------------------------------

# A sender fills its roomiest receivers until they all have the same room left. Repeated by all
# senders in turn, that tends to the placement that leaves the most even room.

_LOOK_AHEAD = 64  # how many pairs ahead memory is prefetched


def level(plan: Allocation, first_sender: int = 0) -> None:
    """Let each sender from `first_sender` on take back what it gave, and pour it again."""
    check_cancelled()
    _take_turns(plan, first_sender, np.empty(len(plan.room)), np.empty(len(plan.room)))


@lean_kernel
def _take_turns(plan: Allocation, first_sender: int, room: Array, width: Array) -> None:
    """Run the pass of `level`. `room` and `width` are scratch space for one sender's receivers."""
    k = plan.low.shape[1]
    last_pair = unsigned(len(plan.receiver) - 1)
    work = signed(0)
    for sender in range(first_sender, len(plan.load)):
        begin = unsigned(plan.first[sender * k])
        count = unsigned(plan.first[(sender + 1) * k]) - begin
        for i in range(count):
            soon = plan.receiver[min(begin + i + unsigned(_LOOK_AHEAD), last_pair)]
            prefetch(plan.room, soon)
            prefetch(plan.width, soon)
            receiver = plan.receiver[begin + i]
            plan.room[receiver] += plan.amount[begin + i]
            width[i] = plan.width[receiver]
            room[i] = plan.room[receiver] / width[i]
        work = add_work(work, signed(count))
        _pour_within_bounds(plan, sender, room[:count], width[:count])
        for pair in range(begin, begin + count):
            plan.room[plan.receiver[pair]] -= plan.amount[pair]


@inner_kernel
def _pour_within_bounds(plan: Allocation, sender: int, room: Array, width: Array) -> None:
    """Divide a sender's load by water-filling, with each network's share within its bounds.

    It pours freely, and compares the shares' total excess over their upper bounds with their total
    shortfall below the lower ones. The shares on the worse side are fixed at their bounds, and the
    rest is poured anew. That gives the best placement within the bounds (Bitran and Hax, 1981).
    A share is fixed by setting its receivers' `width` to 0, which makes `pour` pass them over.
    """
    k = plan.low.shape[1]
    low, high, first = plan.low[sender], plan.high[sender], plan.first[sender * k :]
    amount = plan.amount[first[0] : first[k]]
    left = plan.load[sender]
    for _ in range(k):
        pour(room, width, max(left, 0.0), amount)
        too_much = too_little = 0.0
        for j in range(k):
            sent = _sent(plan, sender * k + j)
            too_much += max(sent - high[j], 0.0)
            too_little += max(low[j] - sent, 0.0)
        if too_much + too_little <= CRUMB * plan.load[sender]:
            return
        for j in range(k):
            pairs = slice(first[j] - first[0], first[j + 1] - first[0])
            if pairs.start == pairs.stop or width[pairs.start] == 0:
                continue
            sent = _sent(plan, sender * k + j)
            pinned = min(sent, high[j]) if too_much > too_little else max(sent, low[j])
            if pinned != sent:
                pour(room[pairs], width[pairs], pinned, amount[pairs])
                left -= pinned
                for i in range(pairs.start, pairs.stop):
                    width[i] = 0


@inner_kernel
def pour(room: Array, width: Array, load: float, amount: Array) -> None:
    """Divide a load among receivers by water-filling, and write their parts to `amount`.

    Receiver i stands for `width[i]` nodes, each with the room `room[i]`. It gets width · max(room −
    level, 0), with the level at which the sum is the load. One whose width is 0 keeps the amount
    that it has.

    The level starts too low, and rises each time that the receivers below it are left out
    (Michelot, 1986). It is kept as a `depth` below the largest room, so that rounding errors are in
    proportion to the load. Products with a test stand in for branches, which the processor could
    not predict.
    """
    count = unsigned(len(room))
    top = _largest_room(room, width)
    depth = load  # the roomiest could take it all
    nodes_before = np.inf
    while True:
        nodes = volume = 0.0
        for i in range(count):
            above = width[i] * (top - room[i] <= depth)
            nodes += above
            volume += above * (top - room[i])
        if nodes >= nodes_before or nodes == 0:
            break
        nodes_before = nodes
        depth = min(depth, (load + volume) / nodes)
    for i in range(count):
        rise = depth - (top - room[i])
        part = width[i] * rise if rise > CRUMB * depth else 0.0
        amount[i] = part if width[i] > 0 else amount[i]
    poured = 0.0
    for i in range(count):
        poured += amount[i] * (width[i] > 0)
    scale = load / poured if poured > 0 else 0.0
    for i in range(count):
        amount[i] *= scale if width[i] > 0 else 1.0


@simd_kernel
def _largest_room(room: Array, width: Array) -> float:
    top = -np.inf
    for i in range(unsigned(len(room))):
        top = max(top, room[i] if width[i] > 0 else -np.inf)
    return top


@inline_kernel
def _sent(plan: Allocation, share: int) -> float:
    """Return the sum of the amounts in one share."""
    sent = 0.0
    for pair in range(unsigned(plan.first[share]), unsigned(plan.first[share + 1])):
        sent += plan.amount[pair]
    return sent


# --------------------------------------------------------------------------------------------------
# The residual graph of a plan
# --------------------------------------------------------------------------------------------------


class Residual(NamedTuple):
    """The residual graph of a plan, whose arcs are the ways in which load could still be moved.

    A receiver hands load back to a share that gave it, and the share gives it to another receiver:

        receiver  ⇄  share  ⇄  sender  ⇄  share for another network  ⇄  receiver

    Receivers are the first vertices, and shares and senders follow.
    """

    first: Array  # by vertex: its arcs are those from first[v] up to first[v + 1]
    # By arc.
    head: Array  # the vertex to which it leads, from its tail
    reverse: Array  # the arc in the opposite direction
    spare: Array  # its residual capacity: how much more can go this way
    # `onward` holds the head if load can go there, and `backward` if load can come from there.
    # Otherwise they hold the tail, which a search has seen already. So a search reads one array,
    # in order, and that is most of its speed.
    onward: Array
    backward: Array
    # By pair: the arc that takes its amount back.
    taking_back: Array


def residual_of(plan: Allocation, capacity: Array) -> Residual:
    """Return a plan's residual graph.

    Receivers are tried in order of `capacity`, so that the nodes' labels play no part.
    """
    senders, k = plan.low.shape
    degrees = (
        np.bincount(plan.receiver, minlength=len(plan.room)),
        np.diff(plan.first) + 1,
        np.full(senders, k),
    )
    first = np.cumsum(np.concatenate([[0], *degrees])).astype(np.uint32)
    head, reverse, onward, backward = np.empty((4, first[-1]), dtype=np.uint32)
    taking_back = np.empty(len(plan.receiver), dtype=np.uint32)
    graph = Residual(first, head, reverse, np.empty(first[-1]), onward, backward, taking_back)
    _fill(graph, plan, np.argsort(capacity, kind="stable"), first.copy())
    return graph


@inline_kernel
def set_spare(graph: Residual, arc: int, spare: float) -> None:
    """Set an arc's residual capacity, and keep `onward` and `backward` in step with it."""
    reverse = graph.reverse[arc]
    head, tail = graph.head[arc], graph.head[reverse]
    graph.spare[arc] = spare
    graph.onward[arc] = head if spare > 0 else tail
    graph.backward[reverse] = tail if spare > 0 else head


@inner_kernel
def _join_arcs(
    graph: Residual, tail: int, arc: int, head: int, free: Array, spare: float, back: float
) -> None:
    """Make `arc` lead to `head`, and make the head's next `free` arc its reverse.

    `spare` and `back` are the residual capacities of the two.
    """
    reverse = signed(free[head])
    free[head] += 1
    graph.head[arc], graph.head[reverse] = head, tail
    graph.reverse[arc], graph.reverse[reverse] = reverse, arc
    set_spare(graph, arc, spare)
    set_spare(graph, reverse, back)


@lean_kernel
def _fill(graph: Residual, plan: Allocation, receivers_in_turn: Array, free: Array) -> None:
    """Fill in a residual graph's arcs. `free` holds each vertex's next unused arc.

    A share's arcs lead to its receivers in their turn, and then to its sender.
    """
    receivers, shares, k = len(plan.room), plan.low.size, plan.low.shape[1]
    for share in range(shares):
        for pair in range(plan.first[share], plan.first[share + 1]):
            arc = free[plan.receiver[pair]]
            free[plan.receiver[pair]] += 1
            graph.taking_back[pair] = arc
            graph.head[arc], graph.spare[arc] = receivers + share, plan.amount[pair]
    for receiver in receivers_in_turn:
        for arc in range(signed(graph.first[receiver]), signed(graph.first[receiver + 1])):
            _join_arcs(
                graph, receiver, arc, signed(graph.head[arc]), free, graph.spare[arc], np.inf
            )
    for share in range(shares):
        sender, network = share // k, share % k
        sent = 0.0
        for pair in range(plan.first[share], plan.first[share + 1]):
            sent += plan.amount[pair]
        crumb = 10 * CRUMB * plan.load[sender]
        less, more = sent - plan.low[sender, network], plan.high[sender, network] - sent
        less, more = less if less > crumb else 0.0, more if more > crumb else 0.0
        vertex = receivers + share
        _join_arcs(
            graph, vertex, signed(free[vertex]), receivers + shares + sender, free, less, more
        )


# --------------------------------------------------------------------------------------------------
# Rerouting, by Dinic's maximum flow
# --------------------------------------------------------------------------------------------------

# Overloaded receivers are the sources, and receivers with room are the sinks. Each phase labels the
# vertices with their distance to a sink, and then pushes load along shortest paths until none is
# left. What is still overloaded at the end could not be helped by any placement. SciPy's maximum
# flow takes whole numbers only, and igraph's cannot go on from an earlier one.

# In place of a vertex's distance to room: no excess has reached it (_UNREACHED), or excess has, but
# no way from it to room is known (_NO_WAY).
_UNREACHED, _NO_WAY = -1, -2
_DETOUR_LOOK_AHEAD = 8  # how many vertices ahead in a search's queue memory is prefetched


def reroute(graph: Residual, room: Array, tolerance: Array, sources: Array) -> Array:
    """Move all the load that can be moved off these receivers, in their order.

    Returns the bottleneck: the vertices to which the load that is still too much could go. No
    receiver among them has room.
    """
    check_cancelled()
    vertices = len(graph.first) - 1
    distance = np.full(vertices, _UNREACHED, dtype=np.int32)
    reached, next_arc, scratch = np.empty((3, vertices + 1), dtype=np.uint32)
    count = _drain_all(graph, room, tolerance, sources, distance, reached, next_arc, scratch)
    bottleneck: Array = reached[:count]
    return bottleneck


@lean_kernel
def _drain_all(
    graph: Residual,
    room: Array,
    tolerance: Array,
    sources: Array,
    distance: Array,
    reached: Array,
    next_arc: Array,
    scratch: Array,
) -> int:
    """Run Dinic's phases to the end. Leave the bottleneck in `reached`, and return its size."""
    work = signed(0)
    while True:
        count = _reach_from_excess(graph, room, tolerance, sources, distance, reached)
        work = add_work(work, count)
        if not _label_distances(graph, room, tolerance, reached[:count], distance, scratch):
            break
        for vertex in reached[:count]:
            next_arc[vertex] = graph.first[vertex]
        for source in sources:
            work = _drain(graph, room, tolerance, source, distance, next_arc, scratch, work)
        for vertex in reached[:count]:
            if distance[vertex] != _NO_WAY:  # those will never have one, and need no more visits
                distance[vertex] = _UNREACHED
    for vertex in range(len(distance)):
        distance[vertex] = _UNREACHED
    return _reach_from_excess(graph, room, tolerance, sources, distance, reached)


@inline_kernel
def _has_room(vertex: int, room: Array, tolerance: Array) -> bool:
    """Return whether a vertex is a sink: a receiver with room left."""
    return signed(vertex) < len(room) and room[vertex] > tolerance[vertex]


@inline_kernel
def _visit(
    first: Array,
    ends: Array,
    distance: Array,
    queue: Array,
    done: int,
    count: int,
    old: int,
    new: int,
) -> int:
    """Take one step of a breadth-first search, from the vertex `queue[done]`.

    Its neighbours along `ends` whose distance is `old` are given the distance `new`, and join the
    queue, whose length is `count`. Returns the new length. There is no branch, since the processor
    could not predict it.
    """
    prefetch(ends, first[queue[unsigned(min(done + _DETOUR_LOOK_AHEAD, count - 1))]])
    vertex = queue[unsigned(done)]
    for arc in range(first[vertex], first[vertex + unsigned(1)]):
        other = ends[arc]
        is_new = distance[other] == old
        distance[other] += is_new * (new - old)
        queue[unsigned(count)] = other
        count += is_new
    return count


@inner_kernel
def _reach_from_excess(
    graph: Residual, room: Array, tolerance: Array, sources: Array, distance: Array, reached: Array
) -> int:
    """List in `reached` the vertices to which excess can go, and return their number.

    It is a breadth-first search from the overloaded sources, which stops at receivers with room.
    """
    done = count = signed(0)
    for source in sources:
        if room[source] < -tolerance[source] and distance[source] == _UNREACHED:
            distance[source] = _NO_WAY
            reached[count] = source
            count += 1
    old, new = signed(_UNREACHED), signed(_NO_WAY)
    while done < count:
        if not _has_room(reached[done], room, tolerance):
            count = _visit(graph.first, graph.onward, distance, reached, done, count, old, new)
        done += 1
    return count


@inner_kernel
def _label_distances(
    graph: Residual, room: Array, tolerance: Array, reached: Array, distance: Array, queue: Array
) -> bool:
    """Find each reached vertex's distance to room, and return whether any room was reached."""
    done = count = signed(0)
    for vertex in reached:
        if _has_room(vertex, room, tolerance):
            distance[vertex] = 0
            queue[count] = vertex
            count += 1
    while done < count:
        old, new = signed(_NO_WAY), distance[queue[done]] + 1
        count = _visit(graph.first, graph.backward, distance, queue, done, count, old, new)
        done += 1
    return count > 0


@inner_kernel
def _push(graph: Residual, room: Array, source: int, end: int, path: Array) -> None:
    """Move as much as can go along a path of arcs."""
    amount = min(-room[source], room[end])
    for arc in path:
        amount = min(amount, graph.spare[arc])
    for arc in path:
        left, reverse = graph.spare[arc] - amount, graph.reverse[arc]
        set_spare(graph, signed(arc), left if left > CRUMB * amount else 0.0)
        set_spare(graph, signed(reverse), graph.spare[reverse] + amount)
    room[source] += amount
    room[end] -= amount


@inner_kernel
def _drain(
    graph: Residual,
    room: Array,
    tolerance: Array,
    source: int,
    distance: Array,
    next_arc: Array,
    path: Array,
    work: int,
) -> int:
    """Relieve one receiver by depth-first search along shortest paths to room (a blocking flow).

    Returns `work` plus the steps taken, a count that lets Ctrl-C be noticed.
    """
    vertex, length = unsigned(source), signed(0)
    while room[source] < -tolerance[source]:
        work = add_work(work, signed(1))
        if distance[vertex] == 0 and _has_room(vertex, room, tolerance):
            _push(graph, room, source, vertex, path[:length])
            vertex, length = unsigned(source), 0
            continue
        arc, last = unsigned(next_arc[vertex]), unsigned(graph.first[vertex + unsigned(1)])
        if distance[vertex] <= 0:
            arc = last
        while arc < last and distance[graph.onward[arc]] != distance[vertex] - 1:
            arc += unsigned(1)
        next_arc[vertex] = arc
        if arc < last:
            path[length] = arc
            length += 1
            vertex = unsigned(graph.onward[arc])
        elif length == 0:
            break
        else:  # a dead end: step back, and never come here again
            distance[vertex] = _UNREACHED
            length -= 1
            vertex = unsigned(graph.onward[path[length - 1]] if length else source)
    return work


# --------------------------------------------------------------------------------------------------
# Which receivers to give up
# --------------------------------------------------------------------------------------------------

# A node that fails anyway can take any load, and hands it on in the next step. So one failure can
# relieve a whole bottleneck, where spreading the excess would overload every node in it.

# The states of a vertex: outside the bottleneck, in it and not claimed, seen by the current search,
# or claimed. A claim is _WHOLE if it holds all that can reach its receiver, and else _PARTIAL.
_OUTSIDE, _FREE, _SEEN, _WHOLE, _PARTIAL = range(5)


def choose_sacrifices(plan: Allocation, graph: Residual, bottleneck: Array, ranked: Array) -> Array:
    """Return those of the `ranked` receivers that are to take the bottleneck's excess, best first.

    Each in turn claims the excess that can reach it, up to what its senders may give it. One that
    finds less, because it meets a claim that was cut short, may not be needed: it is left for the
    next round, after a maximum flow has shown what those before it can really take.
    """
    state = np.full(len(graph.first) - 1, _OUTSIDE, dtype=np.int8)
    state[bottleneck] = _FREE
    queue = np.empty(len(bottleneck), dtype=np.int64)
    chosen = np.zeros(len(ranked), dtype=bool)
    _claim_in_turn(plan, graph, ranked, state, queue, chosen)
    sacrifices: Array = ranked[chosen]
    return sacrifices


@lean_kernel
def _claim_in_turn(
    plan: Allocation, graph: Residual, ranked: Array, state: Array, queue: Array, chosen: Array
) -> None:
    """Mark in `chosen` the receivers that `choose_sacrifices` returns."""
    receivers, k = len(plan.room), plan.low.shape[1]
    for rank in range(len(ranked)):
        candidate = ranked[rank]
        if state[candidate] != _FREE:
            continue
        most_it_can_take = 0.0
        for head in graph.head[graph.first[candidate] : graph.first[candidate + 1]]:
            share = head - receivers
            if state[head] != _OUTSIDE:
                most_it_can_take += plan.high[share // k, share % k]

        queue[0] = candidate
        done, reached = 0, 1
        claimed = 0.0
        was_blocked = False
        while done < reached and claimed <= most_it_can_take:  # a search against the arcs
            vertex = queue[done]
            done += 1
            state[vertex] = _SEEN
            if vertex < receivers and plan.room[vertex] < -plan.tolerance[vertex]:
                claimed -= plan.room[vertex]
            for other in graph.backward[graph.first[vertex] : graph.first[vertex + 1]]:
                was_blocked |= state[other] == _PARTIAL
                if state[other] == _FREE:
                    state[other] = _SEEN
                    queue[reached] = other
                    reached += 1
        claim = _PARTIAL if was_blocked or done < reached else _WHOLE
        for index in range(reached):
            state[queue[index]] = claim if index < done else _FREE
        chosen[rank] = claimed > most_it_can_take or (claimed > 0 and not was_blocked)
