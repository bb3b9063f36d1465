"""The type of all attacks. Each kind turns itself into waves."""

from __future__ import annotations

import inspect
import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import TYPE_CHECKING, ClassVar, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from topocascade._support.checks import counted, listing, number, one_or_many, whole_number
from topocascade._support.seeds import ALL_NETWORKS, Seed
from topocascade._support.stored import stored
from topocascade._support.types import Array, set_fields
from topocascade.attacks.waves import (
    JointOrder,
    PartOfOrder,
    Ranking,
    Wave,
    check_cuttable,
    highest_first,
    inverse,
)
from topocascade.graphs.convert import is_instance
from topocascade.graphs.edges import edge_labels
from topocascade.graphs.topology import Topology
from topocascade.model import values
from topocascade.model.draw import Draw, DrawnNetwork
from topocascade.model.parts import is_table
from topocascade.model.reuse import Reuse
from topocascade.model.system import System, network_index
from topocascade.model.values import resolve_for_edges

# Results hold a row for every step, also for the quiet ones before a late wave.
_LATEST_STEP = 1_000_000
_NOT_WORTH_SHOWING = {"step": 0, "of": "nodes", "recalculate": False}


class Occasion(NamedTuple):
    """Where an attack becomes waves: a draw, its trial's seed for attacks, a place in the list."""

    draw: Draw
    seed: Seed
    place: int
    reuse: Reuse

    def stream(self, network: int) -> Seed:
        return self.seed.child(self.place, network)


