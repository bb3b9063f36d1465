"""`restore`, against every order and against plain cascades."""

import functools
import itertools
import os
import pickle
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc
from tests.mixed_systems import NODES, SEEDS, mixed_setting
from topocascade._support.seeds import Seed
from topocascade.measures.catalogue import as_measure
from topocascade.running.trial import Trial
from topocascade.search.budget import Budget
from topocascade.search.repair_orders import Crews, DamagedPart, Outages, _with_another_route

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

GRID = nx.path_graph(5)
nx.set_node_attributes(GRID, 2, "days")
nx.set_edge_attributes(GRID, 0.5, "days")
POWER = tc.Network(GRID, connected=[0], demand=[0, 0, 0, 0, 1])
WATER = tc.Network(GRID, connected=[0], demand=[0, 1, 1, 1, 1])
TOWN = tc.System({"P": POWER, "W": WATER}, links=[], dependencies=[(("W", 0), ("P", 2))])
DAMAGE = [tc.NodeAttack([1], on="P"), tc.NodeAttack([4], on="W"), tc.EdgeAttack([(1, 0)], on="W")]
ORDER = [("W", 1, 0), ("P", 1), ("W", 4)]


def parts_of(schedule):
    rows = schedule[["network", "node", "other_end"]].itertuples(index=False)
    return [row[:2] if row.other_end is None else tuple(row) for row in rows]


def plain_measure(system, strategy, measure):
    @functools.cache
    def with_broken(parts):
        attack = [
            tc.NodeAttack([p[1]], on=p[0]) if len(p) == 2 else tc.EdgeAttack([p[1:]], on=p[0])
            for p in parts
        ]
        return tc.simulate(system, attack, strategy).measure(measure)

    return with_broken


def plain_loss(order, durations, crews, with_broken):
    free, ends = {}, {}
    for part in order:
        own = part[0] if isinstance(crews, dict) else None
        team = free.setdefault(own, [0] * (crews[own] if own else crews))
        ends[part] = team[team.index(min(team))] = min(team) + durations[part]
    return sum(
        (until - since)
        * (with_broken(frozenset()) - with_broken(frozenset(p for p in order if ends[p] > since)))
        for since, until in itertools.pairwise(sorted({0, *ends.values()}))
    )


def damaged(seed, nodes, edges):
    system, strategy, measure, _ = mixed_setting(seed)
    attack = [tc.TargetedAttack(count=nodes), tc.RandomAttack(count=edges, of="edges")]
    drawn = tc.restore(system, attack, strategy, effort=1, rng=seed)
    parts, rng = parts_of(drawn.schedule), np.random.default_rng(seed)
    durations = dict(zip(parts, rng.integers(1, 5, len(parts)).tolist(), strict=True))
    crews = [1, 2, dict.fromkeys(system.names, 1)][seed % 3]
    repair = tc.restore(
        system,
        attack,
        strategy,
        crews=crews,
        duration=durations,
        measure=measure,
        effort=400,
        rng=seed,
    )
    assert repair.curve[measure][0] == tc.simulate(system, attack, strategy, rng=seed).measure(
        measure
    )
    with_broken = plain_measure(repair.system, strategy, measure)
    loss = functools.partial(plain_loss, durations=durations, crews=crews, with_broken=with_broken)
    return repair, loss


@pytest.mark.parametrize("seed", SEEDS)
def test_few_parts_are_repaired_in_the_best_of_all_orders(seed):
    repair, loss = damaged(seed, *((6, 2) if seed == 1 else (3, 2)))
    order = parts_of(repair.schedule)
    assert repair.loss == pytest.approx(loss(order), abs=1e-9)
    assert repair.loss == pytest.approx(min(map(loss, itertools.permutations(order))), abs=1e-9)


@pytest.mark.parametrize("seed", SEEDS[:12])
def test_a_searched_order_loses_what_it_says_and_no_more_than_the_baselines(seed):
    repair, loss = damaged(seed, 8, 4)
    assert repair.loss == pytest.approx(loss(parts_of(repair.schedule)), abs=1e-9)
    assert set(repair.baselines) == {"random", "degree", "greedy"}
    assert repair.loss <= min(repair.baselines.values())


def test_a_worked_example():
    repair = tc.restore(TOWN, DAMAGE, crews=2, duration="days", order=ORDER)
    assert repair.schedule[["crew", "start", "end"]].values.tolist() == [
        [1, 0, 0.5],
        [2, 0, 2],
        [1, 0.5, 2.5],
    ]
    assert repair.curve.values.tolist() == [[0, 0], [0.5, 0], [2, 0.875], [2.5, 1]]
    assert (repair.loss, repair.intact) == (2.0625, 1)
    again = tc.restore(TOWN, DAMAGE, crews=2, duration="days", order=repair.schedule)
    assert again.loss == repair.loss
    assert "Restoration of 3 parts by time 2.5" in repr(repair)


