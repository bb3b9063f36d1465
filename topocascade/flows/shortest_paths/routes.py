"""Networks and their links as one graph of points and arcs."""

import numbers
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.checks import error_subject, suggest
from topocascade._support.types import Array
from topocascade.flows.shortest_paths.demand import locate_trips
from topocascade.flows.shortest_paths.points import Points, find_points
from topocascade.graphs.paths.arcs import Arcs, Trips, chosen_arcs
from topocascade.graphs.paths.search import TIE
from topocascade.graphs.topology import Topology
from topocascade.model.flow import FlowGraph


@dataclass(frozen=True, eq=False)
class Routes:
    """The intact graph.

    Attributes:
        carrier: For each arc, the node that carries its load: its line, or else its tail.
        lengths: Each arc's length as it was given. Those in `arcs` are fitted to the search.
        on_lines: Whether the nodes are lines between the points, and not the points themselves.
        directed: Whether any network is.
        trips: The demand, or None for one between each pair of points.
    """

    arcs: Arcs
    carrier: Array
    lengths: Array
    n_nodes: int
    on_lines: bool
    directed: bool
    trips: Trips | None

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether all pairs have the same demand, and every path can be walked backwards."""
        return self.trips is None and not self.directed and bool(self.arcs.passable.all())

    @cached_property
    def demand_by_origin(self) -> Array:
        """Added up as the demand served is, so that all of it is exactly 1."""
        assert self.trips is not None
        n_trips = np.diff(self.trips.first_trip)
        origin = np.repeat(np.arange(len(n_trips)), n_trips)
        return np.bincount(origin, self.trips.demand, minlength=len(n_trips))

    def live_arcs(self, alive: Array, cut: Array | None = None) -> Array:
        """`cut` has a row of a tail and a head for each arc that an attack has taken."""
        live: Array = alive[self.carrier]
        if cut is not None and len(cut):
            live &= ~np.isin(self._keys, cut[:, 0] * self.n_nodes + cut[:, 1], kind="sort")
        return live if self.on_lines else live & alive[self.arcs.head]

    @cached_property
    def _keys(self) -> Array:
        keys: Array = self.arcs.tail.astype(np.int64) * self.n_nodes + self.arcs.head
        return keys

    def open_points(self, alive: Array) -> Array:
        """A junction never fails."""
        return np.ones(len(self.arcs.passable), dtype=bool) if self.on_lines else alive

    def node_loads(self, arc_loads: Array) -> Array:
        loads = np.bincount(self.carrier, arc_loads, minlength=self.n_nodes)
        return loads.astype(float, copy=False)  # with no arcs, they are integers


class _Edges(NamedTuple):
    """Rows of two points, each with its length. `lines` are node numbers, in networks of lines."""

    ends: Array
    length: Array
    directed: bool
    lines: Array | None = None


def build_routes(graph: FlowGraph, weight: str | None, link_length: float, demand: Any) -> Routes:
    points = find_points(graph)
    parts = []
    for index, name in enumerate(graph.names):
        with error_subject(f"ShortestPaths on network {name!r}"):
            read = _lines if points.are_junctions else _edges
            parts.append(read(graph, index, points, weight))
    if not points.are_junctions:
        links = np.asarray(graph.links, dtype=np.int64).reshape(-1, 2)
        parts.append(_Edges(links, np.full(len(links), link_length), directed=False))

    columns = zip(*map(_as_arcs, parts), strict=True)
    tail, head, length, carrier = (np.concatenate(column) for column in columns)
    usable = (tail != head) & (length < np.inf)
    if not points.are_junctions:
        usable &= _shortest_of_parallel(tail, head, length)
    searched = _searchable(length, usable)
    arcs, original = chosen_arcs(
        usable, tail.astype(np.uint32), head.astype(np.uint32), searched, points.passable
    )
    return Routes(
        arcs,
        carrier[original],
        length[original],
        int(graph.start[-1]),
        on_lines=points.are_junctions,
        directed=any(part.directed for part in parts),
        trips=None if demand is None else locate_trips(demand, points),
    )


def _edges(graph: FlowGraph, index: int, points: Points, weight: str | None) -> _Edges:
    topology = graph.topologies[index]
    records = topology.records
    if weight is None or topology.n_edges == 0:
        ends = topology.edges()
        length = np.ones(len(ends))
    else:
        given = _attribute(weight, {} if records is None else records.attributes)
        assert records is not None
        ends = np.column_stack([records.sources, records.targets])
        length = _lengths(weight, given, topology, ends)
    return _Edges(points.numbers[index][ends], length, topology.directed)


def _lines(graph: FlowGraph, index: int, points: Points, weight: str | None) -> _Edges:
    topology = graph.topologies[index]
    ends = points.line_ends[index]
    if weight is None:
        length = np.ones(len(ends))
    else:
        given = _attribute(weight, topology.node_attributes)
        length = _lengths(weight, given, points.labelled[index], ends)
    one_way = bool(topology.extras.get("one_way"))
    lines = np.arange(graph.start[index], graph.start[index + 1])
    return _Edges(points.numbers[index][ends], length, one_way, lines)


def _attribute(weight: str, attributes: Mapping[str, Array]) -> Array:
    if weight in attributes:
        return attributes[weight]
    hint = suggest(weight, attributes) if attributes else "They have none. Leave weight= out."
    raise ValueError(f"weight={weight!r} is not an attribute of its edges. {hint}")


def _lengths(weight: str, given: Array, topology: Topology, ends: Array) -> Array:
    if given.dtype.kind in "biuf":
        length = given.astype(float)
    else:
        length = np.array([float(v) if isinstance(v, numbers.Real) else np.nan for v in given])
    bad = ~(length >= 0) & (ends[:, 0] != ends[:, 1])
    if bad.any():
        first = int(bad.argmax())
        edge: list[Hashable] = [topology.labels[end] for end in ends[first]]
        raise ValueError(
            f"the edge from {edge[0]!r} to {edge[1]!r} has the {weight} "
            f"{given[first : first + 1].tolist()[0]!r}. Give every edge a number of at least 0, "
            "or infinity to close it."
        )
    return length


def _as_arcs(edges: _Edges) -> tuple[Array, Array, Array, Array]:
    """The arcs' tails, heads, lengths and carriers."""
    ends, length, lines = edges.ends, edges.length, edges.lines
    if not edges.directed:
        ends = np.concatenate([ends, ends[:, ::-1]])
        length = np.tile(length, 2)
        lines = None if lines is None else np.tile(lines, 2)
    return ends[:, 0], ends[:, 1], length, ends[:, 0] if lines is None else lines


def _shortest_of_parallel(tail: Array, head: Array, length: Array) -> Array:
    """For each arc, whether it is the one that counts among those with its two ends."""
    order = np.lexsort((length, head, tail))
    repeats = (np.diff(tail[order]) == 0) & (np.diff(head[order]) == 0)
    counts = np.ones(len(tail), dtype=bool)
    counts[order[1:][repeats]] = False
    return counts


def _searchable(length: Array, usable: Array) -> Array:
    """The lengths as the search takes them: none if they are all equal, and none of them zero.

    A detour of no length would tie with the path itself, and one that closes a loop would do so
    without end. So the least length is a hair, just more than rounding can hide in any path.
    """
    used = length[usable]
    if len(used) == 0 or used.min() == used.max():
        return np.empty(0)
    hair = 4 * TIE * used.sum()
    if used.min() >= hair:
        return length
    if hair > 1e-3 * np.median(used[used > 0]):
        raise ValueError(
            f"ShortestPaths: beside lengths of up to {used.max():g}, the short ones are lost in "
            "rounding. To close an edge, give it an infinite length."
        )
    return np.asarray(np.maximum(length, hair))
