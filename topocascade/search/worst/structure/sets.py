"""The fewest nodes that leave no component, or no mutual component, above a limit."""

import numpy as np

from topocascade._support.types import Array
from topocascade.search.worst.structure.graph import Work
from topocascade.search.worst.structure.greedy import (
    AnyComponents,
    count_for,
    likely_places,
    reinserted,
)
from topocascade.search.worst.structure.mutual import MutualComponents
from topocascade.search.worst.structure.separators import separating_nodes, short_run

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
