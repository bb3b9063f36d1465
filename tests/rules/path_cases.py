"""Small random cases for ShortestPaths, as the reference takes them and as users give them."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import topocascade as tc
from tests.rules.reference_paths import Case, Layer
from topocascade.model.flow import FlowGraph

# 0.1 + 0.2 ties with 0.3 only up to rounding.
LENGTHS = st.sampled_from([0.1, 0.1, 0.2, 0.2, 0.3, 0.3, 0.4, 0, math.inf])


@st.composite
def layers(draw, most, directed, lines):
    labels = list("abcdefghi"[: draw(st.integers(2, most))])
    label = st.sampled_from(labels)
    # A tree first, so that most cases have long paths and cut points.
    edges = [(draw(st.sampled_from(labels[:i])), labels[i]) for i in range(1, len(labels))]
    edges = edges[draw(st.sampled_from([0, 0, 0, len(edges) // 2])) :]
    edges += draw(st.lists(st.tuples(label, label), max_size=most))
    zones = []
    if lines:
        labels = sorted(set(itertools.chain(*edges)))
        zones = draw(st.lists(st.sampled_from(labels), max_size=2 * draw(st.booleans())))
    edges = [(u, v, draw(LENGTHS)) for u, v in edges]
    return Layer(labels, edges, directed and draw(st.booleans()), zones)


@st.composite
def cases(draw, symmetric):
    lines = draw(st.sampled_from([False, False, True]))
    names = "ABC"[: 1 if lines else draw(st.integers(1, 3))]
    drawn = {name: draw(layers(9 // len(names), not symmetric, lines)) for name in names}
    case = Case(drawn, [], draw(st.booleans()), draw(st.sampled_from([1, 0, 0.1])), None, lines)
    across = [(u, v) for u, v in itertools.combinations(case.points, 2) if u[0] != v[0]]
    if across:
        case.links = draw(st.lists(st.sampled_from(across), max_size=4, unique=True))
    if not symmetric and draw(st.integers(0, 2)):
        if draw(st.booleans()):
            places = [[point] for point in case.points]
        else:
            labels = sorted({label for _, label in case.points})
            places = [[point for point in case.points if point[1] == label] for label in labels]
        pairs = st.sampled_from(list(itertools.permutations(places, 2)))
        trips = st.lists(st.tuples(pairs, st.integers(1, 9)), min_size=1, max_size=12)
        case.trips = [(*pair, demand) for pair, demand in draw(trips)]
    return case


def topology(layer, lines):
    sources, targets, lengths = zip(*layer.edges, strict=True)
    graph = tc.Topology.from_edges(
        layer.labels,
        np.array([layer.labels.index(u) for u in sources]),
        np.array([layer.labels.index(v) for v in targets]),
        directed=layer.directed,
        edge_attributes={"length": lengths},
    )
    return tc.line_graph(replace(graph, extras={"zones": layer.zones})) if lines else graph


def flow(case):
    demand = None
    if case.trips is not None:
        rows = [(*origin[0], *destination[0], amount) for origin, destination, amount in case.trips]
        columns = ["origin_network", "origin", "destination_network", "destination", "demand"]
        demand = pd.DataFrame(rows, columns=columns)
        if any(len(place) > 1 for trip in case.trips for place in trip[:2]):
            demand = demand[["origin", "destination", "demand"]]
    weight = "length" if case.weighted else None
    return tc.ShortestPaths(weight, demand, link_length=case.link_length)


def flow_graph(topologies, links=()):
    start = np.cumsum([0, *(graph.n_nodes for graph in topologies.values())])
    links = np.array(links, dtype=int).reshape(-1, 2)
    return FlowGraph(tuple(topologies), tuple(topologies.values()), start, links)
