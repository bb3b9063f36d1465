"""Charts of parameter scans and of coupling maps, as lines or heat maps.

A scan's table may vary any number of parameters. `scan` gives each a role: one runs along the x
axis, one is the y axis of a heat map or has a line for each value, and the rest have a panel for
each value. `ScanTable`, in `tables.py`, tells the parameters from the measures.

`coupling_map` draws the critical attack size of two networks against α and β, the shares of
released load that the first and the second keep for themselves.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from topocascade._support.checks import choice, number, warn
from topocascade._support.plain_text import escaped
from topocascade._support.types import Array
from topocascade._support.warning_classes import ResultWarning
from topocascade.measures.base import Measure, MeasureLike
from topocascade.measures.catalogue import is_forgotten, measure_column
from topocascade.plot.style import (
    BLUE,
    GREY,
    INK,
    PALE,
    add_legend,
    colour_bar,
    draw_band,
    draw_bars,
    get_axes,
    grid_shape,
    legend_above,
    line_styles,
    make_panels,
    marked_points,
    name_ticks,
    set_footnote,
    set_labels,
    set_title,
)
from topocascade.plot.tables import (
    COMPARED,
    NO_COLLAPSE,
    ScanTable,
    amount_text,
    band_caption,
    check_table,
    column_name,
    labelled_groups,
    legend_title,
    mean_with_band,
    title_of,
)

# --------------------------------------------------------------------------------------------------
# Scans
# --------------------------------------------------------------------------------------------------


# With fewer values of either parameter, lines are the default, and not a heat map.
_FEWEST_CELLS_IN_A_ROW = 3
_LONGEST_TITLE = 34  # letters
_MOST_TICKS = 7
# About how many letters fit side by side under a panel. Longer labels are slanted.
_LETTERS_ON_AN_AXIS = 32
# An axis may be logarithmic if its largest value is at least this many times its smallest.
_LEAST_RATIO_FOR_LOG = 16
_TOP_EDGE = 0.97  # where infinite means are marked, as a share of the axes' height


def scan(
    table: pd.DataFrame,
    *,
    x: str | None = None,
    y: str | None = None,
    measure: MeasureLike | Sequence[MeasureLike] | None = None,
    lines: str | Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw what a scan measured against its parameters, as lines or as a heat map.

    A line shows the mean over the trials, and its band the 95% confidence interval of that mean.
    For a share, such as the surviving fraction, it allows for rare outcomes, which takes 20 trials.
    With fewer, the band shows the trials' range.

    Each parameter that has neither an axis nor the lines gets a panel for each of its values, so
    nothing but trials is averaged. `strategy` and `attack` count as parameters. An infinite mean is
    a triangle at the top edge, or a grey cell. The worst cells are the darkest.

    Args:
        table: A table from `topocascade.scan`, also as read back from a CSV file.
        x: The parameter across. By default, the numeric one with most values.
        y: A second parameter, which makes it a heat map. That is the default if exactly two
            numeric parameters vary, each over three values or more, and no `x` or `lines` is given.
        measure: The column to draw, or several. By default, all.
        lines: The parameter that has a line for each value, or several. By default `strategy`
            or `attack` if it varies, and else the first that is left.
        ax: The axes to draw on, whose place the panels divide. By default, a new figure.

    Returns:
        The first panel's axes. Its `figure.axes` has them all.

    Raises:
        TypeError: If `table` is no table.
        ValueError: If it is not a scan's, or an option names no column of the right kind.
    """
    data = ScanTable.of(table)
    measures = [choice("measure", name, data.measures) for name in _column_names(measure)]
    by_line = [data.parameter("lines", name) for name in _column_names(lines)]
    if y is not None and by_line:
        raise ValueError("y= makes a heat map, which has no lines. Leave out y= or lines=.")
    numeric = [name for name in data.varied if data.is_numeric(name)]
    fills_a_grid = len(numeric) == 2 and min(map(data.count, numeric)) >= _FEWEST_CELLS_IN_A_ROW
    if fills_a_grid and x is None and y is None and lines is None:
        x, y = numeric
    # `taken` lists the parameters that have a role already, and so cannot be x.
    taken = by_line if y is None else [data.parameter("y", y)]
    x = _default_x(data, taken) if x is None else data.parameter("x", x)
    if x in taken:
        raise ValueError(f"{x!r} is given twice. Choose another parameter for x.")
    remaining = [name for name in data.varied if name != x and name not in taken]
    if y is None and lines is None:
        # COMPARED is `strategy` and `attack`, which get the lines before any other parameter.
        by_line = ([name for name in COMPARED if name in remaining] or remaining)[:1]
    by_panel = [name for name in remaining if name not in by_line]

    # `panels` has the axes, measure and rows of each panel, in a grid `n_columns` wide.
    panels, n_columns = _arrange_panels(data, by_panel, measures or data.measures, ax)
    if y is None:
        _draw_lines(data, x, by_line, panels, n_columns)
    else:
        worse = {
            name: _worse_direction(data.rows, name, measure) for name in measures or data.measures
        }
        _draw_heat_maps(data, x, y, panels, n_columns, worse)
    return panels[0][0]


