"""The attacks that rankings give, which the search starts from and must not fall behind."""

import itertools

import numpy as np

from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade.attacks.kinds import TargetedAttack
from topocascade.attacks.targets import Targets
from topocascade.attacks.waves import plan_waves
from topocascade.search.worst.judge import Judge

_RANKINGS = ("capacity", "load", "degree", "free_space", "pagerank", "betweenness")
_MOST_WORK_FOR_BETWEENNESS = 2e9  # nodes times edges, or some ten seconds


def ranked_orders(targets: Targets, seed: Seed) -> list[Array]:
    """The targets in each order in which `TargetedAttack` takes one network's, or all networks'."""
    draw, orders = targets.draw, []
    graphs = [draw.topologies[network] for network in targets.networks]
    work = sum(graph.n_nodes * graph.n_edges for graph in graphs if not graph.is_complete)
    for by in _RANKINGS:
        if by == "betweenness" and work > _MOST_WORK_FOR_BETWEENNESS:
            continue
        attack = TargetedAttack(on=[draw.names[network] for network in targets.networks], by=by)
        try:
            waves = plan_waves([attack], draw, seed)
        except ValueError:  # the name is that of a node attribute which holds no numbers
            continue
        ranks = [wave.ranking.rank for wave in waves if wave.ranking is not None]
        # For each node, the attack size from which it is taken.
        turns = np.concatenate([(rank + 0.5) / len(rank) for rank in ranks])
        orders.append(_targets_by(turns, targets))
        if len(ranks) > 1:
            network = draw.network_of(targets.numbers)
            orders += [_targets_by(turns + (network != j), targets) for j in targets.networks]
    return list({order.tobytes(): order for order in orders}.values())


def _targets_by(turns: Array, targets: Targets) -> Array:
    """Each target once, where the first of its nodes has its turn."""
    owners = targets.owner[np.argsort(turns, kind="stable")]
    order: Array = owners[np.sort(np.unique(owners, return_index=True)[1])]
    return order


def try_rankings(judge: Judge, orders: list[Array]) -> None:
    """The first k of each order; or, by bisection, a start of each that brings collapse."""
    for order in orders:
        if judge.k is not None:
            judge.try_set(order[: judge.k])
            continue
        too_few, enough = 0, len(order) + 1
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            if judge.try_set(order[:middle]).collapsed:
                enough = middle
            else:
                too_few = middle


def find_any_collapse(judge: Judge, orders: list[Array], effort: int) -> None:
    """A large attack may relieve the rest, which leads bisection away from every collapse."""
    n = len(judge.targets)
    doubling = [2**power for power in range(n.bit_length())]
    for length, order in itertools.product([*doubling, *range(3, n)], orders):
        if judge.worst is not None or judge.cascades >= effort:
            return
        judge.try_set(order[:length])


def try_shorter_starts(judge: Judge, orders: list[Array], fewest: int) -> None:
    """Collapse is not monotone, so bisection may have passed over a ranking's best attack."""
    for order in orders:
        length = fewest
        while judge.worst is not None and length < len(judge.worst):
            judge.try_set(order[:length])
            length += 1
