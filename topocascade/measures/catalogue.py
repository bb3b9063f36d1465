"""The built-in measures by name, and what a `measure=` argument means."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from topocascade._support.checks import choice, warn
from topocascade._support.warning_classes import ResultWarning
from topocascade.measures.base import UNNAMED, BuiltIn, Measure
from topocascade.measures.components import LARGEST_COMPONENT, MUTUAL_COMPONENT
from topocascade.measures.counts import FAILED, SERVED, SURVIVING_FRACTION
from topocascade.measures.distances import DETOUR, EFFICIENCY

if TYPE_CHECKING:
    import pandas as pd


BUILT_IN: dict[str, BuiltIn] = {
    measure.name: measure
    for measure in (
        SURVIVING_FRACTION,
        SERVED,
        LARGEST_COMPONENT,
        FAILED,
        MUTUAL_COMPONENT,
        EFFICIENCY,
        DETOUR,
    )
}


def as_measure(given: Any, argument: str = "measure") -> Measure:
    """From a built-in name, a function or a `Measure`."""
    if isinstance(given, Measure):
        return given
    if callable(given):
        return Measure(given)
    if isinstance(given, list | tuple | dict):
        raise ValueError(
            f"{argument}={given!r} is a {type(given).__name__}, and only one measure is read "
            "here. Give one, such as 'served'."
        )
    return BUILT_IN[choice(argument, given, BUILT_IN)]


def named_measures(given: Any, other_names: Collection[str] = ()) -> dict[str, Any]:
    """One measure, a list or a dict of them, by the names of their columns.

    Each is a `Measure`, or one of `other_names`, which the caller knows how to read.
    """

    def parse(one: Any) -> Measure | str:
        if (
            isinstance(one, str)
            and choice("measure", one, [*BUILT_IN, *other_names]) in other_names
        ):
            return one
        return as_measure(one)

    if isinstance(given, Mapping):
        named = [(name, parse(one)) for name, one in given.items()]
    else:
        listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        named = [(one if isinstance(one, str) else one.name, one) for one in map(parse, listed)]
    measures: dict[str, Any] = {}
    for name, measure in named:
        if name == UNNAMED and name in measures:
            name = f"{UNNAMED}_{len(measures) + 1}"
        if measures.setdefault(name, measure) != measure:
            raise ValueError(f"Two measures are named {name!r}. Give a dict of them by name.")
    if not measures:
        raise ValueError("measure is empty. Give at least one, such as 'surviving_fraction'.")
    return measures


# --------------------------------------------------------------------------------------------------
# How a table carries the measures that it was made with, in its `attrs`.
#
# A CSV file drops `attrs`, and so does `pd.concat` unless they are all equal. Whatever reads them
# must then get the same answer from the columns, or warn.
# --------------------------------------------------------------------------------------------------


class MeasureColumn(NamedTuple):
    name: str
    worse: str
    bounds: tuple[float, float]


def carry(table: pd.DataFrame, measures: Mapping[str, Measure]) -> None:
    """Note which column holds which measure. The first is the table's own.

    The notes are plain values, so that they outlast a slice, a pickle and a Parquet file.
    """
    table.attrs["measure"] = next(iter(measures))
    table.attrs["measures"] = {
        name: {"worse": measure.worse, "bounds": list(measure.bounds)}
        for name, measure in measures.items()
    }


def measure_column(table: pd.DataFrame, name: str) -> MeasureColumn:
    """Which way is worse in a column, and its bounds: as the table notes them, or by its name."""
    if noted := table.attrs.get("measures", {}).get(name):
        return MeasureColumn(name, noted["worse"], tuple(noted["bounds"]))
    return _known_by_name(name) or MeasureColumn(name, "lower", (-math.inf, math.inf))


def is_forgotten(table: pd.DataFrame, name: str) -> bool:
    """Whether the table has lost its `attrs`, and the column's name does not make up for them."""
    return not table.attrs and _known_by_name(name) is None


def _known_by_name(name: str) -> MeasureColumn | None:
    # A screen's column `failed` counts the attacked nodes too, so it renames the measure.
    built_in = BUILT_IN.get("failed" if name == "failed_beyond_attack" else name)
    if built_in is not None:
        return MeasureColumn(name, built_in.worse, built_in.bounds)
    if name == "critical_size":  # It is infinite where no collapse is found.
        return MeasureColumn(name, "lower", (0, math.inf))
    if name == "robustness" or str(name).startswith("surviving_fraction_"):
        return MeasureColumn(name, "lower", (0, 1))
    return None


def measure_of_curve(curve: pd.DataFrame) -> str:
    """The column of the measure that a curve was made with, or of the first of several."""
    name = "surviving_fraction"
    if "measure" in curve.attrs:
        return curve.attrs["measure"] if curve.attrs["measure"] in curve else name
    # The columns do not show whether the surviving fraction was asked for, or only came along.
    after_ours = curve.columns[curve.columns.get_loc(name) :] if name in curve else []
    numbers = curve[after_ours].select_dtypes(float)
    others = [other for other in numbers if other != "size" and not str(other).startswith(name)]
    if others:
        warn(
            f"This table no longer says which measure it was made with, so {name} is taken. "
            f"Give measure={others[0]!r} for that one, or measure={name!r}.",
            ResultWarning,
        )
    return name


def measure_format(value: float) -> str:
    """How to print values of this size: four decimals, or four digits where those show too few."""
    return ".4g" if 0 < abs(value) < 0.01 else ".4f"


def is_nan_in(name: str, where: str) -> str:
    """The start of a message: that a measure has no value somewhere, and why if that is known."""
    reason = BUILT_IN[name]._traits.nan_means if name in BUILT_IN else None
    return f"{name} is NaN {where}" + (f", since {reason}" if reason else "")


def check_columns(columns: list[str]) -> None:
    if repeated := [name for name in columns if columns.count(name) > 1]:
        raise ValueError(
            f"The table would have two columns named {repeated[0]!r}. Rename one, as in "
            "Measure(function, name='mine')."
        )