def _column_names(given: Any) -> list[str]:
    """Return the names of the columns that an option gives: none, one or several."""
    if given is None:
        return []
    listed = given if isinstance(given, list | tuple) else [given]
    return [column_name(one) for one in listed]


def _worse_direction(table: pd.DataFrame, name: str, given: Any) -> str:
    """Return whether "lower" or "higher" values of a column are worse.

    A table that was read from a file no longer says so of a user's measure. A `Measure` among those
    `given` then does.
    """
    if not is_forgotten(table, name):
        return measure_column(table, name).worse
    for measure in given if isinstance(given, list | tuple) else [given]:
        if isinstance(measure, Measure) and measure.name == name:
            return measure.worse
    warn(
        f"This table no longer says which way {name!r} is worse, so its lowest cells are the "
        f"darkest. Give measure=Measure(function, {name!r}, worse=...) to settle that.",
        ResultWarning,
    )
    return "lower"


def _default_x(data: ScanTable, taken: list[str]) -> str:
    """Return the parameter for the x axis, from those that have no other role.

    In this order, it prefers one that varies, is numeric, is not `strategy` or `attack`, and has
    many values.
    """
    free = [name for name in data.parameters if name not in taken]
    if not free:
        raise ValueError("The table has no parameter left for the x axis. Give fewer to lines=.")

    def fitness(name: str) -> tuple[bool, bool, bool, int]:
        return data.count(name) > 1, data.is_numeric(name), name not in COMPARED, data.count(name)

    return max(free, key=fitness)


def _arrange_panels(
    data: ScanTable, by_panel: list[str], measures: list[str], ax: Axes | None
) -> tuple[list[tuple[Axes, str, pd.DataFrame]], int]:
    """Make the panels. Return each one's axes, measure and rows, and the number of columns.

    There is a panel for each measure and each combination of the parameters `by_panel`. Those of
    one measure follow each other.
    """
    groups = list(labelled_groups(data.rows, by_panel, named=True))
    if len(groups) == 1:
        n_columns = grid_shape(len(measures))[1]
    elif len(by_panel) > 1 and data.count(by_panel[-1]) > 2:
        n_columns = grid_shape(data.count(by_panel[-1]))[1]
    else:
        n_columns = grid_shape(len(groups))[1]
    contents = [(measure, title, rows) for measure in measures for title, rows in groups]
    panels = []
    all_axes = make_panels(ax, len(contents), n_columns)
    for panel, (measure, title, rows) in zip(all_axes, contents, strict=True):
        set_title(panel, title if len(title) <= _LONGEST_TITLE else title.replace(", ", "\n"))
        panels.append((panel, measure, rows))
    return panels, n_columns


