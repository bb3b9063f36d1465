"""Attacks on nodes and edges that the user names by their labels.

`NodeAttack` and `EdgeAttack` take everything that they list, and `OrderedAttack` takes the
beginning of its list. An attack is written before it meets a system, so it keeps the names as they
were given: as a tuple of labels, or as `NamedParts` if a table said more than that. They are looked
up when the attack meets a *draw*, a system with nothing left to chance, and become *waves*, which
hold the positions to take in one network (see `waves.py`).

Reading and looking up are the work of `model/parts.py`, and `base.py` documents the private hooks.
Checkpoints recognise an attack by its fields, so a table that says no more than a list is stored as
that list.

A *part* is a node or an edge. `NamedParts` holds for each part its network, its label and, if it is
named by two ends, the other end, with None for what was not given. `Damage`, in `damage.py`,
describes the columns of a table: `network`, `node` and `other_end`.

`SizelessAttack` and `CountedAttack` supply `on` and `step`, and the latter also `size` and `count`.
`_planned_waves` returns the waves of one trial, whose draw and seeds are in an `Occasion`. A
*position* is an index within one network, and `find_nodes` and `find_edges` give -1 for what is not
there.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np

from topocascade._support.checks import one_or_many, warn
from topocascade._support.stored import stored
from topocascade._support.types import Array, set_fields
from topocascade._support.warning_classes import ReadingWarning
from topocascade.attacks.base import Attack, CountedAttack, Occasion, SizelessAttack, targets
from topocascade.attacks.waves import (
    OF,
    JointOrder,
    PartOfOrder,
    Wave,
    check_cuttable,
    has_edges_to_cut,
)
from topocascade.graphs.columns import find_network
from topocascade.graphs.edges import find_edges
from topocascade.graphs.line_graph import is_line_graph
from topocascade.graphs.plain_reading import note_given_table
from topocascade.graphs.topology import Topology, find_nodes, locate_nodes
from topocascade.model.draw import Draw, DrawnNetwork
from topocascade.model.parts import (
    NamedParts,
    Part,
    any_given,
    is_table,
    listed,
    locate_positions,
    read_parts,
)
from topocascade.model.reuse import Reuse
from topocascade.model.system import System, network_index

T = TypeVar("T")

# The waves of this many attacks are cached for each set of graphs. It is not tuned.
_ATTACKS_KEPT = 8


@stored("node_attack", derived=("_table_of_parts",))
@dataclass(frozen=True, eq=False, repr=False)
class NodeAttack(SizelessAttack):
    """Fail the nodes with these labels, in each attacked network that has them.

    Args:
        nodes: A list of labels, or one label that is a string or a number. A label that is a
            tuple goes in a list: `[(1, 1)]`. It may also be a table of nodes, as `Damage` reads
            it, or a dict or Series that marks labels with True. A line of an undirected
            `line_graph` may be named from either end.
        on: A network's name, or several. All networks by default.
        step: The step at which the nodes fail. A cascade starts at step 0.

    Raises:
        TypeError: If `nodes` is a mask of True and False without labels.
        ValueError: If `nodes` can be read in two ways.

    >>> NodeAttack(["Bank", "Oval"], on="tube")
    NodeAttack(('Bank', 'Oval'), on='tube')
    """

    nodes: Any

    _is_certain = True
    # The table that the labels came from, if any. It is what is looked up, so that an error can
    # name the row. Each instance sets its own: `ClassVar` only keeps it out of the fields.
    _table_of_parts: ClassVar[NamedParts | None] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        # If it is a table or a dict, `plain_reading.py` keeps a copy of it as it was given.
        note_given_table(self, self.nodes)
        if not (is_table(self.nodes) or isinstance(self.nodes, NamedParts)):
            set_fields(self, nodes=listed("nodes", self.nodes))
            return
        named = read_parts("nodes", self.nodes, of="nodes").within(self.on)
        # Plain labels say as much as the table, unless it names networks, names lines by two ends,
        # or has a header (`column`) that may mean something other than nodes, such as edge ids.
        are_labels = named.column in (None, "node") and not any_given(
            named.networks + named.other_ends
        )
        set_fields(self, nodes=named.labels if are_labels else named, _table_of_parts=named)

    def scores(self, network: DrawnNetwork, rng: np.random.Generator) -> Array:
        """Return 1 for the named nodes, and 0 for the rest. See `Attack.scores`."""
        if isinstance(self.nodes, NamedParts):
            in_network = self.nodes.within([network.name])
            positions = locate_positions(in_network, {network.name: network.topology}, "nodes")[0]
        else:
            positions = find_nodes(network.topology, self.nodes)
        return np.isin(np.arange(network.topology.n_nodes), positions).astype(float)

    def _planned_waves(self, occasion: Occasion) -> list[Wave]:
        return remembered(self, occasion.draw, partial(self._waves_in, occasion.draw))

    def _waves_in(self, draw: Draw) -> list[Wave]:
        """Look up the nodes in a draw, and return a wave for each attacked network."""
        named = self._table_of_parts
        if named is None:
            not_given = (None,) * len(self.nodes)
            named = NamedParts(
                networks=not_given, labels=self.nodes, other_ends=not_given, argument="nodes"
            )
            _warn_if_flags(self.nodes, draw)
        networks = dict(zip(draw.names, draw.topologies, strict=True))
        try:
            found = locate_positions(named, networks, "nodes", self.on)
        except ValueError:
            # A tuple such as (1, 1) was read as two labels, but may have been meant as one.
            if any(find_nodes(graph, [self.nodes])[0] >= 0 for graph in draw.topologies):
                message = f"{self.nodes!r} is one node's label. Write [{self.nodes!r}]."
                raise ValueError(message) from None
            raise
        return [Wave(self.step, i, positions) for i, positions in found.items()]


@stored("edge_attack", derived=("_table_of_parts",))
@dataclass(frozen=True, eq=False, repr=False)
class EdgeAttack(SizelessAttack):
    """Cut the edges between these pairs of nodes, in each attacked network that has them.

    A cut edge is gone with all its parallel edges, and its ends live. It releases no load. Where
    edges should carry load and overload, they are the nodes of a `line_graph`.

    Args:
        edges: Pairs of labels, one pair, a list of the ids that a file gave its edges, or a table
            of edges, as `Damage` reads it. In a directed network a pair is one way. A list of
            just two ids is read as one pair if either is also a node's label, so give such ids
            as a table.
        on: A network's name, or several. All networks by default.
        step: The step from which the edges are gone. A cascade starts at step 0.

    Raises:
        TypeError: If an edge is neither a pair nor an id.
        ValueError: If `edges` can be read in two ways.

    >>> EdgeAttack([("Bank", "Moorgate")], on="tube")
    EdgeAttack((('Bank', 'Moorgate'),), on='tube')
    """

    edges: Any

    _is_certain = True
    # The edges as they were read, from a list or a table. They are what is looked up. Each instance
    # sets its own: `ClassVar` only keeps it out of the fields.
    _table_of_parts: ClassVar[NamedParts]

    def __post_init__(self) -> None:
        super().__post_init__()
        # If it is a table or a dict, `plain_reading.py` keeps a copy of it as it was given.
        note_given_table(self, self.edges)
        if is_table(self.edges) or isinstance(self.edges, NamedParts):
            self._keep_table(read_parts("edges", self.edges, of="edges").within(self.on))
            return
        edges = tuple(map(_as_pair, listed("edges", self.edges)))
        # Two plain items, as in ("a", "b"), are taken for the ends of one edge.
        if len(edges) == 2 and not any(isinstance(edge, tuple) for edge in edges):
            edges = (edges,)
        set_fields(self, edges=edges, _table_of_parts=read_parts("edges", edges, of="edges"))

    def _keep_table(self, named: NamedParts) -> None:
        """Store a table's edges, as plain pairs if they all are pairs in one network.

        Checkpoints then know the attack as the same one as if the pairs had been listed.

        The name of that network then replaces `on`.
        """
        names = tuple(dict.fromkeys(named.networks))
        # Pairs cannot express several networks, edges that go by an id and so have no other end, or
        # a network that is named by something other than a string.
        if len(names) > 1 or None in named.other_ends or not isinstance(_first(names), str | None):
            set_fields(self, edges=named, _table_of_parts=named)
            return
        if (name := _first(names)) is not None:
            # Prefer the spelling in `on`, since the table may have "water" for "Water".
            set_fields(self, on=(find_network(name, self.on or ()) or name,))
        pairs = tuple(zip(named.labels, named.other_ends, strict=True))
        named = replace(named, networks=(None,) * len(named))
        set_fields(self, edges=pairs, _table_of_parts=named)

    @property
    def _takes(self) -> str:
        return "edges"

    def _networks_only_cut(self, system: System) -> list[str]:
        if isinstance(self.edges, NamedParts) and any_given(self.edges.networks):
            return _networks_of(self.edges, self.on, system)
        return super()._networks_only_cut(system)

    def _planned_waves(self, occasion: Occasion) -> list[Wave]:
        return remembered(self, occasion.draw, partial(self._waves_in, occasion.draw))

    def _waves_in(self, draw: Draw) -> list[Wave]:
        """Look up the edges in a draw, and return a wave for each network that has any."""
        # Both give the indices of the attacked networks, but the first also refuses any whose edges
        # cannot be cut. Without `on`, such a network matters only if no other has edges to cut, or
        # if a named edge lies in it.
        attacked = self._attacked_networks(draw) if self.on else targets(self, draw.names)
        if not any(has_edges_to_cut(draw.networks[i].topology) for i in attacked):
            check_cuttable(draw, attacked[0])  # raises, with the reason
        named = self._table_of_parts
        networks = dict(zip(draw.names, draw.topologies, strict=True))
        try:
            found = locate_positions(named, networks, "edges", self.on)
        except ValueError:
            # Only a list has other readings. A table has `rows`, and `NamedParts` that were given
            # ready-made may have none, but are kept as `edges`.
            if named.rows is not None or named is self.edges:
                raise
            found = self._read_otherwise(networks)
            if not found:
                raise
        hit = {i: positions for i, positions in found.items() if len(positions)}
        for i in hit:
            check_cuttable(draw, i)
        return [Wave.taking(self.step, i, "edges", positions) for i, positions in hit.items()]

    def _read_otherwise(self, networks: dict[str, Topology]) -> dict[int, Array]:
        """Try the other readings of a list of two items, after the usual one has failed.

        Two tuples may be the ends of one edge, which is an error with advice. Two plain items,
        which were taken for the ends of an edge, may be the ids of two edges.

        Returns:
            The positions of those edges by network, or an empty dict if there are none.
        """
        if len(self.edges) == 2:
            for graph in filter(has_edges_to_cut, networks.values()):
                if find_edges(graph, [self.edges])[0] >= 0:
                    message = f"{self.edges!r} is one edge. Write [{self.edges!r}]."
                    raise ValueError(message) from None
        # The constructor has wrapped two plain items into one pair.
        pair = self.edges[0]
        if len(self.edges) != 1 or not isinstance(pair, tuple):
            return {}
        # The labels of two nodes that are not joined are a slip, and must not pass for ids.
        if any((find_nodes(graph, pair) >= 0).any() for graph in networks.values()):
            return {}
        try:
            ids = read_parts("edges", list(pair), of="edges")
            return locate_positions(ids, networks, "edges", self.on)
        except (TypeError, ValueError):
            return {}


@stored("ordered_attack")
@dataclass(frozen=True, eq=False, repr=False)
class OrderedAttack(CountedAttack):
    """Fail the first nodes of one order that runs through several networks.

    It takes `round(size · n)` nodes, where n counts those of the order that lie in the networks of
    `on`. It is the base of what `dismantle` returns, and trusts that search for a valid order.

    Attributes:
        networks: For each place in the order, a network's name.
        nodes: For each place, a label. No node comes twice.
    """

    _: KW_ONLY
    networks: tuple[str, ...]
    nodes: tuple[Hashable, ...]

    _rounds_by_network = False

    def scores(self, network: DrawnNetwork, rng: np.random.Generator) -> Array:
        """Return minus each node's place in the order. See `Attack.scores`."""
        scores = np.full(network.topology.n_nodes, -np.inf)
        places, positions = self._places_in(network)
        scores[positions] = -places
        return scores

    def _places_in(self, network: DrawnNetwork) -> tuple[Array, Array]:
        """Return the places that a network's nodes hold in the order, and their positions."""
        places = [place for place, name in enumerate(self.networks) if name == network.name]
        labels = [self.nodes[place] for place in places]
        return np.array(places, dtype=int), locate_nodes(network.topology, labels, network.name)

    def _planned_waves(self, occasion: Occasion) -> list[Wave]:
        draw = occasion.draw
        ordered_networks = {
            network_index(draw.names, name) for name in dict.fromkeys(self.networks)
        }
        node_counts = {
            i: int(draw.sizes[i]) for i in self._attacked_networks(draw) if i in ordered_networks
        }
        # A place keeps -1 if `on` leaves its network out, and is then dropped from the order.
        networks, positions = np.full((2, len(self.nodes)), -1)
        for i in node_counts:
            places, in_network = self._places_in(draw.networks[i])
            networks[places], positions[places] = i, in_network
        if not node_counts:
            raise ValueError(f"on={self.on!r} leaves out all the networks of this order.")
        joint = JointOrder(networks[networks >= 0], positions[networks >= 0], node_counts)
        return self._sized_waves({i: PartOfOrder(joint, i) for i in node_counts})


