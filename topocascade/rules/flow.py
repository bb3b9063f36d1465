"""The rule of a flow: in each step the loads are computed again, and nodes over capacity fail.

The loads come from a `Flow` (see `model/flow.py`), such as the DC power flow. This module calls it
when something has changed, tests the loads against the capacities, and keeps them for the result.
It also has the rule by which a power grid's branches and generators fail together with their bus.

A flow numbers only the nodes of its own networks. Loads and capacities here are in that numbering,
whereas `alive`, `failed_at` and the nodes that are returned count through all networks.

`flow.intact` is the solution before any attack. A solution has each node's `load`, the share of
demand that is `served`, and a `memory` in which the flow keeps what it needs for the next step. The
methods that override those of `CascadeRule` and `RuleState` are described in `base.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self, runtime_checkable

import numpy as np

from topocascade._support.types import Array
from topocascade.graphs.topology import Topology
from topocascade.model.flow import CutFlowGraph, DrawnFlow, FlowSolution, equal_flows, solve_checked
from topocascade.model.overload import breaking_point
from topocascade.model.system import System
from topocascade.rules.base import NOBODY, CascadeRule, Cuts, DrawView, RuleState, Shortcut, Theory


@runtime_checkable
class OffersShortcut(Protocol):
    """The `memory` of an intact flow's solution, if the flow has a shortcut for screens."""

    def shortcut(self, drawn: DrawnFlow, capacity: Array) -> Shortcut | None: ...


@runtime_checkable
class HasBuses(Protocol):
    """The `memory` of an intact flow's solution, if some of the flow's nodes may be buses."""

    def attached_nodes(self) -> Array:
        """Return rows of two of the flow's nodes: one that fails with a bus, and that bus."""


@dataclass(frozen=True)
class FlowRule(CascadeRule):
    """One flow, on the networks that are solved together. It is drawn as one of `draw.flows`."""

    networks: tuple[int, ...]

    cause = "flow"
    reports_served = True  # its state tells the share of demand that is served

    @classmethod
    def declared_in(cls, system: System) -> list[Self]:
        """Return one rule for each group of networks that were given equal flow objects."""
        flows = [network.flow for network in system.networks.values()]
        return [cls(networks) for networks in equal_flows(flows)]

    def start(self, draw: DrawView) -> RuleState:
        return FlowState(self, draw, self._flow_in(draw))

    def limits_service(self, draw: DrawView) -> bool:
        return self._flow_in(draw).intact.service is not None

    def _flow_in(self, draw: DrawView) -> DrawnFlow:
        (flow,) = (flow for flow in draw.flows if flow.networks == self.networks)
        return flow

    @property
    def any_link_matters(self) -> bool:
        """False, since a link between networks matters here only if it carries the flow."""
        return False

    def outside_of(self, theory: Theory, system: System) -> str:
        """Return why no mean-field theory can describe this rule."""
        return (
            f"Network {system.names[self.networks[0]]!r} has flow=, which depends on its edges, "
            "and the mean field of loads has none."
        )

    @staticmethod
    def screen_shortcut(
        draw: DrawView, rules: Sequence["FlowRule"], of_edges: bool
    ) -> Shortcut | None:
        """Return the flow's own shortcut, if it covers all networks and nodes are the targets."""
        flow = draw.flows[0]
        acts_alone = len(flow.networks) == len(draw.topologies) and not draw.demands
        if of_edges or not acts_alone or not isinstance(flow.intact.memory, OffersShortcut):
            return None
        return flow.intact.memory.shortcut(flow, draw.capacity)


