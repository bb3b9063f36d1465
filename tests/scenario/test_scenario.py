import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import topocascade as tc
from topocascade.scenario import catalogue, graphs
from topocascade.scenario import system as networks
from topocascade.scenario.file import EXPERIMENTS, read_scenario
from topocascade.scenario.system import SystemKeys

DATA = Path(__file__).parents[2] / "data"
SAMPLES = (DATA / "samples").as_posix()
COMPLETE = '{ type = "complete", n = 20 }'
NETWORKS = f"""
[networks.A]
graph = {COMPLETE}
load = 3
free_space = {{ type = "uniform", low = 1, high = 2 }}
"""
ATTACK = 'type = "random"\nsize = 0.5'
STRATEGY = '{ type = "SBD" }'
PLAIN = f"""version = 1
{NETWORKS}
[[attacks]]
{ATTACK}

[strategies]
mine = {STRATEGY}

[experiment]
type = "cascade"
"""
GRID = f'[matpower]\npath = "{SAMPLES}/grid.m"\n'
TOWN = f'[tntp]\nnet = "{SAMPLES}/town_net.tntp"\ntrips = "{SAMPLES}/town_trips.tntp"\n'
EXECUTION = "rng progress workers executor checkpoint"
LAYERS = f'path = "{SAMPLES}/tracks.csv"\nnodes = "{SAMPLES}/stations.csv"\n'


@pytest.fixture
def read(write):
    """Read the plain scenario with one piece of it replaced, and more keys at its top."""

    def read(old="", new="", top=""):
        assert old in PLAIN
        (setup,) = read_scenario(write(f"{top}\n{PLAIN.replace(old, new)}", "s.toml")).setups
        return setup

    return read


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ('"complete", n = 9', tc.complete(9)),
        ('"erdos_renyi", n = 9, mean_degree = 2.5', tc.erdos_renyi(9, mean_degree=2.5)),
        ('"barabasi_albert", n = 9, mean_degree = 2', tc.barabasi_albert(9, mean_degree=2)),
        ('"random_regular", n = 9, mean_degree = 2', tc.random_regular(9, mean_degree=2)),
        (
            '"watts_strogatz", n = 9, mean_degree = 2, rewiring = 0.3',
            tc.watts_strogatz(9, mean_degree=2, rewiring=0.3),
        ),
        ('"random_key_graph", n = 9, keys = 2, pool = 7', tc.random_key_graph(9, keys=2, pool=7)),
        (
            '"scale_free", n = 90, exponent = 2.5, mean_degree = 4',
            tc.scale_free(90, exponent=2.5, mean_degree=4),
        ),
        ('"random_geometric", n = 9, mean_degree = 2', tc.random_geometric(9, mean_degree=2)),
        ('"rewired", graph = { type = "lattice", shape = [3, 4] }', tc.rewired(tc.lattice(3, 4))),
        ('"lattice", shape = [3, 4], periodic = true', tc.lattice(3, 4, periodic=True)),
    ],
)
def test_every_builder(read, keys, expected):
    network = read(COMPLETE, f"{{ type = {keys} }}").system.networks["A"]
    assert repr(network.topology) == repr(expected)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ('"random", size = 0.2, on = ["A"], step = 3', tc.RandomAttack(0.2, on="A", step=3)),
        ('"targeted", size = 0.2, by = "load"', tc.TargetedAttack(0.2, by="load")),
        ('"localized", size = 0.2, center = "0"', tc.LocalizedAttack(0.2, center=0)),
        ('"nodes", nodes = ["7", "007", [1, 2]]', tc.NodeAttack([7, "007", (1, 2)])),
    ],
)
def test_every_attack(read, keys, expected):
    scenario = read(f"[[attacks]]\n{ATTACK}", "", top=f"attacks = [{{ type = {keys} }}]")
    assert repr(scenario.attacks) == repr([expected])


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ('"FCC", matrix = [[1]]', tc.FCC([[1]])),
        (
            '"SWO", stay = [0.5, 1], estimator = "uniform"',
            tc.SWO(stay=(0.5, 1), estimator="uniform"),
        ),
        ('"SWO", estimator = "smoothed"', tc.SWO(estimator="smoothed")),
        ('"Balance", stay = [0.5, 1]', tc.Balance(stay=(0.5, 1))),
        ('"LocalSWO", bounds = [0.1, 1], passes = 2', tc.LocalSWO(bounds=(0.1, 1), passes=2)),
    ],
)
def test_every_strategy(read, keys, expected):
    assert repr(read(STRATEGY, f"{{ type = {keys} }}").strategies) == repr({"mine": expected})


