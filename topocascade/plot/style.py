"""The look that all figures share: colours, line styles, panels, labels and legends.

Two principles run through this module. A figure that we created may grow to make room for a legend,
while a user's figure keeps its size. And text that comes from users' data passes through `escaped`
and `show_plainly`, so that matplotlib never reads a `$` or `_` in it as mathematics. `escaped`
changes the string beforehand, and `show_plainly` then turns off TeX and finds fonts for the artist.
The functions here do both, with two exceptions: callers must escape the labels of a legend's keys,
and `set_footnote` and `say_why_empty` are only for our own wording.

A *key* is one entry of a legend. The sizes and limits here are choices of appearance.
"""

import math
import zlib
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, Final, Literal

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.path import Path

from topocascade._support.plain_text import escaped, show_plainly
from topocascade._support.types import Array

# --------------------------------------------------------------------------------------------------
# Colours, markers and dashes
# --------------------------------------------------------------------------------------------------


INK = "#222222"
GREY = "#777777"
PALE = "#d4d4d4"
BLUE = "#0072b2"

# The colours are from Okabe and Ito's palette and from Tol's, which readers with any colour vision
# can tell apart. Each built-in strategy has the same colour in every figure.
_STRATEGY_COLOURS = {
    "SWO": BLUE,
    "FCC": "#e69f00",
    "SBD": "#009e73",
    "LocalSWO": "#d55e00",
    "Balance": "#7b3fb5",
}
# For users' own strategies. Adding a colour here would change which one each of them gets.
_OTHER_COLOURS = (
    "#882255",
    "#56b4e9",
    "#999933",
    "#332288",
    "#cc79a7",
    "#000000",
    "#aa4499",
    "#663300",
)
# These continue the list above for `distinct_colours`.
_MORE_COLOURS = (
    "#44aa99",
    "#ee7733",
    "#117733",
    "#ddaa33",
    "#cc3311",
    "#4477aa",
    "#888888",
    "#88bb44",
)
# For pictures of networks, where no strategy is shown and so its colours are free.
_LAYER_COLOURS = (
    "#0072b2", "#e69f00", "#009e73", "#cc3311", "#aa4499", "#555555", "#88bb22", "#663300",
    "#ee88aa", "#33bbee", "#332288", "#ddcc22", "#882255", "#66ccaa", "#9988ee", "#bb8855",
)  # fmt: skip
# These differ in hue from each other, and from the purple, red and orange of the colour scale.
_LAYER_COLOURS_UNDER_A_SCALE = ("#0072b2", "#88bb22", "#555555", "#bb8855", "#009e73", "#9988ee")
# The shape of each network's nodes on a map. There is no cross, which marks the attack.
_LAYER_MARKERS = "os^Dvp<>h*"
_MARKERS = "os^DvPX<>p*h"
_DASH_LENGTHS = (4, 1, 8, 13)
_FEWEST_MARKERS_ON_A_LINE = 5
_MOST_MARKERS_ON_A_LINE = 25
BAND_OPACITY = 0.2


def strategy_colour(label: Hashable) -> str:
    """Return a strategy's colour, which depends on its label alone.

    A built-in strategy's arguments are ignored, so that `FCC(alpha=0, beta=1)` has the colour of
    `FCC`. Any other label is taken whole, so `Mine(a=1)` and `Mine(a=2)` may differ.
    """
    text = str(label)
    # Unlike hash(), a checksum is the same in every process.
    other = _OTHER_COLOURS[zlib.crc32(text.encode(errors="replace")) % len(_OTHER_COLOURS)]
    return _STRATEGY_COLOURS.get(text.partition("(")[0].strip(), other)


def distinct_colours(count: int) -> list[str]:
    """Return colours for a chart's lines that have no order. None is a built-in strategy's."""
    palette = _OTHER_COLOURS + _MORE_COLOURS
    return [palette[index % len(palette)] for index in range(count)]


def layer_colours(count: int, *, under_a_scale: bool = False) -> list[str]:
    """Return a colour for each network, or *layer*, in a picture of nodes and edges.

    `under_a_scale` says that the nodes are coloured by value, in warm colours, and are drawn over
    edges in these colours. Colours that are not on that scale then come first.
    """
    palette = (
        list(dict.fromkeys(_LAYER_COLOURS_UNDER_A_SCALE + _LAYER_COLOURS))
        if under_a_scale
        else list(_LAYER_COLOURS)
    )
    return [palette[index % len(palette)] for index in range(count)]


def layer_markers(count: int) -> list[str]:
    """Return a shape for each network's nodes, which tells them apart whatever their colours."""
    return [_LAYER_MARKERS[index % len(_LAYER_MARKERS)] for index in range(count)]


