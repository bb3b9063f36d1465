"""`read_tntp`, which reads the road networks of Transportation Networks for Research (TNTP).

A network comes as up to four text files. `_net.tntp` has tags, and a row for each one-way road:

    <NUMBER OF LINKS> 76
    <END OF METADATA>
    ~ init_node  term_node  capacity  length  free_flow_time  b     power ;
      1          2          25900.2   6       6               0.15  4     ;

`_flow.tntp` has the volume of traffic on each road, `_trips.tntp` the demand between zones, and
`_node.tntp` the junctions' coordinates. The files differ in how they spell and order their columns,
so headers are translated into one set of names.

As in TNTP, a "link" here is a road, and not a link between two networks. Each becomes a node of the
system (see `lines.py`), with its capacity, and with its volume as the load.

A `Source` (see `source.py`) is the file with the user's `options`. Its `error` and `warn` put the
file's name before a message. Its `note` records a remark that only `topocascade inspect` shows.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Container
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from topocascade._support.checks import counted, listing
from topocascade._support.types import Array, read_only
from topocascade.graphs.columns import find_coordinates
from topocascade.graphs.topology import Topology
from topocascade.io.cells import distinct_names
from topocascade.io.format import Format, Report
from topocascade.io.lines import Lines, as_system, report_lines, unlimited_if_zero
from topocascade.io.options import AllOptions, FilePath
from topocascade.io.source import Source, line_at
from topocascade.io.tables import Table, parse_table
from topocascade.model.flow import Flow
from topocascade.model.system import System
from topocascade.rules.shortest_paths import ShortestPaths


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
    """Return the flow file that holds the loads, and the flow that computes them. One is None.

    The argument `flow` is either a file of volumes or a `Flow`, a model that routes traffic. With
    trips the loads are always computed, and a file of volumes is refused.
    """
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
    """Return the network's file, its roads, and the table of demand if there are trips."""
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
    """Return the flow with the trips as its demand, if there are any."""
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
    """Return the links of `net`, with the volumes in `flow` as their loads.

    `inspect` may be given a flow file alone. That is then `net`, and its volumes are an attribute.
    `needs_network` refuses this.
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
    amount_name = "capacity" if kind == NET else "volume"
    amount_values = amounts(table, amount_name)
    # Checkpoints depend on the order of the attributes.
    attributes = {
        name: other_values(table, position)
        for position, name in enumerate(table.names)
        if name not in ("from", "to", amount_name)
    }
    attributes[amount_name] = unlimited_if_zero(amount_values) if kind == NET else amount_values
    if flow is not None:
        attributes["load"] = _volumes(table, _flow_table(flow))
    graph = Topology.from_edges(labels.tolist(), sources, targets, edge_attributes=attributes)

    first_through = metadata(net, "FIRST THRU NODE")
    # Junctions numbered below this are zones, where trips start and end but do not pass through.
    if first_through is not None and first_through > max(1, labels[0]):
        graph = replace(graph, extras={"zones": tuple(labels[labels < first_through].tolist())})
    return Lines(graph, np.arange(1, n + 1), np.full(n, "roads"), extras={"one_way": True})


def _flow_table(flow: Source) -> Table:
    """Return the rows of a flow file, and refuse a network file in its place."""
    file = load_links(flow)
    if file.kind == NET and "volume" not in (file.header or ()):
        raise flow.error("it is a TNTP network file. Give the _flow file as flow.")
    return file.read_as(FLOW)


def _volumes(net: Table, flow: Table) -> Array:
    """Return each link's volume. Parallel links are matched in the order of their rows."""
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
    """Return a distinct key for each link: its ends, and how many earlier rows have the same."""
    links = pd.DataFrame(link_ends(table).T, columns=["from", "to"])
    links["repeat"] = links.groupby(["from", "to"]).cumcount()
    return pd.MultiIndex.from_frame(links)


def _is_tntp(file: Source) -> bool:
    has_metadata = re.search(r"(?im)^<(NUMBER OF \w+|END OF METADATA)>", file.head)
    return has_metadata is not None


