"""One draw of a system and an attack, on which any strategy can be tried at any size."""

import math
from collections import OrderedDict
from collections.abc import Callable, Sequence
from functools import partial

from topocascade._support.bisection import narrow
from topocascade._support.seeds import Seed
from topocascade.attacks.kinds import Attack
from topocascade.attacks.waves import Wave, at_size, plan_waves
from topocascade.engine.cascade import Cascade, SimulatedCascade
from topocascade.engine.ledger import Stop
from topocascade.engine.policy import AnyStrategy, Policy
from topocascade.engine.simulator import new_cascade
from topocascade.measures.built_in import TOTAL_COLLAPSE, Collapse
from topocascade.model.draw import Draw, draw_of
from topocascade.model.reuse import NO_REUSE, Reuse
from topocascade.model.system import System, sample_system
from topocascade.results.result import Result
from topocascade.results.simulation_result import SimulationResult
from topocascade.theory.populations import Populations, random_waves
from topocascade.theory.recursion import MeanFieldCascade

METHODS = ("simulation", "mean_field")

FINEST_TOL = 1e-9
"""At a distance d from the critical size, the mean field takes and records 1/√d steps."""

FirstSteps = OrderedDict[tuple[float, bytes], SimulatedCascade]
"""Cascades paused after step 1, by attack size and the rows of the matrix that step 1 read."""

_FIRST_STEPS_KEPT = 12  # one bisection's worth


class Trial:
    """`source` is what its cascades run on: a draw, or the mean field's populations."""

    def __init__(
        self,
        system: System,
        attacks: Sequence[Attack],
        method: str,
        seed: Seed,
        index: int,
        reuse: Reuse = NO_REUSE,
    ) -> None:
        if method == "mean_field":
            self.system = system
            self.source: Draw | Populations = Populations(system, seed.for_system(index))
            self.waves = random_waves(attacks, system.names)
        else:
            self.system = sample_system(system, seed.for_system(index))
            self.source = draw_of(self.system)
            self.waves = plan_waves(attacks, self.source, seed.for_attack(index), reuse)
        self.n_nodes = float(self.source.sizes.sum())

    def run(
        self,
        strategy: AnyStrategy,
        size: float,
        collapse: Collapse = TOTAL_COLLAPSE,
        shared: FirstSteps | None = None,
    ) -> Cascade:
        """The cascade at its end, or as soon as it is sure to end in this kind of collapse."""
        policy = Policy(strategy, self.system.names).fresh()
        waves = at_size(self.waves, size)
        stop = collapse.stop(self.n_nodes, self.source.keeps_all_load)
        cascade: Cascade
        if isinstance(self.source, Populations):
            cascade = MeanFieldCascade(self.source)
        elif shared is None:
            cascade = new_cascade(self.source, policy)
        else:
            cascade = _after_first_step(self.source, policy, waves, size, stop, shared)
        cascade.run(waves, policy, stop)
        return cascade

    def run_to_the_end(self, strategy: AnyStrategy, size: float) -> tuple[Cascade, Result]:
        """The whole cascade, and the result that `simulate` or `mean_field` would give."""
        policy = Policy(strategy, self.system.names).fresh()
        waves = at_size(self.waves, size)
        if isinstance(self.source, Populations):
            anew = partial(MeanFieldCascade, self.source)
            in_theory = anew()
            in_theory.run(waves, policy)
            return in_theory, Result(self.system, in_theory, waves, policy, anew)
        cascade = new_cascade(self.source, policy)
        cascade.run(waves, policy)
        return cascade, SimulationResult(self.system, cascade, waves, policy)

    def survives(
        self,
        strategy: AnyStrategy,
        size: float,
        collapse: Collapse = TOTAL_COLLAPSE,
        shared: FirstSteps | None = None,
    ) -> bool:
        return not collapse.happened(self.run(strategy, size, collapse, shared))

    def critical_size(
        self,
        strategy: AnyStrategy,
        tol: float,
        collapse: Collapse = TOTAL_COLLAPSE,
        shared: FirstSteps | None = None,
    ) -> float:
        survives = partial(self.survives, strategy, collapse=collapse, shared=shared)
        edge = critical_edge(survives, tol)
        if edge == math.inf and not self.source.keeps_all_load:
            return _edge_below_relief(survives, tol)
        return edge


def _after_first_step(
    draw: Draw, policy: Policy, waves: Sequence[Wave], size: float, stop: Stop, shared: FirstSteps
) -> SimulatedCascade:
    """Fixed couplings that differ only in the rows of unattacked networks start alike."""
    if policy.traits.steady is None:
        return new_cascade(draw, policy)
    attacked = [wave.network for wave in waves if wave.step == 0]
    key = size, policy.traits.steady[attacked].tobytes()
    if key not in shared:
        cascade = new_cascade(draw, policy)
        if not cascade.forks:
            return cascade
        cascade.run(waves, policy, stop, until=1)
        shared[key] = cascade
    shared.move_to_end(key)
    if len(shared) > _FIRST_STEPS_KEPT:
        shared.popitem(last=False)
    return shared[key].fork()


def bracket_width(tol: float) -> float:
    """The width of the last interval of a bisection."""
    return 2.0 ** -max(math.ceil(-math.log2(tol)), 0)


def critical_edge(survives: Callable[[float], bool], tol: float) -> float:
    """The middle of an interval, at most `tol` wide, from a size that survives to one that doesn't.

    Where survival is not monotone there are several such intervals, and this finds one.
    """
    if survives(1.0):
        return math.inf
    low, high = narrow(survives, bracket_width(tol))
    return 0.0 if low == 0 and not survives(0.0) else (low + high) / 2


def _edge_below_relief(survives: Callable[[float], bool], tol: float) -> float:
    """Where load can vanish, the largest attack may relieve a system that a smaller one collapses.

    The sizes double, and the edge lies below the first that brings collapse.
    """
    size = bracket_width(tol)
    while size < 1 and survives(size):
        size *= 2
    if size >= 1:
        return math.inf
    return critical_edge(lambda smaller: smaller < size and survives(smaller), tol)
