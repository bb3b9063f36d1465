"""The solver of ShortestPaths, on its own. All the data is made up."""

import math
import pickle
import threading
import warnings
from concurrent.futures import CancelledError, ThreadPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import topocascade as tc
from tests.rules import path_cases, reference_paths
from topocascade._support import threads as _threads
from topocascade._support.threads import cancel_on
from topocascade.graphs import paths as blocks
from topocascade.graphs.convert import as_topology
from topocascade.rules import shortest_paths as components


def alone(graph):
    return path_cases.flow_graph({"A": as_topology(graph)})


def solve(flow, graph, failed=(), previous=None):
    alive = np.ones(graph.start[-1], dtype=bool)
    alive[list(failed)] = False
    return flow.solve(graph, alive, previous)


def edges(*rows):
    return pd.DataFrame(map(tuple, rows), columns=["source", "target", "length"][: len(rows[0])])


@pytest.mark.filterwarnings("ignore:.*has no path even with no attack")
@pytest.mark.parametrize("symmetric", [True, False])
@given(data=st.data())
def test_each_step_agrees_with_the_reference(symmetric, data):
    case = data.draw(path_cases.cases(symmetric))
    nodes = case.nodes
    graph = path_cases.flow_graph(
        {name: path_cases.topology(layer, case.lines) for name, layer in case.layers.items()},
        [[nodes.index(end) for end in link] for link in case.links],
    )
    flow = path_cases.flow(case)
    order = data.draw(st.permutations(range(len(nodes))))
    solution = None
    for n_failed in [0, 1, 2, 4, 1, len(nodes)]:  # once, some come back
        solution = solve(flow, graph, order[:n_failed], solution)
        load, served = reference_paths.solve(case, {nodes[i] for i in order[n_failed:]})
        found = {node: solution.load[nodes.index(node)] for node in load}
        # No absolute margin: a node with no load has no capacity either.
        assert found == pytest.approx({k: float(v) for k, v in load.items()}, rel=1e-13, abs=0)
        assert solution.served == pytest.approx(float(served), rel=1e-13)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("weight", [None, "length"])
def test_larger_graphs_agree_with_igraph(directed, weight):
    rng = np.random.default_rng(1)
    n, m = 900, 2000 if directed else 1200
    ends = np.unique(np.sort(rng.integers(n, size=(m, 2))), axis=0)
    ends = rng.permuted(ends, axis=1)
    lengths = {"length": rng.integers(1, 6, len(ends)) / 10}
    topology = tc.Topology.from_edges(range(n), *ends.T, directed=directed, edge_attributes=lengths)
    failed = rng.permutation(n)
    solution = None
    for n_failed in (0, 1, 2, 3, 50, 51, 300, 301):
        solution = solve(tc.ShortestPaths(weight), alone(topology), failed[:n_failed], solution)
        left = np.sort(failed[n_failed:])
        expected = topology.to_igraph().subgraph(left).betweenness(weights=weight)
        assert solution.load[left] == pytest.approx(expected, rel=1e-12, abs=0)


def test_lines_carry_the_edge_betweenness():
    streets = nx.gnm_random_graph(60, 80, seed=1)
    lines = tc.line_graph(streets)
    expected = nx.edge_betweenness_centrality(streets, normalized=False)
    load = solve(tc.ShortestPaths(), alone(lines)).load
    assert dict(zip(lines.labels, load, strict=True)) == pytest.approx(expected)


def test_lines_of_several_networks_meet_where_they_are_linked():
    west, east = tc.line_graph(edges("ab", "bc")), tc.line_graph(edges("cd", "de"))
    linked = path_cases.flow_graph({"west": west, "east": east}, [[1, 2]])
    assert solve(tc.ShortestPaths(), linked).load.tolist() == [4, 6, 6, 4]
    assert solve(tc.ShortestPaths(demand={("c", "e"): 3}), linked).load.tolist() == [0, 0, 3, 3]
    apart = path_cases.flow_graph({"west": west, "east": east})
    assert solve(tc.ShortestPaths(), apart).load.tolist() == [2, 2, 2, 2]
    with pytest.raises(ValueError, match=r"\('a', 'b'\) and \('d', 'e'\) are linked, but share no"):
        solve(tc.ShortestPaths(), path_cases.flow_graph({"west": west, "east": east}, [[0, 3]]))
    mixed = path_cases.flow_graph({"roads": west, "rail": as_topology(edges("ab"))})
    with pytest.raises(ValueError, match="line_graph on both or on neither"):
        solve(tc.ShortestPaths(), mixed)


