"""Three unequal networks, one of them complete, and a strategy that keeps half the load at home."""

import topocascade as tc

system = tc.System(
    {
        "metro": tc.Network(
            tc.watts_strogatz(3000, mean_degree=10), load=60, free_space=tc.uniform(30, 150)
        ),
        "bus": tc.Network(
            tc.erdos_renyi(5000, mean_degree=20), load=30, free_space=tc.exponential(60, shift=10)
        ),
        "taxi": tc.Network(tc.complete(1000), load=10, tolerance=tc.uniform(2, 9)),
    }
)

result = tc.simulate(system, tc.RandomAttack(0.3, on="metro"), tc.SWO(stay=(0.5, 1)), rng=1)
print(result)
print("The first step's coupling:", result.coupling[0].round(2), sep="\n")

for strategy in (tc.SBD(), tc.SWO(), tc.SWO(stay=(0.5, 1)), tc.LocalSWO()):
    critical = tc.critical_attack(system, tc.RandomAttack(on="metro"), strategy, trials=3, rng=1)
    print(f"{strategy}: critical size {critical.size:.3f}")
