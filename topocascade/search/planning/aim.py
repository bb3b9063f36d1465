"""What a plan is for: a measure, under one strategy, averaged over attacks and their sizes."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from topocascade._support.checks import choice, number, one_or_many
from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade.attacks.kinds import Attack, AttackLike, is_sized
from topocascade.attacks.waves import at_size, flatten, parse_attack, plan_waves
from topocascade.engine.policy import AnyStrategy, Policy
from topocascade.engine.sharing.graph_cascade import GraphCascade
from topocascade.engine.simulator import Simulator
from topocascade.measures.catalogue import BUILT_IN
from topocascade.measures.collapse import Collapse
from topocascade.model.draw import Draw

_DEFAULT_SIZES = np.linspace(0, 1, 101)


@dataclass(frozen=True, eq=False)
class Aim:
    """A *level* says how hard the attack strikes. Where its size is open, the level is that size.
    Otherwise it is a factor on the sizes given, and the aim has the one level 1.
    """

    attacks: Sequence[Attack]
    strategy: AnyStrategy
    measure: str
    levels: Array  # ascending
    swept: bool

    @classmethod
    def of(
        cls,
        names: tuple[str, ...],
        attack: AttackLike,
        strategy: AnyStrategy,
        sizes: Any,
        measure: str,
    ) -> "Aim":
        is_open = any(is_sized(part) and part.size is None for part in flatten(attack))
        swept = is_open or sizes is not None
        attacks = parse_attack(attack, names, swept=swept)
        if not attacks:
            raise ValueError("attack is empty. Give one such as RandomAttack(0.3).")
        Policy(strategy, names)
        levels = _parse_sizes(sizes) if swept else np.ones(1)
        return cls(attacks, strategy, choice("measure", measure, BUILT_IN), levels, swept)

    @property
    def is_certain(self) -> bool:
        """Whether the attack names its nodes, so that one cascade tells all."""
        return not any(is_sized(attack) for attack in self.attacks)

    def simulator(self, draw: Draw) -> Simulator:
        return Simulator(draw, Policy(self.strategy, draw.names))

    def run(self, simulator: Simulator, seed: Seed, level: float) -> GraphCascade:
        """One attack, drawn from `seed`, followed until its outcome is sure."""
        draw = simulator.draw
        waves = plan_waves(self.attacks, draw, seed)
        if self.swept:
            waves = at_size(waves, level)
        elif level != 1:
            waves = [dataclasses.replace(wave, size=wave.size * level) for wave in waves]
        stop = Collapse.of(0, self.measure).stop(draw.start[-1], draw.keeps_all_load)
        return simulator.run(waves, stop)

    def left(self, cascade: GraphCascade) -> float:
        return float(BUILT_IN[self.measure].function(cascade))


def _parse_sizes(sizes: Any) -> Array:
    if sizes is None:
        return _DEFAULT_SIZES
    checked = [number("An entry of sizes", size, 0, 1) for size in one_or_many(sizes)]
    if not checked:
        raise ValueError("sizes is empty. Give shares of the nodes, such as [0.1, 0.2].")
    return np.sort(checked)
