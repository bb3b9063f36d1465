"""A draw: one realisation of a system, with nothing left to chance.

A `System` describes networks whose graphs, links, loads and capacities may be random. `draw_of`
turns it into a `Draw` of plain arrays, which is what the engines, attacks, measures and plots read.

A draw also holds its *rules*, the causes of failure other than attacks and shared load (see
`rules/base.py`). Code that would skip work asks the draw's properties whether it may, and those go
by what every rule declares, never by a rule's kind.

A node's *position* counts within its network, and its *number* counts through all networks in
order. A network is given by its index in the system.

`served` is the measure of how much load or demand a network still serves. A *complete* network
joins every node to every other, and all others are called *sparse*.

A *flow*, such as a power flow, computes all loads anew in each step, in place of handing them on. A
node's *supporters* are the nodes that it depends on. A `Memo` is a cache: `get(key, make)` calls
`make` only the first time.

A network's *limit* is whichever of `capacity`, `free_space` and `tolerance` it was given.
`Described` holds its load and limit before they were drawn, as numbers, arrays or distributions.
*Demand* is what a node consumes, and *supply* what it can send to others along edges (see
`rules/supply.py`). Neither is load. Flows, dependencies and limited supply all act as rules.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from topocascade._support.checks import error_subject
from topocascade._support.memo import Memo
from topocascade._support.seeds import Seed
from topocascade._support.types import Array, read_only
from topocascade.graphs.topology import Topology, all_labels
from topocascade.model.dependencies import dependent_nodes, link_rows
from topocascade.model.edge_capacity import edge_capacities
from topocascade.model.flow import DrawnFlow, FlowGraph, equal_flows, solve_checked
from topocascade.model.links import LinkedNodes, linked_nodes
from topocascade.model.network import Network
from topocascade.model.profile import Described, Profile, initial_mean_load
from topocascade.model.protection import Protection
from topocascade.model.system import System, is_random, links_of, sample_system, sparse_names
from topocascade.rules.base import CascadeRule
from topocascade.rules.catalogue import rules_of


@dataclass(frozen=True, eq=False)
class DrawnNetwork:
    """One network of a drawn system, before any attack. An `Attack` scores its nodes.

    Attributes:
        name: The network's name.
        topology: Its graph.
        load: Each node's initial load, in node order.
        capacity: Each node's capacity.
    """

    name: str
    topology: Topology
    load: Array
    capacity: Array


@dataclass(frozen=True, eq=False)
class Draw:
    """The networks of a system with all their values drawn. Threads may share it.

    Attributes:
        networks: Each network's graph, loads and capacities.
        links: The linked nodes, for each pair of networks.
        fallback: What becomes of load that has no receiver. `"network"` spreads it over the whole
            network, `"nearest"` gives it to the nearest live nodes, and `"drop"` loses it.
        sharing: How receivers divide load: `"equal"`, or by a weight that `System` lists.
        loss: The share of a failed node's load that is lost as it is released.
        shares_load: For each network, whether its failed nodes hand their load on. It is False
            under a flow, whose loads are the business of a rule.
        groups: For each network, the first network of the group within which its load can move.
        laws: For each network, its load and limit as described, if the distribution of free space
            follows from them, as from `free_space=uniform(1, 2)`. Otherwise it is None, as for
            capacities that are given node by node.
        flows: Each flow, solved for the intact networks.
        dependencies: Rows of two numbers: a node, and one of its supporters.
        demands: Each node's demand, for the networks that have one.
        supplies: Each node's supply, likewise.
        edge_capacities: Each edge's capacity for supply, in the order of `topology.edges()`, for
            the networks that limit it.
        graph_memo: A cache that draws with the same graphs, links and flows share. Nothing in it
            may depend on a network's `load`, limit, `demand`, `supply`, `edge_capacity` or `rules`.
            A flow's intact loads follow from the graph and the flow alone, so they are kept here.
        memo: A cache for this draw alone.
        rules: The causes of failure other than attacks and shared load, in the order in which
            they act.
        protection: The nodes and edges that attacks spare.
    """

    networks: tuple[DrawnNetwork, ...]
    links: LinkedNodes
    fallback: str
    sharing: str
    loss: float
    shares_load: tuple[bool, ...]
    groups: Array
    laws: tuple[Described | None, ...]
    flows: tuple[DrawnFlow, ...]
    dependencies: Array
    demands: dict[int, Array]
    supplies: dict[int, Array]
    edge_capacities: dict[int, Array]
    graph_memo: Memo
    rules: tuple[CascadeRule, ...]
    protection: Protection = dataclasses.field(default_factory=Protection)
    memo: Memo = dataclasses.field(default_factory=Memo)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(network.name for network in self.networks)

    @cached_property
    def topologies(self) -> list[Topology]:
        return [network.topology for network in self.networks]

    @cached_property
    def start(self) -> Array:
        """The number of each network's first node, and then the count of all nodes."""
        return np.cumsum([0, *(topology.n_nodes for topology in self.topologies)])

    @cached_property
    def edge_start(self) -> Array:
        """As `start`, for edges, which are numbered in the order of each `topology.edges()`."""
        return np.cumsum([0, *(topology.n_edges for topology in self.topologies)])

    @cached_property
    def sizes(self) -> Array:
        """Each network's number of nodes."""
        return np.diff(self.start)

    @property
    def capacity(self) -> Array:
        """The capacities of all nodes, by number, in a new array."""
        return np.concatenate([network.capacity for network in self.networks])

    @property
    def only_shares_load(self) -> bool:
        """Whether every network shares load, and nothing else can fail a node."""
        return all(self.shares_load) and not self.rules

    @property
    def nothing_spreads(self) -> bool:
        """Whether only an attack can fail a node, since there are neither loads nor rules."""
        return not any(self.shares_load) and not self.rules

    @cached_property
    def keeps_all_load(self) -> bool:
        """Whether no load can be lost while any node is alive."""
        # Load without a receiver goes to the whole network, and all networks are in group 0.
        one_pool = self.fallback == "network" and not self.groups.any() and all(self.shares_load)
        return one_pool and not self.loss and all(rule.keeps_load for rule in self.rules)

    @property
    def has_costly_rule(self) -> bool:
        """Whether a step may cost far more than a pass over the graph, as solving a flow does."""
        return not all(rule.is_cheap for rule in self.rules)

    @cached_property
    def serves_nodes(self) -> bool:
        """Whether `served` is just the share of live nodes, for lack of any load or demand."""
        by_rule = any(rule.reports_served for rule in self.rules)
        return not (by_rule or self.demands or any(self.shares_load))

    def demand_served(self, alive: Callable[[int], Array]) -> list[float]:
        """Return the share of the demand that lies on live nodes, for each network that has one.

        `alive(network)` gives the mask of a network's live nodes.
        """
        return [float(demand[alive(i)].sum() / demand.sum()) for i, demand in self.demands.items()]

    def network_of(self, numbers: Array) -> Array:
        """Return the index of the network that each of these nodes is in."""
        return np.searchsorted(self.start, numbers, side="right") - 1

    def identify(self, numbers: Array) -> tuple[Array, Array]:
        """Return the network's name and the label of each of these nodes."""
        labels = self.graph_memo.get("labels", lambda: all_labels(self.topologies))
        return np.array(self.names, dtype=object)[self.network_of(numbers)], labels[numbers]

    def profile(self, network: int) -> Profile:
        """Return a network's initial joint distribution of free space and load.

        It is the law that the values were drawn from if that has a finite mean load, and otherwise
        the empirical distribution of the nodes.
        """

        def build() -> Profile:
            law, drawn = self.laws[network], self.networks[network]
            if law is not None and np.isfinite(initial_mean_load(law.profile)):
                return law.profile
            return Profile.from_nodes(drawn.capacity - drawn.load, drawn.load)

        return self.memo.get(("profile", network), build)


