"""Reading the tables that experiments return, and wording their values for a figure.

The charts take plain DataFrames, which users may have filtered, joined, or saved as CSV and read
back. So this module works out from the columns alone what a table holds, and uses its `attrs` only
where they have survived. There are two kinds of table:

- A *scan* has a row for each trial at each combination of parameters. `ScanTable` tells the
  parameters from the measures, and `mean_with_band` averages the trials.
- A *ranking* has a row for each case, the worst or most important first. It comes from a *screen*
  (`contingencies`, which fails each node or edge in turn), or lists the capacity that a plan adds.
  A case is *harmless* if no further node fails.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from topocascade._support.checks import listing, suggest
from topocascade._support.statistics import is_bounded, mean_interval
from topocascade.measures.catalogue import MeasureColumn, as_measure, built_in_behind, split_name
from topocascade.plot.style import distinct_colours, ordered_colours, strategy_colour

# --------------------------------------------------------------------------------------------------
# Curves and scans
# --------------------------------------------------------------------------------------------------


_TITLES = {
    "size": "Attack size",
    "critical_size": "Critical attack size",
    "failed": "Nodes that fail",
    "failed_beyond_attack": "Nodes that fail beyond those attacked",
    "served": "Share served",
    "unserved": "Share not served",
}
# The columns whose values are names, which a legend can show without the column's title.
COMPARED = ("strategy", "attack")
# The legend's explanation of an infinite mean critical size.
NO_COLLAPSE = "No collapse found in a trial"
# With fewer trials, an interval that allows for rare outcomes would fill much of the axes.
_FEWEST_FOR_AN_INTERVAL = 20
_SAVED_INDEX = "Unnamed: 0"  # what read_csv calls the row numbers that to_csv wrote


def check_table(
    argument: str, table: Any, source: str, *, numbers: Sequence[str], others: Sequence[str] = ()
) -> None:
    """Check that a table has rows, numbers in the columns `numbers`, and the columns `others`.

    Errors name the user's `argument`, and the function `source` that returns such a table.
    """
    fix = f"Give the table that topocascade.{source} returns."
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"{argument} is a {type(table).__name__}. {fix}")
    if missing := [column for column in (*others, *numbers) if column not in table]:
        raise ValueError(f"{argument} has no column {listing(missing)}. {fix}")
    if table.empty or (numbers and table[list(numbers)].dropna().empty):
        raise ValueError(f"{argument} has no rows with values. {fix}")
    for column in numbers:
        if not pd.api.types.is_numeric_dtype(table[column]):
            raise TypeError(f"The column {column!r} of {argument} does not hold numbers. {fix}")


def title_of(column: Hashable) -> str:
    """Return a column's name as an axis shows it."""
    name = str(column)
    if name in _TITLES:
        return _TITLES[name]
    if (found := split_name(name)) is not None and built_in_behind(name):
        measure, network = found
        return f"{title_of(measure.name)} {'in' if measure.name in _TITLES else 'of'} {network}"
    # A single letter is a symbol, whose case matters.
    is_plain_word = len(name) > 2 and name.isidentifier() and name.islower() and name[0] != "_"
    return name.replace("_", " ").capitalize() if is_plain_word else name


def text_of(value: Any) -> str:
    """Return a parameter's value as text, without the last digits that are rounding error."""
    if isinstance(value, float | np.floating):
        return "None" if np.isnan(value) else f"{value:.10g}"
    return str(value)


