"""The worst stop to lose on a weekday morning. Arguments: [GTFS_FEED DATE]."""

import sys

import topocascade as tc

feed, date = sys.argv[1:] or ["data/samples/feed", "2031-03-04"]
modes = tc.read_gtfs(feed, date=date, start="07:00", end="09:00")
n = sum(g.n_nodes for g in modes.values())
# Without a floor, here a tenth of all trips, a quiet stop would fail at the first detour.
room = {"tolerance": 1, "free_space": 0.1 * n * (n - 1) / 2}
flow = tc.ShortestPaths(weight="minutes", link_length=5)  # a change of mode takes five minutes
city = tc.System({mode: tc.Network(g, flow=flow, **room) for mode, g in modes.items()})
table = tc.contingencies(city, by="label", measure="detour")
shown = table[["name", "detour", "served", "failed"]].round(3)
print("The longest detours:", shown.head(5), sep="\n")
print("The most trips cut off:", shown.nsmallest(5, "served"), sep="\n")
tc.plot.ranking(table, top=10).figure.savefig("worst_stops.png", dpi=150)
tc.plot.network_map(city, color=table, names=1).figure.savefig("worst_stop.png", dpi=150)
