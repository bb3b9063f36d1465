"""Places for points that have no coordinates. The same graph always gets the same places."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from topocascade._support.types import Array

# Kamada–Kawai needs all distances. igraph's faster layouts use its process-wide generator.
_MOST_NODES_FOR_SPRINGS = 2000
_PIVOTS = 50
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_SMALL_WORLD_DIAMETER = 16  # hops


def layout(n: int, edges: Array) -> Array:
    """An n × 2 array within a unit square around the origin, in which neighbours are near."""
    if not len(edges):
        return fitted(_sunflower(n))
    adjacency = _adjacency(n, edges)
    component = components(n, edges)
    groups = np.split(np.argsort(component, kind="stable"), np.cumsum(np.bincount(component))[:-1])
    groups.sort(key=len, reverse=True)
    # Components stand in rows, each in a square whose area grows with its nodes.
    points = np.zeros((n, 2))
    row_width = 1.1 * np.sqrt(n)
    left = top = bottom = 0.0
    for members in groups:
        side = np.sqrt(len(members))
        if left + side > row_width:
            left = 0.0
            top = bottom
        own = _connected(adjacency[members][:, members]) if len(members) > 1 else np.zeros((1, 2))
        points[members] = fitted(own) * (side - 0.7) + (left + side / 2, top - side / 2)
        left += side
        bottom = min(bottom, top - side)
    return fitted(points)


def filled_in(given: Array, edges: Array) -> Array:
    """A point without coordinates goes near its neighbours, or else in a row under the rest."""
    placed = np.asarray(np.isfinite(given).all(axis=1))
    points = np.where(placed[:, None], given, 0)
    extent = np.ptp(given[placed], axis=0).max() or 1
    adjacency = _adjacency(len(given), edges)
    # Without a nudge, a leaf would hide under its only neighbour.
    nudge = _polar(np.array(0.02 * extent), np.arange(len(points), dtype=float))
    while True:
        placed_neighbours = adjacency @ placed
        reached = ~placed & (placed_neighbours > 0)
        if not reached.any():
            break
        middle = (adjacency @ points)[reached] / placed_neighbours[reached, None]
        points[reached] = middle + nudge[reached]
        placed |= reached
    left, bottom = points[placed].min(axis=0)
    points[~placed, 0] = left + extent * np.linspace(0, 1, np.count_nonzero(~placed) + 2)[1:-1]
    points[~placed, 1] = bottom - 0.08 * extent
    return points


def fitted(points: Array) -> Array:
    """Moved and scaled into a unit square around the origin, with the proportions kept."""
    low, high = bounds(points)
    return np.asarray((points - (low + high) / 2) / ((high - low).max() or 1))


def bounds(points: Array) -> tuple[Array, Array]:
    """The lower left and upper right corners, of points in an array of any shape."""
    flat = points.reshape(-1, 2)
    return np.nanmin(flat, axis=0), np.nanmax(flat, axis=0)


def spacing(points: Array) -> float:
    """The median distance from a place to the nearest other. Infinite if there is only one."""
    spots = np.unique(points, axis=0)
    return float(np.median(KDTree(spots).query(spots, k=2)[0][:, 1]))


def components(n: int, edges: Array) -> Array:
    """For each of n points, the number of its component."""
    return np.asarray(csgraph.connected_components(_adjacency(n, edges), directed=False)[1])


def _adjacency(n: int, edges: Array) -> sparse.csr_array:
    proper = edges[edges[:, 0] != edges[:, 1]].astype(np.int32)
    both_ways = np.concatenate([proper, proper[:, ::-1]])
    entries = np.ones(len(both_ways), dtype=bool)
    return sparse.csr_array((entries, tuple(both_ways.T)), shape=(n, n)).astype(float)


def _sunflower(n: int) -> Array:
    """Points spread evenly over the unit disc."""
    order = np.arange(n)
    return _polar(np.sqrt((order + 0.5) / n), order * _GOLDEN_ANGLE)


def _polar(radius: Array, angle: Array) -> Array:
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def _connected(adjacency: sparse.csr_array) -> Array:
    import igraph

    n = adjacency.shape[0]
    if n <= 3:
        return _sunflower(n)
    pivots = np.unique(np.linspace(0, n - 1, _PIVOTS).astype(int))
    hops = csgraph.shortest_path(adjacency, directed=False, unweighted=True, indices=pivots)
    # The shake parts nodes that are equally far from every pivot.
    shake = np.random.default_rng(0).normal(scale=0.3 / np.sqrt(n), size=(n, 2))
    points = fitted(_classical_scaling(hops)) + shake
    if n <= _MOST_NODES_FOR_SPRINGS:
        graph = igraph.Graph(n=n, edges=np.column_stack(sparse.triu(adjacency).nonzero()))
        return np.array(graph.layout_kamada_kawai(seed=(points * np.sqrt(n)).tolist()).coords)
    if hops.max() > _SMALL_WORLD_DIAMETER:
        return _relaxed(points * hops.max(), adjacency, pivots, hops)
    # Scaling crowds a small world into the middle, so the nodes are spread over a disc by rank.
    x, y = (points - np.median(points, axis=0)).T
    return _polar(np.sqrt(np.hypot(x, y).argsort().argsort() / n), np.arctan2(y, x))


def _classical_scaling(hops: Array) -> Array:
    """Classical multidimensional scaling, from the hop counts of a few pivots to all nodes."""
    squares = hops**2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    two_largest = np.linalg.eigh(squares @ squares.T).eigenvectors[:, [-1, -2]]
    return np.asarray(squares.T @ two_largest)


def _relaxed(points: Array, adjacency: sparse.csr_array, pivots: Array, hops: Array) -> Array:
    """Distances brought nearer to hop counts: 1 along edges, 2 across a node, and to the pivots.

    This is stress majorisation on those pairs alone. It unfolds the branches that scaling lays
    on top of each other.
    """
    n = len(points)
    near = sparse.coo_array(adjacency)
    is_narrow = adjacency.sum(axis=1) <= 20  # a hub has too many pairs of neighbours
    across = sparse.coo_array(adjacency[:, is_narrow] @ adjacency[is_narrow])
    node = np.concatenate([near.row, across.row, np.tile(np.arange(n), len(pivots))])
    other = np.concatenate([near.col, across.col, np.repeat(pivots, n)])
    wanted = np.concatenate([np.ones(near.nnz), np.full(across.nnz, 2), hops.ravel()])
    weight = np.where(node == other, 0, 1 / np.maximum(wanted, 1) ** 2)
    weight[near.nnz + across.nnz :] *= 4  # a pivot stands in for the nodes around it
    pull = sparse.csr_array((weight, (node, np.arange(len(node)))))
    total_weight = pull.sum(axis=1)
    place = points[:, 0] + 1j * points[:, 1]
    for _ in range(40):
        away = place[node] - place[other]
        target = place[other] + wanted * away / np.maximum(abs(away), 1e-9)
        place = pull @ target / total_weight
    return np.column_stack([place.real, place.imag])
