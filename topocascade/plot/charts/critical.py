"""Critical attack sizes, side by side."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from topocascade.measures.columns import measure_column
from topocascade.plot._canvas import axes, legend_above, name_ticks, set_labels
from topocascade.plot._style import BLUE, GREY, INK, strategy_colour
from topocascade.plot._tables import NO_COLLAPSE, ScanTable, check_table, means, split
from topocascade.plot.charts.survival import ceiling_lines

_WANTED = (
    "Give a dict of what critical_attack returns, by name, or a table from "
    'scan(..., measure="critical_size").'
)
_INCHES_PER_ROW = 0.32
_INCHES_PER_LETTER = 0.08


@dataclass(frozen=True)
class _Estimate:
    """A critical size, and the ends of its interval."""

    name: str
    size: float
    low: float
    high: float
    colour: str


def critical(
    sizes: Any, *, bound: float | None = None, limit: float | None = None, ax: Axes | None = None
) -> Axes:
    """Critical attack sizes with their 95% confidence intervals, one under the other.

    An infinite size, where no collapse was found in some trial, is an arrow at the right edge.

    Args:
        sizes: A dict by name of what `critical_attack` returns, or of plain numbers; or a table
            from `scan` with the measure `"critical_size"`, which gets a row for each point.
        bound: The size from `capacity_bound`, drawn as a vertical line.
        limit: The size at which the capacity that is left equals the load, drawn likewise.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        TypeError: If `sizes` is none of these.
        ValueError: If it is empty, or is a table without critical sizes.
    """
    estimates = _from_scan(sizes) if isinstance(sizes, pd.DataFrame) else _from_dict(sizes)
    ceilings = ceiling_lines(bound, limit)
    names = [estimate.name for estimate in estimates]
    width = 4.8 + _INCHES_PER_LETTER * max(map(len, names))
    ax = axes(ax, (width, 1.1 + _INCHES_PER_ROW * len(names)))
    across = ax.get_yaxis_transform()  # x as a share of the axes' width
    for row, estimate in enumerate(estimates):
        if estimate.size == math.inf:
            ax.plot(0.98, row, ">", color=estimate.colour, transform=across, gid="infinite")
        else:
            if estimate.low < estimate.high:
                ax.hlines(row, estimate.low, estimate.high, estimate.colour, lw=12, alpha=0.3)
            ax.plot(estimate.size, row, "o", color=estimate.colour, markersize=5)
    for ceiling in ceilings:
        ax.axvline(**ceiling)
    name_ticks(ax, "y", names)
    values = ["∞" if e.size == math.inf else f"{e.size:.3f}" for e in estimates]
    for row, value in enumerate(values):
        ax.text(1.02, row, value, color=INK, va="center", transform=across)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.set_xmargin(0.1)
    if all(estimate.size == math.inf for estimate in estimates):
        ax.set_xlim(0, 1)
    ax.grid(axis="y", color="#eeeeee")
    ax.set_axisbelow(True)
    has_intervals = any(e.low < e.high < math.inf for e in estimates)
    set_labels(ax, x="Critical attack size" + (", with its 95% interval" if has_intervals else ""))
    keys = ax.get_legend_handles_labels()[0]
    if "∞" in values:
        keys.append(Line2D([], [], color=GREY, marker=">", linestyle="none", label=NO_COLLAPSE))
    if keys:
        legend_above(ax, keys)
    return ax


def _from_scan(table: pd.DataFrame) -> list[_Estimate]:
    if "critical_size" not in table:
        raise ValueError(f"The table has no column 'critical_size'. {_WANTED}")
    check_table("sizes", table, "scan", numbers=["critical_size"])
    data, measure = ScanTable.of(table), measure_column(table, "critical_size")
    estimates = []
    for name, rows in split(data.rows, data.varied or data.parameters[-1:], named=True):
        colour = strategy_colour(rows["strategy"].iloc[0]) if "strategy" in rows else BLUE
        size, low, high = means(rows.assign(point=name), "point", measure).loc[name]
        estimates.append(_Estimate(name, size, low, high, colour))
    return estimates


def _from_dict(given: Any) -> list[_Estimate]:
    named = given if isinstance(given, Mapping) else {"": given}
    if not named:
        raise ValueError(f"sizes is empty. {_WANTED}")
    estimates = []
    for name, found in named.items():
        if isinstance(found, numbers.Real):
            size = low = high = float(found)
        elif hasattr(found, "interval") and hasattr(found, "size"):
            size = found.size
            low, high = found.interval
        else:
            raise TypeError(f"sizes holds a {type(found).__name__}. {_WANTED}")
        estimates.append(_Estimate(str(name), size, low, high, strategy_colour(name)))
    return estimates
