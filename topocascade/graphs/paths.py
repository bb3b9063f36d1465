"""Shortest paths, and the load that demand along them puts on nodes and edges."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from topocascade._support.jit import inline_kernel, inner_kernel, kernel, lowest_bit, unsigned
from topocascade._support.threads import in_order
from topocascade._support.types import Array
from topocascade.graphs.components import depth_first_search

# --------------------------------------------------------------------------------------------------
# The graph and the demand as the kernels read them.
#
# Paths run between *points*, along *arcs*. An edge that runs both ways is two arcs. In most
# networks a point is a node. Where the nodes are lines, such as roads, a point is a junction.
# --------------------------------------------------------------------------------------------------


# A batch of searches follows about this many arcs, which takes a few milliseconds.
BATCH = 1_000_000
# On a large graph it has at least this many searches, to be worth the arrays that it needs.
_SEARCHES_IN_A_BATCH = 8


class Arcs(NamedTuple):
    """A directed graph.

    Attributes:
        first: The arcs that leave point p are those from `first[p]` up to `first[p + 1]`.
        tail: The point at which each arc starts.
        head: The point at which it ends.
        length: Each arc's length. Empty if each is one hop.
        passable: For each point, whether a path may go through it.
    """

    first: Array
    tail: Array
    head: Array
    length: Array
    passable: Array


class Trips(NamedTuple):
    """Demand between *places*. A place is a set of points, such as a station in all its layers.

    Attributes:
        first_point: Place i is `points[first_point[i] : first_point[i + 1]]`.
        first_trip: The trips from place i are those from `first_trip[i]` up to `first_trip[i + 1]`.
        destination: The place at which each trip ends.
    """

    first_point: Array
    points: Array
    first_trip: Array
    destination: Array
    demand: Array


@kernel
def chosen_arcs(
    chosen: Array, tail: Array, head: Array, length: Array, passable: Array
) -> tuple[Arcs, Array]:
    """The graph of the arcs that are `chosen`, and the position that each of them had."""
    n_points = len(passable)
    first = np.zeros(n_points + 1, dtype=np.int64)
    for arc in range(len(chosen)):
        if chosen[arc]:
            first[tail[arc] + 1] += 1
    for point in range(n_points):
        first[point + 1] += first[point]

    n_arcs = first[n_points]
    weighted = len(length) > 0
    new_tail = np.empty(n_arcs, dtype=np.uint32)
    new_head = np.empty(n_arcs, dtype=np.uint32)
    new_length = np.empty(n_arcs if weighted else 0)
    original = np.empty(n_arcs, dtype=np.int64)
    next_position = first.copy()
    for arc in range(len(chosen)):
        if chosen[arc]:
            position = next_position[tail[arc]]
            next_position[tail[arc]] += 1
            original[position] = arc
            new_tail[position] = tail[arc]
            new_head[position] = head[arc]
            if weighted:
                new_length[position] = length[arc]
    return Arcs(first, new_tail, new_head, new_length, passable), original


def load_from(origins: Array, cost: Array, arcs: Arcs, route: Callable[[Array], Array]) -> Array:
    """The sum of `route(batch)` over batches of the origins. `cost` is each origin's, in arcs.

    The batches and the order of the sum depend on the graph alone, so any number of threads gives
    the same bits.
    """
    batch = max(BATCH, _SEARCHES_IN_A_BATCH * (len(arcs.head) + len(arcs.passable)))
    total = cost.sum()
    if total <= batch:
        return route(origins)
    cuts = np.searchsorted(np.cumsum(cost), np.arange(batch, total, batch))
    load = np.zeros(len(arcs.head))
    for part in in_order(route, np.split(origins, cuts)):
        load += part
    return load


# --------------------------------------------------------------------------------------------------
# The shortest paths from one origin, and the load that they put on each arc.
#
# This is the algorithm of Brandes (2001). A search lists the arcs that lie on shortest paths, its
# *steps*, nearest first. A pass forward counts the paths to each point. A pass backward divides the
# demand that ends at or beyond a point among the steps that lead there:
#
#     load(u → v) = through(v) · paths(u) / paths(v)
#     through(u)  = demand(u) + Σ load(u → v)
# --------------------------------------------------------------------------------------------------


TIE = 1e-12
"""Paths whose lengths are this close, relatively, are equally short."""


class PathSearch(NamedTuple):
    """Room for one search after another.

    Attributes:
        distance: For each point. Infinite between searches.
        paths: For each point, the number of shortest paths to it. Zero between searches.
        through: For each point that was reached, the demand that ends at it or beyond.
        reached: The points, nearest first.
        steps: The arcs on shortest paths, those from the nearest points first.
        heap_distance: With `heap_point`, the binary heap of Dijkstra's algorithm.
    """

    distance: Array
    paths: Array
    through: Array
    reached: Array
    steps: Array
    heap_distance: Array
    heap_point: Array


@kernel
def route_pairs(
    arcs: Arcs, origins: Array, sent: Array, received: Array, n_served: Array, on_lines: bool
) -> Array:
    """Each arc's load, where the demand from s to t is `sent[s] * received[t]`.

    For each origin, `n_served` gets the number of other points that it reaches.
    """
    load = np.zeros(len(arcs.head))
    search = _room_for(arcs)
    for origin in origins:
        search.reached[0] = origin
        n_reached, n_steps = _search(arcs, search, 1)
        for point in search.reached[:n_reached]:
            search.through[point] = sent[origin] * received[point]
        n_served[origin] = n_reached - 1
        _spread(arcs, search, n_steps, on_lines, load)
        _clear(search, n_reached)
    return load


@kernel
def route_trips(
    arcs: Arcs, origins: Array, trips: Trips, is_open: Array, served: Array, on_lines: bool
) -> Array:
    """Each arc's load from the trips that start at the places `origins`.

    For each origin, `served` gets the demand that has a path. `is_open` is by point.
    """
    load = np.zeros(len(arcs.head))
    search = _room_for(arcs)
    for origin in origins:
        n_starts = 0
        for point in _points_of(trips, origin):
            if is_open[point]:
                search.reached[n_starts] = point
                n_starts += 1
        n_reached, n_steps = _search(arcs, search, n_starts)
        for point in search.reached[:n_reached]:
            search.through[point] = 0
        served[origin] = 0
        for trip in range(trips.first_trip[origin], trips.first_trip[origin + 1]):
            if _arrive(search, _points_of(trips, trips.destination[trip]), trips.demand[trip]):
                served[origin] += trips.demand[trip]
        _spread(arcs, search, n_steps, on_lines, load)
        _clear(search, n_reached)
    return load


@kernel
def distances_by_length(arcs: Arcs, first_start: Array, starts: Array, found: Array) -> None:
    """Fill in `found`, for `distances`."""
    search = _room_for(arcs)
    for column in range(found.shape[1]):
        n_starts = 0
        for point in starts[first_start[column] : first_start[column + 1]]:
            search.reached[n_starts] = point
            search.distance[point] = 0
            n_starts += 1
        n_reached = _settle(arcs, search, n_starts)
        for point in search.reached[:n_reached]:
            found[point, column] = search.distance[point]
        _clear(search, n_reached)


@kernel
def _room_for(arcs: Arcs) -> PathSearch:
    n_points = len(arcs.passable)
    heap_size = n_points + len(arcs.length)
    return PathSearch(
        np.full(n_points, np.inf),
        np.zeros(n_points),
        np.empty(n_points),
        # One to spare in these two lists: see _by_hops.
        np.empty(n_points + 1, dtype=np.uint32),
        np.empty(len(arcs.head) + 1, dtype=np.uint32),
        np.empty(heap_size),
        np.empty(heap_size, dtype=np.uint32),
    )


@kernel
def _points_of(trips: Trips, place: int) -> Array:
    return trips.points[trips.first_point[place] : trips.first_point[place + 1]]


@inner_kernel
def _search(arcs: Arcs, search: PathSearch, n_starts: int) -> tuple[int, int]:
    """Search from the first points in `reached`. Returns the lengths of `reached` and `steps`."""
    for point in search.reached[:n_starts]:
        search.distance[point] = 0
        search.paths[point] = 1
    if len(arcs.length):
        n_reached, n_steps = _by_length(arcs, search, n_starts)
    else:
        n_reached, n_steps = _by_hops(arcs, search, n_starts)
    for arc in search.steps[:n_steps]:
        search.paths[arcs.head[arc]] += search.paths[arcs.tail[arc]]
    return n_reached, n_steps


@inline_kernel
def _by_hops(arcs: Arcs, search: PathSearch, n_starts: int) -> tuple[int, int]:
    """Breadth-first search."""
    n_reached = n_starts
    n_steps = 0
    turn = 0
    while turn < n_reached:
        point = search.reached[unsigned(turn)]
        turn += 1
        if not arcs.passable[point] and turn > n_starts:
            continue
        further = search.distance[point] + 1
        for arc in range(arcs.first[point], arcs.first[point + unsigned(1)]):
            head = arcs.head[unsigned(arc)]
            known = search.distance[head]
            # Each entry is written, and kept only if its list then grows. The processor could not
            # predict an `if` here.
            search.reached[unsigned(n_reached)] = head
            n_reached += known > further
            search.steps[unsigned(n_steps)] = arc
            n_steps += known >= further
            search.distance[head] = min(known, further)
    return n_reached, n_steps


@inline_kernel
def _settle(arcs: Arcs, search: PathSearch, n_starts: int) -> int:
    """Dijkstra's algorithm. Returns the length of `reached`."""
    n_waiting = n_starts
    for position in range(n_starts):
        search.heap_distance[position] = 0
        search.heap_point[position] = search.reached[position]
    n_reached = 0
    while n_waiting:
        distance = search.heap_distance[0]
        point = search.heap_point[0]
        n_waiting -= 1
        _remove_nearest(search, n_waiting)
        if distance > search.distance[point]:
            continue  # a shorter way was found after this entry was made
        search.reached[unsigned(n_reached)] = point
        n_reached += 1
        if not arcs.passable[point] and distance > 0:
            continue
        for arc in range(arcs.first[point], arcs.first[point + unsigned(1)]):
            head = arcs.head[unsigned(arc)]
            further = distance + arcs.length[unsigned(arc)]
            if further < search.distance[head]:
                search.distance[head] = further
                _insert(search, n_waiting, further, head)
                n_waiting += 1
    return n_reached


