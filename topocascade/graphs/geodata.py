"""Conversion of geographic lines and points, such as streets or pipes, to a `Topology`.

`from_geodataframe` and the GeoJSON reader both gather their input into `Features`, and
`from_features` makes the graph. A *feature* is one row of the input: a shape with its attributes.
Lines become edges, and the *junctions* at which they meet become nodes. Points only lend their
attributes to the junctions. The geometric computations are in `geometry`.

A coordinate reference system is called a CRS. *End columns*, such as `from` and `to`, name the two
nodes that each line joins. A topology's `records` are its edges as they were given, and its
`extras` are facts about the whole graph.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.checks import counted, error_subject, warn
from topocascade._support.types import Array, read_only
from topocascade._support.warning_classes import ReadingWarning
from topocascade.graphs import geometry
from topocascade.graphs.columns import find_ends, normalised_name
from topocascade.graphs.frames import direct, edge_attributes, from_frame
from topocascade.graphs.geometry import Polylines, distances, distorts_at, interpret
from topocascade.graphs.plain_reading import PLAIN_READINGS
from topocascade.graphs.topology import Topology, find_nodes

# --------------------------------------------------------------------------------------------------
# From features to a graph
# --------------------------------------------------------------------------------------------------


# A point's attributes of these names are dropped, since its geometry gives the coordinates.
_COORDINATES = ("x", "y", "lon", "long", "lng", "longitude", "lat", "latitude", "pos")


@dataclass(frozen=True)
class Features:
    """What a GeoDataFrame or a GeoJSON file holds.

    Attributes:
        edges: A DataFrame of the attributes of all features but the points.
        lines: The vertices of those features.
        ends: The two columns of `edges` that are named like an edge's ends, if any.
        nodes: A DataFrame of the points' attributes.
        points: Their coordinates.
        geographic: Whether all coordinates are longitudes and latitudes.
        crs: The name of their coordinate reference system, if it is known.
        warn: Tells the user of a doubt.
    """

    edges: Any
    lines: Polylines
    ends: tuple[Any, Any] | None
    nodes: Any
    points: Array
    geographic: bool
    crs: str | None
    warn: Callable[[str], None]


class _Joined(NamedTuple):
    """The lines once they have been joined into a graph.

    Attributes:
        labels: The junctions' labels.
        coordinates: The junctions' x and y, or NaN where they are unknown.
        ends: For each edge, the positions of its two junctions.
        length: For each edge, the length that was measured along its line, or NaN.
        polylines: For each edge, an array of its vertices.
        edges: A DataFrame with a row of attributes for each edge.
    """

    labels: Any
    coordinates: Array
    ends: Array
    length: Array
    polylines: Array
    edges: Any


def from_features(features: Features, *, infer_direction: bool) -> Topology:
    """Return the graph of the features, with coordinates and a length for each edge.

    Lines meet where their end columns say, or else where they have a vertex in common. The graph
    can be directed only if `infer_direction` is set.
    """
    joined = _join_by_columns(features) or _join_by_geometry(features)
    attributes = edge_attributes(joined.edges)
    length = next((name for name in attributes if normalised_name(name) == "length"), "length")
    attributes[length] = _edge_lengths(features, joined, attributes.get(length))
    # `direct` decides from columns such as `oneway` whether the streets are directed.
    ends, directed = direct(
        joined.edges, joined.ends, joined.labels, infer_direction, features.warn
    )
    node_attributes, coordinates = _junction_attributes(features, joined)
    axes = ("lon", "lat") if features.geographic else ("x", "y")
    topology = Topology.from_edges(
        joined.labels,
        ends[:, 0],
        ends[:, 1],
        directed=directed,
        node_attributes=node_attributes | dict(zip(axes, coordinates.T, strict=True)),
        edge_attributes=attributes,
        coordinates=coordinates,
    )
    extras = {"geographic": features.geographic, "polylines": read_only(joined.polylines)}
    return replace(topology, extras=extras | ({"crs": features.crs} if features.crs else {}))


def _edge_lengths(features: Features, joined: _Joined, given: Array | None) -> Array:
    """Return the `given` lengths, with the missing ones measured along their lines.

    No length is filled in if the given lengths seem to be in another unit, which is when their
    median ratio to the measured ones is off by a factor of 2 or more.
    """
    import pandas as pd

    # To the millimetre, so that the sphere's rounding does not break ties.
    measured = joined.length.round(3) if features.geographic else joined.length
    if given is None:
        given = np.full(len(measured), np.nan)
    elif not (pd.isna(given) & ~np.isnan(measured)).any():
        return given
    missing = pd.isna(given)
    numbers = np.asarray(pd.to_numeric(given, errors="coerce"), dtype=float)
    comparable = ~missing & (measured > 0)
    if comparable.any() and not 0.5 < np.median(numbers[comparable] / measured[comparable]) < 2:
        features.warn(
            f"{counted(int(missing.sum()), 'line')} with no length got none, since the other "
            "lengths are not in the unit of the geometry. Fill them in, or drop the column."
        )
        return given
    if (
        features.crs
        and len(points := features.lines.points)
        and distorts_at(points[0], features.crs)
    ):
        features.warn(
            f"its CRS, {features.crs}, distorts lengths: Web Mercator doubles them at 60° of "
            "latitude. For true lengths, convert it, as with to_crs(4326)."
        )
    return np.where(missing, measured, numbers)


def _join_by_columns(features: Features) -> _Joined | None:
    """Join the lines at the nodes that their end columns name.

    Return None if there are no such columns. Also return None, with a warning, if they have gaps or
    contradict the geometry, as when "from" and "to" hold house numbers.
    """
    if features.ends is None:
        return None
    edges = features.edges
    has_ends = edges[list(features.ends)].notna().all(axis=1).to_numpy()
    # A line's tips are its first and last point, whereas its ends are the nodes that it names.
    tips = geometry.tips(features.lines, len(edges))
    has_line = ~np.isnan(tips[:, 0, 0])
    instead = "So lines are joined where they have a point in common."
    if (gaps := has_line & ~has_ends).any() or not has_ends.any():
        features.warn(
            f"{features.ends[0]!r} or {features.ends[1]!r} is missing in "
            f"{counted(int(gaps.sum()), 'line')}, first in {edges.index[gaps.argmax()]}. {instead}"
        )
        return None

    pairs = edges[list(features.ends)][has_ends].set_axis(["source", "target"], axis="columns")
    graph = from_frame(pairs.reset_index(drop=True))
    assert graph.records is not None
    ends = np.column_stack([graph.records.sources, graph.records.targets]).astype(np.int64)
    steps = geometry.step_lengths(features.lines, features.geographic)
    length = np.where(has_line, np.bincount(features.lines.feature, steps, len(edges)), np.nan)
    coordinates = np.full((graph.n_nodes, 2), np.nan)
    if has_line.any():
        # Each node is placed at the tip of the first line that names it.
        nodes = ends[has_line[has_ends]]
        places = geometry.facing_forward(tips[has_line], nodes, features.geographic).reshape(-1, 2)
        placed, first = np.unique(nodes.ravel(), return_index=True)
        coordinates[placed] = places[first]
        distance_to_node = distances(places, coordinates[nodes.ravel()], features.geographic)
        # The fractions in these two checks are rules of thumb. The first asks whether many tips lie
        # further from their node than their line is long.
        if np.mean(distance_to_node > np.repeat(length[has_line], 2)) > 0.25:
            features.warn(
                f"{features.ends[0]!r} and {features.ends[1]!r} do not name junctions, since "
                f"lines with one value lie far apart. {instead}"
            )
            return None
        # The second asks whether nearly every tip has its own name, although many tips coincide.
        n_places = geometry.place_numbers(places, features.geographic).max() + 1
        if len(placed) > 0.9 * len(places) and n_places < 0.75 * len(placed):
            features.warn(
                f"{features.ends[0]!r} and {features.ends[1]!r} do not name junctions, since "
                f"lines that meet have no value in common. {instead}"
            )
            return None
    _report_skipped(features, ~has_ends)
    others = edges[has_ends].drop(columns=list(features.ends))
    vertices = geometry.feature_vertices(features.lines, len(edges))
    return _Joined(graph.labels, coordinates, ends, length[has_ends], vertices[has_ends], others)


def _join_by_geometry(features: Features) -> _Joined:
    """Join the lines where they share a vertex, and cut them into edges at the junctions."""
    pieces = None
    if len(features.lines.points):
        pieces = geometry.cut_at_junctions(features.lines, features.points, features.geographic)
    if pieces is None or not len(pieces.ends):
        raise ValueError(
            "it holds no lines. Give the streets or pipes themselves, not only their junctions."
        )
    n_pieces = np.bincount(pieces.feature, minlength=len(features.edges))
    _report_skipped(features, n_pieces == 0)
    edges = features.edges.iloc[pieces.feature]
    if (n_pieces > 1).any():
        share = pieces.length / np.bincount(pieces.feature, pieces.length)[pieces.feature]
        edges = edges.copy()
        for name, values in edges.items():
            if normalised_name(name) == "length" and values.dtype.kind in "iuf":
                edges[name] = values.to_numpy(float) * share
        features.warn(
            f"{counted(int(np.sum(n_pieces > 1)), 'line')} had junctions on the way or several "
            f"parts, and became {n_pieces[n_pieces > 1].sum():,} edges. These divide the length, "
            "and each has its line's other attributes whole."
        )
    if len(edges) > 1 and len(pieces.junctions) == 2 * len(edges):
        features.warn(
            "no two lines have a point in common, so none meet. Snap their ends together, or give "
            "them the columns 'source' and 'target'."
        )
    else:
        _report_near_misses(features, pieces)
    labels = range(len(pieces.junctions))
    vertices = geometry.piece_vertices(features.lines, pieces)
    return _Joined(labels, pieces.junctions, pieces.ends, pieces.length, vertices, edges)


def _report_near_misses(features: Features, pieces: geometry.Pieces) -> None:
    """Warn of dead ends that almost touch another line, and were probably meant to meet it."""
    # A metre, unless the lines are so short that their unit must be a larger one.
    reach = min(1.0, float(np.median(pieces.length)) / 10)
    missing = geometry.near_misses(features.lines, pieces, reach, features.geographic)
    if len(missing):
        x, y = pieces.junctions[missing.min()]
        unit = "m" if features.geographic else "in the coordinates' unit"
        features.warn(
            f"found {counted(len(missing), 'dead end')} closer than {reach:.2g} {unit} to another "
            f"line, first at ({x:.10g}, {y:.10g}). Lines meet only at a common vertex, so snap "
            "them together if they should."
        )


def _report_skipped(features: Features, skipped: Array) -> None:
    if skipped.any():
        features.warn(
            f"skipped {counted(int(skipped.sum()), 'feature')} with no line, first "
            f"{features.edges.index[skipped.argmax()]}."
        )


def _junction_attributes(features: Features, joined: _Joined) -> tuple[dict[str, Array], Array]:
    """Return the junctions' attributes and coordinates, taken from the point features.

    A point belongs to the junction that has its `id`. If no id matches, it belongs to the junction
    on which it lies. Only a junction's first point counts.
    """
    coordinates = joined.coordinates.copy()
    if not len(features.points):
        return {}, coordinates
    nodes = features.nodes
    node = np.full(len(nodes), -1)  # the position of each point's junction, or -1 if it has none
    # `_join_by_columns` drops the end columns, so their absence shows that it made the graph.
    is_joined_by_columns = features.ends is not None and features.ends[0] not in joined.edges
    if is_joined_by_columns and "id" in nodes:
        node = find_nodes(Topology(joined.labels), nodes["id"].tolist())
    if (node < 0).all():
        node = _junctions_at(features.points, coordinates, features.geographic)
    node, first_point = np.unique(node, return_index=True)
    node, first_point = node[node >= 0], first_point[node >= 0]
    if len(node) < len(nodes):
        skipped = counted(len(nodes) - len(node), "point")
        features.warn(f"skipped {skipped} with no junction of its own.")
    coordinates[node] = features.points[first_point]
    by_junction = nodes.iloc[first_point].set_axis(node).dropna(axis="columns", how="all")
    attributes = {}
    for name, values in by_junction.reindex(range(len(coordinates))).items():
        if normalised_name(name) not in _COORDINATES:
            is_numeric = values.dtype.kind in "biuf"
            plain = values.to_numpy() if is_numeric else values.to_numpy(object, na_value=None)
            attributes[str(name)] = plain
    return attributes, coordinates


def _junctions_at(points: Array, junctions: Array, geographic: bool) -> Array:
    """Return for each point the position of the junction in the same place, or -1."""
    placed = np.flatnonzero(~np.isnan(junctions[:, 0]))
    places = geometry.place_numbers(np.concatenate([points, junctions[placed]]), geographic)
    junction_at = np.full(places.max() + 1, -1)
    junction_at[places[len(points) :]] = placed
    return np.asarray(junction_at[places[: len(points)]])


# --------------------------------------------------------------------------------------------------
# From a GeoDataFrame to features
# --------------------------------------------------------------------------------------------------


_SUBJECT = "The GeoDataFrame"


def from_geodataframe(given: Any) -> Topology:
    """Return the graph of a GeoDataFrame of lines, which may hold points for its junctions too.

    One that has end columns but no lines is read as a plain edge list.
    """
    import pandas as pd
    import shapely  # geopandas has loaded it

    geometry = getattr(given, "geometry", None)
    if geometry is None:
        return from_frame(pd.DataFrame(given))
    table = pd.DataFrame(given).drop(columns=geometry.name)
    # The ends may be levels of the index, as in OSMnx's tables, or else ordinary columns.
    in_index = find_ends([str(name) for name in table.index.names])
    if in_index:
        names = tuple(table.index.names[level] for level in in_index)
        table = table.drop(columns=table.index.names, errors="ignore").reset_index()
    else:
        in_columns = find_ends([str(name) for name in table.columns]) or ()
        names = tuple(table.columns[position] for position in in_columns)
    ends = (names[0], names[1]) if names else None

    shapes = geometry.to_numpy()
    is_point = (geometry.geom_type == "Point").to_numpy() & ~shapely.is_empty(shapes)
    # Split each shape into its simple parts, and keep for each part the row of its feature.
    parts, feature = shapely.get_parts(shapes[~is_point], return_index=True)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, whole = shapely.get_parts(parts, return_index=True)  # collections may nest
        feature = feature[whole]
    is_line = shapely.get_dimensions(parts) == 1
    if ends and not is_line.any():
        return from_frame(pd.DataFrame(given).drop(columns=geometry.name))
    if ends and not in_index:  # an edge list keeps all its columns
        table[geometry.name] = shapes
    vertices, line = shapely.get_coordinates(parts[is_line], return_index=True)
    points = shapely.get_coordinates(shapes[is_point])
    if not (np.isfinite(vertices).all() and np.isfinite(points).all()):
        raise ValueError(f"{_SUBJECT} has coordinates that are not finite. Check its projection.")

    edges, nodes = table[~is_point], table[is_point]
    if is_point.any():  # the columns of the one kind are empty for the other
        edges = edges.drop(columns=edges.columns[edges.isna().all()].difference(names))
    edges = edges.set_axis([f"row {label}" for label in given.index[~is_point]])
    lines = Polylines(vertices, line, feature[is_line][line])
    with error_subject(_SUBJECT):
        # This checks the stated CRS against the numbers, and says whether they are degrees.
        geographic, crs = interpret(given.crs and given.crs.to_string(), vertices, _warn)
        features = Features(edges, lines, ends, nodes, points, geographic, crs, _warn)
        # With its ends in columns it is an edge list, and those are undirected.
        topology = from_features(features, infer_direction=bool(in_index))
    records = topology.records
    assert records is not None
    # A checkpoint (a saved, unfinished experiment) is resumed only if a hash of its inputs matches.
    # Earlier releases hashed such a table as a plain edge list, so note how to make that one.
    is_joined_by_columns = ends and not in_index and str(ends[0]) not in records.attributes
    if is_joined_by_columns and len(records.sources) == len(given):
        PLAIN_READINGS[topology] = partial(from_frame, pd.DataFrame(given, copy=True))
    return topology


def _warn(message: str) -> None:
    warn(f"{_SUBJECT}: {message}", ReadingWarning)
