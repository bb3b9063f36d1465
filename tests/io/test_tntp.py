"""Road networks. All the data is made up."""

import numpy as np
import pytest

import topocascade as tc
from topocascade.io.inspection import inspect_file


def values(system, name):
    topology = system.networks["roads"].topology
    return dict(zip(topology.labels, topology.node_attributes[name].tolist(), strict=True))


NET = """<NUMBER OF NODES> 4\n<NUMBER OF LINKS> 4\n<END OF METADATA>\n
~\tinit_node\tterm_node\tcapacity\tlength\t;
\t1\t2\t100.5\t6\t;\n\t2\t1\t100\t6\t;\n\t3\t4\t0\t2;\n\t1\t2\t50\t9\t;\n"""
FLOW = "From \tTo \tVolume \tCost \n3 \t4 \t5 \t1 \n1 2 10.250 1\n2 1 20 1\n1 2 60 1\n"


@pytest.mark.parametrize(
    "flow",
    [
        FLOW,
        "<NUMBER OF NODES> 4\n~ Tail Head : Volume ;\n3 4 : 5;\n1 2 : 10.25;\n2 1 : 20;\n1 2 : 60;",
    ],
)
def test_roads(write, flow):
    files = write(NET, "a_net.tntp"), write(flow, "a_flow.tntp")
    with pytest.raises(ValueError, match="1 of 4 nodes start over capacity"):
        tc.read_tntp(*files)
    system = tc.read_tntp(*files, overload_margin=0.5)
    assert values(system, "load") == {1: 10.25, 2: 20, 3: 5, 4: 60}
    nodes = tc.simulate(system, tc.NodeAttack([3]), tc.SBD()).nodes
    assert nodes["capacity"].tolist() == [100.5, 100, np.inf, 90]
    assert system.networks["roads"].topology.edges().tolist() == [[0, 1], [0, 3], [1, 3]]
    assert inspect_file(files[0]).facts["over capacity"] == 1


