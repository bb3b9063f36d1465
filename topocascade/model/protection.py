"""Protected parts: the nodes and edges that no attack can take.

An attack picks its victims as if nothing were protected, and those that are protected are then
spared. So protection never turns an attack towards other parts, and two systems that differ only in
their protection meet the same attacks under one seed. A protected node can still fail in the
cascade, and a protected edge is of no use once one of its ends has failed.

A network is given by its index, and a *position* counts the nodes, or the edges, of one network.
`of` is `"nodes"` or `"edges"`.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from topocascade._support.types import Array
from topocascade.graphs.topology import Topology
from topocascade.model.parts import NamedParts, Networks, Part, locate_parts, read_parts


def parse_protected(given: Any) -> NamedParts | None:
    """Return the argument `protected` of a `System` as named parts, or None if there are none."""
    if given is None:
        return None
    named = read_parts("protected", given)
    # In one fixed order, the same rows resume the same checkpoint.
    order = sorted(range(len(named)), key=lambda index: repr(named.key(index)))
    return named.take(order) if order else None


class Protection:
    """The protected parts of a drawn system. It is true if there are any.

    Attributes:
        masks: By `(network, of)`, a mask of the protected positions, wherever there is one.
    """

    def __init__(self, parts: Iterable[Part] = (), topologies: Sequence[Topology] = ()) -> None:
        self.masks: dict[tuple[int, str], Array] = {}
        for network, of, position in parts:
            if (network, of) not in self.masks:
                graph = topologies[network]
                size = graph.n_nodes if of == "nodes" else graph.n_edges
                self.masks[network, of] = np.zeros(size, dtype=bool)
            self.masks[network, of][position] = True

    @classmethod
    def of(cls, named: NamedParts | None, networks: Networks) -> "Protection":
        """Return the protection of these parts, which must all be in the networks."""
        if named is None:
            return cls()
        return cls(locate_parts(named, networks), list(networks.values()))

    def __bool__(self) -> bool:
        return bool(self.masks)

    def unprotected(self, network: int, of: str, positions: Array) -> Array:
        """Return those of the positions that an attack can take."""
        mask = self.masks.get((network, of))
        return positions if mask is None else positions[~mask[positions]]

    def by_number(self, of: str, start: Array) -> Array:
        """Return one mask through all networks, in which network i begins at `start[i]`."""
        protected = np.zeros(start[-1], dtype=bool)
        for (network, kind), mask in self.masks.items():
            if kind == of:
                protected[start[network] : start[network + 1]] = mask
        return protected
