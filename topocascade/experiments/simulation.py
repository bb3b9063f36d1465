"""Running one cascade."""

from topocascade._support.seeds import Seed
from topocascade._support.types import RngLike
from topocascade.attacks.kinds import AttackLike
from topocascade.attacks.waves import parse_attack, plan_waves
from topocascade.engine.policy import AnyStrategy, Policy
from topocascade.engine.simulator import new_cascade
from topocascade.model.draw import draw_of
from topocascade.model.system import System, as_system, sample_system
from topocascade.results.simulation_result import SimulationResult
from topocascade.strategies.fixed import DEFAULT_STRATEGY


def simulate(
    system: System,
    attack: AttackLike,
    strategy: AnyStrategy = DEFAULT_STRATEGY,
    *,
    rng: RngLike = None,
) -> SimulationResult:
    """Attack a system, and follow the cascade to its end.

    Args:
        system: The networks. Its random parts are drawn first.
        attack: An attack with a size, or a list of them.
        strategy: What chooses the coupling at each step. The default, size-based dynamic
            coupling, gives each network load in proportion to its live nodes.
        rng: A seed or a NumPy generator, for the system and the attack.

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
    attacks = parse_attack(attack, system.names, swept=False)
    policy = Policy(strategy, system.names)
    seed = Seed.from_rng(rng)
    sampled = sample_system(system, seed.for_system())
    draw = draw_of(sampled)
    waves = plan_waves(attacks, draw, seed.for_attack())
    cascade = new_cascade(draw, policy)
    cascade.run(waves, policy)
    return SimulationResult(sampled, cascade, waves, policy)
