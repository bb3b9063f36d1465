"""The rule of dependency: a node that has supporters fails in the step after the last of them.

It carries failures from one network to another, as `System(dependencies=...)` asks. Nodes are given
by their numbers, which count through all networks.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from topocascade._support.types import Array
from topocascade.model.system import System
from topocascade.rules.base import CascadeRule, DrawView, RuleState, Theory

if TYPE_CHECKING:
    from scipy import sparse


@dataclass(frozen=True)
class DependencyRule(CascadeRule):
    """All the dependencies of a system. The pairs of nodes are in `draw.dependencies`."""

    follows_links: bool  # whether the two ends of every link need each other

    cause = "dependency"
    networks = ()  # it reads no network's edges
    keeps_load = True  # it changes no node's load or capacity
    is_cheap = True  # a step costs about one pass over the graph

    @classmethod
    def declared_in(cls, system: System) -> list[Self]:
        return [cls(system.dependencies == "links")] if system.dependencies else []

    def start(self, draw: DrawView) -> RuleState:
        return _DependencyState(self, draw)

    def can_act_in(self, draw: DrawView) -> bool:
        return len(draw.dependencies) > 0

    @property
    def any_link_matters(self) -> bool:
        """Whether a link between networks can change the outcome although it carries no load."""
        return self.follows_links

    def outside_of(self, theory: Theory, system: System) -> str | None:
        """Return why this mean-field theory cannot describe the rule, or None if it can."""
        if theory == "percolation":
            return None
        return (
            "The system has dependencies between single nodes, and the mean field of loads has no "
            "single nodes."
        )


class _DependencyState(RuleState):
    def __init__(self, rule: DependencyRule, draw: DrawView) -> None:
        super().__init__(rule, draw)
        self.supporters, self.needs_support = draw.graph_memo.get(
            "supporters", lambda: _supporter_matrix(draw)
        )

    def failing(self, alive: Array, step: int) -> Array:
        """Return the live nodes that have supporters, but no live one."""
        supported = self.supporters @ alive  # for booleans: whether any supporter is alive
        return np.flatnonzero(alive & self.needs_support & ~supported)

    def culprits(self, nodes: Array, failed_at: Array) -> Array:
        """Return each node's supporter that failed last, and of several the lowest in number."""
        rows = self.supporters[nodes]
        row_of_entry = np.repeat(np.arange(len(nodes)), np.diff(rows.indptr))
        # Sorting by row first leaves each row's entries in its range, with the culprit in front.
        latest_first = np.lexsort((rows.indices, -failed_at[rows.indices], row_of_entry))
        culprits: Array = rows.indices[latest_first[rows.indptr[:-1]]]
        return culprits


def _supporter_matrix(draw: DrawView) -> tuple["sparse.csr_array", Array]:
    """Return a boolean matrix with a row of supporters for each node, and which nodes have any."""
    from scipy import sparse

    n, (dependent, supporter) = draw.start[-1], draw.dependencies.T
    matrix = sparse.csr_array((np.ones(len(dependent), dtype=bool), (dependent, supporter)), (n, n))
    return matrix, np.diff(matrix.indptr) > 0
