"""What the measures of distance share: the networks' paths, intact and as they stand."""

from dataclasses import dataclass, replace

import numpy as np

from topocascade._support.types import Array
from topocascade.engine.cascade import Cascade, SimulatedCascade
from topocascade.flows.shortest_paths.flow import ShortestPaths
from topocascade.flows.shortest_paths.routes import Routes, build_routes
from topocascade.graphs.line_graph import is_line_graph
from topocascade.graphs.paths.arcs import Arcs, chosen_arcs
from topocascade.model.dependencies import link_rows
from topocascade.model.draw import Draw
from topocascade.model.flow import FlowGraph


@dataclass(frozen=True, eq=False)
class Paths:
    """Some of a draw's networks as one graph, in which a link is an edge."""

    networks: tuple[int, ...]
    routes: Routes

    def arcs_left(self, cascade: SimulatedCascade) -> Arcs:
        alive = np.concatenate([cascade.alive(network) for network in self.networks])
        live = self.routes.live_arcs(alive, cascade.cuts.arcs(self.networks))
        _, tail, head, length, passable = self.routes.arcs
        return chosen_arcs(live, tail, head, length, passable)[0]


def simulated(cascade: Cascade, measure: str) -> SimulatedCascade:
    if not isinstance(cascade, SimulatedCascade):
        raise ValueError(
            f"{measure} needs distances between single nodes, and the mean field has none. "
            "Simulate it instead, with simulate or method='simulation'."
        )
    return cascade


def between_all_pairs(draw: Draw, measure: str) -> list[Paths]:
    """All networks, with the lengths of their `ShortestPaths`, or else by hops."""
    return draw.graph_memo.get("all pairs", lambda: _by_kind_of_length(draw, measure))


def _by_kind_of_length(draw: Draw, measure: str) -> list[Paths]:
    # A network's kind: its weight, the length of its links, and whether paths join junctions.
    kinds: list[tuple[str | None, float, bool]] = [(None, 1.0, False)] * len(draw.names)
    for drawn in draw.flows:
        if isinstance(flow := drawn.flow, ShortestPaths):
            for i in drawn.networks:
                kinds[i] = flow.weight, flow.link_length, is_line_graph(draw.topologies[i])
    for (i, j), (linked, _) in draw.links.items():
        if kinds[i] != kinds[j] and len(linked):
            raise ValueError(
                f"{measure} follows links, and the linked networks {draw.names[i]!r} and "
                f"{draw.names[j]!r} measure length in different ways. Give both the same weight= "
                "and link_length= in a ShortestPaths."
            )
    found = []
    for kind in dict.fromkeys(kinds):
        weight, link_length, on_lines = kind
        members = tuple(i for i, own in enumerate(kinds) if own == kind)
        topologies = [draw.topologies[i] for i in members]
        if not on_lines:  # a line is then a node like any other
            topologies = [replace(topology, extras={}) for topology in topologies]
        start = np.cumsum([0, *draw.sizes[list(members)]])
        links = link_rows(draw.links, dict(zip(members, start.tolist(), strict=False)))
        graph = FlowGraph(tuple(draw.names[i] for i in members), tuple(topologies), start, links)
        found.append(Paths(members, build_routes(graph, weight, link_length, None)))
    return found


def points_with_arcs(arcs: Arcs) -> Array:
    """Those from which a path can start."""
    return np.flatnonzero(np.diff(arcs.first))
