"""Bar charts of rankings, and distributions of cascade sizes.

`ranking` draws the first rows of a *screen*, which is the table of `contingencies` with the worst
case first, or of the capacity that a plan adds. A case is *harmless* if no further node fails. Much
of the code chooses what the bars show and what is written beside them, so that a reader can see why
the rows stand in this order even where many tie in the measure. A case's *peak loading* is the
highest load over capacity in its first step, and a *note* is the text beside its bar.

`sizes` draws the complementary cumulative distribution of cascade sizes, or the exceedance curve of
a risk. The tables themselves are read by `tables.py`.
"""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import (
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    StrMethodFormatter,
)

from topocascade._support.checks import choice, counted, warn, whole_number
from topocascade._support.plain_text import escaped, show_plainly
from topocascade._support.statistics import proportion_interval
from topocascade._support.types import Array
from topocascade._support.warning_classes import ResultWarning
from topocascade.experiments.risk import Risk
from topocascade.measures.base import MeasureLike
from topocascade.measures.catalogue import is_forgotten, measure_column
from topocascade.plot.style import (
    BAND_OPACITY,
    BLUE,
    INK,
    PALE,
    add_legend,
    get_axes,
    grid_shape,
    line_styles,
    make_panels,
    name_ticks,
    say_why_empty,
    set_footnote,
    set_labels,
    set_title,
    width_in_inches,
)
from topocascade.plot.tables import (
    ScanTable,
    amount_text,
    as_categories,
    as_ranking,
    check_table,
    column_name,
    decimals_for,
    labelled_groups,
    legend_title,
    name_with_noun,
    order_of,
    percent_text,
    rank_texts,
    ranking_columns,
    title_of,
    without_noise,
)

# --------------------------------------------------------------------------------------------------
# Rankings
# --------------------------------------------------------------------------------------------------


# The colour of a harmful case's bar.
_HARM = "#b2432f"
_INCHES_PER_ROW = 0.27
_INCHES_PER_LETTER = 0.075
_NOTE_WIDTH = 0.06  # inches for each letter
# If the names and notes leave fewer inches than this for the bars, the narrow layout is used.
_SHORTEST_AXIS = 1
_LONGEST_NAME = 70  # letters
_LONGEST_NETWORK = 22
_TITLES = {
    "peak_loading": "Highest load / capacity in the first step",
    "added": "Capacity added",
    "gain": "Gain from protection",
}