def draw_of(system: System, seed: Seed | None = None) -> Draw:
    """Return one draw. A system that has no random parts, or is sampled, needs no seed."""
    if seed is None and is_random(system):
        raise ValueError("The system has random parts. Give system.sample(rng=...) in its place.")
    sampled = sample_system(system, seed or Seed(0))
    return sampled._memo.get("draw", lambda: _build(sampled))


def _build(sampled: System) -> Draw:
    """Return the draw of a system whose random parts have all been sampled.

    The flows are solved first, because they give the initial loads from which capacities follow. A
    network with neither load nor flow gets loads of 0.
    """
    networks, graph_memo = list(sampled.networks.values()), sampled._graph_memo
    topologies = {name: network.topology for name, network in sampled.networks.items()}
    # The links have been sampled already, so the seed is a placeholder.
    links = graph_memo.get("links", lambda: linked_nodes(topologies, links_of(sampled, Seed(0))))
    flows = graph_memo.get("flows", lambda: _intact_flows(sampled, links))
    flow_loads = {i: load for flow in flows for i, load in flow.intact_loads().items()}
    drawn = []
    for i, (name, network) in enumerate(sampled.networks.items()):
        load = flow_loads.get(i, network.load)
        if load is None:
            load = np.broadcast_to(0.0, network.topology.n_nodes)
        with error_subject(f"Network {name!r}"):
            drawn.append(DrawnNetwork(name, network.topology, load, network._capacity_for(load)))
    draw = Draw(
        networks=tuple(drawn),
        links=links,
        fallback=sampled.fallback,
        sharing=sampled.sharing,
        loss=sampled.loss,
        shares_load=tuple(network.load is not None for network in networks),
        groups=graph_memo.get("groups", lambda: joined_groups(sampled, links)),
        laws=tuple(_law_of(network) for network in networks),
        flows=flows,
        dependencies=graph_memo.get("dependencies", lambda: _dependencies(sampled, links)),
        demands={i: net._demand for i, net in enumerate(networks) if net._demand is not None},
        supplies={i: net._supply for i, net in enumerate(networks) if net._supply is not None},
        edge_capacities={
            i: edge_capacities(net._edge_capacity, net.topology)
            for i, net in enumerate(networks)
            if net._edge_capacity is not None
        },
        graph_memo=graph_memo,
        rules=tuple(rules_of(sampled)),
        protection=Protection.of(sampled.protected, topologies),
    )
    # Drop the rules that cannot act at all, which a rule can tell only from the finished draw.
    acting = tuple(rule for rule in draw.rules if rule.can_act_in(draw))
    return draw if len(acting) == len(draw.rules) else dataclasses.replace(draw, rules=acting)


