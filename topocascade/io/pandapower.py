"""Conversion of a pandapower net to a MATPOWER `Case` (see `matpower_case.py`).

A net is a set of DataFrames, one for each kind of element: `net.bus`, `net.line`, `net.trafo` and
so on. pandapower's own converter, `to_ppc`, works out the switches, taps and impedances. This
module restores what the converter loses: which element each row stands for, the generators' limits,
DC lines, coordinates, and load that static generation at the same bus cancels.

Two numberings meet here. An element's number is its index in the net's table, and its row is its
position in the case's matrix. The way from one to the other is in private lookups that the
converter leaves on the net.
"""

import copy
import json
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from topocascade._support.checks import listing
from topocascade._support.types import Array
from topocascade.graphs.convert import is_instance
from topocascade.io.matpower_case import USED, Case, as_bus_name, case_from
from topocascade.io.source import FileError, Source

# The kinds of branch that have a rating, and the three windings of a `trafo3w`.
_RATED = ("line", "trafo", "trafo3w")
_WINDINGS = ("hv", "mv", "lv")
# These carry active power, and MATPOWER's matrices have no place for them.
_NOT_CONVERTED = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc")
# The columns that a DC power flow cannot do without, as a pattern for each table.
_NEEDED = {
    "bus": "vn_kv",
    "line": "length_km|x_ohm_per_km|parallel",
    "trafo": "sn_mva|vn_.v_kv|vkr?_percent|shift_degree|parallel",
    "trafo3w": "sn_.v_mva|vn_.v_kv|vkr?_.v_percent|shift_.v_degree",
    "impedance": "xft_pu|sn_mva",
    "ext_grid": "va_degree",
    "dcline": "p_mw|loss_percent|loss_mw",
    "motor": "pn_mech_mw|efficiency_percent|loading_percent|scaling",
    **dict.fromkeys(["load", "sgen", "gen", "storage", "shunt"], "p_mw|scaling|step"),
    **dict.fromkeys(["ward", "xward"], "p[sz]_mw"),
}
# What may feed a bus without being a generator: the columns of its power, and their sign.
_FEEDS = {
    "sgen": ("p_mw", 1),
    "asymmetric_sgen": ("p_[abc]_mw", 1),
    "load": ("p_mw", -1),
    "storage": ("p_mw", -1),
    "ward": ("ps_mw", -1),
    "xward": ("ps_mw", -1),
}
# A load below this many MW is taken for a rounding error.
_ROUNDING = 1e-9


def is_net(given: object) -> bool:
    return is_instance(given, "pandapower", "pandapowerNet")


