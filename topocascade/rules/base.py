"""What a rule is, and what the rest of the package may assume of one.

A *rule* is a cause of failure other than an attack or shared load: a flow, a dependency, being
cut off, or an entry of `Network(rules=)`. It comes as two classes.
A `CascadeRule` is an immutable value that describes it. A *draw*
(a system with nothing left to chance) holds a list of these, and no other code needs to know their
kinds. Each starts a `RuleState` for one cascade, which the engine asks in every step who fails.

Whatever saves work or approximates, such as an early stop or a theory, applies only if every rule
of the draw allows it, and the defaults here allow nothing. So a new rule is right in every analysis
as soon as it says who fails, and may then declare what makes it faster.

A node's *service* is the share of its demand that it gets, from 0 to 1. A failed node has 0 and a
live one 1, unless a rule lowers it, as a limited supply does. The cascade works it out before each
step and shows it to all rules, so a shortage in one network can fail its dependents in another.

A node's *number* counts through all networks in order. Arrays over nodes are indexed by number,
and a network is given by its index in the system.

A *screen* runs a cascade for each of many *cases*, which are small sets of attacked nodes or edges,
its *targets*. A *batch* is many attacks on one draw that are handled in one call: either by the
compiled loop of `engine/batch.py`, which needs a `CompiledStep`, or by a screen's `Shortcut`.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, Self, TypeAlias

import numpy as np

from topocascade._support.memo import Memo
from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade.graphs.edges import edge_ends, without_edges
from topocascade.graphs.topology import Topology
from topocascade.model.flow import DrawnFlow
from topocascade.model.rule import CascadeView
from topocascade.model.system import System

NOBODY = -1
"""Stands in place of a node's number where no single node is to blame."""

Theory: TypeAlias = Literal["load_sharing", "percolation"]
"""The mean field of loads, or the percolation theory for systems without loads."""


class CascadeRule(ABC):
    """The description of one rule. Subclasses are frozen dataclasses, which threads may share."""

    cause: str
    """The rule's name in `result.causes`."""

    networks: tuple[int, ...]
    """The networks whose edges it reads. It is told when an attack cuts one of them."""

    keeps_load: ClassVar[bool] = False
    """Whether it leaves loads and capacities alone, so that a cascade may stop as soon as the total
    load exceeds the total capacity."""

    is_cheap: bool = False
    """Whether a step costs about one pass over the graph. If not, searches try fewer cascades by
    default."""

    reports_served: ClassVar[bool] = False
    """Whether it has a demand of its own, of which `RuleState.served` gives the share served."""

    sees_final_state: ClassVar[bool] = False
    """Whether it reads loads or service. In a system with such a rule, or with one that limits
    service, a step that changed either is followed by another, even if it failed no node."""

    may_be_random: bool = False
    """Whether two cascades after the same attack can differ, so that one is not enough."""

    blames_cuts: ClassVar[bool] = True
    """Whether `result.causes` disregards `RuleState.culprits` just after an edge of its networks is
    cut. It then blames that edge if they lost nothing else in that step, and otherwise nothing."""

    @classmethod
    @abstractmethod
    def declared_in(cls, system: System) -> Iterable[Self]:
        """Return the rules of this kind that a system asks for, whether it is drawn or not."""

    @abstractmethod
    def start(self, draw: DrawView) -> RuleState:
        """Return the rule's state before a cascade. Keep what is costly in the draw's memos."""

    def can_act_in(self, draw: DrawView) -> bool:
        """Return False if the rule turns out to be empty in this draw, which then leaves it out."""
        return True

    def limits_service(self, draw: DrawView) -> bool:
        """Return whether it can leave a live node short. If so, its state has `lower_service`."""
        return False

    @property
    def any_link_matters(self) -> bool:
        """Whether a link could change the outcome even where it carries neither load nor a flow.

        A *link* joins nodes of two networks. A search for links to add needs to know this.
        """
        return True

    def outside_of(self, theory: Theory, system: System) -> str | None:
        """Return a sentence on why the theory cannot model this rule, or None if it can."""
        return f"Nodes of this system also fail by {self.cause!r}, which no theory here models."

    @staticmethod
    def screen_shortcut(draw: DrawView, rules: Sequence[Any], of_edges: bool) -> Shortcut | None:
        """Return a way to answer a screen's cases without a cascade for each, or None.

        It is called only if no network shares load, and all `rules` of the draw have this same
        function. `of_edges` is whether the targets are edges rather than nodes.
        """
        return None

    def has_compiled_step(self, draw: DrawView) -> bool:
        """Return whether `compiled_step` can stand in for its state. Only then do batches run."""
        return False

    @staticmethod
    def compiled_step(draw: DrawView, rules: Sequence[Any]) -> CompiledStep:
        """Return the kernels that act for all the draw's `rules` of this kind, with new arrays."""
        raise NotImplementedError


