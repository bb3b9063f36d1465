"""Names on a map: which nodes get one, and where it is written.

`main_nodes` picks the nodes that matter most, and `write_names` labels them. A name stands near its
node, and a thin line, its *pointer*, leads to a ring around the node. `place_names` finds the
positions by greedy label placement: each name in turn takes the cheapest of a fixed set of
candidate positions. That is repeated whenever the figure is drawn, so it follows a zoom.

*Ink* is a sample of points on the dots and lines of the map, which names should not cover. A
*station* is a set of linked nodes with the same label in several networks. Nodes are known by their
numbers in the `Scene` (scene.py).

A *part* is a node, or an edge that has something to show, and either can be named. A part `is_line`
if it is drawn as a stroke: an edge (`is_edge`), or a node that stands for a power line or a road.
`has_lines` says that a network's nodes are of that kind.
"""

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
from topocascade.plot.tables import name_with_noun

# Covering the node that matters most is as bad as covering this many further plain ones.
_EMPHASIS = 8
_RING_GAP = 0.5  # points, so that the ring around a named node hides none of its colour
_SMALLEST_RING = 1.8
_MOST_EDGES_AVOIDED = 3000  # by the names. Among more, there is no free place to find.
_HALO = [withStroke(linewidth=1.6, foreground="white")]  # keeps thin ink in view on dark marks
_POINTER = {"arrowstyle": "-", "color": INK, "lw": 0.6, "shrinkA": 0, "path_effects": _HALO}
_PADDING = 2 + 2j  # around a name, in points, as x + iy


def prominence(scene: Scene) -> Array:
    """Return how much each part stands out by itself, which is its station's total degree.

    An edge has 0. If all parts are lines and have loads, the load counts instead.
    """
    if scene.is_line.all() and "load" in scene.columns:
        return scene.columns["load"]
    return np.asarray(np.bincount(scene.stations, np.nan_to_num(scene.degree))[scene.stations])


def _in_order_of_importance(scene: Scene, shown: Quantity | None, failed_at: Array | None) -> Array:
    """Return the numbers of the parts that are worth a name, the most important first."""
    # `lexsort` sorts by its last key first, and puts NaN last.
    keys = [-prominence(scene)]
    is_worth_a_name = np.ones(scene.n_parts, dtype=bool)
    if shown is not None:
        keys.append(-shown.weight)
        is_worth_a_name = shown.is_known
    if failed_at is not None:
        has_failed = ~np.isnan(failed_at)
        keys += [failed_at, ~(scene.attacked & has_failed)]
        # In a cascade, any node may be named, but an edge only if it was cut.
        is_worth_a_name = has_failed | ~scene.is_edge
    order = np.lexsort(keys)
    return np.asarray(order[is_worth_a_name[order]])


def main_nodes(
    scene: Scene, names: int | Iterable[Hashable], shown: Quantity | None, failed_at: Array | None
) -> list[int]:
    """Return the numbers of the nodes to name, given how many or which the user wants.

    `names` is a count, or the nodes themselves. For a count, the nodes that weigh most in `shown`,
    the quantity on the map, are chosen. If the steps of failure `failed_at` are given, the attacked
    parts go before all those, and then the other failed parts in the order in which they failed.
    A station that is in several layers is named once.
    """
    if isinstance(names, Iterable):
        asked = numbers_of(scene, "names", [names] if isinstance(names, str) else names)
        candidates = [number for numbers in asked for number in numbers]
        count = len(candidates)
    else:
        candidates = _in_order_of_importance(scene, shown, failed_at).tolist()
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
    """Write the names of the parts whose numbers are `named`, with ranks if a ranking is shown.

    A *part* is a node, or an edge that has a value to show. `parts` and `edges` say where the parts
    and each layer's edges lie, and `marks` are the parts' dots and lines on the axes.
    """
    scene, points = marks.scene, marks.points
    # A ranked part has its rank as a prefix. A bare number after that gets the word "node".
    prefixes = shown.prefixes if shown else {}
    texts = []
    for number in named:
        name = _with_its_network(scene, number)
        texts.append(
            prefixes[number] + name_with_noun("node", name) if number in prefixes else name
        )
    radii = np.maximum(marks.radii()[named] + _RING_GAP, _SMALLEST_RING)
    weight = np.zeros(len(points)) if shown is None else np.nan_to_num(shown.weight).clip(0, 1)
    # The more a node matters, the more often it is listed among what a name should not cover.
    emphasis = np.repeat(points, (_EMPHASIS * weight).astype(int), axis=0)
    others = np.concatenate([_ink_points(points, parts.pieces(scene.is_line), edges), emphasis])
    # It adds itself to the axes.
    _NameLabels(marks.ax, texts, points[named], radii, others)


