"""A system as the mean field sees it, and the check that a question fits the theory's assumptions.

The mean field (`mean_field.py`) knows nothing of single nodes or edges. To it a network is a
population: a number of nodes, and the joint distribution of their load and free space. It covers
random attacks, equal sharing, and strategies that choose a matrix. Anything else is refused here,
with the advice to simulate it. The random-graph theory (`random_graph.py`) shares these
assumptions.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from topocascade._support.checks import error_subject, listing, warn
from topocascade._support.seeds import Seed
from topocascade._support.types import RngLike
from topocascade._support.warning_classes import ModelWarning
from topocascade.attacks.base import Attack, AttackLike, is_open, is_sized, takes_edges, targets
from topocascade.attacks.ranked import RandomAttack
from topocascade.attacks.resolving import parse_attack
from topocascade.attacks.waves import Wave, in_order
from topocascade.engine.ledger import access_within
from topocascade.engine.policy import Policy
from topocascade.model.draw import joined_groups
from topocascade.model.links import linked_nodes
from topocascade.model.network import demand_of, described_on_nodes
from topocascade.model.profile import Profile, initial_mean_load
from topocascade.model.system import System, as_system, links_of, sparse_names
from topocascade.rules.base import Theory
from topocascade.rules.catalogue import rules_of
from topocascade.theory.percolation import SIMULATE_INSTEAD, percolates


class Populations:
    """Each network's size and distribution. All networks that are joined are open to each other.

    Attributes:
        profiles: Each network's initial distribution of free space and load.
        sizes: Each network's number of nodes.
        loads: Each network's total initial load.
        table: The profiles' tables side by side, for compiled code.
        first: Network j has the columns `first[j]` up to `first[j + 1]` of `table`.
        groups: A label for each network. Load can move only among those with the same label.
        access: The same, as the k × k array that `engine.ledger.pool_step` reads.
        loss: The share of a failed node's load that is lost as it is released.
        keeps_all_load: Whether no load can be lost before a collapse.
    """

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
        self.loss = system.loss
        is_one_group = not self.groups.any()  # a single group has the label 0
        self.keeps_all_load = is_one_group and not self.loss


def _check_load_sharing(system: System) -> None:
    """Refuse a system in which some network shares no load."""
    for name, network in system.networks.items():
        if network.load is None:
            raise ValueError(
                f"Network {name!r} has no load, and the mean field of loads needs one in every "
                f"network. {SIMULATE_INSTEAD}"
            )


def check_assumptions(
    system: System,
    attacks: Sequence[Attack],
    policies: Iterable[Policy],
    method: str = "mean_field",
) -> None:
    """Refuse what the method's theory cannot model, and warn of what is only approximated."""
    if system.protected is not None:
        raise ValueError(
            f"The system has protected=, and the theory has no single nodes. {SIMULATE_INSTEAD}"
        )
    theory: Theory = "percolation" if percolates(system) else "load_sharing"
    # A rule is a cause of failure. It returns the reason why the theory cannot model it, if any.
    for rule in rules_of(system):
        if reason := rule.outside_of(theory, system):
            raise ValueError(f"{reason} {SIMULATE_INSTEAD}")
    if theory == "load_sharing":
        _check_load_sharing(system)
    for name, network in system.networks.items():
        if demand_of(network) is not None:
            raise ValueError(
                f"Network {name!r} has demand=, and the mean field has no single nodes. "
                f"{SIMULATE_INSTEAD}"
            )
    for attack in attacks:
        # A subclass of RandomAttack that overrides `scores` may not pick its nodes at random.
        if type(attack).scores is not RandomAttack.scores or not is_sized(attack):
            raise ValueError(
                f"The mean field models RandomAttack only, of a share, not {attack!r}. "
                f"{SIMULATE_INSTEAD}"
            )
        if takes_edges(attack) and not percolates(system):
            raise ValueError(
                f"{attack!r} takes edges, and the theory of shared load covers attacks on "
                f"nodes only. {SIMULATE_INSTEAD}"
            )
    for policy in policies:
        if policy.traits.reads_nodes:
            raise ValueError(
                f"{policy.strategy!r} looks at single nodes, and the mean field has none. "
                f"{SIMULATE_INSTEAD}"
            )
    if percolates(system):
        return
    if system.sharing != "equal":
        raise ValueError(
            f"The mean field models equal sharing only, not sharing={system.sharing!r}. "
            f"{SIMULATE_INSTEAD}"
        )
    sparse = sparse_names(system)
    if sparse and method == "random_graph" and system.fallback == "nearest":
        raise ValueError(
            "fallback='nearest' searches the graph, and the random-graph theory knows only its "
            f"degrees. {SIMULATE_INSTEAD}"
        )
    if sparse and method == "mean_field":
        warn(
            f"The mean field treats every network as complete, and {listing(sparse)} "
            f"{'is' if len(sparse) == 1 else 'are'} not given as complete(n). "
            "Give method='random_graph' to mean_field or to a sweep, for a theory that knows the "
            "degrees, or simulate to see what the edges do.",
            ModelWarning,
        )


def random_waves(attacks: Sequence[Attack], names: tuple[str, ...]) -> list[Wave]:
    """Return a wave for each attack and each network that it strikes, in order of their steps.

    A wave is one strike on one network at one step. Unlike a simulation's waves, these hold only a
    size, and no choice of nodes. An attack that leaves its size open gets the placeholder 0 and is
    marked `swept`, so that the caller can put in each size that it tries.
    """
    return in_order(
        Wave(
            attack.step,
            network,
            size=attack.size or 0.0,
            swept=is_open(attack),
            of="edges" if takes_edges(attack) else "nodes",
        )
        for attack in attacks
        for network in targets(attack, names)
    )


def pose(
    system: System, attack: AttackLike, policies: Sequence[Policy], rng: RngLike, *, swept: bool
) -> tuple[Populations, list[Wave]]:
    """Check a question about shared load, and return its populations and its attack's waves.

    `swept` says that the question varies the attack's size, which the attack must then leave open.
    """
    system = as_system(system)
    attacks = parse_attack(attack, system.names, swept=swept)
    _check_load_sharing(system)
    check_assumptions(system, attacks, policies)
    populations = Populations(system, Seed.from_rng(rng).for_system())
    return populations, random_waves(attacks, system.names)
