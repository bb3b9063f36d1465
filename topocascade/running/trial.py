"""The driver: one drawn system, on which every question runs its cascades."""

import threading
from collections import OrderedDict
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Generic, TypeVar

from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade.attacks.base import Attack
from topocascade.attacks.resolving import plan_waves
from topocascade.attacks.waves import Wave
from topocascade.engine.graph_cascade import GraphCascade
from topocascade.engine.ledger import NEVER, Stop
from topocascade.engine.loop import BaseCascade, SimulatedCascade
from topocascade.engine.policy import AnyStrategy, Policy
from topocascade.engine.simulator import Simulator, new_cascade
from topocascade.measures.base import Measure, read
from topocascade.measures.collapse import Collapse, stop_for
from topocascade.model.draw import Draw, draw_of
from topocascade.model.reuse import NO_REUSE, Reuse
from topocascade.model.system import System, sample_system
from topocascade.results.result import Result
from topocascade.results.simulation_result import SimulationResult
from topocascade.theory.mean_field import Theory, cascade_in, theory_of
from topocascade.theory.populations import random_waves

METHODS = ("simulation", "mean_field")

SomeCascade = TypeVar("SomeCascade", bound=BaseCascade, covariant=True)

_ATTACKS_KEPT = 8


class Run(Generic[SomeCascade]):
    """One cascade of a trial, from which measures are read."""

    def __init__(
        self, trial: "Trial", cascade: SomeCascade, waves: Sequence[Wave], policy: Policy
    ) -> None:
        self.trial, self.cascade, self.waves, self.policy = trial, cascade, waves, policy

    def go_on(self, stop: Stop = NEVER, until: int | None = None) -> None:
        """Run to the end, or to that of the step `until`."""
        self.cascade.run(self.waves, self.policy, stop, until=until)

    def measure(self, measure: Measure) -> float:
        return read(measure, self.cascade, lambda: self.result)

    def is_collapse(self, collapse: Collapse) -> bool:
        return collapse.at(self.measure(collapse.measure))

    @cached_property
    def result(self) -> Result:
        """What `simulate` or `mean_field` gives."""
        return self.trial.result_of(self)


class Trial:
    """One draw of a system, or its mean-field theory. Threads may share it.

    `attacks` are those of the experiment, if it has one list of them for all its tasks.
    """

    def __init__(
        self,
        system: System,
        seed: Seed,
        index: int = 0,
        attacks: Sequence[Attack] = (),
        method: str = "simulation",
        reuse: Reuse = NO_REUSE,
    ) -> None:
        self.seed, self.index, self.attacks = seed, index, attacks
        self._reuse, self._planned = reuse, Reuse(_ATTACKS_KEPT)
        self._this_thread = threading.local()
        self.source: Draw | Theory
        if method == "mean_field":
            self.system = system
            self.source = theory_of(system, seed.for_system(index))
        else:
            self.system = sample_system(system, seed.for_system(index))
            self.source = draw_of(self.system)
        self.n_nodes = float(self.source.sizes.sum())

    @property
    def draw(self) -> Draw:
        """For the questions that only simulation answers."""
        assert isinstance(self.source, Draw)
        return self.source

    def waves(self, attacks: Sequence[Attack] | None = None) -> list[Wave]:
        """This trial's draw of some attacks, by default of its own."""
        attacks = self.attacks if attacks is None else attacks
        if not isinstance(self.source, Draw):
            return random_waves(attacks, self.system.names)
        plan = partial(plan_waves, attacks, self.source, self.seed.for_attack(self.index))
        return self._planned.get("waves", attacks, partial(plan, self._reuse))

    def start(self, waves: Sequence[Wave], strategy: AnyStrategy) -> Run[BaseCascade]:
        """An intact cascade on the fastest engine that can run it."""
        policy = Policy(strategy, self.system.names).fresh()
        if isinstance(self.source, Draw):
            return Run(self, new_cascade(self.source, policy), waves, policy)
        return Run(self, cascade_in(self.source), waves, policy)

    def run(
        self, waves: Sequence[Wave], strategy: AnyStrategy, stop: Stop = NEVER
    ) -> Run[BaseCascade]:
        run = self.start(waves, strategy)
        run.go_on(stop)
        return run

    def trace(
        self,
        waves: Sequence[Wave],
        strategy: AnyStrategy,
        stop: Stop = NEVER,
        until: int | None = None,
    ) -> Run[GraphCascade]:
        """As `run`, for many small attacks, or to see single nodes: it costs what it touches.

        The cascade holds until this thread traces the next.
        """
        simulator = getattr(self._this_thread, "simulator", None)
        if simulator is None or simulator.policy.strategy is not strategy:
            simulator = Simulator(self.draw, Policy(strategy, self.system.names))
            self._this_thread.simulator = simulator
        cascade, policy = simulator.start()
        run = Run(self, cascade, waves, policy)
        run.go_on(stop, until)
        return run

    def stop_for(self, measures: Sequence[Measure]) -> Stop:
        """When a cascade may stop, and still give the values of these measures."""
        return stop_for(measures, self.source.keeps_all_load)

    def stop_at(self, collapse: Collapse) -> Stop:
        """When a cascade may stop, and still tell whether it is a collapse."""
        return collapse.stop(self.n_nodes, self.source.keeps_all_load)

    def values(
        self, waves: Sequence[Wave], strategy: AnyStrategy, measures: Sequence[Measure]
    ) -> list[float]:
        run = self.run(waves, strategy, self.stop_for(measures))
        return [run.measure(measure) for measure in measures]

    def result_of(self, run: Run[BaseCascade]) -> Result:
        if isinstance(run.cascade, SimulatedCascade):
            self._this_thread.simulator = None  # a user may keep the result, so it is not undone
            return SimulationResult(self.system, run.cascade, run.waves, run.policy)
        assert not isinstance(self.source, Draw)
        anew = partial(cascade_in, self.source)
        return Result(self.system, run.cascade, run.waves, run.policy, anew)


class SharedStarts:
    """Fixed couplings that differ only in the rows of unattacked networks take one first step."""

    _KEPT = 12  # one bisection's worth

    def __init__(self, trial: Trial, stop: Stop) -> None:
        self._trial, self._stop = trial, stop
        self._paused: OrderedDict[tuple[float, bytes], BaseCascade] = OrderedDict()

    def run(self, waves: Sequence[Wave], size: float, strategy: AnyStrategy) -> Run[BaseCascade]:
        """`waves` are the same for all calls with this size."""
        policy = Policy(strategy, self._trial.system.names).fresh()
        steady: Array | None = policy.traits.steady
        if steady is None:
            return self._trial.run(waves, strategy, self._stop)
        key = size, steady[[wave.network for wave in waves if wave.step == 0]].tobytes()
        if key not in self._paused:
            run = self._trial.start(waves, strategy)
            if not (isinstance(run.cascade, SimulatedCascade) and run.cascade.forks):
                run.go_on(self._stop)
                return run
            run.go_on(self._stop, until=1)
            self._paused[key] = run.cascade
        self._paused.move_to_end(key)
        if len(self._paused) > self._KEPT:
            self._paused.popitem(last=False)
        paused = self._paused[key]
        assert isinstance(paused, SimulatedCascade)
        run = Run(self._trial, paused if paused.ended else paused.fork(), waves, policy)
        run.go_on(self._stop)
        return run
