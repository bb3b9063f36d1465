"""What the mean field says about a random attack without following its cascade to the end.

- `capacity_bound` is an attack size that no coupling strategy can survive beyond.
- `largest_safe_attack` is the largest size after which no further node need fail.
- `opening_case` says which networks lose nodes in the first step.

All networks are taken to be complete and very large (see `mean_field.py`). A network has N nodes,
of which the attack takes the share p. A node has the initial load L and the free space S, and every
survivor takes the same extra load Q. Networks among which load can move form a group.

`pose` checks a question, and returns the networks as `Populations` (their sizes, total loads and
distributions) and the attack as *waves*, each one strike on one network at one step. With
`swept=True` the attack leaves its size open, and `at_size` fills it in.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from topocascade._support.bisection import narrow
from topocascade._support.seeds import Seed
from topocascade._support.stored import stored
from topocascade._support.types import Array, RngLike
from topocascade.attacks.base import AttackLike
from topocascade.attacks.waves import Wave, at_size
from topocascade.engine.ledger import FAILED
from topocascade.engine.policy import Policy
from topocascade.engine.state import Strategy
from topocascade.model.draw import members_of
from topocascade.model.profile import FREE_SPACE, TAIL_LOAD, TAIL_SHARE, Profile
from topocascade.model.system import System, as_system
from topocascade.strategies.fixed import DEFAULT_STRATEGY, FCC
from topocascade.theory.mean_field import MeanFieldCascade
from topocascade.theory.populations import Populations, pose

# Attack sizes are found by bisection, down to nearly the precision of a float.
_PRECISION = 1e-15


def capacity_bound(system: System, attack: AttackLike, *, rng: RngLike = None) -> float:
    """Return the attack size that no coupling can survive beyond, on complete networks.

    A network carries at most G = max over Q of E[(L + Q) · 1{S ≥ Q}] for each unattacked node.
    The bound is the size p at which Σ N (1 − p) G = Σ N E[L], or `inf` if there is none up to 1.
    A strategy that sees single nodes can pass it. Of networks that are apart, the last to fall
    decides.

    Args:
        system: The networks. A sparse one is treated as complete, with a warning.
        attack: A `RandomAttack` without a size, or a list that holds one.
        rng: As for `mean_field`.

    Returns:
        The bound on the critical size.

    Raises:
        ValueError: If the system or the attack has a part that the mean field cannot model, such
            as a flow or a targeted attack, a load has no finite mean, or the system has `loss=`.

    >>> import topocascade as tc
    >>> network = tc.Network(tc.complete(1000), load=75, free_space=tc.uniform(20, 180))
    >>> round(tc.capacity_bound(tc.System({"A": network}), tc.RandomAttack()), 4)
    0.2618
    """
    populations, waves = pose(system, attack, [], rng, swept=True)
    if populations.loss:
        raise ValueError(
            f"capacity_bound assumes that no load is lost, and the system has "
            f"loss={populations.loss:g}. Use critical_attack with method='mean_field' instead."
        )
    return bound_for(populations, waves)


def bound_for(populations: Populations, waves: Sequence[Wave]) -> float:
    """Return the capacity bound. It is the largest of the groups', since one survivor is enough."""
    if populations.loss:  # the survivors need not carry all load, so capacity sets no bound
        return math.inf
    most = np.array([_most_carried(profile) for profile in populations.profiles])
    return max(_largest_sizes(populations, waves, most))


@stored("safe_attack")
@dataclass(frozen=True)
class SafeAttack:
    """The largest attack that starts no cascade.

    Attributes:
        size: Its size, or `inf` if even size 1 starts none.
        coupling: The fixed coupling that achieves it.
    """

    size: float
    coupling: FCC


def largest_safe_attack(system: System, attack: AttackLike, *, rng: RngLike = None) -> SafeAttack:
    """Return the largest random attack after which no further node need fail, by the mean field.

    Every survivor can take its network's least free space, so the load is shared in proportion
    to survivors times least free space.

    Args:
        system: The networks. A sparse one is treated as complete, with a warning.
        attack: A `RandomAttack` without a size, or a list that holds one, all at step 0.
        rng: As for `mean_field`.

    Returns:
        The size, and the fixed coupling that achieves it.

    Raises:
        ValueError: If the system or the attack has a part that the mean field cannot model, such
            as a flow or a targeted attack, or a load has no finite mean.
    """
    populations, waves = pose(system, attack, [], rng, swept=True)
    if any(wave.step for wave in waves):
        raise ValueError("largest_safe_attack takes no later waves. Give attacks at step 0 only.")
    least = np.array([_least_free_space(profile) for profile in populations.profiles])
    # A survivor can take the least free space, which is what the loss leaves of a larger load.
    absorbed = least / (1 - populations.loss) if populations.loss < 1 else np.inf
    # It accounts for that and for the mean load, and all groups must hold.
    size = min(_largest_sizes(populations, waves, populations.loads / populations.sizes + absorbed))
    spared = _spared(populations, waves, min(size, 1))
    room = spared * np.where(spared > 0, least, 0)
    matrix = np.zeros((len(room), len(room)))
    for members in members_of(populations.groups):
        weights = room[members]
        if np.isinf(weights).any():  # networks of unlimited room share all the load equally
            weights = np.isinf(weights)
        elif not weights.any():  # no network has room, so any shares will do
            weights = populations.sizes[members]
        matrix[np.ix_(members, members)] = weights / weights.sum()
    return SafeAttack(size, FCC(matrix))


