"""Reading the tables that experiments return."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from topocascade._support.checks import listing, suggest
from topocascade._support.statistics import is_bounded, mean_interval
from topocascade.measures.catalogue import MeasureColumn, as_measure
from topocascade.plot.style import distinct_colours, ordered_colours, strategy_colour

# --------------------------------------------------------------------------------------------------
# Reading the tables that experiments return: what was varied, and what was measured.
# --------------------------------------------------------------------------------------------------


_TITLES = {
    "size": "Attack size",
    "critical_size": "Critical attack size",
    "failed": "Nodes that fail",
    "failed_beyond_attack": "Nodes that fail beyond those attacked",
    "served": "Share served",
    "unserved": "Share not served",
}
COMPARED = ("strategy", "attack")  # columns of names that speak for themselves
NO_COLLAPSE = "No collapse found in a trial"  # which makes the mean critical size infinite
# With fewer trials, an interval that allows for rare outcomes would fill much of the axes.
_FEWEST_FOR_AN_INTERVAL = 20
_SAVED_INDEX = "Unnamed: 0"  # what read_csv calls the row numbers that to_csv wrote


def check_table(
    argument: str, table: Any, source: str, *, numbers: Sequence[str], others: Sequence[str] = ()
) -> None:
    """Check that a table has these columns, and rows."""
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
    """A column's name as an axis shows it."""
    name = str(column)
    if name.startswith("surviving_fraction_"):
        return f"Surviving fraction of {name.removeprefix('surviving_fraction_')}"
    if name in _TITLES:
        return _TITLES[name]
    # A single letter is a symbol, whose case matters.
    is_plain_word = len(name) > 2 and name.isidentifier() and name.islower() and name[0] != "_"
    return name.replace("_", " ").capitalize() if is_plain_word else name


def text_of(value: Any) -> str:
    """A parameter's value, without the digits that rounding has left."""
    if isinstance(value, float | np.floating):
        return "None" if np.isnan(value) else f"{value:.10g}"
    return str(value)


