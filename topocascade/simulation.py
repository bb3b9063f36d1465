"""One cascade: `simulate` runs it from the attack to its end, and `Cascade` step by step.

This file joins the package's parts, in four stages:

1. `sample_system` draws the random graphs and values. That gives another `System`, which the result
   keeps for the user. `draw_of` turns it into a *draw*, the plain arrays that the engines read.
2. `plan_waves` turns the attack into *waves*, each of which strikes one network at one step.
3. A `Policy` wraps the strategy, and asks it for the coupling matrix of each step.
4. `new_cascade` picks the fastest *engine* that can run that draw under that policy. An engine
   holds the state of one cascade and takes its steps (see `engine/loop.py`).

`engine.run(waves, policy, until=step)` goes on to the end of that step, strikes the waves that are
due, and sets `engine.ended`. It is always given all waves, in order of their steps, and skips as
many at the front as it has struck already. So those must keep their places in the list.

Every engine can take any matrix and any wave. Engines differ in whether they can show single nodes
to a strategy, so only a change of strategy can call for another one (see `foresee`).

A *rule* is a cause of failure other than attacks and shared load, such as a dependency or a flow.
"""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import partial
from typing import Any

from topocascade._support.checks import counted, is_watched
from topocascade._support.progress import progress_bar
from topocascade._support.seeds import STRATEGY, Seed
from topocascade._support.types import RngLike
from topocascade.attacks.base import AttackLike
from topocascade.attacks.damage import Damage
from topocascade.attacks.resolving import parse_attack, plan_waves
from topocascade.attacks.waves import Wave, in_order
from topocascade.engine.loop import SimulatedCascade
from topocascade.engine.policy import (
    AnyStrategy,
    Policy,
    Replay,
    as_matrix,
    check_labels,
    labels_of,
)
from topocascade.engine.simulator import fork_for, new_cascade
from topocascade.engine.state import Decision, State
from topocascade.model.draw import draw_of
from topocascade.model.system import System, SystemLike, as_system, sample_system
from topocascade.results.simulation_result import SimulationResult
from topocascade.strategies.fixed import DEFAULT_STRATEGY


def simulate(
    system: SystemLike,
    attack: AttackLike,
    strategy: AnyStrategy = DEFAULT_STRATEGY,
    *,
    rng: RngLike = None,
    progress: bool | None = None,
) -> SimulationResult:
    """Attack a system, and follow the cascade to its end.

    Args:
        system: The networks, or one `Network` or graph. Its random parts are drawn first.
        attack: An attack with a size, or a list of them.
        strategy: What chooses the coupling at each step. The default, size-based dynamic
            coupling, gives each network load in proportion to its live nodes.
        rng: A seed or a NumPy generator, for the system and the attack.
        progress: Whether to count the steps. By default, in a long cascade unless output is piped.

    Returns:
        The outcome, for the system, each step and each node.

    Raises:
        TypeError: If an argument is not a system, an attack or a strategy.
        ValueError: If the attack has no size, or the attack or the strategy does not fit the
            system's networks.

    >>> import topocascade as tc
    >>> ring = tc.Network(tc.lattice(6, periodic=True), load=10, capacity=15)
    >>> tc.simulate(tc.System({"ring": ring}), tc.NodeAttack([0]))
    <SimulationResult: 83.3% survive after 1 step (ring 5/6)>
    """
    cascade = Cascade(system, attack, strategy, rng=rng)
    if progress or (progress is None and is_watched()):
        cascade._run_with_progress_bar(progress)
    return cascade.run()


