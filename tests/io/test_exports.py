"""Made-up files in the forms that Cytoscape, Netzschleuder and GIS programs export."""

import json

import openpyxl
import pandas as pd
import pytest

import topocascade as tc
from topocascade.graphs import geometry as crs_module

CYTOSCAPE = """"SUID","interaction","name","selected","shared name"
"71","pp","1 (pp) 2","false","1 (pp) 2"
"72","feeds","2 (feeds) Quay (east) gate","false","2 (feeds) Quay (east) gate"
"""


def test_cytoscapes_table_of_edges(write, listed):
    graph = tc.read_graph(write(CYTOSCAPE))
    assert listed(graph, "SUID", "name") == [
        (1, 2, 71, "1 (pp) 2"),
        (2, "Quay (east) gate", 72, "2 (feeds) Quay (east) gate"),
    ]


@pytest.mark.parametrize(
    ("header", "value"), [("name,km\n", "km"), ("edge,km\n", "km"), ("", "weight")]
)
def test_names_that_hold_both_ends_are_split_with_a_warning(write, listed, header, value):
    path = write(header + "fir (binds to) old oak,2\nold oak (pp) 7,5\n")
    with pytest.warns(tc.ReadingWarning, match="from 'fir' to 'old oak'"):
        graph = tc.read_graph(path)
    assert listed(graph, value) == [("fir", "old oak", 2), ("old oak", 7, 5)]
    assert tc.read_graph(path, format="edgelist").labels == graph.labels
    assert tc.read_graph(path, source=0, target=1).n_nodes == 4


@pytest.mark.parametrize(
    ("last", "cause"), [("c (x) d (pp) a", "could join"), ("spare", "does not name two ends")]
)
def test_a_name_that_cannot_be_split_is_refused(write, last, cause):
    with pytest.raises(ValueError, match=f"line 4.*{cause}"):
        tc.read_graph(write(f"name,km\na (pp) b,1\nb (pp) c,2\n{last},3\n"))


def test_cytoscapes_header_is_known_without_a_column_of_numbers(write, listed):
    graph = tc.read_graph(write("name,interaction\na (pp) b,pp\nb (pd) c,pd\n"))
    assert listed(graph, "interaction") == [("a", "b", "pp"), ("b", "c", "pd")]


def test_brackets_in_the_names_of_nodes_are_not_split(write):
    rows = "Salem (OR) Depot,Dover (DE) Yard\nDover (DE) Yard,Troy (NY) Halt\n"
    assert tc.read_graph(write(rows)).labels == (
        "Salem (OR) Depot",
        "Dover (DE) Yard",
        "Troy (NY) Halt",
    )


def test_a_dataframe_of_named_edges_gets_a_warning():
    with pytest.warns(tc.ReadingWarning, match="both ends of each edge"):
        tc.Network(pd.DataFrame({"name": ["a (pp) b", "b (pp) c"], "km": [1, 2]}))


@pytest.mark.parametrize("n_rows", [2, 3, 5])
def test_a_kind_between_the_ends_is_never_read_in_silence(tmp_path, listed, n_rows):
    rows = [(node, f"kind {'abcde'[node]}", node + 1) for node in range(n_rows)]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path := tmp_path / "edges.xlsx")
    with pytest.warns(tc.ReadingWarning, match="could be an end"):
        tc.read_graph(path)
    with pytest.warns(tc.ReadingWarning, match="first two columns"):
        tc.Network(pd.DataFrame(rows))
    assert listed(tc.read_graph(path, source=0, target=2)) == [row[::2] for row in rows]


def test_a_sif_file_whose_cells_give_no_sign(write):
    with pytest.warns(tc.ReadingWarning, match="source=0 and target=2"):
        tc.read_graph(write("a pp hub\nb pd hub\nc pp hub\n", "star.sif"))


def street(*points, **properties):
    geometry = {"type": "LineString", "coordinates": points}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(*features, crs="EPSG:4326"):
    named = {"type": "name", "properties": {"name": crs}}
    return json.dumps({"type": "FeatureCollection", "crs": named, "features": features})


