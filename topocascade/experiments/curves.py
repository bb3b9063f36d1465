"""Survival curves, which show what is left of a system against the size of the attack.

`survival_curve` computes them, and `robustness` gives the area under each. A trial is one random
sample (a draw) of the system and of the order in which it is attacked, and it serves all sizes. The
attacks on a draw are called waves, and `at_size` sets how many victims they take. A size is the
fraction that an attack takes of the nodes, or edges, of each network that it hits.

Usually each size is a cascade of its own. Where no failure can spread, as in site or bond
percolation on bare graphs, all sizes are computed in one pass.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from topocascade._support.checks import (
    installed_memory,
    listing,
    number,
    short_name,
    warn,
    whole_number,
)
from topocascade._support.stored import stored
from topocascade._support.types import Array, RngLike
from topocascade._support.warning_classes import ResultWarning
from topocascade.attacks.base import Attack, AttackLike
from topocascade.attacks.resolving import Schedule, parse_attack, parts_swept
from topocascade.attacks.waves import Wave, at_size
from topocascade.engine.policy import AnyStrategy
from topocascade.measures.base import UNNAMED, Measure, MeasureLike, for_task
from topocascade.measures.catalogue import (
    as_measure,
    carry,
    check_columns,
    is_nan_in,
    measure_of_curve,
    named_measures,
)
from topocascade.measures.counts import SURVIVING_FRACTION, warn_if_blind_to_cuts
from topocascade.model.draw import Draw
from topocascade.model.system import System, SystemLike, as_system, sample_system
from topocascade.rules.catalogue import nothing_spreads
from topocascade.running.job import Job, check_setting
from topocascade.running.runner import MOST_TASKS, PathLike, Runner
from topocascade.running.trial import Trial
from topocascade.strategies.fixed import DEFAULT_STRATEGY

if TYPE_CHECKING:
    import pandas as pd

_SIZES_IN_A_TASK = 8  # Checkpoints store results by task, so this must not change.
_BYTES_PER_CELL = 16  # of a table while it is made: a number, and a copy of it

Strategies: TypeAlias = AnyStrategy | Sequence[AnyStrategy] | Mapping[Any, AnyStrategy]
Attacks: TypeAlias = "AttackLike | Mapping[Any, AttackLike]"
Measures: TypeAlias = MeasureLike | Sequence[MeasureLike] | Mapping[str, MeasureLike]


def survival_curve(
    system: SystemLike,
    attack: Attacks,
    strategies: Strategies = DEFAULT_STRATEGY,
    *,
    sizes: Iterable[float] | Literal["all"] | None = None,
    trials: int = 1,
    measure: Measures = "surviving_fraction",
    method: str = "simulation",
    rng: RngLike = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> pd.DataFrame:
    """Return the surviving fraction for each strategy, attack size and trial.

    Within a trial, all strategies and sizes see the same graphs, loads and attack order.

    Args:
        system: The networks. Its random parts are drawn anew for each trial.
        attack: An attack without a size, or a list that holds one; or a dict of such by name, to
            compare them.
        strategies: A dict of strategies by name, a list of them, or one.
        sizes: The attack sizes. By default 0, 0.05, … 1. `"all"` is every multiple of 1/n, for
            the most nodes or edges that a network under that attack has.
        trials: The number of draws. More trials extend the earlier ones.
        measure: A built-in name, a function of a result or a `Measure`; or a list or a dict of
            them. Each adds a column, and the first is the one that is plotted and integrated.
        method: `"simulation"`, or a theory: `"mean_field"` or `"random_graph"`.
        rng: A seed or a NumPy generator. One seed gives one table, wherever it runs.
        progress: Whether to show a bar. By default, on long work unless output is piped.
        workers: The number of threads. By default, all cores that the process may use.
        executor: In place of threads: a Dask `Client` or any `concurrent.futures.Executor`.
        checkpoint: A file that keeps finished work, from which the same call resumes.

    Returns:
        A table with `strategy`, `size`, `trial`, `surviving_fraction`,
            `surviving_fraction_<name>` for each network, and each further measure. Compared
            attacks are named in a first column, `attack`. With `sizes="all"` a last column,
            `every_size`, is true, which tells `robustness` how to add the rows up.

    Raises:
        ValueError: If every attack already has a size, the mean field cannot model the system,
            there are too many sizes, or the checkpoint belongs to another experiment.

    >>> import topocascade as tc
    >>> system = tc.System({"A": tc.Network(tc.complete(100), load=3, free_space=1)})
    >>> tc.survival_curve(system, tc.RandomAttack(), sizes=[0.2, 0.3]).surviving_fraction.tolist()
    [0.8, 0.0]
    """
    import pandas as pd

    system = as_system(system)
    strategies_by_name, measures = named_strategies(strategies), named_measures(measure)
    every_size = isinstance(sizes, str) and sizes == "all"
    listed_sizes = () if every_size else checked_sizes(sizes)  # type: ignore[arg-type]
    # The attacks are checked against the user's own sizes, and not against the default ones.
    sizes_given = () if sizes is None else listed_sizes
    attacks = {
        name: tuple(parse_attack(attack_list, system, swept=True, sizes=sizes_given))
        for name, attack_list in named_attacks(attack).items()
    }
    all_attacks = [part for attack_list in attacks.values() for part in attack_list]
    check_setting(system, all_attacks, list(strategies_by_name.values()), method)
    # Warn if only edges are attacked and no measure could notice their loss.
    for attack_list in attacks.values():
        warn_if_blind_to_cuts(system, attack_list, measures.values())
    runner = Runner.of(rng, progress, workers, executor, checkpoint)

    # Every curve has these columns, so the measures of the same names need no others.
    columns = ["surviving_fraction", *(f"surviving_fraction_{n}" for n in system.names)]
    further_measures = {
        name: measure
        for name, measure in measures.items()
        if name not in columns or measure != as_measure(name)
    }
    columns += further_measures
    keys = ["strategy", "size", "trial"]
    if None not in attacks:  # several attacks are compared, each under its name
        keys.insert(0, "attack")
    check_columns(keys + columns + (["every_size"] if every_size else []))
    in_one_pass = method == "simulation" and _takes_one_pass(system, further_measures.values())
    sizes_of = dict.fromkeys(attacks, np.array(listed_sizes))
    if every_size:
        # The system is drawn only if its nodes or edges cannot be counted otherwise.
        first_draw = cache(lambda: sample_system(system, runner.seed.for_system()))
        # For each attack, the most nodes or edges that a network under it has.
        n_parts = {
            name: parts_swept(attack_list, system, first_draw)
            for name, attack_list in attacks.items()
        }
        n_rows = sum(n + 1 for n in n_parts.values()) * len(strategies_by_name)
        n_rows *= whole_number("trials", trials, 1)
        _check_all_sizes(n_rows, len(keys) + len(columns), in_one_pass)
        sizes_of = {name: np.arange(n + 1) / n for name, n in n_parts.items()}
    # `for_task` gives a measure in its plainest form, which is how a checkpoint knows it.
    tasks = [
        CurveTask(
            strategy,
            task_sizes,
            (*map(for_task, further_measures.values()),),
            None if name is None else attack_list,
        )
        for name, attack_list in attacks.items()
        for strategy in strategies_by_name.values()
        for task_sizes in ([sizes_of[name]] if in_one_pass else _cut_into_tasks(sizes_of[name]))
    ]
    # A single attack, whose name is None, belongs to the job. Compared ones belong to their tasks.
    values = runner.table(Job(system, runner.seed, tasks, attacks.get(None, ()), method), trials)

    # `values` has a row for each trial, whereas in the table the trial changes fastest.
    by_row = values.reshape(len(values), -1, len(columns)).swapaxes(0, 1).reshape(-1, len(columns))
    cells = _key_columns(sizes_of, [*strategies_by_name], len(values))
    cells.update(zip(columns, by_row.T, strict=True))
    if every_size:
        # A column outlasts pd.concat and CSV files, and attrs do not.
        cells["every_size"] = np.ones(len(by_row), dtype=bool)
    table = pd.DataFrame(cells, copy=False)
    # Note in the table's `attrs` each measure's bounds and which direction is worse.
    carry(table, measures)
    runner.note_seed(table)
    return table


def _check_all_sizes(n_rows: int, n_columns: int, in_one_pass: bool) -> None:
    """Refuse a table of every size that is too large, before any of it is allocated."""
    if not in_one_pass and n_rows > MOST_TASKS * _SIZES_IN_A_TASK:
        cause = f"each is a cascade, and one call runs at most {MOST_TASKS * _SIZES_IN_A_TASK:,}"
    elif n_rows * n_columns * _BYTES_PER_CELL > installed_memory():
        cause = f"they do not fit into this machine's {installed_memory() / 1e9:,.0f} GB of memory"
    else:
        return
    raise ValueError(
        f"sizes='all' makes {n_rows:,} rows here, which is too many: {cause}. Give a list of "
        "sizes, as in sizes=np.linspace(0, 1, 1001)."
    )


def _cut_into_tasks(sizes: Array) -> list[tuple[float, ...]]:
    starts = range(0, len(sizes), _SIZES_IN_A_TASK)
    return [tuple(sizes[first : first + _SIZES_IN_A_TASK].tolist()) for first in starts]


def _key_columns(
    sizes_of: Mapping[Any, Array], strategies: list[Any], trials: int
) -> dict[str, Any]:
    """Return the columns attack, strategy, size and trial, of which the last changes fastest."""
    import pandas as pd

    rows_of_curve = np.array([trials * len(sizes) for sizes in sizes_of.values()])
    keys: dict[str, Any] = {}
    if None not in sizes_of:
        keys["attack"] = pd.Series([*sizes_of]).array.repeat(rows_of_curve * len(strategies))
    curves = pd.Series(strategies * len(sizes_of))
    keys["strategy"] = curves.array.repeat(rows_of_curve.repeat(len(strategies)))
    sizes = np.concatenate([attack_sizes for attack_sizes in sizes_of.values() for _ in strategies])
    keys["size"], keys["trial"] = sizes.repeat(trials), np.tile(np.arange(trials), len(sizes))
    return keys


# `@stored` names a class in the digest by which a checkpoint recognises its experiment.
@stored("curve_task")
@dataclass(frozen=True)
class CurveTask:
    """The work of one trial: the cascades of one strategy at some attack sizes.

    `measures` are those beside the surviving fraction. Where several attacks are compared,
    `attacks` is the one that this task applies, and otherwise the trial's own are used.
    """

    strategy: AnyStrategy
    sizes: tuple[float, ...] | Array
    measures: tuple[MeasureLike, ...] = ()
    attacks: tuple[Attack, ...] | None = None

    def run(self, trial: Trial) -> Array:
        """Return a row for each size, flattened.

        A row has the surviving fraction of the system, that of each network, and the measures.
        """
        waves, measures = trial.waves(self.attacks), [*map(as_measure, self.measures)]
        if isinstance(trial.source, Draw) and _takes_one_pass(trial.system, measures):
            return _rows_in_one_pass(trial.source, waves, np.asarray(self.sizes), measures).ravel()
        rows = np.empty((len(self.sizes), 1 + len(trial.system.names) + len(measures)))
        is_left, wanted = np.ones(len(rows), dtype=bool), [SURVIVING_FRACTION, *measures]
        for endings, values in trial.batches_at_sizes(waves, self.sizes, self.strategy, wanted):
            by_network = endings.survivors / endings.draw.sizes
            rows[endings.indices] = np.column_stack([values[:, 0], by_network, values[:, 1:]])
            is_left[endings.indices] = False
        # No cascade is held while the next runs, so that the next can take over its memory.
        for i in np.flatnonzero(is_left).tolist():
            rows[i] = self._row(trial, at_size(waves, self.sizes[i]), measures)
        return rows.ravel()

    def _row(self, trial: Trial, waves: Sequence[Wave], measures: list[Measure]) -> list[float]:
        run = trial.run(waves, self.strategy, trial.stop_for(measures))
        by_network = run.cascade.survivors / run.cascade.ledger.sizes
        return [run.measure(SURVIVING_FRACTION), *by_network, *map(run.measure, measures)]


def _takes_one_pass(system: System, measures: Iterable[Measure]) -> bool:
    """Return whether nothing spreads, and each measure can give its whole curve at once."""
    return nothing_spreads(system) and all(measure._traits.curve for measure in measures)


def _rows_in_one_pass(
    draw: Draw, waves: Sequence[Wave], sizes: Array, measures: Sequence[Any]
) -> Array:
    """Return the rows of `CurveTask.run`, from the size at which the attack takes each part."""
    if (sizes[1:] < sizes[:-1]).any():
        ascending, places = np.unique(sizes, return_inverse=True)
        return np.asarray(_rows_in_one_pass(draw, waves, ascending, measures)[places])
    # The columns are filled in place, since there may be millions of sizes.
    n_networks, schedule = len(draw.names), Schedule(draw, waves, sizes)
    rows = np.zeros((len(sizes), 1 + n_networks + len(measures)))
    for network in range(n_networks):
        survivors = schedule.survivors(network)
        rows[:, 0] += survivors
        np.divide(survivors, draw.sizes[network], out=rows[:, 1 + network])
    rows[:, 0] /= draw.sizes.sum()
    for column, measure in enumerate(measures, start=1 + n_networks):
        # `_traits.curve` is a built-in measure's function for all sizes at once.
        rows[:, column] = measure._traits.curve(draw, waves, sizes)
    return rows


def named_attacks(attack: Attacks) -> dict[Any, AttackLike]:
    """Return the attacks that are compared, by name. One that stands alone has the name None."""
    if not isinstance(attack, Mapping):
        return {None: attack}
    if not attack or None in attack:
        raise ValueError("Give each attack a name, as in {'random': RandomAttack()}.")
    return dict(attack)


def named_strategies(strategies: Any) -> dict[Any, AnyStrategy]:
    """Return one strategy, a list or a dict of them as a dict, by their names in the table."""
    if isinstance(strategies, Mapping):
        named = dict(strategies)
    else:
        listed = strategies if isinstance(strategies, list | tuple) else [strategies]
        named = {short_name(strategy): strategy for strategy in listed}
        if len(named) < len(listed):
            raise ValueError("Two strategies have the same name. Give a dict of them by name.")
    if not named:
        raise ValueError("strategies is empty. Give at least one, as in {'SWO': SWO()}.")
    return named


def checked_sizes(sizes: Iterable[float] | None) -> tuple[float, ...]:
    """Check a user's attack sizes, and return them. The default is 0, 0.05, … 1."""
    if sizes is None:
        sizes = np.arange(21) / 20
    if isinstance(sizes, str) or not isinstance(sizes, Iterable):
        raise TypeError(f"sizes is {sizes!r}. Give a list of sizes, as in [0.1, 0.2].")
    checked = tuple(number("A size in sizes", size, 0, 1) for size in sizes)
    if not checked:
        raise ValueError("sizes is empty. Give at least one, as in [0.1, 0.2].")
    return checked


