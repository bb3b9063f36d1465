"""A system of coupled networks, as the user describes it."""

from __future__ import annotations

import copy
import dataclasses
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Literal, TypeAlias

from topocascade._support.checks import choice, counted, error_subject, suggest, warn
from topocascade._support.memo import Memo
from topocascade._support.seeds import LINKS, Seed
from topocascade._support.stored import stored
from topocascade._support.types import RngLike, set_fields
from topocascade._support.warning_classes import ModelWarning
from topocascade.graphs.builders import Builder
from topocascade.graphs.convert import is_graph
from topocascade.graphs.edges import edge_weights
from topocascade.graphs.topology import Topology, locate_nodes
from topocascade.model.dependencies import dependent_nodes, parse_dependencies
from topocascade.model.flow import equal_flows
from topocascade.model.links import Link, LinkRule, linked_nodes, parse_links, warn_if_unlinked
from topocascade.model.network import Network
from topocascade.model.reuse import NO_REUSE, Reuse, identity_key

FALLBACKS = ("network", "drop", "nearest")
SHARING_RULES = ("equal", "free_space", "capacity", "degree", "weight")
ONLY_NAME = "A"  # of a network or a graph that stands for a system


@stored("system", derived=("_memo", "_graph_memo"), renamed={"_networks": "networks"})
@dataclass(frozen=True, eq=False, init=False, repr=False)
class System:
    """An immutable description of coupled networks. Its random parts are drawn for each trial.

    Args:
        networks: The networks by name. Their order is that of a coupling matrix's rows. A graph
            stands for a bare network.
        links: Pairs `((network, node), (network, node))`, or a table with the columns
            `source_network`, `source`, `target_network` and `target`. They work both ways and
            may be many to many. Or a rule that is drawn for each trial: `matched` or `nearby`. By
            default nodes with the same label are linked. `[]` keeps all networks apart, complete
            ones too.
        fallback: What becomes of a share that has no receiver. `"network"` spreads it over the
            network it was meant for, `"nearest"` gives it to the live nodes fewest hops away,
            and `"drop"` loses it.
        sharing: How receivers divide a share: `"equal"`, or in proportion to their
            `"free_space"`, `"capacity"`, `"degree"` or edge `"weight"`.
        dependencies: Pairs as for `links`, in which the first node needs the second; a table with
            the columns `dependent_network`, `dependent`, `supplier_network` and `supplier`; or
            `"links"`, for both directions of every link. A node fails in the step after the last
            of its supporters.

    Raises:
        TypeError: If `networks` is not a dict of networks or graphs by name.
        ValueError: If a link or a dependency names an unknown network or node, or an option is
            not known.

    >>> import topocascade as tc
    >>> rail = tc.Network(tc.lattice(10, 10), load=1, tolerance=0.5)
    >>> tc.System({"rail": rail, "bus": rail}).names
    ('rail', 'bus')
    """

    _networks: dict[str, Network]
    links: Sequence[Link] | LinkRule | None
    fallback: str
    sharing: str
    dependencies: tuple[Link, ...] | Literal["links"] | None
    _memo: Memo
    # For what depends on no load or capacity. All draws on the same graphs share it.
    _graph_memo: Memo

    def __init__(
        self,
        networks: Mapping[str, Any],
        *,
        links: Any = None,
        fallback: str = "network",
        sharing: str = "equal",
        dependencies: Any = None,
    ) -> None:
        networks = _parse_networks(networks)
        set_fields(
            self,
            _networks=networks,
            links=links if isinstance(links, LinkRule | None) else parse_links(links, networks),
            fallback=choice("fallback", fallback, FALLBACKS),
            sharing=choice("sharing", sharing, SHARING_RULES),
            dependencies=parse_dependencies(dependencies, networks),
            _memo=Memo(),
            _graph_memo=Memo(),
        )
        self._check_structure()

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
        """Each network's labels, unless it takes a draw to know some."""
        nodes = {name: n._nodes for name, n in self._networks.items() if n._nodes is not None}
        return nodes if len(nodes) == len(self._networks) else None

    def _check_structure(self) -> None:
        """Check what names nodes or edges, as far as those are known; all of it, once drawn."""
        for name, network in self._networks.items():
            known = isinstance(network.topology, Topology | Builder)
            if self.sharing == "weight" and network.load is not None and known:
                edge_weights(name, network.topology)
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
        if not isinstance(self.links, LinkRule):
            linked_nodes(nodes, self.links)
        elif _has_fixed_graphs(self):
            self.links.check(nodes)
        all_share = all(network.load is not None for network in self._networks.values())
        if self.links and all_share and self.dependencies != "links" and not sparse_names(self):
            warn(
                "links= has no effect: all nodes of a complete network receive, linked or not.",
                ModelWarning,
            )

    def _warn_of_unlinked(self, nodes: Mapping[str, Topology]) -> None:
        """Labels should meet wherever links matter, and elsewhere they need not."""
        if self.dependencies == "links":
            warn_if_unlinked(nodes, self.names)
            return
        networks = list(self._networks.values())
        sharing = [i for i, network in enumerate(networks) if network.load is not None]
        pairs = self.dependencies if isinstance(self.dependencies, tuple) else ()
        joined = {name for (one, _), (other, _) in pairs if one != other for name in (one, other)}
        sparse = [name for name in sparse_names(self) if name not in joined]
        for family in (sharing, *equal_flows([network.flow for network in networks])):
            members = {self.names[i]: nodes[self.names[i]] for i in family}
            warn_if_unlinked(members, [name for name in members if name in sparse])

    def __repr__(self) -> str:
        networks = "".join(f"\n    {name!r}: {n!r}," for name, n in self._networks.items())
        options = [f"fallback={self.fallback!r}", f"sharing={self.sharing!r}"]
        nodes = self._known_nodes()
        if isinstance(self.links, LinkRule):
            options.insert(0, f"links={self.links!r}")
        elif self.links is not None:
            options.insert(0, f"links=<{counted(len(self.links), 'link')}>")
        elif nodes is not None and len(nodes) > 1:
            n_links = sum(len(ends) for ends, _ in linked_nodes(nodes, None).values())
            options.insert(0, f"links=<{counted(n_links, 'link')} by label>")
        if isinstance(self.dependencies, tuple):
            options.append(f"dependencies=<{counted(len(self.dependencies), 'pair')}>")
        elif self.dependencies is not None:
            options.append(f"dependencies={self.dependencies!r}")
        return f"System({{{networks}\n}}, {', '.join(options)})"


