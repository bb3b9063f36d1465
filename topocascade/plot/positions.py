"""Plane geometry for pictures of networks: graph layout, and the shapes of lines.

`layout` finds positions for a graph without coordinates, and `fill_missing_points` for nodes that
lack theirs. The same graph always gets the same positions. `Strokes` holds the lines to draw, which
may be straight or follow a *course*: a polyline, such as a street's geometry.

Points are arrays whose last axis is (x, y). Where they are turned or interpolated they are complex
numbers x + iy, and `points @ (1, 1j)` converts to those. `arrangement.py` applies all this to the
networks of a system.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from topocascade._support.types import Array

# --------------------------------------------------------------------------------------------------
# Graph layout
# --------------------------------------------------------------------------------------------------


# The Kamada–Kawai layout needs the distances of all pairs, so larger components get a coarser one.
# igraph's faster layouts are of no use here, since they draw from its process-wide random
# generator, so that positions would not be reproducible.
_MOST_NODES_FOR_SPRINGS = 2000
# The number of nodes from which distances are measured for a first layout. It is not tuned.
_PIVOTS = 50
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
# A large graph with no more hops than this from a pivot to any node is laid out as a small world.
_SMALL_WORLD_DIAMETER = 16


def layout(n: int, edges: Array) -> Array:
    """Return positions of shape (n, 2), in a unit square around the origin, with neighbours near.

    Each connected component is laid out by itself. `edges` has rows of two node indices.
    """
    if not len(edges):
        return fit_to_unit_square(_sunflower(n))
    adjacency = _adjacency(n, edges)
    component = components(n, edges)
    # The nodes of each component, as one array for each.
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
        component_points = (
            _layout_of_component(adjacency[members][:, members])
            if len(members) > 1
            else np.zeros((1, 2))
        )
        # The 0.7 leaves a gap between neighbouring components.
        points[members] = fit_to_unit_square(component_points) * (side - 0.7) + (
            left + side / 2,
            top - side / 2,
        )
        left += side
        bottom = min(bottom, top - side)
    return fit_to_unit_square(points)


def fill_missing_points(given: Array, edges: Array) -> Array:
    """Return the points with each NaN replaced by a position.

    A point goes to the mean of its neighbours that have one, spreading outwards from the given
    points. Those that are never reached stand in a row under the rest.

    A point is missing if either coordinate is, and at least one point must be given.
    """
    placed = np.asarray(np.isfinite(given).all(axis=1))
    points = np.where(placed[:, None], given, 0)
    extent = np.ptp(given[placed], axis=0).max() or 1
    adjacency = _adjacency(len(given), edges)
    # Without a nudge, a leaf would hide under its only neighbour. A node's index serves as the
    # angle, which gives each its own direction.
    nudge = _polar(np.array(0.02 * extent), np.arange(len(points), dtype=float))
    while True:
        placed_neighbours = adjacency @ placed
        reached = ~placed & (placed_neighbours > 0)
        if not reached.any():
            break
        # Points that are not placed yet are 0, so this sums only the placed neighbours.
        middle = (adjacency @ points)[reached] / placed_neighbours[reached, None]
        points[reached] = middle + nudge[reached]
        placed |= reached
    left, bottom = points[placed].min(axis=0)
    points[~placed, 0] = left + extent * np.linspace(0, 1, np.count_nonzero(~placed) + 2)[1:-1]
    points[~placed, 1] = bottom - 0.08 * extent
    return points


def fit_to_unit_square(points: Array) -> Array:
    """Return the points moved and scaled alike in x and y into a unit square at the origin."""
    low, high = bounds(points)
    return np.asarray((points - (low + high) / 2) / ((high - low).max() or 1))


def bounds(points: Array) -> tuple[Array, Array]:
    """Return the lower left and upper right corners around points of shape (..., 2)."""
    flat = points.reshape(-1, 2)
    return np.nanmin(flat, axis=0), np.nanmax(flat, axis=0)


def spacing(points: Array) -> float:
    """Return the median distance between nearest distinct points, or infinity for a lone point."""
    spots = np.unique(points, axis=0)
    return float(np.median(KDTree(spots).query(spots, k=2)[0][:, 1]))


def components(n: int, edges: Array) -> Array:
    """Return the index of the connected component of each of n nodes."""
    return np.asarray(csgraph.connected_components(_adjacency(n, edges), directed=False)[1])


def _adjacency(n: int, edges: Array) -> sparse.csr_array:
    """Return the symmetric adjacency matrix of 0 and 1, without self-loops."""
    proper = edges[edges[:, 0] != edges[:, 1]].astype(np.int32)
    both_ways = np.concatenate([proper, proper[:, ::-1]])
    entries = np.ones(len(both_ways), dtype=bool)
    return sparse.csr_array((entries, tuple(both_ways.T)), shape=(n, n)).astype(float)


def _sunflower(n: int) -> Array:
    """Return n points spread evenly over the unit disc, on a spiral of the golden angle."""
    order = np.arange(n)
    return _polar(np.sqrt((order + 0.5) / n), order * _GOLDEN_ANGLE)


def _polar(radius: Array, angle: Array) -> Array:
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def _layout_of_component(adjacency: sparse.csr_array) -> Array:
    """Return positions for a connected graph.

    Classical scaling of the distances from a few *pivot* nodes gives a first layout. The
    Kamada–Kawai algorithm refines it for a small graph, and stress majorisation for a large one
    with long paths. A large small world is instead spread evenly over a disc.
    """
    import igraph

    n = adjacency.shape[0]
    if n <= 3:
        return _sunflower(n)
    pivots = np.unique(np.linspace(0, n - 1, _PIVOTS).astype(int))
    hops = csgraph.shortest_path(adjacency, directed=False, unweighted=True, indices=pivots)
    # A little fixed noise separates nodes that are equally far from every pivot.
    jitter = np.random.default_rng(0).normal(scale=0.3 / np.sqrt(n), size=(n, 2))
    points = fit_to_unit_square(_classical_scaling(hops)) + jitter
    if n <= _MOST_NODES_FOR_SPRINGS:
        # igraph's `seed` is the layout to start from, and not a random seed.
        graph = igraph.Graph(n=n, edges=np.column_stack(sparse.triu(adjacency).nonzero()))
        return np.array(graph.layout_kamada_kawai(seed=(points * np.sqrt(n)).tolist()).coords)
    if hops.max() > _SMALL_WORLD_DIAMETER:
        return _majorise_stress(points * hops.max(), adjacency, pivots, hops)
    # Classical scaling crowds a small world into the middle, so the nodes are spread over a disc by
    # rank. The square root gives equal areas equal numbers of nodes.
    x, y = (points - np.median(points, axis=0)).T
    # The double argsort gives each node's rank by its distance from the middle.
    return _polar(np.sqrt(np.hypot(x, y).argsort().argsort() / n), np.arctan2(y, x))


def _classical_scaling(hops: Array) -> Array:
    """Return positions by classical multidimensional scaling on pivots (Pivot MDS).

    `hops` has shape (pivots, nodes). With C its double-centred square, the positions are Cᵀv for
    the two leading eigenvectors v of CCᵀ.
    """
    squares = hops**2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    two_largest = np.linalg.eigh(squares @ squares.T).eigenvectors[:, [-1, -2]]
    return np.asarray(squares.T @ two_largest)


def _majorise_stress(
    points: Array, adjacency: sparse.csr_array, pivots: Array, hops: Array
) -> Array:
    """Return the points moved so that their distances come nearer to the hop counts.

    This is stress majorisation, which lowers Σ w (|xᵢ − xⱼ| − d)² with w = 1 / d². The sum is only
    over neighbours (d = 1), nodes with a common neighbour (d = 2), and each node with each pivot.
    In every round a node moves to the weighted mean of where its partners would have it. That
    unfolds the branches which classical scaling lays on top of each other.
    """
    n = len(points)
    neighbours = sparse.coo_array(adjacency)
    is_no_hub = adjacency.sum(axis=1) <= 20  # a hub has too many pairs of neighbours
    two_hops = sparse.coo_array(adjacency[:, is_no_hub] @ adjacency[is_no_hub])
    node = np.concatenate([neighbours.row, two_hops.row, np.tile(np.arange(n), len(pivots))])
    other = np.concatenate([neighbours.col, two_hops.col, np.repeat(pivots, n)])
    wanted_distance = np.concatenate(
        [np.ones(neighbours.nnz), np.full(two_hops.nnz, 2), hops.ravel()]
    )
    weight = np.where(node == other, 0, 1 / np.maximum(wanted_distance, 1) ** 2)
    weight[neighbours.nnz + two_hops.nnz :] *= 4  # a pivot stands in for the nodes around it
    # A row for each node and a column for each pair, so that `pull @ x` sums over a node's pairs.
    pull = sparse.csr_array((weight, (node, np.arange(len(node)))))
    total_weight = pull.sum(axis=1)
    place = points[:, 0] + 1j * points[:, 1]
    for _ in range(40):  # a fixed number of rounds, with no test of convergence
        away = place[node] - place[other]
        target = place[other] + wanted_distance * away / np.maximum(abs(away), 1e-9)
        place = pull @ target / total_weight
    return np.column_stack([place.real, place.imag])


# --------------------------------------------------------------------------------------------------
# Lines
# --------------------------------------------------------------------------------------------------


# A loop is drawn as one petal of the rose curve r = cos 2θ, of a length between these shares of the
# map.
_SHORTEST, _LONGEST = 0.02, 0.1
_ANGLES = np.linspace(-np.pi / 4, np.pi / 4, 25)  # an odd number, so that the tip is the middle
_PETAL = np.cos(2 * _ANGLES) * np.exp(1j * _ANGLES)  # from 0 to its tip at 1, and back


@dataclass(frozen=True, eq=False)
class Strokes:
    """Lines and dots to draw. A dot, which shows an ordinary node, has two equal ends.

    So has a loop, which is why methods that must tell them apart take the mask `is_line`.

    Attributes:
        ends: The two ends of each line, of shape (lines, 2, 2).
        courses: For the lines that are not straight, by row of `ends`, their points of shape
            (points, 2). A row of NaN breaks a course into separate stretches.
    """

    ends: Array
    courses: Mapping[int, Array]

    def transform(self, convert: Callable[[Array], Array]) -> "Strokes":
        """Return the lines with a function applied to all their points."""
        return Strokes(convert(self.ends), {row: convert(c) for row, c in self.courses.items()})

    def polylines(self) -> list[Array]:
        """Return the points of each line, as matplotlib's `LineCollection` takes them."""
        return [self.courses.get(row, ends) for row, ends in enumerate(self.ends)]

    def pieces(self, wanted: Array | None = None) -> Array:
        """Return the straight segments, of shape (segments, 2, 2), of all or the wanted lines."""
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
        """The point half way along each line, where a name or a link attaches.

        Of a broken course, only the first stretch counts.
        """
        middles: Array = self.ends.mean(axis=1)
        for row, course in self.courses.items():
            points = stretches_of(course)[0] @ (1, 1j)
            along = np.append(0, abs(np.diff(points)).cumsum())
            middle = np.interp(along[-1] / 2, along, points)
            middles[row] = middle.real, middle.imag
        return middles

    def in_lanes(self, is_line: Array) -> "Strokes":
        """Return the lines with those that coincide moved apart like lanes, so that all show.

        `is_line` says which rows of `ends` are lines. The others are dots, and stay where they are.
        """
        ends = np.sort(self.ends[is_line] @ (1, 1j), axis=1)  # alike for both directions of a road
        along = ends[:, 1] - ends[:, 0]
        if not along.any():
            return self
        low, high = bounds(self.ends[is_line])
        extent = (high - low).max()
        # Lines take the same way if they have the same ends and the same middle.
        ways = np.column_stack([ends, (self.middles[is_line] / extent).round(6)])
        _, way, count = np.unique(ways, axis=0, return_inverse=True, return_counts=True)
        way = way.ravel()
        # Number the lines of each way, centred on 0: three lines get the lanes -1, 0 and 1.
        # A line's place in the order by way, less the place of its way's first, counts from 0.
        lane = np.empty(len(way))
        lane[np.argsort(way, kind="stable")] = np.arange(len(way))
        lane -= (count.cumsum() - count)[way] + (count[way] - 1) / 2
        lane_width = min(0.013 * extent, 0.2 * np.median(abs(along[along != 0])))
        # Multiplying by i turns the line's direction by a right angle.
        sideways = lane * lane_width * 1j * np.exp(1j * np.angle(along))
        shift = np.zeros((len(self.ends), 2))
        shift[is_line] = np.column_stack([sideways.real, sideways.imag])
        courses = {row: course + shift[row] for row, course in self.courses.items()}
        return Strokes(self.ends + shift[:, None], courses)

    def with_petals(self, is_line: Array) -> "Strokes":
        """Return the lines with a petal for each that ends where it starts and has no course.

        The petal points into the widest gap between the other lines at its junction.

        Call this before `in_lanes`, which moves the ends apart that show where lines meet.
        """
        places = self.ends @ (1, 1j)
        is_loop = is_line & (places[:, 0] == places[:, 1])
        streets = places[is_line & ~is_loop]
        is_loop[list(self.courses)] = False  # a loop with a course needs no petal
        # Each line that is no loop, in both directions, so that all at a junction start there.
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


def stretches_of(course: Array) -> list[Array]:
    """Return the unbroken stretches of a course."""
    is_gap = np.isnan(course[:, 0])
    if not is_gap.any():
        return [course]
    parts = np.split(course, np.flatnonzero(is_gap))
    return [parts[0], *(part[1:] for part in parts[1:])]


def _in_the_widest_gap(taken: Array, count: int) -> Array:
    """Return `count` angles spread evenly over the widest gap between those that are taken."""
    taken = np.sort(taken) if len(taken) else np.array([-np.pi / 2])
    gaps = np.diff(taken, append=taken[0] + 2 * np.pi)
    return np.asarray(taken[gaps.argmax()] + gaps.max() * np.arange(1, count + 1) / (count + 1))
