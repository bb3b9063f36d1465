"""The base class of all attacks, and how an attack's scores decide what it takes.

An `Attack` describes the initial damage, without reference to any particular graph. In each trial
it meets a *draw*, which is a system with nothing left to chance, and turns into *waves*: one for
each attacked network, with the step at which it strikes and the nodes or edges that it takes (see
`waves.py`). A wave holds either a ranking and a share, or a list of *positions*, which are the
indices of nodes or edges within their network.

When thousands of trials run on one draw, `many.py` first asks `_waves_in_bulk` for the masks of all
trials at once. That is only a shortcut, and an attack that returns None there loses only speed.

By default an attack scores the nodes, ranks them by falling score, and takes the first of that
ranking. How many it takes is a `size`, which is a share of each network, or a `count` for all
networks together. An attack with neither is *open*: a sweep, such as a survival curve, supplies one
size after another. A `SizelessAttack` decides for itself what it takes.

Users subclass these classes, and their subclasses may already use names such as `count` for
something else. Several detours below exist to keep those subclasses working.

A *scan* runs several systems with the same seeds. A `Seed` stands for a stream of random numbers,
and `child` derives an independent one. `set_fields` assigns to a frozen dataclass. `@stored` gives
a class the name by which checkpoints record it.
"""

from __future__ import annotations

import inspect
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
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

# The latest step at which an attack may strike. It is a round number that bounds the memory, since
# a result holds a row for every step, including the quiet ones before a late wave.
_LATEST_STEP = 1_000_000
# A `repr` leaves out the options that have these values.
_DEFAULTS_NOT_SHOWN = {"step": 0, "of": "nodes", "recalculate": False}


class Occasion(NamedTuple):
    """All that an attack needs in order to plan its waves for one trial.

    Attributes:
        draw: The system that is attacked.
        seed: The trial's seed for attacks.
        place: The attack's index in the list of attacks that strike together.
        reuse: A cache through which the systems of a scan share their rankings.
    """

    draw: Draw
    seed: Seed
    place: int
    reuse: Reuse

    def stream(self, network: int) -> Seed:
        """Return the seed for this attack's random choices in one network, by its index."""
        return self.seed.child(self.place, network)


class BulkWave(NamedTuple):
    """What an attack takes from one intact network at step 0, in each of many trials.

    Attributes:
        network: The network's index.
        of: `"nodes"` or `"edges"`.
        taken: A mask of the shape trials × positions, or one row that holds for all trials.
        is_ranked: Whether the mask marks the first few of a ranking. After an earlier wave on the
            same network the attack would go further down that ranking, so the caller then drops
            the mask and plans each trial by itself.
    """

    network: int
    of: str
    taken: Array
    is_ranked: bool = False


Uniforms: TypeAlias = Callable[[int, int], Array]
"""`uniforms(network, count)` returns an array of the shape trials × count. Each row is what
`occasion.stream(network).generator().random(count)` would give in that trial."""