class RuleState:
    """One rule during one cascade.

    Attributes:
        rule: Its description.
        cuts: The edges that are cut so far. `cuts.graph(network)` is what is left of a graph.
    """

    def __init__(self, rule: CascadeRule, draw: DrawView) -> None:
        self.rule = rule
        self.cuts = Cuts(draw)

    def failing(self, alive: Array, step: int) -> Array:
        """Return the numbers of the live nodes that fail in this step, in ascending order.

        `alive` marks the nodes that were alive before the step. Step 1 may be asked for twice,
        since that is how the engine learns whether anything fails without an attack.
        """
        raise NotImplementedError

    def failing_in(self, cascade: CascadeView, alive: Array) -> Array:
        """Return `failing` for the cascade's next step. This is what the engine calls.

        A rule that reads more than who is alive overrides this method in place of that one.
        """
        return self.failing(alive, cascade.step + 1)

    def is_pending(self, cascade: CascadeView, alive: Array) -> bool:
        """Return whether another step is needed, although the last one failed no node.

        At step 0, True also spares the rule the extra call of `failing` by which the engine learns
        whether step 1 is needed. So a rule with memory or random numbers returns True there.
        """
        return False

    def reseed(self, seed: Seed) -> None:
        """Take all further random numbers from a stream of its own, made with `seed.child`."""

    def fork(self) -> Self:
        """Return a copy that goes on independently. Override it to copy what changes in place."""
        return copy.copy(self)

    def follow(self, cuts: Cuts) -> None:
        """Go on without these edges. It is called when one of the rule's networks has lost some."""
        self.cuts = cuts

    def lower_service(self, alive: Array, service: Array) -> None:
        """Lower, in place, the `service` of the nodes that this rule leaves short.

        It is called only if the rule `limits_service`: before `failing` in each step, and at the
        end. Another rule may have lowered an entry already, so the lesser value must stay.
        """
        raise NotImplementedError

    def note_service(self, service: Array) -> None:
        """Take note of each node's service, just before `failing` is asked.

        It is called only in a draw in which some rule limits service.
        """

    def served(self, alive: Array) -> float:
        """Return the share of its demand that is served, if the rule declares `reports_served`."""
        raise NotImplementedError

    def culprits(self, nodes: Array, failed_at: Array) -> Array:
        """Return the one node to blame for each of the nodes that this rule failed, or NOBODY.

        `failed_at` holds the step at which each node of the system failed, or -1.
        """
        return np.full(len(nodes), NOBODY)


