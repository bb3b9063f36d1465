"""Names on a map: which nodes get one, and how it is drawn."""

import re
from collections.abc import Hashable, Iterable, Sequence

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
from topocascade.plot._style import INK
from topocascade.plot._tables import spelled_out
from topocascade.plot.pictures.layout import bounds
from topocascade.plot.pictures.marks import NODE_LEVEL, NodeMarks
from topocascade.plot.pictures.name_places import Boxes, place_names
from topocascade.plot.pictures.quantities import Quantity
from topocascade.plot.pictures.scene import Scene, has_lines, numbers_of
from topocascade.plot.pictures.strokes import Strokes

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
