"""Which networks can pass load to one another, directly or through a chain."""

from collections.abc import Sequence

import numpy as np

from topocascade._support.types import Array
from topocascade.model.links import LinkedNodes
from topocascade.model.system import System, sparse_names


def joined_groups(system: System, links: LinkedNodes) -> Array:
    """For each network, the first network that it is joined to, which may be itself.

    Two networks are joined if a link runs between them or one is complete. Under `links=[]` none
    are, and a network that has no load to share is joined to no other.
    """
    sharing = [i for i, network in enumerate(system.networks.values()) if network.load is not None]
    sparse = sparse_names(system)
    pairs: Sequence[Sequence[int]] = list(filter(set(sharing).issuperset, links))
    if system.links != () and any(system.names[i] not in sparse for i in sharing):
        pairs = [(sharing[0], other) for other in sharing]
    groups = np.arange(len(system.names))
    for i, j in pairs:
        first, second = sorted((groups[i], groups[j]))
        groups[groups == second] = first
    return groups


def members_of(groups: Array) -> list[Array]:
    """For each group, which networks are in it."""
    return [groups == first for first in sorted(set(groups.tolist()))]