class DrawView(Protocol):
    """The part of a `Draw` that rules read.

    Attributes:
        topologies: Each network's intact graph.
        start: The nodes of network i are numbered from `start[i]` up to `start[i + 1]`.
        edge_start: The same for edges.
        capacity: Each node's capacity.
        demands: Each node's demand, for the networks that have one.
        supplies: Each node's supply, likewise.
        edge_capacities: Each edge's capacity for supply, for the networks that limit it.
        flows: Each flow, with its solution for the intact networks.
        dependencies: Rows of two numbers: a node, and one of its supporters.
        graph_memo: A cache for what depends on no load or capacity, which draws may share.
        memo: A cache for this draw alone. `memo.get(key, build)` calls `build` if the key is new.
    """

    @property
    def topologies(self) -> list[Topology]: ...
    @property
    def start(self) -> Array: ...
    @property
    def edge_start(self) -> Array: ...
    @property
    def capacity(self) -> Array: ...
    @property
    def demands(self) -> dict[int, Array]: ...
    @property
    def supplies(self) -> dict[int, Array]: ...
    @property
    def edge_capacities(self) -> dict[int, Array]: ...
    @property
    def flows(self) -> tuple[DrawnFlow, ...]: ...
    @property
    def dependencies(self) -> Array: ...
    @property
    def graph_memo(self) -> Memo: ...
    @property
    def memo(self) -> Memo: ...


# --------------------------------------------------------------------------------------------------
# Cut edges
# --------------------------------------------------------------------------------------------------


_NO_EDGES = np.zeros(0, dtype=np.int64)


class Cuts:
    """The edges that attacks have cut so far in a cascade.

    It never changes, so that cascades can share one. An edge is given by its row in its network's
    `topology.edges()`.

    Attributes:
        strikes: For each attack that cut any: its step, its network, and the edges.
        edges: For each network that has lost edges, all of them.
    """

    def __init__(self, draw: DrawView) -> None:
        self._draw = draw
        self.strikes: Sequence[tuple[int, int, Array]] = ()
        self.edges: Mapping[int, Array] = {}
        self._graphs: dict[int, Topology] = {}

    def adding(self, step: int, network: int, edges: Array) -> Cuts:
        """Return the cuts with these edges too, or the same object if none of them is new."""
        earlier = self.edges.get(network, _NO_EDGES)
        if len(earlier):
            edges = edges[~np.isin(edges, earlier)]
        if not len(edges):
            return self
        cuts = Cuts(self._draw)
        cuts.strikes = [*self.strikes, (step, network, edges)]
        cuts.edges = {**self.edges, network: np.concatenate([earlier, edges])}
        return cuts

    def any_in(self, step: int) -> bool:
        """Return whether an edge was cut in this step."""
        return bool(self.strikes) and any(when == step for when, _, _ in reversed(self.strikes))

    def standing(self, network: int) -> Array | None:
        """Return a mask of a network's edges that are left, or None if all are."""
        if network not in self.edges:
            return None
        standing = np.ones(self._draw.topologies[network].n_edges, dtype=bool)
        standing[self.edges[network]] = False
        return standing

    def graph(self, network: int) -> Topology:
        """Return a network's graph with all its nodes, but without the cut edges."""
        intact = self._draw.topologies[network]
        if network in self.edges and network not in self._graphs:
            self._graphs[network] = without_edges(intact, self.edges[network])
        return self._graphs.get(network, intact)

    def arcs(self, networks: Sequence[int]) -> Array:
        """Return the cut arcs as rows of a tail and a head, numbered through these networks alone.

        The nodes count from 0 through `networks` in the given order, not through the whole system.
        An undirected edge gives an arc in each direction.
        """
        arcs, first = [np.zeros((0, 2), dtype=np.int64)], 0
        for network in networks:
            topology = self._draw.topologies[network]
            if network in self.edges:
                ends = first + edge_ends(topology)[self.edges[network]]
                arcs += [ends] if topology.directed else [ends, ends[:, ::-1]]
            first += topology.n_nodes
        return np.concatenate(arcs)

    def listed(self) -> tuple[Array, Array]:
        """Return a row of two node numbers for each cut edge, and the step at which it was cut."""
        draw, ends, steps = self._draw, [np.zeros((0, 2), dtype=np.int64)], [_NO_EDGES]
        for step, network, edges in self.strikes:
            ends.append(draw.start[network] + edge_ends(draw.topologies[network])[edges])
            steps.append(np.full(len(edges), step))
        return np.concatenate(ends), np.concatenate(steps)


