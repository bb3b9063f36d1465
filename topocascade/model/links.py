"""Links between the nodes of different networks, and the ways to draw them."""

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
    listing,
    number,
    require_memory,
    suggest,
    warn,
    whole_number,
)
from topocascade._support.seeds import LINK_ORDER, LINK_SHARE, Seed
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

# --------------------------------------------------------------------------------------------------
# What all link rules share, and the links that one has drawn.
# --------------------------------------------------------------------------------------------------


End: TypeAlias = tuple[str, Hashable]
Link: TypeAlias = tuple[End, End]
# For each pair of networks i < j that has links: the positions of their ends in i and in j.
LinkedNodes: TypeAlias = dict[tuple[int, int], tuple[Array, Array]]


@stored("drawn_links")
@dataclass(frozen=True, eq=False, repr=False)
class DrawnLinks(Sequence[Link]):
    """Pairs `((network, node), (network, node))`, which are kept as arrays until someone asks."""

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


class LinkRule(ABC):
    """Links every pair of a system's networks, anew for each draw."""

    @property
    @abstractmethod
    def is_random(self) -> bool:
        """Whether the same graphs can get other links from another seed."""

    @abstractmethod
    def check(self, topologies: Mapping[str, Topology]) -> None:
        """Refuse networks that the rule cannot link, and warn of what looks like a slip."""

    @abstractmethod
    def positions(self, topologies: Mapping[str, Topology], seed: Seed) -> LinkedNodes:
        """The links between graphs that have been checked, each once."""

    def draw(self, topologies: Mapping[str, Topology], seed: Seed) -> DrawnLinks:
        """The links between graphs that have been checked, by their labels."""
        found = self.positions(topologies, seed)
        labels = {name: topology.labels for name, topology in topologies.items()}
        return DrawnLinks(labels, {pair: ends for pair, ends in found.items() if len(ends[0])})


def network_pairs(k: int) -> list[tuple[int, int]]:
    return [(i, j) for j in range(k) for i in range(j)]


# --------------------------------------------------------------------------------------------------
# Links between the nodes of different networks.
# --------------------------------------------------------------------------------------------------


COLUMNS = ("source_network", "source", "target_network", "target")


class PairRoles(NamedTuple):
    """What the two nodes of a pair are to each other.

    Attributes:
        find_sides: Finds their columns in a table, by name.
        columns: Names that it knows, for advice.
        verb: What the first node does to the second.
    """

    find_sides: Callable[[Sequence[str]], tuple[Side, Side] | None]
    columns: tuple[str, ...]
    verb: str


LINK_ROLES = PairRoles(find_link_sides, COLUMNS, "is linked to")


def parse_links(given: Any, names: Iterable[str]) -> tuple[Link, ...]:
    """Links from pairs `((network, node), (network, node))`, or from a table of them."""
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
    """Pairs of nodes in any of the networks. An error calls one a `noun`."""
    if isinstance(given, str | os.PathLike):
        rule = ", and for a rule, one such as matched(by='random')" if argument == "links" else ""
        raise TypeError(
            f"{argument} is {given!r}. For a file, give {argument}=read_table(path){rule}."
        )
    known = list(names)
    if is_instance(given, "pandas", "DataFrame"):
        given = _rows_of_table(given, known, argument, roles)
    if not isinstance(given, Iterable):
        rules = ", or a rule such as matched(by='random')" if argument == "links" else ""
        raise TypeError(f"{argument} is {given!r}. Give pairs of nodes, a table of them{rules}.")
    pairs = []
    for row in given:
        try:
            (first, u), (second, v) = (row[:2], row[2:]) if len(row) == 4 else row
        except (TypeError, ValueError):
            raise ValueError(
                f"The {noun} {row!r} is malformed. Write it as ((network, node), (network, node))."
            ) from None
        pairs.append(((_network(first, known, noun), u), (_network(second, known, noun), v)))
    return tuple(pairs)


