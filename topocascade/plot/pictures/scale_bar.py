"""A scale bar for a map in degrees."""

import math

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from topocascade.graphs.geography import EARTH_RADIUS
from topocascade.plot._style import INK
from topocascade.plot.pictures.marks import NODE_LEVEL

METRES_PER_DEGREE = math.radians(EARTH_RADIUS)  # of latitude

_LEFT = _BOTTOM = 0.015  # as shares of the axes
_LONGEST = 0.2


def add_scale_bar(ax: Axes, longitude_scale: float) -> None:
    """A bar of a round length in the lower left corner, which follows any zoom."""
    bar = Line2D([], [], color=INK, lw=1.2, marker="|", ms=5, zorder=NODE_LEVEL + 1, gid="scale")
    bar.set_transform(ax.transAxes)
    ax.add_artist(bar)
    text = ax.annotate(
        "", (_LEFT, _BOTTOM), (3, 4), xycoords="axes fraction", textcoords="offset points",
        size="small", color=INK, zorder=NODE_LEVEL + 1, gid="scale",
    )  # fmt: skip

    def fit(ax: Axes) -> None:
        metres_across = abs(ax.viewLim.width) * longitude_scale * METRES_PER_DEGREE
        most = _LONGEST * metres_across
        power = 10.0 ** math.floor(math.log10(most))
        metres = max(factor * power for factor in (1, 2, 5) if factor * power <= most * 1.001)
        bar.set_data([_LEFT, _LEFT + metres / metres_across], [_BOTTOM, _BOTTOM])
        text.set_text(f"{metres / 1000:,g} km" if metres >= 1000 else f"{metres:g} m")

    fit(ax)
    ax.callbacks.connect("xlim_changed", fit)
