"""Shortest paths, and the load that demand along them puts on nodes and edges.

The shortest-path flow, the betweenness rankings and the measures of distance all use these compiled
searches. Paths run between *points*, along directed *arcs*, and an edge that runs both ways is two
arcs. In most networks a point is a node. Where the network's nodes are lines, such as roads, a
point is a junction. The argument `on_lines` is then True, and a path loads all its arcs. Otherwise
an arc's load counts for the node at its tail, and a path does not load its first arc.

Loads come from the algorithm of Brandes (2001). A search from one origin lists the arcs that lie on
shortest paths, which we call its *steps*, nearest first. A pass forward counts the shortest paths
to each point. A pass backward divides the demand that ends at or beyond a point among the steps
that lead there:

    load(u → v) = through(v) · paths(u) / paths(v)
    through(u)  = demand(u) + Σ load(u → v)

There are four ways in. `route_pairs` routes demand between all pairs, and `route_trips` a list of
trips. `solve_blocks` is a faster `route_pairs` for an undirected graph with equal demands, and
`distances` finds only the lengths.

A function marked as a kernel is compiled by numba. In it, `unsigned(i)` spares the check for a
negative index. Inner and inline kernels can be called only by other kernels. `in_order` maps a
function over a list on several threads, and yields the results in order.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from topocascade._support.jit import inline_kernel, inner_kernel, kernel, lowest_bit, unsigned
from topocascade._support.threads import in_order
from topocascade._support.types import Array
from topocascade.graphs.components import depth_first_search

# --------------------------------------------------------------------------------------------------
# The graph and the demand as arrays
# --------------------------------------------------------------------------------------------------


# A batch of searches follows about this many arcs, which takes a few milliseconds.
BATCH = 1_000_000
# On a large graph it has at least this many searches, to be worth the arrays that it needs.
_SEARCHES_IN_A_BATCH = 8


class Arcs(NamedTuple):
    """A directed graph, with its arcs sorted by the point at which they start.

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

    A trip takes the shortest way from any point of one place to any point of another.

    Attributes:
        first_point: Place i consists of `points[first_point[i] : first_point[i + 1]]`.
        points: The points of all places, one place after another.
        first_trip: The trips from place i are those from `first_trip[i]` up to `first_trip[i + 1]`.
        destination: The place at which each trip ends.
        demand: The amount that each trip carries.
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
    """Return the graph of the arcs that the mask `chosen` marks, and each one's former position.

    The arcs may come in any order. A stable counting sort puts them in the order of their tails.
    """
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
    """Return each arc's load, as the sum of `route(batch)` over batches of the origins.

    `cost` says about how many arcs the search from each origin follows.

    The batches and the order of the sum depend on the graph alone, so any number of threads gives
    the same bits.
    """
    batch_cost = max(BATCH, _SEARCHES_IN_A_BATCH * (len(arcs.head) + len(arcs.passable)))
    total = cost.sum()
    if total <= batch_cost:
        return route(origins)
    cuts = np.searchsorted(np.cumsum(cost), np.arange(batch_cost, total, batch_cost))
    load = np.zeros(len(arcs.head))
    for part in in_order(route, np.split(origins, cuts)):
        load += part
    return load


# --------------------------------------------------------------------------------------------------
# Brandes's algorithm
# --------------------------------------------------------------------------------------------------


TIE = 1e-12
"""Paths whose lengths are this close, relatively, are equally short."""


