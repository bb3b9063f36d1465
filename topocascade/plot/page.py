"""The web page of a cascade: one HTML file that holds its data, its style and its scripts.

The scripts are in the folder `web`. They know only the JSON that this module writes, which is
described below, and which they call `scene`.

A *layer* is one network. A *part* is a node, or an edge that an attack *cuts* at some step; other
edges never change, and are only a backdrop. Parts are numbered from 0 through all layers, the nodes
first, and the data always refer to a part by this number. A node may stand for a power line or a
road, and is then drawn as a line. A *link* joins nodes of two layers. A *pair list* is a flat list
of such numbers, [u0, v0, u1, v1, ...], with two for each connection to draw.

The data
--------
layers        For each layer, its `name`, the `colour` of its edges, and its `edges` as a pair list.
              The edges that are cut are among them.
parts         Lists with an entry for each part:
  layer         The index of its layer.
  name          The name to show.
  station       An id. Nodes of several layers share it if they are linked and have the same label,
                as a stop of both bus and tram does. A station is named, and found, only once.
  failedAt      The step in which it failed or was cut, or null if it survives.
  load          Its load when it failed, or else at the end. Null if it has none, or it is infinite.
  capacity      Its capacity. Null if it has none, or it is infinite.
  service       The per cent of its demand that it gets in the end, or null for an edge.
firstEdge     The number of the first part that is an edge, which is also the count of the nodes.
attacked      The parts that an attack takes, at any step. All the cut edges are among them.
byImportance  All parts, in the order in which they are named on the map and listed: the attacked
              first, and then by their station's degree, or by load if all nodes are lines. That
              degree is summed over the layers, without links, and is 0 for a cut edge.
served        The share of all demand that is served in the end, in words, or null without demand.
nodeWord      What to call the nodes: "lines" if all stand for power lines or roads, else "nodes".
colours       The legend's colours: alive, short (of service), attack, links and dependencies.
palette       For each step up to the last failure, the colour of a part that fails in it.
lastStep      The cascade's last step. The first is 0.
fps           The steps to play in a second.
views         The positions: under "map" with all layers on one map, and, if there are several,
              under "layers" with them side by side.
view          The key of the view to open with.

A view
------
Positions are whole numbers from 0 to `_GRID`, with y downwards as on a screen. A *path* is a list
of polylines, each [x0, y0, x1, y1, ...]. It has several where a street's geometry has gaps, or
where one edge stands for parallel ones.

size           The width and height of the whole picture.
places         For each part, the [x, y] of its middle.
paths          By part, the path of each one that is drawn as a line and not as a dot. These are
               the cut edges, and the nodes that stand for power lines or roads.
edgePaths      For each layer, the paths of the edges that are not straight, by the index of their
               pair in the layer's `edges`.
links          The pair list of the links, along which load passes between layers.
dependencies   The pair list of the nodes that need one another. Both of these lists leave out the
               pairs that stand on one spot of the map.
spacing        The median distance from a node to the nearest other, which sets the size of a dot.
titlePlaces    Side by side, the [x, y] above which each layer's name stands. Empty on one map.
metresPerUnit  For the scale bar. Null unless this is one map, of longitudes and latitudes.
"""

import json
import re
from collections.abc import Mapping
from importlib import resources
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from topocascade._support.types import Array
from topocascade.plot.arrangement import Arrangement, on_one_map, side_by_side
from topocascade.plot.maps import METRES_PER_DEGREE
from topocascade.plot.marks import ATTACK, DEPENDENCY, LINK
from topocascade.plot.names import prominence
from topocascade.plot.positions import bounds, spacing, stretches_of
from topocascade.plot.quantities import PLAIN, failure_steps, served_text
from topocascade.plot.scene import SERVICE, Scene
from topocascade.plot.style import layer_colours

_GRID = 1_000_000  # whole numbers are shorter in JSON, and this many allow a deep zoom
_SHORT_OF_SERVICE = "#cc3311"  # the ring of a live node that lacks some of its service
_SCRIPTS = ("drawing.js", "details.js", "controls.js")  # each uses those before it


def web_page(scene: Scene, last_step: int, view: str, fps: float) -> str:
    """Return the page as HTML: web/page.html with the style, scripts and data in its `{{gaps}}`."""
    data = _page_data(scene, last_step, view, fps)
    as_json = json.dumps(data, separators=(",", ":"), allow_nan=False)
    fillings = {
        # With no "<" left, a node's name cannot end the script element that holds it.
        "scene": as_json.replace("<", r"\u003c"),
        "style": _web_file("page.css"),
        "script": "\n".join(map(_web_file, _SCRIPTS)),
    }
    # All gaps are filled in one pass, so that a node's name is never taken for a gap.
    return re.sub(r"\{\{(\w+)\}\}", lambda gap: fillings[gap[1]], _web_file("page.html"))


