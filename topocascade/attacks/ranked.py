"""Random, targeted and localized attacks, which rank the nodes or edges and take the first.

Each class supplies `scores`, and `Attack` (in `base.py`) takes a share or a count of those that
score highest. The private members are hooks that `Attack` documents. Several of them are shortcuts
that hold only for the class's own scores, so `_keeps_scores_of` first checks that no user's
subclass has replaced those.

`CountedAttack` supplies the fields `size`, `count`, `on` and `step`. `declares_again` tells whether
a user's subclass has an option of its own by the same name, which must then be left alone. A *rank*
is a place in the order of removal, from 0. A `JointOrder` is one such order through several
networks, which a `count` needs. An `Occasion` holds one trial's system (its *draw*) and random
seeds. A *wave* is what one attack does to one network at one step.

`_reads_graph_alone` is true if the scores do not depend on loads or capacities. Systems that differ
only in those can then share a cached ranking.
"""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from topocascade._support.checks import choice, error_subject, listing, suggest, warn
from topocascade._support.seeds import Seed
from topocascade._support.stored import stored
from topocascade._support.types import Array, set_fields
from topocascade._support.warning_classes import ModelWarning
from topocascade.attacks.base import (
    Attack,
    BulkWave,
    CountedAttack,
    Occasion,
    Uniforms,
    declares_again,
    how_many,
    resolve_for,
)
from topocascade.attacks.waves import OF, JointOrder, Ranking, RecalculatedRanking
from topocascade.graphs.rankings import EDGE_CENTRALITIES
from topocascade.graphs.topology import CENTRALITIES, adjacency_matrix, locate_nodes
from topocascade.model import values
from topocascade.model.distributions import Distribution
from topocascade.model.draw import DrawnNetwork
from topocascade.model.system import System
from topocascade.model.values import warn_if_order_is_in_doubt

# The values of `by` that are read from the drawn network, and not from its graph.
_NODE_AMOUNTS = ("load", "capacity", "free_space")


@stored("random_attack")
@dataclass(frozen=True, eq=False, repr=False)
class RandomAttack(CountedAttack):
    """Fail a random share of the nodes of each attacked network, or cut a share of its edges.

    Args:
        size: The share, from 0 to 1. Leave it out for a sweep to supply.
        on: A network's name, or several. All networks by default.
        step: The step at which it strikes. A cascade starts at step 0.
        count: In place of a size: exactly so many, among all attacked networks together.
        of: `"nodes"` or `"edges"`.

    Raises:
        ValueError: If `size` is not from 0 to 1, `step` or `count` is negative, or `on` repeats
            a name.

    >>> RandomAttack(0.1, on="B", step=5)
    RandomAttack(0.1, on='B', step=5)
    """

    _: KW_ONLY
    of: str = "nodes"

    def __post_init__(self) -> None:
        _check_nodes_or_edges(self, RandomAttack)
        super().__post_init__()

    def scores(self, network: DrawnNetwork, rng: np.random.Generator) -> Array:
        """Return 0, −1, −2 and so on, in random order. See `Attack.scores`."""
        scores = self._random_ranks(network, rng)
        scores *= -1
        return scores

    def _random_ranks(self, network: DrawnNetwork, rng: np.random.Generator) -> Array:
        from topocascade.graphs.sampling import permutation

        return permutation(how_many(self._takes, network.topology), rng)

    @property
    def _takes(self) -> str:
        return "edges" if self.of == "edges" else "nodes"

    @property
    def _reads_graph_alone(self) -> bool:
        return _keeps_scores_of(self, RandomAttack)

    def _rank_of_each(self, network: DrawnNetwork, stream: Seed) -> Array:
        if _keeps_scores_of(self, RandomAttack):  # a permutation is a ranking, without any sort
            return self._random_ranks(network, stream.generator())
        return super()._rank_of_each(network, stream)

    def _waves_in_bulk(self, occasion: Occasion, uniforms: Uniforms) -> list[BulkWave] | None:
        """Return masks of what many trials take, or None if each must be planned by itself.

        `uniforms` gives a row of random numbers for each trial, the same that `_random_ranks` would
        draw in it. So `ranks` and `taken` have a row for each trial, and a column for each node or
        edge. The shortcut does not cover a count that several networks share.
        """
        from topocascade.graphs.sampling import permutations

        if not _keeps_scores_of(self, RandomAttack):
            return None
        in_bulk = []
        for wave in self._planned_waves(occasion):
            if wave.ranking is None or wave.ranking.joint is not None:
                return None
            ranks = permutations(uniforms(wave.network, wave.ranking.total))
            taken = ranks < wave.ranking.count(wave.size)
            in_bulk.append(BulkWave(wave.network, wave.of, taken, is_ranked=True))
        return in_bulk

    def _comparable_scores(self, network: DrawnNetwork, rng: np.random.Generator) -> Array:
        """Return scores that can be compared across networks, as a `JointOrder` needs."""
        if _keeps_scores_of(self, RandomAttack):
            # Across networks all nodes tie, and ties are broken at random. The scores 0, −1, −2, …
            # would take as many from a small network as from a large one.
            return np.zeros(how_many(self._takes, network.topology))
        return super()._comparable_scores(network, rng)


