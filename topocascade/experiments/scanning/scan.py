"""A sweep over any parameters of a system."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from topocascade._support.progress import progress_bar
from topocascade._support.types import RngLike
from topocascade.experiments.curves import Attacks, Measures, Strategies
from topocascade.experiments.scanning import grid
from topocascade.experiments.scanning.plan import ScanPlan
from topocascade.measures.measure import MeasureLike
from topocascade.model.system import System, SystemLike, as_system
from topocascade.running.runner import PathLike, Runner
from topocascade.strategies.fixed import DEFAULT_STRATEGY

if TYPE_CHECKING:
    import pandas as pd


def scan(
    build: Callable[..., SystemLike] | SystemLike,
    parameters: Mapping[str, Iterable[Any]],
    attack: Attacks | Callable[..., Attacks],
    strategies: Strategies = DEFAULT_STRATEGY,
    *,
    measure: Measures = "surviving_fraction",
    trials: int = 1,
    sizes: Iterable[float] | None = None,
    tol: float = 0.002,
    threshold: float = 0,
    collapse: MeasureLike = "surviving_fraction",
    method: str = "simulation",
    rng: RngLike = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> pd.DataFrame:
    """Build a system for each point of a grid of parameters, attack it, and measure the outcome.

    All points of a trial draw from one seed. Where two describe the same graph, values or links,
    they get the same ones, so a curve over tolerance is on one graph and comparisons are paired.
    Trial 0 of a point is what `simulate` or `critical_attack` gives for its system with this `rng`.

    Args:
        build: Called as `build(**point)`, once for each point and before any cascade. It returns
            a `System`, whose random parts are drawn anew for each trial.
        parameters: By name, a list of values, or a dict whose keys name its values in the table.
            `size` goes to the attack, and not to `build`.
        attack: An attack, a list of them, or a dict of such by name to compare. Leave its size out
            if `size` is a parameter, and for the measures that try all sizes. Or a function that
            returns such, as for a hazard's intensity: it and `build` then each get the parameters
            that they name, and `build` may be a system.
        strategies: A dict of strategies by name, a list of them, or one.
        measure: A built-in name, a function of a result or a `Measure`; or a list of them, or a
            dict by column name. Two more names try all sizes: `"critical_size"`, as in
            `critical_attack`, and `"robustness"`, the area under the surviving fraction's curve.
        trials: The number of draws. More trials extend the earlier ones.
        sizes: For `"robustness"`, the attack sizes of the curve. By default 0, 0.05, … 1.
        tol: For `"critical_size"`, the precision of the search.
        threshold: For `"critical_size"`, the value of `collapse` at which the system has collapsed.
        collapse: For `"critical_size"`, the measure that tells a collapse.
        method: `"simulation"` or `"mean_field"`.
        rng: A seed or a NumPy generator. One seed gives one table, wherever it runs.
        progress: Whether to show a bar. By default, on long work unless output is piped.
        workers: The number of threads. By default, all cores that the process may use.
        executor: In place of threads: a Dask `Client` or any `concurrent.futures.Executor`.
        checkpoint: A file that keeps finished work, from which the same call resumes.

    Returns:
        A table with a column for each parameter, `attack` if several are compared, `strategy`,
            `trial`, and one for each measure.

    Raises:
        TypeError: If `build` is no function or returns no system, or a parameter is no list.
        ValueError: If the attack's size and the measures do not go together, or the checkpoint
            belongs to another experiment.
        Exception: Whatever a point raises, with the point named. If rows were finished by then,
            the error's attribute `finished` is the table of those.

    >>> import topocascade as tc
    >>> def grid(tolerance):
    ...     return tc.System({"A": tc.Network(tc.complete(100), load=1, tolerance=tolerance)})
    >>> tc.scan(grid, {"tolerance": [0.2, 0.3]}, tc.RandomAttack(0.2))
       tolerance strategy  trial  surviving_fraction
    0        0.2      SBD      0                 0.0
    1        0.3      SBD      0                 0.8
    """
    if not (callable(build) or callable(attack)):
        raise TypeError(
            f"build is a {type(build).__name__}. Give a function that takes the parameters and "
            "returns a System. For one system at many sizes, survival_curve takes it as it is."
        )
    axes = grid.parse_parameters(parameters)
    runner = Runner.of(rng, progress, workers, executor, checkpoint)
    plan = ScanPlan(
        axes, measure, sizes=sizes, tol=tol, threshold=threshold, collapse=collapse, method=method
    )
    for_build, for_attack = _who_takes([name for name in axes if name != grid.SIZE], build, attack)
    points = list(plan.systems_needed())
    with progress_bar(progress, iterable=points, unit="system", delay=1) as bar:
        for labels in bar:
            with grid.naming(grid.point_name(labels)):
                point = {name: axes[name][label] for name, label in labels.items()}
                system = _as_built(_at(point, build, for_build))
                plan.add(labels, system, _at(point, attack, for_attack), strategies)
    return plan.run(trials, runner)


def _who_takes(names: list[str], build: Any, attack: Any) -> tuple[list[str], list[str]]:
    """The parameters for `build`, and those for the attack."""
    if not callable(attack):
        return names, []
    if isinstance(attack, type):
        raise TypeError(f"attack is a class. Call it, as in {attack.__name__}(0.3).")
    for_build, for_attack = _named_by(build, names), _named_by(attack, names)
    if unused := [name for name in names if name not in for_build + for_attack]:
        raise TypeError(
            f"Neither build nor attack takes the parameter {unused[0]!r}. Add it to one of them."
        )
    return for_build, for_attack


def _named_by(function: Any, names: list[str]) -> list[str]:
    taken = inspect.signature(function).parameters if callable(function) else {}
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken.values())
    return [name for name in names if takes_all or name in taken]


def _at(point: dict[str, Any], given: Any, names: list[str]) -> Any:
    return given(**{name: point[name] for name in names}) if callable(given) else given


def _as_built(built: Any) -> System:
    try:
        return as_system(built)
    except TypeError:
        raise TypeError(
            f"build returned a {type(built).__name__}. Return a System, as in "
            "System({'A': network})."
        ) from None
