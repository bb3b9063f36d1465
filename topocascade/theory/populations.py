"""A system as the theory sees it: each network's size and distribution, and nothing else."""

from collections.abc import Iterable, Sequence

import numpy as np

from topocascade._support.checks import error_subject, listing, warn
from topocascade._support.seeds import Seed
from topocascade._support.types import RngLike
from topocascade.attacks.kinds import Attack, AttackLike, is_uniformly_random
from topocascade.attacks.waves import Wave, in_order, parse_attack, sized_wave, targets
from topocascade.engine.access import access_within
from topocascade.engine.policy import Policy
from topocascade.model.joins import joined_groups
from topocascade.model.laws.profile import Profile, initial_mean_load
from topocascade.model.links import linked_nodes
from topocascade.model.network import described_on_nodes
from topocascade.model.system import System, as_system, links_of, sparse_names

_INSTEAD = "Simulate it instead, with simulate or method='simulation'."


class Populations:
    """Networks that are joined at all count as open to each other."""

    def __init__(self, system: System, seed: Seed) -> None:
        self.names = system.names
        self.profiles: list[Profile] = []
        nodes = {}
        for index, (name, network) in enumerate(system.networks.items()):
            with error_subject(f"Network {name!r}"):
                nodes[name], described = described_on_nodes(network, seed.child(index))
                if not np.isfinite(initial_mean_load(described.profile)):
                    raise ValueError("its load has no finite mean. Choose a lighter tail.")
            self.profiles.append(described.profile)
        self.sizes = np.array([topology.n_nodes for topology in nodes.values()], dtype=float)
        self.table = np.concatenate([profile.table for profile in self.profiles], axis=1)
        self.first = np.cumsum([0, *(profile.table.shape[1] for profile in self.profiles)])
        self.loads = self.sizes * [initial_mean_load(profile) for profile in self.profiles]
        links = linked_nodes(nodes, links_of(system, seed)) if sparse_names(system) else {}
        self.groups = joined_groups(system, links)
        self.access = access_within(self.groups)
        self.keeps_all_load = not self.groups.any()


def check_rules(system: System) -> None:
    """Refuse a system in which more than shared load fails nodes."""
    for name, network in system.networks.items():
        if network.flow is not None or network.connected:
            option = "connected" if network.flow is None else "flow"
            raise ValueError(
                f"Network {name!r} has {option}=, which depends on its edges, and the mean field "
                f"has none. {_INSTEAD}"
            )
    if system.dependencies:
        raise ValueError(
            f"The system has dependencies between single nodes, and the mean field has no single "
            f"nodes. {_INSTEAD}"
        )


def check_assumptions(
    system: System, attacks: Sequence[Attack], policies: Iterable[Policy]
) -> None:
    """Refuse what the mean field cannot model, and warn of what it only approximates."""
    check_rules(system)
    for attack in attacks:
        if not is_uniformly_random(attack):
            raise ValueError(f"The mean field models RandomAttack only, not {attack!r}. {_INSTEAD}")
    for policy in policies:
        if policy.traits.reads_nodes:
            raise ValueError(
                f"{policy.strategy!r} looks at single nodes, and the mean field has none. "
                f"{_INSTEAD}"
            )
    if system.sharing != "equal":
        raise ValueError(
            f"The mean field models equal sharing only, not sharing={system.sharing!r}. {_INSTEAD}"
        )
    if sparse := sparse_names(system):
        warn(
            f"The mean field treats every network as complete, and {listing(sparse)} "
            f"{'is' if len(sparse) == 1 else 'are'} not given as complete(n). "
            "Simulate to see what the edges do."
        )


def random_waves(attacks: Sequence[Attack], names: tuple[str, ...]) -> list[Wave]:
    return in_order(
        sized_wave(attack, network, None)
        for attack in attacks
        for network in targets(attack, names)
    )


def pose(
    system: System, attack: AttackLike, policies: Sequence[Policy], rng: RngLike, *, swept: bool
) -> tuple[Populations, list[Wave]]:
    """Check a question for the theory, and put it in the theory's terms."""
    system = as_system(system)
    attacks = parse_attack(attack, system.names, swept=swept)
    check_assumptions(system, attacks, policies)
    populations = Populations(system, Seed.from_rng(rng).for_system())
    return populations, random_waves(attacks, system.names)
