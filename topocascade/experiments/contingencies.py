"""Contingency analysis, or N−k screening: fail every set of k nodes or edges, and rank the harm.

A target is one thing that can be failed: a node, an edge, or a label in all networks at once. A
case is a set of k targets, written as a row of their indices. All cases are tried on one draw,
which is one random sample of the system. Each gives a row of numbers, whose columns are listed
above `Screen`.

Some models can tell the outcome of many cases without a cascade, as DC power flow can by line
outage distribution factors. Such a method is called a shortcut. Every case that it cannot settle is
simulated.

`contingencies` and its table come first in this file. `Screen` computes, judges and orders the
rows, and `ScreenTask` divides the cases among workers.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from topocascade._support.checks import choice, counted, warn, whole_number
from topocascade._support.memo import Memo
from topocascade._support.progress import report_progress
from topocascade._support.stored import stored
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array, RngLike
from topocascade._support.warning_classes import UnsolvedFlowWarning
from topocascade.attacks.targets import KINDS, AttacksOnTargets, Targets, parse_on
from topocascade.attacks.waves import warn_if_cuts_do_nothing
from topocascade.engine.policy import AnyStrategy
from topocascade.measures import counts
from topocascade.measures.base import Measure, MeasureLike, for_task, harm_without_noise
from topocascade.measures.catalogue import as_measure, carry, check_columns
from topocascade.model.draw import Draw
from topocascade.model.system import SystemLike, as_system
from topocascade.rules.base import Shortcut
from topocascade.rules.shortcuts import shortcut_for
from topocascade.running.job import Job, TaskKey, check_setting
from topocascade.running.runner import PathLike, Runner
from topocascade.running.trial import Trial
from topocascade.strategies.fixed import DEFAULT_STRATEGY

if TYPE_CHECKING:
    import pandas as pd


# Round limits on what is accepted: the rows of one table, and the cases of one screen.
_MOST_ROWS = 5_000_000
_MOST_CASES = 10**15
# The names that a measure's column may not have.
_COLUMNS = (
    *("network", "node", "other_end", "network_2", "node_2", "other_end_2", "failed"),
    *("surviving_fraction", "lost_load", "steps", "name", "served", "peak_loading"),
    *("rank", "harmless"),
)

FLOWS_NOT_SOLVED = (
    "The grid's flows were not solved again: a failed line's load was shared among its "
    "neighbours, which is not how power flows. Read the grid with flow=DCFlow() to rank outages."
)


def contingencies(
    system: SystemLike,
    strategy: AnyStrategy = DEFAULT_STRATEGY,
    *,
    k: int = 1,
    by: str = "node",
    on: str | Sequence[str] | None = None,
    measure: MeasureLike = "surviving_fraction",
    top: int | None = None,
    rng: RngLike = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> pd.DataFrame:
    """Fail each node in turn, or each pair, on one draw of the system, and rank what follows.

    The order goes by `measure`, then by the nodes that fail, by what is served, and by the peak
    loading. Among cases with the same measure the harmless come last, by the peak loading alone.

    | Column | Meaning |
    |---|---|
    | `network`, `node` | What was failed. Pairs add `network_2`, `node_2`; labels have no network |
    | `other_end` | With `by="edge"`, the edge goes from `node` to this one |
    | `failed` | The nodes that fail in all, those of the case included |
    | `surviving_fraction`, `lost_load`, `served`, `steps` | As in a `Result` |
    | `name` | The case in words: a station's name, or a line with its ends |
    | `peak_loading` | The highest load / capacity among the nodes whose load rises in step 1 |
    | `rank` | From 1. Cases that nothing tells apart share one |
    | `harmless` | Whether nothing else fails, nothing is lost, and `measure` shows no other harm |

    Args:
        system: The networks. Its random parts are drawn once.
        strategy: What chooses the coupling. By default, shares by size (`SBD`).
        k: How many fail together. 2 screens all pairs.
        by: `"node"`, `"edge"`, or `"label"` for a label in every network at once: a whole station.
        on: The networks whose nodes or edges are failed. All by default.
        measure: What comes first in the order: a built-in name, a function of a result, or a
            `Measure`. It adds its column. That of `"failed"` is `failed_beyond_attack`.
        top: Keep only this many of the worst cases, in bounded memory.
        rng: A seed or a NumPy generator. One seed gives one table, wherever it runs.
        progress: Whether to show a bar. By default, on long work unless output is piped.
        workers: The number of threads. By default, all cores that the process may use.
        executor: In place of threads: a Dask `Client` or any `concurrent.futures.Executor`.
        checkpoint: A file that keeps finished work, from which the same call resumes.

    Returns:
        A row for each case, worst first. `table.attrs["notes"]` lists in words what a reader of
            the first rows should know: a tie at the top, or that nothing spreads.

    Raises:
        ValueError: If there are fewer than `k` nodes, too many cases to keep without `top`, or
            the checkpoint belongs to another experiment.

    >>> import topocascade as tc
    >>> path = tc.Network(tc.lattice(4), load=[1, 1, 1, 4], capacity=[9, 9, 3, 9])
    >>> tc.contingencies(tc.System({"path": path}))[["node", "failed", "harmless"]].head(2)
       node  failed  harmless
    0     3       2     False
    1     1       1      True
    """
    system = as_system(system)
    check_setting(system, [], [strategy], "simulation")
    runner = Runner.of(rng, progress, workers, executor, checkpoint)
    k, top = whole_number("k", k, 1), None if top is None else whole_number("top", top, 1)
    by, on = choice("by", by, KINDS), parse_on(on, system.names)
    if by == "edge":
        warn_if_cuts_do_nothing(system, on or system.names)
    measure = as_measure(measure)
    if measure not in (counts.SURVIVING_FRACTION, counts.SERVED, counts.STEPS):  # always there
        check_columns([*_COLUMNS, _column_of(measure)])
    # Draw the system once here, to count the cases before any work begins.
    if k > 1:
        _check_count(Targets(Trial(system, runner.seed).draw, by, on), k, top)
    tasks = screen_tasks(strategy, k, by, on, measure, top)
    # There is one trial, so each task's values arrive under the key (0, its position). The seed
    # that comes back is the checkpoint's, if one was resumed.
    finished: dict[TaskKey, list[float]] = {}
    seed = runner.run(Job(system, runner.seed, tasks), 1, finished.__setitem__)

    parts = [task.rows(finished[0, part]) for part, task in enumerate(tasks)]
    screen = tasks[0].screen(Trial(system, seed))
    rows = screen.worst_first(np.concatenate(parts))[:top]
    table = _table(rows, screen, measure)
    # Note in the table's `attrs` each measure's bounds and which direction is worse.
    carry(table, {_column_of(measure): measure})
    runner.note_seed(table)
    table.attrs["notes"] = _notes(rows, screen, measure)
    if has_grid_without_flow(screen.draw):
        table.attrs["notes"].append(FLOWS_NOT_SOLVED)
        warn(FLOWS_NOT_SOLVED, UnsolvedFlowWarning)
    return table


def _column_of(measure: Measure) -> str:
    """Return the name of a measure's column.

    The measure `"failed"` leaves out the attacked nodes, so it cannot use the column `failed`.
    """
    return "failed_beyond_attack" if measure is counts.FAILED else measure.name


def _check_count(targets: Targets, k: int, top: int | None) -> None:
    """Refuse a `k` that gives no case, or more cases than can be run or kept."""
    if k > len(targets):
        raise ValueError(f"k is {k}, and there are {counted(len(targets), targets.by)} to fail.")
    # The count rises up to k = n / 2, and at 30 it is past the limit, so it need not be exact.
    cases = math.comb(len(targets), min(k, len(targets) - k, 30))
    if cases > _MOST_CASES:
        raise ValueError(
            f"k={k} among {counted(len(targets), targets.by)} makes over {_MOST_CASES:.0e} cases, "
            "which no screen can finish. Use worst_attack, which searches."
        )
    if min(cases, top or cases) > _MOST_ROWS:
        raise ValueError(
            f"There are {cases:,} cases, too many for one table. Give top=100 to keep the worst, "
            "or use worst_attack, which searches."
        )


def _table(rows: Array, screen: Screen, measure: Measure) -> pd.DataFrame:
    """Return the user's table for rows that are already in order."""
    import pandas as pd

    targets = screen.targets
    draw, cases = targets.draw, cases_of(rows)
    columns: dict[str, Any] = {}
    for place, chosen in enumerate(cases.T, start=1):
        suffix = "" if place == 1 else f"_{place}"
        for name, column in targets.columns(chosen).items():
            if name != "network" or targets.by != "label":
                columns[name + suffix] = column
    survivors, served = rows[:, SURVIVORS], rows[:, SERVED]
    # `draw.start[-1]` is the number of nodes in all networks together.
    failed = (draw.start[-1] - survivors).astype(int)
    names = zip(*(targets.names(chosen) for chosen in cases.T.tolist()), strict=True)
    columns |= {
        "failed": failed,
        "surviving_fraction": survivors / draw.start[-1],
        "lost_load": rows[:, LOST_LOAD],
        "steps": rows[:, STEPS].astype(int),
        "name": [" + ".join(case) for case in names],
        "served": served,
        "peak_loading": rows[:, PEAK_LOADING],
        "rank": _ranks(screen.order_keys(rows)),
        "harmless": rows[:, HARMLESS] == 1,
    }
    values = rows[:, MEASURE]
    columns.setdefault(
        _column_of(measure), values.astype(int) if measure is counts.FAILED else values
    )
    return pd.DataFrame(columns)