@inline_kernel
def _by_length(arcs: Arcs, search: PathSearch, n_starts: int) -> tuple[int, int]:
    """No length is so small that a step could tie with no step at all."""
    n_reached = _settle(arcs, search, n_starts)
    n_steps = 0
    for point in search.reached[:n_reached]:
        distance = search.distance[point]
        if not arcs.passable[point] and distance > 0:
            continue
        for arc in range(arcs.first[point], arcs.first[point + unsigned(1)]):
            shortest = search.distance[arcs.head[unsigned(arc)]]
            search.steps[unsigned(n_steps)] = arc
            n_steps += _ties(distance + arcs.length[unsigned(arc)], shortest)
    return n_reached, n_steps


@inline_kernel
def _ties(distance: float, shortest: float) -> bool:
    return distance <= shortest * (1 + TIE)


@inline_kernel
def _insert(search: PathSearch, gap: int, distance: float, point: int) -> None:
    """Put an entry in the heap, at the position `gap` or above it."""
    while gap > 0:
        parent = (gap - 1) >> 1
        if search.heap_distance[unsigned(parent)] <= distance:
            break
        _move(search, parent, gap)
        gap = parent
    search.heap_distance[unsigned(gap)] = distance
    search.heap_point[unsigned(gap)] = point


@inline_kernel
def _remove_nearest(search: PathSearch, last: int) -> None:
    """Let the gap at the heap's top sink to the bottom, and fill it with the entry at `last`."""
    distances = search.heap_distance
    gap = 0
    child = 1
    while child < last:
        child += distances[unsigned(child + 1)] < distances[unsigned(child)]
        if child == last:
            break
        _move(search, child, gap)
        gap = child
        child = 2 * gap + 1
    _insert(search, gap, distances[unsigned(last)], search.heap_point[unsigned(last)])


