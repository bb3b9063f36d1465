"""Which rectangles, lines and points on the page touch. A point is a complex number x + iy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from topocascade._support.types import Array


@dataclass(frozen=True)
class Boxes:
    """Rectangles by their centres and half sizes. The tests broadcast, as arithmetic does."""

    centre: Any
    half: Any

    def overlap(self, other: "Boxes") -> Array:
        apart, reach = self.centre - other.centre, self.half + other.half
        return np.asarray((abs(apart.real) < reach.real) & (abs(apart.imag) < reach.imag))

    def lie_in(self, frame: "Boxes") -> Array:
        return Boxes(self.centre, -self.half).overlap(frame)

    def are_struck(self, start: Any, end: Any) -> Array:
        """Whether the line from start to end runs through them."""
        middle, arm = (start + end) / 2, (end - start) / 2
        around_the_line = Boxes(middle, abs(arm.real) + 1j * abs(arm.imag))
        # Seen along the line, a box that it misses lies wholly to one side.
        reach = self.half.real * abs(arm.imag) + self.half.imag * abs(arm.real)
        is_astride = abs(_side(middle, end, self.centre)) < reach
        return np.asarray(self.overlap(around_the_line) & is_astride)


def distance_to_line(point: Any, start: Any, end: Any) -> Array:
    along = np.clip(((point - start) / (end - start)).real, 0, 1)
    return np.asarray(abs(start + along * (end - start) - point))


def lines_cross(a: Any, b: Any, c: Any, d: Any) -> Array:
    """Whether the line from a to b crosses that from c to d: each has the other's ends astride."""
    return np.asarray((_side(a, b, c) * _side(a, b, d) < 0) & (_side(c, d, a) * _side(c, d, b) < 0))


def _side(start: Any, end: Any, point: Any) -> Any:
    """The cross product: positive for a point left of the line, and negative right of it."""
    return (np.conj(end - start) * (point - start)).imag
