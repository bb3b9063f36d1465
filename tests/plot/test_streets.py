"""Lines that are not straight: loops, and streets with a geometry. The streets are made up."""

import json

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import topocascade as tc


def streets(*, loops=1, places=((0, 0), (400, 0), (0, 300))):
    graph = nx.MultiGraph([(0, 1), (0, 2), *[(1, 1)] * loops])
    for junction, (x, y) in enumerate(places):
        graph.add_node(junction, x=x, y=y)
    return tc.line_graph(graph)


@pytest.fixture
def loops(drawn):
    """The strokes that return to their start and have some size."""

    def find(ax, gid="lines"):
        strokes = [stroke for lines in drawn(ax, gid) for stroke in lines.get_segments()]
        return [s for s in strokes if np.allclose(s[0], s[-1]) and np.ptp(s, axis=0).all()]

    return find


def attack_on_the_loop(graph):
    system = tc.System({"A": tc.Network(graph, load=1, capacity=9)})
    return tc.simulate(system, tc.NodeAttack([(1, 1)]))


@pytest.mark.parametrize("picture", [tc.plot.network_map, tc.plot.layers])
@pytest.mark.parametrize(
    "graph",
    [streets(), streets(places=()), tc.line_graph(nx.MultiGraph([(1, 1)]))],
    ids=["located", "laid out", "alone"],
)
def test_a_loop_is_drawn_whole_with_its_cross_on_it(picture, graph, loops, drawn):
    ax = picture(attack_on_the_loop(graph))
    ax.figure.draw_without_rendering()
    (loop,) = loops(ax)
    pixels = ax.transData.transform(loop)
    assert np.ptp(pixels, axis=0).min() > 10
    assert all(ax.bbox.contains(*pixel) for pixel in pixels)
    assert_allclose(drawn(ax, "attack")[0].get_offsets(), [loop[len(loop) // 2]], atol=1e-9)


def test_a_loop_leaves_its_junction_on_the_free_side_and_is_named_there(loops, drawn):
    ax = tc.plot.network_map(streets(), names=[(1, 1)])
    (loop,) = loops(ax)
    assert_allclose(loop[0], (400, 0), atol=1e-9)
    assert (loop[1:-1, 0] > 400).all()
    assert_allclose(ax.texts[0].xy, loop[len(loop) // 2], atol=1e-9)
    assert len(drawn(ax, "junctions")[0].get_offsets()) == 3


def test_loops_at_one_junction_all_show(loops):
    tips = [loop[len(loop) // 2] for loop in loops(tc.plot.network_map(streets(loops=3)))]
    assert len(np.unique(np.round(tips), axis=0)) == 3


BEND = [[10, 60], [10, 60.02], [10.02, 60.02], [10.02, 60]]


@pytest.fixture
def read(tmp_path):
    def graph_of(*courses):
        shapes = [{"type": "LineString", "coordinates": course} for course in courses]
        features = [{"type": "Feature", "properties": {}, "geometry": shape} for shape in shapes]
        path = tmp_path / "streets.geojson"
        path.write_text(
            json.dumps({"type": "FeatureCollection", "features": features}), encoding="utf-8"
        )
        return tc.read_graph(path)

    return graph_of


def longest(collection):
    return max((path.vertices for path in collection.get_paths()), key=len)


@pytest.mark.parametrize("gid", ["edges", "lines"])
def test_a_street_is_drawn_whole_along_its_geometry(read, drawn, gid):
    graph = read(BEND, [BEND[-1], [10.03, 60]])
    ax = tc.plot.network_map(graph if gid == "edges" else tc.line_graph(graph))
    assert_allclose(longest(drawn(ax, gid)[0]), BEND)
    assert all(ax.viewLim.contains(*point) for point in BEND)


@pytest.mark.parametrize("as_lines", [False, True])
def test_the_cross_of_an_attacked_street_lies_on_it(read, drawn, as_lines):
    graph = read(BEND)
    attack = tc.RandomAttack(1, of="nodes" if as_lines else "edges")
    result = tc.simulate(tc.line_graph(graph) if as_lines else graph, attack)
    assert_allclose(drawn(tc.plot.network_map(result), "attack")[0].get_offsets(), [[10.01, 60.02]])
    ax = tc.plot.layers(result)
    street = longest(drawn(ax, "lines")[0])
    assert_allclose(drawn(ax, "attack")[0].get_offsets(), [street[1:3].mean(axis=0)], atol=1e-9)
    assert all(ax.viewLim.contains(*point) for point in street)


def test_two_ways_between_the_same_junctions_stay_where_they_are(read, drawn):
    graph = read(BEND, [BEND[0], BEND[-1]])
    lines = drawn(tc.plot.network_map(tc.line_graph(graph)), "lines")[0].get_segments()
    assert_allclose([line[[0, -1]] for line in lines], [[BEND[0], BEND[-1]]] * 2)
    both = longest(drawn(tc.plot.network_map(graph), "edges")[0])
    assert_allclose(both, [*BEND, [np.nan, np.nan], BEND[0], BEND[-1]])


@pytest.mark.parametrize("last", [-179.9, 179.9], ids=["crosses", "returns"])
def test_a_street_across_the_date_line_stays_in_one_piece(read, drawn, last):
    graph = read([[179.8, -17], [-179.95, -16.9], [last, -17]])
    for subject, gid in ((graph, "edges"), (tc.line_graph(graph), "lines")):
        street = longest(drawn(tc.plot.network_map(subject), gid)[0])
        assert_allclose(street[:, 0], [179.8, 180.05, last % 360])
