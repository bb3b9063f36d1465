"""Connectivity: the components of a graph, its cut nodes, and mutual components of several.

The connectivity rules, the measures of percolation and the searches for attacks are built on these
algorithms. Nodes are given by position, and `alive` is a Boolean array with an entry for each node.
A graph comes as a `Topology`, as the arrays `tail` and `head` of its edges' ends, or in compressed
sparse row (CSR) form, in which the neighbours of v are `indices[indptr[v] : indptr[v + 1]]`.

A *mutual component* of several graphs is a maximal set of nodes that is connected, within the set,
in every graph. An edge between two components of any one graph lies in no such set. Dropping those
edges splits components further. When none is left to drop, all graphs have the same components,
which are the mutual ones. Edge directions play no part.

A function marked as a kernel is compiled by numba. In it, `unsigned(i)` spares the check for a
negative index, `signed(i)` makes an ordinary integer, and `prefetch` asks the processor to load a
value that will soon be read. A topology whose `indptr` is None is a complete graph.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from topocascade._support.jit import inline_kernel, kernel, lean_kernel, prefetch, signed, unsigned
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array
from topocascade.graphs.topology import Topology, adjacency_matrix, find_nodes

# How many items pass between prefetching a value and reading it. It affects only speed.
_LOOK_AHEAD = 8


# --------------------------------------------------------------------------------------------------
# The largest component and the reach of sources, by breadth-first search
# --------------------------------------------------------------------------------------------------


def largest_component(topology: Topology, alive: Array) -> Array:
    """Return a mask of the nodes in the largest component of live nodes.

    Edge directions are ignored. Of equally large components, the one with the lowest node wins.
    """
    if topology.indptr is None or topology.indices is None:
        return alive.copy()
    if not topology.directed:
        return _mark_largest(topology.indptr, topology.indices, alive.copy())
    matrix = adjacency_matrix(topology)
    both_ways = (matrix + matrix.T).tocsr()
    return _mark_largest(
        both_ways.indptr.astype(np.int64), both_ways.indices.astype(np.uint32), alive.copy()
    )


def reached_from(topology: Topology, alive: Array, sources: Array) -> Array:
    """Return a mask of the nodes that a live source reaches through live nodes, along the edges."""
    sources = np.unique(sources[alive[sources]])
    if topology.indptr is None or topology.indices is None:
        return alive & (len(sources) > 0)
    unseen = alive.copy()
    unseen[sources] = False
    queue = np.empty(len(alive) + 1, dtype=np.uint32)
    queue[: len(sources)] = sources
    _breadth_first(topology.indptr, topology.indices, unseen, queue, 0, len(sources))
    reached: Array = alive & ~unseen
    return reached


@lean_kernel
def _breadth_first(
    indptr: Array, indices: Array, unseen: Array, queue: Array, head: int, tail: int
) -> int:
    """Append every `unseen` node that `queue[head:tail]` reaches, and return the queue's new end.

    Here `head` and `tail` are the queue's front and end, and not the ends of an edge.
    The nodes are marked as seen. The queue needs one spare place beyond the number of nodes.
    """
    while head < tail:
        if head + 2 * _LOOK_AHEAD < tail:  # the rows lie far apart in memory
            prefetch(indptr, unsigned(queue[head + 2 * _LOOK_AHEAD]))
            prefetch(indices, indptr[queue[head + _LOOK_AHEAD]])
        node = queue[head]
        head += 1
        for entry in range(indptr[node], indptr[node + 1]):
            neighbour = indices[unsigned(entry)]
            # Every neighbour is written, but the queue grows only if it is new. This avoids an
            # `if` that the processor could not predict.
            queue[unsigned(tail)] = neighbour
            tail += unseen[neighbour]
            unseen[neighbour] = False
    return tail


@kernel
def _mark_largest(indptr: Array, indices: Array, unseen: Array) -> Array:
    """Return a mask of the largest component among the `unseen` nodes, using up that array."""
    n = len(unseen)
    queue = np.empty(n + 1, dtype=np.uint32)  # the components, one after another
    n_unseen = np.count_nonzero(unseen)
    end = best_begin = best_end = 0
    for node in range(n):
        if n_unseen <= best_end - best_begin:
            break  # too few nodes remain to form a larger component
        if unseen[node]:
            begin = end
            unseen[node] = False
            queue[begin] = node
            end = _breadth_first(indptr, indices, unseen, queue, begin, begin + 1)
            n_unseen -= end - begin
            if end - begin > best_end - best_begin:
                best_begin, best_end = begin, end
    inside = np.zeros(n, dtype=np.bool_)
    for place in range(best_begin, best_end):
        inside[queue[place]] = True
    return inside


# --------------------------------------------------------------------------------------------------
# Components by union-find
# --------------------------------------------------------------------------------------------------


@kernel
def component_labels(n_nodes: int, tail: Array, head: Array, live: Array) -> Array:
    """Return for each node a representative of its component, using only the `live` edges.

    The representative is the position of one of the component's nodes. `live` is a mask of edges.
    """
    parent = np.full(n_nodes, -1, dtype=np.int32)
    for edge in range(len(live)):
        if live[edge]:
            join(parent, tail[edge], head[edge])
    labels = np.empty(n_nodes, dtype=np.int32)
    for node in range(n_nodes):
        labels[node] = root_of(parent, node)
    return labels


def largest_sizes(topology: Topology, gone_from: Array, cut_from: Array, n_stages: int) -> Array:
    """Return the size of the largest component at each stage of a removal.

    The size is 0 at a stage with no edges left, even if single nodes remain.

    A *stage* is one of the `n_stages` snapshots, numbered from 0, taken as nodes and edges go.
    Node v is present at the stages before `gone_from[v]`, and row e of `topology.edges()` at those
    before `cut_from[e]`. This is the algorithm of Newman and Ziff (2000): the edges are put back in
    one pass, from the last stage to the first, and their ends are joined by union-find.

    Both arrays hold values from 0 to `n_stages`, which means never. Edge directions are ignored,
    and the graph must not be complete.
    """
    edges, n_present = _edges_by_stage(topology, gone_from, cut_from, n_stages)
    sizes = np.empty(n_stages, dtype=np.int32)
    _sizes_in_reverse(edges, n_present, np.full(len(gone_from), -1, dtype=np.int32), sizes)
    return sizes


def second_sizes_and_pairs(
    topology: Topology, gone_from: Array, cut_from: Array, survivors: Array
) -> tuple[Array, Array]:
    """Return the size of the second largest component at each stage, and Σ s (s − 1) over all.

    `survivors` is the number of nodes that are present at each stage. The other arguments, and the
    algorithm, are those of `largest_sizes`.
    """
    edges, n_present = _edges_by_stage(topology, gone_from, cut_from, len(survivors))
    return _second_sizes_and_pairs_in_reverse(edges, n_present, len(gone_from), survivors)


def _edges_by_stage(
    topology: Topology, gone_from: Array, cut_from: Array, n_stages: int
) -> tuple[Array, Array]:
    """Return the ends of the edges, last to go first, and how many are present at each stage."""
    assert topology.indptr is not None
    assert topology.indices is not None
    # NumPy allocates these, since it asks for huge pages, on which scattered writes are quicker.
    # The kernel needs one spare row.
    edges = np.empty((topology.n_edges + 1, 2), dtype=np.int32)
    places, n_present = np.zeros(len(edges), np.uint32), np.zeros(n_stages + 1, np.uint32)
    places[:-1] = cut_from
    rows = topology.indptr, topology.indices, topology.directed
    _sort_by_stage(*rows, gone_from, places, edges.ravel(), n_present)
    return edges, n_present[1:]


@lean_kernel
def _sort_by_stage(
    indptr: Array,
    indices: Array,
    directed: bool,
    gone_from: Array,
    places: Array,
    ends: Array,
    n_lasting: Array,
) -> None:
    """Write the rows of `Topology.edges()` into `ends`, last to go first, by a counting sort.

    `ends` is flat, with two entries for each row.
    `places` comes with the stage from which each edge is cut, and ends with its row.
    `n_lasting[s]` starts at 0, and ends as the number of edges that go at stage s or later.

    An undirected edge is in the CSR rows twice, and counts where its lower end comes first. To
    avoid an `if` that the processor could not predict, the other entry is handled too, but
    has no effect.
    """
    n_edges, edge = len(places) - 1, 0
    for node in range(len(indptr) - 1):
        for entry in range(indptr[node], indptr[node + 1]):
            neighbour = indices[unsigned(entry)]
            counts = directed | (node < neighbour)
            cut = signed(places[unsigned(edge)])
            loses_an_end = signed(min(gone_from[node], gone_from[unsigned(neighbour)]))
            places[unsigned(edge)] = min(cut, loses_an_end) if counts else cut
            edge += counts
    for edge in range(n_edges):
        n_lasting[places[edge]] += 1
    n_later = 0  # Each count becomes the first row of its stage, and then grows to the last.
    for stage in range(len(n_lasting) - 1, -1, -1):
        n_lasting[stage], n_later = n_later, n_later + signed(n_lasting[stage])
    for edge in range(n_edges):
        stage = places[edge]
        places[edge] = n_lasting[stage]
        n_lasting[stage] += 1
    places[n_edges], edge = n_edges, 0
    for node in range(len(indptr) - 1):
        for entry in range(indptr[node], indptr[node + 1]):
            prefetch(ends, 2 * signed(places[min(edge + 2 * _LOOK_AHEAD, n_edges)]))
            row, neighbour = signed(places[unsigned(edge)]), indices[unsigned(entry)]
            ends[unsigned(2 * row)], ends[unsigned(2 * row + 1)] = node, neighbour
            edge += directed | (node < neighbour)


@lean_kernel
def _sizes_in_reverse(edges: Array, n_present: Array, parent: Array, sizes: Array) -> None:
    """Write the largest size at each stage, given what `_edges_by_stage` returns.

    `parent` is a union-find forest of single nodes.
    """
    row = largest = 0
    for stage in range(len(n_present) - 1, -1, -1):
        while row < n_present[stage]:
            _prefetch_ends(edges, row, parent)
            largest = max(largest, join(parent, edges[row, 0], edges[row, 1]))
            row += 1
        sizes[stage] = largest


@inline_kernel
def _prefetch_ends(edges: Array, row: int, parent: Array) -> None:
    """Ask for the parents of the ends of an edge that is soon to be joined."""
    soon = min(row + 2 * _LOOK_AHEAD, len(edges) - 2)  # the last row is a spare one
    prefetch(parent, unsigned(edges[soon, 0]))
    prefetch(parent, unsigned(edges[soon, 1]))


@kernel
def _second_sizes_and_pairs_in_reverse(
    edges: Array, n_present: Array, n_nodes: int, survivors: Array
) -> tuple[Array, Array]:
    """Do the work of `second_sizes_and_pairs`, given what `_edges_by_stage` returns.

    The second largest component is followed in a histogram of the sizes of all but the largest.
    Searching it downwards takes no more steps than the component that has just merged had nodes.
    """
    parent = np.full(n_nodes, -1, dtype=np.int32)
    with_size = np.zeros(n_nodes + 1, dtype=np.int32)  # the histogram; single nodes are not needed
    seconds, pairs = np.empty(len(survivors), np.int64), np.empty(len(survivors), np.int64)
    largest = second = 1
    row = n_pairs = 0
    for stage in range(len(survivors) - 1, -1, -1):
        while row < n_present[stage]:
            _prefetch_ends(edges, row, parent)
            one, other = root_of(parent, edges[row, 0]), root_of(parent, edges[row, 1])
            row += 1
            if one == other:
                continue
            size, other_size = -signed(parent[one]), -signed(parent[other])
            merged = join(parent, one, other)
            n_pairs += 2 * size * other_size
            with_size[min(size, other_size)] -= 1
            if max(size, other_size) < largest:
                with_size[max(size, other_size)] -= 1
                runner_up = min(merged, largest)
                with_size[runner_up] += 1
                second = max(second, runner_up)
            largest = max(largest, merged)
            while second > 1 and with_size[second] == 0:
                second -= 1
        # The second largest is a single node only if there is one outside the largest.
        seconds[stage] = second if survivors[stage] > largest else 0
        pairs[stage] = n_pairs
    return seconds, pairs


@inline_kernel
def root_of(parent: Array, node: int) -> int:
    """Return the root of a node's tree in a union-find forest, with path halving.

    `parent[v]` is the parent of v, except that a root holds minus the size of its tree. So a forest
    of single nodes is an array of -1.
    """
    top = signed(node)
    while parent[unsigned(top)] >= 0:
        above = parent[unsigned(top)]
        if parent[unsigned(above)] >= 0:
            parent[unsigned(top)] = parent[unsigned(above)]  # shortens the way for the next time
        top = signed(parent[unsigned(top)])
    return top


@inline_kernel
def join(parent: Array, one: int, other: int) -> int:
    """Join two nodes' trees, the smaller under the larger, and return the size of their tree."""
    larger, smaller = root_of(parent, one), root_of(parent, other)
    if larger != smaller:
        if parent[larger] > parent[smaller]:
            larger, smaller = smaller, larger
        parent[larger] += parent[smaller]
        parent[smaller] = larger
    return -signed(parent[larger])


