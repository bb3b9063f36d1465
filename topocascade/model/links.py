"""Links between the nodes of different networks."""

import os
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.checks import listing, suggest, warn
from topocascade._support.types import Array
from topocascade._support.warning_classes import ModelWarning, ReadingWarning
from topocascade.graphs.convert import is_instance
from topocascade.graphs.headers import Side, find_dependency_sides, find_link_sides, find_network
from topocascade.graphs.topology import Topology, find_nodes, locate_nodes
from topocascade.model.link_rules.rule import DrawnLinks, network_pairs
from topocascade.model.link_rules.rule import Link as Link
from topocascade.model.link_rules.rule import LinkedNodes as LinkedNodes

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
