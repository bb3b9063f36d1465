"""pandapower nets, against pandapower's own DC power flow. The small net is made up."""

import copy

import numpy as np
import pytest

import topocascade as tc
from tests.rules.grids import Solver, areas, read_quietly

pp = pytest.importorskip("pandapower")


@pytest.fixture(scope="module")
def town():
    net = pp.create_empty_network()
    for index, kv in {7: 110, 3: 110, 12: 110, 13: 110, 20: 20, 21: 10, 30: 20, 40: 110}.items():
        pp.create_bus(net, kv, index=index, geodata=(index, kv), in_service=index != 40)
    pp.create_ext_grid(net, 7)
    pp.create_gen(net, 3, 5, max_p_mw=12)
    pp.create_gen(net, 30, 1)
    pp.create_sgen(net, 21, 2)
    for at, mw in {3: 10, 13: 8, 20: 6, 21: 5, 30: 4, 40: 50}.items():
        pp.create_load(net, at, mw)
    lines = {5: (7, 3), 2: (7, 12), 9: (3, 13), 4: (3, 12), 6: (7, 13), 8: (7, 40)}
    for index, ends in lines.items():
        pp.create_line(net, *ends, index + 1, "149-AL1/24-ST1A 110.0", index=index)
    net.line.loc[5, "name"] = "North"
    net.line.loc[6, "in_service"] = False
    pp.create_switch(net, 12, 13, "b")
    pp.create_switch(net, 12, 4, "l", closed=False)
    pp.create_transformer(net, 3, 30, "25 MVA 110/20 kV", tap_pos=3)
    pp.create_transformer3w(net, 12, 20, 21, "63/25/38 MVA 110/20/10 kV")
    pp.create_impedance(net, 7, 3, 0.01, 0.2, 100)
    pp.create_dcline(net, 13, 7, -4, 5, 0.1, 1, 1)
    return net


def loads(net):
    return {
        label: load
        for topology in areas(net)
        for label, load in zip(topology.labels, topology.node_attributes["load"], strict=True)
    }


def own_flows(net, labels):
    net = copy.deepcopy(net)
    pp.rundcpp(net)
    flows = {}
    for label in labels:
        kind, index, *winding = label.split()
        side = winding[0] if winding else "hv" if kind == "trafo" else "from"
        flows[label] = abs(net[f"res_{kind}"].loc[int(index), f"p_{side}_mw"])
    return flows


def test_labels_ends_names_and_places(town):
    with pytest.warns(UserWarning, match="1 DC line"):
        (network,) = tc.read_matpower(town).networks.values()
    lines = network.topology
    assert dict(zip(lines.labels, lines.extras["ends"].tolist(), strict=True)) == {
        "line 5": [7, 3],
        "line 2": [7, 12],
        "line 9": [3, 12],
        "trafo 0": [3, 30],
        "trafo3w 0 hv": [12, "trafo3w 0"],
        "trafo3w 0 mv": ["trafo3w 0", 20],
        "trafo3w 0 lv": ["trafo3w 0", 21],
        "impedance 0": [7, 3],
    }
    assert lines.node_attributes["name"].tolist()[:2] == ["North", None]
    assert lines.extras["segments"][0].tolist() == [[7, 110], [3, 110]]
    assert lines.extras["segments"][4, 1] == pytest.approx([53 / 3, 140 / 3])
    line = 0.47 * 110 * np.sqrt(3)
    capacity = [line, line, line, 25, 63, 25, 38, np.inf]
    assert lines.node_attributes["capacity"] == pytest.approx(capacity)


def test_flows_agree_and_the_net_is_unchanged(town):
    before = pp.to_json(town)
    found = loads(town)
    assert pp.to_json(town) == before
    assert found == pytest.approx(own_flows(town, found), abs=1e-6)


def test_only_generators_with_a_limit_rise(town):
    solver = Solver(areas(town))
    # Buses 3 and 30 draw 14 MW, and can generate 12 and 1. Of all 37 MW, the DC line draws 4.
    assert solver.without(["line 5", "line 9", "impedance 0"]).served == pytest.approx(36 / 37)


