"""Lines on a map, from GeoJSON and from GeoDataFrames. All the data is made up."""

import json

import numpy as np
import pytest

import topocascade as tc
from topocascade.graphs.convert import as_topology
from topocascade.io.inspection import inspect_file

EAST, NORTH = 500_000, 5_000_000  # projected, in metres


def feature(kind, coordinates, **properties):
    geometry = None if kind is None else {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def moved(points):
    return [[EAST + x, NORTH + y] for x, y in points]


def line(*points, **properties):
    return feature("LineString", moved(points), **properties)


def point(x, y, **properties):
    return feature("Point", moved([(x, y)])[0], **properties)


def collection(features):
    return json.dumps({"type": "FeatureCollection", "features": features})


def frame(features, crs="EPSG:32632"):
    return pytest.importorskip("geopandas").GeoDataFrame.from_features(features, crs=crs)


@pytest.fixture(params=["file", "frame"])
def read(request, write):
    def read(*features, crs="EPSG:32632"):
        if request.param == "file":
            return tc.read_graph(write(collection(features)))
        return as_topology(frame(features, crs))

    return read


def places(graph):
    points = (graph.coordinates - [EAST, NORTH]).tolist()
    return dict(zip(graph.labels, map(tuple, points), strict=True))


def test_ends_in_columns(read, listed):
    graph = read(
        line((0, 0), (3, 4), from_node=5, to_node=2, flow=10),
        line((3, 9), (9, 9), (9, 4), (3, 4), from_node=2, to_node=7, flow=20),  # drawn backwards
        feature(None, None, from_node=7, to_node=8, flow=30),
    )
    assert listed(graph, "flow") == [(5, 2, 10), (2, 7, 20), (7, 8, 30)]
    np.testing.assert_equal(graph.records.attributes["length"], [5, 17, np.nan])
    np.testing.assert_equal(places(graph), {2: (3, 4), 5: (0, 0), 7: (3, 9), 8: (np.nan, np.nan)})
    assert not graph.extras["geographic"]
    assert not graph.directed


def test_ends_in_the_geometry_alone(read, listed):
    graph = read(
        line((0, 0), (0, 0), (5, 0), (10, 0), name="Quay"),
        line((10, 0.0001), (10, 10), name="Mill"),  # the same place, but for rounding
        line((10, 0), (5, 0), (0, 0), name="Quay back"),
        line((10, 10), (4, 2), (1, -2), name="Bridge"),  # crosses Quay with no common point
    )
    assert listed(graph, "name") == [
        (0, 1, "Quay"),
        (1, 2, "Mill"),
        (1, 0, "Quay back"),
        (2, 3, "Bridge"),
    ]
    assert graph.records.attributes["length"] == pytest.approx([10, 10, 10, 15], abs=1e-3)
    assert places(graph) == {0: (0, 0), 1: (10, 0), 2: (10, 10), 3: (1, -2)}


def test_lines_are_cut_where_others_meet_them(read, listed):
    with pytest.warns(UserWarning, match="3 lines had junctions .* became 7 edges"):
        graph = read(
            line((0, 0), (1, 0), (3, 0), (4, 0), length=400, lanes=2),
            line((1, 0), (1, 1), length=7, lanes=1),
            line((3, -1), (3, 0), (3, 1), length=10, lanes=3),
            feature(
                "MultiLineString",
                [moved([(4, 0), (5, 0)]), moved([(6, 0), (9, 0)])],
                length=8,
                lanes=4,
            ),
        )
    assert listed(graph, "length", "lanes") == [
        (0, 1, 100, 2),
        (1, 2, 200, 2),
        (2, 3, 100, 2),
        (1, 4, 7, 1),
        (5, 2, 5, 3),
        (2, 6, 5, 3),
        (3, 7, 2, 4),
        (8, 9, 6, 4),
    ]


def test_degrees_give_metres(read):
    graph = read(feature("LineString", [[8, 60, 120], [8, 61, 130], [8.002, 61, 90]]), crs=4326)
    assert graph.records.attributes["length"] == pytest.approx([111_195 + 107.8], abs=0.2)
    assert graph.node_attributes["lat"].tolist() == [60, 61]
    assert graph.extras["geographic"]
    assert tc.line_graph(graph).extras["geographic"]


def test_points_describe_the_junctions(read):
    pipes = line((0, 0), (1, 0), u="a", v="b"), line((1, 0), (2, 0), u="b", v="c")
    graph = read(*pipes, point(1, 0.5, id="b", name="Pump", head=7))
    assert places(graph)["b"] == (1, 0.5)
    np.testing.assert_equal(graph.node_attributes["head"], [np.nan, 7, np.nan])
    assert graph.node_attributes["name"].tolist() == [None, "Pump", None]
    with pytest.warns(UserWarning, match="became 2 edges|skipped 1 point") as caught:
        graph = read(
            line((0, 0), (1, 0), (2, 0)), point(1, 0, name="Halt"), point(9, 9, name="Far")
        )
    assert len(caught) == 2
    assert graph.node_attributes["name"].tolist() == [None, "Halt", None]


PATH = [((x, 0), (x + 1, 0)) for x in range(6)]


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ([line(*ends, start=1990, end=2030) for ends in PATH], "do not name junctions"),
        (
            [line(*ends, u=i, v=i + 1 if i else None) for i, ends in enumerate(PATH)],
            "'u' or 'v' is missing in 1 line, first in (feature 1|row 0)",
        ),
        (
            [
                *(line(*ends) for ends in PATH),
                feature("Polygon", [moved([*PATH[0], (0, 1), (0, 0)])]),
            ],
            "skipped 1 feature with no line, first (feature 7|row 6)",
        ),
    ],
)
def test_doubts_are_warnings(read, features, message):
    with pytest.warns(UserWarning, match=message):
        graph = read(*features)
    assert graph.edges().tolist() == [[i, i + 1] for i in range(6)]