class PathSearch(NamedTuple):
    """The working arrays of a search, which are reused for one origin after another.

    Attributes:
        distance: For each point. Infinite between searches.
        paths: For each point, the number of shortest paths to it. Zero between searches.
        through: For each point that was reached, the demand that ends at it or beyond.
        reached: The points, nearest first.
        steps: The arcs on shortest paths, those from the nearest points first.
        heap_distance: The keys of the binary heap of Dijkstra's algorithm.
        heap_point: The point of each entry in that heap.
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
    """Return each arc's load, where the demand from point s to point t is `sent[s] * received[t]`.

    Only the demand from `origins` is routed. For each of them, the number of other points that it
    reaches is written to `n_served`.
    """
    load = np.zeros(len(arcs.head))
    search = _new_search(arcs)
    for origin in origins:
        search.reached[0] = origin
        n_reached, n_steps = _search(arcs, search, 1)
        for point in search.reached[:n_reached]:
            search.through[point] = sent[origin] * received[point]
        n_served[origin] = n_reached - 1
        _accumulate_loads(arcs, search, n_steps, on_lines, load)
        _clear(search, n_reached)
    return load


@kernel
def route_trips(
    arcs: Arcs, origins: Array, trips: Trips, is_open: Array, served: Array, on_lines: bool
) -> Array:
    """Return each arc's load from the trips that start at the places `origins`.

    A trip may start at any point of its origin that `is_open` marks. For each origin, the demand
    that has a path is written to `served`.
    """
    load = np.zeros(len(arcs.head))
    search = _new_search(arcs)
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
            if _end_trip(search, _points_of(trips, trips.destination[trip]), trips.demand[trip]):
                served[origin] += trips.demand[trip]
        _accumulate_loads(arcs, search, n_steps, on_lines, load)
        _clear(search, n_reached)
    return load


@kernel
def distances_by_length(arcs: Arcs, first_start: Array, starts: Array, table: Array) -> None:
    """Fill in the table of `distances` by Dijkstra's algorithm, with one search for each column.

    The search for column c starts from the points `starts[first_start[c] : first_start[c + 1]]`.
    """
    search = _new_search(arcs)
    for column in range(table.shape[1]):
        n_starts = 0
        for point in starts[first_start[column] : first_start[column + 1]]:
            search.reached[n_starts] = point
            search.distance[point] = 0
            n_starts += 1
        n_reached = _dijkstra(arcs, search, n_starts)
        for point in search.reached[:n_reached]:
            table[point, column] = search.distance[point]
        _clear(search, n_reached)


@kernel
def _new_search(arcs: Arcs) -> PathSearch:
    n_points = len(arcs.passable)
    # Each start and each arc adds at most one entry.
    heap_size = n_points + len(arcs.length)
    return PathSearch(
        np.full(n_points, np.inf),
        np.zeros(n_points),
        np.empty(n_points),
        # These two lists have a spare place, since `_search_by_hops` writes one past their end.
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
    """Find and count the shortest paths from the first `n_starts` points of `search.reached`.

    Return the number of points reached and the number of steps.
    """
    for point in search.reached[:n_starts]:
        search.distance[point] = 0
        search.paths[point] = 1
    if len(arcs.length):
        n_reached, n_steps = _search_by_length(arcs, search, n_starts)
    else:
        n_reached, n_steps = _search_by_hops(arcs, search, n_starts)
    for arc in search.steps[:n_steps]:
        search.paths[arcs.head[arc]] += search.paths[arcs.tail[arc]]
    return n_reached, n_steps


@inline_kernel
def _search_by_hops(arcs: Arcs, search: PathSearch, n_starts: int) -> tuple[int, int]:
    """List the points and the steps by breadth-first search, and return how many there are."""
    n_reached = n_starts
    n_steps = 0
    n_visited = 0
    while n_visited < n_reached:
        point = search.reached[unsigned(n_visited)]
        n_visited += 1
        # A path may leave a point that is not passable only if it starts there.
        if not arcs.passable[point] and n_visited > n_starts:
            continue
        via_point = search.distance[point] + 1
        for arc in range(arcs.first[point], arcs.first[point + unsigned(1)]):
            head = arcs.head[unsigned(arc)]
            best_so_far = search.distance[head]
            # Each entry is written, and kept only if its list then grows. The processor could not
            # predict an `if` here.
            search.reached[unsigned(n_reached)] = head
            n_reached += best_so_far > via_point
            search.steps[unsigned(n_steps)] = arc
            n_steps += best_so_far >= via_point
            search.distance[head] = min(best_so_far, via_point)
    return n_reached, n_steps


@inline_kernel
def _dijkstra(arcs: Arcs, search: PathSearch, n_starts: int) -> int:
    """Find the distances by Dijkstra's algorithm, and return the number of points reached.

    A point that is not passable can start or end a path, but no path leads through it.
    """
    n_waiting = n_starts
    for position in range(n_starts):
        search.heap_distance[position] = 0
        search.heap_point[position] = search.reached[position]
    n_reached = 0
    while n_waiting:
        distance = search.heap_distance[0]
        point = search.heap_point[0]
        n_waiting -= 1
        _heap_pop(search, n_waiting)
        if distance > search.distance[point]:
            continue  # a shorter way was found after this entry was made
        search.reached[unsigned(n_reached)] = point
        n_reached += 1
        if not arcs.passable[point] and distance > 0:
            continue
        for arc in range(arcs.first[point], arcs.first[point + unsigned(1)]):
            head = arcs.head[unsigned(arc)]
            via_point = distance + arcs.length[unsigned(arc)]
            if via_point < search.distance[head]:
                search.distance[head] = via_point
                _heap_insert(search, n_waiting, via_point, head)
                n_waiting += 1
    return n_reached


@inline_kernel
def _search_by_length(arcs: Arcs, search: PathSearch, n_starts: int) -> tuple[int, int]:
    """List the points and the steps on a graph with lengths, and return how many there are.

    An arc is a step if the way through it ties with the shortest way to its head. No length may be
    so small that it vanishes within a tie, or the steps could form a cycle.
    """
    n_reached = _dijkstra(arcs, search, n_starts)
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
def _heap_insert(search: PathSearch, gap: int, distance: float, point: int) -> None:
    """Put an entry in the heap, by sifting it up from the empty position `gap`."""
    while gap > 0:
        parent = (gap - 1) >> 1
        if search.heap_distance[unsigned(parent)] <= distance:
            break
        _heap_move(search, parent, gap)
        gap = parent
    search.heap_distance[unsigned(gap)] = distance
    search.heap_point[unsigned(gap)] = point


@inline_kernel
def _heap_pop(search: PathSearch, last: int) -> None:
    """Remove the heap's top: let its gap sink to the bottom, and refill it from position `last`."""
    distances = search.heap_distance
    gap = 0
    child = 1
    while child < last:
        # Adding the comparison picks the nearer of the two children without an `if`.
        child += distances[unsigned(child + 1)] < distances[unsigned(child)]
        if child == last:
            break
        _heap_move(search, child, gap)
        gap = child
        child = 2 * gap + 1
    _heap_insert(search, gap, distances[unsigned(last)], search.heap_point[unsigned(last)])


