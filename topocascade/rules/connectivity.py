"""The rule of connectivity: a node fails in the step after it is cut off.

`Network(connected=True)` fails the nodes outside the largest live component, and a list of sources
fails those that no live source reaches. In a directed graph, components are the weak ones. A *draw*
is a system with nothing left to chance.

The rule's compiled step does the same for batches of cascades (see `engine/batch.py`). The
methods that override those of `CascadeRule` and `RuleState` are described in `base.py`.

The last part is a shortcut for N-k screens, for systems that have no other cause of failure. One
depth-first search finds the cut nodes (articulation points) and what hangs on each, and so tells
for every node or edge at once what its loss would cut off. A subtree of the search *hangs* on its
parent if every path from it to the root, or to any source, passes through that parent.

A *target* is a node or edge that the screen may attack, a *case* is one set of targets, and a
*batch* is a group of cases that differ in their last target alone.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from topocascade._support.jit import inner_kernel, signed, unsigned
from topocascade._support.types import Array
from topocascade.graphs.components import (
    NOT_REACHED,
    Forest,
    depth_first_search,
    largest_component,
    reached_from,
    with_edges_as_nodes,
)
from topocascade.graphs.edges import edge_ends
from topocascade.graphs.topology import adjacency_matrix, locate_nodes
from topocascade.model.system import System
from topocascade.rules.base import (
    COUNTED_MEASURES,
    FEWEST_IN_A_BATCH,
    CascadeRule,
    CompiledStep,
    Cuts,
    DrawView,
    Outcomes,
    RuleState,
    Shortcut,
    StepView,
    Theory,
)


@dataclass(frozen=True)
class ConnectivityRule(CascadeRule):
    """One network that must stay connected."""

    networks: tuple[int]
    name: str  # of the network
    sources: tuple[Hashable, ...] | None  # their labels, or None for the largest component

    cause = "cut_off"
    keeps_load = True  # it changes no node's load or capacity
    is_cheap = True  # a step costs about one pass over the graph

    @classmethod
    def declared_in(cls, system: System) -> list[Self]:
        return [
            cls((i,), name, network.connected if isinstance(network.connected, tuple) else None)
            for i, (name, network) in enumerate(system.networks.items())
            if network.connected
        ]

    def start(self, draw: DrawView) -> RuleState:
        return _ConnectivityState(self, draw)

    @property
    def any_link_matters(self) -> bool:
        """False, since the rule reads one network's edges, and no links between networks."""
        return False

    def outside_of(self, theory: Theory, system: System) -> str | None:
        """Return why this mean-field theory cannot describe the rule, or None if it can."""
        if theory != "percolation":
            return (
                f"Network {self.name!r} has connected=, which depends on its edges, and the mean "
                "field of loads has none."
            )
        if self.sources is not None:
            return (
                f"Network {self.name!r} has sources in connected=, and the mean field has no "
                "single nodes."
            )
        return None

    @staticmethod
    def screen_shortcut(
        draw: DrawView, rules: Sequence["ConnectivityRule"], of_edges: bool
    ) -> Shortcut | None:
        """Return the shortcut for a draw with no rules but these. `rules` may be empty.

        Returns None if a graph is complete, since its edges are not stored, or if it is directed
        and has sources, since the search ignores directions.
        """
        sources = {rule.networks[0]: rule.source_positions(draw) for rule in rules}
        for i, graph in enumerate(draw.topologies):
            if graph.is_complete or (graph.directed and sources.get(i) is not None):
                return None
        return CutNodes(draw, sources, of_edges)

    def has_compiled_step(self, draw: DrawView) -> bool:
        """Return False for a complete graph, whose edges are not stored."""
        return not draw.topologies[self.networks[0]].is_complete

    @staticmethod
    def compiled_step(draw: DrawView, rules: Sequence["ConnectivityRule"]) -> CompiledStep:
        return CompiledStep(_search_arrays(draw, rules), mark_failing=_mark_cut_off)

    def source_positions(self, draw: DrawView) -> Array | None:
        """Return where the sources stand in the network's node order, or None if it has none."""
        labels, (network,) = self.sources, self.networks
        if labels is None:
            return None
        return draw.graph_memo.get(
            ("sources", network), lambda: locate_nodes(draw.topologies[network], labels, self.name)
        )


