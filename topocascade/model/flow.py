"""Flows: loads that are computed again from what is alive, where others are handed on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from topocascade._support.types import Array, read_only
from topocascade.graphs.topology import Topology

_ROUNDING = 1e-9

Solve = TypeVar("Solve", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False)
class FlowGraph:
    """The networks that have one flow, with all their nodes in one numbering.

    Attributes:
        names: The networks' names, in the system's order.
        topologies: Their graphs.
        start: The nodes of network i are numbered from `start[i]` up to `start[i + 1]`.
        links: The links between these networks, as rows of two node numbers.
    """

    names: tuple[str, ...]
    topologies: tuple[Topology, ...]
    start: Array
    links: Array


@dataclass(frozen=True, eq=False)
class CutFlowGraph(FlowGraph):
    """The same intact networks, and the arcs that attacks have cut, as rows of two numbers."""

    cut: Array


def told_of_cuts(solve: Solve) -> Solve:
    """Mark a `solve` that heeds a `CutFlowGraph`. One that overrides it is not taken to."""
    solve.told_of_cuts = True  # type: ignore[attr-defined]
    return solve


def is_told_of_cuts(flow: "Flow") -> bool:
    return hasattr(flow.solve, "told_of_cuts")


@dataclass(frozen=True, eq=False)
class FlowSolution:
    """What a flow finds.

    Attributes:
        load: Each node's load. Those of failed nodes are not read.
        served: The share of all demand that is served, from 0 to 1.
        memory: Anything that the next step will need, such as a factorisation.
    """

    load: Array
    served: float = 1.0
    memory: Any = None


class Flow(Protocol):
    """Any object with this method is a flow. Networks with equal flows are solved together."""

    def solve(self, graph: FlowGraph, alive: Array, previous: FlowSolution | None) -> FlowSolution:
        """The loads when only some nodes are left.

        Args:
            graph: The intact networks.
            alive: For each node, whether it is alive.
            previous: The solution of the step before, or None for the intact networks, which
                are solved once for each draw. Many cascades start from that solution, also on
                other threads, so leave it unchanged.

        Returns:
            The loads, and the share of demand that is served.
        """


@dataclass(frozen=True, eq=False)
class DrawnFlow:
    """A flow on one draw of its networks, solved for the intact state."""

    flow: Flow
    networks: tuple[int, ...]
    graph: FlowGraph
    intact: FlowSolution

    @cached_property
    def unchanged_below(self) -> Array:
        """Up to here, a node's load has risen by no more than a solver's rounding."""
        return self.intact.load + _ROUNDING * float(self.intact.load.max())

    def intact_loads(self) -> dict[int, Array]:
        """By network."""
        loads = np.split(self.intact.load, self.graph.start[1:-1])
        return dict(zip(self.networks, loads, strict=True))


def equal_flows(flows: Sequence[Flow | None]) -> list[tuple[int, ...]]:
    """The networks that are solved together, from each network's flow."""
    families: list[list[int]] = []
    for network, flow in enumerate(flows):
        if flow is None:
            continue
        for family in families:
            if flow is flows[family[0]] or flow == flows[family[0]]:
                family.append(network)
                break
        else:
            families.append([network])
    return [tuple(family) for family in families]


def solve_checked(
    flow: Flow, graph: FlowGraph, alive: Array, previous: FlowSolution | None
) -> FlowSolution:
    """The flow's solution, with a read-only load of its own that is 0 on failed nodes."""
    solution = flow.solve(graph, read_only(alive), previous)
    name = type(flow).__name__
    if not isinstance(solution, FlowSolution):
        raise TypeError(
            f"{name}.solve returned a {type(solution).__name__}. Return FlowSolution(load, served)."
        )
    load = np.asarray(solution.load, dtype=float)
    if load.shape != alive.shape:
        raise ValueError(
            f"{name} gave loads of shape {load.shape} for {len(alive)} nodes. Give one for each "
            "node, failed ones too."
        )
    load = np.where(alive, load, 0.0)
    if not (load.min() >= 0 and load.max() < np.inf):
        node = int(np.argmin((load >= 0) & (load < np.inf)))
        network = int(np.searchsorted(graph.start, node, side="right")) - 1
        label = graph.topologies[network].labels[node - graph.start[network]]
        raise ValueError(
            f"{name} gave node {label!r} of network {graph.names[network]!r} the load "
            f"{load[node]:g}. Give a finite number of at least 0."
        )
    if not -_ROUNDING <= solution.served <= 1 + _ROUNDING:
        raise ValueError(f"{name} gave served={solution.served}. Give a share from 0 to 1.")
    return FlowSolution(
        read_only(load), min(max(float(solution.served), 0.0), 1.0), solution.memory
    )
