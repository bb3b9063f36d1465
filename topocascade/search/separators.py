"""Simulated annealing that seeks a small set of nodes, or edges, whose loss breaks up a graph.

`separating_nodes` seeks a vertex separator, and `small_parts` a partition with a small edge cut,
such that no component has more than `limit` nodes. The searches for attacks on connectivity use
both.

The state is an array `part`, with the number of each node's *part*, or `_OUT` for a node that is
removed. Each connected piece of nodes with one number has at most `limit` nodes, but separate
pieces may share a number. For a separator, the nodes that are out keep the parts from touching. For
a partition no node is out, and an edge is removed exactly if its ends are in different parts. The
parts' sizes are kept in a union-find forest `parent`, in which a root holds minus its size.

A *move* starts at one node, and looks no further than its neighbours. So it misses when a
part falls into pieces, and each *sweep* of moves starts by making every piece a part of its own. A
*run* is a series of sweeps, whose *phase* rises towards 1 while the temperature falls linearly from
`_HOT` to `_COLD`. A move that raises the cost by d is accepted with probability exp(−d /
temperature), which is the Metropolis criterion.

Effort is counted in visits to a node or an edge, and is charged to the budget `work`.

One pass over the graph is `graph.visits`, which is the number of nodes plus twice that of edges. A
run may overdraw `work`. Each sweep on a partition also merges whole parts (`_join_parts`), which
single moves would do only slowly.
"""

import math
from collections.abc import Callable

import numpy as np

from topocascade._support.jit import inner_kernel, kernel
from topocascade._support.types import Array
from topocascade.graphs.components import component_labels, join, root_of
from topocascade.search.budget import Work
from topocascade.search.dynamic_components import VISITS_AT_ONCE, Graph

_OUT = -1

# The annealing schedule. These are heuristic settings, with no theory behind the exact values. They
# bear on how small a separator is found, never on whether it separates.

# The temperatures at the phases 0 and 1, in nodes. For edges they are doubled.
_HOT, _COLD = 0.7, 0.12
# From this phase on, all neighbouring parts that fit are joined, and it is so cold that large parts
# hardly move. Runs that refine a result start here.
_SETTLED = 0.6
# The moves in a sweep, for each node that is removed or on a border between parts. A sweep has at
# least one move for every two nodes of the graph, since it costs a whole pass anyway.
_MOVES = 4
# A sweep is charged as this many passes over the graph.
_PASSES = 4
# The most sweeps in a run that starts from scratch, and in one that refines a result.
_SHORT_RUN, _LONG_RUN = 150, 1000


def cost_of_short_run(graph: Graph) -> int:
    """Return the visits that one full run from scratch costs."""
    return _SHORT_RUN * _PASSES * graph.visits


def separating_nodes(graph: Graph, limit: int, start: Array, work: Work) -> Array:
    """Return as few nodes as can be found whose removal leaves no component above `limit`.

    `start` lists nodes whose removal is known to be enough, and the result is no larger.
    """
    part, all_out = np.zeros(graph.n_nodes, np.int32), np.full(graph.n_nodes, _OUT, np.int32)
    part[start] = _OUT
    return np.flatnonzero(_search(_move_nodes, graph, limit, all_out, part, work) == _OUT)


def small_parts(graph: Graph, limit: int, work: Work) -> Array:
    """Return a part for each node, with as few edges between the parts as can be found.

    No part has more than `limit` nodes, and any two neighbouring parts together have more.
    """
    alone = np.arange(graph.n_nodes, dtype=np.int32)
    best = _search(_move_borders, graph, limit, alone, None, work)
    # A sweep joins parts, and records the result, before it moves any node. So one more at phase 1
    # joins all neighbours that fit in one part. It also gives separate pieces separate numbers.
    return _anneal(_move_borders, graph, limit, np.ones(1), best, work)