def _warn_if_flags(labels: Sequence[Hashable], draw: Draw) -> None:
    """Warn of a list that has a 0 or a 1 for every node, which is more likely a mask."""
    if len(labels) > 2 and len(labels) in draw.sizes and set(labels) <= {0, 1}:
        warn(
            "nodes holds a 0 or a 1 for every node, and these are taken for labels. To fail the "
            "nodes that are marked with 1, give their labels, such as numpy.flatnonzero(nodes).",
            ReadingWarning,
        )


def _as_pair(edge: Any) -> Any:
    """Return an array's row or a set of two ends as a tuple, and anything else unchanged."""
    # A frozenset is left alone, because it may be a label.
    return one_or_many(edge) if isinstance(edge, np.ndarray | set) else edge


def _first(names: Sequence[Hashable]) -> Hashable:
    return names[0] if names else None


def remembered(attack: Attack, draw: Draw, find: Callable[[], T]) -> T:
    """Return what `find` returns, which is computed once for this attack on these graphs.

    A study of risk strikes one system thousands of times, and looking up labels is slow.
    """
    cache = draw.graph_memo.get("named attacks", partial(Reuse, _ATTACKS_KEPT))
    # "waves" is the kind of entry, and within it the attack is matched by identity.
    found: T = cache.get("waves", [attack], find)
    return found


