"""Pictures of networks: `network_map` draws them all on one map, and `layers` side by side.

Both go through the same stages, each of which has its module:

- A `Scene` (scene.py) is what there is to draw. Each network is a *layer*. Its *parts* are the
  nodes, and any edges that have a value to show. A node that stands for a power line or a road is
  drawn as a line, and any other as a dot.
- An `Arrangement` (arrangement.py), called `places` here, says where all of that lies.
- A `Quantity` (quantities.py) is a value for each part, which its colour or size shows.
- `NodeMarks` (marks.py) are the dots and lines on the axes. An animation recolours them.

A *frame* is a group of layers that share coordinates. Its `longitude_scale` is the length of a
degree of longitude in degrees of latitude. A *key* is an entry of the legend. Widths are in
typographic points, and the numbers that set them are choices of appearance.
"""

import math
import textwrap
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D

from topocascade._support.checks import whole_number
from topocascade._support.plain_text import escaped, show_plainly
from topocascade._support.types import Array
from topocascade.graphs.geometry import EARTH_RADIUS
from topocascade.plot.arrangement import Arrangement, on_one_map, side_by_side
from topocascade.plot.marks import (
    LINK,
    NODE_LEVEL,
    NodeMarks,
    draw_lines,
    draw_links_and_dependencies,
    draw_new_links,
    explain_colours,
    legend_key,
    mark_widths,
    size_in_points,
    tint,
    total_length,
)
from topocascade.plot.names import main_nodes, prominence, write_names
from topocascade.plot.positions import Strokes, bounds, fit_to_unit_square
from topocascade.plot.quantities import Quantity, caption, failure_steps, quantity
from topocascade.plot.scene import SERVICE, Scene, has_lines, scene_of, scene_of_result
from topocascade.plot.style import (
    GREY,
    INK,
    get_axes,
    layer_colours,
    layer_markers,
    legend_below,
    set_title,
)
from topocascade.plot.tables import amount_text, name_with_noun
from topocascade.results.export import name_of_service
from topocascade.results.simulation_result import SimulationResult

# --------------------------------------------------------------------------------------------------
# All layers on one map
# --------------------------------------------------------------------------------------------------


NAMES_ON_A_MAP = 10

_DEFAULT_COLOURS = ("failed_at", "failed", "order")  # of a result, a risk and a restoration
_LARGEST_MAP = np.array([10.0, 8.0])  # inches
_SMALLEST_MAP = np.array([5.0, 2.5])
_MARGIN = 0.05  # of the longer side
_MOST_JUNCTIONS_MARKED = 1000
_MOST_FANNED_OUT = 50  # rows of a table. Among more, a moved dot would only cover another.
_LARGEST_DOT = 13  # points
_WIDEST_LINE = 6
METRES_PER_DEGREE = math.radians(EARTH_RADIUS)  # of latitude

# The scale bar's position and greatest length, as shares of the axes.
_BAR_LEFT = _BAR_BOTTOM = 0.015
_LONGEST_BAR = 0.2


@dataclass(frozen=True)
class MapOptions:
    """What a map shows, once the user's options have been checked.

    Attributes:
        color: What the colours show. With None, nodes have the colours of their layers.
        size: What the sizes show. With None, they follow the colours.
        named: The numbers of the parts whose names are written.
        step: The step up to which failures are shown, or None if the colours show something else.
        shows_service: Whether the colours show each node's service.
        shows_table: Whether the colours show the rows of a table, such as the parts in a plan.
    """

    color: Quantity | None
    size: Quantity | None
    named: list[int]
    step: int | None
    shows_service: bool = False
    shows_table: bool = False

    @property
    def shows_only_failures(self) -> bool:
        return self.step is not None and self.size is None