def _draw_heat_maps(
    data: ScanTable,
    x: str,
    y: str,
    panels: list[tuple[Axes, str, pd.DataFrame]],
    n_columns: int,
    worse: dict[str, str],
) -> None:
    """Fill the panels with heat maps. Those of one measure share a colour scale.

    `panels` has each one's axes, measure and rows, in a grid `n_columns` wide. `worse` says for
    each measure whether its "lower" or "higher" values are drawn darkest.
    """
    # Only its rows and columns are used, so that all panels have the same cells.
    full_grid = mean_grid(data.rows, x, y, data.measures[0])
    # Cells are equally large whatever the values, so that a doubling series does not crowd.
    x_edges = np.arange(len(full_grid.columns) + 1) - 0.5
    y_edges = np.arange(len(full_grid.index) + 1) - 0.5
    cells = data.rows.groupby(data.parameters, observed=True)[data.measures].mean()
    for index, (panel, measure, rows) in enumerate(panels):
        all_cells = cells[measure].to_numpy(dtype=float)
        values = mean_grid(rows, x, y, measure).reindex_like(full_grid).to_numpy(dtype=float)
        mesh = draw_cells(panel, x_edges, y_edges, values, finite_range(all_cells), worse[measure])
        for row, column in np.argwhere(values == math.inf):
            panel.text(column, row, "∞", color=INK, size="small", ha="center", va="center")
        name_ticks(panel, "x", _tick_labels(full_grid.columns, data.is_numeric(x)))
        name_ticks(panel, "y", _tick_labels(full_grid.index, data.is_numeric(y)))
        if not data.is_numeric(x):
            _slant_if_crowded(panel, list(full_grid.columns))
        is_lowest = index + n_columns >= len(panels)
        is_leftmost = index % n_columns == 0
        set_labels(panel, x=title_of(x) if is_lowest else "", y=title_of(y) if is_leftmost else "")
        ends_its_measure = index + 1 == len(panels) or panels[index + 1][1] != measure
        if ends_its_measure or index % n_columns == n_columns - 1:
            colour_bar(panel, mesh, title_of(measure))


def _tick_labels(values: pd.Index, is_numeric: bool) -> list[str]:
    """Return the labels of a heat map's rows or columns. Of many numbers, only some are shown."""
    if not is_numeric:
        return list(values)
    stride = math.ceil(len(values) / _MOST_TICKS)
    return [amount_text(value) if index % stride == 0 else "" for index, value in enumerate(values)]


def _draw_lines(
    data: ScanTable,
    x: str,
    by_line: list[str],
    panels: list[tuple[Axes, str, pd.DataFrame]],
    n_columns: int,
) -> None:
    """Fill the panels with lines. Those of one measure share their y axis.

    `panels` has each one's axes, measure and rows, in a grid `n_columns` wide. Each combination of
    the parameters `by_line` gets a line, or separate points if `x` is not numeric.
    """
    colours = data.colours(by_line) if by_line else {"": BLUE}
    styles = dict(zip(colours, line_styles(list(colours.values())), strict=True))
    if not data.is_numeric(x):
        for style in styles.values():
            style.update(linestyle="none", markersize=5.5)
    first_of_measure: dict[str, Axes] = {}
    any_infinite = False
    lines_of_measure: dict[str, list[pd.DataFrame]] = {}
    for index, (panel, measure, rows) in enumerate(panels):
        first = first_of_measure.setdefault(measure, panel)
        if first is not panel:
            panel.sharey(first)
        _mark_x_axis(panel, data, x)
        column = measure_column(data.rows, measure)  # its name, worse direction and bounds
        for label, line_rows in labelled_groups(rows, by_line):
            points = mean_with_band(line_rows, x, column)
            lines_of_measure.setdefault(measure, []).append(line_rows)
            _draw_line(
                panel, _x_positions(data, x, points, label, list(styles)), points, label, styles
            )
            any_infinite |= bool((points["mean"] == math.inf).any())
        is_lowest = index + n_columns >= len(panels)
        needs_y = index % n_columns == 0 or first is panel
        set_labels(
            panel, x=title_of(x) if is_lowest else "", y=title_of(measure) if needs_y else ""
        )
        panel.tick_params(labelleft=needs_y)

    last_of_measure = {measure: panel for panel, measure, _ in panels}
    for measure, lines in lines_of_measure.items():
        if caption := band_caption(lines, x, measure_column(data.rows, measure)):
            set_footnote(last_of_measure[measure], caption)
    keys = [Line2D([], [], label=escaped(name), **style) for name, style in styles.items()]
    keys = keys if by_line else []
    if any_infinite:
        infinite = NO_COLLAPSE if "critical_size" in first_of_measure else "∞"
        keys.append(Line2D([], [], color=GREY, marker="^", linestyle="none", label=infinite))
        for panel in first_of_measure.values():
            panel.set_ymargin(0.12)  # keeps the finite means below the triangles
    top_right = panels[n_columns - 1][0]
    add_legend(top_right, keys, title=legend_title(by_line), panels_in_row=n_columns)


