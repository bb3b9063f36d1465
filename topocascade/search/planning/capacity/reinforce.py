"""`reinforce`, and the stages of its search."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from topocascade._support.checks import number
from topocascade._support.seeds import TRAINING, VALIDATION
from topocascade._support.types import Array, RngLike
from topocascade.attacks.attack import AttackLike
from topocascade.attacks.targets import parse_on
from topocascade.engine.policy import AnyStrategy
from topocascade.graphs.names import display_names
from topocascade.measures.measure import MeasureLike
from topocascade.model.system import SystemLike, as_system
from topocascade.running.runner import Runner
from topocascade.search.planning.capacity.budget import Budget
from topocascade.search.planning.capacity.descent import Descent
from topocascade.search.planning.capacity.needs import (
    cheapest_first,
    equally_safe,
    find_needs,
    mean_impacts,
)
from topocascade.search.planning.capacity.steps import Stepper, features
from topocascade.search.planning.critical_intensity import CriticalIntensity
from topocascade.search.planning.estimation import sample
from topocascade.search.planning.evaluation import Batch, Evaluator
from topocascade.search.planning.objective import Objective
from topocascade.search.planning.plan import Findings, Plan, Proposal, search_and_test
from topocascade.strategies.fixed import DEFAULT_STRATEGY

if TYPE_CHECKING:
    import pandas as pd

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
    funds = Budget(evaluator.system, float(budget), networks)
    return search_and_test(evaluator, partial(_search, evaluator, funds), partial(_describe, funds))


def _search(evaluator: Evaluator, budget: Budget, findings: Findings) -> None:
    """Several starts are tried, since a descent seldom changes which nodes are given up."""
    turns = itertools.count()

    def validate(plans: list[Array], share: float) -> Array:
        """The harm under each plan. The best is kept: of equals, the first."""
        proposals = [budget.proposal(added) for added in plans]
        systems = [proposal.system for proposal in proposals]
        seed = evaluator.seed(VALIDATION, next(turns))
        means = sample(evaluator, systems, seed, evaluator.share(share)).means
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
    count = 1 if evaluator.objective.is_certain else max(evaluator.share(0.15), 1)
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
    each = evaluator.share(0.3 / len(starts))
    leader = descents[validate([descent.try_out(each) for descent in descents], 0.1).argmin()]

    findings.stage = "the descent"
    found = leader.finish(evaluator.share(0.9))
    found = budget.in_proportion(np.where(found < _TOO_SMALL_TO_LIST * found.mean(), 0, found))
    findings.best = budget.proposal(found)
    findings.stage = "the last choice"
    validate([*by_need, found], 1)  # the plans with fewer nodes come first


def _describe(budget: Budget, proposal: Proposal) -> tuple[pd.DataFrame, list[str]]:
    import pandas as pd

    added = proposal.additions
    order = np.argsort(-added, kind="stable")[: np.count_nonzero(added)]
    numbers = budget.nodes[order]
    network, node = budget.draw.identify(numbers)
    names = [name for topology in budget.draw.topologies for name in display_names(topology)]
    columns = {"network": network, "node": node, "name": [names[number] for number in numbers]}
    return pd.DataFrame(columns | {"added": added[order]}), []
