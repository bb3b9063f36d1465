"""Where the networks of a picture lie on the page.

The input is a `Scene` (scene.py), in which each network is a *layer* and nodes are numbered through
all layers. The work has two stages:

- `frames` groups the layers into *frames*. The layers of a frame share one coordinate system:
  longitude and latitude, planar coordinates in the same units, or a layout that we computed.
- `on_one_map` or `side_by_side` scales and shifts the frames onto the page. The result is an
  `Arrangement`, which `maps.py` and `animation.py` draw.

A node may stand for a power line or a street. So every node has two *ends*, which are the same for
a plain point, and the positions of n nodes have the shape (n, 2, 2). A line that is not straight
also has a *course*, the list of its points. `Strokes` (positions.py) hold the ends and courses of
many nodes or edges. A *link* joins nodes of two layers, and a *dependency* joins a node to one that
it needs. The scene's *parts* are its nodes, and after them its `marked_edges`: edges that have a
value to show, such as the step in which they were cut. The thresholds here are round numbers, and
affect only the picture.

Either all nodes of a layer are lines, or none is. A graph may say two things about its lines:

- Which lines meet. `is_line_graph` is then true, and `line_ends` gives the labels of each line's
  two end points, which are called *buses*, as in a power grid.
- Where they lie. `extras["segments"]` then holds the coordinates of each line's two ends.

`has_lines(topology)` is true if the graph says either, and is the test for "this layer's nodes are
lines". `scene.is_line` is the same answer for each part, and is true for marked edges too.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from topocascade._support.checks import listing, warn
from topocascade._support.types import Array
from topocascade._support.warning_classes import ResultWarning
from topocascade.graphs.columns import find_coordinates
from topocascade.graphs.geometry import fit_on_globe, is_geographic
from topocascade.graphs.line_graph import is_line_graph, line_courses, line_ends
from topocascade.graphs.topology import Topology
from topocascade.plot.positions import (
    Strokes,
    bounds,
    components,
    fill_missing_points,
    layout,
    spacing,
)
from topocascade.plot.scene import Scene, has_lines
from topocascade.plot.style import grid_shape

# --------------------------------------------------------------------------------------------------
# Frames: the layers that share a coordinate system
# --------------------------------------------------------------------------------------------------


# Planar layers whose nodes lie this many times as densely as another's are in other units.
_MOST_RATIO_OF_SPACINGS = 30
# Two layers are near if the box around both is at most this many times their extents' sum.
_MOST_SPREAD = 4
# For a layer that is a single point, the limit is this many times the other layer's extent.
_MOST_SPREAD_WITH_A_POINT = 10
# Nodes within this share of their frame's extent look as if they had the same position.
_SAME_POSITION = 1e-3
# A point is a *stray* if it is this many times as far from the middle as the farthest other point.
_FAR = 10
# The largest share of points that can be strays. A larger distant group is taken to be real.
_MOST_STRAYS = 0.1
# The fewest points that are not strays. Two may be so close that any third would seem far off.
_FEWEST_OTHERS = 3
_MOST_LISTED = 5  # strays in the warning
# How far a generator is drawn from its bus, as a share of the usual distance between buses.
_GENERATOR_OFFSET = 0.4


@dataclass(frozen=True, eq=False)
class Frame:
    """Layers that lie in one plane.

    Attributes:
        layers: Their indices.
        numbers: The numbers of their nodes.
        nodes: The ends and courses of those nodes, a row for each of `numbers`. Degrees have been
            projected, so that a unit is equally long in x and y.
        edge_courses: By the numbers of their two nodes, the edges that have a given course.
        has_coordinates: Whether the places are the user's, and not a layout.
        longitude_scale: For degrees, the cosine of the middle latitude, by which x is multiplied.
    """

    layers: list[int]
    numbers: Array
    nodes: Strokes
    edge_courses: dict[tuple[int, int], Array]
    has_coordinates: bool
    longitude_scale: float | None = None

    @property
    def ends(self) -> Array:
        return self.nodes.ends

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return bounds(np.concatenate([np.array(self.nodes.bounds), *self.edge_courses.values()]))


def frames(scene: Scene, *, overlaid: bool) -> list[Frame]:
    """Return the frames of a scene, those with coordinates first.

    Layers without coordinates get a computed layout. With `overlaid`, they all share one. Otherwise
    each gets its own, except that the linked areas of one power grid share theirs.
    """
    # `memo.get` calls the function the first time only, and keeps its result under the key.
    located = scene.memo.get("located frames", lambda: _located_frames(scene))
    taken = {layer for frame in located for layer in frame.layers}
    rest = [layer for layer in range(len(scene.names)) if layer not in taken]
    groups = [rest] if overlaid and rest else _areas_of_one_grid(scene, rest)
    return located + [_frame_by_layout(scene, group) for group in groups]


def are_together(scene_frames: list[Frame], pairs: Array) -> Array:
    """Return, for pairs of node numbers, whether they stand on one spot or are lines that meet."""
    together = np.zeros(len(pairs), dtype=bool)
    for frame in scene_frames:
        inside = np.isin(pairs, frame.numbers).all(axis=1)
        first, second = frame.ends[np.searchsorted(frame.numbers, pairs[inside].T)]
        # The least of the four distances from an end of one to an end of the other.
        gap = np.linalg.norm(first[:, :, None] - second[:, None, :], axis=3).min(axis=(1, 2))
        low, high = bounds(frame.ends)
        together[inside] = gap <= _SAME_POSITION * (high - low).max()
    return together


def _located_frames(scene: Scene) -> list[Frame]:
    """Return the frames of the layers that have coordinates.

    All layers in degrees share one. Any other joins the first frame in which some layer seems to
    have the same units, or else starts a new one.

    That may be the frame in degrees: a layer whose x and y fit it is then taken for degrees too.
    """
    ends = {}
    for layer in range(len(scene.names)):
        if (given := _given_ends(scene, layer)) is not None:
            ends[layer] = _without_gaps(scene, layer, given)
    on_globe = [layer for layer in ends if _is_on_globe(scene.topologies[layer])]
    groups = [on_globe] if on_globe else []
    for layer in ends:
        if layer not in on_globe:
            fitting = (
                candidate
                for candidate in groups
                if any(_have_same_units(ends[layer], ends[i]) for i in candidate)
            )
            if (group := next(fitting, None)) is None:
                groups.append([layer])
            else:
                group.append(layer)
    located = []
    for group in groups:
        layers = sorted(group)
        joined = np.concatenate([ends[layer] for layer in layers])
        # `on_globe` is itself the first of the groups, and includes the layers that joined it.
        scale = _project_in_place(joined) if group is on_globe else None
        numbers = _numbers(scene, layers)
        _move_generators_aside(scene, layers, joined)
        of_nodes, of_edges = _courses(scene, layers, joined, scale)
        # A line that ends where it starts is drawn as a small loop, or petal.
        nodes = Strokes(joined, of_nodes).with_petals(scene.is_line[numbers])
        located.append(Frame(layers, numbers, nodes, of_edges, True, scale))
    return located


def _courses(
    scene: Scene, layers: list[int], ends: Array, longitude_scale: float | None
) -> tuple[dict[int, Array], dict[tuple[int, int], Array]]:
    """Return the courses that the user's data give for a frame's lines, in the frame's units.

    `ends` has a row for each node of `layers`, already projected. `longitude_scale` is the factor
    of that projection, or None for planar coordinates. The result is two dicts:

    - For layers whose nodes are lines, the course of each node that bends, by its row in `ends`.
    - For other layers, the course of each edge whose ends are known, by the numbers of its two
      nodes in the scene. Straight courses are kept too, since one may be parallel to a bent one.
    """
    of_nodes: dict[int, Array] = {}
    of_edges: dict[tuple[int, int], Array] = {}
    first_row = 0  # the row in `ends` of this layer's first node
    for layer in layers:
        topology, first_number = scene.topologies[layer], int(scene.start[layer])
        # A line graph has a course for each node. Any other graph has one for each of its
        # `records`, which are its edges as they were given, before parallel ones were merged.
        courses = line_courses(topology) or []
        if has_lines(topology):
            for row, course in enumerate(courses, first_row):
                if len(course) > 2:
                    of_nodes[row] = _project_course(course, ends[row, 0], longitude_scale)
        elif courses and (records := topology.records) is not None:
            for u, v, given in zip(records.sources, records.targets, courses, strict=True):
                if np.isfinite(given[[0, -1]]).all():
                    course = _project_course(given, ends[first_row + u, 0], longitude_scale)
                    tail, head = (u, v) if topology.directed else sorted((u, v))
                    edge = first_number + int(tail), first_number + int(head)
                    if edge in of_edges:  # parallel edges are one course, broken by NaN
                        course = np.vstack([of_edges[edge], (np.nan, np.nan), course])
                    of_edges[edge] = course
        first_row += topology.n_nodes
    return of_nodes, of_edges


def _project_course(course: Array, near: Array, longitude_scale: float | None) -> Array:
    """Return a course in its frame's units, on the same side of the date line as `near`."""
    course = np.array(course, dtype=float)
    if longitude_scale is not None:
        longitude = course[:, 0]
        # Add the whole turns that bring each longitude within 180° of that of `near`.
        longitude += 360 * ((near[0] / longitude_scale - longitude) / 360).round()
        longitude *= longitude_scale
    return course


