"""Distributions of load and free space."""

import contextlib
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.checks import number
from topocascade._support.stored import stored
from topocascade._support.types import Array, RngLike


class Cells(NamedTuple):
    """A distribution cut into ascending intervals, uniform within each. An atom has no width."""

    low: Array
    high: Array
    mass: Array

    @property
    def middle(self) -> Array:
        middle: Array = (self.low + self.high) / 2
        return middle


# Where a distribution is cut: evenly in probability, and ever more finely into its tails.
BODY = np.arange(1, 1024) / 1024
TAIL = np.geomspace(1e-15, 0.03, 1024)


class Distribution(ABC):
    """A distribution of values that are not negative."""

    @abstractmethod
    def sample(self, n: int, *, rng: RngLike = None) -> Array:
        """Draw n values."""

    @abstractmethod
    def mean(self) -> float:
        """The expected value."""

    @abstractmethod
    def cells(self) -> Cells:
        """The distribution as a table."""


@stored("uniform")
@dataclass(frozen=True, repr=False)
class Uniform(Distribution):
    low: float
    high: float

    def sample(self, n: int, *, rng: RngLike = None) -> Array:
        return np.random.default_rng(rng).uniform(self.low, self.high, n)

    def mean(self) -> float:
        return (self.low + self.high) / 2

    def cells(self) -> Cells:
        return Cells(np.array([self.low]), np.array([self.high]), np.ones(1))

    def __repr__(self) -> str:
        return f"uniform({self.low:g}, {self.high:g})"


@stored("exponential")
@dataclass(frozen=True, repr=False)
class Exponential(Distribution):
    scale: float
    shift: float

    def sample(self, n: int, *, rng: RngLike = None) -> Array:
        return self.shift + np.random.default_rng(rng).exponential(self.scale, n)

    def mean(self) -> float:
        return self.shift + self.scale

    def cells(self) -> Cells:
        body = BODY[TAIL[-1] < BODY]
        tail = np.concatenate([[1], body[::-1], TAIL[::-1]])  # the chance to exceed each edge
        edges = self.shift - self.scale * np.log(tail)
        return Cells(edges[:-1], edges[1:], -np.diff(tail))

    def __repr__(self) -> str:
        shift = f", shift={self.shift:g}" if self.shift else ""
        return f"exponential({self.scale:g}{shift})"


def uniform(low: float, high: float) -> Distribution:
    """Uniform between `low` and `high` (not SciPy's `loc` and `scale`).

    Args:
        low: The least value, at least 0.
        high: The greatest value.

    Returns:
        A distribution, for a load, free space, capacity or tolerance.

    Raises:
        ValueError: If `low` is negative, or `high` is below it.

    >>> uniform(20, 180).mean()
    100.0
    """
    low = number("uniform: low", low)
    return Uniform(low, number("uniform: high", high, low))


def exponential(mean: float, shift: float = 0) -> Distribution:
    """`shift` plus an exponential variable with the given `mean`.

    Args:
        mean: The mean before the shift.
        shift: The least value.

    Returns:
        A distribution, for a load, free space, capacity or tolerance.

    Raises:
        ValueError: If either is negative.

    >>> exponential(120, shift=20).mean()
    140.0
    """
    return Exponential(number("exponential: mean", mean), number("exponential: shift", shift))


# --------------------------------------------------------------------------------------------------
# SciPy's laws as tables, through its frozen interface (`rvs`, `sf`) or its newer one (`ccdf`).
# --------------------------------------------------------------------------------------------------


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


# --------------------------------------------------------------------------------------------------
# SciPy's laws as distributions. Each gives a right table and a right mean, or is refused.
# --------------------------------------------------------------------------------------------------


# Where a tail is read: far beyond any law's scale, and for atoms where a float still counts them.
_FAR_POINTS = np.array([1e20, 1e25, 1e30])
_FAR_ATOMS = np.array([2.0**26, 2.0**30, 2.0**34])


