"""A cascade step by step: as a GIF, as a web page, or in a notebook.

`animate` chooses the form, and this module draws the GIF. The web page is made in `page.py`.

Both start from a `Scene`, which holds what there is to draw, and offer the two *views* of
`maps.py`: all networks, or *layers*, on one map, or the layers side by side. A view's positions are
an `Arrangement`, here always called `places`. The *marks* are what changes from step to step: a dot
or a line for each node, a line for each edge that an attack cuts, and the crosses of the attack.
"""

from __future__ import annotations

import html
import os
from dataclasses import dataclass
from pathlib import Path
from typing import overload

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from PIL import Image

from topocascade._support.checks import choice, number
from topocascade.plot.arrangement import frames, on_one_map, side_by_side
from topocascade.plot.maps import (
    NAMES_ON_A_MAP,
    draw_layers,
    draw_map,
    layers_size,
    map_options,
    map_size,
)
from topocascade.plot.marks import NODE_LEVEL, NodeMarks
from topocascade.plot.page import web_page
from topocascade.plot.quantities import caption, failure_steps
from topocascade.plot.scene import Scene, scene_of_result
from topocascade.plot.style import get_axes, whole_figure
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

    The page is one file that works offline. It goes through the steps and lists what fails in each.
    It has zoom and pan, a search by name, each node's details, a switch for each layer, and both
    views if there are several layers.

    Args:
        result: A result of `simulate`.
        path: The file: an `.html`, or a `.gif` with a frame for each step, or 100 evenly spaced
            ones. Without a path, the page is shown in a notebook.
        fps: Steps a second, from 0.1 to 50.
        view: `"map"` for the view of `network_map`, or `"layers"` for that of `layers`. By
            default a GIF shows the layers, and a page opens on the map, unless one layer would hide
            most of another there.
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
    scene = scene_of_result(result)
    if view is None:
        view = "layers" if is_gif or _layers_coincide(scene) else "map"
    choice("view", view, _VIEWS)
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


def _layers_coincide(scene: Scene) -> bool:
    """Return whether, on one map, most nodes of some layer lie exactly on nodes of other layers."""
    for frame in frames(scene, overlaid=True):  # a frame is a group of layers that share a plane
        layer_of = scene.layer_of[frame.numbers]
        points = frame.nodes.middles @ (1, 1j)  # as complex numbers, which `isin` can compare
        for layer in frame.layers:
            is_covered = np.isin(points[layer_of == layer], points[layer_of != layer])
            if is_covered.sum() > len(is_covered) / 2:
                return True
    return False


def _draw_last_step(scene: Scene, last: int, view: str, ax: Axes | None) -> tuple[Axes, NodeMarks]:
    """Draw the end of the cascade, and return the axes and the marks, which a GIF recolours."""
    if view == "layers":
        places = side_by_side(scene)
        ax = _axes_without_pyplot(ax, layers_size(places))
        return ax, draw_layers(ax, scene, places, last)
    places = on_one_map(scene)
    ax = _axes_without_pyplot(ax, map_size(places))
    # These are the defaults of `network_map`, where `names` is how many nodes to name.
    options = map_options(scene, color=None, size=None, names=NAMES_ON_A_MAP, step=last)
    return ax, draw_map(ax, scene, places, options)


def _axes_without_pyplot(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Return the user's axes, or those of a figure that pyplot will not keep open."""
    if ax is None:
        return Figure(size, dpi=_DOTS_PER_INCH, layout="constrained").add_subplot()
    return get_axes(ax)


def _write_gif(ax: Axes, marks: NodeMarks, scene: Scene, last: int, path: Path, fps: float) -> None:
    """Save the axes' whole figure at each step as a GIF. The figure is left at the last step."""
    figure = whole_figure(ax)
    # Each frame draws the marks again, and with them the title and the names, which lie on top.
    # All of these but the title are collections or texts, at the nodes' level or above.
    on_top = [artist for artist in (*ax.collections, *ax.texts) if artist.zorder >= NODE_LEVEL]
    moving = [*sorted(on_top, key=lambda artist: artist.zorder), ax.title]
    # All else is drawn once, since the edges take most of the time.
    renderer = RendererAgg(int(figure.bbox.width), int(figure.bbox.height), figure.dpi)
    for artist in moving:
        artist.set_animated(True)  # which makes `figure.draw` leave it out
    figure.draw(renderer)
    # This array shares the renderer's memory, so copying the backdrop into it wipes the last frame.
    pixels = np.asarray(renderer.buffer_rgba())
    backdrop = pixels.copy()
    for artist in moving:
        artist.set_animated(False)

    def picture_at(step: int) -> Image.Image:
        failures_so_far = failure_steps(scene, step)  # on a colour scale that all frames share
        marks.show_failures(failures_so_far)
        marks.show_attack_until(step)
        ax.title.set_text(caption(scene, step))
        pixels[:] = backdrop
        for artist in moving:
            artist.draw(renderer)
        drawn = Image.fromarray(pixels)
        return Image.alpha_composite(Image.new("RGBA", drawn.size, "white"), drawn).convert("RGB")

    # One palette for all frames keeps colours from flickering, and the file small.
    palette = _palette(picture_at(0), picture_at(last))
    steps_shown = np.linspace(0, last, min(last + 1, _MOST_FRAMES)).round().astype(int).tolist()
    first, *later = (
        picture_at(step).quantize(palette=palette, dither=Image.Dither.NONE) for step in steps_shown
    )
    durations = [1000 / fps] * len(later) + [max(1000 / fps, _LAST_FRAME_MS)]
    first.save(path, save_all=True, append_images=later, duration=durations, loop=0)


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
