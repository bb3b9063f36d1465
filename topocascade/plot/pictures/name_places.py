"""Where names go. Lengths are in points, and a place is a complex number x + iy.

No name covers another or a named node, and no pointer runs over either. A name that cannot keep
to this is left out. Among the places that do, short pointers and little covered ink are best.
"""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from topocascade._support.types import Array
from topocascade.plot.pictures.shapes import Boxes, distance_to_line, lines_cross

# From a node's rim to its name. The steps are about a name's height, so that names can stack.
_DISTANCES = (7, 14, 22, 32, 44, 56, 68, 80, 92, 105, 120, 135, 150)
_DIRECTIONS = np.exp(2j * np.pi * (np.arange(72) / 72))
_RADIUS_OF_A_DOT = 2.0
_CLEARANCE = 1.0  # between a pointer and the mark of another named node
_NEAR_MISS = 5  # beyond that clearance, within which the eye may still slip to the other node
_ONE_SPOT = 1.5  # nodes nearer than this look like one
_MOST_TRIES = 12  # to make room for a name
_MOST_INK = 2000  # places. Of more, an even sample tells as much.
# What a place costs, in points of distance.
_COST_OF_A_COVERED_NODE = 42
_COST_OF_A_PASSED_NODE = 12  # at which the pointer might seem to end
_COST_OF_A_NEAR_MISS = 60
_COST_OF_A_CROSSING = 110
_COST_OF_A_LOST_NAME = 10_000  # a pointer over a node that is still to be named bars that name

_Chosen = dict[int, int]  # for each placed name, the index of its place


@dataclass(frozen=True)
class _Choices:
    """The places that one name could take.

    Attributes:
        boxes: The name at each place.
        rims: Where each pointer leaves the node.
        cost: What each place costs, whatever the other names do.
        passes: For each place and each named node, whether the pointer runs over that node.
    """

    boxes: Boxes
    rims: Array
    cost: Array
    passes: Array


def place_names(
    nodes: Array, radii: Array, halves: Array, frame: Boxes, texts: Boxes, ink: Array
) -> dict[int, complex]:
    """The centres of the names that find a place, by their index.

    Args:
        nodes: The named nodes' places, the most important first.
        radii: The radii of their marks.
        halves: Half the size of each name.
        frame: The room that there is.
        texts: Other writing, which must stay legible.
        ink: Places that names should keep off where they can.
    """
    names = range(len(nodes))
    choices = [_choices(name, nodes, radii, halves[name], frame, texts, ink) for name in names]
    chosen: _Chosen = {}
    for name in names:
        chosen = _added(chosen, name, choices) or _squeezed_in(chosen, name, choices) or chosen
    # An early name chose without seeing the later ones, so each chooses once more.
    for name in sorted(chosen):
        chosen = _added(_without(chosen, [name]), name, choices) or chosen
    return {name: choices[name].boxes.centre[place] for name, place in chosen.items()}


def _added(chosen: _Chosen, name: int, choices: list[_Choices]) -> _Chosen | None:
    """With this name at its best free place. None if there is none."""
    clashes, crossings = _meetings(chosen, name, choices)
    cost = choices[name].cost + _COST_OF_A_CROSSING * crossings.sum(axis=1)
    cost[clashes.any(axis=1)] = np.inf
    return chosen | {name: int(cost.argmin())} if np.isfinite(cost).any() else None


def _squeezed_in(chosen: _Chosen, name: int, choices: list[_Choices]) -> _Chosen | None:
    """With this name at a place from which the others can move away. None if there is none."""
    clashes, _ = _meetings(chosen, name, choices)
    if not clashes.size:  # it is the frame that leaves no room
        return None
    places = np.lexsort((choices[name].cost, clashes.sum(axis=1)))
    # Of the places that the same names bar, only the best is tried.
    firsts = np.unique(clashes[places], axis=0, return_index=True)[1]
    for place in places[np.sort(firsts)[:_MOST_TRIES]]:
        in_the_way = list(compress(chosen, clashes[place]))
        trial: _Chosen | None = _without(chosen, in_the_way) | {name: int(place)}
        for other in in_the_way:
            trial = trial and _added(trial, other, choices)
        if trial:
            return trial
    return None


def _without(chosen: _Chosen, names: list[int]) -> _Chosen:
    return {name: place for name, place in chosen.items() if name not in names}


def _meetings(chosen: _Chosen, name: int, choices: list[_Choices]) -> tuple[Array, Array]:
    """For each place of a name and each placed name: whether they clash, and if pointers cross."""
    own = choices[name]
    placed = [(choices[other], place) for other, place in chosen.items()]
    theirs = Boxes(
        np.array([other.boxes.centre[place] for other, place in placed]),
        np.array([other.boxes.half for other, _ in placed]),
    )
    their_rims = np.array([other.rims[place] for other, place in placed])
    boxes, rims = Boxes(own.boxes.centre[:, None], own.boxes.half), own.rims[:, None]
    clashes = (
        boxes.overlap(theirs)
        | boxes.are_struck(their_rims, theirs.centre)
        | theirs.are_struck(rims, boxes.centre)
        | own.passes[:, list(chosen)]
        | np.array([other.passes[place, name] for other, place in placed], dtype=bool)
    )
    return clashes, lines_cross(rims, boxes.centre, their_rims, theirs.centre)


def _choices(
    name: int, nodes: Array, radii: Array, half: complex, frame: Boxes, texts: Boxes, ink: Array
) -> _Choices:
    node, radius = nodes[name], radii[name]
    distance = np.repeat(_DISTANCES, len(_DIRECTIONS)).astype(float)
    direction = np.tile(_DIRECTIONS, len(_DISTANCES))
    # The box's nearest side or corner stands at that distance.
    x = np.clip(2 * direction.real, -1, 1) * half.real
    y = np.clip(2 * direction.imag, -1, 1) * half.imag
    offsets = ((radius + distance) * direction + x + 1j * y)[:, None]
    boxes = Boxes(node + offsets, half)
    rims = node + radius * offsets / abs(offsets)

    apart = abs(nodes - node)
    # From a mark that touches another, a pointer may lead away from that one.
    keep_off = np.minimum(radii + _CLEARANCE, np.hypot(apart, radius))
    gap = distance_to_line(nodes, rims, boxes.centre) - keep_off
    gap[:, apart <= _ONE_SPOT] = np.inf
    passes = gap < 0

    cost = distance * (1 + distance / (2 * _DISTANCES[-1]))
    cost += _cost_of_ink(boxes, node, ink) + _COST_OF_A_LOST_NAME * passes.sum(axis=1)
    cost += _COST_OF_A_NEAR_MISS * (1 - gap / _NEAR_MISS).clip(0, 1).sum(axis=1)
    free = boxes.lie_in(frame)[:, 0]
    free &= ~boxes.overlap(Boxes(nodes, (radii + 1) * (1 + 1j))).any(axis=1)
    free &= ~(boxes.overlap(texts) | texts.are_struck(rims, boxes.centre)).any(axis=1)
    return _Choices(Boxes(boxes.centre[free, 0], half), rims[free, 0], cost[free], passes[free])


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