def _ranks(ordered: Array) -> Array:
    """Return the standard competition ranks of sorted rows, as in 1, 2, 2, 4."""
    is_new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    return np.maximum.accumulate(np.where(is_new, np.arange(1, len(ordered) + 1), 0))


def _notes(rows: Array, screen: Screen, measure: Measure) -> list[str]:
    """Return sentences on what the ranking does not show, such as ties or that nothing spreads."""
    complete = len(rows) == math.comb(len(screen.targets), cases_of(rows).shape[1])
    cases = counted(len(rows), "case") if complete else f"the {len(rows):,} cases kept"
    keys, harmless = screen.order_keys(rows), int(rows[:, HARMLESS].sum())
    notes = []
    if harmless == len(rows):
        order = "the peak loading that they cause"
        if (keys[:, 0] != keys[0, 0]).any():
            order = f"{_column_of(measure)}, and then by {order}"
        notes.append(f"Nothing spreads in any of {cases}. They are ordered by {order}.")
    elif screen.all_stand and _only_service_suffers(rows, screen):
        notes += _notes_on_ties(rows, keys, cases)
        notes.append(
            f"Nothing spreads to other nodes in any of {cases}. In {len(rows) - harmless:,} of "
            "them, harm lies in what is cut off, rerouted or no longer served."
        )
    else:
        notes += _notes_on_ties(rows, keys, cases)
        if harmless:
            notes.append(f"Nothing spreads in {harmless:,} of {cases}.")
    if not screen.all_stand:
        cut_off = counted(int((~screen.standing).sum()), "node")
        notes.append(
            f"With no attack, {cut_off} would fail for starting cut off. No case is blamed for "
            "them, but they count among its failed nodes."
        )
    return notes


