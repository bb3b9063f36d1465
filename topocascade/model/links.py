"""Links between the nodes of different networks, over which load passes from one to another.

A link is a pair `((network, node), (network, node))`, and works in both directions. A system gets
its links in one of three ways. By default, nodes with the same label are linked. The user may list
the pairs, or give a table of them. Or the user gives a *linking*, which is a recipe that is applied
to the graphs of each trial: `matched` links nodes one to one, `nearby` by distance, and a function
of the user's in any way. Messages and public docstrings call a linking a rule. *Dependencies*, in
which one node needs another, are pairs of the same form and share this module's parser.

All three end as `LinkedNodes`, in which a node is known by its *position*, its index in its own
network. For a pair of networks i < j, `here` holds the positions of the links' ends in i, and
`there` those of the other ends in j.

A `Topology` is a graph, and a *label* is a node's name in it. A `Seed` stands for a stream of
random numbers, and `child` derives an independent one from keys such as `LINK_ORDER`. `find_nodes`
gives the positions of labels, with -1 for an unknown one, which `locate_nodes` refuses instead.
`find_network` matches a network's name, forgiving case and surrounding spaces. `@stored` gives a
class the name by which checkpoints record it.
"""

import itertools
import math
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from topocascade._support.checks import (
    choice,
    counted,
    error_subject,
    listing,
    number,
    require_memory,
    suggest,
    warn,
    whole_number,
)
from topocascade._support.seeds import LINK_FUNCTION, LINK_ORDER, LINK_SHARE, Seed
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade._support.warning_classes import ModelWarning, ReadingWarning
from topocascade.graphs.columns import Side, find_dependency_sides, find_link_sides, find_network
from topocascade.graphs.convert import is_instance
from topocascade.graphs.geometry import (
    WGS84,
    agree_at,
    at_true_places,
    chord,
    fit_on_globe,
    look_geographic,
    on_sphere,
    stated_geographic,
)
from topocascade.graphs.topology import Topology, find_nodes, locate_nodes
from topocascade.model.values import call_with_rng

End: TypeAlias = tuple[str, Hashable]
Link: TypeAlias = tuple[End, End]
# For each pair of networks i < j that has links: the positions of their ends in i and in j.
LinkedNodes: TypeAlias = dict[tuple[int, int], tuple[Array, Array]]


@stored("drawn_links")
@dataclass(frozen=True, eq=False, repr=False)
class DrawnLinks(Sequence[Link]):
    """The links that a linking has drawn, as a sequence of `((network, node), (network, node))`.

    They are kept as arrays of positions, and the pairs of labels are built only if someone reads
    them. `labels` has each network's labels, by its name.
    """

    labels: dict[str, Sequence[Hashable]]
    positions: LinkedNodes

    @cached_property
    def _pairs(self) -> tuple[Link, ...]:
        names, labels = list(self.labels), list(self.labels.values())
        return tuple(
            ((names[i], labels[i][u]), (names[j], labels[j][v]))
            for (i, j), (here, there) in self.positions.items()
            for u, v in zip(here.tolist(), there.tolist(), strict=True)
        )

    def __len__(self) -> int:
        return sum(len(here) for here, _ in self.positions.values())

    def __getitem__(self, index: Any) -> Any:
        return self._pairs[index]

    def __iter__(self) -> Iterator[Link]:
        return iter(self._pairs)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DrawnLinks) and self._pairs == other._pairs

    def __repr__(self) -> str:
        return f"<{counted(len(self), 'link')}>"


