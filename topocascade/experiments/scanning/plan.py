"""From the points of a scan to its tasks, and from their values to its table."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from topocascade._support.checks import choice, listing, number, whole_number
from topocascade._support.seeds import Seed
from topocascade.attacks.kinds import AttackLike, is_sized
from topocascade.attacks.waves import flatten, parse_attack
from topocascade.engine.policy import AnyStrategy, Policy
from topocascade.experiments.critical import CriticalTask
from topocascade.experiments.curves import checked_sizes, named_strategies
from topocascade.experiments.scanning import grid, measuring
from topocascade.experiments.scanning.alike import Alike
from topocascade.experiments.scanning.measuring import Measure, ScanTrial, Setting
from topocascade.model.common_parts import CommonParts
from topocascade.model.system import System, as_system
from topocascade.running.execution import Execution
from topocascade.running.job import Task, TaskKey
from topocascade.running.runner import run_into
from topocascade.running.trial import METHODS
from topocascade.theory.populations import check_assumptions

if TYPE_CHECKING:
    import pandas as pd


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

    labels: dict[str, Hashable]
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
        collapse: str,
        method: str,
    ) -> None:
        self._axes = axes
        self._measures = measuring.parse_measures(measure)
        self._method = choice("method", method, METHODS)
        self._search = CriticalTask((), tol, threshold, collapse)
        self._curve_sizes = tuple(sorted(set(checked_sizes(sizes))))
        self._sizes = {
            label: number("A value of the parameter size", size, 0, 1)
            for label, size in axes.get(grid.SIZE, {None: 0}).items()
        }
        self._check_options(has_sizes=sizes is not None)
        self._alike = Alike()
        self._common = CommonParts(self._alike.first)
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
                f"The parameter 'size' has no effect on {listing(measures)}, which tries all "
                "sizes. Remove it, or add a measure such as 'surviving_fraction'."
            )

    @property
    def _of_a_cascade(self) -> dict[str, Measure]:
        return {name: m for name, m in self._measures.items() if m not in measuring.OVER_SIZES}

    def systems_needed(self) -> Iterable[dict[str, Hashable]]:
        """The labels for which `add` is to be called: those of all parameters but `size`."""
        return grid.combinations({n: axis for n, axis in self._axes.items() if n != grid.SIZE})

    def add(
        self, labels: dict[str, Hashable], system: System, attack: AttackLike, strategies: Any
    ) -> None:
        system = as_system(system)
        named = named_strategies(strategies)
        setting = Setting(self._common.system(system), self._attacks(attack, system))
        policies = [Policy(strategy, system.names) for strategy in named.values()]
        if self._method == "mean_field":
            check_assumptions(system, setting.attacks, policies)
        # Points on the same graphs run one after another, so that those are drawn once.
        tasks = self._tasks_by_graphs.setdefault(self._common.graphs(setting.system), [])
        for name, strategy in named.items():
            over_sizes = self._over_sizes(labels | {"strategy": name}, setting, strategy)
            tasks += [task for task, _ in over_sizes.values()]
            for size_label, size in self._sizes.items():
                point = labels | ({grid.SIZE: size_label} if grid.SIZE in self._axes else {})
                row = ScanRow(point | {"strategy": name}, dict(over_sizes))
                if measures := self._of_a_cascade:
                    task = measuring.CascadeTask(
                        grid.point_name(row.labels), setting, strategy, size, (*measures.values(),)
                    )
                    tasks.append(task)
                    row.cells.update({name: (task, i) for i, name in enumerate(measures)})
                self._rows.setdefault(tuple(point[n] for n in self._axes), []).append(row)

    def _attacks(self, attack: AttackLike, system: System) -> tuple[Any, ...]:
        is_open = any(is_sized(part) and part.size is None for part in flatten(attack))
        if self._of_a_cascade and is_open and grid.SIZE not in self._axes:
            raise ValueError(
                f"{attack!r} has no size, which {listing(self._of_a_cascade)} needs. Add 'size' to "
                "the parameters, give the attack one, or choose measure='critical_size'."
            )
        swept = grid.SIZE in self._axes or len(self._of_a_cascade) < len(self._measures)
        return tuple(map(self._alike.first, parse_attack(attack, system.names, swept=swept)))

    def _over_sizes(
        self, labels: dict[str, Hashable], setting: Setting, strategy: AnyStrategy
    ) -> dict[str, tuple[Task, int]]:
        point = grid.point_name(labels)
        cells: dict[str, tuple[Task, int]] = {}
        for name, measure in self._measures.items():
            if measure == "critical_size":
                search = replace(self._search, strategies=(strategy,))
                cells[name] = measuring.CriticalSizeTask(point, setting, search), 0
            elif measure == "robustness":
                sizes = self._curve_sizes
                cells[name] = measuring.RobustnessTask(point, setting, strategy, sizes), 0
        return cells

    def run(self, trials: int, execution: Execution) -> pd.DataFrame:
        trials = whole_number("trials", trials, 1)
        tasks = tuple(task for group in self._tasks_by_graphs.values() for task in group)
        finished: dict[TaskKey, list[float]] = {}
        try:
            run_into(finished, ScanJob(self._method, execution.seed, tasks), trials, execution)
        except (Exception, KeyboardInterrupt) as error:
            table = self._table(tasks, trials, finished)
            if len(table):
                error.finished = table  # type: ignore[union-attr]
                error.add_note(
                    f"This error's attribute `finished` has the {len(table):,} rows so far."
                )
            raise
        return self._table(tasks, trials, finished)

    def _table(
        self, tasks: tuple[Task, ...], trials: int, finished: Mapping[TaskKey, list[float]]
    ) -> pd.DataFrame:
        """The rows that are complete, in the order of the parameters."""
        import pandas as pd

        position = {id(task): index for index, task in enumerate(tasks)}
        records = []
        for point in grid.combinations(self._axes):
            for row in self._rows[tuple(point.values())]:
                cells = [row.cells[name] for name in self._measures]
                for trial in range(trials):
                    if all((trial, position[id(task)]) in finished for task, _ in cells):
                        values = [finished[trial, position[id(task)]][i] for task, i in cells]
                        records.append([*point.values(), row.labels["strategy"], trial, *values])
        table = pd.DataFrame(records, columns=[*self._axes, "strategy", "trial", *self._measures])
        counts = [name for name, measure in self._measures.items() if measure == "failed"]
        return table.astype(dict.fromkeys(counts, int)) if self._method == "simulation" else table