@inline_kernel
def _heap_move(search: PathSearch, source: int, target: int) -> None:
    search.heap_distance[unsigned(target)] = search.heap_distance[unsigned(source)]
    search.heap_point[unsigned(target)] = search.heap_point[unsigned(source)]


@inline_kernel
def _end_trip(search: PathSearch, destination: Array, demand: float) -> bool:
    """Add a trip's demand to its destination's nearest points, and return whether it has a path.

    Points that are equally near divide the demand in proportion to their shortest paths.
    """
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
    """Return demand · paths / all_paths, or NaN if there are more paths than a float can count."""
    if all_paths == np.inf:
        return 0.0 if demand == 0 else np.nan
    return demand * (paths / all_paths)


@inner_kernel
def _accumulate_loads(
    arcs: Arcs, search: PathSearch, n_steps: int, on_lines: bool, load: Array
) -> None:
    """Add one search's loads to `load`, by the backward pass of Brandes's algorithm."""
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
    """Reset the points that a search reached, so that the next one can start."""
    for point in search.reached[:n_reached]:
        search.distance[point] = np.inf
        search.paths[point] = 0


# --------------------------------------------------------------------------------------------------
# The blocks (biconnected components) of an undirected graph
# --------------------------------------------------------------------------------------------------


_NO_BLOCK = -1