@inline_kernel
def _move(search: PathSearch, source: int, target: int) -> None:
    search.heap_distance[unsigned(target)] = search.heap_distance[unsigned(source)]
    search.heap_point[unsigned(target)] = search.heap_point[unsigned(source)]


@inline_kernel
def _arrive(search: PathSearch, destination: Array, demand: float) -> bool:
    """End a trip at the nearest of its destination's points. False if none was reached."""
    shortest = np.inf
    for point in destination:
        shortest = min(shortest, search.distance[point])
    if shortest == np.inf:
        return False
    paths = 0.0
    for point in destination:
        if _ties(search.distance[point], shortest):
            paths += search.paths[point]
    for point in destination:
        if _ties(search.distance[point], shortest):
            search.through[point] += _part_of(demand, search.paths[point], paths)
    return True


@inline_kernel
def _part_of(demand: float, paths: float, all_paths: float) -> float:
    """NaN if demand is to be shared among more paths than a float can count."""
    if all_paths == np.inf:
        return 0.0 if demand == 0 else np.nan
    return demand * (paths / all_paths)


@inner_kernel
def _spread(arcs: Arcs, search: PathSearch, n_steps: int, on_lines: bool, load: Array) -> None:
    for position in range(n_steps - 1, -1, -1):
        arc = search.steps[unsigned(position)]
        tail = arcs.tail[arc]
        head = arcs.head[arc]
        if not on_lines and search.distance[tail] == 0:
            break  # a node carries what leaves it, but not what starts there
        share = _part_of(search.through[head], search.paths[tail], search.paths[head])
        search.through[tail] += share
        load[arc] += share