def _law_of(network: Network) -> Described | None:
    """Return the load and limit before the draw, if free space follows a known distribution."""
    described = network._sampled_from
    return described if described is not None and described.is_a_law else None


def _starts(networks: Sequence[Network]) -> Array:
    """Return the number of each network's first node, and then the count of all nodes."""
    return np.cumsum([0, *(network.topology.n_nodes for network in networks)])


def _dependencies(sampled: System, links: LinkedNodes) -> Array:
    """Return rows of two numbers: a node, and one of its supporters."""
    if sampled.dependencies == "links":
        start = _starts(list(sampled.networks.values()))
        rows = link_rows(links, dict(enumerate(start.tolist())))
        return np.concatenate([rows, rows[:, ::-1]])
    topologies = {name: network.topology for name, network in sampled.networks.items()}
    assert not callable(sampled.dependencies)  # Sampling has replaced a function by its pairs.
    return dependent_nodes(topologies, sampled.dependencies or ())


def _intact_flows(sampled: System, links: LinkedNodes) -> tuple[DrawnFlow, ...]:
    """Return each of the system's flows, solved with all nodes alive."""
    networks, flows = list(sampled.networks.values()), []
    refuse_divided_grid(sampled)
    for members in equal_flows([network.flow for network in networks]):
        start = _starts([networks[i] for i in members])
        # `link_rows` keeps the links among these networks, and numbers their ends from here.
        first_number = dict(zip(members, start[:-1].tolist(), strict=True))
        graph = FlowGraph(
            names=tuple(sampled.names[i] for i in members),
            topologies=tuple(networks[i].topology for i in members),
            start=read_only(start),
            links=read_only(link_rows(links, first_number)),
        )
        flow: Any = networks[members[0]].flow
        intact = solve_checked(flow, graph, alive=np.ones(start[-1], dtype=bool), previous=None)
        flows.append(DrawnFlow(flow, members, graph, intact))
    return tuple(flows)