def network_map(
    subject: Any,
    *,
    color: Any = None,
    size: Any = None,
    names: int | Iterable[Hashable] = NAMES_ON_A_MAP,
    step: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw all layers on one map, in true proportion, marking the attack and naming main nodes.

    The axes are in the nodes' own coordinates, so `ax.set(xlim=, ylim=)` zooms in. The names then
    find new places, and one that would run over another name or named node is left out. Each
    network has its own colour of edges. Unless they share stations, it has its own shape of nodes.

    Where the data has no coordinates, as in a MATPOWER case, the positions are invented. They show
    what is joined to what, and say nothing about places, distances or directions.

    | Data | What is drawn |
    |---|---|
    | Longitude and latitude | True proportions at the middle latitude. They go before `x` and `y` |
    | Streets and other lines | Their geometry, or else straight. A loop with none is not to scale |
    | No coordinates | An invented layout: Kamada–Kawai, or a coarser one above 2,000 nodes |
    | Some coordinates missing | Those nodes near their neighbours, or in a row below |
    | A stray stop, as at (0, 0) | All nodes, with a warning |
    | Layers in different units | Side by side, with a warning |
    | Complete networks | No edges, and no links between them |
    | A short plan or table | Its nodes that share a spot side by side, tied to it by lines |
    | Directed edges | No arrowheads |

    Args:
        subject: What `simulate`, `risk` or `restore` returns, a system without random parts, a plan
            from `protect`, `reinforce` or `add_links`, a graph, or a dict of graphs as from
            `read_layers`.
        color: What the nodes' colours show: `"failed_at"` (the default for a result); a column of a
            risk's `nodes` (by default `"failed"`); `"order"` (the default for a restoration) or a
            column of its `schedule`; `"network"` (the default otherwise), `"loading"` (load over
            capacity), `"load"`, `"capacity"`, `"degree"` or a node attribute; a table from
            `contingencies`, or a plan's `added` (the default for a plan); or numbers, in a dict or
            Series by node or in node order. `"service"` is the default for a result or a risk in
            which live nodes go short. If that is an attribute of yours, ours is `"service_share"`.
        size: What their sizes show, from the same choices. By default they follow the colours.
        names: How many of the nodes that matter most to name, or which. A node is given by its
            label, its name, or as `(network, label)`.
        step: For a result, show the failures up to this step. By default, all.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        TypeError: If `subject` has no single nodes, or `color` or `size` holds no numbers.
        ValueError: If a system has random parts, an option names what is not there, or there are
            over 50,000 nodes or 250,000 edges and links.
    """
    if hasattr(subject, "added") and hasattr(subject, "system"):  # a plan
        color = subject.added if color is None else color
        subject = subject.system
    scene = scene_of(subject).with_edges_of(color).with_edges_of(size)
    options = map_options(scene, color, size, names, step)
    places = on_one_map(scene)
    ax = get_axes(ax, map_size(places))
    draw_map(ax, scene, places, options)
    return ax


def map_options(scene: Scene, color: Any, size: Any, names: Any, step: int | None) -> MapOptions:
    """Return the options of `network_map`, checked and with their defaults filled in."""
    if color is None and step is None and scene.has_shortage:
        color = SERVICE  # failures alone would show a node without supply as unharmed
    elif color is None:
        color = next((name for name in _DEFAULT_COLOURS if name in scene.columns), "network")
    colouring: Quantity | None
    by_name = color if isinstance(color, str) else None
    if scene.result is not None and by_name == "failed_at":
        last = scene.result.n_steps
        step = last if step is None else whole_number("step", step, 0, last)
        colouring = failure_steps(scene, step)
    elif step is not None:
        raise ValueError("step= needs a result, coloured by 'failed_at'. Leave step= out.")
    else:
        colouring = None if by_name == "network" else quantity(scene, "color", color)
    sizing = None if size is None else quantity(scene, "size", size)
    shows_service = by_name in (SERVICE, name_of_service(scene.topologies))
    # A map of a cascade names its failed parts first, unless it shows some other quantity.
    shows_cascade = step is not None or shows_service or (colouring or sizing) is None
    failed_at = None
    if scene.result is not None and shows_cascade:
        failed_at = failure_steps(scene, step).values
    named = main_nodes(scene, names, colouring or sizing, failed_at)
    return MapOptions(
        colouring, sizing, named, step, shows_service, isinstance(color, pd.DataFrame)
    )


def map_size(places: Arrangement) -> tuple[float, float]:
    """Return the figure's size in inches, which grows with the number of nodes."""
    low, high = places.bounds
    extent = np.maximum(high - low, 1e-3 * (high - low).max() or 1)
    # The full size is reached at 256 parts, and the smallest maps get 60% of it.
    largest = _LARGEST_MAP * np.clip(len(places.points) ** 0.25 / 4, 0.6, 1)
    width, height = np.maximum(extent * min(largest / extent), _SMALLEST_MAP)
    return width + 1, height + 0.8  # with room for the colour bar, the title and the legend


def draw_map(ax: Axes, scene: Scene, places: Arrangement, options: MapOptions) -> NodeMarks:
    """Draw a map with its legend, and return the marks of its nodes.

    It sets the limits, and draws the plain edges, the links, the parts' marks, the crosses of the
    attack and the names. Each stage returns its keys for the legend. `places` is projected, so that
    lengths can be compared in it, while what is drawn is converted back to the user's coordinates.
    """
    longitude_scale = places.frames[0].longitude_scale
    unit = np.array([longitude_scale or 1, 1])  # back to degrees, which the aspect corrects
    parts, *edges = (
        strokes.transform(lambda xy: xy / unit) for strokes in (places.parts, *places.edges)
    )
    points = parts.middles
    points_per_unit = _frame_the_map(ax, places)
    low, high = places.bounds
    extent = (high - low).max() or 1

    plain_widths = mark_widths(scene.is_line, places.points[: scene.n_nodes], points_per_unit)
    widths = _widths(scene, plain_widths, options)
    keys = _draw_edges(ax, scene, edges, extent, is_faint=options.color is not None)
    keys += draw_links_and_dependencies(ax, places, points, extent)
    main_quantity = options.color or options.size
    importance = main_quantity.weight if main_quantity else prominence(scene)
    if options.color is not None and options.shows_table:
        # A station that is in several layers is one place with one name, and stays one dot.
        is_shared = np.bincount(scene.stations)[scene.stations] > 1
        is_listed = options.color.is_known & ~scene.is_line & ~is_shared
        parts = _fan_out(ax, parts, is_listed, widths, points_per_unit * unit)
    marks = NodeMarks(ax, scene, parts, widths, importance)
    if _has_shapes(scene):
        marks.shape_by_layer(layer_markers(len(scene.names)))
    if options.color is None:
        # Of the edges among the parts, only the attacked ones are painted.
        marks.paint(to_rgba_array(layer_colours(len(scene.names)))[scene.layer_of], scene.attacked)
    else:
        marks.paint(options.color.colours(), options.color.is_known)
        if options.shows_only_failures:
            marks.show_failures(options.color)
        keys += explain_colours(ax, scene, options.color)
        keys += draw_new_links(ax, points, options.color.new_links)
    _mark_junctions(ax, scene, places, plain_widths)
    keys += marks.cross_the_attacked(options.step)
    keys += _size_keys(scene, widths, options.size)

    write_names(marks, parts, edges, options.named, main_quantity)
    if longitude_scale is not None and places.is_in_degrees:
        _add_scale_bar(ax, longitude_scale)
    if options.step is not None:
        set_title(ax, caption(scene, options.step), wrap=True)
    elif options.shows_service and scene.result is not None:
        set_title(ax, caption(scene, scene.result.n_steps), wrap=True)
    legend_below(ax, keys)
    return marks


def _frame_the_map(ax: Axes, places: Arrangement) -> float:
    """Set limits that fill the axes in true proportion. Return the points per unit of length."""
    low, high = places.bounds
    needed = high - low + 2 * _MARGIN * ((high - low).max() or 1)
    room = size_in_points(ax)
    points_per_unit = float(min(room / needed))
    half = room / points_per_unit / 2
    x_scale = places.frames[0].longitude_scale or 1
    left, bottom = ((low + high) / 2 - half) / (x_scale, 1)
    right, top = ((low + high) / 2 + half) / (x_scale, 1)
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect=1 / x_scale)
    ax.set_axis_off()
    return points_per_unit


