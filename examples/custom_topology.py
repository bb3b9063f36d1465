"""Any networkx graph is a topology, and a function of `rng` is one drawn anew for each trial."""

import networkx as nx

import topocascade as tc


def roads(rng):
    """Made-up junctions in a square, joined where they are close."""
    return nx.random_geometric_graph(400, 0.09, seed=rng)


system = tc.System(
    {"roads": tc.Network(roads, load="degree", tolerance=tc.uniform(0.5, 2))},
    fallback="nearest",
)

for attack in (tc.RandomAttack(), tc.TargetedAttack(by="degree"), tc.LocalizedAttack()):
    critical = tc.critical_attack(system, attack, threshold=0.5, trials=10, rng=1)
    print(f"{attack}: half the junctions are lost at size {critical.size:.3f}")
