"""Geometry for spatial networks: coordinates, their reference systems, and polylines.

Points are arrays of shape (n, 2), with x before y. They are *geographic* if x and y are longitude
and latitude in degrees, and distances are then in metres on a sphere. Otherwise they lie on a
plane, and distances are in the coordinates' own unit. The first part of this module tells the two
apart, and the second consults a coordinate reference system (CRS).

The last part finds where lines such as streets meet, for `geodata`. A *feature* is one row of
geographic data, a *vertex* is a point on one of its lines, and a *junction* is a vertex that
becomes a node of the graph. Points that coincide up to rounding are at one *place*. A topology's
`extras` are the facts that its reader noted about the whole graph.
"""

from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.types import Array, read_only
from topocascade.graphs.columns import find_coordinates
from topocascade.graphs.topology import Topology

# --------------------------------------------------------------------------------------------------
# Coordinates and distances
# --------------------------------------------------------------------------------------------------


EARTH_RADIUS = 6_371_008.8
"""The mean radius, in metres."""


def is_geographic(topology: Topology) -> bool:
    """Return whether the coordinates are degrees: as the source states, or else as they look."""
    if topology.coordinates is None:
        return False
    stated = stated_geographic(topology)
    return look_geographic(topology.coordinates) if stated is None else stated


def stated_geographic(topology: Topology) -> bool | None:
    """Return whether the coordinates are known to be degrees, or None if nothing says.

    A reader or a builder may have stated it, or the names of the node attributes may show it.
    """
    if "geographic" in topology.extras:
        return bool(topology.extras["geographic"])
    names = {str(name).casefold() for name in topology.node_attributes}
    if topology.coordinates is None or {"x", "y"} <= names:
        return None
    if names & {"lat", "latitude"} and fit_on_globe(topology.coordinates):
        return True
    return None


def at_true_places(topology: Topology) -> Topology:
    """Return the topology with longitude and latitude as its coordinates, if it has those.

    This matters where the nodes also have x and y from a drawing's layout.
    """
    attributes = topology.node_attributes
    layout = [name for name in attributes if str(name).casefold() in ("x", "y", "pos")]
    if not layout or topology.extras.get("geographic"):
        return topology
    degrees = find_coordinates({n: v for n, v in attributes.items() if n not in layout})
    if degrees is None or not fit_on_globe(degrees):
        return topology
    return replace(topology, coordinates=degrees, extras={**topology.extras, "geographic": True})


def fit_on_globe(points: Array) -> bool:
    """Return whether every x could be a longitude, counted from -180 or 0, and y a latitude."""
    x, y = points.T
    return not ((x < -180) | (x > 360) | (np.abs(y) > 90)).any()


def look_geographic(points: Array) -> bool:
    """Guess from the numbers alone whether points are longitudes and latitudes.

    Layouts and made-up points are whole numbers or lie around (0, 0), which on the globe is open
    sea. So the points' bounding box must be further from there than 2°, and than half its size.
    """
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points) or not fit_on_globe(points) or (points == points.round()).all():
        return False
    low, high = points.min(axis=0), points.max(axis=0)
    nearest_to_origin = np.clip(0, low, high)
    return bool(np.hypot(*nearest_to_origin) > max((high - low).max() / 2, 2))


def on_sphere(degrees: Array) -> Array:
    """Return longitudes and latitudes as an n × 3 array, in metres from the earth's centre."""
    longitude, latitude = np.radians(degrees).T
    from_axis = np.cos(latitude)
    unit = [from_axis * np.cos(longitude), from_axis * np.sin(longitude), np.sin(latitude)]
    points: Array = EARTH_RADIUS * np.column_stack(unit)
    return points


def distances(start: Array, end: Array, geographic: bool) -> Array:
    """Return the distance from each point of `start` to the one in the same row of `end`.

    It is the great-circle distance in metres if they are `geographic`, and else the Euclidean one.
    """
    if not geographic:
        return np.asarray(np.linalg.norm(end - start, axis=1))
    chords = np.linalg.norm(on_sphere(end) - on_sphere(start), axis=1)
    return np.asarray(2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / (2 * EARTH_RADIUS), 1)))


def midpoints(segments: Array, geographic: bool) -> Array:
    """Return the midpoint of each segment, given an array of shape (n, 2 ends, 2 coordinates).

    On the globe a segment takes the shorter way, across ±180° if need be.
    """
    middle: Array = segments.mean(axis=1)
    if geographic:
        crosses = np.ptp(segments[:, :, 0], axis=1) > 180
        middle[crosses, 0] += np.where(middle[crosses, 0] > 0, -180, 180)
    return middle