def _widths(scene: Scene, plain: Array, options: MapOptions) -> Array:
    """Return each part's width. A dot's area and a line's width grow with the part's weight.

    The *weight* says from 0 to 1 how much a part matters. `plain` is its width if no value shows.
    """
    sizing = options.size or options.color
    if sizing is None or options.shows_only_failures:
        return plain
    weight = np.nan_to_num(sizing.weight).clip(0, 1)
    # Where most nodes weigh much, the largest must stay small enough for all to fit.
    growth = np.clip(1.1 / np.sqrt(weight.mean() or 1), 1.5, 6)
    least = 0.85 * plain
    dots = np.sqrt(least**2 + weight * (np.minimum(growth * plain, _LARGEST_DOT) ** 2 - least**2))
    lines = least + weight * (np.minimum(2 * growth * plain, _WIDEST_LINE) - least)
    return np.asarray(np.where(scene.is_line, lines, dots))


def _fan_out(
    ax: Axes, parts: Strokes, is_listed: Array, widths: Array, points_per_unit: Array
) -> Strokes:
    """Return the parts, with listed dots that share a spot set around it so that none is hidden.

    Two utilities often have a node on one site. A line leads from each moved dot to its true place,
    which shows after a zoom. `points_per_unit` is the scale of the x axis and of the y axis.
    """
    left = np.flatnonzero(is_listed)
    if len(left) > _MOST_FANNED_OUT:
        return parts
    left = left[np.argsort(-widths[left], kind="stable")]
    points, ends = parts.middles, parts.ends.copy()
    tethers: list[Array] = []
    while len(left):
        # The widest dot that is left shares its spot with all those whose centres it covers.
        width = widths[left[0]]
        distances = np.linalg.norm((points[left] - points[left[0]]) * points_per_unit, axis=1)
        group, left = left[distances <= width / 2], left[distances > width / 2]
        if len(group) > 1:
            # On a circle of this radius, neighbours are 1.5 widths apart, which clears any corners.
            radius = 0.75 * width / math.sin(math.pi / len(group))
            angles = np.linspace(0, 2 * math.pi, len(group), endpoint=False)
            circle = radius * np.column_stack([np.cos(angles), np.sin(angles)]) / points_per_unit
            moved = points[group].mean(axis=0) + circle
            ends[group] = moved[:, None]
            tethers += list(np.stack([points[group], moved], axis=1))
    if tethers:
        draw_lines(ax, tethers, INK, crowding=1, zorder=NODE_LEVEL - 0.5, gid="tethers")
    return Strokes(ends, parts.courses)


