import io

import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import topocascade as tc
from topocascade.plot.style import PALE

SCREEN = pd.DataFrame(
    {
        "network": ["rail", "bus", "rail", "rail", "rail"],
        "node": range(5),
        "name": ["Quay", "Mill", "NA", "Dock", "Park"],
        "failed": [9, 9, 9, 2, 1],
        "surviving_fraction": [0, 0, 0, 7 / 9, 8 / 9],
        "served": [0, 0, 0, 1, 1],
        "peak_loading": [3, 2, 2, 1.1, 0.5],
        "rank": [1, 2, 2, 4, 5],
        "harmless": [False, False, False, False, True],
    }
)
SCREEN.attrs["measure"] = "surviving_fraction"


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def notes(ax):
    return [text.get_text() for text in ax.texts]


def test_ties_share_a_rank_and_harmless_cases_have_none():
    ax = tc.plot.ranking(SCREEN)
    assert names(ax)[:2] == ["1. Quay · rail", "=2. Mill · bus"]
    assert names(ax)[-1] == "Park · rail"
    assert [bar.get_width() for bar in ax.patches] == [9, 9, 9, 2, 1]
    assert [to_hex(bar.get_facecolor()) == PALE for bar in ax.patches] == list(SCREEN["harmless"])
    assert notes(ax)[0] == "collapse, peak loading 3.00"
    assert notes(ax)[4].startswith("harmless")


def test_bars_show_what_separates_the_rows_and_a_cut_tie_is_counted():
    ax = tc.plot.ranking(SCREEN, top=2)
    assert [bar.get_width() for bar in ax.patches] == [3, 2]
    assert notes(ax)[-1] == (
        "Rank 2 is shared by 1 more. Of the table's 5 cases: 3 with collapse, 1 harmless."
    )


def test_it_is_said_when_nothing_spreads():
    ax = tc.plot.ranking(SCREEN.assign(failed=1, harmless=True, surviving_fraction=0.9))
    assert notes(ax)[-1] == "Nothing spreads in any of the 5 cases."


def test_stations_without_a_network_from_a_csv_file():
    table = pd.read_csv(io.StringIO(SCREEN.drop(columns="network").to_csv()))
    table.attrs["measure"] = "surviving_fraction"
    assert names(tc.plot.ranking(table, top=3)) == ["1. Quay", "=2. Mill", "=2. node 2"]


def test_each_strategy_has_a_panel():
    table = pd.concat([SCREEN.assign(strategy="SWO"), SCREEN.assign(strategy="SBD")])
    panels = tc.plot.ranking(table).figure.axes
    assert [(ax.get_title(), len(ax.patches)) for ax in panels] == [("SWO", 5), ("SBD", 5)]


def test_added_capacity_is_sorted_and_leaves_out_zeros():
    added = SCREEN[["node", "name"]].assign(added=[5, 0, 12_000, 5, 0])
    ax = tc.plot.ranking(added)
    assert names(ax) == ["1. NA", "=2. Quay", "=2. Dock"]
    assert notes(ax) == ["12,000", "5", "5", "12,010 added in all, to 3 nodes."]
    assert notes(tc.plot.ranking(added.assign(added=0))) == ["Nothing is added"]


def test_a_real_screen():
    path = tc.Network(tc.lattice(4), load=[1, 1, 1, 4], capacity=[9, 9, 3, 9])
    ax = tc.plot.ranking(tc.contingencies(tc.System({"path": path})))
    assert (names(ax)[0], ax.patches[0].get_width()) == ("1. node 3", 2)


def test_a_screen_by_what_is_served_shows_that():
    table = SCREEN.assign(failed=[2, 9, 9, 3, 1], served=[0.2, 0.5, 0.5, 0.9, 1])
    table.attrs.clear()  # The order of the rows shows it.
    ax = tc.plot.ranking(table.assign(surviving_fraction=0.5))
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([0.8, 0.5, 0.5, 0.1, 0])
    assert notes(ax)[0] == "80.0% not served, 2 failed"


@pytest.mark.parametrize("through_csv", [False, True])
def test_bars_run_towards_the_worse_end_of_the_tables_measure(through_csv):
    table = tc.contingencies(tc.lattice(5), measure="largest_component")
    ax = tc.plot.ranking(pd.read_csv(io.StringIO(table.to_csv())) if through_csv else table)
    assert (ax.get_xlabel(), ax.get_xlim()) == ("Largest component", (1, 0.4))
    assert [bar.get_x() + bar.get_width() for bar in ax.patches] == [*table.largest_component]
    assert notes(ax)[0].startswith("40.0%")


@pytest.mark.parametrize(("worse", "limits"), [("higher", (0, 400)), ("lower", (400, 200))])
def test_a_users_measure_says_which_way_is_worse(worse, limits):
    people = tc.Measure(
        lambda result: 100 * max(result.largest_components.values()), "people", worse
    )
    ax = tc.plot.ranking(tc.contingencies(tc.lattice(5), measure=people))
    assert (ax.get_xlabel(), ax.get_xlim()) == ("People", limits)
    lengths = [abs(bar.get_width()) for bar in ax.patches]
    assert lengths == sorted(lengths, reverse=True)


@pytest.mark.parametrize("inches", [3.5, 5, 8])
@pytest.mark.parametrize("scale", [1e-5, 1e-3, 1])
def test_ticks_do_not_touch_and_a_small_share_shows(inches, scale):
    lost = scale * pd.Series([0.9999, 0.5, 0.5, 0.2, 0.1])
    table = SCREEN.assign(failed=2, surviving_fraction=0.5, served=1 - lost, harmless=False)
    ax = tc.plot.ranking(table)
    ax.figure.set_figwidth(inches)
    ax.figure.draw_without_rendering()
    labels = [t for t in ax.get_xticklabels() if 0 <= t.get_position()[0] <= ax.get_xlim()[1]]
    boxes = [label.get_window_extent().padded(1) for label in labels]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    shares = [float(note.partition("%")[0]) / 100 for note in notes(ax)[:5]]
    assert shares == pytest.approx(list(lost), rel=0.01)
    assert shares[0] < 1


@pytest.mark.filterwarnings("error")
def test_long_names_fit_into_a_journals_column():
    table = SCREEN.assign(name=SCREEN["name"] + " Street–King's Cross")
    figure = Figure((3.5, 2.6), layout="constrained")
    ax = tc.plot.ranking(table, top=4, ax=figure.add_subplot())
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in (*ax.get_yticklabels(), *ax.texts)]
    assert ax.get_position().width > 0.8
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(box.x0 >= 0 and box.x1 <= figure.bbox.x1 for box in boxes)


def test_bad_input():
    with pytest.raises(ValueError, match="Give a table from contingencies"):
        tc.plot.ranking(SCREEN.drop(columns="failed"))
    with pytest.raises(ValueError, match="Did you mean 'peak_loading'"):
        tc.plot.ranking(SCREEN, measure="peak_load")
    with pytest.raises(ValueError, match="network_map"):
        tc.plot.ranking(pd.DataFrame({"source_network": ["rail"], "name": ["Quay – Mill"]}))
    with pytest.raises(TypeError, match="table is a list"):
        tc.plot.ranking([1])
