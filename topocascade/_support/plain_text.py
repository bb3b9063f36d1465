"""Showing users' labels in matplotlib figures exactly as they were written.

matplotlib reads text between dollar signs as mathematics, leaves labels that begin with an
underscore out of legends, and draws boxes for letters that its font lacks.

The two functions are a pair. Give matplotlib `escaped(label)`, and then call `show_plainly` on the
resulting `Text` once its wording is final. An author who wants mathematics says so with `formulas`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

from matplotlib import font_manager
from matplotlib.text import Text

# Only the regular face of a family is searched (upright, and neither light nor bold), since that is
# the one in which matplotlib draws ordinary text.
_REGULAR_WEIGHT = 400

_wants_formulas = ContextVar("wants_formulas", default=False)


@contextmanager
def formulas() -> Iterator[None]:
    r"""Set text between dollar signs as mathematics, in the figures drawn in a `with` block.

    By default every label is shown as it is written, since a name from a data file may contain
    dollar signs. Within `with tc.plot.formulas():`, a strategy named `r"$\alpha = 0.5$"` appears
    as a formula, in matplotlib's mathtext. So does any other label of those figures. They keep
    their formulas after the block, also if you call `ax.legend()` yourself.

    Returns:
        A context manager.

    Raises:
        ValueError: From matplotlib, when a figure is drawn with a formula that it cannot read.
    """
    token = _wants_formulas.set(True)
    try:
        yield
    finally:
        _wants_formulas.reset(token)


def escaped(label: object) -> str:
    """Return a label that matplotlib neither reads as mathematics nor hides for its underscore."""
    text = str(label) if _wants_formulas.get() else str(label).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def show_plainly(text: Text) -> None:
    """Keep escaped text away from TeX, and add installed fonts for letters that its own lacks.

    The text must come from `escaped`, since any other dollar signs are read as mathematics.
    """
    text.set(usetex=False, parse_math=True)  # parsing is what undoes the escapes
    font = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
    missing = [
        letter
        for letter in text.get_text()
        if not letter.isascii() and not font.get_char_index(ord(letter))
    ]
    extra_families = dict.fromkeys(filter(None, map(_family_with, missing)))
    text.set_fontfamily([*text.get_fontfamily(), *extra_families])


@cache
def _family_with(letter: str) -> str | None:
    """Return an installed font family that has this letter, sans-serif if possible, or None."""
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda f: ("Sans" not in f.name, f.name))
    for font in fonts:
        is_regular = font.style == "normal" and font.weight == _REGULAR_WEIGHT
        # The font named Last Resort claims every letter, but draws only placeholders.
        if is_regular and "Last Resort" not in font.name:
            try:
                if font_manager.get_font(font.fname).get_char_index(ord(letter)):
                    return font.name
            except (OSError, RuntimeError):  # removed since matplotlib listed it
                continue
    return None
