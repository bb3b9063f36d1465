"""`add_links`, and the stages of its search."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from topocascade._support.checks import whole_number
from topocascade._support.types import Array, RngLike
from topocascade.attacks.kinds import AttackLike
from topocascade.attacks.targets import parse_on
from topocascade.engine.policy import AnyStrategy
from topocascade.graphs.names import display_names
from topocascade.model.draw import Draw
from topocascade.model.links import COLUMNS
from topocascade.model.system import System, as_system
from topocascade.running.runner import Runner
from topocascade.search.planning.aim import Aim
from topocascade.search.planning.links import recipes
from topocascade.search.planning.links.candidates import Candidates
from topocascade.search.planning.links.change import MoreLinks, weighed_by
from topocascade.search.planning.links.race import race
from topocascade.search.planning.plan import Plan, final_test
from topocascade.search.planning.proving import (
    CHOOSING,
    PROPOSING,
    TRAINING,
    ProvingGround,
    proving_ground,
)
from topocascade.strategies.fixed import DEFAULT_STRATEGY

if TYPE_CHECKING:
    import pandas as pd

_CASCADES_FOR_A_NODE = 25  # by default; races learn less from a cascade than a descent does
# Shares of the effort.
_FOR_LEARNING = 0.2
_FOR_RACES = 0.6
_FOR_THE_TEST = 0.2

_MOST_STAGES = 4
_RECIPES_KEPT = 8  # after the first stage
_CASCADES_FOR_A_SINGLE = 10  # what it costs to try one more pair in a race
_NO_PAIRS = np.zeros((0, 2), dtype=np.int64)


def add_links(
    system: System,
    attack: AttackLike,
    strategy: AnyStrategy = DEFAULT_STRATEGY,
    *,
    count: int,
    candidates: Any = None,
    on: str | Sequence[str] | None = None,
    sizes: Any = None,
    measure: str = "surviving_fraction",
    effort: int | None = None,
    rng: RngLike = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> Plan:
    """Add the links between networks, or the edges within one, that help most.

    The links that are there stay, default ones too, and so do all capacities and given loads. The
    plan is scored on attacks that the search did not see, and is no worse there than a random
    choice or three by degree. With a flow, no plan puts a node over capacity before any attack.

    Args:
        system: The networks. Its random parts are drawn once, as `simulate` draws them with the
            same `rng`.
        attack: An attack, or a list of them. Without a size, the aim is the mean over `sizes`.
        strategy: What chooses the coupling. By default, shares by size (`SBD`).
        count: How many to add.
        candidates: What may be added: pairs or a table as for a system's `links`, or a rule such
            as `nearby(within=500)`. A pair within one network is an edge, and a table's further
            columns give values for that network's edge attributes. By default, all pairs.
        on: The networks to join. Several get links between them. One gets edges within it, and
            its candidates can then be plain pairs of labels. All networks by default.
        sizes: The sizes of an attack that has none. By default 0, 0.01 and so on up to 1.
        measure: What the plan raises: `"surviving_fraction"`, `"served"` or
            `"largest_component"`.
        effort: About how many cascades to run. By default from 2,000 to 30,000, by the number of
            nodes, and fewer with flows. The races take some 1,000 in any case.
        rng: A seed or a NumPy generator. One seed gives one answer, wherever it runs.
        progress: Whether to show a bar. By default, on long work unless output is piped.
        workers: The number of threads. By default, all cores.
        executor: In place of threads: a Dask `Client` or any `concurrent.futures.Executor`.

    Returns:
        The system with the additions, a table of them, and the scores before and after.

    Raises:
        ValueError: If there are fewer than `count` new candidates, or if one could have no effect:
            an edge within a complete network or a DC grid, or a link that nothing would cross.

    >>> import topocascade as tc
    >>> path = tc.Network(tc.lattice(5), load=10, capacity=[10, 15, 10, 15, 10])
    >>> plan = tc.add_links(tc.System({"path": path}), tc.NodeAttack([0]), count=1, rng=1)
    >>> plan.before, plan.after, plan.added["name"].tolist()
    (0.0, 0.8, ['0 – 3'])
    """
    system = as_system(system)
    aim = Aim.of(system.names, attack, strategy, sizes, measure)
    count = whole_number("count", count, 1)
    networks = parse_on(on, system.names)
    runner = Runner.of(rng, progress, workers, executor)
    with proving_ground(system, aim, runner, effort, _CASCADES_FOR_A_NODE) as ground:
        pool = Candidates(ground.system, candidates, networks, count, ground.seed(PROPOSING, 0))
        found = _search(ground, pool, count)
        rules = _rules_of_thumb(ground, pool, count)
        finding = final_test(ground, found, rules, ground.share(_FOR_THE_TEST))
    notes = finding.notes + _guessed_weights(ground, pool, finding.change.pairs)
    added = _table(ground.draw, finding.change.pairs)
    return finding._replace(notes=notes).as_plan(finding.change.linked, added)


def _search(ground: ProvingGround, pool: Candidates, count: int) -> MoreLinks:
    """In each stage whole plans race, and the winner's next pairs are settled.

    One pair alone seldom changes enough to be told from chance. The winner stays in the race, and
    meets new plans that are made from what the settled pairs have changed.
    """
    stages = count if ground.aim.is_certain else min(count, _MOST_STAGES)
    stages = min(stages, math.ceil(ground.effort / (_CASCADES_FOR_A_SINGLE * _RECIPES_KEPT)))
    cascades = ground.share(_FOR_RACES / stages)
    rng = ground.seed(PROPOSING, 1).generator()
    in_use = list(recipes.RECIPES)
    settled = _NO_PAIRS
    leaders: list[Array] = []
    for stage in range(stages):
        seed = ground.seed(TRAINING, stage)
        learning = ground.share(_FOR_LEARNING / stages)
        traits = recipes.learnt_traits(ground, pool.change(settled), seed, learning)
        made = {}
        for recipe in in_use:
            pairs = recipes.complete(pool, settled, count, recipe, traits, rng)
            if pairs is not None:
                made[recipe] = pairs
        plans = [*made.values(), *leaders]
        if not plans:
            raise ValueError(
                "With the pairs that were tried, the flow changes so that a node starts over "
                "capacity. Give the nodes more capacity first, or other candidates."
            )
        if stages == count:
            model = plans[-1] if leaders else plans[0]
            singles = cascades // _CASCADES_FOR_A_SINGLE - len(plans)
            plans += _with_one_replaced(ground, pool, model, stage, singles, rng)
        changes = [pool.change(pairs) for pairs in plans]
        order = race(ground, changes, ground.seed(CHOOSING, stage), cascades)
        ranked = [list(made)[place] for place in order if place < len(made)]
        in_use = ranked[:_RECIPES_KEPT]
        leaders = [plans[order[0]]]
        settled = leaders[0][: count * (stage + 1) // stages]
    return pool.change(settled)


def _with_one_replaced(
    ground: ProvingGround,
    pool: Candidates,
    plan: Array,
    place: int,
    most: int,
    rng: np.random.Generator,
) -> list[Array]:
    """The plan with each other candidate in this place, or with as many as can be tried."""
    chance = rng.random(ground.draw.start[-1])
    others = rng.permutation(pool.shortlist(chance, chance, max(most, 0), plan, rng))
    plans = [np.vstack([plan[:place], pair, plan[place + 1 :]]) for pair in others[: max(most, 0)]]
    return [pairs for pairs in plans if pool.fit(pairs)]


def _rules_of_thumb(
    ground: ProvingGround, pool: Candidates, count: int
) -> dict[str, list[MoreLinks]]:
    traits = recipes.plain_traits(ground.draw)
    rng = ground.seed(PROPOSING, 2).generator()
    rules = {}
    for name, recipe in recipes.RULES_OF_THUMB.items():
        pairs = recipes.complete(pool, _NO_PAIRS, count, recipe, traits, rng)
        rules[name] = [] if pairs is None else [pool.change(pairs)]
    return rules


def _guessed_weights(ground: ProvingGround, pool: Candidates, pairs: Array) -> tuple[str, ...]:
    first, second = ground.draw.network_of(pairs).T
    notes = []
    for network in np.unique(first[first == second]):
        name = ground.draw.names[network]
        weight = weighed_by(ground.system, name)
        if weight is not None and not pool.gives(weight):
            notes.append(
                f"New edges of {name!r} have the median {weight!r} of the others. For their own, "
                "give a table of candidates with that column."
            )
    return tuple(notes)


def _table(draw: Draw, pairs: Array) -> pd.DataFrame:
    import pandas as pd

    names = [name for topology in draw.topologies for name in display_names(topology)]
    ends = [*draw.identify(pairs[:, 0]), *draw.identify(pairs[:, 1])]
    table = pd.DataFrame(dict(zip(COLUMNS, ends, strict=True)))
    return table.assign(name=[f"{names[source]} – {names[target]}" for source, target in pairs])
