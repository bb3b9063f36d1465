"""Attacks that name what they take."""

import itertools
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NoReturn

import numpy as np

from topocascade._support.checks import listing, one_or_many, suggest
from topocascade._support.frozen import set_fields
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.attacks.attack import CountedAttack, Occasion, SizelessAttack, targets
from topocascade.attacks.cutting import check_cuttable, has_edges_to_cut
from topocascade.attacks.ranking import JointOrder, PartOfOrder
from topocascade.attacks.wave import Wave
from topocascade.graphs.convert import is_instance
from topocascade.graphs.edges import Pair, find_edges, suggest_edge
from topocascade.graphs.topology import find_nodes, locate_nodes
from topocascade.model.draw import Draw, DrawnNetwork
from topocascade.model.system import network_index


@stored("node_attack")
@dataclass(frozen=True, eq=False, repr=False)
class NodeAttack(SizelessAttack):
    """Fail the nodes with these labels, in each attacked network that has them.

    Args:
        nodes: A list of labels, or one label that is a string or a number. A label that is a
            tuple goes in a list: `[(1, 1)]`.
        on: A network's name, or several. All networks by default.
        step: The step at which the nodes fail. Later than 0, it is a further wave.

    Raises:
        TypeError: If `nodes` is a mask of True and False.

    >>> NodeAttack(["Bank", "Oval"], on="tube")
    NodeAttack(('Bank', 'Oval'), on='tube')
    """

    nodes: Any

    _is_certain = True

    def __post_init__(self) -> None:
        super().__post_init__()
        nodes = one_or_many(self.nodes)
        if nodes and all(isinstance(node, bool | np.bool_) for node in nodes):
            raise TypeError(
                "nodes holds True and False. Give the labels, such as numpy.flatnonzero(mask)."
            )
        set_fields(self, nodes=_hashable(nodes))

    def scores(self, network: DrawnNetwork, rng: np.random.Generator) -> Array:
        """1 for the named nodes, and 0 for the rest. See `Attack.scores`."""
        named = find_nodes(network.topology, self.nodes)
        return np.isin(np.arange(network.topology.n_nodes), named).astype(float)

    def _planned_waves(self, occasion: Occasion) -> list[Wave]:
        networks = {i: occasion.draw.networks[i] for i in self._attacked_networks(occasion.draw)}
        found = {i: find_nodes(network.topology, self.nodes) for i, network in networks.items()}
        if (lost := _first_nowhere(found.values())) is not None:
            self._refuse(self.nodes[lost], list(networks.values()))
        return [Wave(self.step, i, np.unique(own[own >= 0])) for i, own in found.items()]

    def _refuse(self, label: Hashable, networks: Sequence[DrawnNetwork]) -> NoReturn:
        if any(find_nodes(network.topology, [self.nodes])[0] >= 0 for network in networks):
            raise ValueError(f"{self.nodes!r} is one node's label. Write [{self.nodes!r}].")
        if len(networks) == 1:
            locate_nodes(networks[0].topology, [label], networks[0].name)
        names = ", ".join(repr(network.name) for network in networks)
        hint = suggest(label, (known for own in networks for known in own.topology.labels))
        raise ValueError(f"None of the networks {names} has a node {label!r}. {hint}")


@stored("edge_attack")
@dataclass(frozen=True, eq=False, repr=False)
class EdgeAttack(SizelessAttack):
    """Cut the edges between these pairs of nodes, in each attacked network that has them.

    A cut edge is gone with all its parallel edges, and its ends live. It releases no load. Where
    edges should carry load and overload, they are the nodes of a `line_graph`.

    Args:
        edges: Pairs of labels, one pair, or a table with a row for each. In a directed network a
            pair is one way. A table's column `network`, as in `result.edges`, stands for `on`.
            A row from a screen with `k=2` gives both its edges.
        on: A network's name, or several. All networks by default.
        step: The step from which the edges are gone. Later than 0, it is a further wave.

    Raises:
        TypeError: If an edge is not a pair.

    >>> EdgeAttack([("Bank", "Moorgate")], on="tube")
    EdgeAttack((('Bank', 'Moorgate'),), on='tube')
    """

    edges: Any

    _is_certain = True

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.edges
        if is_instance(given, "pandas", "DataFrame"):
            given = _one_edge_to_a_row(given)
            if "network" in given and len(given):
                given = self._rows_of_one_network(given)
            given = _pairs_in(given)
        edges = _hashable(map(_as_sequence, one_or_many(given)))
        if len(edges) == 2 and not any(isinstance(edge, tuple) for edge in edges):
            edges = (edges,)
        for edge in edges:
            if not (isinstance(edge, tuple) and len(edge) == 2):
                raise TypeError(
                    f"The edge {edge!r} is not a pair. Give the labels of each edge's two ends, "
                    "as in [(49, 69)]."
                )
        set_fields(self, edges=edges)

    def _rows_of_one_network(self, table: Any) -> Any:
        rows = table[table["network"].isin(self.on)] if self.on else table
        names = tuple(rows["network"].unique())
        if len(names) > 1:
            raise ValueError(
                f"The table has edges of the networks {listing(names)}. Give a list with one "
                f"attack for each, as in EdgeAttack(table, on={names[0]!r})."
            )
        set_fields(self, on=names or self.on)
        return rows

    @property
    def _takes(self) -> str:
        return "edges"

    def _planned_waves(self, occasion: Occasion) -> list[Wave]:
        draw = occasion.draw
        networks = self._attacked_networks(draw) if self.on else targets(self, draw.names)
        found = {
            i: find_edges(draw.networks[i].topology, self.edges)
            for i in networks
            if has_edges_to_cut(draw.networks[i].topology)
        }
        if not found:
            check_cuttable(draw, networks[0])
        if (lost := _first_nowhere(found.values())) is not None:
            self._refuse(self.edges[lost], draw, networks)
        hit = {i: np.unique(own[own >= 0]) for i, own in found.items() if (own >= 0).any()}
        for i in hit:
            check_cuttable(draw, i)
        return [Wave.taking(self.step, i, "edges", positions) for i, positions in hit.items()]

    def _refuse(self, edge: Pair, draw: Draw, networks: list[int]) -> NoReturn:
        def ends_known(network: int) -> int:
            return int(np.count_nonzero(find_nodes(draw.networks[network].topology, edge) >= 0))

        likeliest = max(networks, key=ends_known)
        check_cuttable(draw, likeliest)
        topology = draw.networks[likeliest].topology
        if len(self.edges) == 2 and find_edges(topology, [self.edges])[0] >= 0:
            raise ValueError(f"{self.edges!r} is one edge. Write [{self.edges!r}].")
        names = listing([draw.names[i] for i in networks])
        where = f"Network {names} has no" if len(networks) == 1 else f"None of {names} has an"
        raise ValueError(f"{where} edge {edge!r}. {suggest_edge(topology, edge)}")