def test_durations_and_crews_by_network():
    duration = {"P": 3, "W": {4: 0, (1, 0): 2}}
    repair = tc.restore(TOWN, DAMAGE, crews={"P": 1, "W": 1}, duration=duration, order=ORDER)
    assert repair.schedule[["network", "crew", "end"]].values.tolist() == [
        ["W", 2, 2],
        ["P", 1, 3],
        ["W", 2, 2],
    ]
    drawn = tc.restore(TOWN, DAMAGE, duration=tc.uniform(1, 2), rng=1).schedule
    assert (drawn.end - drawn.start).between(1, 2).all()
    assert (drawn.end - drawn.start).nunique() == 3


def test_a_measure_of_which_more_is_worse():
    cut_off = tc.Measure(lambda result: 1 - result.served, name="unserved", worse="higher")
    assert tc.restore(TOWN, DAMAGE, measure=cut_off).loss == tc.restore(TOWN, DAMAGE).loss == 1.625


def test_no_damage_is_no_loss():
    repair = tc.restore(TOWN, tc.Hazard(0))
    assert (len(repair.schedule), repair.loss, repair.curve.values.tolist()) == (0, 0, [[0, 1]])
    assert "damages nothing" in repr(repair)


def utilities(n):
    graph = tc.random_geometric(n, mean_degree=5)
    network = tc.Network(graph, connected=range(0, n, 25), demand=tc.uniform(0, 9))
    needs = [(("W", pump), ("P", pump + 1)) for pump in range(0, n - 1, 25)]
    return tc.System({"P": network, "W": network}, links=[], dependencies=needs)


def test_the_search_sees_a_gain_that_needs_several_repairs():
    """A city lies behind four breaks in a row, and eight villages behind one each."""
    mains = nx.star_graph(8)
    nx.add_path(mains, [0, 9, 10, 11, 12])
    water = tc.Network(mains, connected=[0], demand=[0, *[1] * 8, 0, 0, 0, 92])
    repair = tc.restore(water, tc.NodeAttack(range(1, 13)), effort=500, rng=1)
    assert set(repair.schedule.node[:4]) == {9, 10, 11, 12}
    assert repair.loss == pytest.approx(4 + 0.36)
    assert repair.baselines["greedy"] == pytest.approx(12 * 0.92 + 0.36)


@pytest.mark.parametrize("fewest", [0, 10**9], ids=["in_batches", "singly"])
def test_parts_that_no_supply_reaches_are_out_of_use(monkeypatch, fewest):
    monkeypatch.setattr("topocascade.running.trial.FEWEST_FOR_BATCHES", fewest)
    pipe = tc.Network(nx.path_graph(5), supply=[2, 0, 0, 0, 0], demand=1)
    trial = Trial(tc.System({"W": pipe}), Seed.from_rng(1))
    # From the source outwards, the parts are node 1, the edge 2–3 and node 4.
    parts = [DamagedPart(0, "nodes", 1, 0), DamagedPart(0, "nodes", 4, 0)]
    parts.append(DamagedPart(0, "edges", 2, 0))
    near, far, between = 1, 2, 4
    outages = Outages(trial, tc.SBD(), as_measure("served"), parts, Budget(1000))
    assert outages.runs_in_batches
    assert outages.out_of_use(0) == 0  # every node goes short, but all have some service
    assert outages.out_of_use(near) == near | between | far
    assert outages.out_of_use(between) == between | far
    assert outages.out_of_use(far) == far


def test_the_local_search_trades_one_route_for_another():
    """A city is reached past three hamlets, or by a bypass that is broken in two places."""
    mains = nx.path_graph(5)
    nx.add_path(mains, [0, 5, 6, 4])
    water = tc.Network(mains, connected=[0], demand=[0, 1, 1, 1, 97, 0, 0])
    trial = Trial(tc.System({"W": water}), Seed.from_rng(1))
    parts = [DamagedPart(0, "nodes", node, 0) for node in (1, 2, 3, 5, 6)]
    outages = Outages(trial, tc.SBD(), as_measure("served"), parts, Budget(1000))
    crews, rng = Crews([1] * 5, [0] * 5, [1]), np.random.default_rng(1)
    tries = (_with_another_route(outages, crews, [0, 1, 2, 3, 4], rng) for _ in range(20))
    assert min(crews.losses([*itertools.chain(*tries)], outages)) == pytest.approx(2.06)


