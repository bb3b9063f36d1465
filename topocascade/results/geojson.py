"""Writing a system and its outcomes as GeoJSON (RFC 7946), for a geographic information system.

The file has a *feature*, which is a geometry with a row of properties, for each node, edge, link
and dependency. The property `kind` tells these apart. The standard allows only longitude and
latitude on WGS 84, so other coordinates are converted where their reference system (CRS) is known.

An *edge* lies within a network, a *link* joins two networks, and a *dependency* leads from a node
to its supporter. A node's *position* is its index within its network.

The input is a *draw*: the system's concrete graphs, in which the nodes of network i are numbered
from `draw.start[i]`. A *course* is an m × 2 array of the points along a line, with a row of NaN at
each gap. A node that stands for a power line or a road has a course, as an edge has.
"""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from topocascade._support.checks import warn
from topocascade._support.types import Array
from topocascade._support.warning_classes import ResultWarning
from topocascade.graphs.geometry import WGS84, at_true_places, fit_on_globe, is_geographic
from topocascade.graphs.line_graph import is_line_graph, line_courses
from topocascade.graphs.names import display_names
from topocascade.graphs.topology import Topology, edge_columns
from topocascade.model.draw import Draw
from topocascade.results.export import name_of_service, narrowest_type, rename_clashes

if TYPE_CHECKING:
    import pandas as pd

_Geometry = dict[str, Any] | None  # None is the standard's "unlocated"
_Properties = dict[str, Any]

_DECIMALS = 7  # of a degree, which is about a centimetre
# The properties that say which feature this is. GIS tools keep "geometry" for the shape itself.
_RESERVED = ("kind", "network", "node", "other_network", "other_end", "name", "geometry")
_HOW_TO_LOCATE = (
    "Give the nodes the attributes lon and lat, or build the network from a GeoDataFrame or a "
    "GeoJSON file that names its CRS."
)


def write_geojson(
    draw: Draw, nodes: pd.DataFrame, edges: pd.DataFrame, path: str | os.PathLike[str]
) -> None:
    """Write a draw with the outcomes of its nodes and edges.

    `nodes` has a row for each node, in the order of the draw. `edges` has rows for any of the
    edges, which it names by `network`, `node` and `other_end`.
    """
    file = Path(path).expanduser()
    places = _places_of_networks(draw)
    nodes = nodes.rename(columns={"service": name_of_service(draw.topologies)})
    features = [*_features(draw, places, _rows(nodes), _rows(edges))]
    types = _types_of([properties for _, properties in features])
    lines = [
        json.dumps(
            {
                "type": "Feature",
                # Without this, GDAL takes a user's attribute "id" for it, which may repeat.
                "id": index,
                "geometry": geometry,
                "properties": {
                    str(name): _json_value(value, types[name]) for name, value in properties.items()
                },
            },
            allow_nan=False,
        )
        for index, (geometry, properties) in enumerate(features)
    ]
    text = '{"type": "FeatureCollection", "features": [\n' + ",\n".join(lines) + "\n]}\n"
    file.write_text(text, encoding="utf-8")


# --------------------------------------------------------------------------------------------------
# Where things are, in longitude and latitude
# --------------------------------------------------------------------------------------------------


class _Places(NamedTuple):
    """Where one network lies, in degrees.

    Attributes:
        points: Each node's longitude and latitude, or NaN. That of a line is its middle.
        node_courses: Each node's course if the nodes are lines, and otherwise None.
        edge_courses: The course of each edge that has one, by the positions of its two nodes.
    """

    points: Array
    node_courses: list[Array] | None
    edge_courses: dict[tuple[int, int], Array]


class _NotOnTheGlobe(Exception):
    """A network cannot be placed. The message completes a sentence that starts with its name."""


def _places_of_networks(draw: Draw) -> list[_Places]:
    """Return where each network lies. Warn if some cannot be placed, and refuse if none can."""
    places, reasons = [], []
    for name, graph in zip(draw.names, draw.topologies, strict=True):
        try:
            places.append(_places_of(graph))
        except _NotOnTheGlobe as reason:
            places.append(_Places(np.full((graph.n_nodes, 2), np.nan), None, {}))
            reasons.append(f"network {name!r} {reason}")
    problem = f"GeoJSON needs longitudes and latitudes, but {', and '.join(reasons)}."
    if len(reasons) == len(places):
        raise ValueError(f"{problem} {_HOW_TO_LOCATE} Or use write_graphml, which needs none.")
    if reasons:
        warn(f"{problem} Such nodes are written without a place. {_HOW_TO_LOCATE}", ResultWarning)
    return places


