"""`worst_attack`, which finds the k targets that do most harm, or the fewest that bring collapse.

A *target* is a node, an edge, or all nodes with one label. This module decides which methods to
use, and how much of the *effort*, a number of cascades, each one gets:

1. Rankings such as degree give the first answers (`attack_sets.py`). Where all nodes share load
   equally, as in a complete network, collapse is a covering problem, which is solved next, and
   mostly with a proof (`covering.py`).
2. If the effort allows, every set of a size is tried, which proves the answer.
3. For a measure of connectivity, graph algorithms propose *cuts*, sets that break the graphs
   apart (`graph_dismantling.py`). Without k, this comes before step 2.
4. Simulated annealing improves the worst set so far, unless the covering or the graph algorithms
   have already worked on the whole problem.
5. Without k, the *final checks* drop needless targets, and try shorter prefixes of the rankings.

Every method hands its sets to one `AttackObjective`, which keeps the worst. So there is an answer
whenever the effort runs out, or the user presses Ctrl-C. Without k, the worst set is the smallest
that brings collapse, and `objective.worst` is None until one is found.

A block under `objective.stage(name, keep)` ends early, without an error, when only `keep` is left
of the effort for later stages. The result then lists that name as skipped.
"""

import bisect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from topocascade._support.checks import whole_number
from topocascade._support.types import Array, RngLike
from topocascade.attacks.found import WorstAttack
from topocascade.attacks.ranked import RandomAttack
from topocascade.attacks.targets import Targets, parse_on
from topocascade.attacks.waves import warn_if_cuts_do_nothing
from topocascade.engine.policy import AnyStrategy, Policy
from topocascade.experiments.contingencies import MEASURE, cases_of, cost_of_a_set, screen_tasks
from topocascade.measures.base import MeasureLike
from topocascade.measures.catalogue import as_measure
from topocascade.measures.collapse import Collapse
from topocascade.measures.counts import SURVIVING_FRACTION, warn_if_blind_to_cuts
from topocascade.model.system import SystemLike, as_system
from topocascade.running.runner import Runner
from topocascade.search.attack_sets import (
    AttackObjective,
    anneal,
    connectivity_of,
    default_effort,
    find_any_collapse,
    graphs_decide,
    leave_out_needless,
    try_load_and_space,
    try_rankings,
    try_shorter_prefixes,
    work_on_graphs,
)
from topocascade.search.budget import Search
from topocascade.search.covering import Cover, CoverSearch
from topocascade.search.graph_dismantling import followed_by, is_seen_whole, propose_sets
from topocascade.strategies.fixed import DEFAULT_STRATEGY

# These limits, and the shares of the effort below, are round numbers.
_MOST_PASSES = 100_000  # the graph algorithms get at most this many visits to each node and edge
_MOST_PASSES_FOR_PAIRS = 1_000_000  # a move of that search reads whole components
_LARGEST_SET_TRIED = 100  # sets of nearly all targets are few, but too slow to list

# The names of the stages, as the result lists them if they are skipped.
_RANKINGS = "some of the rankings"
_COVERING = "the search for the fewest that overload all others"
_CUTS = "the search on the graphs"
_NEEDLESS = "the check that nothing can be left out"
_SHORTER_PREFIXES = "the check that no ranking brings collapse sooner"


