"""Charts of survival curves, of critical attack sizes, and of service during repair.

The three public functions are `survival`, `critical` and `restoration`, each followed by its
helpers. A *curve* is the mean of a measure against the attack size, for one attack and one
strategy. Means and their bands come from `tables.py`, and colours and legends from `style.py`.

`check_table` refuses a table without the columns that a chart needs, and names the function that
makes the right one. A `MeasureColumn` is the name of a column of results, with the direction that
is worse and the bounds of its values.
"""

import math
import numbers
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from topocascade._support.checks import number, suggest
from topocascade._support.plain_text import escaped
from topocascade.measures.base import MeasureLike
from topocascade.measures.catalogue import MeasureColumn, measure_column, measure_of_curve
from topocascade.plot.style import (
    BLUE,
    GREY,
    INK,
    add_legend,
    distinct_colours,
    draw_band,
    get_axes,
    legend_above,
    line_styles,
    marked_points,
    name_ticks,
    set_footnote,
    set_labels,
    strategy_colour,
)
from topocascade.plot.tables import (
    NO_COLLAPSE,
    ScanTable,
    amount_text,
    band_caption,
    check_table,
    column_name,
    labelled_groups,
    mean_with_band,
    title_of,
)
from topocascade.search.repair import Restoration

# --------------------------------------------------------------------------------------------------
# Survival against the attack size
# --------------------------------------------------------------------------------------------------


# On a curve with more points, markers are spaced by distance, and not by counting points.
_MOST_POINTS_MARKED = 200
# Points are merged on a grid of this many cells a side, which is finer than any print shows.
_CELLS_ON_AN_AXIS = 5000

# For each (attack, strategy), a table with `mean`, `low` and `high`, indexed by the attack size.
_Curves = dict[tuple[Hashable, Hashable], pd.DataFrame]