@inline_kernel
def join_under_lowest(parent: Array, one: int, other: int) -> bool:
    """Join two nodes' trees under the lower root, and return whether they were apart.

    Each root is then the lowest node of its tree. It holds -1 rather than a size, so do not use
    `join` on the same forest.
    """
    one, other = root_of(parent, one), root_of(parent, other)
    parent[unsigned(max(one, other))] = min(one, other) if one != other else -1
    return one != other


# --------------------------------------------------------------------------------------------------
# Cut nodes and bridges, by depth-first search
# --------------------------------------------------------------------------------------------------


NOT_REACHED = -1


class Forest(NamedTuple):
    """The trees of a depth-first search. Every array has an entry for each node.

    Attributes:
        entry: The node's place in the order of discovery, or NOT_REACHED.
        end: One past the last place of its subtree, which has the places from `entry` to `end` − 1.
        parent: The node from which it was discovered. A root is its own parent.
        root: The root of its tree.
        lowest: The lowest-numbered node in its subtree. This is not Tarjan's low point.
        hangs: Whether its subtree has no edge that leads above its parent, so that the loss of the
            parent cuts it off. So a node with a hanging child is a cut node, except that a root
            needs two. In a search from sources, a subtree that holds one never hangs.
    """

    entry: Array
    end: Array
    parent: Array
    root: Array
    lowest: Array
    hangs: Array

    def subtree_sums(self, weights: Array, nodes: Array | slice = slice(None)) -> Array:
        """Return the sum of `weights` over the subtree of each of `nodes`, by default of all.

        `weights` has a row for each node, and any number of columns. If it has fewer rows, the
        remaining nodes weigh nothing. Nodes that were not reached get zeros.
        """
        before = _sums_before_each_place(self.entry, weights)
        return np.asarray(before[self.end[nodes]] - before[self.entry[nodes]])