def _given_ends(scene: Scene, layer: int) -> Array | None:
    """Return the ends of a layer's nodes as the user gave them, with NaN for gaps, or else None."""
    topology = scene.topologies[layer]
    if "segments" in topology.extras:  # the two ends of each node that is a line
        ends = np.array(topology.extras["segments"], dtype=float)
    elif topology.coordinates is not None and not has_lines(topology):
        degrees = _degrees_beside_x_and_y(topology)
        points = topology.coordinates if degrees is None else degrees
        ends = np.repeat(points[:, None, :], 2, axis=1)
    else:
        return None
    return ends if np.isfinite(ends).all(axis=2).any() else None


def _without_gaps(scene: Scene, layer: int, ends: Array) -> Array:
    """Return the ends with each missing position filled in from those of its neighbours."""
    known = np.isfinite(ends).all(axis=2)
    if known.all():
        return ends
    sites, edges = _sites(scene, [layer])
    places = np.full((sites.max() + 1, 2), np.nan)
    places[sites[known]] = ends[known]
    return np.asarray(fill_missing_points(places, edges)[sites])


def _is_on_globe(topology: Topology) -> bool:
    """Return whether a graph's nodes have longitudes and latitudes."""
    return is_geographic(topology) or _degrees_beside_x_and_y(topology) is not None