def robustness(curve: pd.DataFrame, measure: MeasureLike | None = None) -> pd.Series:
    """Return the area under each mean curve, over the sizes that the table covers.

    For `sizes="all"` it is the robustness R of Schneider and others (2011): the mean of the
    measure over the sizes 1/n, 2/n, … 1. Such rows are known by their column `every_size`, also
    in joined tables and CSV files. Other sizes are joined by straight lines.

    Args:
        curve: A table from `survival_curve`.
        measure: One of its measures, or that column's name. By default the one that the curve was
            made with, or the first of several.

    Returns:
        The areas by strategy; where attacks are compared, by attack, or by both if both vary. A
            curve in which the measure is NaN has none: it gets NaN, and a warning.

    Raises:
        ValueError: If the table lacks the measure, or a curve has only one size.

    >>> import pandas as pd
    >>> curve = pd.DataFrame({"strategy": "A", "size": [0, 1], "surviving_fraction": [1, 0]})
    >>> robustness(curve).to_dict()
    {'A': 0.5}
    """
    import pandas as pd

    column, keys, areas = _column_of(curve, measure), _keys_of_curves(curve), {}
    sizes, values = (curve[name].to_numpy(float, na_value=np.nan) for name in ("size", column))
    if len(undefined := sizes[np.isnan(values)]):
        warn(
            f"{is_nan_in(column, f'in {len(undefined):,} of the rows')}, first at size "
            f"{undefined.min():.3g}, so such a curve has no area. Give the part before that: "
            f"curve[curve['size'] < {float(undefined.min())!r}].",
            ResultWarning,
        )
    has_every_size = _has_every_size(curve)
    for names, rows in _rows_of_curves(curve, keys).items():
        mean, at_sizes = _mean_by_size(values[rows], sizes[rows])
        if len(mean) < 2:
            raise ValueError(f"The curve of {names[0]!r} has one size. An area needs two or more.")
        areas[names] = _area(mean, at_sizes, bool(has_every_size[rows].all()))
    if len(keys) > 1:
        index = pd.MultiIndex.from_tuples(list(areas), names=keys)
    else:
        index = pd.Index([name for (name,) in areas], name=keys[0], tupleize_cols=False)
    return pd.Series(np.array([*areas.values()], dtype=float), index, name="robustness", copy=False)