@pytest.fixture
def searches(monkeypatch):
    """The number of origins in each call of a kernel."""
    counts = []

    def counting(kernel):
        return lambda arcs, origins, *rest: (
            counts.append(len(origins)) or kernel(arcs, origins, *rest)
        )

    # Python, and not a kernel, must call the searches for them to be counted.
    monkeypatch.setattr(blocks, "_solve_in_one_kernel", blocks._solve_in_batches)
    monkeypatch.setattr(blocks, "route_pairs", counting(blocks.route_pairs))
    monkeypatch.setattr(components, "route_pairs", counting(components.route_pairs))
    monkeypatch.setattr(components, "route_trips", counting(components.route_trips))
    return counts


def test_a_block_that_is_whole_needs_one_search(searches):
    graph = nx.cycle_graph(50)
    graph.add_edge(0, 50)
    graph = alone(nx.disjoint_union(graph, nx.cycle_graph(40)))
    intact = solve(tc.ShortestPaths(), graph)
    before = intact.load.copy(), [array.copy() for array in intact.memory.solved]
    solve(tc.ShortestPaths(), graph, [50], intact)
    assert searches == [50 + 2 + 40, 1]
    np.testing.assert_equal((intact.load, list(intact.memory.solved)), before)


@pytest.mark.parametrize(("demand", "counts"), [(None, [15, 5]), ({(0, 2): 1, (6, 9): 1}, [2, 1])])
def test_a_component_that_is_whole_needs_none(searches, demand, counts):
    graph = alone(nx.disjoint_union(*(nx.cycle_graph(n, nx.DiGraph) for n in (5, 10))))
    flow = tc.ShortestPaths(demand=demand)
    solve(flow, graph, [1], solve(flow, graph))
    assert searches == counts


def test_any_number_of_threads_gives_the_same_bits(searches):
    graph = alone(tc.erdos_renyi(1000, mean_degree=5).sample(rng=1))
    loads = []
    for threads in (1, 2, 3):
        with _threads.thread_limit(threads):
            loads.append(solve(tc.ShortestPaths(), graph).load.tobytes())
    assert len(searches) >= 3 * 4
    assert len(set(loads)) == 1


def test_a_worker_thread_starts_no_threads_and_can_be_cancelled():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(_threads.threads_allowed).result() == 1
    assert _threads.threads_allowed() == _threads.usable_cores()
    cancelled = threading.Event()
    cancelled.set()
    graph = alone(tc.erdos_renyi(1000, mean_degree=5).sample(rng=1))
    with _threads.thread_limit(1), cancel_on(cancelled), pytest.raises(CancelledError):
        solve(tc.ShortestPaths(), graph)


TRIPS = pd.DataFrame({"origin": ["a", "b"], "destination": ["c", "a"], "demand": [5, 2]})


