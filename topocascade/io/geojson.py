"""Streets, pipes and other lines, from GeoJSON."""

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
_TOKEN = re.compile(
    rf"""(?P<type>"type"\s*:\s*"(FeatureCollection|Feature|{_GEOMETRY})")
    | (?P<features>"features"\s*:\s*\[) | (?P<nodes>"(nodes|edges)"\s*:\s*\[)
    | (?P<opening>\{{) | (?P<closing>\}}) | "([^"\\]|\\.)*+"?""",
    re.VERBOSE,
)


def parse_geojson(source: Source) -> Parsed:
    edge_rows: dict[str, Attributes] = {}
    node_rows: list[Attributes] = []
    lines: list[Array] = []
    line_features: list[int] = []
    points: list[Array] = []
    listed, crs = _features(source)
    for number, feature in enumerate(listed, start=1):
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
    edges = _table(source, list(edge_rows.values()), ends or ()).set_axis(list(edge_rows))
    nodes = _table(source, node_rows, ["id"])
    polylines = Polylines(vertices, line_numbers, np.array(line_features, dtype=int)[line_numbers])
    places = np.concatenate([np.empty((0, 2)), *points])
    # The format prescribes WGS 84, but many files are projected, and not all of those say so.
    crs = crs or (WGS84 if fit_on_globe(vertices) else None)
    try:
        geographic, crs = interpret(crs, vertices, source.warn)
        features = Features(edges, polylines, ends, nodes, places, geographic, crs, source.warn)
        return Parsed.of(from_features(features, infer_direction=True))
    except ValueError as error:
        raise source.error(str(error)) from None


def _features(source: Source) -> tuple[list[Any], str | None]:
    """Those of a collection, or of a sequence with one on each line, and the CRS if it is named."""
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
    """The specification of 2008 had this member, and GDAL and web services still write it."""
    match content.get("crs"):
        case {"properties": {"name": str(name)}} | str(name):
            return _horizontal_crs(name.strip())
        case {"properties": {"code": code}}:
            return _horizontal_crs(f"EPSG:{code}")
    return None


def _horizontal_crs(name: str) -> str:
    """The CRS of x and y in a name, a URN or a URL, by its EPSG code if it has one.

    A compound CRS names the horizontal system first, and then that of the heights, as in
    `EPSG:4326+5703` and `urn:ogc:def:crs,crs:EPSG::4326,crs:EPSG::5703`.
    """
    horizontal = re.split(r"(?i)(?<=\d)(?:,crs:|&2=|\+(?=\d|EPSG))", name)[0]
    if re.search(r"(?i)CRS:?84h?$", horizontal):
        return WGS84
    code = re.search(r"(?i)EPSG.*\D(\d+)$", horizontal)
    return f"EPSG:{code[1]}" if code else name


def _is_one_page(content: dict[str, Any]) -> bool:
    """As OGC API Features, WFS and ArcGIS say it."""
    match content:
        case {"numberMatched": int(matched), "features": list(features)}:
            return matched > len(features)
        case {"exceededTransferLimit": True} | {"properties": {"exceededTransferLimit": True}}:
            return True
    return False


def _lines_in(geometry: dict[str, Any]) -> Iterator[Array]:
    kind = geometry["type"] if geometry else None
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _lines_in(part)
    elif kind == "LineString" and geometry["coordinates"]:
        yield _vertices(geometry["coordinates"])
    elif kind == "MultiLineString":
        yield from (_vertices(part) for part in geometry["coordinates"] if part)


def _vertices(positions: list[Any]) -> Array:
    """Without their heights."""
    vertices = np.array([(x, y) for x, y, *_ in positions], dtype=float)
    if vertices.ndim != 2 or not np.isfinite(vertices).all():
        raise ValueError
    return vertices


def _end_properties(source: Source, names: list[str]) -> tuple[str, str] | None:
    given = {option: source.options.get(option) for option in ("source", "target")}
    if all(name is None for name in given.values()):
        found = find_ends(names)
        return None if found is None else (names[found[0]], names[found[1]])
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


def _table(source: Source, rows: list[Attributes], ids: Collection[str]) -> pd.DataFrame:
    """The properties `ids` are read as labels are."""
    found = attribute_columns(source, rows)
    names = [name for name in ids if name in found]
    given = [row.get(name) for name in names for row in rows]
    labels = cells.with_whole_numbers(
        [None if value in (None, "") else cells.as_label(value) for value in given]
    )
    for at, name in enumerate(names):
        own = labels[at * len(rows) : (at + 1) * len(rows)]
        fit_integers = all(type(label) is int and abs(label) < 2**63 for label in own)
        found[name] = np.array(own) if fit_integers else cells.objects(own)
    # As Series, since pandas would make text of a column of objects, and NaN of its None.
    series = {name: pd.Series(values, dtype=values.dtype) for name, values in found.items()}
    return pd.DataFrame(series, index=range(len(rows)))


def _is_geojson(source: Source) -> bool:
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