def chord(metres: float) -> float:
    """Return the straight distance between two points this far apart on the earth's surface."""
    angle = min(metres / EARTH_RADIUS, np.pi)
    return float(2 * EARTH_RADIUS * np.sin(angle / 2))


# --------------------------------------------------------------------------------------------------
# Coordinate reference systems, through pyproj if it is installed
# --------------------------------------------------------------------------------------------------


WGS84 = "EPSG:4326"
_WEB_MERCATOR = "EPSG:3857"

# Two systems agree if they put a point closer together than this many metres (or units of a
# projection). Datums that are used as one, such as WGS 84 and ETRS89 or NAD83, differ by a metre or
# two.
_SAME_DATUM = 3.0
# The relative error in lengths at which a projection distorts. National grids and UTM stay far
# below.
_MUCH_DISTORTION = 0.05


def interpret(
    crs: str | None, points: Array, warn: Callable[[str], None]
) -> tuple[bool, str | None]:
    """Return whether the points are longitudes and latitudes, and their CRS if it can be believed.

    `warn` is called where the CRS is unknown, or the numbers contradict it.
    """
    # This is True if the CRS is in degrees, None if it is unknown, and False otherwise.
    said_degrees = crs == WGS84 or (crs is not None and _is_in_degrees(crs))
    if fit_on_globe(points):
        if said_degrees is None:
            warn(
                f"its CRS, {crs}, is not known here, so whether it is in degrees is a guess from "
                "the numbers. Install pyproj, or save it in EPSG:4326."
            )
        is_guess = crs is None or said_degrees is None
        return look_geographic(points) if is_guess else bool(said_degrees), crs
    if said_degrees is not False and look_geographic(points[:, ::-1]):
        warn(
            "its coordinates seem to be latitude and then longitude. They are taken as points on "
            "a plane, so lengths are not in metres. Put longitude first."
        )
    elif said_degrees:
        warn(
            f"its coordinates cannot be the degrees of its CRS, {crs}, so they are taken as points "
            "on a plane. Name their true CRS, as with set_crs(..., allow_override=True)."
        )
    return False, None if said_degrees else crs


def _is_in_degrees(crs: str) -> bool | None:
    """Return whether a CRS is in degrees, or None if it is unknown. Refuse one that is unusable."""
    known = _look_up(crs)
    if known is None:
        return None
    if known.is_geocentric or len(known.axis_info) == 1:
        raise ValueError(
            f"its CRS, {crs}, is a {known.type_name}, which does not place x and y on a map. Name "
            "the CRS of its x and y, or convert it, as with to_crs(4326)."
        )
    if known.is_geographic and not np.isclose(
        known.axis_info[0].unit_conversion_factor, np.pi / 180
    ):
        raise ValueError(
            f"its CRS, {crs}, measures angles in {known.axis_info[0].unit_name}. Convert it to "
            "degrees, as with to_crs(4326)."
        )
    return bool(known.is_geographic)


def agree_at(point: Array, crs: str, other: str, geographic: bool) -> bool:
    """Return whether a point of one CRS has nearly the same coordinates in the other.

    If either is unknown, two geographic systems are taken to agree, and two projections to differ.
    """
    if crs == other:
        return True
    if _look_up(crs) is None or _look_up(other) is None:
        return geographic
    import pyproj

    try:
        there = pyproj.Transformer.from_crs(crs, other, always_xy=True).transform(*point)
    except pyproj.exceptions.ProjError:  # as between a site's own grid and the earth
        return False
    if not np.isfinite(there).all():
        return False
    return bool(distances(np.array([point]), np.array([there]), geographic)[0] < _SAME_DATUM)


def distorts_at(point: Array, crs: str) -> bool:
    """Return whether a projection's lengths near a point are far from true, as on world maps."""
    known = _look_up(crs)
    if crs == _WEB_MERCATOR or known is None or not known.is_projected:
        return crs == _WEB_MERCATOR
    import pyproj

    try:
        projection = pyproj.Proj(known)
        factors = projection.get_factors(*projection(point[0], point[1], inverse=True))
    except pyproj.exceptions.ProjError:
        return False
    error = max(abs(factors.meridional_scale - 1), abs(factors.parallel_scale - 1))
    return bool(_MUCH_DISTORTION < error < np.inf)


def _look_up(crs: str) -> Any:
    """Return pyproj's CRS of this name, or None if pyproj is missing or does not know it."""
    if find_spec("pyproj") is None:
        return None
    import pyproj

    try:
        return pyproj.CRS(crs)
    except pyproj.exceptions.CRSError:
        return None


# --------------------------------------------------------------------------------------------------
# Polylines: how long they are, and where they meet
# --------------------------------------------------------------------------------------------------


