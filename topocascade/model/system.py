"""A system of coupled networks, as the user describes it, and how it is sampled.

A `System` holds named `Network`s and says how they act on each other. *Links* carry the load of a
failed node into another network, and *dependencies* make a node fail when its supporters have.
`sharing` says how the receivers divide a load, and `fallback` where it goes if there are none. How
much goes to each network is not part of the system: a strategy decides that in each step.

Graphs, links and values may all be random. To *sample* a system is to draw them, which gives
another `System` with nothing left to chance. Each *trial* of an experiment samples once. `draw.py`
turns a sampled system into the arrays that the engines work on.

A system is immutable, so what is computed from it is cached on it, in `Memo`s. The costliest item
is the *wiring*, which is the graphs and links as flat arrays. It is kept in `_graph_memo`, which
several systems may share, while `_memo` belongs to one.

A `Topology` is a fixed graph, a `Builder` a recipe for a random one, and a `Linking` a recipe for
links. A *complete* network joins all its nodes, and any other is called *sparse*. A *scan* runs one
system for each combination of some parameters. `set_fields` assigns to a frozen dataclass, and
`memo.get(key, make)` calls `make` only the first time.

This module reads these attributes of a `Network`:

    topology       a `Topology`; or, still to be drawn, a `Builder`, a `RandomLineGraph` (the line
                   graph of a random graph) or a user's function, of which only the last is callable
    flow           a model that computes all loads anew in each step, such as a power flow, or None.
                   Networks with equal flows are solved as one, joined by their links.
    connected      False; or True, if nodes fail outside the largest live component; or a tuple of
                   *sources*, if nodes fail when no live source reaches them
    _rules         the causes of failure that were given as `rules=`
    _nodes         a `Topology` with the right labels, or None if those take a draw to know
    _sampled_from  in a sampled network with `load=`, its values before the draw, and otherwise None
"""

from __future__ import annotations

import copy
import dataclasses
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType
from typing import Any, TypeAlias

from topocascade._support.checks import choice, counted, error_subject, number, suggest, warn
from topocascade._support.memo import Memo
from topocascade._support.seeds import LINKS, Seed
from topocascade._support.stored import stored
from topocascade._support.types import RngLike, set_fields
from topocascade._support.warning_classes import ModelWarning
from topocascade.graphs.builders import Builder
from topocascade.graphs.convert import is_graph
from topocascade.graphs.edges import edge_weights
from topocascade.graphs.line_graph import RandomLineGraph
from topocascade.graphs.topology import Topology, locate_nodes
from topocascade.model.dependencies import (
    NEEDS,
    Dependencies,
    dependent_nodes,
    draw_dependencies,
    parse_dependencies,
    warn_of_mixed_supporters,
    warn_that_any_is_enough,
)
from topocascade.model.flow import equal_flows
from topocascade.model.links import (
    Link,
    Linking,
    LinksFromFunction,
    function_name,
    linked_nodes,
    matched,
    nearby,
    parse_links,
    warn_if_unlinked,
)
from topocascade.model.network import Network
from topocascade.model.parts import NamedParts, locate_parts
from topocascade.model.protection import parse_protected
from topocascade.model.reuse import NO_REUSE, Reuse, identity_key

FALLBACKS = ("network", "drop", "nearest")
WAYS_OF_SHARING = ("equal", "free_space", "capacity", "degree", "weight")
# The name of the only network, when a `Network` or a graph is given in place of a system.
ONLY_NAME = "A"


