"""`simulate`, which runs one cascade from the attack to its end.

It joins the package's parts. A `Trial` draws the system's random graphs and values, and turns the
attack into waves, each of which strikes one network at one step. `new_cascade` picks the fastest
engine that can run that draw, and a `Policy` asks the strategy in each step. The steps themselves
are in `engine/loop.py` and `engine/local.py`.
"""

from typing import cast

from topocascade._support.checks import is_watched
from topocascade._support.progress import progress_bar
from topocascade._support.seeds import Seed
from topocascade._support.types import RngLike
from topocascade.attacks.base import AttackLike
from topocascade.attacks.resolving import parse_attack
from topocascade.engine.policy import AnyStrategy, Policy
from topocascade.model.system import SystemLike, as_system
from topocascade.results.simulation_result import SimulationResult
from topocascade.running.trial import Run, Trial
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
    system = as_system(system)
    attacks = parse_attack(attack, system, swept=False)
    # The strategy is not copied, as it is in a sweep, so the user can read what it has recorded.
    policy = Policy(strategy, system.names)
    trial = Trial(system, Seed.from_rng(rng), attacks=attacks)
    run = Run(trial, trial.new_cascade(policy), trial.waves(), policy)
    if progress or (progress is None and is_watched()):
        with progress_bar(progress, bar_format="step {n:,} [{elapsed}]", miniters=0) as bar:
            for _ in run.cascade.steps(run.waves, policy):
                bar.update(run.cascade.step - bar.n)
    run.go_on()  # to the end, unless the loop above has reached it already
    return cast(SimulationResult, run.result)
