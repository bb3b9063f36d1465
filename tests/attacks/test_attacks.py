import dataclasses
import itertools
import pickle
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc
from topocascade.attacks.named import OrderedAttack
from topocascade.graphs.rankings import recalculated_order


def attacked(topology, attack, rng=1, **values):
    network = tc.Network(topology, **({"load": 1, "capacity": np.inf} | values))
    nodes = tc.simulate(tc.System({"A": network}), attack, rng=rng).nodes
    return set(nodes.node[nodes.failed_at == 0])


@pytest.mark.parametrize("kind", [tc.RandomAttack, tc.TargetedAttack, tc.LocalizedAttack])
@pytest.mark.parametrize("topology", [tc.complete(50), tc.erdos_renyi(50, mean_degree=1)])
def test_a_larger_attack_contains_a_smaller_one(kind, topology):
    small, large = (attacked(topology, kind(size)) for size in (0.119, 0.5))
    assert (len(small), len(large)) == (6, 25)
    assert small < large
    assert large != attacked(topology, kind(0.5), rng=2)


@pytest.mark.parametrize(
    ("by", "first"),
    [
        ("degree", 3),
        ("pagerank", 3),
        ("betweenness", 7),
        ("load", 9),
        ("capacity", 4),
        ("free_space", 2),
        ({node: -abs(node - 6) for node in range(10)}, 6),
        (np.eye(10)[8], 8),
    ],
)
def test_targeted_attack(by, first):
    capacity = [20, 20, 2.5, 20, 50, 20, 20, 20, 20, 20]
    graph = nx.krackhardt_kite_graph()
    assert attacked(graph, tc.TargetedAttack(0.1, by=by), load=range(10), capacity=capacity) == {
        first
    }


def test_a_random_attack_favours_no_node():
    system = tc.System({"A": tc.Network(tc.complete(3), load=0, capacity=1)})
    waves = [tc.RandomAttack(0.67)]
    spared = [tc.simulate(system, waves, rng=seed)._outcomes[0][1].argmin() for seed in range(900)]
    assert abs(np.bincount(spared) - 300).max() < 45


def test_localized_attack_takes_a_ball():
    ball = attacked(tc.lattice(10, 10), tc.LocalizedAttack(0.13, center=55))
    assert ball == {
        10 * r + c for r in range(10) for c in range(10) if abs(r - 5) + abs(c - 5) <= 2
    }


def test_localized_attack_finishes_a_component_first():
    islands = nx.DiGraph([(1, 0), (2, 1), (3, 4), (5, 6), (6, 7)])
    assert attacked(islands, tc.LocalizedAttack(3 / 8, center=0)) == {0, 1, 2}


def test_a_late_wave_strikes_after_the_cascade_has_settled():
    network = tc.Network(tc.complete(100), load=1, free_space=9)
    attack = [tc.RandomAttack(0.1), tc.RandomAttack(0.3, on="B", step=200)]
    steps = tc.simulate(tc.System({"A": network, "B": network}), attack, rng=1).steps
    struck = steps[steps.failed > 0][["step", "network", "failed"]]
    assert struck.to_numpy().tolist() == [[0, "A", 10], [0, "B", 10], [200, "B", 30]]
    assert steps.step.max() == 201


AREAS = tc.System({name: nx.path_graph(n) for name, n in zip("ABC", (16, 14, 16), strict=True)})


def taken(system, attack, rng=1):
    causes = tc.simulate(system, attack, rng=rng).causes
    return set(zip(causes.network, causes.node, strict=True))


class Outskirts(tc.Attack):
    def scores(self, network, rng):
        return -network.topology.degree


@pytest.mark.parametrize(
    "kind", [tc.RandomAttack, tc.TargetedAttack, tc.LocalizedAttack, Outskirts]
)
def test_a_count_is_exact_among_all_attacked_networks(kind):
    sets = [taken(AREAS, kind(count=count)) for count in range(6)]
    assert [len(one) for one in sets] == list(range(6))
    assert all(small < large for small, large in itertools.pairwise(sets))
    assert taken(AREAS, kind(count=4, on="A")) == taken(AREAS, kind(0.25, on="A"))
    with pytest.raises(ValueError, match="count is 47, more than the 46 nodes"):
        taken(AREAS, kind(count=47))
    with pytest.raises(ValueError, match="Give only one"):
        kind(0.1, count=1)


