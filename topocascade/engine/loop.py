"""The order of events in a cascade, which simulation and the mean field share."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np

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
from topocascade.rules.base import Cuts


class BaseCascade(ABC):
    """One cascade under way. Subclasses hold the nodes; the order of events is here."""

    counts: type = np.int64

    def __init__(self, names: tuple[str, ...], groups: Array, ledger: Ledger) -> None:
        self.names = names
        self.groups = groups
        self.ledger = ledger
        self.step = 0
        self.waves_struck = 0
        self.ended = False
        self.attacked = 0.0  # the nodes that the waves have taken
        self.collapsed = False

    @abstractmethod
    def strike(self, wave: Wave) -> None:
        """Fail a wave's nodes, or cut its edges, in the current step."""

    @abstractmethod
    def advance(self, decision: Decision, last: int, stop: Stop) -> int:
        """Run steps under one decision, up to `last` or a verdict. Returns the step reached."""

    @abstractmethod
    def initial(self, network: int) -> Profile:
        """The distribution among a network's nodes before any attack."""

    @abstractmethod
    def actual(self, network: int, reach: float) -> Profile:
        """The distribution among a network's live nodes, exact up to free space `reach`."""

    def exposure(self) -> Exposure:
        raise TypeError(
            "SWO(estimator='topology') needs the graph. Pass it to simulate or to a simulated "
            "sweep itself, not inside another strategy."
        )

    def is_stable(self) -> bool:
        """Whether nothing more will fail, given that nothing has just failed."""
        return True

    def state(self) -> State:
        row = read_only(self.ledger.rows[self.step].copy())
        alive = read_only(row[ALIVE].astype(self.counts))
        return State(self.step + 1, self.names, alive, row[WAITING], row[EXTRA], self)

    def steps(
        self,
        waves: Sequence[Wave],
        policy: Policy,
        stop: Stop = NEVER,
        *,
        until: int | None = None,
        singly: bool = False,
    ) -> Iterator[Decision]:
        """Run to the end, or to that of the step `until`. Pause before each stretch of steps under
        one decision, which `singly` keeps to one step.
        """
        due = deque(waves[self.waves_struck :])
        steady = policy.traits.steady
        while True:
            while due and due[0].step == self.step:
                wave = due.popleft()
                alive_before = self.ledger.rows[self.step, ALIVE, wave.network]
                self.strike(wave)
                self.attacked += alive_before - self.ledger.rows[self.step, ALIVE, wave.network]
                self.waves_struck += 1
            outcome = verdict(self.ledger.rows, self.step, *stop)
            self.collapsed = outcome == COLLAPSED
            self.ended = self.collapsed or (outcome == SETTLED and not due and self.is_stable())
            if self.ended or self.step == until:
                return
            check_cancelled()
            last = self.ledger.make_room(self.step + 1)
            if steady is None or singly:
                last = self.step + 1
            if due:
                last = min(last, due[0].step)
            if until is not None:
                last = min(last, until)
            decision = policy.decide(self) if steady is None else Decision(steady)
            yield decision
            self.step = self.advance(decision, last, stop)

    def run(
        self, waves: Sequence[Wave], policy: Policy, stop: Stop = NEVER, *, until: int | None = None
    ) -> None:
        """Run to the end, or to that of the step `until`, from which a later call goes on."""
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
        """What was dropped on the way, and in a collapse the load still held."""
        dropped = self.ledger.rows[: self.step + 1, LOST]
        if not (self.collapsed or np.count_nonzero(dropped)):
            return 0.0  # the usual case in a screen, and quicker to see than a sum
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
        initial = float(self.ledger.rows[0, LOAD].sum() + self.ledger.rows[0, WAITING].sum())
        return max(1 - lost / initial, 0.0)

    def history(self) -> Array:
        """A copy of the ledger's rows so far, as a result reports them."""
        rows = self.ledger.rows[: self.step + 1].copy()
        if self.collapsed:
            rows[-1, LOST] += rows[-1, WAITING]
            rows[-1, WAITING] = 0
        return rows


class SimulatedCascade(BaseCascade):
    """A cascade on one draw, in which every node has a fate."""

    # Whether `fork` saves enough that cascades should share their first step.
    forks = False

    def __init__(self, draw: Draw, ledger: Ledger) -> None:
        super().__init__(draw.names, draw.groups, ledger)
        self.draw = draw
        self.picker = Picker()
        self.cuts = Cuts(draw)

    def graph(self, network: int) -> Topology:
        """A network's graph as it stands, with all its nodes."""
        return self.cuts.graph(network)

    def standing(self, network: int) -> Array | None:
        """Which of a network's nodes are alive, or None if all are."""
        is_intact = self.ledger.rows[self.step, ALIVE, network] == self.draw.sizes[network]
        return None if is_intact else self.alive(network)

    def is_stable(self) -> bool:
        """As a failed node is, a cut edge is followed by a further step."""
        return not self.cuts.any_in(self.step)

    @property
    def served(self) -> float:
        shares = self.draw.demand_served(self.alive)
        return sum(shares) / len(shares) if shares and not self.collapsed else super().served

    @abstractmethod
    def alive(self, network: int) -> Array:
        """Which of a network's nodes are alive."""

    @abstractmethod
    def outcome(self, network: int) -> tuple[Array, Array]:
        """Each node's last load, and the step at which it failed, or -1."""

    def initial(self, network: int) -> Profile:
        return self.draw.profile(network)

    def replay(self) -> "SimulatedCascade":
        """An intact cascade that repeats this finished one, given the same waves and decisions."""
        engine: Callable[..., SimulatedCascade] = type(self)  # each is built from a draw alone
        return engine(self.draw)

    def fork(self) -> "SimulatedCascade":
        """A copy that goes on from here, for the engines that declare `forks`."""
        raise NotImplementedError
