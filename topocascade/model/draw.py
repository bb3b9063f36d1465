"""One draw of a system, with nothing left to chance: what engines, attacks and plots read."""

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
from topocascade.graphs.topology import Topology, all_labels, locate_nodes
from topocascade.model.dependencies import dependent_nodes, link_rows
from topocascade.model.flow import DrawnFlow, FlowGraph, equal_flows, solve_checked
from topocascade.model.links import LinkedNodes, linked_nodes
from topocascade.model.network import Network
from topocascade.model.profile import Described, Profile, initial_mean_load
from topocascade.model.system import System, is_random, links_of, sample_system, sparse_names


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
    """A node's *position* counts within its network, and its *number* through all of them."""

    networks: tuple[DrawnNetwork, ...]
    links: LinkedNodes
    fallback: str
    sharing: str
    # By network: whether its failed nodes hand load on, and the group within which they do.
    shares_load: tuple[bool, ...]
    groups: Array
    laws: tuple[Described | None, ...]  # by network: what its values were drawn from
    flows: tuple[DrawnFlow, ...]
    dependencies: Array  # rows of the numbers of a node and one of its supporters
    # For each network that must stay connected: its sources, or None for its largest component.
    connected: dict[int, Array | None]
    demands: dict[int, Array]  # for each network that has one
    graph_memo: Memo  # for what depends on no load or capacity
    memo: Memo = dataclasses.field(default_factory=Memo)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(network.name for network in self.networks)

    @property
    def topologies(self) -> list[Topology]:
        return [network.topology for network in self.networks]

    @cached_property
    def start(self) -> Array:
        """The number of each network's first node, and then the count of all nodes."""
        return np.cumsum([0, *(topology.n_nodes for topology in self.topologies)])

    @cached_property
    def edge_start(self) -> Array:
        """The same for edges, which are numbered in the order of each `topology.edges()`."""
        return np.cumsum([0, *(topology.n_edges for topology in self.topologies)])

    @cached_property
    def sizes(self) -> Array:
        return np.diff(self.start)

    @property
    def only_shares_load(self) -> bool:
        """Whether every network shares load, and nothing else can fail a node."""
        return all(self.shares_load) and not (len(self.dependencies) or self.connected)

    @property
    def nothing_spreads(self) -> bool:
        """Whether only an attack can fail a node: all networks are bare, with no dependencies."""
        has_rules = self.flows or len(self.dependencies) or self.connected
        return not (has_rules or any(self.shares_load))

    def demand_served(self, alive: Callable[[int], Array]) -> list[float]:
        """For each network that has a demand, the share of it that lies on live nodes."""
        return [float(own[alive(i)].sum() / own.sum()) for i, own in self.demands.items()]

    @cached_property
    def keeps_all_load(self) -> bool:
        """Whether no load can be lost while any node is alive."""
        return self.fallback == "network" and not self.groups.any() and all(self.shares_load)

    def network_of(self, numbers: Array) -> Array:
        return np.searchsorted(self.start, numbers, side="right") - 1

    def identify(self, numbers: Array) -> tuple[Array, Array]:
        """The network's name and the label of each of these nodes."""
        labels = self.graph_memo.get("labels", lambda: all_labels(self.topologies))
        return np.array(self.names, dtype=object)[self.network_of(numbers)], labels[numbers]

    def profile(self, network: int) -> Profile:
        """The initial distribution: as described where it was, and else that of the nodes."""

        def build() -> Profile:
            law, drawn = self.laws[network], self.networks[network]
            if law is not None and np.isfinite(initial_mean_load(law.profile)):
                return law.profile
            return Profile.from_nodes(drawn.capacity - drawn.load, drawn.load)

        return self.memo.get(("profile", network), build)


def draw_of(system: System, seed: Seed | None = None) -> Draw:
    """One draw. A system without random parts, such as a result's, needs no seed."""
    if seed is None and is_random(system):
        raise ValueError("The system has random parts. Give system.sample(rng=...) in its place.")
    sampled = sample_system(system, seed or Seed(0))
    return sampled._memo.get("draw", lambda: _build(sampled))