# --------------------------------------------------------------------------------------------------
# Compiled steps, with which many cascades run as a batch
# --------------------------------------------------------------------------------------------------


class StepView(NamedTuple):
    """What a compiled step sees of a cascade, before each step. Nodes and edges go by number.

    Attributes:
        start: The number of each network's first node, and then the count of all nodes.
        edge_start: The same for edges.
        alive: A mask of the live nodes.
        is_cut: A mask of the cut edges.
        has_changed: For each network, whether it has just lost a node, or the cascade is new.
        service: Each node's service.
        turns: For each node, 0, or its *turn* if it is marked to fail. The nodes of one step fail
            in the order of their turns. Each wave of an attack has one, as has each kind of rule.
    """

    start: Array
    edge_start: Array
    alive: Array
    is_cut: Array
    has_changed: Array
    service: Array
    turns: Array


class CompiledStep(NamedTuple):
    """What a kind of rule does in a step, as inner kernels that take `(arrays, view, turn)`.

    An *inner kernel* is a numba function that only other kernels call. The engine passes as `turn`
    this kind's place in the order of failures, which `StepView.turns` explains.

    It must agree with the rule's `RuleState` bit for bit, and may remember nothing between steps.

    Attributes:
        arrays: Whatever the kernels need. One thread uses them, so they may hold working space.
        lower_service: Lowers `view.service` in the networks that have changed. The others keep
            theirs from the step before.
        mark_failing: Sets `view.turns` to `turn` for the live nodes that fail, where it is still 0.
    """

    arrays: Any
    lower_service: Callable[[Any, StepView, int], None] | None = None
    mark_failing: Callable[[Any, StepView, int], None] | None = None


# --------------------------------------------------------------------------------------------------
# Shortcuts for screens
# --------------------------------------------------------------------------------------------------


FEWEST_IN_A_BATCH = 4
"""With fewer cases than this, preparing a batch takes longer than their cascades."""

COUNTED_MEASURES: tuple[str, ...] = ("surviving_fraction", "served", "failed")
"""The built-in measures that every shortcut gives."""


class Shortcut(Protocol):
    """Answers many cases of an N-k screen at once, without a cascade for each.

    Its answers hold under any strategy for sharing load, and threads may share it.
    """

    measures: tuple[str, ...]  # the built-in measures that its outcomes give

    def outcomes(self, common: Array, last: Array) -> Outcomes:
        """Return the outcomes of a batch of cases that differ in their last target alone.

        Case i attacks, at step 0, all nodes or edges numbered in `common`, and also `last[i]`.
        """


class Outcomes(NamedTuple):
    """How each case of a batch ends, as `simulate` would find it. No shared load is lost in any.

    Attributes:
        known: Whether the shortcut could tell. The other cases need their cascades.
        survivors: The number of nodes that are alive.
        steps: The number of steps that the cascade takes.
        served: The share of demand that is served.
        peak_loading: The highest ratio of load to capacity after the first step, among the nodes
            whose load has risen. Load here is what a flow puts on a node. Without a flow it is 0.
        spreads: Whether a node fails that neither is attacked nor would fail with no attack.
        in_largest: The number of nodes in their network's largest component.
    """

    known: Array
    survivors: Array
    steps: Array
    served: Array
    peak_loading: Array
    spreads: Array
    in_largest: Array

    @classmethod
    def unknown(cls, n_cases: int) -> Outcomes:
        """Return outcomes that leave every case to its cascade."""
        return cls(*(np.zeros(n_cases, kind) for kind in (bool, int, int, float, float, bool, int)))

    def measure(self, name: str, n_nodes: float, attacked: int) -> Array:
        """Return a built-in measure for cases that each attack `attacked` of the `n_nodes`."""
        return {
            "surviving_fraction": self.survivors / n_nodes,
            "served": self.served,
            "failed": n_nodes - self.survivors - attacked,
            "largest_component": self.in_largest / n_nodes,
        }[name]
