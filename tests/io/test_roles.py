"""Tables whose columns have roles go by their names, and say so when they cannot."""

import io
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc

NETWORK = tc.Network(nx.path_graph([1, 2, 3, "1.50"]), load=1, tolerance=1)
WATER_NEEDS_POWER = ((("water", 2), ("power", 1)),)


def system(**tables):
    return tc.System({"power": NETWORK, "water": NETWORK, "7": NETWORK}, **tables)


@pytest.fixture(params=[tc.read_table, pd.read_csv], ids=["read_table", "read_csv"])
def read(request, write):
    return lambda text: request.param(write(text))


@pytest.mark.parametrize(
    "text",
    [
        "supplier_network,supplier,dependent_network,dependent\npower,1,water,2",
        "dependent_network,dependent,supplier_network,supplier\nwater,2,power,1",
        "Dependee Node,Depender Node,Dependee Network,Depender Network,Kind\n1,2,power,water,x",
        "PROVIDER_ID,PROVIDER_SYSTEM,CONSUMER_ID,CONSUMER_SYSTEM\n1,power,2,water",
        "layerSupporter,nodeSupporter,layerDependent,nodeDependent\npower,1,water,2",
        "id,supplier_network,supplier,network,node\n9,power,1,water,2",
        "network,node,consumer_network,consumer\npower,1,water,2",
        "network,node,depends on network,depends on node\nwater,2,power,1",
        "network,supplier,network,dependent\npower,1,water,2",
        "network,supplier,network,node\npower,1,water,2",
        "layer1,provider,layer2,consumer\npower,1,water,2",
        "consumer,provider,system_a,system_b\n2,1,water,power",
    ],
)
def test_dependencies_go_by_name(read, text):
    assert system(dependencies=read(text)).dependencies == WATER_NEEDS_POWER


def test_two_columns_of_pairs_go_by_name():
    table = pd.DataFrame({"supplier": [("power", 1)], "dependent": [("water", 2)]})
    assert system(dependencies=table).dependencies == WATER_NEEDS_POWER


@pytest.mark.parametrize(
    "text",
    [
        "net,knoop,van_net,van\nwater,2,power,1",
        "from_network,from,to_network,to\nwater,2,power,1",
        "target_network,target,source_network,source,km\npower,1,water,2,5",
        "kind,supplier,other_kind,dependent\nwater,2,power,1",
    ],
)
def test_other_names_give_the_reading_by_an_example(read, text):
    with pytest.warns(UserWarning, match="water 2 needs power 1.*'dependent', 'supplier_network'"):
        assert system(dependencies=read(text)).dependencies == WATER_NEEDS_POWER


def test_ids_and_numbered_networks_keep_their_meaning(write):
    table = tc.read_table(write("supplier_net,supplier,user_net,user\n7,1.50,water,2\n7,3,7,1\n"))
    found = system(dependencies=table).dependencies
    assert found == ((("water", 2), ("7", "1.50")), (("7", 1), ("7", 3)))


@pytest.mark.parametrize(
    "text",
    [
        "Target,Source,Target Network,Source Network\n1,2,power,water",
        "from_node,to_node,from_layer,to_layer,km\n2,1,water,power,5",
        "node1,layer1,node2,layer2\n2,water,1,power",
        "network_b,network_a,node_a,node_b\npower,water,2,1",
    ],
)
def test_links_go_by_name(read, text):
    assert system(links=read(text)).links == WATER_NEEDS_POWER


def test_links_under_other_names(read):
    with pytest.warns(UserWarning, match="water 2 is linked to power 1.*'source_network'"):
        assert system(links=read("w,x,y,z\nwater,2,power,1")).links == WATER_NEEDS_POWER
    with pytest.raises(ValueError, match="Name four of them 'source_network'"):
        system(links=read("v,w,x,y,z\nwater,2,power,1,5"))


def trips(demand):
    rows = tc.ShortestPaths(demand=demand).demand.itertuples(index=False)
    return {(origin, destination): amount for origin, destination, amount in rows}


@pytest.mark.parametrize(
    "text",
    [
        "Destination,ORIGIN,Trips\n2,1,5",
        "trip,to_zone,from_zone,passengers\n9,2,1,5",
        "volume,d_zone_id,o_zone_id\n5,2,1",
        "dest_taz,orig_taz,count,demand\n2,1,9,5",
    ],
)
def test_trips_go_by_name(read, text):
    assert trips(read(text)) == {(1, 2): 5}


@pytest.mark.parametrize(
    "text", ["trip,home,work\n1,2,5", "trip_id,origin,destination\n5,1,2", "from,to,km\n1,2,5"]
)
def test_trips_under_other_names(read, text):
    with pytest.warns(UserWarning, match=r"5 trip\(s\) from 1 to 2.*'origin', 'destination'"):
        assert trips(read(text)) == {(1, 2): 5}