def _places_of(graph: Topology) -> _Places:
    """Return where one network lies, or raise `_NotOnTheGlobe`.

    `graph.records` lists the edges as they were read, parallel ones included.
    """
    if "segments" in graph.extras:  # the two ends of each node that is a line
        to_degrees = _conversion_to_degrees(graph)
        courses = line_courses(graph) or graph.extras["segments"]
        assert graph.coordinates is not None
        return _Places(to_degrees(graph.coordinates), [*map(to_degrees, courses)], {})
    located = at_true_places(graph)
    if located is not graph:  # It has degrees beside x and y. Its courses are in x and y, or none.
        assert located.coordinates is not None
        return _Places(located.coordinates, None, {})
    to_degrees = _conversion_to_degrees(graph)
    assert graph.coordinates is not None
    edge_courses: dict[tuple[int, int], Array] = {}
    if graph.records is not None and (courses := line_courses(graph)):
        for u, v, course in zip(graph.records.sources, graph.records.targets, courses, strict=True):
            edge = (u, v) if graph.directed else (min(u, v), max(u, v))
            # Parallel edges are one edge to a cascade, so their courses are joined, with a gap.
            earlier = [edge_courses[edge], np.full(2, np.nan)] if edge in edge_courses else []
            edge_courses[edge] = np.vstack([*earlier, to_degrees(course)])
    return _Places(to_degrees(graph.coordinates), None, edge_courses)


def _conversion_to_degrees(graph: Topology) -> Callable[[Array], Array]:
    """Return the function that takes points in a graph's coordinates to WGS 84."""
    if graph.coordinates is None:
        raise _NotOnTheGlobe("has no coordinates")
    crs = graph.extras.get("crs")
    if crs not in (None, WGS84) and find_spec("pyproj") is not None:
        import pyproj

        try:
            transformer = pyproj.Transformer.from_crs(crs, WGS84, always_xy=True)
        except pyproj.exceptions.ProjError:
            raise _NotOnTheGlobe(f"is in {crs}, which pyproj cannot convert") from None
        return lambda points: np.column_stack(transformer.transform(*points.T))
    if is_geographic(graph) and fit_on_globe(graph.coordinates):
        return np.asarray
    if crs not in (None, WGS84):
        raise _NotOnTheGlobe(f"is in {crs}, which takes pyproj to convert (pip install pyproj)")
    raise _NotOnTheGlobe("has coordinates on a plane whose place on the earth is unknown")


# --------------------------------------------------------------------------------------------------
# Features
# --------------------------------------------------------------------------------------------------


def _features(
    draw: Draw, places: list[_Places], nodes: list[_Properties], edges: list[_Properties]
) -> Iterator[tuple[_Geometry, _Properties]]:
    """Yield the nodes, then the edges, the links and the dependencies.

    `nodes` and `edges` are the rows of the two tables of outcomes. `u` and `v` are node numbers. A
    user's attribute whose name is taken gets another from `rename_clashes`.
    """
    points = np.concatenate([place.points for place in places])
    names = [name for graph in draw.topologies for name in display_names(graph)]
    networks = list(zip(draw.start[:-1].tolist(), draw.topologies, places, strict=True))

    def connection(kind: str, u: int, v: int) -> _Properties:
        return {
            "kind": kind,
            "network": nodes[u]["network"],
            "node": nodes[u]["node"],
            "other_network": nodes[v]["network"],
            "other_end": nodes[v]["node"],
            "name": f"{names[u]}–{names[v]}",
        }

    # Nodes and edges share one table in a GIS, so the user's names must avoid the outcomes of both.
    reserved = {*_RESERVED, *nodes[0], *(edges[0] if edges else ())}
    all_names = {name for graph in draw.topologies for name in graph.node_attributes} | {
        name for graph in draw.topologies if graph.records for name in graph.records.attributes
    }

    for first, graph, place in networks:
        columns = {name: column.tolist() for name, column in graph.node_attributes.items()}
        if columns.get("name") == names[first : first + graph.n_nodes]:
            del columns["name"]  # It is the name that every node gets anyway.
        columns = rename_clashes(columns, reserved, all_names)
        for position in range(graph.n_nodes):
            number, courses = first + position, place.node_courses
            geometry = _point(points[number]) if courses is None else _line(courses[position])
            attributes = {name: column[position] for name, column in columns.items()}
            yield geometry, {"kind": "node", **nodes[number], "name": names[number], **attributes}

    number_of = {(row["network"], row["node"]): number for number, row in enumerate(nodes)}
    outcomes = {
        (number_of[row["network"], row["node"]], number_of[row["network"], row["other_end"]]): row
        for row in edges
    }
    for first, graph, place in networks:
        if graph.is_complete or is_line_graph(graph):
            # These edges join all pairs, or only say that two lines meet. So they are left out,
            # but for those with an outcome.
            with_outcome = [pair for pair in outcomes if 0 <= pair[0] - first < graph.n_nodes]
            pairs = np.array(with_outcome, dtype=int).reshape(-1, 2) - first
        else:
            pairs = graph.edges()
        columns = rename_clashes(edge_columns(graph, pairs), reserved, all_names)
        for row, (tail, head) in enumerate(pairs.tolist()):
            u, v = first + tail, first + head
            outcome = outcomes.get((u, v)) or ({} if graph.directed else outcomes.get((v, u), {}))
            attributes = {name: column[row] for name, column in columns.items()}
            course = place.edge_courses.get((tail, head), points[[u, v]])
            yield _line(course), connection("edge", u, v) | outcome | attributes

    # `here` and `there` are the positions of the links' ends in the networks i and j.
    for (i, j), (here, there) in draw.links.items():
        for u, v in zip(here + draw.start[i], there + draw.start[j], strict=True):
            yield _line(points[[u, v]]), connection("link", u, v)
    for u, v in draw.dependencies.tolist():
        yield _line(points[[u, v]]), connection("dependency", u, v)