@stored("scipy_law")
@dataclass(frozen=True, repr=False)
class FromScipy(Distribution):
    """A frozen SciPy distribution (`rvs`, `sf`), or one of the newer kind (`sample`, `ccdf`)."""

    source: Any

    @staticmethod
    def accepts(value: object) -> bool:
        kinds = (("rvs", "sf", "ppf"), ("sample", "ccdf", "icdf"))
        return any(all(hasattr(type(value), name) for name in kind) for kind in kinds)

    def chance_of_negative(self) -> float:
        # In an array, since some laws of the newer kind fail on a single number.
        return float(np.ravel(self.source.cdf(np.full(2, -1e-300)))[0])

    def fault_in_draws(self) -> str | None:
        """What SciPy does to the draws of a shifted law, where they then follow another."""
        law = self.source
        if not hasattr(law, "dist"):
            return None
        after_shapes = law.args[law.dist.numargs :]
        loc = after_shapes[0] if after_shapes else law.kwds.get("loc", 0)
        if is_discrete(law) and loc % 1 and not hasattr(law.dist, "xk"):
            return "cuts to whole numbers"
        if law.dist.name.startswith("vonmises") and law.sf(math.pi) > 1e-4:
            return "wraps around a circle at π"
        return None

    def sample(self, n: int, *, rng: RngLike = None) -> Array:
        generator = np.random.default_rng(rng)
        if is_frozen_kind(self.source):
            return np.asarray(self.source.rvs(size=n, random_state=generator), dtype=float)
        return np.asarray(self.source.sample(n, rng=generator), dtype=float)

    def mean(self) -> float:
        return self._mean

    def cells(self) -> Cells:
        return self._cells

    @cached_property
    def _cells(self) -> Cells:
        with self._refusing():
            return tabulate(self.source)

    @cached_property
    def _mean(self) -> float:
        """SciPy's, where it is right. Its formulas go on past the shapes that have a mean."""
        law = self.source
        with self._refusing():
            if has_no_mean(law):
                return math.inf
            if has_formula(law, "_stats") or has_formula(law, "_munp"):
                by_formula = float(law.mean())
                if not math.isnan(by_formula):
                    return by_formula
        # SciPy may integrate, and can then miss a narrow peak altogether. The table cannot.
        cells = self.cells()
        with self._refusing():
            stated = float(law.mean())
        return stated if _allows_mean(cells, stated) else float(cells.mass @ cells.middle)

    @contextlib.contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except Exception as error:
            reason = error if isinstance(error, NoTable) else f"it fails with {error!r}"
            raise ValueError(
                f"SWO and the mean field need {self} as a table, and SciPy cannot give one: "
                f"{reason}. Draw a value for each node yourself, and pass that array."
            ) from error

    def __repr__(self) -> str:
        if not hasattr(self.source, "dist"):
            return " ".join(str(self.source).split())
        arguments = [*map(str, self.source.args)]
        arguments += [f"{name}={value}" for name, value in self.source.kwds.items()]
        return f"{self.source.dist.name}({', '.join(arguments)})"


def has_no_mean(law: Any) -> bool:
    """Whether the density ends in a power of x, and falls no faster than 1 / x²."""
    low, high = law.support()
    if high < math.inf:
        return False
    if is_discrete(law):
        far = _FAR_ATOMS
        log_density = law.logpmf(far + max(low, 0))
    else:
        far = _FAR_POINTS
        log_density = law.logpdf(far) if hasattr(law, "logpdf") else np.full(3, np.nan)
    nearer_power, farther_power = np.diff(log_density) / np.diff(np.log(far))
    return bool(abs(nearer_power - farther_power) < 0.01 and -2 - 1e-9 <= farther_power < -1)


def _allows_mean(cells: Cells, mean: float) -> bool:
    """Whether a law with this table can have this mean, give or take a hundredth."""
    least, most = cells.mass @ cells.low, cells.mass @ cells.high
    # A heavy tail holds an unknown part of the mean beyond the last cell.
    beyond_reach = cells.high[-1] > 1e6 * most
    return bool(0.99 * least <= mean and (mean <= 1.01 * most or beyond_reach))
