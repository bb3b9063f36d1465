"""A node that has supporters fails in the step after the last of them."""

from typing import TYPE_CHECKING, Self

import numpy as np

from topocascade._support.types import Array
from topocascade.model.draw import Draw
from topocascade.rules.base import Rule

if TYPE_CHECKING:
    from scipy import sparse


class DependencyRule(Rule):
    cause = "dependency"

    @classmethod
    def of(cls, draw: Draw) -> list[Self]:
        return [cls(draw)] if len(draw.dependencies) else []

    def __init__(self, draw: Draw) -> None:
        self.supporters, self.needs_support = draw.graph_memo.get(
            "supporters", lambda: _supporters(draw)
        )

    def failing(self, alive: Array, step: int) -> Array:
        supported = self.supporters @ alive
        return np.flatnonzero(alive & self.needs_support & ~supported)

    def culprits(self, nodes: Array, failed_at: Array) -> Array:
        """The supporter that failed last."""
        rows = self.supporters[nodes]
        owner = np.repeat(np.arange(len(nodes)), np.diff(rows.indptr))
        latest_first = np.lexsort((rows.indices, -failed_at[rows.indices], owner))
        culprits: Array = rows.indices[latest_first[rows.indptr[:-1]]]
        return culprits


def _supporters(draw: Draw) -> tuple["sparse.csr_array", Array]:
    """A matrix with a row of supporters for each node, and which nodes have any."""
    from scipy import sparse

    n, (dependent, supporter) = draw.start[-1], draw.dependencies.T
    matrix = sparse.csr_array((np.ones(len(dependent), dtype=bool), (dependent, supporter)), (n, n))
    return matrix, np.diff(matrix.indptr) > 0
