"""The null model that keeps each node's degree."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from topocascade._support.stored import stored
from topocascade._support.types import read_only
from topocascade.graphs.builders.builder import Builder
from topocascade.graphs.convert import as_topology
from topocascade.graphs.topology import Topology, adjacency_matrix


@stored("rewired")
@dataclass(frozen=True, repr=False)
class Rewired(Builder):
    graph: Topology | Builder

    def expected_edges(self) -> float:
        if isinstance(self.graph, Builder):
            return self.graph.expected_edges()
        return self.graph.n_edges

    @property
    def nodes(self) -> Topology:
        if isinstance(self.graph, Builder):
            return self.graph.nodes
        return Topology(self.graph.labels, node_attributes=self.graph.node_attributes)

    def draw(self, rng: np.random.Generator) -> Topology:
        from topocascade.graphs.builders.swaps import swap_edges

        graph = self.graph.draw(rng) if isinstance(self.graph, Builder) else self.graph
        indptr, indices = swap_edges(adjacency_matrix(graph), graph.directed, rng)
        # A reader's other extras describe the edges that are gone.
        extras = {key: graph.extras[key] for key in ("geographic", "crs") if key in graph.extras}
        return replace(
            graph, indptr=read_only(indptr), indices=read_only(indices), records=None, extras=extras
        )

    def __repr__(self) -> str:
        return f"rewired({self.graph!r})"


def rewired(graph: Any) -> Builder:
    """A random graph in which each node keeps its degree, and the edges keep nothing else.

    Compare a graph with this to see what its clustering, its communities or its geography do.
    Pairs of edges swap ends, eight tries for each edge, and never into a self-loop or a parallel
    edge. In a directed graph each node keeps its in-degree and its out-degree. Labels, node
    attributes and coordinates stay; the edges' attributes do not.

    Args:
        graph: A networkx or igraph graph, a SciPy sparse matrix, a pandas edge list, a topology,
            or another builder.

    Returns:
        A model that is drawn anew for each trial. Its `sample(rng=)` draws one graph.

    Raises:
        TypeError: If `graph` is none of those.
        ValueError: If it is `complete(n)`, in which no edge can move.

    >>> import topocascade as tc
    >>> grid = tc.lattice(10, 10)
    >>> bool((tc.rewired(grid).sample(rng=1).degree == grid.degree).all())
    True
    """
    if isinstance(graph, Builder):
        return Rewired(graph.n_nodes, graph)
    if callable(graph):
        raise TypeError(
            "rewired takes a graph or a builder, not a function. Move it inside the function, as "
            "in lambda rng: rewired(make_graph(rng))."
        )
    topology = as_topology(graph)
    if topology.is_complete:
        raise ValueError(f"No edge of {topology!r} can move. Use it as it is.")
    return Rewired(topology.n_nodes, topology)
