"""Heat maps over two parameters."""

import math

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.patches import Patch

from topocascade._support.checks import number
from topocascade._support.types import Array
from topocascade.plot._canvas import axes, colour_bar, legend_above
from topocascade.plot._style import INK, PALE
from topocascade.plot._tables import NO_COLLAPSE, check_table


def coupling_map(table: pd.DataFrame, *, vmin: float | None = None, ax: Axes | None = None) -> Axes:
    """The critical attack size of each fixed coupling as a heat map, with a star on the best.

    Cells in which no collapse was found are grey. Of cells that tie, the star marks the table's
    first, as `table.critical_size.idxmax()` does.

    Args:
        table: A table from `topocascade.coupling_map`.
        vmin: The lower end of the colour scale, to bring out differences near the best cell.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        TypeError: If `table` is no table of numbers.
        ValueError: If it lacks a column, or no cell is above `vmin`.
    """
    check_table("table", table, "coupling_map", numbers=["alpha", "beta", "critical_size"])
    grid = mean_grid(table, "alpha", "beta", "critical_size")
    alphas = grid.columns.to_numpy(dtype=float)
    betas = grid.index.to_numpy(dtype=float)
    sizes = grid.to_numpy(dtype=float)
    low, high = finite_range(sizes)
    if vmin is not None and number("vmin", vmin, 0, 1) >= high:
        raise ValueError(f"vmin is {vmin}, and no finite cell is above {high:g}. Give less.")
    ax = axes(ax, (4.8, 4.2))
    scale = (low if vmin is None else vmin, high)
    mesh = draw_cells(ax, _cell_edges(alphas), _cell_edges(betas), sizes, scale, "lower")
    colour_bar(ax, mesh, "Critical attack size", extend="min" if scale[0] > low else "neither")

    cells = table.groupby(["alpha", "beta"], sort=False)["critical_size"].mean()
    (alpha, beta), best = cells.idxmax(), cells.max()
    tied = cells[cells == best]
    value = "∞" if best == math.inf else f"{best:.3f}"
    ties = f" ({len(tied)} cells tie)" if len(tied) > 1 else ""
    (star,) = ax.plot(
        alpha, beta, "*", markersize=13, markerfacecolor="white", markeredgecolor=INK,
        clip_on=False, zorder=3, label=f"Best: {value} at α = {alpha:.3g}, β = {beta:.3g}{ties}",
    )  # fmt: skip
    ax.set_xlabel("α, kept by the first network", usetex=False)
    ax.set_ylabel("β, kept by the second", usetex=False)
    keys: list[Artist] = [star]
    if best == math.inf:
        keys.append(Patch(color=PALE, label=NO_COLLAPSE))
    legend_above(ax, keys)
    return ax


def mean_grid(rows: pd.DataFrame, x: str, y: str, measure: str) -> pd.DataFrame:
    """The mean of each cell, with a row for each y and a column for each x."""
    return rows.groupby([y, x], observed=False)[measure].mean().unstack().sort_index(axis=1)


def finite_range(values: Array) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (finite.min(), finite.max()) if finite.size else (0, 1)


def draw_cells(
    ax: Axes, x_edges: Array, y_edges: Array, values: Array, scale: tuple[float, float], worse: str
) -> QuadMesh:
    """Cells coloured on a scale from low to high, the worst darkest. Infinite ones are grey."""
    low, high = scale
    colours = colormaps["viridis" if worse == "lower" else "viridis_r"].with_extremes(over=PALE)
    # A finite stand-in, since matplotlib leaves infinite cells blank, like missing ones.
    shown = np.where(values == math.inf, high + abs(high) + 1, values)
    return ax.pcolormesh(
        x_edges, y_edges, shown, cmap=colours, vmin=low, vmax=high, rasterized=True
    )


def _cell_edges(centres: Array) -> Array:
    """Halfway between neighbours, and a little beyond the ends."""
    rim = np.diff(centres).min(initial=0.1) / 2
    return np.concatenate([centres[:1] - rim, (centres[1:] + centres[:-1]) / 2, centres[-1:] + rim])