# The next three avoid pandas where they can. On a small curve, which users compute inside their
# own optimisation loops, its grouping takes several times as long as the percolation.


def _rows_of_curves(curve: pd.DataFrame, keys: list[str]) -> dict[tuple[Any, ...], Array]:
    """Return the positions of each curve's rows, by its `keys`, in order of appearance."""
    import pandas as pd

    if len(keys) == 1:
        codes, names = pd.factorize(np.asarray(curve[keys[0]].array))
        return {(name,): np.flatnonzero(codes == i) for i, name in enumerate(names.tolist())}
    numbered = curve[keys].reset_index(drop=True)
    return {names: rows.index.to_numpy() for names, rows in numbered.groupby(keys, sort=False)}


def _mean_by_size(values: Array, sizes: Array) -> tuple[Array, Array]:
    """Return the mean over the trials, or NaN if any is NaN, and the sizes in ascending order."""
    import pandas as pd

    if (sizes[1:] > sizes[:-1]).all():  # a single trial
        return values, sizes
    by_size = pd.Series(values).groupby(sizes)
    # `count` skips NaN, and `size` does not.
    mean = by_size.mean().where(by_size.count() == by_size.size())
    return mean.to_numpy(), mean.index.to_numpy()


def _has_every_size(curve: pd.DataFrame) -> Array:
    """Return for each row whether it comes from a curve with `sizes="all"`."""
    if "every_size" not in curve:  # An earlier release noted it in the attrs alone.
        return np.full(len(curve), bool(curve.attrs.get("every_size")))
    marks = curve["every_size"]
    # In a joined table it is missing in the rows of the others.
    return np.asarray(marks if marks.dtype == bool else marks.isin([True]), dtype=bool)


