"""Network dismantling: graph algorithms that break a graph into small components.

`worst_attack.py` and `dismantle.py` use these where the measure is one of connectivity, such as the
largest component. They see one graph, or one multiplex with its mutually connected component, and
no cascade. So what they find is only a proposal, which the caller measures like any other attack.

The first section turns a system's *targets* (the nodes, edges or labels that may be attacked,
counted from 0) into such graphs, here called *structures*. The other sections solve two problems on
them: the fewest nodes that leave no component above a *limit*, and the order of removal with the
least area under the size of the largest component.

`components` is always an object from `dynamic_components.py`, which tracks the components as nodes
are put back. `work` is a budget, counted in visits to nodes and edges, and is true while any is
left (see `budget.py`). `separators.py` has the simulated annealing that refines a cut, and
`critical_nodes.py` the one that goes on from there if the measure is the connected pairs.

`work.share(f)` is a sub-budget of the fraction f of what is left, whose spending is charged to
`work` too. *Decycling* removes nodes until no cycle is left. *Reinsertion* puts removed nodes back,
those first that make the smallest component. A *separator* is a set of nodes whose removal leaves
no component above the limit.
"""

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
from topocascade.search.critical_nodes import sets_with_fewer_pairs
from topocascade.search.dynamic_components import Components, Graph, MutualComponents
from topocascade.search.separators import cost_of_short_run, separating_nodes, small_parts

# --------------------------------------------------------------------------------------------------
# From a system's targets to graphs, and back
# --------------------------------------------------------------------------------------------------


# The constants in this module, and the shares of the work, are empirical settings.
_BISECTIONS = 10  # the most limits that one bisection tries
_SMALLER_SETS = 12  # the tries at leaving few enough connected pairs with fewer nodes


class _Nodes:
    """A graph or a multiplex from which nodes are removed. Its node i stands for `targets[i]`."""

    def __init__(self, components: AnyComponents, targets: Array) -> None:
        self.components, self.targets, self.n_nodes = components, targets, components.n_nodes
        self._order: Array | None = None

    def prepare(self, work: Work) -> None:
        """Compute the greedy order that every call of `fewest` starts from."""
        self._order = greedy_order(self.components, work)

    def fewest(self, limit: int, work: Work) -> Array:
        """Return as few targets as can be found that leave no component above the limit."""
        assert self._order is not None
        return np.asarray(self.targets[fewest_nodes(self.components, self._order, limit, work)])


class _Edges(NamedTuple):
    """A graph from which edges are removed. The edge `ends[i]` stands for `targets[i]`."""

    graph: Graph
    ends: Array
    targets: Array

    @property
    def n_nodes(self) -> int:
        return self.graph.n_nodes

    def prepare(self, work: Work) -> None:
        """Do nothing, since the search for edges needs no starting order."""

    def fewest(self, limit: int, work: Work) -> Array:
        """Partition the graph into parts within the limit, and return the targets between parts."""
        parts = small_parts(self.graph, limit, work)[self.ends]
        return np.asarray(self.targets[parts[:, 0] != parts[:, 1]])


def is_seen_whole(targets: Targets, measure: Measure, as_order: bool = False) -> bool:
    """Return whether one structure captures the whole problem, so that cascades can add nothing.

    That is so if no failure spreads, and the measure reads the components of the only graph, or the
    mutual component under an attack on nodes or labels. The connected pairs have a search of their
    own only for sets of nodes, and not for edges or where the answer is sought `as_order`.
    A structure knows nothing of protected parts.
    """
    graphs = targets.draw.topologies
    if targets.draw.protection:
        return False
    if not graphs_decide(targets.draw, measure) or any(graph.is_complete for graph in graphs):
        return False
    if connectivity_of(measure) == "pairs":
        return not as_order and (targets.by == "node" or (targets.by, len(graphs)) == ("label", 1))
    return len(graphs) == 1 or (connectivity_of(measure) == "mutual" and targets.by != "edge")