@pytest.mark.parametrize(
    "demand",
    [
        TRIPS[::-1],
        TRIPS.assign(purpose="work"),
        TRIPS.set_axis(["From", "To", "riders"], axis=1)[["riders", "To", "From"]],
        TRIPS.set_index(["origin", "destination"])["demand"],
        {("a", "c"): 5.0, ("b", "a"): 2, ("a", "a"): 9, ("c", "b"): 0},
        [("a", "c", 5), ("b", "a", 2)],
        pd.DataFrame([[0, 0, 5], [2, 0, 0], [0, 0, None]], list("abc"), list("abc")),
    ],
)
def test_flows_are_equal_by_value(demand):
    flow = tc.ShortestPaths(demand=demand)
    assert flow == tc.ShortestPaths(demand=TRIPS) == pickle.loads(pickle.dumps(flow))
    assert hash(flow) == hash(tc.ShortestPaths(demand=TRIPS))
    others = [
        tc.ShortestPaths(),
        tc.ShortestPaths("length", demand),
        tc.ShortestPaths(demand=demand, link_length=2),
        tc.ShortestPaths(demand=TRIPS.assign(demand=[5, 3])),
    ]
    assert flow not in others


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": [1, 2]}, "name of an edge attribute"),
        ({"link_length": -1}, "link_length is -1"),
        ({"demand": "trips.csv"}, "read_table"),
        ({"demand": 5}, "does not list trips"),
        ({"demand": {"ab": 5}}, "does not list trips"),
        ({"demand": np.ones((3, 3))}, "three trips or a matrix"),
        ({"demand": TRIPS[["origin", "destination"]]}, "Name three of them"),
        ({"demand": TRIPS.assign(origin_network="A")}, "need both"),
        ({"demand": TRIPS.assign(demand=[1, -2])}, "from 'b' to 'a' is -2"),
        ({"demand": TRIPS.assign(demand=[1, "many"])}, "from 'b' to 'a' is 'many'"),
        ({"demand": TRIPS.assign(origin=["a", None])}, "Row 1 of demand has no origin"),
        ({"demand": TRIPS.assign(demand=0)}, "no trip between two different places"),
        ({"demand": {("a", "C"): 1}}, "no node in 'A': 'C'. Did you mean 'c'"),
        (
            {"demand": TRIPS.assign(origin_network="A", destination_network="B")},
            "network 'B', which does not have this flow",
        ),
        ({"weight": "Length"}, "network 'A': weight='Length' is not .* Did you mean 'length'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve(tc.ShortestPaths(**options), alone(edges(("a", "b", 1), ("b", "c", 1))))


@pytest.mark.parametrize(
    ("length", "message"),
    [
        (-1, "from 'c' to 'd' has the length -1"),
        (math.nan, "has the length nan"),
        ("far", "has the length 'far'"),
        (1e15, "lost in rounding"),
    ],
)
def test_bad_lengths(length, message):
    graph = edges(("a", "b", 1), ("b", "c", 2), ("c", "d", length))
    with pytest.raises(ValueError, match=message):
        solve(tc.ShortestPaths("length"), alone(graph))


def diamonds(count):
    """From end to end they have 2 ** count shortest paths. No float reaches 2 ** 1024."""
    sides = (0, 1), (0, 2), (1, 3), (2, 3)
    return alone(nx.DiGraph((3 * i + u, 3 * i + v) for i in range(count) for u, v in sides))


@pytest.mark.slow
@pytest.mark.parametrize("count", [1024, 1030])
@pytest.mark.parametrize("all_pairs", [True, False])
def test_too_many_tied_paths_are_refused(count, all_pairs):
    with pytest.raises(ValueError, match="too many to count"):
        solve(tc.ShortestPaths(demand=None if all_pairs else {(0, 3 * count): 1}), diamonds(count))


def test_only_the_paths_that_carry_demand_must_be_counted():
    assert solve(tc.ShortestPaths(), diamonds(1023)).load[3] == 3 * 3 * 1022
    load = solve(tc.ShortestPaths(demand={(0, 3): 1}), diamonds(1030)).load
    assert (load[1], load[2], load.sum()) == (0.5, 0.5, 1)


def test_trips_without_a_path_are_named():
    graph = alone(nx.DiGraph([("a", "b"), ("b", "c")]))
    flow = tc.ShortestPaths(demand={("a", "c"): 6, ("b", "c"): 0, ("b", "a"): 4, ("c", "a"): 0})
    with pytest.warns(UserWarning, match=r"40% of the demand .* trips from 'b' to 'a'\."):
        intact = solve(flow, graph)
    assert intact.served == 0.6
    with warnings.catch_warnings(action="error"):
        assert solve(flow, graph, [1], intact).served == 0
