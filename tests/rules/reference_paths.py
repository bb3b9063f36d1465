"""Shortest-path loads, written for the reader: every path is listed, in exact fractions."""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, field
from fractions import Fraction


@dataclass
class Layer:
    """`edges` are (label, label, length). With `lines`, it is they that carry load and fail."""

    labels: list
    edges: list
    directed: bool = False
    zones: list = field(default_factory=list)


@dataclass
class Case:
    """A point is (layer, label). A node is a point, or with `lines` (layer, the edge's position).

    `links` join points. `trips` are (place, place, demand), and a place is a list of points.
    """

    layers: dict
    links: list
    weighted: bool
    link_length: float
    trips: list | None
    lines: bool

    @property
    def points(self):
        return [(name, label) for name, layer in self.layers.items() for label in layer.labels]

    @property
    def nodes(self):
        if not self.lines:
            return self.points
        return [(name, i) for name, layer in self.layers.items() for i in range(len(layer.edges))]


def ways(case, alive):
    """From each point: (the next point, the length, the line or None)."""
    listed = [(u, v, case.link_length, None) for a, b in case.links for u, v in ((a, b), (b, a))]
    for name, layer in case.layers.items():
        for position, (u, v, length) in enumerate(layer.edges):
            line = (name, position) if case.lines else None
            length = length if case.weighted else 1
            listed.append(((name, u), (name, v), length, line))
            if not layer.directed:
                listed.append(((name, v), (name, u), length, line))
    found = defaultdict(set)  # so parallel edges of one length count once, unless they are lines
    for u, v, length, line in listed:
        if length < math.inf and (line in alive if case.lines else {u, v} <= alive):
            found[u].add((v, Fraction(str(length)), line))
    return found


def paths_from(case, onward, points, lengths=(), lines=()):
    """Every path that starts with `points`: its cost, its points, and the nodes that it loads."""
    cost = (sum(lengths), lengths.count(0))
    yield cost, points, lines if case.lines else points[1:-1]
    name, label = points[-1]
    if len(points) > 1 and label in case.layers[name].zones:
        return
    for point, length, line in onward[points[-1]]:
        if point not in points:
            yield from paths_from(
                case, onward, (*points, point), (*lengths, length), (*lines, line)
            )


def solve(case, alive):
    """Each live node's load, and the share of demand that is served."""
    trips = case.trips
    if trips is None:
        directed = any(layer.directed for layer in case.layers.values())
        pairs = itertools.permutations if directed else itertools.combinations
        trips = [([u], [v], 1) for u, v in pairs(case.points, 2)]
    onward = ways(case, alive)
    ending_at = defaultdict(list)
    for start in case.points:
        if case.lines or start in alive:
            for cost, points, loaded in paths_from(case, onward, (start,)):
                ending_at[start, points[-1]].append((cost, loaded))

    load = dict.fromkeys(alive, Fraction(0))
    served = 0
    for origin, destination, demand in trips:
        paths = [path for u in origin for v in destination for path in ending_at[u, v]]
        if not paths:
            continue
        served += demand
        least = min(cost for cost, _ in paths)
        shortest = [loaded for cost, loaded in paths if cost == least]
        for node in itertools.chain.from_iterable(shortest):
            load[node] += Fraction(demand, len(shortest))
    total = sum(demand for _, _, demand in trips)
    return load, Fraction(served, total) if total else 1


def cascade(case, tolerance, attacked):
    """The step in which each failed node fails, and the share of demand served in the end."""
    intact, _ = solve(case, set(case.nodes))
    failed = dict.fromkeys(attacked, 0)
    for step in itertools.count(1):
        load, served = solve(case, set(case.nodes) - set(failed))
        over = [node for node in load if load[node] > (1 + Fraction(tolerance)) * intact[node]]
        if not over:
            return failed, served
        failed |= dict.fromkeys(over, step)
