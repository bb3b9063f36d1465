"""The critical node problem: the k nodes whose removal leaves the fewest connected pairs.

A component of s nodes has s (s − 1) / 2 connected pairs. This module sees one undirected graph and
no cascade. `graph_dismantling.py` supplies the graph and a first set, and measures what is found.

The search is simulated annealing with restarts. A *move* puts one removed node back, and removes
another from the component that this makes, or from a random one. A node's *gain* is the number of
pairs that its removal would disconnect. One depth-first search gives the gains of a whole
component, since it finds the articulation points and the pieces that hang on them. So a move
chooses among all these nodes at once, each with a probability in proportion to
exp(gain / temperature). This is known as the heat bath.

`work` is a budget, counted in visits to a node or an edge (see `budget.py`).

One pass over the graph is `graph.visits`. A *kernel* is a function compiled by numba, in which
`signed(0)` is just 0, of a fixed integer type.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from topocascade._support.jit import inner_kernel, kernel, signed
from topocascade._support.types import Array
from topocascade.search.budget import Work
from topocascade.search.dynamic_components import VISITS_AT_ONCE, Graph

# Each run starts from the best set so far. Its temperature falls geometrically, from one of `_HOT`
# to `_COLD`, in units of the pairs that one node is worth. A run from 0.5 refines its start, and
# the others all but forget it. The values come from a few trials on random graphs, small worlds and
# a power grid, where some long runs did better than crossing the results of many short ones.
_HOT, _COLD = (0.5, 2, 2, 2, 2, 2, 0.5), 0.04
_FROZEN = 0.1  # the last run cools to at most this many pairs, so that even a single pair counts
_CHANCE_OF_ANOTHER_COMPONENT = 0.5  # not tuned
_NEGLIGIBLE = 10  # a node whose gain is this many temperatures below the best is never chosen

# In place of a node's position in a depth-first search. A removed node is later than any other.
_UNSEEN, _REMOVED = -1, 2**62


class _Tree(NamedTuple):
    """The arrays of a depth-first search. The first two list nodes, and the rest are by node."""

    order: Array  # the nodes in the order in which they were reached
    path: Array  # the nodes from the root to the current one
    position: Array  # in `order`, or else `_UNSEEN` or `_REMOVED`
    next_entry: Array  # where in `graph.indices` the search goes on from this node
    low: Array  # the earliest position that an edge from its subtree leads to
    size: Array  # the number of nodes in its subtree
    cut_off: Array  # how many of them its removal would cut off from the root
    gain: Array


def sets_with_fewer_pairs(graph: Graph, start: Array, work: Work) -> Iterator[Array]:
    """Yield `start`, and then sets of that size which leave ever fewer connected pairs."""
    # Scratch space: one array with an entry for each node, for each field of `_Tree`.
    tree = _Tree(*np.zeros((len(_Tree._fields), graph.n_nodes), dtype=np.int64))
    best = start.astype(np.int64)
    intact_pairs, fewest_pairs = (
        _count_pairs(graph, tree, best[:0]),
        _count_pairs(graph, tree, best),
    )
    work.spend(2 * graph.visits)
    yield start
    for runs_done, hot in enumerate(_HOT):
        if fewest_pairs == 0 or not len(best) or not work:
            return
        # A node is worth about its share of the pairs that are gone or, once the graph is in
        # pieces, of those that are left.
        worth = max(min(fewest_pairs, intact_pairs - fewest_pairs) / len(best), 1)
        # A run is cut into batches, so that Ctrl-C and the progress bar get their turn.
        visits = work.left / (len(_HOT) - runs_done)
        n_batches = math.ceil(visits / max(VISITS_AT_ONCE, 10 * graph.visits))
        cold = _COLD * worth if runs_done + 1 < len(_HOT) else min(_COLD * worth, _FROZEN)
        temperatures = np.geomspace(hot * worth, cold, n_batches + 1)
        removed = best.copy()
        for first, last in itertools.pairwise(temperatures):
            pairs, visits_made = _make_moves(
                graph, tree, removed, best, fewest_pairs, first, last, visits / n_batches, work.rng
            )
            if pairs < fewest_pairs:
                fewest_pairs = pairs
                yield best.copy()
            work.spend(graph.visits + visits_made)


@kernel
def _make_moves(
    graph: Graph,
    tree: _Tree,
    removed: Array,
    best: Array,
    fewest_pairs: int,
    first_temperature: float,
    last_temperature: float,
    most_visits: float,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """Make moves for `most_visits`, and return the fewest pairs so far and the visits made.

    `removed` is changed in place, and is copied to `best` whenever it beats `fewest_pairs`.
    """
    pairs, visits = _count_pairs(graph, tree, removed), 0
    cooling = math.log(last_temperature / first_temperature) / most_visits
    while visits < most_visits and fewest_pairs > 0:
        place = int(rng.random() * len(removed))
        put_back = removed[place]
        tree.position[put_back] = _UNSEEN
        count = _find_gains(graph, tree, put_back, signed(0))
        elsewhere = int(rng.random() * len(tree.order))
        if tree.position[elsewhere] == _UNSEEN and rng.random() < _CHANCE_OF_ANOTHER_COMPONENT:
            count = _find_gains(graph, tree, elsewhere, count)

        temperature, best_gain = first_temperature * math.exp(cooling * visits), 0
        for node in tree.order[:count]:
            best_gain = max(best_gain, tree.gain[node])
            tree.position[node] = _UNSEEN
            visits += 1 + graph.indptr[node + 1] - graph.indptr[node]
        # Draw one node in a single pass: each is chosen with its share of the weight so far.
        chosen, total_weight = put_back, 0.0
        for node in tree.order[:count]:
            if best_gain - tree.gain[node] < _NEGLIGIBLE * temperature:
                weight = math.exp((tree.gain[node] - best_gain) / temperature)
                total_weight += weight
                if rng.random() * total_weight < weight:
                    chosen = node

        removed[place], tree.position[chosen] = chosen, _REMOVED
        pairs += tree.gain[put_back] - tree.gain[chosen]
        if pairs < fewest_pairs:
            fewest_pairs = pairs
            for place in range(len(removed)):
                best[place] = removed[place]
    return fewest_pairs, visits


@kernel
def _count_pairs(graph: Graph, tree: _Tree, removed: Array) -> int:
    """Return the connected pairs without these nodes, and mark them as removed in `tree`."""
    for node in range(len(tree.position)):
        tree.position[node] = _UNSEEN
    for node in removed:
        tree.position[node] = _REMOVED
    pairs, count = 0, signed(0)
    for node in range(len(tree.position)):
        if tree.position[node] == _UNSEEN:
            size = _find_gains(graph, tree, node, count) - count
            pairs += _pairs_among(size)
            count += size
    for node in tree.order[:count]:
        tree.position[node] = _UNSEEN
    return pairs


@inner_kernel
def _find_gains(graph: Graph, tree: _Tree, root: int, begin: int) -> int:
    """Set the gain of each node in the root's component, by Hopcroft and Tarjan's search.

    The nodes are appended to `tree.order[:begin]`, and the new length of that list is returned.
    """
    order, path, position, next_entry, low, size, cut_off, gain = tree
    count, depth, node = begin, 0, root
    while depth >= 0:
        if position[node] == _UNSEEN:
            order[count] = path[depth] = node
            position[node] = low[node] = count
            next_entry[node] = graph.indptr[node]
            size[node], cut_off[node], gain[node] = 1, 0, 0
            count += 1
        child = -1
        for entry in range(next_entry[node], graph.indptr[node + 1]):
            neighbour = graph.indices[entry]
            if position[neighbour] == _UNSEEN:
                child, next_entry[node] = neighbour, entry + 1
                break
            low[node] = min(low[node], position[neighbour])
        if child >= 0:
            node, depth = child, depth + 1
            continue
        depth -= 1  # this node's subtree is finished
        if depth >= 0:
            parent = path[depth]
            size[parent] += size[node]
            low[parent] = min(low[parent], low[node])
            if low[node] >= position[parent]:  # the subtree hangs on the parent alone
                cut_off[parent] += size[node]
                gain[parent] -= _pairs_among(size[node])
            node = parent
    # A gain is the component's pairs, less those in the pieces cut off and those in the rest.
    whole = count - begin
    for node in order[begin:count]:
        gain[node] += _pairs_among(whole) - _pairs_among(whole - 1 - cut_off[node])
    return count


@inner_kernel
def _pairs_among(size: int) -> int:
    return size * (size - 1) // 2