@kernel
def _sums_before_each_place(entry: Array, weights: Array) -> Array:
    """Return prefix sums in the order of discovery: row p sums the nodes found before place p."""
    sums = np.zeros((len(entry) + 1, weights.shape[1]))
    for node in range(len(weights)):
        for column in range(weights.shape[1] if entry[node] != NOT_REACHED else 0):
            sums[entry[node] + 1, column] = weights[node, column]
    for place in range(len(entry)):
        for column in range(weights.shape[1]):
            sums[place + 1, column] += sums[place, column]
    return sums


def with_edges_as_nodes(n_nodes: int, tail: Array, head: Array) -> tuple[Array, Array]:
    """Return the CSR rows of the graph in which edge i is subdivided by the node `n_nodes + i`.

    An edge is a bridge exactly if its node is a cut node of this graph. Parallel edges stay apart.
    """
    edges = n_nodes + np.arange(len(tail))
    starts = np.concatenate([tail, head, edges, edges])
    ends = np.concatenate([edges, edges, tail, head])
    degree = np.bincount(starts, minlength=n_nodes + len(tail))
    return np.append(0, degree.cumsum()), ends[starts.argsort(kind="stable")].astype(np.uint32)


@kernel
def depth_first_search(
    indptr: Array, indices: Array, alive: Array, roots: Array, are_sources: bool
) -> Forest:
    """Search an undirected graph's live nodes, starting from each of `roots` in turn.

    One search tells for every node what its loss would cut off. It uses the low points of Tarjan,
    "Depth-first search and linear graph algorithms" (SIAM Journal on Computing, 1972). Self-loops
    and parallel edges do no harm. If the roots `are_sources`, a subtree that holds one of them
    supplies itself, and so never counts as cut off.
    """
    n = len(alive)
    entry, end = np.full(n, NOT_REACHED), np.full(n, NOT_REACHED)
    parent, root, lowest = np.arange(n), np.arange(n), np.arange(n)
    hangs = np.zeros(n, np.bool_)
    low_point = np.full(n, n)  # the smallest place to which an edge leads from the subtree
    if are_sources:
        for source in roots:
            # As if an edge led above every node, so that no subtree with a source hangs.
            low_point[source] = -1
    next_edge, n_found = indptr.copy(), 0
    for start in roots:
        if not alive[start] or entry[start] != NOT_REACHED:
            continue
        node = unsigned(start)
        entry[node] = n_found
        n_found += 1
        while True:
            if next_edge[node] < indptr[node + unsigned(1)]:
                neighbour = unsigned(indices[unsigned(next_edge[node])])
                next_edge[node] += 1
                if entry[neighbour] != NOT_REACHED:
                    low_point[node] = min(low_point[node], entry[neighbour])
                elif alive[neighbour]:
                    parent[neighbour], root[neighbour] = node, start
                    node = neighbour
                    entry[node] = n_found
                    n_found += 1
                continue
            end[node] = n_found  # the node has no edge left, so go back up
            if node == unsigned(start):
                break
            above = unsigned(parent[node])
            hangs[node] = low_point[node] >= entry[above]
            low_point[above] = min(low_point[above], low_point[node])
            lowest[above] = min(lowest[above], lowest[node])
            node = above
    return Forest(entry, end, parent, root, lowest, hangs)


