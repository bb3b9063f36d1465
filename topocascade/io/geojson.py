"""GeoJSON files of streets, pipes and other lines.

    {"type": "FeatureCollection", "features": [
      {"type": "Feature", "properties": {"name": "High Street"},
       "geometry": {"type": "LineString", "coordinates": [[0.1, 51.5], [0.2, 51.5]]}}]}

Line features become edges and their properties become edge attributes, while point features
describe nodes. This module only parses the file and finds its coordinate reference system (CRS).
`graphs/geodata.py` then joins the lines into a graph, as it does for a GeoDataFrame.

A `Source` (see `source.py`) is the file with the user's `options`. Its `error` and `warn` put the
file's name before a message. Its `option` spells an option for a message, as the user would type
it.
"""

import json
import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from topocascade._support.checks import suggest
from topocascade._support.types import Array
from topocascade.graphs.columns import find_ends
from topocascade.graphs.geodata import Features, from_features
from topocascade.graphs.geometry import WGS84, Polylines, fit_on_globe, interpret
from topocascade.io import cells
from topocascade.io.cells import find
from topocascade.io.format import Attributes, Format, Parsed, attribute_columns
from topocascade.io.source import Source

_GEOMETRY = "(Multi)?(Point|LineString|Polygon)|GeometryCollection"
# The pieces of JSON that `_is_geojson` looks at. The last alternative passes over any other string,
# so that braces inside it do not count.
_TOKEN = re.compile(
    rf"""(?P<type>"type"\s*:\s*"(FeatureCollection|Feature|{_GEOMETRY})")
    | (?P<features>"features"\s*:\s*\[) | (?P<nodes>"(nodes|edges)"\s*:\s*\[)
    | (?P<opening>\{{) | (?P<closing>\}}) | "([^"\\]|\\.)*+"?""",
    re.VERBOSE,
)


def parse_geojson(source: Source) -> Parsed:
    """Return the graph of the lines in a GeoJSON file.

    A feature that is a point gives a row of `nodes`, and any other a row of `edges`. `Polylines`
    holds all vertices in one k × 2 array, with the line and the row of `edges` that each belongs
    to.
    """
    edge_rows: dict[str, Attributes] = {}
    node_rows: list[Attributes] = []
    lines: list[Array] = []
    line_features: list[int] = []  # for each line, the position of its feature in edge_rows
    points: list[Array] = []
    raw_features, crs = _load_features(source)
    for number, feature in enumerate(raw_features, start=1):
        try:
            properties = dict(feature.get("properties") or {})
            if "id" in feature:
                properties.setdefault("id", feature["id"])
            geometry = feature.get("geometry") or {}
            if geometry.get("type") == "Point" and geometry["coordinates"]:
                points.append(_vertices([geometry["coordinates"]]))
                node_rows.append(properties)
                continue
            for line in _lines_in(geometry):
                lines.append(line)
                line_features.append(len(edge_rows))
            edge_rows[f"feature {number}"] = properties
        except (AttributeError, KeyError, OverflowError, RecursionError, TypeError, ValueError):
            raise source.error(
                f"feature {number} is malformed. It needs a geometry with a type and with "
                "coordinates that are pairs of numbers."
            ) from None

    sizes = [len(line) for line in lines]
    vertices = np.concatenate([np.empty((0, 2)), *lines])
    line_numbers = np.repeat(np.arange(len(lines)), sizes)
    names = list(dict.fromkeys(name for row in edge_rows.values() for name in row))
    ends = _end_properties(source, names)
    edges = _property_table(source, list(edge_rows.values()), ends or ()).set_axis(list(edge_rows))
    nodes = _property_table(source, node_rows, ["id"])
    polylines = Polylines(vertices, line_numbers, np.array(line_features, dtype=int)[line_numbers])
    places = np.concatenate([np.empty((0, 2)), *points])
    # The format prescribes WGS 84, but many files are projected, and not all of those say so.
    crs = crs or (WGS84 if fit_on_globe(vertices) else None)
    try:
        # `geographic` says whether the coordinates are longitudes and latitudes.
        geographic, crs = interpret(crs, vertices, source.warn)
        features = Features(edges, polylines, ends, nodes, places, geographic, crs, source.warn)
        return Parsed.from_topology(from_features(features, infer_direction=True))
    except ValueError as error:
        raise source.error(str(error)) from None


def _load_features(source: Source) -> tuple[list[Any], str | None]:
    """Return the features, and the CRS if the file names one.

    The file may hold a collection, a bare geometry, or a sequence of features, with line ends or
    record separators between them.
    """
    text = source.text.replace("\x1e", "\n")
    decoder = json.JSONDecoder()
    not_blank = re.compile(r"\S")
    features = []
    crs = None
    position = 0
    while start := not_blank.search(text, position):
        try:
            value, position = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            raise source.error(f"it is not valid JSON ({error.msg}).", error.lineno) from None
        except (RecursionError, ValueError):
            raise source.error("its JSON is nested too deeply, or has an endless number.") from None
        if isinstance(value, dict):
            crs = crs or _named_crs(value)
            if _is_one_page(value):
                source.warn("a web service sent only a part of its features. Fetch the rest too.")
            if re.fullmatch(_GEOMETRY, str(value.get("type"))):
                value = {"geometry": value}
            value = value.get("features", [value])
        if not isinstance(value, list):
            raise source.error("GeoJSON needs a list of 'features'.")
        features += value
    return features, crs


