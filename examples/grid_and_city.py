"""A power grid runs a city's trains. Which substations matter most, and where would capacity help?

Three rules act in one cascade. The grid follows a DC power flow. A metro or rail station closes
when its substation gets less than half of its demand. Its riders then move to other stations and
buses, by SWO.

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

# The grid comes as three networks: "branches", "generators", and "buses", which are substations.
grid = tc.read_matpower(args.city / "grid.m", flow=tc.DCFlow(), buses=True)

layers = tc.read_layers(args.city / "routes.csv", nodes=args.city / "stops.csv", label="name")
transit = {name: tc.Network(g, load="riders", capacity="capacity") for name, g in layers.items()}

feeds = [
    ((station.layer, station.name), ("buses", station.substation))
    for station in tc.read_table(args.city / "power.csv").itertuples()
]
# Stops of one name are linked. A network with a flow takes no shared load, so no riders move to it.
city = tc.System({**grid.networks, **transit}, dependencies=feeds, min_service=0.5)
# Riders are given stop by stop, and plain SWO() would follow the noise in them. An operator who
# cannot see the graph would take estimator="smoothed".
strategy = tc.SWO(estimator="topology")

outages = tc.contingencies(city, strategy, on=["buses", "generators"], measure="served_buses")
print("The substations and plants whose loss leaves the least of the demand for power served:")
print(outages[["name", "failed", "served_buses"]].head().round(3).to_string(index=False))

worst = tc.NodeAttack([outages.loc[0, "node"]], on=outages.loc[0, "network"])
result = tc.simulate(city, worst, strategy)
print(f"\nAfter the worst:\n{result}\n{result.causes.value_counts(['network', 'cause'])}")

# Plan for any two lines, since a cure for the worst outage alone would leave the next worst.
any_two = tc.RandomAttack(count=2, on="branches")
plan = tc.reinforce(
    city, any_two, strategy, budget=args.budget, on="branches", effort=args.effort, rng=1
)
print(f"\nWhere to add {args.budget:g} MW:")
print(plan.added[["name", "added"]].head(8).round().to_string(index=False))

for when, system in (("Today", city), ("With the plan", plan.system)):
    pairs = tc.contingencies(system, strategy, k=2, on="branches")
    n_severe = (pairs["surviving_fraction"] < 0.5).sum()
    print(f"{when}, {n_severe} of {len(pairs):,} pairs of lines bring down over half of the city.")
