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

from topocascade._support.jit import kernel
from topocascade._support.types import Array
from topocascade.flows.dc.grid import Grid


class Factors(NamedTuple):
    """L and D. Nothing here pivots, so with negative reactances a solution needs checking.

    Attributes:
        position: Each bus's row and column.
        start: Column j of L has the entries from `start[j]` up to `start[j + 1]`.
        rows: Each entry's row. They rise within a column, and all lie below the diagonal.
        lower: Each entry's value.
        diagonal: D.
    """

    position: Array
    start: Array
    rows: Array
    lower: Array
    diagonal: Array

    def without(self, grid: Grid, branches: Array) -> Factors:
        """New factors, with branches taken out whose loss cuts no bus off."""
        if len(branches) == 0:
            return self
        changed = self._replace(lower=self.lower.copy(), diagonal=self.diagonal.copy())
        _take_out(*changed, grid.from_bus, grid.to_bus, grid.susceptance, branches)
        return changed

    def angles(self, injection: Array) -> Array:
        """The solution of B·θ = injection, for injections that add up to 0 in each island."""
        return _substitute(*self, injection)


def factorise(grid: Grid, grounded: Array) -> Factors | None:
    """The factors of the intact grid, or None if negative reactances call for pivoting.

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
        return None
    if (lu.perm_r != lu.perm_c).any():
        return None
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
def _take_out(
    position: Array,
    start: Array,
    rows: Array,
    lower: Array,
    diagonal: Array,
    from_bus: Array,
    to_bus: Array,
    susceptance: Array,
    branches: Array,
) -> None:
    """For each branch, add weight·w·wᵀ, where w is ±1 at its ends and weight = −susceptance."""
    w = np.zeros(len(diagonal))
    for branch in branches:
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


@kernel
def _substitute(
    position: Array, start: Array, rows: Array, lower: Array, diagonal: Array, injection: Array
) -> Array:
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