@inline_kernel
def _clear(search: PathSearch, n_reached: int) -> None:
    for point in search.reached[:n_reached]:
        search.distance[point] = np.inf
        search.paths[point] = 0


# --------------------------------------------------------------------------------------------------
# The blocks of an undirected graph, by one depth-first search (Hopcroft and Tarjan 1973).
# --------------------------------------------------------------------------------------------------


_NO_BLOCK = -1


class Members(NamedTuple):
    """The blocks, pulled apart: a cut point is a separate *member* in each of its blocks.

    Attributes:
        tail: For each arc, the member at which it starts.
        head: The member at which it ends.
        block_size: The number of arcs in its block, or 0 if it has failed.
        weight: For each member, the number of points that it stands for.
        separated: For each point, the number of pairs that are joined only through it.
        n_joined: The number of pairs that have a path.
    """

    tail: Array
    head: Array
    block_size: Array
    weight: Array
    separated: Array
    n_joined: int


@kernel
def pull_apart(arcs: Arcs, live: Array) -> Members:
    """The blocks that the `live` arcs form.

    A point is member number `rank` of the block that holds the edge to its parent. The point at the
    top of block b is member number n + b.
    """
    n = len(arcs.passable)
    # The search knows no failed arcs. It sees each of them as a self-loop, which leads nowhere.
    neighbours = np.empty(len(live), dtype=np.uint32)
    for arc in range(len(live)):
        neighbours[arc] = arcs.head[arc] if live[arc] else arcs.tail[arc]
    forest = depth_first_search(arcs.first, neighbours, np.full(n, True), np.arange(n), False)
    in_search_order = np.empty(n, dtype=np.int64)
    for point in range(n):
        in_search_order[forest.entry[point]] = point

    block = np.full(n, _NO_BLOCK)
    weight = np.full(2 * n, 1)
    separated = np.zeros(n)
    component_size = np.empty(n, dtype=np.int64)
    n_blocks = 0
    n_joined = 0
    for point in in_search_order:
        parent = forest.parent[point]
        size = forest.end[point] - forest.entry[point]
        if parent == point:  # the root of a component
            component_size[point] = size
            n_joined += size * (size - 1) // 2
            continue
        component_size[point] = component_size[parent]
        if not forest.hangs[point]:
            block[point] = block[parent]
            continue
        # Nothing leads from this subtree past the parent, which is so the top of a new block.
        block[point] = n_blocks
        weight[n + n_blocks] = component_size[point] - size
        n_blocks += 1
        weight[forest.entry[parent]] += size
        not_yet_paired = component_size[point] - weight[forest.entry[parent]]
        separated[parent] += size * not_yet_paired

    arc_block = np.empty(len(live), dtype=np.int64)
    arcs_in_block = np.zeros(n_blocks, dtype=np.int64)
    tail = np.zeros(len(live), dtype=np.uint32)
    head = np.zeros(len(live), dtype=np.uint32)
    for arc in range(len(live)):
        if live[arc]:
            start = arcs.tail[arc]
            end = arcs.head[arc]
            own = block[start if forest.entry[start] > forest.entry[end] else end]
            tail[arc] = forest.entry[start] if block[start] == own else n + own
            head[arc] = forest.entry[end] if block[end] == own else n + own
            arc_block[arc] = own
            arcs_in_block[own] += 1
    block_size = np.zeros(len(live), dtype=np.int64)
    for arc in range(len(live)):
        if live[arc]:
            block_size[arc] = arcs_in_block[arc_block[arc]]
    return Members(tail, head, block_size, weight[: n + n_blocks], separated, n_joined)


