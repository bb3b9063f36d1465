"""The tables, text and figures that the experiments of a scenario have in common.

An experiment mostly has one finding for each strategy, in a dict by the strategy's name. The
functions here join those into one table, one text or one figure. All drawing is done by the public
functions of `topocascade.plot`.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

import topocascade as tc
from topocascade._support.plain_text import escaped, show_plainly
from topocascade.graphs.geometry import at_true_places
from topocascade.graphs.line_graph import is_line_graph
from topocascade.model.draw import draw_of

_MOST_ROWS = 40  # printed of a table: about one screen
_TITLE_HEIGHT = 0.3  # inches, for a strategy's name above its row of a figure


def stack_tables(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the strategies' tables one under the other, with a first column `strategy`."""
    table = pd.concat(tables, names=["strategy"]).reset_index("strategy").reset_index(drop=True)
    # The tables share their measure, which pandas forgets as soon as their notes differ.
    first = next(iter(tables.values()))
    table.attrs = {key: value for key, value in first.attrs.items() if key != "notes"}
    return table


def stack_attribute(name: str) -> Callable[[Mapping[str, Any]], pd.DataFrame]:
    """Return a function that stacks the table which each strategy's finding has under this name."""

    def stack(findings: Mapping[str, Any]) -> pd.DataFrame:
        return stack_tables({key: getattr(finding, name) for key, finding in findings.items()})

    return stack


def stack_nodes(findings: Mapping[str, tc.SimulationResult | tc.Risk]) -> pd.DataFrame:
    """Return the findings' tables of nodes, stacked, and with `x` and `y` if any node has those."""
    return stack_tables({name: _nodes_with_places(finding) for name, finding in findings.items()})


def _nodes_with_places(finding: tc.SimulationResult | tc.Risk) -> pd.DataFrame:
    # As on a map, longitude and latitude go before the x and y of a drawing's layout.
    graphs = [at_true_places(graph) for graph in draw_of(finding.system).topologies]
    if all(graph.coordinates is None for graph in graphs):
        return finding.nodes
    points = [
        np.full((graph.n_nodes, 2), np.nan) if graph.coordinates is None else graph.coordinates
        for graph in graphs
    ]
    x, y = np.concatenate(points).T
    return finding.nodes.assign(x=x, y=y)


def describe_each(findings: Mapping[str, object]) -> str:
    """Return each finding's repr, under its strategy's name if there are several."""
    return "\n\n".join(
        f"Under {name}:\n{finding!r}" if len(findings) > 1 else repr(finding)
        for name, finding in findings.items()
    )


def as_text(table: pd.DataFrame, most_rows: int = _MOST_ROWS) -> str:
    """Return a table as a terminal shows it, with text to the left and numbers to the right.

    >>> print(as_text(pd.DataFrame({"name": ["Quay", "Old Town"], "served": [0.5, 1]})))
    name      served
    Quay      0.5000
    Old Town  1.0000
    """
    columns = []
    for name, values in table.head(most_rows).items():
        cells = [str(name), *map(_cell_text, values)]
        width = max(map(len, cells))
        pad = str.rjust if pd.api.types.is_numeric_dtype(values) else str.ljust
        columns.append([pad(cell, width) for cell in cells])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    if len(table) > most_rows:
        lines.append(f"… and {len(table) - most_rows:,} more.")
    return "\n".join(lines)


def _cell_text(value: Any) -> str:
    if not isinstance(value, float):
        return " ".join(str(value).splitlines())
    if math.isnan(value):
        return ""
    return f"{value:.4g}" if 0 < abs(value) < 0.0001 else f"{value:.4f}"


def plot_figure(draw: Callable[..., Axes], subject: Any, **options: Any) -> Figure:
    """Return the figure that a function of `tc.plot` makes, at the size that it chooses."""
    pyplot.switch_backend("agg")  # which needs no display
    # The axes may lie in a subfigure, and the second `figure` leads from there to the whole.
    figure = draw(subject, **options).figure.figure
    pyplot.close(figure)  # it can still be saved
    return figure


def plot_each(draw: Callable[..., Axes], subjects: Mapping[str, Any]) -> Figure:
    """Return a figure in which a function of `tc.plot` has drawn each strategy's finding."""
    return plot_rows(draw, {name: (subject, {}) for name, subject in subjects.items()})


def plot_rows(
    draw: Callable[..., Axes], subjects: Mapping[str, tuple[Any, dict[str, Any]]]
) -> Figure:
    """Return a figure with a row for each strategy, given what to draw and with which options."""
    subject, options = next(iter(subjects.values()))
    first = plot_figure(draw, subject, **options)  # This also tells how large a row must be.
    if len(subjects) == 1:
        return first
    figure, rows = _figure_with_rows(list(subjects), *first.get_size_inches())
    for row, (subject, options) in zip(rows, subjects.values(), strict=True):
        draw(subject, ax=row.add_subplot(), **options)
    return figure


def plot_steps(results: Mapping[str, tc.Result]) -> Figure:
    """Return a figure of each strategy's failures, load and coupling, step by step.

    A panel that would be empty is left out, as that of the load is for networks without loads.
    """
    from topocascade.plot.steps import charts_for  # `tc.plot` is loaded only once it is needed

    columns = max(len(charts_for(result)) for result in results.values())
    figure, rows = _figure_with_rows(list(results), width=1 + 4 * columns, height=3)
    for row, result in zip(rows, results.values(), strict=True):
        for number, draw in enumerate(charts_for(result), start=1):
            draw(result, ax=row.add_subplot(1, columns, number))
    return figure


def plot_maps(findings: Mapping[str, Any], asked: bool | None) -> Figure | None:
    """Return a map of each strategy's finding, or None if no map is wanted."""
    if not wants_map(asked, next(iter(findings.values())).system):
        return None
    return plot_each(tc.plot.network_map, findings)


def wants_map(asked: bool | None, drawn: tc.System) -> bool:
    """Return whether to draw a map: as the key `map` says, or else if all networks suit one.

    A network suits a map if it has coordinates, or if its nodes stand for lines, as in a grid.
    """
    if asked is not None:
        return asked
    graphs = [network.topology for network in drawn.networks.values()]
    return all(graph.coordinates is not None or is_line_graph(graph) for graph in graphs)


def _figure_with_rows(
    names: list[str], width: float, height: float
) -> tuple[Figure, list[SubFigure]]:
    """Return a figure and its rows, each of this size in inches and titled with one name."""
    figure = Figure((width, (height + _TITLE_HEIGHT) * len(names)), layout="constrained")
    rows = list(figure.subfigures(len(names), squeeze=False).flat)
    for name, row in zip(names, rows, strict=True):
        show_plainly(row.suptitle(escaped(name), fontweight="bold"))
    return figure, rows
