"""SciPy's laws as tables, through its frozen interface (`rvs`, `sf`) or its newer one (`ccdf`)."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from topocascade._support.types import Array
from topocascade.model.laws.distributions import BODY, TAIL, Cells

_NEWER_NAMES = {"ppf": "icdf", "isf": "iccdf", "sf": "ccdf"}
_LOWER_CHANCES = np.concatenate([TAIL[::16], BODY])
_EVEN_STEPS = 1024
_FEW_ATOMS = 1000
_SINGLE_ATOMS = 2**16
_RUNS_IN_AN_OCTAVE = 4096
_MOST_SECONDS = 20
_MASS_ERROR = 1e-3


class NoTable(Exception):
    """SciPy cannot describe this law well enough. The argument says why."""


def is_frozen_kind(law: Any) -> bool:
    return hasattr(law, "rvs")


def is_discrete(law: Any) -> bool:
    # The newer interface gives every law a `pmf`, and does not export its base classes.
    bases = {base.__name__ for base in type(family_of(law)).__mro__}
    return bool(bases & {"rv_discrete", "DiscreteDistribution"})


def family_of(law: Any) -> Any:
    return getattr(law, "dist", law)


def has_formula(law: Any, method: str) -> bool:
    """Whether the law's own class defines this, in place of SciPy's general numerical method."""
    owners = [base for base in type(family_of(law)).__mro__ if method in vars(base)]
    general = ("rv_generic", "rv_continuous", "rv_discrete", "UnivariateDistribution")
    return bool(owners) and owners[0].__name__ not in general


def tabulate(law: Any) -> Cells:
    with np.errstate(all="ignore"):
        cells = _discrete(law) if is_discrete(law) else _continuous(law)
    total = np.abs(cells.mass).sum()
    if not abs(total - 1) <= _MASS_ERROR:
        raise NoTable(f"its probabilities add up to {total:.4g}")
    return cells


def _continuous(law: Any) -> Cells:
    lower, upper = _quantiles(law)
    # SciPy integrates a truncated law's density for each point, which is slow.
    if "truncate(" in str(law):
        return _between_quantiles(lower, upper)
    edges = _edges(law, lower, upper)
    # Even steps as well, so that no mass is smeared over a gap in the support.
    edges = np.union1d(edges, np.linspace(edges[0], max(lower[-1], edges[0]), _EVEN_STEPS))
    tail = np.append(1, np.minimum.accumulate(_evaluate(law, "sf", edges[1:])))
    # An integral can miss a narrow peak. The quantiles are what a simulation draws from.
    body = lower[-len(BODY) :]
    steps = np.diff(body, prepend=np.nan, append=np.nan)
    distinct = (steps[:-1] > 0) & (steps[1:] > 0)
    mismatch = np.abs(np.interp(body, edges, tail) - (1 - BODY))
    if not mismatch[distinct].max(initial=0) < 0.01:
        return _between_quantiles(lower, upper)
    return Cells(edges[:-1], edges[1:], -np.diff(tail))


def _between_quantiles(lower: Array, upper: Array) -> Cells:
    edges = np.concatenate([lower, upper])
    tail = np.concatenate([1 - _LOWER_CHANCES, TAIL])
    known = np.flatnonzero(np.isfinite(edges))
    ascending = known[np.argsort(-tail[known])]
    edges = np.maximum.accumulate(edges[ascending].clip(0))
    return Cells(edges[:-1], edges[1:], -np.diff(tail[ascending]))


def _discrete(law: Any) -> Cells:
    if not _has_quick_quantiles(law):
        return _atoms(law)
    try:
        edges = _edges(law, *_quantiles(law))
    except RuntimeError:  # its search for a far quantile has stalled
        return _atoms(law)
    return Cells(edges, edges, -np.diff(_evaluate(law, "sf", edges), prepend=1))


def _has_quick_quantiles(law: Any) -> bool:
    """Without a formula SciPy finds them by adding up terms, in a heavy tail without end."""
    if is_frozen_kind(law):
        return has_formula(law, "_cdf")
    low, high = law.support()
    formulas = ("_cdf_formula", "_ccdf_formula", "_icdf_formula")
    return high - low <= _FEW_ATOMS or any(has_formula(law, name) for name in formulas)


def _quantiles(law: Any) -> tuple[Array, Array]:
    """The values that have `_LOWER_CHANCES` below them, and those that have `TAIL` above."""
    upper = _evaluate(law, "isf", TAIL)  # the slower, so a refusal comes before any long wait
    return _evaluate(law, "ppf", _LOWER_CHANCES), upper


def _edges(law: Any, lower: Array, upper: Array) -> Array:
    edges = np.concatenate([lower, upper, law.support()[:1]])
    return np.unique(edges[np.isfinite(edges)].clip(0))


def _atoms(law: Any) -> Cells:
    """The first many atoms one by one. The rest become one, or runs if they hold much mass."""
    low, high = law.support()
    first = max(low, 0)
    atoms = first + np.arange(min(high - first + 1, _SINGLE_ATOMS), dtype=float)
    mass = _evaluate(law, "pmf", atoms)
    if 1 - mass.sum() > _MASS_ERROR and high > atoms[-1]:
        middles, run_mass = _runs(law, first, high)
        atoms, mass = np.append(atoms, middles), np.append(mass, run_mass)
        if (left := 1 - mass.sum()) > _MASS_ERROR:
            raise NoTable(f"a share of {left:.2g} lies too far out to be found")
    elif (rest := 1 - mass.sum()) > 1e-12:
        keeps_the_mean = (law.mean() - atoms @ mass) / rest
        lump = keeps_the_mean if atoms[-1] < keeps_the_mean < np.inf else atoms[-1] + 1
        atoms, mass = np.append(atoms, lump), np.append(mass, rest)
    return Cells(atoms[mass > 0], atoms[mass > 0], mass[mass > 0])


def _runs(law: Any, first: float, high: float) -> tuple[Array, Array]:
    """Ever longer runs of the far atoms, each with the probability of its middle atom."""
    count = min(high - first + 1, 2**52)
    n_runs = math.ceil(_RUNS_IN_AN_OCTAVE * math.log2(count / _SINGLE_ATOMS))
    starts = first + np.unique(np.geomspace(_SINGLE_ATOMS, count, n_runs + 1).round())
    lengths = np.diff(starts)
    middles = starts[:-1] + lengths // 2
    return middles, lengths * _evaluate(law, "pmf", middles)


def _evaluate(law: Any, name: str, points: Array) -> Array:
    """One of the law's functions, by its name in the frozen interface."""
    method = getattr(law, name if is_frozen_kind(law) else _NEWER_NAMES.get(name, name))

    def function(at: Array) -> Array:
        try:
            return np.asarray(method(at), dtype=float)
        except TypeError:
            if is_frozen_kind(law):
                raise
            # SciPy 1.17 fails where it changes to this method by itself, far out in a tail.
            return np.asarray(method(at, method="inversion"), dtype=float)

    _require_speed(function, points)
    return function(points)


def _require_speed(function: Callable[[Array], Array], points: Array) -> None:
    """Time a few points first, since some laws take SciPy nested integrals for each."""
    for count in (1, 4, 16, 64, 256):
        few = points[(np.arange(count) * 2 + 1) * len(points) // (2 * count)]
        start = time.thread_time()
        function(few)
        spent = time.thread_time() - start
        projected = spent * len(points) / count
        if projected <= _MOST_SECONDS:
            return
        if spent > 0.5:  # long enough to be more than the cost of a call
            break
    raise NoTable(f"that would take it {projected:,.0f} seconds or more")
