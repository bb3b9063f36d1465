"""A warning of nodes so far from the rest that their coordinates are probably wrong."""

import numpy as np

from topocascade._support.checks import warn
from topocascade._support.types import Array
from topocascade.plot.pictures.frames import Frame, given_ends
from topocascade.plot.pictures.scene import Scene

_FAR = 10  # times as far from the middle as any of the rest
_MOST_STRAYS = 0.1  # as a share of the places. More are a second town.
_FEWEST_OTHERS = 3  # two places may be the platforms of one stop
_MOST_LISTED = 5


def warn_of_strays(scene: Scene, frame: Frame) -> None:
    """Name the nodes that shrink the rest of a frame to a dot, as a stop at (0, 0) does."""
    own = [ends for layer in frame.layers if (ends := given_ends(scene, layer)) is not None]
    if not own:
        return
    given = np.concatenate(own)
    # Places that were filled in say nothing, and may bridge the gap.
    is_given = np.isfinite(given).all(axis=2)
    is_far = np.zeros_like(is_given)
    is_far[is_given] = _are_far(frame.ends[is_given])
    strays: dict[str, None] = {}  # in order, and a station of several layers only once
    for row, end in np.argwhere(is_far):
        number = frame.numbers[row]
        x, y = given[row, end]
        part = "an end of " if scene.is_line[number] else ""
        strays[f"{part}{scene.node_names[number]!r} at ({x:.7g}, {y:.7g})"] = None
    if not strays:
        return
    listed = ", ".join(list(strays)[:_MOST_LISTED])
    if len(strays) > _MOST_LISTED:
        listed += f" and {len(strays) - _MOST_LISTED:,} more"
    verb = "lies" if len(strays) == 1 else "lie"
    warn(
        f"{listed[0].upper()}{listed[1:]} {verb} far from all the rest, which is therefore drawn "
        "very small. Check these coordinates."
    )


def _are_far(points: Array) -> Array:
    """For each point, whether it is one of a few beyond a wide gap around the others."""
    spots = np.unique(points, axis=0)
    middle = np.median(spots, axis=0)
    distances = np.sort(np.linalg.norm(spots - middle, axis=1))
    most_strays = int(np.ceil(_MOST_STRAYS * len(spots)))
    for others in range(max(len(spots) - most_strays, _FEWEST_OTHERS), len(spots)):
        if distances[others] > (limit := _FAR * distances[others - 1]):
            return np.asarray(np.linalg.norm(points - middle, axis=1) > limit)
    return np.zeros(len(points), dtype=bool)
