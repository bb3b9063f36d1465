"""All the sizes of a sweep, and what its waves take at each where nothing spreads.

A larger size takes all that a smaller one does. So the sizes, in ascending order, are the *stages*
of one removal, and it is enough to know from which stage on each node and edge is gone.
"""

from collections.abc import Callable, Sequence

import numpy as np

from topocascade._support.jit import kernel, unsigned
from topocascade._support.types import Array
from topocascade.attacks.attack import Attack, is_open, takes_edges
from topocascade.attacks.named import OrderedAttack
from topocascade.attacks.ranking import RecalculatedRanking
from topocascade.attacks.wave import Wave
from topocascade.graphs.builders import Builder
from topocascade.graphs.topology import Topology
from topocascade.model.draw import Draw
from topocascade.model.system import System


def parts_swept(attacks: Sequence[Attack], system: System, drawn: Callable[[], System]) -> int:
    """The most nodes or edges of which a sweep's size is a share.

    `drawn` is asked for a draw of the system only where the count depends on it.
    """
    most = 1
    for attack in filter(is_open, attacks):
        names = attack.on or system.names
        if isinstance(attack, OrderedAttack):
            most = max(most, sum(name in names for name in attack.networks))
            continue
        for name in names:
            graph = system.networks[name].topology
            if isinstance(graph, Builder) and not takes_edges(attack):
                graph = graph.nodes
            if not isinstance(graph, Topology):
                graph = drawn().networks[name].topology
            most = max(most, graph.n_edges if takes_edges(attack) else graph.n_nodes)
    return most


class Schedule:
    """What is never taken is gone from the stage `len(sizes)`.

    Attributes:
        nodes: By network, the stage from which each node is gone.
        edges: By network, the stage from which each edge is cut. It also goes with either end.
    """

    def __init__(self, draw: Draw, waves: Sequence[Wave], sizes: Array) -> None:
        self._waves, self._sizes = waves, sizes
        self.nodes = self._gone_from("nodes", draw.sizes.tolist())
        # A complete graph has no single edges.
        n_edges = [0 if graph.is_complete else graph.n_edges for graph in draw.topologies]
        self.edges = self._gone_from("edges", n_edges)

    def survivors(self, network: int) -> Array:
        """The number of live nodes at each stage."""
        return still_there(self.nodes[network], len(self._sizes))

    def _gone_from(self, of: str, totals: list[int]) -> list[Array]:
        start, n_stages = np.cumsum([0, *totals]), len(self._sizes)
        gone_from = np.full(start[-1], n_stages, dtype=np.int32)
        by_network = np.split(gone_from, start[1:-1])
        for wave in self._waves:
            ranking, own = wave.ranking, by_network[wave.network]
            if wave.of != of:
                continue
            if ranking is None:
                own[wave.positions] = 0
                continue
            sizes = self._sizes if wave.swept else np.full(n_stages, wave.size)
            counts = np.rint(sizes * ranking.total).astype(np.int64)
            if isinstance(ranking, RecalculatedRanking):
                order = ranking.beginning(int(counts[-1] + np.count_nonzero(own < n_stages)))
                _take(order.astype(np.int32), counts, own)
            elif (joint := ranking.joint) is None:
                _take(ranking.order, counts, own)
            elif wave.network == min(joint.sizes):  # one of its waves stands for all
                _take((start[joint.networks] + joint.positions).astype(np.int32), counts, gone_from)
        return by_network


def still_there(gone_from: Array, n_stages: int) -> Array:
    """How many are left at each stage."""
    going = np.bincount(gone_from, minlength=n_stages + 1)[:-1]
    return np.asarray(len(gone_from) - going.cumsum())


@kernel
def _take(order: Array, counts: Array, gone_from: Array) -> None:
    """At each stage, take the first `counts[stage]` of those that the earlier waves leave."""
    # By stage: how many of those taken here an earlier wave takes from then on.
    handed_over = np.zeros(len(counts) + 1, dtype=np.int32)
    turn = taken = 0
    for stage in range(len(counts)):
        taken -= handed_over[stage]
        while taken < counts[stage] and turn < len(order):
            part = unsigned(order[turn])
            turn += 1
            if gone_from[part] > stage:
                handed_over[unsigned(gone_from[part])] += 1
                gone_from[part] = stage
                taken += 1
