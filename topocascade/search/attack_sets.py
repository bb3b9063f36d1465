"""The search over sets of targets, which `worst_attack.py` and `dismantle.py` share.

A *target* is something that an attack may take: a node, an edge, or all nodes with one label.
Targets are counted from 0, so a set or an order of them is an array of integers. The search works
on one *draw* of the system, in which nothing is left to chance, and judges a set by running its
cascade. A measure's *harm* is its value, with the sign chosen so that more is worse.

`AttackObjective` runs these cascades and remembers the worst set. The functions after it propose
sets: first from rankings such as degree, and then by simulated annealing. All of it is charged to
the search's *effort*, which counts cascades (see `budget.py`).
"""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from topocascade._support.seeds import PROPOSING, TRAINING
from topocascade._support.types import Array
from topocascade.attacks.ranked import TargetedAttack
from topocascade.attacks.targets import Targets
from topocascade.engine.graph_cascade import GraphCascade
from topocascade.engine.ledger import CAPACITY, FAILED
from topocascade.engine.policy import AnyStrategy, Policy
from topocascade.graphs.rankings import EDGE_CENTRALITIES, recalculation_cost
from topocascade.graphs.topology import Topology
from topocascade.measures.base import Measure
from topocascade.measures.collapse import Collapse
from topocascade.measures.counts import SURVIVING_FRACTION
from topocascade.model.draw import Draw
from topocascade.search.budget import Search, Work

# --------------------------------------------------------------------------------------------------
# The default effort, and the cost of other work
# --------------------------------------------------------------------------------------------------


# The default effort is a fixed amount of work divided by a guess at the work of one cascade, and
# is then kept within a range. All these constants are round numbers.
_NODES_IN_ALL = 50_000_000  # nodes × cascades
_DEFAULT_EFFORTS = 1_000, 50_000
_COST_OF_ASKING_A_STRATEGY = 2  # how much slower a cascade is if its coupling changes each step
_COST_OF_A_COSTLY_RULE = 25  # how much slower it is with a rule such as a flow
# Where the graphs alone decide the measure, work is counted in visits to a node or an edge.
_VISITS_IN_ALL = 3_000_000_000
_EFFORTS_ON_GRAPHS = 250, 50_000

_VISITS_TO_START_A_CASCADE = 20_000  # the overhead of a cascade on even the smallest graph


def default_effort(draw: Draw, policy: Policy, measure: Measure) -> int:
    """Return the number of cascades that a search gets if the user gives no effort."""
    if graphs_decide(draw, measure):
        return int(np.clip(_VISITS_IN_ALL / visits_per_cascade(draw), *_EFFORTS_ON_GRAPHS))
    effort = _NODES_IN_ALL / draw.start[-1]  # `start` ends with the total number of nodes
    if draw.has_costly_rule:
        effort /= _COST_OF_A_COSTLY_RULE
    elif policy.traits.steady is None:  # the strategy may choose a new coupling at each step
        effort /= _COST_OF_ASKING_A_STRATEGY
    return int(np.clip(effort, *_DEFAULT_EFFORTS))


def graphs_decide(draw: Draw, measure: Measure) -> bool:
    """Return whether the measure is one of connectivity, and an attack makes nothing else fail."""
    return draw.nothing_spreads and connectivity_of(measure) is not None


def connectivity_of(measure: Measure) -> str | None:
    """Return the kind of connectivity that a measure reads, such as "mutual", or None."""
    return measure._traits.connectivity


def visits_of(topology: Topology) -> int:
    """Return the work of one pass over a graph, in visits to a node or an edge."""
    return topology.n_nodes + (0 if topology.is_complete else 2 * topology.n_edges)


def visits_per_cascade(draw: Draw) -> int:
    """Return the number of visits that are charged as one cascade."""
    return _VISITS_TO_START_A_CASCADE + 2 * sum(map(visits_of, draw.topologies))


def work_on_graphs(search: Search, share: float, most_passes: int) -> Work:
    """Return a budget for the graph algorithms: this share of the search's effort that is left.

    It is at most `most_passes` passes over the graphs, since small graphs need no more.
    """
    draw = search.trial.draw
    per_cascade = visits_per_cascade(draw)
    visits = min(
        share * search.left * per_cascade, most_passes * sum(map(visits_of, draw.topologies))
    )
    return Work(
        visits,
        lambda visits_spent: search.spend(visits_spent / per_cascade),
        search.seed(PROPOSING).generator(),
    )


