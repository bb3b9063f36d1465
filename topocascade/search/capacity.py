"""Where to add capacity."""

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


# --------------------------------------------------------------------------------------------------
# `reinforce`, and the stages of its search.
# --------------------------------------------------------------------------------------------------


_EFFORT_PER_NODE = 6  # by default
_TOO_SMALL_TO_LIST = 0.05  # of the mean amount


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

    Args:
        system: The networks. Its random parts are drawn once, as `simulate` draws them with the
            same `rng`.
        attack: An attack, or a list of them. Without a size, the mean over `sizes` counts.
        strategy: What chooses the coupling. By default, shares by size (`SBD`).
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
    funds = CapacityBudget(evaluator.system, float(budget), networks)
    return search_and_test(evaluator, partial(_search, evaluator, funds), partial(_describe, funds))


def _search(evaluator: Evaluator, budget: CapacityBudget, findings: Findings) -> None:
    """Several starts are tried, since a descent seldom changes which nodes are given up."""
    turns = itertools.count()

    def validate(plans: list[Array], share: float) -> Array:
        """The harm under each plan. The best is kept: of equals, the first."""
        proposals = [budget.proposal(added) for added in plans]
        systems = [proposal.system for proposal in proposals]
        seed = evaluator.seed(VALIDATION, next(turns))
        means = sample(evaluator, systems, seed, evaluator.cascades_for(share)).means
        harms = evaluator.objective.measure.harm(means)
        findings.best = proposals[harms.argmin()]
        return harms

    rules = budget.rules_of_thumb()
    findings.rules = {name: budget.proposal(forms[0]) for name, forms in rules.items()}
    findings.best = equal = findings.rules["equal"]
    findings.stage = "the choice among the rules of thumb"
    harms = iter(validate([*itertools.chain(*rules.values())], 0.04))
    for name, forms in rules.items():
        findings.rules[name] = budget.proposal(forms[np.argmin([next(harms) for _ in forms])])
    by_rule = findings.best

    findings.stage = "the nodes' needs"
    critical = CriticalIntensity.find(evaluator, by_rule.system, evaluator.seed(TRAINING, 0))
    count = 1 if evaluator.objective.is_certain else max(evaluator.cascades_for(0.15), 1)
    intensities, seed = np.full(count, critical.value), evaluator.seed(TRAINING, 1)
    needs = find_needs(evaluator, budget, intensities, seed)
    impacts = mean_impacts(evaluator, Batch(by_rule.system, seed, intensities[::12]))
    by_need = [cheapest_first(budget, needs, impacts), equally_safe(budget, needs)]

    findings.stage = "the tryouts of its starts"
    starts = [*by_need, by_rule.additions]
    if by_rule.additions is not equal.additions:
        starts.append(equal.additions)
    columns, seed = features(budget, needs), evaluator.seed(TRAINING, 2)
    descents = [
        Descent(evaluator, Stepper(budget, columns), start, critical, seed.child(i))
        for i, start in enumerate(starts)
    ]
    each = evaluator.cascades_for(0.3 / len(starts))
    leader = descents[validate([descent.try_out(each) for descent in descents], 0.1).argmin()]

    findings.stage = "the descent"
    found = leader.finish(evaluator.cascades_for(0.9))
    found = budget.in_proportion(np.where(found < _TOO_SMALL_TO_LIST * found.mean(), 0, found))
    findings.best = budget.proposal(found)
    findings.stage = "the last choice"
    validate([*by_need, found], 1)  # the plans with fewer nodes come first


def _describe(budget: CapacityBudget, proposal: Proposal) -> tuple[pd.DataFrame, list[str]]:
    import pandas as pd

    added = proposal.additions
    order = np.argsort(-added, kind="stable")[: np.count_nonzero(added)]
    numbers = budget.nodes[order]
    network, node = budget.draw.identify(numbers)
    names = [name for topology in budget.draw.topologies for name in display_names(topology)]
    columns = {"network": network, "node": node, "name": [names[number] for number in numbers]}
    return pd.DataFrame(columns | {"added": added[order]}), []


# --------------------------------------------------------------------------------------------------
# The capacity that a system has, and ways to spend a budget on more.
# --------------------------------------------------------------------------------------------------


def loads(draw: Draw) -> Array:
    return np.concatenate([network.load for network in draw.networks])


def capacities(draw: Draw) -> Array:
    return np.concatenate([network.capacity for network in draw.networks])