@pytest.mark.parametrize(
    ("net", "flow", "message"),
    [
        (FLOW, NET, "_net file first"),
        (NET, FLOW.replace("2 1 20 1\n", ""), "line 7: the link from 2 to 1 is not in"),
        (NET, FLOW + "4 3 1 1\n", "line 6: the link from 4 to 3 is not in"),
        (NET, FLOW.replace("20", "---"), "line 4, column 'volume': '---' is not a number"),
        (NET, NET, "it is a TNTP network file"),
        (NET, "Origin 1\n2 : 5;\n", "trips="),
        (NET, FLOW.replace("20", "-20"), "line 4, column 'volume': -20 cannot be a volume"),
        (NET.replace("\t50", "\t-5"), FLOW, "line 9, column 'capacity': -5 cannot be a capacity"),
        (NET.replace("\t3\t4", "\t3.5\t4"), FLOW, "line 8, column 'from': 3.5 cannot be a junc"),
        (NET.replace("capacity", "lanes"), FLOW, "header names no capacity"),
        (NET, FLOW.replace("Volume", "Time"), "header names no volume"),
        (NET, FLOW.replace("Volume", "Time \tVolume"), "5 names for 4 columns"),
        ("<FIRST THRU NODE> two\n" + NET, FLOW, "line 1: 'two' is not a number"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_broken_roads(write, net, flow, message):
    with pytest.raises(ValueError, match=message):
        tc.read_tntp(write(net, "net"), write(flow, "flow"))


def roads(write, net, flow="2 1 30 1\n1 3 20 1\n"):
    return tc.read_tntp(write(net, "net"), write(flow, "flow"))


@pytest.mark.parametrize(("first_through", "meetings"), [(1, [[0, 1], [1, 2]]), (2, [[1, 2]])])
def test_links_do_not_meet_in_a_zone(write, first_through, meetings):
    net = f"<FIRST THRU NODE> {first_through}\n2 1 50 1 1;\n1 3 50 1 1;\n3 4 50 1 1;\n"
    system = roads(write, net, "2 1 30 1\n1 3 20 1\n3 4 5 1\n")
    assert system.networks["roads"].topology.edges().tolist() == meetings


@pytest.mark.parametrize(
    "flow",
    [
        "From To Cost Volume\n2 1 1.5 30\n1 3 1.5 20\n",
        "~ to_node from_node flow\n1 2 30\n3 1 20\n",
        "link\tInit node\tTerm node\tTravel time\tVolume (veh/h)\n1 2 1 9 30\n2 1 3 9 20\n",
        "From To Volume Capacity Cost\n2 1 30 1.5\n1 3 20 1.5\n",
        "<NUMBER OF LINKS> 2\n2 1 30 1.5\n1 3 20 1.5\n",
        "~ from to capacity length volume\n2 1 50 1 30\n1 3 50 1 20\n",
    ],
    ids=["cost first", "to first", "id first", "a name too many", "no header", "a whole network"],
)
def test_volumes_go_by_their_header(write, flow):
    assert values(roads(write, "2 1 50 1 1\n1 3 50 1 1\n", flow), "load") == {1: 30, 2: 20}


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("", "length free_flow_time b"),
        ("~ The volume from here to there is in the other file.", "length free_flow_time b"),
        (
            "~ init term capacity lanes critical_speed link_type ;",
            "lanes critical_speed type",
        ),
        ("~ Init node Term node Capacity Free Flow Time Speed limit B;", "free_flow_time speed b"),
        (
            "~\tTail\tHead\tCap (veh/h)\tLength\tBus lanes\tVolume",
            "length bus_lanes volume",
        ),
        ("<ORIGINAL HEADER>~ Tail Head Capacity Toll Length B", "toll length b"),
        ("<ORIGINAL HEADER>~ Tail Head Capacity x y z\n~ from to capacity p q r", "p q r"),
    ],
)
def test_link_attributes_go_by_their_header(write, header, names):
    system = roads(write, f"{header}\n2 1 50 7 8 9 ;\n1 3 60 7 8 9 ;\n")
    attributes = system.networks["roads"].topology.node_attributes
    assert list(attributes) == ["source", "target", *names.split(), "capacity", "load"]
    assert [attributes[name][0] for name in names.split()] == [7, 8, 9]


def test_capacity_goes_by_its_header(write):
    system = roads(write, "~ link_id init_node term_node length capacity\n1 2 1 3 50\n2 1 3 4 60\n")
    assert values(system, "capacity") == {1: 50, 2: 60}


@pytest.mark.parametrize(
    ("net", "message"),
    [
        ("2 1 50 1 1\n1 3 50 1\n", "line 2: this row has no number for free_flow_time"),
        ("2 1 50 1 1\n1 3 50 ? 1\n", "line 2: this row has no number for length"),
        ("~ from to capacity bus lanes b\n2 1 50 1 1\n1 3 50 1 1\n", "6 names for 5 columns"),
        ("<NUMBER OF LINKS> 3\n2 1 50 1 1\n1 3 50 1 1\n", "declares 3 links and lists 2"),
    ],
)
def test_doubts_are_warnings(write, net, message):
    with pytest.warns(UserWarning, match=message):
        assert values(roads(write, net), "capacity") == {1: 50, 2: 50}


# Zones 1 to 3. The quickest way from 1 to 2 would lead through zone 3.
TOWN = """<FIRST THRU NODE> 4
~ init_node term_node capacity length free_flow_time ;
1 4 0 1 0 ;
4 3 0 1 1 ;
3 5 0 1 1 ;
4 5 100 9 3 ;
4 5 50 2 4 ;
4 5 100 9 5 ;
5 2 0 1 0 ;
"""
TRIPS = """<NUMBER OF ZONES> 3
<TOTAL OD FLOW> 107.0
<END OF METADATA>

Origin \t1
    1 :  7.0;    2 :     60.0;
    3 : 20;
Origin 2 ~ no road leaves it
1:2e1; 3 : 0.0
"""


NO_PATH = "20% of the demand has no path.*from 2 to 1"


def test_trips_are_rerouted_around_zones(write):
    with pytest.warns(UserWarning, match=NO_PATH):
        system = tc.read_tntp(write(TOWN, "net"), trips=write(TRIPS, "trips"))
    result = tc.simulate(system, tc.NodeAttack([4]))
    assert result.nodes["initial_load"].tolist() == [80, 20, 0, 60, 0, 0, 60]
    assert result.nodes["failed_at"].dropna().to_dict() == {3: 0, 4: 1}
    assert result.nodes["load"][5] == 60
    assert result.served == 0.8
    assert tc.simulate(system, tc.NodeAttack([4, 6])).served == 0.2


def test_a_flow_of_ones_own_choice(write):
    net, trips = write(TOWN, "net"), write(TRIPS, "trips")
    over_capacity = r"1 of 7 nodes start over capacity.*overload_margin"
    with pytest.warns(UserWarning, match=NO_PATH), pytest.raises(ValueError, match=over_capacity):
        tc.read_tntp(net, flow=tc.ShortestPaths(weight="length"), trips=trips)
    system = tc.read_tntp(net, flow=tc.ShortestPaths(weight="length"), trips=trips, tolerance=1)
    with pytest.warns(UserWarning, match=NO_PATH):
        assert tc.simulate(system, []).nodes["load"].tolist() == [80, 20, 0, 0, 60, 0, 60]
    all_pairs = tc.read_tntp(net, tc.ShortestPaths(weight="length"), tolerance=1)
    assert tc.simulate(all_pairs, []).nodes["load"].tolist() == [4, 2, 2, 0, 4, 0, 4]
    for flow in (write(FLOW), tc.ShortestPaths(demand={(1, 2): 1})):
        with pytest.raises(TypeError, match="Remove one of the two"):
            tc.read_tntp(net, flow, trips=trips)
    with pytest.raises(TypeError, match="needs the _flow file"):
        tc.read_tntp(net)


@pytest.mark.parametrize(
    ("trips", "message"),
    [
        (TOWN, "not a TNTP trips file"),
        (TRIPS.replace("3 : 20", "9 : 20"), "line 7: no link reaches zone 9"),
        (TRIPS.replace("3 : 20", "3 20"), "line 7: this line is not of the form"),
        (TRIPS.replace("3 : 20", "3 : 2,5"), "line 7: '2,5' cannot be a demand"),
        (TRIPS.replace("3 : 20", "3 : -20"), "line 7: '-20' cannot be a demand"),
        (TRIPS.replace("Origin \t1", ""), "line 6: this line is not of the form"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_broken_trips(write, trips, message):
    with pytest.raises(ValueError, match=message):
        tc.read_tntp(write(TOWN, "net"), trips=write(trips, "trips"))


def test_trips_that_are_cut_short(write):
    path = write(TRIPS.partition("Origin 2")[0], "trips")
    with pytest.warns(UserWarning, match="declares 107 trips and lists 87"):
        tc.read_tntp(write(TOWN, "net"), trips=path)
    assert inspect_file(path).facts["total demand"] == 87


CHAIN = "<END OF METADATA>\n1 2 50 1 1;\n2 3 50 1 1;\n"
CHAIN_TRIPS = "Origin 1\n2 : 4; 3 : 7.5;\n"


@pytest.mark.parametrize("entries", ["2 , 4 ; 3 , 7.5 ;", "2,4;3,7.5", "2, 4;\n3 : 7.5;"])
def test_a_comma_may_stand_for_the_colon(write, entries):
    system = tc.read_tntp(write(CHAIN, "net"), trips=write(f"Origin 1\n{entries}", "trips"))
    assert tc.simulate(system, []).nodes["load"].tolist() == [11.5, 7.5]


@pytest.mark.parametrize("entries", ["2 : 4,5;", "2 , 4,5;", "2 , 4 , 5;"])
def test_a_decimal_comma_is_not_taken_for_one(write, entries):
    with pytest.raises(ValueError, match="trips, line 2"):
        tc.read_tntp(write(CHAIN, "net"), trips=write(f"Origin 1\n{entries}", "trips"))


def placed(write, nodes):
    files = {"trips": write(CHAIN_TRIPS, "trips"), "nodes": write(nodes, "nodes")}
    return tc.read_tntp(write(CHAIN, "net"), **files).networks["roads"].topology


@pytest.mark.parametrize(
    "nodes",
    [
        "Node\tX\tY\t;\n3\t-4\t9\t;\n1\t0\t1\t;\n2\t2.5\t1\t;\n7\t5\t5\t;\n",
        "<NUMBER OF NODES> 3\n~ Made up\n1 0 1\n2 2.5 1\n3 -4 9\n",
        "lat,lon,node\n1,0,1\n1,2.5,2\n9,-4,3\n",
        "~ Node Y X ;\n1 1 0 ;\n2 1 2.5 ;\n3 9 -4 ;\n",
    ],
    ids=["usual", "no header", "latitude first", "header in a comment"],
)
def test_a_node_file_places_the_roads(write, nodes):
    lines = placed(write, nodes)
    assert lines.extras["segments"].tolist() == [[[0, 1], [2.5, 1]], [[2.5, 1], [-4, 9]]]
    assert lines.coordinates.tolist() == [[1.25, 1], [-0.75, 5]]


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        (CHAIN, "three columns node, x and y"),
        (NET, "node, x and y"),
        (FLOW, "not a TNTP node file"),
        (CHAIN_TRIPS, "not a TNTP node file"),
        ("1 0 0\n2 east 0\n", "line 2.*'east' is not a number"),
        ("1 0 0\n1 5 0\n", "line 2.*1 cannot be the number of two junctions"),
        ("8 0 0\n9 5 0\n", "places no junction"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_faulty_node_files(write, nodes, message):
    with pytest.raises(ValueError, match=message):
        placed(write, nodes)


def test_a_junction_without_a_place(write):
    with pytest.warns(UserWarning, match="no row for 1 junction: 3"):
        lines = placed(write, "1 0 0\n2 4 0\n")
    np.testing.assert_equal(lines.coordinates, [[2, 0], [np.nan, np.nan]])
