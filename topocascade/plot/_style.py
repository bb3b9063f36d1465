"""Colours, markers and dashes that readers with any colour vision can tell apart."""

import math
import zlib
from collections.abc import Hashable, Iterable
from typing import Any

INK, GREY, PALE = "#222222", "#777777", "#d4d4d4"

# From Okabe and Ito's palette, and Tol's.
_BUILT_IN = {"SWO": "#0072b2", "FCC": "#e69f00", "SBD": "#009e73", "LocalSWO": "#d55e00"}
_OTHERS = ("#882255", "#56b4e9", "#999933", "#332288", "#cc79a7", "#000000", "#aa4499", "#663300")
_MARKERS = "os^DvPX<>p*h"
_MOST_MARKERS_ON_A_LINE = 25


def strategy_colour(label: Hashable) -> str:
    """A colour that depends on the label alone. `FCC(alpha=0, beta=1)` has that of `FCC`."""
    text = str(label)
    # Unlike hash(), a checksum is the same in every process.
    other = _OTHERS[zlib.crc32(text.encode(errors="replace")) % len(_OTHERS)]
    return _BUILT_IN.get(text.partition("(")[0].strip(), other)


def strategy_styles(labels: Iterable[Hashable]) -> dict[Hashable, dict[str, Any]]:
    """A line style for each label. Markers and dashes separate labels that share a colour."""
    return {
        label: {"color": strategy_colour(label), **_pattern(index)}
        for index, label in enumerate(labels)
    }


def network_style(index: int) -> dict[str, Any]:
    """A line style for a network, in a colour that no built-in strategy has."""
    return {"color": _OTHERS[index % len(_OTHERS)], **_pattern(index)}


def marker_stride(points: int) -> int:
    return math.ceil(points / _MOST_MARKERS_ON_A_LINE) or 1


def _pattern(index: int) -> dict[str, Any]:
    """Hollow markers and dashes of its own for each line, so that lines that coincide all show."""
    dots, length = divmod(index - 1, 4)
    dashes = (0, ((4, 1, 8, 13)[length], 1.8) + (1, 1.8) * dots) if index else "-"
    marker = _MARKERS[index % len(_MARKERS)]
    return {"linestyle": dashes, "lw": 1.3, "marker": marker, "ms": 4.5, "mfc": "none"}
