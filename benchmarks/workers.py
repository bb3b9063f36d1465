"""The time that each question takes with the default `workers` and with two, over that with one.

Usage: python benchmarks/workers.py
"""

from collections.abc import Callable
from functools import partial

import networkx as nx
from speed import pair, seconds

import topocascade as tc


def questions() -> dict[str, Callable[..., object]]:
    club = tc.System({"A": tc.Network(nx.karate_club_graph(), load="degree", tolerance=0.5)})
    small, middling, large = pair(200), pair(5_000), pair(100_000).sample(rng=1)
    drawn = pair(2_000).sample(rng=1)
    few, sized = tc.RandomAttack(count=2), tc.RandomAttack(on="A")
    sizes = [0.3, 0.45, 0.5, 0.55, 0.6, 0.7]
    curve = partial(tc.survival_curve, attack=sized, strategies=tc.SWO(), sizes=sizes)
    return {
        "`risk` of the karate club": partial(tc.risk, club, few, trials=500),
        "A screen of 4,000 nodes": partial(tc.contingencies, drawn),
        "`reinforce` on the karate club": partial(tc.reinforce, club, few, budget=20, effort=1000),
        "`restore` on the karate club": partial(
            tc.restore, club, tc.RandomAttack(count=12), effort=1000
        ),
        "Critical sizes of 2 × 200 nodes": partial(tc.critical_attack, small, sized, trials=30),
        "Curves of 2 × 200 nodes under SWO": partial(curve, small, trials=20),
        "Curves of 2 × 5,000 nodes under SWO": partial(curve, middling, trials=8),
        "Curves of 2 × 100,000 nodes under SWO": partial(curve, large, trials=2),
    }


if __name__ == "__main__":
    for name, question in questions().items():
        jobs = (partial(question, rng=1, workers=workers) for workers in (1, None, 2))
        one, default, two = seconds(*jobs)
        print(f"| {name} | {default / one:.2f} | {two / one:.2f} |", flush=True)
