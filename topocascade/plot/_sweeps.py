"""Figures of the tables that sweeps return."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.special import stdtrit

from topocascade._checks import listing, number, suggest
from topocascade._types import Array
from topocascade.plot._canvas import axes, colour_bar, escaped, legend
from topocascade.plot._style import GREY, INK, PALE, marker_stride, strategy_styles


def survival(
    curve: pd.DataFrame,
    *,
    theory: pd.DataFrame | None = None,
    bound: float | None = None,
    colors: Mapping[Any, str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each strategy's mean surviving fraction against the attack size.

    Bars show the 95% confidence interval of the mean (Student's t), given two trials or more.

    Args:
        curve: A table from `survival_curve`.
        theory: A second one, as from `method="mean_field"`. It is drawn as lines, and the same
            strategies in `curve` as points.
        bound: The size from `capacity_bound`, drawn as a vertical line. An infinite one is only
            noted in the legend.
        colors: Colours by label, in place of the ones that the labels have in every figure.
        ax: The axes to draw on. By default, those of a new figure.
    """
    measured = _means("curve", curve)
    predicted = {} if theory is None else _means("theory", theory)
    if bound is not None and not (isinstance(bound, float) and bound == math.inf):
        bound = number("bound", bound)
    styles = strategy_styles(measured | predicted)
    for name, color in (colors or {}).items():
        if name not in styles:
            raise ValueError(f"colors names {name!r}, which has no curve. {suggest(name, styles)}")
        styles[name]["color"] = color
    ax = axes(ax)
    keys = []
    for name, style in styles.items():
        if name in predicted:
            label = None if name in measured else escaped(name)
            ax.plot(predicted[name]["mean"], label=label, **style)[0].set_marker("none")
        if name not in measured:
            continue
        sizes, mean, margin = measured[name].reset_index().to_numpy().T
        if name in predicted:
            ax.plot(sizes, mean, **style)[0].set_linestyle("none")
            ax.plot([], [], label=escaped(name), **style)  # one key for points and line
        else:
            ax.plot(sizes, mean, label=escaped(name), markevery=marker_stride(len(sizes)), **style)
        if not np.isnan(margin).all():
            low, high = np.clip([mean - margin, mean + margin], 0, 1)
            ax.vlines(sizes, low, high, color=style["color"], linewidth=1, alpha=0.6)
    if bound == math.inf:
        keys.append(Line2D([], [], linestyle="none", label="Capacity bound: none"))
    elif bound is not None:
        ax.axvline(bound, color=GREY, linestyle="-.", lw=1, label=f"Capacity bound: {bound:.3f}")
    ax.set(xlabel="Attack size", ylabel="Surviving fraction", ylim=(-0.03, 1.03))
    title = "Points: simulation\nLines: theory" if predicted.keys() & measured.keys() else None
    legend(ax, extra=keys, title=title, title_fontsize="small", alignment="left")
    return ax


def coupling_map(table: pd.DataFrame, *, vmin: float | None = None, ax: Axes | None = None) -> Axes:
    """The critical attack size of each fixed coupling as a heat map, with a star on the best.

    Cells that survive every attack are grey. Of cells that tie, the star marks the one nearest
    to their middle.

    Args:
        table: A table from `topocascade.coupling_map`.
        vmin: The lower end of the colour scale, to bring out differences near the best cell.
        ax: The axes to draw on. By default, those of a new figure.
    """
    _check_table("table", table, "coupling_map", ["alpha", "beta", "critical_size"])
    grid = table.groupby(["beta", "alpha"])["critical_size"].mean().unstack().sort_index(axis=1)
    alphas, betas, sizes = (np.asarray(x, dtype=float) for x in (grid.columns, grid.index, grid))
    finite = sizes[np.isfinite(sizes)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
    if vmin is not None and number("vmin", vmin, 0, 1) >= high:
        raise ValueError(f"vmin is {vmin}, and no finite cell is above {high:g}. Give less.")
    ax = axes(ax, (4.8, 4.2))
    edges = _cell_edges(alphas), _cell_edges(betas)
    colours = colormaps["viridis"].with_extremes(over=PALE)
    # A finite stand-in, since matplotlib leaves infinite cells blank, like missing ones.
    shown = np.where(np.isinf(sizes), high + 1, sizes)
    mesh = ax.pcolormesh(
        *edges, shown, cmap=colours, vmin=low if vmin is None else vmin, vmax=high, rasterized=True
    )
    extend = "min" if vmin is not None and vmin > low else "neither"
    colour_bar(ax, mesh, label="Critical attack size", extend=extend)

    best = np.nanmax(sizes)
    rows, columns = np.nonzero(sizes == best)
    tied = np.column_stack([alphas[columns], betas[rows]])
    alpha, beta = tied[np.linalg.norm(tied - tied.mean(axis=0), axis=1).argmin()]
    value = "∞" if best == math.inf else f"{best:.3f}"
    ties = f" ({len(tied)} cells tie)" if len(tied) > 1 else ""
    ax.plot(
        alpha, beta, "*", markersize=13, markerfacecolor="white", markeredgecolor=INK,
        clip_on=False, zorder=3, label=f"Best: {value} at α = {alpha:.3g}, β = {beta:.3g}{ties}",
    )  # fmt: skip
    ax.set_xlabel("α, the share that stays in the first network", usetex=False)
    ax.set_ylabel("β, the share that stays in the second", usetex=False)
    keys = [Patch(color=PALE, label="Survives every attack")] if best == math.inf else []
    legend(ax, extra=keys, loc="lower left", bbox_to_anchor=(0, 1), frameon=False, borderpad=0)
    return ax


def _check_table(argument: str, table: Any, source: str, columns: list[str]) -> None:
    fix = f"Give the table that topocascade.{source} returns."
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"{argument} is a {type(table).__name__}. {fix}")
    if missing := [column for column in columns if column not in table]:
        raise ValueError(f"{argument} has no column {listing(missing)}. {fix}")
    if table[columns].dropna().empty:
        raise ValueError(f"{argument} has no rows with values. {fix}")
    for column in columns:
        if column != "strategy" and not pd.api.types.is_numeric_dtype(table[column]):
            raise TypeError(f"The column {column!r} of {argument} does not hold numbers. {fix}")


def _means(argument: str, curve: pd.DataFrame) -> dict[Hashable, pd.DataFrame]:
    """By strategy and size: the mean, and half the width of its interval."""
    _check_table(argument, curve, "survival_curve", ["strategy", "size", "surviving_fraction"])
    means = {}
    for name, rows in curve.groupby("strategy", sort=False, observed=True, dropna=False):
        trials = rows.groupby("size")["surviving_fraction"]
        margin = stdtrit(trials.count() - 1, 0.975) * trials.sem()
        means[name] = pd.DataFrame({"mean": trials.mean(), "margin": margin}, dtype=float)
    return means


def _cell_edges(centres: Array) -> Array:
    """Halfway between neighbours, and a little beyond the ends."""
    rim = np.diff(centres).min(initial=0.1) / 2
    return np.concatenate([centres[:1] - rim, (centres[1:] + centres[:-1]) / 2, centres[-1:] + rim])
