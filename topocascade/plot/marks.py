"""Putting nodes, edges and links on matplotlib axes, for the pictures of `maps.py`.

A *part* is a node, or an edge that has a value to show, and its *mark* is the dot or line that is
drawn for it. Arrays have one entry for each part, in the order of the `Scene`. A *link* joins nodes
of two networks, and a *key* is an entry of the legend.

Widths are in typographic points. The factors and exponents that set them are choices of appearance,
and have no meaning in the model.

A part is drawn as a line (`scene.is_line`) if it is an edge (`scene.is_edge`), and also if it is a
node that stands for a power line or a road. All other nodes are dots. Every edge is also drawn
plainly, by `maps.py`, under the marks. In names, `points` are (x, y) in the coordinates of the
axes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle

from topocascade._support.plain_text import escaped
from topocascade._support.types import Array
from topocascade.plot.arrangement import Arrangement
from topocascade.plot.positions import Strokes, spacing
from topocascade.plot.quantities import PLAIN, Quantity
from topocascade.plot.scene import Scene
from topocascade.plot.style import colour_bar, whole_figure
from topocascade.plot.tables import amount_text

# Colours.
ATTACK = "#000000"
LINK = "#9a86d8"
DEPENDENCY = "#009e73"
_NEW_LINK = "#cc3311"
NODE_LEVEL = 3  # the z-order of nodes. Edges and links are below.
_MOST_VECTOR_SHAPES = 5000  # more would make a PDF slow to open
_POINTS_PER_INCH = 72
_WIDEST_DOT_WITHOUT_RIM = 6  # points. A white rim separates large dots that overlap.


class NodeMarks:
    """The dots and lines of all parts, with those that matter most drawn on top.

    Args:
        ax: The axes.
        scene: What there is to draw, which tells the dots from the lines.
        parts: The geometry of each part. A dot is a line whose two ends are the same.
        widths: Each dot's diameter or line's width, in points.
        weight: How much each part matters, or NaN.
    """

    def __init__(
        self,
        ax: Axes,
        scene: Scene,
        parts: Strokes,
        widths: Array,
        weight: Array,
    ) -> None:
        self.ax = ax
        self.scene = scene
        self.points = points = parts.middles
        self.widths = widths
        self.drawn_widths = widths  # `show_failures` changes these
        self.reach = np.full(
            len(points), 0.5
        )  # from a mark's centre to its farthest corner, in widths
        self.crosses: PathCollection | None = None
        self.is_crossed = np.zeros(len(points), dtype=bool)
        order = np.argsort(np.nan_to_num(weight, nan=-1), kind="stable")
        lines = order[scene.is_line[order]]
        dots = order[~scene.is_line[order]]
        # Each matplotlib collection, with the numbers of the parts that it draws.
        self.collections: list[tuple[Any, Array]] = []
        if len(lines):
            strokes = parts.polylines()
            paths = LineCollection(
                [strokes[line] for line in lines], linewidths=widths[lines], capstyle="round",
                joinstyle="round", gid="lines",
            )  # fmt: skip
            self.collections.append((ax.add_collection(paths, autolim=False), lines))
        if len(dots):
            x, y = points[dots].T
            rims = np.where(widths[dots] > _WIDEST_DOT_WITHOUT_RIM, 0.7, 0)
            circles = ax.scatter(x, y, widths[dots] ** 2, lw=rims, edgecolors="white", gid="nodes")
            self.collections.append((circles, dots))
        for collection, numbers in self.collections:
            collection.set(zorder=NODE_LEVEL, rasterized=len(numbers) > _MOST_VECTOR_SHAPES)

    def paint(self, colours: Array, is_known: Array) -> None:
        """Give each part its RGBA colour. An edge without a value is made transparent.

        An edge can be a part and yet have no value in this picture, as one that is cut in a later
        step. `is_known` is then false for it, and the plain edge under its mark shows.
        """
        colours = np.where((self.scene.is_edge & ~is_known)[:, None], 0, colours)
        for collection, numbers in self.collections:
            if isinstance(collection, LineCollection):
                collection.set_color(colours[numbers].tolist())
            else:
                collection.set_facecolor(colours[numbers])

    def shape_by_layer(self, markers: Sequence[str]) -> None:
        """Give the dots of each layer the shape of its matplotlib marker."""
        # A triangle fills only half of its square, so it is enlarged to the same area.
        styles = [MarkerStyle(m).scaled(np.sqrt(2) if m in ("^", "v") else 1) for m in markers]
        shapes = [style.get_path().transformed(style.get_transform()) for style in styles]
        reach = np.array([np.hypot(*np.transpose(shape.vertices)).max() for shape in shapes])
        self.reach = reach[self.scene.layer_of]
        for collection, numbers in self.collections:
            if isinstance(collection, PathCollection):
                collection.set_paths([shapes[layer] for layer in self.scene.layer_of[numbers]])

    def show_failures(self, steps: Quantity) -> None:
        """Colour the nodes that have failed, and make them a little larger than the live ones.

        `steps` holds the step in which each part failed, and NaN for a live one. So
        `steps.is_known` says which parts have failed.
        """
        self.paint(steps.colours(), steps.is_known)
        # Factors on the width, for a line and for a dot.
        failed = np.where(self.scene.is_line, 1.7, 1.3)
        alive = np.where(self.scene.is_line, 0.9, 0.95)
        self.drawn_widths = self.widths * np.where(steps.is_known, failed, alive)
        for collection, numbers in self.collections:
            if isinstance(collection, LineCollection):
                collection.set_linewidth(self.drawn_widths[numbers].tolist())
            else:
                collection.set_sizes(self.drawn_widths[numbers] ** 2)

    def radii(self) -> Array:
        """Return the radius in points of each part's dot or cross, or 0 for a bare line."""
        widths = np.where(self.scene.is_line, 0, 2 * self.reach * self.drawn_widths)
        if self.crosses is not None:
            cross = np.sqrt(self.crosses.get_sizes()[0])
            widths[self.is_crossed] = np.maximum(widths[self.is_crossed], cross)
        return np.asarray(widths / 2)

    def cross_the_attacked(self, step: int | None) -> list[Artist]:
        """Put a cross on each attacked part, and return the legend's keys.

        Parts that are attacked after `step` are left out, unless it is None.
        """
        self.is_crossed = self._attacked_until(step)
        attacked = self.points[self.is_crossed]
        if not len(attacked):
            return []
        # A few crosses must be found at a glance, and many must not hide the map. A cross
        # is at least twice as wide as the usual mark, but never over 11 points.
        width = np.clip(30 / np.sqrt(len(attacked)), 2 * np.median(self.widths), 11)
        x, y = attacked.T
        self.crosses = self.ax.scatter(
            x, y, width**2, marker="X", facecolors=ATTACK, edgecolors="white",
            linewidths=width / 14, zorder=NODE_LEVEL + 1, gid="attack",
        )  # fmt: skip
        keys: list[Artist] = []
        for label, is_edge, dashes in (("Attacked", False, "none"), ("Cut edge", True, "solid")):
            if (self.scene.is_edge[self.is_crossed] == is_edge).any():
                style: dict[str, Any] = {"marker": "X", "ms": 8, "mew": 0, "linestyle": dashes}
                keys.append(Line2D([], [], color=ATTACK, label=label, **style))
        return keys

    def show_attack_until(self, step: int) -> None:
        """Show only the crosses of the parts attacked in or before this step, for an animation.

        It moves the crosses that `cross_the_attacked` drew, and does nothing without them. It
        leaves `is_crossed` as it is, so `radii` still describes the finished picture.
        """
        if self.crosses is not None:
            self.crosses.set_offsets(self.points[self._attacked_until(step)])

    def _attacked_until(self, step: int | None) -> Array:
        attacked = self.scene.attacked
        if step is not None:
            # An attacked part fails at once, so its step of failure is that of its attack.
            attacked = attacked & (self.scene.columns["failed_at"] <= step)
        return attacked


