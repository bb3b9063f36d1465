"""The N−1 and N−2 screens, as a ranking."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from topocascade._support.checks import choice, counted, warn, whole_number
from topocascade._support.types import Array, RngLike
from topocascade.attacks.targets import KINDS, Targets, parse_on
from topocascade.engine.policy import AnyStrategy, Policy
from topocascade.engine.simulator import Simulator
from topocascade.experiments import screening
from topocascade.experiments.screening import ScreenTask
from topocascade.measures.catalogue import BUILT_IN
from topocascade.model.draw import Draw, draw_of
from topocascade.model.system import System, as_system
from topocascade.running.job import Job, TaskKey
from topocascade.running.runner import PathLike, Runner
from topocascade.strategies.fixed import DEFAULT_STRATEGY

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 5_000_000

FLOWS_NOT_SOLVED = (
    "The grid's flows were not solved again: a failed line's load was shared among its "
    "neighbours, which is not how power flows. Read the grid with flow=DCFlow() to rank outages."
)


def contingencies(
    system: System,
    strategy: AnyStrategy = DEFAULT_STRATEGY,
    *,
    k: int = 1,
    by: str = "node",
    on: str | Sequence[str] | None = None,
    measure: str = "surviving_fraction",
    top: int | None = None,
    rng: RngLike = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> pd.DataFrame:
    """Fail each node in turn, or each pair, on one draw of the system, and rank what follows.

    The order goes by `measure`, then by the nodes that fail, by what is served, and by the peak
    loading. Harmless cases come last, by the peak loading alone.

    | Column | Meaning |
    |---|---|
    | `network`, `node` | What was failed. Pairs add `network_2`, `node_2`; labels have no network |
    | `failed` | The nodes that fail in all, those of the case included |
    | `surviving_fraction`, `lost_load`, `served`, `steps` | As in a `Result` |
    | `name` | The case in words: a station's name, or a line with its ends |
    | `peak_loading` | The highest load / capacity among the nodes whose load rises in step 1 |
    | `rank` | From 1. Cases that nothing tells apart share one |
    | `harmless` | Whether nothing else fails or is lost |

    Args:
        system: The networks. Its random parts are drawn once.
        strategy: What chooses the coupling. By default, shares by size (`SBD`).
        k: How many fail together. 2 screens all pairs.
        by: `"node"`, or `"label"` to fail a label in every network at once: a whole station.
        on: The networks whose nodes are failed. All by default.
        measure: What comes first in the order: `"surviving_fraction"`, `"served"`, or
            `"largest_component"`, which adds its column.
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
    policy = Policy(strategy, system.names)
    runner = Runner.of(rng, progress, workers, executor, checkpoint)
    k, top = whole_number("k", k, 1), None if top is None else whole_number("top", top, 1)
    options = k, choice("by", by, KINDS), parse_on(on, system.names)
    choice("measure", measure, BUILT_IN)
    if k > 1:
        _check_count(Targets(draw_of(system, runner.seed.for_system()), *options[1:]), k, top)
    tasks = [
        ScreenTask(strategy, part, *options, measure, top) for part in range(screening.n_parts(k))
    ]
    finished: dict[TaskKey, list[float]] = {}
    seed = runner.run(Job(system, runner.seed, tasks), 1, finished.__setitem__)

    draw = draw_of(system, seed.for_system())
    parts = [task.rows(finished[0, part], draw) for part, task in enumerate(tasks)]
    rows = screening.worst_first(np.concatenate(parts))[:top]
    targets = Targets(draw, *options[1:])
    unattacked = Simulator(draw, policy).run([])
    table = _table(rows, targets, measure)
    table.attrs["measure"] = measure
    table.attrs["notes"] = _notes(table, complete=len(rows) == math.comb(len(targets), k))
    if cut_off := int(draw.start[-1] - unattacked.survivors.sum()):
        table.attrs["notes"].append(
            f"With no attack, {counted(cut_off, 'node')} would fail for starting cut off. They "
            "count among the failed in every case."
        )
    if screening.none_spreads(rows, unattacked, targets).all() and not table["harmless"].all():
        table.attrs["notes"].append(
            "Nothing spreads to other nodes in these cases. Their harm lies in what is no longer "
            "served or connected."
        )
    if has_grid_without_flow(draw):
        table.attrs["notes"].append(FLOWS_NOT_SOLVED)
        warn(FLOWS_NOT_SOLVED)
    return table


