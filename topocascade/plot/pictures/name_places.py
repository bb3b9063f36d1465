"""Where names go. Lengths are in points, and a place is a complex number x + iy.

No name covers another or a named node, and no pointer runs over either. A name that cannot keep
to this is left out. Among the places that do, short pointers and little covered ink are best.

Two libraries do not keep to that, and place names once, where ours must move after a zoom. For the
25 London Underground and DLR stations of highest betweenness, on a map of 7 × 5 inches:

                                     shown   overlaps   pointers over a named node   CPU seconds
    ours                                19          0                            0           0.2
    textalloc 1.2.4, 900 candidates     25          0                            7           0.4
    adjustText 1.4.0, 300 rounds        25         11                            3          18
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from topocascade._support.types import Array

# From a node's rim to its name. The steps are about a name's height, so that names can stack.
_DISTANCES = (7, 14, 22, 32, 44, 56, 68, 80, 92, 105, 120, 135, 150)
_DIRECTIONS = np.exp(2j * np.pi * (np.arange(72) / 72))
_RADIUS_OF_A_DOT = 2.0
_CLEARANCE = 1.0  # between a pointer and the mark of another named node
_NEAR_MISS = 5  # beyond that clearance, within which the eye may still slip to the other node
_ONE_SPOT = 1.5  # nodes nearer than this look like one
_MOST_SQUEEZED_IN = 30  # names, from the first. Making room is slow.
_MOST_INK = 2000  # places. Of more, an even sample tells as much.
# What a place costs, in points of distance.
_COST_OF_A_COVERED_NODE = 42
_COST_OF_A_PASSED_NODE = 12  # at which the pointer might seem to end
_COST_OF_A_NEAR_MISS = 60
_COST_OF_A_CROSSING = 110
_COST_OF_A_LOST_NAME = 10_000  # a pointer over a node that is still to be named bars that name

_Centres = dict[int, complex]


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


def place_names(
    nodes: Array, radii: Array, halves: Array, frame: Boxes, texts: Boxes, ink: Array
) -> _Centres:
    """The centres of the names that find a place, by their index. Each in turn takes its best.

    Args:
        nodes: The named nodes' places, the most important first.
        radii: The radii of their marks.
        halves: Half the size of each name.
        frame: The room that there is.
        texts: Other writing, which must stay legible.
        ink: Places that names should keep off where they can.
    """
    marks = Boxes(nodes, (radii + 1) * (1 + 1j))

    def adding(name: int, centres: _Centres) -> _Centres:
        """With this name at its best free place, or empty if there is none."""
        node, radius, half, placed = nodes[name], radii[name], halves[name], list(centres)
        ends = np.array([*centres.values()], dtype=complex)
        pointers = _rims(nodes[placed], radii[placed], ends), ends
        if (_gaps(nodes[placed], radii[placed], ends, node, radius) < 0).any():
            return {}
        writing = Boxes(np.append(texts.centre, ends), np.append(texts.half, halves[placed]))

        # A row for each place. The tests that rule out most come first.
        at = node + _offsets(radius, half)[:, None]
        at = at[Boxes(at, half).lie_in(frame)[:, 0]]
        at = at[~Boxes(at, half).overlap(writing).any(axis=1)]
        at = at[~Boxes(at, half).overlap(marks).any(axis=1)]
        at = at[~Boxes(at, half).are_struck(*pointers).any(axis=1)]
        at = at[~writing.are_struck(_rims(node, radius, at), at).any(axis=1)]
        at = at[(_gaps(node, radius, at, nodes[placed], radii[placed]) >= 0).all(axis=1)]
        if not len(at):
            return {}

        gaps = _gaps(node, radius, at, nodes, radii)
        cost = _cost_of_distance(Boxes(at, half), node, radius)
        cost += _cost_of_ink(Boxes(at, half), node, ink)
        cost += _COST_OF_A_NEAR_MISS * (1 - gaps / _NEAR_MISS).clip(0, 1).sum(axis=1)
        cost += _COST_OF_A_CROSSING * _lines_cross(node, at, *pointers).sum(axis=1)
        cost += _COST_OF_A_LOST_NAME * (gaps < 0).sum(axis=1)
        return centres | {name: at[cost.argmin(), 0]}

    def squeezing_in(name: int, centres: _Centres) -> _Centres:
        """The same, where another name may choose again after this one."""
        for other in centres:
            tried = adding(name, {n: centre for n, centre in centres.items() if n != other})
            if tried and (tried := adding(other, tried)):
                return tried
        return {}

    centres: _Centres = {}
    for name in range(len(nodes)):
        added = adding(name, centres)
        if not added and name < _MOST_SQUEEZED_IN:
            added = squeezing_in(name, centres)
        centres = added or centres
    return centres


def _offsets(radius: float, half: complex) -> Array:
    """From a node to the centres that its name could have."""
    distance = np.repeat(_DISTANCES, len(_DIRECTIONS))
    direction = np.tile(_DIRECTIONS, len(_DISTANCES))
    # The box's nearest side or corner stands at that distance.
    x = np.clip(2 * direction.real, -1, 1) * half.real
    y = np.clip(2 * direction.imag, -1, 1) * half.imag
    return np.asarray((radius + distance) * direction + x + 1j * y)


def _rims(node: Any, radius: Any, centres: Array) -> Array:
    """Where the pointers to these centres leave the node's mark."""
    return np.asarray(node + radius * (centres - node) / abs(centres - node))