# --------------------------------------------------------------------------------------------------
# Demand between all pairs of an undirected graph, routed block by block.
#
# A *block* is a largest part that no single point's removal splits. Blocks touch at cut points, and
# every edge of a tree is a block. A path crosses a block between two of its members, so each block
# is solved alone, with each member standing for all the points that reach the block through it. The
# pairs that a cut point separates are counted without a search (Puzis and others 2012).
#
# A block that has lost no arc is not solved again. If its members stood for w and now stand for w′,
# and f(s, t) is the load of one trip, its load changes by
#
#     ½ Σ (w′ₛ w′ₜ − wₛ wₜ) f(s, t)  =  Σ (w′ₛ − wₛ) · ½ (w′ₜ + wₜ) · f(s, t),
#
# which takes a search only from the members whose weight has changed. For a new block, w = 0.
# --------------------------------------------------------------------------------------------------


class SolvedBlocks(NamedTuple):
    """What the next step needs. Each array has an entry for every arc of the intact graph.

    Attributes:
        block_size: The number of arcs in the arc's block.
        weight: The number of points that its tail stands for in that block.
        load: Its load from the paths within that block.
    """

    block_size: Array
    weight: Array
    load: Array


class _Plan(NamedTuple):
    """The searches that are left to do.

    Attributes:
        arcs: The blocks, pulled apart. Their points are the members.
        original: Each of those arcs' position in the intact graph.
        sent: For each member, w′ − w.
        received: For each member, ½ (w′ + w).
        cost: For each member, the number of arcs in its block.
        solved: So far it has the old loads of the blocks that are whole.
        separated: For each point, the number of pairs that are joined only through it.
        n_joined: The number of pairs that have a path.
    """

    arcs: Arcs
    original: Array
    sent: Array
    received: Array
    cost: Array
    solved: SolvedBlocks
    separated: Array
    n_joined: int


def solve_blocks(
    arcs: Arcs, live: Array, before: SolvedBlocks | None, on_lines: bool
) -> tuple[SolvedBlocks, Array, int]:
    """The loads of the arcs that are `live`, and `separated` and `n_joined` as in `Members`.

    A path loads its first arc only if it is `on_lines`.
    """
    if before is None:
        before = SolvedBlocks(np.zeros(len(live), np.int64), *np.zeros((2, len(live))))
    solve = _in_one_kernel if len(arcs.passable) * len(live) <= BATCH else _in_batches
    return solve(arcs, live, before, on_lines)


def _in_batches(
    arcs: Arcs, live: Array, before: SolvedBlocks, on_lines: bool
) -> tuple[SolvedBlocks, Array, int]:
    plan = _plan(arcs, live, before)
    unused = np.empty(len(plan.sent))

    def route(origins: Array) -> Array:
        return route_pairs(plan.arcs, origins, plan.sent, plan.received, unused, on_lines)

    changed = np.flatnonzero(plan.sent)
    plan.solved.load[plan.original] += load_from(changed, plan.cost[changed], plan.arcs, route)
    return plan.solved, plan.separated, plan.n_joined


@kernel
def _in_one_kernel(
    arcs: Arcs, live: Array, before: SolvedBlocks, on_lines: bool
) -> tuple[SolvedBlocks, Array, int]:
    """The same for a small graph, on which handing the plan to Python would take longest."""
    plan = _plan(arcs, live, before)
    unused = np.empty(len(plan.sent))
    changed = np.flatnonzero(plan.sent)
    added = route_pairs(plan.arcs, changed, plan.sent, plan.received, unused, on_lines)
    for arc in range(len(added)):
        plan.solved.load[plan.original[arc]] += added[arc]
    return plan.solved, plan.separated, plan.n_joined


