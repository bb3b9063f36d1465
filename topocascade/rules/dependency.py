"""The rule of dependency: a node fails in the step after it no longer has what it needs.

It carries failures from one network to another, as `System(dependencies=...)` asks. A node's
*supporters* are the nodes on which it depends, and a node without any is left alone. They are
divided into *requirements*, each of which is met while one of its supporters counts.
They form a single requirement under `needs="any"`, one for each network under `"each_network"`, and
one each under `"all"`. A supporter *counts* while its service, the share of its demand that it
gets, is above 0 and at least `min_service`.

A *draw* is one random sample of the system. Nodes are given by their numbers, which count through
all networks: those of network i begin at `draw.start[i]`, and the last entry is the total. A *link*
is an edge between two networks. Under `dependencies="links"` the draw already lists each link as
two dependencies. The methods that override those of `CascadeRule` and `RuleState` are described in
`base.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from topocascade._support.jit import inner_kernel
from topocascade._support.types import Array
from topocascade.model.system import System
from topocascade.rules.base import (
    NOBODY,
    CascadeRule,
    CompiledStep,
    DrawView,
    RuleState,
    StepView,
    Theory,
)

if TYPE_CHECKING:
    from scipy import sparse

SERVICE_TOLERANCE = 1e-9
"""A service that falls short of `min_service` by no more than this is taken to reach it."""


@dataclass(frozen=True)
class DependencyRule(CascadeRule):
    """All the dependencies of a system. The pairs of nodes are in `draw.dependencies`."""

    follows_links: bool  # whether the pairs come from the links, whose ends support each other
    needs: str = "any"
    min_service: float = 0

    cause = "dependency"
    networks = ()  # it reads no network's edges
    keeps_load = True  # it changes no node's load or capacity
    is_cheap = True  # a step costs about one pass over the graph

    @classmethod
    def declared_in(cls, system: System) -> list[Self]:
        if not system.dependencies:
            return []
        return [cls(system.dependencies == "links", system.needs or "any", system.min_service)]

    def start(self, draw: DrawView) -> RuleState:
        return _DependencyState(self, draw)

    def can_act_in(self, draw: DrawView) -> bool:
        return len(draw.dependencies) > 0

    @property
    def any_link_matters(self) -> bool:
        """Whether even a link that carries no load matters, which a search for links must know."""
        return self.follows_links

    def outside_of(self, theory: Theory, system: System) -> str | None:
        """Return why this mean-field theory cannot describe the rule, or None if it can."""
        if theory == "percolation":
            return None
        return (
            "The system has dependencies between single nodes, and the mean field of loads has no "
            "single nodes."
        )

    def has_compiled_step(self, draw: DrawView) -> bool:
        return True

    @staticmethod
    def compiled_step(draw: DrawView, rules: Sequence["DependencyRule"]) -> CompiledStep:
        """Return `failing` as a kernel, for cascades that run in compiled batches."""
        (rule,) = rules
        dependent, supporters = requirements_of(draw, rule.needs)
        rows = (a.astype(np.uint64) for a in (dependent, supporters.indptr, supporters.indices))
        return CompiledStep((*rows, rule.min_service - SERVICE_TOLERANCE), None, _mark_unsupported)


@inner_kernel
def _mark_unsupported(arrays: tuple[Array, Array, Array, float], view: StepView, turn: int) -> None:
    """Mark the live nodes that have a requirement in which no supporter counts.

    To mark a node is to set its entry of `view.turns`, which is 0 so far, to this rule's `turn`.
    """
    dependent, indptr, supporters, least_service = arrays
    for requirement in range(len(dependent)):
        node, is_met = dependent[requirement], False
        for entry in range(indptr[requirement], indptr[requirement + 1]):
            service = view.service[supporters[entry]]
            is_met |= (service > 0) & (service >= least_service)
        if view.alive[node] and not is_met and view.turns[node] == 0:
            view.turns[node] = turn


class _DependencyState(RuleState):
    def __init__(self, rule: DependencyRule, draw: DrawView) -> None:
        super().__init__(rule, draw)
        self.requirements = requirements_of(draw, rule.needs)
        self.min_service = rule.min_service
        # The nodes that count as supporters. None means the live ones, as no rule limits service.
        self.counting: Array | None = None
        # The same by step, for `culprits`. It is replaced and never changed, as forks share it.
        self.counting_in: dict[int, Array] = {}

    def note_service(self, service: Array) -> None:
        self.counting = (service > 0) & (service >= self.min_service - SERVICE_TOLERANCE)

    def failing(self, alive: Array, step: int) -> Array:
        """Return the live nodes that have a requirement in which no supporter counts."""
        if self.counting is not None:
            self.counting_in = self.counting_in | {step: self.counting}
        dependent, supporters = self.requirements
        is_met = supporters @ (alive if self.counting is None else self.counting)
        # Most unmet requirements are those of nodes that failed earlier, and are slow to list.
        newly_unmet = np.flatnonzero(~is_met & alive.take(dependent))
        lacking = np.zeros(len(alive), dtype=bool)
        lacking[dependent[newly_unmet]] = True
        return np.flatnonzero(alive & lacking)

    def culprits(self, nodes: Array, failed_at: Array) -> Array:
        """Return for each node the supporter that was the last to count in an unmet requirement.

        Of several it is the lowest in number. It may be alive, but short of service. `nodes` are
        some that this rule failed, and `failed_at` has every node's step of failure, or -1.
        """
        blamed = np.full(len(nodes), NOBODY)
        for step in np.unique(failed_at[nodes]).tolist():
            together = failed_at[nodes] == step
            blamed[together] = self._last_lost(nodes[together], self._lost_at(step, failed_at))
        return blamed

    def _lost_at(self, step: int, failed_at: Array) -> Array:
        """Return the last step in which each node counted, or infinity if it does in `step`."""
        last_counted = np.where(failed_at < 0, step, failed_at)
        if self.counting_in:
            last_counted[:] = 0
            for earlier in range(1, step + 1):
                last_counted[self.counting_in[earlier]] = earlier
        return np.where(last_counted >= step, np.inf, last_counted)

    def _last_lost(self, nodes: Array, lost_at: Array) -> Array:
        """Return the culprits of nodes that failed in one step, given that step's `_lost_at`."""
        dependent, supporters = self.requirements
        rows = np.flatnonzero(np.isin(dependent, nodes))
        dependent, supporters = dependent[rows], supporters[rows]
        row_of_entry = np.repeat(np.arange(len(rows)), np.diff(supporters.indptr))
        # Sorting by row first leaves each row's entries in its range, with the latest in front.
        latest_first = np.lexsort((supporters.indices, -lost_at[supporters.indices], row_of_entry))
        last = supporters.indices[latest_first[supporters.indptr[:-1]]]
        is_unmet = np.isfinite(lost_at[last])
        blamed = np.full(len(lost_at), len(lost_at))  # higher than any node's number
        np.minimum.at(blamed, dependent[is_unmet], last[is_unmet])
        return np.asarray(blamed[nodes])