@pytest.mark.parametrize("name", ["case39", "example_multivoltage"])
@pytest.mark.filterwarnings("ignore:::pandapower")
def test_outages_in_pandapowers_own_nets(name):
    net = getattr(pytest.importorskip("pandapower.networks"), name)()
    solver = Solver(areas(net))
    assert loads(net) == pytest.approx(own_flows(net, solver.labels), abs=1e-6)
    if name == "case39":
        net.line.loc[[2, 10], "in_service"] = False
        found = solver.loads(solver.without(["line 2", "line 10"]))
        assert found == pytest.approx(own_flows(net, found), abs=1e-6)


def test_a_bus_with_no_place(town):
    net = copy.deepcopy(town)
    net.dcline["in_service"] = False
    net.bus.loc[30, "geo"] = None
    with pytest.warns(UserWarning, match="no coordinates, such as bus 30"):
        assert tc.read_matpower(net).networks["1"].topology.coordinates is None


def test_what_is_refused(town):
    for wrong in (lambda: tc.Network(town, load=1, capacity=2), lambda: tc.line_graph(town)):
        with pytest.raises(TypeError, match=r"pandapower net.*read_matpower"):
            wrong()
    net = copy.deepcopy(town)
    pp.create_tcsc(net, 7, 3, 1, -10, 5, 140)
    with pytest.raises(ValueError, match="no model of its 'tcsc'"):
        read_quietly(net)
    net = copy.deepcopy(town)
    net.ext_grid["in_service"] = False
    with pytest.raises(ValueError, match=r"The net: .*reference bus"):
        read_quietly(net)