@pytest.mark.parametrize("graph", [tc.complete, tc.lattice])
def test_a_count_takes_the_highest_of_the_living(graph):
    system = tc.System(
        {
            "A": tc.Network(graph(3), load=0, capacity=[9, 8, 1]),
            "B": tc.Network(graph(3), load=0, capacity=[2, 7, 6]),
        }
    )
    attack = [tc.NodeAttack([0, 1], on="A"), tc.TargetedAttack(count=3, by="capacity", step=2)]
    assert taken(system, attack) == {("A", 0), ("A", 1), ("B", 0), ("B", 1), ("B", 2)}


def test_a_random_count_favours_no_network():
    system = tc.System({"small": tc.lattice(100), "large": tc.lattice(900)})
    share = tc.simulate(system, tc.RandomAttack(count=200), rng=1).surviving_fractions["small"]
    assert share == pytest.approx(0.8, abs=0.1)


@pytest.mark.parametrize(("meant", "rounded"), [(1, 0), (2, 3), (4, 3)])
def test_rounding_by_network_warns_once(meant, rounded):
    with pytest.warns(UserWarning, match=f"takes {rounded}.*count={meant}") as caught:
        assert len(taken(AREAS, tc.RandomAttack(meant / 46))) == rounded
    assert len(caught) == 1


def test_rounding_that_matters_little_is_silent():
    with warnings.catch_warnings(action="error"):
        assert len(taken(AREAS, tc.RandomAttack(0.3))) == 14
        tc.critical_attack(AREAS, tc.RandomAttack(), threshold=0.99, rng=1, workers=1)


def test_an_order_runs_through_several_networks():
    order = [("B", 3), ("B", 0), ("A", 7), ("B", 1)]
    networks, nodes = zip(*order, strict=True)
    for count in range(5):
        attack = OrderedAttack(count / 4, networks=networks, nodes=nodes)
        assert taken(AREAS, attack) == set(order[:count])
    after_others = [tc.NodeAttack([3], on="B"), dataclasses.replace(attack, size=None, count=2)]
    assert taken(AREAS, after_others) == set(order[:3])


def test_users_attacks_may_have_a_count_of_their_own():
    @dataclasses.dataclass(frozen=True)
    class Near(tc.Attack):
        node: int = 0
        count: int = 1
        of: str = "mine"

        def scores(self, network, rng):
            return -abs(np.arange(network.topology.n_nodes) - self.node)

    @dataclasses.dataclass(frozen=True)
    class Repeated(tc.RandomAttack):
        count: int = 1

    class Counting(Outskirts):
        def scores(self, network, rng):
            self.count = 1
            return super().scores(network, rng)

    assert attacked(tc.lattice(10), Near(0.3, 5, 2)) == {4, 5, 6}
    assert len(attacked(tc.lattice(10), Repeated(0.3, count=2))) == 3
    assert attacked(tc.lattice(10), Counting(0.2)) == {0, 9}


@pytest.mark.parametrize("of", ["nodes", "edges"])
def test_recalculated_attacks_follow_one_order_in_any_number_of_waves(of):
    graph = tc.erdos_renyi(40, mean_degree=4).sample(rng=1)
    order = recalculated_order(graph, "betweenness", of)
    options = {"by": "betweenness", "of": of, "recalculate": True}
    attack = [tc.TargetedAttack(count=3, **options), tc.TargetedAttack(count=8, step=1, **options)]
    result = tc.simulate(graph, attack)
    if of == "nodes":
        assert result.causes.node.tolist() == [*sorted(order[:3]), *sorted(order[3:11])]
    else:
        ends = graph.edges()[[*sorted(order[:3]), *sorted(order[3:11])]]
        assert result.edges[["node", "other_end"]].to_numpy().tolist() == ends.tolist()
    assert pickle.loads(pickle.dumps(result)).causes.equals(result.causes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "load"}, "cannot do so for by='load'"),
        ({"by": "pagerank", "of": "edges"}, "cannot do so for by='pagerank'"),
        ({"by": np.arange(3)}, "your scores"),
        ({"count": 2}, "Choose one with on="),
    ],
)
def test_what_cannot_be_recalculated_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        taken(AREAS, tc.TargetedAttack(recalculate=True, **options))