def free_spaces(draw: Draw) -> Array:
    free: Array = np.maximum(capacities(draw) - loads(draw), 0)
    return free


class CapacityBudget:
    """An amount to divide among some nodes. All arrays have an entry for each of those."""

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
                "nodes a limit, or choose other networks with on=."
            )
        self.free = free[self.nodes]

    def proposal(self, added: Array) -> Proposal:
        by_number = np.zeros(self.draw.start[-1])
        by_number[self.nodes] = added
        return Proposal(added, with_more_capacity(self.system, by_number))

    def in_proportion(self, weights: Array) -> Array:
        """All of the budget. Weights that are all 0 count as equal."""
        if not weights.any():
            weights = np.ones(len(weights))
        return weights / float(weights.sum()) * self.total

    def filled(self, base: Array, weights: Array) -> Array:
        """Raise free space to `base + t · weights` where it is less. The budget sets t."""
        if not weights.any():
            weights = np.ones(len(weights))
        short = base - self.free
        starts_at = -short[weights > 0] / weights[weights > 0]
        order = np.argsort(starts_at, kind="stable")
        # The t at which the first so many nodes would take all; the least is the true one.
        taken = np.cumsum(short[weights > 0][order])
        t = np.min((self.total - taken) / np.cumsum(weights[weights > 0][order]))
        return self.in_proportion(np.maximum(short + t * weights, 0))

    def rules_of_thumb(self) -> dict[str, list[Array]]:
        """Each rule holds for the capacity that is added, or else for the free space in all."""
        rules = {}
        for name, by_node in _rule_weights(self.draw).items():
            weights = by_node[self.nodes]
            on_top = self.in_proportion(weights)
            in_all = self.filled(np.zeros(len(weights)), weights)
            rules[name] = [on_top] if np.allclose(on_top, in_all, atol=0) else [on_top, in_all]
        return rules


def _rule_weights(draw: Draw) -> dict[str, Array]:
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
# First plans, from the load that attacks bring to each node when no node can overload.
# --------------------------------------------------------------------------------------------------


_AMPLE = 1e3  # times all load. It is finite, so that strategies can still compare room.
_MOST_SAMPLES = 400
_MOST_VALUES = 10_000_000
# Every node is given room for a share of the mean need too, since failures spread.
_COMMON_MARGIN = 0.1
_OCTAVES_OF_PRICE = 40  # below the dearest node's cost


class Needs(NamedTuple):
    """How far the load rises on each of a budget's nodes, in the attacks that it survives."""

    mean: Array
    spread: Array  # the standard deviation, and the common margin
    samples: Array  # a row for each of some attacks


def _rises(kept: float, draw: Draw, cascades: Cascades) -> tuple[Array, list[Array]]:
    """Sums of the attacks survived, the rises and their squares; and a share of the rises."""
    initial = loads(draw)
    moments = np.zeros((3, len(initial)))
    samples: list[Array] = []
    for turn, (cascade, _) in enumerate(cascades):
        alive = cascade.all_alive()
        load = np.concatenate([cascade.outcome(j)[0] for j in range(len(draw.names))])
        rise = np.maximum(load - initial, 0) * alive
        moments += [alive, rise, rise**2]
        if len(samples) <= kept * turn:
            samples.append(rise)
    return moments, samples


def find_needs(
    evaluator: Evaluator, budget: CapacityBudget, intensities: Array, seed: Seed
) -> Needs:
    ample = budget.proposal(np.full(len(budget.nodes), _AMPLE * loads(budget.draw).sum()))
    kept = min(_MOST_VALUES / budget.draw.start[-1], _MOST_SAMPLES) / len(intensities)
    (outcomes,) = evaluator.run([Batch(ample.system, seed, intensities)], partial(_rises, kept))
    moments, samples = zip(*outcomes.readings, strict=True)
    survived, rises, squares = np.sum(moments, axis=0)[:, budget.nodes]
    mean = rises / np.maximum(survived, 1)
    deviation = np.sqrt(np.maximum(squares / np.maximum(survived, 1) - mean**2, 0))
    rows = np.concatenate(samples)[:, budget.nodes]
    return Needs(mean, deviation + _COMMON_MARGIN * mean.mean(), rows)


def equally_safe(budget: CapacityBudget, needs: Needs) -> Array:
    """Every node gets its mean need, and all get the same multiple of their spread."""
    return budget.filled(needs.mean, needs.spread)


