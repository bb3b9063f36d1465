"""From an `attack` argument to its waves, for one size or for all the sizes of a sweep."""

from collections.abc import Callable, Iterable, Sequence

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
from topocascade.attacks.waves import RecalculatedRanking, Wave, in_order, warn_if_cuts_do_nothing
from topocascade.graphs.builders import Builder
from topocascade.graphs.topology import Topology
from topocascade.model.draw import Draw
from topocascade.model.parts import is_table
from topocascade.model.reuse import NO_REUSE, Reuse
from topocascade.model.system import System, known_sizes

# --------------------------------------------------------------------------------------------------
# From an `attack` argument to its waves: checked once at the door, and planned for each trial.
# --------------------------------------------------------------------------------------------------


_CLEARLY_DIFFERENT = 0.2  # relative to the larger of two counts


def parse_attack(
    attack: AttackLike,
    system: System | tuple[str, ...],
    *,
    swept: bool,
    sizes: Iterable[float] = (),
) -> list[Attack]:
    """A flat list of attacks on known networks, with a size where one is needed.

    Given a system, and not its names alone, it warns of an attack that will not do what it seems
    to. `sizes` are those that a user has listed for a sweep.
    """
    attacks = flatten(attack)
    for part in attacks:
        targets(part, system.names if isinstance(system, System) else system)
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
    """The waves of these attacks, in the order in which they strike."""
    return in_order(
        wave
        for place, attack in enumerate(attacks)
        for wave in attack._planned_waves(Occasion(draw, seed, place, reuse))
    )


# --------------------------------------------------------------------------------------------------
# All the sizes of a sweep, and what its waves take at each where nothing spreads.
#
# A larger size takes all that a smaller one does. So the sizes, in ascending order, are the
# *stages* of one removal, and it is enough to know from which stage on each node and edge is gone.
# --------------------------------------------------------------------------------------------------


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