def mark_widths(is_line: Array, node_points: Array, points_per_unit: float) -> Array:
    """Return a width for each entry of `is_line`, at which most marks stand clear of each other.

    All dots get one width, and all lines another. `node_points`, of shape (nodes, 2), only tells
    how crowded the picture is. One unit of its coordinates is `points_per_unit` typographic points
    long.
    """
    spots = np.unique(node_points, axis=0)
    extent = points_per_unit * (np.ptp(spots, axis=0).max() or 1)
    # Evenly spread nodes are about extent / √n apart, and a dot takes a share of that. The
    # exponent is a little under 1/2, so that dots shrink more slowly than the gaps.
    dot = 0.26 * extent / len(spots) ** 0.45
    line = np.clip(0.36 * dot, 0.5, 2.2)
    # Nodes may cluster, so a dot is also limited by the median distance to the nearest neighbour.
    dot = min(dot, max(0.6 * spacing(spots) * points_per_unit, 3))
    if is_line.any():
        # Among lines, a dot that is hardly wider than they are would show neither shape nor colour.
        dot = max(dot, 3 * line)
    return np.asarray(np.where(is_line, line, np.clip(dot, 0.8, 7)))


def size_in_points(ax: Axes) -> Array:
    """Return the width and height of the axes."""
    return np.asarray(np.multiply(ax.bbox.size, _POINTS_PER_INCH / whole_figure(ax).dpi))