# `stored` makes every field but the `derived` ones part of a checkpoint's identity. A new field
# needs a default, and a line in tests/running/stored_options.txt.
@stored("system", derived=("_memo", "_graph_memo"), renamed={"_networks": "networks"})
@dataclass(frozen=True, eq=False, init=False, repr=False)
class System:
    """An immutable description of coupled networks. Its random parts are drawn for each trial.

    Args:
        networks: The networks by name. Their order is that of the rows of a coupling matrix, which
            says how much of each network's released load goes to each network. A graph stands for
            a network without loads.
        links: Pairs `((network, node), (network, node))`, or a table with the columns
            `source_network`, `source`, `target_network` and `target`. They work both ways and
            may be many to many. Or a rule that is drawn for each trial: `matched`, `nearby`, or a
            function that takes a dict of the drawn topologies and `rng`, and returns pairs or a
            table. By default nodes with the same label are linked. A complete network receives load
            on all its nodes, linked or not, except that `[]` keeps all networks apart.
        fallback: What becomes of load that has no receiver. `"network"` spreads it over the
            network it was meant for, `"nearest"` gives it to the live nodes fewest hops away,
            and `"drop"` loses it.
        sharing: How receivers divide their load: `"equal"`, or in proportion to their
            `"free_space"`, `"capacity"`, `"degree"` or edge `"weight"`.
        dependencies: Pairs as for `links`, in which the first node needs the second; a function
            as for `links`, which returns such pairs for each trial; a table with
            the columns `dependent_network`, `dependent`, `supplier_network` and `supplier`; or
            `"links"`, for both directions of every link. A node fails in the step after it no
            longer has what it `needs`.
        loss: The share of a failed node's load that is lost as it is released, from 0 to 1 (Ozel,
            Sinopoli and Yağan, arXiv 1802.07664). It counts in a result's `lost_load`.
        needs: `"any"` of its supporters, one in `"each_network"` that holds some, or `"all"` of
            them. None acts as `"any"`, but warns if a node has supporters in several networks.
        min_service: A supporter counts while its service is above 0 and at least this. A node's
            service is the share of its demand that it gets, which can fall between 0 and 1 in a
            network with `supply=`, and at a power grid's buses.
        protected: Nodes and edges that no attack can take, as a list of `(network, node)` and
            `(network, node, other_end)`, or a table as for `Damage`. An attack picks as before, but
            spares these. They can still fail in the cascade.

    Raises:
        TypeError: If `networks` is not a dict of networks or graphs by name.
        ValueError: If a link, a dependency or a protected part names an unknown network or node,
            or an option is not known.

    >>> import topocascade as tc
    >>> rail = tc.Network(tc.lattice(10, 10), load=1, tolerance=0.5)
    >>> tc.System({"rail": rail, "bus": rail}).names
    ('rail', 'bus')
    """

    _networks: dict[str, Network]
    links: Sequence[Link] | Linking | None
    fallback: str
    sharing: str
    dependencies: Dependencies
    # A cache for whatever is computed from this system.
    _memo: Memo
    # A cache for what depends on no load or capacity. Samples with the same graphs, links and
    # dependencies share it. `wiring_parts` lists exactly what it may depend on.
    _graph_memo: Memo
    loss: float = 0
    needs: str | None = None
    min_service: float = 0
    protected: NamedParts | None = None

    def __init__(
        self,
        networks: Mapping[str, Any],
        *,
        links: Any = None,
        fallback: str = "network",
        sharing: str = "equal",
        dependencies: Any = None,
        loss: float = 0,
        needs: str | None = None,
        min_service: float = 0,
        protected: Any = None,
    ) -> None:
        networks = _parse_networks(networks)
        if links is matched or links is nearby or dependencies is matched or dependencies is nearby:
            raise TypeError(
                "matched and nearby must be called. Give links= a rule such as "
                "matched(by='random'), and dependencies='links' if linked nodes need each other."
            )
        if callable(links):
            links = LinksFromFunction(links)
        set_fields(
            self,
            _networks=networks,
            links=links if isinstance(links, Linking | None) else parse_links(links, networks),
            fallback=choice("fallback", fallback, FALLBACKS),
            sharing=choice("sharing", sharing, WAYS_OF_SHARING),
            dependencies=parse_dependencies(dependencies, networks),
            needs=None if needs is None else choice("needs", needs, NEEDS),
            min_service=number("min_service", min_service, 0, 1),
            protected=parse_protected(protected),
            loss=_parse_loss(loss, networks),
            _memo=Memo(),
            _graph_memo=Memo(),
        )
        self._check_structure()
        if needs is None:
            self._warn_if_needs_matter()

    @property
    def networks(self) -> Mapping[str, Network]:
        """The networks by name."""
        return MappingProxyType(self._networks)

    @property
    def names(self) -> tuple[str, ...]:
        """The networks' names, in the order of a coupling matrix's rows."""
        return tuple(self._networks)

    def sample(self, *, rng: RngLike = None) -> System:
        """Draw every random part, for a system that is cheap to simulate many times.

        Args:
            rng: A seed or a NumPy generator. With the same one, this is the draw that `simulate`
                makes, and the first trial of a sweep.

        Returns:
            A system with one graph for each network, and an array for each of its values.

        Raises:
            ValueError: If a drawn value is negative, or puts a node over capacity.
        """
        return sample_system(self, Seed.from_rng(rng).for_system())

    def _known_nodes(self) -> dict[str, Topology] | None:
        """Return a topology with each network's labels, or None if some need a draw to be known."""
        nodes = {name: n._nodes for name, n in self._networks.items() if n._nodes is not None}
        return nodes if len(nodes) == len(self._networks) else None

    def _check_structure(self) -> None:
        """Check the edge weights, sources, dependencies and links against the graphs.

        What needs a graph that is not drawn yet is skipped. `sample_anew` calls this again where a
        draw can bring new labels or pairs. Protected parts are looked up in any case, by
        `draw.py`, for every draw.

        The lookups are called only for the errors that they raise, so their results are dropped.
        """
        for name, network in self._networks.items():
            can_check_edges = isinstance(network.topology, Topology | Builder)
            if self.sharing == "weight" and network.load is not None and can_check_edges:
                edge_weights(name, network.topology)
        if self.protected is not None and _has_fixed_graphs(self):
            locate_parts(self.protected, {name: n.topology for name, n in self._networks.items()})
        nodes = self._known_nodes()
        if nodes is None:
            return
        for name, network in self._networks.items():
            if isinstance(network.connected, tuple):
                locate_nodes(nodes[name], network.connected, name)
        if isinstance(self.dependencies, tuple):
            dependent_nodes(nodes, self.dependencies)
        if self.links is None:
            self._warn_of_unlinked(nodes)
            return
        if not isinstance(self.links, Linking):
            linked_nodes(nodes, self.links)
        elif _has_fixed_graphs(self):
            self.links.check(nodes)
        all_have_load = all(network.load is not None for network in self._networks.values())
        if self.links and all_have_load and self.dependencies != "links" and not sparse_names(self):
            warn(
                "links= has no effect: all nodes of a complete network receive, linked or not.",
                ModelWarning,
            )

    def _warn_if_needs_matter(self) -> None:
        """Warn if a node has supporters in several networks, or may get them in a draw."""
        if isinstance(self.dependencies, tuple):
            warn_of_mixed_supporters(self.dependencies)
        elif self.dependencies == "links" and isinstance(self.links, tuple):
            warn_of_mixed_supporters([*self.links, *((b, a) for a, b in self.links)])
        elif self.dependencies == "links" and len(self.names) > 2:
            warn_that_any_is_enough("A node may be linked to supporters in several networks")

    def _warn_of_unlinked(self, nodes: Mapping[str, Topology]) -> None:
        """Warn of a network that needs links, but shares no label with its partners.

        Links matter among the networks that share load, among those with the same flow, and among
        all if the dependencies follow the links. A complete network needs none, and one that listed
        dependencies join to another is taken to be coupled as intended.
        """
        if callable(self.dependencies):
            return  # Whom they join shows only in a draw, which is checked again.
        if self.dependencies == "links":
            warn_if_unlinked(nodes, self.names)
            return
        networks = list(self._networks.values())
        with_load = [i for i, network in enumerate(networks) if network.load is not None]
        pairs = self.dependencies if isinstance(self.dependencies, tuple) else ()
        joined_by_dependency = {
            name for (one, _), (other, _) in pairs if one != other for name in (one, other)
        }
        needing_links = [name for name in sparse_names(self) if name not in joined_by_dependency]
        # `partners` holds the indices of networks that act on each other through links.
        for partners in (with_load, *equal_flows([network.flow for network in networks])):
            members = {self.names[i]: nodes[self.names[i]] for i in partners}
            if any("equipment" in graph.extras for graph in members.values()):
                continue  # a power grid's buses and branches are solved together without links
            warn_if_unlinked(members, [name for name in members if name in needing_links])

    def __repr__(self) -> str:
        networks = "".join(f"\n    {name!r}: {n!r}," for name, n in self._networks.items())
        options = [f"fallback={self.fallback!r}", f"sharing={self.sharing!r}"]
        nodes = self._known_nodes()
        if isinstance(self.links, Linking):
            options.insert(0, f"links={self.links!r}")
        elif self.links is not None:
            options.insert(0, f"links=<{counted(len(self.links), 'link')}>")
        elif nodes is not None and len(nodes) > 1:
            n_links = sum(len(ends) for ends, _ in linked_nodes(nodes, None).values())
            options.insert(0, f"links=<{counted(n_links, 'link')} by label>")
        if isinstance(self.dependencies, tuple):
            options.append(f"dependencies=<{counted(len(self.dependencies), 'pair')}>")
        elif callable(self.dependencies):
            options.append(f"dependencies={function_name(self.dependencies)}")
        elif self.dependencies is not None:
            options.append(f"dependencies={self.dependencies!r}")
        if self.needs is not None:
            options.append(f"needs={self.needs!r}")
        if self.min_service:
            options.append(f"min_service={self.min_service:g}")
        if self.loss:
            options.append(f"loss={self.loss:g}")
        if self.protected is not None:
            options.append(f"protected={self.protected!r}")
        return f"System({{{networks}\n}}, {', '.join(options)})"


