"""A strategy is any object with `coupling(state)`. The same one works in theory and simulation."""

import numpy as np

import topocascade as tc


class ByHeadroom:
    """Send load to each network in proportion to what its survivors can take before a limit."""

    def __init__(self, limits):
        self.limits = np.array(limits)

    def coupling(self, state):
        headroom = state.alive * np.maximum(self.limits - state.extra_load, 1e-9)
        return np.tile(headroom / headroom.sum(), (len(headroom), 1))


system = tc.System(
    {
        "A": tc.Network(tc.complete(100_000), load=75, free_space=tc.uniform(20, 180)),
        "B": tc.Network(tc.complete(100_000), load=75, free_space=tc.uniform(40, 280)),
    }
)
attack = tc.RandomAttack(on="B")

print(f"No coupling can pass {tc.capacity_bound(system, attack):.3f}")
for name, strategy in {"SBD": tc.SBD(), "ByHeadroom": ByHeadroom([52, 102])}.items():
    theory = tc.critical_attack(system, attack, strategy, method="mean_field")
    simulated = tc.critical_attack(system, attack, strategy, trials=5, rng=1)
    print(f"{name}: {theory.size:.3f} by mean field, {simulated.size:.3f} simulated")
