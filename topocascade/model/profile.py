"""The joint distribution of free space S and load L among a network's nodes: its *profile*.

When every node of a network has received the same extra load x, the survivors are those with S ≥ x.
The mean field and the SWO strategy therefore need two functions of x: the share that survives, P[S
≥ x], and the initial load that those nodes hold, E[L · 1{S ≥ x}].

A profile tabulates both, in an array of shape (3, m) whose rows are x and the two functions. They
are linear between the columns. A point mass is a jump, and takes two columns with the same x. The
nodes that the last column still counts have infinite free space.

Tables are built from `Cells` (see `distributions.py`), which are the bins of a histogram. Users
give a load and one *limit*, which is the free space, the capacity or the tolerance. `Described`
holds those, and `joint_profile` derives the profile from them. Only a tolerance may come with a
second limit, a free space that is added to it. `tolerance_profile` covers that case.

The *mean field* is the theory that follows shares of nodes in place of single nodes. *SWO*
(step-wise optimisation) divides load among networks by predicting the next step, from profiles that
an *estimator* supplies. Functions marked as kernels are compiled by numba. Python may call a
`lean_kernel`, while an `inner_kernel` is for other kernels. `TIE` is the rounding error, relative
to a node's whole load, up to which that load still fits.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from topocascade._support.jit import inner_kernel, lean_kernel
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.graphs.topology import as_column
from topocascade.model import values
from topocascade.model.distributions import Cells, Distribution
from topocascade.model.overload import TIE

FREE_SPACE = 0
"""The row of a profile's table that holds the free space x, ascending."""

TAIL_SHARE = 1
"""The row that holds P[S ≥ x]."""

TAIL_LOAD = 2
"""The row that holds E[L · 1{S ≥ x}]. In the first column it is the mean load."""


# The three sizes below are round numbers, which trade precision against time.

# A uniform distribution is cut into this many cells where load and free space depend on each other.
_FINE_CELLS = 2048
# So many nodes, at least, are drawn where `tolerance_profile` has to sample.
_SAMPLE_SIZE = 200_000
# Two independent values are combined on a grid with at most this many points on each axis.
_GRID_POINTS = 512


# `stored` tags a class for checkpoints, which tell objects apart by all fields but the `derived`.
@stored("profile", derived=("sample_size",))
@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """How free space and load are distributed among a network's live nodes.

    An estimator returns one. Build it with `Profile.of`.
    """

    # The rows are `FREE_SPACE`, `TAIL_SHARE` and `TAIL_LOAD`.
    table: Array
    # The extra load that each node has taken since the table was made. The nodes whose free space
    # was less than this have failed.
    shift: float = 0.0
    # The number of nodes, if the table lists their own values. It is 0 for a known distribution.
    # `strategies/smoothing.py` smooths a profile of single nodes by this number, and leaves one
    # with 0 as it is.
    sample_size: int = 0

    @classmethod
    def of(cls, *, free_space: Any, load: Any) -> Profile:
        """Build a profile from a number, a distribution or an array for each of the two.

        Two arrays are paired, node by node. Otherwise load and free space are independent.

        Args:
            free_space: What the live nodes can still take.
            load: What they carry now.

        Returns:
            The profile.

        Raises:
            TypeError: If a value is not made of numbers.
            ValueError: If a value is negative, or two arrays differ in length.

        >>> import topocascade as tc
        >>> tc.Profile.of(free_space=tc.uniform(0, 10), load=5).share_below(2.5)
        np.float64(0.25)
        """
        free_space, load = _parse("free_space", free_space), _parse("load", load)
        paired = isinstance(free_space, np.ndarray) and isinstance(load, np.ndarray)
        if paired and len(free_space) != len(load):
            raise ValueError(
                f"free_space has {len(free_space)} values and load has {len(load)}. Give one "
                "of each for every node."
            )
        return joint_profile(load, "free_space", free_space, None)

    @classmethod
    def from_cells(cls, cells: Cells, load: Array | float) -> Profile:
        """Build a profile from ascending cells of free space, and the mean load within each."""
        mass = cells.mass / cells.mass.sum()
        n_finite = int(np.searchsorted(cells.high, np.inf))
        table = np.zeros((3, max(2 * n_finite, 1)))
        # Each finite cell has a column at either end. With none, one column holds the totals.
        at_low, at_high = table[:, 0::2], table[:, 1::2]
        at_low[FREE_SPACE, :n_finite] = cells.low[:n_finite]
        at_high[FREE_SPACE] = cells.high[:n_finite]
        for row, amounts in ((TAIL_SHARE, mass), (TAIL_LOAD, mass * load)):
            # `tail[i]` is the sum over cell i and all later ones, with a final 0.
            tail = np.append(np.cumsum(amounts[::-1])[::-1], 0)
            at_low[row] = tail[: max(n_finite, 1)]
            at_high[row] = tail[1 : n_finite + 1]
        free, share = table[FREE_SPACE], table[TAIL_SHARE]
        # Drop each column that repeats the one before it.
        is_new = np.append(True, (free[1:] != free[:-1]) | (share[1:] != share[:-1]))
        return cls(table if is_new.all() else table.compress(is_new, axis=1))

    @classmethod
    def from_nodes(cls, free_space: Array, load: Array, reach: float = np.inf) -> Profile:
        """Build the empirical profile of nodes with these values.

        `reach` is the largest extra load for which the profile must be exact. To save sorting them,
        the nodes with more free space are lumped into one point mass, and those with infinite free
        space into another. The weakest node is never lumped, so the first failure is exact.
        """
        near = free_space <= max(reach, free_space.min())
        order = np.flatnonzero(near)
        order = order[np.argsort(free_space[order])]
        free, loads = free_space[order], load[order]
        counts = np.ones(len(order))
        unlimited = np.isinf(free_space)
        for lump in (~near & ~unlimited, ~near & unlimited):
            if count := np.count_nonzero(lump):
                free = np.append(free, free_space[lump].mean())
                loads = np.append(loads, load[lump].mean())
                counts = np.append(counts, count)
        return cls(cls.from_cells(Cells(free, free, counts), loads).table, sample_size=len(load))

    def share_below(self, free_space: Any) -> Any:
        """Return the share of the live nodes that have less than this much free space.

        Args:
            free_space: A number, or an array of them.

        Returns:
            A share from 0 to 1, or an array of the same shape.
        """

        # The share of the table's nodes that have survived the `shift`.
        alive, _ = tail_at(self.table, self.shift)

        def below(amount: float) -> float:
            # An estimated profile may have no survivors while the real network has some. Those are
            # then taken to have no free space.
            if not alive:
                return float(amount > 0)
            above, _ = tail_at(self.table, self.shift + max(amount, 0))
            return 1 - above / alive

        return np.vectorize(below, otypes=[float])(np.asarray(free_space, dtype=float))[()]

    def __repr__(self) -> str:
        low, high = np.maximum(self.table[FREE_SPACE, [0, -1]] - self.shift, 0)
        return f"<Profile: free space from {low:g} to {high:g}>"


