"""Survival against the attack size."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from topocascade._support.checks import number, suggest
from topocascade._support.plain_text import escaped
from topocascade.plot._canvas import axes, set_labels
from topocascade.plot._legend import legend
from topocascade.plot._style import (
    GREY,
    INK,
    draw_band,
    line_styles,
    marked_points,
    strategy_colour,
)
from topocascade.plot._tables import check_table, is_share, means, title_of


def survival(
    curve: pd.DataFrame,
    *,
    theory: pd.DataFrame | None = None,
    bound: float | None = None,
    limit: float | None = None,
    measure: str = "surviving_fraction",
    colors: Mapping[Any, str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each strategy's mean surviving fraction against the attack size.

    Bands show the 95% confidence interval of the mean (Student's t), given two trials or more.

    Args:
        curve: A table from `survival_curve`.
        theory: A second one, as from `method="mean_field"`. It is drawn as lines, and the same
            strategies in `curve` as points.
        bound: The size from `capacity_bound`, which no coupling passes under equal sharing on
            complete networks. It is a vertical line, unless it is infinite.
        limit: The size at which the capacity that is left equals the load, which no strategy of
            any kind passes. It is a vertical line too.
        measure: The column to draw, such as `"served"` or `"surviving_fraction_A"`.
        colors: Colours by label, in place of the ones that the labels have in every figure.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        TypeError: If a table is none, or `bound` or `limit` is no number.
        ValueError: If a table lacks a column or has no rows, or `colors` names no curve.
    """
    measured = _means_by_strategy("curve", curve, measure)
    predicted = {} if theory is None else _means_by_strategy("theory", theory, measure)
    colours = {name: strategy_colour(name) for name in measured | predicted}
    for name, colour in (colors or {}).items():
        if name not in colours:
            raise ValueError(f"colors names {name!r}, which has no curve. {suggest(name, colours)}")
        colours[name] = colour
    ceilings = ceiling_lines(bound, limit)

    ax = axes(ax)
    styles = line_styles(list(colours.values()))
    for index, (name, style) in enumerate(zip(colours, styles, strict=True)):
        label = escaped(name)
        if name not in measured:
            ax.plot(predicted[name]["mean"], label=label, **style)[0].set_marker("none")
            continue
        points = measured[name]
        if name in predicted:
            ax.plot(predicted[name]["mean"], **style)[0].set_marker("none")
            ax.plot(points["mean"], **style)[0].set_linestyle("none")
            ax.plot([], [], label=label, **style)  # one key for points and line
        else:
            marked = marked_points(len(points), index, len(styles))
            ax.plot(points["mean"], label=label, markevery=marked, **style)
        sizes, _, low, high = points.reset_index().to_numpy().T
        draw_band(ax, sizes, low, high, style["color"])
    for ceiling in ceilings:
        ax.axvline(**ceiling)
    set_labels(ax, x="Attack size", y=title_of(measure))
    if is_share(measure):
        ax.set_ylim(-0.03, 1.03)
    has_both = predicted.keys() & measured.keys()
    legend(ax, title="Points: simulation\nLines: theory" if has_both else "")
    return ax


def ceiling_lines(bound: float | None, limit: float | None) -> list[dict[str, Any]]:
    """The arguments of `axvline` for the attack sizes that cannot be passed."""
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


def _means_by_strategy(
    argument: str, curve: pd.DataFrame, measure: str
) -> dict[Hashable, pd.DataFrame]:
    if isinstance(curve, pd.DataFrame) and "surviving_fraction" in curve and measure not in curve:
        raise ValueError(f"{argument} has no column {measure!r}. {suggest(measure, curve)}")
    check_table(argument, curve, "survival_curve", numbers=["size", measure], others=["strategy"])
    groups = curve.groupby("strategy", sort=False, observed=True, dropna=False)
    return {name: means(rows, "size", measure) for name, rows in groups}
