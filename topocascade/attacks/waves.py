"""Waves, which are attacks in the form in which the engines carry them out.

A *wave* is one attack on one network at one step. It either lists the nodes or edges that it takes,
or holds a `Ranking` of them and the share to take. One ranking serves every size of a sweep, so a
larger attack takes all that a smaller one does. A wave that strikes during a cascade passes over
what has failed already, and `Picker` works out what it takes then.

A network is known by its index, and a node or an edge by its *position*, which is its index within
its network. Its *number* counts through all the networks of a *draw*, which is a system with
nothing left to chance. An *order* lists positions from the first taken to the last, and *ranks* are
its inverse: each position's place in the order. A node *stands* until it fails, and an edge
until it is cut.

A *sweep* runs one attack at many sizes, and the *engines* simulate the cascades. A *line graph* has
the edges of another graph as its nodes. A *flow*, such as a power flow, computes all loads anew in
each step.
"""

from __future__ import annotations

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
from topocascade.model.protection import Protection
from topocascade.model.system import System
from topocascade.rules.catalogue import a_rule_reads_edges

# What an attack can take. These are the values of every argument called `of`.
OF = ("nodes", "edges")

Standing = Callable[[int], Array | None]
"""A function from a network's index to a mask of its standing nodes or edges, or None if all do."""


# A dataclass refuses an array as a default, so each wave gets a view of this one, which is cheap.
_NO_POSITIONS = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Wave:
    """One attack on one network at one step.

    Attributes:
        step: The step at which it strikes. The initial attack is step 0.
        network: The index of the attacked network.
        nodes: The positions of the nodes that it takes, if it has no ranking.
        ranking: The order in which it takes nodes or edges, if it takes a share.
        size: That share, of the intact number and not of the survivors. The mean-field theory,
            which does not track single nodes, reads no positions and only this.
        swept: Whether a sweep supplies the size, through `at_size`.
        of: `"nodes"` or `"edges"`.
        edges: The positions of the edges that it cuts, if it has no ranking.
    """

    step: int
    network: int
    nodes: Array = dataclasses.field(default_factory=_NO_POSITIONS.view)
    ranking: Ranking | None = None
    size: float = 0.0
    swept: bool = False
    of: str = "nodes"
    edges: Array = dataclasses.field(default_factory=_NO_POSITIONS.view)

    @classmethod
    def taking(cls, step: int, network: int, of: str, positions: Array) -> Wave:
        """Return a wave that takes the nodes, or the edges, at exactly these positions."""
        if of == "nodes":
            return cls(step, network, positions)
        return cls(step, network, of=of, edges=positions)

    @property
    def positions(self) -> Array:
        return self.nodes if self.of == "nodes" else self.edges


class Picker:
    """Picks what each wave of one cascade takes, among what stands when it strikes.

    A wave picks protected parts like any others, and they are then spared.
    """

    def __init__(self, protection: Protection) -> None:
        self._protection = protection
        self._joint_counts: dict[int, int] = {}

    def count(self, wave: Wave, standing: Standing) -> int:
        """Return how many nodes or edges a ranked wave takes.

        The waves of a joint order strike one after another. The first of them works out the counts
        of all, which are kept until the others ask. Asking uses a count up, so each wave must be
        asked exactly once, here or through `pick`, before the next joint order strikes.
        """
        assert wave.ranking is not None
        joint = wave.ranking.joint
        if joint is None:
            return wave.ranking.count(wave.size)
        if wave.network not in self._joint_counts:
            self._joint_counts = joint.counts(wave.size, {j: standing(j) for j in joint.sizes})
        return self._joint_counts.pop(wave.network)

    def pick(self, wave: Wave, standing: Standing) -> Array:
        """Return the positions that a wave takes: as it lists them, or ascending if it is ranked.

        Some may have failed already. They do not count towards its size, and callers skip them.
        """
        picked = wave.positions
        if wave.ranking is not None:
            picked = wave.ranking.first(self.count(wave, standing), standing(wave.network))
        return self._protection.unprotected(wave.network, wave.of, picked)


class Taken(NamedTuple):
    """What some waves take, as a mask of the nodes and one of the edges for each network.

    The mask of edges is empty in a network that no wave of edges strikes.
    """

    nodes: list[Array]
    edges: list[Array]


def taken_by(waves: Sequence[Wave], draw: Draw) -> Taken:
    """Return what these waves take from the intact system, if no cascade runs between them."""
    cut = {wave.network for wave in waves if wave.of == "edges"}
    taken = Taken(
        [np.zeros(graph.n_nodes, dtype=bool) for graph in draw.topologies],
        [
            np.zeros(graph.n_edges if i in cut else 0, dtype=bool)
            for i, graph in enumerate(draw.topologies)
        ],
    )
    picker = Picker(draw.protection)
    for wave in waves:
        masks = taken.nodes if wave.of == "nodes" else taken.edges
        masks[wave.network][picker.pick(wave, _standing_among(masks))] = True
    return taken


