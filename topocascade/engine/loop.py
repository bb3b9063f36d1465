"""The order of events in a cascade, which every engine and the theory share.

At step 0 the attacked nodes fail. In each later step a strategy decides how the load of the nodes
that have just failed is divided, that load is delivered, and the overloaded nodes fail. An attack
comes as waves, each of which strikes one network at one step. The cascade ends when a step fails no
node and no wave is due, or when no node is alive. `BaseCascade.steps` is that loop.

The subclasses hold the nodes and move the load: `GraphCascade` on any graph, `CompleteCascade` on
complete networks, and those in `theory/` for the limit of large networks. All of them write each
step's totals to a `Ledger`, and ask the strategy through a `Policy`. The ledger's `rows` are
indexed by step, quantity (such as ALIVE) and network. WAITING is the load of failed nodes that has
yet to be handed on, and LOST is load that was dropped. Under `System(loss=...)`, that share of the
waiting load is lost as it is released, and the strategy and the receivers see only the rest.

`verdict` reads the ledger, and says whether a cascade is still running, has SETTLED because the
last step failed nobody, or has COLLAPSED. A `Decision` is a strategy's answer for one step: a
coupling matrix, and perhaps amounts for single nodes. A `Stop` calls a collapse early, once few
nodes are left or the load exceeds all live capacity. The default, NEVER, does neither.

In the ledger, LOAD is the total load of the live nodes, and EXTRA is the load that each would have
gained so far, had all load spread evenly. A node's *free space* is its capacity less its initial
load. Its *demand* is what it consumes, which is distinct from the load that it carries.
"""

import copy
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from topocascade._support.seeds import STRATEGY, Seed
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array, read_only
from topocascade.attacks.waves import Picker, Wave
from topocascade.engine.ledger import (
    ALIVE,
    COLLAPSED,
    EXTRA,
    LOAD,
    LOST,
    NEVER,
    SETTLED,
    WAITING,
    Ledger,
    Stop,
    verdict,
)
from topocascade.engine.policy import Policy
from topocascade.engine.state import Decision, Exposure, State
from topocascade.graphs.topology import Topology
from topocascade.model.draw import Draw
from topocascade.model.profile import Profile
from topocascade.model.rule import LiveNetwork
from topocascade.rules.base import Cuts


