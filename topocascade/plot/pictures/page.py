"""A cascade as one web page: its data, with the files of web/ around it."""

import json
import re
from importlib import resources
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from topocascade._support.types import Array
from topocascade.plot._style import layer_colours
from topocascade.plot.pictures.arrangement import Arrangement, on_one_map, side_by_side
from topocascade.plot.pictures.layout import bounds, spacing
from topocascade.plot.pictures.map import METRES_PER_DEGREE
from topocascade.plot.pictures.marks import ATTACK, DEPENDENCY, LINK
from topocascade.plot.pictures.names import prominence
from topocascade.plot.pictures.quantities import PLAIN, failure_steps, service
from topocascade.plot.pictures.scene import Scene
from topocascade.plot.pictures.strokes import parts_of

_GRID = 1_000_000  # places are whole numbers up to this, which keeps the file small
_SCRIPTS = ("drawing.js", "controls.js")


def web_page(scene: Scene, last_step: int, view: str, fps: float) -> str:
    # With no "<" left, a label cannot end the script that holds it.
    data = json.dumps(_data(scene, last_step, view, fps), separators=(",", ":"), allow_nan=False)
    parts = {
        "scene": data.replace("<", r"\u003c"),
        "style": _file("page.css"),
        "script": "".join(map(_file, _SCRIPTS)),
    }
    # In one pass, so that a label is never taken for a gap.
    return re.sub(r"\{\{(\w+)\}\}", lambda gap: parts[gap[1]], _file("page.html"))


def _file(name: str) -> str:
    return (resources.files("topocascade.plot.pictures") / "web" / name).read_text(encoding="utf-8")


def _data(scene: Scene, last_step: int, view: str, fps: float) -> dict[str, Any]:
    steps = failure_steps(scene)
    last_failure = int(np.nanmax(steps.values, initial=0))
    views = {"map": _view(scene, on_one_map(scene))}
    if len(scene.names) > 1:
        views["layers"] = _view(scene, side_by_side(scene))
    unknown = np.full(scene.n_parts, np.nan)
    colours = layer_colours(len(scene.names), under_a_scale=True)
    return {
        "layers": [
            {"name": name, "colour": colours[i], "edges": scene.edges(i).ravel().tolist()}
            for i, name in enumerate(scene.names)
        ],
        "nodes": {
            "layer": scene.layer_of.tolist(),
            "name": scene.part_names,
            "station": scene.stations.tolist(),
            "failedAt": [None if np.isnan(step) else int(step) for step in steps.values],
            "load": _rounded(scene.columns.get("load", unknown)),
            "capacity": _rounded(scene.columns.get("capacity", unknown)),
        },
        "firstEdge": scene.n_nodes,
        "served": service(scene),
        "attacked": np.flatnonzero(scene.attacked).tolist(),
        "byImportance": np.lexsort((-prominence(scene), ~scene.attacked)).tolist(),
        "views": views,
        "view": view if view in views else "map",
        "colours": {"alive": PLAIN, "attack": ATTACK, "links": LINK, "dependencies": DEPENDENCY},
        "palette": [to_hex(c) for c in steps.scale.to_rgba(np.arange(last_failure + 1))],
        "things": "lines" if scene.is_line.all() else "nodes",
        "lastStep": last_step,
        "fps": fps,
    }


def _view(scene: Scene, places: Arrangement) -> dict[str, Any]:
    """Places with y downwards, as on a screen. A point is x and y, and a line some rows of such."""
    low, high = bounds(np.concatenate([np.array(places.bounds), places.headings]))
    scale = _GRID / ((high - low).max() or 1)

    def on_screen(points: Array) -> Array:
        return np.asarray(((points - (low[0], high[1])) * (scale, -scale)).round(), dtype=int)

    def flat(course: Array) -> list[list[int]]:
        return [on_screen(part).ravel().tolist() for part in parts_of(course)]

    lines = np.flatnonzero(scene.is_line)
    straight = on_screen(places.parts.ends[lines]).reshape(-1, 1, 4).tolist()
    strokes = dict(zip(lines.tolist(), straight, strict=True))
    is_one_map_in_degrees = not len(places.headings) and places.is_in_degrees
    return {
        "places": on_screen(places.points).tolist(),
        "strokes": strokes | {part: flat(c) for part, c in places.parts.courses.items()},
        "edgeCourses": [{row: flat(c) for row, c in own.courses.items()} for own in places.edges],
        "size": ((high - low) * scale).round().tolist(),
        "spacing": round(min(spacing(places.points[: scene.n_nodes]) * scale, _GRID)),
        "headings": on_screen(places.headings).tolist(),
        "links": places.links.ravel().tolist(),
        "dependencies": places.dependencies.ravel().tolist(),
        "metresPerUnit": METRES_PER_DEGREE / scale if is_one_map_in_degrees else None,
    }


def _rounded(values: Array) -> list[float | None]:
    return [float(f"{value:.4g}") if np.isfinite(value) else None for value in values]
