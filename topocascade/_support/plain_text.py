"""Users' labels in figures, shown as they were written."""

from functools import cache

from matplotlib import font_manager
from matplotlib.text import Text

_REGULAR_WEIGHT = 400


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
        is_regular = font.style == "normal" and font.weight == _REGULAR_WEIGHT
        # Last Resort has a placeholder for every letter.
        if is_regular and "Last Resort" not in font.name:
            try:
                if font_manager.get_font(font.fname).get_char_index(ord(letter)):
                    return font.name
            except (OSError, RuntimeError):  # removed since matplotlib listed it
                continue
    return None
