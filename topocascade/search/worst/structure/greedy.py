"""Greedy orders of removal: forwards by what hangs on a node, and backwards by reinsertion."""

from typing import TypeAlias

import numpy as np

from topocascade._support.types import Array
from topocascade.search.worst.structure.graph import Work
from topocascade.search.worst.structure.largest import Components
from topocascade.search.worst.structure.mutual import MutualComponents

AnyComponents: TypeAlias = Components | MutualComponents

# The share of its candidates that a round takes, since each round looks at them all.
_TAKEN_IN_A_ROUND = 1 / 300
_PUT_BACK_IN_A_ROUND = 1 / 50


def greedy_order(components: AnyComponents, work: Work) -> Array:
    """Take from the core the nodes with the most neighbours that have few others, until there is no
    core. In one graph that breaks all cycles, and reinsertion then finds where to break the trees.
    """
    decycling = _break_core(components, work.share(0.7))
    by_degree = np.argsort(-degrees(components), kind="stable")
    order = followed_by(decycling, by_degree)
    return reinserted(
        components, order, len(decycling), count_for(components, order, 1, work), work
    )


def _break_core(components: AnyComponents, work: Work) -> Array:
    matrices = [graph.matrix() for graph in components.layers]
    standing, taken = np.ones(components.n_nodes, dtype=bool), [np.zeros(0, dtype=np.int64)]
    while work:
        before = work.left
        core = components.core(standing, work)
        nodes = np.flatnonzero(core)
        if len(nodes) <= 1:
            break
        inside = core.astype(np.float32)
        score = np.sum([m @ (inside / np.maximum(m @ inside, 1) ** 2) for m in matrices], 0)[nodes]
        work.spend(sum(graph.visits for graph in components.layers))
        affordable = (before - work.left) / before
        count = min(1 + int(len(nodes) * max(_TAKEN_IN_A_ROUND, affordable / 2)), len(nodes))
        best = np.argpartition(-score, count - 1)[:count]
        taken.append(nodes[best[np.argsort(-score[best], kind="stable")]])
        standing[taken[-1]] = False
    return np.concatenate(taken)


def reinserted(components: AnyComponents, order: Array, begin: int, end: int, work: Work) -> Array:
    """The order with a stretch of it sorted anew: from its end, the node whose return makes the
    smallest component. Of equal ones, and once the work is spent, the last comes back first.
    """
    if end <= begin:
        return order
    components.start_without(order[:end], work)
    waiting, back = order[begin:end][::-1].copy(), []
    while len(waiting) and work:
        sizes = components.sizes_with(waiting, work)
        place = int(len(waiting) * _PUT_BACK_IN_A_ROUND)
        limit = int(np.partition(sizes, place)[place])
        best = np.flatnonzero(sizes <= limit)
        best = best[np.argsort(sizes[best], kind="stable")]
        done = best[components.put_back(waiting[best], limit, work, limit > components.largest) > 0]
        back.append(waiting[done])
        waiting = np.delete(waiting, done)
    return np.concatenate([order[:begin], np.concatenate([*back, waiting])[::-1], order[end:]])


def count_for(components: AnyComponents, order: Array, limit: int, work: Work) -> int:
    """How many nodes of an order must go for no component to exceed the limit."""
    return int(np.argmax(components.sizes_along(order, work) <= limit))


def followed_by(head: Array, order: Array) -> Array:
    """`head`, and then the others of an order."""
    return np.concatenate([head, order[~np.isin(order, head)]])


def degrees(components: AnyComponents) -> Array:
    return np.asarray(sum(np.diff(graph.indptr) for graph in components.layers))


def likely_places(components: AnyComponents, nodes: Array, count: int, work: Work) -> Array:
    """The places in `nodes` of some random ones, mostly with many edges."""
    chance = (1 + degrees(components)[nodes]) * work.rng.random(len(nodes)) ** 3
    work.spend(5 * components.n_nodes)
    return np.sort(np.argsort(-chance)[:count])
