"""Dependencies between nodes, as the user states them.

A dependency is a pair `((network, node), (network, node))` in which the first node needs the
second, its *supporter*. This module reads such pairs, and turns them into rows of node *numbers*,
which count the nodes from 0 through all the networks in turn. The failures that follow from them
are the work of the dependency rule in `rules/`.
"""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np

from topocascade._support.types import Array
from topocascade.graphs.columns import find_dependency_sides
from topocascade.graphs.topology import Topology, locate_nodes
from topocascade.model.links import Link, LinkedNodes, Linking, PairRoles, parse_pairs

_ROLES = PairRoles(
    find_dependency_sides,
    ("dependent_network", "dependent", "supplier_network", "supplier"),
    "needs",
)


def parse_dependencies(
    given: Any, names: Iterable[str]
) -> tuple[Link, ...] | Literal["links"] | None:
    """Return `dependencies=` as pairs of nodes, as `"links"`, or as None."""
    if given is None:
        return None
    if isinstance(given, str) and given == "links":
        return "links"
    if isinstance(given, str):
        raise ValueError(
            f"dependencies is {given!r}. Give 'links', pairs, or for a file read_table(path)."
        )
    if isinstance(given, Linking):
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
    """Return an m × 2 array with the numbers of each dependent node and of its supporter."""
    ends = [end for pair in pairs for end in pair]
    numbers = np.empty(len(ends), dtype=np.int64)
    start = 0
    for name, topology in topologies.items():
        in_network = [index for index, (network, _) in enumerate(ends) if network == name]
        numbers[in_network] = start + locate_nodes(
            topology, [ends[index][1] for index in in_network], name
        )
        start += topology.n_nodes
    return numbers.reshape(-1, 2)


def link_rows(links: LinkedNodes, start: Mapping[int, int]) -> Array:
    """Return an m × 2 array with the numbers of the ends of the links among some networks.

    `start` maps the index of each of those networks to the number of its first node.
    """
    rows = [
        np.column_stack([start[i] + here, start[j] + there])
        for (i, j), (here, there) in links.items()
        if i in start and j in start
    ]
    return np.concatenate([np.zeros((0, 2), dtype=np.int64), *rows])
