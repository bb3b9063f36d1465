"""Lines on a map, from GeoJSON and from GeoDataFrames. All the data is made up."""

import json
import warnings
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import topocascade as tc
from topocascade.graphs import geometry as crs_module
from topocascade.graphs.convert import as_topology
from topocascade.graphs.line_graph import line_courses
from topocascade.io.inspection import inspect_file
from topocascade.running.fingerprint import Fingerprint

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


def collection(features, crs=None):
    content = {"type": "FeatureCollection", "features": features}
    if crs is not None:  # at the end, as GeoServer writes it
        content["crs"] = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{crs}"}}
    return json.dumps(content)


def frame(features, crs="EPSG:32632"):
    return pytest.importorskip("geopandas").GeoDataFrame.from_features(features, crs=crs)


@pytest.fixture(params=["file", "frame"])
def read(request, write):
    def read(*features, crs=32632):
        if request.param == "file":
            return tc.read_graph(write(collection(features, crs)))
        return as_topology(frame(features, crs))

    return read


def places(graph):
    points = (graph.coordinates - [EAST, NORTH]).tolist()
    return dict(zip(graph.labels, map(tuple, points), strict=True))


def courses(graph):
    return [(course - [EAST, NORTH]).tolist() for course in line_courses(graph)]


def lengths(graph):
    return graph.records.attributes["length"].tolist()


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
    with pytest.warns(UserWarning, match="lists each street once.* run both ways: 2 of 3"):
        assert not as_topology(table.iloc[1:]).directed
    roads = tc.Network(tc.line_graph(table), flow=tc.ShortestPaths("length"), tolerance=1)
    assert tc.simulate(tc.System({"roads": roads}), []).nodes["load"].tolist() == [2, 1, 2, 0]


def test_a_geodataframe_with_end_columns_has_the_graph_of_its_table(listed):
    table = frame(STREETS)
    with pytest.warns(UserWarning, match="one-way streets run both ways"):
        graph = as_topology(table)
    with pytest.warns(UserWarning, match="'oneway' marks edges as one-way"):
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
    assert layers["gas"].extras["geographic"] is False
    assert courses(layers["water"]) == [[[1, 0], [2, 0]]]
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
        (collection([feature("LineString", [[0, 0], [10**400, 1]])]), "feature 1 is malformed"),
        (collection([line((0, 0), (1, 0), a=7)]).replace("7", "7" * 5000), "endless number"),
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
    with pytest.warns(UserWarning, match="'oneway' is missing in 3 streets.* run both ways"):
        assert not as_topology(table[["geometry"]].drop([(1, 0, 0), (2, 1, 0)])).directed


def test_house_numbers_are_no_junctions(read):
    blocks = [line((i, 0), (i + 1, 0), start=20 * i + 1, end=20 * i + 19) for i in range(6)]
    with pytest.warns(UserWarning, match="lines that meet have no value in common"):
        graph = read(*blocks)
    assert (graph.n_nodes, graph.n_edges) == (7, 6)


def test_the_named_crs_says_whether_numbers_are_degrees(read):
    pytest.importorskip("pyproj")
    assert lengths(read(feature("LineString", [[20.5, 40.5], [23.5, 44.5]]), crs=27700)) == [5]
    quarter = read(feature("LineString", [[-45, 0], [45, 0]]), crs=4269)
    assert lengths(quarter) == pytest.approx([10_007_557], abs=1)
    with pytest.raises(ValueError, match="EPSG:4807, measures angles in grad"):
        read(feature("LineString", [[1, 50], [2, 50]]), crs=4807)
    with pytest.warns(UserWarning, match="Web Mercator"):
        read(line((0, 0), (5, 0)), crs=3857)


def test_without_pyproj_a_guess_is_announced(write, monkeypatch):
    monkeypatch.setattr(crs_module, "find_spec", lambda name: None)
    assert lengths(tc.read_graph(write(collection([line((0, 0), (3, 4))], 25832)))) == [5]
    street = [feature("LineString", [[8, 50], [8, 50.001]])]
    with pytest.warns(UserWarning, match="EPSG:4258, is not known here.*Install pyproj"):
        assert lengths(tc.read_graph(write(collection(street, 4258)))) == [111.195]


def test_numbers_that_cannot_be_degrees(read):
    with pytest.warns(UserWarning, match="cannot be the degrees of its CRS, EPSG:4326"):
        graph = read(line((0, 0), (30, 40)), crs=4326)
    assert (lengths(graph), graph.extras["geographic"]) == ([50], False)
    assert "crs" not in graph.extras
    with pytest.warns(UserWarning, match="latitude and then longitude"):
        read(feature("LineString", [[37.7, -122.4], [37.8, -122.4]]), crs=4326)