def worst_attack(
    system: SystemLike,
    strategy: AnyStrategy = DEFAULT_STRATEGY,
    *,
    k: int | None = None,
    on: str | Sequence[str] | None = None,
    by: str = "node",
    measure: MeasureLike = "surviving_fraction",
    threshold: float = 0,
    effort: int | None = None,
    rng: RngLike = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> WorstAttack:
    """The k nodes that do most harm, or without `k` the fewest that bring collapse.

    Where the effort allows, every set is tried and the answer is proved. Otherwise a search starts
    from the best `TargetedAttack` ranking and, for a measure of connectivity, from the cuts that
    break the graphs. At the default effort the answer is never behind a ranking, and without `k`
    no node can be left out of it. Ctrl-C returns the worst attack found so far.

    Two problems have methods of their own. The fewest nodes that bring down a complete network
    are found by branch and bound, which often proves them the fewest. With
    `measure="connected_pairs"`, this is the critical node problem, which is searched on the graph.

    Args:
        system: The networks. Its random parts are drawn once, as `simulate` draws them with the
            same `rng`.
        strategy: What chooses the coupling. By default `SBD`, which shares a failed node's load
            among the networks in proportion to their surviving nodes.
        k: How many nodes, labels or edges the attack takes.
        on: The networks whose nodes may be attacked. All by default.
        by: `"node"`, `"edge"`, or `"label"` for a label in every network at once: a whole station.
        measure: What the attack makes worse: a built-in name, a function or a `Measure`.
        threshold: Without `k`: collapse means that `measure` ends at this value or worse.
        effort: How many cascades to run, or work worth as much, in all. The result's `skipped`
            says what it did not allow. The default is up to 50,000, with fewer for large systems
            and flows. It is no hard limit: the rankings, and the final checks that no node is
            needless and no ranking needs fewer, then run to their end.
        rng: A seed or a NumPy generator. One seed gives one answer, wherever it runs.
        progress: Whether to show a bar. By default, on long work unless output is piped.
        workers: The number of threads that try every set. By default, all cores. A search is one
            chain of cascades, and runs in the calling thread.
        executor: In place of threads: a Dask `Client` or any `concurrent.futures.Executor`.

    Returns:
        An attack that also says what it leaves, and whether it is proved the worst.

    Raises:
        ValueError: If `k` exceeds the number of nodes or comes with `threshold`, or if no attack
            that brings collapse is found.

    >>> import topocascade as tc
    >>> ring = tc.Network(tc.lattice(12, periodic=True), load=10, capacity=16)
    >>> tc.worst_attack(tc.System({"ring": ring}), rng=1)
    <WorstAttack: 2 nodes of ring (0, 2), collapse, proved the fewest>
    """
    system = as_system(system)
    policy, on = Policy(strategy, system.names), parse_on(on, system.names)
    runner = Runner.of(rng, progress, workers, executor)
    collapse = _collapse_criterion(k, threshold, measure)
    search = Search(
        system, runner, effort, lambda draw: default_effort(draw, policy, collapse.measure)
    )
    targets = Targets(search.trial.draw, by, on)
    if k is not None:
        k = whole_number("k", k, 1, len(targets))
    if by == "edge" and connectivity_of(collapse.measure) is None:
        # Warn if removing edges cannot matter. The attack only stands for any attack on edges.
        warn_if_cuts_do_nothing(system, on or system.names)
        warn_if_blind_to_cuts(system, [RandomAttack(on=on, of="edges")], [collapse.measure])

    objective = AttackObjective(search, targets, strategy, collapse, k, bounded=effort is not None)
    proved = False
    with search, search.interruptible(lambda: objective.worst is not None):
        search.spend(1)  # `_report` runs one more cascade, which is charged in advance
        proved = _find_fewest(objective) if k is None else _find_most_harmful(objective, k)
    if search.interrupted:
        search.skipped.append("all that came after Ctrl-C")
    return _report(objective, proved)


def _collapse_criterion(k: int | None, threshold: float, given: MeasureLike) -> Collapse:
    """Return what counts as collapse. With `k` it is the measure's worst possible value."""
    if k is None:
        return Collapse.of(threshold, given, "measure")
    if threshold:
        raise ValueError("Give k= for the most harm, or threshold= for the fewest nodes, not both.")
    measure = as_measure(given)
    lowest, highest = measure.bounds
    return Collapse(highest if measure.worse == "higher" else lowest, measure)


def _find_most_harmful(objective: AttackObjective, k: int) -> bool:
    """Search for the k worst targets, which `objective` keeps. Return whether that is proved."""
    search, targets = objective.search, objective.targets
    cost = _cost_of_every_set(objective, k, search.effort)
    can_try_all = cost <= search.effort
    with objective.stage(_RANKINGS, keep=cost if can_try_all else search.left / 2):
        try_rankings(objective, orders=[])  # the orders that it lists are not needed again
        try_load_and_space(objective)
    # If the measure is at its worst possible value already, no other set can beat this one.
    if objective.cannot_be_worse:
        return True
    if can_try_all:
        _try_every_set(objective, k)
        return True
    if objective.worst is None:
        objective.try_set(np.arange(k))
    # `Cover.of` gives None unless all nodes share load equally.
    if (cover := Cover.of(targets, objective.strategy)) is not None:
        _try_covering_with_k(objective, cover, k)
        if objective.cannot_be_worse:
            return True
    _try_cuts(objective)
    # `is_seen_whole` holds if nothing spreads and one graph or multiplex is the whole problem.
    # The graph algorithms then search the same sets as annealing would, at less cost.
    if not is_seen_whole(targets, objective.collapse.measure):
        anneal(objective, _worst_set_or_raise(objective), int(search.left))
    return objective.cannot_be_worse


def _find_fewest(objective: AttackObjective) -> bool:
    """Search for the fewest targets that bring collapse, which `objective` keeps.

    Return whether it is proved that no smaller set does. That is so once a collapsing set is as
    small as the lower bound: `objective.has_reached(n)` says that one of at most n is known.
    """
    search, targets, measure = objective.search, objective.targets, objective.collapse.measure
    # If failures do not spread at all and the measure is one of connectivity, the graphs alone
    # decide it. A set that brings collapse then still does so with more targets in it. The same
    # holds for the survivors where all nodes share load equally.
    cover = Cover.of(targets, objective.strategy)
    is_covering = cover is not None and measure == SURVIVING_FRACTION
    is_monotone = graphs_decide(targets.draw, measure) or is_covering
    if objective.try_set(np.zeros(0, dtype=int)).collapsed:
        # If higher is worse, a threshold of 0 is met without any attack. This raises an error then.
        objective.collapse.check_threshold_was_given()
        return True
    orders: list[Array] = []  # `try_rankings` adds the targets in the order of each ranking
    by_plain_ranking = None
    with objective.stage(_RANKINGS, keep=search.left / 2):
        try_rankings(objective, orders)
        by_plain_ranking = objective.worst
        try_load_and_space(objective)
    by_any_ranking = objective.worst
    if objective.worst is None:
        objective.try_set(np.arange(len(targets)))
    if is_monotone:  # if all targets together bring no collapse, no smaller set can
        _worst_set_or_raise(objective)
    find_any_collapse(objective, orders, search.left / 2)
    # A set that is known to have no needless target, or None. It can spare the final checks.
    minimal, lower_bound = (None, 1) if cover is None else _try_covering(objective, cover)
    is_searched = minimal is not None or is_seen_whole(targets, measure)
    if minimal is None:
        minimal = _try_cuts(objective)

    lower_bound = _rule_out_sizes(objective, is_monotone, lower_bound)
    if objective.has_reached(lower_bound):
        return True
    # Anneal, unless the covering or the graph algorithms have already searched the whole problem.
    if not is_searched:
        start = _worst_set_or_raise(objective)
        for_checks = 0.0  # the effort to keep back for the final checks
        if objective.bounded:  # the user gave the effort, so the checks must fit within it
            # About one cascade per target for each order, and for each of two rounds of dropping.
            for_checks = min(len(start) * (len(orders) + 2), search.left / 2)
        elif start is by_any_ranking and by_plain_ranking is not None:
            # A smaller start need not lead to a smaller end. So the plain ranking goes first, and
            # `anneal` changes to the one by load and free space if it does not soon overtake that.
            start = by_plain_ranking
        anneal(objective, start, int(search.left - for_checks), lower_bound)
    if minimal is None or not np.array_equal(minimal, _worst_set_or_raise(objective)):
        # If collapse is monotone, bisection has found the shortest prefix of each order already.
        _final_checks(objective, [] if is_monotone else orders, lower_bound)
    return objective.has_reached(lower_bound)


def _try_covering(objective: AttackObjective, cover: Cover) -> tuple[Array | None, int]:
    """Search the covering problem, whose sets leave no node alive.

    Return a set from which no target can be left out, and a size below which no set brings
    collapse. If collapse means anything else than that no node survives, these are None and 1, and
    the sets are only starts for the general search.
    """
    search, collapse = objective.search, objective.collapse
    one_survivor = 1 / search.trial.n_nodes
    is_the_problem = collapse.measure == SURVIVING_FRACTION and not collapse.at(one_survivor)
    covering = CoverSearch(cover, search.part(search.left * (0.5 if is_the_problem else 0.1)))
    minimal = None
    with objective.stage(_COVERING):
        for chosen in covering.smaller_sets():
            minimal = np.sort(chosen) if objective.try_set(chosen).collapsed else None
        if not is_the_problem and objective.worst is not None:
            # Bisect for the fewest that make enough others fail. The objective keeps that set.
            bisect.bisect_left(
                range(len(objective.worst)),
                True,
                key=lambda size: objective.try_set(cover.heaviest_survivors(size)).collapsed,
            )
    return (minimal, covering.lower_bound) if is_the_problem else (None, 1)


def _try_covering_with_k(objective: AttackObjective, cover: Cover, k: int) -> None:
    """Try k targets that make many others fail, and then seek k that leave no node alive."""
    search = objective.search
    covering = CoverSearch(cover, search.part(search.left / 4), most=k)
    with objective.stage(_COVERING):
        objective.try_set(cover.heaviest_survivors(k))
        if (chosen := next(covering.smaller_sets(), None)) is not None:
            objective.try_set(followed_by(chosen, _worst_set_or_raise(objective))[:k])


def _try_cuts(objective: AttackObjective) -> Array | None:
    """Try the sets that the graph algorithms propose, if the measure is one of connectivity.

    Return a set from which no target can be left out, if they guarantee one.
    """
    search, measure = objective.search, objective.collapse.measure
    if connectivity_of(measure) is None:
        return None
    # The cuts get most of the effort that is left if no annealing will follow.
    share = 0.9 if is_seen_whole(objective.targets, measure) else 0.3
    minimal = None  # it stays None if the effort runs out
    with objective.stage(_CUTS):
        passes = _MOST_PASSES_FOR_PAIRS if connectivity_of(measure) == "pairs" else _MOST_PASSES
        budget = work_on_graphs(search, share, passes)
        minimal = propose_sets(objective, budget)
    return minimal


def _rule_out_sizes(objective: AttackObjective, is_monotone: bool, lower_bound: int) -> int:
    """Try every set of some sizes, and return a size below which no set brings collapse.

    Sizes are tried from the known `lower_bound` up. If collapse is monotone, only the size just
    below the best answer matters. A size is tried if that could complete the proof, or if it leaves
    most of the effort for the search.
    """
    search, n = objective.search, len(objective.targets)
    while lower_bound <= n and not objective.has_reached(lower_bound):
        size = len(_worst_set_or_raise(objective)) - 1 if is_monotone else lower_bound
        # A size may use all the effort left in three cases. No collapse is known, so there is
        # nothing to anneal. Or the best set has size + 1 targets, so this size settles the matter.
        # Or it has at most 3, so that single targets and then pairs settle it.
        could_prove = objective.worst is None or objective.has_reached(max(size + 1, 3))
        allowed = search.left if could_prove else min(search.effort / 4, search.left)
        if size > _LARGEST_SET_TRIED or _cost_of_every_set(objective, size, allowed) > allowed:
            break
        _try_every_set(objective, size)
        if not objective.has_reached(size):
            lower_bound = size + 1
    return lower_bound


def _final_checks(objective: AttackObjective, orders: list[Array], lower_bound: int) -> None:
    """Make sure that no target can be left out, and that no order brings collapse with fewer."""
    with objective.stage(_NEEDLESS):
        leave_out_needless(objective)
    checked = objective.worst
    with objective.stage(_SHORTER_PREFIXES):
        try_shorter_prefixes(objective, orders, lower_bound)
    if objective.worst is not checked:
        with objective.stage(_NEEDLESS):
            leave_out_needless(objective)


def _cost_of_every_set(objective: AttackObjective, size: int, most: float) -> float:
    """Return the cascades needed to try every set of a size, or infinity if far above `most`."""
    n, each = len(objective.targets), cost_of_a_set(objective.targets, objective.collapse.measure)
    # There are at least 2 ** min(size, n − size) sets, which often saves computing a huge number.
    if min(size, n - size) > math.log2(most / each + 1):
        return math.inf
    return math.comb(n, size) * each


def _try_every_set(objective: AttackObjective, size: int) -> None:
    """Screen all sets of this size on the workers, and hand the worst to the objective.

    The sets are split among tasks, as in a contingency screen, where each set is called a case. A
    task returns its worst case as a flat list, which `rows` shapes into a table. The column
    `MEASURE` holds the measure's value, and `cases_of` reads the targets.
    """
    search, targets, measure = objective.search, objective.targets, objective.collapse.measure
    on = tuple(targets.draw.names[network] for network in targets.networks)
    tasks = screen_tasks(objective.strategy, size, targets.by, on, measure, top=1)
    screen = tasks[0].screen(search.trial)  # used only to sort the rows
    tasks = [task for task in tasks if task.n_cases(len(targets))]
    worst_rows: list[Array] = []

    def record(position: int, values: list[float]) -> None:
        worst_rows.append(tasks[position].rows(values))
        search.spend(tasks[position].n_cases(len(targets)) * cost_of_a_set(targets, measure))

    try:
        search.map(tasks, record)
    finally:  # after Ctrl-C, the worst set so far still counts
        if worst_rows:
            worst = screen.worst_first(np.concatenate(worst_rows))[:1]
            objective.consider(cases_of(worst)[0], float(worst[0, MEASURE]))


def _worst_set_or_raise(objective: AttackObjective) -> Array:
    """Return the worst set so far, or raise an error with advice if none brings collapse."""
    if objective.worst is None:
        targets, measure = objective.targets, objective.collapse.measure
        value = _measure_after(objective, np.arange(len(targets)))
        change = "larger" if measure.worse == "lower" else "smaller"
        more = "a larger effort=, " if objective.search.skipped else ""
        where = f"with every allowed {targets.by} attacked"
        outcome = f"{where}, {measure.name} is still {value:.3g}"
        raise ValueError(
            f"No attack that brings collapse was found: {outcome}. Give a {change} threshold=, "
            f"{more}more networks in on=, or k= for the most harm."
        )
    return objective.worst


def _measure_after(objective: AttackObjective, chosen: Array) -> float:
    """Return the measure after an attack on these targets.

    It runs a new cascade, since Ctrl-C may have left the search's own arrays half updated.
    """
    run = objective.search.trial.run(objective.targets.waves(chosen), objective.strategy)
    return run.measure(objective.collapse.measure)


def _report(objective: AttackObjective, proved: bool) -> WorstAttack:
    """Return the worst set as an attack that names its nodes or edges by their labels."""
    search, targets, measure = objective.search, objective.targets, objective.collapse.measure
    chosen = _worst_set_or_raise(objective)
    columns = {name: column.tolist() for name, column in targets.columns(chosen).items()}
    networks = None if targets.by == "label" else tuple(columns["network"])
    allowed = [targets.draw.names[network] for network in targets.networks]
    by_edge = targets.by == "edge"
    return WorstAttack(
        [] if by_edge else columns["node"],
        edges=tuple(zip(columns["node"], columns["other_end"], strict=True)) if by_edge else None,
        on=list(dict.fromkeys(networks)) if networks else allowed,
        networks=networks,
        names=tuple(targets.names(chosen)),
        measure=measure.name,
        left=_measure_after(objective, chosen),
        k=objective.k,
        proved=proved,
        skipped=() if proved else tuple(search.skipped),
        system=search.trial.system,
        _is_share=measure.bounds == (0, 1),
    )
