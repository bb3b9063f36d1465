"""The built-in rules by which failure spreads from neighbour to neighbour, without any load.

`Threshold` is Watts's threshold model and bootstrap percolation, `KCore` is k-core percolation, and
`Contagion` is the independent cascade model. They are written against the same `Rule` and
`LiveNetwork` that users get (see `model/rule.py`).

A node's *neighbours* are the nodes whose uncut edges lead to it, each counted once.

In every step the engine calls a rule's `failing`, and fails the live nodes that it marks. There
`network.adjacency @ mask` counts each node's neighbours within the mask, `network.topology` is the
graph without its cut edges, and `network.memory` is a dict that lasts for one cascade. `_drawn_on`
is called when the system is sampled, and returns the rule with its values fixed for that graph.
`@stored` gives a class its name in saved files.
"""

from __future__ import annotations

import copy
import weakref
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from topocascade._support.checks import error_subject, number, whole_number
from topocascade._support.seeds import Seed
from topocascade._support.stored import stored
from topocascade._support.types import Array, set_fields
from topocascade.graphs.edges import edge_ends, edge_labels
from topocascade.graphs.topology import Topology
from topocascade.model import values
from topocascade.model.distributions import Distribution
from topocascade.model.network import brief
from topocascade.model.rule import LiveNetwork, Rule

if TYPE_CHECKING:
    from scipy import sparse

# A share is reached up to this relative error, so that 7 of 25 neighbours reach 0.28.
_ROUNDING = 1e-12


@stored("threshold")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Threshold(Rule):
    """A node fails once enough of its neighbours have failed.

    Give one of `share` and `count`. Either has any form that a load has: a number, a distribution,
    an array, a dict by label, a node attribute, or a function of the graph. It is drawn with the
    system. A cut edge makes its ends no neighbours, and does not count as a failure.

    Args:
        share: A node fails if at least one neighbour has failed, and at least this share of them
            (Watts 2002). A node whose share is above 1 never does.
        count: A node fails if at least so many neighbours have failed, which is bootstrap
            percolation. A node whose count is 0 fails in step 1.

    Raises:
        ValueError: If both or neither are given, a value is negative, or `share` is a single number
            above 1.

    >>> import topocascade as tc
    >>> ring = tc.Network(tc.lattice(6, periodic=True), rules=[tc.Threshold(share=0.5)])
    >>> tc.simulate(ring, tc.NodeAttack([0])).surviving_fraction
    0.0
    """

    share: Any = None
    count: Any = None

    def __post_init__(self) -> None:
        with error_subject("Threshold"):
            if (self.share is None) == (self.count is None):
                raise ValueError("give exactly one of share= and count=.")
            level = values.parse(self._argument, self._level)
            if isinstance(level, float):
                number(self._argument, level, high=1 if self.count is None else np.inf)
        set_fields(self, **{self._argument: level})

    @property
    def _argument(self) -> str:
        """The name of the argument that was given."""
        return "share" if self.count is None else "count"

    @property
    def _level(self) -> Any:
        return getattr(self, self._argument)

    @property
    def _has_random_values(self) -> bool:
        return isinstance(self._level, Distribution)

    def _drawn_on(self, topology: Topology, seed: Seed) -> Threshold:
        if isinstance(self._level, float):
            return self
        with error_subject("Threshold"):
            if self._has_random_values:
                levels = values.draw_amounts(self._argument, self._level, topology, seed)
            else:
                levels = values.resolve(self._argument, self._level, topology)
                values.check_amounts(self._argument, levels, topology)
        drawn = copy.copy(self)
        set_fields(drawn, **{self._argument: levels})
        return drawn

    def failing(self, network: LiveNetwork, rng: np.random.Generator) -> Array:
        """Mark the nodes whose failed neighbours reach their threshold.

        Args:
            network: The network at the start of the step.
            rng: It is not used.

        Returns:
            A mask over the nodes.
        """
        if _edges_have_changed(network):
            needed = self.count
            if needed is None:
                needed = np.maximum(self.share * _n_neighbours(network) * (1 - _ROUNDING), 1)
            _start_countdown(network, needed)
        return _count_down(network)

    def __repr__(self) -> str:
        return f"Threshold({self._argument}={brief(self._level)})"


@stored("k_core")
@dataclass(frozen=True, repr=False)
class KCore(Rule):
    """A node fails if fewer than `k` of its neighbours are alive.

    With this rule alone, the survivors are the k-core of what the attack left.

    Args:
        k: The number of live neighbours that a node needs.

    Raises:
        ValueError: If `k` is not a whole number of at least 0.

    >>> import topocascade as tc
    >>> ring = tc.Network(tc.lattice(6, periodic=True), rules=[tc.KCore(2)])
    >>> tc.simulate(ring, tc.EdgeAttack([(0, 1)])).surviving_fraction
    0.0
    """

    k: int

    def __post_init__(self) -> None:
        set_fields(self, k=whole_number("k", self.k))

    def failing(self, network: LiveNetwork, rng: np.random.Generator) -> Array:
        """Mark the nodes that have too few live neighbours.

        Args:
            network: The network at the start of the step.
            rng: It is not used.

        Returns:
            A mask over the nodes.
        """
        if _edges_have_changed(network):
            # With d neighbours, fewer than k are alive once d − k + 1 have failed.
            _start_countdown(network, needed=_n_neighbours(network) - self.k + 1)
        return _count_down(network)

    def __repr__(self) -> str:
        return f"KCore({self.k})"