def amount_text(value: float) -> str:
    """Return a number with four significant digits, or in full from 1,000 on."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def decimals_for(gap: float) -> int:
    """Return the decimals that show two digits of a difference, as 3 for 0.012, and at least 1."""
    return max(1 - math.floor(math.log10(abs(gap))), 1) if 1e-9 < abs(gap) < math.inf else 1


def percent_text(share: float) -> str:
    """Return a share as a percentage, with enough digits to tell it from 0% and 100%."""
    return f"{share:.{decimals_for(100 * min(share, 1 - share))}%}"


def name_with_noun(noun: str, name: object) -> str:
    """Return a name, with the noun before it if it is a bare number, as in "network 2"."""
    return f"{noun} {name}" if str(name).isdigit() else str(name)


def column_name(measure: Any) -> str:
    """Return the name of the column that a name, a function or a `Measure` stands for."""
    return measure if isinstance(measure, str) else as_measure(measure).name


def mean_with_band(rows: pd.DataFrame, by: str, measure: MeasureColumn) -> pd.DataFrame:
    """Return, for each value of `by`, the `mean` of the trials and a band from `low` to `high`.

    The band is the mean's 95% confidence interval, unless `band_caption` says otherwise. There is
    none, but NaN, for a single trial or an infinite mean.

    `measure` gives the name of the column to average, and the bounds of its values. Where both are
    finite, as for a share, the interval allows for outcomes too rare to have been seen.
    """
    values = rows[measure.name].astype(float)
    trials = values.groupby(rows[by], observed=True)
    mean, count = trials.mean(), trials.count()
    least, most = measure.bounds
    if least == -math.inf and values.min() >= 0:  # a user's measure states no bounds
        least = 0
    if measure.name == "critical_size":  # A finite one is a share of the nodes, so at most 1.
        low, high = np.minimum(mean_interval(mean, trials.var(), count, (least, most)), 1)
    elif _shows_range(count, measure):
        low, high = trials.min().where(count > 1), trials.max().where(count > 1)
    else:
        low, high = mean_interval(mean, trials.var(), count, (least, most))
    return pd.DataFrame({"mean": mean, "low": low, "high": high})


def band_caption(lines: list[pd.DataFrame], by: str, measure: MeasureColumn) -> str:
    """Return the caption for the bands that `mean_with_band` gives these lines, from their rows.

    Plain 95% intervals need none.
    """
    counts = [rows[measure.name].groupby(rows[by], observed=True).count() for rows in lines]
    counts = [count[count > 1] for count in counts if count.max() > 1]  # One trial has no band.
    if not counts or measure.name == "critical_size":
        return ""
    are_ranges = [_shows_range(count, measure) for count in counts]
    if all(are_ranges):
        fewest, most = pd.concat(counts).agg(["min", "max"])
        trials = f"{most}" if fewest == most else f"{fewest} to {most}"
        return f"Bands: range of the {trials} trials"
    if any(are_ranges):
        return f"Bands: 95% interval, or range for a line of under {_FEWEST_FOR_AN_INTERVAL} trials"
    if is_bounded(measure.bounds):
        return ""
    return "Bands: 95% interval; may miss outcomes too rare to see"


def _shows_range(trials: pd.Series, measure: MeasureColumn) -> bool:
    """Return whether the band is the range of the trials, given their number at each value of x."""
    return is_bounded(measure.bounds) and bool(trials.max() < _FEWEST_FOR_AN_INTERVAL)


@dataclass(frozen=True)
class ScanTable:
    """A table with parameters and `strategy` to the left of `trial`, and measures to its right.

    Attributes:
        rows: The table. A parameter that is no finite number has become ordered categories.
        parameters: The columns whose values were scanned, `strategy` included.
        measures: The columns of results.
    """

    rows: pd.DataFrame
    parameters: list[str]
    measures: list[str]

    @classmethod
    def of(cls, table: Any) -> "ScanTable":
        """Return the reading of a user's table, or raise an error if it is not a scan's."""
        check_table("table", table, "scan", numbers=[], others=["trial"])
        columns = [column for column in table if column != _SAVED_INDEX]
        trial = columns.index("trial")
        parameters = columns[:trial]
        rows = table.copy()
        measures = []
        for column in columns[trial + 1 :]:
            if pd.api.types.is_numeric_dtype(rows[column]):
                measures.append(column)
            else:  # a label that the user added before joining two tables
                parameters.append(column)
        if not measures:
            raise ValueError(
                "table has no column of numbers after 'trial', where a scan has its measures. "
                "Give the table that topocascade.scan returns, with its columns in their order."
            )
        for column in parameters:
            if column in COMPARED or not _holds_finite_numbers(rows[column]):
                rows[column] = as_categories(rows[column])
        return cls(rows, parameters, measures)

    @property
    def varied(self) -> list[str]:
        """The parameters that have more than one value."""
        return [column for column in self.parameters if self.count(column) > 1]

    def count(self, parameter: str) -> int:
        """Return the number of different values that a parameter has."""
        return int(self.rows[parameter].nunique())

    def is_numeric(self, parameter: str) -> bool:
        return not isinstance(self.rows[parameter].dtype, pd.CategoricalDtype)

    def parameter(self, argument: str, name: Any) -> str:
        """Return the parameter that a user's argument names, or raise a `ValueError`."""
        if name not in self.parameters:
            hint = "It is a measure: give it as measure=." if name in self.measures else ""
            raise ValueError(
                f"{argument}={name!r} is no parameter of the table. "
                f"{hint or suggest(name, self.parameters)}"
            )
        return self.parameters[self.parameters.index(name)]

    def colours(self, parameters: Sequence[str]) -> dict[str, str]:
        """Return a colour for each label that `labelled_groups` gives for these parameters."""
        labels = [label for label, _ in labelled_groups(self.rows, parameters)]
        if list(parameters) == ["strategy"]:
            colours = [strategy_colour(label) for label in labels]
        elif len(parameters) == 1 and self.is_numeric(parameters[0]):
            colours = ordered_colours(len(labels))
        else:
            colours = distinct_colours(len(labels))
        return dict(zip(labels, colours, strict=True))


def as_categories(column: pd.Series) -> pd.Categorical:
    """Return the values as categories of text, ordered as they first appear."""
    texts = [text_of(value) for value in column.tolist()]
    return pd.Categorical(texts, categories=list(dict.fromkeys(texts)))