class Linking(ABC):
    """A recipe that links every two networks of a system, and is applied anew in each trial."""

    @property
    @abstractmethod
    def is_random(self) -> bool:
        """Whether the same graphs can get other links from another seed."""

    @abstractmethod
    def check(self, topologies: Mapping[str, Topology]) -> None:
        """Refuse networks that cannot be linked in this way, and warn of likely mistakes."""

    @abstractmethod
    def positions(self, topologies: Mapping[str, Topology], seed: Seed) -> LinkedNodes:
        """Return the links between graphs that have passed `check`, each link once."""

    def draw(self, topologies: Mapping[str, Topology], seed: Seed) -> DrawnLinks:
        """Return the same links as `positions`, in the form that a sampled system shows."""
        links = self.positions(topologies, seed)
        labels = {name: topology.labels for name, topology in topologies.items()}
        return DrawnLinks(labels, {pair: ends for pair, ends in links.items() if len(ends[0])})


def network_pairs(k: int) -> list[tuple[int, int]]:
    """Return every pair of indices i < j of k networks."""
    return [(i, j) for j in range(k) for i in range(j)]


# --------------------------------------------------------------------------------------------------
# One-to-one links
# --------------------------------------------------------------------------------------------------


_WAYS = ("label", "random", "degree", "opposite_degree")


def matched(by: str = "label", *, share: float = 1) -> Linking:
    """One-to-one links between every two networks, drawn anew for each trial.

    Ties in degree are broken at random. Where two networks differ in size, the larger has nodes
    left over: random ones under `"random"`, and those of lowest degree when linking by degree.

    Args:
        by: `"label"` links equal labels, as a system does by default. `"random"` ignores labels
            and degrees. `"degree"` links rank to rank, so hub to hub. `"opposite_degree"` links
            the highest degree to the lowest.
        share: The share of those pairs that is kept, chosen at random. With one seed, a larger
            share holds all the links of a smaller one.

    Returns:
        A rule for a system's `links=`. A sampled system's `links` are the pairs that it drew.

    Raises:
        ValueError: If `by` is not known, or `share` is not from 0 to 1.

    >>> import topocascade as tc
    >>> network = tc.Network(tc.lattice(10, 10), load=1, tolerance=1)
    >>> system = tc.System({"A": network, "B": network}, links=tc.matched(by="random", share=0.2))
    >>> len(system.sample(rng=1).links)
    20
    """
    return Matched(choice("matched: by", by, _WAYS), number("matched: share", share, 0, 1))


@stored("matched")
@dataclass(frozen=True, repr=False)
class Matched(Linking):
    """The one-to-one links that `matched` describes."""

    by: str = "label"
    share: float = 1

    @property
    def is_random(self) -> bool:
        return self.by != "label" or self.share < 1

    def check(self, topologies: Mapping[str, Topology]) -> None:
        if self.by == "label":
            warn_if_unlinked(topologies, topologies)

    def positions(self, topologies: Mapping[str, Topology], seed: Seed) -> LinkedNodes:
        links = self._all_pairs(list(topologies.values()), seed.child(LINK_ORDER))
        if self.share == 1:
            return links
        for pair, (here, there) in links.items():
            # The links are kept in one random order, so a larger share includes a smaller one.
            order = seed.child(LINK_SHARE, *pair).generator().permutation(len(here))
            kept = np.sort(order[: round(self.share * len(here))])
            links[pair] = here[kept], there[kept]
        return links

    def _all_pairs(self, graphs: list[Topology], seed: Seed) -> LinkedNodes:
        """Return all the one-to-one links, before any are left out for `share`."""
        pairs = network_pairs(len(graphs))
        if self.by == "label":
            return {(i, j): same_label(graphs[i], graphs[j]) for i, j in pairs}
        orders = [self._order(graph, seed.child(i).generator()) for i, graph in enumerate(graphs)]
        links = {}
        for i, j in pairs:
            count = min(len(orders[i]), len(orders[j]))
            here, there = orders[i][:count], orders[j][:count]
            if self.by == "opposite_degree":
                there = there[::-1]
            by_node = np.argsort(here)
            links[i, j] = here[by_node], there[by_node]
        return links

    def _order(self, graph: Topology, rng: np.random.Generator) -> Array:
        """Return the nodes in the order of pairing: at random, or by falling degree."""
        shuffled = rng.permutation(graph.n_nodes)
        if self.by == "random":
            return shuffled
        return shuffled[np.argsort(-graph.degree[shuffled], kind="stable")]

    def __repr__(self) -> str:
        share = "" if self.share == 1 else f", share={self.share:g}"
        return f"matched(by={self.by!r}{share})"


