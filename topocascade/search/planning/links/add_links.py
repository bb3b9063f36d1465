"""`add_links`, and the stages of its search."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from topocascade._support.checks import whole_number
from topocascade._support.seeds import PROPOSING, TRAINING, VALIDATION
from topocascade._support.types import Array, RngLike
from topocascade.attacks.attack import AttackLike
from topocascade.attacks.targets import parse_on
from topocascade.engine.policy import AnyStrategy
from topocascade.graphs.names import display_names
from topocascade.measures.measure import MeasureLike
from topocascade.model.additions import weighed_by
from topocascade.model.links import COLUMNS
from topocascade.model.system import SystemLike, as_system, sparse_names
from topocascade.running.runner import Runner
from topocascade.running.trial import Trial
from topocascade.search.planning.evaluation import Evaluator, OutOfEffort
from topocascade.search.planning.links.candidates import Candidates
from topocascade.search.planning.links.halving import successive_halving
from topocascade.search.planning.links.heuristics import (
    Heuristics,
    first_that_fit,
    learn,
    ranked_pairs,
    rules_of_thumb,
    try_pairs,
)
from topocascade.search.planning.objective import Objective
from topocascade.search.planning.plan import Findings, Plan, Proposal, search_and_test
from topocascade.strategies.fixed import DEFAULT_STRATEGY

if TYPE_CHECKING:
    import pandas as pd

_EFFORT_PER_NODE = 25  # by default; comparing plans learns less from a cascade than a descent does
_MOST_STAGES = 4
_MOST_MISFITS, _MISFITS_BEFORE_GIVING_UP = 100, 2_000  # pairs that overload the intact flow
_LEAST_FOR_A_STAGE = 80  # cascades


def add_links(
    system: SystemLike,
    attack: AttackLike,
    strategy: AnyStrategy = DEFAULT_STRATEGY,
    *,
    count: int,
    candidates: Any = None,
    on: str | Sequence[str] | None = None,
    sizes: Any = None,
    measure: MeasureLike = "surviving_fraction",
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
        attack: An attack, or a list of them. Without a size, the mean over `sizes` counts.
        strategy: What chooses the coupling. By default, shares by size (`SBD`).
        count: How many to add.
        candidates: What may be added: pairs or a table as for a system's `links`, or a rule such
            as `nearby(within=500)`. A pair within one network is an edge, and a table's further
            columns give values for that network's edge attributes. By default, all pairs.
        on: The networks to join. Several get links between them. One gets edges within it, and
            its candidates can then be plain pairs of labels. All networks by default.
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
    objective = Objective.of(system, attack, strategy, sizes, measure)
    count = whole_number("count", count, 1)
    networks = parse_on(on, system.names)
    runner = Runner.of(rng, progress, workers, executor)
    evaluator = Evaluator(system, objective, runner, effort, _EFFORT_PER_NODE)
    pool = Candidates(evaluator.system, candidates, networks, count, evaluator.seed(PROPOSING, 0))
    search = partial(_search, evaluator, pool, count)
    return search_and_test(evaluator, search, partial(_describe, pool))


def _search(evaluator: Evaluator, pool: Candidates, count: int, findings: Findings) -> None:
    """In each stage whole plans compete, and the winner's next pairs are settled.

    One pair alone seldom changes enough to be told from chance. The winner stays, and meets new
    plans that are made from what the settled pairs have changed.
    """
    rng = evaluator.seed(PROPOSING, 1).generator()

    def propose(
        heuristics: Heuristics, settled: Array, misfits: int = _MOST_MISFITS
    ) -> Iterator[tuple[str, Proposal]]:
        for name, scores in heuristics.items():
            ranked = ranked_pairs(pool, *scores, settled, count, rng)
            effort = np.inf if findings.best is None else evaluator.share(0.2)
            try:
                proposal = first_that_fit(evaluator, pool, settled, ranked, count, effort, misfits)
            except OutOfEffort:
                evaluator.skipped.append(f"the choice of pairs by {name!r}")
                continue
            if proposal is not None:
                if findings.best is None:
                    _check_attack(evaluator, proposal)
                    findings.best, evaluator.may_stop = proposal, True
                yield name, proposal

    settled, system = np.zeros((0, 2), dtype=np.int64), evaluator.system
    evaluator.may_stop = False
    rules = rules_of_thumb(pool.draw)
    # The likeliest to fit under a flow is tried first.
    findings.rules.update(propose({"high degree": rules["high degree"]} | rules, settled))
    leaders = list(findings.rules.values())
    findings.rules = {name: findings.rules[name] for name in rules if name in findings.rules}
    if not leaders:
        last_resort = propose({"random": rules["random"]}, settled, _MISFITS_BEFORE_GIVING_UP)
        leaders = [proposal for _, proposal in last_resort]
    stages = count if evaluator.objective.is_certain else min(count, _MOST_STAGES)
    stages = min(stages, evaluator.share(1 / _LEAST_FOR_A_STAGE) + 1)
    for stage in range(stages):
        findings.stage = f"stage {stage + 1} of {stages}"
        share = 1 / (stages - stage)
        learnt = learn(evaluator, system, 0.2 * share, evaluator.seed(TRAINING, stage))
        plans = [*dict(propose(learnt, settled)).values(), *leaders]
        if not plans:
            raise ValueError(
                "With the pairs that were tried, the flow changes so that a node starts over "
                "capacity. Give the nodes more capacity first, or other candidates."
            )
        if stages == count:
            model = leaders[0] if stage else plans[0]
            plans += _with_one_replaced(evaluator, pool, model.additions, stage, share, rng)
        seed = evaluator.seed(VALIDATION, stage)
        for leader in successive_halving(evaluator, plans, share, seed):
            findings.best, leaders = leader, [leader]
        settled = leader.additions[: count * (stage + 1) // stages]
        if stage + 1 < stages and (so_far := try_pairs(evaluator, pool, settled)):
            system = so_far.system


def _check_attack(evaluator: Evaluator, proposal: Proposal) -> None:
    """An attack may read values that only the old edges have."""
    attacks, seed = evaluator.objective.attacks, evaluator.runner.seed
    evaluator.trial.waves(attacks)
    try:
        Trial(proposal.system, seed).waves(attacks)
    except ValueError as error:
        raise ValueError(
            f"The attack has no values for the new edges. {error} Let it read an edge attribute, "
            "and give a table of candidates with that column."
        ) from error


def _with_one_replaced(
    evaluator: Evaluator,
    pool: Candidates,
    pairs: Array,
    place: int,
    share: float,
    rng: np.random.Generator,
) -> list[Proposal]:
    """The plan with each other candidate in this place, or with as many as can be tried."""
    most = evaluator.share(share) // (10 if evaluator.objective.is_certain else 30)
    chance = rng.random(pool.draw.start[-1])
    others = rng.permutation(pool.shortlist(chance, chance, most, pairs, rng))[:most]
    plans = (np.vstack([pairs[:place], pair, pairs[place + 1 :]]) for pair in others)
    return [*filter(None, (try_pairs(evaluator, pool, plan) for plan in plans))]


def _describe(pool: Candidates, proposal: Proposal) -> tuple[pd.DataFrame, list[str]]:
    import pandas as pd

    system, draw, pairs = pool.system, pool.draw, proposal.additions
    names = [name for topology in draw.topologies for name in display_names(topology)]
    ends = [*draw.identify(pairs[:, 0]), *draw.identify(pairs[:, 1])]
    table = pd.DataFrame(dict(zip(COLUMNS, ends, strict=True)))
    table["name"] = [f"{names[source]} – {names[target]}" for source, target in pairs]
    notes = []
    for name in dict.fromkeys(ends[0][ends[0] == ends[2]]):
        weight = weighed_by(system, name)
        if weight is not None and not pool.gives(weight):
            notes.append(
                f"New edges of {name!r} have the median {weight!r} of the others. For their own, "
                "give a table of candidates with that column."
            )
    if system.links == () != proposal.system.links and len(sparse_names(system)) < len(draw.names):
        notes.append("Once there is any link, a complete network is open to all others.")
    return table, notes
