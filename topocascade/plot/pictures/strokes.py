"""Lines on the page: straight, along a street's course, or as a petal for a loop."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from topocascade._support.types import Array
from topocascade.plot.pictures.layout import bounds

_SHORTEST, _LONGEST = 0.02, 0.1  # of a petal, as shares of the map
_ANGLES = np.linspace(-np.pi / 4, np.pi / 4, 25)  # an odd number, so that the tip is the middle
_PETAL = np.cos(2 * _ANGLES) * np.exp(1j * _ANGLES)  # from 0 to its tip at 1, and back


@dataclass(frozen=True, eq=False)
class Strokes:
    """Lines, and dots as lines without a length.

    Attributes:
        ends: The two ends of each, n × 2 × 2.
        courses: By row, the points of those that are not straight. NaN stands between parts.
    """

    ends: Array
    courses: Mapping[int, Array]

    def converted(self, convert: Callable[[Array], Array]) -> "Strokes":
        return Strokes(convert(self.ends), {row: convert(c) for row, c in self.courses.items()})

    def listed(self) -> list[Array]:
        return [self.courses.get(row, ends) for row, ends in enumerate(self.ends)]

    def pieces(self, wanted: Array | None = None) -> Array:
        """The ends of their straight pieces: of all, or where `wanted` is true."""
        wanted = np.ones(len(self.ends), dtype=bool) if wanted is None else wanted
        is_straight = wanted.copy()
        is_straight[list(self.courses)] = False
        bent = [np.stack([c[:-1], c[1:]], axis=1) for row, c in self.courses.items() if wanted[row]]
        pieces = np.concatenate([self.ends[is_straight], *bent])
        return np.asarray(pieces[np.isfinite(pieces).all(axis=(1, 2))])

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return bounds(np.concatenate([self.ends.reshape(-1, 2), *self.courses.values()]))

    @cached_property
    def middles(self) -> Array:
        """Where a name, a cross and links go: half way along, or along the first of the parts."""
        middles: Array = self.ends.mean(axis=1)
        for row, course in self.courses.items():
            points = parts_of(course)[0] @ (1, 1j)
            along = np.append(0, abs(np.diff(points)).cumsum())
            middle = np.interp(along[-1] / 2, along, points)
            middles[row] = middle.real, middle.imag
        return middles

    def parted(self, is_line: Array) -> "Strokes":
        """Lines that take the same way moved a little apart, so that none hides another."""
        ends = np.sort(self.ends[is_line] @ (1, 1j), axis=1)  # alike for both directions of a road
        along = ends[:, 1] - ends[:, 0]
        if not along.any():
            return self
        low, high = bounds(self.ends[is_line])
        extent = (high - low).max()
        ways = np.column_stack([ends, (self.middles[is_line] / extent).round(6)])
        _, way, count = np.unique(ways, axis=0, return_inverse=True, return_counts=True)
        way = way.ravel()
        lane = np.empty(len(way))
        lane[np.argsort(way, kind="stable")] = np.arange(len(way))
        lane -= (count.cumsum() - count)[way] + (count[way] - 1) / 2
        lane_width = min(0.013 * extent, 0.2 * np.median(abs(along[along != 0])))
        sideways = lane * lane_width * 1j * np.exp(1j * np.angle(along))
        shift = np.zeros((len(self.ends), 2))
        shift[is_line] = np.column_stack([sideways.real, sideways.imag])
        courses = {row: course + shift[row] for row, course in self.courses.items()}
        return Strokes(self.ends + shift[:, None], courses)

    def with_petals(self, is_line: Array) -> "Strokes":
        """A line that ends where it starts, and has no course, becomes a petal at its junction."""
        places = self.ends @ (1, 1j)
        is_loop = is_line & (places[:, 0] == places[:, 1])
        streets = places[is_line & ~is_loop]
        is_loop[list(self.courses)] = False
        start, end = np.concatenate([streets, streets[:, ::-1]]).T
        low, high = self.bounds
        extent = (high - low).max() or 1
        # Shorter than most streets, so that it stays clear of the next junction.
        usual = np.median(abs(end - start)) if len(streets) else extent
        length = np.clip(0.5 * usual, _SHORTEST * extent, _LONGEST * extent)
        courses = dict(self.courses)
        for junction in np.unique(places[is_loop, 0]):
            loops = np.flatnonzero(is_loop & (places[:, 0] == junction))
            angles = _in_the_widest_gap(np.angle(end[start == junction] - junction), len(loops))
            for loop, angle in zip(loops.tolist(), angles, strict=True):
                petal = junction + _PETAL * length * np.exp(1j * angle)
                courses[loop] = np.column_stack([petal.real, petal.imag])
        return replace(self, courses=courses)


def parts_of(course: Array) -> list[Array]:
    """The unbroken stretches of a course."""
    is_gap = np.isnan(course[:, 0])
    if not is_gap.any():
        return [course]
    parts = np.split(course, np.flatnonzero(is_gap))
    return [parts[0], *(part[1:] for part in parts[1:])]


def _in_the_widest_gap(taken: Array, count: int) -> Array:
    """Angles spread evenly over the widest gap between those that are taken."""
    taken = np.sort(taken) if len(taken) else np.array([-np.pi / 2])
    gaps = np.diff(taken, append=taken[0] + 2 * np.pi)
    return np.asarray(taken[gaps.argmax()] + gaps.max() * np.arange(1, count + 1) / (count + 1))