def _x_positions(
    data: ScanTable, x: str, points: pd.DataFrame, label: str, labels: list[str]
) -> Array:
    """Return the x of a line's points.

    At a category, the points of all lines stand side by side.
    """
    if data.is_numeric(x):
        return np.asarray(points.index, dtype=float)
    from_middle = labels.index(label) - (len(labels) - 1) / 2
    shift = from_middle * min(0.16, 0.7 / len(labels))
    return np.asarray(data.rows[x].cat.categories.get_indexer(points.index) + shift)


def _draw_line(
    ax: Axes, places: Array, points: pd.DataFrame, label: str, styles: dict[str, dict[str, Any]]
) -> None:
    """Draw one line with its band, and a triangle at the top edge for each infinite mean."""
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
    """Choose the scale and the ticks of the x axis. A few well-spaced values each get a tick."""
    if not data.is_numeric(x):
        names = list(data.rows[x].cat.categories)
        name_ticks(ax, "x", names)
        ax.set_xlim(-0.5, len(names) - 0.5)
        _slant_if_crowded(ax, names)
        return
    values = np.unique(data.rows[x].to_numpy(dtype=float))
    ax.update_datalim([(values[0], 0), (values[-1], 0)], updatey=False)
    is_geometric = _grows_by_factors(values)
    if is_geometric:
        ax.set_xscale("log")
    gaps = np.diff(np.log(values) if is_geometric else values)
    if len(values) <= _MOST_TICKS and (gaps >= gaps.sum() / (1.5 * _MOST_TICKS)).all():
        ax.set_xticks(values, [amount_text(value) for value in values])
        ax.set_xticks([], minor=True)
    elif not is_geometric and (values % 1 == 0).all():
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _grows_by_factors(values: Array) -> bool:
    """Return whether sorted values span enough for a log axis, and lie more evenly on it."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < _LEAST_RATIO_FOR_LOG * values[0]:
        return False
    steps, factors = np.diff(values), np.diff(np.log(values))
    # Compare the share of the axis that the widest gap would take, on each kind of axis.
    return bool(factors.max() / factors.sum() < steps.max() / steps.sum())


def _slant_if_crowded(ax: Axes, names: Sequence[str]) -> None:
    if max(map(len, names)) * len(names) > _LETTERS_ON_AN_AXIS:
        for label in ax.get_xticklabels():
            label.set(rotation=30, horizontalalignment="right", rotation_mode="anchor")


# --------------------------------------------------------------------------------------------------
# Coupling maps, and the cells of any heat map
# --------------------------------------------------------------------------------------------------


def coupling_map(table: pd.DataFrame, *, vmin: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw the critical attack size of each fixed coupling as a heat map, with a star on the best.

    Cells in which no collapse was found are grey. Of cells that tie, the star marks the table's
    first, as `table.critical_size.idxmax()` does.

    Args:
        table: A table from `topocascade.coupling_map`.
        vmin: The lower end of the colour scale, to bring out differences near the best cell.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        TypeError: If `table` is no table of numbers.
        ValueError: If it lacks a column, or no cell is above `vmin`.
    """
    check_table("table", table, "coupling_map", numbers=["alpha", "beta", "critical_size"])
    grid = mean_grid(table, "alpha", "beta", "critical_size")
    alphas = grid.columns.to_numpy(dtype=float)
    betas = grid.index.to_numpy(dtype=float)
    sizes = grid.to_numpy(dtype=float)
    low, high = finite_range(sizes)
    if vmin is not None and number("vmin", vmin, 0, 1) >= high:
        raise ValueError(f"vmin is {vmin}, and no finite cell is above {high:g}. Give less.")
    ax = get_axes(ax, (4.8, 4.2))
    scale = (low if vmin is None else vmin, high)
    mesh = draw_cells(ax, _cell_edges(alphas), _cell_edges(betas), sizes, scale, "lower")
    colour_bar(ax, mesh, "Critical attack size", extend="min" if scale[0] > low else "neither")

    cells = table.groupby(["alpha", "beta"], sort=False)["critical_size"].mean()
    (alpha, beta), best = cells.idxmax(), cells.max()
    tied = cells[cells == best]
    value = "∞" if best == math.inf else f"{best:.3f}"
    ties = f" ({len(tied)} cells tie)" if len(tied) > 1 else ""
    (star,) = ax.plot(
        alpha, beta, "*", markersize=13, markerfacecolor="white", markeredgecolor=INK,
        clip_on=False, zorder=3, label=f"Best: {value} at α = {alpha:.3g}, β = {beta:.3g}{ties}",
    )  # fmt: skip
    ax.set_xlabel("α, kept by the first network", usetex=False)
    ax.set_ylabel("β, kept by the second", usetex=False)
    keys: list[Artist] = [star]
    if best == math.inf:
        keys.append(Patch(color=PALE, label=NO_COLLAPSE))
    legend_above(ax, keys)
    return ax


