"""Links between the nodes of different networks."""

import os
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from topocascade._support.checks import listing, suggest, warn
from topocascade._support.types import Array
from topocascade.graphs.convert import is_instance
from topocascade.graphs.topology import Topology, find_nodes, locate_nodes
from topocascade.model.link_rules.rule import DrawnLinks, network_pairs
from topocascade.model.link_rules.rule import Link as Link
from topocascade.model.link_rules.rule import LinkedNodes as LinkedNodes

COLUMNS = ("source_network", "source", "target_network", "target")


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


def parse_pairs(given: Any, names: Iterable[str], noun: str, argument: str) -> tuple[Link, ...]:
    """Pairs of nodes in any of the networks. An error calls one a `noun`."""
    if isinstance(given, str | os.PathLike):
        rule = ", and for a rule, one such as matched(by='random')" if argument == "links" else ""
        raise TypeError(
            f"{argument} is {given!r}. For a file, give {argument}=read_table(path){rule}."
        )
    if is_instance(given, "pandas", "DataFrame"):
        table = given[list(COLUMNS)] if set(COLUMNS) <= set(given.columns) else given
        if len(table.columns) not in (2, 4):
            raise ValueError(
                f"The table of {argument} has the columns {listing(list(given.columns))}. Name "
                f"four of them {listing(COLUMNS)}."
            )
        if table.isna().any(axis=None):
            row, column = np.argwhere(table.isna().to_numpy())[0]
            raise ValueError(
                f"Row {table.index[row]} of the table of {argument} has no "
                f"{table.columns[column]!r}. Fill it in or drop the row."
            )
        given = table.itertuples(index=False, name=None)
    if not isinstance(given, Iterable):
        rules = ", or a rule such as matched(by='random')" if argument == "links" else ""
        raise TypeError(f"{argument} is {given!r}. Give pairs of nodes, a table of them{rules}.")
    known = list(names)
    pairs = []
    for row in given:
        try:
            (first, u), (second, v) = (row[:2], row[2:]) if len(row) == 4 else row
        except (TypeError, ValueError):
            raise ValueError(
                f"The {noun} {row!r} is malformed. Write it as ((network, node), (network, node))."
            ) from None
        for name in (first, second):
            if name not in known:
                raise ValueError(f"A {noun} names the network {name!r}. {suggest(name, known)}")
        pairs.append(((first, u), (second, v)))
    return tuple(pairs)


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
            "Relabel the nodes or pass links= (links=[] if the networks are meant to be apart)."
        )
        return
