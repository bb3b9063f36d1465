"""Colours, markers and dashes that readers with any colour vision can tell apart."""

import zlib
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any

INK, GREY, PALE = "#222222", "#777777", "#d4d4d4"

# From Okabe and Ito's palette, and Tol's.
_BUILT_IN = {"SWO": "#0072b2", "FCC": "#e69f00", "SBD": "#009e73", "LocalSWO": "#d55e00"}
_OTHERS = ("#882255", "#56b4e9", "#999933", "#332288", "#cc79a7", "#000000", "#aa4499", "#663300")
_MARKERS = "os^DvPX<>p*h"


def strategy_colour(label: Hashable) -> str:
    """A colour that depends on the label alone. `FCC(alpha=0, beta=1)` has that of `FCC`."""
    text = str(label)
    # Unlike hash(), a checksum is the same in every process.
    other = _OTHERS[zlib.crc32(text.encode(errors="replace")) % len(_OTHERS)]
    return _BUILT_IN.get(text.partition("(")[0].strip(), other)


def strategy_styles(labels: Iterable[Hashable]) -> dict[Hashable, dict[str, Any]]:
    """A line style for each label. Labels that share a colour differ in marker and dashes."""
    uses: Counter[str] = Counter()
    styles = {}
    for index, label in enumerate(labels):
        colour = strategy_colour(label)
        marker = _MARKERS[index % len(_MARKERS)]
        styles[label] = {"color": colour, "marker": marker, "linestyle": _dashes(uses[colour])}
        uses[colour] += 1
    return styles


def network_style(index: int) -> dict[str, Any]:
    """A line style for a network, in colours that no built-in strategy has."""
    # The first few also differ in dashes, since networks' lines often coincide.
    turn, place = divmod(index, len(_OTHERS))
    return {"color": _OTHERS[place], "linestyle": _dashes(turn + place % 3)}


def _dashes(variant: int) -> Any:
    """Solid, dashed, dotted, and then a dash with ever more dots."""
    if variant < 3:
        return ("-", "--", ":")[variant]
    return 0, (5, 1.5) + (1, 1.5) * (variant - 2)