def test_nothing_to_join(read):
    with pytest.warns(UserWarning, match="none meet"):
        read(line((0, 0), (1, 0)), line((1.5, 0), (2, 0)))
    with pytest.raises(ValueError, match="holds no lines"):
        read(point(0, 0, name="Quay"))


STREETS = [
    line((0, 0), (1, 0), u=30, v=10, key=0, oneway=False, osmid=[1, 2]),
    line((1, 0), (0, 0), u=10, v=30, key=0, oneway=False, osmid=[1, 2]),
    line((1, 0), (1, 1), u=10, v=20, key=0, oneway=True, osmid=3),
    line((1, 0), (2, 0), (1, 1), u=10, v=20, key=1, oneway=True, osmid=4),
]


def test_the_edge_table_of_osmnx(write, listed):
    table = frame(STREETS).set_index(["u", "v", "key"])
    before = table.copy()
    for graph in (as_topology(table), tc.read_graph(write(collection(STREETS)))):
        assert graph.directed
        assert listed(graph, "key") == [(30, 10, 0), (10, 30, 0), (10, 20, 0), (10, 20, 1)]
        assert places(graph) == {10: (1, 0), 20: (1, 1), 30: (0, 0)}
    assert table.equals(before)
    assert not as_topology(table.iloc[1:]).directed  # each street once, as from to_undirected
    roads = tc.Network(tc.line_graph(table), flow=tc.ShortestPaths("length"), tolerance=1)
    assert tc.simulate(tc.System({"roads": roads}), []).nodes["load"].tolist() == [2, 1, 2, 0]


def test_a_geodataframe_with_end_columns_has_the_graph_of_its_table(listed):
    table = frame(STREETS)
    with pytest.warns(UserWarning, match="one-way streets run both ways"):
        graph = as_topology(table)
    plain = as_topology(table.drop(columns="geometry"))
    assert (graph.labels, graph.directed) == (plain.labels, plain.directed)
    assert listed(graph, "osmid") == listed(plain, "osmid")
    assert graph.records.attributes["geometry"].tolist() == table.geometry.tolist()


def test_options_and_layers_of_a_file(write, listed):
    features = [
        line((0, 0), (1, 0), up="007", down="7", layer="gas"),
        line((1, 0), (2, 0), up=7.0, down="NA", layer="water"),
    ]
    path = write("\n".join(map(json.dumps, features)))  # a sequence, with a feature on each line
    assert listed(tc.read_graph(path, source="up", target="down")) == [("007", 7), (7, "NA")]
    layers = tc.read_layers(path)
    assert {name: places(graph) for name, graph in layers.items()} == {
        "gas": {0: (0, 0), 1: (1, 0)},
        "water": {1: (1, 0), 2: (2, 0)},
    }
    assert layers["gas"].extras == {"geographic": False}
    assert inspect_file(path).format == "GeoJSON"
    with pytest.raises(ValueError, match=r"target='dwn' is not a property .* Did you mean 'down'"):
        tc.read_graph(path, source="up", target="dwn")


def test_a_bridge_with_a_layer_makes_no_layers(write):
    streets = [line((0, 0), (1, 0)), line((1, 0), (2, 0), layer="1")]
    report = inspect_file(write(collection(streets)))
    assert (report.facts["edges"], report.layers) == (2, {})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (collection(STREETS)[:-9], "line 1: it is not valid JSON"),
        (collection([]), "holds no lines"),
        (collection([*STREETS, 5]), "feature 5 is malformed"),
        (collection([feature("LineString", [[0, 0], [1]])]), "feature 1 is malformed"),
        (collection([feature("LineString", [[0, 0], [1, None]])]), "feature 1 is malformed"),
        (collection([{"geometry": {"paths": [[[0, 0], [1, 1]]]}}]), "feature 1 is malformed"),
    ],
    ids=lambda value: "" if "{" in value else value,
)
def test_faults_are_named(write, text, message):
    with pytest.raises(ValueError, match=message):
        tc.read_graph(write(text))


def test_node_link_json_may_hold_features(write):
    nodes = [{"id": "a", "shape": point(0, 0)}, {"id": "b", "features": [1, 2]}]
    path = write(json.dumps({"nodes": nodes, "edges": [{"source": "a", "target": "b"}]}))
    assert tc.read_graph(path).labels == ("a", "b")


def test_osmnx_stays_directed_without_a_lane_or_a_column():
    ends = [(0, 1), (1, 0), (1, 2), (2, 1), (2, 3)]
    streets = [line((u, 0), (v, 0), u=u, v=v, key=0, oneway=v == 3) for u, v in ends]
    table = frame(streets).set_index(["u", "v", "key"])
    assert as_topology(table.drop((1, 0, 0))).directed
    assert as_topology(table[["geometry"]]).directed
    assert not as_topology(table[["geometry"]].drop([(1, 0, 0), (2, 1, 0)])).directed


def test_house_numbers_are_no_junctions(read):
    blocks = [line((i, 0), (i + 1, 0), start=20 * i + 1, end=20 * i + 19) for i in range(6)]
    with pytest.warns(UserWarning, match="lines that meet have no value in common"):
        graph = read(*blocks)
    assert (graph.n_nodes, graph.n_edges) == (7, 6)


def test_small_coordinates_of_a_named_projection_are_no_degrees(write):
    content = {
        "type": "FeatureCollection",
        "crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32631"}},
        "features": [feature("LineString", [[0, 0], [50, 0]])],
    }
    assert tc.read_graph(write(json.dumps(content))).records.attributes["length"].tolist() == [50]