def _web_file(name: str) -> str:
    return (resources.files("topocascade.plot") / "web" / name).read_text(encoding="utf-8")


def _page_data(scene: Scene, last_step: int, view: str, fps: float) -> dict[str, Any]:
    """Return the data that the head of this module describes."""
    failed_at = scene.columns["failed_at"]  # NaN for a survivor
    last_failure = int(np.nanmax(failed_at, initial=0))
    step_colours = failure_steps(scene).scale.to_rgba(np.arange(last_failure + 1))
    # These are cool colours, which stand apart from the warm ones of the steps.
    edge_colours = layer_colours(len(scene.names), under_a_scale=True)
    views = {"map": _view_data(scene, on_one_map(scene))}
    if len(scene.names) > 1:  # a single layer looks the same in both views
        views["layers"] = _view_data(scene, side_by_side(scene))
    unknown = np.full(scene.n_parts, np.nan)
    return {
        "layers": [
            {"name": name, "colour": edge_colours[i], "edges": scene.edges(i).ravel().tolist()}
            for i, name in enumerate(scene.names)
        ],
        "parts": {
            "layer": scene.layer_of.tolist(),
            "name": scene.part_names,
            "station": scene.stations.tolist(),
            "failedAt": [None if np.isnan(step) else int(step) for step in failed_at],
            "load": _json_numbers(scene.columns.get("load", unknown)),
            "capacity": _json_numbers(scene.columns.get("capacity", unknown)),
            "service": _json_numbers(np.round(100 * scene.columns[SERVICE])),
        },
        "firstEdge": scene.n_nodes,
        "attacked": np.flatnonzero(scene.attacked).tolist(),
        # `lexsort` sorts by its last key first.
        "byImportance": np.lexsort((-prominence(scene), ~scene.attacked)).tolist(),
        "served": served_text(scene),
        "nodeWord": "lines" if scene.is_line.all() else "nodes",
        "colours": {
            "alive": PLAIN,
            "short": _SHORT_OF_SERVICE,
            "attack": ATTACK,
            "links": LINK,
            "dependencies": DEPENDENCY,
        },
        "palette": [to_hex(colour) for colour in step_colours],
        "lastStep": last_step,
        "fps": fps,
        "views": views,
        "view": view if view in views else "map",
    }


def _view_data(scene: Scene, places: Arrangement) -> dict[str, Any]:
    """Return one view, as the head of this module describes it.

    `places` says where everything lies. Its `points` are the parts' middles, `parts.ends` the two
    ends of each, of shape (parts, 2, 2), and `headings` the points at which the layers' names
    stand.
    """
    titles = places.headings
    # The picture must hold the two corners of the drawing, and the layers' titles.
    low, high = bounds(np.concatenate([np.array(places.bounds), titles]))
    scale = _GRID / ((high - low).max() or 1)
    top_left = (low[0], high[1])

    def on_grid(points: Array) -> Array:
        return np.asarray(((points - top_left) * (scale, -scale)).round(), dtype=int)

    def as_paths(courses: Mapping[int, Array]) -> dict[int, list[list[int]]]:
        """Return the paths of lines that bend. A *course* has their points, with NaN at gaps."""
        return {
            key: [on_grid(polyline).ravel().tolist() for polyline in stretches_of(course)]
            for key, course in courses.items()
        }

    lines = np.flatnonzero(scene.is_line)
    # A straight line's path is a single polyline of four numbers.
    straight = on_grid(places.parts.ends[lines]).reshape(-1, 1, 4).tolist()
    is_one_map = not len(titles)
    return {
        "size": ((high - low) * scale).round().tolist(),
        "places": on_grid(places.points).tolist(),
        # The path of a line that bends replaces its straight one.
        "paths": dict(zip(lines.tolist(), straight, strict=True)) | as_paths(places.parts.courses),
        "edgePaths": [as_paths(edges.courses) for edges in places.edges],
        "links": places.links.ravel().tolist(),
        "dependencies": places.dependencies.ravel().tolist(),
        # A lone node has an infinite spacing, hence the cap.
        "spacing": round(min(spacing(places.points[: scene.n_nodes]) * scale, _GRID)),
        "titlePlaces": on_grid(titles).tolist(),
        "metresPerUnit": METRES_PER_DEGREE / scale if is_one_map and places.is_in_degrees else None,
    }


def _json_numbers(values: Array) -> list[float | None]:
    """Return the values to six digits, with None for NaN and infinity, which JSON cannot hold."""
    return [float(f"{value:.6g}") if np.isfinite(value) else None for value in values]