def _parse_networks(networks: object) -> dict[str, Network]:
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


def _stands_for_network(given: object) -> bool:
    return isinstance(given, Network | Builder) or is_graph(given)


SystemLike: TypeAlias = Any
"""A `System`; or a `Network`, a builder or any library's graph, for a system of that alone."""


def as_system(system: SystemLike) -> System:
    if isinstance(system, System):
        return system
    if _stands_for_network(system):
        return System({ONLY_NAME: system})
    advice = "Give a graph, a Network, or a System, as in System({'A': network})."
    if isinstance(system, str | os.PathLike):
        advice = "For a file, give read_graph(path)."
    raise TypeError(f"system is a {type(system).__name__}. {advice}")


def is_bare(network: Network) -> bool:
    return network.load is None and network.flow is None and not network.connected


def nothing_spreads(system: System) -> bool:
    """Whether only an attack can fail a node. A draw knows the same of itself."""
    return all(map(is_bare, system.networks.values())) and not system.dependencies


def network_index(names: tuple[str, ...], name: object) -> int:
    if name not in names:
        raise ValueError(f"There is no network {name!r}. {suggest(name, names)}")
    return names.index(name)


def sparse_names(system: System) -> list[str]:
    """The networks that are not given as `complete(n)`."""
    return [
        name
        for name, network in system.networks.items()
        if not (isinstance(network.topology, Topology) and network.topology.is_complete)
    ]


