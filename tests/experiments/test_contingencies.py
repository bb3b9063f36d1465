import itertools
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import topocascade as tc
from tests.experiments.stored_screens import SCREENS
from tests.mixed_systems import SEEDS, mixed_setting
from tests.properties import reference
from tests.properties.cases import NAMES, build, cases, ruled_cases, strategies
from tests.properties.reference import Reference
from topocascade.experiments import contingencies as screening

FEWER = settings(max_examples=settings().max_examples // 4)


def peak_loading(case, attacked):
    """From the plain reference's first step."""
    cascade = Reference(case)
    cascade.failed_at = dict.fromkeys(attacked, 0)
    if len(attacked) == len(case.load):
        return 0
    releasing = [node for node in attacked if node[0] not in cascade.closed]
    incoming, _ = cascade.deliveries(reference.by_size(cascade, releasing))
    loads = {node: case.load[node] + sum(given.values()) for node, given in incoming.items()}
    for flow_loads, _ in cascade.solve_flows():
        loads |= flow_loads
    risen = [node for node, load in loads.items() if load > case.load[node] + 1e-9]
    return max((loads[v] / (case.capacity[v] or 1e-300) for v in risen), default=0)


def attack_of(row, k):
    ends = ("", "_2")[:k]
    if "other_end" in row:
        return [
            tc.EdgeAttack([(row[f"node{end}"], row[f"other_end{end}"])], on=row[f"network{end}"])
            for end in ends
        ]
    return [tc.NodeAttack([row[f"node{end}"]], on=row.get(f"network{end}")) for end in ends]


def failed_nodes(causes):
    return set(zip(causes.network, causes.node, strict=True))


def check_row(row, result, intact, measure, has_demand=True):
    """Against a plain cascade, and the one with no attack."""
    struck = failed_nodes(result.causes.query("cause == 'attack'"))
    assert (row["failed"], row["steps"]) == (len(result.causes), result.n_steps)
    assert (row["served"], row["lost_load"]) == pytest.approx((result.served, result.lost_load))
    value, anyway = result.measure(measure), intact.measure(measure)
    column = "failed_beyond_attack" if measure == "failed" else getattr(measure, "name", measure)
    assert row[column] == pytest.approx(value)
    harmed = (
        failed_nodes(result.causes) - struck - failed_nodes(intact.causes)
        or result.lost_load > intact.lost_load * (1 + 1e-9)
        or (has_demand and result.served < intact.served - 1e-9)
    )
    if measure == "largest_component":
        own_share = len(struck - failed_nodes(intact.causes)) / len(result.nodes)
        harmed = harmed or value < anyway - own_share - 1e-9
    elif measure is STEPS:
        harmed = harmed or value > anyway
    assert row["harmless"] == (not harmed)


STEPS = tc.Measure(lambda result: result.n_steps, name="duration", worse="higher")
MEASURES = ["surviving_fraction", "served", "largest_component", "failed", STEPS]


@FEWER
@given(
    cases(most_nodes=4) | ruled_cases(most_nodes=4),
    st.sampled_from(["node", "label"]),
    st.sampled_from(MEASURES),
    st.data(),
)
def test_every_case_is_what_simulate_gives(case, by, measure, data):
    system = build(case)[0]
    strategy = data.draw(strategies(len(case.sizes), per_node=not case.flows))[0]
    targets = len(case.load) if by == "node" else max(case.sizes)
    k = data.draw(st.integers(1, min(2, targets)))
    table = tc.contingencies(system, strategy, k=k, by=by, measure=measure, workers=1)
    assert len(table) == len(list(itertools.combinations(range(targets), k)))
    values = table[table.attrs["measure"]].round(9)
    assert (-values if measure in ("failed", STEPS) else values).is_monotonic_increasing
    intact = tc.simulate(system, [], strategy)
    for row in pd.concat([table.head(4), table[4:].tail(4)]).to_dict("records"):
        result = tc.simulate(system, attack_of(row, k), strategy)
        check_row(row, result, intact, measure, len(case.unloaded) < len(case.sizes))
        if strategy == tc.SBD():
            struck = failed_nodes(result.causes.query("cause == 'attack'"))
            expected = peak_loading(case, sorted((NAMES.index(n), v) for n, v in struck))
            assert min(row["peak_loading"], 1e9) == pytest.approx(min(expected, 1e9))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Cutting edges alone")
@pytest.mark.parametrize("seed", SEEDS)
def test_mixed_systems_are_screened_as_simulate_runs_them(seed):
    system, strategy, measure, _ = mixed_setting(seed)
    system, by = system.sample(rng=seed), ("node", "label", "edge")[seed % 3]
    table = tc.contingencies(system, strategy, by=by, on="A", measure=measure, workers=1)
    assert table[measure].round(9).is_monotonic_increasing
    intact = tc.simulate(system, [], strategy)
    has_demand = any(net.load is not None or net.flow for net in system.networks.values())
    for row in table.iloc[np.linspace(0, len(table) - 1, 5, dtype=int)].to_dict("records"):
        result = tc.simulate(system, attack_of({"network": "A"} | row, 1), strategy)
        check_row(row, result, intact, measure, has_demand)


def test_edges_are_screened_by_their_ends():
    pipes = nx.Graph(["ab", "bc", "ca", "cd", "de"])
    table = tc.contingencies(tc.Network(pipes, connected=["a"]), by="edge")
    assert table[["name", "node", "other_end", "failed"]].to_numpy().tolist()[:3] == [
        ["c–d", "c", "d", 2],
        ["d–e", "d", "e", 1],
        ["a–b", "a", "b", 0],
    ]
    assert table.harmless.tolist() == [False, False, True, True, True]
    pair = tc.contingencies(tc.Network(pipes, connected=["a"]), by="edge", k=2).iloc[0]
    assert pair[["name", "other_end_2", "failed"]].tolist() == ["a–b + a–c", "c", 4]


def test_edges_that_carry_nothing_get_a_warning():
    with pytest.warns(UserWarning, match="line_graph"):
        assert tc.contingencies(path(1, 9), by="edge").harmless.all()


def path(load, capacity):
    return tc.System({"A": tc.Network(nx.path_graph("abcde"), load=load, capacity=capacity)})


def test_collapses_are_ordered_by_how_hard_they_strike():
    table = tc.contingencies(path([2, 2, 2, 2, 3], [2, 2, 2, 2, 3]))
    assert table.name.tolist() == ["e", "a", "b", "c", "d"]
    assert table.peak_loading.tolist() == [2.5, 2, 1.5, 1.5, 1.5]
    assert table["rank"].tolist() == [1, 2, 3, 3, 3]
    assert table.attrs["notes"] == [
        "5 of 5 cases end in collapse, and are ordered by the peak loading that they cause."
    ]


def test_ties_and_harmless_cases_are_reported():
    assert "2 of 5 cases tie for the worst" in tc.contingencies(path(2, 2)).attrs["notes"][-1]
    table = tc.contingencies(path(1, 9))
    assert table.harmless.all()
    assert table.attrs["notes"][0].startswith("Nothing spreads in any of 5 cases")


def test_nodes_that_start_cut_off_are_not_blamed_on_a_case():
    graph = nx.Graph([(0, 1), (1, 2), (2, 0), (2, 3), (8, 9)])
    table = tc.contingencies(tc.System({"A": tc.Network(graph, connected=True)}), measure="served")
    assert table.node[~table.harmless].tolist() == [2]
    assert table.served[0] == pytest.approx(2 / 6)
    assert "2 nodes would fail for starting cut off" in table.attrs["notes"][-1]


def test_a_line_and_a_stop_with_one_label_are_not_one_place():
    grid = tc.read_matpower("data/city/grid.m", flow=tc.DCFlow())
    system = tc.System({**grid.networks, "bus": tc.Network(tc.lattice(9), load=1, capacity=9)})
    with pytest.raises(ValueError, match=r"line 1 of '1' with the node of 'bus'.*Give on="):
        tc.contingencies(system, by="label")
    assert len(tc.contingencies(system, by="label", on="bus")) == 9


def test_a_node_that_halves_the_graph_is_not_harmless_to_its_largest_component():
    table = tc.contingencies(path(1, 9), measure="largest_component")
    assert table.node[~table.harmless].tolist() == ["c", "b", "d"]


def test_the_first_row_is_the_worst_by_the_measure_though_it_is_harmless():
    system = SCREENS["stations"][0]
    table = tc.contingencies(system, by="label")
    assert table[["node", "failed", "harmless"]].to_numpy().tolist()[:2] == [
        ["a", 3, True],
        ["y", 2, False],
    ]
    table = tc.contingencies(system, by="label", measure="failed")
    assert table.loc[0, ["node", "failed", "failed_beyond_attack"]].tolist() == ["y", 2, 1]
    assert table.attrs["measures"]["failed_beyond_attack"]["worse"] == "higher"


def test_lost_load_is_harm_beside_a_flow():
    table = tc.contingencies(SCREENS["mixed"][0], on="S")
    assert table.lost_load.tolist() == [100, 100]
    assert not table.harmless.any()
    assert "Nothing spreads" not in " ".join(table.attrs["notes"])


def test_it_is_harm_when_another_component_becomes_the_largest():
    table = tc.contingencies(SCREENS["rivals"][0])
    assert table.harmless.tolist() == (table.node < 4).tolist()
    assert table.harmless.sum() == 4


def test_a_users_measure_orders_at_any_scale():
    def tiny(result):
        return 1e-15 * result.causes.node.map(ord).sum()

    table = tc.contingencies(path(1, 9), measure=tc.Measure(tiny, worse="higher"))
    assert table.node.tolist() == list("edcba")
    assert table["rank"].tolist() == [1, 2, 3, 4, 5]
    assert not table.harmless.any()
    assert table.attrs["measure"] == "tiny"


@pytest.mark.parametrize("name", SCREENS)
def test_what_an_earlier_release_got_wrong_is_computed_again(name, tmp_path, monkeypatch):
    system, options = SCREENS[name]
    file = shutil.copy(Path(__file__).with_name("screens_v2") / f"{name}.jsonl", tmp_path)
    expected = tc.contingencies(system, **options)
    if "top" not in options or name == "sturdy_top":
        monkeypatch.setattr(screening.ScreenTask, "run", None)
    for is_wrong in (name not in ("stations", "sturdy_top"), False):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            table = tc.contingencies(system, checkpoint=file, **options)
        assert ["computed again" in str(one.message) for one in caught] == [True] * is_wrong
        pd.testing.assert_frame_equal(table, expected)


def test_progress_is_reported_within_a_task(monkeypatch):
    shares = []
    monkeypatch.setattr(screening, "report_progress", shares.append)
    tc.contingencies(path(1, 9), k=2, workers=1)
    assert shares[:4] == [0.25, 0.5, 0.75, 1]


def test_top_keeps_the_head_of_the_whole_table(monkeypatch):
    monkeypatch.setattr(screening, "_ROWS_BEFORE_A_CUT", 2)
    network = tc.Network(tc.erdos_renyi(25, mean_degree=3), load=1, free_space=tc.uniform(0.3, 2))
    system = tc.System({"A": network, "B": network})
    whole = tc.contingencies(system, k=2, on="B", rng=1, workers=1)
    assert (len(whole), set(whole.network_2)) == (300, {"B"})
    with ThreadPoolExecutor(2) as executor:
        top = tc.contingencies(system, k=2, on="B", top=4, rng=1, executor=executor)
    pd.testing.assert_frame_equal(top, whole.head(4))


def test_pairs_resume_from_a_checkpoint(tmp_path):
    system, file = path([2, 0, 2, 2, 3], [2, 0, 4, 9, 3]), tmp_path / "pairs.jsonl"
    whole = tc.contingencies(system, k=2, checkpoint=file)
    assert np.isinf(whole.peak_loading).any()
    file.write_bytes(file.read_bytes()[:-3000])
    pd.testing.assert_frame_equal(tc.contingencies(system, k=2, checkpoint=file), whole)
    with pytest.raises(ValueError, match="another experiment"):
        tc.contingencies(system, k=2, top=3, checkpoint=file)


def test_a_grid_names_its_lines_and_says_when_flows_are_not_solved():
    with pytest.warns(UserWarning, match="flows were not solved again"):
        shared = tc.contingencies(tc.read_matpower("data/city/grid.m"))
    assert "flow=DCFlow()" in shared.attrs["notes"][-1]
    solved = tc.contingencies(tc.read_matpower("data/city/grid.m", flow=tc.DCFlow()))
    assert solved.name.str.fullmatch(r"line \d+ \(.+–.+\)").all()
    assert "DCFlow" not in " ".join(solved.attrs["notes"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 0}, "k is 0"),
        ({"k": 9000}, "there are 4,000 nodes"),
        ({"k": 2}, "7,998,000 cases.*top="),
        ({"k": 2000, "top": 1}, "no screen can finish"),
        ({"by": "station"}, "by='station' is not known"),
        ({"on": "a"}, "Did you mean 'A'"),
        ({"measure": tc.Measure(len, name="steps")}, "two columns named 'steps'"),
        ({"measure": "serve"}, "Did you mean 'served'"),
    ],
)
def test_bad_options(options, message):
    system = tc.System({"A": tc.Network(tc.lattice(4000), load=1, capacity=9)})
    with pytest.raises(ValueError, match=message):
        tc.contingencies(system, **options)


def test_it_is_said_if_cases_lose_only_their_own_trips():
    def notes(free_space):
        ring = tc.Network(nx.cycle_graph(8), flow=tc.ShortestPaths(), free_space=free_space)
        return " ".join(tc.contingencies(tc.System({"ring": ring})).attrs["notes"])

    assert "Nothing spreads to other nodes" in notes(1000)
    assert "Nothing spreads" not in notes(0)
