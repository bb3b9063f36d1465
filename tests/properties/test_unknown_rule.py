"""A rule and a measure that the package does not know agree with `simulate` in every question.

The rule declares nothing but who fails, so every shortcut that it got would be a wrong one.
"""

import itertools
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest

import topocascade as tc
from topocascade.model.draw import draw_of
from topocascade.rules import catalogue
from topocascade.rules.base import CascadeRule, RuleState

N = 9
SIZES = np.arange(N + 1) / N
IN_ORDER = tc.TargetedAttack(by=-np.arange(N))


@dataclass(frozen=True)
class Majority(CascadeRule):
    """A node fails once it has lost at least half of its neighbours, in every network."""

    networks: tuple[int]
    cause = "majority"

    @classmethod
    def declared_in(cls, system):
        return [cls((network,)) for network in range(len(system.names))]

    def start(self, draw):
        return MajorityState(self, draw)


class MajorityState(RuleState):
    def __init__(self, rule, draw):
        super().__init__(rule, draw)
        (self.network,) = rule.networks
        self.first, self.degree = draw.start[self.network], draw.topologies[self.network].degree

    def failing(self, alive, step):
        alive = alive[self.first : self.first + len(self.degree)]
        one, other = self.cuts.graph(self.network).edges().T
        left = np.bincount(np.r_[one, other], alive[np.r_[other, one]], len(alive))
        return self.first + np.flatnonzero(alive & (2 * left <= self.degree))


def balance(result):
    """It is negative and above 1 at times, is not 0 in a collapse, and can rise as nodes fail."""
    failed = result.nodes.failed_at.notna().to_numpy()
    return 7 - failed @ np.array([5, -2, 1, 3, 0.5, 4, -1, 2, 6]) - result.n_steps / 8


# The built-in measures are those that have shortcuts.
MEASURES = {
    "balance": balance,
    "surviving_fraction": lambda result: result.surviving_fraction,
    "largest_component": lambda result: result.largest_components["A"] / N,
}
NETWORKS = {
    "no load": {},
    "connected": {"connected": True},
    "shared load": {"load": 1, "capacity": 2.2},
    "flow": {"flow": tc.ShortestPaths(), "free_space": 6},
}


@dataclass
class Case:
    graph: nx.Graph
    kind: str
    name: str

    def __post_init__(self):
        self.system = tc.System({"A": tc.Network(self.graph, **NETWORKS[self.kind])})
        self.measure = tc.Measure(balance) if self.name == "balance" else self.name

    def simulated(self, attack, system=None):
        return MEASURES[self.name](tc.simulate(system or self.system, attack))

    def without(self, nodes):
        return self.simulated(tc.NodeAttack(list(nodes)))

    def curve(self):
        return np.array([self.without(range(count)) for count in range(N + 1)])


@pytest.fixture(autouse=True)
def unknown_rule(monkeypatch):
    monkeypatch.setattr(catalogue, "RULE_KINDS", (*catalogue.RULE_KINDS, Majority))


def random_graph(seed):
    return nx.connected_watts_strogatz_graph(N, 4, 0.6, seed=seed)


@pytest.fixture(params=itertools.product(NETWORKS, MEASURES), ids=", ".join)
def case(request):
    return Case(random_graph(request.param_index), *request.param)


@pytest.mark.parametrize("kind", NETWORKS)
@pytest.mark.parametrize("graph", [random_graph(1), random_graph(2), tc.complete(N)])
def test_a_cascade_ends_only_when_the_rule_fails_no_more_nodes(graph, kind):
    system = tc.System({"A": tc.Network(graph, **NETWORKS[kind])})
    adjacency = nx.to_numpy_array(graph if isinstance(graph, nx.Graph) else nx.complete_graph(N))
    causes = set()
    for count in range(N):
        result = tc.simulate(system, tc.NodeAttack(list(range(count))))
        alive = result.nodes.failed_at.isna().to_numpy()
        assert (2 * (adjacency @ alive) > adjacency.sum(axis=1))[alive].all()
        causes.update(result.causes.cause)
    assert "majority" in causes


def test_screens_and_the_worst_attack(case):
    expected = {pair: case.without(pair) for pair in itertools.combinations(range(N), 2)}
    table = tc.contingencies(case.system, k=2, measure=case.measure)
    pairs = zip(table.node, table.node_2, strict=True)
    assert table[case.name].tolist() == [expected[pair] for pair in pairs]
    worst = tc.worst_attack(case.system, k=2, measure=case.measure, rng=1)
    assert worst.left == expected[tuple(sorted(worst.nodes))] == min(expected.values())


