"""The flow of Motter and Lai (2002): demand takes the shortest paths that are left."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from topocascade._support.checks import counted, number
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.flows.shortest_paths.components import solve_components
from topocascade.flows.shortest_paths.demand import parse_demand, same_demand
from topocascade.flows.shortest_paths.routes import Routes, build_routes
from topocascade.flows.shortest_paths.unserved import warn_of_trips_without_path
from topocascade.graphs.paths.blocks import SolvedBlocks, solve_blocks
from topocascade.model.flow import CutFlowGraph, FlowGraph, FlowSolution, told_of_cuts


@dataclass(frozen=True, eq=False)
class _Memory:
    """What one step leaves for the next. `solved` is that of the blocks or of the components."""

    routes: Routes
    alive: Array
    live_arcs: Array
    solved: Any


@stored("shortest_paths")
@dataclass(frozen=True, eq=False, repr=False)
class ShortestPaths:
    """Rerouting: a node's load is the demand on the shortest paths that pass through it.

    A path's ends are not counted, and tied paths share its demand equally. Demand with no path is
    not served. With no arguments the load is the betweenness, as in Motter and Lai (2002).

    Networks with equal flows are one graph, in which each link is an edge. Where the nodes are
    lines, as from `line_graph` or `read_tntp`, paths run from junction to junction, and load every
    line on the way. Junctions never fail, and parallel lines are separate routes. Such networks
    meet where linked lines share a junction, and cannot share a flow with stations.

    Lengths tie up to a relative 10⁻¹², and of parallel edges the shortest counts, once. A length
    of 0 counts as 4·10⁻¹² of all lengths together, an infinite one closes the edge, and a negative
    or missing one is an error. Without `demand`, a station is an origin and a destination in each
    of its layers. Trips from a place to itself are left out, also of `served`.

    Args:
        weight: The edge attribute that holds lengths or travel times. By default each edge is one
            hop. Of paths that differ only by edges of length 0, those with the fewest are taken.
        demand: The trips. By default there is one between each pair of nodes, or one each way if a
            network is directed. Give a table with the columns `origin`, `destination` and `demand`,
            a dict by `(origin, destination)`, or a matrix with a row for each origin. A
            label stands for its nodes in all the networks, of which a trip uses the nearest, unless
            the table has the columns `origin_network` and `destination_network`.
        link_length: The length of a link between networks, in the unit of `weight`.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If a demand or `link_length` is negative or missing.

    >>> import topocascade as tc
    >>> tc.ShortestPaths(weight="minutes", demand={("Quay", "Market"): 120}, link_length=5)
    ShortestPaths(weight='minutes', demand=<1 trip>, link_length=5)
    """

    weight: str | None = None
    demand: Any = None
    _: KW_ONLY
    link_length: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.weight, str | None):
            raise TypeError(
                f"weight is a {type(self.weight).__name__}. Give the name of an edge attribute."
            )
        object.__setattr__(self, "link_length", number("link_length", self.link_length))
        if self.demand is not None:
            object.__setattr__(self, "demand", parse_demand(self.demand))

    @told_of_cuts
    def solve(self, graph: FlowGraph, alive: Array, previous: FlowSolution | None) -> FlowSolution:
        """The loads when only some nodes are left.

        Args:
            graph: The intact networks.
            alive: For each node, whether it is alive.
            previous: An earlier solution on `graph`, or None. What has not changed is taken over.

        Returns:
            The loads, and the share of demand that has a path.

        Raises:
            ValueError: If an edge has no length, or a trip names a node that is not there.
        """
        alive = np.array(alive, dtype=bool)
        memory = None if previous is None else previous.memory
        if memory is None:
            routes = build_routes(graph, self.weight, self.link_length, self.demand)
        else:
            routes = memory.routes
        live = routes.live_arcs(alive, graph.cut if isinstance(graph, CutFlowGraph) else None)
        before = None
        if memory is not None and not (
            (alive > memory.alive).any() or (live > memory.live_arcs).any()
        ):
            before = memory.solved  # nothing has come back since

        solved: Any
        if routes.is_symmetric:
            load, served, solved = _solve_all_pairs(routes, live, before)
        else:
            load, served, solved = solve_components(routes, live, routes.open_points(alive), before)
            if served < 1 and previous is None and alive.all() and routes.trips is not None:
                warn_of_trips_without_path(graph, routes, solved.served)
        if np.isnan(load.sum()):
            raise ValueError(
                "ShortestPaths: more than 1e308 paths tie, which is too many to count. Give the "
                "edges lengths that differ, as weight=."
            )
        return FlowSolution(load, served, _Memory(routes, alive, live, solved))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ShortestPaths) or type(other) is not type(self):
            return NotImplemented
        same_lengths = self.weight == other.weight and self.link_length == other.link_length
        return same_lengths and same_demand(self.demand, other.demand)

    def __hash__(self) -> int:
        return hash((self.weight, self.link_length))

    def __repr__(self) -> str:
        given = []
        if self.weight is not None:
            given.append(f"weight={self.weight!r}")
        if self.demand is not None:
            given.append(f"demand=<{counted(len(self.demand), 'trip')}>")
        if self.link_length != 1:
            given.append(f"link_length={self.link_length:g}")
        return f"{type(self).__name__}({', '.join(given)})"


def _solve_all_pairs(
    routes: Routes, live: Array, before: SolvedBlocks | None
) -> tuple[Array, float, SolvedBlocks]:
    """Each node's load and the share of pairs that are joined, over the arcs that are `live`."""
    solved, separated, n_joined = solve_blocks(routes.arcs, live, before, routes.on_lines)
    load = routes.node_loads(solved.load)
    if not routes.on_lines:
        load += separated
    n_points = len(routes.arcs.passable)
    n_pairs = n_points * (n_points - 1) // 2
    return load, n_joined / n_pairs if n_pairs else 1.0, solved