@pytest.mark.parametrize("name", ["_count", "_rank", "_ranking", "_networks", "_waves", "_order"])
def test_users_attacks_may_have_private_names_of_their_own(name):
    class Keeping(Outskirts):
        def __init__(self, size):
            super().__init__(size)
            setattr(self, name, 5)

    assert attacked(tc.lattice(10), Keeping(0.2)) == {0, 9}


def test_users_attacks_may_recalculate_in_their_own_way():
    @dataclasses.dataclass(frozen=True)
    class Adaptive(tc.TargetedAttack):
        recalculate: str = "often"

        def scores(self, network, rng):
            return -network.topology.degree

    assert attacked(tc.lattice(10), Adaptive(0.2)) == {0, 9}


@pytest.mark.parametrize("base", [tc.RandomAttack, tc.TargetedAttack])
def test_users_attacks_may_have_an_of_that_means_something_else(base):
    @dataclasses.dataclass(frozen=True)
    class BestOf(base):
        of: int = 3

    assert attacked(tc.lattice(10), BestOf(0.2)) == attacked(tc.lattice(10), base(0.2))
    assert len(attacked(tc.lattice(10), BestOf(0.2))) == 2


def test_a_ball_through_several_networks_takes_both_centres_first():
    system = tc.System({"A": tc.complete(30), "B": nx.path_graph(30)})
    result = tc.simulate(system, tc.LocalizedAttack(count=2, center=4), rng=1)
    assert result.nodes.node[result.nodes.failed_at.notna()].tolist() == [4, 4]


@pytest.mark.parametrize("by", ["load", "capacity", "free_space"])
def test_ranking_by_an_amount_that_a_network_lacks_warns_of_a_way_out(by):
    graph = nx.path_graph(4)
    nx.set_node_attributes(graph, {0: 1, 1: 2, 2: 9, 3: 1}, by)
    with pytest.warns(UserWarning, match=f"nodes of 'A' at random.*node_attributes..{by}"):
        tc.simulate(graph, tc.TargetedAttack(count=1, by=by))
    own = tc.TargetedAttack(count=1, by=lambda graph: graph.node_attributes[by])
    assert attacked(graph, own) == {2}


def test_a_table_of_edges_keeps_to_its_networks():
    system = tc.System({"A": nx.path_graph(9), "B": nx.path_graph(9)})
    cut = tc.simulate(system, tc.RandomAttack(0.5, of="edges"), rng=1).edges
    in_b = cut[cut.network == "B"].reset_index(drop=True)
    assert tc.simulate(system, tc.EdgeAttack(in_b)).edges.equals(in_b)
    assert tc.simulate(system, [tc.EdgeAttack(cut, on=name) for name in "AB"]).edges.equals(cut)
    assert tc.simulate(system, tc.EdgeAttack(cut)).edges.equals(cut)


@pytest.mark.parametrize(
    "edges",
    [
        list(np.array([[0, 1], [3, 2]])),
        [{0, 1}, {2, 3}],
        pd.DataFrame({"km": [0.5, 2.5], "Source": [0, 2], "Target": [1, 3]}),
    ],
)
def test_edges_may_be_rows_of_an_array_or_sets_or_a_table_with_capitals(edges):
    cut = tc.simulate(nx.path_graph(5), tc.EdgeAttack(edges)).edges
    assert cut[["node", "other_end"]].to_numpy().tolist() == [[0, 1], [2, 3]]


def test_a_row_from_a_screen_of_pairs_cuts_both_its_edges():
    ring = nx.cycle_graph(6)
    worst = tc.contingencies(ring, by="edge", k=2, measure="largest_component").head(1)
    result = tc.simulate(ring, tc.EdgeAttack(worst))
    assert (len(result.edges), result.measure("largest_component")) == (2, 0.5)
