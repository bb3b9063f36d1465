"""Figures of cut edges, bare networks and percolation theory."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from PIL import Image, ImageSequence

import topocascade as tc


@pytest.fixture(scope="module")
def pipe():
    """Four made-up houses in a row, which get their water from the first."""
    points = np.array([[0, 0], [2, 0], [4, 0], [6, 2]])
    graph = tc.Topology.from_edges("abcd", [0, 1, 2], [1, 2, 3], coordinates=points)
    return tc.Network(graph, connected=["a"], demand=[0, 5, 3, 2])


@pytest.fixture(scope="module")
def cut(pipe):
    return tc.simulate(pipe, [tc.EdgeAttack([("d", "c")]), tc.EdgeAttack([("b", "c")], step=2)])


def test_cut_edges_are_crossed_and_counted_from_their_step(cut, drawn, keys):
    ax = tc.plot.network_map(cut)
    assert_allclose(drawn(ax, "attack")[0].get_offsets(), [[5, 1], [3, 0]])
    assert keys(ax) == ["Alive", "Cut edge"]
    assert ax.get_title().endswith(": 2 of 4 nodes alive, 2 edges cut, 50.0% served")
    for picture in (tc.plot.network_map, tc.plot.layers):
        early = picture(cut, step=1)
        assert len(drawn(early, "attack")[0].get_offsets()) == 1
        assert sorted(drawn(early, "lines")[0].get_color()[:, 3]) == [0, 1]
        assert early.get_title().endswith(": 3 of 4 nodes alive, 1 edge cut")


@pytest.mark.parametrize("color", ["network", "degree", [1, 2, 3, 4], {"a": 1}], ids=str)
def test_cut_edges_show_under_any_colours(cut, drawn, color):
    ax = tc.plot.network_map(cut, color=color, size="degree")
    assert len(drawn(ax, "attack")[0].get_offsets()) == 2


def test_a_gif_cuts_each_edge_when_it_comes(cut, tmp_path, drawn):
    ax = tc.plot.animate(cut, tmp_path / "a.gif")
    x, y = ax.transData.transform(drawn(ax, "attack")[0].get_offsets()).astype(int).T
    with Image.open(tmp_path / "a.gif") as gif:
        frames = [np.asarray(frame.convert("L")) for frame in ImageSequence.Iterator(gif)]
    assert [int((frame[::-1][y, x] < 20).sum()) for frame in frames[:3]] == [1, 1, 2]


@pytest.mark.parametrize("through_csv", [False, True])
def test_a_screen_of_edges_is_a_ranking_and_a_map(pipe, drawn, through_csv):
    table = tc.contingencies(pipe, by="edge", measure="served")
    if through_csv:
        table = pd.read_csv(io.StringIO(table.to_csv()))
    names = ["1. a–b", "2. b–c", "3. c–d"]
    assert [label.get_text() for label in tc.plot.ranking(table).get_yticklabels()] == names
    ax = tc.plot.network_map(pipe, color=table)
    assert {text.get_text(): tuple(text.xy) for text in ax.texts} == dict(
        zip(names, [(1, 0), (3, 0), (5, 1)], strict=True)
    )
    assert np.diff(drawn(ax, "lines")[0].get_linewidths()).min() > 0


def test_a_screen_of_pairs_of_edges_marks_both(pipe):
    table = tc.contingencies(pipe, by="edge", k=2).tail(1)
    ax = tc.plot.network_map(pipe, color=table)
    assert sorted(text.get_text()[-3:] for text in ax.texts) == ["b–c", "c–d"]


def test_only_the_direction_that_is_cut_is_named():
    result = tc.simulate(nx.DiGraph(["ab", "ba"]), tc.EdgeAttack([("b", "a")]))
    assert tc.plot.network_map(result, names=1).texts[0].get_text() == "b→a"


@pytest.mark.parametrize("run", [tc.simulate, tc.mean_field])
def test_charts_of_a_bare_network_are_drawn_or_say_why_not(run):
    result = run(tc.erdos_renyi(50, mean_degree=3), tc.RandomAttack(0.2))
    assert tc.plot.failures(result).lines[0].get_ydata()[0] == pytest.approx(10)
    assert tc.plot.load(result).texts[0].get_text() == "No network has a load"
    assert tc.plot.coupling(result).texts[0].get_text() == "No network hands load on"
    with pytest.raises(ValueError, match="takes no shared load"):
        tc.plot.free_space(result, step=1, network=result.system.names[0])


@pytest.mark.parametrize("picture", [tc.plot.network_map, tc.plot.layers, tc.plot.animate])
def test_theory_has_no_picture(picture):
    result = tc.mean_field(tc.erdos_renyi(50, mean_degree=3), tc.RandomAttack(0.2))
    with pytest.raises(TypeError, match="a result of theory, which has no single nodes"):
        picture(result)


def test_a_bare_network_has_no_load_but_its_own_attribute():
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, {0: 1, 1: 2, 2: 9}, "load")
    result = tc.simulate(graph, tc.NodeAttack([0]))
    assert tc.plot.network_map(result, color="load", names=1).texts[0].get_text() == "2"
    assert tc.plot.network_map(result).get_title().endswith(": 2 of 3 nodes alive")
    with pytest.raises(ValueError, match="needs a system or a result with loads"):
        tc.plot.network_map(result, color="loading")