def _with_its_network(scene: Scene, number: int) -> str:
    """Return a part's name, after its network's if it is a number that another may have too.

    An edge between numbered nodes, such as 3–7 or 3→7, counts as a number. The network is left out
    for a station that lies in several networks, and for a network of lines.
    """
    name, layer = scene.part_names[number], scene.layer_of[number]
    is_shared = np.count_nonzero(scene.stations == scene.stations[number]) > 1
    is_ambiguous = len(scene.names) > 1 and not is_shared and not has_lines(scene.topologies[layer])
    if is_ambiguous and re.fullmatch(r"[\d–→]+", name):
        return f"{name_with_noun('network', scene.names[layer])}: {name}"
    return name


def _ink_points(points: Array, pieces: Array, edges: list[Strokes]) -> Array:
    """Return the points that a name should not cover: dots, and samples along lines and edges.

    `pieces` are the straight segments of the parts that are lines, of shape (segments, 2, 2).
    """
    lines = [pieces]
    if sum(len(strokes.ends) for strokes in edges) <= _MOST_EDGES_AVOIDED:
        lines += [strokes.pieces() for strokes in edges]
    start, end = np.concatenate(lines).transpose(1, 0, 2)
    low, high = bounds(np.concatenate([points, start, end]))
    # Sample each segment evenly, about every 1.2% of the map's size and at most 30 times.
    step = 0.012 * ((high - low).max() or 1)
    counts = np.minimum(np.linalg.norm(end - start, axis=1) // step, 30).astype(int)
    # For each sample, its segment, and then the share of the way along that segment.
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
            """Return data coordinates as complex numbers x + iy, in typographic points."""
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
        self._show({int(in_view[i]): centre - nodes[in_view[i]] for i, centre in centres.items()})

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
# Label placement
# --------------------------------------------------------------------------------------------------

# From here on lengths are in typographic points, and a place is a complex number x + iy.
#
# No name covers another or a named node, and no pointer runs over either. A name that cannot keep
# to this is left out. Among the places that do, short pointers and little covered ink are best.
#
# textalloc and adjustText let pointers cross named nodes, and do not move names after a zoom. For
# the 25 London Underground and DLR stations of highest betweenness, on a map of 7 × 5 inches:
#
#                                      shown   overlaps   pointers over a named node   CPU seconds
#     ours                                19          0                            0           0.2
#     textalloc 1.2.4, 900 candidates     25          0                            7           0.4
#     adjustText 1.4.0, 300 rounds        25         11                            3          18


# From a node's rim to its name. The steps are about a name's height, so that names can stack.
_DISTANCES = (7, 14, 22, 32, 44, 56, 68, 80, 92, 105, 120, 135, 150)
_DIRECTIONS = np.exp(2j * np.pi * (np.arange(72) / 72))
_RADIUS_OF_A_DOT = 2.0
_CLEARANCE = 1.0  # between a pointer and the mark of another named node
_NEAR_MISS = 5  # beyond that clearance, within which the eye may still slip to the other node
_ONE_SPOT = 1.5  # nodes nearer than this look like one
_MOST_SQUEEZED_IN = 30  # names, from the first. Making room is slow.
_MOST_INK = 2000  # places. Of more, an even sample tells as much.
# What each flaw of a place costs, as the extra length of pointer that is worth avoiding it. These
# weights are choices of appearance.
_COST_OF_A_COVERED_NODE = 42
_COST_OF_A_PASSED_NODE = 12  # at which the pointer might seem to end
_COST_OF_A_NEAR_MISS = 60
_COST_OF_A_CROSSING = 110
_COST_OF_A_LOST_NAME = 10_000  # a pointer over a node that is still to be named bars that name

_Centres = dict[int, complex]


@dataclass(frozen=True)
class Boxes:
    """Upright rectangles, by their centres and half sizes as complex numbers.

    Each field is a number or an array, and the tests broadcast as NumPy's arithmetic does.
    """

    centre: Any
    half: Any

    def overlap(self, other: Boxes) -> Array:
        apart, reach = self.centre - other.centre, self.half + other.half
        return np.asarray((abs(apart.real) < reach.real) & (abs(apart.imag) < reach.imag))

    def lie_in(self, frame: Boxes) -> Array:
        """Return whether each box lies wholly within the frame."""
        # With its size negated, the test is whether its centre is in the frame shrunk by that size.
        return Boxes(self.centre, -self.half).overlap(frame)

    def are_crossed_by(self, start: Any, end: Any) -> Array:
        """Return whether the segment from start to end crosses each box (separating axis test)."""
        middle, arm = (start + end) / 2, (end - start) / 2
        around_the_line = Boxes(middle, abs(arm.real) + 1j * abs(arm.imag))
        # Seen along the line, a box that it misses lies wholly to one side.
        reach = self.half.real * abs(arm.imag) + self.half.imag * abs(arm.real)
        is_astride = abs(_side(middle, end, self.centre)) < reach
        return np.asarray(self.overlap(around_the_line) & is_astride)


def place_names(
    nodes: Array, radii: Array, halves: Array, frame: Boxes, texts: Boxes, ink: Array
) -> _Centres:
    """Return the centre of each name that finds a place, by its index. Each in turn takes its best.

    Args:
        nodes: The named nodes' places, the most important first.
        radii: The radii of their marks.
        halves: Half the size of each name.
        frame: The room that there is.
        texts: Other writing, which must stay legible.
        ink: Places that names should keep off where they can.
    """
    # A square around each named node's mark, with a margin of one point.
    marks = Boxes(nodes, (radii + 1) * (1 + 1j))

    def add_name(name: int, centres: _Centres) -> _Centres:
        """Return the centres with this name at its best free place, or {} if it has none."""
        node, radius, half, placed = nodes[name], radii[name], halves[name], list(centres)
        ends = np.array([*centres.values()], dtype=complex)
        # The pointers of the names placed so far, as their starts and ends.
        pointers = _rims(nodes[placed], radii[placed], ends), ends
        # A node that an earlier pointer runs over cannot be named.
        if (_gaps(nodes[placed], radii[placed], ends, node, radius) < 0).any():
            return {}
        writing = Boxes(np.append(texts.centre, ends), np.append(texts.half, halves[placed]))

        # A row for each place. Keep those in the frame where the name covers no writing, named
        # node or pointer, and its own pointer crosses no writing or node already named.
        # The tests that rule out most come first.
        candidates = node + _offsets(radius, half)[:, None]
        candidates = candidates[Boxes(candidates, half).lie_in(frame)[:, 0]]
        candidates = candidates[~Boxes(candidates, half).overlap(writing).any(axis=1)]
        candidates = candidates[~Boxes(candidates, half).overlap(marks).any(axis=1)]
        candidates = candidates[~Boxes(candidates, half).are_crossed_by(*pointers).any(axis=1)]
        candidates = candidates[
            ~writing.are_crossed_by(_rims(node, radius, candidates), candidates).any(axis=1)
        ]
        candidates = candidates[
            (_gaps(node, radius, candidates, nodes[placed], radii[placed]) >= 0).all(axis=1)
        ]
        if not len(candidates):
            return {}

        gaps = _gaps(node, radius, candidates, nodes, radii)
        cost = _cost_of_distance(Boxes(candidates, half), node, radius)
        cost += _cost_of_ink(Boxes(candidates, half), node, ink)
        cost += _COST_OF_A_NEAR_MISS * (1 - gaps / _NEAR_MISS).clip(0, 1).sum(axis=1)
        cost += _COST_OF_A_CROSSING * _lines_cross(node, candidates, *pointers).sum(axis=1)
        cost += _COST_OF_A_LOST_NAME * (gaps < 0).sum(axis=1)
        return centres | {name: candidates[cost.argmin(), 0]}

    def add_by_moving_another(name: int, centres: _Centres) -> _Centres:
        """Return the centres with this name added by moving one other, or {} if that fails too."""
        for other in centres:
            tried = add_name(name, {n: centre for n, centre in centres.items() if n != other})
            if tried and (tried := add_name(other, tried)):
                return tried
        return {}

    centres: _Centres = {}
    for name in range(len(nodes)):
        added = add_name(name, centres)
        if not added and name < _MOST_SQUEEZED_IN:
            added = add_by_moving_another(name, centres)
        centres = added or centres
    return centres


def _offsets(radius: float, half: complex) -> Array:
    """Return the candidate offsets from a node to its name's centre, by distance and direction."""
    distance = np.repeat(_DISTANCES, len(_DIRECTIONS))
    direction = np.tile(_DIRECTIONS, len(_DISTANCES))
    # The box's nearest side or corner stands at about that distance. The factor 2 shifts it by a
    # full half width, or half height, from 30° off the other axis on.
    x = np.clip(2 * direction.real, -1, 1) * half.real
    y = np.clip(2 * direction.imag, -1, 1) * half.imag
    return np.asarray((radius + distance) * direction + x + 1j * y)


def _rims(node: Any, radius: Any, centres: Array) -> Array:
    """Return the points at which the pointers to these centres leave the node's mark."""
    return np.asarray(node + radius * (centres - node) / abs(centres - node))


def _gaps(node: Any, radius: Any, centres: Array, other: Any, other_radius: Any) -> Array:
    """Return how far the pointers from nodes keep off other nodes' marks.

    A gap below 0 means that the pointer crosses that mark, or comes within `_CLEARANCE` of it.
    """
    apart = abs(other - node)
    # From a mark that touches another, a pointer may lead away from that one. `hypot` is how far
    # the other node is from a pointer that leaves at a right angle to it.
    keep_off = np.minimum(other_radius + _CLEARANCE, np.hypot(apart, radius))
    gaps = _distance_to_line(other, _rims(node, radius, centres), centres) - keep_off
    return np.where(apart <= _ONE_SPOT, np.inf, gaps)


def _cost_of_distance(boxes: Boxes, node: complex, radius: float) -> Array:
    """Return the cost of each box's distance from the node, which grows faster than linearly."""
    away, half = boxes.centre[:, 0] - node, boxes.half
    to_box = np.hypot((abs(away.real) - half.real).clip(0), (abs(away.imag) - half.imag).clip(0))
    distance = to_box - radius
    return np.asarray(distance * (1 + distance / (2 * _DISTANCES[-1])))


def _cost_of_ink(boxes: Boxes, node: complex, ink: Array) -> Array:
    """Return, for boxes of shape (n, 1), the cost of the ink under each and under its pointer."""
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
    """Return the distance from a point to the segment from start to end."""
    along = np.clip(((point - start) / (end - start)).real, 0, 1)
    return np.asarray(abs(start + along * (end - start) - point))


def _lines_cross(a: Any, b: Any, c: Any, d: Any) -> Array:
    """Return whether the segments ab and cd cross, so that each separates the other's ends."""
    return np.asarray((_side(a, b, c) * _side(a, b, d) < 0) & (_side(c, d, a) * _side(c, d, b) < 0))


def _side(start: Any, end: Any, point: Any) -> Any:
    """Return the cross product: positive for a point left of the line, negative right of it."""
    return (np.conj(end - start) * (point - start)).imag
