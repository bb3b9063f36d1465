"""Which network a node belongs to, which parts are named, and what notes and panels there are."""

import colorsys
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.markers import MarkerStyle

import topocascade as tc
from topocascade.scenario.output import plot_steps


def row_of(labels, y=0):
    order = np.arange(len(labels))
    places = [[x, y] for x in order]
    return tc.Topology.from_edges(labels, order[:-1], order[1:], coordinates=places)


@pytest.mark.parametrize("color", ["network", "degree"])
def test_each_utility_has_its_own_hue_and_shape(color, drawn):
    names = ["gas", "power", "phone", "water"]
    networks = {name: tc.Network(row_of(range(3), y)) for y, name in enumerate(names)}
    ax = tc.plot.network_map(tc.System(networks, links=[]), color=color)
    keys = ax.get_legend().legend_handles
    assert [key.get_label() for key in keys] == names
    assert len({key.get_marker() for key in keys}) == 4
    (dots,) = drawn(ax, "nodes")
    for (_, y), shape in zip(dots.get_offsets(), dots.get_paths(), strict=True):
        marker = MarkerStyle(keys[int(y)].get_marker())
        if marker.get_marker() in ("^", "v"):  # enlarged to the area of a square
            marker = marker.scaled(np.sqrt(2))
        expected = marker.get_transform().transform(marker.get_path().vertices)
        assert np.array_equal(shape.vertices, expected)
    shades = [colorsys.rgb_to_hsv(*to_rgb(key.get_color())) for key in keys]
    hues = [360 * hue for hue, saturation, _ in shades if saturation > 0]
    assert len(hues) >= 3
    assert all(min(abs(a - b), 360 - abs(a - b)) > 25 for a, b in combinations(hues, 2))


def test_networks_that_share_a_station_keep_round_nodes(drawn):
    city = tc.System(
        {"bus": tc.Network(row_of(["a", "b"])), "tram": tc.Network(row_of(["a", "c"]))}
    )
    (dots,) = drawn(tc.plot.network_map(city, color="degree"), "nodes")
    assert len(dots.get_paths()) == 1


@pytest.mark.parametrize("color", [None, "failed_at", "network"])
def test_failed_parts_are_named_before_undamaged_ones(color):
    # Without the plant no node is served, and those in the middle have the higher degree.
    power = tc.Network(row_of(["plant", "a", "b", "c"]), supply=[3, 0, 0, 0], demand=[0, 1, 1, 1])
    water = tc.Network(row_of(["d", "e", "pump"], y=1))
    needs = [(("water", "pump"), ("power", "plant"))]
    town = tc.System({"power": power, "water": water}, links=[], dependencies=needs)
    attacks = [tc.NodeAttack(["plant"], on="power"), tc.EdgeAttack([("b", "c")], on="power")]
    ax = tc.plot.network_map(tc.simulate(town, attacks), color=color, names=3)
    names = [text.get_text() for text in ax.texts if text.get_gid() == "name"]
    assert names == ["plant", "b–c", "pump"]


@pytest.mark.parametrize(
    ("targets", "attacked", "note"),
    [
        ({}, 1, "no other node fails"),
        ({"node_2": "z"}, 2, "no other node fails"),
        ({"other_end": "z"}, 0, "no node fails"),
    ],
)
def test_a_ranking_says_when_only_the_attacked_parts_fail(targets, attacked, note):
    columns = {"failed": [attacked + 1, attacked], "served": [0.5, 0.75], "harmless": False}
    table = pd.DataFrame({"network": "A", "node": ["x", "y"], **targets, **columns})
    table.attrs["measure"] = "served"
    notes = [text.get_text() for text in tc.plot.ranking(table).texts]
    assert notes[:2] == [f"50.0% not served, {attacked + 1} failed", f"25.0% not served, {note}"]


def test_a_ranking_of_labels_says_what_it_counts():
    table = pd.DataFrame({"node": ["x", "y"], "failed": [3, 2]})
    assert "include the attacked nodes" in tc.plot.ranking(table).texts[-1].get_text()


def test_a_run_draws_no_empty_panel(worked):
    town = tc.System({"power": tc.Network(row_of(range(3)), supply=[2, 0, 0], demand=[0, 1, 1])})
    for result, panels in ((tc.simulate(town, tc.NodeAttack([1])), 1), (worked, 3)):
        figure = plot_steps({"SBD": result})
        assert [bool(ax.lines) for ax in figure.axes] == [True] * panels