# --------------------------------------------------------------------------------------------------
# Trying a set
# --------------------------------------------------------------------------------------------------


_MOST_HARM = 1e300  # in place of infinity, so that harms have differences


class SetOutcome(NamedTuple):
    """What the cascade from one set of targets led to."""

    collapsed: bool
    harm: float  # what the annealing maximises; see `AttackObjective._harm`
    standing: Array  # for each target, whether it survived the attack and its cascade


class AttackObjective:
    """Runs the cascade of each set that is proposed, and keeps the `worst` set so far.

    With `k`, the worst set is the one of k targets that does most harm. Without `k`, it is the
    smallest that brings collapse.

    `bounded` is true if the user gave the effort, which then bounds everything. Under the default
    effort, the rankings and the final checks run to their end whatever they cost.

    `collapse` holds the measure and its threshold, and `collapse.at(value)` says whether a value is
    at that threshold or worse. With `k`, the threshold is the measure's worst possible value.
    """

    def __init__(
        self,
        search: Search,
        targets: Targets,
        strategy: AnyStrategy,
        collapse: Collapse,
        k: int | None = None,
        bounded: bool = True,
    ) -> None:
        self.search, self.targets, self.strategy = search, targets, strategy
        self.collapse, self.k, self.bounded = collapse, k, bounded
        self.worst: Array | None = None
        self._value_of_worst = math.nan
        self._keep = -math.inf  # the effort that the current stage must leave
        self._stop = search.trial.stop_at(collapse)  # lets a cascade end early, at collapse
        draw, self._n_nodes = targets.draw, search.trial.n_nodes
        # The measure's range. For an unbounded one, `learn_scale` keeps the largest value seen.
        low, high = collapse.measure.bounds
        self._range = high - low if high - low < math.inf else 0.0
        # Shared load brings collapse when too little capacity is left, so on the way there the
        # capacity that is gone says more than the number of nodes.
        self._capacity = sum(float(network.capacity.sum()) for network in draw.networks)
        shared = draw.only_shares_load and collapse.measure == SURVIVING_FRACTION
        self._by_capacity = k is None and shared and 0 < self._capacity < math.inf

    @property
    def harm_of_a_node(self) -> float:
        """One node's share of the measure's range, which serves as the unit of a small change."""
        return (self._range or 1.0) / self._n_nodes

    def learn_scale(self, value: float) -> None:
        """Note a value of the measure, since an unbounded one shows its scale in no other way."""
        if math.isfinite(value):
            self._range = max(self._range, abs(value))

    @contextlib.contextmanager
    def stage(self, name: str, keep: float = 0) -> Iterator[None]:
        """End the block when only `keep` is left of the effort, and list it as skipped.

        `try_set` raises `OutOfEffort` at that point, and this context manager swallows it. Unless
        the effort is `bounded`, the block runs to its end.
        """
        self._keep = keep if self.bounded else -math.inf
        try:
            with self.search.stage(name):
                yield
        finally:
            self._keep = -math.inf

    def try_set(self, chosen: Array) -> SetOutcome:
        """Run the cascade from an attack on these targets, and keep them if they are the worst."""
        # Raise `OutOfEffort` unless this cascade still leaves what the current stage must keep.
        self.search.require(self._keep + 1)
        run = self.search.trial.trace(self.targets.waves(chosen), self.strategy, self._stop)
        value = run.measure(self.collapse.measure)
        self.consider(chosen, value)
        self.search.spend(1)
        standing = self._standing(run.cascade.all_alive(), chosen)
        return SetOutcome(self.collapse.at(value), self._harm(run.cascade, value), standing)

    def consider(self, chosen: Array, value: float) -> None:
        """Keep a set that leaves the measure at this value, if it is the worst so far."""
        if self.k is None:
            is_worse = self.collapse.at(value) and not self.has_reached(len(chosen))
        else:
            new, old = self.collapse.measure.harm([value, self._value_of_worst])
            is_worse = self.worst is None or new > old
        if is_worse:
            self.worst, self._value_of_worst = np.sort(chosen), value

    def has_reached(self, size: int) -> bool:
        """Return whether a set of at most this size has been kept."""
        return self.worst is not None and len(self.worst) <= size

    @property
    def cannot_be_worse(self) -> bool:
        """Whether k targets have been found that bring the measure to its worst possible value."""
        if self.k is None or self.worst is None:
            return False
        return self.collapse.at(self._value_of_worst)

    def _standing(self, alive: Array, chosen: Array) -> Array:
        """Return for each target whether it survived, given the mask of live nodes."""
        if self.targets.by != "edge":
            return np.asarray(alive[self.targets.first_nodes])
        standing: Array = alive[self.targets.ends].all(axis=1)
        standing[chosen] = False
        return standing

    def _harm(self, cascade: GraphCascade, value: float) -> float:
        """Return the score that guides the annealing: the measure's harm, or the capacity lost.

        If the attack caused no further failure, most sets score alike. The highest ratio of load to
        capacity then breaks the tie, since it shows how near a cascade came.
        """
        rows = cascade.ledger.rows  # totals, indexed by step, quantity and network
        self.learn_scale(value)
        if self._by_capacity:
            harm = -float(rows[cascade.step, CAPACITY].sum()) / self._capacity
        else:
            harm = min(max(float(self.collapse.measure.harm(value)), -_MOST_HARM), _MOST_HARM)
        # Step 0 is the attack itself, so step 1 has the first failures that follow from it.
        if not rows[1, FAILED].any():  # the attack caused no further failure
            harm += min(cascade.peak_loading(), 1.0) * self.harm_of_a_node
        return harm


