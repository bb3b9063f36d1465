"""Road networks, from the TNTP files of Transportation Networks for Research."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from topocascade._support.types import Array, read_only
from topocascade.flows.shortest_paths.flow import ShortestPaths
from topocascade.graphs.topology import Topology
from topocascade.io.format import Format
from topocascade.io.infrastructure.lines import Lines, as_system, report_lines, unlimited_if_zero
from topocascade.io.infrastructure.tntp_files import (
    FLOW,
    NET,
    amounts,
    holds_trips,
    link_ends,
    load_links,
    load_places,
    load_trips,
    metadata,
    other_values,
)
from topocascade.io.options import FilePath
from topocascade.io.report import Report
from topocascade.io.source import Source
from topocascade.io.tables.table import Table
from topocascade.model.flow import Flow
from topocascade.model.system import System


def read_tntp(
    net: FilePath,
    flow: FilePath | Flow | None = None,
    *,
    trips: FilePath | None = None,
    nodes: FilePath | None = None,
    free_space: Any = None,
    tolerance: Any = None,
    overload_margin: float | None = None,
    fallback: str = "network",
    sharing: str = "equal",
    encoding: str | None = None,
) -> System:
    """Read a TNTP road network as a system with a node for each one-way link.

    A node's label is the link's row in `net`, from 1, and its capacity is the link's. Traffic does
    not pass through the zones, which are the junctions below `<FIRST THRU NODE>`.

    With a flow file, a link's load is its volume, and a cascade shares a failed link's load among
    the links that it meets. With `trips`, or with `flow=ShortestPaths(...)`, a cascade routes the
    traffic again after each step.

    Columns go by the header. Without one they are `from`, `to`, `capacity`, `length`,
    `free_flow_time`, `b`, `power`, `speed`, `toll` and `type`; in a flow file `from`, `to`,
    `volume` and `cost`; and in a node file `node`, `x` and `y`. A capacity of 0 is unlimited.

    Args:
        net: The `_net.tntp` file.
        flow: The `_flow.tntp` file, or a flow such as `ShortestPaths(weight="length")`. With
            `trips`, the default is `ShortestPaths(weight="free_flow_time")`.
        trips: The `_trips.tntp` file, which becomes the demand of `ShortestPaths`.
        nodes: The `_node.tntp` file, whose coordinates place the roads for maps and `nearby`.
        free_space: Use this in place of the capacities, as in `Network`.
        tolerance: Use this in place of the capacities: free space as a multiple of the load.
        overload_margin: A link that starts over its capacity is an error. Give a margin such as
            0.2 to raise those capacities to 1.2 times the load instead.
        fallback: As in `System`.
        sharing: As in `System`.
        encoding: The files' encoding, if it does not show.

    Returns:
        A system of one network, `"roads"`. A link's ends are its node attributes `source` and
            `target`, beside the other columns of `net`.

    Raises:
        ValueError: If a file is faulty or of another kind, the files are not of one network, or a
            link starts over its capacity.
        TypeError: If neither `flow` nor `trips` is given, or they do not go together.
        OSError: If a file cannot be opened.
    """
    volumes, solver = volumes_or_solver(flow, has_trips=trips is not None)
    file, lines, demand = load_roads(net, volumes, trips, encoding, nodes)
    limits = {"free_space": free_space, "tolerance": tolerance, "overload_margin": overload_margin}
    solver = with_trips(solver, demand)
    return as_system(file, lines, limits, flow=solver, fallback=fallback, sharing=sharing)


def volumes_or_solver(
    flow: FilePath | Flow | None, *, has_trips: bool
) -> tuple[FilePath | None, Flow | None]:
    """Where the loads come from: a flow file, or a flow that computes them. The other is None."""
    if has_trips:
        return None, _routing_for_trips(flow)
    if flow is None:
        raise TypeError("read_tntp needs the _flow file as flow=, or the _trips file as trips=.")
    return (flow, None) if isinstance(flow, str | os.PathLike) else (None, flow)


def load_roads(
    net: FilePath,
    volumes: FilePath | None,
    trips: FilePath | None,
    encoding: str | None,
    nodes: FilePath | None = None,
) -> tuple[Source, Lines, pd.DataFrame | None]:
    """All that `read_tntp` takes from its files. The table is the demand, if there are trips."""
    file = Source(net, {"encoding": encoding})
    flow_file = None if volumes is None else file.companion(volumes, "flow")
    lines = road_lines(file, flow_file, needs_network=True)
    if nodes is not None:
        places = load_places(file.companion(nodes, "nodes"), np.array(lines.graph.labels))
        lines = replace(lines, graph=replace(lines.graph, coordinates=read_only(places)))
    if trips is None:
        return file, lines, None
    return file, lines, load_trips(file.companion(trips, "trips"), set(lines.graph.labels))


def with_trips(solver: Flow | None, demand: pd.DataFrame | None) -> Flow | None:
    if demand is not None and isinstance(solver, ShortestPaths):
        return replace(solver, demand=demand)
    return solver


def _routing_for_trips(flow: FilePath | Flow | None) -> ShortestPaths:
    if flow is None:
        return ShortestPaths(weight="free_flow_time")
    if not isinstance(flow, ShortestPaths) or flow.demand is not None:
        raise TypeError(
            f"trips= becomes the demand of a ShortestPaths that has none, and flow is {flow!r}. "
            "Remove one of the two."
        )
    return flow


def road_lines(net: Source, flow: Source | None, *, needs_network: bool = False) -> Lines:
    """The links of `net`, with the volumes in `flow` as their loads.

    A report may be on a flow file alone. Then that is `net`, and its volumes are an attribute.
    """
    file = load_links(net)
    kind = file.kind or NET
    if kind == FLOW and (flow is not None or needs_network):
        raise net.error("it is not a TNTP network file. Give the _net file first, then the _flow.")
    table = file.read_as(kind)
    n = len(table.lines)
    declared = metadata(net, "NUMBER OF LINKS")
    if declared is not None and declared >= 0 and declared != n:
        net.warn(f"it declares {declared:,.0f} links and lists {n:,}. Is it cut short?")

    labels, ends = np.unique(link_ends(table), return_inverse=True)
    sources, targets = ends.reshape(2, -1)
    main = "capacity" if kind == NET else "volume"
    main_values = amounts(table, main)
    # Checkpoints depend on the order of the attributes.
    attributes = {
        name: other_values(table, position)
        for position, name in enumerate(table.names)
        if name not in ("from", "to", main)
    }
    attributes[main] = unlimited_if_zero(main_values) if kind == NET else main_values
    if flow is not None:
        attributes["load"] = _volumes(table, _flow_table(flow))
    graph = Topology.from_edges(labels.tolist(), sources, targets, edge_attributes=attributes)

    first_through = metadata(net, "FIRST THRU NODE")
    if first_through is not None and first_through > max(1, labels[0]):
        graph = replace(graph, extras={"zones": tuple(labels[labels < first_through].tolist())})
    return Lines(graph, np.arange(1, n + 1), np.full(n, "roads"), extras={"one_way": True})


def _flow_table(flow: Source) -> Table:
    file = load_links(flow)
    if file.kind == NET and "volume" not in (file.header or ()):
        raise flow.error("it is a TNTP network file. Give the _flow file as flow.")
    return file.read_as(FLOW)


def _volumes(net: Table, flow: Table) -> Array:
    """Each link's volume. Parallel links are matched in the order of their rows."""
    net_links = _link_keys(net)
    flow_links = _link_keys(flow)
    for table, links, other, others in (
        (net, net_links, flow, flow_links),
        (flow, flow_links, net, net_links),
    ):
        unmatched = ~links.isin(others)
        if unmatched.any():
            start, end, _ = links[unmatched.argmax()]
            raise table.source.error(
                f"the link from {start} to {end} is not in {other.source.where()}. Give the two "
                "files of one network.",
                table.lines[unmatched.argmax()],
            )
    return np.asarray(amounts(flow, "volume")[flow_links.get_indexer(net_links)])


