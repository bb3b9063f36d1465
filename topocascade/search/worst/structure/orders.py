"""The order of removal with the least area under the size of the largest component."""

import math
from collections.abc import Iterator

import numpy as np

from topocascade._support.types import Array
from topocascade.search.worst.structure.graph import Graph, Work
from topocascade.search.worst.structure.greedy import (
    AnyComponents,
    count_for,
    followed_by,
    greedy_order,
    likely_places,
    reinserted,
)
from topocascade.search.worst.structure.largest import Components
from topocascade.search.worst.structure.separators import separating_nodes, short_run
from topocascade.search.worst.structure.sets import fewest_nodes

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
