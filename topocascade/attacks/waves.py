"""Waves: attacks as the engines carry them out."""

import dataclasses
import itertools
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.checks import listing, warn
from topocascade._support.memo import Memo
from topocascade._support.types import Array
from topocascade._support.warning_classes import ModelWarning
from topocascade.graphs.line_graph import is_line_graph
from topocascade.graphs.rankings import recalculated_order
from topocascade.graphs.topology import Topology
from topocascade.model.draw import Draw
from topocascade.model.flow import is_told_of_cuts
from topocascade.model.system import System
from topocascade.rules.catalogue import a_rule_reads_edges

# --------------------------------------------------------------------------------------------------
# The order in which an attack takes nodes or edges, so that one draw of it serves every size.
# --------------------------------------------------------------------------------------------------


_GROWTH = 1.1  # of a recalculated order that is asked for a little more


def inverse(permutation: Array) -> Array:
    """Ranks from an order, or an order from ranks."""
    inverted = np.empty(len(permutation), dtype=np.int32)
    inverted[permutation] = np.arange(len(permutation), dtype=np.int32)
    return inverted


def highest_first(scores: Array, rng: np.random.Generator) -> Array:
    """Ties go in random order, so that node order favours no one."""
    shuffled = rng.permutation(len(scores))
    order: Array = shuffled[np.argsort(-scores[shuffled], kind="stable")]
    return order


class Ranking:
    """One attack's order within one network. `standing` is a mask, or None if all stand."""

    joint: "JointOrder | None" = None

    def __init__(self, rank: Array) -> None:
        self._rank = rank.astype(np.int32, copy=False)
        self.total = len(rank)  # a size is a share of so many
        self.memo = Memo()

    @property
    def rank(self) -> Array:
        """Each one's place in the order, from 0."""
        return self._rank

    @cached_property
    def order(self) -> Array:
        return inverse(self.rank)

    def count(self, size: float) -> int:
        """How many a wave of this size takes from the intact network."""
        return round(size * self.total)

    def rank_after(self, count: int, standing: Array | None) -> int:
        """The first `count` that stand are those that rank below this."""
        if standing is None or count == 0:
            return count
        ranks = np.flatnonzero(standing[self.order])
        return int(ranks[count - 1]) + 1 if count <= len(ranks) else len(self.rank)

    def first(self, count: int, standing: Array | None) -> Array:
        """The first `count` that stand, ascending. Some that have fallen may be among them."""
        return np.flatnonzero(self.rank < self.rank_after(count, standing))


class JointOrder:
    """One order through several networks: a network and a position for each place in it."""

    def __init__(self, networks: Array, positions: Array, sizes: Mapping[int, int]) -> None:
        self.networks, self.positions, self.sizes = networks, positions, sizes

    def counts(self, size: float, standing: Mapping[int, Array | None]) -> dict[int, int]:
        """How many each network loses, when the first that stand in any of them are taken."""
        stands = np.ones(len(self.networks), dtype=bool)
        for network, own in standing.items():
            if own is not None:
                places = self.networks == network
                stands[places] = own[self.positions[places]]
        taken = self.networks[stands][: round(size * len(stands))]
        return {network: int(np.count_nonzero(taken == network)) for network in standing}


class PartOfOrder(Ranking):
    """One network's part of a joint order. What that leaves out ranks last, and is never taken."""

    def __init__(self, joint: JointOrder, network: int) -> None:
        self._places = np.flatnonzero(joint.networks == network)
        listed = joint.positions[self._places]
        left_out = np.setdiff1d(np.arange(joint.sizes[network]), listed, assume_unique=True)
        super().__init__(inverse(np.concatenate([listed, left_out])))
        self.joint, self.total = joint, len(joint.networks)

    def count(self, size: float) -> int:
        return int(np.searchsorted(self._places, super().count(size)))


class RecalculatedRanking(Ranking):
    """Each removal costs a new ranking, so the order is worked out only as far as it is needed."""

    def __init__(self, topology: Topology, by: str, of: str) -> None:
        self._topology, self._by, self._of = topology, by, of
        self.total = topology.n_nodes if of == "nodes" else topology.n_edges
        self.memo = Memo()
        self._known = np.zeros(0, dtype=np.int64)
        self._lock = threading.Lock()

    def beginning(self, count: int) -> Array:
        """The first `count` of the order."""
        with self._lock:
            if min(count, self.total) > len(self._known):
                # Degree starts anew each time. The others go on, after scoring all that is left.
                ahead = len(self._known) * (2 if self._by == "degree" else _GROWTH)
                self._known = recalculated_order(
                    self._topology, self._by, self._of, max(count, int(ahead)), self._known
                )
        return self._known[:count]

    @property
    def rank(self) -> Array:
        return self.memo.get("rank", lambda: inverse(self.beginning(self.total)))

    def first(self, count: int, standing: Array | None) -> Array:
        if standing is None:
            return np.sort(self.beginning(count))
        enough = self.beginning(count + int(np.count_nonzero(~standing)))
        return np.sort(enough[standing[enough]][:count])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._topology, self._by, self._of), {"_known": self._known}


OF = ("nodes", "edges")

Standing = Callable[[int], Array | None]
"""For a network: which of its nodes, or edges, still stand. None if all do."""


