"""GeoDataFrames of lines as topologies."""

from functools import partial
from typing import Any

import numpy as np

from topocascade._support.checks import error_subject, warn
from topocascade._support.warning_classes import ReadingWarning
from topocascade.graphs.frames import from_frame
from topocascade.graphs.geometry.crs import interpret
from topocascade.graphs.geometry.features import Features, from_features
from topocascade.graphs.geometry.polylines import Polylines
from topocascade.graphs.headers import find_ends
from topocascade.graphs.plain_reading import PLAIN_READINGS
from topocascade.graphs.topology import Topology

_SUBJECT = "The GeoDataFrame"


def from_geodataframe(given: Any) -> Topology:
    import pandas as pd
    import shapely  # geopandas has loaded it

    geometry = getattr(given, "geometry", None)
    if geometry is None:
        return from_frame(pd.DataFrame(given))
    table = pd.DataFrame(given).drop(columns=geometry.name)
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
        geographic, crs = interpret(given.crs and given.crs.to_string(), vertices, _warn)
        features = Features(edges, lines, ends, nodes, points, geographic, crs, _warn)
        # With its ends in columns it is an edge list, and those are undirected.
        topology = from_features(features, infer_direction=bool(in_index))
    records = topology.records
    assert records is not None
    is_joined_by_columns = ends and not in_index and str(ends[0]) not in records.attributes
    if is_joined_by_columns and len(records.sources) == len(given):
        PLAIN_READINGS[topology] = partial(from_frame, pd.DataFrame(given, copy=True))
    return topology


def _warn(message: str) -> None:
    warn(f"{_SUBJECT}: {message}", ReadingWarning)
