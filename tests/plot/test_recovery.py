"""Figures of a risk and of a restoration. The pipe is made up."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import topocascade as tc


@pytest.fixture(scope="module")
def pipe():
    graph = tc.Topology.from_edges("abc", [0, 1], [1, 2], coordinates=[[0, 0], [2, 0], [4, 2]])
    return tc.Network(graph, connected=["a"], demand=[0, 3, 1])


@pytest.fixture(scope="module")
def risk(pipe):
    return tc.risk(pipe, tc.Hazard(0.2), measure="served", trials=100, rng=1, workers=1)


@pytest.fixture(scope="module")
def repair(pipe):
    return tc.restore(pipe, [tc.NodeAttack(["c"]), tc.EdgeAttack([("a", "b")])], rng=1, workers=1)


@pytest.mark.parametrize(
    ("color", "title"),
    [(None, "Probability of failing"), ("by_cascade", "Probability of failing by the cascade")],
)
def test_a_map_of_risk_has_the_colours_of_its_probabilities(risk, drawn, color, title):
    ax = tc.plot.network_map(risk, color=color)
    (dots,), bar = drawn(ax, "nodes"), ax.child_axes[0]
    left_to_right = dots.get_facecolor()[dots.get_offsets()[:, 0].argsort()]
    expected = bar.collections[-1].to_rgba(risk.nodes[color or "failed"].to_numpy())
    assert_allclose(left_to_right, expected)
    assert bar.get_ylabel() == title


def test_the_exceedance_curve_counts_the_trials_that_lose_as_much(risk):
    ax = tc.plot.sizes(risk)
    loss = 1 - risk.trials["served"]
    expected = [(level, (loss >= level).mean()) for level in (1, 0.25, 0)]
    assert_allclose(ax.lines[0].get_xydata(), expected)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Share not served", "Probability of this or more")


def test_where_lower_is_worse_the_axis_runs_down(pipe):
    risk = tc.risk(pipe, tc.Hazard(0.2), trials=50, rng=1, workers=1)
    ax = tc.plot.sizes(risk)
    levels, shares = ax.lines[0].get_data()
    alive = risk.trials["surviving_fraction"]
    assert_allclose(shares, [(alive <= level + 1e-6).mean() for level in levels])
    assert ax.xaxis_inverted()
    assert ax.get_ylabel() == "Probability of this or less"


def test_the_area_over_each_curve_is_its_loss(repair, keys):
    ax = tc.plot.restoration(repair)
    losses = []
    for line in ax.lines[1:]:
        time, served = line.get_data()
        assert line.get_drawstyle() == "steps-post"
        losses.append((1 - served[:-1]) @ np.diff(time))
    assert_allclose(losses, [1.25, *repair.baselines.values()])
    assert keys(ax)[0] == "Schedule: 1.25"


def test_a_map_numbers_the_repairs_of_nodes_and_edges(repair, keys):
    ax = tc.plot.network_map(repair)
    assert {t.get_text(): tuple(t.xy) for t in ax.texts} == {"1. a–b": (1, 0), "2. c": (4, 2)}
    assert keys(ax) == ["Undamaged"]
    assert tc.plot.network_map(repair, color="end").child_axes[0].get_ylabel() == "End of repair"


def test_no_damage(pipe, keys):
    repair = tc.restore(pipe, tc.Hazard(0), rng=1, workers=1)
    assert keys(tc.plot.restoration(repair))[0] == "Schedule: 0"
    assert keys(tc.plot.network_map(repair)) == ["Undamaged"]
    risk = tc.risk(pipe, tc.Hazard(0), trials=3, measure="served", workers=1)
    assert_allclose(tc.plot.sizes(risk).lines[0].get_xydata(), [[0, 1]])


def test_bad_input(risk):
    with pytest.raises(TypeError, match=r"is a Risk\. Give what restore returns"):
        tc.plot.restoration(risk)
    with pytest.raises(ValueError, match="Did you mean 'by_cascade'"):
        tc.plot.network_map(risk, color="cascade")


def test_in_a_journals_column_the_legend_leaves_the_curves_their_width(repair):
    figure = Figure((3.5, 2.6), layout="constrained")
    ax = figure.add_subplot()
    ax.fill_between([0, 3], 0, 1)  # leaves no free place
    tc.plot.restoration(repair, ax=ax)
    figure.draw_without_rendering()
    assert ax.get_position().width > 0.7
    assert not ax.get_legend().get_window_extent().overlaps(ax.bbox)
