"""Charts of one cascade, step by step: its coupling, failures, load and free space.

They take a result of `simulate` or `mean_field`, and mostly draw columns of `result.steps`. A
node's *free space* is its capacity less its load. SWO is the strategy that chooses the coupling
anew in each step, from an estimate of how free space is distributed.

A failed node *releases* its load, and the *coupling* is the matrix of the shares of it that go from
each network to each. A network with a *flow*, such as a power grid, has its loads computed anew in
each step instead.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter, SymmetricalLogLocator

from topocascade._support.plain_text import escaped
from topocascade._support.types import Array
from topocascade.engine.policy import traits_of
from topocascade.model.profile import FREE_SPACE, Profile
from topocascade.model.system import network_index
from topocascade.plot.style import (
    GREY,
    INK,
    add_legend,
    distinct_colours,
    get_axes,
    line_styles,
    marked_points,
    say_why_empty,
    set_title,
    strategy_colour,
)
from topocascade.results.result import Result

_POINTS_ON_A_DISTRIBUTION = 1000


def coupling(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the share of its released load that each network keeps, by step: α and β, for two.

    These are the diagonals of `result.coupling`. A network that hands no load on, such as one
    with a flow, has no line.

    Args:
        result: A result of `simulate` or `mean_field`.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        TypeError: If `result` is no result.
    """
    _check_result(result)
    names = result.system.names
    if len(names) == 2:
        names = f"α ({names[0]})", f"β ({names[1]})"
    sharing = _networks_that_share(result)
    staying = result.coupling.diagonal(axis1=1, axis2=2)
    ax = _draw_by_step(ax, names, staying, sharing, first=1)
    ax.set(ylabel="Share of released load that stays", ylim=(-0.03, 1.03))
    if not sharing:
        say_why_empty(ax, "No network hands load on")
    elif not result.n_steps:
        say_why_empty(ax, "The cascade has no steps")
    else:
        add_legend(ax)
    return ax


