"""Buses and generators as nodes, and the service that a flow gives. The small grids are made up."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import topocascade as tc
from tests.experiments.test_screen_shortcuts import check_against_cascades
from tests.rules.grids import branch, bus, case, gen, matpower_file, random_case, read_quietly
from tests.rules.reference_dc import reference_cascade_with_buses
from topocascade.rules import dc_screen

# A path 1–2–3–4, with plants of 70 and 30 MW at its ends. Bus 9 has no branch.
PATH = case(
    [bus(1, kind=3), bus(2, 60), bus(3, 40), bus(4, kind=2), bus(9, 5)],
    [gen(1, 70, 80), gen(2, 10, 10, status=0), gen(4, 30, 50)],
    [branch(1, 2, rating=100), branch(2, 3, rating=100), branch(3, 4, rating=100)],
)


def read(grid=PATH, reserve=True, **options):
    return read_quietly(grid, flow=tc.DCFlow(reserve=reserve), buses=True, **options)


def attack_on(parts):
    return [tc.NodeAttack([label], on=network) for network, label in parts]


def all_nodes(system):
    return [(name, label) for name, n in system.networks.items() for label in n.topology.labels]


def by_node(result, column):
    return result.nodes.set_index(["network", "node"])[column]


def with_pumps(grid, buses, **options):
    """Pump i, which serves one household, needs the i-th of the buses."""
    pumps = tc.Network(tc.Topology.from_edges(range(len(buses)), [], []), demand=1)
    feeds = [(("pumps", i), ("buses", at)) for i, at in enumerate(buses)]
    return tc.System({**grid.networks, "pumps": pumps}, links=[], dependencies=feeds, **options)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.booleans(), st.sampled_from([0.13, 0.47, 1.9]), st.integers(1, 3))
def test_cascades_agree_with_the_reference(seed, reserve, tolerance, n_attacked):
    grid = random_case(seed)
    system = read(grid, reserve, tolerance=tolerance)
    nodes = all_nodes(system)
    attacked = [nodes[i] for i in np.random.default_rng(seed).permutation(len(nodes))[:n_attacked]]
    result = tc.simulate(system, attack_on(attacked))

    failed_at, reference = reference_cascade_with_buses(
        grid, attacked, tolerance=tolerance, reserve=reserve
    )
    assert by_node(result, "failed_at").dropna().to_dict() == failed_at
    assert result.served == pytest.approx(reference.served, abs=1e-9)
    assert result.measure("served_buses") == pytest.approx(reference.served, abs=1e-9)
    load = by_node(result, "load")
    for row, flow in reference.flow.items():
        assert load["branches", row] == pytest.approx(abs(flow), abs=1e-6)
    for (network, label), service in zip(nodes, result._cascade.service(), strict=True):
        expected = (network, label) not in failed_at
        if expected and network == "buses":
            expected = reference.service(label)
        assert service == pytest.approx(float(expected), abs=1e-9)


@pytest.mark.parametrize("reserve", [True, False])
def test_outages_of_branches_serve_the_same_as_without_buses(reserve):
    path = matpower_file("case39")
    without = tc.read_matpower(path, flow=tc.DCFlow(reserve=reserve), areas=False)
    grid = read(path, reserve)
    for row in range(1, 47):
        plain = tc.simulate(without, tc.NodeAttack([row]))
        result = tc.simulate(grid, tc.NodeAttack([row], on="branches"))
        assert result.served == plain.served


def test_losing_a_bus_of_case39():
    grid = read(matpower_file("case39"), reserve=False)
    served = [tc.simulate(grid, tc.NodeAttack([at], on="buses")).served for at in (39, 16, 4)]
    assert served == pytest.approx([0.8235, 0.8657, 0.9201], abs=5e-5)


@pytest.mark.parametrize("seed", range(12))
def test_screens_agree_with_a_cascade_for_each_case(seed, monkeypatch):
    monkeypatch.setattr(dc_screen, "FEWEST_IN_A_BATCH", 1)
    limits = [{"tolerance": 0.5}, {"free_space": 30}, {"free_space": 999}][seed % 3]
    system = read(random_case(seed), reserve=seed % 2 == 0, **limits)
    if seed % 4 == 0:  # branches that cannot fail but with their buses
        system = tc.System({name: system.networks[name] for name in system.names[1:]}, links=[])
    check_against_cascades(system, measure="served")
    if len(all_nodes(system)) < 25:
        check_against_cascades(system, k=2, measure="failed")


@pytest.mark.parametrize("reserve", [True, False])
def test_most_buses_of_a_real_grid_need_no_cascade(reserve, monkeypatch):
    cascades, run = [], dc_screen._cascades
    monkeypatch.setattr(dc_screen, "FEWEST_IN_A_BATCH", 1)
    monkeypatch.setattr(
        dc_screen, "_cascades", lambda *given: cascades.extend(given[2]) or run(*given)
    )
    grid = read(matpower_file("case118"), reserve, free_space=300)
    check_against_cascades(grid, on="buses", measure="served")
    assert 0 < len(cascades) < 118 / 3


def test_a_screen_in_which_some_outages_change_no_load():
    idle = {**PATH, "gen": [*PATH["gen"], gen(3, 0, 0)]}
    assert set(check_against_cascades(read(idle))["steps"]) == {1, 2}


@pytest.mark.slow
def test_the_screen_of_a_large_grid_agrees_with_cascades():
    grid = read(matpower_file("case_ACTIVSg2000"))
    check_against_cascades(grid, on=["buses", "generators"], measure="served")


def test_a_bus_is_the_cause_of_what_fails_with_it_and_of_the_overloads_that_follow():
    weak = {**PATH, "branch": [*PATH["branch"][:2], branch(3, 4, rating=35)]}
    causes = tc.simulate(read(weak), tc.NodeAttack([1], on="buses")).causes
    rows = causes[["network", "node", "failed_at", "cause", "cause_node"]].to_numpy().tolist()
    assert rows == [
        ["branches", 1, 0, "bus", 1],
        ["buses", 1, 0, "attack", None],
        ["generators", 1, 0, "bus", 1],
        ["branches", 3, 1, "flow", 1],
    ]
    assert set(causes["cause_network"].dropna()) == {"buses"}


def test_a_branch_that_is_attacked_with_its_bus_needs_its_own_repair():
    restoration = tc.restore(read(), attack_on([("buses", 1), ("branches", 1)]), measure="served")
    assert sorted(restoration.schedule["network"]) == ["branches", "buses"]
    assert restoration.curve["served"].tolist() == pytest.approx([0.5, 0.5, 1])


def test_a_bus_that_fails_by_dependency_takes_its_equipment_in_that_step():
    networks = {**read().networks, "control": tc.lattice(2)}
    system = tc.System(networks, links=[], dependencies=[(("buses", 4), ("control", 0))])
    result = tc.simulate(system, tc.NodeAttack([0], on="control"))
    assert by_node(result, "failed_at").dropna().to_dict() == {
        ("control", 0): 0,
        ("buses", 4): 1,
        ("branches", 3): 1,
        ("generators", 3): 1,
    }
    assert result.served == pytest.approx(0.8)


@pytest.mark.parametrize(("min_service", "pumping"), [(0, 1), (0.5, 1), (0.6, 1 / 3)])
def test_dependents_read_a_buss_service(min_service, pumping):
    city = with_pumps(read(), [1, 2, 3], min_service=min_service)
    result = tc.simulate(city, tc.NodeAttack([1], on="generators"))
    assert result.measure("served_pumps") == pytest.approx(pumping)
    assert result.served == pytest.approx((0.5 + pumping) / 2)  # the grid counts once


def test_a_bus_without_demand_is_dark_only_without_a_source():
    city = with_pumps(read(), [1])
    cut_off = [("branches", 1)]
    assert tc.simulate(city, attack_on(cut_off)).measure("served_pumps") == 1
    dark = tc.simulate(city, attack_on([*cut_off, ("generators", 1)]))
    assert dark.measure("served_pumps") == 0


@pytest.mark.filterwarnings("error")
def test_the_three_networks_are_solved_together_under_any_links():
    renamed = {**PATH, "bus": [*PATH["bus"], bus(50)], "branch": [*PATH["branch"], branch(4, 50)]}
    for links in (None, []):
        system = tc.System(dict(read(renamed).networks), links=links)
        assert tc.simulate(system, tc.NodeAttack([2], on="buses")).served == pytest.approx(0.4)


def test_load_scale_scales_demand_and_generation_but_not_their_limits():
    grid = read(load_scale=1.25)
    load = by_node(tc.simulate(grid, []), "initial_load")
    assert load["branches"].tolist() == pytest.approx([87.5, 12.5, 37.5])
    assert load["buses"].tolist() == pytest.approx([0, 75, 50, 0])
    assert tc.simulate(grid, tc.NodeAttack([1], on="generators")).served == pytest.approx(50 / 125)


def test_load_scale_replaces_solved_flows():
    solved = {**PATH, "branch": [[*row, 1, 0, 0, 0] for row in PATH["branch"]]}
    loads = tc.simulate(tc.read_matpower(solved, load_scale=0.5), []).nodes["initial_load"]
    assert loads.tolist() == pytest.approx([35, 5, 15])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"buses": True}, r"buses=True needs flow=DCFlow\(\)"),
        ({"buses": [1, 2]}, r"buses is \[1, 2\]"),
        ({"load_scale": 0}, "load_scale is 0"),
        ({"load_scale": -1}, "load_scale is -1"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tc.read_matpower(PATH, **options)


@pytest.mark.parametrize("missing", [9, 77])
def test_a_dependency_on_a_bus_that_does_not_exist(missing):
    with pytest.raises(ValueError, match=f"'buses' has no node {missing}. .* no branch"):
        with_pumps(read(), [missing])


def test_buses_need_the_flow_of_their_branches():
    networks = {**read().networks, "branches": read(reserve=False).networks["branches"]}
    with pytest.raises(ValueError, match="Give them one flow"):
        tc.simulate(tc.System(networks, links=[]), [])


def test_edges_between_buses_cannot_be_cut():
    with pytest.raises(ValueError, match="nodes of its network 'branches'"):
        tc.simulate(read(), tc.EdgeAttack([(1, 2)], on="buses"))


def test_a_checkpoint_resumes_a_screen_of_buses(tmp_path):
    def screen(grid):
        return tc.contingencies(grid, on="buses", checkpoint=tmp_path / "screen.jsonl", rng=1)

    assert screen(read()).equals(screen(read()))
    with pytest.raises(ValueError, match="checkpoint"):
        screen(read(load_scale=0.9))


def test_a_map_puts_buses_at_the_ends_of_their_branches_and_generators_beside_them():
    from topocascade.plot.arrangement import frames
    from topocascade.plot.scene import scene_of

    (frame,) = frames(scene_of(read()), overlaid=False)
    branches, buses, generators = np.split(frame.ends, [3, 7])
    np.testing.assert_array_equal(branches[:, 0], buses[:3, 0])
    np.testing.assert_array_equal(branches[:, 1], buses[1:, 0])
    distances = np.linalg.norm(generators[:, None, 0] - buses[None, :, 0], axis=2)
    assert distances.argmin(axis=1).tolist() == [0, 3]
    assert distances.min() > 0


def test_a_map_shows_buses_and_generators_in_the_shapes_of_its_legend():
    from matplotlib.figure import Figure

    grid = read(matpower_file("case_ACTIVSg200"))
    ax = tc.plot.network_map(grid, names=0, ax=Figure(figsize=(9, 9)).subplots())
    drawn = {collection.get_gid(): collection for collection in ax.collections}
    assert "junctions" not in drawn  # they would cover the buses
    keys = {key.get_label(): key.get_marker() for key in ax.get_legend().legend_handles}
    assert (keys["buses"], keys["generators"]) == ("s", "^")
    shapes = [path.vertices[:-1] for path in drawn["nodes"].get_paths()]
    assert sorted(map(len, shapes)) == [3] * 38 + [4] * 200
    least_width = np.sqrt(drawn["nodes"].get_sizes().min())
    triangle = min(shapes, key=len)
    assert least_width * np.ptp(triangle[:, 0]) > 4 * max(drawn["lines"].get_linewidths())


def test_a_failed_bus_keeps_its_last_load_and_has_no_service():
    result = tc.simulate(read(), tc.NodeAttack([2], on="buses"))
    assert by_node(result, "load")["buses", 2] == pytest.approx(60)
    assert by_node(result, "service")["buses", 2] == 0
    assert result.lost_load == 0


@pytest.mark.parametrize("seed", range(8))
def test_the_mw_lost_follow_from_served_and_the_initial_loads_of_the_buses(seed):
    grid = read(random_case(seed), tolerance=0.47)
    for row in tc.contingencies(grid, on="buses", measure="served", workers=1).itertuples():
        result = tc.simulate(grid, tc.NodeAttack([row.node], on="buses"))
        buses = result.nodes.query("network == 'buses'")
        demand = buses["initial_load"].sum()
        delivered = buses.loc[buses["failed_at"].isna(), "load"].sum()
        assert (1 - row.served) * demand == pytest.approx(demand - delivered, abs=1e-5)


class Rationing:
    """A flow whose live nodes all get what `share` gives for the mask of them."""

    def __init__(self, share):
        self.share = share

    def solve(self, graph, alive, previous):
        return tc.FlowSolution(np.zeros(len(alive)), service=self.share(alive))


def rationed(share, min_service=0.6):
    plants = tc.Network(tc.lattice(4), flow=Rationing(share), capacity=1)
    return tc.System(
        {"plants": plants, "shops": tc.lattice(2)},
        links=[],
        dependencies=[(("shops", 0), ("plants", 3))],
        min_service=min_service,
    )


def test_dependents_read_the_service_of_a_users_flow():
    system = rationed(lambda alive: np.full(4, alive.mean()))
    results = [tc.simulate(system, tc.NodeAttack(hit, on="plants")) for hit in ([0], [0, 1])]
    assert [result.surviving_fractions["shops"] for result in results] == [1, 0.5]


@pytest.mark.parametrize(
    ("share", "message"),
    [
        (lambda alive: np.ones(3), r"service of shape \(3,\)"),
        (lambda alive: np.full(4, 1.5), "the service 1.5"),
        (lambda alive: np.full(4, np.nan), "the service nan"),
        (lambda alive: None if alive.all() else alive, "also for the intact networks"),
    ],
)
def test_a_flow_that_gives_a_bad_service(share, message):
    with pytest.raises(ValueError, match=message):
        tc.simulate(rationed(share), tc.NodeAttack([0], on="plants"))
