"""What a cascade asks of a rule."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from topocascade._support.types import Array
from topocascade.graphs.edges import edge_ends, without_edges
from topocascade.graphs.topology import Topology
from topocascade.model.draw import Draw
from topocascade.model.flow import DrawnFlow

# --------------------------------------------------------------------------------------------------
# The edges that a cascade's waves have cut.
# --------------------------------------------------------------------------------------------------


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


# --------------------------------------------------------------------------------------------------
# What a cascade asks of a rule. All arrays are by node number.
# --------------------------------------------------------------------------------------------------


NOBODY = -1


class Rule(ABC):
    """A reason for nodes to fail that follows from what is alive. One object serves one cascade."""

    cause: ClassVar[str]  # as `result.causes` names it
    networks: tuple[int, ...] = ()  # those whose edges it reads

    @classmethod
    @abstractmethod
    def of(cls, draw: Draw) -> Iterable[Self]:
        """The rules of this kind that a draw calls for. Costly parts go in the draw's memos."""

    @abstractmethod
    def failing(self, alive: Array, step: int) -> Array:
        """The live nodes that fail in this step, ascending, given who was alive before it."""

    def follow(self, cuts: Cuts) -> None:
        """Go on without these edges. It is called when one of its `networks` has lost some."""
        raise NotImplementedError

    def culprits(self, nodes: Array, failed_at: Array) -> Array:
        """For nodes that this rule failed: the one node to blame for each, or NOBODY."""
        return np.full(len(nodes), NOBODY)


# --------------------------------------------------------------------------------------------------
# How a rule or a flow answers many small attacks at once, without a cascade for each.
# --------------------------------------------------------------------------------------------------


FEWEST_IN_A_BATCH = 4
"""With fewer cases than this, preparing a batch takes longer than their cascades."""

COUNTED_MEASURES: tuple[str, ...] = ("surviving_fraction", "served", "failed")


class Outcomes(NamedTuple):
    """How each case ends, as `simulate` would find it. No shared load is lost in any.

    Attributes:
        known: Whether the shortcut could tell. The other cases need their cascades.
        survivors: The number of nodes that are alive.
        steps: As in a result.
        served: As in a result.
        peak_loading: After the first step.
        spreads: Whether a node fails that neither is attacked nor would fail with no attack.
        in_largest: The number of nodes in their network's largest component.
    """

    known: Array
    survivors: Array
    steps: Array
    served: Array
    peak_loading: Array
    spreads: Array
    in_largest: Array

    @classmethod
    def unknown(cls, n_cases: int) -> "Outcomes":
        return cls(*(np.zeros(n_cases, kind) for kind in (bool, int, int, float, float, bool, int)))

    def measure(self, name: str, n_nodes: float, attacked: int) -> Array:
        """A built-in measure that the shortcut lists. Each case attacks so many nodes."""
        return {
            "surviving_fraction": self.survivors / n_nodes,
            "served": self.served,
            "failed": n_nodes - self.survivors - attacked,
            "largest_component": self.in_largest / n_nodes,
        }[name]


class Shortcut(Protocol):
    """It holds under any strategy, and threads may share it."""

    measures: tuple[str, ...]  # the built-in ones that its outcomes give

    def outcomes(self, common: Array, last: Array) -> Outcomes:
        """Each case takes, at step 0, all that is numbered in `common` and one of `last`."""


@runtime_checkable
class OffersShortcut(Protocol):
    """The `memory` of an intact flow may offer one, for systems in which nothing else acts."""

    def shortcut(self, drawn: DrawnFlow, capacity: Array) -> Shortcut | None: ...
