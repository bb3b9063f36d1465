"""Whether coordinates are longitude and latitude, or points on a plane."""

from dataclasses import replace

import numpy as np

from topocascade._support.types import Array
from topocascade.graphs.headers import find_coordinates
from topocascade.graphs.topology import Topology

EARTH_RADIUS = 6_371_008.8
"""The mean radius, in metres."""


def is_geographic(topology: Topology) -> bool:
    """Whether the coordinates are degrees: as the source states, and otherwise as they look."""
    if topology.coordinates is None:
        return False
    stated = stated_geographic(topology)
    return look_geographic(topology.coordinates) if stated is None else stated


def stated_geographic(topology: Topology) -> bool | None:
    """What a reader or builder knows, or what the attributes' names say. None if neither does."""
    if "geographic" in topology.extras:
        return bool(topology.extras["geographic"])
    names = {str(name).casefold() for name in topology.node_attributes}
    if topology.coordinates is None or {"x", "y"} <= names:
        return None
    if names & {"lat", "latitude"} and fit_on_globe(topology.coordinates):
        return True
    return None


def at_true_places(topology: Topology) -> Topology:
    """With its longitudes and latitudes for coordinates, where x and y are a layout beside them."""
    attributes = topology.node_attributes
    layout = [name for name in attributes if str(name).casefold() in ("x", "y", "pos")]
    if not layout or topology.extras.get("geographic"):
        return topology
    degrees = find_coordinates({n: v for n, v in attributes.items() if n not in layout})
    if degrees is None or not fit_on_globe(degrees):
        return topology
    return replace(topology, coordinates=degrees, extras={**topology.extras, "geographic": True})


def fit_on_globe(points: Array) -> bool:
    """Whether x could be a longitude, counted from -180 or from 0, and y a latitude."""
    x, y = points.T
    return not ((x < -180) | (x > 360) | (np.abs(y) > 90)).any()


def look_geographic(points: Array) -> bool:
    """A guess. Layouts and made-up points lie around (0, 0), which on the globe is open sea."""
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points) or not fit_on_globe(points) or (points == points.round()).all():
        return False
    low, high = points.min(axis=0), points.max(axis=0)
    nearest_to_origin = np.clip(0, low, high)
    return bool(np.hypot(*nearest_to_origin) > max((high - low).max() / 2, 2))


def on_sphere(degrees: Array) -> Array:
    """Longitudes and latitudes as points in space, in metres from the earth's centre."""
    longitude, latitude = np.radians(degrees).T
    from_axis = np.cos(latitude)
    unit = [from_axis * np.cos(longitude), from_axis * np.sin(longitude), np.sin(latitude)]
    points: Array = EARTH_RADIUS * np.column_stack(unit)
    return points


def distances(start: Array, end: Array, geographic: bool) -> Array:
    """In metres for longitudes and latitudes, and otherwise in the coordinates' unit."""
    if not geographic:
        return np.asarray(np.linalg.norm(end - start, axis=1))
    chords = np.linalg.norm(on_sphere(end) - on_sphere(start), axis=1)
    return np.asarray(2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / (2 * EARTH_RADIUS), 1)))


def midpoints(segments: Array, geographic: bool) -> Array:
    """Of n × 2 × 2 ends. On the globe a segment takes the shorter way, over ±180° if need be."""
    middle: Array = segments.mean(axis=1)
    if geographic:
        crosses = np.ptp(segments[:, :, 0], axis=1) > 180
        middle[crosses, 0] += np.where(middle[crosses, 0] > 0, -180, 180)
    return middle


def chord(metres: float) -> float:
    """The straight distance between two points that are this far apart along the surface."""
    angle = min(metres / EARTH_RADIUS, np.pi)
    return float(2 * EARTH_RADIUS * np.sin(angle / 2))
