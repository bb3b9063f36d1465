"""Nodes that need other nodes."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np

from topocascade._support.types import Array
from topocascade.graphs.columns import find_dependency_sides
from topocascade.graphs.topology import Topology, locate_nodes
from topocascade.model.links import Link, LinkedNodes, LinkRule, PairRoles, parse_pairs

_ROLES = PairRoles(
    find_dependency_sides,
    ("dependent_network", "dependent", "supplier_network", "supplier"),
    "needs",
)


def parse_dependencies(
    given: Any, names: Iterable[str]
) -> tuple[Link, ...] | Literal["links"] | None:
    if given is None:
        return None
    if isinstance(given, str) and given == "links":
        return "links"
    if isinstance(given, str):
        raise ValueError(
            f"dependencies is {given!r}. Give 'links', pairs, or for a file read_table(path)."
        )
    if isinstance(given, LinkRule):
        raise TypeError(
            f"dependencies is {given!r}, which is a rule for links. Give links={given!r} with "
            'dependencies="links", so that the two ends of each link need each other.'
        )
    pairs = parse_pairs(given, names, "dependency", "dependencies", _ROLES)
    for dependent, supporter in pairs:
        if dependent == supporter:
            raise ValueError(f"The node {dependent!r} depends on itself. Remove that pair.")
    return pairs


def dependent_nodes(topologies: Mapping[str, Topology], pairs: Iterable[Link]) -> Array:
    """Rows of a node and one of its supporters, with all networks' nodes in one numbering."""
    ends = [end for pair in pairs for end in pair]
    numbers = np.empty(len(ends), dtype=np.int64)
    start = 0
    for name, topology in topologies.items():
        own = [place for place, (network, _) in enumerate(ends) if network == name]
        numbers[own] = start + locate_nodes(topology, [ends[place][1] for place in own], name)
        start += topology.n_nodes
    return numbers.reshape(-1, 2)


def link_rows(links: LinkedNodes, start: Mapping[int, int]) -> Array:
    """The links among the networks in `start`, whose nodes are numbered from there, as rows."""
    rows = [
        np.column_stack([start[i] + here, start[j] + there])
        for (i, j), (here, there) in links.items()
        if i in start and j in start
    ]
    return np.concatenate([np.zeros((0, 2), dtype=np.int64), *rows])
