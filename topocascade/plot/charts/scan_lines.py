"""A scan as lines with their intervals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from topocascade._support.plain_text import escaped
from topocascade._support.types import Array
from topocascade.plot._canvas import (
    name_ticks,
    set_labels,
)
from topocascade.plot._legend import legend
from topocascade.plot._style import (
    BLUE,
    GREY,
    draw_band,
    draw_bars,
    line_styles,
    marked_points,
)
from topocascade.plot._tables import (
    NO_COLLAPSE,
    ScanTable,
    amount_text,
    described,
    legend_title,
    means,
    split,
    title_of,
)

MOST_TICKS = 7
_LETTERS_ON_AN_AXIS = 32
_LEAST_RATIO_FOR_LOG = 16
_TOP_EDGE = 0.97  # where infinite means are marked, as a share of the axes' height


def draw_lines(
    data: ScanTable,
    x: str,
    by_line: list[str],
    arranged: list[tuple[Axes, str, pd.DataFrame]],
    columns: int,
) -> None:
    """Fill the panels, each given with its measure and its rows. They stand in so many columns."""
    colours = data.colours(by_line) if by_line else {"": BLUE}
    styles = dict(zip(colours, line_styles(list(colours.values())), strict=True))
    if not data.is_numeric(x):
        for style in styles.values():
            style.update(linestyle="none", markersize=5.5)
    first_of_measure: dict[str, Axes] = {}
    any_infinite = False
    for index, (panel, measure, rows) in enumerate(arranged):
        first = first_of_measure.setdefault(measure, panel)
        if first is not panel:
            panel.sharey(first)
        _mark_x_axis(panel, data, x)
        for label, own in split(rows, by_line):
            points = means(own, x, described(data.rows, measure))
            _draw_line(panel, _places(data, x, points, label, list(styles)), points, label, styles)
            any_infinite |= bool((points["mean"] == math.inf).any())
        is_lowest = index + columns >= len(arranged)
        needs_y = index % columns == 0 or first is panel
        set_labels(
            panel, x=title_of(x) if is_lowest else "", y=title_of(measure) if needs_y else ""
        )
        panel.tick_params(labelleft=needs_y)

    keys = [Line2D([], [], label=escaped(name), **style) for name, style in styles.items()]
    keys = keys if by_line else []
    if any_infinite:
        infinite = NO_COLLAPSE if "critical_size" in first_of_measure else "∞"
        keys.append(Line2D([], [], color=GREY, marker="^", linestyle="none", label=infinite))
        for panel in first_of_measure.values():
            panel.set_ymargin(0.12)  # keeps the finite means below the triangles
    top_right = arranged[columns - 1][0]
    legend(top_right, keys, title=legend_title(by_line), beside=len(arranged) > 1)


def _places(data: ScanTable, x: str, points: pd.DataFrame, label: str, labels: list[str]) -> Array:
    """Where a line's points stand. Over a category, the lines' points stand side by side."""
    if data.is_numeric(x):
        return np.asarray(points.index, dtype=float)
    from_middle = labels.index(label) - (len(labels) - 1) / 2
    shift = from_middle * min(0.16, 0.7 / len(labels))
    return np.asarray(data.rows[x].cat.categories.get_indexer(points.index) + shift)


def _draw_line(
    ax: Axes, places: Array, points: pd.DataFrame, label: str, styles: dict[str, dict[str, Any]]
) -> None:
    style = styles[label]
    index = list(styles).index(label)
    mean, low, high = points.to_numpy().T
    infinite = mean == math.inf
    finite_mean = np.where(infinite, np.nan, mean)
    if style["linestyle"] == "none":
        ax.plot(places, finite_mean, label=escaped(label), **style)
        draw_bars(ax, places, low, high, style["color"])
    else:
        marked = marked_points(len(places), index, len(styles))
        ax.plot(places, finite_mean, label=escaped(label), markevery=marked, **style)
        draw_band(ax, places, low, high, style["color"])
    if infinite.any():
        ax.plot(
            places[infinite], np.full(infinite.sum(), _TOP_EDGE), "^", color=style["color"],
            markersize=style["markersize"] + 2, transform=ax.get_xaxis_transform(), gid="infinite",
        )  # fmt: skip


def _mark_x_axis(ax: Axes, data: ScanTable, x: str) -> None:
    if not data.is_numeric(x):
        names = list(data.rows[x].cat.categories)
        name_ticks(ax, "x", names)
        ax.set_xlim(-0.5, len(names) - 0.5)
        slant_if_crowded(ax, names)
        return
    values = np.unique(data.rows[x].to_numpy(dtype=float))
    ax.update_datalim([(values[0], 0), (values[-1], 0)], updatey=False)
    is_geometric = _grows_by_factors(values)
    if is_geometric:
        ax.set_xscale("log")
    gaps = np.diff(np.log(values) if is_geometric else values)
    if len(values) <= MOST_TICKS and (gaps >= gaps.sum() / (1.5 * MOST_TICKS)).all():
        ax.set_xticks(values, [amount_text(value) for value in values])
        ax.set_xticks([], minor=True)
    elif not is_geometric and (values % 1 == 0).all():
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _grows_by_factors(values: Array) -> bool:
    """Whether sorted values lie more evenly on a logarithmic axis, and span enough for one."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < _LEAST_RATIO_FOR_LOG * values[0]:
        return False
    steps, factors = np.diff(values), np.diff(np.log(values))
    return bool(factors.max() / factors.sum() < steps.max() / steps.sum())


def slant_if_crowded(ax: Axes, names: Sequence[str]) -> None:
    if max(map(len, names)) * len(names) > _LETTERS_ON_AN_AXIS:
        for label in ax.get_xticklabels():
            label.set(rotation=30, horizontalalignment="right", rotation_mode="anchor")