def test_files_are_found_beside_the_scenario_and_read_with_their_own_options(read, write):
    write("from:to\nx:y\ny:z\n", "edges.txt")
    write("n;code;riders\n1;x;1.500\n2;y;---\n3;z;2\n", "nodes.csv")
    scenario = read(
        f"graph = {COMPLETE}\nload = 3",
        'load = "riders"\n'
        'graph = { type = "file", path = "edges.txt", separator = ":", node_id = "code", '
        'nodes = { path = "nodes.csv", decimal = ",", replace = { "---" = 0 } } }',
    )
    assert scenario.system.sample().networks["A"].load.tolist() == [1500, 0, 2]


def test_layers_and_a_single_layer_whose_edges_carry_the_load(read):
    scenario = read(
        NETWORKS,
        f'[layers]\n{LAYERS}label = "name"\nload = "riders"\ncapacity = "capacity"\n'
        '[networks.tracks]\nline_graph = true\nload = "trips"\ntolerance = 1\n'
        f'[networks.tracks.graph]\ntype = "layer"\nname = "metro"\n{LAYERS}',
        top='links = [["bus", "Quay", "tracks", [3, 4]]]\nsharing = "capacity"',
    )
    system = scenario.system.sample()
    assert (system.names, system.sharing) == (("metro", "bus", "tracks"), "capacity")
    assert system.networks["tracks"].load.tolist() == [900, 1200, 700]
    assert system.links == ((("bus", "Quay"), ("tracks", (3, 4))),)


def test_a_grid_keeps_its_own_links_beside_the_given_ones(read):
    roads = f'net = "{SAMPLES}/roads_net.tntp"\nflow = "{SAMPLES}/roads_flow.tntp"\n'
    system = read(
        NETWORKS,
        f"{GRID}[tntp]\n{roads}overload_margin = 0.2",
        top='links = [["1", 1, "roads", 2]]\nfallback = "drop"\nloss = 0.2',
    ).system
    assert (system.names, system.fallback, system.loss) == (("1", "2", "roads"), "drop", 0.2)
    assert system.links == (*tc.read_matpower(f"{SAMPLES}/grid.m").links, (("1", 1), ("roads", 2)))


def test_a_graph_file_takes_a_format_and_a_variable(read, write, tmp_path):
    write("1 2 3\n2 3 4\n", "e.txt")
    system = read(COMPLETE, '{ type = "file", path = "e.txt", format = "adjlist" }').system
    assert system.networks["A"].topology.n_edges == 4
    savemat(tmp_path / "g.mat", {"pair": 1 - np.eye(2), "triangle": 1 - np.eye(3)})
    system = read(COMPLETE, '{ type = "file", path = "g.mat", variable = "triangle" }').system
    assert system.networks["A"].topology.n_edges == 3


def test_pipes_from_geojson_carry_a_flow(read):
    pipes = f'graph = "{SAMPLES}/pipes.geojson"\nline_graph = true\ntolerance = 1\n'
    found = read(NETWORKS, f'[networks.A]\n{pipes}flow = {{ type = "ShortestPaths" }}').system
    lines = tc.line_graph(tc.read_graph(f"{SAMPLES}/pipes.geojson"))
    assert_same(found, tc.System({"A": tc.Network(lines, flow=tc.ShortestPaths(), tolerance=1)}))