def _link_keys(table: Table) -> pd.MultiIndex:
    """Each link's two ends, and how many earlier rows have the same."""
    links = pd.DataFrame(link_ends(table).T, columns=["from", "to"])
    links["repeat"] = links.groupby(["from", "to"]).cumcount()
    return pd.MultiIndex.from_frame(links)


def _is_tntp(file: Source) -> bool:
    has_metadata = re.search(r"(?im)^<(NUMBER OF \w+|END OF METADATA)>", file.head)
    return has_metadata is not None


def _report(net: Source) -> Report:
    """The flow file is looked for beside the network's."""
    if holds_trips(net):
        return _report_trips(net)
    flow = net.options.get("flow")
    path = Path(net.path)
    beside = path.with_name(path.name.replace("_net.", "_flow."))
    if flow is None and beside != path and beside.exists():
        net.note(f"took the loads from {beside}.")
        flow = beside
    lines = road_lines(net, None if flow is None else net.companion(flow, "flow"))
    return report_lines(net, "TNTP", lines)


def _report_trips(file: Source) -> Report:
    file.refuse_options(["flow"], "a TNTP trips file")
    trips = load_trips(file)
    facts: dict[str, object] = {
        "origins": trips["origin"].nunique(),
        "destinations": trips["destination"].nunique(),
        "pairs with demand": len(trips),
        "total demand": float(trips["demand"].sum()),
    }
    return Report("TNTP trips", facts, notes=file.notes)


TNTP = Format(
    name="tntp",
    title="TNTP",
    recognises=_is_tntp,
    extensions=[".tntp"],  # flow files have no metadata
    options=["encoding", "flow"],
    reader="read_tntp",
    report=_report,
)
