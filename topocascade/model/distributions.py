"""Probability distributions for loads, free space and other per-node values.

`uniform` and `exponential` are the two of Lin, Yağan and Joe-Wong (arXiv:2203.01295), and
`FromScipy` wraps any of SciPy's, which the code calls *laws*. A simulation only needs to draw from
a distribution. The mean field and the strategy of step-wise optimisation (SWO) predict how many
nodes an extra load will fail. They read the distribution function from a table of `Cells`: a
histogram with bins of unequal width, in which an *atom* (a point mass) is a bin of no width.

Most of this module builds that table for SciPy's laws, some of which are slow or inaccurate. Each
law either gets a right table and a right mean, or is refused. SciPy has two interfaces: the
*frozen* one (`rvs`, `sf`, `ppf`, `isf`) and the newer one (`sample`, `ccdf`, `icdf`, `iccdf`).

The *survival function* `sf(x)` is P[X > x]. `ppf(p)` is the value with the probability p below it,
and `isf(p)` the one with p above it. An *edge* here is a boundary between two cells.

`@stored` gives a class the tag by which checkpoints know it. The tag and the names of the fields
must not change.
"""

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
from topocascade._support.seeds import generator_for
from topocascade._support.stored import stored
from topocascade._support.types import Array, RngLike


class Cells(NamedTuple):
    """A distribution as ascending intervals, within each of which it is uniform.

    Cell i reaches from `low[i]` to `high[i]`, and has the probability `mass[i]`.
    """

    low: Array
    high: Array
    mass: Array

    @property
    def middle(self) -> Array:
        middle: Array = (self.low + self.high) / 2
        return middle


# The probabilities at which a distribution is cut into cells. `BODY` is evenly spaced, and `TAIL`
# holds ever smaller chances of lying further out, down to the precision of a float. Below 0.03, the
# steps of `TAIL` are finer than those of `BODY`, which is symmetric and so serves from either end.
BODY = np.arange(1, 1024) / 1024
TAIL = np.geomspace(1e-15, 0.03, 1024)


class Distribution(ABC):
    """A distribution of values that are not negative."""

    @abstractmethod
    def sample(self, n: int, *, rng: RngLike = None) -> Array:
        """Return n independent draws."""

    @abstractmethod
    def mean(self) -> float:
        """Return the expected value."""

    @abstractmethod
    def cells(self) -> Cells:
        """Return the distribution as a table of cells."""


def uniform(low: float, high: float) -> Distribution:
    """Return the uniform distribution from `low` to `high` (not SciPy's `loc` and `scale`).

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
    """Return the distribution of `shift` plus an exponential variable with the given `mean`.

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


@stored("uniform")
@dataclass(frozen=True, repr=False)
class Uniform(Distribution):
    """The uniform distribution on [low, high]."""

    low: float
    high: float

    def sample(self, n: int, *, rng: RngLike = None) -> Array:
        return generator_for(rng).uniform(self.low, self.high, n)

    def mean(self) -> float:
        return (self.low + self.high) / 2

    def cells(self) -> Cells:
        return Cells(np.array([self.low]), np.array([self.high]), np.ones(1))

    def __repr__(self) -> str:
        return f"uniform({self.low:g}, {self.high:g})"


@stored("exponential")
@dataclass(frozen=True, repr=False)
class Exponential(Distribution):
    """The shifted exponential distribution, with P[X > x] = exp(−(x − shift) / scale)."""

    scale: float
    shift: float

    def sample(self, n: int, *, rng: RngLike = None) -> Array:
        return self.shift + generator_for(rng).exponential(self.scale, n)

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


# --------------------------------------------------------------------------------------------------
# SciPy's laws as distributions
# --------------------------------------------------------------------------------------------------


# Where `has_no_mean` reads the density: far beyond the scale of any law in practical use.
_FAR_POINTS = np.array([1e20, 1e25, 1e30])


# The same for a discrete law, but near enough for a float to tell whole numbers apart.
_FAR_ATOMS = np.array([2.0**26, 2.0**30, 2.0**34])


