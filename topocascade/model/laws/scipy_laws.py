"""SciPy's laws as distributions. Each gives a right table and a right mean, or is refused."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from topocascade._support.stored import stored
from topocascade._support.types import Array, RngLike
from topocascade.model.laws.distributions import Cells, Distribution
from topocascade.model.laws.scipy_tables import (
    NoTable,
    has_formula,
    is_discrete,
    is_frozen_kind,
    tabulate,
)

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
