"""A coupling tuned for one attack meets a second one, on the other network."""

import topocascade as tc

network = tc.Network(tc.complete(100_000), load=75, free_space=tc.uniform(20, 180))
system = tc.System({"A": network, "B": network})
tuned = tc.best_fixed_coupling(system, tc.RandomAttack(on="A"))

# A list of attacks is an attack. The sweep varies the one that has no size.
waves = [tc.RandomAttack(0.15, on="A"), tc.RandomAttack(on="B", step=10)]
for strategy in (tuned, tc.SWO()):
    critical = tc.critical_attack(system, waves, strategy, trials=5, rng=1)
    print(f"{strategy} survives a second wave of up to {critical.size:.3f}")