def test_trips_on_the_axes_go_by_name():
    table = pd.DataFrame({"destination": [2, 3], "origin": [1, 1], "trips": [5, 6]})
    grouped = table.groupby(["destination", "origin"]).sum()
    pivot = table.pivot(index="destination", columns="origin", values="trips")
    totals = pd.crosstab(table.origin, table.destination, table.trips, aggfunc="sum", margins=True)
    for given in (grouped, grouped["trips"], pivot, pivot.T, totals):
        assert trips(given) == {(1, 2): 5, (1, 3): 6}


def test_rows_of_an_array_are_trips():
    assert trips(np.array([[1, 2, 5], [2, 1, 6]])) == {(1, 2): 5, (2, 1): 6}


def test_a_filtered_list_with_no_header_is_no_matrix():
    table = pd.DataFrame([(1, 2, 0), (1, 3, 5), (2, 1, 6)]).iloc[[1, 2]]
    with pytest.warns(UserWarning, match="from 1 to 3"):
        assert trips(table) == {(1, 3): 5, (2, 1): 6}


ZONES = {
    "from 1": [1, 2, 3, 4],
    "from 0": [0, 1, 2, 3],
    "codes": [310, 20, 105, 7],
    "names": ["Ash", "Mill Lane", "Fen", "Quay"],
    "like ends": ["Zone 1", "Zone 2", "Zone 3", "Zone 4"],
}
CELLS = np.array([[0, 5, 0, 7], [4, 0, 2, 0], [9, 2, 0, 1], [3, 0, 1, 0]])


@pytest.mark.parametrize("totals", [False, True])
@pytest.mark.parametrize("shape", [(4, 4), (3, 3), (2, 2), (4, 2), (4, 3), (2, 4)])
@pytest.mark.parametrize("zones", ZONES)
def test_matrices_of_trips(write, zones, shape, totals):
    warnings.filterwarnings("ignore", ".*skipped a row of totals")
    names = ZONES[zones]
    matrix = pd.DataFrame(CELLS, names, names).iloc[: shape[0], : shape[1]]
    expected = {pair: amount for pair, amount in matrix.stack().items() if amount}
    matrix = matrix.rename(columns=lambda name: str(name).upper() if name in matrix.index else name)
    if totals:
        matrix = matrix.assign(Total=matrix.sum(axis=1))
        matrix.loc["Total"] = matrix.sum()
    path = write(matrix.to_csv(index_label="zone"))
    for table in (tc.read_table(path), pd.read_csv(path), pd.read_csv(path, index_col=0)):
        assert trips(table) == expected


@pytest.mark.parametrize("corner", [None, "From \\ To"])
def test_a_matrix_in_a_workbook(tmp_path, corner):
    matrix = pd.DataFrame(np.where(CELLS, CELLS, np.nan), ZONES["codes"], ZONES["codes"])
    matrix.to_excel(path := tmp_path / "trips.xlsx", index_label=corner)
    for table in (tc.read_table(path), pd.read_excel(path), pd.read_excel(path, index_col=0)):
        assert trips(table) == matrix.stack().dropna().to_dict()


def test_origins_that_are_no_destinations():
    numbered = io.StringIO("zone,3,4\n1,5,6\n2,7,0\n")
    assert trips(pd.read_csv(numbered)) == {(1, 3): 5, (1, 4): 6, (2, 3): 7}
    named = pd.DataFrame({"home": ["Ash"], "Quay": 5, "Mill": 0, "Fen": 2})
    with pytest.warns(UserWarning, match=r"matrix .* 2 trip\(s\) from Ash to Fen"):
        assert trips(named) == {("Ash", "Quay"): 5, ("Ash", "Fen"): 2}


def test_a_corner_that_says_destination(read):
    with pytest.warns(UserWarning, match=r"5 trip\(s\) from 1 to 2.*rename_axis"):
        assert trips(read("destination,1,2\n1,0,5\n2,7,0\n")) == {(1, 2): 5, (2, 1): 7}


def test_a_place_may_be_called_sum():
    matrix = pd.DataFrame([[0, 9], [4, 0]], ["Ash", "Sum"], ["Ash", "Sum"])
    assert trips(matrix) == {("Ash", "Sum"): 9, ("Sum", "Ash"): 4}


@pytest.mark.parametrize(
    "text",
    [
        "provider_sector,provider_asset,consumer_sector,consumer_asset\npower,1,water,2",
        "supply_network,supply_node,demand_network,demand_node\npower,1,water,2",
        "upstream_layer,upstream,downstream_layer,downstream\npower,1,water,2",
        "supplier_type,supplier_id,dependent_type,dependent_id\npower,1,water,2",
        "supplier_type,supplier_net,supplier,user_net,user\nplant,power,1,water,2",
        "demand,network,node,supplier_network,supplier\n9,water,2,power,1",
        "Supplier Network,Supplier,User Network,User,note\nPOWER,1, Water,2,x",
    ],
)
def test_more_names_of_dependencies(read, text):
    assert system(dependencies=read(text)).dependencies == WATER_NEEDS_POWER


