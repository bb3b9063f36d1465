import io
import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import topocascade as tc

NOISE = (-0.01, 0, 0.01)


def scanned(strategies=("SWO",), measure="critical_size", **parameters):
    """A table in which each point has a mean of its own: 0.02, 0.03 and so on."""
    points = itertools.product(*parameters.values(), strategies)
    rows = [
        (*point, trial, (index + 2) / 100 + noise)
        for index, point in enumerate(points)
        for trial, noise in enumerate(NOISE)
    ]
    return pd.DataFrame(rows, columns=[*parameters, "strategy", "trial", measure])


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def test_lines_have_means_and_bands_and_the_rest_gets_panels(lines, keys, band):
    table = scanned(model=["ER", "BA"], degree=[4, 8, 16], linking=["random", "degree"])
    left, right = tc.plot.scan(table, x="degree").figure.axes
    assert [left.get_title(), right.get_title()] == ["linking = random", "linking = degree"]
    assert keys(right) == ["ER", "BA"]
    assert_allclose(lines(right)["BA"].get_xydata(), [[4, 0.09], [8, 0.11], [16, 0.13]])
    interval = stats.ttest_1samp(np.add(0.11, NOISE), 0).confidence_interval()
    assert_allclose(band(right.collections[1], 8), interval)
    assert left.get_ylim() == right.get_ylim()


@pytest.mark.parametrize("through_csv", [False, True])
@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"a": [3]},
        {"a": ["x", None]},
        {"a": [0.5, np.inf], "b": [True, False]},
        {"a": [1, 2, 3], "b": [1, 2, 4], "c": ["x", "y"]},
        {"a": [1, 2], "b": [1, 2], "c": [1, 2], "d": [(1, 2), [3]]},
    ],
    ids=str,
)
def test_every_point_is_drawn_once_without_options(parameters, through_csv):
    table = scanned(["SWO", "SBD"], **parameters)
    if through_csv:
        table = pd.read_csv(io.StringIO(table.to_csv()))
    shown = []
    for panel in tc.plot.scan(table, ax=Figure().add_subplot()).figure.axes:
        shown += [y for line in panel.lines for y in line.get_ydata()]
        shown += [
            z for c in panel.collections if c.get_array() is not None for z in c.get_array().flat
        ]
    assert_allclose(sorted(shown), table.query("trial == 1")["critical_size"])


def test_two_numeric_parameters_make_a_heat_map():
    table = scanned(tolerance=[4, 1, 2], degree=[4, 8, 16])
    table.loc[0, "critical_size"] = np.inf
    ax = tc.plot.scan(table)
    assert (ax.get_xlabel(), ticks(ax.xaxis)) == ("Tolerance", ["1", "2", "4"])
    assert_allclose(ax.collections[0].get_array()[1], [0.06, 0.09, 0.03])
    assert [(text.get_text(), text.get_position()) for text in ax.texts] == [("∞", (2, 0))]
    assert ax.collections[0].get_clim() == pytest.approx((0.03, 0.1))
    assert tc.plot.scan(table, x="degree").lines


def test_an_infinite_mean_is_marked_and_explained(lines, keys):
    table = scanned(degree=[4, 8])
    assert tc.plot.scan(table).get_legend() is None
    table.loc[5, "critical_size"] = np.inf
    ax = tc.plot.scan(table)
    assert [line.get_xdata().tolist() for line in ax.lines if line.get_gid()] == [[8]]
    assert keys(ax) == ["No collapse found in a trial"]


def test_each_measure_has_a_panel():
    table = scanned(degree=[4, 8]).assign(failed=7)
    assert [ax.get_ylabel() for ax in tc.plot.scan(table).figure.axes] == [
        "Critical attack size",
        "Nodes that fail",
    ]
    assert len(tc.plot.scan(table, measure="failed").figure.axes) == 1


@pytest.mark.parametrize(("values", "scale"), [([1, 10, 100], "log"), ([1, 50, 100], "linear")])
def test_a_geometric_series_gets_a_log_axis(values, scale):
    assert tc.plot.scan(scanned(n=values)).get_xscale() == scale


