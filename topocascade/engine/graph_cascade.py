"""The Python side of the local engine: a cascade that follows every node, on any graph.

`loop.py` gives the order of events, the kernels of `local.py` move the load, and `arrays.py`
defines the arrays that they work on. This class holds those arrays for one cascade, and translates
between the three ways to index a node:

    position   its index within its own network
    number     its index through all networks, which is its row in a result's table
    slot       its index in the engine's arrays, in which each network is padded

`nodes` holds the arrays that change. `nodes.order` lists the failed slots in order of failure, and
`nodes.held` their loads. `nodes.cursor` counts how many have FAILED_SO_FAR, and how many of those
have RELEASED their load. A live node's load is its `nodes.load` plus its network's `nodes.offset`.
"""

from typing import Any, Self

import numpy as np

from topocascade._support.memo import Memo
from topocascade._support.types import Array
from topocascade.attacks.waves import Wave
from topocascade.engine import previews, routing
from topocascade.engine.arrays import (
    BLOCK,
    FAILED_SO_FAR,
    RELEASED,
    NodeArrays,
    Wiring,
    build_wiring,
    copy_of_arrays,
    fresh_arrays,
    intact_floors,
    intact_nodes,
    mark_all_dirty,
    wiring_of,
)
from topocascade.engine.ledger import ALIVE, FAILED, Ledger, Stop
from topocascade.engine.local import (
    advance_equally,
    advance_generally,
    restore,
    strike,
    uses_general_kernel,
)
from topocascade.engine.loop import SimulatedCascade
from topocascade.engine.state import Decision, Exposure
from topocascade.model.draw import Draw
from topocascade.model.profile import Profile


