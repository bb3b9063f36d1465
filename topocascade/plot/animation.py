"""A cascade step by step: as a GIF, as a web page, or in a notebook.

Both forms show the pictures of `maps.py`, from the same `Scene` (what there is to draw) and
`Arrangement` (where it lies). For a GIF, matplotlib draws the picture once, and then only the nodes
again for each step. For a page, the scene is written as JSON into one HTML file, and the scripts in
the folder `web` draw it in the browser.

A *layer* is one network. A *part* of the scene is a node or an edge that was cut, and its *mark* is
the dot or line drawn for it. `places` is always an `Arrangement`.
"""

from __future__ import annotations

import html
import json
import os
import re
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any, overload

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from PIL import Image

from topocascade._support.checks import choice, number
from topocascade._support.types import Array
from topocascade.plot.arrangement import Arrangement, on_one_map, side_by_side
from topocascade.plot.maps import (
    METRES_PER_DEGREE,
    NAMES_ON_A_MAP,
    draw_layers,
    draw_map,
    layers_size,
    map_options,
    map_size,
)
from topocascade.plot.marks import ATTACK, DEPENDENCY, LINK, NODE_LEVEL, NodeMarks
from topocascade.plot.names import prominence
from topocascade.plot.positions import bounds, spacing, stretches_of
from topocascade.plot.quantities import PLAIN, caption, failure_steps, served_text
from topocascade.plot.scene import SERVICE, Scene, scene_of_result
from topocascade.plot.style import get_axes, layer_colours, whole_figure
from topocascade.results.simulation_result import SimulationResult

_VIEWS = ("map", "layers")
_DOTS_PER_INCH = 100
_MOST_FRAMES = 100
# The last frame stays at least this many milliseconds, before the GIF starts again.
_LAST_FRAME_MS = 1500
# A colour within this much of the background's red, green and blue, out of 255, is set to it.
_LIKE_THE_BACKGROUND = 12


@dataclass(frozen=True, repr=False)
class InlinePage:
    """A web page that a notebook shows in its cell's output."""

    html: str

    def _repr_html_(self) -> str:
        return (
            f'<iframe srcdoc="{html.escape(self.html)}" sandbox="allow-scripts" title="Cascade" '
            'style="width: 100%; height: 600px; border: 1px solid #ddd"></iframe>'
        )

    def __repr__(self) -> str:
        return "<A cascade that a notebook shows. Elsewhere, give animate a path: 'cascade.html'>"


@overload
def animate(
    result: SimulationResult,
    path: None = None,
    *,
    fps: float = 4,
    view: str | None = None,
    ax: None = None,
) -> InlinePage: ...


@overload
def animate(
    result: SimulationResult,
    path: str | os.PathLike[str],
    *,
    fps: float = 4,
    view: str | None = None,
    ax: Axes | None = None,
) -> Axes: ...


def animate(
    result: SimulationResult,
    path: str | os.PathLike[str] | None = None,
    *,
    fps: float = 4,
    view: str | None = None,
    ax: Axes | None = None,
) -> Axes | InlinePage:
    """Show a cascade step by step, as a web page or a GIF.

    The page is one file that works offline. It has a slider over all steps, zoom and pan, a search
    by name, a switch for each layer, and both views.

    Args:
        result: A result of `simulate`.
        path: The file: an `.html`, or a `.gif` with a frame for each step, or 100 evenly spaced
            ones. Without a path, the page is shown in a notebook.
        fps: Steps a second, from 0.1 to 50.
        view: `"map"` for the view of `network_map`, or `"layers"` for that of `layers`. By
            default a page opens on the map, and a GIF shows the layers.
        ax: The axes to draw on. A GIF shows their whole figure, at its own size and resolution.

    Returns:
        With a path, axes that show the last step. Without one, the page, which a notebook displays
            if it is a cell's last value.

    Raises:
        TypeError: If `result` is not from `simulate`, or `path` is no file name.
        ValueError: If the name ends otherwise, `ax` comes without a path, or there are over 50,000
            nodes or 250,000 edges and links.
        FileNotFoundError: If the file's folder does not exist.
    """
    file = None if path is None else _output_path(path)
    fps = number("fps", fps, 0.1, 50)
    is_gif = file is not None and file.suffix.lower() == ".gif"
    if view is None:
        view = "layers" if is_gif else "map"
    choice("view", view, _VIEWS)
    scene = scene_of_result(result)
    if file is None:
        if ax is not None:
            raise ValueError("A page in a notebook is not drawn on ax. Give a path, or no ax.")
        return InlinePage(web_page(scene, result.n_steps, view, fps))
    ax, marks = _draw_last_step(scene, result.n_steps, view, ax)
    if is_gif:
        _write_gif(ax, marks, scene, result.n_steps, file, fps)
    else:
        file.write_text(web_page(scene, result.n_steps, view, fps), encoding="utf-8")
    return ax


