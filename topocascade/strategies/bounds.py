"""Limits on a coupling matrix's entries, as the user gives them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from topocascade._support.checks import number
from topocascade._support.frozen import set_fields
from topocascade._support.types import Array
from topocascade.engine.matrices import check_labels, labels_of


def _pair(argument: str, given: Any) -> tuple[Any, Any]:
    try:
        lower, upper = given
    except (TypeError, ValueError):
        raise ValueError(f"{argument} is {given!r}. Give a pair: (lower, upper).") from None
    return lower, upper


def _limit(given: Any) -> Array:
    try:
        limit = np.array(given, dtype=float)
    except (TypeError, ValueError):
        limit = np.array(np.nan)
    square = limit.shape in ((), limit.shape[:1] * 2)
    if not square or not ((limit >= 0) & (limit <= 1)).all():
        raise ValueError(f"bounds holds {given!r}. Give a share from 0 to 1, or a square matrix.")
    return limit


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Bounded:
    """A strategy that keeps the diagonal within `stay`, and every entry within `bounds`."""

    stay: tuple[float, float] = (0, 1)
    bounds: tuple[Any, Any] | None = None
    _by_size: dict[int, tuple[Array, Array]] = field(default_factory=dict, init=False)
    _labels: list[tuple[str, ...]] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        low, high = _pair("stay", self.stay)
        low = number("The lower end of stay", low, 0, 1)
        set_fields(self, stay=(low, number("The upper end of stay", high, low, 1)))
        if self.bounds is not None:
            given = _pair("bounds", self.bounds)
            lower, upper = map(_limit, given)
            labels = [axis for limit in given for axis in labels_of(limit)]
            set_fields(self, bounds=(lower, upper), _labels=labels)
            for limit in (lower, upper):
                if limit.ndim:
                    self._limits(len(limit))
            if (lower > upper).any():
                raise ValueError(f"In {self!r} a lower bound exceeds its upper one. Swap them.")

    def _check_against(self, names: tuple[str, ...]) -> None:
        self._limits(len(names))
        check_labels("A matrix in bounds", self._labels, names)

    def _limits(self, k: int) -> tuple[Array, Array]:
        """The lower and upper bound of each entry, for k networks."""
        if k not in self._by_size:
            self._by_size[k] = self._build_limits(k)
        return self._by_size[k]

    def _build_limits(self, k: int) -> tuple[Array, Array]:
        given = self.bounds or (np.array(0.0), np.array(1.0))
        for limit in given:
            if limit.ndim and len(limit) != k:
                raise ValueError(
                    f"bounds has shape {limit.shape}, for {k} networks. Give {k} × {k} matrices."
                )
        lower, upper = (np.broadcast_to(limit, (k, k)).copy() for limit in given)
        np.fill_diagonal(lower, np.maximum(lower.diagonal(), self.stay[0]))
        np.fill_diagonal(upper, np.minimum(upper.diagonal(), self.stay[1]))
        for row, (low, high) in enumerate(zip(lower, upper, strict=True)):
            if (low > high).any() or low.sum() > 1 + 1e-12 or high.sum() < 1 - 1e-12:
                raise ValueError(
                    f"No matrix meets the bounds of {self!r}: row {row} must sum to 1, and lie "
                    f"between {low.tolist()} and {high.tolist()}. Widen stay or bounds."
                )
        return lower, upper

    def _options(self) -> list[str]:
        options = [] if self.stay == (0, 1) else ["stay=({:g}, {:g})".format(*self.stay)]
        if self.bounds is not None:
            options.append(f"bounds={tuple(limit.tolist() for limit in self.bounds)}")
        return options

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._options())})"