def _area(values: Array, sizes: Array, in_steps: bool) -> float:
    """Return the area under a curve, as a step function or else by the trapezoidal rule."""
    if not in_steps:
        return float(np.trapezoid(values, sizes))
    # Each removal holds for the 1/n before it, also the first of a slice that starts above 0.
    start = max(sizes[0] - (sizes[1] - sizes[0]), 0)
    return float(values @ np.diff(sizes, prepend=start))


def _keys_of_curves(curve: pd.DataFrame) -> list[str]:
    """Return the columns that tell a table's curves apart.

    Our own column `attack` stands before `strategy`. One that a user has appended counts only if
    some strategy has several attacks.
    """
    if "attack" not in curve:
        return ["strategy"]
    attacks = curve.groupby("strategy", sort=False)["attack"].nunique()
    is_ours = curve.columns.get_loc("attack") < curve.columns.get_loc("strategy")
    if attacks.max() == 1 and not is_ours:
        return ["strategy"]
    return ["attack", "strategy"] if len(attacks) > 1 else ["attack"]


def _column_of(curve: pd.DataFrame, measure: MeasureLike | None) -> str:
    """Return the name of the column that holds a measure, by default the curve's own."""
    if measure is None:
        name = measure_of_curve(curve)
    else:
        name = measure if isinstance(measure, str) else as_measure(measure).name
        if callable(measure) and name == UNNAMED:
            known = [column for column in _measures_in(curve) if str(column).startswith(UNNAMED)]
            if len(known) > 1:
                raise ValueError(f"A lambda names no column. Give one of {listing(known)}.")
    if name not in curve:
        raise ValueError(
            f"The curve has no column {name!r}. Give survival_curve that measure, or choose one "
            f"of {', '.join(map(repr, _measures_in(curve)))}."
        )
    return name


def _measures_in(curve: pd.DataFrame) -> list[str]:
    return [name for name in curve.select_dtypes(float) if name != "size"]
