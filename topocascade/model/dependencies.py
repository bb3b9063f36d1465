"""Dependencies between nodes, as the user states them.

A dependency is a pair `((network, node), (network, node))` in which the first node needs the
second, its *supporter*. This module reads such pairs, and turns them into rows of node *numbers*,
which count the nodes from 0 through all the networks in turn. The failures that follow from them
are the work of the dependency rule in `rules/`.

A *link* joins two nodes of different networks, and has no direction. Under `dependencies="links"`
its two ends need each other. The type `Link` is any pair of nodes, and so also serves for a
dependency, while a `Linking` is a recipe for making links.
"""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeAlias

import numpy as np

from topocascade._support.checks import listing, warn
from topocascade._support.seeds import DEPENDENCY_FUNCTION, Seed
from topocascade._support.types import Array
from topocascade._support.warning_classes import ModelWarning
from topocascade.graphs.columns import find_dependency_sides
from topocascade.graphs.topology import Topology, locate_nodes
from topocascade.model.links import (
    Link,
    LinkedNodes,
    Linking,
    PairFunction,
    PairRoles,
    pairs_from,
    parse_pairs,
)

# What a node may need of its supporters, as `System(needs=...)` describes.
NEEDS = ("any", "each_network", "all")

# How to read a table of dependencies: the function that recognises its headers, and the headers and
# the verb that messages use. In tables the supporter is called the supplier.
_ROLES = PairRoles(
    find_sides=find_dependency_sides,
    columns=("dependent_network", "dependent", "supplier_network", "supplier"),
    verb="needs",
)


Dependencies: TypeAlias = tuple[Link, ...] | Literal["links"] | PairFunction | None


def parse_dependencies(given: Any, names: Iterable[str]) -> Dependencies:
    """Return `dependencies=` as pairs of nodes, or else as it is: `"links"`, a function or None.

    Pairs may be given as a list or as a table. `names` are the names of the system's networks.
    """
    if given is None:
        return None
    if callable(given):
        function: PairFunction = given
        return function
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
    return _parse_listed(given, names)


def draw_dependencies(
    function: PairFunction, topologies: Mapping[str, Topology], seed: Seed
) -> tuple[Link, ...]:
    """Return the dependencies that a user's function gives for the graphs of one trial."""
    stream = seed.child(DEPENDENCY_FUNCTION)
    return pairs_from(function, topologies, stream, "dependencies", _parse_listed)


def _parse_listed(given: Any, names: Iterable[str]) -> tuple[Link, ...]:
    pairs = parse_pairs(given, names, "dependency", "dependencies", _ROLES)
    for dependent, supporter in pairs:
        if dependent == supporter:
            raise ValueError(f"The node {dependent!r} depends on itself. Remove that pair.")
    return pairs


def warn_of_mixed_supporters(pairs: Iterable[Link]) -> None:
    """Warn if a node has supporters in several networks, since it probably needs one in each."""
    first_network: dict[Any, str] = {}
    second_network: dict[Any, str] = {}
    for dependent, (network, _) in pairs:
        if first_network.setdefault(dependent, network) != network:
            second_network.setdefault(dependent, network)
    if not second_network:
        return
    node = next(iter(second_network))
    both = listing([first_network[node], second_network[node]])
    if len(second_network) == 1:
        warn_that_any_is_enough(f"One node, {node!r}, has supporters in {both}")
    else:
        warn_that_any_is_enough(
            f"{len(second_network):,} nodes have supporters in several networks, such as "
            f"{node!r} in {both}"
        )


def warn_that_any_is_enough(reason: str) -> None:
    """Warn that `needs` was left out where it matters, for the reason given."""
    warn(
        f"{reason}, and any one supporter is taken to be enough. Give needs='each_network' if a "
        "node needs one in each network, such as power and water both, or needs='any' to confirm.",
        ModelWarning,
    )


def dependent_nodes(topologies: Mapping[str, Topology], pairs: Iterable[Link]) -> Array:
    """Return an m × 2 array with the numbers of each dependent node and of its supporter.

    `topologies` has the graphs by name, in the system's order. It must include every network that
    the pairs name, or their entries are left unset.
    """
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

    `links` maps each pair of networks i < j to the positions of the links' ends within i and j.
    `start` maps the index of each wanted network to the number of its first node, so a caller such
    as a flow can number its own networks alone. Each link gives one row, with its end in i first.
    For `dependencies="links"`, the caller adds the reversed rows.
    """
    rows = [
        np.column_stack([start[i] + here, start[j] + there])
        for (i, j), (here, there) in links.items()
        if i in start and j in start
    ]
    return np.concatenate([np.zeros((0, 2), dtype=np.int64), *rows])
