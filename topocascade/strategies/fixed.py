"""The paper's two baseline strategies: fixed coupling coefficients (FCC) and size-based coupling
(SBD).

A strategy gives a k × k coupling matrix M for each step of a cascade on k networks. M[i, j] is the
share of the load released by network i's failed nodes that goes to network j, so rows sum to 1.

Both strategies declare through `__traits__` (see `engine/policy.py`) that they are steady: the
engine knows their matrix in advance, and runs many steps without calling `coupling`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from topocascade._support.checks import number
from topocascade._support.stored import stored
from topocascade._support.types import Array, read_only, set_fields
from topocascade.engine.policy import Traits, as_matrix, by_size, check_labels, labels_of
from topocascade.engine.state import State


@stored("fcc", renamed={"_labels": "labels"})
@dataclass(frozen=True, eq=False, init=False, repr=False)
class FCC:
    """Fixed coupling coefficients: the same matrix at every step.

    Args:
        matrix: Entry (i, j) is the share of network i's released load that goes to network j.
        alpha: For two networks, in place of `matrix`: the share that stays in the first.
        beta: The share that stays in the second.

    Raises:
        ValueError: If it is not given either a matrix or both shares, or a row does not sum to 1.

    >>> FCC(alpha=0.4, beta=0.9).matrix
    array([[0.4, 0.6],
           [0.1, 0.9]])
    """

    matrix: Array
    _labels: list[tuple[str, ...]]

    def __init__(
        self, matrix: Any = None, *, alpha: float | None = None, beta: float | None = None
    ) -> None:
        shares_given = (alpha is not None) + (beta is not None)
        if shares_given != (2 if matrix is None else 0):
            raise ValueError("FCC takes either a matrix, or both alpha= and beta=.")
        if matrix is None:
            alpha, beta = number("alpha", alpha, 0, 1), number("beta", beta, 0, 1)
            matrix = [[alpha, 1 - alpha], [1 - beta, beta]]
        checked = read_only(as_matrix("FCC's matrix", matrix))
        set_fields(self, matrix=checked, _labels=labels_of(matrix))

    def coupling(self, state: State) -> Array:
        """Return the matrix for one step.

        Args:
            state: The state before that step, which plays no part.

        Returns:
            The fixed matrix.
        """
        return self.matrix

    def __traits__(self, names: tuple[str, ...]) -> Traits:
        if len(self.matrix) != len(names):
            as_matrix("FCC's matrix", self.matrix, len(names))  # raises the error for a wrong size
        check_labels("FCC's matrix", self._labels, names)
        return Traits(stateless=True, steady=self.matrix.copy())

    def __repr__(self) -> str:
        if len(self.matrix) == 2:
            return f"FCC(alpha={self.matrix[0, 0]:g}, beta={self.matrix[1, 1]:g})"
        return f"FCC({self.matrix.round(6).tolist()})"


@stored("sbd")
@dataclass(frozen=True)
class SBD:
    """Size-based dynamic coupling: every row is the networks' shares of the live nodes."""

    def coupling(self, state: State) -> Array:
        """Return the matrix for one step.

        Args:
            state: The state before that step.

        Returns:
            A k × k matrix with equal rows.
        """
        return np.tile(state.alive / state.alive.sum(), (len(state.alive), 1))

    def __traits__(self, names: tuple[str, ...]) -> Traits:
        return Traits(stateless=True, steady=by_size(len(names)))


DEFAULT_STRATEGY = SBD()
