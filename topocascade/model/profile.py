"""The joint distribution of free space and load, as the table that SWO and the theory read."""

from __future__ import annotations

from dataclasses import dataclass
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

# --------------------------------------------------------------------------------------------------
# The rows of a profile's table. They are linear between its columns.
#
# An atom takes two columns, and what the last column leaves has infinite free space.
# --------------------------------------------------------------------------------------------------


FREE_SPACE = 0
"""x, ascending."""

TAIL_SHARE = 1
"""P[S ≥ x]."""

TAIL_LOAD = 2
"""E[L · 1{S ≥ x}]. In the first column it is the mean load."""


# --------------------------------------------------------------------------------------------------
# Reading a profile's table in compiled code.
# --------------------------------------------------------------------------------------------------


@inner_kernel
def mean_load(table: Array) -> float:
    """E[L], before any extra load."""
    mean: float = table[TAIL_LOAD, 0]
    return mean


@inner_kernel
def first_column(table: Array, extra: float) -> int:
    """The first column whose nodes can take `extra`. A tie up to rounding counts."""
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
    """P[S ≥ extra] and E[L · 1{S ≥ extra}]."""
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


_FINE_CELLS = 2048
_SAMPLE = 200_000
_GRID_POINTS = 512


@stored("profile")
@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """How free space and load are distributed among a network's live nodes.

    An estimator returns one. Build it with `Profile.of`.
    """

    table: Array  # see `profile_rows`
    # The extra load that each node has taken since. Those with S below it are gone.
    shift: float = 0.0

    @classmethod
    def of(cls, *, free_space: Any, load: Any) -> Profile:
        """From a number, a distribution or an array of samples for each of the two.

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
        """From ascending cells of free space, and the mean load within each."""
        mass = cells.mass / cells.mass.sum()
        finite = int(np.searchsorted(cells.high, np.inf))
        table = np.zeros((3, max(2 * finite, 1)))
        # Each finite cell has a column at either end. With none, one column holds the totals.
        at_low, at_high = table[:, 0::2], table[:, 1::2]
        at_low[FREE_SPACE, :finite] = cells.low[:finite]
        at_high[FREE_SPACE] = cells.high[:finite]
        for row, amounts in ((TAIL_SHARE, mass), (TAIL_LOAD, mass * load)):
            tail = np.append(np.cumsum(amounts[::-1])[::-1], 0)
            at_low[row] = tail[: max(finite, 1)]
            at_high[row] = tail[1 : finite + 1]
        free, share = table[FREE_SPACE], table[TAIL_SHARE]
        is_new = np.append(True, (free[1:] != free[:-1]) | (share[1:] != share[:-1]))
        return cls(table if is_new.all() else table.compress(is_new, axis=1))

    @classmethod
    def from_nodes(cls, free_space: Array, load: Array, reach: float = np.inf) -> Profile:
        """From each node's values. Free space beyond `reach` is lumped, to save sorting it."""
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
        return cls.from_cells(Cells(free, free, counts), loads)

    def share_below(self, free_space: Any) -> Any:
        """The share of the live nodes that have less than this much free space.

        Args:
            free_space: A number, or an array of them.

        Returns:
            A share from 0 to 1, or an array of the same shape.
        """

        alive, _ = tail_at(self.table, self.shift)

        def below(amount: float) -> float:
            if not alive:  # by this profile all are gone, so those that remain have no room
                return float(amount > 0)
            above, _ = tail_at(self.table, self.shift + max(amount, 0))
            return 1 - above / alive

        return np.vectorize(below, otypes=[float])(np.asarray(free_space, dtype=float))[()]

    def __repr__(self) -> str:
        low, high = np.maximum(self.table[FREE_SPACE, [0, -1]] - self.shift, 0)
        return f"<Profile: free space from {low:g} to {high:g}>"


def _parse(argument: str, given: Any) -> Any:
    """A number, a distribution or an array."""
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
    """The mean load of all the nodes in the table, before they took the `shift`."""
    return float(profile.table[TAIL_LOAD, 0])


def shifted(profile: Profile, extra: float) -> Profile:
    """The profile after each node has taken this much more load."""
    return Profile(profile.table, profile.shift + extra)


def _cells(given: float | Distribution | Array) -> Cells:
    if isinstance(given, Distribution):
        return given.cells()
    atoms, counts = np.unique(given, return_counts=True)
    return Cells(atoms, atoms, counts / counts.sum())


def _fine(cells: Cells) -> Cells:
    """Cut a lone uniform cell into many, so that load varies little within each."""
    if len(cells.mass) > 1 or cells.low[0] == cells.high[0]:
        return cells
    edges = np.linspace(cells.low[0], cells.high[0], _FINE_CELLS + 1)
    return Cells(edges[:-1], edges[1:], np.full(_FINE_CELLS, 1 / _FINE_CELLS))


def _grid(given: float | Distribution | Array) -> tuple[Array, Array]:
    """At most a few hundred points with their masses, which keep the distribution's mean."""
    cells = _fine(_cells(given))
    group = np.arange(len(cells.mass)) * _GRID_POINTS // max(len(cells.mass), _GRID_POINTS)
    mass = np.bincount(group, cells.mass)
    moment = np.bincount(group, cells.mass * cells.middle)
    used = mass > 0
    return moment[used] / mass[used], mass[used]