@stored("ordered_attack")
@dataclass(frozen=True, eq=False, repr=False)
class OrderedAttack(CountedAttack):
    """Fail the first `round(size · len(nodes))` of one order that runs through several networks.

    Attributes:
        networks: For each place in the order, a network's name.
        nodes: For each place, a label. No node comes twice.
    """

    _: KW_ONLY
    networks: tuple[str, ...]
    nodes: tuple[Hashable, ...]

    _rounds_by_network = False

    def scores(self, network: DrawnNetwork, rng: np.random.Generator) -> Array:
        """Minus each node's place in the order. See `Attack.scores`."""
        scores = np.full(network.topology.n_nodes, -np.inf)
        places, positions = self._places_in(network)
        scores[positions] = -places
        return scores

    def _places_in(self, network: DrawnNetwork) -> tuple[Array, Array]:
        """The places in the order that a network's nodes hold, and those nodes' positions."""
        places = [place for place, name in enumerate(self.networks) if name == network.name]
        labels = [self.nodes[place] for place in places]
        return np.array(places, dtype=int), locate_nodes(network.topology, labels, network.name)

    def _planned_waves(self, occasion: Occasion) -> list[Wave]:
        draw = occasion.draw
        listed = {network_index(draw.names, name) for name in dict.fromkeys(self.networks)}
        sizes = {i: int(draw.sizes[i]) for i in self._attacked_networks(draw) if i in listed}
        networks, positions = np.full((2, len(self.nodes)), -1)
        for i in sizes:
            places, own = self._places_in(draw.networks[i])
            networks[places], positions[places] = i, own
        if not sizes:
            raise ValueError(f"on={self.on!r} leaves out all the networks of this order.")
        joint = JointOrder(networks[networks >= 0], positions[networks >= 0], sizes)
        return self._sized_waves({i: PartOfOrder(joint, i) for i in sizes})


_END_COLUMNS = (["node", "other_end"], ["source", "target"])


def _one_edge_to_a_row(table: Any) -> Any:
    """A screen of pairs has each case's further edges in columns such as `node_2`."""
    import pandas as pd

    own = ["network", "node", "other_end"]
    suffixes = itertools.chain([""], (f"_{k}" for k in itertools.count(2)))
    groups = ([name + suffix for name in own] for suffix in suffixes)
    found = list(itertools.takewhile(lambda names: set(names) <= set(table.columns), groups))
    if len(found) < 2:
        return table
    return pd.concat([table[names].set_axis(own, axis=1).astype(object) for names in found])


def _pairs_in(table: Any) -> Iterable[tuple[Any, ...]]:
    """From the columns that are named as ends, in any letter case, or else from all."""
    columns = {str(name).casefold(): name for name in table.columns}
    for ends in _END_COLUMNS:
        if set(ends) <= set(columns):
            return zip(*(table[columns[end]].tolist() for end in ends), strict=True)
    return list(table.itertuples(index=False, name=None))


def _as_sequence(edge: Any) -> Any:
    """An array's row or a set of two ends. A frozenset stays, as it can be a label."""
    return one_or_many(edge) if isinstance(edge, np.ndarray | set) else edge


def _hashable(given: Iterable[Any]) -> tuple[Any, ...]:
    """Lists as tuples, as they come back from a file or an array."""
    return tuple(_hashable(item) if isinstance(item, list) else item for item in given)


def _first_nowhere(found: Iterable[Array]) -> int | None:
    """The first that has no position in any network."""
    nowhere = np.all([positions < 0 for positions in found], axis=0)
    return int(nowhere.argmax()) if nowhere.any() else None