def ranking(
    table: Any, *, top: int = 15, measure: MeasureLike | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the first rows of a ranking as bars, with their names.

    Cases that tie share a rank, written as `=3`. Harmless cases, in which nothing spreads, are grey
    and have no rank. A line under the axis counts the ties and harmless cases that are not shown.
    In axes too narrow for it all, such as a journal's column, each name stands over its bar.
    A table with several values in a column `strategy` gets a panel for each.

    Args:
        table: A table from `contingencies`; or a plan from `reinforce` or `protect`, or its
            `added`.
        top: The number of rows to show.
        measure: The column that the bars show, from 0. By default, the capacity added or a
            protected part's gain; or what the table is ranked by, on an axis that runs towards the
            worse; or else what separates rows that tie in that, such as the peak loading.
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
    groups = {title: as_ranking(rows) for title, rows in labelled_groups(table, by_panel)}
    letters = max(len(label) for rows in groups.values() for label in _labels(rows, top))
    bars = min(top, max(map(len, groups.values())))
    height = (1 + _INCHES_PER_ROW * bars) * (1.3 if len(groups) > 1 else 1)
    all_axes = make_panels(ax, len(groups), 1, (5.6 + _INCHES_PER_LETTER * letters, height))
    for panel, (title, rows) in zip(all_axes, groups.items(), strict=True):
        _draw_bars(panel, rows, top, column, can_grow=ax is None)
        set_title(panel, title)
    return all_axes[0]


def _labels(rows: pd.DataFrame, top: int) -> list[str]:
    """Return the label of each bar: its rank, its name, and its network if there are several."""
    shown = rows.head(top)
    several_networks = "network" in rows and rows["network"].nunique() > 1
    labels = []
    for (_, row), rank in zip(shown.iterrows(), rank_texts(rows), strict=False):
        name = _shorten(name_with_noun("node", row["name"]), _LONGEST_NAME)
        if several_networks:
            networks = dict.fromkeys([row["network"], row.get("network_2", row["network"])])
            shown_networks = (name_with_noun("network", network) for network in networks)
            name += " · " + ", ".join(_shorten(n, _LONGEST_NETWORK) for n in shown_networks)
        labels.append(f"{rank}. {name}" if rank else name)
    return labels or [""]


def _shorten(text: str, letters: int) -> str:
    return text if len(text) <= letters else text[: letters - 1].rstrip() + "…"


def _draw_bars(
    ax: Axes, rows: pd.DataFrame, top: int, measure: str | None, *, can_grow: bool
) -> None:
    """Draw one panel of a ranking. `can_grow` says that the figure was sized to fit its text.

    `rows` is the whole ranking, as `as_ranking` returns it, and the first `top` get a bar. The bars
    show the column `measure` from 0. If that is None, the column and the value `start` at which the
    bars begin are chosen so that a longer bar means more harm.
    """
    shown = rows.head(top)
    if shown.empty:
        say_why_empty(ax, "Nothing is added")
        ax.set_axis_off()
        return
    start, is_reversed = 0.0, False
    if measure is None:
        measure = _default_bar_column(rows, shown)
        start, is_reversed = _bar_origin(rows, measure)
    values = shown[measure].to_numpy(dtype=float)
    finite = values[np.isfinite(values)]
    low, high = finite.min(initial=start), finite.max(initial=start)
    if low == high:
        low, high = (low - 1, high) if is_reversed else (low, high + 1)
    bar_ends = np.nan_to_num(values, nan=start).clip(low, high)
    colour = _HARM if "failed" in rows else BLUE
    colours = [PALE if harmless else colour for harmless in shown["harmless"]]
    labels, notes = _labels(rows, top), _notes(shown, measure, start)
    text_width = _INCHES_PER_LETTER * max(map(len, labels)) + _NOTE_WIDTH * max(map(len, notes))
    # As in a journal's column: each name then stands over its bar, and each note within the axes.
    is_narrow = not can_grow and text_width + _SHORTEST_AXIS > width_in_inches(ax)
    middles = np.arange(len(shown)) + (0.42 if is_narrow else 0)
    ax.barh(middles, bar_ends - start, left=start, height=0.45 if is_narrow else 0.7, color=colours)
    ax.set(xlim=(high, low) if is_reversed else (low, high))
    ax.set(ylim=(middles[-1] + (0.35 if is_narrow else 0.6), -0.3 if is_narrow else -0.6))
    # A note stands at its bar's right end on the screen.
    tips = np.minimum(bar_ends, start) if is_reversed else np.maximum(bar_ends, start)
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
    footnote = _footnote(rows, top)
    # One label may stand for several nodes, so "2 failed" need not mean that anything spreads.
    if "network" not in rows and any(" failed" in note for note in notes):
        footnote = f"{footnote} The counts include the attacked nodes.".strip()
    if is_narrow:
        footnote = textwrap.fill(footnote, int(width_in_inches(ax) / _NOTE_WIDTH) + 1)
    set_footnote(ax, footnote)


class _RoomyTicks(MaxNLocator):
    """A locator of as many ticks as have room for their labels, at the size that is drawn."""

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
            # Stop once the widest label and two spaces fit between neighbouring ticks.
            if (widest + 2) * (high - low) <= letters * (ticks[1] - ticks[0]):
                break
        return ticks


def _default_bar_column(rows: pd.DataFrame, shown: pd.DataFrame) -> str:
    """Return the column that the bars show by default, given all rows and those that are shown."""
    if "failed" not in shown:
        return "added" if "added" in shown else "gain"
    choices = [_column_explaining_order(shown, column) for column in ranking_columns(rows)]
    if len(set(choices)) > 1:
        warn(
            "This table no longer says whether it is ranked by surviving_fraction or by served, "
            "so the first is taken. Say which, as in table.attrs['measure'] = 'served', or choose "
            "the bars with measure=.",
            ResultWarning,
        )
    return choices[0] if choices else _column_explaining_order(shown, None)


def _column_explaining_order(shown: pd.DataFrame, ranking_column: str | None) -> str:
    """Return the column that best explains the order of the rows shown.

    That is the column by which they are ranked, if it is known and they differ in it. Otherwise it
    is the first of the screen's tie-breakers that falls from row to row.
    """
    if ranking_column and _differs(shown[ranking_column]):
        return ranking_column
    for name in ("failed", "unserved", "peak_loading"):
        if name in shown and _differs(shown[name]):
            values = without_noise(shown[name])
            if values.is_monotonic_decreasing and np.isfinite(values).all():
                return name
    if "peak_loading" in shown and shown["harmless"].all() and shown["peak_loading"].any():
        return "peak_loading"  # how near each case comes to doing harm
    return ranking_column or "failed"


def _bar_origin(rows: pd.DataFrame, name: str) -> tuple[float, bool]:
    """Return the value at which the bars start, and whether the axis is reversed.

    Bars grow with the harm, so they start at the measure's best bound, and the axis is reversed if
    lower is worse. A measure without that bound starts at 0 or at the best value in the table.
    """
    if name in ("unserved", "peak_loading", "added", "gain"):
        return 0, False
    _, worse, (least, most) = measure_column(rows, name)  # `worse` is "higher" or "lower"
    # A table read back from CSV has forgotten which way is worse for a user's own measure.
    if is_forgotten(rows, name) and order_of(rows[name]) == "descending":
        worse = "higher"  # The worst rows come first.
    finite = rows.loc[np.isfinite(rows[name]), name]
    if worse == "higher":
        return (least if least > -math.inf else min([0, *finite])), False
    return (most if most < math.inf else max(finite, default=0)), True


def _differs(values: pd.Series) -> bool:
    return bool(without_noise(values).nunique() > 1)


def _notes(shown: pd.DataFrame, measure: str, start: float) -> list[str]:
    """Return the text beside each bar: its value, and any others that decide the order.

    `measure` is the column of the bars, and `start` the value at which they begin. A note reads
    like "12 failed, peak loading 1.30".
    """
    columns = [measure]
    if "failed" in shown:
        # The usual bars show a count or share of harm, beside which the others make sense.
        is_usual = measure in ("failed", "unserved", "peak_loading")
        if _differs(shown["failed"]) or (is_usual and shown["failed"].any()):
            columns.append("failed")
        if is_usual and "unserved" in shown and shown["unserved"].between(1e-9, 1 - 1e-9).any():
            columns.append("unserved")
        # Rows of different rank that would read the same differ in their peak loading.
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
        # `implied` lists the columns whose values go without saying after the first word.
        parts, implied = [], []
        if row["harmless"]:
            parts, implied = ["harmless"], ["failed", "unserved"]
        elif row.get("surviving_fraction") == 0:
            parts, implied = ["collapse"], ["failed"]
        elif pd.isna(row[measure]):
            parts = ["nothing left to measure"]
        for name in dict.fromkeys(columns):
            if name in implied or pd.isna(row[name]):
                continue
            if name == "failed" and row[name] <= _attacked_nodes(row):
                parts.append("no other node fails" if row[name] else "no node fails")
            else:
                parts.append(text(name, row[name]).replace("inf", "∞"))
        notes.append(", ".join(parts))
    return notes


def _attacked_nodes(case: pd.Series) -> int:
    """Return how many of a case's one or two targets are nodes, which `failed` counts too.

    A target with an `other_end` is an edge. A label counts once, since the table does not say in
    how many networks it is.
    """
    suffixes = ["", "_2"] if "node_2" in case else [""]
    return sum(pd.isna(case.get(f"other_end{suffix}")) for suffix in suffixes)


def _footnote(rows: pd.DataFrame, top: int) -> str:
    """Return the footnote, which sums up the whole table, including the rows that are not shown."""
    if "failed" not in rows and "added" not in rows:
        return (
            f"{counted(len(rows), 'part')} in all. A bar is what the plan loses without that one."
        )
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
    """Return a sentence if rows that are not shown tie with the last that is, and else none."""
    last = rows.head(top).iloc[-1]
    more = int((rows["rank"].iloc[top:] == last["rank"]).sum())
    if not more or last["harmless"]:
        return []
    return [f"Rank {last['rank']:.0f} is shared by {more:,} more."]


# --------------------------------------------------------------------------------------------------
# The distribution of cascade sizes
# --------------------------------------------------------------------------------------------------


_MOST_LINES_IN_A_PANEL = 6
_MOST_POINTS_ALL_MARKED = 12
_MARKER_SPACING = 0.08  # of the axes' diagonal
_WANTED = 'Give a risk, a table from scan(..., measure="failed") or contingencies, or numbers.'


def sizes(data: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the share of cascades in which at least so many nodes fail, on logarithmic axes.

    A power law is a straight line here. Cascades of size 0 count in the shares, though they have
    no place on the axis. A scan gets a line for each point, and panels if those are many.

    A risk gets its exceedance curve: the probability that its measure is at least so bad, with an
    exact 95% interval, on a linear axis that runs towards the worse.

    Args:
        data: What `risk` returns, a table from `scan` with the measure `"failed"` or from
            `contingencies`, a list of sizes, or a dict of such lists or contingency tables.
        ax: The axes to draw on, whose place the panels divide. By default, a new figure.

    Returns:
        The first panel's axes.

    Raises:
        TypeError: If `data` holds no numbers.
        ValueError: If it is empty or has no column `failed`, or a size is negative or not finite.
    """
    if isinstance(data, Risk):
        return _exceedance(data, get_axes(ax))
    table, x_label = _as_scan(data)
    # The scanned parameters that have several values. Each combination gets a line.
    by_line = table.varied
    by_panel: list[str] = []
    # Each line has a colour. While they are too many, move a parameter from lines to panels.
    while len(by_line) > 1 and len(table.colours(by_line)) > _MOST_LINES_IN_A_PANEL:
        by_panel.append(by_line.pop(0))
    colours = table.colours(by_line) if by_line else {"": BLUE}
    styles = dict(zip(colours, line_styles(list(colours.values())), strict=True))
    groups = list(labelled_groups(table.rows, by_panel, named=True))
    columns = grid_shape(len(groups))[1]
    all_axes = make_panels(ax, len(groups), columns)
    lines_drawn, lines_missing = set(), set()
    shares = [0.5]  # the axis reaches down to the least of these
    for index, (panel, (title, rows)) in enumerate(zip(all_axes, groups, strict=True)):
        for label, line_rows in labelled_groups(rows, by_line):
            size, share = _complementary_cdf(line_rows["failed"].to_numpy(dtype=float))
            if len(size):
                panel.plot(
                    size, share, drawstyle="steps-pre", label=escaped(label),
                    markevery=_MARKER_SPACING if len(size) > _MOST_POINTS_ALL_MARKED else None,
                    **styles[label],
                )  # fmt: skip
                lines_drawn.add(label)
                shares.append(share[-1])
            else:
                lines_missing.add(label)
        if not panel.lines:
            say_why_empty(panel, "No cascade spreads")
        set_title(panel, title)
        set_labels(panel, x=x_label, y="" if index % columns else "Share of cascades this large")
    for panel in all_axes:
        _use_log_axes(panel, table.rows["failed"].to_numpy(dtype=float), min(shares))
    keys = []
    for name, style in styles.items() if by_line else ():
        note = " (no cascades in some panels)" if name in lines_drawn else " (no cascades)"
        keys.append(
            Line2D([], [], label=escaped(name) + (note if name in lines_missing else ""), **style)
        )
    add_legend(all_axes[columns - 1], keys, title=legend_title(by_line), panels_in_row=columns)
    return all_axes[0]


def _exceedance(risk: Risk, ax: Axes) -> Axes:
    """Draw the probability that a risk's measure is at least so bad, with its 95% interval."""
    name, worse, _ = measure_column(risk.trials, risk.measure)
    values = risk.trials[name]
    if name == "served":
        name, worse, values = "unserved", "higher", 1 - values
    worst_first = (
        without_noise(values.rename(name)).value_counts().sort_index(ascending=worse == "lower")
    )
    # Each value that occurs, and the number of trials that are at least as bad.
    levels, counts = worst_first.index.to_numpy(dtype=float), worst_first.cumsum().to_numpy()
    counts = counts + values.isna().sum()  # NaN is worse than any level
    low, high = proportion_interval(counts, len(values))
    ax.fill_between(levels, low, high, step="post", color=BLUE, alpha=BAND_OPACITY, linewidth=0)
    marker = "o" if len(levels) <= _MOST_POINTS_ALL_MARKED else "none"
    ax.step(levels, counts / len(values), where="post", color=BLUE, marker=marker, markersize=4)
    ax.set(yscale="log", ylim=(counts.min(initial=len(values)) / len(values) / 2, 1.4))
    _mark_log_axis(ax.yaxis)
    ax.xaxis.set_inverted(worse == "lower")
    further = "less" if worse == "lower" else "more"
    set_labels(ax, x=title_of(name), y=f"Probability of this or {further}")
    return ax


def _complementary_cdf(values: Array) -> tuple[Array, Array]:
    """Return each positive size, and the share of all values that are at least as large."""
    size, count = np.unique(values, return_counts=True)
    share = count[::-1].cumsum()[::-1] / len(values)
    return size[size > 0], share[size > 0]


def _use_log_axes(ax: Axes, values: Array, least_share: float) -> None:
    """Make both axes logarithmic, with a margin of a factor 1.4 around the sizes and shares."""
    positive = values[values > 0] if values.any() else np.ones(1)
    ax.set_xlim(positive.min() / 1.4, positive.max() * 1.4)
    ax.set_ylim(least_share / 1.4, 1.4)
    ax.set(xscale="log", yscale="log")
    _mark_log_axis(ax.xaxis)
    _mark_log_axis(ax.yaxis)


def _mark_log_axis(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    if high < 100 * low:  # too few powers of ten to read the axis by
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axis.set_minor_formatter(NullFormatter())


def _as_scan(data: Any) -> tuple[ScanTable, str]:
    """Return any input of `sizes` as a scan with the column `failed`, and the x axis's label."""
    label = "Nodes that fail"
    if isinstance(data, pd.DataFrame):
        if "failed" not in data:
            raise ValueError(f"The table has no column 'failed'. {_WANTED}")
        check_table("data", data, "scan", numbers=["failed"])
        _as_sizes(data)
        if "trial" in data:
            return ScanTable.of(data), "Nodes that fail beyond those attacked"
        rows = data[["failed"]].assign(strategy=data.get("strategy", ""))
    else:
        named = data if isinstance(data, Mapping) else {"": data}
        if not named:
            raise ValueError(f"data is empty. {_WANTED}")
        rows = pd.concat(
            pd.DataFrame({"strategy": str(name), "failed": _as_sizes(values)})
            for name, values in named.items()
        )
    rows["strategy"] = as_categories(rows["strategy"])
    return ScanTable(rows, ["strategy"], ["failed"]), label


def _as_sizes(given: Any) -> Array:
    """Return cascade sizes as an array, checked to be finite and at least 0."""
    if isinstance(given, pd.DataFrame) and "failed" in given:
        given = given["failed"]
    try:
        values = np.array(list(given), dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"data holds a {type(given).__name__}, not sizes. {_WANTED}") from None
    if values.ndim != 1 or not len(values):
        raise ValueError(f"data is empty, or not one list of sizes. {_WANTED}")
    valid = np.isfinite(values) & (values >= 0)
    if not valid.all():
        raise ValueError(f"A size is {values[~valid][0]}. Give finite numbers of at least 0.")
    return values