class _ConnectivityState(RuleState):
    def __init__(self, rule: ConnectivityRule, draw: DrawView) -> None:
        super().__init__(rule, draw)
        (self.network,) = rule.networks
        self.sources = rule.source_positions(draw)
        self.span = slice(*draw.start[self.network : self.network + 2])
        # The nodes last found connected. While exactly these are alive, no new search is needed.
        self.connected: Array | None = None

    def follow(self, cuts: Cuts) -> None:
        """Replace the base class's record of removed edges, after an attack has taken some."""
        self.cuts, self.connected = cuts, None

    def failing(self, alive: Array, step: int) -> Array:
        """Return the live nodes that are cut off, numbered through all networks as `alive` is."""
        alive = alive[self.span]
        if self.connected is None or not np.array_equal(alive, self.connected):
            topology = self.cuts.graph(self.network)
            if self.sources is None:
                self.connected = largest_component(topology, alive)
            else:
                self.connected = reached_from(topology, alive, self.sources)
        cut_off: Array = self.span.start + np.flatnonzero(alive & ~self.connected)
        return cut_off


# --------------------------------------------------------------------------------------------------
# The compiled step
# --------------------------------------------------------------------------------------------------


class _SearchArrays(NamedTuple):
    """All networks that must stay connected, as one graph in which nodes and edges go by number.

    An *arc* is an edge in a direction in which a search may follow it. The queue has one spare
    place, since a search writes a node there before it knows whether to keep it.
    """

    networks: Array
    has_sources: Array  # for each of `networks`
    is_source: Array
    indptr: Array  # the arcs that leave node v are those from `indptr[v]` up to `indptr[v + 1]`
    head: Array  # for each arc, the node that it leads to
    edge: Array  # for each arc, its edge
    unseen: Array  # this and `queue` are working space
    queue: Array


def _search_arrays(draw: DrawView, rules: Sequence[ConnectivityRule]) -> _SearchArrays:
    n_nodes, arcs = int(draw.start[-1]), []
    is_source = np.zeros(n_nodes, dtype=bool)
    for rule in rules:
        (network,), sources = rule.networks, rule.source_positions(draw)
        graph = draw.topologies[network]
        tail, head = (draw.start[network] + edge_ends(graph)).T
        edge = draw.edge_start[network] + np.arange(len(tail))
        arcs.append((tail, head, edge))
        if sources is None or not graph.directed:
            arcs.append((head, tail, edge))
        if sources is not None:
            is_source[draw.start[network] + sources] = True
    tail, head, edge = np.concatenate(arcs, axis=1)
    by_tail = np.argsort(tail, kind="stable")
    return _SearchArrays(
        networks=np.array([rule.networks[0] for rule in rules]),
        has_sources=np.array([rule.sources is not None for rule in rules]),
        is_source=is_source,
        indptr=np.searchsorted(tail[by_tail], np.arange(n_nodes + 1)).astype(np.uint32),
        head=head[by_tail].astype(np.uint32),
        edge=edge[by_tail].astype(np.uint32),
        unseen=np.empty(n_nodes, dtype=bool),
        queue=np.empty(n_nodes + 1, dtype=np.uint32),
    )


@inner_kernel
def _mark_cut_off(arrays: _SearchArrays, view: StepView, turn: int) -> None:
    """Mark the live nodes that are cut off, in each network that has changed.

    The search starts from a queue of the live sources, or keeps the largest component. The live
    nodes that stay `unseen` are cut off, and get `turn` in `view.turns` unless another rule has
    marked them. Booleans are added and multiplied in place of `if`, which spares branches.
    """
    unseen, queue = arrays.unseen, arrays.queue
    for place in range(len(arrays.networks)):
        network = arrays.networks[place]
        if not view.has_changed[network]:
            continue
        first, last = unsigned(view.start[network]), unsigned(view.start[network + 1])
        end = signed(0)
        for node in range(first, last):
            unseen[node] = view.alive[node] & ~arrays.is_source[node]
            queue[unsigned(end)] = node
            end += view.alive[node] & arrays.is_source[node]
        if arrays.has_sources[place]:
            _search(arrays, view.is_cut, signed(0), end)
        else:
            _see_largest_component(arrays, view.is_cut, first, last)
        for node in range(first, last):
            view.turns[node] += turn * (unseen[node] & (view.turns[node] == 0))


@inner_kernel
def _see_largest_component(arrays: _SearchArrays, is_cut: Array, first: int, last: int) -> None:
    """Mark as seen the largest component among these nodes, or the first of equally large ones."""
    end = best_begin = best_end = signed(0)
    for node in range(first, last):
        if arrays.unseen[node]:
            begin = end
            arrays.unseen[node], arrays.queue[begin] = False, node
            end = _search(arrays, is_cut, begin, begin + 1)
            if end - begin > best_end - best_begin:
                best_begin, best_end = begin, end
    for place in range(end):
        arrays.unseen[arrays.queue[place]] = not best_begin <= place < best_end