@pytest.mark.parametrize("seed", range(3))
def test_one_crew_repairs_ten_parts_in_the_best_of_all_orders(seed):
    graph = nx.gnm_random_graph(14, 19, seed=seed)
    demand = np.random.default_rng(seed).exponential(size=14)
    water = tc.System({"W": tc.Network(graph, connected=[0], demand=demand)})
    repair = tc.restore(water, tc.NodeAttack(range(1, 11)), effort=3000, rng=1, workers=1)
    with_broken = plain_measure(water, tc.SBD(), "served")

    @functools.cache
    def least_loss(broken):
        rest = min((least_loss(broken - {part}) for part in broken), default=0)
        return with_broken(frozenset()) - with_broken(broken) + rest

    assert repair.loss == pytest.approx(least_loss(frozenset(parts_of(repair.schedule))))


@pytest.mark.parametrize("effort", [1, 100, 400, 1500, 5000])
def test_effort_bounds_the_cascades_whatever_the_workers(effort, monkeypatch):
    cascades, learn = [], Outages._learn
    monkeypatch.setattr(
        Outages, "_learn", lambda *given: cascades.extend(given[1]) or learn(*given)
    )
    options = {"crews": 3, "duration": tc.uniform(1, 3), "effort": effort, "rng": 1}
    repair = tc.restore(utilities(NODES), tc.RandomAttack(count=40), workers=1, **options)
    assert len(cascades) <= max(effort, 41)
    assert effort > 1500 or "The effort did not allow" in repair.notes[-1]
    other = tc.restore(utilities(NODES), tc.RandomAttack(count=40), workers=2, **options)
    pd.testing.assert_frame_equal(other.schedule, repair.schedule)


def test_ctrl_c_returns_the_best_so_far():
    calls = itertools.count()

    def served(result):
        if next(calls) == 200:
            raise KeyboardInterrupt
        return result.served

    with pytest.warns(UserWarning, match="interrupted"):
        repair = tc.restore(utilities(100), tc.RandomAttack(0.2), measure=served, rng=1, workers=1)
    assert repair.loss == min(repair.baselines.values())
    assert "The search was interrupted." in repair.notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duration": -1}, "duration is -1"),
        ({"duration": {"P": 1, "W": [1, 1, 1, 1, -2]}}, r"duration of \('W', 4\) is -2"),
        ({"duration": {"P": 1}}, r"no value for the damaged part \('W', 4\)"),
        ({"duration": "weeks"}, "Network 'P': duration='weeks'"),
        ({"crews": 0}, "crews is 0"),
        ({"crews": {"P": 1}}, "Network 'W' is damaged.*no crew"),
        ({"crews": {"P": 1, "w": 1}}, "Did you mean 'W'"),
        ({"order": ORDER[:2]}, r"leaves out 1 damaged part: \('W', 4\)"),
        ({"order": [*ORDER, ("P", 2)]}, r"names \('P', 2\), which is not damaged"),
        ({"order": [*ORDER, ("W", 0, 1)]}, "twice"),
        ({"order": [1, 4]}, r"[Gg]ive \(network, node\)"),
        ({"measure": lambda result: np.inf}, "always finite"),
    ],
)
def test_what_makes_no_sense_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tc.restore(TOWN, DAMAGE, **options)


@pytest.mark.slow
@pytest.mark.skipif(not os.environ.get("TOPOCASCADE_REAL_DATA"), reason="it needs public data")
@pytest.mark.parametrize(("table", "served", "loss"), [(55, 0.8417, 0.89), (101, 0, 9.5)])
def test_shelby_county(table, served, loss):
    from benchmarks.recovery import read_county, read_damage

    folder = Path(os.environ["TOPOCASCADE_REAL_DATA"], "shelby")
    county, damage = read_county(folder, True), read_damage(folder / f"damage_{table}.csv")
    repair = tc.restore(county, damage, effort=600 * table, rng=1, workers=1)
    assert repair.curve.served[0] == pytest.approx(served, abs=5e-5)
    assert repair.loss <= loss
    with_broken, order = plain_measure(county, tc.SBD(), "served"), parts_of(repair.schedule)
    assert repair.loss == pytest.approx(plain_loss(order, dict.fromkeys(order, 1), 1, with_broken))


@pytest.mark.parametrize("later", [tc.NodeAttack([4], step=3), tc.Hazard([0, 1, 0, 0, 1], step=3)])
def test_a_later_wave_damages_what_the_cascade_has_failed(later):
    repair = tc.restore(WATER, [tc.NodeAttack([1]), later])
    assert repair.schedule.node.tolist() == [1, 4]
    assert repair.curve.served.tolist() == [0, 0.75, 1]


