"""Line graphs, which turn edges into nodes for networks whose load sits on lines, roads or pipes.

In a cascade it is nodes that carry load and fail. `line_graph` therefore makes a node of each
*record* of a topology, that is, of each edge as the user gave it. It keeps what it knows of the
original edges in the topology's `extras`, a dict of facts about the whole graph, and the other
functions here read them back. A topology without records, as some builders make, has no parallel
edges or self-loops, so its `edges()` serve instead.

The file readers leave two extras that matter here. "zones" holds the labels of a road network's
centroids, where trips start and end and which no traffic passes through. "polylines" holds, for
each record, the vertices of its course on a map.
"""

from collections import Counter
from collections.abc import Container, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np

from topocascade._support.checks import require_memory
from topocascade._support.stored import stored
from topocascade._support.types import Array, RngLike, read_only
from topocascade.graphs.builders import Builder
from topocascade.graphs.convert import as_topology
from topocascade.graphs.geometry import is_geographic, midpoints
from topocascade.graphs.plain_reading import PLAIN_READINGS
from topocascade.graphs.topology import EdgeRecords, Topology, find_nodes

# The extras that a line graph takes over from its graph. The zones remain labels of the original
# nodes, which routing looks for among the lines' ends.
_INHERITED = ("geographic", "crs", "zones")


@stored("random_line_graph")
@dataclass(frozen=True, repr=False)
class RandomLineGraph:
    """The line graph of a random graph, from which every trial draws a new one.

    It is a function of `rng`, and no `Builder`, since its nodes differ from draw to draw.
    """

    builder: Builder

    def sample(self, *, rng: RngLike = None) -> Topology:
        """Return the line graph of the graph that the builder draws with this `rng`."""
        return line_graph(self.builder.sample(rng=rng))

    def __call__(self, rng: RngLike) -> Topology:
        return self.sample(rng=rng)

    def __repr__(self) -> str:
        return f"line_graph({self.builder!r})"


@overload
def line_graph(graph: Builder) -> RandomLineGraph: ...
@overload
def line_graph(graph: Any) -> Topology: ...
def line_graph(graph: Any) -> Topology | RandomLineGraph:
    """Return a topology with a node for each edge of `graph`, joined where edges share an end.

    Every edge as given becomes a node, since each carries its own load: parallel edges, self-loops
    and both directions of a road. The result is undirected. A node's label is `(source, target)`,
    or `(source, target, 2)` and so on for repeats. The node lies at the edge's midpoint.
    Roads that meet only in a traffic zone of a TNTP file are not joined.

    A node has its edge's attributes, and the edge's ends as `source` and `target`. Where the edges
    have an attribute of that name already, it stays, and the end is `source_node` or `target_node`.

    Args:
        graph: A networkx or igraph graph, a SciPy sparse matrix, a pandas edge list or a topology.
            Or a random graph, such as `erdos_renyi(...)`. Its line graph is then drawn anew in each
            trial, and `sample(rng=)` draws one.

    Returns:
        The topology. For rankings and maps, its `extras["ends"]` holds the labels of each edge's
        two ends (n × 2), and `extras["segments"]` their coordinates (n × 2 × 2), if there are any.
        If `graph` is directed, `extras["one_way"]` is True, and the flow model `ShortestPaths`
        then travels each line only from its first end to its second.

    Raises:
        TypeError: If `graph` is no graph.
        ValueError: If it has no edges.
        MemoryError: If so many edges meet that the result would not fit.

    >>> import pandas as pd
    >>> import topocascade as tc
    >>> pipes = pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"], "flow": [4, 3]})
    >>> tc.line_graph(pipes).labels
    (('a', 'b'), ('b', 'c'))
    >>> tc.Network(tc.line_graph(pipes), load="flow", tolerance=0.5)
    Network(<Topology: 2 nodes, 1 edge>, load='flow', tolerance=0.5)
    """
    from scipy import sparse

    if isinstance(graph, Builder):
        return RandomLineGraph(graph)
    topology = as_topology(graph)
    records = topology.records
    if records is None:
        edges = topology.edges()
        records = EdgeRecords(edges[:, 0], edges[:, 1], {})
    n = len(records.sources)
    if n == 0:
        raise ValueError("The graph has no edges, so its line graph has no nodes.")

    end_nodes = np.concatenate([records.sources, records.targets])
    # The k edges at a node make fewer than k² pairs.
    most_meetings = np.square(np.bincount(end_nodes), dtype=float).sum()
    require_memory("The line graph", n_nodes=n, n_edges=most_meetings)
    # Traffic starts and ends in a road network's zones, and never passes through one.
    passable = ~np.isin(end_nodes, find_nodes(topology, topology.extras.get("zones", ())))
    # With the edge-by-node incidence matrix B, two edges meet where B · Bᵀ is not zero.
    incidence = sparse.csr_array((passable, (np.tile(np.arange(n), 2), end_nodes)))
    incidence.eliminate_zeros()
    meetings = sparse.triu(incidence @ incidence.T, k=1)

    end_indices = np.column_stack([records.sources, records.targets])
    end_labels = np.fromiter(topology.labels, dtype=object)[end_indices]
    sources, targets = end_labels.T
    extras = {name: topology.extras[name] for name in _INHERITED if name in topology.extras}
    extras["ends"] = read_only(end_labels)
    if topology.directed:
        extras["one_way"] = True
    # The polylines of a graph that is itself a line graph belong to its nodes, not to its edges.
    if "polylines" in topology.extras and not is_line_graph(topology):
        extras["polylines"] = topology.extras["polylines"]
    coordinates = None
    if topology.coordinates is not None:
        extras["segments"] = read_only(topology.coordinates[end_indices])
        coordinates = midpoints(extras["segments"], is_geographic(topology))
    lines = Topology.from_edges(
        list(_number_repeats(zip(sources.tolist(), targets.tolist(), strict=True))),
        meetings.row,
        meetings.col,
        node_attributes={
            _unused_name("source", records.attributes): sources,
            _unused_name("target", records.attributes): targets,
            **records.attributes,
        },
        coordinates=coordinates,
    )
    lines = replace(lines, extras=extras)
    # A checkpoint (a saved, unfinished experiment) is resumed only if a hash of its inputs matches.
    # An earlier release read a GeoDataFrame as a plain edge list, which has another hash. For such
    # a graph `PLAIN_READINGS`, a dict with weak keys, has a function that reads it in the old way,
    # and its line graph needs one too.
    if read_as_edge_list := PLAIN_READINGS.get(topology):
        PLAIN_READINGS[lines] = lambda: line_graph(read_as_edge_list())
    return lines


