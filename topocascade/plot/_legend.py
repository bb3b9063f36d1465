"""A legend that covers nothing."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.path import Path

from topocascade._support.plain_text import escaped, show_plainly
from topocascade.plot._canvas import make_room, whole_figure

_MOST_ENTRIES_INSIDE = 6
_MOST_ENTRIES_IN_A_COLUMN = 16
# "best" comes first since it goes on avoiding lines that the user adds later.
_PLACES_INSIDE = ("best", "upper right", "lower left", "upper left", "lower right")
# The figure's layout may yet shrink the axes, though not the legend.
_SAFETY_FACTOR = 1.12


def legend(
    ax: Axes, keys: Sequence[Artist] | None = None, *, title: str = "", beside: bool = False
) -> None:
    """A legend inside the axes if there is a free place, and else to their right.

    Call it last, when the data and the limits are final. By default it lists all that has a label.
    """
    keys = ax.get_legend_handles_labels()[0] if keys is None else keys
    if not keys:
        return
    if not beside and len(keys) <= _MOST_ENTRIES_INSIDE:
        ax.get_xlim()  # applies any pending autoscaling
        for place in _PLACES_INSIDE:
            if _is_clear(ax, legend_at(ax, keys, title=title, loc=place)):
                return
    columns = math.ceil(len(keys) / _MOST_ENTRIES_IN_A_COLUMN)
    box = legend_at(ax, keys, title=title, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)
    make_room(ax, box.get_window_extent().width / whole_figure(ax).dpi)


def legend_above(ax: Axes, keys: Sequence[Artist]) -> None:
    legend_at(ax, keys, loc="lower left", bbox_to_anchor=(0, 1), borderpad=0)


def legend_below(ax: Axes, keys: Sequence[Artist]) -> None:
    """A legend in rows under axes that have no ticks, with as many columns as fit."""
    for rows in range(1, len(keys) + 1):
        columns = math.ceil(len(keys) / rows)
        box = legend_at(
            ax, keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns, handlelength=1.8
        )
        if (
            box.get_window_extent().width
            <= ax.get_position(original=True).width * ax.figure.bbox.width
        ):
            return


def legend_at(ax: Axes, keys: Sequence[Artist], *, title: str = "", **options: Any) -> Legend:
    """A legend in our style, at a place that the caller knows to be free."""
    size = rcParams["legend.fontsize"]
    size = "small" if size == "medium" else size
    style: dict[str, Any] = {
        "fontsize": size,
        "title_fontsize": size,
        "handlelength": 2.8,
        "frameon": False,
    }
    box = ax.legend(handles=keys, title=escaped(title), alignment="left", **style | options)
    for text in (*box.get_texts(), box.get_title()):
        show_plainly(text)
    return box


def _is_clear(ax: Axes, box: Legend) -> bool:
    extent = box.get_window_extent()
    if extent.width > ax.bbox.width or extent.height > ax.bbox.height:
        return False
    extent = extent.expanded(_SAFETY_FACTOR, _SAFETY_FACTOR)
    if any(extent.overlaps(text.get_window_extent()) for text in ax.texts):
        return False
    return not any(path.intersects_bbox(extent, filled) for path, filled in _shapes(ax))


def _shapes(ax: Axes) -> Iterator[tuple[Path, bool]]:
    """Each line and band in pixels, and whether it is filled."""
    for line in ax.lines:
        yield line.get_transform().transform_path(line.get_path()), False
    for collection in ax.collections:
        for path in collection.get_paths():
            yield collection.get_transform().transform_path(path), True