def propose_sets(objective: AttackObjective, work: Work) -> Array | None:
    """Search each structure for a set of targets, and have the objective try what is found.

    Return the last set if it is certain that no target can be left out of it, and otherwise None.

    `objective.try_set` runs a set's cascade, and keeps the worst set in `objective.worst`.
    `objective.k` is the number of targets to take, or None to seek the fewest that bring collapse.
    In that case, if one structure is the whole problem, the limit follows from the threshold of
    collapse. Otherwise it is found by bisection.
    """
    targets, collapse = objective.targets, objective.collapse
    apart = not is_seen_whole(targets, collapse.measure)
    structures = _structures(targets, collapse.measure, apart)
    for place, structure in enumerate(structures):
        structure_work = work.share(1 if place == len(structures) - 1 else 0.6)
        structure.prepare(structure_work.share(0.4))
        if connectivity_of(collapse.measure) == "pairs":
            _disconnect_pairs(objective, structure, structure_work)
            continue
        if objective.k is not None or not is_seen_whole(targets, collapse.measure):
            _bisect_limit(objective, structure, structure_work)
            continue
        one_graph = len(targets.draw.names) == 1
        n = structure.n_nodes if one_graph else layers_of(targets.draw).n_labels
        # Find the largest size of a component that still counts as collapse.
        limit = int(collapse.threshold * n) + 1
        while not collapse.at(limit / n):
            limit -= 1
        if one_graph and structure_work.left > 0:  # an early answer for Ctrl-C
            objective.try_set(structure.fewest(limit, structure_work.share(0.02)))
        chosen = structure.fewest(limit, structure_work)
        objective.try_set(chosen)
        return np.sort(chosen) if one_graph else None
    return None


def _bisect_limit(objective: AttackObjective, structure: _Nodes | _Edges, work: Work) -> None:
    """Bisect the limit on the components' size, on a log scale, and try the set for each limit.

    With k, this seeks the smallest limit that k targets achieve. Without, it seeks the largest
    limit whose set brings collapse. The heuristic may fail at a limit by chance, so a second
    bisection with more work looks again near the first one's answer.
    """
    low, high = 0, structure.n_nodes
    for share in (1 / 3, 1):
        bisection_work = work.share(share)
        for done in range(_BISECTIONS):
            if high - low <= 1 or not bisection_work:
                break
            limit = max(int(math.sqrt(max(low, 1) * high)), low + 1)
            chosen = structure.fewest(limit, bisection_work.share(1 / (_BISECTIONS - done)))
            if objective.k is None:
                answer_is_higher = objective.try_set(chosen).collapsed
            else:
                answer_is_higher = len(chosen) > objective.k
                if not answer_is_higher:  # fill the set up to k from the worst one so far
                    assert objective.worst is not None
                    objective.try_set(followed_by(chosen, objective.worst)[: objective.k])
            low, high = (limit, high) if answer_is_higher else (low, limit)
        if objective.k is None:
            # Widen the interval again for the second bisection, towards the better answers.
            high = min(2 * high, structure.n_nodes)
        else:
            low //= 2