def _standing_among(taken: list[Array]) -> Standing:
    return lambda network: ~taken[network] if taken[network].any() else None


def waves_on(draw: Draw, numbers: Array, of: str = "nodes", step: int = 0) -> list[Wave]:
    """Return the waves that take the nodes, or the edges, with these distinct numbers."""
    numbers = np.sort(numbers)
    # Network i has the numbers from `start[i]` up to `start[i + 1]`.
    start = draw.start if of == "nodes" else draw.edge_start
    # For each network, the slice of the sorted numbers that lies in it.
    spans = itertools.pairwise(numbers.searchsorted(start).tolist())
    return [
        Wave.taking(step, network, of, numbers[begin:end] - start[network])
        for network, (begin, end) in enumerate(spans)
        if end > begin
    ]


def at_size(waves: Sequence[Wave], size: float) -> list[Wave]:
    """Return the waves with this size given to those that wait for a sweep's."""
    return [
        Wave(w.step, w.network, ranking=w.ranking, size=size, of=w.of) if w.swept else w
        for w in waves
    ]


def weakened(waves: Sequence[Wave], factor: float, rng: np.random.Generator) -> list[Wave]:
    """Return waves that take about `factor` times as much, where `factor` is at most 1.

    A ranked wave gets a smaller size. A wave that lists its parts keeps each with the probability
    `factor`. Call `at_size` first, since it would overwrite the smaller size.
    """

    def weaker(wave: Wave) -> Wave:
        if wave.ranking is not None:
            return dataclasses.replace(wave, size=wave.size * factor)
        kept = wave.positions[rng.random(len(wave.positions)) < factor]
        return Wave.taking(wave.step, wave.network, wave.of, kept)

    return [weaker(wave) for wave in waves]


def in_order(waves: Iterable[Wave]) -> list[Wave]:
    """Return the waves by step. Those of one step keep their order."""
    return sorted(waves, key=lambda wave: wave.step)


# --------------------------------------------------------------------------------------------------
# Rankings
# --------------------------------------------------------------------------------------------------


# A recalculated order is extended by at least this factor, so that many requests for a little more
# do not each pay for scoring the whole graph. The value is not tuned.
_GROWTH = 1.1


class Ranking:
    """The order in which one attack takes the nodes, or the edges, of one network.

    In its methods, `standing` is a mask of those that are still there, or None if all are.

    Attributes:
        total: How many a wave of size 1 takes: all of the network, or all of the joint order.
        joint: The order through several networks that this ranking is a part of, if any.
        memo: A cache for what is computed from this ranking.
    """

    joint: JointOrder | None = None

    def __init__(self, rank: Array) -> None:
        self._rank = rank.astype(np.int32, copy=False)
        self.total = len(rank)
        self.memo = Memo()

    @property
    def rank(self) -> Array:
        """The place of each node or edge in the order, from 0."""
        return self._rank

    @cached_property
    def order(self) -> Array:
        """The positions, from the first that is taken to the last."""
        return inverse(self.rank)

    def count(self, size: float) -> int:
        """Return how many a wave of this size takes from the intact network."""
        return round(size * self.total)

    def rank_after(self, count: int, standing: Array | None) -> int:
        """Return the least rank r such that `count` of the ranks below r are standing.

        If fewer stand in all, it is the length of the ranking. For example, if ranks 0 and 2 stand
        and rank 1 has failed, a count of 2 gives 3.
        """
        if standing is None or count == 0:
            return count
        ranks = np.flatnonzero(standing[self.order])
        return int(ranks[count - 1]) + 1 if count <= len(ranks) else len(self.rank)

    def first(self, count: int, standing: Array | None) -> Array:
        """Return the positions of the first `count` that stand, ascending.

        Some that have failed already may be among them, in addition.
        """
        return np.flatnonzero(self.rank < self.rank_after(count, standing))


class JointOrder:
    """One order through several networks, for an attack that counts across them.

    Attributes:
        networks: For each place in the order, the index of a network.
        positions: For each place, a position in that network.
        sizes: How many nodes or edges each of the networks has, by its index.
    """

    def __init__(self, networks: Array, positions: Array, sizes: Mapping[int, int]) -> None:
        self.networks, self.positions, self.sizes = networks, positions, sizes

    def counts(self, size: float, standing: Mapping[int, Array | None]) -> dict[int, int]:
        """Return how many each network loses to a wave that takes the first that stand in any."""
        stands = np.ones(len(self.networks), dtype=bool)
        for network, mask in standing.items():
            if mask is not None:
                places = self.networks == network
                stands[places] = mask[self.positions[places]]
        taken = self.networks[stands][: round(size * len(stands))]
        return {network: int(np.count_nonzero(taken == network)) for network in standing}


