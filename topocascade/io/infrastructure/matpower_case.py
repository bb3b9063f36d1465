"""A grid in MATPOWER's form, checked: whether from a script, a .mat file or a PYPOWER dict."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matpowercaseframes.constants import COLUMNS

from topocascade._support.checks import listing
from topocascade._support.types import Array
from topocascade.io.source import Source

USED = {
    "bus": ["BUS_I", "BUS_TYPE", "PD", "GS", "BUS_AREA", "VA"],
    "gen": ["GEN_BUS", "PG", "GEN_STATUS", "PMAX"],
    "branch": ["F_BUS", "T_BUS", "BR_X", "RATE_A", "TAP", "SHIFT", "BR_STATUS", "PF"],
    "dcline": ["F_BUS", "T_BUS", "BR_STATUS", "PF", "PT", "LOSS0", "LOSS1"],
}
"""The columns that are read, by matrix."""

PV, REFERENCE, ISOLATED = 2, 3, 4
"""Bus types."""

# A matrix may end before these columns, and they are 0 then.
_OPTIONAL = {"bus": [], "gen": ["PMAX"], "branch": ["PF"], "dcline": ["LOSS0", "LOSS1"]}
_MAY_BE_INFINITE = ("RATE_A", "PMAX")
_SOLVED_WIDTH = 17
# Parts of a grid that extensions of the format define, and that carry power.
_NOT_MODELLED = ("bus3p", "busdc", "dcbus", "shunt", "storage", "switch")


@dataclass(frozen=True)
class Case:
    """The columns in `USED`. Rows are indexed from 1, and a branch's index becomes its label.

    Attributes:
        bus_labels: What the user calls each bus.
        coordinates: Each bus's x and y, if they are known.
        branch_names: A name for each branch, or None for it, if there are any.
        netted: The case in which supply hides the load at its bus, if that is another one.
    """

    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    dcline: pd.DataFrame
    bus_labels: list[Hashable]
    coordinates: Array | None = None
    branch_names: pd.Series | None = None
    netted: "Case | None" = None


def case_from(source: Source, fields: Mapping[str, Any], *, flows_outdated: bool = False) -> Case:
    """The case with these fields. A branch's `PF` is 0 unless it is a flow that can be used."""
    matrices = {name: _matrix(source, name, fields.get(name)) for name in USED}
    for name in ("bus", "branch"):
        if matrices[name].empty:
            raise source.error(f"it has no mpc.{name}. Give a MATPOWER case of format version 2.")
    _check_buses(source, matrices)
    if np.size(fields.get("shunt", [])) and not matrices["bus"]["PD"].any():
        raise source.error(
            "its demand is in the matrix shunt, as DCSIMSEP keeps it, and that is not read. Add "
            "each load to its bus's PD, and remove shunt."
        )
    has_failed = np.array_equal(fields.get("success", 1), 0)
    if (flows_outdated or has_failed) and matrices["branch"]["PF"].any():
        source.warn("its flows are no solution of its data, so a DC power flow replaces them.")
        matrices["branch"]["PF"] = 0.0
    if left_out := [name for name in _NOT_MODELLED if np.size(fields.get(name, []))]:
        source.warn(f"the flows leave out the equipment in {listing(left_out)}.")
    labels = matrices["bus"]["BUS_I"].astype(int).tolist()
    return Case(_base_mva(source, fields.get("baseMVA")), **matrices, bus_labels=labels)


def column_name(matrix: str, number: int) -> str:
    """MATPOWER's name for a column, which is counted from 1."""
    names = COLUMNS.get(matrix, [])
    return str(names[number - 1]) if number <= len(names) else f"column {number}"


def _base_mva(source: Source, given: Any) -> float:
    try:
        base = float(np.asarray(given, dtype=float).item())
    except (TypeError, ValueError):
        base = np.nan
    if not 0 < base < np.inf:
        raise source.error("mpc.baseMVA is not a positive number. Set it, as in mpc.baseMVA = 100;")
    return base


def _matrix(source: Source, name: str, given: Any) -> pd.DataFrame:
    try:
        values = np.array(np.real([] if given is None else given), dtype=float, ndmin=2)
    except (TypeError, ValueError):
        values = None
    if values is None or values.ndim != 2:
        raise source.error(f"mpc.{name} is not a matrix of numbers. Give it rows of equal length.")
    if values.size == 0:
        return pd.DataFrame(columns=USED[name], dtype=float)

    width = values.shape[1]
    needed = max(COLUMNS[name].index(c) + 1 for c in USED[name] if c not in _OPTIONAL[name])
    if width < needed:
        raise source.error(f"row 1 of mpc.{name} has {width} values, not {needed}. Correct it.")
    if name == "branch" and width < _SOLVED_WIDTH:
        width = needed  # what follows the usual columns is the author's own, and no flow
    names = COLUMNS[name][:width]
    matrix = pd.DataFrame(values[:, : len(names)], range(1, len(values) + 1), names)
    if name == "dcline" and "LOSS1" not in matrix:
        matrix["LOSS0"] = matrix["PF"] - matrix["PT"]
    matrix = matrix.reindex(columns=USED[name], fill_value=0.0)
    if name == "gen":
        matrix["PMAX"] = matrix["PMAX"].fillna(0.0)

    for column, cells in matrix.items():
        is_bad = cells.isna() if column in _MAY_BE_INFINITE else ~np.isfinite(cells)
        if is_bad.any():
            row = is_bad.idxmax()
            raise source.error(
                f"{column} in row {row} of mpc.{name} is {cells[row]}. Give it a number."
            )
    return matrix


def _check_buses(source: Source, matrices: Mapping[str, pd.DataFrame]) -> None:
    buses = matrices["bus"]["BUS_I"]
    if buses.duplicated().any():
        raise source.error(f"two buses have the number {buses[buses.duplicated()].iloc[0]:.15g}.")
    for name, matrix in matrices.items():
        for column in matrix.columns.intersection(["F_BUS", "T_BUS", "GEN_BUS"]):
            known = matrix[column].isin(buses)
            if not known.all():
                row = known.idxmin()
                raise source.error(
                    f"row {row} of mpc.{name} names bus {matrix[column][row]:.15g}, which is not "
                    "in mpc.bus. Correct the number or add the bus."
                )