def _impacts(draw: Draw, cascades: Cascades) -> Array:
    """Rows of sums by node: of its failures beyond the attack, and of their impact."""
    free = free_spaces(draw)
    sums = np.zeros((2, len(free)))
    for cascade, _ in cascades:
        found = attribute(cascade, free, first_step=1)
        fell = ~found.attacked
        sums[0, found.node[fell]] += 1
        sums[1, found.node[fell]] += found.impact[fell]
    return sums


def mean_impacts(evaluator: Evaluator, batch: Batch) -> Array:
    """By node number: how many failures its overload stands for."""
    failures, impact = np.sum(evaluator.run([batch], _impacts)[0].readings, axis=0)
    usual = impact.sum() / failures.sum() if failures.any() else 1.0
    return np.where(failures > 0, impact / np.maximum(failures, 1), usual)


def cheapest_first(budget: CapacityBudget, needs: Needs, impacts: Array) -> Array:
    """Prevent as many failures as can be. Nodes that are too costly to save get nothing."""
    # Row i holds what each node must be given to withstand i of the attacks.
    costs = np.sort(np.maximum(needs.samples - budget.free, 0), axis=0)
    costs = np.vstack([np.zeros(costs.shape[1]), costs])
    prevented = np.arange(len(costs))[:, None] * impacts[budget.nodes]

    def bought(octave: float) -> Array:
        """What the nodes take, at a price for each failure that they prevent."""
        best = np.argmax(prevented * costs.max() * 2**octave - costs, axis=0)
        amounts: Array = np.take_along_axis(costs, best[None], axis=0)[0]
        return amounts

    within, beyond = narrow(lambda o: bought(o).sum() <= budget.total, 0.01, -_OCTAVES_OF_PRICE, 1)
    added, wanted = bought(within), bought(beyond)
    # Of the nodes that come next, which may be many alike, as many as the rest pays for in full.
    fits = np.cumsum(wanted - added) <= budget.total - added.sum()
    return budget.in_proportion(np.where(fits, wanted, added))


# --------------------------------------------------------------------------------------------------
# How far capacity moves in one round, given a noisy idea of its marginal value on each node.
#
# One node's value rests on the few cascades in which it failed. So a step has two parts. The trend
# is the part that the nodes' features explain, and all nodes' evidence backs it. The rest is each
# node's own, and is followed only as far as one round confirms the last ones.
# --------------------------------------------------------------------------------------------------


# A rate is the share by which a node's amount changes where its value is twice the mean.
_TREND_RATE = 0.03
_LEAST_OWN_RATE, _FIRST_OWN_RATE, _MOST_OWN_RATE = 0.0002, 0.002, 0.15
_LARGEST_STEP = 0.3  # as a share of what a node is given
_LEAST_GIVEN = 1e-6  # of the mean, since nothing cannot grow
# The own rate rises while a round agrees with the last ones by more standard errors than this.
_DOUBT = 0.3
_MOST_AGREEMENT = 2.0
_ADAPTATION = 0.2
_MEMORY = 0.9
_SMALL = 0.05  # of a feature's mean, added before its logarithm is taken


def features(budget: CapacityBudget, needs: Needs) -> Array:
    """Columns by which nodes may be alike."""
    draw = budget.draw
    degree = np.concatenate([topology.degree for topology in draw.topologies])
    amounts = [needs.mean, needs.spread, loads(draw)[budget.nodes], degree[budget.nodes]]
    logarithms = [np.log(x / x.mean() + _SMALL) for x in amounts if x.any()]
    network = draw.network_of(budget.nodes)
    membership = [network == j for j in np.unique(network)]
    return np.column_stack([*membership, *logarithms, *(x**2 for x in logarithms)]).astype(float)


