"""An upper limit on the critical attack size, from the balance of total load and total capacity.

If load is conserved, the nodes that an attack spares must carry all of it. Once their capacities
add up to less than the total load, no way of sharing it can save them. The attack size at which
that happens is found by bisection, and no cascade is run.
"""

import math
from collections.abc import Sequence

import numpy as np

from topocascade._support.bisection import narrow
from topocascade._support.checks import counted, whole_number
from topocascade._support.seeds import Seed
from topocascade._support.types import RngLike
from topocascade.attacks.base import AttackLike
from topocascade.attacks.resolving import parse_attack
from topocascade.attacks.waves import Wave, at_size, taken_by
from topocascade.experiments.critical import FINEST_TOL
from topocascade.model.draw import Draw, members_of
from topocascade.model.overload import breaking_point
from topocascade.model.system import SystemLike, as_system
from topocascade.running.runner import check_count
from topocascade.running.trial import Trial


def total_capacity_limit(
    system: SystemLike, attack: AttackLike, *, trials: int = 1, rng: RngLike = None
) -> float:
    """The attack size at which the capacity of the nodes that are spared equals the total load.

    This is an upper limit on the critical attack size, however load is divided between networks
    and between nodes. It assumes that no load is lost. The option `fallback`, which says where load
    goes when a failed node has no living neighbour, can break that: `"drop"` loses load, and so
    may `"nearest"` on a disconnected graph. Such a system may survive a larger attack.

    If groups of networks exchange no load, the limit is that of the group which holds out longest.
    Networks whose loads are computed from a flow, and not handed on, are left out. For equal
    sharing on complete networks, `capacity_bound` gives a lower limit on the critical size.

    Args:
        system: The networks. Its random parts are drawn anew for each trial.
        attack: An attack whose size (the fraction of its targets that it takes) is left out, or a
            list of attacks that includes such an attack.
        trials: The number of draws.
        rng: A seed or a NumPy generator. The same seed gives the same draws in `critical_attack`.

    Returns:
        The mean over the trials. It is `inf` if, in any, the load still fits at size 1.

    Raises:
        ValueError: If every attack already has a size, no network shares load, the system has
            `loss=`, or there are more trials than one call may run.

    >>> import topocascade as tc
    >>> network = tc.Network(tc.lattice(1000), load=3, free_space=1)
    >>> system = tc.System({"A": network, "B": network})
    >>> round(tc.total_capacity_limit(system, tc.RandomAttack(on="A")), 2)
    0.5
    """
    system = as_system(system)
    if system.loss:
        raise ValueError(
            f"total_capacity_limit assumes that no load is lost, and the system has "
            f"loss={system.loss:g}. Use critical_attack instead."
        )
    attacks = parse_attack(attack, system, swept=True)
    seed = Seed.from_rng(rng)
    check_count(whole_number("trials", trials, 1), counted(trials, "trial"))
    samples = (Trial(system, seed, index, attacks) for index in range(int(trials)))
    limits = [_limit(trial.draw, trial.waves()) for trial in samples]
    return float(np.mean(limits))


def _limit(draw: Draw, waves: Sequence[Wave]) -> float:
    """Return the largest attack size at which some group of joined networks still holds its load.

    `draw` is one sample of the system, and `waves` are the attacks on it, whose size is still open.
    """
    # Each group is a mask over the networks, among which load can move.
    groups = [members & draw.shares_load for members in members_of(draw.groups)]
    if not any(draw.shares_load):
        raise ValueError(
            "No network here hands its load on, so no total of capacity limits the system. "
            "Use critical_attack with threshold= instead."
        )
    load = np.array([network.load.sum() for network in draw.networks])
    # A node fails only above its capacity plus a tiny margin for rounding, as in a cascade.
    capacities_by_network = [breaking_point(network.capacity) for network in draw.networks]

    def holds(size: float) -> bool:
        # For each network, a mask of the nodes that an attack of this size leaves.
        spared = [~taken for taken in taken_by(at_size(waves, size), draw).nodes]
        has_nodes = np.array([alive.any() for alive in spared])
        capacity = np.array(
            [
                capacities[alive].sum()
                for capacities, alive in zip(capacities_by_network, spared, strict=True)
            ]
        )
        return any(
            has_nodes[group].any() and capacity[group].sum() >= load[group].sum()
            for group in groups
        )

    # Bisection assumes that a larger attack spares no more capacity. It returns a bracket that is
    # at most FINEST_TOL wide, whose lower end is 0 if the load never fits.
    return math.inf if holds(1.0) else narrow(holds, width=FINEST_TOL)[0]
