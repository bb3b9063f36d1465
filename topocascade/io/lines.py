"""From a power grid or a road network to a `System` whose nodes are the lines.

In these networks it is the edges that carry load and fail: branches between buses, and roads
between junctions. In the cascade model it is the nodes. So we take the line graph, which has a node
for each line and joins two lines if they meet. `matpower.py` and `tntp.py` both read their files
into `Lines`, and `as_system` does the rest. Each area of a grid becomes one network of the system,
and lines of two areas that meet are joined by a link.

A `Source` (see `source.py`) is the file with the user's `options`. Its `error` and `warn` put the
file's name before a message. Its `note` records a remark that only `topocascade inspect` shows.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from topocascade._support.types import Array, read_only
from topocascade.graphs.line_graph import line_graph
from topocascade.graphs.topology import Topology
from topocascade.io.format import Report, graph_facts
from topocascade.io.source import Source
from topocascade.model.draw import draw_of
from topocascade.model.flow import Flow
from topocascade.model.links import Link
from topocascade.model.network import Network
from topocascade.model.overload import OverCapacity, breaking_point, ways_out
from topocascade.model.system import System
from topocascade.rules.shortest_paths import ShortestPaths


@dataclass(frozen=True)
class Lines:
    """A graph of buses or junctions, whose edges have a `capacity` and, if known, a `load`.

    Attributes:
        numbers: Each edge's label, such as its number in the file.
        networks: The name of each edge's network.
        extras: What every network gets in its topology's `extras`, such as the whole grid.
            An array has an entry for each edge.
    """

    graph: Topology
    numbers: Array
    networks: Array
    extras: Mapping[str, Any] = field(default_factory=dict)


def unlimited_if_zero(capacity: Array) -> Array:
    """Replace each capacity of 0, by which the files mean "no limit", with infinity."""
    return np.where(capacity == 0, np.inf, capacity)


def whole_network(lines: Lines) -> Topology:
    """Return the line graph of all the lines, whatever their areas."""
    whole = line_graph(lines.graph)
    labels = tuple(lines.numbers.tolist())
    return replace(whole, labels=labels, extras={**whole.extras, **lines.extras})


def as_system(
    file: Source,
    lines: Lines,
    limits: Mapping[str, Any],
    *,
    flow: Flow | None = None,
    fallback: str,
    sharing: str,
) -> System:
    """Return the system with a node for each line and a network for each area.

    `limits` holds `Network`'s arguments `free_space`, `tolerance` and `overload_margin`, with None
    for those not given. Without the first two, the capacities are the file's ratings. A line that
    starts over its capacity is an error, unless there is an `overload_margin`.
    """
    whole = whole_network(lines)
    by_rating = limits["free_space"] is None and limits["tolerance"] is None
    if by_rating:
        # `Network` takes a text as the name of a node attribute, here and for `load` below.
        limits = {**limits, "capacity": "capacity"}
        if np.isinf(whole.node_attributes["capacity"]).all():
            file.warn(
                "no line has a rating, so none can be overloaded. Pass tolerance=0.5 to give each "
                "a capacity of 1.5 times its load, or free_space=."
            )
    try:
        # As one network first, so that an error counts the lines of all areas.
        network = Network(whole, load="load" if flow is None else None, flow=flow, **limits)
        networks, links = _split_by_area(network, lines, limits)
        system = System(networks, links=links, fallback=fallback, sharing=sharing)
        if flow is not None and by_rating and limits["overload_margin"] is None:
            # A flow's loads are known only once it is solved. Making the system's draw (its
            # concrete loads and capacities) solves it and raises OverCapacity now, while the error
            # can name the file. The system keeps the solution.
            draw_of(system if len(networks) == 1 else System({"all": network}))
    except OverCapacity as error:
        advice = ways_out("the ratings")
        if isinstance(flow, ShortestPaths):
            advice += (
                " A road over its capacity then closes for good, which overstates the harm. Start "
                "with free_space=math.inf and the measure 'detour'."
            )
        raise file.error(f"{error.overload} {advice}") from None
    return system


def _split_by_area(
    network: Network, lines: Lines, limits: Iterable[str]
) -> tuple[dict[str, Network], list[Link]]:
    """Return a network for each area, and the links where lines of two areas meet."""
    # An edge of the line graph is a pair of lines that meet, so these arrays are k × 2.
    edges = network.topology.edges()
    end_areas = lines.networks[edges]
    inside = end_areas[:, 0] == end_areas[:, 1]

    networks = {}
    for name in np.unique(lines.networks):
        members = np.flatnonzero(lines.networks == name)
        topology = _area_topology(
            network.topology, lines, members, edges[inside & (end_areas[:, 0] == name)]
        )
        area_limits = {key: _select_lines(getattr(network, key), members) for key in limits}
        networks[str(name)] = Network(topology, load=network.load, flow=network.flow, **area_limits)
    crossings = zip(
        end_areas[~inside].tolist(), lines.numbers[edges[~inside]].tolist(), strict=True
    )
    return networks, [((str(a), u), (str(b), v)) for (a, b), (u, v) in crossings]


def _area_topology(whole: Topology, lines: Lines, members: Array, edges: Array) -> Topology:
    """Return the subgraph of the lines `members`. `edges` are k × 2 positions in `whole`."""
    # `members` is sorted, so this turns positions in `whole` into positions in the area.
    ends = np.searchsorted(members, edges)
    topology = Topology.from_edges(
        lines.numbers[members].tolist(),
        ends[:, 0],
        ends[:, 1],
        node_attributes={key: values[members] for key, values in whole.node_attributes.items()},
        coordinates=_select_lines(whole.coordinates, members),
    )
    extras = {key: _select_lines(values, members) for key, values in whole.extras.items()}
    return replace(topology, extras=extras)


def _select_lines(values: Any, members: Array) -> Any:
    """Return an array's entries for these lines. Any other value holds for all, and is kept."""
    return read_only(values[members]) if isinstance(values, np.ndarray) else values


def report_lines(file: Source, kind: str, lines: Lines) -> Report:
    """Return what `topocascade inspect` shows for a grid or a road network."""
    assert lines.graph.records is not None
    attributes = lines.graph.records.attributes
    facts = graph_facts(lines.graph)
    del facts["directed"], facts["self-loops ignored"], facts["repeated edges merged"]
    if "capacity" in attributes:
        facts["lines with no rating"] = int(np.isinf(attributes["capacity"]).sum())
    if "load" in attributes:
        over = attributes["load"] > breaking_point(attributes["capacity"])
        facts |= {"total load": float(attributes["load"].sum()), "over capacity": int(over.sum())}
    sizes = pd.Series(lines.networks).value_counts().sort_index()
    file.note("each edge listed becomes a node of the system, and edges that meet are neighbours.")
    return Report(kind, facts, {str(name): {"lines": n} for name, n in sizes.items()}, file.notes)
