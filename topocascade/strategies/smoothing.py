"""The kernel density estimate behind `SWO(estimator="smoothed")`.

Free space that is given node by node has an empirical distribution full of chance gaps. SWO steers
load into them, which pays only if every node takes exactly the same extra load. On a sparse graph
they do not, so SWO does better with the smooth distribution that the values could have come from.

The kernel is Gaussian, and is reflected at the least and the greatest value. Its bandwidth follows
the *discrepancy principle*: it is the widest under which the estimate still passes a
Kolmogorov–Smirnov test against the values. So evenly spread values give a uniform distribution,
while modes that the values clearly show are kept.

Two kinds of value stay as they are, since either would force a narrow kernel on all the others:
*atoms*, which a large share of the nodes have in common, and *outliers*, infinite ones included.

A `Profile` (`model/profile.py`) is a table of the distribution of free space, and of the load that
goes with it. That load is smoothed with the same kernel.
"""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import fft

from topocascade._support.types import Array
from topocascade.model.distributions import Cells
from topocascade.model.profile import FREE_SPACE, TAIL_LOAD, TAIL_SHARE, Profile, initial_mean_load

# The estimate's distribution function may differ from that of n values by this, divided by √n. It
# is the Kolmogorov–Smirnov test's critical value at the level of 0.1%. With that of 5%, 1.36, SWO
# did worse on exponential free space.
_CRITICAL_VALUE = 1.95
# The values are binned into so many cells of equal width. This is a round number.
_CELLS = 256
# The bandwidths that are tried, as shares of the values' range, each √2 times narrower than the one
# before. The first gives a uniform distribution, and the last is two cells wide.
_BANDWIDTHS = np.geomspace(2, 2 / _CELLS, 17)
# An outlier lies more than so many interquartile ranges beyond a quartile (Tukey's outer fences).
_FENCE = 3

# SWO asks in every step, so an estimate is kept for as long as the profile that it was made from.
_estimates: WeakKeyDictionary[Profile, Profile] = WeakKeyDictionary()


def smoothed(profile: Profile) -> Profile:
    """Return the smooth estimate of a profile of single nodes. Any other is returned as it is."""
    if not profile.sample_size:
        return profile
    if profile not in _estimates:
        _estimates[profile] = Profile(_smoothed_table(profile), profile.shift)
    return _estimates[profile]


def _smoothed_table(profile: Profile) -> Array:
    """Return a profile's table with all but its atoms and outliers smoothed."""
    values, amounts = _distinct_values(profile)
    shares = amounts[0]
    to_smooth = np.isfinite(values) & (shares <= _CRITICAL_VALUE / np.sqrt(profile.sample_size))
    if to_smooth.any():
        lower, upper = _quartiles(values[to_smooth], shares[to_smooth])
        margin = _FENCE * (upper - lower)
        to_smooth &= (lower - margin <= values) & (values <= upper + margin)
    if np.count_nonzero(to_smooth) < 2:
        return profile.table
    grid, below = _kernel_estimate(values[to_smooth], amounts[:, to_smooth], profile.sample_size)

    # A value that stays is a cell of no width, and splits the cell of the grid that it lies in.
    kept = values[~to_smooth]
    edges = np.union1d(grid, kept[np.isfinite(kept)])
    between_edges = np.diff([np.interp(edges, grid, row) for row in below])
    low, high = np.append(edges[:-1], kept), np.append(edges[1:], kept)
    order = np.lexsort((high, low))
    mass, load = np.hstack([between_edges, amounts[:, ~to_smooth]])[:, order]
    mean_load = np.divide(load, mass, out=np.zeros_like(load), where=mass > 0)
    return Profile.from_cells(Cells(low[order], high[order], mass), mean_load).table


def _distinct_values(profile: Profile) -> tuple[Array, Array]:
    """Return the ascending values of free space in a profile of single nodes, and their amounts.

    The amounts have two rows: the share of the nodes with each value, and E[L · 1{S = value}].
    """
    # Each value is a drop from one column of the table to the next. The last drop, to 0, is that of
    # the nodes with infinite free space.
    drops = -np.diff(profile.table[[TAIL_SHARE, TAIL_LOAD]], append=0)
    has_nodes = drops[0] > 0
    values = np.append(profile.table[FREE_SPACE, 1:], np.inf)[has_nodes]
    # Free space is capacity less load, so equal values may differ by rounding.
    rounding = 1e-9 * (values[:-1] + initial_mean_load(profile))
    starts = np.flatnonzero(np.append(True, np.diff(values) > rounding))
    return values[starts], np.add.reduceat(drops[:, has_nodes], starts, axis=1)


def _quartiles(values: Array, shares: Array) -> Array:
    """Return the lower and the upper quartile of ascending values that have these shares."""
    cumulative = np.cumsum(shares) / shares.sum()
    quartiles: Array = values[np.searchsorted(cumulative, [0.25, 0.75])]
    return quartiles


def _kernel_estimate(values: Array, amounts: Array, sample_size: int) -> tuple[Array, Array]:
    """Return a grid over the values, and how much of each smoothed amount lies below its points."""
    grid = np.linspace(values[0], values[-1], _CELLS + 1)
    binned = np.array([np.histogram(values, grid, weights=row)[0] for row in amounts])
    # The test is on these values alone, which are this share of all the nodes.
    share = binned[0].sum()
    allowed = share * _CRITICAL_VALUE / np.sqrt(share * sample_size)

    # A reflected Gaussian kernel damps each term of the cosine transform by a factor of its own.
    terms, frequencies = fft.dct(binned), np.pi * np.arange(_CELLS)
    for bandwidth in _BANDWIDTHS:
        damping = np.exp(-0.5 * (frequencies * bandwidth) ** 2)
        estimate = np.maximum(fft.idct(terms * damping), 0)
        if np.abs(np.cumsum(estimate[0] - binned[0])).max() <= allowed:
            break
    else:  # there are so many values that even the narrowest kernel fails the test
        estimate = binned
    return grid, np.cumsum(np.insert(estimate, 0, 0, axis=1), axis=1)