def _degrees_beside_x_and_y(topology: Topology) -> Array | None:
    """Return the longitudes and latitudes of nodes that also have x and y, or else None.

    Gephi fills x and y with a layout of its own, so real coordinates are preferred.
    """
    attributes = topology.node_attributes
    others = {name: v for name, v in attributes.items() if name.casefold() not in ("x", "y", "pos")}
    if len(others) == len(attributes) or has_lines(topology):
        return None
    degrees = find_coordinates(others)
    is_usable = degrees is not None and np.isfinite(degrees).any() and fit_on_globe(degrees)
    return degrees if is_usable else None


def _have_same_units(first: Array, second: Array) -> bool:
    """Return whether two layers seem to have the same units: they are near, and about as dense.

    `first` and `second` are the ends of their nodes. A layer's *extent* is the longer side of the
    box around it, and n evenly spread nodes are about extent / √n apart.
    """
    extents = [np.ptp(ends.reshape(-1, 2), axis=0).max() for ends in (first, second)]
    low, high = bounds(np.concatenate([first, second]))
    if not all(extents):  # a single point has no scale to go by
        return bool(
            (high - low).max() <= _MOST_SPREAD_WITH_A_POINT * max(extents) or not any(extents)
        )
    spacings = np.array(extents) / np.sqrt([len(first), len(second)])
    is_near = (high - low).max() <= _MOST_SPREAD * sum(extents)
    return bool(is_near and spacings.max() <= _MOST_RATIO_OF_SPACINGS * spacings.min())


