"""Close stations of a multiplex transport network, under two rules for where the riders go.

    python examples/transport_multiplex.py data/city/routes.csv --nodes data/city/stops.csv

It reads any file that read_layers does, such as the London network of De Domenico, Solé-Ribalta,
Gómez and Arenas (PNAS 2014).

Riders who start at a closed station go to one nearby. That is load sharing, and an operator can
steer it, so strategies are compared. Riders who pass through take another route. That is
rerouting, and it tells how many trips can still be made, and how much longer they are.

Such files seldom hold ridership. So by default a station's shared load is its number of neighbours,
and each pair of stations has one trip. The results then describe the topology, not real traffic.
"""

import argparse
from pathlib import Path

import numpy as np

import topocascade as tc

parser = argparse.ArgumentParser(
    description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
)
parser.add_argument("edges", type=Path, help="a multiplex edge list")
parser.add_argument("--nodes", type=Path, help="a table of stations, with their coordinates")
parser.add_argument("--layer-names", type=Path, help="a table of the layers' ids and names")
parser.add_argument("--load", default="degree", help="a column of the stations' table")
parser.add_argument(
    "--tolerance", type=float, default=1.5, help="free space, as a multiple of load"
)
parser.add_argument(
    "--floor", type=float, default=0.1, help="more room for rerouted trips, as a share of them all"
)
parser.add_argument("--trials", type=int, default=50, help="random attacks of each size")
parser.add_argument("--out", type=Path, default=Path("results"), help="the folder for results")
args = parser.parse_args()

try:
    layers = tc.read_layers(args.edges, nodes=args.nodes, layer_names=args.layer_names)
    networks = {
        name: tc.Network(graph, load=args.load, tolerance=args.tolerance)
        for name, graph in layers.items()
    }
except (OSError, ValueError) as error:
    parser.error(str(error))
system = tc.System(networks)  # layers are linked at the stations that they share
for name, graph in layers.items():
    print(f"{name}: {graph.n_nodes:,} stations, {graph.n_edges:,} connections")
args.out.mkdir(parents=True, exist_ok=True)

strategies = {
    "LocalSWO": tc.LocalSWO(),
    "Topology SWO": tc.SWO(estimator="topology"),
    # Loads are given station by station, and plain SWO() would follow the noise in them.
    "Smoothed SWO": tc.SWO(estimator="smoothed"),
    "SBD": tc.SBD(),
    "No transfers": tc.FCC(np.eye(len(layers))),
}
first = system.names[0]
curve = tc.survival_curve(system, tc.RandomAttack(on=first), strategies, trials=args.trials, rng=1)
curve.to_csv(args.out / "transport_survival.csv", index=False)
axes = tc.plot.survival(curve)
axes.set_xlabel("Share of the first layer's stations closed")
axes.figure.savefig(args.out / "transport_survival.png", dpi=150)
print(f"\nThe area under each survival curve, with stations closed at random on {first}:")
print(tc.robustness(curve).round(4).to_string())

n = sum(graph.n_nodes for graph in layers.values())
room = {"tolerance": args.tolerance, "free_space": args.floor * n * (n - 1) / 2}
flow = tc.ShortestPaths()
rerouted = tc.System({name: tc.Network(graph, flow=flow, **room) for name, graph in layers.items()})
result = tc.simulate(rerouted, tc.TargetedAttack(count=3, on=first, by="load"), rng=1)
tc.plot.network_map(result, names=5).figure.savefig(args.out / "transport_cascade.png", dpi=150)
print(
    f"\nWith its 3 busiest closed and riders rerouted, {result.measure('failed'):.0f} more "
    f"stations overload. {result.served:.1%} of trips can still be made, and they are "
    f"{result.measure('detour') - 1:.1%} longer."
)
print(f"Wrote the curves and two figures to {args.out}")
