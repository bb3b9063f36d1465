"""A power grid runs a city's trains. Which two lines matter most, and where would capacity help?

Three rules act in one cascade. The grid follows a DC power flow. A metro or rail station closes
when its substation has no live line. Its riders then move to other stations and buses, by SWO.

All the data is made up. Run this in the folder that holds data/.
"""

import argparse
from pathlib import Path

import topocascade as tc

parser = argparse.ArgumentParser(
    description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
)
parser.add_argument("--city", type=Path, default=Path("data/city"), help="the folder of the data")
parser.add_argument("--budget", type=float, default=200, help="MW of line ratings to add")
parser.add_argument("--effort", type=int, default=3000, help="cascades to spend on the plan")
args = parser.parse_args()

lines = tc.read_matpower(args.city / "grid.m").networks["1"].topology
# Branches 1 to 4 come from the plants. A line that none of them reaches is dead, and so fails.
grid = tc.Network(lines, flow=tc.DCFlow(), capacity="capacity", connected=[1, 2, 3, 4])

layers = tc.read_layers(args.city / "routes.csv", nodes=args.city / "stops.csv", label="name")
transit = {name: tc.Network(g, load="riders", capacity="capacity") for name, g in layers.items()}

# A station needs any one of the lines that end at its substation.
needs = [
    ((station.layer, station.name), ("grid", line))
    for station in tc.read_table(args.city / "power.csv").itertuples()
    for line, ends in zip(lines.labels, lines.extras["ends"], strict=True)
    if station.substation in ends
]
# Stops of one name are linked. No line has a stop's name, so no riders move to the grid.
city = tc.System({"grid": grid, **transit}, dependencies=needs)
# Riders are given stop by stop, and plain SWO() would follow the noise in them. An operator who
# cannot see the graph would take estimator="smoothed".
strategy = tc.SWO(estimator="topology")

pairs = tc.contingencies(city, strategy, k=2, on="grid")
print(f"The worst of {len(pairs):,} pairs of lines:")
print(pairs[["name", "failed", "served"]].head().to_string(index=False))

worst = tc.NodeAttack(pairs.loc[0, ["node", "node_2"]].tolist(), on="grid")
result = tc.simulate(city, worst, strategy)
print(f"\nWhy nodes fail after the worst pair:\n{result.causes.value_counts(['network', 'cause'])}")

# Plan for any two lines, since a cure for the worst pair alone would leave the next worst.
any_two = tc.RandomAttack(count=2, on="grid")
plan = tc.reinforce(
    city, any_two, strategy, budget=args.budget, on="grid", effort=args.effort, rng=1
)
print(f"\nWhere to add {args.budget:g} MW:")
print(plan.added[["name", "added"]].head(8).round().to_string(index=False))

reinforced = tc.contingencies(plan.system, strategy, k=2, on="grid")
for when, screen in (("Today", pairs), ("With the plan", reinforced)):
    n_severe = (screen["surviving_fraction"] < 0.5).sum()
    print(f"{when}, {n_severe} pairs of lines bring down more than half of the city.")