# Points are one if they differ by this share of the largest coordinate: about a centimetre in
# degrees, and in most projections.
_SAME_PLACE = 1e-9
# How many stretches of line `near_misses` tries for each dead end. It is a round number.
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
    """The parts of the lines from one junction to the next, which become the graph's edges.

    Attributes:
        feature: For each piece, the row of its feature.
        ends: For each piece, its two junctions. They are numbered as they first occur.
        length: For each piece, its length along the line.
        junctions: For each junction, its coordinates.
        span: For each piece, the positions of its first and last vertex in `Polylines.points`.
    """

    feature: Array
    ends: Array
    length: Array
    junctions: Array
    span: Array


def step_lengths(lines: Polylines, geographic: bool) -> Array:
    """Return the distance from each vertex to the next on its line, or 0 at the line's end."""
    steps = distances(lines.points[:-1], lines.points[1:], geographic)
    return np.append(np.where(lines.line[:-1] == lines.line[1:], steps, 0), 0)[: len(lines.line)]


def place_numbers(points: Array, geographic: bool) -> Array:
    """Return a number for each point, which is the same for points that coincide up to rounding."""
    from scipy import sparse, spatial

    x, y = points.T
    tolerance = _SAME_PLACE * np.abs(points).max()
    if geographic:  # 180° east is 180° west
        x = np.where(x > 180 - tolerance, x - 360, x)
    # As complex numbers, exactly equal points are merged by one sort. A k-d tree finds the rest.
    distinct, which = np.unique(x + 1j * y, return_inverse=True)
    tree = spatial.KDTree(np.column_stack([distinct.real, distinct.imag]))
    pairs = tree.query_pairs(tolerance, output_type="ndarray")
    close = sparse.coo_array((np.ones(len(pairs), bool), pairs.T), shape=(len(distinct),) * 2)
    places = sparse.csgraph.connected_components(close, directed=False)[1]
    return np.asarray(places[which], dtype=np.int64)


def cut_at_junctions(lines: Polylines, marked: Array, geographic: bool) -> Pieces:
    """Cut the lines into pieces at their junctions.

    A junction is a vertex at which a line ends, lines part, or one of the points `marked` lies.

    Lines that cross without a common vertex do not meet, as at a bridge.
    """
    import pandas as pd

    places = place_numbers(np.concatenate([lines.points, marked]), geographic)
    place, marked_places = np.split(places, [len(lines.points)])
    n_places = places.max() + 1
    # No line has the number -1, so the very first and last vertices are marked too.
    is_first = np.diff(lines.line, prepend=-1) != 0
    is_last = np.diff(lines.line, append=-1) != 0

    # Lines part at a place that has more than two distinct neighbours along them.
    steps = np.sort(np.column_stack([place[:-1], place[1:]])[~is_last[:-1]], axis=1)
    steps = steps[steps[:, 0] != steps[:, 1]]
    # Each pair of places becomes one number, which `divmod` takes apart again.
    distinct_steps = np.unique(steps[:, 0] * n_places + steps[:, 1])
    n_neighbours = np.bincount(
        np.concatenate(np.divmod(distinct_steps, n_places)), minlength=n_places
    )
    is_junction = n_neighbours > 2
    is_junction[place[is_first | is_last]] = True
    is_junction[marked_places] = True

    # Of a vertex that is listed twice in a row, the second starts the piece.
    is_repeated = np.append(place[:-1] == place[1:], False) & ~is_last
    at_junction = is_junction[place]
    starts = np.flatnonzero(at_junction & ~is_last & ~is_repeated)
    stops = np.flatnonzero(at_junction)
    # Each piece stops at the first junction after its start.
    stops = stops[np.searchsorted(stops, starts, side="right")]
    vertices = np.column_stack([starts, stops]).ravel()
    # Number the junctions as they first occur. Each takes the coordinates of its first vertex.
    codes = pd.factorize(place[vertices])[0]
    first_vertex = vertices[np.unique(codes, return_index=True)[1]]
    # `vertices` alternates start and stop, so every other sum runs along a piece.
    length = np.add.reduceat(step_lengths(lines, geographic), vertices)[::2]
    ends, span = codes.reshape(-1, 2), vertices.reshape(-1, 2)
    return Pieces(lines.feature[starts], ends, length, lines.points[first_vertex], span)