# `Threshold` and `KCore` keep for each node how many more neighbours must fail before it does. So a
# step follows only the edges of the nodes that have just failed.


def _edges_have_changed(network: LiveNetwork) -> bool:
    """Return whether this is the first step, or edges have been cut since the countdown began."""
    return bool(network.memory.get("n_edges") != network.topology.n_edges)


def _n_neighbours(network: LiveNetwork) -> Array:
    """Return each node's number of neighbours, alive or not."""
    topology = network.topology
    return network.adjacency @ np.ones_like(network.alive) if topology.directed else topology.degree


def _start_countdown(network: LiveNetwork, needed: Array | float) -> None:
    """Store in `memory["missing"]` how many more of its neighbours must fail before a node does.

    `needed` is that number in all. Those that have just failed are left for `_count_down`.
    """
    failed_earlier = ~(network.alive | network.just_failed)
    # No node has as many neighbours as there are nodes, so that stands for an infinite threshold.
    whole = np.ceil(np.minimum(needed, len(failed_earlier))).astype(np.int64)
    network.memory["missing"] = whole - network.adjacency @ failed_earlier
    network.memory["n_edges"] = network.topology.n_edges


def _count_down(network: LiveNetwork) -> Array:
    """Count the neighbours that have just failed, and mark the nodes for which none is missing."""
    missing: Array = network.memory["missing"]
    missing -= network.adjacency @ network.just_failed
    return missing <= 0


@stored("contagion")
@dataclass(frozen=True, repr=False)
class Contagion(Rule):
    """Each node that has just failed has one try at failing each of its neighbours.

    This is the independent cascade model. The nodes that fail are distributed as the attacked
    nodes' clusters under bond percolation.

    Args:
        probability: The chance that a try succeeds, or the name of an edge attribute that holds it.
            Parallel edges give one try, with the highest of their probabilities.

    Raises:
        ValueError: If a probability is not from 0 to 1.

    >>> import topocascade as tc
    >>> row = tc.Network(tc.lattice(6), rules=[tc.Contagion(1)])
    >>> tc.simulate(row, tc.NodeAttack([0])).n_steps
    5
    """

    probability: float | str

    def __post_init__(self) -> None:
        if not isinstance(self.probability, str):
            set_fields(self, probability=number("probability", self.probability, high=1))

    @property
    def _edge_attributes(self) -> tuple[str, ...]:
        return (self.probability,) if isinstance(self.probability, str) else ()

    def _drawn_on(self, topology: Topology, seed: Seed) -> Contagion:
        for attribute in self._edge_attributes:
            with error_subject("Contagion"):
                _edge_probabilities(topology, attribute)  # for the errors that it raises
        return self

    def failing(self, network: LiveNetwork, rng: np.random.Generator) -> Array:
        """Mark the nodes at which a neighbour's try succeeds.

        Args:
            network: The network at the start of the step.
            rng: The source of the tries.

        Returns:
            A mask over the nodes.
        """
        tries = network.adjacency @ network.just_failed
        exposed = np.flatnonzero((tries > 0) & network.alive)
        # One draw for each node decides all its tries: it is spared if every one of them misses.
        if isinstance(self.probability, str):
            probabilities = _edge_probabilities(network.topology, self.probability)
            tried = probabilities[np.flatnonzero(network.just_failed)]
            all_miss = np.ones(len(tries))
            np.multiply.at(all_miss, tried.indices, 1 - tried.data)
            spared = all_miss[exposed]
        else:
            # Looking up a few powers is quicker than computing one for each node.
            n_tries = tries[exposed]
            spared = ((1 - self.probability) ** np.arange(n_tries.max(initial=0) + 1))[n_tries]
        hit = np.zeros(len(tries), dtype=bool)
        hit[exposed] = rng.random(len(exposed)) >= spared
        return hit

    def __repr__(self) -> str:
        return f"Contagion({brief(self.probability)})"


# For each graph, the matrices of `_edge_probabilities` by attribute, while the graph lives.
_MATRICES: weakref.WeakKeyDictionary[Topology, dict[str, Any]] = weakref.WeakKeyDictionary()


def _edge_probabilities(topology: Topology, attribute: str) -> sparse.csr_array:
    """Return the matrix whose entry (u, v) is the chance that u's failure spreads to v."""
    from scipy import sparse

    matrices = _MATRICES.setdefault(topology, {})
    if attribute not in matrices:
        # A row is an edge as it was given. Parallel rows share one position, and are merged below.
        rows = values.read_rows("probability", attribute, topology)
        invalid = np.flatnonzero(~((rows.values >= 0) & (rows.values <= 1)))
        if len(invalid):
            edge = edge_labels(topology, rows.positions[invalid[0]])
            raise ValueError(
                f"probability (attribute {attribute!r}) of edge {edge!r} is "
                f"{rows.values[invalid[0]]:g}. Give a number from 0 to 1."
            )
        chances, ends = rows.merged(np.maximum, topology.n_edges), edge_ends(topology)
        if not topology.directed:
            chances, ends = np.tile(chances, 2), np.concatenate([ends, ends[:, ::-1]])
        matrices[attribute] = sparse.csr_array((chances, tuple(ends.T)), (topology.n_nodes,) * 2)
    return matrices[attribute]
