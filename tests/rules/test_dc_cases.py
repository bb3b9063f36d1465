"""DCFlow's solver on MATPOWER's cases, against PYPOWER."""

import functools
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from matpowercaseframes import CaseFrames

from tests.rules.grids import Solver, areas, matpower_file, read_quietly
from topocascade.rules.dc_grid import NO_FACTORS

pypower = pytest.importorskip("pypower.api")
pytestmark = pytest.mark.filterwarnings("ignore:::pypower", "ignore:::matpowercaseframes")

STATUS, RATING, FLOW = 10, 5, 13


@functools.cache
def solver_of(name):
    return Solver(areas(matpower_file(name)))


@functools.cache
def matrices_of(name):
    frames = CaseFrames(str(matpower_file(name)))
    matrices = {part: getattr(frames, part).to_numpy(float) for part in ("bus", "gen", "branch")}
    return {"version": "2", "baseMVA": float(frames.baseMVA), **matrices}


def pypower_loads(name, failed):
    """The loads by row, from 1, after outages that leave the grid in one piece."""
    case = {**matrices_of(name), "branch": matrices_of(name)["branch"].copy()}
    case["branch"][np.array(failed, dtype=int) - 1, STATUS] = 0
    result, _ = pypower.rundcpf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0))
    return dict(enumerate(np.abs(result["branch"][:, FLOW]), start=1))


def graph_of(name):
    ends = matrices_of(name)["branch"][:, :2]
    return nx.MultiGraph([(a, b, row, {"row": row}) for row, (a, b) in enumerate(ends, start=1)])


def overloaded(name, loads):
    rating = matrices_of(name)["branch"][:, RATING]
    return {row for row, load in loads.items() if load > rating[row - 1] > 0}


def test_case9():
    flows = [67, 28.97, 61.03, 85, 23.97, 76.03, 163, 86.97, 38.03]
    assert solver_of("case9").intact.load == pytest.approx(flows, abs=0.005)


@pytest.mark.parametrize("name", ["case39", "case118", "case_ACTIVSg2000", "case2869pegase"])
def test_random_outages_agree_with_pypower(name):
    rng = np.random.default_rng(1)
    solver = solver_of(name)
    graph = graph_of(name)
    nx.set_edge_attributes(graph, {edge: rng.random() for edge in graph.edges}, "weight")
    tree = {row for *_, row in nx.minimum_spanning_edges(graph, data=False)}
    spare = rng.permutation([row for row in solver.labels if row not in tree])
    solution = solver.intact
    for n_failed in (0, 1, 3, len(spare) // 2, len(spare)):
        solution = solver.without(spare[:n_failed], solution)
        expected = pypower_loads(name, spare[:n_failed])
        assert solver.loads(solution) == pytest.approx(expected, abs=1e-6)
        assert solution.served == 1
    assert solution.memory.states[0].factors is not None


def test_case39_has_nine_outages_that_overload_without_splitting():
    solver = solver_of("case39")
    bridges = {frozenset(ends) for ends in nx.bridges(graph_of("case39"))}
    overloading = []
    for a, b, row in graph_of("case39").edges(keys=True):
        if {a, b} not in bridges:
            found = overloaded("case39", solver.loads(solver.without([row])))
            assert found == overloaded("case39", pypower_loads("case39", [row]))
            overloading += [row] if found else []
    assert len(overloading) == 9


@pytest.mark.parametrize("name", ["case39", "case118", "case300", "case_ACTIVSg200"])
def test_every_single_outage_agrees_with_a_fresh_solve(name):
    """Bridges too. With no factors to update, the solver starts afresh."""
    solver = solver_of(name)
    memory = solver.intact.memory
    states = [state._replace(factors=NO_FACTORS) for state in memory.states]
    afresh = replace(solver.intact, memory=memory._replace(states=states))
    capacity = 1.2 * solver.intact.load
    n_overloading = 0
    for row in solver.labels:
        updated, fresh = solver.without([row]).load, solver.without([row], afresh).load
        np.testing.assert_allclose(updated, fresh, atol=2e-7)
        np.testing.assert_array_equal(updated > capacity, fresh > capacity)
        n_overloading += (updated > capacity).any()
    assert n_overloading > 10


def test_a_solved_case_keeps_its_own_flows_only_for_load_sharing():
    (area,) = read_quietly(matpower_file("case_ACTIVSg200")).networks.values()
    solved = np.abs(matrices_of("case_ACTIVSg200")["branch"][:, FLOW])
    np.testing.assert_array_equal(area.topology.node_attributes["load"], solved)
    expected = pypower_loads("case_ACTIVSg200", [])
    solver = solver_of("case_ACTIVSg200")
    assert solver.loads(solver.intact) == pytest.approx(expected, abs=1e-6)
