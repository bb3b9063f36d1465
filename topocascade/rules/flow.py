"""In each step a flow's loads are computed again, and the nodes over capacity fail."""

from typing import Self

import numpy as np

from topocascade._support.types import Array
from topocascade.model.draw import Draw
from topocascade.model.flow import CutFlowGraph, DrawnFlow, FlowSolution, solve_checked
from topocascade.model.overload import breaking_point
from topocascade.rules.base import NOBODY, Cuts, Rule


class FlowRule(Rule):
    """Arrays other than a `Rule`'s own are in the flow's numbering."""

    cause = "flow"

    @classmethod
    def of(cls, draw: Draw) -> list[Self]:
        return [cls(draw, flow) for flow in draw.flows]

    def __init__(self, draw: Draw, flow: DrawnFlow) -> None:
        self.flow, self.networks, self.graph = flow, flow.networks, flow.graph
        self.numbers, self.capacity, self.limit = draw.memo.get(
            ("flow", flow.networks), lambda: _nodes_of(draw, flow)
        )
        self.solution = flow.intact
        # Many waves may cut edges in one step, so the graph is built only when it is solved.
        self._new_cuts: Cuts | None = None
        # In that solution, or None if edges were cut since. Failed nodes stay failed.
        self.n_alive: int | None = len(self.numbers)
        self.loads = {0: flow.intact.load}  # by the step from which they hold

    def follow(self, cuts: Cuts) -> None:
        self._new_cuts, self.n_alive = cuts, None

    def _solve(self, alive: Array) -> FlowSolution:
        own = alive if len(alive) == len(self.numbers) else alive[self.numbers]
        if np.count_nonzero(own) == self.n_alive:
            return self.solution
        self.n_alive = int(np.count_nonzero(own))
        if self._new_cuts is not None:
            graph, cut = self.flow.graph, self._new_cuts.arcs(self.networks)
            self.graph = CutFlowGraph(graph.names, graph.topologies, graph.start, graph.links, cut)
            self._new_cuts = None
        self.solution = solve_checked(self.flow.flow, self.graph, own, self.solution)
        return self.solution

    def failing(self, alive: Array, step: int) -> Array:
        before = self.solution
        if self._solve(alive) is not before:
            self.loads[step] = self.solution.load
        overloaded: Array = self.numbers[self.solution.load > self.limit]
        return overloaded

    def served(self, alive: Array) -> float:
        return self._solve(alive).served

    def load_in(self, step: int) -> Array:
        """The loads that a step tested against the capacities."""
        return self.loads[max(since for since in self.loads if since <= step)]

    def last_loads(self, failed_at: Array) -> Array:
        """Each node's load when it failed, or else at the end."""
        load, failed_at = self.loads[0].copy(), failed_at[self.numbers]
        for since, newer in self.loads.items():
            standing = (failed_at < 0) | (failed_at >= since)
            load[standing] = newer[standing]
        return load

    def culprits(self, nodes: Array, failed_at: Array) -> Array:
        """The node that failed in the step before, if only one of this flow did."""
        steps, first, count = np.unique(
            failed_at[self.numbers], return_index=True, return_counts=True
        )
        before = np.searchsorted(steps, failed_at[nodes] - 1)
        is_alone = (count[before] == 1) & (steps[before] == failed_at[nodes] - 1)
        return np.where(is_alone, self.numbers[first[before]], NOBODY)


def _nodes_of(draw: Draw, flow: DrawnFlow) -> tuple[Array, Array, Array]:
    """The numbers, capacities and breaking points of a flow's nodes."""
    numbers = np.concatenate([np.arange(*draw.start[i : i + 2]) for i in flow.networks])
    capacity = np.concatenate([draw.networks[i].capacity for i in flow.networks])
    return numbers, capacity, breaking_point(capacity)
