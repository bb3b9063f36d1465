"""A run's figures, which the public plots draw."""

from collections.abc import Callable, Mapping
from typing import Any

from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

import topocascade as tc
from topocascade._support.checks import warn
from topocascade._support.plain_text import escaped, show_plainly
from topocascade._support.warning_classes import ResultWarning
from topocascade.graphs.line_graph import is_line_graph

_TITLE_HEIGHT = 0.3  # inches


def single(draw: Callable[..., Axes], subject: Any, **options: Any) -> Figure:
    """The figure that a function of `tc.plot` makes, at the size that it chooses."""
    pyplot.switch_backend("agg")  # which needs no display
    figure = draw(subject, **options).figure.figure
    pyplot.close(figure)  # it can still be saved
    return figure


def steps(results: Mapping[str, tc.Result]) -> Figure:
    figure, rows = _rows(list(results), 13, 3)
    for row, result in zip(rows, results.values(), strict=True):
        for number, draw in enumerate((tc.plot.failures, tc.plot.load, tc.plot.coupling), start=1):
            draw(result, ax=row.add_subplot(1, 3, number))
    return figure


def each(draw: Callable[..., Axes], subjects: Mapping[str, Any], file: str) -> Figure | None:
    """A picture of each strategy's subject."""
    return _pictures(draw, {name: (subject, {}) for name, subject in subjects.items()}, file)


def wants_map(asked: bool | None, drawn: tc.System) -> bool:
    """By default, if every network has coordinates, or consists of lines."""
    if asked is not None:
        return asked
    graphs = [network.topology for network in drawn.networks.values()]
    return all(graph.coordinates is not None or is_line_graph(graph) for graph in graphs)


def maps(subjects: Mapping[str, tuple[Any, dict[str, Any]]]) -> Figure | None:
    """For each strategy, what `network_map` is to draw, and its options."""
    return _pictures(tc.plot.network_map, subjects, "map.png")


def page(result: tc.SimulationResult, file: str) -> str | None:
    """None if the system is too large to draw."""
    try:
        return tc.plot.animate(result).html
    except tc.plot.TooLargeToDraw as error:
        warn(f"{file} is left out. {error.reason}", ResultWarning)
        return None


def _pictures(
    draw: Callable[..., Axes], subjects: Mapping[str, tuple[Any, dict[str, Any]]], file: str
) -> Figure | None:
    """A picture for each strategy. None if the system is too large to draw."""
    subject, options = next(iter(subjects.values()))
    try:
        first = single(draw, subject, **options)
    except tc.plot.TooLargeToDraw as error:
        warn(f"{file} is left out. {error.reason}", ResultWarning)
        return None
    if len(subjects) == 1:
        return first
    figure, rows = _rows(list(subjects), *first.get_size_inches())
    for row, (subject, options) in zip(rows, subjects.values(), strict=True):
        draw(subject, ax=row.add_subplot(), **options)
    return figure


def _rows(names: list[str], width: float, height: float) -> tuple[Figure, list[SubFigure]]:
    """A figure with a titled row of this size for each strategy."""
    figure = Figure((width, (height + _TITLE_HEIGHT) * len(names)), layout="constrained")
    rows = list(figure.subfigures(len(names), squeeze=False).flat)
    for name, row in zip(names, rows, strict=True):
        show_plainly(row.suptitle(escaped(name), fontweight="bold"))
    return figure, rows