def test_networks_that_differ_only_in_case_stay_apart():
    networks = {"ab": NETWORK, "AB": NETWORK}
    assert tc.System(networks, links=[("AB", 1, "ab", 2)]).links == ((("AB", 1), ("ab", 2)),)
    with pytest.raises(ValueError, match="names the network 'Ab'"):
        tc.System(networks, links=[("Ab", 1, "ab", 2)])


@pytest.mark.parametrize("header", ["water,power", "Water_node,Power_node"])
def test_columns_named_for_their_networks(read, header):
    table = read(f"{header}\n2,1")
    assert system(links=table).links == WATER_NEEDS_POWER
    with pytest.warns(UserWarning, match="water 2 needs power 1"):
        assert system(dependencies=table).dependencies == WATER_NEEDS_POWER


def test_wide_tables_under_the_names_of_the_other_kind(read):
    with pytest.warns(UserWarning, match="water 2 needs power 1"):
        system(dependencies=read("km,to_layer,to,from_layer,from\n5,power,1,water,2"))
    with pytest.warns(UserWarning, match="water 2 is linked to power 1"):
        system(links=read("km,supplier_net,supplier,user_net,user\n5,power,1,water,2"))


def test_a_node_table_is_no_table_of_dependencies(write):
    assert tc.read_table(write("node,needs\n1,1.5\n2,0.25\n"))["needs"].tolist() == [1.5, 0.25]


def test_more_names_of_trips(read):
    assert trips(read("km,destination_code,origin_code,journeys\n9,2,1,5")) == {(1, 2): 5}
    with pytest.raises(ValueError, match="each row is one trip"):
        trips(read("origin,destination\n1,2"))


def test_trips_name_their_networks_in_any_case():
    demand = pd.DataFrame(
        [(1, 3, 5, "Roads", "ROADS")],
        columns=["origin", "destination", "demand", "origin_network", "destination_network"],
    )
    roads = tc.Network(nx.path_graph([1, 2, 3]), flow=tc.ShortestPaths(demand=demand), tolerance=1)
    assert tc.simulate(tc.System({"roads": roads}), tc.NodeAttack([])).nodes["load"][1] == 5


SIX_TRIPS = {(1, 2): 2, (1, 3): 3, (2, 1): 1, (2, 3): 2, (3, 1): 3, (3, 2): 1}


@pytest.mark.parametrize(
    "text",
    [
        "zone,Total,1,2,3\nTotal,12,4,3,5\n1,5,0,2,3\n2,3,1,0,2\n3,4,3,1,0",
        "zone,1,2,3,Productions\n1,0,2,3,5\n2,1,0,2,3\n3,3,1,0,4\nAttractions,4,3,5,",
        "zone,1,2,3,Total out\n1,0,2,3,5\n2,1,0,2,3\n3,3,1,0,4\nTotal in,4,3,5,12",
        "zone,1,2,3,Σ\n1,0,2,3,5\n2,1,0,2,3\n3,3,1,0,4\nΣ,4,3,5,12",
        "zone,name,1,2,3\n1,Ash,0,2,3\n2,Fen,1,0,2\n3,Quay,3,1,0",
    ],
)
def test_what_stands_around_a_matrix(read, text):
    assert trips(read(text)) == SIX_TRIPS


@pytest.mark.parametrize(
    "text",
    [
        "zone,1,2,3,\n1,0,2,3,5\n2,1,0,2,3\n3,3,1,0,4\n,4,3,5,12",
        "zone,1,2,3\n1,-,2,3\n2,1,-,2\n3,3,1,-",
    ],
)
def test_unnamed_totals_and_dashes(text):
    assert trips(pd.read_csv(io.StringIO(text), index_col=0)) == SIX_TRIPS


def test_a_square_array_is_a_matrix():
    assert trips(CELLS) == trips(pd.DataFrame(CELLS))


def test_a_corner_that_says_to_and_from(read):
    with pytest.warns(UserWarning, match=r"5 trip\(s\) from 1 to 2"):
        trips(read("to\\from,1,2\n1,0,5\n2,7,0\n"))


@pytest.mark.parametrize("more", ["", "4,0,0,0\n"])
def test_a_corner_that_holds_0(write, more):
    path = write("0,1,2,3\n1,0,7,0\n2,0,0,4\n3,5,0,0\n" + more)
    for table in pd.read_csv(path), tc.read_table(path, header=True):
        assert trips(table) == {(1, 2): 7, (2, 3): 4, (3, 1): 5}


def test_a_list_whose_columns_are_named_like_its_places(read):
    with pytest.warns(UserWarning, match="1 trip.s. from A to B"):
        found = trips(read("A,B,C\nA,B,1\nB,C,2\nC,A,3\n"))
    assert found == {("A", "B"): 1, ("B", "C"): 2, ("C", "A"): 3}
