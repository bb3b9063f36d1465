"""Names on a map, each with a pointer that ends at a ring on its node."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.patheffects import withStroke
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from topocascade._support.plain_text import escaped, show_plainly
from topocascade._support.types import Array
from topocascade.plot._style import INK
from topocascade.plot.pictures.marks import NODE_LEVEL
from topocascade.plot.pictures.name_places import place_names
from topocascade.plot.pictures.shapes import Boxes

_HALO = [withStroke(linewidth=1.6, foreground="white")]  # keeps thin ink in view on dark marks
_POINTER = {"arrowstyle": "-", "color": INK, "lw": 0.6, "shrinkA": 0, "path_effects": _HALO}
_PADDING = 2 + 2j  # around a name, in points


class NameLabels(Artist):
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