def _notes_on_ties(rows: Array, keys: Array, cases: str) -> list[str]:
    """Return sentences on the cases that equal the worst, fully or but for the peak loading."""
    same = keys == keys[0]
    # The last key is the peak loading. Cases are alike if the others agree, and tied if all do.
    alike, tied = int(same[:, :-1].all(axis=1).sum()), int(same.all(axis=1).sum())
    notes = []
    if alike > tied:
        end = "in collapse" if rows[0, SURVIVORS] == 0 else "alike"
        notes.append(
            f"{alike:,} of {cases} end {end}, and are ordered by the peak loading that they cause."
        )
    if tied > 1:
        notes.append(f"{tied:,} of {cases} tie for the worst, and are in no order.")
    return notes


def _only_service_suffers(rows: Array, screen: Screen) -> bool:
    """Return whether no case fails a further node or loses any load."""
    return bool(screen.only_own_nodes_fail(rows).all() and not rows[:, LOST_LOAD].any())


def has_grid_without_flow(draw: Draw) -> bool:
    """Return whether a power grid shares load among neighbours, in place of solving its flow."""
    networks = zip(draw.topologies, draw.shares_load, strict=True)
    return any("grid" in topology.extras and shares for topology, shares in networks)


# --------------------------------------------------------------------------------------------------
# What each case does, whether it is harmless, and the order of the cases
# --------------------------------------------------------------------------------------------------


