"""Attacks on a measure of connectivity, by searches on the graph alone."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from topocascade._support.types import Array
from topocascade.attacks.targets import Targets
from topocascade.graphs.edges import edge_ends
from topocascade.measures.base import Measure
from topocascade.measures.components import layers_of
from topocascade.search.attack_sets import AttackObjective, connectivity_of, graphs_decide
from topocascade.search.budget import Work
from topocascade.search.dynamic_components import Components, Graph, MutualComponents
from topocascade.search.separators import separating_nodes, short_run, small_parts

# --------------------------------------------------------------------------------------------------
# Attacks on a measure of connectivity, from the searches in `structure` and in terms of targets.
#
# Those see one graph or one multiplex, and no cascade. So what they find is a proposal, and its
# measure is read as that of any other attack is.
# --------------------------------------------------------------------------------------------------


_BISECTIONS = 10


class _Nodes:
    """A graph, or a multiplex, whose nodes stand for these targets."""

    def __init__(self, components: AnyComponents, targets: Array) -> None:
        self.components, self.targets, self.n_nodes = components, targets, components.n_nodes
        self._order: Array | None = None

    def prepare(self, work: Work) -> None:
        self._order = greedy_order(self.components, work)

    def fewest(self, limit: int, work: Work) -> Array:
        assert self._order is not None
        return np.asarray(self.targets[fewest_nodes(self.components, self._order, limit, work)])


class _Edges(NamedTuple):
    """A graph whose edges, with these ends, stand for these targets."""

    graph: Graph
    ends: Array
    targets: Array

    @property
    def n_nodes(self) -> int:
        return self.graph.n_nodes

    def prepare(self, work: Work) -> None:
        pass

    def fewest(self, limit: int, work: Work) -> Array:
        parts = small_parts(self.graph, limit, work)[self.ends]
        return np.asarray(self.targets[parts[:, 0] != parts[:, 1]])


def is_seen_whole(targets: Targets, measure: Measure) -> bool:
    """Whether one search on the graphs solves the very problem, so that cascades add nothing."""
    graphs = targets.draw.topologies
    if not graphs_decide(targets.draw, measure) or any(graph.is_complete for graph in graphs):
        return False
    return len(graphs) == 1 or (connectivity_of(measure) == "mutual" and targets.by != "edge")


def propose_sets(objective: AttackObjective, work: Work) -> Array | None:
    """Returns the set that was tried last, if it is sure that none of it can be left out."""
    targets, collapse = objective.targets, objective.collapse
    structures = _structures(targets, collapse.measure)
    for place, structure in enumerate(structures):
        own = work.share(1 if place == len(structures) - 1 else 0.6)
        structure.prepare(own.share(0.4))
        if objective.k is not None or not is_seen_whole(targets, collapse.measure):
            _bisect_limit(objective, structure, own)
            continue
        one_graph = len(targets.draw.names) == 1
        n = structure.n_nodes if one_graph else layers_of(targets.draw).n_labels
        limit = int(collapse.threshold * n) + 1
        while not collapse.at(limit / n):
            limit -= 1
        if one_graph and own.left > 0:  # an early answer for Ctrl-C
            objective.try_set(structure.fewest(limit, own.share(0.02)))
        chosen = structure.fewest(limit, own)
        objective.try_set(chosen)
        return np.sort(chosen) if one_graph else None
    return None


def _bisect_limit(objective: AttackObjective, structure: _Nodes | _Edges, work: Work) -> None:
    """Seek the least limit on the components that k targets achieve, or without k the greatest that
    brings collapse. An answer may err by chance, so a second search looks near the first's.
    """
    low, high = 0, structure.n_nodes
    for share in (1 / 3, 1):
        own = work.share(share)
        for done in range(_BISECTIONS):
            if high - low <= 1 or not own:
                break
            limit = max(int(math.sqrt(max(low, 1) * high)), low + 1)
            chosen = structure.fewest(limit, own.share(1 / (_BISECTIONS - done)))
            if objective.k is None:
                is_above = objective.try_set(chosen).collapsed
            elif not (is_above := len(chosen) > objective.k):
                assert objective.worst is not None
                objective.try_set(followed_by(chosen, objective.worst)[: objective.k])
            low, high = (limit, high) if is_above else (low, limit)
        if objective.k is None:
            high = min(2 * high, structure.n_nodes)
        else:
            low //= 2


def proposed_orders(targets: Targets, measure: Measure, work: Work) -> list[Iterator[Array]]:
    """For each structure, ever better orders of some of the targets."""
    structures = [s for s in _structures(targets, measure, apart=False) if isinstance(s, _Nodes)]

    def orders(structure: _Nodes, share: float) -> Iterator[Array]:
        for order in better_orders(structure.components, work.share(share)):
            yield structure.targets[order]

    return [orders(s, 1 / (len(structures) - place)) for place, s in enumerate(structures)]


def _structures(targets: Targets, measure: Measure, apart: bool = True) -> list[_Nodes | _Edges]:
    """A mutual component matters too where the networks need each other node for node."""
    draw, kind = targets.draw, connectivity_of(measure)
    networks = [i for i in targets.networks if not draw.topologies[i].is_complete]
    if kind is None or not networks:
        return []
    groups = [networks, *([i] for i in networks if apart and len(networks) > 1)]
    if targets.by == "edge":
        return [_edges_of(targets, group) for group in groups]
    target_of = np.full(draw.start[-1], -1)
    target_of[targets.numbers] = targets.owner
    structures: list[_Nodes | _Edges] = []
    if len(draw.names) > 1 and (kind == "mutual" or len(draw.dependencies) >= draw.start[-1]):
        with contextlib.suppress(ValueError):  # these networks have no mutual component
            layers, first = layers_of(draw), networks[0]
            own = target_of[draw.start[first] + layers.positions[first]]
            structures.append(_Nodes(MutualComponents(layers), own))
        if kind == "mutual":
            return structures
    for group in groups:
        own = np.unique(np.concatenate([target_of[slice(*draw.start[i : i + 2])] for i in group]))
        node_of = np.searchsorted(own, target_of)
        ends = np.concatenate([draw.start[i] + edge_ends(draw.topologies[i]) for i in group])
        structures.append(_Nodes(Components(Graph.of(len(own), node_of[ends])), own))
    return structures


def _edges_of(targets: Targets, networks: list[int]) -> _Edges:
    draw = targets.draw
    own = np.flatnonzero(np.isin(draw.network_of(targets.first_nodes), networks))
    ends = targets.ends[own]
    return _Edges(Graph.of(int(draw.start[-1]), ends), ends, own)


# --------------------------------------------------------------------------------------------------
# Greedy orders of removal: forwards by what hangs on a node, and backwards by reinsertion.
# --------------------------------------------------------------------------------------------------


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
        left_before, spent_before = work.left, work.spent
        core = components.core(standing, work)
        nodes = np.flatnonzero(core)
        if len(nodes) <= 1:
            break
        inside = core.astype(np.float32)
        score = np.sum([m @ (inside / np.maximum(m @ inside, 1) ** 2) for m in matrices], 0)[nodes]
        work.spend(sum(graph.visits for graph in components.layers))
        affordable = (work.spent - spent_before) / left_before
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


# --------------------------------------------------------------------------------------------------
# The fewest nodes that leave no component, or no mutual component, above a limit.
# --------------------------------------------------------------------------------------------------


_EXTRA = 0.15  # the most that a step takes out besides a set, as a share of it


def fewest_nodes(components: AnyComponents, order: Array, limit: int, work: Work) -> Array:
    """`order` is a greedy one. In one graph, no node of the answer can be left out."""
    count = count_for(components, order, limit, work)
    if count == 0 or limit == 0:
        return order[:count]
    if isinstance(components, MutualComponents):
        return _fewest_for_mutual(components, order[:count], limit, work)
    order = reinserted(components, order, 0, count, work.share(0.5))
    start = _needed(components, order[: count_for(components, order, limit, work)], limit, work)
    return _needed(components, separating_nodes(components.graph, limit, start, work), limit, work)


def _fewest_for_mutual(components: MutualComponents, start: Array, limit: int, work: Work) -> Array:
    """What breaks any one layer breaks the mutual component, and mostly with nodes to spare."""
    everyone = np.arange(components.n_nodes)
    best = _needed(components, start, limit, work.share(0.5))
    for layer in components.layers:
        if work.left > 2 * short_run(layer):
            nodes = separating_nodes(layer, limit, everyone, work.share(0.15))
            nodes = nodes[np.argsort(-np.diff(layer.indptr)[nodes], kind="stable")]
            best = min(best, _needed(components, nodes, limit, work.share(0.6)), key=len)
    while work:  # take out some more, and see which can then come back
        others = np.delete(everyone, best)
        count = 1 + int(work.rng.random() * _EXTRA * len(best))
        extra = others[likely_places(components, others, count, work)]
        nodes = np.concatenate([extra, work.rng.permutation(best)])
        best = min(_needed(components, nodes, limit, work), best, key=len)
    return best


def _needed(components: AnyComponents, nodes: Array, limit: int, work: Work) -> Array:
    """Those that cannot be put back within the limit. The last is tried first."""
    components.start_without(nodes, work)
    needed: Array = nodes[components.put_back(nodes[::-1].copy(), limit, work)[::-1] == 0]
    return needed


# --------------------------------------------------------------------------------------------------
# The order of removal with the least area under the size of the largest component.
# --------------------------------------------------------------------------------------------------


_SMALL = 0.01  # a component of this share of the largest adds little to the area
_LIMITS = _SMALL, 5 * _SMALL  # of the sets from which orders start
_BALANCES = 0.25, 0.85  # the shares that a dissection may leave in one piece
# The area that a piece will cost grows as this power of its size: that of a planar graph.
_GROWTH = 1.5


def better_orders(components: AnyComponents, work: Work) -> Iterator[Array]:
    """Orders of all nodes, each with less area than the last: several starts, and then a local
    search from the best.
    """
    best, least = None, math.inf
    for order in _starts(components, work):
        if (area := components.sizes_along(order, work).sum()) < least:
            best, least = order, area
            yield order
    assert best is not None
    yield from _local_search(components, best, work)


def _starts(components: AnyComponents, work: Work) -> Iterator[Array]:
    greedy = greedy_order(components, work.share(0.25))
    yield greedy
    intact = int(components.sizes_along(greedy, work)[0])
    for share in _LIMITS:
        if not work:
            return
        own = work.share(0.2 if isinstance(components, Components) else 0.45)
        head = fewest_nodes(components, greedy, math.ceil(share * intact), own.share(0.6))
        order = reinserted(components, followed_by(head, greedy), 0, len(head), own)
        yield reinserted(components, order, len(head), count_for(components, order, 1, own), own)
    if work and isinstance(components, Components):
        head = _dissect(components.graph, _SMALL * intact, work.share(0.7))
        order = reinserted(components, followed_by(head, greedy), len(head), len(greedy), work)
        # To take from the largest component first changes no node's component, and is best.
        yield order[np.argsort(-components.sizes_at_removal(order, work), kind="stable")]


def _dissect(graph: Graph, small: float, work: Work, cut: Array | None = None) -> Array:
    """Nested dissection: a sparse cut, and then the same in each large piece that it leaves."""
    from scipy.sparse.csgraph import connected_components

    cut = np.zeros(0, dtype=np.int64) if cut is None else cut
    rest = np.delete(np.arange(graph.n_nodes), cut)
    piece_of = connected_components(graph.among(rest).matrix(), directed=False)[1]
    sizes = np.bincount(piece_of)
    large = np.flatnonzero(sizes > max(small, 3))
    cuts, to_come = [cut], sizes[large].sum()
    for piece in large:
        nodes = rest[piece_of == piece]
        own, to_come = work.share(len(nodes) / to_come), to_come - len(nodes)
        inside, levels = graph.among(nodes), 1 + math.log2(len(nodes) / small)
        own.spend(30 * inside.visits)
        if own.left > short_run(inside):
            first = _sparsest_cut(inside, own.share(min(1.5 / levels, 1)))
            cuts.append(nodes[_dissect(inside, small, own, first)])
    return np.concatenate(cuts)


def _sparsest_cut(graph: Graph, work: Work) -> Array:
    """Of cuts with random balances, that which saves the most area for each of its nodes."""
    n, components = graph.n_nodes, Components(graph)
    best, most = np.arange(n), 0.0
    while work:
        limit = max(int(n * work.rng.uniform(*_BALANCES)), 1)
        cut = separating_nodes(graph, limit, np.arange(n), work.part(short_run(graph)))
        components.start_without(cut, work)
        saving = (1 - np.sum((components.sizes() / n) ** _GROWTH)) / len(cut)
        if saving > most:
            best, most = cut, saving
    return best


def _local_search(components: AnyComponents, order: Array, work: Work) -> Iterator[Array]:
    """Shuffle a stretch of the order with some later nodes, and sort it by reinsertion. Those that
    come back first get the later places. The result stays if it is no worse.
    """
    rng, sizes = work.rng, components.sizes_along(order, work)
    while work:
        reach = 2 + int(np.argmax(sizes <= max(_SMALL * sizes[0], 1)))
        width = int(math.exp(rng.uniform(math.log(2), math.log(2 * reach))))
        end = int(rng.integers(1, reach + width))
        begin, end = max(end - width, 0), min(end, reach, len(order))
        if end <= begin:
            work.spend(0)
            continue
        count = int(rng.integers(2 + (end - begin) // 2))
        later = end + likely_places(components, order[end:], count, work)
        places = np.concatenate([np.arange(begin, end), later])
        head = np.concatenate([order[:begin], rng.permutation(order[places])])
        changed = order.copy()
        changed[places] = reinserted(components, head, begin, len(head), work)[begin:]
        changed_sizes = components.sizes_along(changed, work)
        if changed_sizes.sum() < sizes.sum():
            yield changed
        if changed_sizes.sum() <= sizes.sum():
            order, sizes = changed, changed_sizes