def failures(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw how many nodes fail in each step, by network. Step 0 is the attack.

    The scale is logarithmic above one node; `ax.set_yscale("linear")` changes that.

    Args:
        result: A result of `simulate` or `mean_field`.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        TypeError: If `result` is no result.
    """
    _check_result(result)
    failed = _column(result, "failed")
    ax = _draw_by_step(ax, result.system.names, failed, range(failed.shape[1]))
    ax.set_yscale("symlog", linthresh=1, linscale=0.4)
    # The fewer powers of ten the axis spans, the more of their multiples have room for a label.
    most = failed.max()
    labelled = (1, 2, 3, 5) if most <= 30 else (1, 2, 5) if most <= 1000 else (1,)
    ax.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=1, subs=labelled))
    ax.yaxis.set_minor_locator(SymmetricalLogLocator(base=10, linthresh=1, subs=range(1, 10)))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.set(ylabel="Nodes that fail", ylim=(-0.2, 1.6 * max(most, 1)))
    add_legend(ax)
    return ax


def load(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw where the load is after each step.

    The lines show the load on each network's live nodes, the load that waits on nodes that have
    just failed, and the load lost so far, if any. They add up to the initial load, unless a
    network has a flow: its load is computed anew in each step.

    Args:
        result: A result of `simulate` or `mean_field`.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        TypeError: If `result` is no result.
    """
    _check_result(result)
    sharing = _networks_that_share(result)
    loaded = _networks_with_load(result)
    ax = _draw_by_step(ax, result.system.names, _column(result, "load"), loaded)
    if not loaded:
        say_why_empty(ax, "No network has a load")
    if sharing:
        waiting = _column(result, "waiting").sum(axis=1)
        marked = marked_points(len(waiting))
        ax.plot(waiting, ".-", color=GREY, lw=1, markevery=marked, label="Waiting")
    lost = _column(result, "lost").sum(axis=1).cumsum()
    if lost.any():
        ax.plot(lost, ":", color=INK, lw=1.3, label="Lost so far")
    ax.update_datalim([(0, 0)])
    ax.set_ylabel("Total load")
    add_legend(ax)
    return ax


def free_space(result: Result, *, step: int, network: str, ax: Axes | None = None) -> Axes:
    """Draw the real distribution of free space among a network's live nodes, and SWO's estimate.

    For any other strategy, the estimate is the one that SWO assumes by default. A vertical line
    marks the load per live node that then arrives: were it spread evenly, the nodes to its left
    would fail. The cascade is run again up to the step, by `result.state_at`.

    Args:
        result: A result of `simulate` or `mean_field`.
        step: The step, from 1, just before whose load is sent the distribution is taken.
        network: The network's name.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        TypeError: If `result` is no result.
        ValueError: If there is no such step or network, or the network hands no load on or has no
            live node left.
    """
    _check_result(result)
    index = network_index(result.system.names, network)
    if index not in _networks_that_share(result):
        raise ValueError(
            f"Network {network!r} takes no shared load, so no strategy looks at its free space. "
            "For a flow, use network_map(result, color='loading')."
        )
    state = result.state_at(step)
    if not state.alive[index] > 0:
        raise ValueError(
            f"Network {network!r} has no live node at step {state.step}. Choose an earlier step or "
            "another network."
        )
    # `actual` and `estimate` are `Profile`s: distributions of free space over the live nodes.
    actual = state.actual(index)
    # The strategy's own way of estimating free space, or None if it has none.
    estimator = traits_of(result.strategy, state.names).estimate
    estimate = state.assumed(index) if estimator is None else estimator(state, index)
    label = "Assumed" if estimator is None else "SWO's estimate"
    arriving = _column(result, "received")[state.step, index] / state.alive[index]
    reach = max(_upper_percentile(actual), _upper_percentile(estimate), arriving) or 1
    free = np.linspace(0, 1.05 * reach, _POINTS_ON_A_DISTRIBUTION)
    ax = get_axes(ax)
    ax.plot(free, actual.share_below(free), color=INK, label="Real")
    ax.plot(free, estimate.share_below(free), "--", color=strategy_colour("SWO"), label=label)
    ax.axvline(arriving, color=GREY, linestyle=":", lw=1, label="Load that arrives, per node")
    ax.set(xlabel="Free space", ylabel="Share of live nodes with less", ylim=(-0.03, 1.03))
    set_title(ax, f"Network {network}, step {state.step:,}")
    add_legend(ax)
    return ax


def charts_for(result: Result) -> list[Callable[..., Axes]]:
    """Return those of `failures`, `load` and `coupling` that have a line to draw for a result."""
    charts: list[Callable[..., Axes]] = [failures]
    if _networks_with_load(result):
        charts.append(load)
    if _networks_that_share(result) and result.n_steps:
        charts.append(coupling)
    return charts


def _check_result(result: Any) -> None:
    if not isinstance(result, Result):
        raise TypeError(
            f"result is a {type(result).__name__}. Give what simulate or mean_field returns."
        )


def _column(result: Result, name: str) -> Array:
    """Return a column of `result.steps` as an array of shape (steps, networks)."""
    return np.asarray(result.steps[name], dtype=float).reshape(result.n_steps + 1, -1)


def _networks_that_share(result: Result) -> list[int]:
    """Return the indices of the networks whose failed nodes hand their load on."""
    networks = result.system.networks.values()
    return [index for index, network in enumerate(networks) if network.load is not None]


def _networks_with_load(result: Result) -> list[int]:
    """Return the indices of the networks that have a load, whether given or from a flow."""
    networks = enumerate(result.system.networks.values())
    return [i for i, network in networks if network.load is not None or network.flow is not None]


def _draw_by_step(
    ax: Axes | None, labels: Sequence[str], values: Array, networks: Sequence[int], first: int = 0
) -> Axes:
    """Draw a line for each of these networks, from values of shape (steps, networks).

    The first row of the values belongs to the step `first`.
    """
    ax = get_axes(ax)
    steps = first + np.arange(len(values))
    styles = line_styles(distinct_colours(len(labels)))
    for index in networks:
        marked = marked_points(len(steps), index, len(styles))
        label = escaped(labels[index])
        ax.plot(steps, values[:, index], label=label, markevery=marked, **styles[index])
    ax.update_datalim([(0, 0), (1, 0)], updatey=False)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.set_xlabel("Step")
    return ax


def _upper_percentile(profile: Profile) -> float:
    """Return about the 99th percentile of free space, at which the axis cuts off a long tail."""
    # The profile's table lists free space as it was before every node received `shift`.
    knots = np.maximum(profile.table[FREE_SPACE] - profile.shift, 0)
    knots = knots[np.linspace(0, len(knots) - 1, _POINTS_ON_A_DISTRIBUTION).astype(int)]
    shares = profile.share_below(knots)
    # The argmax of booleans is the first that is true.
    return float(knots[np.argmax(shares >= 0.99 * shares[-1])])