@inner_kernel
def _search(arrays: _SearchArrays, is_cut: Array, front: int, end: int) -> int:
    """Search breadth first from `queue[front:end]` over uncut edges, and return the queue's end."""
    unseen, queue = arrays.unseen, arrays.queue
    while front < end:
        node = queue[unsigned(front)]
        front += 1
        for arc in range(arrays.indptr[node], arrays.indptr[node + unsigned(1)]):
            neighbour = arrays.head[arc]
            # The queue grows only if the neighbour is new, which spares an unpredictable branch.
            is_new = unseen[neighbour] & ~is_cut[arrays.edge[arc]]
            queue[unsigned(end)] = neighbour
            end += is_new
            unseen[neighbour] ^= is_new
    return end


# --------------------------------------------------------------------------------------------------
# The shortcut for screens
# --------------------------------------------------------------------------------------------------


# The columns of a table of sums over a set of nodes: their count, the count of those that survive
# with no attack, their share of the demand, and the count of those in the largest component. With
# sources, the last column counts all reached nodes instead, so `CutNodes` does not offer it.
NODES, VIABLE, DEMAND, IN_LARGEST = range(4)


class CutNodes:
    """Answers a screen's cases from one depth-first search for each batch.

    `sources` has an entry for each network that must stay connected: the positions of its sources,
    or None for its largest component. The targets are numbered through all networks.
    """

    def __init__(self, draw: DrawView, sources: dict[int, Array | None], of_edges: bool) -> None:
        self.networks = [_Network(draw, i, sources, of_edges) for i in range(len(draw.topologies))]
        self.start = np.cumsum([0, *(network.n_targets for network in self.networks)])
        self.total = np.sum([network.weights.sum(axis=0) for network in self.networks], axis=0)
        self.weights = np.concatenate([net.weights[net.first_target :] for net in self.networks])
        self.has_demand = bool(draw.demands)
        has_sources = any(positions is not None for positions in sources.values())
        self.measures = (*COUNTED_MEASURES, *(() if has_sources else ("largest_component",)))

    def outcomes(self, common: Array, last: Array) -> Outcomes:
        """Return the outcomes of a batch, whose case i attacks all of `common` and `last[i]`.

        No target in `last` may be in `common`. Cases that are not `known` are left to a cascade.
        """
        # A new search does not pay for a few cases. That of the intact network is made only once.
        if len(common) and len(last) < FEWEST_IN_A_BATCH:
            return Outcomes.unknown(len(last))
        left = np.zeros((len(last), IN_LARGEST + 1))
        for network, begin, end in zip(self.networks, self.start, self.start[1:], strict=False):
            lost = common[(begin <= common) & (common < end)] - begin
            table = network.left_after(lost) if len(lost) else network.left_after_one
            # A case whose last target is in another network reads the row for no further loss.
            left += table[np.where((begin <= last) & (last < end), last - begin, -1)]
        not_attacked = self.total - self.weights[common].sum(axis=0) - self.weights[last]
        survivors = left[:, NODES].astype(int)
        # Nodes that are cut off fail in step 1, and a further step then shows that no more do.
        # A cascade with no survivors ends without that step, so it is left to the engine. Nodes
        # that were cut off before the attack cost a step too, but do not count as its spread.
        return Outcomes(
            known=survivors > 0,
            survivors=survivors,
            steps=np.where(survivors < not_attacked[:, NODES], 2, 1),
            served=left[:, DEMAND] if self.has_demand else survivors / self.total[NODES],
            peak_loading=np.zeros(len(last)),
            spreads=left[:, VIABLE] < not_attacked[:, VIABLE],
            in_largest=left[:, IN_LARGEST].astype(int),
        )


