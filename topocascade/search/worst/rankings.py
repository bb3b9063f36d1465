"""The attacks that rankings give, which a search starts from and must not fall behind."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from topocascade._support.types import Array
from topocascade.attacks.ranked import TargetedAttack
from topocascade.attacks.targets import Targets
from topocascade.graphs.rankings import EDGE_CENTRALITIES, recalculation_cost
from topocascade.graphs.topology import Topology
from topocascade.running.search import Search
from topocascade.search.worst.effort import visits_of, visits_per_cascade
from topocascade.search.worst.objective import AttackObjective

_MOST_FOR_A_RANKING = 1 / 4  # of the effort that is left
_PAGERANK_PASSES = 50
# Where the effort does not bound it: nodes times edges, or some ten seconds.
_MOST_WORK_FOR_BETWEENNESS = 2e9


class RankedBy(NamedTuple):
    by: str
    recalculate: bool = False

    def __str__(self) -> str:
        return f"{self.by}, recalculated" if self.recalculate else self.by

    def visits(self, topology: Topology, of: str) -> float:
        if self.recalculate:
            return recalculation_cost(topology, self.by, of)
        passes = {"betweenness": topology.n_nodes, "pagerank": _PAGERANK_PASSES}.get(self.by, 1)
        return visits_of(topology) * (1 if topology.is_complete else passes)


_AMOUNTS = "capacity", "load", "free_space"
QUICK_RANKINGS = (
    *map(RankedBy, (*_AMOUNTS, "degree", "pagerank", "betweenness")),
    RankedBy("degree", recalculate=True),
)
ALL_RANKINGS = (*QUICK_RANKINGS, RankedBy("betweenness", True), RankedBy("pagerank", True))


def ranked_turns(
    search: Search, targets: Targets, rankings: Sequence[RankedBy], bounded: bool = True
) -> Iterator[tuple[RankedBy, Array]]:
    """For each ranking that the effort allows, the attack size from which it takes each node, or
    edge, of the targets.
    """
    draw, of = targets.draw, "edges" if targets.by == "edge" else "nodes"
    graphs = [draw.topologies[network] for network in targets.networks]
    on = [draw.names[network] for network in targets.networks]
    has_amounts = draw.flows or any(draw.shares_load)
    for ranking in rankings:
        if of == "edges" and ranking.by not in EDGE_CENTRALITIES:
            continue
        if ranking.by in _AMOUNTS and not has_amounts:
            continue
        cost = sum(ranking.visits(graph, of) for graph in graphs) / visits_per_cascade(draw)
        if bounded:
            affordable = cost <= max(_MOST_FOR_A_RANKING * search.left, 1)
        else:
            work = sum(graph.n_nodes * graph.n_edges for graph in graphs if not graph.is_complete)
            affordable = ranking.by != "betweenness" or work <= _MOST_WORK_FOR_BETWEENNESS
        if not affordable:
            search.skipped.append(f"the ranking by {ranking}")
            continue
        attack = TargetedAttack(on=on, by=ranking.by, of=of, recalculate=ranking.recalculate)
        try:
            waves = search.trial.waves([attack])
        except ValueError:  # the name is that of an attribute which holds no numbers
            continue
        ranks = [wave.ranking.rank for wave in waves if wave.ranking is not None]
        search.spend(cost * bounded)
        yield ranking, np.concatenate([(rank + 0.5) / max(len(rank), 1) for rank in ranks])


def order_of(targets: Targets, turns: Array, first: int | None = None) -> Array:
    """Each target once, where the first of its nodes has its turn. One network may go `first`."""
    by_edge = targets.by == "edge"
    if first is not None:
        networks = targets.draw.network_of(targets.first_nodes if by_edge else targets.numbers)
        turns = turns + (networks != first)
    order: Array = np.argsort(turns, kind="stable")
    if targets.by == "label":
        owners = targets.owner[order]
        order = owners[np.sort(np.unique(owners, return_index=True)[1])]
    return order


def try_rankings(objective: AttackObjective, orders: list[Array]) -> None:
    """Try each ranking of all networks together, and of each by itself. Adds them to `orders`."""
    targets = objective.targets
    firsts = [None, *targets.networks] if len(targets.networks) > 1 else [None]
    for _, turns in ranked_turns(objective.search, targets, QUICK_RANKINGS, objective.bounded):
        for first in firsts:
            order = order_of(targets, turns, first)
            if not any(np.array_equal(order, other) for other in orders):
                orders.append(order)
                _try_order(objective, order)


def _try_order(objective: AttackObjective, order: Array) -> None:
    """Its first k; or, by bisection, a start of it that brings collapse."""
    if objective.k is not None:
        objective.try_set(order[: objective.k])
        return
    too_few, enough = 0, len(order) + 1
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if objective.try_set(order[:middle]).collapsed:
            enough = middle
        else:
            too_few = middle


def find_any_collapse(objective: AttackObjective, orders: list[Array], cascades: float) -> None:
    """A large attack may relieve the rest, which leads bisection away from every collapse."""
    n = len(objective.targets)
    lengths = itertools.chain((2**power for power in range(n.bit_length())), range(3, n))
    starts = (order[:length] for length in lengths for order in orders)
    for start in itertools.islice(starts, int(cascades)):
        if objective.worst is not None:
            return
        objective.try_set(start)


def try_shorter_starts(objective: AttackObjective, orders: list[Array], fewest: int) -> None:
    """Collapse is not monotone, so bisection may have passed over a ranking's best attack."""
    for order in orders:
        length = fewest
        while objective.worst is not None and length < len(objective.worst):
            objective.try_set(order[:length])
            length += 1
