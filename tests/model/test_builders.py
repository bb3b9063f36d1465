from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
from scipy import special, stats

import topocascade as tc

RANDOM = [
    tc.erdos_renyi(300, mean_degree=6),
    tc.barabasi_albert(300, mean_degree=6),
    tc.watts_strogatz(300, mean_degree=6, rewiring=0.3),
    tc.random_regular(300, mean_degree=6),
    tc.random_key_graph(300, keys=3, pool=400),
]


@pytest.mark.parametrize("builder", RANDOM, ids=repr)
def test_graphs_are_simple_symmetric_and_seeded_on_any_thread(builder):
    with ThreadPoolExecutor(4) as pool:
        graphs = list(pool.map(lambda seed: builder.sample(rng=seed % 2), range(16)))
    adjacency = graphs[0]._adjacency()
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
    counts = sum(builder.sample(rng=seed)._adjacency().toarray() * 1 for seed in range(2000))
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