def near_misses(lines: Polylines, pieces: Pieces, reach: float, geographic: bool) -> Array:
    """Return the junctions that are dead ends within `reach` of a line that does not meet theirs.

    Only the stretches of line that are nearest to each are tried, so a few may be overlooked.
    """
    from scipy import spatial

    pairs = np.unique(np.sort(pieces.ends), axis=0)
    pairs = np.concatenate([pairs, pairs[:, ::-1]])
    # A dead end is a junction with only one neighbour.
    dead_end, neighbour = pairs[np.bincount(pairs[:, 0])[pairs[:, 0]] == 1].T
    to_cartesian = on_sphere if geographic else np.asarray
    piece, start, step = _stretches(to_cartesian(lines.points), pieces.span)

    points = to_cartesian(pieces.junctions[dead_end])
    ranks = range(1, min(_NEAREST_STRETCHES, len(piece)) + 1)
    _, nearest = spatial.KDTree(start + step / 2, balanced_tree=False).query(points, ranks)
    misses = np.zeros(len(dead_end), dtype=bool)
    for tried in nearest.T:
        # The distance from each dead end to the nearest point of one straight stretch.
        offset = points - start[tried]
        along = np.vecdot(offset, step[tried]) / np.vecdot(step[tried], step[tried])
        gap = np.linalg.norm(offset - along.clip(0, 1)[:, np.newaxis] * step[tried], axis=1)
        # A piece at the dead end's only neighbour is its own line, or meets that line already.
        meets = (pieces.ends[piece[tried]] == neighbour[:, np.newaxis]).any(axis=1)
        misses |= (gap < reach) & ~meets
    return np.asarray(dead_end[misses])


def _stretches(points: Array, span: Array) -> tuple[Array, Array, Array]:
    """Divide the pieces into straight stretches, and return each one's piece, start and vector.

    No stretch is longer than the mean step between vertices, so a stretch that passes near a point
    also has its midpoint near it.
    """
    piece, rank = _repeat_positions(span[:, 1] - span[:, 0])
    vertex = span[piece, 0] + rank
    step = points[vertex + 1] - points[vertex]
    length = np.linalg.norm(step, axis=1)
    n_parts = np.ceil(length / length.mean()).astype(int)
    whole, rank = _repeat_positions(n_parts)
    part = step[whole] / n_parts[whole, np.newaxis]
    return piece[whole], points[vertex[whole]] + rank[:, np.newaxis] * part, part


def _repeat_positions(counts: Array) -> tuple[Array, Array]:
    """Return each position as often as its count, and the number of each repeat.

    For the counts [2, 1] these are [0, 0, 1] and [0, 1, 0].
    """
    position = np.repeat(np.arange(len(counts)), counts)
    return position, np.arange(len(position)) - (np.cumsum(counts) - counts)[position]


def piece_vertices(lines: Polylines, pieces: Pieces) -> Array:
    """Return an array of vertices for each piece."""
    points = read_only(lines.points.copy())
    return np.fromiter((points[i : j + 1] for i, j in pieces.span.tolist()), dtype=object)


def feature_vertices(lines: Polylines, n_features: int) -> Array:
    """Return an array of vertices for each feature, with a row of NaN between its lines."""
    gaps = np.flatnonzero((np.diff(lines.line) != 0) & (np.diff(lines.feature) == 0)) + 1
    points = read_only(np.insert(lines.points, gaps, np.nan, axis=0))
    feature = np.insert(lines.feature, gaps, lines.feature[gaps])
    firsts = np.searchsorted(feature, np.arange(1, n_features))
    return np.fromiter(np.split(points, firsts), dtype=object)


def tips(lines: Polylines, n_features: int) -> Array:
    """Return each feature's first and last point, as n × 2 × 2, or NaN if it has no line."""
    first = np.flatnonzero(np.diff(lines.feature, prepend=-1))
    last = np.flatnonzero(np.diff(lines.feature, append=-1))
    line_tips = np.full((n_features, 2, 2), np.nan)
    line_tips[lines.feature[first], 0] = lines.points[first]
    line_tips[lines.feature[last], 1] = lines.points[last]
    return line_tips


def facing_forward(line_tips: Array, ends: Array, geographic: bool) -> Array:
    """Return the lines' tips, swapped where a line is drawn from its target to its source.

    `ends` holds each line's source and target node. The lines vote: each takes the direction in
    which more lines have a tip of the same node in the same place.
    """
    place = place_numbers(line_tips.reshape(-1, 2), geographic).reshape(-1, 2)
    n_places = place.max() + 1
    # Each pair of a node and a place becomes one number, so that equal pairs can be counted.
    as_drawn = ends * n_places + place
    turned = ends * n_places + place[:, ::-1]
    _, which, counts = np.unique([as_drawn, turned], return_inverse=True, return_counts=True)
    votes = counts[which].reshape(2, -1, 2).sum(axis=2)
    backward = votes[1] > votes[0]
    return np.where(backward[:, np.newaxis, np.newaxis], line_tips[:, ::-1], line_tips)