def _search(
    run_sweeps: Callable[..., int],
    graph: Graph,
    limit: int,
    from_scratch: Array,
    best: Array | None,
    work: Work,
) -> Array:
    """Spend the work on runs of annealing, and return the best parts found.

    A third of it goes to short runs from the state `from_scratch`, which seek where the large parts
    should lie. The rest goes to long runs that refine `best`. `run_sweeps` is `_move_nodes` or
    `_move_borders`.

    `best` is a valid state to improve on, or None if none is known. It and the result have the form
    of `part`.
    """
    per_sweep = _PASSES * graph.visits
    n_short = int(work.left / 3 // cost_of_short_run(graph))
    if best is None or work.left >= cost_of_short_run(graph):
        n_short = max(n_short, 1)
    for _ in range(n_short):
        n_sweeps = int(np.clip(work.left // per_sweep, 1, _SHORT_RUN))
        result = _anneal(
            run_sweeps, graph, limit, np.arange(1, n_sweeps + 1) / n_sweeps, from_scratch, work
        )
        best = result if best is None else _best_of_both(graph, best, result, work)
    assert best is not None
    while (n_sweeps := int(min(work.left // per_sweep, _LONG_RUN))) > 0:
        result = _anneal(run_sweeps, graph, limit, np.linspace(_SETTLED, 1, n_sweeps), best, work)
        best = _best_of_both(graph, best, result, work)
    return best


def _anneal(
    run_sweeps: Callable[..., int],
    graph: Graph,
    limit: int,
    phases: Array,
    start: Array,
    work: Work,
) -> Array:
    """Make one run from the parts `start`, with a sweep for each phase, and return the best met.

    `run_sweeps` changes `part` and `best` in place. It is called on a few sweeps at a time, so that
    Ctrl-C and the progress bar get their turn.
    """
    # No cost reaches `graph.visits + 1`, so the first sweep always sets `best`.
    part, best, best_cost = start.copy(), start.copy(), graph.visits + 1
    per_sweep = _PASSES * graph.visits
    sweeps_at_once = max(VISITS_AT_ONCE // per_sweep, 1)
    for begin in range(0, len(phases), sweeps_at_once):
        batch = phases[begin : begin + sweeps_at_once]
        best_cost = run_sweeps(graph, part, limit, batch, best, best_cost, work.rng)
        work.spend(len(batch) * per_sweep)
    return best


def _best_of_both(graph: Graph, old: Array, new: Array, work: Work) -> Array:
    """Combine two solutions into one that is at least as good as either.

    The nodes and edges that both remove divide the graph into independent regions. Each region
    takes the solution that removes less within it.
    """
    # Each edge appears in both directions, from `tail` to `head`.
    tail, head = np.repeat(np.arange(graph.n_nodes), np.diff(graph.indptr)), graph.indices
    out_in_both = (old == _OUT) & (new == _OUT)
    # For each solution, a mask of the edges that it cuts between two parts.
    is_cut = [(p[tail] != p[head]) & (p[tail] != _OUT) & (p[head] != _OUT) for p in (old, new)]
    live = ~(out_in_both[tail] | out_in_both[head] | (is_cut[0] & is_cut[1]))
    region = component_labels(graph.n_nodes, tail.astype(np.uint32), head.astype(np.uint32), live)
    # By region, the nodes that a solution removes plus the ends of the edges that it cuts.
    old_cost, new_cost = (
        np.bincount(region, (part == _OUT) + np.bincount(tail[cut], minlength=len(part)))
        for part, cut in zip((old, new), is_cut, strict=True)
    )
    work.spend(4 * _PASSES * graph.visits)
    return np.where((new_cost <= old_cost)[region], new, old)


@kernel
def _move_nodes(
    graph: Graph,
    part: Array,
    limit: int,
    phases: Array,
    best: Array,
    best_cost: int,
    rng: np.random.Generator,
) -> int:
    """Run a sweep for each phase on a vertex separator, and return the lowest cost so far.

    The cost is the number of nodes that are out. A move puts one of them back, joins it with the
    neighbouring parts that fit within the limit, and takes out its neighbours in the others. `part`
    is changed in place, and copied to `best` whenever a sweep ends below `best_cost`.
    """
    n = len(part)
    parent = np.empty((1 + _MOVES) * n, dtype=np.int32)  # a move may start a new part
    last_joined_in = np.zeros(len(parent), dtype=np.int64)
    out, joined, evicted = np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n, np.int32)
    n_out = move = 0
    for node in range(n):
        out[n_out] = node  # it stays listed only if the count grows on the next line
        n_out += part[node] == _OUT
    for phase in phases:
        temperature = _HOT + phase * (_COLD - _HOT)
        _split_parts(graph, part, parent)
        # Each move has an unused number from n up, in case it starts a new part.
        for new_part in range(n, n + max(_MOVES * n_out, n // 2)):
            if n_out == 0:
                break
            move += 1
            place = int(rng.random() * n_out)
            node = out[place]
            # The Metropolis criterion for a change of n_evicted − 1. Drawing it first lets a
            # hopeless move stop early.
            most_evicted = 1 - temperature * math.log(rng.random())
            # Go once round the neighbours, from a random one.
            begin, end = graph.indptr[node], graph.indptr[node + 1]
            entry = begin + int(rng.random() * (end - begin))
            size, n_joined, n_evicted = 1, 0, 0
            for _ in range(end - begin):
                neighbour = graph.indices[entry]
                entry = entry + 1 if entry + 1 < end else begin
                if part[neighbour] == _OUT:
                    continue
                root = root_of(parent, part[neighbour])
                if last_joined_in[root] == move:
                    continue
                if size - parent[root] <= limit:
                    size -= parent[root]
                    last_joined_in[root], joined[n_joined] = move, root
                    n_joined += 1
                else:
                    evicted[n_evicted] = neighbour
                    n_evicted += 1
                    if n_evicted > most_evicted:
                        break
            if n_evicted > most_evicted:
                continue
            # The move is accepted.
            part[node] = joined[0] if n_joined else new_part
            for root in joined[:n_joined]:
                parent[root] = part[node]
            parent[part[node]] = -size
            n_out -= 1
            out[place] = out[n_out]
            for neighbour in evicted[:n_evicted]:
                parent[root_of(parent, part[neighbour])] += 1
                part[neighbour], out[n_out] = _OUT, neighbour
                n_out += 1
        # No edge joins two parts, so all can have the number 0 until `_split_parts` renumbers them.
        for node in range(n):
            part[node] = min(part[node], 0)
        if n_out < best_cost:
            best_cost = n_out
            for node in range(n):
                best[node] = part[node]
    return best_cost


@kernel
def _move_borders(
    graph: Graph,
    part: Array,
    limit: int,
    phases: Array,
    best: Array,
    best_cost: int,
    rng: np.random.Generator,
) -> int:
    """Run a sweep for each phase on a partition, and return the lowest cost so far.

    The cost is the number of edges between parts. A move takes a node on a border into the part of
    a random neighbour, or into a new part if that one is full or is the node's own. `part` is
    changed in place, and copied to `best` whenever a sweep starts below `best_cost`.
    """
    n = len(part)
    parent = np.empty((1 + _MOVES) * n, dtype=np.int32)
    border = np.empty(n, dtype=np.int32)
    for phase in phases:
        temperature = 2 * (_HOT + phase * (_COLD - _HOT))
        _split_parts(graph, part, parent)
        n_border, n_between = _join_parts(graph, part, parent, limit, phase, border, rng)
        if n_between < best_cost:
            best_cost = n_between
            for node in range(n):
                best[node] = part[node]
        if n_border == 0:
            break
        # Each move has an unused number from n up, in case it starts a new part.
        for new_part in range(n, n + max(_MOVES * n_border, n // 2)):
            node = border[int(rng.random() * n_border)]
            neighbours = graph.indices[graph.indptr[node] : graph.indptr[node + 1]]
            current, proposed = part[node], part[neighbours[int(rng.random() * len(neighbours))]]
            if proposed == current or -parent[proposed] >= limit:
                proposed, parent[new_part] = new_part, 0
            added_cost = 0
            for neighbour in neighbours:
                added_cost += (part[neighbour] == current) - (part[neighbour] == proposed)
            if added_cost <= -temperature * math.log(rng.random()):
                parent[current] += 1
                parent[proposed] -= 1
                part[node] = proposed
    return best_cost


@inner_kernel
def _split_parts(graph: Graph, part: Array, parent: Array) -> None:
    """Make each connected piece of a part into a part of its own, numbered by its root."""
    for node in range(len(part)):
        parent[node] = -1
    for node in range(len(part)):
        for neighbour in graph.indices[graph.indptr[node] : graph.indptr[node + 1]]:
            if neighbour < node and part[node] != _OUT and part[neighbour] == part[node]:
                join(parent, node, neighbour)
    for node in range(len(part)):
        part[node] = _OUT if part[node] == _OUT else root_of(parent, node)


@kernel
def _join_parts(
    graph: Graph,
    part: Array,
    parent: Array,
    limit: int,
    phase: float,
    border: Array,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """Join neighbouring parts that fit in one, and list the nodes on a border in `border`.

    Each edge between parts of the sizes s and t joins them with probability readiness / (s · t).
    The readiness grows geometrically, from 0.1 at phase 0 to limit² at `_SETTLED`. So at first
    mostly parts with many edges between them for their sizes are joined, and later all that fit.

    Return the number of nodes on a border, and the number of edges between parts.
    """
    readiness = 0.1 * (10.0 * limit**2) ** (phase / _SETTLED)
    for node in range(len(part)):
        for neighbour in graph.indices[graph.indptr[node] : graph.indptr[node + 1]]:
            if neighbour < node and part[neighbour] != part[node]:
                one, other = root_of(parent, part[node]), root_of(parent, part[neighbour])
                fits = one != other and -parent[one] - parent[other] <= limit
                if fits and rng.random() * parent[one] * parent[other] < readiness:
                    join(parent, one, other)
    for node in range(len(part)):
        part[node] = root_of(parent, part[node])
    n_border = n_ends = 0
    for node in range(len(part)):
        n_ends_before = n_ends
        for neighbour in graph.indices[graph.indptr[node] : graph.indptr[node + 1]]:
            n_ends += part[neighbour] != part[node]
        border[n_border] = node  # it stays listed only if the count grows on the next line
        n_border += n_ends > n_ends_before
    return n_border, n_ends // 2
