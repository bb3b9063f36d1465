"""A scan's table, as lines or as heat maps."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from topocascade._support.checks import choice
from topocascade.measures.measure import MeasureLike
from topocascade.plot._canvas import (
    colour_bar,
    grid_shape,
    name_ticks,
    panels,
    set_labels,
    set_title,
)
from topocascade.plot._style import (
    INK,
)
from topocascade.plot._tables import (
    COMPARED,
    ScanTable,
    amount_text,
    column_name,
    described,
    split,
    title_of,
)
from topocascade.plot.charts.heat_map import draw_cells, finite_range, mean_grid
from topocascade.plot.charts.scan_lines import MOST_TICKS, draw_lines, slant_if_crowded

_FEWEST_CELLS_IN_A_ROW = 3
_LONGEST_TITLE = 34  # letters


def scan(
    table: pd.DataFrame,
    *,
    x: str | None = None,
    y: str | None = None,
    measure: MeasureLike | Sequence[MeasureLike] | None = None,
    lines: str | Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """What a scan measured against its parameters, as lines or as a heat map.

    A line shows the mean over the trials, and its band the 95% confidence interval of that mean
    (Student's t). Each parameter that has neither an axis nor the lines gets a panel for each of
    its values, so nothing but trials is averaged. `strategy` and `attack` count as parameters. An
    infinite mean is a triangle at the top edge, or a grey cell. The worst cells are the darkest.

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
    measures = [choice("measure", name, data.measures) for name in _listed(measure)]
    by_line = [data.parameter("lines", name) for name in _listed(lines)]
    if y is not None and by_line:
        raise ValueError("y= makes a heat map, which has no lines. Leave out y= or lines=.")
    numeric = [name for name in data.varied if data.is_numeric(name)]
    fills_a_grid = len(numeric) == 2 and min(map(data.count, numeric)) >= _FEWEST_CELLS_IN_A_ROW
    if fills_a_grid and x is None and y is None and lines is None:
        x, y = numeric
    taken = by_line if y is None else [data.parameter("y", y)]
    x = _default_x(data, taken) if x is None else data.parameter("x", x)
    if x in taken:
        raise ValueError(f"{x!r} is given twice. Choose another parameter for x.")
    left = [name for name in data.varied if name != x and name not in taken]
    if y is None and lines is None:
        by_line = ([name for name in COMPARED if name in left] or left)[:1]
    by_panel = [name for name in left if name not in by_line]

    arranged, columns = _arranged(data, by_panel, measures or data.measures, ax)
    if y is None:
        draw_lines(data, x, by_line, arranged, columns)
    else:
        _draw_heat_maps(data, x, y, arranged, columns)
    return arranged[0][0]


def _listed(given: Any) -> list[str]:
    """The columns that one name or measure stands for, or several."""
    if given is None:
        return []
    listed = given if isinstance(given, list | tuple) else [given]
    return [column_name(one) for one in listed]


def _default_x(data: ScanTable, taken: list[str]) -> str:
    free = [name for name in data.parameters if name not in taken]
    if not free:
        raise ValueError("The table has no parameter left for the x axis. Give fewer to lines=.")

    def fitness(name: str) -> tuple[bool, bool, bool, int]:
        return data.count(name) > 1, data.is_numeric(name), name not in COMPARED, data.count(name)

    return max(free, key=fitness)


def _arranged(
    data: ScanTable, by_panel: list[str], measures: list[str], ax: Axes | None
) -> tuple[list[tuple[Axes, str, pd.DataFrame]], int]:
    """Each panel's axes, measure and rows, and the number of panels in a row."""
    groups = list(split(data.rows, by_panel, named=True))
    if len(groups) == 1:
        columns = grid_shape(len(measures))[1]
    elif len(by_panel) > 1 and data.count(by_panel[-1]) > 2:
        columns = grid_shape(data.count(by_panel[-1]))[1]
    else:
        columns = grid_shape(len(groups))[1]
    contents = [(measure, title, rows) for measure in measures for title, rows in groups]
    arranged = []
    made = panels(ax, len(contents), columns)
    for panel, (measure, title, rows) in zip(made, contents, strict=True):
        set_title(panel, title if len(title) <= _LONGEST_TITLE else title.replace(", ", "\n"))
        arranged.append((panel, measure, rows))
    return arranged, columns


def _draw_heat_maps(
    data: ScanTable, x: str, y: str, arranged: list[tuple[Axes, str, pd.DataFrame]], columns: int
) -> None:
    whole = mean_grid(data.rows, x, y, data.measures[0])
    # Cells are equally large whatever the values, so that a doubling series does not crowd.
    x_edges = np.arange(len(whole.columns) + 1) - 0.5
    y_edges = np.arange(len(whole.index) + 1) - 0.5
    cells = data.rows.groupby(data.parameters, observed=True)[data.measures].mean()
    for index, (panel, measure, rows) in enumerate(arranged):
        all_cells = cells[measure].to_numpy(dtype=float)
        values = mean_grid(rows, x, y, measure).reindex_like(whole).to_numpy(dtype=float)
        worse = described(data.rows, measure).worse
        mesh = draw_cells(panel, x_edges, y_edges, values, finite_range(all_cells), worse)
        for row, column in np.argwhere(values == math.inf):
            panel.text(column, row, "∞", color=INK, size="small", ha="center", va="center")
        name_ticks(panel, "x", _thinned(whole.columns, data.is_numeric(x)))
        name_ticks(panel, "y", _thinned(whole.index, data.is_numeric(y)))
        if not data.is_numeric(x):
            slant_if_crowded(panel, list(whole.columns))
        is_lowest = index + columns >= len(arranged)
        is_leftmost = index % columns == 0
        set_labels(panel, x=title_of(x) if is_lowest else "", y=title_of(y) if is_leftmost else "")
        ends_its_measure = index + 1 == len(arranged) or arranged[index + 1][1] != measure
        if ends_its_measure or index % columns == columns - 1:
            colour_bar(panel, mesh, title_of(measure))


def _thinned(values: pd.Index, is_numeric: bool) -> list[str]:
    """The names of a heat map's rows or columns. Of many numbers, only some are shown."""
    if not is_numeric:
        return list(values)
    stride = math.ceil(len(values) / MOST_TICKS)
    return [amount_text(value) if index % stride == 0 else "" for index, value in enumerate(values)]
