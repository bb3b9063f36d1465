"""Line graphs, which turn edges into nodes for networks whose load sits on lines, roads or pipes.

In a cascade it is nodes that carry load and fail. `line_graph` therefore makes a node of each
*record* of a topology, that is, of each edge as the user gave it. It keeps what it knows of the
original edges in the topology's `extras`, a dict of facts about the whole graph, and the other
functions here read them back.
"""

from collections import Counter
from collections.abc import Container, Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from topocascade._support.checks import require_memory
from topocascade._support.types import Array, read_only
from topocascade.graphs.builders import Builder
from topocascade.graphs.convert import as_topology
from topocascade.graphs.geometry import is_geographic, midpoints
from topocascade.graphs.plain_reading import PLAIN_READINGS
from topocascade.graphs.topology import EdgeRecords, Topology, find_nodes

# The extras that a line graph takes over from its graph.
_INHERITED = ("geographic", "crs", "zones")


def line_graph(graph: Any) -> Topology:
    """Return a topology with a node for each edge of `graph`, joined where edges share an end.

    Every edge as given becomes a node, since each carries its own load: parallel edges, self-loops
    and both directions of a road. The result is undirected. A node's label is `(source, target)`,
    or `(source, target, 2)` and so on for repeats. It lies at the edge's midpoint.

    A node has its edge's attributes, and the edge's ends as `source` and `target`. Where the edges
    have an attribute of that name already, it stays, and the end is `source_node` or `target_node`.

    Args:
        graph: A networkx or igraph graph, a SciPy sparse matrix, a pandas edge list or a topology.

    Returns:
        The topology. For rankings and maps, its `extras["ends"]` holds the labels of each edge's
        two ends (n × 2), and `extras["segments"]` their coordinates (n × 2 × 2), if there are any.
        For `ShortestPaths`, `extras["one_way"]` is True if `graph` is directed.

    Raises:
        TypeError: If `graph` is no graph, or a builder that is not drawn yet.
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
        raise TypeError(f"{graph} is not drawn yet. Give line_graph its .sample(rng=...).")
    topology = as_topology(graph)
    records = topology.records
    if records is None:
        edges = topology.edges()
        records = EdgeRecords(edges[:, 0], edges[:, 1], {})
    n = len(records.sources)
    if n == 0:
        raise ValueError("The graph has no edges, so its line graph has no nodes.")

    ends = np.concatenate([records.sources, records.targets])
    require_memory("The line graph", n, np.square(np.bincount(ends), dtype=float).sum())
    # Traffic starts and ends in a road network's zones, and never passes through one.
    passable = ~np.isin(ends, find_nodes(topology, topology.extras.get("zones", ())))
    # With the edge-by-node incidence matrix B, two edges meet where B · Bᵀ is not zero.
    incidence = sparse.csr_array((passable, (np.tile(np.arange(n), 2), ends)))
    incidence.eliminate_zeros()
    meetings = sparse.triu(incidence @ incidence.T, k=1)

    end_positions = np.column_stack([records.sources, records.targets])
    end_labels = np.fromiter(topology.labels, dtype=object)[end_positions]
    sources, targets = end_labels.T
    extras = {name: topology.extras[name] for name in _INHERITED if name in topology.extras}
    extras["ends"] = read_only(end_labels)
    if topology.directed:
        extras["one_way"] = True
    if "polylines" in topology.extras and not is_line_graph(topology):
        extras["polylines"] = topology.extras["polylines"]
    coordinates = None
    if topology.coordinates is not None:
        extras["segments"] = read_only(topology.coordinates[end_positions])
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
    # Old checkpoints know this line graph by the way that their release read its graph.
    if plain := PLAIN_READINGS.get(topology):
        PLAIN_READINGS[lines] = lambda: line_graph(plain())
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
    """Return the course of each line on a map, or None if the source gave no geometry.

    The lines are the nodes of a line graph, and the `records` of any other. Each course is an
    m × 2 array of x and y, in either direction, with a row of NaN between separate parts. A line
    with no geometry of its own runs straight, between ends that may be NaN.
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
    return [
        course if len(course) > 1 else ends for course, ends in zip(courses, straight, strict=True)
    ]
