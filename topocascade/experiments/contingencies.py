"""The N−1 and N−2 screens, as a ranking."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from topocascade._support.checks import choice, counted, warn, whole_number
from topocascade._support.types import Array, RngLike
from topocascade._support.warning_classes import UnsolvedFlowWarning
from topocascade.attacks.cutting import warn_if_cuts_do_nothing
from topocascade.attacks.targets import KINDS, Targets, parse_on
from topocascade.engine.policy import AnyStrategy
from topocascade.experiments.screen import (
    HARMLESS,
    LOST_LOAD,
    MEASURE,
    PEAK_LOADING,
    SERVED,
    STEPS,
    SURVIVORS,
    Screen,
    cases_of,
)
from topocascade.experiments.screening import screen_tasks
from topocascade.measures import counts
from topocascade.measures.catalogue import as_measure
from topocascade.measures.columns import carry, check_columns
from topocascade.measures.measure import Measure, MeasureLike
from topocascade.model.draw import Draw
from topocascade.model.system import SystemLike, as_system
from topocascade.running.job import Job, TaskKey, check_setting
from topocascade.running.runner import PathLike, Runner
from topocascade.running.trial import Trial
from topocascade.strategies.fixed import DEFAULT_STRATEGY

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 5_000_000
_MOST_CASES = 10**15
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
    if measure not in (counts.SURVIVING_FRACTION, counts.SERVED):
        check_columns([*_COLUMNS, _column_of(measure)])
    if k > 1:
        _check_count(Targets(Trial(system, runner.seed).draw, by, on), k, top)
    tasks = screen_tasks(strategy, k, by, on, measure, top)
    finished: dict[TaskKey, list[float]] = {}
    seed = runner.run(Job(system, runner.seed, tasks), 1, finished.__setitem__)

    parts = [task.rows(finished[0, part]) for part, task in enumerate(tasks)]
    screen = tasks[0].screen(Trial(system, seed))
    rows = screen.worst_first(np.concatenate(parts))[:top]
    table = _table(rows, screen, measure)
    carry(table, {_column_of(measure): measure})
    table.attrs["notes"] = _notes(rows, screen, measure)
    if has_grid_without_flow(screen.draw):
        table.attrs["notes"].append(FLOWS_NOT_SOLVED)
        warn(FLOWS_NOT_SOLVED, UnsolvedFlowWarning)
    return table


def _column_of(measure: Measure) -> str:
    """The column `failed` counts the attacked nodes, and the measure of that name does not."""
    return "failed_beyond_attack" if measure is counts.FAILED else measure.name


def _check_count(targets: Targets, k: int, top: int | None) -> None:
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
    """1, 2, 2, 4: equal rows take the place of the first of them."""
    is_new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    return np.maximum.accumulate(np.where(is_new, np.arange(1, len(ordered) + 1), 0))


def _notes(rows: Array, screen: Screen, measure: Measure) -> list[str]:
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
    same = keys == keys[0]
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
    return bool(screen.only_own_nodes_fail(rows).all() and not rows[:, LOST_LOAD].any())


def has_grid_without_flow(draw: Draw) -> bool:
    networks = zip(draw.topologies, draw.shares_load, strict=True)
    return any("grid" in topology.extras and shares for topology, shares in networks)
