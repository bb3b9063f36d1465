"""Lines that end where they start. Having no length, each is drawn as a petal at its junction."""

import numpy as np

from topocascade._support.types import Array
from topocascade.plot.pictures.layout import bounds

_SHORTEST, _LONGEST = 0.02, 0.1  # as shares of the map
_ANGLES = np.linspace(-np.pi / 4, np.pi / 4, 25)  # an odd number, so that the tip is the middle
_PETAL = np.cos(2 * _ANGLES) * np.exp(1j * _ANGLES)  # from 0 to its tip at 1, and back


def are_loops(ends: Array, is_line: Array) -> Array:
    return np.asarray(is_line & (ends[:, 0] == ends[:, 1]).all(axis=1))


def with_tips(ends: Array, is_line: Array) -> Array:
    """The ends, with each loop's second one moved out to the tip of its petal."""
    is_loop = are_loops(ends, is_line)
    if not is_loop.any():
        return ends
    places = ends @ (1, 1j)
    straight = places[is_line & ~is_loop]
    start, end = np.concatenate([straight, straight[:, ::-1]]).T
    low, high = bounds(ends)
    extent = (high - low).max() or 1
    # Shorter than most streets, so that it stays clear of the next junction.
    usual = np.median(abs(end - start)) if len(straight) else extent
    length = np.clip(0.5 * usual, _SHORTEST * extent, _LONGEST * extent)
    moved = ends.copy()
    for junction in np.unique(places[is_loop, 0]):
        loops = np.flatnonzero(is_loop & (places[:, 0] == junction))
        angles = _in_the_widest_gap(np.angle(end[start == junction] - junction), len(loops))
        moved[loops, 1] += length * np.column_stack([np.cos(angles), np.sin(angles)])
    return moved


def petal(junction: Array, tip: Array) -> Array:
    """The points of a loop's stroke."""
    outline = _PETAL * complex(*(tip - junction))
    return np.asarray(junction + np.column_stack([outline.real, outline.imag]))


def _in_the_widest_gap(taken: Array, count: int) -> Array:
    """Angles spread evenly over the widest gap between those that are taken."""
    taken = np.sort(taken) if len(taken) else np.array([-np.pi / 2])
    gaps = np.diff(taken, append=taken[0] + 2 * np.pi)
    return np.asarray(taken[gaps.argmax()] + gaps.max() * np.arange(1, count + 1) / (count + 1))