def labelled_groups(
    rows: pd.DataFrame, parameters: Sequence[str], *, named: bool = False
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield a label and the rows for each combination of the parameters' values.

    A label reads "4", or with `named` "degree = 4".
    """
    if not parameters:
        yield "", rows
        return
    for values, group in rows.groupby(list(parameters), observed=True):
        parts = []
        for parameter, value in zip(parameters, values, strict=True):
            if named and parameter not in COMPARED:
                parts.append(f"{parameter} = {text_of(value)}")
            else:
                parts.append(text_of(value))
        yield ", ".join(parts), group


def legend_title(parameters: Sequence[str]) -> str:
    """Return the title of a legend that lists the values of these parameters."""
    return "" if set(parameters) <= set(COMPARED) else ", ".join(map(title_of, parameters))


def _holds_finite_numbers(column: pd.Series) -> bool:
    if pd.api.types.is_bool_dtype(column) or not pd.api.types.is_numeric_dtype(column):
        return False
    return bool(np.isfinite(column.to_numpy(dtype=float, na_value=np.nan)).all())


# --------------------------------------------------------------------------------------------------
# Rankings
# --------------------------------------------------------------------------------------------------


# Values that agree in this many digits differ only by rounding error, and count as equal.
DIGITS = 9
# Bars show harm, so a measure of what is left is shown by the column of what is lost.
_SHOWN_AS = {"surviving_fraction": "failed", "served": "unserved"}
_WANTED = "Give a table from contingencies, or the `added` of a plan."


def without_noise(values: pd.Series) -> pd.Series:
    """Return a column rounded so that values which differ only by rounding error are equal.

    A measure may have any unit, so digits are counted from the column's largest value. The share
    not served is 1 less what is served, so its error is that of 1, however small it is itself.
    """
    largest = values[np.isfinite(values)].abs().max()
    if values.name == "unserved" or not largest > 0:
        return values.round(DIGITS)
    return values.astype(float).round(DIGITS - int(np.ceil(np.log10(largest))))


def as_ranking(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of contingencies, added capacity or protected parts, sorted by rank.

    The columns `name`, `rank` and `harmless` are added where they are missing, and `unserved` where
    there is `served`. Nodes to which nothing is added are dropped.
    """
    if "source_network" in table:
        raise ValueError("Added links have no amounts to rank. plot.network_map(plan) draws them.")
    column = next((name for name in ("failed", "added", "gain") if name in table), None)
    if column is None or not ("name" in table or "node" in table):
        raise ValueError(f"The table has no names, or nothing to rank them by. {_WANTED}")
    check_table("table", table, "contingencies", numbers=[column])
    rows = table[table["added"] > 0].copy() if column == "added" else table.copy()
    # A CSV file gives back the name "NA" as missing.
    names = rows["name"].astype(object) if "name" in rows else rows["node"]
    rows["name"] = names.where(names.notna(), rows.get("node", "")).map(str)
    if "rank" not in rows:
        rows["rank"] = rows[column].rank(method="min", ascending=False, na_option="bottom")
    if "harmless" not in rows:
        # `failed` counts the attacked node too.
        rows["harmless"] = rows["failed"] <= 1 if column == "failed" else False
    if "served" in rows:
        rows["unserved"] = 1 - rows["served"]
    return rows.sort_values("rank", kind="stable").reset_index(drop=True)


def ranking_columns(rows: pd.DataFrame) -> list[str]:
    """Return the columns that may show what a screen is ranked by, given its sorted rows.

    There is one if the table's `attrs` name its measure. If it has lost them, there may be several
    that agree with the order of the rows, or none.
    """
    if (measure := rows.attrs.get("measure")) in rows:
        return [_SHOWN_AS.get(measure, measure)]
    # A screen has a column after `harmless` only for the measure that it is ranked by.
    later_columns = rows.loc[:, "harmless":].select_dtypes("number")
    for name in later_columns:
        if name not in ("rank", "unserved") and order_of(rows[name]):
            return [name]
    # Otherwise it is `failed` or `unserved`, whichever never rises from row to row.
    losses = [name for name in _SHOWN_AS.values() if name in rows]
    return [name for name in losses if order_of(-rows[name]) == "ascending"]


def order_of(values: pd.Series) -> str | None:
    """Return "ascending" or "descending" for sorted values, and else None.

    Rounding errors and NaN are ignored.
    """
    numbers = values.dropna().to_numpy(dtype=float)
    earlier, later = numbers[:-1], numbers[1:]
    scale = np.abs(numbers[np.isfinite(numbers)]).max(initial=0)
    are_equal = np.isclose(earlier, later, rtol=0, atol=10.0 ** (1 - DIGITS) * scale)
    if (are_equal | (earlier < later)).all():
        return "ascending"
    return "descending" if (are_equal | (earlier > later)).all() else None


def rank_texts(rows: pd.DataFrame) -> list[str]:
    """Return each row's rank as it is written: "2", "=3" in a tie, and "" if it is harmless."""
    tied = rows["rank"].duplicated(keep=False)
    return [
        "" if harmless else f"{'=' if is_tied else ''}{rank:.0f}"
        for rank, is_tied, harmless in zip(rows["rank"], tied, rows["harmless"], strict=True)
    ]
