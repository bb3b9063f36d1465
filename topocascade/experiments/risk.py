"""Monte Carlo risk: the distribution of an attack's outcome, and each node's chance of failing.

A trial is one random sample of the system and of the attack, followed by one cascade. `risk` runs
thousands of them, and keeping every node's fate in each would take too much memory and disk. So
trials are run in blocks. A block returns three numbers for each of its trials, and for each node
only the number of trials in which it was hit and in which it failed. A node is hit if the attack
itself takes it. The three numbers are the measure, the nodes hit, and the further failures. A block
also returns sums over its trials of what is served, and of the cuts of each edge.

Where the system has no random part, a block's cascades run as a batch, in one compiled loop.
"""

from __future__ import annotations

import html
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from topocascade._support.checks import counted, warn, whole_number
from topocascade._support.progress import report_progress
from topocascade._support.seeds import ATTACK
from topocascade._support.statistics import (
    confidence_interval,
    is_bounded,
    proportion_interval,
    rests_on_few_trials,
)
from topocascade._support.stored import stored
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array, RngLike
from topocascade._support.warning_classes import ResultWarning
from topocascade.attacks.base import AttackLike
from topocascade.attacks.many import DrawnAttacks
from topocascade.attacks.resolving import parse_attack
from topocascade.engine.batch import Endings
from topocascade.engine.loop import SimulatedCascade
from topocascade.engine.policy import AnyStrategy
from topocascade.engine.with_rules import RuledCascade
from topocascade.graphs.edges import edge_ends
from topocascade.graphs.names import display_names
from topocascade.graphs.topology import Topology
from topocascade.measures.base import Measure, MeasureLike, for_task
from topocascade.measures.catalogue import as_measure, carry, check_columns, is_nan_in
from topocascade.measures.counts import FAILED, warn_if_blind_to_cuts
from topocascade.model.draw import Draw, draw_of
from topocascade.model.system import System, SystemLike, as_system, is_random, known_sizes
from topocascade.results.geojson import write_geojson
from topocascade.results.served import served_shares, shares_in_words
from topocascade.running.job import Job, TaskKey, check_setting
from topocascade.running.runner import PathLike, Runner, check_count
from topocascade.running.trial import Trial
from topocascade.strategies.fixed import DEFAULT_STRATEGY

if TYPE_CHECKING:
    import pandas as pd

_BLOCK_LENGTH = 50  # a round number, which checkpoints depend on
_QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_WORST_SHARE = 0.05
_ROWS_SHOWN = 5
_RESOLUTION = 2.0**-30  # of a share or a service that is summed over trials
_EMPTY = np.zeros(0)
_EDGE_COLUMNS = ["network", "node", "other_end", "name", "failed", "failed_low", "failed_high"]