@stored("attack")
@dataclass(frozen=True, eq=False, init=False, repr=False)
class Attack(ABC):
    """The type of all attacks. To write one, subclass it and give it a method `scores`.

    An attack fails the `round(size · n)` live nodes that score highest in each attacked network.
    Ties are broken at random.

    Args:
        size: The share of each attacked network's nodes. Leave it out for a sweep to supply.
        on: A network's name, or several. All networks by default.
        step: The step at which the nodes fail. Later than 0, it is a further wave.
        count: In place of a size: so many nodes, the highest in all attacked networks together.
            A subclass that is a dataclass does not inherit this argument.

    Raises:
        ValueError: If `size` is not from 0 to 1, `step` or `count` is negative, or `on` repeats
            a name.

    >>> class Outskirts(Attack):
    ...     def scores(self, network, rng):
    ...         return -network.topology.degree
    >>> Outskirts(0.2, on="A")
    Outskirts(0.2, on='A')
    """

    on: str | Sequence[str] | None = field(default=None, kw_only=True)
    step: int = field(default=0, kw_only=True)
    size: float | None = None

    # It is no field, so that users' subclasses may have a `count` that means something else.
    _exact_count: ClassVar[int | None] = None

    def __init__(
        self,
        size: float | None = None,
        *,
        on: str | Sequence[str] | None = None,
        step: int = 0,
        count: int | None = None,
    ) -> None:
        set_fields(self, on=on, step=step, size=size)
        self._set_count(count)
        self.__post_init__()

    def __post_init__(self) -> None:
        set_fields(self, step=whole_number("step", self.step, 0, _LATEST_STEP))
        if self.on is not None:
            names = one_or_many(self.on)
            if not names or len(set(names)) < len(names):
                raise ValueError(f"on={self.on!r} must name each attacked network once.")
            set_fields(self, on=names)
        if self.size is not None:
            subject = f"The attack's size (a share of the {self._takes})"
            if isinstance(self.size, int | np.integer) and self.size > 1:
                raise ValueError(
                    f"{subject} is {self.size}. Give a finite number from 0 to 1, or "
                    f"count={self.size} in its place."
                )
            set_fields(self, size=number(subject, self.size, 0, 1))

    def _set_count(self, count: int | None) -> None:
        if count is None:
            return
        if self.size is not None:
            raise ValueError(f"The attack has size={self.size} and count={count}. Give only one.")
        set_fields(self, _exact_count=whole_number("count", count))

    @abstractmethod
    def scores(self, network: DrawnNetwork, rng: np.random.Generator) -> ArrayLike:
        """How soon each node of one network is attacked. It is asked once for each draw.

        Args:
            network: The intact network.
            rng: The generator for any random choice.

        Returns:
            A number for each node, in node order. The highest goes first. Under `of="edges"`, a
            number for each row of `network.topology.edges()`.
        """

    # What a kind of attack may override. The functions at the end of this file ask for others.
    # The names are long, since users' subclasses have private ones such as `_rank` of their own.

    _has_size: ClassVar[bool] = True  # or a count
    _rounds_by_network: ClassVar[bool] = True

    @property
    def _is_certain(self) -> bool:
        return False

    @property
    def _takes(self) -> str:
        return "nodes"

    @property
    def _reads_graph_alone(self) -> bool:
        """Whether its scores are sure to be the same under any loads and capacities."""
        return False

    def _networks_only_cut(self, system: System) -> list[str]:
        """The networks that it attacks if it takes nothing but edges, and else none."""
        return list(self.on or system.names) if self._takes == "edges" else []

    def _warn_of(self, system: System) -> None:
        """Say so if it will not do to this system what it seems to."""
        return

    def _parts(self) -> list[Attack]:
        """The attacks that it stands for."""
        return [self]

    def _planned_waves(self, occasion: Occasion) -> list[Wave]:
        networks = self._attacked_networks(occasion.draw)
        if self._exact_count is not None and len(networks) > 1:
            joint = self._joint_order(occasion, networks)
            return self._sized_waves({i: PartOfOrder(joint, i) for i in networks})
        return self._sized_waves({i: self._ranking_within(occasion, i) for i in networks})

    def _attacked_networks(self, draw: Draw) -> list[int]:
        networks = targets(self, draw.names)
        if self._takes == "edges":
            for network in networks:
                check_cuttable(draw, network)
        return networks

    def _sized_waves(self, rankings: dict[int, Ranking]) -> list[Wave]:
        size = self.size or 0.0
        if self._exact_count:
            total = next(iter(rankings.values())).total
            if self._exact_count > total:
                where = f"in {listing(self.on)}" if self.on else "to take"
                there = counted(total, self._takes.removesuffix("s"))
                raise ValueError(f"count is {self._exact_count:,}, more than the {there} {where}.")
            size = self._exact_count / total
        return [
            Wave(self.step, i, ranking=ranking, size=size, swept=is_open(self), of=self._takes)
            for i, ranking in rankings.items()
        ]

    def _ranking_within(self, occasion: Occasion, index: int) -> Ranking:
        network, stream = occasion.draw.networks[index], occasion.stream(index)
        scored = network.topology if self._reads_graph_alone else network
        return Ranking(
            occasion.reuse.get(stream, [self, scored], partial(self._rank_of_each, network, stream))
        )

    def _rank_of_each(self, network: DrawnNetwork, stream: Seed) -> Array:
        rng = stream.generator()
        return inverse(highest_first(self._comparable_scores(network, rng), rng))

    def _joint_order(self, occasion: Occasion, networks: list[int]) -> JointOrder:
        scores = [
            self._comparable_scores(occasion.draw.networks[i], occasion.stream(i).generator())
            for i in networks
        ]
        order = highest_first(np.concatenate(scores), occasion.stream(ALL_NETWORKS).generator())
        sizes = [len(own) for own in scores]
        positions = np.concatenate([np.arange(size) for size in sizes])
        return JointOrder(
            np.repeat(networks, sizes)[order],
            positions[order],
            dict(zip(networks, sizes, strict=True)),
        )

    def _comparable_scores(self, network: DrawnNetwork, rng: np.random.Generator) -> Array:
        subject = f"Network {network.name!r}: the score from {type(self).__name__}"
        given = values.parse(subject, self.scores(network, rng))
        scores = resolve_for(self._takes, subject, given, network.topology)
        if np.isnan(scores).any():
            culprit = name_of(self._takes, network.topology, int(np.isnan(scores).argmax()))
            raise ValueError(f"{subject} of {culprit} is NaN. Give it a number.")
        return scores

    def __repr__(self) -> str:
        positional, named = [], {}
        for option in fields(self):
            value = getattr(self, option.name)
            unsaid = _NOT_WORTH_SHOWING.get(option.name)
            if value is None or (isinstance(value, int | str) and value == unsaid):
                continue
            if option.name == "on" and len(value) == 1:
                value = value[0]
            long = isinstance(value, tuple | dict | np.ndarray) and len(value) > 6
            text = f"<{len(value):,} values>" if long else repr(value)
            if is_table(value) or is_instance(value, "pandas", "Series"):
                text = f"<table of {counted(len(value), 'row')}>"
            if option.kw_only:
                named[option.name] = text
            else:
                positional.append(text)
        if self._exact_count is not None:
            named["count"] = str(self._exact_count)
        arguments = [*positional, *(f"{name}={text}" for name, text in named.items())]
        return f"{type(self).__name__}({', '.join(arguments)})"