# --------------------------------------------------------------------------------------------------
# Sets from rankings
# --------------------------------------------------------------------------------------------------


_MOST_FOR_A_RANKING = 1 / 4  # a ranking is skipped if it costs more than this share of what is left
_POWERS_OF_SPACE = 1 / 8, 1 / 4, 1 / 2, 1, 2  # β in the rankings by L · S^β; not tuned
_PAGERANK_PASSES = 50  # a guess at the iterations that PageRank takes
# Without a bound on the effort, betweenness is skipped above this many nodes × edges, which take
# some ten seconds.
_MOST_WORK_FOR_BETWEENNESS = 2e9


class RankedBy(NamedTuple):
    """A ranking of `TargetedAttack`, such as by degree, recalculated after each removal or not."""

    by: str
    recalculate: bool = False

    def __str__(self) -> str:
        return f"{self.by}, recalculated" if self.recalculate else self.by

    def visits(self, topology: Topology, of: str) -> float:
        """Return a guess at the work of ranking this graph's "nodes" or "edges"."""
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
    """Yield each ranking that applies and that the effort allows, with its *turns*.

    The turn of a node or an edge is the attack size, from 0 to 1, at which the ranking takes it.
    Unlike ranks, turns can be compared between networks of different sizes.

    The array runs through the nodes, or edges, of the attacked networks, one network after another.
    `bounded` is as in `AttackObjective`: only then is a ranking charged to the effort.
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
        # Adding 0.5 below puts each turn in the middle of its rank's share of the range 0 to 1.
        ranks = [wave.ranking.rank for wave in waves if wave.ranking is not None]
        if bounded:
            search.spend(cost)
        yield ranking, np.concatenate([(rank + 0.5) / max(len(rank), 1) for rank in ranks])


def order_of(targets: Targets, turns: Array, first: int | None = None) -> Array:
    """Return the targets in the order of their turns. A label has the turn of its earliest node.

    If `first` is the index of a network, all of its targets come before the others.
    """
    by_edge = targets.by == "edge"
    if first is not None:
        networks = targets.draw.network_of(targets.first_nodes if by_edge else targets.numbers)
        turns = turns + (networks != first)  # turns are below 1, so adding 1 puts these last
    order: Array = np.argsort(turns, kind="stable")
    if targets.by == "label":
        owners = targets.owner[order]  # each node's label, of which the first mention is kept
        order = owners[np.sort(np.unique(owners, return_index=True)[1])]
    return targets.protected_last(order)


def try_rankings(objective: AttackObjective, orders: list[Array]) -> None:
    """Try the attack of each quick ranking, and append its order to `orders`.

    With several networks, each ranking is tried on all together, and with each one going first.
    """
    targets = objective.targets
    firsts = [None, *targets.networks] if len(targets.networks) > 1 else [None]
    for _, turns in ranked_turns(objective.search, targets, QUICK_RANKINGS, objective.bounded):
        for first in firsts:
            order = order_of(targets, turns, first)
            if not any(np.array_equal(order, other) for other in orders):
                orders.append(order)
                _try_order(objective, order)


def try_load_and_space(objective: AttackObjective) -> None:
    """Try the rankings by L · S^β, for a node's load L and free space S, and several powers β.

    A heavy node releases much load, and a roomy one would have taken much. Which matters more
    depends on the system (Gulcu, Chatziafratis, Zhang and Yağan, arXiv 1804.01351).

    As in `ranked_turns`, the work is charged only if the effort is `bounded`.
    """
    targets, draw = objective.targets, objective.targets.draw
    if targets.by == "edge" or not any(draw.shares_load):
        return
    load = np.concatenate([network.load for network in draw.networks])[targets.numbers]
    space = np.maximum(draw.capacity[targets.numbers] - load, 0)
    last_order, spent_before = None, objective.search.spent
    for power in _POWERS_OF_SPACE:
        score = load * np.where(load > 0, space, 0) ** power  # the space may be infinite
        order = order_of(targets, -score)
        if last_order is not None and np.array_equal(order, last_order):
            continue
        last_order = order
        if objective.k is None and objective.worst is not None:
            # One cascade shows whether this order promises a smaller set, before bisection.
            order = order[: len(objective.worst) - 1]
            if not objective.try_set(order).collapsed:
                continue
        _try_order(objective, order)
    if not objective.bounded:
        objective.search.spent = spent_before


def _try_order(objective: AttackObjective, order: Array) -> None:
    """Try an order's first k targets or, without k, bisect for a prefix that brings collapse."""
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
    """Try prefixes of the orders until one brings collapse, unless such a set is known already.

    A large attack may relieve the nodes that it spares, which can lead bisection away from every
    collapse. The lengths tried are the powers of two, and then all others, for at most `cascades`
    cascades.
    """
    n = len(objective.targets)
    lengths = itertools.chain((2**power for power in range(n.bit_length())), range(3, n))
    prefixes = (order[:length] for length in lengths for order in orders)
    for prefix in itertools.islice(prefixes, int(cascades)):
        if objective.worst is not None:
            return
        objective.try_set(prefix)


