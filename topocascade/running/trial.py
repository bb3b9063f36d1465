"""A trial: one random sample of a system, on which an experiment runs its cascades.

Every experiment and search reaches the engine through a `Trial`. It samples the system from the
seed, chooses whom the attacks hit, and starts cascades. Each cascade is wrapped in a `Run`, from
which measures are read. These terms are used here:

- A draw is a system with nothing left to chance: its graphs, links, loads and capacities.
- A wave is one attack on one network at one step, with its victims or their order decided.
- A policy is a coupling strategy that has been checked against the system.
- A `Stop` tells a cascade when it may end early, because the answer is already certain.
- A batch is many cascades on one draw that run in a compiled loop, and leave only their `Endings`.
  Its attacks come as `Blows`, tables with a row for each, and `is_whole` marks the usable rows.
- `foresee` is the function by which a strategy looks ahead. Every simulated cascade is given it.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np

from topocascade._support.seeds import Seed
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array
from topocascade.attacks.base import Attack
from topocascade.attacks.many import ManyAttacks, SweptAttacks
from topocascade.attacks.resolving import plan_waves
from topocascade.attacks.waves import Wave
from topocascade.engine.batch import Endings, batch_length, run_batch
from topocascade.engine.graph_cascade import GraphCascade
from topocascade.engine.ledger import NEVER, Stop
from topocascade.engine.loop import BaseCascade, SimulatedCascade
from topocascade.engine.policy import AnyStrategy, Policy
from topocascade.engine.simulator import Simulator, is_pooled, new_cascade
from topocascade.measures.base import Measure, read
from topocascade.measures.collapse import Collapse, stop_for
from topocascade.measures.of_many import reader_of
from topocascade.model.draw import Draw, draw_of
from topocascade.model.reuse import NO_REUSE, Reuse
from topocascade.model.system import System, sample_system
from topocascade.results.result import Result
from topocascade.results.simulation_result import SimulationResult
from topocascade.simulation import foresee
from topocascade.theory.mean_field import THEORIES, Theory, cascade_in, theory_of
from topocascade.theory.populations import random_waves

METHODS = ("simulation", *THEORIES)

SomeCascade = TypeVar("SomeCascade", bound=BaseCascade, covariant=True)

_ATTACKS_KEPT = 8  # how many lists of attacks a trial remembers the waves of; not tuned

FEWEST_FOR_BATCHES = 256
"""Batches start once so many cascades have been asked for on the same graphs, so that a handful
does not wait for the compiler. It is a round number."""


class Run(Generic[SomeCascade]):
    """One cascade of a trial, from which measures are read.

    `cascade` is the engine's state, `waves` are the attacks, and `policy` divides the load.
    """

    def __init__(
        self, trial: "Trial", cascade: SomeCascade, waves: Sequence[Wave], policy: Policy
    ) -> None:
        self.trial, self.cascade, self.waves, self.policy = trial, cascade, waves, policy

    def go_on(self, stop: Stop = NEVER, until: int | None = None) -> None:
        """Continue the cascade to its end, or only to the end of the step `until`."""
        self.cascade.run(self.waves, self.policy, stop, until=until)

    def measure(self, measure: Measure) -> float:
        return read(measure, self.cascade, lambda: self.result)

    def is_collapse(self, collapse: Collapse) -> bool:
        return collapse.at(self.measure(collapse.measure))

    @cached_property
    def result(self) -> Result:
        """The full result, as `simulate` or `mean_field` would return it."""
        return self.trial.result_of(self)


class _Recipe(NamedTuple):
    """What it takes to run batches on one draw, under one strategy and for some measures."""

    length: int  # the most cascades in one batch
    matrix: Array  # the strategy's coupling, which is the same at every step
    readers: list[Callable[[Endings], Array]]  # one for each measure

    @classmethod
    def of(
        cls,
        source: Draw | Theory,
        names: tuple[str, ...],
        strategy: AnyStrategy,
        measures: Sequence[Measure],
    ) -> Self | None:
        """Return the recipe, or None if the system, the strategy or a measure allows no batch."""
        if not isinstance(source, Draw) or not (length := batch_length(source)):
            return None
        matrix = Policy(strategy, names).traits.steady
        readers = [reader for measure in measures if (reader := reader_of(measure, source))]
        if matrix is None or len(readers) < len(measures):
            return None
        return cls(length, matrix, readers)


class Trial:
    """One draw of a system, or its mean-field theory. Threads may share it.

    Args:
        system: The system, whose random parts are sampled here.
        seed: The experiment's seed. Together with `index` it decides all that is random.
        index: The number of the trial.
        attacks: The experiment's attacks, if it has one list of them for all its tasks.
        method: `"simulation"`, `"mean_field"` or `"random_graph"`.
        reuse: A cache through which the points of a scan share the attacks' rankings.

    Attributes:
        source: What cascades start from: a `Draw`, or for the mean field a `Theory`.
        n_nodes: The number of nodes in all networks together.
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
        self._reuse, self._waves_by_attacks = reuse, Reuse(_ATTACKS_KEPT)
        self._this_thread, self._recipes = threading.local(), Reuse(_ATTACKS_KEPT)
        self.source: Draw | Theory
        if method in THEORIES:
            self.system = system
            self.source = theory_of(system, seed.for_system(index), method)
        else:
            self.system = sample_system(system, seed.for_system(index))
            self.source = draw_of(self.system)
        self.n_nodes = float(self.source.sizes.sum())

    @property
    def draw(self) -> Draw:
        """The drawn system. Only a trial with the method `"simulation"` has one."""
        assert isinstance(self.source, Draw)
        return self.source

    def waves(self, attacks: Sequence[Attack] | None = None) -> list[Wave]:
        """Return the waves of some attacks in this trial, by default of the experiment's own.

        Every call gives the same victims. An attack without a size gives only their order, and
        `attacks.waves.at_size` then sets how many are taken.
        """
        attacks = self.attacks if attacks is None else attacks
        if not isinstance(self.source, Draw):
            return random_waves(attacks, self.system.names)
        plan = partial(plan_waves, attacks, self.source, self.seed.for_attack(self.index))
        return self._waves_by_attacks.get("waves", attacks, partial(plan, self._reuse))

    def start(self, waves: Sequence[Wave], strategy: AnyStrategy) -> Run[BaseCascade]:
        """Return a cascade that has not yet taken a step, on the fastest engine that can run it."""
        policy = Policy(strategy, self.system.names).fresh()
        cascade: BaseCascade
        if isinstance(self.source, Draw):
            cascade = new_cascade(self.source, policy)
            cascade.foresee = partial(foresee, self.system)
        else:
            cascade = cascade_in(self.source)
        cascade.reseed(self.seed.for_cascade(self.index))
        return Run(self, cascade, waves, policy)

    def run(
        self, waves: Sequence[Wave], strategy: AnyStrategy, stop: Stop = NEVER
    ) -> Run[BaseCascade]:
        """Run a new cascade until it ends, or until `stop` allows it to end early."""
        run = self.start(waves, strategy)
        run.go_on(stop)
        return run

    def trace(
        self,
        waves: Sequence[Wave],
        strategy: AnyStrategy,
        stop: Stop = NEVER,
        until: int | None = None,
        seed: Seed | None = None,
    ) -> Run[GraphCascade]:
        """Run a cascade node by node, on arrays that this thread uses again for the next one.

        Only the nodes that the last cascade touched are reset, so this suits many small attacks. It
        also shows the state of single nodes. The cascade that is returned stays valid only until
        this thread calls `trace` again. A `seed` replaces the trial's for what rules and strategies
        draw during this cascade.
        """
        simulator = getattr(self._this_thread, "simulator", None)
        if simulator is None or simulator.policy.strategy is not strategy:
            simulator = Simulator(self.draw, Policy(strategy, self.system.names))
            self._this_thread.simulator = simulator
        cascade, policy = simulator.start(seed or self.seed.for_cascade(self.index))
        cascade.foresee = partial(foresee, self.system)
        run = Run(self, cascade, waves, policy)
        run.go_on(stop, until)
        return run

    def stop_for(self, measures: Sequence[Measure]) -> Stop:
        """Return when a cascade may end early, and still give the values of these measures.

        That depends on whether load is conserved, which is what `keeps_all_load` says.
        """
        return stop_for(measures, self.source.keeps_all_load)

    def stop_at(self, collapse: Collapse) -> Stop:
        """Return when a cascade may end early, and still tell whether it is a collapse."""
        return collapse.stop(self.n_nodes, self.source.keeps_all_load)

    def values(
        self, waves: Sequence[Wave], strategy: AnyStrategy, measures: Sequence[Measure]
    ) -> list[float]:
        """Run one cascade, and return the value of each measure at its end."""
        run = self.run(waves, strategy, self.stop_for(measures))
        return [run.measure(measure) for measure in measures]

    def batch_length(self, strategy: AnyStrategy, measures: Sequence[Measure]) -> int:
        """Return how many cascades a batch may hold, or 0 if each needs a run of its own."""
        recipe = self._recipe_for(strategy, measures)
        return recipe.length if recipe else 0

    def _recipe_for(self, strategy: AnyStrategy, measures: Sequence[Measure]) -> _Recipe | None:
        """Return how to run batches, or None if there is no way. A search asks again and again."""
        return self._recipes.get(
            "recipe",
            [strategy, *measures],
            partial(_Recipe.of, self.source, self.system.names, strategy, measures),
        )

    def batches(
        self, attacks: ManyAttacks, strategy: AnyStrategy, measures: Sequence[Measure]
    ) -> Iterator[tuple[Endings, Array]]:
        """Run as many of the attacks in batches as can be, and yield how they end.

        Beside each batch's endings come its values, with a column for each measure. They are what
        `trace` gives, bit for bit. An attack that is in no `endings.indices` is left to the caller.
        """
        if (recipe := self._recipe_for(strategy, measures)) is None:
            return
        # The count is kept in a list, so that it can be raised in place in the graphs' cache.
        asked_for = self.draw.graph_memo.get("cascades asked for", lambda: [0])
        asked_for[0] += len(attacks)
        if asked_for[0] < FEWEST_FOR_BATCHES:
            return
        for begin in range(0, len(attacks), recipe.length):
            check_cancelled()
            blows = attacks.blows(begin, min(begin + recipe.length, len(attacks)))
            if not np.count_nonzero(blows.is_whole):
                continue
            endings = run_batch(self.draw, blows, recipe.matrix, begin)
            if len(endings.indices):
                values = np.empty((len(endings.indices), len(measures)))
                for column, reader in enumerate(recipe.readers):
                    values[:, column] = reader(endings)
                yield endings, values

    def values_of_many(
        self, attacks: ManyAttacks, strategy: AnyStrategy, measures: Sequence[Measure]
    ) -> Array:
        """Return the measures after each attack's cascade, with a row for each attack."""
        return self._run_many(attacks, strategy, measures, None)

    def batches_at_sizes(
        self,
        waves: Sequence[Wave],
        sizes: Sequence[float] | Array,
        strategy: AnyStrategy,
        measures: Sequence[Measure],
    ) -> Iterator[tuple[Endings, Array]]:
        """Yield the `batches` of one attack at many sizes, whose values are those of `run`.

        There are none on complete networks, where `run` takes an engine of its own.
        """
        if self.batch_length(strategy, measures) and not is_pooled(self.draw):
            attacks = SweptAttacks(self.draw, waves, sizes)
            yield from self.batches(attacks, strategy, measures)

    def run_many(
        self, attacks: ManyAttacks, strategy: AnyStrategy, measures: Sequence[Measure]
    ) -> tuple[Array, Array]:
        """Return `values_of_many`, and for each attack a mask of the nodes that have service."""
        in_use = np.empty((len(attacks), int(self.n_nodes)), dtype=bool)
        return self._run_many(attacks, strategy, measures, in_use), in_use

    def _run_many(
        self,
        attacks: ManyAttacks,
        strategy: AnyStrategy,
        measures: Sequence[Measure],
        in_use: Array | None,
    ) -> Array:
        """Run the attacks in batches, and singly where they must. Fills in `in_use`, if given."""
        values, is_left = np.empty((len(attacks), len(measures))), np.ones(len(attacks), dtype=bool)
        for endings, batch_values in self.batches(attacks, strategy, measures):
            values[endings.indices], is_left[endings.indices] = batch_values, False
            if in_use is not None:
                # `service` has no columns if no rule limits it. Then every live node has service.
                is_limited = endings.service.shape[1] > 0
                in_use[endings.indices] = endings.service > 0 if is_limited else endings.alive
        for index in is_left.nonzero()[0].tolist():
            check_cancelled()
            stop = self.stop_for(measures) if in_use is None else NEVER
            run = self.trace(attacks.waves(index), strategy, stop)
            if in_use is not None:
                in_use[index] = run.cascade.service() > 0
            values[index] = [run.measure(measure) for measure in measures]
        return values

    def result_of(self, run: Run[BaseCascade]) -> Result:
        """Return the full result of a run of this trial."""
        if isinstance(run.cascade, SimulatedCascade):
            # A user may keep the result, so the next `trace` must not reset its arrays.
            self._this_thread.simulator = None
            return SimulationResult(self.system, run.cascade, run.waves, run.policy)
        assert not isinstance(self.source, Draw)
        new_mean_field_cascade = partial(cascade_in, self.source)
        return Result(self.system, run.cascade, run.waves, run.policy, new_mean_field_cascade)


