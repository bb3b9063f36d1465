"""Distributions of load and free space: ours, and SciPy's behind the same interface."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from topocascade._checks import number
from topocascade._types import Array, RngLike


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
_BODY = np.arange(1, 1024) / 1024
_TAIL = np.geomspace(1e-15, 0.03, 1024)
_MOST_ATOMS = 2**16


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


@dataclass(frozen=True, repr=False)
class Exponential(Distribution):
    scale: float
    shift: float

    def sample(self, n: int, *, rng: RngLike = None) -> Array:
        return self.shift + np.random.default_rng(rng).exponential(self.scale, n)

    def mean(self) -> float:
        return self.shift + self.scale

    def cells(self) -> Cells:
        tail = np.concatenate([[1], _BODY[_TAIL[-1] < _BODY][::-1], _TAIL[::-1]])
        edges = self.shift - self.scale * np.log(tail)
        return Cells(edges[:-1], edges[1:], -np.diff(tail))

    def __repr__(self) -> str:
        shift = f", shift={self.shift:g}" if self.shift else ""
        return f"exponential({self.scale:g}{shift})"


def uniform(low: float, high: float) -> Distribution:
    """Uniform between `low` and `high` (not SciPy's `loc` and `scale`).

    >>> uniform(20, 180).mean()
    100.0
    """
    low = number("uniform: low", low)
    return Uniform(low, number("uniform: high", high, low))


def exponential(mean: float, shift: float = 0) -> Distribution:
    """`shift` plus an exponential variable with the given `mean`.

    >>> exponential(120, shift=20).mean()
    140.0
    """
    return Exponential(number("exponential: mean", mean), number("exponential: shift", shift))


@dataclass(frozen=True, repr=False)
class FromScipy(Distribution):
    """A frozen SciPy distribution (`rvs`, `sf`), or one of the newer kind (`sample`, `ccdf`)."""

    source: Any

    @staticmethod
    def accepts(value: object) -> bool:
        kinds = (("rvs", "sf", "ppf"), ("sample", "ccdf", "icdf"))
        return any(all(hasattr(type(value), name) for name in kind) for kind in kinds)

    def _call(self, old: str, new: str, points: Array) -> Array:
        method = getattr(self.source, old if hasattr(self.source, "rvs") else new)
        return np.asarray(method(points), dtype=float)

    def chance_of_negative(self) -> float:
        return float(self.source.cdf(-1e-300))

    def sample(self, n: int, *, rng: RngLike = None) -> Array:
        generator = np.random.default_rng(rng)
        if hasattr(self.source, "rvs"):
            return np.asarray(self.source.rvs(size=n, random_state=generator), dtype=float)
        return np.asarray(self.source.sample(n, rng=generator), dtype=float)

    def mean(self) -> float:
        return float(self.source.mean())

    def cells(self) -> Cells:
        return self._cells

    @cached_property
    def _cells(self) -> Cells:
        from scipy.stats import rv_discrete

        family = getattr(self.source, "dist", self.source)
        if isinstance(family, rv_discrete) and type(family)._cdf is rv_discrete._cdf:
            return self._first_atoms()
        with np.errstate(all="ignore"):
            quantiles = self._call("ppf", "icdf", np.concatenate([_TAIL[::16], _BODY]))
            far = self._call("isf", "iccdf", _TAIL)
        edges = np.concatenate([quantiles, far, self.source.support()[:1]])
        edges = np.unique(edges[np.isfinite(edges)].clip(0))
        if hasattr(self.source, "pmf") and np.sum(self.source.pmf(quantiles)) > 0:
            tail = self._call("sf", "ccdf", edges)
            return Cells(edges, edges, -np.diff(tail, prepend=1))
        # Even steps as well, so that no mass is smeared over a gap in the support.
        edges = np.union1d(edges, np.linspace(edges[0], max(quantiles[-1], edges[0]), 1024))
        tail = np.minimum.accumulate(self._call("sf", "ccdf", edges[1:]))
        return Cells(edges[:-1], edges[1:], -np.diff(tail, prepend=1))

    def _first_atoms(self) -> Cells:
        """SciPy finds such a law's quantiles by adding up its terms, in a heavy tail without end.

        The atoms beyond the first many become one, which keeps the mean where there is one.
        """
        low, high = self.source.support()
        atoms = max(low, 0) + np.arange(min(high - max(low, 0) + 1, _MOST_ATOMS), dtype=float)
        mass = self.source.pmf(atoms)
        if (rest := 1 - mass.sum()) > 1e-12:
            far = (self.mean() - atoms @ mass) / rest
            atoms = np.append(atoms, far if atoms[-1] < far < np.inf else atoms[-1] + 1)
            mass = np.append(mass, rest)
        return Cells(atoms[mass > 0], atoms[mass > 0], mass[mass > 0])

    def __repr__(self) -> str:
        if not hasattr(self.source, "dist"):
            return " ".join(str(self.source).split())
        arguments = [*map(str, self.source.args)]
        arguments += [f"{name}={value}" for name, value in self.source.kwds.items()]
        return f"{self.source.dist.name}({', '.join(arguments)})"