# --------------------------------------------------------------------------------------------------
# Links by distance
# --------------------------------------------------------------------------------------------------


def nearby(
    *, within: float | None = None, k: int | None = None, geographic: bool | None = None
) -> Linking:
    """Links between the nodes of every two networks that lie close together.

    The networks need coordinates, as the readers, `lattice` and `random_geometric` give them, or
    the node attributes `lon` and `lat`, `x` and `y`, or `pos`, in that order. For longitude and
    latitude, distances are great circles in metres. Otherwise they are in the coordinates' unit.

    Args:
        within: Link all pairs that are at most this far apart.
        k: Link each node to its k nearest in each other network. That goes both ways, so a node
            can have more than k links. With `within`, only those of the k that are near enough.
        geographic: Whether x and y are longitude and latitude. By default the reader or the
            attributes' names say so, and a guess from the values comes with a warning.

    Returns:
        A rule for a system's `links=`. A sampled system's `links` are the pairs that it found.
            The system refuses a network without coordinates, degrees beside other units, and
            coordinate reference systems that differ.

    Raises:
        TypeError: If neither `within` nor `k` is given.
        ValueError: If `within` is negative, or `k` is less than 1.

    >>> import topocascade as tc
    >>> network = tc.Network(tc.lattice(3), load=1, tolerance=1)
    >>> tc.System({"A": network, "B": network}, links=tc.nearby(within=1)).sample().links[:2]
    ((('A', 0), ('B', 0)), (('A', 0), ('B', 1)))
    """
    if within is None and k is None:
        raise TypeError("nearby needs within=, k= or both, as in nearby(within=300).")
    if geographic not in (None, True, False):
        raise TypeError(f"nearby: geographic is {geographic!r}. Give True or False.")
    return Nearby(
        None if within is None else number("nearby: within", within),
        None if k is None else whole_number("nearby: k", k, 1),
        geographic,
    )


# The radius is widened by this fraction, so that rounding loses no pair at exactly that distance.
_ROUNDING = 1e-9