class SharedStarts:
    """Runs cascades under many fixed couplings, and computes their common first step only once.

    Row i of a coupling matrix says where the load of network i's failed nodes goes. In the first
    step only the attacked networks have failed nodes, so couplings that agree in those rows take
    the same first step. The cascade is paused after it, and a copy is continued for each coupling.
    """

    _KEPT = 12  # paused cascades: about as many as one bisection tries sizes

    def __init__(self, trial: Trial, stop: Stop) -> None:
        self._trial, self._stop = trial, stop
        self._after_first_step: OrderedDict[tuple[float, bytes], BaseCascade] = OrderedDict()

    def run(self, waves: Sequence[Wave], size: float, strategy: AnyStrategy) -> Run[BaseCascade]:
        """Return the finished cascade. `waves` must be the same in all calls with this `size`."""
        policy = Policy(strategy, self._trial.system.names).fresh()
        steady: Array | None = policy.traits.steady  # the matrix, if it is the same at every step
        if steady is None:
            return self._trial.run(waves, strategy, self._stop)
        # The first step depends only on the size and on the rows of the networks attacked first.
        key = size, steady[[wave.network for wave in waves if wave.step == 0]].tobytes()
        if key not in self._after_first_step:
            run = self._trial.start(waves, strategy)
            # `forks` says whether copying a paused cascade pays on this engine.
            if not (isinstance(run.cascade, SimulatedCascade) and run.cascade.forks):
                run.go_on(self._stop)
                return run
            run.go_on(self._stop, until=1)
            self._after_first_step[key] = run.cascade
        self._after_first_step.move_to_end(key)
        if len(self._after_first_step) > self._KEPT:
            self._after_first_step.popitem(last=False)
        paused = self._after_first_step[key]
        assert isinstance(paused, SimulatedCascade)
        run = Run(self._trial, paused if paused.ended else paused.fork(), waves, policy)
        run.go_on(self._stop)
        return run
