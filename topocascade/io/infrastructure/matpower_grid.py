"""From a case to the grid that a DC power flow solves, by MATPOWER's conventions."""

from dataclasses import replace

import numpy as np
import pandas as pd

from topocascade._support.types import Array
from topocascade.flows.dc.grid import Grid, intact_flow
from topocascade.io.infrastructure.matpower_case import ISOLATED, PV, REFERENCE, Case
from topocascade.io.source import Source

# Imbalances, as shares of an island's demand. Losses, which a DC flow lacks, explain a few percent.
_LARGE = 0.1
_MOST_OF_IT = 0.5
_LEAST_DEMAND = 1e-6  # in MW, to divide by


def grid_of(case: Case) -> Grid:
    """What is in service in a case."""
    buses = pd.Index(case.bus["BUS_I"])
    isolated = buses[case.bus["BUS_TYPE"] == ISOLATED]
    cut_off = case.branch["F_BUS"].isin(isolated) | case.branch["T_BUS"].isin(isolated)
    branch = case.branch[(case.branch["BR_STATUS"] > 0) & ~cut_off]
    generators = _generators(case)
    grid = Grid(
        branches=tuple(branch.index.tolist()),
        from_bus=buses.get_indexer(branch["F_BUS"]).astype(np.uint32),
        to_bus=buses.get_indexer(branch["T_BUS"]).astype(np.uint32),
        susceptance=_values(case.base_mva / (branch["BR_X"] * branch["TAP"].replace(0, 1))),
        shift=np.radians(_values(branch["SHIFT"])),
        demand=_values(case.bus["PD"] + case.bus["GS"]),
        reference=np.zeros(len(buses), dtype=bool),
        angle=np.radians(_values(case.bus["VA"])),
        generator_bus=buses.get_indexer(generators["GEN_BUS"]),
        generation=_values(generators["PG"]),
        most_generation=_values(generators["PMAX"]),
    )
    return replace(grid, reference=_reference_buses(grid, _values(case.bus["BUS_TYPE"])))


def _values(column: pd.Series) -> Array:
    return np.array(column, dtype=float)


def _generators(case: Case) -> pd.DataFrame:
    """Those in service, and one at each end of a DC line, which cannot rise."""
    line = case.dcline[case.dcline["BR_STATUS"] > 0]
    delivered = line["PF"] - (line["LOSS0"] + line["LOSS1"] * line["PF"])
    return pd.concat(
        [
            case.gen[case.gen["GEN_STATUS"] > 0],
            pd.DataFrame({"GEN_BUS": line["F_BUS"], "PG": -line["PF"], "PMAX": 0.0}),
            pd.DataFrame({"GEN_BUS": line["T_BUS"], "PG": delivered, "PMAX": 0.0}),
        ]
    )


def _reference_buses(grid: Grid, bus_type: Array) -> Array:
    """The buses that take the imbalance: in each island, by the first rule that gives any."""
    island = grid.intact_islands()
    generates = np.isin(np.arange(grid.n_buses), grid.generator_bus)

    def first_of_each_island(marked: Array) -> Array:
        return np.asarray(marked & ~pd.Series(np.where(marked, island, -1)).duplicated())

    injection = pd.Series(grid.injection())
    rules = (
        (bus_type == REFERENCE) & generates,
        first_of_each_island((bus_type == PV) & generates),
        # MATPOWER has no solution for the rest.
        bus_type == REFERENCE,
        first_of_each_island(injection == injection.groupby(island).transform("max")),
    )
    reference = np.zeros(grid.n_buses, dtype=bool)
    for chosen in rules:
        reference |= chosen & ~np.isin(island, island[reference])
    return reference


def dc_flow(file: Source, case: Case, grid: Grid) -> Array:
    """The intact flows, with a word on each reference bus that does more than the case says."""
    try:
        flow = intact_flow(grid)
    except ValueError as error:
        raise file.error(str(error)) from None

    island = grid.intact_islands()
    imbalance = grid.imbalance(flow)
    for bus in np.flatnonzero(grid.reference & grid.has_branch()).tolist():
        label = case.bus_labels[bus]
        in_island = island == island[bus]
        demand = grid.demand[in_island].clip(min=0).sum()
        share = abs(imbalance[bus]) / max(demand, _LEAST_DEMAND)
        amount = f"an imbalance of {imbalance[bus]:,.6g} MW, where the demand is {demand:,.6g} MW"
        if case.bus["BUS_TYPE"].iloc[bus] != REFERENCE:
            file.warn(
                f"an island has no reference bus with a generator in service, so bus {label} "
                f"balances it. It takes {amount}."
            )
        elif share > _LARGE and _is_unintended(grid, bus, in_island, imbalance[bus], share):
            file.warn(
                f"the reference bus {label} takes {amount}, and that shapes the flows. Check the "
                "generators' output (PG or p_mw), or read a solved case."
            )
    # Rounding leaves a trace on lines that carry nothing, and differs between machines.
    return np.round(flow, 8)


def _is_unintended(grid: Grid, bus: int, in_island: Array, imbalance: float, share: float) -> bool:
    """Whether a large imbalance is more than the case's author can have left to the power flow."""
    plants = (grid.most_generation > 0) & in_island[grid.generator_bus]
    own = plants & (grid.generator_bus == bus)
    planned = grid.generation[own].sum()
    is_possible = 0 <= planned + imbalance <= grid.most_generation[own].sum()
    if planned != 0:
        return bool(not is_possible or share > _MOST_OF_IT)
    # An output of 0 says "whatever it takes", as at a feeder's head or a link to a larger grid.
    has_alternative = own.any() and (plants & ~own).any()
    return bool(has_alternative and imbalance > 0 and not is_possible)
