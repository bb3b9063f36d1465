"""Finding the measures that a user names, and recording in a table which ones it holds.

An argument `measure=` may be the name of a built-in measure, a function of a result, or a
`Measure`. The first part of this module turns all of those into `Measure` objects.

The second part keeps a note in a pandas table's `attrs` of which way is worse in each column, and
of its bounds, for figures and summaries to read. A CSV file drops `attrs`, and so does `pd.concat`
unless they are all equal. Whatever reads them must then get the same answer from the columns, or
warn.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from topocascade._support.checks import choice, warn
from topocascade._support.warning_classes import ResultWarning
from topocascade.measures.base import UNNAMED, BuiltIn, Measure
from topocascade.measures.components import (
    CONNECTED_PAIRS,
    LARGEST_COMPONENT,
    MUTUAL_COMPONENT,
    SECOND_COMPONENT,
)
from topocascade.measures.counts import FAILED, SERVED, STEPS, SURVIVING_FRACTION
from topocascade.measures.distances import DETOUR, EFFICIENCY
from topocascade.measures.one_network import ONLY_OF_SYSTEMS, of_network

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
        SECOND_COMPONENT,
        CONNECTED_PAIRS,
        STEPS,
    )
}


def split_name(name: object) -> tuple[BuiltIn, str] | None:
    """Return the measure and the network in a name such as `"served_water"`, or else None."""
    for prefix, measure in BUILT_IN.items():
        if isinstance(name, str) and name.startswith(f"{prefix}_"):
            return measure, name.removeprefix(f"{prefix}_")
    return None


def built_in_behind(name: object) -> BuiltIn | None:
    """Return the built-in measure that a name stands for, of the system or of one network."""
    if (found := split_name(name)) is None:
        return BUILT_IN.get(name) if isinstance(name, str) else None
    return None if found[0] in ONLY_OF_SYSTEMS else found[0]


def as_measure(given: Any, argument: str = "measure") -> Measure:
    """Return the `Measure` for a name, a function or a `Measure`. Errors name the `argument`."""
    if isinstance(given, Measure):
        return given
    if callable(given):
        return Measure(given)
    if isinstance(given, list | tuple | dict):
        raise ValueError(
            f"{argument}={given!r} is a {type(given).__name__}, and only one measure is read "
            "here. Give one, such as 'served'."
        )
    if (found := split_name(given)) is not None:
        return of_network(*found)
    return BUILT_IN[choice(argument, given, BUILT_IN)]


def named_measures(given: Any, other_names: Collection[str] = ()) -> dict[str, Any]:
    """Return one measure, a list or a dict of them as a dict, by the names of their columns.

    Each is a `Measure`, or one of `other_names`, which the caller knows how to read, such as
    `"critical_size"` in a scan. A second measure without a name becomes `measure_2`, by its place.
    """

    def parse(entry: Any) -> Measure | str:
        if isinstance(entry, str) and split_name(entry) is None:
            choice("measure", entry, [*BUILT_IN, *other_names])
            if entry in other_names:
                return entry
        return as_measure(entry)

    if isinstance(given, Mapping):
        named = [(name, parse(entry)) for name, entry in given.items()]
    else:
        listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        named = [
            (entry if isinstance(entry, str) else entry.name, entry) for entry in map(parse, listed)
        ]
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
# The measures of a table
# --------------------------------------------------------------------------------------------------


class MeasureColumn(NamedTuple):
    """A column of a table: its name, which way is worse in it, and its least and greatest value."""

    name: str
    worse: str
    bounds: tuple[float, float]


def carry(table: pd.DataFrame, measures: Mapping[str, Measure]) -> None:
    """Note in a table's `attrs` which column holds which measure. The first is its main one.

    The notes are plain values, so that they outlast a slice, a pickle and a Parquet file.
    """
    table.attrs["measure"] = next(iter(measures))
    table.attrs["measures"] = {
        name: {"worse": measure.worse, "bounds": list(measure.bounds)}
        for name, measure in measures.items()
    }


def measure_column(table: pd.DataFrame, name: str) -> MeasureColumn:
    """Return what is known of a column, from the table's `attrs` or else from its name."""
    if noted := table.attrs.get("measures", {}).get(name):
        return MeasureColumn(name, noted["worse"], tuple(noted["bounds"]))
    return _known_by_name(name) or MeasureColumn(name, "lower", (-math.inf, math.inf))


def is_forgotten(table: pd.DataFrame, name: str) -> bool:
    """Return whether a table has lost its `attrs`, and the name does not tell the measure."""
    return not table.attrs and _known_by_name(name) is None


def _known_by_name(name: str) -> MeasureColumn | None:
    """Return what a column's name alone tells, or None if it is no name of ours."""
    # In `contingencies` the column `failed` counts the attacked nodes too, so the measure "failed"
    # is called `failed_beyond_attack` there. That too begins with the measure's name.
    built_in = built_in_behind(name)
    if built_in is not None:
        return MeasureColumn(name, built_in.worse, built_in.bounds)
    if name == "critical_size":  # It is infinite where no collapse is found.
        return MeasureColumn(name, "lower", (0, math.inf))
    if name == "robustness":
        return MeasureColumn(name, "lower", (0, 1))
    return None


def measure_of_curve(curve: pd.DataFrame) -> str:
    """Return the column of the measure that a curve was made with, or of the first of several."""
    name = "surviving_fraction"
    if "measure" in curve.attrs:
        return curve.attrs["measure"] if curve.attrs["measure"] in curve else name
    # The columns do not show whether the surviving fraction was asked for, or only came along.
    later_columns = curve.columns[curve.columns.get_loc(name) :] if name in curve else []
    numbers = curve[later_columns].select_dtypes(float)
    others = [other for other in numbers if other != "size" and not str(other).startswith(name)]
    if others:
        warn(
            f"This table no longer says which measure it was made with, so {name} is taken. "
            f"Give measure={others[0]!r} for that one, or measure={name!r}.",
            ResultWarning,
        )
    return name


def measure_format(value: float) -> str:
    """Return the format for values of this size: four decimals, or four digits if it is small."""
    return ".4g" if 0 < abs(value) < 0.01 else ".4f"


def is_nan_in(name: str, where: str) -> str:
    """Return the start of a message that a measure is NaN somewhere, with the reason if known."""
    built_in = built_in_behind(name)
    reason = built_in and built_in._traits.nan_means
    return f"{name} is NaN {where}" + (f", since {reason}" if reason else "")


def check_columns(columns: list[str]) -> None:
    """Refuse a table in which a measure's name would repeat that of another column."""
    if repeated := [name for name in columns if columns.count(name) > 1]:
        raise ValueError(
            f"The table would have two columns named {repeated[0]!r}. Rename one, as in "
            "Measure(function, name='mine')."
        )