def test_lines_meet_on_the_antimeridian(read):
    east = feature("LineString", [[179.5, 10], [180, 10]])
    west = feature("LineString", [[-180, 10], [-179.5, 10]])
    across = feature("LineString", [[-179.5, 10], [179.1, 11]])
    graph = read(east, west, across, crs=4326)
    assert graph.edges().tolist() == [[0, 1], [1, 2], [2, 3]]
    assert lengths(graph)[0] == lengths(graph)[1]
    assert tc.line_graph(graph).coordinates[:, 0] == pytest.approx([179.75, -179.75, 179.8])


def test_nearby_across_crss():
    xs = np.linspace(9, 9.01, 4)
    street = frame([feature("LineString", [[x, 50], [x + 0.01 / 3, 50]]) for x in xs], 4326)

    def links(*crss):
        networks = {str(crs): tc.Network(street.to_crs(crs), load=1, tolerance=1) for crs in crss}
        return [(a[1], b[1]) for a, b in tc.System(networks, links=tc.nearby(k=1)).sample().links]

    assert links(25832, 32632) == links(4326, 4258) == [(i, i) for i in range(5)]
    for crss in [(25832, 23032), (25832, 25833), (4326, 4230)]:
        with pytest.raises(ValueError, match=f"one CRS.* EPSG:{crss[0]}.* EPSG:{crss[1]}"):
            links(*crss)


def test_nearby_across_the_antimeridian():
    sides = {
        name: tc.Network(
            frame([feature("LineString", [[x, 10], [x, 10.1]])], 4326), load=1, capacity=2
        )
        for name, x in {"east": 179.999, "west": -179.999}.items()
    }
    assert len(tc.System(sides, links=tc.nearby(within=300)).sample().links) == 2


def test_collections_may_nest(read):
    parts = {"type": "MultiLineString", "coordinates": [moved(PATH[0]), moved(PATH[3])]}
    for _ in range(2):
        parts = {"type": "GeometryCollection", "geometries": [parts]}
    with pytest.warns(UserWarning, match="became 2 edges"):
        graph = read({"type": "Feature", "properties": {}, "geometry": parts}, line(*PATH[1]))
    assert (graph.n_nodes, lengths(graph)) == (5, [1, 1, 1])


def test_a_missing_length_is_measured_unless_the_unit_differs(read):
    assert lengths(read(line((0, 0), (10, 0), Name=1, length=11), line((10, 0), (30, 0)))) == [
        11,
        20,
    ]
    assert lengths(read(line((0, 0), (10, 0), length=None))) == [10]
    with pytest.warns(UserWarning, match="1 line with no length got none"):
        graph = read(line((0, 0), (10, 0), length=0.01), line((10, 0), (30, 0)))
    np.testing.assert_equal(lengths(graph), [0.01, np.nan])


def test_ends_that_nearly_meet(read):
    main = line((0, 0), (900, 0)), line((900, 0), (900, 50)), line((900, 50), (900, 50.4))
    with pytest.warns(
        UserWarning, match=r"2 dead ends closer than 1 .*first at \(500020, 5000000\)"
    ):
        graph = read(
            *main, line((20, 0), (20, 60)), line((70, 80), (70, 0.9)), line((90, 1.1), (90, 70))
        )
    assert (graph.n_nodes, graph.n_edges) == (10, 6)
    streets = [
        [[8, 50], [8.01, 50]],
        [[8.01, 50], [8.02, 50]],
        [[8.005, 50.000005], [8.005, 50.01]],
    ]
    with pytest.warns(UserWarning, match="1 dead end closer than 1 m"):
        read(*(feature("LineString", points) for points in streets), crs=4326)


BENT = [moved([(0, 0), (5, 0)]), moved([(5, 0), (5, 5)])]
FEATURES = [feature("LineString", points) for points in BENT]


@pytest.mark.parametrize(
    "content",
    [
        {"links": [{"href": "a{"}], "type": "FeatureCollection", "features": FEATURES},
        {"links": [], "numberMatched": 2, "crs": None, "features": FEATURES},
        {"coordinates": BENT, "type": "MultiLineString"},
        {"type": "GeometryCollection", "geometries": [each["geometry"] for each in FEATURES]},
        feature("MultiLineString", BENT) | {"properties": None, "bbox": [0, 0, 1, 1]},
        FEATURES,
    ],
    ids=["links first", "no type", "bare geometry", "bare collection", "one feature", "a list"],
)
def test_forms_of_geojson(write, content):
    warnings.filterwarnings("ignore", ".*became 2 edges")
    assert tc.read_graph(write(json.dumps(content))).edges().tolist() == [[0, 1], [1, 2]]


@pytest.mark.parametrize(
    "sign", [{"numberMatched": 9}, {"properties": {"exceededTransferLimit": True}}]
)
def test_one_page_of_a_web_service(write, sign):
    with pytest.warns(UserWarning, match="only a part of its features"):
        tc.read_graph(write(json.dumps({"type": "FeatureCollection", "features": FEATURES} | sign)))


CORNERS = {1: (0, 0), 2: (9, 0), 3: (0, 9), 4: (0, 20)}
RING = [(1, 2), (2, 3), (3, 1)]