def try_shorter_prefixes(objective: AttackObjective, orders: list[Array], fewest: int) -> None:
    """Try the orders' prefixes of `fewest` targets or more that are smaller than the worst set.

    Collapse is not monotone in the attack, so bisection may have passed over such a prefix.
    """
    for order in orders:
        length = fewest
        while objective.worst is not None and length < len(objective.worst):
            objective.try_set(order[:length])
            length += 1


# --------------------------------------------------------------------------------------------------
# Simulated annealing
# --------------------------------------------------------------------------------------------------


# These are empirical settings, not derived ones.
_SHORTLIST = 5  # a move takes the most promising of this many random targets
_LEARNING_RATE = 0.15  # the share of its error by which a move corrects an estimate of worth
# These two are in units of the typical change in harm.
_LARGEST_LESSON = 2.0  # larger changes are clipped, so that one outlier cannot set a target's worth
_FIRST_TEMPERATURE = 0.7
# The typical change is a running median, which each move nudges up or down by this factor.
_NUDGE = 1.01
# A target that fails in the cascade anyway seldom adds harm when it is attacked, but it can. So
# this share of the moves may add one.
_CHANCE_OF_A_FALLEN_TARGET = 0.1
_TIME_TO_CATCH_UP = 0.1  # the share of the moves that a start gets to overtake a smaller known set


