import dataclasses
import random

import networkx as nx
import numpy as np
import pytest
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

import topocascade as tc
from topocascade.plot.arrangement import on_one_map, side_by_side
from topocascade.plot.quantities import PLAIN
from topocascade.plot.scene import scene_of


def untouched(*topologies, **options):
    networks = {f"N{i}": tc.Network(t, load=1, free_space=1) for i, t in enumerate(topologies)}
    return tc.simulate(tc.System(networks, **options), tc.RandomAttack(0), rng=1)


def positions(graph):
    return on_one_map(scene_of(graph)).points


@pytest.mark.parametrize(("step", "failed_at"), [(0, [None, 0, None]), (None, [1, 0, 1])])
def test_nodes_have_the_colour_that_the_bar_gives_their_step(worked, drawn, step, failed_at):
    (nodes,) = drawn(tc.plot.layers(worked, step=step), "nodes")
    bar = tc.plot.layers(worked).child_axes[0].collections[-1]
    left_to_right = nodes.get_facecolor()[nodes.get_offsets()[:, 0].argsort()]
    expected = [PLAIN if at is None else to_hex(bar.to_rgba(at)) for at in failed_at]
    assert [to_hex(colour) for colour in left_to_right] == expected + [PLAIN] * 5


def test_a_node_does_not_stand_out_before_it_fails(worked, drawn):
    (nodes,) = drawn(tc.plot.layers(worked, step=0), "nodes")
    sizes = nodes.get_sizes()[nodes.get_offsets()[:, 0].argsort()]
    assert sizes[1] > sizes[0] == sizes[2] == sizes[3]


def test_links_join_their_own_nodes(drawn):
    ax = tc.plot.layers(untouched(*[tc.lattice(3)] * 3, links=[(("N2", 0), ("N0", 1))]))
    edges = [collection.get_segments() for collection in drawn(ax, "edges")]
    (link,) = drawn(ax, "links")[0].get_segments()
    assert [len(own) for own in edges] == [2, 2, 2]
    assert_allclose(link[[0, -1]], [edges[0][0][1], edges[2][0][0]], atol=1e-12)


def test_complete_networks_show_only_nodes(drawn):
    ax = tc.plot.layers(untouched(tc.complete(1000), tc.complete(1000)))
    assert [collection.get_gid() for collection in ax.collections] == ["nodes"]
    assert len(np.unique(drawn(ax, "nodes")[0].get_offsets(), axis=0)) == 2000


def test_many_layers_do_not_overlap(drawn):
    ax = tc.plot.layers(untouched(*[tc.lattice(2, 2)] * 7))
    assert pdist(drawn(ax, "nodes")[0].get_offsets()).min() > 0.2


def test_layers_that_share_coordinates_have_one_scale_over_the_others(drawn):
    ax = tc.plot.layers(
        untouched(tc.lattice(5, 9), tc.lattice(2, 2), links=[(("N0", 0), ("N1", 0))])
    )
    large, small = (np.array(edges.get_segments()) for edges in drawn(ax, "edges"))
    lengths = np.linalg.norm(np.diff(np.concatenate([large, small]), axis=1), axis=2)
    assert_allclose(lengths, lengths[0, 0])
    assert [len(behind.get_segments()) for behind in drawn(ax, "backdrop")] == [4, len(large)]
    assert len(drawn(ax, "interchanges")[0].get_offsets()) == 2
    assert not drawn(ax, "links")


def test_thirteen_layers_have_names_that_stay_apart():
    networks = {
        f"A line with a rather long name, number {i}": tc.Network(
            tc.lattice(3, 9), load=1, tolerance=1
        )
        for i in range(13)
    }
    ax = tc.plot.layers(tc.simulate(tc.System(networks), tc.RandomAttack(0)))
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 13


def test_the_legend_lists_only_what_is_drawn(keys):
    assert keys(tc.plot.layers(untouched(tc.lattice(3)))) == ["Alive"]
    system = tc.System({"A": tc.Network(tc.lattice(3), load=1, free_space=0)})
    assert keys(tc.plot.layers(tc.simulate(system, tc.NodeAttack([0])))) == ["Attacked"]


@pytest.mark.parametrize("graph", [tc.lattice(4), tc.line_graph(tc.lattice(5))], ids=repr)
def test_every_wave_of_the_attack_is_crossed_in_its_own_layer(graph, drawn):
    network = tc.Network(graph, load=1, free_space=9)
    first, *_, last = graph.labels
    waves = [tc.NodeAttack([first], on="A"), tc.NodeAttack([last], on="B", step=2)]
    result = tc.simulate(tc.System({"A": network, "B": network}), waves)
    points = side_by_side(scene_of(result)).points
    for step, attacked in ((1, [0]), (None, [0, 7])):
        (crosses,) = drawn(tc.plot.layers(result, step=step), "attack")
        assert_allclose(crosses.get_offsets(), points[attacked])


def test_nodes_without_coordinates_go_by_their_neighbours_or_below():
    known = np.array([[0, 0], [np.nan, 1], [4, 4], [np.nan, np.nan]])
    graph = tc.Topology.from_edges(range(4), np.array([0, 1]), np.array([1, 2]), coordinates=known)
    points = positions(graph)
    assert_allclose(points[1], (points[0] + points[2]) / 2, atol=0.1)
    assert points[3, 1] < points[:3, 1].min()
    unknown = dataclasses.replace(graph, coordinates=np.full((4, 2), np.nan))
    assert_array_equal(positions(unknown), positions(dataclasses.replace(graph, coordinates=None)))


@pytest.mark.parametrize(
    "graph",
    [
        nx.gnm_random_graph(80, 70, seed=1),
        nx.balanced_tree(3, 3, nx.DiGraph),
        nx.grid_2d_graph(50, 50),
        nx.barabasi_albert_graph(2100, 1, seed=1),
    ],
    ids=["in pieces", "directed", "large", "tree"],
)
def test_layout_is_fixed_and_keeps_neighbours_near(graph):
    topology = untouched(graph).system.networks["N0"].topology
    before = random.getstate()  # igraph's generator
    points = positions(topology)
    assert random.getstate() == before
    assert_array_equal(points, positions(topology))
    assert pdist(points).min() > 0
    ends = points[topology.edges()]
    assert np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).mean() < pdist(points).mean() / 2


@pytest.mark.parametrize(
    ("topology", "message"),
    [(tc.complete(50_001), "50,001 nodes"), (tc.erdos_renyi(1000, mean_degree=600), "edges and")],
)
def test_too_large_to_draw(topology, message):
    with pytest.raises(ValueError, match=f"too large to draw.*{message}.*write_graphml"):
        tc.plot.layers(untouched(topology))


def test_bad_input(worked):
    with pytest.raises(ValueError, match="from 0 to 2"):
        tc.plot.layers(worked, step=3)
    system = tc.System({"A": tc.Network(tc.complete(10), load=1, free_space=1)})
    with pytest.raises(TypeError, match="Give what simulate returns"):
        tc.plot.layers(tc.mean_field(system, tc.RandomAttack(0.1), tc.SBD()))