@stored("targeted_attack")
@dataclass(frozen=True, eq=False, repr=False)
class TargetedAttack(CountedAttack):
    """Fail the nodes, or cut the edges, that score highest in the intact network.

    Ties are broken at random, unless `recalculate` is set.

    Args:
        size: The share of each attacked network. Leave it out for a sweep to supply.
        on: A network's name, or several. All networks by default.
        step: The step at which it strikes. A cascade starts at step 0.
        count: In place of a size: so many, the highest in all attacked networks together.
        by: `"degree"`, `"load"`, `"capacity"`, `"free_space"` (least first), `"betweenness"`,
            `"pagerank"`, a node attribute's name, or scores: an array in node order, a dict or
            Series by label, or a function of the drawn `Topology` that returns one of those.
            Edges rank by `"betweenness"`, `"degree"` (the product of their ends'), an edge
            attribute, or scores by pair of labels or in the order of `topology.edges()`.
            The attributes of parallel edges add up. An attribute's name may be in any letter case.
        of: `"nodes"` or `"edges"`.
        recalculate: Rank again after each removal, on what the attack has left so far and with no
            cascade in between. It goes with `"degree"`, `"betweenness"` and, for nodes,
            `"pagerank"`. Ties then go to the first in node or edge order. Other attacks in a list
            do not change the order: what they have taken is passed over and does not count.

    Raises:
        ValueError: If `size` is not from 0 to 1, `step` or `count` is negative, `on` repeats a
            name, or `by` cannot be recalculated.
        TypeError: If `by` is one number or a distribution.

    >>> TargetedAttack(count=3, by="betweenness", of="edges", recalculate=True)
    TargetedAttack(count=3, by='betweenness', of='edges', recalculate=True)
    """

    _: KW_ONLY
    by: Any = "degree"
    of: str = "nodes"
    recalculate: bool = False

    def __post_init__(self) -> None:
        _check_nodes_or_edges(self, TargetedAttack)
        super().__post_init__()
        # `parse` checks the form of `by`, copies any scores, and makes a single number a float.
        set_fields(self, by=values.parse("by", self.by))
        if isinstance(self.by, float | Distribution):
            raise TypeError(
                f"by={self.by!r} ranks no {self._takes}. Give a name such as 'degree', or scores."
            )
        if self._recalculates:
            self._check_recalculation()

    @property
    def _recalculates(self) -> bool:
        """Whether `recalculate` is set, and is not an option of a user's subclass."""
        is_users_own = not _keeps_scores_of(self, TargetedAttack) and declares_again(
            self, TargetedAttack, "recalculate"
        )
        return not is_users_own and bool(self.recalculate)

    def _check_recalculation(self) -> None:
        """Refuse to recalculate anything but the centralities that the package computes."""
        if not isinstance(self.recalculate, bool | np.bool_):
            raise TypeError(f"recalculate is {self.recalculate!r}. Give True or False.")
        known = CENTRALITIES if self._takes == "nodes" else EDGE_CENTRALITIES
        is_known = isinstance(self.by, str) and self.by in known
        if not (is_known and _keeps_scores_of(self, TargetedAttack)):
            given = (
                f"by={self.by!r}" if isinstance(self.by, str) and not is_known else "your scores"
            )
            raise ValueError(
                f"recalculate=True ranks {self._takes} again by {listing(known)}, and cannot do so "
                f"for {given}. Choose one of those, or leave recalculate out."
            )

    def scores(self, network: DrawnNetwork, rng: np.random.Generator) -> Array:
        """Return what `by` gives each node or edge of the intact network. See `Attack.scores`.

        Raises:
            ValueError: If `by` is not known, or leaves one without a number.
        """
        topology = network.topology
        with error_subject(f"Network {network.name!r}"):
            if isinstance(self.by, str) and self._takes == "nodes":
                known = [*_NODE_AMOUNTS, *CENTRALITIES, *topology.node_attributes]
                attributes = [name.casefold() for name in topology.node_attributes]
                if self.by not in known and self.by.casefold() not in attributes:
                    raise ValueError(f"by={self.by!r} is not known. {suggest(self.by, known)}")
                if self.by == "free_space":
                    # Minus the free space, so that the node with the least scores highest.
                    return np.subtract(network.load, network.capacity)
                if self.by in _NODE_AMOUNTS:
                    return network.load if self.by == "load" else network.capacity
            return resolve_for(self._takes, "by", self.by, topology)

    @property
    def _takes(self) -> str:
        return "edges" if self.of == "edges" else "nodes"

    @property
    def _reads_graph_alone(self) -> bool:
        by_amount = isinstance(self.by, str) and self.by in _NODE_AMOUNTS
        return _keeps_scores_of(self, TargetedAttack) and not by_amount

    def _warn_of(self, system: System) -> None:
        """Warn if `by` may be in the wrong order, or names an amount that a network lacks."""
        # An array of edge scores is read in the order of `topology.edges()`, but the user may have
        # made it in the order of a file's rows.
        if self._takes == "edges" and _keeps_scores_of(self, TargetedAttack):
            for name in self.on or system.names:
                warn_if_order_is_in_doubt("by", self.by, system.networks[name].topology)
        # An amount is a load, a capacity or a free space. Without loads all nodes tie in those.
        # The class's own scores read more than the graph only if `by` names an amount.
        ranks_by_amount = _keeps_scores_of(self, TargetedAttack) and not self._reads_graph_alone
        if not ranks_by_amount or self._takes == "edges":
            return
        attacked = {name: system.networks[name] for name in self.on or system.names}
        if unloaded := [
            name
            for name, network in attacked.items()
            if network.load is None and network.flow is None
        ]:
            warn(
                f"by={self.by!r} takes the nodes of {listing(unloaded)} at random, since a network "
                "with no load or flow has none. For a node attribute of that name, give "
                f"by=lambda graph: graph.node_attributes[{self.by!r}].",
                ModelWarning,
            )

    def _ranking_within(self, occasion: Occasion, index: int) -> Ranking:
        """Return the order of removal in the network with this index."""
        if not self._recalculates:
            return super()._ranking_within(occasion, index)
        topology = occasion.draw.networks[index].topology
        # An attack on the edges of a complete graph was refused earlier, by `check_cuttable`.
        if topology.is_complete:  # all nodes tie after every removal, so they go in node order
            return Ranking(np.arange(topology.n_nodes))
        # Nothing in it is random, so all trials on these graphs share it.
        make_ranking = partial(RecalculatedRanking, topology, self.by, self._takes)
        return occasion.draw.graph_memo.get(
            ("recalculated", index, self.by, self._takes), make_ranking
        )

    def _joint_order(self, occasion: Occasion, networks: list[int]) -> JointOrder:
        if self._recalculates:
            raise ValueError(
                "recalculate=True ranks each network by itself, so count= cannot be shared among "
                "several. Choose one with on=, or give a size."
            )
        return super()._joint_order(occasion, networks)


