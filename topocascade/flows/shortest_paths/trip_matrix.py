"""Matrices of trips as planners save them, with a row for each origin."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from topocascade._support.checks import warn
from topocascade._support.types import Array
from topocascade._support.warning_classes import ReadingWarning
from topocascade.graphs import matrices
from topocascade.graphs.headers import find_ends, key

if TYPE_CHECKING:
    import pandas as pd

_LIST_WIDTH = 3  # origin, destination and demand
_DESTINATION = re.compile(
    "(destination|dest|to|target)(s|zone|taz|node|station|id)*((orig|from|source).*)?"
)
# As planners, spreadsheets and pandas name sums, or leave them unnamed.
_SUMS = re.compile(r"(?i)total|\bsum\b|^all\b|[Σ∑]|production|attraction|^nan$|^unnamed")
_NO_TRIPS = ("-", "–", "—")


def trips_of_matrix(table: pd.DataFrame) -> pd.DataFrame | None:
    """A row for each filled cell, or None if the table is no matrix."""
    import pandas as pd

    matrix = _with_origins_as_index(table)
    if matrix is None or matrix.empty:
        return None
    if find_ends([str(matrix.index.name), str(matrix.columns.name)]) == (1, 0):
        matrix = matrix.T
    elif _DESTINATION.fullmatch(key(matrix.index.name)):  # a corner may name either axis
        _warn_of_reading(matrix)
    matrix = matrix[matrix.index.notna() | matrix.notna().any(axis=1)]  # blank rows
    matrix = matrix.mask(matrix.isin(_NO_TRIPS))
    cells = matrix.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    sums_of_rows = _are_totals(matrix.columns, cells.T)
    sums_of_columns = _are_totals(matrix.index, cells)
    # The zones' names may stand beside their numbers.
    are_names = np.isnan(cells).all(axis=0) & (matrix.count() > 1).to_numpy()
    matrix = matrix.loc[~sums_of_columns, ~sums_of_rows & ~are_names]
    origins, destinations = matrix.index.tolist(), matrix.columns.tolist()
    if sums_of_columns.any():  # their name, or the lack of one, has changed the zones' type
        origins = [_as_number(name) for name in origins]
    if not all(isinstance(name, str) for name in origins):
        destinations = [name if name in origins else _as_number(name) for name in destinations]
    destinations = matrices.spelled_as(destinations, origins)

    rows, columns = np.nonzero(matrix.notna().to_numpy())
    return pd.DataFrame(
        {
            "origin": pd.Index(origins, tupleize_cols=False)[rows],
            "destination": pd.Index(destinations, tupleize_cols=False)[columns],
            "demand": matrix.to_numpy()[rows, columns],
        }
    )


def _with_origins_as_index(table: pd.DataFrame) -> pd.DataFrame | None:
    """The origins are in the index, or in the first column, where a file leaves them."""
    import pandas as pd

    top, side = table.columns.tolist(), table.index.tolist()
    has_header = not matrices.counts_from(0, top)
    if set(top) == set(side):
        if isinstance(table.columns, pd.RangeIndex) and len(table) == _LIST_WIDTH:
            raise ValueError(
                "demand could be three trips or a matrix of three places. Give it the columns "
                "'origin', 'destination', 'demand'; a matrix becomes such a table by "
                ".stack().reset_index()."
            )
        return table
    if find_ends([str(table.index.name), str(table.columns.name)]):  # a pivot table
        return table
    if (
        table.empty
        or len(top) < 2
        or (len(top) == _LIST_WIDTH and not has_header and table.index.name is None)
    ):
        return None

    if len(top) == _LIST_WIDTH and _holds_places(table.iloc[:, 1], table.iloc[:, 0]):
        return None  # a list, even if its columns are named like places

    # An index of whole numbers with no name may only count the rows.
    has_index = table.index.name is not None or table.index.dtype.kind != "i"
    in_column = table.iloc[:, 1:].set_axis(pd.Index(table.iloc[:, 0]))
    has_corner = not matrices.is_number(top[0])
    if _shares_names(in_column) if has_corner else not has_index and _in_one_order(in_column):
        return in_column
    if (has_index or not has_corner) and _shares_names(table) and _names_its_rows(table):
        return table
    if find_ends([str(name) for name in top]) or not has_header:
        return None

    # No origin need be a destination, but then the names no longer show that it is a matrix.
    matrix = in_column if has_corner and not has_index else table
    are_numbered = all(map(matrices.is_number, matrix.columns)) and (has_corner or has_index)
    holds_numbers = all(dtype.kind in "iuf" for dtype in matrix.dtypes)
    if not (holds_numbers and matrix.index.is_unique and _names_its_rows(matrix)):
        return None
    if not are_numbered:
        if len(top) == _LIST_WIDTH or matrix.index.dtype.kind in "iuf":
            return None
        _warn_of_reading(matrix)
    return matrix


def _warn_of_reading(matrix: pd.DataFrame) -> None:
    warn(
        f"demand was read as a matrix with a row for each origin: {matrix.iloc[0, -1]} trip(s) "
        f"from {matrix.index[0]} to {matrix.columns[-1]}. To settle it, make the rows' names the "
        "index and name both axes, as by .rename_axis(index='origin', columns='destination'). If "
        "it lists trips, name three columns 'origin', 'destination', 'demand'.",
        ReadingWarning,
    )


def _shares_names(matrix: pd.DataFrame) -> bool:
    return matrices.shares_names(matrix.columns.tolist(), matrix.index.dropna().tolist())


def _holds_places(column: pd.Series, places: pd.Series) -> bool:
    shared = column[column.isin(places)].dropna()
    return any(not matrices.is_number(cell) and cell not in _NO_TRIPS for cell in shared.unique())


def _in_one_order(matrix: pd.DataFrame) -> bool:
    """Whether both axes start with the same zones, which shows that a 0 before them is a corner."""
    pairs = list(zip(matrix.index, matrix.columns, strict=False))
    return len(pairs) >= _LIST_WIDTH and all(_as_number(a) == _as_number(b) for a, b in pairs)


def _names_its_rows(matrix: pd.DataFrame) -> bool:
    """Rows that count from 0 are no zones, unless the columns count so too."""
    is_default = matrix.index.name is None and matrices.counts_from(0, matrix.index.tolist())
    return not is_default or matrices.counts_from(0, matrix.columns.tolist())


def _are_totals(names: pd.Index, rows: Array) -> Array:
    """Marks the last or first row, if it is named as the sums of the others and holds them."""
    found = np.zeros(len(rows), dtype=bool)
    for at in (-1, 0):
        row, given = rows[at], ~np.isnan(rows[at])
        if len(rows) > 1 and given.any() and _SUMS.search(str(names[at])) and not found.any():
            others = np.nansum(rows, axis=0) - row
            found[at] = np.allclose(others[given], row[given], rtol=0.01, atol=1)
    return found


def _as_number(name: Any) -> Any:
    is_whole = re.fullmatch(r"\s*(0|-?[1-9][0-9]{0,17})(\.0)?\s*", str(name))
    return int(is_whole[1]) if is_whole else name
