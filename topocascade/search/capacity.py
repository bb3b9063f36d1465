"""`reinforce`, which divides a budget of extra capacity among the nodes.

Here a *plan* is an array with the capacity to add to each node. The search has four steps:

1. Score the rules of thumb, such as equal free space, which also serve as baselines.
2. Make two more plans from each node's *need*, the load that attacks bring to it. If the attack's
   cases can be listed, or few of them overload anything, `harmful_cases.py` makes a third.
3. Try a short stochastic gradient descent from each start. In every round, `attribution.py`
   estimates the *marginal value* of capacity on each node, and capacity moves to where that is
   highest.
4. Finish the most promising descent.

`planning.py` runs the cascades, and scores the result. Everything happens on one *draw* of the
system, whose graphs, loads and capacities are fixed. A node's *number* is its index through all
networks, and its *free space* is its capacity less its initial load. *Harm* is the measure, signed
so that more is worse. An attack's *intensity* is how hard it strikes, and `planning.py` tracks the
*critical* one, near which the search trains. `Findings` holds the best plan so far and the name of
the current stage, so that there is an answer after Ctrl-C or when the effort runs out.

`budget` here is always the capacity to add. What limits the search is its *effort*, in cascades,
which the `Evaluator` runs and counts. `evaluator.cascades_for(share)` is that share of the effort
left. When too little is left, `evaluator.run` raises `OutOfEffort`, which ends the search, and
`findings.best` is scored. A `Batch` is a system, a seed and one intensity for each attack.
`evaluator.run(batches, reading)` calls `reading(draw, cascades)` on each worker's part of a batch,
and lists what it returns in `readings`. `cascades` yields each finished cascade with its *loss*,
which is how much worse the measure is than in the intact system. The objective `is_certain` if the
attack takes the same parts every time.
"""

from __future__ import annotations

import copy
import itertools
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from topocascade._support.bisection import narrow
from topocascade._support.checks import number
from topocascade._support.seeds import TRAINING, VALIDATION, Seed
from topocascade._support.types import Array, RngLike
from topocascade.attacks.base import AttackLike
from topocascade.attacks.targets import parse_on
from topocascade.engine.policy import AnyStrategy
from topocascade.graphs.names import display_names
from topocascade.graphs.topology import adjacency_matrix
from topocascade.measures.base import MeasureLike
from topocascade.model.additions import with_more_capacity
from topocascade.model.draw import Draw, draw_of
from topocascade.model.system import System, SystemLike, as_system
from topocascade.running.runner import Runner
from topocascade.search.attribution import attribute
from topocascade.search.harmful_cases import (
    HarmfulCase,
    Listing,
    choose_cures,
    find_cases,
    find_cures,
    try_cases,
)
from topocascade.search.planning import (
    Batch,
    Cascades,
    CriticalIntensity,
    Evaluator,
    Findings,
    Objective,
    Plan,
    Proposal,
    sample,
    search_and_test,
)
from topocascade.strategies.fixed import DEFAULT_STRATEGY

if TYPE_CHECKING:
    import pandas as pd


_EFFORT_PER_NODE = 6  # the default effort, in cascades for each node
_TOO_SMALL_TO_LIST = 0.05  # amounts below this share of the mean amount go to the other nodes
_RARE = 0.1  # harm is rare if at most this share of the attacks overload a node; a round number