def _named_crs(content: dict[str, Any]) -> str | None:
    """Return the CRS in the member `crs`, from the 2008 specification. GDAL still writes it."""
    match content.get("crs"):
        case {"properties": {"name": str(name)}} | str(name):
            return _horizontal_crs(name.strip())
        case {"properties": {"code": code}}:
            return _horizontal_crs(f"EPSG:{code}")
    return None


def _horizontal_crs(name: str) -> str:
    """Return the CRS of x and y in a name, a URN or a URL, by its EPSG code if it has one.

    A compound CRS names the horizontal system first, and then that of the heights, as in
    `EPSG:4326+5703` and `urn:ogc:def:crs,crs:EPSG::4326,crs:EPSG::5703`.
    """
    horizontal = re.split(r"(?i)(?<=\d)(?:,crs:|&2=|\+(?=\d|EPSG))", name)[0]
    if re.search(r"(?i)CRS:?84h?$", horizontal):
        return WGS84
    code = re.search(r"(?i)EPSG.*\D(\d+)$", horizontal)
    return f"EPSG:{code[1]}" if code else name


def _is_one_page(content: dict[str, Any]) -> bool:
    """Return whether a web service (OGC API Features, WFS or ArcGIS) says it has sent a part."""
    match content:
        case {"numberMatched": int(matched), "features": list(features)}:
            return matched > len(features)
        case {"exceededTransferLimit": True} | {"properties": {"exceededTransferLimit": True}}:
            return True
    return False


def _lines_in(geometry: dict[str, Any]) -> Iterator[Array]:
    """Yield the vertices of each line in a geometry. Points and polygons give none."""
    kind = geometry["type"] if geometry else None
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _lines_in(part)
    elif kind == "LineString" and geometry["coordinates"]:
        yield _vertices(geometry["coordinates"])
    elif kind == "MultiLineString":
        yield from (_vertices(part) for part in geometry["coordinates"] if part)


def _vertices(positions: list[Any]) -> Array:
    """Return the positions as a k × 2 array of x and y, without their heights."""
    vertices = np.array([(x, y) for x, y, *_ in positions], dtype=float)
    if vertices.ndim != 2 or not np.isfinite(vertices).all():
        raise ValueError
    return vertices


def _end_properties(source: Source, names: list[str]) -> tuple[str, str] | None:
    """Return the two properties that name each line's end nodes, or None if there are none."""
    given = {option: source.options.get(option) for option in ("source", "target")}
    if all(name is None for name in given.values()):
        positions = find_ends(names)
        return None if positions is None else (names[positions[0]], names[positions[1]])
    chosen = []
    for option, name in given.items():
        position = None if name is None else find(names, [name])
        if position is None:
            raise source.error(
                f"{source.option(option, name)} is not a property of its lines. "
                f"{suggest(name, names)}"
            )
        chosen.append(names[position])
    return chosen[0], chosen[1]


def _property_table(source: Source, rows: list[Attributes], ids: Collection[str]) -> pd.DataFrame:
    """Return the features' properties as a DataFrame. Those in `ids` are read as node labels."""
    columns = attribute_columns(source, rows)
    names = [name for name in ids if name in columns]
    given = [row.get(name) for name in names for row in rows]
    labels = cells.with_whole_numbers(
        [None if value in (None, "") else cells.as_label(value) for value in given]
    )
    for index, name in enumerate(names):
        column_labels = labels[index * len(rows) : (index + 1) * len(rows)]
        fit_integers = all(type(label) is int and abs(label) < 2**63 for label in column_labels)
        columns[name] = np.array(column_labels) if fit_integers else cells.objects(column_labels)
    # As Series, since pandas would make text of a column of objects, and NaN of its None.
    series = {name: pd.Series(values, dtype=values.dtype) for name, values in columns.items()}
    return pd.DataFrame(series, index=range(len(rows)))


def _is_geojson(source: Source) -> bool:
    """Return whether the outermost JSON object has a GeoJSON `type`, or features and no nodes."""
    if not source.head.startswith(("{", "[")):
        return False
    # Only the outermost object counts: in node-link JSON, a node's attribute may hold a feature.
    members = set()
    depth = 0
    for token in _TOKEN.finditer(source.head):
        depth += (token.lastgroup == "opening") - (token.lastgroup == "closing")
        if depth == 1:
            members.add(token.lastgroup)
    has_features = "features" in members and '"geometry"' in source.head
    return "type" in members or (has_features and "nodes" not in members)


GEOJSON = Format(
    name="geojson",
    title="GeoJSON",
    recognises=_is_geojson,
    parse=parse_geojson,
    extensions=[".geojson", ".geojsonl", ".geojsons"],
    options=["encoding", "source", "target"],
)