class Members(NamedTuple):
    """The blocks of a graph, pulled apart so that a cut point has a copy in each of its blocks.

    A *block* is a maximal part of the graph that no single point's removal splits. Blocks touch at
    cut points, and every bridge is a block. A point, as it occurs in one block, is a *member*.

    Attributes:
        tail: For each arc, the member at which it starts.
        head: For each arc, the member at which it ends.
        block_size: For each arc, the number of arcs in its block, or 0 if it has failed.
        weight: For each member, the number of points that reach the block through it, with itself.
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
    """Return the blocks that the `live` arcs form, by the method of Hopcroft and Tarjan (1973).

    Members are numbered from the depth-first search. In the block that holds the edge to its
    parent, a point's number is its place in the order of discovery, `forest.entry`. The point at
    the top of block b, through which the search entered it, has the number n + b there.
    """
    n = len(arcs.passable)
    # The search knows no failed arcs. It sees each of them as a self-loop, which leads nowhere.
    neighbours = np.empty(len(live), dtype=np.uint32)
    for arc in range(len(live)):
        neighbours[arc] = arcs.head[arc] if live[arc] else arcs.tail[arc]
    # The arguments say that all points are alive and may be roots, and that none is a source.
    # A point's subtree has the places from `forest.entry` up to `forest.end`, and it `hangs` if
    # the loss of its parent cuts it off.
    forest = depth_first_search(arcs.first, neighbours, np.full(n, True), np.arange(n), False)
    in_search_order: Array = np.empty(n, dtype=np.int64)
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
        # Nothing leads from this subtree past the parent, so the parent is the top of a new block.
        block[point] = n_blocks
        weight[n + n_blocks] = component_size[point] - size
        n_blocks += 1
        weight[forest.entry[parent]] += size
        # The parent separates this subtree from all but itself and the subtrees counted so far.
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
            # An arc lies in the block of the end that was discovered later.
            this_block = block[start if forest.entry[start] > forest.entry[end] else end]
            tail[arc] = forest.entry[start] if block[start] == this_block else n + this_block
            head[arc] = forest.entry[end] if block[end] == this_block else n + this_block
            arc_block[arc] = this_block
            arcs_in_block[this_block] += 1
    block_size = np.zeros(len(live), dtype=np.int64)
    for arc in range(len(live)):
        if live[arc]:
            block_size[arc] = arcs_in_block[arc_block[arc]]
    return Members(tail, head, block_size, weight[: n + n_blocks], separated, n_joined)


# --------------------------------------------------------------------------------------------------
# Demand between all pairs, routed block by block
# --------------------------------------------------------------------------------------------------


class SolvedBlocks(NamedTuple):
    """A solution, kept to be reused after more failures. The arrays cover the intact graph's arcs.

    Attributes:
        block_size: The number of arcs in the arc's block.
        weight: The number of points that its tail stands for in that block.
        load: Its load from the paths within that block.
    """

    block_size: Array
    weight: Array
    load: Array


class _Plan(NamedTuple):
    """The searches that `solve_blocks` has left to do, in the symbols of its docstring.

    Attributes:
        arcs: The blocks, pulled apart. Their points are the members.
        original: Each of those arcs' position in the intact graph.
        sent: For each member, w′ − w.
        received: For each member, ½ (w′ + w).
        cost: For each member, the number of arcs in its block.
        solved: The solution, which so far holds the old loads of the blocks that lost no arc.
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
    """Route one unit between all pairs of an undirected graph, along its `live` arcs.

    Return the solution with each arc's load, and `separated` and `n_joined` as in `Members`.
    Each unordered pair counts once, half in each direction. `live` is a mask over the arcs.
    `before` is the solution from before the latest failures, if there is one.

    A path crosses a block between two of its members. So each block is solved alone, with each
    member standing for all the points that reach the block through it. The pairs that a cut point
    separates are counted without a search (Puzis and others 2012).

    A block that has lost no arc is not solved again. If its members stood for w points and now
    stand for w′, and f(s, t) is the load of one trip from s to t, its load changes by

        ½ Σ (w′ₛ w′ₜ − wₛ wₜ) f(s, t)  =  Σ (w′ₛ − wₛ) · ½ (w′ₜ + wₜ) · f(s, t),

    which takes a search only from the members whose weight has changed. For a new block, w = 0.
    """
    if before is None:
        before = SolvedBlocks(np.zeros(len(live), np.int64), *np.zeros((2, len(live))))
    solve = _solve_in_one_kernel if len(arcs.passable) * len(live) <= BATCH else _solve_in_batches
    return solve(arcs, live, before, on_lines)


def _solve_in_batches(
    arcs: Arcs, live: Array, before: SolvedBlocks, on_lines: bool
) -> tuple[SolvedBlocks, Array, int]:
    """Do the work of `solve_blocks` in batches of searches, which threads can share."""
    plan = _plan_searches(arcs, live, before)
    unused = np.empty(len(plan.sent))

    def route(origins: Array) -> Array:
        return route_pairs(plan.arcs, origins, plan.sent, plan.received, unused, on_lines)

    changed = np.flatnonzero(plan.sent)
    plan.solved.load[plan.original] += load_from(changed, plan.cost[changed], plan.arcs, route)
    return plan.solved, plan.separated, plan.n_joined