class Stepper:
    def __init__(self, budget: CapacityBudget, columns: Array) -> None:
        self.budget = budget
        self.columns = columns
        self.own_rate = _FIRST_OWN_RATE
        self.recent = np.zeros(len(budget.nodes))

    def step(self, added: Array, value: Array, pace: float) -> Array:
        """The next plan. `pace`, up to 1, shortens the step."""
        mean_value = np.average(value, weights=added)
        if mean_value == 0:
            return added
        surplus = value / mean_value - 1
        trend = self._trend(surplus, added)
        own = surplus - trend
        self._adapt(own * np.sqrt(added / added.mean()))
        step = pace * (_TREND_RATE * trend + self.own_rate * own)
        moved = added * (1 + np.clip(step, -_LARGEST_STEP, _LARGEST_STEP))
        return self.budget.in_proportion(np.maximum(moved, _LEAST_GIVEN * added.mean()))

    def _trend(self, surplus: Array, weights: Array) -> Array:
        """Weighted least squares. `einsum` gives the same sums on any number of threads."""
        weighted = self.columns * weights[:, None]
        gram = np.einsum("ni,nj->ij", weighted, self.columns)
        slopes = np.linalg.lstsq(gram, np.einsum("ni,n->i", weighted, surplus), rcond=1e-9)[0]
        trend: Array = np.einsum("ni,i->n", self.columns, slopes)
        return trend

    def _adapt(self, own: Array) -> None:
        products = own * self.recent
        self.recent = _MEMORY * self.recent + own
        if products.any():
            agreement = products.sum() / np.sqrt(np.square(products).sum())
            agreement = np.clip(agreement - _DOUBT, -_MOST_AGREEMENT, _MOST_AGREEMENT)
            rate = self.own_rate * np.exp(_ADAPTATION * agreement)
            self.own_rate = float(np.clip(rate, _LEAST_OWN_RATE, _MOST_OWN_RATE))


# --------------------------------------------------------------------------------------------------
# Improving a plan: round after round, capacity moves to where its marginal value is highest.
# --------------------------------------------------------------------------------------------------


# Each goes from its first value to its second while a descent finishes.
_PACE = 1.0, 0.3
_WIDTH = 0.3, 0.1
_ROUNDS_IN_A_TRYOUT = 30
_ROUNDS_TO_FINISH = 120
_LEAST_ATTACKS = 4
_SPREAD_EVENLY = 0.01  # of a start, since steps are factors and an amount of 0 could not grow
_LEAST_SCALE = 1e-3  # of the mean free space


def _marginal_values(width: float, draw: Draw, cascades: Cascades) -> Array:
    """By node number. Each cascade's loss is divided among its overloads."""
    free = free_spaces(draw)
    finite = np.where(free < np.inf, free, 0)
    scale = finite + _LEAST_SCALE * finite.mean()
    values = np.zeros(len(free))
    for cascade, loss in cascades:
        found = attribute(cascade, free, first_step=1, width=width)
        total = np.sum(found.marginal_value * scale[found.node])
        if total > 0:
            values[found.node] += found.marginal_value * loss * (1 - found.attacked.mean()) / total
    return values


class Descent:
    """One plan on its way."""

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
        """Long steps on few attacks, which show where a start leads."""
        return self._run(np.zeros(self._affordable(_ROUNDS_IN_A_TRYOUT, cascades)), cascades)

    def finish(self, cascades: int) -> Array:
        """Ever shorter steps, and an ever narrower idea of a narrow failure."""
        return self._run(np.linspace(0, 1, self._affordable(_ROUNDS_TO_FINISH, cascades)), cascades)

    def _affordable(self, rounds: int, cascades: int) -> int:
        least = 1 if self.evaluator.objective.is_certain else _LEAST_ATTACKS
        return max(min(rounds, cascades // least), 1)

    def _run(self, progress: Array, cascades: int) -> Array:
        """Returns the mean plan of the later rounds; or the best, where there is no noise."""
        total = np.zeros(len(self.added))
        for turn, done in enumerate(progress):
            self._round(cascades // len(progress), _between(_PACE, done), _between(_WIDTH, done))
            if turn >= len(progress) // 2:
                total += self.added
        if self.evaluator.objective.is_certain:
            return self._best
        return self.budget.in_proportion(total)

    def _round(self, count: int, pace: float, width: float) -> None:
        self._rounds += 1
        seed = self.seed.child(self._rounds)
        intensities = self.critical.around(count, seed)
        batch = Batch(self.budget.proposal(self.added).system, seed, intensities)
        (outcomes,) = self.evaluator.run([batch], partial(_marginal_values, width))
        suffered = self.evaluator.objective.measure.harm(outcomes.values.mean())
        if suffered < self._least_harm:
            self._best, self._least_harm = self.added, float(suffered)
        self.critical.follow(intensities, outcomes, pace)
        values = np.sum(outcomes.readings, axis=0)[self.budget.nodes]
        self.added = self.stepper.step(self.added, values, pace)


def _between(ends: tuple[float, float], progress: float) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** progress)