def waves_taking(parts: Iterable[Part], draw: Draw, step: int) -> list[Wave]:
    """Return the waves that take these parts: first the nodes, and then the edges.

    There is one wave for each network and kind of part. `OF` is `("nodes", "edges")`.
    """
    positions = defaultdict(list)
    for part in parts:
        positions[OF.index(part.of), part.network].append(part.position)
    waves = []
    for (kind, network), taken in sorted(positions.items()):
        if OF[kind] == "edges":
            check_cuttable(draw, network)
        waves.append(Wave.taking(step, network, OF[kind], np.unique(taken)))
    return waves


def networks_cut_by(named: NamedParts, on: Sequence[str] | None, system: System) -> list[str]:
    """Return the networks of these parts if all are named as edges, and otherwise none.

    The answer serves the warning that cutting edges alone may fail no node. In a line graph, what
    is named as an edge is a node. So if any of the networks is one, nodes may fail, and none is
    returned. A topology that is not a `Topology` is a random graph that is yet to be drawn.
    """
    names = _networks_of(named, on, system)
    graphs = (system.networks[name].topology for name in names)
    are_lines = any(isinstance(graph, Topology) and is_line_graph(graph) for graph in graphs)
    return names if named.has_only_edges and not are_lines else []


def _networks_of(named: NamedParts, on: Sequence[str] | None, system: System) -> list[str]:
    """Return the names of the networks in which these parts may lie."""
    if None in named.networks:
        return list(on or system.names)
    found = {find_network(name, system.names) for name in set(named.networks)}
    return [name for name in system.names if name in found]


def table_given_to(attack: NodeAttack | EdgeAttack) -> NamedParts | None:
    """Return the parts that an attack read from a table, or None if it was given a list."""
    named = attack._table_of_parts
    return named if named is not None and named.rows is not None else None
