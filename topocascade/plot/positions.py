"""Positions for nodes without coordinates, and the courses of lines."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from topocascade._support.types import Array

# --------------------------------------------------------------------------------------------------
# Places for points that have no coordinates. The same graph always gets the same places.
# --------------------------------------------------------------------------------------------------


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


# --------------------------------------------------------------------------------------------------
# Lines on the page: straight, along a street's course, or as a petal for a loop.
# --------------------------------------------------------------------------------------------------


_SHORTEST, _LONGEST = 0.02, 0.1  # of a petal, as shares of the map
_ANGLES = np.linspace(-np.pi / 4, np.pi / 4, 25)  # an odd number, so that the tip is the middle
_PETAL = np.cos(2 * _ANGLES) * np.exp(1j * _ANGLES)  # from 0 to its tip at 1, and back


@dataclass(frozen=True, eq=False)
class Strokes:
    """Lines, and dots as lines without a length.

    Attributes:
        ends: The two ends of each, n × 2 × 2.
        courses: By row, the points of those that are not straight. NaN stands between parts.
    """

    ends: Array
    courses: Mapping[int, Array]

    def converted(self, convert: Callable[[Array], Array]) -> "Strokes":
        return Strokes(convert(self.ends), {row: convert(c) for row, c in self.courses.items()})

    def listed(self) -> list[Array]:
        return [self.courses.get(row, ends) for row, ends in enumerate(self.ends)]

    def pieces(self, wanted: Array | None = None) -> Array:
        """The ends of their straight pieces: of all, or where `wanted` is true."""
        wanted = np.ones(len(self.ends), dtype=bool) if wanted is None else wanted
        is_straight = wanted.copy()
        is_straight[list(self.courses)] = False
        bent = [np.stack([c[:-1], c[1:]], axis=1) for row, c in self.courses.items() if wanted[row]]
        pieces = np.concatenate([self.ends[is_straight], *bent])
        return np.asarray(pieces[np.isfinite(pieces).all(axis=(1, 2))])

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return bounds(np.concatenate([self.ends.reshape(-1, 2), *self.courses.values()]))

    @cached_property
    def middles(self) -> Array:
        """Where a name, a cross and links go: half way along, or along the first of the parts."""
        middles: Array = self.ends.mean(axis=1)
        for row, course in self.courses.items():
            points = parts_of(course)[0] @ (1, 1j)
            along = np.append(0, abs(np.diff(points)).cumsum())
            middle = np.interp(along[-1] / 2, along, points)
            middles[row] = middle.real, middle.imag
        return middles

    def parted(self, is_line: Array) -> "Strokes":
        """Lines that take the same way moved a little apart, so that none hides another."""
        ends = np.sort(self.ends[is_line] @ (1, 1j), axis=1)  # alike for both directions of a road
        along = ends[:, 1] - ends[:, 0]
        if not along.any():
            return self
        low, high = bounds(self.ends[is_line])
        extent = (high - low).max()
        ways = np.column_stack([ends, (self.middles[is_line] / extent).round(6)])
        _, way, count = np.unique(ways, axis=0, return_inverse=True, return_counts=True)
        way = way.ravel()
        lane = np.empty(len(way))
        lane[np.argsort(way, kind="stable")] = np.arange(len(way))
        lane -= (count.cumsum() - count)[way] + (count[way] - 1) / 2
        lane_width = min(0.013 * extent, 0.2 * np.median(abs(along[along != 0])))
        sideways = lane * lane_width * 1j * np.exp(1j * np.angle(along))
        shift = np.zeros((len(self.ends), 2))
        shift[is_line] = np.column_stack([sideways.real, sideways.imag])
        courses = {row: course + shift[row] for row, course in self.courses.items()}
        return Strokes(self.ends + shift[:, None], courses)

    def with_petals(self, is_line: Array) -> "Strokes":
        """A line that ends where it starts, and has no course, becomes a petal at its junction."""
        places = self.ends @ (1, 1j)
        is_loop = is_line & (places[:, 0] == places[:, 1])
        streets = places[is_line & ~is_loop]
        is_loop[list(self.courses)] = False
        start, end = np.concatenate([streets, streets[:, ::-1]]).T
        low, high = self.bounds
        extent = (high - low).max() or 1
        # Shorter than most streets, so that it stays clear of the next junction.
        usual = np.median(abs(end - start)) if len(streets) else extent
        length = np.clip(0.5 * usual, _SHORTEST * extent, _LONGEST * extent)
        courses = dict(self.courses)
        for junction in np.unique(places[is_loop, 0]):
            loops = np.flatnonzero(is_loop & (places[:, 0] == junction))
            angles = _in_the_widest_gap(np.angle(end[start == junction] - junction), len(loops))
            for loop, angle in zip(loops.tolist(), angles, strict=True):
                petal = junction + _PETAL * length * np.exp(1j * angle)
                courses[loop] = np.column_stack([petal.real, petal.imag])
        return replace(self, courses=courses)


def parts_of(course: Array) -> list[Array]:
    """The unbroken stretches of a course."""
    is_gap = np.isnan(course[:, 0])
    if not is_gap.any():
        return [course]
    parts = np.split(course, np.flatnonzero(is_gap))
    return [parts[0], *(part[1:] for part in parts[1:])]


def _in_the_widest_gap(taken: Array, count: int) -> Array:
    """Angles spread evenly over the widest gap between those that are taken."""
    taken = np.sort(taken) if len(taken) else np.array([-np.pi / 2])
    gaps = np.diff(taken, append=taken[0] + 2 * np.pi)
    return np.asarray(taken[gaps.argmax()] + gaps.max() * np.arange(1, count + 1) / (count + 1))
