import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import topocascade as tc


def curves(levels):
    rows = [(f"rule {y}", size, y) for y in levels for size in np.linspace(0, 1, 3)]
    return pd.DataFrame(rows, columns=["strategy", "size", "surviving_fraction"])


@pytest.mark.parametrize("layout", ["ours", "constrained", None])
@pytest.mark.parametrize(
    ("levels", "inside"), [([0, 0.1], True), ([0.1, 0.3, 0.5, 0.7, 0.9], False)]
)
def test_a_legend_covers_no_curve_and_stays_in_the_figure(layout, levels, inside):
    ax = None if layout == "ours" else Figure((5, 3), layout=layout).add_subplot()
    ax = tc.plot.survival(curves(levels), ax=ax)
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    for line in ax.lines:
        assert not line.get_transform().transform_path(line.get_path()).intersects_bbox(box, False)
    assert (box.x1 < ax.bbox.x1) == inside
    assert box.x1 <= ax.figure.bbox.x1


def is_inside(ax):
    ax.figure.draw_without_rendering()
    return all(
        ax.bbox.contains(*corner) for corner in ax.get_legend().get_window_extent().corners()
    )


def test_a_legend_goes_between_level_lines_and_many_entries_are_no_bar(worked):
    assert is_inside(tc.plot.survival(curves([0, 1])))
    assert is_inside(tc.plot.survival(curves(np.linspace(0, 0.1, 8))))
    assert is_inside(tc.plot.load(worked))


def test_a_legend_takes_no_width_from_a_narrow_panel():
    ax = Figure((6.8, 2.6), layout="constrained").subplots(1, 2)[0]
    ax.set_title("Mine")
    tc.plot.survival(curves([0.1, 0.3, 0.5, 0.7, 0.9]), ax=ax)
    assert not is_inside(ax)
    box = ax.get_legend().get_window_extent()
    assert ax.bbox.y1 <= box.y0 < box.y1 <= ax.title.get_window_extent().y0
    assert ax.bbox.width > 0.38 * ax.figure.bbox.width


@pytest.mark.parametrize("kind", ["bar", "scatter"])
@pytest.mark.parametrize(("right", "fits"), [(0.5, True), (1, False)])
def test_a_legend_covers_no_bar_and_no_scattered_point(kind, right, fits):
    ax = Figure((6, 4), layout="constrained").add_subplot(xlim=(0, 1))
    x, y = np.meshgrid(np.linspace(0, right, 20), np.linspace(0, 1, 30))
    if kind == "bar":
        ax.bar(x[0], 1, width=0.03)
    else:
        ax.scatter(x, y)
    tc.plot.survival(curves([0, 0.1]), ax=ax)
    assert is_inside(ax) == fits
    assert ax.get_legend().get_window_extent().x0 > ax.transData.transform((right, 0))[0]


def test_formulas_are_set_only_where_an_author_asks():
    def legend_text(ax):
        """Return the letters that are drawn in a legend which the user makes."""
        ax.legend()
        svg = io.BytesIO()
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(svg, format="svg")
        return "".join(ElementTree.fromstring(svg.getvalue()).itertext())

    table = curves([0.5]).assign(strategy=r"$\alpha = 0.5$")
    with tc.plot.formulas():
        ax = tc.plot.survival(table)
    assert "α" in legend_text(ax)
    plain = legend_text(tc.plot.survival(table))
    assert r"$\alpha = 0.5$" in plain
    assert "α" not in plain
