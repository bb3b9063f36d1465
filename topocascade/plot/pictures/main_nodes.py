"""Which nodes of a map get their names."""

from collections.abc import Hashable, Iterable

import numpy as np

from topocascade._support.checks import whole_number
from topocascade._support.types import Array
from topocascade.plot._tables import spelled_out
from topocascade.plot.pictures.layout import bounds
from topocascade.plot.pictures.lookup import numbers_of
from topocascade.plot.pictures.marks import NodeMarks
from topocascade.plot.pictures.names import NameLabels
from topocascade.plot.pictures.quantities import Quantity
from topocascade.plot.pictures.scene import Scene

_EMPHASIS = 8
_RING_GAP = 0.5  # points, so that the ring around a named node hides none of its colour
_SMALLEST_RING = 1.8
_MOST_EDGES_AVOIDED = 3000  # by the names. Among more, there is no free place to find.


def prominence(scene: Scene) -> Array:
    """How much each node stands out by itself: a line by its load, a station by all its edges."""
    if scene.is_line.all() and "load" in scene.columns:
        return scene.columns["load"]
    return np.asarray(np.bincount(scene.stations, scene.degree)[scene.stations])


def _in_order_of_importance(scene: Scene, shown: Quantity | None, *, by_value: bool) -> Array:
    """The numbers of the nodes that are worth a name, the most important first.

    `by_value` goes by the quantity's weights. Otherwise it holds failure steps, and the attacked
    nodes come first, then the others as they failed, then the survivors.
    """
    last_resort = -prominence(scene)
    if shown is None:
        return np.argsort(last_resort, kind="stable")
    if by_value:
        order = np.lexsort((last_resort, -shown.weight))
        return np.asarray(order[shown.is_known[order]])
    return np.lexsort((last_resort, shown.values, ~(scene.attacked & shown.is_known)))


def main_nodes(
    scene: Scene, names: int | Iterable[Hashable], shown: Quantity | None, *, by_value: bool
) -> list[int]:
    """The numbers of the nodes to name. A station that is in several layers is named once."""
    if isinstance(names, Iterable):
        asked = numbers_of(scene, "names", [names] if isinstance(names, str) else names)
        candidates = [number for numbers in asked for number in numbers]
        count = len(candidates)
    else:
        candidates = _in_order_of_importance(scene, shown, by_value=by_value).tolist()
        count = whole_number("names", names)
    first_of_station: dict[int, int] = {}
    for number in candidates:
        if len(first_of_station) == count:
            break
        first_of_station.setdefault(int(scene.stations[number]), number)
    return list(first_of_station.values())


def write_names(marks: NodeMarks, pieces: Array, named: list[int], shown: Quantity | None) -> None:
    """Name these nodes, with their ranks if a ranking is shown. `pieces` are those of all lines."""
    scene, points = marks.scene, marks.points
    prefixes = shown.prefixes if shown else {}
    texts = []
    for number in named:
        name = scene.node_names[number]
        texts.append(prefixes[number] + spelled_out("node", name) if number in prefixes else name)
    radii = np.maximum(marks.radii()[named] + _RING_GAP, _SMALLEST_RING)
    weight = np.zeros(len(points)) if shown is None else np.nan_to_num(shown.weight).clip(0, 1)
    # The more a node matters, the more often it is listed among what a name should not cover.
    emphasis = np.repeat(points, (_EMPHASIS * weight).astype(int), axis=0)
    others = np.concatenate([_inked(scene, points, pieces), emphasis])
    NameLabels(marks.ax, texts, points[named], radii, others)


def _inked(scene: Scene, points: Array, pieces: Array) -> Array:
    """Places that a name should not cover: the dots, and points along lines and edges."""
    lines = [pieces]
    edges = np.concatenate([scene.edges(layer) for layer in range(len(scene.names))])
    if len(edges) <= _MOST_EDGES_AVOIDED:
        lines.append(points[edges])
    start, end = np.concatenate(lines).transpose(1, 0, 2)
    low, high = bounds(np.concatenate([points, start, end]))
    step = 0.012 * ((high - low).max() or 1)
    counts = np.minimum(np.linalg.norm(end - start, axis=1) // step, 30).astype(int)
    line = np.repeat(np.arange(len(counts)), counts)
    along = (np.arange(len(line)) - (counts.cumsum() - counts)[line] + 0.5) / counts[line]
    on_lines = start[line] + along[:, None] * (end - start)[line]
    return np.unique(np.concatenate([points, pieces[:, 0], on_lines]), axis=0)
