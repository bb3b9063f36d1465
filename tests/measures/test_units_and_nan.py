"""No answer depends on a measure's unit, and NaN is the worst outcome in every question."""

import math

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure

import topocascade as tc

# Powers of two scale exactly, so that even a seeded search must take the very same path.
EXACT_FACTORS = [2.0**-40, 2.0**40]


def roads(factor):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 5))
    lengths = np.random.default_rng(3).uniform(1, 9, len(graph.edges)) * factor
    nx.set_edge_attributes(graph, dict(zip(graph.edges, lengths, strict=True)), "length")
    return graph, tc.Network(graph, flow=tc.ShortestPaths("length"), capacity=math.inf)


def efficiency(graph):
    distances = nx.all_pairs_dijkstra_path_length(graph, weight="length")
    return sum(1 / distance for _, to in distances for distance in to.values() if distance)


@pytest.mark.parametrize("factor", [1e-12, 1, 1e3, 1e12])
def test_a_screen_by_efficiency_agrees_with_networkx_in_every_unit(factor):
    graph, network = roads(factor)
    table = tc.contingencies(network, by="edge", measure="efficiency")
    edges = list(zip(table.node, table.other_end, strict=True))
    left = np.array([efficiency(nx.restricted_view(graph, [], [edge])) for edge in edges])
    loss = 1 - left / efficiency(graph)
    assert (np.diff(loss) <= 0).all()
    assert table.harmless.tolist() == (loss == 0).tolist()
    assert 0 < table.harmless.sum() < 10
    assert table["rank"][loss > 0].is_unique
    assert tc.worst_attack(network, k=1, by="edge", measure="efficiency").edges == (edges[0],)
    top = tc.contingencies(network, by="edge", measure="efficiency", top=3)
    assert top.name.tolist() == table.name.head(3).tolist()


@pytest.mark.parametrize("length", [1e-7, 0.1, 3e9])
def test_rounding_error_does_not_separate_cases_that_are_alike(length):
    ring = nx.cycle_graph(41)
    nx.set_edge_attributes(ring, length, "length")
    network = tc.Network(ring, flow=tc.ShortestPaths("length"), capacity=math.inf)
    assert (tc.contingencies(network, by="edge", measure="efficiency")["rank"] == 1).all()


GRID = tc.Network(nx.gnm_random_graph(40, 90, seed=1), load=1, capacity=1.7)
PAIR = tc.System({"A": GRID, "B": GRID}, links=[])
STRIKE = tc.RandomAttack(0.15, on="A")


def planned(plan):
    return plan.added.to_dict("list"), plan.notes


QUESTIONS = {
    "contingencies": lambda m: tc.contingencies(GRID, k=2, measure=m)["rank"].tolist(),
    "worst_attack": lambda m: tc.worst_attack(GRID, k=3, measure=m, effort=200, rng=1).nodes,
    "dismantle": lambda m: tc.dismantle(GRID, measure=m, effort=600, rng=1).nodes,
    "restore": lambda m: (
        tc.restore(GRID, tc.RandomAttack(0.3), measure=m, effort=400, rng=1)
        .schedule["node"]
        .tolist()
    ),
    "reinforce": lambda m: planned(
        tc.reinforce(GRID, STRIKE, budget=8, measure=m, effort=500, rng=1)
    ),
    "add_links": lambda m: planned(
        tc.add_links(PAIR, STRIKE, count=3, measure=m, effort=500, rng=1)
    ),
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_users_measure_gives_the_same_answer_in_every_unit(question):
    def in_unit(factor):
        return tc.Measure(lambda result: factor * result.surviving_fraction, "people")

    answers = [QUESTIONS[question](in_unit(factor)) for factor in [1, *EXACT_FACTORS]]
    assert answers[0] == answers[1] == answers[2]


def while_node_3_stands(worse):
    def value(result):
        failed = result.nodes.failed_at.notna()
        return math.nan if failed[3] else failed.sum() * (1 if worse == "higher" else -1)

    return tc.Measure(value, "mine", worse)


@pytest.mark.parametrize(
    ("graph", "measure", "threshold"),
    [
        (nx.relabel_nodes(nx.star_graph(5), {0: 3, 3: 0}), "detour", 5),
        (nx.path_graph(6), while_node_3_stands("higher"), 99),
        (nx.path_graph(6), while_node_3_stands("lower"), -99),
    ],
)
def test_nan_is_the_worst_outcome_in_screens_and_searches(graph, measure, threshold):
    first = tc.contingencies(graph, measure=measure, top=1).iloc[0]
    assert (first.node, first["rank"], first.harmless) == (3, 1, False)
    for aim in ({"k": 1}, {"threshold": threshold}):
        worst = tc.worst_attack(graph, measure=measure, **aim)
        assert (list(worst.nodes), worst.proved, math.isnan(worst.left)) == ([3], True, True)
    node_3_first = tc.TargetedAttack(by=[node == 3 for node in graph])
    found = tc.critical_attack(graph, node_3_first, collapse=measure, threshold=threshold)
    assert round(found.size * len(graph) + 0.4) == 1


def test_nan_is_not_harmless_even_if_it_is_there_with_no_attack():
    assert not tc.contingencies(nx.path_graph(4), measure=lambda result: math.nan).harmless.any()


def test_an_area_says_that_it_leaves_nan_out():
    with pytest.warns(tc.ResultWarning, match="no trip is left. The area leaves those out"):
        found = tc.dismantle(nx.cycle_graph(7), measure="detour", effort=200, rng=1)
    assert found.area == pytest.approx(found.order.detour.mean())


@pytest.mark.parametrize("factor", EXACT_FACTORS)
def test_a_plan_prints_its_scores_in_every_unit(factor):
    measure = tc.Measure(lambda result: factor * result.surviving_fraction, "people")
    plan = tc.reinforce(GRID, STRIKE, budget=8, measure=measure, effort=100, rng=1)
    printed = repr(plan).split("people: ")[1].split()
    assert [float(printed[0]), float(printed[2])] == pytest.approx(
        [plan.before, plan.after], rel=1e-3, abs=0
    )


def test_the_exceedance_curve_keeps_small_values_apart_and_counts_nan_as_worse():
    def tiny(result):
        return math.nan if result.collapsed else 1e-15 * result.surviving_fraction

    with pytest.warns(tc.ResultWarning):
        risk = tc.risk(nx.path_graph(3), tc.Hazard(0.5), measure=tiny, trials=100, rng=1)
    levels, shares = tc.plot.sizes(risk, ax=Figure().add_subplot()).lines[0].get_data()
    assert levels * 1e15 == pytest.approx([1 / 3, 2 / 3, 1])
    assert shares == pytest.approx([1 - (risk.trials.tiny > x * 1.01).mean() for x in levels])


def test_a_ranking_says_where_nothing_is_left_to_measure():
    table = tc.contingencies(nx.star_graph(4), measure="detour")
    ax = tc.plot.ranking(table, ax=Figure().add_subplot())
    assert sum("nothing left to measure" in text.get_text() for text in ax.texts) == 1
