"""The calls of `contingencies` that wrote the checkpoints in screens_v2, at commit ff7c1eb."""

import networkx as nx

import topocascade as tc

_sharing = tc.Network(nx.empty_graph(2), load=100, tolerance=1)
_flowing = tc.Network(nx.path_graph("xy"), flow=tc.ShortestPaths(), free_space=1)
_roomy = tc.Network(nx.path_graph("ab"), load=0, capacity=9)
_tight = tc.Network(nx.path_graph("axy"), load=[0, 0, 1], capacity=[9, 0.5, 1])
_two_cliques = nx.disjoint_union(nx.complete_graph(4), nx.complete_graph(5))

_mixed = tc.System({"S": _sharing, "F": _flowing}, links=[], fallback="drop")
_rivals = tc.System({"A": tc.Network(_two_cliques, connected=True)})
_stations = tc.System({"C": _tight, "A": _roomy, "B": _roomy})
_sturdy = tc.System({"A": tc.Network(nx.path_graph(6), load=[1, 2, 3, 4, 5, 6], capacity=99)})

SCREENS = {
    "mixed": (_mixed, {"on": "S"}),
    "rivals": (_rivals, {}),
    "stations": (_stations, {"by": "label"}),
    "stations_top": (_stations, {"by": "label", "k": 2, "top": 1}),
    "sturdy_top": (_sturdy, {"k": 2, "top": 2}),
}