def assert_same(system, expected):
    found, wanted = (tc.simulate(s, tc.RandomAttack(0.3), rng=1) for s in (system, expected))
    pd.testing.assert_frame_equal(found.nodes, wanted.nodes)
    assert found.served == wanted.served


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (
            f'{GRID}flow = {{ type = "DCFlow", reserve = false }}\ntolerance = 0.1',
            lambda: tc.read_matpower(
                f"{SAMPLES}/grid.m", flow=tc.DCFlow(reserve=False), tolerance=0.1
            ),
        ),
        (
            f'{GRID}flow = {{ type = "DCFlow" }}\ntolerance = 0.1\nbuses = true\nload_scale = 0.9',
            lambda: tc.read_matpower(
                f"{SAMPLES}/grid.m", flow=tc.DCFlow(), tolerance=0.1, buses=True, load_scale=0.9
            ),
        ),
        (
            f"{TOWN}tolerance = 0.2",
            lambda: tc.read_tntp(
                f"{SAMPLES}/town_net.tntp", trips=f"{SAMPLES}/town_trips.tntp", tolerance=0.2
            ),
        ),
        (
            f'{TOWN}tolerance = 0.2\nflow = {{ type = "ShortestPaths", weight = "length" }}',
            lambda: tc.read_tntp(
                f"{SAMPLES}/town_net.tntp",
                tc.ShortestPaths("length"),
                trips=f"{SAMPLES}/town_trips.tntp",
                tolerance=0.2,
            ),
        ),
    ],
)
def test_grids_and_roads_with_flows_are_those_of_the_readers(read, keys, expected):
    assert_same(read(NETWORKS, keys).system, expected())


def test_a_grid_of_several_areas_as_one_network(read):
    graph = f'graph = {{ type = "matpower", path = "{SAMPLES}/grid.m" }}'
    keys = f'[networks.grid]\n{graph}\nflow = {{ type = "DCFlow" }}\ncapacity = "capacity"'
    areas = tc.read_matpower(f"{SAMPLES}/grid.m", flow=tc.DCFlow())
    found, expected = (
        tc.contingencies(system).set_index("node").sort_index()[["failed", "served", "name"]]
        for system in (read(NETWORKS, keys).system, areas)
    )
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("demand", ['"trips.csv"', '"matrix.csv"', '[[0, "3", 7], [1, 2, 0.5]]'])
def test_demand(read, write, demand):
    write("From;To;Trips\n0;3;7\n1;2;0,5\n", "trips.csv")
    write(",0,1,2,3\n0,0,0,0,7\n1,0,0,0.5,0\n2,0,0,0,0\n3,0,0,0,0\n", "matrix.csv")
    flow = f'flow = {{ type = "ShortestPaths", demand = {demand}, link_length = 2 }}'
    expected = tc.ShortestPaths(demand={(0, 3): 7, (1, 2): 0.5}, link_length=2)
    assert read("load = 3", flow).system.networks["A"].flow == expected


def test_a_transit_feed_by_day_and_hour_with_counts(read):
    feed = f'path = "{SAMPLES}/feed"\ndate = 2031-03-04\nstart = 07:00:00\nend = "09:00"\n'
    found = read(NETWORKS, f'[gtfs]\n{feed}load = "departures"\ntolerance = 0.5').system
    modes = tc.read_gtfs(f"{SAMPLES}/feed", date="2031-03-04", start="07:00", end="09:00")
    layers = {mode: tc.Network(g, load="departures", tolerance=0.5) for mode, g in modes.items()}
    assert_same(found, tc.System(layers))

    graph = f'type = "gtfs"\nname = "bus"\n{feed}nodes = "{SAMPLES}/boardings.csv"'
    one = read(
        NETWORKS, f'[networks.A]\nload = "boardings"\ntolerance = 1\n[networks.A.graph]\n{graph}'
    )
    counts = tc.read_table(f"{SAMPLES}/boardings.csv").set_index("stop_id")["boardings"]
    expected = counts[list(modes["bus"].labels)].tolist()
    assert one.system.sample().networks["A"].load.tolist() == expected


def test_a_load_that_is_a_power_of_the_degree(read):
    power = '{ type = "power", of = "degree", exponent = 3, scale = 2 }'
    path = '{ type = "lattice", shape = [3] }'
    system = read(f"{COMPLETE}\nload = 3", f"{path}\nload = {power}").system
    assert system.sample().networks["A"].load.tolist() == [2, 16, 2]


@pytest.mark.parametrize(
    ("top", "field", "expected"),
    [
        ('links = { type = "matched", by = "degree" }', "links", tc.matched(by="degree")),
        ('links = { type = "nearby", within = 1.5, k = 2 }', "links", tc.nearby(within=1.5, k=2)),
        ('dependencies = "links"', "dependencies", "links"),
        ('dependencies = [["A", "1", "B", 2]]', "dependencies", ((("A", 1), ("B", 2)),)),
        ('dependencies = "needs.csv"', "dependencies", ((("A", 1), ("B", 2)),)),
        (
            'dependencies = { path = "needs.csv", separator = "," }',
            "dependencies",
            ((("A", 1), ("B", 2)),),
        ),
    ],
)
def test_link_rules_and_dependencies(read, write, top, field, expected):
    write("dependent_network,dependent,supplier_network,supplier\nA,1,B,2\n", "needs.csv")
    lattice = 'graph = { type = "lattice", shape = [2, 2] }'
    pair = f'[networks.A]\n{lattice}\nconnected = true\n[networks.B]\n{lattice}\nconnected = ["0"]'
    system = read(NETWORKS, pair, top=top).system
    assert getattr(system, field) == expected
    assert [network.connected for network in system.networks.values()] == [True, (0,)]


