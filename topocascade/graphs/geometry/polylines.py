"""Lines through points: how long they are, and where they meet."""

from typing import NamedTuple

import numpy as np

from topocascade._support.types import Array, read_only
from topocascade.graphs.geography import distances, on_sphere

# Points are one if they differ by this share of the largest coordinate: about a centimetre in
# degrees, and in most projections.
_SAME_PLACE = 1e-9
_NEAREST_STRETCHES = 16


class Polylines(NamedTuple):
    """The vertices of all lines, line by line. A feature may have several lines, or none.

    Attributes:
        points: Each vertex's x and y.
        line: The number of its line, in ascending order.
        feature: The row of its feature, in ascending order.
    """

    points: Array
    line: Array
    feature: Array


class Pieces(NamedTuple):
    """The stretches of line from one junction to the next.

    Attributes:
        ends: For each piece, its two junctions. They are numbered as they first occur.
        junctions: Their coordinates.
        span: For each piece, its first and its last vertex.
    """

    feature: Array
    ends: Array
    length: Array
    junctions: Array
    span: Array


def step_lengths(lines: Polylines, geographic: bool) -> Array:
    """The distance from each vertex to the next on its line, or 0 at the line's end."""
    steps = distances(lines.points[:-1], lines.points[1:], geographic)
    return np.append(np.where(lines.line[:-1] == lines.line[1:], steps, 0), 0)[: len(lines.line)]


def place_numbers(points: Array, geographic: bool) -> Array:
    """A number for each point, the same for those in one place."""
    from scipy import sparse, spatial

    x, y = points.T
    tolerance = _SAME_PLACE * np.abs(points).max()
    if geographic:  # 180° east is 180° west
        x = np.where(x > 180 - tolerance, x - 360, x)
    distinct, which = np.unique(x + 1j * y, return_inverse=True)
    tree = spatial.KDTree(np.column_stack([distinct.real, distinct.imag]))
    pairs = tree.query_pairs(tolerance, output_type="ndarray")
    close = sparse.coo_array((np.ones(len(pairs), bool), pairs.T), shape=(len(distinct),) * 2)
    places = sparse.csgraph.connected_components(close, directed=False)[1]
    return np.asarray(places[which], dtype=np.int64)


def cut_at_junctions(lines: Polylines, marked: Array, geographic: bool) -> Pieces:
    """A junction is a vertex at which a line ends, lines part, or one of the points `marked` lies.

    Lines that cross without a common vertex do not meet, as at a bridge.
    """
    import pandas as pd

    places = place_numbers(np.concatenate([lines.points, marked]), geographic)
    place, marked_places = np.split(places, [len(lines.points)])
    n_places = places.max() + 1
    is_first = np.diff(lines.line, prepend=-1) != 0
    is_last = np.diff(lines.line, append=-1) != 0

    steps = np.sort(np.column_stack([place[:-1], place[1:]])[~is_last[:-1]], axis=1)
    steps = steps[steps[:, 0] != steps[:, 1]]
    distinct_steps = np.unique(steps[:, 0] * n_places + steps[:, 1])
    n_neighbours = np.bincount(np.concatenate(np.divmod(distinct_steps, n_places)), None, n_places)
    is_junction = n_neighbours > 2
    is_junction[place[is_first | is_last]] = True
    is_junction[marked_places] = True

    # Of a vertex that is listed twice in a row, the second starts the piece.
    stays = np.append(place[:-1] == place[1:], False) & ~is_last
    at_junction = is_junction[place]
    starts = np.flatnonzero(at_junction & ~is_last & ~stays)
    stops = np.flatnonzero(at_junction)
    stops = stops[np.searchsorted(stops, starts, side="right")]
    vertices = np.column_stack([starts, stops]).ravel()
    codes = pd.factorize(place[vertices])[0]
    first_vertex = vertices[np.unique(codes, return_index=True)[1]]
    length = np.add.reduceat(step_lengths(lines, geographic), vertices)[::2]
    ends, span = codes.reshape(-1, 2), vertices.reshape(-1, 2)
    return Pieces(lines.feature[starts], ends, length, lines.points[first_vertex], span)