def _network(name: Any, known: list[str], noun: str) -> str:
    if (found := find_network(name, known)) is None:
        raise ValueError(f"A {noun} names the network {name!r}. {suggest(name, known)}")
    return found


def _rows_of_table(
    table: Any, known: list[str], argument: str, roles: PairRoles
) -> list[tuple[Any, ...]]:
    """The rows in the order of `roles.columns`. With two columns, each cell is (network, node)."""
    given_names = listing([str(name) for name in table.columns])
    table = _with_networks_in_cells(table, known)
    names = [str(name) for name in table.columns]
    order = named = _named_columns(names, roles.find_sides(names))
    # Dependencies may come under the names of links, which do not say who needs whom, and links
    # under those of dependencies.
    if order is None and (len(names) > len(COLUMNS) or set(names) == set(COLUMNS)):
        order = _named_columns(names, find_link_sides(names) or find_dependency_sides(names))
    chosen = table if order is None else table.iloc[:, order]
    advice = f"Name four of them {listing(roles.columns)}."
    if len(chosen.columns) not in (2, 4):
        raise ValueError(f"The table of {argument} has the columns {given_names}. {advice}")
    if chosen.isna().any(axis=None):
        row, column = np.argwhere(chosen.isna().to_numpy())[0]
        raise ValueError(
            f"Row {chosen.index[row]} of the table of {argument} has no "
            f"{chosen.columns[column]!r}. Fill it in or drop the row."
        )
    rows = list(chosen.itertuples(index=False, name=None))
    if rows and not named:
        cells = [str(cell) for cell in rows[0]]
        first, second = " ".join(cells[: len(cells) // 2]), " ".join(cells[len(cells) // 2 :])
        warn(
            f"The table of {argument} has the columns {given_names}, which leave their roles "
            f"open. Its first row was read as: {first} {roles.verb} {second}. {advice}",
            ReadingWarning,
        )
    return rows


def _with_networks_in_cells(table: Any, known: list[str]) -> Any:
    """Two columns of nodes may be named for their networks, as `power` and `water_node`."""
    heads = [re.sub(r"(?i)[ _](node|id)$", "", str(name)) for name in table.columns]
    networks = [find_network(head, known) for head in heads]
    if len(networks) != 2 or None in networks or table.empty:
        return table
    if isinstance(first := table.iloc[0, 0], tuple) and find_network(first[0], known):
        return table
    nodes = table.set_axis(["source", "target"], axis="columns")
    return nodes.assign(source_network=networks[0], target_network=networks[1])


def _named_columns(names: list[str], sides: tuple[Side, Side] | None) -> list[int] | None:
    order = [position for side in sides or () for position in side if position is not None]
    return order if len(order) == (2 if len(names) == 2 else 4) else None


def linked_nodes(topologies: Mapping[str, Topology], links: Iterable[Link] | None) -> LinkedNodes:
    """Resolve explicit links, or link the nodes that have the same label."""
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
    if isinstance(first.labels, range) and isinstance(second.labels, range):
        shared = np.arange(min(first.n_nodes, second.n_nodes))
        return shared, shared
    there = find_nodes(second, first.labels)
    return np.flatnonzero(there >= 0), there[there >= 0]


def _share_a_label(first: Topology, second: Topology) -> bool:
    # The first label mostly settles it, and a scan asks for each of its points.
    return find_nodes(second, first.labels[:1])[0] >= 0 or len(same_label(first, second)[0]) > 0


def warn_if_unlinked(topologies: Mapping[str, Topology], sparse: Iterable[str]) -> None:
    """Warn of a sparse network that shares no label with any other."""
    for name in sparse:
        own = topologies[name]
        others = {other: graph for other, graph in topologies.items() if other != name}
        if not others or any(_share_a_label(own, graph) for graph in others.values()):
            continue
        other, graph = next(iter(others.items()))
        by_text = {str(label).strip().casefold(): label for label in graph.labels}
        twins = ((label, by_text.get(str(label).strip().casefold())) for label in own.labels)
        twin = next((pair for pair in twins if pair[1] is not None), None)
        here, there = twin or (own.labels[0], graph.labels[0])
        cause = "the same but for type or spelling" if twin else "of different kinds"
        warn(
            f"Network {name!r} shares no node label with the others, so it has no links. "
            f"The labels look {cause}: {here!r} in {name!r} against {there!r} in {other!r}. "
            "Relabel the nodes or pass links= (links=[] if the networks are meant to be apart).",
            ModelWarning,
        )
        return


# --------------------------------------------------------------------------------------------------
# One-to-one links.
# --------------------------------------------------------------------------------------------------


_WAYS = ("label", "random", "degree", "opposite_degree")


@stored("matched")
@dataclass(frozen=True, repr=False)
class Matched(LinkRule):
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
            # The start of one order, so that a larger share holds the links of a smaller one.
            order = seed.child(LINK_SHARE, *pair).generator().permutation(len(here))
            kept = np.sort(order[: round(self.share * len(here))])
            links[pair] = here[kept], there[kept]
        return links

    def _all_pairs(self, graphs: list[Topology], seed: Seed) -> LinkedNodes:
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
        shuffled = rng.permutation(graph.n_nodes)
        if self.by == "random":
            return shuffled
        return shuffled[np.argsort(-graph.degree[shuffled], kind="stable")]

    def __repr__(self) -> str:
        share = "" if self.share == 1 else f", share={self.share:g}"
        return f"matched(by={self.by!r}{share})"


def matched(by: str = "label", *, share: float = 1) -> LinkRule:
    """One-to-one links between every two networks, drawn anew for each trial.

    Ties in degree are broken at random. Where two networks differ in size, the larger has nodes
    left over: random ones under `"random"`, and those of lowest degree under the other two.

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


# --------------------------------------------------------------------------------------------------
# Whether the coordinates of several networks can be compared, and in what unit.
# --------------------------------------------------------------------------------------------------


_UNLIKE_SCALES = 100


def placed_nodes(name: str, topology: Topology) -> tuple[Array, Array]:
    """The positions of the nodes that have coordinates, and those coordinates."""
    if topology.coordinates is None or not np.isfinite(topology.coordinates).all(axis=1).any():
        raise ValueError(
            f"nearby needs coordinates, and network {name!r} has none. Give its nodes the "
            "attributes lon and lat, x and y, or pos, or choose another kind of links."
        )
    nodes = np.flatnonzero(np.isfinite(topology.coordinates).all(axis=1))
    return nodes, topology.coordinates[nodes]


def are_degrees(topologies: Mapping[str, Topology], geographic: bool | None) -> bool:
    """By the user's word, or else by what any network states, or else by how they look."""
    if geographic is not None:
        return geographic
    stated = {stated_geographic(topology) for topology in topologies.values()} - {None}
    if stated:
        return True in stated
    return any(look_geographic(placed_nodes(*item)[1]) for item in topologies.items())


def check_places(
    topologies: Mapping[str, Topology], geographic: bool | None, within: float | None
) -> None:
    points = {name: placed_nodes(name, topology)[1] for name, topology in topologies.items()}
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
                f"latitude, and those of network {name!r} are not: {_span(points[name])}. Convert "
                "them, or give geographic=False if none are degrees."
            )
    if geographic is None and set(stated.values()) == {None}:
        _warn_of_guess(np.concatenate(list(points.values())), in_degrees, within)
    for first, second in itertools.combinations(points, 2):
        crs, other = _crs(topologies[first]), _crs(topologies[second])
        if crs and other and not agree_at(points[first][0], crs, other, in_degrees):
            raise ValueError(
                f"nearby needs all coordinates in one CRS. Network {first!r} is in {crs}, and "
                f"{second!r} in {other}. Convert one of them, as with to_crs({crs!r})."
            )
        pair = [points[first], points[second]]
        if in_degrees:
            pair = [_around(pair[0][0, 0], own) for own in pair]
        if _plainly_unlike(*pair):
            warn(
                f"The coordinates of the networks {first!r} ({_span(points[first])}) and "
                f"{second!r} ({_span(points[second])}) seem to be in different units, or to have "
                "x and y swapped. nearby takes them as they are.",
                ReadingWarning,
            )


def _crs(topology: Topology) -> str | None:
    crs: str | None = topology.extras.get("crs", WGS84 if stated_geographic(topology) else None)
    return crs


def _around(longitude: float, degrees: Array) -> Array:
    """With the longitudes within 180° of one, so that ±180° does not part neighbours."""
    turns = np.round((degrees[:, 0] - longitude) / 360)
    return np.column_stack([degrees[:, 0] - 360 * turns, degrees[:, 1]])


def _warn_of_guess(points: Array, in_degrees: bool, within: float | None) -> None:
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


def _plainly_unlike(first: Array, second: Array) -> bool:
    """Whether two sets of points differ greatly in magnitude, or lie far apart for their size."""
    extents = np.ptp(first, axis=0).max(), np.ptp(second, axis=0).max()
    if min(extents) == 0:
        return False
    smaller, larger = sorted((np.abs(first).max(), np.abs(second).max()))
    gaps = first.min(axis=0) - second.max(axis=0), second.min(axis=0) - first.max(axis=0)
    return bool(larger > _UNLIKE_SCALES * smaller or np.max(gaps) > 3 * max(extents))


def _span(points: Array) -> str:
    low, high = points.min(axis=0), points.max(axis=0)
    return f"x from {low[0]:.6g} to {high[0]:.6g}, y from {low[1]:.6g} to {high[1]:.6g}"


# --------------------------------------------------------------------------------------------------
# Links by distance.
# --------------------------------------------------------------------------------------------------


_ROUNDING = 1e-9  # a distance of exactly the radius is within it


@stored("nearby")
@dataclass(frozen=True, repr=False)
class Nearby(LinkRule):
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
        if self.geographic is False:
            return topologies
        return {name: at_true_places(topology) for name, topology in topologies.items()}

    def _close_pairs(self, first: Any, second: Any, radius: float) -> tuple[Array, Array]:
        """The linked points of two trees. Each pair is handled as one number, u · second.n + v."""
        if self.k is None:
            require_memory(repr(self), first.n + second.n, first.count_neighbors(second, radius))
            found = first.sparse_distance_matrix(second, radius, output_type="ndarray")
            keys = found["i"] * second.n + found["j"]
        else:
            count = first.n * min(self.k, second.n) + second.n * min(self.k, first.n)
            require_memory(repr(self), first.n + second.n, count)
            here, nearest_there = _nearest(first, second, self.k, radius)
            there, nearest_here = _nearest(second, first, self.k, radius)
            keys = np.append(here * second.n + nearest_there, nearest_here * second.n + there)
        keys = np.sort(keys)
        return np.divmod(keys[np.diff(keys, prepend=-1) > 0], second.n)

    def __repr__(self) -> str:
        options = {"within": self.within, "k": self.k, "geographic": self.geographic}
        given = [f"{name}={value}" for name, value in options.items() if value is not None]
        return f"nearby({', '.join(given)})"


def _nearest(asking: Any, asked: Any, k: int, radius: float) -> tuple[Array, Array]:
    """Each point of one tree, with each of its k nearest in the other."""
    order = asking.indices  # neighbours in space, one after another, find the cache warm
    ranks = range(1, min(k, asked.n) + 1)
    distance, found = asked.query(asking.data[order], ranks)
    row, rank = np.nonzero(distance <= radius)
    return order[row], found[row, rank]


def nearby(
    *, within: float | None = None, k: int | None = None, geographic: bool | None = None
) -> LinkRule:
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
