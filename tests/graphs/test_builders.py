import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import igraph
import networkx as nx
import numpy as np
import pytest
from scipy import spatial, special, stats

import topocascade as tc
from topocascade.graphs.topology import adjacency_matrix

RANDOM = [
    tc.erdos_renyi(300, mean_degree=6),
    tc.barabasi_albert(300, mean_degree=6),
    tc.watts_strogatz(300, mean_degree=6, rewiring=0.3),
    tc.random_regular(300, mean_degree=6),
    tc.random_key_graph(300, keys=3, pool=400),
    tc.scale_free(300, exponent=2.3, mean_degree=6),
    tc.random_geometric(300, mean_degree=6),
    tc.rewired(tc.barabasi_albert(300, mean_degree=6)),
]


@pytest.mark.parametrize("builder", RANDOM, ids=repr)
def test_graphs_are_simple_symmetric_and_seeded_on_any_thread(builder):
    with ThreadPoolExecutor(4) as pool:
        graphs = list(pool.map(lambda seed: builder.sample(rng=seed % 2), range(16)))
    adjacency = adjacency_matrix(graphs[0])
    assert adjacency.has_canonical_format
    assert not adjacency.diagonal().any()
    assert (adjacency != adjacency.T).nnz == 0
    assert len({graph.indices.tobytes() for graph in graphs}) == 2
    assert builder.to_networkx(rng=0).number_of_edges() == builder.to_igraph(rng=0).ecount()


def assert_fits(degrees, at_most, cuts):
    observed = np.bincount(np.searchsorted(cuts, degrees), minlength=len(cuts) + 1)
    expected = np.diff([0, *at_most(np.array(cuts)), 1]) * len(degrees)
    assert stats.chisquare(observed, expected).pvalue > 1e-3


def test_erdos_renyi_degrees_are_binomial():
    degrees = tc.erdos_renyi(40_000, mean_degree=8).sample(rng=1).degree
    assert_fits(degrees, stats.binom(39_999, 8 / 39_999).cdf, range(1, 17))


def test_erdos_renyi_favours_no_pair():
    builder = tc.erdos_renyi(5, mean_degree=1)
    counts = sum(adjacency_matrix(builder.sample(rng=seed)).toarray() * 1 for seed in range(2000))
    assert abs(counts[np.triu_indices(5, 1)] - 500).max() < 70


@pytest.mark.parametrize(
    ("n", "degree", "edges"), [(1, 0, 0), (9, 0, 0), (9, 8, 36), (9, 1e-30, 0)]
)
def test_erdos_renyi_extremes(n, degree, edges):
    assert tc.erdos_renyi(n, mean_degree=degree).sample(rng=1).n_edges == edges


def test_barabasi_albert_degrees_follow_the_textbook_law():
    degrees, m = tc.barabasi_albert(40_000, mean_degree=6).sample(rng=1).degree, 3
    assert degrees.min() == m
    assert tc.barabasi_albert(25, mean_degree=20).sample(rng=1).degree.mean() == 20
    assert_fits(degrees, lambda d: 1 - m * (m + 1) / (d + 1) / (d + 2), [3, 4, 5, 7, 10, 20, 50])


@pytest.mark.parametrize("rewiring", [0, 0.2, 1])
def test_watts_strogatz_moves_the_stated_share_of_edges(rewiring):
    graph = tc.watts_strogatz(10_000, mean_degree=6, rewiring=rewiring).sample(rng=1)
    span = np.diff(graph.edges()).ravel()
    assert graph.n_edges == 30_000
    assert np.mean(np.minimum(span, 10_000 - span) > 3) == pytest.approx(rewiring, abs=0.01)


def test_random_regular():
    assert set(tc.random_regular(500, mean_degree=7).sample(rng=1).degree) == {7}


def test_random_key_graph_has_the_expected_degree():
    share_a_key = 1 - special.comb(996, 4) / special.comb(1000, 4)
    degrees = tc.random_key_graph(4000, keys=4, pool=1000).sample(rng=1).degree
    assert degrees.mean() == pytest.approx(3999 * share_a_key, rel=0.02)
    assert tc.random_key_graph(20, keys=3, pool=5).sample(rng=1).n_edges == 190


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(5,), (3, 4), (2, 3, 4)])
def test_lattice(shape, periodic):
    expected = nx.grid_graph(shape, periodic=periodic)
    assert nx.is_isomorphic(tc.lattice(*shape, periodic=periodic).to_networkx(), expected)


