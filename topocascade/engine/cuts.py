"""The edges that a cascade's waves have cut."""

from collections.abc import Mapping, Sequence

import numpy as np

from topocascade._support.types import Array
from topocascade.graphs.edges import edge_ends, without_edges
from topocascade.graphs.topology import Topology
from topocascade.model.draw import Draw

_NO_EDGES = np.zeros(0, dtype=np.int64)


class Cuts:
    """It never changes, so that cascades can share one. Edges are given by position.

    Attributes:
        strikes: For each wave that cut any: its step, its network, and the edges.
        edges: By network, all that are cut.
    """

    def __init__(self, draw: Draw) -> None:
        self._draw = draw
        self.strikes: Sequence[tuple[int, int, Array]] = ()
        self.edges: Mapping[int, Array] = {}
        self._graphs: dict[int, Topology] = {}

    def adding(self, step: int, network: int, edges: Array) -> "Cuts":
        """Itself, if none of them is new."""
        earlier = self.edges.get(network, _NO_EDGES)
        if len(earlier):
            edges = edges[~np.isin(edges, earlier)]
        if not len(edges):
            return self
        cuts = Cuts(self._draw)
        cuts.strikes = [*self.strikes, (step, network, edges)]
        cuts.edges = {**self.edges, network: np.concatenate([earlier, edges])}
        return cuts

    def any_in(self, step: int) -> bool:
        return bool(self.strikes) and any(own == step for own, _, _ in reversed(self.strikes))

    def standing(self, network: int) -> Array | None:
        """Which of a network's edges are left. None if all are."""
        if network not in self.edges:
            return None
        standing = np.ones(self._draw.networks[network].topology.n_edges, dtype=bool)
        standing[self.edges[network]] = False
        return standing

    def graph(self, network: int) -> Topology:
        intact = self._draw.networks[network].topology
        if network in self.edges and network not in self._graphs:
            self._graphs[network] = without_edges(intact, self.edges[network])
        return self._graphs.get(network, intact)

    def arcs(self, networks: Sequence[int]) -> Array:
        """Rows of a tail and a head, numbered through these networks. An edge may run both ways."""
        arcs, first = [np.zeros((0, 2), dtype=np.int64)], 0
        for network in networks:
            topology = self._draw.networks[network].topology
            if network in self.edges:
                ends = first + edge_ends(topology)[self.edges[network]]
                arcs += [ends] if topology.directed else [ends, ends[:, ::-1]]
            first += topology.n_nodes
        return np.concatenate(arcs)

    def listed(self) -> tuple[Array, Array]:
        """A row of two node numbers for each cut edge, and the step at which each was cut."""
        draw, ends, steps = self._draw, [np.zeros((0, 2), dtype=np.int64)], [_NO_EDGES]
        for step, network, edges in self.strikes:
            ends.append(draw.start[network] + edge_ends(draw.networks[network].topology)[edges])
            steps.append(np.full(len(edges), step))
        return np.concatenate(ends), np.concatenate(steps)