class BaseCascade(ABC):
    """One cascade under way.

    Attributes:
        names: The networks' names.
        groups: A label for each network. Load can move only among networks with the same label.
        ledger: The totals of each step so far.
        loss: The share of a failed node's load that is lost as it is released.
        step: The last step that has been run.
        waves_struck: The waves that have struck so far, in order.
        decisions: By step, the decisions that may hold more than the coupling matrix, which the
            ledger records. The `Policy` writes them, so that a `Replay` can repeat the cascade. If
            it would give the same answer again, it stores itself in place of the decision.
        ended: Whether the cascade is over, and not merely paused.
        attacked_in: The number of nodes that the waves have taken, by the index of their network.
        collapsed: Whether no node is left, or a `Stop` has called the collapse early.
    """

    counts: type = np.int64  # the type of a count of nodes, which in the theory is a float
    # What rules and strategies draw during the cascade comes from streams below this seed.
    seed = Seed(0)

    def __init__(
        self, names: tuple[str, ...], groups: Array, ledger: Ledger, loss: float = 0.0
    ) -> None:
        self.names = names
        self.groups = groups
        self.ledger = ledger
        self.loss = loss
        self.step = 0
        self.waves_struck: list[Wave] = []
        self.decisions: dict[int, Decision | Policy] = {}
        self._rng_by_step: dict[int, np.random.Generator] = {}  # for the next step alone
        self.ended = False
        self.attacked_in: dict[int, float] = {}
        self.collapsed = False

    @abstractmethod
    def strike(self, wave: Wave) -> None:
        """Fail a wave's nodes, or cut its edges, in the current step."""

    @abstractmethod
    def advance(self, decision: Decision, last: int, stop: Stop) -> int:
        """Run steps under one decision, and return the step reached.

        It runs at least one, and stops at the step `last`, or once the cascade settles or
        collapses.
        """

    @abstractmethod
    def initial(self, network: int) -> Profile:
        """Return the distribution of free space and load in a network before any attack."""

    @abstractmethod
    def actual(self, network: int, reach: float) -> Profile:
        """Return the distribution of free space and load among a network's live nodes.

        It need be exact only for the nodes whose free space is at most `reach`.
        """

    def exposure(self) -> Exposure:
        """Return the nodes that the next step could overload. Only an engine with graphs can."""
        raise TypeError(
            "SWO(estimator='topology') needs the graph. Pass it to simulate or to a simulated "
            "sweep itself, not inside another strategy."
        )

    def live_network(self, network: int) -> LiveNetwork:
        """Return a view of a network's single nodes. Only a simulation has them."""
        raise ValueError(
            "state.network shows single nodes, and the theory has none. Use state.actual for "
            "their distribution, or simulate instead."
        )

    def look_ahead(self, strategy: Any) -> Any:
        """Return the `Cascade` that `State.fork` describes. Only a simulation can."""
        raise ValueError(
            "state.fork gives a Cascade of single nodes, and the theory has none. Simulate "
            "instead, which is fast on complete networks."
        )

    def reseed(self, seed: Seed) -> None:
        """Take all further random numbers from streams below this seed."""
        self.seed, self._rng_by_step = seed, {}

    def strategy_rng(self) -> np.random.Generator:
        """Return the strategy's generator for the next step, which has a stream of its own."""
        step = self.step + 1
        if step not in self._rng_by_step:
            self._rng_by_step = {step: self.seed.child(STRATEGY, step).generator()}
        return self._rng_by_step[step]

    def is_stable(self) -> bool:
        """Return whether nothing more will fail, given that nothing has just failed."""
        return True

    def after_failures(self) -> None:  # noqa: B027 - only a grid with buses needs it
        """Fail, in the same step, the branches and generators of a power grid's failed buses."""

    def state(self) -> State:
        """Return what a strategy sees before the next step."""
        row = read_only(self.ledger.rows[self.step].copy())
        alive = read_only(row[ALIVE].astype(self.counts))
        released = read_only(row[WAITING] * (1 - self.loss))
        return State(self.step + 1, self.names, alive, released, row[EXTRA], self)

    def steps(
        self,
        waves: Sequence[Wave],
        policy: Policy,
        stop: Stop = NEVER,
        *,
        until: int | None = None,
        singly: bool = False,
    ) -> Iterator[Decision]:
        """Run the cascade, and yield each decision just before it is carried out.

        A decision holds for one step, unless the strategy is steady (its matrix is known in
        advance). Then many steps run in compiled code, without a return to Python.

        Args:
            waves: All waves of the attack, in order of their steps.
            policy: The strategy.
            stop: When a collapse may be called early.
            until: A step after which to pause. A later call goes on from there.
            singly: Whether to yield before every step, even under a steady strategy.
        """
        # The waves that have struck in earlier calls stand at the front of the list.
        due = deque(waves[len(self.waves_struck) :])
        steady = policy.traits.steady  # the strategy's matrix if known in advance, or else None
        while True:
            while due and due[0].step == self.step:
                wave = due.popleft()
                alive_before = self.ledger.rows[self.step, ALIVE, wave.network]
                self.strike(wave)
                taken = alive_before - self.ledger.rows[self.step, ALIVE, wave.network]
                taken += self.attacked_in.get(wave.network, 0)
                # The dict is replaced and not changed, since a fork may share it.
                self.attacked_in = self.attacked_in | {wave.network: taken}
                self.waves_struck.append(wave)
            self.after_failures()
            outcome = verdict(self.ledger.rows, self.step, *stop)
            self.collapsed = outcome == COLLAPSED
            self.ended = self.collapsed or (outcome == SETTLED and not due and self.is_stable())
            if self.ended or self.step == until:
                return
            check_cancelled()
            # `last` is the furthest step to which this decision may be carried. It starts as the
            # last step for which the ledger has a row.
            last = self.ledger.make_room(self.step + 1)
            if steady is None or singly:
                last = self.step + 1
            if due:
                last = min(last, due[0].step)
            if until is not None:
                last = min(last, until)
            decision = policy.decide(self) if steady is None else Decision(steady)
            yield decision
            if self.loss:
                self._advance_with_loss(decision, stop)
            else:
                self.step = self.advance(decision, last, stop)

    def _waiting_loads(self) -> list[Array]:
        """Return views of every array from which `advance` reads the load that is released."""
        return [self.ledger.rows[self.step, WAITING]]

    def _advance_with_loss(self, decision: Decision, stop: Stop) -> None:
        """Take one step, in which the share `loss` of the released load reaches nobody.

        The kernels deliver all the load that they find, so they are shown only what is left. The
        whole loads are then put back, since results report what each node held when it failed.
        """
        waiting = self._waiting_loads()
        whole = [load.copy() for load in waiting]
        for load in waiting:
            load *= 1 - self.loss
        try:
            self.step = self.advance(decision, self.step + 1, stop)
        finally:
            for load, before in zip(waiting, whole, strict=True):
                load[:] = before
        rows = self.ledger.rows
        rows[self.step, LOST] += self.loss * rows[self.step - 1, WAITING]

    def run(
        self, waves: Sequence[Wave], policy: Policy, stop: Stop = NEVER, *, until: int | None = None
    ) -> None:
        """Run to the end, or pause after the step `until`, from which a later call goes on."""
        if not self.ended:
            for _ in self.steps(waves, policy, stop, until=until):
                pass

    @property
    def survivors(self) -> Array:
        """Each network's live nodes at the end."""
        alive: Array = self.ledger.rows[self.step, ALIVE]
        return np.zeros_like(alive) if self.collapsed else alive

    @property
    def lost_load(self) -> float:
        """The load that was dropped on the way, and in a collapse also the load still waiting.

        The load of nodes that are still alive when a `Stop` calls the collapse is not counted.
        """
        dropped = self.ledger.rows[: self.step + 1, LOST]
        if not (self.collapsed or np.count_nonzero(dropped)):
            return 0.0  # usual when screening contingencies, and quicker to see than a sum
        still_held = self.ledger.rows[self.step, WAITING].sum() if self.collapsed else 0.0
        return float(dropped.sum() + still_held)

    @property
    def served(self) -> float:
        """The share of the load that is not lost."""
        if self.collapsed:
            return 0.0
        lost = self.lost_load
        if lost == 0:
            return 1.0
        # Row 0 is the state after the attack, which has moved its nodes' load from LOAD to WAITING.
        initial = float(self.ledger.rows[0, LOAD].sum() + self.ledger.rows[0, WAITING].sum())
        return max(1 - lost / initial, 0.0)

    def served_in(self, network: int) -> float:
        """Return the share of one network's load that is not lost.

        If the network had no load, or has no node left, this is the share of its nodes that live.
        Subclasses give the share of its demand instead, where it has one.
        """
        rows, name = self.ledger.rows, self.names[network]
        if np.count_nonzero(self.groups == self.groups[network]) > 1:
            raise ValueError(
                f"Network {name!r} has no demand=, and shares its load with other networks, so no "
                f"served share is its own. Measure 'served', or 'surviving_fraction_{name}'."
            )
        initial = float(rows[0, LOAD, network] + rows[0, WAITING, network])
        if initial == 0 or self.survivors[network] == 0:
            return float(self.survivors[network] / self.ledger.sizes[network])
        return max(1 - float(rows[: self.step + 1, LOST, network].sum()) / initial, 0.0)

    def history(self) -> Array:
        """Return a copy of the ledger's rows so far. After a collapse, waiting load is lost."""
        rows = self.ledger.rows[: self.step + 1].copy()
        if self.collapsed:
            rows[-1, LOST] += rows[-1, WAITING]
            rows[-1, WAITING] = 0
        return rows