def _rows(table: pd.DataFrame) -> list[_Properties]:
    """Return a table's rows as dicts, with None for missing values."""
    columns = [table[name].to_numpy(dtype=object, na_value=None) for name in table]
    return [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]


def _types_of(rows: list[_Properties]) -> dict[str, str]:
    """Return the one type of each property, since a GIS needs one for each column of its table."""
    values: dict[str, list[Any]] = {}
    for row in rows:
        for name, value in row.items():
            values.setdefault(name, []).append(value)
    return {
        name: narrowest_type([value for value in column if not _is_null(value)])
        for name, column in values.items()
    }


def _is_null(value: Any) -> bool:
    """Return whether a value is missing or infinite, for both of which JSON has only null."""
    return value is None or (isinstance(value, float | np.floating) and not math.isfinite(value))


def _json_value(value: Any, kind: str) -> Any:
    convert = {"boolean": bool, "long": int, "double": float, "string": str}[kind]
    return None if _is_null(value) else convert(value)


# --------------------------------------------------------------------------------------------------
# Geometries
# --------------------------------------------------------------------------------------------------


def _position(point: Array) -> list[float] | None:
    """Return [longitude, latitude], with the longitude within ±180°, or None if it is unknown."""
    longitude, latitude = map(float, point)
    if not (math.isfinite(longitude) and math.isfinite(latitude)):
        return None
    if longitude > 180:
        longitude -= 360
    return [round(longitude, _DECIMALS), round(latitude, _DECIMALS)]


def _point(point: Array) -> _Geometry:
    position = _position(point)
    return None if position is None else {"type": "Point", "coordinates": position}


def _line(course: Array) -> _Geometry:
    """Return a course as a line, cut at its gaps and at the antimeridian (RFC 7946, 3.1.9).

    A course without length, such as a link within one station, has no geometry, since a GIS takes
    such a line for invalid.
    """
    lines: list[list[list[float]]] = []
    for before, after in pairwise(map(_position, course)):
        if before is None or after is None:
            continue
        for start, end in _segments_between(before, after):
            if start == end:
                continue
            if lines and lines[-1][-1] == start:
                lines[-1].append(end)
            else:
                lines.append([start, end])
    if len(lines) > 1:
        return {"type": "MultiLineString", "coordinates": lines}
    return {"type": "LineString", "coordinates": lines[0]} if lines else None


def _segments_between(
    start: list[float], end: list[float]
) -> list[tuple[list[float], list[float]]]:
    """Return the shorter way between two positions: one segment, or two that meet at ±180°."""
    if abs(end[0] - start[0]) <= 180:
        return [(start, end)]
    meridian = math.copysign(180, start[0])
    before, beyond = 180 - abs(start[0]), 180 - abs(end[0])  # degrees on either side of it
    share = before / (before + beyond) if before else 0
    latitude = round(start[1] + share * (end[1] - start[1]), _DECIMALS)
    return [(start, [meridian, latitude]), ([-meridian, latitude], end)]
