"""The two ways to put a scene on a page: all layers on one map, or side by side."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from topocascade._support.checks import listing, warn
from topocascade._support.types import Array
from topocascade.plot._canvas import grid_shape
from topocascade.plot.pictures.frames import Frame, are_together, frames, warn_of_strays
from topocascade.plot.pictures.layout import bounds, fitted
from topocascade.plot.pictures.loops import are_loops, petal, with_tips
from topocascade.plot.pictures.scene import Scene

_GAP = 0.14  # between layers or frames, as a share of their size


@dataclass(frozen=True, eq=False)
class Arrangement:
    """Places on the page, in units that are equally long in x and y.

    Attributes:
        ends: The two ends of each node. Those of a loop are its junction and its tip.
        is_loop: For each node, whether it is a line that ends where it starts.
        links: The links that have a length, as rows of two node numbers.
        dependencies: The same for dependencies.
        interchanges: The nodes that are linked to another on their own spot.
        frames: The planes in which the layers lie.
        junctions: The places at which lines end.
        centres: Side by side, the middle of each layer's cell.
        cell: The width and height of a cell.
    """

    ends: Array
    is_loop: Array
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
        """Where a node's name, cross and links go: half way along its stroke."""
        return np.where(self.is_loop[:, None], self.ends[:, 1], self.ends.mean(axis=1))

    def strokes(self, convert: Callable[[Array], Array] = np.asarray) -> list[Array]:
        """For each node, the points through which it is drawn if it is a line.

        `convert` takes points to other units. It is given all straight strokes at once.
        """
        strokes = list(convert(self.ends))
        for loop in np.flatnonzero(self.is_loop):
            strokes[loop] = convert(petal(*self.ends[loop]))
        return strokes

    def pieces(self, lines: Array) -> Array:
        """The strokes of the lines with these numbers, as the ends of straight pieces."""
        petals = [petal(*ends) for ends in self.ends[lines[self.is_loop[lines]]]]
        bends = [np.stack([points[:-1], points[1:]], axis=1) for points in petals]
        return np.concatenate([self.ends[lines[~self.is_loop[lines]]], *bends])


def on_one_map(scene: Scene) -> Arrangement:
    """The first frame in its own coordinates, and any others to its right at the same size."""
    planes = frames(scene, overlaid=True)
    located = [frame for frame in planes if frame.has_coordinates]
    if len(located) > 1:
        first, second = ([scene.names[i] for i in frame.layers] for frame in located[:2])
        warn(
            f"The coordinates of {listing(first)} and of {listing(second)} seem to be in different "
            "units, so these are drawn side by side. Convert them to the same units for one map."
        )
    first_ends = _ends_to_draw(scene, planes[0])
    low, high = bounds(first_ends)
    size = (high - low).max() or 1
    ends = np.zeros((scene.n_nodes, 2, 2))
    ends[planes[0].numbers] = first_ends
    right_edge = high[0]
    for frame in planes[1:]:
        own = fitted(_ends_to_draw(scene, frame)) * size
        half_width = own[..., 0].max()
        middle = right_edge + _GAP * size + half_width
        ends[frame.numbers] = own + np.array([middle, (low[1] + high[1]) / 2])
        right_edge = middle + half_width
    return _connected(scene, ends, planes, centres=np.zeros((0, 2)), cell=np.zeros(2))


def side_by_side(scene: Scene) -> Arrangement:
    """A cell for each layer, at most 1 wide and high. The layers of a frame have one scale."""
    planes = frames(scene, overlaid=False)
    ends = np.zeros((scene.n_nodes, 2, 2))
    for frame in planes:
        ends[frame.numbers] = fitted(_ends_to_draw(scene, frame))
    low, high = bounds(ends)
    cell = np.maximum(high - low, (0.5, 0.3))
    row, column = np.divmod(np.arange(len(scene.names)), grid_shape(len(scene.names))[1])
    gap = max(_GAP, cell.min() / 4)
    centres = np.column_stack([column, -row]) * (cell + gap)
    ends += centres[scene.layer_of, None, :]
    return _connected(scene, ends, planes, centres, cell)


def _ends_to_draw(scene: Scene, frame: Frame) -> Array:
    return with_tips(frame.ends, scene.is_line[frame.numbers])


def _connected(
    scene: Scene, ends: Array, planes: list[Frame], centres: Array, cell: Array
) -> Arrangement:
    is_loop = np.zeros(scene.n_nodes, dtype=bool)
    for frame in planes:
        warn_of_strays(scene, frame)
        is_loop[frame.numbers] = are_loops(frame.ends, scene.is_line[frame.numbers])
    line_ends = np.concatenate([ends[scene.is_line, 0], ends[scene.is_line & ~is_loop, 1]])
    needs = np.unique(np.sort(scene.dependencies, axis=1), axis=0)
    key = np.array([scene.n_nodes, 1])
    also_a_need = np.isin(np.sort(scene.links, axis=1) @ key, needs @ key)
    pairs = np.concatenate([scene.links[~also_a_need], needs])
    is_need = np.arange(len(pairs)) >= len(pairs) - len(needs)
    together = are_together(planes, pairs)
    on_one_spot = np.unique(pairs[together])
    return Arrangement(
        ends=_parted(ends, scene.is_line & ~is_loop),
        is_loop=is_loop,
        links=pairs[~together & ~is_need],
        dependencies=pairs[~together & is_need],
        interchanges=on_one_spot[~scene.is_line[on_one_spot]],
        frames=planes,
        junctions=np.unique(line_ends, axis=0),
        centres=centres,
        cell=cell,
    )


def _parted(ends: Array, is_line: Array) -> Array:
    """Lines between the same two places moved a little apart, so that none hides another."""
    if not is_line.any():
        return ends
    lines = ends[is_line]
    first, second = (lines[..., 0] + 1j * lines[..., 1]).T
    # Sorted, both directions of a road have the same ends.
    routes = np.sort(np.column_stack([first, second]), axis=1)
    _, route, count = np.unique(routes, axis=0, return_inverse=True, return_counts=True)
    route = route.ravel()
    lane = np.empty(len(route))
    lane[np.argsort(route, kind="stable")] = np.arange(len(route))
    lane -= (count.cumsum() - count)[route] + (count[route] - 1) / 2
    along = routes[:, 1] - routes[:, 0]
    low, high = bounds(lines)
    lane_width = min(0.013 * (high - low).max(), 0.2 * np.median(abs(along)))
    shift = lane * lane_width * 1j * np.exp(1j * np.angle(along))
    parted = ends.copy()
    parted[is_line] += np.column_stack([shift.real, shift.imag])[:, None, :]
    return parted