def _parse(argument: str, given: Any) -> Any:
    """Return an argument of `Profile.of` as a number, a distribution or an array."""
    value = values.parse(argument, given)
    if isinstance(value, dict):
        value = as_column(value.values())
    is_samples = isinstance(value, np.ndarray) and value.size and value.dtype != object
    if not (is_samples or isinstance(value, float | Distribution)):
        raise TypeError(f"{argument} is {given!r}. Give numbers or a distribution.")
    if isinstance(value, float | np.ndarray):
        values.check_amounts(argument, value, None)
    return value


def initial_mean_load(profile: Profile) -> float:
    """Return the mean load of all the nodes in the table, before they took the `shift`."""
    return float(profile.table[TAIL_LOAD, 0])


def shifted(profile: Profile, extra: float) -> Profile:
    """Return the profile after each node has taken this much more load."""
    return Profile(profile.table, profile.shift + extra, profile.sample_size)


# --------------------------------------------------------------------------------------------------
# From loads and limits to a profile
# --------------------------------------------------------------------------------------------------


@stored("described")
@dataclass(frozen=True, eq=False)
class Described:
    """A network's load and limit as the user described them, before any value is drawn.

    Attributes:
        load: The initial load.
        argument: What `limit` is: `"free_space"`, `"capacity"` or `"tolerance"`.
        limit: The value of that argument.
        overload_margin: A node that starts over capacity gets this multiple of its load as free
            space. With None, `Network` refuses such nodes.
        free_space: The free space that the network has on top of a tolerance, if it has both.
    """

    load: float | Distribution | Array
    argument: str
    limit: float | Distribution | Array
    overload_margin: float | None
    free_space: float | Distribution | Array | None = None

    @cached_property
    def profile(self) -> Profile:
        """The profile, which is built on first use because only SWO and the theory need it."""
        if self.free_space is not None:
            return tolerance_profile(self.load, self.limit, self.free_space)
        return joint_profile(self.load, self.argument, self.limit, self.overload_margin)

    @property
    def is_a_law(self) -> bool:
        """Whether the free space follows a known distribution, and is not given node by node.

        Only then does this description tell an estimator more than the drawn values do. It is so if
        a limit is a distribution, or if neither the load nor any limit is an array. Values that are
        given node by node, with no limit that is random, are better read from the nodes themselves.
        """
        if isinstance(self.free_space, Distribution | np.ndarray):
            return any(isinstance(part, Distribution) for part in (self.limit, self.free_space))
        if isinstance(self.limit, float):
            return isinstance(self.load, float | Distribution)
        return isinstance(self.limit, Distribution)