@stored("opening_case")
@dataclass(frozen=True)
class OpeningCase:
    """How a cascade starts.

    Attributes:
        case: 1 if no network cascades in the first step, 3 if all do, and 2 in between.
        cascading: The networks that do.
    """

    case: int
    cascading: tuple[str, ...]


def opening_case(
    system: System,
    attack: AttackLike,
    strategy: Strategy = DEFAULT_STRATEGY,
    *,
    rng: RngLike = None,
) -> OpeningCase:
    """Return which of the paper's three opening cases holds, by the mean field.

    Args:
        system: The networks. A sparse one is treated as complete, with a warning.
        attack: A `RandomAttack` with a size, or a list of them, all at step 0.
        strategy: Any strategy that returns a matrix.
        rng: As for `mean_field`.

    Returns:
        The case, and the networks in which more nodes fail in the first step.

    Raises:
        ValueError: If the system or the attack has a part that the mean field cannot model, such
            as a flow or a targeted attack, or a load has no finite mean.
    """
    system = as_system(system)
    policy = Policy(strategy, system.names)
    populations, waves = pose(system, attack, [policy], rng, swept=False)
    if any(wave.step for wave in waves):
        raise ValueError("opening_case takes no later waves. Give attacks at step 0 only.")
    cascade = MeanFieldCascade(populations)
    cascade.reseed(Seed.from_rng(rng).for_cascade())
    cascade.run(waves, policy, until=1)
    # An attack that leaves no one has brought down every network without a step.
    failed = cascade.ledger.rows[cascade.step, FAILED] > 0
    names = tuple(name for name, fails in zip(system.names, failed, strict=True) if fails)
    if failed.all():
        return OpeningCase(3, names)
    return OpeningCase(2 if failed.any() else 1, names)


def _most_carried(profile: Profile) -> float:
    """Return G = max over Q of E[(L + Q) · 1{S ≥ Q}], the most load for each unattacked node.

    The profile's table gives P[S ≥ x] and E[L · 1{S ≥ x}] at ascending values x, and is linear in
    between. So on each interval the carried load is a parabola, whose maximum is found exactly.
    """
    free, share, load = profile.table[[FREE_SPACE, TAIL_SHARE, TAIL_LOAD]]
    if share[-1] > 0:  # some nodes have infinite capacity
        return math.inf
    width, share_fall, load_fall = np.diff(free), -np.diff(share), -np.diff(load)
    slope, curvature = (
        width * share[:-1] - free[:-1] * share_fall - load_fall,
        2 * width * share_fall,
    )
    # How far along each interval, from 0 to 1, the parabola is highest.
    best_fraction = np.divide(
        slope, curvature, out=(slope > 0).astype(float), where=curvature > 0
    ).clip(0, 1)
    carried = (
        load[:-1]
        - best_fraction * load_fall
        + (free[:-1] + best_fraction * width) * (share[:-1] - best_fraction * share_fall)
    )
    return float(carried.max())


def _least_free_space(profile: Profile) -> float:
    """Return the least free space that any node has."""
    free, share = profile.table[[FREE_SPACE, TAIL_SHARE]]
    return math.inf if share[-1] == share[0] else float(free[share == share[0]].max())


def _spared(populations: Populations, waves: Sequence[Wave], size: float) -> Array:
    """Return the most nodes of each network that an attack of this size can leave."""
    share = np.ones(len(populations.sizes))
    for wave in at_size(waves, size):
        share[wave.network] -= wave.size
    spared: Array = populations.sizes * share.clip(0)
    return spared


def _largest_sizes(populations: Populations, waves: Sequence[Wave], per_node: Array) -> list[float]:
    """Return, for each group, the largest attack size at which the spared nodes hold all its load.

    A spared node of network j carries `per_node[j]`. The size is found by bisection, of whose
    last interval `narrow` returns both ends. It is inf if they hold the load even at size 1.
    """

    def holds(members: Array, size: float) -> bool:
        spared = _spared(populations, waves, size)
        left = members & (spared > 0)
        load = populations.loads[members].sum()
        return bool(left.any() and spared[left] @ per_node[left] >= load)

    return [
        math.inf if holds(members, 1) else narrow(partial(holds, members), _PRECISION)[0]
        for members in members_of(populations.groups)
    ]
