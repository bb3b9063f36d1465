"""Axes, legends, colours and markers."""

import math
import zlib
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.path import Path

from topocascade._support.plain_text import escaped, show_plainly
from topocascade._support.types import Array

# --------------------------------------------------------------------------------------------------
# Colours, markers and dashes that readers with any colour vision can tell apart.
# --------------------------------------------------------------------------------------------------


INK = "#222222"
GREY = "#777777"
PALE = "#d4d4d4"
BLUE = "#0072b2"

# From Okabe and Ito's palette, and Tol's.
_BUILT_IN = {
    "SWO": BLUE,
    "FCC": "#e69f00",
    "SBD": "#009e73",
    "LocalSWO": "#d55e00",
    "Balance": "#7b3fb5",
}
_OTHERS = ("#882255", "#56b4e9", "#999933", "#332288", "#cc79a7", "#000000", "#aa4499", "#663300")
_MORE = ("#44aa99", "#ee7733", "#117733", "#ddaa33", "#cc3311", "#4477aa", "#888888", "#88bb44")
_LAYERS = (
    "#0072b2", "#e69f00", "#009e73", "#cc3311", "#aa4499", "#33bbee", "#663300", "#332288",
    "#ee88aa", "#88bb22", "#555555", "#ddcc22", "#882255", "#66ccaa", "#9988ee", "#bb8855",
)  # fmt: skip
_COOL_LAYERS = ("#0072b2", "#009e73", "#555555", "#33bbee", "#88bb22", "#9988ee")
_MARKERS = "os^DvPX<>p*h"
_DASH_LENGTHS = (4, 1, 8, 13)
_FEWEST_MARKERS_ON_A_LINE = 5
_MOST_MARKERS_ON_A_LINE = 25
BAND_OPACITY = 0.2


def strategy_colour(label: Hashable) -> str:
    """A colour that depends on the label alone. `FCC(alpha=0, beta=1)` has that of `FCC`."""
    text = str(label)
    # Unlike hash(), a checksum is the same in every process.
    other = _OTHERS[zlib.crc32(text.encode(errors="replace")) % len(_OTHERS)]
    return _BUILT_IN.get(text.partition("(")[0].strip(), other)


def distinct_colours(count: int) -> list[str]:
    """Colours for networks and other things in no order. No built-in strategy has one of them."""
    palette = _OTHERS + _MORE
    return [palette[index % len(palette)] for index in range(count)]


def layer_colours(count: int, *, under_a_scale: bool = False) -> list[str]:
    """Colours for the layers of a map. Under a warm colour scale, the cool ones are used first."""
    palette = list(dict.fromkeys(_COOL_LAYERS + _LAYERS)) if under_a_scale else list(_LAYERS)
    return [palette[index % len(palette)] for index in range(count)]


def ordered_colours(count: int) -> list[str]:
    """Colours from dark to light, for the values of a number."""
    return [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0.05, 0.8, count))]


def line_styles(colours: Sequence[str]) -> list[dict[str, Any]]:
    """A style for each line, such that lines that coincide all show.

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
    if index == 0:
        return "-"
    dots, kind = divmod(index - 1, len(_DASH_LENGTHS))
    gap = 1.8
    return 0, (_DASH_LENGTHS[kind], gap) + (1, gap) * dots


def marked_points(points: int, line: int = 0, lines: int = 1) -> slice:
    """The points of a line that get a marker. Where there are enough, the lines take turns."""
    turns = min(lines, points // _FEWEST_MARKERS_ON_A_LINE)
    stride = max(math.ceil(points / _MOST_MARKERS_ON_A_LINE), turns, 1)
    return slice(line % stride, None, stride)


def draw_band(ax: Axes, x: Array, low: Array, high: Array, colour: str) -> None:
    """An interval along a line. It is a short bar at a point that has no neighbour."""
    known = np.isfinite(low) & np.isfinite(high)
    padded = np.pad(known, 1)
    alone = known & ~padded[:-2] & ~padded[2:]
    if (known & ~alone).any():
        ax.fill_between(x, low, high, color=colour, alpha=BAND_OPACITY, linewidth=0)
    if alone.any():
        draw_bars(ax, x[alone], low[alone], high[alone], colour)


def draw_bars(ax: Axes, x: Array, low: Array, high: Array, colour: str) -> None:
    """The intervals of single points, as pieces of a band."""
    ax.vlines(x, low, high, color=colour, alpha=1.5 * BAND_OPACITY, linewidth=8)


# --------------------------------------------------------------------------------------------------
# Axes to draw on, and what stands around them: labels, colour bars and legends.
# --------------------------------------------------------------------------------------------------


_OUR_FIGURE = "topocascade"
_ONE_PLOT = (5.4, 3.6)  # inches
_COLOUR_BAR_WIDTH = 0.6
_MOST_PANELS_IN_A_ROW = 4
_GAIN_BY_LAYOUT = 1.1  # a layout takes back some of the default margins
_MOST_ENTRIES_INSIDE = 6
_MOST_BESIDE = 1 / 3  # of a figure that cannot grow. A wider legend goes above.
_MOST_ENTRIES_IN_A_COLUMN = 16
# "best" comes first since it goes on avoiding lines that the user adds later.
_PLACES_INSIDE = ("best", "upper right", "lower left", "upper left", "lower right")
# The figure's layout may yet shrink the axes, though not the legend.
_SAFETY_FACTOR = 1.12


def axes(ax: Axes | None, size: tuple[float, float] = _ONE_PLOT) -> Axes:
    """The user's axes, checked, or those of a new figure of this size in inches."""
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
    """The figure that is saved, also if the axes are in a subfigure."""
    return ax.figure.figure