def _output_path(given: str | os.PathLike[str]) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"path is a {type(given).__name__}. Give a name such as 'cascade.gif'.")
    path = Path(given).expanduser()
    if path.suffix.lower() not in (".gif", ".html", ".htm"):
        raise ValueError(
            f"The name {path.name!r} does not tell the format. End it in .gif or .html."
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(path.parent)!r}. Create it first.")
    return path


def _draw_last_step(scene: Scene, last: int, view: str, ax: Axes | None) -> tuple[Axes, NodeMarks]:
    """Draw the end of the cascade, and return the axes and the marks, which a GIF recolours."""
    if view == "layers":
        places = side_by_side(scene)
        ax = _axes_without_pyplot(ax, layers_size(places))
        return ax, draw_layers(ax, scene, places, last)
    places = on_one_map(scene)
    ax = _axes_without_pyplot(ax, map_size(places))
    return ax, draw_map(
        ax,
        scene,
        places,
        map_options(scene, color=None, size=None, names=NAMES_ON_A_MAP, step=last),
    )


def _axes_without_pyplot(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Return the user's axes, or those of a figure that pyplot will not keep open."""
    if ax is None:
        return Figure(size, dpi=_DOTS_PER_INCH, layout="constrained").add_subplot()
    return get_axes(ax)


def _write_gif(ax: Axes, marks: NodeMarks, scene: Scene, last: int, path: Path, fps: float) -> None:
    """Save the axes' whole figure at each step as a GIF. The figure is left at the last step."""
    figure = whole_figure(ax)
    # What is drawn again in each frame: the nodes, all that lies over them, and the title.
    on_top = [artist for artist in (*ax.collections, *ax.texts) if artist.zorder >= NODE_LEVEL]
    moving = [*sorted(on_top, key=lambda artist: artist.zorder), ax.title]
    # All else is drawn once, since the edges take most of the time.
    renderer = RendererAgg(int(figure.bbox.width), int(figure.bbox.height), figure.dpi)
    for artist in moving:
        artist.set_animated(True)  # which makes `figure.draw` leave it out
    figure.draw(renderer)
    pixels = np.asarray(renderer.buffer_rgba())  # a view: writing to it resets the renderer
    backdrop = pixels.copy()
    for artist in moving:
        artist.set_animated(False)

    def picture_at(step: int) -> Image.Image:
        marks.show_failures(failure_steps(scene, step))
        marks.show_attack_until(step)
        ax.title.set_text(caption(scene, step))
        pixels[:] = backdrop
        for artist in moving:
            artist.draw(renderer)
        drawn = Image.fromarray(pixels)
        return Image.alpha_composite(Image.new("RGBA", drawn.size, "white"), drawn).convert("RGB")

    # One palette for all frames keeps colours from flickering, and the file small.
    palette = _palette(picture_at(0), picture_at(last))
    steps = np.linspace(0, last, min(last + 1, _MOST_FRAMES)).round().astype(int).tolist()
    frames = [picture_at(s).quantize(palette=palette, dither=Image.Dither.NONE) for s in steps]
    durations = [1000 / fps] * (len(frames) - 1) + [max(1000 / fps, _LAST_FRAME_MS)]
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=durations, loop=0)


def _palette(first: Image.Image, last: Image.Image) -> Image.Image:
    """Return a palette for the first and last frames, in which the background's colour is exact.

    Quantising alone would give the background a tint.
    """
    both = np.concatenate([np.asarray(first), np.asarray(last)])
    palette = Image.fromarray(both).quantize(method=Image.Quantize.MAXCOVERAGE)
    colours = np.reshape(palette.getpalette() or [], (-1, 3))
    background = both[0, 0]
    colours[abs(colours - background).max(axis=1) < _LIKE_THE_BACKGROUND] = background
    palette.putpalette(colours.ravel().tolist())
    return palette


# --------------------------------------------------------------------------------------------------
# The web page
# --------------------------------------------------------------------------------------------------


_GRID = 1_000_000  # places are whole numbers up to this, which keeps the file small
_SHORT = "#cc3311"  # the ring of a live node that lacks some of its service
_SCRIPTS = ("drawing.js", "controls.js")