class Requirements(NamedTuple):
    """All the requirements of a system's nodes.

    Attributes:
        dependent: For each requirement, the node that has it, in ascending order.
        supporters: A boolean matrix with a row for each requirement, marking who can meet it.
    """

    dependent: Array
    supporters: "sparse.csr_array"


def requirements_of(draw: DrawView, needs: str) -> Requirements:
    """Return the draw's dependencies, divided into requirements as `needs` says."""

    def build() -> Requirements:
        from scipy import sparse

        n_nodes = int(draw.start[-1])
        dependent, supporter = draw.dependencies.astype(np.int64).T
        # Two supporters of a node are in one requirement if they are of the same kind.
        if needs == "each_network":
            kind = np.searchsorted(draw.start, supporter, side="right") - 1
        else:
            kind = supporter if needs == "all" else np.zeros_like(supporter)
        # Each distinct pair of a dependent and a kind, coded as one integer, is a requirement.
        keys, row = np.unique(dependent * n_nodes + kind, return_inverse=True)
        entries = np.ones(len(row), dtype=bool), (row, supporter)
        return Requirements(keys // n_nodes, sparse.csr_array(entries, (len(keys), n_nodes)))

    # `build` is called once. Draws that share this cache differ at most in loads and capacities.
    return draw.graph_memo.get(("requirements", needs), build)