@stored("scipy_law")
@dataclass(frozen=True, repr=False)
class FromScipy(Distribution):
    """A frozen SciPy distribution (`rvs`, `sf`), or one of the newer kind (`sample`, `ccdf`)."""

    source: Any

    @staticmethod
    def accepts(value: object) -> bool:
        """Return whether the value has the methods of either of SciPy's interfaces."""
        kinds = (("rvs", "sf", "ppf"), ("sample", "ccdf", "icdf"))
        return any(all(hasattr(type(value), name) for name in kind) for kind in kinds)

    def chance_of_negative(self) -> float:
        """Return P[X < 0], without an atom at 0. `values.py` checks it when a law is given."""
        # In an array, since some laws of the newer kind fail on a single number.
        return float(np.ravel(self.source.cdf(np.full(2, -1e-300)))[0])

    def fault_in_draws(self) -> str | None:
        """Return, in words, how SciPy's draws depart from this law, or None if they follow it.

        That happens to a discrete law with a fractional `loc`, and to a von Mises law that reaches
        past π with more than a negligible chance. The words are a verb phrase, which `values.py`
        puts into its message to the user.
        """
        law = self.source
        # Only a frozen law has `dist`, its family. Its arguments are the shapes, then `loc`.
        if not hasattr(law, "dist"):
            return None
        after_shapes = law.args[law.dist.numargs :]
        loc = after_shapes[0] if after_shapes else law.kwds.get("loc", 0)
        # A law with `xk` is made from a list of values, which need not be whole numbers.
        if is_discrete(law) and loc % 1 and not hasattr(law.dist, "xk"):
            return "cuts to whole numbers"
        if law.dist.name.startswith("vonmises") and law.sf(math.pi) > 1e-4:
            return "wraps around a circle at π"
        return None

    def sample(self, n: int, *, rng: RngLike = None) -> Array:
        generator = generator_for(rng)
        if is_frozen_kind(self.source):
            return np.asarray(self.source.rvs(size=n, random_state=generator), dtype=float)
        return np.asarray(self.source.sample(n, rng=generator), dtype=float)

    def mean(self) -> float:
        return self._mean

    def cells(self) -> Cells:
        return self._cells

    @cached_property
    def _cells(self) -> Cells:
        with self._explaining_failure():
            return tabulate(self.source)

    @cached_property
    def _mean(self) -> float:
        """The mean, which is SciPy's own wherever that can be trusted.

        SciPy's formulas can give a finite number for parameters at which the law has no mean, so
        that case is recognised first.
        """
        law = self.source
        with self._explaining_failure():
            if has_no_mean(law):
                return math.inf
            # These are the methods in which a SciPy family states its moments in closed form.
            if has_formula(law, "_stats") or has_formula(law, "_munp"):
                by_formula = float(law.mean())
                if not math.isnan(by_formula):
                    return by_formula
        # SciPy may integrate, and can then miss a narrow peak altogether. The table is cut at
        # the quantiles, which crowd into any peak, so it serves as a check.
        cells = self.cells()
        with self._explaining_failure():
            stated = float(law.mean())
        return stated if _allows_mean(cells, stated) else float(cells.mass @ cells.middle)

    @contextlib.contextmanager
    def _explaining_failure(self) -> Iterator[None]:
        """Turn any failure inside SciPy into an error that tells the user what to do instead."""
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
    """Return whether the law has a power-law tail that is too heavy for a finite mean.

    The slope of the log-density against log x is measured over two far intervals. The mean is
    infinite if both give the same exponent, and the density falls no faster than 1 / x². A density
    must fall faster than 1 / x, so a slope of -1 or more means that the tail is not yet reached.
    """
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
    """Return whether a law with this table can have this mean.

    The cells' ends bound the mean, to within 1%. The upper bound is waived for a heavy tail, which
    is taken to be one that reaches a million times that bound (a round number).
    """
    least, most = cells.mass @ cells.low, cells.mass @ cells.high
    # A heavy tail holds an unknown part of the mean beyond the last cell.
    beyond_reach = cells.high[-1] > 1e6 * most
    return bool(0.99 * least <= mean and (mean <= 1.01 * most or beyond_reach))


# --------------------------------------------------------------------------------------------------
# Tabulating a SciPy law
# --------------------------------------------------------------------------------------------------


# The newer interface's names for the methods of the frozen one.
_NEWER_NAMES = {"ppf": "icdf", "isf": "iccdf", "sf": "ccdf"}
# The probabilities of the quantiles that cut the lower tail and the body.
_LOWER_CHANCES = np.concatenate([TAIL[::16], BODY])
# The sizes below are round numbers, which trade the table's precision against its cost. A
# continuous law is also cut at this many evenly spaced values.
_EVEN_STEPS = 1024
# SciPy is quick to find the quantiles of a discrete law with at most this many values.
_FEW_ATOMS = 1000
# Without quantiles, this many of a discrete law's first values get a cell each.
_SINGLE_ATOMS = 2**16
# Beyond those, the values are grouped into this many runs for each doubling of the value.
_RUNS_IN_AN_OCTAVE = 4096
# A law is refused if one of its functions would take longer than this to tabulate.
_MOST_SECONDS = 20
# It is also refused if the probabilities in its table miss 1 by more than this.
_MASS_ERROR = 1e-3


