"""The distribution of cascade sizes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from topocascade._support.plain_text import escaped
from topocascade._support.statistics import proportion_interval
from topocascade._support.types import Array
from topocascade.experiments.risk import Risk
from topocascade.measures.columns import measure_column
from topocascade.plot._canvas import (
    axes,
    grid_shape,
    legend,
    panels,
    say_why_empty,
    set_labels,
    set_title,
)
from topocascade.plot._ranks import without_noise
from topocascade.plot._style import BAND_OPACITY, BLUE, line_styles
from topocascade.plot._tables import (
    ScanTable,
    as_categories,
    check_table,
    legend_title,
    split,
    title_of,
)

_MOST_LINES_IN_A_PANEL = 6
_MOST_POINTS_ALL_MARKED = 12
_MARKER_SPACING = 0.08  # of the axes' diagonal
_WANTED = 'Give a risk, a table from scan(..., measure="failed") or contingencies, or numbers.'


def sizes(data: Any, *, ax: Axes | None = None) -> Axes:
    """The share of cascades in which at least so many nodes fail, on logarithmic axes.

    A power law is a straight line here. Cascades of size 0 count in the shares, though they have
    no place on the axis. A scan gets a line for each point, and panels if those are many.

    A risk gets its exceedance curve: the probability that its measure is at least so bad, with an
    exact 95% interval, on a linear axis that runs towards the worse.

    Args:
        data: What `risk` returns, a table from `scan` with the measure `"failed"` or from
            `contingencies`, a list of sizes, or a dict of such lists or contingency tables.
        ax: The axes to draw on, whose place the panels divide. By default, a new figure.

    Returns:
        The first panel's axes.

    Raises:
        TypeError: If `data` holds no numbers.
        ValueError: If it is empty or has no column `failed`, or a size is negative or not finite.
    """
    if isinstance(data, Risk):
        return _exceedance(data, axes(ax))
    table, x_label = _as_scan(data)
    by_line = table.varied
    by_panel: list[str] = []
    while len(by_line) > 1 and len(table.colours(by_line)) > _MOST_LINES_IN_A_PANEL:
        by_panel.append(by_line.pop(0))
    colours = table.colours(by_line) if by_line else {"": BLUE}
    styles = dict(zip(colours, line_styles(list(colours.values())), strict=True))
    groups = list(split(table.rows, by_panel, named=True))
    columns = grid_shape(len(groups))[1]
    made = panels(ax, len(groups), columns)
    drawn, without = set(), set()
    shares = [0.5]  # the axis reaches down to the least of these
    for index, (panel, (title, rows)) in enumerate(zip(made, groups, strict=True)):
        for label, own in split(rows, by_line):
            size, share = _at_least(own["failed"].to_numpy(dtype=float))
            if len(size):
                panel.plot(
                    size, share, drawstyle="steps-pre", label=escaped(label),
                    markevery=_MARKER_SPACING if len(size) > _MOST_POINTS_ALL_MARKED else None,
                    **styles[label],
                )  # fmt: skip
                drawn.add(label)
                shares.append(share[-1])
            else:
                without.add(label)
        if not panel.lines:
            say_why_empty(panel, "No cascade spreads")
        set_title(panel, title)
        set_labels(panel, x=x_label, y="" if index % columns else "Share of cascades this large")
    for panel in made:
        _use_log_axes(panel, table.rows["failed"].to_numpy(dtype=float), min(shares))
    keys = []
    for name, style in styles.items() if by_line else ():
        note = " (no cascades in some panels)" if name in drawn else " (no cascades)"
        keys.append(
            Line2D([], [], label=escaped(name) + (note if name in without else ""), **style)
        )
    legend(made[columns - 1], keys, title=legend_title(by_line), beside=len(made) > 1)
    return made[0]


def _exceedance(risk: Risk, ax: Axes) -> Axes:
    name, worse, _ = measure_column(risk.trials, risk.measure)
    values = risk.trials[name]
    if name == "served":
        name, worse, values = "unserved", "higher", 1 - values
    worst_first = (
        without_noise(values.rename(name)).value_counts().sort_index(ascending=worse == "lower")
    )
    levels, counts = worst_first.index.to_numpy(dtype=float), worst_first.cumsum().to_numpy()
    counts = counts + values.isna().sum()  # NaN is worse than any level
    low, high = proportion_interval(counts, len(values))
    ax.fill_between(levels, low, high, step="post", color=BLUE, alpha=BAND_OPACITY, linewidth=0)
    marker = "o" if len(levels) <= _MOST_POINTS_ALL_MARKED else "none"
    ax.step(levels, counts / len(values), where="post", color=BLUE, marker=marker, markersize=4)
    ax.set(yscale="log", ylim=(counts.min(initial=len(values)) / len(values) / 2, 1.4))
    _mark_log_axis(ax.yaxis)
    ax.xaxis.set_inverted(worse == "lower")
    further = "less" if worse == "lower" else "more"
    set_labels(ax, x=title_of(name), y=f"Probability of this or {further}")
    return ax


def _at_least(values: Array) -> tuple[Array, Array]:
    """Each positive size, and the share of all values that reach it."""
    size, count = np.unique(values, return_counts=True)
    share = count[::-1].cumsum()[::-1] / len(values)
    return size[size > 0], share[size > 0]


def _use_log_axes(ax: Axes, values: Array, least_share: float) -> None:
    positive = values[values > 0] if values.any() else np.ones(1)
    ax.set_xlim(positive.min() / 1.4, positive.max() * 1.4)
    ax.set_ylim(least_share / 1.4, 1.4)
    ax.set(xscale="log", yscale="log")
    _mark_log_axis(ax.xaxis)
    _mark_log_axis(ax.yaxis)


def _mark_log_axis(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    if high < 100 * low:  # too few powers of ten to read the axis by
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axis.set_minor_formatter(NullFormatter())


def _as_scan(data: Any) -> tuple[ScanTable, str]:
    """Any of the inputs as a scan with the column `failed`, and what that column counts."""
    label = "Nodes that fail"
    if isinstance(data, pd.DataFrame):
        if "failed" not in data:
            raise ValueError(f"The table has no column 'failed'. {_WANTED}")
        check_table("data", data, "scan", numbers=["failed"])
        _checked_sizes(data)
        if "trial" in data:
            return ScanTable.of(data), "Nodes that fail beyond those attacked"
        rows = data[["failed"]].assign(strategy=data.get("strategy", ""))
    else:
        named = data if isinstance(data, Mapping) else {"": data}
        if not named:
            raise ValueError(f"data is empty. {_WANTED}")
        rows = pd.concat(
            pd.DataFrame({"strategy": str(name), "failed": _checked_sizes(values)})
            for name, values in named.items()
        )
    rows["strategy"] = as_categories(rows["strategy"])
    return ScanTable(rows, ["strategy"], ["failed"]), label


def _checked_sizes(given: Any) -> Array:
    if isinstance(given, pd.DataFrame) and "failed" in given:
        given = given["failed"]
    try:
        values = np.array(list(given), dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"data holds a {type(given).__name__}, not sizes. {_WANTED}") from None
    if values.ndim != 1 or not len(values):
        raise ValueError(f"data is empty, or not one list of sizes. {_WANTED}")
    valid = np.isfinite(values) & (values >= 0)
    if not valid.all():
        raise ValueError(f"A size is {values[~valid][0]}. Give finite numbers of at least 0.")
    return values