def capacity_from(load: Array, argument: str, given: Array | float) -> Array:
    """Return each node's capacity from its load L and the limit that `argument` names.

    It is L + `given` for `"free_space"`, L · (1 + `given`) for `"tolerance"`, and `given` itself
    for `"capacity"`.
    """
    if argument == "tolerance":
        with np.errstate(invalid="ignore"):
            with_tolerance = load * given
        if np.isnan(with_tolerance.max()):  # an infinite tolerance holds for a load of 0 too
            with_tolerance = np.where(np.isinf(given), np.inf, with_tolerance)
        with_tolerance += load
        return with_tolerance
    capacity: Array = np.broadcast_to(given if argument == "capacity" else load + given, load.shape)
    return capacity


def joint_profile(
    load: float | Distribution | Array,
    argument: str,
    limit: float | Distribution | Array,
    overload_margin: float | None,
    added: float = 0.0,
) -> Profile:
    """Return the profile of a network with this load and this limit.

    `argument` says whether `limit` is the free space, the capacity or the tolerance. A node that
    starts over capacity gets `overload_margin` times its load as free space. With None it gets 0,
    which concerns only a negligible share, since `Network` refuses more. `added` is free space that
    every node has on top of a tolerance. Two arrays are paired node by node, and in all other cases
    load and limit are independent.
    """
    independent = isinstance(load, float | Distribution) or isinstance(limit, float | Distribution)
    if argument == "free_space" and independent:
        # Free space says nothing about load, so every cell has the mean load.
        mean = load.mean() if isinstance(load, Distribution) else np.mean(load)
        profile = Profile.from_cells(_as_cells(limit), float(mean))
        return replace(profile, sample_size=_sample_size(limit))

    def free_space(load: Any, limit: Any) -> Array:
        load, limit = np.broadcast_arrays(np.atleast_1d(load), limit)
        free = capacity_from(load, argument, limit) - load + added
        return np.asarray(np.where(free < 0, load * (overload_margin or 0), free))

    if not isinstance(load, Distribution) and not isinstance(limit, Distribution):
        # Nothing is random, so each node's values are known.
        free = free_space(load, limit)
        return Profile.from_nodes(free, np.broadcast_to(load, free.shape))
    if overload_margin is None and (isinstance(load, float) or isinstance(limit, float)):
        # One random variable, of which free space is a monotone function. A margin would break
        # that, since free space jumps up where the load passes the capacity.
        if isinstance(load, float):
            cells = _subdivide(_as_cells(limit))
            ends = free_space(load, cells.low), free_space(load, cells.high)
            loads = np.full(len(cells.mass), load)
        else:
            cells = _subdivide(_as_cells(load))
            ends = free_space(cells.low, limit), free_space(cells.high, limit)
            loads = cells.middle
        low, high = np.minimum(*ends), np.maximum(*ends)
        mass = cells.mass
    else:
        # In general, every value of the load is combined with every value of the limit.
        loads, load_mass = _weighted_points(load)
        limits, limit_mass = _weighted_points(limit)
        loads, limits = (axis.ravel() for axis in np.meshgrid(loads, limits, indexing="ij"))
        low = high = free_space(loads, limits)
        mass = np.outer(load_mass, limit_mass).ravel()
    order = np.lexsort((high, low))
    low, high, mass, loads = low[order], high[order], mass[order], loads[order]
    if isinstance(load, Distribution):
        # A heavy tail holds a good part of the mean beyond the last cell. The cell of the
        # highest load takes that part, so that the table has the right total load.
        missing = load.mean() - mass @ loads
        # A shortfall of up to 0.01% of the mean is ignored.
        # The test is negated so that a mean of NaN does not pass for a small shortfall. It then
        # shows in the table's mean load, by which callers know that the profile cannot be used.
        # Of several cells with the highest load, the one with the least free space is taken.
        if not missing <= 1e-4 * (mass @ loads):
            heaviest = np.argmax(loads * (mass > 0))
            loads[heaviest] += missing / mass[heaviest]
    return Profile.from_cells(Cells(low, high, mass), loads)


