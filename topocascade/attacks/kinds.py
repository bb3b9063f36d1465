"""Attacks: which nodes fail from outside, and when."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from topocascade._support.checks import error_subject, number, one_or_many, suggest, whole_number
from topocascade._support.frozen import set_fields
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.graphs.topology import CENTRALITIES, adjacency_matrix, find_nodes, locate_nodes
from topocascade.model import values
from topocascade.model.draw import DrawnNetwork
from topocascade.model.laws.distributions import Distribution

# Results hold a row for every step, also for the quiet ones before a late wave.
_LATEST_STEP = 1_000_000


@stored("attack")
@dataclass(frozen=True, eq=False, repr=False)
class Attack(ABC):
    """The type of all attacks. To write one, subclass it and give it a method `scores`.

    An attack fails the `round(size · n)` live nodes that score highest in each attacked network.
    Ties are broken at random.

    Args:
        size: The share of each attacked network's nodes. Leave it out for a sweep to supply.
        on: A network's name, or several. All networks by default.
        step: The step at which the nodes fail. Later than 0, it is a further wave.

    Raises:
        ValueError: If `size` is not from 0 to 1, `step` is negative, or `on` repeats a name.

    >>> class Outskirts(Attack):
    ...     def scores(self, network, rng):
    ...         return -network.topology.degree
    >>> Outskirts(0.2, on="A")
    Outskirts(0.2, on='A')
    """

    on: str | Sequence[str] | None = field(default=None, kw_only=True)
    step: int = field(default=0, kw_only=True)
    size: float | None = None

    def __post_init__(self) -> None:
        set_fields(self, step=whole_number("step", self.step, 0, _LATEST_STEP))
        if self.on is not None:
            names = one_or_many(self.on)
            if not names or len(set(names)) < len(names):
                raise ValueError(f"on={self.on!r} must name each attacked network once.")
            set_fields(self, on=names)
        if self.size is not None:
            size = number("The attack's size (a share of the nodes)", self.size, 0, 1)
            set_fields(self, size=size)

    @abstractmethod
    def scores(self, network: DrawnNetwork, rng: np.random.Generator) -> ArrayLike:
        """How soon each node of one network is attacked. It is asked once for each draw.

        Args:
            network: The intact network.
            rng: The generator for any random choice.

        Returns:
            A number for each node, in node order. The highest goes first.
        """

    def __repr__(self) -> str:
        positional, named = [], []
        for option in fields(self):
            value = getattr(self, option.name)
            if value is None or (option.name == "step" and value == 0):
                continue
            if option.name == "on" and len(value) == 1:
                value = value[0]
            long = isinstance(value, tuple | dict | np.ndarray) and len(value) > 6
            text = f"<{len(value):,} values>" if long else repr(value)
            if option.kw_only:
                named.append(f"{option.name}={text}")
            else:
                positional.append(text)
        return f"{type(self).__name__}({', '.join(positional + named)})"


AttackLike: TypeAlias = "Attack | Sequence[AttackLike]"


@stored("node_attack")
@dataclass(frozen=True, eq=False, repr=False)
class NodeAttack(Attack):
    """Fail the nodes with these labels, in each attacked network that has them.

    Args:
        nodes: A list of labels, or one label that is a string or a number. A label that is a
            tuple goes in a list: `[(1, 1)]`.
        on: A network's name, or several. All networks by default.
        step: The step at which the nodes fail. Later than 0, it is a further wave.

    Raises:
        TypeError: If `nodes` is a mask of True and False.

    >>> NodeAttack(["Bank", "Oval"], on="tube")
    NodeAttack(('Bank', 'Oval'), on='tube')
    """

    # It has no option `size`. Dataclasses and type checkers need to be told in different ways.
    if TYPE_CHECKING:
        size: None = field(default=None, init=False)
    else:
        size: ClassVar[None] = None
    nodes: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        nodes = one_or_many(self.nodes)
        if nodes and all(isinstance(node, bool | np.bool_) for node in nodes):
            raise TypeError(
                "nodes holds True and False. Give the labels, such as numpy.flatnonzero(mask)."
            )
        set_fields(self, nodes=tuple(tuple(n) if isinstance(n, list) else n for n in nodes))

    def scores(self, network: DrawnNetwork, rng: np.random.Generator) -> Array:
        """1 for the named nodes, and 0 for the rest. See `Attack.scores`."""
        named = find_nodes(network.topology, self.nodes)
        return np.isin(np.arange(network.topology.n_nodes), named).astype(float)


@stored("random_attack")
@dataclass(frozen=True, eq=False, repr=False)
class RandomAttack(Attack):
    """Fail a random share of the nodes of each attacked network.

    Args:
        size: The share, from 0 to 1. Leave it out for a sweep to supply.
        on: A network's name, or several. All networks by default.
        step: The step at which the nodes fail. Later than 0, it is a further wave.

    Raises:
        ValueError: If `size` is not from 0 to 1, `step` is negative, or `on` repeats a name.

    >>> RandomAttack(0.1, on="B", step=5)
    RandomAttack(0.1, on='B', step=5)
    """

    def scores(self, network: DrawnNetwork, rng: np.random.Generator) -> Array:
        """0, −1, −2 and so on, in random order. See `Attack.scores`."""
        from topocascade.graphs.sampling_kernels import permutation

        scores = permutation(network.topology.n_nodes, rng)
        scores *= -1
        return scores


@stored("targeted_attack")
@dataclass(frozen=True, eq=False, repr=False)
class TargetedAttack(Attack):
    """Fail the nodes that score highest in the intact network. Ties are broken at random.

    Args:
        size: The share of each attacked network's nodes. Leave it out for a sweep to supply.
        on: A network's name, or several. All networks by default.
        by: `"degree"`, `"load"`, `"capacity"`, `"free_space"` (least first), `"betweenness"`,
            `"pagerank"`, a node attribute's name, or scores: an array in node order, a dict or
            Series by label, or a function of the drawn `Topology` that returns one of those.
        step: The step at which the nodes fail. Later than 0, it is a further wave.

    Raises:
        ValueError: If `size` is not from 0 to 1, `step` is negative, or `on` repeats a name.
        TypeError: If `by` is one number or a distribution.
    """

    _: KW_ONLY
    by: Any = "degree"

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(self, by=values.parse("by", self.by))
        if isinstance(self.by, float | Distribution):
            raise TypeError(
                f"by={self.by!r} ranks no nodes. Give a name such as 'degree', or scores."
            )

    def scores(self, network: DrawnNetwork, rng: np.random.Generator) -> Array:
        """What `by` gives each node. See `Attack.scores`.

        Raises:
            ValueError: If `by` is not known, or leaves a node without a number.
        """
        own = {
            "load": network.load,
            "capacity": network.capacity,
            "free_space": network.load - network.capacity,
        }
        topology = network.topology
        with error_subject(f"Network {network.name!r}"):
            if isinstance(self.by, str):
                known = [*own, *CENTRALITIES, *topology.node_attributes]
                attributes = [name.casefold() for name in topology.node_attributes]
                if self.by not in known and self.by.casefold() not in attributes:
                    raise ValueError(f"by={self.by!r} is not known. {suggest(self.by, known)}")
                if self.by in own:
                    return own[self.by]
            return values.resolve("by", self.by, topology)


@stored("localized_attack")
@dataclass(frozen=True, eq=False, repr=False)
class LocalizedAttack(Attack):
    """Fail a ball of nodes: the centre, then its neighbours, then theirs.

    Edge directions play no part. The outermost shell is filled at random. A ball that has used
    up its component goes on from a random node elsewhere.

    Args:
        size: The share of each attacked network's nodes. Leave it out for a sweep to supply.
        on: A network's name, or several. All networks by default.
        center: The label of the centre. By default each attacked network draws its own.
        step: The step at which the nodes fail. Later than 0, it is a further wave.

    Raises:
        ValueError: If `size` is not from 0 to 1, `step` is negative, or `on` repeats a name.
    """

    _: KW_ONLY
    center: Hashable | None = None

    def scores(self, network: DrawnNetwork, rng: np.random.Generator) -> Array:
        """Minus each node's distance from the centre. See `Attack.scores`."""
        from scipy.sparse import csgraph

        topology, n = network.topology, network.topology.n_nodes
        centers = rng.permutation(n)
        if self.center is not None:
            centers = np.append(locate_nodes(topology, [self.center], network.name), centers)
        if topology.is_complete:
            return np.where(np.arange(n) == centers[0], 1.0, 0.0)
        graph = adjacency_matrix(topology)
        component = csgraph.connected_components(graph, directed=False)[1]
        turn = np.unique(component[centers], return_index=True)[1]
        hops = csgraph.dijkstra(
            graph, directed=False, indices=centers[turn], unweighted=True, min_only=True
        )
        distance: Array = turn[component] * float(n) + hops
        return -distance


def is_sized(attack: Attack) -> bool:
    """Whether an attack takes a share of the nodes, and not named ones."""
    return not isinstance(attack, NodeAttack)


def is_uniformly_random(attack: Attack) -> bool:
    """Whether this is a `RandomAttack`, and not a subclass that scores in its own way."""
    return type(attack).scores is RandomAttack.scores


def reads_graph_alone(attack: Attack) -> bool:
    """Whether its scores are sure to be the same under any loads and capacities."""
    if isinstance(attack, TargetedAttack) and type(attack).scores is TargetedAttack.scores:
        return not (isinstance(attack.by, str) and attack.by in ("load", "capacity", "free_space"))
    return type(attack).scores in (RandomAttack.scores, LocalizedAttack.scores)
