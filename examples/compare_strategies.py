"""Which coupling strategy keeps the paper's Erdős–Rényi pair alive longest?"""

import argparse
from pathlib import Path

import numpy as np

import topocascade as tc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--nodes", type=int, default=100_000, help="in each network")
parser.add_argument("--trials", type=int, default=2)
parser.add_argument("--out", type=Path, default=Path("results"))
options = parser.parse_args()

free = tc.uniform(20, 180)
system = tc.System(
    {
        "A": tc.Network(tc.erdos_renyi(options.nodes, mean_degree=20), load=75, free_space=free),
        "B": tc.Network(tc.erdos_renyi(options.nodes, mean_degree=40), load=75, free_space=free),
    }
)
attack = tc.RandomAttack(on="A")
strategies = {
    "FCC(0.4, 0.9)": tc.FCC(alpha=0.4, beta=0.9),
    "SBD": tc.SBD(),
    "SWO": tc.SWO(),
    "Topology SWO": tc.SWO(estimator="topology"),
    "LocalSWO": tc.LocalSWO(),
}

print("Critical attack size (the first run also compiles the engine)")
for name, strategy in strategies.items():
    critical = tc.critical_attack(system, attack, strategy, trials=options.trials, rng=1)
    print(f"  {name:<14} {critical.size:.3f}", flush=True)

sizes = np.array([30, 35, 40, 44, 47, 49, 50, 51, 52, 55, 58, 60, 61, 62, 65]) / 100
curve = tc.survival_curve(system, attack, strategies, sizes=sizes, trials=options.trials, rng=1)
options.out.mkdir(parents=True, exist_ok=True)
path = options.out / "compare_strategies.png"
tc.plot.survival(curve).figure.savefig(path, dpi=130)
print(f"Saved {path}")