def anneal(objective: AttackObjective, start: Array, cascades: int, fewest: int = 1) -> None:
    """Search for a worse set by simulated annealing from `start`, for this many cascades.

    A move swaps one target for another. It is accepted if it does no less harm, and otherwise with
    the probability exp(change / temperature). The temperature falls linearly to 0.

    The search also learns the *worth* of each target. A move's change in harm is a noisy sample of
    worth[added] − worth[dropped], so it corrects both estimates. Later moves drop a target that
    seems worth little, and add one that seems worth much.

    Without `objective.k`, each set that brings collapse loses a target, down to `fewest`. If the
    objective knows a smaller set than `start`, and the search is slow to get that far by itself, it
    goes on from that set.

    Nothing is returned: every set goes through `objective.try_set`, which keeps the worst.
    """
    if cascades < 2:
        return
    search, n = objective.search, len(objective.targets)
    rng, end = search.seed(TRAINING).generator(), search.spent + cascades
    worth = np.zeros(n)
    typical_change = objective.harm_of_a_node
    chosen = start
    current = objective.try_set(chosen)
    highest = -math.inf  # the most harm since the last restart or loss of a target
    stale = 0  # moves since then
    while search.spent + 1 <= end and not objective.cannot_be_worse:
        is_late = end - search.spent < (1 - _TIME_TO_CATCH_UP) * cascades
        if is_late and objective.worst is not None and len(objective.worst) < len(chosen):
            chosen = objective.worst
            current = objective.try_set(chosen)
            continue
        if objective.k is None and current.collapsed:
            if len(chosen) <= max(fewest, 1):
                return
            chosen = np.delete(chosen, _least_promising(chosen, worth, rng))
            current = objective.try_set(chosen)
            highest, stale = -math.inf, 0
            continue
        if len(chosen) in (0, n):
            return
        if stale > len(chosen) * n:  # about every swap has been tried, so start elsewhere
            chosen = rng.choice(n, len(chosen), replace=False)
            current = objective.try_set(chosen)
            highest, stale = -math.inf, 0
            continue
        place = _least_promising(chosen, worth, rng)
        dropped, added = chosen[place], _most_promising(chosen, current.standing, worth, rng)
        proposal = chosen.copy()
        proposal[place] = added
        outcome = objective.try_set(proposal)

        change = outcome.harm - current.harm
        stale = 0 if outcome.harm > highest else stale + 1
        highest = max(highest, outcome.harm)
        if change != 0:
            typical_change *= _NUDGE if abs(change) > typical_change else 1 / _NUDGE
        largest_change = _LARGEST_LESSON * typical_change
        prediction_error = min(max(change, -largest_change), largest_change) - (
            worth[added] - worth[dropped]
        )
        worth[added] += _LEARNING_RATE * prediction_error
        worth[dropped] -= _LEARNING_RATE * prediction_error

        share_left = (end - search.spent + 1) / cascades
        temperature = _FIRST_TEMPERATURE * typical_change * share_left
        if outcome.collapsed or change >= 0 or rng.random() < math.exp(change / temperature):
            chosen, current = proposal, outcome


def _least_promising(chosen: Array, worth: Array, rng: np.random.Generator) -> int:
    """Return the index into `chosen` of the target of least worth on a random shortlist.

    The shortlist is so short that any target can be dropped.
    """
    places = rng.integers(len(chosen), size=min(_SHORTLIST, (len(chosen) + 1) // 2))
    return int(places[worth[chosen[places]].argmin()])


def _most_promising(chosen: Array, standing: Array, worth: Array, rng: np.random.Generator) -> int:
    """Return the target to add: the one of most worth on a random shortlist of the others."""
    eligible = standing
    if rng.random() < _CHANCE_OF_A_FALLEN_TARGET or not standing.any():
        eligible = np.ones(len(standing), dtype=bool)
        eligible[chosen] = False
    pool = np.flatnonzero(eligible)
    shortlist = pool[rng.integers(len(pool), size=_SHORTLIST)]
    return int(shortlist[worth[shortlist].argmax()])


def leave_out_needless(objective: AttackObjective) -> None:
    """Shrink the objective's collapsing set until no one target can be left out of it.

    Collapse is not monotone in the attack, so each success calls for another look at the rest.
    """
    place = looked_at = 0
    while objective.worst is not None and looked_at < len(objective.worst):
        place %= len(objective.worst)
        if objective.try_set(np.delete(objective.worst, place)).collapsed:
            looked_at = 0
        else:
            looked_at += 1
            place += 1
