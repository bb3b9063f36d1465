"""Streets, pipes and other lines, from GeoJSON."""

import json
import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from topocascade._support.checks import suggest
from topocascade._support.types import Array
from topocascade.graphs.geography import fit_on_globe, look_geographic
from topocascade.graphs.geometry.features import Features, from_features
from topocascade.graphs.geometry.polylines import Polylines
from topocascade.graphs.headers import find_ends
from topocascade.io.attributes import attribute_columns
from topocascade.io.format import Format
from topocascade.io.parsed import Attributes, Parsed
from topocascade.io.source import Source
from topocascade.io.tables import cells, columns

_SIGNATURE = r'"type"\s*:\s*"(FeatureCollection|Feature)"|"features"\s*:\s*\['


def parse_geojson(source: Source) -> Parsed:
    edge_rows: dict[str, Attributes] = {}
    node_rows: list[Attributes] = []
    lines: list[Array] = []
    line_features: list[int] = []
    points: list[Array] = []
    for number, feature in enumerate(_features(source), start=1):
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
        except (AttributeError, KeyError, TypeError, ValueError):
            raise source.error(
                f"feature {number} is malformed. It needs a geometry with a type and with "
                "coordinates that are pairs of numbers."
            ) from None

    sizes = [len(line) for line in lines]
    vertices = np.concatenate([np.empty((0, 2)), *lines])
    line_numbers = np.repeat(np.arange(len(lines)), sizes)
    names = list(dict.fromkeys(name for row in edge_rows.values() for name in row))
    ends = _end_properties(source, names)
    features = Features(
        _table(source, list(edge_rows.values()), ends or ()).set_axis(list(edge_rows)),
        Polylines(vertices, line_numbers, np.array(line_features, dtype=int)[line_numbers]),
        ends,
        _table(source, node_rows, ["id"]),
        np.concatenate([np.empty((0, 2)), *points]),
        geographic=_are_degrees(source, vertices),
        warn=source.warn,
    )
    try:
        return Parsed.of(from_features(features, infer_direction=True))
    except ValueError as error:
        raise source.error(str(error)) from None


def _are_degrees(source: Source, vertices: Array) -> bool:
    """The format says so, but many files are projected, and not all of those name their system."""
    named = re.search(r'"crs"\s*:\s*\{[^}]*EPSG:+(\d+)', source.head)
    return look_geographic(vertices) if named and named[1] != "4326" else fit_on_globe(vertices)


def _features(source: Source) -> list[Any]:
    """Those of a collection, or of a sequence with one on each line."""
    text = source.text.replace("\x1e", "\n")
    decoder = json.JSONDecoder()
    not_blank = re.compile(r"\S")
    features = []
    position = 0
    while start := not_blank.search(text, position):
        try:
            value, position = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            raise source.error(f"it is not valid JSON ({error.msg}).", error.lineno) from None
        except RecursionError:
            raise source.error("its JSON is nested too deeply to be GeoJSON.") from None
        if isinstance(value, dict):
            value = value.get("features", [value])
        if not isinstance(value, list):
            raise source.error("GeoJSON needs a list of 'features'.")
        features += value
    return features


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
        position = None if name is None else columns.find(names, [name])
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
    for name in found.keys() & set(ids):
        given = (row.get(name) for row in rows)
        labels = [None if value in (None, "") else cells.as_label(value) for value in given]
        found[name] = cells.objects(labels)
    # As Series, since pandas would make text of a column of objects, and NaN of its None.
    series = {name: pd.Series(values, dtype=values.dtype) for name, values in found.items()}
    table = pd.DataFrame(series, index=range(len(rows)))
    for name in found.keys() & set(ids):
        if all(type(label) is int for label in found[name]):
            table[name] = table[name].infer_objects()
    return table


def _is_geojson(source: Source) -> bool:
    if not source.head.startswith(("{", "[")):
        return False
    found = re.search(_SIGNATURE, source.head)
    if found is None or '"geometry"' not in source.head:
        return found is not None and found[1] == "FeatureCollection"
    # In node-link JSON, a node's attribute may hold a feature.
    return not re.search(r'"(nodes|links|edges)"\s*:\s*\[', source.head[: found.start()])


GEOJSON = Format(
    name="geojson",
    title="GeoJSON",
    recognises=_is_geojson,
    parse=parse_geojson,
    extensions=[".geojson", ".geojsonl", ".geojsons"],
    options=["encoding", "source", "target"],
)
