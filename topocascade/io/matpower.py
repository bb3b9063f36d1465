"""`read_matpower`, which turns a power grid into a system with a node for each branch.

The grid may be a MATPOWER case file, a PYPOWER dict or a pandapower net. It passes through:

- a `Case`, which is MATPOWER's tables of buses, generators and branches, checked
  (`matpower_case.py`, and `pandapower.py` for a net);
- a `Grid`, which is what is in service, as the arrays of a DC power flow (`grid_of`);
- `Lines`, which are the branches with their loads and ratings (`grid_lines`);
- a `System`, with a network for each area (`lines.py`), or for the branches, the buses and the
  generators (`grid_parts.py`).

Names in capitals, such as `PD` and `BR_X`, are MATPOWER's columns. `matpower_case.py` lists them.

A `Source` (see `source.py`) is the file with the user's `options`. Its `error` and `warn` put the
file's name before a message. Its `note` records a remark that only `topocascade inspect` shows.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from topocascade._support.checks import listing, number
from topocascade._support.types import Array
from topocascade.graphs.plain_reading import NETTED_GRIDS
from topocascade.graphs.topology import Topology
from topocascade.io import foreign
from topocascade.io.format import Format, text_matches
from topocascade.io.grid_parts import with_buses
from topocascade.io.lines import Lines, as_system, report_lines, unlimited_if_zero
from topocascade.io.matlab import MAGIC, load_variables
from topocascade.io.matpower_case import ISOLATED, PV, REFERENCE, Case, case_from, parse_script
from topocascade.io.options import FilePath
from topocascade.io.pandapower import convert_net, is_net
from topocascade.io.source import Source
from topocascade.model.flow import Flow
from topocascade.model.system import System
from topocascade.rules.dc_flow import DCFlow
from topocascade.rules.dc_grid import Grid, intact_flow


def read_matpower(
    path: FilePath | Mapping[str, Any],
    *,
    flow: Flow | None = None,
    areas: bool = True,
    buses: bool = False,
    load_scale: float = 1,
    free_space: Any = None,
    tolerance: Any = None,
    overload_margin: float | None = None,
    fallback: str = "network",
    sharing: str = "equal",
    encoding: str | None = None,
) -> System:
    """Read a power grid as a system with a node for each branch in service.

    Branches that meet at a bus are neighbours. Each area is a network, and a branch belongs to
    the area of its from-bus. A node's label is the branch's row in the case, from 1, or for a
    pandapower net its table and index, as in `"line 3"`. Its capacity is its rating.

    With `flow=DCFlow()`, a cascade solves the power flow again after each step. Without a flow, it
    shares a failed branch's load among the neighbours. The first loads are then the MW flows of a
    solved case, or else those of a DC power flow.

    With `buses=True` there are three networks, which `DCFlow` solves together under any `links=`:
    `"branches"`, `"buses"` by their numbers, and `"generators"` by their rows, from 1, or for a
    pandapower net as in `"gen 0"` and `"ext_grid 0"`. So buses and generators can fail, and other
    networks can depend on them. Only branches have capacities, and areas play no part. Generators
    out of service are left out, and so are buses that no branch reaches. A bus has the attributes
    `demand`, in MW, and `area`, and a generator has `bus` and `pmax`. A bus's `name` is as in
    `"Mill Lane (bus 16)"` if `mpc.bus_name` or the net names it, and else `"bus 16"`.

    A `.m` file is a program, and none of it is run. Assignments of matrices and numbers are read,
    and the last counts. Arithmetic on whole columns, such as a change of units, is applied, and
    `if` on a known number without `else` is followed. Any other statement that could touch the
    data is an error: run the file in MATPOWER, and read what `savecase` writes. A `.mat` file holds
    one case, as a struct of any name or as separate variables. Three-phase parts, DC networks,
    storage, switches and a `shunt` matrix are left out, with a warning.

    A pandapower net goes through pandapower's converter, on a copy. Buses that closed switches
    fuse go by their lowest index. Branches at an open switch are left out, as are parts that no
    slack supplies and DC lines to them. Ratings are `max_i_ka` and `sn_mva`, times
    `max_loading_percent` if given; impedances and switches are unlimited. A generator can rise to
    its `max_p_mw`; without one, a slack has no limit and any other cannot rise. Branches keep their
    `name`, and are placed on maps if every bus has a `geo` point. `tcsc`, `vsc` and `line_dc` are
    refused.

    Args:
        path: A MATPOWER case as a `.m` or `.mat` file, a PYPOWER dict, or a pandapower net.
        flow: `DCFlow()`, or another flow that computes the branches' loads.
        areas: With False, the whole grid is one network, `"1"`. An attack's size is then a share
            of all branches, and is not rounded area by area.
        buses: Whether buses and generators are nodes too. It needs `flow=DCFlow()`.
        load_scale: A factor on all demand, generation and transfers over DC lines, but not on
            `PMAX` or the ratings. With any factor but 1, a case's solved flows are not used.
        free_space: Use this in place of the ratings, as in `Network`.
        tolerance: Use this in place of the ratings: free space as a multiple of the load.
        overload_margin: A branch that starts over its rating is an error. Give a margin such as
            0.2 to raise those ratings to 1.2 times the load instead.
        fallback: As in `System`.
        sharing: As in `System`.
        encoding: A `.m` file's encoding, if it does not show.

    Returns:
        The system. Its networks are named by their areas: `"1"`, `"2"` and so on, unless
            `buses` is set.

    Raises:
        ValueError: If the case is incomplete, has code that could change its data, has no power
            flow, or has a branch that starts over its rating.
        TypeError: If `path` is neither a file nor a case, or `areas` or `buses` is not True or
            False.
        OSError: If the file cannot be opened.
    """
    if areas not in (True, False):
        raise TypeError(f"areas is {areas!r}. Give True, or False for the grid as one network.")
    check_buses_option(buses, flow)
    source, case, lines = load_grid(
        path, encoding, use_solved_flows=not isinstance(flow, DCFlow), load_scale=load_scale
    )
    if buses or not areas:
        lines = as_one_area(lines)
    limits = {"free_space": free_space, "tolerance": tolerance, "overload_margin": overload_margin}
    system = as_system(source, lines, limits, flow=flow, fallback=fallback, sharing=sharing)
    return with_buses(system, case, lines) if buses else system


def check_buses_option(buses: object, flow: Flow | None) -> None:
    """Refuse a `buses` that is not True or False, or that is set without a DC flow."""
    if not isinstance(buses, bool | np.bool_):
        raise TypeError(f"buses is {buses!r}. Give True to make buses and generators nodes too.")
    if buses and not isinstance(flow, DCFlow):
        raise ValueError(
            "buses=True needs flow=DCFlow(), since only a power flow can tell what the loss of a "
            "bus or a generator does."
        )


def load_grid(
    path: FilePath | Mapping[str, Any],
    encoding: str | None,
    *,
    use_solved_flows: bool,
    load_scale: float = 1,
) -> tuple[Source, Case, Lines]:
    """Return the `Source` for messages about a file, dict or net, its case, and its branches.

    With `use_solved_flows`, the loads are the flows stored in the case (`PF`), if it has any.
    Otherwise they come from a DC power flow.
    """
    if number("load_scale", load_scale) == 0:
        raise ValueError("load_scale is 0, which leaves no demand. Give a factor such as 0.8.")
    if isinstance(path, Mapping):
        source = Source("The net" if is_net(path) else "The case", {"encoding": encoding})
        source.refuse_options(["encoding"], "a case in memory")
        case = convert_net(source, path) if is_net(path) else case_from(source, path)
    else:
        source = Source(path, {"encoding": encoding})
        case = parse_case(source)
    case = case.scaled(float(load_scale))
    return source, case, grid_lines(source, case, use_solved_flows=use_solved_flows)


def as_one_area(lines: Lines) -> Lines:
    """Return the lines with all of them in area 1."""
    return replace(lines, networks=np.ones_like(lines.networks))


def parse_case(file: Source) -> Case:
    """Return the case in a `.m` or `.mat` file."""
    if file.starts_with(MAGIC):
        return _parse_mat(file)
    if '"pandapowerNet"' in file.head:
        raise file.error(
            "it is a saved pandapower net, and opening one can run code. If you trust it, use "
            "read_matpower(pandapower.from_json(path))."
        )
    if problem := foreign.explain_text(file.head):
        raise file.error(problem)
    return parse_script(file)


def _parse_mat(source: Source) -> Case:
    """Return the case in a `.mat` file, which must hold exactly one."""
    source.refuse_options(["encoding"], "a .mat file")
    cases = _cases_in_mat(source)
    if not cases:
        raise source.error(
            "it holds no case: no struct with bus and branch matrices. Read an adjacency matrix "
            "with read_graph."
        )
    if len(cases) > 1:
        raise source.error(
            f"it holds several cases: {listing(cases)}. Choose one, as in "
            f"read_matpower(scipy.io.loadmat(path, simplify_cells=True)[{next(iter(cases))!r}])."
        )
    return case_from(source, *cases.values())


def _cases_in_mat(source: Source) -> dict[str, Mapping[str, Any]]:
    """Return each struct that is a case, by name. In version 1, the whole file is the case."""
    variables = load_variables(source)
    return {
        name: fields
        for name, fields in {**variables, "the variables": variables}.items()
        if isinstance(fields, Mapping) and {"bus", "branch"} <= fields.keys()
    }


def grid_lines(source: Source, case: Case, *, use_solved_flows: bool = True) -> Lines:
    """Return the branches in service, with their loads and ratings.

    A load is the absolute flow in MW. It is the case's own if the case is solved and
    `use_solved_flows` is set, and otherwise comes from a DC power flow.
    """
    grid = grid_of(case)
    if not grid.branches:
        raise source.error("no branch is in service. Put some in service.")
    if case.netted is not None:
        # Earlier releases read this net in another way. That reading identifies their checkpoints.
        NETTED_GRIDS[grid] = partial(grid_of, case.netted)
    branch = case.branch.loc[list(grid.branches)]
    if n_out := len(case.branch) - len(branch):
        source.note(f"left out {n_out:,} branch(es) that are out of service.")
    if n_dc_lines := (case.dcline["BR_STATUS"] > 0).sum():
        source.warn(f"its {n_dc_lines:,} DC line(s) count towards the flows, but cannot fail.")
    if use_solved_flows and branch["PF"].any():
        source.note("the loads are the case's solved MW flows.")
        flow = branch["PF"].to_numpy()
    else:
        source.note("the case has no solved flows, so the loads come from a DC power flow.")
        flow = dc_flow(source, case, grid)

    attributes = {"load": np.abs(flow), "capacity": unlimited_if_zero(branch["RATE_A"].to_numpy())}
    if case.branch_names is not None:
        attributes["name"] = case.branch_names[branch.index].to_numpy()
    graph = Topology.from_edges(
        case.bus_labels,
        grid.from_bus,
        grid.to_bus,
        edge_attributes=attributes,
        coordinates=_coordinates(source, case, grid),
    )
    areas = case.bus["BUS_AREA"].to_numpy(int)[grid.from_bus]
    return Lines(graph, branch.index.to_numpy(), areas, {"grid": grid})


def _coordinates(source: Source, case: Case, grid: Grid) -> Array | None:
    """Return the buses' coordinates, or None unless they place both ends of every branch."""
    if case.coordinates is None:
        return None
    ends = np.union1d(grid.from_bus, grid.to_bus)
    unplaced = ends[np.isnan(case.coordinates[ends]).any(axis=1)]
    if len(unplaced):
        source.warn(
            f"{len(unplaced):,} of its {len(ends):,} buses have no coordinates, such as bus "
            f"{case.bus_labels[unplaced[0]]}, so none are used. Give every bus its place."
        )
        return None
    return np.nan_to_num(case.coordinates)