def test_a_schedule_comes_back_from_a_csv_file(tmp_path):
    networks = {"1": GRID, "2": nx.path_graph("abc"), "3": nx.grid_2d_graph(2, 2)}
    for system in tc.System(networks, links=[]), tc.System({"1": GRID}):
        damage = [tc.RandomAttack(0.3), tc.RandomAttack(0.3, of="edges")]
        how = {"measure": "largest_component", "rng": 1, "effort": 100}
        first = tc.restore(system, damage, **how)
        first.schedule.to_csv(tmp_path / "order.csv")
        again = tc.restore(system, damage, order=pd.read_csv(tmp_path / "order.csv"), **how)
        assert parts_of(again.schedule) == parts_of(first.schedule)


def test_text_stands_for_a_label_only_if_it_means_nothing_else():
    assert tc.restore(GRID, tc.NodeAttack([2]), duration={"2": 7}).schedule.end.tolist() == [7]
    with pytest.raises(ValueError, match="not damaged"):
        tc.restore(nx.Graph([(1, "1")]), tc.NodeAttack([1]), order=[("A", "1")])
    areas = tc.System({"1": GRID, "2": GRID})
    with pytest.raises(ValueError, match="no value for the damaged part"):
        tc.restore(areas, tc.NodeAttack([1], on="2"), duration={"1": 7})


STREET = tc.Network(nx.path_graph("SABC"), connected=["S"])
DAYS = pd.DataFrame(
    [("W", 0, 1, 3), ("P", 1, None, 2), ("W", 4, None, 5), ("P", 3, None, np.nan)],
    columns=["Network", "Node", "OTHER_END", "days"],
)


def test_a_node_that_is_labelled_like_its_network_has_its_own_duration():
    def ends(nodes, duration):
        return tc.restore(STREET, tc.NodeAttack(nodes), duration=duration).schedule.end.tolist()

    assert ends([*"ABC"], {"A": 7, "B": 2, "C": 1}) == [7, 9, 10]
    assert ends([*"ABC"], {"A": 1, ("A", "A"): 7}) == [7, 8, 9]
    assert ends([*"BC"], {"A": 7}) == [7, 14]
    assert ends(["A"], {"A": 7}) == [7]
    with pytest.raises(ValueError, match="could be the network 'A' or the node 'A'"):
        ends([*"ABC"], {"A": 7})


def test_durations_and_an_order_from_tables():
    for rows in (DAYS, DAYS[::-1]):
        repair = tc.restore(TOWN, DAMAGE, duration=rows, order=DAYS.head(3))
        assert repair.schedule.end.tolist() == [3, 5, 10]
    with pytest.raises(ValueError, match=r"duration of \('W', 4\) in row 2 is -5"):
        tc.restore(TOWN, DAMAGE, duration=DAYS.assign(days=[3, 2, -5, 1]))
    with pytest.raises(ValueError, match=r"Row 3 of order names \('P', 3\), which is not damaged"):
        tc.restore(TOWN, DAMAGE, order=DAYS)


def test_a_mistyped_key_beside_a_networks_duration_gets_a_warning():
    with pytest.warns(UserWarning, match=r"name no network, node or edge: \('W', 44\)"):
        tc.restore(TOWN, DAMAGE, duration={"P": 1, "W": 1, ("W", 44): 9})


@pytest.mark.parametrize("days", [[2, 6, 1], [6, 2, 1]])
def test_parallel_edges_take_the_longest_duration_and_go_by_id(days):
    pipes = pd.DataFrame({"pipe": ["p1", "p2", "p3"], "days": days})
    graph = tc.Topology.from_edges("Sab", [0, 1, 1], [1, 0, 2], edge_attributes=dict(pipes.items()))
    for duration in ("days", pipes, pipes.set_index("pipe").days):
        repair = tc.restore(
            tc.Network(graph, connected=["S"]),
            tc.Hazard(1, of="edges"),
            duration=duration,
            order=pipes[::-1],
        )
        assert repair.schedule.end.tolist() == [1, 7]


def test_a_missing_baseline_names_the_effort_that_it_needs():
    def repair(effort):
        return tc.restore(utilities(100), tc.RandomAttack(count=12), effort=effort, rng=1)

    hurried = repair(30)
    assert "greedy" not in hurried.baselines
    for by_name in (hurried.baseline_curves, pickle.loads(pickle.dumps(hurried.baselines))):
        with pytest.raises(KeyError, match="effort was too low for 12 damaged parts") as error:
            by_name["greedy"]
    enough = repair(int(re.search(r"effort=(\d+)", str(error.value))[1]))
    assert len(enough.baselines) == 3
    assert not any("baseline" in note for note in enough.notes)
    with pytest.raises(KeyError, match="Did you mean 'greedy'"):
        enough.baselines["Greedy"]