def ordered_colours(count: int) -> list[str]:
    """Return colours from dark to light, for the ascending values of a number."""
    return [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0.05, 0.8, count))]


def line_styles(colours: Sequence[str]) -> list[dict[str, Any]]:
    """Return the arguments of `ax.plot` for each line, such that lines that coincide all show.

    Each has dashes and a hollow marker of its own, and is thinner than the lines under it.
    """
    styles = []
    for index, colour in enumerate(colours):
        lines_above = min(len(colours) - 1 - index, 3)
        styles.append(
            {
                "color": colour,
                "linestyle": _dashes(index),
                "linewidth": 1.3 + 0.3 * lines_above,
                "marker": _MARKERS[index % len(_MARKERS)],
                "markersize": 4.5 + 0.8 * lines_above,
                "markerfacecolor": "none",
            }
        )
    return styles


def _dashes(index: int) -> Any:
    """Return a line's dash pattern: solid for the first, then dashes, then dashes with dots."""
    if index == 0:
        return "-"
    dots, kind = divmod(index - 1, len(_DASH_LENGTHS))
    gap = 1.8
    # matplotlib's form: an offset, and then the lengths of ink and gap in turn.
    return 0, (_DASH_LENGTHS[kind], gap) + (1, gap) * dots


def marked_points(points: int, line: int = 0, lines: int = 1) -> slice:
    """Return which of a line's points get a marker.

    `line` is its index among all `lines` of the axes. Where there are enough points, the lines take
    turns, so that their markers do not cover each other.
    """
    turns = min(lines, points // _FEWEST_MARKERS_ON_A_LINE)
    stride = max(math.ceil(points / _MOST_MARKERS_ON_A_LINE), turns, 1)
    return slice(line % stride, None, stride)


def draw_band(ax: Axes, x: Array, low: Array, high: Array, colour: str) -> None:
    """Shade an interval along a line. A point without a neighbour gets a short bar instead."""
    known = np.isfinite(low) & np.isfinite(high)
    padded = np.pad(known, 1)
    alone = known & ~padded[:-2] & ~padded[2:]  # neither the point before nor the next is known
    if (known & ~alone).any():
        ax.fill_between(x, low, high, color=colour, alpha=BAND_OPACITY, linewidth=0)
    if alone.any():
        draw_bars(ax, x[alone], low[alone], high[alone], colour)


def draw_bars(ax: Axes, x: Array, low: Array, high: Array, colour: str) -> None:
    """Draw the intervals of single points as bars that look like pieces of a band."""
    ax.vlines(x, low, high, color=colour, alpha=1.5 * BAND_OPACITY, linewidth=8)


# --------------------------------------------------------------------------------------------------
# Axes, labels, colour bars and legends
# --------------------------------------------------------------------------------------------------


# The id by which we recognise a figure that we created, and may therefore resize.
_OUR_FIGURE = "topocascade"
_ONE_PLOT = (5.4, 3.6)  # inches
# The room that a colour bar and its labels need, in inches.
_COLOUR_BAR_WIDTH = 0.6
_MOST_PANELS_IN_A_ROW = 4
# Axes grow by about this factor when a layout engine takes back some of the default margins.
_GAIN_BY_LAYOUT = 1.1
# The share of a user's axes that a legend may take at the side. A wider one goes above.
_MOST_BESIDE = 1 / 3
_MOST_ENTRIES_IN_A_COLUMN = 16
# "best" comes first since it goes on avoiding lines that the user adds later.
_PLACES_INSIDE: Final = (
    "best", "upper right", "lower left", "upper left", "lower right",
    "center right", "center left", "lower center", "upper center", "center",
)  # fmt: skip
# The forms of a legend that are tried inside the axes: the usual one, a tight one, and a flat one.
_TIGHT = {"handlelength": 1.8, "handletextpad": 0.5, "labelspacing": 0.25, "borderpad": 0.1}
_FORMS_INSIDE: tuple[dict[str, Any], ...] = ({}, _TIGHT, _TIGHT | {"ncols": 2, "columnspacing": 1})
# A legend inside needs this much more free room than its size, since the figure's layout may yet
# shrink the axes, though not the legend.
_SAFETY_FACTOR = 1.12


def get_axes(ax: Axes | None, size: tuple[float, float] = _ONE_PLOT) -> Axes:
    """Return the user's axes, or else those of a new figure of this size in inches."""
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
        figure.set_gid(_OUR_FIGURE)
        return figure.add_subplot()
    if not isinstance(ax, Axes):
        raise TypeError(
            f"ax is a {type(ax).__name__}. Give one matplotlib Axes, as from "
            "fig, ax = plt.subplots()."
        )
    return ax


def whole_figure(ax: Axes) -> Figure:
    """Return the figure that is saved, even if the axes are in a subfigure."""
    return ax.figure.figure  # a subfigure's `figure` is the whole one, and a figure's is itself


def width_in_inches(ax: Axes) -> float:
    """Return the width given to the axes, before a layout or a fixed aspect has changed it."""
    return ax.get_position(original=True).width * ax.figure.bbox.width / whole_figure(ax).dpi


def grid_shape(count: int) -> tuple[int, int]:
    """Return the numbers of rows and columns for this many panels."""
    rows = math.ceil(count / _MOST_PANELS_IN_A_ROW)
    return rows, math.ceil(count / rows)


def make_panels(
    ax: Axes | None, count: int, columns: int, size: tuple[float, float] = _ONE_PLOT
) -> list[Axes]:
    """Return axes, row by row, that divide the place of `ax` among them.

    The first is `ax` itself. Without `ax` there is a new figure, which grows from `size` in inches
    with the numbers of rows and columns.
    """
    rows = math.ceil(count / columns)
    # Each further column adds 60% to the width, and each further row 75% to the height.
    first = get_axes(ax, (size[0] * (0.4 + 0.6 * columns), size[1] * (0.25 + 0.75 * rows)))
    if count == 1:
        return [first]
    place = first.get_subplotspec()
    if place is None:
        raise ValueError(
            f"The table needs {count} panels, and ax is not part of a grid that can be divided. "
            "Leave ax out, or take it from plt.subplots()."
        )
    cells = place.subgridspec(rows, columns)
    first.set_subplotspec(cells[0])
    return [first, *(first.figure.add_subplot(cells[index]) for index in range(1, count))]


def _make_room(ax: Axes, inches: float) -> None:
    """Make room to the right of the axes, by widening our own figure or narrowing a user's axes."""
    figure = whole_figure(ax)
    if figure.get_gid() == _OUR_FIGURE:
        figure.set_figwidth(figure.get_figwidth() + inches)
    else:
        _narrow(ax, inches)


def _narrow(ax: Axes, inches: float) -> None:
    """Take room from the axes' right side, unless the figure's layout will see to that."""
    figure = whole_figure(ax)
    if figure.get_layout_engine() is None:
        box = ax.get_position(original=True)
        needed = inches * figure.dpi / ax.figure.bbox.width
        width = max(box.width - needed, box.width / 3)
        ax.set_position((box.x0, box.y0, width, box.height))
        ax.set_in_layout(True)  # which set_position has turned off


def colour_bar(
    ax: Axes,
    colours: ScalarMappable,
    label: str,
    *,
    box: tuple[float, float, float, float] = (1.03, 0, 0.04, 1),
    **options: Any,
) -> Colorbar:
    """Add a colour bar that keeps to the side of its axes, whatever the figure's layout.

    `box` is its left, bottom, width and height, as shares of the axes.

    The figure never grows for it. A layout engine, which our own figures have, makes the room, and
    without one the axes are narrowed by a fixed amount.
    """
    _narrow(ax, _COLOUR_BAR_WIDTH)
    bar = ax.figure.colorbar(colours, cax=ax.inset_axes(box), **options)
    show_plainly(bar.ax.set_ylabel(escaped(label)))
    return bar


def set_title(ax: Axes, title: str, *, wrap: bool = False) -> None:
    show_plainly(ax.set_title(escaped(title), size="medium", wrap=wrap))


def set_labels(ax: Axes, *, x: str = "", y: str = "") -> None:
    show_plainly(ax.set_xlabel(escaped(x)))
    show_plainly(ax.set_ylabel(escaped(y)))


def set_footnote(ax: Axes, text: str) -> None:
    """Write small grey text under the label of the x axis."""
    ax.annotate(
        text, (0.5, 0), xycoords=ax.xaxis.label, xytext=(0, -4),
        textcoords="offset points", ha="center", va="top", size="small", color=GREY,
    )  # fmt: skip


def name_ticks(ax: Axes, which: Literal["x", "y"], names: Iterable[str]) -> None:
    """Label the positions 0, 1, 2 and so on of an axis with these names."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    labels = [escaped(name) for name in names]
    axis.set_ticks(range(len(labels)), labels)
    for label in axis.get_ticklabels():
        show_plainly(label)


def say_why_empty(ax: Axes, reason: str) -> None:
    ax.text(0.5, 0.5, reason, color=GREY, ha="center", va="center", transform=ax.transAxes)


def add_legend(
    ax: Axes, keys: Sequence[Artist] | None = None, *, title: str = "", panels_in_row: int = 1
) -> None:
    """Add a legend: inside the axes if there is a free place, and else to their right or above.

    Call it last, when the data and the limits are final. By default it lists all that has a label.
    Our own figure grows for a legend at the side. In a user's figure the legend goes above if it
    would take too much of the width of the `panels_in_row` panels that it explains.
    """
    keys = ax.get_legend_handles_labels()[0] if keys is None else keys
    if not keys or _try_legend_inside(ax, keys, title):
        return
    columns = math.ceil(len(keys) / _MOST_ENTRIES_IN_A_COLUMN)
    box = _legend_at(ax, keys, title=title, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)
    figure = whole_figure(ax)
    inches = box.get_window_extent().width / figure.dpi
    room = _MOST_BESIDE * panels_in_row * width_in_inches(ax)
    if figure.get_gid() == _OUR_FIGURE or inches <= room:
        _make_room(ax, inches)
    else:
        legend_above(ax, keys, title=title.replace("\n", "; "))


def _try_legend_inside(ax: Axes, keys: Sequence[Artist], title: str) -> bool:
    """Look for a place in the axes where a legend covers nothing, and return whether it has one."""
    ax.get_xlim()  # applies any pending autoscaling
    for form in _FORMS_INSIDE:
        box = _legend_at(ax, keys, title=title, **form)
        for place in _PLACES_INSIDE:
            box.set_loc(place)
            if _is_clear(ax, box):
                return True
    return False


def legend_above(ax: Axes, keys: Sequence[Artist], title: str = "") -> None:
    """Add a legend directly over the axes, and raise their title to stand over it."""
    _legend_in_rows(ax, keys, title=title, loc="lower left", bbox_to_anchor=(0, 1), borderpad=0)
    if ax.get_title() and (box := ax.get_legend()):
        points = (box.get_window_extent().y1 - ax.bbox.y1) * 72 / whole_figure(ax).dpi
        pad = points + rcParams["axes.titlepad"]
        ax.set_title(ax.get_title(), size=ax.title.get_fontsize(), pad=pad)


def legend_below(ax: Axes, keys: Sequence[Artist]) -> None:
    """Add a legend directly under the axes, which must therefore have no ticks."""
    _legend_in_rows(ax, keys, loc="upper center", bbox_to_anchor=(0.5, 0))


def _legend_in_rows(ax: Axes, keys: Sequence[Artist], **options: Any) -> None:
    """Add a legend with as few rows as fit the width of the axes. Each try replaces the last."""
    figure = whole_figure(ax)
    room = width_in_inches(ax) * (1 if figure.get_layout_engine() is None else _GAIN_BY_LAYOUT)
    for rows in range(1, len(keys) + 1):
        columns = math.ceil(len(keys) / rows)
        box = _legend_at(ax, keys, ncols=columns, handlelength=1.8, columnspacing=1, **options)
        if box.get_window_extent().width / figure.dpi <= room:
            return


def _legend_at(ax: Axes, keys: Sequence[Artist], *, title: str = "", **options: Any) -> Legend:
    """Put a legend in our style at the given place, replacing any earlier one, and return it."""
    size = rcParams["legend.fontsize"]
    size = "small" if size == "medium" else size
    style: dict[str, Any] = {
        "fontsize": size,
        "title_fontsize": size,
        "handlelength": 2.8,
        "frameon": False,
    }
    box = ax.legend(handles=keys, title=escaped(title), alignment="left", **style | options)
    for text in (*box.get_texts(), box.get_title()):
        show_plainly(text)
    return box


def _is_clear(ax: Axes, box: Legend) -> bool:
    """Return whether a legend fits in the axes and covers nothing that is drawn there."""
    extent = box.get_window_extent()
    if extent.width > ax.bbox.width or extent.height > ax.bbox.height:
        return False
    extent = extent.expanded(_SAFETY_FACTOR, _SAFETY_FACTOR)
    if any(extent.overlaps(text.get_window_extent()) for text in ax.texts):
        return False
    if any(extent.count_contains(points) for points in _scattered_points(ax)):
        return False
    return not any(path.intersects_bbox(extent, filled) for path, filled in _shapes(ax))


def _shapes(ax: Axes) -> Iterator[tuple[Path, bool]]:
    """Yield the outline of each line, band and bar in pixels, and whether it is filled."""
    for line in ax.lines:
        yield line.get_transform().transform_path(line.get_path()), False
    for patch in ax.patches:
        yield patch.get_transform().transform_path(patch.get_path()), True
    for collection in ax.collections:
        if not isinstance(collection, PathCollection):  # whose paths are only its markers' shapes
            for path in collection.get_paths():
                yield collection.get_transform().transform_path(path), True


def _scattered_points(ax: Axes) -> Iterator[Array]:
    """Yield the positions in pixels of each set of points that `ax.scatter` has drawn."""
    for collection in ax.collections:
        if isinstance(collection, PathCollection):
            yield collection.get_offset_transform().transform(collection.get_offsets())