def convert_net(source: Source, given: Any) -> Case:
    """Return the case of a net. The converter changes its input, so it works on a copy."""
    from pandapower.converter.pypower import to_ppc
    from pandapower.pypower.idx_brch import BR_STATUS, RATE_A

    in_use = [kind for kind in _NOT_CONVERTED if kind in given and given[kind].in_service.any()]
    if in_use:
        raise source.error(
            f"a DC power flow has no model of its {listing(in_use)}. Take them out of service, or "
            "replace them by impedances or dclines."
        )
    net = copy.deepcopy(given)
    for kind in _RATED:
        # Without this column the converter rates every branch at 100 MW.
        percent = net[kind].get("max_loading_percent", pd.Series(np.nan, net[kind].index))
        net[kind]["max_loading_percent"] = percent.astype(float).fillna(100.0)
    try:
        converted = to_ppc(net, init="flat", mode="pf")
    except (UserWarning, ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise source.error(_find_fault(given) or f"pandapower cannot convert it: {error}") from None
    branch = converted["branch"][:, : BR_STATUS + 1].real.copy()
    branch[np.isnan(branch[:, RATE_A]), RATE_A] = 0
    fields = {name: converted[name] for name in ("baseMVA", "bus", "gen")}
    if not len(branch):
        raise source.error("no slack supplies any of its branches. Check in_service and switches.")
    try:
        case = case_from(source, {**fields, "branch": branch})
    except FileError as error:
        unknown = f"pandapower converts it to a faulty case: {error.problem}"
        raise source.error(_find_fault(given) or unknown) from None

    # The case has only what is in service and supplied. The way back to the net's tables is in
    # the lookups that the converter leaves on the net.
    # `branch_is` and `gen_is` mask the branches and generators that the converter kept.
    elements = _elements(net)[converted["internal"]["branch_is"]]
    buses = _bus_rows(net, case)
    bus_labels = _bus_labels(case, elements, buses)
    names = dict(net.bus.get("name", {}))
    case = replace(
        case,
        gen=case.gen.assign(PMAX=_most_generation(net, converted["internal"]["gen_is"])),
        branch=_branches(case, elements, bus_labels),
        dcline=_dc_lines(source, net, buses),
        bus_labels=bus_labels,
        bus_names=[as_bus_name(names.get(label)) for label in bus_labels],
        generator_labels=_generator_labels(net, converted["internal"]["gen_is"]),
        coordinates=_coordinates(source, net.bus["geo"], case, elements, buses),
        branch_names=elements["name"] if elements["name"].notna().any() else None,
    )
    if shorted := case.branch.query("BR_X == 0 and BR_STATUS > 0").index.tolist():
        raise source.error(
            f"{shorted[0]} has no reactance, so a DC power flow is not defined. Give it a small "
            "one, or replace it by a closed switch."
        )
    return _with_gross_demand(case, _static_supply(net, buses))


def _find_fault(net: Any) -> str | None:
    """Return a message about a missing value or bus in the user's own tables, or None.

    This explains a failed conversion better than the converter's error does. Elements in service
    are searched first, as the likelier cause.
    """
    for in_service in (True, False):
        for kind, needed in _NEEDED.items():
            table = net[kind][net[kind]["in_service"] == in_service]
            for column, cells in table.filter(regex=f"^({needed})$").items():
                is_bad = ~np.isfinite(pd.to_numeric(cells, errors="coerce").astype(float))
                for number, cell in cells[is_bad].items():
                    return f"{column} of {kind} {number} is {cell}. Give it a number."
            for column, cells in table.filter(regex="^(from_|to_|.v_)?bus$").items():
                for number, cell in cells[~cells.isin(net.bus.index)].items():
                    return f"{column} of {kind} {number} is {cell}, which is not in net.bus."
    return None


def _static_supply(net: Any, buses: pd.Series) -> pd.Series:
    """Return the MW that static generators, negative loads and the like feed in, by bus row."""
    parts = []
    for kind, (columns, sign) in _FEEDS.items():
        # `_is_elements` is the converter's mask of the elements in service.
        table = net[kind][net._is_elements[kind]]
        power = sign * table.filter(regex=f"^{columns}$").sum(axis=1) * table.get("scaling", 1)
        parts.append(np.column_stack([table["bus"].map(buses), power.clip(lower=0)]))
    rows, power = np.concatenate(parts).astype(float).T
    return pd.Series(power).groupby(rows).sum()


def _with_gross_demand(case: Case, fed_in: pd.Series) -> Case:
    """Return the case with each bus's static supply as a generator, and its load in full.

    The converter subtracts such supply from the load, which then would not count as demand.
    """
    supply = fed_in.reindex(case.bus["BUS_I"], fill_value=0).to_numpy()
    hides_load = (supply > 0) & (case.bus["PD"] + supply > _ROUNDING)
    if not hides_load.any():
        return case
    columns = {"GEN_BUS": case.bus["BUS_I"], "PG": supply, "GEN_STATUS": 1.0, "PMAX": 0.0}
    return replace(
        case,
        bus=case.bus.assign(PD=case.bus["PD"] + supply * hides_load),
        gen=pd.concat([case.gen, pd.DataFrame(columns)[hides_load]], ignore_index=True),
        generator_labels=[*(case.generator_labels or []), *[None] * int(hides_load.sum())],
        netted=case,
    )


def _bus_rows(net: Any, case: Case) -> pd.Series:
    """Return each bus's row in the case, by its number. Buses that switches fuse share a row."""
    rows = pd.Series(net._pd2ppc_lookups["bus"][net.bus.index], net.bus.index).sort_index()
    return rows[rows < len(case.bus)]


def _elements(net: Any) -> pd.DataFrame:
    """Return the `kind`, `number` and `name` of each branch, by a label such as "line 3"."""
    rows = {}
    for kind in net._pd2ppc_lookups["branch"]:
        table = net.switch[net._impedance_bb_switches] if kind == "switch" else net[kind]
        for winding in _WINDINGS if kind == "trafo3w" else [""]:
            for number, name in table["name"].items():
                label = f"{kind} {number} {winding}".strip()
                rows[label] = kind, number, None if pd.isna(name) or name == "" else name
    return pd.DataFrame(
        list(rows.values()), list(rows), columns=["kind", "number", "name"], dtype=object
    )


def _star_points(case: Case, elements: pd.DataFrame) -> pd.DataFrame:
    """Return each winding of the three-winding transformers, with its `star` and `outer` bus.

    The converter models such a transformer as three branches that meet at an added star bus.
    """
    branch = case.branch.set_axis(elements.index)[["F_BUS", "T_BUS"]].astype(int)
    # The high-voltage winding runs towards the star point, and the others away from it.
    inwards = branch.index.str.endswith("hv")
    windings = elements.assign(
        star=branch["T_BUS"].where(inwards, branch["F_BUS"]),
        outer=branch["F_BUS"].where(inwards, branch["T_BUS"]),
    )
    return windings[windings["kind"] == "trafo3w"]


def _bus_labels(case: Case, elements: pd.DataFrame, buses: pd.Series) -> list[Hashable]:
    """Return a label for each bus of the case.

    It is the bus's number, or the lowest one of fused buses. A star point is named after its
    transformer, and any other bus that the converter added gets the tuple `("added", row)`.
    """
    labels: list[Hashable] = [("added", row) for row in range(len(case.bus))]
    for winding in _star_points(case, elements).itertuples():
        labels[winding.star] = f"trafo3w {winding.number}"
    for number, row in buses.drop_duplicates().items():
        labels[row] = number
    return labels


def _branches(case: Case, elements: pd.DataFrame, bus_labels: list[Hashable]) -> pd.DataFrame:
    """Return the branches by label, with dead ends out of service and made-up ratings removed."""
    branch = case.branch.set_axis(elements.index)
    # A branch at an open switch, or within a ward, leads to an added bus and carries nothing.
    added = [row for row, label in enumerate(bus_labels) if isinstance(label, tuple)]
    leads_nowhere = branch["F_BUS"].isin(added) | branch["T_BUS"].isin(added)
    return branch.assign(
        BR_STATUS=branch["BR_STATUS"].mask(leads_nowhere, 0),
        RATE_A=branch["RATE_A"].where(elements["kind"].isin(_RATED), 0),
    )


def _most_generation(net: Any, is_kept: Array) -> Array:
    """Return each generator's `max_p_mw`. Without it, a slack has no limit and others get 0.

    A limit of 0 means that the output cannot rise. `is_kept` marks the generators in the case.
    """
    most = np.zeros(len(is_kept))
    for kind in ("ext_grid", "gen"):
        table = net[kind][net._is_elements[kind]]
        if len(table):
            is_slack = True if kind == "ext_grid" else table["slack"]
            stated = np.array(table.get("max_p_mw", np.nan), dtype=float)
            rows = net._pd2ppc_lookups[kind][table.index]
            most[rows] = np.where(np.isnan(stated), np.where(is_slack, np.inf, 0), stated)
    return np.asarray(most[is_kept])


def _generator_labels(net: Any, is_kept: Array) -> list[Hashable]:
    """Return a label such as "gen 0" for each generator in the case, which `is_kept` marks.

    It is None for one that the converter added, as it does for an `xward`.
    """
    labels = np.full(len(is_kept), None, dtype=object)
    for kind in ("ext_grid", "gen"):
        for number in net[kind].index[net._is_elements[kind]]:
            labels[net._pd2ppc_lookups[kind][number]] = f"{kind} {number}"
    return list(labels[is_kept])


def _dc_lines(source: Source, net: Any, buses: pd.Series) -> pd.DataFrame:
    """Return the DC lines, which the converter omits. A negative `p_mw` flows from the to-bus."""
    live_ends = net.dcline[["from_bus", "to_bus"]].isin(buses.index).sum(axis=1)
    if half_dead := net.dcline.index[(live_ends == 1) & net.dcline["in_service"]].tolist():
        source.warn(
            f"left out dcline {listing(half_dead, 5)}, since no slack supplies its other end. "
            "pandapower keeps the power at the live end, so its flows differ."
        )
    line = net.dcline[(live_ends == 2) & net.dcline["in_service"]]
    if line.filter(regex=f"^({_NEEDED['dcline']})$").isna().any(axis=None):
        raise source.error(str(_find_fault(net)))
    forwards = line["p_mw"] > 0
    columns = {
        "F_BUS": line["from_bus"].where(forwards, line["to_bus"]).map(buses),
        "T_BUS": line["to_bus"].where(forwards, line["from_bus"]).map(buses),
        "BR_STATUS": line["in_service"],
        "PF": line["p_mw"].abs(),
        "LOSS0": line["loss_mw"],
        "LOSS1": line["loss_percent"] / 100,
    }
    return pd.DataFrame(columns, columns=USED["dcline"], dtype=float)


def _coordinates(
    source: Source, places: pd.Series, case: Case, elements: pd.DataFrame, buses: pd.Series
) -> Array | None:
    """Return each bus's x and y, or NaN. A star point lies amid its transformer's buses."""
    points = np.full((len(case.bus), 2), np.nan)
    is_placed = places[buses.index].notna() & (places[buses.index] != "null")
    for number, row in buses[is_placed].drop_duplicates().items():
        place = places[number]
        try:
            geometry = json.loads(place) if isinstance(place, str) else place
            points[row] = geometry["coordinates"][:2]
        except (KeyError, TypeError, ValueError):
            source.warn(f"bus {number} is at {place!r}, which is no GeoJSON point. None is placed.")
            return None
    for star, windings in _star_points(case, elements).groupby("star"):
        points[star] = pd.DataFrame(points[windings["outer"]]).mean()
    return None if np.isnan(points).all() else points
