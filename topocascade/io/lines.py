"""Systems whose load sits on lines: what grids and road networks have in common."""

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


@dataclass(frozen=True)
class Lines:
    """A graph whose edges have a `capacity` and, if known, a `load`.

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
    return np.where(capacity == 0, np.inf, capacity)


def whole_network(lines: Lines) -> Topology:
    """Each line as a node, whatever its area."""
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
    """Each line as a node. `limits` are `Network`'s arguments, with None for those not given."""
    whole = whole_network(lines)
    by_rating = limits["free_space"] is None and limits["tolerance"] is None
    if by_rating:
        limits = {**limits, "capacity": "capacity"}
        if np.isinf(whole.node_attributes["capacity"]).all():
            file.warn(
                "no line has a rating, so none can be overloaded. Pass tolerance=0.5 to give each "
                "a capacity of 1.5 times its load, or free_space=."
            )
    try:
        # As one network first, so that an error counts the lines of all areas.
        network = Network(whole, load="load" if flow is None else None, flow=flow, **limits)
        networks, links = _split(network, lines, limits)
        system = System(networks, links=links, fallback=fallback, sharing=sharing)
        if flow is not None and by_rating and limits["overload_margin"] is None:
            # A flow's loads are known only once it is solved. The system keeps its solution.
            draw_of(system if len(networks) == 1 else System({"all": network}))
    except OverCapacity as error:
        raise file.error(f"{error.overload} {ways_out('the ratings')}") from None
    return system


def _split(
    network: Network, lines: Lines, limits: Iterable[str]
) -> tuple[dict[str, Network], list[Link]]:
    """A network for each area, and the links where lines of two areas meet."""
    edges = network.topology.edges()
    sides = lines.networks[edges]
    inside = sides[:, 0] == sides[:, 1]

    networks = {}
    for name in np.unique(lines.networks):
        members = np.flatnonzero(lines.networks == name)
        topology = _part(network.topology, lines, members, edges[inside & (sides[:, 0] == name)])
        own = {key: _of_members(getattr(network, key), members) for key in limits}
        networks[str(name)] = Network(topology, load=network.load, flow=network.flow, **own)
    crossings = zip(sides[~inside].tolist(), lines.numbers[edges[~inside]].tolist(), strict=True)
    return networks, [((str(a), u), (str(b), v)) for (a, b), (u, v) in crossings]


def _part(whole: Topology, lines: Lines, members: Array, edges: Array) -> Topology:
    ends = np.searchsorted(members, edges)
    topology = Topology.from_edges(
        lines.numbers[members].tolist(),
        ends[:, 0],
        ends[:, 1],
        node_attributes={key: values[members] for key, values in whole.node_attributes.items()},
        coordinates=_of_members(whole.coordinates, members),
    )
    extras = {key: _of_members(values, members) for key, values in whole.extras.items()}
    return replace(topology, extras=extras)


def _of_members(values: Any, members: Array) -> Any:
    """An array has an entry for each line. Anything else holds for all of them."""
    return read_only(values[members]) if isinstance(values, np.ndarray) else values


def report_lines(file: Source, kind: str, lines: Lines) -> Report:
    """What `inspect` shows."""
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
