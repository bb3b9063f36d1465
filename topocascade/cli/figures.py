"""A run's figures. They are made without pyplot, so they need no display."""

import math
from collections.abc import Callable, Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

import topocascade as tc
from topocascade._checks import warn
from topocascade.plot._canvas import escaped, legend, show_plainly
from topocascade.plot._layers import LayerView
from topocascade.plot._style import strategy_colour, strategy_styles


def single(
    draw: Callable[..., object], table: pd.DataFrame, size: tuple[float, float] = (6.4, 4.2)
) -> Figure:
    figure = Figure(size, layout="constrained")
    draw(table, ax=figure.add_subplot())
    return figure


def _rows(names: list[str], size: tuple[float, float]) -> tuple[Figure, list[SubFigure]]:
    """A figure with a titled row of this size for each strategy."""
    figure = Figure((size[0], (size[1] + 0.3) * len(names)), layout="constrained")
    rows = list(figure.subfigures(len(names), squeeze=False).flat)
    for name, row in zip(names, rows, strict=True):
        show_plainly(row.suptitle(escaped(name), fontweight="bold"))
    return figure, rows


def steps(results: Mapping[str, tc.Result]) -> Figure:
    figure, rows = _rows(list(results), (13, 3))
    for row, result in zip(rows, results.values(), strict=True):
        for number, draw in enumerate((tc.plot.failures, tc.plot.load, tc.plot.coupling), start=1):
            draw(result, ax=row.add_subplot(1, 3, number))
    return figure


def layers(results: Mapping[str, tc.SimulationResult]) -> Figure | None:
    """None if the system is too large to draw."""
    try:
        size = LayerView(next(iter(results.values()))).size
    except ValueError as error:
        warn(f"layers.png is left out. {str(error).partition('. ')[0]}.")
        return None
    figure, rows = _rows(list(results), size)
    for row, result in zip(rows, results.values(), strict=True):
        tc.plot.layers(result, ax=row.add_subplot())
    return figure


def critical_sizes(summary: pd.DataFrame, ax: Axes) -> None:
    for row, (name, size, low, high) in enumerate(summary.itertuples(index=False)):
        if size == math.inf:
            note = "survives size 1 in a trial"
            ax.text(0.98, row, note, transform=ax.get_yaxis_transform(), ha="right", va="center")
        else:
            margins = [[size - low], [high - size]]
            ax.errorbar(size, row, xerr=margins, fmt="o", capsize=3, color=strategy_colour(name))
    ax.set_yticks(range(len(summary)), [escaped(name) for name in summary["strategy"]])
    for label in ax.get_yticklabels():
        show_plainly(label)
    ax.set(xlabel="Critical attack size, with its 95% interval", ylim=(len(summary) - 0.5, -0.5))


def contingencies(table: pd.DataFrame, ax: Axes) -> None:
    for name, style in strategy_styles(table["strategy"].unique()).items():
        failed = table.loc[table["strategy"] == name, "failed"]
        ax.loglog(range(1, len(failed) + 1), failed, label=escaped(name), markevery=0.1, **style)
    ax.set(xlabel="Rank of the node that fails first", ylabel="Nodes that fail in all")
    legend(ax)