def width_in_inches(ax: Axes) -> float:
    """Of the axes' place, before the figure's layout or an aspect has changed it."""
    return ax.get_position(original=True).width * ax.figure.bbox.width / whole_figure(ax).dpi


def grid_shape(count: int) -> tuple[int, int]:
    """The rows and columns in which so many panels stand."""
    rows = math.ceil(count / _MOST_PANELS_IN_A_ROW)
    return rows, math.ceil(count / rows)


def panels(
    ax: Axes | None, count: int, columns: int, size: tuple[float, float] = _ONE_PLOT
) -> list[Axes]:
    """Panels, row by row, that divide the place of `ax` among them. The first is `ax` itself."""
    rows = math.ceil(count / columns)
    first = axes(ax, (size[0] * (0.4 + 0.6 * columns), size[1] * (0.25 + 0.75 * rows)))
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
    """Room to the right of the axes. Our own figure grows, and a user's keeps its size."""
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
    """A colour bar that keeps to the side of its axes, whatever the figure's layout."""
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
    """Name the places 0, 1, 2 and so on of an axis."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    labels = [escaped(name) for name in names]
    axis.set_ticks(range(len(labels)), labels)
    for label in axis.get_ticklabels():
        show_plainly(label)


def say_why_empty(ax: Axes, reason: str) -> None:
    ax.text(0.5, 0.5, reason, color=GREY, ha="center", va="center", transform=ax.transAxes)


def legend(
    ax: Axes, keys: Sequence[Artist] | None = None, *, title: str = "", beside: bool = False
) -> None:
    """A legend inside the axes if there is a free place, and else to their right or above.

    Call it last, when the data and the limits are final. By default it lists all that has a label.
    """
    keys = ax.get_legend_handles_labels()[0] if keys is None else keys
    if not keys:
        return
    if not beside and len(keys) <= _MOST_ENTRIES_INSIDE:
        ax.get_xlim()  # applies any pending autoscaling
        for place in _PLACES_INSIDE:
            if _is_clear(ax, _legend_at(ax, keys, title=title, loc=place)):
                return
    columns = math.ceil(len(keys) / _MOST_ENTRIES_IN_A_COLUMN)
    box = _legend_at(ax, keys, title=title, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)
    figure = whole_figure(ax)
    inches = box.get_window_extent().width / figure.dpi
    is_narrow = figure.get_gid() != _OUR_FIGURE and inches > _MOST_BESIDE * figure.get_figwidth()
    if is_narrow and not ax.get_title():
        legend_above(ax, keys, title=title.replace("\n", "; "))
    else:
        _make_room(ax, inches)


def legend_above(ax: Axes, keys: Sequence[Artist], title: str = "") -> None:
    _legend_in_rows(ax, keys, title=title, loc="lower left", bbox_to_anchor=(0, 1), borderpad=0)


def legend_below(ax: Axes, keys: Sequence[Artist]) -> None:
    """For axes that have no ticks."""
    _legend_in_rows(ax, keys, loc="upper center", bbox_to_anchor=(0.5, 0))


def _legend_in_rows(ax: Axes, keys: Sequence[Artist], **options: Any) -> None:
    """With as many columns as fit."""
    figure = whole_figure(ax)
    room = width_in_inches(ax) * (1 if figure.get_layout_engine() is None else _GAIN_BY_LAYOUT)
    for rows in range(1, len(keys) + 1):
        columns = math.ceil(len(keys) / rows)
        box = _legend_at(ax, keys, ncols=columns, handlelength=1.8, columnspacing=1, **options)
        if box.get_window_extent().width / figure.dpi <= room:
            return


def _legend_at(ax: Axes, keys: Sequence[Artist], *, title: str = "", **options: Any) -> Legend:
    """A legend in our style, at a place that the caller knows to be free."""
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
    extent = box.get_window_extent()
    if extent.width > ax.bbox.width or extent.height > ax.bbox.height:
        return False
    extent = extent.expanded(_SAFETY_FACTOR, _SAFETY_FACTOR)
    if any(extent.overlaps(text.get_window_extent()) for text in ax.texts):
        return False
    return not any(path.intersects_bbox(extent, filled) for path, filled in _shapes(ax))


def _shapes(ax: Axes) -> Iterator[tuple[Path, bool]]:
    """Each line and band in pixels, and whether it is filled."""
    for line in ax.lines:
        yield line.get_transform().transform_path(line.get_path()), False
    for collection in ax.collections:
        for path in collection.get_paths():
            yield collection.get_transform().transform_path(path), True