class FlowState(RuleState):
    """A flow during one cascade.

    Attributes:
        numbers: For each node of the flow, its number in the whole system.
        capacity: Each node's capacity.
        limit: The load above which each node fails: its capacity, with room for rounding.
        solution: The latest solution.
        loads: The loads of every solution, by the step from which they hold.
    """

    def __init__(self, rule: FlowRule, draw: DrawView, flow: DrawnFlow) -> None:
        super().__init__(rule, draw)
        self.flow, self.graph = flow, flow.graph
        self.numbers, self.capacity, self.limit = draw.memo.get(
            ("flow", flow.networks), lambda: _nodes_of(draw, flow)
        )
        self.solution = flow.intact
        self.loads = {0: flow.intact.load}
        self._last_tested = flow.intact
        self._draw = draw
        # Failed nodes stay failed, so the count of live nodes shows whether any has changed.
        self._n_alive_in_solution = len(self.numbers)
        # Many attacks may cut edges in one step, so the graph is built only when it is solved.
        self._has_new_cuts = False

    def follow(self, cuts: Cuts) -> None:
        """Take note of the edges that attacks have removed so far."""
        self.cuts, self._has_new_cuts = cuts, True

    def failing(self, alive: Array, step: int) -> Array:
        """Solve the flow on the live nodes, and return the numbers of the overloaded ones."""
        if self._solve(alive) is not self._last_tested:
            self._last_tested, self.loads[step] = self.solution, self.solution.load
        overloaded: Array = self.numbers[self.solution.load > self.limit]
        return overloaded

    def changed_in(self, step: int, alive: Array) -> bool:
        """Return whether this step gave any live node another load than the step before."""
        if step not in self.loads:
            return False
        return bool((self.loads[step] != self.load_in(step - 1))[alive[self.numbers]].any())

    def fork(self) -> Self:
        twin = super().fork()
        twin.loads = self.loads.copy()
        return twin

    def lower_service(self, alive: Array, service: Array) -> None:
        if (of_flow := self._solve(alive).service) is not None:
            service[self.numbers] = np.minimum(service[self.numbers], of_flow)

    def served_at_buses(self, alive: Array, span: slice) -> float:
        """Return the served share of the demand at these of the flow's nodes, which are buses."""
        # A bus's load is the demand that it gets.
        met, wanted = self._solve(alive).load[span].sum(), self.flow.intact.load[span].sum()
        return round(float(met / wanted), 12) if wanted else 1.0

    def served(self, alive: Array) -> float:
        return self._solve(alive).served

    def _solve(self, alive: Array) -> FlowSolution:
        """Return the solution for these live nodes, which is the last if nothing has changed."""
        alive_in_flow = alive if len(alive) == len(self.numbers) else alive[self.numbers]
        n_alive = int(np.count_nonzero(alive_in_flow))
        if n_alive == self._n_alive_in_solution and not self._has_new_cuts:
            return self.solution
        if self._has_new_cuts:
            graph, cut = self.flow.graph, self.cuts.arcs(self.flow.networks)
            self.graph = CutFlowGraph(graph.names, graph.topologies, graph.start, graph.links, cut)
        self._n_alive_in_solution, self._has_new_cuts = n_alive, False
        self.solution = solve_checked(self.flow.flow, self.graph, alive_in_flow, self.solution)
        return self.solution

    def load_in(self, step: int) -> Array:
        """Return the loads that a step tested against the capacities."""
        return self.loads[max(since for since in self.loads if since <= step)]

    def last_loads(self, failed_at: Array, step: int) -> Array:
        """Return each node's load in its step `failed_at`, or in `step` where that is -1."""
        load, failed_at = self.loads[0].copy(), failed_at[self.numbers]
        for since, newer in self.loads.items():
            standing = np.where(failed_at < 0, step, failed_at) >= since
            load[standing] = newer[standing]
        return load

    def culprits(self, nodes: Array, failed_at: Array) -> Array:
        """Return the node to blame for the failure of each of `nodes`.

        It is the node of this flow that failed one step earlier, or NOBODY unless just one did.
        What failed together with a bus does not count beside that bus.
        """
        attached, bus = attached_to_buses(self._draw).T
        with_bus = (failed_at[bus] >= 0) & (failed_at[attached] == failed_at[bus])
        candidates = np.setdiff1d(self.numbers, attached[with_bus])
        # For each step in which nodes of this flow failed: the first of them, and their count.
        steps, first, count = np.unique(
            failed_at[candidates], return_index=True, return_counts=True
        )
        before = np.searchsorted(steps, failed_at[nodes] - 1)
        is_alone = (count[before] == 1) & (steps[before] == failed_at[nodes] - 1)
        return np.where(is_alone, candidates[first[before]], NOBODY)


def _nodes_of(draw: DrawView, flow: DrawnFlow) -> tuple[Array, Array, Array]:
    """Return the numbers, capacities and breaking points of a flow's nodes."""
    numbers = np.concatenate([np.arange(*draw.start[i : i + 2]) for i in flow.networks])
    capacity = draw.capacity[numbers]
    return numbers, capacity, breaking_point(capacity)


# --------------------------------------------------------------------------------------------------
# What fails together with a bus
# --------------------------------------------------------------------------------------------------


def holds_buses(topology: object) -> bool:
    """Return whether a network's topology, which may not be drawn yet, is a grid's buses."""
    return isinstance(topology, Topology) and topology.extras.get("equipment") == "buses"


def attached_to_buses(draw: DrawView) -> Array:
    """Return rows of two node numbers: a branch or a generator, and a bus at which it lies."""

    def build() -> Array:
        pairs = [np.zeros((0, 2), dtype=np.int64)]
        for flow in draw.flows:
            if isinstance(flow.intact.memory, HasBuses):
                numbers, _, _ = _nodes_of(draw, flow)
                pairs.append(numbers[flow.intact.memory.attached_nodes()])
        return np.concatenate(pairs)

    return draw.graph_memo.get("attached to buses", build)


@dataclass(frozen=True)
class BusRule(CascadeRule):
    """A bus's branches and generators fail with it, in the same step."""

    cause = "bus"
    networks = ()  # it reads no network's edges
    is_cheap = True

    # A grid's shortcut covers this rule too.
    screen_shortcut = staticmethod(FlowRule.screen_shortcut)

    @classmethod
    def declared_in(cls, system: System) -> list[Self]:
        has_buses = any(
            network.flow is not None and holds_buses(network.topology)
            for network in system.networks.values()
        )
        return [cls()] if has_buses else []

    def start(self, draw: DrawView) -> RuleState:
        return BusState(self, draw)

    @property
    def any_link_matters(self) -> bool:
        return False


class BusState(RuleState):
    """The engine asks it at the end of every step too, so that what it names fails at once."""

    def __init__(self, rule: BusRule, draw: DrawView) -> None:
        super().__init__(rule, draw)
        self.attached, self.bus = attached_to_buses(draw).T

    def failing(self, alive: Array, step: int) -> Array:
        """Return the live branches and generators that are attached to a failed bus."""
        return np.unique(self.attached[alive[self.attached] & ~alive[self.bus]])

    def culprits(self, nodes: Array, failed_at: Array) -> Array:
        """Return the bus with which each node failed, or one of them if it lost both at once."""
        together = failed_at[self.attached] == failed_at[self.bus]
        blamed = np.full(len(failed_at), NOBODY)
        blamed[self.attached[together]] = self.bus[together]
        return np.asarray(blamed[nodes])
