"""From tables of utilities to a map of the service after an earthquake, and to a recovery.

The folder holds NAMENodes.csv and NAMEArcs.csv for each utility, and Interdep.csv, as the public
data of Shelby County does. The default data is made up, and so are the shaking and the fragility.
Run this in the folder that holds data/.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import topocascade as tc

parser = argparse.ArgumentParser(
    description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
)
parser.add_argument("folder", type=Path, nargs="?", default=Path("data/county"))
parser.add_argument("--trials", type=int, default=2000, help="how many quakes to draw")
parser.add_argument("--effort", type=int, default=5000, help="cascades for the order of repair")
parser.add_argument("--min-service", type=float, default=0, help="that a supporter must get")
args = parser.parse_args()

networks = {}
for nodes in sorted(args.folder.glob("*Nodes.csv")):
    name = nodes.name.removesuffix("Nodes.csv")
    arcs = args.folder / f"{name}Arcs.csv"
    graph = tc.read_graph(arcs, nodes=nodes, source="Start Node", target="End Node")
    signed = graph.node_attributes["Demand"]  # positive at a source, negative at a user
    networks[name] = tc.Network(graph, supply=np.maximum(signed, 0), demand=np.maximum(-signed, 0))
# A node needs a supporter in each utility that it depends on, such as gas and telecommunication.
pairs = tc.read_table(args.folder / "Interdep.csv")
county = tc.System(
    networks, links=[], dependencies=pairs, needs="each_network", min_service=args.min_service
)

places = np.vstack([network.topology.coordinates for network in networks.values()])
low, high = places.min(axis=0), places.max(axis=0)
fragility = stats.lognorm(s=0.5, scale=0.5)  # the chance of damage, by ground acceleration in g


def quake(network, rng):
    """Each network gets the same random numbers, and so the same epicentre and strength."""
    epicentre, strength = rng.uniform(low, high), rng.lognormal(np.log(0.5), 0.3)
    distance = np.linalg.norm((network.topology.coordinates - epicentre) / (high - low), axis=1)
    return fragility.cdf(strength / (1 + 2 * distance))


hazard = [tc.Hazard(quake), tc.Hazard(0.02, of="edges")]
risk = tc.risk(county, hazard, measure="served", trials=args.trials, rng=1)
print(risk, end="\n\n")
repair = tc.restore(county, hazard, crews=2, effort=args.effort, rng=1)
print(repair)

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
tc.plot.network_map(risk, ax=left)
tc.plot.restoration(repair, ax=right)
figure.savefig("hazard_to_recovery.png")
print("Wrote hazard_to_recovery.png")
