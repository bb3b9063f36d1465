"""The two ways to put a scene on a page: all layers on one map, or side by side."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from topocascade._support.checks import listing, warn
from topocascade._support.types import Array
from topocascade._support.warning_classes import ResultWarning
from topocascade.plot._canvas import grid_shape
from topocascade.plot.pictures.frames import Frame, are_together, frames, warn_of_strays
from topocascade.plot.pictures.layout import bounds
from topocascade.plot.pictures.scene import Scene
from topocascade.plot.pictures.strokes import Strokes

_GAP = 0.14  # between layers or frames, as a share of their size


@dataclass(frozen=True, eq=False)
class Arrangement:
    """Places on the page, in units that are equally long in x and y.

    Attributes:
        parts: The nodes and the marked edges.
        edges: For each layer, the edges to draw.
        links: The links that have a length, as rows of two node numbers.
        dependencies: The same for dependencies.
        interchanges: The nodes that are linked to another on their own spot.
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
        """Whether one scale bar holds for all."""
        return len(self.frames) == 1 and self.frames[0].longitude_scale is not None

    @property
    def points(self) -> Array:
        return self.parts.middles

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        courses = [course for edges in self.edges for course in edges.courses.values()]
        return bounds(np.concatenate([np.array(self.parts.bounds), *courses]))


def on_one_map(scene: Scene) -> Arrangement:
    """The first frame in its own coordinates, and any others to its right at the same size."""
    planes = frames(scene, overlaid=True)
    located = [frame for frame in planes if frame.has_coordinates]
    if len(located) > 1:
        first, second = ([scene.names[i] for i in frame.layers] for frame in located[:2])
        warn(
            f"The coordinates of {listing(first)} and of {listing(second)} seem to be in different "
            "units, so these are drawn side by side. Convert them to the same units for one map.",
            ResultWarning,
        )
    low, high = planes[0].bounds
    size = (high - low).max() or 1
    scale, shift = np.ones(len(scene.names)), np.zeros((len(scene.names), 2))
    right_edge = high[0]
    for frame in planes[1:]:
        factor, middle, extent = _fitting(frame)
        left_edge = right_edge + _GAP * size
        right_edge = left_edge + size * extent[0]
        scale[frame.layers] = size * factor
        shift[frame.layers] = ((left_edge + right_edge) / 2, (low + high)[1] / 2) - size * middle
    return _arranged(scene, planes, scale, shift, centres=np.zeros((0, 2)), cell=np.zeros(2))


def side_by_side(scene: Scene) -> Arrangement:
    """A cell for each layer, at most 1 wide and high. The layers of a frame have one scale."""
    planes = frames(scene, overlaid=False)
    scale, shift = np.ones(len(scene.names)), np.zeros((len(scene.names), 2))
    cell = np.array([0.5, 0.3])
    for frame in planes:
        factor, middle, extent = _fitting(frame)
        scale[frame.layers], shift[frame.layers] = factor, -middle
        cell = np.maximum(cell, extent)
    row, column = np.divmod(np.arange(len(scene.names)), grid_shape(len(scene.names))[1])
    gap = max(_GAP, cell.min() / 4)
    centres = np.column_stack([column, -row]) * (cell + gap)
    return _arranged(scene, planes, scale, shift + centres, centres, cell)


def _fitting(frame: Frame) -> tuple[float, Array, Array]:
    """The factor that makes a frame's longer side 1, and then its middle and its two sides."""
    low, high = frame.bounds
    factor = 1 / ((high - low).max() or 1)
    return factor, factor * (low + high) / 2, factor * (high - low)


def _arranged(
    scene: Scene, planes: list[Frame], scale: Array, shift: Array, centres: Array, cell: Array
) -> Arrangement:
    """Each layer scaled and shifted from its frame onto the page, and then joined to the others."""

    def moved(points: Array, node: int) -> Array:
        return np.asarray(points * scale[scene.layer_of[node]] + shift[scene.layer_of[node]])

    ends = np.zeros((scene.n_nodes, 2, 2))
    courses: dict[int, Array] = {}
    edge_courses: dict[tuple[int, ...], Array] = {}
    for frame in planes:
        warn_of_strays(scene, frame)
        layers = scene.layer_of[frame.numbers]
        ends[frame.numbers] = frame.ends * scale[layers, None, None] + shift[layers, None]
        for row, course in frame.nodes.courses.items():
            courses[int(frame.numbers[row])] = moved(course, frame.numbers[row])
        for edge, course in frame.edge_courses.items():
            edge_courses[edge] = moved(course, edge[0])
    is_line = scene.is_line[: scene.n_nodes]
    nodes = Strokes(ends, courses).parted(is_line)

    def between(pairs: Array) -> Strokes:
        edges = map(tuple, pairs.tolist() if edge_courses else [])
        bent = {row: edge_courses[edge] for row, edge in enumerate(edges) if edge in edge_courses}
        return Strokes(nodes.middles[pairs], bent)

    marked = between(scene.marked_edges)
    marked_courses = {scene.n_nodes + row: course for row, course in marked.courses.items()}
    needs = np.unique(np.sort(scene.dependencies, axis=1), axis=0)
    key = np.array([scene.n_nodes, 1])
    also_a_need = np.isin(np.sort(scene.links, axis=1) @ key, needs @ key)
    pairs = np.concatenate([scene.links[~also_a_need], needs])
    is_need = np.arange(len(pairs)) >= len(pairs) - len(needs)
    together = are_together(planes, pairs)
    on_one_spot = np.unique(pairs[together])
    return Arrangement(
        parts=Strokes(
            np.concatenate([nodes.ends, marked.ends]), {**nodes.courses, **marked_courses}
        ),
        edges=[between(scene.edges(layer)) for layer in range(len(scene.names))],
        links=pairs[~together & ~is_need],
        dependencies=pairs[~together & is_need],
        interchanges=on_one_spot[~is_line[on_one_spot]],
        frames=planes,
        junctions=np.unique(ends[is_line].reshape(-1, 2), axis=0),
        centres=centres,
        cell=cell,
    )