def street(u, v, **properties):
    return line(CORNERS[u], CORNERS[v], u=u, v=v, key=0, **properties)


@pytest.fixture(params=["file", "frame"])
def read_streets(request, write):
    if request.param == "file":
        return lambda streets: tc.read_graph(write(collection(streets)))
    return lambda streets: as_topology(frame(streets).set_index(["u", "v", "key"]))


@pytest.mark.parametrize(
    ("yes", "no"), [(True, False), (1, 0), ("True", "False"), ("yes", "no"), (True, None)]
)
def test_ways_to_write_oneway(read_streets, yes, no):
    both_ways = [street(3, 4, oneway=no), street(4, 3, oneway=no)]
    assert read_streets([street(*ends, oneway=yes) for ends in RING] + both_ways).directed


@pytest.mark.parametrize("stated", [{}, {"oneway": True}], ids=["no column", "a gap"])
def test_one_way_streets_that_do_not_all_say_so(read_streets, listed, stated):
    with pytest.warns(UserWarning, match="'oneway' is missing .* run as listed"):
        graph = read_streets([*(street(*ends, **stated) for ends in RING), street(3, 4)])
    assert (graph.directed, listed(graph)) == (True, [*RING, (3, 4)])


def test_the_undirected_table_of_osmnx(read_streets, listed):
    def streets(*flags):
        return [
            street(*sorted(ends), **{"from": ends[0], "to": ends[1]}, **flag)
            for ends, flag in zip(RING, flags, strict=True)
        ]

    graph = read_streets(streets(*[{"oneway": True}] * 3))
    assert (graph.directed, listed(graph)) == (True, RING)
    with pytest.warns(UserWarning, match="one-way streets run both ways: 1 of 3"):
        assert not read_streets(
            streets({"oneway": False}, {"oneway": False}, {"oneway": True})
        ).directed
    assert not read_streets(streets({}, {}, {})).directed


def test_streets_as_openstreetmap_tags_them(read):
    with pytest.warns(UserWarning, match="one-way streets run both ways: 1 of 2"):
        assert not read(line(*PATH[0], oneway="yes"), line(*PATH[1])).directed


def test_lines_keep_their_courses(read):
    with pytest.warns(UserWarning, match="became 2 edges"):
        graph = read(line((0, 0), (5, 5), (9, 0), (20, 0)), line((9, 0), (9, -9)))
    expected = [[[0, 0], [5, 5], [9, 0]], [[9, 0], [20, 0]], [[9, 0], [9, -9]]]
    assert courses(graph) == courses(tc.line_graph(graph)) == expected
    assert line_courses(tc.line_graph(tc.line_graph(graph))) is None

    in_parts = feature("MultiLineString", [moved(PATH[0]), moved(PATH[2])], u=1, v=2)
    graph = read(in_parts, feature(None, None, u=2, v=1))
    parts = [[0, 0], [1, 0], [np.nan, np.nan], [2, 0], [3, 0]]
    np.testing.assert_equal(courses(graph), [parts, [[3, 0], [0, 0]]])


def test_the_courses_of_an_osmnx_graph():
    bend = pytest.importorskip("shapely").LineString(moved([(0, 0), (4, 4), (9, 0)]))
    graph = nx.MultiDiGraph([(1, 2, {"geometry": bend}), (2, 3, {})])
    graph.add_nodes_from((n, {"x": EAST + x, "y": NORTH + y}) for n, (x, y) in CORNERS.items())
    expected = [[[0, 0], [4, 4], [9, 0]], [[9, 0], [0, 9]]]
    assert courses(as_topology(graph)) == courses(tc.line_graph(graph)) == expected
    assert line_courses(tc.lattice(3)) is None


def test_courses_and_crs_are_no_part_of_a_checkpoint(read):
    graph = read(line((0, 0), (5, 5), (9, 0)))
    assert graph.extras.keys() == {"geographic", "polylines", "crs"}
    assert (
        Fingerprint(graph).digest
        == Fingerprint(replace(graph, extras={"geographic": False})).digest
    )


@pytest.mark.parametrize("crs", [3395, 4087, 900913])
def test_any_projection_that_distorts_lengths(read, crs):
    pytest.importorskip("pyproj")
    with pytest.warns(UserWarning, match="distorts lengths"):
        read(feature("LineString", [[9e5, 6e6], [9.1e5, 6e6]]), crs=crs)


def test_a_street_drawn_against_its_direction(read):
    with pytest.warns(UserWarning, match="one-way streets run both ways: 1 of 2"):
        read(line(*PATH[0], oneway="-1"), line(*PATH[1], oneway="no"))


def test_a_key_of_text_is_not_that_of_osmnx(read):
    assert not read(line(*PATH[0], key="k1"), line(*PATH[1], key="k2")).directed


def test_an_end_written_with_a_decimal_point(write):
    lines = [line(*PATH[0], source="1", target="12.0"), line(*PATH[1], source="12", target="3")]
    assert tc.read_graph(write(collection(lines))).labels == (1, 3, 12)