def _check_count(targets: Targets, k: int, top: int | None) -> None:
    if k > len(targets):
        raise ValueError(f"k is {k}, and there are {counted(len(targets), targets.by)} to fail.")
    cases = math.comb(len(targets), k)
    if min(cases, top or cases) > _MOST_ROWS:
        raise ValueError(
            f"There are {cases:,} cases, too many for one table. Give top=100 to keep the worst, "
            "or use worst_attack, which searches."
        )


def _table(rows: Array, targets: Targets, measure: str) -> pd.DataFrame:
    import pandas as pd

    draw, cases = targets.draw, rows[:, screening.FIRST_TARGET :].astype(int)
    columns: dict[str, Any] = {}
    for place, chosen in enumerate(cases.T, start=1):
        suffix = "" if place == 1 else f"_{place}"
        network, label = draw.identify(targets.first_nodes[chosen])
        if targets.by == "node":
            columns[f"network{suffix}"] = network
        columns[f"node{suffix}"] = label
    survivors, served = rows[:, screening.SURVIVORS], rows[:, screening.SERVED]
    failed = (draw.start[-1] - survivors).astype(int)
    names = zip(*(targets.names(chosen) for chosen in cases.T.tolist()), strict=True)
    columns |= {
        "failed": failed,
        "surviving_fraction": survivors / draw.start[-1],
        "lost_load": rows[:, screening.LOST_LOAD],
        "steps": rows[:, screening.STEPS].astype(int),
        "name": [" + ".join(case) for case in names],
        "served": served,
        "peak_loading": rows[:, screening.PEAK_LOADING],
        "rank": _ranks(screening.harm(rows)),
        "harmless": rows[:, screening.HARMLESS] == 1,
    }
    columns.setdefault(measure, rows[:, screening.MEASURE])
    return pd.DataFrame(columns)


def _ranks(ordered: Array) -> Array:
    """1, 2, 2, 4: equal rows take the place of the first of them."""
    is_new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    return np.maximum.accumulate(np.where(is_new, np.arange(1, len(ordered) + 1), 0))


def _notes(table: pd.DataFrame, complete: bool) -> list[str]:
    cases = counted(len(table), "case") if complete else f"the {len(table):,} cases kept"
    worst, harmless = table.iloc[0], int(table["harmless"].sum())
    if harmless == len(table):
        return [
            f"Nothing spreads in any of {cases}. They are ordered by the peak loading that they "
            "cause."
        ]
    notes = []
    same_end = np.isclose(table["served"], worst["served"], rtol=0, atol=10.0**-screening.DIGITS)
    alike = int((same_end & (table["failed"] == worst["failed"])).sum())
    tied = int((table["rank"] == 1).sum())
    if alike > tied:
        end = "in collapse" if worst["surviving_fraction"] == 0 else "alike"
        notes.append(
            f"{alike:,} of {cases} end {end}, and are ordered by the peak loading that they cause."
        )
    if tied > 1:
        notes.append(f"{tied:,} of {cases} tie for the worst, and are in no order.")
    if harmless:
        notes.append(f"Nothing spreads in {harmless:,} of {cases}.")
    return notes


def has_grid_without_flow(draw: Draw) -> bool:
    networks = zip(draw.topologies, draw.shares_load, strict=True)
    return any("grid" in topology.extras and shares for topology, shares in networks)