def survival(
    curve: pd.DataFrame,
    *,
    theory: pd.DataFrame | None = None,
    bound: float | None = None,
    limit: float | None = None,
    measure: MeasureLike | None = None,
    colors: Mapping[Any, str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the mean of a measure against the attack size, for each attack and strategy.

    Bands show the 95% confidence interval of the mean. For a share, such as the surviving fraction,
    it allows for rare outcomes, which takes 20 trials. With fewer, they show the trials' range.

    Args:
        curve: A table from `survival_curve`.
        theory: A second one, as from `method="mean_field"`. It is drawn as lines, and `curve`
            then as points. Attacks and strategies are matched by their names.
        bound: The size from `capacity_bound`, which no coupling passes under equal sharing on
            complete networks. It is a vertical line, unless it is infinite.
        limit: The size at which the capacity that is left equals the load, which no strategy of
            any kind passes. It is a vertical line too.
        measure: The column to draw, such as `"served"` or `"surviving_fraction_A"`. By default the
            measure that the curve was made with.
        colors: Colours by the names of the attacks if they are compared, and else of the
            strategies.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        TypeError: If a table is none, or `bound` or `limit` is no number.
        ValueError: If a table lacks a column or has no rows, or `colors` names no curve.
    """
    check_table("curve", curve, "survival_curve", numbers=[])
    column = measure_column(
        curve, measure_of_curve(curve) if measure is None else column_name(measure)
    )
    simulated = _mean_curves("curve", curve, column)
    predicted = {} if theory is None else _mean_curves("theory", theory, column)
    # Curves are matched by (attack, strategy), but a table with one attack does not name it.
    simulated, predicted = (
        _name_the_attack(simulated, predicted, "Simulation"),
        _name_the_attack(predicted, simulated, "Theory"),
    )
    styles = _styles(list(simulated | predicted), colors or {})
    ceilings = ceiling_lines(bound, limit)

    ax = get_axes(ax)
    has_both = bool(predicted.keys() & simulated.keys())
    # If any curve is in both tables, all simulated curves are bare points. Theory is always a line.
    for index, (name, style) in enumerate(styles.items()):
        if name in predicted:
            (line,) = ax.plot(predicted[name]["mean"], **style)
            line.set_marker("none")
            if name not in simulated:
                continue
            line.set_label(None)  # The curve gets one entry in the legend, further down.
        points = simulated[name]
        markevery: Any = None if has_both else marked_points(len(points), index, len(styles))
        if len(points) > _MOST_POINTS_MARKED:
            spacing = 0.045 if has_both else 0.1  # along the line, of the axes' diagonal
            # The offset of the first marker, which differs by curve, and the distance between them.
            markevery = spacing * index / len(styles), spacing
        (line,) = ax.plot(points["mean"], markevery=markevery, **style)
        if has_both:
            line.set_linestyle("none")
        if name in predicted:
            line.set_label(None)
            ax.plot([], [], **style)  # one entry in the legend for both points and line
        sizes, _, low, high = points.reset_index().to_numpy().T
        draw_band(ax, sizes, low, high, style["color"])
    for ceiling in ceilings:
        ax.axvline(**ceiling)
    set_labels(ax, x="Attack size", y=title_of(column.name))
    if caption := band_caption([rows for _, rows in _by_curve(curve)], "size", column):
        set_footnote(ax, caption)
    if column.bounds == (0, 1):
        ax.set_ylim(-0.03, 1.03)
    add_legend(ax, title="Points: simulation\nLines: theory" if has_both else "")
    return ax


def ceiling_lines(bound: float | None, limit: float | None) -> list[dict[str, Any]]:
    """Return the arguments of `axvline` for the attack sizes that no strategy can survive."""
    lines = []
    for argument, size, name, style in (
        ("bound", bound, "Capacity bound", {"color": GREY, "linestyle": "-."}),
        ("limit", limit, "Limit of total capacity", {"color": INK, "linestyle": ":"}),
    ):
        if size is None or (isinstance(size, float) and size == math.inf):
            continue
        x = number(argument, size)
        lines.append({"x": x, "label": f"{name}: {x:.3f}", "linewidth": 1.1, **style})
    return lines


def _mean_curves(argument: str, table: pd.DataFrame, measure: MeasureColumn) -> _Curves:
    """Return the means of each curve in a table. An attack that is not compared is named None."""
    name = measure.name
    # A real survival curve that only lacks this measure gets advice of its own.
    if isinstance(table, pd.DataFrame) and "surviving_fraction" in table and name not in table:
        raise ValueError(
            f"{argument} has no column {name!r}. Give survival_curve that measure, or draw another "
            f"with measure=. {suggest(name, table)}"
        )
    check_table(argument, table, "survival_curve", numbers=["size", name], others=["strategy"])
    return {
        names: _thin_points(mean_with_band(rows, "size", measure))
        for names, rows in _by_curve(table)
    }


def _by_curve(table: pd.DataFrame) -> Iterator[tuple[tuple[Hashable, Hashable], pd.DataFrame]]:
    """Yield the attack and strategy of each curve, and its rows."""
    by = ["attack", "strategy"] if "attack" in table else ["strategy"]
    for names, rows in table.groupby(by, sort=False, observed=True, dropna=False):
        yield (names[0] if "attack" in table else None, names[-1]), rows


def _thin_points(points: pd.DataFrame) -> pd.DataFrame:
    """Return a curve without the points that are drawn on the same spot as both neighbours.

    A curve may have a point for every node of a large network. The ends of a jump are always kept.
    """
    places = np.nan_to_num(np.column_stack([points.index, points["mean"]]), posinf=0, neginf=0)
    extent = np.ptp(places, axis=0)
    cells = (places * _CELLS_ON_AN_AXIS / np.where(extent > 0, extent, 1)).round()
    # Whether each point lies in another cell than the next. Points on both sides of a move stay.
    moves = (cells[1:] != cells[:-1]).any(axis=1)
    return points[np.append(True, moves) | np.append(moves, True)]


def _name_the_attack(curves: _Curves, others: _Curves, name: Hashable) -> _Curves:
    """Return the curves with a name for an unnamed attack, so that the two tables can be matched.

    If the other table has only one attack, that is taken to be the same. Otherwise it gets `name`.
    """
    other_attacks = {attack for attack, _ in others} or {None}
    if len(other_attacks) == 1:
        (name,) = other_attacks
    return {
        (name if attack is None else attack, strategy): points
        for (attack, strategy), points in curves.items()
    }


def _styles(
    curves: list[tuple[Hashable, Hashable]], chosen: Mapping[Any, str]
) -> dict[tuple[Hashable, Hashable], dict[str, Any]]:
    """Return the arguments of `ax.plot` for each curve. `chosen` has the user's colours.

    If attacks are compared, colours tell them apart and dashes the strategies. Otherwise each
    strategy has its own colour and dashes.
    """
    attacks, strategies = (list(dict.fromkeys(names)) for names in zip(*curves, strict=True))
    # An attack is named None if the table has no column `attack`.
    by_attack = attacks != [None] and (len(attacks) > 1 or len(strategies) == 1)
    if by_attack:
        colours = dict(zip(attacks, distinct_colours(len(attacks)), strict=True))
    else:
        colours = {name: strategy_colour(name) for name in strategies}
    for name, colour in chosen.items():
        if name not in colours:
            raise ValueError(f"colors names {name!r}, which has no curve. {suggest(name, colours)}")
        colours[name] = colour

    styles = {}
    for attack, strategy in curves:
        if not by_attack:
            label, style = strategy, line_styles([*colours.values()])[strategies.index(strategy)]
        elif len(strategies) == 1:
            label, style = attack, line_styles([*colours.values()])[attacks.index(attack)]
        else:
            label = f"{attack}, {strategy}"
            style = line_styles([colours[attack]] * len(strategies))[strategies.index(strategy)]
        styles[attack, strategy] = style | {"label": escaped(label)}
    return styles


# --------------------------------------------------------------------------------------------------
# Critical attack sizes
# --------------------------------------------------------------------------------------------------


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
    """Draw critical attack sizes with their 95% confidence intervals, one under the other.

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
    estimates = (
        _estimates_from_scan(sizes)
        if isinstance(sizes, pd.DataFrame)
        else _estimates_from_dict(sizes)
    )
    ceilings = ceiling_lines(bound, limit)
    names = [estimate.name for estimate in estimates]
    width = 4.8 + _INCHES_PER_LETTER * max(map(len, names))
    ax = get_axes(ax, (width, 1.1 + _INCHES_PER_ROW * len(names)))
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


def _estimates_from_scan(table: pd.DataFrame) -> list[_Estimate]:
    """Return the mean critical size over the trials, for each combination of a scan's values."""
    if "critical_size" not in table:
        raise ValueError(f"The table has no column 'critical_size'. {_WANTED}")
    check_table("sizes", table, "scan", numbers=["critical_size"])
    data, measure = ScanTable.of(table), measure_column(table, "critical_size")
    estimates = []
    for name, rows in labelled_groups(data.rows, data.varied or data.parameters[-1:], named=True):
        colour = strategy_colour(rows["strategy"].iloc[0]) if "strategy" in rows else BLUE
        # A constant column puts all these trials in one group.
        size, low, high = mean_with_band(rows.assign(point=name), "point", measure).loc[name]
        estimates.append(_Estimate(name, size, low, high, colour))
    return estimates


def _estimates_from_dict(given: Any) -> list[_Estimate]:
    """Return the estimates in a dict by name. A lone value counts as one without a name."""
    named = given if isinstance(given, Mapping) else {"": given}
    if not named:
        raise ValueError(f"sizes is empty. {_WANTED}")
    estimates = []
    for name, critical_size in named.items():
        if isinstance(critical_size, numbers.Real):
            size = low = high = float(critical_size)
        elif hasattr(critical_size, "interval") and hasattr(critical_size, "size"):
            size = critical_size.size
            low, high = critical_size.interval
        else:
            raise TypeError(f"sizes holds a {type(critical_size).__name__}. {_WANTED}")
        estimates.append(_Estimate(str(name), size, low, high, strategy_colour(name)))
    return estimates


# --------------------------------------------------------------------------------------------------
# A measure during repair
# --------------------------------------------------------------------------------------------------


def restoration(restoration: Restoration, *, ax: Axes | None = None) -> Axes:
    """Draw the measure over time, for a schedule of repairs and for its baselines.

    The shaded area between the schedule's curve and the intact value is its loss. The baselines
    are other orders of repair, for comparison.

    Args:
        restoration: What `restore` returns.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        TypeError: If `restoration` is not from `restore`.
    """
    if not isinstance(restoration, Restoration):
        raise TypeError(
            f"restoration is a {type(restoration).__name__}. Give what restore returns."
        )
    names = list(restoration.baselines)
    curves = [restoration.curve, *(restoration.baseline_curves[name] for name in names)]
    losses = {"schedule": restoration.loss, **restoration.baselines}
    styles = line_styles([BLUE, *distinct_colours(len(names))])
    # The axis runs 4% past the last repair, so that the last value shows as a short level line.
    end = 1.04 * max(curve["time"].max() for curve in curves) or 1

    ax = get_axes(ax)
    ax.axhline(restoration.intact, color=GREY, linewidth=0.6)
    for curve, (name, loss), style in zip(curves, losses.items(), styles, strict=True):
        time = np.append(curve["time"], end)
        values = np.pad(curve[restoration.measure], (0, 1), mode="edge")
        label = escaped(f"{name.capitalize()}: {amount_text(loss)}")
        style["marker"] = "none"
        ax.step(time, values, where="post", label=label, **style)
        if curve is restoration.curve:
            ax.fill_between(
                time, values, restoration.intact, step="post", color=BLUE, alpha=0.15, linewidth=0
            )
    ax.set_xlim(0, end)
    set_labels(ax, x="Time", y=title_of(restoration.measure))
    add_legend(ax, title="Loss")
    return ax