@stored("attack")
@dataclass(frozen=True, eq=False, init=False, repr=False)
class Attack(ABC):
    """The type of all attacks. To write one, subclass it and give it a method `scores`.

    An attack fails the `round(size · n)` live nodes that score highest in each attacked network.
    Here n counts the intact network's nodes, so a late attack passes over those that have failed
    and goes further down its ranking. Ties are broken at random.

    Args:
        size: The share of each attacked network's nodes. Leave it out for a sweep to supply.
        on: A network's name, or several. All networks by default.
        step: The step at which the nodes fail. A cascade starts at step 0.
        count: In place of a size: so many nodes, the highest in all attacked networks together.
            A subclass that is a dataclass gets a new constructor, which lacks this argument.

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

    # The value of `count=`. It is not a field, so that a user's subclass may have a `count` with
    # another meaning. `_set_count` sets it on the instance: from the constructor below, or, in the
    # built-in dataclasses, from the field `count` of `CountedAttack`.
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
        """Return how soon each node of one network is attacked. It is asked once for each draw.

        Args:
            network: The intact network.
            rng: The generator for any random choice.

        Returns:
            A number for each node, in node order. The highest goes first. The built-in attacks
            that have the option `of="edges"` then score the rows of `network.topology.edges()`.
        """

    # The built-in kinds of attack override the members below, and other modules mostly use
    # the functions at the end of this file. Their names are long, so that they do not clash with
    # private names such as `_rank` in users' subclasses.

    # Whether it is told how much to take, by a size or a count.
    _has_size: ClassVar[bool] = True
    # Whether a `size` is rounded in each network by itself, and not once for all together. It only
    # tells `resolving.py` whether to warn that the roundings add up. A count is never rounded.
    _rounds_by_network: ClassVar[bool] = True

    @property
    def _is_certain(self) -> bool:
        """Whether it takes the same nodes and edges in every trial."""
        return False

    @property
    def _takes(self) -> str:
        """What it takes: `"nodes"` or `"edges"`."""
        return "nodes"

    @property
    def _reads_graph_alone(self) -> bool:
        """Whether its scores are sure to be the same under any loads and capacities."""
        return False

    def _networks_only_cut(self, system: System) -> list[str]:
        """Return the names of the attacked networks if it cuts edges and fails no node, else []."""
        return list(self.on or system.names) if self._takes == "edges" else []

    def _warn_of(self, system: System) -> None:
        """Warn if the attack will not do to this system what the user probably expects."""
        return

    def _parts(self) -> list[Attack]:
        """Return the attacks that are carried out in this one's place, usually itself alone.

        A `WorstAttack`, for example, becomes one `NodeAttack` for each network.
        """
        return [self]

    def _planned_waves(self, occasion: Occasion) -> list[Wave]:
        """Return the attack's waves for one trial, one for each attacked network.

        A count over several networks needs one order through all of them. Otherwise each network is
        ranked by itself.
        """
        networks = self._attacked_networks(occasion.draw)
        if self._exact_count is not None and len(networks) > 1:
            joint = self._joint_order(occasion, networks)
            return self._sized_waves({i: PartOfOrder(joint, i) for i in networks})
        return self._sized_waves({i: self._ranking_within(occasion, i) for i in networks})

    def _waves_in_bulk(self, occasion: Occasion, uniforms: Uniforms) -> list[BulkWave] | None:
        """Return what `_planned_waves` takes in each of many trials, or None if each must be asked.

        The caller asks only attacks that strike at step 0. The masks must be exactly what
        `_planned_waves` would take, so an override makes the same random choices from `uniforms`.
        `occasion` is that of the first trial, and serves only for what is the same in all.

        This default covers the subclasses whose waves list the same positions in every trial.
        """
        if not self._is_certain:
            return None
        in_bulk = []
        for wave in self._planned_waves(occasion):
            # Rankings are left to overrides. And a mask stands for ascending positions: another
            # order of failure would round the shared load differently.
            if wave.ranking is not None or (np.diff(wave.positions) < 0).any():
                return None
            taken = np.zeros(how_many(wave.of, occasion.draw.topologies[wave.network]), dtype=bool)
            taken[wave.positions] = True
            in_bulk.append(BulkWave(wave.network, wave.of, taken))
        return in_bulk

    def _attacked_networks(self, draw: Draw) -> list[int]:
        """Return the attacked networks' indices. An attack on edges is refused where there are no
        single edges to cut, as in a line graph (see `check_cuttable`).
        """
        networks = targets(self, draw.names)
        if self._takes == "edges":
            for network in networks:
                check_cuttable(draw, network)
        return networks

    def _sized_waves(self, rankings: dict[int, Ranking]) -> list[Wave]:
        """Return a wave for each network's ranking. A count becomes the equivalent size.

        `rankings` is keyed by the network's index. An open attack gets the size 0 for now, and its
        waves are marked as `swept`, so that the sweep can fill in its own.
        """
        size = self.size or 0.0
        if self._exact_count:
            # There is one ranking, or all are slices of one joint order and share its total.
            total = next(iter(rankings.values())).total
            if self._exact_count > total:
                where = f"in {listing(self.on)}" if self.on else "to take"
                available = counted(total, self._takes.removesuffix("s"))
                raise ValueError(
                    f"count is {self._exact_count:,}, more than the {available} {where}."
                )
            size = self._exact_count / total
        return [
            Wave(self.step, i, ranking=ranking, size=size, swept=is_open(self), of=self._takes)
            for i, ranking in rankings.items()
        ]

    def _ranking_within(self, occasion: Occasion, index: int) -> Ranking:
        """Return the ranking of one network, from the cache if it was made for the same input."""
        network, stream = occasion.draw.networks[index], occasion.stream(index)
        # A cached ranking is used if it has the same stream, and the listed objects are the very
        # same. Listing only the graph lets systems that differ in their loads share the ranking.
        source_of_scores = network.topology if self._reads_graph_alone else network
        return Ranking(
            occasion.reuse.get(
                stream, [self, source_of_scores], partial(self._rank_of_each, network, stream)
            )
        )

    def _rank_of_each(self, network: DrawnNetwork, stream: Seed) -> Array:
        """Return the rank of each node or edge, where 0 is the first to be taken."""
        rng = stream.generator()
        return inverse(highest_first(self._comparable_scores(network, rng), rng))

    def _joint_order(self, occasion: Occasion, networks: list[int]) -> JointOrder:
        """Return one order through all these networks, by falling score."""
        scores = [
            self._comparable_scores(occasion.draw.networks[i], occasion.stream(i).generator())
            for i in networks
        ]
        order = highest_first(np.concatenate(scores), occasion.stream(ALL_NETWORKS).generator())
        sizes = [len(network_scores) for network_scores in scores]
        positions = np.concatenate([np.arange(size) for size in sizes])
        return JointOrder(
            np.repeat(networks, sizes)[order],
            positions[order],
            dict(zip(networks, sizes, strict=True)),
        )

    def _comparable_scores(self, network: DrawnNetwork, rng: np.random.Generator) -> Array:
        """Return what `scores` gives as an array of floats, and refuse any NaN."""
        subject = f"Network {network.name!r}: the score from {type(self).__name__}"
        # Scores may come in the forms that loads do, such as a dict by label. `parse` checks the
        # form, and `resolve_for` makes the array.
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
            default = _DEFAULTS_NOT_SHOWN.get(option.name)
            if value is None or (isinstance(value, int | str) and value == default):
                continue
            if option.name == "on" and len(value) == 1:
                value = value[0]
            is_long = isinstance(value, tuple | dict | np.ndarray) and len(value) > 6
            text = f"<{len(value):,} values>" if is_long else repr(value)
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
    """The base of the built-in attacks that take a size, or a `count` as a dataclass field."""

    # The manual's generator overlooks the fields of `Attack`, which writes its own `__init__`.
    if TYPE_CHECKING:
        on: str | Sequence[str] | None = field(default=None, kw_only=True)
        step: int = field(default=0, kw_only=True)
        size: float | None = None

    count: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not declares_again(self, CountedAttack, "count"):
            self._set_count(self.count)


def declares_again(attack: Attack, base: type, option: str) -> bool:
    """Return whether a user's subclass of `base` has its own option of this name."""
    subclasses = itertools.takewhile(lambda cls: cls is not base, type(attack).__mro__)
    return any(option in vars(cls) or option in inspect.get_annotations(cls) for cls in subclasses)