def _parse_networks(networks: object) -> dict[str, Network]:
    """Return the networks by name, with each plain graph wrapped in a `Network`."""
    if not isinstance(networks, Mapping):
        raise TypeError(
            f"networks is a {type(networks).__name__}. Give a dict, as in {{'A': network}}."
        )
    if not networks:
        raise ValueError("networks is empty. Give at least one, as in {'A': network}.")
    parsed = {}
    for name, network in networks.items():
        if not isinstance(name, str):
            raise TypeError(f"A network is named {name!r}. Name it with a string.")
        if not _stands_for_network(network):
            raise TypeError(
                f"Network {name!r} is a {type(network).__name__}. Give a graph, or a "
                "Network(topology, load=..., free_space=...)."
            )
        parsed[name] = network if isinstance(network, Network) else Network(network)
    return parsed


def _parse_loss(given: object, networks: Mapping[str, Network]) -> float:
    """Return the share of released load that is lost, and warn if no load is ever released."""
    loss = number("loss", given, 0, 1)
    if loss and all(network.load is None for network in networks.values()):
        warn("loss= has no effect: only a network with load= hands load on.", ModelWarning)
    return loss


def _stands_for_network(given: object) -> bool:
    return isinstance(given, Network | Builder | RandomLineGraph) or is_graph(given)