def _has_shapes(scene: Scene) -> bool:
    """Return whether each layer's nodes get a shape of their own.

    They do not if a station is in several layers, since its shapes would lie over each other.
    """
    return len(scene.names) > 1 and len(np.unique(scene.stations)) == scene.n_parts


def _draw_edges(
    ax: Axes, scene: Scene, edges: list[Strokes], extent: float, *, is_faint: bool
) -> list[Artist]:
    """Draw each layer's edges in its colour, and return keys for the layers if they are several.

    `is_faint` pales the edges, so that they do not compete with a colour scale on the nodes.
    """
    count = len(scene.names)
    lines = [strokes.ends for strokes in edges]
    # The edges start to fade once, laid end to end, they would cross the map 40 times.
    crowding = sum(map(total_length, lines)) / (40 * extent)
    keys: list[Artist] = []
    for layer, colour in enumerate(layer_colours(count, under_a_scale=is_faint)):
        shade = tint(colour if count > 1 else GREY, 0.6) if is_faint else colour
        # Later layers are thinner, so that a stretch that two of them share shows both.
        width = 1.1 + min(count - 1, 3) * 0.35 * (1 - layer / max(count - 1, 1))
        if len(lines[layer]):
            draw_lines(
                ax, edges[layer].polylines(), shade, crowding=crowding, width=width, gid="edges"
            )
        is_made_of_lines = has_lines(scene.topologies[layer])
        has_shape = _has_shapes(scene) and not is_made_of_lines
        has_coloured_lines = len(lines[layer]) > 0 or (is_made_of_lines and not is_faint)
        if count > 1 and (has_shape or has_coloured_lines or not is_faint):
            name = name_with_noun("network", scene.names[layer])
            key = legend_key(name, shade, is_line=has_coloured_lines)
            if has_shape:
                # Under a colour scale, only the shape of a node tells its network.
                face, rim = ("white", INK) if is_faint else (colour, colour)
                key.set(marker=layer_markers(count)[layer], markersize=6, mfc=face, mec=rim)
            keys.append(key)
    return keys