# The columns of a case's row: the nodes that survive, the load that is lost, the cascade's steps,
# the share served, the peak loading (see `contingencies`), the chosen measure, and 1 if the case
# is harmless. The indices of its k targets follow from FIRST_TARGET on.
SURVIVORS, LOST_LOAD, STEPS, SERVED, PEAK_LOADING, MEASURE, HARMLESS, FIRST_TARGET = range(8)

DIGITS = 9
"""Shares and loadings, which have no unit, are a tie if they agree to this many decimals."""

TIE = 10.0**-DIGITS
_ROUNDING = 1e-14  # of a ratio of counts, in which one pair among very many must still show


class Screen:
    """Computes the row of each case on one draw, and compares rows. Threads may share it.

    Nodes may fail with no attack at all, because they start cut off. No case is blamed for that, so
    each is compared with the outcome of a cascade without an attack.

    Attributes:
        standing: For each node, whether it survives without an attack.
        all_stand: Whether all nodes do.
        lost_anyway: The lost load without an attack. `served_anyway` and `measure_anyway` are
            alike.
        exposed: For each node, whether it stands and is not protected, so that a case can take it.
        size: For each target, how many exposed nodes it consists of.
        serves_nodes: Whether `served` merely counts live nodes, as there is no load, flow or
            demand.
        shortcut: What can tell the outcome of cases without a cascade, or None.
        numbers: For each target, the number of its node or edge, counted through all networks.
    """

    def __init__(
        self, trial: Trial, strategy: AnyStrategy, targets: Targets, measure: Measure
    ) -> None:
        self.strategy, self.targets, self.measure = strategy, targets, measure
        draw = self.draw = trial.draw
        self.n_nodes = trial.n_nodes
        self.serves_nodes = draw.serves_nodes

        unattacked = trial.trace([], strategy)
        self.standing = unattacked.cascade.all_alive()
        self.all_stand = bool(self.standing.all())
        self.lost_anyway = unattacked.cascade.lost_load
        self.served_anyway = unattacked.cascade.served
        self.measure_anyway = unattacked.measure(measure)
        if_harmless = measure._traits.if_harmless
        self._harmless_value = if_harmless(unattacked.cascade) if if_harmless else None
        self.exposed = self.standing & ~draw.protection.by_number("nodes", draw.start)
        # `targets.numbers` lists the nodes of all targets, and `owner` the target of each.
        self.size = np.bincount(targets.owner, self.exposed[targets.numbers], len(targets))

        # A shortcut takes the numbers of single nodes or edges.
        self.shortcut, self.numbers = shortcut_of(targets, measure), targets.first_nodes
        if targets.by == "edge":
            spans = [np.arange(*draw.edge_start[i : i + 2]) for i in targets.networks]
            self.numbers = np.concatenate(spans)

    def rows(
        self, trial: Trial, cases: Array, count_done: Callable[[int], object] = lambda cases: None
    ) -> Array:
        """Return a row of results for each case. `cases` has the shape (cases, k).

        `count_done` is called with the number of further cases that are finished.
        """
        rows = np.column_stack([np.zeros((len(cases), FIRST_TARGET)), cases])
        left = np.flatnonzero(~self._take_shortcut(cases, rows, count_done))
        for i in self._run_batches(trial, cases, left, rows, count_done):
            rows[i, :FIRST_TARGET] = self._run_cascade(trial, cases[i])
            count_done(1)
        # So far the column only says that no spreading was seen. The numbers must agree too.
        rows[:, HARMLESS] *= self.looks_harmless(rows)
        return rows

    def _take_shortcut(
        self, cases: Array, rows: Array, count_done: Callable[[int], object]
    ) -> Array:
        """Fill in the rows that the shortcut can tell, and return a mask of those."""
        known = np.zeros(len(cases), dtype=bool)
        # Which of a shortcut's outcomes gives this measure, or None if none does.
        outcome = self.measure._traits.outcome
        if self.shortcut is None or outcome is None or len(cases) == 0:
            return known
        numbers = self.numbers[cases]
        attacked = 0 if self.targets.by == "edge" else cases.shape[1]
        # The cases of a batch differ in their last target alone.
        changes = np.flatnonzero((cases[1:, :-1] != cases[:-1, :-1]).any(axis=1)) + 1
        for begin, end in itertools.pairwise([0, *changes, len(cases)]):
            check_cancelled()
            outcomes = self.shortcut.outcomes(numbers[begin, :-1], numbers[begin:end, -1])
            # A shortcut knows nothing of protection, so those cases are left to a cascade.
            is_spared = self.targets.is_protected[cases[begin:end]].any(axis=1)
            batch, known[begin:end] = rows[begin:end], outcomes.known & ~is_spared
            batch[:, SURVIVORS], batch[:, STEPS] = outcomes.survivors, outcomes.steps
            batch[:, SERVED], batch[:, PEAK_LOADING] = outcomes.served, outcomes.peak_loading
            batch[:, MEASURE] = outcomes.measure(outcome, self.n_nodes, attacked)
            batch[:, HARMLESS] = ~outcomes.spreads
            count_done(int(known[begin:end].sum()))
        return known

    def _run_batches(
        self,
        trial: Trial,
        cases: Array,
        left: Array,
        rows: Array,
        count_done: Callable[[int], object],
    ) -> Array:
        """Fill in those of the rows `left` that can run in batches, and return the others."""
        attacks, is_left = AttacksOnTargets(self.targets, cases[left]), np.ones(len(left), bool)
        for endings, values in trial.batches(attacks, self.strategy, [self.measure]):
            finished = left[endings.indices]
            others_fail = (self.standing & ~endings.alive & ~endings.hit).any(axis=1)
            ending = endings.survivors.sum(axis=1), endings.lost_load, endings.steps, endings.served
            rows[finished, :FIRST_TARGET] = np.column_stack(
                [*ending, endings.peak_loading, values, self.all_stand | ~others_fail]
            )
            is_left[endings.indices] = False
            count_done(len(values))
        return np.asarray(left[is_left])

    def _run_cascade(self, trial: Trial, case: Array) -> tuple[float, ...]:
        """Simulate one case, and return the columns of its row up to `HARMLESS`."""
        run = trial.trace(self.targets.waves(case), self.strategy, until=1)
        cascade = run.cascade
        peak_loading = cascade.peak_loading()
        run.go_on()
        # Nodes that started cut off may survive in place of others, which no count shows.
        spreads = not self.all_stand and self._fails_others(case, cascade.all_alive())
        ending = sum(cascade.survivors.tolist()), cascade.lost_load, cascade.step, cascade.served
        return *ending, peak_loading, run.measure(self.measure), not spreads

    def _fails_others(self, case: Array, alive: Array) -> bool:
        """Return whether a standing node has failed that the case itself did not take."""
        failed = self.standing & ~alive
        failed[self._nodes_taken(case)] = False
        return bool(failed.any())

    def _nodes_taken(self, case: Array) -> Array:
        """Return the numbers of the case's own nodes that are exposed."""
        nodes = self.targets.nodes(case)
        return np.asarray(nodes[self.exposed[nodes]])

    def _nodes_attacked(self, rows: Array) -> Array:
        """Return how many standing nodes each case attacks."""
        return np.asarray(self.size[cases_of(rows)].sum(axis=1))

    def only_own_nodes_fail(self, rows: Array) -> Array:
        """Return whether each case loses no more nodes than it attacks.

        This count proves that nothing spreads only if all nodes stand without an attack.
        """
        standing = np.count_nonzero(self.standing)
        return np.asarray(rows[:, SURVIVORS] >= standing - self._nodes_attacked(rows))

    def looks_harmless(self, rows: Array) -> Array:
        """Return whether each case costs its own nodes and no more, as far as its numbers tell."""
        harmless = self.only_own_nodes_fail(rows)
        harmless &= rows[:, LOST_LOAD] <= self.lost_anyway * (1 + TIE)
        if not self.serves_nodes:
            harmless &= rows[:, SERVED] >= self.served_anyway - TIE
        if self._harmless_value is not None:
            allowed = [self._harmless_value(self._nodes_taken(case)) for case in cases_of(rows)]
            harmless &= (
                self.measure.harm(rows[:, MEASURE]) <= self.measure.harm(allowed) + _ROUNDING
            )
        elif self.measure._traits.at_most_survivors:
            # Such a measure is a share of the nodes, and may fall by the case's own share.
            own_share = self._nodes_attacked(rows) / self.n_nodes
            harmless &= rows[:, MEASURE] >= self.measure_anyway - own_share - TIE
        elif self.measure is not counts.SERVED:
            harm = self._harm(rows[:, MEASURE])
            # A case that leaves nothing to measure is not harmless, whatever the intact value.
            harmless &= (harm <= self._harm(self.measure_anyway)) & ~np.isnan(rows[:, MEASURE])
        return harmless

    def _harm(self, values: Array | float) -> Array:
        """Return the measure's values, turned so that more is worse, and rounded for comparing."""
        return harm_without_noise(self.measure, values, typical=self.measure_anyway)

    def order_keys(self, rows: Array) -> Array:
        """Return four sort keys for each case, in which less is worse and the first counts most.

        They come from the measure, the survivors, the share served and the peak loading. For a
        harmless case the second and third are infinite, which puts it after the others.
        """
        left = rows[:, [SURVIVORS, SERVED]].round(DIGITS)
        left[rows[:, HARMLESS] == 1] = np.inf
        by_measure = -self._harm(rows[:, MEASURE])
        return np.column_stack([by_measure, left, -rows[:, PEAK_LOADING].round(DIGITS)])

    def worst_first(self, rows: Array) -> Array:
        """Return the rows sorted from the worst on. Ties stay in the order of their targets."""
        keys = np.column_stack([self.order_keys(rows), rows[:, FIRST_TARGET:]])
        ordered: Array = rows[np.lexsort(keys.T[::-1])]  # lexsort goes by its last key first
        return ordered


