"""Small systems drawn by Hypothesis, and their translation for the package."""

import dataclasses
import math

import networkx as nx
import numpy as np
from hypothesis import strategies as st

import topocascade as tc
from tests.properties.reference import Case

NAMES = "ABCDE"
# Whole numbers make ties, and tenths make ties up to rounding.
AMOUNTS = st.one_of(st.integers(0, 12), st.integers(0, 120).map(lambda x: x / 10))
SHARING = ("equal", "equal", "free_space", "capacity", "degree", "weight")


@st.composite
def cases(draw, networks=(1, 4), most_nodes=7, complete=None, sharing=SHARING, distinct=False):
    """`distinct` gives every node its own capacity, and no ties."""
    k, rule = draw(st.integers(*networks)), draw(st.sampled_from(sharing))
    sizes = [draw(st.integers(1, most_nodes)) for _ in range(k)]
    edges, directed = [], []
    for n in sizes:
        full = rule != "weight" and (draw(st.integers(0, 3)) == 0 if complete is None else complete)
        end, weight = st.integers(0, n - 1), st.sampled_from([0, 1, 1, 2, 5, math.inf])
        edges.append(None if full else draw(st.lists(st.tuples(end, end, weight), max_size=2 * n)))
        directed.append(not full and draw(st.booleans()))
    nodes = [(i, v) for i, n in enumerate(sizes) for v in range(n)]
    if distinct:
        rng = np.random.default_rng(draw(st.integers(0, 2**16)))
        load = {node: rng.uniform(1, 10) for node in nodes}
        capacity = {node: load[node] + rng.uniform(0, 14) for node in nodes}
    else:
        free = st.one_of(AMOUNTS, AMOUNTS, st.sampled_from([30, math.inf]))
        load = {node: draw(AMOUNTS) for node in nodes}
        capacity = {node: load[node] + draw(free) for node in nodes}
    node = st.sampled_from(nodes)
    links = draw(st.none() | st.lists(st.tuples(node, node), max_size=14))
    waves = []
    for step in [0, *sorted(draw(st.lists(st.integers(0, 6), max_size=2)))]:
        hit = draw(st.lists(node, min_size=1, max_size=3, unique=True))
        waves.append((step, hit, len(hit)))
    return Case(
        sizes,
        edges,
        directed,
        load,
        capacity,
        links and [(a, b) for a, b in links if a[0] != b[0]],
        draw(st.sampled_from(["network", "drop", "nearest"])),
        rule,
        waves,
        loss=draw(st.sampled_from([0, 0, 0, 0.25, 0.6, 1])),
    )


@dataclasses.dataclass(frozen=True)
class Crowding:
    """A made-up flow: loads rise with the square of the share of its nodes that have failed."""

    initial: tuple

    def solve(self, graph, alive, previous):
        return tc.FlowSolution(
            np.array(self.initial) * (1 + 4 * (1 - alive.mean()) ** 2), alive.mean()
        )


@dataclasses.dataclass(frozen=True)
class PlainCrowding:
    initial: dict

    def __call__(self, alive):
        share = len(alive) / len(self.initial)
        return {node: self.initial[node] * (1 + 4 * (1 - share) ** 2) for node in alive}, share


@st.composite
def ruled_cases(draw, **options):
    """Systems that mix shared load with a flow, dependencies and connectivity."""
    case = draw(cases(**options))
    networks, node = range(len(case.sizes)), st.sampled_from(list(case.load))
    roles = [draw(st.sampled_from(["shares", "shares", "flow", "unloaded"])) for _ in networks]
    for i in networks:
        own = st.sampled_from([v for v in case.load if v[0] == i])
        if draw(st.integers(0, 3)) == 0:
            case.demand[i] = [draw(st.integers(v == 0, 5)) for v in range(case.sizes[i])]
        if draw(st.integers(0, 3)) <= (2 if roles[i] == "unloaded" else 0):
            case.connected[i] = draw(st.just(True) | st.lists(own, min_size=1, max_size=2))
    case.unloaded = [i for i in networks if roles[i] == "unloaded"]
    for v in case.load:
        if v[0] in case.unloaded:
            case.load[v], case.capacity[v] = 0, math.inf
    if flowing := [i for i in networks if roles[i] == "flow"]:
        initial = {v: load for v, load in case.load.items() if v[0] in flowing}
        case.flows = [(flowing, PlainCrowding(initial))]
    case.dependencies = [
        (u, v) for u, v in draw(st.lists(st.tuples(node, node), max_size=6)) if u != v
    ]
    return case