def _project_in_place(degrees: Array) -> float:
    """Apply the equirectangular projection in place, and return the factor of the longitudes.

    That is the cosine of the middle latitude, so that a step east is as long as one north. It has a
    floor, which keeps a map near a pole from shrinking to a line.
    """
    longitude, latitude = degrees[..., 0], degrees[..., 1]
    if np.ptp(longitude % 360) < min(np.ptp(longitude), 180) - 1e-6:  # across the date line
        longitude %= 360
    middle = (latitude.min() + latitude.max()) / 2
    scale = max(float(np.cos(np.radians(middle))), 0.05)
    longitude *= scale
    return scale


def _areas_of_one_grid(scene: Scene, layers: list[int]) -> list[list[int]]:
    """Return the layers in groups, each of which is one power grid or a single other layer.

    Two layers of lines with a link between them are taken to be areas of the same grid. So are the
    branches, buses and generators that were read together.
    """
    # The pairs of layers between which a link joins two lines.
    joins = scene.layer_of[scene.links[scene.is_line[scene.links].all(axis=1)]]
    grids = [topology.extras.get("grid") for topology in scene.topologies]
    read_together = [
        (i, j)
        for i in layers
        for j in layers
        if "equipment" in scene.topologies[i].extras and grids[i] is grids[j]
    ]
    joins = np.concatenate([joins, np.array(read_together, dtype=int).reshape(-1, 2)])
    group = components(len(scene.names), joins)
    return [
        [i for i in layers if group[i] == group_id] for group_id in dict.fromkeys(group[layers])
    ]


def _frame_by_layout(scene: Scene, layers: list[int]) -> Frame:
    """Return a frame for layers without coordinates, with a layout that is computed only once."""

    def build() -> Frame:
        sites, edges = _sites(scene, layers)
        places = layout(int(sites.max()) + 1, edges)
        numbers = _numbers(scene, layers)
        ends = places[sites]
        _move_generators_aside(scene, layers, ends)
        nodes = Strokes(ends, {}).with_petals(scene.is_line[numbers])
        return Frame(layers, numbers, nodes, {}, False)

    return scene.memo.get(("layout", *layers), build)


def _move_generators_aside(scene: Scene, layers: list[int], ends: Array) -> None:
    """Spread each bus's generators around it, in place, since they would hide it and each other.

    `ends` has a row for each node of `layers`.
    """
    layer_of = scene.layer_of[_numbers(scene, layers)]
    for layer in layers:
        if scene.topologies[layer].extras.get("equipment") != "generators":
            continue
        radius = _GENERATOR_OFFSET * spacing(ends.reshape(-1, 2))
        if np.isinf(radius):  # everything stands on one spot
            continue
        rows = np.flatnonzero(layer_of == layer)
        _, spot = np.unique(ends[rows, 0], axis=0, return_inverse=True)
        for index in np.unique(spot):
            together = rows[spot.ravel() == index]
            angles = np.pi / 4 + np.linspace(0, 2 * np.pi, len(together), endpoint=False)
            ends[together] += radius * np.column_stack([np.cos(angles), np.sin(angles)])[:, None]


