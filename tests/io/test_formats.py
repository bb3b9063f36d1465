import gzip
import itertools
import json

import networkx as nx
import pytest

import topocascade as tc

IDS = ["7", "007", "NA", "1.50", "12345678901234567891"]
LABELS = (7, "007", "NA", "1.50", 12345678901234567891)
PAIRS = list(itertools.pairwise(IDS))
XML_BODY = "".join(f'<node id="{i}" label="same"/>' for i in IDS) + "".join(
    f'<edge source="{u}" target="{v}"/>' for u, v in PAIRS
)
SAME_GRAPH = {
    "table": "\n".join(map(",".join, PAIRS)),
    "graphml": f"<graphml><graph>{XML_BODY}</graph></graphml>",
    "gexf": f'<gexf xmlns="urn:any-version"><graph>{XML_BODY}</graph></gexf>',
    "gml": "graph [\n"
    + "".join(f'node [ id {i} label "same" ]\n' for i in IDS)
    + "".join(f'edge [ source {u} target "{v}" ]\n' for u, v in PAIRS)
    + "]",
    "json": json.dumps(
        {"nodes": [{"id": i} for i in IDS], "links": [{"source": u, "target": v} for u, v in PAIRS]}
    ).replace('"1.50"', "1.50"),
}


@pytest.mark.parametrize("kind", SAME_GRAPH)
def test_the_same_id_gives_the_same_label(write, kind):
    graph = tc.read_graph(write(gzip.compress(SAME_GRAPH[kind].encode("utf-16")), "no-extension"))
    assert (graph.labels, graph.n_edges, graph.directed) == (LABELS, 4, False)


WRITERS = {
    "graphml": (nx.write_graphml, None),
    "gexf": (nx.write_gexf, None),
    "json": (
        lambda g, path: path.write_text(
            json.dumps(nx.node_link_data(g, edges="edges")), encoding="utf-8"
        ),
        None,
    ),
    "gml": (nx.write_gml, "label"),
    "net": (nx.write_pajek, "label"),
}


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("extension", WRITERS)
def test_what_networkx_writes(tmp_path, listed, extension, kind):
    original = kind()
    original.add_nodes_from(
        (n, {"x": i + 0.5, "y": 2.0}) for i, n in enumerate(["Bréa", "a b", "c"])
    )
    original.add_edge("Bréa", "a b", weight=2.5)
    save, label = WRITERS[extension]
    save(original, path := tmp_path / f"graph.{extension}")
    graph = tc.read_graph(path, label=label)
    assert (graph.labels, graph.directed) == (("Bréa", "a b", "c"), original.is_directed())
    assert listed(graph, "weight") == [("Bréa", "a b", 2.5)]
    assert graph.coordinates.tolist() == [[0.5, 2], [1.5, 2], [2.5, 2]]


def test_graphml_defaults_and_mixed_directions(write, listed):
    graph = tc.read_graph(
        write("""<graphml><key id="k" for="node" attr.name="riders"><default>5</default></key>
        <graph edgedefault="undirected"><node id="a"><data key="k">2</data></node><node id="b"/>
        <edge source="a" target="b"/><edge source="b" target="b" directed="true"/>
        </graph></graphml>""")
    )
    assert graph.node_attributes["riders"].tolist() == [2, 5]
    assert listed(graph) == [("a", "b"), ("b", "b"), ("b", "a")]


def test_gexf_positions_and_default_weight(write, listed):
    graph = tc.read_graph(
        write("""<gexf xmlns:viz="urn:viz"><graph><nodes><node id="a"><viz:position x="1" y="2"/>
        </node><node id="b"/></nodes><edges><edge source="a" target="b" weight="3"/>
        <edge source="b" target="a"/></edges></graph></gexf>""")
    )
    assert graph.coordinates[0].tolist() == [1, 2]
    assert listed(graph, "weight") == [("a", "b", 3), ("b", "a", 1)]


def test_gml_as_gephi_writes_it(write, listed):
    graph = tc.read_graph(
        write("""graph\n[ Creator Gephi directed 0 # a comment
        node [ id 5 label "A &amp; B [#1]" graphics [ x 1.0 y 2.0 ] In-Degree "3" ] node [ id 6 ]
        edge [ source 5 target 6 value 2.0 ] edge [ source 5 target 6 value 3.0 ] ]""")
    )
    assert graph.node_attributes["label"].tolist() == ["A & B [#1]", None]
    assert (graph.node_attributes["In-Degree"][0], graph.coordinates[0].tolist()) == (3, [1, 2])
    assert listed(graph, "weight") == [(5, 6, 2), (5, 6, 3)]


def test_nodes_that_only_edges_name(write):
    with pytest.warns(UserWarning, match="only the edges name: 2"):
        graph = tc.read_graph(write("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]"))
    assert graph.labels == (1, 2)


def test_json_positions(write):
    graph = tc.read_graph(write('{"nodes": [{"id": 0, "pos": [6.5, 50]}], "edges": []}'))
    assert graph.node_attributes["pos"].tolist() == graph.coordinates.tolist() == [[6.5, 50]]


def test_d3_links_by_position(write, listed):
    links = [{"source": 1, "target": 0, "flow": {"peak": 2.5}}]
    for name, ends in (("name", (1, 0)), ("id", ("b", "a"))):
        path = write(json.dumps({"nodes": [{name: "a"}, {name: "b"}], "links": links}))
        assert listed(tc.read_graph(path), "flow.peak") == [(*ends, 2.5)]