# --------------------------------------------------------------------------------------------------
# Mutual components
# --------------------------------------------------------------------------------------------------


# The columns of a table of edges: the two ends, the graph that has the edge, and in `mutual_sizes`
# the stage from which the edge is gone.
_TAIL, _HEAD, _LAYER, _GONE_FROM = range(4)
# Ctrl-C takes effect only when a kernel returns, so one call handles about this many edges. It is a
# round number.
_EDGES_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Multiplex:
    """Several graphs, called layers, restricted to the node labels that all of them have.

    These shared labels are numbered from 0, in the order of the first graph.

    Attributes:
        positions: The position of each shared label in each graph, as (n_layers, n_shared).
        n_labels: The number of labels that any of the graphs has.
        edges: A row for each edge between shared labels: its two ends, and its graph.
        edge_positions: For each graph, which rows of its own `edges()` are in `edges`.
    """

    positions: Array
    n_labels: int
    edges: Array
    edge_positions: tuple[Array, ...]

    @classmethod
    def of(cls, topologies: Sequence[Topology]) -> "Multiplex":
        """Return the multiplex in which nodes with equal labels are the same node."""
        positions = np.array(
            [find_nodes(topology, topologies[0].labels) for topology in topologies]
        )
        n_labels = len(set().union(*(topology.labels for topology in topologies)))
        return cls.paired(topologies, positions[:, (positions >= 0).all(axis=0)], n_labels)

    @classmethod
    def paired(cls, topologies: Sequence[Topology], positions: Array, n_labels: int) -> "Multiplex":
        """Return the multiplex in which each column of `positions` is one node."""
        edges, edge_positions = [], []
        for layer, (topology, in_layer) in enumerate(zip(topologies, positions, strict=True)):
            shared_number = np.full(topology.n_nodes, -1)
            shared_number[in_layer] = np.arange(len(in_layer))
            ends = shared_number[topology.edges()]
            kept = np.flatnonzero((ends >= 0).all(axis=1))
            edges.append(np.column_stack([ends[kept], np.full(len(kept), layer)]))
            edge_positions.append(kept)
        return cls(positions, n_labels, np.vstack(edges).astype(np.int32), tuple(edge_positions))

    def least_by_label(self, by_node: Sequence[Array]) -> Array:
        """Return for each shared label the least of its nodes' values, given an array per graph.

        For masks, this says whether the label's nodes are True in all graphs.
        """
        values = [
            of_graph[positions] for of_graph, positions in zip(by_node, self.positions, strict=True)
        ]
        return np.asarray(np.minimum.reduce(values))

    def by_edge(self, by_graph: Sequence[Array]) -> Array:
        """Return a value for each row of `edges`, given an array for each graph's edges."""
        pairs = zip(by_graph, self.edge_positions, strict=True)
        return np.concatenate([values[positions] for values, positions in pairs])


