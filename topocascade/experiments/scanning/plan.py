"""From the points of a scan to its tasks, and from their values to its table."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from topocascade._support.checks import choice, listing, number, warn
from topocascade._support.seeds import Seed
from topocascade._support.warning_classes import ModelWarning
from topocascade.attacks.attack import AttackLike, is_open
from topocascade.attacks.resolving import flatten, parse_attack
from topocascade.engine.policy import AnyStrategy
from topocascade.experiments.critical import CriticalTask, survival_notes
from topocascade.experiments.curves import Attacks, checked_sizes, named_attacks, named_strategies
from topocascade.experiments.scanning import grid
from topocascade.experiments.scanning.interning import Interner
from topocascade.experiments.scanning.tasks import (
    CascadeTask,
    CriticalSizeTask,
    RobustnessTask,
    ScanTrial,
    Setting,
)
from topocascade.measures.catalogue import as_measure, named_measures
from topocascade.measures.columns import carry
from topocascade.measures.counts import FAILED, warn_if_blind_to_cuts
from topocascade.measures.measure import Measure, MeasureLike, for_task
from topocascade.model.common_parts import CommonParts
from topocascade.model.system import System, as_system, nothing_spreads
from topocascade.running.job import Task, TaskKey, check_setting
from topocascade.running.runner import Runner, check_count
from topocascade.running.trial import METHODS

if TYPE_CHECKING:
    import pandas as pd

_OVER_SIZES = ("critical_size", "robustness")


@dataclass(frozen=True)
class ScanJob:
    method: str
    seed: Seed
    tasks: tuple[Task, ...]

    @property
    def description(self) -> tuple[Any, ...]:
        return "scan", self.method, self.tasks

    def with_seed(self, seed: Seed) -> ScanJob:
        return replace(self, seed=seed)

    def new_trial(self, index: int) -> ScanTrial:
        return ScanTrial(self.method, self.seed, index)


@dataclass(frozen=True)
class ScanRow:
    """A row of the table in each trial. `cells` has, for each measure, a task and a place in it."""

    names: dict[str, Hashable]  # of its strategy, and of its attack if several are compared
    cells: dict[str, tuple[Task, int]]


class ScanPlan:
    """Takes a scan's systems one by one, checks each, and then runs them all.

    `axes` are all its parameters, of which `size` is dealt with here. The other arguments are
    those of `scan`.
    """

    def __init__(
        self,
        axes: Mapping[str, grid.Axis],
        measure: Any,
        *,
        sizes: Iterable[float] | None,
        tol: float,
        threshold: float,
        collapse: MeasureLike,
        method: str,
    ) -> None:
        check_count(math.prod(map(len, axes.values())), "The parameters' values")
        self._axes = axes
        self._measures = named_measures(measure, _OVER_SIZES)
        self._method = choice("method", method, METHODS)
        self._search = CriticalTask.of((), tol, threshold, collapse)
        self._curve_sizes = tuple(sorted(set(checked_sizes(sizes))))
        self._sizes = {
            label: number("A value of the parameter size", size, 0, 1)
            for label, size in axes.get(grid.SIZE, {None: 0}).items()
        }
        self._check_options(has_sizes=sizes is not None)
        self._interner = Interner()
        self._common = CommonParts(self._interner.first)
        self._rows: dict[tuple[Hashable, ...], list[ScanRow]] = {}
        self._tasks_by_graphs: dict[Hashable, list[Task]] = {}

    def _check_options(self, has_sizes: bool) -> None:
        columns = [*self._axes, "strategy", "trial", *self._measures]
        if repeated := [name for name in columns if columns.count(name) > 1]:
            raise ValueError(
                f"The table would have two columns named {repeated[0]!r}. Rename the parameter or "
                "the measure."
            )
        measures = list(self._measures.values())
        if has_sizes and "robustness" not in measures:
            raise ValueError(
                "sizes= applies to the measure 'robustness' only. To scan the attack's size, add "
                "'size' to the parameters."
            )
        if len(self._curve_sizes) < 2:
            raise ValueError("sizes has one size. An area needs two or more.")
        if "critical_size" not in measures and self._search != CriticalTask((), self._search.tol):
            raise ValueError("threshold= and collapse= apply to the measure 'critical_size' only.")
        if grid.SIZE in self._axes and not self._of_a_cascade:
            raise ValueError(
                f"The parameter 'size' has no effect on {listing(self._measures)}, which tries all "
                "sizes. Remove it, or add a measure such as 'surviving_fraction'."
            )

    @property
    def _of_a_cascade(self) -> dict[str, Measure]:
        return {name: m for name, m in self._measures.items() if isinstance(m, Measure)}

    def systems_needed(self) -> Iterable[dict[str, Hashable]]:
        """The labels for which `add` is to be called: those of all parameters but `size`."""
        return grid.combinations({n: axis for n, axis in self._axes.items() if n != grid.SIZE})

    def add(
        self, labels: dict[str, Hashable], system: System, attack: Attacks, strategies: Any
    ) -> None:
        system = self._common.system(as_system(system))
        named, attacks = named_strategies(strategies), named_attacks(attack)
        if None not in attacks and "attack" in (*self._axes, *self._measures):
            raise ValueError("The table would have two columns named 'attack'. Rename one.")
        if "robustness" in self._measures.values() and nothing_spreads(system):
            warn(
                "In a scan, 'robustness' is the area under the surviving fraction, which in a bare "
                "network only repeats the attack's size. For that under the largest component, "
                "give robustness a survival_curve with measure='largest_component'.",
                ModelWarning,
            )
        for attack_name, one in attacks.items():
            setting = Setting(system, self._attacks(one, system))
            check_setting(system, setting.attacks, list(named.values()), self._method)
            compared = {} if attack_name is None else {"attack": attack_name}
            for name, strategy in named.items():
                self._add_rows(labels, compared | {"strategy": name}, setting, strategy)

    def _add_rows(
        self,
        labels: dict[str, Hashable],
        names: dict[str, Hashable],
        setting: Setting,
        strategy: AnyStrategy,
    ) -> None:
        # Points on the same graphs run one after another, so that those are drawn once.
        tasks = self._tasks_by_graphs.setdefault(self._common.graphs(setting.system), [])
        over_sizes = self._over_sizes(labels | names, setting, strategy)
        tasks += [task for task, _ in over_sizes.values()]
        for size_label, size in self._sizes.items():
            point = labels | ({grid.SIZE: size_label} if grid.SIZE in self._axes else {})
            row = ScanRow(names, dict(over_sizes))
            if measures := self._of_a_cascade:
                wanted = tuple(map(for_task, measures.values()))
                task = CascadeTask(grid.point_name(point | names), setting, strategy, size, wanted)
                tasks.append(task)
                row.cells.update({name: (task, i) for i, name in enumerate(measures)})
            self._rows.setdefault(tuple(point[n] for n in self._axes), []).append(row)

    def _attacks(self, attack: AttackLike, system: System) -> tuple[Any, ...]:
        lacks_size = any(map(is_open, flatten(attack)))
        if self._of_a_cascade and lacks_size and grid.SIZE not in self._axes:
            raise ValueError(
                f"{attack!r} has no size, which {listing(self._of_a_cascade)} needs. Add 'size' to "
                "the parameters, give the attack one, or choose measure='critical_size'."
            )
        swept = grid.SIZE in self._axes or len(self._of_a_cascade) < len(self._measures)
        parts = parse_attack(attack, system, swept=swept, sizes=self._sizes.values())
        warn_if_blind_to_cuts(system, parts, self._measures_read())
        return tuple(map(self._interner.first, parts))

    def _measures_read(self) -> list[Measure]:
        read = {"critical_size": self._search.collapse, "robustness": "surviving_fraction"}
        given = self._measures.values()
        return [as_measure(read[one]) if isinstance(one, str) else one for one in given]

    def _over_sizes(
        self, labels: dict[str, Hashable], setting: Setting, strategy: AnyStrategy
    ) -> dict[str, tuple[Task, int]]:
        point = grid.point_name(labels)
        cells: dict[str, tuple[Task, int]] = {}
        for name, measure in self._measures.items():
            if measure == "critical_size":
                search = replace(self._search, strategies=(strategy,))
                cells[name] = CriticalSizeTask(point, setting, search), 0
            elif measure == "robustness":
                sizes = self._curve_sizes
                cells[name] = RobustnessTask(point, setting, strategy, sizes), 0
        return cells

    def run(self, trials: int, runner: Runner) -> pd.DataFrame:
        tasks = tuple(task for group in self._tasks_by_graphs.values() for task in group)
        finished: dict[TaskKey, list[float]] = {}
        try:
            runner.run(ScanJob(self._method, runner.seed, tasks), trials, finished.__setitem__)
        except (Exception, KeyboardInterrupt) as error:
            table = self._table(tasks, finished)
            if len(table):
                error.finished = table  # type: ignore[union-attr]
                error.add_note(
                    f"This error's attribute `finished` has the {len(table):,} rows so far."
                )
            raise
        return self._table(tasks, finished)

    def _table(self, tasks: tuple[Task, ...], finished: Mapping[TaskKey, Any]) -> pd.DataFrame:
        """The rows that are complete, in the order of the parameters."""
        import pandas as pd

        position = {id(task): index for index, task in enumerate(tasks)}
        trials = sorted({trial for trial, _ in finished})
        records, names = [], {}
        for point in grid.combinations(self._axes):
            for row in self._rows[tuple(point.values())]:
                cells, names = [row.cells[name] for name in self._measures], row.names
                for trial in trials:
                    if all((trial, position[id(task)]) in finished for task, _ in cells):
                        values = [finished[trial, position[id(task)]][i] for task, i in cells]
                        records.append([*point.values(), *names.values(), trial, *values])
        table = pd.DataFrame(records, columns=[*self._axes, *names, "trial", *self._measures])
        if self._method == "simulation":
            table = table.astype({name: int for name, m in self._measures.items() if m is FAILED})
        if self._of_a_cascade:
            carry(table, self._of_a_cascade)
        searched = [v for key, v in finished.items() if isinstance(tasks[key[1]], CriticalSizeTask)]
        table.attrs["notes"] = survival_notes(np.array([v[1] for v in searched]), "critical size")
        return table
