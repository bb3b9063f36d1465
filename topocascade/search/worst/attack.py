"""The worst attack: by trying every set where that is quick, and else by search."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from topocascade._support.checks import warn, whole_number
from topocascade._support.progress import progress_bar
from topocascade._support.threads import thread_limit
from topocascade._support.types import Array, RngLike
from topocascade.attacks.found import WorstAttack
from topocascade.attacks.targets import Targets, parse_on
from topocascade.engine.policy import AnyStrategy, Policy
from topocascade.engine.simulator import Simulator
from topocascade.experiments import screening
from topocascade.experiments.screening import ScreenTask
from topocascade.measures.collapse import Collapse
from topocascade.model.draw import Draw, draw_of
from topocascade.model.system import System, as_system, sample_system
from topocascade.running.job import Job, TaskKey, Workbench
from topocascade.running.runner import Runner
from topocascade.search.worst.annealing import anneal, leave_out_needless
from topocascade.search.worst.judge import Judge
from topocascade.search.worst.rankings import (
    find_any_collapse,
    ranked_orders,
    try_rankings,
    try_shorter_starts,
)
from topocascade.strategies.fixed import DEFAULT_STRATEGY

# The default effort is this much work over a guess at one cascade's, which no clock enters, so
# that one seed gives one answer on any machine.
_WORK = 50_000_000
_DEFAULT_EFFORTS = 1_000, 50_000
_COST_OF_ASKING_A_STRATEGY = 2
_COST_OF_A_FLOW = 25

_SEARCH_STREAM = 2  # after those of the system and the attack


def worst_attack(
    system: System,
    strategy: AnyStrategy = DEFAULT_STRATEGY,
    *,
    k: int | None = None,
    on: str | Sequence[str] | None = None,
    by: str = "node",
    measure: str = "surviving_fraction",
    threshold: float = 0,
    effort: int | None = None,
    rng: RngLike = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> WorstAttack:
    """The k nodes that do most harm, or without `k` the fewest that bring collapse.

    Where the effort allows, every set is tried and the answer is proved. Otherwise a search starts
    from the best `TargetedAttack` ranking. Without `k`, no node can be left out of the answer.
    Ctrl-C returns the worst attack found so far.

    Args:
        system: The networks. Its random parts are drawn once, as `simulate` draws them with the
            same `rng`.
        strategy: What chooses the coupling. By default, shares by size (`SBD`).
        k: How many nodes the attack takes.
        on: The networks whose nodes may be attacked. All by default.
        by: `"node"`, or `"label"` to attack a label in every network at once: a whole station.
        measure: What the attack lowers: `"surviving_fraction"`, `"served"` or
            `"largest_component"`.
        threshold: Without `k`: collapse means that `measure` ends at this share or below.
        effort: About how many cascades to run. By default from 1,000 to 50,000, with fewer for
            large systems and flows. The checks that end a search add a few for each node found.
        rng: A seed or a NumPy generator. One seed gives one answer, wherever it runs.
        progress: Whether to show a bar. By default, on long work unless output is piped.
        workers: The number of threads that try every set. By default, all cores. A search is one
            chain of cascades, and runs in the calling thread.
        executor: In place of threads: a Dask `Client` or any `concurrent.futures.Executor`.

    Returns:
        A `NodeAttack` that also says what it leaves, and whether it is proved the worst.

    Raises:
        ValueError: If `k` exceeds the number of nodes or comes with `threshold`, or if no attack
            that brings collapse is found.

    >>> import topocascade as tc
    >>> ring = tc.Network(tc.lattice(12, periodic=True), load=10, capacity=16)
    >>> tc.worst_attack(tc.System({"ring": ring}), rng=1)
    <WorstAttack: 2 nodes of ring (0, 1), collapse, proved the fewest>
    """
    system = as_system(system)
    policy = Policy(strategy, system.names)
    runner = Runner.of(rng, progress, workers, executor)
    collapse = Collapse.of(threshold, measure, "measure")
    if k is not None and threshold:
        raise ValueError("Give k= for the most harm, or threshold= for the fewest nodes, not both.")
    sampled = sample_system(system, runner.seed.for_system())
    targets = Targets(draw_of(sampled), by, parse_on(on, system.names))
    if k is not None:
        k = whole_number("k", k, 1, len(targets))
    if effort is None:
        effort = _default_effort(targets.draw, policy)
    effort = whole_number("effort", effort, 1)

    with (
        progress_bar(progress, total=effort, unit="cascade") as bar,
        thread_limit(runner.workers),
    ):
        judge = Judge(targets, policy, k, collapse, bar.update)
        try:
            proved = _search(judge, sampled, effort, runner)
        except KeyboardInterrupt:
            if judge.worst is None:
                raise
            warn(
                "The search was interrupted. This is the worst attack so far, and may have "
                "nodes that it does not need."
            )
            proved = False
    return _report(judge, sampled, proved)


def _default_effort(draw: Draw, policy: Policy) -> int:
    cost = draw.start[-1]
    if draw.flows:
        cost *= _COST_OF_A_FLOW
    elif policy.traits.steady is None:
        cost *= _COST_OF_ASKING_A_STRATEGY
    return int(np.clip(_WORK // cost, *_DEFAULT_EFFORTS))


def _search(judge: Judge, system: System, effort: int, runner: Runner) -> bool:
    """Leaves the worst attack with the judge. Returns whether it is proved."""
    n, seed = len(judge.targets), runner.seed
    rng = seed.child(0, _SEARCH_STREAM).generator()
    orders = ranked_orders(judge.targets, seed.for_attack())
    try_rankings(judge, orders)
    if judge.k is not None:
        if judge.cannot_be_worse:
            return True
        if math.comb(n, judge.k) <= effort:
            _try_every_set(judge, judge.k, system, runner)
            return True
        anneal(judge, _worst_of(judge), effort, judge.k, rng)
        return judge.cannot_be_worse

    if judge.try_set(np.zeros(0, dtype=int)).collapsed:
        return True
    find_any_collapse(judge, orders, effort // 2)
    # No set smaller than `fewest` brings collapse. The next size is tried in full if that leaves
    # most of the effort for the search, or if it could complete the proof.
    fewest = 1
    while fewest <= n and not _has_reached(judge, fewest):
        could_prove = judge.worst is None or len(judge.worst) <= max(fewest + 1, 3)
        if math.comb(n, fewest) > (effort - judge.cascades if could_prove else effort / 4):
            break
        _try_every_set(judge, fewest, system, runner)
        if not _has_reached(judge, fewest):
            fewest += 1
    if not _has_reached(judge, fewest):
        anneal(judge, _worst_of(judge), effort, fewest, rng)
        try_shorter_starts(judge, orders, fewest)
        leave_out_needless(judge)
    return _has_reached(judge, fewest)


def _has_reached(judge: Judge, size: int) -> bool:
    return judge.worst is not None and len(judge.worst) <= size


def _worst_of(judge: Judge) -> Array:
    if judge.worst is None:
        everything = judge.simulator.run(judge.targets.waves(np.arange(len(judge.targets))))
        measure = judge.collapse.measure
        left = measure.function(everything)
        raise ValueError(
            f"No attack that brings collapse was found: with every allowed node attacked, "
            f"{measure.name} is still {left:.3g}. Give a larger threshold=, "
            "more networks in on=, or k= for the most harm."
        )
    return judge.worst


def _try_every_set(judge: Judge, size: int, system: System, runner: Runner) -> None:
    """Show the judge the worst set of this size, by the order of `contingencies`."""
    targets, collapse = judge.targets, judge.collapse
    on = tuple(system.names[network] for network in targets.networks)
    strategy = judge.simulator.policy.strategy
    tasks = [
        ScreenTask(
            strategy, part, size, targets.by, on, collapse.measure.name, 1, harmless_last=False
        )
        for part in range(screening.n_parts(size))
    ]
    counts = [task.n_cases(len(targets)) for task in tasks]
    rows: list[list[float]] = []

    def record(key: TaskKey, row: list[float]) -> None:
        rows.append(row)
        judge.count(counts[key[1]])

    bench = Workbench(Job(system, runner.seed, tasks).new_trial, tasks)
    keys = [(0, part) for part, count in enumerate(counts) if count]
    try:
        runner.execute(bench, keys, record)
    finally:  # after Ctrl-C too
        if rows:
            worst = screening.worst_first(np.array(rows))[0]
            left = worst[screening.MEASURE]
            judge.consider(worst[screening.FIRST_TARGET :].astype(int), left, collapse.at(left))


def _report(judge: Judge, system: System, proved: bool) -> WorstAttack:
    chosen, targets = _worst_of(judge), judge.targets
    # Ctrl-C may have left the judge's own cascade half done.
    cascade = Simulator(targets.draw, judge.simulator.policy).run(targets.waves(chosen))
    networks, labels = targets.draw.identify(targets.first_nodes[chosen])
    allowed = [system.names[network] for network in targets.networks]
    by_node = targets.by == "node"
    return WorstAttack(
        labels.tolist(),
        on=list(dict.fromkeys(networks)) if by_node and len(chosen) else allowed,
        networks=tuple(networks) if by_node else None,
        names=tuple(targets.names(chosen)),
        measure=judge.collapse.measure.name,
        left=judge.collapse.measure.function(cascade),
        k=judge.k,
        proved=proved,
        system=system,
    )