def known_sizes(system: System, names: Sequence[str], of: str) -> list[int]:
    """These networks' numbers of nodes or of edges. Empty if it takes a draw to know one."""
    networks = [system.networks[name] for name in names]
    graphs = [network._nodes if of == "nodes" else network.topology for network in networks]
    known = [graph for graph in graphs if isinstance(graph, Topology)]
    if len(known) < len(graphs):
        return []
    return [graph.n_nodes if of == "nodes" else graph.n_edges for graph in known]


def _has_fixed_graphs(system: System) -> bool:
    return all(isinstance(network.topology, Topology) for network in system.networks.values())


def _has_random_links(system: System) -> bool:
    return isinstance(system.links, LinkRule) and system.links.is_random


def is_random(system: System) -> bool:
    """Whether two draws of the system can differ."""
    return _has_random_links(system) or any(n._is_random for n in system.networks.values())


def wiring_parts(system: System) -> list[object]:
    """All that the content of a graph memo may depend on."""
    parts: list[object] = [system.links, system.fallback, system.sharing, system.dependencies]
    for name, network in system.networks.items():
        parts += [name, network.topology, network.flow, network.connected, network.load is None]
    return parts


def sample_system(system: System, seed: Seed) -> System:
    """What `System.sample` returns."""
    if is_random(system):
        return sample_anew(system, seed)
    has_all_values = all(n._sampled_from is not None for n in system.networks.values())
    if has_all_values and not isinstance(system.links, LinkRule):
        return system
    return system._memo.get("sampled", lambda: sample_anew(system, seed))


def sample_anew(system: System, seed: Seed, reuse: Reuse = NO_REUSE) -> System:
    """A sampled system that `system` does not hold on to."""
    networks = {}
    for index, (name, network) in enumerate(system.networks.items()):
        with error_subject(f"Network {name!r}"):
            networks[name] = network._sample(seed.child(index), reuse)
    sampled = copy.copy(system)
    set_fields(sampled, _networks=networks, _memo=Memo())
    if _has_random_links(system) or not _has_fixed_graphs(system):
        set_fields(sampled, _graph_memo=reuse.get("wiring", wiring_parts(sampled), Memo))
    rule = system.links if isinstance(system.links, LinkRule) else None
    has_new_labels = any(callable(network.topology) for network in system.networks.values())
    if has_new_labels or (rule is not None and not _has_fixed_graphs(system)):
        sampled._graph_memo.get("checked", sampled._check_structure)
    if rule is not None:
        topologies = {name: network.topology for name, network in networks.items()}
        stream = seed.child(LINKS)
        links = sampled._graph_memo.get("drawn links", lambda: rule.draw(topologies, stream))
        set_fields(sampled, links=links)
    return sampled


def links_of(system: System, seed: Seed) -> Sequence[Link] | None:
    """The system's own links, or those that its rule draws. None links equal labels."""
    if isinstance(system.links, LinkRule):
        return links_of(sample_system(system, seed), seed)
    return system.links


# --------------------------------------------------------------------------------------------------
# Systems rebuilt from common parts, so that what is drawn for one can serve the others.
# --------------------------------------------------------------------------------------------------


class CommonParts:
    """`first` gives, for a part of a description, the first object that described the same."""

    def __init__(self, first: Callable[[Any], Any]) -> None:
        self._first = first
        self._graph_memos: dict[Hashable, Memo] = {}

    def system(self, system: System) -> System:
        """An equal system. Those with the same fixed graphs and links have one wiring."""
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
        """Equal for those of the rebuilt systems that differ in loads and limits alone."""
        return identity_key(wiring_parts(common))

    def _network(self, network: Network) -> Network:
        names = [field.name for field in dataclasses.fields(network) if field.name[0] != "_"]
        parts = {name: self._first(getattr(network, name)) for name in names}
        return network._with(**parts, _known_values=network._known_values)
