"""The plain undirected graph on which these searches work, and how their work is counted."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.types import Array

VISITS_AT_ONCE = 10_000_000
"""For one call of a kernel. Ctrl-C and the progress bar wait for it to return."""

_VISITS_PER_CALL = 10_000  # what Python's part in a step is worth


class Graph(NamedTuple):
    """Each node's neighbours, as the rows of a sparse matrix."""

    indptr: Array
    indices: Array

    @classmethod
    def of(cls, n_nodes: int, ends: Array) -> "Graph":
        from scipy import sparse

        both_ways = np.concatenate([ends, ends[:, ::-1]]).T
        entries = np.ones(both_ways.shape[1], dtype=bool)
        return cls._of_matrix(sparse.csr_array((entries, tuple(both_ways)), (n_nodes, n_nodes)))

    @classmethod
    def _of_matrix(cls, matrix: Any) -> "Graph":
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32))

    @property
    def n_nodes(self) -> int:
        return len(self.indptr) - 1

    @property
    def visits(self) -> int:
        """The work of one pass over it."""
        return self.n_nodes + len(self.indices)

    def matrix(self) -> Any:
        from scipy import sparse

        entries, n = np.ones(len(self.indices), dtype=np.float32), self.n_nodes
        return sparse.csr_array((entries, self.indices, self.indptr), (n, n))

    def among(self, nodes: Array) -> "Graph":
        """The subgraph in which these nodes are numbered from 0."""
        return Graph._of_matrix(self.matrix()[nodes][:, nodes])


class Work:
    """A share of a search's effort, counted in visits to a node or an edge."""

    def __init__(
        self, visits: float, report: Callable[[float], object], rng: np.random.Generator
    ) -> None:
        self.left, self._report, self.rng = visits, report, rng

    def __bool__(self) -> bool:
        return bool(self.left > 0)

    def spend(self, visits: float) -> None:
        self._take(visits + _VISITS_PER_CALL)

    def _take(self, visits: float) -> None:
        self.left -= visits
        self._report(visits)

    def part(self, visits: float) -> "Work":
        """What that part does not spend stays here."""
        return Work(visits, self._take, self.rng)

    def share(self, share: float) -> "Work":
        return self.part(self.left * share)