def capacity_from(load: Array, argument: str, given: Array | float) -> Array:
    """Capacity from whichever of free space, capacity and tolerance was given."""
    if argument == "tolerance":
        with np.errstate(invalid="ignore"):
            limit = load * given
        if np.isnan(limit.max()):  # an infinite tolerance holds for a load of 0 too
            limit = np.where(np.isinf(given), np.inf, limit)
        limit += load
        return limit
    capacity: Array = np.broadcast_to(given if argument == "capacity" else load + given, load.shape)
    return capacity


def joint_profile(
    load: float | Distribution | Array,
    argument: str,
    limit: float | Distribution | Array,
    overload_margin: float | None,
    added: float = 0.0,
) -> Profile:
    """The profile of a network with this load, and this free space, capacity or tolerance.

    `added` is free space that every node has on top of a tolerance.
    """
    independent = isinstance(load, float | Distribution) or isinstance(limit, float | Distribution)
    if argument == "free_space" and independent:
        mean = load.mean() if isinstance(load, Distribution) else np.mean(load)
        return Profile.from_cells(_cells(limit), float(mean))

    def free_space(load: Any, limit: Any) -> Array:
        load, limit = np.broadcast_arrays(np.atleast_1d(load), limit)
        free = capacity_from(load, argument, limit) - load + added
        return np.asarray(np.where(free < 0, load * (overload_margin or 0), free))

    if not isinstance(load, Distribution) and not isinstance(limit, Distribution):
        free = free_space(load, limit)
        return Profile.from_nodes(free, np.broadcast_to(load, free.shape))
    if overload_margin is None and (isinstance(load, float) or isinstance(limit, float)):
        # One random variable, of which free space is a monotone function.
        if isinstance(load, float):
            cells = _fine(_cells(limit))
            ends = free_space(load, cells.low), free_space(load, cells.high)
            loads = np.full(len(cells.mass), load)
        else:
            cells = _fine(_cells(load))
            ends = free_space(cells.low, limit), free_space(cells.high, limit)
            loads = cells.middle
        low, high = np.minimum(*ends), np.maximum(*ends)
        mass = cells.mass
    else:
        loads, load_mass = _grid(load)
        limits, limit_mass = _grid(limit)
        loads, limits = (axis.ravel() for axis in np.meshgrid(loads, limits, indexing="ij"))
        low = high = free_space(loads, limits)
        mass = np.outer(load_mass, limit_mass).ravel()
    order = np.lexsort((high, low))
    low, high, mass, loads = low[order], high[order], mass[order], loads[order]
    if isinstance(load, Distribution):
        # A heavy tail holds a good part of the mean beyond the last cell.
        missing = load.mean() - mass @ loads
        if not missing <= 1e-4 * (mass @ loads):
            heaviest = np.argmax(loads * (mass > 0))
            loads[heaviest] += missing / mass[heaviest]
    return Profile.from_cells(Cells(low, high, mass), loads)


def tolerance_profile(
    load: float | Distribution | Array,
    tolerance: float | Distribution | Array,
    free_space: float | Distribution | Array,
) -> Profile:
    """The profile of a network whose free space is tolerance · load + `free_space`."""
    if isinstance(free_space, float):
        return joint_profile(load, "tolerance", tolerance, None, free_space)
    if isinstance(load, float) and isinstance(tolerance, float):
        cells, added = _cells(free_space), capacity_from(np.array([load]), "tolerance", tolerance)
        low, high = (end + (added - load) for end in (cells.low, cells.high))
        return Profile.from_cells(Cells(low, high, cells.mass), load)
    # A grid over three variables would be too coarse, so a large fixed sample stands in.
    given, rng = (load, tolerance, free_space), np.random.default_rng(0)
    n = max(len(part) if isinstance(part, np.ndarray) else 1 for part in given)
    if any(isinstance(part, Distribution) for part in given):
        n *= -(-_SAMPLE // n)
    loads, tolerances, spaces = (
        part.sample(n, rng=rng) if isinstance(part, Distribution) else np.resize(part, n)
        for part in given
    )
    return Profile.from_nodes(capacity_from(loads, "tolerance", tolerances) - loads + spaces, loads)


def chance_of_overload(
    load: float | Distribution | Array, capacity: float | Distribution | Array
) -> float:
    """The chance that a load exceeds an independent capacity."""
    loads, load_mass = _grid(load)
    limits, limit_mass = _grid(capacity)
    return float(load_mass @ np.greater.outer(loads, limits * (1 + 1e-9)) @ limit_mass)


# --------------------------------------------------------------------------------------------------
# A network's loads and limits as the user gave them, before any is drawn.
# --------------------------------------------------------------------------------------------------


@stored("described")
@dataclass(frozen=True, eq=False)
class Described:
    """`argument` says whether `limit` is the free space, the capacity or the tolerance.

    `free_space` is what a network has on top of its tolerance.
    """

    load: float | Distribution | Array
    argument: str
    limit: float | Distribution | Array
    overload_margin: float | None
    free_space: float | Distribution | Array | None = None

    @cached_property
    def profile(self) -> Profile:
        """Only SWO and the theory need it."""
        if self.free_space is not None:
            return tolerance_profile(self.load, self.limit, self.free_space)
        return joint_profile(self.load, self.argument, self.limit, self.overload_margin)

    @property
    def is_a_law(self) -> bool:
        """Whether this says more than a draw does. Values given node by node do not."""
        if isinstance(self.free_space, Distribution | np.ndarray):
            return any(isinstance(part, Distribution) for part in (self.limit, self.free_space))
        if isinstance(self.limit, float):
            return isinstance(self.load, float | Distribution)
        return isinstance(self.limit, Distribution)