@stored("localized_attack")
@dataclass(frozen=True, eq=False, repr=False)
class LocalizedAttack(CountedAttack):
    """Fail a ball of nodes: the centre, then its neighbours, then theirs.

    Edge directions play no part. The outermost shell is filled at random. A ball that has used
    up its component goes on from a random node elsewhere.

    Args:
        size: The share of each attacked network's nodes. Leave it out for a sweep to supply.
        on: A network's name, or several. All networks by default.
        center: The label of the centre. By default each attacked network draws its own.
        step: The step at which the nodes fail. A cascade starts at step 0.
        count: In place of a size: exactly so many, among all attacked networks together. Their
            balls then grow together, a shell at a time, until they use up their components.

    Raises:
        ValueError: If `size` is not from 0 to 1, `step` or `count` is negative, or `on` repeats
            a name.
    """

    _: KW_ONLY
    center: Hashable | None = None

    def scores(self, network: DrawnNetwork, rng: np.random.Generator) -> Array:
        """Return minus each node's distance in hops from the centre. See `Attack.scores`."""
        from scipy.sparse import csgraph

        topology, n = network.topology, network.topology.n_nodes
        # Each component is entered at the first of its nodes in this list of candidates.
        centers = rng.permutation(n)
        if self.center is not None:
            centers = np.append(locate_nodes(topology, [self.center], network.name), centers)
        if topology.is_complete:
            return np.where(np.arange(n) == centers[0], 0.0, -1.0)
        graph = adjacency_matrix(topology)
        component = csgraph.connected_components(graph, directed=False)[1]
        # For each component, the place in `centers` of its first candidate.
        first_center = np.unique(component[centers], return_index=True)[1]
        hops = csgraph.dijkstra(
            graph, directed=False, indices=centers[first_center], unweighted=True, min_only=True
        )
        # No distance reaches n, so each component is used up before the next one is entered.
        distance: Array = first_center[component] * float(n) + hops
        return -distance

    @property
    def _reads_graph_alone(self) -> bool:
        return _keeps_scores_of(self, LocalizedAttack)


def _check_nodes_or_edges(attack: "RandomAttack | TargetedAttack", base: type) -> None:
    """Check the option `of`, unless a user's subclass has given that name another meaning."""
    if not declares_again(attack, base, "of"):
        choice("of", attack.of, OF)


def _keeps_scores_of(attack: Attack, kind: type[Attack]) -> bool:
    """Return whether the attack has the `scores` method of `kind`, and not one of its own."""
    return type(attack).scores is kind.scores