class _Network:
    """One network, prepared for the search.

    Where edges are the targets, each is subdivided by a node that weighs nothing, numbered after
    the real ones. A bridge is then a cut node, and one method serves both.

    Attributes:
        indptr, indices: The undirected graph in compressed sparse rows.
        weights: A row for each node, with the columns NODES, VIABLE and DEMAND.
        is_bare: Whether it has no rule, so that nodes survive being cut off.
    """

    def __init__(
        self, draw: DrawView, index: int, sources: dict[int, Array | None], of_edges: bool
    ) -> None:
        graph = draw.topologies[index]
        self.n_nodes, self.is_bare = graph.n_nodes, index not in sources
        self.sources = sources.get(index)
        if of_edges:
            self.indptr, self.indices = with_edges_as_nodes(graph.n_nodes, *graph.edges().T)
        else:
            matrix = adjacency_matrix(graph)
            matrix = (matrix + matrix.T).tocsr() if graph.directed else matrix
            self.indptr, self.indices = matrix.indptr.astype(int), matrix.indices.astype(np.uint32)
        self.first_target = graph.n_nodes if of_edges else 0
        self.n_targets = len(self.indptr) - 1 - self.first_target

        viable = np.ones(graph.n_nodes, dtype=bool)
        if self.sources is not None:
            viable = reached_from(graph, viable, self.sources)
        elif not self.is_bare:
            viable = largest_component(graph, viable)
        self.weights = np.zeros((len(self.indptr) - 1, DEMAND + 1))
        real_nodes = self.weights[: graph.n_nodes]
        real_nodes[:, NODES], real_nodes[:, VIABLE] = 1, viable
        if index in draw.demands:
            # Each network with a demand has an equal share of the whole, whatever its own total.
            real_nodes[:, DEMAND] = (
                draw.demands[index] / draw.demands[index].sum() / len(draw.demands)
            )

    @cached_property
    def left_after_one(self) -> Array:
        """The table of `left_after` for the intact network."""
        return self.left_after(np.zeros(0, dtype=int))

    def left_after(self, lost: Array) -> Array:
        """Return the sums over what survives the loss of these targets and of one more.

        There is a row for each further target, and a last row for no further loss.

        The columns are NODES, VIABLE, DEMAND and IN_LARGEST. `lost` counts among this network's
        targets. In `forest`, `entry` is a node's place in the order of discovery, and `hangs` marks
        the nodes whose subtree hangs on their parent.
        """
        alive = np.ones(len(self.weights), dtype=bool)
        alive[lost + self.first_target] = False
        roots = np.arange(self.n_nodes) if self.sources is None else self.sources.astype(int)
        forest = depth_first_search(
            self.indptr, self.indices, alive, roots, are_sources=self.sources is not None
        )
        below = forest.subtree_sums(self.weights)
        reached = self.weights * (forest.entry != NOT_REACHED)[:, None]
        gone = reached.copy()  # what is lost with each node: itself, and what hangs on it
        np.add.at(gone, forest.parent[forest.hangs], below[forest.hangs])
        if self.sources is not None:
            surviving = connected = _all_but_each(reached.sum(axis=0), gone)
        else:
            connected = _largest_pieces(forest, below, gone)
            surviving = _all_but_each(reached.sum(axis=0), reached) if self.is_bare else connected
        return np.column_stack([surviving, connected[:, NODES]])[self.first_target :]


def _all_but_each(total: Array, each: Array) -> Array:
    """Return the total less each row in turn, and at last the total itself."""
    return np.vstack([total - each, total])


def _largest_pieces(forest: Forest, below: Array, gone: Array) -> Array:
    """Return the sums over the largest component without each node in turn, and at last with all.

    That is the rest of the node's own component, a subtree that hangs on it, or another component.
    `below` has the sums over each node's subtree, and `gone` those over the node together with the
    subtrees that hang on it. A node that the search did not reach is its own root, with no
    children.
    """
    n = len(below)
    nodes = np.arange(n)
    # Row i is the subtree of node i, row n + i the rest of its component, and the last is empty.
    pieces = np.vstack([below, below[forest.root] - gone, np.zeros_like(below[:1])])
    # The score ranks pieces by size, and equal ones by their lowest-numbered node, which is what
    # `forest.lowest` gives for a subtree. A root is the lowest-numbered node of its tree.
    lowest = np.concatenate([forest.lowest, forest.root, [n]])
    score = pieces[:, NODES].astype(int) * n - lowest
    roots = nodes[(forest.root == nodes) & (forest.entry != NOT_REACHED)]
    # The two best components. Where there are fewer, row -1, the empty piece, stands in.
    second, first = np.append([-1, -1], roots[score[roots].argsort()])[-2:]
    rest, other = n + nodes, np.where(forest.root == first, second, first)
    best = np.where(score[rest] > score[other], rest, other)
    # A hanging subtree wins if it has its parent's top score. Disjoint subtrees never tie.
    top_score = score[best]
    hanging = nodes[forest.hangs]
    np.maximum.at(top_score, forest.parent[hanging], score[hanging])
    winners = hanging[score[hanging] == top_score[forest.parent[hanging]]]
    best[forest.parent[winners]] = winners
    return np.asarray(pieces[np.append(best, first)])