@pytest.mark.parametrize(
    ("section", "call", "elsewhere"),
    [
        (graphs.GraphFile, tc.read_graph, "options"),
        (graphs.LayerFile, tc.read_layers, "options"),
        (graphs.TransitFeed, tc.read_gtfs, ""),
        (networks.Matpower, tc.read_matpower, "fallback sharing"),
        (networks.Tntp, tc.read_tntp, "fallback sharing"),
        (networks.Loads, tc.Network, "topology"),
        (SystemKeys, tc.System, ""),
        (catalogue.Routing, tc.ShortestPaths, ""),
        *[
            (section, getattr(tc, name), f"system build attack strategy strategies {EXECUTION}")
            for name, section in EXPERIMENTS.items()
            if name != "cascade"
        ],
    ],
)
def test_each_option_of_the_library_has_its_key(section, call, elsewhere):
    options = set(inspect.signature(call).parameters) - set(elsewhere.split())
    assert options <= set(section.model_fields)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_scenario_saved_on_windows(write, encoding):
    text = PLAIN.replace("networks.A", 'networks."Métro"').replace("\n", "\r\n")
    assert read_scenario(write(text.encode(encoding))).setups[0].system.names == ("Métro",)


def test_advice_on_a_code_page_names_no_option_that_a_scenario_lacks(write):
    with pytest.warns(UserWarning, match=r"Windows-1252.*Save it as UTF-8\.$"):
        read_scenario(write(f"# Métro\n{PLAIN}".encode("cp1252")))
    with pytest.raises(ValueError, match=r"line 1: .*Save the file as UTF-8\.$"):
        read_scenario(write(f"# 北京地铁\n{PLAIN}".encode("gbk")))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "", "Start it with the line: version = 1"),
        ("version = 1", "version = 2\nnovelty = 1", "format version 2"),
        ("version = 1", "version = 1\nseed = -1", "seed: it is -1"),
        ("version = 1", 'version = 1\nfallback = "dorp"', "Did you mean 'drop'?"),
        ("version = 1", 'version = 1\nlinks = [["A", 1]]', "links: the link ['A', 1] is malformed"),
        ("[strategies]", "[strategy]", "no key 'strategy' here. Did you mean 'strategies'?"),
        ("load = 3", "laod = 3", "networks.A: there is no key 'laod' here. Did you mean 'load'?"),
        ("load = 3", "", "networks.A: the key 'load' is missing"),
        ("load = 3", "load = 3\ncapacity = 9", "give exactly one of"),
        ("load = 3", "load = 3\nline_graph = 1", "networks.A.line_graph: it is 1"),
        ("load = 3", "load = \"__import__('os').getpid()\"", "is not a node attribute"),
        ("high", "hihg", "networks.A.free_space: there is no key 'hihg' here. Did you mean 'high'"),
        ("n = 20", "n = 20, mean_degree = 4", "networks.A.graph: there is no key 'mean_degree'"),
        ("n = 20", 'n = "20"', "networks.A.graph: complete: n is '20'"),
        ("n = 20", "n = 1e15", "networks.A.graph: complete(1000000000000000) is too large"),
        ('"complete"', '"compleet"', "Did you mean 'complete'?"),
        (COMPLETE, '"s.tmol"', "Paths start at the scenario. Did you mean 's.toml'?"),
        (NETWORKS, "", "it has no network"),
        (NETWORKS, NETWORKS + GRID, "Give links, or links = []"),
        (NETWORKS, f"{GRID}load = 1", "matpower: there is no key 'load'"),
        (NETWORKS, f'[layers]\n{LAYERS}load = "ridres"\ntolerance = 1', "layers: layer 'metro'"),
        (
            "[networks.A]",
            f"[layers]\n{LAYERS}load = 1\ntolerance = 1\n[networks.bus]",
            "networks.bus: another network is named 'bus'",
        ),
        (
            "load = 3",
            'load = 3\nflow = { type = "DCFlow" }',
            "networks.A: Network on complete(20): a",
        ),
        ("load = 3", 'flow = "DCFlow"', "networks.A.flow: give a table with type"),
        (
            "load = 3",
            'flow = { type = "ShortestPaths", demand = [[1]] }',
            "the trip [1] is malformed",
        ),
        ("load = 3", "load = 3\nconnected = [true]", "networks.A.connected: it is [True]"),
        ("load = 3", 'load = { type = "power", of = 2 }', "networks.A.load: of is 2"),
        ("load = 3", 'load = "$x"', "load='$x' is not a node attribute"),
        ("version = 1", 'version = 1\nlinks = { by = "degree" }', "one of matched, nearby"),
        ("version = 1", 'version = 1\nlinks = { type = "nearby" }', "links: nearby needs within="),
        ("version = 1", 'version = 1\ndependencies = { type = "matched" }', "they take no rule"),
        ("version = 1", 'version = 1\ndependencies = [["B", 1, "A", 1]]', "dependencies: A dep"),
        (NETWORKS, f'links = {{ type = "matched" }}\n{GRID}', "Read the grid as one network"),
        (NETWORKS, f'[tntp]\nnet = "{SAMPLES}/town_net.tntp"', "Add it, or else 'trips'"),
        ('"cascade"', '"cascade"\nmethod = "mean_field"\npage = true', "page needs single nodes"),
        ("version = 1", 'version = 1\nlinks = "matched"', 'Write { type = "matched" }'),
        ("version = 1", "version = 1\ndependencies = true", "Give a list of pairs"),
        (COMPLETE, '"."', "is a folder"),
        ("[[attacks]]", "[attacks]", "as in [[attacks]]"),
        ("size = 0.5", "", "attacks: RandomAttack() has no size"),
        ("size = 0.5", "size = 50", "attacks[1]: The attack's size"),
        ("size = 0.5", 'size = 0.5\non = "a"', "attacks[1]: There is no network 'a'. Did you mean"),
        ("size = 0.5", 'size = 0.5\nby = "load"', "attacks[1]: there is no key 'by'"),
        (f"[[attacks]]\n{ATTACK}", "", "attacks: the experiment 'cascade' needs at least one"),
        (STRATEGY, '"SBD"', "strategies.mine: give a table with type"),
        (STRATEGY, '{ type = "SBD", stay = 1 }', "no key 'stay' here. Remove it."),
        (STRATEGY, '{ type = "os.system" }', "type='os.system' is not known"),
        (STRATEGY, '{ type = "FCC", alpha = 1, beta = 1 }', "strategies.mine: "),
        ('"cascade"', '"cascade"\ntrials = 3', "experiment: there is no key 'trials'"),
        ('"cascade"', '"cascade"\nseed = 3', "Move it above the file's first [table]"),
        ('"cascade"', '"survival_curve"', "attacks: The size of the attack is varied here"),
        ('"cascade"', '"contingencies"', "attacks: they do not apply"),
        ('"cascade"', '"coupling_map"', "strategies: they do not apply"),
        ('"cascade"', "cascade", "Put text in quotes"),
        ('"cascade"', "“cascade”", "Use straight quotes"),
        ("version", "```toml\nversion", "Remove the Markdown fences"),
        ("0.5", "0,5", "in 'size = 0,5'. Write numbers with a decimal point"),
        (COMPLETE, r'"data\stops.csv"', "Write paths with /"),
        pytest.param("0.5", "[" * 5000, "nested too deeply", id="nesting"),
    ],
)
def test_an_error_names_the_file_the_key_and_the_fix(read, old, new, message):
    with pytest.raises(ValueError, match=rf"s\.toml: .*{re.escape(message)}"):
        read(old, new)


def test_the_strategies_differ_on_the_city():
    (city,) = read_scenario(DATA / "city" / "scenario.toml").setups
    curve = tc.survival_curve(
        city.system, city.attacks, city.strategies, sizes=[0.1, 0.3, 0.5], trials=10, rng=1
    )
    areas = tc.robustness(curve)
    assert min(areas["LocalSWO"], areas["SWO"]) > 2 * areas["SBD"] > 4 * areas["No transfers"]