def shortcut_of(targets: Targets, measure: Measure) -> Shortcut | None:
    """Return the draw's shortcut for this measure, or None. It needs targets of a single part."""
    outcome = measure._traits.outcome
    if outcome is None or len(targets.numbers) > len(targets):
        return None
    return shortcut_for(targets.draw, targets.by == "edge", outcome)


def cases_of(rows: Array) -> Array:
    """Return the indices of the targets in these rows, with the shape (cases, k)."""
    return rows[:, FIRST_TARGET:].astype(int)


# --------------------------------------------------------------------------------------------------
# Dividing the cases into tasks, which workers run and checkpoints store
# --------------------------------------------------------------------------------------------------


# Cases are computed in batches of about this many, after each of which all but the `top` worst
# are dropped. It is a round number.
_ROWS_BEFORE_A_CUT = 4096
_COST_BY_SHORTCUT = 1 / 16  # of a cascade; it is less on a sturdy grid and more on a fragile one

# The `Screen` that all tasks on a trial share. It is freed together with the trial.
_SCREENS: WeakKeyDictionary[Trial, Memo] = WeakKeyDictionary()


def n_parts(k: int) -> int:
    """Return how many tasks a screen is cut into. Checkpoints depend on these numbers."""
    return 32 if k == 1 else 256


