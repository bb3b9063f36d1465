"""A measure over the time of repair."""

import numpy as np
from matplotlib.axes import Axes

from topocascade._support.plain_text import escaped
from topocascade.plot._canvas import axes, legend, set_labels
from topocascade.plot._style import BLUE, GREY, distinct_colours, line_styles
from topocascade.plot._tables import amount_text, title_of
from topocascade.search.repair.restore import Restoration


def restoration(restoration: Restoration, *, ax: Axes | None = None) -> Axes:
    """The measure over time, for a schedule of repairs and for its baselines.

    The shaded area between the schedule's curve and the intact value is its loss.

    Args:
        restoration: What `restore` returns.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        TypeError: If `restoration` is not from `restore`.
    """
    if not isinstance(restoration, Restoration):
        raise TypeError(
            f"restoration is a {type(restoration).__name__}. Give what restore returns."
        )
    names = list(restoration.baselines)
    curves = [restoration.curve, *(restoration.baseline_curves[name] for name in names)]
    losses = {"schedule": restoration.loss, **restoration.baselines}
    styles = line_styles([BLUE, *distinct_colours(len(names))])
    end = 1.04 * max(curve["time"].max() for curve in curves) or 1  # the last value shows too

    ax = axes(ax)
    ax.axhline(restoration.intact, color=GREY, linewidth=0.6)
    for curve, (name, loss), style in zip(curves, losses.items(), styles, strict=True):
        time = np.append(curve["time"], end)
        values = np.pad(curve[restoration.measure], (0, 1), mode="edge")
        label = escaped(f"{name.capitalize()}: {amount_text(loss)}")
        style["marker"] = "none"
        ax.step(time, values, where="post", label=label, **style)
        if curve is restoration.curve:
            ax.fill_between(
                time, values, restoration.intact, step="post", color=BLUE, alpha=0.15, linewidth=0
            )
    ax.set_xlim(0, end)
    set_labels(ax, x="Time", y=title_of(restoration.measure))
    legend(ax, title="Loss")
    return ax