@pytest.mark.parametrize(
    ("sections", "edges", "directed"),
    [
        ("*Arcs\n\n*Edges\n1 2\n\n% more\n2 3\n", [(1, 2), (2, 3)], False),
        ("*edgeslist\n1 2 3\n", [(1, 2), (1, 3)], False),
        ("*Arcs\n1 2\n*Edges\n2 3\n", [(1, 2), (2, 3), (3, 2)], True),
        ("*Matrix\n0 1 0\n0 0 0\n1 0 0\n", [(1, 2), (3, 1)], True),
    ],
)
def test_pajek(write, listed, sections, edges, directed):
    graph = tc.read_graph(write('% made up\n*Vertices 3\n1 "a"\n2 "a"\n' + sections))
    assert (graph.labels, listed(graph), graph.directed) == ((1, 2, 3), edges, directed)


def test_matrix_market(write, listed):
    path = write("%MatrixMarket matrix coordinate real symmetric\n% made up\n3 3 2\n1 1 9\n2 1 -4")
    graph = tc.read_graph(path)
    assert (graph.labels, listed(graph, "weight")) == ((1, 2, 3), [(1, 1, 9), (1, 2, -4)])
    assert tc.read_graph(path, directed=True).n_edges == 2
    graph = tc.read_graph(write("%%MatrixMarket matrix coordinate pattern general\n2 2 1\n2 1\n"))
    assert (graph.directed, listed(graph)) == (True, [(2, 1)])


BANNER = "%%MatrixMarket matrix coordinate pattern general\n"
BROKEN = {
    "calls for 3,000,000,000 nodes": "*Vertices 3000000000\n*Edges\n1 2\n",
    "calls for 4,000,000,000 nodes": BANNER + "4000000000 4000000000 1\n1 2\n",
    "with 9,000,000,000 entries": BANNER + "2 2 9000000000\n1 2\n",
    "2 × 3": BANNER + "2 3 1\n1 2\n",
    "not valid Matrix Market": BANNER + "2 2 2\n1 2\n",
    "line 5: Parse error": "*Vertices 2\n\n*Edges\n\n1 x\n",
    "XML entities": '<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>',
    "not well-formed XML": "<graphml><graph>",
    "two nodes have the id": "graph [ node [ id 1 ] node [ id 1 ] ]",
    "cut short": "graph [ node [ id 1 ]",
    "line 2: '\"' is out of place": 'graph [\nnode [ label "a ] ]',
    "no nodes": "graph [ ]",
    "nested too deeply": "[" * 100_000,
    "line 2: it is not valid JSON": '{"nodes":\n[}',
    "needs a list 'nodes'": '{"elements": []}',
    "web page": "<!DOCTYPE html><html></html>",
    "a Graphviz file": "/* Created by igraph */\ngraph {\n0 -- 1;\n}",
    "TopoJSON": '{"type": "Topology", "objects": {}, "arcs": []}',
    "Esri JSON": '{"geometryType": "esriGeometryPolyline", "features": [{"geometry": {}}]}',
    "Cytoscape JSON": '{"data": [], "elements": {"nodes": [], "edges": []}}',
    "Trivial Graph Format": "1 First\n2 Second\n#\n1 2\n",
    "PSS/E": "0, 100.00, 33, 0, 1, 60.00 / PSS(R)E-33\n\n\n1,'A',138.0\n",
    "DXF": "  0\nSECTION\n  2\nHEADER\n",
    "projection of a shapefile": 'GEOGCS["GCS_WGS_1984",DATUM["D_WGS_1984"]]',
    "Markdown": "| from | to |\n|---|---|\n| a | b |\n",
    "PYPOWER": 'def case1():\n    ppc = {"version": "2"}\n',
    "METIS": "% a path\n4 3\n2\n1 3\n2 4\n3\n",
    "Graphviz": "digraph G {\na -> b\n}",
    "read_matpower": "function mpc = case1\n",
    "line 3: '1,5' is not a number": BANNER.replace("pattern", "real") + "2 2 1\n1 2 1,5\n",
    "line 3: '1.5' is not a whole": BANNER.replace("pattern", "integer") + "2 2 1\n1 2 1.5\n",
    "line 3: 'a b' does not start with the number": "*Vertices 2\n*Edges\na b\n",
    "line 2: this matrix has 3 entries": "*Vertices 2\n*Matrix\n0 1\n1\n",
    "2 networks: 'a', 'b'": "*Network a\n*Vertices 1\n*Network b\n*Vertices 1\n",
    "events in time": "*Vertices 1\n*Events\nTI 1\n",
    "read_tntp": "<NUMBER OF ZONES> 2\n",
}


@pytest.mark.parametrize("message", BROKEN)
def test_broken_files(write, message):
    with pytest.raises(ValueError, match=rf"file\.txt.*{message}"):
        tc.read_graph(write(BROKEN[message]))


@pytest.mark.parametrize("option", [{"source": "a"}, {"header": True}, {"decimal": ","}])
def test_table_options_are_not_ignored(write, option):
    with pytest.raises(ValueError, match="does not apply to a GML file"):
        tc.read_graph(write(SAME_GRAPH["gml"]), **option)


def test_a_pajek_label_ends_with_its_line(write):
    path = write('*Vertices 4\n1 "Mill Lane\n2 "Quay"\n3 Weir\n4 "Fen\n*Edges\n1 2\n2 4\n')
    with pytest.warns(UserWarning, match="line 2: a quote is never closed, in 2 rows"):
        graph = tc.read_graph(path)
    assert graph.node_attributes["label"].tolist() == ["Mill Lane", "Quay", "Weir", "Fen"]
    assert graph.n_edges == 2


@pytest.mark.parametrize("digits", [400, 5000])
def test_a_number_too_long_for_a_float_stays_text(write, digits):
    long = "9" * digits
    path = write(f'{{"nodes": [{{"id": 1, "x": {long}, "y": 2}}], "links": []}}')
    assert tc.read_graph(path).node_attributes["x"].tolist() == [long]