@stored("nearby")
@dataclass(frozen=True, repr=False)
class Nearby(Linking):
    """The links by distance that `nearby` describes, found with a k-d tree for each network.

    Longitude and latitude are mapped to points on a sphere. The straight chord between two such
    points grows with their great-circle distance, so the same search serves for both.
    """

    within: float | None = None
    k: int | None = None
    geographic: bool | None = None

    @property
    def is_random(self) -> bool:
        return False

    def check(self, topologies: Mapping[str, Topology]) -> None:
        check_places(self._located(topologies), self.geographic, self.within)

    def positions(self, topologies: Mapping[str, Topology], seed: Seed) -> LinkedNodes:
        from scipy.spatial import KDTree

        topologies = self._located(topologies)
        in_degrees = are_degrees(topologies, self.geographic)
        radius = math.inf if self.within is None else self.within * (1 + _ROUNDING)
        if in_degrees and self.within is not None:
            radius = chord(radius)
        placed, trees = [], []
        for name, topology in topologies.items():
            nodes, points = placed_nodes(name, topology)
            placed.append(nodes)
            trees.append(KDTree(on_sphere(points) if in_degrees else points, balanced_tree=False))
        links = {}
        for i, j in network_pairs(len(trees)):
            here, there = self._close_pairs(trees[i], trees[j], radius)
            links[i, j] = placed[i][here], placed[j][there]
        if links and not any(len(here) for here, _ in links.values()):
            unit = "metres" if in_degrees else "the coordinates' own unit"
            warn(
                f"{self!r} finds no link. The distance is in {unit}; give a larger one.",
                ModelWarning,
            )
        return links

    def _located(self, topologies: Mapping[str, Topology]) -> Mapping[str, Topology]:
        """Return the graphs with the coordinates by which distances are measured.

        Nodes may have both a drawing's x and y and a longitude and latitude. The latter are then
        used, unless `geographic` is False. Any other graph is returned as it is.
        """
        if self.geographic is False:
            return topologies
        return {name: at_true_places(topology) for name, topology in topologies.items()}

    def _close_pairs(self, first: Any, second: Any, radius: float) -> tuple[Array, Array]:
        """Return the indices, in each of two k-d trees, of the points to be linked.

        A pair (u, v) is encoded as the number u · second.n + v, so that one sort orders the pairs
        and brings their duplicates together. `require_memory` takes the numbers of nodes and of
        pairs, and refuses a search whose result would not fit in memory.
        """
        if self.k is None:
            require_memory(repr(self), first.n + second.n, first.count_neighbors(second, radius))
            close = first.sparse_distance_matrix(second, radius, output_type="ndarray")
            keys = close["i"] * second.n + close["j"]
        else:
            count = first.n * min(self.k, second.n) + second.n * min(self.k, first.n)
            require_memory(repr(self), first.n + second.n, count)
            here, nearest_there = _nearest_neighbours(first, second, self.k, radius)
            there, nearest_here = _nearest_neighbours(second, first, self.k, radius)
            keys = np.append(here * second.n + nearest_there, nearest_here * second.n + there)
        keys = np.sort(keys)
        return np.divmod(keys[np.diff(keys, prepend=-1) > 0], second.n)

    def __repr__(self) -> str:
        options = {"within": self.within, "k": self.k, "geographic": self.geographic}
        given = [f"{name}={value}" for name, value in options.items() if value is not None]
        return f"nearby({', '.join(given)})"


def _nearest_neighbours(source: Any, target: Any, k: int, radius: float) -> tuple[Array, Array]:
    """Pair each point of one k-d tree with its k nearest in another, within the radius.

    Returns:
        The indices of the pairs' points in `source`, and those in `target`.
    """
    order = source.indices  # querying close points in a row makes good use of the CPU's cache
    ranks = range(1, min(k, target.n) + 1)
    distance, neighbours = target.query(source.data[order], ranks)
    row, rank = np.nonzero(distance <= radius)
    return order[row], neighbours[row, rank]


# --------------------------------------------------------------------------------------------------
# Links from a function
# --------------------------------------------------------------------------------------------------


PairFunction: TypeAlias = Callable[..., Any]
"""A user's function of a dict of the drawn topologies and `rng`, which returns pairs or a table."""


def function_name(function: PairFunction) -> str:
    """Return how a system shows a user's function of links or dependencies."""
    return f"<function {getattr(function, '__name__', type(function).__name__)}>"


def pairs_from(
    function: PairFunction,
    topologies: Mapping[str, Topology],
    seed: Seed,
    argument: str,
    parse: Callable[[Any, Iterable[str]], tuple[Link, ...]],
) -> tuple[Link, ...]:
    """Call the function given as `argument`, and return its pairs as `parse` reads them."""
    with error_subject(f"{argument}={function_name(function)}"):
        pairs = call_with_rng(function, seed.generator(), dict(topologies))
        if isinstance(pairs, str) or not isinstance(pairs, Iterable):
            raise TypeError(f"it returned {pairs!r}. Return pairs of nodes, or a table of them.")
        return parse(pairs, topologies)


