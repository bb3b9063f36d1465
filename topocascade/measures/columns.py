"""How a table carries the measures that it was made with, in its `attrs`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from topocascade.measures.catalogue import BUILT_IN
from topocascade.measures.measure import Measure, bounds_of

if TYPE_CHECKING:
    import pandas as pd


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
        name: {"worse": measure.worse, "bounds": list(bounds_of(measure))}
        for name, measure in measures.items()
    }


def measure_column(table: pd.DataFrame, name: str | None = None) -> MeasureColumn:
    """A table's own measure, or the one in a named column. A CSV file keeps the name alone."""
    if name is None:
        own = table.attrs.get("measure")
        name = own if own in table else "surviving_fraction"
    if noted := table.attrs.get("measures", {}).get(name):
        return MeasureColumn(name, noted["worse"], tuple(noted["bounds"]))
    if name in BUILT_IN:
        return MeasureColumn(name, BUILT_IN[name].worse, BUILT_IN[name].bounds)
    return MeasureColumn(name, "lower", (-math.inf, math.inf))


def is_nan_in(name: str, where: str) -> str:
    """The start of a message: that a measure has no value somewhere, and why if that is known."""
    reason = BUILT_IN[name].nan_means if name in BUILT_IN else None
    return f"{name} is NaN {where}" + (f", since {reason}" if reason else "")


def check_columns(columns: list[str]) -> None:
    if repeated := [name for name in columns if columns.count(name) > 1]:
        raise ValueError(
            f"The table would have two columns named {repeated[0]!r}. Rename one, as in "
            "Measure(function, name='mine')."
        )
