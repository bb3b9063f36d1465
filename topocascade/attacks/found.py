"""An attack that a search has found, with what the search knows of it."""

from dataclasses import KW_ONLY, dataclass

from topocascade._support.checks import counted
from topocascade._support.stored import stored
from topocascade.attacks.attack import Attack
from topocascade.attacks.named import NodeAttack
from topocascade.model.system import System

_NAMES_SHOWN = 6


@stored("worst_attack")
@dataclass(frozen=True, eq=False, repr=False)
class WorstAttack(NodeAttack):
    """What `worst_attack` returns: a `NodeAttack`, to be passed wherever an attack is.

    Attributes:
        nodes: The labels of the attacked nodes.
        networks: Each one's network; or None if each label is attacked in all networks of `on`.
        names: Each one in words: a station's name, or a line with its ends.
        measure: What the attack was chosen to lower.
        left: The share of that which it leaves.
        k: The number of nodes that was asked for, or None for the fewest that bring collapse.
        proved: Whether it is sure that no attack is worse.
        system: The system as it was drawn, to which all this applies.
    """

    _: KW_ONLY
    networks: tuple[str, ...] | None
    names: tuple[str, ...]
    measure: str
    left: float
    k: int | None
    proved: bool
    system: System

    def _parts(self) -> list[Attack]:
        return [*plain_attacks(self)]

    def __repr__(self) -> str:
        names = list(self.names)
        if self.networks is not None and len(set(self.networks)) > 1:
            names = [f"{name} in {own}" for name, own in zip(names, self.networks, strict=True)]
        if len(names) > _NAMES_SHOWN:
            names[_NAMES_SHOWN - 1 :] = ["…"]
        count = counted(len(self.nodes), "label" if self.networks is None else "node")
        attack = f"{count} of {' and '.join(self.on or ())} ({', '.join(names)})"
        outcome = f"{self.measure} {self.left:.1%}"
        if self.left == 0 and self.measure == "surviving_fraction":
            outcome = "collapse"
        best = "the fewest" if self.k is None else "the worst"
        proof = f"proved {best}" if self.proved else f"{best} found, not proved"
        return f"<WorstAttack: {attack}, {outcome}, {proof}>"


def plain_attacks(attack: WorstAttack) -> list[NodeAttack]:
    """The same attack, with one `NodeAttack` for each network that has nodes of its own in it."""
    if not attack.networks:
        return [NodeAttack(attack.nodes, on=attack.on, step=attack.step)]
    pairs = list(zip(attack.networks, attack.nodes, strict=True))
    return [
        NodeAttack([node for own, node in pairs if own == network], on=network, step=attack.step)
        for network in dict.fromkeys(attack.networks)
    ]
