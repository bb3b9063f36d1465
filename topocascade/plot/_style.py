"""Colours, markers and dashes that readers with any colour vision can tell apart."""

import math
import zlib
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from topocascade._support.types import Array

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