@kernel
def _solve_in_one_kernel(
    arcs: Arcs, live: Array, before: SolvedBlocks, on_lines: bool
) -> tuple[SolvedBlocks, Array, int]:
    """Do the work of `solve_blocks` on a small graph, where returning to Python would cost most."""
    plan = _plan_searches(arcs, live, before)
    unused = np.empty(len(plan.sent))
    changed = np.flatnonzero(plan.sent)
    added = route_pairs(plan.arcs, changed, plan.sent, plan.received, unused, on_lines)
    for arc in range(len(added)):
        plan.solved.load[plan.original[arc]] += added[arc]
    return plan.solved, plan.separated, plan.n_joined


@kernel
def _plan_searches(arcs: Arcs, live: Array, before: SolvedBlocks) -> _Plan:
    """Return the searches that are needed, and the loads that can be kept from `before`."""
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
# Distances, for a batch of origins at a time
# --------------------------------------------------------------------------------------------------


Outcome = TypeVar("Outcome")

# Searches by hops run together, one in each bit of a 64-bit word. Batches also spare an n × n
# array.
_ORIGINS_AT_ONCE = 64


def in_batches(arcs: Arcs, origins: Array, work: Callable[[Array], Outcome]) -> list[Outcome]:
    """Return `work(batch)` for each batch of origins, using threads on a large graph."""
    batches = [
        origins[first : first + _ORIGINS_AT_ONCE]
        for first in range(0, len(origins), _ORIGINS_AT_ONCE)
    ]
    if len(origins) * len(arcs.head) <= BATCH:
        return [work(batch) for batch in batches]
    return list(in_order(work, batches))


def distances(arcs: Arcs, origins: Array, trips: Trips | None = None) -> Array:
    """Return the distance to each point (rows) from each origin of one batch (columns).

    It is infinite where there is no path. A batch has at most 64 origins (see `in_batches`).

    The origins are points, or else places of `trips`, from any of whose points a path may start.
    """
    if trips is None:
        first_start, starts = np.arange(len(origins) + 1), origins.astype(np.uint32)
    else:
        places = [trips.points[trips.first_point[i] : trips.first_point[i + 1]] for i in origins]
        first_start, starts = np.cumsum([0, *map(len, places)]), np.concatenate(places)
    table = np.full((len(arcs.passable), len(origins)), np.inf)
    search = distances_by_length if len(arcs.length) else _distances_by_hops
    search(arcs, first_start, starts, table)
    return table


@kernel
def _distances_by_hops(arcs: Arcs, first_start: Array, starts: Array, table: Array) -> None:
    """Fill in the table of `distances` by bit-parallel breadth-first search.

    The arguments are those of `distances_by_length`. Each point has three words with a bit for each
    search: `seen` marks the searches that have reached it, `here` those that are at it now, and
    `arriving` those that reach it with the next hop. So an arc is followed once for all the
    searches that are at its tail.
    """
    n_points = len(arcs.passable)
    seen = np.zeros(n_points, dtype=np.uint64)
    arriving = np.zeros(n_points, dtype=np.uint64)
    here = np.empty(n_points, dtype=np.uint64)
    front = np.empty(n_points + 1, dtype=np.uint32)
    next_front = np.empty(n_points + 1, dtype=np.uint32)
    n_next = 0
    for column in range(table.shape[1]):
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
                table[point, unsigned(lowest_bit(searches))] = hops
                searches &= searches - unsigned(1)
        for point in front[:n_front]:
            if hops > 0 and not arcs.passable[point]:
                continue
            for arc in range(arcs.first[point], arcs.first[point + unsigned(1)]):
                head = arcs.head[unsigned(arc)]
                new = here[point] & ~seen[head]
                # Every head is written, but the list grows only if it is new, which avoids an `if`.
                next_front[unsigned(n_next)] = head
                n_next += (new != 0) & (arriving[head] == 0)
                arriving[head] |= new
        hops += 1
