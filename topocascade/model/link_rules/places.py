"""Whether the coordinates of several networks can be compared, and in what unit."""

import itertools
from collections.abc import Mapping

import numpy as np

from topocascade._support.checks import warn
from topocascade._support.types import Array
from topocascade._support.warning_classes import ModelWarning, ReadingWarning
from topocascade.graphs.geography import fit_on_globe, look_geographic, stated_geographic
from topocascade.graphs.geometry.crs import WGS84, agree_at
from topocascade.graphs.topology import Topology

_UNLIKE_SCALES = 100


def placed_nodes(name: str, topology: Topology) -> tuple[Array, Array]:
    """The positions of the nodes that have coordinates, and those coordinates."""
    if topology.coordinates is None or not np.isfinite(topology.coordinates).all(axis=1).any():
        raise ValueError(
            f"nearby needs coordinates, and network {name!r} has none. Give its nodes the "
            "attributes lon and lat, x and y, or pos, or choose another kind of links."
        )
    nodes = np.flatnonzero(np.isfinite(topology.coordinates).all(axis=1))
    return nodes, topology.coordinates[nodes]


def are_degrees(topologies: Mapping[str, Topology], geographic: bool | None) -> bool:
    """By the user's word, or else by what any network states, or else by how they look."""
    if geographic is not None:
        return geographic
    stated = {stated_geographic(topology) for topology in topologies.values()} - {None}
    if stated:
        return True in stated
    return any(look_geographic(placed_nodes(*item)[1]) for item in topologies.items())


def check_places(
    topologies: Mapping[str, Topology], geographic: bool | None, within: float | None
) -> None:
    points = {name: placed_nodes(name, topology)[1] for name, topology in topologies.items()}
    stated = {name: stated_geographic(topology) for name, topology in topologies.items()}
    for name, topology in topologies.items():
        if missing := topology.n_nodes - len(points[name]):
            warn(
                f"{missing:,} of the {topology.n_nodes:,} nodes of network {name!r} have no "
                "coordinates, and nearby gives them no link.",
                ModelWarning,
            )
    in_degrees = are_degrees(topologies, geographic)
    for name in topologies:
        planar = geographic is None and stated[name] is False
        if in_degrees and (planar or not fit_on_globe(points[name])):
            raise ValueError(
                "nearby needs all coordinates in one unit. It takes them as longitude and "
                f"latitude, and those of network {name!r} are not: {_span(points[name])}. Convert "
                "them, or give geographic=False if none are degrees."
            )
    if geographic is None and set(stated.values()) == {None}:
        _warn_of_guess(np.concatenate(list(points.values())), in_degrees, within)
    for first, second in itertools.combinations(points, 2):
        crs, other = _crs(topologies[first]), _crs(topologies[second])
        if crs and other and not agree_at(points[first][0], crs, other, in_degrees):
            raise ValueError(
                f"nearby needs all coordinates in one CRS. Network {first!r} is in {crs}, and "
                f"{second!r} in {other}. Convert one of them, as with to_crs({crs!r})."
            )
        pair = [points[first], points[second]]
        if in_degrees:
            pair = [_around(pair[0][0, 0], own) for own in pair]
        if _plainly_unlike(*pair):
            warn(
                f"The coordinates of the networks {first!r} ({_span(points[first])}) and "
                f"{second!r} ({_span(points[second])}) seem to be in different units, or to have "
                "x and y swapped. nearby takes them as they are.",
                ReadingWarning,
            )


def _crs(topology: Topology) -> str | None:
    crs: str | None = topology.extras.get("crs", WGS84 if stated_geographic(topology) else None)
    return crs


def _around(longitude: float, degrees: Array) -> Array:
    """With the longitudes within 180° of one, so that ±180° does not part neighbours."""
    turns = np.round((degrees[:, 0] - longitude) / 360)
    return np.column_stack([degrees[:, 0] - 360 * turns, degrees[:, 1]])


def _warn_of_guess(points: Array, in_degrees: bool, within: float | None) -> None:
    settle = "Give geographic=True or geographic=False to settle it."
    links_all = within is not None and within > np.hypot(*np.ptp(points, axis=0))
    if in_degrees:
        warn(
            f"nearby takes x and y as longitude and latitude, and distances as metres. {settle}",
            ReadingWarning,
        )
    elif links_all and fit_on_globe(points):
        warn(
            f"nearby takes x and y as a plane, on which all nodes are within {within:g}. {settle}",
            ReadingWarning,
        )


def _plainly_unlike(first: Array, second: Array) -> bool:
    """Whether two sets of points differ greatly in magnitude, or lie far apart for their size."""
    extents = np.ptp(first, axis=0).max(), np.ptp(second, axis=0).max()
    if min(extents) == 0:
        return False
    smaller, larger = sorted((np.abs(first).max(), np.abs(second).max()))
    gaps = first.min(axis=0) - second.max(axis=0), second.min(axis=0) - first.max(axis=0)
    return bool(larger > _UNLIKE_SCALES * smaller or np.max(gaps) > 3 * max(extents))


def _span(points: Array) -> str:
    low, high = points.min(axis=0), points.max(axis=0)
    return f"x from {low[0]:.6g} to {high[0]:.6g}, y from {low[1]:.6g} to {high[1]:.6g}"