class NoTable(Exception):
    """SciPy cannot describe this law well enough. The argument says why."""


def is_frozen_kind(law: Any) -> bool:
    """Return whether the law has SciPy's frozen interface, and not the newer one."""
    return hasattr(law, "rvs")


def is_discrete(law: Any) -> bool:
    # The newer interface gives every law a `pmf`, and does not export its base classes.
    bases = {base.__name__ for base in type(family_of(law)).__mro__}
    return bool(bases & {"rv_discrete", "DiscreteDistribution"})


def family_of(law: Any) -> Any:
    """Return the object whose class implements the law, such as `scipy.stats.gamma`."""
    return getattr(law, "dist", law)


def has_formula(law: Any, method: str) -> bool:
    """Return whether the law's own class defines a method, in place of SciPy's numerical one."""
    owners = [base for base in type(family_of(law)).__mro__ if method in vars(base)]
    general = ("rv_generic", "rv_continuous", "rv_discrete", "UnivariateDistribution")
    return bool(owners) and owners[0].__name__ not in general


def tabulate(law: Any) -> Cells:
    """Return a SciPy law as cells, or raise `NoTable`."""
    with np.errstate(all="ignore"):
        cells = _tabulate_discrete(law) if is_discrete(law) else _tabulate_continuous(law)
    total = np.abs(cells.mass).sum()  # so that negative masses, from SciPy's errors, cannot cancel
    if not abs(total - 1) <= _MASS_ERROR:
        raise NoTable(f"its probabilities add up to {total:.4g}")
    return cells


def _tabulate_continuous(law: Any) -> Cells:
    """Cut a continuous law at its quantiles, and take the masses from its survival function.

    The table is built from the quantiles alone for a law made by `scipy.stats.truncate`, and where
    the survival function disagrees with the quantiles by 0.01 or more.
    """
    lower, upper = _quantiles(law)
    # SciPy integrates a truncated law's density for each point, which is slow.
    if "truncate(" in str(law):
        return _cells_between_quantiles(lower, upper)
    edges = _cell_edges(law, lower, upper)
    # Even steps as well, so that no mass is smeared over a gap in the support.
    edges = np.union1d(edges, np.linspace(edges[0], max(lower[-1], edges[0]), _EVEN_STEPS))
    # The chance to exceed each edge, kept from rising through SciPy's numerical errors.
    tail = np.append(1, np.minimum.accumulate(_evaluate(law, "sf", edges[1:])))
    # A survival function that SciPy integrates can miss a narrow peak. The quantiles are trusted
    # over it, since SciPy's default way to draw is to take the quantile of a uniform number.
    body = lower[-len(BODY) :]
    # Only quantiles that differ from both their neighbours are compared, since a repeated value
    # has no single chance. The NaNs leave out the two ends, and a NaN mismatch fails the test.
    steps = np.diff(body, prepend=np.nan, append=np.nan)
    distinct = (steps[:-1] > 0) & (steps[1:] > 0)
    mismatch = np.abs(np.interp(body, edges, tail) - (1 - BODY))
    if not mismatch[distinct].max(initial=0) < 0.01:
        return _cells_between_quantiles(lower, upper)
    return Cells(edges[:-1], edges[1:], -np.diff(tail))


def _cells_between_quantiles(lower: Array, upper: Array) -> Cells:
    """Return the cells between the results of `_quantiles`, whose masses are known beforehand."""
    edges = np.concatenate([lower, upper])
    tail = np.concatenate([1 - _LOWER_CHANCES, TAIL])
    known = np.flatnonzero(np.isfinite(edges))
    ascending = known[np.argsort(-tail[known])]
    edges = np.maximum.accumulate(edges[ascending].clip(0))
    return Cells(edges[:-1], edges[1:], -np.diff(tail[ascending]))


def _tabulate_discrete(law: Any) -> Cells:
    """Return a discrete law as atoms at its quantiles, or else from its mass function.

    The mass of any values between two quantiles, about 1/1024 at most, moves to the upper one.
    """
    if not _has_quick_quantiles(law):
        return _cells_from_pmf(law)
    try:
        edges = _cell_edges(law, *_quantiles(law))
    except RuntimeError:  # its search for a far quantile has stalled
        return _cells_from_pmf(law)
    return Cells(edges, edges, -np.diff(_evaluate(law, "sf", edges), prepend=1))


