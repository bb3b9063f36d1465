"""A ranking with names: of contingencies, or of what a plan adds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from topocascade._support.checks import choice, counted, whole_number
from topocascade.plot._canvas import name_ticks, panels, say_why_empty, set_labels, set_title
from topocascade.plot._ranks import DIGITS, rank_texts, ranked, ranked_by
from topocascade.plot._style import BLUE, GREY, INK, PALE
from topocascade.plot._tables import (
    amount_text,
    as_categories,
    check_table,
    spelled_out,
    split,
    title_of,
)

_HARM = "#b2432f"
_INCHES_PER_ROW = 0.27
_INCHES_PER_LETTER = 0.075
_LONGEST_NAME = 70  # letters
_LONGEST_NETWORK = 22


@dataclass(frozen=True)
class _Measure:
    """How a column is called on the axis, and in the note at the end of a bar."""

    title: str
    note: Callable[[float], str]


_MEASURES = {
    "failed": _Measure("Nodes that fail", "{:,.0f} failed".format),
    "unserved": _Measure("Share not served", "{:.1%} not served".format),
    "peak_loading": _Measure(
        "Highest load / capacity in the first step", "peak loading {:.2f}".format
    ),
    "added": _Measure("Capacity added", amount_text),
}


def ranking(
    table: Any, *, top: int = 15, measure: str | None = None, ax: Axes | None = None
) -> Axes:
    """The first rows of a ranking as bars, with their names.

    Cases that tie share a rank, written as `=3`. Harmless cases, in which nothing spreads, are grey
    and have no rank. A line under the axis counts the ties and harmless cases that are not shown.
    A table with several values in a column `strategy` gets a panel for each.

    Args:
        table: A table from `contingencies`; or a plan from `reinforce`, or its `added`.
        top: The number of rows to show.
        measure: The column that the bars show. By default, the capacity added; or what the table
            is ranked by, or else what separates rows that tie in that, such as the peak loading.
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
    if measure is not None:
        choice("measure", measure, list(table.select_dtypes("number")))
    by_panel = ["strategy"] if "strategy" in table else []
    if by_panel:
        table = table.assign(strategy=as_categories(table["strategy"]))
    groups = {title: ranked(rows) for title, rows in split(table, by_panel)}
    letters = max(len(label) for rows in groups.values() for label in _labels(rows, top))
    bars = min(top, max(map(len, groups.values())))
    height = (1 + _INCHES_PER_ROW * bars) * (1.3 if len(groups) > 1 else 1)
    made = panels(ax, len(groups), 1, (5.6 + _INCHES_PER_LETTER * letters, height))
    for panel, (title, rows) in zip(made, groups.items(), strict=True):
        _draw_bars(panel, rows, top, measure)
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


def _draw_bars(ax: Axes, rows: pd.DataFrame, top: int, measure: str | None) -> None:
    shown = rows.head(top)
    if shown.empty:
        say_why_empty(ax, "Nothing is added")
        ax.set_axis_off()
        return
    measure = measure or _telling_measure(rows, shown)
    values = shown[measure].to_numpy(dtype=float)
    longest = values[np.isfinite(values)].max(initial=0) or 1
    colour = _HARM if "failed" in rows else BLUE
    bars = ax.barh(
        range(len(shown)),
        np.minimum(values, longest),
        height=0.7,
        color=[PALE if harmless else colour for harmless in shown["harmless"]],
    )
    notes = _notes(shown, measure)
    ax.bar_label(bars, notes, padding=4, fontsize="small", color=INK)
    name_ticks(ax, "y", _labels(rows, top))
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.set_xlim(min(values.min(), 0), longest)
    # The notes stand beyond the axis's end, where the layout makes room for them.
    ax.spines[["top", "right"]].set_visible(False)
    for note in ax.texts:
        note.set(clip_on=False, annotation_clip=False)
    if measure in ("unserved", "served", "surviving_fraction"):
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    elif (values % 1 == 0).all():
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    set_labels(ax, x=_MEASURES[measure].title if measure in _MEASURES else title_of(measure))
    ax.annotate(
        _what_is_left_out(rows, top), (0.5, 0), xycoords=ax.xaxis.label, xytext=(0, -4),
        textcoords="offset points", ha="center", va="top", size="small", color=GREY,
    )  # fmt: skip


def _telling_measure(rows: pd.DataFrame, shown: pd.DataFrame) -> str:
    """The first measure by which the bars differ and get no longer down the ranking."""
    if "failed" not in shown:
        return "added"
    for name in (ranked_by(rows) or "failed", "failed", "unserved", "peak_loading"):
        if name in shown and _differs(shown[name]):
            values = shown[name].round(DIGITS)
            if values.is_monotonic_decreasing and np.isfinite(values).all():
                return name
    if "peak_loading" in shown and shown["harmless"].all():
        return "peak_loading"  # how near each case comes to doing harm
    return "failed"


def _differs(values: pd.Series) -> bool:
    return bool(values.round(DIGITS).nunique() > 1)


def _notes(shown: pd.DataFrame, measure: str) -> list[str]:
    """For each bar, its value and the others that decide the order."""
    if "failed" not in shown:
        columns = [measure]
    else:
        columns = [measure, "failed"]
        if "unserved" in shown and shown["unserved"].between(1e-9, 1 - 1e-9).any():
            columns.append("unserved")
        look_alike = shown.drop_duplicates("rank").duplicated(columns).any()
        if "peak_loading" in shown and look_alike:
            columns.append("peak_loading")
    notes = []
    for _, row in shown.iterrows():
        if row["harmless"]:
            parts = ["harmless"]
            wanted = [name for name in columns if name not in ("failed", "unserved")]
        else:
            collapses = row.get("surviving_fraction") == 0
            parts = ["collapse"] if collapses else []
            wanted = [name for name in columns if name != "failed" or not collapses]
        for name in dict.fromkeys(wanted):
            if not pd.isna(row[name]):
                note = _MEASURES[name].note if name in _MEASURES else amount_text
                parts.append(note(row[name]).replace("inf", "∞"))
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