@stored("links_from_function")
@dataclass(frozen=True, repr=False)
class LinksFromFunction(Linking):
    """The links that a user's function returns for the graphs of each trial."""

    function: PairFunction

    @property
    def is_random(self) -> bool:
        return True  # There is no telling whether the function uses its `rng`.

    def check(self, topologies: Mapping[str, Topology]) -> None:
        """Do nothing, since only the pairs that the function returns can be checked."""

    def positions(self, topologies: Mapping[str, Topology], seed: Seed) -> LinkedNodes:
        stream = seed.child(LINK_FUNCTION)
        links = pairs_from(self.function, topologies, stream, "links", parse_links)
        with error_subject(f"links={self!r}"):
            return linked_nodes(topologies, links)

    def __repr__(self) -> str:
        return function_name(self.function)


# --------------------------------------------------------------------------------------------------
# Links that the user lists, and links between equal labels
# --------------------------------------------------------------------------------------------------


COLUMNS = ("source_network", "source", "target_network", "target")


class PairRoles(NamedTuple):
    """What the two nodes of a pair are to each other, which differs for links and dependencies.

    Attributes:
        find_sides: A function that takes a table's headers and finds the columns of the two nodes.
            Each `Side` has the index of the network's column and that of the node's.
        columns: The four headers that a message recommends.
        verb: What the first node does to the second, for messages.
    """

    find_sides: Callable[[Sequence[str]], tuple[Side, Side] | None]
    columns: tuple[str, ...]
    verb: str


LINK_ROLES = PairRoles(find_link_sides, COLUMNS, "is linked to")


def parse_links(given: Any, names: Iterable[str]) -> tuple[Link, ...]:
    """Return the links in a list of pairs or a table. `names` are the system's networks."""
    links = parse_pairs(given, names, "link", "links")
    for link in links:
        (first, _), (second, _) = link
        if first == second:
            raise ValueError(
                f"The link {link!r} stays inside network {first!r}. Links join different "
                "networks; add it to the topology as an edge."
            )
    return links


def parse_pairs(
    given: Any, names: Iterable[str], noun: str, argument: str, roles: PairRoles = LINK_ROLES
) -> tuple[Link, ...]:
    """Return the pairs of nodes in a list or a table, with their networks' names checked.

    A row is `((network, node), (network, node))`, or the same four items in a flat tuple. Messages
    call one pair a `noun`, and all of them `argument`.
    """
    if isinstance(given, str | os.PathLike):
        advice = ", and for a rule, one such as matched(by='random')" if argument == "links" else ""
        raise TypeError(
            f"{argument} is {given!r}. For a file, give {argument}=read_table(path){advice}."
        )
    known = list(names)
    if is_instance(given, "pandas", "DataFrame"):
        given = _rows_of_table(given, known, argument, roles)
    if not isinstance(given, Iterable):
        further_advice = ", or a rule such as matched(by='random')" if argument == "links" else ""
        raise TypeError(
            f"{argument} is {given!r}. Give pairs of nodes, a table of them{further_advice}."
        )
    pairs = []
    for row in given:
        try:
            (first, u), (second, v) = (row[:2], row[2:]) if len(row) == 4 else row
        except (TypeError, ValueError):
            raise ValueError(
                f"The {noun} {row!r} is malformed. Write it as ((network, node), (network, node))."
            ) from None
        pairs.append(
            ((_network_named(first, known, noun), u), (_network_named(second, known, noun), v))
        )
    return tuple(pairs)


def _network_named(name: Any, known: list[str], noun: str) -> str:
    if (found := find_network(name, known)) is None:
        raise ValueError(f"A {noun} names the network {name!r}. {suggest(name, known)}")
    return found


