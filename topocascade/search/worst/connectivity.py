"""Attacks on a measure of connectivity, from the searches in `structure` and in terms of targets.

Those see one graph or one multiplex, and no cascade. So what they find is a proposal, and its
measure is read as that of any other attack is.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from topocascade._support.types import Array
from topocascade.attacks.targets import Targets
from topocascade.graphs.edges import edge_ends
from topocascade.measures.measure import Measure
from topocascade.measures.mutual_component import layers_of
from topocascade.search.worst.effort import connectivity_of, graphs_decide
from topocascade.search.worst.objective import AttackObjective
from topocascade.search.worst.structure.graph import Graph, Work
from topocascade.search.worst.structure.greedy import AnyComponents, followed_by, greedy_order
from topocascade.search.worst.structure.largest import Components
from topocascade.search.worst.structure.mutual import MutualComponents
from topocascade.search.worst.structure.orders import better_orders
from topocascade.search.worst.structure.separators import small_parts
from topocascade.search.worst.structure.sets import fewest_nodes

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
