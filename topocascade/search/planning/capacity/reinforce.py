"""`reinforce`, and the stages of its search."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from topocascade._support.checks import number
from topocascade._support.types import Array, RngLike
from topocascade.attacks.kinds import AttackLike
from topocascade.attacks.targets import parse_on
from topocascade.engine.policy import AnyStrategy
from topocascade.graphs.names import display_names
from topocascade.model.draw import Draw
from topocascade.model.system import System, as_system
from topocascade.running.runner import Runner
from topocascade.search.planning.aim import Aim
from topocascade.search.planning.capacity.budget import Budget, MoreCapacity
from topocascade.search.planning.capacity.descent import Descent
from topocascade.search.planning.capacity.needs import (
    cheapest_first,
    equally_safe,
    mean_harms,
    needs_at,
)
from topocascade.search.planning.capacity.steps import Stepper, features
from topocascade.search.planning.edge import Edge
from topocascade.search.planning.plan import Plan, final_test
from topocascade.search.planning.proving import CHOOSING, TRAINING, ProvingGround, proving_ground
from topocascade.search.planning.rebuilding import system_with, with_fixed_capacity
from topocascade.strategies.fixed import DEFAULT_STRATEGY

if TYPE_CHECKING:
    import pandas as pd

_CASCADES_FOR_A_NODE = 6  # by default
# Shares of the effort.
_FOR_NEEDS = 0.12
_FOR_HARMS = 0.01
_FOR_TRYOUTS = 0.2
_FOR_THE_DESCENT = 0.38
_FOR_EACH_CHOICE = 0.035  # of four
_FOR_THE_TEST = 0.15

_DUST = 0.05  # of the mean amount


def reinforce(
    system: System,
    attack: AttackLike,
    strategy: AnyStrategy = DEFAULT_STRATEGY,
    *,
    budget: float,
    on: str | Sequence[str] | None = None,
    sizes: Any = None,
    measure: str = "surviving_fraction",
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
        attack: An attack, or a list of them. Without a size, the aim is the mean over `sizes`.
        strategy: What chooses the coupling. By default, shares by size (`SBD`).
        budget: The capacity to add in all, in the unit of the loads.
        on: The networks whose nodes may get any. All by default.
        sizes: The sizes of an attack that has none. By default 0, 0.01 and so on up to 1.
        measure: What the plan raises: `"surviving_fraction"`, `"served"` or
            `"largest_component"`.
        effort: About how many cascades to run. By default from 2,000 to 30,000, by the number of
            nodes, and fewer with flows. Scoring takes some 25 for each of `sizes` in any case.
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
    aim = Aim.of(system.names, attack, strategy, sizes, measure)
    if number("budget", budget) == 0:
        raise ValueError("budget is 0, so there is nothing to place. Give the capacity to add.")
    networks = parse_on(on, system.names)
    runner = Runner.of(rng, progress, workers, executor)
    with proving_ground(system, aim, runner, effort, _CASCADES_FOR_A_NODE) as ground:
        purse = Budget(ground.draw, float(budget), networks)
        rules = purse.rules_of_thumb()
        found = purse.change(_search(ground, purse, rules))
        changes = {name: [purse.change(added) for added in rule] for name, rule in rules.items()}
        finding = final_test(ground, found, changes, ground.share(_FOR_THE_TEST))
    return finding.as_plan(_reinforced(ground, finding.change), _table(ground.draw, finding.change))


def _search(ground: ProvingGround, budget: Budget, rules: dict[str, list[Array]]) -> Array:
    """Try several starts, since a descent seldom changes which nodes are given up."""
    plain = [added for rule in rules.values() for added in rule] + budget.one_network_each()
    best_plain = plain[_best(ground, budget, plain, turn=0)]
    edge = Edge(ground, budget.change(best_plain), ground.seed(TRAINING, 0))
    needs = needs_at(ground, budget, edge.level, ground.share(_FOR_NEEDS))
    harm = mean_harms(ground, budget, best_plain, edge.level, ground.share(_FOR_HARMS))
    thrifty = [cheapest_first(budget, needs, weights) for weights in (harm, np.ones(len(harm)))]
    by_need = [thrifty[_best(ground, budget, thrifty, turn=1)], equally_safe(budget, needs)]
    starts = [*by_need, best_plain]
    if best_plain is not plain[0]:
        starts.append(plain[0])

    columns = features(budget, needs)
    descents = [
        Descent(ground, Stepper(budget, columns), start, ground.seed(TRAINING, 1 + place))
        for place, start in enumerate(starts)
    ]
    tried = [descent.try_out(ground.share(_FOR_TRYOUTS / len(starts))) for descent in descents]
    leader = _best(ground, budget, tried, turn=2)
    found = descents[leader].finish(ground.share(_FOR_THE_DESCENT))

    # Of equals the first is taken, so the plans with fewer nodes come first.
    without_dust = budget.in_proportion(np.where(found < _DUST * found.mean(), 0, found))
    finalists = [*by_need, without_dust, descents[leader].best, best_plain]
    return finalists[_best(ground, budget, finalists, turn=3)]


def _best(ground: ProvingGround, budget: Budget, plans: list[Array], turn: int) -> int:
    changes = [budget.change(added) for added in plans]
    cascades = ground.share(_FOR_EACH_CHOICE / len(plans))
    return int(ground.scores(changes, ground.seed(CHOOSING, turn), cascades).argmax())


def _reinforced(ground: ProvingGround, change: MoreCapacity) -> System:
    system = ground.system
    networks = {
        new.name: with_fixed_capacity(system.networks[new.name], new.capacity)
        for old, new in zip(ground.draw.networks, change.apply(system).networks, strict=True)
        if new is not old
    }
    return system_with(system, networks, system.links)


def _table(draw: Draw, change: MoreCapacity) -> pd.DataFrame:
    import pandas as pd

    order = np.argsort(-change.added, kind="stable")[: np.count_nonzero(change.added)]
    numbers = change.nodes[order]
    network, node = draw.identify(numbers)
    names = [name for topology in draw.topologies for name in display_names(topology)]
    return pd.DataFrame(
        {
            "network": network,
            "node": node,
            "name": [names[number] for number in numbers],
            "added": change.added[order],
        }
    )