def amount_text(value: float) -> str:
    """A number to four digits, but a large one in full."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def decimals_for(gap: float) -> int:
    """Enough decimals to show two digits of a difference, and at least one."""
    return max(1 - math.floor(math.log10(abs(gap))), 1) if 1e-9 < abs(gap) < math.inf else 1


def percent_text(share: float) -> str:
    """A share that is not rounded to 0% or 100% unless it is that."""
    return f"{share:.{decimals_for(100 * min(share, 1 - share))}%}"


def spelled_out(noun: str, name: object) -> str:
    """A name, with what it names if it is a bare number: `network 2`."""
    return f"{noun} {name}" if str(name).isdigit() else str(name)


def column_name(measure: Any) -> str:
    """The column that a name, a function or a `Measure` stands for."""
    return measure if isinstance(measure, str) else as_measure(measure).name


def means(rows: pd.DataFrame, by: str, measure: MeasureColumn) -> pd.DataFrame:
    """For each value of `by`: the `mean` of the trials, and a band from `low` to `high`.

    The band is the mean's 95% confidence interval, unless `band_caption` says otherwise. There is
    none, but NaN, for a single trial or an infinite mean.
    """
    values = rows[measure.name].astype(float)
    trials = values.groupby(rows[by], observed=True)
    mean, count = trials.mean(), trials.count()
    least, most = measure.bounds
    if least == -math.inf and values.min() >= 0:  # a user's measure states no bounds
        least = 0
    if measure.name == "critical_size":  # as long as it is finite
        low, high = np.minimum(mean_interval(mean, trials.var(), count, (least, most)), 1)
    elif _shows_range(count, measure):
        low, high = trials.min().where(count > 1), trials.max().where(count > 1)
    else:
        low, high = mean_interval(mean, trials.var(), count, (least, most))
    return pd.DataFrame({"mean": mean, "low": low, "high": high})


def band_caption(rows: pd.DataFrame, by: str, measure: MeasureColumn) -> str:
    """What a figure must say of the band from `means`. Nothing, if it is a plain 95% interval."""
    count = rows[measure.name].groupby(rows[by], observed=True).count()
    if count.max() < 2 or measure.name == "critical_size":
        return ""
    if _shows_range(count, measure):
        return f"Bands: range of the trials, if fewer than {_FEWEST_FOR_AN_INTERVAL}"
    return "" if is_bounded(measure.bounds) else "Bands may miss outcomes too rare to be seen"


def _shows_range(trials: pd.Series, measure: MeasureColumn) -> bool:
    return is_bounded(measure.bounds) and bool(trials.max() < _FEWEST_FOR_AN_INTERVAL)


@dataclass(frozen=True)
class ScanTable:
    """A table with parameters and `strategy` to the left of `trial`, and measures to its right.

    Attributes:
        rows: The table. A parameter that is no finite number has become ordered categories.
        parameters: The columns that tell the points apart, `strategy` included.
        measures: The columns of results.
    """

    rows: pd.DataFrame
    parameters: list[str]
    measures: list[str]

    @classmethod
    def of(cls, table: Any) -> "ScanTable":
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
        return int(self.rows[parameter].nunique())

    def is_numeric(self, parameter: str) -> bool:
        return not isinstance(self.rows[parameter].dtype, pd.CategoricalDtype)

    def parameter(self, argument: str, name: Any) -> str:
        """The parameter that an argument names, checked."""
        if name not in self.parameters:
            hint = "It is a measure: give it as measure=." if name in self.measures else ""
            raise ValueError(
                f"{argument}={name!r} is no parameter of the table. "
                f"{hint or suggest(name, self.parameters)}"
            )
        return self.parameters[self.parameters.index(name)]

    def colours(self, parameters: Sequence[str]) -> dict[str, str]:
        """A colour for each group that `split` makes by these parameters."""
        labels = [label for label, _ in split(self.rows, parameters)]
        if list(parameters) == ["strategy"]:
            colours = [strategy_colour(label) for label in labels]
        elif len(parameters) == 1 and self.is_numeric(parameters[0]):
            colours = ordered_colours(len(labels))
        else:
            colours = distinct_colours(len(labels))
        return dict(zip(labels, colours, strict=True))


def as_categories(column: pd.Series) -> pd.Categorical:
    """Values as text, in the order in which they first appear."""
    texts = [text_of(value) for value in column.tolist()]
    return pd.Categorical(texts, categories=list(dict.fromkeys(texts)))


def split(
    rows: pd.DataFrame, parameters: Sequence[str], *, named: bool = False
) -> Iterator[tuple[str, pd.DataFrame]]:
    """A label and the rows for each combination of values. `named` labels read `degree = 4`."""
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
    """What the labels from `split` are."""
    return "" if set(parameters) <= set(COMPARED) else ", ".join(map(title_of, parameters))


def _holds_finite_numbers(column: pd.Series) -> bool:
    if pd.api.types.is_bool_dtype(column) or not pd.api.types.is_numeric_dtype(column):
        return False
    return bool(np.isfinite(column.to_numpy(dtype=float, na_value=np.nan)).all())


# --------------------------------------------------------------------------------------------------
# Tables of contingencies or of what a plan adds, read as rankings.
# --------------------------------------------------------------------------------------------------


DIGITS = 9  # values that differ only beyond these are equal
_SHOWN_AS = {"surviving_fraction": "failed", "served": "unserved"}
_WANTED = "Give a table from contingencies, or the `added` of a plan."


def without_noise(values: pd.Series) -> pd.Series:
    """A column, rounded so that values which differ only by rounding error are equal.

    A measure may have any unit, so digits are counted from the column's largest value. The share
    not served is 1 less what is served, so its error is that of 1, however small it is itself.
    """
    largest = values[np.isfinite(values)].abs().max()
    if values.name == "unserved" or not largest > 0:
        return values.round(DIGITS)
    return values.astype(float).round(DIGITS - int(np.ceil(np.log10(largest))))


def ranked(table: pd.DataFrame) -> pd.DataFrame:
    """A table of contingencies or additions, first rank first, with `name`, `rank`, `harmless`."""
    if "source_network" in table:
        raise ValueError("Added links have no amounts to rank. plot.network_map(plan) draws them.")
    column = next((name for name in ("failed", "added") if name in table), None)
    if column is None or not ("name" in table or "node" in table):
        raise ValueError(f"The table has no names, or nothing to rank them by. {_WANTED}")
    check_table("table", table, "contingencies", numbers=[column])
    rows = table[table["added"] > 0].copy() if column == "added" else table.copy()
    # A CSV file gives back the name "NA" as missing.
    names = rows["name"].astype(object) if "name" in rows else rows["node"]
    rows["name"] = names.where(names.notna(), rows.get("node", "")).map(str)
    if "rank" not in rows:
        rows["rank"] = rows[column].rank(method="min", ascending=False)
    if "harmless" not in rows:
        rows["harmless"] = rows["failed"] <= 1 if column == "failed" else False
    if "served" in rows:
        rows["unserved"] = 1 - rows["served"]
    return rows.sort_values("rank", kind="stable").reset_index(drop=True)


def ranked_by(rows: pd.DataFrame) -> list[str]:
    """The column that shows what a screen is ranked by, for rows in the order of their ranks.

    A table that has lost its `attrs` gets every column that could explain that order.
    """
    if (own := rows.attrs.get("measure")) in rows:
        return [_SHOWN_AS.get(own, own)]
    # A screen has a column after `harmless` only for the measure that it is ranked by.
    further = rows.loc[:, "harmless":].select_dtypes("number")
    for name in further:
        if name not in ("rank", "unserved") and order_of(rows[name]):
            return [name]
    losses = [name for name in _SHOWN_AS.values() if name in rows]
    return [name for name in losses if order_of(-rows[name]) == "ascending"]


def order_of(values: pd.Series) -> str | None:
    """Whether values are `"ascending"` or `"descending"`, apart from rounding errors and NaN."""
    numbers = values.dropna().to_numpy(dtype=float)
    earlier, later = numbers[:-1], numbers[1:]
    scale = np.abs(numbers[np.isfinite(numbers)]).max(initial=0)
    are_equal = np.isclose(earlier, later, rtol=0, atol=10.0 ** (1 - DIGITS) * scale)
    if (are_equal | (earlier < later)).all():
        return "ascending"
    return "descending" if (are_equal | (earlier > later)).all() else None


def rank_texts(rows: pd.DataFrame) -> list[str]:
    """Each row's rank as it is written: `2`, `=3` in a tie, and nothing if it is harmless."""
    tied = rows["rank"].duplicated(keep=False)
    return [
        "" if harmless else f"{'=' if is_tied else ''}{rank:.0f}"
        for rank, is_tied, harmless in zip(rows["rank"], tied, rows["harmless"], strict=True)
    ]