SystemLike: TypeAlias = Any
"""A `System`; or a `Network`, a builder or any library's graph, for a system of that alone."""


# --------------------------------------------------------------------------------------------------
# Facts about a system
# --------------------------------------------------------------------------------------------------


def as_system(system: SystemLike) -> System:
    """Return the argument as a `System`. A lone network or graph gets the name `ONLY_NAME`."""
    if isinstance(system, System):
        return system
    if _stands_for_network(system):
        return System({ONLY_NAME: system})
    advice = "Give a graph, a Network, or a System, as in System({'A': network})."
    if isinstance(system, str | os.PathLike):
        advice = "For a file, give read_graph(path)."
    raise TypeError(f"system is a {type(system).__name__}. {advice}")


def is_bare(network: Network) -> bool:
    """Return whether the network has no cause of failure of its own, such as load or a flow."""
    has_loads = network.load is not None or network.flow is not None
    return not (has_loads or network.connected or network._rules)


def network_index(names: tuple[str, ...], name: object) -> int:
    """Return the index of a network's name, and suggest the right name if it is unknown."""
    if name not in names:
        raise ValueError(f"There is no network {name!r}. {suggest(name, names)}")
    return names.index(name)


def sparse_names(system: System) -> list[str]:
    """Return the names of the networks that are not given as `complete(n)`."""
    return [
        name
        for name, network in system.networks.items()
        if not (isinstance(network.topology, Topology) and network.topology.is_complete)
    ]


