"""Distributions of load and free space."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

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