_NONE = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Wave:
    """One attack on one network: the nodes or edges at these positions, or else a share of all.

    Of a `swept` wave, a sweep supplies the size. The mean field, which has no single nodes, reads
    nothing but the size.
    """

    step: int
    network: int
    nodes: Array = dataclasses.field(default_factory=_NONE.view)
    ranking: Ranking | None = None
    size: float = 0.0
    swept: bool = False
    of: str = "nodes"
    edges: Array = dataclasses.field(default_factory=_NONE.view)

    @classmethod
    def taking(cls, step: int, network: int, of: str, positions: Array) -> "Wave":
        if of == "nodes":
            return cls(step, network, positions)
        return cls(step, network, of=of, edges=positions)

    @property
    def positions(self) -> Array:
        return self.nodes if self.of == "nodes" else self.edges


class Picker:
    """Picks what each wave of one cascade takes, among what stands when it strikes."""

    def __init__(self) -> None:
        self._joint_counts: dict[int, int] = {}

    def count(self, wave: Wave, standing: Standing) -> int:
        """The waves of a joint order strike one after another, and the first counts for all."""
        assert wave.ranking is not None
        joint = wave.ranking.joint
        if joint is None:
            return wave.ranking.count(wave.size)
        if wave.network not in self._joint_counts:
            self._joint_counts = joint.counts(wave.size, {j: standing(j) for j in joint.sizes})
        return self._joint_counts.pop(wave.network)

    def pick(self, wave: Wave, standing: Standing) -> Array:
        """Positions, ascending. Some that have fallen already may be among them."""
        if wave.ranking is None:
            return wave.positions
        return wave.ranking.first(self.count(wave, standing), standing(wave.network))


class Taken(NamedTuple):
    """A mask for each network. A network that no wave of edges strikes has an empty one."""

    nodes: list[Array]
    edges: list[Array]


def taken_by(waves: Sequence[Wave], draw: Draw) -> Taken:
    """What these waves take from the intact system, if no cascade runs between them."""
    cut = {wave.network for wave in waves if wave.of == "edges"}
    taken = Taken(
        [np.zeros(graph.n_nodes, dtype=bool) for graph in draw.topologies],
        [
            np.zeros(graph.n_edges * (i in cut), dtype=bool)
            for i, graph in enumerate(draw.topologies)
        ],
    )
    picker = Picker()
    for wave in waves:
        masks = taken.nodes if wave.of == "nodes" else taken.edges
        masks[wave.network][picker.pick(wave, _standing_among(masks))] = True
    return taken


def _standing_among(taken: list[Array]) -> Standing:
    return lambda network: ~taken[network] if taken[network].any() else None


def waves_on(draw: Draw, numbers: Array, of: str = "nodes", step: int = 0) -> list[Wave]:
    """The waves that take the nodes, or the edges, with these distinct numbers."""
    numbers, start = np.sort(numbers), draw.start if of == "nodes" else draw.edge_start
    spans = itertools.pairwise(numbers.searchsorted(start).tolist())
    return [
        Wave.taking(step, network, of, numbers[begin:end] - start[network])
        for network, (begin, end) in enumerate(spans)
        if end > begin
    ]


def at_size(waves: Sequence[Wave], size: float) -> list[Wave]:
    """Give a sweep's size to the waves that await it."""
    return [
        Wave(w.step, w.network, ranking=w.ranking, size=size, of=w.of) if w.swept else w
        for w in waves
    ]


def weakened(waves: Sequence[Wave], factor: float, rng: np.random.Generator) -> list[Wave]:
    """Waves that take about `factor` times as much."""

    def weaker(wave: Wave) -> Wave:
        if wave.ranking is not None:
            return dataclasses.replace(wave, size=wave.size * factor)
        kept = wave.positions[rng.random(len(wave.positions)) < factor]
        return Wave.taking(wave.step, wave.network, wave.of, kept)

    return [weaker(wave) for wave in waves]


def in_order(waves: Iterable[Wave]) -> list[Wave]:
    return sorted(waves, key=lambda wave: wave.step)


# --------------------------------------------------------------------------------------------------
# Where edges can be cut, and where cutting them does nothing.
# --------------------------------------------------------------------------------------------------


def has_edges_to_cut(topology: Topology) -> bool:
    return not (topology.is_complete or is_line_graph(topology))


def refuse_lines(name: str, topology: Topology, more_advice: str = "") -> None:
    if is_line_graph(topology):
        raise ValueError(
            f"The nodes of network {name!r} are already lines, and its edges only say which lines "
            f"meet. To take out lines, attack its nodes.{more_advice}"
        )


def check_cuttable(draw: Draw, network: int) -> None:
    name, topology = draw.names[network], draw.networks[network].topology
    others = " Or leave it out with on=." if len(draw.names) > 1 else ""
    refuse_lines(name, topology, others)
    if topology.is_complete:
        raise ValueError(
            f"Network {name!r} is {topology!r}, which has no single edges to cut. Give it as a "
            f"graph, such as networkx.complete_graph({topology.n_nodes}).{others}"
        )
    for drawn in draw.flows:
        if network in drawn.networks and not is_told_of_cuts(drawn.flow):
            raise ValueError(
                f"Network {name!r} has the flow {type(drawn.flow).__name__}, whose solve is told "
                "only which nodes are alive, so it would not notice a cut edge. Make the edges "
                f"nodes with line_graph, and attack those.{others}"
            )


def warn_if_cuts_do_nothing(system: System, names: Iterable[str]) -> None:
    """For an attack that takes nothing but edges, in these networks."""
    networks = {name: system.networks[name] for name in names}
    all_share_load = all(network.load is not None for network in networks.values())
    if all_share_load and not a_rule_reads_edges(system, networks):
        warn(
            f"Cutting edges alone fails no node of {listing(networks)}: under load sharing an edge "
            "carries no load of its own, and only a failed node releases any. For edges that "
            "carry load and overload, build the network on line_graph(graph) and attack its nodes.",
            ModelWarning,
        )
