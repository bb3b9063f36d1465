"""`write_geojson`, checked against RFC 7946 and read with geopandas. All places are made up."""

import json
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

import topocascade as tc

geopandas = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")


def check_rfc_7946(collection):
    assert collection.keys() == {"type", "features"}  # in particular, no "crs" (section 4)
    assert collection["type"] == "FeatureCollection"
    for feature in collection["features"]:
        assert feature.keys() == {"type", "id", "geometry", "properties"}  # section 3.2
        assert feature["type"] == "Feature"
        if feature["geometry"] is None:
            continue
        kind, coordinates = feature["geometry"]["type"], feature["geometry"]["coordinates"]
        lines = {
            "Point": [[coordinates]],
            "LineString": [coordinates],
            "MultiLineString": coordinates,
        }[kind]
        for line in lines:
            assert kind == "Point" or len(line) >= 2  # section 3.1.4
            assert all(
                abs(longitude) <= 180 and abs(latitude) <= 90 for longitude, latitude in line
            )
            assert all(abs(a[0] - b[0]) <= 180 for a, b in pairwise(line))  # section 3.1.9


@pytest.fixture
def written(tmp_path):
    """A function that writes a result, checks the file, and returns it as geopandas reads it."""

    def write_and_read(result):
        path = tmp_path / "out.geojson"
        result.write_geojson(path)
        check_rfc_7946(json.loads(path.read_text(encoding="utf-8"), parse_constant=pytest.fail))
        table = geopandas.read_file(path)
        assert table.geometry.dropna().is_valid.all()
        return table

    return write_and_read


def chain(labels, points, **attributes):
    graph = nx.path_graph(labels)
    for label, (lon, lat) in zip(labels, points, strict=True):
        graph.nodes[label].update(lon=lon, lat=lat, **attributes)
    return graph


def town():
    power = chain(
        ["Quay", "Mill", "Café"], [(10.1, 59.9), (10.2, 60), (10.4, 60.1)], id=1, load="a"
    )
    water = chain([1, 2], [(10.4, 60.1), (10.5, 59.95)], id=1, geometry="b")
    return tc.System(
        {
            "power": tc.Network(power, load=1, capacity=[9, 9, np.inf]),
            "water": tc.Network(water, load=1, capacity=9),
        },
        links=[(("power", "Café"), ("water", 1))],
        dependencies=[(("water", 2), ("power", "Quay"))],
    )


def test_a_cascade_has_its_outcomes_at_their_places(written):
    cut = tc.EdgeAttack([("Café", "Mill")], on="power", step=2)
    result = tc.simulate(town(), [tc.NodeAttack(["Quay"], on="power"), cut])
    table = written(result)
    assert table.kind.tolist() == ["node"] * 5 + ["edge"] * 3 + ["link", "dependency"]
    nodes = table[:5]
    assert nodes.node.tolist() == ["Quay", "Mill", "Café", "1", "2"]
    assert nodes.geometry.x.tolist() == [10.1, 10.2, 10.4, 10.4, 10.5]
    assert nodes.load.tolist() == result.nodes.load.tolist()
    assert nodes.survived.tolist() == [False, True, True, True, False]
    assert nodes.capacity.isna().tolist() == [False, False, True, False, False]
    assert (nodes.input_load[0], nodes.input_geometry[3], set(nodes["id"])) == ("a", "b", {1})
    assert table.failed_at.dropna().to_dict() == {0: 0, 4: 1, 6: 2}
    assert table.geometry[6].wkt == "LINESTRING (10.2 60, 10.4 60.1)"
    assert table.geometry[8] is None  # the link has no length
    assert table.loc[9, ["network", "other_end"]].tolist() == ["water", "Quay"]


def test_a_risk_has_its_probabilities(written):
    attacks = [tc.Hazard(0.3), tc.EdgeAttack([("Café", "Mill")], on="power")]
    risk = tc.risk(town(), attacks, trials=20, rng=1)
    table = written(risk)
    for column in ("failed", "failed_high", "hit", "service"):
        assert table[column][:5].tolist() == pytest.approx(risk.nodes[column].tolist())
    assert table.failed[5:7].tolist() == [0, 1]
    assert table.failed[7:].isna().all()


@pytest.mark.parametrize("as_lines", [False, True])
def test_projected_streets_are_converted_and_keep_their_bends(written, as_lines):
    bend = shapely.LineString([(530000, 180000), (530000, 181000), (532000, 181000)])
    spur = shapely.LineString([(532000, 181000), (533000, 181500)])
    streets = geopandas.GeoDataFrame({"lanes": [2, 1]}, geometry=[bend, spur], crs=27700)
    graph = tc.Network(streets).topology
    table = written(tc.simulate(tc.line_graph(graph) if as_lines else graph, []))
    lines = table[table.geom_type == "LineString"]
    assert lines.kind.tolist() == ["node" if as_lines else "edge"] * 2
    assert lines.lanes.tolist() == [2, 1]
    assert lines.to_crs(27700).hausdorff_distance(streets.geometry, align=False).max() < 0.1


def test_an_edge_is_cut_at_the_antimeridian(written):
    table = written(tc.simulate(chain("ab", [(179, -16), (183, -18)]), []))
    assert table.geometry[1].wkt == "POINT (-177 -18)"
    assert table.geometry[2].wkt == "MULTILINESTRING ((179 -16, 180 -16.5), (-180 -16.5, -177 -18))"


def test_degrees_go_before_a_layout(written):
    graph = chain("ab", [(10.1, 59.9), (10.2, 60)], x=300.5, y=-200.5)
    assert written(tc.simulate(graph, [])).geometry[0].wkt == "POINT (10.1 59.9)"


def test_a_plane_is_never_passed_off_as_degrees(written, tmp_path):
    with pytest.raises(ValueError, match=r"place on the earth is unknown.*lon and lat"):
        tc.simulate(tc.lattice(3, 3), []).write_geojson(tmp_path / "out.geojson")
    assert not list(tmp_path.iterdir())
    located = tc.Network(chain("ab", [(10.1, 59.9), (10.2, 60)]))
    system = tc.System({"A": located, "B": tc.Network(tc.complete(3))}, links=[])
    with pytest.warns(tc.ResultWarning, match="network 'B' has no coordinates"):
        table = written(tc.simulate(system, []))
    assert table.geometry.isna().tolist() == [False, False, True, True, True, False]