def mutual_component(layers: Multiplex, alive: Array, uncut: Array | None = None) -> Array:
    """Return a mask of the shared labels that are in the largest mutual component.

    `alive` is a mask of the shared labels. `uncut` marks the rows of `layers.edges` that still
    stand, by default all. Of equally large components, the one with the lowest label number wins.
    """
    if not alive.any():
        return alive.copy()
    live = alive.take(layers.edges[:, _TAIL]) & alive.take(layers.edges[:, _HEAD])
    edges = layers.edges.compress(live if uncut is None else live & uncut, axis=0)
    n_inside = _keep_mutual_edges(edges, len(layers.positions), np.empty(len(alive), np.int32))
    # The columns before `_LAYER` are the two ends.
    tail, head = edges[:n_inside, :_LAYER].T.astype(np.uint32, order="C")
    component = component_labels(len(alive), tail, head, np.ones(n_inside, dtype=bool))
    # Each label gets its component's size, or 0 if it has failed.
    size = np.bincount(component)[component] * alive
    return np.asarray(component == component[size.argmax()])


def mutual_sizes(layers: Multiplex, gone_from: Array, cut_from: Array, n_stages: int) -> Array:
    """Return the size of the largest mutual component at each stage of a removal.

    The arguments are as in `largest_sizes`, with `gone_from` for each shared label and `cut_from`
    for each row of `layers.edges`. As there, the size is 0 where only single nodes are left,
    although `mutual_component` returns one of them.

    Mutual components only ever split. So each edge has one stage at which it stops lying inside
    one, and these stages are found by bisection, for all edges together. The edges that are inside
    a component at the middle stage are the only ones that matter after it. Before it only the other
    edges matter, once each of those components is contracted to a single node.
    """
    loses_an_end = np.minimum(*gone_from[layers.edges[:, :_LAYER].T])
    edges = np.column_stack([layers.edges, np.minimum(loses_an_end, cut_from)]).astype(np.int32)
    contracted, parent = np.full((2, layers.positions.shape[1]), -1, dtype=np.int32)
    sizes = np.zeros(n_stages + 1, dtype=np.int64)
    # Each halving of the stages adds one row to the stack. `_bisect` describes the rows.
    stack = np.zeros((n_stages.bit_length() + 2, 4), dtype=np.int64)
    stack[0], height = (0, len(edges), 0, n_stages), 1
    while height:
        check_cancelled()
        height = _bisect(edges, len(layers.positions), stack, height, contracted, parent, sizes)
    # A component that splits at stage s is whole at all earlier stages. So the answer for a stage
    # is the largest of the sizes after it, which is a running maximum from the end. What never
    # splits is listed at `n_stages`, and entry 0 is dropped since no stage comes before it.
    return np.maximum.accumulate(sizes[:0:-1])[::-1]