def risk(
    system: SystemLike,
    attack: AttackLike,
    strategy: AnyStrategy = DEFAULT_STRATEGY,
    *,
    trials: int = 1000,
    measure: MeasureLike = "surviving_fraction",
    rng: RngLike = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> Risk:
    """Draw an attack many times: how bad is the outcome, and how likely is each node to fail?

    The first trial is what `simulate` gives with the same `rng`.

    Args:
        system: The networks. Its random parts are drawn anew for each trial.
        attack: A `Hazard`, any other attack with a fixed size, or a list of them.
        strategy: What chooses the coupling. By default, shares by size (`SBD`).
        trials: The number of draws. More trials extend the earlier ones.
        measure: A built-in name, a function of a result, or a `Measure`.
        rng: A seed or a NumPy generator. One seed gives one answer, wherever it runs.
        progress: Whether to show a bar. By default, on long work unless output is piped.
        workers: The number of threads. By default, all cores that the process may use.
        executor: In place of threads: a Dask `Client` or any `concurrent.futures.Executor`.
        checkpoint: A file that keeps finished work, from which the same call resumes.

    Returns:
        The trials, the nodes' probabilities, and a summary of the measure.

    Raises:
        ValueError: If the attack has no size, the nodes differ from trial to trial, or the
            checkpoint belongs to another experiment.

    >>> import topocascade as tc
    >>> pipe = tc.Network(tc.lattice(3), connected=[0])
    >>> tc.risk(pipe, tc.Hazard(0.1), rng=1).nodes.failed.round(1).tolist()
    [0.1, 0.2, 0.3]
    """
    system, measure = as_system(system), as_measure(measure)
    attacks = parse_attack(attack, system, swept=False)
    check_setting(system, attacks, [strategy], "simulation")
    # Warn if only edges are attacked and no measure could notice their loss.
    warn_if_blind_to_cuts(system, attacks, [measure])
    check_columns(["trial", "hit", *([] if measure is FAILED else ["failed"]), measure.name])
    trials = whole_number("trials", trials, 1)
    # Refuse more blocks than one call may run.
    check_count(trials // _BLOCK_LENGTH, counted(trials, "trial"))
    runner = Runner.of(rng, progress, workers, executor, checkpoint)

    # There is a task for each length that a block can have, and each block runs just one of them.
    # Thus the list of tasks, by which a checkpoint knows the experiment, does not depend on
    # `trials`, and a call with more trials can go on from this one.
    length = _BLOCK_LENGTH
    if checkpoint is None and executor is None and not is_random(system):
        # Short blocks would keep the threads in Python. No result depends on their length.
        length = max(
            length, min(trials, Trial(system, runner.seed).batch_length(strategy, [measure]))
        )
    tasks = [RiskTask(strategy, for_task(measure), count) for count in range(1, length + 1)]
    block_starts = range(0, trials, length)
    # A key is (block, position of its task), and the task for length n has the position n - 1.
    keys = [(block, min(trials - first, length) - 1) for block, first in enumerate(block_starts)]
    by_trial = np.empty((trials, 3))  # the measure, the nodes hit, and the further failures
    by_node: Any = 0  # becomes 2 × nodes: how often each was hit, and how often it failed

    details = _Details()
    # All trials have the same nodes, so any seed will do for counting them.
    n_nodes = sum(known_sizes(system, system.names, "nodes")) or int(
        Trial(system, runner.seed).n_nodes
    )

    def record(key: TaskKey, values: Sequence[float]) -> None:
        """Take in one block's values, which are laid out as `RiskTask.run` describes."""
        nonlocal by_node
        first, count = key[0] * length, tasks[key[1]].count
        by_trial[first : first + count] = np.reshape(values[: 3 * count], (count, 3))
        end_of_counts = 3 * count + 2 * n_nodes
        by_node = by_node + np.reshape(values[3 * count : end_of_counts], (2, -1))
        details.add_block(np.asarray(values[end_of_counts:]), count)

    seed = runner.run_keys(_BlockJob(system, runner.seed, tasks, attacks), keys, record)
    report = _report(Trial(system, seed, 0, attacks), measure, by_trial, by_node, details)
    return replace(report, rng=runner.drawn_rng)


def _no_edges() -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(columns=_EDGE_COLUMNS)


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """What `risk` returns. All intervals are 95% confidence intervals.

    Attributes:
        system: The system as it was drawn for the first trial.
        measure: The name of the measure.
        trials: A row for each trial: `trial`, the measure, `hit` (the number of nodes that the
            attack took) and `failed` (the number that failed beyond those).
        nodes: A row for each node: `network`, `node`, `name`, and its probability of being `hit`,
            of failing `by_cascade`, and of having `failed` in the end, which is their sum. Each
            has an exact interval (Clopper–Pearson), as in `failed_low` and `failed_high`. Last
            comes its mean `service`, the share of its demand that it gets.
        edges: A row for each edge of the networks in which a trial cut any: `network`, `node`,
            `other_end`, `name`, and its probability of having `failed` by being cut, with
            `failed_low` and `failed_high`. A graph that is drawn anew for each trial has no rows.
        summary: Of the measure: its `mean`, with an interval from `low` to `high`; quantiles
            from `1%` to `99%`; and `worst_5%`, the mean of the worst twentieth. For a share, such
            as `served`, the interval allows for disasters too rare to be among the trials. For a
            measure without bounds it is Student's, which cannot. Trials in which the measure is
            NaN are left out, with a warning.
        notes: What a reader should know, such as that the interval rests on too few trials.
        rng: If you gave no `rng`, the one that repeats these trials, and otherwise None.
    """

    system: System
    measure: str
    trials: pd.DataFrame
    nodes: pd.DataFrame
    summary: pd.Series
    notes: tuple[str, ...] = ()
    edges: pd.DataFrame = field(default_factory=_no_edges)
    _shares: str = ""  # the mean share served of each demand, in words
    rng: str | None = None

    def write_geojson(self, path: str | os.PathLike[str]) -> None:
        """Write the nodes and edges with their risks as GeoJSON (RFC 7946), which a GIS opens.

        The file is like that of `SimulationResult.write_geojson`, with the columns of `nodes` and
        `edges` as the outcomes. Its graphs are those of the first trial.

        Args:
            path: The file to write.

        Raises:
            ValueError: If no network can be placed on the earth.
        """
        write_geojson(draw_of(self.system), self.nodes, self.edges, path)

    def __repr__(self) -> str:
        mean, low, high, worst = self.summary[["mean", "low", "high", "worst_5%"]]
        likeliest = self.nodes[self.nodes["failed"] > 0].nlargest(_ROWS_SHOWN, "failed")
        table = likeliest[["network", "name", "hit", "by_cascade", "failed"]]
        rows = table.to_string(index=False, float_format="{:.3f}".format)
        failures = f"Likeliest to fail:\n{rows}" if len(table) else "No node failed in any trial."
        undefined = int(self.trials[self.measure].isna().sum())
        left_out = f", of which {undefined:,} have no {self.measure}" if undefined else ""
        shares = f"On average: {self._shares}\n" if self._shares else ""
        return (
            f"Risk over {counted(len(self.trials), 'trial')}{left_out}\n"
            f"Mean {self.measure}: {mean:.4g}, with the 95% interval {low:.4g} to {high:.4g}; "
            f"{worst:.4g} in the worst 5%\n{shares}{failures}"
        ) + "".join(f"\n{note}" for note in self.notes)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


class _BlockJob(Job):
    """A job in which the runner takes a whole block of trials for one trial."""

    def new_trial(self, index: int) -> Any:
        return _Block(self, index)


@dataclass(frozen=True)
class _Block:
    """The block with this index, whose trials are sampled one at a time."""

    job: Job
    index: int

    @property
    def first(self) -> int:
        """The index of its first trial. The job has a task for each length up to a full block's."""
        return self.index * len(self.job.tasks)

    def trial(self, place: int) -> Trial:
        job = self.job
        return Trial(job.system, job.seed, self.first + place, job.attacks)


# `@stored` names a class in the digest by which a checkpoint recognises its experiment.
@stored("risk_task")
@dataclass(frozen=True)
class RiskTask:
    """The work of running the first `count` trials of a block."""

    strategy: AnyStrategy
    measure: MeasureLike
    count: int

    def run(self, block: _Block) -> Array:
        """Return the block's results as one flat array.

        It has three numbers for each trial: the measure, the nodes hit, and the further failures.
        Then comes how often each node was hit, how often each node failed, and last the `_Details`.
        """
        measure, rows = as_measure(self.measure), np.empty((self.count, 3))
        # The first trial's draw, if each later one must be checked to have the same nodes.
        first = (
            Trial(block.job.system, block.job.seed).draw
            if _has_graphs_from_functions(block)
            else None
        )
        hits: Any = 0
        failures: Any = 0
        details = _Details()
        is_left = np.ones(self.count, dtype=bool)
        for endings, values in self._batches(block):
            n_hit, n_alive = endings.attacked_in.sum(axis=1), endings.survivors.sum(axis=1)
            n_further = endings.draw.start[-1] - n_alive - n_hit
            rows[endings.indices] = np.column_stack([values, n_hit, n_further])
            hits = hits + endings.hit.sum(axis=0)
            failures = failures + len(values) - endings.alive.sum(axis=0)
            details.add_batch(endings, block.job.system)
            is_left[endings.indices] = False
            report_progress(details.n_trials / self.count)
        for place in np.flatnonzero(is_left).tolist():
            check_cancelled()
            trial = block.trial(place)
            if first is not None:
                _check_same_nodes(first, trial)
            run = trial.trace(trial.waves(), self.strategy)
            # `hit` lists node numbers, counted through all networks. `failed` is a mask over all
            # nodes, and includes those that were hit.
            hit, failed = run.cascade.attacked_nodes()[0], ~run.cascade.all_alive()
            hits = hits + np.bincount(hit, minlength=len(failed))
            failures = failures + failed
            details.add_trial(run.cascade, block.job.system)
            rows[place] = run.measure(measure), len(hit), failed.sum() - len(hit)
            report_progress(details.n_trials / self.count)
        return np.concatenate([rows.ravel(), hits, failures, details.as_values()])

    def _batches(self, block: _Block) -> Iterable[tuple[Endings, Array]]:
        """Return the block's `Trial.batches`. There are none if each trial has its own system."""
        job = block.job
        if is_random(job.system):
            return ()
        trial, indices = block.trial(0), range(block.first, block.first + self.count)
        attacks = DrawnAttacks(trial.draw, job.attacks, job.seed, indices, (ATTACK,))
        return trial.batches(attacks, self.strategy, [as_measure(self.measure)])


class _Details:
    """Sums over trials of what is served and of the edges that are cut.

    Checkpoints up to format 3 do not hold these, so they may cover fewer trials than the rest.

    Attributes:
        n_trials: The number of trials that they cover.
        shares: For each demand, the sum of its `served_shares`.
        service: For each node, the sum of its service. It is empty where no rule limits service,
            which then follows from the failures.
        cuts: How often each edge was cut, by its number through all networks.
    """

    def __init__(self) -> None:
        self.n_trials = 0
        self.shares, self.service = np.zeros(0), np.zeros(0)
        self.cuts: Counter[int] = Counter()

    def add_trial(self, cascade: SimulatedCascade, system: System) -> None:
        """Add a finished cascade of the system."""
        is_limited = isinstance(cascade, RuledCascade) and cascade.limiting
        self._add(1, np.array(served_shares(cascade)), cascade.service() if is_limited else _EMPTY)
        for network, edges in cascade.cuts.edges.items():
            # The edges of a graph that is drawn anew are not the same from trial to trial.
            if isinstance(system.networks[system.names[network]].topology, Topology):
                self.cuts.update((cascade.draw.edge_start[network] + edges).tolist())

    def add_batch(self, endings: Endings, system: System) -> None:
        """Add the finished cascades of a batch, as `add_trial` would add each."""
        draw, shares = endings.draw, endings.demand_served.values()
        share_sums = np.array([_rounded(share).sum() for share in shares])
        self._add(len(endings.indices), share_sums, _rounded(endings.service).sum(axis=0))
        counts = endings.is_cut.sum(axis=0)
        for network, name in enumerate(system.names):
            if not isinstance(system.networks[name].topology, Topology):
                counts[draw.edge_start[network] : draw.edge_start[network + 1]] = 0
        edges = np.flatnonzero(counts)
        self.cuts.update(dict(zip(edges.tolist(), counts[edges].tolist(), strict=True)))

    def as_values(self) -> Array:
        """Return the lengths of `shares` and `service`, those two, and pairs of edge and count."""
        lengths = len(self.shares), len(self.service)
        cuts = np.ravel(sorted(self.cuts.items()))
        return np.concatenate([lengths, self.shares, self.service, cuts])

    def add_block(self, values: Array, n_trials: int) -> None:
        """Add what `as_values` gave for a block of trials. An old checkpoint has nothing."""
        if not len(values):
            return
        shares, service, cuts = np.split(values[2:], np.cumsum(values[:2]).astype(int))
        self._add(n_trials, shares, service)
        self.cuts.update(dict(cuts.astype(int).reshape(-1, 2).tolist()))

    def _add(self, n_trials: int, shares: Array, service: Array) -> None:
        shares, service = _rounded(shares), _rounded(service)
        self.shares = self.shares + shares if self.n_trials else shares
        self.service = self.service + service if self.n_trials else service
        self.n_trials += n_trials


def _rounded(values: Array) -> Array:
    """Return the nearest multiples of _RESOLUTION.

    Blocks arrive in any order. Sums of such multiples are exact for millions of trials, so one seed
    still gives one answer, bit for bit.
    """
    return np.round(values / _RESOLUTION) * _RESOLUTION


def _has_graphs_from_functions(block: _Block) -> bool:
    """Return whether a user's function draws a graph, whose nodes may differ between trials."""
    return any(callable(network.topology) for network in block.job.system.networks.values())


def _check_same_nodes(first: Draw, trial: Trial) -> None:
    for name, here, there in zip(first.names, first.topologies, trial.draw.topologies, strict=True):
        if list(here.labels) != list(there.labels):
            raise ValueError(
                f"Network {name!r} has other nodes in trial {trial.index} than in the first, or "
                "lists them in another order, so they cannot be counted. Draw one graph with "
                "system.sample(rng=...), or use scan for the distribution alone."
            )


def _report(
    first: Trial, measure: Measure, by_trial: Array, by_node: Array, details: _Details
) -> Risk:
    """Return the tables and the summary, from the arrays that `risk` has collected."""
    import pandas as pd

    values, hit, failed = by_trial.T
    trials = pd.DataFrame({"trial": np.arange(len(values)), measure.name: values})
    trials = trials.assign(hit=hit.astype(int), failed=failed.astype(int))
    # Note in the table's `attrs` each measure's bounds and which direction is worse.
    carry(trials, {measure.name: measure})

    network, label = first.draw.identify(np.arange(by_node.shape[1]))
    names = [name for topology in first.draw.topologies for name in display_names(topology)]
    counts = {"hit": by_node[0], "by_cascade": by_node[1] - by_node[0], "failed": by_node[1]}
    nodes = pd.DataFrame({"network": network, "node": label, "name": names})
    nodes = nodes.assign(**{name: count / len(values) for name, count in counts.items()})
    for name, count in counts.items():
        nodes[f"{name}_low"], nodes[f"{name}_high"] = proportion_interval(count, len(values))
    has_service = len(details.service) > 0
    nodes["service"] = details.service / details.n_trials if has_service else 1 - nodes["failed"]
    defined = _without_nan(values, measure)
    summary = pd.Series(_summary(defined, measure), name=measure.name)
    notes = _notes(defined, measure)
    if details.n_trials < len(values):
        notes += (
            f"The edges and each network's share rest on {details.n_trials:,} of the trials, since "
            "an earlier release stored the others without them.",
        )
    edges = _edges_table(first.draw, details.cuts, details.n_trials)
    mean_shares = (details.shares / max(details.n_trials, 1)).tolist()
    shares = shares_in_words(first.draw, mean_shares) if mean_shares else ""
    return Risk(first.system, measure.name, trials, nodes, summary, notes, edges, shares)


def _edges_table(draw: Draw, cuts: Counter[int], n_trials: int) -> pd.DataFrame:
    """Return `Risk.edges`, from how often each edge was cut."""
    import pandas as pd

    tables = []
    cut_edges, counts = np.array(list(cuts), dtype=int), np.array(list(cuts.values()))
    for network, graph in enumerate(draw.topologies if cuts else ()):
        positions = cut_edges - draw.edge_start[network]
        is_here = (positions >= 0) & (positions < graph.n_edges)
        if not is_here.any():
            continue
        count = np.bincount(positions[is_here], counts[is_here], graph.n_edges).astype(int)
        ends, names = edge_ends(graph), display_names(graph)
        node, other_end = (draw.identify(draw.start[network] + side)[1] for side in ends.T)
        name = [f"{names[tail]} – {names[head]}" for tail, head in ends.tolist()]
        chances = count / n_trials, *proportion_interval(count, n_trials)
        columns = draw.names[network], node, other_end, name, *chances
        tables.append(pd.DataFrame(dict(zip(_EDGE_COLUMNS, columns, strict=True))))
    return pd.concat(tables, ignore_index=True) if tables else _no_edges()


def _notes(values: Array, measure: Measure) -> tuple[str, ...]:
    """Return a caution if the interval of the mean is Student's, and rests on too few trials."""
    if is_bounded(measure.bounds) or not rests_on_few_trials(values):
        return ()
    seen = "Few trials stand out" if values.min() < values.max() else "All trials are alike"
    return (
        f"{seen} in {measure.name}, which has no bounds. If harm is rare, the interval of the mean "
        "is too narrow. Run more trials, or measure a share such as 'served'.",
    )


def _without_nan(values: Array, measure: Measure) -> Array:
    """Return the values that are not NaN, and warn of the others. If all are, one is kept."""
    undefined = np.isnan(values)
    if undefined.any():
        where = f"in {undefined.sum():,} of {counted(len(values), 'trial')}"
        warn(
            f"{is_nan_in(measure.name, where)}. The summary leaves those out, though they are the "
            "worst.",
            ResultWarning,
        )
    return values[:1] if undefined.all() else values[~undefined]


def _summary(values: Array, measure: Measure) -> dict[str, float]:
    """Return the mean with its interval, the quantiles, and the conditional value at risk.

    The last is the mean of the worst 5% of the trials, also known as the expected shortfall.
    """
    mean, (low, high) = values.mean(), confidence_interval(values, measure.bounds)
    quantiles = zip(_QUANTILES, np.quantile(values, _QUANTILES, method="inverted_cdf"), strict=True)
    # The trial that straddles the end of the worst share counts in part.
    weights = np.clip(_WORST_SHARE * len(values) - np.arange(len(values)), 0, 1)
    worst_first = values[np.argsort(-measure.harm(values), kind="stable")]
    worst = np.average(worst_first[weights > 0], weights=weights[weights > 0])
    by_share = {f"{share:.0%}": value for share, value in quantiles}
    return {"mean": mean, "low": low, "high": high, **by_share, "worst_5%": worst}