def test_panels_stay_in_the_place_of_the_given_axes():
    left, right = Figure().subplots(1, 2)
    assert tc.plot.scan(scanned(a=[1, 2], b="xy", c="uv"), ax=right) is right
    panels = [ax for ax in left.figure.axes if ax is not left]
    assert len(panels) == 2
    assert all(ax.get_position().x0 > left.get_position().x1 for ax in panels)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "degre"}, "Did you mean 'degree'"),
        ({"y": "critical_size"}, "give it as measure="),
        ({"measure": "served"}, "measure='served' is not known"),
        ({"x": "degree", "lines": "degree"}, "given twice"),
        ({"y": "degree", "lines": "strategy"}, "has no lines"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        tc.plot.scan(scanned(degree=[4, 8]), **options)


def test_sizes_are_the_share_at_or_above_with_zeros_counted():
    ax = tc.plot.sizes([0, 0, 1, 1, 1, 2, 10, 10])
    assert_allclose(ax.lines[0].get_xydata(), [[1, 6 / 8], [2, 3 / 8], [10, 2 / 8]])
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")


def test_sizes_say_which_series_has_no_cascades(keys):
    table = scanned(measure="failed", tolerance=[0.1, 0.5, 9]).assign(
        failed=[9, 9, 5, 0, 0, 1, 0, 0, 0]
    )
    ax = tc.plot.sizes(table)
    assert keys(ax) == ["0.1", "0.5", "9 (no cascades)"]
    assert_allclose(ax.lines[1].get_xydata(), [[1, 1 / 3]])
    assert tc.plot.sizes([0, 0]).texts[0].get_text() == "No cascade spreads"


def test_sizes_in_panels_are_all_in_view():
    table = scanned("ab", "failed", tolerance=[1, 2, 3, 4]).assign(failed=[0, 0, 1] * 7 + [5, 6, 7])
    panels = tc.plot.sizes(table).figure.axes
    assert len(panels) == 4
    assert all(ax.viewLim.contains(*xy) for ax in panels for l in ax.lines for xy in l.get_xydata())  # noqa: E741


@pytest.mark.parametrize(
    ("data", "message"),
    [([], "empty"), ([1, -1], "A size is -1"), (scanned(), "no column 'failed'"), (3, "not sizes")],
)
def test_bad_sizes(data, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tc.plot.sizes(data)


def test_a_real_scan_and_a_real_curve(lines):
    def build(room):
        return tc.System({"A": tc.Network(tc.complete(100), load=3, free_space=room)})

    table = tc.scan(build, {"room": [1, 3]}, tc.RandomAttack(), measure="critical_size", trials=2)
    assert_allclose(tc.plot.scan(table).lines[0].get_xydata(), [[1, 0.25], [3, 0.5]], atol=0.01)
    assert ticks(tc.plot.critical(table).yaxis) == ["room = 1", "room = 3"]
    curve = tc.survival_curve(build(1), tc.RandomAttack(), sizes=[0.2, 0.3])
    assert_allclose(tc.plot.scan(curve).lines[0].get_ydata(), [0.8, 0])


def test_critical_sizes_by_name(keys):
    found = {
        "SWO": tc.CriticalAttack(0.5, (0.4, 0.6), np.array([0.5])),
        "safe": tc.CriticalAttack(np.inf, (0.9, np.inf), np.array([0.9, np.inf])),
        "theory": 0.3,
    }
    ax = tc.plot.critical(found, limit=0.7)
    assert ticks(ax.yaxis) == list(found)
    assert [text.get_text() for text in ax.texts] == ["0.500", "∞", "0.300"]
    (interval,) = ax.collections
    assert_allclose(interval.get_paths()[0].get_extents().intervalx, [0.4, 0.6])
    assert ax.get_xlim()[1] > 0.7
    assert keys(ax)[-1] == "No collapse found in a trial"
    with pytest.raises(TypeError, match="holds a str"):
        tc.plot.critical({"SWO": "high"})


def test_critical_sizes_of_a_scan():
    ax = tc.plot.critical(scanned(["SWO", "SBD"], degree=[8], model=["ER"], n=[1, 2]))
    assert ticks(ax.yaxis) == ["n = 1, SWO", "n = 1, SBD", "n = 2, SWO", "n = 2, SBD"]
    assert_allclose([line.get_xdata()[0] for line in ax.lines], [0.02, 0.03, 0.04, 0.05])


def test_compared_attacks_get_the_lines(keys):
    table = scanned(model=["ER", "BA"], degree=[4, 8], attack=["random", "hubs"])
    assert keys(tc.plot.scan(table).figure.axes[-1]) == ["random", "hubs"]


@pytest.mark.parametrize("worse", ["lower", "higher"])
def test_the_worst_cells_are_darkest(worse):
    mine = tc.Measure(lambda result: result.surviving_fraction, "mine", worse=worse)

    def build(a, b):
        return tc.Network(tc.lattice(a + b), connected=True)

    table = tc.scan(build, {"a": [2, 3, 4], "b": [1, 2, 3]}, tc.NodeAttack([0]), measure=mine)
    mesh = tc.plot.scan(table, measure=mine).collections[0]
    at_low, at_high = (sum(mesh.to_rgba(value)) for value in mesh.get_clim())
    assert (at_low < at_high) == (worse == "lower")