@kernel
def _plan(arcs: Arcs, live: Array, before: SolvedBlocks) -> _Plan:
    members = pull_apart(arcs, live)
    n_members = len(members.weight)
    solved = SolvedBlocks(members.block_size, np.zeros(len(live)), np.zeros(len(live)))
    sent = np.zeros(n_members)
    received = np.zeros(n_members)
    cost = np.zeros(n_members, dtype=np.int64)
    for arc in range(len(live)):
        if not live[arc]:
            continue
        member = members.tail[arc]
        old_weight = 0.0
        # Failures only split blocks, so one that is as large as before is the same.
        if members.block_size[arc] == before.block_size[arc]:
            old_weight = before.weight[arc]
            solved.load[arc] = before.load[arc]
        solved.weight[arc] = members.weight[member]
        sent[member] = members.weight[member] - old_weight
        received[member] = (members.weight[member] + old_weight) / 2
        cost[member] = members.block_size[arc]
    passable = np.full(n_members, True)
    apart, original = chosen_arcs(live, members.tail, members.head, arcs.length, passable)
    return _Plan(apart, original, sent, received, cost, solved, members.separated, members.n_joined)


# --------------------------------------------------------------------------------------------------
# Distances from many places, a few dozen at a time, so that no n × n array is needed.
# --------------------------------------------------------------------------------------------------


Outcome = TypeVar("Outcome")

_WORD = 64  # searches by hops that run together, one in each bit


def in_batches(arcs: Arcs, origins: Array, work: Callable[[Array], Outcome]) -> list[Outcome]:
    """What `work` makes of each batch of origins. On a large graph, threads share the batches."""
    batches = [origins[first : first + _WORD] for first in range(0, len(origins), _WORD)]
    if len(origins) * len(arcs.head) <= BATCH:
        return [work(batch) for batch in batches]
    return list(in_order(work, batches))


def distances(arcs: Arcs, origins: Array, trips: Trips | None = None) -> Array:
    """A row for each point, and a column for each origin in a batch; infinite where no path is.

    The origins are points, or else places of `trips`, from any of whose points a path may start.
    """
    if trips is None:
        first_start, starts = np.arange(len(origins) + 1), origins.astype(np.uint32)
    else:
        places = [trips.points[trips.first_point[i] : trips.first_point[i + 1]] for i in origins]
        first_start, starts = np.cumsum([0, *map(len, places)]), np.concatenate(places)
    found = np.full((len(arcs.passable), len(origins)), np.inf)
    search = distances_by_length if len(arcs.length) else _distances_by_hops
    search(arcs, first_start, starts, found)
    return found


@kernel
def _distances_by_hops(arcs: Arcs, first_start: Array, starts: Array, found: Array) -> None:
    """Breadth-first searches that follow an arc once for all that are at it.

    `seen`, `here` and `arriving` have a word for each point, with a bit for each search.
    """
    n_points = len(arcs.passable)
    seen = np.zeros(n_points, dtype=np.uint64)
    arriving = np.zeros(n_points, dtype=np.uint64)
    here = np.empty(n_points, dtype=np.uint64)
    front = np.empty(n_points + 1, dtype=np.uint32)
    next_front = np.empty(n_points + 1, dtype=np.uint32)
    n_next = 0
    for column in range(found.shape[1]):
        for point in starts[first_start[column] : first_start[column + 1]]:
            next_front[n_next] = point
            n_next += arriving[point] == 0
            arriving[point] |= unsigned(1) << unsigned(column)

    hops = 0
    while n_next:
        front, next_front = next_front, front
        n_front, n_next = n_next, 0
        for point in front[:n_front]:
            searches = here[point] = arriving[point]
            seen[point] |= searches
            arriving[point] = 0
            while searches:
                found[point, unsigned(lowest_bit(searches))] = hops
                searches &= searches - unsigned(1)
        for point in front[:n_front]:
            if hops > 0 and not arcs.passable[point]:
                continue
            for arc in range(arcs.first[point], arcs.first[point + unsigned(1)]):
                head = arcs.head[unsigned(arc)]
                new = here[point] & ~seen[head]
                # No branch: write every head, and keep it by moving on.
                next_front[unsigned(n_next)] = head
                n_next += (new != 0) & (arriving[head] == 0)
                arriving[head] |= new
        hops += 1
