"""The grid's equations, factored once and then updated for each branch that is taken out.

The matrix B gives the buses' injections from their angles. It is kept as L·D·Lᵀ, with the buses in
an order that keeps L sparse. Taking out a branch changes B by a matrix of rank one, and that
changes only a few columns of L: see Davis and Hager, "Modifying a sparse Cholesky factorization"
(SIAM Journal on Matrix Analysis and Applications, 1999).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from topocascade._support.jit import inline_kernel, kernel, lean_kernel
from topocascade._support.types import Array
from topocascade.flows.dc.grid import Branches, Grid


class Factors(NamedTuple):
    """L and D. Nothing here pivots, so with negative reactances a solution needs checking.

    Attributes:
        position: Each bus's row and column.
        start: Column j of L has the entries from `start[j]` up to `start[j + 1]`.
        rows: Each entry's row. They rise within a column, and all lie below the diagonal.
        lower: Each entry's value.
        diagonal: D. It is empty if the equations have to be solved afresh.
    """

    position: Array
    start: Array
    rows: Array
    lower: Array
    diagonal: Array


NO_FACTORS = Factors(*np.empty((3, 0), dtype=np.uint32), *np.empty((2, 0)))


def factorise(grid: Grid, grounded: Array) -> Factors:
    """The factors of the intact grid, or NO_FACTORS if negative reactances call for pivoting.

    Angles are defined only up to a constant in each island. So one bus of each, marked in
    `grounded`, gets a branch to a point with angle 0. In a balanced island it carries nothing.
    """
    incidence = grid.incidence()
    matrix = incidence.T @ sparse.diags_array(grid.susceptance) @ incidence
    to_ground = sparse.diags_array(grounded * np.abs(grid.susceptance).mean())
    try:
        lu = linalg.splu(
            (matrix + to_ground).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return NO_FACTORS
    if (lu.perm_r != lu.perm_c).any():
        return NO_FACTORS
    lower = sparse.tril(lu.L, k=-1, format="csc")
    lower.sort_indices()
    return Factors(
        position=lu.perm_c.astype(np.uint32),
        start=lower.indptr.astype(np.uint32),
        rows=lower.indices.astype(np.uint32),
        lower=lower.data,
        diagonal=lu.U.diagonal(),
    )


@kernel
def without(factors: Factors, branches: Branches, taken_out: Array) -> Factors:
    """New factors, with branches taken out whose loss cuts no bus off.

    Each adds weight·w·wᵀ, where w is ±1 at its ends and weight = −susceptance.
    """
    if len(taken_out) == 0 or len(factors.diagonal) == 0:
        return factors
    from_bus, to_bus, susceptance = branches
    position, start, rows = factors.position, factors.start, factors.rows
    lower, diagonal = factors.lower.copy(), factors.diagonal.copy()
    w = np.zeros(len(diagonal))
    for branch in taken_out:
        one_end = position[from_bus[branch]]
        other_end = position[to_bus[branch]]
        w[one_end] += 1
        w[other_end] -= 1
        weight = -susceptance[branch]
        column = min(one_end, other_end)
        while True:
            lead = w[column]
            w[column] = 0
            pivot = diagonal[column] + weight * lead * lead
            gain = weight * lead / pivot
            weight *= diagonal[column] / pivot
            diagonal[column] = pivot
            for entry in range(start[column], start[column + 1]):
                w[rows[entry]] -= lead * lower[entry]
                lower[entry] += gain * w[rows[entry]]
            if start[column] == start[column + 1]:
                break
            # The next column that changes is that of this one's first row.
            column = rows[start[column]]
    return Factors(position, start, rows, lower, diagonal)


@kernel
def solve(factors: Factors, injection: Array) -> Array:
    """The angles θ in B·θ = injection, for injections that add up to 0 in each island."""
    position, start, rows, lower, diagonal = factors
    n = len(diagonal)
    x = np.empty(n)
    for bus in range(n):
        x[position[bus]] = injection[bus]
    for column in range(n):
        known = x[column]
        for entry in range(start[column], start[column + 1]):
            x[rows[entry]] -= lower[entry] * known
    for column in range(n - 1, -1, -1):
        total = x[column] / diagonal[column]
        for entry in range(start[column], start[column + 1]):
            total -= lower[entry] * x[rows[entry]]
        x[column] = total
    angles = np.empty(n)
    for bus in range(n):
        angles[bus] = x[position[bus]]
    return angles


@lean_kernel
def solve_together(factors: Factors, x: Array, has_power: Array) -> None:
    """Turn each column of `x` from injections into angles. Its rows are in the factors' order.

    The innermost loops run along a row, so that the processor does several cases at once.
    `has_power` marks the rows that are not all 0, which for the ends of a few branches are few.
    """
    _, start, rows, lower, diagonal = factors
    n, cases = x.shape
    for column in range(n):
        if has_power[column]:
            for entry in range(start[column], start[column + 1]):
                has_power[rows[entry]] = True
                _subtract(x[rows[entry]], lower[entry], x[column])
            inverse = 1 / diagonal[column]
            for case in range(cases):
                x[column, case] *= inverse
    for column in range(n - 1, -1, -1):
        for entry in range(start[column], start[column + 1]):
            _subtract(x[column], lower[entry], x[rows[entry]])


@inline_kernel
def _subtract(target: Array, factor: float, source: Array) -> None:
    for case in range(len(target)):
        target[case] -= factor * source[case]