# --------------------------------------------------------------------------------------------------
# Groups: networks that can pass load to one another, directly or through a chain
# --------------------------------------------------------------------------------------------------


def joined_groups(system: System, links: LinkedNodes) -> Array:
    """Return for each network the first network that it is joined to, which may be itself.

    Two networks are joined if a link runs between them or one is complete. Under `links=[]` none
    are, and a network that has no load to share is joined to no other.

    `links` holds the nodes that are in fact linked. `system.links` is the user's option: None for
    the default of linking equal labels, and the empty tuple for `links=[]`.
    """
    with_load = [
        i for i, network in enumerate(system.networks.values()) if network.load is not None
    ]
    sparse = sparse_names(system)
    # The keys of `links` are pairs of networks. Keep those in which both share load.
    pairs: Sequence[Sequence[int]] = list(filter(set(with_load).issuperset, links))
    # A complete network reaches all the others, so they form one group.
    if system.links != () and any(system.names[i] not in sparse for i in with_load):
        pairs = [(with_load[0], other) for other in with_load]
    groups = np.arange(len(system.names))
    for i, j in pairs:
        first, second = sorted((groups[i], groups[j]))
        groups[groups == second] = first
    return groups


def members_of(groups: Array) -> list[Array]:
    """Return for each group a mask of the networks that are in it."""
    return [groups == first for first in sorted(set(groups.tolist()))]


# --------------------------------------------------------------------------------------------------
# The check that a power grid's areas are solved together
# --------------------------------------------------------------------------------------------------


def refuse_divided_grid(sampled: System) -> None:
    """Raise an error if areas of one grid have flows of one class but with different options.

    An *area* is a network that holds some of a power grid's equipment: a region, or all the
    equipment of one sort. Unequal flows are solved apart, so each area would take the others to be
    intact.
    """
    networks = list(sampled.networks.values())
    # A graph that was made from a power grid keeps that grid. Its nodes are branches, unless
    # `extras["equipment"]` names the sort, which tells a bus from a branch with the same label.
    grids = [network.topology.extras.get("grid") for network in networks]

    def equipment(family: tuple[int, ...], grid: Any) -> set[Hashable]:
        """Return this grid's branches, buses and generators in the networks that share one flow."""
        areas = [i for i in family if grids[i] is not None and grids[i].is_same_as(grid)]
        graphs = [networks[i].topology for i in areas]
        return {
            (graph.extras.get("equipment"), label) for graph in graphs for label in graph.labels
        }

    # A family is the indices of the networks that have equal flows, and so are solved together.
    families = equal_flows([network.flow for network in networks])
    for one, other in itertools.combinations(families, 2):
        flow, other_flow = networks[one[0]].flow, networks[other[0]].flow
        for i in one:
            if grids[i] is None or type(flow) is not type(other_flow):
                continue
            elsewhere = equipment(other, grids[i])
            # Networks with equipment in common are two copies of the grid, and not areas of it.
            if elsewhere and elsewhere.isdisjoint(equipment(one, grids[i])):
                raise ValueError(
                    f"Network {sampled.names[i]!r} has {flow!r}, and another area of its grid has "
                    f"{other_flow!r}. Give them one flow, so that they are solved together."
                )