def _gaps(node: Any, radius: Any, centres: Array, other: Any, other_radius: Any) -> Array:
    """How far pointers from nodes keep off other nodes' marks. Below 0, they run over them."""
    apart = abs(other - node)
    # From a mark that touches another, a pointer may lead away from that one.
    keep_off = np.minimum(other_radius + _CLEARANCE, np.hypot(apart, radius))
    gaps = _distance_to_line(other, _rims(node, radius, centres), centres) - keep_off
    return np.where(apart <= _ONE_SPOT, np.inf, gaps)


def _cost_of_distance(boxes: Boxes, node: complex, radius: float) -> Array:
    away, half = boxes.centre[:, 0] - node, boxes.half
    to_box = np.hypot((abs(away.real) - half.real).clip(0), (abs(away.imag) - half.imag).clip(0))
    distance = to_box - radius
    return np.asarray(distance * (1 + distance / (2 * _DISTANCES[-1])))


def _cost_of_ink(boxes: Boxes, node: complex, ink: Array) -> Array:
    """For a column of boxes, the cost of what each covers and of what its pointer runs over."""
    near = ink[abs(ink - node) < _DISTANCES[-1] + 3 * abs(boxes.half)]
    stride = len(near) // _MOST_INK + 1
    near = near[::stride]
    covered = stride * boxes.overlap(Boxes(near, _RADIUS_OF_A_DOT * (1 + 1j))).sum(axis=1)
    pointer = boxes.centre - node
    # Turned so that the pointer runs along the real axis.
    turned = (near - node) * (abs(pointer) / pointer)
    is_between = (turned.real > 3 * _RADIUS_OF_A_DOT) & (turned.real < abs(pointer))
    passed = stride * (is_between & (abs(turned.imag) < 1.5 * _RADIUS_OF_A_DOT)).sum(axis=1)
    # In a crowd, a few more covered nodes are not worth a long pointer.
    return np.asarray(_COST_OF_A_COVERED_NODE * covered**0.5 + _COST_OF_A_PASSED_NODE * passed**0.5)


def _distance_to_line(point: Any, start: Any, end: Any) -> Array:
    along = np.clip(((point - start) / (end - start)).real, 0, 1)
    return np.asarray(abs(start + along * (end - start) - point))


def _lines_cross(a: Any, b: Any, c: Any, d: Any) -> Array:
    """Whether the line from a to b crosses that from c to d: each has the other's ends astride."""
    return np.asarray((_side(a, b, c) * _side(a, b, d) < 0) & (_side(c, d, a) * _side(c, d, b) < 0))


def _side(start: Any, end: Any, point: Any) -> Any:
    """The cross product: positive for a point left of the line, and negative right of it."""
    return (np.conj(end - start) * (point - start)).imag