def _has_quick_quantiles(law: Any) -> bool:
    """Return whether SciPy can find a discrete law's quantiles in reasonable time.

    It searches the distribution function for them. Without a formula for that function it adds up
    the probabilities one by one, which in a heavy tail never ends.
    """
    if is_frozen_kind(law):
        return has_formula(law, "_cdf")
    low, high = law.support()
    formulas = ("_cdf_formula", "_ccdf_formula", "_icdf_formula")
    return high - low <= _FEW_ATOMS or any(has_formula(law, name) for name in formulas)


def _quantiles(law: Any) -> tuple[Array, Array]:
    """Return the values with the chances `_LOWER_CHANCES` below them, and with `TAIL` above.

    The first array ascends through the lower tail and the whole body. The second descends from the
    far end of the upper tail, and overlaps the first.
    """
    upper = _evaluate(law, "isf", TAIL)  # the slower, so a refusal comes before any long wait
    return _evaluate(law, "ppf", _LOWER_CHANCES), upper


def _cell_edges(law: Any, lower: Array, upper: Array) -> Array:
    """Return the quantiles and the law's least value, ascending, distinct and not negative."""
    edges = np.concatenate([lower, upper, law.support()[:1]])
    return np.unique(edges[np.isfinite(edges)].clip(0))


def _cells_from_pmf(law: Any) -> Cells:
    """Return a cell for each of a discrete law's first values, and a summary of the rest.

    A rest with much mass is grouped into runs. A small one becomes a single atom, which is placed
    so that the table keeps the law's mean.
    """
    low, high = law.support()
    first = max(low, 0)
    atoms = first + np.arange(min(high - first + 1, _SINGLE_ATOMS), dtype=float)
    mass = _evaluate(law, "pmf", atoms)
    if 1 - mass.sum() > _MASS_ERROR and high > atoms[-1]:
        middles, run_mass = _runs_of_far_atoms(law, first, high)
        atoms, mass = np.append(atoms, middles), np.append(mass, run_mass)
        if (left := 1 - mass.sum()) > _MASS_ERROR:
            raise NoTable(f"a share of {left:.2g} lies too far out to be found")
    elif (rest := 1 - mass.sum()) > 1e-12:
        keeps_the_mean = (law.mean() - atoms @ mass) / rest
        lump = keeps_the_mean if atoms[-1] < keeps_the_mean < np.inf else atoms[-1] + 1
        atoms, mass = np.append(atoms, lump), np.append(mass, rest)
    return Cells(atoms[mass > 0], atoms[mass > 0], mass[mass > 0])


def _runs_of_far_atoms(law: Any, first: float, high: float) -> tuple[Array, Array]:
    """Return the middles and the masses of ever longer runs of values, by the midpoint rule."""
    count = min(high - first + 1, 2**52)
    n_runs = math.ceil(_RUNS_IN_AN_OCTAVE * math.log2(count / _SINGLE_ATOMS))
    starts = first + np.unique(np.geomspace(_SINGLE_ATOMS, count, n_runs + 1).round())
    lengths = np.diff(starts)
    middles = starts[:-1] + lengths // 2
    return middles, lengths * _evaluate(law, "pmf", middles)


def _evaluate(law: Any, name: str, points: Array) -> Array:
    """Evaluate one of the law's functions, which is named as in the frozen interface."""
    method = getattr(law, name if is_frozen_kind(law) else _NEWER_NAMES.get(name, name))

    def function(arguments: Array) -> Array:
        try:
            return np.asarray(method(arguments), dtype=float)
        except TypeError:
            if is_frozen_kind(law):
                raise
            # Far out in a tail, SciPy 1.17 changes to numerical inversion, and fails in making that
            # change. Asking for inversion from the start avoids it.
            return np.asarray(method(arguments, method="inversion"), dtype=float)

    _require_speed(function, points)
    return function(points)


def _require_speed(function: Callable[[Array], Array], points: Array) -> None:
    """Raise `NoTable` if the function would take too long on all the points.

    Some laws cost SciPy nested integrals for each point. The time is projected from ever larger
    samples, since the fixed cost of a call makes the smallest look too slow.
    """
    for count in (1, 4, 16, 64, 256):
        # The middle point of each of `count` equal stretches.
        sample = points[(np.arange(count) * 2 + 1) * len(points) // (2 * count)]
        start = time.thread_time()
        function(sample)
        spent = time.thread_time() - start
        projected = spent * len(points) / count
        if projected <= _MOST_SECONDS:
            return
        if spent > 0.5:  # long enough to be more than the cost of a call
            break
    raise NoTable(f"that would take it {projected:,.0f} seconds or more")