def _report(net: Source) -> Report:
    """Return what `inspect` shows. A network's flow file is looked for beside it."""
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


# --------------------------------------------------------------------------------------------------
# Parsing the four kinds of file
# --------------------------------------------------------------------------------------------------


NET, FLOW = "network", "flow"

# The columns of a file with no header.
USUAL_COLUMNS = {
    NET: [
        *("from", "to", "capacity", "length", "free_flow_time"),
        *("b", "power", "speed", "toll", "type"),
    ],
    FLOW: ["from", "to", "volume", "cost"],
}
# For each of our names, a pattern for the other names that files give the column.
_SPELLINGS = {
    "from": r"(init(ial)?|tail|from|source|start)([ _]?node)?([ _]?id)?|a[ _]?node",
    "to": r"(term(inal)?|head|to|target|end)([ _]?node)?([ _]?id)?|b[ _]?node",
    "capacity": r"(link[ _])?cap(acity)?",
    "length": r"(link[ _])?length|len|distance",
    "free_flow_time": r"free[ _-]?flow[ _]?(travel[ _])?time|fftt?|ff?time",
    "b": r"alpha",
    "power": r"beta",
    "speed": r"speed[ _]?limit",
    "type": r"link[ _]?type",
    "volume": r"(link[ _])?(flow|vol(ume)?)",
}
_ORIGIN = re.compile(r"(?im)^[ \t]*origin[ \t]*(\d+)")
_TRIP = re.compile(r"\s*(\d+)\s*[:,]\s*([^\s;:]+)[\s;]*")


@dataclass(frozen=True)
class LinkFile:
    """A network or flow file, with a row for each link.

    Attributes:
        header: The columns' names in our spelling, if the file has them.
        table: The rows, with columns that are not named yet.
    """

    source: Source
    header: list[str] | None
    table: Table

    @property
    def kind(self) -> str | None:
        """`NET` or `FLOW`, or None if its structure would suit both.

        A header's `capacity` or `volume` decides. Failing that, only a network has more than four
        columns, and a narrower file without tags is a flow file.
        """
        names = set(self.header or ())
        if "capacity" in names and ("volume" not in names or names & {"length", "free_flow_time"}):
            return NET
        if "volume" in names:
            return FLOW
        if len(self.table.names) > len(USUAL_COLUMNS[FLOW]):
            return NET
        return None if metadata(self.source, r"NUMBER OF \w+") is not None else FLOW

    def read_as(self, kind: str) -> Table:
        """Return the rows as a file of this kind, with each column named."""
        usual = USUAL_COLUMNS[kind]
        width = len(self.table.names)
        if width < 3:
            message = f"each row needs at least {', '.join(usual[:3])}."
            raise self.source.error(message, self.table.lines[0])
        names = usual if self.header is None else self._names_for_columns(self.header, kind)
        names = distinct_names([*names, *self.table.names[len(names) :]][:width], [])
        for needed in usual[:3]:
            if needed not in names:
                raise self.source.error(
                    f"its header names no {needed}, only {', '.join(names)}. Name that column."
                )
        return replace(self.table, names=names)

    def _names_for_columns(self, header: list[str], kind: str) -> list[str]:
        """Return the columns' names from a header that may have too few or too many.

        Such a header is trusted as far as it is in the usual order, since the column that any later
        name belongs to cannot be told.
        """
        usual = USUAL_COLUMNS[kind]
        width = len(self.table.names)
        if len(header) == width:
            return header
        pairs = zip(header[:width], usual, strict=False)
        unusual = next((i for i, (name, expected) in enumerate(pairs) if name != expected), None)
        if unusual is None:
            return usual
        problem = f"its header has {len(header)} names for {width} columns"
        if unusual < 3:
            raise self.source.error(f"{problem}. Give each column one name.", self.table.lines[0])
        if kind == NET:
            self.source.warn(
                f"{problem}, so those after {usual[unusual - 1]} are named by position from 0."
            )
        return usual[:unusual]