def _mark_junctions(ax: Axes, scene: Scene, places: Arrangement, widths: Array) -> None:
    """Draw small dots where lines end, which tell a junction from a crossing.

    A junction at which a node stands, such as a grid's bus, gets none, since it would hide that.
    """
    is_taken = np.isin(places.junctions @ (1, 1j), places.points[~scene.is_line] @ (1, 1j))
    junctions = places.junctions[~is_taken] / (places.frames[0].longitude_scale or 1, 1)
    if 0 < len(junctions) <= _MOST_JUNCTIONS_MARKED:
        x, y = junctions.T
        area = (2.4 * widths[scene.is_line].max()) ** 2
        ax.scatter(
            x, y, area, facecolors="white", edgecolors=GREY, linewidths=0.7,
            zorder=NODE_LEVEL + 0.5, gid="junctions",
        )  # fmt: skip


def _size_keys(scene: Scene, widths: Array, sizing: Quantity | None) -> list[Artist]:
    """Return keys for the smallest and the largest node."""
    if sizing is None or not sizing.is_known.any():
        return []
    keys: list[Artist] = []
    for number in dict.fromkeys([np.nanargmin(sizing.values), np.nanargmax(sizing.values)]):
        label = f"{sizing.title}: {amount_text(sizing.values[number])}"
        is_line = bool(scene.is_line[number])
        keys.append(legend_key(label, GREY, is_line=is_line, width=widths[number]))
    return keys


def _add_scale_bar(ax: Axes, longitude_scale: float) -> None:
    """Add a bar of a round length in the lower left corner, which follows any zoom."""
    bar = Line2D([], [], color=INK, lw=1.2, marker="|", ms=5, zorder=NODE_LEVEL + 1, gid="scale")
    bar.set_transform(ax.transAxes)
    ax.add_artist(bar)
    text = ax.annotate(
        "", (_BAR_LEFT, _BAR_BOTTOM), (3, 4), xycoords="axes fraction", textcoords="offset points",
        size="small", color=INK, zorder=NODE_LEVEL + 1, gid="scale",
    )  # fmt: skip

    def fit(ax: Axes) -> None:
        metres_across = abs(ax.viewLim.width) * longitude_scale * METRES_PER_DEGREE
        most = _LONGEST_BAR * metres_across
        power = 10.0 ** math.floor(math.log10(most))
        # The longest of 1, 2 or 5 times a power of ten that fits, allowing for rounding error.
        metres = max(factor * power for factor in (1, 2, 5) if factor * power <= most * 1.001)
        bar.set_data([_BAR_LEFT, _BAR_LEFT + metres / metres_across], [_BAR_BOTTOM, _BAR_BOTTOM])
        text.set_text(f"{metres / 1000:,g} km" if metres >= 1000 else f"{metres:g} m")

    fit(ax)
    ax.callbacks.connect("xlim_changed", fit)


# --------------------------------------------------------------------------------------------------
# The layers side by side
# --------------------------------------------------------------------------------------------------


