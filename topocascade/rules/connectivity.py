"""A node fails in the step after it is cut off: from the largest component, or from all sources."""

from functools import cached_property
from typing import Self

import numpy as np

from topocascade._support.types import Array
from topocascade.graphs.components import (
    NOT_REACHED,
    Forest,
    depth_first_search,
    largest_component,
    reached_from,
    with_edges_as_nodes,
)
from topocascade.graphs.topology import adjacency_matrix
from topocascade.model.draw import Draw
from topocascade.rules.base import COUNTED_MEASURES, FEWEST_IN_A_BATCH, Cuts, Outcomes, Rule


class ConnectivityRule(Rule):
    cause = "cut_off"

    @classmethod
    def of(cls, draw: Draw) -> list[Self]:
        return [cls(draw, network) for network in draw.connected]

    def __init__(self, draw: Draw, network: int) -> None:
        self.networks = (network,)
        self.cuts = Cuts(draw)
        self.sources = draw.connected[network]
        self.span = slice(*draw.start[network : network + 2])
        self.connected: Array | None = None  # at the last look

    def follow(self, cuts: Cuts) -> None:
        self.cuts, self.connected = cuts, None

    def failing(self, alive: Array, step: int) -> Array:
        alive = alive[self.span]
        if self.connected is None or not np.array_equal(alive, self.connected):
            topology = self.cuts.graph(self.networks[0])
            if self.sources is None:
                self.connected = largest_component(topology, alive)
            else:
                self.connected = reached_from(topology, alive, self.sources)
        cut_off: Array = self.span.start + np.flatnonzero(alive & ~self.connected)
        return cut_off


# --------------------------------------------------------------------------------------------------
# Under connectivity alone, one search tells what each node or edge would cut off.
# --------------------------------------------------------------------------------------------------


# What is summed over a set of nodes. STANDING are those that survive with no attack.
NODES, STANDING, DEMAND, IN_LARGEST = range(4)


class CutNodes:
    """The shortcut for networks without loads or dependencies."""

    def __init__(self, draw: Draw, of_edges: bool) -> None:
        self.networks = [_Network(draw, i, of_edges) for i in range(len(draw.names))]
        self.start = np.cumsum([0, *(network.n_targets for network in self.networks)])
        self.total = np.sum([network.weights.sum(axis=0) for network in self.networks], axis=0)
        self.weights = np.concatenate([net.weights[net.first_target :] for net in self.networks])
        self.has_demand = bool(draw.demands)
        has_sources = any(sources is not None for sources in draw.connected.values())
        self.measures = (*COUNTED_MEASURES, *(() if has_sources else ("largest_component",)))

    @staticmethod
    def holds_for(draw: Draw) -> bool:
        """A complete graph lists no edges, and one search cannot follow one-way edges."""
        return not any(
            graph.is_complete or (graph.directed and draw.connected.get(i) is not None)
            for i, graph in enumerate(draw.topologies)
        )

    def outcomes(self, common: Array, last: Array) -> Outcomes:
        if len(common) and len(last) < FEWEST_IN_A_BATCH:
            return Outcomes.unknown(len(last))
        left = np.zeros((len(last), IN_LARGEST + 1))
        for network, begin, end in zip(self.networks, self.start, self.start[1:], strict=False):
            lost = common[(begin <= common) & (common < end)] - begin
            table = network.left_after(lost) if len(lost) else network.left_of_all
            left += table[np.where((begin <= last) & (last < end), last - begin, -1)]
        spared = self.total - self.weights[common].sum(axis=0) - self.weights[last]
        survivors = left[:, NODES].astype(int)
        return Outcomes(
            known=survivors > 0,
            survivors=survivors,
            steps=np.where(survivors < spared[:, NODES], 2, 1),
            served=left[:, DEMAND] if self.has_demand else survivors / self.total[NODES],
            peak_loading=np.zeros(len(last)),
            spreads=left[:, STANDING] < spared[:, STANDING],
            in_largest=left[:, IN_LARGEST].astype(int),
        )


