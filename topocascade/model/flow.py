"""The interface of a flow: a model that computes all loads again from the nodes that are alive.

Under load sharing, a failed node hands its load on to others. Under a flow, such as a DC power flow
or trips on shortest paths, the loads follow from the state of the whole network instead. Users
implement `Flow`, which is given a `FlowGraph` and returns a `FlowSolution`. The rest of this module
is how the package calls a flow. The built-in flows are in `rules/`, and `rules/flow.py` fails the
nodes that a flow overloads.

A *draw* is one realisation of a system, with nothing left to chance. An *edge* joins two nodes of
one network, and a *link* joins nodes of two networks.

Attacks may cut edges only under the built-in flows whose `solve` is marked `told_of_cuts`. Such a
method gets a plain `FlowGraph` until the first cut, and a `CutFlowGraph` from then on.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from topocascade._support.types import Array, read_only
from topocascade.graphs.topology import Topology

_ROUNDING = 1e-9  # the relative error that is put down to a solver's arithmetic; not tuned

Solve = TypeVar("Solve", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False)
class FlowGraph:
    """The networks that have one flow, with all their nodes in one numbering.

    Attributes:
        names: The networks' names, in the system's order.
        topologies: Their graphs.
        start: The nodes of network i are numbered from `start[i]` up to `start[i + 1]`.
        links: The links between these networks, as rows of two node numbers. A link has no
            direction, and is listed once. What it carries is for the flow to decide.
    """

    names: tuple[str, ...]
    topologies: tuple[Topology, ...]
    start: Array
    links: Array


@dataclass(frozen=True, eq=False)
class CutFlowGraph(FlowGraph):
    """A flow's intact networks, together with all edges (never links) that have been cut so far.

    Attributes:
        cut: A row of two node numbers, a tail and a head, for each cut arc. An undirected edge has
            a row for each direction.
    """

    cut: Array


def told_of_cuts(solve: Solve) -> Solve:
    """Mark a `solve` method that takes account of the cut edges in a `CutFlowGraph`.

    The mark is on the method and not the class, so that a subclass which overrides it loses the
    mark.
    """
    solve.told_of_cuts = True  # type: ignore[attr-defined]
    return solve


def is_told_of_cuts(flow: "Flow") -> bool:
    """Return whether the flow would notice a cut edge. If not, attacks on its edges are refused."""
    return hasattr(flow.solve, "told_of_cuts")


@dataclass(frozen=True, eq=False)
class FlowSolution:
    """The loads that a flow has computed for one set of live nodes.

    Attributes:
        load: Each node's load. Those of failed nodes are not read.
        served: The share of all demand that is served, from 0 to 1.
        memory: Anything that the next step will need, such as a factorisation.
        service: Each node's service, from 0 to 1: the share of its own demand that it gets, which
            dependencies read. A flow that gives it must do so for the intact networks too. By
            default, a live node has 1.
    """

    load: Array
    served: float = 1.0
    memory: Any = None
    service: Array | None = None


class Flow(Protocol):
    """Any object with this method is a flow. Networks with equal flows are solved together."""

    def solve(self, graph: FlowGraph, alive: Array, previous: FlowSolution | None) -> FlowSolution:
        """Return the loads when only some nodes are left.

        Args:
            graph: The networks with all their nodes, failed ones too.
            alive: For each node, whether it is alive.
            previous: The solution of the step before, or None in the first call of a draw, in which
                all nodes are alive. Do not change it or its `memory`, since other cascades may go
                on from the same solution, also on other threads.

        Returns:
            The loads, and the share of demand that is served.
        """


@dataclass(frozen=True, eq=False)
class DrawnFlow:
    """A flow on one draw of its networks, solved for the intact state.

    Attributes:
        flow: The flow as the user gave it.
        networks: The indices, in the system, of the networks that it covers.
        graph: Those networks.
        intact: The solution with all nodes alive, from which every cascade starts.
    """

    flow: Flow
    networks: tuple[int, ...]
    graph: FlowGraph
    intact: FlowSolution

    @cached_property
    def unchanged_below(self) -> Array:
        """For each node, the load above which it counts as having risen from its intact load.

        A smaller rise could be a solver's rounding error, which grows with the largest load.
        """
        return self.intact.load + _ROUNDING * float(self.intact.load.max())

    def intact_loads(self) -> dict[int, Array]:
        """Return the nodes' loads before any attack, by the index of their network."""
        loads = np.split(self.intact.load, self.graph.start[1:-1])
        return dict(zip(self.networks, loads, strict=True))


def equal_flows(flows: Sequence[Flow | None]) -> list[tuple[int, ...]]:
    """Return the families of networks whose flows are equal, and which are thus solved together.

    `flows` has each network's flow, or None. A family is a tuple of indices into it.
    """
    # Flows need not be hashable, so each is compared with the first of every family so far.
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
    """Solve a flow, and raise an error that names it if what it returns is not valid.

    The solution's loads are a read-only copy, and are 0 on failed nodes.
    """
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
        # The first node whose load is negative, infinite or NaN.
        node = int(np.argmin((load >= 0) & (load < np.inf)))
        network = int(np.searchsorted(graph.start, node, side="right")) - 1
        label = graph.topologies[network].labels[node - graph.start[network]]
        raise ValueError(
            f"{name} gave node {label!r} of network {graph.names[network]!r} the load "
            f"{load[node]:g}. Give a finite number of at least 0."
        )
    if not -_ROUNDING <= solution.served <= 1 + _ROUNDING:
        raise ValueError(f"{name} gave served={solution.served}. Give a share from 0 to 1.")
    service = None
    if solution.service is not None:
        if previous is not None and previous.service is None:
            raise ValueError(
                f"{name} gave service= in this step, but not in the one before. Give it in every "
                "solution, also for the intact networks."
            )
        service = _checked_service(name, solution.service, alive)
    served = min(max(float(solution.served), 0.0), 1.0)
    return FlowSolution(read_only(load), served, solution.memory, service)


def _checked_service(name: str, given: Array, alive: Array) -> Array:
    """Return a read-only copy of the service that the flow `name` gave, with 0 on failed nodes."""
    service = np.asarray(given, dtype=float)
    if service.shape != alive.shape:
        raise ValueError(
            f"{name} gave service of shape {service.shape} for {len(alive)} nodes. Give one for "
            "each node, failed ones too."
        )
    service = np.where(alive, service, 0.0)
    is_share = (service >= -_ROUNDING) & (service <= 1 + _ROUNDING)
    if not is_share.all():
        raise ValueError(
            f"{name} gave a node the service {service[is_share.argmin()]:g}. Give shares from 0 "
            "to 1."
        )
    return read_only(service.clip(0, 1))