_LAYER_MARGIN = 0.04  # around the layers, each of which is at most 1 wide and high
_HEADING_HEIGHT = 0.1
_WIDEST_LAYER = 4.2  # inches
_WIDEST_ROW = 12.5
_POINTS_PER_LETTER = 6
_MOST_RINGED = 0.3  # as a share of the nodes. More rings would hide the failures.
_MOST_LINES_IN_A_BACKDROP = 20_000


def layers(result: SimulationResult, *, step: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw the networks side by side with their links, with nodes coloured by step of failure.

    Attacked nodes and lines, and cut edges, have a cross.

    Networks that share coordinates are drawn at one scale, each over a faint copy of the others.
    A link between two nodes on the same spot is then a ring around both, if such nodes are few.
    A network without coordinates gets an invented layout. The edges of a complete network are
    left out, as are links between two of them.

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
    ax = get_axes(ax, layers_size(places))
    draw_layers(ax, scene, places, step)
    return ax


def layers_size(places: Arrangement) -> tuple[float, float]:
    """Return the figure's size in inches."""
    low, high = _limits(places)
    width, height = high - low
    inches = min(_WIDEST_LAYER, _WIDEST_ROW / width)
    return width * inches + 1, height * inches + 0.9


def draw_layers(ax: Axes, scene: Scene, places: Arrangement, step: int) -> NodeMarks:
    """Draw the layers as they are after a step, and return the marks of their nodes."""
    low, high = _limits(places)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    layer_width = min(size_in_points(ax) / (high - low))  # in points, of a layer that is 1 wide
    points = places.points
    _draw_backdrops(ax, scene, places)
    link_keys = draw_links_and_dependencies(ax, places, points, extent=1)
    for layer, name in enumerate(scene.names):
        edges = places.edges[layer]
        if len(edges.ends):
            # The edges start to fade once, laid end to end, they would cross the layer 25 times.
            crowding = total_length(edges.ends) / 25
            draw_lines(ax, edges.polylines(), GREY, crowding=crowding, gid="edges")
        _write_heading(
            ax,
            places.headings[layer],
            name_with_noun("network", name),
            places.cell[0] * layer_width,
        )

    widths = np.zeros(scene.n_parts)
    for frame in places.frames:
        is_in_frame = np.isin(scene.layer_of, frame.layers)
        widths[is_in_frame] = mark_widths(
            scene.is_line[is_in_frame], fit_to_unit_square(frame.ends).mean(axis=1), layer_width
        )
    marks = NodeMarks(ax, scene, places.parts, widths, failure_steps(scene).weight)
    shown = failure_steps(scene, step)
    marks.show_failures(shown)
    keys = explain_colours(ax, scene, shown) + link_keys
    keys += _ring_interchanges(ax, scene, places, widths)
    keys += marks.cross_the_attacked(step)
    set_title(ax, caption(scene, step), wrap=True)
    legend_below(ax, keys)
    return marks


def _limits(places: Arrangement) -> tuple[Array, Array]:
    """Return the lower left and upper right corners around all layers and their headings."""
    low, high = bounds(places.centres)
    rim = places.cell / 2 + _LAYER_MARGIN
    return low - rim, high + rim + (0, _HEADING_HEIGHT)


def _write_heading(ax: Axes, place: Array, name: str, cell_width: float) -> None:
    """Write a layer's name above it, in up to two lines of about `cell_width` points."""
    letters = max(int(1.1 * cell_width / _POINTS_PER_LETTER), 12)
    wrapped = name if len(name) <= letters else textwrap.fill(name, letters, max_lines=2)
    x, y = place
    show_plainly(ax.text(x, y + 0.02, escaped(wrapped), ha="center", va="bottom"))


def _draw_backdrops(ax: Axes, scene: Scene, places: Arrangement) -> None:
    """Draw behind each layer a faint copy of the others that share its coordinates."""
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
    """Ring the nodes that are linked to another on the same spot, and return the rings' key."""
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
