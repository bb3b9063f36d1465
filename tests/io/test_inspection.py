import pytest

from topocascade.io.inspection import inspect_file


def test_report_of_a_graph(write):
    text = "Made up\nlayer,from,to,km\nx,a,b,1\nx,b,a,1\ny,c,c,2\ny,d,é,3\n"
    lines = str(inspect_file(write(text.encode("cp1252")))).splitlines()
    assert lines[:-2] == [
        "format: edge list",
        "directed: no",
        "nodes: 5",
        "edges: 2",
        "edges listed: 4",
        "self-loops ignored: 1",
        "repeated edges merged: 1",
        "components: 3",
        "isolated nodes: 1",
        "node attributes: none",
        "edge attributes: layer, km",
        "coordinates: no",
        "layers: 2",
        "  x: 2 nodes, 1 edges",
        "  y: 3 nodes, 1 edges",
    ]
    assert "Windows-1252" in lines[-2]
    assert "skipped as titles" in lines[-1]


def test_report_of_a_node_table(write):
    report = inspect_file(write("id,riders\na,1\nb,---\n"))
    assert (report.format, report.facts) == ("table", {"rows": 2, "columns": ["id", "riders"]})
    assert "'---' is not a number" in report.notes[0]


def test_options_of_another_format(write):
    with pytest.raises(ValueError, match="flow= does not apply"):
        inspect_file(write("1 2\n"), flow="flow.tntp")