@lean_kernel
def _bisect(
    edges: Array,
    n_layers: int,
    stack: Array,
    height: int,
    contracted: Array,
    parent: Array,
    sizes: Array,
) -> int:
    """Work through the stack of `mutual_sizes` for a while, and return its new height.

    A row (begin, end, low, high) of the stack says that `edges[begin:end]` leave their components
    at some stage from `low` to `high`. The latest stages are settled first, and their edges are
    joined in the union-find forest `contracted`. `sizes[stage]` gets the size of the largest
    component that splits at that stage. `parent` is scratch space.

    When a row is taken, `contracted` holds the mutual components of the stage `high`. Each is
    connected in every layer at all earlier stages too, so it can stand as one node, and the ends in
    `edges` are overwritten by their roots. The row is replaced by its two halves, of which the
    later one must lie on top.
    """
    work = 0
    while height and work < _EDGES_AT_ONCE:
        height -= 1
        begin, end, low, high = stack[height]
        work += end - begin
        batch = edges[begin:end]
        if low == high or begin == end:
            for row in range(len(batch)):
                sizes[low] = max(sizes[low], join(contracted, batch[row, _TAIL], batch[row, _HEAD]))
            continue
        middle = (low + high) // 2
        n_present = 0
        for row in range(len(batch)):
            batch[row, _TAIL] = root_of(contracted, batch[row, _TAIL])
            batch[row, _HEAD] = root_of(contracted, batch[row, _HEAD])
            if batch[row, _GONE_FROM] > middle:
                _swap_rows(batch, row, n_present)
                n_present += 1
        end_of_inside = begin + _keep_mutual_edges(batch[:n_present], n_layers, parent)
        for column, value in enumerate((end_of_inside, end, low, middle)):
            stack[height, column] = value
        for column, value in enumerate((begin, end_of_inside, middle + 1, high)):
            stack[height + 1, column] = value
        height += 2
    return height


@lean_kernel
def _keep_mutual_edges(edges: Array, n_layers: int, parent: Array) -> int:
    """Move the edges that lie inside mutual components to the front, and return their number.

    The layers take turns to drop the edges that run between their components, until all agree. A
    layer agrees after its own turn, since it never drops its own edges, until another drops some.
    `parent` is scratch space for a union-find forest.
    """
    count = len(edges)
    layer = n_agreeing = 0
    while n_agreeing < n_layers:
        for row in range(count):
            parent[edges[row, _TAIL]] = parent[edges[row, _HEAD]] = -1
        for row in range(count):
            if edges[row, _LAYER] == layer:
                join(parent, edges[row, _TAIL], edges[row, _HEAD])
        kept = 0
        for row in range(count):
            if root_of(parent, edges[row, _TAIL]) == root_of(parent, edges[row, _HEAD]):
                _swap_rows(edges, row, kept)
                kept += 1
        n_agreeing = n_agreeing + 1 if kept == count else 1
        count = kept
        layer = (layer + 1) % n_layers
    return count


@inline_kernel
def _swap_rows(table: Array, one: int, other: int) -> None:
    for column in range(table.shape[1]):
        table[one, column], table[other, column] = table[other, column], table[one, column]