def _sites(scene: Scene, layers: list[int]) -> tuple[Array, Array]:
    """Return the graph to lay out for these layers: each node's sites, and the edges between sites.

    A *site* is a point for which a position must be found. Sites are numbered from 0, and ends that
    must be drawn at the same point get the same site:

    - A line of a line graph runs between the sites of its two buses. The areas of one power grid
      must use the same label for a bus that they share.
    - A grid's bus that is a node has the site of that bus, and so have its generators.
    - A line with coordinates but no buses (`segments` alone) has two sites of its own, since
      nothing says which of its ends meets another line.
    - A plain node has both ends at the site of its *station*. `scene.stations` gives the same id to
      linked nodes with the same label, such as a stop of both bus and tram.

    The first array has a row for each node, with the sites of its two ends. The second has a row
    for each pair of sites that the layout should keep near each other.
    """
    # A power grid is known by its first layer, so that two grids' buses 7 stay apart.
    grid_of = {i: group[0] for group in _areas_of_one_grid(scene, layers) for i in group}
    numbers = _numbers(scene, layers)
    links = scene.links[np.isin(scene.links, numbers).all(axis=1)]
    # Links between two lines are left out: such lines are joined through the bus they share.
    links = links[~scene.is_line[links].all(axis=1)]

    # Each end gets a key, two for each node in turn, and each new key gets the next site.
    site_of: dict[Hashable, int] = {}
    sites = np.zeros((scene.n_nodes, 2), dtype=int)
    for layer in layers:
        layer_numbers = scene.numbers(layer)
        topology = scene.topologies[layer]
        extras = topology.extras
        if is_line_graph(topology):
            keys = [(grid_of[layer], bus) for line in line_ends(topology) for bus in line]
        elif "equipment" in extras:
            buses = topology.node_attributes.get("bus", topology.labels)
            keys = [(grid_of[layer], bus) for bus in buses for _ in range(2)]
        elif "segments" in extras:
            keys = [(layer, end) for end in range(2 * len(layer_numbers))]
        else:
            keys = np.repeat(scene.stations[layer_numbers], 2).tolist()
        sites[layer_numbers] = np.reshape(
            [site_of.setdefault(key, len(site_of)) for key in keys], (-1, 2)
        )
    between_nodes = np.concatenate([links, *(scene.edges(layer) for layer in layers)])
    # A line joins its own two sites, and an edge or a link joins its nodes' first sites. Pairs of
    # equal sites, as every plain node gives, are dropped.
    edges = np.concatenate([sites[numbers], sites[between_nodes, 0]])
    return sites[numbers], edges[edges[:, 0] != edges[:, 1]]


def _numbers(scene: Scene, layers: list[int]) -> Array:
    """Return the scene's numbers of these layers' nodes."""
    return np.concatenate([scene.numbers(layer) for layer in layers])


def warn_of_strays(scene: Scene, frame: Frame) -> None:
    """Warn of nodes so far off that the rest shrinks to a dot, as with a stop at (0, 0)."""
    ends_of_layers = [
        ends for layer in frame.layers if (ends := _given_ends(scene, layer)) is not None
    ]
    if not ends_of_layers:
        return
    given = np.concatenate(ends_of_layers)
    # Places that were filled in say nothing, and may bridge the gap.
    is_given = np.isfinite(given).all(axis=2)
    is_far = np.zeros_like(is_given)
    is_far[is_given] = _are_far(frame.ends[is_given])
    strays: dict[str, None] = {}  # in order, and a station of several layers only once
    for row, end in np.argwhere(is_far):
        number = frame.numbers[row]
        x, y = given[row, end]
        part = "an end of " if scene.is_line[number] else ""
        strays[f"{part}{scene.part_names[number]!r} at ({x:.7g}, {y:.7g})"] = None
    if not strays:
        return
    listed = ", ".join(list(strays)[:_MOST_LISTED])
    if len(strays) > _MOST_LISTED:
        listed += f" and {len(strays) - _MOST_LISTED:,} more"
    verb = "lies" if len(strays) == 1 else "lie"
    warn(
        f"{listed[0].upper()}{listed[1:]} {verb} far from all the rest, which is therefore drawn "
        "very small. Check these coordinates.",
        ResultWarning,
    )