def test_screens_of_edges(case):
    case = Case(nx.cycle_graph(N), case.kind, case.name)  # where every cut fails both its ends
    table = tc.contingencies(case.system, by="edge", measure=case.measure)
    edges = zip(table.node, table.other_end, strict=True)
    expected = [case.simulated(tc.EdgeAttack([edge])) for edge in edges]
    assert table[case.name].tolist() == expected
    assert max(expected) < case.without([])


def test_curves_scans_and_critical_sizes(case):
    expected = case.curve()
    curve = tc.survival_curve(case.system, IN_ORDER, sizes=SIZES, measure=case.measure)
    assert curve[case.name].tolist() == expected.tolist()
    scan = tc.scan(lambda: case.system, {"size": SIZES}, IN_ORDER, measure=case.measure)
    assert scan[case.name].tolist() == expected.tolist()
    threshold = -5 if case.name == "balance" else 0.2
    found = tc.critical_attack(case.system, IN_ORDER, collapse=case.measure, threshold=threshold)
    assert np.ceil(found.size * N) == np.flatnonzero(expected <= threshold)[0]


def test_orders_of_removal_and_repair(case):
    order = tc.dismantle(case.system, measure=case.measure, effort=100, rng=1).order
    removed = [order.node[:count] for count in range(1, len(order) + 1)]
    assert order[case.name].tolist() == [case.without(nodes) for nodes in removed]
    repair = tc.restore(case.system, tc.NodeAttack([0, 1, 3, 5]), measure=case.measure, rng=1)
    broken = [repair.schedule.node[repaired:] for repaired in range(5)]
    assert repair.curve[case.name].tolist() == [case.without(nodes) for nodes in broken]


def test_risk_and_plans(case):
    attack = tc.NodeAttack([0, 1, 3])
    expected = case.simulated(attack)
    risk = tc.risk(case.system, attack, measure=case.measure, trials=2)
    assert risk.summary["mean"] == pytest.approx(expected)
    options = {"measure": case.measure, "effort": 60, "rng": 1}
    plans = [tc.add_links(case.system, attack, count=2, **options)]
    if case.kind in ("shared load", "flow"):
        plans.append(tc.reinforce(case.system, attack, budget=3, **options))
    for plan in plans:
        assert plan.before == pytest.approx(expected)
        assert plan.after == pytest.approx(case.simulated(attack, plan.system))


def test_fixed_couplings():
    network = tc.Network(tc.complete(N), load=1, capacity=50)  # load alone would fail nobody
    system, attack = tc.System({"A": network, "B": network}), tc.TargetedAttack(by=IN_ORDER.by)
    first_collapse = next(
        count
        for count in range(N + 1)
        if not tc.simulate(system, tc.TargetedAttack(count / N, by=IN_ORDER.by)).surviving_fraction
    )
    assert first_collapse == 4
    critical = pytest.approx((first_collapse - 0.5) / N, abs=0.02)  # counts are rounded
    best = tc.best_fixed_coupling(system, attack, method="simulation", tol=0.02)
    found = tc.critical_attack(system, attack, best, tol=0.02)
    assert found.size == critical
    sizes = tc.coupling_map(system, attack, grid=2, tol=0.02)["critical_size"]
    assert all(size == critical for size in sizes)


@pytest.mark.parametrize("kind", ["no load", "connected", "shared load"])
def test_the_theories_refuse_it_by_name(kind):
    network = tc.Network(tc.erdos_renyi(100, mean_degree=4), **NETWORKS[kind])
    with pytest.raises(ValueError, match="'majority', which no theory here models"):
        tc.survival_curve(network, tc.RandomAttack(), method="mean_field")


@pytest.mark.parametrize("limit", [tc.capacity_bound, tc.largest_safe_attack, tc.opening_case])
def test_the_limits_of_theory_refuse_it_too(limit):
    network = tc.Network(tc.complete(100), load=1, capacity=3)
    attack = tc.RandomAttack(0.3 if limit is tc.opening_case else None, on="A")
    with pytest.raises(ValueError, match="'majority', which no theory here models"):
        limit(tc.System({"A": network, "B": network}), attack)


def test_it_allows_no_early_stop_and_counts_as_costly():
    draw = draw_of(Case(random_graph(0), "shared load", "balance").system)
    assert draw.rules == (Majority((0,)),)
    assert not draw.keeps_all_load
    assert draw.has_costly_rule
