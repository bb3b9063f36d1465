"""SWO's objective for one network: the load expected to fail, by the share of load it gets.

With n live nodes that have taken Q each, a share r of the released load F brings them to
Q′ = Q + r F / n, and the cost is n E[(L + Q′) · 1{S < Q′} | S ≥ Q] / F.

A profile is piecewise linear, so the cost is piecewise quadratic. It may jump, and never falls.
A curve has a row for each piece: for START < r ≤ the next START, the cost is
CONSTANT + LINEAR · d + SQUARE · d², with d = r − START. The first piece starts below zero and
costs nothing, since a network that gets no load loses no node.
"""

import numpy as np

from topocascade._support.jit import inline_kernel, inner_kernel, kernel, signed, unsigned
from topocascade._support.types import Array
from topocascade.model.laws.profile_kernels import first_column, mean_load, tail_at
from topocascade.model.laws.profile_rows import FREE_SPACE, TAIL_LOAD, TAIL_SHARE

START, CONSTANT, LINEAR, SQUARE = range(4)

ROUNDING = 1e-14
"""Shares this close are the same share."""


@inline_kernel
def _set_piece(
    curve: Array, piece: int, start: float, constant: float, linear: float, square: float
) -> None:
    row = unsigned(piece)
    curve[row, START] = start
    curve[row, CONSTANT] = constant
    curve[row, LINEAR] = linear
    curve[row, SQUARE] = square


@kernel
def cost_curve(table: Array, shift: float, alive: float, released: float) -> tuple[Array, float]:
    """The curve of a network with this profile, and its noise: costs that differ by less tie."""
    free, shares, loads = table[FREE_SPACE], table[TAIL_SHARE], table[TAIL_LOAD]
    reach = released / alive
    # In units of the released load. Rounding errors grow with it.
    carried = (mean_load(table) + shift) / reach
    noise = 1e-12 + 1e-14 * (1 + carried)
    share, load = tail_at(table, shift)
    first = first_column(table, shift)
    curve = np.empty((first_column(table, shift + reach) - first + 4, 4))
    _set_piece(curve, signed(0), -1.0, 0.0, 0.0, 0.0)
    if share <= 0:  # by this estimate all are gone, so those that remain have no room
        _set_piece(curve, signed(1), 0.0, carried, 1.0, 0.0)
        return curve[:2], noise

    pieces = signed(1)
    for column in range(first, len(free) + 1):  # the stretch that ends at this column
        here, before = unsigned(column), unsigned(column - 1)
        start = shift if column == first else max(free[before], shift)
        if start >= shift + reach and pieces > 1:
            break
        if column < len(free) and free[here] <= start:
            continue
        gone = gone_load = 0.0
        if column > first:
            gone = share - shares[before]
            gone_load = load - loads[before]
        density = load_density = square = 0.0
        # Between the atoms of values given node by node there is no density to work out.
        if 0 < column < len(free) and (shares[before], loads[before]) != (
            shares[here],
            loads[here],
        ):
            width = free[here] - free[before]
            density = (shares[before] - shares[here]) / width
            load_density = (loads[before] - loads[here]) / width
            square = density * reach / share
        constant = (gone_load + start * gone) / (share * reach)
        linear = (load_density + gone + start * density) / share
        _set_piece(curve, pieces, (start - shift) / reach, constant, linear, square)
        pieces += 1
        if pieces == len(curve):
            break
    return curve[:pieces], noise


@inner_kernel
def piece_at(curve: Array, share: float) -> int:
    """The last piece that starts below `share`."""
    low, high = 0, len(curve) - 1
    while low < high:
        middle = (low + high + 1) // 2
        if curve[middle, START] < share:
            low = middle
        else:
            high = middle - 1
    return low


@inner_kernel
def cost_at(curve: Array, share: float) -> float:
    piece = piece_at(curve, share - ROUNDING)
    past = share - curve[piece, START]
    cost: float = curve[piece, CONSTANT] + past * (
        curve[piece, LINEAR] + past * curve[piece, SQUARE]
    )
    return cost