def draw_lines(ax: Axes, lines: Any, colour: Any, *, crowding: float, **options: Any) -> None:
    """Draw lines that fade and thin as `crowding` passes 1, so that the nodes stay in view.

    `crowding` is the lines' total length over the length at which they should start to fade, such
    as 25 times the picture's size. `options` go to `LineCollection`, except for `width`, which is
    the width in points before any thinning.
    """
    weight = 1 / max(crowding, 1)
    # Paler, not more transparent: many faint lines add up to a dark blot in the wrong hue.
    shade = tint(colour, max(weight**0.35, 0.2))
    width = max(options.pop("width", 0.7) * weight**0.25, 0.15)
    collection = LineCollection(list(lines), colors=[shade], linewidths=width, **options)
    collection.set_rasterized(len(lines) > _MOST_VECTOR_SHAPES)
    ax.add_collection(collection, autolim=False)


def total_length(lines: Array) -> float:
    """Return the summed distances from end to end, of lines of shape (lines, points, 2)."""
    return float(np.linalg.norm(lines[:, -1] - lines[:, 0], axis=1).sum())


def tint(colour: Any, strength: float) -> tuple[float, ...]:
    """Return a colour mixed with white, from white at strength 0 to the full colour at 1."""
    return tuple(1 - (1 - channel) * strength for channel in to_rgb(colour))


def draw_links_and_dependencies(
    ax: Axes, places: Arrangement, points: Array, extent: float
) -> list[Artist]:
    """Draw links and dependencies as arcs, and return a key for each kind that occurs.

    A dependency joins a node to one that it needs. `places` lists the pairs of nodes, `points` is
    where each node lies, and `extent` is the size of the picture in the same unit.
    """
    keys: list[Artist] = []
    for pairs, colour, dashes, label, gid in (
        (places.links, LINK, "solid", "Link", "links"),
        (places.dependencies, DEPENDENCY, "dashed", "Dependency", "dependencies"),
    ):
        if len(pairs):
            lines = _arcs(points[pairs], extent)
            crowding = total_length(lines) / (25 * extent)
            draw_lines(ax, lines, colour, crowding=crowding, linestyles=dashes, gid=gid)
            style: dict[str, Any] = {"color": colour, "linestyle": dashes, "linewidth": 1}
            keys.append(Line2D([], [], label=label, **style))
    return keys


def draw_new_links(ax: Axes, points: Array, pairs: Array | None) -> list[Artist]:
    """Draw in bold the links that `add_links` proposes, and return their key if there are any."""
    if pairs is None or not len(pairs):
        return []
    draw_lines(ax, points[pairs], _NEW_LINK, crowding=1, width=2.2, zorder=2.5, gid="new links")
    return [legend_key("Added link", _NEW_LINK, is_line=True)]


def _arcs(lines: Array, extent: float) -> Array:
    """Return straight lines, of shape (lines, 2, 2), as points along shallow parabolas.

    Bowed lines cannot be taken for edges, or hide along a lattice's rows. `extent` is the size of
    the picture, which limits how far a long line bows.
    """
    along = np.linspace(0, 1, 13)[:, None]
    start = lines[:, :1]
    chord = lines[:, 1:] - start
    length = np.linalg.norm(chord, axis=2, keepdims=True)
    # Swapping x and y, and negating one, turns the chord by a right angle. The bow grows
    # with the chord's length up to half the extent, and stays the same beyond that.
    across = chord[..., ::-1] * (1, -1) * 0.22 * extent / np.maximum(length, 0.5 * extent)
    return np.asarray(start + along * chord + along * (1 - along) * across)


def legend_key(label: str, colour: Any, *, is_line: Any = False, width: float = 6) -> Line2D:
    """Return an entry for the legend, as a dot or a line."""
    if is_line:
        return Line2D([], [], color=colour, linewidth=0.4 * width, label=escaped(label))
    return Line2D([], [], color=colour, marker="o", ms=width, ls="none", label=escaped(label))


def explain_colours(ax: Axes, scene: Scene, shown: Quantity) -> list[Artist]:
    """Add a colour bar if the values differ, and return keys for what it does not explain."""
    keys: list[Artist] = []
    known = shown.is_known
    values = np.unique(shown.values[known])
    if len(values) == 1:
        label = f"{shown.title}: {amount_text(values[0])}"
        keys.append(
            legend_key(label, shown.colours()[known][0], is_line=scene.is_line[known].all())
        )
    elif len(values) > 1:
        width, height = size_in_points(ax)
        # The bar is up to 220 points high, 10 wide, and 6 to the right of the axes. `box` is its
        # left, bottom, width and height, as shares of the axes.
        length = min(220 / height, 0.9)
        box = (1 + 6 / width, (1 - length) / 2, 10 / width, length)
        bar = colour_bar(ax, shown.scale, shown.title, box=box, **shown.bar_options)
        bar.minorticks_off()
        # Prefixes such as "1. " go before names if the values are ranks or an order of repair. Such
        # a scale has its 1 at the top.
        if shown.prefixes:
            bar.ax.invert_yaxis()
    # `without` is the legend's text for nodes that have no value, and is empty if they need none.
    if shown.without and (plain := ~known & ~scene.is_edge).any():
        keys.append(legend_key(shown.without, PLAIN, is_line=scene.is_line[plain].all()))
    return keys