class SimulatedCascade(BaseCascade):
    """A cascade that follows single nodes, on a draw: a system with nothing left to chance."""

    # Whether experiments gain by running a common first step once, and forking from it. Every
    # engine can `fork`, whatever this says.
    forks = False
    # Makes the public `Cascade` for `State.fork`, from this cascade and a strategy. That needs the
    # system and the results, which the engines do not know, so whoever starts a cascade sets it.
    foresee: Callable[["SimulatedCascade", Any], Any]

    def __init__(self, draw: Draw, ledger: Ledger) -> None:
        super().__init__(draw.names, draw.groups, ledger, draw.loss)
        self.draw = draw
        # Finds the nodes or edges that a wave takes, and spares the protected ones.
        self.picker = Picker(draw.protection)
        self.cuts = Cuts(draw)

    def graph(self, network: int) -> Topology:
        """Return a network's graph without the edges that have been cut, but with all its nodes."""
        return self.cuts.graph(network)

    def standing(self, network: int) -> Array | None:
        """Return a mask of a network's live nodes, or None if all are alive."""
        is_intact = self.ledger.rows[self.step, ALIVE, network] == self.draw.sizes[network]
        return None if is_intact else self.alive(network)

    def is_stable(self) -> bool:
        """Return False if an edge has just been cut, since a further step must show its effect."""
        return not self.cuts.any_in(self.step)

    @property
    def served(self) -> float:
        """The mean served share of the networks that have a demand, or else that of the load."""
        shares = self.demand_served().values()
        return sum(shares) / len(shares) if shares and not self.collapsed else super().served

    def demand_served(self) -> dict[int, float]:
        """Return the share of its demand that is met, for each network that has `demand=`."""
        return dict(zip(self.draw.demands, self.draw.demand_served(self.alive), strict=True))

    def served_in(self, network: int) -> float:
        """Return the served share of one network's demand, or else that of its load."""
        if network not in self.draw.demands:
            return super().served_in(network)
        return 0.0 if self.collapsed else self.demand_served()[network]

    @abstractmethod
    def alive(self, network: int) -> Array:
        """Return a mask of a network's live nodes."""

    @abstractmethod
    def outcome(self, network: int) -> tuple[Array, Array]:
        """Return each node's last load, and the step at which it failed, or -1 if it is alive."""

    def service(self) -> Array:
        """Return how fully each node is served, in one array that lists the networks in order.

        Here that is 1 for a live node and 0 for a failed one. `RuledCascade` lowers it for the
        live nodes that a rule leaves short.
        """
        alive = [self.alive(network) for network in range(len(self.names))]
        return np.concatenate(alive).astype(float)

    def loads(self, network: int) -> Array:
        """Return each node's present load, or for a failed node its last, in a new array."""
        return self.outcome(network)[0].copy()

    def just_failed(self, network: int) -> Array:
        """Return a mask of a network's nodes that failed in the current step."""
        failed_now: Array = self.outcome(network)[1] == self.step
        return failed_now

    def live_network(self, network: int) -> LiveNetwork:
        return LiveNetwork(self, network)

    def look_ahead(self, strategy: Any) -> Any:
        return self.foresee(self, strategy)

    def initial(self, network: int) -> Profile:
        return self.draw.profile(network)

    def replay(self) -> "SimulatedCascade":
        """Return an intact cascade that repeats this one, given the same waves and decisions."""
        engine: Callable[..., SimulatedCascade] = type(self)  # each is built from a draw alone
        return engine(self.draw)

    def fork(self) -> Self:
        """Return an independent copy that goes on from here. Each engine adds its own arrays."""
        twin = copy.copy(self)
        twin.ledger, twin._rng_by_step = copy.deepcopy((self.ledger, self._rng_by_step))
        twin.waves_struck, twin.decisions = self.waves_struck.copy(), self.decisions.copy()
        # `cuts` can be shared, since a new cut replaces the object. A picker remembers nothing
        # from one step to the next, so a new one will do.
        twin.picker = Picker(self.draw.protection)
        return twin