def near_misses(lines: Polylines, pieces: Pieces, reach: float, geographic: bool) -> Array:
    """The dead ends within `reach` of a line that does not meet theirs.

    Only the stretches of line that are nearest to each are tried, so a few may be overlooked.
    """
    from scipy import spatial

    pairs = np.unique(np.sort(pieces.ends), axis=0)
    pairs = np.concatenate([pairs, pairs[:, ::-1]])
    dead_end, neighbour = pairs[np.bincount(pairs[:, 0])[pairs[:, 0]] == 1].T
    place = on_sphere if geographic else np.asarray
    piece, start, step = _stretches(place(lines.points), pieces.span)

    points = place(pieces.junctions[dead_end])
    ranks = range(1, min(_NEAREST_STRETCHES, len(piece)) + 1)
    _, nearest = spatial.KDTree(start + step / 2, balanced_tree=False).query(points, ranks)
    misses = np.zeros(len(dead_end), dtype=bool)
    for tried in nearest.T:
        offset = points - start[tried]
        along = np.vecdot(offset, step[tried]) / np.vecdot(step[tried], step[tried])
        gap = np.linalg.norm(offset - along.clip(0, 1)[:, np.newaxis] * step[tried], axis=1)
        meets = (pieces.ends[piece[tried]] == neighbour[:, np.newaxis]).any(axis=1)
        misses |= (gap < reach) & ~meets
    return np.asarray(dead_end[misses])


def _stretches(points: Array, span: Array) -> tuple[Array, Array, Array]:
    """The pieces in straight stretches of like length: the piece, start and vector of each."""
    piece, rank = _repeated(span[:, 1] - span[:, 0])
    vertex = span[piece, 0] + rank
    step = points[vertex + 1] - points[vertex]
    length = np.linalg.norm(step, axis=1)
    n_parts = np.ceil(length / length.mean()).astype(int)
    whole, rank = _repeated(n_parts)
    part = step[whole] / n_parts[whole, np.newaxis]
    return piece[whole], points[vertex[whole]] + rank[:, np.newaxis] * part, part


def _repeated(counts: Array) -> tuple[Array, Array]:
    """Each position as often as its count, and the number of each repeat from 0."""
    position = np.repeat(np.arange(len(counts)), counts)
    return position, np.arange(len(position)) - (np.cumsum(counts) - counts)[position]


def of_pieces(lines: Polylines, pieces: Pieces) -> Array:
    """For each piece, an array of its vertices."""
    points = read_only(lines.points.copy())
    return np.fromiter((points[i : j + 1] for i, j in pieces.span.tolist()), dtype=object)


def of_features(lines: Polylines, n_features: int) -> Array:
    """For each feature, an array of its vertices, with a row of NaN between its lines."""
    gaps = np.flatnonzero((np.diff(lines.line) != 0) & (np.diff(lines.feature) == 0)) + 1
    points = read_only(np.insert(lines.points, gaps, np.nan, axis=0))
    feature = np.insert(lines.feature, gaps, lines.feature[gaps])
    firsts = np.searchsorted(feature, np.arange(1, n_features))
    return np.fromiter(np.split(points, firsts), dtype=object)


def tips(lines: Polylines, n_features: int) -> Array:
    """Each feature's first and last point, as n × 2 × 2. NaN for a feature with no line."""
    first = np.flatnonzero(np.diff(lines.feature, prepend=-1))
    last = np.flatnonzero(np.diff(lines.feature, append=-1))
    found = np.full((n_features, 2, 2), np.nan)
    found[lines.feature[first], 0] = lines.points[first]
    found[lines.feature[last], 1] = lines.points[last]
    return found


def facing_forward(line_tips: Array, ends: Array, geographic: bool) -> Array:
    """The tips, turned round where a line is drawn from its target to its source.

    That shows in where the other lines of its two nodes have their tips.
    """
    place = place_numbers(line_tips.reshape(-1, 2), geographic).reshape(-1, 2)
    n_places = place.max() + 1
    as_drawn = ends * n_places + place
    turned = ends * n_places + place[:, ::-1]
    _, which, counts = np.unique([as_drawn, turned], return_inverse=True, return_counts=True)
    votes = counts[which].reshape(2, -1, 2).sum(axis=2)
    backward = votes[1] > votes[0]
    return np.where(backward[:, np.newaxis, np.newaxis], line_tips[:, ::-1], line_tips)
