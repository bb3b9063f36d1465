"""Coordinate reference systems. pyproj knows them, and comes with geopandas, but is optional."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np

from topocascade._support.types import Array
from topocascade.graphs.geography import distances, fit_on_globe, look_geographic

WGS84 = "EPSG:4326"
_WEB_MERCATOR = "EPSG:3857"

# Datums that are used as one, such as WGS 84 and ETRS89 or NAD83, differ by a metre or two.
_SAME_DATUM = 3.0
_MUCH_DISTORTION = 0.05  # national grids and UTM stay far below it


def interpret(
    crs: str | None, points: Array, warn: Callable[[str], None]
) -> tuple[bool, str | None]:
    """Whether the points are longitudes and latitudes, and their CRS if it can be believed."""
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
    """None if that is not known."""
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
    """Whether a point of one CRS has nearly the same coordinates in the other."""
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
    """Whether lengths in a projection are far from the true ones, as on maps of the world."""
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
    """pyproj's CRS, or None."""
    if find_spec("pyproj") is None:
        return None
    import pyproj

    try:
        return pyproj.CRS(crs)
    except pyproj.exceptions.CRSError:
        return None