def known_sizes(system: System, names: Sequence[str], of: str) -> list[int]:
    """Return how many `"nodes"` or `"edges"` each of these networks has, as `of` says.

    The list is empty if any of the numbers takes a draw to know.
    """
    networks = [system.networks[name] for name in names]
    graphs = [network._nodes if of == "nodes" else network.topology for network in networks]
    known = [graph for graph in graphs if isinstance(graph, Topology)]
    if len(known) < len(graphs):
        return []
    return [graph.n_nodes if of == "nodes" else graph.n_edges for graph in known]


def _has_fixed_graphs(system: System) -> bool:
    return all(isinstance(network.topology, Topology) for network in system.networks.values())


def _has_random_pairs(system: System) -> bool:
    """Return whether the same graphs can get other links or dependencies from another seed."""
    has_random_links = isinstance(system.links, Linking) and system.links.is_random
    return has_random_links or callable(system.dependencies)


def is_random(system: System) -> bool:
    """Return whether two samples of the system can differ."""
    return _has_random_pairs(system) or any(n._is_random for n in system.networks.values())


# Two systems may share a `_graph_memo` if they differ only in the fields listed here. The list is
# of exceptions so that a new field is safe by default: systems that differ in it share nothing.
# `wiring_parts` looks into `_networks` itself, and notes of `load` only whether there is any.
_NOT_IN_WIRING = {
    System: {"_networks", "_memo", "_graph_memo", "protected"},
    Network: {
        "load",
        "free_space",
        "capacity",
        "tolerance",
        "overload_margin",
        "_demand",
        "_supply",
        "_edge_capacity",
        "_rules",
        "_sampled_from",
    },
}


def wiring_parts(system: System) -> list[object]:
    """Return every object on which the content of the system's `_graph_memo` may depend."""

    def options(owner: System | Network, cls: type) -> list[object]:
        names = [field.name for field in dataclasses.fields(cls)]
        return [getattr(owner, name) for name in names if name not in _NOT_IN_WIRING[cls]]

    parts = options(system, System)
    for name, network in system.networks.items():
        parts += [name, network.load is None, *options(network, Network)]
    return parts


# --------------------------------------------------------------------------------------------------
# Sampling
# --------------------------------------------------------------------------------------------------


def sample_system(system: System, seed: Seed) -> System:
    """Return a sample of the system. One that has no random part is sampled only once."""
    if is_random(system):
        return sample_anew(system, seed)
    networks_are_sampled = all(n._sampled_from is not None for n in system.networks.values())
    if networks_are_sampled and not isinstance(system.links, Linking):
        return system
    return system._memo.get("sampled", lambda: sample_anew(system, seed))