def reinforce(
    system: SystemLike,
    attack: AttackLike,
    strategy: AnyStrategy = DEFAULT_STRATEGY,
    *,
    budget: float,
    on: str | Sequence[str] | None = None,
    sizes: Any = None,
    measure: MeasureLike = "surviving_fraction",
    effort: int | None = None,
    rng: RngLike = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> Plan:
    """Add a budget of capacity where it helps most, on top of the capacity that is there.

    The whole budget is spent, no capacity is lowered, and unlimited nodes get nothing. To place
    all free space, start from `free_space=0`. The plan is scored on attacks that the search did
    not see, and is no worse there than the four rules of thumb: free space that is equal, or in
    proportion to load, to degree, or to the load that a node's neighbours would hand it.

    Where few attacks overload anything, the search finds those first and buys what stops them.
    If the effort allows, every case of a `RandomAttack(count=)` is screened, as in
    `contingencies`, and the scores are then exact.

    Args:
        system: The networks. Its random parts are drawn once, as `simulate` draws them with the
            same `rng`.
        attack: An attack, or a list of them. Without a size, the mean over `sizes` counts.
        strategy: What chooses the coupling. By default `SBD`, which shares a failed node's load
            among the networks in proportion to their surviving nodes.
        budget: The capacity to add in all, in the unit of the loads.
        on: The networks whose nodes may get any. All by default.
        sizes: The sizes of an attack that has none. By default 0, 0.01 and so on up to 1.
        measure: What the plan improves: a built-in measure's name, a function or a `Measure`.
        effort: The most cascades and intact flows to compute, scoring included. By default from
            2,000 to 30,000, by the number of nodes, and fewer with flows. It is exceeded only to
            make one plan and score it. Ctrl-C returns the best plan so far.
        rng: A seed or a NumPy generator. One seed gives one answer, wherever it runs.
        progress: Whether to show a bar. By default, on long work unless output is piped.
        workers: The number of threads. By default, all cores.
        executor: In place of threads: a Dask `Client` or any `concurrent.futures.Executor`.

    Returns:
        The reinforced system, a table of what was added, and the scores before and after.

    Raises:
        ValueError: If the budget is not above 0, no allowed node has a limit, or `sizes` comes
            with an attack that has a size.

    >>> import topocascade as tc
    >>> path = tc.Network(tc.lattice(5), load=10, free_space=0)
    >>> plan = tc.reinforce(tc.System({"path": path}), tc.NodeAttack([0]), budget=10, rng=1)
    >>> plan.before, plan.after, plan.added["node"].tolist()
    (0.0, 0.8, [1])
    """
    system = as_system(system)
    objective = Objective.of(system, attack, strategy, sizes, measure)
    if number("budget", budget) == 0:
        raise ValueError("budget is 0, so there is nothing to place. Give the capacity to add.")
    networks = parse_on(on, system.names)
    runner = Runner.of(rng, progress, workers, executor)
    evaluator = Evaluator(system, objective, runner, effort, _EFFORT_PER_NODE)
    capacity_budget = CapacityBudget(evaluator.system, float(budget), networks)
    listing = Listing.of_attack(evaluator)
    return search_and_test(
        evaluator,
        partial(_search, evaluator, capacity_budget, listing),
        partial(_describe, capacity_budget),
        listing.score if listing else None,
    )


def _search(
    evaluator: Evaluator, budget: CapacityBudget, listing: Listing | None, findings: Findings
) -> None:
    """Run the four steps of the search, and keep `findings` up to date.

    Several starts are tried, since a descent seldom changes which nodes are given up. Each step
    gets a share of the effort that is left by then, and these shares are round numbers.
    """
    validations = itertools.count()
    cases: list[HarmfulCase] = []  # the harmful cases, once they are known

    def validate(plans: list[Array], share: float) -> Array:
        """Return each plan's harm on new attacks, and keep the first of the best plans."""
        proposals = [budget.proposal(added) for added in plans]
        systems = [proposal.system for proposal in proposals]
        seed = evaluator.seed(VALIDATION, next(validations))
        cascades = evaluator.cascades_for(share)
        if listing and 0 < len(cases) * len(systems) <= cascades:
            # The other cases overload nothing, so these tell the plans apart without any noise.
            harms = np.array([try_cases(evaluator, system, cases).harm for system in systems])
        else:
            means = sample(evaluator, systems, seed, cascades).means
            harms = evaluator.objective.measure.harm(means)
        findings.best = proposals[harms.argmin()]
        return harms

    baselines = budget.rules_of_thumb()
    findings.baselines = {name: budget.proposal(forms[0]) for name, forms in baselines.items()}
    findings.best = equal = findings.baselines["equal"]
    findings.stage = "the choice among the rules of thumb"
    # Each rule of thumb has one or two forms. Score all at once, and keep each rule's better one.
    harms = iter(validate([*itertools.chain(*baselines.values())], 0.04))
    for name, forms in baselines.items():
        findings.baselines[name] = budget.proposal(forms[np.argmin([next(harms) for _ in forms])])
    best_baseline = findings.best

    by_cures: list[Array] = []
    if listing:
        findings.stage = "the screen of all cases"
        cases = listing.cases(1 / listing.n_sets, evaluator.seed(TRAINING, 3))
        by_cures = cure(evaluator, budget, cases)
        if by_cures:
            findings.best = budget.proposal(by_cures[0])
            # A screen leaves no doubt, so the search is over if no case overloads a node any more.
            if not try_cases(evaluator, findings.best.system, cases).overloads:
                return

    findings.stage = "the nodes' needs"
    critical = CriticalIntensity.find(evaluator, best_baseline.system, evaluator.seed(TRAINING, 0))
    # A certain attack involves no chance, so one cascade tells all.
    count = 1 if evaluator.objective.is_certain else max(evaluator.cascades_for(0.15), 1)
    intensities, seed = np.full(count, critical.value), evaluator.seed(TRAINING, 1)
    needs = find_needs(evaluator, budget, intensities, seed)
    # Only every twelfth attack is run again for the impacts, to save effort.
    impacts = mean_impacts(evaluator, Batch(best_baseline.system, seed, intensities[::12]))
    by_need = [cheapest_first(budget, needs, impacts), equally_safe(budget, needs)]
    overloading = np.mean((needs.samples > budget.free).any(axis=1))
    if not (listing or evaluator.objective.is_certain) and overloading <= _RARE:
        findings.stage = "the search for the harmful cases"
        cases = find_cases(evaluator, evaluator.seed(TRAINING, 3))
        by_cures = cure(evaluator, budget, cases)
        if by_cures:
            findings.best = budget.proposal(by_cures[0])

    findings.stage = "the tryouts of its starts"
    starts = [*by_cures, *by_need, best_baseline.additions]
    if best_baseline.additions is not equal.additions:
        starts.append(equal.additions)
    columns, seed = features(budget, needs), evaluator.seed(TRAINING, 2)
    descents = [
        Descent(evaluator, Stepper(budget, columns), start, critical, seed.child(i))
        for i, start in enumerate(starts)
    ]
    per_start = evaluator.cascades_for(0.3 / len(starts))
    leader = descents[validate([descent.try_out(per_start) for descent in descents], 0.1).argmin()]

    findings.stage = "the descent"
    # The descent leaves a little on every node, so tiny amounts are then given to the others.
    descended = leader.finish(evaluator.cascades_for(0.9))
    descended = budget.in_proportion(
        np.where(descended < _TOO_SMALL_TO_LIST * descended.mean(), 0, descended)
    )
    findings.best = budget.proposal(descended)
    findings.stage = "the last choice"
    validate([*by_cures, *by_need, descended], 1)  # a tie goes to the first, which has fewer nodes


def cure(evaluator: Evaluator, budget: CapacityBudget, cases: Sequence[HarmfulCase]) -> list[Array]:
    """Return a list with the plan that cures the most harm in these cases, or none if it cannot.

    What the cures leave of the budget enlarges them in proportion, as a margin.
    """
    cures = find_cures(evaluator, cases, budget.nodes, budget.total, evaluator.cascades_for(0.7))
    added = choose_cures(cures, budget.total, budget.draw.start[-1])[budget.nodes]
    return [budget.in_proportion(added)] if added.any() else []


def _describe(budget: CapacityBudget, proposal: Proposal) -> tuple[pd.DataFrame, list[str]]:
    """Return the table of the nodes that get capacity, the most first, and no notes."""
    import pandas as pd

    added = proposal.additions
    order = np.argsort(-added, kind="stable")[: np.count_nonzero(added)]
    numbers = budget.nodes[order]
    network, node = budget.draw.identify(numbers)
    names = [name for topology in budget.draw.topologies for name in display_names(topology)]
    columns = {"network": network, "node": node, "name": [names[number] for number in numbers]}
    return pd.DataFrame(columns | {"added": added[order]}), []


# --------------------------------------------------------------------------------------------------
# The capacity budget, and the rules of thumb
# --------------------------------------------------------------------------------------------------


def loads(draw: Draw) -> Array:
    """Return the initial load of every node, by number."""
    return np.concatenate([network.load for network in draw.networks])


def capacities(draw: Draw) -> Array:
    """Return the capacity of every node, by number."""
    return np.concatenate([network.capacity for network in draw.networks])


def free_spaces(draw: Draw) -> Array:
    """Return the free space of every node, by number."""
    free: Array = np.maximum(capacities(draw) - loads(draw), 0)
    return free


class CapacityBudget:
    """The `total` capacity to add, and the nodes among which it may be divided.

    `nodes` holds the numbers of those that are in an allowed network and have a limit. Plans,
    weights and `free`, the free space, all have one entry for each of these.
    """

    def __init__(self, system: System, total: float, on: Sequence[str] | None) -> None:
        self.system = system
        self.draw = draw = draw_of(system)
        self.total = total
        free = free_spaces(draw)
        allowed = np.repeat([on is None or name in on for name in draw.names], draw.sizes)
        self.nodes = np.flatnonzero(allowed & (free < np.inf))
        if not len(self.nodes):
            where = "the system" if on is None else " and ".join(map(repr, on))
            raise ValueError(
                f"Every node of {where} has unlimited capacity, so more cannot help. Give the "
                "nodes a limit, or choose other networks with on=. To choose which nodes and "
                "edges to harden against the attack, use protect."
            )
        self.free = free[self.nodes]

    def proposal(self, added: Array) -> Proposal:
        """Return a plan together with the system that has its capacity added."""
        by_number = np.zeros(self.draw.start[-1])
        by_number[self.nodes] = added
        return Proposal(added, with_more_capacity(self.system, by_number))

    def in_proportion(self, weights: Array) -> Array:
        """Divide the whole budget in proportion to the weights, or equally if all are 0."""
        if not weights.any():
            weights = np.ones(len(weights))
        return weights / float(weights.sum()) * self.total

    def water_fill(self, base: Array, weights: Array) -> Array:
        """Return the capacity to add to each node, by weighted water-filling.

        Node i gets max(base[i] + level · weights[i] − free[i], 0), with the level at which the sum
        is the budget. Weights that are all 0 count as equal.
        """
        if not weights.any():
            weights = np.ones(len(weights))
        shortfall = base - self.free
        rising = weights > 0
        # Sort the nodes by the level at which each begins to get capacity.
        order = np.argsort(-shortfall[rising] / weights[rising], kind="stable")
        # For each m, find the level at which the first m nodes would take the whole budget. A wrong
        # m leaves out positive amounts or counts negative ones, so the true level is the lowest.
        total_shortfall = np.cumsum(shortfall[rising][order])
        level = np.min((self.total - total_shortfall) / np.cumsum(weights[rising][order]))
        return self.in_proportion(np.maximum(shortfall + level * weights, 0))

    def rules_of_thumb(self) -> dict[str, list[Array]]:
        """Return the one or two plans of each rule of thumb, by its name.

        "In proportion to load" can be said of the added capacity, or of the free space that
        results. Both forms are returned where they differ.
        """
        plans = {}
        for name, by_node in _baseline_weights(self.draw).items():
            weights = by_node[self.nodes]
            on_top = self.in_proportion(weights)
            in_all = self.water_fill(np.zeros(len(weights)), weights)
            plans[name] = [on_top] if np.allclose(on_top, in_all, atol=0) else [on_top, in_all]
        return plans


def _baseline_weights(draw: Draw) -> dict[str, Array]:
    """Return the weight that each rule of thumb gives to every node, by number.

    Under "neighbours" it is the load that the node would get if all its neighbours failed, and each
    shared its initial load equally.
    """
    from_neighbours = []
    for network in draw.networks:
        topology, load = network.topology, network.load
        if topology.is_complete:
            from_neighbours.append((load.sum() - load) / max(topology.n_nodes - 1, 1))
        else:
            edges = adjacency_matrix(topology)
            from_neighbours.append(edges.T @ (load / np.maximum(np.diff(edges.indptr), 1)))
    return {
        "equal": np.ones(draw.start[-1]),
        "load": loads(draw),
        "degree": np.concatenate([topology.degree for topology in draw.topologies]).astype(float),
        "neighbours": np.concatenate(from_neighbours),
    }


# --------------------------------------------------------------------------------------------------
# First plans, from each node's need
# --------------------------------------------------------------------------------------------------


# A capacity that cannot be exceeded, as a multiple of all load. It is finite, so that strategies
# can still compare the free space of networks.
_AMPLE = 1e3
# To bound memory, only about this many attacks, and this many numbers, are kept as samples.
_MOST_SAMPLES = 400
_MOST_VALUES = 10_000_000
# Once failures spread, load reaches nodes that the attack alone does not. So every node's spread
# is raised by this share of the mean need, which is a round number.
_COMMON_MARGIN = 0.1
_OCTAVES_OF_PRICE = 40  # `cheapest_first` tries prices down to 2 ** -40 times the largest cost


class Needs(NamedTuple):
    """How far the load rises on each of a budget's nodes, when no such node can overload.

    The mean and the spread are over the attacks that spare the node.
    """

    mean: Array
    spread: Array  # the standard deviation plus the common margin
    samples: Array  # the rises in a sample of the attacks, with the shape (attacks, nodes)


def _sum_load_rises(share_kept: float, draw: Draw, cascades: Cascades) -> tuple[Array, list[Array]]:
    """Return sums over the cascades of how far each node's load rose, and a sample of the rises.

    The sums have the shape (3, nodes). Their rows count the cascades that the node survived, and
    add up its rises and their squares. The sample holds about `share_kept` of the cascades.
    """
    initial = loads(draw)
    moments = np.zeros((3, len(initial)))
    samples: list[Array] = []
    for turn, (cascade, _) in enumerate(cascades):
        alive = cascade.all_alive()
        load = np.concatenate([cascade.outcome(j)[0] for j in range(len(draw.names))])
        rise = np.maximum(load - initial, 0) * alive
        moments += [alive, rise, rise**2]
        if len(samples) <= share_kept * turn:
            samples.append(rise)
    return moments, samples


def find_needs(
    evaluator: Evaluator, budget: CapacityBudget, intensities: Array, seed: Seed
) -> Needs:
    """Measure the nodes' needs, by attacking a copy of the system in which they have ample
    capacity.
    """
    ample = budget.proposal(np.full(len(budget.nodes), _AMPLE * loads(budget.draw).sum()))
    share_kept = min(_MOST_VALUES / budget.draw.start[-1], _MOST_SAMPLES) / len(intensities)
    (outcomes,) = evaluator.run(
        [Batch(ample.system, seed, intensities)], partial(_sum_load_rises, share_kept)
    )
    moments, samples = zip(*outcomes.readings, strict=True)
    survived, rises, squares = np.sum(moments, axis=0)[:, budget.nodes]
    mean = rises / np.maximum(survived, 1)
    deviation = np.sqrt(np.maximum(squares / np.maximum(survived, 1) - mean**2, 0))
    rows = np.concatenate(samples)[:, budget.nodes]
    return Needs(mean, deviation + _COMMON_MARGIN * mean.mean(), rows)


def equally_safe(budget: CapacityBudget, needs: Needs) -> Array:
    """Return the plan that gives each node free space for its mean need plus c times its spread.

    The factor c is the same for all nodes, and the budget sets it.
    """
    return budget.water_fill(needs.mean, needs.spread)


def _sum_impacts(draw: Draw, cascades: Cascades) -> Array:
    """Return how often each node failed in a cascade, and its total impact, as two rows."""
    free = free_spaces(draw)
    sums = np.zeros((2, len(free)))
    for cascade, _ in cascades:
        # Step 0 is the attack, whose own failures no capacity can prevent, so it is not traced.
        attribution = attribute(cascade, free, first_step=1)
        in_cascade = ~attribution.attacked
        sums[0, attribution.node[in_cascade]] += 1
        sums[1, attribution.node[in_cascade]] += attribution.impact[in_cascade]
    return sums


def mean_impacts(evaluator: Evaluator, batch: Batch) -> Array:
    """Return each node's mean *impact*, by number: the failures that its own failure accounts for.

    A node that never failed gets the mean over all failures.
    """
    failures, impact = np.sum(evaluator.run([batch], _sum_impacts)[0].readings, axis=0)
    usual = impact.sum() / failures.sum() if failures.any() else 1.0
    return np.where(failures > 0, impact / np.maximum(failures, 1), usual)


def cheapest_first(budget: CapacityBudget, needs: Needs, impacts: Array) -> Array:
    """Return the plan that prevents the most failures. Nodes too costly to save get nothing.

    This is a knapsack problem, solved by Lagrangian relaxation. Given a price for each failure that
    is prevented, every node takes the amount that maximises price × failures prevented − amount.
    Bisection finds the price at which the amounts add up to the budget.
    """
    # Row i holds what each node must be given to withstand i of the attacks.
    costs = np.sort(np.maximum(needs.samples - budget.free, 0), axis=0)
    costs = np.vstack([np.zeros(costs.shape[1]), costs])
    prevented = np.arange(len(costs))[:, None] * impacts[budget.nodes]

    def bought(octave: float) -> Array:
        """Return each node's best amount, at a price of 2 ** octave times the largest cost."""
        best = np.argmax(prevented * costs.max() * 2**octave - costs, axis=0)
        amounts: Array = np.take_along_axis(costs, best[None], axis=0)[0]
        return amounts

    # Bisect to within 0.01 octaves, for a price that the budget covers and one that it does not.
    within, beyond = narrow(lambda o: bought(o).sum() <= budget.total, 0.01, -_OCTAVES_OF_PRICE, 1)
    added, wanted = bought(within), bought(beyond)
    # Many nodes may tie at the price found. Serve as many of them in full as the rest pays for.
    fits = np.cumsum(wanted - added) <= budget.total - added.sum()
    return budget.in_proportion(np.where(fits, wanted, added))


# --------------------------------------------------------------------------------------------------
# One step of the descent
# --------------------------------------------------------------------------------------------------


# These are empirical settings, not derived ones. A rate is the share by which a node's amount
# changes in one round if its marginal value is twice the mean.
_TREND_RATE = 0.03
_LEAST_RESIDUAL_RATE, _FIRST_RESIDUAL_RATE, _MOST_RESIDUAL_RATE = 0.0002, 0.002, 0.15
_LARGEST_STEP = 0.3  # no amount changes by more than this share in one round
_LEAST_GIVEN = 1e-6  # the smallest amount as a share of the mean, since 0 could never grow again
# The residual rate rises when a round agrees with the earlier ones by more than `_DOUBT` standard
# errors, and else falls. Its logarithm changes by `_ADAPTATION` for each standard error beyond
# that, of which `_MOST_AGREEMENT` count at most.
_DOUBT = 0.3
_MOST_AGREEMENT = 2.0
_ADAPTATION = 0.2
_MEMORY = 0.9  # the factor by which the residuals of earlier rounds fade in each round
_SMALL = 0.05  # this share of a feature's mean is added to it, so that 0 has a logarithm


def features(budget: CapacityBudget, needs: Needs) -> Array:
    """Return the regressors for the trend of the marginal values, with the shape (nodes, features).

    They are an indicator for each network, and the logarithms of the need, its spread, the load and
    the degree, with the squares of those logarithms.
    """
    draw = budget.draw
    degree = np.concatenate([topology.degree for topology in draw.topologies])
    amounts = [needs.mean, needs.spread, loads(draw)[budget.nodes], degree[budget.nodes]]
    logarithms = [np.log(x / x.mean() + _SMALL) for x in amounts if x.any()]
    network = draw.network_of(budget.nodes)
    membership = [network == j for j in np.unique(network)]
    return np.column_stack([*membership, *logarithms, *(x**2 for x in logarithms)]).astype(float)


class Stepper:
    """Moves capacity toward the nodes of high marginal value, given noisy estimates of that value.

    One node's estimate rests on the few cascades in which it failed. So its *surplus*, value / mean
    value − 1, is split in two. The *trend* is its regression on the `features`, which the evidence
    of all nodes supports. The *residual* is the rest, and is followed only as far as successive
    rounds confirm it. The update is multiplicative:

        added ← added · (1 + pace · (trend rate · trend + residual rate · residual))

    The amounts are then scaled to add up to the budget again.
    """

    def __init__(self, budget: CapacityBudget, columns: Array) -> None:
        self.budget = budget
        self.columns = columns
        self.residual_rate = _FIRST_RESIDUAL_RATE
        self.recent_residuals = np.zeros(len(budget.nodes))

    def step(self, added: Array, value: Array, pace: float) -> Array:
        """Return the next plan, given each node's marginal value. A `pace` below 1 shortens the
        step.
        """
        mean_value = np.average(value, weights=added)
        if mean_value == 0:
            return added
        surplus = value / mean_value - 1
        trend = self._trend(surplus, added)
        residual = surplus - trend
        # The square root makes each node's product in `_adapt` count by the capacity that it has.
        self._adapt(residual * np.sqrt(added / added.mean()))
        step = pace * (_TREND_RATE * trend + self.residual_rate * residual)
        moved = added * (1 + np.clip(step, -_LARGEST_STEP, _LARGEST_STEP))
        return self.budget.in_proportion(np.maximum(moved, _LEAST_GIVEN * added.mean()))

    def _trend(self, surplus: Array, weights: Array) -> Array:
        """Return the fit of the surplus to the features, by weighted least squares.

        Unlike a matrix product, `einsum` gives the same sums on any number of threads.
        """
        weighted = self.columns * weights[:, None]
        gram = np.einsum("ni,nj->ij", weighted, self.columns)
        slopes = np.linalg.lstsq(gram, np.einsum("ni,n->i", weighted, surplus), rcond=1e-9)[0]
        trend: Array = np.einsum("ni,i->n", self.columns, slopes)
        return trend

    def _adapt(self, residual: Array) -> None:
        """Raise the residual rate if these residuals agree with recent ones, else lower it.

        The agreement is a z-score: the sum over the nodes of new residual × recent residuals,
        divided by its standard error if the signs were random.
        """
        products = residual * self.recent_residuals
        self.recent_residuals = _MEMORY * self.recent_residuals + residual
        if products.any():
            agreement = products.sum() / np.sqrt(np.square(products).sum())
            agreement = np.clip(agreement - _DOUBT, -_MOST_AGREEMENT, _MOST_AGREEMENT)
            rate = self.residual_rate * np.exp(_ADAPTATION * agreement)
            self.residual_rate = float(np.clip(rate, _LEAST_RESIDUAL_RATE, _MOST_RESIDUAL_RATE))


# --------------------------------------------------------------------------------------------------
# The descent
# --------------------------------------------------------------------------------------------------


# These are empirical settings too. While a descent finishes, its pace (a factor on each step) and
# its width (see `attribute`) go from the first value to the second.
_PACE = 1.0, 0.3
_WIDTH = 0.3, 0.1
_ROUNDS_IN_A_TRYOUT = 30
_ROUNDS_TO_FINISH = 120
_LEAST_ATTACKS = 4  # there are fewer rounds if each would get fewer attacks than this
_SPREAD_EVENLY = 0.01  # every node starts with this share of the mean, since 0 could not grow
_LEAST_SCALE = 1e-3  # this share of the mean free space is added, so that no node has weight 0


def _marginal_values(width: float, draw: Draw, cascades: Cascades) -> Array:
    """Return the marginal value of capacity on each node, by number, summed over the cascades.

    The values of one cascade are scaled so that their sum, weighted by free space, is its loss
    times the share of its failures that the attack did not cause directly. So each cascade counts
    by the loss that capacity could have prevented.

    The marginal value estimates the failures that one more unit of capacity would prevent. It is
    highest for nodes that failed narrowly, and `width` is the share of its need that a node may
    lack and still count as a near miss.
    """
    free = free_spaces(draw)
    finite = np.where(free < np.inf, free, 0)
    scale = finite + _LEAST_SCALE * finite.mean()
    values = np.zeros(len(free))
    for cascade, loss in cascades:
        attribution = attribute(cascade, free, first_step=1, width=width)
        total = np.sum(attribution.marginal_value * scale[attribution.node])
        if total > 0:
            values[attribution.node] += (
                attribution.marginal_value * loss * (1 - attribution.attacked.mean()) / total
            )
    return values


class Descent:
    """A stochastic gradient descent from one starting plan. `added` is its current plan."""

    def __init__(
        self,
        evaluator: Evaluator,
        stepper: Stepper,
        start: Array,
        critical: CriticalIntensity,
        seed: Seed,
    ) -> None:
        self.evaluator, self.stepper, self.seed = evaluator, stepper, seed
        self.budget = stepper.budget
        self.added = self.budget.in_proportion(start + _SPREAD_EVENLY * start.mean())
        self.critical = copy.copy(critical)
        self._rounds = 0
        self._best, self._least_harm = self.added, np.inf

    def try_out(self, cascades: int) -> Array:
        """Take long steps on few attacks, and return a plan that shows where this start leads."""
        return self._run(np.zeros(self._affordable(_ROUNDS_IN_A_TRYOUT, cascades)), cascades)

    def finish(self, cascades: int) -> Array:
        """Take ever shorter steps, led by ever nearer misses, and return the final plan."""
        return self._run(np.linspace(0, 1, self._affordable(_ROUNDS_TO_FINISH, cascades)), cascades)

    def _affordable(self, rounds: int, cascades: int) -> int:
        """Return how many of these rounds the cascades are enough for, but at least one."""
        least = 1 if self.evaluator.objective.is_certain else _LEAST_ATTACKS
        return max(min(rounds, cascades // least), 1)

    def _run(self, progress: Array, cascades: int) -> Array:
        """Run a round for each entry of `progress`, which sets the pace and the width from 0 to 1.

        Return the mean plan of the later half of the rounds, which averages out the noise. If the
        attack is certain there is no noise, and the best plan seen is returned.
        """
        total = np.zeros(len(self.added))
        for turn, done in enumerate(progress):
            self._round(
                cascades // len(progress),
                _interpolate_geometrically(_PACE, done),
                _interpolate_geometrically(_WIDTH, done),
            )
            if turn >= len(progress) // 2:
                total += self.added
        if self.evaluator.objective.is_certain:
            return self._best
        return self.budget.in_proportion(total)

    def _round(self, count: int, pace: float, width: float) -> None:
        """Run `count` attacks near the critical intensity on the current plan, and take a step."""
        self._rounds += 1
        seed = self.seed.child(self._rounds)
        intensities = self.critical.around(count, seed)
        batch = Batch(self.budget.proposal(self.added).system, seed, intensities)
        (outcomes,) = self.evaluator.run([batch], partial(_marginal_values, width))
        suffered = self.evaluator.objective.measure.harm(outcomes.values.mean())
        if suffered < self._least_harm:
            self._best, self._least_harm = self.added, float(suffered)
        # A better plan collapses later, so move the critical intensity along with it.
        self.critical.follow(intensities, outcomes, pace)
        values = np.sum(outcomes.readings, axis=0)[self.budget.nodes]
        self.added = self.stepper.step(self.added, values, pace)


def _interpolate_geometrically(ends: tuple[float, float], progress: float) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** progress)
