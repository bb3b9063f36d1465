"""From a user's `attack` argument to the waves that the engines carry out.

`parse_attack` checks the argument once, when an experiment starts. `plan_waves` then turns the
attacks into waves for each trial's *draw*, which is the system with nothing left to chance. A
*wave* is one attack on one network at one step (see `waves.py`).

A *sweep* runs one attack at many sizes. Where no cascade follows, as in plain percolation,
`Schedule` finds what is gone at all those sizes in a single pass.

An attack is *open* if it takes a size but was given none, so that a sweep must supply it. A wave
either lists the `positions` (indices within its network) that it removes, or has a `ranking`, of
which it removes the first `round(size · ranking.total)`. A *joint* ranking runs through several
networks.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from topocascade._support.checks import counted, warn
from topocascade._support.jit import kernel, unsigned
from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade._support.warning_classes import ModelWarning
from topocascade.attacks.base import (
    Attack,
    AttackLike,
    Occasion,
    is_open,
    is_sized,
    networks_only_cut,
    takes_edges,
    targets,
)
from topocascade.attacks.named import OrderedAttack
from topocascade.attacks.waves import (
    Ranking,
    RecalculatedRanking,
    Wave,
    in_order,
    warn_if_cuts_do_nothing,
)
from topocascade.graphs.builders import Builder
from topocascade.graphs.topology import Topology
from topocascade.model.draw import Draw
from topocascade.model.parts import is_table
from topocascade.model.reuse import NO_REUSE, Reuse
from topocascade.model.system import System, known_sizes

# Rounding in each network is warned of if it changes the total by more than this share of the
# larger count. It is a round number.
_CLEARLY_DIFFERENT = 0.2


def parse_attack(
    attack: AttackLike,
    system: System | tuple[str, ...],
    *,
    swept: bool,
    sizes: Iterable[float] = (),
) -> list[Attack]:
    """Return the argument as a flat list of attacks, after checking it against the system.

    Args:
        attack: An attack, or nested lists of attacks that strike together.
        system: The system, or only its networks' names. Given a system, it also warns of an attack
            that will not do what the user probably expects.
        swept: Whether the experiment supplies the size. Then at least one attack must leave its
            size open, and otherwise none may.
        sizes: The sizes that the user has listed for a sweep.
    """
    attacks = flatten(attack)
    for part in attacks:
        # This refuses an unknown name in `on`.
        targets(part, system.names if isinstance(system, System) else system)
    # An attack is open if it takes a size but was given none.
    unsized = [part for part in attacks if is_open(part)]
    if unsized and not swept:
        if isinstance(unsized[0], OrderedAttack):
            raise ValueError(
                "An order of removal has no size. Say how many of its nodes to take, as in "
                "dataclasses.replace(attack, count=10), or give it to survival_curve."
            )
        name = type(unsized[0]).__name__
        raise ValueError(f"{unsized[0]!r} has no size. Give it one, as in {name}(0.3).")
    if swept and not unsized:
        advice = "Leave the size out, as in RandomAttack(on='A')."
        if attacks and not any(part._has_size for part in attacks):
            advice = (
                "Add one that does, such as RandomAttack(), or give this one to simulate or scan."
            )
        raise ValueError(
            f"The size of the attack is varied here, but {attack!r} leaves none open. {advice}"
        )
    if isinstance(system, System):
        _warn_of_rounding(attacks, system, list(sizes))
        for part in attacks:
            part._warn_of(system)
        if cut := networks_only_cut(attacks, system):
            warn_if_cuts_do_nothing(system, cut)
    return attacks


def flatten(attack: object) -> list[Attack]:
    """Return the plain attacks in an attack or in nested lists, and refuse anything else."""
    if isinstance(attack, Attack):
        return attack._parts()
    if isinstance(attack, list | tuple):
        return [part for item in attack for part in flatten(item)]
    if isinstance(attack, dict):
        raise TypeError(
            "attack is a dict. Only survival_curve and scan compare attacks: give one here, or a "
            "list of those that strike together."
        )
    if is_table(attack):
        raise TypeError("attack is a table. Give Damage(table) to fail the parts in its rows.")
    raise TypeError(
        f"attack is {attack!r}. Give one such as RandomAttack(0.3), one of a subclass of Attack, "
        "or a list of them."
    )


def _warn_of_rounding(attacks: Sequence[Attack], system: System, sizes: Sequence[float]) -> None:
    """Warn if rounding a size in each of many small networks changes the total noticeably."""
    for attack in attacks:
        if not (is_sized(attack) and attack._rounds_by_network):
            continue
        totals = known_sizes(system, attack.on or system.names, attack._takes)
        for size in sizes if attack.size is None else [attack.size]:
            taken, meant = sum(round(size * n) for n in totals), round(size * sum(totals))
            if abs(taken - meant) > _CLEARLY_DIFFERENT * max(taken, meant):
                whole = counted(sum(totals), attack._takes.removesuffix("s"))
                warn(
                    f"The size {size:.3g} means {meant:,} of all {whole}, but each of the "
                    f"{len(totals)} networks rounds its own share, so the attack takes {taken:,}. "
                    f"For exactly {meant:,}, give count={meant} in place of the size.",
                    ModelWarning,
                )
                return


def plan_waves(
    attacks: Sequence[Attack], draw: Draw, seed: Seed, reuse: Reuse = NO_REUSE
) -> list[Wave]:
    """Return the waves of these attacks for one trial, in the order in which they strike.

    `seed` is the trial's seed for attacks. `reuse` is a cache through which several systems can
    share a ranking. The waves of an open attack still lack their size, which `waves.at_size` fills
    in.
    """
    return in_order(
        wave
        for place, attack in enumerate(attacks)
        for wave in attack._planned_waves(Occasion(draw, seed, place, reuse))
    )


# --------------------------------------------------------------------------------------------------
# All the sizes of a sweep at once
# --------------------------------------------------------------------------------------------------


def parts_swept(attacks: Sequence[Attack], system: System, drawn: Callable[[], System]) -> int:
    """Return the largest number of nodes or edges of which a sweep's size is a share.

    `drawn` returns a sample of the system, and is called only if the number depends on it.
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
    """When each node and edge is removed, as the size of an attack grows and nothing spreads.

    A larger size takes all that a smaller one does. So the `sizes`, which ascend, are the *stages*
    of one gradual removal, and it is enough to know from which stage on each node and edge is gone.
    What is never taken has the stage `len(sizes)`.
    """

    def __init__(self, draw: Draw, waves: Sequence[Wave], sizes: Array) -> None:
        self._draw, self._waves, self._sizes = draw, waves, sizes

    @cached_property
    def nodes(self) -> list[Array]:
        """For each network, the stage from which each node is gone."""
        return self._gone_from("nodes", self._draw.sizes.tolist())

    @cached_property
    def edges(self) -> list[Array]:
        """For each network, the stage from which each edge is cut.

        An edge is also lost with either of its ends, which this does not record.
        """
        # A complete graph has no single edges.
        n_edges = [0 if graph.is_complete else graph.n_edges for graph in self._draw.topologies]
        return self._gone_from("edges", n_edges)

    def survivors(self, network: int) -> Array:
        """Return the number of live nodes in one network at each stage."""
        if not any(wave.of == "nodes" for wave in self._waves):
            return np.broadcast_to(self._draw.sizes[network], len(self._sizes))
        return still_there(self.nodes[network], len(self._sizes))

    def _gone_from(self, of: str, totals: list[int]) -> list[Array]:
        """Return each network's stages for its nodes or its edges, of which it has `totals`.

        The waves are applied in order, and each can only make a stage earlier. A wave that is not
        swept has the same size at every stage.
        """
        # `gone_from` runs through all networks, and network i begins in it at `start[i]`.
        start, n_stages = np.cumsum([0, *totals]), len(self._sizes)
        gone_from = np.full(start[-1], n_stages, dtype=np.int32)
        # These are views, so writing to a network's stages also writes to `gone_from`.
        by_network = np.split(gone_from, start[1:-1])
        protected = [
            (by_network[network], mask)
            for (network, kind), mask in self._draw.protection.masks.items()
            if kind == of
        ]

        def apply(wave: Wave) -> None:
            ranking, in_network = wave.ranking, by_network[wave.network]
            if ranking is None:
                in_network[wave.positions] = 0
                return
            sizes = self._sizes if wave.swept else np.full(n_stages, wave.size)
            # The quick case: an ordinary ranking, in a network that no earlier wave has touched.
            if type(ranking) is Ranking and in_network.min(initial=n_stages) == n_stages:
                _take_from_intact(ranking.rank, sizes, ranking.total, in_network)
                return
            counts = np.rint(sizes * ranking.total).astype(np.int64)
            if isinstance(ranking, RecalculatedRanking):
                # Compute enough of the order to pass over all that earlier waves take.
                order = ranking.beginning(int(counts[-1] + np.count_nonzero(in_network < n_stages)))
                _take(order.astype(np.int32), counts, in_network)
            elif (joint := ranking.joint) is None:
                _take(ranking.order, counts, in_network)
            elif wave.network == min(joint.sizes):
                # A joint order has a wave for each network, which are the keys of `sizes`. It is
                # applied once for all of them, at the wave of the lowest index.
                _take((start[joint.networks] + joint.positions).astype(np.int32), counts, gone_from)

        for wave in self._waves:
            if wave.of == of:
                apply(wave)
                # What is protected has been picked, but stays, and a later wave may pick it again.
                for stages, mask in protected:
                    stages[mask] = n_stages
        return by_network


def still_there(gone_from: Array, n_stages: int) -> Array:
    """Return how many are left at each stage, given the stage from which each is gone."""
    going = np.bincount(gone_from, minlength=n_stages + 1)[:-1]
    return np.asarray(len(gone_from) - going.cumsum())


@kernel
def _take_from_intact(rank: Array, sizes: Array, total: int, gone_from: Array) -> None:
    """Do as `_take` does where nothing has been taken yet, so that a part's rank alone decides."""
    stage_of_rank = np.full(len(rank), len(sizes), dtype=np.int32)
    taken = 0
    for stage in range(len(sizes)):
        count = min(int(np.rint(sizes[stage] * total)), len(rank))
        while taken < count:
            stage_of_rank[taken] = stage
            taken += 1
    for part in range(len(rank)):
        gone_from[part] = stage_of_rank[unsigned(rank[part])]


@kernel
def _take(order: Array, counts: Array, gone_from: Array) -> None:
    """Lower the stages in `gone_from` by what one more wave takes.

    At each stage the wave takes the first `counts[stage]` of its `order`, passing over those that
    the earlier waves take at that stage.
    """
    # For each stage, how many of this wave's picks an earlier wave takes from then on. They stop
    # counting for this wave, which goes further down its order to make up for them.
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