def fork():
    """A slack at bus 0, with line 0 to 6 MW of load at bus 1, and line 1 to 2 MW at bus 2."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0)
    for at, mw in {1: 6, 2: 2}.items():
        pp.create_line(net, 0, at, 1, "48-AL1/8-ST1A 20.0")
        pp.create_load(net, at, mw)
    return net


@pytest.mark.parametrize(
    ("add", "fed"),
    [
        (lambda net: pp.create_sgen(net, 1, 6), 6),
        (lambda net: pp.create_sgen(net, 1, 8, scaling=0.5), 4),
        (lambda net: pp.create_sgen(net, 1, 7), 7),
        (lambda net: pp.create_sgen(net, 1, 5, in_service=False), 0),
        (lambda net: pp.create_storage(net, 1, -3, 10), 3),
        (lambda net: pp.create_load(net, 1, -3), 3),
        (lambda net: pp.create_ward(net, 1, -3, 0, 0, 0), 3),
        (lambda net: pp.create_asymmetric_sgen(net, 1, 1, 1, 2), 4),
    ],
)
def test_load_behind_a_static_generator_is_demand(add, fed):
    net = fork()
    add(net)
    assert loads(net) == pytest.approx({"line 0": abs(6 - fed), "line 1": 2})
    solver = Solver(areas(net))
    assert solver.without(["line 1"]).served == pytest.approx(6 / 8)
    assert solver.without(["line 0"]).served == pytest.approx((min(fed, 6) + 2) / 8)


@pytest.mark.parametrize("mw", [3, -3])
def test_a_dc_line_to_a_dead_bus(mw):
    net = fork()
    pp.create_dcline(net, 1, pp.create_bus(net, 20), mw, 0, 0, 1, 1, index=4)
    with pytest.warns(UserWarning, match="left out dcline 4"):
        lines = tc.read_matpower(net).networks["1"].topology
    assert lines.node_attributes["load"].tolist() == [6, 2]


@pytest.mark.parametrize(
    ("kind", "number", "column", "value", "message"),
    [
        ("trafo", 0, "shift_degree", np.nan, "shift_degree of trafo 0 is nan"),
        ("trafo", 0, "vk_percent", np.nan, "vk_percent of trafo 0 is nan"),
        ("trafo3w", 0, "sn_mv_mva", np.nan, "sn_mv_mva of trafo3w 0 is nan"),
        ("line", 9, "length_km", np.nan, "length_km of line 9 is nan"),
        ("line", 9, "x_ohm_per_km", 0, "line 9 has no reactance. .* closed switch"),
        ("line", 9, "to_bus", 99, "to_bus of line 9 is 99, which is not in net.bus"),
        ("load", 2, "p_mw", np.nan, "p_mw of load 2 is nan"),
        ("sgen", 0, "scaling", np.nan, "scaling of sgen 0 is nan"),
        ("gen", 1, "p_mw", np.inf, "p_mw of gen 1 is inf"),
        ("dcline", 0, "loss_mw", np.nan, "loss_mw of dcline 0 is nan"),
    ],
)
def test_errors_name_the_users_tables(town, kind, number, column, value, message):
    net = copy.deepcopy(town)
    net[kind].loc[number, column] = value
    with pytest.raises(ValueError, match=message):
        read_quietly(net)


def test_results_stored_while_supply_hid_load_are_computed_again(tmp_path):
    def screen(load, supply, path=None):
        net = pp.create_empty_network()
        hub = pp.create_bus(net, 20)
        pp.create_ext_grid(net, hub)
        for mw in (load, 1):
            bus = pp.create_bus(net, 20)
            pp.create_line_from_parameters(net, hub, bus, 1, 0.1, 0.1, 0, 1)
            pp.create_load(net, bus, mw)
        pp.create_sgen(net, 1, supply)
        grid = tc.read_matpower(net, flow=tc.DCFlow())
        return tc.contingencies(grid, measure="served", checkpoint=path)["served"].tolist()

    # The release of version 2 read 9 MW of load beside 6 of supply as 3 of load.
    path = tmp_path / "screen.jsonl"
    assert screen(3, 0, path) == [0.25, 0.75]
    path.write_text(
        path.read_text(encoding="utf-8").replace('"version": 4', '"version": 2'), encoding="utf-8"
    )
    with pytest.raises(ValueError, match="another experiment"):
        screen(9, 5, path)
    with pytest.warns(UserWarning, match="static generator.*32 tasks are computed again"):
        assert screen(9, 6, path) == [0.7, 0.9]
    stored = path.read_bytes()
    assert screen(9, 6, path) == [0.7, 0.9]
    assert path.read_bytes() == stored


def test_buses_and_generators_go_by_their_tables_and_indices(town):
    grid = read_quietly(town, flow=tc.DCFlow(), buses=True, free_space=1000)
    buses, generators = (grid.networks[name].topology for name in ("buses", "generators"))
    # Bus 13 is fused with bus 12, and bus 40 is out of service.
    assert set(buses.labels) == {3, 7, 12, 20, 21, 30, "trafo3w 0"}
    at_bus = dict(zip(generators.labels, generators.node_attributes["bus"].tolist(), strict=True))
    assert at_bus == {"ext_grid 0": 7, "gen 0": 3, "gen 1": 30}

    # The demand is 33 MW of loads, and the 4 MW that the DC line draws.
    result = tc.simulate(grid, tc.NodeAttack([30], on="buses"))
    assert result.served == pytest.approx(33 / 37)
    assert set(result.causes["node"]) == {30, "trafo 0", "gen 1"}


def test_load_scale_scales_a_nets_demand(town):
    grid = read_quietly(town, flow=tc.DCFlow(), buses=True, free_space=1000, load_scale=0.5)
    nodes = tc.simulate(grid, []).nodes
    assert nodes.query("network == 'buses'")["initial_load"].sum() == pytest.approx(37 / 2)


def test_buses_carry_the_names_in_the_net(town):
    net = copy.deepcopy(town)
    net.bus.loc[[3, 12, 13], "name"] = ["Mill", "Quay A", "Quay B"]
    grid = read_quietly(net, flow=tc.DCFlow(), buses=True, free_space=1000)
    buses = grid.networks["buses"].topology
    names = dict(zip(buses.labels, buses.node_attributes["name"].tolist(), strict=True))
    assert [names[label] for label in (3, 7, 12)] == ["Mill (bus 3)", "bus 7", "Quay A (bus 12)"]
