"""A system as the theory sees it: each network's size and distribution, and nothing else."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from topocascade._checks import blame, listing, warn
from topocascade._seeds import Seed
from topocascade._types import RngLike
from topocascade.engine.loop import check_strategy, needs_graph
from topocascade.model.attacks import Attack, AttackLike, RandomAttack
from topocascade.model.profile import Profile
from topocascade.model.system import System, check_system
from topocascade.model.waves import Wave, parse_attack, targets


class Populations:
    def __init__(self, system: System, seed: Seed) -> None:
        self.system = system
        self.profiles: list[Profile] = []
        sizes = []
        for index, (name, network) in enumerate(system.networks.items()):
            with blame(f"Network {name!r}"):
                if network._nodes is None or network._described is None:
                    network = network._draw_topology(seed.child(index))
                assert network._nodes is not None
                assert network._described is not None
                if not np.isfinite(network._described.profile.table[2, 0]):
                    raise ValueError("its load has no finite mean. Choose a lighter tail.")
            sizes.append(network._nodes.n_nodes)
            self.profiles.append(network._described.profile)
        self.sizes = np.array(sizes, dtype=float)
        self.table = np.concatenate([profile.table for profile in self.profiles], axis=1)
        self.first = np.cumsum([0, *(profile.table.shape[1] for profile in self.profiles)])
        self.loads = self.sizes * self.table[2, self.first[:-1]]


def check_assumptions(system: System, attacks: Sequence[Attack], strategies: Iterable[Any]) -> None:
    """Refuse what the mean field cannot model, and warn of what it only approximates."""
    instead = "Simulate it instead, with simulate or method='simulation'."
    for attack in attacks:
        if not isinstance(attack, RandomAttack):
            raise ValueError(f"The mean field models RandomAttack only, not {attack!r}. {instead}")
    for strategy in strategies:
        if needs_graph(strategy):
            raise ValueError(
                f"{strategy!r} looks at single nodes, and the mean field has none. {instead}"
            )
    if system.sharing != "equal":
        raise ValueError(
            f"The mean field models equal sharing only, not sharing={system.sharing!r}. {instead}"
        )
    if sparse := system._sparse_names():
        warn(
            f"The mean field treats every network as complete, and {listing(sparse)} "
            f"{'is' if len(sparse) == 1 else 'are'} not given as complete(n). "
            "Simulate to see what the edges do."
        )


def random_waves(attacks: Sequence[Attack], system: System) -> list[Wave]:
    waves = [
        Wave(attack.step, network, attack.size)
        for attack in attacks
        if isinstance(attack, RandomAttack)
        for network in targets(attack, system)
    ]
    return sorted(waves, key=lambda wave: wave.step)


def pose(
    system: System, attack: AttackLike, strategies: Sequence[Any], rng: RngLike, *, swept: bool
) -> tuple[Populations, list[Wave]]:
    """Check a question for the theory, and put it in the theory's terms."""
    check_system(system)
    attacks = parse_attack(attack, system, swept=swept)
    for strategy in strategies:
        check_strategy(strategy, system.names)
    check_assumptions(system, attacks, strategies)
    return Populations(system, Seed.from_rng(rng).for_system()), random_waves(attacks, system)
