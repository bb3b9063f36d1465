"""Edges as nodes, for networks whose load sits on lines, roads or pipes."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np

from topocascade._checks import require_memory
from topocascade.model.builders import Builder
from topocascade.model.convert import as_topology
from topocascade.model.topology import EdgeRecords, Topology


def line_graph(graph: Any) -> Topology:
    """A topology with a node for each edge of `graph`. Edges that share an end are neighbours.

    Every edge as given becomes a node, since each carries its own load: parallel edges, self-loops
    and both directions of a road. The result is undirected. A node's label is `(source, target)`,
    or `(source, target, 2)` and so on for repeats. Its attributes are the edge's, with `source`
    and `target`, and it lies at the edge's midpoint.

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
    incidence = sparse.csr_array((np.ones(2 * n, dtype=bool), (np.tile(np.arange(n), 2), ends)))
    meetings = sparse.triu(incidence @ incidence.T, k=1)

    sources, targets = np.split(np.fromiter(topology.labels, dtype=object)[ends], 2)
    points = topology.coordinates
    return Topology.from_edges(
        list(_numbered(zip(sources.tolist(), targets.tolist(), strict=True))),
        meetings.row,
        meetings.col,
        node_attributes={"source": sources, "target": targets, **records.attributes},
        coordinates=None if points is None else points[ends].reshape(2, n, 2).mean(axis=0),
    )


def _numbered(pairs: Iterable[tuple[Hashable, Hashable]]) -> Iterator[Hashable]:
    seen: Counter[Hashable] = Counter()
    for pair in pairs:
        seen[pair] += 1
        yield pair if seen[pair] == 1 else (*pair, seen[pair])