@dataclasses.dataclass(frozen=True)
class Fatigue(tc.Rule):
    """A user's rule with memory: a node fails in its third step above a share of its capacity."""

    share: float

    def failing(self, network, rng):
        strained = network.load > self.share * network.capacity
        network.memory["steps"] = np.where(strained, network.memory.get("steps", 0) + 1, 0)
        return network.memory["steps"] >= 3

    def is_pending(self, network):
        return (network.alive & (network.load > self.share * network.capacity)).any()


@dataclasses.dataclass(frozen=True)
class Accidents(tc.Rule):
    """A user's random rule, which the reference does not have: any node may fail in any step."""

    chance: float

    def failing(self, network, rng):
        return rng.random(len(network.alive)) < self.chance


RULES = {
    "share": lambda share: tc.Threshold(share=share),
    "count": lambda count: tc.Threshold(count=count),
    "core": tc.KCore,
    "contagion": tc.Contagion,
    "fatigue": Fatigue,
    "accidents": Accidents,
}
CERTAIN_RULES = {
    "share": [0, 0.3, 0.5, 2 / 3, 1],
    "count": [1, 1.5, 2, 3],
    "core": [0, 1, 2],
    "contagion": [0, 1],
    "fatigue": [0.61803, 0.91287],  # no load of the cases ties with such a share of a capacity
}
RANDOM_RULES = {"contagion": [0.2, 0.6], "accidents": [0.05, 0.3], "fatigue": [0.91287]}


@st.composite
def with_rules(draw, some_cases, kinds=CERTAIN_RULES):
    """Cases in which some networks have `rules=`."""
    case = draw(some_cases)
    rule = st.sampled_from([(name, value) for name in kinds for value in kinds[name]])
    for i in draw(st.sets(st.sampled_from(range(len(case.sizes))), min_size=1)):
        case.rules[i] = draw(st.lists(rule, min_size=1, max_size=2))
    return case


def distinct_edges(case, i):
    """A network's edges as pairs of nodes, in the order of `topology.edges()`."""
    pairs = [(u, v) if case.directed[i] else sorted((u, v)) for u, v, _ in case.edges[i] or []]
    return sorted({((i, u), (i, v)) for u, v in pairs if u != v})


@st.composite
def with_cuts(draw, some_cases):
    """Cases whose waves also cut edges, wherever no made-up flow runs."""
    case = draw(some_cases)
    flowing = [i for networks, _ in case.flows for i in networks]
    networks = [i for i in range(len(case.sizes)) if i not in flowing]
    if edges := [edge for i in networks for edge in distinct_edges(case, i)]:
        for step in draw(st.lists(st.sampled_from([0, 0, 1, 2, 4]), min_size=1, max_size=3)):
            hit = draw(st.lists(st.sampled_from(edges), min_size=1, max_size=4, unique=True))
            case.cuts.append((step, hit, len(hit)))
    return case


@st.composite
def matrices(draw, k):
    row = st.lists(st.sampled_from([0, 0, 1, 2, 5]), min_size=k, max_size=k).filter(any)
    rows = np.array([draw(row) for _ in range(k)])
    return rows / rows.sum(axis=1, keepdims=True)


@st.composite
def bounds(draw, k):
    """Options for a bounded strategy, and the limits that they put on each entry."""
    lower, upper = np.zeros((k, k)), np.ones((k, k))
    kind = draw(st.sampled_from(["none", "stay", "entries"])) if k > 1 else "none"
    if kind == "stay":
        stay = sorted(draw(st.sampled_from([0, 0.25, 0.5, 0.7, 1])) for _ in range(2))
        np.fill_diagonal(lower, stay[0])
        np.fill_diagonal(upper, stay[1])
        return {"stay": tuple(stay)}, lower, upper
    if kind == "entries":
        inside = draw(matrices(k))
        slack = st.lists(st.sampled_from([0, 0.1, 0.3, 1]), min_size=k * k, max_size=k * k)
        lower, upper = ((inside + s * np.reshape(draw(slack), (k, k))).clip(0, 1) for s in (-1, 1))
        return {"bounds": (lower, upper)}, lower, upper
    return {}, lower, upper


