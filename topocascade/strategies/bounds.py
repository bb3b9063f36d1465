"""Bounds on the entries of a coupling matrix, which SWO, LocalSWO and Balance accept.

Row i of the k × k matrix holds the shares of network i's released load that go to each network, and
sums to 1. A user may limit the diagonal with `stay=`, and every entry with `bounds=`. `Bounded`
checks those options, and turns them into two k × k matrices, `lower` and `upper`. The functions
after it find the nearest row within such bounds, and work out what the bounds mean for a failed
node to which some networks are closed, because they are dead or it has no link into them.

`alive` is each network's number of live nodes, and `access[j]` is `OPEN` if the failed node can
send load straight into network j. The `kernel` decorators compile a function with numba, and
`loops_are_short` is only a hint to that compiler.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.checks import number
from topocascade._support.jit import inner_kernel, lean_kernel, loops_are_short
from topocascade._support.types import Array, set_fields
from topocascade.engine.ledger import OPEN, open_shares
from topocascade.engine.policy import check_labels, labels_of

# --------------------------------------------------------------------------------------------------
# The options `stay` and `bounds`
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Bounded:
    """A strategy that keeps the diagonal within `stay`, and every entry within `bounds`."""

    stay: tuple[float, float] = (0, 1)
    bounds: tuple[Any, Any] | None = None
    # The answers of `_limits`, by the number of networks.
    _by_size: dict[int, tuple[Array, Array]] = field(default_factory=dict, init=False)
    # The names on the axes of any DataFrames in `bounds`.
    _labels: list[tuple[str, ...]] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        low, high = _as_pair("stay", self.stay)
        low = number("The lower end of stay", low, 0, 1)
        set_fields(self, stay=(low, number("The upper end of stay", high, low, 1)))
        if self.bounds is not None:
            given = _as_pair("bounds", self.bounds)
            lower, upper = map(_as_limit, given)
            labels = [axis for limit in given for axis in labels_of(limit)]
            set_fields(self, bounds=(lower, upper), _labels=labels)
            for limit in (lower, upper):
                if limit.ndim:
                    self._limits(len(limit))  # raises an error if no matrix meets the bounds
            if (lower > upper).any():
                raise ValueError(f"In {self!r} a lower bound exceeds its upper one. Swap them.")

    def _check_against(self, names: tuple[str, ...]) -> None:
        """Raise an error unless the bounds fit a system of networks with these names."""
        self._limits(len(names))
        check_labels("A matrix in bounds", self._labels, names)

    def _limits(self, k: int) -> tuple[Array, Array]:
        """Return the lower and the upper bound of each entry, as two k × k matrices."""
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
        """Return the options that differ from their defaults, as they are written in `repr`."""
        options = [] if self.stay == (0, 1) else ["stay=({:g}, {:g})".format(*self.stay)]
        if self.bounds is not None:
            options.append(f"bounds={tuple(limit.tolist() for limit in self.bounds)}")
        return options

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._options())})"


def _as_pair(argument: str, given: Any) -> tuple[Any, Any]:
    try:
        lower, upper = given
    except (TypeError, ValueError):
        raise ValueError(f"{argument} is {given!r}. Give a pair: (lower, upper).") from None
    return lower, upper


def _as_limit(given: Any) -> Array:
    """Return one side of `bounds` as an array: a share from 0 to 1, or a square matrix of them."""
    try:
        limit = np.array(given, dtype=float)
    except (TypeError, ValueError):
        limit = np.array(np.nan)
    # The shape is () for a number, or its first length twice for a square matrix.
    square = limit.shape in ((), limit.shape[:1] * 2)
    if not square or not ((limit >= 0) & (limit <= 1)).all():
        raise ValueError(f"bounds holds {given!r}. Give a share from 0 to 1, or a square matrix.")
    return limit


# --------------------------------------------------------------------------------------------------
# Rows within bounds
# --------------------------------------------------------------------------------------------------

_FAR = 1e300  # stands for a kink that has not been found
_NO_WEIGHT = 1e-150  # dividing by less could overflow


@lean_kernel
def project(point: Array, weight: Array, low: Array, high: Array, total: float) -> None:
    """Move `point`, in place, to the nearest point within bounds with weight · point = total.

    This Euclidean projection is a continuous quadratic knapsack problem. Its answer is clip(point +
    t · weight, low, high) for some number t. The weighted sum is piecewise linear in t, with a kink
    wherever an entry reaches a bound. So t is interpolated between the two kinks whose sums lie on
    either side of the total.
    """
    loops_are_short()
    below = sum_below = -_FAR
    above = sum_above = _FAR
    for i in range(len(point)):
        if weight[i] <= _NO_WEIGHT:
            continue
        for bound in (low[i], high[i]):
            t = (bound - point[i]) / weight[i]
            reached = 0.0
            for j in range(len(point)):
                reached += weight[j] * min(max(point[j] + t * weight[j], low[j]), high[j])
            if reached < total and t > below:
                below, sum_below = t, reached
            if reached >= total and t < above:
                above, sum_above = t, reached
    if below == -_FAR:
        t = above
    elif above == _FAR:
        t = below
    else:
        t = below + (above - below) * (total - sum_below) / (sum_above - sum_below)
    for j in range(len(point)):
        point[j] = min(max(point[j] + t * weight[j], low[j]), high[j])


@lean_kernel
def project_rows(rows: Array, ones: Array, low: Array, high: Array, totals: Array) -> None:
    """Project each row, in place, to the nearest that is within bounds and sums to its total.

    `ones` is a row of ones, which the caller gives because this kernel creates no arrays.
    """
    loops_are_short()
    for i in range(len(rows)):
        project(rows[i], ones, low[i], high[i], totals[i])


def nearest_in_bounds(shares: Array, lower: Array, upper: Array) -> Array:
    """Return the matrix within the bounds whose rows are nearest to `shares`.

    `shares` is one row for all, or a whole matrix.
    """
    matrix = np.empty(lower.shape)
    matrix[:] = shares
    ones = np.ones(len(matrix))
    project_rows(matrix, ones, lower, upper, ones)
    return matrix


@inner_kernel
def open_bounds(
    lower: Array, upper: Array, access: Array, alive: Array, low: Array, high: Array, rest: Array
) -> float:
    """Turn the bounds on a row into bounds on the shares that the open networks really get.

    The engine renormalises a failed node's row over the live networks that are open to it (see
    `engine.ledger.open_shares`). So a row is chosen as `rest + scale · x`. Here `rest` gives the
    closed networks the least that the bounds allow, and x holds the real shares, which sum to 1 and
    lie between `low` and `high`.

    This fills in `low`, `high` and `rest`, and returns `scale`. Every array has an entry for each
    network.
    """
    loops_are_short()
    least_for_closed = most_for_open = slack_of_closed = 0.0
    for j in range(len(lower)):
        if access[j] == OPEN and alive[j] > 0:
            most_for_open += upper[j]
        else:
            least_for_closed += lower[j]
            slack_of_closed += upper[j] - lower[j]
    scale = min(1 - least_for_closed, most_for_open)
    # What the open networks cannot take goes to the closed ones, as this part of each one's slack.
    spill = (1 - least_for_closed - scale) / slack_of_closed if slack_of_closed > 0 else 0.0
    for j in range(len(lower)):
        is_open = access[j] == OPEN and alive[j] > 0
        rest[j] = 0.0 if is_open else lower[j] + spill * (upper[j] - lower[j])
        low[j] = lower[j] / scale if is_open and scale > 1e-12 else 0.0
        high[j] = min(upper[j] / scale, 1.0) if is_open and scale > 1e-12 else 0.0
    if scale > 1e-12:
        return scale
    # The bounds leave the open networks nothing, so the engine shares by their live nodes.
    open_shares(low, access, alive, high)
    for j in range(len(lower)):
        low[j] = high[j]
    return 0.0


class RowBounds(NamedTuple):
    """The results of `open_bounds`, with a row for each kind of node.

    Nodes of one kind are in the same network, and have the same networks open to them.
    """

    low: Array  # by kind and network: the least share that is really sent
    high: Array  # the most
    rest: Array  # by kind and network: the row's entries for closed networks, and 0 for open ones
    scale: Array  # by kind: the part of the row that is left for the open networks


def row_bounds(home: Array, access: Array, alive: Array, lower: Array, upper: Array) -> RowBounds:
    """Return the bounds for kinds of node that are in the networks `home`, with this `access`."""
    shape = access.shape
    bounds = RowBounds(np.empty(shape), np.empty(shape), np.empty(shape), np.empty(len(home)))
    _fill_bounds(home, access, alive, lower, upper, *bounds)
    return bounds


@lean_kernel
def _fill_bounds(
    home: Array,
    access: Array,
    alive: Array,
    lower: Array,
    upper: Array,
    low: Array,
    high: Array,
    rest: Array,
    scale: Array,
) -> None:
    loops_are_short()
    for kind in range(len(home)):
        i = home[kind]
        scale[kind] = open_bounds(
            lower[i], upper[i], access[kind], alive, low[kind], high[kind], rest[kind]
        )