def _disconnect_pairs(objective: AttackObjective, structure: _Nodes | _Edges, work: Work) -> None:
    """Try sets that leave few connected pairs: first separators, and then annealed sets of nodes.

    Without k, ever smaller sets are annealed. The step in size is halved whenever one fails to
    bring collapse.
    """
    if isinstance(structure, _Edges) or isinstance(structure.components, MutualComponents):
        _bisect_limit(objective, structure, work)
        return
    graph, targets = structure.components.graph, structure.targets
    _bisect_limit(objective, structure, work.share(0.15))
    if objective.worst is None:
        return

    def anneal_from_worst(size: int, work: Work) -> None:
        assert objective.worst is not None
        worst = objective.worst
        start = work.rng.permutation(np.flatnonzero(np.isin(targets, worst)))
        start = followed_by(start, np.arange(len(targets)))[:size]
        for nodes in sets_with_fewer_pairs(graph, start, work):
            # Targets outside the structure fill the set up, if it has too few nodes.
            outcome = objective.try_set(followed_by(targets[nodes], worst)[:size])
            if outcome.collapsed:
                return

    if objective.k is not None:
        anneal_from_worst(objective.k, work)
        return
    step, for_one_try = 1 + len(objective.worst) // 20, work.left / _SMALLER_SETS
    while work and len(objective.worst) > 1:
        size = max(len(objective.worst) - step, 1)
        anneal_from_worst(size, work.part(min(for_one_try, work.left)))
        if not objective.has_reached(size):
            step = max(step // 2, 1)


def proposed_orders(targets: Targets, measure: Measure, work: Work) -> list[Iterator[Array]]:
    """Return, for each structure, an iterator over ever better orders of its targets."""
    structures = [s for s in _structures(targets, measure, apart=False) if isinstance(s, _Nodes)]

    def orders(structure: _Nodes, share: float) -> Iterator[Array]:
        for order in better_orders(structure.components, work.share(share)):
            yield structure.targets[order]

    return [orders(s, 1 / (len(structures) - place)) for place, s in enumerate(structures)]


def _structures(targets: Targets, measure: Measure, apart: bool = True) -> list[_Nodes | _Edges]:
    """Return the graphs to search: the attacked networks together and, if `apart`, each by itself.

    Complete networks have no cuts, and are left out. The multiplex of all networks comes first if
    the measure is the mutual component, or if there are as many dependencies as nodes, since a
    cascade then tends to leave just the mutual component.
    """
    draw, kind = targets.draw, connectivity_of(measure)
    networks = [i for i in targets.networks if not draw.topologies[i].is_complete]
    if kind is None or not networks:
        return []
    groups = [networks, *([i] for i in networks if apart and len(networks) > 1)]
    if targets.by == "edge":
        return [_edges_of(targets, group) for group in groups]
    # Nodes are numbered through all networks, and those of network i begin at `draw.start[i]`.
    # `target_of` gives the target that takes each node, or -1 if it may not be attacked.
    target_of = np.full(draw.start[-1], -1)
    target_of[targets.numbers] = targets.owner
    structures: list[_Nodes | _Edges] = []
    if len(draw.names) > 1 and (kind == "mutual" or len(draw.dependencies) >= draw.start[-1]):
        with contextlib.suppress(ValueError):  # skip it if `layers_of` refuses these networks
            layers, first = layers_of(draw), networks[0]
            node_targets = target_of[draw.start[first] + layers.positions[first]]
            structures.append(_Nodes(MutualComponents(layers), node_targets))
        if kind == "mutual":
            return structures
    for group in groups:
        node_targets = np.unique(
            np.concatenate([target_of[slice(*draw.start[i : i + 2])] for i in group])
        )
        # By number, each node's index in the structure. Nodes of one target become one node.
        node_of = np.searchsorted(node_targets, target_of)
        ends = np.concatenate([draw.start[i] + edge_ends(draw.topologies[i]) for i in group])
        structures.append(
            _Nodes(Components(Graph.of(len(node_targets), node_of[ends])), node_targets)
        )
    return structures


def _edges_of(targets: Targets, networks: list[int]) -> _Edges:
    """Return the structure whose edges are the targets in these networks."""
    draw = targets.draw
    edge_targets = np.flatnonzero(np.isin(draw.network_of(targets.first_nodes), networks))
    ends = targets.ends[edge_targets]
    return _Edges(Graph.of(int(draw.start[-1]), ends), ends, edge_targets)


# --------------------------------------------------------------------------------------------------
# Greedy decycling and reinsertion
# --------------------------------------------------------------------------------------------------


AnyComponents: TypeAlias = Components | MutualComponents

# Each round scores all its candidates, so taking only one would need quadratic time. It takes
# these shares of them.
_TAKEN_IN_A_ROUND = 1 / 300
_PUT_BACK_IN_A_ROUND = 1 / 50


def greedy_order(components: AnyComponents, work: Work) -> Array:
    """Return an order of all nodes, by greedy decycling followed by reinsertion.

    In one graph, decycling leaves a forest, and reinsertion then finds where to break its trees.
    """
    decycling = _break_core(components, work.share(0.7))
    by_degree = np.argsort(-degrees(components), kind="stable")
    order = followed_by(decycling, by_degree)
    return reorder_by_reinsertion(
        components, order, len(decycling), removals_needed(components, order, 1, work), work
    )


def _break_core(components: AnyComponents, work: Work) -> Array:
    """Return the nodes that greedy decycling removes, in order.

    Until the 2-core is empty, remove its nodes of highest score Σ 1 / k(u)², summed over their
    neighbours u, where k is the degree within the core. In a multiplex, the mutual component takes
    the place of the 2-core, and the layers' scores are added.
    """
    matrices = [graph.matrix() for graph in components.layers]
    standing, taken = np.ones(components.n_nodes, dtype=bool), [np.zeros(0, dtype=np.int64)]
    while work:
        left_before, spent_before = work.left, work.spent
        core = components.core(standing, work)
        nodes = np.flatnonzero(core)
        if len(nodes) <= 1:
            break
        in_core = core.astype(np.float32)
        score = np.sum(
            [matrix @ (in_core / np.maximum(matrix @ in_core, 1) ** 2) for matrix in matrices], 0
        )[nodes]
        work.spend(sum(graph.visits for graph in components.layers))
        share_spent = (work.spent - spent_before) / left_before
        # If the work left pays for only a few more rounds, each takes more nodes.
        count = min(1 + int(len(nodes) * max(_TAKEN_IN_A_ROUND, share_spent / 2)), len(nodes))
        best = np.argpartition(-score, count - 1)[:count]
        taken.append(nodes[best[np.argsort(-score[best], kind="stable")]])
        standing[taken[-1]] = False
    return np.concatenate(taken)


def reorder_by_reinsertion(
    components: AnyComponents, order: Array, begin: int, end: int, work: Work
) -> Array:
    """Return the order with `order[begin:end]` sorted anew by greedy reinsertion.

    Start with all of `order[:end]` removed, and keep putting back the node of the stretch whose
    return makes the smallest component. The stretch is then removed in the reverse of that
    sequence. Among equal nodes, and once the work is spent, the old order holds.
    """
    if end <= begin:
        return order
    components.start_without(order[:end], work)
    waiting, back = order[begin:end][::-1].copy(), []
    while len(waiting) and work:
        sizes = components.sizes_with(waiting, work)
        # This round's limit is the size that the best few of the waiting nodes stay within.
        place = int(len(waiting) * _PUT_BACK_IN_A_ROUND)
        limit = int(np.partition(sizes, place)[place])
        best = np.flatnonzero(sizes <= limit)
        best = best[np.argsort(sizes[best], kind="stable")]
        # Once even the best nodes enlarge the largest component, let them all join it in one round.
        may_rise = limit > components.largest
        done = best[components.put_back(waiting[best], limit, work, may_rise) > 0]
        back.append(waiting[done])
        waiting = np.delete(waiting, done)
    return np.concatenate([order[:begin], np.concatenate([*back, waiting])[::-1], order[end:]])


def removals_needed(components: AnyComponents, order: Array, limit: int, work: Work) -> int:
    """Return how many nodes of an order must be removed for no component to exceed the limit."""
    return int(np.argmax(components.sizes_along(order, work) <= limit))


def followed_by(head: Array, order: Array) -> Array:
    """Return `head`, followed by the entries of `order` that are not in it."""
    return np.concatenate([head, order[~np.isin(order, head)]])


def degrees(components: AnyComponents) -> Array:
    """Return each node's degree, summed over the layers."""
    return np.asarray(sum(np.diff(graph.indptr) for graph in components.layers))


def sample_by_degree(components: AnyComponents, nodes: Array, count: int, work: Work) -> Array:
    """Return `count` random indices into `nodes`, in ascending order, favouring high degrees."""
    # Cubing the random factor spreads it widely, so that nodes of low degree are picked too.
    chance = (1 + degrees(components)[nodes]) * work.rng.random(len(nodes)) ** 3
    work.spend(5 * components.n_nodes)
    return np.sort(np.argsort(-chance)[:count])


# --------------------------------------------------------------------------------------------------
# The fewest nodes that leave only small components
# --------------------------------------------------------------------------------------------------


_EXTRA = 0.15  # a step of the local search removes up to this share of further nodes


def fewest_nodes(components: AnyComponents, order: Array, limit: int, work: Work) -> Array:
    """Return as few nodes as can be found whose removal leaves no component above the limit.

    The search starts from a prefix of the greedy `order`. In one graph, it is improved by
    reinsertion and then by simulated annealing, and no node of the answer can be left out.
    """
    count = removals_needed(components, order, limit, work)
    if count == 0 or limit == 0:
        return order[:count]
    if isinstance(components, MutualComponents):
        return _fewest_for_mutual(components, order[:count], limit, work)
    order = reorder_by_reinsertion(components, order, 0, count, work.share(0.5))
    start = _without_needless(
        components, order[: removals_needed(components, order, limit, work)], limit, work
    )
    return _without_needless(
        components, separating_nodes(components.graph, limit, start, work), limit, work
    )


def _fewest_for_mutual(components: MutualComponents, start: Array, limit: int, work: Work) -> Array:
    """Return few nodes that leave no mutual component above the limit, given that `start` does.

    A set that breaks any one layer also breaks the mutual component, mostly with nodes to spare. So
    each layer's separator is tried, and a local search then improves the smallest set.
    """
    everyone = np.arange(components.n_nodes)
    best = _without_needless(components, start, limit, work.share(0.5))
    for layer in components.layers:
        if work.left > 2 * cost_of_short_run(layer):
            nodes = separating_nodes(layer, limit, everyone, work.share(0.15))
            nodes = nodes[np.argsort(-np.diff(layer.indptr)[nodes], kind="stable")]
            best = min(best, _without_needless(components, nodes, limit, work.share(0.6)), key=len)
    while work:  # take out some more, and see which can then come back
        others = np.delete(everyone, best)
        count = 1 + int(work.rng.random() * _EXTRA * len(best))
        extra = others[sample_by_degree(components, others, count, work)]
        nodes = np.concatenate([extra, work.rng.permutation(best)])
        best = min(_without_needless(components, nodes, limit, work), best, key=len)
    return best


def _without_needless(components: AnyComponents, nodes: Array, limit: int, work: Work) -> Array:
    """Return those of the removed nodes that cannot be put back within the limit.

    They are tried from the last to the first.
    """
    components.start_without(nodes, work)
    needed: Array = nodes[components.put_back(nodes[::-1].copy(), limit, work)[::-1] == 0]
    return needed


# --------------------------------------------------------------------------------------------------
# The order with the least area
# --------------------------------------------------------------------------------------------------


_SMALL = 0.01  # a component below this share of the intact one adds little to the area
_LIMITS = _SMALL, 5 * _SMALL  # two starting orders first break the graph down to these shares
_BALANCES = 0.25, 0.85  # the range of the share of a graph that a cut may leave in one piece
# The area that a piece will still add is taken to grow as this power of its size. That holds for a
# planar graph, where a piece of n nodes lasts for about √n removals.
_GROWTH = 1.5


def better_orders(components: AnyComponents, work: Work) -> Iterator[Array]:
    """Yield orders of all nodes, each with less area than the one before.

    The area is the sum of the largest component's size over all numbers of removals. Several
    starting orders are tried, and a local search goes on from the best.
    """
    best, least_area = None, math.inf
    for order in _starting_orders(components, work):
        if (area := components.sizes_along(order, work).sum()) < least_area:
            best, least_area = order, area
            yield order
    assert best is not None
    yield from _local_search(components, best, work)


def _starting_orders(components: AnyComponents, work: Work) -> Iterator[Array]:
    """Yield the greedy order, orders that begin with a small separator, and one by dissection."""
    greedy = greedy_order(components, work.share(0.25))
    yield greedy
    intact = int(components.sizes_along(greedy, work)[0])
    for share in _LIMITS:
        if not work:
            return
        start_work = work.share(0.2 if isinstance(components, Components) else 0.45)
        head = fewest_nodes(components, greedy, math.ceil(share * intact), start_work.share(0.6))
        order = reorder_by_reinsertion(
            components, followed_by(head, greedy), 0, len(head), start_work
        )
        yield reorder_by_reinsertion(
            components,
            order,
            len(head),
            removals_needed(components, order, 1, start_work),
            start_work,
        )
    if work and isinstance(components, Components):
        head = _dissect(components.graph, _SMALL * intact, work.share(0.7))
        order = reorder_by_reinsertion(
            components, followed_by(head, greedy), len(head), len(greedy), work
        )
        # Always cut the largest piece next. That changes no cut, and gives the least area.
        yield order[np.argsort(-components.sizes_at_removal(order, work), kind="stable")]


def _dissect(graph: Graph, small: float, work: Work, cut: Array | None = None) -> Array:
    """Return the nodes that nested dissection removes: `cut`, and then the cuts of each piece.

    Each piece of more than `small` nodes is split by a sparse cut, and so on recursively. The
    pieces share the work in proportion to their sizes.
    """
    from scipy.sparse.csgraph import connected_components

    cut = np.zeros(0, dtype=np.int64) if cut is None else cut
    rest = np.delete(np.arange(graph.n_nodes), cut)
    piece_of = connected_components(graph.among(rest).matrix(), directed=False)[1]
    sizes = np.bincount(piece_of)
    large = np.flatnonzero(sizes > max(small, 3))
    cuts, nodes_to_come = [cut], sizes[large].sum()
    for piece in large:
        nodes = rest[piece_of == piece]
        piece_work, nodes_to_come = (
            work.share(len(nodes) / nodes_to_come),
            nodes_to_come - len(nodes),
        )
        subgraph, levels = graph.among(nodes), 1 + math.log2(len(nodes) / small)
        # `levels` estimates the halvings still to come, among which the work is shared. Building
        # the subgraph is charged as 30 passes, and a cut needs at least one short run of annealing.
        piece_work.spend(30 * subgraph.visits)
        if piece_work.left > cost_of_short_run(subgraph):
            first = _sparsest_cut(subgraph, piece_work.share(min(1.5 / levels, 1)))
            cuts.append(nodes[_dissect(subgraph, small, piece_work, first)])
    return np.concatenate(cuts)


def _sparsest_cut(graph: Graph, work: Work) -> Array:
    """Try cuts of random balance, and return the one that saves most area for each of its nodes."""
    n, components = graph.n_nodes, Components(graph)
    best, best_saving = np.arange(n), 0.0
    while work:
        limit = max(int(n * work.rng.uniform(*_BALANCES)), 1)
        cut = separating_nodes(graph, limit, np.arange(n), work.part(cost_of_short_run(graph)))
        components.start_without(cut, work)
        saving = (1 - np.sum((components.sizes() / n) ** _GROWTH)) / len(cut)
        if saving > best_saving:
            best, best_saving = cut, saving
    return best


def _local_search(components: AnyComponents, order: Array, work: Work) -> Iterator[Array]:
    """Improve an order while the work lasts, and yield it whenever its area falls.

    A move shuffles a random stretch of the order together with a few later nodes, and sorts them by
    reinsertion into the places that they had. It is kept if the area is no larger. Moves stay
    within `reach`, the removals after which only small components are left.
    """
    rng, sizes = work.rng, components.sizes_along(order, work)
    while work:
        reach = 2 + int(np.argmax(sizes <= max(_SMALL * sizes[0], 1)))
        width = int(math.exp(rng.uniform(math.log(2), math.log(2 * reach))))
        end = int(rng.integers(1, reach + width))
        begin, end = max(end - width, 0), min(end, reach, len(order))
        if end <= begin:
            work.spend(0)  # this charges the overhead of a call, so that the loop ends
            continue
        count = int(rng.integers(2 + (end - begin) // 2))
        later = end + sample_by_degree(components, order[end:], count, work)
        places = np.concatenate([np.arange(begin, end), later])
        head = np.concatenate([order[:begin], rng.permutation(order[places])])
        changed = order.copy()
        changed[places] = reorder_by_reinsertion(components, head, begin, len(head), work)[begin:]
        changed_sizes = components.sizes_along(changed, work)
        if changed_sizes.sum() < sizes.sum():
            yield changed
        if changed_sizes.sum() <= sizes.sum():
            order, sizes = changed, changed_sizes