def web_page(scene: Scene, last_step: int, view: str, fps: float) -> str:
    """Return the page as HTML: web/page.html with the style, scripts and data in its `{{gaps}}`."""
    # With no "<" left, a label cannot end the script that holds it.
    data = json.dumps(
        _page_data(scene, last_step, view, fps), separators=(",", ":"), allow_nan=False
    )
    parts = {
        "scene": data.replace("<", r"\u003c"),
        "style": _web_file("page.css"),
        "script": "".join(map(_web_file, _SCRIPTS)),
    }
    # In one pass, so that a label is never taken for a gap.
    return re.sub(r"\{\{(\w+)\}\}", lambda gap: parts[gap[1]], _web_file("page.html"))


def _web_file(name: str) -> str:
    return (resources.files("topocascade.plot") / "web" / name).read_text(encoding="utf-8")


def _page_data(scene: Scene, last_step: int, view: str, fps: float) -> dict[str, Any]:
    """Return all that the page's scripts know of the cascade, ready for JSON.

    The lists under "nodes" have an entry for each part of the scene: the nodes, and from
    "firstEdge" on the edges that were cut.
    """
    steps = failure_steps(scene)
    last_failure = int(np.nanmax(steps.values, initial=0))
    views = {"map": _view_data(scene, on_one_map(scene))}
    if len(scene.names) > 1:
        views["layers"] = _view_data(scene, side_by_side(scene))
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
            # Linked nodes with the same label have the same id here.
            "station": scene.stations.tolist(),
            "failedAt": [None if np.isnan(step) else int(step) for step in steps.values],
            "load": _json_numbers(scene.columns.get("load", unknown)),
            "capacity": _json_numbers(scene.columns.get("capacity", unknown)),
            # In whole per cent, at the end of the cascade.
            "service": _json_numbers(np.round(100 * scene.columns[SERVICE])),
        },
        "firstEdge": scene.n_nodes,
        "served": served_text(scene),
        "attacked": np.flatnonzero(scene.attacked).tolist(),
        # The attacked parts first, and within each group the most prominent first.
        "byImportance": np.lexsort((-prominence(scene), ~scene.attacked)).tolist(),
        "views": views,
        "view": view if view in views else "map",
        "colours": {
            "alive": PLAIN,
            "short": _SHORT,
            "attack": ATTACK,
            "links": LINK,
            "dependencies": DEPENDENCY,
        },
        # The colour of a failure in each step.
        "palette": [to_hex(c) for c in steps.scale.to_rgba(np.arange(last_failure + 1))],
        "things": "lines" if scene.is_line.all() else "nodes",
        "lastStep": last_step,
        "fps": fps,
    }


def _view_data(scene: Scene, places: Arrangement) -> dict[str, Any]:
    """Return an arrangement for the page, in whole numbers and with y downwards, as on a screen.

    A point is [x, y]. A line is a list of its unbroken stretches, each [x0, y0, x1, y1, ...].
    """
    low, high = bounds(np.concatenate([np.array(places.bounds), places.headings]))
    scale = _GRID / ((high - low).max() or 1)

    def on_screen(points: Array) -> Array:
        return np.asarray(((points - (low[0], high[1])) * (scale, -scale)).round(), dtype=int)

    def flat(course: Array) -> list[list[int]]:
        """Return a course, which is the path of a line that bends, as the page's stretches."""
        return [on_screen(part).ravel().tolist() for part in stretches_of(course)]

    lines = np.flatnonzero(scene.is_line)
    # Every line starts as one straight stretch, which its course replaces below if it has one.
    straight = on_screen(places.parts.ends[lines]).reshape(-1, 1, 4).tolist()
    strokes = dict(zip(lines.tolist(), straight, strict=True))
    # Only layers that stand side by side have headings.
    is_one_map_in_degrees = not len(places.headings) and places.is_in_degrees
    return {
        "places": on_screen(places.points).tolist(),
        "strokes": strokes | {part: flat(course) for part, course in places.parts.courses.items()},
        "edgeCourses": [
            {row: flat(course) for row, course in edges.courses.items()} for edges in places.edges
        ],
        "size": ((high - low) * scale).round().tolist(),
        "spacing": round(min(spacing(places.points[: scene.n_nodes]) * scale, _GRID)),
        "headings": on_screen(places.headings).tolist(),
        "links": places.links.ravel().tolist(),
        "dependencies": places.dependencies.ravel().tolist(),
        "metresPerUnit": METRES_PER_DEGREE / scale if is_one_map_in_degrees else None,
    }


def _json_numbers(values: Array) -> list[float | None]:
    """Return the values to four digits, with None for those that JSON cannot hold."""
    return [float(f"{value:.4g}") if np.isfinite(value) else None for value in values]