class Cascade:
    """A cascade under your control, in which you can intervene, look ahead or train a controller.

    It starts just after the attack. Left alone, it gives what `simulate` gives for the same seed.

    Args:
        system: The networks, or one `Network` or graph. Its random parts are drawn first.
        attack: An attack with a size, or a list of them. Later waves strike when their step comes.
        strategy: What chooses the coupling in the steps for which you give none.
        rng: A seed or a NumPy generator, for all that is random.

    Raises:
        TypeError: If an argument is not a system, an attack or a strategy.
        ValueError: If the attack has no size, or the attack or the strategy does not fit the
            system's networks.

    >>> import topocascade as tc
    >>> ring = tc.Network(tc.lattice(6, periodic=True), load=10, capacity=15)
    >>> cascade = tc.Cascade(ring, tc.NodeAttack([0]))
    >>> cascade.step()
    >>> network = cascade.state.network("A")  # a lone network is named "A"
    >>> cascade.done, network.load[network.alive].tolist()
    (True, [15.0, 10.0, 10.0, 10.0, 15.0])
    >>> cascade.fail([("A", 2)])
    >>> cascade.run().collapsed
    True
    """

    def __init__(
        self,
        system: SystemLike,
        attack: AttackLike,
        strategy: AnyStrategy = DEFAULT_STRATEGY,
        *,
        rng: RngLike = None,
    ) -> None:
        system = as_system(system)
        # No sweep over attack sizes fills in a size here, so each attack must have its own.
        attacks = parse_attack(attack, system, swept=False)
        # The user's own strategy object runs, and no copy, so they can read what it records.
        policy = Policy(strategy, system.names)
        # These streams are those of an experiment's first trial (see `running/trial.py`).
        seed = Seed.from_rng(rng)
        system = sample_system(system, seed.for_system())
        draw = draw_of(system)
        waves = plan_waves(attacks, draw, seed.for_attack())
        self._take_over(system, new_cascade(draw, policy), waves, policy, seed.for_cascade())

    def _take_over(
        self,
        system: System,
        engine: SimulatedCascade,
        waves: list[Wave],
        policy: Policy,
        seed: Seed,
    ) -> None:
        """Go on from where an engine stands. `waves` includes those that have struck already."""
        self._system, self._engine, self._waves, self._policy = system, engine, waves, policy
        self._has_given_result = False
        engine.reseed(seed)
        engine.foresee = partial(foresee, system)
        self._strike_due_waves()

    def _strike_due_waves(self) -> None:
        """Let the waves of the step just completed strike, and see whether the cascade goes on."""
        # An engine that has ended would not run. A run until the present step takes no step.
        self._engine.ended = False
        self._engine.run(self._waves, self._policy, until=self._engine.step)

    @property
    def state(self) -> State:
        """What a strategy would see before the next step. `state.network(name)` has the nodes."""
        return self._engine.state()

    @property
    def done(self) -> bool:
        """Whether the cascade has ended. `fail` can start it again."""
        return self._engine.ended

    def step(self, coupling: Any = None) -> None:
        """Take one step. It does nothing once the cascade is done.

        Args:
            coupling: A k × k matrix for this step, with the k networks in the system's order.
                Entry (i, j) is the share of network i's released load that goes to network j, so
                each row adds up to 1. A DataFrame's labels must be the names in that order. The
                strategy is then not asked.

        Raises:
            ValueError: If the matrix has the wrong shape, or a row is not a list of shares.
        """
        step, policy, names = self._engine.step + 1, self._policy, self._engine.names
        if coupling is not None:
            check_labels("coupling", labels_of(coupling), names)
            # A `Replay` is a policy that gives the decisions that are listed for each step.
            policy = Replay({step: Decision(as_matrix("coupling", coupling, len(names)))})
        self._engine.run(self._waves, policy, until=step)

    def fail(self, parts: Any) -> None:
        """Fail nodes and cut edges, as an attack in the step just completed would have.

        The nodes release their load in the next step. Parts that have failed already are ignored.

        Args:
            parts: A table or a list of `(network, node)` and `(network, node, other_end)`, as for
                `Damage`. Those that the system protects are spared.

        Raises:
            TypeError: If `parts` is neither a table nor a list of parts.
            ValueError: If a part is not in the system.
        """
        engine = self._engine
        waves = plan_waves([Damage(parts, step=engine.step)], engine.draw, engine.seed)
        # Keep only live nodes in the waves. A result finds the causes of failure by running the
        # waves again, and all waves of a step then strike before the failures that follow from them
        # at once, as a power grid's lines (nodes here) go with their bus. A wave that named such a
        # dead node would be taken for its cause. Edges need no filter: only waves cut them.
        waves = [replace(w, nodes=w.nodes[engine.alive(w.network)[w.nodes]]) for w in waves]
        if self._has_given_result:  # that result reads the engine, which must not change under it
            self._engine, self._has_given_result = engine.fork(), False
        # The sort is stable, so the new waves come right after those that have struck.
        self._waves = in_order([*self._waves, *waves])
        self._strike_due_waves()

    def fork(self) -> Cascade:
        """Copy the cascade, at about the cost of one copy of its nodes' arrays.

        Returns:
            An independent cascade, with the attack's later waves and copies of the strategy, the
            rules' memory and all random streams. Left alone, it ends as this one does.

        Raises:
            TypeError: If the strategy or a rule's memory cannot be copied.
        """
        twin = copy.copy(self)
        # `fresh` makes a deep copy of the strategy as it is now, with all that it remembers.
        twin._engine, twin._policy = self._engine.fork(), self._policy.fresh()
        twin._has_given_result = False
        return twin

    def run(self) -> SimulationResult:
        """Go on to the end under the strategy.

        Returns:
            The outcome of the whole cascade, including the steps that you steered.
        """
        self._engine.run(self._waves, self._policy)
        self._has_given_result = True
        return SimulationResult(self._system, self._engine, self._waves, self._policy)

    def _run_with_progress_bar(self, progress: bool | None) -> None:
        with progress_bar(progress, bar_format="step {n:,} [{elapsed}]", miniters=0) as bar:
            for _ in self._engine.steps(self._waves, self._policy):
                bar.update(self._engine.step - bar.n)

    def __repr__(self) -> str:
        alive, total = self._engine.survivors.sum(), self._engine.ledger.sizes.sum()
        status, steps = "done" if self.done else "under way", counted(self._engine.step, "step")
        return f"<Cascade: {status} after {steps}, {alive:,.0f} of {total:,.0f} nodes alive>"


def foresee(system: System, engine: SimulatedCascade, strategy: AnyStrategy) -> Cascade:
    """Return what `State.fork` gives: a copy of a running cascade that knows nothing of its future.

    It lacks the waves that have yet to strike, and its random streams differ from the original's.
    They follow from the original's seed and the step that is being decided, so all look-aheads of
    one step meet the same random numbers, and can be compared fairly.
    """
    policy = Policy(strategy, system.names)
    # Unlike `engine.fork()`, this changes to an engine with single nodes if the policy reads them.
    twin = fork_for(engine, policy)
    seed = engine.seed.child(STRATEGY, engine.step + 1)
    cascade = Cascade.__new__(Cascade)
    cascade._take_over(system, twin, twin.waves_struck.copy(), policy, seed)
    return cascade