_is_script = text_matches(
    r"(?m)^[ \t]*(function[ \t]+(\w+|\[[\w, \t]+\])[ \t]*=[ \t]*[A-Za-z]|mpc\.\w+ *=)"
)


def _is_case(file: Source) -> bool:
    """Return whether a .mat file holds a case, or a text defines a function or `mpc` fields."""
    return bool(_cases_in_mat(file)) if file.starts_with(MAGIC) else _is_script(file)


MATPOWER = Format(
    name="matpower",
    title="MATPOWER",
    recognises=_is_case,
    reader="read_matpower",
    report=lambda file: report_lines(file, "MATPOWER", grid_lines(file, parse_case(file))),
)


# --------------------------------------------------------------------------------------------------
# From a case to a DC power flow, by MATPOWER's conventions
# --------------------------------------------------------------------------------------------------


# The imbalances at a reference bus, as shares of its island's demand, from which we may warn.
# Losses, which a DC flow lacks, explain a few percent. Both are round numbers above that.
_LARGE_IMBALANCE = 0.1
_DOMINANT_IMBALANCE = 0.5
_LEAST_DEMAND = 1e-6  # in MW, to divide by


def grid_of(case: Case) -> Grid:
    """Return what is in service in a case, as the input of a DC power flow.

    A branch's susceptance is baseMVA / (BR_X · TAP) in MW per radian, where a TAP of 0 means 1. A
    bus's demand is its load PD plus its shunt conductance GS, in MW at nominal voltage.
    """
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
    """Return the generators in service, and a pair that stands for each DC line.

    One of the pair draws the line's flow, and the other delivers it less the losses. Their PMAX of
    0 means that their output cannot rise.
    """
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
    """Return a mask of the reference (slack) buses, which take up each island's imbalance.

    Each island uses the first of these that it has: its reference buses with a generator in
    service, its first PV bus with one, its reference buses without one, or its bus of the largest
    net injection.
    """
    # An island is a connected part of the grid, and this holds each bus's island.
    island = grid.intact_islands()
    generates = np.isin(np.arange(grid.n_buses), grid.generator_bus)

    def first_of_each_island(marked: Array) -> Array:
        return np.asarray(marked & ~pd.Series(np.where(marked, island, -1)).duplicated())

    injection = pd.Series(grid.injection())
    preferences = (
        (bus_type == REFERENCE) & generates,
        first_of_each_island((bus_type == PV) & generates),
        # MATPOWER has no solution for the rest.
        bus_type == REFERENCE,
        first_of_each_island(injection == injection.groupby(island).transform("max")),
    )
    reference = np.zeros(grid.n_buses, dtype=bool)
    for chosen in preferences:
        reference |= chosen & ~np.isin(island, island[reference])
    return reference


