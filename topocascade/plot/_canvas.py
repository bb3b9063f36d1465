"""Axes to draw on, and users' labels as plain text."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.text import Text

_MOST_ENTRIES_INSIDE = 6


def axes(ax: Axes | None, size: tuple[float, float] = (5.4, 3.6)) -> Axes:
    """The user's axes, checked, or those of a new figure of this size in inches."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise TypeError(
            f"ax is a {type(ax).__name__}. Give one matplotlib Axes, as from "
            "fig, ax = plt.subplots()."
        )
    return ax


def colour_bar(ax: Axes, colours: ScalarMappable, *, width: float = 0.04, **options: Any) -> None:
    """A colour bar that keeps to the side of its axes, whatever the figure's layout."""
    ax.figure.colorbar(colours, cax=ax.inset_axes((1 + width * 0.75, 0, width, 1)), **options)


def escaped(label: object) -> str:
    """A label that matplotlib neither reads as mathematics nor hides for its underscore."""
    text = str(label).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def show_plainly(text: Text) -> None:
    """Keep escaped text away from TeX, and add installed fonts for letters that its own lacks."""
    text.set(usetex=False, parse_math=True)  # parsing is what undoes the escapes
    own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
    missing = [c for c in text.get_text() if not c.isascii() and not own.get_char_index(ord(c))]
    extra = dict.fromkeys(filter(None, map(_family_with, missing)))
    text.set_fontfamily([*text.get_fontfamily(), *extra])


@cache
def _family_with(letter: str) -> str | None:
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda f: ("Sans" not in f.name, f.name))
    for font in fonts:
        # Last Resort has a placeholder for every letter.
        if font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name:
            try:
                if font_manager.get_font(font.fname).get_char_index(ord(letter)):
                    return font.name
            except (OSError, RuntimeError):  # removed since matplotlib listed it
                continue
    return None


def legend(ax: Axes, *, extra: Sequence[Any] = (), beside: bool = False, **options: Any) -> None:
    """A legend of everything labelled, beside the axes if it would cover much of them."""
    handles = [*ax.get_legend_handles_labels()[0], *extra]
    if beside or len(handles) > _MOST_ENTRIES_INSIDE:
        options |= {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        options["ncols"] = 1 + (len(handles) - 1) // 16
    size = rcParams["legend.fontsize"]
    size = "small" if size == "medium" else size
    box = ax.legend(handles=handles, fontsize=size, handlelength=2.8, **options)
    for text in box.get_texts():
        show_plainly(text)