def _rows_of_table(
    table: Any, known: list[str], argument: str, roles: PairRoles
) -> list[tuple[Any, ...]]:
    """Return a table's rows, with their cells in the order of `roles.columns`.

    In a table of two columns, each cell is `(network, node)`. If the headers do not tell the roles,
    the columns are taken from left to right, and a warning shows how the first row was read.
    """
    headers_in_words = listing([str(name) for name in table.columns])
    table = _with_networks_in_cells(table, known)
    names = [str(name) for name in table.columns]
    # Both are lists of column indices, or None. `order_by_role` keeps the result of this first
    # attempt, which decides whether to warn.
    order = order_by_role = _named_columns(names, roles.find_sides(names))
    # The second attempt accepts the headers of either kind of pair, such as `source` and `target`
    # for dependencies. It is made if there are spare columns, so that four must be picked, or if
    # the headers are `COLUMNS`, which `_with_networks_in_cells` leaves in another order.
    if order is None and (len(names) > len(COLUMNS) or set(names) == set(COLUMNS)):
        order = _named_columns(names, find_link_sides(names) or find_dependency_sides(names))
    chosen = table if order is None else table.iloc[:, order]
    advice = f"Name four of them {listing(roles.columns)}."
    if len(chosen.columns) not in (2, 4):
        raise ValueError(f"The table of {argument} has the columns {headers_in_words}. {advice}")
    if chosen.isna().any(axis=None):
        row, column = np.argwhere(chosen.isna().to_numpy())[0]
        raise ValueError(
            f"Row {chosen.index[row]} of the table of {argument} has no "
            f"{chosen.columns[column]!r}. Fill it in or drop the row."
        )
    rows = list(chosen.itertuples(index=False, name=None))
    if rows and not order_by_role:
        cells = [str(cell) for cell in rows[0]]
        first, second = " ".join(cells[: len(cells) // 2]), " ".join(cells[len(cells) // 2 :])
        warn(
            f"The table of {argument} has the columns {headers_in_words}, which leave their roles "
            f"open. Its first row was read as: {first} {roles.verb} {second}. {advice}",
            ReadingWarning,
        )
    return rows


def _with_networks_in_cells(table: Any, known: list[str]) -> Any:
    """Return the table with columns for the networks, if its two headers name them.

    Two columns such as `power` and `water_node` become four. Any other table is returned as it is.
    """
    heads = [re.sub(r"(?i)[ _](node|id)$", "", str(name)) for name in table.columns]
    networks = [find_network(head, known) for head in heads]
    if len(networks) != 2 or None in networks or table.empty:
        return table
    # Cells that are (network, node) name their networks already.
    if isinstance(first := table.iloc[0, 0], tuple) and find_network(first[0], known):
        return table
    nodes = table.set_axis(["source", "target"], axis="columns")
    return nodes.assign(source_network=networks[0], target_network=networks[1])


def _named_columns(names: list[str], sides: tuple[Side, Side] | None) -> list[int] | None:
    """Return the indices of the columns of both sides, or None if some were not found.

    A side has None for its network's column if there is none. Only a table of two columns may do
    without those, since its cells are `(network, node)`.
    """
    order = [position for side in sides or () for position in side if position is not None]
    return order if len(order) == (2 if len(names) == 2 else 4) else None


def linked_nodes(topologies: Mapping[str, Topology], links: Iterable[Link] | None) -> LinkedNodes:
    """Return the positions of the links' ends. With None for `links`, equal labels are linked."""
    if isinstance(links, DrawnLinks):
        return links.positions
    names, graphs = list(topologies), list(topologies.values())
    if links is None:
        pairs = {(i, j): same_label(graphs[i], graphs[j]) for i, j in network_pairs(len(graphs))}
        return {pair: ends for pair, ends in pairs.items() if len(ends[0])}
    index = {name: i for i, name in enumerate(names)}
    grouped: dict[tuple[int, int], list[tuple[Hashable, Hashable]]] = {}
    for (first, u), (second, v) in links:
        i, j = index[first], index[second]
        grouped.setdefault((min(i, j), max(i, j)), []).append((u, v) if i < j else (v, u))
    return {
        (i, j): (
            locate_nodes(graphs[i], [u for u, _ in ends], names[i]),
            locate_nodes(graphs[j], [v for _, v in ends], names[j]),
        )
        for (i, j), ends in grouped.items()
    }


def same_label(first: Topology, second: Topology) -> tuple[Array, Array]:
    """Return the positions, in each of two graphs, of the nodes whose label is in both."""
    # Labels that are a range count from 0, and so equal the positions.
    if isinstance(first.labels, range) and isinstance(second.labels, range):
        shared = np.arange(min(first.n_nodes, second.n_nodes))
        return shared, shared
    there = find_nodes(second, first.labels)
    return np.flatnonzero(there >= 0), there[there >= 0]


def _share_a_label(first: Topology, second: Topology) -> bool:
    """Return whether two graphs have a label in common."""
    # Trying the first label usually saves comparing them all. That matters in a parameter scan,
    # which repeats this check for each of its parameter values.
    return find_nodes(second, first.labels[:1])[0] >= 0 or len(same_label(first, second)[0]) > 0


def warn_if_unlinked(topologies: Mapping[str, Topology], sparse: Iterable[str]) -> None:
    """Warn of the first of the networks named in `sparse` that shares no label with any other.

    `sparse` names the networks that need links, which may be all of them. The warning shows a label
    from each side, if possible two that look alike, as 1 and "1" do.
    """
    for name in sparse:
        topology = topologies[name]
        others = {other: graph for other, graph in topologies.items() if other != name}
        if not others or any(_share_a_label(topology, graph) for graph in others.values()):
            continue
        other, graph = next(iter(others.items()))
        by_text = {str(label).strip().casefold(): label for label in graph.labels}
        candidates = (
            (label, by_text.get(str(label).strip().casefold())) for label in topology.labels
        )
        lookalikes = next((pair for pair in candidates if pair[1] is not None), None)
        here, there = lookalikes or (topology.labels[0], graph.labels[0])
        cause = "the same but for type or spelling" if lookalikes else "of different kinds"
        warn(
            f"Network {name!r} shares no node label with the others, so it has no links. "
            f"The labels look {cause}: {here!r} in {name!r} against {there!r} in {other!r}. "
            "Relabel the nodes or pass links= (links=[] if the networks are meant to be apart).",
            ModelWarning,
        )
        return


# --------------------------------------------------------------------------------------------------
# Whether the coordinates of several networks can be compared, and in what unit
# --------------------------------------------------------------------------------------------------


# Coordinates that are this many times as large as another network's are probably in another unit.
# It is a round number, and decides only whether to warn.
_UNLIKE_SCALES = 100


def placed_nodes(name: str, topology: Topology) -> tuple[Array, Array]:
    """Return the positions of the m nodes that have coordinates, and those as an m × 2 array."""
    if topology.coordinates is None or not np.isfinite(topology.coordinates).all(axis=1).any():
        raise ValueError(
            f"nearby needs coordinates, and network {name!r} has none. Give its nodes the "
            "attributes lon and lat, x and y, or pos, or choose another kind of links."
        )
    nodes = np.flatnonzero(np.isfinite(topology.coordinates).all(axis=1))
    return nodes, topology.coordinates[nodes]


def are_degrees(topologies: Mapping[str, Topology], geographic: bool | None) -> bool:
    """Return whether the coordinates are longitude and latitude.

    The user's `geographic` decides. Failing that, what any network states does, and as a last
    resort the look of the values.
    """
    if geographic is not None:
        return geographic
    stated = {stated_geographic(topology) for topology in topologies.values()} - {None}
    if stated:
        return True in stated
    return any(look_geographic(placed_nodes(*item)[1]) for item in topologies.items())


def check_places(
    topologies: Mapping[str, Topology], geographic: bool | None, within: float | None
) -> None:
    """Refuse coordinates that cannot be compared across the networks, and warn of doubtful ones.

    They must be all degrees or all planar, and in one coordinate reference system (CRS).
    """
    points = {name: placed_nodes(name, topology)[1] for name, topology in topologies.items()}
    # True for degrees, False for a plane, and None where the graph does not say.
    stated = {name: stated_geographic(topology) for name, topology in topologies.items()}
    for name, topology in topologies.items():
        if missing := topology.n_nodes - len(points[name]):
            warn(
                f"{missing:,} of the {topology.n_nodes:,} nodes of network {name!r} have no "
                "coordinates, and nearby gives them no link.",
                ModelWarning,
            )
    in_degrees = are_degrees(topologies, geographic)
    for name in topologies:
        planar = geographic is None and stated[name] is False
        if in_degrees and (planar or not fit_on_globe(points[name])):
            raise ValueError(
                "nearby needs all coordinates in one unit. It takes them as longitude and "
                f"latitude, and those of network {name!r} are not: {_extent(points[name])}. "
                "Convert them, or give geographic=False if none are degrees."
            )
    if geographic is None and set(stated.values()) == {None}:
        _warn_of_guess(np.concatenate(list(points.values())), in_degrees, within)
    for first, second in itertools.combinations(points, 2):
        crs, other = _crs(topologies[first]), _crs(topologies[second])
        # Two CRSs count as one if converting a sample point between them hardly changes it.
        if crs and other and not agree_at(points[first][0], crs, other, in_degrees):
            raise ValueError(
                f"nearby needs all coordinates in one CRS. Network {first!r} is in {crs}, and "
                f"{second!r} in {other}. Convert one of them, as with to_crs({crs!r})."
            )
        pair = [points[first], points[second]]
        if in_degrees:
            pair = [_unwrap_longitudes(pair[0][0, 0], degrees) for degrees in pair]
        if _look_incomparable(*pair):
            warn(
                f"The coordinates of the networks {first!r} ({_extent(points[first])}) and "
                f"{second!r} ({_extent(points[second])}) seem to be in different units, or to have "
                "x and y swapped. nearby takes them as they are.",
                ReadingWarning,
            )


def _crs(topology: Topology) -> str | None:
    """Return the name of a graph's coordinate reference system, if it is known."""
    crs: str | None = topology.extras.get("crs", WGS84 if stated_geographic(topology) else None)
    return crs


def _unwrap_longitudes(longitude: float, degrees: Array) -> Array:
    """Return the points with their longitudes within 180° of `longitude`.

    Neighbours on either side of the antimeridian then have close coordinates.
    """
    turns = np.round((degrees[:, 0] - longitude) / 360)
    return np.column_stack([degrees[:, 0] - 360 * turns, degrees[:, 1]])


def _warn_of_guess(points: Array, in_degrees: bool, within: float | None) -> None:
    """Warn of a guessed unit: always for degrees, and for a plane if the guess looks wrong."""
    settle = "Give geographic=True or geographic=False to settle it."
    links_all = within is not None and within > np.hypot(*np.ptp(points, axis=0))
    if in_degrees:
        warn(
            f"nearby takes x and y as longitude and latitude, and distances as metres. {settle}",
            ReadingWarning,
        )
    elif links_all and fit_on_globe(points):
        warn(
            f"nearby takes x and y as a plane, on which all nodes are within {within:g}. {settle}",
            ReadingWarning,
        )


def _look_incomparable(first: Array, second: Array) -> bool:
    """Return whether two sets of points differ greatly in size of values, or lie far apart.

    Far apart means that the gap between their bounding boxes is over three times the longest side
    of either box.
    """
    extents = np.ptp(first, axis=0).max(), np.ptp(second, axis=0).max()
    if min(extents) == 0:
        return False
    smaller, larger = sorted((np.abs(first).max(), np.abs(second).max()))
    gaps = first.min(axis=0) - second.max(axis=0), second.min(axis=0) - first.max(axis=0)
    return bool(larger > _UNLIKE_SCALES * smaller or np.max(gaps) > 3 * max(extents))


def _extent(points: Array) -> str:
    """Return the range of the points' coordinates in words, for a message."""
    low, high = points.min(axis=0), points.max(axis=0)
    return f"x from {low[0]:.6g} to {high[0]:.6g}, y from {low[1]:.6g} to {high[1]:.6g}"