@dataclass(frozen=True, eq=False, repr=False)
class SizelessAttack(Attack):
    """The base of the attacks that decide for themselves how much they take."""

    # It has no option `size`. Dataclasses and type checkers need to be told in different ways.
    # `on` and `step` are repeated for the manual's generator, as in `CountedAttack`.
    if TYPE_CHECKING:
        on: str | Sequence[str] | None = field(default=None, kw_only=True)
        step: int = field(default=0, kw_only=True)
        size: None = field(default=None, init=False)
    else:
        size: ClassVar[None] = None

    _has_size = False

    def scores(self, network: DrawnNetwork, rng: np.random.Generator) -> Array:
        """Refuse to give scores, since this attack ranks nothing. See `Attack.scores`.

        Raises:
            TypeError: Always.
        """
        raise TypeError(f"{type(self).__name__} has no size, so it gives no scores.")


def resolve_for(of: str, argument: str, given: values.Values, topology: Topology) -> Array:
    """Return `given` as one number for each node or for each edge, as `of` says.

    `argument` is what error messages call the values.
    """
    resolve = values.resolve if of == "nodes" else resolve_for_edges
    return resolve(argument, given, topology)


def how_many(of: str, topology: Topology) -> int:
    """Return the number of `"nodes"` or of `"edges"`, as `of` says."""
    return topology.n_nodes if of == "nodes" else topology.n_edges


def name_of(of: str, topology: Topology, position: int) -> str:
    """Return the words by which a message names the node or the edge at this position."""
    if of == "nodes":
        return f"node {topology.labels[position]!r}"
    return f"edge {edge_labels(topology, position)!r}"


def targets(attack: Attack, names: tuple[str, ...]) -> list[int]:
    """Return the indices of the networks that an attack hits. `names` are the system's."""
    return [network_index(names, name) for name in attack.on or names]


def exact_count(attack: Attack) -> int | None:
    """Return how many the attack was told to take, or None. A subclass's own `count` is ignored."""
    return attack._exact_count


def is_sized(attack: Attack) -> bool:
    """Return whether the attack takes a share, and not a count or a set of its own choosing."""
    return attack._has_size and attack._exact_count is None


def is_open(attack: Attack) -> bool:
    """Return whether the attack waits for a sweep to supply its size."""
    return is_sized(attack) and attack.size is None


def is_certain(attack: Attack) -> bool:
    """Return whether the attack takes the same nodes and edges in every trial."""
    return attack._is_certain


def networks_only_cut(attacks: Sequence[Attack], system: System) -> list[str]:
    """Return the networks that these attacks hit if they take only edges, and otherwise none.

    The list is empty as soon as one attack may fail a node, in whichever network. It serves the
    warnings that cutting edges alone may have no effect: under load sharing an edge carries no
    load, so a cut releases none.
    """
    cut = [attack._networks_only_cut(system) for attack in attacks]
    return list(dict.fromkeys(itertools.chain(*cut))) if all(cut) else []


def takes_edges(attack: Attack) -> bool:
    """Return whether the attack is declared as one on edges, and not on nodes."""
    return attack._takes == "edges"