def mean_grid(rows: pd.DataFrame, x: str, y: str, measure: str) -> pd.DataFrame:
    """Return the mean of each cell, with a row for each y and a column for each x."""
    return rows.groupby([y, x], observed=False)[measure].mean().unstack().sort_index(axis=1)


def finite_range(values: Array) -> tuple[float, float]:
    """Return the least and the greatest finite value, or 0 and 1 if there is none."""
    finite = values[np.isfinite(values)]
    return (finite.min(), finite.max()) if finite.size else (0, 1)


def draw_cells(
    ax: Axes, x_edges: Array, y_edges: Array, values: Array, scale: tuple[float, float], worse: str
) -> QuadMesh:
    """Draw cells on a colour scale from low to high, the worst darkest. Infinite ones are grey."""
    low, high = scale
    colours = colormaps["viridis" if worse == "lower" else "viridis_r"].with_extremes(over=PALE)
    # A finite value above the scale stands in, since matplotlib leaves infinite cells blank.
    shown = np.where(values == math.inf, high + abs(high) + 1, values)
    return ax.pcolormesh(
        x_edges, y_edges, shown, cmap=colours, vmin=low, vmax=high, rasterized=True
    )


def _cell_edges(centres: Array) -> Array:
    """Return the cells' borders: halfway between neighbours, and a little beyond the ends."""
    rim = np.diff(centres).min(initial=0.1) / 2
    return np.concatenate([centres[:1] - rim, (centres[1:] + centres[:-1]) / 2, centres[-1:] + rim])
