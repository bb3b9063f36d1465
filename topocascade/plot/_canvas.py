"""Axes to draw on, and what stands around them."""

import math
from collections.abc import Iterable
from typing import Any, Literal

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure

from topocascade._support.plain_text import escaped, show_plainly
from topocascade.plot._style import GREY

_OUR_FIGURE = "topocascade"
_ONE_PLOT = (5.4, 3.6)  # inches
_COLOUR_BAR_WIDTH = 0.6
_MOST_PANELS_IN_A_ROW = 4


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


def make_room(ax: Axes, inches: float) -> None:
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


def set_title(ax: Axes, title: str) -> None:
    show_plainly(ax.set_title(escaped(title), size="medium"))


def set_labels(ax: Axes, *, x: str = "", y: str = "") -> None:
    show_plainly(ax.set_xlabel(escaped(x)))
    show_plainly(ax.set_ylabel(escaped(y)))


def name_ticks(ax: Axes, which: Literal["x", "y"], names: Iterable[str]) -> None:
    """Name the places 0, 1, 2 and so on of an axis."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    labels = [escaped(name) for name in names]
    axis.set_ticks(range(len(labels)), labels)
    for label in axis.get_ticklabels():
        show_plainly(label)


def say_why_empty(ax: Axes, reason: str) -> None:
    ax.text(0.5, 0.5, reason, color=GREY, ha="center", va="center", transform=ax.transAxes)