def holds_trips(source: Source) -> bool:
    """Return whether this is a trips file, whose sign is a line such as `Origin 1`."""
    return _ORIGIN.search(source.text) is not None


def load_links(source: Source) -> LinkFile:
    """Parse a network or flow file. Its rows start with a number, and `~` starts a comment."""
    if holds_trips(source):
        raise source.error("it is a TNTP trips file. Give it to read_tntp as trips=.")
    lines = source.text.split("\n")
    header = None
    rows_began = False
    for index, line in enumerate(lines):
        if re.match(r"\s*[\d+-]", line):
            rows_began = True
            continue
        names = _header_in(line)
        if names and not rows_began:
            header = names  # the last one counts: it follows <ORIGINAL HEADER>
        if names or line.lstrip().startswith(("<", "~")):
            lines[index] = ""  # blanked, so that the rows keep their line numbers
    text = "\n".join(lines).replace(";", " ").replace(":", " ")
    options = AllOptions(separator=" ", header=False, skip_lines=0, decimal=".")
    table = parse_table(replace(source, options=options), text, edges=False)
    return LinkFile(source, header, table)


def _header_in(line: str) -> list[str] | None:
    """Return the columns' names in our spelling if this line is a header, or else None.

    Headers are marked as comments are. The sign of one is that it names the two ends, once each and
    side by side.
    """
    text = re.sub(r"<.*?>|\(.*?\)|\[.*?\]|[~;:]", " ", line).strip().lower()
    for name, spellings in _SPELLINGS.items():
        text = re.sub(rf"(?<!\S)({spellings})(?!\S)", name, text)
    cells = [cell.split() for cell in text.split("\t") if cell.strip()]
    words = text.split()
    if words.count("from") != 1 or words.count("to") != 1:
        return None
    if abs(words.index("from") - words.index("to")) != 1:
        return None
    # Between tabs a name may have spaces in it, unless it is several names that we know.
    known = {*USUAL_COLUMNS[NET], *USUAL_COLUMNS[FLOW]}
    if ["from"] not in cells:
        return words
    names: list[str] = []
    for cell in cells:
        names += cell if known.issuperset(cell) else ["_".join(cell)]
    return names


def metadata(source: Source, tag: str) -> float | None:
    """Return the number after a tag such as `<FIRST THRU NODE>`, or None without that tag."""
    match = re.search(rf"(?im)^[ \t]*<{tag}>[ \t]*([^\s~;]*)", source.text)
    if match is None or not match[1]:
        return None
    value = _number(match[1].replace(",", ""))
    if not math.isfinite(value):
        line = line_at(source.text, match.start())
        raise source.error(f"{match[1]!r} is not a number. Correct it.", line)
    return value


def link_ends(table: Table) -> Array:
    """Return the numbers of each link's two junctions, as a 2 × n array."""
    ends = []
    for position in (table.names.index("from"), table.names.index("to")):
        numbers = table.numbers(position)
        whole = (np.abs(numbers) < 2**53) & (numbers == np.round(numbers))
        _require(table, position, whole, "a junction's number")
        ends.append(numbers.astype(np.int64))
    return np.array(ends)


def amounts(table: Table, name: str) -> Array:
    """Return the column "capacity" or "volume". Neither may be negative, nor a volume infinite."""
    position = table.names.index(name)
    numbers = table.numbers(position)
    allowed = (numbers >= 0) & (np.isfinite(numbers) | (name == "capacity"))
    _require(table, position, allowed, f"a {name}")
    return numbers


def other_values(table: Table, position: int) -> Array:
    """Return a column that the cascade may not need, so that a gap in it is only a warning."""
    cells = table.labels(position)
    numbers: Array = pd.to_numeric(cells, errors="coerce")
    gaps = pd.isna(numbers)
    if gaps.all():
        return cells
    if gaps.any():
        table.source.warn(
            f"this row has no number for {table.names[position]}, so that is left missing. If "
            "the row lacks an earlier cell, the later ones are in the wrong columns.",
            table.lines[gaps.argmax()],
        )
    return numbers