def _unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_node"
    return name


def _number_repeats(pairs: Iterable[tuple[Hashable, Hashable]]) -> Iterator[Hashable]:
    """Yield each pair, with 2, 3 and so on appended when it occurs again."""
    seen: Counter[Hashable] = Counter()
    for pair in pairs:
        seen[pair] += 1
        yield pair if seen[pair] == 1 else (*pair, seen[pair])


def is_line_graph(topology: Topology) -> bool:
    """Return whether the topology's nodes are the edges of another graph."""
    return "ends" in topology.extras


def line_ends(topology: Topology) -> Array:
    """Return the labels of the two ends of each node of a line graph, as an n × 2 array."""
    ends: Array = topology.extras["ends"]
    return ends


def line_courses(topology: Topology) -> list[Array] | None:
    """Return the course of each line on a map, or None if there is no more to draw than its ends.

    The lines are the nodes of a line graph, and the `records` of any other. Each course is an
    m × 2 array of x and y, in either direction. It comes from the "polylines", which have a row of
    NaN between separate parts, or else from a shapely LineString in the attribute "geometry".

    The result is None if the graph has neither, or if its nodes have no coordinates. Otherwise a
    line that lacks a course, or has another shape such as a MultiLineString, runs straight between
    its ends. An end whose coordinates are unknown is NaN.
    """
    records = topology.records
    if is_line_graph(topology):
        straight, attributes = topology.extras.get("segments"), topology.node_attributes
    elif records is not None and topology.coordinates is not None:
        straight = topology.coordinates[np.column_stack([records.sources, records.targets])]
        attributes = records.attributes
    else:
        return None
    courses = topology.extras.get("polylines")
    if courses is None and "geometry" in attributes:  # shapely's lines, as in OSMnx's graphs
        courses = [
            np.array(shape.coords, ndmin=2)[:, :2] if type(shape).__name__ == "LineString" else ()
            for shape in attributes["geometry"]
        ]
    if courses is None or straight is None:
        return None
    # A course of fewer than two vertices, such as the () above, counts as missing.
    return [
        course if len(course) > 1 else segment
        for course, segment in zip(courses, straight, strict=True)
    ]
