"""Survival by attack size."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from topocascade._support.checks import choice, number, one_or_many, short_name
from topocascade._support.stored import stored
from topocascade._support.types import RngLike
from topocascade.attacks.kinds import AttackLike
from topocascade.engine.cascade import Cascade
from topocascade.engine.policy import AnyStrategy
from topocascade.measures.built_in import SHARES, surviving_fraction
from topocascade.model.system import System
from topocascade.running.execution import Execution, PathLike
from topocascade.running.runner import sweep
from topocascade.running.trial import Trial
from topocascade.strategies.fixed import DEFAULT_STRATEGY

if TYPE_CHECKING:
    import pandas as pd

_SIZES_IN_A_TASK = 8


Strategies: TypeAlias = AnyStrategy | Sequence[AnyStrategy] | Mapping[Any, AnyStrategy]


@stored("curve_task")
@dataclass(frozen=True)
class CurveTask:
    strategy: AnyStrategy
    sizes: tuple[float, ...]
    measures: tuple[str, ...] = ()

    def run(self, trial: Trial) -> list[float]:
        """For each size: the surviving fraction of the system and of each network, and the rest."""
        # No cascade is held while the next runs, so that the next can take over its memory.
        return [
            value for size in self.sizes for value in self._read(trial.run(self.strategy, size))
        ]

    def _read(self, cascade: Cascade) -> list[float]:
        by_network = cascade.survivors / cascade.ledger.sizes
        further = [SHARES[measure](cascade) for measure in self.measures]
        return [surviving_fraction(cascade), *by_network.tolist(), *further]


def named_strategies(strategies: Any) -> dict[Any, AnyStrategy]:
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
    """Attack sizes. By default 0, 0.05, … 1."""
    if sizes is None:
        sizes = np.arange(21) / 20
    if not isinstance(sizes, Iterable):
        raise TypeError(f"sizes is {sizes!r}. Give a list of sizes, as in [0.1, 0.2].")
    checked = tuple(number("A size in sizes", size, 0, 1) for size in sizes)
    if not checked:
        raise ValueError("sizes is empty. Give at least one, as in [0.1, 0.2].")
    return checked


def survival_curve(
    system: System,
    attack: AttackLike,
    strategies: Strategies = DEFAULT_STRATEGY,
    *,
    sizes: Iterable[float] | None = None,
    trials: int = 1,
    measure: str | Sequence[str] = "surviving_fraction",
    method: str = "simulation",
    rng: RngLike = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> pd.DataFrame:
    """The surviving fraction for each strategy, attack size and trial.

    Within a trial, all strategies and sizes see the same graphs, loads and attack order.

    Args:
        system: The networks. Its random parts are drawn anew for each trial.
        attack: An attack without a size, or a list that holds one.
        strategies: A dict of strategies by name, a list of them, or one.
        sizes: The attack sizes. By default 0, 0.05, … 1.
        trials: The number of draws. More trials extend the earlier ones.
        measure: Further columns: `"served"`, `"largest_component"` (the share of all nodes that
            lie in their network's largest live component), or a list of them.
        method: `"simulation"` or `"mean_field"`.
        rng: A seed or a NumPy generator. One seed gives one table, wherever it runs.
        progress: Whether to show a bar. By default, on long work unless output is piped.
        workers: The number of threads. By default, all cores that the process may use.
        executor: In place of threads: a Dask `Client` or any `concurrent.futures.Executor`.
        checkpoint: A file that keeps finished work, from which the same call resumes.

    Returns:
        A table with `strategy`, `size`, `trial`, `surviving_fraction`,
            `surviving_fraction_<name>` for each network, and each further measure.

    Raises:
        ValueError: If the attack leaves no size open, the mean field cannot model the system, or
            the checkpoint belongs to another experiment.

    >>> import topocascade as tc
    >>> system = tc.System({"A": tc.Network(tc.complete(100), load=3, free_space=1)})
    >>> tc.survival_curve(system, tc.RandomAttack(), sizes=[0.2, 0.3]).surviving_fraction.tolist()
    [0.8, 0.0]
    """
    import pandas as pd

    named, checked = named_strategies(strategies), checked_sizes(sizes)
    asked = dict.fromkeys(choice("measure", name, SHARES) for name in one_or_many(measure))
    further = tuple(name for name in asked if name != "surviving_fraction")
    tasks = [
        CurveTask(strategy, checked[first : first + _SIZES_IN_A_TASK], further)
        for strategy in named.values()
        for first in range(0, len(checked), _SIZES_IN_A_TASK)
    ]
    execution = Execution.of(rng, progress, workers, executor, checkpoint)
    values = sweep(system, attack, named.values(), tasks, trials, method, execution)
    by_network = [f"surviving_fraction_{name}" for name in system.names]
    columns = ["surviving_fraction", *by_network, *further]
    by_cell = values.reshape(len(values), -1, len(columns)).swapaxes(0, 1).reshape(-1, len(columns))
    cells = [
        (name, size, trial) for name in named for size in checked for trial in range(len(values))
    ]
    keys = pd.DataFrame(cells, columns=["strategy", "size", "trial"])
    return keys.join(pd.DataFrame(by_cell, columns=columns))


def robustness(curve: pd.DataFrame) -> pd.Series:
    """The area under each strategy's mean survival curve, over the sizes that the curve covers.

    Args:
        curve: A table from `survival_curve`.

    Returns:
        The areas, by strategy.

    Raises:
        ValueError: If a strategy's curve has only one size.

    >>> import pandas as pd
    >>> curve = pd.DataFrame({"strategy": "A", "size": [0, 1], "surviving_fraction": [1, 0]})
    >>> robustness(curve).to_dict()
    {'A': 0.5}
    """
    import pandas as pd

    areas = {}
    for name, rows in curve.groupby("strategy", sort=False):
        mean = rows.groupby("size")["surviving_fraction"].mean()
        if len(mean) < 2:
            raise ValueError(f"The curve of {name!r} has one size. An area needs two or more.")
        areas[name] = np.trapezoid(mean.to_numpy(), mean.index.to_numpy())
    names = pd.Index(list(areas), name="strategy", tupleize_cols=False)
    return pd.Series(list(areas.values()), names, name="robustness", dtype=float)
