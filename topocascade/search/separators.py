"""Simulated annealing of the nodes, or edges, that leave no component above a limit.

Every node that stands lies in a part of at most that size, and no edge that stands joins two parts.
A move looks at one node's neighbours and no further. So it does not notice when a part falls into
pieces, and each sweep of moves starts by making every component a part of its own.

Parts are disjoint sets as in `graphs.components`, where a root holds minus its size.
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
_HOT, _COLD = 0.7, 0.12  # in nodes, or in pairs of edges
_SETTLED = 0.6  # the phase of a run, from 0 to 1, after which large parts stay where they are
_MOVES = 4  # in a sweep, for each node on a border
_PASSES = 4  # what a sweep is worth
_SHORT_RUN, _LONG_RUN = 150, 1000  # sweeps


def short_run(graph: Graph) -> int:
    """The work that one start from nothing needs."""
    return _SHORT_RUN * _PASSES * graph.visits


def separating_nodes(graph: Graph, limit: int, start: Array, work: Work) -> Array:
    """As few nodes as the work finds, and at most those of `start`, which must be enough."""
    part, nothing = np.zeros(graph.n_nodes, np.int32), np.full(graph.n_nodes, _OUT, np.int32)
    part[start] = _OUT
    return np.flatnonzero(_search(_move_nodes, graph, limit, nothing, part, work) == _OUT)


def small_parts(graph: Graph, limit: int, work: Work) -> Array:
    """A part for each node, with as few edges between the parts as the work finds.

    No two neighbouring parts fit in one.
    """
    alone = np.arange(graph.n_nodes, dtype=np.int32)
    best = _search(_move_borders, graph, limit, alone, None, work)
    return _anneal(_move_borders, graph, limit, np.ones(1), best, work)  # it joins before it moves


def _search(
    sweeps: Callable[..., int],
    graph: Graph,
    limit: int,
    nothing: Array,
    best: Array | None,
    work: Work,
) -> Array:
    """Short runs from nothing seek where the large parts should lie. Long ones refine the best."""
    per_sweep = _PASSES * graph.visits
    n_short = int(work.left / 3 // short_run(graph))
    if best is None or work.left >= short_run(graph):
        n_short = max(n_short, 1)
    for _ in range(n_short):
        length = int(np.clip(work.left // per_sweep, 1, _SHORT_RUN))
        found = _anneal(sweeps, graph, limit, np.arange(1, length + 1) / length, nothing, work)
        best = found if best is None else _best_of_both(graph, best, found, work)
    assert best is not None
    while (length := int(min(work.left // per_sweep, _LONG_RUN))) > 0:
        found = _anneal(sweeps, graph, limit, np.linspace(_SETTLED, 1, length), best, work)
        best = _best_of_both(graph, best, found, work)
    return best


def _anneal(
    sweeps: Callable[..., int], graph: Graph, limit: int, phases: Array, start: Array, work: Work
) -> Array:
    """One run, with a sweep for each phase. Returns the best parts that it met."""
    part, best, fewest = start.copy(), start.copy(), graph.visits + 1
    per_sweep = _PASSES * graph.visits
    at_once = max(VISITS_AT_ONCE // per_sweep, 1)
    for begin in range(0, len(phases), at_once):
        now = phases[begin : begin + at_once]
        fewest = sweeps(graph, part, limit, now, best, fewest, work.rng)
        work.spend(len(now) * per_sweep)
    return best


def _best_of_both(graph: Graph, old: Array, new: Array, work: Work) -> Array:
    """What both take out divides the graph into regions, in each of which the better one holds."""
    tail, head = np.repeat(np.arange(graph.n_nodes), np.diff(graph.indptr)), graph.indices
    gone = (old == _OUT) & (new == _OUT)
    is_cut = [(p[tail] != p[head]) & (p[tail] != _OUT) & (p[head] != _OUT) for p in (old, new)]
    live = ~(gone[tail] | gone[head] | (is_cut[0] & is_cut[1]))
    region = component_labels(graph.n_nodes, tail.astype(np.uint32), head.astype(np.uint32), live)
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
    fewest: int,
    rng: np.random.Generator,
) -> int:
    """A move puts a node back, joins the parts beside it that fit, and takes out its neighbours in
    the others. Returns the fewest nodes that were ever out, whose parts are kept in `best`.
    """
    n = len(part)
    parent = np.empty((1 + _MOVES) * n, dtype=np.int32)  # a move may start a new part
    joined_in = np.zeros(len(parent), dtype=np.int64)
    out, joined, evicted = np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n, np.int32)
    n_out = move = 0
    for node in range(n):
        out[n_out] = node
        n_out += part[node] == _OUT
    for phase in phases:
        temperature = _HOT + phase * (_COLD - _HOT)
        _split_parts(graph, part, parent)
        for new_part in range(n, n + max(_MOVES * n_out, n // 2)):
            if n_out == 0:
                break
            move += 1
            place = int(rng.random() * n_out)
            node = out[place]
            allowed = 1 - temperature * math.log(rng.random())  # the Metropolis rule
            begin, end = graph.indptr[node], graph.indptr[node + 1]
            entry = begin + int(rng.random() * (end - begin))
            size, n_joined, n_evicted = 1, 0, 0
            for _ in range(end - begin):
                neighbour = graph.indices[entry]
                entry = entry + 1 if entry + 1 < end else begin
                if part[neighbour] == _OUT:
                    continue
                root = root_of(parent, part[neighbour])
                if joined_in[root] == move:
                    continue
                if size - parent[root] <= limit:
                    size -= parent[root]
                    joined_in[root], joined[n_joined] = move, root
                    n_joined += 1
                else:
                    evicted[n_evicted] = neighbour
                    n_evicted += 1
                    if n_evicted > allowed:
                        break
            if n_evicted > allowed:
                continue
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
        for node in range(n):
            part[node] = min(part[node], 0)  # no edge joins two parts, so one number serves all
        if n_out < fewest:
            fewest = n_out
            for node in range(n):
                best[node] = part[node]
    return fewest


@kernel
def _move_borders(
    graph: Graph,
    part: Array,
    limit: int,
    phases: Array,
    best: Array,
    fewest: int,
    rng: np.random.Generator,
) -> int:
    """A move takes a node into the part of a neighbour, or into a new one if that is full.

    Returns the fewest edges that were ever between parts, which are kept in `best`.
    """
    n = len(part)
    parent = np.empty((1 + _MOVES) * n, dtype=np.int32)
    border = np.empty(n, dtype=np.int32)
    for phase in phases:
        temperature = 2 * (_HOT + phase * (_COLD - _HOT))
        _split_parts(graph, part, parent)
        n_border, n_between = _join_parts(graph, part, parent, limit, phase, border, rng)
        if n_between < fewest:
            fewest = n_between
            for node in range(n):
                best[node] = part[node]
        if n_border == 0:
            break
        for new_part in range(n, n + max(_MOVES * n_border, n // 2)):
            node = border[int(rng.random() * n_border)]
            row = graph.indices[graph.indptr[node] : graph.indptr[node + 1]]
            own, other = part[node], part[row[int(rng.random() * len(row))]]
            if other == own or -parent[other] >= limit:
                other, parent[new_part] = new_part, 0
            more_between = 0
            for neighbour in row:
                more_between += (part[neighbour] == own) - (part[neighbour] == other)
            if more_between <= -temperature * math.log(rng.random()):
                parent[own] += 1
                parent[other] -= 1
                part[node] = other
    return fewest


@inner_kernel
def _split_parts(graph: Graph, part: Array, parent: Array) -> None:
    """Make a part of each piece into which the parts have fallen."""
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
    """Join neighbouring parts that fit in one: early in a run, mostly those with many edges between
    them for their sizes, and at last all.

    Lists the nodes on a border. Returns their number, and that of the edges between parts.
    """
    readiness = 0.1 * (10.0 * limit**2) ** (phase / _SETTLED)
    for node in range(len(part)):
        for neighbour in graph.indices[graph.indptr[node] : graph.indptr[node + 1]]:
            if neighbour < node and part[neighbour] != part[node]:
                own, other = root_of(parent, part[node]), root_of(parent, part[neighbour])
                fits = own != other and -parent[own] - parent[other] <= limit
                if fits and rng.random() * parent[own] * parent[other] < readiness:
                    join(parent, own, other)
    for node in range(len(part)):
        part[node] = root_of(parent, part[node])
    n_border = n_ends = 0
    for node in range(len(part)):
        before = n_ends
        for neighbour in graph.indices[graph.indptr[node] : graph.indptr[node + 1]]:
            n_ends += part[neighbour] != part[node]
        border[n_border] = node
        n_border += n_ends > before
    return n_border, n_ends // 2