class PartOfOrder(Ranking):
    """One network's part of a joint order, as a ranking of that network.

    Nodes that the joint order leaves out rank last, and are never taken.
    """

    def __init__(self, joint: JointOrder, network: int) -> None:
        self._places = np.flatnonzero(joint.networks == network)
        listed = joint.positions[self._places]
        left_out = np.setdiff1d(np.arange(joint.sizes[network]), listed, assume_unique=True)
        super().__init__(inverse(np.concatenate([listed, left_out])))
        self.joint, self.total = joint, len(joint.networks)

    def count(self, size: float) -> int:
        """Return how many of the joint order's first places, at this size, are in this network."""
        return int(np.searchsorted(self._places, super().count(size)))


class RecalculatedRanking(Ranking):
    """The order of an adaptive attack, which computes a centrality anew after each removal.

    That is costly, so the order is worked out only as far as it is needed. Threads may share one.

    The centrality, named by `by`, sees only the attack's own removals from the intact graph, and
    never the cascade's failures. A late wave passes over those, as in any other ranking.
    """

    def __init__(self, topology: Topology, by: str, of: str) -> None:
        self._topology, self._by, self._of = topology, by, of
        self.total = topology.n_nodes if of == "nodes" else topology.n_edges
        self.memo = Memo()
        self._known = np.zeros(0, dtype=np.int64)
        self._lock = threading.Lock()

    def beginning(self, count: int) -> Array:
        """Return the first `count` positions of the order."""
        with self._lock:
            if min(count, self.total) > len(self._known):
                # The order by degree is computed from its start each time, so it is doubled. The
                # others continue where they stopped, after scoring all that is left.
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
        # At worst, all that have failed come first in the order and must be passed over.
        enough = self.beginning(count + int(np.count_nonzero(~standing)))
        return np.sort(enough[standing[enough]][:count])

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the order as far as it is known, without the lock and the cache."""
        # The class, its arguments, and the attributes to restore after it is constructed.
        return type(self), (self._topology, self._by, self._of), {"_known": self._known}


def inverse(permutation: Array) -> Array:
    """Return the inverse permutation, which turns an order into ranks or ranks into an order."""
    inverted = np.empty(len(permutation), dtype=np.int32)
    inverted[permutation] = np.arange(len(permutation), dtype=np.int32)
    return inverted


def highest_first(scores: Array, rng: np.random.Generator) -> Array:
    """Return the positions by falling score, with ties in random order."""
    shuffled = rng.permutation(len(scores))
    order: Array = shuffled[np.argsort(-scores[shuffled], kind="stable")]
    return order


# --------------------------------------------------------------------------------------------------
# Where edges can be cut, and where cutting them does nothing
# --------------------------------------------------------------------------------------------------


def has_edges_to_cut(topology: Topology) -> bool:
    """Return False for a line graph, and for an all-to-all network, whose edges are not listed."""
    return not (topology.is_complete or is_line_graph(topology))


def refuse_lines(name: str, topology: Topology, more_advice: str = "") -> None:
    """Refuse to cut the edges of a line graph, whose nodes are the lines of another graph."""
    if is_line_graph(topology):
        raise ValueError(
            f"The nodes of network {name!r} are already lines, and its edges only say which lines "
            f"meet. To take out lines, attack its nodes.{more_advice}"
        )


def check_cuttable(draw: Draw, network: int) -> None:
    """Refuse to cut edges in a network that has none to cut, or whose flow would not notice."""
    name, topology = draw.names[network], draw.networks[network].topology
    others = " Or leave it out with on=." if len(draw.names) > 1 else ""
    refuse_lines(name, topology, others)
    if "equipment" in topology.extras and any(network in flow.networks for flow in draw.flows):
        raise ValueError(
            f"Network {name!r} belongs to a power grid, whose lines are the nodes of its network "
            f"'branches'. Attack those nodes.{others}"
        )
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
    """Warn if an attack on nothing but the edges of these networks can fail no node."""
    networks = {name: system.networks[name] for name in names}
    # A network with a `load` hands it on only when a node fails. A cut can still fail nodes through
    # a rule (another cause of failure) that reads the edges, such as `connected=`, under which
    # a node fails once it is cut off.
    all_share_load = all(network.load is not None for network in networks.values())
    if all_share_load and not a_rule_reads_edges(system, networks):
        warn(
            f"Cutting edges alone fails no node of {listing(networks)}: under load sharing an edge "
            "carries no load of its own, and only a failed node releases any. For edges that "
            "carry load and overload, build the network on line_graph(graph) and attack its nodes.",
            ModelWarning,
        )