AttackLike: TypeAlias = "Attack | Sequence[AttackLike]"


@dataclass(frozen=True, eq=False, repr=False)
class CountedAttack(Attack):
    """The base of our attacks that have a size, for which `count` is a field."""

    count: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not declares_again(self, CountedAttack, "count"):
            self._set_count(self.count)


def declares_again(attack: Attack, base: type, option: str) -> bool:
    """Whether a user's subclass of `base` has an option of this name for its own purpose."""
    subclasses = itertools.takewhile(lambda cls: cls is not base, type(attack).__mro__)
    return any(option in vars(cls) or option in inspect.get_annotations(cls) for cls in subclasses)


@dataclass(frozen=True, eq=False, repr=False)
class SizelessAttack(Attack):
    """The base of the attacks that decide for themselves how much they take."""

    # It has no option `size`. Dataclasses and type checkers need to be told in different ways.
    if TYPE_CHECKING:
        size: None = field(default=None, init=False)
    else:
        size: ClassVar[None] = None

    _has_size = False

    def scores(self, network: DrawnNetwork, rng: np.random.Generator) -> Array:
        """It ranks nothing. See `Attack.scores`.

        Raises:
            TypeError: Always.
        """
        raise TypeError(f"{type(self).__name__} has no size, so it gives no scores.")


def resolve_for(of: str, argument: str, given: values.Values, topology: Topology) -> Array:
    """One number for each node, or for each edge."""
    resolve = values.resolve if of == "nodes" else resolve_for_edges
    return resolve(argument, given, topology)


def how_many(of: str, topology: Topology) -> int:
    return topology.n_nodes if of == "nodes" else topology.n_edges


def name_of(of: str, topology: Topology, position: int) -> str:
    if of == "nodes":
        return f"node {topology.labels[position]!r}"
    return f"edge {edge_labels(topology, position)!r}"


def targets(attack: Attack, names: tuple[str, ...]) -> list[int]:
    """The networks that an attack hits."""
    return [network_index(names, name) for name in attack.on or names]


def exact_count(attack: Attack) -> int | None:
    """Its `count=`, and not what a user's subclass may mean by that name."""
    return attack._exact_count


def is_sized(attack: Attack) -> bool:
    """Whether it takes a share, and not a count, named ones or what a hazard hits."""
    return attack._has_size and attack._exact_count is None


def is_open(attack: Attack) -> bool:
    """Whether it waits for a sweep to supply its size."""
    return is_sized(attack) and attack.size is None


def is_certain(attack: Attack) -> bool:
    """Whether it names what it takes, so that one cascade tells all."""
    return attack._is_certain


def networks_only_cut(attacks: Sequence[Attack], system: System) -> list[str]:
    """The networks that these attacks hit if they take nothing but edges, and else none."""
    cut = [attack._networks_only_cut(system) for attack in attacks]
    return list(dict.fromkeys(itertools.chain(*cut))) if all(cut) else []


def takes_edges(attack: Attack) -> bool:
    return attack._takes == "edges"