def _require(table: Table, position: int, holds: Array, what: str) -> None:
    if not holds.all():
        row = int(holds.argmin())
        cell = table.columns[position].cell(row)
        raise table.error(f"{cell} cannot be {what}. Correct it.", position, row)


def load_trips(source: Source, junctions: Container[object] | None = None) -> pd.DataFrame:
    """Return the origin, destination and demand of each entry of a trips file that is not zero.

        Origin 1
          2 : 100.0;   3 : 250.0;

    If `junctions` is given, every zone with demand must be among them.
    """
    if not holds_trips(source):
        raise source.error("it is not a TNTP trips file: no line starts with 'Origin 1' or such.")
    trips = []
    origin = None
    for number, line in enumerate(source.text.split("\n"), start=1):
        line = line.partition("~")[0].strip()
        if line.startswith("<"):
            continue
        if heading := _ORIGIN.match(line):
            origin = int(heading[1])
            line = line[heading.end() :]
        if _TRIP.sub("", line).strip(" \t;:") or (line and origin is None):
            raise source.error(
                "this line is not of the form 'destination : demand;', below its origin.", number
            )
        for destination, text in _TRIP.findall(line):
            demand = _number(text)
            if not 0 <= demand < math.inf:
                raise source.error(f"{text!r} cannot be a demand. Correct it.", number)
            if demand == 0:
                continue
            for zone in (origin, int(destination)):
                if junctions is not None and zone not in junctions:
                    raise source.error(
                        f"no link reaches zone {zone}. Give the files of one network.", number
                    )
            trips.append((origin, int(destination), demand))
    table = pd.DataFrame(trips, columns=["origin", "destination", "demand"])
    declared = metadata(source, "TOTAL OD FLOW")
    listed = table["demand"].sum()
    if declared and not math.isclose(declared, listed, rel_tol=1e-3):
        source.warn(f"it declares {declared:,g} trips and lists {listed:,g}. Is it cut short?")
    return table


def load_places(source: Source, junctions: Array) -> Array:
    """Return the n × 2 coordinates of these junctions, or NaN, from rows of `node x y`."""
    text = re.sub(r"(?im)^[ \t]*~(?=\s*node\w*\s+(x|y|lat|lon))", "", source.text)  # a header
    text = re.sub(r"(?m)^[ \t]*<.*|~.*|;[ \t]*$", "", text)
    first_row = text.lstrip().partition("\n")[0]
    has_header = not re.match(r"\W*\d", first_row)
    if holds_trips(source) or _header_in(first_row) or first_row.startswith("{"):
        raise source.error("it is not a TNTP node file, which has the columns node, x and y.")
    separator = next((mark for mark in ";," if mark in first_row), " ")
    options = AllOptions(separator=separator, header=has_header, skip_lines=0, decimal=".")
    table = parse_table(replace(source, options=options), text, edges=False)
    if len(table.names) < 3 or (len(table.names) > 3 and not has_header):
        raise source.error("a TNTP node file has the three columns node, x and y.", table.lines[0])
    # Given the columns' positions as their values, this returns the positions of x and y.
    axes = find_coordinates({name: [position] for position, name in enumerate(table.names)})
    x, y = (1, 2) if axes is None else axes[0].astype(int)
    # The junction's number is in the first column that is not a coordinate.
    node = min({0, 1, 2} - {x, y})
    places = pd.DataFrame({"x": table.numbers(x), "y": table.numbers(y)}, table.numbers(node))
    _require(table, node, ~places.index.duplicated(), "the number of two junctions")
    places = places.reindex(junctions)
    unplaced = junctions[places["x"].isna()].tolist()
    if len(unplaced) == len(junctions):
        raise source.error("it places no junction of the network. Give the files of one network.")
    if unplaced:
        source.warn(
            f"it has no row for {counted(len(unplaced), 'junction')}: {listing(unplaced, 5)}."
        )
    return np.asarray(places)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
