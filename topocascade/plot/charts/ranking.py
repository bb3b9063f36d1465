"""A ranking with names: of contingencies, or of what a plan adds."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from topocascade._support.checks import choice, counted, warn, whole_number
from topocascade._support.plain_text import escaped, show_plainly
from topocascade._support.warning_classes import ResultWarning
from topocascade.measures.columns import is_forgotten, measure_column
from topocascade.measures.measure import MeasureLike
from topocascade.plot._canvas import (
    name_ticks,
    panels,
    say_why_empty,
    set_footnote,
    set_labels,
    set_title,
    width_in_inches,
)
from topocascade.plot._ranks import order_of, rank_texts, ranked, ranked_by, without_noise
from topocascade.plot._style import BLUE, INK, PALE
from topocascade.plot._tables import (
    amount_text,
    as_categories,
    check_table,
    column_name,
    decimals_for,
    percent_text,
    spelled_out,
    split,
    title_of,
)

_HARM = "#b2432f"
_INCHES_PER_ROW = 0.27
_INCHES_PER_LETTER = 0.075
_NOTE_WIDTH = 0.06  # inches for each letter
_SHORTEST_AXIS = 1  # inches, at which notes still stand beyond the bars
_LONGEST_NAME = 70  # letters
_LONGEST_NETWORK = 22
_TITLES = {"peak_loading": "Highest load / capacity in the first step", "added": "Capacity added"}


def ranking(
    table: Any, *, top: int = 15, measure: MeasureLike | None = None, ax: Axes | None = None
) -> Axes:
    """The first rows of a ranking as bars, with their names.

    Cases that tie share a rank, written as `=3`. Harmless cases, in which nothing spreads, are grey
    and have no rank. A line under the axis counts the ties and harmless cases that are not shown.
    In axes too narrow for it all, such as a journal's column, each name stands over its bar.
    A table with several values in a column `strategy` gets a panel for each.

    Args:
        table: A table from `contingencies`; or a plan from `reinforce`, or its `added`.
        top: The number of rows to show.
        measure: The column that the bars show, from 0. By default, the capacity added; or what the
            table is ranked by, on an axis that runs towards the worse; or else what separates rows
            that tie in that, such as the peak loading.
        ax: The axes to draw on, whose place the panels divide. By default, a new figure.

    Returns:
        The first panel's axes.

    Raises:
        TypeError: If `table` is no table.
        ValueError: If it is neither of these tables, or `measure` is no column of numbers.
    """
    table = table if isinstance(table, pd.DataFrame) else getattr(table, "added", table)
    check_table("table", table, "contingencies", numbers=[])
    top = whole_number("top", top, 1)
    column = None
    if measure is not None:
        column = choice("measure", column_name(measure), list(table.select_dtypes("number")))
    by_panel = ["strategy"] if "strategy" in table else []
    if by_panel:
        table = table.assign(strategy=as_categories(table["strategy"]))
    groups = {title: ranked(rows) for title, rows in split(table, by_panel)}
    letters = max(len(label) for rows in groups.values() for label in _labels(rows, top))
    bars = min(top, max(map(len, groups.values())))
    height = (1 + _INCHES_PER_ROW * bars) * (1.3 if len(groups) > 1 else 1)
    made = panels(ax, len(groups), 1, (5.6 + _INCHES_PER_LETTER * letters, height))
    for panel, (title, rows) in zip(made, groups.items(), strict=True):
        _draw_bars(panel, rows, top, column, can_grow=ax is None)
        set_title(panel, title)
    return made[0]


def _labels(rows: pd.DataFrame, top: int) -> list[str]:
    shown = rows.head(top)
    several_networks = "network" in rows and rows["network"].nunique() > 1
    labels = []
    for (_, row), rank in zip(shown.iterrows(), rank_texts(rows), strict=False):
        name = _shortened(spelled_out("node", row["name"]), _LONGEST_NAME)
        if several_networks:
            networks = dict.fromkeys([row["network"], row.get("network_2", row["network"])])
            shown_networks = (spelled_out("network", network) for network in networks)
            name += " · " + ", ".join(_shortened(n, _LONGEST_NETWORK) for n in shown_networks)
        labels.append(f"{rank}. {name}" if rank else name)
    return labels or [""]


def _shortened(text: str, letters: int) -> str:
    return text if len(text) <= letters else text[: letters - 1].rstrip() + "…"


def _draw_bars(
    ax: Axes, rows: pd.DataFrame, top: int, measure: str | None, *, can_grow: bool
) -> None:
    shown = rows.head(top)
    if shown.empty:
        say_why_empty(ax, "Nothing is added")
        ax.set_axis_off()
        return
    start, is_reversed = 0.0, False
    if measure is None:
        measure = _telling_measure(rows, shown)
        start, is_reversed = _harmless_end(rows, measure)
    values = shown[measure].to_numpy(dtype=float)
    finite = values[np.isfinite(values)]
    low, high = finite.min(initial=start), finite.max(initial=start)
    if low == high:
        low, high = (low - 1, high) if is_reversed else (low, high + 1)
    ends = np.nan_to_num(values, nan=start).clip(low, high)
    colour = _HARM if "failed" in rows else BLUE
    colours = [PALE if harmless else colour for harmless in shown["harmless"]]
    labels, notes = _labels(rows, top), _notes(shown, measure, start)
    text_width = _INCHES_PER_LETTER * max(map(len, labels)) + _NOTE_WIDTH * max(map(len, notes))
    # As in a journal's column: each name then stands over its bar, and each note within the axes.
    is_narrow = not can_grow and text_width + _SHORTEST_AXIS > width_in_inches(ax)
    middles = np.arange(len(shown)) + (0.42 if is_narrow else 0)
    ax.barh(middles, ends - start, left=start, height=0.45 if is_narrow else 0.7, color=colours)
    ax.set(xlim=(high, low) if is_reversed else (low, high))
    ax.set(ylim=(middles[-1] + (0.35 if is_narrow else 0.6), -0.3 if is_narrow else -0.6))
    tips = np.minimum(ends, start) if is_reversed else np.maximum(ends, start)
    for note, tip, middle, colour in zip(notes, tips, middles, colours, strict=True):
        is_inside = is_narrow and abs(tip - start) > (high - low) / 2
        text = ax.annotate(
            escaped(note), (tip, middle), (-4 if is_inside else 4, 0), textcoords="offset points",
            ha="right" if is_inside else "left", va="center_baseline", annotation_clip=False,
            size="x-small" if is_narrow else "small",
            color="white" if is_inside and colour != PALE else INK,
        )  # fmt: skip
        show_plainly(text)
    name_ticks(ax, "y", labels)
    ax.tick_params(axis="y", length=0)
    if is_narrow:
        ax.tick_params(axis="y", pad=-3, labelsize="small")
        for label in ax.get_yticklabels():
            label.set_horizontalalignment("left")
    ax.spines[["top", "right"]].set_visible(False)
    ax.xaxis.set_major_locator(_RoomyTicks(integer=bool((finite % 1 == 0).all())))
    is_share = measure == "unserved" or measure_column(rows, measure).bounds == (0, 1)
    ax.xaxis.set_major_formatter(
        FuncFormatter(lambda x, _: f"{100 * x:.8g}%" if is_share else f"{x:,.10g}")
    )
    set_labels(ax, x=_TITLES.get(measure) or title_of(measure))
    footnote = _what_is_left_out(rows, top)
    if is_narrow:
        footnote = textwrap.fill(footnote, int(width_in_inches(ax) / _NOTE_WIDTH) + 1)
    set_footnote(ax, footnote)


class _RoomyTicks(MaxNLocator):
    """As many ticks as have room for their labels, at the size at which the axis is drawn."""

    def __init__(self, *, integer: bool) -> None:
        super().__init__(steps=[1, 2, 5, 10], integer=integer, min_n_ticks=1)

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        letters = 4.5 * axis.get_tick_space()  # matplotlib counts 3 ems, or 4.5 digits, to a tick
        for count in range(6, 0, -1):
            self.set_params(nbins=count)
            ticks = self.tick_values(low, high)
            widest = max(map(len, axis.get_major_formatter().format_ticks(ticks)))
            if (widest + 2) * (high - low) <= letters * (ticks[1] - ticks[0]):
                break
        return ticks


def _telling_measure(rows: pd.DataFrame, shown: pd.DataFrame) -> str:
    """The column that the bars show by default."""
    if "failed" not in shown:
        return "added"
    choices = [_explaining_order(shown, own) for own in ranked_by(rows)]
    if len(set(choices)) > 1:
        warn(
            "This table no longer says whether it is ranked by surviving_fraction or by served, "
            "so the first is taken. Say which, as in table.attrs['measure'] = 'served', or choose "
            "the bars with measure=.",
            ResultWarning,
        )
    return choices[0] if choices else _explaining_order(shown, None)


def _explaining_order(shown: pd.DataFrame, own: str | None) -> str:
    """What the table is ranked by, or else the first column that explains the order shown."""
    if own and _differs(shown[own]):
        return own
    for name in ("failed", "unserved", "peak_loading"):
        if name in shown and _differs(shown[name]):
            values = without_noise(shown[name])
            if values.is_monotonic_decreasing and np.isfinite(values).all():
                return name
    if "peak_loading" in shown and shown["harmless"].all() and shown["peak_loading"].any():
        return "peak_loading"  # how near each case comes to doing harm
    return own or "failed"


def _harmless_end(rows: pd.DataFrame, name: str) -> tuple[float, bool]:
    """Where the bars start, and whether lower is worse. With no bound, at 0 or the best value."""
    if name in ("unserved", "peak_loading", "added"):
        return 0, False
    _, worse, (least, most) = measure_column(rows, name)
    if is_forgotten(rows, name) and order_of(rows[name]) == "descending":
        worse = "higher"  # The worst rows come first.
    finite = rows.loc[np.isfinite(rows[name]), name]
    if worse == "higher":
        return (least if least > -math.inf else min([0, *finite])), False
    return (most if most < math.inf else max(finite, default=0)), True


def _differs(values: pd.Series) -> bool:
    return bool(without_noise(values).nunique() > 1)


def _notes(shown: pd.DataFrame, measure: str, start: float) -> list[str]:
    """For each bar, its value and the others that decide the order."""
    columns = [measure]
    if "failed" in shown:
        is_usual = measure in ("failed", "unserved", "peak_loading")
        if _differs(shown["failed"]) or (is_usual and shown["failed"].any()):
            columns.append("failed")
        if is_usual and "unserved" in shown and shown["unserved"].between(1e-9, 1 - 1e-9).any():
            columns.append("unserved")
        look_alike = shown.drop_duplicates("rank").duplicated(columns).any()
        if "peak_loading" in shown and look_alike:
            columns.append("peak_loading")

    def text(name: str, value: float) -> str:
        if name == "failed":
            return f"{value:,.0f} failed"
        if name == "unserved":
            return f"{percent_text(value)} not served"
        if name == "peak_loading":
            return f"peak loading {value:.2f}"
        if measure_column(shown, name).bounds == (0, 1):
            return percent_text(value)
        if start == 0 or (shown[name] % 1 == 0).all():
            return amount_text(value)
        return f"{value:,.{decimals_for((shown[name] - start).abs().max()) + 1}f}"

    notes = []
    for _, row in shown.iterrows():
        parts, implied = [], []
        if row["harmless"]:
            parts, implied = ["harmless"], ["failed", "unserved"]
        elif row.get("surviving_fraction") == 0:
            parts, implied = ["collapse"], ["failed"]
        elif pd.isna(row[measure]):
            parts = ["nothing left to measure"]
        for name in dict.fromkeys(columns):
            if name not in implied and not pd.isna(row[name]):
                parts.append(text(name, row[name]).replace("inf", "∞"))
        notes.append(", ".join(parts))
    return notes


def _what_is_left_out(rows: pd.DataFrame, top: int) -> str:
    if "failed" not in rows:
        total = f"{amount_text(rows['added'].sum())} added in all, to {counted(len(rows), 'node')}."
        return " ".join([*_tie_at_the_cut(rows, top), total])
    sentences = _tie_at_the_cut(rows, top)
    harmless = int(rows["harmless"].sum())
    collapses = int((rows.get("surviving_fraction", pd.Series([1])) == 0).sum())
    if harmless == len(rows):
        return f"Nothing spreads in any of the {counted(len(rows), 'case')}."
    counts = [f"{collapses:,} with collapse"] if collapses else []
    counts += [f"{harmless:,} harmless"] if harmless else []
    if counts:
        sentences.append(f"Of the table's {counted(len(rows), 'case')}: {', '.join(counts)}.")
    return " ".join(sentences)


def _tie_at_the_cut(rows: pd.DataFrame, top: int) -> list[str]:
    last = rows.head(top).iloc[-1]
    more = int((rows["rank"].iloc[top:] == last["rank"]).sum())
    if not more or last["harmless"]:
        return []
    return [f"Rank {last['rank']:.0f} is shared by {more:,} more."]