def _build(sampled: System) -> Draw:
    networks, graph_memo = list(sampled.networks.values()), sampled._graph_memo
    topologies = {name: network.topology for name, network in sampled.networks.items()}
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
    return Draw(
        networks=tuple(drawn),
        links=links,
        fallback=sampled.fallback,
        sharing=sampled.sharing,
        shares_load=tuple(network.load is not None for network in networks),
        groups=graph_memo.get("groups", lambda: joined_groups(sampled, links)),
        laws=tuple(_law_of(network) for network in networks),
        flows=flows,
        dependencies=graph_memo.get("dependencies", lambda: _dependencies(sampled, links)),
        connected={
            i: _sources(name, network)
            for i, (name, network) in enumerate(sampled.networks.items())
            if network.connected
        },
        demands={i: net._demand for i, net in enumerate(networks) if net._demand is not None},
        graph_memo=graph_memo,
    )


def _law_of(network: Network) -> Described | None:
    described = network._sampled_from
    return described if described is not None and described.is_a_law else None


def _sources(name: str, network: Network) -> Array | None:
    if isinstance(network.connected, tuple):
        return locate_nodes(network.topology, network.connected, name)
    return None


def _starts(networks: Sequence[Network]) -> Array:
    return np.cumsum([0, *(network.topology.n_nodes for network in networks)])


def _dependencies(sampled: System, links: LinkedNodes) -> Array:
    if sampled.dependencies == "links":
        start = _starts(list(sampled.networks.values()))
        rows = link_rows(links, dict(enumerate(start.tolist())))
        return np.concatenate([rows, rows[:, ::-1]])
    topologies = {name: network.topology for name, network in sampled.networks.items()}
    return dependent_nodes(topologies, sampled.dependencies or ())


def _intact_flows(sampled: System, links: LinkedNodes) -> tuple[DrawnFlow, ...]:
    networks, flows = list(sampled.networks.values()), []
    refuse_divided_grid(sampled)
    for members in equal_flows([network.flow for network in networks]):
        start = _starts([networks[i] for i in members])
        graph = FlowGraph(
            names=tuple(sampled.names[i] for i in members),
            topologies=tuple(networks[i].topology for i in members),
            start=read_only(start),
            links=read_only(link_rows(links, dict(zip(members, start.tolist(), strict=False)))),
        )
        flow: Any = networks[members[0]].flow
        intact = solve_checked(flow, graph, np.ones(start[-1], dtype=bool), None)
        flows.append(DrawnFlow(flow, members, graph, intact))
    return tuple(flows)


# --------------------------------------------------------------------------------------------------
# Which networks can pass load to one another, directly or through a chain.
# --------------------------------------------------------------------------------------------------


def joined_groups(system: System, links: LinkedNodes) -> Array:
    """For each network, the first network that it is joined to, which may be itself.

    Two networks are joined if a link runs between them or one is complete. Under `links=[]` none
    are, and a network that has no load to share is joined to no other.
    """
    sharing = [i for i, network in enumerate(system.networks.values()) if network.load is not None]
    sparse = sparse_names(system)
    pairs: Sequence[Sequence[int]] = list(filter(set(sharing).issuperset, links))
    if system.links != () and any(system.names[i] not in sparse for i in sharing):
        pairs = [(sharing[0], other) for other in sharing]
    groups = np.arange(len(system.names))
    for i, j in pairs:
        first, second = sorted((groups[i], groups[j]))
        groups[groups == second] = first
    return groups


def members_of(groups: Array) -> list[Array]:
    """For each group, which networks are in it."""
    return [groups == first for first in sorted(set(groups.tolist()))]


# --------------------------------------------------------------------------------------------------
# The check that a grid's areas are solved together.
# --------------------------------------------------------------------------------------------------


def refuse_divided_grid(sampled: System) -> None:
    """Unequal flows are solved apart, so each area would take the others to be intact."""
    networks = list(sampled.networks.values())
    grids = [network.topology.extras.get("grid") for network in networks]

    def branches(family: tuple[int, ...], grid: Any) -> set[Hashable]:
        areas = [i for i in family if grids[i] is not None and grids[i].is_same_as(grid)]
        return {label for i in areas for label in networks[i].topology.labels}

    families = equal_flows([network.flow for network in networks])
    for one, other in itertools.combinations(families, 2):
        flow, other_flow = networks[one[0]].flow, networks[other[0]].flow
        for i in one:
            if grids[i] is None or type(flow) is not type(other_flow):
                continue
            elsewhere = branches(other, grids[i])  # with any in common, they are a second copy
            if elsewhere and elsewhere.isdisjoint(branches(one, grids[i])):
                raise ValueError(
                    f"Network {sampled.names[i]!r} has {flow!r}, and another area of its grid has "
                    f"{other_flow!r}. Give them one flow, so that they are solved together."
                )