class TowardRoom:
    """A user's route, which reads every value that does not depend on labels or units."""

    def route(self, state, moves):
        fits = moves.room > 0.37 * moves.amount
        stays = moves.network == moves.sender_network
        return 1 + 4 * fits + 2 * stays + (moves.load > 1.31 * moves.amount)

    @staticmethod
    def weigh(cascade, sender, receiver):
        """The same, for the reference."""
        amount, load = cascade.sent(sender), cascade.load[receiver]
        fits = cascade.case.capacity[receiver] - load > 0.37 * amount
        return 1 + 4 * fits + 2 * (sender[0] == receiver[0]) + (load > 1.31 * amount)


@st.composite
def strategies(draw, k, per_node=True):
    """Any built-in strategy or a route, with the limits on its matrix."""
    kinds = ["FCC", "SBD", "assumed", "empirical", "uniform", "exponential"]
    if per_node:
        kinds += ["topology", "local", "balance", "balance", "route"]
    kind = draw(st.sampled_from(kinds))
    if kind in ("FCC", "SBD"):
        return tc.SBD() if kind == "SBD" else tc.FCC(draw(matrices(k))), 0, 1
    if kind == "route":
        return TowardRoom(), 0, 1
    options, lower, upper = draw(bounds(k))
    if kind == "balance":
        return tc.Balance(**options), lower, upper
    strategy = tc.LocalSWO(**options) if kind == "local" else tc.SWO(estimator=kind, **options)
    return strategy, lower, upper


def build(case, scale=1, label=lambda v: v, order=lambda n: range(n)):
    """The case as a system and an attack, perhaps in other units, labels or node order."""
    networks = {}
    for i, n in enumerate(case.sizes):
        topology = tc.complete(n)
        if case.edges[i] is not None:
            topology = nx.MultiDiGraph() if case.directed[i] else nx.MultiGraph()
            topology.add_nodes_from(label(v) for v in order(n))
            topology.add_weighted_edges_from((label(u), label(v), w) for u, v, w in case.edges[i])
        load, capacity = (
            {label(v): values[i, v] * scale for v in range(n)}
            for values in (case.load, case.capacity)
        )
        values = {"load": load, "capacity": capacity}
        for flowing, plain in case.flows:
            if i in flowing:
                values = {"flow": Crowding(tuple(plain.initial.values())), "capacity": capacity}
        connected = case.connected.get(i, False)
        if not isinstance(connected, bool):
            connected = [label(v) for _, v in connected]
        values = {} if i in case.unloaded else values
        demand = case.demand.get(i) and {label(v): case.demand[i][v] for v in range(n)}
        values["rules"] = [RULES[name](value) for name, value in case.rules.get(i, [])]
        networks[NAMES[i]] = tc.Network(topology, connected=connected, demand=demand, **values)
    sparse = any(edges is not None for edges in case.edges)
    matter = sparse or case.links == [] or case.flows or case.unloaded
    links = (case.links if matter else None) and [
        [(NAMES[i], label(v)) for i, v in link] for link in case.links
    ]
    attack = [
        tc.NodeAttack([label(v)], on=NAMES[i], step=step)
        for step, nodes, _ in case.waves
        for i, v in nodes
    ]
    attack += [
        tc.EdgeAttack([(label(u), label(v))], on=NAMES[i], step=step)
        for step, edges, _ in case.cuts
        for (i, u), (_, v) in edges
    ]
    needs = [[(NAMES[i], label(v)) for i, v in pair] for pair in case.dependencies] or None
    rules = {"fallback": case.fallback, "sharing": case.sharing, "dependencies": needs}
    loss = case.loss if any(network.load is not None for network in networks.values()) else 0
    return tc.System(networks, links=links, loss=loss, **rules), attack


def outcomes(result):
    """Each node's failure step (or None) and load, by (network, label)."""
    table = result.nodes
    keys = [(NAMES.index(name), node) for name, node in zip(table.network, table.node, strict=True)]
    steps = table.failed_at.to_numpy(dtype=object, na_value=None)
    return dict(zip(keys, steps, strict=True)), dict(zip(keys, table.load, strict=True))