# `@stored` names a class in the digest by which a checkpoint recognises its experiment.
@stored("screen_task")
@dataclass(frozen=True)
class ScreenTask:
    """One part of a screen: all cases whose first target lies in one stretch of the targets.

    The targets are cut into `n_parts(k)` equal stretches, and `part` is the index of this one. The
    other fields are the arguments of `contingencies`.
    """

    strategy: AnyStrategy
    part: int
    k: int = 1
    by: str = "node"
    on: tuple[str, ...] | None = None
    measure: MeasureLike = "surviving_fraction"
    top: int | None = None

    def _first_targets(self, n_targets: int) -> range:
        parts = n_parts(self.k)
        return range(n_targets * self.part // parts, n_targets * (self.part + 1) // parts)

    def n_cases(self, n_targets: int) -> int:
        """Return the number of this task's cases: each first target with any k - 1 later ones."""
        return sum(math.comb(n_targets - 1 - i, self.k - 1) for i in self._first_targets(n_targets))

    def batches(self, n_targets: int) -> Iterator[Array]:
        """Yield this task's cases in order, as rows of targets, a few thousand at a time."""
        waiting, count = [], 0
        for cases in self._by_last_target(n_targets):
            waiting.append(cases)
            count += len(cases)
            if count >= _ROWS_BEFORE_A_CUT:
                yield np.concatenate(waiting)
                waiting, count = [], 0
        if count:
            yield np.concatenate(waiting)

    def _by_last_target(self, n_targets: int) -> Iterator[Array]:
        """Yield this task's cases, in groups that differ in their last target alone."""
        if self.k == 1:
            yield np.array(self._first_targets(n_targets), dtype=int)[:, None]
            return
        for first in self._first_targets(n_targets):
            for others in itertools.combinations(range(first + 1, n_targets - 1), self.k - 2):
                common = first, *others
                last = np.arange(common[-1] + 1, n_targets)
                yield np.column_stack([np.tile(common, (len(last), 1)), last])

    def screen(self, trial: Trial) -> Screen:
        """Return the `Screen` for this trial, which is prepared once for all the parts."""

        def prepare() -> Screen:
            targets = Targets(trial.draw, self.by, self.on)
            return Screen(trial, self.strategy, targets, as_measure(self.measure))

        # Ids are safe in the key, because the screen keeps the strategy and the function alive.
        measure = self.measure if isinstance(self.measure, str) else id(self.measure)
        key = id(self.strategy), self.by, self.on, measure
        return _SCREENS.setdefault(trial, Memo()).get(key, prepare)

    def run(self, trial: Trial) -> list[float]:
        """Return the rows of this task's cases, or of the `top` worst, as one flat list."""
        screen = self.screen(trial)
        n_cases, done = self.n_cases(len(screen.targets)), 0

        def count_done(cases: int) -> None:
            nonlocal done
            done += cases
            report_progress(done / n_cases)

        # An empty table comes first, so that a task without cases has something to concatenate.
        kept = [self.rows([])]
        for batch in self.batches(len(screen.targets)):
            kept.append(screen.rows(trial, batch, count_done))
            if self.top is not None:
                kept = [screen.worst_first(np.concatenate(kept))[: self.top]]
        return _flat(np.concatenate(kept))

    def rows(self, values: Sequence[float]) -> Array:
        """Reshape the flat list that `run` returned, so that it has a row for each case."""
        return np.array(values, dtype=float).reshape(-1, FIRST_TARGET + self.k)


def _flat(rows: Array) -> list[float]:
    values: list[float] = rows.ravel().tolist()
    return values


def screen_tasks(
    strategy: AnyStrategy,
    k: int,
    by: str,
    on: tuple[str, ...] | None,
    measure: Measure,
    top: int | None,
) -> list[ScreenTask]:
    """Return the tasks that together cover all cases of a screen."""
    # `for_task` gives a measure in its plainest form, which is how a checkpoint knows it.
    plain = for_task(measure)
    return [ScreenTask(strategy, part, k, by, on, plain, top) for part in range(n_parts(k))]


def cost_of_a_set(targets: Targets, measure: Measure) -> float:
    """Return what it costs to screen one set of these targets, in cascades."""
    return 1 if shortcut_of(targets, measure) is None else _COST_BY_SHORTCUT
