"""Whole cascades under DCFlow, through the public interface."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import topocascade as tc
from tests.rules.grids import branch, bus, case, gen, matpower_file, random_case, read_quietly
from tests.rules.reference_dc import reference_cascade

# Two lines from bus 1 feed buses 2 and 3, which a third joins. It is in another area.
RING = case(
    [bus(1, kind=3), bus(2, 60, area=2), bus(3, 30)],
    [gen(1, 90, 200)],
    [branch(1, 2, rating=100), branch(1, 3, rating=100), branch(2, 3, rating=50)],
)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.booleans(), st.sampled_from([0.13, 0.47, 1.9]), st.integers(1, 3))
def test_cascades_agree_with_the_reference(seed, reserve, tolerance, n_attacked):
    grid = random_case(seed)
    system = read_quietly(grid, flow=tc.DCFlow(reserve=reserve), tolerance=tolerance)
    area = {row: name for name, part in system.networks.items() for row in part.topology.labels}
    attacked = np.random.default_rng(seed).permutation(list(area))[:n_attacked].tolist()
    result = tc.simulate(system, [tc.NodeAttack([row], on=area[row]) for row in attacked])

    failed_at, reference = reference_cascade(grid, attacked, tolerance=tolerance, reserve=reserve)
    nodes = result.nodes.set_index("node")
    assert nodes["failed_at"].dropna().to_dict() == failed_at
    assert result.served == pytest.approx(reference.served, abs=1e-9)
    for row, flow in reference.flow.items():
        assert nodes["load"][row] == pytest.approx(abs(flow), abs=1e-6)


def test_an_outage_overloads_a_line_of_another_area():
    result = tc.simulate(tc.read_matpower(RING, flow=tc.DCFlow()), tc.NodeAttack([1], on="1"))
    assert result.nodes.set_index("node")["failed_at"].dropna().to_dict() == {1: 0, 3: 1}
    assert result.served == pytest.approx(1 / 3)


def test_ratings_are_held_against_the_dc_flow_and_not_the_solved_one():
    solved = {**RING, "branch": [[*row[:5], 20, *row[6:], 1, 0, 0, 0] for row in RING["branch"]]}
    assert tc.read_matpower(solved).names == ("1", "2")
    with pytest.raises(ValueError, match=r"The case: 2 of 3 .* in place of the ratings"):
        tc.read_matpower(solved, flow=tc.DCFlow())
    system = tc.read_matpower(solved, flow=tc.DCFlow(), overload_margin=0.5)
    assert tc.simulate(system, []).nodes["capacity"].tolist() == [75, 60, 20]


@pytest.mark.parametrize("flow", [None, tc.DCFlow()])
@pytest.mark.parametrize("free_space", [[1, 2, 3], {1: 1, 2: 2, 3: 3}])
def test_values_for_each_line_are_split_by_area(flow, free_space):
    system = tc.read_matpower(RING, flow=flow, free_space=free_space)
    assert tc.simulate(system, []).nodes["capacity"].tolist() == [51, 42, 13]


def test_a_topology_that_is_no_grid():
    network = tc.Network(tc.lattice(3), flow=tc.DCFlow(), tolerance=0.2)
    with pytest.raises(ValueError, match="network 'path' is a plain graph"):
        tc.simulate(tc.System({"path": network}), [])


def test_the_screen_of_case39_on_any_number_of_threads():
    grid = tc.read_matpower(matpower_file("case39"), flow=tc.DCFlow())
    ranking = tc.contingencies(grid, workers=1)
    assert ranking.equals(tc.contingencies(grid, workers=2))
    bridges = [5, 14, 20, 27, 32, 33, 34, 37, 39, 41, 46]
    assert (ranking["failed"][~ranking["node"].isin(bridges)] > 1).sum() == 9


def test_a_checkpoint_tells_grids_apart_by_data_that_no_load_shows(tmp_path):
    def screen(grid):
        system = tc.read_matpower(grid, flow=tc.DCFlow())
        return tc.contingencies(system, checkpoint=tmp_path / "screen.jsonl", rng=1)

    assert screen(RING).equals(screen(RING))
    with pytest.raises(ValueError, match="checkpoint"):
        screen({**RING, "gen": [gen(1, 90, 100)]})


def test_areas_from_two_readings_are_one_grid():
    def build(areas):
        networks = {a: tc.read_matpower(RING, flow=tc.DCFlow()).networks[a] for a in areas}
        return tc.System(networks, links=[])

    outage = tc.NodeAttack([1], on="1")
    assert tc.simulate(build("12"), outage).served == pytest.approx(1 / 3)
    table = tc.scan(build, {"areas": ["1", "12"]}, outage, measure="served")
    assert table["served"].tolist() == pytest.approx([1, 1 / 3])


def test_areas_of_one_grid_need_one_flow_and_copies_do_not():
    one, other = (
        tc.read_matpower(RING, flow=tc.DCFlow(reserve=reserve)).networks
        for reserve in (True, False)
    )
    with pytest.raises(ValueError, match=r"another area of its grid has DCFlow\(reserve=False"):
        tc.simulate(tc.System({"1": one["1"], "2": other["2"]}, links=[]), [])
    copies = tc.System({**one, "1b": other["1"], "2b": other["2"]}, links=[])
    assert tc.simulate(copies, tc.NodeAttack([1], on="1")).served == pytest.approx(2 / 3)