def _are_far(points: Array) -> Array:
    """Return, for each point, whether it is one of a few beyond a wide gap around the others."""
    spots = np.unique(points, axis=0)
    middle = np.median(spots, axis=0)
    distances = np.sort(np.linalg.norm(spots - middle, axis=1))
    most_strays = int(np.ceil(_MOST_STRAYS * len(spots)))
    # With the distinct points sorted by distance, look for the first jump by a factor of `_FAR`.
    # The `n_others` points before it are the main group, and those after it are strays.
    for n_others in range(max(len(spots) - most_strays, _FEWEST_OTHERS), len(spots)):
        if distances[n_others] > (limit := _FAR * distances[n_others - 1]):
            return np.asarray(np.linalg.norm(points - middle, axis=1) > limit)
    return np.zeros(len(points), dtype=bool)


# --------------------------------------------------------------------------------------------------
# Frames on the page: on one map, or side by side
# --------------------------------------------------------------------------------------------------


_GAP = 0.14  # between layers or frames, as a share of their size


@dataclass(frozen=True, eq=False)
class Arrangement:
    """Places on the page, in units that are equally long in x and y.

    Attributes:
        parts: The nodes, and then the edges that have a value to show.
        edges: For each layer, the edges to draw.
        links: The links that have a length, as rows of two node numbers.
        dependencies: The same for dependencies, each pair once and without its direction.
        interchanges: The nodes, other than lines, that have a link or a dependency with a node at
            the same position in their frame. Such pairs are in neither of the two lists above.
        frames: The planes in which the layers lie.
        junctions: The places at which lines end.
        centres: Side by side, the middle of each layer's cell.
        cell: The width and height of a cell.
    """

    parts: Strokes
    edges: list[Strokes]
    links: Array
    dependencies: Array
    interchanges: Array
    frames: list[Frame]
    junctions: Array
    centres: Array
    cell: Array

    @property
    def headings(self) -> Array:
        """Side by side, the middle of each cell's upper edge."""
        return np.asarray(self.centres + self.cell * (0, 0.5))

    @property
    def is_in_degrees(self) -> bool:
        """Whether all layers lie in one frame that was given in longitude and latitude.

        After `on_one_map` the unit is then a degree of latitude, so a scale bar can be drawn. After
        `side_by_side` it is not, since the frame has been rescaled.
        """
        return len(self.frames) == 1 and self.frames[0].longitude_scale is not None

    @property
    def points(self) -> Array:
        """The middle of each part, of shape (parts, 2)."""
        return self.parts.middles

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        courses = [course for edges in self.edges for course in edges.courses.values()]
        return bounds(np.concatenate([np.array(self.parts.bounds), *courses]))


def on_one_map(scene: Scene) -> Arrangement:
    """Return the first frame in its own coordinates, with any others to its right at its size."""
    all_frames = frames(scene, overlaid=True)
    located = [frame for frame in all_frames if frame.has_coordinates]
    if len(located) > 1:
        first, second = ([scene.names[i] for i in frame.layers] for frame in located[:2])
        warn(
            f"The coordinates of {listing(first)} and of {listing(second)} seem to be in different "
            "units, so these are drawn side by side. Convert them to the same units for one map.",
            ResultWarning,
        )
    low, high = all_frames[0].bounds
    size = (high - low).max() or 1
    scale, shift = np.ones(len(scene.names)), np.zeros((len(scene.names), 2))
    right_edge = high[0]
    for frame in all_frames[1:]:
        factor, middle, extent = _unit_scaling(frame)
        left_edge = right_edge + _GAP * size
        right_edge = left_edge + size * extent[0]
        scale[frame.layers] = size * factor
        shift[frame.layers] = ((left_edge + right_edge) / 2, (low + high)[1] / 2) - size * middle
    return _arrange(scene, all_frames, scale, shift, centres=np.zeros((0, 2)), cell=np.zeros(2))


def side_by_side(scene: Scene) -> Arrangement:
    """Return the layers in rows and columns, each in a cell that is at most 1 wide and high.

    The layers of one frame are drawn at the same scale.
    """
    all_frames = frames(scene, overlaid=False)
    scale, shift = np.ones(len(scene.names)), np.zeros((len(scene.names), 2))
    cell = np.array([0.5, 0.3])  # the least width and height
    for frame in all_frames:
        factor, middle, extent = _unit_scaling(frame)
        scale[frame.layers], shift[frame.layers] = factor, -middle
        cell = np.maximum(cell, extent)
    row, column = np.divmod(np.arange(len(scene.names)), grid_shape(len(scene.names))[1])
    # Cells stand at least a quarter of their shorter side apart.
    gap = max(_GAP, cell.min() / 4)
    centres = np.column_stack([column, -row]) * (cell + gap)
    return _arrange(scene, all_frames, scale, shift + centres, centres, cell)