def tolerance_profile(
    load: float | Distribution | Array,
    tolerance: float | Distribution | Array,
    free_space: float | Distribution | Array,
) -> Profile:
    """Return the profile of a network whose free space is tolerance · load + `free_space`."""
    if isinstance(free_space, float):
        return joint_profile(load, "tolerance", tolerance, None, free_space)
    if isinstance(load, float) and isinstance(tolerance, float):
        # The tolerance gives every node the same free space, which shifts all the cells.
        cells = _as_cells(free_space)
        capacity = capacity_from(np.array([load]), "tolerance", tolerance)
        low, high = (end + (capacity - load) for end in (cells.low, cells.high))
        profile = Profile.from_cells(Cells(low, high, cells.mass), load)
        return replace(profile, sample_size=_sample_size(free_space))
    # A grid over three variables would be too coarse, so a large fixed sample stands in.
    given, rng = (load, tolerance, free_space), np.random.default_rng(0)
    n = max(len(part) if isinstance(part, np.ndarray) else 1 for part in given)
    is_sampled = any(isinstance(part, Distribution) for part in given)
    if is_sampled:
        n *= math.ceil(_SAMPLE_SIZE / n)  # whole repeats, so that all nodes count alike
    loads, tolerances, spaces = (
        part.sample(n, rng=rng) if isinstance(part, Distribution) else np.resize(part, n)
        for part in given
    )
    free = capacity_from(loads, "tolerance", tolerances) - loads + spaces
    return replace(Profile.from_nodes(free, loads), sample_size=0 if is_sampled else n)


def chance_of_overload(
    load: float | Distribution | Array, capacity: float | Distribution | Array
) -> float:
    """Return the probability that a load exceeds a capacity that is independent of it."""
    loads, load_mass = _weighted_points(load)
    limits, limit_mass = _weighted_points(capacity)
    # The factor keeps a load that equals its capacity up to rounding from counting. It is wider
    # than `TIE`, and need not agree with it, since the drawn values are checked again.
    return float(load_mass @ np.greater.outer(loads, limits * (1 + 1e-9)) @ limit_mass)


def _sample_size(given: float | Distribution | Array) -> int:
    """Return the number of values that are given node by node, which is 0 unless it is an array."""
    return len(given) if isinstance(given, np.ndarray) else 0


def _as_cells(given: float | Distribution | Array) -> Cells:
    """Return the cells of a distribution, or a point mass for each distinct number."""
    if isinstance(given, Distribution):
        return given.cells()
    atoms, counts = np.unique(given, return_counts=True)
    return Cells(atoms, atoms, counts / counts.sum())


def _subdivide(cells: Cells) -> Cells:
    """Cut a lone uniform cell into many, so that load varies little within each."""
    if len(cells.mass) > 1 or cells.low[0] == cells.high[0]:
        return cells
    edges = np.linspace(cells.low[0], cells.high[0], _FINE_CELLS + 1)
    return Cells(edges[:-1], edges[1:], np.full(_FINE_CELLS, 1 / _FINE_CELLS))


def _weighted_points(given: float | Distribution | Array) -> tuple[Array, Array]:
    """Return at most `_GRID_POINTS` values and their probabilities, with the same mean."""
    cells = _subdivide(_as_cells(given))
    # Neighbouring cells are merged into groups, each of which becomes a point at its mean.
    group = np.arange(len(cells.mass)) * _GRID_POINTS // max(len(cells.mass), _GRID_POINTS)
    mass = np.bincount(group, cells.mass)
    moment = np.bincount(group, cells.mass * cells.middle)
    used = mass > 0
    return moment[used] / mass[used], mass[used]


# --------------------------------------------------------------------------------------------------
# Reading a profile's table in compiled code
# --------------------------------------------------------------------------------------------------


@inner_kernel
def mean_load(table: Array) -> float:
    """Return E[L], the mean load before any extra load."""
    mean: float = table[TAIL_LOAD, 0]
    return mean


@inner_kernel
def first_column(table: Array, extra: float) -> int:
    """Return the first column with free space for `extra`, up to rounding, by bisection."""
    needed = extra - TIE * (extra + mean_load(table))
    low, high = 0, table.shape[1]
    while low < high:
        middle = (low + high) // 2
        if table[FREE_SPACE, middle] < needed:
            low = middle + 1
        else:
            high = middle
    return low


@lean_kernel
def tail_at(table: Array, extra: float) -> tuple[float, float]:
    """Return P[S ≥ extra] and E[L · 1{S ≥ extra}], interpolated linearly between columns."""
    free, share, load = table[FREE_SPACE], table[TAIL_SHARE], table[TAIL_LOAD]
    column = len(free) if extra == np.inf else first_column(table, extra)
    if column == len(free):
        return share[-1], load[-1]
    if column == 0 or extra >= free[column]:
        return share[column], load[column]
    back = (free[column] - extra) / (free[column] - free[column - 1])
    return (
        share[column] + back * (share[column - 1] - share[column]),
        load[column] + back * (load[column - 1] - load[column]),
    )