class GraphCascade(SimulatedCascade):
    """A cascade of shared load on one draw, under any strategy. It can be copied and undone."""

    forks = True

    def __init__(self, draw: Draw) -> None:
        self._wiring, self._wiring_is_stale = wiring_of(draw), False
        self.intact = intact_nodes(draw, self.wiring)
        self.nodes = fresh_arrays(self.wiring, self.intact)
        self.scratch = Memo()  # for a strategy's working space, which outlasts a reset
        # The failures that overload did not cause: each wave or rule, with the slots that it took.
        self.strikes: list[tuple[Any, Array]] = []
        super().__init__(draw, Ledger(*self.intact.totals))

    @property
    def wiring(self) -> Wiring:
        """Who can receive from whom, on the edges that have not been cut.

        After a cut it is rebuilt only once a node has failed, since no load moves until then.
        """
        if self._wiring_is_stale and self.nodes.cursor[FAILED_SO_FAR]:
            graphs = [self.graph(network) for network in range(len(self.names))]
            self._wiring, self._wiring_is_stale = build_wiring(self.draw, graphs), False
        return self._wiring

    def span(self, network: int) -> slice:
        """Return the slots of a network's nodes."""
        start = int(self._wiring.start[network])
        return slice(start, start + int(self.draw.sizes[network]))

    def network_at(self, slots: Array) -> Array:
        """Return the index of the network that holds each slot."""
        return np.searchsorted(self._wiring.start, slots, side="right") - 1

    def load_at(self, slots: Array) -> Array:
        """Return the load of the live nodes in these slots."""
        load: Array = self.nodes.load[slots] + self.nodes.offset[self.network_at(slots)]
        return load

    def numbers(self, slots: Array) -> Array:
        """Return the numbers of the nodes in these slots."""
        numbers: Array = slots - (self._wiring.start - self.draw.start)[self.network_at(slots)]
        return numbers

    def alive(self, network: int) -> Array:
        """Return a mask of a network's live nodes, from bits that are packed BLOCK to a word."""
        first = self._wiring.start[network] // BLOCK
        bits = self.nodes.alive[first:].view(np.uint8)
        return np.unpackbits(bits, count=self.draw.sizes[network], bitorder="little").view(bool)

    def live_slots(self, network: int) -> Array:
        slots: Array = np.flatnonzero(self.alive(network)) + self._wiring.start[network]
        return slots.astype(np.uint32)

    def waiting(self) -> tuple[Array, Array]:
        """Return views of the slots of the nodes that have just failed, and of their loads."""
        places = slice(self.nodes.cursor[RELEASED], self.nodes.cursor[FAILED_SO_FAR])
        return self.nodes.order[places], self.nodes.held[places]

    def releasing(self) -> tuple[Array, Array]:
        """Return the slots of the nodes that have just failed, and the load that each hands on."""
        slots, held = self.waiting()
        return slots, held * (1 - self.loss)

    def nodes_after_loss(self) -> NodeArrays:
        """Return `nodes` for a kernel that fails none, with only the load handed on in `held`."""
        if not self.loss:
            return self.nodes
        held = self.nodes.held[: self.nodes.cursor[FAILED_SO_FAR]]
        return self.nodes._replace(held=held * (1 - self.loss))

    def _waiting_loads(self) -> list[Array]:
        return [*super()._waiting_loads(), self.waiting()[1]]

    def all_alive(self) -> Array:
        """Return a mask of the live nodes, by number."""
        return np.concatenate([self.alive(network) for network in range(len(self.names))])

    def strike(self, wave: Wave) -> None:
        """Fail a wave's nodes, or cut its edges. `picker` finds their positions."""
        if wave.of == "nodes":
            self.fail(wave.network, self.picker.pick(wave, self.standing), wave)
        else:
            self.cut(wave.network, self.picker.pick(wave, self.cuts.standing))

    def cut(self, network: int, edges: Array) -> None:
        """Cut those of a network's edges that are left, in the current step."""
        self.cuts = self.cuts.adding(self.step, network, edges)
        self._wiring_is_stale |= self.draw.shares_load[network] and self.cuts.any_in(self.step)

    def fail(self, network: int, positions: Array, reason: Any) -> None:
        """Fail those of a network's nodes that are alive, in the current step."""
        slots = (positions + self._wiring.start[network]).astype(np.uint32)
        before = self.nodes.cursor[FAILED_SO_FAR]
        strike(self.nodes, self.ledger.rows[self.step], network, slots)
        # A copy, since a strategy may put the failed nodes of a step in an order of its own.
        struck = self.nodes.order[before : self.nodes.cursor[FAILED_SO_FAR]].copy()
        self.strikes.append((reason, struck))

    def advance(self, decision: Decision, last: int, stop: Stop) -> int:
        """Run steps up to `last` in the kernel that fits the wiring and the decision.

        Returns the step reached. The general kernel serves weighted sharing and the fallback
        "nearest". `plan` holds what a strategy has decided for single nodes, and is empty if the
        matrix decides all.
        """
        rows, matrices, matrix = self.ledger.rows, self.ledger.matrices, decision.matrix
        general = uses_general_kernel(self.wiring)
        plan: Any = decision.splits
        advance = advance_generally if general else advance_equally
        if decision.routed is not None:
            plan = decision.splits, decision.routed
            advance = routing.advance_generally if general else routing.advance_equally
        try:
            return advance(
                rows, matrices, matrix, self.step, last, stop, self.wiring, self.nodes, plan
            )
        except BaseException:  # Ctrl-C, with a step's load half delivered
            mark_all_dirty(self.nodes)
            raise

    def actual(self, network: int, reach: float) -> Profile:
        """Return the distribution of free space and load among a network's live nodes."""
        span = self.span(network)
        live = span.start + np.flatnonzero(self.nodes.load[span] >= 0)  # -inf if failed
        load = self.nodes.load[live] + self.nodes.offset[network]
        return Profile.from_nodes(self.nodes.capacity[live] - load, load, reach)

    def exposure(self) -> Exposure:
        """Return the nodes that the next step could overload, and the load that may reach them."""
        alive = self.ledger.rows[self.step, ALIVE]
        return previews.exposure(self.wiring, self.nodes_after_loss(), alive)

    def failed_slots(self) -> tuple[Array, Array]:
        """Return the failed nodes' slots in order of failure, and the step at which each failed."""
        counts = self.ledger.rows[: self.step + 1, FAILED].sum(axis=1).astype(int)
        slots = self.nodes.order[: self.nodes.cursor[FAILED_SO_FAR]]
        return slots, np.repeat(np.arange(self.step + 1), counts)

    def attacked_nodes(self) -> tuple[Array, Array]:
        """Return the numbers of the nodes that attacks took, and the step at which each fell."""
        struck = [slots for reason, slots in self.strikes if isinstance(reason, Wave)]
        numbers = self.numbers(np.concatenate([np.zeros(0, dtype=np.int64), *struck]))
        return numbers, self.failure_steps()[numbers]

    def failure_steps(self) -> Array:
        """Return the step at which each node failed, or -1 if it is alive, by number."""
        slots, steps = self.failed_slots()
        failed_at = np.full(self.draw.start[-1], -1)
        failed_at[self.numbers(slots)] = steps
        return failed_at

    def outcome(self, network: int) -> tuple[Array, Array]:
        """Return each node's last load, and the step at which it failed, or -1 if it is alive."""
        slots, steps = self.failed_slots()
        load = self.nodes.load + self.nodes.offset[network]
        load[slots] = self.nodes.held[: len(slots)]
        failed_at = np.full(len(load), -1)
        failed_at[slots] = steps
        return load[self.span(network)], failed_at[self.span(network)]

    def peak_loading(self) -> float:
        """Return the highest ratio of load to capacity among nodes whose load has risen, or 0."""
        return previews.peak_loading(self.wiring, self.nodes, self.intact.load)

    def fork(self) -> Self:
        twin = super().fork()
        twin.nodes, twin.strikes = copy_of_arrays(self.nodes), self.strikes.copy()
        twin.scratch = Memo()
        return twin

    def reset(self) -> None:
        """Undo the cascade, at a cost that grows with the nodes it touched."""
        if self.cuts.strikes:
            self._wiring, self._wiring_is_stale = wiring_of(self.draw), False
        floors = self.draw.memo.get("floors", lambda: intact_floors(self.wiring, self.intact))
        restore(self.nodes, self.intact.load, self.intact.alive, *floors)
        self.nodes.table.by_network.fill(0)
        self.strikes = []
        super().__init__(self.draw, Ledger(*self.intact.totals))