@pytest.mark.parametrize(
    ("column", "both_ways", "one_way"),
    [
        ("Direction", "TwoWay", "OneWay"),
        ("traffic", "two-way", "one-way"),
        ("Dir", "B", "FT"),
        ("flow_direction", "both", "forward"),
        ("ONEWAY", "N", "Y"),
        ("is_one_way", "0", "1"),
        ("bidirectional", "True", "False"),
    ],
)
def test_any_column_that_marks_one_way_edges_gets_a_warning(write, column, both_ways, one_way):
    top = f"from,to,{column}\nquay,inn,{both_ways}\n"
    path = write(f"{top}mill,inn,{one_way}\n")
    lines = collection(street([8, 50], [8.1, 50], **{column: one_way}))
    for read in (
        lambda: tc.read_graph(path),
        lambda: tc.Network(pd.read_csv(path)),
        lambda: tc.read_graph(write(lines, "streets.geojson")),
    ):
        with pytest.warns(tc.ReadingWarning, match=f"{column!r} marks .* as one-way"):
            read()
    assert not tc.read_graph(path, directed=False).directed
    assert tc.read_graph(write(f"{top}mill,inn,{both_ways}\n")).n_edges == 2


def test_a_compass_direction_marks_nothing(write):
    assert tc.read_graph(write("from,to,direction\na,b,N\nb,c,east\nc,d,1\n")).n_edges == 3


@pytest.mark.parametrize(
    "nodes",
    [
        "# index, name, riders\n0,Quay,12\n1,Mill,7\n2,Inn,3\n",
        "# index name riders\n0 Quay 12\n1 Mill 7\n2 Inn 3\n",
        "# riders, name, index\n12,Quay,0\n7,Mill,1\n3,Inn,2\n",
        "# number, name, riders\n0,Quay,12\n1,Mill,7\n2,Inn,3\n",
        "# index, name, riders, note\n0,Quay,12,\n1,Mill,7,shut\n2,Inn,3,\n",
        '# index, id, name, riders, _pos\n0,2,Quay,12,"array([1., 2.])"\n'
        '1,0,Mill,7,"array([0., 2.])"\n2,1,Inn,3,"array([1., 3.])"\n',
    ],
)
def test_a_commented_header_of_nodes(write, nodes):
    edges = write("# source, target\n0,1\n1,2\n", "edges.csv")
    graph = tc.read_graph(edges, nodes=write(nodes, "nodes.csv"), label="name")
    assert graph.labels == ("Quay", "Mill", "Inn")
    assert graph.node_attributes["riders"].tolist() == [12, 7, 3]


def test_a_comment_that_may_be_a_sentence_is_pointed_out(write):
    with pytest.warns(tc.ReadingWarning, match="If the comment above it is the header"):
        table = tc.read_table(write("# made last year\n0 5 12\n1 6 7\n"))
    assert table.shape == (2, 3)


@pytest.mark.parametrize("has_pyproj", [True, False])
@pytest.mark.parametrize(
    "crs",
    [
        "urn:ogc:def:crs,crs:EPSG::4326,crs:EPSG::3855",
        "urn:ogc:def:crs,crs:OGC:1.3:CRS84,crs:EPSG::5773",
        "EPSG:4326+5773",
        "EPSG:4326+EPSG:5773",
        "urn:ogc:def:crs:OGC::CRS84h",
        "http://www.opengis.net/def/crs-compound?1=http://www.opengis.net/def/crs/EPSG/0/4326"
        "&2=http://www.opengis.net/def/crs/EPSG/0/5773",
    ],
)
def test_a_crs_with_heights(write, listed, monkeypatch, crs, has_pyproj):
    if not has_pyproj:
        monkeypatch.setattr(crs_module, "find_spec", lambda name: None)
    graph = tc.read_graph(write(collection(street([10, 50, 90], [10, 51, 95]), crs=crs)))
    assert listed(graph, "length") == [(0, 1, pytest.approx(111_195, abs=1))]


def test_a_projected_crs_with_heights(write, listed):
    pytest.importorskip("pyproj")
    line = street([20, 40, 1], [23, 44, 2])
    path = write(collection(line, crs="urn:ogc:def:crs,crs:EPSG::27700,crs:EPSG::5701"))
    graph = tc.read_graph(path)
    assert (listed(graph, "length"), graph.extras["crs"]) == ([(0, 1, 5)], "EPSG:27700")


@pytest.mark.parametrize("crs", ["EPSG:5703", "EPSG:4978"])
def test_a_crs_that_is_no_map_is_refused(write, crs):
    pytest.importorskip("pyproj")
    with pytest.raises(ValueError, match="does not place x and y"):
        tc.read_graph(write(collection(street([10, 50], [10, 51]), crs=crs)))
