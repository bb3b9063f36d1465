"""Attacks resolved against a system: the waves that the engines carry out."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from topocascade._support.checks import suggest
from topocascade._support.memo import Memo
from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade.attacks.found import WorstAttack, plain_attacks
from topocascade.attacks.kinds import (
    Attack,
    AttackLike,
    NodeAttack,
    is_sized,
    is_uniformly_random,
    reads_graph_alone,
)
from topocascade.graphs.topology import find_nodes, locate_nodes
from topocascade.model import values
from topocascade.model.draw import Draw, DrawnNetwork
from topocascade.model.reuse import NO_REUSE, Reuse
from topocascade.model.system import network_index


class Ranking:
    """The order in which one attack takes one network's nodes, at any size."""

    def __init__(self, rank: Array) -> None:
        self.rank = rank.astype(np.int32, copy=False)
        self.memo = Memo()

    @cached_property
    def order(self) -> Array:
        order = np.empty_like(self.rank)
        order[self.rank] = np.arange(len(order), dtype=order.dtype)
        return order

    def cutoff(self, size: float, alive: Array | None) -> int:
        """A wave of this size takes the live nodes that rank below. `alive` is None if all are."""
        count = round(size * len(self.rank))
        if alive is None or count == 0:
            return count
        ranks = np.flatnonzero(alive[self.order])
        return int(ranks[count - 1]) + 1 if count <= len(ranks) else len(self.rank)


@dataclass(frozen=True, eq=False)
class Wave:
    """One attack on one network: the nodes at these positions, or else a share of all.

    Of a `swept` wave, a sweep supplies the size. The mean field, which has no single nodes, reads
    nothing but the size.
    """

    step: int
    network: int
    nodes: Array
    ranking: Ranking | None = None
    size: float = 0.0
    swept: bool = False


_NO_NODES = np.zeros(0, dtype=np.int64)


def sized_wave(attack: Attack, network: int, ranking: Ranking | None) -> Wave:
    return Wave(attack.step, network, _NO_NODES, ranking, attack.size or 0.0, attack.size is None)


def waves_on(draw: Draw, numbers: Array) -> list[Wave]:
    """The waves that fail the nodes with these distinct numbers at step 0."""
    numbers = np.sort(numbers)
    cuts = itertools.pairwise(numbers.searchsorted(draw.start).tolist())
    return [
        Wave(0, network, numbers[begin:end] - draw.start[network])
        for network, (begin, end) in enumerate(cuts)
        if end > begin
    ]


def at_size(waves: Sequence[Wave], size: float) -> list[Wave]:
    """Give a sweep's size to the waves that await it."""
    return [Wave(w.step, w.network, w.nodes, w.ranking, size) if w.swept else w for w in waves]


def in_order(waves: Iterable[Wave]) -> list[Wave]:
    return sorted(waves, key=lambda wave: wave.step)


def parse_attack(attack: AttackLike, names: tuple[str, ...], *, swept: bool) -> list[Attack]:
    """A flat list of attacks on known networks, with a size where one is needed."""
    attacks = flatten(attack)
    for part in attacks:
        targets(part, names)
    unsized = [part for part in attacks if is_sized(part) and part.size is None]
    if unsized and not swept:
        name = type(unsized[0]).__name__
        raise ValueError(f"{unsized[0]!r} has no size. Give it one, as in {name}(0.3).")
    if swept and not unsized:
        raise ValueError(
            f"The size of the attack is varied here, but {attack!r} leaves none open. Leave the "
            "size out, as in RandomAttack(on='A')."
        )
    return attacks


def flatten(attack: object) -> list[Attack]:
    if isinstance(attack, WorstAttack):
        return [*plain_attacks(attack)]
    if isinstance(attack, Attack):
        return [attack]
    if isinstance(attack, list | tuple):
        return [part for item in attack for part in flatten(item)]
    raise TypeError(
        f"attack is {attack!r}. Give one such as RandomAttack(0.3), one of a subclass of Attack, "
        "or a list of them."
    )


def targets(attack: Attack, names: tuple[str, ...]) -> list[int]:
    """The networks that an attack hits."""
    return [network_index(names, name) for name in attack.on or names]


def plan_waves(
    attacks: Sequence[Attack], draw: Draw, seed: Seed, reuse: Reuse = NO_REUSE
) -> list[Wave]:
    """The waves of these attacks, in the order in which they strike."""
    waves = []
    for place, attack in enumerate(attacks):
        if isinstance(attack, NodeAttack):
            waves += _named_waves(attack, draw)
            continue
        for index in targets(attack, draw.names):
            network, stream = draw.networks[index], seed.child(place, index)
            scored = network.topology if reads_graph_alone(attack) else network
            rank = reuse.get(stream, [attack, scored], partial(_rank, attack, network, stream))
            waves.append(sized_wave(attack, index, Ranking(rank)))
    return in_order(waves)


def _rank(attack: Attack, network: DrawnNetwork, seed: Seed) -> Array:
    """Each node's place in the order of attack, from 0."""
    rng = seed.generator()
    given = attack.scores(network, rng)
    if is_uniformly_random(attack):  # its scores are the places, negated, and need no sort
        places = np.asarray(given)
        places *= -1
        return places
    subject = f"Network {network.name!r}: the score from {type(attack).__name__}"
    scores = values.resolve(subject, values.parse(subject, given), network.topology)
    if np.isnan(scores).any():
        label = network.topology.labels[int(np.isnan(scores).argmax())]
        raise ValueError(f"{subject} of node {label!r} is NaN. Give it a number.")
    # Ties go in random order, so that node order favours no one.
    shuffled = rng.permutation(len(scores))
    rank = np.empty(len(scores), dtype=np.int64)
    rank[shuffled[np.argsort(-scores[shuffled], kind="stable")]] = np.arange(len(scores))
    return rank


def _named_waves(attack: NodeAttack, draw: Draw) -> list[Wave]:
    networks = {index: draw.networks[index] for index in targets(attack, draw.names)}
    found = {i: find_nodes(network.topology, attack.nodes) for i, network in networks.items()}
    nowhere = np.all([positions < 0 for positions in found.values()], axis=0)
    if nowhere.any():
        _refuse_label(attack, attack.nodes[int(nowhere.argmax())], list(networks.values()))
    return [
        Wave(attack.step, index, np.unique(positions[positions >= 0]))
        for index, positions in found.items()
    ]


def _refuse_label(attack: NodeAttack, label: object, networks: Sequence[DrawnNetwork]) -> None:
    if any(find_nodes(network.topology, [attack.nodes])[0] >= 0 for network in networks):
        raise ValueError(f"{attack.nodes!r} is one node's label. Write [{attack.nodes!r}].")
    if len(networks) == 1:
        locate_nodes(networks[0].topology, [label], networks[0].name)
    names = ", ".join(repr(network.name) for network in networks)
    known = (known for network in networks for known in network.topology.labels)
    raise ValueError(f"None of the networks {names} has a node {label!r}. {suggest(label, known)}")