def sample_anew(system: System, seed: Seed, reuse: Reuse = NO_REUSE) -> System:
    """Return a new sample of the system, without caching it on `system`.

    The networks are drawn first, then the dependencies, and last the links.

    `reuse` lets the systems of a scan share the graphs and values that they would each draw alike.
    `reuse.get(kind, objects, make)` calls `make` unless it still has a result of that kind for the
    very same objects. A `Reuse` serves one trial, and so one seed, which is why the keys here need
    no seed. The default keeps nothing.
    """
    networks = {}
    for index, (name, network) in enumerate(system.networks.items()):
        with error_subject(f"Network {name!r}"):
            networks[name] = network._sample(seed.child(index), reuse)
    sampled = copy.copy(system)
    set_fields(sampled, _networks=networks, _memo=Memo())
    if _has_random_pairs(system) or not _has_fixed_graphs(system):
        # Other graphs or links need another wiring, and so a cache of their own.
        set_fields(sampled, _graph_memo=reuse.get("wiring", wiring_parts(sampled), Memo))
    topologies = {name: network.topology for name, network in networks.items()}
    # Dependencies and links each take their own child of this seed, so they are independent.
    stream = seed.child(LINKS)
    if callable(function := system.dependencies):
        draw = partial(draw_dependencies, function, topologies, stream)
        set_fields(sampled, dependencies=sampled._graph_memo.get("drawn dependencies", draw))
        if system.needs is None:
            sampled._graph_memo.get("needs checked", sampled._warn_if_needs_matter)
    linking = system.links if isinstance(system.links, Linking) else None
    # A graph that comes from a user's function may have any labels, unlike a builder's.
    has_new_labels = any(callable(network.topology) for network in system.networks.values())
    links_new_graphs = linking is not None and not _has_fixed_graphs(system)
    if has_new_labels or links_new_graphs or callable(system.dependencies):
        # The constructor could not check these. The memo has it done once for each wiring.
        # `sampled.links` is still the recipe here, so that it is checked before it is drawn.
        sampled._graph_memo.get("checked", sampled._check_structure)
    if linking is not None:
        links = sampled._graph_memo.get("drawn links", lambda: linking.draw(topologies, stream))
        set_fields(sampled, links=links)
    return sampled


def links_of(system: System, seed: Seed) -> Sequence[Link] | None:
    """Return the system's links, drawn if need be. None means that equal labels are linked."""
    if isinstance(system.links, Linking):
        return links_of(sample_system(system, seed), seed)
    return system.links


# --------------------------------------------------------------------------------------------------
# Sharing graphs among the systems of a scan
# --------------------------------------------------------------------------------------------------


class CommonParts:
    """Rebuilds the systems of a scan so that equal components become the very same object.

    A scan builds many systems, often with equal graphs. The caches go by the identity of objects,
    so only after this rebuilding can a graph that was drawn for one system serve the others.

    Args:
        first: A function that takes a component, such as a topology or a distribution, and returns
            the first equal one that it has been given.
    """

    def __init__(self, first: Callable[[Any], Any]) -> None:
        self._first = first
        self._graph_memos: dict[Hashable, Memo] = {}

    def system(self, system: System) -> System:
        """Return an equal system, which shares its wiring with those of equal graphs and links."""
        common = copy.copy(system)
        set_fields(
            common,
            _networks={name: self._network(n) for name, n in system.networks.items()},
            links=self._first(system.links),
            dependencies=self._first(system.dependencies),
            _memo=Memo(),
        )
        memo = self._graph_memos.setdefault(self.graphs(common), system._graph_memo)
        set_fields(common, _graph_memo=memo)
        return common

    def graphs(self, common: System) -> Hashable:
        """Return a key for the graphs and links of `common`, which `system` has returned.

        Systems that can share their wiring, as when only their loads differ, have equal keys.
        """
        return identity_key(wiring_parts(common))

    def _network(self, network: Network) -> Network:
        """Return an equal network, made of the shared components."""
        names = [field.name for field in dataclasses.fields(network) if field.name[0] != "_"]
        parts = {name: self._first(getattr(network, name)) for name in names}
        # `_with` copies the private fields as they are. `_known_values` is no field, but a cache of
        # the per-node values as read from the arguments. Passing it on saves a second reading.
        return network._with(**parts, _known_values=network._known_values)