def _unit_scaling(frame: Frame) -> tuple[float, Array, Array]:
    """Return the factor that makes a frame's longer side 1, and its scaled middle and sides."""
    low, high = frame.bounds
    factor = 1 / ((high - low).max() or 1)
    return factor, factor * (low + high) / 2, factor * (high - low)


def _arrange(
    scene: Scene, all_frames: list[Frame], scale: Array, shift: Array, centres: Array, cell: Array
) -> Arrangement:
    """Return the arrangement in which a point of layer i lies at `point * scale[i] + shift[i]`.

    It moves the nodes and courses there, draws the edges between the moved nodes, and sorts the
    pairs of linked or dependent nodes into those that need an arc and those that already touch.
    `centres` and `cell` are passed on to the `Arrangement`.
    """

    def moved(points: Array, node: int) -> Array:
        return np.asarray(points * scale[scene.layer_of[node]] + shift[scene.layer_of[node]])

    ends = np.zeros((scene.n_nodes, 2, 2))
    courses: dict[int, Array] = {}
    edge_courses: dict[tuple[int, ...], Array] = {}
    for frame in all_frames:
        warn_of_strays(scene, frame)
        layers = scene.layer_of[frame.numbers]
        ends[frame.numbers] = frame.ends * scale[layers, None, None] + shift[layers, None]
        for row, course in frame.nodes.courses.items():
            courses[int(frame.numbers[row])] = moved(course, frame.numbers[row])
        for edge, course in frame.edge_courses.items():
            edge_courses[edge] = moved(course, edge[0])
    is_line = scene.is_line[: scene.n_nodes]  # without the marked edges, which follow the nodes
    nodes = Strokes(ends, courses).in_lanes(is_line)  # so that parallel lines lie side by side

    def between(pairs: Array) -> Strokes:
        """Return the edges between these pairs of nodes, with the courses of those that bend."""
        edges = map(tuple, pairs.tolist() if edge_courses else [])
        bent = {row: edge_courses[edge] for row, edge in enumerate(edges) if edge in edge_courses}
        return Strokes(nodes.middles[pairs], bent)

    marked = between(scene.marked_edges)
    marked_courses = {scene.n_nodes + row: course for row, course in marked.courses.items()}
    # Arcs have no arrowheads, so a dependency in both directions is one arc.
    dependencies = np.unique(np.sort(scene.dependencies, axis=1), axis=0)
    # A pair that is both linked and dependent is drawn once, as a dependency. To compare pairs,
    # each (u, v) is coded as the one number u * n + v.
    pair_code = np.array([scene.n_nodes, 1])
    is_also_dependency = np.isin(np.sort(scene.links, axis=1) @ pair_code, dependencies @ pair_code)
    pairs = np.concatenate([scene.links[~is_also_dependency], dependencies])
    is_dependency = np.arange(len(pairs)) >= len(pairs) - len(dependencies)
    together = are_together(all_frames, pairs)
    on_one_spot = np.unique(pairs[together])
    return Arrangement(
        parts=Strokes(
            np.concatenate([nodes.ends, marked.ends]), {**nodes.courses, **marked_courses}
        ),
        edges=[between(scene.edges(layer)) for layer in range(len(scene.names))],
        links=pairs[~together & ~is_dependency],
        dependencies=pairs[~together & is_dependency],
        interchanges=on_one_spot[~is_line[on_one_spot]],
        frames=all_frames,
        junctions=np.unique(ends[is_line].reshape(-1, 2), axis=0),
        centres=centres,
        cell=cell,
    )