def dc_flow(file: Source, case: Case, grid: Grid) -> Array:
    """Return the DC flow in MW on each branch of the intact grid.

    There is a warning where a bus that the case did not make a reference balances an island, and
    where a reference bus takes up a large imbalance that does not look intended.
    """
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
        elif share > _LARGE_IMBALANCE and _is_unintended(
            grid, bus, in_island, imbalance[bus], share
        ):
            file.warn(
                f"the reference bus {label} takes {amount}, and that shapes the flows. Check the "
                "generators' output (PG or p_mw), or read a solved case."
            )
    # Rounding leaves a trace on lines that carry nothing, and differs between machines.
    return np.round(flow, 8)


def _is_unintended(grid: Grid, bus: int, in_island: Array, imbalance: float, share: float) -> bool:
    """Return whether a large imbalance is more than the case's author can have meant to leave.

    If the generators at the reference bus have a planned output, it is unintended when they cannot
    cover it or when it exceeds half of the demand (`share` is its part of that). With no planned
    output, it is so only when it exceeds their limit although the island has other plants.
    """
    plants = (grid.most_generation > 0) & in_island[grid.generator_bus]
    at_bus = plants & (grid.generator_bus == bus)
    planned = grid.generation[at_bus].sum()
    is_possible = 0 <= planned + imbalance <= grid.most_generation[at_bus].sum()
    if planned != 0:
        return bool(not is_possible or share > _DOMINANT_IMBALANCE)
    # An output of 0 says "whatever it takes", as at a feeder's head or a link to a larger grid.
    has_alternative = at_bus.any() and (plants & ~at_bus).any()
    return bool(has_alternative and imbalance > 0 and not is_possible)