def test_complete_stores_no_edges():
    assert tc.complete(1_000_000).indices is None
    assert nx.is_isomorphic(tc.complete(5).to_networkx(), nx.complete_graph(5))


@pytest.mark.parametrize("exponent", [2.3, 3, 3.5])
def test_scale_free_has_its_exponent_and_mean_and_no_order(exponent):
    degrees = tc.scale_free(200_000, exponent=exponent, mean_degree=4.5).sample(rng=1).degree
    tail = degrees[degrees >= 30]
    assert degrees.mean() == 4.5
    assert 1 + 1 / np.log(tail / 29.5).mean() == pytest.approx(exponent, abs=0.2)
    assert abs(stats.spearmanr(degrees, np.arange(len(degrees))).statistic) < 0.01


@pytest.mark.parametrize(("n", "degree", "edges"), [(1, 0, 0), (3, 1, 2), (41, 20, 410)])
def test_scale_free_extremes(n, degree, edges):
    assert tc.scale_free(n, exponent=2.01, mean_degree=degree).sample(rng=1).n_edges == edges


@pytest.mark.parametrize("degree", [0, 5, 60, 196, 199])
def test_random_geometric_joins_the_near_and_has_its_mean(degree):
    graphs = [tc.random_geometric(200, mean_degree=degree).sample(rng=seed) for seed in range(40)]
    assert np.mean([graph.degree for graph in graphs]) == pytest.approx(degree, rel=0.02)
    distance = spatial.distance.pdist(graphs[0].coordinates)
    joined = adjacency_matrix(graphs[0]).toarray()[np.triu_indices(200, 1)]
    assert distance[joined].max(initial=0) < distance[~joined].min(initial=2)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_rewired_keeps_nodes_and_degrees_and_moves_the_edges(kind):
    graph = nx.gnm_random_graph(300, 900, seed=1, directed=kind is nx.DiGraph)
    graph = nx.relabel_nodes(graph, lambda node: f"n{node}")
    nx.set_node_attributes(graph, 2, "riders")
    null = tc.rewired(graph).to_networkx(rng=1)
    assert list(null.nodes(data=True)) == list(graph.nodes(data=True))
    assert dict(null.degree) == dict(graph.degree)
    assert [len(null[node]) for node in graph] == [len(graph[node]) for node in graph]
    assert not nx.number_of_selfloops(null)
    assert sum(graph.has_edge(*edge) for edge in null.edges) < 45


def test_rewired_favours_no_graph():
    # Six nodes of degree 2 form one of 60 rings or 10 pairs of triangles.
    null = tc.rewired(tc.lattice(6, periodic=True))
    counts = Counter(null.sample(rng=seed).indices.tobytes() for seed in range(2100))
    assert len(counts) == 70
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


def test_rewired_where_no_edge_can_move():
    for graph in (nx.star_graph(5), nx.empty_graph(3), nx.empty_graph(3, nx.DiGraph)):
        assert set(tc.rewired(graph).to_networkx(rng=1).edges) == set(graph.edges)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tc.scale_free(100, exponent=2, mean_degree=4), "more than 2"),
        (lambda: tc.scale_free(100, exponent=3, mean_degree=60), "0 to 49.5"),
        (lambda: tc.random_geometric(10, mean_degree=10), "0 to 9"),
        (lambda: tc.rewired(tc.complete(5)), "No edge"),
        (lambda: tc.rewired(lambda rng: nx.path_graph(3)), "not a function"),
    ],
)
def test_impossible_graphs_are_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize("builder", RANDOM, ids=repr)
def test_a_builder_leaves_igraphs_generator_alone_or_says_so(builder):
    own = random.Random(5)
    igraph.set_random_number_generator(own)
    builder.sample(rng=1)
    before = own.getstate()
    igraph.Graph.Erdos_Renyi(n=9, m=9)
    igraph.set_random_number_generator(random)
    replaced = own.getstate() == before
    documentation = getattr(tc, repr(builder).partition("(")[0]).__doc__
    assert replaced == ("set_random_number_generator" in documentation)


def test_seeds_give_the_released_graphs():
    sums = [
        int(graph.edges().prod(axis=1).sum()) for graph in (b.sample(rng=1) for b in RANDOM[:5])
    ]
    assert sums == [20193288, 8896607, 24338458, 20032820, 23339350]
