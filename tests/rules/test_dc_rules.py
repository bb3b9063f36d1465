"""DCFlow's solver on made-up grids: worked examples, and the plain reference."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import topocascade as tc
from tests.rules.grids import Solver, areas, branch, bus, case, gen, random_case
from tests.rules.reference_dc import ReferenceGrid

# 1 - 2 - 3 - 4. Bus 1 feeds 80 MW, and buses 3 and 4 give 10 each.
CHAIN = case(
    [bus(1, kind=3), bus(2, 40), bus(3, 20, area=2), bus(4, 40, area=2)],
    [gen(1, 80, 100), gen(3, 10, 20), gen(4, 10, 60)],
    [branch(1, 2), branch(2, 3), branch(3, 4)],
)


@pytest.mark.parametrize(
    ("failed", "reserve", "loads", "served"),
    [
        ([], True, [80, 40, 30], 1),
        # Bus 1 falls to 40. The others lack 40, of which bus 3 gives 1/6 and bus 4 gives 5/6.
        ([2], True, [40, 0, 10 / 3], 1),
        ([2], False, [40, 0, 10 / 3], 0.6),
        # Buses 3 and 4 rise to their limits, and a fifth of each demand is shed.
        ([1], True, [0, 32, 28], 0.8),
        ([1, 2], True, [0, 0, 10 / 3], 0.6),
    ],
)
def test_surplus_reserve_and_shedding(failed, reserve, loads, served):
    solver = Solver(areas(CHAIN), tc.DCFlow(reserve=reserve))
    solution = solver.without(failed)
    assert solution.load == pytest.approx(loads)
    assert solution.served == served


def test_shed_demand_does_not_return():
    solver = Solver(areas(CHAIN))
    assert solver.without([1, 2], solver.without([1])).served == pytest.approx(0.48)


def test_a_generator_with_no_limit_covers_the_shortfall():
    solver = Solver(areas({**CHAIN, "gen": [*CHAIN["gen"][:2], gen(4, 10, np.inf)]}))
    solution = solver.without([1])
    assert (solution.load.tolist(), solution.served) == ([0, 40, 50], 1)


def test_a_phase_shifter_drives_nothing_in_a_dark_island():
    loop = [branch(1, 2), branch(2, 3), branch(2, 3, shift=5)]
    solver = Solver(areas(case([bus(1, kind=3), bus(2), bus(3, 10)], [gen(1, 10, 20)], loop)))
    solution = solver.without([1])
    assert (solution.load.tolist(), solution.served) == ([0, 0, 0], 0)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.booleans())
def test_steps_agree_with_the_reference(seed, reserve):
    grid = random_case(seed)
    solver = Solver(areas(grid), tc.DCFlow(reserve=reserve))
    reference = ReferenceGrid(grid, reserve=reserve)
    order = np.random.default_rng(seed).permutation(solver.labels).tolist()
    solution = solver.intact
    for n_failed in [0, 1, 2, 4, 7, 11, 16, len(order)]:
        reference.fail([row for row in order[:n_failed] if row in reference.flow])
        solution = solver.without(order[:n_failed], solution)
        expected = {row: abs(reference.flow.get(row, 0)) for row in solver.labels}
        assert solver.loads(solution) == pytest.approx(expected, abs=1e-6)
        assert solution.served == pytest.approx(reference.served, abs=1e-9)

        (state,) = solution.memory.states
        assert state.factors is not None, "it fell back on the slow solver"
        number = np.array([row[0] for row in grid["bus"]])[state.dispatch.bus]
        for island in reference.islands():
            inside = np.isin(number, list(island))
            supply = state.dispatch.supply[inside].sum()
            assert supply == pytest.approx(state.dispatch.demand[inside].sum(), abs=1e-9)


@pytest.mark.parametrize("first", range(4))
@pytest.mark.parametrize("spare", [0, 1])
def test_reactances_that_cancel_at_a_bus_need_pivoting(first, spare):
    """Bus 2 has a capacitor and a line of opposite reactance, from the start or once 5 fails."""
    lines = [branch(1, 2, -0.1), branch(2, 3, 0.1), branch(3, 4), branch(4, 1), branch(2, 3, 0.3)]
    lines[4] = branch(2, 3, 0.3, status=spare)
    buses = [bus(1, kind=3), bus(2, 10), bus(3, 20), bus(4, 30)]
    grid = case(buses[first:] + buses[:first], [gen(1, 60, 99)], lines)
    solver = Solver(areas(grid))
    reference = ReferenceGrid(grid)
    solution = solver.intact
    for failed in [[5], [5, 3]] if spare else [[3]]:
        solution = solver.without(failed, solution)
        reference.fail(failed[-1:])
        expected = {row: abs(reference.flow.get(row, 0)) for row in solver.labels}
        assert solver.loads(solution) == pytest.approx(expected, abs=1e-6)


def test_reactances_that_cancel_altogether():
    lines = [branch(1, 2), branch(1, 2, -0.1), branch(1, 2, 0.2)]
    solver = Solver(areas(case([bus(1, kind=3), bus(2, 10)], [gen(1, 10, 20)], lines)))
    with pytest.raises(ValueError, match="reactances cancel"):
        solver.without([3])


@pytest.mark.parametrize("demand", [100 / 3, 200 / 3, 0.1 + 0.2, 90, 1e4 / 7])
def test_rounding_decides_no_tie(demand):
    """Twin lines, and a dead end that carries nothing."""
    lines = [branch(1, 2, 0.013), branch(1, 2, 0.013), branch(2, 3, 1e-5)]
    buses = [bus(1, kind=3), bus(2, demand), bus(3)]
    solver = Solver(areas(case(buses, [gen(1, demand, 1e4)], lines)))
    load = solver.without([1]).load
    assert demand - 2e-7 < load[1] <= 2 * solver.intact.load[1]
    assert load[2] == solver.intact.load[2] == 0


def test_an_area_alone_still_has_the_rest_of_its_grid():
    solver = Solver(areas(CHAIN)[1:])
    assert solver.loads(solver.intact) == {3: 30}


@pytest.mark.parametrize("second", ["the same", "read again", "another"])
def test_two_grids_are_not_mixed(second):
    first = areas(CHAIN)
    small = case([bus(1, kind=3), bus(2, 100)], [gen(1, 100, 100)], [branch(1, 2)])
    other = {"the same": first, "read again": areas(CHAIN), "another": areas(small)}[second]
    solver = Solver([*first, *other])
    alive = np.arange(len(solver.labels)) != 0
    solution = solver.flow.solve(solver.graph, alive, None)
    assert solution.load.tolist() == [0, 32, 28, *Solver(other).intact.load]
    assert solution.served == 0.9


def test_threads_and_processes_share_the_intact_solution():
    solver = Solver(areas(random_case(4)))
    outages = [[a, b] for a in solver.labels for b in solver.labels]
    alone = [solver.without(failed).load for failed in outages]
    solver.intact = pickle.loads(pickle.dumps(solver.intact))
    with ThreadPoolExecutor(4) as threads:
        together = [solution.load for solution in threads.map(solver.without, outages)]
    np.testing.assert_array_equal(together, alone)


def test_what_is_refused():
    with pytest.raises(ValueError, match=r"needs a power grid.*network '0'.*read_matpower"):
        Solver([tc.line_graph(nx.path_graph(3))])
    with pytest.raises(ValueError, match="node 'a' of network '0' is not a branch"):
        Solver([replace(areas(CHAIN)[0], labels=("a", "b"))])
    with pytest.raises(TypeError, match="reserve is 'no'"):
        tc.DCFlow(reserve="no")
    solver = Solver(areas(CHAIN))
    with pytest.raises(ValueError, match="cannot return"):
        solver.without([2], solver.without([1]))


def test_rounding_in_a_huge_balance_does_not_cost_the_factors():
    rng = np.random.default_rng(1)
    buses = [bus(1, kind=3), *(bus(i, rng.uniform(1e7, 1e8)) for i in range(2, 30))]
    star = [branch(1, i) for i in range(2, 30)]
    solver = Solver(areas(case(buses, [gen(1, 0, 1e10)], star)))
    for label in solver.labels:
        (state,) = solver.without([label]).memory.states
        assert len(state.factors.diagonal) == len(buses)
