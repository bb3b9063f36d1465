"""Names on a map: which nodes get one, and how it is drawn."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.patheffects import withStroke
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from topocascade._support.checks import whole_number
from topocascade._support.plain_text import escaped, show_plainly
from topocascade._support.types import Array
from topocascade.plot.marks import NODE_LEVEL, NodeMarks
from topocascade.plot.positions import Strokes, bounds
from topocascade.plot.quantities import Quantity
from topocascade.plot.scene import Scene, has_lines, numbers_of
from topocascade.plot.style import INK
from topocascade.plot.tables import spelled_out

_EMPHASIS = 8
_RING_GAP = 0.5  # points, so that the ring around a named node hides none of its colour
_SMALLEST_RING = 1.8
_MOST_EDGES_AVOIDED = 3000  # by the names. Among more, there is no free place to find.
_HALO = [withStroke(linewidth=1.6, foreground="white")]  # keeps thin ink in view on dark marks
_POINTER = {"arrowstyle": "-", "color": INK, "lw": 0.6, "shrinkA": 0, "path_effects": _HALO}
_PADDING = 2 + 2j  # around a name, in points


def prominence(scene: Scene) -> Array:
    """How much each node stands out by itself: a line by its load, a station by all its edges."""
    if scene.is_line.all() and "load" in scene.columns:
        return scene.columns["load"]
    return np.asarray(np.bincount(scene.stations, np.nan_to_num(scene.degree))[scene.stations])


def _in_order_of_importance(scene: Scene, shown: Quantity | None, *, by_value: bool) -> Array:
    """The numbers of the nodes that are worth a name, the most important first.

    `by_value` goes by the quantity's weights. Otherwise it holds failure steps, and the attacked
    nodes come first, then the others as they failed, then the survivors.
    """
    last_resort = -prominence(scene)
    if shown is None:
        return np.argsort(last_resort, kind="stable")
    if by_value:
        order = np.lexsort((last_resort, -shown.weight))
        return np.asarray(order[shown.is_known[order]])
    return np.lexsort((last_resort, shown.values, ~(scene.attacked & shown.is_known)))


def main_nodes(
    scene: Scene, names: int | Iterable[Hashable], shown: Quantity | None, *, by_value: bool
) -> list[int]:
    """The numbers of the nodes to name. A station that is in several layers is named once."""
    if isinstance(names, Iterable):
        asked = numbers_of(scene, "names", [names] if isinstance(names, str) else names)
        candidates = [number for numbers in asked for number in numbers]
        count = len(candidates)
    else:
        candidates = _in_order_of_importance(scene, shown, by_value=by_value).tolist()
        count = whole_number("names", names)
    first_of_station: dict[int, int] = {}
    for number in candidates:
        if len(first_of_station) == count:
            break
        first_of_station.setdefault(int(scene.stations[number]), number)
    return list(first_of_station.values())


def write_names(
    marks: NodeMarks, parts: Strokes, edges: list[Strokes], named: list[int], shown: Quantity | None
) -> None:
    """Name these parts, with their ranks if a ranking is shown."""
    scene, points = marks.scene, marks.points
    prefixes = shown.prefixes if shown else {}
    texts = []
    for number in named:
        name = _with_its_network(scene, number)
        texts.append(prefixes[number] + spelled_out("node", name) if number in prefixes else name)
    radii = np.maximum(marks.radii()[named] + _RING_GAP, _SMALLEST_RING)
    weight = np.zeros(len(points)) if shown is None else np.nan_to_num(shown.weight).clip(0, 1)
    # The more a node matters, the more often it is listed among what a name should not cover.
    emphasis = np.repeat(points, (_EMPHASIS * weight).astype(int), axis=0)
    others = np.concatenate([_inked(points, parts.pieces(scene.is_line), edges), emphasis])
    _NameLabels(marks.ax, texts, points[named], radii, others)


def _with_its_network(scene: Scene, number: int) -> str:
    """A name, and its network if it is just numbers, which another network may have too."""
    name, layer = scene.part_names[number], scene.layer_of[number]
    is_shared = np.count_nonzero(scene.stations == scene.stations[number]) > 1
    is_ambiguous = len(scene.names) > 1 and not is_shared and not has_lines(scene.topologies[layer])
    if is_ambiguous and re.fullmatch(r"[\d–→]+", name):
        return f"{spelled_out('network', scene.names[layer])}: {name}"
    return name


def _inked(points: Array, pieces: Array, edges: list[Strokes]) -> Array:
    """Places that a name should not cover: the dots, and points along lines and edges."""
    lines = [pieces]
    if sum(len(own.ends) for own in edges) <= _MOST_EDGES_AVOIDED:
        lines += [own.pieces() for own in edges]
    start, end = np.concatenate(lines).transpose(1, 0, 2)
    low, high = bounds(np.concatenate([points, start, end]))
    step = 0.012 * ((high - low).max() or 1)
    counts = np.minimum(np.linalg.norm(end - start, axis=1) // step, 30).astype(int)
    line = np.repeat(np.arange(len(counts)), counts)
    along = (np.arange(len(line)) - (counts.cumsum() - counts)[line] + 0.5) / counts[line]
    on_lines = start[line] + along[:, None] * (end - start)[line]
    return np.unique(np.concatenate([points, pieces[:, 0], on_lines]), axis=0)


class _NameLabels(Artist):
    """Names beside their nodes, each with a pointer line.

    It draws nothing itself, but moves the names just before they are drawn. So they also keep
    apart after a zoom, or in a figure of another size. Earlier names get the better places, and a
    name for which no place is left is hidden.

    Args:
        ax: The axes.
        names: The names, the most important first.
        points: Their nodes' places.
        radii: The radii of their nodes' marks, in points.
        others: Places that names should keep off where they can.
    """

    zorder = NODE_LEVEL - 1

    def __init__(
        self, ax: Axes, names: Sequence[str], points: Array, radii: Array, others: Array
    ) -> None:
        super().__init__()
        self.ax = ax
        self.points = points
        self.radii = radii
        self.others = others
        self.texts = []
        for name, point, radius in zip(names, points, radii, strict=True):
            text = ax.annotate(
                escaped(name), point, (0, 0), textcoords="offset points", ha="center", va="center",
                size="small", color=INK, zorder=NODE_LEVEL + 2, gid="name", in_layout=False,
                bbox={"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.85},
                arrowprops={**_POINTER, "shrinkB": radius},
            )  # fmt: skip
            show_plainly(text)
            self.texts.append(text)
        # In a crowd a pointer must pass unnamed nodes, so a ring tells at which one it ends.
        self.rings = ax.scatter(
            [], [], facecolors="none", edgecolors=INK, linewidths=0.7, gid="named",
            zorder=NODE_LEVEL + 0.8, path_effects=_HALO,
        )  # fmt: skip
        self.set_in_layout(False)
        ax.add_artist(self)

    def draw(self, renderer: RendererBase) -> None:
        pixels_per_point = self.ax.figure.dpi / 72

        def in_points(places: Array) -> Array:
            return np.asarray(self.ax.transData.transform(places) @ (1, 1j) / pixels_per_point)

        def boxes(extents: list[Bbox]) -> Boxes:
            corners = np.reshape([box.get_points() for box in extents], (-1, 2, 2))
            low, high = (corners @ (1, 1j) / pixels_per_point).T
            return Boxes((low + high) / 2, (high - low) / 2)

        frame = boxes([self.ax.bbox])
        nodes = in_points(self.points)
        in_view = np.flatnonzero(Boxes(nodes, 0).lie_in(frame))
        for text in self.texts:
            text.set_visible(True)  # a hidden text has no size
        # Text's own method leaves the pointer out.
        names = boxes([Text.get_window_extent(self.texts[i], renderer) for i in in_view])
        writing = [t.get_window_extent(renderer) for t in self.ax.texts if t.get_gid() != "name"]
        centres = place_names(
            nodes[in_view], self.radii[in_view], names.half + _PADDING, frame, boxes(writing),
            in_points(self.others),
        )  # fmt: skip
        self._show({int(in_view[i]): at - nodes[in_view[i]] for i, at in centres.items()})

    def _show(self, offsets: dict[int, complex]) -> None:
        """Show these names, each this far from its node, and hide the others."""
        for index, text in enumerate(self.texts):
            text.set_visible(index in offsets)
            if index in offsets:
                text.set_position((offsets[index].real, offsets[index].imag))
        shown = sorted(offsets)
        self.rings.set_offsets(self.points[shown])
        self.rings.set_sizes((2 * self.radii[shown]) ** 2)


# --------------------------------------------------------------------------------------------------
# Where names go. Lengths are in points, and a place is a complex number x + iy.
#
# No name covers another or a named node, and no pointer runs over either. A name that cannot keep
# to this is left out. Among the places that do, short pointers and little covered ink are best.
#
# Two libraries do not keep to that, and place names once, where ours must move after a zoom. For
# the 25 London Underground and DLR stations of highest betweenness, on a map of 7 × 5 inches:
#
#                                      shown   overlaps   pointers over a named node   CPU seconds
#     ours                                19          0                            0           0.2
#     textalloc 1.2.4, 900 candidates     25          0                            7           0.4
#     adjustText 1.4.0, 300 rounds        25         11                            3          18
# --------------------------------------------------------------------------------------------------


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

    def overlap(self, other: Boxes) -> Array:
        apart, reach = self.centre - other.centre, self.half + other.half
        return np.asarray((abs(apart.real) < reach.real) & (abs(apart.imag) < reach.imag))

    def lie_in(self, frame: Boxes) -> Array:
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
