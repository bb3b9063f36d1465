"""The stations that rerouting can spare least. Arguments: [EDGES STATIONS [LAYER_NAMES]]."""

import sys

import topocascade as tc

edges, stations, *names = sys.argv[1:] or ["data/city/routes.csv", "data/city/stops.csv"]
layers = tc.read_layers(edges, nodes=stations, layer_names=names[0] if names else None)
n = sum(g.n_nodes for g in layers.values())
# Without a floor, here a tenth of all trips, a quiet station would fail at the first detour.
room = {"tolerance": 1, "free_space": 0.1 * n * (n - 1) / 2}
flow = tc.ShortestPaths()  # equal flows make the layers one graph, joined at shared stations
city = tc.System({name: tc.Network(g, flow=flow, **room) for name, g in layers.items()})
table = tc.contingencies(city, by="label", measure="detour")  # closed in all its layers
shown = table[["name", "detour", "served", "failed"]].round(3)
print("The longest detours:", shown.head(5), sep="\n")
print("The most trips cut off:", shown.nsmallest(5, "served"), sep="\n")
tc.plot.network_map(city, color=table, names=5).figure.savefig("critical_stations.png", dpi=150)