class _Network:
    """Edges that are targets become nodes that weigh nothing, after the real ones."""

    def __init__(self, draw: Draw, index: int, of_edges: bool) -> None:
        graph = draw.topologies[index]
        self.n_nodes, self.is_bare = graph.n_nodes, index not in draw.connected
        self.sources = draw.connected.get(index)
        if of_edges:
            self.indptr, self.indices = with_edges_as_nodes(graph.n_nodes, *graph.edges().T)
        else:
            matrix = adjacency_matrix(graph)
            matrix = (matrix + matrix.T).tocsr() if graph.directed else matrix
            self.indptr, self.indices = matrix.indptr.astype(int), matrix.indices.astype(np.uint32)
        self.first_target = graph.n_nodes if of_edges else 0
        self.n_targets = len(self.indptr) - 1 - self.first_target

        standing = np.ones(graph.n_nodes, dtype=bool)
        if self.sources is not None:
            standing = reached_from(graph, standing, self.sources)
        elif not self.is_bare:
            standing = largest_component(graph, standing)
        self.weights = np.zeros((len(self.indptr) - 1, DEMAND + 1))
        own = self.weights[: graph.n_nodes]
        own[:, NODES], own[:, STANDING] = 1, standing
        if index in draw.demands:
            own[:, DEMAND] = draw.demands[index] / draw.demands[index].sum() / len(draw.demands)

    @cached_property
    def left_of_all(self) -> Array:
        return self.left_after(np.zeros(0, dtype=int))

    def left_after(self, lost: Array) -> Array:
        """What survives these losses and one more: a row for each target, and a last for none."""
        alive = np.ones(len(self.weights), dtype=bool)
        alive[lost + self.first_target] = False
        roots = np.arange(self.n_nodes) if self.sources is None else self.sources.astype(int)
        forest = depth_first_search(
            self.indptr, self.indices, alive, roots, self.sources is not None
        )
        below = forest.subtree_sums(self.weights)
        own = self.weights * (forest.entry != NOT_REACHED)[:, None]
        gone = own.copy()  # with each node: itself, and what hangs on it
        np.add.at(gone, forest.parent[forest.hangs], below[forest.hangs])
        if self.sources is not None:
            left = kept = _all_but_each(own.sum(axis=0), gone)
        else:
            kept = _largest_pieces(forest, below, gone)
            left = _all_but_each(own.sum(axis=0), own) if self.is_bare else kept
        return np.column_stack([left, kept[:, NODES]])[self.first_target :]


def _all_but_each(total: Array, each: Array) -> Array:
    return np.vstack([total - each, total])


def _largest_pieces(forest: Forest, below: Array, gone: Array) -> Array:
    """The sums over the largest component without each node, and at last with all.

    That is the rest of the node's own component, a subtree that hangs on it, or another component.
    """
    n = len(below)
    nodes = np.arange(n)
    # Row i is the subtree of node i, row n + i the rest of its component, and the last is empty.
    pieces = np.vstack([below, below[forest.root] - gone, np.zeros_like(below[:1])])
    # Of equal components, that with the lowest node wins. A root is the lowest of its tree.
    lowest = np.concatenate([forest.lowest, forest.root, [n]])
    score = pieces[:, NODES].astype(int) * n - lowest
    roots = nodes[(forest.root == nodes) & (forest.entry != NOT_REACHED)]
    second, first = np.append([-1, -1], roots[score[roots].argsort()])[-2:]
    rest, other = n + nodes, np.where(forest.root == first, second, first)
    best = np.where(score[rest] > score[other], rest, other)
    top_score = score[best]
    hanging = nodes[forest.hangs]
    np.maximum.at(top_score, forest.parent[hanging], score[hanging])
    winners = hanging[score[hanging] == top_score[forest.parent[hanging]]]
    best[forest.parent[winners]] = winners
    return np.asarray(pieces[np.append(best, first)])
