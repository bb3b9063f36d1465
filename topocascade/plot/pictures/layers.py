"""The networks side by side, with their nodes coloured by when they failed."""

import textwrap

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from topocascade._support.checks import whole_number
from topocascade._support.plain_text import escaped, show_plainly
from topocascade._support.types import Array
from topocascade.plot._canvas import axes, legend_below, set_title
from topocascade.plot._style import GREY
from topocascade.plot._tables import spelled_out
from topocascade.plot.pictures.arrangement import Arrangement, side_by_side
from topocascade.plot.pictures.layout import bounds, fitted
from topocascade.plot.pictures.marks import (
    LINK,
    NODE_LEVEL,
    NodeMarks,
    draw_lines,
    draw_ties,
    explain_colours,
    mark_widths,
    size_in_points,
    total_length,
)
from topocascade.plot.pictures.quantities import caption, failure_steps
from topocascade.plot.pictures.scene import Scene, scene_of_result
from topocascade.results.simulation_result import SimulationResult

_LAYER_MARGIN = 0.04  # around the layers, each of which is at most 1 wide and high
_HEADING_HEIGHT = 0.1
_WIDEST_LAYER = 4.2  # inches
_WIDEST_ROW = 12.5
_POINTS_PER_LETTER = 6
_MOST_RINGED = 0.3  # as a share of the nodes. More rings would hide the failures.
_MOST_LINES_IN_A_BACKDROP = 20_000


def layers(result: SimulationResult, *, step: int | None = None, ax: Axes | None = None) -> Axes:
    """The networks side by side with their links, and nodes coloured by the step they failed in.

    Attacked nodes and lines, and cut edges, have a cross.

    Networks that share coordinates are drawn at one scale, each over a faint copy of the others.
    A link between two nodes on the same spot is then a ring around both, if such nodes are few.
    A network without coordinates gets a fixed layout. The edges of a complete network are left
    out, as are links between two of them.

    Args:
        result: A result of `simulate`.
        step: Show the state after this step, where 0 is the attack. By default, the end.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        TypeError: If `result` is not from `simulate`.
        ValueError: If there is no such step, or over 50,000 nodes or 250,000 edges and links.
    """
    scene = scene_of_result(result)
    step = result.n_steps if step is None else whole_number("step", step, 0, result.n_steps)
    places = side_by_side(scene)
    ax = axes(ax, layers_size(places))
    draw_layers(ax, scene, places, step)
    return ax


def layers_size(places: Arrangement) -> tuple[float, float]:
    """The figure's size in inches."""
    low, high = _limits(places)
    width, height = high - low
    inches = min(_WIDEST_LAYER, _WIDEST_ROW / width)
    return width * inches + 1, height * inches + 0.9


def draw_layers(ax: Axes, scene: Scene, places: Arrangement, step: int) -> NodeMarks:
    low, high = _limits(places)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    layer_width = min(size_in_points(ax) / (high - low))
    points = places.points
    _draw_backdrops(ax, scene, places)
    tie_keys = draw_ties(ax, places, points, extent=1)
    for layer, name in enumerate(scene.names):
        edges = places.edges[layer]
        if len(edges.ends):
            crowding = total_length(edges.ends) / 25
            draw_lines(ax, edges.listed(), GREY, crowding=crowding, gid="edges")
        _write_heading(
            ax, places.headings[layer], spelled_out("network", name), places.cell[0] * layer_width
        )

    widths = np.zeros(scene.n_parts)
    for frame in places.frames:
        own = np.isin(scene.layer_of, frame.layers)
        widths[own] = mark_widths(scene.is_line[own], fitted(frame.ends).mean(axis=1), layer_width)
    marks = NodeMarks(ax, scene, places.parts, widths, failure_steps(scene).weight)
    shown = failure_steps(scene, step)
    marks.show_failures(shown)
    keys = explain_colours(ax, scene, shown) + tie_keys
    keys += _ring_interchanges(ax, scene, places, widths)
    keys += marks.cross_the_attacked(step)
    set_title(ax, caption(scene, step), wrap=True)
    legend_below(ax, keys)
    return marks


def _limits(places: Arrangement) -> tuple[Array, Array]:
    low, high = bounds(places.centres)
    rim = places.cell / 2 + _LAYER_MARGIN
    return low - rim, high + rim + (0, _HEADING_HEIGHT)


def _write_heading(ax: Axes, place: Array, name: str, cell_width: float) -> None:
    letters = max(int(1.1 * cell_width / _POINTS_PER_LETTER), 12)
    wrapped = name if len(name) <= letters else textwrap.fill(name, letters, max_lines=2)
    x, y = place
    show_plainly(ax.text(x, y + 0.02, escaped(wrapped), ha="center", va="bottom"))


def _draw_backdrops(ax: Axes, scene: Scene, places: Arrangement) -> None:
    """Behind each layer, the others of its frame."""
    for frame in places.frames:
        lines = {}
        for layer in frame.layers:
            is_own_line = (scene.layer_of == layer) & scene.is_line
            drawn = [places.edges[layer].pieces(), places.parts.pieces(is_own_line)]
            lines[layer] = np.concatenate(drawn) - places.centres[layer]
        if len(lines) == 1 or sum(map(len, lines.values())) > _MOST_LINES_IN_A_BACKDROP:
            continue
        for layer in frame.layers:
            others = np.concatenate([lines[i] for i in frame.layers if i != layer])
            crowding = total_length(others) / 60
            others += places.centres[layer]
            draw_lines(ax, others, "#dde1e4", crowding=crowding, zorder=0, gid="backdrop")


def _ring_interchanges(ax: Axes, scene: Scene, places: Arrangement, widths: Array) -> list[Artist]:
    ringed = places.interchanges
    if not 0 < len(ringed) <= _MOST_RINGED * scene.n_nodes:
        return []
    x, y = places.points[ringed].T
    ax.scatter(
        x, y, (widths[ringed] * 1.3 + 2.2) ** 2, facecolors="none", edgecolors=LINK, linewidths=0.7,
        zorder=NODE_LEVEL - 0.5, gid="interchanges",
    )  # fmt: skip
    label = "Linked to another layer at this spot"
    return [Line2D([], [], color=LINK, marker="o", mfc="none", linestyle="none", label=label)]
