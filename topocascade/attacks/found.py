"""The attacks that the searches `worst_attack` and `dismantle` return.

Each is an ordinary attack, which can be simulated or swept, and also carries what the search found
out about it. The searches themselves are in `search/`.

`@stored` gives a class its permanent name in files. Fields that it lists as `derived` are saved
like the others, but checkpoints do not tell two attacks apart by them. A new field that only
reports on the search belongs there. Those that are not listed must stay so, or existing
checkpoints would no longer match.

A *label* identifies a node in its network, and may occur in several networks. `on` and `step` come
from `Attack`: the attacked networks and the step at which it strikes. `_parts` is the hook by which
an attack is replaced with plain ones before it is simulated.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

from topocascade._support.checks import counted
from topocascade._support.stored import stored
from topocascade.attacks.base import Attack
from topocascade.attacks.named import EdgeAttack, NodeAttack, OrderedAttack
from topocascade.model.system import System

if TYPE_CHECKING:
    import pandas as pd

# A `repr` lists at most this many of the attacked nodes.
_NAMES_SHOWN = 6


@stored("worst_attack", derived=("skipped", "_is_share"))
@dataclass(frozen=True, eq=False, repr=False)
class WorstAttack(NodeAttack):
    """What `worst_attack` returns, to be passed wherever an attack is.

    Attributes:
        nodes: The labels of the attacked nodes. It is empty if edges are attacked.
        edges: After `worst_attack(by="edge")`, the labels of each cut edge's two ends, else None.
        networks: The network of each node or edge. It is None if each label is attacked in all
            the networks of `on`.
        names: Each node or edge in words: a station's name, or a line with its ends.
        measure: What the attack was chosen to make worse.
        left: The value of that measure after the attack and its cascade.
        k: The number of nodes or edges that was asked for, or None for the fewest that bring the
            measure to the search's `threshold`.
        proved: Whether it is sure that no attack of this size is worse, or without `k`, that no
            smaller one is enough. If the cascade itself is random, through a rule of failure or a
            coupling strategy, this and `left` hold only for the search's `rng`.
        skipped: The steps of the search that its `effort` did not allow, in words.
        system: The random sample of the system that was searched. The attack can be used on any
            system with these labels, but the findings hold only for this one.
    """

    _: KW_ONLY
    networks: tuple[str, ...] | None
    names: tuple[str, ...]
    measure: str
    left: float
    k: int | None
    proved: bool
    system: System
    edges: tuple[tuple[Hashable, Hashable], ...] | None = None
    skipped: tuple[str, ...] = ()
    # Whether the measure is a share, which is shown as a percentage.
    _is_share: bool = True

    def _parts(self) -> list[Attack]:
        """Return a plain attack for each network, or a single one if labels were attacked."""
        if not self.networks:  # labels, or an empty attack, which takes nothing either way
            return [NodeAttack(self.nodes, on=self.on, step=self.step)]
        kind, targets = (NodeAttack, self.nodes) if self.edges is None else (EdgeAttack, self.edges)
        pairs = list(zip(self.networks, targets, strict=True))
        return [
            kind([target for home, target in pairs if home == network], on=network, step=self.step)
            for network in dict.fromkeys(self.networks)
        ]

    def __repr__(self) -> str:
        names = list(self.names)
        if self.networks is not None and len(set(self.networks)) > 1:
            names = [
                f"{name} in {network}" for name, network in zip(names, self.networks, strict=True)
            ]
        if len(names) > _NAMES_SHOWN:
            names[_NAMES_SHOWN - 1 :] = ["…"]
        kind = "label" if self.networks is None else "node" if self.edges is None else "edge"
        count = counted(len(self.names), kind)
        attack = f"{count} of {' and '.join(self.on or ())} ({', '.join(names)})"
        outcome = f"{self.measure} {self.left:{'.1%' if self._is_share else 'g'}}"
        if self.left == 0 and self.measure == "surviving_fraction":
            outcome = "collapse"
        best = "the fewest" if self.k is None else "the worst"
        proof = f"proved {best}" if self.proved else f"{best} found, not proved"
        return f"<WorstAttack: {attack}, {outcome}, {proof}{_skipped_in_words(self.skipped)}>"


_FINDINGS = ("order", "measure", "area", "ranking", "ranking_area", "skipped", "system")


@stored("dismantling", derived=_FINDINGS)
@dataclass(frozen=True, eq=False, repr=False)
class Dismantling(OrderedAttack):
    """What `dismantle` returns: an attack without a size, for a sweep to supply.

    A size is a share of all the nodes in the order, whichever networks they are in.
    `dataclasses.replace(attack, count=10)` is the attack on the first ten. What is simulated are
    the inherited tuples `networks` and `nodes`, with a network's name and a label for each removal.
    The attributes below only report on the search.

    Attributes:
        order: A row for each removal: `network`, `node`, and the measure after it.
        measure: The name of that measure.
        area: Its mean over all removals, as `robustness` gives it. For a surviving share, lower
            is more harmful. Removals after which the measure is undefined (NaN) are left out.
        ranking: The best of the rankings that were tried, such as `"degree, recalculated"`.
        ranking_area: That ranking's area. The order is at least as harmful as the ranking.
        skipped: The steps of the search that its `effort` did not allow, in words.
        system: The random sample of the system that was searched, for which the findings hold.
    """

    _: KW_ONLY
    order: pd.DataFrame
    measure: str
    area: float
    ranking: str
    ranking_area: float
    skipped: tuple[str, ...]
    system: System

    def __repr__(self) -> str:
        nodes = f"{counted(len(self.nodes), 'node')} of {' and '.join(self.on or ())}"
        if self.size is not None or self.count is not None:
            count = round(self.size * len(self.nodes)) if self.size is not None else self.count
            nodes = f"the first {count:,} of {nodes}"
        area = f"area of {self.measure} {self.area:.4g}"
        ranking = f"best ranking {self.ranking_area:.4g} ({self.ranking})"
        return f"<Dismantling: {nodes}, {area}, {ranking}{_skipped_in_words(self.skipped)}>"


def _skipped_in_words(skipped: tuple[str, ...]) -> str:
    return f". Skipped: {'; '.join(skipped)}" if skipped else ""
